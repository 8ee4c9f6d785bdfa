"""Method D, derived fragility (Porter et al. 2006, section 2.4)."""

import math

import attrs

from pbee.fitting import Fit
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.options import ReviewOptions


@attrs.frozen
class MethodD(ReviewOptions):
    """The capacity is calculated, from average properties and dimensions. It takes no data."""

    takes_data = False
    per_state = "capacity"

    capacity: float = option("The calculated capacity, in the unit of the demand.", above=0)
    beta: float | None = option("Beta, if that too is calculated. Otherwise 0.4.", default=None, above=0, at_most=5)

    def fit(self, table: Table) -> Fit:
        if self.beta is None:
            median = 0.92 * self.capacity
            step = f"Beta is assumed to be 0.4, and the median is 0.92 · {self.capacity:g} = {median:.4g} (eq. 21)."
        else:
            median = self.capacity * math.exp(-(self.beta**2) / 2)
            step = f"The capacity is a mean, so the median is it over √exp({self.beta:g}²), {median:.4g} (eq. 22)."
        quality, reason = self.grade_quality("moderate", "a calculated capacity", {})
        return Fit(median, self.beta or 0.4, quality=quality, quality_reason=reason, steps=[step])
