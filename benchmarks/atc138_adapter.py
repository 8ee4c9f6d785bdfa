"""What the adapter adds to the atc138 package's own time, on the same realizations. Linux only.

python benchmarks/atc138_adapter.py [REPEATS]

pbee's time is all that `[consequences.atc138]` adds to a run on one worker, with the start of its process. The
package's own is what the same run spends in its import, its input builder and its engine.
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import pbee
from pbee._internal.execution import Execution
from pbee_plugins.consequences.atc138 import processes, worker

DRIFTS = {f"PID-{s}-{d}": {"a": a, "beta": 0.35} for s, a in enumerate((0.015, 0.012, 0.006), 1) for d in (1, 2)}
ACCELERATIONS = {f"PFA-{level}-{d}": {"a": 0.3 + 0.1 * level, "beta": 0.35} for level in range(4) for d in (1, 2)}
INVENTORY = [
    ("B1041.002a", "all", [1, 2], 8),
    ("B2022.002", "all", [1, 2], 80),
    ("C1011.001a", "all", [1, 2], 5),
    ("C2011.011b", "all", [1, 2], 1),
    ("C3032.003a", "all", 0, 36),
    ("D1014.011", 1, 0, 2),
    ("D2021.013a", "all", 0, 1),
    ("D4011.021a", "all", 0, 2),
    ("D3031.011a", 4, 0, 1),
    ("D3052.011a", 4, 0, 2),
    ("D5012.021a", "all", 0, 1),
]
OFFICE = {
    "im": "SA(1.0)",
    "building": {
        "stories": 3,
        "replacement_cost": 7.5e6,
        "replacement_days": 720,
        "floor_area": 929,
        "story_height": 4,
    },
    "demands": {"type": "power-law", "edps": DRIFTS | ACCELERATIONS},
    "components": [
        {
            "id": f"fema-p58:{name}",
            "stories": stories,
            "directions": directions,
            "quantity": count,
            "blocks": min(count, 8),
        }
        for name, stories, directions, count in INVENTORY
    ],
    "analysis": {"intensities": [1.0], "realizations": 5000},
}
STUDIES = {
    "one intensity": OFFICE,
    "annual": OFFICE | {"hazard": {"type": "power-law", "k0": 2e-4, "k": 2.5}, "collapse": {"median": 3, "beta": 0.5}},
}
RECOVERY = {"consequences": {"atc138": {"occupancy": "office", "realizations": 5000}}}

# The worker's program, with a clock on each call into the package.
TIMED_WORKER = """
import runpy, time
def clocked(call):
    def wrapped(*values, **keys):
        wall, cpu = time.perf_counter(), time.process_time()
        result = call(*values, **keys)
        with open(__file__ + ".log", "a") as log:
            print(time.perf_counter() - wall, time.process_time() - cpu, file=log)
        return result
    return wrapped
clocked(__import__)("atc138.input_builder")
from atc138 import engine, input_builder
engine.main_PBEE_recovery = clocked(engine.main_PBEE_recovery)
input_builder.build_simulated_inputs = clocked(input_builder.build_simulated_inputs)
runpy.run_path({!r}, run_name="__main__")
"""


def measure_seconds(call: Callable[[], object]) -> Any:
    """Wall time, and the CPU time of this process and its workers."""

    def read_clocks() -> Any:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime])

    start = read_clocks()
    call()
    processes.POOL.close()
    return read_clocks() - start


def compare(name: str, study: dict[str, Any], repeats: int) -> None:
    def assess(keys: dict[str, Any]) -> Any:
        return measure_seconds(lambda: pbee.run(keys, execution=Execution(workers=1)))

    assess(study)
    total_times, package_times = [], []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as directory:
            (program := Path(directory, "clocked.py")).write_text(TIMED_WORKER.format(worker.__file__))
            with mock.patch.object(worker, "__file__", str(program)):
                total_times.append(assess(study | RECOVERY) - assess(study))
            package_times.append(np.loadtxt(f"{program}.log").sum(axis=0))
    print(name)
    added = np.median(np.divide(total_times, package_times), axis=0) - 1
    for clock, seconds, fraction in zip(("wall", "CPU"), np.median(package_times, axis=0), added, strict=True):
        print(f"  {clock}: atc138 takes {seconds:.2f} s, and the adapter adds {fraction:.1%}", flush=True)


if __name__ == "__main__":
    for title, study in STUDIES.items():
        compare(title, study, int(sys.argv[1]) if sys.argv[1:] else 3)
