"""The presenters of a fit and of a fragility function. The report has the items of Porter et al. 2006, section 1.2."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from pathlib import PurePath
from textwrap import fill
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import report
from pbee.damage import Capacity
from pbee.fitting import Curve, Evidence, Fit, FitResult
from pbee.fitting.states import DEFAULT_STATE_NAME, FittedState
from pbee.fragility import Fragility
from pbee.io import csv_text
from pbee.report import Bullets, Fold, Grid, Headline, Report, Section, rounded, text_table, with_unit
from pbee.text import number, percent
from pbee_plugins.estimators.views.labels import format_demand_label, format_demand_name, format_demand_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LISTED_LEVELS, MAX_LISTED_ROWS = 60, 15
LOSS_LABEL = "mean loss ratio"

type Rows = tuple[list[str], list[list[Any]]]
"""A table's headings and rows."""
type AnyFragility = Capacity | Fragility | Curve | Fit | FittedState


class FragilityPresenter:
    """Plots one fragility function, of any form."""

    summary = staticmethod(repr)

    def plots(self, subject: AnyFragility) -> dict[str, Any]:
        has_many_curves = isinstance(subject, Curve) and np.ndim(subject.location)
        return {} if has_many_curves else {"fragility": partial(draw_fragility, subject)}


def draw_fragility(subject: AnyFragility | FitResult, axes: Axes, scale: Sequence[str] = ()) -> str:
    from pbee_plugins.estimators.views.plots import draw_capacity, draw_states

    if isinstance(subject, Capacity):
        return draw_capacity(subject, axes)
    if isinstance(subject, FitResult):
        crossings = subject.crossings if subject.repair == "maximum" else ()
        return draw_states(axes, subject.states, subject.quantity, crossings, scale=scale)
    if isinstance(subject, Fragility | Curve):
        subject = Fit.of(subject) if isinstance(subject, Curve) else Fit(subject.median, subject.beta)
    state = FittedState("", subject, None, None, {}, ()) if isinstance(subject, Fit) else subject
    return draw_states(axes, [state], state.fit.evidence.name if state.fit.evidence else "intensity or demand")


class FitPresenter:
    """The summary, report, plot and tables of a `FitResult`."""

    def summary(self, result: FitResult) -> str:
        lines = [fill(_format_lead(result), 100), "", f"{result.estimator.name}: {result.estimator.summary}"]
        if result.column and result.table.columns:
            # Columns of damage states are fitted under a name that the file does not have.
            is_in_file = result.column not in ("edp", "im") or result.table.find(result.column) is not None
            lines.append(f"Data: {f'the column {result.column} of ' if is_in_file else ''}{result.table.source}")
        if result.is_joint:
            grid = build_estimate_grid(result)
            lines += ["", text_table(grid.columns, grid.rows), *filter(None, [grid.caption]), "", *list_checks(result)]
        for state in () if result.is_joint else result.states:
            rows = [[label, value, _format_interval(state, key)] for key, label, value in _list_estimates(state)]
            intervals = state.intervals
            heading = f"{percent(intervals['confidence'])} interval ({intervals['method']})" if intervals else ""
            table = text_table(["", "estimate", heading], rows)
            lines += ["", *filter(None, [state.name]), table, *_list_state_checks(state)]
        if comparisons := [*_describe_competing(result), *_describe_crossings(result)]:
            lines += ["", *comparisons]
        return report.with_assumptions("\n".join(lines), result.provenance)

    def overview(self, result: FitResult) -> Report:
        has_several = len(result.states) > 1
        data = f" ({PurePath(result.table.source).name})" if result.table.columns else ""
        return Report(
            title=result.notes.name or "Fragility record",
            subtitle=result.estimator.summary + data,
            lead=_format_lead(result),
            headlines=_build_range_headlines(result) if has_several else _build_headlines(result.states[0]),
            warnings=result.warnings,
            sections=[Section("", [build_estimate_grid(result)])] if has_several else [],
        )

    def report(self, result: FitResult) -> Report:
        charts = [report.chart_of(plot) for plot in self.plots(result).values()]
        has_several, methods = len(result.states) > 1, _describe_interval_methods(result)
        checks = [*list_checks(result), *_describe_competing(result)]
        if methods and not has_several:
            checks.append(f"The ranges are {methods}.")
        crossings = [Fold("Where the curves cross", [Bullets(_describe_crossings(result))])] if result.crossings else []
        sections = [
            Section("The fragility", [build_estimate_grid(result), *charts] if has_several else charts),
            Section("Checks", [Bullets(checks), *crossings]),
            Section("Data and method", [Grid(["Item", "Record"], list_documentation(result))], folded=True),
        ]
        if steps := _join_by_state(result, lambda state: state.fit.steps):
            sections.append(Section("Calculation", [Bullets(steps)], folded=True))
        sections += report.reading_sections(result.provenance)
        return attrs.evolve(self.overview(result), sections=sections, one_page=True)

    def plots(self, result: FitResult) -> dict[str, Any]:
        loss_plot = {"vulnerability": partial(_draw_vulnerability, result)} if result.cost_ratios and result.im else {}
        return {"fragility": partial(draw_fragility, result), **loss_plot}

    def plot_files(self, result: FitResult) -> dict[str, bytes]:
        with report.figure(6.24, 4.2) as figure:
            draw_fragility(result, figure.subplots())
        return {f"fragility.{extension}": report.picture(figure, extension) for extension in ("svg", "png")}

    def table_files(self, result: FitResult) -> dict[str, str]:
        from pbee_plugins.estimators.views.plots import compute_demand_grid

        x = compute_demand_grid(result.fits)
        curves = {_format_demand_heading(result): x}
        for position, state in enumerate(result.states, 1):
            name = state.name or "probability"
            curves[name] = result.probability(x, position)
            if spread := state.spread:
                curves[f"{name} low"], curves[f"{name} high"] = spread.bounds(spread.curves.probability(x))
        if result.cost_ratios:
            curves[LOSS_LABEL] = result.loss_ratio(x)
        files = {"curve.csv": csv_text(list(curves), np.column_stack(list(curves.values())).tolist())}
        columns, rows = tabulate_evidence(result)
        return files | ({"data.csv": csv_text(columns, rows)} if rows else {})


