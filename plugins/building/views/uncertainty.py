"""The uncertainty of a building's annual results: its intervals in text, its tables, plots and report section."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.report import COLOR_OF, Bullets, Fold, Grid, Section, amount, chart_of, legend_above, with_unit
from pbee.studies import BuildingResult
from pbee.text import format_count, percent
from pbee.uncertainty import Figure, Interval, Uncertainty
from pbee.uncertainty.figures import COLLAPSE_RATE
from pbee.uncertainty.result import ANNUAL_LOSS
from pbee_plugins.building.views import measures
from pbee_plugins.building.views.measures import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_SOURCE_LABELS = {"hazard": "Hazard", "records": "Records", "fragility": "Fragilities", "design": "Variants"}
_MAIN_RETURN_PERIODS = (475, 2475)
_MAX_PLOTTED_SOURCES = 10


def format_range(low: float, high: float, unit: str = "") -> str:
    """Format the ends of an interval, with a third figure where two would not tell them apart well."""
    digits = 3 if abs(high - low) < 0.3 * max(abs(low), abs(high)) else 2
    low, high = (float(f"{value:.{digits}g}") for value in (low, high))
    return amount(high, unit) if low == high else f"{amount(low)} to {amount(high, unit)}"


def format_percentages(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([percent(low), percent(high)]))


def format_interval(
    result: BuildingResult,
    measure: str = "cost",
    return_period: float | None = None,
    format_ends: Callable[[float, float], str] | None = None,
) -> str:
    """Return "90%: A to B" for a measure's annual or return-period loss, or "" if that has no uncertainty.

    The measure "collapse_rate", like any flag, is given as a probability in 50 years.
    """
    if not (result.annual and (uncertainty := result.uncertainty)):
        return ""
    is_rate = measure == COLLAPSE_RATE.kind
    interval = uncertainty.collapse_rate if is_rate else uncertainty.get_interval(measure, return_period)
    if not _is_uncertain(interval):
        return ""
    if format_ends:
        return f"90%: {format_ends(interval.p5, interval.p95)}"
    if is_rate or result.annual[measure].measure.flag:
        return f"90%: {format_percentages(-math.expm1(-50 * interval.p5), -math.expm1(-50 * interval.p95))}"
    return f"90%: {format_range(interval.p5, interval.p95)}"


def format_lifetime_interval(result: BuildingResult, names: Sequence[str] = ("cost",)) -> str:
    """Return "90%: A to B" for the discounted sum of the measures `names`, or ""."""
    if not (result.lifetime and (uncertainty := result.uncertainty)):
        return ""
    interval = uncertainty.sum_annual_losses(names).scale(result.lifetime.life.annuity())
    return f"90%: {format_range(interval.p5, interval.p95)}" if _is_uncertain(interval) else ""


def prefix_interval(interval: str, note: str) -> str:
    """Return the note of a headline, led by its `interval` if it has one."""
    return "; ".join(filter(None, [interval, note]))


def _is_uncertain(interval: Interval) -> bool:
    return interval.p95 - interval.p5 > 1e-6 * abs(interval.p95)


def _name_sources(uncertainty: Uncertainty) -> str:
    """Name the sources without any key of the study."""
    names = {"hazard": "the hazard", "records": f"the {uncertainty.record_count or 'finite'} records"}
    names["fragility"] = "the components' fragilities"
    phrases = [names[source] for source in uncertainty.sources if source in names]
    if count := len(uncertainty.sources) - len(phrases):
        phrases.append(format_count(count, "uncertain input"))
    return measures.join_words(phrases)


def describe_interval(result: BuildingResult) -> Iterator[str]:
    """Yield the sentence that follows the expected annual loss in a report's lead."""
    if (uncertainty := result.uncertainty) and _is_uncertain(interval := uncertainty.annual_loss):
        ends = format_range(interval.p5, interval.p95, result.model.loss.building.currency)
        yield (
            f"The annual loss has a 90% interval of {ends}, from {_name_sources(uncertainty)}; that leaves out "
            f"{measures.join_words(uncertainty.omissions)}."
        )


def _describe_records(uncertainty: Uncertainty) -> Iterator[str]:
    if ANNUAL_LOSS not in uncertainty.records_to_halve or not _is_uncertain(uncertainty.annual_loss):
        return
    if count := uncertainty.records_to_halve[ANNUAL_LOSS]:
        yield f"About {count:,} records in place of {uncertainty.record_count:,} would halve the interval"
    else:
        yield "More records alone would not halve the interval"


