"""The plots of a surface study. Each returns its caption. Figure numbers are Radu and Grigoriu's."""

import math
import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee.arrays import Floats
from pbee.fragility import Fragility
from pbee.loss import Measure
from pbee.report import (
    COLOR_OF,
    Plot,
    choose_round_values,
    legend_above,
    sample_colormap,
    series_colors,
    shades,
    with_unit,
)
from pbee.risk import AnnualLoss
from pbee.surfaces import SurfaceFit
from pbee.surfaces.study import SurfaceResult, SurfaceStudy
from pbee.surfaces.study.result import Surface
from pbee.text import format_compact
from pbee_plugins.surfaces.views import grids, labels
from pbee_plugins.surfaces.views.labels import compute_onsets, format_demand_name, format_event, format_heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISTANCE, _PROBABILITY, _FRACTION = "Hypocentral distance [km]", "Probability", "Share"
_PROBABILITY_LEVELS = (0, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 1)
_COLORMAPS = {_PROBABILITY: "YlOrRd", _FRACTION: "Purples"}
# The ticks in a decade, by the number of decades that an axis must exceed.
_LOG_TICKS = {3: (1,), 1.3: (1, 2, 5), 0.5: (1, 1.5, 2, 3, 5, 7), -np.inf: tuple(range(1, 10))}
_MAX_LINES, _MAX_MARKED_CELLS, _MAX_POINTS, _MAX_VECTOR_POINTS = 6, 900, 4000, 400
_MAX_MARKER_AREA, _SCATTER_LAYER_COUNT = 250, 6
_SCALE_TITLE_WIDTH, _MAX_SCALE_ENTRIES, _MAGNITUDE_INTERVAL_COUNT = 16, 8, 6
_ESTIMATE, _DATA = COLOR_OF["estimate"], COLOR_OF["data"]


def list_plots(result: SurfaceResult) -> dict[str, Plot]:
    """Return the plots of `result` by name. A numeric suffix counts the thresholds, or the measures, from 1."""
    plots: dict[str, Plot] = {}
    if result.annual and (loss := result.annual.loss) and loss.by_cell.any():
        if loss["cost"].exceedance[1].any():
            plots["exceedance"] = partial(_plot_loss_exceedance, loss["cost"])
        plots["loss_shares"] = partial(_plot_contributions, result, loss.by_cell, "loss")
    onsets = [compute_onsets(result.responses.magnitudes, surface.probability) for surface in _assign_colors(result)]
    if len(result.responses.distances) > 1 and np.isfinite(onsets).any():
        plots["likely"] = partial(_plot_onsets, result)
    for number, surface in enumerate(result.surfaces, 1):
        plots[f"surface_{number}"] = partial(
            _plot_probability, result, surface.probability, format_event(result, surface)
        )
    if result.p_collapse.any():
        plots["collapse"] = partial(_plot_probability, result, result.p_collapse, "collapse")
    for measure in grids.list_main_measures(result):
        plots[f"mean_{measure.name}"] = partial(_plot_mean_loss, result, measure)
    if result.comparisons:
        plots["methods"] = partial(_plot_comparisons, result)
    plots["curves"] = partial(_plot_curves, result, empirical=False)
    plots["empirical_curves"] = partial(_plot_curves, result, empirical=True)
    for index in range(len(result.surfaces)):
        plots |= {f"{name}_{index + 1}": plot for name, plot in _list_threshold_plots(result, index).items()}
    return plots | {f"scatter_{i + 1}": partial(_plot_scatter, result, i) for i in range(len(result.diagnostics))}


