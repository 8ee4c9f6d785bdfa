"""The plots of a building's inputs and result. Each draws on axes, and returns its caption."""

import re
import textwrap
from collections import defaultdict
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee import report
from pbee.hazard import HazardCurve
from pbee.loss import BuildingModel, Loss, Measure
from pbee.names import im_unit
from pbee.report import COLOR_OF, demand_words, series_colors, with_unit
from pbee.risk import Annual
from pbee.studies import BuildingResult
from pbee.text import percent
from pbee_plugins.building.views import consequences, measures, uncertainty
from pbee_plugins.building.views.summary import get_main_cost
from pbee_plugins.demands.views import DemandsPresenter
from pbee_plugins.hazard.views import HazardPresenter, mark_return_period

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_MAX_BAR_COUNT = 9
# Fractions of the total loss: for a component to be named, and for any bar to be drawn.
_MIN_NAMED_FRACTION, _MIN_BAR_FRACTION = 0.005, 0.001


def list_plots(result: BuildingResult) -> dict[str, Plot]:
    plots: dict[str, Plot] = {"loss": partial(_plot_loss, result)}
    if get_main_cost(result)[0].by_cause["repair"] > 0:
        plots |= {"contributors": partial(_plot_contributors, result), "stories": partial(_plot_stories, result)}
    if (annual := result.annual) and annual["cost"].mean:
        plots["exceedance"] = partial(_plot_cost_exceedance, result, annual)
        plots["intensity_shares"] = partial(_plot_intensity_fractions, result, annual)
    plots |= (
        list_input_plots(result.model, result.hazard)
        | list_story_function_plots(result)
        | uncertainty.list_plots(result)
    )
    for measure in result.model.loss.measures[1:]:
        plots |= {name: plot for name, plot in list_measure_plots(result, measure).items() if name not in plots}
    return plots


def list_input_plots(model: BuildingModel | None, hazard: HazardCurve | None) -> dict[str, Plot]:
    plots = {"hazard": HazardPresenter().plots(hazard)["curve"]} if hazard else {}
    demand_plots = DemandsPresenter().plots(model.demands) if model and model.demands else {}
    demand_plots.pop("collapses", None)
    if demand_plots:
        plots["demands"] = next(iter(demand_plots.values()))
    if model and model.can_collapse:
        plots["collapse"] = partial(_plot_collapse, model)
    return plots | demand_plots


def list_measure_plots(result: BuildingResult, measure: Measure) -> dict[str, Plot]:
    plots: dict[str, Plot] = {}
    if len(result.intensities) > 1:
        plots[measure.name] = partial(_plot_measure, result, measure)
    if result.annual and not measure.flag and result.annual[measure.name].mean:
        plots[f"{measure.name}_exceedance"] = partial(consequences.plot_exceedance, result.annual[measure.name])
    return plots


def list_story_function_plots(result: BuildingResult) -> dict[str, Plot]:
    kinds = sorted({function.demand for function in result.story_functions})
    names = {kind: re.sub(r"\W+", "_", demand_words(kind)).lower() for kind in kinds}
    return {f"repair_by_{name}": partial(_plot_story_functions, result, kind) for kind, name in names.items()}


def list_curve_losses(result: BuildingResult) -> list[Loss]:
    """Return the losses up to the largest reported intensity or 98.5% of the annual loss, by increasing intensity."""
    annual, model = result.annual, result.model
    max_im = max(loss.im or 0 for loss in result.intensities)
    if annual and annual["cost"].mean:
        fractions = np.cumsum(annual["cost"].by_band) / annual["cost"].by_band.sum()
        max_im = max(max_im, annual.bands[int(np.searchsorted(fractions, 0.985))].high)
    elif len(result.intensities) == 1:
        max_im *= 2
    if model.loss.is_damageable:
        non_collapsed = annual.list_non_collapse_losses() if annual else []
        losses = [loss.with_collapse(float(model.p_collapse(loss.im or 0))) for loss in non_collapsed]
    else:
        losses = model.assess(np.linspace(max_im / 60, max_im, 60).tolist())
    losses = [loss for loss in (*losses, *result.intensities) if (loss.im or 0) <= max_im]
    return sorted(losses, key=lambda loss: loss.im or 0)


def _plot_loss(result: BuildingResult, axes: Axes) -> str:
    losses = list_curve_losses(result)
    line_style: dict[str, Any] = {"color": COLOR_OF["estimate"], "linewidth": 0.9}
    im, costs = [loss.im or 0 for loss in losses], [loss["cost"] for loss in losses]
    causes = {cause: np.array([cost.by_cause[cause] for cost in costs]) for cause in costs[0].by_cause}
    percentiles, bottom = np.array([cost.distribution.percentile([0.1, 0.9]) for cost in costs]), np.zeros(len(im))
    for cause, means in causes.items():
        fill_style: dict[str, Any] = {"color": COLOR_OF[cause], "label": cause.capitalize(), "linewidth": 0}
        if means.any() and len(im) > 3:
            axes.fill_between(im, bottom, bottom + means, **fill_style)
        elif means.any():
            axes.bar(im, means, max(im) / 12, bottom=bottom, **fill_style)
        bottom = bottom + means
    if len(im) > 3:
        axes.plot(im, percentiles, "--", label=["10% and 90%", "_"], **line_style)
    else:
        axes.vlines(im, *percentiles.T, label="10% to 90%", **line_style)
    axes.set(xlabel=result.im_label, ylabel=with_unit("Loss", costs[0].measure.unit), xlim=(0, None), ylim=(0, None))
    report.plain_ticks(axes.yaxis)
    report.legend_above(axes, 4)
    return "The mean loss at each intensity of shaking, by cause. Four in five losses lie within the thin lines."


