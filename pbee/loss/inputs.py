"""The options of a loss calculation: the building's values, and the solver."""

from typing import Any, Literal

import attrs

from pbee import limits, units
from pbee.damage import MEASURE_UNITS
from pbee.damage.currency import is_plain_money
from pbee.errors import InputError, located
from pbee.options import option

MAX_AMOUNT = 1e18
MAX_CURRENCY_LENGTH = 20
# A total_loss_threshold in this range is probably a percentage.
MIN_PERCENTAGE, MAX_PERCENTAGE = 5, 100


def has_units(value: object) -> bool:
    """Return whether a length or an area, or every element of a list of them, is text with a unit."""
    parts = value if isinstance(value, tuple | list) else [value]
    return all(isinstance(part, str) and any(map(str.isalpha, part)) for part in parts)


@attrs.frozen
class Building:
    """The building as a whole, and its replacement values."""

    stories: int = option("The number of stories.", at_least=1, at_most=limits.STORIES)
    replacement_cost: float = option(
        "The cost of replacing the building, without its contents.", above=0, below=MAX_AMOUNT
    )
    total_loss_threshold: float = option(
        "The building is replaced when repair would cost more than this fraction of replacement; inf for never.",
        default=1.0,
        above=0,
        infinite=True,
    )
    replacement_time: float | None = option(
        "Worker-days to replace the building.", default=None, at_least=0, below=MAX_AMOUNT
    )
    replacement_carbon: float | None = option(
        "kg CO2e to replace the building.", default=None, at_least=0, below=MAX_AMOUNT
    )
    replacement_energy: float | None = option("MJ to replace the building.", default=None, at_least=0, below=MAX_AMOUNT)
    replacements: dict[str, float] | None = option(
        "The replacement value in each further measure that a library names.", default=None
    )
    contents_value: float | None = option(
        "The value of the contents, lost in a collapse; by default that of the contents in the inventory.",
        default=None,
        at_least=0,
        below=MAX_AMOUNT,
    )
    inventory_share: float = option(
        "The fraction of the damageable value that the inventory covers. Repair costs are divided by it.",
        default=1.0,
        at_least=0.001,
        at_most=1,
    )
    structural_share: float | None = option(
        "The structure's fraction of the replacement cost, for structural loss as a measure of its own; by default "
        "its fraction of the inventory's maximum repair cost.",
        default=None,
        at_least=0,
        at_most=1,
    )
    occupants: float | None = option(
        "People in the building, averaged over time.", default=None, at_least=0, below=MAX_AMOUNT
    )
    fatality_rate: float | None = option(
        "The fraction of the occupants who die in a collapse.", default=None, at_least=0, at_most=1
    )
    replacement_beta: float = option(
        "The lognormal dispersion of the replacement cost, which keeps its mean.", default=0.0, at_least=0, at_most=2
    )
    replacement_days: float | None = option(
        "Calendar days to replace the building.", default=None, at_least=0, below=1e6
    )
    floor_area: float | str | tuple[float | str, ...] | None = option(
        'The area of one story, or a list from story 1: m², or text such as "10000 ft2".', default=None, above=0
    )
    story_height: float | str | tuple[float | str, ...] | None = option(
        'The height of one story, or a list from story 1: m, or text such as "13 ft".', default=None, above=0
    )
    currency: str = option(
        'The label of every amount of money, such as "USD" or "2026 NZD". Nothing is converted.', default=""
    )

    def __attrs_post_init__(self) -> None:
        _ = self.floor_areas, self.story_heights
        if MIN_PERCENTAGE <= (threshold := self.total_loss_threshold) <= MAX_PERCENTAGE:
            raise InputError(
                f"total_loss_threshold = {threshold:g}: expected a fraction of the replacement cost, or inf for no "
                f"threshold; {threshold:g}% is written {threshold / 100:g}"
            )
        if len(self.currency) > MAX_CURRENCY_LENGTH or not self.currency.isprintable():
            raise InputError(
                f"currency = {self.currency!r}: expected a label of up to {MAX_CURRENCY_LENGTH} characters, "
                'such as "USD"'
            )
        if not is_plain_money(self.currency):
            raise InputError(
                f"currency = {self.currency!r}: expected plain money, not multiples of it, as component prices are; "
                "give the amounts in full"
            )
        if (self.occupants is None) != (self.fatality_rate is None):
            raise InputError("deaths need both occupants and fatality_rate; only one is given")
        for measure, value in (self.replacements or {}).items():
            if not 0 <= value < MAX_AMOUNT:
                raise InputError(f"replacements.{measure} = {value}: expected a finite number, at least 0")

    @property
    def floor_areas(self) -> tuple[float, ...] | None:
        """The area of each story in m², if `floor_area` is given."""
        return self._expand_by_story("floor_area", self.floor_area, "m2")

    @property
    def story_heights(self) -> tuple[float, ...] | None:
        """The height of each story in m, if `story_height` is given."""
        return self._expand_by_story("story_height", self.story_height, "m")

    def _expand_by_story(self, key: str, value: Any, unit: str) -> tuple[float, ...] | None:
        if value is None:
            return None
        values = value if isinstance(value, tuple | list) else [value] * self.stories
        if len(values) != self.stories:
            raise InputError(f"{key} = {len(values)} values: expected one, or {self.stories}, one for each story")
        with located(f"{key} = {value!r}"):
            return tuple(units.amount(element, unit) for element in values)

    def replacement(self, measure: str) -> float | None:
        """Return the replacement value in `measure`, such as "time", or None if it is not given."""
        value = getattr(self, f"replacement_{measure}", None)
        return (self.replacements or {}).get(measure) if value is None else float(value)


