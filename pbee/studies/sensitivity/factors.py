"""What a sensitivity run varies: factors on whole parts of a model, and the default range of each key.

The ranges are round figures of our distribution.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.damage import Capacity, Component, DamageState, Item
from pbee.demand import DemandDistribution
from pbee.hazard import HazardCurve, Shaking
from pbee.loss import BuildingModel
from pbee.loss.measures import compute_contents_value
from pbee.names import im_unit
from pbee.report import with_unit
from pbee.studies.building import BuildingStudy
from pbee.studies.document import split_key


class Subject(NamedTuple):
    """A building, and the hazard or the scenario that its loss is summed over."""

    model: BuildingModel
    shaking: HazardCurve | Shaking


class Range(NamedTuple):
    """A key's default range. For a factor, `apply` scales the subject, if it has such a part."""

    description: str
    low: float
    high: float
    apply: Callable[[Subject, float], Subject] = lambda subject, _: subject


def _scale_hazard_rate(subject: Subject, factor: float) -> Subject:
    if isinstance(curve := subject.shaking, HazardCurve):
        return subject._replace(shaking=curve.scale_rates(factor))
    return subject


def _scale_shaking(subject: Subject, factor: float) -> Subject:
    def scale(shaking: Shaking) -> Shaking:
        parts = tuple((weight, scale(part)) for weight, part in shaking.parts)
        return attrs.evolve(shaking, median=shaking.median * factor, parts=parts)

    if isinstance(shaking := subject.shaking, HazardCurve):
        return subject._replace(shaking=attrs.evolve(shaking, levels=shaking.levels * factor))
    return subject._replace(shaking=scale(shaking))


def _evolve_model(subject: Subject, **parts: Any) -> Subject:
    return subject._replace(model=attrs.evolve(subject.model, **parts))


def _scale_demands(subject: Subject, factor: float) -> Subject:
    if not (demands := subject.model.demands):
        return subject

    def scale_distribution(distribution: DemandDistribution) -> DemandDistribution:
        marginals = {
            edp: attrs.evolve(item, values=item.values * factor) for edp, item in distribution.marginals.items()
        }
        shifts = [0.0 if edp in marginals else math.log(factor) for edp in distribution.edps]
        return attrs.evolve(distribution, log_medians=distribution.log_medians + shifts, marginals=marginals)

    return _evolve_model(subject, demands=demands.transform(scale_distribution))


@attrs.frozen
class _ScaledFragility:
    """A fragility of any form, with its capacity times `factor`."""

    curve: Any
    factor: float

    @property
    def median(self) -> float | None:
        return (median := getattr(self.curve, "median", None)) and median * self.factor

    def probability(self, x: ArrayLike) -> Floats:
        return np.asarray(self.curve.probability(np.asarray(x, dtype=float) / self.factor))


def _scale_collapse(subject: Subject, factor: float) -> Subject:
    return (
        _evolve_model(subject, collapse=_ScaledFragility(curve, factor))
        if (curve := subject.model.collapse)
        else subject
    )


def _map_items(subject: Subject, change: Callable[[Item], Item]) -> Subject:
    if not (loss := subject.model.loss).items:
        return subject
    # What a collapse costs stays as it is, though by default the contents' value follows the inventory.
    building = attrs.evolve(loss.building, contents_value=compute_contents_value(loss.items, loss.building))
    return _evolve_model(subject, loss=attrs.evolve(loss, items=[*map(change, loss.items)], building=building))


def _scale_item(item: Item, factor: float) -> Item:
    return attrs.evolve(item, quantity=item.quantity * factor, value=item.value and item.value * factor)


def _scale_quantities(subject: Subject, factor: float) -> Subject:
    return _map_items(subject, lambda item: _scale_item(item, factor))


def _scale_repair_costs(subject: Subject, factor: float) -> Subject:
    def scale_costs(item: Item) -> Item:
        function = item.component.loss_function
        if function and "cost" in function.curves and function.curves["cost"].distribution == "beta":
            # Such a fraction cannot exceed 1, so the value that it multiplies is scaled.
            return _scale_item(item, factor)
        component = item.component.map_prices(lambda measure, price: price.scale(factor if measure == "cost" else 1))
        return attrs.evolve(item, component=component)

    return _map_items(subject, scale_costs)


