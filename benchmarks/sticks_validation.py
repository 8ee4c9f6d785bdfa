"""The sticks' accuracy under the FEMA P-695 far-field records. It takes some minutes.

    python benchmarks/sticks_validation.py [--quick]

Needs the extras `records` and `opensees`. pbee takes its default steps, and OpenSees steps of 0.0025 s.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import attrs
import numpy as np

from pbee._internal.tasks import run_tasks
from pbee.records import Record, load_suite, response_spectrum
from pbee_plugins.structures.design import DesignStick
from pbee_plugins.structures.opensees import OpenSees, OpenSeesModel
from pbee_plugins.structures.stick import Stick

STORIES, STRENGTH, ULTIMATE = 5, 0.2, 0.2
SYSTEMS = {
    "shear stick": {"model": "shear-stick"},
    "frame": {},
    "frame with weak columns": {"column_strength": 0.9},
    "frame and wall": {"wall_share": 0.5},
}
PEER_KEYS = (
    "mass height hardening stiffness yield_drift column_ei column_yield_moment beam_stiffness beam_yield_rotation"
)


def build_peer(stick: Stick) -> OpenSeesModel:
    return OpenSees(
        file=Path(__file__).with_name("opensees_sticks.py"),
        function=stick.kind.replace(" ", "_"),
        parameters={key: getattr(stick, key) for key in PEER_KEYS.split() if hasattr(stick, key)},
        length_unit="m",
        height=tuple(stick.height),
        ultimate_drift=ULTIMATE,
        time_step=0.0025,
    ).build(STORIES)


def scale_record(record: Record, strength_ratio: float) -> tuple[np.ndarray, float]:
    return record.acceleration * strength_ratio * STRENGTH / response_spectrum(record, 1.0)[0], record.dt


def compare_models(stick: Stick, other: Stick | OpenSeesModel, records: Sequence[Record], strength_ratio: float) -> str:
    actual, expected = (
        run_tasks([partial(model.respond, *scale_record(record, strength_ratio)) for record in records])
        for model in (stick, other)
    )
    a, b = (np.array([response.values for response in responses]) for responses in (actual, expected))
    drift, floors = np.split(np.abs(a[:, : 2 * STORIES + 1] / b[:, : 2 * STORIES + 1] - 1), [STORIES], axis=1)
    mismatches = sum(
        (x.collapsed, x.converged) != (y.collapsed, y.converged) for x, y in zip(actual, expected, strict=True)
    )
    return (
        f"drifts up to {np.nanmax(a[:, :STORIES]):.3f}; max difference: drift {np.nanmax(drift):.2%}, floors "
        f"{np.nanmax(floors):.2%}, residual {np.nanmax(np.abs(a - b)[:, -STORIES:]):.5f}; {mismatches} outcomes differ"
    )


def check_collapse(stick: Stick, peer: OpenSeesModel, record: Record) -> bool:
    """Return whether OpenSees collapses 1% above pbee's collapse intensity, and not 1% below it."""
    capacity = next(x for x in np.geomspace(1, 200, 2155) if stick.respond(*scale_record(record, x)).collapsed)
    outcomes = run_tasks(
        [partial(peer.respond, *scale_record(record, fraction * capacity)) for fraction in (0.99, 1.01)]
    )
    return [(outcome.collapsed, outcome.converged) for outcome in outcomes] == [(False, True), (True, True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="one record, to see that it works")
    records = load_suite("fema-p695-far-field")[: 1 if parser.parse_args().quick else None]
    subset = records[::11]
    for name, system in SYSTEMS.items():
        keys = {"design_base_shear": STRENGTH / 2, "overstrength": 2, "period": 1.0, "ultimate_drift": ULTIMATE}
        stick = DesignStick(**keys, **system).build(STORIES)
        peer, fine = build_peer(stick), attrs.evolve(stick, time_step=stick.max_step / 10)
        print(f"{name}: periods within {np.abs(np.divide(stick.periods[:3], peer.periods) - 1).max():.0e} of OpenSees")
        for level in (0.25, 4):
            summary = compare_models(stick, peer, subset, level)
            print(f"  SA = {level} strengths, OpenSees, {len(subset)} records: {summary}")
        summary = compare_models(stick, fine, records, 4)
        print(f"  SA = 4 strengths, a tenth of the step, {len(records)} records: {summary}")
        energy_error = max(stick.history(*scale_record(record, 4)).energy_error for record in records)
        print(f"  energy balance within {energy_error:.3%}")
        agreed = sum(check_collapse(stick, peer, record) for record in subset)
        print(f"  collapse intensity within 1% of OpenSees for {agreed} of {len(subset)} records", flush=True)


if __name__ == "__main__":
    main()
