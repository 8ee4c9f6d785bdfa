"""Maximum likelihood for many small data sets at once (Baker 2015, eq. 7 with its 1/beta restored, and eq. 11).

In z = a + b·x the log-likelihood is concave, so Newton's method with step halving finds the one maximum.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Bools, Floats
from pbee.errors import InputError
from pbee.fitting.curve import NORMAL, Link

MAX_ITERATIONS = 400
TOLERANCE = 1e-6
BATCH_SIZE = 12_000
"""The values in a batch, which fit in the processor's cache."""


class Sample(NamedTuple):
    """At each `x`: how many had failed by then, had not, and failed exactly there.

    The arrays have the shape (levels, data sets), which makes the sums over levels fast.
    """

    x: Floats
    failures: Floats
    survivals: Floats
    onsets: Floats | None = None

    def select_sets(self, selection: Bools | slice) -> Sample:
        return Sample(*(values[:, selection] for values in self if values is not None))


def fit_stripes(levels: ArrayLike, n: ArrayLike, failures: ArrayLike) -> tuple[Floats, Floats]:
    """Return the lognormal median and beta of each row of `failures`, out of `n` analyses at each of `levels`.

    The arguments broadcast to the shape (data sets, levels). A row that has no finite estimate gives NaN.
    """
    x, totals, counts = (np.atleast_2d(np.asarray(values, dtype=float)) for values in (levels, n, failures))
    try:
        shape = np.broadcast_shapes(x.shape, totals.shape, counts.shape)
    except ValueError:
        shape = ()
    if len(shape) != 2 or not shape[1]:
        raise InputError(
            f"levels, n and failures have shapes {x.shape}, {totals.shape} and {counts.shape}: expected "
            "one value for each level in every row"
        )
    if not (((x > 0) & (x < np.inf)).all() and ((counts >= 0) & (counts <= totals) & (totals < np.inf)).all()):
        raise InputError("expected finite levels above 0, and failures from 0 to n")
    location, scale = maximize_likelihood(NORMAL, np.log(x), counts, totals - counts)
    with np.errstate(over="ignore"):
        return np.exp(location), scale


def maximize_likelihood(
    link: Link, x: ArrayLike, failures: ArrayLike, survivals: ArrayLike, onsets: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Return the location and scale for each row of arrays that broadcast to (data sets, levels).

    Both are NaN if there is no finite maximum, or the search did not converge.
    """
    arrays = [x, failures, survivals] + ([onsets] if onsets is not None and np.any(onsets) else [])
    transposed = [values.T for values in np.broadcast_arrays(*map(np.atleast_2d, arrays))]
    level_count, set_count = transposed[0].shape
    estimates = np.full((2, set_count), np.nan)
    with np.errstate(all="ignore"):
        for batch in split_batches(set_count, BATCH_SIZE // level_count):
            sample = Sample(*(np.ascontiguousarray(values[:, batch], float) for values in transposed))
            estimates[:, batch] = _solve_batch(link, sample)
    return estimates[0], estimates[1]


def split_batches(count: int, batch_size: int) -> list[slice]:
    """Return the slices that divide `count` items into batches of `batch_size`, or of 1 if that is less."""
    step = max(1, batch_size)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def has_overlap(sample: Sample) -> Bools:
    """Return whether a survival lies above the lowest failure. If not, the likelihood is largest at a scale of 0."""
    onsets = 0 if sample.onsets is None else sample.onsets
    highest_survival = np.where(sample.survivals + onsets > 0, sample.x, -np.inf).max(axis=0)
    return np.asarray(highest_survival > np.where(sample.failures + onsets > 0, sample.x, np.inf).min(axis=0))


def has_positive_trend(sample: Sample) -> Bools:
    """Return whether failures lie higher on average than survivals. If not, the best curve does not increase."""
    x, failures, survivals, onsets = sample
    with np.errstate(invalid="ignore"):
        gap = (failures * x).sum(axis=0) / failures.sum(axis=0) - (survivals * x).sum(axis=0) / survivals.sum(axis=0)
    return np.asarray((gap > 1e-10 * np.ptp(x, axis=0)) | (onsets is not None and onsets.any(axis=0)))


def compute_log_likelihood(link: Link, sample: Sample, a: Floats, b: Floats) -> Floats:
    """Return the log-likelihood of z = a + b·x, without binomial coefficients and with densities along `x`."""
    with np.errstate(all="ignore"):
        return _compute_newton_step(link, sample, a, b)[0]


def _solve_batch(link: Link, sample: Sample) -> Floats:
    weights = sample.failures + sample.survivals + (0 if sample.onsets is None else sample.onsets)
    mean = (weights * sample.x).sum(axis=0) / weights.sum(axis=0)
    std = np.sqrt((weights * (sample.x - mean) ** 2).sum(axis=0) / weights.sum(axis=0))
    solution = np.full((2, len(mean)), np.nan)
    has_maximum = has_overlap(sample) & has_positive_trend(sample)
    active, sample = np.flatnonzero(has_maximum), sample._replace(x=(sample.x - mean) / std).select_sets(has_maximum)
    a, b, da, db = np.zeros(len(active)), np.ones(len(active)), np.zeros(len(active)), np.zeros(len(active))
    best = np.full(len(active), -np.inf)
    for _ in range(MAX_ITERATIONS):
        if not len(active):
            break
        value, next_da, next_db = _compute_newton_step(link, sample, a + da, b + db)
        improved = (value >= best - 1e-12 * np.abs(best)) & np.isfinite(next_da + next_db)
        a, b, best = a + improved * da, b + improved * db, np.where(improved, value, best)
        da, db = np.where(improved, next_da, da / 2), np.where(improved, next_db, db / 2)
        converged = improved & (np.abs(db) <= TOLERANCE * b) & (np.abs(da) <= TOLERANCE * (1 + np.abs(a)))
        if converged.any():
            solution[:, active[converged]] = (a + da)[converged], (b + db)[converged]
            rest = ~converged
            active, sample = active[rest], sample.select_sets(rest)
            a, b, da, db, best = a[rest], b[rest], da[rest], db[rest], best[rest]
    return np.array([mean - std * solution[0] / solution[1], std / solution[1]])


def _compute_newton_step(link: Link, sample: Sample, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the log-likelihood at (a, b), and the steps in a and b towards its maximum."""
    x, failures, survivals, onsets = sample
    z = a + b * x
    log_cdf, log_sf, reverse_hazard, hazard = link.tails(z)
    log_density, score, score_slope = link.density(z)
    failure_term, survival_term = failures * reverse_hazard, survivals * hazard
    value = (failures * log_cdf + survivals * log_sf).sum(axis=0)
    gradient = failure_term - survival_term
    curvature = failure_term * (reverse_hazard - score) + survival_term * (hazard + score)
    gradient_b = curvature_b = np.zeros(1)
    if onsets is not None:
        count = onsets.sum(axis=0)
        value = value + (onsets * log_density).sum(axis=0) + np.where(count > 0, count * np.log(b), 0)
        gradient, curvature = gradient + onsets * score, curvature - onsets * score_slope
        gradient_b, curvature_b = count / b, count / b**2
    # About the weighted mean of x, the two unknowns decouple and nothing cancels.
    total = curvature.sum(axis=0)
    mean = (curvature * x).sum(axis=0) / total
    offset = x - mean
    db = ((gradient * offset).sum(axis=0) + gradient_b) / ((curvature * offset * offset).sum(axis=0) + curvature_b)
    return value, gradient.sum(axis=0) / total - mean * db, db
