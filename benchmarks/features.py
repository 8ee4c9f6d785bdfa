"""Every feature on a small and a large input, as a command with its results directory and as a Python call.

    python benchmarks/features.py [JOB...]

The Python call follows one on the small input, which loads the modules and the compiled code. It is left out
where the command is slow, as the two then differ little.
"""

import contextlib
import sys
import tempfile
import time

from feature_jobs import JOBS
from measuring import PBEE, run

MAX_REPEATED_SECONDS = 12


def measure_job(name: str, size: int, is_first: bool) -> str:
    with tempfile.TemporaryDirectory() as directory, contextlib.chdir(directory):
        job = JOBS[name][3](size)
        if is_first:
            job.call()
        arguments = job.arguments.split()
        command = run(PBEE, *arguments, *([] if arguments[0] == "check" else ["--out", "results"]))
        if command.seconds > MAX_REPEATED_SECONDS:
            return f"{command.seconds:.1f} | "
        start = time.perf_counter()
        job.call()
        return f"{command.seconds:.1f} | {time.perf_counter() - start:.2f}"


def main(names: list[str]) -> None:
    print("| Job | Sizes | Small: command s | Python s | Large: command s | Python s |")
    print("|---" * 6 + "|")
    for name in names or JOBS:
        unit, small, large, _ = JOBS[name]
        cells = [measure_job(name, size, size == small) for size in (small, large)]
        print(f"| {name} | {small:,} and {large:,} {unit} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
