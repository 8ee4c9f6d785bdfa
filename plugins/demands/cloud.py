"""Cloud analysis: power laws fitted to analyses at scattered intensities, with collapses censored at a drift limit."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
from scipy.special import erfcx

from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.demand import DemandContext, DemandDistribution, Demands, DemandTable, LocationSelection
from pbee.demand.model import CachedDistributions
from pbee.errors import InputError
from pbee.names import Edp, im_unit
from pbee.options import option
from pbee.report import demand_words
from pbee.text import listed
from pbee_plugins.demands.interpolation import NonCollapsedRows, ShiftedRows, StripeWeights
from pbee_plugins.demands.tabulated import TableOptions, select_collapse_estimator
from pbee_plugins.estimators.censoring import find_censoring

_MIN_BAND_SIZE = 10
# Gains in twice the log-likelihood: to accept a knee at all, and then for each demand to adopt it.
_MIN_KNEE_GAIN, _MIN_DEMAND_GAIN = 8.0, 2.0
_MIN_ROWS_FOR_KNEE = 10
_KNEE_CANDIDATE_COUNT = 24
_KNEE_SEARCH_COUNT = 2
_MAX_ITERATIONS, _TOLERANCE = 2000, 1e-9
_MIN_VARIANCE = 1e-12
_MAX_SCORE = 1e3
# A curvature is reported if it has this t statistic, and changes the weakest rows' median by this factor.
_MIN_CURVATURE_SCORE, _MIN_MISFIT_FACTOR = 3.0, 1.2
_MIN_ROWS_FOR_CURVATURE = 8


@attrs.frozen
class Cloud(TableOptions):
    """Each demand is lognormal with the median a·im^b, by least squares on the logs of the non-collapsed rows."""

    elastic_below: float | None = option(
        "Demands are proportional to intensity below this; 0 keeps the power laws throughout. By default it is at a "
        "significant knee in the rows, or else at the weakest row.",
        default=None,
        at_least=0,
        below=1e9,
    )

    def build(self, context: DemandContext) -> Demands:
        return fit_cloud(self.read_table(context), context.demolition_stories, context.drift_limit, self.elastic_below)


def fit_cloud(
    table: DemandTable,
    stories: LocationSelection | None = None,
    drift_limit: float | None = None,
    elastic_below: float | None = None,
) -> Demands:
    """Fit power laws, with the covariance of their residuals (n − 2). `stories` is `demolition.stories`.

    Rows beyond `drift_limit`, or beyond a limit that the rows show, are censored. The distribution at an intensity then
    has the log means and covariance of the fitted one given no collapse.
    """
    indices = np.flatnonzero(~table.collapsed)
    log_im = np.sort(np.log(table.intensities[indices]))
    if len(log_im) < 3 or np.ptp(log_im) < 0.01:
        raise InputError(
            f"{table.source}: a cloud needs three or more rows that did not collapse, at different intensities; "
            f"it has {len(log_im)} at {len(np.unique(log_im.round(2)))}"
        )
    rows = NonCollapsedRows.select(table, indices, table.intensities[indices], stories)
    if elastic_below is not None and elastic_below > rows.intensities[-1] / 1.01:
        raise InputError(
            f"demands.elastic_below = {elastic_below:g}: expected less than the strongest row, {rows.intensities[-1]:g}"
        )
    knee = None if elastic_below is None else np.log(max(elastic_below, 1e-300))
    drifts = table.values[:, [edp.type == "PID" for edp in table.edps]]
    censoring = drifts.size and find_censoring(table.intensities, drifts.max(axis=1), table.collapsed, drift_limit)
    details: dict[str, Any] = {}
    if censoring:
        censored_log_im = np.sort(np.log(table.intensities[censoring.rows]))
        regression: _Regression = _fit_censored(rows, censored_log_im, np.log(censoring.limit), knee)
        details["censored"] = {"limit": censoring.limit, "count": len(censored_log_im)}
        basis = f"the analyses, with {len(censored_log_im)} censored at the drift limit of {censoring.limit:g}"
    else:
        regression, basis = _fit_least_squares(rows, knee), "the analyses that did not collapse"
    count, trend = len(rows.lognormal_edps), regression.trend
    row_means = regression.compute_moments(log_im)[0]
    residuals, bands = rows.logs - row_means[:, :count], _split_into_bands(log_im)
    levels = np.array([np.exp(log_im[band].mean()) for band in bands])

    def compute_distribution(im: float, used: Collection[Edp] | None) -> DemandDistribution:
        (means,), covariance = regression.compute_moments(np.log([im]))

        def shift_rows() -> ShiftedRows:
            neighbors, weights = StripeWeights.locate(levels, im).weigh_rows(bands)
            return rows.shift(neighbors, weights, means[count] - row_means[neighbors, count])

        return rows.create_distribution(shift_rows, means[:count], covariance[:count, :count], residuals, used)

    factors, betas, knees = np.exp(trend.intercepts), np.sqrt(np.diag(regression.covariance)), np.exp(trend.knees)
    laws = {
        str(edp): {"a": factors[i], "b": trend.slopes[i], "beta": betas[i], "elastic_below": knees[i]}
        for i, edp in enumerate(rows.lognormal_edps)
    }
    description = f"Demands are jointly lognormal with medians that are power laws of intensity, fitted to {basis}."
    if laws and elastic_below != 0:
        limits = " or ".join(f"{level:.3g}" for level in np.unique(knees[:count].round(9)))
        description += f" Below {table.im} = {limits} {im_unit(table.im) or ''}".rstrip()
        description += " they are proportional to intensity."
    warnings = [*table.warnings, *rows.check_zeros()]
    if decreasing := [name for name, law in laws.items() if law["b"] <= 0]:
        message = f"by the cloud fit, {', '.join(decreasing)} does not grow with intensity"
        advice = "check those columns, and add analyses at other intensities"
        warnings.append(caution(message, advice, MODERATE, "cloud-slope-negative", location=table.source))
    return Demands(
        im=table.im,
        edps=rows.edps,
        at=CachedDistributions(compute_distribution),
        description=description + rows.description,
        span=(float(rows.intensities[0]), float(rows.intensities[-1])),
        table=table,
        units=table.units,
        doubts=partial(_check_curvature, rows, residuals),
        warnings=tuple(warnings),
        details={"edps": laws, **details},
        collapse_estimator=select_collapse_estimator(table),
    )


@attrs.frozen(eq=False)
class _Trend:
    """ln median = intercept + slope · ln im above each demand's knee, a log intensity. Below it the slope is 1."""

    intercepts: Floats
    slopes: Floats
    knees: Floats

    @classmethod
    def fit(cls, log_im: Floats, logs: Floats, knees: Floats | float | None) -> _Trend:
        """Fit `logs` [row, demand] by least squares. Without `knees`, `log_im` is ascending and they are estimated."""
        knees = np.broadcast_to(_find_knees(log_im, logs) if knees is None else knees, logs.shape[1])
        clipped = np.maximum(log_im[:, None], knees)
        adjusted, centered = logs - (log_im[:, None] - clipped), clipped - clipped.mean(axis=0)
        slopes = (centered * adjusted).sum(axis=0) / (centered**2).sum(axis=0)
        return cls(adjusted.mean(axis=0) - slopes * clipped.mean(axis=0), slopes, knees)

    def __call__(self, log_im: Floats) -> Floats:
        """Return the log medians [row, demand]."""
        clipped = np.maximum(log_im[:, None], self.knees)
        return self.intercepts + self.slopes * clipped + log_im[:, None] - clipped


