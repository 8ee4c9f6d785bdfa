"""Statistics of weighted samples, and Sobol indices."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats

PROBABILITIES = (0.05, 0.16, 0.5, 0.84, 0.95)


@attrs.frozen
class Interval:
    """The uncertainty of one figure: its mean, standard deviation and percentiles. `p5` to `p95` covers 90%."""

    mean: float
    std: float
    p5: float
    p16: float
    p50: float
    p84: float
    p95: float

    def scale(self, factor: float) -> Interval:
        """Return the interval of the figure times a `factor` of 0 or more, such as an annuity."""
        return Interval(*(factor * value for value in attrs.astuple(self)))

    def to_dict(self) -> dict[str, float]:
        """Return the values as result.json holds them."""
        return attrs.asdict(self)


class SobolIndex(NamedTuple):
    """The fraction of a figure's variance that a source causes alone (`first`), and with its interactions (`total`)."""

    first: float
    total: float


def compute_fractiles(values: Floats, weights: Floats, probabilities: Sequence[float]) -> Floats:
    """Return the fractiles [probability, ...] of `values` [sample, ...] with `weights` [sample], not interpolated.

    Each is the smallest value whose cumulative weight reaches the probability.
    """
    return np.quantile(values, np.subtract(probabilities, 1e-12), axis=0, weights=weights, method="inverted_cdf")


def compute_moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation [figure] of `values` [sample, figure]. A constant's are exact."""
    means = values[0] + weights @ (values - values[0])
    return means, np.sqrt(weights @ (values - means) ** 2)


def summarize_samples(values: Floats, weights: Floats) -> list[Interval]:
    """Return the interval of each figure of `values` [sample, figure]."""
    rows = np.vstack([*compute_moments(values, weights), compute_fractiles(values, weights, PROBABILITIES)])
    return [Interval(*column) for column in rows.T.tolist()]


def estimate_sobol_indices(first: Floats, second: Floats, mixed: Floats) -> list[SobolIndex]:
    """Return one source's indices for each figure, from three arrays [sample, figure].

    `first` and `second` are independent samples. `mixed` has that source from the second and all others from the first.
    """

    def correlate(x: Floats, y: Floats, default: float) -> Floats:
        """The correlation with a pooled mean and variance, which heavy tails disturb less than separate ones."""
        mean = (x + y).mean(axis=0) / 2
        variance = ((x - mean) ** 2 + (y - mean) ** 2).mean(axis=0) / 2
        covariance = ((x - mean) * (y - mean)).mean(axis=0)
        return np.divide(covariance, variance, out=np.full(len(mean), default), where=variance > 1e-18 * mean**2)

    total = (1 - correlate(first, mixed, 1.0)).clip(0, 1)
    # The correlation of the independent samples is noise, which cancels that of a source with little effect.
    alone = (correlate(second, mixed, 0.0) - (1 - total) * correlate(second, first, 0.0)).clip(0, total)
    return list(map(SobolIndex, alone.tolist(), total.tolist(), strict=True))
