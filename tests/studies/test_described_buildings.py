"""Screening studies that are generated from a building's description."""

import json
import re
import shlex
import tomllib
from itertools import cycle
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.examples import get_example_directory
from pbee.hazard import HazardCurve
from pbee_plugins.damage.normative.building import Code, OccupancyType, System

LOS_ANGELES = get_example_directory("building") / "hazard.csv"
LEVELS = np.geomspace(0.01, 4, 12)
OFFICE = {"stories": 4, "area": "21600 ft2", "occupancy": "office", "system": "concrete-moment", "code": "high"}
FLAGS = ["--stories", 4, "--area", "21600 ft2", "--occupancy", "office", "--system", "concrete-moment"]
FLAGS += ["--year", 1998, "--hazard", LOS_ANGELES]
SMALL_SAMPLE = {"analysis.realizations": 200}


def build_curve(im, scale=1.0):
    return HazardCurve(scale * LEVELS, 1e-4 * LEVELS**-2, im)


def describe(**keys):
    return pbee.describe_building(**OFFICE | {"hazard": LOS_ANGELES} | keys)


def derive_values(**keys):
    return {key: record.value for key, record in describe(**keys).derived.items()}


def test_command_writes_a_commented_study_that_runs(command):
    assert "Next: pbee run" in command.text("new", "building", "office", *FLAGS)
    lines = Path("office/study.toml").read_text("utf-8").split("\n[derived]")[0].splitlines()
    study = tomllib.loads(Path("office/study.toml").read_text("utf-8"))
    assert study["screening"] is True
    assert study["building"]["replacement_cost"] == 21.6e6
    keys = {key.rpartition(".")[2] for key, record in study["derived"].items() if record["origin"] != "given"}
    derived = [i for i, line in enumerate(lines) if line.partition(" = ")[0] in keys]
    assert len(derived) > 14
    assert all(lines[i - 1].startswith("# ") for i in derived)
    result = pbee.run("office/study.toml", SMALL_SAMPLE | {"analysis.intensities": [0.4]})
    in_memory = pbee.load_study(describe(code=None, year=1998).study, SMALL_SAMPLE)
    assert result.intensities[0]["cost"].mean == approx(in_memory.build().assess([0.4])[0]["cost"].mean)
    assert result.derived.keys() == in_memory.derived.keys() == study["derived"].keys()
    section = next(section for section in result.report().sections if section.title == "Derived values")
    assert [row[2] for row in section.blocks[0].rows] == [record["origin"] for record in study["derived"].values()]
    assert "would be overwritten" in command.get_error("new", "building", "office", *FLAGS)


def test_manual_commands_give_valid_studies(command):
    page = (Path(__file__).parents[2] / "docs/how-to/first-assessment.md").read_text("utf-8")
    for line in re.findall(r"(?m)^pbee (new .*)", page):
        command.text(*shlex.split(line))
    assert "4-story building" in command.text("check", "office/study.toml")
    drifts = tomllib.loads(re.search(r"elastic_drifts = .*", page)[0])["elastic_drifts"]
    study = pbee.load_study("office2/study.toml", {"demands.elastic_drifts": drifts})
    assert not [warning for warning in study.warnings if "imply a period" in warning]


def test_flags_accept_lists_and_fractions(command):
    flags = ["--story-height", "15 ft, 13 ft,13 ft,4 m", "--plan", "180 ft,120 ft", "--cost-factor", 1.5]
    flags += ["--stories", 4, "--area", "21,600 ft2", "--system", "wood", "--code", "low", "--hazard", LOS_ANGELES]
    mixed = command.json("new", "building", "a", "--occupancy", "office=0.75,retail=0.25", *flags)["derived"]
    stacked = command.json("new", "building", "b", "--occupancy", "retail,office,office,office", *flags)["derived"]
    cost = approx(1.5 * 86_400 * (0.75 * 250 + 0.25 * 162), rel=1e-3)
    assert mixed["building.replacement_cost"]["value"] == stacked["building.replacement_cost"]["value"] == cost
    assert mixed["building.story_height"]["value"] == ["15 ft", "13 ft", "13 ft", "4 m"]
    assert not find_diagnostics(pbee.load_study("b/study.toml").warnings, "entry-duplicated")


