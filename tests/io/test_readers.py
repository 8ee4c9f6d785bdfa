"""Demand tables, inventories, test data and other tools' libraries, with input errors that would reformat a result."""

import re

import pytest

import pbee
from pbee import InputError
from pbee.damage.inventory_table import read_inventory
from pbee.demand import read_demands

FRAGILITY = """ID,Demand-Type,Demand-Unit,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-DamageStateWeights
wall,Peak Interstory Drift Ratio,unitless,0,lognormal,0.01,0.4,0.7 | 0.3
"""
CONSEQUENCES = """ID,Quantity-Unit,DS1-Theta_0,DS2-Theta_0
wall-Cost,100 SF,"200,100|1,10",500.5
wall-Time,100 SF,1.5,2
"""


@pytest.fixture
def write_input(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return write


def test_demand_headings_are_normalized(write_input):
    table = read_demands(write_input("ＳＡ（1.0）,Pid 1 1 [%],PFA_1_1 [m s-2]\n0.5,1,9.80665\n"), "SA(1.0)")
    assert dict(zip(map(str, table.edps), table.values[0], strict=True)) == {"PID-1-1": 0.01, "PFA-1-1": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PGA,PID-1-1\n196,0.01\n392,0.02\n", "PGA [cm/s2]"),
        ("PGA,PFV-1-1\n0.2,35\n0.4,60\n", "as in PFV-1-1 [cm/s]"),
        ("record,PGA,PID-1-1\na,0.2,0.01\nb,0.2,0.02\nMean,0.2,0.015\n", "line 4: 'Mean' sums up"),
    ],
)
def test_implausible_demands_are_rejected(write_input, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_demands(write_input(text), "PGA")


def test_unit_on_only_one_column_of_a_type_is_rejected(write_input):
    with pytest.raises(InputError, match=r"PFA-1-1 has no unit.*as in PFA-1-1 \[m/s2\]"):
        read_demands(write_input("PGA,PFA-0-1 [m/s2],PFA-1-1\n0.2,2,3\n"), "PGA")


def test_total_row_in_test_data_is_rejected(write_input):
    with pytest.raises(InputError, match="line 5: 'Total' sums up"):
        pbee.fit("atc58-a", write_input("specimen,edp\na,0.2\nb,0.3\nc,0.5\nTotal,1\n"))


@pytest.mark.parametrize("unit", ["USD", "€", "MXN", "kr", "TRY", "KRW", "2011 US$", "MYR"])
def test_values_in_any_currency(write_input, unit):
    entry = read_inventory(write_input(f"id,stories,value [{unit}]\nwall,1,500\n"), None).rows[0].entry
    assert entry.value == 500


@pytest.mark.parametrize(
    "unit", ["kUSD", "k€", "M$", "$m", "TEUR", "Mio. EUR", "thousand USD", "$'000", "$/m2", "万円"]
)
def test_scaled_inventory_values_are_rejected(write_input, unit):
    with pytest.raises(InputError, match="expected plain amounts"):
        read_inventory(write_input(f"id,stories,value [{unit}]\nwall,1,500\n"), None)


@pytest.mark.parametrize(
    "reformat",
    [
        lambda text: re.sub(r"^.*", lambda header: re.sub("[-_]", " ", header[0]).title(), text),
        lambda text: text.replace(",", ";").replace(".", ",").replace("200;100|1;10", "200,100|1,10"),
        lambda text: text.replace("100 SF", "100\xa0SF", 1),
    ],
)
def test_pelicun_tables_saved_by_a_spreadsheet(write_input, reformat):
    def read_components(transform):
        write_input(transform(CONSEQUENCES), "consequence_repair.csv")
        return pbee.read_library(write_input(transform(FRAGILITY), "fragility.csv")).components

    assert read_components(reformat) == read_components(str)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lognormal", "", "LS1-Theta_1 = 0.4 has no LS1-Family"),
        ("Demand-Directional", "Directional", "expected a column named Demand-Directional"),
        ("LS1-DamageStateWeights", "LS1-TruncateLower", "LS1-TRUNCATELOWER holds '0.7 | 0.3': expected a number"),
        ("LS1-DamageStateWeights", "LS1-Family", "2 different columns are named LS1-Family"),
        ("0.01", "1%", "expected plain numbers"),
    ],
)
def test_pelicun_columns_are_not_dropped_or_guessed(write_input, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        pbee.read_library(write_input(FRAGILITY.replace(old, new)))


def test_quantity_takes_the_unit_in_its_heading(write_input):
    entry = read_inventory(write_input("id,stories,quantity [100 ft]\nwall,1,5\n"), None).rows[0].entry
    assert (entry.quantity, entry.unit) == (5, "100 ft")


def test_pact_velocity_with_a_mislabelled_unit_has_a_warning(data):
    assert "are in m/s" in pbee.read_library(data / "pact/E2022.102a.xml").components["E2022.102a"].caution


def test_text_file_beside_pelicun_tables_is_ignored(write_input):
    write_input('Version 2, 3 May\nSee "notes\n1,2,3,4\n', "README.txt")
    assert list(pbee.read_library(write_input(FRAGILITY, "fragility.csv").parent).components) == ["wall"]
