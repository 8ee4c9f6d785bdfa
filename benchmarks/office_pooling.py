"""The office's mean repair cost under each way of pooling quantities, by a plain simulation that uses no part of pbee.

    python benchmarks/office_pooling.py DIRECTORY

DIRECTORY holds CMP_QNT.csv and demands_s4.csv of pelicun's example 001. pelicun 3.10.0 with AcrossDamageStates gives
the figure of the last line: it pools the undamaged quantity too.
"""

import sys
from collections import Counter
from pathlib import Path

import dlml
import numpy as np
import pandas as pd
from scipy.stats import truncnorm

REALIZATION_COUNT, STORIES = 100_000, 4
DATA = Path(dlml.__file__).parent / "data/seismic/building/component/FEMA P-58 2nd Edition"
LOCATIONS = {"all": "1,2,3,4", "roof": "5", "2--4": "2,3,4"}


def sample_demands(directory: Path, rng: np.random.Generator) -> pd.DataFrame:
    rows = pd.read_csv(directory / "demands_s4.csv", index_col=0)
    units, logs = rows.loc["Units"], np.log(rows.drop("Units").astype(float))
    logs.loc[:, units == "inps2"] -= np.log(9.80665 / 0.0254)
    log_demands = rng.multivariate_normal(logs.mean(), logs.cov(), REALIZATION_COUNT, method="eigh")
    return pd.DataFrame(np.exp(log_demands), columns=[name.partition("-")[2] for name in logs])


def sample_damaged_units(
    entries: pd.DataFrame, fragility: pd.Series, size: float, edps: pd.DataFrame, rng
) -> np.ndarray:
    """Return the quantities [realization, damage state], with the undamaged quantity first."""
    limits = [n for n in range(1, 5) if pd.notna(fragility[f"LS{n}-Theta_0"])]
    weights = [np.array(str(fragility.fillna(1)[f"LS{n}-DamageStateWeights"]).split("|"), float) for n in limits]
    starts = np.cumsum([1, *map(len, weights)])
    units, edp_type = np.zeros((REALIZATION_COUNT, starts[-1])), "PID" if "Drift" in fragility["Demand-Type"] else "PFA"
    for entry in entries.fillna({"Blocks": 1}).itertuples():
        for story in LOCATIONS.get(entry.Location, entry.Location).split(","):
            location = int(story) + fragility["Demand-Offset"] - (edp_type == "PFA")
            for direction in entry.Direction.split(","):
                larger = 1.2 * np.maximum(edps[f"{edp_type}-{location}-1"], edps[f"{edp_type}-{location}-2"])
                demand = (
                    edps[f"{edp_type}-{location}-{direction}"]
                    if fragility["Demand-Directional"] and int(direction)
                    else larger
                )
                for _ in range(int(entry.Blocks)):
                    scores, state = rng.standard_normal(REALIZATION_COUNT), np.zeros(REALIZATION_COUNT, int)
                    for n, start, weight in zip(limits, starts, weights, strict=False):
                        exceeded = demand > fragility[f"LS{n}-Theta_0"] * np.exp(fragility[f"LS{n}-Theta_1"] * scores)
                        state[exceeded] = start + rng.choice(len(weight), exceeded.sum(), p=weight / weight.sum())
                    units[np.arange(REALIZATION_COUNT), state] += entry.Theta_0 / entry.Blocks / size
    return units


def main(directory: Path) -> None:
    rng, means = np.random.default_rng(1), Counter()
    edps = sample_demands(directory, rng)
    fragilities, prices = (
        pd.read_csv(DATA / f"{name}.csv", index_col=0) for name in ("fragility", "consequence_repair")
    )
    for id, entries in pd.read_csv(directory / "CMP_QNT.csv").groupby("ID"):
        if fragilities.Incomplete[id]:
            continue
        cost = prices.loc[f"{id}-Cost"]
        units = sample_damaged_units(entries, fragilities.loc[id], float(cost["Quantity-Unit"].split()[0]), edps, rng)
        for state in range(1, units.shape[1]):
            if pd.isna(cell := cost[f"DS{state}-Theta_0"]):
                continue
            amounts, quantities = (np.array(part.split(","), float) for part in f"{cell}|0".split("|")[:2])
            dispersion, is_lognormal = cost[f"DS{state}-Theta_1"], cost[f"DS{state}-Family"] == "lognormal"
            factor = (
                np.exp(dispersion**2 / 2) if is_lognormal else truncnorm.mean(-1 / dispersion, np.inf, 1, dispersion)
            )
            pools = {"damage-state": units[:, state], "component": units[:, 1:].sum(1), "inventory": units.sum(1)}
            for name, pool in pools.items():
                means[name] += factor * np.mean(units[:, state] * np.interp(pool, quantities, amounts))
    for name, mean in means.items():
        print(f"{name:14}{mean:12,.0f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
