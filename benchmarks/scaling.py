"""Time and memory at a typical size and at ten times that. A ratio of 10 or less is growth no faster than the job's.

Time is CPU time without start-up. Memory is the peak that Python and numpy allocate, and the whole process's peak.
"""

import json
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from measuring import run

import pbee
from pbee.demand import read_demands

Job = Callable[[], object]


def simulate_demands(rows: int, stories: int) -> pd.DataFrame:
    random, im = np.random.default_rng(0), np.resize([0.1, 0.3, 0.6, 1.0], rows)
    names = [(f"PID-{n}-1", 0.01) for n in range(1, stories + 1)] + [(f"PFA-{n}-1", 1.0) for n in range(stories + 1)]
    shared = random.normal(0, 0.3, rows)
    columns = {name: size * im * np.exp(shared + random.normal(0, 0.2, rows)) for name, size in names}
    return pd.DataFrame({"PGA": im, **columns}).round(7)


def prepare_table(rows: int, directory: Path, **style: str) -> Job:
    simulate_demands(rows, 5).to_csv(directory / "demands.csv", index=False, **style)
    return lambda: read_demands(directory / "demands.csv", "PGA")


def prepare_workbook(rows: int, directory: Path) -> Job:
    book, frame = openpyxl.Workbook(write_only=True), simulate_demands(rows, 5)
    sheet = book.create_sheet()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        sheet.append(row)
    book.save(directory / "demands.xlsx")
    return lambda: read_demands(directory / "demands.xlsx", "PGA")


def prepare_building(method: str, stories: int = 5, entries: int = 20, realizations: int = 10_000) -> Job:
    ids = np.resize(["partitions", "windows", "ceilings", "generic-acceleration"], entries)
    inventory = pd.DataFrame({"id": ids, "stories": "all", "value": np.linspace(1e5, 3e5, entries) / entries})
    study = {
        "im": "PGA",
        "building": {"stories": stories, "replacement_cost": 1e6 * stories},
        "demands": {"type": "stripes", "file": simulate_demands(176, stories)},
        "inventory": {"file": inventory, "database": "story-based"},
        "analysis": {"method": method, "realizations": realizations},
    }
    return lambda: pbee.run(study)


CASES: dict[str, tuple[int, Callable[[int, Path], Job]]] = {
    "table rows": (10_000, prepare_table),
    "table rows, decimal commas": (10_000, lambda n, directory: prepare_table(n, directory, sep=";", decimal=",")),
    "workbook rows": (1_000, prepare_workbook),
    "stories, simulation": (5, lambda n, _: prepare_building("simulation", stories=n)),
    "stories, integration": (5, lambda n, _: prepare_building("integration", stories=n)),
    "inventory entries, simulation": (20, lambda n, _: prepare_building("simulation", entries=n)),
    "inventory entries, integration": (20, lambda n, _: prepare_building("integration", entries=n)),
    "realizations": (10_000, lambda n, _: prepare_building("simulation", realizations=n)),
}


def measure_case(case: str, size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as directory:
        job, seconds = CASES[case][1](size, Path(directory)), []
        job()  # Loads modules and compiled code.
        for _ in range(2):
            start = time.process_time()
            job()
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        job()
        return min(seconds), tracemalloc.get_traced_memory()[1] / 2**20


def main() -> None:
    print("| What grows | Size | CPU s | Ratio | Allocated MB | Ratio | Process MB |\n|---|---|---|---|---|---|---|")
    for case, (size, _) in CASES.items():
        small, large = (run(sys.executable, __file__, case, n) for n in (size, 10 * size))
        pairs = zip(json.loads(small.output), json.loads(large.output), strict=True)
        cells = " | ".join(f"{a:.3g} to {b:.3g} | {b / a:.1f}" for a, b in pairs)
        print(f"| {case} | {size:,} to {10 * size:,} | {cells} | {small.megabytes:.0f} to {large.megabytes:.0f} |")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(measure_case(sys.argv[1], int(sys.argv[2]))))
    else:
        main()
