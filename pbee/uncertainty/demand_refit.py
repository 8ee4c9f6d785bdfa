"""The change of a demand model when its records are reweighted, for many resamples at once.

The rows' log means and variances are refitted, and their change is applied to the distribution that the model gives. So
it needs only the model's table. A plain bootstrap of a few records is too narrow, above all at its upper end, so each
refit is reflected about the estimate as a pivotal quantity: the truth is to the estimate as that is to the refit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import ndtri, stdtrit

from pbee.arrays import Bools, Floats, Ints
from pbee.demand import LARGEST_RESIDUAL, DemandTable
from pbee.demand.demolition import adapt_demolition, select_largest_residual
from pbee.loss import Case, LossModel
from pbee.names import Edp
from pbee.uncertainty.records import MIN_RECORD_COUNT, Records, compute_inflation

MAX_DISPERSION_RATIO = 3.0
"""The largest factor by which a resample changes a dispersion."""
MIN_LOG_DEMAND = -50.0

_RESIDUAL_TYPES = ("RID", "RDR", LARGEST_RESIDUAL.type)
_MAX_KURTOSIS_CORRECTION = 2.0
_MAX_SHIFT = 1.5
_MIN_BAND_SIZE = 15
# The log shifts over which a row's probability of demolition is averaged, so that it has a slope.
_SMOOTHING_SHIFTS, _SLOPE_STEP = np.linspace(-0.4, 0.4, 9), 0.1
_MIN_PROBABILITY = 1e-9


class DemandChanges(NamedTuple):
    """Changes of the log demands, each [resample, intensity, demand].

    `demolition_shifts` replace `shifts` where the demands decide demolition.
    """

    shifts: Floats
    variance_changes: Floats
    demolition_shifts: Floats


@attrs.frozen(eq=False)
class _Regression:
    """The least-squares fit of log demands to a constant, or to a line in log intensity, in sums by record.

    `predictors` [intensity, term] give the fit's contribution at each requested intensity, and `variance_weights`
    [intensity] that of its variance.
    """

    normal_matrices: Floats
    products: Floats
    squares: Floats
    variances: Floats
    exponents: Floats
    variance_bias: float
    inflation: float
    predictors: Floats
    variance_weights: Floats

    @classmethod
    def fit(
        cls, records: Records, rows: Ints, terms: Floats, logs: Floats, predictors: Floats, variance_weights: Floats
    ) -> _Regression:
        """Fit `logs` [row, demand] to `terms` [row, term], of which the first is 1."""
        residuals = logs - terms @ np.linalg.lstsq(terms, logs)[0]
        residuals[:, np.abs(residuals).max(axis=0) < 1e-9] = 0
        variances, count = (residuals**2).mean(axis=0), len(rows)
        kurtosis = np.divide(
            (residuals**4).mean(axis=0), variances**2, out=np.full(len(variances), 3.0), where=variances > 0
        )
        # A small sample lacks the tails of its population, so its variance varies less than that of normal samples.
        exponents = np.sqrt(2 / np.maximum(kurtosis - 1, 1e-9)).clip(1, _MAX_KURTOSIS_CORRECTION)
        return cls(
            records.sum_by_record(rows, terms[:, :, None] * terms[:, None]),
            records.sum_by_record(rows, terms[:, :, None] * residuals[:, None]),
            records.sum_by_record(rows, residuals**2),
            variances,
            exponents,
            max(1 - terms.shape[1] / (count - 1), 0.25),
            compute_inflation(count, terms.shape[1]),
            predictors,
            variance_weights,
        )

    def refit(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return the changes of the log means and of the log variances, each [resample, intensity, demand]."""
        matrices, products = np.tensordot(weights, self.normal_matrices, 1), np.tensordot(weights, self.products, 1)
        coefficients = np.linalg.solve(matrices + 1e-12 * np.eye(matrices.shape[1]), products)
        variances = (weights @ self.squares - (coefficients * products).sum(axis=1)) / matrices[:, :1, 0]
        ratios = np.divide(
            variances, self.variances * self.variance_bias, out=np.ones_like(variances), where=self.variances > 0
        )
        ratios = (np.maximum(ratios, 0) ** (self.exponents / 2)).clip(1 / MAX_DISPERSION_RATIO, MAX_DISPERSION_RATIO)
        ratios[np.ptp(weights, axis=1) == 0] = 1
        shifts = -self.inflation * self.predictors @ (coefficients / ratios[:, None])
        changes = self.variances / self.variance_bias * (ratios ** (-2 * self.inflation) - 1)
        return shifts, self.variance_weights[:, None] * changes[:, None]


