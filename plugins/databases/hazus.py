"""The Hazus earthquake models of buildings."""

import re

import attrs

from pbee.damage import Component, Library
from pbee.errors import InputError, suggest
from pbee.options import option
from pbee_plugins.databases.dlml import LazyMapping, get_short_name, load_dataset
from pbee_plugins.databases.pelicun_rows import build_component

HAZUS_CONSEQUENCE_ID = re.compile(r"(STR|NSD|NSA|LF)\.([A-Z]{3}\d+[A-Z]?)")
"""Hazus's consequences are by kind of component and occupancy."""
COLLAPSE_HELP = (
    "Hazus's fraction of complete structural damage is collapse. With false it is priced as complete damage."
)


@attrs.frozen
class Hazus:
    """Fragilities in roof drift (PRD), floor acceleration and PGA. Costs are ratios of the whole building's value, so
    give each of STR, NSD and NSA `value_share = 1`."""

    occupancy: str | None = option("The occupancy whose repair costs apply, such as RES1 or COM4.", default=None)
    repair_days: bool = option(
        "Add Hazus's repair time in calendar days as the measure repair_days. It sums over the inventory, so give a "
        "whole structure one story, one direction and quantity = 1.",
        default=False,
    )
    nondirectional_factor: float = option(
        "The factor on the larger direction's demand. Hazus has none; pelicun's default is 1.2.", default=1.0, above=0
    )
    collapse: bool = option(COLLAPSE_HELP, default=True)

    def load(self) -> Library:
        return self._build_library("hazus", "Hazus 6.1")

    def _build_library(self, name: str, source: str) -> Library:
        data, occupancy = load_dataset(name), (self.occupancy or "").strip().upper()
        known = [key[4:-5] for key in data.consequences if key.startswith("STR.") and key.endswith("-Cost")]
        if self.occupancy is not None and occupancy not in known:
            raise InputError(
                f"databases.{name}.occupancy = {self.occupancy!r}: {suggest(occupancy, known, len(known))}"
            )

        def build(id: str) -> Component:
            kind, measures = id.partition(".")[0], ("cost", "time") if self.repair_days else ("cost",)
            row_ids = {measure: f"{kind}.{occupancy}-{measure.title()}" for measure in measures}
            rows = {measure: data.consequences[key] for measure, key in row_ids.items() if key in data.consequences}
            lacks_costs = not occupancy and f"{kind}.{known[0]}-Cost" in data.consequences
            component = build_component(id, data.fragilities[id], rows, data.descriptions.get(id, {}))
            return attrs.evolve(
                mark_collapse(id, component) if self.collapse else component,
                short_name=get_short_name("hazus", id),
                source=f"{source}, from simcenter-dlml" + (f"; occupancy {occupancy}" if rows else ""),
                missing=(f"its costs, which follow databases.{name}.occupancy",) if lacks_costs else (),
                nondirectional_factor=self.nondirectional_factor,
            )

        return Library(name, LazyMapping(data.fragilities, build))


@attrs.frozen
class HazusStory(Hazus):
    """The story drift and floor acceleration limits behind Hazus, as SimCenter extracted them; not a FEMA product.
    Costs are ratios of the story's whole value."""

    def load(self) -> Library:
        return self._build_library("hazus-story", "SimCenter's story-level form of Hazus 5.1")


def mark_collapse(id: str, component: Component) -> Component:
    """Mark the second of the two outcomes of a Hazus structure's complete damage as collapse."""
    states = component.damage_states
    if not (id.startswith(("STR.", "LF.")) and states and len(states[-1].outcomes) == 2):
        return component
    *others, last = component.outcomes
    return component.replace_outcomes([*others, attrs.evolve(last, collapse=True)])
