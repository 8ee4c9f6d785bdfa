"""A function's loss ratio against a building's normal score, tabulated for correlated draws.

A beta distribution's quantile is too slow to compute for each building in each event. So is the mean of a beta or a
discrete distribution, given the part of the score that all buildings share.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import special

from pbee.arrays import Floats
from pbee.vulnerability import VulnerabilityFunction
from pbee_plugins.portfolio.kernels import MAX_SCORE, MIN_BETA_SIZE, MIN_COV, SCORE_COUNT

RELATIVE_TOLERANCE = 0.005
# An interval between levels has up to MAX_ROW_COUNT / (number of levels) rows, and may always have this many.
MIN_ROW_LIMIT = 8
MAX_ROW_COUNT = 256

_SCORES = np.linspace(-MAX_SCORE, MAX_SCORE, SCORE_COUNT)
# Each score stands for the bin around it. The first and last bins hold the tails.
_EDGE_EXCEEDANCES = special.ndtr(-np.array([-np.inf, *(_SCORES[:-1] + _SCORES[1:]) / 2, np.inf]))
_BIN_PROBABILITIES = -np.diff(_EDGE_EXCEEDANCES)


def tabulate_ratios(function: VulnerabilityFunction) -> list[Floats]:
    """Return for each level the loss ratios as [row, score], at equal steps of intensity up to the next level.

    The last level has one row. The steps are halved until linear interpolation between rows is within the tolerance.
    """
    integrate = _integrate_discrete_tail if function.distribution == "discrete" else _integrate_beta_tail

    def compute_rows(intensities: Floats) -> Floats:
        return np.asarray(-np.diff(integrate(function, intensities)) / _BIN_PROBABILITIES).clip(0)

    refine = partial(_refine_interval, compute_rows, max(MIN_ROW_LIMIT, MAX_ROW_COUNT // len(function.levels)))
    level_rows = compute_rows(function.levels)
    blocks = [refine(low, high, level_rows[i : i + 2]) for i, (low, high) in enumerate(pairwise(function.levels))]
    return [*blocks, level_rows[-1:]]


def _refine_interval(
    compute_rows: Callable[[Floats], Floats], row_limit: int, low: float, high: float, rows: Floats
) -> Floats:
    """Add rows between the two `rows` at the intensities `low` and `high`. Return all but the one at `high`."""
    while 2 * (step_count := len(rows) - 1) <= row_limit:
        midpoints = compute_rows(low + (high - low) * (np.arange(step_count) + 0.5) / step_count)
        errors = np.abs(midpoints - (rows[:-1] + rows[1:]) / 2) @ _BIN_PROBABILITIES
        if (errors <= RELATIVE_TOLERANCE * (midpoints @ _BIN_PROBABILITIES)).all():
            break
        rows = np.insert(rows, np.arange(1, len(rows)), midpoints, axis=0)
    return rows[:-1]


def _integrate_beta_tail(function: VulnerabilityFunction, intensities: Floats) -> Floats:
    """Return the integral of the quantile function above each bin edge, as [intensity, edge]."""
    means, covs = function.at(intensities), np.interp(intensities, function.levels, function.covs)
    integrals = means[:, None] * _EDGE_EXCEEDANCES
    is_random = (means > 0) & (means < 1) & (covs > MIN_COV)
    mean, cov, exceedances = means[is_random, None], covs[is_random, None], _EDGE_EXCEEDANCES[1:-1]
    size = np.clip((1 - mean) / (mean * cov**2) - 1, MIN_BETA_SIZE, 1e9)
    a, b = mean * size, (1 - mean) * size
    quantiles = special.betainccinv(a, b, exceedances)
    # q·p + E[max(ratio − q, 0)] is stationary in q, so it holds where the quantile q rounds to 0 or 1.
    excess = mean * special.betaincc(a + 1, b, quantiles) - quantiles * special.betaincc(a, b, quantiles)
    integrals[is_random, 1:-1] = quantiles * exceedances + excess
    return integrals


def _integrate_discrete_tail(function: VulnerabilityFunction, intensities: Floats) -> Floats:
    """As `_integrate_beta_tail`, for probability masses."""
    ratios = np.unique(function.ratios)
    exceedances = function.exceedance(intensities, ratios[:-1])
    steps = np.minimum(exceedances[:, None, :], _EDGE_EXCEEDANCES[:, None]) @ np.diff(ratios)
    return np.asarray(ratios[0] * _EDGE_EXCEEDANCES + steps)


def compute_conditional_means(ratios: Floats, correlation: float) -> Floats:
    """Average `ratios[row, score]` over the individual part of its score, for each value of the shared part."""
    std = max(np.sqrt(1 - correlation), 1e-9)
    # The interpolated ratio is a sum of ramps, and a ramp's mean over a normal distribution has a closed form.
    offsets = (_SCORES - _SCORES[:, None]) / std
    ramps = std * (offsets * special.ndtr(offsets) + np.exp(-(offsets**2) / 2) / np.sqrt(2 * np.pi))
    slopes = np.diff(ratios) / np.diff(_SCORES)
    return np.asarray(ratios[:, :1] + slopes @ (ramps[:-1] - ramps[1:]))
