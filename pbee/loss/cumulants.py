"""The integration's kernel: the moments of repair, given the demands. Blocks are then independent, so moments add.

It is written for one point, and each number that depends on the point is a vector of LANE_COUNT of them.
"""

import math

from pbee._internal.lanes import view_lanes
from pbee.arrays import Floats, Ints
from pbee.loss import layout as col
from pbee.loss.vector_math import TINY, vectorized

LANE_COUNT = 8
# The rows of `work`. A block's probability of each state and outcome, and the marginal cost of each outcome:
_P_STATE, _P_OUTCOME, _COST = range(3)
# By measure and outcome, a block's price and its discount on the other blocks, and a group's mean and variance:
_PRICE, _DISCOUNT, _GROUP_MEAN, _GROUP_VARIANCE = range(3, 7)
# By pool and outcome, three cumulants of the quantity that sets the price, and the outcome's own mean quantity:
_POOL_MEAN, _POOL_VARIANCE, _POOL_THIRD, _POOL_OWN, WORK_ROW_COUNT = range(7, 12)
# Columns of `components`. The first row of `p_exceed` is followed by one for each group, and then the next state's.
FIRST_STATE, FIRST_GROUP, FIRST_ROW = range(3)


@vectorized
def add_moments(
    components: Ints,
    state_outcomes: Ints,
    price_segments: Ints,
    group_items: Ints,
    groups: Ints,
    states: Floats,
    outcomes: Floats,
    prices: Floats,
    segments: Floats,
    items: Floats,
    capacity_rows: Ints,
    time_index: int,
    pool_states: bool,
    correlation: float,
    order: int,
    point_rows: Floats,
    scratch: Floats,
    sums: Floats,
    first_rows: Ints,
    damage: Floats,
    extras: bool | None,
) -> None:
    """Add the moments up to `order` to `sums`, and the weighted fractions in each state to `damage`, [row, lane].

    The first arguments are those of a `Layout`. `point_rows` and `sums` are [row, vector, lane]. The former has the
    weights in row 0, the `capacity_rows` of the items that have one, and the probabilities of exceeding each state.
    The latter has the arrays of `Moments` from their `first_rows` on, with the probability of a story's repair time in
    place of the log probability of none. `extras` is None for a simple layout: numba then prunes the branches on
    `extras is not None`, and compiles twice as fast.
    """
    given, work = view_lanes(point_rows, LANE_COUNT), view_lanes(scratch, LANE_COUNT)
    out, in_state = view_lanes(sums, LANE_COUNT), view_lanes(damage, LANE_COUNT)
    by_location, by_driver, variances, covariances = first_rows[0], first_rows[1], first_rows[2], first_rows[3]
    by_story, third_row, measure_count = first_rows[4], first_rows[5], prices.shape[1]
    for c in range(len(components) - 1):
        first_state, first_group = components[c, FIRST_STATE], components[c, FIRST_GROUP]
        state_count = components[c + 1, FIRST_STATE] - first_state
        group_count = components[c + 1, FIRST_GROUP] - first_group
        first = state_outcomes[first_state]
        count = state_outcomes[first_state + state_count] - first
        is_pooled = price_segments[(first + count) * measure_count] > price_segments[first * measure_count]
        is_building = groups[first_group, col.CATEGORY] != col.CONTENTS
        # Prices need every block's damage first, so a component with economies of scale takes two passes.
        for step in range(sums.shape[1] * 2 if state_count else 0):
            b, is_pricing = step >> 1, step & 1
            if not (is_pricing or is_pooled):
                continue
            if extras is not None and not is_pricing:
                for k in range(count * (groups[first_group + group_count - 1, col.POOL] + 1)):
                    for row in range(_POOL_MEAN, WORK_ROW_COUNT):
                        work[row, k] = 0.0
            for g in range(first_group, first_group + group_count):
                pool, story = count * groups[g, col.POOL], by_story + 3 * groups[g, col.STORY]
                if extras is not None:
                    for k in range(count * measure_count):
                        work[_GROUP_MEAN, k] = work[_GROUP_VARIANCE, k] = 0.0
                for i in range(group_items[g], group_items[g + 1]):
                    blocks, size_mean, size_variance = items[i, col.BLOCKS], items[i, col.MEAN], items[i, col.VARIANCE]
                    size, size_square = items[i, col.QUANTITY] * size_mean, size_variance + size_mean * size_mean
                    relative_variance, p_damaged = size_variance / (size_mean * size_mean), 0.0
                    for s in range(state_count - 1, -1, -1):
                        p_exceed = given[components[c, FIRST_ROW] + s * group_count + g - first_group, b]
                        if capacity_rows[i] >= 0:
                            p_exceed = given[capacity_rows[i], b] < p_exceed
                        work[_P_STATE, s] = p_state = p_exceed - p_damaged
                        p_damaged = p_exceed
                        for o in range(state_outcomes[first_state + s], state_outcomes[first_state + s + 1]):
                            work[_P_OUTCOME, o - first] = p_state * outcomes[o, col.WEIGHT]
                        if is_pricing:
                            fraction = items[i, col.FRACTION] * blocks
                            in_state[groups[g, col.DAMAGE] + s] += fraction * p_state * given[0, b]

                    # With economies of scale, a price is averaged over two points with the first three moments of the
                    # other blocks' damaged quantity, and is linearized for the variance.
                    low = high = p_high = own_fraction = 0.0
                    for o in range(count):
                        if extras is not None and is_pooled:
                            own_mean = size * (p_damaged if pool_states else work[_P_OUTCOME, o])
                            own_variance = own_mean * (size - own_mean)
                            own_third, k = own_variance * (size - 2.0 * own_mean), pool + o
                            if not is_pricing:
                                extra = relative_variance * (own_variance + blocks * own_mean * own_mean)
                                work[_POOL_MEAN, k] += blocks * own_mean
                                work[_POOL_VARIANCE, k] += blocks * (own_variance + extra)
                                work[_POOL_THIRD, k] += blocks * own_third
                                work[_POOL_OWN, k] += blocks * size * work[_P_OUTCOME, o]
                                continue
                            # An item that is larger than expected is also more likely to be the one in question.
                            extra = relative_variance * (size + (blocks - 1) * own_mean)
                            variance = max(work[_POOL_VARIANCE, k] - own_variance, 0.0) + (1e-12 * size * size + TINY)
                            tilt = (work[_POOL_THIRD, k] - own_third) / (2.0 * variance)
                            centre = max(work[_POOL_MEAN, k] - own_mean, 0.0) + extra + tilt
                            gap = math.sqrt(variance + tilt * tilt)
                            low, high, p_high = max(centre - gap, 0.0), centre + gap, 0.5 - tilt / (2.0 * gap)
                            own_fraction = work[_POOL_OWN, k] / ((work[_POOL_MEAN, k] + TINY) * (size + TINY))
                        for m in range(measure_count):
                            index, price, discount = first + o, prices[first + o, m, col.AMOUNT], 0.0
                            k = index * measure_count + m
                            if extras is not None:
                                for j in range(price_segments[k], price_segments[k + 1]):
                                    start, width = segments[j, col.START], segments[j, col.WIDTH]
                                    for side in range(2):
                                        quantity = high if side else low
                                        slope = segments[j, col.SLOPE] * (p_high if side else 1.0 - p_high)
                                        after = min(max(quantity + (size - start), 0.0), width)
                                        price += slope * after
                                        discount += slope * (after - min(max(quantity - start, 0.0), width)) * quantity
                            base = items[i, col.VALUE if prices[index, m, col.OF_VALUE] else col.QUANTITY]
                            base *= prices[index, m, col.MEAN]
                            work[_PRICE, m * count + o] = base * price
                            work[_DISCOUNT, m * count + o] = base * discount * own_fraction

                    # x is a block's marginal price, and y its marginal cost.
                    factor, cost_mean = size_square * blocks, 0.0
                    mean_factor = size_variance * blocks * blocks - factor
                    for m in range(measure_count if is_pricing else 0):
                        discount = mean = x_mean = xx = xy = square = second = third = p_priced = 0.0
                        if extras is not None:
                            for o in range(count if pool_states else 0):
                                discount += work[_DISCOUNT, m * count + o]
                        for s in range(first_state, first_state + state_count):
                            simultaneous = 0.0 if extras is None else states[s, col.SIMULTANEOUS]
                            p_state = work[_P_STATE, s - first_state]
                            state_x = state_y = state_price = priced_fraction = 0.0
                            for o in range(state_outcomes[s] - first, state_outcomes[s + 1] - first):
                                weight, p, k = outcomes[first + o, col.WEIGHT], work[_P_OUTCOME, o], m * count + o
                                price = work[_PRICE, k]
                                x = price + (discount if pool_states else work[_DISCOUNT, k])
                                if m == 0:
                                    work[_COST, o] = x
                                y, p_alone = work[_COST, o], p * (1 - simultaneous * weight)
                                mean, x_mean = mean + p * price, x_mean + p * x
                                xx, xy, square = (
                                    xx + p_alone * x * x,
                                    xy + p_alone * x * y,
                                    square + p_alone * price * price,
                                )
                                state_x, state_y = state_x + weight * x, state_y + weight * y
                                state_price += weight * price
                                priced_fraction += weight * (price > 0.0)
                                if simultaneous == 0:
                                    second, third = second + p * x * x, third + p * x * x * x
                                if extras is not None:
                                    work[_GROUP_MEAN, k] += blocks * size_mean * p * price
                                    work[_GROUP_VARIANCE, k] += p * price * price * (factor + mean_factor * p)
                            p_priced += p_state * min(priced_fraction, 1.0)
                            if extras is not None and simultaneous > 0:
                                # In the third cumulant, simultaneous outcomes count at their joint mean.
                                term = p_state * state_x
                                xx, xy = xx + simultaneous * term * state_x, xy + simultaneous * term * state_y
                                square += simultaneous * p_state * state_price * state_price
                                second, third = second + term * state_x, third + term * state_x * state_x
                        row, total = m + 2 if m else groups[g, col.CATEGORY], blocks * size_mean * mean
                        out[by_location + groups[g, col.LOCATION] * measure_count + m, b] += total
                        out[by_driver + groups[g, col.DRIVER] * (measure_count + 2) + row, b] += total
                        out[variances + row, b] += factor * xx + mean_factor * x_mean * x_mean
                        if m == 0:
                            cost_mean = x_mean
                        if m == 0 and is_building and order > 2:
                            scale, mean_square = blocks * size_mean * size_mean * size_mean, x_mean * x_mean
                            skew = relative_variance * relative_variance * (3 + relative_variance)
                            skew = skew if items[i, col.BETA] > 0 else 0.0
                            mixed = (6 * relative_variance + 3 * skew) * (
                                second - mean_square
                            ) + skew * blocks * mean_square
                            out[third_row, b] += scale * (
                                third + x_mean * (2.0 * mean_square - 3.0 * second + blocks * mixed)
                            )
                        if m and is_building:
                            out[covariances + row, b] += factor * xy + mean_factor * x_mean * cost_mean
                        if extras is not None and m == time_index:
                            out[story, b] += total
                            out[story + 1, b] += factor * square + mean_factor * mean * mean
                            # The union over the blocks, by repeated squaring.
                            p_any, remaining = out[story + 2, b], int(blocks)
                            while remaining:
                                if remaining & 1:
                                    p_any += p_priced * (1.0 - p_any)
                                p_priced, remaining = p_priced * (2.0 - p_priced), remaining >> 1
                            out[story + 2, b] = p_any

                if extras is None:
                    continue
                # A price's random multiplier applies to all of the group's items.
                for o in range(count if is_pricing and order > 1 else 0):
                    cost_variance = 0.0
                    for m in range(measure_count):
                        multiplier_mean = prices[first + o, m, col.MEAN]
                        relative_variance = prices[first + o, m, col.VARIANCE] / (multiplier_mean * multiplier_mean)
                        if relative_variance == 0:
                            continue
                        mean, variance = work[_GROUP_MEAN, m * count + o], work[_GROUP_VARIANCE, m * count + o]
                        added, row = (
                            relative_variance * (variance + mean * mean),
                            m + 2 if m else groups[g, col.CATEGORY],
                        )
                        out[variances + row, b] += added
                        if m == time_index:
                            out[story + 1, b] += added
                        if m == 0 and is_building:
                            skew = relative_variance * relative_variance * (3 + relative_variance)
                            skew, cost_variance = skew if prices[first + o, m, col.BETA] > 0 else 0.0, added
                            out[third_row, b] += mean * (
                                (6 * relative_variance + 3 * skew) * variance + skew * mean * mean
                            )
                        elif is_building and correlation > 0:
                            out[covariances + row, b] += correlation * math.sqrt(max(added * cost_variance, 0.0))
