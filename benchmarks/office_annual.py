"""A time-based assessment of pelicun's four-story office, from eight intensities to an annual loss, in both tools.

    python benchmarks/office_annual.py DIRECTORY pelicun-env/bin/python [REALIZATIONS]

DIRECTORY is as for office.py. Its demands are of one intensity, so they are scaled in proportion to eight. pelicun
assesses each with REALIZATIONS, and the means are summed by the rates of their intervals, as in FEMA P-58. pbee's
command reports the same eight, and integrates over the same range. With 10,000, the default, pelicun takes minutes.
"""

import json
import math
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import PBEE, measure_median_seconds, run
from office import REALIZATIONS

import pbee
from pbee.io import toml_text
from pbee.risk import annual_loss
from pbee.risk.allocation import MAX_UNIFORM_REALIZATIONS

ANALYSED_IM, IM_COLUMN = 0.843, "1-SA_1.13-0-1"
EDGES = np.geomspace(0.05, 1.6, 9)
INTENSITIES = np.sqrt(EDGES[1:] * EDGES[:-1])
EDGE_RATES = 2e-4 * EDGES**-2


def write_study(directory: Path, scratch: Path, realizations: int) -> Path:
    table = pd.read_csv(directory / "demands_s4.csv", index_col=0)
    rows = table.drop("Units").astype(float)
    stripes = [(rows * im / ANALYSED_IM).assign(**{IM_COLUMN: im}) for im in INTENSITIES]
    pd.concat([table.loc[["Units"]], pd.concat(stripes, ignore_index=True)]).to_csv(scratch / "demands.csv")
    pd.DataFrame({"SA(1.13)": EDGES, "annual rate": EDGE_RATES}).to_csv(scratch / "hazard.csv", index=False)
    keys = {
        "format": 1,
        "im": "SA(1.13)",
        "building": {"stories": 4, "replacement_cost": 12.5e6, "total_loss_threshold": float("inf")},
        "hazard": {"file": "hazard.csv", "extend": False},
        "demands": {"type": "stripes", "file": "demands.csv"},
        "inventory": {"file": str(directory / "CMP_QNT.csv"), "database": "fema-p58", "incomplete": "skip"},
        "analysis": {"realizations": realizations},
    }
    (scratch / "office.toml").write_text(toml_text(keys), "utf-8")
    return scratch / "office.toml"


def main(directory: Path, pelicun: str, realizations: int, scratch: Path) -> None:
    path = write_study(directory, scratch, realizations)
    run(PBEE, "run", path, "--json")
    pbee_run = run(PBEE, "run", path, "--json", repeats=3)
    script, factors = Path(__file__).with_name("office_pelicun.py"), (INTENSITIES / ANALYSED_IM).tolist()
    pelicun_run = run(pelicun, script, directory, realizations, *factors)
    peer, result = [json.loads(line) for line in pelicun_run.output.splitlines()], json.loads(pbee_run.output)
    peer_seconds, rates = sum(stripe["seconds"] for stripe in peer), -np.diff(EDGE_RATES)
    study = pbee.load_study(path)
    model, hazard = study.build(), study.hazard  # type: ignore[attr-defined]

    print(f"eight intensities, {realizations:,} realizations, four measures")
    ratio = pelicun_run.seconds / pbee_run.seconds
    print(f"whole command: {pbee_run.seconds:.2f} s against {pelicun_run.seconds:.1f} s: {ratio:.0f} times faster")
    calculations = {
        "the annual loss": lambda: annual_loss(model, hazard).to_dict(),
        "the eight intensities": lambda: [loss.to_dict() for loss in model.assess(INTENSITIES.tolist())],
    }
    for label, calculate in calculations.items():
        seconds = measure_median_seconds(calculate)
        print(f"{label}: {seconds:.3f} s against {peer_seconds:.1f} s: {peer_seconds / seconds:.0f} times faster")
    peer_mean = rates @ [stripe["means"]["repair_cost"] for stripe in peer]
    peer_error = np.linalg.norm(rates * [stripe["stds"]["repair_cost"] for stripe in peer]) / realizations**0.5
    summed, annual = rates @ [loss["cost"]["mean"] for loss in result["intensities"]], result["annual"]["cost"]
    # pelicun's sum leaves out the shaking above the last edge, which pbee lumps there.
    integrated = annual["mean"] * (1 - annual["shares"]["lumped_tail"])
    print(f"annual cost: pelicun {peer_mean:,.0f} ± {peer_error:,.0f} as a plain sample; pbee's same sum {summed:,.0f}")
    print(f"  pbee's integral over the same range: {integrated:,.0f} ± {annual['mean_error']:,.0f}")
    # The integral has more intensities than the sum, so it has less error for the same realizations at each.
    count = max(math.ceil(1.2 * realizations * (annual["mean_error"] / peer_error) ** 2), MAX_UNIFORM_REALIZATIONS + 1)
    reduced = pbee.load_study(path, {"analysis.realizations": count}).build()
    seconds = measure_median_seconds(lambda: annual_loss(reduced, hazard).to_dict())
    error = annual_loss(reduced, hazard)["cost"].mean_error
    print(f"  at pelicun's error (± {error:,.0f}): {seconds:.3f} s: {peer_seconds / seconds:.0f} times faster")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        count = int(sys.argv[3]) if len(sys.argv) > 3 else REALIZATIONS
        main(Path(sys.argv[1]).resolve(), sys.argv[2], count, Path(scratch))
