"""Builds a building's inventory: the items on each story, from entries, a table or a generator."""

from collections.abc import Collection, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, Literal

import attrs

from pbee import limits, units
from pbee.cautions import MODERATE, caution, find_diagnostics
from pbee.damage.catalog import Catalog
from pbee.damage.component import Component, Item
from pbee.damage.diagnostics import (
    ResolvedEntry,
    diagnose_duplicate_rows,
    diagnose_entry,
    diagnose_generated_duplicates,
    diagnose_items,
)
from pbee.damage.entries import (
    INLINE_LIBRARY,
    ComponentEntry,
    Generated,
    GeneratesInventory,
    InventoryContext,
    LocatedEntry,
)
from pbee.damage.inventory_table import read_inventory
from pbee.damage.library import Library
from pbee.damage.pelicun_inventory import PelicunConventions
from pbee.damage.variants import Variant, list_better_variants
from pbee.demand.locations import LocationSelection, parse_direction_numbers, parse_story_numbers
from pbee.derived import Derived, list_derived_warnings
from pbee.display import Shown
from pbee.errors import InputError, Problems, located
from pbee.io import Reading, TableSource
from pbee.options import get_option_fields, option, split_section, structure
from pbee.plugin import InventoryGenerator
from pbee.registry import Registry
from pbee.text import listed

_AMOUNT_MISSING = "amount-missing"


@attrs.frozen
class InventoryOptions:
    """Components from a table, or from a library's spread of the replacement cost."""

    file: TableSource | None = option(
        "A table whose columns are the keys of [[components]]. pelicun's layout works unchanged.", default=None
    )
    sheet: str | int | None = option("The workbook's sheet, by name or from 1.", default=None)
    database: str | None = option("The database of ids that name none.", default=None)
    incomplete: Literal["refuse", "skip"] = option(
        "What to do with components that lack parameters: stop, or leave them out with a warning.", default="refuse"
    )
    spread: str | None = option(
        'A database that divides the replacement cost among its components, such as "story-based".', default=None
    )
    directions: LocationSelection = option("The directions that share a spread's value equally.", default=1)


@attrs.frozen
class GeneratorOptions(InventoryOptions):
    """`InventoryOptions` with the plugin that `type` names."""

    generator: GeneratesInventory = attrs.field(kw_only=True)


def parse_inventory_options(section: Any, registry: Registry, base: Path | None = None) -> InventoryOptions | None:
    """Parse a study's `[inventory]`, whose paths are relative to `base`."""
    if not isinstance(section, Mapping):
        return section if isinstance(section, InventoryOptions) else None
    if "type" not in section:
        return structure(InventoryOptions, section, "inventory", base, also=["type"])
    if "spread" in section:
        raise InputError("inventory.type and inventory.spread each make a whole inventory: expected one of them")
    common, plugin_keys = split_section(InventoryOptions, section)
    if "directions" in common:
        plugin_keys["directions"] = common.pop("directions")
    also = get_option_fields(InventoryOptions).keys() - {"spread", "directions"}
    generator = registry.create(InventoryGenerator, plugin_keys, "inventory", base, also=sorted(also))
    options = structure(InventoryOptions, common, "inventory", base)
    return GeneratorOptions(**attrs.asdict(options, recurse=False), generator=generator)


@attrs.frozen
class Inventory(Shown):
    """A building's `items`, with the read report of their table and the values that their generator derived."""

    items: tuple[Item, ...] = ()
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)
    derived: Mapping[str, Derived] = attrs.field(factory=dict, eq=False, repr=False, kw_only=True)
    catalog: Catalog | None = attrs.field(default=None, eq=False, repr=False, kw_only=True)

    def find_variants(self) -> tuple[Variant, ...]:
        """Return the better variants that the libraries declare for these components, in the order of `items`."""
        if self.catalog is None:
            return ()
        ids = dict.fromkeys(item.id for item in self.items)
        return tuple(variant for id in ids for variant in list_better_variants(id, self.catalog))

    def _facts(self) -> Mapping[str, str]:
        names = {item.id: item.component.short_name for item in self.items}
        components = f"{len(names):,} ({listed(names.values())})" if names else "0"
        return {"items": f"{len(self.items):,}", "components": components, "warnings": str(len(self.warnings))}


