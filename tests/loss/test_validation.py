"""Inputs of a building that are rejected, or that are valid but give a warning."""

import pandas as pd
import pytest

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.loss import Building, LossModel
from pbee.names import Edp

CEILING = {"id": "fema-p58:C3032.001a", "stories": 1, "quantity": 30, "unit": "m2"}
POWER_LAW = {"a": 0.02, "beta": 0.3}
WALL = {"id": "fema-p58:C1011.001a", "stories": 1, "quantity": 30, "unit": "m"}
WINDOWS = {"id": "story-based:windows", "stories": 1, "value": 1e4}
CONTENTS = {"id": "building-contents:general-low-code", "stories": 1, "value": 3e5}
STUDY = {
    "im": "SA(1.0)",
    "building": {"stories": 1, "replacement_cost": 1e6},
    "demands": {
        "type": "power-law",
        "edps": {"PID-1-1": POWER_LAW, "PFA-0-1": POWER_LAW | {"a": 1}, "PFA-1-1": POWER_LAW | {"a": 1}},
    },
    "components": [WALL],
    "analysis": {"method": "integration", "intensities": [0.5]},
}


def test_complete_study_has_no_warnings():
    assert pbee.load_study(STUDY, {"components": [WALL, CEILING]}).warnings == ()


@pytest.mark.parametrize(
    ("settings", "code", "value"),
    [
        ({"building.occupants": 10, "building.fatality_rate": 0.1}, "deaths-without-collapse", "[collapse]"),
        ({"components": [WALL, WINDOWS]}, "measure-partly-priced", "time, carbon, energy"),
        ({"components": [WINDOWS], "building.replacement_time": 9}, "replacement-unused", "building.replacement_time"),
        ({"components": [CONTENTS], "building.contents_value": 1e5}, "contents-value-mismatch", "300,000"),
        ({"collapse": {"median": 1200, "beta": 0.4}}, "collapse-median-implausible", "1200 g"),
        ({"components": []}, "nothing-to-lose", "[collapse]"),
    ],
)
def test_implausible_input_gives_a_warning(settings, code, value):
    (warning,) = find_diagnostics(pbee.load_study(STUDY, settings).warnings, code)
    assert value in warning


def test_warnings_of_the_inventory_reach_the_study():
    (warning,) = pbee.load_study(STUDY, {"components": [CEILING | {"directions": [1, 2]}]}).warnings
    assert "directions = 0" in warning


def test_a_threshold_in_percent_is_rejected():
    with pytest.raises(InputError, match=r"total_loss_threshold = 40.*40% is written 0\.4"):
        pbee.load_study(STUDY, {"building.total_loss_threshold": 40})


def test_an_implausible_median_needs_its_unit():
    def load_with(**keys):
        component = {"demand": "PFA", "damage_states": [{"median": 500, "beta": 0.4, "cost": 1}], **keys}
        return pbee.load_study(STUDY | {"libraries": [{"name": "mine", "components": {"ceiling": component}}]})

    with pytest.raises(InputError, match="demand_unit is missing, and a capacity of 500 is implausible in g"):
        load_with()
    load_with(demand_unit="g")


def test_a_power_law_in_percent_needs_its_unit():
    with pytest.raises(pbee.InputError, match=r'PID-1-1: a = 2 .* unit = "%"'):
        pbee.load_study(STUDY, {"demands.edps.PID-1-1.a": 2})
    labelled = pbee.run(STUDY, {"demands.edps.PID-1-1.a": 2, "demands.edps.PID-1-1.unit": "%"})
    assert labelled.intensities[0]["cost"].mean == pytest.approx(pbee.run(STUDY).intensities[0]["cost"].mean)


def test_warnings_of_the_collapse_fit_are_located():
    rows = pd.DataFrame({"im": [0.5] * 10 + [1] * 10, "collapsed": [1] + [0] * 9 + [1] * 3 + [0] * 7, "PID-1-1": 0.01})
    study = STUDY | {"demands": {"type": "empirical", "file": rows}, "collapse": {"type": "msa"}, "components": [WALL]}
    assert any(warning.location.startswith("collapse") for warning in pbee.load_study(study).warnings)


def build_state(price):
    return DamageState(0.01, 0.4, (Outcome(prices={"cost": price}),))


@pytest.mark.parametrize(
    ("state", "quantity", "message"),
    [
        (build_state(Price((0.1,), of_value=True)), 1, "value is missing"),
        (build_state(Price((100,))), -1, "quantity"),
        (build_state(Price((-100,))), 1, "negative"),
        (build_state(Price((100, 50))), 1, "one amount for each"),
        (build_state(Price((100, 50), (10, 1))), 1, "rising"),
        (DamageState(0.01, -0.4), 1, "beta -0.4"),
        (DamageState(0.01, 0.4, (Outcome(0.3), Outcome(0.3))), 1, "sum to 1"),
    ],
)
def test_invalid_item_is_rejected(state, quantity, message):
    wall = Component(name="Wall", demand="PID", demand_unit="ratio", damage_states=(state,))
    with pytest.raises(InputError, match=f"wall: .*{message}"):
        LossModel(
            building=Building(stories=1, replacement_cost=1e6),
            items=[Item(id="wall", component=wall, story=1, quantity=quantity)],
            edps=[Edp("PID", 1, 1)],
        )
