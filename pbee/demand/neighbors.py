"""Nearest-neighbour estimates of demands that begin at yield, such as residual drift.

Scaling such a demand with intensity would give an elastic building a fraction of a yielded one's. It follows the
severity of an analysis instead, which is usually its largest peak drift.
"""

from functools import cached_property

import attrs
import numpy as np

from pbee.arrays import Floats, Ints

# A demand below this fraction of what yielded analyses show at its severity is negligible.
_NEGLIGIBLE_FRACTION = 0.02
_POWERS = np.array([0.75, 1.0, 1.25, 1.5, 2.0])
_ONSET_COUNT = 48
_ITERATION_COUNT = 6
_MAX_FITTED_ROWS = 600
_MIN_NEIGHBOR_COUNT = 6
_MIN_SEVERITY = 1e-30
_GOLDEN_RATIO = (5**0.5 - 1) / 2


@attrs.frozen
class _OnsetTrend:
    """scale·(D − onset)^power + floor·D for a severity D up to `max_severity`, and proportional to D beyond."""

    onset: float
    power: float
    scale: float
    floor: float
    max_severity: float

    @classmethod
    def fit(cls, severities: Floats, demands: Floats) -> _OnsetTrend:
        """Fit by least squares on the logarithms, over a grid of onsets and powers. `severities` are ascending."""
        ratios, max_severity = demands / severities, float(severities[-1])
        floor = _NEGLIGIBLE_FRACTION * float(ratios[ratios >= np.quantile(ratios, 0.75)].mean())
        if not floor:
            return cls(0, 1, 0, 1, max_severity)
        rows = np.linspace(0, len(severities) - 1, min(len(severities), _MAX_FITTED_ROWS)).astype(int)
        severity, demand = severities[rows], demands[rows]
        onsets = np.append(0, np.geomspace(severity[0] / 2, max_severity, _ONSET_COUNT, endpoint=False))
        shapes = np.maximum(severity - onsets[:, None, None], 0) ** _POWERS[:, None]
        observed = np.log(demand + floor * severity)
        scales = demand.sum() / shapes.sum(axis=2, keepdims=True)
        for _ in range(_ITERATION_COUNT):
            fitted = scales * shapes + floor * severity
            slopes = scales * shapes / fitted
            step = (slopes * (observed - np.log(fitted))).sum(axis=2) / ((slopes**2).sum(axis=2) + 1e-12)
            scales = scales * np.exp(np.clip(step, -1, 1))[..., None]
        misfit = ((observed - np.log(scales * shapes + floor * severity)) ** 2).sum(axis=2)
        # The penalty selects a power of 1 where the rows do not determine it, as across a gap between stripes.
        misfit = (misfit + 1e-9) * (1 + 4 * np.log(_POWERS) ** 2 / len(severity))
        i, j = np.unravel_index(misfit.argmin(), misfit.shape)
        return cls(float(onsets[i]), float(_POWERS[j]), float(scales[i, j, 0]), floor, max_severity)

    def __call__(self, severities: Floats) -> Floats:
        severities = np.maximum(severities, _MIN_SEVERITY)
        clipped = np.minimum(severities, self.max_severity)
        return (self.scale * np.maximum(clipped - self.onset, 0) ** self.power / clipped + self.floor) * severities


@attrs.frozen(eq=False, slots=False)
class LikeRows:
    """Estimates demands that begin at yield from the analyses of similar severity.

    `severities` is [row], and `demands` [row, demand] are of one type. Neighbours are the rows at which a fitted trend
    of the demand is nearest, so they lie on the same side of yield. The trend rescales their demands to the target.
    """

    severities: Floats
    demands: Floats

    def __repr__(self) -> str:
        return f"<LikeRows of {len(self.severities):,} analyses>"

    @cached_property
    def _order(self) -> Ints:
        return np.lexsort((self.demands.max(axis=1), self.severities))

    @cached_property
    def _trend(self) -> _OnsetTrend:
        severities = np.maximum(self.severities[self._order], _MIN_SEVERITY)
        return _OnsetTrend.fit(severities, self.demands[self._order].max(axis=1))

    @cached_property
    def _log_trends(self) -> Floats:
        return np.log(self._trend(self.severities[self._order]))

    @cached_property
    def _max_ratio(self) -> float:
        return float((self.demands.max(axis=1) / np.maximum(self.severities, _MIN_SEVERITY)).max())

    def rescale(self, demands: Floats, start: Floats, end: Floats) -> Floats:
        """Move `demands` [..., demand] along the trend from the severities `start` to `end`.

        No demand grows beyond the largest ratio of demand to severity among the analyses.
        """
        start, end = np.maximum(start, _MIN_SEVERITY), np.maximum(end, _MIN_SEVERITY)
        with np.errstate(divide="ignore", over="ignore"):
            max_factors = np.maximum(self._max_ratio * end / (demands.max(axis=-1) + 1e-300), end / start)
        return demands * np.minimum(self._trend(end) / self._trend(start), max_factors)[..., None]

    def sample(self, severities: Floats, draws: int = 1) -> Floats:
        """Return equally likely demands [severity, draw, demand], stratified over each severity's neighbours."""
        trends, targets = self._log_trends, np.log(self._trend(severities))
        count = min(len(trends), max(_MIN_NEIGHBOR_COUNT, round(len(trends) ** 0.5)))
        first = np.searchsorted((trends[count:] + trends[: len(trends) - count]) / 2, targets)
        # Analyses of equal severity are all neighbours, or none is.
        start, end = np.searchsorted(trends, trends[first]), np.searchsorted(trends, trends[first + count - 1], "right")
        fractions = (np.arange(draws) + (0.5 + np.arange(len(severities))[:, None] * _GOLDEN_RATIO) % 1) / draws
        rows = self._order[start[:, None] + (fractions * (end - start)[:, None]).astype(int)]
        return self.rescale(self.demands[rows], self.severities[rows], severities[:, None])
