"""`pbee import` of pelicun's and PBE's configurations."""

import json
import math
import tomllib
from pathlib import Path

import pytest
from pytest import approx
from scipy.stats import norm

import pbee
from pbee.cautions import find_diagnostics
from pbee.studies import Document

REPAIR, COLLAPSE = "DL.Losses.Repair", "DL.Damage.CollapseFragility"
CALIBRATION = "DL.Demands.Calibration"
CONFIG = {
    "GeneralInformation": {"units": {"length": "in"}},
    "DL": {
        "Asset": {"ComponentAssignmentFile": "cmp.csv", "ComponentDatabase": "FEMA P-58", "NumberOfStories": "1"},
        "Demands": {
            "DemandFilePath": "{Current_Dir}/demands.csv",
            "SampleSize": "500",
            "Calibration": {"ALL": {"DistributionFamily": "lognormal"}},
            "InferResidualDrift": {"method": "FEMA P-58", "1": "0.0075", "2": "0.0075"},
        },
        "Damage": {
            "DamageProcess": "FEMA P-58",
            "CollapseFragility": {
                "DemandType": "SA_1.13",
                "CapacityDistribution": "lognormal",
                "CapacityMedian": "521.219",
                "Theta_1": "0.5",
            },
            "IrreparableDamage": {"DriftCapacityMedian": "0.015", "DriftCapacityLogStd": "0.3"},
        },
        "Losses": {
            "Repair": {
                "ConsequenceDatabase": "FEMA P-58",
                "MapApproach": "Automatic",
                "ReplacementCost": {"Median": "1e6", "Unit": "USD_2011"},
            }
        },
    },
}
DEMANDS_HEADER, ROWS = ",1-PID-1-1,1-PFA-0-1,1-SA_1.13-0-1", [(0.01, 150), (0.02, 200), (0.015, 120), (0.012, 170)]
FRAGILITY_HEADER = (
    "ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1"
)
FILES = {
    "cmp.csv": "ID,Units,Location,Direction,Theta_0\nC.10.11.001a,ft,1,1,200",
    "demands.csv": f"{DEMANDS_HEADER}\nUnits,rad,inps2,g\n"
    + "".join(f"{n},{d},{a},0.8\n" for n, (d, a) in enumerate(ROWS)),
    "bare.csv": f"{DEMANDS_HEADER}\n" + "".join(f"{n},{d},{a},308.871\n" for n, (d, a) in enumerate(ROWS)),
    "varied.csv": f"{DEMANDS_HEADER}\n" + "".join(f"{n},{d},{a},{2 * a}\n" for n, (d, a) in enumerate(ROWS)),
    "no_im.csv": ",1-PID-1-1\n" + "".join(f"{n},{d}\n" for n, (d, _) in enumerate(ROWS)),
    "hazus.csv": "ID,Units,Location,Direction,Theta_0\nNSD,ea,1,1,1",
    "own.csv": "ID,Units,Location,Direction,Theta_0\nwall,ea,1,1,1\nD2022.013a,ft,1,0,1000",
    "mine.csv": f"{FRAGILITY_HEADER}\nwall,0,PID,ea,0,1,lognormal,0.01,0.4\n"
    "D.20.22.013a,0,PFA,g,0,0,lognormal,0.55,0.5\nbad,0,?,,,,,1,",
    "prices.csv": "ID,Quantity-Unit,DV-Unit,DS1-Theta_0\nwall-Cost,1 EA,USD_2011,900",
}
DEMAND_HEADER = "Demand-Type,Demand-Unit,Demand-Directional"
LOGNORMAL = {"Median": 1e6, "Distribution": "lognormal", "Theta_1": 0.4}
HAZUS_COST = "DL.Losses.BldgRepair.ReplacementCost"
HAZUS = {
    "DL.Asset": {
        "ComponentAssignmentFile": "hazus.csv",
        "ComponentDatabase": "Hazus Earthquake - Stories",
        "NumberOfStories": 1,
        "OccupancyType": "COM4",
    },
    "DL.Losses": {"BldgRepair": {"ConsequenceDatabase": "Hazus Earthquake - Stories"}},
}


