"""The summary, notebook overview and plots of a component, or of a loss function alone."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from textwrap import fill, shorten
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee import report
from pbee.damage import Component, DamageState, LossFunction, Price
from pbee.fragility import Fragility
from pbee.report import Grid, Report, Section, with_unit
from pbee.text import number, percent, rounded, text_table
from pbee_plugins.damage.cost_plot import draw_repair_costs, list_cost_prices
from pbee_plugins.estimators.views.labels import format_demand_label, format_demand_name, format_demand_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LISTED_VALUES = 8
_MAX_DESCRIPTION_LENGTH = 160


class ComponentPresenter:
    def summary(self, component: Component, id: str = "Component") -> str:
        name, label = _collapse_spaces(component.name), format_demand_name(component.demand)
        demand = component.demand if label == component.demand else f"{component.demand} ({label})"
        demand += f" in {component.demand_unit}, {'directional' if component.directional else 'non-directional'}"
        fields = {
            "name": "" if name == component.short_name else name,
            "group": component.group,
            "demand": f"{demand}, offset {component.offset}" if component.offset else demand,
            "unit": component.unit,
            "source": component.source,
            "method": component.method,
            "quality": component.quality,
            "notes": component.description,
        }
        lines = [f"{id}: {component.short_name}"]
        lines += (f"  {key:8}{_collapse_spaces(text)}" for key, text in fields.items() if text)
        for index, state in enumerate(component.damage_states, 1):
            lines += ["", *_format_state(component, index, state)]
        if component.loss_function:
            lines += ["", *_format_loss_function(component, component.loss_function)]
        return "\n".join(line.rstrip() for line in lines)

    def overview(self, component: Component | LossFunction) -> Report | None:
        if isinstance(component, LossFunction):
            return None
        name, model = _collapse_spaces(component.name), "damage states" if component.damage_states else "losses"
        sentences = [] if name == component.short_name else [name.rstrip(".")]
        sentences.append(f"Its {model} follow {format_demand_name(component.demand)}")
        if component.missing:
            sentences.append(f"It cannot be assessed yet, as it lacks {', '.join(component.missing)}")
        if component.source:
            sentences.append(f"Source: {component.source.rstrip('.')}")
        columns, rows = ["State", with_unit("Median", component.demand_unit), "Beta", "Repair cost", "Damage"], []
        for index, state in enumerate(component.damage_states, 1):
            damage = state.description or " Or: ".join(filter(None, (o.description for o in state.outcomes)))
            damage = shorten(damage, _MAX_DESCRIPTION_LENGTH, placeholder=" …")
            dispersion = state.fragility.type if state.fragility else state.beta
            rows.append([index, state.median_capacity, dispersion, _format_cost_range(component, state), damage])
        sections = [Section("", [Grid(columns, rows)])] if rows else []
        return Report(title=component.short_name, lead=". ".join(sentences) + ".", sections=sections)

    def plots(self, component: Component | LossFunction) -> dict[str, Any]:
        """Return the plots against demand, and that of the damage states' repair costs."""
        plots = self._list_demand_plots(component)
        if isinstance(component, Component) and list_cost_prices(component):
            plots["repair_cost"] = partial(draw_repair_costs, component)
        return plots

    def _list_demand_plots(self, component: Component | LossFunction) -> dict[str, Any]:
        """Return the plot of the fragilities, or else one for each measure of the loss function."""
        if isinstance(component, LossFunction):
            component = Component(name="", demand="demand", demand_unit="", unit="one unit", loss_function=component)
        if function := component.loss_function:
            measures = sorted(function.curves, key=lambda measure: measure != "cost")
            return {measure: partial(_draw_loss_function, component, function, measure) for measure in measures}
        is_drawable = component.damage_states and not any(s.missing_parameters for s in component.damage_states)
        return {"fragility": partial(_draw_states, component)} if is_drawable else {}

    def save_plot(self, component: Component, id: str, path: Path) -> None:
        """Write each of the component's plots against demand as a panel of one figure."""
        plots = self._list_demand_plots(component)
        with report.figure(6.4, 2.2 + 2 * len(plots)) as figure:
            panels = figure.subplots(len(plots), sharex=True, squeeze=False)[:, 0]
            for axes, draw in zip(panels, plots.values(), strict=True):
                draw(axes)
                axes.label_outer()
            panels[0].set_title(f"{id}\n{fill(component.short_name, 70)}", fontsize=10)
        report.save_picture(figure, path)


def _collapse_spaces(text: str) -> str:
    return " ".join(text.split())


def _format_cost_range(component: Component, state: DamageState) -> str:
    prices, parts = [outcome.prices["cost"] for outcome in state.outcomes if "cost" in outcome.prices], []
    for of_value, format_amount, basis in ((True, percent, "of the value"), (False, rounded, f"for {component.unit}")):
        if amounts := [amount for price in prices if price.of_value == of_value for amount in price.amounts]:
            parts.append(f"{' to '.join(dict.fromkeys(map(format_amount, (min(amounts), max(amounts)))))} {basis}")
    return ", or ".join(parts) or "-"


