"""Exact moments of repair, for constant prices and jointly lognormal demands.

Repair is then a sum of functions of one demand each. Each is integrated on a grid of its demand's normal score, and
the covariance of two follows from their Hermite coefficients a, b by Mehler's formula: Σ a_k b_k ρ^k.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.demand import DemandDistribution
from pbee.loss.layout import NONSTRUCTURAL, STRUCTURAL
from pbee.loss.model import LossModel
from pbee.loss.moments import compute_conditional_moments

GRID_STEP, FINE_GRID_STEP = 0.0625, 0.004
HERMITE_ORDER = 48


class ExactMoments(NamedTuple):
    """`by_location` is [location, priced measure]. `extreme_cost` is a repair cost of negligible probability."""

    by_location: Floats
    variances: dict[str, float]
    in_state: Floats
    extreme_cost: float


class _Grid(NamedTuple):
    scores: Floats
    weights: Floats
    hermite: Floats
    """[score, order]: the orthonormal Hermite polynomials of orders 1 to HERMITE_ORDER, times the weights."""


@cache
def _build_grid(step: float) -> _Grid:
    scores = np.arange(-7.5, 8.5, step)
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    rows = [np.ones_like(scores), scores]
    for k in range(1, HERMITE_ORDER):
        rows.append((scores * rows[k] - np.sqrt(k) * rows[k - 1]) / np.sqrt(k + 1))
    return _Grid(scores, weights, (np.array(rows[1:]) * weights).T)


def compute_exact_moments(model: LossModel, demands: DemandDistribution, im: float | None) -> ExactMoments | None:
    """Return the moments, or None if the model or the demands do not allow them."""
    is_lognormal = all(len(d.edps) < 2 and not (d.edps and d.edps[0] in demands.marginals) for d in model.drivers)
    if not is_lognormal or len(demands.weights) > 1 or len(model.layout.segments) or model.solver.damage_correlation:
        return None
    # A driver that is the intensity itself takes an extra column, which has no variance.
    columns = [model.edp_indices[driver.edps[0]] if driver.edps else -1 for driver in model.drivers]
    betas = np.append(demands.betas, 0)[columns]
    correlation = np.pad(demands.correlation, (0, 1))[columns][:, columns]
    # A fragility or a loss function that is nearly a step needs a finer grid.
    step = GRID_STEP if model.steepness * GRID_STEP * betas.max(initial=0) < 0.5 else FINE_GRID_STEP
    grid = _build_grid(step)
    log_drivers = model.compute_log_drivers(demands.log_medians.T, im) + betas[:, None] * grid.scores
    moments = compute_conditional_moments(model, log_drivers, grid.weights, min_betas=0.6 * step * betas)

    measures = [measure for measure in model.builtin_measures if measure.name != "time_parallel"]
    functions = np.array([moments.by_driver[:, measure.repair_rows].sum(axis=1) for measure in measures])
    within, between = moments.variance @ grid.weights, _compute_sum_variances(functions, correlation, grid).tolist()
    variances = {
        measure.name: max(float(within[measure.repair_rows].sum()) + variance, 0.0)
        for measure, variance in zip(measures, between, strict=True)
    }
    rows, end = [STRUCTURAL, NONSTRUCTURAL], int(np.searchsorted(grid.scores, 6))
    max_mean = moments.by_driver[:, rows, :end].max(axis=2, initial=0).sum()
    extreme_cost = max_mean + 12 * np.sqrt(max(moments.variance[rows, :end].sum(axis=0).max(), 0))
    return ExactMoments(moments.by_location @ grid.weights, variances, moments.in_state, float(extreme_cost))


def _compute_sum_variances(functions: Floats, correlation: Floats, grid: _Grid) -> Floats:
    """Return the variance of each measure's sum of `functions`, [measure, driver, score]."""
    centred = functions - (functions @ grid.weights)[..., None]
    coefficients = centred @ grid.hermite
    # The truncation of the series matters only where ρ is near 1, and there it is the functions' own remainder.
    remainder = (centred * grid.weights) @ centred.mT - coefficients @ coefficients.mT
    powers, terms = np.empty((HERMITE_ORDER + 1, *correlation.shape)), np.moveaxis(coefficients, 2, 0).copy()
    powers[0], count = correlation, 1
    while count < len(powers):
        np.multiply(powers[: min(count, len(powers) - count)], powers[count - 1], out=powers[count : 2 * count])
        count *= 2
    variances = np.vecdot(terms @ powers[:-1], terms).sum(axis=0)
    return np.asarray(variances + (remainder * ((correlation > 0) * powers[-1])).sum(axis=(1, 2)))
