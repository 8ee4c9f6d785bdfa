"""Chooses the subset of spectra whose moments match a target. All spectra are logarithms less the target's mean.

As in Baker and Lee (2018), the first subset consists of the nearest neighbours of spectra that are simulated from the
target, and swaps then improve it. The means and variances of a subset are sums over its members, so one matrix product
gives the weighted squared error after every possible swap. Each step takes the best swap, as in a tabu search. Where
none helps, the weights move toward the largest errors, which approaches the smallest maximum error.
"""

import math
from collections import deque

import numpy as np

from pbee.arrays import Floats, Ints

_STEP_COUNT, _TABU_STEP_COUNT = 150, 5
_SUFFICIENT_SCORE = 0.002
_MAX_POOL_SIZE, _PROBE_COUNT, _NEIGHBOUR_COUNT = 1500, 200, 5
_MIN_VARIANCE = 1e-8
# One extreme record could supply a missing variance, and would distort the tail of the response.
_MAX_DEVIATIONS = 3.5
# The variances along the target's leading principal axes stand for the correlations between periods.
_AXIS_COUNT, _AXIS_WEIGHT = 3, 0.3
# An error b in a standard deviation scores b² / (b + this): a few percent of it matter less than in a median.
_BETA_ALLOWANCE = 0.03
_WEIGHT_STEP, _MIN_WEIGHT = 1.5, 0.02
_EXCLUDED_COST = 1e9
# For a target with no dispersion, the number of closest spectra to choose from, as a multiple of the count.
_CLOSEST_POOL_FACTOR = 4


def choose_subset(
    residuals: Floats, covariance: Floats | None, count: int, groups: Ints, max_per_group: int, seed: int
) -> Ints:
    """Return the sorted indices of `count` rows of `residuals` [candidate, period].

    Their mean is near 0, and their covariance near `covariance` [period, period], or small if that is None.
    `groups` [candidate] numbers the earthquakes from 0. The caller ensures that `max_per_group` allows `count` rows.
    """
    if covariance is None:
        probes = np.zeros((count, residuals.shape[1]))
    else:
        probes = _simulate_residuals(covariance, max(2 * count, _PROBE_COUNT), np.random.default_rng(seed))
    subset = _match_nearest(residuals, probes[:count], groups, max_per_group)
    pool = _choose_pool(residuals, probes, covariance is None)
    if covariance is not None:
        limits = _MAX_DEVIATIONS * np.sqrt(np.diag(covariance).clip(_MIN_VARIANCE))
        pool = pool[(np.abs(residuals[pool]) <= limits).all(axis=1)]
    pool = np.union1d(subset, pool)
    objective = _Objective(residuals[pool], covariance, count)
    improved = _swap_members(objective, np.searchsorted(pool, subset), groups[pool], max_per_group)
    return np.sort(pool[improved])