def build_inventory(
    entries: Sequence[ComponentEntry],
    options: InventoryOptions | None,
    catalog: Catalog,
    stories: int,
    replacement_cost: float,
    contents_value: float | None = None,
    *,
    sections: Collection[str] = (),
    nondirectional_factor: float | None = None,
    floor_areas: tuple[float, ...] | None = None,
    story_heights: tuple[float, ...] | None = None,
    floor_area_has_unit: bool = True,
    currency: str = "",
) -> Inventory:
    """Return the items of `entries` and of `options` together, or raise all of their errors.

    The names of the study's `sections`, and a `nondirectional_factor` that its user set, serve warnings only.
    `floor_areas` in m², `story_heights` in m and `floor_area_has_unit` are for a generator. A table's values must be
    in the building's `currency`, if that is given.
    """
    options, problems, warnings = options or InventoryOptions(), Problems(), list(catalog.check())
    all_entries = [LocatedEntry(f"components[{index}]", entry) for index, entry in enumerate(entries, 1)]
    table, generated = None, Generated(entries=())
    if options.file is not None:
        with problems.gather():
            table = read_inventory(options.file, options.sheet, currency)
            all_entries += table.rows
            warnings += table.warnings
    context = InventoryContext(
        stories=stories,
        replacement_cost=replacement_cost,
        floor_areas=floor_areas,
        story_heights=story_heights,
        floor_area_has_unit=floor_area_has_unit,
        catalog=catalog,
    )
    with problems.gather("inventory.spread" if options.spread else "inventory"):
        if isinstance(options, GeneratorOptions):
            generated = options.generator.generate(context)
        elif options.spread:
            generated = context.spread(options.spread, options.directions)
        catalog = catalog.with_library(generated.library) if generated.library else catalog
        all_entries += [LocatedEntry("inventory", entry, is_generated=True) for entry in generated.entries]
        warnings += [*generated.warnings, *list_derived_warnings(generated.derived)]
    catalog = _add_inline_components(catalog, all_entries)
    pelicun = PelicunConventions(replacement_cost, is_pelicun_layout=bool(table and table.is_pelicun_layout))
    builder = _ItemBuilder(catalog, options.database, stories, replacement_cost, contents_value, pelicun, warnings)
    for located_entry in all_entries:
        with problems.gather(located_entry.location):
            builder.add_entry(located_entry)
        if len(builder.items) > limits.INVENTORY_ITEMS:
            raise InputError(f"the inventory has too many items; the limit is {limits.INVENTORY_ITEMS:,}")
    remedy = 'the missing parameters in a library (extends = "database:id")'
    if builder.incomplete and options.incomplete == "refuse":
        details = "; ".join(f"{id} lacks {', '.join(missing)}" for id, missing in builder.incomplete.items())
        problems.add(f'incomplete components: {details}. Supply {remedy}, or set inventory.incomplete = "skip"')
    elif builder.incomplete:
        message = f"incomplete components are left out, so losses are too low: {', '.join(builder.incomplete)}"
        warnings.append(caution(message, f"supply {remedy}", MODERATE, "incomplete-components-skipped"))
    if (block_count := sum(item.blocks for item in builder.items)) > limits.BLOCKS:
        problems.add(f"the inventory has {block_count:,} blocks; the limit is {limits.BLOCKS:,}")
    if table and find_diagnostics(problems.errors, _AMOUNT_MISSING):
        problems.errors += table.warnings  # They name the unused columns, which may hold the amount.
    problems.raise_any()
    report = None
    if table:
        warnings += [*pelicun.diagnose(table.table.source, sections), *diagnose_duplicate_rows(builder.resolved)]
        report = table.build_read_report(pelicun.assumptions, builder.unused_rows).filed()
    if isinstance(options, GeneratorOptions):
        warnings += diagnose_generated_duplicates(builder.resolved)
    warnings += diagnose_items(builder.items, replacement_cost, nondirectional_factor)
    return Inventory(
        tuple(builder.items), tuple(dict.fromkeys(warnings)), report, derived=generated.derived, catalog=catalog
    )