@attrs.frozen(eq=False)
class _GroupMeans:
    """The means of some values in groups of rows, in sums by record. `factors` [group] correct for their size."""

    counts: Floats
    sums: Floats
    factors: Floats

    @classmethod
    def collect(cls, records: Records, groups: Sequence[Ints], values: Floats) -> _GroupMeans:
        """`values` [row, column] has every row of the table."""
        counts = np.stack([records.sum_by_record(rows, np.ones(len(rows))) for rows in groups], axis=1)
        sums = np.stack([records.sum_by_record(rows, values[rows]) for rows in groups], axis=1)
        factors = stdtrit([len(rows) - 1 for rows in groups], 0.95) / ndtri(0.95)
        return cls(counts, sums, factors * compute_inflation(records.count, 2))

    def compute(self, weights: Floats | None = None) -> Floats:
        """Return the means [resample, group, column] under `weights` [resample, record], or under equal weights."""
        weights = np.ones((1, len(self.counts))) if weights is None else weights
        return np.asarray(np.tensordot(weights, self.sums, 1) / (weights @ self.counts)[..., None])


class DemandRefit:
    """Refits the demands that `model` depends on, and interpolates their changes to `intensities`."""

    def __init__(self, records: Records, model: LossModel, intensities: Floats) -> None:
        table, edps, self._log_intensities = records.table, list(model.edp_indices), np.log(intensities)
        values, is_used = _select_values(table, edps, model), ~table.collapsed
        is_known = np.isfinite(values[is_used]).all(axis=0)
        is_positive = (values[is_used] > 0).all(axis=0) & ~np.isin([edp.type for edp in edps], _RESIDUAL_TYPES)
        self._is_lognormal, self._is_empirical = is_known & is_positive, is_known & ~is_positive
        values = np.where(is_used[:, None] & is_known, values, 1.0)
        logs = np.log(np.maximum(values, np.exp(MIN_LOG_DEMAND)))
        groups = _group_rows(records)
        self._log_levels = np.array([np.log(table.intensities[rows]).mean() for rows in groups])
        self._regressions = self._fit_regressions(records, groups, logs[:, self._is_lognormal]) if groups else []
        self._means = self._demolition = None
        if groups and self._is_empirical.any():
            self._means = _GroupMeans.collect(records, groups, values[:, self._is_empirical])
        self._decides_demolition = self._is_empirical & np.isin(np.arange(len(edps)), model.demolition_rows)
        if groups and self._decides_demolition.any():
            probabilities = _compute_row_demolition(model, table, groups, logs, self._decides_demolition)
            self._demolition = _GroupMeans.collect(records, groups, probabilities)

    def _interpolate_groups(self, is_valid: Bools | slice = slice(None)) -> Floats:
        """Return the weights [intensity, valid group]: linear in log intensity, and constant outside."""
        levels = self._log_levels[is_valid]
        return np.column_stack([np.interp(self._log_intensities, levels, row) for row in np.eye(len(levels))])

    def _fit_regressions(self, records: Records, groups: Sequence[Ints], logs: Floats) -> list[_Regression]:
        if not logs.size:
            return []
        if records.stripes:
            return [
                _Regression.fit(records, rows, np.ones((len(rows), 1)), logs[rows], weights[:, None], weights)
                for rows, weights in zip(groups, self._interpolate_groups().T, strict=True)
            ]
        rows = np.concatenate(groups)
        log_im = np.log(records.table.intensities[rows])
        # Below the weakest row, demands are proportional to intensity whatever the fitted slope.
        targets = np.maximum(self._log_intensities, log_im.min())
        terms, predictors = (np.vander(x - log_im.mean(), 2, increasing=True) for x in (log_im, targets))
        return [_Regression.fit(records, rows, terms, logs[rows], predictors, np.ones(len(targets)))]

    def compute_changes(self, weights: Floats) -> DemandChanges:
        """Return the changes under `weights` [resample, record]."""
        shifts, variance_changes = np.zeros((2, len(weights), len(self._log_intensities), len(self._is_lognormal)))
        if self._regressions:
            refits = [regression.refit(weights) for regression in self._regressions]
            shifts[..., self._is_lognormal] = sum(shift for shift, _ in refits)
            variance_changes[..., self._is_lognormal] = sum(change for _, change in refits)
        if self._means:
            estimates, means = self._means.compute(), self._means.compute(weights)
            ratios = np.divide(estimates, means, out=np.ones_like(means), where=means > 0)
            group_shifts = (np.log(ratios) * self._means.factors[:, None]).clip(-_MAX_SHIFT, _MAX_SHIFT)
            shifts[..., self._is_empirical] = self._interpolate_groups() @ group_shifts
        demolition_shifts = shifts.copy()
        if self._demolition and (matched := self._match_demolition(self._demolition, weights)) is not None:
            demolition_shifts[..., self._decides_demolition] = matched[..., None]
        return DemandChanges(shifts, variance_changes, demolition_shifts)

    def _match_demolition(self, demolition: _GroupMeans, weights: Floats) -> Floats | None:
        """Return the shift [resample, intensity] of the residual drifts that changes demolition as a resample does."""

        def convert_to_scores(probabilities: Floats) -> Floats:
            return np.asarray(ndtri(probabilities.clip(_MIN_PROBABILITY**2, 1 - _MIN_PROBABILITY)))

        lower, estimates, upper = convert_to_scores(demolition.compute()[0]).T
        slopes = (upper - lower) / (2 * _SLOPE_STEP)
        is_valid = (slopes > 1e-3) & (estimates > ndtri(_MIN_PROBABILITY))
        if not is_valid.any():
            return None
        changes = (estimates - convert_to_scores(demolition.compute(weights)[..., 1])) * demolition.factors
        shifts = (changes[:, is_valid] / slopes[is_valid]).clip(-_MAX_SHIFT, _MAX_SHIFT)
        return np.asarray(shifts @ self._interpolate_groups(is_valid).T)


