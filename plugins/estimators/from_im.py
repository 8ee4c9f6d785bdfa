"""A published lognormal fragility in another intensity measure."""

import attrs

from pbee.fitting import Fit, Quality
from pbee.fitting.relation import RelationOptions
from pbee.fragility import Fragility
from pbee.io import Table
from pbee.names import im_unit
from pbee.options import option
from pbee.registry import Registry


@attrs.frozen
class FromIm(RelationOptions):
    """A lognormal fragility in a new intensity measure, where ln old = intercept + slope · ln new. It takes no data.

    State that relation, or derive it from an earthquake or from records. `pbee convert` does the same for a saved
    fit, a component or an NRML model.
    """

    takes_data = False
    per_state = "median"

    median: float = option("The median in the old measure, in the unit that the relation has for it.", above=0)
    beta: float = option("Beta in the old measure.", at_least=0, at_most=5)
    quality: Quality = option("The quality level of the fragility as published.", default="low")

    def fit(self, table: Table) -> Fit:
        relation = self.derive_relation(self.from_im, Registry())
        curve = relation.convert_lognormal(Fragility(median=self.median, beta=self.beta))
        conversion = relation.to_dict() | {"rescaled_beta": self.beta / relation.slope}
        return Fit(
            curve.median,
            curve.beta,
            unit=im_unit(relation.new),
            warnings=[*relation.warnings, *relation.check_median(curve.median)],
            quality=self.quality,
            quality_reason="that of the fragility as published",
            details={"conversion": conversion} | ({"im": relation.new} if relation.new else {}),
            steps=[
                f"The relation is {relation.equation}, {relation.basis}.",
                f"The median is exp((ln {self.median:g} − intercept) / slope) = {curve.median:.4g}, and beta is "
                f"√({self.beta:g}² + dispersion²) / slope = {curve.beta:.4g}.",
            ],
        )
