"""Springs that degrade: closed forms, the structures that take them, and demolition."""

import numpy as np
import pytest

from pbee.errors import InputError
from pbee.io import toml_text
from pbee.units import GRAVITY
from pbee_plugins.structures.rules.peak_oriented import PeakOriented
from pbee_plugins.structures.rules.pinched import PinchingOptions

BACKBONE = {"plastic": 0.02, "post_capping": 0.08}
PEAK = {**BACKBONE, "energy_capacity": 0.8}
FRAME = {"type": "design-stick", "design_base_shear": 0.1, "overstrength": 2, "period": 0.6}
SHEAR = FRAME | {"model": "shear-stick"}
OSCILLATOR = {"type": "bilinear", "period": 0.5, "yield_displacement": 1}
FEATURE = """[[class.features]]
key = "structure.pinched.plastic"
distribution = "lognormal"
median = 0.02
beta = 0.3
"""


def create_peak_oriented(**keys):
    """It yields at (1, 1), is level up to 5, and would reach 0 at 15."""
    table, one = PeakOriented(**{"plastic": 4, "post_capping": 10, "energy_capacity": 0, **keys}), np.ones(1)
    return table.create_springs(table.create_backbone(one, one, 0 * one, one))


def create_pinched(**keys):
    return PinchingOptions(**keys).create_from_points(np.array([[1.0, 2, 6, 10]]), np.array([[1.0, 1.5, 1.5, 1]]))


def test_first_loading_follows_the_backbone_until_failure():
    assert create_peak_oriented().compute_forces([0.5, 3, 10, 14, 15]) == pytest.approx([0.5, 1, 0.5, 0.2, 0])
    assert create_pinched().compute_forces([-0.5, -1.5, -4, -8, -10]) == pytest.approx([-0.5, -1.25, -1.5, -1.25, 0])


def test_a_peak_oriented_spring_unloads_elastically_and_reloads_to_its_peaks():
    # It crosses zero at 2 towards (-1, -1), and at -1 towards (3, 1).
    assert create_peak_oriented().compute_forces([3, 2.5, 0.5, -2, 1, 0.75, 2]) == pytest.approx(
        [1, 0.5, -0.5, -1, 0.5, 0.25, 0.75]
    )


def test_deterioration_follows_the_fraction_of_remaining_energy():
    # Yielding from 1 to 3 dissipates 2, so the other side keeps 1 - 2/(10 - 2) of its strength.
    assert create_peak_oriented(strength_capacity=10).compute_forces([3, -3]) == pytest.approx([1, -0.75])
    assert create_peak_oriented(unloading_capacity=10).compute_forces([3, 2]) == pytest.approx([1, 0.25])
    assert create_peak_oriented(reloading_capacity=10).compute_forces([3, -1])[1] == pytest.approx(-3 / 3.25)
    assert create_peak_oriented(strength_capacity=10, exponent=2).compute_forces([3, -3])[1] == pytest.approx(-15 / 16)
    assert create_peak_oriented(energy_capacity=3.9).compute_forces([3, 2.5]) == pytest.approx([1, 0])


def test_a_pinched_spring_passes_through_its_corners():
    # From (-4, -1.5) it unloads to 0.05 × 1.5, and reloads through (2, 0.375) to its peak at (4, 1.5).
    forces = create_pinched(deterioration=False).compute_forces([4, -4, -2.425, 2, 3, 5])
    assert forces == pytest.approx([1.5, -1.5, 0.075, 0.375, 0.9375, 1.5])
    # The work to 4 is 4.75, of which 1.125 is elastic; the backbone's area is 12.75.
    assert create_pinched().compute_forces([4, -4])[1] == pytest.approx(-1.5 * (1 - 0.4 * (3.625 / 127.5) ** 0.4))


@pytest.mark.parametrize("rule", [create_pinched(), create_peak_oriented(energy_capacity=80)])
def test_forces_do_not_depend_on_the_steps_between_reversals(rule):
    turns = np.append(0, np.random.default_rng(2).uniform(-4.5, 4.5, 30))
    fine = rule.compute_forces(np.interp(np.arange(30 * 50 + 1) / 50, range(31), turns))
    assert rule.compute_forces(turns) == pytest.approx(fine[::50], abs=1e-9)
    assert fine[-1]


@pytest.mark.parametrize("keys", [SHEAR, FRAME], ids=["shear", "fishbone"])
def test_a_peak_oriented_stick_is_the_bilinear_one_until_it_yields(build, records, keys):
    ground = 0.05 * records[0].acceleration
    plain, degrading = (
        build(3, **keys, **more, time_step=0.002) for more in ({"ductility": 6}, {"peak_oriented": PEAK})
    )
    values = degrading.respond(ground, 0.01).values
    assert values == pytest.approx(plain.respond(ground, 0.01).values, rel=1e-8)
    assert not values[7:].any()