def _scale_capacities(subject: Subject, factor: float) -> Subject:
    def scale_state(state: DamageState) -> DamageState:
        if not (curve := state.fragility):
            return state.scale_capacity(factor)
        # Not every family can scale its own keys. The factor is among these so that the two curves are unequal.
        keys = {"of": curve.keys, "factor": factor}
        return attrs.evolve(state, fragility=Capacity(curve.type, keys, _ScaledFragility(curve, factor)))

    def scale_component(component: Component) -> Component:
        if function := component.loss_function:
            demands = tuple(demand * factor for demand in function.demands)
            return attrs.evolve(component, loss_function=attrs.evolve(function, demands=demands))
        return attrs.evolve(component, damage_states=tuple(map(scale_state, component.damage_states)))

    components = {item.id: item.component for item in subject.model.loss.items}
    scaled = {name: scale_component(component) for name, component in components.items()}
    return _map_items(subject, lambda item: attrs.evolve(item, component=scaled[item.id]))


FACTORS = {
    "scale.hazard_rate": Range("Rate of shaking at every intensity", 0.5, 2.0, _scale_hazard_rate),
    "scale.shaking": Range("Intensity of shaking", 0.8, 1.25, _scale_shaking),
    "scale.demands": Range("All demands", 0.8, 1.25, _scale_demands),
    "scale.capacities": Range("All components' capacities", 0.8, 1.25, _scale_capacities),
    "scale.repair_costs": Range("All repair costs", 0.7, 1.4, _scale_repair_costs),
    "scale.quantities": Range("All components' quantities", 0.7, 1.4, _scale_quantities),
    "scale.collapse": Range("Collapse capacity", 0.7, 1.4, _scale_collapse),
}


def list_default_ranges(study: BuildingStudy, subject: Subject) -> dict[str, Range]:
    """Return the default range of every factor, and of every key that has one in `study`."""
    ranges = _list_key_ranges(study, subject)
    return FACTORS | {key: Range(text, float(f"{low:.6g}"), float(f"{high:.6g}")) for key, text, low, high in ranges}


def select_default_keys(ranges: Mapping[str, Range], subject: Subject, measure_name: str) -> list[str]:
    """Return the keys that apply to `subject`, with one of each pair that have much the same effect."""
    model, is_annual = subject.model, isinstance(subject.shaking, HazardCurve)
    measure = next(measure for measure in model.loss.measures if measure.name == measure_name)
    is_cost = not (measure.model or measure.column) and measure.unit == model.loss.building.currency
    applies = {
        "scale.hazard_rate": is_annual,
        "scale.shaking": not is_annual,
        "scale.demands": model.demands and model.loss.is_damageable,
        "scale.capacities": model.loss.items,
        "scale.repair_costs": model.loss.items and is_cost,
        "scale.quantities": model.loss.items and not is_cost,
        "scale.collapse": model.collapse,
    }
    return [key for key in ranges if applies.get(key, True)]


def _list_key_ranges(study: BuildingStudy, subject: Subject) -> Iterator[tuple[str, str, float, float]]:
    model, building = subject.model, study.options.building

    def get_number(key: str) -> float:
        value = get_study_value(study, key)
        return value if isinstance(value, int | float) else 0.0

    if model.demands and model.loss.is_damageable:
        key = "demands.added_dispersion"
        yield key, "Added dispersion of demands", 0, get_number(key) + 0.25
    if (beta := get_number("collapse.beta")) and not get_study_value(study, "collapse.type"):
        yield "collapse.beta", "Dispersion of collapse", 0.8 * beta, 1.25 * beta
    elif model.collapse:
        key = "collapse.added_dispersion"
        yield key, "Added dispersion of collapse", 0, get_number(key) + 0.25
    if median := get_number("demolition.median"):
        yield "demolition.median", "Median of demolition", 0.7 * median, 1.4 * median
    cost, threshold = building.replacement_cost, building.total_loss_threshold
    yield "building.replacement_cost", "Replacement cost", 0.8 * cost, 1.25 * cost
    if model.loss.items:
        yield "building.total_loss_threshold", "Total-loss threshold", min(0.4, 0.8 * threshold), max(1, threshold)
    if not isinstance(subject.shaking, HazardCurve):
        if beta := get_number("scenario.beta"):
            yield "scenario.beta", "Dispersion of shaking", 0.8 * beta, 1.25 * beta
    elif min_im := get_number("hazard.min_im"):
        description = with_unit("Weakest shaking that counts", im_unit(study.options.im))
        yield "hazard.min_im", description, 0.5 * min_im, 2 * min_im


def get_study_value(study: BuildingStudy, key: str) -> Any:
    """Return the value that `study` declares for the dotted `key`, or else its default, or else None."""
    if key in FACTORS:
        return 1.0
    for root in (study.document.data, study.options):
        node: Any = root
        for part in split_key(key):
            if isinstance(node, list | tuple):
                node = node[int(part) - 1] if part.isdecimal() and 0 < int(part) <= len(node) else None
            else:
                node = node.get(part) if isinstance(node, Mapping) else getattr(node, part, None)
        if isinstance(node, str | int | float):
            return node
    return 0.0 if key in ("demands.added_dispersion", "collapse.added_dispersion") else None
