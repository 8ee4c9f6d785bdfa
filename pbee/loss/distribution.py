"""The distribution of a loss: point masses and beta distributions, mixed."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats

RESOLUTION = 1e-13
"""The smallest quantile that is resolved, as a fraction of the largest possible loss."""
# A bin of a sample is a float's exponent and the first 9 bits of its mantissa.
BIN_SHIFT, MAX_BIN = 43, 2**20


@attrs.frozen(eq=False)
class Distribution:
    """The distribution of a loss: `masses` at increasing `values`, mixed with beta distributions.

    A row of `fitted` is the mass, a, b and upper bound of a beta distribution that starts at 0.
    Masses are probabilities at one intensity, and annual rates in a mixture over a hazard curve.
    """

    values: Floats
    masses: Floats
    fitted: Floats = attrs.field(factory=lambda: np.empty((0, 4)))

    def __repr__(self) -> str:
        span = f" from {self.values[0]:.3g} to {self.values[-1]:.3g}" if len(self.values) else ""
        betas = f", and {len(self.fitted)} beta distributions" if len(self.fitted) else ""
        return f"<Distribution of {len(self.values):,} values{span}{betas}>"

    @classmethod
    def certain(cls, value: float) -> Distribution:
        """Return the distribution with all of its mass at `value`."""
        return cls(np.array([float(value)]), np.ones(1))

    @classmethod
    def from_probability(cls, probability: float) -> Distribution:
        """Return the Bernoulli distribution: 1 with `probability`, and otherwise 0."""
        probability = min(probability, 1.0)
        masses = np.array([1 - probability, probability])
        return cls(np.array([0.0, 1.0])[masses > 0], masses[masses > 0])

    @classmethod
    def from_moments(cls, mean: float, variance: float, upper: float = np.inf) -> Distribution:
        """Return the beta distribution on [0, upper] with these moments. With no `upper` it is nearly a gamma."""
        if mean <= 1e-150 or variance <= 1e-10 * mean**2 or mean >= upper:
            return cls.certain(mean)
        upper = min(upper, mean + 200 * (variance**0.5 + variance / mean))
        size = mean * (upper - mean) / variance - 1
        if size < 1e-6:
            return cls(np.array([0, upper]), np.array([1 - mean / upper, mean / upper]))
        return cls(np.empty(0), np.empty(0), np.array([[1, size * mean / upper, size * (1 - mean / upper), upper]]))

    @classmethod
    def from_sample(cls, values: Floats, masses: Floats) -> Distribution:
        """Merge `values` within 0.2% of each other at their mean. A bin of equal values stays exact, and so does 0."""
        if not (is_kept := masses > 1e-100).all():
            values, masses = values[is_kept], masses[is_kept]
        bins = values.view(np.int64) >> BIN_SHIFT
        bins -= bins.min(initial=MAX_BIN, where=bins > 0) - 1
        np.maximum(bins, 0, out=bins)
        totals = np.bincount(bins, masses)
        members, used = np.empty(len(totals)), np.flatnonzero(totals > 0)
        members[bins] = values
        offsets, totals = np.bincount(bins, (values - members[bins]) * masses)[used], totals[used].astype(float)
        return cls(members[used] + offsets / totals, totals)

    @classmethod
    def mix(cls, parts: Sequence[Distribution], weights: Sequence[float] | Floats) -> Distribution:
        """Return the mixture of `parts`. The `weights` need not sum to 1."""
        pairs = [(part, weight) for part, weight in zip(parts, weights, strict=True) if weight > 0]
        values = np.concatenate([np.empty(0), *(part.values for part, _ in pairs)])
        masses = np.concatenate([np.empty(0), *(part.masses * weight for part, weight in pairs)])
        fitted = [part.fitted * (weight, 1, 1, 1) for part, weight in pairs if len(part.fitted)]
        order = np.argsort(values, kind="stable")
        return cls(values[order], masses[order], np.concatenate([np.empty((0, 4)), *fitted]))

    def scaled(self, factor: float) -> Distribution:
        """Return the distribution of `factor` times the loss, such as a loss ratio."""
        return Distribution(self.values * factor, self.masses, self.fitted * (1, 1, 1, factor))

    def transform(self, function: Callable[[Floats], ArrayLike]) -> Distribution:
        """Return the distribution of `function(loss)`. `function` maps an array of losses to an array."""
        if len(self.fitted):
            raise ValueError("transform() requires point masses, and this distribution has beta distributions")
        return Distribution.mix([Distribution(np.asarray(function(self.values), dtype=float), self.masses)], [1.0])

    def _compute_tail_masses(self) -> Floats:
        return np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)

    def exceedance(self, loss: ArrayLike) -> Floats:
        """Return the mass strictly above each `loss`."""
        loss = np.asarray(loss, dtype=float)
        above = self._compute_tail_masses()[np.searchsorted(self.values, loss, "right")]
        if not len(self.fitted):
            return above
        from scipy.special import betainc

        mass, a, b, upper = self.fitted.T
        return above + np.maximum(1 - betainc(a, b, np.clip(loss[..., None] / upper, 0, 1)), 0) @ mass

    def exceeded_with(self, mass: ArrayLike) -> Floats:
        """Return the smallest loss with no more than `mass` above it."""
        mass = np.asarray(mass, dtype=float) * (1 + 1e-12)
        if not len(self.fitted):
            return np.append(0.0, self.values)[np.searchsorted(-self._compute_tail_masses(), -mass, "left")]
        top = max(self.fitted[:, 3].max(), self.values.max(initial=0))
        # A search in log loss. With few beta distributions a round is cheap, so it tests more losses at once.
        division_count, round_count = (32, 5) if len(self.fitted) < 4 else (2, 22)
        low, ratio = np.full(mass.shape, top * RESOLUTION), 1 / RESOLUTION
        for _ in range(round_count):
            ratio **= 1 / division_count
            is_exceeded = self.exceedance(low[..., None] * ratio ** np.arange(1, division_count)) > mass[..., None]
            low = low * ratio ** is_exceeded.sum(axis=-1)
        atom = np.append(self.values, np.inf)[np.searchsorted(self.values, low)]
        losses = np.where(atom <= low * ratio * (1 + 1e-9), atom, low * ratio**0.5)
        return np.where(low > top * RESOLUTION, losses, 0.0)

    def percentile(self, share: ArrayLike) -> Floats:
        """Return the loss that is not exceeded with probability `share`."""
        return self.exceeded_with(1 - np.asarray(share, dtype=float))
