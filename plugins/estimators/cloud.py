"""The fragility of a demand threshold from unscaled records, some of which caused collapse."""

from typing import Any, Literal, NamedTuple, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from pbee.arrays import Bools, Floats
from pbee.cautions import LARGE, SMALL, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting import Curve, Evidence, Fit, Sampling, Spread, read_evidence, read_peaks
from pbee.fitting.regression import fit_censored_line, fit_line
from pbee.io import Table
from pbee.io.column import MAX_CELL_ERRORS
from pbee.options import option
from pbee_plugins.estimators.censoring import SIGNIFICANT_GAIN, find_censoring
from pbee_plugins.estimators.counts import check_coverage
from pbee_plugins.estimators.options import EmpiricalOptions

DEFAULT_RESAMPLE_COUNT = 1000
NO_COLLAPSE = Curve(1e3, 1)
"""A collapse fragility that no intensity reaches."""


@attrs.frozen(eq=False)
class CloudCurve:
    """Collapse, or else a demand beyond the threshold: P = Pc + (1 − Pc)·Pd. One curve or many, as a `Curve` is."""

    distribution = "cloud"

    demand: Curve
    collapse: Curve

    def probability(self, x: ArrayLike) -> Floats:
        collapse = self.collapse.probability(x)
        return collapse + (1 - collapse) * self.demand.probability(x)

    def _compute_log_quantile(self, z: float) -> Any:
        parts = (self.demand, self.collapse)
        low, high = (np.minimum(*(part.location + part.scale * score for part in parts)) for score in (z - 2, z))
        for _ in range(60):
            middle = (low + high) / 2
            below = np.multiply(*(ndtr((part.location - middle) / part.scale) for part in parts)) > ndtr(-z)
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    @property
    def median(self) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(self._compute_log_quantile(0))

    @property
    def beta(self) -> Any:
        return (self._compute_log_quantile(1) - self._compute_log_quantile(-1)) / 2


class _Points(NamedTuple):
    """A cloud's rows: `x` is ln im, and `y` is ln (demand / threshold).

    `y` is the lower bound in `censored` rows, and NaN for any other collapse.
    """

    x: Floats
    y: Floats
    censored: Bools


