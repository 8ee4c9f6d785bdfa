"""The tables that FEMA P-58's components and PACT's files hold for consequence models."""

import csv
import tomllib
from importlib.resources import files

import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage.catalog import Catalog
from pbee.io import read_xml, toml_text
from pbee_plugins.databases.fema_p58 import NO_CASUALTIES, NO_PLACARD
from pbee_plugins.databases.pact import add_model_tables


@pytest.fixture(scope="module")
def p58():
    return {id.replace(".", "", 2): entry for id, entry in Catalog().library("fema-p58").components.items()}


def tables(component, name):
    return [outcome.tables.get(name) for state in component.damage_states for outcome in state.outcomes]


def read_source_rows(data, file):
    return list(csv.DictReader((data.parent / "specs/people" / file).read_text("utf-8").splitlines()))


def test_p58_components_have_the_expected_table_counts(p58):
    def count(name, has):
        return sum(any(table and has(table) for table in tables(entry, name)) for entry in p58.values())

    assert count("casualties", lambda table: "area" in table) == 101
    assert [id for id, entry in p58.items() if not any(tables(entry, "casualties"))] == ["F1012.001"]
    assert (count("placard", lambda table: table != NO_PLACARD), count("placard", bool)) == (352, 764)
    assert count("redi", lambda table: table["long_lead"]) == 145
    assert all(table == {"id": id} for id, entry in p58.items() for table in tables(entry, "atc138"))


def test_casualties_and_placards_equal_their_source(data, p58):
    for row in read_source_rows(data, "p58_casualty_placard.csv"):
        value = p58[row["id"]]
        casualties, placard = (tables(value, name)[int(row["ds"]) - 1] for name in ("casualties", "placard"))
        if row["area_ft2"]:
            columns = {"injury": "injury", "death": "death", "beta": "injury_beta"}
            rates = {key: float(row[column]) for key, column in columns.items() if row[column]}
            assert casualties == {"area": f"{row['area_ft2']} ft2 per {value.unit}"} | rates
        else:
            assert casualties in (None, NO_CASUALTIES)
        limit = row["placard"] and {"median": float(row["placard"]), "beta": float(row["placard_beta"])}
        assert placard in ([limit] if limit else [None, NO_PLACARD])


def test_repair_classes_equal_their_source(data, p58):
    for row in read_source_rows(data, "redi_classes.csv"):
        classes = [int(entry) for entry in row["classes"].split()]
        for i, state in enumerate(p58[row["id"]].damage_states if row["id"] != "C3033.002" else ()):
            actual = {(entry.tables["redi"]["sequence"], entry.tables["redi"]["class"]) for entry in state.outcomes}
            assert actual == {(int(row["sequence"]), classes[min(i, len(classes) - 1)])}


def test_populations_equal_their_source_except_for_corrected_factors(data):
    shipped = tomllib.loads((files("pbee_library") / "figures/p58-populations.toml").read_text("utf-8"))
    models, changed = {model["name"]: model for model in shipped.values()}, set()
    for row in read_source_rows(data, "p58_population.csv"):
        model, day = models[row["occupancy"]], row["day"]
        assert model["peak_per_1000_ft2"] == float(row["peak_per_1000_ft2"])
        assert model[f"{day}_months"] == [float(row[f"m{i}"]) for i in range(1, 13)]
        for hour, factor in enumerate(model[f"{day}_hours"]):
            if factor != float(row[f"h{hour}"]):
                assert (factor, row[f"h{hour}"], "doubt" in model) == (0.05, "0.5", True)
                changed.add((model["name"], day, hour))
    retail = {("Retail", day, hour) for day in ("weekday", "weekend") for hour in (8, 22)}
    assert changed == retail | {("Commercial Office", "weekend", hour) for hour in range(8, 18)}


def run_fully_damaged(library, id, quantity):
    """Everything in its worst state, on a story of 10,000 ft² with 100 people."""
    study = {
        "im": "PGA",
        "libraries": [library],
        "building": {"stories": 1, "replacement_cost": 1e12, "floor_area": "10000 ft2"},
        "demands": {"type": "power-law", "edps": {f"PFA-{i}-1": {"a": 50, "beta": 0.01, "unit": "g"} for i in (0, 1)}},
        "components": [{"id": id, "stories": 1, "quantity": quantity}],
        "analysis": {"intensities": [1], "realizations": 100},
        "consequences": {"casualties": {"peak": 100, "collapse_modes": []}},
    }
    return pbee.run(study)


def write_extension(directory, base, **changes):
    path = directory / "mine.toml"
    path.write_text(toml_text({"format": 1, "components": {"a": {"extends": f"fema-p58:{base}"} | changes}}), "utf-8")
    return path


