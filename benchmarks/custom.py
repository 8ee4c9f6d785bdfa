"""What custom loss models cost on the office of office.py, and that a plain model does not pay for them.

    python benchmarks/custom.py DIRECTORY pelicun-env/bin/python

It unpacks release 1 from this repository's history, and times it in turn with the present code.
"""

import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import tracemalloc
from pathlib import Path

import attrs
import numpy as np
from measuring import run
from office import REALIZATIONS, resize_model, time_calculation, write_study

import pbee
from pbee.loss import BuildingModel

RELEASE_1, REPEAT_COUNT = "1e2481d", 7


def install_release_1(scratch: Path) -> dict[str, str]:
    """Return the environment in which pbee is release 1, with its own entry points."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", RELEASE_1], cwd=root, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as unpacked:
        unpacked.extractall(scratch / "source", filter="data")
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", scratch / "installed"]
    subprocess.run([*install, scratch / "source"], check=True, capture_output=True)
    return {**os.environ, "PYTHONPATH": str(scratch / "installed")}


def add_correlation(model: BuildingModel) -> BuildingModel:
    from pbee.loss import DamageCorrelation

    solver = attrs.evolve(model.loss.solver, damage_correlation=DamageCorrelation(building=0.2, component=0.6))
    return attrs.evolve(model, loss=attrs.evolve(model.loss, solver=solver))


def tabulate_fragilities(model: BuildingModel) -> BuildingModel:
    """Replace every lognormal with a table of 41 points."""
    from scipy.special import ndtr

    from pbee.damage import Capacity
    from pbee.plugin import FragilityFamily

    registry, scores = pbee.Registry(), np.linspace(-4, 4, 41)
    probabilities = [0.0, *ndtr(scores[1:-1]).tolist(), 1.0]

    def build_table(median: float, beta: float) -> Capacity:
        keys = {"demands": (median * np.exp(beta * scores)).tolist(), "probabilities": probabilities}
        return Capacity("table", keys, registry.create(FragilityFamily, {"type": "table", **keys}))

    components = {item.id: item.component for item in model.loss.items}
    for name, component in components.items():
        states = [
            attrs.evolve(s, median=None, beta=None, fragility=build_table(s.median, s.beta))
            for s in component.damage_states
        ]
        components[name] = attrs.evolve(component, damage_states=tuple(states))
    items = [attrs.evolve(item, component=components[item.id]) for item in model.loss.items]
    return attrs.evolve(model, loss=attrs.evolve(model.loss, items=items))


def measure_peak_megabytes(model: BuildingModel) -> float:
    tracemalloc.start()
    model.assess([0.843])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main(directory: Path, pelicun: str, scratch: Path) -> None:
    study, times = write_study(directory, scratch), {"release 1": [], "now": []}
    environments = {"release 1": install_release_1(scratch), "now": dict(os.environ)}
    for _ in range(REPEAT_COUNT):
        for name, environment in environments.items():
            command = [sys.executable, __file__, study]
            times[name].append(float(subprocess.check_output(command, env=environment, cwd=scratch)))
    before, now = (statistics.median(seconds) for seconds in times.values())
    print(f"plain model: {now:.4f} s against release 1's {before:.4f} s: {now / before:.2f} times")

    commands = {name: [] for name in environments}
    for _ in range(1 + 2 * REPEAT_COUNT):
        for name, environment in environments.items():
            start = time.perf_counter()
            command = [sys.executable, "-m", "pbee", "run", study, "--json"]
            subprocess.check_output(command, env=environment, cwd=scratch)
            commands[name].append(time.perf_counter() - start)
    before, now = (statistics.median(seconds) for seconds in commands.values())
    print(f"its whole command: {now:.2f} s against {before:.2f} s: {now / before:.2f} times")

    peer = json.loads(run(pelicun, Path(__file__).with_name("office_pelicun.py"), directory, REALIZATIONS).output)
    plain = pbee.load_study(study).build()
    for name, model in (
        ("plain", plain),
        ("correlated", add_correlation(plain)),
        ("tabulated", tabulate_fragilities(plain)),
    ):
        seconds = time_calculation(model)
        results = [model.assess([0.843], pbee.Execution(workers=n))[0].to_dict() for n in (1, 2, 7)]
        cost, growth = (
            results[0]["cost"],
            measure_peak_megabytes(resize_model(model, 10 * REALIZATIONS)) / measure_peak_megabytes(model),
        )
        print(
            f"{name}: {seconds:.3f} s, {peer['seconds'] / seconds:.0f} times pelicun; mean {cost['mean']:,.0f}, "
            f"deviation {cost['std']:,.0f}; identical on 1, 2 and 7 workers: {results[0] == results[1] == results[2]}; "
            f"ten times the realizations take {growth:.2f} times the memory"
        )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        office = pbee.load_study(sys.argv[1]).build()
        print(statistics.median(time_calculation(office) for _ in range(5)))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            main(Path(sys.argv[1]).resolve(), sys.argv[2], Path(temporary))
