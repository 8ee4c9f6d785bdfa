"""Method A, actual failure demand (Porter et al. 2006, section 2.1)."""

from typing import Literal

import attrs
import numpy as np

from pbee.cautions import MODERATE, caution
from pbee.errors import located
from pbee.fitting import Fit
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.capacities import fit_moments, read_capacities, reject_censored, reject_zero_beta
from pbee_plugins.estimators.goodness_of_fit import (
    Significance,
    check_low_tail,
    find_peirce_outliers,
    run_lilliefors_test,
)
from pbee_plugins.estimators.options import DistributionOptions, SpecimenOptions


@attrs.frozen
class MethodA(SpecimenOptions, DistributionOptions):
    """Every specimen was tested until it failed.

    Columns: `edp`, the demand at which each specimen failed.
    """

    fits_capacities = True

    outliers: Literal["keep", "peirce"] = option(
        "`peirce` removes the values that Peirce's criterion rejects, and lists them.", default="keep"
    )
    significance: Significance = option("The level of the Lilliefors test. Quality always uses 0.05.", default=0.05)

    def fit(self, table: Table) -> Fit:
        specimens = read_capacities(table, "edp")
        with located(table.source):
            reject_censored(specimens)
            form, warnings = self.resolve_form(specimens)
            curve, steps = fit_moments(specimens.x, form)
            is_outlier = find_peirce_outliers(form.transform(specimens.x))
            evidence, outliers, removed = specimens, sorted(specimens.x[is_outlier].tolist()), []
            outlier_text = ", ".join(f"{value:g}" for value in outliers[:20])
            if outliers and self.outliers == "peirce":
                evidence, removed = specimens.select_rows(~is_outlier), outliers
                curve, steps = fit_moments(evidence.x, form)
                advice = "make sure that these are errors of the test, and not a real failure mode"
                message = f"removed by Peirce's criterion: {outlier_text}"
                warnings.append(caution(message, advice, MODERATE, "outliers-removed"))
            test = run_lilliefors_test(evidence.x, form, self.significance)
            warnings += test.warnings
            if outliers and not removed and test.passed is False:
                advice = "if they are errors of the test, outliers = peirce removes them"
                message = f"Peirce's criterion would reject {outlier_text}"
                warnings.append(caution(message, advice, MODERATE, "outliers-suspected"))
            grade, details = (
                self.grade_capacities(evidence.specimens, test.passed),
                {"outliers": removed, **test.details},
            )
            fit = self.build_fit(curve, evidence, grade, warnings, steps, **details)
            reject_zero_beta(fit.beta)
            is_low = evidence.x <= fit.median

            def fit_low_tail() -> Fit:
                # The others are censored at the median, as a lower half alone always differs by over 20%.
                x = np.minimum(evidence.x, fit.median)
                censored = attrs.evolve(evidence, x=x, onsets=is_low, survivals=~is_low)
                grade = self.grade_capacities(int(is_low.sum()), test.passed)
                steps = ["The other specimens count as surviving that median, and the likelihood is maximised."]
                return self.build_fit(censored.fit_max_likelihood(form), censored, grade, warnings, steps, **details)

            return check_low_tail(fit, int(is_low.sum()), fit_low_tail, self.low_tail)
