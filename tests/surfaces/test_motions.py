"""Simulated ground motions."""

import numpy as np
import pytest

from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.records import Record, intensity_measure, response_spectrum
from pbee.studies.analysis import analyze
from pbee_plugins.motions.modulated import compute_envelope
from pbee_plugins.motions.point_source import PointSource, compute_moment
from pbee_plugins.motions.specific_barrier import SpecificBarrier

EAST = "eastern-north-america"
CM = 980.665


def simulate(model, magnitude, distance, count=200):
    return model.simulate(magnitude, distance, count, np.random.default_rng(5))


@pytest.mark.parametrize(
    ("magnitude", "distance", "corner", "duration", "amplitudes"),
    [
        (5.4, 30, 0.7095, 2.910, [0.3992, 4.021, 4.359, 0.5839]),
        (7.5, 100, 0.0632, 20.815, [22.72, 22.60, 10.15, 0.5075]),
    ],
)
def test_the_western_spectrum_has_its_reference_values(magnitude, distance, corner, duration, amplitudes):
    model = PointSource(vs30=620)
    assert model.compute_corner_frequency(magnitude) == pytest.approx(corner, rel=1e-3)
    assert model.compute_duration(magnitude, distance) == pytest.approx(duration, rel=1e-3)
    assert model.fourier_amplitude([0.2, 1, 5, 20], magnitude, distance) == pytest.approx(amplitudes, rel=1e-3)


def test_the_eastern_path_has_three_segments():
    model = PointSource(region=EAST, q0=1e9)
    source = 1 / model.compute_corner_frequency(6)
    assert [model.compute_duration(6, r) - source for r in (10, 70, 130, 230)] == pytest.approx([0, 9.6, 7.8, 11.8])
    spreading = np.array([model.fourier_amplitude([1], 6, r)[0] for r in (1, 35, 70, 130, 520)])
    assert spreading / spreading[0] == pytest.approx([1, 1 / 35, 1 / 70, 1 / 70, 1 / 140], rel=1e-5)


def test_the_envelope_is_boores():
    s = np.linspace(0, 1, 51)
    assert compute_envelope(51, 0.2, 0.05) == pytest.approx(26.3118 * s**1.25315 * np.exp(-6.26575 * s), abs=1e-4)


@pytest.mark.parametrize(
    "model", [PointSource(), PointSource(region=EAST), SpecificBarrier()], ids=["west", "east", "barrier"]
)
@pytest.mark.parametrize(("magnitude", "distance"), [(5.5, 30), (7, 60)])
def test_motions_have_their_target_spectrum(model, magnitude, distance):
    records = simulate(model, magnitude, distance, 400)
    dt, length = records[0].dt, 2 * len(records[0].acceleration)
    power = np.mean([np.abs(np.fft.rfft(CM * dt * record.acceleration, length)) ** 2 for record in records], axis=0)
    f = np.fft.rfftfreq(length, dt)
    for low in (1, 2, 4, 8, 16):
        band = (f >= low) & (f < 2 * low)
        target = model.fourier_amplitude(f[band], magnitude, distance)
        assert np.sqrt(power[band].sum() / np.square(target).sum()) == pytest.approx(1, abs=0.03)


def test_the_barrier_source_has_its_moment_and_its_plateau():
    model, moment = SpecificBarrier(regime="intra-plate"), compute_moment(6.5)
    low, high = model.compute_source_spectrum(np.array([1e-4, 1e3]), 6.5)
    assert low == pytest.approx(moment * (2 * np.pi * 1e-4) ** 2, rel=1e-5)
    cracks = (np.pi / 4) ** 3 * 9
    radius = (7 * moment / cracks / (16 * 180e6)) ** (1 / 3)
    assert high == pytest.approx(np.sqrt(cracks) * moment / cracks * (1.78 * 3.5e5 / radius) ** 2, rel=1e-4)


