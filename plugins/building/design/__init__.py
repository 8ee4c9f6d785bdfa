"""The presenter of a design: its values, how it meets its targets, and whether it pays."""

import itertools
import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import attrs

from pbee import report
from pbee.report import Bullets, Grid, Headline, Report, Section, amount, rounded, text_table, with_unit
from pbee.studies.design import Design
from pbee.studies.design.result import DESIGN_NAME
from pbee.studies.design.variables import format_setting
from pbee.text import format_count
from pbee_plugins.building.comparison.tables import describe_benefit, describe_outcome
from pbee_plugins.building.comparison.uncertainty import describe_probability
from pbee_plugins.building.design import labels
from pbee_plugins.building.views import measures, summary
from pbee_plugins.building.views.measures import Rows

if TYPE_CHECKING:
    from pbee.report import Plot

LINE_WIDTH, MAX_HEADLINE_KEYS, MAX_CHARTS = 79, 3, 4


class DesignPresenter:
    """Names keys and targets by their paths in a terminal and in files, and by plain labels in a report."""

    def summary(self, result: Design) -> str:
        tables = [text_table(*format_table(result, use_keys=True)) for format_table in (_format_keys, _format_targets)]
        text = "\n".join(textwrap.fill(line, LINE_WIDTH, break_on_hyphens=False) for line in _list_conclusions(result))
        return "\n\n".join([result.name, *tables, text, f"To run it, add: {_format_flags(result)}"])

    def overview(self, result: Design) -> Report:
        return Report(
            title="Design to a target" if len(result.targets) == 1 else "Design to targets",
            subtitle=result.name,
            lead=" ".join([_describe_values(result), *_list_conclusions(result)]),
            headlines=list(_build_headlines(result)),
            front=[
                Grid(*_format_keys(result), "What the design changes."),
                Grid(*_format_targets(result), "How it meets the targets."),
            ],
            warnings=result.warnings,
        )

    def report(self, result: Design) -> Report:
        plots, overview = self.plots(result), self.overview(result)
        selected = [plot for name, plot in plots.items() if name != "ranges" or not result.map][:MAX_CHARTS]
        sections = [
            Section("The map of performance" if result.map else "The ranges", list(map(report.chart_of, selected))),
            Section("Before and after", [_tabulate_headlines(result)]),
            Section("How it was found", [Bullets(list(_list_method(result)))], folded=True),
            *report.reading_sections(result.result.provenance),
        ]
        return attrs.evolve(overview, sections=sections)

    def tables(self, result: Design) -> dict[str, Callable[[Design], Rows]]:
        return {"design": _tabulate_values, "targets": _tabulate_targets} | (
            {"map": _tabulate_map} if result.map else {}
        )

    def plots(self, result: Design) -> dict[str, Plot]:
        from pbee_plugins.building.design.plots import list_plots

        return list_plots(result)


def _format_flags(result: Design) -> str:
    settings = (f"{key}={format_setting(value)}" for key, value in result.values.items())
    return " ".join(f'--set "{setting}"' if " " in setting else f"--set {setting}" for setting in settings)


def _format_keys(result: Design, use_keys: bool = False) -> Rows:
    rows = []
    for variable in result.variables:
        value, choices = result.values[variable.key], list(map(labels.format_key_value, variable.values))
        row: list[Any] = [variable.key if use_keys else labels.describe_key(variable.key)]
        row += [", ".join(choices) if variable.is_discrete else " to ".join(choices)]
        row += [labels.format_key_value(variable.base), labels.format_key_value(value)]
        rows.append(row if result.cost is None else [*row, variable.compute_cost(value) + 0.0])
    cost_column = [] if result.cost is None else [with_unit("Cost", result.currency)]
    return ["Key" if use_keys else "Property", "Range", "Before", "Design", *cost_column], rows


def _format_targets(result: Design, use_keys: bool = False) -> Rows:
    rows = [
        [
            item.target.path if use_keys else labels.describe_target(item.target, result.base),
            labels.format_limit(item.target),
            *(labels.format_result_value(item.target, value) for value in (item.before, item.value)),
        ]
        for item in result.targets
    ]
    return ["Result", "Target", "Before", "Design"], rows