def _select_values(table: DemandTable, edps: Sequence[Edp], model: LossModel) -> Floats:
    """Return the values [row, demand] of `edps`, which are NaN for a demand that the table does not hold."""
    columns = dict(zip(table.edps, table.values.T, strict=True))
    if any(edp.type == LARGEST_RESIDUAL.type for edp in edps):
        largest, residuals = select_largest_residual(table.edps, adapt_demolition(model.demolition).stories)
        if residuals:
            columns[largest] = np.max([columns[edp] for edp in residuals], axis=0)
    missing = np.full(len(table.intensities), np.nan)
    return np.array([columns.get(edp, missing) for edp in edps]).reshape(len(edps), len(missing)).T


def _group_rows(records: Records) -> list[Ints]:
    """Return the non-collapsed rows of each stripe that can be fitted, or of each band of a cloud's intensities."""
    table = records.table
    if records.stripes:
        groups = [rows[~table.collapsed[rows]] for _, rows in records.stripes]
    else:
        rows = np.flatnonzero(~table.collapsed)
        band_count = max(1, len(rows) // max(_MIN_BAND_SIZE, int(len(rows) ** 0.5)))
        groups = np.array_split(rows[np.argsort(table.intensities[rows], kind="stable")], band_count)
    return [rows for rows in groups if len(rows) >= MIN_RECORD_COUNT]


def _compute_row_demolition(
    model: LossModel, table: DemandTable, groups: Sequence[Ints], logs: Floats, is_shifted: Bools
) -> Floats:
    """Return each row's smoothed probability of demolition [row, 3], one step below, at and above its demands."""
    shifts = (np.array([-_SLOPE_STEP, 0, _SLOPE_STEP])[:, None] + _SMOOTHING_SHIFTS).ravel()
    probabilities = np.zeros((len(logs), 3))
    for rows in groups:
        log_demands = (logs[rows].T[..., None] + is_shifted[:, None, None] * shifts).reshape(len(is_shifted), -1)
        scores = np.zeros((model.demolition_score_count, log_demands.shape[1]))
        case = Case(None, im=float(np.median(table.intensities[rows])))
        values = model.compute_demolition_probability(log_demands, scores, case)
        probabilities[rows] = values.reshape(len(rows), 3, -1).mean(axis=2)
    return probabilities