def _format_demand_heading(result: FitResult) -> str:
    return with_unit(result.column or "demand", result.fits[0].unit)


def tabulate_evidence(result: FitResult) -> Rows:
    rows = []
    for state in result.states:
        if evidence := state.fit.evidence:
            counts = np.column_stack([evidence.onsets, evidence.failures, evidence.survivals]).astype(int).tolist()
            rows += [[state.name or DEFAULT_STATE_NAME, float(evidence.x[i]), *row] for i, row in enumerate(counts)]
    return ["state", _format_demand_heading(result), "failed at", "failed by", "stood at"], rows


def tabulate_estimates(result: FitResult) -> Rows:
    """Return a row for each state, with the limits of each estimate."""
    labels, rows = [label for _, label, _ in _list_estimates(result.states[0])], []
    for state in result.states:
        triples = (
            [value, *(state.intervals[key] if state.intervals else [None] * 2)]
            for key, _, value in _list_estimates(state)
        )
        rows.append([state.name or DEFAULT_STATE_NAME, *chain.from_iterable(triples)])
    return ["state", *(f"{prefix}{label}" for label in labels for prefix in ("", "low ", "high "))], rows


def tabulate_long_curves(result: FitResult) -> Rows:
    """Return a row for each curve and demand."""
    from pbee_plugins.estimators.views.plots import compute_demand_grid

    x = compute_demand_grid(result.fits)[::4]
    curves = {state.name or DEFAULT_STATE_NAME: result.probability(x, i) for i, state in enumerate(result.states, 1)}
    curves |= {LOSS_LABEL: result.loss_ratio(x)} if result.cost_ratios else {}
    rows = [[name, *pair] for name, values in curves.items() for pair in np.column_stack([x, values]).tolist()]
    return ["curve", _format_demand_heading(result), "value"], rows


def _draw_vulnerability(result: FitResult, axes: Axes) -> str:
    from pbee_plugins.estimators.views.plots import compute_demand_grid

    x = compute_demand_grid(result.fits)
    axes.plot(x, result.loss_ratio(x), color=report.COLOR_OF["estimate"])
    axes.set(xscale="log" if x[0] else "linear", xlim=(x[0], x[-1]), ylim=(0, None), ylabel=LOSS_LABEL.capitalize())
    axes.set(xlabel=format_demand_label(result.quantity, result.fits[0].unit))
    return f"The mean loss ratio, where the states cost {', '.join(map(percent, result.cost_ratios))} of the value."


def _format_lead(result: FitResult) -> str:
    first, last, unit = result.states[0], result.states[-1], result.fits[0].unit
    demand, medians = (
        format_demand_name(result.quantity),
        [format_demand_value(fit.median, unit) for fit in result.fits],
    )
    condition = f"when {'the ' if demand.islower() else ''}{demand} reaches {medians[0]}"
    if len(medians) > 1:
        lead = f"Of the {len(medians)} damage states, {first.name} has a probability of 50% {condition}"
        lead += f", and {last.name} at {medians[-1]}"
    else:
        lead = f"Failure has a probability of 50% {condition}"
    lead += "." if unit else f", in the unit of the {'data' if result.table.columns else 'input'}."
    if probability := last.annual.get("probability_in_50_years"):
        lead += f" At this site, {last.name or 'failure'} has a probability of {percent(probability)} in 50 years."
    return lead


