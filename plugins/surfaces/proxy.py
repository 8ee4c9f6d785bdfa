"""A few analyses, extended to every candidate motion by inexpensive proxies of the response.

Proxies are calibrated by Bayesian regression in logarithms: y = a + b·proxy + noise. Twenty responses cannot identify
one proxy, so a population is sampled from the posterior, by sequential Monte Carlo.
"""

from collections.abc import Callable

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import Diagnostic, caution
from pbee.demand import normal_scores
from pbee.surfaces import Candidates, Choice, Outcomes
from pbee_plugins.surfaces import tails
from pbee_plugins.surfaces.oscillators import (
    DIMENSIONS,
    ProxyFamily,
    batch_records,
    compute_log_spectra,
    compute_strength,
)

_PROXY_COUNT, _DRAW_COUNT = 32, 4
_TYPICAL_DISPERSION = 0.35
_COLLAPSE_MARGIN = 0.2
_MIN_ANALYSES, _MIN_SURVIVORS = 5, 10
_MAX_RANGE_RATIO = 30
_MAX_BIAS = 0.1
_PRIOR_SLOPE, _PRIOR_SLOPE_SD = 0.85, 0.3
_NOISE_RATIOS = np.geomspace(0.03, 1.6, 16)
_INITIAL_SIZE, _POPULATION_SIZE, _ROUND_COUNT = 2048, 256, 14
_MIN_EFFECTIVE_FRACTION = 0.4


@attrs.frozen
class Proxy(tails.SubsetMethod):
    """Analyses motions whose spectra represent all candidates. Oscillators calibrated to those predict the rest."""

    @property
    def rate_warnings(self) -> list[Diagnostic]:
        if not self.analysed < self.analyses < self.samples:
            return []
        message = (
            f"annual rates by proxy are predicted from {self.analyses} analyses a cell. Their standard error includes "
            "the uncertainty of the predictions, but no bias. In trials against monte-carlo the bias was within 10%, "
            "except for collapse, and for a demand near a limit that it cannot pass, whose rate can be doubled"
        )
        return [caution(message, 'for a final result, set surface.type = "monte-carlo"', _MAX_BIAS, "proxy-rates")]

    @property
    def description(self) -> str:
        further = self.analyses - self.analysed
        tail_text = f", and {further} more from among the strongest" if further else ""
        return (
            f"Proxies: at each magnitude and distance {self.analysed} of {self.samples:,} motions are analysed, chosen "
            f"to represent the spectra of all{tail_text}. Oscillators calibrated to those analyses predict the rest."
        )

    def choose(self, candidates: Candidates) -> Choice:
        spectra = compute_log_spectra(candidates.records(), candidates.periods[0])
        chosen = _select_representatives(spectra, self.analysed)
        further = tails.select_strongest(compute_strength(spectra), chosen, self.tail or 0)
        weights = np.repeat([1 / len(chosen), 0], [len(chosen), len(further)])
        return Choice(np.append(chosen, further), weights, spectra.astype(np.float32), len(further))

    def estimate(self, candidates: Candidates, choice: Choice, analysed: Outcomes) -> Outcomes:
        demand = analysed.demand
        if len(demand) == candidates.count:
            return attrs.evolve(analysed, weights=np.full(len(demand), 1 / len(demand)))
        if demand.min() >= demand.max() * (1 - 1e-9) or len(demand) < _MIN_ANALYSES:
            return analysed
        if choice.further:
            return _estimate_with_tail(candidates, choice, analysed)
        if demand.min() > 0 and demand.max() < np.inf:
            return _scale_to_predictions(analysed, _predict_demands(candidates, choice, np.log(demand)))
        # A collapse, or a demand of zero, has a rank but no logarithm.
        scores = _TYPICAL_DISPERSION * normal_scores(demand[:, None])[:, 0]
        return _reweight_by_rank(analysed, scores, _predict_demands(candidates, choice, scores))


