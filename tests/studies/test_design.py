"""Designs to targets, against closed forms and a general optimizer."""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import toml
from pytest import approx
from scipy.optimize import minimize

import pbee
from pbee.cautions import find_diagnostics
from pbee.studies.design.search import Search
from pbee.studies.design.variables import Variable

K0, K = 1e-4, 2.5
STUDY = {
    "format": 1,
    "im": "SA(1.0)",
    "building": {"stories": 1, "replacement_cost": 1e6},
    "hazard": {"type": "power-law", "k0": K0, "k": K},
    "collapse": {"median": 0.5, "beta": 0.4},
}
DAMAGEABLE = STUDY | {
    "hazard": STUDY["hazard"] | {"min_im": 0.05},
    "collapse": {"median": 2.0, "beta": 0.4},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.03, "b": 1, "beta": 0.4}}},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 6e5, "blocks": 50}],
    "analysis": {"intensities": [0.3], "realizations": 512},
}
MEDIAN, RATE = {"collapse.median": (0.3, 4)}, {"annual.collapse_rate": 2e-4}
DRIFT = "demands.edps.PID-1-1.a"


def compute_rate(median, beta=0.4):
    return K0 * median**-K * math.exp((K * beta) ** 2 / 2)


def compute_median(rate, beta=0.4):
    return (compute_rate(1, beta) / rate) ** (1 / K)


@pytest.mark.parametrize("start", [0.5, 3.0])
def test_one_key_just_meets_its_target_from_either_side(start):
    design = pbee.design(STUDY, MEDIAN, RATE, settings={"collapse.median": start})
    assert design.values["collapse.median"] == approx(compute_median(2e-4), rel=2e-4)
    assert design.targets[0].value <= 2e-4
    assert bool(find_diagnostics(design.warnings, "design-already-met")) == (start == 3)


def test_two_keys_without_costs_solve_two_targets_together():
    vary = MEDIAN | {"building.replacement_cost": (1e5, 5e6)}
    design = pbee.design(STUDY, vary, RATE | {"annual.cost.mean": 100})
    assert list(design.values.values()) == approx([compute_median(2e-4), 100 / 2e-4], rel=1e-3)


def test_the_cheapest_design_of_two_keys_with_its_map_and_benefit(command):
    Path("study.toml").write_text(toml.dumps(STUDY | {"lifetime": {"years": 50, "discount_rate": 0}}))
    flags = "--vary collapse.median=0.5,2 --vary collapse.beta=0.1,0.4 --target annual.collapse_rate=2e-4"
    costs = "--cost collapse.median=1e5 --cost collapse.beta=0.1:15000,0.4:0"
    result = command.json("design", "study.toml", *flags.split(), *costs.split())
    betas = np.linspace(0.1, 0.4, 3001)
    cheapest = min(1e5 * (compute_median(2e-4, beta) - 0.5) + 5e4 * (0.4 - beta) for beta in betas)
    assert result["cost"] == approx(cheapest, rel=2e-3)
    medians, betas = result["map"]["axes"]
    assert np.array(result["map"]["values"][0]) == approx(
        np.array([[compute_rate(median, beta) for beta in betas] for median in medians]), rel=2e-3
    )
    assert result["savings"]["net_benefit"]["mean"] == approx(50e6 * (compute_rate(0.5) - 2e-4) - cheapest, rel=0.01)


def test_choices_and_whole_numbers_are_enumerated():
    vary = {"collapse.median": [0.5, 0.8, 1.0, 1.5], "building.stories": (1, 3)}
    costs = {"collapse.median": {0.8: 10, 1.0: 50, 1.5: 40}, "building.stories": 5}
    design = pbee.design(STUDY, vary, ["annual.collapse_rate<=2e-4", "stories>=2"], costs)
    assert (design.values, design.cost) == ({"collapse.median": 1.5, "building.stories": 2}, 45)
    assert design.plot().get_ylabel() == "Annual rate of collapse"


def test_a_percentile_that_jumps_is_met_at_the_jump():
    design = pbee.design(STUDY, MEDIAN, {"pml.sul": "30%"})
    assert design.values["collapse.median"] == approx((K0 * 475) ** (1 / K) * math.exp(1.28155 * 0.4), rel=3e-3)
    assert design.result.pml.sul == 0


