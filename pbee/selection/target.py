"""A target spectrum, and the contract of the plugins that compute it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.registry import Registry

_DEFAULT_PERIOD_COUNT = 16
_MIN_BETA = 1e-4


@attrs.frozen(eq=False)
class Target:
    """The spectrum that the records of the stripe `im` should have: `median` [period] in g at rising `periods` in s.

    `covariance` [period, period] is that of ln SA, or None if only the median is matched. Each record is scaled to
    `im`, unless `min_mean_ratio` is set: then each is fitted to the whole spectrum, and the suite's arithmetic mean is
    at least that fraction of `median` at every period. `details` is added to the result's JSON.
    """

    im: float
    periods: Floats = attrs.field(converter=frozen_floats, repr=False)
    median: Floats = attrs.field(converter=frozen_floats, repr=False)
    covariance: Floats | None = attrs.field(default=None, repr=False)
    description: str = ""
    min_mean_ratio: float | None = None
    details: Mapping[str, Any] = attrs.field(factory=dict, repr=False)
    warnings: tuple[str, ...] = attrs.field(default=(), repr=False)

    def __attrs_post_init__(self) -> None:
        count = self.periods.size
        if not count or self.periods.shape != (count,) or not (np.diff(self.periods) > 0).all():
            raise InputError(f"a target has the periods {self.periods.tolist()}: expected a list of rising periods")
        if self.median.shape != (count,) or not ((self.median > 0) & (self.median < np.inf)).all():
            raise InputError(f"a target has the median {self.median.tolist()}: expected {count} finite values above 0")
        covariance = self.covariance
        if covariance is not None and not (covariance.shape == (count, count) and np.isfinite(covariance).all()):
            raise InputError(f"a target's covariance is {covariance.shape}: expected {count} by {count} finite values")

    @property
    def beta(self) -> Floats | None:
        """The standard deviation [period] of ln SA, which is 0 at a conditioning period."""
        if self.covariance is None:
            return None
        beta = np.sqrt(np.diag(self.covariance).clip(0))
        return np.where(beta < _MIN_BETA, 0.0, beta)

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        spectrum = {"periods": self.periods, "median": self.median, "beta": self.beta}
        return spectrum | {"description": self.description, **self.details}


@attrs.frozen(kw_only=True, eq=False)
class TargetContext:
    """What a target may depend on, besides its own options.

    The measure `im` is the geometric mean of SA at `im_periods`. `intensities` are the stripes in ascending order, and
    are empty if the study lists none. `declared_periods` is `selection.periods`, sorted. `hazard` is the curve of
    `im`, and `curves` holds the site's curves of SA by period, 0 being PGA. Paths in `study` are relative to `base`.
    """

    im: str
    im_periods: Floats
    intensities: tuple[float, ...] = ()
    declared_periods: tuple[float, ...] | None = None
    hazard: HazardCurve | None = None
    curves: Mapping[float, HazardCurve] = attrs.field(factory=dict)
    study: Mapping[str, Any] = attrs.field(factory=dict)
    registry: Registry = attrs.field(factory=Registry)
    base: Path = Path()
    seed: int = 1

    def __repr__(self) -> str:
        return f"<TargetContext of {len(self.intensities)} stripes, in {self.im}>"

    @property
    def periods(self) -> Floats:
        """The declared periods, or else a range that covers higher modes and the lengthened period after yield."""
        if self.declared_periods:
            return np.array(self.declared_periods)
        shortest = np.clip(0.2 * self.im_periods.min(), 0.05, 0.1)
        longest = np.clip(3 * self.im_periods.mean(), 1, 10)
        periods = np.geomspace(shortest, max(longest, self.im_periods.max()), _DEFAULT_PERIOD_COUNT)
        return np.unique([float(f"{period:.2g}") for period in periods])

    def require_intensities(self) -> tuple[float, ...]:
        """Return `intensities`, or raise InputError if there are none."""
        if not self.intensities:
            raise InputError("selection.intensities is missing: expected the stripes, or selection.return_periods")
        return self.intensities


class TargetModel(Protocol):
    """The class of a `TargetSpectrum` plugin. Its options are further keys of `[selection]`.

    A class attribute `default_count` sets the number of records at a stripe, where the study gives none.
    """

    def compute_targets(self, context: TargetContext, /) -> Sequence[Target]:
        """Return the target of each of `context.intensities`, all at the same periods."""
