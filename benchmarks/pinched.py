"""GEM's pinched stick against OpenSeesPy's Pinching4 on one thread, at the same accuracy.

    python benchmarks/pinched.py [RECORD...] [--quick]

Without files it uses synthetic records. Each is scaled well past yield and followed by 20 s of free vibration. A
program's error is the median, over records and stories, of the change in peak drift from its own run at a quarter of
pbee's step. OpenSees gets the longest step, doubling from pbee's, at which it is as accurate, or else pbee's.
It runs in one call, with a recorder. Needs openseespy.
"""

import argparse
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
from pbee_plugins.structures.capacity_curve import CapacityCurve
from pbee_plugins.structures.stick import DEFAULT_FREE_SECONDS, Stick

CURVE = {"sd": (0.002, 0.015, 0.05, 0.12), "sa": (0.09, 0.18, 0.15, 0.14), "system": "frame", "height": 3.0}
STORIES, TARGET = 4, 100


def run_history(floors: list[int], record: Record, step: float, seconds: float) -> tuple[float, np.ndarray | None]:
    """Run the model in OpenSees. Return the CPU time, and each story's peak and last deformation if it converged."""
    ops.timeSeries(
        "Path", 1, "-dt", record.dt, "-values", *record.acceleration, 0.0, "-factor", opensees_sticks.GRAVITY
    )
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.wipeAnalysis()
    ops.constraints("Plain" if ops.getNDF(0) == [1] else "Transformation")
    ops.numberer("RCM")
    ops.system("BandGeneral")
    ops.test("NormDispIncr", 1e-8, 50)
    ops.algorithm("Newton")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    with tempfile.TemporaryDirectory() as directory:
        displacements = str(Path(directory, "displacements"))
        ops.recorder("Node", "-binary", displacements, "-node", *floors, "-dof", 1, "disp")
        start = time.process_time()
        failed = ops.analyze(round(seconds / step), step)
        elapsed = time.process_time() - start
        ops.wipe()
        drifts = np.diff(
            np.fromfile(displacements, dtype=[("floors", float, len(floors)), ("newline", "S1")])["floors"]
        )
    return elapsed, None if failed else np.array([np.abs(drifts).max(axis=0), drifts[-1]])


def run_opensees(stick: Stick, records: list[Record], step: float, deterioration: bool) -> tuple[float, np.ndarray]:
    rule, total, peaks = stick.hysteresis, 0.0, []
    materials = [
        opensees_sticks.define_pinched(*points, deterioration)
        for points in zip(rule.deformations, rule.forces, strict=True)
    ]
    for record in records:
        floors = opensees_sticks.shear_stick(stick.mass.tolist(), None, None, None, None, materials=materials, gem=True)
        elapsed, drifts = run_history(floors, record, step, len(record.acceleration) * record.dt + DEFAULT_FREE_SECONDS)
        total += elapsed
        peaks.append(np.full(STORIES, np.inf) if drifts is None else drifts[0] / stick.height)
    return total, np.array(peaks)


def run_pbee(stick: Stick, records: list[Record]) -> np.ndarray:
    return np.array([stick.respond(record.acceleration, record.dt).values[:STORIES] for record in records])


def compute_error(drifts: np.ndarray, exact: np.ndarray) -> float:
    return float(np.median(np.abs(drifts / exact - 1)))


def compare_programs(records: list[Record], deterioration: bool, repeats: int) -> None:
    stick = CapacityCurve(**CURVE, deterioration=deterioration).build(STORIES)
    records = [record for record, row in zip(records, run_pbee(stick, records), strict=True) if np.isfinite(row).all()]
    step = stick.history(records[0].acceleration, records[0].dt).time[1]
    exact = run_pbee(attrs.evolve(stick, time_step=step / 4), records)
    peer_exact = run_opensees(stick, records, step / 4, deterioration)[1]
    seconds = measure_time(lambda: run_pbee(stick, records), 5 * repeats)
    pbee_error, differences = compute_error(run_pbee(stick, records), exact), np.abs(exact / peer_exact - 1)
    print(f"{'With' if deterioration else 'Without'} deterioration, {len(records)} non-collapsed runs")
    print(f"At the finest step the programs differ by {np.median(differences):.2%} (median) to {differences.max():.2%}")
    print(f"  pbee      step {step:.5f} s  error {pbee_error:6.2%}  {1e3 * seconds / len(records):8.2f} ms per record")
    matched = None
    for longer in step * 2 ** np.arange(4):
        elapsed, drifts = min(
            (run_opensees(stick, records, longer, deterioration) for _ in range(repeats)), key=lambda run: run[0]
        )
        peer_error, ratio = compute_error(drifts, peer_exact), elapsed / seconds
        print(
            f"  OpenSees  step {longer:.5f} s  error {peer_error:6.2%}  "
            f"{1e3 * elapsed / len(records):8.2f} ms per record  {ratio:.0f} times"
        )
        if matched is None or peer_error <= pbee_error:
            matched = ratio
    print(f"  At the same accuracy pbee is {matched:.0f} times as fast (target: {TARGET})")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("records", nargs="*")
    parser.add_argument("--quick", action="store_true", help="one repeat, to see that it works")
    options = parser.parse_args()
    records = [read_record(file) for file in options.records] or [build_record(count, 0.01) for count in (2048, 3000)]
    measure = intensity_measure("SA(0.6)")
    records = [record.scaled(measure.scale_factor(level, record)) for record in records for level in (0.4, 0.6, 0.8)]
    ops.logFile(os.devnull, "-noEcho")
    for deterioration in (False, True):
        compare_programs(records, deterioration, 1 if options.quick else 3)


if __name__ == "__main__":
    main()
