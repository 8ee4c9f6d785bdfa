"""Incremental dynamic analysis stopped early, by censored maximum likelihood (Baker 2015, eq. 7)."""

import attrs

from pbee.errors import InputError, located
from pbee.fitting import Fit
from pbee.io import Table
from pbee_plugins.estimators.capacities import read_capacities
from pbee_plugins.estimators.counts import check_coverage, reject_degenerate
from pbee_plugins.estimators.options import DistributionOptions, EmpiricalOptions, ThresholdOptions


@attrs.frozen
class TruncatedIda(EmpiricalOptions, DistributionOptions, ThresholdOptions):
    """Records or specimens were loaded until they failed, but some survived until loading stopped.

    Columns: `im` and `failed`, with the intensity at which each failed or the highest that it survived; or `record`,
    `im` and `failed` for one row an analysis.
    """

    fits_capacities = True

    def fit(self, table: Table) -> Fit:
        evidence = read_capacities(table, "im", self.edp, self.threshold)
        with located(table.source):
            if evidence.onsets.any() and evidence.find_degeneracy():
                raise InputError(
                    "all failures are at one value and nothing survived above it, so beta cannot be estimated: "
                    "use finer steps, or atc58-u to update an existing fragility"
                )
            reject_degenerate(evidence)
            form, warnings = self.resolve_form(evidence)
            curve, censored = evidence.fit_max_likelihood(form), round(evidence.survivals.sum())
            warnings += check_coverage(evidence, curve.median)
            likelihood, failed = evidence.log_likelihood(curve), evidence.specimens - censored
            steps = [
                f"{failed} failed, and each adds the logarithm of the density at its value. {censored} survived, and "
                "each adds ln (1 − p) at its highest level (Baker eq. 7).",
                f"The sum is greatest at {likelihood:.4g}, for median {curve.median:.4g} and beta {curve.beta:.4g}.",
            ]
            quality, reason = self.grade_capacities(failed, None)
            grade = quality, f"counting only those that failed, {reason}"
            return self.build_fit(curve, evidence, grade, warnings, steps, log_likelihood=likelihood, censored=censored)
