"""Maximum likelihood for the cumulative link model P(state ≥ k) = F(slope · x − cutpoint k), where x is ln im.

The parameters are one array: the increasing cutpoints, then the slope. Where the variance of the intensity's error
differs between rows, the parameters describe a row of the mean variance, and each row's curve is widened or narrowed
about its mean by the difference.
"""

from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.errors import InputError
from pbee.fitting.curve import Link

MAX_ITERATIONS = 100
# Newton's method converges quadratically, so the error after a step of this size is about its square.
STEP_TOLERANCE = 1e-4
INTENSITY_CELL_COUNT, VARIANCE_CELL_COUNT = 512, 16
BATCH_SIZE = 16_000


class ConvergenceError(InputError):
    """The likelihood has no maximum that Newton's method can reach."""


@attrs.frozen(eq=False)
class OrdinalSample:
    """Rows of `counts` buildings in `states`, numbered from 0, at the centred ln intensity `x`.

    `excess_variances` is each row's variance of the intensity's error minus the mean of all, or None if all are equal.
    """

    x: Floats
    states: Ints
    counts: Floats
    state_count: int
    excess_variances: Floats | None = None

    def select_rows(self, rows: Bools | Ints) -> OrdinalSample:
        variances = None if self.excess_variances is None else self.excess_variances[rows]
        return OrdinalSample(self.x[rows], self.states[rows], self.counts[rows], self.state_count, variances)

    def pool_rows(self) -> tuple[OrdinalSample, Ints]:
        """Return a row for each state in each cell of a fine grid, at its means, and each row's intensity cell."""
        cells = _find_cells(self.x, INTENSITY_CELL_COUNT) * VARIANCE_CELL_COUNT
        if self.excess_variances is not None:
            cells += _find_cells(self.excess_variances, VARIANCE_CELL_COUNT)
        keys = cells * self.state_count + self.states
        counts = np.bincount(keys, self.counts)
        occupied = np.flatnonzero(counts)

        def compute_means(values: Floats) -> Floats:
            return np.asarray(np.bincount(keys, self.counts * values)[occupied] / counts[occupied])

        variances = None if self.excess_variances is None else compute_means(self.excess_variances)
        cells, states = np.divmod(occupied, self.state_count)
        pooled = OrdinalSample(compute_means(self.x), states, counts[occupied], self.state_count, variances)
        return pooled, cells // VARIANCE_CELL_COUNT


def _find_cells(values: Floats, cell_count: int) -> Ints:
    low, high = values.min(), values.max()
    return ((values - low) * ((cell_count - 0.5) / (high - low or 1))).astype(np.int64)


class Maximum(NamedTuple):
    """The most likely `parameters`, and the observed `information`, which is minus the Hessian."""

    parameters: Floats
    log_likelihood: float
    information: Floats


class _Score(NamedTuple):
    """A standard score `z` at one cutpoint, with its first and second derivatives by that cutpoint and the slope."""

    z: Floats
    first: tuple[Floats | float, Floats]
    mixed: Floats | None = None
    slope_second: Floats | None = None


def _compute_score(link: Link, sample: OrdinalSample, cutpoint: float, slope: float) -> _Score:
    if sample.excess_variances is None:
        return _Score(slope * sample.x - cutpoint, (-1.0, sample.x))
    variances, offset = sample.excess_variances / link.std**2, slope * sample.x - cutpoint - link.mean
    factor = (1 + slope**2 * variances) ** -0.5
    first = -slope * variances * factor**3
    second = first / slope + 3 * first**2 / factor
    by_slope = factor * sample.x + first * offset
    return _Score(link.mean + factor * offset, (-factor, by_slope), -first, 2 * first * sample.x + second * offset)


def compute_exceedance(link: Link, sample: OrdinalSample, parameters: Floats) -> Floats:
    """Return the probability of reaching each state above the lowest, as [state, row]."""
    return np.array([link.cdf(_compute_score(link, sample, c, parameters[-1]).z) for c in parameters[:-1]])