def _build_headlines(state: FittedState) -> list[Headline]:
    fit = state.fit

    def format_note(key: str, unit: str | None = None) -> str:
        if not state.intervals:
            return ""
        return f"{percent(state.intervals['confidence'])} confidence: {_format_interval(state, key, unit)}"

    headlines = [
        Headline("Median capacity", format_demand_value(fit.median, fit.unit), format_note("median", fit.unit)),
        Headline("Dispersion, beta", number(fit.beta), format_note("beta")),
    ]
    if rate := state.annual.get("collapse_rate"):
        note = "; ".join(filter(None, [f"once in {rounded(1 / rate)} years", format_note("collapse_rate")]))
        headlines.append(Headline("Annual rate", number(rate), note))
    basis = f"from {fit.evidence.specimens:,} observations" if fit.evidence else ""
    return [*headlines, Headline("Quality by ATC-58", fit.quality, basis)]


def _build_range_headlines(result: FitResult) -> list[Headline]:
    headlines = [
        Headline(f"{label} state, median", format_demand_value(state.fit.median, state.fit.unit), state.name)
        for label, state in (("Mildest", result.states[0]), ("Worst", result.states[-1]))
    ]
    return [*headlines, Headline("Quality by ATC-58", result.quality, "the lowest among the states")]


def _list_estimates(state: FittedState) -> list[tuple[str, str, float]]:
    """Return the key, label and value of each estimated quantity."""
    rate = [("collapse_rate", "annual rate", state.annual["collapse_rate"])] if state.annual else []
    return [("median", with_unit("median", state.fit.unit), state.fit.median), ("beta", "beta", state.fit.beta), *rate]


def _format_interval(state: FittedState, key: str, unit: str | None = None) -> str:
    if not state.intervals:
        return ""
    low, high = state.intervals[key]
    return (
        f"{format_demand_value(low, unit)} to no limit"
        if high is None
        else f"{number(low)} to {format_demand_value(high, unit)}"
    )


def _describe_interval_methods(result: FitResult) -> str:
    intervals = (state.intervals for state in result.states if state.intervals)
    return "; ".join(sorted({f"{percent(i['confidence'])} confidence intervals, by {i['method']}" for i in intervals}))


def build_estimate_grid(result: FitResult) -> Grid:
    rows, methods = [], _describe_interval_methods(result)
    for state in result.states:
        cells = [
            f"{number(value)} ({_format_interval(state, key)})" if state.intervals else number(value)
            for key, _, value in _list_estimates(state)
        ]
        rows.append([state.name or "Failure", *cells, state.fit.quality])
    labels = [label[0].upper() + label[1:] for _, label, _ in _list_estimates(result.states[0])]
    return Grid(["Damage state", *labels, "Quality"], rows, methods and f"In brackets: {methods}.")


def list_checks(result: FitResult) -> list[str]:
    return _join_by_state(result, _list_state_checks)


def _list_state_checks(state: FittedState) -> list[str]:
    fit, details = state.fit, state.fit.details
    lines = [f"Quality: {fit.quality} ({fit.quality_reason})."]
    if fit.curve is not None:
        parameters = ", ".join(f"{key} {number(value)}" for key, value in fit.to_dict().get("parameters", {}).items())
        lines.append(
            f"Curve: {fit.distribution}{f' with {parameters}' if parameters else ''}; as a lognormal, median "
            f"{format_demand_value(fit.lognormal().median, fit.unit)} and beta {number(fit.beta)}."
        )
    if test := details.get("lilliefors"):
        lines.append(
            f"Lilliefors test at {percent(test['significance'])}: {'passed' if test['passed'] else 'failed'}, "
            f"D = {test['statistic']:.3f} against {test['critical']:.3f}."
        )
    if test := details.get("goodness_of_fit"):
        lines.append(
            f"Test of fit in {test['bins']} bins: chi-square {number(test['statistic'])} with "
            f"{test['degrees_of_freedom']} degrees of freedom, p = {test['p_value']:.2g}. Observed and expected "
            f"fractions differ by up to {test['largest_difference']:.2f}."
        )
    if dispersion := details.get("im_dispersion"):
        lines.append(
            f"The shaking's error, {number(dispersion)}, is taken out of beta, which would otherwise be "
            f"{number(details['apparent_beta'])}."
        )
    if conversion := details.get("conversion"):
        lines.append(
            f"The conversion adds a dispersion of {number(conversion['added_beta'])} in quadrature, to "
            f"{number(conversion['rescaled_beta'])}."
        )
    if details.get("outliers"):
        lines.append(
            f"Outliers removed: {', '.join(format_demand_value(value, fit.unit, 6) for value in details['outliers'])}."
        )
    if low := details.get("low_tail"):
        outcome = "used" if low["used"] else "preferred, but not used" if low["preferred"] else "not preferred"
        parameters = f"median {format_demand_value(low['median'], fit.unit)}, beta {number(low['beta'])}"
        lines.append(f"Fit below the median: {parameters}; {outcome}.")
    if levels := state.annual.get("deaggregation"):
        lines.append(
            f"Probability in 50 years: {percent(state.annual['probability_in_50_years'])}. 80% of the rate comes "
            f"from intensities of {number(levels['p10'])} to {format_demand_value(levels['p90'], fit.unit)}."
        )
    return lines