@pytest.fixture
def write_config(tmp_path):
    def write(changes=None):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text)
        (tmp_path / "input.json").write_text(json.dumps(Document(CONFIG).changed(changes or {}).data))
        return tmp_path / "input.json"

    return write


def get_value(study, key):
    for part in key.split("."):
        study = study.get(part) if study else None
    return study


@pytest.mark.parametrize(
    ("changes", "key", "value", "dropped"),
    [
        ({}, "collapse.median", 1.35, None),
        (
            {},
            "demolition",
            {"median": 0.015, "beta": 0.3, "yield_drift": 0.0075, "residual_beta": 0.2, "independent": True},
            None,
        ),
        (
            {"GeneralInformation.units.length": "ft", f"{COLLAPSE}.CapacityMedian": 43.435},
            "collapse.median",
            1.35,
            None,
        ),
        ({f"{COLLAPSE}.CapacityDistribution": ""}, "collapse.beta", 0, None),
        ({f"{COLLAPSE}.CapacityDistribution": "normal"}, "collapse", None, "CollapseFragility"),
        ({f"{COLLAPSE}.DemandType": "PID"}, "im", "SA(1.13)", "CollapseFragility"),
        ({"DL.Demands.DemandFilePath": "C:\\Users\\me\\PBE\\demands.csv"}, "demands.type", "stripes", None),
        ({"DL.Demands.DemandFilePath": "bare.csv"}, "demands.units", {"PFA": "in/s2", "im": "in/s2"}, None),
        ({"DL.Demands.DemandFilePath": "varied.csv"}, "demands.type", "cloud", "differ in SA(1.13)"),
        ({"DL.Demands.DemandFilePath": "varied.csv", COLLAPSE: {}}, "demands.im", 1, None),
        ({"DL.Demands.DemandFilePath": "no_im.csv", COLLAPSE: None}, "im", "Scenario", None),
        ({"DL.Demands.Calibration": None}, "demands.type", "empirical", None),
        ({"DL.Demands.Calibration.ALL.AddUncertainty": "0.3"}, "demands.added_dispersion", 0.3, None),
        ({"DL.Demands.Calibration.ALL.DistributionFamily": "normal"}, "demands.type", "stripes", '"normal"'),
        (
            {f"{CALIBRATION}.PID": {"TruncateLower": "", "TruncateUpper": "0.06"}},
            "demands.truncation.PID",
            {"upper": 0.06},
            None,
        ),
        ({f"{CALIBRATION}.PFA": {"TruncateUpper": 19.6133}}, "demands.truncation.PFA.upper", 2.0, None),
        ({f"{CALIBRATION}.PFA": {"TruncateLower": 0.1, "Unit": "g"}}, "demands.truncation.PFA.lower", 0.1, None),
        ({f"{CALIBRATION}.PID": {"CensorUpper": 0.018}}, "demands.truncation", None, "CensorUpper"),
        (
            {CALIBRATION: {"ALL": {"DistributionFamily": "empirical"}, "PID": {"TruncateUpper": 0.018}}},
            "demands.exclude_above",
            {"PID": 0.018},
            None,
        ),
        ({"DL.Demands.CollapseLimits": {"PID": "0.018", "PFA": ""}}, "demands.exclude_above", {"PID": 0.018}, None),
        ({"DL.Demands.CollapseLimits": {"PFA": "193.044"}}, "demands.exclude_above.PFA", 0.5, None),
        ({"DL.Demands.InferResidualDrift.2": 0.005}, "demolition.yield_drift", 0.005, "InferResidualDrift"),
        ({"DL.Demands.InferResidualDrift": {}}, "demolition", None, "IrreparableDamage"),
        ({"DL.Demands.DemandCloning": {"PID-1-1": ["PID-1-2"]}}, "im", "SA(1.13)", "DemandCloning"),
        ({"DL.Damage.DamageProcess": "User Defined"}, "im", "SA(1.13)", "DamageProcess"),
        ({f"{REPAIR}.MapApproach": "User Defined"}, "im", "SA(1.13)", "MapApproach"),
        ({f"{REPAIR}.ReplacementTime": {"Median": 400, "Unit": "day"}}, "building.replacement_time", None, "day"),
        ({f"{REPAIR}.ReplacementCarbon": {"Median": 5, "Unit": "ton"}}, "building.replacement_carbon", 5000, None),
        ({f"{REPAIR}.ReplacementCost": LOGNORMAL}, "building.replacement_cost", 1_083_287.0, None),
        ({f"{REPAIR}.ReplacementCost": LOGNORMAL}, "building.replacement_beta", 0.4, None),
        (
            {f"{REPAIR}.ReplacementCost": LOGNORMAL | {"Distribution": "normal"}},
            "building.replacement_beta",
            math.sqrt(math.log(1.16)),
            None,
        ),
        ({f"{REPAIR}.ReplacementTime": LOGNORMAL}, "building.replacement_time", 1_083_287.0, "ReplacementTime.Theta_1"),
        (HAZUS | {HAZUS_COST: LOGNORMAL}, "building.replacement_beta", None, "ReplacementCost.Theta_1"),
        ({f"{REPAIR}.ReplacementCost.Unit": "USD_2011"}, "building.currency", "2011 USD", None),
        ({f"{REPAIR}.ReplacementCost.Unit": "EUR"}, "building.currency", None, "nothing is converted"),
        (HAZUS | {HAZUS_COST: {"Median": 5e6, "Unit": "EUR"}}, "building.currency", "EUR", None),
        (HAZUS, "building.currency", None, None),
        ({"DL.Options.Sampling": {"SampleSize": 2000}}, "analysis.realizations", 2000, None),
        ({"DL.Options.EconomiesOfScale.AcrossDamageStates": True}, "analysis.economies_of_scale", "inventory", None),
        ({"DL.Options.NonDirectionalMultipliers": {"ALL": 1, "PFA": 1.3}}, "analysis.nondirectional_factor", 1, "PFA"),
        ({"DL.Options.DemandOffset": {"PFA": 0, "PFV": -1}}, "im", "SA(1.13)", "DemandOffset.PFA"),
        ({"DL.Options": {"Seed": 7, "Verbose": True}, "DL.Outputs": {"Asset": True}}, "analysis.seed", 7, None),
        ({"DL.Losses.Injuries": {"Population": 80}}, "im", "SA(1.13)", "DL.Losses.Injuries"),
        (
            HAZUS,
            "databases.hazus-story",
            {"occupancy": "COM4", "nondirectional_factor": 1.2, "repair_days": True, "collapse": False},
            None,
        ),
        (HAZUS | {"DL.Damage.DamageProcess": "Hazus Earthquake - Buildings"}, "building.replacement_days", 240, None),
        (
            HAZUS | {"DL.Losses.BldgRepair.ReplacementTime": {"Median": 400, "Unit": "day"}},
            "building.replacement_days",
            400,
            None,
        ),
        (HAZUS, "building.replacement_cost", 1, None),
    ],
)
def test_setting_is_converted_or_reported_as_dropped(write_config, changes, key, value, dropped):
    imported = pbee.import_study(write_config(changes), allow_dropped=True)
    assert get_value(imported.study, key) == (approx(value, rel=1e-4) if isinstance(value, float) else value)
    assert [dropped in setting for setting in imported.dropped] == ([True] if dropped else [])
    assert not imported.problems


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"DL.Demands.DemandFilePath": ""}, "come from a simulation"),
        ({"DL.Demands.DemandFilePath": "absent.csv"}, "no such file"),
        ({"DL.Demands.DemandFilePath": "no_im.csv"}, "--set demands.im"),
        ({"DL": None}, "auto-population"),
        ({"DL": None, "DamageAndLoss": {}}, "pelicun 2"),
        ({"DL.Asset": "none"}, "expected a section"),
        ({"DL.Asset.NumberOfStories": "RV.stories"}, "RV.stories"),
        ({"DL.Asset.ComponentDatabase": "Hazus Hurricane"}, "Hazus Hurricane"),
        ({"GeneralInformation": {}}, "units.length"),
        ({f"{COLLAPSE}.Theta_1": "0,5"}, '"0,5"'),
        ({f"{REPAIR}.ReplacementCost": {}}, "--set building.replacement_cost"),
        ({f"{REPAIR}.ReplacementCost.Unit": "MUSD"}, "MUSD"),
        ({f"{REPAIR}.ReplacementCost.Unit": "EUR"}, "cost_factor"),
        ({"DL.Damage.ScalingSpecification": {"wall-1-1": "*2"}}, "ScalingSpecification"),
        ({f"{COLLAPSE}.CapacityDistribution": "normal"}, "set collapse.median"),
    ],
)
def test_invalid_configuration_is_rejected(write_config, changes, message):
    with pytest.raises(pbee.InputError) as error:
        pbee.import_study(write_config(changes))
    assert message in str(error.value)


