"""Method E, expert opinion (Porter et al. 2006, section 2.5)."""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import caution
from pbee.errors import InputError, Problems
from pbee.fitting import Fit, read_evidence
from pbee.fitting.columns import MAX_MAGNITUDE
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.options import ReviewOptions

MIN_BETA = 0.4


@attrs.frozen
class MethodE(ReviewOptions):
    """Experts each judge the median, and the demand at which one in ten fails.

    Columns: `expertise` (their own rating, 1 to 5), `median` and `lower`.
    """

    own_columns: ClassVar[Mapping[str, str]] = {
        "expertise": "the expert's rating",
        "median": "the median",
        **dict.fromkeys(("lower", "lower bound"), "the demand at which one in ten fails"),
    }

    justification: str = option("Why a beta below 0.4 is right. Without it, such a beta is raised to 0.4.", default="")

    def fit(self, table: Table) -> Fit:
        unit, (expertise, medians, lowers) = _read_opinions(table)
        weights = expertise**1.5
        median, lower = np.average(medians, weights=weights), np.average(lowers, weights=weights)
        beta, warnings = math.log(median / lower) / 1.28, list(table.warnings)
        steps = [
            f"Weighted by expertise^1.5, the {len(table)} opinions give a median of {median:.4g} and a lower bound of "
            f"{lower:.4g} (eq. 23 and 24).",
            f"Beta is ln ({median:.4g} / {lower:.4g}) / 1.28 = {beta:.4g} (eq. 25).",
        ]
        if beta < MIN_BETA and not self.justification:
            message = (
                f"the opinions give a beta of {beta:.3g}, which suggests overconfidence: it is raised to 0.4, and the "
                f"median from {median:.3g} to 1.67 times the lower bound"
            )
            change = abs(1.67 * lower / median - 1)
            warnings.append(caution(message, "give a justification to keep them", change, "beta-raised"))
            median, beta = 1.67 * lower, MIN_BETA
            steps.append("That is below 0.4, so beta is 0.4 and the median 1.67 times the lower bound (eq. 26).")
        count = int((expertise >= 3).sum())
        basis = f"{count} experts rate themselves 3 or more"
        quality, reason = self.grade_quality("moderate", basis, {"3 of them": count >= 3})
        opinions = zip(expertise, medians, lowers, strict=True)
        return Fit(
            median,
            beta,
            unit=unit,
            warnings=warnings,
            quality=quality,
            quality_reason=reason,
            details={"lower": lower, "opinions": [{"expertise": w, "median": m, "lower": x} for w, m, x in opinions]},
            marks={"opinions": [(x, p) for values, p in ((medians, 0.5), (lowers, 0.1)) for x in values]},
            steps=steps,
        )


def _read_opinions(table: Table) -> tuple[str | None, list[Floats]]:
    columns = [table.require("expertise"), table.require("median"), table.require("lower", "lower bound")]
    if not len(table):
        raise InputError(f"{table.source}: no rows; expected one for each expert")
    declared_unit = table.units[columns[1]] or table.units[columns[2]]
    unit = declared_unit if declared_unit and units.is_unit(declared_unit) else None
    expertise, medians, lowers = table.numbers(columns[0]), *(table.numbers(i, unit) for i in columns[1:])
    problems = Problems()
    with problems.gather():
        table.reject_cells(columns[0], (expertise < 1) | (expertise > 5), "expected a rating from 1 to 5")
    with problems.gather():
        is_valid = (lowers > 1 / MAX_MAGNITUDE) & (lowers < medians) & (medians < MAX_MAGNITUDE)
        table.reject_cells(columns[2], ~is_valid, "expected above 0 and below the median")
    problems.raise_any()
    # As any demands, the medians may have their unit in a title, and must not end in a row of averages.
    labels = {} if 0 in columns else {"name": 0}
    if labels or not declared_unit:
        evidence = read_evidence(table.select({**labels, "edp": columns[1]}), "edp")
        declared_unit = declared_unit or evidence.unit
    return declared_unit, [expertise, medians, lowers]
