"""A described building against Building B of FEMA P-58/BD-3.7.15, with its own inventory and nonlinear demands.

    python benchmarks/screening.py DIRECTORY [DEMANDS...]

DIRECTORY holds CMP_QNT.csv and demands_s4.csv of pelicun's example 001. DEMANDS are further stripes in the same layout,
such as demands_s2.csv of SimCenter's PBE example 4. Losses are means, as fractions of the replacement cost.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from measuring import PBEE, run

import pbee
from pbee.examples import get_example_directory
from pbee.hazard import HazardCurve
from pbee.text import text_table

Study = dict[str, Any]
MINIMAL_DESCRIPTION = {
    "stories": 4,
    "area": "21600 ft2",
    "occupancy": "office",
    "system": "concrete-moment",
    "year": 1998,
}
KNOWN_PROPERTIES = {"period": 1.13, "plan": ["180 ft", "120 ft"], "story_height": ["15 ft", "13 ft", "13 ft", "13 ft"]}
COLLAPSE = {"median": 1.35, "beta": 0.5}  # SimCenter's.
YIELD_DRIFT = 0.0075


def describe_study(**known: Any) -> Study:
    """Return the generated study. The curve only names the measure: no annual result is compared."""
    hazard = HazardCurve([0.01, 3], [0.1, 1e-6], "SA(1.13)")
    study = pbee.describe_building(**MINIMAL_DESCRIPTION, **known, hazard=hazard).study
    return {key: section for key, section in study.items() if key not in ("hazard", "description", "derived")}


def assess(study: Study, sa: float) -> dict[str, Any]:
    settings = {"analysis.intensities": [sa], "analysis.realizations": 50_000}
    return dict(pbee.run(study, settings).to_dict()["intensities"][0])


def compute_loss_ratios(study: Study, sa: float) -> list[float]:
    """Return percentages: the repair cost with no collapse or demolition, the total loss, and its three causes."""
    repair_only = {key: section for key, section in study.items() if key not in ("collapse", "demolition")}
    cost = assess(study, sa)["cost"]
    means = [assess(repair_only, sa)["cost"]["mean"], cost["mean"], *cost["by_cause"].values()]
    return [100 * mean / study["building"]["replacement_cost"] for mean in means]


def compute_medians(study: Study, sa: float, kind: str) -> np.ndarray:
    """Return the geometric mean of the two directions."""
    demands = assess(study, sa)["demands"]
    locations = range(1 if kind == "PID" else 0, 5)
    return np.sqrt([demands[f"{kind}-{i}-1"]["median"] * demands[f"{kind}-{i}-2"]["median"] for i in locations])


def compare_studies(inventory: Path, stripe: Path) -> None:
    sa = round(float(pd.read_csv(stripe).filter(like="SA_1.13").iloc[-1, 0]), 3)
    known = describe_study(**KNOWN_PROPERTIES)
    listed = {"inventory": {"file": inventory, "database": "fema-p58", "incomplete": "skip"}}
    analysed = {"demands": {"type": "stripes", "file": stripe}, "collapse": COLLAPSE}
    analysed["demolition"] = known["demolition"] | {"yield_drift": YIELD_DRIFT}
    reference = known | listed | analysed
    ground = {"pga_ratio": compute_medians(reference, sa, "PFA")[0] / sa}
    with_pga = known | {"demands": known["demands"] | ground}
    studies = {
        "Reference: SimCenter's inventory, demands and collapse": reference,
        "Generated inventory, with those demands and collapse": known | analysed,
        "SimCenter's inventory, simplified analysis, true PGA": with_pga | listed,
        "Described with period, plan, heights and true PGA": with_pga,
        "The same, with SimCenter's collapse": with_pga | {"collapse": COLLAPSE},
        "Described with period, plan and heights": known,
        "Described by stories, area, use, system and year": describe_study(),
    }
    loss_ratios = {name: compute_loss_ratios(study, sa) for name, study in studies.items()}
    first = next(iter(loss_ratios.values()))
    rows = [[name, *values, values[0] / first[0], values[1] / first[1]] for name, values in loss_ratios.items()]
    columns = ["repair only %", "total %", "repair", "demolition", "collapse", "repair only / ref.", "total / ref."]
    print(f"\n{text_table([f'SA(1.13) = {sa} g', *columns], rows)}")
    for kind in ("PID", "PFA"):
        ratios = compute_medians(with_pga, sa, kind) / compute_medians(reference, sa, kind)
        print(f"Median {kind}, simplified with true PGA over nonlinear, from the ground up: {ratios.round(2)}")


def time_command_to_report() -> float:
    with tempfile.TemporaryDirectory() as directory:
        flags = [argument for key, value in MINIMAL_DESCRIPTION.items() for argument in (f"--{key}", value)]
        new = run(
            PBEE, "new", "building", directory, *flags, "--hazard", get_example_directory("building") / "hazard.csv"
        )
        return new.seconds + run(PBEE, "run", Path(directory) / "study.toml", repeats=3).seconds


if __name__ == "__main__":
    office = Path(sys.argv[1])
    for file in (*map(Path, sys.argv[2:]), office / "demands_s4.csv"):
        compare_studies(office / "CMP_QNT.csv", file)
    print(f"\nFrom the description to a report: {time_command_to_report():.1f} s")