def _describe_values(result: Design) -> str:
    if len(result.values) > MAX_HEADLINE_KEYS:
        changed_count = sum(result.values[variable.key] != variable.base for variable in result.variables)
        return f"The design changes {changed_count} of {len(result.values)} properties."
    phrases = []
    for variable in result.variables:
        label, value = labels.describe_key(variable.key), labels.format_key_value(result.values[variable.key])
        phrases.append(f"{value} for {label[:1].lower()}{label[1:]}")
    return f"The design takes {measures.join_words(phrases)}."


def _list_conclusions(result: Design) -> Iterator[str]:
    subject = {1: "the target", 2: "both targets"}.get(len(result.targets), "all targets")
    if result.cost is None:
        yield f"It meets {subject}, by the smallest margin that was found."
    else:
        yield f"It is the cheapest found that meets {subject}, at {amount(result.cost, result.currency)}."
    if (savings := result.savings) and savings.net_benefit:
        yield describe_outcome("It", savings, result.currency)
    elif savings and savings.benefit and savings.benefit.mean > 0:
        yield f"It is worth paying up to {amount(savings.benefit.mean, result.currency)} for, in loss avoided."
    if result.comparison:
        yield from describe_probability(result.comparison, DESIGN_NAME)
    if result.base.screening:
        yield "This is a screening estimate: the model rests on defaults for a building of this description."


def _build_headlines(result: Design) -> Iterator[Headline]:
    for variable in result.variables if len(result.variables) <= MAX_HEADLINE_KEYS else ():
        before = "" if variable.base is None else f"before: {labels.format_key_value(variable.base)}"
        yield Headline(labels.describe_key(variable.key), labels.format_key_value(result.values[variable.key]), before)
    if result.cost is not None:
        yield Headline("Cost", amount(result.cost, result.currency))
    if result.savings and (net := result.savings.net_benefit):
        ratio = result.savings.benefit_cost_ratio
        note = f"benefit-cost ratio {rounded(ratio.mean)}" if ratio else "over its life"
        yield Headline("Net benefit", amount(net.mean, result.currency, net.error), note)


def _tabulate_headlines(result: Design) -> Grid:
    before, after = (
        {headline.label: headline for headline in summary.list_headlines(run)} for run in (result.base, result.result)
    )
    rows = [[label, before[label].value, item.value, item.note] for label, item in after.items() if label in before]
    return Grid(["Result", "Before", "Design", "Note on the design"], rows, "The main results of the two full runs.")


def _list_method(result: Design) -> Iterator[str]:
    yield (
        f"The search made {format_count(result.estimate_count, 'estimate')} on common random numbers, and "
        f"{format_count(result.run_count, 'full run')}. The tables give the full runs, and a map gives the estimates."
    )
    if not result.map:
        yield "The search is local: where a result is not monotonic in a key, a better design may lie elsewhere."
    if result.savings and result.base.lifetime:
        yield describe_benefit(result.base.lifetime.life, result.savings.benefit_by_measure)
    limits = [f"{item.target.path} {item.target.describe_limit()}" for item in result.targets]
    yield f"The design is to have {measures.join_words(limits)}."
    yield f"To run the design, add to pbee run: {_format_flags(result)}"


def _tabulate_values(result: Design) -> Rows:
    rows = [
        [v.key, v.base, result.values[v.key], None if result.cost is None else v.compute_cost(result.values[v.key])]
        for v in result.variables
    ]
    return ["key", "before", "value", "cost"], rows


def _tabulate_targets(result: Design) -> Rows:
    rows = [item.to_dict() for item in result.targets]
    return list(rows[0]), [list(row.values()) for row in rows]


def _tabulate_map(result: Design) -> Rows:
    assert result.map
    values = result.map.values.reshape(len(result.targets), -1).T.tolist()
    rows = [[*point, *row] for point, row in zip(itertools.product(*result.map.axes), values, strict=True)]
    return [*result.values, *(item.target.path for item in result.targets)], rows
