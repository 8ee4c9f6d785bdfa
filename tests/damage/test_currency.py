"""Prices that state their currency are not mixed with another."""

import pytest
from pytest import approx

import pbee
from pbee import InputError

WALL_ID = "fema-p58:C1011.001a"
WALL = {"id": WALL_ID, "stories": 1, "quantity": 30, "unit": "m"}
STUDY = {
    "im": "SA(1.0)",
    "building": {"stories": 1, "replacement_cost": 1e9},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "beta": 0.3}}},
    "components": [WALL],
}


def get_first_cost(study, settings):
    component = pbee.load_study(study, settings).inventory.items[0].component
    return component.damage_states[0].outcomes[0].prices["cost"].amounts[0]


def build_study_with(component):
    library = {"name": "mine", "components": {"wall": component}}
    return STUDY | {"libraries": [library], "components": [WALL | {"id": "mine:wall"}]}


@pytest.mark.parametrize("currency", ["JPY", "€", "NZ$", "2026 USD"])
def test_dollar_prices_need_a_cost_factor_in_another_currency(currency):
    with pytest.raises(InputError, match=r"are in 2011 USD, but building\.currency is .*cost_factor.*fema-p58"):
        pbee.load_study(STUDY, {"building.currency": currency})
    pbee.load_study(STUDY, {"building.currency": currency, "databases.fema-p58.cost_factor": 1})


@pytest.mark.parametrize("currency", ["", "USD", "$", "2011 US$", "U.S. dollars", "USD (2011)"])
def test_spellings_of_the_same_currency_are_accepted(currency):
    assert not pbee.load_study(STUDY, {"building.currency": currency}).warnings


def test_extension_inherits_the_currency_until_it_replaces_every_cost():
    yen = {"building.currency": "JPY"}
    partly = build_study_with({"extends": WALL_ID, "source": "Mine", "damage_states": [{"cost": 5}]})
    with pytest.raises(InputError, match="mine:wall are in 2011 USD"):
        pbee.load_study(partly, yen)
    assert get_first_cost(partly, yen | {"databases.fema-p58.cost_factor": 150}) == 5
    assert get_first_cost(build_study_with({"extends": WALL_ID, "damage_states": [{"cost": 5}] * 3}), yen) == 5


def test_pelicun_library_currency_is_checked_and_converted(tmp_path):
    directory = tmp_path / "mine"
    directory.mkdir()
    (directory / "fragility.csv").write_text(
        "ID,Demand-Type,Demand-Unit,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1\n"
        "wall,Peak Interstory Drift Ratio,rad,1,lognormal,0.01,0.4\n"
    )
    (directory / "consequence_repair.csv").write_text(
        "ID,Quantity-Unit,DV-Unit,DS1-Theta_0\nwall-Cost,1 m,USD_2011,10\n"
    )
    study = STUDY | {"libraries": [str(directory)], "components": [WALL | {"id": "mine:wall"}]}
    with pytest.raises(InputError, match=r"2011 USD.*EUR.*cost_factor.*databases\.mine"):
        pbee.load_study(study, {"building.currency": "EUR"})
    assert get_first_cost(study, {"building.currency": "EUR", "databases.mine.cost_factor": 1.5}) == approx(15)


def test_components_in_two_currencies_are_rejected():
    state = {"median": 0.01, "beta": 0.4, "cost": 10}
    study = build_study_with({"demand": "PID", "unit": "1 m", "currency": "EUR", "damage_states": [state]})
    with pytest.raises(InputError, match=r"mine:wall are in EUR, but those of fema-p58.* are in 2011 USD"):
        pbee.load_study(study | {"components": [*study["components"], WALL]})


@pytest.mark.parametrize(("unit", "settings"), [("EUR", {"databases.mine.cost_factor": 1.5}), ("EUR", {}), ("zł", {})])
def test_pelicun_costs_in_two_currencies_are_never_added(tmp_path, unit, settings):
    (directory := tmp_path / "mine").mkdir()
    (directory / "fragility.csv").write_text(
        "ID,Demand-Type,Demand-Unit,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1\n"
        + "".join(f"{id},PID,rad,1,lognormal,0.01,0.4\n" for id in ("wall", "door"))
    )
    (directory / "consequence_repair.csv").write_text(
        f"ID,Quantity-Unit,DV-Unit,DS1-Theta_0\nwall-Cost,1 m,USD_2011,10\ndoor-Cost,1 m,{unit},9\n"
    )
    components = [WALL | {"id": f"mine:{id}"} for id in ("wall", "door")]
    with pytest.raises(InputError, match=r"USD.*(EUR|zł)|EUR.*USD"):
        pbee.load_study(STUDY | {"libraries": [str(directory)], "components": components}, settings)


def test_generated_factor_of_one_does_not_convert_to_a_new_label():
    label = {"value": "2011 USD", "origin": "a default", "rests_on": ["databases.fema-p58.cost_factor"]}
    study = STUDY | {"databases": {"fema-p58": {"cost_factor": 1.0}}, "derived": {"building.currency": label}}
    with pytest.raises(InputError, match="cost_factor"):
        pbee.load_study(study, {"building.currency": "JPY"})
