"""The entries of an inventory, and the contract of the plugins that generate them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import attrs

from pbee import limits
from pbee.cautions import MODERATE, caution
from pbee.damage.catalog import Catalog
from pbee.damage.component import Component
from pbee.damage.schema import MAX_VALUE
from pbee.demand.locations import LocationSelection, parse_direction_numbers
from pbee.derived import Derived
from pbee.display import Shown
from pbee.errors import InputError
from pbee.options import option

INLINE_LIBRARY = "inline"
"""The library of the `Component` objects that entries hold."""
MAX_QUANTITY_DISPERSION = 3


@attrs.frozen
class ComponentEntry:
    """A component on some stories, in some directions."""

    id: str | Component = option('The component, as "database:id". From Python, also a Component.')
    stories: LocationSelection = option(
        'A story, "2-4", "all", "top", "roof", or a list of these. "all" leaves out the roof.'
    )
    directions: LocationSelection = option("1, 2 or [1, 2]; 0 is non-directional.", default=1)
    value: float | None = option(
        "Its value on each story and in each direction, for cost ratios.", default=None, at_least=0, below=MAX_VALUE
    )
    value_share: float | None = option(
        "In place of value: the whole entry's fraction of the replacement cost, or for contents of their value.",
        default=None,
        at_least=0,
        at_most=1,
    )
    quantity: float | None = option(
        "Its quantity on each story and in each direction, for unit prices.", default=None, at_least=0, below=1e15
    )
    unit: str | None = option('The unit of quantity; by default the component\'s own, such as "100 ft".', default=None)
    blocks: int = option(
        "The number of independently damaged parts, on each story and in each direction.",
        default=1,
        at_least=1,
        at_most=limits.BLOCKS,
    )
    quantity_beta: float = option(
        "Lognormal dispersion of quantity and value.", default=0.0, at_least=0, at_most=MAX_QUANTITY_DISPERSION
    )
    quantity_cov: float = option(
        "Normal dispersion of quantity and value.", default=0.0, at_least=0, at_most=MAX_QUANTITY_DISPERSION
    )

    def __attrs_post_init__(self) -> None:
        if self.value and self.value_share:
            raise InputError("value and value_share are both given: expected one")
        if self.quantity_beta and self.quantity_cov:
            raise InputError("quantity_beta and quantity_cov are both given: expected one")

    @property
    def component_id(self) -> str:
        """`id` as text, which for a `Component` is "inline:" and its name."""
        return f"{INLINE_LIBRARY}:{self.id.name}" if isinstance(self.id, Component) else self.id


class LocatedEntry(NamedTuple):
    """An `entry` with its `location` in the input, and the name of its `row` if that is a table."""

    location: str
    entry: ComponentEntry
    row: str = ""
    is_generated: bool = False


@attrs.frozen(kw_only=True)
class Generated(Shown):
    """The `entries` that a generator returns, with the values that it `derived` for them, by a descriptive name.

    `library` holds components that the entries need and no database has: the keys of a library's file, and a `name`.
    """

    entries: Sequence[ComponentEntry]
    library: Mapping[str, Any] | None = None
    derived: Mapping[str, Derived] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()

    def _facts(self) -> Mapping[str, str]:
        return {"entries": f"{len(self.entries):,}", "warnings": str(len(self.warnings))}


@attrs.frozen(kw_only=True, eq=False)
class InventoryContext:
    """The building that an inventory generator receives.

    `floor_areas` in m² and `story_heights` in m have one value for each story, if the study gives them.
    `floor_area_has_unit` is false if m² was assumed. `catalog` holds the study's databases and libraries.
    """

    stories: int
    replacement_cost: float
    floor_areas: tuple[float, ...] | None = None
    story_heights: tuple[float, ...] | None = None
    floor_area_has_unit: bool = True
    catalog: Catalog = attrs.field(factory=Catalog, repr=False)

    def spread(self, database: str, directions: LocationSelection = 1) -> Generated:
        """Divide the replacement cost equally among the stories, and on each by the `[spread]` of `database`."""
        library = self.catalog.library(database)
        spread, entries = library.spread, []
        if spread is None:
            raise InputError(f"the database {library.name} has no [spread]")
        story_value = self.replacement_cost / self.stories / len(parse_direction_numbers(directions))
        groups = {id: library.components[id].group for id in spread.weights}
        for id, group in groups.items():
            weight = spread.weights[id] / sum(spread.weights[other] for other in groups if groups[other] == group)
            for story in range(1, self.stories + 1):
                fractions = spread.first if story == 1 else spread.top if story == self.stories else spread.typical
                full_id, value = f"{library.name}:{id}", story_value * fractions[group] * weight
                entries.append(ComponentEntry(id=full_id, stories=story, directions=directions, value=value))
        advice = "list the building's own components for a firmer answer"
        warning = caution(spread.caution, advice, MODERATE, "spread-caution")
        return Generated(entries=entries, warnings=(warning,) if spread.caution else ())


class GeneratesInventory(Protocol):
    """The class of an `InventoryGenerator` plugin. Its options are the keys of `[inventory]` beside `type`."""

    def generate(self, context: InventoryContext, /) -> Generated:
        """Return entries for this building, which add to those that the study lists. Warn of what is left out.

        A class study calls it for each of its buildings.
        """
