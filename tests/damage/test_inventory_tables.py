"""Inventories as other tools and spreadsheet users write them: each is read correctly, warned of, or rejected."""

import pandas as pd
import pytest
from pytest import approx

import pbee
from pbee.damage import Catalog, ComponentEntry, InventoryOptions, build_inventory

HEADER = "ID,Units,Location,Direction,Theta_0"
WALL, JOINT, WINDOWS = "C1011.001a", "B1041.001a", "story-based:windows"
CATALOG = Catalog(options={"hazus": {"occupancy": "COM4"}, "hazus-story": {"occupancy": "COM4"}})


@pytest.fixture
def read_inventory(tmp_path):
    def read_inventory(text, entries=(), **keywords):
        (tmp_path / "inventory.csv").write_text(text, encoding="utf-8")
        options = InventoryOptions(file=tmp_path / "inventory.csv", database="fema-p58")
        return build_inventory(entries, options, CATALOG, 3, 1e6, **keywords)

    return read_inventory


@pytest.mark.parametrize(
    ("text", "amounts", "code"),
    [
        (f'{HEADER}\n{JOINT},ea,1,1,"4,4"', [(8, 2)], "block-list-assumed"),
        (f'{HEADER}\n{JOINT},ea,1,1,"4, 4, 4"', [(12, 3)], None),
        (f'{HEADER}\n{JOINT},ea,1,1,"1,1,1,1"\n{JOINT},ea,2,1,"2,3"', [(4, 4), (2, 1), (3, 1)], None),
        (f'{HEADER}\n{WALL},ft,1,1,"400, 200, 400"\n{WALL},ft,2,1,250.5', [(8, 2), (2, 1), (2.505, 1)], None),
        (f'{HEADER}\n{JOINT},ea,1,1,"4,4"\n{JOINT},ea,2,1,2.5', [(8, 2), (2.5, 1)], "block-list-assumed"),
        (f'{HEADER},Blocks\n{JOINT},ea,1,1,"2.5,2.5",2', [(5, 2)], None),
        (f'{HEADER},Blocks\n{JOINT},ea,1,1,8,"0.25,0.5,0.25"\n{JOINT},ea,2,1,8,4', [(4, 2), (4, 1), (8, 4)], None),
        (f"{HEADER},Family,Theta_1\n{JOINT},ea,1,1,30,normal,3", [(30, 1)], "quantity-cov-implausible"),
        (f"{HEADER.replace(',', ';')}\n{JOINT};ea;1;1;2,5", [(2.5, 1)], None),
        (f"{HEADER.replace(',', ';')}\n{JOINT};ea;1;1;4,4", [(4.4, 1)], "block-list-as-number"),
        (f'{HEADER},Family,Theta_1\n{JOINT},ea,1,1,"4,4",normal,"0,2"', [(4.4, 1)], None),
        (f"{HEADER}\n{JOINT},ea,1,1,2\n{JOINT},ea,1,1,2", [(2, 1)] * 2, "entry-duplicated"),
        (f"{HEADER}\n{JOINT},ea,1,1,2\nB.10.41.001A,ea,first,x,2", [(2, 1)] * 2, "entry-duplicated"),
        (f"{HEADER}\n{JOINT},ea,all,1,2\n{JOINT},ea,2,1,5", [(2, 1)] * 3 + [(5, 1)], "entry-duplicated"),
        (f"{HEADER}\n{JOINT},ea,1,1,2\n{JOINT},ea,1,1,5\n{JOINT},ea,1,2,2", [(2, 1), (5, 1), (2, 1)], None),
        (f"{HEADER}\n{JOINT},ea,1,1,2\ncollapse,ea,0,1,1", [(2, 1)], "section-row-ignored"),
        (
            f'{HEADER}\n{JOINT},ea,1,1,2\nexcessiveRID,ea,all,"1,2",1\nIrreparable,ea,0,1,1',
            [(2, 1)],
            "section-row-ignored",
        ),
        (f'{HEADER}\n{JOINT},ea,1,1,2\nexcessive.coll.DEM,ea,"0,1,2",1,1', [(2, 1)], "section-row-ignored"),
        (f"{HEADER},Normative Qty,Count\n{JOINT},ea,1,1,2,100,5", [(2, 1)], "columns-unused"),
        (f"id,story,quantity,Normative Qty\n{JOINT},1,2,100", [(2, 1)], "columns-unused"),
        (f"# Total floor area 2000 m2\nid,story,quantity\n{JOINT},1--2,4", [(4, 1)] * 2, None),
        (f"id,story,qty,UoM\n{WALL},1,60.96,m", [(2, 1)], None),
        (f"id,story,qty,Einheit\n{WALL},1,200,LF", [(2, 1)], None),
        (f"Quantities in metres\nid,story,quantity,unit\n{WALL},1,60.96,m", [(2, 1)], None),
        (f"No.,id,story,quantity\n1,{JOINT},1,4\n2,{JOINT},2,4", [(4, 1)] * 2, "columns-unused"),
        (f"# Quantities are totals for the building\nid,story,quantity\n{JOINT},1,4", [(4, 1)], "title-states-totals"),
        (f"# A theater worth $12 million\nid,story,value\n{WINDOWS},1,500", [(1, 1)], None),
        (f"id,story,quantity,value\n{WINDOWS},1,12,500", [(12, 1)], "quantity-unused"),
    ],
)
def test_quantities_blocks_and_warnings(read_inventory, text, amounts, code):
    inventory = read_inventory(text)
    assert [(item.quantity, item.blocks) for item in inventory.items] == [(approx(q), n) for q, n in amounts]
    assert [warning.code for warning in inventory.warnings] == ([code] if code else [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f'{HEADER}\n{JOINT},ea,1,1,"19,44"', '"19,44"'),
        (f'{HEADER},Blocks\n{JOINT},ea,1,1,"4, 4",3', "Blocks is 3"),
        (f'{HEADER},Blocks\n{JOINT},ea,1,1,8,"4,4"', "'4,4'"),
        (f"{HEADER},Family,Theta_1\n{JOINT},ea,1,1,30,normal,5", "normal_std"),
        (f"{HEADER}\n{JOINT},ea,0,1,1", "stories from 1 to 3"),
        (f"{HEADER}\n{JOINT},ea,1,1,1\nTotal,,,,1", "Total"),
        (f"{HEADER}\n{WINDOWS},ea,1,1,5", "value is missing"),
        (f"Values in thousands of dollars\nid,story,value\n{WINDOWS},1,70", "Values in thousands of dollars"),
        (f"# Costs (kUSD)\nid,story,value\n{WINDOWS},1,70", "kUSD"),
        (f"# All figures $'000\nid,story,value\n{WINDOWS},1,70", "'000"),
        (f"id,story,value,currency\n{WINDOWS},1,70,kEUR", "kEUR"),
        (f"id,story,value,unit\n{WINDOWS},1,70,$/m2", "$/m2"),
        (f"id,story,value (whole building)\n{WINDOWS},all,70", "whole building"),
        (f"Values per m2\nid,story,value\n{WINDOWS},1,70", "Values per m2"),
        (f"id,story,value [k]\n{WINDOWS},1,70", "'k'"),
        (f"id,story,value,currency\n{WINDOWS},1,70,EUR\n{WINDOWS},2,70,JPY", "JPY"),
        (f"{HEADER},Quantity\n{JOINT},ea,1,1,2,100", "Theta_0 and quantity differ"),
        (f"id,story,value,count\n{WINDOWS},1,700,12", "'count'"),
        (f"id,story,quantity,No. of bays\n{JOINT},1,2,5", "No. of bays"),
        (f"All quantities in metres\nid,story,quantity\n{WALL},1,60", "All quantities in metres"),
        (f"id,story,Total length\n{WALL},1,60", "Total length"),
        ("id,story,quantity\nhazus:NSD,1,1", "value is missing"),
        ("# Quantities are totals for the building\nid,story,quantity\nB1041.001a,all,4", "Quantities are totals"),
    ],
)
def test_error_names_the_offending_text(read_inventory, text, expected):
    with pytest.raises(pbee.InputError) as error:
        read_inventory(text)
    assert expected in str(error.value)


