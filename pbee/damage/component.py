"""A component: its damage states, and their consequences in each measure."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, Literal

import attrs

from pbee import units
from pbee.damage.capacity import Capacity, resolve_fragility
from pbee.damage.loss_function import LossFunction
from pbee.display import Shown
from pbee.errors import InputError, located
from pbee.text import number

MEASURE_UNITS = {"cost": "", "time": "worker-days", "carbon": "kg CO2e", "energy": "MJ"}
"""The measures that need no declaration, with their units. Cost is in the building's currency."""

WEIGHT_SUM_TOLERANCE = 0.0011
PLAUSIBLE_MEDIANS = {"ratio": (2e-4, 0.3), "g": (0.01, 30.0), "m/s": (0.02, 20.0)}


@attrs.frozen
class Price:
    """The consequence of damage to one unit of a component, in one measure.

    `amounts` holds one value, or one for each of the increasing `quantities`: the price is linear between those and
    constant outside. Quantities count the component's `unit`. A price `of_value` is a fraction of the entry's value.
    It is multiplied by a lognormal draw with median 1 (`beta`), or by a normal one with mean 1 (`cov`) truncated at 0.
    """

    amounts: tuple[float, ...]
    quantities: tuple[float, ...] = ()
    beta: float = 0.0
    cov: float = 0.0
    of_value: bool = False

    @property
    def needs_quantity(self) -> bool:
        """Whether the consequence depends on the item's quantity."""
        return bool(self.quantities) or not self.of_value

    def scale(self, factor: float) -> Price:
        """Return this price with its amounts multiplied by `factor`."""
        return self if factor == 1 else attrs.evolve(self, amounts=tuple(factor * amount for amount in self.amounts))


@attrs.frozen
class Outcome(Shown):
    """One outcome of a damage state, with its probability `weight` and its `prices` by measure.

    `tables` holds the parameters of consequence models, by the model's name; each model validates its own.
    With `collapse`, the outcome is the collapse of the building, whose loss replaces the outcome's prices.
    """

    weight: float = 1.0
    prices: Mapping[str, Price] = attrs.field(factory=dict)
    description: str = ""
    tables: Mapping[str, Mapping[str, Any]] = attrs.field(factory=dict)
    collapse: bool = False

    def _facts(self) -> Mapping[str, str]:
        return {"weight": number(self.weight)} | {
            measure: " to ".join(map(number, price.amounts)) + (" of the value" if price.of_value else "")
            for measure, price in self.prices.items()
        }


