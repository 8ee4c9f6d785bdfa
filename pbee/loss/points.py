"""Fixed low-discrepancy sets of demand vectors, for integration."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pbee.arrays import Floats
from pbee.demand import DemandDistribution, Demolition
from pbee.loss.model import Case, LossModel
from pbee.loss.sobol import compute_normal_scores, compute_shifted_uniforms, compute_sobol_indices

# Importance sampling along the leading axis resolves rare and costly outcomes.
LEAD_SHIFT, LEAD_SCALE = 0.5, 1.5
# A collapse probability needs wider points, because a steep hazard curve weights its far tail.
COLLAPSE_POINT_COUNT, COLLAPSE_LEAD_SCALE = 2048, 2.0
MAX_SCORE = 8.0
# The leading axis follows the demands that decide demolition, unless that is this far out of reach.
LEADING_SCORE = 3.0
SET_SIZE = 1024
"""The number of points in each shifted copy of the set."""


class Points(NamedTuple):
    """Arrays with the points along their last axis.

    `survival` is the factor that conditions the `weights` on no collapse outcome of any component.
    """

    weights: Floats
    log_demands: Floats
    p_demolition: Floats
    capacities: Floats
    common_scores: Floats
    survival: Floats


@lru_cache(maxsize=8)
def _compute_sobol_normals(dimensions: int, count: int) -> Floats:
    """Return Sobol's points as normal scores, [dimension, point], shifted digitally so that none is in a corner."""
    shifts = (np.arange(1, dimensions + 1) ** 2 * 2**0.5 % 1 * count).astype(np.int64)
    return np.asarray(ndtri(((compute_sobol_indices(dimensions, count) ^ shifts[:, None]) + 0.5) / count))


def is_discrete(model: LossModel, demands: DemandDistribution, capacity_count: int) -> bool:
    """Return whether the rows of `demands` are the only possible points."""
    return not (
        demands.betas.any() or capacity_count or model.demolition_score_count or model.solver.damage_correlation
    )


def can_be_demolished(model: LossModel, demands: DemandDistribution, max_score: float = MAX_SCORE) -> bool:
    """Return False if even demands and a capacity `max_score` deviations from their medians cause no demolition."""
    if type(demolition := model.demolition) is not Demolition:
        return bool(demolition)
    largest = demands.log_medians.max(axis=0) + max_score * demands.betas
    for edp, marginal in demands.marginals.items():
        largest[demands.edps.index(edp)] = np.log(marginal.values.max() + 1e-300) + max_score * demands.scatter
    residual = demolition.compute_log_residual(largest[model.demolition_rows, None], np.full(1, max_score))
    return bool(residual[0] >= np.log(demolition.median) - max_score * demolition.beta)


def build_points(model: LossModel, case: Case, demands: DemandDistribution, count: int, capacity_count: int) -> Points:
    """Return `count` points, a power of two, each with `capacity_count` uniform capacities."""
    if is_discrete(model, demands, capacity_count):
        log_demands, weights = demands.log_medians.T, demands.weights
        empty, survival = np.empty((0, len(weights))), _compute_survival_factors(model, case, log_demands, weights)
        return Points(
            weights, log_demands, model.compute_demolition_probability(log_demands, None, case), empty, empty, survival
        )
    component_count = len(model.layout.component_keys) if model.solver.damage_correlation else 0
    get_normals = partial(_compute_sobol_normals, count=count)
    leading_rows = model.demolition_rows if can_be_demolished(model, demands, LEADING_SCORE) else []
    return _transform_normals(model, case, demands, get_normals, capacity_count, component_count, leading_rows)


def build_shifted_points(model: LossModel, case: Case, demands: DemandDistribution, start: int, count: int) -> Points:
    """Return part of an endless sequence of copies of one set, each shifted by a hash of its index and stream."""
    # The first set is the same at all the reported intensities, and in all the buildings of a class.
    draw_normals = _get_first_normals if start + count == SET_SIZE else _draw_shifted_normals
    return _transform_normals(model, case, demands, partial(draw_normals, case.stream, start, count), 0, 0, [])


