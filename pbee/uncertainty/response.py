"""A building's response to resampled records and uncertain fragilities, integrated over one set of demand vectors.

It draws no damage, so it has no sampling noise between samples. Its results are used only as ratios to their own
unperturbed values, which correct a full run.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.loss import BuildingModel, Measure
from pbee.loss.vector_math import Singles
from pbee.uncertainty.demand_refit import DemandRefit
from pbee.uncertainty.kernel import BIN_COUNT, GRID_SIZE, accumulate_severities, shift_tables
from pbee.uncertainty.points import DemandPoints
from pbee.uncertainty.records import Records
from pbee.uncertainty.severity import SeverityTables

_MAX_BATCH_VALUES = 200_000
_MAX_SLOPE = 3.0


class ResponseSums(NamedTuple):
    """Weighted sums: `outcomes` [sample, case, outcome], `severities` [sample, case, measure] and `histograms`."""

    outcomes: Floats
    severities: Floats
    histograms: Floats


class Response:
    """The response of `model` in `measures` at `intensities`, each with `point_count` demand vectors.

    With `log_offsets` [point], the points of a case cover a range of intensities about its own, and the sums include
    histograms of severity. `attributions` are as in `SeverityTables.tabulate`.
    """

    def __init__(
        self,
        model: BuildingModel,
        measures: Sequence[Measure],
        records: Records | None,
        intensities: Floats,
        point_count: int,
        *,
        log_offsets: Floats | None = None,
        attributions: Mapping[str, Floats] | None = None,
        has_total_loss: bool = False,
    ) -> None:
        self._model, self._has_histograms = model.loss, log_offsets is not None
        self.points = points = DemandPoints.draw(model, intensities, point_count)
        self._refit = DemandRefit(records, model.loss, intensities) if records else None
        self._offsets = self._compute_offsets(intensities, log_offsets)
        log_drivers = self._compute_log_drivers(points.log_demands[:, None]) + self._offsets
        self._tables = SeverityTables.tabulate(model.loss, measures, log_drivers, attributions or {})
        maxima, threshold = self._tables.maxima, model.loss.total_loss_cost
        is_reached = has_total_loss or maxima[len(measures)] > 1.001 * threshold
        self._max_bits = maxima.astype(np.float32).view(np.int32)
        self._total_loss_cost = min(threshold if is_reached else math.inf, 1e30)
        self.counts_if_replaced = np.array([m.evaluated_if_replaced or (m.contents and not m.rows) for m in measures])

    def _compute_offsets(self, intensities: Floats, log_offsets: Floats | None) -> Floats:
        """Return what is added to the log drivers [driver, 1, case, point], which are for an intensity of 1."""
        model, log_intensities = self._model, np.log(intensities)
        is_intensity = np.array([not driver.edps for driver in model.drivers]).reshape(-1, 1)
        centres = is_intensity * log_intensities
        if log_offsets is None:
            return np.asarray(centres[:, None, :, None])
        slopes = np.gradient(centres + model.compute_log_drivers(self.points.means, 1.0), log_intensities, axis=1)
        return np.asarray(centres[..., None] + slopes.clip(0, _MAX_SLOPE)[..., None] * log_offsets)[:, None]

    def _compute_log_drivers(self, log_demands: Floats) -> Floats:
        """Return [driver, sample, case, point] from the same axes of `log_demands`, without the offsets."""
        shape = log_demands.shape[1:]
        log_drivers = self._model.compute_log_drivers(log_demands.reshape(len(log_demands), math.prod(shape)), 1.0)
        return log_drivers.reshape(len(log_drivers), *shape)

    def integrate(self, weights: Floats, record_weights: Floats | None, capacity_shifts: Floats) -> ResponseSums:
        """Sum over the points with `weights` [sample, case, point], to which those of the points are applied.

        `record_weights` is [sample, record], and `capacity_shifts` [sample, component] are logarithms.
        """
        points, (count, case_count, _) = self.points, weights.shape
        shifts = variance_changes = demolition_shifts = np.zeros((count, case_count, len(points.means)))
        if self._refit and record_weights is not None:
            shifts, variance_changes, demolition_shifts = self._refit.compute_changes(record_weights)
        p_demolition, weights = self._compute_demolition(demolition_shifts, variance_changes), weights * points.weights
        measure_count = len(self.counts_if_replaced)
        sums = ResponseSums(
            np.zeros((count, case_count, 3)),
            np.zeros((count, case_count, measure_count)),
            np.zeros((count if self._has_histograms else 0, measure_count, BIN_COUNT)),
        )
        size = max(1, _MAX_BATCH_VALUES // max(points.log_demands.size, 1))
        offsets = ((self._offsets - self._tables.start) / self._tables.step).astype(np.float32)
        severities = np.empty((1, *self._tables.values.shape[2:]), np.float32)
        changes = 1 + np.flatnonzero(np.diff(capacity_shifts, axis=0).any(axis=1))
        for first, end in pairwise([0, *changes.tolist(), count]):
            tables = self._shift_tables(capacity_shifts[first])
            for batch in (slice(start, min(start + size, end)) for start in range(first, end, size)):
                positions = self._compute_log_drivers(points.transform(shifts[batch], variance_changes[batch]))
                positions *= 1 / self._tables.step
                positions += offsets
                positions.clip(0, GRID_SIZE - 1.001, out=positions)
                accumulate_severities(
                    tables,
                    positions.astype(np.float32, copy=False),
                    np.ascontiguousarray(weights[batch]),
                    p_demolition[batch],
                    self._total_loss_cost,
                    self._max_bits,
                    self.counts_if_replaced,
                    severities,
                    severities.view(np.int32).ravel(),
                    *(values[batch] for values in sums),
                )
        return sums

    def _shift_tables(self, capacity_shifts: Floats) -> Singles:
        """Return the severities [driver * grid, block, lane] with the log capacities of the components shifted."""
        tables, blocks = self._tables, self._tables.values.shape[2:]
        shifted = np.zeros((len(self._offsets) * GRID_SIZE, *blocks), np.float32)
        shifts = capacity_shifts[tables.components] / tables.step
        shift_tables(tables.values.reshape(-1, *blocks), tables.drivers, shifts, shifted)
        return shifted

    def _compute_demolition(self, shifts: Floats, variance_changes: Floats) -> Floats:
        """Return the probability of demolition [sample, case, point]."""
        model, points, rows = self._model, self.points, self._model.demolition_rows
        probabilities = np.zeros((len(shifts), *points.weights.shape))
        if not model.demolition:
            return probabilities
        count = len(shifts) if shifts.any() or variance_changes.any() else 1
        transformed = points.transform(shifts[:count], variance_changes[:count], rows)
        log_demands = np.zeros((len(points.means), count * points.weights.shape[1]))
        for index, case in enumerate(points.cases):
            log_demands[rows] = transformed[:, :, index].reshape(len(rows), log_demands.shape[1])
            scores = np.tile(points.demolition_scores[:, index], count)
            probabilities[:, index] = model.compute_demolition_probability(log_demands, scores, case).reshape(count, -1)
        return probabilities