def _simulate_residuals(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Return `count` draws in antithetic pairs. The symmetric root does not depend on the eigenvectors' signs."""
    variances, axes = np.linalg.eigh(covariance)
    draws = rng.standard_normal(((count + 1) // 2, len(covariance))) @ (axes * np.sqrt(variances.clip(0))) @ axes.T
    return np.stack([draws, -draws], axis=1).reshape(-1, len(covariance))[:count]


def _compute_distances(probes: Floats, residuals: Floats) -> Floats:
    """Return the squared distances [probe, candidate], less a constant for each probe."""
    distances: Floats = -2 * probes @ residuals.T
    distances += np.einsum("ij,ij->i", residuals, residuals)
    return distances


def _match_nearest(residuals: Floats, probes: Floats, groups: Ints, max_per_group: int) -> Ints:
    penalties, group_counts, subset = np.zeros(len(residuals)), np.zeros(groups.max() + 1, int), []
    for distances in _compute_distances(probes, residuals):
        subset.append(index := int((distances + penalties).argmin()))
        penalties[index] = np.inf
        group_counts[groups[index]] += 1
        if group_counts[groups[index]] == max_per_group:
            penalties[groups == groups[index]] = np.inf
    return np.array(subset)


def _choose_pool(residuals: Floats, probes: Floats, is_deterministic: bool) -> Ints:
    """Return the candidates that may be swapped in: all of a small set, or else those nearest to the probes."""
    if is_deterministic:
        return np.argsort((residuals**2).sum(axis=1), kind="stable")[: _CLOSEST_POOL_FACTOR * len(probes)]
    if len(residuals) <= _MAX_POOL_SIZE:
        return np.arange(len(residuals))
    distances, nearest = _compute_distances(probes, residuals), []
    for _ in range(_NEIGHBOUR_COUNT):
        nearest.append(distances.argmin(axis=1))
        distances[np.arange(len(probes)), nearest[-1]] = np.inf
    return np.unique(nearest)


class _Objective:
    """The errors of a subset: first that of the median at each period, then those of the standard deviations.

    They are a function of the sum of the members' `features` [candidate, feature]. `terms` [candidate, error] is each
    candidate's contribution to them to first order, and `importance` [error] their weight in the score.
    """

    def __init__(self, residuals: Floats, covariance: Floats | None, count: int) -> None:
        self._count, self._period_count = count, residuals.shape[1]
        scores, importance = residuals[:, :0], np.zeros(0)
        if covariance is not None:
            variances, axes = np.linalg.eigh(covariance)
            variances = np.append(np.diag(covariance), variances[-_AXIS_COUNT:])
            is_free = variances > _MIN_VARIANCE
            scores = np.hstack([residuals, residuals @ axes[:, -_AXIS_COUNT:]])[:, is_free] / np.sqrt(
                variances[is_free]
            )
            importance = np.where(np.arange(len(variances)) < len(covariance), 1, _AXIS_WEIGHT)[is_free]
        self.features = np.hstack([residuals / count, scores, scores**2])
        self.terms = np.hstack([residuals / count, scores**2 / (2 * (count - 1))])
        self.importance = np.append(np.ones(self._period_count), importance)

    def compute_errors(self, feature_sums: Floats) -> Floats:
        means, (sums, squares) = feature_sums[: self._period_count], feature_sums[self._period_count :].reshape(2, -1)
        variances = np.abs(squares - sums * sums / self._count) / (self._count - 1)
        return np.concatenate([np.expm1(means), np.sqrt(variances) - 1])

    def compute_score(self, errors: Floats) -> float:
        """Return the largest error, with the allowance for standard deviations."""
        sizes = (np.abs(errors) * self.importance).tolist()
        beta_error = max(sizes[self._period_count :], default=0)
        return float(max(*sizes[: self._period_count], beta_error**2 / (beta_error + _BETA_ALLOWANCE)))

    def compute_scales(self, score: float) -> Floats:
        """Return the factors [error] that turn errors into scores, where the score is about `score`."""
        scales = self.importance.copy()
        scales[self._period_count :] *= 2 / (1 + math.sqrt(1 + 4 * _BETA_ALLOWANCE / max(score, _SUFFICIENT_SCORE)))
        return scales


def _swap_members(objective: _Objective, subset: Ints, groups: Ints, max_per_group: int) -> Ints:
    """Return the subset with the best score that a sequence of swaps from `subset` visits."""
    terms, subset, members = objective.terms, subset.copy(), np.arange(len(subset))
    errors = objective.compute_errors(feature_sums := objective.features[subset].sum(axis=0))
    best_subset, best_score = subset.copy(), objective.compute_score(errors)
    weights = (scales := objective.compute_scales(best_score)) ** 2
    # The cost of replacing member i by candidate j is left[i] @ right[:, j], plus a constant for each member.
    left, right = (
        np.ones((len(subset), len(errors) + 1)),
        np.ascontiguousarray(np.vstack([terms.T, np.zeros(len(terms))])),
    )
    squared_terms, exclusions, removed = terms**2, np.zeros(len(terms)), deque[int]()
    exclusions[subset] = _EXCLUDED_COST
    tabu_count = min(_TABU_STEP_COUNT, (len(terms) - len(subset)) // 2)
    for _ in range(_STEP_COUNT):
        remainders = errors - terms[subset]
        left[:, :-1], right[-1] = 2 * weights * remainders, squared_terms @ weights + exclusions
        costs = left @ right
        if max_per_group < len(subset):
            is_full = np.bincount(groups[subset], minlength=groups.max() + 1)[groups] >= max_per_group
            costs[is_full & (groups != groups[subset, None])] = _EXCLUDED_COST
        replacements = costs.argmin(axis=1)
        member_costs = costs[members, replacements] + remainders**2 @ weights
        member = member_costs.argmin()
        if best_score < _SUFFICIENT_SCORE or member_costs[member] > _EXCLUDED_COST / 2:
            break
        if member_costs[member] >= errors**2 @ weights:
            squares = (errors * scales) ** 2
            weights *= 1 + _WEIGHT_STEP / squares.max() * squares
            weights = np.maximum(weights / weights.max(), _MIN_WEIGHT * scales**2)
        removed.append(subset[member])
        subset[member] = replacements[member]
        exclusions[subset[member]] = _EXCLUDED_COST
        feature_sums += objective.features[subset[member]] - objective.features[removed[-1]]
        if len(removed) > tabu_count:
            exclusions[removed.popleft()] = 0
        errors = objective.compute_errors(feature_sums)
        if (score := objective.compute_score(errors)) < best_score:
            best_subset, best_score, scales = subset.copy(), score, objective.compute_scales(score)
    return best_subset
