"""Incremental dynamic analysis, by moments (Baker 2015, eq. 2 and 3) or by counted fractiles."""

from typing import Literal

import attrs
import numpy as np

from pbee.errors import InputError, located
from pbee.fitting import Curve, Fit
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.capacities import fit_moments, read_capacities, reject_censored, reject_zero_beta
from pbee_plugins.estimators.goodness_of_fit import run_lilliefors_test
from pbee_plugins.estimators.options import DistributionOptions, EmpiricalOptions, ThresholdOptions


@attrs.frozen
class Ida(EmpiricalOptions, DistributionOptions, ThresholdOptions):
    """Every record was scaled up until it caused failure.

    Columns: `im`, the intensity at which each record failed; or `record`, `im` and `failed` for one row an analysis.
    """

    fits_capacities = True

    by: Literal["moments", "fractiles"] = option(
        "`fractiles` takes the counted median, and half of ln (84% value / 16% value) as beta.", default="moments"
    )

    def fit(self, table: Table) -> Fit:
        if self.by == "fractiles" and self.distribution != "lognormal":
            raise InputError(f'distribution = "{self.distribution}": expected "lognormal" for a fit by fractiles')
        evidence = read_capacities(table, "im", self.edp, self.threshold)
        with located(table.source):
            reject_censored(evidence)
            form, warnings = self.resolve_form(evidence)
            curve, steps = fit_moments(evidence.x, form)
            if self.by == "fractiles":
                low, median, high = np.quantile(evidence.x, [0.16, 0.5, 0.84])
                curve = Curve(np.log(median), np.log(high / low) / 2)
                steps = [f"The 16%, 50% and 84% values are {low:.4g}, {median:.4g} and {high:.4g}."]
            reject_zero_beta(curve.beta)
            test = run_lilliefors_test(evidence.x, form)
            grade = self.grade_capacities(evidence.specimens, test.passed)
            return self.build_fit(curve, evidence, grade, [*warnings, *test.warnings], steps, **test.details)
