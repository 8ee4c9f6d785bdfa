"""The change of a fitted collapse fragility when its records are reweighted, for many resamples at once."""

import math
from collections.abc import Callable
from itertools import compress

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.demand import DemandTable
from pbee.errors import InputError
from pbee.fitting import Fit
from pbee.fitting.curve import NORMAL
from pbee.fitting.likelihood import maximize_likelihood
from pbee.uncertainty.demand_refit import MAX_DISPERSION_RATIO
from pbee.uncertainty.records import Records, compute_inflation

type CollapseEstimator = Callable[[DemandTable], Fit]
"""Fits a study's collapse fragility to another table, before any dispersion is added."""

_MAX_LEVEL_COUNT = 60
_MAX_JACKKNIFE_GROUP_COUNT = 25
# How nearly maximum likelihood must reproduce the log median and the log beta of a fit to stand in for its estimator.
_MEDIAN_TOLERANCE, _BETA_TOLERANCE = 0.03, 0.15
_SCORES = np.linspace(-14, 9, 921)


@attrs.frozen(eq=False)
class _Likelihood:
    """A table's collapses at `log_levels`. `counts` is [record, (failures, survivals, onsets), level].

    If `is_stratified`, each level keeps its number of analyses in every resample.
    """

    log_levels: Floats
    counts: Floats
    is_stratified: bool

    def estimate(self, weights: Floats) -> Floats:
        """Return the log median and log beta [2, resample] under `weights` [resample, record], or NaN."""
        counts = np.tensordot(weights, self.counts, 1)
        if self.is_stratified:
            counts *= self.counts.sum(axis=(0, 1)) / counts.sum(axis=1, keepdims=True)
        log_median, beta = maximize_likelihood(NORMAL, self.log_levels, *counts.swapaxes(0, 1))
        return np.array([log_median, np.log(beta)])


@attrs.frozen(eq=False)
class _Jackknife:
    """Any estimator, linearized: its log median and log beta [2], and each record's influence on them [record, 2]."""

    parameters: Floats
    influences: Floats

    def estimate(self, weights: Floats) -> Floats:
        return np.asarray(self.parameters + (weights / weights.sum(axis=1, keepdims=True)) @ self.influences).T


