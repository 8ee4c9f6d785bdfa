"""Variants of the P-58 example: `pbee sensitivity` against separate runs, and one changed key of a loaded study.

python benchmarks/sensitivity.py
"""

import json
import statistics
import tempfile
import time
from pathlib import Path

from measuring import PBEE, run

import pbee
from pbee.examples import get_example_directory
from pbee.studies.building import StudyEstimator

CHANGES = {
    "demolition.median": 0.015,
    "demands.added_dispersion": 0.3,
    "collapse.added_dispersion": 0.35,
    "building.replacement_cost": 14e6,
    "components.1.value_share": 0.5,
}


def time_changes(study: Path) -> None:
    """Print the median time of an estimate for each key. No value is repeated."""
    estimator = StudyEstimator(pbee.load_study(study), return_periods=[475])  # type: ignore[arg-type]
    for key, value in CHANGES.items():
        seconds = []
        for factor in (0.98, 0.99, 1.01, 1.02, 1):
            start = time.perf_counter()
            mean = estimator.estimate({key: value * factor}).means["cost"]
            seconds.append(time.perf_counter() - start)
        expected = pbee.run(study, {key: value}).annual["cost"].mean
        print(f"{key}: {statistics.median(seconds):.2f} s; annual loss {mean:,.0f}, in a full run {expected:,.0f}")


def main() -> None:
    study = get_example_directory("p58") / "study.toml"
    with tempfile.TemporaryDirectory() as directory:
        run(PBEE, "sensitivity", study, "--out", directory)
        varied = run(PBEE, "sensitivity", study, "--out", directory, repeats=3)
        key_count = len(json.loads((Path(directory) / "result.json").read_text("utf-8"))["variations"])
    print(f"{key_count} keys with the report, once compiled: {varied.seconds:.1f} s, {varied.megabytes:.0f} MB")
    single = run(PBEE, "run", study, "--json", repeats=3)
    print(f"one pbee run --json, with its consequence models: {single.seconds:.1f} s")
    run_count = 2 * key_count + 1
    print(f"{run_count} of those would take {run_count * single.seconds / varied.seconds:.1f} times as long")
    time_changes(study)


if __name__ == "__main__":
    main()
