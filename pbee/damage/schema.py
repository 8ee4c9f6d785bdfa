"""The keys of a TOML component library."""

from itertools import pairwise
from typing import Any, Literal

import attrs

from pbee.errors import InputError
from pbee.options import option

MAX_VALUE = 1e18


@attrs.frozen
class PriceKeys:
    """A consequence with dispersion or with economies of scale. A plain number stands for `amount`."""

    amount: float | tuple[float, ...] = option(
        "The price, or one for each of `quantities`.", at_least=0, below=MAX_VALUE
    )
    quantities: tuple[float, ...] = option(
        "Increasing damaged quantities, in `unit`. The price is linear between them and constant outside.",
        default=(),
        at_least=0,
        below=MAX_VALUE,
    )
    beta: float = option("Lognormal dispersion; `amount` is the median.", default=0.0, at_least=0, at_most=5)
    cov: float = option("Normal dispersion about `amount`, truncated at 0.", default=0.0, at_least=0, at_most=50)

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.amount if isinstance(self.amount, tuple) else (self.amount,)

    def __attrs_post_init__(self) -> None:
        if self.beta and self.cov:
            raise InputError("beta and cov are both given: expected one kind of dispersion")
        if len(self.amounts) != (len(self.quantities) or 1):
            raise InputError(f"amount = {list(self.amounts)}: expected one value for each of quantities")
        if any(high < low for low, high in pairwise(self.quantities)):
            raise InputError(f"quantities = {list(self.quantities)}: expected rising quantities")


@attrs.frozen
class OutcomeKeys:
    """One outcome of a damage state. Its other keys are consequences."""

    weight: float = option("Its probability, given the state.", at_least=0, at_most=1)
    description: str = option("The damage and its repair.", default="")
    collapse: bool = option("It is the collapse of the building, whose loss replaces its consequences.", default=False)


@attrs.frozen
class StateKeys:
    """A damage state. Its other keys are consequences: `cost`, `time`, `carbon`, `energy` or a declared measure for
    one `unit` of the component, or `cost_ratio` as a fraction of the entry's value. A table named after a consequence
    model holds that model's parameters."""

    median: float | None = option("The median capacity, in `demand_unit`.", default=None, above=0, below=MAX_VALUE)
    beta: float | None = option("The capacity's logarithmic standard deviation.", default=None, at_least=0, at_most=5)
    fragility: Any = option(
        'In place of median and beta, a fragility family with its keys: { type = "weibull", scale = 1, shape = 2 }.',
        default=None,
    )
    description: str = option("The damage and its repair.", default="")
    outcomes: tuple[dict[str, Any], ...] | None = option(
        "Mutually exclusive outcomes, each with a weight and consequences.", default=None
    )
    simultaneous: bool = option(
        "The outcomes happen independently, each with its weight, given that at least one does.", default=False
    )


@attrs.frozen
class DispersionKeys:
    """The dispersion of a loss function."""

    beta: float | None = option("Lognormal dispersion; the amounts are medians.", default=None, at_least=0, at_most=5)
    cov: float | tuple[float, ...] | None = option(
        "In place of beta: a coefficient of variation, or one for each demand; the amounts are means.",
        default=None,
        at_least=0,
        below=1e9,
    )
    distribution: Literal["normal", "lognormal", "beta"] | None = option(
        "The distribution that has that cov. By default a normal one, truncated at 0.", default=None
    )

    def __attrs_post_init__(self) -> None:
        if self.beta and self.cov:
            raise InputError("beta and cov are both given: expected one kind of dispersion")
        if self.distribution and self.cov is None and not (self.distribution == "lognormal" and self.beta is not None):
            raise InputError(f"distribution = {self.distribution!r}: expected a cov beside it")


@attrs.frozen
class CurveKeys(DispersionKeys):
    """One measure of a loss function, with dispersion of its own. A plain list stands for `amount`."""

    amount: tuple[float, ...] = option("The consequence at each of the demands.", at_least=0, below=MAX_VALUE)


@attrs.frozen
class FunctionKeys(DispersionKeys):
    """A loss function. Its other keys are consequences, named as in a damage state, with one value for each demand.
    They are linear between the demands, and constant outside."""

    demands: tuple[float, ...] = option(
        "Increasing demands, in `demand_unit`. A repeated one is a step.", at_least=0, below=MAX_VALUE
    )


@attrs.frozen
class ComponentKeys:
    """A component, under [components.ID]."""

    extends: str | None = option('A component to start from, as "database:id". Give only what differs.', default=None)
    name: str = option("What it is; by default its id.", default="")
    short_name: str = option("Its label in charts and tables; by default its name.", default="")
    group: str = option(
        "The group in the results. One that starts with structural or contents counts as such; any other is "
        "nonstructural.",
        default="other",
    )
    source: str = option("The source of its parameters.", default="")
    description: str = option("Notes on it.", default="")
    demand: str = option("The type of demand that damages it, such as PID or PFA, or the study's intensity measure.")
    demand_unit: str | None = option("The unit of its capacities; by default a ratio, g or m/s.", default=None)
    directional: bool = option("It takes the demand of one direction, not the larger of the two.", default=True)
    nondirectional_factor: float | None = option("Its own factor on the larger direction.", default=None, above=0)
    ratios_of_building: bool = option(
        "Its ratios are of the whole building, so that in pelicun's inventories a quantity is a fraction of that.",
        default=False,
    )
    offset: int = option("1 if it takes the demand of the floor or story above.", default=0, at_least=-300, at_most=300)
    unit: str = option('What one price pays for, such as "100 ft".', default="1 ea")
    currency: str = option(
        'The currency of its costs, such as "2011 USD", which must be that of the building; by default it is.',
        default="",
    )
    measures: dict[str, str] | None = option("Further measures of loss, each with its unit.", default=None)
    method: str = option("How its fragility was fitted.", default="")
    quality: Literal["high", "moderate", "low"] | None = option("The quality of its fragility.", default=None)
    median_beta: float = option(
        "The uncertainty of its medians, as from few specimens: the dispersion of one lognormal factor on all of them. "
        "It widens the interval of annual results, and changes no estimate.",
        default=0.0,
        at_least=0,
        at_most=2,
    )
    caution: str = option("A warning wherever it is used.", default="")
    missing: tuple[str, ...] = option("What it still lacks. Such a component cannot be assessed.", default=())
    damage_states: tuple[dict[str, Any], ...] = option("Its damage states, mildest first.", default=())
    loss_function: dict[str, Any] | None = option(
        "In place of damage states: consequences as a function of the demand.", default=None
    )
