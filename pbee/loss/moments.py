"""The moments of repair, given the demands."""

import math
from itertools import pairwise

import numpy as np

from pbee._internal.lanes import create_lane_array
from pbee.arrays import Floats, Ints
from pbee.loss import layout as col
from pbee.loss.cumulants import LANE_COUNT, WORK_ROW_COUNT, add_moments
from pbee.loss.layout import Layout, Moments
from pbee.loss.model import LossModel
from pbee.loss.vector_math import compute_exceedances, condition_on_common, condition_on_survival


def compute_conditional_moments(
    model: LossModel,
    log_drivers: Floats,
    weights: Floats,
    *,
    min_betas: Floats | None = None,
    capacities: tuple[Ints, Floats] | None = None,
    common_scores: Floats | None = None,
    order: int = 2,
) -> Moments:
    """Return the moments up to `order`, 1 to 3, at each point of `log_drivers`, [driver, point].

    `min_betas`, [driver], smooths fragilities that are too steep for a grid. `capacities` is a row index for each item,
    or -1, and uniform values [row, point] that decide the state of such an item, which is one block. `common_scores`,
    [component, point], is the part of a block's normal score that it shares with other blocks.
    """
    layout, (driver_count, count), measure_count = model.layout, log_drivers.shape, len(model.priced)
    vector_count, row_count = math.ceil(count / LANE_COUNT), measure_count + 2
    columns = np.minimum(np.arange(vector_count * LANE_COUNT), count - 1)
    capacity_rows, uniforms = capacities or (np.full(len(layout.items), -1), np.empty((0, count)))
    # Each component also has rows of zeros, for the state after its last.
    sizes = (np.diff(layout.component_states) + 1) * np.diff(layout.component_groups)
    starts = np.cumsum([1 + len(uniforms), *sizes])
    point_rows = create_lane_array(starts[-1], len(columns))
    point_rows[0, :count], point_rows[1 : starts[0], :count] = weights, uniforms
    padded_drivers = log_drivers.take(columns, axis=1)
    for component, (start, end) in enumerate(pairwise(starts.tolist())):
        common = common_scores[component, columns] if common_scores is not None and len(common_scores) else None
        _compute_exceedances(layout, component, padded_drivers, min_betas, common, point_rows[start:end])

    shapes = [(layout.location_count, measure_count), (driver_count, row_count), (row_count,), (row_count,)]
    shapes += [(layout.story_count, 3), ()]
    first_rows = np.cumsum([0, *map(math.prod, shapes)])
    sums, damage = (
        create_lane_array(first_rows[-1], len(columns)),
        create_lane_array(layout.damage_row_count, LANE_COUNT),
    )
    add_moments(
        np.column_stack([layout.component_states, layout.component_groups, starts]),
        *(layout.state_outcomes, layout.price_segments, layout.group_items, layout.groups, layout.states),
        *(layout.outcomes, layout.prices, layout.segments, layout.items),
        np.where(capacity_rows < 0, -1, capacity_rows + 1),
        *(layout.time_index, layout.pool_states, layout.measure_correlation, order),
        point_rows.reshape(-1, vector_count, LANE_COUNT),
        create_lane_array(WORK_ROW_COUNT, layout.max_outcomes * max(measure_count, layout.max_groups), LANE_COUNT),
        sums.reshape(-1, vector_count, LANE_COUNT),
        first_rows,
        damage,
        None if model.is_simple else True,
    )
    by_location, by_driver, variance, covariance, by_story, third = (
        sums[start:end, :count].reshape(*shape, count)
        for (start, end), shape in zip(pairwise(first_rows), shapes, strict=True)
    )
    if layout.time_index >= 0:
        by_story[:, 2] = np.log1p(-np.minimum(by_story[:, 2], 1 - 1e-16))
    moments = Moments(
        by_location, by_driver, variance, covariance, by_story, damage.sum(axis=1), third[: count * (order > 2)]
    )
    for group in model.function_groups:
        group.add_moments(log_drivers, layout.time_index, moments)
    return moments


def _compute_exceedances(
    layout: Layout, component: int, log_drivers: Floats, min_betas: Floats | None, common: Floats | None, out: Floats
) -> None:
    """Set `out`, [state * group, point], to the probabilities that a block of `component` reaches each state."""
    if not len(states := layout.get_states(component)):
        return
    drivers = layout.groups[slice(*layout.component_groups[component : component + 2]), col.DRIVER]
    p_exceed = out.reshape(len(states) + 1, -1)
    if min_betas is None or min_betas[drivers].max() <= states[:, col.DISPERSION].min():
        compute_exceedances(states, layout.tables, log_drivers[drivers].ravel(), 0.0, None, p_exceed)
    else:
        rows = np.empty((len(states) + 1, out.shape[1]))
        for group, driver in enumerate(drivers):
            compute_exceedances(states, layout.tables, log_drivers[driver], min_betas[driver], None, rows)
            out[group :: len(drivers)] = rows
    if states[:, col.SURVIVAL].min() < 1:
        condition_on_survival(states, p_exceed)
    if common is not None:
        block_fraction = 1 - layout.building_fraction - layout.component_fraction
        condition_on_common(p_exceed[:-1], np.tile(common, len(drivers)), block_fraction)
