"""A linear oscillator under a piecewise-linear record, integrated exactly.

Time is in radians of the oscillator. The complex state q obeys q' = λq + a, with λ = −ζ + i√(1 − ζ²), and the
pseudo-acceleration is −Im q / Im λ.
"""

import math

import numpy as np

from pbee._internal.lanes import LaneView, create_lane_array, select_lane, view_lanes
from pbee.arrays import Floats, Ints
from pbee.compiled import borrow, compiled

_BLOCK_SIZE, _LANES = 32, 16
# The columns of a block: Re q and Im q at its start, the largest |Im q| at its samples, and the largest |a|.
_REAL, _IMAG, _PEAK, _PGA = range(4)
# The rows of the factors: those of a step and of a substep, each three complex numbers, and then these.
_STEP, _SUBSTEP, _ANGLE, _MAX_SAMPLE = 0, 6, 12, 13
_SUBSTEP_ANGLE = 0.02
_MAX_SUBSTEPS = 2000


@compiled()
def _compute_step_factors(root: complex, angle: float) -> tuple[complex, complex, complex]:
    """Return the factors on q, and on the acceleration at the start and the end, over one step."""
    z = root * angle
    if angle < 0.5:
        # The closed form cancels at long periods.
        ramp = 1 + 0j
        for k in range(16, 2, -1):
            ramp = 1 + ramp * z / k
        ramp /= 2
    else:
        ramp = (np.exp(z) - 1 - z) / (z * z)
    level = 1 + z * ramp
    return 1 + z * level, angle * (level - ramp), angle * ramp


def compute_peaks(samples: Floats, starts: Ints, angles: Floats, damping: float) -> Floats:
    """Return the peak pseudo-acceleration, free vibration included, at step `angles` ω·dt [record, period]."""
    block_count = int(np.diff(starts).max(initial=0)) // _BLOCK_SIZE + 2
    peaks, root = np.empty(angles.shape), complex(-damping, math.sqrt(1 - damping * damping))
    factors, blocks = create_lane_array(_MAX_SAMPLE + 1, _LANES), create_lane_array(block_count, _PGA + 1, _LANES)
    _fill_peaks(samples, starts, angles, root, factors, blocks, peaks)
    return peaks


@compiled()
def _fill_peaks(
    samples: Floats, starts: Ints, angles: Floats, root: complex, factor_rows: Floats, block_rows: Floats, peaks: Floats
) -> None:
    """Fill `peaks`, for `_LANES` periods at a time."""
    factors, blocks = view_lanes(factor_rows, _LANES), view_lanes(block_rows, _LANES)
    for first in range(0, angles.shape[1], _LANES):
        lane_count = min(_LANES, angles.shape[1] - first)
        for k in range(len(angles)):
            acceleration = borrow(samples)[starts[k] : starts[k + 1]]
            for lane in range(lane_count):
                if angles[k, first + lane] != factor_rows[_ANGLE, lane]:
                    _store_factors(select_lane(factors, lane), root, angles[k, first + lane])
            block_count = _integrate_blocks(acceleration, factors, blocks)
            for lane in range(lane_count):
                peak = _refine_peak(
                    acceleration, select_lane(factors, lane), select_lane(blocks, lane), block_count, root
                )
                peaks[k, first + lane] = peak / root.imag


@compiled(forceinline=True)
def _count_substeps(angle: float) -> int:
    return int(min(_MAX_SUBSTEPS, 4 + angle / _SUBSTEP_ANGLE))


@compiled()
def _store_factors(factors: LaneView, root: complex, angle: float) -> None:
    for row, step in ((_STEP, angle), (_SUBSTEP, angle / _count_substeps(angle))):
        for k, factor in enumerate(_compute_step_factors(root, step)):
            factors[row + 2 * k], factors[row + 2 * k + 1] = factor.real, factor.imag
    factors[_ANGLE] = angle


@compiled(forceinline=True)
def _load_factors(factors: LaneView, row: int) -> tuple[complex, complex, complex]:
    decay, first = complex(factors[row], factors[row + 1]), complex(factors[row + 2], factors[row + 3])
    return decay, first, complex(factors[row + 4], factors[row + 5])


