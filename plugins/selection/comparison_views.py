"""The summary, tables and report of a building under selected records and under one suite."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import report
from pbee.report import Fold, Grid, Headline, Report, Section, amount, im_amount, series_colors, text_table
from pbee.studies.suite_comparison import SuiteComparison, SuiteRun
from pbee.text import percent, rounded
from pbee_plugins.selection import plots
from pbee_plugins.selection.views import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_YEARS = 50


class ComparisonPresenter:
    def summary(self, result: SuiteComparison) -> str:
        tables = (text_table(*format_rows(result)) for format_rows in (_format_risk, _format_stripes))
        return "\n\n".join([result.name, _describe_change(result), *tables])

    def tables(self, result: SuiteComparison) -> dict[str, Callable[[SuiteComparison], Rows]]:
        return {"risk": _tabulate_risk, "stripes": _tabulate_stripes}

    def plots(self, result: SuiteComparison) -> dict[str, Plot]:
        return {"collapse": partial(_plot_collapse, result), "spectra": partial(_plot_medians, result)}

    def overview(self, result: SuiteComparison) -> Report:
        headlines = [
            Headline(f"Collapse in {_YEARS} years", percent(-math.expm1(-_YEARS * rate)), run.label)
            for run in _list_runs(result)
            if (rate := run.statistics["collapse_rate"]) is not None
        ]
        return Report(
            title=result.name,
            subtitle="Selected records against one suite",
            lead=_describe_change(result),
            headlines=headlines,
            warnings=result.warnings,
            sections=[Section("Risk", [Grid(*_format_risk(result))])],
        )

    def report(self, result: SuiteComparison) -> Report:
        charts = [report.chart_of(plot) for plot in self.plots(result).values()]
        runs, overview = _list_runs(result), self.overview(result)

        def draw_runs(create_plot: Callable[[SuiteRun], Plot]) -> list[Any]:
            drawn = [(run.label, report.chart_of(create_plot(run))) for run in runs]
            return [attrs.evolve(chart, caption=f"With {label}. {chart.caption}") for label, chart in drawn]

        records = draw_runs(lambda run: partial(plots.plot_stripe, run.records, run.records.stripes[-1]))
        records += draw_runs(lambda run: partial(plots.plot_ratios, run.records))
        if result.selected.records.implied_hazard:
            records += draw_runs(lambda run: partial(plots.plot_implied_hazard, run.records))
        sections = [
            Section(
                "Risk", [Grid(*_format_risk(result)), *charts, Fold("Each stripe", [Grid(*_format_stripes(result))])]
            ),
            Section("Records against the hazard", [" ".join(run.records.description for run in runs), *records]),
            *report.reading_sections(result.provenance),
        ]
        return attrs.evolve(overview, sections=sections)


def _list_runs(result: SuiteComparison) -> tuple[SuiteRun, SuiteRun]:
    return result.selected, result.generic


def _describe_change(result: SuiteComparison) -> str:
    selected, generic = (run.statistics for run in _list_runs(result))
    text = "The same building is analysed at the same stripes, with two sets of records."
    for key, label in (("collapse_rate", "rate of collapse"), ("annual_loss", "annual loss")):
        if (first := selected[key]) and (second := generic[key]):
            ratio = f"{second / first:.2f} times that with selected records"
            return f"{text} With {result.generic.label}, the {label} is {ratio}."
    return text


def _format_risk(result: SuiteComparison) -> Rows:
    currency = result.selected.result.model.loss.building.currency
    formats: list[tuple[str, str, Callable[[float], str]]] = [
        (f"collapse median, {result.selected.result.im} [g]", "collapse_median", rounded),
        ("collapse beta", "collapse_beta", partial(rounded, digits=2)),
        ("annual rate of collapse", "collapse_rate", "{:.2e}".format),
        (f"collapse in {_YEARS} years", "collapse_rate", lambda rate: percent(-math.expm1(-_YEARS * rate))),
        (report.with_unit("expected annual loss", currency), "annual_loss", amount),
    ]
    rows: list[list[Any]] = []
    for label, key, format_value in formats:
        first, second = values = [run.statistics[key] for run in _list_runs(result)]
        if first or second:
            texts = [None if value is None else format_value(value) for value in values]
            rows.append([label, *texts, f"{second / first:.2f}" if first and second else None])
    return ["", *(run.label for run in _list_runs(result)), "ratio"], rows


def _count_collapses(run: SuiteRun) -> list[tuple[int, int]]:
    """Return the numbers of collapses and of analyses at each stripe."""
    demands = run.result.model.demands
    table = demands.table if demands else None
    assert table is not None
    masks = [table.intensities == stripe.im for stripe in run.records.stripes]
    return [(int(table.collapsed[mask].sum()), int(mask.sum())) for mask in masks]


def _format_stripes(result: SuiteComparison) -> Rows:
    columns = [f"{result.selected.result.im} [g]", "collapses, selected", "suite", "median error, selected", "suite"]
    return columns, [
        [
            im,
            f"{selected[0]} of {selected[1]}",
            f"{generic[0]} of {generic[1]}",
            percent(selected[2]),
            percent(generic[2]),
        ]
        for im, selected, generic in ((row[0], row[1:4], row[4:]) for row in _tabulate_stripes(result)[1])
    ]


def _tabulate_risk(result: SuiteComparison) -> Rows:
    return ["records", *result.selected.statistics], [
        [run.label, *run.statistics.values()] for run in _list_runs(result)
    ]


def _tabulate_stripes(result: SuiteComparison) -> Rows:
    rows: list[list[Any]] = [[stripe.im] for stripe in result.selected.records.stripes]
    for run in _list_runs(result):
        for row, counts, stripe in zip(rows, _count_collapses(run), run.records.stripes, strict=True):
            row += [*counts, stripe.errors["median"]]
    names = [f"{run}_{name}" for run in ("selected", "generic") for name in ("collapses", "analyses", "median_error")]
    return ["im", *names], rows


def _plot_collapse(result: SuiteComparison, axes: Axes) -> str:
    stripes = np.array([stripe.im for stripe in result.selected.records.stripes])
    levels = np.linspace(0, 1.3 * stripes.max(), 121)[1:]
    for run, color in zip(_list_runs(result), series_colors(2), strict=True):
        collapse_counts, counts = np.transpose(_count_collapses(run))
        axes.plot(
            stripes, collapse_counts / np.maximum(counts, 1), "o", color=color, markersize=4, label=f" {run.label}"
        )
        if collapse := run.result.model.collapse:
            axes.plot(levels, collapse.probability(levels), color=color)
    axes.set(
        xlabel=result.selected.result.im_label, ylabel="Probability of collapse", xlim=(0, None), ylim=(-0.02, 1.02)
    )
    axes.legend(loc="upper left")
    return "The fraction of analyses that collapsed at each stripe, and the fitted fragility."


def _plot_medians(result: SuiteComparison, axes: Axes) -> str:
    records = result.selected.records
    periods, median, _ = plots.list_target_points(records, records.stripes[-1])
    axes.semilogy(periods, median, color=report.COLOR_OF["other"], linewidth=5, label=" target")
    for run, color in zip(_list_runs(result), series_colors(2), strict=True):
        spectra = run.records.stripes[-1].get_spectra(periods)
        axes.plot(periods, np.exp(np.log(spectra).mean(axis=0)), color=color, label=f" {run.label}")
    plots.label_spectra(axes, periods)
    return f"The median spectra at the strongest stripe, {im_amount(records.im, records.stripes[-1].im)}."
