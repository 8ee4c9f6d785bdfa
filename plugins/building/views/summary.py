"""The summaries of a building's result: the overview that leads a report, and the text for a terminal."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from pbee.loss import Loss, MeanLoss
from pbee.report import Headline, Report, amount, im_amount, text_table, with_unit
from pbee.risk import Annual
from pbee.studies import BuildingResult
from pbee.text import format_count, number, percent
from pbee_plugins.building.views import consequences, lender, measures, uncertainty

_SCREENING_DISCLAIMER = (
    "This is a screening estimate: the model rests on defaults for a building of this description, and its loss may "
    "be off by a factor of two or more."
)
_WIDTH, _LABEL_WIDTH, _MAX_INTENSITY_COLUMNS = 79, 22, 3

type _Line = tuple[str, str]


def build_overview(result: BuildingResult) -> Report:
    building = result.model.loss.building
    attributes = [
        "Screening estimate of earthquake loss" if result.screening else "Earthquake loss assessment",
        format_count(building.stories, "story", "stories"),
        f"replacement cost {amount(building.replacement_cost, building.currency)}",
        result.hazard.site if result.hazard else "",
    ]
    sentences = [*lender.describe_pml(result), *_describe_cost(result), *uncertainty.describe_interval(result)]
    sentences += _describe_rare_events(result)
    sentences += () if result.pml else _describe_consequences(result)
    if result.screening:
        sentences.append(_SCREENING_DISCLAIMER)
    return Report(
        title=result.name,
        subtitle=" · ".join(filter(None, attributes)),
        lead=" ".join(sentences),
        headlines=list_headlines(result),
        warnings=result.warnings,
        front=[lender.describe_definitions(result.pml)] if result.pml else [],
    )


def list_headlines(result: BuildingResult) -> list[Headline]:
    return list(_build_annual_headlines(result) if result.annual else _build_event_headlines(result))


def get_main_event(result: BuildingResult) -> tuple[Loss, str]:
    """Return the loss in the scenario, or else at the highest intensity, and a phrase that says which."""
    if result.scenario:
        return result.scenario, "in the scenario"
    strongest = max(result.intensities, key=lambda loss: loss.im or 0)
    return strongest, f"at {im_amount(result.im, strongest.im or 0)}"


def list_main_losses(result: BuildingResult) -> list[MeanLoss]:
    """Return the annual loss of each measure, or else that of the main event."""
    return list((result.annual or get_main_event(result)[0]).measures.values())


def get_main_cost(result: BuildingResult) -> tuple[MeanLoss, str]:
    """Return the cost that the report disaggregates, and its label."""
    if result.annual:
        return result.annual["cost"], "Expected annual loss"
    loss, when = get_main_event(result)
    return loss["cost"], f"Mean loss {when}"


def format_ratio(result: BuildingResult, loss: float, suffix: str = " of replacement") -> str:
    """Format `loss` as a percentage of the replacement cost."""
    return percent(loss / result.model.loss.building.replacement_cost) + suffix


def _describe_cost(result: BuildingResult) -> Iterator[str]:
    cost = get_main_cost(result)[0]
    mean, fraction = measures.format_amount(cost), format_ratio(result, cost.mean, " of its replacement cost")
    if result.annual:
        yield f"Earthquakes are expected to cost this building {mean} a year, {fraction}."
    else:
        yield f"The building's mean loss {get_main_event(result)[1]} is {mean}, {fraction}."
    if result.model.can_collapse and not result.model.loss.is_damageable:
        yield "That counts collapse alone, as the study has no components to repair."
    causes = [f"{percent(part / cost.mean)} is {cause}" for cause, part in cost.by_cause.items() if part > 0]
    if len(causes) > 1:
        yield f"Of that, {', '.join(causes[:-1])} and {causes[-1]}."
    if repairs := measures.sum_by_name(cost, {item.id: item.component.short_name for item in result.model.loss.items}):
        name, largest = next(iter(repairs.items()))
        yield f"The largest repair item is “{name}”, at {percent(largest / cost.mean)} of the total."


def _describe_rare_events(result: BuildingResult) -> Iterator[str]:
    if not (annual := result.annual):
        return
    cost, probabilities = annual["cost"], []
    if loss := cost.return_period_loss.get(475):
        # Not always 10%: where the whole building is lost, many return periods have one loss.
        probability = -math.expm1(-50 * float(cost.distribution.exceedance(loss * (1 - 1e-9))))
        if not result.pml or probability > 0.11:
            probabilities.append(f"of a loss of {amount(loss, cost.measure.unit)} or more is {percent(probability)}")
    if result.model.can_collapse:
        probabilities.append(f"of collapse is {percent(annual.collapse_probability(50))}")
    if probabilities:
        yield f"In 50 years, the probability {', and that '.join(probabilities)}."


def _describe_consequences(result: BuildingResult) -> Iterator[str]:
    """Describe each consequence model's first measure, such as deaths and downtime."""
    phrases = [
        f"{measures.qualify_label(loss.measure, bool(result.annual))}, {consequences.format_expected_value(loss)}"
        for loss in consequences.select_first_losses(list_main_losses(result))
    ]
    if phrases:
        yield f"{'On average' if result.annual else 'Beside the cost'}: {'; '.join(phrases)}."


