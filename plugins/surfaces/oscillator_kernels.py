"""Many simple nonlinear oscillators in single precision, one in each lane."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pbee._internal.lanes import Lanes, create_lane_array, view_lanes
from pbee.arrays import Floats, Ints
from pbee.compiled import compiled

_LANES = 32


def compute_peaks(increments: NDArray[Any], starts: Ints, oscillators: Floats) -> NDArray[Any]:
    """Return peak displacements, [motion, oscillator], by central differences with the step as the unit of time.

    `increments` are those of the ground velocity. The rows of `oscillators` are the damping's decay factor on the
    velocity per step, the stiffnesses of a linear, a softening and a yielding spring, and the yield displacement.
    """
    count = oscillators.shape[1]
    group_count = -(-count // _LANES)
    groups = create_lane_array(len(oscillators), group_count, _LANES, dtype=np.float32)
    groups[:] = oscillators[:, np.arange(group_count * _LANES) % count].reshape(groups.shape)
    peaks = create_lane_array(len(starts) - 1, group_count, _LANES, dtype=np.float32)
    _fill_peaks(increments, starts, groups, peaks)
    return peaks.reshape(len(peaks), -1)[:, :count]


@compiled(forceinline=True, fastmath={"nnan", "nsz"})
def _advance(state: tuple[Lanes, ...], increment: float, oscillator: tuple[Lanes, ...]) -> tuple[Lanes, ...]:
    (x, v, slip, peak), (decay, linear, elastic, plastic, limit) = state, oscillator
    v = decay * v - increment - (linear + elastic * limit / (limit + abs(x))) * x - plastic * slip
    return x + v, v, min(max(slip + v, -limit), limit), max(peak, abs(x + v))


@compiled(fastmath={"nnan", "nsz"})
def _fill_peaks(increments: NDArray[Any], starts: Ints, group_rows: NDArray[Any], peak_rows: NDArray[Any]) -> None:
    groups, peaks, last = view_lanes(group_rows, _LANES), view_lanes(peak_rows, _LANES), len(peak_rows) - 1
    for g in range(group_rows.shape[1]):
        oscillator = groups[0, g], groups[1, g], groups[2, g], groups[3, g], groups[4, g]
        zero = 0 * oscillator[0]
        # Each step waits for a division, so two motions take turns.
        for motion in range(0, last + 1, 2):
            other = min(motion + 1, last)
            first, second = (
                increments[starts[motion] : starts[motion + 1]],
                increments[starts[other] : starts[other + 1]],
            )
            first_state = second_state = zero, zero, zero, zero
            for i in range(max(len(first), len(second))):
                if i < len(first):
                    first_state = _advance(first_state, first[i], oscillator)
                if i < len(second):
                    second_state = _advance(second_state, second[i], oscillator)
            peaks[motion, g], peaks[other, g] = first_state[3], second_state[3]


@compiled(fastmath={"reassoc"})
def count_strong_samples(accelerations: Floats, starts: Ints, coda_fraction: float) -> Floats:
    """Return the number of each record's samples before the last `coda_fraction` of its sum of squares."""
    counts = np.empty(len(starts) - 1)
    for motion in range(len(counts)):
        ground, total = accelerations[starts[motion] : starts[motion + 1]], 0.0
        for i in range(len(ground)):
            total += ground[i] * ground[i]
        count, coda = len(ground), 0.0
        while count > 1 and coda + ground[count - 1] * ground[count - 1] < coda_fraction * total:
            count -= 1
            coda += ground[count] * ground[count]
        counts[motion] = count
    return counts


@compiled()
def resample_increments(
    accelerations: Floats, starts: Ints, strides: Floats, scale: float, increments: NDArray[Any], offsets: Ints
) -> None:
    """Write each record's velocity increments over steps of its stride. The velocity is linear between samples."""
    for motion in range(len(strides)):
        ground, stride = accelerations[starts[motion] : starts[motion + 1]], strides[motion]
        i, velocity, previous = 0, ground[0], ground[0]
        for k in range(offsets[motion + 1] - offsets[motion]):
            time = (k + 1) * stride
            while i + 1 < len(ground) and i + 1 <= time:
                i += 1
                velocity += ground[i]
            current = velocity + ground[i + 1] * (time - i) if i + 1 < len(ground) else velocity
            increments[offsets[motion] + k], previous = (current - previous) * scale / stride, current