@attrs.frozen
class Cloud(EmpiricalOptions):
    """A power law of demand on intensity, censored at a known drift limit, and a lognormal for other collapses.

    Columns: `im`, the demand, and `collapsed` if any did. With collapses the curve is not quite lognormal; its beta is
    then half of ln (84% intensity / 16% intensity).
    """

    per_state = "threshold"

    threshold: float = option("The demand that counts as failure, as a ratio or in g, m/s or m.", above=0)
    edp: str | None = option(
        "The demand: a column, or a type such as PID for the largest of its columns. "
        "By default the column edp, or else PID.",
        default=None,
    )
    collapses: Literal["separate", "censored"] | None = option(
        "`separate` gives collapses a separate fragility, and `censored` takes each as a demand of unknown size "
        "beyond the threshold. By default they are censored at a known drift limit, and otherwise separate.",
        default=None,
    )
    drift_limit: float | None = option(
        "The peak drift ratio beyond which a row counts as collapsed.", default=None, above=0, at_most=1
    )

    def fit(self, table: Table) -> Fit:
        peaks, collapsed, limit = self._read_rows(table)
        evidence = self._read_evidence(table, peaks, collapsed, limit)
        if len(rows := np.flatnonzero((peaks == 0) & ~collapsed)[:MAX_CELL_ERRORS]):
            raise InputError(*(f"{table.place(row)}: the demand is 0; expected above 0" for row in rows))
        censoring = None if self.collapses == "separate" else find_censoring(evidence.x, peaks, collapsed, limit)
        threshold, is_at_limit = self.threshold, np.zeros(len(peaks), dtype=bool)
        peaks = np.where(collapsed, np.nan, peaks)
        if censoring:
            threshold, is_at_limit = min(threshold, censoring.limit), censoring.rows
            peaks[is_at_limit] = censoring.limit
        points = _Points(np.log(evidence.x), np.log(peaks / threshold), is_at_limit)
        with located(table.source):
            curve, (intercept, slope, dispersion), censors_all = self._fit_curve(points)
        law = {"a": threshold * np.exp(intercept), "b": slope, "beta": dispersion}
        details: dict[str, Any] = {"threshold": self.threshold, "power_law": law, "collapses": int(collapsed.sum())}
        basis = f"from {(~collapsed).sum()} non-collapsed rows"
        if censors_all or is_at_limit.any():
            basis = "by likelihood with the collapses censored"
        steps = [
            f"The demand is {law['a']:.4g}·im^{slope:.4g} with a dispersion of {dispersion:.4g}, {basis}.",
            f"It reaches {threshold:g} at the median intensity {np.exp(-intercept / slope):.4g}, with "
            f"a beta of {dispersion:.4g} / {slope:.4g} = {dispersion / slope:.4g}.",
        ]
        warnings = [*evidence.warnings, *check_coverage(evidence, curve.median), *_check_power_law(evidence, curve)]
        if censoring:
            details["censored"] = {"limit": censoring.limit, "count": int(is_at_limit.sum())}
            steps.append(f"{is_at_limit.sum()} rows are known only to exceed the limit of {censoring.limit:g}.")
        if censors_all and self.collapses != "censored":
            message = "the collapses give no separate fragility, so they count as censored demands"
            advice = 'add stronger records, or set collapses = "censored"'
            warnings.append(caution(message, advice, SMALL, "collapses-censored"))
        if isinstance(curve, CloudCurve):
            details["collapse"] = {"median": curve.collapse.median, "beta": curve.collapse.beta}
            steps.append(
                f"The {np.isnan(peaks).sum()} collapses give a median of {curve.collapse.median:.4g} and a beta of "
                f"{curve.collapse.beta:.4g} by likelihood. Failure is collapse, or else that demand."
            )
        quality, reason = self.grade_counts(evidence.specimens)
        return Fit(
            curve.median,
            curve.beta,
            curve=curve if isinstance(curve, CloudCurve) else None,
            evidence=evidence,
            uncertainty=lambda sampling: self._run_bootstrap(points, evidence, sampling),
            warnings=[*warnings, *self.check_parameters(float(curve.median), float(curve.beta))],
            quality=quality,
            quality_reason=reason,
            details=details,
            steps=steps,
        )

    def _read_rows(self, table: Table) -> tuple[Floats, Bools, float | None]:
        """Return each row's recorded demand, whether it collapsed, and `drift_limit` if that bounds this demand."""
        peaks, collapsed = read_peaks(table, self.edp, as_recorded=True), np.isnan(read_peaks(table, self.edp))
        if self.drift_limit is None:
            return peaks, collapsed, None
        drifts = read_peaks(table, as_recorded=True)
        limit = self.drift_limit if np.array_equal(drifts, peaks, equal_nan=True) else None
        return peaks, collapsed | (drifts > self.drift_limit), limit

    def _read_evidence(self, table: Table, peaks: Floats, collapsed: Bools, limit: float | None) -> Evidence:
        """Return the outcomes, in which a row fails by collapse or by reaching the threshold."""
        # No non-collapsed row is expected to reach a threshold at the limit, so that draws no warning.
        threshold = None if limit is not None and self.threshold >= limit else self.threshold
        evidence = read_evidence(table, edp=self.edp, threshold=threshold)
        failed = collapsed | (peaks >= self.threshold)
        return attrs.evolve(evidence, failures=failed, survivals=~failed, onsets=np.zeros(len(failed)))

    def _fit_curve(self, points: _Points) -> tuple[Curve | CloudCurve, Floats, bool]:
        """Return the curve, the line, and whether collapses with no known limit were censored too."""
        x, y, censored = points
        collapsed = np.isnan(y)
        exact = ~collapsed & ~censored
        if exact.sum() < 3 or np.ptp(x[exact]) < 1e-6:
            raise InputError("a cloud needs three non-collapsed rows or more, at different intensities: use msa")
        line, collapse = fit_line(x[exact], y[exact]), None
        if collapsed.any() and self.collapses != "censored":
            outcomes = Evidence(x=np.exp(x), failures=collapsed, survivals=~collapsed)
            collapse = None if outcomes.find_degeneracy() else outcomes.fit_max_likelihood()
        if censors_all := bool(collapsed.any() and collapse is None):
            y, censored = np.where(collapsed, max(0, np.nanmax(y)), y), ~exact
        if censored.any():
            rows = exact | censored
            line = fit_censored_line(x[rows], y[rows], censored[rows], line, "use msa with a threshold")
        intercept, slope, dispersion = line
        if slope < 1e-9 or abs(intercept / slope) > 200:
            raise InputError("the demand does not grow with intensity, so beta cannot be estimated: check the columns")
        demand = Curve(-intercept / slope, max(dispersion / slope, 1e-12))
        return demand if collapse is None else CloudCurve(demand, collapse), line, censors_all

    def _run_bootstrap(self, points: _Points, evidence: Evidence, sampling: Sampling) -> Spread:
        rng, resample_count = np.random.default_rng(sampling.seed), sampling.bootstrap or DEFAULT_RESAMPLE_COUNT
        records = np.arange(len(points.x)) if evidence.records is None else evidence.records
        record_count, refits = records.max() + 1, []
        for _ in range(resample_count):
            repeats = np.bincount(rng.integers(record_count, size=record_count), minlength=record_count)[records]
            rows = np.repeat(np.arange(len(records)), repeats)
            try:
                curve = self._fit_curve(_Points(points.x[rows], points.y[rows], points.censored[rows]))[0]
            except InputError:
                continue
            refit = curve if isinstance(curve, CloudCurve) else CloudCurve(curve, NO_COLLAPSE)
            refits.append((refit.demand.location, refit.demand.scale, refit.collapse.location, refit.collapse.scale))
        parameters = np.reshape(refits, (-1, 4)).T
        curves: Curve | CloudCurve = CloudCurve(Curve(*parameters[:2]), Curve(*parameters[2:]))
        if not np.isnan(points.y).any():
            curves = Curve(*parameters[:2]).reflect_about(cast(Curve, self._fit_curve(points)[0]))
        unfitted_fraction = 1 - len(refits) / resample_count
        return Spread(curves, "bootstrap of records", sampling.confidence, unfitted_fraction=unfitted_fraction)


def _check_power_law(evidence: Evidence, curve: Curve | CloudCurve) -> list[Diagnostic]:
    """Warn if a likelihood ratio test on the outcomes rejects `curve`."""
    if evidence.find_degeneracy():
        return []
    direct, probability = evidence.fit_max_likelihood(), curve.probability(evidence.x)
    likelihood = np.log(np.maximum(np.where(evidence.failures > 0, probability, 1 - probability), 1e-300)).sum()
    if evidence.log_likelihood(direct) - likelihood < SIGNIFICANT_GAIN:
        return []
    advice = f"prefer msa, which gives a median of {direct.median:.3g} and a beta of {direct.beta:.3g} here"
    change = min(LARGE, max(abs(direct.median / curve.median - 1), abs(direct.beta / curve.beta - 1)))
    return [caution("one power law fits the rows near the threshold poorly", advice, change, "power-law-misfit")]
