"""The presenter of a building's ranked upgrades."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from pbee import report
from pbee.report import COLOR_OF, Bullets, Grid, Headline, Report, Section, amount, rounded, text_table, with_unit
from pbee.studies.upgrades import Upgrade, Upgrades
from pbee.text import format_count, listed, percent
from pbee_plugins.building.comparison.tables import describe_benefit, format_difference
from pbee_plugins.building.views import lender, measures
from pbee_plugins.building.views.measures import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

LINE_WIDTH, MAX_BAR_COUNT, MAX_FRONT_ROWS = 79, 10, 10
MIN_BAR_COUNT = 4


class UpgradesPresenter:
    """Names components by their ids in a terminal and in files, and by their names in a report."""

    def summary(self, result: Upgrades) -> str:
        upgrades = result.upgrades[:MAX_FRONT_ROWS]
        columns, rows = _format_ranking(result, upgrades, is_short=True)
        legend = [
            f"{i:>2}  {item.name} ({listed(item.component.split('; '), 1)})" for i, item in enumerate(upgrades, 1)
        ]
        if omitted_count := len(result.upgrades) - len(upgrades):
            legend.append(f"The report and upgrades.csv have {omitted_count} more.")
        text = "\n".join(textwrap.fill(line, LINE_WIDTH) for line in (*_list_conclusions(result), *_list_notes(result)))
        return "\n\n".join([result.name, text_table(columns, rows), "\n".join(legend), text])

    def overview(self, result: Upgrades) -> Report:
        columns, rows = _format_ranking(result, result.upgrades[:MAX_FRONT_ROWS])
        count = len(result.upgrades)
        caption = (
            f"The best {MAX_FRONT_ROWS} of {count} upgrades."
            if count > MAX_FRONT_ROWS
            else "The upgrades, the best first."
        )
        return Report(
            title="Upgrades, ranked by what they save",
            subtitle=result.name,
            lead=" ".join(_list_conclusions(result)),
            headlines=list(_build_headlines(result)),
            front=[Grid(columns, rows, caption), Bullets(list(_list_notes(result)))],
            warnings=result.warnings,
        )

    def report(self, result: Upgrades) -> Report:
        is_long = len(result.upgrades) > MAX_FRONT_ROWS
        ranking = [Grid(*_format_ranking(result, result.upgrades), "Every upgrade, the best first.")] if is_long else []
        variants = [
            [upgrade.name, variant.original, variant.id, variant.component.name]
            for upgrade in result.upgrades
            for variant in upgrade.variants
        ]
        grid = Grid(["Upgrade", "Replaces", "With", "Its full name"], variants, "The components of each upgrade.")
        sections = [
            Section("What each saves", [report.chart_of(partial(_plot_savings, result)), *ranking]),
            Section("The variants", [grid], folded=True),
            *report.reading_sections(result.provenance),
        ]
        return attrs.evolve(self.overview(result), sections=sections)

    def tables(self, result: Upgrades) -> dict[str, Callable[[Upgrades], Rows]]:
        return {"upgrades": _tabulate_upgrades}

    def plots(self, result: Upgrades) -> dict[str, Plot]:
        return {"savings": partial(_plot_savings, result)}


def _get_basis(result: Upgrades) -> str:
    return "a year" if result.base.annual else "in the scenario"


def _format_ranking(result: Upgrades, upgrades: Sequence[Upgrade], is_short: bool = False) -> Rows:
    """Return the rows of `upgrades` and of the combined one. A terminal's, `is_short`, have numbers for names."""
    rows: list[dict[str, Any]] = []
    for rank, upgrade in [*enumerate(upgrades, 1), *([("all", result.combined)] if result.combined else [])]:
        savings, row = upgrade.savings, dict[str, Any]({"": str(rank)} if is_short else {"Upgrade": upgrade.name})
        row["loss saved" if is_short else with_unit(f"Saved {_get_basis(result)}", result.currency)] = (
            format_difference(upgrade.saved["cost"], mark_noise=False)
        )
        if downtime := result.downtime:
            in_shaking = upgrade.downtime_saved_in_shaking
            days = upgrade.saved[downtime.name].mean if in_shaking is None else in_shaking
            row["time saved" if is_short else with_unit("Time saved", downtime.unit)] = rounded(round(days, 4), 2)
        if result.base.pml and upgrade.sel is not None:
            row["SEL after"] = f"{100 * upgrade.sel:.1f}%"
        if savings.benefit:
            row["benefit" if is_short else with_unit("Benefit", result.currency)] = savings.benefit.mean
        if any(other.cost is not None for other in result.upgrades):
            row["cost" if is_short else with_unit("Cost", result.currency)] = upgrade.cost
            if result.life:
                ratio = savings.benefit_cost_ratio
                row["ratio" if is_short else "Benefit-cost ratio"] = ratio and rounded(ratio.mean, 2)
        rows.append(row)
    return list(rows[0]), [list(row.values()) for row in rows]


