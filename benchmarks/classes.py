"""The example class, from records to NRML: its time, and with --check its star against a Latin hypercube.

python benchmarks/classes.py [--check]

It needs the extra `records`. The check analyses 100 more buildings.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import PBEE, run

from pbee.text import text_table

MIN_LOSS_RATIO = 0.01


def report_check(result: dict) -> None:
    rows = result["check"]["intensities"]
    mean, difference, std = (
        np.array([row[key] for row in rows]) for key in ("mean", "mean_difference", "std_difference")
    )
    relative = np.abs(difference / mean)[mean > MIN_LOSS_RATIO]
    print(
        f"\nAgainst {result['check']['buildings']} buildings, the mean loss ratio differs by at most "
        f"{np.abs(difference).max():.3f} ({relative.max():.1%} wherever it is above {MIN_LOSS_RATIO}), "
        f"and its standard deviation by {np.abs(std).max():.3f}."
    )


def main(check: bool) -> None:
    with tempfile.TemporaryDirectory() as temporary_directory:
        directory = Path(temporary_directory)
        os.environ |= {"PBEE_CACHE": str(directory / "cache"), "NUMBA_CACHE_DIR": str(directory / "compiled")}
        run(PBEE, "new", "class", directory / "example")
        command = [PBEE, "run", directory / "example/study.toml", "--workers", 2, "--out", directory / "results"]
        runs = {
            "the first, which compiles the kernels": run(*command),
            "any later one": run(*command, "--no-cache", repeats=3),
            "again, with its analyses cached": run(*command),
        }
        if check:
            runs["with the check"] = run(*command, "--no-cache", "--set", "class.check=true")
        result = json.loads((directory / "results/result.json").read_text(encoding="utf-8"))
    print(
        f"{len(result['index_buildings'])} index buildings, to NRML and the report, on two threads. The target is 60 s."
    )
    print(
        text_table(
            ["run", "seconds", "MB"],
            [[name, measurement.seconds, measurement.megabytes] for name, measurement in runs.items()],
        )
    )
    if check:
        report_check(result)


if __name__ == "__main__":
    main("--check" in sys.argv[1:])