@pytest.mark.parametrize("file", ["demands.csv", "bare.csv"])
def test_written_study_runs_from_another_directory(write_config, command, file):
    text = command.text("import", write_config({"DL.Demands.DemandFilePath": file}), "--out", "deep/er")
    assert "the collapse median" in text
    assert "# - the collapse median" in Path("deep/er/study.toml").read_text()
    (result,) = command.json("run", "deep/er/study.toml")["intensities"]
    assert result["p_collapse"] == approx(norm.cdf(math.log(0.8 / 1.35) / 0.5), rel=1e-4)


def test_result_changing_setting_needs_allow_dropped(write_config, command):
    path = write_config({"DL.Demands.DemandCloning": {"PID-1-1": ["PID-1-2"]}})
    assert "--allow-dropped" in command.get_error("import", path)
    assert not Path("input.toml").exists()
    assert "DemandCloning" in command.text("import", path, "--allow-dropped")


def test_mean_preserving_setting_needs_no_flag(write_config):
    changes = {"DL.Options.Sampling.SamplingMethod": "LHS", "DL.Losses.Injuries": {"Population": 80}}
    assert len(pbee.import_study(write_config(changes)).dropped) == 2


def test_rows_beyond_collapse_limits_are_discarded_with_a_warning(write_config, tmp_path):
    imported = pbee.import_study(write_config({"DL.Demands.CollapseLimits": {"PID": 0.018}, COLLAPSE: None}))
    assert find_diagnostics(imported.warnings, "collapse-rows-discarded")
    study = pbee.load_study(imported.write(tmp_path / "study.toml")[0])
    assert study.model.collapse is None
    assert study.model.demands.at(0.8).to_dict()["PID-1-1"]["median"] == approx((0.01 * 0.015 * 0.012) ** (1 / 3))
    assert any("add nothing to the loss" in warning for warning in study.warnings)


