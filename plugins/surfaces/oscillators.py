"""A family of inexpensive proxies for a structure's response.

A member is a point in the unit cube. It combines a nonlinear oscillator, for the first mode, with one elastic spectral
ordinate, for a higher mode. Its strength is relative to the motions, so one family suits any structure and any unit.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import batched

import attrs
import numpy as np
from numpy.typing import NDArray

from pbee.arrays import Floats, Ints
from pbee.records import Record, end_to_end, response_spectra

DIMENSIONS = 7

_MIN_PERIOD_RATIO, _MAX_PERIOD_RATIO = 0.35, 2.8
_STEPS_PER_PERIOD = 60
_HIGHER_COUNT, _FIRST_COUNT = 8, 8
_FIRST_PERIOD_RATIOS = np.geomspace(_MIN_PERIOD_RATIO, _MAX_PERIOD_RATIO, _FIRST_COUNT)
_RECORD_BATCH_SIZE = 64
# The end of a record that holds this fraction of its Arias intensity sets no peak, and is not integrated.
_CODA_FRACTION = 0.01
_TINY = 1e-30

Increments = tuple[NDArray[np.float32], Ints]
"""The velocity increments of several motions, concatenated, and the index where each motion starts."""


def list_periods(period: float) -> Floats:
    """Return the periods of higher modes, then those that the first mode may take as it stiffens or softens."""
    higher = np.geomspace(min(0.03, period / 20), _MIN_PERIOD_RATIO * period, _HIGHER_COUNT, endpoint=False)
    return np.concatenate([higher, _FIRST_PERIOD_RATIOS * period])


def batch_records(records: Iterable[Record]) -> Iterator[list[Record]]:
    return map(list, batched(records, _RECORD_BATCH_SIZE, strict=False))


def compute_log_spectra(records: Iterable[Record], period: float) -> Floats:
    periods = list_periods(period)
    return np.log(np.vstack([response_spectra(group, periods) for group in batch_records(records)]) + _TINY)


def compute_strength(spectra: Floats) -> Floats:
    """Return a weighted mean of each log spectrum: 80% from 0.6 to 2 first periods, and 20% over higher modes."""
    first_mode, higher_modes = spectra[:, _HIGHER_COUNT + 2 : -1], spectra[:, :_HIGHER_COUNT]
    return np.asarray(0.8 * first_mode.mean(axis=1) + 0.2 * higher_modes.mean(axis=1))


@attrs.frozen(eq=False)
class ProxyFamily:
    """`period` is the structure's first, and `spectrum` the motions' mean log SA at `list_periods(period)`."""

    period: float
    spectrum: Floats

    def resample(self, records: Sequence[Record]) -> Increments:
        """Return the records' velocity increments over the family's steps, to a period after the strong motion."""
        from pbee_plugins.surfaces.oscillator_kernels import count_strong_samples, resample_increments

        step = self.period / _STEPS_PER_PERIOD
        (samples, offsets), strides = end_to_end(records), np.array([step / record.dt for record in records])
        counts = np.ceil((count_strong_samples(samples, offsets, _CODA_FRACTION) - 1) / strides) + _STEPS_PER_PERIOD - 1
        starts = np.cumsum([0, *counts.tolist()], dtype=np.int64)
        increments = np.empty(starts[-1], dtype=np.float32)
        resample_increments(samples, offsets, strides, math.exp(-self.spectrum[_HIGHER_COUNT]), increments, starts)
        return increments, starts

    def compute_log_responses(self, members: Floats, motions: Iterable[Increments], spectra: Floats) -> Floats:
        """Return [motion, member], relative to the typical response. `spectra` has a log spectrum per motion."""
        from pbee_plugins.surfaces.oscillator_kernels import compute_peaks

        tuning, damping, softening, hardening, yielding, mode, fraction = members.T
        # The period is the secant one at the typical displacement, so that it means the same at any ductility.
        periods = _interpolate_geometric(_MIN_PERIOD_RATIO, _MAX_PERIOD_RATIO, tuning)
        angle = 2 * np.pi / (periods * _STEPS_PER_PERIOD)
        level = np.interp(np.log(periods), np.log(_FIRST_PERIOD_RATIOS), self.spectrum[_HIGHER_COUNT:])
        typical = np.exp(level - self.spectrum[_HIGHER_COUNT]) / angle**2
        ductility, linear = _interpolate_geometric(0.1, 8, softening), 0.02 + 0.3 * hardening
        plastic = (1 - linear) * np.clip(2 * yielding - 0.5, 0, 1)
        elastic = 1 - linear - plastic
        stiffness = angle**2 / (linear + elastic / (1 + ductility) + plastic / np.maximum(ductility, 1))
        decay = np.exp(-2 * _interpolate_geometric(0.008, 0.15, damping) * angle)
        oscillators = np.array([decay, *(stiffness * [linear, elastic, plastic]), typical / ductility])

        first = np.vstack([compute_peaks(*increments, oscillators) for increments in motions]) / typical
        ordinate = np.minimum(mode * (_HIGHER_COUNT + 1), _HIGHER_COUNT).astype(int)
        higher = np.exp(spectra - self.spectrum)[:, ordinate]
        weight = np.clip(2.2 * fraction - 1, 0, 1)
        return np.log((1 - weight) * first**2 + weight * higher**2 + _TINY) / 2


def _interpolate_geometric(low: float, high: float, fraction: Floats) -> Floats:
    return low * (high / low) ** fraction
