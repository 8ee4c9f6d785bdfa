"""The first page of a building's report: SEL, SUL and PL, the loss in their shaking, and the basis of the figures."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import attrs

from pbee.loss import Measure
from pbee.report import Bullets, Grid, Headline, Report, amount, im_amount, with_unit
from pbee.risk.probable_loss import SUL_PERCENTILE, Pml, PmlOptions
from pbee.studies import BuildingResult
from pbee.text import percent
from pbee_plugins.building.views import consequences, measures, uncertainty

PML_LABELS = {"sel": "Scenario expected loss (SEL)", "sul": "Scenario upper loss (SUL)", "pl": "Probable loss (PL)"}
MAX_FRONT_ROWS = 8


def format_years(years: float) -> str:
    """Format a return period as an adjective: "2,475-year"."""
    return f"{years:,.12g}-year"


def format_pml_ratio(ratio: float, limit: float) -> str:
    """Format `ratio` as a percentage, with more digits if it would otherwise round to `limit` or across it."""
    text = percent(ratio)
    for digits in (3, 4, 5):
        if ratio < 1e-6 or math.isclose(ratio, limit, rel_tol=1e-9):
            break
        if (float(text.rstrip("%").replace(",", "")) - 100 * limit) * math.copysign(1, ratio - limit) > 1e-9:
            break
        text = f"{100 * ratio:.{digits}g}%"
    return text


def compare_with_limit(pml: Pml) -> str:
    """Return a phrase that relates SEL to the limit."""
    limit = f"the {'usual ' if pml.limit == PmlOptions().limit else ''}limit of {100 * pml.limit:g}%"
    if abs(pml.sel - pml.limit) < 2 * pml.sel_error:
        return f"too close to {limit} for this simulation to tell"
    return f"{'above' if pml.sel > pml.limit else 'within'} {limit}"


def describe_pml(result: BuildingResult) -> Iterator[str]:
    if pml := result.pml:
        yield (
            f"In the {format_years(pml.return_period)} shaking, {im_amount(result.im, pml.im)}, the expected loss "
            f"(SEL) is {format_pml_ratio(pml.sel, pml.limit)} of the replacement cost, {compare_with_limit(pml)}."
        )


def describe_definitions(pml: Pml) -> str:
    """Return the one sentence on how SEL, SUL and PL differ."""
    return (
        f"SEL is the mean loss if the {format_years(pml.return_period)} shaking occurs, and SUL the loss that has a "
        f"10% probability of being exceeded in that shaking, whereas PL is the loss that is exceeded once in "
        f"{pml.return_period:,.12g} years on average, over all levels of shaking."
    )


def build_pml_headlines(result: BuildingResult) -> Iterator[Headline]:
    if not (pml := result.pml):
        return
    building, values = result.model.loss.building, pml.to_dict()
    for key, label in PML_LABELS.items():
        note = amount(values[key] * building.replacement_cost, building.currency)
        if key != "sel" and result.model.loss.approximates_percentiles:
            note += "; approximate"
        note = uncertainty.prefix_interval(format_pl_interval(result) if key == "pl" else "", note)
        yield Headline(label, format_pml_ratio(values[key], pml.limit), note)


def format_pl_interval(result: BuildingResult) -> str:
    """Return the 90% interval of PL, or "" if it has none."""
    assert result.pml
    value = result.model.loss.building.replacement_cost
    return uncertainty.format_interval(
        result,
        result.pml.measure,
        result.pml.return_period,
        lambda low, high: uncertainty.format_percentages(low / value, high / value),
    )


def tabulate_shaking(result: BuildingResult, years: float, selected: Iterable[Measure]) -> Grid:
    """Return the `selected` measures in the shaking of the return period `years`."""
    loss, titles = result.at_return_period[years], measures.format_titles(result.model.loss.measures)
    if "contents" in titles:
        titles["cost"] = titles["cost"].replace("Cost", "Cost, with contents", 1)
    rows: list[list[Any]] = []
    for measure in selected:
        part = loss[measure.name]
        if measure.flag:
            text = "-" if math.isnan(part.mean) else measures.format_probability(part.mean)
            rows.append([titles[measure.name], text, "-", "-"])
        else:
            rows.append([titles[measure.name], part.mean, *measures.compute_percentiles(part)[1:]])
    causes = {"Collapse": (result.model.can_collapse, loss.p_collapse)}
    causes["Demolition"] = (bool(result.model.loss.demolition or loss.p_demolition), loss.p_demolition)
    for cause, (is_modelled, probability) in causes.items():
        if is_modelled:
            rows.append([f"{cause} [probability]", measures.format_probability(probability), "-", "-"])
    caption = (
        f"In the {format_years(years)} shaking, {im_amount(result.im, loss.im or 0)} "
        f"({percent(-math.expm1(-50 / years))} probability of exceedance in 50 years)."
    )
    return Grid(["Measure", "Mean", "Median", "90th percentile"], rows, caption)


def select_front_measures(all_measures: Iterable[Measure]) -> list[Measure]:
    """Return cost, contents and the models' measures: if too many, each model's first and functional recovery."""
    selected = [measure for measure in all_measures if measure.model or measure.name in ("cost", "contents")]
    if len(selected) <= MAX_FRONT_ROWS:
        return selected
    first_names = {measure.model or measure.name: measure.name for measure in reversed(selected)}.values()
    return [measure for measure in selected if measure.name in first_names or measure.name.endswith("_functional")]


def add_first_page(result: BuildingResult, overview: Report) -> Report:
    """Return `overview` as a lender's page: SEL, SUL and PL are its headlines, and the others become a table."""
    if not (pml := result.pml):
        return overview
    text, loss = describe_definitions(pml), result.at_return_period[pml.return_period]
    if (p_total_loss := loss.p_collapse + loss.p_demolition) > 1 - SUL_PERCENTILE:
        text += f" SUL is a total loss because the probability of one in that shaking is {percent(p_total_loss)}."
    front: list[str | Grid | Bullets] = [
        text,
        tabulate_shaking(result, pml.return_period, select_front_measures(result.model.loss.measures)),
        _tabulate_other_results(result),
        Bullets(list(_list_basis(result, pml))),
    ]
    return attrs.evolve(overview, headlines=overview.headlines[: len(PML_LABELS)], front=front)