def _list_threshold_plots(result: SurfaceResult, index: int) -> dict[str, Plot]:
    surface, plots = result.surfaces[index], dict[str, Plot]()
    event = format_event(result, surface)
    if result.annual and (rates := result.annual.exceedances[index].by_cell).any():
        plots["rate_shares"] = partial(_plot_contributions, result, rates, f"rate of {event}")
    for key in (key for key, fit in surface.fits.items() if fit and 1 not in result.responses.shape):
        plots[re.sub(r"\W", "_", key)] = partial(_plot_fit, result, surface, key)
    for number, (label, other) in enumerate(
        zip(labels.list_comparison_labels(result), result.comparisons, strict=True), 1
    ):
        text, probability = f"{event} by {label}, from {other.analyses:,} analyses", other.surfaces[index].probability
        plots[f"comparison_{number}_surface"] = partial(_plot_probability, result, probability, text)
    plots["by_samples"] = partial(_plot_by_samples, result, surface)
    plots["by_mode"] = partial(_plot_by_mode, result, surface)
    return plots


def _set_log_axis(axes: Axes, low: float, high: float) -> None:
    axes.set(xscale="log", xlim=(low, high))
    ticks = next(ticks for decades, ticks in _LOG_TICKS.items() if np.log10(high / low) > decades)
    axes.locator_params(axis="x", subs=ticks)


def _assign_colors(result: SurfaceResult) -> dict[Surface, str]:
    """Return the surfaces that are drawn as lines, each with the colour that it has in every plot."""
    surfaces = labels.select_surfaces(result, _MAX_LINES)
    return dict(zip(surfaces, shades(len(surfaces), "Blues"), strict=True))


def _sort_grid(result: SurfaceResult, values: Floats) -> tuple[Floats, Floats, Floats]:
    grid = result.responses
    rows, columns = np.argsort(grid.magnitudes), np.argsort(grid.distances)
    return grid.magnitudes[rows], grid.distances[columns], values[rows][:, columns]


def _draw_contours(axes: Axes, m: Floats, r: Floats, values: Floats, label: str, colormap: str = "") -> None:
    """Draw filled contours over sorted magnitudes and distances, or a line if there is only one of either."""
    format_value = _format_percent if label in _COLORMAPS else format_compact
    if 1 in values.shape:
        axes.plot(r if len(m) == 1 else m, values.ravel(), "o-", color=_ESTIMATE, markersize=4, clip_on=False)
        axes.set(xlabel=_DISTANCE if len(m) == 1 else "Magnitude", ylabel=label)
        axes.set_ylim(0, 1 if label == _PROBABILITY else None)
        axes.yaxis.set_major_formatter(lambda value, _: format_value(value))
    else:
        # A mean conditional on repair is NaN in a cell where no building is repaired.
        max_value = np.nan_to_num(values).max()
        levels = np.array(_PROBABILITY_LEVELS) if label == _PROBABILITY else choose_round_values(0, max_value or 1, 8)
        # The darkest shades are unused, so that dots and lines stay visible.
        fractions = (levels[:-1] + levels[1:]) / 2 / (1.2 * levels[-1])
        colors = sample_colormap(colormap or _COLORMAPS[label], fractions.tolist())
        axes.contourf(r, m, values, levels, colors=colors)
        bands = [f"{format_value(low)} to {format_value(high)}" for low, high in pairwise(levels)]
        _add_scale(axes, colors, bands, label)
        axes.set(xlabel=_DISTANCE, ylabel="Magnitude")
        axes.locator_params(axis="y", nbins=_MAGNITUDE_INTERVAL_COUNT)
        _set_log_axis(axes, r[0], r[-1])
        axes.grid(False)


def _format_percent(fraction: float, _position: float = 0) -> str:
    return f"{100 * fraction:.3g}%"


def _add_scale(axes: Axes, colors: Sequence[str], texts: Sequence[str], title: str) -> None:
    """Add a legend of increasing values to the right of `axes`. A colorbar takes several times as long to draw."""
    entries = zip(colors[::-1], texts[::-1], strict=True)
    patches = [axes.fill_between([], [], color=color, linewidth=0, label=text) for color, text in entries]
    spacing = {"labelspacing": 0, "handleheight": 2, "handlelength": 1.4, "borderaxespad": 0.3, "alignment": "left"}
    axes.legend(
        handles=patches,
        title=fill(title, _SCALE_TITLE_WIDTH),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        **spacing,
    )