@pytest.mark.parametrize(
    ("row", "values", "code"),
    [
        ("hazus:NSD,ea,1,1,1", [1e6], None),
        ("hazus:NSD,ea,0,1,1", [1e6], None),
        ("hazus:NSA.MC,ea,roof,1,1", [1e6], None),
        ('hazus-story:NSD,ea,1--2,"1, 2",0.25', [250_000] * 4, None),
        ("hazus:NSA.MC,ea,all,1,1", [1e6] * 3, "building-fraction-exceeded"),
        ("hazus:STR.S1M.MC,ea,1,1,1", [1e6], None),
    ],
)
def test_hazus_quantity_is_a_fraction_of_the_building(read_inventory, row, values, code):
    inventory = read_inventory(f"{HEADER}\n{row}")
    assert [item.value for item in inventory.items] == values
    assert [warning.code for warning in inventory.warnings] == ([code] if code else [])


def test_read_report_lists_used_assumed_and_unused_parts(read_inventory):
    rows = f"{WALL},ft,1,,200,x\n{JOINT},ea,1,1,0,\ncollapse,ea,0,1,1,"
    inventory = read_inventory(f"# Tower A\n{HEADER},Comment\n{rows}", sections=["collapse"])
    assert not inventory.warnings
    assert [use.part for use in inventory.reading.used] == HEADER.split(",")
    assert "direction 1, where a row gives none" in inventory.reading.assumed
    assert inventory.reading.unused_columns == ("Comment",)
    assert inventory.reading.unused_rows == (
        f"line 4 ({JOINT} has an amount of 0)",
        "line 5 (collapse stands for [collapse])",
    )
    assert "Tower A" in inventory.reading.unused_titles[0]


