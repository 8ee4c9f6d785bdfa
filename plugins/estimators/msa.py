"""Multiple stripe analysis by maximum likelihood (Baker 2015, eq. 11), and its equivalents by regression."""

import math
from typing import cast

import attrs

from pbee.errors import located
from pbee.fitting import Curve, Fit
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.counts import check_coverage, read_counts, reject_degenerate
from pbee_plugins.estimators.options import DistributionOptions, EmpiricalOptions, ThresholdOptions


@attrs.frozen
class Msa(EmpiricalOptions, DistributionOptions, ThresholdOptions):
    """The curve that makes the counts of failures most likely. A level may have a single record.

    Columns: `im`, and `n` with `failures`, or `failed` for one row an analysis. A demand table works as it is.
    """

    def fit(self, table: Table) -> Fit:
        evidence = read_counts(table, "im", self.edp, self.threshold)
        with located(table.source):
            reject_degenerate(evidence)
            form, warnings = self.resolve_form(evidence)
            reject_degenerate(evidence, form)
            curve = evidence.fit_max_likelihood(form)
            warnings += check_coverage(evidence, curve.median)
            likelihood, grade = evidence.log_likelihood(curve), self.grade_counts(evidence.specimens)
            steps = [
                f"{evidence.failures.sum():.0f} of {evidence.specimens} failed.",
                "The sum of z·ln p + (n − z)·ln(1 − p) over the levels, for z failures in n (Baker eq. 11), is "
                f"greatest at {likelihood:.4g}, for the median {curve.median:.4g} and beta {curve.beta:.4g}.",
            ]
            return self.build_fit(curve, evidence, grade, warnings, steps, log_likelihood=likelihood)


@attrs.frozen
class Probit(EmpiricalOptions, ThresholdOptions):
    """A binomial regression on ln im with a probit link. It gives the curve of `msa`, and the coefficients too.

    Columns: as for `msa`.
    """

    def fit(self, table: Table) -> Fit:
        fit = Msa(**attrs.asdict(self)).fit(table)
        return _add_coefficients(fit, -math.log(fit.median) / fit.beta, 1 / fit.beta)


@attrs.frozen
class Logistic(EmpiricalOptions, ThresholdOptions):
    """A logistic regression on ln im. Its tails are heavier than a lognormal's, so its annual rates are higher.

    Columns: as for `msa`.
    """

    linear: bool = option("Regress on im itself, which leaves some failures at no shaking.", default=False)

    def fit(self, table: Table) -> Fit:
        options = attrs.asdict(self, filter=attrs.filters.exclude("linear"))
        fit = Msa(**options, distribution="logistic" if self.linear else "loglogistic").fit(table)
        curve = cast(Curve, fit.curve)
        return _add_coefficients(fit, -curve.location / curve.scale, 1 / curve.scale)


def _add_coefficients(fit: Fit, intercept: float, slope: float) -> Fit:
    return attrs.evolve(fit, details={**fit.details, "coefficients": {"intercept": intercept, "slope": slope}})
