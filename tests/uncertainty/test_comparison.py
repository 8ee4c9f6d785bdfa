"""What a design saves, on samples that two studies share."""

import math

import pytest
from scipy.special import ndtr

import pbee

RATE = 1e-4 * math.exp(0.5)
LIFE = {"years": 50, "discount_rate": 0}


def test_the_probability_that_a_design_pays_follows_the_common_hazard(collapse_study):
    """The studies have different samples and parameters, and the saving is still one lognormal."""
    settings = {"uncertainty": {"hazard_beta": 0.5, "samples": 256}}
    unrelated = [{"key": "building.inventory_share", "distribution": "uniform", "min": 0.5, "max": 1}]
    first = pbee.run(collapse_study, settings | {"name": "A", "uncertainty.parameters": unrelated})
    second = pbee.run(collapse_study, settings | {"name": "B", "collapse.median": 1.1, "uncertainty.samples": 512})
    benefit = 50 * 1e6 * RATE * (1 - 1.1**-2.5)
    comparison = pbee.compare([first, second], [benefit], **LIFE)
    savings = comparison.uncertainty["B"]
    assert savings.p_saves == 1
    assert savings.p_pays == pytest.approx(ndtr(-0.25), abs=0.005)
    assert savings.benefit.p95 == pytest.approx(benefit * math.exp(0.5 * (1.645 - 0.25)), rel=0.01)
    assert "pays is 40%" in " ".join(comparison.summary().split())
    assert comparison.to_dict()["uncertainty"]["B"]["p_pays"] == savings.p_pays
    assert comparison.table("uncertainty").iloc[-1]["probability"] == savings.p_pays


def test_branches_give_exact_probabilities(collapse_study):
    branches = [{"k0": 5e-5, "weight": 0.3}, {"k0": 2e-4, "weight": 0.7}]
    settings = {"hazard": {"type": "power-law", "k": 2.5, "branches": branches}}
    results = [pbee.run(collapse_study, settings | {"name": f"{x}", "collapse.median": x}) for x in (1.0, 1.1)]
    assert pbee.compare(results, [1500], **LIFE).uncertainty["1.1"].p_pays == 0.7


def test_designs_share_the_resamples_of_their_common_records(wall_study):
    first, second = (pbee.run(wall_study, {"name": f"{x:g}", "components.1.value": x}) for x in (1e5, 9e4))
    saving = pbee.compare([first, second]).uncertainty["90000"].annual["cost"]
    assert [saving.p5, saving.p95] == pytest.approx(
        [0.1 * first.uncertainty.annual_loss.p5, 0.1 * first.uncertainty.annual_loss.p95], rel=1e-3
    )
