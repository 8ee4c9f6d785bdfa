"""Entries, tables and spreads, as items on stories."""

import pandas as pd
import pytest
from pytest import approx

import pbee
from pbee.damage import Catalog, ComponentEntry, InventoryOptions, build_inventory

PARTITION = "fema-p58:C1011.001a"


def build(*entries, **options):
    entries = [ComponentEntry(**entry) for entry in entries]
    return build_inventory(entries, InventoryOptions(**options), Catalog(), 4, 4e6, 1e6)


@pytest.mark.parametrize(
    ("stories", "expected"),
    [(3, [3]), ("2-4", [2, 3, 4]), ("2--3", [2, 3]), ("all", [1, 2, 3, 4]), ("roof", [5]), ((1, "3-top"), [1, 3, 4])],
)
def test_story_specifications(stories, expected):
    items = build({"id": "story-based:windows", "stories": stories, "value": 1}).items
    assert [item.story for item in items] == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stories": 7}, "stories from 1 to 4"),
        ({"stories": "1, 1-2"}, "each only once"),
        ({"stories": "04-Feb"}, "turned a range into a date"),
        ({"unit": "m2"}, "counted in 100 ft"),
        ({"quantity": None, "value": 5}, "quantity is missing"),
        ({"id": "C1011.001a"}, "names no database"),
    ],
)
def test_invalid_entry_is_rejected(keys, message):
    with pytest.raises(pbee.InputError, match=message):
        build({"id": PARTITION, "stories": 1, "quantity": 10, "unit": "ft"} | keys)


@pytest.mark.parametrize(("quantity", "unit"), [(200, "ft"), (60.96, "m"), (200, "LF"), (2, "100 ft"), (2, None)])
def test_quantity_is_converted_to_the_component_unit(quantity, unit):
    inventory = build({"id": PARTITION, "stories": 1, "quantity": quantity, "unit": unit})
    assert inventory.items[0].quantity == approx(2)
    assert [warning.code for warning in inventory.warnings] == ([] if unit else ["quantity-unit-assumed"])


def test_incomplete_components_are_rejected_or_skipped():
    entries = [{"id": f"fema-p58:D3031.013{letter}", "stories": 1, "quantity": 1} for letter in "def"]
    with pytest.raises(pbee.InputError, match=r"013d lacks the median and beta.*013f lacks"):
        build(*entries)
    skipped = build(*entries, incomplete="skip")
    assert [item.id for item in skipped.items] == ["fema-p58:D.30.31.013e"]
    assert skipped.warnings[0].code == "incomplete-components-skipped"


def test_pelicun_columns_equal_entry_keys():
    row = {"ID": "C.10.11.001a", "Units": "ft", "Location": "2--3", "Direction": "1,2", "Theta_0": 300, "Blocks": 3}
    table = pd.DataFrame([row | {"Family": "lognormal", "Theta_1": 0.2, "Owner": "x"}])
    inventory = build(file=table, database="fema-p58")
    entry = {"stories": "2-3", "directions": (1, 2), "quantity": 3, "blocks": 3, "quantity_beta": 0.2}
    assert inventory.items == build({"id": PARTITION, **entry}).items
    assert inventory.warnings[0].code == "columns-unused"
    assert "Owner" in inventory.warnings[0]


def test_spread_applies_the_fractions_of_table_1():
    items = build(spread="story-based", directions=(1, 2)).items
    for story, group, fraction in [
        (1, "structural", 0.101),
        (3, "nonstructural-drift", 0.422),
        (4, "structural", 0.086),
    ]:
        value = sum(item.value for item in items if (item.story, item.component.group) == (story, group))
        assert value == approx(fraction * 1e6)


def test_value_share_of_contents_uses_contents_value():
    items = build({"id": "building-contents:workstations", "stories": "all", "value_share": 0.5}).items
    assert [item.value for item in items] == approx([125_000] * 4)


def test_p58_example_agrees_between_solvers(command):
    command.text("new", "p58", "office")
    settings = {"consequences": {}, "building.occupants": 60, "building.fatality_rate": 0.1}
    sampled = pbee.run("office/study.toml", settings | {"analysis.realizations": 2000, "analysis.intensities": [0.5]})
    (exact,) = pbee.load_study("office/study.toml", settings | {"analysis.method": "integration"}).build().assess([0.5])
    for measure in ("cost", "time", "time_parallel", "carbon", "energy", "contents", "deaths"):
        loss = sampled.intensities[0][measure]
        assert loss.mean == approx(exact[measure].mean, rel=0.02, abs=3 * loss.mean_error)
    annual = sampled.annual
    assert annual["deaths"].mean == approx(60 * 0.1 * annual.collapse_rate)
    parts = sum(annual[part].mean for part in ("structural", "nonstructural", "contents"))
    assert parts == approx(annual["cost"].mean)