def _tabulate_other_results(result: BuildingResult) -> Grid:
    rows = [[label, value, interval.removeprefix("90%: ")] for label, value, interval in _list_other_results(result)]
    column_count = 3 if any(interval for *_, interval in rows) else 2
    columns = ["Result", "Value", "90% interval"][:column_count]
    return Grid(columns, [row[:column_count] for row in rows], "The other main results.")


def _list_other_results(result: BuildingResult) -> Iterator[tuple[str, str, str]]:
    """Yield each result's label with its unit, its value, and its interval or an empty string."""
    annual, currency = result.annual, result.model.loss.building.currency
    assert annual
    yield with_unit("Expected annual loss", currency), amount(annual["cost"].mean), uncertainty.format_interval(result)
    if lifetime := result.lifetime:
        discounted = result.discount_monetary_losses(lifetime.life)
        label = (
            f"Expected loss in {lifetime.life.years:g} years, discounted{', all money' if len(discounted) > 1 else ''}"
        )
        interval = uncertainty.format_lifetime_interval(result, list(discounted))
        yield with_unit(label, currency), amount(sum(discounted.values())), interval
    if result.scenario:
        yield with_unit("Mean loss in the scenario", currency), amount(result.scenario["cost"].mean), ""
    if result.model.can_collapse:
        interval = uncertainty.format_interval(result, "collapse_rate")
        yield "Collapse [probability in 50 years]", percent(annual.collapse_probability(50)), interval
    for loss in consequences.select_first_losses(annual.measures.values()):
        measure, label = loss.measure, measures.qualify_label(loss.measure, annual=True)
        if measure.flag:
            interval = uncertainty.format_interval(result, measure.name)
            yield f"{label} [probability in 50 years]", percent(-math.expm1(-50 * loss.mean)), interval
        else:
            interval = uncertainty.format_interval(result, measure.name, format_ends=_format_ends)
            yield with_unit(label, f"{measure.unit} a year".strip()), _format_ends(loss.mean), interval


def _format_ends(*values: float) -> str:
    """Format a value, or the ends of an interval, to two digits and without an exponent."""
    return " to ".join(measures.format_quantity(float(f"{value:.2g}")) for value in values)


def _list_basis(result: BuildingResult, pml: Pml) -> Iterator[str]:
    model, building = result.model.loss, result.model.loss.building
    causes = {"repair": model.items, "demolition": model.demolition, "collapse": result.model.can_collapse}
    counted = [cause for cause, is_modelled in causes.items() if is_modelled]
    omitted = [cause for cause in causes if cause not in counted] + ([] if pml.measure == "cost" else ["contents"])
    value = amount(building.replacement_cost, building.currency)
    scope = measures.join_words(counted) or "no loss"
    scope += f", but not {measures.join_words(omitted, 'or')}" if omitted else ""
    yield f"SEL, SUL and PL are percentages of the replacement cost, {value}. They count {scope}."
    yield (
        "Only ground shaking is assessed: not liquefaction, landslide, fault rupture, tsunami or fire, and no rise in "
        "prices after an earthquake."
    )
    yield "The three terms are those of ASTM E2026. This calculation alone is not an assessment to that standard."
