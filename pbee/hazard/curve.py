"""A hazard curve, its extension beyond the first and last levels, and integration over it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats, Ints, frozen_floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.io import Reading
from pbee.names import im_unit

MAX_EXTENDED_RATE = 0.1
"""The annual rate at which the extension toward weak shaking stops."""
MIN_END_SLOPE = 0.5
"""An end whose slope in log intensity and log rate is flatter than this is not extended."""
EXTENSION_ERROR = 0.25
"""The assumed relative error of a result from an extension, by which its warning is ranked."""

_SLOPE_TOLERANCE = 1e-9
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NEGLIGIBLE_FRACTION = 1e-10
_MAX_LOG_EXTENSION = 20.0


class CurveEnds(NamedTuple):
    """The ends of several hazard curves. Each field has the shape [site].

    `first_index` and `last_index` are the outermost levels with a finite, positive rate. `lower_slope` and
    `upper_slope` are the k of the power law that extends each end, or 0 where that end is not extended.
    `min_im` is the intensity below which nothing counts, and `max_rate` the annual rate there.
    """

    first_index: Ints
    last_index: Ints
    lower_slope: Floats
    upper_slope: Floats
    min_im: Floats
    max_rate: Floats


def find_curve_ends(levels: Floats, rates: Floats, extend: bool) -> CurveEnds:
    """Apply the extension rule to annual `rates` [site, level] at rising `levels` [level].

    An infinite rate stands for a probability of 1. A curve that ends in a rate of 0 is not extended upward.
    """
    is_known = (rates > 0) & (rates < np.inf)
    site_index, top_index = np.arange(len(rates)), len(levels) - 1
    first_index = is_known.argmax(axis=1)
    last_index = top_index - is_known[:, ::-1].argmax(axis=1)
    is_extendable = extend & (is_known.sum(axis=1) > 1)

    def compute_slope(start_index: Ints) -> Floats:
        start_index = start_index.clip(0, top_index - 1)
        with np.errstate(all="ignore"):
            log_drop = np.log(rates[site_index, start_index] / rates[site_index, start_index + 1])
        slope = log_drop / np.log(levels[start_index + 1] / levels[start_index])
        return np.where(is_extendable & (slope >= MIN_END_SLOPE - _SLOPE_TOLERANCE), slope, 0.0)

    first_rate = np.where(is_known.any(axis=1), rates[site_index, first_index], 0.0)
    lower_slope = np.where(first_rate < MAX_EXTENDED_RATE, compute_slope(first_index), 0.0)
    upper_slope = np.where(last_index == top_index, compute_slope(last_index - 1), 0.0)
    exponent = np.divide(1, lower_slope, out=np.zeros_like(lower_slope), where=lower_slope > 0)
    min_im = levels[first_index] * (first_rate / MAX_EXTENDED_RATE) ** exponent
    max_rate = np.where(lower_slope > 0, MAX_EXTENDED_RATE, first_rate)
    return CurveEnds(first_index, last_index, lower_slope, upper_slope, np.maximum(min_im, 1e-300), max_rate)


@attrs.frozen(eq=False)
class HazardBranches:
    """Alternative `curves` for one site, with `weights` that sum to 1.

    If they are interpolated between a file's fractile curves, `fractiles` holds the probabilities of those.
    """

    curves: tuple[HazardCurve, ...] = attrs.field(repr=False)
    weights: Floats = attrs.field(converter=frozen_floats)
    fractiles: tuple[float, ...] = ()

    def map_curves(self, transform: Callable[[HazardCurve], HazardCurve]) -> HazardBranches:
        """Return a copy in which each curve is replaced by `transform(curve)`."""
        return attrs.evolve(self, curves=tuple(map(transform, self.curves)))


@attrs.frozen(eq=False)
class HazardCurve(Shown):
    """Annual rates of exceeding intensity `levels`, linear between them in log intensity and log rate.

    With `extend`, the curve continues along its end slopes: downward to a rate of 0.1 a year, and upward without limit
    unless a rate of 0 is declared at `zero_rate_level`. An end with a slope flatter than 0.5 is not extended. Nothing
    counts below `min_im`, and the rate at a finite `max_im` is lumped there. `extends_below` and `extends_above` make
    an end slope part of the curve itself, to zero or to infinity, as in a power law. A mean curve may hold its
    `branches`, which give the uncertainty of annual results.
    """

    _shown_by = "hazard-curve"

    levels: Floats = attrs.field(converter=frozen_floats)
    rates: Floats = attrs.field(converter=frozen_floats)
    im: str | None = None
    site: str = ""
    extends_below: bool = False
    extends_above: bool = False
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)
    extend: bool = attrs.field(default=True, kw_only=True)
    zero_rate_level: float | None = attrs.field(default=None, kw_only=True)
    branches: HazardBranches | None = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        levels, rates = self.levels, self.rates
        if levels.ndim != 1 or levels.shape != rates.shape or len(levels) < 2:
            raise InputError(
                f"a hazard curve needs two or more intensities, each with a rate above 0; got {rates.size}"
            )
        problems = [
            f"intensity {level:g} with rate {rate:g}: expected finite numbers above 0"
            for level, rate in zip(levels, rates, strict=True)
            if not (0 < level < np.inf and 0 < rate < np.inf)
        ]
        for (low, low_rate), (high, high_rate) in pairwise(zip(levels, rates, strict=True)):
            if high <= low:
                problems.append(f"intensity {high:g} follows {low:g}: expected strictly rising intensities")
            elif high_rate > low_rate:
                problems.append(
                    f"the rate rises from {low_rate:g} to {high_rate:g} at intensity {high:g}: "
                    "expected a rate of exceedance that never rises"
                )
        if self.zero_rate_level is not None and not self.zero_rate_level > levels[-1]:
            problems.append(f"zero_rate_level = {self.zero_rate_level:g}: expected above the last level {levels[-1]:g}")
        if problems:
            raise InputError(*problems)

    def _facts(self) -> Mapping[str, str]:
        unit = f" {im_unit(self.im or '') or ''}".rstrip()
        fields = {"measure": self.im or "unnamed"} | ({"site": self.site} if self.site else {})
        for years in (475, 2475):
            if level := self.intensity(1 / years):
                fields[f"once in {years:,} years"] = f"{level:.3g}{unit}"
        return fields | {"range": f"{self.min_im:.3g} to {self.max_im:.3g}{unit}"}

    @cached_property
    def _ends(self) -> CurveEnds:
        levels, rates = self.get_declared_points()
        return find_curve_ends(levels, rates[None], self.extend)

    @property
    def min_im(self) -> float:
        """The intensity below which no shaking counts; 0 if the curve has no lower end."""
        return 0.0 if self.extends_below else float(self._ends.min_im[0])

    @property
    def max_im(self) -> float:
        """The intensity at which all stronger shaking is lumped; infinite if the curve has no upper end."""
        return np.inf if self.extends_above or self._ends.upper_slope[0] else float(self.levels[-1])

    @property
    def max_rate(self) -> float:
        """The annual rate at `min_im`."""
        return np.inf if self.extends_below else float(self._ends.max_rate[0])

    @property
    def declared_range(self) -> tuple[float, float]:
        """The intensities between which the curve is given; outside them it is extrapolated."""
        return (
            0.0 if self.extends_below else float(self.levels[0]),
            np.inf if self.extends_above else float(self.levels[-1]),
        )

    def get_declared_points(self) -> tuple[Floats, Floats]:
        """Return the levels and annual rates as a table holds them, with any final rate of 0."""
        if self.zero_rate_level is None:
            return self.levels, self.rates
        return np.append(self.levels, self.zero_rate_level), np.append(self.rates, 0.0)

    def scale_rates(self, factor: float) -> HazardCurve:
        """Return the curve with every rate multiplied by `factor`, over the same range of intensities."""
        levels = self.levels
        if 0 < self.min_im < levels[0]:
            levels = np.append(self.min_im, levels)
        rates = factor * self.rate(levels)
        branches = self.branches and self.branches.map_curves(lambda branch: branch.scale_rates(factor))
        extends_above = self.max_im == np.inf
        return attrs.evolve(
            self, levels=levels, rates=rates, extend=False, extends_above=extends_above, branches=branches
        )

    def _interpolate_log_rate(self, log_im: Floats) -> tuple[Floats, Floats]:
        x, y = np.log(self.levels), np.log(self.rates)
        segment = np.clip(np.searchsorted(x, log_im, side="right") - 1, 0, len(x) - 2)
        slope = (-np.diff(y) / np.diff(x))[segment]
        return y[segment] - slope * (log_im - x[segment]), slope

    def rate(self, im: ArrayLike) -> Floats:
        """Return the annual rate of shaking at or above `im`."""
        im = np.asarray(im, dtype=float)
        rate = np.exp(self._interpolate_log_rate(np.log(np.maximum(im, self.min_im)))[0])
        return rate if self.max_im == np.inf else np.where(im > self.max_im, 0.0, rate)

    def intensity(self, rate: float) -> float | None:
        """Return the intensity exceeded at an annual rate, or None where the curve does not reach that rate."""
        if rate > self.max_rate or (rate < self.rates[-1] and self.max_im < np.inf):
            return None
        index = int(np.clip(np.searchsorted(-self.rates, -rate, side="right") - 1, 0, len(self.rates) - 2))
        drop = np.log(self.rates[index] / self.rates[index + 1])
        fraction = np.log(self.rates[index] / rate) / drop if drop else 1.0
        return float(self.levels[index] * (self.levels[index + 1] / self.levels[index]) ** fraction)

    def span(
        self, function: Callable[[Floats], Floats], negligible: float = _NEGLIGIBLE_FRACTION
    ) -> tuple[float, float]:
        """Return the intensities between which `function` of intensity adds to its annual value.

        `function` maps intensities [n] to values [n] or [n, k].
        """
        low, high = self.min_im or float(self.levels[0]), float(self.levels[-1])
        is_unbounded = self.max_im == np.inf
        if not (self.extends_below or is_unbounded):
            return low, high
        log_offsets = np.arange(0.25, _MAX_LOG_EXTENSION, 0.25)
        below = low * np.exp(-log_offsets[::-1]) if self.extends_below else np.empty(0)
        above = high * np.exp(log_offsets) if is_unbounded else np.empty(0)
        im = np.concatenate([below, np.geomspace(low, high, 2 + int(4 * np.log(high / low))), above])
        density = np.abs(function(im)).reshape(len(im), -1) * self.rate(im)[:, None]
        significant = np.flatnonzero((density > negligible * density.max(axis=0)).any(axis=1))
        if not len(significant):
            return low, high
        if self.extends_below and significant[0] == 0:
            raise InputError(
                "the annual value does not converge, because ever weaker and more frequent shaking adds to it: "
                "set hazard.min_im"
            )
        first = float(im[significant[0] - 1]) if self.extends_below else low
        return first, float(im[min(significant[-1] + 1, len(im) - 1)]) if is_unbounded else high

    def quadrature(
        self, span: tuple[float, float] | None = None, breaks: Sequence[float] = (), step: float = 0.1
    ) -> tuple[Floats, Floats]:
        """Return increasing intensities, and their weights as annual rates. The last weight is the rate above `span`.

        Gauss panels are at most `step` wide in log intensity, and end at each level and at each of `breaks`.
        """
        low, high = span or (self.min_im or self.levels[0], self.levels[-1])
        corners = np.log(np.unique([low, high, *(x for x in (*self.levels, *breaks) if low < x < high)]))
        # A steep stretch of the curve needs narrower panels.
        log_drops = -np.diff(self._interpolate_log_rate(corners)[0])
        counts = np.ceil(np.maximum(np.diff(corners) / step, log_drops / 2)).astype(int)
        pieces = [np.linspace(a, b, n, endpoint=False) for (a, b), n in zip(pairwise(corners), counts, strict=True)]
        edges = np.concatenate([*pieces, corners[-1:]])
        half = np.diff(edges)[:, None] / 2
        log_im = (edges[:-1, None] + half * (1 + _NODES)).ravel()
        log_rate, slope = self._interpolate_log_rate(log_im)
        weights = (half * _WEIGHTS).ravel() * slope * np.exp(log_rate)
        return np.append(np.exp(log_im), high), np.append(weights, self.rate(high))

    def integrate(self, function: Callable[[Floats], Floats], breaks: Sequence[float] = ()) -> float:
        """Return the annual value of a function of intensity (Baker 2015, eq. 13), refined until it converges.

        `breaks` are the intensities at which `function` or its slope is discontinuous.
        """
        span, previous = self.span(function), np.nan
        for step in 0.2 / 2.0 ** np.arange(10):
            im, weights = self.quadrature(span, breaks, step)
            value = float(function(im) @ weights)
            if abs(value - previous) <= 1e-8 * abs(value):
                break
            previous = value
        return value
