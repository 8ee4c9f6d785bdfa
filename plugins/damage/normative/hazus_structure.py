"""Hazus's story-level fragilities: the structure of systems that FEMA P-58 lacks, and the drift limits of all."""

from collections.abc import Iterator, Sequence
from statistics import fmean
from typing import Any

from pbee.damage import Catalog, Component, ComponentEntry, Outcome
from pbee_plugins.damage.normative.building import (
    HAZUS_LEVELS,
    PBEE_CHOICE,
    Areas,
    Detailing,
    System,
    get_system_row,
    sum_areas,
)
from pbee_plugins.damage.normative.quantities import format_stories, group_identical

HAZUS_OCCUPANCIES = {"apartment": "RES3", "healthcare": "COM6", "hospitality": "RES4", "laboratory": "IND5"}
HAZUS_OCCUPANCIES |= {"office": "COM4", "retail": "COM1", "school": "EDU1", "warehouse": "COM2"}
_DATABASE = "hazus-story"
_SIMILAR_WALL = "fema-p58:B1051.013"
"""A masonry wall whose three damage states resemble Hazus's slight, moderate and extensive damage."""
_STATE_NAMES = ("Slight", "Moderate", "Extensive", "Complete")


def load_structure(catalog: Catalog, system: System, detailing: Detailing, occupancy: str = "office") -> Component:
    """Return Hazus's structure, whose four states are slight, moderate, extensive and complete damage."""
    id = f"STR.{get_system_row(system)['hazus']}.{HAZUS_LEVELS[detailing][0].upper()}C"
    return catalog.with_options(_DATABASE, {"occupancy": HAZUS_OCCUPANCIES[occupancy]}).component(f"{_DATABASE}:{id}")


def build_component(catalog: Catalog, system: System, detailing: Detailing, stories: Sequence[Areas]) -> dict[str, Any]:
    """Return the keys of the structure as a component, whose costs are ratios of a story's value.

    Its complete damage is never collapse, which the study's own fragility covers.
    """
    areas, states = sum_areas(stories), []
    components = [load_structure(catalog, system, detailing, occupancy) for occupancy in areas]
    wall = catalog.component(_SIMILAR_WALL).outcomes
    wall_outcomes = [*wall, wall[-1]]
    for index, state in enumerate(components[0].damage_states):
        ratios = [component.damage_states[index].outcomes[0].prices["cost"].amounts[0] for component in components]
        keys = {"description": f"{_STATE_NAMES[index]} damage", "median": state.median, "beta": state.beta}
        states.append(keys | _scale_consequences(wall_outcomes[index], fmean(ratios, list(areas.values()))))
    return {
        "name": f"{system.replace('unreinforced-', 'unreinforced ').capitalize()} walls and diaphragms",
        "group": "structural",
        "source": f"SimCenter's story-level form of Hazus 5.1 at {HAZUS_LEVELS[detailing]} code, from simcenter-dlml; "
        f"all but cost as for {_SIMILAR_WALL} {PBEE_CHOICE}",
        "demand": "PID",
        "demand_unit": "ratio",
        "damage_states": states,
    }


def _scale_consequences(outcome: Outcome, cost_ratio: float) -> dict[str, Any]:
    """Return a state's keys, with the time, carbon and energy of `outcome` for each unit of cost, and its tables."""
    scale = cost_ratio / outcome.prices["cost"].amounts[-1]
    ratios = {
        f"{measure}_ratio": float(f"{scale * price.amounts[-1]:.4g}") for measure, price in outcome.prices.items()
    }
    # ATC-138's attributes belong to FEMA's own damage states.
    return ratios | {name: dict(table) for name, table in outcome.tables.items() if name != "atc138"}


def list_entries(component_id: str, stories: Sequence[Areas]) -> Iterator[ComponentEntry]:
    """Yield entries that divide the replacement cost among the stories by area, and equally between directions."""
    areas = [sum(story.values()) for story in stories]
    for numbers, area in group_identical(areas):
        fraction = float(f"{len(numbers) * area / sum(areas):.8g}")
        yield ComponentEntry(
            id=component_id, stories=format_stories(numbers, len(stories)), directions=(1, 2), value_share=fraction
        )