def test_user_rows_override_the_database_and_inherit_its_prices(write_config, command):
    changes = {"DL.Asset.ComponentAssignmentFile": "own.csv", "DL.Asset.ComponentDatabasePath": "mine.csv"}
    path = write_config(changes | {f"{REPAIR}.ConsequenceDatabasePath": "CustomDLDataFolder/prices.csv"})
    Path("mine.csv").write_text(
        FILES["mine.csv"].replace("Theta_1", "Theta_1,LS2-Theta_0").replace("0.5\n", "0.5,1.1\n")
    )
    command.text("import", path)
    components = pbee.read_library("imported-components.toml").components
    assert [price.amounts for _, price in components["wall"].prices()] == [(900,)]
    original = pbee.damage.Catalog().component("fema-p58:D.20.22.013a")
    assert list(components["D2022.013a"].prices()) == list(original.prices())
    assert components["D2022.013a"].damage_states[0].beta == 0.5
    assert command.json("check", "input.toml")["valid"]


def test_settings_supply_missing_keys_and_nothing_is_overwritten(write_config, command):
    path = write_config({"DL.Demands.DemandFilePath": ""})
    arguments = ["import", path, "--set", "demands.file=no_im.csv", "--set", "demands.im=0.8"]
    assert command.json(*arguments)["files"] == []
    command.text(*arguments)
    assert tomllib.loads(Path("input.toml").read_text())["demands"]["im"] == 0.8
    Path("input.toml").write_text("# mine")
    assert "would be overwritten" in command.get_error(*arguments)
    assert Path("input.toml").read_text() == "# mine"
    assert "not a configuration" in command.get_error("import", "cmp.csv")


