"""A building's story loss functions as a library, with the inventory that assigns them to its stories."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.damage import Component, DamageState, Item, Library, LossCurve, LossFunction
from pbee.errors import InputError
from pbee.exporting import Export
from pbee.io import csv_text
from pbee.loss import LossModel, story_functions
from pbee.options import option

# The factor on the demand by which a component's story function is extended into each tail.
_TAIL_FACTOR = 4.0
_GRID_SIZE = 600
# The error of a simplified function, as fractions of the cost at a demand and of the largest cost.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.001, 1e-6
_MEAN_ONLY_WARNING = (
    "story loss functions give the mean repair cost at a demand, so the dispersion of loss is understated"
)


@attrs.frozen
class StoryLibraryFiles:
    """NAME.toml holds the mean repair cost of each story and group against its demand. Another study takes it under
    `libraries`, with NAME_inventory.csv as its `inventory.file`."""

    kinds = ("building",)

    name: str = option("The library's name. Giving one turns the exporter on.")

    def __attrs_post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w-]{0,80}", self.name):
            raise InputError(f"name = {self.name[:90]!r}: expected letters, digits, - and _, as it names a file")

    def export(self, result: Any) -> Export:
        library, entries = story_library(result.model.loss, self.name)
        inventory = csv_text(list(entries[0]), [list(entry.values()) for entry in entries])
        return Export({f"{self.name}.toml": library.to_toml(), f"{self.name}_inventory.csv": inventory})


class StoryLibrary(NamedTuple):
    """A study takes these as `libraries = [library]` and `components`."""

    library: Library
    components: list[dict[str, Any]]


class _FunctionKey(NamedTuple):
    """The fields that the components of one function have in common, so that they all have one demand."""

    story: int
    group: str
    demand: str
    direction: int
    offset: int
    factor: float
    unit: str


def story_library(model: LossModel, name: str = "story_library") -> StoryLibrary:
    """Return the mean repair cost of `model`, which is a `result.model.loss`, by story, group and demand.

    `result.story_functions` sum both directions and all floor offsets. Here those are separate.
    """
    if model.forced_damage:
        raise InputError("forced damage ties components to each other's demands, so it has no story loss functions")
    curves = defaultdict[_FunctionKey, list[tuple[Floats, Floats]]](list)
    for _, items in groupby(model.items, lambda item: item.id):
        for key, demands, costs in _compute_cost_curves(model, list(items)):
            curves[key].append((demands, costs))
    if not curves:
        raise InputError("no component has a repair cost, so there are no story loss functions")
    has_economies = any(price.quantities for item in model.items for _, price in item.component.prices())
    caution = _MEAN_ONLY_WARNING
    if has_economies and model.solver.economies_of_scale not in ("none", "inventory"):
        caution += "; their economies of scale are those of the same demand on all stories"
    if (fraction := model.building.inventory_share) != 1:
        caution += f"; they are already divided by an inventory_share of {fraction:g}, so do not give that again"
    components, entries = dict[str, Component](), []
    for key in sorted(curves):
        id = f"story-{key.story}-{key.group}-{key.demand}-{key.direction}"
        if key.offset:
            id += f"-offset{key.offset}"
        while id in components:
            id += "+"
        components[id] = _build_component(key, _sum_curves(curves[key]), caution)
        entries.append({"id": f"{name}:{id}", "stories": key.story, "directions": key.direction, "quantity": 1})
    return StoryLibrary(Library(name, components), entries)


def _compute_cost_curves(model: LossModel, items: Sequence[Item]) -> Iterator[tuple[_FunctionKey, Floats, Floats]]:
    """Yield the key, the demands and the mean costs of each of one component's `items`."""
    from scipy.interpolate import PchipInterpolator

    first, component = items[0], items[0].component
    if not any(map(_compute_weight, items)):
        return
    component_model = attrs.evolve(model, items=items, demolition=None, consequences={})
    core_functions = story_functions(component_model)
    declared_unit = component.demand_unit
    unit = core_functions[0].unit or (units.base_unit(declared_unit) if units.is_unit(declared_unit) else declared_unit)
    # Functions span the states of all components, so one with no cost extends them into the tails.
    ends = (
        DamageState(core_functions[0].demands[0] / _TAIL_FACTOR, 0.0),
        DamageState(core_functions[0].demands[-1] * _TAIL_FACTOR, 0.0),
    )
    extender = attrs.evolve(component, demand_unit=unit, damage_states=ends, loss_function=None)
    extended_functions = story_functions(
        attrs.evolve(component_model, items=[*items, attrs.evolve(first, id=f"{first.id} ", component=extender)])
    )
    for core, extended in zip(core_functions, extended_functions, strict=True):
        logs, indices = np.unique(np.log([*core.demands, *extended.demands]).round(9), return_index=True)
        log_grid = np.linspace(logs[0], logs[-1], _GRID_SIZE)
        demands = np.exp(log_grid)
        costs = PchipInterpolator(logs, np.concatenate([core.costs, extended.costs])[indices])(log_grid).clip(0)
        cost_at_zero = max(costs[0] - demands[0] * (costs[1] - costs[0]) / (demands[1] - demands[0]), 0)
        story_items = [item for item in items if item.story == core.story]
        for item in filter(_compute_weight, story_items):
            direction = item.direction * component.directional
            factor = 0.0 if direction else component.nondirectional_factor or model.solver.nondirectional_factor
            key = _FunctionKey(item.story, component.group, component.demand, direction, component.offset, factor, unit)
            yield (
                key,
                np.append(0, demands),
                np.append(cost_at_zero, costs) * _compute_weight(item) / sum(map(_compute_weight, story_items)),
            )


def _compute_weight(item: Item) -> float:
    """Return the item's weight in the cost of its component on its story."""
    costs = [price for measure, price in item.component.prices() if measure == "cost"]
    total = sum(max(price.amounts) * ((item.value or 0) if price.of_value else item.quantity) for price in costs)
    if cov := item.quantity_cov:
        return total * (1 + cov * math.sqrt(2 / math.pi) * math.exp(-0.5 / cov**2) / math.erfc(-1 / cov / math.sqrt(2)))
    return total * math.exp(item.quantity_beta**2 / 2)


def _sum_curves(curves: Sequence[tuple[Floats, Floats]]) -> LossFunction:
    """Return the sum of `curves`, with only the points that linear interpolation needs."""
    demands = np.unique(
        [float(f"{demand:.4g}") for demand in np.unique(np.concatenate([demands for demands, _ in curves]))]
    )
    costs = np.sum([np.interp(demands, *curve) for curve in curves], axis=0)
    tolerance, indices = (
        _RELATIVE_TOLERANCE * costs + _ABSOLUTE_TOLERANCE * costs.max(),
        np.array([0, len(demands) - 1]),
    )
    while (excess := np.abs(np.interp(demands, demands[indices], costs[indices]) - costs) - tolerance).max() > 0:
        indices = np.union1d(indices, [excess.argmax()])
    amounts = tuple(float(f"{cost:.6g}") for cost in costs[indices])
    return LossFunction(tuple(demands[indices].tolist()), {"cost": LossCurve(amounts)})


def _build_component(key: _FunctionKey, function: LossFunction, caution: str) -> Component:
    return Component(
        name=f"Story {key.story}, {key.group}",
        group=key.group,
        source="Story loss functions, by pbee",
        demand=key.demand,
        demand_unit=key.unit,
        directional=bool(key.direction),
        nondirectional_factor=key.factor or None,
        offset=key.offset,
        loss_function=function,
        caution=caution,
    )
