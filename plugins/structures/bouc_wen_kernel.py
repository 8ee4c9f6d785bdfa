"""Fourth-order Runge-Kutta for the Bouc-Wen oscillator, with one motion in each lane."""

import numpy as np

from pbee._internal.lanes import Lanes, LaneView, create_lane_array, select_lane, view_lanes
from pbee.arrays import Floats, Ints
from pbee.compiled import compiled

_LANES = 16
# The motions are transposed in tiles of this many samples, which fit in the fastest cache.
_TILE_SIZE = 64
_X, _V, _W, _PEAK, _SPEED, _LOAD, _RISE = range(7)

Constants = tuple[float, float, float, float, float, float]

_inlined = compiled(forceinline=True, fastmath={"contract"})


@_inlined
def _compute_rates(
    x: Lanes, v: Lanes, w: Lanes, load: Lanes, constants: Constants, n: float | None
) -> tuple[Lanes, Lanes]:
    """Return the derivatives of velocity and of w. An `n` of None is 1."""
    viscosity, linear, hysteretic, alpha, beta, gamma = constants
    softening = alpha * abs(v) * w + beta * v * abs(w)
    if n is not None:
        softening *= abs(w) if n == 2 else abs(w) ** (n - 1)
    return load - viscosity * v - linear * x - hysteretic * w, gamma * v - softening


@_inlined
def _advance(state: LaneView, h: float, constants: Constants, n: float | None) -> None:
    x, v, w, load, rise = state[_X], state[_V], state[_W], state[_LOAD], state[_RISE]
    half = h / 2
    a1, r1 = _compute_rates(x, v, w, load, constants, n)
    v2 = v + half * a1
    a2, r2 = _compute_rates(x + half * v, v2, w + half * r1, load + 0.5 * rise, constants, n)
    v3 = v + half * a2
    a3, r3 = _compute_rates(x + half * v2, v3, w + half * r2, load + 0.5 * rise, constants, n)
    v4 = v + h * a3
    a4, r4 = _compute_rates(x + h * v3, v4, w + h * r3, load + rise, constants, n)
    x += h / 6 * (v + 2 * (v2 + v3) + v4)
    state[_X], state[_V] = x, v + h / 6 * (a1 + 2 * (a2 + a3) + a4)
    state[_W], state[_LOAD] = w + h / 6 * (r1 + 2 * (r2 + r3) + r4), load + rise
    state[_PEAK], state[_SPEED] = max(state[_PEAK], abs(x)), max(state[_SPEED], abs(v))


def compute_peaks(
    ground: Floats, rows: Ints, dt: float, substeps: int, free_steps: int, constants: Constants, n: float, unit: float
) -> Floats:
    """Return the peak displacements and velocities [2, row] under `rows` of `ground`, or NaN after divergence.

    `unit` converts `ground` to the oscillator's unit.
    """
    peaks, loads, state = (
        np.empty((2, len(rows))),
        create_lane_array(ground.shape[1], _LANES),
        create_lane_array(7, _LANES),
    )
    _fill_peaks(
        ground, rows, unit, dt / substeps, substeps, free_steps, constants, None if n == 1 else n, loads, state, peaks
    )
    return peaks


@compiled(fastmath={"contract"})
def _fill_peaks(
    ground: Floats,
    rows: Ints,
    unit: float,
    h: float,
    substeps: int,
    free_steps: int,
    constants: Constants,
    n: float | None,
    load_rows: Floats,
    state_rows: Floats,
    peaks: Floats,
) -> None:
    loads, state, steps = view_lanes(load_rows, _LANES), view_lanes(state_rows, _LANES), ground.shape[1] - 1
    for first in range(0, len(rows), _LANES):
        lane_count = min(_LANES, len(rows) - first)
        for tile in range(0, steps + 1, _TILE_SIZE):
            for lane in range(lane_count):
                row, column = np.uint64(rows[first + lane]), select_lane(loads, lane)
                for i in range(tile, min(tile + _TILE_SIZE, steps + 1)):
                    column[i] = ground[row, np.uint64(i)]
        for k in range(len(state_rows)):
            state[k] = 0
        for i in range(steps + free_steps):
            start, end = (loads[i], loads[i + 1]) if i < steps else (0 * loads[0], 0 * loads[0])
            state[_LOAD], state[_RISE] = -unit * start, (start - end) * (unit / substeps)
            for _ in range(substeps):
                if n is None:
                    _advance(state, h, constants, None)
                else:
                    # Lanes have no power function.
                    for lane in range(lane_count):
                        _advance(select_lane(state, lane), h, constants, n)
        for lane in range(lane_count):
            final = select_lane(state, lane)
            nan_flag = 0 * (final[_X] + final[_V] + final[_W])
            peaks[0, first + lane], peaks[1, first + lane] = final[_PEAK] + nan_flag, final[_SPEED] + nan_flag
