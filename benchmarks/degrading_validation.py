"""Sticks with peak-oriented springs and P-delta against OpenSeesPy's IMKPeakOriented, up to collapse.

    python benchmarks/degrading_validation.py [RECORD]

Without a file it uses a synthetic record. Both programs take pbee's steps. Needs openseespy.
"""

import inspect
import os
import sys

import numpy as np
import opensees_sticks
import openseespy.opensees as ops
from pinched import run_history
from spectra import build_record

from pbee.records import Record, intensity_measure, read_record
from pbee_plugins.structures.design import DesignStick
from pbee_plugins.structures.rules.peak_oriented import PeakOriented
from pbee_plugins.structures.stick import Stick

PLASTIC, POST_CAPPING, CAPPING, RESIDUAL, CAPACITY = 0.015, 0.08, 1.13, 0.2, 0.6


def build_stick(model: str, stories: int) -> Stick:
    rule = PeakOriented(plastic=PLASTIC, post_capping=POST_CAPPING, capping_strength=CAPPING, energy_capacity=CAPACITY)
    keys = {"design_base_shear": 0.1, "overstrength": 2, "period": 0.16 * stories, "model": model}
    return DesignStick(**keys, peak_oriented=rule).build(stories)


def run_opensees(stick: Stick, record: Record, step: float, seconds: float) -> np.ndarray | None:
    """Return the peak and last drifts, or None for a collapse or a failure to converge."""
    rule, function = stick.hysteresis, getattr(opensees_sticks, stick.kind.replace(" ", "_"))
    unit = 1.0 if stick.kind == "fishbone" else float(stick.height[0])
    materials = [
        opensees_sticks.define_peak_oriented(
            stiffness, strength, CAPPING, PLASTIC * unit, POST_CAPPING * unit, RESIDUAL, end, CAPACITY * unit
        )
        for stiffness, strength, end in zip(rule.stiffness, rule.forces[:, 0], rule.deformations[:, -1], strict=True)
    ]
    keys = [key for key in inspect.signature(function).parameters if hasattr(stick, key)]
    floors = function(**{key: np.asarray(getattr(stick, key)).tolist() for key in keys}, materials=materials)
    drifts = run_history(floors, record, step, seconds)[1]
    return (
        None if drifts is None or not (drifts[0] / stick.height < stick.ultimate_drift).all() else drifts / stick.height
    )


def main() -> None:
    record = read_record(sys.argv[1]) if sys.argv[1:] else build_record(2048, 0.01)
    ops.logFile(os.devnull, "-noEcho")
    for model in ("shear-stick", "fishbone"):
        stick, n = build_stick(model, 5), 5
        print(f"{model}: SA(T1), peak drift, and the largest differences as fractions of it")
        for level in (0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.0):
            scaled = record.scaled(intensity_measure(f"SA({stick.periods[0]:.2f})").scale_factor(level, record))
            history = stick.history(scaled.acceleration, scaled.dt)
            response, seconds = history.response, len(record.acceleration) * record.dt + 20
            reference = run_opensees(stick, scaled, history.time[1], seconds)
            if reference is None or response.collapsed or not response.converged:
                outcome = "collapsed" if response.collapsed else "did not collapse" if response.converged else "failed"
                peer_outcome = "collapsed or failed" if reference is None else "did not collapse"
                print(f"  {level:4} g  pbee {outcome}, OpenSees {peer_outcome}")
                continue
            peak, residual = (
                np.abs(np.array([response.values[:n], response.values[-n:]]) - np.abs(reference)).max(axis=1)
                / reference[0].max()
            )
            print(f"  {level:4} g  {reference[0].max():.4f}  peak {peak:.2%}  residual {residual:.2%}")


if __name__ == "__main__":
    main()
