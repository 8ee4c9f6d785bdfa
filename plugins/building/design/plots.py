"""The plots of a design: each target against one key or two, and the values within their ranges."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullLocator

from pbee.arrays import Floats
from pbee.report import COLOR_OF, Plot, legend_above, plain_ticks, series_colors
from pbee.studies.design import Design
from pbee.studies.design.variables import Variable
from pbee.text import format_compact
from pbee_plugins.building.design import labels

FEASIBLE_COLOR, LIMIT_COLOR, COST_COLOR = "#dcefe4", COLOR_OF["collapse"], COLOR_OF["repair"]
DESIGN_MARKER: dict[str, Any] = {"marker": "*", "markersize": 14, "color": COLOR_OF["estimate"], "label": "Design"}
BASE_MARKER: dict[str, Any] = {"marker": "o", "color": COLOR_OF["data"], "mfc": "white", "label": "Before"}
POINT_STYLE: dict[str, Any] = {"linestyle": "", "clip_on": False, "zorder": 5}
MAP_SIZE = 61


def list_plots(result: Design) -> dict[str, Plot]:
    """Return the plot of each target if there is a map, and then that of the ranges."""
    plots: dict[str, Plot] = {}
    is_surface = len(result.variables) == 2 and not any(variable.is_discrete for variable in result.variables)
    for index in range(len(result.targets) if result.map else 0):
        plots[f"map_{index + 1}" if index else "map"] = partial(_plot_map if is_surface else _plot_lines, result, index)
    return plots | {"ranges": partial(_plot_ranges, result)}


def _get_positions(variable: Variable, values: Sequence[Any]) -> Floats:
    return np.array([variable.get_position(value) for value in values], dtype=float)


def _is_in_range(variable: Variable) -> bool:
    if variable.is_discrete or variable.find_position(variable.base) is None:
        return variable.base in variable.values
    return bool(variable.values[0] <= variable.base <= variable.values[1])


def _label_axis(axis: Axis, variable: Variable) -> None:
    """Label an axis of positions with the values of `variable`."""
    values = list(variable.values)
    if not variable.is_discrete:
        low, high = values
        values = [
            x for x in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= x <= high * (1 + 1e-9)
        ]
        if variable.is_logarithmic and high > 5 * low:
            mantissas = (1, 2, 5) if high < 1000 * low else (1,)
            candidates = (
                m * 10.0**e for e in range(int(np.log10(low)) - 1, int(np.log10(high)) + 2) for m in mantissas
            )
            values = [x for x in candidates if low * (1 - 1e-9) <= x <= high * (1 + 1e-9)]
    texts = [labels.format_key_value(x) if variable.is_discrete else format_compact(x) for x in values]
    axis.set_ticks(_get_positions(variable, values), texts)
    axis.set_minor_locator(NullLocator())
    axis.set_label_text(labels.describe_key(variable.key))


def _plot_lines(result: Design, index: int, axes: Axes) -> str:
    """Plot a target against a continuous key if there is one, with a line for each value of the other key."""
    assert result.map
    achievement, variables = result.targets[index], result.variables
    x_index = next((i for i, variable in enumerate(variables) if not variable.is_discrete), 0)
    variable, scale = variables[x_index], 100 if achievement.target.is_fraction else 1
    lines = scale * np.moveaxis(result.map.values[index], x_index, -1).reshape(-1, len(result.map.axes[x_index]))
    positions = _get_positions(variable, result.map.axes[x_index])
    for i, (values, color) in enumerate(zip(lines, series_colors(len(lines)), strict=True)):
        name = labels.format_key_value(result.map.axes[1 - x_index][i]) if len(lines) > 1 else ""
        label = f"{labels.describe_key(variables[1 - x_index].key)}: {name}" if name else None
        axes.plot(positions, values, "o:" if variable.is_discrete else "-", color=color, label=label)
    axes.axhline(scale * achievement.target.limit, color=LIMIT_COLOR, linewidth=1.2, label="Target")
    if _is_in_range(variable):
        axes.plot(variable.get_position(variable.base), scale * achievement.before, **BASE_MARKER, **POINT_STYLE)
    position = variable.get_position(result.values[variable.key])
    axes.plot(position, scale * achievement.value, **DESIGN_MARKER, **POINT_STYLE)
    if lines.min() > 0 and lines.max() > 30 * lines.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, None)
        plain_ticks(axes.yaxis)
    title = labels.describe_target(achievement.target, result.base)
    axes.set_ylabel(textwrap.fill(title + (" [%]" if scale > 1 else ""), 44))
    _label_axis(axes.xaxis, variable)
    legend_above(axes, 3 if len(lines) == 1 else 2)
    return f"{title} over the range. The target is {labels.format_limit(achievement.target)}."


def _interpolate_map(result: Design, positions: Floats) -> Floats:
    """Return each target's value, [target, y, x], interpolated in its logarithm without overshoot."""
    from scipy.interpolate import PchipInterpolator

    assert result.map
    limits = np.array([achievement.target.limit for achievement in result.targets])[:, None, None]
    values = np.log(np.maximum(result.map.values, 1e-6 * limits))
    for axis, (variable, grid) in enumerate(zip(result.variables, result.map.axes, strict=True), 1):
        values = PchipInterpolator(_get_positions(variable, grid), values, axis)(positions)
    return np.exp(values).swapaxes(1, 2)