def _select_representatives(spectra: Floats, count: int) -> Ints:
    """Return motions whose spectra have nearly the mean and variance of all, per period and over broad bands."""
    sums = spectra.cumsum(axis=1)
    features = np.hstack([spectra, sums[:, 3:] - sums[:, :-3]])
    features = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-12)
    features = np.hstack([features, (features**2 - 1) / 2])
    sizes, chosen = np.square(features).sum(axis=1), np.arange(count)
    for position in np.tile(np.arange(count), 4):
        others = np.delete(chosen, position)
        imbalance = sizes + 2 * np.einsum("ij,j->i", features, features[others].sum(axis=0))
        imbalance[others] = np.inf
        chosen[position] = imbalance.argmin()
    return np.sort(chosen)


def _calibrate_proxies(candidates: Candidates, choice: Choice, y: Floats, rng: np.random.Generator) -> Floats:
    """Return [candidate, proxy]: the log responses of posterior proxies, given `y` of the chosen candidates."""
    spectra = choice.notes.astype(float)
    family = ProxyFamily(candidates.periods[0], spectra.mean(axis=0))
    motions = [family.resample(group) for group in batch_records(candidates.records(choice.indices))]

    def compute_log_evidence(members: Floats) -> Floats:
        return _Regressions.fit(
            family.compute_log_responses(members, motions, spectra[choice.indices]), y
        ).compute_log_evidence()

    members = _sample_posterior(compute_log_evidence, DIMENSIONS, _PROXY_COUNT, rng)
    return family.compute_log_responses(members, map(family.resample, batch_records(candidates.records())), spectra)


def _predict_demands(candidates: Candidates, choice: Choice, y: Floats) -> Floats:
    """Sample `y` for all candidates, [draw, rank], from its values for the chosen ones."""
    rng = candidates.rng()
    proxies = _calibrate_proxies(candidates, choice, y, rng)
    proxies -= proxies[choice.indices].mean(axis=0)
    regressions, draws = _Regressions.fit(proxies[choice.indices], y), []
    for _ in range(_DRAW_COUNT):
        slopes, noises = regressions.draw(rng)
        residuals, shift = rng.standard_normal(proxies.shape), rng.standard_normal(_PROXY_COUNT) / np.sqrt(len(y))
        for sign in (1, -1):
            draw = y.mean() + slopes * proxies + sign * noises * (residuals + shift)
            draw[choice.indices] = y[:, None]
            draws.append(draw.T)
    return np.sort(np.concatenate(draws), axis=1)


def _estimate_with_tail(candidates: Candidates, choice: Choice, analysed: Outcomes) -> Outcomes:
    demand, rng = analysed.demand, candidates.rng()
    survivors, strengths = demand[np.isfinite(demand)], compute_strength(choice.notes.astype(float))

    def build_proxies(y: Floats) -> Floats:
        return tails.add_strength(_calibrate_proxies(candidates, choice, y, rng), strengths, choice.indices, y)

    if len(survivors) < _MIN_SURVIVORS or not survivors.min() > 0:
        scores = _TYPICAL_DISPERSION * normal_scores(demand[:, None])[:, 0]
        return tails.stratify(analysed, build_proxies(scores), choice.indices)
    # For calibration, a collapse counts as slightly more than the largest non-collapsed demand.
    y = np.log(demand)
    proxies = build_proxies(np.minimum(y, np.log(survivors.max()) + _COLLAPSE_MARGIN))
    return tails.build_outcomes(analysed, *tails.sample_demands(proxies, choice.indices, y, rng))