def _describe_competing(result: FitResult) -> list[str]:
    totals = ", ".join(f"{row['demand']} {row['total_beta']:.3g}" for row in result.competing)
    return [f"Demand: {result.column}, which has the least total dispersion ({totals})."] if totals else []


def _describe_crossings(result: FitResult) -> list[str]:
    return [f"As fitted, {crossing}." for crossing in result.crossings]


def _join_by_state(result: FitResult, list_lines: Callable[[FittedState], Sequence[str]]) -> list[str]:
    if len(result.states) == 1:
        return list(list_lines(result.states[0]))
    by_state = {state.name: list_lines(state) for state in result.states}
    lines = list_lines(result.states[0]) if result.is_joint else []
    common = [line for line in lines if all(line in others for others in by_state.values())]
    distinct = {name: " ".join(line for line in lines if line not in common) for name, lines in by_state.items()}
    return [*common, *(f"{name}: {text}" for name, text in distinct.items() if text)]


def list_documentation(result: FitResult, with_data: bool = True) -> list[list[str]]:
    notes, estimator, table, fit = result.notes, result.estimator, result.table, result.fits[0]
    items = {
        "Reference": notes.source,
        "Specimens": notes.specimens,
        "Excitation": notes.excitation,
        "Damage evidence": notes.damage_evidence,
        "Damage states": "; ".join(notes.state_definitions),
        "Excitation to demand": notes.demand_derivation,
        "Taxonomic group": notes.group,
        "Counted in": notes.counted_in,
    }
    rows = [[item, text] for item, text in items.items() if text]
    if missing := ", ".join(item for item, text in items.items() if not text):
        rows.append(["Not stated", f"{missing.capitalize()}. ATC-58 asks for these; each has a flag."])
    options = ", ".join(f"{key} = {value}" for key, value in result.options.items())
    method = ". ".join(filter(None, [f"{estimator.name}: {estimator.summary}", estimator.citation, options]))
    demand = format_demand_label(result.quantity, fit.unit)
    if fit.evidence:
        demand += ": the value at which damage occurred" if fit.evidence.onsets.any() else ": the peak on each specimen"
    rows += [["Method", method], ["Demand", demand]]
    for state in result.states if with_data else ():
        if evidence := state.fit.evidence:
            listing = _format_evidence(evidence, MAX_LISTED_LEVELS // len(result.states))
            rows.append([f"Observed {state.name}".strip(), listing])
    if with_data and table.columns and not fit.evidence:
        cells = zip(*(table.text(i)[:MAX_LISTED_ROWS] for i in range(len(table.columns))), strict=True)
        listing = "; ".join(map(", ".join, cells)) + (" ..." if len(table) > MAX_LISTED_ROWS else "")
        rows.append(["Observed", f"{len(table)} rows of {', '.join(table.columns)}: {listing}"])
    return rows


def _format_evidence(evidence: Evidence, max_levels: int) -> str:
    levels = evidence.pool_rows()
    text = f"{round((levels.onsets + levels.failures).sum()):,} of {evidence.specimens:,} failed"
    if len(levels.x) > max_levels:
        return f"{text}, at {levels.x[0]:.4g} to {levels.x[-1]:.4g}. All are listed in data.csv."
    if not levels.onsets.any():
        stripes = zip(levels.failures, levels.n, levels.x, strict=True)
        return f"{text}. {', '.join(f'{failures:.0f}/{total:.0f} at {x:.4g}' for failures, total, x in stripes)}."
    for label, counts in (("Failed at", levels.onsets), ("Failed by", levels.failures), ("Survived", levels.survivals)):
        pairs = zip(levels.x, counts, strict=True)
        if values := [f"{x:.4g} ×{count:.0f}" if count > 1 else f"{x:.4g}" for x, count in pairs if count]:
            text += f". {label} {', '.join(values)}"
    return text + "."
