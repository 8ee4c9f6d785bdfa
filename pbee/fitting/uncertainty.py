"""Confidence intervals: a set of plausible curves, from which the interval of any quantity is read."""

from typing import Any

import attrs
import numpy as np
from scipy import special

from pbee.arrays import Floats
from pbee.fitting.curve import NORMAL, Curve, Form, Link
from pbee.fitting.evidence import Evidence
from pbee.fitting.likelihood import Sample, compute_log_likelihood, maximize_likelihood, split_batches
from pbee.options import option

RAY_COUNT = 240
MAX_CONTOUR_LEVELS = 1000
MAX_ITERATIONS = 60
MIN_SLOPE = 1e-9
LATTICE_SIZE, LATTICE_STRIDE = 4181, 2584
DEFAULT_RESAMPLE_COUNT = 2000
BATCH_SIZE = 500_000


@attrs.frozen
class Sampling:
    """The options of confidence intervals."""

    confidence: float = option("The confidence level of intervals and of the band.", default=0.95, above=0, below=1)
    bootstrap: int | None = option(
        "Compute intervals from this many resamples. By default only for a cloud, or records that are reused.",
        default=None,
        at_least=100,
        at_most=100_000,
    )
    seed: int = option("The seed of the resamples.", default=1, at_least=0)


@attrs.frozen(eq=False)
class Spread:
    """Many plausible `curves` in one object, with arrays `median` and `beta` and a row of `probability(x)` for each.

    An interval is the central fraction `confidence` of their values, or with `extremes` the whole range.
    `unfitted_fraction` is the fraction of resamples that could not be fitted.
    """

    curves: Any = attrs.field(repr=False)
    method: str
    confidence: float
    extremes: bool = False
    unfitted_fraction: float = 0.0

    def bounds(self, values: Floats) -> Floats:
        """Return the lower and upper limits of a quantity that has a value, or a row, for each curve."""
        tail = 0 if self.extremes else (1 - self.confidence) / 2
        return np.asarray(np.quantile(values, [tail, 1 - tail], axis=0, method="closest_observation"))


def compute_spread(evidence: Evidence, form: Form, sampling: Sampling) -> Spread:
    """Return the curves that `evidence` allows. Its likelihood must have a finite maximum."""
    estimate = evidence.fit_max_likelihood(form)
    if sampling.bootstrap or evidence.has_repeated_records:
        return _run_bootstrap(evidence, estimate, sampling)
    if form.link is NORMAL and (evidence.onsets == evidence.n).all():
        return Spread(_invert_pivots(estimate, evidence.specimens), "Student's t and chi-square", sampling.confidence)
    curves = _trace_contour(_coarsen_sample(evidence.pool_rows().to_sample(form)), estimate, sampling.confidence)
    return Spread(curves, "profile likelihood", sampling.confidence, extremes=True)


def _invert_pivots(estimate: Curve, count: int) -> Curve:
    """Invert the exact sampling distributions of a normal mean and variance, on a Fibonacci lattice."""
    indices = np.arange(LATTICE_SIZE)
    scale = estimate.scale * np.sqrt(count / special.chdtri(count - 1, (indices + 0.5) / LATTICE_SIZE))
    scores = special.ndtri((indices * LATTICE_STRIDE % LATTICE_SIZE + 0.5) / LATTICE_SIZE)
    return Curve(estimate.location + scores * scale / np.sqrt(count), scale, estimate.form)


def _coarsen_sample(sample: Sample) -> Sample:
    """Pool many levels into narrow bins, at their means. The likelihood changes with the square of their width."""
    if len(sample.x) <= MAX_CONTOUR_LEVELS:
        return sample
    x = sample.x[:, 0]
    bins = np.unique(((x - x.min()) * MAX_CONTOUR_LEVELS / np.ptp(x)).astype(np.int64), return_inverse=True)[1]
    counts = [values[:, 0] for values in sample[1:] if values is not None]
    totals = np.sum(counts, axis=0)
    means = np.bincount(bins, totals * x) / np.bincount(bins, totals)
    return Sample(means[:, None], *(np.bincount(bins, values)[:, None] for values in counts))


