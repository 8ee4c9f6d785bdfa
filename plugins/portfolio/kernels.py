"""The compiled loops over events, for mean losses and for the drawn loss ratios of buildings.

A cell is the parts at one site that follow one function. A mixture is a taxonomy's weighted functions for one kind of
loss, and a row is one asset's value of that kind, or that of several like assets. In each event, each building follows
one function of its mixture, with the probability of its weight. `starts`, `site` and `shaking` are as in `Fields`.
"""

import math
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats, Ints
from pbee.compiled import borrow, compiled

LOGNORMAL, BETA, DISCRETE, CONSTANT, BERNOULLI = range(5)
MIN_COV = MIN_BETA_SIZE = 1e-6
MAX_SCORE, SCORE_COUNT = 5.0, 201
# An asset's buildings are drawn one by one, unless that is more than its fraction of this many draws, by mean loss.
DRAWS_PER_EVENT = 1024
# An insured loss depends on the shape of its row's distribution too, which few draws do not give.
MIN_INSURED_DRAWS = 16

# A function's distribution at one intensity. `a` and `b` are a lognormal's median and beta, or a beta's shapes.
STATE = np.dtype(
    [(name, np.int64) for name in ("form", "function", "level", "table_row")]
    + [(name, np.float64) for name in ("fraction", "table_fraction", "mean_ratio", "conditional_mean", "scale")]
    + [(name, np.float64) for name in ("a", "b", "a_scale", "b_scale")],
    align=True,
)


class MeanTables(NamedTuple):
    """The functions' concatenated levels and means. Those of function f start at `start[f]`.

    `means` is flattened from [level, column]: a loss has one column, and a fragility one for each limit state.

    The bits of a positive float rise with it, nearly as its logarithm. Less `guide_origin[f]` and shifted right by
    `guide_shift[f]`, those of an intensity index the part of `guide` from `guide_start[f]`, which has a level at or
    below that intensity, and most often the last such.
    """

    column_count: int
    kind: Ints
    measure: Ints
    start: Ints
    levels: Floats
    means: Floats
    guide_origin: Ints
    guide_shift: Ints
    guide_start: Ints
    guide: np.ndarray


class Cells(NamedTuple):
    """The cells of site s start at `start[s]`."""

    start: Ints
    function: Ints
    value: Floats


class Distributions(NamedTuple):
    """The functions' distributions. `covs`, `mass_start` and `table_start` are indexed like `MeanTables.levels`.

    A discrete function's rising `ratios` start at `ratio_start[f]`, and its `cumulative_masses` at each level at
    `mass_start[level]`. With a correlation, the rows of `score_ratios` and `conditional_means`, which are flattened
    from [row, score], start at `table_start[level]`. `scales[f]` converts a loss ratio to a loss for each unit of
    value. Without `scatter`, every building has its mean ratio.
    """

    scatter: bool
    scales: Floats
    form: Ints
    covs: Floats
    ratio_start: Ints
    ratios: Floats
    mass_start: Ints
    cumulative_masses: Floats
    correlation: float
    table_start: Ints
    score_ratios: Floats
    conditional_means: Floats


class Rows(NamedTuple):
    """The rows of site s start at `start[s]`, and the `functions` and `weights` of mixture m at `mixture_start[m]`.

    `building_counts` are 1 or more. `labels` is flattened from [row, tag], and `policy` is [row]; each is an index, or
    negative where the row counts towards none.
    """

    start: Ints
    mixture: Ints
    mixture_start: Ints
    functions: Ints
    weights: Floats
    values: Floats
    building_counts: Floats
    tag_count: int
    labels: Ints
    policy: Ints


class Policies(NamedTuple):
    """The insurance policies of site s start at `start[s]`. `terms` is [policy, term], in the order of `Cover`.

    A policy's payment is a claim on its `parent`, which follows it, or with a negative one is insured loss.
    """

    start: Ints
    parent: Ints
    terms: Floats


class Draws(NamedTuple):
    """The drawn losses as [event, kind], [event, label] and [event], and each policy's weighted sums over events."""

    by_kind: Floats
    by_label: Floats
    insured: Floats
    paid: Floats
    claimed: Floats


