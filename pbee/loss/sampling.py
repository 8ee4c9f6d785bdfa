"""The simulation's kernels: from demands to damage and its consequences.

Realizations are processed in batches, and every innermost loop runs along a batch, so that it vectorizes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.compiled import borrow, compiled
from pbee.loss import layout as col
from pbee.loss.draws import (
    Counts,
    Keys,
    add_normals,
    convert_to_multipliers,
    convert_to_uniforms,
    derive_key,
    draw_binomials,
    draw_uniforms,
)
from pbee.loss.layout import Layout
from pbee.loss.vector_math import (
    Singles,
    add,
    compute_exceedances,
    compute_unit_prices,
    condition_on_common,
    condition_on_survival,
    fill,
    internal,
    maximum,
    vectorized,
)

BATCH = 256
CACHE_LINE_BYTES = 64
SHARED_MEASURE_INDEX = np.int64(1_000_000)
BUILDING_SITE = np.uint64(0x5851F42D4C957F2D)


def allocate_batch(*shape: int, dtype: type = np.float64) -> Any:
    """Return an uninitialized array of shape [*shape, BATCH] that starts on a cache line."""
    size = math.prod(shape) * BATCH * np.dtype(dtype).itemsize
    buffer = np.empty(size + CACHE_LINE_BYTES, np.uint8)
    start = -buffer.ctypes.data % CACHE_LINE_BYTES
    return buffer[start : start + size].view(dtype).reshape(*shape, BATCH)


class Scratch(NamedTuple):
    """Scratch arrays, with a batch's realizations in their last axis.

    `damaged[group, outcome]` is the damaged quantity and value in the current component, and is valid only where
    `is_damaged[group, outcome]`. `by_location` and `in_state` are the outputs of `sample_batch`.
    """

    keys: Keys
    counts: Counts
    singles: Singles
    is_damaged: Bools
    reals: Floats
    p_exceed: Floats
    damaged: Floats
    pools: Floats
    by_location: Floats
    in_state: Floats
    by_story: Floats

    @classmethod
    def allocate(cls, layout: Layout) -> Scratch:
        cells = (layout.max_groups, layout.max_outcomes)
        shapes = [(6,), (layout.max_states + 1,), (*cells, 2), cells, (layout.location_count, layout.prices.shape[1])]
        shapes += [(layout.damage_row_count,), (layout.story_count,)]
        narrow = allocate_batch(dtype=np.uint32), allocate_batch(6, dtype=np.int32), allocate_batch(4, dtype=np.float32)
        return cls(*narrow, np.empty(cells, dtype=bool), *(allocate_batch(*shape) for shape in shapes))


@compiled(fastmath={"reassoc", "contract"}, no_cpython_wrapper=True)
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for b in range(len(first)):
        total += first[b] * second[b]
    return total


@internal
def _add_counts(target: Floats, counts: Counts, scale: Floats, factor: float) -> None:
    for b in range(BATCH):
        target[b] += factor * scale[b] * counts[b]


@internal
def _has_any(counts: Counts) -> bool:
    bits = np.int32(0)
    for b in range(BATCH):
        bits = np.int32(bits | counts[b])
    return bool(bits != 0)


@internal
def _select_outcome(
    keys: Keys,
    site: np.uint64,
    outcome: Floats,
    in_state: Counts,
    counts: Counts,
    singles: Singles,
    extras: bool | None,
) -> None:
    """Set `counts[0]` to those of the blocks `in_state` that have the `outcome`.

    `counts[1]` holds the blocks that have no outcome so far, and is updated.
    """
    selected, remaining, earlier, repeated, probability = counts[0], counts[1], counts[2], counts[3], singles[3]
    for b in range(BATCH):
        probability[b] = outcome[col.IF_FIRST]
    draw_binomials(keys, derive_key(site, np.int64(0)), remaining, probability, singles, selected, extras)
    for b in range(BATCH):
        earlier[b] = in_state[b] - remaining[b]
        remaining[b] -= selected[b]
        probability[b] = outcome[col.IF_LATER]
    if outcome[col.IF_LATER] > 0:
        draw_binomials(keys, derive_key(site, np.int64(1)), earlier, probability, singles, repeated, extras)
        for b in range(BATCH):
            selected[b] += repeated[b]


@internal
def _apply_forcings(forcings: Ints, in_state: Floats, p_exceed: Floats) -> None:
    for k in range(len(forcings)):
        for row in range(forcings[k, 0], forcings[k, 1]):
            for s in range(forcings[k, 2]):
                cause, current = in_state[row], p_exceed[s]
                for b in range(len(current)):
                    current[b] = 1.0 if cause[b] > 0 else current[b]


@vectorized
def sample_batch(
    layout: Layout,
    work: Scratch,
    stream: np.uint64,
    first: int,
    log_drivers: Floats,
    cell_rows: Ints,
    by_cell: Floats,
    installed: Floats,
    start: int,
    extras: bool | None,
) -> None:
    """Set `work.by_location` and `work.in_state` for the realizations from `first` on, with `log_drivers`, [driver].

    It sets `by_cell[row, cell, start:]`, whose `cell_rows`, or -1, are of the damaged quantity and each measure, and
    adds to `installed[group, start:]` unless that is empty. `extras` is None for a simple layout with neither: numba
    then prunes the branches on `extras is not None`, and compiles twice as fast.
    """
    layout, work, log_drivers, by_cell, installed = borrow((layout, work, log_drivers, by_cell, installed))
    keys, counts, singles, reals, p_exceed = work.keys, work.counts, work.singles, work.reals, work.p_exceed
    ones, multipliers, building_scores, common, price = reals[0], reals[1], reals[2], reals[3], reals[4]
    measure_count, probability, factors = layout.prices.shape[1], singles[3], singles[3]
    common_fraction = layout.building_fraction + layout.component_fraction
    for b in range(BATCH):
        keys[b], ones[b], building_scores[b] = derive_key(stream, first + b), 1.0, 0.0
    for location in range(layout.location_count):
        for m in range(measure_count):
            fill(work.by_location[location, m], 0.0)
    for row in range(layout.damage_row_count):
        fill(work.in_state[row], 0.0)
    if extras is not None and common_fraction > 0:
        add_normals(keys, BUILDING_SITE, layout.building_fraction, building_scores)

    for component in layout.component_order:
        first_state, end_state = layout.component_states[component], layout.component_states[component + 1]
        first_group, end_group = layout.component_groups[component], layout.component_groups[component + 1]
        if first_state == end_state:
            continue
        states, state_outcomes = layout.states[first_state:end_state], layout.state_outcomes[first_state:]
        first_outcome, cell_count = state_outcomes[0], state_outcomes[len(states)] - state_outcomes[0]
        price_segments = layout.price_segments[first_outcome * measure_count :]
        is_pooled = price_segments[cell_count * measure_count] > price_segments[0]
        if extras is not None and common_fraction > 0:
            for b in range(BATCH):
                common[b] = building_scores[b]
            add_normals(keys, layout.component_keys[component], layout.component_fraction, common)
        if extras is not None and is_pooled:
            for pool in range(layout.groups[end_group - 1, col.POOL] + 1):
                for cell in range(cell_count):
                    fill(work.pools[pool, cell], 0.0)

        # Damage. Thinning an item's blocks state by state is the same as one capacity draw for each.
        for g in range(first_group, end_group):
            group, damaged, is_damaged = (
                layout.groups[g],
                work.damaged[g - first_group],
                work.is_damaged[g - first_group],
            )
            for cell in range(cell_count):
                is_damaged[cell] = False
            compute_exceedances(states, layout.tables, log_drivers[group[col.DRIVER]], 0.0, factors, p_exceed)
            if extras is not None:
                condition_on_survival(states, p_exceed)
                if common_fraction > 0:
                    condition_on_common(p_exceed[: len(states)], common, 1 - common_fraction)
                forcings = layout.forcings[layout.group_forcings[g] : layout.group_forcings[g + 1]]
                _apply_forcings(forcings, work.in_state, p_exceed)
            for i in range(layout.group_items[g], layout.group_items[g + 1]):
                item, site = layout.items[i], derive_key(layout.group_keys[g], 2 * (i - layout.group_items[g]))
                scale, reached, beyond, selected = ones, counts[4], counts[5], counts[0]
                if extras is not None and item[col.VARIANCE] > 0:
                    draw_uniforms(keys, site, factors)
                    convert_to_multipliers(factors, item, singles[0])
                    scale = multipliers
                    for b in range(BATCH):
                        scale[b] = factors[b]
                if extras is not None and len(installed):
                    add(installed[g, start : start + BATCH], scale, item[col.BLOCKS] * item[col.QUANTITY])
                for b in range(BATCH):
                    beyond[b], probability[b] = np.int32(item[col.BLOCKS]), p_exceed[0, b]
                draw_binomials(keys, derive_key(site, np.int64(0)), beyond, probability, singles, reached, extras)
                if extras is not None and is_pooled and layout.pool_states:
                    _add_counts(work.pools[group[col.POOL], 0], reached, scale, item[col.QUANTITY])
                for s in range(len(states)):
                    if not _has_any(reached):
                        break
                    if s + 1 < len(states):
                        current, following = p_exceed[s], p_exceed[s + 1]
                        for b in range(BATCH):
                            probability[b] = np.float32(following[b]) / np.float32(maximum(current[b], 1e-30))
                        draw_binomials(keys, derive_key(site, s + 1), reached, probability, singles, beyond, extras)
                        for b in range(BATCH):
                            reached[b] -= beyond[b]
                    _add_counts(work.in_state[group[col.DAMAGE] + s], reached, ones, item[col.FRACTION])
                    for o in range(state_outcomes[s], state_outcomes[s + 1]):
                        cell, selected = o - first_outcome, reached
                        if extras is not None and state_outcomes[s + 1] - state_outcomes[s] > 1:
                            if o == state_outcomes[s]:
                                for b in range(BATCH):
                                    counts[1, b] = reached[b]
                            outcome_site, selected = derive_key(site, len(states) + cell), counts[0]
                            _select_outcome(keys, outcome_site, layout.outcomes[o], reached, counts, singles, extras)
                        if not _has_any(selected):
                            continue
                        if not is_damaged[cell]:
                            is_damaged[cell] = True
                            fill(damaged[cell, 0], 0.0)
                            fill(damaged[cell, 1], 0.0)
                        _add_counts(damaged[cell, 0], selected, scale, item[col.QUANTITY])
                        if item[col.VALUE] > 0:
                            _add_counts(damaged[cell, 1], selected, scale, item[col.VALUE])
                        if extras is not None and is_pooled and not layout.pool_states:
                            _add_counts(work.pools[group[col.POOL], cell], selected, scale, item[col.QUANTITY])
                    reached, beyond = beyond, reached

        # Prices, which may depend on the damage of all the component's groups.
        for g in range(first_group, end_group):
            group = layout.groups[g]
            for cell in range(cell_count):
                damaged, row = work.damaged[g - first_group, cell], layout.group_cells[g] + cell
                if extras is not None:
                    for array in range(len(by_cell)):
                        fill(by_cell[array, row, start : start + BATCH], 0.0)
                if not work.is_damaged[g - first_group, cell]:
                    continue
                pooled = work.pools[group[col.POOL], 0 if layout.pool_states else cell]
                site = derive_key(layout.group_keys[g], 2 * cell + 1)
                if extras is not None and cell_rows[0] >= 0:
                    add(by_cell[cell_rows[0], row, start : start + BATCH], damaged[0], 1.0)
                for m in range(measure_count):
                    multiplier, index = layout.prices[first_outcome + cell, m], cell * measure_count + m
                    segments = layout.segments[price_segments[index] : price_segments[index + 1]]
                    if multiplier[col.AMOUNT] == 0 and len(segments) == 0:
                        continue
                    base, amount = damaged[int(multiplier[col.OF_VALUE])], multiplier[col.AMOUNT]
                    if extras is not None and len(segments):
                        compute_unit_prices(amount, segments, pooled, price)
                        for b in range(BATCH):
                            price[b] *= base[b]
                        base, amount = price, 1.0
                    if extras is not None and multiplier[col.VARIANCE] > 0:
                        if layout.measure_correlation > 0:
                            fill(common, 0.0)
                            add_normals(keys, derive_key(site, m), 1 - layout.measure_correlation, common)
                            add_normals(
                                keys, derive_key(site, SHARED_MEASURE_INDEX), layout.measure_correlation, common
                            )
                            convert_to_uniforms(common, factors)
                        else:
                            draw_uniforms(keys, derive_key(site, m), factors)
                        convert_to_multipliers(factors, multiplier, singles[0])
                        for b in range(BATCH):
                            reals[5, b] = base[b] * factors[b]
                        base = reals[5]
                    add(work.by_location[group[col.LOCATION], m], base, amount)
                    if extras is not None and cell_rows[1 + m] >= 0:
                        add(by_cell[cell_rows[1 + m], row, start : start + BATCH], base, amount)


@vectorized
def sum_batch(
    by_location: Floats,
    in_state: Floats,
    by_story: Floats,
    location_rows: Ints,
    time_index: int,
    limit: float,
    replaced: Bools,
    weights: Floats,
    scratch: Floats,
    totals: Floats,
    repairs: Floats,
    damage: Floats,
) -> None:
    """Sum a batch's `by_location` and `in_state`. The realizations past `len(replaced)` are not counted.

    `location_rows` holds each location's story and category, and `by_story` and `scratch` are scratch space.
    `replaced` marks demolition on entry, and also repair costs above `limit` on return. Results are added to:

    - `totals[row]`, whose last row is the slowest story's time;
    - `repairs[location, measure]`, over the realizations that are not replaced, and `damage`, over all, by `weights`.
    """
    measure_count, counted, repaired = by_location.shape[1], scratch[0], scratch[1]
    for story in range(len(by_story)):
        fill(by_story[story], 0.0)
    for location in range(len(by_location)):
        for m in range(measure_count):
            add(totals[m + 2 if m else location_rows[location, 1]], by_location[location, m], 1.0)
        if time_index >= 0:
            add(by_story[location_rows[location, 0]], by_location[location, time_index], 1.0)
    for b in range(BATCH):
        counted[b] = repaired[b] = 0.0
        if b < len(replaced):
            replaced[b] |= totals[col.STRUCTURAL, b] + totals[col.NONSTRUCTURAL, b] > limit
            counted[b], repaired[b] = weights[b], 0.0 if replaced[b] else weights[b]
    if time_index >= 0:
        _select_slowest_story(by_story, repaired, totals[measure_count + 2])
    for location in range(len(by_location)):
        for m in range(measure_count):
            repairs[location, m] += _dot(by_location[location, m], repaired)
        if time_index >= 0:
            slowest = by_story[location_rows[location, 0]]
            repairs[location, measure_count] += _dot(by_location[location, time_index], slowest)
    for row in range(len(damage)):
        damage[row] += _dot(in_state[row], counted)


@internal
def _select_slowest_story(by_story: Floats, weight: Floats, longest: Floats) -> None:
    """Put the slowest story's time in `longest`, and set `by_story` to `weight` at that story and 0 elsewhere."""
    for b in range(len(weight)):
        slowest = 0
        for story in range(len(by_story)):
            if by_story[story, b] > longest[b]:
                slowest, longest[b] = story, by_story[story, b]
            by_story[story, b] = 0.0
        by_story[slowest, b] = weight[b]