def _trace_contour(sample: Sample, estimate: Curve, confidence: float) -> Curve:
    """Return the curves at which the likelihood ratio is just significant. Their range is the profile interval."""
    link, sample = estimate.form.link, sample._replace(x=(sample.x - estimate.location) / estimate.scale)
    critical = special.ndtri(0.5 + confidence / 2)
    if sample.onsets is not None and (count := sample.onsets.sum()) > 1:
        # Exact for the mean of `count` normal values; few onsets need more than the large-sample limit.
        critical = np.sqrt(count * np.log1p(special.stdtrit(count - 1, 0.5 + confidence / 2) ** 2 / (count - 1)))
    angles = np.linspace(0, 2 * np.pi, RAY_COUNT, endpoint=False)
    rays = _compute_ellipse(link, sample) @ np.array([np.cos(angles), np.sin(angles)])
    with np.errstate(all="ignore"):
        # A ray ends where the curve has become flat, if the data allow that much.
        low, high = np.zeros(RAY_COUNT), np.where(rays[1] < 0, (MIN_SLOPE - 1) / rays[1], np.inf)
        radius, distance = np.minimum(critical, high / 2), np.zeros(RAY_COUNT)
        previous_radius, is_active = np.zeros(RAY_COUNT), np.ones(RAY_COUNT, dtype=bool)
        for _ in range(MAX_ITERATIONS):
            previous_distance = distance.copy()
            distance[is_active] = np.sqrt(_compute_deviance(link, sample, *(radius * rays)[:, is_active]))
            is_inside = distance < critical
            low, high = np.where(is_inside, radius, low), np.where(is_inside, high, radius)
            if not (is_active := ~(np.abs(distance / critical - 1) < 1e-6) & (high > low * (1 + 1e-12))).any():
                break
            # The secant method, which starts from the origin, with bisection where it leaves the bracket.
            guess = radius + (critical - distance) * (radius - previous_radius) / (distance - previous_distance)
            next_radius = np.where((low < guess) & (guess < high), guess, np.minimum((low + high) / 2, 4 * radius))
            previous_radius, radius = radius, np.where(is_active, next_radius, radius)
    a, b = radius * rays[0], 1 + radius * rays[1]
    scale = np.where(b < 1e3 * MIN_SLOPE, 1e9, 1 / b) * estimate.scale
    return Curve(estimate.location - estimate.scale * a / b, scale, estimate.form)


def _compute_deviance(link: Link, sample: Sample, da: Floats, db: Floats) -> Floats:
    """Return twice the fall in log-likelihood from its maximum, which is at a = 0 and b = 1."""
    a, b = np.append(0, da), np.append(1, 1 + db)
    batches = split_batches(len(a), BATCH_SIZE // len(sample.x))
    values = np.concatenate([compute_log_likelihood(link, sample, a[batch], b[batch]) for batch in batches])
    return np.asarray(2 * np.maximum(values[0] - values[1:], 0))


def _compute_ellipse(link: Link, sample: Sample) -> Floats:
    """Return the matrix that maps a circle roughly onto the likelihood's contour, so that rays cover it evenly."""
    z, onsets = sample.x[:, 0], np.zeros(1) if sample.onsets is None else sample.onsets[:, 0]
    _, _, reverse_hazard, hazard = link.tails(z)
    weights = (sample.failures + sample.survivals)[:, 0] * reverse_hazard * hazard + onsets
    information = np.array([[weights.sum(), weights @ z], [weights @ z, weights @ z**2 + onsets.sum()]])
    values, vectors = np.linalg.eigh(information)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-12)))


def _run_bootstrap(evidence: Evidence, estimate: Curve, sampling: Sampling) -> Spread:
    """Resample whole records if they repeat, specimens if onsets are known, and else the counts."""
    form, rng = estimate.form, np.random.default_rng(sampling.seed)
    resampled = "records" if evidence.has_repeated_records else "specimens" if evidence.onsets.any() else "counts"
    order = np.argsort(evidence.x, kind="stable")
    rows = evidence.pool_rows() if resampled == "counts" else evidence.select_rows(order)
    groups = rows.records if rows.records is not None else np.arange(len(rows.x))
    levels, starts = np.unique(rows.x, return_index=True)
    is_above, group_count, refits = levels > form.shift, int(groups.max()) + 1, []
    for batch in split_batches(sampling.bootstrap or DEFAULT_RESAMPLE_COUNT, BATCH_SIZE // len(rows.x)):
        size = batch.stop - batch.start
        if resampled == "counts":
            failures = rng.binomial(rows.n.astype(np.int64), estimate.probability(levels), (size, len(levels)))
            counts = [failures.astype(float), rows.n - failures]
        else:
            weights = rng.multinomial(group_count, np.full(group_count, 1 / group_count), size)[:, groups]
            counts = [np.add.reduceat(weights * c, starts, 1) for c in (rows.failures, rows.survivals, rows.onsets)]
        counts = [values[:, is_above] for values in counts]
        refits.append(maximize_likelihood(form.link, form.transform(levels[is_above]), *counts))
    location, scale = np.concatenate(refits, axis=1)
    is_fitted = np.isfinite(scale)
    curves = Curve(location[is_fitted], scale[is_fitted], form).reflect_about(estimate)
    return Spread(curves, f"bootstrap of {resampled}", sampling.confidence, unfitted_fraction=1 - is_fitted.mean())