def _find_knees(log_im: Floats, logs: Floats) -> Floats:
    """Return each demand's knee: a common one where it is significant, and otherwise the weakest row."""
    weakest = np.full(logs.shape[1], log_im[0])
    candidates = np.unique(np.quantile(log_im, np.linspace(0, 0.7, _KNEE_CANDIDATE_COUNT), method="lower"))
    candidates = candidates[candidates < log_im[-1] - 0.1]
    if len(log_im) < _MIN_ROWS_FOR_KNEE or len(candidates) < 2 or not logs.size:
        return weakest
    squares = np.array([((logs - _Trend.fit(log_im, logs, knee)(log_im)) ** 2).sum(axis=0) for knee in candidates])
    gains = len(log_im) * np.log((squares[0] + 1e-12) / (squares + 1e-12))
    best = np.maximum(gains, 0).sum(axis=1).argmax()
    if gains[best].max() < _MIN_KNEE_GAIN:
        return weakest
    return np.where(gains[best] > _MIN_DEMAND_GAIN, candidates[best], weakest)


@attrs.frozen(eq=False)
class _Regression:
    """Jointly normal logs of the lognormal demands and then of the severity, about their `trend`.

    With a `log_limit`, the largest drift is a last variable, and the building collapses where it exceeds the limit.
    `trend` and `covariance` then describe all rows, collapsed or not.
    """

    trend: _Trend
    covariance: Floats
    log_limit: float | None = None

    def compute_moments(self, log_im: Floats, *, collapsed: bool = False) -> tuple[Floats, Floats]:
        """Return the means [row, variable] on one side of the limit, and the covariance summed over the rows."""
        means, covariance_sum, sign = self.trend(log_im), len(log_im) * self.covariance, 1 if collapsed else -1
        if self.log_limit is None:
            return means, covariance_sum
        dispersion = np.sqrt(max(self.covariance[-1, -1], _MIN_VARIANCE))
        loadings, scores = self.covariance[-1] / dispersion, sign * (self.log_limit - means[:, -1]) / dispersion
        # The moments of a standard normal beyond `scores`. Far out in the tail, the variance is lost to cancellation.
        tail_means = np.sqrt(2 / np.pi) / erfcx(scores / np.sqrt(2))
        tail_variances = np.where(scores > _MAX_SCORE, 0, np.clip(1 - tail_means * (tail_means - scores), 0, 1))
        covariance_sum += (tail_variances - 1).sum() * np.outer(loadings, loadings)
        return means + sign * np.outer(tail_means, loadings), covariance_sum