def _plot_cells(axes: Axes, result: SurfaceResult, values: Floats, label: str, caption: str, colormap: str = "") -> str:
    """Plot `values[magnitude, distance]`, with a dot at each cell (fig. 9 and 10)."""
    m, r, values = _sort_grid(result, values)
    _draw_contours(axes, m, r, values, label, colormap)
    if 1 in values.shape or values.size > _MAX_MARKED_CELLS:
        return caption
    axes.plot(*map(np.ravel, np.meshgrid(r, m)), ".", color=_ESTIMATE, markersize=1.5, clip_on=False)
    return f"{caption} Dots mark the earthquakes that were simulated."


def _plot_probability(result: SurfaceResult, probability: Floats, event: str, axes: Axes) -> str:
    return _plot_cells(axes, result, probability, _PROBABILITY, f"The probability of {event}.")


def _plot_contributions(result: SurfaceResult, amounts: Floats, name: str, axes: Axes) -> str:
    caption = f"The darker, the more of the annual {name} comes from earthquakes near that magnitude and distance."
    return _plot_cells(axes, result, amounts / amounts.sum(), _FRACTION, caption)


def _plot_mean_loss(result: SurfaceResult, measure: Measure, axes: Axes) -> str:
    title, values = labels.format_loss_title(measure), grids.get_mean_losses(result, measure)
    caption = f"{title}: the mean in one earthquake{'' if measure.repair_only else ', with demolition and collapse'}."
    if measure.flag:
        return _plot_cells(axes, result, values, _PROBABILITY, caption)
    return _plot_cells(axes, result, values, title, caption, "Greens" if measure.name == "cost" else "Greys")


def _plot_onsets(result: SurfaceResult, axes: Axes) -> str:
    for surface, color in _assign_colors(result).items():
        m, r, probability = _sort_grid(result, surface.probability)
        if np.isfinite(onsets := compute_onsets(m, probability)).any():
            onsets, label = np.where(np.isfinite(onsets), onsets, np.nan), result.format_demand(surface.threshold)
            axes.plot(r, onsets, "o-", color=color, markersize=4, clip_on=False, label=label)
    axes.set(xlabel=_DISTANCE, ylabel="Magnitude", ylim=(m[0], m[-1]))
    axes.locator_params(axis="y", nbins=_MAGNITUDE_INTERVAL_COUNT)
    _set_log_axis(axes, r[0], r[-1])
    legend_above(axes, _MAX_LINES, format_heading(format_demand_name(result)))
    return "An earthquake above a line is more likely than not to exceed that threshold."


def _draw_form(axes: Axes, fit: Any, magnitudes: Iterable[float], distances: Iterable[float]) -> None:
    (m_low, *_, m_high), (r_low, *_, r_high) = magnitudes, distances
    m, r = np.linspace(m_low, m_high, 60), np.geomspace(r_low, r_high, 60)
    _draw_contours(axes, m, r, fit.probability(m[:, None], r), _PROBABILITY)


def plot_form(fit: Any, axes: Axes) -> str:
    """Plot a fitted form over its grid, or else over the plausible magnitudes and distances where it changes."""
    if isinstance(fit, SurfaceFit):
        scores = np.array([-2.5, 2.5])
        m, r = np.exp(fit.mu_1 + scores * fit.sigma_1), np.exp(fit.mu_2 + scores * fit.sigma_2)
        _draw_form(axes, fit, np.clip(m, [4, 7.5], [7, 9]), np.clip(r, [1, 100], [50, 500]))
    else:
        _draw_form(axes, fit, (fit.min_magnitude, fit.max_magnitude), (fit.min_distance, fit.max_distance))
    return "The fitted probability of exceeding the threshold."


def _plot_fit(result: SurfaceResult, surface: Surface, key: str, axes: Axes) -> str:
    """Plot a fitted form under the contours of the surface (fig. 10c)."""
    m, r, probability = _sort_grid(result, surface.probability)
    _draw_form(axes, surface.fits[key], m, r)
    if levels := [level for level in (0.05, 0.5, 0.95) if probability.min() < level < probability.max()]:
        lines = axes.contour(r, m, probability, levels, colors=_ESTIMATE, linewidths=0.9, linestyles="--")
        axes.clabel(lines, fontsize=9, fmt=_format_percent, colors=_ESTIMATE)
    return (
        f"The {surface.forms[key].title} for {format_event(result, surface)}. Where it fits, its bands follow the "
        "dashed contours of the surface itself."
    )


