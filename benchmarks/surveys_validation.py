"""The bias, the intervals' coverage and the tests' false alarms of `ordinal` and `rank_measures`, by simulation.

python benchmarks/surveys_validation.py [TRIALS]
"""

import sys

import numpy as np
import pandas as pd

from pbee.fitting import fit
from pbee.fitting.ranking import Cloud, rank_clouds
from pbee.registry import Registry

MEDIANS, BETA = np.array([0.12, 0.25, 0.5]), 0.5
# By label: the buildings, the range of their shaking's error, the sites, the sites' dispersion, and the options.
CASES = {
    "100 buildings": (100, (0, 0), 1, 0, {}),
    "1,000 buildings": (1000, (0, 0), 1, 0, {}),
    "an error of 0.4, ignored": (1000, (0.4, 0.4), 1, 0, {}),
    "an error of 0.4, stated": (1000, (0.4, 0.4), 1, 0, {"im_dispersion": 0.4}),
    "own errors of 0 to 0.7": (1000, (0, 0.7), 1, 0, {"im_dispersion": "sigma"}),
    "40 sites that share errors, ignored": (1000, (0, 0), 40, 0.35, {"im_dispersion": 0.35}),
    "40 sites, clustered": (1000, (0, 0), 40, 0.35, {"im_dispersion": 0.35, "cluster": "site"}),
    "8 sites, clustered": (1000, (0, 0), 8, 0.35, {"im_dispersion": 0.35, "cluster": "site"}),
}


def simulate_survey(rng, count, error_range, site_count, site_dispersion):
    sites, sigma = np.arange(count) % site_count, rng.uniform(*error_range, count)
    log_im = np.log(0.22) + rng.normal(0, 0.7, count)
    if site_count > 1:
        log_im = np.log(0.22) + rng.normal(0, 0.6, site_count)[sites] + rng.normal(0, 0.35, count)
    true_log_im = log_im + rng.normal(0, sigma) + rng.normal(0, site_dispersion, site_count)[sites]
    states = ((true_log_im + rng.normal(0, BETA, count))[:, None] >= np.log(MEDIANS)).sum(axis=1)
    return pd.DataFrame({"PGA": np.exp(log_im), "damage_state": states, "sigma": sigma, "site": sites})


def contains(limits, value):
    return limits[0] <= value <= (limits[1] or np.inf)


def validate_ordinal(trial_count):
    registry = Registry()
    print("case: mean beta / true; coverage of the 95% intervals of a median and of beta; tests of fit with p < 0.05")
    for label, (*design, options) in CASES.items():
        rng, rows = np.random.default_rng(1), []
        for _ in range(trial_count):
            try:
                state = fit("ordinal", simulate_survey(rng, *design), registry=registry, **options).states[1]
            except ValueError:
                continue
            test, intervals = state.fit.details["goodness_of_fit"], state.intervals
            coverage = contains(intervals["median"], MEDIANS[1]), contains(intervals["beta"], BETA)
            rows.append((state.fit.beta / BETA, *coverage, bool(test and test["p_value"] < 0.05)))
        bias, median, beta, alarms = np.mean(rows, axis=0)
        print(f"{label}: {bias:.3f}; {median:.1%}, {beta:.1%}; {alarms:.1%}; {trial_count - len(rows)} refused")


def validate_sufficiency(trial_count):
    """Each of 40 records is run at three scales, and its residuals are strongly correlated."""
    for label, slope in (
        ("a sufficient measure", 0.0),
        ("demand that grows 30% with a unit of magnitude", np.log(1.3)),
    ):
        rng, p_values, records = np.random.default_rng(1), [], np.repeat(np.arange(40), 3)
        for _ in range(trial_count):
            magnitudes, factors = rng.uniform(5.5, 7.5, 40)[records], np.tile(np.log([0.5, 1, 2]), 40)
            x = 0.5 * (magnitudes - 6.5) + rng.normal(0, 0.5, 40)[records] + factors
            y = x + slope * (magnitudes - 6.5) + rng.normal(0, 0.25, 40)[records] + rng.normal(0, 0.15, 120)
            demands = np.where(y > 1, np.nan, np.exp(y))
            cloud = Cloud(demands=demands, intensities={"im": np.exp(x)}, records=records, covariates={"m": magnitudes})
            p_values.append(rank_clouds([cloud])[0].sufficiency["m"].p_value)
        print(f"{label}: p < 0.05 in {np.mean(np.array(p_values) < 0.05):.1%}")


if __name__ == "__main__":
    trials = int(sys.argv[1]) if sys.argv[1:] else 400
    validate_ordinal(trials)
    validate_sufficiency(trials)
