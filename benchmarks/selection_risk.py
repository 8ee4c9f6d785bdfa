"""The collapse rate from selected records and from one scaled suite, against the true rate of simulated earthquakes.

    python benchmarks/selection_risk.py [SEED_COUNT [MOTION_COUNT]]

The site has two earthquakes with annual rates, whose motions come from the point-source model. The true rate is
counted from MOTION_COUNT unscaled motions of each, with no intensity measure, stripe or fragility. The same motions
give the hazard curve. The generic suite is of the larger earthquake, as published suites are of large ones.
tests/selection/test_true_risk.py runs a small version.
"""

import sys

import numpy as np
from scipy.special import ndtr

import pbee
from pbee.hazard import HazardCurve

EARTHQUAKES = [{"magnitude": 5.5, "distance": 10, "rate": 0.02}, {"magnitude": 7.0, "distance": 40, "rate": 0.001}]
STRIPES = [0.15, 0.22, 0.32, 0.45, 0.65, 0.95]
STUDY = {
    "im": "SA(0.5)",
    "building": {"stories": 1, "replacement_cost": 1},
    "structure": {"type": "bilinear", "period": 0.5, "yield_strength": 0.1},
    "ground_motion": {"type": "point-source", "added_dispersion": 0.4, "dt": 0.01},
    "demands": {"type": "analysis", "height": 3},
    "collapse": {"drift_limit": 0.009},
    "analysis": {"method": "integration"},
    "uncertainty": False,
}
REGISTRY = pbee.Registry()


def compute_true_risk(motion_count: int) -> tuple[float, float, HazardCurve]:
    """Return the annual rate of collapse, its standard error, and the hazard curve."""
    rate, variance, levels = 0.0, 0.0, np.geomspace(0.01, 3, 40)
    hazard_rates = np.zeros(len(levels))
    for earthquake in EARTHQUAKES:
        scenario = {key: earthquake[key] for key in ("magnitude", "distance")}
        records = scenario | {"count": motion_count, "method": "cloud", "seed": 1000}
        table = pbee.analyze(STUDY | {"records": records}, registry=REGISTRY).table
        probability, logs = table.collapsed.mean(), np.log(table.intensities)
        rate += earthquake["rate"] * probability
        variance += earthquake["rate"] ** 2 * probability * (1 - probability) / motion_count
        hazard_rates += earthquake["rate"] * ndtr((logs.mean() - np.log(levels)) / logs.std(ddof=1))
    return rate, variance**0.5, HazardCurve(levels, hazard_rates, STUDY["im"])


def estimate_rates(hazard: HazardCurve, count: int, seed: int) -> tuple[float, float]:
    """Return the collapse rates from `count` selected records at each stripe, and from one suite of `count`."""
    selection = {
        "model": "simulated",
        "earthquakes": EARTHQUAKES,
        "samples": 300,
        "intensities": STRIPES,
        "periods": [0.25, 0.4, 0.65, 0.8, 1.0, 1.4, 2.0],
        "simulated": {"magnitudes": [5.2, 5.8, 6.5], "distances": [15], "count": 5 * count},
        "count": count,
        "max_scale_factor": np.inf,
        "seed": seed,
    }
    study = STUDY | {"hazard": hazard, "selection": selection, "records": {"selection": True, "seed": seed}}
    generic = {"magnitude": 7.0, "distance": 40, "count": count}
    comparison = pbee.compare_suites(study, generic, registry=REGISTRY)
    return comparison.selected.result.annual.collapse_rate, comparison.generic.result.annual.collapse_rate


if __name__ == "__main__":
    seed_count = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    true_rate, error, curve = compute_true_risk(int(sys.argv[2]) if len(sys.argv) > 2 else 20_000)
    print(f"true rate of collapse: {true_rate:.3g} ± {error / true_rate:.1%}")
    ratios = np.array([estimate_rates(curve, 40, seed) for seed in range(1, seed_count + 1)]) / true_rate
    for label, column in zip(("selected records", "one suite"), ratios.T, strict=True):
        print(f"{label} / true: mean {column.mean():.2f}, from {column.min():.2f} to {column.max():.2f}")