@attrs.frozen(eq=False)
class CollapseRefit:
    """Moves and widens a fragility of any form as the refits of its lognormal parameters do.

    The fragility is tabulated as `log_probabilities` over its normal scores. `beta` includes any added dispersion.
    """

    estimator: _Likelihood | _Jackknife
    parameters: Floats
    log_median: float
    beta: float
    log_probabilities: Floats
    inflation: float

    @classmethod
    def create(cls, records: Records, fit: Fit, refit: CollapseEstimator | None) -> CollapseRefit | None:
        """Return None if `fit` is not from the table of `records`, or cannot be repeated without some of them."""
        fitted_beta = fit.details.get("fitted_beta", fit.beta)
        if not fitted_beta:
            return None
        expected, equal_weights = np.log([fit.median, fitted_beta]), np.ones((1, len(records.names)))
        estimator: _Likelihood | _Jackknife | None
        for estimator in (_count_collapses(records), _find_capacities(records)):
            parameters = estimator.estimate(equal_weights)[:, 0]
            if (np.abs(parameters - expected) < (_MEDIAN_TOLERANCE, _BETA_TOLERANCE)).all():
                break
        else:
            estimator, parameters = refit and _run_jackknife(records, refit, expected), expected
        if estimator is None:
            return None
        probabilities = fit.probability(fit.median * np.exp(fit.beta * _SCORES))
        log_probabilities, inflation = np.log(np.maximum(probabilities, 1e-300)), compute_inflation(records.count, 2)
        return cls(estimator, parameters, math.log(fit.median), fit.beta, log_probabilities, inflation)

    def compute_parameters(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the log median and beta [resample], each refit reflected about the estimate as a pivotal quantity."""
        shifts, log_ratios = np.nan_to_num(self.estimator.estimate(weights) - self.parameters[:, None])
        ratios = np.exp(log_ratios.clip(-math.log(MAX_DISPERSION_RATIO), math.log(MAX_DISPERSION_RATIO)))
        fitted_variance = min(math.exp(2 * self.parameters[1]), self.beta**2)
        variances = self.beta**2 + fitted_variance * (ratios ** (-2 * self.inflation) - 1)
        return self.log_median - self.inflation * shifts / ratios, np.sqrt(variances)

    def compute_probabilities(self, parameters: tuple[Floats, Floats], intensities: Floats) -> Floats:
        """Return the probability of collapse [resample, intensity] for the result of `compute_parameters`."""
        log_medians, betas = parameters
        scores = (np.log(intensities) - log_medians[:, None]) / betas[:, None]
        return np.exp(np.interp(scores, _SCORES, self.log_probabilities))


def _count_collapses(records: Records) -> _Likelihood:
    """Return the collapses and survivals at each stripe. A record that stops at a collapse is collapsed above it."""
    table, rows = records.table, np.arange(len(records.indices))
    stripes = table.stripes()
    if len(stripes) > _MAX_LEVEL_COUNT:
        order = np.argsort(table.intensities, kind="stable")
        groups = np.array_split(order, _MAX_LEVEL_COUNT)
    else:
        groups = [stripe_rows for _, stripe_rows in stripes]
    counts = np.zeros((len(records.names), 3, len(groups)))
    for level, group in enumerate(groups):
        outcomes = np.column_stack([table.collapsed[group], ~table.collapsed[group]]).astype(float)
        counts[:, :2, level] = records.sum_by_record(rows[group], outcomes)
    has_collapsed, is_run = counts[:, 0].cumsum(axis=1) > 0, counts.any(axis=1)
    if records.stripes and is_run[:, 0].all() and (is_run | has_collapsed).all():
        counts[:, 0] += ~is_run
    log_levels = np.array([np.log(table.intensities[group]).mean() for group in groups])
    return _Likelihood(log_levels, counts, bool(records.stripes))


def _find_capacities(records: Records) -> _Likelihood:
    """Return each record's capacity, midway to its first collapse, or else the highest intensity that it survived."""
    table, count = records.table, len(records.names)
    first_collapses, last_survivals = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(first_collapses, records.indices[table.collapsed], table.intensities[table.collapsed])
    is_below = table.intensities < first_collapses[records.indices]
    np.maximum.at(last_survivals, records.indices[is_below], table.intensities[is_below])
    has_collapsed = np.isfinite(first_collapses)
    levels = np.where(has_collapsed, (first_collapses + last_survivals) / 2, last_survivals)
    counts = np.zeros((count, 3, count))
    counts[np.arange(count), np.where(has_collapsed, 2, 1), np.arange(count)] = 1
    return _Likelihood(np.log(levels), counts, False)


def _run_jackknife(records: Records, refit: CollapseEstimator, parameters: Floats) -> _Jackknife | None:
    """Leave out each record, or each group of them, in turn. Return None if a table can then not be fitted."""
    table, count = records.table, min(len(records.names), _MAX_JACKKNIFE_GROUP_COUNT)
    groups, estimates = np.random.default_rng(0).permutation(len(records.names)) % count, np.empty((count, 2))
    for group in range(count):
        is_included = groups[records.indices] != group
        subset = attrs.evolve(
            table,
            intensities=table.intensities[is_included],
            collapsed=table.collapsed[is_included],
            values=table.values[is_included],
            records=tuple(compress(table.records, is_included)),
        )
        try:
            fit = refit(subset)
        except InputError:
            return None
        estimates[group] = np.log([fit.median, max(fit.beta, 1e-9)])
    # A group's influence is the mean of its records', and so is smaller than theirs by the root of its size.
    influences = (count - 1) * (estimates.mean(axis=0) - estimates)[groups] * math.sqrt(len(groups) / count)
    return _Jackknife(parameters, influences - influences.mean(axis=0))
