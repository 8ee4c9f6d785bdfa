"""The plot of a component's repair cost in each damage state."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pbee import report
from pbee.damage import Component, Price

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _LabelledPrice(NamedTuple):
    label: str
    state_index: int
    outcome_index: int
    price: Price


def list_cost_prices(component: Component) -> list[_LabelledPrice]:
    """Return the cost of each outcome. Where ratios and unit prices are mixed, they share no axis, so there is none."""
    prices = [
        _LabelledPrice(f"state {i + 1}{f', outcome {j + 1}' if len(state.outcomes) > 1 else ''}", i, j, price)
        for i, state in enumerate(component.damage_states)
        for j, outcome in enumerate(state.outcomes)
        if (price := outcome.prices.get("cost"))
    ]
    return prices if len({entry.price.of_value for entry in prices}) == 1 else []


def draw_repair_costs(component: Component, axes: Axes) -> str:
    """Draw each price against the damaged quantity, or as a bar if none depends on that."""
    prices, colors = list_cost_prices(component), report.series_colors(len(component.damage_states))
    unit = "fraction of the value" if prices[0].price.of_value else f"{component.currency} for {component.unit}".strip()
    axes.set_ylabel(report.with_unit("Repair cost", unit))
    report.plain_ticks(axes.yaxis)
    max_quantity = 1.25 * max((quantity for entry in prices for quantity in entry.price.quantities), default=0)
    note = " Those with a lognormal dispersion are medians." if any(entry.price.beta for entry in prices) else ""
    if not max_quantity:
        labels = [entry.label.replace(", ", "\n") for entry in prices]
        amounts = [entry.price.amounts[0] for entry in prices]
        axes.bar(labels, amounts, 0.6, color=[colors[entry.state_index] for entry in prices])
        axes.grid(axis="x", visible=False)
        return f"The repair cost in each damage state.{note}"
    for label, state_index, outcome_index, price in prices:
        quantities = [0, *(price.quantities or [0]), max_quantity]
        style = ("-", "--", ":", "-.")[outcome_index % 4]
        axes.plot(quantities, np.pad(price.amounts, 1, "edge"), style, color=colors[state_index], label=label)
    axes.set(xlabel=report.with_unit("Damaged quantity", f"units of {component.unit}"), xlim=(0, max_quantity))
    axes.set_ylim(0, None)
    report.legend_above(axes)
    return f"The price of one unit in each damage state, against the quantity that is repaired.{note}"
