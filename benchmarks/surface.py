"""10 magnitudes by 10 distances by 1,000 motions on the Bouc-Wen oscillator, and the ratio to scipy's solve_ivp.

solve_ivp gets the loosest tolerance at which its peaks are as accurate as ours, against a run at a very tight one.
"""

import json
import math
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import PBEE, measure_median_seconds, run
from scipy.integrate import solve_ivp

from pbee.io import toml_text
from pbee.units import GRAVITY
from pbee_plugins.motions.point_source import PointSource
from pbee_plugins.structures.bouc_wen import BoucWen

STUDY = {
    "format": 1,
    "surface": {
        "type": "monte-carlo",
        "magnitudes": np.linspace(5, 8, 10).round(2).tolist(),
        "distances": np.linspace(20, 200, 10).tolist(),
        "thresholds": [0.5, 1.0, 2.0],
        "samples": 1000,
    },
    "ground_motion": {"type": "point-source"},
    "structure": {"type": "bouc-wen"},
}
SCENARIOS = ((5.5, 20), (6.5, 60), (7.5, 100))


def compute_scipy_peak(record, tolerance, model=BoucWen()):  # noqa: B008
    ground, nu = (100 * GRAVITY * record.acceleration).tolist(), 2 * math.pi / model.period

    def compute_derivatives(t, state):
        x, v, w = state
        i, fraction = divmod(t / record.dt, 1)
        load = ground[int(i)] * (1 - fraction) + ground[int(i) + 1] * fraction if i < len(ground) - 1 else 0.0
        force = 2 * model.damping * nu * v + nu**2 * (model.rho * x + (1 - model.rho) * w)
        return v, -load - force, model.gamma * v - model.alpha * abs(v) * w - model.beta * v * abs(w)

    span = (0, record.duration + 3 * model.period)
    solved = solve_ivp(
        compute_derivatives, span, [0, 0, 0], rtol=tolerance, atol=tolerance / 100, events=lambda t, state: state[1]
    )
    return np.abs(solved.y_events[0][:, 0]).max()


def compare_with_scipy():
    model, rng = BoucWen(), np.random.default_rng(1)
    groups = [PointSource().simulate(*scenario, 64, rng) for scenario in SCENARIOS]
    arrays = [np.array([record.acceleration for record in group]) for group in groups]
    pbee_seconds = (
        measure_median_seconds(lambda: [model.respond_many(rows, groups[0][0].dt) for rows in arrays])
        / 64
        / len(groups)
    )
    records = [record for group in groups for record in group[:2]]
    exact = np.array([compute_scipy_peak(record, 1e-9) for record in records])
    error = np.abs([model.respond(record.acceleration, record.dt).values[0] for record in records] / exact - 1).max()
    print(f"pbee: {1e6 * pbee_seconds:.0f} µs a motion, peaks within {error:.1e}")
    for tolerance in 10.0 ** -np.arange(3, 9):
        start = time.perf_counter()
        scipy_error = np.abs([compute_scipy_peak(record, tolerance) for record in records] / exact - 1).max()
        scipy_seconds = (time.perf_counter() - start) / len(records)
        print(
            f"solve_ivp at rtol {tolerance:.0e}: {1e3 * scipy_seconds:.0f} ms a motion, peaks within {scipy_error:.1e}"
        )
        if scipy_error <= error:
            break
    print(f"The oscillator alone is {scipy_seconds / pbee_seconds:,.0f} times as fast")
    return scipy_seconds


def main():
    with tempfile.TemporaryDirectory() as directory:
        study = Path(directory) / "study.toml"
        study.write_text(toml_text(STUDY))
        command = (PBEE, "run", study, "--json", "--no-cache", "--workers", 2, "--out", Path(directory) / "results")
        run(*command, "--set", "surface.samples=16")
        full_run = run(*command)
    analyses = json.loads(full_run.output)["analyses"]
    print(
        f"{analyses:,} motions, simulated, analysed and reported: {full_run.seconds:.1f} s, {full_run.megabytes:.0f} MB"
    )
    ratio = compare_with_scipy() * analyses / 2 / full_run.seconds
    print(f"The whole run is about {ratio:,.0f} times as fast as solve_ivp's analyses alone would be on two cores")


if __name__ == "__main__":
    main()