def test_invalid_study_is_written_with_its_errors(write_config, command):
    assert "does not run yet" in command.text("import", write_config({"DL.Asset.ComponentAssignmentFile": "own.csv"}))
    assert "no component 'wall'" in command.get_error("check", "input.toml")


SEVERAL_DATABASES = "Hazus Earthquake - Buildings, Hazus Earthquake - Stories, FEMA P-58"


@pytest.mark.parametrize(("file", "database"), [("cmp.csv", "fema-p58"), ("hazus.csv", "hazus-story")])
def test_database_list_selects_the_last_with_the_components(write_config, file, database):
    asset = HAZUS["DL.Asset"] | {"ComponentAssignmentFile": file, "ComponentDatabase": SEVERAL_DATABASES}
    study = pbee.import_study(
        write_config({"DL.Asset": asset, f"{REPAIR}.ConsequenceDatabase": SEVERAL_DATABASES})
    ).study
    assert study["inventory"]["database"] == database


def test_components_from_two_databases_add_up(write_config, tmp_path):
    def compute_cost(*rows):
        (tmp_path / "mixed.csv").write_text("\n".join(["ID,Units,Location,Direction,Theta_0", *rows]))
        asset = HAZUS["DL.Asset"] | {"ComponentAssignmentFile": "mixed.csv", "ComponentDatabase": SEVERAL_DATABASES}
        path = write_config({"DL.Asset": asset, f"{REPAIR}.ConsequenceDatabase": SEVERAL_DATABASES, "DL.Damage": {}})
        return pbee.run(pbee.import_study(path, {"analysis.method": "integration"}).study).intensities[0]["cost"].mean

    wall, hazus = "C.10.11.001a,ft,1,1,200", "NSD,ea,1,1,1"
    assert compute_cost(wall, hazus) == approx(compute_cost(wall) + compute_cost(hazus), rel=1e-3)


def test_collapse_fragility_takes_the_first_direction(write_config, tmp_path):
    rows = "".join(f"{n},{drift},{floor},308.871,{floor}\n" for n, (drift, floor) in enumerate(ROWS))
    (tmp_path / "two.csv").write_text(f"{DEMANDS_HEADER},1-SA_1.13-0-2\n{rows}")
    study = pbee.import_study(write_config({"DL.Demands.DemandFilePath": "two.csv"})).study
    (result,) = pbee.run(study).intensities
    assert (result.im, result.p_collapse) == approx((0.8, norm.cdf(math.log(0.8 / 1.35) / 0.5)), rel=1e-3)