def _add_inline_components(catalog: Catalog, entries: Sequence[LocatedEntry]) -> Catalog:
    components: dict[str, Component] = {}
    for location, entry, *_ in entries:
        if isinstance(entry.id, Component) and components.setdefault(entry.id.name, entry.id) != entry.id:
            raise InputError(f"{location}: two different components are named {entry.id.name!r}; rename one")
    return catalog.with_library(Library(INLINE_LIBRARY, components)) if components else catalog


@attrs.define
class _ItemBuilder:
    """Converts entries to items, and records the entries that yield none."""

    catalog: Catalog
    database: str | None
    stories: int
    replacement_cost: float
    contents_value: float | None
    pelicun: PelicunConventions
    warnings: list[str]
    items: list[Item] = attrs.field(factory=list)
    incomplete: dict[str, tuple[str, ...]] = attrs.field(factory=dict)
    resolved: list[ResolvedEntry] = attrs.field(factory=list)
    unused_rows: list[str] = attrs.field(factory=list)

    def add_entry(self, source: LocatedEntry) -> None:
        entry = source.entry
        if source.row and (section := self.pelicun.match_section(entry.component_id, self.catalog, self.database)):
            return self._skip_row(source, f"stands for [{section}]")
        id, component = self.catalog.find(entry.component_id, self.database)
        directions = parse_direction_numbers(entry.directions)
        positions = list(
            product(parse_story_numbers(self.pelicun.get_stories(source, component), self.stories), directions)
        )
        if component.missing:
            self.incomplete[id] = component.missing
            return self._skip_row(source, "is incomplete")
        with located(id):
            pelicun_value = self.pelicun.compute_value(id, source, component, len(positions))
            value = self._get_value(entry, component, len(positions)) if pelicun_value is None else pelicun_value
            quantity = _get_quantity(entry, component)
        if not (value or quantity) and 0 in (value, quantity):
            return self._skip_row(source, "has an amount of 0")
        self.items += (
            Item(
                id=id,
                component=component,
                story=story,
                direction=direction,
                quantity=1.0 if quantity is None else quantity,
                value=value,
                blocks=entry.blocks,
                quantity_beta=entry.quantity_beta,
                quantity_cov=entry.quantity_cov,
            )
            for story, direction in positions
        )
        self.resolved.append((id, source, frozenset(positions)))
        if pelicun_value is None and not source.is_generated:
            self.warnings += diagnose_entry(id, component, source, len(directions))

    def _get_value(self, entry: ComponentEntry, component: Component, position_count: int) -> float | None:
        if entry.value_share is not None and not entry.value:
            total = self.contents_value if component.is_contents else self.replacement_cost
            if total is None:
                raise InputError("value_share of contents is a fraction of building.contents_value, which is missing")
            return entry.value_share * total / position_count
        if entry.value is None and any(price.of_value for _, price in component.prices()):
            message = "value is missing: its consequences are ratios of the value on each story"
            raise InputError(message, code=_AMOUNT_MISSING)
        return entry.value

    def _skip_row(self, source: LocatedEntry, reason: str) -> None:
        if source.row:
            self.unused_rows.append(f"{source.row} ({source.entry.id} {reason})")


def _get_quantity(entry: ComponentEntry, component: Component) -> float | None:
    """Return the entry's quantity in the component's unit."""
    if entry.quantity is None and any(price.needs_quantity for _, price in component.prices()):
        raise InputError(f"quantity is missing: its consequences are prices for {component.unit}", code=_AMOUNT_MISSING)
    if entry.quantity is None or not entry.unit or component.is_priced_by_value:
        return entry.quantity
    with located(f"unit = {entry.unit!r}, but it is counted in {component.unit}"):
        return entry.quantity * units.compute_amount_factor(entry.unit, component.unit)
