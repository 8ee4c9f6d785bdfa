"""Response spectra, against scipy and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from pbee.errors import InputError
from pbee.records import Record, response_spectra, response_spectrum, rotated_spectrum


def build_noise(seed, samples=300, dt=0.01):
    values = np.random.default_rng(seed).standard_normal(samples) * np.sin(np.linspace(0, np.pi, samples)) ** 2
    return Record("noise", dt, 0.1 * values)


def compute_history(record, period, damping, points=400):
    """Return scipy's exact response on a fine grid, with a cycle of free vibration."""
    substeps, omega = max(10, int(points * record.dt / period)), 2 * np.pi / period
    samples = np.append(record.acceleration, np.zeros(int(period / record.dt) + 1))
    ground = np.interp(np.arange((len(samples) - 1) * substeps + 1) / substeps, np.arange(len(samples)), samples)
    system = ([omega**2], [1, 2 * damping * omega, omega**2])
    numerator, denominator, _ = signal.cont2discrete(system, record.dt / substeps, "foh")
    return signal.lfilter(numerator.ravel(), denominator, ground)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(np.log(0.004), np.log(8)), st.sampled_from([0, 0.02, 0.05, 0.3, 0.9]))
def test_against_scipy_from_below_the_time_step_upwards(seed, log_period, damping):
    record, period = build_noise(seed), np.exp(log_period)
    expected = np.abs(compute_history(record, period, damping)).max()
    assert response_spectrum(record, period, damping)[0] == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize("damping", [0, 0.05, 0.5])
def test_a_sudden_constant_load_overshoots_between_samples(damping):
    spectrum = response_spectrum(Record("step", 0.02, np.ones(200)), [0.007, 0.02, 0.033, 0.5], damping)
    assert spectrum == pytest.approx(1 + np.exp(-np.pi * damping / np.sqrt(1 - damping**2)), rel=1e-4)


def test_a_short_pulse_peaks_after_the_record():
    periods = np.array([1.0, 30, 1000])
    spectrum = response_spectrum(Record("pulse", 0.001, np.ones(101)), periods, 0)
    assert spectrum == pytest.approx(2 * np.sin(np.pi * 0.1 / periods), rel=1e-9)


def test_a_rigid_oscillator_follows_the_ground():
    record = build_noise(1)
    assert response_spectrum(record, [0, 1e-6, 1e-5]) == pytest.approx(np.abs(record.acceleration).max(), rel=1e-3)


def test_a_period_does_not_depend_on_its_neighbours():
    periods = np.geomspace(0.01, 5, 300)
    expected = [response_spectrum(build_noise(2), period)[0] for period in periods]
    assert response_spectrum(build_noise(2), periods) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("period", [0.015, 0.2, 3.0])
def test_rotd_against_rotating_every_point(period):
    first, second, angles = build_noise(3), build_noise(4), np.radians(np.arange(180))
    x, y = compute_history(first, period, 0.05, 200), compute_history(second, period, 0.05, 200)
    peaks = [np.abs(x * np.cos(angle) + y * np.sin(angle)).max() for angle in angles]
    for percentile in (0, 50, 100):
        actual = rotated_spectrum(first, second, period, percentile=percentile)[0]
        assert actual == pytest.approx(np.percentile(peaks, percentile), rel=1e-3)


def test_rotd50_of_shaking_along_one_line():
    record, zero = build_noise(5), Record("still", 0.01, np.zeros(250))
    expected = response_spectrum(record, [0, 0.5]) / np.sqrt(2)
    assert rotated_spectrum(record, zero, [0, 0.5]) == pytest.approx(expected, rel=1e-3)


def test_invalid_arguments_are_rejected():
    for periods, damping, message in [(-1, 0.05, "period = -1"), (np.nan, 0.05, "period = nan"), (1, 5, "damping = 5")]:
        with pytest.raises(InputError, match=message):
            response_spectrum(build_noise(1), periods, damping)
    with pytest.raises(InputError, match="time steps"):
        rotated_spectrum(build_noise(1), build_noise(2, dt=0.02), 1)
    for dt, values, message in [(0, [1, 2], "dt = 0"), (0.01, [1], "1 samples"), (0.01, [1, np.nan], "sample 2")]:
        with pytest.raises(InputError, match=message):
            Record("bad", dt, values)


def test_records_of_any_length_and_step_have_the_same_spectra_together_as_alone():
    rows = np.random.default_rng(0).normal(0, 0.1, (3, 333))
    records = [*Record.many(["a", "b", "c"], 0.01, rows, {"magnitude": 6}), Record("d", 0.02, rows[0, :65])]
    assert [(record.name, record.acceleration[5]) for record in records[:3]] == list(
        zip("abc", rows[:, 5], strict=True)
    )
    periods = [0, *np.geomspace(0.02, 4, 35)]
    expected = [[response_spectrum(record, period)[0] for period in periods] for record in records]
    assert response_spectra(records, periods) == pytest.approx(np.array(expected), rel=1e-12)
    rows[1, 7] = np.nan
    with pytest.raises(InputError, match="b: sample 8 is nan"):
        Record.many(["a", "b", "c"], 0.01, rows, {})
