"""The summary, the overview and the report of a portfolio's result."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs

from pbee.report import (
    Bullets,
    Headline,
    Plot,
    Report,
    Section,
    amount,
    chart_of,
    reading_sections,
    text_table,
)
from pbee.text import format_count, number, percent
from pbee_plugins.portfolio import grids
from pbee_plugins.portfolio.grids import round_coarsely
from pbee_plugins.portfolio.result import PortfolioResult
from pbee_plugins.portfolio.tables import Columns, format_csv, get_table_builders

type _Rows = tuple[list[str], Iterable[Sequence[Any]]]


_MAX_SUMMARY_ROWS, _MAX_LEAD_KINDS = 8, 4


class PortfolioPresenter:
    def summary(self, result: PortfolioResult) -> str:
        events, assessed, unassessed = result.events, result.total_assessed.sum(), result.unassessed.sum()
        format_amount, format_value = partial(amount, unit=result.unit), partial(amount, unit=result.value_unit)
        lines = [result.name, _format_subtitle(result), "", f"Value assessed: {format_value(assessed)}"]
        if unassessed:
            lines.append(
                f"Value left out: {format_value(unassessed)} ({percent(unassessed / (unassessed + assessed))})"
            )
        mean = _build_mean_headline(result)
        lines.append(f"{mean.label}: {mean.value} ({mean.note})")
        if len(result.total_kinds) > 1:
            lines += [f"  {kind}: {_format_kind(result, kind)}" for kind in result.total_kinds]
        if result.insured is not None:
            lines.append(f"Insured: {format_amount(result.insured.sum())}")
        lines += [f"{grids.format_name(kind)}: {_format_kind(result, kind)}" for kind in _list_other_kinds(result)]
        tables = []
        if events is not None and events.return_periods:
            tables.append(grids.build_year_table(result, events))
        elif events is not None and not result.is_annual and len(events) > 1:
            statistics = events.statistics()
            percentiles = (f"{p}th {format_amount(statistics[f'p{p}'] or 0)}" for p in (10, 50, 90))
            lines.append(
                f"Percentiles of the {'total' if _list_other_kinds(result) else 'loss'}: {', '.join(percentiles)}"
            )
        if events is not None and (branches := events.branches):
            low, high = (format_amount(float(branches.compute_statistics(branches.means)[p])) for p in ("p5", "p95"))
            lines.append(f"Over {len(branches.ids):,} branches, the mean's 5th to 95th fractile: {low} to {high}")
        tables += [grids.build_state_table(result, kind) for kind in result.damage]
        tables.append(grids.rank_groups(result, "Building class", result.exposure.taxonomy, _MAX_SUMMARY_ROWS))
        return "\n\n".join(["\n".join(lines), *(text_table(table.columns, table.rows) for table in tables)])

    def overview(self, result: PortfolioResult) -> Report:
        assessed, unassessed = result.total_assessed.sum(), result.unassessed.sum()
        headlines = [_build_mean_headline(result)]
        if rare := _select_rare_loss(result):
            headlines.append(Headline(rare.label, amount(rare.loss, result.unit), _format_fraction(result, rare.loss)))
        if result.insured is not None:
            note = f"{percent(result.insured.sum() / (result.total_losses.sum() or 1))} of the ground-up loss"
            headlines.append(
                Headline(f"Insured {result.loss_label.lower()}", amount(result.insured.sum(), result.unit), note)
            )
        note = (
            f"{percent(unassessed / (unassessed + assessed))} of the value is left out"
            if unassessed
            else "none is left out"
        )
        return Report(
            title=result.name,
            subtitle=_format_subtitle(result),
            lead=" ".join(_write_lead(result)),
            headlines=[*headlines, Headline("Value assessed", amount(assessed, result.value_unit), note)],
            warnings=result.warnings,
        )

    def report(self, result: PortfolioResult) -> Report:
        plots, events = self.plots(result), result.events

        def draw_charts(*names: str) -> list[Any]:
            return [chart_of(plots[name]) for name in names if name in plots]

        charts = draw_charts("map", *(["by_taxonomy"] if len(result.exposure.taxonomy.names) > 1 else []))
        sections = [Section("Where the loss lies", [*charts, *grids.build_contributor_tables(result)])]
        if result.damage:
            charts = draw_charts(*(name for name in plots if name.partition("_")[0] == "damage"))
            sections.insert(
                0 if result.counts_damaged else 1, Section("Damage", [*charts, *grids.build_damage_tables(result)])
            )
        if events is not None and "exceedance" in plots:
            blocks = [*draw_charts("exceedance"), *grids.build_distribution_tables(result, events)]
            sections.append(Section("How large the loss can be", blocks))
        if events is not None and events.return_periods:
            blocks = [
                *draw_charts("year", *[name for name in plots if name.startswith("curves_")][-1:]),
                grids.build_year_table(result, events),
                *grids.build_tag_curve_tables(result, events),
            ]
            sections.append(Section("The loss in a year", blocks))
        if events is not None and events.branches:
            blocks = [*draw_charts("branches"), *grids.build_branch_tables(result, events, events.branches)]
            sections.append(Section("Branches of the logic tree", blocks))
        if not result.counts_damaged:
            sections.append(Section("Kinds of loss", list(grids.build_kind_tables(result))))
        sections += reading_sections(result.provenance)
        sections.append(Section("Method", [Bullets(list(_describe_method(result)))], folded=True))
        return attrs.evolve(self.overview(result), sections=sections)

    def plots(self, result: PortfolioResult) -> dict[str, Plot]:
        from pbee_plugins.portfolio.plots import get_result_plots

        return get_result_plots(result)

    def tables(self, result: PortfolioResult) -> Mapping[str, Callable[[PortfolioResult], _Rows]]:
        return {name: partial(_build_rows, build) for name, build in get_table_builders(result).items()}

    def table_files(self, result: PortfolioResult) -> dict[str, str]:
        return {f"{name}.csv": format_csv(build()) for name, build in get_table_builders(result).items()}


class _RareLoss(NamedTuple):
    label: str
    loss: float
    phrase: str


def _select_rare_loss(result: PortfolioResult) -> _RareLoss | None:
    if (events := result.events) is None:
        return None
    if events.return_periods:
        period = 475 if 475 in events.return_periods else events.return_periods[-1]
        loss = round_coarsely(events.return_period_loss()[f"{period:.10g}"])
        return _RareLoss(f"{period:,.10g}-year loss", loss, f"About once in {period:,.10g} years, one earthquake")
    if not result.is_annual and len(events) > 1:
        return _RareLoss("90th percentile", events.statistics()["p90"] or 0, "With a probability of 10%, it")
    return None


def _build_rows(build_columns: Callable[[], Columns], _: PortfolioResult) -> _Rows:
    columns = build_columns()
    return list(columns), zip(*(column.tolist() for column in columns.values()), strict=True)


def _format_subtitle(result: PortfolioResult) -> str:
    hazard = "on hazard curves" if result.events is None else f"in {result.events.event_set.describe()}"
    return f"{format_count(len(result.exposure), 'asset')}, {hazard}"


def _list_other_kinds(result: PortfolioResult) -> list[str]:
    return [kind for kind in result.kinds if kind not in result.total_kinds]


def _format_kind(result: PortfolioResult, kind: str) -> str:
    """Format the mean loss of one kind. One that is no fraction of a value is given for each building too."""
    index, unit = result.kinds.index(kind), result.units[kind]
    loss, assessed = result.losses[index].sum(), result.assessed[index].sum()
    if not assessed and result.exposure.values[kind].any():
        return "not assessed"
    text = amount(loss, unit) + " a year" * (result.is_annual and kind not in result.total_kinds)
    return text if unit == result.exposure.units[kind] else f"{text} ({number(loss / (assessed or 1))} a building)"


def _format_fraction(result: PortfolioResult, loss: float) -> str:
    fraction = loss / (result.total_assessed.sum() or 1)
    if result.unit != result.value_unit:
        return f"{number(fraction)} a building"
    return f"{percent(fraction)} of {'those' if result.counts_damaged else 'the value'} assessed"


def _write_lead(result: PortfolioResult) -> Iterator[str]:
    loss, assessed, taxonomy = result.total_losses.sum(), result.total_assessed.sum() or 1, result.exposure.taxonomy
    mean, fraction = amount(loss, result.unit) + " a year" * result.is_annual, percent(loss / assessed)
    verb = "damage" if result.counts_damaged else "cost"
    subject = f"Earthquakes {verb}" if result.is_annual else f"The earthquake {verb}s"
    if result.counts_damaged:
        yield f"{subject} {mean} on average, {fraction} of all."
    else:
        share = f", {fraction} of their value" if result.unit == result.value_unit else ""
        yield f"{subject} these assets {mean} on average{share}."
    if rare := _select_rare_loss(result):
        yield f"{rare.phrase} {verb}s {amount(rare.loss, result.unit)} or more."
    if result.insured is not None:
        yield f"Of the mean loss, {amount(result.insured.sum(), result.unit)} is insured."
    for damage in list(result.damage.values())[:1]:
        counts, period = damage.counts.sum(axis=1), " a year" * result.is_annual
        damaged = f"Of {number(damage.buildings.sum())} buildings, {number(counts.sum())}{period} are damaged, and "
        worst = f"{number(counts[-1])} reach the worst state, {damage.states[-1].replace('_', ' ')}."
        yield ("Of those, " if result.counts_damaged else damaged) + worst
    if kinds := _list_other_kinds(result)[:_MAX_LEAD_KINDS]:
        losses = (f"{kind.replace('_', ' ')}, {_format_kind(result, kind)}" for kind in kinds)
        yield f"Beside that, on average: {'; '.join(losses)}."
    if loss and len(taxonomy.names) > 1 and not result.counts_damaged:
        values, losses_by_class = result.sum_by_label(taxonomy)
        index = losses_by_class.argmax()
        yield (
            f"Buildings of the class {taxonomy.names[index]} hold {percent(values[index] / assessed)} of the value "
            f"and bear {percent(losses_by_class[index] / loss)} of the loss."
        )
    if unassessed := result.unassessed.sum():
        yield f"A further {amount(unassessed, result.value_unit)} of value could not be assessed, and is not included."


def _build_mean_headline(result: PortfolioResult) -> Headline:
    note = _format_fraction(result, result.total_losses.sum())
    if result.events and (error := result.events.mean_error):
        note += f"; standard error {amount(round_coarsely(error), result.unit)}"
    return Headline(result.loss_label, amount(result.total_losses.sum(), result.unit), note)


def _describe_method(result: PortfolioResult) -> Iterator[str]:
    yield f"Each asset takes the shaking of its nearest site, which is at most {number(result.distance, 2)} km away."
    if result.map_method:
        yield result.map_method
    if result.exposure.descriptions:
        yield (
            f"{len(result.exposure.descriptions.by_id):,} described buildings are assessed by component, with "
            "typical quantities and simplified demands. That is a screening, and any one building may be far off."
        )
    if result.damage:
        yield "The numbers of buildings in each damage state are means, from the probabilities of their fragilities."
    if result.insured is not None:
        yield "An asset's insured loss in an event is its loss less its deductible, up to its limit."
    if result.events is not None and result.events.return_periods:
        is_poisson = result.events.event_set.year_groups is None
        yield f"A year's events are {'a Poisson sample of all' if is_poisson else 'those of the events file'}."
    yield (
        "An asset's mean loss ratio is the weighted mean of its functions'. A function is 0 below its first intensity, "
        "linear between its intensities, and constant above the last."
    )
    if result.events is None:
        yield "Hazard curves hold no correlation between sites, so they give no loss at a return period."
        if result.extension_share:
            yield f"Of the loss, {percent(result.extension_share)} is from extending the curves past their ends."
    elif result.events.scatter:
        yield (
            "Each building's loss ratio is drawn from its function's distribution, with a correlation of "
            f"{result.events.correlation:g} between buildings and the seed {result.provenance.get('seed')}. Means are "
            "exact, and do not depend on those draws."
        )
    else:
        yield "Each asset has its mean loss ratio in each event, so the dispersion is that of the shaking alone."
