"""The plots of a portfolio study and of its result. Each draws on `axes`, and returns its caption."""

from functools import partial
from itertools import pairwise
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee.arrays import Floats, Ints
from pbee.report import COLOR_OF, Plot, plain_ticks, sample_colormap, series_colors, with_unit
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.curves import Branches
from pbee_plugins.portfolio.damage import Damage
from pbee_plugins.portfolio.event_losses import EventLosses
from pbee_plugins.portfolio.event_statistics import rank_losses
from pbee_plugins.portfolio.exposure import BUILDING_COST_KINDS
from pbee_plugins.portfolio.result import PortfolioResult
from pbee_plugins.portfolio.study import PortfolioModel
from pbee_plugins.vulnerability.views.drawing import draw_fraction_bars, use_percent_axis
from pbee_plugins.vulnerability.views.function_plots import build_mean_plots, build_plot_name, deduplicate_plot_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_POINT_COUNT, _MAX_LABEL_LENGTH, _MAX_FINE_PERIOD_RATIO = 400, 28, 1000
_MAX_DAMAGE_BARS, _MAX_TAG_CURVES, _MAX_BRANCH_CURVES = 10, 6, 100
_MAX_MAP_POINTS, _MAP_GRID_SIZE, _MAX_BAND_COUNT, _LEGEND_TITLE_WIDTH = 2500, 50, 8, 14
# The round numbers in a decade that may bound a map's bands of colour, from the finest to the coarsest.
_BAND_MANTISSAS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


class PortfolioStudyPresenter:
    """Shows a study before it runs: the distribution of its value, and its functions."""

    def summary(self, study: Any) -> str:
        return str(study.describe())

    def plots(self, study: Any) -> dict[str, Plot]:
        model: PortfolioModel = study.calculation.model
        parts, exposure = model.parts, model.parts.exposure
        values = parts.sum_by_asset(parts.value)[parts.is_in_total].sum(axis=0)
        unassessed = np.sum([by_kind[parts.is_in_total] for by_kind in parts.left_out.values()], axis=(0, 1))
        plots: dict[str, Plot] = {
            "map": partial(_draw_map, exposure.coordinates, values, unassessed, None, ""),
            "by_taxonomy": partial(_draw_fractions, values, "value assessed", exposure.taxonomy, "building class"),
        }
        # Described buildings have no functions before the run.
        for index, kind in enumerate(() if model.buildings else parts.kinds):
            plots |= build_mean_plots([parts.functions[i] for i in np.flatnonzero(parts.function_kinds == index)], kind)
        return plots


def get_result_plots(result: PortfolioResult) -> dict[str, Plot]:
    exposure, values, losses = result.exposure, result.total_assessed, result.total_losses
    plots: list[tuple[str, Plot]] = []
    if result.events is not None and len(result.events) > 1:
        plots.append(("exceedance", partial(_draw_exceedance, result, result.events)))
    plots.append(
        ("map", partial(_draw_map, exposure.coordinates, values, result.unassessed, losses, result.loss_label))
    )
    if losses.any():
        draw = partial(
            _draw_fractions, losses, "damaged buildings" if result.counts_damaged else result.loss_label.lower()
        )
        plots.append(("by_taxonomy", partial(draw, exposure.taxonomy, "building class")))
        plots += [(build_plot_name("by", tag), partial(draw, labels, tag)) for tag, labels in exposure.tags.items()]
    if (events := result.events) is not None and len(events.return_periods) > 1:
        plots.append(("year", partial(_draw_year_curves, result, events)))
        plots += [
            (build_plot_name("curves", tag), partial(_draw_tag_curves, result, events, tag))
            for tag in result.tag_curves
        ]
        if events.branches and np.isfinite(events.branches.curves[0].return_period_loss).sum() > 1:
            plots.append(("branches", partial(_draw_branches, result, events, events.branches)))
    for kind, damage in result.damage.items():
        name = "damage" if len(result.damage) == 1 else build_plot_name("damage", kind)
        plots.append((name, partial(_draw_damage, result, kind, damage)))
    return deduplicate_plot_names(plots)


