"""Interpolates the response between the cells of a grid, and sums exceedance probabilities over scenarios.

Mixing the probabilities of neighbouring cells overstates the tail, where the frequent earthquakes are. So the analyses
of those cells are first shifted to the interpolated median, and collapse is interpolated in normal scores. An erratic
demand, which jumps at yield as residual drift does, cannot be scaled: it is taken from an analysis of similar severity.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.demand import LikeRows
from pbee.fitting import fit_stripes
from pbee.surfaces.earthquakes import Scenarios
from pbee.surfaces.method import Outcomes
from pbee.surfaces.responses import Responses

TOLERANCE = 1e-9
_MIN_RELATIVE_ERROR = 1e-12
_ERRATIC_EXCESS_DISPERSION = 1.0
_LOG_OF_ZERO = -700.0


class LogDemands(NamedTuple):
    """Weighted non-collapsed rows. `logs[row]` holds every demand, and then the one that thresholds apply to."""

    logs: Floats
    weights: Floats

    @classmethod
    def from_outcomes(cls, outcomes: Outcomes) -> LogDemands:
        rows = np.isfinite(outcomes.demand) & (outcomes.weights > 0)
        with np.errstate(divide="ignore"):
            logs = np.log(np.column_stack([outcomes.values, outcomes.demand])[rows])
        return cls(logs, outcomes.weights[rows] / (outcomes.weights[rows].sum() or 1))


@attrs.frozen(eq=False)
class Exceedance:
    """A weighted sum of probabilities, its sampling `error`, and its split `by_cell[magnitude, distance]`.

    It is an annual rate if the scenarios' weights are rates, and a probability if they are fractions.
    """

    value: float
    error: float
    by_cell: Floats = attrs.field(repr=False)


@attrs.frozen(eq=False, slots=False)
class Interpolator:
    """The response at `scenarios`. An analysis's severity is its largest demand in `severity_columns`."""

    responses: Responses
    scenarios: Scenarios
    severity_columns: tuple[int, ...]

    @cached_property
    def p_collapse(self) -> Floats:
        """The probability of collapse in each scenario."""
        from scipy.special import ndtr, ndtri

        (cells, weights), probabilities = self._corners, self.responses.p_collapse.ravel()
        mixed = np.minimum((probabilities[cells] * weights).sum(axis=1), 1)
        if not probabilities.any():
            return mixed
        # A cell where none or all collapsed has no finite score, and takes that of the trend with intensity.
        log_ims = self.responses.map_cells(lambda cell: np.log(cell.intensities).mean()).ravel()
        (median,), (beta,) = fit_stripes(np.exp(log_ims), np.ones(len(probabilities)), probabilities)
        if not (0 < median < np.inf and beta > 0):
            return mixed
        trend, bound = (log_ims - np.log(median)) / beta, ndtri(0.5 / (1 + self._effective_counts.ravel()))
        bounded_trends = [np.minimum(trend, bound), np.maximum(trend, -bound)]
        scores = np.select([probabilities == 0, probabilities == 1], bounded_trends, ndtri(probabilities))
        is_uniform = np.where(weights > 0, np.abs(probabilities[cells] - mixed[:, None]), 0).max(axis=1) < TOLERANCE
        return np.where(is_uniform, mixed, ndtr((scores[cells] * weights).sum(axis=1)))

    def interpolate_demands(self, scenario: int) -> LogDemands | None:
        """Return the non-collapsed rows of a scenario, or None if every analysis around it collapsed."""
        parts = [
            (self._shift_logs(cell, shift), self._non_collapsed[cell].weights * fraction)
            for cell, fraction, shift in self._list_shifts(scenario)
        ]
        return LogDemands(*map(np.concatenate, zip(*parts, strict=True))) if parts else None

    def sum_exceedance(self, threshold: float) -> Exceedance:
        """Sum the probability that the demand exceeds `threshold`, or of collapse alone if that is infinite."""
        weights, p_collapse, cells = self.scenarios.weights, self.p_collapse, self.responses.cells
        probabilities, prediction_errors = p_collapse.copy(), np.zeros(len(cells))
        # Each analysis's term in the sum. Their variance within a cell gives the sampling error.
        terms: dict[int, Any] = defaultdict(float)
        for scenario in range(len(weights)) if threshold < np.inf else ():
            for cell, fraction, shift in self._list_shifts(scenario):
                exceeds = self._shift_logs(cell, shift)[:, -1] > np.log(threshold)
                p_cell = fraction * (1 - p_collapse[scenario])
                probabilities[scenario] += p_cell * self._non_collapsed[cell].weights[exceeds].sum()
                terms[cell] += weights[scenario] * p_cell * exceeds
                error = cells[cell].outcomes.compute_prediction_error(threshold * np.exp(-shift[-1]))
                prediction_errors[cell] += weights[scenario] * p_cell * error
        variance = float(np.square(prediction_errors).sum())
        for cell, cell_terms in terms.items():
            row_weights = self._non_collapsed[cell].weights
            variance += np.square(row_weights * (cell_terms - row_weights @ cell_terms)).sum()
        counts = self.responses.map_cells(
            lambda cell: cell.outcomes.collapse_count if cell.tail_count else cell.analysed.effective_count
        )
        variance += self.compute_sampling_variance(np.sqrt(p_collapse * (1 - p_collapse)), counts)
        amounts = weights * np.minimum(probabilities, 1)
        value, error = float(amounts.sum()), float(np.sqrt(variance))
        return Exceedance(value, error if error > _MIN_RELATIVE_ERROR * value else 0.0, self.allocate_to_cells(amounts))

    def compute_sampling_variance(self, deviations: Floats, counts: Floats | None = None) -> float:
        """Return the variance of a weighted sum over scenarios, from each one's standard deviation between motions.

        `counts[magnitude, distance]` are the cells' sample sizes. Scenarios that share a cell are fully correlated.
        """
        counts = self._effective_counts if counts is None else counts
        return float((np.square(self.allocate_to_cells(self.scenarios.weights * deviations)) / counts).sum())

    def allocate_to_cells(self, amounts: Floats) -> Floats:
        """Divide each scenario's amount among its four surrounding cells. Return the sums as [magnitude, distance]."""
        cells, weights = self._corners
        sums = np.bincount(cells.ravel(), (amounts[:, None] * weights).ravel(), len(self.responses.cells))
        return sums.astype(float).reshape(self.responses.shape)

    @cached_property
    def _corners(self) -> tuple[Ints, Floats]:
        """[scenario, corner]: the four surrounding cells, and their weights, linear in magnitude and log distance."""
        rows, row_weights = _find_neighbours(self.responses.magnitudes, self.scenarios.magnitudes)
        columns, column_weights = _find_neighbours(np.log(self.responses.distances), np.log(self.scenarios.distances))
        cells = rows[:, :, None] * len(self.responses.distances) + columns[:, None]
        return cells.reshape(-1, 4), (row_weights[:, :, None] * column_weights[:, None]).reshape(-1, 4)

    @cached_property
    def _effective_counts(self) -> Floats:
        return self.responses.map_cells(lambda cell: cell.analysed.effective_count)

    @cached_property
    def _non_collapsed(self) -> list[LogDemands]:
        return [LogDemands.from_outcomes(cell.outcomes) for cell in self.responses.cells]

    @cached_property
    def _is_erratic(self) -> Bools:
        """Whether each demand is sometimes 0, or has a far larger dispersion than the motions."""
        max_dispersion = (
            _ERRATIC_EXCESS_DISPERSION + self.responses.map_cells(lambda c: np.log(c.intensities).std()).max()
        )
        is_erratic = np.zeros(self._non_collapsed[0].logs.shape[1], dtype=bool)
        for logs in (cell.logs for cell in self._non_collapsed if len(cell.logs)):
            is_erratic |= np.isinf(logs).any(axis=0) | (np.maximum(logs, _LOG_OF_ZERO).std(axis=0) > max_dispersion)
        return is_erratic

    @cached_property
    def _donors(self) -> LikeRows | None:
        """The erratic demands of all non-collapsed analyses, by severity."""
        rows = np.exp(np.concatenate([LogDemands.from_outcomes(cell.analysed).logs for cell in self.responses.cells]))
        if not (len(rows) and self._is_erratic.any()):
            return None
        return LikeRows(rows[:, self.severity_columns].max(axis=1), rows[:, self._is_erratic])

    @cached_property
    def _cell_means(self) -> Floats:
        """[cell, demand]: the mean logarithms, and 0 for an erratic demand."""
        means = np.array([weights @ np.maximum(logs, _LOG_OF_ZERO) for logs, weights in self._non_collapsed])
        has_rows = np.array([len(cell.logs) > 0 for cell in self._non_collapsed])
        if has_rows.any():
            means[~has_rows] = means[has_rows].max(axis=0)
        means[:, self._is_erratic] = 0
        return means

    @cached_property
    def _scenario_means(self) -> Floats:
        """[scenario, demand]: the mean logarithms, interpolated by monotone cubics."""
        grid, log_distances = self.responses, np.log(self.scenarios.distances)
        magnitudes, magnitude_indices = np.unique(self.scenarios.magnitudes, return_inverse=True)
        by_magnitude = _interpolate_monotone(grid.magnitudes, self._cell_means.reshape(*grid.shape, -1), magnitudes)
        means = np.empty((len(log_distances), self._cell_means.shape[1]))
        for index, by_distance in enumerate(by_magnitude):
            rows = magnitude_indices == index
            means[rows] = _interpolate_monotone(np.log(grid.distances), by_distance, log_distances[rows])
        return means

    @cached_property
    def _max_logs(self) -> Floats | float:
        """If any analysis collapsed, no row is shifted past the largest non-collapsed demand."""
        if not self.responses.p_collapse.any():
            return np.inf
        return np.stack([cell.logs.max(axis=0, initial=-np.inf) for cell in self._non_collapsed]).max(axis=0)

    def _list_shifts(self, scenario: int) -> Iterator[tuple[int, float, Floats]]:
        """Yield each surrounding cell that has non-collapsed rows, its fraction, and the shift of its logarithms."""
        cells, weights = (values[scenario] for values in self._corners)
        weights = np.where([len(self._non_collapsed[cell].logs) > 0 for cell in cells], weights, 0)
        for cell, fraction in zip(cells[weights > 0], weights[weights > 0] / (weights.sum() or 1), strict=True):
            yield int(cell), float(fraction), self._scenario_means[scenario] - self._cell_means[cell]

    def _shift_logs(self, cell: int, shift: Floats) -> Floats:
        logs = np.minimum(self._non_collapsed[cell].logs + shift, self._max_logs)
        if self._donors and np.abs(shift).max() > TOLERANCE:
            severities = np.exp(logs[:, self.severity_columns].max(axis=1))
            with np.errstate(divide="ignore"):
                logs[:, self._is_erratic] = np.log(self._donors.sample(severities)[:, 0])
        return logs


def _find_neighbours(grid: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Return [value, side]: the indices in the unsorted `grid` below and above each value, and their weights."""
    order = np.argsort(grid)
    positions = np.interp(values, grid[order], np.arange(len(grid)))
    positions = np.where(np.abs(positions - positions.round()) < TOLERANCE, positions.round(), positions)
    below, fraction = positions.astype(int), positions % 1
    indices = np.column_stack([below, np.minimum(below + 1, len(grid) - 1)])
    return order[indices], np.column_stack([1 - fraction, fraction])


def _interpolate_monotone(grid: Floats, values: Floats, points: Floats) -> Floats:
    from scipy.interpolate import PchipInterpolator

    if len(grid) == 1:
        return np.repeat(values, len(points), axis=0)
    order = np.argsort(grid)
    return np.asarray(PchipInterpolator(grid[order], values[order])(points))
