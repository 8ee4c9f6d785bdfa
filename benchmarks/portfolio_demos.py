"""OpenQuake's risk demos, imported by `pbee import` and run on OpenQuake's own hazard exports.

    python benchmarks/portfolio_demos.py OPENQUAKE_PYTHON DEMOS WORK_DIRECTORY [NAME ...]

DEMOS is the directory demos/risk of OpenQuake's source. A demo whose exports are already in WORK_DIRECTORY is not run
in OpenQuake again. OpenQuake 3.26's hazard calculators need pandas 2.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from openquake_jobs import run_in_openquake
from portfolio_quadrature import compute_totals

import pbee
from pbee_plugins.portfolio.result import PortfolioResult

DEMOS = ("ScenarioRisk", "ScenarioDamage", "EventBasedRisk", "ClassicalRisk", "ClassicalDamage")
# The classical demos are integrated separately on one asset in so many.
SAMPLE_STEP = 30

# Runs in OpenQuake's environment. Hazard exports go beside the job, and risk exports to the directory openquake.
RUNNER = """
import json, pathlib, sys
from openquake.calculators.base import run_calc
from openquake.calculators.export import export
from openquake.commonlib.dbapi import db
from openquake.server.db import actions

def export_keys(store, keys, directory):
    store.open("r")
    directory.mkdir(parents=True, exist_ok=True)
    store.export_dir = str(directory)
    for key in keys.split():
        if key in store or key in ("realizations", "hcurves") and ("hcurves-stats" in store or key != "hcurves"):
            export((key, "csv"), store)

actions.upgrade_db(db)
directory = pathlib.Path(json.load(sys.stdin))
first, *others = sorted(directory.glob("job_[hr]*.ini")) or [directory / "job.ini"]
store = run_calc(str(first)).datastore
export_keys(store, "gmf_data events realizations hcurves", directory)
hazard_id = store.calc_id
for job in others:
    store = run_calc(str(job), hazard_calculation_id=hazard_id).datastore
keys = "avg_losses-rlzs avg_losses-stats damages-rlzs damages-stats aggrisk aggcurves risk_by_event"
export_keys(store, keys, directory / "openquake")
"""


def run_demo(python: str, source: Path, directory: Path) -> None:
    if not (directory / "openquake").exists():
        shutil.copytree(source, directory, dirs_exist_ok=True)
        run_in_openquake(python, RUNNER, str(directory), directory.parent)


def read_export(directory: Path, *patterns: str) -> pd.DataFrame:
    """Read the first of OpenQuake's risk exports that exists."""
    return pd.read_csv(next(path for name in patterns for path in (directory / "openquake").glob(name)), comment="#")


def compare_means(directory: Path, result: PortfolioResult, years: float) -> None:
    """Print pbee's total over OpenQuake's, less 1, for each kind and damage state. `years` is OpenQuake's span."""
    patterns = ("avg_losses-mean*", "avg_losses-rlz-000*", "avg_damages-mean*", "*damages-mean*", "*damages-rlz-000*")
    expected = read_export(directory, *patterns).sum(numeric_only=True)
    data = result.to_dict()
    means = data["annual" if result.is_annual else "events"]
    actual = {kind: values["mean"] * years for kind, values in means["kinds"].items()}
    actual |= {f"{kind}-losses": mean for kind, mean in actual.items()}
    for kind, counts in means.get("worst_damage", means.get("damage", {})).items():
        actual |= {name: count for state, count in counts.items() for name in (f"{kind}-{state}", state)}
    for name in expected.index.intersection(list(actual)):
        print(f"  {name:28} {actual[name]:18,.1f} {expected[name]:18,.1f} {actual[name] / expected[name] - 1:+9.3%}")


def compare_quadratures(directory: Path, result: PortfolioResult) -> None:
    """Print pbee's and OpenQuake's totals of a sample of assets, and between them those of each quadrature."""
    assets = pd.read_csv(directory / "exposure_model.csv")[::SAMPLE_STEP]
    expected = read_export(directory, "avg_losses-mean*", "damages-mean*").set_index("asset_id").loc[assets["id"]]
    if damage := result.damage.get("structural"):
        rates = damage.counts[::-1, ::SAMPLE_STEP].cumsum(axis=0)[::-1] / damage.buildings[::SAMPLE_STEP]
        actual = np.diff(np.expm1(-rates) @ damage.buildings[::SAMPLE_STEP], append=0)
        columns = [f"structural-{state}" for state in damage.states]
    else:
        actual, columns = 50 * result.losses[result.kinds.index("structural"), ::SAMPLE_STEP].sum(), ["structural"]
    totals = {"pbee": actual, **compute_totals(directory, assets, bool(damage)), "OpenQuake": expected[columns].sum()}
    for name, values in totals.items():
        print(f"  {len(assets)} assets, {name:36}", *(f"{value:14,.2f}" for value in np.atleast_1d(values)))


def compare_curves(directory: Path, study: dict) -> None:
    """Print each branch's largest loss in a year, of structural loss alone."""
    periods, models = [50, 100, 500, 1000], {"structural": study["portfolio"]["vulnerability"]["structural"]}
    result = pbee.run(study | {"portfolio": study["portfolio"] | {"vulnerability": models, "return_periods": periods}})
    curves = read_export(directory, "aggcurves-_*").set_index(["loss_type", "rlz_id", "return_period"])[
        "loss_oep_value"
    ]
    for branch, values in result.to_dict()["annual"]["by_branch"].items():
        errors = (values["largest_event_loss"][str(t)] / curves["structural", int(branch), t] - 1 for t in periods)
        print(f"  branch {branch}, largest event at {periods} years:", ", ".join(f"{error:+.2%}" for error in errors))


def main() -> None:
    python, demos, work_directory = sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]).resolve()
    work_directory.mkdir(parents=True, exist_ok=True)
    for name in sys.argv[4:] or DEMOS:
        run_demo(python, demos / name, directory := work_directory / name)
        imported = pbee.import_study(next(directory.glob("job_risk.ini"), directory / "job.ini"))
        print(f"{name:30} {'pbee':>18} {'OpenQuake':>18}", *imported.problems, sep="\n")
        result = pbee.run(imported.study)
        # That demo sets no risk_investigation_time, so its losses are of the hazard's 50 years.
        compare_means(directory, result, years=50 if name == "ClassicalRisk" else 1)
        if name.startswith("Classical"):
            compare_quadratures(directory, result)
        if name == "EventBasedRisk":
            compare_curves(directory, dict(imported.study))


if __name__ == "__main__":
    main()