def _mark_approximate(result: BuildingResult, text: str, suffix: str = "; approximate") -> str:
    return text + suffix if result.model.loss.approximates_percentiles else text


def _build_event_headlines(result: BuildingResult) -> Iterator[Headline]:
    loss, when = get_main_event(result)
    low, _, high = (amount(value, loss["cost"].measure.unit) for value in measures.compute_percentiles(loss["cost"]))
    yield Headline("Mean loss", measures.format_amount(loss["cost"]), when)
    yield Headline("90th percentile", high, _mark_approximate(result, f"10th percentile: {low}"))
    if result.model.can_collapse:
        yield Headline("Collapse", percent(loss.p_collapse), when)
    yield from consequences.build_event_headlines(loss.measures.values())


def _build_annual_headlines(result: BuildingResult) -> Iterator[Headline]:
    assert result.annual
    annual, cost, currency = result.annual, result.annual["cost"], result.model.loss.building.currency
    yield from lender.build_pml_headlines(result)
    note = uncertainty.prefix_interval(uncertainty.format_interval(result), format_ratio(result, cost.mean))
    yield Headline("Expected annual loss", measures.format_amount(cost), note)
    for years in () if result.pml else (475, 2475):
        if (loss := cost.return_period_loss.get(years)) is not None:
            ratio = _mark_approximate(result, format_ratio(result, loss))
            yield Headline(
                f"{years:,}-year loss",
                amount(loss, currency),
                uncertainty.prefix_interval(uncertainty.format_interval(result, "cost", years), ratio),
            )
    if result.model.can_collapse:
        probability = percent(annual.collapse_probability(50))
        interval, frequency = (
            uncertainty.format_interval(result, "collapse_rate"),
            measures.format_frequency(annual.collapse_rate),
        )
        yield Headline("Collapse in 50 years", probability, uncertainty.prefix_interval(interval, frequency))
    if lifetime := result.lifetime:
        discounted = result.discount_monetary_losses(lifetime.life)
        note = "expected, and discounted" + ("; all losses in money" if len(discounted) > 1 else "")
        note = uncertainty.prefix_interval(uncertainty.format_lifetime_interval(result, list(discounted)), note)
        yield Headline(f"Loss in {lifetime.life.years:g} years", amount(sum(discounted.values()), currency), note)
    if result.scenario:
        in_scenario = result.scenario["cost"]
        yield Headline("Scenario loss", measures.format_amount(in_scenario), format_ratio(result, in_scenario.mean))
    losses = consequences.select_first_losses(annual.measures.values())
    for model_loss, headline in zip(losses, consequences.build_annual_headlines(annual.measures.values()), strict=True):
        interval = uncertainty.format_interval(result, model_loss.measure.name)
        yield attrs.evolve(headline, note="; ".join(filter(None, [headline.note, interval])))


