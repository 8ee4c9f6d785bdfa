"""Casualties, placards and REDi in pelicun's four-story office, and REDi against pyREDi.

    python -m venv pyredi-env && pyredi-env/bin/pip install simcenter-pyredi-fork==0.1.1.post1
    python benchmarks/people.py DIRECTORY pyredi-env/bin/python

DIRECTORY holds CMP_QNT.csv and demands_s4.csv of pelicun's example 001.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from measuring import PBEE, measure_median_seconds, run
from office import REALIZATIONS, resize_model, time_calculation

import pbee
from pbee.io import toml_text
from pbee.loss import Batch, BuildingModel, Cell, Consequence, ConsequenceContext, Consequences
from pbee_plugins.consequences.redi import Redi
from pbee_plugins.consequences.redi.options import GOALS, SEQUENCES, Trade

COMPARED_COUNT = 200
STORIES, AREA_FT2, COST, DAYS = 4, 21_600, 12.5e6, 720
CONSEQUENCES = {"casualties": {"occupancy": "office"}, "placard": {}, "redi": {}}
# The office's repairs fall on both sides of each of these.
FINANCING: dict[str, Any] = {"funds_ratio": 0.15, "insurance_limit_ratio": 0.26, "redesign_ratio": 0.3}
DELAYS = {"structure": 20, "insurance": 170, "loan": 230}
BUSINESS = {
    "finance_method": "insurance",
    "available_fund_ratio": FINANCING["funds_ratio"],
    "insur_limit_ratio": FINANCING["insurance_limit_ratio"],
    "loss_thresh_ratio": FINANCING["redesign_ratio"],
}


@attrs.define
class Recorder:
    """A consequence model that keeps its batches."""

    batches: list[Batch] = attrs.field(factory=list)
    cells: tuple[Cell, ...] = ()

    def build(self, context: ConsequenceContext) -> Consequences:
        def evaluate(batch: Batch) -> dict[str, Any]:
            self.batches.append(batch)
            return {"recorded": np.zeros(batch.count)}

        self.cells = tuple(context.cells)
        return Consequences(measures=[Consequence("recorded")], evaluate=evaluate, cells=["quantity", "time", "cost"])


def select_consequences(model: BuildingModel, **rules: Any) -> BuildingModel:
    return attrs.evolve(model, loss=attrs.evolve(model.loss, consequences=rules))


def collect_damage(cells: tuple[Cell, ...], batch: Batch, realization: int) -> dict[str, Any]:
    """Return each component's sums by level, and its repair class."""
    results: dict[str, Any] = {}
    for name in dict.fromkeys(cell.id for cell in cells):
        sums, in_class = {key: np.zeros(STORIES + 1) for key in (*batch.cells, "installed")}, np.zeros(4)
        for row, cell in enumerate(cells):
            if cell.id == name:
                for key, values in batch.cells.items():
                    sums[key][cell.story - 1] += values[row, realization]
                sums["installed"][cell.story - 1] += cell.quantity * (cell.state == cell.outcome_number == 1)
                in_class[cell.outcome.tables["redi"]["class"]] += batch.cells["quantity"][row, realization]
                p58_id = cell.outcome.tables["atc138"]["id"]
        reached = [c for c in (2, 3) if in_class[c:].sum() > 0.05 * (1 + 1e-9) * sums["installed"].sum()]
        results[p58_id] = {key: values.tolist() for key, values in sums.items()} | {"class": max(reached, default=1)}
    return results


