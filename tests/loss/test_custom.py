"""Families, loss functions, correlated and forced damage, and demolition models, against closed forms."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.damage import Capacity, Component, DamageState, Item, LossCurve, LossFunction, Outcome, Price
from pbee.demand import DemandDistribution
from pbee.loss import (
    Building,
    Case,
    DamageCorrelation,
    ForcedDamage,
    LossModel,
    Solver,
    assess,
    story_functions,
)
from pbee.names import Edp

EDPS = (Edp("PID", 1, 1), Edp("PID", 2, 1))
SCORES = np.linspace(-7, 7, 28_001)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()
DRIFTS = 0.01 * np.exp(0.4 * SCORES)
with_both_solvers = pytest.mark.parametrize("method", ["simulation", "integration"])


def build_state(median=None, beta=None, curve=None, cost=1000):
    fragility = curve and Capacity("made", {}, SimpleNamespace(probability=curve))
    return DamageState(median, beta, (Outcome(prices={"cost": Price((cost,))}),), fragility=fragility)


def build_item(name, *states, story=1, blocks=10, unit="ratio", loss_function=None, **fields):
    component = Component(name=name, demand="PID", demand_unit=unit, damage_states=states, loss_function=loss_function)
    return Item(id=name, component=component, story=story, quantity=blocks, blocks=blocks, **fields)


def build_model(items, method, solver=(), building=(), **fields):
    return LossModel(
        building=Building(stories=2, **{"replacement_cost": 1e9, **dict(building)}),
        items=items,
        edps=EDPS,
        solver=Solver(method=method, realizations=100_000, **dict(solver)),
        **fields,
    )


def compute_loss(*arguments, beta=0.4, **fields):
    demands = DemandDistribution(EDPS, np.log([0.01, 0.01]), [beta, beta], np.ones((2, 2)))
    return assess(build_model(*arguments, **fields), [Case(demands, im=1.0)])[0]


def assert_moments(cost, means, variances):
    mean = WEIGHTS @ means
    assert cost.mean == approx(mean, rel=0.008)
    assert cost.std == approx(np.sqrt(WEIGHTS @ (variances + means**2) - mean**2), rel=0.015)


CURVES = {
    "weibull": stats.weibull_min(2.5, scale=0.015).cdf,
    "normal": stats.norm(0.012, 0.003).cdf,
    "narrow": stats.uniform(0.012, 1e-6).cdf,
    "step": lambda x: x >= 0.012,
    "unfinished": lambda x: np.interp(x, [0.004, 0.01, 0.03], [0.1, 0.6, 0.8]),
    "two jumps": lambda x: 0.3 * (x >= 0.008) + 0.7 * (x >= 0.016),
}


@with_both_solvers
@pytest.mark.parametrize("name", CURVES)
def test_moments_of_any_fragility_family(method, name):
    probability = CURVES[name](DRIFTS) * 1.0
    actual = compute_loss([build_item("a", build_state(curve=CURVES[name]))], method)["cost"]
    assert_moments(actual, 1e4 * probability, 1e7 * probability * (1 - probability))


def test_a_tabulated_lognormal_is_the_lognormal_in_any_unit_and_where_curves_cross():
    lognormal = build_item("a", build_state(0.008, 0.2), build_state(0.012, 0.7, cost=5000))
    tables = [
        build_state(curve=stats.lognorm(0.2, scale=0.8).cdf),
        build_state(curve=stats.lognorm(0.7, scale=1.2).cdf, cost=5000),
    ]
    expected, tabulated = (
        compute_loss([item], "integration")["cost"] for item in (lognormal, build_item("a", *tables, unit="%"))
    )
    assert (tabulated.mean, tabulated.std) == approx((expected.mean, expected.std), rel=1e-5)


def test_demand_equal_to_a_deterministic_capacity_causes_damage():
    assert compute_loss([build_item("a", build_state(curve=lambda x: x >= 0.01))], "integration", beta=0)[
        "cost"
    ].mean == approx(1e4)


@pytest.mark.parametrize(
    ("curve", "message"), [(lambda x: np.exp(-x), "falls"), (lambda x: x, "expected.* probabilit")]
)
def test_invalid_fragility_family_is_rejected(curve, message):
    with pytest.raises(InputError, match=f"damage state 1: .*made.*{message}"):
        build_model([build_item("a", build_state(curve=curve))], "simulation")


FUNCTION_DEMANDS, RATIOS = (0, 0.005, 0.02, 0.06), (0, 0.02, 0.5, 0.9)


def build_function(**dispersion):
    return LossFunction(FUNCTION_DEMANDS, {"cost": LossCurve(RATIOS, of_value=True, **dispersion)})


@with_both_solvers
@pytest.mark.parametrize(
    ("dispersion", "mean", "variance"),
    [
        ({"beta": 0.3}, *stats.lognorm.stats(0.3)),
        ({"covs": (0.3,) * 4}, 1, 0.09),
        ({"covs": (0.3,) * 4, "distribution": "beta"}, 1, 0.09),
        ({"covs": (0.8,) * 4, "distribution": "normal"}, *stats.truncnorm.stats(-1.25, np.inf, 1, 0.8)),
    ],
)
def test_a_loss_function_beside_damage_states(method, dispersion, mean, variance):
    amounts, probability = 1e5 * np.interp(DRIFTS, FUNCTION_DEMANDS, RATIOS), stats.lognorm.cdf(DRIFTS, 0.5, scale=0.01)
    actual = compute_loss(
        [
            build_item("a", build_state(0.01, 0.5)),
            build_item("f", loss_function=build_function(**dispersion), value=1e5),
        ],
        method,
    )
    assert_moments(
        actual["cost"],
        mean * amounts + 1e4 * probability,
        variance * amounts**2 + 1e7 * probability * (1 - probability),
    )
    assert actual["cost"].by_component["f"] == approx(mean * WEIGHTS @ amounts, rel=0.008)
    assert [row["component"] for row in actual.damage()] == ["a"]


def test_the_solvers_agree_on_loss_functions_with_time_quantities_and_a_threshold():
    curves = {"cost": LossCurve(RATIOS, of_value=True, beta=0.3), "time": LossCurve((0, 1, 8, 20), beta=0.2)}
    items = [
        build_item("f", loss_function=LossFunction(FUNCTION_DEMANDS, curves), value=1e5, story=s, quantity_beta=0.2)
        for s in (1, 2)
    ]
    keys = {"building": {"replacement_cost": 2e5, "total_loss_threshold": 0.5, "replacement_time": 900}}
    sampled, integrated = (compute_loss(items, method, **keys) for method in ("simulation", "integration"))
    assert integrated.p_demolition == approx(sampled.p_demolition, abs=0.004)
    for name in ("cost", "time", "time_parallel"):
        assert (integrated[name].mean, integrated[name].std) == approx(
            (sampled[name].mean, sampled[name].std), rel=0.025
        )


def test_story_functions_follow_tables_and_loss_functions():
    items = [
        build_item("a", build_state(curve=CURVES["weibull"])),
        build_item("f", loss_function=build_function(), value=1e5),
    ]
    (actual,) = story_functions(build_model(items, "integration"))
    expected = 1e4 * CURVES["weibull"](actual.demands) + 1e5 * np.interp(actual.demands, FUNCTION_DEMANDS, RATIOS)
    assert actual.costs == approx(expected, rel=1e-4)
    assert actual.costs[-1] == approx(1e5)


@with_both_solvers
@pytest.mark.parametrize(("building", "component"), [(0.2, 0.6), (1, 0), (0, 1)])
def test_correlated_blocks(method, building, component):
    """With no dispersion of demand, each pair of blocks fails together with a bivariate normal probability."""
    items = [build_item("a", build_state(0.01, 0.5), story=s) for s in (1, 2)] + [
        build_item("b", build_state(curve=CURVES["weibull"]))
    ]
    solver = {"damage_correlation": DamageCorrelation(building=building, component=component)}
    actual = compute_loss(items, method, beta=0, solver=solver)["cost"]
    a, b = 0.5, CURVES["weibull"](0.01)

    def compute_covariance(p, q, rho):
        rho = min(rho, 1 - 1e-9)
        return stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]], True).cdf(stats.norm.ppf([p, q])) - p * q

    variance = 20 * a * (1 - a) + 10 * b * (1 - b) + 400 * compute_covariance(a, b, building)
    variance += 380 * compute_covariance(a, a, building + component) + 90 * compute_covariance(
        b, b, building + component
    )
    assert (actual.mean, actual.std) == approx((1000 * (20 * a + 10 * b), 1000 * variance**0.5), rel=0.008)


def test_variance_fractions_above_one_are_rejected():
    with pytest.raises(InputError, match=r"sum to 1\.2"):
        DamageCorrelation(building=0.6, component=0.6)


def build_walls():
    """Named so that each effect comes before its cause. The wall is on story 1 alone."""
    finishes = [
        build_item("finish", build_state(0.012, 0.3, cost=10), build_state(0.05, 0.3, cost=100), story=s)
        for s in (1, 2)
    ]
    return [
        *finishes,
        build_item("wall", build_state(0.005, 0.4), build_state(0.015, 0.4), blocks=2),
        build_item("art", build_state(1, 0.1, cost=1)),
    ]


@with_both_solvers
@pytest.mark.parametrize("scope", ["story", "building"])
def test_damage_forces_damage_along_a_chain(method, scope):
    rules = [
        ForcedDamage(when="finish", reaches=2, then="art", state=1),
        ForcedDamage(when="wall", reaches=2, then=("finish",), state=2, scope=scope),
    ]
    actual = compute_loss(build_walls(), method, beta=0, forced_damage=rules)
    forced = 1 - stats.lognorm.sf(0.01, 0.4, scale=0.015) ** 2
    unforced_cost = 100 * stats.lognorm.cdf(0.01, 0.3, scale=0.012)
    finish_cost = 1000 * forced + unforced_cost * (1 - forced)
    expected = {"art": 10 * forced, "finish": finish_cost + (finish_cost if scope == "building" else unforced_cost)}
    assert {name: actual["cost"].by_component[name] for name in expected} == approx(expected, rel=0.012)
    assert any("forced damage" in text for text in actual.approximate) == (method == "integration")


@pytest.mark.parametrize(
    ("when", "then", "message"),
    [("wal", "art", "did you mean 'wall'"), ("art", "finish", "no damage state 2"), ("wall", "wall", "no cycle")],
)
def test_invalid_forced_damage_is_rejected(when, then, message):
    with pytest.raises(InputError, match=message):
        build_model(build_walls(), "simulation", forced_damage=[ForcedDamage(when=when, reaches=2, then=then, state=1)])


def test_custom_model_is_independent_of_worker_count():
    items = [
        *build_walls(),
        build_item("f", loss_function=build_function(beta=0.3), value=1e5),
        build_item("t", build_state(curve=CURVES["normal"])),
    ]
    keys = {"damage_correlation": DamageCorrelation(building=0.2, component=0.3)}
    model = build_model(
        items, "simulation", keys, forced_damage=[ForcedDamage(when="wall", reaches=1, then="art", state=1)]
    )
    model = attrs.evolve(model, solver=attrs.evolve(model.solver, realizations=9000))
    case = Case(DemandDistribution(EDPS, np.log([0.01, 0.01]), [0.4, 0.4], np.eye(2)))
    first, second = (assess(model, [case], pbee.Execution(workers=n))[0].to_dict() for n in (1, 3))
    assert first == second


STUDY = {"im": "PGA", "building": {"stories": 1, "replacement_cost": 1e6}}
POWER_LAWS = {"PID-1-1": {"a": 0.02, "beta": 0.4}, "PFD-1-1": {"a": 10, "beta": 0.4, "unit": "cm"}}


@with_both_solvers
def test_demolition_on_intensity_with_a_random_replacement_cost(method):
    study = STUDY | {
        "hazard": {"type": "power-law", "k0": 2e-4, "k": 2.5},
        "collapse": {"median": 1.1, "beta": 0.47},
        "demolition": {"type": "intensity", "median": 0.8, "beta": 0.47},
        "analysis": {"method": method, "intensities": [0.6], "realizations": 50_000, "return_periods": [5000]},
    }
    result = pbee.run(study, {"building.replacement_beta": 0.35})
    p_total_loss, cost = stats.lognorm.cdf(0.6, 0.47, scale=0.8), result.intensities[0]["cost"]
    price = stats.lognorm(0.35, scale=1e6 * np.exp(-(0.35**2) / 2))
    assert (cost.mean, cost.std) == approx(
        (1e6 * p_total_loss, 1e6 * (p_total_loss * np.exp(0.35**2) - p_total_loss**2) ** 0.5), rel=0.012
    )
    assert cost.distribution.percentile(0.9) == approx(price.isf(0.1 / p_total_loss), rel=0.015)
    rate = 2e-4 * 0.8**-2.5 * np.exp((2.5 * 0.47) ** 2 / 2)
    assert result.annual.demolition_rate + result.annual.collapse_rate == approx(rate, rel=0.015)
    assert result.annual["cost"].return_period_loss[5000] == approx(price.isf(2e-4 / rate), rel=0.02)


@with_both_solvers
@pytest.mark.parametrize(
    "keys", [{"demand": "PID", "median": 0.03}, {"demand": "PFD-1-1", "median": 150, "unit": "mm"}]
)
def test_demolition_on_a_demand(method, keys):
    study = STUDY | {
        "demands": {"type": "power-law", "edps": POWER_LAWS},
        "demolition": {"type": "demand", "beta": 0.3, **keys},
        "analysis": {"method": method, "intensities": [1], "realizations": 100_000},
    }
    assert pbee.run(study).intensities[0].p_demolition == approx(stats.lognorm.cdf(2, 0.5, scale=3), abs=0.004)


@pytest.mark.parametrize(
    ("keys", "message"), [({"demand": "PFA", "median": 1}, "hold none"), ({"demand": "PID", "median": 3}, 'unit = "%"')]
)
def test_invalid_demolition_demand_is_rejected(keys, message):
    study = STUDY | {
        "demands": {"type": "power-law", "edps": POWER_LAWS},
        "demolition": {"type": "demand", "beta": 0, **keys},
    }
    with pytest.raises(InputError, match=message):
        pbee.load_study(study)
