"""The rules and sticks against the stored runs of OpenSeesPy 3.7.1 in ../shared/specs/stock."""

import csv
import json
from itertools import groupby

import numpy as np
import pytest

from pbee.records import read_record
from pbee.units import GRAVITY
from pbee_plugins.structures.rules.peak_oriented import PeakOriented
from pbee_plugins.structures.rules.pinched import PinchingOptions
from pbee_plugins.structures.shear_stick import ShearModel

OSCILLATORS = ["infill", "infill-no-deterioration", "softening", "imk"]
STICKS = ["stick-pinched-no-deterioration", "stick-pinched", "stick-imk"]


@pytest.fixture
def reference_directory(data):
    if not (directory := data.parent / "specs/stock").is_dir():
        pytest.skip("../shared/specs/stock is absent")
    return directory


def read_row_groups(path, model, *keys):
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["model"] == model]
    assert rows
    return [list(group) for _, group in groupby(rows, lambda row: [row[key] for key in keys])]


def load_reference_model(reference_directory, name):
    stored = json.loads((reference_directory / "models.json").read_text())[name]
    springs, ones = {key: np.array(value) for key, value in stored["springs"].items()}, np.ones(len(stored["mass"]))
    if stored["rule"] == "P":
        points = (np.column_stack([springs[f"{kind}{i}"] for i in (1, 2, 3, 4)]) for kind in "df")
        rule = PinchingOptions(deterioration=bool(springs["b_F"][0])).create_from_points(*points)
    else:
        names = {"plastic": "dp", "post_capping": "dpc", "capping_strength": "fc_over_fy", "ultimate": "du"}
        names |= {"residual_strength": "fr_over_fy", "energy_capacity": "Lambda_S"}
        keys = PeakOriented(**{key: tuple(springs[stored_key]) for key, stored_key in names.items()})
        rule = keys.create_springs(keys.create_backbone(springs["k0"], springs["fy"] / springs["k0"], 0 * ones, ones))
    model = ShearModel(
        mass=stored["mass"],
        height=ones,
        ultimate_drift=ones,
        stiffness=rule.stiffness,
        yield_drift=rule.deformations[:, 0],
        hardening=0 * ones,
        damping=0.05,
        damping_modes=(1, min(2, len(ones))),
        p_delta=False,
        hysteresis=rule,
    )
    assert model.periods == pytest.approx(stored["periods"])
    return model


@pytest.mark.parametrize("name", OSCILLATORS)
def test_cyclic_forces(reference_directory, name):
    rule = load_reference_model(reference_directory, name).hysteresis
    for rows in read_row_groups(reference_directory / "cyclic.csv", name, "history"):
        corners, forces, strength = np.array(
            [[row[key] for key in ("u", "force", "strength")] for row in rows], float
        ).T
        path = np.interp(np.arange(1, 100 * len(rows) + 1) / 100, range(len(rows) + 1), [0, *corners])
        assert rule.compute_forces(path)[99::100] == pytest.approx(forces, abs=1e-3 * strength[0]), rows[0]["history"]


@pytest.mark.parametrize("name", OSCILLATORS + STICKS)
def test_peaks_residuals_and_collapses_at_the_default_step(reference_directory, data, name):
    model = load_reference_model(reference_directory, name)
    for rows in read_row_groups(reference_directory / "dynamic.csv", name, "record", "scale"):
        record = read_record(data / "records" / rows[0]["record"])
        history = model.history(float(rows[0]["scale"]) * 9.81 / GRAVITY * record.acceleration, record.dt)
        assert history.response.collapsed == (rows[0]["collapse"] == "1")
        actual, last = dict(zip(model.demands, history.response.values, strict=True)), history.displacement[-1]
        for row, residual in zip(rows, np.diff(last, prepend=0), strict=True):
            if row["peak_tolerance"]:
                peak = float(row["peak"])
                assert actual[f"PID-{row['story']}-1"] == pytest.approx(peak, rel=float(row["peak_tolerance"])), row
                expected, tolerance = float(row["residual"]), peak * float(row["residual_tolerance"])
                assert residual == pytest.approx(expected, abs=tolerance), row
                if "imk" in name:
                    assert actual[f"RID-{row['story']}-1"] == pytest.approx(abs(expected), abs=tolerance), row