def test_currency_is_set_only_where_known():
    def get_currency(**keys):
        return describe(**keys).study["building"].get("currency")

    assert (get_currency(), get_currency(cost_factor=2), get_currency(replacement_cost=4e7)) == ("2011 USD", None, None)
    assert get_currency(cost_factor=2.4, currency="2026 NZD") == "2026 NZD"
    with pytest.raises(InputError, match="cost_factor is missing"):
        get_currency(currency="EUR")
    repriced = pbee.load_study(describe().study, {"databases.fema-p58.cost_factor": 2})
    assert (repriced.options.building.currency, repriced.options.building.replacement_cost) == ("", 2 * 21.6e6)


def test_command_names_missing_flags(command):
    assert "--area is missing" in command.get_error("new", "building", "office", "--stories", 4)
    assert "describes a building" in command.get_error("new", "class", "office", "--stories", 4)
    assert not Path("office").exists()


def test_changed_value_drops_its_origin_and_dependents_warn_without_a_description():
    undescribed = {key: section for key, section in describe().study.items() if key != "description"}
    undescribed["derived"] = {key: entry for key, entry in undescribed["derived"].items() if "description." not in key}
    study = pbee.load_study(undescribed, {"demands.period": 1.13, "building.floor_area": [900] * 4})
    assert "demands.period" not in study.derived
    stale = {warning.split()[0] for warning in study.warnings if "which has changed" in warning}
    assert stale == {
        "demands.strength",
        "demands.sa_ratio",
        "collapse.median",
        "building.replacement_cost",
        "inventory.file",
    }
    replaced = pbee.load_study(describe().study, {"inventory": {"spread": "story-based"}})
    assert not {"left out", "tier", "inventory.file"} & replaced.derived.keys()
    assert not find_diagnostics(replaced.warnings, "inventory-items-omitted")


@pytest.mark.parametrize(
    ("occupancy", "system", "code", "stories"),
    list(zip(get_args(OccupancyType), cycle(get_args(System)), cycle(get_args(Code)), cycle([2, 1, 3]), strict=False)),
)
def test_every_system_and_occupancy_runs(occupancy, system, code, stories):
    study = describe(occupancy=occupancy, system=system, code=code, stories=stories, area=600).study
    del study["hazard"]
    result = pbee.run(study, {"analysis.realizations": 100, "analysis.intensities": [0.3]})
    assert 1e-3 < result.intensities[0]["cost"].mean / study["building"]["replacement_cost"] < 0.9
    assert result.intensities[0]["cost"].by_group["structural"] > 0
    assert not {warning.code for warning in result.warnings} & {"entry-duplicated", "replacement-cost-implausible"}


def test_defaults_match_the_reference(screening_reference):
    cases = [case for case in screening_reference.values() if case["kind"] == "defaults"]
    assert len(cases) >= 3
    for inputs, expected in ((dict(case["given"]), case["expected"]) for case in cases):
        height = f"{inputs.pop('height_ft') / inputs['stories']} ft"
        hazard = build_curve(f"SA({expected['period']:.3g})")
        actual = derive_values(**{"code": None} | inputs, story_height=height, hazard=hazard)
        keys = {name: f"demands.{name}" for name in expected} | {
            f"collapse_{n}": f"collapse.{n}" for n in ("median", "beta")
        }
        # The study holds its period to three figures.
        assert {name: actual[key] for name, key in keys.items()} == approx(expected, rel=1e-3)


def test_default_values():
    actual = derive_values(system="steel-moment", stories=3, hazard=build_curve("SA(0.735)"))
    assert (actual["demands.period"], actual["demands.strength"]) == (round(1.4 * 0.028 * 39**0.8, 3), 0.1995)
    assert actual["collapse.median"] == approx(4 * 0.6 / 0.735, rel=1e-3)
    assert [derive_values(code=None, year=year)["tier"] for year in (1940, 1941, 1975, 1976)] == ["A", "C", "C", "D"]
    assert [derive_values(code=None, sds=sds, sd1=0.1)["tier"] for sds in (0.3, 0.33, 0.5)] == ["A", "C", "D"]
    assert derive_values(code=None, year=1960, sds=1.0, sd1=0.6)["tier"] == "C"
    inputs = derive_values(period=1.0, strength=0.3, collapse_factor=3, replacement_cost=3e7)
    assert [inputs[key] for key in ("demands.strength", "building.replacement_cost")] == [0.3, 3e7]
    assert inputs["collapse.median"] == 1.8