@pytest.mark.parametrize(
    ("path", "limit", "read_value"),
    [
        ("pml.sel", 0.03, lambda result: result.pml.sel),
        ("annual.cost.mean", 300, lambda result: result.annual["cost"].mean),
        ("intensities.0.cost.p90", 6e4, lambda result: result.intensities[0]["cost"].compute_percentiles()[2]),
    ],
)
def test_a_plain_run_of_a_simulated_design_meets_the_target_narrowly(path, limit, read_value):
    design = pbee.design(DAMAGEABLE, {DRIFT: (0.003, 0.03)}, {path: limit})
    value = read_value(pbee.run(DAMAGEABLE, design.values))
    assert value == design.targets[0].value
    assert 0.93 * limit < value <= limit < design.targets[0].before


@pytest.mark.parametrize("seed", range(2))
def test_ten_keys_reach_the_optimum_of_a_general_optimizer_in_few_evaluations(seed):
    prices, weights, powers = np.random.default_rng(seed).uniform(0.3, 3, (3, 10))

    def compute_excess(x):
        return np.log([weights @ np.power(x, -powers) / (weights @ 2**-powers)])

    variables = [Variable(str(i), (1.0, 4.0), False, 1.0, price) for i, price in enumerate(prices)]
    search = Search(variables, cache(compute_excess), np.array([1e-3]))
    point = search.minimize()
    constraint = {"type": "ineq", "fun": lambda x: -compute_excess(x)}
    optimum = minimize(lambda x: prices @ (x - 1), np.full(10, 3.0), bounds=[(1, 4)] * 10, constraints=constraint)
    assert compute_excess(point) <= 0
    assert search.compute_cost(point) == approx(optimum.fun, rel=0.005)
    assert len(search.points) < 100


@pytest.mark.parametrize("extra_keys", [{}, {"building.replacement_cost": (1e6, 2e6)}])
@pytest.mark.parametrize(("price", "beta"), [(12_000, 0.1), (18_000, 0.4)])
def test_a_choice_is_weighed_against_a_continuous_key(extra_keys, price, beta):
    assert 12_000 < 1e5 * (compute_median(2e-4) - compute_median(2e-4, 0.1)) < 18_000
    vary = {"collapse.median": (0.5, 3), "collapse.beta": [0.4, 0.39, 0.1]} | extra_keys
    costs = {"collapse.median": 1e5, "collapse.beta": {0.39: 9e9, 0.1: price}} | dict.fromkeys(extra_keys, 1)
    values = pbee.design(STUDY, vary, RATE, costs).values
    assert (values["collapse.median"], values["collapse.beta"]) == approx((compute_median(2e-4, beta), beta), rel=3e-4)


def test_a_range_that_always_meets_the_target_draws_a_warning():
    design = pbee.design(STUDY, {"collapse.median": (2, 4)}, RATE)
    assert design.values == {"collapse.median": 2}
    assert find_diagnostics(design.warnings, "design-not-bound")


@pytest.mark.parametrize(
    ("vary", "targets", "costs", "message"),
    [
        ({"collapse.median": (0.3, 0.5)}, RATE, None, rf"collapse.median = 0.5, where .* is {compute_rate(0.5):.4g}"),
        ({"building.replacement_cost": (1e5, 2e6)}, RATE, None, "do not change it"),
        ({"collapse.medain": (0.3, 4)}, RATE, None, "did you mean 'median'"),
        ({"collapse.median": (4, 0.3)}, RATE, None, "lower value first"),
        ({"collapse.median": (0, 5, 1, 5)}, RATE, None, "distinct choices"),
        (MEDIAN, {"annual.colapse_rate": 1e-4}, None, "did you mean 'collapse_rate'"),
        (MEDIAN, {"annual.cost": 100}, None, "one of its keys: mean"),
        (MEDIAN, {"pml.sel": 20}, None, "0.2 or 20%"),
        (MEDIAN, ["pml.sel=0,2"], None, "positive number"),
        (MEDIAN, RATE, {"collapse.median": {0.5: 0, 2: 9}}, "does not cover 0.3, 4"),
        (MEDIAN | {"collapse.beta": (0.2, 0.4)}, RATE, {"collapse.median": 1}, "collapse.beta has no cost"),
    ],
)
def test_invalid_or_infeasible_input_is_rejected(vary, targets, costs, message):
    with pytest.raises(pbee.InputError, match=message):
        pbee.design(STUDY, vary, targets, costs)