def _plot_measure(result: BuildingResult, measure: Measure, axes: Axes) -> str:
    """Plot the reported intensities alone, as a slow model has few realizations at the others."""
    losses, color = sorted(result.intensities, key=lambda loss: loss.im or 0), COLOR_OF["estimate"]
    im, measure_losses = [loss.im or 0 for loss in losses], [loss[measure.name] for loss in losses]
    axes.plot(im, [loss.mean for loss in measure_losses], "o-", color=color, markersize=3, label="Mean", clip_on=False)
    if not measure.flag:
        low, _, high = np.transpose([measures.compute_percentiles(loss) for loss in measure_losses])
        axes.fill_between(im, low, high, color=color, alpha=0.15, linewidth=0, label="10% to 90%")
        axes.legend(loc="upper left")
    axes.set(xlabel=result.im_label, xlim=(0, None), ylim=(0, None))
    axes.set_ylabel(textwrap.fill(measures.format_title(measure), 44))
    report.plain_ticks(axes.yaxis)
    condition = ", given that the building is repaired" if measure.repair_only else ", with demolition and collapse"
    return f"{measures.get_label(measure)} against intensity{condition}."


def _plot_cost_exceedance(result: BuildingResult, annual: Annual, axes: Axes) -> str:
    cost = annual["cost"]
    losses, rates = cost.exceedance
    axes.loglog(losses, np.maximum(rates, 1e-12), color=COLOR_OF["estimate"])
    for years in (100, 475, 2475):
        if loss := cost.return_period_loss.get(years):
            mark_return_period(axes, loss, cost.measure.unit, years, is_left=loss**2 > losses[0] * losses[-1] / 10)
    top = max(float(rates.max(initial=0)), 1e-10)
    axes.set(xlabel=with_unit("Loss", cost.measure.unit), ylabel="Annual rate of exceedance")
    axes.set_ylim(min(1e-5, top / 100), 2 * top)
    drop = " The drop at the right is the loss of the whole building." if cost.demolition + cost.collapse else ""
    return (
        f"How often each loss is exceeded: the larger, the rarer.{drop}{uncertainty.draw_exceedance_band(result, axes)}"
    )


def _plot_intensity_fractions(result: BuildingResult, annual: Annual, axes: Axes) -> str:
    bands = annual.bands
    edges, is_visible = np.array([band.low for band in bands]), np.zeros(len(bands), dtype=bool)
    for label, values, role in (
        ("Annual loss", annual["cost"].by_band, "estimate"),
        ("Collapse", np.array([band.collapse_rate for band in bands]), "collapse"),
    ):
        if values.any():
            fractions = values / values.sum()
            axes.plot([*edges, edges[-1]], [0, *np.cumsum(fractions)], color=COLOR_OF[role], label=label)
            is_visible |= fractions > 0.001
    axes.set(xscale="log", xlabel=result.im_label, ylabel="Fraction from weaker shaking", ylim=(0, 1.02))
    axes.set_xlim(edges[is_visible][0] / 1.3, 1.3 * max(band.high for band in compress(bands, is_visible)))
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.legend(loc="upper left")
    return "The shaking that the annual loss and the collapses come from: most where a curve is steepest."


def _plot_contributors(result: BuildingResult, axes: Axes) -> str:
    cost, title = get_main_cost(result)
    repairs = measures.sum_by_name(cost, measures.get_component_names(result.model.loss))
    total_losses = [(cost.by_cause[cause], cause.capitalize(), cause) for cause in ("demolition", "collapse")]
    bars = [bar for bar in total_losses if bar[0] >= _MIN_BAR_FRACTION * cost.mean]
    named = [name for name, mean in repairs.items() if mean >= _MIN_NAMED_FRACTION * cost.mean]
    del named[_MAX_BAR_COUNT - len(bars) - 1 :]
    named = list(repairs) if len(repairs) == len(named) + 1 else named
    bars += [(repairs[name], name, "repair") for name in named if repairs[name] >= _MIN_BAR_FRACTION * cost.mean]
    bars.sort(key=lambda bar: -bar[0])
    if (rest := sum(repairs.values()) - sum(repairs[name] for name in named)) >= _MIN_BAR_FRACTION * cost.mean:
        bars.append((rest, f"{len(repairs) - len(named)} other repairs", "repair"))
    means, labels, causes = zip(*bars[::-1], strict=True)
    container = axes.barh(range(len(bars)), means, 0.7, color=[COLOR_OF[cause] for cause in causes])
    axes.bar_label(container, [percent(mean / cost.mean) for mean in means], padding=3)
    axes.set_yticks(range(len(bars)), [textwrap.fill(label, 32) for label in labels], fontsize=8.5)
    axes.set(xlim=(0, 1.2 * max(means)), ylim=(min(-0.6, len(bars) - 4.4), len(bars) - 0.4))
    axes.set_xlabel(with_unit(title, cost.measure.unit))
    _format_bar_axes(axes)
    suffix = ", beside the loss of the whole building" if set(causes) != {"repair"} else ""
    return f"The components whose repair costs most, in blue{suffix}. Each bar has its fraction of the total."


