"""A user's TOML library."""

from pathlib import Path

import attrs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pbee
from pbee.damage import Catalog, Component, DamageState, Library, Outcome, Price
from pbee.io import toml_text

WALL = {"demand": "PID", "damage_states": [{"median": 0.01, "beta": 0.4, "cost": 100}]}


def write_library(path, **components):
    path.parent.mkdir(exist_ok=True)
    path.write_text(toml_text({"format": 1, "components": components}), "utf-8")


def read_components(directory, **components):
    write_library(directory / "mine.toml", **components)
    return pbee.read_library(directory / "mine.toml").components


def test_extension_completes_a_component_and_inherits_prices(tmp_path):
    base = Catalog().component("fema-p58:D3031.013d")
    done = read_components(
        tmp_path, a={"extends": "fema-p58:D3031.013d", "damage_states": [{"median": 1.6, "beta": 0.5}]}
    )["a"]
    assert (bool(base.missing), done.missing) == (True, ())
    assert done.damage_states[0].outcomes == base.damage_states[0].outcomes
    assert "adjusted by the user" in done.source


def test_partial_extension_stays_incomplete(tmp_path):
    half = read_components(tmp_path, a={"extends": "fema-p58:D3031.013d", "damage_states": [{"median": 1.6}]})["a"]
    assert half.missing == ("the beta of damage state 1",)


def test_new_unit_converts_inherited_values(tmp_path):
    base = Catalog().component("fema-p58:C1011.001a")
    metric = read_components(tmp_path, a={"extends": "fema-p58:C1011.001a", "unit": "1 m", "demand_unit": "%"})["a"]
    old, new = (component.damage_states[0].outcomes[0].prices["cost"] for component in (base, metric))
    assert new.amounts == approx([amount / 30.48 for amount in old.amounts])
    assert new.quantities == approx([30.48, 304.8])
    assert metric.damage_states[0].median == approx(0.5)


def test_all_errors_of_a_file_are_reported_together(tmp_path):
    with pytest.raises(pbee.InputError) as error:
        read_components(
            tmp_path,
            a=WALL | {"damage_states": [{"median": -1, "beta": 0.4, "cots": 5}]},
            b=WALL | {"damage_states": [{"median": 1.2, "beta": 0.4}]},
            c={"extends": "d"},
            d={"extends": "c"},
            e=WALL | {"demand_unit": "g"},
        )
    for part in ("a.damage_states[1].median = -1", "did you mean 'cost'", "hardly a ratio", "circle", "e.demand_unit"):
        assert part in str(error.value)


def test_implausible_values_warn(command):
    states = [{"median": 0.02, "beta": 0.4, "cost_ratio": 10}, {"median": 0.01, "beta": 0.4, "cost_ratio": 60}]
    read_components(Path(), a=WALL | {"damage_states": states})
    details = command.json("library", "check", "mine.toml")["warning_details"]
    assert {warning["code"] for warning in details} == {"medians-unordered", "cost-ratio-implausible"}


def test_library_cannot_shadow_a_database(tmp_path):
    with pytest.raises(pbee.InputError, match="rename it"):
        Catalog(libraries=[tmp_path / "hazus.toml"])


amounts = st.floats(0, 1e12)
prices = st.builds(Price, st.tuples(amounts), beta=st.floats(0, 2), of_value=st.booleans()) | st.builds(
    Price, st.tuples(amounts, amounts), st.just((1.0, 7.5)), cov=st.floats(0, 2)
)
by_measure = st.dictionaries(st.sampled_from(["cost", "time", "carbon"]), prices)
outcomes = st.tuples(st.builds(Outcome, st.just(1.0), by_measure)) | st.tuples(
    *(st.builds(Outcome, st.just(weight), by_measure, st.text()) for weight in (0.25, 0.75))
)
states = st.builds(DamageState, st.floats(1e-6, 1e6), st.floats(0, 5), outcomes, description=st.text())
components = st.builds(
    Component,
    name=st.text(min_size=1),
    source=st.text(),
    demand=st.just("PFA"),
    demand_unit=st.just("g"),
    directional=st.booleans(),
    damage_states=st.lists(states, min_size=1, max_size=3).map(tuple),
)


