"""Integration's distributions: a fixed, weighted set of realizations, extended until the reported quantiles converge.

The demands are low-discrepancy points, and the sampler's hashes decide damage and prices. Neither depends on the seed.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import ndtri

from pbee.arrays import Bools, Floats
from pbee.loss.distribution import Distribution
from pbee.loss.measures import Measure
from pbee.loss.model import Case, LossModel
from pbee.loss.points import SET_SIZE, build_shifted_points
from pbee.loss.results import MIN_P_REPAIR, Loss
from pbee.loss.sampler import sample_repairs

CHUNK_SIZE = 8 * SET_SIZE
GOLDEN_FRACTION = (5**0.5 - 1) / 2
# A sample's mean is moved by at most this many standard errors, and to within this fraction of a mean that is inexact.
MAX_MEAN_SHIFT, MEAN_TOLERANCE = 4, 0.02
MIN_WEIGHT_FACTOR = 0.1

# The standard errors of a quantile, and the size of a gap in the distribution, relative to the quantile.
TARGET_RELATIVE_ERROR, WARNING_RELATIVE_ERROR, MIN_RELATIVE_GAP = 0.0125, 0.025, 0.05
# A quantile below this fraction of the largest one counts as that large.
MIN_RELATIVE_QUANTILE = 0.002
# At a gap, no number of sets makes the error small.
MAX_SETS, MAX_SETS_AT_GAP, MIN_SETS_FOR_VARIANCE = 256, 32, 8
MIN_VARIANCE_RATIO = 0.02


class FixedSample(NamedTuple):
    """`masses`, `repaired` and each measure's `values` are [branch, realization].

    Demolition is not drawn. Each realization has a branch without it and a branch with it, weighted by its probability.
    """

    masses: Floats
    values: dict[str, Floats]
    repaired: Bools

    @classmethod
    def draw(cls, model: LossModel, case: Case, start: int, end: int) -> FixedSample:
        """Return the realizations from `start` to `end`, which are multiples of SET_SIZE, given no collapse."""
        demands, shape = model.select_demands(case), (2 if model.demolition else 1, end - start)
        key = np.random.SeedSequence(case.stream).generate_state(1, np.uint64)[0]
        masses, repaired = np.empty(shape), np.zeros(shape, dtype=bool)
        values = {measure.name: np.empty(shape) for measure in model.builtin_measures}
        for first in range(start, end, CHUNK_SIZE):
            count = min(CHUNK_SIZE, end - first)
            points = build_shifted_points(model, case, demands, first, count)
            replaced, part = np.zeros(count, dtype=bool), slice(first - start, first - start + count)
            repairs = sample_repairs(model, points.log_demands, case.im, key, first, replaced, points.weights)
            repaired[0, part] = ~replaced
            scores = np.zeros(count)
            if model.building.replacement_beta:
                scores = ndtri((np.arange(first, first + count) * GOLDEN_FRACTION + 0.5 / SET_SIZE) % 1)
            for branch in range(len(masses)):
                probability = points.p_demolition if branch else 1 - points.p_demolition
                masses[branch, part] = points.weights * points.survival * probability * (count / (end - start))
            for measure in model.builtin_measures:
                values[measure.name][:, part] = repairs.compute_replacement(measure, scores)
                np.copyto(values[measure.name][0, part], repairs.sum_repairs(measure), where=~replaced)
        return cls(masses, values, repaired)

    def build_distribution(
        self, measure: Measure, mean: float, std: float, is_exact: bool, p_repair: float
    ) -> Distribution:
        """Return the distribution of `measure`, given its integrated mean and standard deviation.

        That of a `repair_only` measure covers the repaired realizations, with masses that sum to `p_repair`.
        """
        values = self.values[measure.name].reshape(-1)
        if not measure.repair_only:
            return _match_mean(
                Distribution.from_sample(values, self.masses.reshape(-1)), mean, std, is_exact, self.masses.shape[1]
            )
        if p_repair < 1e-12:
            return Distribution.mix([], [])
        masses = (self.masses * self.repaired).reshape(-1)
        mean, second_moment = mean / p_repair, (std**2 + mean**2) / p_repair
        conditional = Distribution.certain(mean)
        if (total_mass := masses.sum()) > 1e-100:
            std, count = math.sqrt(max(second_moment - mean**2, 0)), int(self.repaired.sum())
            conditional = _match_mean(Distribution.from_sample(values, masses / total_mass), mean, std, is_exact, count)
        return Distribution.mix([conditional], [p_repair])

    def compute_variance_ratios(self, measure: str, losses: Floats) -> Floats:
        """Return, for the probability of exceeding each loss, the variance between sets over that of plain sampling."""
        set_count, ratios = self.masses.shape[1] // SET_SIZE, np.ones(len(losses))
        values, masses = (array.reshape(-1, set_count, SET_SIZE) for array in (self.values[measure], self.masses))
        for index, loss in enumerate(losses):
            # A loss may have a point mass, so the larger variance of its two sides counts.
            above = np.einsum("bsp,bsp->s", masses, values > loss)
            is_tied = (values >= loss * (1 - 1e-9)) & (values <= loss)
            ties = np.einsum("bsp,bsp->s", masses, is_tied) if is_tied.any() else 0.0
            p_exceed = np.array([above, above + ties]) * set_count
            if (plain_variance := (p_exceed.mean(axis=1) * (1 - p_exceed.mean(axis=1))).max() / SET_SIZE) > 1e-12:
                ratios[index] = p_exceed.var(axis=1, ddof=1).max() / plain_variance
        return ratios


def _match_mean(sampled: Distribution, mean: float, std: float, is_exact: bool, count: int) -> Distribution:
    """Reweight a sample of size `count` toward `mean`, which makes the mean a control variate. No value moves."""
    values, masses = sampled.values, sampled.masses
    if len(values) == 1:
        if values[0] or not mean > 1e-100:
            return sampled
        # Loss is too rare to be drawn, so one value with both moments represents it.
        value = mean + std**2 / mean
        return Distribution(np.array([0, value]), np.array([1 - mean / value, mean / value]))
    sample_mean, max_shift = float(masses @ values), MAX_MEAN_SHIFT * std / count**0.5
    tolerance = 0 if is_exact else MEAN_TOLERANCE * mean
    if abs(sample_mean - mean) <= tolerance:
        return sampled
    mean = np.clip(mean + np.sign(sample_mean - mean) * tolerance, sample_mean - max_shift, sample_mean + max_shift)
    for _ in range(20):
        deviations = values - masses @ values
        factors = 1 + deviations * (mean - masses @ values) / (masses @ deviations**2 + 1e-300)
        masses = masses * np.maximum(factors, MIN_WEIGHT_FACTOR)
        masses /= masses.sum()
        if factors.min() >= MIN_WEIGHT_FACTOR:
            break
    return Distribution(values, masses)


class _Term(NamedTuple):
    """A case's loss so far. `variance_ratios`, [measure, quantile], is its variance over that of plain sampling."""

    case: Case
    loss: Loss
    set_count: int
    variance_ratios: Floats


