"""The demand model `first-mode`."""

import numpy as np
import pytest

from pbee.demand import DemandContext
from pbee.errors import InputError
from pbee.plugin import DemandModel
from pbee.studies.analysis import analyze
from pbee.units import GRAVITY


@pytest.fixture
def compute_medians(registry):
    def compute_medians(im, stories, study=None, **keys):
        model = registry.create(DemandModel, {"type": "first-mode", "pga_ratio": 0.8, **keys}, "demands")
        at = model.build(DemandContext(im=im, stories=stories, registry=registry, study=study or {})).at(0.1)
        return dict(zip(map(str, at.edps), np.exp(at.log_medians[0]), strict=True))

    return compute_medians


def test_a_linear_mode_matches_the_closed_form(compute_medians):
    actual = compute_medians("SA(1.0)", 4, system="dual", height=3)
    participation = 3 * 4 / (2 * 4 + 1)
    assert actual["PID-3-2"] == pytest.approx(participation * 0.1 * GRAVITY / (2 * np.pi) ** 2 / 12)
    assert [actual[f"PFA-{floor}-1"] for floor in (0, 2, 4)] == pytest.approx([0.08, 0.32 / 3, 0.4 / 3])


def test_frames_drift_at_the_base_and_walls_at_the_top(compute_medians):
    frame, wall = (compute_medians("SA(1.0)", 8, system=system, height=3) for system in ("frame", "wall"))
    assert frame["PID-1-1"] > 5 * frame["PID-8-1"]
    assert wall["PID-8-1"] > 5 * wall["PID-1-1"]


def test_a_sticks_own_mode_is_close_to_its_elastic_response(compute_medians, study):
    response = analyze(study, {"records.stripes": [0.1]}).to_frame()
    assert compute_medians("SA(0.6)", 3, study)["PID-2-1"] == pytest.approx(response["PID-2-1"].median(), rel=0.03)


def test_another_measure_needs_its_ratio(compute_medians):
    keys = {"system": "dual", "height": 3, "period": 2}
    with pytest.raises(InputError, match="sa_ratio"):
        compute_medians("SA(1.0)", 4, **keys)
    assert compute_medians("PGA", 4, **keys)["PFA-0-1"] == pytest.approx(0.1)
    assert compute_medians("SA(1.0)", 4, **keys, sa_ratio=0.5)["PFA-0-1"] == pytest.approx(0.04)