@pytest.mark.parametrize(("unit", "quantity"), [("250 ft2", 4), ("1 ft2", 1000), ("m2", 92.90304)])
def test_an_extension_in_another_unit_affects_the_same_area(tmp_path, unit, quantity):
    states = [{}, {}, {"casualties": {"beta": 0}}]
    result = run_fully_damaged(
        write_extension(tmp_path, "C3032.001a", unit=unit, damage_states=states), "mine:a", quantity
    )
    assert result.intensities[0]["injuries"].mean == approx(100 * 0.1 * 0.1)


def test_an_extension_adds_or_removes_casualty_data(tmp_path):
    states = [{"casualties": {"area": "100 ft2", "death": 0.5}}]
    harmful = run_fully_damaged(write_extension(tmp_path, "C3027.001", damage_states=states), "mine:a", 2)
    assert harmful.intensities[0]["deaths"].mean == approx(1)
    harmless = run_fully_damaged(
        write_extension(tmp_path, "C3032.001a", damage_states=[{}, {}, {"casualties": {"area": 0}}]), "mine:a", 2
    )
    assert harmless.intensities[0]["injuries"].mean == 0
    assert not [warning for warning in harmless.warnings if "casualties" in warning]


def test_library_show_prints_outcome_tables(command):
    assert "casualties: area 250 ft2 per 250 ft2, injury 0.1" in command.text("library", "show", "fema-p58:C3032.001a")


def read_pact(path):
    return add_model_tables(read_xml(path), pbee.read_library(path).components[path.stem])


@pytest.mark.parametrize("id", ["B1031.001", "B1041.001a", "C1011.001a", "C3021.001a"])
def test_pact_agrees_with_the_tables(data, p58, id):
    actual = read_pact(data / f"pact/{id}.xml")
    assert [tables(actual, name) for name in ("casualties", "placard")] == [
        tables(p58[id], name) for name in ("casualties", "placard")
    ]


def test_pact_files_provide_outcome_tables(data):
    glazing, lift = (read_pact(data / f"pact/{id}.xml") for id in ("B2022.001", "D1014.011"))
    assert tables(glazing, "casualties") == [None, {"area": f"36 ft2 per {glazing.unit}", "injury": 0.25, "beta": 0.5}]
    assert tables(glazing, "placard") == [None, {"median": 0.5, "beta": 0.5}]
    assert tables(lift, "casualties")[3] == {"area": "40 ft2 per 1 ea", "injury": 0.1, "death": 0.05, "beta": 0.5}
    assert tables(lift, "redi") == [{"long_lead": True}] * 4


def edit_ceiling(data, directory, old, new):
    path = directory / "C3032.001a.xml"
    path.write_bytes((data / "pact" / path.name).read_bytes().replace(old, new))
    return pbee.damage.Library("pact", {"a": read_pact(path)})


def test_invalid_pact_values_are_rejected_only_when_the_model_reads_them(data, tmp_path):
    steady = edit_ceiling(data, tmp_path, b"RateBeta>0.5<", b"RateBeta>0<")
    assert run_fully_damaged(steady, "pact:a", 4).intensities[0]["injuries"].mean == approx(1)
    faulty = edit_ceiling(data, tmp_path, b"InjuryRate>0.1<", b"InjuryRate>0,1<")
    with pytest.raises(InputError, match="pact:a, state 3: injury = '0,1'"):
        run_fully_damaged(faulty, "pact:a", 4)


@pytest.mark.parametrize(
    ("old", "new", "code"),
    [
        (b"InjuryRate>0.1<", b"InjuryRate>0<", "casualty-rates-missing"),
        (b"UseCasualty", b"X", "consequence-data-missing"),
    ],
)
def test_a_pact_file_without_casualty_data_warns(data, tmp_path, old, new, code):
    assert find_diagnostics(run_fully_damaged(edit_ceiling(data, tmp_path, old, new), "pact:a", 4).warnings, code)


def test_an_unpriced_state_can_be_given_outcomes(p58, tmp_path):
    unpriced = (id for id, entry in p58.items() if not any(entry.prices()))
    base = next(id for id in unpriced if [len(state.outcomes) for state in p58[id].damage_states] == [1])
    outcomes = [{"weight": 0.5, "cost": 10}, {"weight": 0.5, "cost": 30}]
    states = [{"median": 0.1, "beta": 0.4, "outcomes": outcomes}]
    component = pbee.read_library(write_extension(tmp_path, base, damage_states=states)).components["a"]
    assert [outcome.tables for outcome in component.damage_states[0].outcomes] == [
        p58[base].damage_states[0].outcomes[0].tables
    ] * 2
