"""The presenter of a comparison: which building has the least loss, and whether that repays its cost."""

import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import attrs

from pbee import report
from pbee.cautions import placed, ranked
from pbee.loss import MeanLoss
from pbee.names import same_im
from pbee.report import Bullets, Fold, Grid, Headline, Report, Section, amount, im_amount, text_table
from pbee.risk import Difference
from pbee.studies import Comparison
from pbee.text import percent
from pbee_plugins.building.comparison import tables, uncertainty
from pbee_plugins.building.views import consequences, lender, measures
from pbee_plugins.building.views.uncertainty import format_interval, prefix_interval

if TYPE_CHECKING:
    from pbee.report import Plot

LINE_WIDTH, MAX_TOTAL_NAME_LENGTH = 79, 36


class ComparisonPresenter:
    """The summary, tables, plots and report of a `Comparison`."""

    rows = staticmethod(tables.build_statistic_rows)

    def summary(self, result: Comparison) -> str:
        is_too_wide = sum(map(len, result.results)) > MAX_TOTAL_NAME_LENGTH
        aliases = {name: f"study {i}" for i, name in enumerate(result.results, 1)} if is_too_wide else {}
        parts = ["\n".join(f"{alias}: {name}" for name, alias in aliases.items())]
        statistics = ["", *result.results], tables.format_statistic_rows(result, tables.SECONDARY)
        for (corner, *names), rows in (
            statistics,
            *tables.format_savings_tables(result),
            *uncertainty.format_tables(result),
        ):
            parts.append(text_table([corner, *(aliases.get(name, name) for name in names)], rows))
        for lines in (tables.list_savings_notes(result), _list_conclusions(result)):
            parts.append("\n".join(textwrap.fill(line, LINE_WIDTH, break_on_hyphens=False) for line in lines))
        return "\n\n".join(filter(None, parts))

    def overview(self, result: Comparison) -> Report:
        return Report(
            title="Comparison of earthquake loss",
            subtitle=" · ".join(result.results),
            lead=" ".join(_list_conclusions(result)),
            headlines=list(_build_headlines(result)),
            warnings=result.warnings,
        )

    def plots(self, result: Comparison) -> dict[str, Plot]:
        from pbee_plugins.building.comparison.plots import ComparisonPlots

        plotter = ComparisonPlots(result)
        plots = plotter.list_cost_plots()
        for measure, plot_by_suffix in plotter.list_consequence_plots():
            for suffix, plot in plot_by_suffix.items():
                plots.setdefault(measure.name + suffix, plot)
        return plots

    def tables(self, result: Comparison) -> dict[str, Callable[[Comparison], Any]]:
        builders = {"comparison": lambda result: (["figure", *result.results], tables.build_statistic_rows(result))}
        if tables.list_savings(result):
            builders["savings"] = tables.build_savings_table
        if any(savings.benefit for savings in result.savings.values()):
            builders["benefits"] = tables.build_benefits_table
        if result.uncertainty:
            builders["uncertainty"] = uncertainty.build_table
        return builders

    def report(self, result: Comparison) -> Report:
        from pbee_plugins.building.comparison.plots import ComparisonPlots

        plotter, caption, failures = ComparisonPlots(result), " ".join(tables.describe_flags(result)), []
        cost_plots, plots_by_model = plotter.list_cost_plots(), dict[str, Any]()
        for measure, plots in plotter.list_consequence_plots():
            plots_by_model.setdefault(measure.model, plots)
        consequence_charts = [report.chart_of(plot) for plots in plots_by_model.values() for plot in plots.values()]
        primary, complete = (
            Grid(["", *result.results], tables.format_statistic_rows(result, rank, include_flags=False), caption)
            for rank in (tables.PRIMARY, tables.DETAIL)
        )
        sections = [
            Section("Side by side", [primary, Fold("Every figure", [complete])]),
            Section("Savings", _build_savings_blocks(result, cost_plots.pop("payback", None)), folded=not result.life),
            Section("Where they differ", list(map(report.chart_of, cost_plots.values()))),
            Section("Other consequences", consequence_charts, folded=True),
        ]
        for name, building in result.results.items():
            model_sections, model_failures = consequences.build_model_sections(building.model.loss, building)
            sections += [attrs.evolve(section, title=f"{name}: {section.title}") for section in model_sections]
            failures += [placed(name, failure) for failure in model_failures]
        sections = [section for section in sections if section.blocks]
        return attrs.evolve(self.overview(result), warnings=ranked(result.warnings, failures), sections=sections)