@attrs.frozen
class DamageState(Shown):
    """A fragility and its outcomes: a lognormal's `median` and `beta`, or any `fragility`.

    `fragility` takes a `Fragility`, a fit, a table such as `{"type": "weibull", "scale": 0.015, "shape": 2.5}`, a
    family object, a scipy distribution or a function of an array. A lognormal is stored as `median` and `beta`, and
    any other as a `Capacity`. A state with neither is incomplete. Capacities are in the component's demand unit,
    unless `demand_unit` or a fit declares another, which the component then converts.

    Outcomes are mutually exclusive and their weights sum to 1, unless they are `simultaneous`: then each occurs
    independently with its weight as probability, given that at least one does.
    """

    median: float | None = None
    beta: float | None = None
    outcomes: tuple[Outcome, ...] = (Outcome(),)
    simultaneous: bool = False
    description: str = ""
    fragility: Capacity | Any | None = None
    demand_unit: str = attrs.field(default="", kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.fragility is None:
            return
        if (self.median, self.beta) != (None, None):
            raise InputError("a damage state has a fragility: expected no median or beta beside it")
        for name, value in resolve_fragility(self.fragility, "fragility").items():
            object.__setattr__(self, name, value)

    def _facts(self) -> Mapping[str, str]:
        dispersion = {"family": self.fragility.type} if self.fragility else {"beta": number(self.beta)}
        fields = {"median": number(self.median_capacity), **dispersion, "outcomes": str(len(self.outcomes))}
        return fields | ({"damage": self.description} if self.description else {})

    @property
    def collapse_fraction(self) -> float:
        """The probability of a `collapse` outcome, given this state."""
        collapse_weight = sum(outcome.weight for outcome in self.outcomes if outcome.collapse)
        return collapse_weight and collapse_weight / sum(outcome.weight for outcome in self.outcomes)

    @property
    def median_capacity(self) -> float | None:
        """The median of the fragility, in any family."""
        return self.fragility.find_quantile(0.5) if self.fragility else self.median

    @property
    def missing_parameters(self) -> list[str]:
        """Those of "median" and "beta" that the user must still supply."""
        parameters = {} if self.fragility else {"median": self.median, "beta": self.beta}
        return [name for name, value in parameters.items() if value is None]

    def scale_capacity(self, factor: float) -> DamageState:
        """Return this state with its capacity multiplied by `factor`."""
        if self.fragility:
            return attrs.evolve(self, fragility=self.fragility.scale(factor))
        return attrs.evolve(self, median=self.median and self.median * factor)


@attrs.frozen(kw_only=True)
class Component(Shown):
    """Ordered damage states, or else a `loss_function`, driven by one type of demand.

    `unit` is what one price pays for, such as "100 ft". `measures` gives the unit of each measure beyond
    `MEASURE_UNITS`. `missing` lists what an incomplete component lacks; such a component cannot be assessed.
    `caution` becomes a warning wherever the component is used. `nondirectional_factor` replaces the study's.
    With `ratios_of_building`, a quantity of 1 in a table of pelicun's layout is worth the replacement cost.
    `currency` labels its costs, such as "2011 USD". Without it they are in the building's currency.
    `median_beta` is the uncertainty of its medians: the dispersion of one lognormal factor on all of them.
    """

    _shown_by = "component"

    name: str
    demand: str
    demand_unit: str
    damage_states: tuple[DamageState, ...] = ()
    group: str = "other"
    source: str = ""
    description: str = ""
    directional: bool = True
    offset: int = 0
    unit: str = "1 ea"
    measures: Mapping[str, str] = attrs.field(factory=dict)
    method: str = ""
    quality: Literal["high", "moderate", "low"] | None = None
    missing: tuple[str, ...] = ()
    caution: str = ""
    nondirectional_factor: float | None = None
    ratios_of_building: bool = False
    loss_function: LossFunction | None = None
    currency: str = ""
    median_beta: float = 0.0
    _short_name: str = ""

    def __attrs_post_init__(self) -> None:
        states = tuple(map(self._convert_demand_unit, self.damage_states))
        object.__setattr__(self, "damage_states", states)
        object.__setattr__(self, "missing", tuple(dict.fromkeys([*self.missing, *list_missing_parameters(states)])))

    def _convert_demand_unit(self, state: DamageState) -> DamageState:
        if not state.demand_unit:
            return state
        with located(f"{self.name}: a fragility is in {state.demand_unit}, and demand_unit is {self.demand_unit}"):
            factor = 1 if state.demand_unit == self.demand_unit else units.factor(state.demand_unit, self.demand_unit)
        return attrs.evolve(state.scale_capacity(factor), demand_unit="")

    def _facts(self) -> Mapping[str, str]:
        fields = {"name": self.short_name, "demand": f"{self.demand} [{self.demand_unit}]"}
        if self.loss_function:
            fields["loss function of"] = ", ".join(self.loss_function.curves)
        else:
            fields["medians"] = ", ".join(number(state.median_capacity) for state in self.damage_states)
        return fields | ({"lacks": ", ".join(self.missing)} if self.missing else {})

    @property
    def short_name(self) -> str:
        """A label for charts and tables, by default the name. Several components may share it."""
        return " ".join((self._short_name.strip() or self.name).split()) or "Component"

    @property
    def outcomes(self) -> list[Outcome]:
        """The outcomes of all damage states, in order."""
        return [outcome for state in self.damage_states for outcome in state.outcomes]

    @property
    def table_names(self) -> set[str]:
        """The names of the consequence models for which it holds parameters."""
        return {name for outcome in self.outcomes for name in outcome.tables}

    @property
    def is_contents(self) -> bool:
        """Whether its group starts with "contents"."""
        return self.group.casefold().startswith("contents")

    @property
    def is_priced_by_value(self) -> bool:
        """Whether it has prices, and none of them depends on its quantity."""
        return any(self.prices()) and not any(price.needs_quantity for _, price in self.prices())

    def get_unit(self, measure: str) -> str:
        """Return the unit of `measure`, which is empty for cost."""
        return self.measures.get(measure, MEASURE_UNITS.get(measure, ""))

    def prices(self) -> Iterator[tuple[str, Price]]:
        """Yield the measure and price of every outcome. For a loss function, yield each curve's maximum."""
        for measure, curve in self.loss_function.curves.items() if self.loss_function else ():
            cov = max(curve.covs, default=0.0)
            yield measure, Price((max(curve.amounts),), beta=curve.beta, cov=cov, of_value=curve.of_value)
        for outcome in self.outcomes:
            yield from outcome.prices.items()

    def convert_costs(self, factor: float) -> Component:
        """Return a copy in the building's currency: costs that are not ratios are multiplied by `factor`."""
        converted = self.map_prices(
            lambda measure, price: price.scale(factor if measure == "cost" and not price.of_value else 1)
        )
        return attrs.evolve(converted, currency="")

    def map_prices(self, transform: Callable[[str, Price], Price]) -> Component:
        """Return a copy in which each price is replaced by `transform(measure, price)`."""
        if not self.loss_function:
            outcomes = []
            for outcome in self.outcomes:
                prices = {measure: transform(measure, price) for measure, price in outcome.prices.items()}
                outcomes.append(attrs.evolve(outcome, prices=prices))
            return self.replace_outcomes(outcomes)
        curves = {}
        for measure, curve in self.loss_function.curves.items():
            price = transform(measure, Price(curve.amounts, of_value=curve.of_value))
            curves[measure] = attrs.evolve(curve, amounts=price.amounts, of_value=price.of_value)
        return attrs.evolve(self, loss_function=attrs.evolve(self.loss_function, curves=curves))

    def replace_outcomes(self, outcomes: Sequence[Outcome]) -> Component:
        """Return a copy with these `outcomes`, one for each of `self.outcomes`."""
        remaining = iter(outcomes)
        groups = [(state, tuple(islice(remaining, len(state.outcomes)))) for state in self.damage_states]
        return attrs.evolve(self, damage_states=tuple(attrs.evolve(state, outcomes=group) for state, group in groups))


def list_missing_parameters(states: Sequence[DamageState]) -> list[str]:
    return [
        f"the {' and '.join(state.missing_parameters)} of damage state {index}"
        for index, state in enumerate(states, 1)
        if state.missing_parameters
    ]


@attrs.frozen(kw_only=True)
class Item:
    """A component on one story and in one direction, split into `blocks` that are damaged independently.

    Direction 0 is non-directional, and story N + 1 is the roof. `quantity` counts the component's `unit`;
    `value` is the value of the whole item, for prices that are ratios. Both are multiplied by one draw: lognormal with
    median 1 (`quantity_beta`), or normal with mean 1 (`quantity_cov`) truncated at 0.
    """

    id: str
    component: Component
    story: int
    direction: int = 1
    quantity: float = 1.0
    value: float | None = None
    blocks: int = 1
    quantity_beta: float = 0.0
    quantity_cov: float = 0.0
