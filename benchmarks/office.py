"""pelicun's four-story office, in pbee and in pelicun.

    python -m venv pelicun-env && pelicun-env/bin/pip install pelicun==3.10.0
    python benchmarks/office.py DIRECTORY pelicun-env/bin/python

DIRECTORY holds CMP_QNT.csv and demands_s4.csv of pelicun's example 001.
"""

import json
import sys
import tempfile
from pathlib import Path

import attrs
from measuring import PBEE, measure_median_seconds, run

import pbee
from pbee.io import toml_text
from pbee.loss import BuildingModel

REALIZATIONS = 10_000
PELICUN_NAMES = {"cost": "repair_cost", "time": "repair_time-sequential", "time_parallel": "repair_time-parallel"}
PELICUN_NAMES |= {"carbon": "repair_carbon", "energy": "repair_energy"}


def resize_model(
    model: BuildingModel, realizations: int = REALIZATIONS, copies: int = 1, blocks: int = 1
) -> BuildingModel:
    items = [
        attrs.evolve(item, id=f"{item.id} {copy}", blocks=item.blocks * blocks)
        for item in model.loss.items
        for copy in range(copies)
    ]
    solver = attrs.evolve(model.loss.solver, realizations=realizations)
    return attrs.evolve(model, loss=attrs.evolve(model.loss, items=items, solver=solver))


def time_calculation(model: BuildingModel, workers: int | None = None) -> float:
    """Return the seconds from the fitted demands to every reported figure, as in office_pelicun.py."""
    execution = pbee.Execution(workers=workers)
    return measure_median_seconds(lambda: model.assess([0.843], execution)[0].to_dict())


def write_study(directory: Path, scratch: Path) -> Path:
    study = scratch / "office.toml"
    keys = {
        "format": 1,
        "im": "SA(1.13)",
        "building": {"stories": 4, "replacement_cost": 12.5e6, "total_loss_threshold": float("inf")},
        "demands": {"type": "stripes", "file": str(directory / "demands_s4.csv")},
        "inventory": {"file": str(directory / "CMP_QNT.csv"), "database": "fema-p58", "incomplete": "skip"},
    }
    study.write_text(toml_text(keys), "utf-8")
    return study


def main(directory: Path, pelicun: str, scratch: Path) -> None:
    study = write_study(directory, scratch)
    # Commands first: a child's peak memory is never reported below its parent's.
    run(PBEE, "run", study, "--json")
    pbee_run = run(PBEE, "run", study, "--json", repeats=7)
    million = run(PBEE, "run", study, "--json", "--set", "analysis.realizations=1_000_000")
    pelicun_run = run(pelicun, Path(__file__).with_name("office_pelicun.py"), directory, REALIZATIONS)
    peer = json.loads(pelicun_run.output)
    model = pbee.load_study(study).build()  # type: ignore[attr-defined]
    seconds, serial_seconds = time_calculation(model), time_calculation(model, workers=1)

    print(f"{sum(item.blocks for item in model.loss.items):,} blocks, {REALIZATIONS:,} realizations, four measures")
    print(
        f"calculation:   {seconds:.3f} s against {peer['seconds']:.1f} s: {peer['seconds'] / seconds:.0f} times faster"
    )
    print(f"  one thread:  {serial_seconds:.3f} s: {peer['seconds'] / serial_seconds:.0f} times faster")
    print(
        f"whole command: {pbee_run.seconds:.2f} s against {pelicun_run.seconds:.1f} s: "
        f"{pelicun_run.seconds / pbee_run.seconds:.1f} times"
    )
    print(f"peak memory:   {pbee_run.megabytes:.0f} MB against {pelicun_run.megabytes:.0f} MB")
    print(f"a million realizations: {million.seconds:.1f} s and {million.megabytes:.0f} MB for the whole command")
    precise = json.loads(million.output)["intensities"][0]
    for name, pelicun_name in PELICUN_NAMES.items():
        print(f"  mean {name}: {precise[name]['mean'] / peer['means'][pelicun_name] - 1:+.2%} from pelicun's")
    for label, larger in (
        ("realizations", resize_model(model, realizations=10 * REALIZATIONS)),
        ("components", resize_model(model, copies=10)),
        ("blocks in each component", resize_model(model, blocks=10)),
    ):
        print(f"ten times the {label}: {time_calculation(larger) / seconds:.1f} times the time")
    results = [model.assess([0.843], pbee.Execution(workers=n))[0].to_dict() for n in (1, 2, 7)]
    print(f"identical on 1, 2 and 7 workers: {results[0] == results[1] == results[2]}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(scratch))