def get_replacement_key(measure: str) -> str:
    """Return the study's key for the replacement value of a measure that components price."""
    return f"building.replacement_{measure}" if measure in MEASURE_UNITS else f"building.replacements.{measure}"


@attrs.frozen
class DamageCorrelation:
    """The fractions of the variance of a block's normal score of capacity that it shares with other blocks."""

    building: float = option("The fraction that is common to the whole building.", default=0.0, at_least=0, at_most=1)
    component: float = option(
        "The further fraction that is common to all blocks of one component.", default=0.0, at_least=0, at_most=1
    )

    def __attrs_post_init__(self) -> None:
        if self.building + self.component > 1 + 1e-9:
            raise InputError(f"the fractions sum to {self.building + self.component:g}: expected at most 1")

    def __bool__(self) -> bool:
        return bool(self.building or self.component)


@attrs.frozen
class Solver:
    """The method that calculates losses, and its settings."""

    method: Literal["simulation", "integration"] = option(
        "Sample realizations, or integrate with no random numbers.", default="simulation"
    )
    realizations: int = option(
        "Realizations at each intensity, for simulation.", default=10_000, at_least=2, at_most=limits.REALIZATIONS
    )
    seed: int = option("The seed of all random numbers.", default=1, at_least=0)
    economies_of_scale: Literal["damage-state", "component", "story", "inventory", "none"] = option(
        "The damaged quantity that sets a price: of one component and state in the building, of the component in "
        "any state, of one component and state on the story, all of the component whether damaged or not, or none "
        "for the small-quantity price.",
        default="damage-state",
    )
    measure_correlation: float = option(
        "The correlation between the random multipliers of one repair's cost, time and other measures.",
        default=0.0,
        at_least=0,
        at_most=1,
    )
    nondirectional_factor: float = option(
        "The demand on a non-directional component is this times the larger direction's.", default=1.2, above=0
    )
    keep_realizations: bool = option(
        "Keep every realization at the reported intensities, and write realizations.csv.", default=False
    )
    damage_correlation: DamageCorrelation = option(
        "The correlation of the blocks' capacities; by default they are independent.", default=DamageCorrelation()
    )

    def __attrs_post_init__(self) -> None:
        if self.keep_realizations and self.method != "simulation":
            raise InputError(
                'keep_realizations = true: integration has no realizations; expected method = "simulation"'
            )
