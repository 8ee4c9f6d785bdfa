"""The sticks against closed forms, scipy and their own energy."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from pbee.errors import InputError
from pbee.records import response_spectrum
from pbee.units import GRAVITY
from pbee_plugins.structures import fishbone_kernel
from pbee_plugins.structures.design import DesignStick
from pbee_plugins.structures.fishbone import FishboneModel
from pbee_plugins.structures.stick import FAILED

INF = float("inf")
SHEAR = {"type": "shear-stick", "mass": 1e5, "height": 3, "stiffness": 1e8, "yield_drift": 0.004}
FISHBONE = {"type": "fishbone", "mass": 1e5, "height": 3, "column_ei": 5e8, "column_yield_moment": 1.5e6}
FISHBONE |= {"beam_stiffness": 1e9, "beam_yield_rotation": 0.002}


@pytest.mark.parametrize("keys", [SHEAR, FISHBONE], ids=["shear", "fishbone"])
@pytest.mark.parametrize("rule", [None, {"plastic": 0.02, "post_capping": 0.08, "energy_capacity": 0.8}], ids=bool)
def test_a_response_does_not_depend_on_the_other_motions_of_its_batch(build, records, keys, rule):
    stick = build(3, **keys, ultimate_drift=0.02, **({"peak_oriented": rule} if rule else {}))
    factors = np.geomspace(0.1, 20, 11)
    motions = [factor * records[i % 8].acceleration[: 800 - 40 * i] for i, factor in enumerate(factors)]
    together, apart = stick.respond_many(motions, 0.01), [stick.respond(motion, 0.01) for motion in motions]
    assert np.array_equal([r.values for r in together], [r.values for r in apart], equal_nan=True)
    assert [r.collapsed for r in together] == [r.collapsed for r in apart]
    assert {r.collapsed for r in together} == {False, True}


def test_a_uniform_shear_sticks_modes(build):
    modes = build(7, **SHEAR, p_delta=False).modes
    angles = (2 * np.arange(1, 8) - 1) * np.pi / 15
    assert modes.periods == pytest.approx(np.pi / np.sqrt(1e3) / np.sin(angles / 2))
    assert modes.shapes[0] == pytest.approx(np.sin(angles[0] * np.arange(1, 8)) / np.sin(7 * angles[0]))
    assert modes.mass_shares.sum() == pytest.approx(1)


@pytest.mark.parametrize(("beams", "factor"), [(0, 3), (1e18, 12)])
def test_a_column_with_a_free_or_fixed_top(build, beams, factor):
    stiffness = factor * 5e8 / 27 - 1e5 * GRAVITY / 3
    assert build(1, **FISHBONE | {"beam_stiffness": beams}).periods == pytest.approx(
        [2 * np.pi * (1e5 / stiffness) ** 0.5]
    )


def test_a_tall_wall_has_a_cantilevers_periods(build):
    periods = build(100, **FISHBONE | {"beam_stiffness": 0, "column_ei": 1e14}, p_delta=False).periods
    roots = np.array([1.87510, 4.69409, 7.85476])
    assert periods[:3] == pytest.approx(2 * np.pi / roots**2 * (100.5 * 3) ** 2 * np.sqrt(1e5 / 3 / 1e14), rel=1e-3)


@pytest.mark.parametrize("keys", [SHEAR, FISHBONE], ids=["shear", "fishbone"])
def test_elastic_response_is_the_sum_of_the_modes(build, records, keys):
    stick, ground = build(5, **keys, time_step=0.0005, damping=0.03, damping_modes=[1, 2]), records[0].acceleration / 20
    times = np.arange(4000) * 0.0025
    shaking = np.interp(times, np.arange(800) * 0.01, ground, right=0)
    omegas, displacements, accelerations = 2 * np.pi / stick.modes.periods, 0, 0
    for omega, shape in zip(omegas, stick.modes.shapes, strict=True):
        viscous = 0.06 * (omegas[0] * omegas[1] + omega**2) / (omegas[0] + omegas[1])
        system = ([[0, 1], [-(omega**2), -viscous]], [[0], [-1]], [[1, 0], [-(omega**2), -viscous]], [[0], [0]])
        displacement, acceleration = signal.lsim(system, shaking, times)[1].T * shape.sum() / (shape @ shape)
        displacements, accelerations = (
            displacements + GRAVITY * np.outer(displacement, shape),
            accelerations + np.outer(acceleration, shape),
        )
    drifts = np.abs(np.diff(displacements, prepend=0)).max(axis=0) / 3
    expected = [*drifts, 0.02, *np.abs(accelerations).max(axis=0), *np.zeros(5)]
    assert stick.respond(ground, 0.01).values == pytest.approx(expected, rel=1e-3, abs=1e-15)


@pytest.mark.parametrize("period", [0.03, 0.3, 3])
def test_oscillators_that_do_not_yield_give_the_spectrum(build, records, period):
    record = records[0]
    expected = 100 * GRAVITY * response_spectrum(record, period, 0.02) * (period / 2 / np.pi) ** 2
    for keys in ({"type": "linear"}, {"type": "bilinear", "yield_strength": 50}):
        response = build(1, **keys, period=period, damping=0.02).respond(record.acceleration, record.dt)
        assert response.values == pytest.approx(expected, rel=2e-3)


def test_a_sudden_load_on_a_plastic_oscillator(build):
    """A load of 3/4 of the strength does the work 3/4·μ = μ − 1/2, so the ductility μ is 2."""
    oscillator = build(1, type="bilinear", period=1, damping=0, yield_strength=0.2, height=2)
    yield_displacement = 0.2 * GRAVITY / (2 * np.pi) ** 2
    response = dict(zip(oscillator.demands, oscillator.respond(np.full(301, 0.15), 0.01).values, strict=True))
    assert response["peak_displacement"] == pytest.approx(200 * yield_displacement, rel=1e-3)
    assert response["PID-1-1"] == pytest.approx(yield_displacement, rel=1e-3)
    assert response["PFA-1-1"] == pytest.approx(0.2)


def test_p_delta_collapse_under_a_sudden_load(build):
    """The load whose work just matches the backbone's where the two meet is 1 − √θ of the yield strength."""
    stick = build(1, **SHEAR | {"stiffness": 2e6, "yield_drift": 0.02}, damping=0, ultimate_drift=1)
    theta = 1e5 * GRAVITY / 3 / 2e6
    critical = (1 - theta**0.5) * 2e6 * 0.06 / 1e5 / GRAVITY
    loads = [
        np.append(np.full(2000, fraction * critical), np.linspace(fraction * critical, 0, 2000))
        for fraction in (0.995, 1.005)
    ]
    assert [stick.respond(load, 0.005).collapsed for load in loads] == [False, True]


