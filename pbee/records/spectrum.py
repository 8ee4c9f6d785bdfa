"""Elastic response spectra."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.records.record import Record, end_to_end

_MIN_PERIOD, _MAX_PERIOD = 1e-6, 1e3
_PERIOD_BATCH_SIZE = 128
# The sampling of a response history: radians of the oscillator a substep, and the limits on their count.
_SUBSTEP_ANGLE = 0.05
_MAX_SUBSTEPS, _MAX_HISTORY_LENGTH = 128, 10_000_000
_FREE_VIBRATION_STEPS = 180
_POINT_BATCH_SIZE = 4096


def response_spectrum(record: Record, periods: ArrayLike, damping: float = 0.05) -> Floats:
    """Return the pseudo-acceleration in g at each period in seconds; a period of 0 gives PGA.

    The integration is exact for a record that is linear between samples, and finds peaks between them.
    """
    return np.asarray(response_spectra([record], periods, damping)[0])


def response_spectra(records: Sequence[Record], periods: ArrayLike, damping: float = 0.05) -> Floats:
    """Return the `response_spectrum` of each record in g, as [record, period]."""
    from pbee.records.oscillator import compute_peaks

    periods = _validate_periods(periods, damping)
    spectra, steps = np.empty((len(records), len(periods))), np.array([record.dt for record in records])
    if not periods.all():
        spectra[:, periods == 0] = np.reshape([np.abs(record.acceleration).max() for record in records], (-1, 1))
    (samples, starts), flexible = end_to_end(records), np.flatnonzero(periods)
    for start in range(0, len(flexible), _PERIOD_BATCH_SIZE):
        batch = flexible[start : start + _PERIOD_BATCH_SIZE]
        spectra[:, batch] = compute_peaks(samples, starts, 2 * np.pi * steps[:, None] / periods[batch], float(damping))
    return spectra


def rotated_spectrum(
    first: Record, second: Record, periods: ArrayLike, damping: float = 0.05, percentile: float = 50
) -> Floats:
    """Return a `percentile` over all directions of a pair's pseudo-acceleration in g: RotD50 by default."""
    from pbee.records.oscillator import compute_history

    periods = _validate_periods(periods, damping)
    if not 0 <= percentile <= 100:
        raise InputError(f"percentile = {percentile}: expected a number from 0 to 100")
    if not math.isclose(first.dt, second.dt, rel_tol=1e-6):
        raise InputError(
            f"{first.name} and {second.name} have time steps of {first.dt:g} and {second.dt:g} s; "
            "expected the two components of one recording"
        )
    steps = max(len(first.acceleration), len(second.acceleration))
    accelerations = [np.pad(record.acceleration, (0, steps - len(record.acceleration))) for record in (first, second)]
    spectrum = np.zeros(len(periods))
    for i, period in enumerate(periods):
        responses = accelerations
        if period:
            angle = 2 * np.pi * first.dt / period
            substeps = min(math.ceil(angle / _SUBSTEP_ANGLE), _MAX_SUBSTEPS, _MAX_HISTORY_LENGTH // steps)
            responses = [
                compute_history(acceleration, angle, float(damping), substeps, _FREE_VIBRATION_STEPS)
                for acceleration in accelerations
            ]
        spectrum[i] = np.percentile(_compute_directional_peaks(*responses), percentile)
    return spectrum


def _compute_directional_peaks(x: Floats, y: Floats) -> Floats:
    angles = np.radians(np.arange(180))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    # A point nearer the origin than the smallest peak is the peak of no direction. A few extremes bound that peak.
    extremes = [np.abs(series).argmax() for series in (x, y, x + y, x - y)]
    peaks = np.abs(directions @ [x[extremes], y[extremes]]).max(axis=1)
    is_candidate = x * x + y * y > peaks.min() ** 2
    points = np.array([x[is_candidate], y[is_candidate]])
    for start in range(0, points.shape[1], _POINT_BATCH_SIZE):
        peaks = np.maximum(peaks, np.abs(directions @ points[:, start : start + _POINT_BATCH_SIZE]).max(axis=1))
    return peaks


def _validate_periods(periods: ArrayLike, damping: float) -> Floats:
    values = np.asarray(periods, dtype=float).ravel()
    if invalid := [period for period in values.tolist() if period and not _MIN_PERIOD <= period <= _MAX_PERIOD]:
        raise InputError(f"period = {invalid[0]:g}: expected 0, or {_MIN_PERIOD:g} to {_MAX_PERIOD:g} s")
    if not 0 <= damping < 1:
        raise InputError(f"damping = {damping}: expected a ratio of at least 0 and below 1, such as 0.05")
    return values
