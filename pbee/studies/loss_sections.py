"""The sections of the loss stage, which building and surface studies share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pbee.damage import Catalog, Inventory, InventoryOptions, build_inventory
from pbee.demand import Demolition, DemolitionRule
from pbee.errors import InputError, Problems
from pbee.loss import Building, ConsequenceRule
from pbee.loss.inputs import has_units
from pbee.options import structure
from pbee.plugin import ConsequenceModel, DemolitionModel
from pbee.registry import Registry


def build_study_inventory(
    options: Any,
    building: Building,
    section: InventoryOptions | None,
    registry: Registry,
    data: Mapping[str, Any],
    implied: Sequence[str] = (),
) -> Inventory:
    """Build the inventory from the `components`, `libraries` and `databases` of `options`.

    `data` holds the study's sections, and `implied` names further ones that it counts as having.
    """
    return build_inventory(
        options.components,
        section,
        Catalog(registry, libraries=options.libraries, options=_get_database_options(options, building)),
        building.stories,
        building.replacement_cost,
        building.contents_value,
        sections=[*data, *implied],
        nondirectional_factor=data.get("analysis", {}).get("nondirectional_factor"),
        currency=building.currency,
        floor_areas=building.floor_areas,
        story_heights=building.story_heights,
        floor_area_has_unit=has_units(building.floor_area),
    )


def _get_database_options(options: Any, building: Building) -> dict[str, dict[str, Any]]:
    """Return `options.databases`, without a generated cost_factor of 1 whose currency label the user has changed.

    Such a factor was recorded for the old label, so it does not declare a conversion to the new one.
    """
    databases = {name: dict(keys) for name, keys in (options.databases or {}).items()}
    derived = getattr(options, "derived", None) or {}
    if (label := derived.get("building.currency")) and label.value != building.currency:
        for name, keys in databases.items():
            if f"databases.{name}.cost_factor" in label.rests_on and keys.get("cost_factor") == 1:
                del keys["cost_factor"]
    return databases


def read_demolition_rule(section: Any, registry: Registry, base: Path) -> DemolitionRule | None:
    """Read `[demolition]`. With no `type`, it is the rule on residual drift."""
    if section is None or isinstance(section, DemolitionRule):
        return section
    if isinstance(section, Mapping) and "type" in section:
        rule: DemolitionRule = registry.create(DemolitionModel, section, "demolition", base)
        return rule
    return structure(Demolition, section, "demolition", also=["type"])


def read_consequence_rules(section: Any, registry: Registry, base: Path) -> dict[str, ConsequenceRule]:
    """Read `[consequences]`. Each entry is a table of options, true or false, or from Python an instance."""
    rules, problems = {}, Problems()
    for name, entry in section.items() if isinstance(section, Mapping) else ():
        with problems.gather():
            if isinstance(entry, ConsequenceRule):
                rules[name] = entry
            elif entry is not False:
                try:
                    plugin_name = registry.get(ConsequenceModel, name).plugin.name
                except InputError as error:
                    raise InputError(f"consequences.{name}: {error}") from None
                options = registry.load(ConsequenceModel, plugin_name)
                rules[plugin_name] = structure(options, {} if entry is True else entry, f"consequences.{name}", base)
    problems.raise_any()
    return rules