@compiled(fastmath={"contract", "nnan", "nsz"})
def _integrate_blocks(acceleration: Floats, factors: LaneView, blocks: LaneView) -> int:
    """Fill `blocks` for one period in each lane, and return their count. One more row holds the final state."""
    steps, decay_real, decay_imag = len(acceleration) - 1, factors[0], factors[1]
    first_real, first_imag, last_real, last_imag = factors[2], factors[3], factors[4], factors[5]
    block_count, x, y, max_sample = (steps + _BLOCK_SIZE - 1) // _BLOCK_SIZE, 0.0, 0.0, 0.0
    for block in range(block_count):
        values = acceleration[block * _BLOCK_SIZE : (block + 1) * _BLOCK_SIZE + 1]
        blocks[block, _REAL], blocks[block, _IMAG], peak, end = x, y, abs(y), values[0]
        pga = abs(end)
        for i in range(1, len(values)):
            start, end = end, values[i]
            real = first_real * start + last_real * end + decay_real * x - decay_imag * y
            x, y = real, first_imag * start + last_imag * end + decay_imag * x + decay_real * y
            peak, pga = max(peak, abs(y)), max(pga, abs(end))
        blocks[block, _PEAK], blocks[block, _PGA], max_sample = peak, pga, max(max_sample, peak)
    blocks[block_count, _REAL], blocks[block_count, _IMAG], factors[_MAX_SAMPLE] = x, y, max_sample
    return block_count


@compiled(fastmath={"contract", "nnan", "nsz"})
def _refine_peak(acceleration: Floats, factors: LaneView, blocks: LaneView, block_count: int, root: complex) -> float:
    """Return one period's largest |Im q| at any time. Only the steps that could hold it are subdivided."""
    peak, angle = factors[_MAX_SAMPLE], factors[_ANGLE]
    substeps, per_angle = _count_substeps(angle), 1 / angle
    decay, first, last = _load_factors(factors, _STEP)
    fine_decay, fine_first, fine_last = _load_factors(factors, _SUBSTEP)
    # A curve leaves its chord by at most an eighth of its curvature times the step squared.
    chord_error, inverse = angle * angle / 8, root.conjugate()
    margin = chord_error * (1 - 2 * root.real * angle)
    for block in range(block_count):
        # A step can hold the peak only if |Im q| exceeds this at one of its ends.
        min_end = peak * (1 - margin) - margin * root.imag * blocks[block, _PGA]
        if blocks[block, _PEAK] <= min_end:
            continue
        q = complex(blocks[block, _REAL], blocks[block, _IMAG])
        for i in range(block * _BLOCK_SIZE, min(len(acceleration) - 1, (block + 1) * _BLOCK_SIZE)):
            start, rise = acceleration[i], acceleration[i + 1] - acceleration[i]
            next_q = decay * q + (first * start + last * acceleration[i + 1])
            if max(abs(q.imag), abs(next_q.imag)) <= min_end:
                q = next_q
                continue
            forced = -(start + rise * per_angle * inverse) * inverse
            free = abs(q.real - forced.real) + abs(q.imag - forced.imag)
            chord_bound = max(abs(q.imag), abs(next_q.imag)) + chord_error * free
            sum_bound = max(abs(forced.imag), abs(forced.imag - rise * inverse.imag)) + free
            if min(chord_bound, sum_bound) > peak:
                rise /= substeps
                for k in range(substeps):
                    q = fine_decay * q + (fine_first * (start + k * rise) + fine_last * (start + (k + 1) * rise))
                    peak = max(peak, abs(q.imag))
            q = next_q
    final = complex(blocks[block_count, _REAL], blocks[block_count, _IMAG])
    if abs(final.real) + abs(final.imag) <= peak:
        return peak
    velocity = root * final
    first_turn = (-math.atan2(velocity.imag, velocity.real) % math.pi) / root.imag
    return max(peak, abs((final * np.exp(root * first_turn)).imag))


@compiled()
def compute_history(acceleration: Floats, angle: float, damping: float, substeps: int, free_steps: int) -> Floats:
    """Return the pseudo-acceleration at every substep, then at `free_steps` points over a cycle of free vibration."""
    root = complex(-damping, np.sqrt(1 - damping * damping))
    decay, first, last = _compute_step_factors(root, angle / substeps)
    forced_steps = (len(acceleration) - 1) * substeps
    response, q = np.zeros(forced_steps + free_steps + 1), 0j
    for i in range(len(acceleration) - 1):
        start, rise = acceleration[i], (acceleration[i + 1] - acceleration[i]) / substeps
        for k in range(substeps):
            q = decay * q + first * (start + k * rise) + last * (start + (k + 1) * rise)
            response[i * substeps + k + 1] = -q.imag / root.imag
    decay = _compute_step_factors(root, 2 * np.pi / free_steps)[0]
    for k in range(free_steps):
        q *= decay
        response[forced_steps + k + 1] = -q.imag / root.imag
    return response
