"""Three index buildings (Vamvatsikos and Porter, section 7)."""

from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.options import option
from pbee.vulnerability import Combined, Design, ListedBuilding
from pbee_plugins.propagation.variance_rules import MAX_STD_FRACTION, warn_if_understated

_STD_FACTOR = 1.4


@attrs.frozen(eq=False)
class ThreeBuildings:
    """Three equally weighted buildings."""

    buildings: tuple[ListedBuilding, ...] = option("The three, such as a poor, a typical and a superior one.")
    variance: Literal["mixture", "vamvatsikos-porter"] = option(
        "`mixture`: the variance within the buildings plus that between them. `vamvatsikos-porter`: a standard "
        "deviation of 1.4 times that of the three mean loss ratios.",
        default="mixture",
    )

    def __attrs_post_init__(self) -> None:
        if len(self.buildings) != 3:
            raise InputError(f"buildings = {len(self.buildings)} entries: expected 3, or type = 'subclasses'")

    def design(self, rng: np.random.Generator) -> Design:
        buildings = [building.index_building(1 / 3) for building in self.buildings]
        if self.variance == "mixture":
            return Design(
                buildings=buildings, description="The class is the mixture of three equally likely buildings."
            )
        return Design(
            buildings=buildings,
            combine=_combine_by_paper_rule,
            description=(
                "Three equally weighted buildings. The variance within a building is taken to be about that between "
                "them, so the class's deviation is 1.4 times that of their means."
            ),
        )


def _combine_by_paper_rule(means: Floats, stds: Floats) -> Combined:
    """Combine loss ratios of shape [building, intensity]. The rule uses only `means`."""
    between = means.var(axis=0, ddof=1)
    within = (_STD_FACTOR**2 - 1) * between
    combined = Combined(mean=means.mean(axis=0), within=within, between=between, by_rule=True).capped(MAX_STD_FRACTION)
    advice = "remove class.variance to use the mixture of the buildings"
    return warn_if_understated(combined, means, stds, "class.variance = 'vamvatsikos-porter'", advice)
