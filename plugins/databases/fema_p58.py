"""The components of FEMA P-58, second edition, with their parameters for the consequence models."""

from collections.abc import Iterator
from functools import cache, lru_cache, partial
from typing import Any

import attrs

from pbee.damage import Component, Library
from pbee.options import option
from pbee_plugins.databases.dlml import LazyMapping, get_short_name, load_dataset, read_supplement
from pbee_plugins.databases.fema_p58_variants import find_variant_rules
from pbee_plugins.databases.pelicun_rows import Row, build_component

NO_CASUALTIES = {"injury": 0, "death": 0}
NO_PLACARD = {"median": "none"}
_SOURCE = "FEMA P-58-3 (2018), from simcenter-dlml; costs in 2011 US dollars"
_CACHED_COMPONENT_COUNT = 4096


@attrs.frozen
class FemaP58:
    """764 components with repair cost in 2011 US dollars, time, carbon and energy. Ids match without their dots."""

    cost_factor: float | None = option(
        "Multiplies every repair cost, for another year, region or currency. It is required if building.currency is "
        "not 2011 USD.",
        default=None,
        above=0,
        below=1e9,
    )

    def load(self) -> Library:
        ids = load_dataset("fema-p58").fragilities
        components = LazyMapping(ids, partial(_build_priced_component, cost_factor=self.cost_factor))
        return Library("fema-p58", components, variants=LazyMapping(ids, find_variant_rules))


@lru_cache(_CACHED_COMPONENT_COUNT)
def _build_priced_component(id: str, cost_factor: float | None) -> Component:
    if not cost_factor:
        return _build_component(id)
    source = _SOURCE if cost_factor == 1 else f"{_SOURCE} times {cost_factor:g}"
    return attrs.evolve(_build_component(id).convert_costs(cost_factor), source=source)


@cache
def _build_component(id: str) -> Component:
    data = load_dataset("fema-p58")
    row_ids = {measure: f"{id}-{measure.title()}" for measure in ("cost", "time", "carbon", "energy")}
    rows = {measure: data.consequences[key] for measure, key in row_ids.items() if key in data.consequences}
    component = build_component(id, data.fragilities[id], rows, data.descriptions.get(id, {}))
    component = _add_model_tables(id.replace(".", "", 2), component, rows.get("time", {}))
    return attrs.evolve(component, source=_SOURCE, short_name=get_short_name("fema-p58", id))


def _add_model_tables(id: str, component: Component, time_row: Row) -> Component:
    """`id` is spelled as FEMA does, such as B1041.002a."""
    state_numbers = [number for number, state in enumerate(component.damage_states, 1) for _ in state.outcomes]
    outcomes = []
    for outcome_number, (state_number, outcome) in enumerate(zip(state_numbers, component.outcomes, strict=True), 1):
        tables = dict(_get_safety_tables(id, outcome_number, component.unit))
        long_lead = time_row.get(f"ds{outcome_number}-longleadtime") == "1"
        if long_lead:
            tables["redi"] = {"long_lead": True}
        for entry in _index_entries("redi-classes.toml", "redi").get(id, ()):
            repair_class = entry["classes"][:state_number][-1]
            tables["redi"] = {"sequence": entry["sequence"], "class": repair_class, "long_lead": long_lead}
        outcomes.append(attrs.evolve(outcome, tables=tables | {"atc138": {"id": id}}))
    return component.replace_outcomes(outcomes)


def _get_safety_tables(id: str, outcome_number: int, unit: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """A component that the source does not list is harmless, which its first outcome declares."""
    for model, harmless in (("casualties", NO_CASUALTIES), ("placard", NO_PLACARD)):
        entries = _index_entries("p58-casualties-placards.toml", model).get(id, ())
        if not entries and outcome_number == 1:
            yield model, dict(harmless)
        for entry in entries:
            if outcome_number in entry["outcomes"] and (table := dict(entry["figures"])):
                # With its unit, the area stays right in an extension that has another unit.
                area = {"area": f"{table.pop('area_ft2')} ft2 per {unit}"} if "area_ft2" in table else {}
                yield model, area | table


@cache
def _index_entries(file: str, model: str) -> dict[str, list[dict[str, Any]]]:
    entries_by_id: dict[str, list[dict[str, Any]]] = {}
    for entry in read_supplement(file)[model]:
        for id in entry["ids"].split():
            entries_by_id.setdefault(id, []).append(entry)
    return entries_by_id