class _Quantiles(NamedTuple):
    """One measure's quantiles, and the number of sets that each term needs for them."""

    values: Floats
    is_unconverged: Bools
    required_sets: Floats


def refine_distributions(
    model: LossModel,
    cases: Sequence[Case],
    losses: Sequence[Loss],
    weights: Floats,
    collapse_weight: float,
    masses: Floats,
    threads: int = 1,
    *,
    given_repair: bool = False,
) -> tuple[list[Loss], dict[str, Floats]]:
    """Add realizations to the non-collapsed `losses` of `cases` until the quantiles of their mixture converge.

    The mixture has these `weights`, and collapse. The quantiles are the losses with `masses` above them; with
    `given_repair`, those of a `repair_only` measure are conditional on repair. Returns the new losses, and by measure
    the `masses` whose quantiles did not converge.
    """
    measures = model.builtin_measures
    ratios = np.ones((len(measures), len(masses)))
    terms = [_Term(case, loss, 1, ratios) for case, loss in zip(cases, losses, strict=True)]
    while True:
        quantiles = [
            _estimate_quantiles(measure, index, terms, weights, collapse_weight, masses, given_repair)
            for index, measure in enumerate(measures)
        ]
        set_counts = np.array([term.set_count for term in terms])
        # Few sets estimate the error poorly, so their number grows in steps.
        max_counts = np.minimum(4 * set_counts + MIN_SETS_FOR_VARIANCE, MAX_SETS)
        targets = np.ceil(np.minimum(np.max([q.required_sets for q in quantiles], axis=0), max_counts)).astype(int)
        if not len(indices := np.flatnonzero(targets > 1.2 * set_counts)):
            break
        arguments = [terms[index] for index in indices], targets[indices].tolist()
        with ThreadPoolExecutor(threads) as pool:
            extended = (pool.map if threads > 1 else map)(partial(_extend_term, model, quantiles), *arguments)
            for index, term in zip(indices, extended, strict=True):
                terms[index] = term
    pairs = zip(measures, quantiles, strict=True)
    return [term.loss for term in terms], {m.name: masses[q.is_unconverged] for m, q in pairs if q.is_unconverged.any()}


