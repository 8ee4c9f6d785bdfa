"""The office in pelicun, for office.py and office_annual.py: DIRECTORY REALIZATIONS [FACTOR...]

It runs in pelicun's own environment, and prints one JSON line for each factor on the demands.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
from pelicun.assessment import Assessment


def assess_office(directory: Path, realizations: int, factor: float) -> None:
    warnings.simplefilter("ignore")
    assessment = Assessment({"PrintLog": False, "Seed": round(1000 * factor)})
    assessment.stories = 4
    rows = pd.read_csv(directory / "demands_s4.csv", index_col=0).astype(object)
    rows = rows.drop(columns=[name for name in rows if "SA_" in name])
    rows.iloc[1:] = rows.iloc[1:].astype(float).to_numpy() * factor
    rows.columns = pd.MultiIndex.from_tuples(
        [tuple(name.split("-")[1:]) for name in rows], names=["type", "loc", "dir"]
    )
    assessment.demand.load_sample(rows)
    assessment.demand.calibrate_model({"ALL": {"DistributionFamily": "lognormal"}})
    assessment.asset.load_cmp_model({"marginals": pd.read_csv(directory / "CMP_QNT.csv", index_col=0)})
    components = set(assessment.asset.list_unique_component_ids())
    assessment.damage.load_model_parameters(["PelicunDefault/FEMA P-58/fragility.csv"], components)
    assessment.loss.decision_variables = ("Cost", "Time", "Carbon", "Energy")
    assessment.loss.add_loss_map(loss_map_policy="fill")
    assessment.loss.load_model_parameters(["PelicunDefault/FEMA P-58/consequence_repair.csv"])

    start = time.perf_counter()
    assessment.demand.generate_sample({"SampleSize": realizations})
    assessment.asset.generate_cmp_sample()
    assessment.damage.calculate()
    assessment.loss.calculate()
    totals, _ = assessment.loss.aggregate_losses(future=True)
    seconds = time.perf_counter() - start
    totals.columns = ["-".join(part for part in name if part) for name in totals]
    print(json.dumps({"seconds": seconds, "means": totals.mean().to_dict(), "stds": totals.std().to_dict()}))


if __name__ == "__main__":
    for text in sys.argv[3:] or ["1"]:
        assess_office(Path(sys.argv[1]), int(sys.argv[2]), float(text))