@pytest.mark.parametrize("header", ["Values in EUR\nid,story,value", "id,story,value [€]"])
def test_values_must_be_in_the_building_currency(read_inventory, header):
    assert not read_inventory(f"{header}\n{WINDOWS},1,500", currency="2026 EUR").reading.unused_titles
    with pytest.raises(pbee.InputError, match=r"building\.currency is USD"):
        read_inventory(f"{header}\n{WINDOWS},1,500", currency="USD")


def test_row_that_duplicates_a_study_entry_warns(read_inventory):
    inventory = read_inventory(f"id,story,value\n{WINDOWS},1,500", [ComponentEntry(id=WINDOWS, stories=1, value=500)])
    assert inventory.warnings[0].code == "entry-duplicated"
    assert "components[1]" in inventory.warnings[0]


def test_normal_theta_1_of_a_block_list_is_a_standard_deviation(read_inventory):
    (item,) = read_inventory(f'{HEADER},Family,Theta_1\n{WALL},ft,1,1,"50, 50, 50, 50",normal,5').items
    assert (item.quantity, item.quantity_cov) == approx((2, 0.05))


def test_block_list_in_a_dataframe():
    frame = pd.DataFrame({"Units": "ea", "Location": "1", "Direction": "1", "Theta_0": "3,3"}, index=[JOINT])
    (item,) = build_inventory([], InventoryOptions(file=frame, database="fema-p58"), CATALOG, 1, 1e6).items
    assert (item.quantity, item.blocks) == (6, 2)


def test_hazus_overrides_the_nondirectional_factor(read_inventory):
    (warning,) = read_inventory(f"{HEADER}\nhazus:NSD,ea,1,1,1", nondirectional_factor=1.2).warnings
    assert warning.code == "nondirectional-factor-overridden"
    assert not read_inventory(f"{HEADER}\nhazus:NSD,ea,1,1,1", nondirectional_factor=1).warnings

    def compute_cost(drift, factor):
        study = {
            "im": "PGA",
            "building": {"stories": 1, "replacement_cost": 1e6},
            "databases": {"hazus": {"occupancy": "COM4", "nondirectional_factor": factor}},
            "demands": {"type": "empirical", "file": pd.DataFrame({"PGA": [0.4], "PRD-1-1": [drift]})},
            "components": [{"id": "hazus:NSD", "stories": 1, "value_share": 1}],
            "analysis": {"method": "integration"},
        }
        return pbee.run(study).intensities[0]["cost"].mean

    # From Hazus's four medians, beta 0.5 and COM4's ratios.
    assert compute_cost(0.01, 1) == approx(28_731.72, rel=1e-3)
    assert compute_cost(0.008, 1.25) == approx(28_731.72, rel=1e-3)
