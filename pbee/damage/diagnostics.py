"""Warnings about components and inventories that are valid, but probably mistaken."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from pbee import units
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.damage.capacity import Capacity
from pbee.damage.component import PLAUSIBLE_MEDIANS, Component, Item
from pbee.damage.entries import LocatedEntry
from pbee.damage.export import get_measure_key
from pbee.names import EDP_UNITS
from pbee.text import listed

MAX_COST_RATIO = 3
MAX_REPAIR_TO_REPLACEMENT_RATIO = 1.5
# Weak shaking is so frequent that even this fraction affects annual losses.
MAX_FRACTION_AT_ZERO_DEMAND = 1e-4
# An annual loss is about a hundredth of the value, and weak shaking occurs about once a year.
_ZERO_DEMAND_SENSITIVITY = 100
_MAX_LISTED_DUPLICATES = 5

ResolvedEntry = tuple[str, LocatedEntry, frozenset[tuple[int, int]]]
"""An entry, after its component's full id and before its (story, direction) pairs."""


def create_component_caution(ids: str, text: str) -> Diagnostic:
    """Return the warning for the components `ids`, whose key `caution` is `text`."""
    advice = "judge whether that suits your building, or use another"
    return caution(text.rstrip("."), advice, MODERATE, "component-caution", location=ids)


def diagnose_component(id: str, component: Component) -> Iterator[Diagnostic]:
    medians = [median for state in component.damage_states if (median := state.median_capacity)]
    if any(later < earlier for earlier, later in pairwise(medians)):
        message = f"the medians {medians} do not rise, and states are ordered, so a later one hides the earlier"
        yield caution(message, "list its damage_states from the mildest", MODERATE, "medians-unordered", location=id)
    if (stripped := component.demand.rstrip(".,")) != component.demand:
        message = f"its demand is {component.demand!r}, which is not {stripped}"
        yield caution(message, "delete the last character", LARGE, "demand-misspelt", location=id)
    for number, state in enumerate(component.damage_states, 1):
        yield from diagnose_zero_demand(id, number, state.fragility) if state.fragility else ()
    if function := component.loss_function:
        medians = [function.half_loss_demand] if function.half_loss_demand else []
        for measure, curve in function.curves.items():
            if curve.amounts[0] > MAX_FRACTION_AT_ZERO_DEMAND * max(curve.amounts):
                message = (
                    f"its {get_measure_key(measure, curve)} is {curve.amounts[0]:g} with no shaking, as a loss "
                    "function is constant below its first demand. That inflates annual losses"
                )
                weight = min(LARGE, _ZERO_DEMAND_SENSITIVITY * curve.amounts[0] / max(curve.amounts))
                yield caution(message, "start it from 0", weight, "loss-at-zero-demand", location=id)
    unit = EDP_UNITS.get(component.demand, "")
    if medians and unit in PLAUSIBLE_MEDIANS and units.is_unit(component.demand_unit):
        (low, high), factor = PLAUSIBLE_MEDIANS[unit], units.factor(component.demand_unit, unit)
        if outliers := [median for median in medians if not low <= median * factor <= high]:
            value = f"{component.demand} of {outliers[0]:g} ({component.demand_unit})"
            message = f"{'half of the loss at a' if function else 'a median'} {value} is unusual"
            yield caution(message, "check demand_unit", LARGE, "median-implausible", location=id)
    if (ratio := _get_max_cost_ratio(component)) > MAX_COST_RATIO:
        message = f"a cost_ratio of {ratio:g} is {ratio:g} times the value"
        yield caution(message, "check it, as 10% is written 0.1", LARGE, "cost-ratio-implausible", location=id)
    if not component.missing and not any(max(price.amounts) for name, price in component.prices() if name == "cost"):
        message = "it has no repair cost, so its damage adds nothing to the cost"
        yield caution(message, "give one in a library that extends it", MODERATE, "repair-cost-missing", location=id)


def diagnose_zero_demand(id: str, number: int, fragility: Capacity) -> Iterator[Diagnostic]:
    """Warn if the `fragility` of the damage state `number` gives damage at zero demand."""
    if (probability := fragility.probability([0])[0]) > MAX_FRACTION_AT_ZERO_DEMAND:
        message = f"damage state {number} has a probability of {probability:.2g} with no shaking"
        advice = "start its fragility from 0, or add truncate_lower = 0 to it"
        weight = min(LARGE, _ZERO_DEMAND_SENSITIVITY * probability)
        yield caution(f"{message}, which inflates annual losses", advice, weight, "damage-at-zero-demand", location=id)


