"""The bias and standard deviation of annual rates by `proxy`, with and without tail analyses, against Monte Carlo.

    python benchmarks/surface_rates.py [--keep DIRECTORY] [STRUCTURE...]

The hazard and the grid are those of surfaces/frame.toml. Nothing is timed. It takes several minutes for each
structure; `--keep` stores each run's results, and reuses them.
"""

import argparse
import json
import tempfile
import tomllib
from pathlib import Path

import numpy as np

import pbee
from pbee.text import text_table

REFERENCE = {"type": "monte-carlo", "samples": 8000}
METHODS = {"proxy": {"type": "proxy"}, "proxy, tail = 0": {"type": "proxy", "tail": 0}}
SEEDS = (5, 6, 7, 8)
INPUTS = Path(__file__).with_name("surfaces")
NO_LOSS = {"inventory": None, "demolition": None}
UNSCALED_MOTIONS = {"type": "point-source", "added_dispersion": 0}
# Changes to the frame's sections, and to its [surface].
STUDIES = {
    "frame": ({}, {}),
    "roof": (NO_LOSS | {"building": {"stories": 3}}, {"demand": "PFA-3-1", "thresholds": [0.3, 0.6, 0.9]}),
    "bouc-wen": (
        NO_LOSS | {"building": None, "structure": {"type": "bouc-wen"}, "ground_motion": UNSCALED_MOTIONS},
        {"demand": "peak_displacement", "thresholds": [2, 4, 8]},
    ),
}


def compute_annual(name, method, seed):
    """Return each annual result with its standard error."""
    sections, keys = STUDIES[name]
    study = tomllib.loads((INPUTS / "frame.toml").read_text(encoding="utf-8")) | sections
    study["hazard"][1]["file"] = str(INPUTS / "fault.csv")
    study["surface"] |= keys | {"samples": 1000, "measures": []} | method
    study |= {"im": "PGA", "analysis": {"seed": seed}}
    result = pbee.run({key: value for key, value in study.items() if value}, execution=pbee.Execution(workers=1))
    return {row[0]: row[1:] for row in result.table("annual").to_numpy().tolist()}


def load_or_compute(directory, name, method, seed):
    path = directory / f"{'-'.join(map(str, [name, *method.values(), seed]))}.json"
    if not path.exists():
        path.write_text(json.dumps(compute_annual(name, method, seed)))
    return json.loads(path.read_text())


def compare(directory, name):
    reference, rows = load_or_compute(directory, name, REFERENCE, 1), []
    for label, method in METHODS.items():
        runs = [load_or_compute(directory, name, method, seed) for seed in SEEDS]
        for statistic, (expected, error) in reference.items():
            estimates, standard_errors = np.array([run.get(statistic, (0, 0)) for run in runs]).T / expected
            covered = (np.abs(estimates - 1) <= 2 * np.hypot(standard_errors, error / expected)).mean()
            fractions = [error / expected, estimates.mean() - 1, estimates.std(ddof=1), standard_errors.mean(), covered]
            rows.append([label, statistic, expected, *(round(100 * fraction) for fraction in fractions)])
    print(f"\n{name}: {len(SEEDS)} seeds against {REFERENCE['samples']:,} other motions a cell, in percent")
    columns = ["method", "figure", "reference", "its error", "bias", "scatter", "stated error", "within 2 errors"]
    print(text_table(columns, rows), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("structures", nargs="*", metavar="STRUCTURE", help=", ".join(STUDIES))
    parser.add_argument("--keep", type=Path, metavar="DIRECTORY")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        (directory := arguments.keep or Path(scratch)).mkdir(parents=True, exist_ok=True)
        for name in arguments.structures or STUDIES:
            compare(directory, name)


if __name__ == "__main__":
    main()
