"""Small studies for a plugin to run in, with a fast stub for each of their other plugins."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import groupby
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from pbee import plugin as kinds
from pbee.arrays import Floats
from pbee.damage import Component, DamageState, Library, Outcome, Price
from pbee.demand import DemandContext, DemandDistribution, Demands
from pbee.hazard import HazardCurve
from pbee.names import Edp
from pbee.plugin import Plugin, hookimpl
from pbee.records import Record
from pbee.registry import Registry
from pbee.structure import Response
from pbee.surfaces import Candidates, Choice
from pbee.vulnerability import Design, IndexBuilding

NAME = "stand-in"
STORIES = 2
IM = "SA(1.0)"
_MEDIANS_AT_UNIT_IM = {"PID": 0.02, "RID": 0.004, "PFA": 1.0, "PFV": 1.0}
DEMAND_TYPES = tuple(_MEDIANS_AT_UNIT_IM)


def list_edps(stories: int) -> tuple[Edp, ...]:
    levels = {kind: range(kind.endswith("ID"), stories + 1) for kind in DEMAND_TYPES}
    return tuple(Edp(kind, level, 1) for kind in DEMAND_TYPES for level in levels[kind])


@attrs.frozen
class ProportionalDemands:
    def build(self, context: DemandContext) -> Demands:
        edps = list_edps(context.stories)
        medians, betas = np.array([_MEDIANS_AT_UNIT_IM[edp.type] for edp in edps]), np.full(len(edps), 0.4)
        correlation = np.where(np.eye(len(edps)), 1, 0.7)
        return Demands(edps=edps, at=lambda im: DemandDistribution(edps, np.log(medians * im), betas, correlation))


@attrs.frozen
class Noise:
    def simulate(self, magnitude: float, distance: float, count: int, rng: np.random.Generator) -> list[Record]:
        sizes = 0.1 * np.exp(magnitude - 6.5 + 0.5 * rng.standard_normal((count, 1))) * 20 / distance
        series = sizes * rng.standard_normal((count, 300)) * np.hanning(300)
        origin = {"magnitude": magnitude, "distance": distance}
        return [Record(f"noise {i}", 0.02, values, origin) for i, values in enumerate(series, 1)]


@attrs.frozen
class Rigid:
    """A structure whose drift follows the peak of the ground's acceleration."""

    periods, demands = (0.5,), ("PID-1-1",)

    @property
    def units(self) -> dict[str, str]:
        return {}

    def build(self, stories: int) -> Rigid:
        return self

    def respond(self, acceleration: Floats, dt: float) -> Response:
        return Response(np.array([0.02 * np.abs(acceleration).max()]))


@attrs.frozen
class EveryMotion:
    samples = 16

    def choose(self, candidates: Candidates) -> Choice:
        return Choice(np.arange(self.samples), np.full(self.samples, 1 / self.samples))


@attrs.frozen
class TwoBuildings:
    def design(self, rng: np.random.Generator) -> Design:
        return Design(
            buildings=[IndexBuilding(weight=0.5, features={"collapse.median": median}) for median in (1.5, 2.5)]
        )


_STUBS = (
    kinds.DemandModel(NAME, "", ProportionalDemands),
    kinds.GroundMotion(NAME, "", Noise),
    kinds.Structure(NAME, "", Rigid),
    kinds.SurfaceMethod(NAME, "", EveryMotion),
    kinds.Propagator(NAME, "", TwoBuildings),
)


def build_registry(base: Registry, kind: type[Plugin], plugin: str | type) -> tuple[Registry, str]:
    """Return a copy of `base` that also holds the stubs and `plugin`, and the plugin's name in it."""
    registry = Registry(installed=False)
    for (provider, version), entries in groupby(
        sorted(base.provided(), key=lambda entry: entry.provider), lambda entry: (entry.provider, entry.version)
    ):
        registry.register(_build_hooks([entry.plugin for entry in entries]), provider, version)
    registry.register(_build_hooks(_STUBS), "pbee")
    registry.failures += base.failures
    if isinstance(plugin, str):
        return registry, plugin
    for entry in registry.provided(kind):
        # Another plugin that fails to import is no fault of this one.
        with suppress(Exception):
            if entry.plugin.load() is plugin:
                return registry, entry.plugin.name
    registry.register(_build_hooks([kind("checked", "", plugin)]), plugin.__module__)
    return registry, "checked"