@compiled()
def add_means(
    tables: MeanTables,
    cells: Cells,
    starts: Ints,
    site: Ints,
    shaking: Floats,
    weights: Floats,
    expected: Floats,
    ratios: Floats,
) -> None:
    """Add to `expected[event, kind, column]`, and each mean times `weights[event]` to `ratios[cell, column]`."""
    tables, column_count = borrow(tables), np.uint64(tables.column_count)
    # Unsigned indices spare the test for negative ones.
    means, sums = tables.means, ratios.reshape(-1)
    for event in range(len(starts) - 1):
        totals, weight = borrow(expected[event].reshape(-1)), weights[event]
        for row in range(starts[event], starts[event + 1]):
            for cell in range(np.uint64(cells.start[site[row]]), np.uint64(cells.start[site[row] + 1])):
                function = cells.function[cell]
                level, fraction = _locate_level(tables, function, shaking[row, tables.measure[function]])
                if level >= 0:
                    lower, upper = np.uint64(level) * column_count, np.uint64(level + (fraction > 0)) * column_count
                    first_total, value = np.uint64(tables.kind[function]) * column_count, cells.value[cell]
                    for column in range(column_count):
                        mean = means[lower + column] + fraction * (means[upper + column] - means[lower + column])
                        sums[cell * column_count + column] += weight * mean
                        totals[first_total + column] += mean * value


@compiled(inline="always")
def _locate_level(tables: MeanTables, function: int, intensity: float) -> tuple[int, float]:
    """Return the index of the level at or below `intensity`, or -1, and the fraction of the way to the next."""
    levels, index, one = tables.levels, np.uint64(function), np.uint64(1)
    if not intensity >= levels[tables.start[index]]:
        return -1, 0.0
    last = tables.start[index + one] - 1
    if intensity >= levels[np.uint64(last)]:
        return last, 0.0
    offset = max(np.float64(abs(intensity)).view(np.int64) - tables.guide_origin[index], 0) >> tables.guide_shift[index]
    level = np.uint64(tables.guide[np.uint64(tables.guide_start[index] + offset)])
    # The first step has no branch on the data, which the processor could not predict.
    level += np.uint64(levels[level + one] <= intensity)
    while levels[level + one] <= intensity:
        level += one
    return int(np.int64(level)), (intensity - levels[level]) / (levels[level + one] - levels[level])


@compiled(inline="always")
def _interpolate(values: Floats, index: int, fraction: float) -> float:
    """Interpolate from `values[index]` towards the next value, which need not exist if `fraction` is 0."""
    return float(values[index] + fraction * (values[index + (fraction > 0)] - values[index]))


