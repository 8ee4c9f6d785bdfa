"""Plots of fitted fragilities, with their data and confidence bands."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee.arrays import Floats
from pbee.damage import Capacity
from pbee.fitting import Evidence, Fit
from pbee.fitting.states import DEFAULT_STATE_NAME, Crossing, FittedState
from pbee.report import COLOR_OF, series_colors
from pbee.text import percent
from pbee_plugins.estimators.views.labels import format_demand_label, format_demand_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINT_COUNT = 241
MAX_MARKER_COUNT = 500
MAX_UNBINNED_LEVELS, MIN_SPECIMENS_TO_BIN, MAX_BIN_COUNT = 40, 16, 15
MAX_INLINE_NAME_LENGTH = 24
_STYLES: dict[str, dict[str, Any]] = {
    "steps": {"linewidth": 0.9},
    "censored": {"linestyle": "", "marker": ">", "markersize": 5},
    "outcome": {"linestyle": "", "marker": "|", "markersize": 7},
    "fraction": {"linestyle": "", "marker": "o", "markerfacecolor": "white"},
    "mark": {"linestyle": "", "marker": "D", "markersize": 4},
    "crossing": {"linestyle": "", "marker": "x"},
}


def compute_demand_grid(fits: Sequence[Fit]) -> Floats:
    """Return demands that span the data and the curves. They start at 0 unless the axis has to be logarithmic."""
    data = np.concatenate([fit.evidence.x if fit.evidence else [fit.median] for fit in fits])
    ends = [fit.median * np.exp(np.array([-2.2, 2.2]) * min(fit.beta or 0.3, 3)) for fit in fits]
    low, high = min(data.min(), np.min(ends)), 1.04 * max(data.max(), np.max(ends))
    is_wide = high > 15 * min(fit.median for fit in fits)
    return np.geomspace(low, high, POINT_COUNT) if is_wide else np.linspace(0, high, POINT_COUNT)


def draw_states(
    axes: Axes,
    states: Sequence[FittedState],
    demand: str,
    crossings: Sequence[Crossing] = (),
    *,
    scale: Sequence[str] = (),
) -> str:
    """Draw `states`, in order of increasing severity, and return the caption. No curve lies below a later one.

    `scale` lists the states of all the groups in a report. Each state then has its colour and label in every chart.
    """
    fits = [state.fit for state in states]
    x, has_several, unit = compute_demand_grid(fits), len(fits) > 1, fits[0].unit
    probabilities = np.maximum.accumulate([fit.probability(x) for fit in fits[::-1]])[::-1]
    colors = series_colors(len(fits)) if has_several else [COLOR_OF["estimate"]]
    if len(scale) > 1:
        colors = [series_colors(len(scale))[scale.index(state.name)] for state in states]
    curves, marker_styles, bands = list[Any](), dict[str, str](), dict[str, Any]()
    for state, fit, probability, color in zip(states, fits, probabilities, colors, strict=True):
        label = f"median {format_demand_value(fit.median, unit)}, beta {fit.beta:.2g}"
        if scale:
            label = state.name or DEFAULT_STATE_NAME
        elif has_several:
            label = state.name + (":\n" if len(state.name) > MAX_INLINE_NAME_LENGTH else ": ") + label
        curves += axes.plot(x, probability, color=color, label=label)
        if spread := state.spread:
            low, high = spread.bounds(spread.curves.probability(x))
            axes.fill_between(x, low, high, color=color, alpha=0.13, linewidth=0)
            label = f"{percent(spread.confidence)} confidence"
            bands[label] = axes.fill_between([], [], color=COLOR_OF["other"], alpha=0.5, linewidth=0, label=label)
        data_color = color if has_several else COLOR_OF["data"]
        if fit.evidence:
            draw_data = _draw_capacities if fit.evidence.onsets.any() else _draw_counts
            marker_styles |= draw_data(axes, fit.evidence.pool_rows(), data_color)
        for label, points in fit.marks.items():
            axes.plot(*np.transpose(points), color=data_color, **_STYLES["mark"])
            marker_styles[label] = "mark"
    for crossing in crossings:
        if crossing.at and x[0] < crossing.at < x[-1] and not crossing.is_negligible:
            axes.plot(crossing.at, crossing.probability or 0, color=COLOR_OF["data"], **_STYLES["crossing"])
            marker_styles[f"crossing at {format_demand_value(crossing.at, unit)}"] = "crossing"
    axes.set(xscale="log" if x[0] else "linear", xlim=(x[0], x[-1]), ylim=(-0.03, 1.03))
    event = "reaching the state" if has_several else "failure"
    axes.set(xlabel=format_demand_label(demand, unit), ylabel=f"Probability of {event}")
    # One neutral legend entry represents the markers of every state.
    gray = COLOR_OF["data"]
    markers = [axes.plot([], [], color=gray, label=label, **_STYLES[key])[0] for label, key in marker_styles.items()]
    handles = [*curves, *bands.values(), *markers]
    axes.legend(handles=handles, loc="best" if has_several else "lower right", borderaxespad=1.2)
    caption = f"{'Each' if has_several else 'The'} curve is the probability of {event}"
    if bands:
        caption += "; the shading is its confidence band"
    return caption + ("; a good fit follows the observations." if any(fit.evidence for fit in fits) else ".")


def _draw_counts(axes: Axes, levels: Evidence, color: str) -> dict[str, str]:
    """Draw the fractions that failed, and return the style of each legend entry."""
    label, styles, level_count = "fraction failed", {}, len(levels.x)
    if level_count > MAX_UNBINNED_LEVELS or (np.median(levels.n) < 3 and levels.specimens < 4 * level_count):
        subset = slice(None, None, math.ceil(level_count / MAX_MARKER_COUNT))
        for height, counts in enumerate((levels.survivals, levels.failures)):
            x = levels.x[subset][counts[subset] > 0]
            axes.plot(x, np.full(len(x), height), color=color, **_STYLES["outcome"])
        styles["each outcome"] = "outcome"
        if levels.specimens < MIN_SPECIMENS_TO_BIN:
            return styles
        bin_count = min(MAX_BIN_COUNT, math.isqrt(levels.specimens))
        levels = levels.pool_rows(((np.cumsum(levels.n) - levels.n) * bin_count // levels.n.sum()).astype(int))
        label = "fraction failed, binned"
    sizes = 10 + 30 * np.sqrt(levels.n / levels.n.max())
    axes.scatter(levels.x, levels.failures / levels.n, sizes, "white", edgecolors=color, zorder=3)
    return styles | {label: "fraction"}


def _draw_capacities(axes: Axes, levels: Evidence, color: str) -> dict[str, str]:
    """Draw the Kaplan-Meier estimate, and return the style of each legend entry."""
    at_risk = np.cumsum(levels.n[::-1])[::-1]
    cdf = 1 - np.cumprod(1 - (levels.onsets + levels.failures) / at_risk)
    subset = np.unique(np.linspace(0, len(cdf) - 1, MAX_MARKER_COUNT).round().astype(int))
    x, y = levels.x[subset], cdf[subset]
    axes.step(np.append(x[0], x), np.append(0, y), where="post", color=color, **_STYLES["steps"])
    if not (is_censored := levels.survivals[subset] > 0).any():
        return {"observed": "steps"}
    axes.plot(x[is_censored], y[is_censored], color=color, **_STYLES["censored"])
    return {"observed": "steps", "survived": "censored"}


def compute_axis_limit(capacity: Capacity) -> float:
    """Return the demand at which the axis of `capacity` ends."""
    return 1.15 * min(capacity.find_quantile(0.98), 8 * capacity.find_quantile(0.5))


def draw_capacity(capacity: Capacity, axes: Axes) -> str:
    x = np.linspace(0, compute_axis_limit(capacity), 400)
    label = f"median {capacity.find_quantile(0.5):.3g}, {capacity.type}"
    axes.plot(x, capacity.probability(x), color=COLOR_OF["estimate"], label=label)
    axes.set(xlim=(0, x[-1]), ylim=(-0.03, 1.03), xlabel="Demand", ylabel="Probability of reaching the state")
    axes.legend(loc="lower right")
    return "The probability of reaching the damage state at each demand."