def test_added_dispersion_only_scales_each_motion():
    plain, dispersed = (simulate(PointSource(added_dispersion=beta), 5, 20, 1000) for beta in (0, 0.5))
    factors = np.array([b.acceleration[1:] / a.acceleration[1:] for a, b in zip(plain, dispersed, strict=True)])
    assert np.ptp(factors, axis=1).max() < 1e-12
    assert (np.log(factors[:, 0]).mean(), np.log(factors[:, 0]).std()) == pytest.approx((0, 0.5), abs=0.04)


def test_peaks_agree_with_random_vibration_theory():
    """Vanmarcke's peak factor on the target spectrum: no simulation, and no code in common but that spectrum."""
    model, f = PointSource(), np.geomspace(0.02, 100, 4000)
    records, seconds = simulate(model, 7, 60), model.compute_duration(7, 60)
    gain = 1 / np.abs(1 - (f * 0.2) ** 2 + 0.1j * f * 0.2)
    power = 2 * (gain * model.fourier_amplitude(f, 7, 60) / CM) ** 2
    m0, m1, m2 = (np.trapezoid(power * (2 * np.pi * f) ** k, f) for k in range(3))
    x, crossings, width = np.linspace(0.01, 8, 800), seconds * np.sqrt(m2 / m0) / np.pi, (1 - m1**2 / m0 / m2) ** 0.6
    below = -np.expm1(-(x**2) / 2) * np.exp(crossings * np.expm1(-np.sqrt(np.pi / 2) * width * x) / np.expm1(x**2 / 2))
    expected = np.sqrt(m0 / seconds) * np.trapezoid(1 - below, x)
    assert np.mean([response_spectrum(record, 0.2) for record in records]) == pytest.approx(expected, rel=0.08)


@pytest.mark.parametrize(
    ("model", "magnitude", "distance", "code"),
    [
        (PointSource(), 8.5, 250, "motion-magnitude-extrapolated"),
        (PointSource(), 6, 400, "motion-distance-extrapolated"),
        (PointSource(), 7.5, 20, "motion-near-source"),
        (PointSource(region=EAST), 6, 50, "motion-stress-unconfirmed"),
        (SpecificBarrier(), 6, 50, "motion-model-unconfirmed"),
        (PointSource(dt=0.05), 5, 20, "motion-time-step-coarse"),
    ],
)
def test_limits_of_the_model_give_a_warning(model, magnitude, distance, code):
    (warning,) = model.warnings(magnitude, distance)
    assert warning.code == code


def test_confirmed_constants_in_range_give_no_warning():
    assert PointSource().warnings(6, 50) == PointSource(region=EAST, stress=200).warnings(6, 50) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vs30": 760}, "255 to 620"),
        ({"vs30": 310, "region": EAST}, "kappa is missing"),
        ({"spreading": [[40, 0.5]]}, "first distance of 1 km"),
        ({"site": [[2, 1], [1, 1]]}, "rise"),
    ],
)
def test_invalid_constants_are_rejected(keys, message):
    with pytest.raises(InputError, match=message):
        PointSource(**keys)


def test_the_motions_serve_as_records_of_a_building_study():
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1},
        "structure": {"type": "linear", "period": 1},
        "ground_motion": {"type": "specific-barrier"},
        "records": {"magnitude": 6, "distance": 30, "count": 3, "stripes": [0.2]},
    }
    result = analyze(study)
    peaks = [row["peak_displacement"] for row in result.to_dict()["rows"]]
    assert peaks == pytest.approx([0.2 * CM / (2 * np.pi) ** 2] * 3)
    assert find_diagnostics(result.warnings, "motion-model-unconfirmed")


def test_magnitude_and_distance_are_a_vector_measure():
    measure, (record,) = intensity_measure("MR"), simulate(PointSource(), 6, 50, 1)
    assert dict(zip(measure.components, measure.values(record), strict=True)) == {"magnitude": 6, "distance": 50}
    with pytest.raises(InputError, match="does not state"):
        measure.values(Record("bare", 0.01, [0, 1]))