def plot_grid(study: SurfaceStudy, axes: Axes) -> str:
    sources = {"Annual rates": study.rates, "Disaggregation's weights": study.weights}
    for (label, source), color in zip(sources.items(), series_colors(2), strict=True):
        if source:
            m, r, weights = source.scenarios.magnitudes, source.scenarios.distances, source.scenarios.weights
            axes.scatter(r, m, _MAX_MARKER_AREA * weights / weights.max(), color=color, alpha=0.5, lw=0, label=label)
    x, y = np.meshgrid(study.grid.distances, study.grid.magnitudes)
    axes.plot(x.ravel(), y.ravel(), "+", color=_ESTIMATE, label="Simulated")
    axes.set(xlabel=_DISTANCE, ylabel="Magnitude")
    _set_log_axis(axes, x.min() / 1.1, x.max() * 1.1)
    legend_above(axes)
    caption = "Crosses mark the earthquakes that are simulated."
    if any(sources.values()):
        caption += " Circles are the site's earthquakes, with areas in proportion to their rates or weights."
    return caption


def _plot_loss_exceedance(cost: AnnualLoss, axes: Axes) -> str:
    losses, rates = (values[cost.exceedance[1] > 0] for values in cost.exceedance)
    axes.set(
        xlabel=labels.format_loss_title(cost.measure), ylabel="Annual rate of exceedance", xscale="log", yscale="log"
    )
    axes.set_ylim(rates.min() / 2, rates.max() * 2)
    axes.plot(losses, rates, color=_ESTIMATE)
    return "How often each cost is exceeded: a rate of 0.01 is once in 100 years."


def _plot_comparisons(result: SurfaceResult, axes: Axes) -> str:
    reference, *others = (np.ravel([s.probability for s in run.surfaces]) for run in labels.list_runs(result))
    axes.axhline(0, color=COLOR_OF["other"], linewidth=1)
    method, rasterized = labels.format_method(result.method), len(reference) > _MAX_VECTOR_POINTS
    for label, color, other in zip(
        labels.list_comparison_labels(result), series_colors(len(others)), others, strict=True
    ):
        differences = 100 * (other - reference)
        axes.plot(reference, differences, "o", label=format_heading(label), color=color, ms=4, rasterized=rasterized)
    axes.set(xlabel=f"Probability by {method}", ylabel="Difference [percentage points]")
    axes.xaxis.set_major_formatter(_format_percent)
    legend_above(axes, 2)
    return f"Each dot is one earthquake and threshold. The nearer it lies to 0, the better it agrees with {method}."


def _set_intensity_axes(axes: Axes, result: SurfaceResult, surfaces: Iterable[Surface]) -> None:
    """Limit the axes to the simulated intensities at which the curves of `surfaces` rise."""
    intensities = np.concatenate([cell.intensities for cell in result.responses.cells])
    low, high = intensities.min(), intensities.max()
    if fits := [fit for surface in surfaces for fit in surface.curves.fits.values() if fit]:
        start = max(low, min(fit.median * np.exp(-5 * fit.beta) for fit in fits))
        end = min(high, max(fit.median * np.exp(5 * fit.beta) for fit in fits))
        if start < end:
            low, high = start, end
    axes.set(xlabel=labels.format_im_axis(result), ylabel=_PROBABILITY, ylim=(-0.02, 1.02))
    axes.yaxis.set_major_formatter(_format_percent)
    _set_log_axis(axes, low * 0.99, high * 1.01)


def _draw_curve(axes: Axes, fit: Fragility | None, color: str, **style: Any) -> None:
    if fit:
        intensities = np.geomspace(*axes.get_xlim(), 150)
        axes.plot(intensities, fit.probability(intensities), color=color, **style)


