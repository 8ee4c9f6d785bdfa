"""Method C, capable demand (Porter et al. 2006, section 2.3)."""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np
from scipy.special import ndtri

from pbee.cautions import MODERATE, caution
from pbee.errors import InputError
from pbee.fitting import Fit, read_evidence
from pbee.io import Table
from pbee.options import option
from pbee_plugins.estimators.options import ReviewOptions

DISTRESS_LEVELS = {"none": 0, "no": 0, "false": 0, "minor": 1, "imminent": 2, "incipient": 2}


@attrs.frozen
class MethodC(ReviewOptions):
    """No specimen failed, as in qualification tests. The median follows from the highest demands and any distress.

    Columns: `edp`, and optionally `distress`: none, minor, or imminent where failure seemed near.
    """

    own_columns: ClassVar[Mapping[str, str]] = {"distress": "the observed distress"}

    beta: float = option(
        "The assumed beta. 0.3 gives a lower, more conservative median.", default=0.4, above=0, at_most=5
    )

    def fit(self, table: Table) -> Fit:
        rows = read_evidence(table, "edp")
        if count := round(rows.failures.sum()):
            raise InputError(
                f"{table.source}: {count} failed, and method C is for data without failures: use atc58-b or msa"
            )
        evidence = attrs.evolve(rows, survivals=rows.n, onsets=np.zeros(len(table)))
        x, distress, warnings = evidence.x, np.zeros(len(table), dtype=int), list(evidence.warnings)
        if (column := table.find("distress")) is None:
            message = "there is no column distress, so every specimen is taken to have survived without any"
            warnings.append(caution(message, "add it, with none, minor or imminent", MODERATE, "distress-missing"))
        else:
            distress = np.array([DISTRESS_LEVELS.get(cell.casefold(), -1) for cell in table.text(column)])
            table.reject_cells(column, distress < 0, "expected none, minor or imminent")
        lowest = min(0.7 * x.max(), x[distress > 0].min(initial=np.inf))
        undamaged, minor, imminent = map(round, np.bincount(distress, evidence.n * (x >= lowest * (1 - 1e-12)), 3))
        level = (x.max() + lowest) / 2 if minor + imminent else x.max()
        subjective = (5 * imminent + minor) / (10 * (undamaged + minor + imminent))
        probability = _look_up_probability(undamaged, subjective)
        median = level * math.exp(-ndtri(probability) * self.beta)
        count = evidence.specimens
        quality, reason = self.grade_quality("moderate", f"{count} specimens", {"6 specimens": count >= 6})
        return Fit(
            median,
            self.beta,
            evidence=evidence,
            uncertainty=None,
            warnings=warnings,
            quality=quality,
            quality_reason=reason,
            details={"anchor": {"edp": level, "probability": probability, "subjective_probability": subjective}},
            marks={"assigned by table 2-1": [(level, probability)]},
            steps=[
                f"From {lowest:.4g} to {x.max():.4g} there are {undamaged} specimens without distress, {minor} with "
                f"minor distress and {imminent} near failure, so S = {subjective:.3g} (eq. 19).",
                f"Table 2-1 gives a failure probability of {probability:g} at {level:.4g}.",
                f"With beta = {self.beta:g} assumed, the median is {median:.4g} (eq. 20).",
            ],
        )


def _look_up_probability(undamaged_count: int, subjective: float) -> float:
    """Apply table 2-1. It has no row for three or more undamaged specimens with 0 < S ≤ 0.075, which get 5% too."""
    if undamaged_count >= 3 and subjective == 0:
        return 0.01
    return next(p for limit, p in ((0.075, 0.05), (0.15, 0.1), (0.3, 0.2), (1, 0.4)) if subjective <= limit)