def _tabulate_upgrades(result: Upgrades) -> Rows:
    rows = []
    for upgrade in result.upgrades:
        savings, time = upgrade.savings, upgrade.saved[result.downtime.name] if result.downtime else None
        estimates = {"benefit": savings.benefit, "net_benefit": savings.net_benefit}
        estimates |= {"benefit_cost_ratio": savings.benefit_cost_ratio, "downtime_saved": time}
        rows.append(
            {"component": upgrade.component, "cost": upgrade.cost, "name": upgrade.name}
            | {"variant": " ".join(dict.fromkeys(variant.id for variant in upgrade.variants))}
            | {"loss_saved": upgrade.saved["cost"].mean, "error": upgrade.saved["cost"].error}
            | {key: estimate and estimate.mean for key, estimate in estimates.items()}
            | {"downtime_saved_in_shaking": upgrade.downtime_saved_in_shaking, "sel": upgrade.sel}
        )
    return list(rows[0]), [list(row.values()) for row in rows]


def _get_base_cost(result: Upgrades) -> float:
    losses = result.base.annual or result.base.scenario
    assert losses
    return losses["cost"].mean


def _describe_saving(result: Upgrades, upgrade: Upgrade) -> str:
    saved = upgrade.saved["cost"]
    fraction = percent(saved.mean / (_get_base_cost(result) or 1))
    return f"{amount(saved.mean, result.currency, saved.error)} {_get_basis(result)}, {fraction} of the loss"


def _list_conclusions(result: Upgrades) -> Iterator[str]:
    largest = max(result.upgrades, key=lambda upgrade: upgrade.saved["cost"].mean)
    if largest.saved["cost"].mean <= 0 or largest.saved["cost"].within_noise:
        yield f"None of the {format_count(len(result.upgrades), 'upgrade')} saves more than the sampling error."
    else:
        yield f"“{largest.name}” saves most: {_describe_saving(result, largest)}."
    if priced := [upgrade for upgrade in result.upgrades if upgrade.pays is not None]:
        best, count = priced[0], sum(bool(upgrade.pays) for upgrade in priced)
        ratio = best.savings.benefit_cost_ratio
        verb = "pay" if count > 1 else "pays"
        yield f"Of {format_count(len(priced), 'upgrade')} with a cost, {count or 'none'} {verb}."
        if ratio:
            yield f"“{best.name}” has the highest benefit-cost ratio, {rounded(ratio.mean, 2)}."
    for upgrade in priced:
        if (net := upgrade.savings.net_benefit) and net.within_noise:
            yield f"“{upgrade.name}” breaks even within sampling noise."
    if combined := result.combined:
        yield f"{'Those that pay' if priced else 'All'} together save {_describe_saving(result, combined)}."
    if result.base.screening:
        yield "This is a screening estimate: the model rests on defaults for a building of this description."


def _list_notes(result: Upgrades) -> Iterator[str]:
    pml = result.base.pml
    yield (
        f"Each saving is of the mean loss {_get_basis(result)}, with that upgrade alone, so savings need not add up. "
        "± is one standard error of sampling."
    )
    if downtime := result.downtime:
        when = f"in the {lender.format_years(pml.return_period)} shaking" if pml else _get_basis(result)
        labour = ", which is labour and not the time of closure" if downtime.unit == "worker-days" else ""
        yield f"Time saved is the mean {when}, in {downtime.unit}, of “{measures.qualify_label(downtime)}”{labour}."
    if result.life:
        yield describe_benefit(result.life, result.upgrades[0].savings.benefit_by_measure)
    if all(upgrade.cost is None for upgrade in result.upgrades) and result.life:
        yield "The benefit is the most that an upgrade is worth paying for."


def _build_headlines(result: Upgrades) -> Iterator[Headline]:
    label = "Expected annual loss" if result.base.annual else "Mean loss in the scenario"
    yield Headline(label, amount(_get_base_cost(result), result.currency), "with no upgrade")
    if pml := result.base.pml:
        yield Headline(lender.PML_LABELS["sel"], f"{100 * pml.sel:.1f}%", "with no upgrade")
    best = result.combined or result.upgrades[0]
    if best.pays and (net := best.savings.net_benefit):
        yield Headline("Net benefit", amount(net.mean, result.currency, net.error), "of all upgrades that pay")


def _plot_savings(result: Upgrades, axes: Axes) -> str:
    upgrades = result.upgrades[:MAX_BAR_COUNT]
    values = [(upgrade.savings.benefit or upgrade.saved["cost"]).mean for upgrade in upgrades]
    label = "Benefit" if result.life else f"Loss saved {_get_basis(result)}"
    axes.barh(range(len(upgrades)), values, color=COLOR_OF["repair"], label=label)
    costs = [(upgrade.cost, index) for index, upgrade in enumerate(upgrades) if upgrade.cost is not None]
    if costs:
        axes.plot(*zip(*costs, strict=True), "|", color=COLOR_OF["estimate"], markersize=14, mew=2.5, label="Cost")
        report.legend_above(axes, 2)
    axes.set_yticks(range(len(upgrades)), [textwrap.fill(upgrade.name, 36) for upgrade in upgrades], fontsize=8)
    axes.set(xlabel=with_unit(label, result.currency), ylim=(max(len(upgrades), MIN_BAR_COUNT) - 0.4, -0.6))
    axes.grid(False, axis="y")
    report.plain_ticks(axes.xaxis)
    return (
        f"What each upgrade saves{'. It pays if its bar passes the mark of its cost' if costs and result.life else ''}."
    )