def assess_building(inputs):
    """Return the mean losses as fractions of the replacement cost, and the demands."""
    (along, across), sa = inputs["plan_ft"], inputs["sa"]
    keys = {key: inputs.get(key) for key in ("system", "code", "tier", "period")}
    keys |= {"stories": len(inputs["heights_ft"]), "story_height": [f"{height} ft" for height in inputs["heights_ft"]]}
    keys |= {"area": f"{along * across} ft2", "plan": [f"{along} ft", f"{across} ft"]}
    study = describe(**keys, hazard=None, im="SA").study
    settings = {"analysis.intensities": [sa], "analysis.realizations": 4000} | (
        {"demands.pga_ratio": inputs["pga"] / sa} if "pga" in inputs else {}
    )
    result, cost = pbee.run(study, settings), study["building"]["replacement_cost"]
    repairs = pbee.load_study({key: study[key] for key in study.keys() - {"collapse", "demolition"}}, settings).build()
    loss = result.intensities[0]["cost"]
    actual = {"repair_only": repairs.assess([sa])[0]["cost"].mean, "mean": loss.mean, **loss.by_cause}
    return {key: value / cost for key, value in actual.items()}, result.model.demands.at(sa).to_dict()


def test_buildings_match_the_reference(data):
    cases = json.loads((data.parent / "specs/quick/whole_building.json").read_text("utf-8"))
    assert len(cases) >= 6
    for name, case in cases.items():
        fractions, demands = assess_building(case["given"])
        assert fractions == approx(case["expected"], rel=0.03, abs=0.003), name
        for kind, first, key in (("PID", 1, "PID"), ("PFA", 0, "PFA_g")):
            medians = [demands[f"{kind}-{i}-1"]["median"] for i, _ in enumerate(case[key], first)]
            assert medians == approx(case[key], rel=0.005), name


def test_steel_office_at_its_design_level():
    inputs = {"system": "steel-moment", "code": "high", "plan_ft": [100, 100], "heights_ft": [13] * 3, "sa": 0.8166}
    expected = {"repair_only": 0.1009, "mean": 0.1496, "repair": 0.0758, "demolition": 0.0634, "collapse": 0.0104}
    assert assess_building(inputs)[0] == approx(expected, rel=0.03, abs=0.003)


def test_hazard_is_interpolated_between_periods_at_equal_rates():
    hazard = [build_curve("PGA", 0.9), build_curve("SA(0.5)", 2), build_curve("SA(2.0)", 0.5), build_curve("PGV", 100)]
    actual = describe(hazard=hazard, period=0.8)
    study = pbee.load_study(actual.study)
    assert actual.im == "SA(0.8)"
    assert study.hazard.intensity(1e-4) == approx(1 / 0.8, rel=1e-5)
    assert study.build().demands.at(1 / 0.8).to_dict()["PFA-0-1"]["median"] == approx(0.9, rel=1e-4)
    assert "demands.sa1_hazard" in actual.derived
    assert find_diagnostics(actual.warnings, "hazard-periods-distant")


@pytest.mark.parametrize(("im", "scale"), [("PGA", 0.4), ("SA(1.0)", 0.6), ("SA(0.3)", 1), ("RotD50(2.0)", 0.3)])
def test_other_measure_gives_the_same_response_for_a_design_shaped_spectrum(im, scale):
    def compute_response(hazard):
        study = describe(hazard=hazard, period=0.75, stories=2).study
        model = pbee.load_study(study).build()
        level = hazard.intensity(1e-3)
        medians = [demand["median"] for demand in model.demands.at(level).to_dict().values()]
        return [*medians, float(model.collapse.probability(level))]

    assert compute_response(build_curve(im, scale)) == approx(compute_response(build_curve("SA(0.75)", 0.8)), rel=0.005)
    assert find_diagnostics(describe(hazard=build_curve(im), period=0.75).warnings, "spectral-shape-assumed")


