"""`demands.truncation` and `demands.exclude_above`, against a known truncated lognormal."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee

SCORES = np.random.default_rng(1).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 8000)
ROWS = pd.DataFrame({"im": 1.0, "PID-1-1": 0.03 * np.exp(0.5 * SCORES[:, 0]), "PFA-1-1": np.exp(0.3 * SCORES[:, 1])})
TRUNCATION = {"PID": {"lower": 0.01, "upper": 0.04}}


def create_study(**demands):
    return {
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1},
        "demands": {"type": "stripes", "file": ROWS, **demands},
        "demolition": {"type": "demand", "demand": "PID", "median": 0.03, "beta": 0.2},
    }


def get_true_log_drift(im, beta):
    lower, upper = np.log(np.array([0.01, 0.04]) / (0.03 * im)) / beta
    return stats.truncnorm(lower, upper, np.log(0.03 * im), beta)


@pytest.mark.parametrize(("im", "added_dispersion"), [(1, 0), (1, 0.6), (0.6, 0)])
def test_the_fit_recovers_the_lognormal_and_keeps_its_limits(im, added_dispersion):
    study = pbee.load_study(create_study(truncation=TRUNCATION, added_dispersion=added_dispersion))
    distribution, probabilities = study.model.demands.at(im), [0.001, 0.1, 0.5, 0.9, 0.999]
    expected = np.exp(get_true_log_drift(im, np.hypot(0.5, added_dispersion)).ppf(probabilities))
    assert [distribution.percentile(probability)[1] for probability in probabilities] == approx(expected, rel=0.03)
    included = ROWS[ROWS["PID-1-1"].between(0.01, 0.04)]
    assert distribution.correlation[0, 1] == approx(np.log(included).corr().loc["PID-1-1", "PFA-1-1"], abs=0.03)


@pytest.mark.parametrize("method", ["integration", "simulation"])
def test_both_solvers_use_the_truncated_distribution(method):
    result = pbee.run(create_study(truncation=TRUNCATION), {"analysis.method": method})
    expected = get_true_log_drift(1, 0.5).expect(stats.norm(np.log(0.03), 0.2).cdf)
    assert result.intensities[0].p_demolition == approx(expected, abs=0.015)


@pytest.mark.parametrize(("kind", "limit"), [("PID", 0.05), ("PFA", 1.5)])
def test_excluded_rows_are_neither_demands_nor_collapses(kind, limit):
    model = pbee.load_study(create_study(exclude_above={kind: limit})).model
    expected = np.log(ROWS[ROWS[f"{kind}-1-1"] <= limit][["PFA-1-1", "PID-1-1"]]).mean().to_numpy()
    assert model.demands.at(1).log_medians[0] == approx(expected)
    assert model.collapse is None


@pytest.mark.parametrize(
    ("demands", "message"),
    [
        ({"exclude_above": {"PFV": 1}}, "exclude_above.PFV"),
        ({"exclude_above": {"PFA": 0.001}}, "every row"),
        ({"truncation": {"PID": {"lower": 0.05, "upper": 0.04}}}, "more than lower"),
    ],
)
def test_invalid_limits_are_rejected(demands, message):
    with pytest.raises(pbee.InputError, match=message):
        pbee.load_study(create_study(**demands))