def _fit_least_squares(rows: NonCollapsedRows, knee: float | None) -> _Regression:
    log_im, blocks = np.log(rows.intensities), (rows.logs, rows.log_severities[:, None])
    logs = np.hstack(blocks)
    trend = _Trend.fit(log_im, logs, np.concatenate([_find_knees(log_im, b) for b in blocks]) if knee is None else knee)
    residuals = logs - trend(log_im)
    return _Regression(trend, residuals.T @ residuals / (len(log_im) - 2))


def _fit_censored(rows: NonCollapsedRows, censored_log_im: Floats, log_limit: float, knee: float | None) -> _Regression:
    """Maximise the likelihood by expectation-maximisation, and correct the covariance to n − 2."""
    log_drifts = np.log(rows.values[:, [edp.type == "PID" for edp in rows.edps]].max(axis=1))
    log_im, logs = np.log(rows.intensities), np.column_stack([rows.logs, rows.log_severities, log_drifts])
    all_log_im = np.concatenate([log_im, censored_log_im])
    order, count = np.argsort(all_log_im, kind="stable"), len(all_log_im)
    # The non-collapsed rows level off towards the limit, so a knee is sought only among the completed rows.
    trend = _Trend.fit(log_im, logs, all_log_im.min() if knee is None else knee)
    residuals = logs - trend(log_im)
    model = _Regression(trend, residuals.T @ residuals / len(log_im), log_limit)
    for search_index in range(1 + _KNEE_SEARCH_COUNT if knee is None else 1):
        for iteration in range(_MAX_ITERATIONS):
            imputed, covariance_sum = model.compute_moments(censored_log_im, collapsed=True)
            completed = np.vstack([logs, imputed])
            if search_index and not iteration:
                trend = _Trend.fit(all_log_im[order], completed[order], None)
            else:
                trend = _Trend.fit(all_log_im, completed, model.trend.knees)
            residuals = completed - trend(all_log_im)
            previous, model = model, _Regression(trend, (residuals.T @ residuals + covariance_sum) / count, log_limit)
            changes = (trend(all_log_im) - previous.trend(all_log_im), model.covariance - previous.covariance)
            if max(np.abs(change).max() for change in changes) < _TOLERANCE:
                break
    return attrs.evolve(model, covariance=model.covariance * count / (count - 2))


def _split_into_bands(log_im: Floats) -> list[Ints]:
    """Return the rows of each band of the ascending `log_im`. Rows at one intensity stay together."""
    bands, start, count = [], 0, len(log_im)
    size = max(_MIN_BAND_SIZE, int(np.sqrt(count)))
    while start < count:
        end = int(np.searchsorted(log_im, log_im[min(start + size, count) - 1], "right"))
        end = count if count - end < size / 2 else end
        bands.append(np.arange(start, end))
        start = end
    return bands


def _check_curvature(rows: NonCollapsedRows, residuals: Floats, used: Collection[Edp]) -> Iterator[Diagnostic]:
    """Warn of `used` demands that a parabola in the logs fits significantly better than a line."""
    yield from rows.check_peak_drifts(used)
    log_im = np.log(rows.intensities)
    if len(np.unique(log_im.round(2))) < 3 or len(log_im) < _MIN_ROWS_FOR_CURVATURE:
        return
    parabola = np.linalg.qr(np.vander(log_im - log_im.mean(), 3, increasing=True))[0][:, 2]
    curvatures = parabola @ residuals
    errors = np.sqrt(((residuals - np.outer(parabola, curvatures)) ** 2).sum(axis=0) / (len(log_im) - 3))
    log_misfits = {
        edp: -curvature * parabola[0]
        for edp, curvature, error in zip(rows.lognormal_edps, curvatures, errors, strict=True)
        if edp in used
        and abs(curvature) > max(_MIN_CURVATURE_SCORE * error, np.log(_MIN_MISFIT_FACTOR) / abs(parabola[0]))
    }
    if log_misfits:
        worst = max(log_misfits, key=lambda edp: abs(log_misfits[edp]))
        factor = np.exp(log_misfits[worst])
        yield caution(
            f"the rows of {listed(demand_words(edp.type) for edp in log_misfits)} bend away from a power law. At the "
            f"weakest rows the cloud's fit to {demand_words(worst)} is {factor:.2g} times theirs, which biases "
            "frequent losses",
            'analyse at stripes, and set demands.type = "stripes", which follows them',
            min(LARGE, abs(factor - 1)),
            "cloud-curvature",
            location=rows.table.source,
        )
