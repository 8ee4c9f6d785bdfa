"""pelicun's fragility families, loss functions and damage processes, in pelicun and imported into pbee.

    python -m venv pelicun-env && pelicun-env/bin/pip install pelicun==3.10.0
    python benchmarks/pelicun_models.py pelicun-env/bin/python

Both get the same files and the same rows of demands. Each component's mean repair cost is compared.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import lognorm

import pbee

ROWS = 40_000
DRIFT = "0,Peak Interstory Drift Ratio,rad,0,1"
FRAGILITIES = {
    "normal": "normal,0.012,0.25,,",
    "normal.std": "normal_std,0.012,0.002,,",
    "normal.truncated": "normal,0.012,0.6,0.002,0.02",
    "lognormal.truncated": "lognormal,0.012,0.6,0.008,",
    "uniform": "uniform,0.004,0.03,,",
    "multilinear": 'multilinear_CDF,"0.004,0.01,0.03|0,0.6,1",,,',
    "fixed": ",0.012,,,",
    "wall": "lognormal,0.015,0.4,,",
    "tiles": "lognormal,0.04,0.4,,",
    "doors": "lognormal,0.04,0.4,,",
}
FUNCTIONS = {"function": ",", "function.lognormal": "0.5,lognormal", "function.normal": "0.8,normal"}
PROCESS = {"1_wall-LOC": {"DS1": "tiles_DS1"}, "2_wall": {"DS1": "doors_DS1"}}
CONFIGURATION = {
    "Asset": {"ComponentAssignmentFile": "inventory.csv", "ComponentDatabasePath": "f.csv", "NumberOfStories": 2},
    "Demands": {"DemandFilePath": "demands.csv", "SampleSize": 10 * ROWS},
    "Damage": {"DamageProcess": "User Defined", "DamageProcessFilePath": "process.json"},
    "Losses": {"Repair": {"ConsequenceDatabasePath": "c.csv", "ReplacementCost": {"Median": 1e9}}},
}
PELICUN_SCRIPT = f"""import json, pandas as pd
from pelicun.assessment import Assessment
a = Assessment(dict(PrintLog=False, Seed=1))
a.stories = 2
a.demand.load_sample("demands.csv")
a.asset.load_cmp_model(dict(marginals=pd.read_csv("inventory.csv", index_col=0)))
a.asset.generate_cmp_sample({ROWS})
a.damage.load_model_parameters(["f.csv"], set(a.asset.list_unique_component_ids()))
a.damage.calculate(dmg_process=json.load(open("process.json")))
a.loss.decision_variables = ("Cost",)
a.loss.add_loss_map(loss_map_policy="fill")
a.loss.load_model_parameters(["states.csv", "functions.csv"])
a.loss.calculate()
parts = (a.loss.ds_model.sample, a.loss.lf_model.sample)
json.dump(pd.concat([part.mean().groupby(level="dmg").sum() for part in parts]).to_dict(), open("means.json", "w"))"""


def build_files() -> dict[str, list[str]]:
    drifts = lognorm(0.4, scale=0.01).ppf((np.arange(ROWS) + 0.5) / ROWS)
    upper = 0.8 * np.random.default_rng(1).permutation(drifts)
    demand, price = "Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional", "Quantity-Unit,DS1-Theta_0"
    curve = "LossFunction-Theta_0,LossFunction-Theta_1,LossFunction-Family"
    functions = [f'{id}-Cost,USD_2011,{DRIFT},"0,100,800,900|0,0.01,0.03,1",{cells}' for id, cells in FUNCTIONS.items()]
    return {
        "input.json": [json.dumps({"DL": CONFIGURATION})],
        "process.json": [json.dumps(PROCESS)],
        "demands.csv": [",PID-1-1,PID-2-1", "Units,rad,rad", *map("{},{},{}".format, range(ROWS), drifts, upper)],
        "inventory.csv": [
            "ID,Units,Location,Direction,Theta_0,Blocks",
            # pelicun 3.10.0 fails on a multilinear fragility with several blocks.
            *(f"{id},ea,1--2,1,2,{1 if id == 'multilinear' else 2}" for id in (*FRAGILITIES, *FUNCTIONS)),
        ],
        "f.csv": [
            f"ID,{demand},LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-TruncateLower,LS1-TruncateUpper",
            *(f"{id},{DRIFT},{cells}" for id, cells in FRAGILITIES.items()),
        ],
        "states.csv": [f"ID,DV-Unit,Incomplete,{price}", *(f"{id}-Cost,USD_2011,0,1 EA,1000" for id in FRAGILITIES)],
        "functions.csv": [f"ID,DV-Unit,{demand},{curve}", *functions],
        # A configuration names one table for both.
        "c.csv": [
            f"ID,DV-Unit,{demand},{curve},{price}",
            *(f"{row},," for row in functions),
            *(f"{id}-Cost,USD_2011,0,,,,,,,,1 EA,1000" for id in FRAGILITIES),
        ],
    }


def main(python: str, directory: Path) -> None:
    for name, lines in build_files().items():
        (directory / name).write_text("\n".join(lines))
    subprocess.run([python, "-c", PELICUN_SCRIPT], cwd=directory, check=True)
    reference = json.loads((directory / "means.json").read_text())
    imported = pbee.import_study(directory / "input.json")
    print(*imported.warnings, sep="\n")
    means = pbee.run(imported.study).to_dict()["intensities"][0]["cost"]["by_component"]
    for id, mean in means.items():
        name = id.partition(":")[2]
        print(f"{name:22}pbee {mean:8.1f}  pelicun {reference[name]:8.1f}  {mean / reference[name] - 1:+.2%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(scratch))