@compiled()
def add_drawn_losses(
    tables: MeanTables,
    cells: Cells,
    distributions: Distributions,
    rows: Rows,
    policies: Policies,
    starts: Ints,
    site: Ints,
    shaking: Floats,
    weights: Floats,
    expected: Floats,
    repeat_count: int,
    rng: np.random.Generator,
    states: np.ndarray,
    claims: Floats,
    draws: Draws,
) -> None:
    """Add `repeat_count` draws of each event to `draws`, given the mean losses `expected[event, kind]`.

    `states[function]` and `claims[policy]` are scratch arrays, and `claims` starts and ends as zeros.
    """
    tables, distributions, rows, policies, rng, states = borrow((tables, distributions, rows, policies, rng, states))
    correlation = distributions.correlation
    for repeat in range((len(starts) - 1) * repeat_count):
        event = repeat // repeat_count
        shared_score = math.sqrt(correlation) * rng.standard_normal() if correlation > 0 else 0.0
        for entry in range(starts[event], starts[event + 1]):
            site_index = site[entry]
            for cell in range(cells.start[site_index], cells.start[site_index + 1]):
                function = cells.function[cell]
                state = states[function]
                _set_state(state, tables, distributions, function, shaking[entry, tables.measure[function]])
                state.scale = distributions.scales[function]
                state.conditional_mean = _compute_conditional_mean(state, distributions, shared_score)
            for row in range(rows.start[site_index], rows.start[site_index + 1]):
                first = rows.mixture_start[rows.mixture[row]]
                size = rows.mixture_start[rows.mixture[row] + 1] - first
                kind, mean, conditional_mean = tables.kind[rows.functions[first]], 0.0, 0.0
                for i in range(first, first + size):
                    state = states[rows.functions[i]]
                    mean += rows.weights[i] * state.scale * state.mean_ratio
                    conditional_mean += rows.weights[i] * state.scale * state.conditional_mean
                if mean == 0 or expected[event, kind] == 0:
                    continue
                value, building_count, ratio = rows.values[row], rows.building_counts[row], mean
                if distributions.scatter:
                    draw_count, ratio = 1, 0.0
                    if building_count >= 2:
                        min_count = 1 if rows.policy[row] < 0 else MIN_INSURED_DRAWS
                        loss_fraction = value * mean / expected[event, kind]
                        draw_count = int(min(building_count, min_count + DRAWS_PER_EVENT * loss_fraction))
                    for _ in range(draw_count):
                        state = states[rows.functions[first + _draw_index(rows.weights, first, size, rng)]]
                        ratio += state.scale * _draw_ratio(state, distributions, shared_score, rng)
                    if building_count > 1:
                        # Given the shared score, this has the mean and variance of an average over all buildings.
                        deviation = ratio / draw_count - conditional_mean
                        ratio = conditional_mean + math.sqrt(draw_count / building_count) * deviation
                loss = value * ratio
                draws.by_kind[event, kind] += loss
                for i in range(row * rows.tag_count, (row + 1) * rows.tag_count):
                    if rows.labels[i] >= 0:
                        draws.by_label[event, rows.labels[i]] += loss
                if rows.policy[row] >= 0:
                    claims[rows.policy[row]] += loss
                    draws.claimed[rows.policy[row]] += weights[event] * loss
            for policy in range(policies.start[site_index], policies.start[site_index + 1]):
                claim, claims[policy], terms = claims[policy], 0.0, policies.terms
                payment = max(claim - terms[policy, 0] - terms[policy, 2] * claim, 0.0)
                payment = terms[policy, 4] * min(payment, terms[policy, 1], terms[policy, 3] * claim)
                if policies.parent[policy] >= 0:
                    claims[policies.parent[policy]] += payment
                else:
                    draws.insured[event] += payment
                    draws.paid[policy] += weights[event] * payment


@compiled(inline="always")
def _set_state(
    state: np.record, tables: MeanTables, distributions: Distributions, function: int, intensity: float
) -> None:
    level, fraction = _locate_level(tables, function, intensity)
    state.form, state.mean_ratio = CONSTANT, 0.0
    if level < 0:
        return
    mean, cov = _interpolate(tables.means, level, fraction), _interpolate(distributions.covs, level, fraction)
    form, state.mean_ratio = distributions.form[function], mean
    if mean == 0 or not distributions.scatter or (form != DISCRETE and cov <= MIN_COV) or (form == BETA and mean >= 1):
        return
    state.form, state.function, state.level, state.fraction = form, function, level, fraction
    if form == LOGNORMAL:
        state.a, state.b = mean / math.sqrt(1 + cov * cov), math.sqrt(math.log(1 + cov * cov))
        return
    if distributions.correlation > 0:
        position = fraction * (distributions.table_start[level + 1] - distributions.table_start[level])
        state.table_row = distributions.table_start[level] + int(position)
        state.table_fraction = position - int(position)
    if form == BETA:
        size = (1 - mean) / (mean * cov * cov) - 1
        if size <= MIN_BETA_SIZE:
            # At the largest variance that a ratio can have, the ratio is 0 or 1.
            state.form = BERNOULLI
        elif distributions.correlation == 0:
            state.a, state.b = mean * size, (1 - mean) * size
            state.a_scale = 1 / math.sqrt(9 * (state.a + (state.a < 1)) - 3)
            state.b_scale = 1 / math.sqrt(9 * (state.b + (state.b < 1)) - 3)


