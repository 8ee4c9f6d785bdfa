"""Methods B, B-2 and B-3, bounding demand (Porter et al. 2006, sections 2.2 and C2.2)."""

import math
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy.special import ndtri

from pbee.arrays import Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting import Curve, Evidence, Fit, Form
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.counts import check_coverage, read_counts, reject_degenerate
from pbee_plugins.estimators.goodness_of_fit import check_low_tail
from pbee_plugins.estimators.least_squares import minimize_squares
from pbee_plugins.estimators.options import SpecimenOptions

MIN_BETA = 0.2
MIN_SPECIMENS_TO_BIN, MIN_BIN_SIZE = 25, 5


class _Regression(NamedTuple):
    """A `curve` without beta_u."""

    curve: Curve
    warnings: list[Diagnostic]
    steps: list[str]
    details: dict[str, Any]


@attrs.frozen
class _BoundingMethod(SpecimenOptions):
    def fit(self, table: Table) -> Fit:
        evidence = read_counts(table, "edp")
        with located(table.source):
            fit = self._fit_evidence(evidence)
            low_tail = evidence.select_rows(evidence.x <= fit.median)
            return check_low_tail(fit, low_tail.specimens, lambda: self._fit_evidence(low_tail), self.low_tail)

    def _fit_evidence(self, evidence: Evidence) -> Fit:
        reject_degenerate(evidence, allow_separated=True)
        curve, warnings, steps, details = self._run_regression(evidence)
        if evidence.find_degeneracy():
            message = "no survivor lies above the lowest failure, so beta comes from the method and not the data"
            warnings.append(caution(message, "add specimens near the median", MODERATE, "separated"))
        warnings += check_coverage(evidence, curve.median)
        return self.build_fit(curve, evidence, self.grade_counts(evidence.specimens), warnings, steps, **details)

    def _run_regression(self, evidence: Evidence) -> _Regression:
        raise NotImplementedError


@attrs.frozen
class _BinnedMethod(_BoundingMethod):
    bins: tuple[float, ...] = option("The lower bound of each bin, in place of the default bins.", default=(), above=0)

    def _bin_specimens(self, evidence: Evidence, default_bounds: Floats) -> Evidence:
        """Rows with counts are bins already. Specimens of equal demand are always in one bin."""
        if not self.bins and (evidence.n > 1).any():
            return evidence.select_rows(np.argsort(evidence.x, kind="stable"))
        bounds = np.unique(self.bins or default_bounds)
        if bounds[0] > evidence.x.min():
            raise InputError(f"bins starts at {bounds[0]:g}: expected the lowest demand, {evidence.x.min():g}, or less")
        bins = evidence.pool_rows(np.searchsorted(bounds, evidence.x, "right"))
        if len(bins.x) < 2:
            raise InputError("all specimens fall in one bin, so beta cannot be estimated: set bins, or use atc58-b2")
        return bins


@attrs.frozen
class MethodB(_BinnedMethod):
    """Some specimens failed, and the peak demand on each is known. A line is fitted to the probits of √M bins.

    Columns: `edp` and `failed`; or `edp`, `n` and `failures`, where each row is a bin.
    """

    def _run_regression(self, evidence: Evidence) -> _Regression:
        bin_count = math.isqrt(evidence.specimens)
        bins = self._bin_specimens(evidence, np.sort(evidence.x)[: bin_count**2 : bin_count])
        all_failed = bins.survivals == 0
        x, y = np.log(bins.x), ndtri((bins.failures + np.where(all_failed, 0.5, 1)) / (bins.n + 1))
        sxx, sxy = ((x - x.mean()) ** 2).sum(), (x - x.mean()) @ (y - y.mean())
        if sxy <= 1e-12 * sxx:
            raise InputError(
                "the line through the bins does not rise, so beta cannot be estimated: use msa or atc58-b2"
            )
        curve, warnings = Curve(float(x.mean() - y.mean() * sxx / sxy), float(sxx / sxy)), []
        if all_failed.any():
            message = f"all failed in {all_failed.sum()} of the bins, whose fraction is taken as (n + 0.5) / (n + 1)"
            warnings.append(caution(message, "compare with msa, which needs no such rule", SMALL, "bin-all-failed"))
        if evidence.specimens < MIN_SPECIMENS_TO_BIN or np.median(bins.n) < MIN_BIN_SIZE:
            message = "method B adds a failure to each bin, which distorts so few specimens"
            warnings.append(caution(message, "prefer msa or atc58-b2", MODERATE, "small-bins"))
        steps = [
            f"In each of {len(x)} bins, x is the logarithm of the mean demand and y = Φ⁻¹((failures + 1) / (n + 1)).",
            f"Their means are {x.mean():.4g} and {y.mean():.4g}. Σ(x − x̄)² = {sxx:.4g} and "
            f"Σ(x − x̄)(y − ȳ) = {sxy:.4g}, whose ratio is beta = {curve.beta:.4g}.",
            f"The median is exp(x̄ − ȳ·beta) = {curve.median:.4g} (eq. 17).",
        ]
        return _Regression(curve, warnings, steps, {"bins": _list_bins(bins)})


@attrs.frozen
class MethodB2(_BoundingMethod):
    """Least squares on whether each specimen failed, with no bins, and beta at least 0.2.

    Columns: `edp` and `failed`, or `edp`, `n` and `failures`.
    """

    def _run_regression(self, evidence: Evidence) -> _Regression:
        levels = evidence.pool_rows()
        # The squares of the specimens about their level's fraction do not depend on the curve.
        return _regress_fractions(levels, float((levels.failures * levels.survivals / levels.n).sum()), "eq. 31")


@attrs.frozen
class MethodB3(_BinnedMethod):
    """Least squares on the fraction that failed in each bin, weighted by its specimens, and beta at least 0.2.

    Columns: `edp`, `n` and `failures`, where each row is a bin such as one facility; or `edp` and `failed`.
    """

    def _run_regression(self, evidence: Evidence) -> _Regression:
        bins = self._bin_specimens(evidence, evidence.x)
        return _regress_fractions(bins, 0, "eq. 38", bins=_list_bins(bins))


def _regress_fractions(levels: Evidence, squares_within: float, equation: str, **details: Any) -> _Regression:
    fractions, warnings = levels.failures / levels.n, []
    curve = minimize_squares(levels.x, fractions, levels.n, Form(), MIN_BETA)
    error = float((levels.n @ (curve.probability(levels.x) - fractions) ** 2 + squares_within) / levels.specimens)
    if curve.scale == MIN_BETA:
        message = f"beta is held at the method's lower limit, {MIN_BETA}"
        warnings.append(caution(message, "compare with msa, which has no limit", MODERATE, "beta-at-limit"))
    step = (
        f"The mean squared error ({equation}) is least at {error:.4g}, for the median {curve.median:.4g} "
        f"and beta {curve.beta:.4g}."
    )
    return _Regression(curve, warnings, [step], {"squared_error": error, **details})


def _list_bins(bins: Evidence) -> list[dict[str, float]]:
    return [{"edp": x, "n": int(n), "failures": int(m)} for x, n, m in zip(bins.x, bins.n, bins.failures, strict=True)]