def import_process(directory, tasks):
    states = ",".join(f"LS{n}-Family,LS{n}-Theta_0,LS{n}-Theta_1" for n in (1, 2))
    row = "PID,rad,1,lognormal,0.01,0.4,lognormal,0.02,0.4"
    section = {
        "Asset": {"ComponentAssignmentFile": "cmp.csv", "ComponentDatabasePath": "f.csv", "NumberOfStories": 2},
        "Demands": {"DemandFilePath": "demands.csv"},
        "Damage": {"DamageProcess": "User Defined", "DamageProcessFilePath": "process.json"},
        "Losses": {"Repair": {"ConsequenceDatabasePath": "c.csv", "ReplacementCost": {"Median": 1e6}}},
    }
    files = {
        "input.json": json.dumps({"DL": section}),
        "process.json": json.dumps(tasks),
        "f.csv": f"ID,{DEMAND_HEADER},{states},LS2-DamageStateWeights\nwall,{row},0.5|0.5\ntiles,{row},\ndoor,{row},",
        "c.csv": f"ID,DV-Unit,DS1-Theta_0,{DEMAND_HEADER},LossFunction-Theta_0\nwall-Cost,USD,9,,,,\n"
        'tiles-Cost,USD,9,,,,\ndoor-Cost,USD,9,,,,\nrest-Cost,USD,,PID,rad,1,"0,9|0,0.1"',
        "cmp.csv": "ID,Units,Location,Direction,Theta_0\nwall,ea,all,1,1\ntiles,ea,1,1,1\ndoor,ea,2,1,1\nrest,ea,1,1,1",
        "demands.csv": ",1-PID-1-1,1-PID-2-1\n0,0.01,0.02\n1,0.02,0.01\n2,0.015,0.012",
    }
    for name, text in files.items():
        (directory / name).write_text(text)
    return pbee.import_study(directory / "input.json", allow_dropped=True)


def for_both_outcomes(*targets):
    return {"DS2": list(targets), "DS3": list(targets)}


@pytest.mark.parametrize(
    ("tasks", "rules", "dropped"),
    [
        ({"1_wall-LOC": for_both_outcomes("tiles_DS2", "door_DS2")}, ["wall 2 tiles,door 2 story"], []),
        ({"1_tiles": {"DS2": "door_DS2"}, "2_collapse": {"DS1": "ALL_NA"}}, ["tiles 2 door 2 building"], []),
        ({"1_tiles": {"DS1": "door_DS2"}}, ["tiles 1 door 2 building"], ["DS2 spares"]),
        ({"1_tiles": {"DS2": "door_DS1"}}, ["tiles 2 door 1 building"], ["set back"]),
        ({"1_tiles": {"DS2": "wall_DS3"}}, ["tiles 2 wall 2 building"], ["any outcome"]),
        ({"1_wall": for_both_outcomes("ALL_DS2")}, ["wall 2 tiles,door 2 building"], ["no DS2 in", "no DS2 in"]),
        ({"1_wall": {"DS3": "door_DS2"}}, [], ["all outcomes"]),
        ({"1_tiles-LOC": {"DS2": "door_DS2"}}, [], []),
        ({"1_tiles": {"DS2": ["door_NA", "collapse_DS1", "roof_DS1"]}}, [], ["never clears", "[collapse]", "not in"]),
        ({"1_tiles": {"DS2": "door_DS2"}, "2_door": {"DS2": "tiles_DS2"}}, ["tiles 2 door 2 building"], ["circle"]),
    ],
)
def test_damage_process_is_converted_or_reported_as_dropped(tmp_path, tasks, rules, dropped):
    imported = import_process(tmp_path, tasks)
    rule_texts = [
        " ".join(",".join(value) if isinstance(value, list) else str(value) for value in rule.values())
        for rule in imported.study.get("forced_damage", ())
    ]
    assert [rule.replace("imported-components:", "") for rule in rule_texts] == rules
    assert (imported.problems, len(imported.unsupported)) == ((), len(dropped))
    assert all(part in text for part, text in zip(dropped, imported.dropped, strict=True))