def _rank_sources(uncertainty: Uncertainty) -> list[str]:
    """Return the sources, those with the largest total index of the annual loss first."""
    indices = uncertainty.sobol.get(ANNUAL_LOSS, {})
    return sorted(uncertainty.sources, key=lambda source: -indices[source].total if indices else 0)


def list_summary_lines(result: BuildingResult) -> Iterator[tuple[str, str]]:
    """Yield the labelled lines that say what the intervals of a terminal's summary mean."""
    if not (result.annual and (uncertainty := result.uncertainty)):
        return
    yield "90% intervals from", "; ".join(f"{source}: {text}" for source, text in uncertainty.sources.items())
    yield "  leave out", measures.join_words(uncertainty.omissions)
    if (indices := uncertainty.sobol.get(ANNUAL_LOSS)) and _is_uncertain(uncertainty.annual_loss):
        parts = (f"{s} {indices[s].first:.0%} ({indices[s].total:.0%})" for s in _rank_sources(uncertainty))
        yield "  variance by source", f"{', '.join(parts)}; alone, and (with interactions)"
    for sentence in _describe_records(uncertainty):
        yield "  to improve", sentence[0].lower() + sentence[1:]
    if (cost := result.annual["cost"]).mean_error and _is_uncertain(uncertainty.annual_loss):
        yield "  sampling error", f"{measures.format_error(cost)} in the annual loss, from the simulation"


def _get_estimate(result: BuildingResult, figure: Figure) -> float:
    assert result.annual
    if not figure.measure:
        return result.annual.collapse_rate if figure == COLLAPSE_RATE else result.annual.demolition_rate
    loss = result.annual[figure.measure]
    return float(loss.distribution.exceeded_with(1 / figure.argument)) if figure.argument else loss.mean


def _label_figure(result: BuildingResult, figure: Figure) -> str:
    assert result.annual
    if not figure.measure:
        return "Collapse [annual rate]" if figure == COLLAPSE_RATE else "Demolition [annual rate]"
    measure, years = result.annual[figure.measure].measure, f"{figure.argument:,.12g}"
    if figure.measure == "cost":
        return with_unit(f"{years}-year loss" if figure.argument else "Expected annual loss", measure.unit)
    title = measures.format_title(measure, annual=True)
    return title if measure.flag else f"{title}, {f'once in {years} years' if figure.argument else 'a year'}"


def list_tables(result: BuildingResult) -> dict[str, Callable[[BuildingResult], Rows]]:
    """Return the function that builds each table of the uncertainty, by the table's name."""
    if not (uncertainty := result.uncertainty):
        return {}
    return {"uncertainty": _tabulate_intervals} | ({"sobol": _tabulate_sobol} if uncertainty.sobol else {})


def _identify_figure(figure: Figure) -> list[Any]:
    return [figure.kind, figure.measure or None, figure.argument or None]


def _tabulate_intervals(result: BuildingResult) -> Rows:
    uncertainty = result.uncertainty
    assert uncertainty
    rows = [
        [*_identify_figure(figure), _get_estimate(result, figure), *attrs.astuple(uncertainty.intervals[figure])]
        for figure in uncertainty.list_reported_figures()
    ]
    return ["figure", "measure", "return_period", "estimate", *attrs.fields_dict(Interval)], rows


def _tabulate_sobol(result: BuildingResult) -> Rows:
    uncertainty = result.uncertainty
    assert uncertainty
    rows = [
        [*_identify_figure(figure), source, *index]
        for figure in uncertainty.list_reported_figures()
        for source, index in uncertainty.sobol[figure].items()
    ]
    return ["figure", "measure", "return_period", "source", "first", "total"], rows


def draw_exceedance_band(result: BuildingResult, axes: Axes) -> str:
    """Draw the 90% interval of the cost's exceedance curve, and return a sentence for its caption."""
    if not (result.uncertainty and (intervals := result.uncertainty.exceedance)):
        return ""
    low, high = np.maximum([(interval.p5, interval.p95) for interval in intervals.values()], 1e-12).T
    bottom, top = axes.get_ylim()
    axes.fill_between(list(intervals), low, high, color=COLOR_OF["estimate"], alpha=0.18, linewidth=0)
    axes.set_ylim(bottom, max(top, 1.2 * high.max()))
    return " The band is the 90% interval of each rate."


def list_plots(result: BuildingResult) -> dict[str, Plot]:
    uncertainty = result.uncertainty
    if not (uncertainty and uncertainty.sobol and _is_uncertain(uncertainty.annual_loss)):
        return {}
    return {"sobol": partial(_plot_sobol, uncertainty)}


