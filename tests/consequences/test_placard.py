"""Unsafe placards against enumeration and a plain simulation."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Library, Outcome, Price

LIMIT = {"median": 0.4, "beta": 0.5}


def build_component(*states):
    """Each state is a median in PGA and a table."""
    study_keys = (
        DamageState(m, 0.4, (Outcome(prices={"cost": Price((100,))}, tables={} if t is None else {"placard": t}),))
        for m, t in states
    )
    return Component(name="C", demand="PGA", demand_unit="g", damage_states=tuple(study_keys))


def build_study(items, options=None, **sections):
    """`items` are components, each with the keys of its entry."""
    return {
        "im": "PGA",
        "libraries": [Library("mine", {f"c{i}": entry for i, (entry, _) in enumerate(items)})],
        "building": {"stories": 2, "replacement_cost": 1e6},
        "components": [
            {"id": f"mine:c{i}", "stories": 1, "quantity": 10, "blocks": 10} | keys for i, (_, keys) in enumerate(items)
        ],
        "analysis": {"intensities": [1], "realizations": 40_000},
        "consequences": {"placard": options or {}},
    } | sections


def assess_placard(*overrides, **keys):
    return pbee.run(build_study(*overrides, **keys)).intensities[0]["placard"]


def enumerate_probability(blocks, median):
    damaged = np.arange(blocks + 1)
    probabilities = stats.binom.pmf(damaged, blocks, stats.lognorm.cdf(1, 0.4, scale=median))
    return probabilities @ stats.lognorm.cdf(damaged / blocks, 0.5, scale=0.4)


def test_a_group_is_a_story_and_direction_unless_the_building_is_pooled():
    items = [(build_component((1.4, LIMIT)), {"stories": "all", "directions": [1, 2]})]
    assert assess_placard(items).mean == approx(1 - (1 - enumerate_probability(10, 1.4)) ** 4, abs=0.005)
    pooled = assess_placard(items, {"scope": "building"})
    assert pooled.mean == approx(enumerate_probability(40, 1.4), abs=0.003)
    assert pooled.by_story == approx({1: pooled.mean / 2, 2: pooled.mean / 2}, rel=0.02)


def test_entries_that_repeat_a_group_are_pooled_with_their_sampled_quantities():
    study_keys = build_study([(build_component((1.2, LIMIT)), {"blocks": 2, "quantity_beta": 0.8})])
    study_keys["components"].append({"id": "mine:c0", "stories": 1, "quantity": 5, "blocks": 3})
    rng, n, p = np.random.default_rng(3), 400_000, stats.lognorm.cdf(1, 0.4, scale=1.2)
    first = 10 * rng.lognormal(0, 0.8, n)
    fraction = (first * rng.binomial(2, p, n) / 2 + 5 * rng.binomial(3, p, n) / 3) / (first + 5)
    expected = (fraction > 0.4 * rng.lognormal(0, 0.5, n)).mean()
    assert pbee.run(study_keys).intensities[0]["placard"].mean == approx(expected, abs=0.007)


def test_worse_states_are_not_added():
    assert assess_placard([(build_component((1e-6, LIMIT), (1e-5, None)), {})]).mean == 0


def test_a_deterministic_limit_must_be_exceeded():
    actual = assess_placard([(build_component((1, {"median": 0.3})), {"quantity": 1})])
    assert actual.mean == approx(stats.binom.sf(3, 10, 0.5), abs=0.007)


def test_the_probability_is_split_by_component():
    actual = assess_placard(
        [(build_component((1.2, LIMIT)), {}), (build_component((1.6, LIMIT)), {}), (build_component((1, {})), {})]
    )
    first, second = enumerate_probability(10, 1.2), enumerate_probability(10, 1.6)
    assert actual.mean == approx(1 - (1 - first) * (1 - second), abs=0.005)
    assert actual.by_part == approx({"mine:c0 alone": first, "mine:c1 alone": second}, abs=0.005)
    assert sum(actual.by_component.values()) == approx(actual.mean)
    assert actual.by_component["mine:c0"] > actual.by_component["mine:c1"] > actual.by_component["mine:c2"] == 0


def test_collapse_and_demolition_are_unsafe_but_a_total_loss_is_not():
    items = [(build_component((1e-6, {"median": "none"})), {})]
    total_losses = {
        "collapse": {"median": 2, "beta": 0.4},
        "demolition": {"type": "intensity", "median": 1, "beta": 0.4},
    }
    assert assess_placard(items, **total_losses).mean == approx(0.5, abs=0.01)
    result = pbee.run(build_study(items, building={"stories": 2, "replacement_cost": 10}))
    assert (result.intensities[0].p_demolition, result.intensities[0]["placard"].mean) == (1, 0)


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_the_annual_rate_matches_the_closed_form(method):
    study_keys = build_study(
        [(build_component((1, LIMIT)), {"blocks": 1})], hazard={"type": "power-law", "k0": 1e-3, "k": 2}
    )
    result = pbee.run(study_keys, {"analysis.method": method, "analysis.realizations": 10_000})
    exact = 1e-3 * np.exp(2 * 0.4**2) * stats.lognorm.cdf(1, 0.5, scale=0.4)
    assert result.annual["placard"].mean == approx(exact, rel=0.03)
    assert "mine:c0" in find_diagnostics(result.warnings, "placard-single-block")[0]


def test_a_component_without_a_limit_warns_unless_it_is_harmless():
    items = [
        (build_component((1, None)), {}),
        (build_component((1, {"median": "none"})), {}),
        (build_component((1, LIMIT)), {}),
    ]
    (warning,) = pbee.run(build_study(items)).warnings
    assert warning.code == "consequence-data-missing"
    assert warning.message.endswith(": mine:c0")
    result = pbee.run(build_study(items, {"harmless": ["c0"]}))
    assert not result.warnings
    assert result.model.loss.attached[0].model.sections(result)[0].blocks[0].rows == [["C (mine:c2, state 1)", 40, 0.5]]


@pytest.mark.parametrize(
    ("table", "match"),
    [
        ({"median": 20}, "mine:c0, state 1: median = 20"),
        ({"median": 0}, 'or "none"'),
        ({"beta": 0.5}, "median is missing"),
        ({"median": 0.2, "beta": float("nan")}, "beta = nan"),
        ({"medain": 0.2}, "did you mean 'median'"),
    ],
)
def test_invalid_inputs_are_rejected(table, match):
    with pytest.raises(InputError, match=match):
        assess_placard([(build_component((1, table)), {})])
