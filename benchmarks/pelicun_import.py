"""Imported studies against pelicun's own run of the same configuration.

    python -m venv pelicun-env && pelicun-env/bin/pip install pelicun==3.10.0
    python benchmarks/pelicun_import.py pelicun-env/bin/python [PATTERN]

The configurations are pelicun's own examples, and variants of them. PATTERN selects those whose name contains it.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import pbee

REALIZATIONS = 5000
PELICUN_SCRIPT = """from pelicun.tools.DL_calculation import run_pelicun
run_pelicun("input.json", "response.csv", ".", 0, None, None, ["csv"], detailed_results=False, coupled_edp=False)"""
FRAGILITIES = """ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,\
LS1-Family,LS1-Theta_0,LS1-Theta_1,LS2-Family,LS2-Theta_0,LS2-Theta_1
joint,0,Peak Floor Displacement,inch,0,1,lognormal,2,0.3,,,
B.20.22.001,0,Peak Interstory Drift Ratio,ea,0,1,lognormal,0.015,0.4,lognormal,0.03,0.4
"""
PRICES = "ID,Incomplete,Quantity-Unit,DV-Unit,DS1-Theta_0\njoint-Cost,0,1 EA,USD_2011,20000\n"
INVENTORY = """ID,Units,Location,Direction,Theta_0,Blocks
joint,ea,2,1,3,3
B.20.22.001,ft2,all,1,900,5
C.30.32.001a,ft2,all,0,2500,5
"""
Section = dict[str, Any]


def keep_unchanged(dl: Section, directory: Path) -> None:
    pass


def remove_truncation(dl: Section, directory: Path) -> None:
    del dl["Demands"]["CollapseLimits"], dl["Demands"]["Calibration"]["PID"]


def remove_demolition(dl: Section, directory: Path) -> None:
    remove_truncation(dl, directory)
    del dl["Damage"]["IrreparableDamage"], dl["Demands"]["InferResidualDrift"]


def set_other_options(dl: Section, directory: Path) -> None:
    remove_demolition(dl, directory)
    del dl["Damage"]["CollapseFragility"]
    dl["Demands"]["Calibration"]["ALL"]["AddUncertainty"] = 0.4
    dl["Options"] |= {"NonDirectionalMultipliers": {"ALL": 1.0}, "EconomiesOfScale": {"AcrossDamageStates": True}}


def set_collapse_limits(dl: Section, directory: Path) -> None:
    remove_demolition(dl, directory)
    del dl["Damage"]["CollapseFragility"]
    dl["Demands"]["CollapseLimits"] = {"PID": "0.04", "PFA": "500"}


def set_truncation(dl: Section, directory: Path) -> None:
    remove_demolition(dl, directory)
    del dl["Damage"]["CollapseFragility"]
    lognormal = {"DistributionFamily": "lognormal", "AddUncertainty": 0.3}
    dl["Demands"]["Calibration"] = {
        "ALL": lognormal,
        "PID": lognormal | {"TruncateUpper": "0.05"},
        "PFA": lognormal | {"TruncateUpper": "1.5", "Unit": "g"},
    }


def use_hazus(dl: Section, directory: Path) -> None:
    """pelicun 3.10.0 does not know the names in its own example."""
    name = "Hazus Earthquake - Buildings"
    dl["Asset"]["ComponentDatabase"] = dl["Losses"]["BldgRepair"]["ConsequenceDatabase"] = name
    (directory / "CMP_QNT.csv").write_text((directory / "CMP_QNT.csv").read_text().replace("S1M", "S1.M"))


def use_hazus_collapse(dl: Section, directory: Path) -> None:
    use_hazus(dl, directory)
    dl["Damage"]["DamageProcess"] = "Hazus Earthquake - Buildings"


def use_hazus_stories(dl: Section, directory: Path) -> None:
    name = "Hazus Earthquake - Stories"
    dl["Asset"]["ComponentDatabase"] = dl["Losses"]["BldgRepair"]["ConsequenceDatabase"] = name
    dl["Damage"]["DamageProcess"] = "Hazus Earthquake - Buildings"
    (directory / "CMP_QNT.csv").write_text('ID,Units,Location,Direction,Theta_0\nSTR.S1.MC,ea,"1,2,3",1,1\n')


def remove_scaling(dl: Section, directory: Path) -> None:
    del dl["Damage"]["ScalingSpecification"]
    dl["Demands"]["CoupledDemands"] = False


def add_user_tables(dl: Section, directory: Path) -> None:
    for name, text in (("mine.csv", FRAGILITIES), ("prices.csv", PRICES), ("CMP_QNT.csv", INVENTORY)):
        (directory / name).write_text(text)
    dl["Asset"] |= {"ComponentDatabase": "FEMA P-58", "ComponentDatabasePath": "mine.csv"}
    dl["Damage"]["DamageProcess"] = "FEMA P-58"
    dl["Losses"]["BldgRepair"] |= {
        "ConsequenceDatabase": "FEMA P-58",
        "ConsequenceDatabasePath": "prices.csv",
        "ReplacementCost": {"Median": 5e6, "Unit": "USD_2011"},
    }


CASES: dict[str, tuple[str, Callable[[Section, Path], None]]] = {
    "office, no truncation or demolition": ("examples/001", remove_demolition),
    "office, repair only, other options": ("examples/001", set_other_options),
    "office, no truncation": ("examples/001", remove_truncation),
    "office as published": ("examples/001", keep_unchanged),
    "office, repair only, CollapseLimits on PID and PFA": ("examples/001", set_collapse_limits),
    "office, repair only, PID and PFA truncated": ("examples/001", set_truncation),
    "Hazus building": ("examples/002", use_hazus),
    "Hazus building with its collapse": ("examples/002", use_hazus_collapse),
    "Hazus stories": ("examples/002", use_hazus_stories),
    "Hazus facility on PGA": ("tests/dl_calculation/e1_no_autopop", remove_scaling),
    "own tables over FEMA P-58, with PFD": ("examples/002", add_user_tables),
}


def compare_results(python: str, source: Path, change: Callable[[Section, Path], None], directory: Path) -> str:
    shutil.copytree(source, directory, dirs_exist_ok=True)
    config = json.loads(next(directory.glob("*.json")).read_text())
    config["DL"]["Demands"]["SampleSize"] = str(REALIZATIONS)
    config["DL"].setdefault("Options", {})["Seed"] = 1
    config["DL"]["Outputs"] = {"Format": {"CSV": True, "JSON": False}}
    change(config["DL"], directory)
    (directory / "input.json").write_text(json.dumps(config))
    imported = pbee.import_study(directory / "input.json", {"analysis.realizations": 50_000})
    result = pbee.run(imported.write(directory / "study.toml")[0]).to_dict()["intensities"][0]
    process = subprocess.run([python, "-c", PELICUN_SCRIPT], cwd=directory, capture_output=True, text=True)
    if process.returncode:
        return f"pelicun failed: {process.stderr[-600:]}"
    reference = pd.read_csv(directory / "DL_summary.csv").rename(columns=lambda name: name.rstrip("-"))
    cost, total_loss = reference["repair_cost"], reference[["collapse", "irreparable"]].mean()
    time_text = ""
    if time := result.get("repair_days") or result.get("time"):
        peer_time = reference.filter(regex="repair_time(-sequential)?$").iloc[:, 0]
        time_text = f"time {time['mean']:.5g} against {peer_time.mean():.5g} ± {peer_time.sem():.2g}; "
    return (
        f"cost {result['cost']['mean']:.5g} against {cost.mean():.5g} ± {cost.sem():.2g} "
        f"({result['cost']['mean'] / cost.mean() - 1:+.1%}); collapse {result['p_collapse']:.3f} against "
        f"{total_loss['collapse']:.3f}; demolition {result['p_demolition']:.3f} against "
        f"{total_loss['irreparable']:.3f}; {time_text}{len(imported.dropped)} settings dropped"
    )


def main(python: str, pattern: str = "") -> None:
    script = "import importlib.util as u; print(u.find_spec('pelicun').origin)"
    package = Path(subprocess.check_output([python, "-c", script], text=True).strip()).parent
    for name, (source, change) in CASES.items():
        if pattern in name:
            with tempfile.TemporaryDirectory() as directory:
                print(f"{name}: {compare_results(python, package / source, change, Path(directory))}", flush=True)


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).absolute()), *sys.argv[2:])