@compiled(inline="always")
def _compute_conditional_mean(state: np.record, distributions: Distributions, shared_score: float) -> float:
    """Return the mean ratio of all buildings, given the shared part of their scores."""
    if distributions.correlation == 0 or state.form == CONSTANT:
        return float(state.mean_ratio)
    if state.form == LOGNORMAL:
        return float(state.mean_ratio * math.exp(state.b * (shared_score - distributions.correlation * state.b / 2)))
    return _look_up_score(distributions.conditional_means, state, shared_score)


@compiled(forceinline=True)
def _look_up_score(table: Floats, state: np.record, score: float) -> float:
    position = min(max((score + MAX_SCORE) / (2 * MAX_SCORE), 0.0), 1.0) * (SCORE_COUNT - 1)
    index, fraction = state.table_row * SCORE_COUNT + int(position), position - int(position)
    ratio = _interpolate(table, index, fraction)
    if state.table_fraction > 0:
        ratio += state.table_fraction * (_interpolate(table, index + SCORE_COUNT, fraction) - ratio)
    return ratio


@compiled(inline="always")
def _draw_index(weights: Floats, first: int, size: int, rng: np.random.Generator) -> int:
    """Draw an index below `size`, with the probabilities that start at `weights[first]`."""
    index = 0
    if size > 1:
        remainder = rng.random()
        for i in range(size - 1):
            remainder -= weights[first + i]
            index += remainder >= 0
    return index


@compiled(forceinline=True)
def _draw_ratio(state: np.record, distributions: Distributions, shared_score: float, rng: np.random.Generator) -> float:
    """Draw one building's loss ratio."""
    if state.form == CONSTANT:
        return float(state.mean_ratio)
    if state.form == BETA and distributions.correlation == 0:
        return _draw_beta(state, rng)
    score = shared_score + math.sqrt(1 - distributions.correlation) * rng.standard_normal()
    if state.form == LOGNORMAL:
        return float(state.a * math.exp(state.b * score))
    if state.form == BETA:
        return _look_up_score(distributions.score_ratios, state, score)
    probability = math.erfc(-score / math.sqrt(2)) / 2
    if state.form == BERNOULLI:
        return 1.0 if probability > 1 - state.mean_ratio else 0.0
    first = distributions.ratio_start[state.function]
    count = distributions.ratio_start[state.function + 1] - first
    masses, low, high = distributions.cumulative_masses, 0, count - 1
    lower = distributions.mass_start[state.level]
    upper = lower + count if state.fraction > 0 else lower
    while low < high:
        middle = (low + high) >> 1
        if masses[lower + middle] + state.fraction * (masses[upper + middle] - masses[lower + middle]) <= probability:
            low = middle + 1
        else:
            high = middle
    return float(distributions.ratios[first + low])


@compiled(inline="always")
def _draw_beta(state: np.record, rng: np.random.Generator) -> float:
    # A beta is X/(X + Y) of two gammas. One of shape a < 1 is one of shape a + 1 times exp(-exponential/a).
    a, b = state.a, state.b
    x = _draw_gamma(a + (a < 1) - 1 / 3, state.a_scale, rng)
    y = _draw_gamma(b + (b < 1) - 1 / 3, state.b_scale, rng)
    if a < 1 or b < 1:
        power = rng.standard_exponential() / a if a < 1 else 0.0
        y *= math.exp(min(power - (rng.standard_exponential() / b if b < 1 else 0.0), 600.0))
    return x / (x + y)


@compiled(forceinline=True)
def _draw_gamma(d: float, c: float, rng: np.random.Generator) -> float:
    """Draw with shape d + 1/3, with c = 1/√(9d) (Marsaglia and Tsang 2000). It needs no set-up per draw."""
    while True:
        z = rng.standard_normal()
        v = 1 + c * z
        if v > 0:
            v, u, square = v * v * v, rng.random(), z * z
            if u < 1 - 0.0331 * square * square or math.log(u) < square / 2 + d * (1 - v + math.log(v)):
                return d * v