def _plot_sobol(uncertainty: Uncertainty, axes: Axes) -> str:
    sources = _rank_sources(uncertainty)[:_MAX_PLOTTED_SOURCES][::-1]
    first, total = np.array([uncertainty.sobol[ANNUAL_LOSS][source] for source in sources]).T
    positions = np.arange(len(sources))
    axes.barh(positions, first, 0.6, color=COLOR_OF["estimate"], label="Alone")
    bars = axes.barh(positions, total - first, 0.6, left=first, color=COLOR_OF["other"], label="With other sources")
    axes.bar_label(bars, [f"{value:.0%}" for value in total], padding=3)
    axes.set_yticks(positions, [_SOURCE_LABELS.get(source, source) for source in sources], fontsize=8.5)
    axes.set(xlabel="Fraction of the variance of the annual loss", xlim=(0, 1.15 * total.max() or 1))
    axes.set_ylim(min(-0.6, len(sources) - 4.4), len(sources) - 0.4)
    axes.xaxis.set_major_formatter("{x:.0%}")
    axes.grid(axis="y", visible=False)
    legend_above(axes, 2)
    return (
        "Sobol indices: what to improve. Knowing a source exactly would remove at least its dark bar of the variance."
    )


def build_section(result: BuildingResult) -> Section:
    return Section(
        "How well it is known", list(_build_blocks(result, result.uncertainty)) if result.uncertainty else []
    )


def _build_blocks(result: BuildingResult, uncertainty: Uncertainty) -> Iterator[Any]:
    assert result.annual
    advice = "".join(f" {sentence}." for sentence in _describe_records(uncertainty))
    yield (
        f"The 90% intervals come from {_name_sources(uncertainty)}. They leave out "
        f"{measures.join_words(uncertainty.omissions)}.{advice}"
    )
    figures = [
        f for f in uncertainty.list_reported_figures() if uncertainty.intervals[f].p95 or _get_estimate(result, f)
    ]
    figures = [
        figure for figure in figures if figure.measure == "cost" or figure.argument in (0, *_MAIN_RETURN_PERIODS)
    ]
    main = [f for f in figures if f.measure == "cost" and f.argument in (0, *_MAIN_RETURN_PERIODS)]
    main += [figure for figure in figures if not figure.measure]
    if main:
        yield _build_interval_grid(
            result, uncertainty, main, "The main results, with the percentiles of their uncertainty."
        )
    yield from map(chart_of, list_plots(result).values())
    if others := [figure for figure in figures if figure not in main]:
        yield Fold("The intervals of the other results", [_build_interval_grid(result, uncertainty, others, "")])
    details = list(uncertainty.assumptions)
    if not uncertainty.is_enumerated:
        details.append(f"The statistics are those of {len(uncertainty.weights):,} samples.")
    if (cost := result.annual["cost"]).mean_error:
        details.append(
            f"The sampling error of the annual loss, {measures.format_error(cost)}, is no part of the interval."
        )
    yield Fold(
        "The sources and the method", [_build_source_grid(uncertainty), *([Bullets(details)] if details else [])]
    )


def _build_interval_grid(
    result: BuildingResult, uncertainty: Uncertainty, figures: Sequence[Figure], caption: str
) -> Grid:
    rows = []
    for figure in figures:
        interval = uncertainty.intervals[figure]
        rows.append(
            [_label_figure(result, figure), _get_estimate(result, figure), interval.p5, interval.p50, interval.p95]
        )
    return Grid(["Result", "Estimate", "5%", "Median", "95%"], rows, caption)


def _build_source_grid(uncertainty: Uncertainty) -> Grid:
    labels = {ANNUAL_LOSS: "Annual loss", COLLAPSE_RATE: "Collapse rate"}
    figures = [figure for figure in labels if uncertainty.sobol and _is_uncertain(uncertainty.intervals[figure])]
    rows = [
        [_SOURCE_LABELS.get(source, source), uncertainty.sources[source]]
        + [f"{value:.0%}" for figure in figures for value in uncertainty.sobol[figure][source]]
        for source in _rank_sources(uncertainty)
    ]
    columns = [f"{labels[figure]}, {kind}" for figure in figures for kind in ("first", "total")]
    caption = "Sobol indices: the fraction of the variance from each source alone, and with its interactions."
    return Grid(["Source", "Uncertainty", *columns], rows, caption if figures else "")