def _estimate_quantiles(
    measure: Measure,
    index: int,
    terms: Sequence[_Term],
    weights: Floats,
    collapse_weight: float,
    masses: Floats,
    given_repair: bool,
) -> _Quantiles:
    """A term requires sets in proportion to its part of the error (Neyman's allocation)."""
    distributions = [term.loss[measure.name].distribution for term in terms]
    mixture = Distribution.mix([*distributions, measure.collapsed], [*weights, collapse_weight])
    required_sets = np.zeros(len(terms))
    if given_repair and measure.repair_only:
        if (p_repair := mixture.masses.sum()) <= MIN_P_REPAIR * weights.sum():
            return _Quantiles(np.zeros(len(masses)), np.zeros(len(masses), dtype=bool), required_sets)
        masses = masses * p_repair
    values = mixture.exceeded_with(masses)
    # A loss may have a point mass, so the larger variance of its two sides counts.
    sides = np.outer([1 - 1e-9, 1], values)
    p_exceed = np.array([distribution.exceedance(sides) for distribution in distributions]).clip(0, 1)
    variances = (p_exceed * (1 - p_exceed)).max(axis=1) * [term.variance_ratios[index] for term in terms] / SET_SIZE
    stds = weights[:, None] * np.sqrt(variances)
    mass_errors = np.sqrt([1 / term.set_count for term in terms] @ stds**2)
    high, low = mixture.exceeded_with(np.maximum(masses + np.outer([-2, 2], mass_errors), 0))
    scale = np.maximum(values, MIN_RELATIVE_QUANTILE * high.max()) + 1e-100
    errors = (high - low) / 4 / scale
    is_unconverged = errors > WARNING_RELATIVE_ERROR
    for k in np.flatnonzero(errors > TARGET_RELATIVE_ERROR):
        counts = stds[:, k] * stds[:, k].sum() * (errors[k] / TARGET_RELATIVE_ERROR / mass_errors[k]) ** 2
        within = np.append(low[k], mixture.values[(mixture.values >= low[k]) & (mixture.values <= high[k])])
        if np.diff(within).max() > MIN_RELATIVE_GAP * scale[k]:
            counts, is_unconverged[k] = counts * min(MAX_SETS_AT_GAP / counts.max(), 1), True
        required_sets = np.maximum(required_sets, counts)
    return _Quantiles(values, is_unconverged, required_sets)


def _extend_term(model: LossModel, quantiles: Sequence[_Quantiles], term: _Term, set_count: int) -> _Term:
    sample = FixedSample.draw(model, term.case, term.set_count * SET_SIZE, set_count * SET_SIZE)
    measures, ratios, fraction = dict(term.loss.measures), term.variance_ratios.copy(), term.set_count / set_count
    is_exact = term.loss.has_exact_moments
    for index, measure in enumerate(model.builtin_measures):
        loss = measures[measure.name]
        added = sample.build_distribution(measure, loss.mean, loss.std, is_exact, 1 - term.loss.p_demolition)
        mixture = Distribution.mix([loss.distribution, added], [fraction, 1 - fraction])
        measures[measure.name] = attrs.evolve(loss, distribution=mixture)
        if set_count - term.set_count >= MIN_SETS_FOR_VARIANCE:
            estimates = sample.compute_variance_ratios(measure.name, quantiles[index].values)
            ratios[index] = np.maximum(estimates, MIN_VARIANCE_RATIO)
    return _Term(term.case, attrs.evolve(term.loss, measures=measures), set_count, ratios)