def test_nearest_measure_is_selected():
    hazard = [build_curve("PGA"), build_curve("SA(1.0)")]
    assert [describe(hazard=hazard, period=period).im for period in (0.15, 0.5, 2)] == ["PGA", "SA(1.0)", "SA(1.0)"]
    assert not find_diagnostics(describe(hazard=hazard, period=1.04).warnings, "spectral-shape-assumed")


def test_file_without_an_intensity_measure(tmp_path):
    table = pd.DataFrame({"intensity": LEVELS, "annual rate": 1e-4 * LEVELS**-2})
    for name in ("curve.csv", "site_pga.csv"):
        table.to_csv(tmp_path / name, index=False)
    with pytest.raises(InputError, match="does not state its intensity measure"):
        describe(hazard=tmp_path / "curve.csv")
    assert describe(hazard=tmp_path / "curve.csv", im="Sa(1)").im == "SA(1.0)"
    assert find_diagnostics(describe(hazard=tmp_path / "site_pga.csv").warnings, "measure-from-file-name")
    both = describe(hazard=[tmp_path / "curve.csv", tmp_path / "site_pga.csv"], im="SA(1.0)")
    assert "demands.pga_hazard" in both.derived


def test_workbook_with_several_sheets_names_the_flag(command):
    with pd.ExcelWriter("sites.xlsx") as book:
        for name in ("North", "South"):
            pd.DataFrame({"PGA": LEVELS, "annual rate": 1e-4 * LEVELS**-2}).to_excel(book, sheet_name=name, index=False)
    flags = ["new", "building", "office", *FLAGS[:-1], "sites.xlsx"]
    assert re.search("--hazard-sheet is missing.*North, South", command.get_error(*flags))
    assert command.json(*flags, "--hazard-sheet", "South")["im"] == "PGA"


def test_hazard_files_of_other_tools(data):
    with pytest.raises(InputError, match="set hazard_quantity"):
        describe(hazard=data / "hazard/lisbon_pga_50yr.csv")
    lisbon = describe(hazard=data / "hazard/lisbon_pga_50yr.csv", hazard_years=50)
    assert pbee.load_study(lisbon.study).hazard.rate(0.1) == approx(-np.log(1 - 0.233281) / 50)
    several = describe(hazard=data / "hazard/usgs_service_old.json")
    assert several.im == "SA(0.785)"
    assert {"demands.pga_hazard", "demands.sa1_hazard"} < several.derived.keys()
    with pytest.raises(InputError, match="choose one with site"):
        describe(hazard=data / "hazard/usgs_sa1.csv")
    chosen = describe(hazard=data / "hazard/usgs_sa1.csv", site="San Francisco CA")
    assert pbee.load_study(chosen.study).hazard.rate(0.288) == approx(3.31237843e-03)


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [
        ({"stories": 16}, "up to 15"),
        ({"code": None}, "year is missing"),
        ({"sds": 1.0}, "sd1 is missing"),
        ({"story_height": 13}, "hardly a story"),
        ({"area": "100 ft"}, "unit of area"),
        ({"area": [500, 400]}, "one for each story"),
        ({"hazard": build_curve("PGV")}, "expected PGA, or SA"),
        ({"hazard": [LOS_ANGELES, LOS_ANGELES]}, "given twice"),
        ({"im": "PGA"}, "names no file's measure"),
    ],
)
def test_invalid_description_is_rejected(keys, pattern):
    with pytest.raises(InputError, match=pattern):
        describe(**keys)


def test_unitless_area_is_rejected_and_missing_cost_factor_warns():
    with pytest.raises(InputError, match='expected "21600 ft2" or "21600 m2"'):
        describe(area=21600)
    assert find_diagnostics(describe(replacement_cost=4e7).warnings, "cost-factor-missing")
