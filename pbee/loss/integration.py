"""Loss by integration, with no random numbers.

Repair alone may have exact moments. Demolition, the total-loss threshold and everything else sum the moments given the
demands over a fixed set of demand vectors, with the exact moments as control variates where there are any.
Distributions come from `fixed_sample`.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import ndtr

from pbee._internal.execution import Execution
from pbee._internal.progress import Progress
from pbee._internal.tasks import run_tasks
from pbee.arrays import Floats, Ints
from pbee.damage import Item
from pbee.demand import DemandDistribution
from pbee.loss.distribution import Distribution
from pbee.loss.exact import ExactMoments, compute_exact_moments
from pbee.loss.fixed_sample import FixedSample, refine_distributions
from pbee.loss.layout import CONTENTS, NONSTRUCTURAL, STRUCTURAL, compute_max_cost, is_contents
from pbee.loss.measures import compute_max_costs
from pbee.loss.model import Case, LossModel
from pbee.loss.moments import compute_conditional_moments
from pbee.loss.points import SET_SIZE, Points, build_points, can_be_demolished, is_discrete
from pbee.loss.results import PERCENTILES, Loss, MeasureLoss
from pbee.loss.vector_math import TINY

ROUGH_POINT_COUNT, MIN_POINT_COUNT, MAX_POINT_COUNT = 256, 1024, 65536
MEAN_TOLERANCE, STD_TOLERANCE = 0.004, 0.012
MAX_ARRAY_SIZE = 1_500_000
# A block is large if it can cost more than this fraction of the total-loss threshold.
LARGE_BLOCK_FRACTION, MAX_LARGE_BLOCKS = 0.15, 12
MIN_SKEWNESS, MAX_SKEWNESS, MIN_DIVISOR = 1e-3, 1e9, 1e-50

# The entries of `Loss.approximate`.
FIXED_SAMPLE = "percentiles and exceedance rates come from a fixed, weighted set of realizations"
UNCONVERGED = "a percentile of {} lies where its distribution jumps or is steep, and may be over 5% off"
FIXED_POINTS = "means and deviations are sums over a fixed set of demand vectors"
ECONOMIES = "economies of scale act on an approximate distribution of the damaged quantity"
THRESHOLD = "the total-loss threshold acts on a distribution with three moments of repair cost, given the demands"
SLOWEST_STORY = "time_parallel takes the stories' times as lognormal, given the demands"


class _Sums(NamedTuple):
    """Weighted sums over points.

    `by_location` and the first of `moments` are control variates. All others are conditional on no collapse outcome.
    """

    p_replaced: Floats
    by_location: Floats
    repaired_by_location: Floats
    in_state: Floats
    moments: Floats
    """[measure, 4]: the second moment of repair, its repaired part, and the replaced part of the first two moments."""


class _MeasureMoments(NamedTuple):
    repairs: Floats
    demolition: float
    variance: float


class _Integral(NamedTuple):
    measures: dict[str, _MeasureMoments]
    p_replaced: float
    in_state: Floats
    approximations: list[str]


def integrate(model: LossModel, cases: Sequence[Case], execution: Execution | None = None) -> list[Loss]:
    """Return the loss in each case, conditional on no collapse."""
    has_threshold = _can_exceed_threshold(model)
    split_model, capacity_rows = _split_large_blocks(model) if has_threshold else (model, np.full(len(model.items), -1))

    def integrate_case(case: Case) -> Loss:
        return _build_loss(model, case, _integrate_case(split_model, case, has_threshold, capacity_rows))

    execution = execution or Execution()
    if len(cases) > 1 and execution.threads > 1:
        on_threads = Execution(workers=execution.threads, progress=execution.progress)
        return run_tasks([partial(integrate_case, case) for case in cases], on_threads, label="Integrating")
    with Progress("Integrating") as progress:
        return [integrate_case(case) for case in progress.track(cases)]


def _can_exceed_threshold(model: LossModel) -> bool:
    max_cost = sum(compute_max_costs(model.items, model.building)[:CONTENTS])
    for item in model.items:
        is_random = any(name == "cost" and (price.beta or price.cov) for name, price in item.component.prices())
        if (is_random or item.quantity_beta or item.quantity_cov) and not is_contents(item):
            return model.total_loss_cost < math.inf
    return max_cost > model.total_loss_cost


def _build_loss(model: LossModel, case: Case, integral: _Integral) -> Loss:
    count = SET_SIZE * (math.ceil(case.realizations / SET_SIZE) if case.rough and case.realizations else 1)
    sample = None if case.moments_only else FixedSample.draw(model, case, 0, count)
    measures, is_exact, distribution = {}, not integral.approximations, Distribution(np.empty(0), np.empty(0))
    for measure in model.builtin_measures:
        repairs, demolition, variance = integral.measures[measure.name]
        mean, std = float(repairs.sum()) + demolition, math.sqrt(variance)
        if sample:
            distribution = sample.build_distribution(measure, mean, std, is_exact, 1 - integral.p_replaced)
        measures[measure.name] = MeasureLoss(
            measure=measure,
            places=model.places,
            repairs=repairs,
            demolition=demolition,
            std=std,
            distribution=distribution,
        )
    approximations = (FIXED_SAMPLE, *integral.approximations)
    loss = Loss(
        p_demolition=integral.p_replaced,
        measures=measures,
        in_state=integral.in_state,
        approximate=approximations,
        has_exact_moments=is_exact,
    )
    if case.rough or case.moments_only:
        return loss
    weights, masses = np.array([1 - case.p_collapse]), 1 - np.array(PERCENTILES)
    (loss,), unconverged = refine_distributions(
        model, [case], [loss], weights, case.p_collapse, masses, given_repair=True
    )
    return attrs.evolve(loss, approximate=(*approximations, *map(UNCONVERGED.format, unconverged)))


def _split_large_blocks(model: LossModel) -> tuple[LossModel, Ints]:
    """Make each large block an item, and return each item's row of the points' capacities, or -1.

    A few large blocks make repair cost multimodal, so their states become coordinates of the points.
    """

    def compute_block_cost(item: Item) -> float:
        return compute_max_cost(item) / item.blocks / model.building.inventory_share

    def is_large(item: Item) -> bool:
        if item.quantity_beta or item.quantity_cov or item.component.loss_function or is_contents(item):
            return False
        return (
            item.blocks <= MAX_LARGE_BLOCKS and compute_block_cost(item) > LARGE_BLOCK_FRACTION * model.total_loss_cost
        )

    if any(item.blocks > 1 and is_large(item) for item in model.items):
        items = [item for item in model.items if not is_large(item)]
        for item in filter(is_large, model.items):
            value = item.value and item.value / item.blocks
            items += [attrs.evolve(item, blocks=1, quantity=item.quantity / item.blocks, value=value)] * item.blocks
        model = attrs.evolve(model, items=items)
    costs = {index: compute_block_cost(item) for index, item in enumerate(model.items) if is_large(item)}
    largest = sorted(costs, key=lambda index: -costs[index])[:MAX_LARGE_BLOCKS]
    rows = np.full(len(model.items), -1)
    rows[largest] = range(len(largest))
    return model, rows


def _integrate_case(model: LossModel, case: Case, has_threshold: bool, capacity_rows: Ints) -> _Integral:
    demands, capacity_count = model.select_demands(case), int(capacity_rows.max(initial=-1)) + 1
    exact, has_time = compute_exact_moments(model, demands, case.im), model.layout.time_index >= 0
    if exact and exact.extreme_cost < model.total_loss_cost and not capacity_count:
        has_threshold = False
    if exact and not (has_threshold or model.collapse_groups or has_time or can_be_demolished(model, demands)):
        measures = {
            m.name: _MeasureMoments(model.select_repairs(m, exact.by_location), 0.0, exact.variances[m.name])
            for m in model.builtin_measures
        }
        return _Integral(measures, 0.0, exact.in_state, [])

    sums = _sum_until_converged(model, demands, case, has_threshold, capacity_rows)
    p_replaced = min(float(sums.p_replaced), 1.0)
    is_corrected = exact and not model.collapse_groups
    applies = {
        FIXED_POINTS: not is_discrete(model, demands, capacity_count) and (not is_corrected or p_replaced > 1e-9),
        ECONOMIES: len(model.layout.segments) > 0,
        THRESHOLD: has_threshold and p_replaced > 1e-9,
        SLOWEST_STORY: has_time,
    }
    in_state = exact.in_state if exact and is_corrected else sums.in_state
    measures = _apply_control_variates(model, sums, exact, p_replaced)
    return _Integral(measures, p_replaced, in_state, [text for text in applies if applies[text]])


def _sum_until_converged(
    model: LossModel, demands: DemandDistribution, case: Case, has_threshold: bool, capacity_rows: Ints
) -> _Sums:
    count = ROUGH_POINT_COUNT if case.rough else MIN_POINT_COUNT
    if capacity_count := int(capacity_rows.max(initial=-1)) + 1:
        count *= 16
    elif model.solver.damage_correlation:
        count *= 4
    step = max(64, MAX_ARRAY_SIZE // ((model.layout.location_count + 20) * len(model.priced)))
    p_demolition = None
    while True:
        points = build_points(model, case, demands, count, capacity_count)
        if p_demolition is not None:
            points = _match_demolition(points, p_demolition)
        parts = [Points(*(array[..., i : i + step] for array in points)) for i in range(0, len(points.weights), step)]
        sums, costs = zip(
            *(_sum_points(model, part, case.im, has_threshold, capacity_rows) for part in parts), strict=True
        )
        is_final = case.rough or count >= MAX_POINT_COUNT or is_discrete(model, demands, capacity_count)
        if is_final or _has_converged(points.weights * points.survival, np.hstack(costs)):
            return _Sums(*(np.sum(terms, axis=0) for terms in zip(*sums, strict=True)))
        count *= 4
        if p_demolition is None and points.p_demolition.max() > 1e-6:
            # Demolition is most of the error, and costs little to evaluate at many points.
            dense = build_points(model, case, demands, MAX_POINT_COUNT, capacity_count)
            p_demolition = float(dense.p_demolition @ (dense.weights * dense.survival))


def _match_demolition(points: Points, probability: float) -> Points:
    """Reweight each quarter of the `points` so that it has this `probability` of demolition."""
    weights, p_demolition = (points.weights * points.survival).reshape(4, -1), points.p_demolition.reshape(4, -1)
    estimates = np.vecdot(weights, p_demolition)[:, None] / weights.sum(axis=1, keepdims=True)
    if not ((estimates > probability / 10) & (1 - estimates > (1 - probability) / 10)).all():
        return points
    demolished = p_demolition * (probability / estimates)
    factors = demolished + (1 - p_demolition) * ((1 - probability) / (1 - estimates))
    return points._replace(
        weights=points.weights * factors.ravel(), p_demolition=(demolished / np.maximum(factors, TINY)).ravel()
    )


def _has_converged(weights: Floats, cost_moments: Floats) -> bool:
    """Each quarter of a Sobol set is a Sobol set too, so the variation between quarters bounds the error."""
    mean, square = (cost_moments * weights).reshape(2, 4, -1).sum(axis=2) / weights.reshape(4, -1).sum(axis=1)
    std = np.sqrt(np.maximum(square - mean**2, 0))
    is_mean_close = mean.std(ddof=1) / 2 <= MEAN_TOLERANCE * mean.mean()
    return bool(is_mean_close and std.std(ddof=1) / 2 <= STD_TOLERANCE * std.mean() + 1e-6 * mean.mean())


def _sum_points(
    model: LossModel, points: Points, im: float | None, has_threshold: bool, capacity_rows: Ints
) -> tuple[_Sums, Floats]:
    """Return the sums, and the first two moments of cost, [2, point]."""
    time_index, weights, column_count = model.layout.time_index, points.weights * points.survival, len(model.priced)
    conditional = compute_conditional_moments(
        model,
        model.compute_log_drivers(points.log_demands, im),
        weights,
        capacities=(capacity_rows, points.capacities),
        common_scores=points.common_scores,
        order=3 if has_threshold else 2,
    )
    mean, variance = conditional.by_driver.sum(axis=0), np.maximum(conditional.variance, 0)
    # repaired[column, k] is the fraction of a measure's k-th moment that is neither demolished nor above the threshold.
    repaired = np.ones((column_count + 1, 3, 1)) * (1 - points.p_demolition)
    if has_threshold:
        repaired[:-1] *= _compute_fractions_below(
            model.total_loss_cost, mean, variance, conditional.covariance, conditional.third
        )
    repaired[-1] = repaired[time_index]
    p_replaced = 1 - repaired[0, 0]

    by_location, repaired_by_location = np.zeros((2, model.layout.location_count, column_count + 1))
    by_location[:, :-1] = conditional.by_location @ points.weights
    for column in range(column_count):
        repaired_by_location[:, column] = conditional.by_location[:, column] @ (weights * repaired[column, 1])
    stories, categories = model.location_rows.T
    contents = categories == CONTENTS
    repaired_by_location[contents, 0] = conditional.by_location[contents, 0] @ (weights * repaired[0, 0])
    if time_index >= 0:
        slowest_mean, slowest_variance, story_parts = _compute_slowest_story(conditional.by_story)
        mean, variance = np.vstack([mean, slowest_mean]), np.vstack([variance, slowest_variance])
        slowest = conditional.by_location[:, time_index] * (story_parts / (conditional.by_story[:, 0] + TINY))[stories]
        by_location[:, -1], repaired_by_location[:, -1] = slowest @ weights, slowest @ (weights * repaired[-1, 1])

    moments, cost_moments = np.empty((len(model.builtin_measures), 4)), np.empty(0)
    for index, measure in enumerate(model.builtin_measures):
        rows, fractions, replacement = list(measure.rows), repaired[measure.column], measure.replacement or 0.0
        first = mean[rows].sum(axis=0)
        second = variance[rows].sum(axis=0) + first**2
        contents_first = mean[CONTENTS] if measure.contents else 0.0
        contents_second = variance[CONTENTS] + contents_first**2 if measure.contents else 0.0
        all_second = second + 2 * first * contents_first + contents_second
        repaired_second = (
            fractions[2] * second + 2 * fractions[1] * first * contents_first + fractions[0] * contents_second
        )
        square = replacement**2 * math.exp(measure.replacement_beta**2)
        replaced_first = p_replaced * (replacement + contents_first)
        replaced_second = p_replaced * (square + 2 * replacement * contents_first + contents_second)
        moments[index] = (
            all_second @ points.weights,
            *(np.array([repaired_second, replaced_first, replaced_second]) @ weights),
        )
        if measure.name == "cost":
            repaired_first = fractions[1] * first + fractions[0] * contents_first
            cost_moments = np.array([repaired_first + replaced_first, repaired_second + replaced_second])
    return _Sums(p_replaced @ weights, by_location, repaired_by_location, conditional.in_state, moments), cost_moments


def _apply_control_variates(
    model: LossModel, sums: _Sums, exact: ExactMoments | None, p_replaced: float
) -> dict[str, _MeasureMoments]:
    by_location, measures = sums.repaired_by_location.copy(), {}
    if exact:
        estimates = sums.by_location[:, :-1]
        fractions = np.where(estimates > 0, by_location[:, :-1] / (estimates + TINY), 1 - p_replaced)
        by_location[:, :-1] = exact.by_location * fractions
    for measure, moments in zip(model.builtin_measures, sums.moments, strict=True):
        all_second, repaired_second, replaced_first, replaced_second = moments
        if exact and measure.name in exact.variances:
            exact_second = exact.variances[measure.name] + model.select_repairs(measure, exact.by_location).sum() ** 2
            repaired_second = exact_second * (repaired_second / all_second if all_second > 0 else 1 - p_replaced)
        repairs = model.select_repairs(measure, by_location)
        variance = max(repaired_second + replaced_second - (repairs.sum() + replaced_first) ** 2, 0.0)
        measures[measure.name] = _MeasureMoments(repairs, float(replaced_first), float(variance))
    return measures


def _compute_fractions_below(limit: float, mean: Floats, variance: Floats, covariance: Floats, third: Floats) -> Floats:
    """Return [measure, k, point]: the fraction of a measure's k-th moment in which repair cost is below `limit`.

    The arrays are [row of totals, point], and `third` is the cost's third cumulant. Other measures are linear in cost.
    """
    cost, cost_variance = mean[STRUCTURAL] + mean[NONSTRUCTURAL], variance[STRUCTURAL] + variance[NONSTRUCTURAL]
    std = np.sqrt(cost_variance) + MIN_DIVISOR
    p_below, first, second = _compute_partial_moments((limit - cost) / std, third / std**3)
    means, variances = np.vstack([cost, mean[3:]]), np.vstack([cost_variance, variance[3:]])
    slopes = np.clip(np.vstack([cost_variance, covariance[3:]]) / std, 0, np.sqrt(variances))
    squares = means**2 + variances
    first_fraction = p_below + slopes * first / (means + MIN_DIVISOR)
    second_fraction = p_below + (2 * means * slopes * first + slopes**2 * (second - p_below)) / (squares + MIN_DIVISOR)
    return np.clip(np.stack([np.broadcast_to(p_below, means.shape), first_fraction, second_fraction], axis=1), 0, 1)


def _compute_partial_moments(limit: Floats, skewness: Floats) -> tuple[Floats, Floats, Floats]:
    """Return E[X^k; X < limit] for k = 0, 1, 2, where X is a shifted lognormal with mean 0 and variance 1."""
    sign = np.where(skewness < 0, -1.0, 1.0)
    cov = 2 * np.sinh(np.arcsinh(np.clip(np.abs(skewness), MIN_SKEWNESS, MAX_SKEWNESS) / 2) / 3)
    beta = np.sqrt(np.log1p(cov**2))
    # X = sign · (Y − 1) / cov, where Y is lognormal with mean 1.
    score = np.log(np.maximum(1 + sign * cov * limit, MIN_DIVISOR)) / beta + beta / 2
    y0, y1, y2 = (ndtr(sign * (score - k * beta)) for k in range(3))
    return y0, sign * (y1 - y0) / cov, (y2 - 2 * y1 + y0) / cov**2 + y2


def _compute_slowest_story(by_story: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the mean and variance of the stories' longest repair time, and each story's part of that mean.

    A story's time is 0 or lognormal. Stories are added one by one, and their running maximum is given that form too.
    """
    parts = np.zeros(by_story[:, 0].shape)
    mean, square, p_positive = np.zeros((3, by_story.shape[2]))
    for story, (story_mean, story_variance, log_p_zero) in enumerate(by_story):
        if not story_mean.any():
            continue
        story_square, p_story = np.maximum(story_variance, 0) + story_mean**2, -np.expm1(log_p_zero)
        mu, log_variance = _fit_lognormal(mean, square, p_positive)
        story_mu, story_log_variance = _fit_lognormal(story_mean, story_square, p_story)
        std = np.sqrt(log_variance + story_log_variance) + 1e-12
        # The fraction of each one's first and second moments in which it is the larger.
        previous = [1 - p_story * ndtr((story_mu - mu - k * log_variance) / std) for k in (1, 2)]
        added = [1 - p_positive * ndtr((mu - story_mu - k * story_log_variance) / std) for k in (1, 2)]
        parts *= previous[0]
        parts[story] = story_mean * added[0]
        mean = mean * previous[0] + parts[story]
        square = square * previous[1] + story_square * added[1]
        p_positive = p_positive + p_story - p_positive * p_story
    return mean, np.maximum(square - mean**2, 0), parts


def _fit_lognormal(mean: Floats, square: Floats, p_positive: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of the logarithm, given that the value is not 0."""
    log_mean, log_p = np.log(np.maximum(mean, TINY)), np.log(np.maximum(p_positive, TINY))
    variance = np.maximum(np.log(np.maximum(square, TINY**2)) + log_p - 2 * log_mean, 0)
    return log_mean - log_p - variance / 2, variance
