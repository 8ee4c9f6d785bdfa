"""The presenter of a fit for each group of rows."""

import re
from functools import partial
from pathlib import PurePath
from textwrap import fill
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import report
from pbee.fitting import GroupedFitResult
from pbee.fitting.groups import merge_state_names
from pbee.fitting.states import DEFAULT_STATE_NAME
from pbee.io import csv_text
from pbee.report import Bullets, Grid, Headline, Report, Section, text_table
from pbee.text import format_count, listed, number
from pbee_plugins.estimators.views import fit as fit_views
from pbee_plugins.estimators.views.labels import format_demand_label, format_demand_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PLOTTED_GROUPS, MAX_COMPARED_GROUPS = 24, 10


class GroupsPresenter:
    """The summary, report, plots and tables of a `GroupedFitResult`."""

    def summary(self, result: GroupedFitResult) -> str:
        first, grid = result.first, _build_overview_grid(result)
        lines = [fill(_format_lead(result), 100), "", f"{first.estimator.name}: {first.estimator.summary}"]
        lines += [f"Data: {first.table.source}", "", grid.caption, text_table(grid.columns, grid.rows)]
        if first.states[0].annual:
            rates = _build_rate_grid(result)
            lines += ["", rates.caption, text_table(rates.columns, rates.rows)]
        return report.with_assumptions("\n".join(lines), result.provenance)

    def overview(self, result: GroupedFitResult) -> Report:
        first = result.first
        headlines = [Headline("Groups fitted", f"{len(result.groups):,}", f"by {', '.join(result.by)}")]
        compared, medians = _compare_medians(result)
        for label, name in zip(("Weakest", "Strongest"), _find_extremes(medians), strict=False):
            value = format_demand_value(medians[name], first.fits[0].unit)
            headlines.append(Headline(label, name, f"a median of {value} for {compared}"))
        if result.unfitted:
            headlines.append(Headline("Not fitted", f"{len(result.unfitted):,}", listed(result.unfitted)))
        grids = [_build_overview_grid(result), *([_build_rate_grid(result)] if first.states[0].annual else [])]
        return Report(
            title=first.notes.name or "Fragilities by group",
            subtitle=f"{first.estimator.summary} ({PurePath(first.table.source).name})",
            lead=_format_lead(result),
            headlines=headlines,
            warnings=result.warnings,
            sections=[Section("", grids)],
        )

    def report(self, result: GroupedFitResult) -> Report:
        overview = self.overview(result)
        charts = [report.chart_of(plot) for plot in _list_comparisons(result).values()]
        sections = [Section("All groups", [*overview.sections[0].blocks, *charts])]
        for index, (name, group) in enumerate(result.groups.items()):
            blocks: list[Any] = [fit_views.build_estimate_grid(group)]
            if index < MAX_PLOTTED_GROUPS:
                blocks.append(
                    report.chart_of(partial(fit_views.draw_fragility, group, scale=_list_state_names(result)))
                )
            sections.append(Section(name, [*blocks, Bullets(fit_views.list_checks(group))], len(result.groups) > 6))
        documentation = Grid(["Item", "Record"], fit_views.list_documentation(result.first, with_data=False))
        sections += [Section("Data and method", [documentation], True), *report.reading_sections(result.provenance)]
        return attrs.evolve(overview, sections=sections)

    def plots(self, result: GroupedFitResult) -> dict[str, Any]:
        by_group = {name: partial(fit_views.draw_fragility, group) for name, group in result.groups.items()}
        return _list_comparisons(result) | by_group

    def plot_files(self, result: GroupedFitResult) -> dict[str, bytes]:
        files: dict[str, bytes] = {}
        for name, plot in _list_comparisons(result).items():
            with report.figure(6.24, 4.2) as figure:
                plot(figure.subplots())
            files |= {f"{re.sub(r'\W', '_', name)}.{form}": report.picture(figure, form) for form in ("svg", "png")}
        return files

    def table_files(self, result: GroupedFitResult) -> dict[str, str]:
        tables: dict[str, tuple[list[str], list[list[Any]]]] = {}
        for name, group in result.groups.items():
            long_tables = {"states": fit_views.tabulate_estimates(group), "data": fit_views.tabulate_evidence(group)}
            for key, (columns, rows) in (long_tables | {"curves": fit_views.tabulate_long_curves(group)}).items():
                tables.setdefault(key, (["group", *columns], []))[1].extend([name, *row] for row in rows)
        return {f"{key}.csv": csv_text(columns, rows) for key, (columns, rows) in tables.items() if rows}