def _differentiate_state(
    link: Link, sample: OrdinalSample, state: int, parameters: Floats
) -> tuple[Floats, list[int], Floats, Floats]:
    """Differentiate the log-likelihood of rows that are all in `state`.

    Return each row's log-probability, the indices of the parameters that it depends on, its gradient as
    [parameter, row], and the Hessian of the weighted sum.
    """
    # The probability is F at the state's own cutpoint minus F at the next one. The end states have only one.
    signs = {index: sign for index, sign in ((state - 1, 1.0), (state, -1.0)) if 0 <= index < sample.state_count - 1}
    scores = [_compute_score(link, sample, parameters[index], parameters[-1]) for index in signs]
    tails = [link.tails(score.z) for score in scores]
    if len(scores) == 1:
        log_probability = tails[0][0 if state else 1]
    else:
        is_upper_tail = scores[1].z > 0
        larger = np.where(is_upper_tail, tails[1][1], tails[0][0])
        log_probability = larger + np.log(-np.expm1(np.where(is_upper_tail, tails[0][1], tails[1][0]) - larger))
    size = len(scores) + 1
    gradient, hessian = np.zeros((size, len(sample.x))), np.zeros((size, size))
    for i, (sign, score) in enumerate(zip(signs.values(), scores, strict=True)):
        log_density, log_density_slope, _ = link.density(score.z)
        ratio, (by_cutpoint, by_slope) = sign * np.exp(log_density - log_probability), score.first
        gradient[i] = ratio * by_cutpoint
        gradient[-1] += ratio * by_slope
        weights = sample.counts * ratio
        curvature = weights * log_density_slope
        hessian[i, i] = np.sum(curvature * by_cutpoint**2)
        hessian[i, -1] = (curvature * by_cutpoint) @ by_slope + (0 if score.mixed is None else weights @ score.mixed)
        hessian[-1, i] = hessian[i, -1]
        hessian[-1, -1] += curvature @ by_slope**2 + (0 if score.slope_second is None else weights @ score.slope_second)
    hessian -= (gradient * sample.counts) @ gradient.T
    return log_probability, [*signs, sample.state_count - 1], gradient, hessian


def _split_rows(sample: OrdinalSample) -> list[tuple[int, Ints]]:
    """Return batches of rows that share a state, each small enough for the processor's cache."""
    by_state = (np.flatnonzero(sample.states == state) for state in range(sample.state_count))
    return [
        (state, rows[start : start + BATCH_SIZE])
        for state, rows in enumerate(by_state)
        for start in range(0, len(rows), BATCH_SIZE)
    ]


def maximize_likelihood(link: Link, sample: OrdinalSample, start: Floats) -> Maximum:
    """Run Newton's method with step halving from the parameters `start`. Every state must have a building."""
    batches = [(state, sample.select_rows(rows)) for state, rows in _split_rows(sample)]
    parameters, step, best = start, np.zeros(len(start)), -np.inf
    for _ in range(MAX_ITERATIONS):
        value, gradient, information = 0.0, np.zeros(len(start)), np.zeros((len(start), len(start)))
        with np.errstate(all="ignore"):
            for state, batch in batches:
                log_probability, indices, rows, hessian = _differentiate_state(link, batch, state, parameters + step)
                value += float(batch.counts @ log_probability)
                gradient[indices] += rows @ batch.counts
                information[np.ix_(indices, indices)] -= hessian
        if not (value >= best - 1e-12 * abs(best) and np.isfinite(information).all()):
            step = step / 2
            continue
        parameters, best = parameters + step, value
        # With unequal variances the likelihood need not be concave, and a negative curvature is reflected.
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (gradient @ axes / np.maximum(np.abs(curvatures), 1e-12 * np.abs(curvatures).max() + 1e-300))
        if curvatures[0] > 0 and np.abs(step).max() < STEP_TOLERANCE * min(1, abs(parameters[-1])):
            return Maximum(parameters + step, float(value + gradient @ step / 2), information)
    raise ConvergenceError("beta cannot be estimated: the search for the most likely curves did not converge")


def fit_sample(link: Link, sample: OrdinalSample, pooled: OrdinalSample) -> Maximum:
    """Return the maximum for `sample`. That of its `pooled` rows is so near it that one pass usually suffices."""
    totals = np.bincount(pooled.states, pooled.counts)
    fractions = 1 - np.cumsum(totals)[:-1] / totals.sum()
    start = np.array([*(-link.quantile(fraction) for fraction in fractions), 0.0])
    parameters = maximize_likelihood(link, attrs.evolve(pooled, excess_variances=None), start + 1e-3).parameters
    if sample.excess_variances is not None:
        # The row with the least variance must start with a positive one.
        max_slope = 0.9 * link.std / np.sqrt(-sample.excess_variances.min())
        parameters = maximize_likelihood(link, pooled, parameters * min(1, max_slope / parameters[-1])).parameters
    return maximize_likelihood(link, sample, parameters)


def compute_cluster_scores(link: Link, sample: OrdinalSample, parameters: Floats, clusters: Ints) -> Floats:
    """Return the gradient of each cluster's log-likelihood, as [parameter, cluster]."""
    scores = np.zeros((len(parameters), clusters.max() + 1))
    for state, rows in _split_rows(sample):
        batch = sample.select_rows(rows)
        _, indices, gradient, _ = _differentiate_state(link, batch, state, parameters)
        for index, values in zip(indices, gradient * batch.counts, strict=True):
            np.add.at(scores[index], clusters[rows], values)
    return scores
