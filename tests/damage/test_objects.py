"""Damage states, components and libraries that are created in Python."""

import attrs
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee.damage import Capacity, Component, DamageState, Library, Outcome, Price
from pbee.fragility import Fragility
from pbee_plugins.damage.families import Lognormal, Weibull

DEMANDS = np.geomspace(1e-3, 0.05, 20)
WEIBULL = stats.weibull_min(2.5, scale=0.015)
DRIFTS = pd.DataFrame({"PID [%]": [0.8, 0.95, 1.1, 1.2, 1.3, 1.45, 1.6, 1.9]})
OUTCOMES = (Outcome(prices={"cost": Price((100.0,))}),)
STUDY = {
    "im": "SA(1.0)",
    "building": {"stories": 1, "replacement_cost": 1e6},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "beta": 0.3}}},
    "analysis": {"intensities": [0.5], "method": "integration"},
}


def build_wall(fragility, demand_unit="ratio"):
    state = DamageState(fragility=fragility, outcomes=OUTCOMES)
    return Component(name="wall", demand="PID", demand_unit=demand_unit, damage_states=(state,))


def build_study(*ids, **keys):
    return STUDY | {"components": [{"id": id, "stories": 1, "quantity": 10} for id in ids]} | keys


@pytest.mark.parametrize(
    "fragility",
    [
        {"type": "weibull", "scale": 0.015, "shape": 2.5},
        Weibull(scale=0.015, shape=2.5),
        WEIBULL,
        WEIBULL.cdf,
        Capacity.of(WEIBULL),
    ],
)
def test_state_accepts_each_form_of_fragility(fragility):
    assert DamageState(fragility=fragility).fragility.probability(DEMANDS) == approx(WEIBULL.cdf(DEMANDS))


@pytest.mark.parametrize(
    "fragility",
    [
        Fragility(median=0.01, beta=0.4),
        Lognormal(median=0.01, beta=0.4),
        {"type": "lognormal", "median": 0.01, "beta": 0.4},
    ],
)
def test_lognormal_fragility_is_stored_as_median_and_beta(fragility):
    assert DamageState(fragility=fragility) == DamageState(0.01, 0.4)


@pytest.mark.parametrize("distribution", ["lognormal", "weibull"])
def test_fit_is_converted_to_the_demand_unit_of_the_component(distribution):
    result = pbee.fit("atc58-a", DRIFTS, distribution=distribution)
    for fit in (result, result.fits[0]):
        (state,) = build_wall(fit).damage_states
        assert state.median_capacity == approx(result.fits[0].median / 100, rel=1e-5)
        assert (state.fragility is None) == (distribution == "lognormal")
    with pytest.raises(pbee.InputError, match="demand_unit is g"):
        build_wall(result, "g")


def test_fit_of_several_states_is_rejected():
    result = pbee.fit("atc58-a", DRIFTS)
    with pytest.raises(pbee.InputError, match="2 damage states"):
        DamageState(fragility=attrs.evolve(result, states=result.states * 2))


@pytest.mark.parametrize("fragility", ["weibull", 0.01, object(), {"type": "weibull"}, WEIBULL.sf])
def test_invalid_fragility_is_rejected(fragility):
    with pytest.raises(pbee.InputError, match="fragility"):
        DamageState(fragility=fragility)


def test_study_accepts_a_component_and_a_library(tmp_path):
    wall = build_wall(WEIBULL)
    inline = pbee.run(build_study(wall))
    from_library = pbee.run(build_study("mine:wall", libraries=[Library("mine", {"wall": wall})]))
    assert inline.intensities[0]["cost"].by_component == {"inline:wall": from_library.intensities[0]["cost"].mean}
    inline.save(tmp_path)


def test_components_of_a_study_are_validated():
    wall = build_wall(WEIBULL)
    with pytest.raises(pbee.InputError, match=r"components\[2\].*'wall'"):
        pbee.load_study(build_study(wall, attrs.evolve(wall, group="structural")))
    with pytest.raises(pbee.InputError, match="median = -1"):
        pbee.load_study(build_study(attrs.evolve(wall, damage_states=(DamageState(-1, 0.4),))))