def _list_state_names(result: GroupedFitResult) -> list[str]:
    return merge_state_names([state.name for state in group.states] for group in result.groups.values())


def _find_compared_state(result: GroupedFitResult) -> str:
    """Return the worst of the states that the most groups have."""
    names = [state.name for group in result.groups.values() for state in group.states]
    return max(reversed(_list_state_names(result)), key=names.count)


def _compare_medians(result: GroupedFitResult) -> tuple[str, dict[str, float]]:
    """Return the name of the compared state, and each group's median of it."""
    compared = _find_compared_state(result)
    medians = {name: s.fit.median for name, group in result.groups.items() for s in group.states if s.name == compared}
    return compared or DEFAULT_STATE_NAME, medians


def _find_extremes(medians: dict[str, float]) -> list[str]:
    return list(dict.fromkeys(extreme(medians, key=medians.__getitem__) for extreme in (min, max)))


def _format_lead(result: GroupedFitResult) -> str:
    (compared, medians), unit = _compare_medians(result), result.first.fits[0].unit
    ends = _find_extremes(medians)
    values = " to ".join(f"{format_demand_value(medians[name], unit)} for {name}" for name in ends)
    lead = f"{format_count(len(result.groups), 'group')} fitted, by {' and '.join(result.by)}. "
    lead += f"The median of {compared} {'runs from' if len(ends) > 1 else 'is'} {values}."
    return lead + (f" Not fitted: {listed(result.unfitted, 8)}." if result.unfitted else "")


def _build_overview_grid(result: GroupedFitResult) -> Grid:
    names, rows = _list_state_names(result), []
    for name, group in result.groups.items():
        medians = {state.name: number(state.fit.median) for state in group.states}
        betas = dict.fromkeys(number(extreme(fit.beta for fit in group.fits)) for extreme in (min, max))
        count = group.fits[0].evidence.specimens if group.fits[0].evidence else ""
        rows.append([name, count, *(medians.get(state, "") for state in names), " to ".join(betas)])
    caption = (
        f"The median of each damage state: {format_demand_label(result.first.quantity, result.first.fits[0].unit)}."
    )
    return Grid(["Group", "Observed", *(name or "Median" for name in names), "Beta"], rows, caption)


def _build_rate_grid(result: GroupedFitResult) -> Grid:
    names, rows = _list_state_names(result), []
    for name, group in result.groups.items():
        rates = {state.name: number(state.annual["collapse_rate"]) for state in group.states}
        rows.append([name, *(rates.get(state, "") for state in names)])
    return Grid(["Group", *(name or "Rate" for name in names)], rows, "The annual rate of reaching each state.")


def _list_comparisons(result: GroupedFitResult) -> dict[str, Any]:
    plots = {"fragility": partial(_draw_comparison, result, False)}
    return plots | ({"vulnerability": partial(_draw_comparison, result, True)} if result.first.cost_ratios else {})


def _draw_comparison(result: GroupedFitResult, shows_loss: bool, axes: Axes) -> str:
    """Draw each group's mean loss ratio, or its probability of one state."""
    from pbee_plugins.estimators.views.plots import compute_demand_grid

    groups, compared = dict(list(result.groups.items())[:MAX_COMPARED_GROUPS]), _find_compared_state(result)
    x = compute_demand_grid([fit for group in groups.values() for fit in group.fits])
    for (name, group), color in zip(
        groups.items(), report.series_colors(len(groups), skip=len(_list_state_names(result))), strict=True
    ):
        names = [state.name for state in group.states]
        if shows_loss or compared in names:
            y = group.loss_ratio(x) if shows_loss else group.probability(x, names.index(compared) + 1)
            axes.plot(x, np.asarray(y), color=color, label=name)
    label = "Mean loss ratio" if shows_loss else f"Probability of {compared or DEFAULT_STATE_NAME}"
    axes.set(xscale="log" if x[0] else "linear", xlim=(x[0], x[-1]), ylabel=label)
    axes.set(xlabel=format_demand_label(result.first.quantity, result.first.fits[0].unit), ylim=(-0.03, None))
    axes.legend(loc="best")
    scope = "each group" if len(groups) == len(result.groups) else f"the first {len(groups)} groups"
    return f"{label}, for {scope}."
