"""`demolition.stories` and `demolition.independent`, against the rows themselves."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee.demand import residual_drift

PEAKS = np.array([0.09, 0.02, 0.018]) * np.exp(0.3 * np.random.default_rng(1).standard_normal((40, 3)))
RESIDUALS = PEAKS * np.random.default_rng(2).uniform(0.1, 0.6, PEAKS.shape)
ROWS = pd.DataFrame(
    np.hstack([PEAKS, RESIDUALS]), columns=[f"{kind}-{story}-1" for kind in ("PID", "RID") for story in (1, 2, 3)]
).assign(im=0.5)
FRAGILITY = stats.lognorm(0.3, scale=0.01)


def compute_demolition(demolition, demand_type="empirical", method="integration"):
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 3, "replacement_cost": 1},
        "demands": {"type": demand_type, "file": ROWS},
        "demolition": {"median": 0.01, "beta": 0.3} | demolition,
        "analysis": {"method": method},
    }
    return pbee.run(study).intensities[0].p_demolition


@pytest.mark.parametrize("method", ["integration", "simulation"])
@pytest.mark.parametrize("demand_type", ["stripes", "empirical"])
def test_only_the_selected_stories_count(demand_type, method):
    expected = FRAGILITY.cdf(RESIDUALS[:, 1:].max(axis=1)).mean()
    assert compute_demolition({"stories": [2, 3]}, demand_type, method) == approx(expected, abs=0.012)


@pytest.mark.parametrize(
    ("demolition", "drifts"),
    [
        ({"stories": "all"}, RESIDUALS),
        ({"stories": 3}, RESIDUALS[:, 2:]),
        ({"stories": "2-top", "yield_drift": 0.005}, residual_drift(PEAKS[:, 1:], 0.005)),
        ({"stories": "2-3", "type": "demand", "demand": "RID"}, RESIDUALS[:, 1:]),
        ({"stories": [3], "type": "demand", "demand": "PID"}, PEAKS[:, 2:]),
    ],
)
def test_every_rule_on_demands_takes_stories(demolition, drifts):
    assert compute_demolition(demolition) == approx(FRAGILITY.cdf(drifts.max(axis=1)).mean())


def test_independent_capacities_combine_as_a_series_system():
    expected = 1 - FRAGILITY.sf(RESIDUALS[:, 1:]).prod(axis=1).mean()
    assert compute_demolition({"stories": [2, 3], "independent": True}) == approx(expected)


@pytest.mark.parametrize("stories", [[4], [0], [9], [], "upper"])
def test_a_story_without_drifts_is_rejected(stories):
    with pytest.raises(pbee.InputError, match=r"demolition.{1,2}stories"):
        compute_demolition({"stories": stories})