def _build_savings_blocks(comparison: Comparison, payback: Plot | None) -> list[Any]:
    if not (grids := [Grid(*table) for table in tables.format_savings_tables(comparison)]):
        return []
    charts = [report.chart_of(payback)] if payback else []
    details = [Fold("The savings in every measure", grids[1:])] if grids[1:] else []
    intervals = [Grid(*table) for table in uncertainty.format_tables(comparison)]
    return [grids[0], *intervals, *charts, Bullets(tables.list_savings_notes(comparison)), *details]


def _find_common_loss(comparison: Comparison) -> tuple[str, dict[str, MeanLoss]]:
    """Return the label of the most informative loss that all buildings have, if any, and its value in each."""
    results = comparison.results
    annual = {name: result.annual["cost"] for name, result in results.items() if result.annual}
    scenario = {name: result.scenario["cost"] for name, result in results.items() if result.scenario}
    for label, losses in (("expected annual loss", annual), ("mean loss in the scenario", scenario)):
        if len(losses) == len(results):
            return label, dict(losses)
    im = next(iter(results.values())).im
    by_level = {name: {loss.im or 0: loss["cost"] for loss in result.intensities} for name, result in results.items()}
    levels = set.intersection(*map(set, by_level.values()))
    if not (levels and all(same_im(im, result.im) for result in results.values())):
        return "", {}
    return f"mean loss at {im_amount(im, max(levels))}", {name: by_level[name][max(levels)] for name in results}


def _describe_ranking(comparison: Comparison) -> str:
    label, losses = _find_common_loss(comparison)
    if not losses:
        return f"The {len(comparison.results)} studies share no hazard, scenario or intensity, so none can be ranked."
    best, second, *others = sorted(losses, key=lambda name: losses[name].mean)
    low, high = (amount(losses[name].mean, comparison.currency, losses[name].mean_error) for name in (best, second))
    saving = Difference.saved(losses[second], losses[best])
    if not saving.mean or saving.within_noise:
        qualifier = "within sampling noise " if saving.mean else ""
        return f"“{best}” and “{second}” have {qualifier}the same {label}{', and the lowest' if others else ''}: {low}."
    return (
        f"“{best}” has the {'lowest' if others else 'lower'} {label}: {low}, which is "
        f"{percent(saving.mean / losses[second].mean)} less than the {high} of “{second}”."
    )


def _describe_pml(comparison: Comparison) -> Iterator[str]:
    """Describe each building's SEL, if all have it for one return period."""
    by_name = {name: result.pml for name, result in comparison.results.items() if result.pml}
    if len(by_name) == len(comparison.results) and len(periods := {pml.return_period for pml in by_name.values()}) == 1:
        values = [f"{lender.format_pml_ratio(pml.sel, pml.limit)} for “{name}”" for name, pml in by_name.items()]
        shaking = f"the {lender.format_years(*periods)} shaking"
        yield f"The expected loss in {shaking} (SEL) is {measures.join_words(values)}."


def _list_conclusions(comparison: Comparison) -> Iterator[str]:
    yield _describe_ranking(comparison)
    yield from _describe_pml(comparison)
    for name, savings in comparison.savings.items():
        if savings.net_benefit:
            yield tables.describe_outcome(name, savings, comparison.currency)
        yield from uncertainty.describe_probability(comparison, name)
    if names := [name for name, result in comparison.results.items() if result.screening]:
        yield f"This is a screening estimate, as defaults stand in for data in {' and '.join(names)}."


def _build_headlines(comparison: Comparison) -> Iterator[Headline]:
    label, losses = _find_common_loss(comparison)
    for name, result in comparison.results.items():
        if losses:
            loss = losses[name]
        elif totals := result.annual or result.scenario:
            loss, label = totals["cost"], "expected annual loss" if result.annual else "mean loss in the scenario"
        else:
            continue
        note = f"{label}, a screening estimate" if result.screening else label
        note = prefix_interval(format_interval(result) if result.annual and loss is result.annual["cost"] else "", note)
        yield Headline(name, amount(loss.mean, comparison.currency, loss.mean_error), note)
    for name, savings in comparison.savings.items():
        if net := savings.net_benefit:
            note = prefix_interval(uncertainty.format_net_benefit_interval(comparison, name), "over its life")
            yield Headline(f"Net benefit of {name}", amount(net.mean, comparison.currency, net.error), note)
