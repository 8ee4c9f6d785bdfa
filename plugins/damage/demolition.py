"""Demolition models: a fragility in any demand, or in the intensity measure."""

from collections.abc import Sequence

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.demand import (
    LARGEST_RESIDUAL,
    LocationSelection,
    Standing,
    describe_stories,
    select_residuals,
    select_stories,
)
from pbee.errors import InputError, suggest
from pbee.fragility import Fragility
from pbee.names import EDP_UNITS, Edp, edp_type
from pbee.options import option
from pbee.report import demand_words

_MAX_DRIFT_WITHOUT_UNIT = 0.2


@attrs.frozen
class DemandDemolition:
    """A lognormal fragility on one demand, or on the largest of a type."""

    demand: str = option("A type such as PID, for the largest of any story and direction; or one such as PID-1-1.")
    median: float = option("The demand at which half are demolished.", above=0)
    beta: float = option("The dispersion of that demand.", at_least=0, at_most=5)
    unit: str | None = option("The unit of the median; by default a ratio, g or m/s.", default=None)
    stories: LocationSelection | None = option(
        'For a type, the stories that count, such as [2, 3] or "2-top". By default all.', default=None
    )

    def __attrs_post_init__(self) -> None:
        if self.stories is not None and Edp.parse(self.demand):
            raise InputError(f"stories: demand = {self.demand!r} is on one story; expected a type such as {self._type}")
        default_unit = EDP_UNITS.get(self._type)
        if default_unit and self.unit:
            units.factor(self.unit, default_unit)
        elif default_unit == "ratio" and self.median > _MAX_DRIFT_WITHOUT_UNIT:
            raise InputError(f'median = {self.median:g}: hardly a ratio; give its unit, as in unit = "%"')

    @property
    def _type(self) -> str:
        return edp.type if (edp := Edp.parse(self.demand)) else edp_type(self.demand)

    @property
    def description(self) -> str:
        edp = Edp.parse(self.demand)
        label = demand_words(edp) if edp else f"largest {demand_words(self._type)}"
        median = f"{self.median:g} {self.unit or EDP_UNITS.get(self._type, '')}".removesuffix("ratio").strip()
        stories = describe_stories(self.stories)
        return f"Demolition follows the {label}{stories}: median {median}, dispersion {self.beta:g}."

    def needs(self, edps: Sequence[Edp]) -> list[Edp]:
        if requested := Edp.parse(self.demand):
            selected = [edp for edp in edps if edp == requested]
        elif self._type == "RID":
            selected = select_residuals(edps, self.stories)
        else:
            selected = select_stories([edp for edp in edps if edp.type == self._type], self.stories)
        if selected:
            return selected
        named = [edp for edp in edps if edp.type != LARGEST_RESIDUAL.type]
        known = dict.fromkeys(name for edp in named for name in (edp.type, str(edp)))
        raise InputError(f"demolition.demand = {self.demand!r}: the demands hold none; {suggest(self.demand, known)}")

    def chance(self, standing: Standing) -> Floats:
        demand_unit = standing.units.get(self._type)
        if self.unit and not demand_unit:
            raise InputError(f"unit = {self.unit!r}: the demands give {self._type} no unit; give both one, or neither")
        median = self.median * (units.factor(self.unit, demand_unit) if self.unit and demand_unit else 1)
        largest = np.max([*standing.demands.values()], axis=0)
        return Fragility(median=median, beta=self.beta).probability(largest * (1 + 1e-12))


@attrs.frozen
class IntensityDemolition:
    """A lognormal for "demolished or collapsed". Demolition is its excess over collapse, and none where it is lower."""

    median: float = option("The intensity at which half are demolished or collapse.", above=0)
    beta: float = option("The dispersion of that intensity.", at_least=0, at_most=5)

    @property
    def description(self) -> str:
        return f"Half are demolished or collapse at an intensity of {self.median:g}, with dispersion {self.beta:g}."

    def needs(self, edps: Sequence[Edp]) -> list[Edp]:
        return []

    def chance(self, standing: Standing) -> float:
        if standing.im is None:
            raise InputError('type = "intensity": a surface study has no one intensity; use a demand or residual drift')
        p_total_loss = float(Fragility(median=self.median, beta=self.beta).probability(standing.im))
        excess = p_total_loss - standing.p_collapse
        return excess / (1 - standing.p_collapse) if excess > 0 else 0.0