def _plot_by_samples(result: SurfaceResult, surface: Surface, axes: Axes) -> str:
    """Plot fig. 11."""
    _set_intensity_axes(axes, result, [surface])
    samples = [cell.intensities[: max(1, _MAX_POINTS // surface.probability.size)] for cell in result.responses.cells]
    probabilities = np.repeat(surface.probability.ravel(), [len(sample) for sample in samples])
    axes.plot(np.concatenate(samples), probabilities, ".", color=_DATA, markersize=2.5, rasterized=True)
    _draw_curve(axes, surface.curves.by_samples, _ESTIMATE)
    return f"By samples, for {format_event(result, surface)}: each motion at its cell's probability."


def _plot_by_mode(result: SurfaceResult, surface: Surface, axes: Axes) -> str:
    """Plot fig. 12."""
    _set_intensity_axes(axes, result, [surface])
    modes, rasterized = surface.curves.modes.ravel(), surface.probability.size > _MAX_VECTOR_POINTS
    axes.plot(modes, surface.probability.ravel(), "o", color=_DATA, markersize=4, rasterized=rasterized)
    _draw_curve(axes, surface.curves.by_mode, _ESTIMATE)
    return f"By the mode, for {format_event(result, surface)}: each cell at its most likely intensity."


def _plot_curves(result: SurfaceResult, axes: Axes, *, empirical: bool) -> str:
    """Plot fig. 13a, or 13b if `empirical`."""
    _set_intensity_axes(axes, result, colors := _assign_colors(result))
    for surface, color in colors.items():
        curves, label = surface.curves, result.format_demand(surface.threshold)
        if empirical:
            axes.plot(*curves.bins[:2], "o", color=color, markersize=3)
        else:
            _draw_curve(axes, curves.by_mode, color, linestyle=":")
        _draw_curve(axes, curves.empirical if empirical else curves.by_samples, color, label=label)
    if axes.get_legend_handles_labels()[0]:
        legend_above(axes, _MAX_LINES, format_heading(format_demand_name(result)))
    if empirical:
        return "The empirical curves: the fraction of analyses in each bin of intensity that exceed the threshold."
    return "The curves that the surfaces give: by samples (solid) and by the mode (dotted)."


def _plot_scatter(result: SurfaceResult, index: int, axes: Axes) -> str:
    """Plot the demand against the measure at `index`, coloured by magnitude (after fig. 5 and 8)."""
    cells, unit, demand, points = result.responses.cells, result.plan.demand.unit, format_demand_name(result), []
    for cell in cells:
        demands, intensities = cell.select_regression_rows()
        rows = np.column_stack([intensities[:, index], demands, np.full(len(demands), cell.magnitude)])
        points.append(rows[: max(1, _MAX_POINTS // 2 // len(cells))])
    # Shuffled and drawn in layers, so that no magnitude hides the others.
    x, y, magnitudes = np.random.default_rng(0).permutation(np.concatenate(points)).T
    if unit == "ratio":
        y, unit = 100 * y, "%"
    axes.set(xlabel=labels.format_im_axis(result, index), ylabel=with_unit(format_heading(demand), unit))
    axes.set(xscale="log", yscale="log")
    values = np.unique(magnitudes)
    colors = sample_colormap("YlOrRd", np.linspace(0.3, 1, len(values)).tolist())
    for layer in np.array_split(np.arange(len(x)), _SCATTER_LAYER_COUNT):
        for value, color in zip(values, colors, strict=True):
            indices = layer[magnitudes[layer] == value]
            axes.plot(x[indices], y[indices], "o", color=color, markersize=2, markeredgewidth=0, rasterized=True)
    entries = slice(None, None, math.ceil(len(values) / _MAX_SCALE_ENTRIES) or 1)
    _add_scale(axes, colors[entries], [f"{value:g}" for value in values[entries]], "Magnitude")
    name = labels.format_im(result.plan.measures[index].name)
    return f"The {demand} against {name}. Where the colours form layers, magnitude still matters."