def _plot_map(result: Design, index: int, axes: Axes) -> str:
    (x, y), target, positions = result.variables, result.targets[index].target, np.linspace(0, 1, MAP_SIZE)
    surfaces, scale = _interpolate_map(result, positions), 100 if target.is_fraction else 1
    excesses = [np.vectorize(item.target.compute_excess)(z) for item, z in zip(result.targets, surfaces, strict=True)]
    if (worst := np.max(excesses, axis=0)).min() < 0:
        axes.contourf(positions, positions, worst, [worst.min() - 1, 0], colors=FEASIBLE_COLOR)
    _draw_contours(axes, positions, scale * surfaces[index], "%" if scale > 1 else "", COLOR_OF["data"], "-")
    if excesses[index].min() < 0 < excesses[index].max():
        axes.contour(positions, positions, excesses[index], [0], colors=LIMIT_COLOR, linewidths=1.8)
        axes.plot([], [], color=LIMIT_COLOR, label="Target")
    if result.cost is not None:
        x_costs, y_costs = ([v.compute_cost(v.get_value(p)) for p in positions.tolist()] for v in result.variables)
        if (costs := np.add.outer(y_costs, x_costs)).min() < result.cost < costs.max():
            axes.contour(positions, positions, costs, [result.cost], colors=COST_COLOR, linestyles="--", linewidths=1.2)
            axes.plot([], [], "--", color=COST_COLOR, linewidth=1.2, label="Same cost")
    if _is_in_range(x) and _is_in_range(y):
        axes.plot(x.get_position(x.base), y.get_position(y.base), **BASE_MARKER, **POINT_STYLE)
    axes.plot(*(v.get_position(result.values[v.key]) for v in (x, y)), **DESIGN_MARKER, **POINT_STYLE)
    _label_axis(axes.xaxis, x)
    _label_axis(axes.yaxis, y)
    axes.set(xlim=(0, 1), ylim=(0, 1))
    axes.grid(False)
    legend_above(axes, 4)
    subject = "the target" if len(result.targets) == 1 else "every target"
    return f"{labels.describe_target(target, result.base)}, as contours. The shaded designs meet {subject}."


def _draw_contours(axes: Axes, positions: Floats, values: Floats, suffix: str, color: str, style: str) -> None:
    """Draw contours at round values that divide the map into areas of about equal size."""
    quantiles = np.quantile(values, np.linspace(0.07, 0.93, 6))
    digits = 1 if quantiles[-1] > 8 * quantiles[0] else 2
    if levels := sorted({x for q in quantiles if values.min() < (x := float(f"{q:.{digits}g}")) < values.max()}):
        contours = axes.contour(positions, positions, values, levels, colors=color, linestyles=style, linewidths=0.8)
        axes.clabel(contours, fmt=lambda level: format_compact(level) + suffix, fontsize=8, colors=COLOR_OF["estimate"])


def _plot_ranges(result: Design, axes: Axes) -> str:
    for row, variable in enumerate(result.variables):
        span = len(variable.values) - 1 if variable.is_discrete else 1
        axes.hlines(row, 0, 1, color=COLOR_OF["other"])
        points = [(variable.base, BASE_MARKER)] if _is_in_range(variable) else []
        for value, marker in [*points, (result.values[variable.key], DESIGN_MARKER)]:
            is_listed = marker["label"] in axes.get_legend_handles_labels()[1]
            style: dict[str, Any] = marker | POINT_STYLE | {"label": None if is_listed else marker["label"]}
            axes.plot(variable.get_position(value) / span, row, **style)
    names = [textwrap.fill(labels.describe_key(variable.key), 32) for variable in result.variables]
    axes.set_yticks(range(len(names)), names, fontsize=8)
    axes.set_xticks([0, 1], ["First value", "Last value"])
    axes.set(xlim=(-0.05, 1.05), ylim=(len(names) - 0.5, -0.5))
    axes.grid(False)
    legend_above(axes, 2)
    return "Where each value of the design lies in its range."