def _plot_stories(result: BuildingResult, axes: Axes) -> str:
    (cost, title), stories = get_main_cost(result), result.model.loss.building.stories
    levels = np.arange(1, max(stories, *cost.by_story) + 1)
    groups: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(levels)))
    for location, repair in zip(cost.places, cost.repairs, strict=True):
        groups[location.group][location.story - 1] += repair
    left, extra_colors = np.zeros(len(levels)), iter(series_colors(len(groups)))
    for group, means in sorted(groups.items(), key=lambda pair: -pair[1].sum()):
        if means.any():
            color = COLOR_OF[group] if group in measures.GROUP_LABELS else next(extra_colors)
            axes.barh(levels, means, 0.7, left=left, color=color, label=textwrap.fill(measures.format_group(group), 32))
            left = left + means
    ticks = levels[:: 1 + len(levels) // 13]
    axes.set_yticks(ticks, ["Roof" if level > stories else str(level) for level in ticks])
    axes.set(xlabel=with_unit(f"{title}, in repairs", cost.measure.unit), ylabel="Story")
    axes.set(xlim=(0, 1.05 * left.max()), ylim=(0.4, max(levels[-1], 3) + 0.6))
    _format_bar_axes(axes)
    report.legend_above(axes, 2)
    return "Where the repairs are, story by story, and what kind of component needs them."


def _format_bar_axes(axes: Axes) -> None:
    axes.grid(axis="y", visible=False)
    axes.locator_params(axis="x", nbins=5)
    report.plain_ticks(axes.xaxis)


def _plot_story_functions(result: BuildingResult, kind: str, axes: Axes) -> str:
    building = result.model.loss.building
    functions = [function for function in result.story_functions if function.demand == kind]
    present = sorted({function.story for function in functions})
    top = max((story for story in present if story <= building.stories), default=present[0])
    plotted = sorted({present[0], present[len(present) // 2], top, present[-1]})
    scale, unit = (100, "%") if functions[0].unit == "ratio" else (1, functions[0].unit)
    for story, style in zip(plotted, ("-", "--", ":", "-."), strict=False):
        costs = np.sum([function.costs for function in functions if function.story == story], axis=0)
        label = "Roof" if story > building.stories else f"Story {story}"
        axes.semilogx(scale * functions[0].demands, costs, style, color=COLOR_OF["estimate"], label=label)
    demand = demand_words(kind)
    axes.set(xlabel=with_unit(demand[0].upper() + demand[1:], unit), ylim=(0, None))
    axes.set_ylabel(with_unit("Expected repair cost", building.currency))
    report.plain_ticks(axes.yaxis)
    axes.legend(loc="upper left")
    return f"Story loss functions: what a story's repairs cost at each {demand}. Identical stories have one line."


def _plot_collapse(model: BuildingModel, axes: Axes) -> str:
    name, table = model.loss.im or "Intensity", model.demands.table if model.demands else None
    # A plugin's curve may have no median.
    levels = np.geomspace(1e-3, 1e4, 281)
    above_median = levels[model.p_collapse(levels) >= 0.5]
    high = 2.2 * above_median[0] if len(above_median) else 2
    high = high if table is None else max(high, 1.03 * table.intensities.max())
    im = np.linspace(high / 200, high, 200)
    axes.plot(im, 100 * model.p_collapse(im), color=COLOR_OF["collapse"], label="Collapse")
    axes.set(xlabel=with_unit(name, im_unit(name)), ylabel="Probability of collapse [%]", xlim=(0, high), ylim=(0, 100))
    if table is None:
        return "The probability that the building collapses, against the intensity of shaking."
    groups = [rows for _, rows in table.stripes()]
    if len(groups) > len(table.intensities) / 3:
        groups = np.array_split(np.argsort(table.intensities), min(10, len(table.intensities)))
    fractions = np.array([[table.intensities[rows].mean(), 100 * table.collapsed[rows].mean()] for rows in groups])
    axes.plot(*fractions.T, "o", color=COLOR_OF["data"], markersize=5, label="Analyses", clip_on=False)
    axes.legend(loc="upper left")
    return "The probability that the building collapses, beside the fraction of the structural analyses that did."
