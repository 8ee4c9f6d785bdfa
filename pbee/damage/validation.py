"""Validates items that were created in Python, and so passed no reader."""

import math
from collections.abc import Iterator, Sequence

from pbee.damage.component import WEIGHT_SUM_TOLERANCE, Component, Item
from pbee.damage.export import export_loss_function
from pbee.damage.parse import parse_loss_function
from pbee.errors import InputError, Problems, located


def validate_items(items: Sequence[Item]) -> None:
    """Raise one `InputError` with the errors of all `items` and their components."""
    problems, needs_value = Problems(), dict[int, bool]()
    for item in items:
        with problems.gather(item.id):
            if id(item.component) not in needs_value:
                _validate_curves(item.component)
                needs_value[id(item.component)] = any(price.of_value for _, price in item.component.prices())
                if errors := list(_find_errors(item.component)):
                    raise InputError(*errors)
            if item.value is None and needs_value[id(item.component)]:
                raise InputError("value is missing: its consequences are ratios of the value on each story")
            if not _are_non_negative(item.quantity, item.value or 0, item.quantity_beta, item.quantity_cov):
                raise InputError("expected its quantity, value and their dispersion to be finite and at least 0")
    problems.raise_any()


def _are_non_negative(*values: float) -> bool:
    return all(0 <= value < math.inf for value in values)


def _validate_curves(component: Component) -> None:
    if function := component.loss_function:
        if component.damage_states:
            raise InputError("it has damage states and a loss function: expected one of them")
        parse_loss_function(export_loss_function(function), "loss_function", list(function.curves))
    for index, state in enumerate(component.damage_states, 1):
        if state.fragility:
            with located(f"damage state {index}"):
                state.fragility.check()


def _find_errors(component: Component) -> Iterator[str]:
    for index, state in enumerate(component.damage_states, 1):
        name, weights = f"damage state {index}", [outcome.weight for outcome in state.outcomes]
        if state.median == 0 or not _are_non_negative(state.median or 0, state.beta or 0):
            yield f"{name} has median {state.median} and beta {state.beta}: expected above 0 and at least 0"
        if not _are_non_negative(*weights) or not (state.simultaneous or abs(sum(weights) - 1) <= WEIGHT_SUM_TOLERANCE):
            yield f"{name} has the weights {weights}: expected fractions that sum to 1, unless they are simultaneous"
        if state.simultaneous and any(outcome.collapse for outcome in state.outcomes):
            yield f"{name} is simultaneous: expected mutually exclusive outcomes if one is a collapse"
    for measure, price in component.prices():
        amounts, quantities = price.amounts, price.quantities
        if not _are_non_negative(*amounts, *quantities, price.beta, price.cov):
            yield f"a price of {measure} holds a negative or infinite number: {price}"
        if len(amounts) != (len(quantities) or 1) or list(quantities) != sorted(quantities):
            yield f"a price of {measure} is {amounts} for {quantities}: expected one amount for each rising quantity"