def _scale_to_predictions(analysed: Outcomes, draws: Floats) -> Outcomes:
    """Return a row per predicted demand: the analysis of the same rank, with every demand scaled along its trend."""
    count, observed = draws.shape[1], np.log(analysed.demand)
    predicted = np.sort(draws, axis=None)[len(draws) // 2 :: len(draws)]
    donors = np.argsort(observed)[np.arange(count) * len(observed) // count]
    # A demand that is sometimes nearly zero, as residual drift is, follows no power law and is left as it is.
    is_smooth = analysed.values.min(axis=0) > analysed.values.max(axis=0) / _MAX_RANGE_RATIO
    trends = np.polyfit(observed, np.log(np.where(is_smooth, analysed.values, 1)), 1)[0]
    values = analysed.values[donors] * np.exp(np.outer(predicted - observed[donors], trends))
    replicates = np.exp(draws[:: 2 * _DRAW_COUNT - 1]).astype(np.float32)
    return Outcomes(np.exp(predicted), values, np.full(count, 1 / count), replicates)


def _reweight_by_rank(analysed: Outcomes, scores: Floats, draws: Floats) -> Outcomes:
    """Weight each analysis by the fraction of predictions that fall at its rank."""
    from scipy.special import ndtri

    _, level, ties = np.unique(scores, return_inverse=True, return_counts=True)
    cuts = ndtri(ties.cumsum()[:-1] / len(scores)) * scores.std()
    fractions = np.bincount(np.searchsorted(cuts, draws.ravel()), minlength=len(ties)) / draws.size
    return attrs.evolve(analysed, weights=(fractions / ties)[level])


@attrs.frozen(eq=False)
class _Regressions:
    """The log evidence, and the slope's posterior mean and standard deviation, as [noise level, proxy]."""

    noises: Floats
    evidence: Floats
    slopes: Floats
    slope_deviations: Floats

    @classmethod
    def fit(cls, proxies: Floats, y: Floats) -> _Regressions:
        x, y = proxies - proxies.mean(axis=0), y - y.mean()
        noises = _NOISE_RATIOS * y.std(ddof=1)
        variance = noises[:, None] ** 2
        precision = np.square(x).sum(axis=0) / variance + _PRIOR_SLOPE_SD**-2
        slopes = ((x * y[:, None]).sum(axis=0) / variance + _PRIOR_SLOPE / _PRIOR_SLOPE_SD**2) / precision
        misfit = np.square(y).sum() / variance - slopes**2 * precision
        evidence = -((len(y) - 1) * np.log(variance) + np.log(precision) + misfit) / 2
        return cls(noises, evidence, slopes, precision**-0.5)

    def compute_log_evidence(self) -> Floats:
        max_evidence = self.evidence.max(axis=0)
        return max_evidence + np.log(np.exp(self.evidence - max_evidence).sum(axis=0))

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return a slope and a noise level from the posterior of each proxy."""
        level = (self.evidence + rng.gumbel(size=self.evidence.shape)).argmax(axis=0)
        chosen = (level, np.arange(len(level)))
        return rng.normal(self.slopes[chosen], self.slope_deviations[chosen]), self.noises[level]


def _sample_posterior(
    log_evidence: Callable[[Floats], Floats], dimensions: int, count: int, rng: np.random.Generator
) -> Floats:
    """Return `count` points of the unit cube, drawn in proportion to their evidence."""
    points = rng.random((_INITIAL_SIZE, dimensions))
    scores, power = log_evidence(points), 0.0
    for _ in range(_ROUND_COUNT):
        if power < 1:
            increment = _find_tempering_step(scores, 1 - power)
            survivors = _resample(increment * scores, _POPULATION_SIZE, rng)
            points, scores, power = points[survivors], scores[survivors], power + increment
        # Differential-evolution proposals, in some of the dimensions, reflected at the cube's faces.
        differences = points[rng.permutation(len(points))] - points[rng.permutation(len(points))]
        steps = (rng.random((len(points), 1)) * differences + rng.normal(0, 0.01, differences.shape)) * (
            rng.random(differences.shape) < 0.5
        )
        proposals = 1 - np.abs(1 - np.abs(points + steps))
        proposal_scores = log_evidence(proposals)
        accepted = power * (scores - proposal_scores) < rng.exponential(size=len(points))
        points[accepted], scores[accepted] = proposals[accepted], proposal_scores[accepted]
    return points[_resample((1 - power) * scores, count, rng)]


def _find_tempering_step(scores: Floats, step: float) -> float:
    """Return the largest tempering step, up to `step`, that keeps the effective population large enough."""
    while True:
        weights = np.exp(step * (scores - scores.max()))
        if not weights.sum() ** 2 < _MIN_EFFECTIVE_FRACTION * _POPULATION_SIZE * np.square(weights).sum():
            return step
        step *= 0.8


def _resample(log_weights: Floats, count: int, rng: np.random.Generator) -> np.ndarray:
    cumulative = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
