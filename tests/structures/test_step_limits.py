"""An analysis of absurdly many steps is rejected before it starts, with the key that causes it."""

import numpy as np
import pytest

import pbee
from pbee.errors import InputError
from pbee.records import Record

CURVE = {"type": "capacity-curve", "sd": [0.0001, 0.01], "sa": [1.0, 1.2]}
STICK = {"type": "design-stick", "design_base_shear": 0.1, "overstrength": 2, "period": 0.6, "ultimate_drift": 0.04}
RIGID_STORY = {"type": "shear-stick", "mass": 1e5, "height": 3, "stiffness": [1e18, 1e8], "yield_drift": 0.01}


@pytest.mark.parametrize(
    ("structure", "stories", "dt", "key"),
    [
        (STICK | {"time_step": 1e-6}, 3, 0.01, r"structure\.time_step = 1e-06"),
        (STICK | {"time_step": 1e-6, "model": "shear-stick"}, 3, 0.01, r"structure\.time_step = 1e-06"),
        (CURVE | {"time_step": 1e-6}, 1, 0.01, r"structure\.time_step = 1e-06"),
        (
            CURVE | {"sd": [0.00005, 0.01], "sd_unit": "m", "sa_unit": "g", "free_vibration": 1000},
            1,
            0.01,
            r"structure\.free_vibration = 1000",
        ),
        (RIGID_STORY | {"time_step": 0.005}, 2, 0.01, "shortest period.*stiffnesses"),
        ({"type": "bilinear", "period": 0.001, "yield_strength": 1}, 1, 0.25, r"structure\.period"),
        ({"type": "bilinear", "period": 1, "yield_strength": 1}, 1, 1e-6, r"records\.dt"),
        ({"type": "bouc-wen", "period": 0.01, "gamma": 1000}, 1, 0.25, r"structure\.gamma = 1000"),
        ({"type": "bouc-wen", "period": 10}, 1, 1e-6, r"records\.dt"),
    ],
)
def test_too_many_steps_are_rejected_on_loading_and_by_the_model(build, records, structure, stories, dt, key):
    record = Record("motion", dt, records[0].acceleration)
    study = {
        "im": "PGA",
        "building": {"stories": stories, "replacement_cost": 100},
        "structure": structure,
        "records": {"files": [record], "stripes": [0.1, 0.2]},
        "demands": {"type": "analysis"},
        "components": [{"id": "story-based:partitions", "stories": 1, "value": 10}],
    }
    with pytest.raises(InputError, match=f"motion: one analysis would take.*{key}"):
        pbee.load_study(study)
    with pytest.raises(InputError, match=key):
        build(stories, **structure).respond(record.acceleration, dt)


def test_a_linear_oscillator_takes_no_integration_steps(build):
    model = build(1, type="linear", period=0.001)
    model.check_record(800, 0.25)
    ground = np.sin(np.linspace(0, 2 * np.pi, 801))
    static_displacement = 980.665 * (0.001 / (2 * np.pi)) ** 2
    assert model.respond(ground, 0.25).values[0] == pytest.approx(static_displacement, rel=1e-3)


def test_simulated_motions_that_would_fill_the_memory_are_not_simulated(study):
    study["records"] = {"magnitude": 7, "distance": 20, "count": 100_000, "stripes": 0.1}
    study["ground_motion"] = {"type": "point-source", "region": "western-north-america", "dt": 0.001}
    with pytest.raises(InputError, match=r"Reduce count, or increase ground_motion\.dt"):
        pbee.analyze(study)