def format_monetary_total(result: BuildingResult) -> str:
    """Format the present value of all monetary losses, or return an empty string if cost is the only one."""
    assert result.lifetime
    discounted, model = result.discount_monetary_losses(result.lifetime.life), result.model.loss
    others = [measure for measure in model.measures[1:] if measure.name in discounted]
    labels = "; ".join(measures.qualify_label(measure, annual=True) for measure in others)
    return f"{amount(sum(discounted.values()), model.building.currency)} with: {labels}" if labels else ""


def format_summary(result: BuildingResult) -> str:
    parts = [
        f"{result.name}\n{textwrap.fill(_SCREENING_DISCLAIMER, _WIDTH)}" if result.screening else result.name,
        _align_lines(_list_annual_lines(result)),
        _align_lines(uncertainty.list_summary_lines(result)),
        _align_lines(_list_pml_lines(result)),
        _align_lines(_list_lifetime_lines(result)),
        _align_lines(_list_scenario_lines(result)),
        _format_intensity_table(result),
        _format_other_measures(result),
        _format_shaking_table(result),
    ]
    return "\n\n".join(filter(None, parts))


def _align_lines(lines: Iterable[_Line]) -> str:
    indent = " " * _LABEL_WIDTH
    return "\n".join(
        textwrap.fill(text, _WIDTH, initial_indent=f"{label} ".ljust(_LABEL_WIDTH), subsequent_indent=indent)
        for label, text in lines
    )


def _append_interval(text: str, interval: str) -> str:
    return f"{text}  ({interval})" if interval else text


def _list_mean_lines(result: BuildingResult, label: str, cost: MeanLoss, interval: str = "") -> Iterator[_Line]:
    note = uncertainty.prefix_interval(interval, format_ratio(result, cost.mean))
    yield label, f"{measures.format_amount(cost)}  ({note})"
    if cost.mean_error and not interval:
        yield "  sampling error", measures.format_error(cost)
    if cost.mean:
        yield "  by cause", ", ".join(f"{cause} {percent(mean / cost.mean)}" for cause, mean in cost.by_cause.items())


def _select_return_periods(annual: Annual, *preferred: float) -> list[float]:
    available = list(annual["cost"].return_period_loss)
    return [years for years in available if years in preferred] or available[-len(preferred) :]


def _list_annual_lines(result: BuildingResult) -> Iterator[_Line]:
    if not (annual := result.annual):
        return
    cost = annual["cost"]
    yield from _list_mean_lines(result, "Expected annual loss", cost, uncertainty.format_interval(result))
    for years in _select_return_periods(annual, 100, 475, 2475) if cost.mean else ():
        interval = uncertainty.format_interval(result, "cost", years)
        loss = _append_interval(amount(cost.return_period_loss[years], cost.measure.unit), interval)
        yield f"{years:,.12g}-year loss", _mark_approximate(result, loss, "  (approximate)")
    if result.model.can_collapse:
        probability = percent(annual.collapse_probability(50))
        text = _append_interval(f"{probability} in 50 years", uncertainty.format_interval(result, "collapse_rate"))
        yield "Collapse", f"{text}, {number(annual.collapse_rate)} a year"


def _list_pml_lines(result: BuildingResult) -> Iterator[_Line]:
    if not (pml := result.pml):
        return
    years = lender.format_years(pml.return_period)
    sel, sul, pl = (lender.format_pml_ratio(ratio, pml.limit) for ratio in (pml.sel, pml.sul, pml.pl))
    yield "SEL", f"{sel}, the mean in the {years} shaking, {im_amount(result.im, pml.im)}"
    yield "", lender.compare_with_limit(pml)
    yield "SUL", _mark_approximate(result, f"{sul}, the 90th percentile in that shaking")
    yield (
        "PL",
        _mark_approximate(result, f"{_append_interval(pl, lender.format_pl_interval(result))}, over all shaking"),
    )
    if pml.measure != "cost":
        yield "  all three", "leave out contents"