@pytest.mark.parametrize("keys", [SHEAR, FISHBONE], ids=["shear", "fishbone"])
def test_residual_drift_is_where_the_building_comes_to_rest(build, records, keys):
    stick, ground = build(4, **keys, hardening=0.03), 2.5 * records[1].acceleration
    rest = stick.history(np.pad(ground, (0, 4000)), 0.01).displacement[-1]
    residuals = stick.respond(ground, 0.01).values[-4:]
    assert residuals.max() > 1e-3
    assert residuals == pytest.approx(np.abs(np.diff(rest, prepend=0)) / 3, abs=1e-8)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    stories=st.integers(1, 12),
    system=st.sampled_from(
        [{"model": "shear-stick"}, {"column_strength": 0.8}, {}, {"wall_share": 0.5}, {"wall_share": 1}]
    ),
    hardening=st.sampled_from([0, 0.05]),
    damping=st.sampled_from([0, 0.05]),
    weak=st.sampled_from([0.5, 1]),
    factor=st.floats(1, 6),
)
def test_energy_balances_far_beyond_yield(records, stories, system, hardening, damping, weak, factor):
    keys = {"hardening": hardening, "damping": damping, "weak_story": weak, "period": 0.2 + 0.1 * stories}
    stick = DesignStick(design_base_shear=0.05, overstrength=2, ultimate_drift=0.2, **keys, **system).build(stories)
    history = stick.history(factor * records[2].acceleration, 0.01)
    assert history.response.converged
    assert history.energy["plastic"][-1] > 0
    assert history.energy_error < 0.005


def test_a_pushover_of_one_story_with_p_delta(build):
    curve = build(1, **SHEAR, hardening=0.02, ultimate_drift=0.05).pushover()
    spring = 3e8 * np.minimum(curve.roof_drift, 0.004 + 0.02 * (curve.roof_drift - 0.004))
    assert curve.base_shear == pytest.approx(spring / 1e5 / GRAVITY - curve.roof_drift, abs=1e-7)
    assert (curve.roof_drift[-1], curve.ending) == (pytest.approx(0.05), "ultimate drift")


