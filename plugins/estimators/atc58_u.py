"""Method U, updating (Porter et al. 2006, sections 2.6 and C2.6)."""

import attrs
import numpy as np
from scipy.special import softmax

from pbee.arrays import Floats
from pbee.cautions import LARGE, caution
from pbee.errors import InputError
from pbee.fitting import Curve, Fit, Quality, read_evidence
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.capacities import read_capacities
from pbee_plugins.estimators.options import Grade, ReviewOptions

# Eq. 30: five points represent the prior.
PRIOR_SHIFTS = np.array([0, -1.22, 1.22, 0, 0])
PRIOR_BETA_FACTORS = np.array([1, 1, 1, 0.64, 1.36])
PRIOR_WEIGHTS = np.array([2, 1, 1, 1, 1]) / 6
ALEATORY_FRACTION = 0.707


@attrs.frozen
class MethodU(ReviewOptions):
    """An existing fragility is updated with new observations, by Bayes' rule on five points.

    Columns: `edp` with `failed`, or with `n` and `failures`, for peak demands; `edp` alone for tests to failure.
    """

    median: float = option("The median of the existing fragility, in the unit of the data.", above=0)
    beta: float = option("The beta of the existing fragility.", at_least=0.001, at_most=5)
    prior_quality: Quality = option("The quality of the existing fragility.", default="low")
    to_failure: bool = option(
        "A failed specimen's edp is where it failed, not its peak. Implied where no column says which failed.",
        default=False,
    )

    def fit(self, table: Table) -> Fit:
        evidence = read_capacities(table, "edp") if self.to_failure else read_evidence(table, "edp")
        if table.find("distress") is not None and evidence.onsets.any():
            raise InputError(f"{table.source}: expected a column failed beside distress, to say that these survived")
        locations, betas = np.log(self.median) + PRIOR_SHIFTS * self.beta, PRIOR_BETA_FACTORS * self.beta
        points = zip(locations, ALEATORY_FRACTION * betas, strict=True)
        weights = softmax(np.log(PRIOR_WEIGHTS) + [evidence.log_likelihood(Curve(*point)) for point in points])
        median, beta = np.exp(weights @ locations), weights @ betas
        warnings = list(evidence.warnings)
        if weights.max() > 0.95:
            message = "the new data put nearly all weight on one of the method's five points, so it cannot move further"
            advice = "check that data and median share a unit, and fit the data alone by atc58-a or msa"
            warnings.append(caution(message, advice, LARGE, "update-saturated"))
        quality, reason = self._grade_update(evidence.specimens)
        return Fit(
            median,
            beta,
            evidence=evidence,
            uncertainty=None,
            warnings=warnings,
            quality=quality,
            quality_reason=reason,
            details={"prior": {"median": self.median, "beta": self.beta}, "weights": weights.tolist()},
            steps=[
                f"The prior is five points (eq. 30), with medians {_format_values(np.exp(locations))}, betas "
                f"{_format_values(betas)} and weights {_format_values(PRIOR_WEIGHTS)}.",
                f"The likelihood of the {'capacities (eq. 40)' if evidence.onsets.any() else 'outcomes (eq. 29)'}"
                f" turns the weights into {_format_values(weights)}.",
                f"The weighted means of ln median and of beta give {median:.4g} and {beta:.4g} (eq. 27).",
            ],
        )

    def _grade_update(self, count: int) -> Grade:
        basis = f"{count} new specimens on a prior of {self.prior_quality} quality"
        requirements = {"6 specimens": count >= 6, "a moderate prior": self.prior_quality != "low"}
        if any(requirements.values()):
            return self.grade_quality("high", basis, requirements)
        return "low", f"{basis}; moderate needs 6 specimens or a moderate prior"


def _format_values(values: Floats) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