def _format_state(component: Component, index: int, state: DamageState) -> Iterator[str]:
    fragility = f"median {number(state.median, 4)}, beta {number(state.beta)}"
    if state.fragility:
        fragility = f"{state.fragility.type}, {_format_table(state.fragility.keys)}"
    yield f"State {index}: {fragility}. {state.description}"
    for outcome in state.outcomes:
        if len(state.outcomes) > 1:
            yield f"  {'simultaneous, ' if state.simultaneous else ''}weight {outcome.weight:g}. {outcome.description}"
        if outcome.collapse:
            yield "    the building collapses, and its loss replaces these prices"
        yield from (f"    {_format_price(component, measure, price)}" for measure, price in outcome.prices.items())
        yield from (f"    {name}: {_format_table(table)}" for name, table in outcome.tables.items())


def _format_price(component: Component, measure: str, price: Price) -> str:
    unit = "of the value" if price.of_value else component.get_unit(measure)
    parts = [f"{measure} {' to '.join(number(amount, 4) for amount in price.amounts)} {unit}".rstrip()]
    if price.quantities:
        parts.append(f"for {' to '.join(map(number, price.quantities))} units")
    parts += (f"{key} {value:.3g}" for key, value in (("beta", price.beta), ("cov", price.cov)) if value)
    return ", ".join(parts)


def _format_loss_function(component: Component, function: LossFunction) -> list[str]:
    columns, remarks = {f"{component.demand} ({component.demand_unit})": function.demands}, []
    for measure, curve in function.curves.items():
        unit = "of the value" if curve.of_value else component.get_unit(measure)
        columns[f"{measure} ({unit})" if unit else measure] = curve.amounts
        if curve.beta:
            remarks.append(f"  {measure}: medians of a lognormal, beta {curve.beta:.3g}")
        if any(curve.covs):
            columns[f"cov of {measure}"] = curve.covs
            remarks.append(f"  {measure}: means of a {curve.distribution} distribution")
    rows = [[number(value, 4) for value in row] for row in zip(*columns.values(), strict=True)]
    table = [f"  {line}" for line in text_table(list(columns), rows).splitlines()]
    return ["Loss function, linear between these points and constant outside:", *table, *remarks]


def _format_table(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} {_format_value(value)}" for key, value in table.items())


def _format_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({_format_table(value)})"
    if isinstance(value, list | tuple):
        if len(value) > _MAX_LISTED_VALUES:
            value = [*value[:3], f"... {len(value) - 4} more ...", value[-1]]
        return f"[{', '.join(map(_format_value, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _draw_states(component: Component, axes: Axes) -> str:
    from pbee_plugins.estimators.views.plots import compute_axis_limit

    states, unit = component.damage_states, component.demand_unit
    curves = [state.fragility or Fragility(median=state.median or 0, beta=state.beta or 0) for state in states]
    ends = [
        c.median * np.exp(2 * min(c.beta, 1) + 0.1) if isinstance(c, Fragility) else compute_axis_limit(c)
        for c in curves
    ]
    # The margin keeps the legend clear of the last curve.
    demands = np.linspace(0, 1.3 * max(ends), 400)
    # As in the solvers: where curves cross, the later state's holds (Porter et al. 2006, eq. 46).
    probabilities = np.maximum.accumulate([curve.probability(demands) for curve in curves[::-1]])[::-1]
    for index, (state, color) in enumerate(zip(states, report.series_colors(len(states)), strict=True)):
        dispersion = state.fragility.type if state.fragility else f"beta {state.beta:.2f}"
        label = f"state {index + 1}: median {format_demand_value(state.median_capacity or 0, unit, 4)}, {dispersion}"
        axes.plot(demands, probabilities[index], color=color, label=label)
    axes.set(xlim=(0, demands[-1]), xlabel=format_demand_label(component.demand, unit))
    axes.set(ylim=(0, 1.01), ylabel="Probability of reaching the state")
    axes.legend(loc="lower right")
    return "Each curve is the probability of reaching its damage state, or a worse one."


def _draw_loss_function(component: Component, function: LossFunction, measure: str, axes: Axes) -> str:
    curve, demands = function.curves[measure], [0, *function.demands, 1.1 * function.demands[-1]]
    amounts, statistic = np.pad(curve.amounts, 1, "edge"), "median" if curve.beta else "mean"
    axes.plot(demands, amounts, color=report.COLOR_OF["estimate"], label=statistic)
    draw_band = partial(axes.fill_between, demands, color=report.COLOR_OF["other"], alpha=0.5, linewidth=0)
    if curve.beta:
        draw_band(amounts * np.exp(-curve.beta), amounts * np.exp(curve.beta), label="16th to 84th percentile")
    elif any(curve.covs):
        covs = np.pad(curve.covs, 1, "edge")
        draw_band(amounts * (1 - covs), amounts * (1 + covs), label="± 1 deviation")
    unit = "fraction of the value" if curve.of_value else f"{component.get_unit(measure)} for {component.unit}".strip()
    name = measure.replace("_", " ")
    axes.set(xlim=(0, None), xlabel=format_demand_label(component.demand, component.demand_unit))
    axes.set(ylim=(0, None), ylabel=with_unit(name.capitalize(), unit))
    axes.legend(loc="lower right")
    return f"The {statistic} {name} at each demand."
