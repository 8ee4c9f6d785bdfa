"""20-story sticks against OpenSeesPy on one thread, and the growth of time with stories.

    python benchmarks/sticks.py [RECORD] [--quick]

Without a file it uses a synthetic record. Both programs take the same steps, well beyond yield, and their errors are
against pbee at a twentieth of that step. OpenSees runs in one call, with recorders. Needs openseespy.
"""

import argparse
import inspect
import os
import tempfile
import time
from pathlib import Path

import attrs
import numpy as np
import opensees_sticks
import openseespy.opensees as ops
from spectra import build_record, measure_time

from pbee.records import Record, intensity_measure, read_record
from pbee_plugins.structures.design import DesignStick
from pbee_plugins.structures.stick import Stick

TARGETS = {"shear-stick": 100, "fishbone": 30}


def build_stick(model: str, stories: int = 20) -> Stick:
    options = {"design_base_shear": 1 / stories, "overstrength": 2, "ultimate_drift": 1}
    return DesignStick(period=0.1 * stories, model=model, **options).build(stories)


def run_opensees(stick: Stick, record: Record, step: float, steps: int, **changes: object) -> tuple[float, np.ndarray]:
    """Return the seconds that the response history takes, and its peak drifts and floor accelerations."""
    function = getattr(opensees_sticks, stick.kind.replace(" ", "_"))
    keys = [key for key in inspect.signature(function).parameters if hasattr(stick, key)]
    floors = function(**{key: np.asarray(getattr(stick, key)).tolist() for key in keys} | changes)
    ops.timeSeries("Path", 1, "-dt", record.dt, "-values", *record.acceleration, "-factor", opensees_sticks.GRAVITY)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.wipeAnalysis()
    ops.constraints("Transformation" if stick.kind == "fishbone" else "Plain")
    ops.numberer("RCM")
    ops.system("ProfileSPD")
    ops.test("NormDispIncr", 1e-6, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    with tempfile.TemporaryDirectory() as directory:
        displacements, accelerations = (str(Path(directory, name)) for name in ("displacements", "accelerations"))
        ops.recorder("Node", "-binary", displacements, "-node", *floors, "-dof", 1, "disp")
        ops.recorder("EnvelopeNode", "-file", accelerations, "-timeSeries", 1, "-node", *floors, "-dof", 1, "accel")
        start = time.process_time()
        if ops.analyze(steps, step):
            raise SystemExit("OpenSees did not converge")
        seconds = time.process_time() - start
        ops.wipe()
        rows = np.fromfile(displacements, dtype=[("floors", float, len(floors)), ("newline", "S1")])["floors"]
        drifts = np.abs(np.diff(rows)).max(axis=0) / stick.height
        return seconds, np.append(drifts, np.loadtxt(accelerations)[2] / opensees_sticks.GRAVITY)


def compare_programs(model: str, record: Record, repeats: int) -> None:
    stick = build_stick(model)
    times = stick.history(record.acceleration, record.dt).time
    step, steps = times[1], len(times) - 1
    exact = attrs.evolve(stick, time_step=step / 20).respond(record.acceleration, record.dt).values[:41]
    pbee_seconds = measure_time(lambda: stick.respond(record.acceleration, record.dt), 10 * repeats)

    def print_row(name: str, seconds: float, peaks: np.ndarray | None) -> None:
        error = None if peaks is None else np.abs(peaks[:41] / exact - 1)
        errors = "" if error is None else f"   max error: drift {error[:20].max():.2%}, floors {error[20:].max():.2%}"
        ratio = (
            ""
            if name == "pbee"
            else f"   pbee is {seconds / pbee_seconds:.0f} times as fast (target: {TARGETS[model]})"
        )
        print(f"  {name:38}{seconds / steps * 1e6:8.2f} µs per step{errors}{ratio}")

    print(f"{model}: {steps:,} steps of {step:g} s, peak drift {exact[:20].max():.3f}")
    print_row("pbee", pbee_seconds, stick.respond(record.acceleration, record.dt).values)
    print_row(
        "OpenSees", *min((run_opensees(stick, record, step, steps) for _ in range(repeats)), key=lambda run: run[0])
    )
    if model == "fishbone":
        reduced = {"twin": False, "column_yield_moment": np.full((2, 20), np.inf).tolist()}
        seconds = min(run_opensees(stick, record, step, steps, **reduced)[0] for _ in range(repeats))
        print_row("OpenSees, without hinges or twin", seconds, None)


def measure_growth(model: str, record: Record, repeats: int) -> None:
    timings = []
    for stories in (10, 20, 40, 80, 160):
        stick = build_stick(model, stories)
        factor = intensity_measure(f"SA({stick.periods[0]:.2f})").scale_factor(8 / stories, record)
        ground = factor * record.acceleration
        steps = len(stick.history(ground, record.dt).time) - 1
        seconds = measure_time(lambda stick=stick, ground=ground: stick.respond(ground, record.dt), 3 * repeats)
        timings.append(f"{seconds / steps / stories * 1e9:.1f} at {stories}")
    print(f"  ns per step and story: {', '.join(timings)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("record", nargs="?")
    parser.add_argument("--quick", action="store_true", help="one repeat, to see that it works")
    options = parser.parse_args()
    record = read_record(options.record) if options.record else build_record(4096, 0.01)
    record = record.scaled(intensity_measure("SA(2.0)").scale_factor(0.3, record))
    ops.logFile(os.devnull, "-noEcho")
    for model in TARGETS:
        compare_programs(model, record, 1 if options.quick else 3)
        measure_growth(model, record, 1 if options.quick else 3)


if __name__ == "__main__":
    main()