def _draw_damage(result: PortfolioResult, kind: str, damage: Damage, axes: Axes) -> str:
    """Draw the fraction of each large class's buildings in each damage state."""
    taxonomy = result.exposure.taxonomy
    buildings, counts = taxonomy.sum_by_name(damage.buildings), damage.sum_by_label(taxonomy)
    rows = [row for row in np.argsort(-buildings, kind="stable")[:_MAX_DAMAGE_BARS] if buildings[row]]
    colors, start = sample_colormap("YlOrRd", np.linspace(0.2, 0.95, len(damage.states)).tolist()), np.zeros(len(rows))
    for state, color in reversed(list(zip(damage.states, colors, strict=True))):
        percents = 100 * counts[state][rows] / buildings[rows]
        axes.barh(range(len(rows)), percents, 0.65, start, color=color, label=state.replace("_", " "))
        start = start + percents
    axes.set_yticks(range(len(rows)), [_shorten(taxonomy.names[row]) for row in rows])
    axes.set(xlabel=f"Buildings{' each year' * result.is_annual} [%]", ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    axes.grid(axis="y", visible=False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=min(len(damage.states), 4), columnspacing=1)
    return f"The {kind} damage of the {'largest ' * (len(rows) < len(buildings))}building classes."


def _label_period_axes(result: PortfolioResult, axes: Axes) -> None:
    axes.set(xscale="log", xlabel="Return period [years]", ylabel=with_unit("Loss", result.unit), ylim=(0, None))
    plain_ticks(axes.yaxis)
    if np.divide(*axes.get_xlim()[::-1]) < _MAX_FINE_PERIOD_RATIO:
        axes.locator_params(axis="x", subs=(1, 2, 5))


def _draw_year_curves(result: PortfolioResult, events: EventLosses, axes: Axes) -> str:
    series = {"": (events, "estimate"), "insured, ": (result.insured_events, "other")}
    for prefix, (losses, role) in series.items():
        if losses is not None:
            curves, periods, color = losses.get_curves(), losses.return_periods, COLOR_OF[role]
            axes.plot(periods, curves.year_total_loss, "o-", color=color, markersize=4, label=f"{prefix}year's total")
            axes.plot(
                periods, curves.largest_event_loss, "--", color=color, linewidth=1.2, label=f"{prefix}largest event"
            )
    _label_period_axes(result, axes)
    axes.legend()
    return "The loss of a year that is exceeded with a probability of 1 over the return period."


def _draw_tag_curves(result: PortfolioResult, events: EventLosses, tag: str, axes: Axes) -> str:
    by_label = result.tag_curves[tag]
    labels = sorted(by_label, key=lambda label: -by_label[label].year_total_loss[-1])[:_MAX_TAG_CURVES]
    for label, color in zip(labels, series_colors(len(labels)), strict=True):
        # matplotlib hides a label that starts with an underscore.
        name = _shorten(label).lstrip("_") or "(blank)"
        axes.plot(events.return_periods, by_label[label].year_total_loss, "o-", markersize=3, color=color, label=name)
    _label_period_axes(result, axes)
    axes.legend()
    scope = f"the {len(labels)} largest groups" if len(labels) < len(by_label) else "each group"
    return f"The year's total loss of {scope}, by {tag.replace('_', ' ')}. The curves do not add up."


def _draw_branches(result: PortfolioResult, events: EventLosses, branches: Branches, axes: Axes) -> str:
    periods, statistics = events.return_periods, branches.compute_curve_statistics()
    for index, curves in enumerate(branches.curves[:_MAX_BRANCH_CURVES]):
        axes.plot(
            periods,
            curves.return_period_loss,
            color=COLOR_OF["other"],
            linewidth=0.8,
            label=None if index else "a branch",
        )
    low, high = (statistics[name].return_period_loss for name in ("p5", "p95"))
    axes.fill_between(periods, low, high, color=COLOR_OF["estimate"], alpha=0.15, linewidth=0, label="5th to 95th")
    axes.plot(periods, events.get_curves().return_period_loss, color=COLOR_OF["estimate"], label="all branches")
    _label_period_axes(result, axes)
    axes.legend()
    return "The loss in one earthquake on each branch of the logic tree, with the weighted fractiles."


def _draw_fractions(amounts: Floats, quantity: str, labels: Labels, grouping: str, axes: Axes) -> str:
    draw_fraction_bars(axes, labels.names, labels.sum_by_name(amounts), f"Share of the {quantity}")
    return f"The {quantity}, by {grouping.replace('_', ' ')}."


def _draw_exceedance(result: PortfolioResult, events: EventLosses, axes: Axes) -> str:
    """Draw the loss at each return period, or a scenario's distribution."""
    space = np.geomspace if result.is_annual else np.linspace
    ranks = np.unique(space(1, np.count_nonzero(events.weights), _CURVE_POINT_COUNT).round().astype(int)) - 1

    def draw_curve(event_losses: Floats, label: str, color: str, width: float) -> None:
        losses, weights = rank_losses(event_losses, events.weights)
        x, y = (1 / np.cumsum(weights), losses) if result.is_annual else (losses, np.cumsum(weights) - weights / 2)
        axes.plot(x[ranks], y[ranks], label=label, color=color, linewidth=width)

    draw_curve(events.get_drawn(), "total", COLOR_OF["estimate"], 2.2)
    kinds = result.total_kinds if len(result.total_kinds) > 1 else ()
    for kind, color in zip(kinds, series_colors(len(kinds) or 1), strict=False):
        color = COLOR_OF[kind] if kind in BUILDING_COST_KINDS else color
        draw_curve(events.get_drawn(result.kinds.index(kind)), kind.replace("_", " "), color, 1.2)
    if result.insured_events:
        draw_curve(result.insured_events.get_drawn(), "insured", COLOR_OF["other"], 2.2)
    if len(axes.lines) > 1:
        axes.legend()
    label = with_unit("Loss", result.unit)
    if result.is_annual:
        _label_period_axes(result, axes)
        return "The loss in one earthquake that is exceeded once in each return period, on average."
    axes.set(xlabel=label, ylabel="Probability of exceedance", xlim=(0, None), ylim=(0, 1))
    plain_ticks(axes.xaxis)
    use_percent_axis(axes)
    return "The probability that the earthquake costs more than each amount, over its ground-motion fields."


def _draw_map(
    coordinates: Floats, values: Floats, unassessed: Floats, losses: Floats | None, loss_label: str, axes: Axes
) -> str:
    """Each array has a row for each asset. With `losses`, the circles are coloured by loss ratio."""
    points = coordinates.copy()
    if np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1:
        points[:, 0] %= 360  # The assets lie on both sides of the 180th meridian.
    lon_scale = max(0.1, float(np.cos(np.radians(points[:, 1].mean()))))
    groups, is_binned = _group_points(points, lon_scale)
    x, y = (np.bincount(groups, degrees) / np.bincount(groups) for degrees in points.T)
    totals, has_gap = np.bincount(groups, values), np.bincount(groups, unassessed) > 0
    x, y, gap_x, gap_y, has_value = x[totals > 0], y[totals > 0], x[has_gap], y[has_gap], totals > 0
    # Circles of one diameter and colour are one line of markers, and the largest lie at the bottom.
    areas = np.clip(20_000 / len(x), 30, 300) * totals[has_value] / totals.max() + 5
    diameters, bands, colors, handles = (
        np.round(2 * np.sqrt(areas)) / 2,
        np.zeros(len(x), int),
        [COLOR_OF["data"]],
        list[Any](),
    )
    if losses is not None:
        bands, texts = _assign_bands(100 * np.bincount(groups, losses)[has_value] / totals[has_value])
        colors = sample_colormap("YlOrRd", np.linspace(0.05, 0.95, len(texts)).tolist())
        entries = zip(colors[::-1], texts[::-1], strict=True)
        handles = [axes.fill_between([], [], color=color, linewidth=0, label=text) for color, text in entries]
    outline: dict[str, Any] = {"color": COLOR_OF["estimate"], "markeredgewidth": 0.3}
    for diameter, band in sorted(set(zip(diameters.tolist(), bands.tolist(), strict=True)), reverse=True):
        selected = (diameters == diameter) & (bands == band)
        axes.plot(x[selected], y[selected], "o", markersize=diameter, markerfacecolor=colors[band], **outline)
    if has_gap.any():
        handles += axes.plot(gap_x, gap_y, "x", color=COLOR_OF["estimate"], markersize=5, label="left out")
    if handles:
        title = f"{fill(loss_label, _LEGEND_TITLE_WIDTH)}\n[% of value]" if loss_label else None
        axes.legend(handles=handles, title=title, loc="center left", bbox_to_anchor=(1, 0.5), alignment="left")
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    margin = max(*(0.06 * np.ptp(corners, axis=0) * [lon_scale, 1]), 0.005) / np.array([lon_scale, 1])
    axes.plot(*(corners + np.outer([-1, 1], margin)).T, color=COLOR_OF["data"], linestyle="")
    axes.margins(x=0, y=0)
    axes.set_aspect(1 / lon_scale, adjustable="datalim")
    axes.set(xlabel="Longitude", ylabel="Latitude")
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter(lambda lon, _: f"{round((lon + 180) % 360 - 180, 6):.8g}°")
    axes.yaxis.set_major_formatter(lambda lat, _: f"{round(lat, 6):.8g}°")
    caption = f"Each circle is one {'grid cell' if is_binned else 'location'}. Its area shows the value of its assets"
    return f"{caption}." if losses is None else f"{caption}, and its colour their loss ratio."


def _assign_bands(percents: Floats) -> tuple[Ints, list[str]]:
    """Return the index of each value's band between round numbers, and the labels of the bands."""
    high = max(float(percents.max()), 1e-6)
    low = min(max(float(percents.min()), high / 1000), high / 2)
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    candidates = (np.outer(decades, mantissas).ravel() for mantissas in _BAND_MANTISSAS)
    edges = next(inner for x in candidates if len(inner := x[(x > low) & (x <= high)]) < _MAX_BAND_COUNT)
    texts = [f"under {edges[0]:g}", *(f"{a:g} to {b:g}" for a, b in pairwise(edges)), f"{edges[-1]:g} or more"]
    return np.searchsorted(edges, percents, side="right"), texts


def _group_points(points: Floats, lon_scale: float) -> tuple[Ints, bool]:
    """Return each point's group, and whether the groups are cells of a grid instead of distinct locations."""
    locations = points[:, 0] + 1j * points[:, 1]
    if all(len(np.unique(sample)) <= _MAX_MAP_POINTS for sample in (locations[: 2 * _MAX_MAP_POINTS], locations)):
        return np.unique(locations, return_inverse=True)[1], False
    offsets = (points - points.min(axis=0)) * [lon_scale, 1]
    # A few distant assets must not put all the others into one cell.
    span = np.ptp(np.percentile(offsets, [0.5, 99.5], axis=0), axis=0).max() or offsets.max()
    cells = np.floor(offsets / span * _MAP_GRID_SIZE)
    return np.unique(cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1], return_inverse=True)[1], True


def _shorten(name: str) -> str:
    return name if len(name) <= _MAX_LABEL_LENGTH else name[: _MAX_LABEL_LENGTH - 1] + "…"
