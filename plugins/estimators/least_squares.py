"""Least squares on the fractions that failed (Baker 2015, eq. 12), for comparison with older work."""

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution
from pbee.errors import InputError, located
from pbee.fitting import Curve, Fit, Form
from pbee.io import Table
from pbee_plugins.estimators.counts import check_coverage, read_counts, reject_degenerate
from pbee_plugins.estimators.options import DistributionOptions, EmpiricalOptions, ThresholdOptions

START_COUNT = 6
TOLERANCES = {"xtol": 1e-13, "ftol": 1e-15, "gtol": 1e-15}


@attrs.frozen
class LeastSquares(EmpiricalOptions, DistributionOptions, ThresholdOptions):
    """The curve closest to the fraction that failed at each level, with equal weights. It is biased.

    Columns: as for `msa`.
    """

    def fit(self, table: Table) -> Fit:
        evidence = read_counts(table, "im", self.edp, self.threshold)
        with located(table.source):
            reject_degenerate(evidence)
            form, warnings = self.resolve_form(evidence)
            reject_degenerate(evidence, form)
            levels = evidence.pool_rows()
            fractions = levels.failures / levels.n
            curve = minimize_squares(levels.x, fractions, np.ones(len(fractions)), form)
            error = float(((curve.probability(levels.x) - fractions) ** 2).sum())
            message = "least squares is biased, as it ignores that fractions near 0 and 1 have less variance"
            warnings += [
                caution(message, "prefer msa", MODERATE, "estimator-biased"),
                *check_coverage(evidence, curve.median),
            ]
            step = (
                f"Over {len(fractions)} levels, the sum of (fraction failed − p)² is least at {error:.4g}, "
                f"for the median {curve.median:.4g} and beta {curve.beta:.4g}."
            )
            grade = self.grade_counts(evidence.specimens)
            return self.build_fit(curve, evidence, grade, warnings, [step], squared_error=error)


def minimize_squares(levels: Floats, fractions: Floats, weights: Floats, form: Form, min_scale: float = 0) -> Curve:
    """Return the curve with the least weighted squares. Several starts are tried, as there may be local minima."""
    from scipy.optimize import least_squares

    is_above = levels > form.shift
    t, fractions, weights = form.transform(levels[is_above]), fractions[is_above], weights[is_above] / weights.sum()
    x, root_weights = (t - t.mean()) / np.ptp(t), np.sqrt(weights)
    min_log_scale = np.log(max(min_scale / np.ptp(t), 1e-7))
    max_log_scale = max(min_log_scale, 0) + 8

    # A point is the location and ln scale, on the axis of x.
    def compute_residuals(point: Floats) -> Floats:
        return np.asarray(root_weights * (form.link.cdf((x - point[0]) * np.exp(-point[1])) - fractions))

    def compute_jacobian(point: Floats) -> Floats:
        z = (x - point[0]) * np.exp(-point[1])
        density = root_weights * np.exp(form.link.density(z)[0])
        return np.column_stack([-density * np.exp(-point[1]), -density * z])

    locations = np.concatenate([np.linspace(-2, 2, 21), np.quantile(x, np.linspace(0, 1, 21))])
    bounds, runs = ([-np.inf, min_log_scale], [np.inf, max_log_scale]), []
    with np.errstate(all="ignore"):
        for log_scale in np.linspace(max(min_log_scale + 1e-6, -5), max(min_log_scale, 0) + 1, START_COUNT):
            start = min((np.array([m, log_scale]) for m in locations), key=lambda p: (compute_residuals(p) ** 2).sum())
            runs.append(least_squares(compute_residuals, start, compute_jacobian, bounds, **TOLERANCES))
    best = min(runs, key=lambda run: run.cost)
    error, (location, log_scale) = 2 * best.cost, best.x
    flat_error = weights @ (fractions - np.average(fractions, weights=weights)) ** 2
    if error >= flat_error * (1 - 1e-6) or log_scale > max_log_scale - 1:
        raise InputError("the closest curve is flat, so beta cannot be estimated by least squares: use msa")
    if not min_scale and error >= _compute_step_error(x, fractions, weights) - 1e-12:
        raise InputError("the closest curve is a step, so beta cannot be estimated by least squares: use msa")
    if not any(run.success and run.cost <= best.cost * (1 + 1e-8) + 1e-20 for run in runs):
        raise InputError("beta cannot be estimated: the search for the closest curve did not converge. Use msa")
    scale = min_scale if log_scale < min_log_scale + 1e-6 else np.ptp(t) * np.exp(log_scale)
    return Curve(float(t.mean() + np.ptp(t) * location), float(scale), form)


def _compute_step_error(x: Floats, fractions: Floats, weights: Floats) -> float:
    """Return the least error of a step function, which can pass through one level at any height."""
    indices = np.unique(x, return_inverse=True)[1]
    below, above = np.bincount(indices, weights * fractions**2), np.bincount(indices, weights * (1 - fractions) ** 2)
    through = below - np.bincount(indices, weights * fractions) ** 2 / np.bincount(indices, weights)
    return float((np.cumsum(below) - below + through + above.sum() - np.cumsum(above)).min())