def test_a_pushover_ends_where_p_delta_exhausts_the_strength(build):
    curve = build(1, **SHEAR | {"stiffness": 1e7}, ultimate_drift=0.2).pushover()
    assert (curve.roof_drift[-1], curve.ending) == (pytest.approx(1.2e5 / 1e5 / GRAVITY), "no strength")


@pytest.mark.parametrize("columns", [0.5e6, [3e6, 9e6, 9e6]], ids=["first story", "beams"])
def test_a_pushover_reaches_the_mechanisms_strength(build, columns):
    stick = build(3, **FISHBONE | {"column_yield_moment": columns}, p_delta=False)
    shape = stick.modes.shapes[0]
    shear = 2 * 0.5e6 / 3 if columns == 0.5e6 else (3e6 + 3 * 2e6) * shape.sum() / (shape @ [3, 6, 9])
    assert stick.pushover().base_shear[-1] == pytest.approx(shear / 3e5 / GRAVITY, rel=1e-5)


@pytest.mark.parametrize("keys", [SHEAR, FISHBONE], ids=["shear", "fishbone"])
def test_eccentricity_divides_every_deformation(build, records, keys):
    regular, twisted = build(3, **keys), build(3, **keys, eccentricity=0.1)
    assert twisted.periods == regular.periods
    assert twisted.ultimate_drift == pytest.approx(regular.ultimate_drift / 1.3)
    ground = 3 * records[0].acceleration
    assert 1.3 * twisted.respond(ground / 1.3, 0.01).values == pytest.approx(regular.respond(ground, 0.01).values)


@pytest.mark.parametrize("keys", [SHEAR, FISHBONE], ids=["shear", "fishbone"])
def test_collapse_is_a_drift_beyond_the_cap(build, records, keys):
    ground = 2 * records[0].acceleration
    drifts = build(3, **keys).respond(ground, 0.01).values[:3]
    for fraction in (0.999, 1.001):
        response = build(3, **keys, ultimate_drift=[INF, fraction * drifts[1], INF]).respond(ground, 0.01)
        assert (response.collapsed, response.converged, np.isnan(response.values).all()) == (
            fraction < 1,
            True,
            fraction < 1,
        )


@pytest.mark.parametrize("failures", [2, 9])
def test_a_failed_solver_is_retried_with_smaller_steps_and_never_collapses(build, records, monkeypatch, failures):
    stick, steps, integrate = build(3, **FISHBONE), [], fishbone_kernel.integrate

    def integrate_with_failures(ground, sample_counts, step, *rest):
        steps.append(step)
        step_count, statuses = integrate(ground, sample_counts, step, *rest), rest[-4]
        if len(steps) <= failures:
            statuses[-1] = FAILED
        return step_count

    monkeypatch.setattr(fishbone_kernel, "integrate", integrate_with_failures)
    other, response = stick.respond_many([records[1].acceleration, records[0].acceleration], 0.01)
    monkeypatch.undo()
    assert np.array_equal(other.values, stick.respond(records[1].acceleration, 0.01).values)
    assert steps == [steps[0] / 2**i for i in range(min(failures + 1, 5))]
    assert (response.converged, response.collapsed) == (failures == 2, False)
    if response.converged:
        finer: FishboneModel = attrs.evolve(stick, time_step=steps[-1])
        assert response.values == pytest.approx(finer.respond(records[0].acceleration, 0.01).values)


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        ({"stiffness": [1e8, 1e8]}, "stiffness = 2 values: expected one number, or 3"),
        ({"stiffness": 1e5}, "buckles under its own weight"),
        ({"yield_drift": 0.5}, "0.02 is 2%"),
        ({"ultimate_drift": 4}, "0.02 is 2%"),
        ({"damping": 5}, "damping = 5"),
        ({"damping_modes": [1, 4]}, "modes up to 3"),
        ({"mass": 1e-6}, "first period is"),
        ({"stiffness": [1e8, 1e19, 1e8]}, "expected at most 20,000,000"),
    ],
)
def test_invalid_options_are_rejected(build, records, change, pattern):
    with pytest.raises(InputError, match=pattern):
        build(3, **SHEAR | change).respond(records[0].acceleration, 0.01)


def test_tonnes_for_kilograms_warn(build):
    assert build(10, **SHEAR).warnings == ()
    assert build(10, **SHEAR | {"mass": 100}).warnings[0].code == "period-implausible"