def _get_max_cost_ratio(component: Component) -> float:
    ratios = [max(price.amounts) for measure, price in component.prices() if measure == "cost" and price.of_value]
    return max(ratios, default=0)


def diagnose_entry(id: str, component: Component, located: LocatedEntry, direction_count: int) -> Iterator[Diagnostic]:
    entry = located.entry
    if direction_count > 1 and not component.directional and entry.value_share is None:
        message = f"it is non-directional, but counts on each story in each of its {direction_count} directions"
        advice = "give it directions = 0 if it is there once"
        yield caution(message, advice, MODERATE, "nondirectional-repeated", location=id)
    if entry.quantity and not entry.unit and units.split_amount(component.unit)[0] != 1:
        message = f"a quantity with no unit counts units of {component.unit}"
        yield caution(message, "set unit if it does not", LARGE, "quantity-unit-assumed", location=id)
    if located.row and entry.quantity not in (None, 1) and component.is_priced_by_value:
        message = "it is priced by value, so its quantity is not used"
        advice = "make sure that the value is that of the whole quantity"
        yield caution(message, advice, MODERATE, "quantity-unused", location=id)


def diagnose_duplicate_rows(entries: Sequence[ResolvedEntry]) -> list[Diagnostic]:
    """Warn of rows that have the same amount at a position, or whose positions overlap only in part."""
    by_amount, by_position, warnings = dict[object, LocatedEntry](), dict[object, ResolvedEntry](), {}
    for id, located, positions in entries:
        amount = (located.entry.quantity, located.entry.unit, located.entry.value, located.entry.value_share)
        for position in sorted(positions):
            other, overlap = by_amount.setdefault((id, position, amount), located), "with the same amount"
            _, first, first_positions = by_position.setdefault((id, position), (id, located, positions))
            if other.location == located.location:
                if first_positions == positions:
                    continue
                other, overlap = first, f"on story {position[0]}"
            if (located.row or other.row) and located.location not in warnings:
                message = f"{id} is in {other.row or other.location} too, {overlap}, and the two add up"
                warnings[located.location] = caution(
                    message, "delete one if it is there once", MODERATE, "entry-duplicated", location=located.location
                )
    duplicates = list(warnings.values())
    if len(duplicates) > _MAX_LISTED_DUPLICATES:
        message = f"{len(duplicates) - _MAX_LISTED_DUPLICATES} more rows of the inventory repeat another"
        duplicates[_MAX_LISTED_DUPLICATES:] = [caution(message, "check the table", MODERATE, "entry-duplicated")]
    return duplicates


def diagnose_generated_duplicates(entries: Sequence[ResolvedEntry]) -> Iterator[Diagnostic]:
    generated = {id for id, located, _ in entries if located.is_generated}
    if ids := listed(id for id, located, _ in entries if not located.is_generated and id in generated):
        message = "both generated by inventory.type and listed in the study, so the amounts add up"
        advice = "remove them from one if they are there once"
        yield caution(message, advice, MODERATE, "entry-generated-and-listed", location=ids)


def diagnose_items(
    items: Sequence[Item], replacement_cost: float, nondirectional_factor: float | None
) -> Iterator[Diagnostic]:
    """`nondirectional_factor` is the study's, if its user set one."""
    components, ids_by_caution = {item.id: item.component for item in items}, dict[str, list[str]]()
    for id, component in components.items():
        yield from diagnose_component(id, component)
        if component.caution:
            ids_by_caution.setdefault(component.caution, []).append(id)
    yield from (create_component_caution(", ".join(ids), text) for text, ids in ids_by_caution.items())
    ratios = {id: 0 if c.is_contents else _get_max_cost_ratio(c) for id, c in components.items()}
    total_ratio = sum(ratios[item.id] * (item.value or 0) for item in items) / replacement_cost
    if total_ratio > MAX_REPAIR_TO_REPLACEMENT_RATIO:
        message = f"repairing everything would cost {total_ratio:.3g} times the replacement cost"
        yield caution(message, "check that each value is for one story and one direction", LARGE, "values-implausible")
    overriding = [
        item
        for item in items
        if item.component.nondirectional_factor not in (None, nondirectional_factor)
        and not (item.component.directional and item.direction)
    ]
    if nondirectional_factor is not None and overriding:
        yield caution(
            f"analysis.nondirectional_factor = {nondirectional_factor:g} does nothing for "
            f"{listed(item.id for item in overriding)}, whose own is {overriding[0].component.nondirectional_factor:g}",
            f"set nondirectional_factor under [databases.{overriding[0].id.partition(':')[0]}], or on the component",
            MODERATE,
            "nondirectional-factor-overridden",
        )
