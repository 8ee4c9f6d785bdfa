"""The first-order second-moment method (Vamvatsikos and Porter, section 7)."""

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution
from pbee.errors import InputError
from pbee.vulnerability import Combined, Design, IndexBuilding, Population, Variable

_ADVICE = 'use class.type = "moment-matching", which needs no more buildings'
_CAPPED = caution(
    "the first-order variance is capped at the limit for that mean loss ratio", _ADVICE, MODERATE, "variance-capped"
)
_CENTRAL_FRAGILITIES = caution(
    "fosm widens only the loss ratio: the damage and collapse fragilities are the central building's, without the "
    "dispersion between buildings",
    _ADVICE,
    MODERATE,
    "fosm-central-fragilities",
)


@attrs.frozen(eq=False)
class FirstOrder(Population):
    """The central building's mean, with a variance from the slope of its loss in each feature."""

    def design(self, rng: np.random.Generator) -> Design:
        variables, warnings = self.variables(independent=True)
        centre = {variable.key: variable.setting(variable.value(0)) for variable in variables}
        buildings, spans = [IndexBuilding(name="central", weight=1.0, features=centre)], []
        for variable in variables:
            ends = _choose_ends(variable, centre[variable.key])
            spans.append(float(np.diff(variable.score(ends))[0]))
            buildings += [
                IndexBuilding(name=f"{side} {variable.key}", weight=0.0, features=centre | {variable.key: value})
                for side, value in zip(("low", "high"), ends, strict=True)
            ]

        def expand_variance(means: Floats, stds: Floats) -> Combined:
            variances = ((means[2::2] - means[1::2]) / np.array(spans)[:, None]) ** 2
            return Combined(
                mean=means[0],
                within=stds[0] ** 2,
                between=variances.sum(axis=0),
                by_rule=True,
                by_feature={variable.key: variance for variable, variance in zip(variables, variances, strict=True)},
            )

        def combine(means: Floats, stds: Floats) -> Combined:
            expanded = expand_variance(means, stds)
            capped = expanded.capped(1.0)
            if (capped.between >= 0.99 * expanded.between).all():
                return capped
            return attrs.evolve(capped, warnings=(_CAPPED,))

        warnings.append(_CENTRAL_FRAGILITIES)
        description = (
            "First-order second-moment: the class has the central building's mean. The other buildings, one standard "
            "deviation to each side, give only the slope of loss in each feature."
        )
        return Design(
            buildings=buildings,
            combine=combine,
            combine_measure=expand_variance,
            description=description,
            variables=variables,
            warnings=warnings,
        )


def _choose_ends(variable: Variable, centre: float) -> list[float]:
    """Return the values one standard deviation to each side, within the limits and, for integers, off the centre."""
    ends = []
    for side in (-1, 1):
        value = variable.setting(min(max(variable.value(side), variable.limits[0]), variable.limits[1]))
        value = value + side if variable.integer and value == centre else value
        ends.append(value if variable.allows(value) else centre)
    if ends[0] == ends[1] or not variable.allows(centre):
        raise InputError(f"{variable.key} takes fewer than two whole values: set it in the template instead")
    return ends