@settings(max_examples=15)
@given(st.dictionaries(st.text(min_size=1), components, min_size=1, max_size=2))
def test_any_library_round_trips_through_toml(tmp_path_factory, library_components):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(Library("any", library_components).to_toml().encode())
    assert pbee.read_library(path).components == library_components


def test_files_of_a_directory_extend_each_other(tmp_path):
    write_library(
        tmp_path / "Firm/1.toml", wall=WALL, strongest={"extends": "firm:strong", "damage_states": [{"beta": 0.2}]}
    )
    write_library(tmp_path / "Firm/2.toml", strong={"extends": "wall", "damage_states": [{"median": 0.02}]})
    (state,) = pbee.read_library(tmp_path / "Firm").components["strongest"].damage_states
    assert (state.median, state.beta, state.outcomes[0].prices["cost"].amounts) == (0.02, 0.2, (100,))
    write_library(tmp_path / "Firm/2.toml", strong={"extends": "firm:wal"})
    with pytest.raises(pbee.InputError, match=r"2.toml: components.strong.extends: .* did you mean wall"):
        pbee.read_library(tmp_path / "Firm")


def test_toml_file_extends_pact_files_in_its_directory(tmp_path, data):
    write_library(
        tmp_path / "pact/mine.toml", done={"extends": "pact:C1011.001a", "damage_states": [{"median": 0.003}]}
    )
    (tmp_path / "pact/wall.xml").write_bytes((data / "pact/C1011.001a.xml").read_bytes())
    parsed = pbee.read_library(tmp_path / "pact").components
    assert (parsed["done"].missing, parsed["done"].damage_states[0].median) == ((), 0.003)
    assert parsed["done"].damage_states[1:] == parsed["C1011.001a"].damage_states[1:]


def test_plugin_library_extends_with_the_study_options(tmp_path, registry):
    extension = {"extends": "acme:wall", "damage_states": [{"median": 0.02}]}
    write_library(tmp_path / "components.toml", wall=WALL, strong=extension, theirs={"extends": "fema-p58:C1011.001a"})

    @attrs.frozen
    class Acme:
        def load(self):
            return pbee.read_library(tmp_path / "components.toml")

    class Hooks:
        @pbee.hookimpl
        def pbee_databases(self):
            yield pbee.Database("acme", "Ours", Acme)

    registry.register(Hooks())
    catalog = Catalog(registry, options={"fema-p58": {"cost_factor": 2.0}})
    assert catalog.component("acme:strong").damage_states[0].median == 0.02
    plain, inherited = Catalog().component("fema-p58:C1011.001a"), catalog.component("acme:theirs")
    old, new = (component.damage_states[0].outcomes[0].prices["cost"].amounts for component in (plain, inherited))
    assert new == approx([2 * amount for amount in old])


def test_new_median_does_not_supply_missing_costs(tmp_path):
    moved = {"extends": "hazus-story:NSD", "damage_states": [{"median": 0.002}]}
    priced = {"extends": "hazus-story:NSD", "damage_states": [{"cost_ratio": ratio} for ratio in (0.1, 0.2, 0.5, 1)]}
    parsed = read_components(tmp_path, moved=moved, priced=priced)
    assert "occupancy" in parsed["moved"].missing[0]
    assert parsed["priced"].missing == ()


def test_list_and_show_accept_a_file(command):
    write_library(Path("libs/mine.toml"), wall=WALL, door=WALL)
    assert [row["id"] for row in command.json("library", "list", "libs/mine.toml", "wall")["components"]] == [
        "mine:wall"
    ]
    assert command.json("library", "show", f"{Path('libs/mine.toml').resolve()}:door")["id"] == "mine:door"
