"""The error of each way to estimate a surface from 20 analyses a cell, against Monte Carlo on other motions.

    python benchmarks/surface_methods.py [STRUCTURE...]

Nothing is timed. It takes several minutes.
"""

import sys

import numpy as np

import pbee
from pbee.text import text_table

REFERENCE_SAMPLES, SEEDS = 5000, (2, 3, 4)
METHODS = {
    "20 random": {"type": "monte-carlo", "samples": 20},
    "srom": {"type": "srom"},
    "proxy": {"type": "proxy"},
}
STICK = {
    "structure": {
        "type": "shear-stick",
        "mass": 250_000,
        "height": 3.6,
        "stiffness": [1.6e8, 1.5e8, 1.3e8, 1.0e8, 0.6e8],
        "yield_drift": 0.004,
        "hardening": 0.03,
    },
    "building": {"stories": 5},
}
NEAR = {"magnitudes": [6, 6.5, 7, 7.5], "distances": [10, 20, 40]}
STUDIES = {
    "bouc-wen": (
        {"structure": {"type": "bouc-wen"}},
        {"magnitudes": [5.5, 6, 6.5, 7, 7.5], "distances": [20, 35, 60, 100, 150], "thresholds": [0.5, 1, 2]},
    ),
    "bilinear": (
        {"structure": {"type": "bilinear", "period": 0.7, "yield_displacement": 1, "hardening": 0.03}},
        NEAR | {"thresholds": np.geomspace(0.7, 20, 12).tolist()},
    ),
    "stick-drift": (STICK, NEAR | {"thresholds": np.geomspace(0.001, 0.03, 12).tolist()}),
    "stick-acceleration": (STICK, NEAR | {"demand": "PFA-5-1", "thresholds": np.geomspace(0.08, 0.6, 12).tolist()}),
}


def compute_probabilities(name, method, seed):
    sections, grid = STUDIES[name]
    study = {"ground_motion": {"type": "point-source"}, "analysis": {"seed": seed}, "im": "PGA", **sections}
    result = pbee.run(study | {"surface": grid | method | {"measures": []}})
    return np.array([[surface.probability, surface.error] for surface in result.surfaces]).swapaxes(0, 1)


def main():
    for name in sys.argv[1:] or STUDIES:
        reference, reference_error = compute_probabilities(
            name, {"type": "monte-carlo", "samples": REFERENCE_SAMPLES}, seed=1
        )
        is_transition, rows = (reference > 0.05) & (reference < 0.95), []
        for label, method in METHODS.items():
            estimates, standard_errors = np.array(
                [compute_probabilities(name, method, seed) for seed in SEEDS]
            ).swapaxes(0, 1)
            errors = np.abs(estimates - reference)
            covered = (errors <= 2 * np.hypot(standard_errors, reference_error))[:, is_transition].mean()
            rows.append([label, errors[:, is_transition].mean(), errors.mean(), errors.max(), covered])
        print(
            f"\n{name}: {is_transition.sum()} of {is_transition.size} probabilities in 0.05 to 0.95, {len(SEEDS)} seeds"
        )
        columns = ["method", "mean error there", "over all", "largest", "within 2 stated errors"]
        print(text_table(columns, rows), flush=True)


if __name__ == "__main__":
    main()