def _draw_shifted_normals(stream: int, start: int, count: int, dimensions: int) -> Floats:
    copies = range(start // SET_SIZE, (start + count) // SET_SIZE)
    shifts = np.array([np.random.SeedSequence([stream, copy]).generate_state(dimensions) for copy in copies])
    return compute_normal_scores(compute_shifted_uniforms(shifts.astype(np.int64), SET_SIZE))


_get_first_normals = lru_cache(maxsize=16)(_draw_shifted_normals)


def compute_component_collapse(model: LossModel, case: Case) -> float:
    """Return the probability that a component has a collapse outcome under the case's demands."""
    edps = sorted({edp for group in model.collapse_groups for edp in model.drivers[group.driver].edps})
    demands = model.select_demands(case).only(edps)
    weights, log_values = demands.weights, demands.log_medians.T
    if demands.betas.any():
        lead, row, residual, *others = _compute_sobol_normals(len(edps) + 2, COLLAPSE_POINT_COUNT)
        weights, deviations = _sample_deviations(demands, lead, others, COLLAPSE_LEAD_SCALE, [])
        log_values = demands.logs(deviations, row, residual)
    log_demands = np.zeros((len(model.edp_indices), len(weights)))
    log_demands[[model.edp_indices[edp] for edp in edps]] = log_values
    return float(-np.expm1(model.compute_log_survival(log_demands, case.im)) @ weights / weights.sum())


def _compute_survival_factors(model: LossModel, case: Case, log_demands: Floats, weights: Floats) -> Floats:
    """Return the probability of no collapse outcome at each point, divided by its mean under `weights`."""
    if not model.collapse_groups:
        return np.ones(len(weights))
    log_survival = model.compute_log_survival(log_demands, case.im)
    survival = np.exp(log_survival - log_survival[weights > 0].max())
    return np.asarray(survival / (survival @ weights))


def _transform_normals(
    model: LossModel,
    case: Case,
    demands: DemandDistribution,
    get_normals: Callable[[int], Floats],
    capacity_count: int,
    component_count: int,
    leading_rows: list[int],
) -> Points:
    demand_count = len(demands.betas) if demands.betas.any() else 0
    # The dimensions in order of importance, because Sobol's first coordinates are its most uniform.
    sizes = [min(demand_count, 1), len(demands.weights) > 1, min(component_count, 1), capacity_count, component_count]
    sizes += [max(demand_count - 1, 0), bool(demands.scatter), model.demolition_score_count]
    normals = get_normals(max(sum(sizes), 1))
    lead, row, building, capacities, components, others, residual, scores, _ = np.split(normals, np.cumsum(sizes))
    weights, deviations = np.ones(normals.shape[1]), np.zeros((len(demands.betas), normals.shape[1]))
    if demand_count:
        weights, deviations = _sample_deviations(demands, lead[0], list(others), LEAD_SCALE, leading_rows)
    log_demands = demands.logs(deviations, row.sum(axis=0), residual.sum(axis=0))
    correlation = model.solver.damage_correlation
    common_scores = correlation.building**0.5 * building.sum(axis=0) + correlation.component**0.5 * components
    weights = weights / weights.sum()
    survival = _compute_survival_factors(model, case, log_demands, weights)
    p_demolition = model.compute_demolition_probability(log_demands, scores, case)
    return Points(weights, log_demands, p_demolition, ndtr(capacities), common_scores, survival)


def _sample_deviations(
    demands: DemandDistribution, lead: Floats, others: Sequence[Floats], scale: float, leading_rows: list[int]
) -> tuple[Floats, Floats]:
    """Return importance weights, [point], and correlated deviations, [demand, point], from standard normals.

    `lead` raises all demands, unless there are `leading_rows`. The root is then reflected so that it raises those.
    """
    root = demands.compute_ordered_root()
    direction = root[leading_rows].sum(axis=0)
    normal = direction.copy()
    normal[0] -= np.linalg.norm(direction)
    if np.linalg.norm(normal) >= 1e-9:
        root = root - 2 * np.outer(root @ normal, normal) / (normal @ normal)
    widened = LEAD_SHIFT + scale * lead
    return np.exp((lead**2 - widened**2) / 2), root @ np.vstack([widened, *others])