@pytest.mark.parametrize(
    "keys", [SHEAR | {"pinched": BACKBONE}, SHEAR | {"peak_oriented": PEAK}, FRAME | {"peak_oriented": PEAK}]
)
def test_energy_balances_far_beyond_yield_and_strength_runs_out(build, records, keys):
    stick = build(3, **keys)
    history = stick.history(1.4 * records[0].acceleration, 0.01)
    assert history.response.values[:3].max() > 0.01
    assert len(history.response.values) == len(stick.demands)
    assert history.energy_error < 1e-3
    assert stick.respond(20 * records[0].acceleration, 0.01).collapsed
    pushover = stick.pushover()
    assert pushover.base_shear.max() == pytest.approx(0.2, rel=0.15)
    assert pushover.base_shear[-1] < 0.5 * pushover.base_shear.max()


def test_one_storys_pushover_is_its_backbone_less_p_delta(build):
    keys = {"type": "shear-stick", "mass": 1000, "height": 3, "stiffness": 2e5, "yield_drift": 0.005}
    pushover = build(1, **keys, peak_oriented=PEAK | {"capping_strength": 1.2}).pushover()
    expected = np.interp(pushover.roof_drift, [0, 0.005, 0.025, 0.105], [0, 3000, 3600, 0]) / (1000 * GRAVITY)
    assert pushover.base_shear == pytest.approx(expected - pushover.roof_drift, abs=1e-9)
    assert pushover.ending == "no strength"


def test_a_fishbones_pushover_follows_its_beams(build):
    """On stiff columns hinged at the base, the story's moment is the hinge's and the beams'."""
    keys = {"type": "fishbone", "mass": 1000, "height": 3, "column_ei": 1e11, "p_delta": False}
    keys |= {"beam_stiffness": 1e6, "beam_yield_rotation": 0.005, "column_yield_moment": 8000, "ultimate_drift": 0.08}
    pushover = build(1, **keys, peak_oriented=PEAK | {"capping_strength": 1.2}).pushover()
    moments = np.interp([0.015, 0.06], pushover.roof_drift, pushover.base_shear) * 1000 * GRAVITY * 3
    assert moments == pytest.approx([8000 + 5500, 8000 + 6000 * (1 - 0.035 / 0.08)], rel=2e-3)


def test_an_oscillators_rule_is_in_centimetres(build, records):
    model = build(1, **OSCILLATOR, height=3, pinched={"plastic": 3, "post_capping": 8})
    assert model.spring.hysteresis.deformations[0] == pytest.approx([0.01, 0.04, 0.104, 0.12])
    assert model.demands == ("peak_displacement", "PID-1-1", "PFA-0-1", "PFA-1-1")
    values = model.respond(0.5 * records[0].acceleration, 0.01).values
    assert values[1:3] == pytest.approx([values[0] / 300, 0.2])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (FRAME | {"pinched": BACKBONE}, "needs a shear stick"),
        (FRAME | {"peak_oriented": PEAK, "wall_share": 1}, "a wall has none"),
        (SHEAR | {"peak_oriented": PEAK, "pinched": BACKBONE}, "one rule"),
        (SHEAR | {"peak_oriented": PEAK | {"plastic": 2}}, "0.02 is 2%"),
        (SHEAR | {"peak_oriented": PEAK | {"energy_capacity": 100}}, "γ or λ"),
        (SHEAR | {"peak_oriented": PEAK | {"ultimate": 0.01}}, "yield plus plastic"),
        (SHEAR | {"peak_oriented": PEAK | {"plastic": [0.02, 0.02]}}, "one for each story"),
        (SHEAR | {"peak_oriented": PEAK | {"capping_strength": 1.1}, "hardening": 0.05}, "one of them"),
        (SHEAR, "ductility or ultimate_drift"),
    ],
)
def test_inapplicable_rules_are_rejected(build, keys, message):
    with pytest.raises(InputError, match=message):
        build(3, **keys)


@pytest.mark.parametrize("kind", ["building", "class", "surface"])
def test_demolition_on_the_residual_drift_of_pinched_springs_is_rejected(command, tmp_path, records, kind):
    np.savetxt(tmp_path / "record.txt", records[0].acceleration)
    building = {"format": 1, "im": "PGA", "building": {"stories": 2, "replacement_cost": 1}}
    building["structure"] = SHEAR | {"pinched": BACKBONE}
    if kind == "surface":
        building["ground_motion"] = {"type": "point-source", "region": "western-north-america", "vs30": 620}
        building["surface"] = {"type": "monte-carlo", "magnitudes": [6, 7], "distances": [20, 50], "thresholds": [0.01]}
    else:
        building |= {"records": {"files": "record.txt", "dt": 0.01, "stripes": [0.1]}, "demands": {"type": "analysis"}}
    (tmp_path / "class.toml").write_text(
        'format = 1\n[class]\nid = "C"\ntemplate = "building.toml"\ntype = "fosm"\n' + FEATURE
    )

    def run_check(**demolition):
        (tmp_path / "building.toml").write_text(
            toml_text(building | {"demolition": {"median": 0.01, "beta": 0.3, **demolition}})
        )
        return command.run("check", "class.toml" if kind == "class" else "building.toml")

    for rejected in (run_check(), run_check(type="demand", demand="RID")):
        assert rejected.exit_code
        assert "demolition.yield_drift" in rejected.output
    for accepted in (run_check(yield_drift=0.005), run_check(type="demand", demand="PID")):
        assert not accepted.exit_code, accepted.output
