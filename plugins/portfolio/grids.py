"""The tables in a portfolio's summary and report."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pbee.report import Fold, Grid, with_unit
from pbee.text import percent
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.curves import Branches
from pbee_plugins.portfolio.event_losses import PERCENTILES, EventLosses
from pbee_plugins.portfolio.event_set import RELATIVE_TOLERANCE
from pbee_plugins.portfolio.result import PortfolioResult

_MAX_ROWS, _MAX_TAGS, _MAX_KIND_COLUMNS, _MAX_PERIOD_COLUMNS = 10, 6, 6, 8
_LEFT_OUT_LABELS = {"no_function": "Left out, with no function", "no_site": "Left out, with no site"}


def round_coarsely(value: float) -> float:
    """Round to two significant figures, for a value that depends on few events."""
    return float(f"{value:.2g}")


def format_name(name: str) -> str:
    return name[:1].upper() + name[1:].replace("_", " ")


def rank_groups(result: PortfolioResult, heading: str, labels: Labels, max_count: int = _MAX_ROWS) -> Grid:
    """Return the groups with the largest losses, with the others in one row."""
    values, losses = result.sum_by_label(labels)
    order = np.argsort(-losses, kind="stable")
    top, others = np.split(order, [len(order) if len(order) <= max_count + 1 else max_count])
    groups = [(labels.names[index] or "(blank)", values[index], losses[index]) for index in top]
    if len(others):
        groups.append((f"{len(others):,} others", values[others].sum(), losses[others].sum()))
    total = losses.sum() or 1
    rows = [
        [name, value, loss, _format_ratio(result, loss, value), percent(loss / total)]
        if value
        else [name, 0, None, None, None]
        for name, value, loss in groups
    ]
    return Grid([heading, *_format_amount_headings(result), "Share of its value", "Share of the loss"], rows)


def build_contributor_tables(result: PortfolioResult) -> Iterator[Grid | Fold]:
    exposure, losses, values = result.exposure, result.total_losses, result.total_assessed
    yield rank_groups(result, "Building class", exposure.taxonomy)
    for tag, labels in list(exposure.tags.items())[:_MAX_TAGS]:
        yield Fold(f"By {tag.replace('_', ' ')}", [rank_groups(result, format_name(tag), labels)])
    names, codes = exposure.taxonomy
    assets = [asset for asset in np.argsort(-losses, kind="stable")[:_MAX_ROWS] if losses[asset]]
    rows = [[exposure.ids[i], names[codes[i]], values[i], losses[i], percent(losses[i] / losses.sum())] for i in assets]
    if rows:
        headings = ["Asset", "Building class", *_format_amount_headings(result), "Share of the loss"]
        yield Fold("The assets with the most loss", [Grid(headings, rows)])


def build_state_table(result: PortfolioResult, kind: str) -> Grid:
    counts, buildings = result.damage[kind].sum_all(), result.damage[kind].buildings.sum()
    rows = [[format_name(state), count, percent(count / buildings)] for state, count in counts.items()]
    caption = "A building counts once for each earthquake that damages it." if result.is_annual else ""
    return Grid(
        [f"{format_name(kind)} damage", "Buildings" + " a year" * result.is_annual, "Share of all"], rows, caption
    )


def build_damage_tables(result: PortfolioResult) -> Iterator[Grid | Fold]:
    groupings = {"building class": result.exposure.taxonomy, **dict(list(result.exposure.tags.items())[:_MAX_TAGS])}
    for kind, damage in result.damage.items():
        yield build_state_table(result, kind)
        for grouping, labels in groupings.items():
            counts = damage.sum_by_label(labels)
            worst = counts[damage.states[-1]]
            order = [row for row in np.argsort(-worst, kind="stable")[:_MAX_ROWS] if not np.isnan(worst[row])]
            rows = [[labels.names[row] or "(blank)", *(column[row] for column in counts.values())] for row in order]
            caption = f"The {len(rows)} groups with the most buildings in the worst state." * (len(worst) > _MAX_ROWS)
            grid = Grid([format_name(grouping), *map(format_name, counts)], rows, caption)
            yield Fold(f"{format_name(kind)} damage by {grouping.replace('_', ' ')}", [grid])


def build_distribution_tables(result: PortfolioResult, events: EventLosses) -> Iterator[Grid]:
    """Yield the percentiles of a scenario, or the losses in one event at the return periods."""
    series: dict[str, tuple[EventLosses, int | None]] = {
        with_unit("Total" if len(result.kinds) > 1 else "Loss", result.unit): (events, None)
    }
    if result.insured_events:
        series[with_unit("Insured", result.unit)] = result.insured_events, None
    kinds = [kind for kind in result.kinds if (kind,) != result.total_kinds]
    for kind in kinds[:_MAX_KIND_COLUMNS]:
        series[with_unit(format_name(kind), result.units[kind])] = events, result.kinds.index(kind)
    caption = "Each column is from its own losses in each event, so the kinds do not add up. " if kinds else ""
    if not result.is_annual:
        columns = [losses.statistics(kind) for losses, kind in series.values()]
        rows = [[f"{p}th", *(column[f"p{p}"] for column in columns)] for p in PERCENTILES]
        yield Grid(["Percentile", *series], rows, caption.strip())
    elif events.return_periods:
        totals = events.get_drawn()[events.weights > 0] * (1 + RELATIVE_TOLERANCE)
        curves = [losses.get_curves(kind).return_period_loss for losses, kind in series.values()]
        rows = [
            [_format_period(period), *map(round_coarsely, losses), int(np.count_nonzero(totals >= losses[0]))]
            for period, *losses in zip(events.return_periods, *curves, strict=True)
        ]
        caption += "A loss that few events reach is uncertain."
        yield Grid(["Return period", *series, "Events that reach it"], rows, caption)


def build_year_table(result: PortfolioResult, events: EventLosses) -> Grid:
    curves = events.get_curves()
    columns = dict(zip(("Loss", "Year's largest", "Year's total"), curves, strict=True))
    if result.insured_events:
        insured = result.insured_events.get_curves()
        columns |= {"Insured": insured.return_period_loss, "Insured year's total": insured.year_total_loss}
    rows = [
        [_format_period(period), *map(round_coarsely, losses)]
        for period, *losses in zip(events.return_periods, *columns.values(), strict=True)
    ]
    caption = (
        "The loss is exceeded by one earthquake at the annual rate of 1 over the period. A year's largest loss and its "
        "total are exceeded with that probability."
    )
    first, *others = columns
    return Grid(["Return period", with_unit(first, result.unit), *others], rows, caption)


def build_tag_curve_tables(result: PortfolioResult, events: EventLosses) -> Iterator[Fold]:
    periods = events.return_periods[-_MAX_PERIOD_COLUMNS:]
    for tag, by_label in list(result.tag_curves.items())[:_MAX_TAGS]:
        totals = {label or "(blank)": curves.year_total_loss[-len(periods) :] for label, curves in by_label.items()}
        labels = sorted(totals, key=lambda label: -totals[label][-1])[:_MAX_ROWS]
        rows = [[label, *map(round_coarsely, totals[label])] for label in labels]
        grid = Grid([format_name(tag), *map(_format_period, periods)], rows, "The groups do not add up.")
        yield Fold(f"{with_unit('The total of a year', result.unit)}, by {tag.replace('_', ' ')}", [grid])


def build_branch_tables(result: PortfolioResult, events: EventLosses, branches: Branches) -> Iterator[Grid | Fold]:
    means = branches.compute_statistics(branches.means)
    names = [name for name in means if name != "std"]
    rows: list[Sequence[Any]] = [[result.loss_label, *(float(means[name]) for name in names)]]
    if branches.curves:
        losses = [branches.compute_curve_statistics()[name].return_period_loss for name in names]
        for period, *values in zip(events.return_periods, *losses, strict=True):
            rows += [] if np.isnan(values[0]) else [[f"{period:,.10g}-year loss", *map(round_coarsely, values)]]
    headings = [with_unit("Over the branches", result.unit), "Mean", *(f"{name[1:]}th" for name in names[1:])]
    yield Grid(headings, rows, "The fractiles are weighted. They include each branch's error from sampling its events.")
    order = np.argsort(-branches.weights, kind="stable")[:_MAX_ROWS]
    rows = [[branches.ids[index], branches.weights[index], branches.means[index]] for index in order]
    yield Fold(
        "The branches with the most weight", [Grid(["Branch", "Weight", _format_amount_headings(result)[1]], rows)]
    )


def build_kind_tables(result: PortfolioResult) -> Iterator[Grid]:
    sums = dict(
        zip(result.kinds, zip(result.assessed.sum(axis=1), result.losses.sum(axis=1), strict=True), strict=True)
    )
    totals = [(kind, *sums.pop(kind)) for kind in result.total_kinds]
    if len(totals) > 1:
        totals.append(("total", result.total_assessed.sum(), result.total_losses.sum()))
    rows = [[format_name(kind), value, loss, _format_ratio(result, loss, value)] for kind, value, loss in totals]
    if result.insured is not None:
        rows.append(
            ["Insured", None, result.insured.sum(), percent(result.insured.sum() / result.total_assessed.sum())]
        )
    rows += [[_LEFT_OUT_LABELS[cause], v.sum(), None, None] for cause, v in result.left_out.items() if v.any()]
    caption = "" if result.unit else "Amounts are in the unit of the exposure."
    yield Grid(["Kind", *_format_amount_headings(result), "Share of its value"], rows, caption)
    if sums:
        rows = [
            [
                format_name(kind),
                *(
                    [loss, result.units[kind], value, result.exposure.units[kind], loss / value]
                    if value
                    else [None] * 5
                ),
            ]
            for kind, (value, loss) in sums.items()
        ]
        yield Grid(
            ["Measure", result.loss_label, "Unit", "Assessed", "Of", "For each"],
            rows,
            "These are no part of the total.",
        )


def _format_amount_headings(result: PortfolioResult) -> list[str]:
    return [with_unit("Value", result.value_unit), with_unit(result.loss_label, result.unit)]


def _format_ratio(result: PortfolioResult, loss: float, value: float) -> str | None:
    return percent(loss / value) if value and result.unit == result.value_unit else None


def _format_period(period: float) -> str:
    return f"{period:,.10g} years"
