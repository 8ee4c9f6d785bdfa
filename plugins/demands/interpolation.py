"""Interpolates a table's non-collapsed rows to intensities that were not analysed.

Lognormal demands are interpolated in their logs. Demands that begin at yield, such as residual drift, keep an empirical
distribution, which follows the severity of the rows.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.demand import LARGEST_RESIDUAL, DemandDistribution, DemandTable, LikeRows, LocationSelection, Marginal
from pbee.demand.demolition import select_largest_residual
from pbee.names import Edp

_RESIDUAL_TYPES = ("RID", "RDR", LARGEST_RESIDUAL.type)
_SEVERITY_TYPES = ("PID", "PRD", "PFD")
# A row keeps its own residual drift while its log severity shifts by less than about this.
_SHIFT_BANDWIDTH = 0.15
_MAX_DRAW_COUNT = 6
_TARGET_POINT_COUNT = 600
_NEGLIGIBLE_FRACTION = 0.02


class StripeWeights(NamedTuple):
    """The `indices` and `weights` of the stripes around an intensity, and the `scale` of demands outside them."""

    indices: tuple[int, ...]
    weights: tuple[float, ...]
    scale: float

    @classmethod
    def locate(cls, levels: Floats, im: float) -> StripeWeights:
        """Return the weights, linear in log intensity, of `im` among the ascending `levels`."""
        above = int(np.searchsorted(levels, im))
        if above in (0, len(levels)) or levels[above] == im:
            nearest = min(above, len(levels) - 1)
            return cls((nearest,), (1.0,), im / float(levels[nearest]))
        fraction = float(np.log(im / levels[above - 1]) / np.log(levels[above] / levels[above - 1]))
        return cls((above - 1, above), (1 - fraction, fraction), 1.0)

    def interpolate(self, values: Sequence[Floats] | Floats) -> Floats:
        """Return the weighted mean of `values` [stripe, ...]."""
        return np.asarray(sum(weight * values[i] for i, weight in zip(self.indices, self.weights, strict=True)))

    def interpolate_logs(self, logs: Floats) -> Floats:
        """Return the weighted mean of log demands [stripe, ...], scaled with intensity outside the stripes."""
        return np.asarray(self.interpolate(logs) + np.log(self.scale))

    def weigh_rows(self, groups: Sequence[Ints]) -> tuple[Ints, Floats]:
        """Return the rows of the neighbouring stripes and their weights, given the rows of every stripe."""
        counts = [len(groups[i]) for i in self.indices]
        return np.concatenate([groups[i] for i in self.indices]), np.repeat(np.divide(self.weights, counts), counts)


class ShiftedRows(NamedTuple):
    """Weighted points at one intensity: the source row and log severity of each, and its empirical demands."""

    source_rows: Ints
    weights: Floats
    log_severities: Floats
    values: Floats


@attrs.frozen(eq=False, slots=False)
class NonCollapsedRows:
    """The rows of `table` that did not collapse, in ascending order of `intensities`.

    `values` [row, demand] follows `edps`, which ends with the largest residual drift if the table has any. If
    demolition is restricted to some `stories`, they determine the severity, and their residual drifts have their own
    trend.
    """

    table: DemandTable
    edps: tuple[Edp, ...]
    intensities: Floats
    values: Floats
    stories: Collection[int]

    @classmethod
    def select(
        cls, table: DemandTable, rows: Ints, intensities: Floats, stories: LocationSelection | None
    ) -> NonCollapsedRows:
        """Take `rows` of `table` at these `intensities`. `stories` is `demolition.stories`."""
        edps, values = table.edps, table.values[rows]
        largest, residuals = select_largest_residual(edps, stories)
        if residuals:
            values = np.column_stack([values, values[:, [edp in residuals for edp in edps]].max(axis=1)])
            edps = (*edps, largest)
        # Sorted, so that the order of the file's rows changes no result.
        order = np.lexsort((*values.T[::-1], intensities))
        locations = () if stories is None else {edp.location for edp in residuals}
        return cls(table, edps, intensities[order], values[order], locations)

    @cached_property
    def is_empirical(self) -> Bools:
        """Whether each demand fits no lognormal: a residual drift, or any that holds a zero."""
        return np.isin([edp.type for edp in self.edps], _RESIDUAL_TYPES) | (self.values == 0).any(axis=0)

    @cached_property
    def lognormal_edps(self) -> list[Edp]:
        return list(compress(self.edps, ~self.is_empirical))

    @cached_property
    def logs(self) -> Floats:
        """The logs [row, demand] of the lognormal demands."""
        return np.log(self.values[:, ~self.is_empirical])

    @cached_property
    def _types(self) -> np.ndarray:
        types = np.array(["RID" if edp.type == LARGEST_RESIDUAL.type else edp.type for edp in self.edps], dtype=object)
        if self.stories:
            types[[edp.type in ("PID", "RID") and edp.location not in self.stories for edp in self.edps]] += ", other"
        return types

    @cached_property
    def _peak_drifts(self) -> Floats | None:
        peaks = (self.values[:, self._types == kind].max(axis=1, initial=0) for kind in _SEVERITY_TYPES)
        return next((peak for peak in peaks if peak.all()), None)

    @cached_property
    def log_severities(self) -> Floats:
        """The log of each row's largest peak drift, or of its intensity if the table has no peak drifts."""
        return np.log(self.intensities if self._peak_drifts is None else self._peak_drifts)

    @cached_property
    def _neighbors(self) -> list[tuple[Bools, LikeRows]]:
        """For each type, its mask among the empirical demands, and its estimator."""
        types, values = self._types[self.is_empirical], self.values[:, self.is_empirical]
        severities = self.intensities if self._peak_drifts is None else self._peak_drifts
        return [(types == kind, LikeRows(severities, values[:, types == kind])) for kind in dict.fromkeys(types)]

    @property
    def description(self) -> str:
        """A sentence on residual drifts for the report, with a leading space, or ""."""
        if all(edp.type != LARGEST_RESIDUAL.type for edp in self.edps):
            return ""
        severity = "intensity" if self._peak_drifts is None else "peak drift"
        return f" Residual drifts come from analyses of similar {severity}."

    def check_zeros(self) -> Iterator[Diagnostic]:
        """Warn of demands that are empirical only because they hold a zero."""
        if names := [str(edp) for edp in compress(self.edps, self.is_empirical) if edp.type not in _RESIDUAL_TYPES]:
            message = f"zeros in {', '.join(names)} fit no lognormal, so the rows' empirical distribution is used there"
            advice = "check that they are true zeros, and not missing or rounded values"
            yield caution(message, advice, SMALL, "demand-zeros", location=self.table.source)

    def check_peak_drifts(self, used: Collection[Edp]) -> Iterator[Diagnostic]:
        """Warn if the loss uses residual drift, and there is no peak drift for it to follow."""
        if self._peak_drifts is None and any(edp.type == LARGEST_RESIDUAL.type for edp in used):
            message = "it has no peak drifts for residual drift to follow, so interpolated demolition is approximate"
            advice = "add columns such as PID-1-1"
            yield caution(message, advice, MODERATE, "peak-drifts-missing", location=self.table.source)

    def shift(self, rows: Ints, weights: Floats, shifts: Floats) -> ShiftedRows:
        """Shift the log severities of `rows`. The larger a shift, the more weight passes to the new neighbours."""
        start, end = self.log_severities[rows], self.log_severities[rows] + shifts
        draw_count = min(_MAX_DRAW_COUNT, math.ceil(_TARGET_POINT_COUNT / len(rows)))
        values = np.empty((len(rows), 1 + draw_count, self.is_empirical.sum()))
        for mask, neighbors in self._neighbors:
            values[:, 0, mask] = neighbors.rescale(neighbors.demands[rows], np.exp(start), np.exp(end))
            values[:, 1:, mask] = neighbors.sample(np.exp(end), draw_count)
        retained = np.exp(-((shifts / _SHIFT_BANDWIDTH) ** 2))[:, None] if self._neighbors else np.ones((len(rows), 1))
        masses = weights[:, None] * np.hstack([retained, np.repeat((1 - retained) / draw_count, draw_count, axis=1)])
        included = masses > 1e-6 * weights[:, None]
        indices = np.nonzero(included)[0]
        return ShiftedRows(rows[indices], masses[included] / masses[included].sum(), end[indices], values[included])

    def create_distribution(
        self,
        shift_rows: Callable[[], ShiftedRows],
        log_medians: Floats,
        covariance: Floats,
        deviations: Floats,
        used: Collection[Edp] | None,
    ) -> DemandDistribution:
        """Join lognormal demands of these `log_medians` and `covariance` with the empirical ones of `shift_rows()`.

        `deviations` [row, demand], of the logs from their medians, give the correlation between the two groups.
        Empirical demands that are not `used` are left out.
        """
        is_kept = np.array([used is None or edp in used for edp in self.edps], dtype=bool) | ~self.is_empirical
        edps, empirical = list(compress(self.edps, is_kept)), self.is_empirical[is_kept]
        if not empirical.any():
            return DemandDistribution.from_covariance(edps, log_medians, covariance)
        points, marginals, lognormal = shift_rows(), {}, ~empirical
        values, weights = points.values[:, is_kept[self.is_empirical]], points.weights[:, None]
        scores = np.empty(values.shape)
        for j, edp in enumerate(compress(edps, empirical)):
            marginals[edp], scores[:, j] = _fit_marginal(values[:, j], points)
        centered = deviations[points.source_rows] - points.weights @ deviations[points.source_rows]
        # The points' covariance need not be the model's, so the cross-covariance is mapped from the one to the other.
        whitening = _compute_matrix_power(centered.T @ (centered * weights), -0.5)
        cross = _compute_matrix_power(covariance, 0.5) @ whitening @ centered.T @ (scores * weights)
        joint, medians = np.empty((len(edps), len(edps))), np.zeros(len(edps))
        joint[np.ix_(lognormal, lognormal)] = covariance
        joint[np.ix_(empirical, empirical)] = scores.T @ (scores * weights)
        joint[np.ix_(lognormal, empirical)], joint[np.ix_(empirical, lognormal)] = cross, cross.T
        joint[empirical, empirical], medians[lognormal] = 1, log_medians
        return DemandDistribution.from_covariance(edps, medians, joint, marginals)


def _fit_marginal(values: Floats, points: ShiftedRows) -> tuple[Marginal, Floats]:
    """Return the distribution of `values` over the `points`, and their normal scores.

    Negligible values are ranked by severity, since that determines which points would yield next.
    """
    from scipy.special import ndtri

    order, weights = np.argsort(values, kind="stable"), points.weights
    marginal = Marginal(ndtri(np.minimum(weights[order].cumsum()[:-1], 1)), values[order])
    ranking = np.lexsort((points.log_severities, np.maximum(values, _NEGLIGIBLE_FRACTION * (weights @ values))))
    scores = np.empty(len(values))
    scores[ranking] = ndtri(weights[ranking].cumsum() - weights[ranking] / 2)
    scores -= weights @ scores
    return marginal, scores / np.sqrt(weights @ scores**2) if np.ptp(values) else 0 * scores


def _compute_matrix_power(covariance: Floats, exponent: float) -> Floats:
    """Return a power of `covariance` on its range, so that it may be singular."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    positive = eigenvalues > 1e-10 * eigenvalues.max(initial=1e-10)
    return (vectors[:, positive] * eigenvalues[positive] ** exponent) @ vectors[:, positive].T