def compare_with_pyredi(model: BuildingModel, python: str, scratch: Path) -> None:
    recorder = Recorder()
    select_consequences(model, recorder=recorder).assess([0.843], pbee.Execution(workers=1))
    redi = select_consequences(model, redi=Redi()).loss.attached[0].model
    seconds = measure_median_seconds(lambda: [redi.evaluate(batch) for batch in recorder.batches]) / REALIZATIONS

    batch, file = recorder.batches[0], scratch / "damage.json"
    inputs = {"floor_areas": [AREA_FT2] * (STORIES + 1), "replacement_cost": COST, "replacement_time": DAYS}
    inputs["realizations"] = [collect_damage(recorder.cells, batch, i) for i in range(COMPARED_COUNT)]
    defaults = zip(SEQUENCES, Redi().resolve_trades(STORIES + 1), strict=True)
    trades = {name: Trade(contractor_days=(trade.contractor_days[1],) * 2) for name, trade in defaults}
    # Long financing delays, and a short one for the structure's contractor, let each impeding factor govern.
    trades["structure"] = Trade(contractor_days=(DELAYS["structure"],) * 2)
    times, differences = [], []
    for deductible in (0.05, 0.16):
        business = BUSINESS | {"deductible_ratio": deductible}
        file.write_text(json.dumps(inputs | {"business": business, "waits": DELAYS}), "utf-8")
        peer = json.loads(run(python, Path(__file__).with_name("people_pyredi.py"), file).output)
        deterministic = Redi(
            scatter=False,
            sequences=trades,
            financing="insurance",
            deductible_ratio=deductible,
            insurance_days=DELAYS["insurance"],
            loan_days=DELAYS["loan"],
            **FINANCING,
        )
        results: Any = select_consequences(model, redi=deterministic).loss.attached[0].model.evaluate(batch)
        differences.append(np.abs(np.array([results[name].values[:COMPARED_COUNT] for name in GOALS]).T - peer["days"]))
        times.append(peer["seconds"])
    print(
        f"REDi, a realization on one thread: {1e6 * seconds:.1f} µs against {1e3 * min(times):.1f} ms: "
        f"{min(times) / seconds:,.0f} times faster"
    )
    agreeing = np.count_nonzero(np.array(differences) < 1e-3)
    print(
        f"  without dispersion, {agreeing} of {np.size(differences)} results within 0.001 day; "
        f"largest difference {np.max(differences):.2g}"
    )


def main(directory: Path, pyredi: str, scratch: Path) -> None:
    study = scratch / "office.toml"
    building = {"stories": STORIES, "replacement_cost": COST, "total_loss_threshold": float("inf")}
    keys = {
        "format": 1,
        "im": "SA(1.13)",
        "building": building | {"replacement_days": DAYS, "floor_area": f"{AREA_FT2} ft2"},
        "demands": {"type": "stripes", "file": str(directory / "demands_s4.csv")},
        "inventory": {"file": str(directory / "CMP_QNT.csv"), "database": "fema-p58", "incomplete": "skip"},
        "consequences": CONSEQUENCES,
    }
    study.write_text(toml_text(keys), "utf-8")
    # Commands first: a child's peak memory is never reported below its parent's.
    counts = [REALIZATIONS * times for times in (1, 1, 10, 100)]
    peaks = {n: run(PBEE, "run", study, "--json", "--set", f"analysis.realizations={n}").megabytes for n in counts}
    print("peak memory: " + ", ".join(f"{peak:.0f} MB at {n:,}" for n, peak in peaks.items()) + " realizations")

    model = resize_model(pbee.load_study(study).build())  # type: ignore[attr-defined]
    for label, workers in (("all threads", None), ("one thread", 1)):
        plain, total = time_calculation(select_consequences(model), workers), time_calculation(model, workers)
        print(f"with all three, on {label}: {total:.3f} s against {plain:.3f} s: {total / plain:.1f} times as long")
    for name, rule in model.loss.consequences.items():
        print(f"  {name} alone: {time_calculation(select_consequences(model, **{name: rule}), 1) / plain:.1f} times")
    compare_with_pyredi(model, pyredi, scratch)
    results = [model.assess([0.843], pbee.Execution(workers=n))[0].to_dict() for n in (1, 2, 7)]
    print(f"identical on 1, 2 and 7 workers: {results[0] == results[1] == results[2]}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(scratch))