def _build_hooks(records: Sequence[Plugin]) -> SimpleNamespace:
    def build_hook(hook: str) -> Callable[[], Iterable[Plugin]]:
        return hookimpl(lambda: [record for record in records if record.hook == hook])

    return SimpleNamespace(**{hook: build_hook(hook) for hook in {record.hook for record in records}})


def build_component(demand: str, unit: str, *states: DamageState) -> Component:
    group = "structural" if demand == "PID" else "nonstructural-acceleration"
    return Component(name=demand, demand=demand, demand_unit=unit, damage_states=states, group=group)


def build_outcomes(cost_fraction: float) -> tuple[Outcome, ...]:
    return (
        Outcome(
            prices={"cost": Price((1e4 * cost_fraction,), beta=0.3), "time": Price((20 * cost_fraction,), beta=0.3)}
        ),
    )


def _build_library() -> Library:
    def build_states(first: float) -> list[DamageState]:
        return [DamageState(first, 0.4, build_outcomes(0.2)), DamageState(3 * first, 0.4, build_outcomes(1))]

    return Library(
        NAME,
        {
            "wall": build_component("PID", "rad", *build_states(0.006)),
            "ceiling": build_component("PFA", "g", *build_states(0.5)),
        },
    )


def build_entry(id: str) -> dict[str, Any]:
    return {"id": id, "stories": "all", "quantity": 10}


def build_building_study(**sections: Any) -> dict[str, Any]:
    """Return a building with two priced components, collapse, demolition and a hazard. None omits a section."""
    levels = np.geomspace(0.05, 3, 8)
    study = {
        "im": IM,
        "libraries": [_build_library()],
        "building": {
            "stories": STORIES,
            "floor_area": 400,
            "story_height": 3.5,
            "replacement_cost": 1e6,
            "replacement_time": 2000,
            "replacement_days": 400,
            "contents_value": 1e5,
        },
        "hazard": {"file": HazardCurve(levels, 2e-4 * levels**-2)},
        "demands": {"type": NAME},
        "collapse": {"median": 2.0, "beta": 0.4},
        "demolition": {"median": 0.01, "beta": 0.3},
        "components": [build_entry(f"{NAME}:wall"), build_entry(f"{NAME}:ceiling")],
        "analysis": {"intensities": [0.2, 1.0], "realizations": 200},
    }
    return {key: section for key, section in (study | sections).items() if section is not None}


def build_class_study(propagator: dict[str, Any] | None = None) -> dict[str, Any]:
    template = build_building_study(hazard=None, analysis={"method": "integration"})
    section = {"id": "small", "template": template, "intensities": [0.1, 0.3, 0.6, 1.0, 2.0], "refine": False}
    return {"im": IM, "class": section | (propagator or {"type": NAME})}


def build_analysis_study(**sections: Any) -> dict[str, Any]:
    study = {
        "im": "PGA",
        "building": {"stories": STORIES, "replacement_cost": 1e6},
        "structure": {"type": NAME},
        "ground_motion": {"type": NAME},
        "records": {"magnitude": 6.5, "distance": 20, "count": 2, "stripes": [0.1]},
    }
    return {key: section for key, section in (study | sections).items() if section is not None}


def build_surface_study(method: dict[str, Any] | None = None, **sections: Any) -> dict[str, Any]:
    grid = {"magnitudes": [6.0, 7.0], "distances": [15, 40], "thresholds": [0.004], "demand": "PID"}
    defaults = {
        "surface": grid | (method or {"type": NAME}),
        "structure": {"type": NAME},
        "ground_motion": {"type": NAME},
    }
    return {"im": "PGA", **defaults, **sections}