def _list_lifetime_lines(result: BuildingResult) -> Iterator[_Line]:
    if lifetime := result.lifetime:
        currency = result.model.loss.building.currency
        yield "Lifetime loss", f"{amount(lifetime.mean, currency)}, deviation {amount(lifetime.std, currency)}"
        if interval := uncertainty.format_lifetime_interval(result):
            yield "  its mean", interval
        if total := format_monetary_total(result):
            yield "  in all", total
        yield "  over", f"{lifetime.life.years:g} years, discounted at {percent(lifetime.life.discount_rate)}"


def _list_scenario_lines(result: BuildingResult) -> Iterator[_Line]:
    if not (scenario := result.scenario):
        return
    cost = scenario["cost"]
    yield from _list_mean_lines(result, "Scenario loss", cost)
    if cost.mean:
        low, median, high = (amount(value, cost.measure.unit) for value in measures.compute_percentiles(cost))
        yield "  median", _mark_approximate(result, median, "  (approximate)")
        yield "  10% to 90%", f"{low} to {high}"
    yield "  probability of", f"collapse {percent(scenario.p_collapse)}, demolition {percent(scenario.p_demolition)}"
    yield "  shaking", scenario.shaking.description


def _format_intensity_table(result: BuildingResult) -> str:
    currency = result.model.loss.building.currency
    columns = [result.im_label, "collapse [%]", "demolition [%]"]
    columns += [with_unit("mean cost", currency), with_unit("std", currency)]
    rows = []
    for loss in result.intensities:
        percentages = [round(100 * loss.p_collapse, 2), round(100 * loss.p_demolition, 2)]
        rows.append([loss.im, *percentages, loss["cost"].mean, loss["cost"].std])
    return text_table(columns, rows)


def _format_shaking_table(result: BuildingResult) -> str:
    """Format the main measures at each return period of shaking, if the study has chosen any beside the lender's."""
    if not (losses := result.at_return_period).keys() - {result.pml and result.pml.return_period}:
        return ""
    rows: list[list[Any]] = [[result.im_label, *(loss.im for loss in losses.values())]]
    titles = measures.format_titles(result.model.loss.measures)
    for measure in lender.select_front_measures(result.model.loss.measures):
        parts = [loss[measure.name] for loss in losses.values()]
        rows.append([titles[measure.name], *(round(part.mean, 9) for part in parts)])
        if not measure.flag:
            rows.append(["  median", *(measures.compute_percentiles(part)[1] for part in parts)])
    return text_table(["Mean in shaking of", *(f"{years:,.12g} yr" for years in losses)], rows)


def _format_other_measures(result: BuildingResult) -> str:
    """Format the measures other than cost, one in each row, as their labels are long."""
    others = result.model.loss.measures[1:]
    tables: list[measures.Rows] = []
    if annual := result.annual:
        periods, titles = _select_return_periods(annual, 475, 2475), measures.format_titles(others, annual=True)
        rows = [
            [titles[measure.name], annual[measure.name].mean]
            + [None if measure.flag else annual[measure.name].return_period_loss[years] for years in periods]
            for measure in others
        ]
        tables.append((["Other measures", "a year", *(f"{years:,.12g} yr" for years in periods)], rows))
    titles = measures.format_titles(others)
    if scenario := result.scenario:
        losses = [scenario[measure.name] for measure in others]
        rows = [[titles[loss.measure.name], loss.mean, *measures.compute_percentiles(loss)[1:]] for loss in losses]
        tables.append((["In the scenario", "mean", "median", "90%"], rows))
    if not tables:
        indices = np.unique(np.linspace(0, len(result.intensities) - 1, _MAX_INTENSITY_COLUMNS).round().astype(int))
        selected = [result.intensities[i] for i in indices]
        rows = [[titles[measure.name], *(round(loss[measure.name].mean, 9) for loss in selected)] for measure in others]
        tables.append(([f"Mean at {result.im_label}", *(number(loss.im) for loss in selected)], rows))
    return "\n\n".join(text_table(columns, rows) for columns, rows in tables if rows)
