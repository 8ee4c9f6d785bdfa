"""The kernel of the uncertainty: the severity of each demand vector, summed and binned for each sample."""

import math

import numpy as np

from pbee._internal.lanes import view_lanes
from pbee.arrays import Bools, Floats, Ints
from pbee.loss.vector_math import Singles, maximum, minimum, vectorized

BIN_COUNT, BIN_WIDTH = 64, 0.25
"""The bins of log severity, downward from each channel's maximum."""
COLLAPSED, REPLACED, REPAIRED = range(3)
GRID_SIZE = 256
LANE_COUNT = 8
"""Channels are padded to blocks of this many."""
# The bits of a single-precision number are within 0.06 of linear in its logarithm, and the bins need no more.
_BINS_PER_BIT = math.log(2) / 2**23 / BIN_WIDTH


@vectorized
def shift_tables(tables: Singles, drivers: Ints, shifts: Floats, out: Singles) -> None:
    """Add `tables` [pair * grid, block, lane] to `out` [driver * grid, block, lane], each moved by its `shifts`."""
    source, target = view_lanes(tables, LANE_COUNT), view_lanes(out, LANE_COUNT)
    for pair in range(len(drivers)):
        for index in range(GRID_SIZE):
            position = minimum(maximum(index - shifts[pair], 0.0), GRID_SIZE - 1.001)
            row, fraction = pair * GRID_SIZE + int(position), position - int(position)
            for block in range(tables.shape[1]):
                value = source[row, block] + fraction * (source[row + 1, block] - source[row, block])
                target[drivers[pair] * GRID_SIZE + index, block] += value


@vectorized
def accumulate_severities(
    tables: Singles,
    positions: Singles,
    weights: Floats,
    p_demolition: Floats,
    total_loss_cost: float,
    max_bits: np.ndarray,
    counts_if_replaced: Bools,
    severities: Singles,
    bits: np.ndarray,
    outcomes: Floats,
    sums: Floats,
    histograms: Floats,
) -> None:
    """Add to `outcomes` [sample, case, outcome], `sums` [sample, case, measure], `histograms` [sample, measure, bin].

    `tables` is the result of `shift_tables`, and `positions` [driver, sample, case, point] are in steps of its grid.
    `weights` and `p_demolition` are [sample, case, point]. `severities` [1, block, lane] is scratch space, and `bits` a
    flat view of it as integers, like `max_bits` of the channels' maxima. A measure's severity counts for repaired
    buildings, and also for replaced ones if it `counts_if_replaced`.
    """
    source, target, count = view_lanes(tables, LANE_COUNT), view_lanes(severities, LANE_COUNT), len(counts_if_replaced)
    severity = severities.flat
    for sample in range(weights.shape[0]):
        for case in range(weights.shape[1]):
            for point in range(weights.shape[2]):
                for block in range(tables.shape[1]):
                    total = 0.0
                    for driver in range(len(positions)):
                        position = positions[driver, sample, case, point]
                        step = np.int32(position)
                        row = driver * GRID_SIZE + step
                        low = source[row, block]
                        total += low + (position - np.float32(step)) * (source[row + 1, block] - low)
                    target[0, block] = total
                weight = weights[sample, case, point]
                collapsed = -weight * math.expm1(-severity[count + 1]) if severity[count + 1] > 0 else 0.0
                # A logistic step stands for the scatter of the repair cost about its mean.
                p_repair = (1 - p_demolition[sample, case, point]) / (1 + (severity[count] / total_loss_cost) ** 8)
                repaired = (weight - collapsed) * p_repair
                outcomes[sample, case, COLLAPSED] += collapsed
                outcomes[sample, case, REPLACED] += (weight - collapsed) * (1 - p_repair)
                outcomes[sample, case, REPAIRED] += repaired
                for measure in range(count):
                    mass = weight - collapsed if counts_if_replaced[measure] else repaired
                    sums[sample, case, measure] += mass * severity[measure]
                    depth = maximum((max_bits[measure] - bits[measure]) * _BINS_PER_BIT, 0.0)
                    if len(histograms) and bits[measure] > 0 and depth < BIN_COUNT - 1:
                        index = np.uint32(depth)
                        histograms[sample, measure, index] += mass * (index + 1 - depth)
                        histograms[sample, measure, index + np.uint32(1)] += mass * (depth - index)
