"""The tables of a comparison: each building's statistics, and what each design saves against the first."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal, NamedTuple

from pbee.report import amount, im_amount, rounded, with_unit
from pbee.risk import Annual, Difference, Life, Savings, Scenario, lifetime_loss
from pbee.studies import BuildingResult, Comparison
from pbee.text import listed, percent
from pbee_plugins.building.views import consequences, lender, measures

PRIMARY, SECONDARY, DETAIL = range(3)
"""The ranks of statistics. A report opens with the primary ones, and a terminal adds the secondary ones."""
RETURN_PERIOD_RANKS = {475.0: SECONDARY, 2475.0: PRIMARY, 100.0: SECONDARY}
COLLAPSE_TITLES = {"collapse_rate": "Collapse [annual rate]", "p_collapse": "Collapse [probability]"}

type Table = tuple[list[str], list[list[Any]]]


class Statistic(NamedTuple):
    """One value of one building. `key` names its row in comparison.csv, and elsewhere too unless it has a `label`."""

    key: str
    value: float
    kind: Literal["money", "number", "probability", "flag"] = "number"
    rank: int = SECONDARY
    label: str = ""


_FORMATTERS: dict[str, Callable[[float], Any]] = {
    "probability": lambda value: "-" if math.isnan(value) else percent(value),
    "flag": lambda value: "yes" if value else "no",
}


def _collect_rows(comparison: Comparison) -> Iterator[tuple[Statistic, list[float | None]]]:
    """Yield each statistic with its value in every building. A flag that no building has set is omitted."""
    results = comparison.results.values()
    columns = [{item.key: item for item in _list_statistics(result, comparison.life)} for result in results]
    for key, statistic in {key: item for column in columns for key, item in column.items()}.items():
        values = [column[key].value if key in column else None for column in columns]
        if statistic.kind != "flag" or any(values):
            yield statistic, values
    if any(result.screening for result in results):
        yield Statistic("Screening estimate", 1, "flag", PRIMARY), [float(result.screening) for result in results]


def build_statistic_rows(comparison: Comparison) -> list[list[Any]]:
    return [[statistic.key, *values] for statistic, values in _collect_rows(comparison)]


def format_statistic_rows(comparison: Comparison, max_rank: int, include_flags: bool = True) -> list[list[Any]]:
    rows = []
    for statistic, values in _collect_rows(comparison):
        if statistic.rank <= max_rank and (include_flags or statistic.kind != "flag"):
            unit = comparison.currency if statistic.kind == "money" else ""
            label = with_unit(statistic.label or statistic.key, unit)
            format_value = _FORMATTERS.get(statistic.kind, float)
            rows.append([label, *(None if value is None else format_value(value) for value in values)])
    return rows


def describe_flags(comparison: Comparison) -> Iterator[str]:
    for statistic, values in _collect_rows(comparison):
        if statistic.kind == "flag":
            names = [name for name, value in zip(comparison.results, values, strict=True) if value]
            yield f"{statistic.key}: {'all studies' if all(values) else ', '.join(names)}."


def _list_statistics(result: BuildingResult, life: Life | None) -> Iterator[Statistic]:
    yield Statistic("Replacement cost", result.model.loss.building.replacement_cost, "money", PRIMARY)
    if median := getattr(result.model.collapse, "median", None):
        yield Statistic(f"Median collapse {result.im_label}", median)
    yield from _list_annual_statistics(result, result.annual) if result.annual else _list_intensity_statistics(result)
    yield from _list_shaking_statistics(result)
    if life and result.annual:
        lifetime = lifetime_loss(result.annual, life)
        yield Statistic("Discounted lifetime loss", lifetime.mean, "money", PRIMARY)
        if len(discounted := result.discount_monetary_losses(life)) > 1:
            yield Statistic("Discounted lifetime loss, all money", sum(discounted.values()), "money", PRIMARY)
        yield Statistic("Discounted lifetime loss, standard deviation", lifetime.std, "money", DETAIL)
        yield Statistic(f"Collapse probability in {life.years:g} years", lifetime.p_collapse, "probability", PRIMARY)
    if result.scenario:
        yield from _list_scenario_statistics(result, result.scenario)


def _list_intensity_statistics(result: BuildingResult) -> Iterator[Statistic]:
    cost_rank = SECONDARY if result.scenario else PRIMARY
    series: list[tuple[str, str, Any, int]] = [("Mean loss", "cost", "money", cost_rank)]
    for title, measure in measures.index_by_title(result.model.loss.measures).items():
        series.append((title, measure.name, "number", DETAIL))
    for title, name, kind, rank in series:
        for loss in result.intensities:
            label = f"{title} at {im_amount(result.im, loss.im or 0)}"
            yield Statistic(f"{title} at {result.im} = {loss.im:g}", loss[name].mean, kind, rank, label)


def _list_annual_statistics(result: BuildingResult, annual: Annual) -> Iterator[Statistic]:
    cost, model = annual["cost"], result.model.loss
    yield Statistic("Expected annual loss", cost.mean, "money", PRIMARY)
    yield from (Statistic(f"Annual loss by {cause}", mean, "money") for cause, mean in cost.by_cause.items())
    for group, mean in cost.by_group.items():
        label = f"Annual repair: {measures.format_group(group)}"
        yield Statistic(f"Annual repair: {group}", mean, "money", DETAIL, label)
    for years, value in cost.return_period_loss.items():
        rank = RETURN_PERIOD_RANKS.get(years, DETAIL)
        yield Statistic(f"Loss at {years:g} years", value, "money", rank, f"{years:,.12g}-year loss")
    yield Statistic("Return-period losses are approximate", float(model.approximates_percentiles), "flag", PRIMARY)
    for loss in measures.select_built_in(annual.measures.values())[1:]:
        label = f"{measures.format_title(loss.measure, annual=True)} a year"
        yield Statistic(f"Annual {loss.measure.name}", loss.mean, label=label)
    yield Statistic("Annual collapse rate", annual.collapse_rate)
    yield Statistic("Collapse probability in 50 years", annual.collapse_probability(50), "probability", PRIMARY)
    primary_names = {loss.measure.name for loss in consequences.select_first_losses(annual.measures.values())}
    for title, measure in measures.index_by_title(model.measures, annual=True).items():
        loss, rank = annual[measure.name], PRIMARY if measure.name in primary_names else SECONDARY
        yield Statistic(title if measure.flag else f"{title} a year", loss.mean, rank=rank)
        if not measure.flag:
            for years, value in loss.return_period_loss.items():
                yield Statistic(f"{title} at {years:g} years", value, rank=DETAIL)


def _list_shaking_statistics(result: BuildingResult) -> Iterator[Statistic]:
    """Yield SEL, SUL and PL, and every measure in the shaking of each return period."""
    all_measures = result.model.loss.measures
    if pml := result.pml:
        for key, label in lender.PML_LABELS.items():
            period = f"{pml.return_period:g} years"
            yield Statistic(
                f"{key.upper()} at {period}", pml.to_dict()[key], "probability", PRIMARY, f"{label}, {period}"
            )
    titles = measures.format_titles(all_measures)
    for years, event in result.at_return_period.items():
        prefix, losses = f"{years:g}-year shaking", list(event.measures.values())
        primary_names = {loss.measure.name for loss in consequences.select_first_losses(losses)}
        if not (pml and years == pml.return_period):
            primary_names.add("cost")
        yield Statistic(f"{prefix}: {result.im_label}", event.im or 0, rank=DETAIL)
        if result.model.can_collapse:
            yield Statistic(f"{prefix}: probability of collapse", event.p_collapse, "probability", PRIMARY)
        yield Statistic(f"{prefix}: probability of demolition", event.p_demolition, "probability", DETAIL)
        for loss in losses:
            name, is_cost = loss.measure.name, loss.measure.name == "cost"
            title, rank = (
                f"{prefix}: {'Loss' if is_cost else titles[name]}",
                PRIMARY if name in primary_names else DETAIL,
            )
            if loss.measure.flag:
                yield Statistic(title, loss.mean, "probability", rank)
                continue
            kind: Any = "money" if is_cost else "number"
            _, median, p90 = measures.compute_percentiles(loss)
            yield Statistic(f"{title}, mean", loss.mean, kind, rank)
            yield Statistic(f"{title}, median", median, kind, rank)
            yield Statistic(f"{title}, 90th percentile", p90, kind, DETAIL)


def _list_scenario_statistics(result: BuildingResult, scenario: Scenario) -> Iterator[Statistic]:
    model, (_, median, p90) = result.model.loss, measures.compute_percentiles(scenario["cost"])
    yield Statistic(f"Scenario: median {result.im_label}", scenario.shaking.median)
    yield Statistic("Scenario: dispersion of shaking", scenario.shaking.beta)
    yield Statistic("Scenario: mean loss", scenario["cost"].mean, "money", PRIMARY)
    yield Statistic("Scenario: median loss", median, "money")
    yield Statistic("Scenario: 90th percentile of loss", p90, "money", PRIMARY)
    yield Statistic("Scenario percentiles are approximate", float(model.approximates_percentiles), "flag", PRIMARY)
    yield Statistic("Scenario: probability of collapse", scenario.p_collapse, "probability", PRIMARY)
    yield Statistic("Scenario: probability of demolition", scenario.p_demolition, "probability")
    for name, title in list(measures.format_titles(model.measures).items())[1:]:
        yield Statistic(f"Scenario: {title}", scenario[name].mean)


def list_savings(comparison: Comparison) -> list[Difference]:
    """Return the saving of every design in every measure, annual and in the scenario."""
    designs = comparison.savings.values()
    return [saving for design in designs for saving in (*design.annual.values(), *design.scenario.values())]


def _get_titles(comparison: Comparison, is_annual: bool) -> dict[str, str]:
    return (
        measures.format_titles(next(iter(comparison.results.values())).model.loss.measures, is_annual) | COLLAPSE_TITLES
    )


def _list_benefit_measures(comparison: Comparison) -> list[str]:
    names = (name for savings in comparison.savings.values() for name in savings.benefit_by_measure)
    return list(dict.fromkeys(["cost", *names]))


def build_savings_table(comparison: Comparison) -> Table:
    rows, life = [], comparison.life
    for name, savings in comparison.savings.items():
        for basis, differences in (("annual", savings.annual), ("scenario", savings.scenario)):
            titles = _get_titles(comparison, basis == "annual")
            for key, saving in differences.items():
                total = saving.mean * life.years if life and basis == "annual" else None
                rows.append([name, basis, key, titles[key], saving.mean, saving.error, saving.within_noise, total])
    return ["study", "basis", "measure", "label", "saved", "error", "within_noise", "in_life_undiscounted"], rows


def build_benefits_table(comparison: Comparison) -> Table:
    rows, first = [], next(iter(comparison.results.values()))
    for name, savings in comparison.savings.items():
        if (benefit := savings.benefit) and (life := comparison.life):
            net, ratio = savings.net_benefit, savings.benefit_cost_ratio
            values = [benefit.mean, benefit.error, net and net.mean, ratio and ratio.mean, ratio and ratio.error]
            is_screening = first.screening or comparison.results[name].screening
            rows.append([name, life.years, life.discount_rate, savings.extra_cost, *values, is_screening])
    columns = "study years discount_rate extra_cost benefit error net_benefit benefit_cost_ratio ratio_error screening"
    return columns.split(), rows


def format_savings_tables(comparison: Comparison) -> Iterator[Table]:
    """Yield the tables of benefits and of savings, with a column for each design."""
    names, designs, currency = list(comparison.savings), list(comparison.savings.values()), comparison.currency
    if any(design.benefit for design in designs):
        label = with_unit("Benefit: loss avoided, discounted", currency)
        rows = [[label, *(format_difference(design.benefit) for design in designs)]]
        if len(keys := _list_benefit_measures(comparison)) > 1:
            for key in keys:
                cells = [format_difference(design.benefit_by_measure.get(key)) for design in designs]
                rows.append([f"Of that: {_get_titles(comparison, True)[key]}", *cells])
        if comparison.costs:
            rows += [
                [with_unit("Extra cost", currency), *(rounded(design.extra_cost or 0) for design in designs)],
                [with_unit("Net benefit", currency), *(format_difference(design.net_benefit) for design in designs)],
                ["Benefit-cost ratio", *(format_difference(design.benefit_cost_ratio, False) for design in designs)],
            ]
        yield ["Against the first study", *names], rows
    periods = [("Saved a year", True, 1.0), ("Saved in the scenario", False, 1.0)]
    if life := comparison.life:
        periods.insert(1, (f"Saved in {life.years:g} years, not discounted", True, life.years))
    for heading, is_annual, factor in periods:
        columns, rows = [design.annual if is_annual else design.scenario for design in designs], []
        for key, title in _get_titles(comparison, is_annual).items():
            if any(key in column for column in columns):
                cells = [format_difference(column[key].times(factor) if key in column else None) for column in columns]
                rows.append([title if factor == 1 else title.replace("[annual rate]", "[expected times]"), *cells])
        if rows:
            yield [heading, *names], rows


def format_difference(difference: Difference | None, mark_noise: bool = True) -> str:
    if difference is None or math.isnan(difference.mean):
        return "-"
    text = rounded(difference.mean) + (f" ± {rounded(difference.error, 2)}" if difference.error else "")
    return f"{text} (within noise)" if mark_noise and difference.within_noise else text


def describe_benefit(life: Life, measure_names: Iterable[str]) -> str:
    """Return the sentences that define a benefit in the monetary measures `measure_names`."""
    names = " and ".join(name.replace("_", " ") for name in measure_names)
    return (
        f"The benefit is the annual saving in {names} times {life.annuity():.4g}, for {life.years:g} years at a "
        f"discount rate of {100 * life.discount_rate:g}%. No other measure counts in it."
    )


def describe_outcome(name: str, savings: Savings, currency: str) -> str:
    """Return a sentence on whether the design `name`, which has a net benefit, pays."""
    net, ratio = savings.net_benefit, savings.benefit_cost_ratio
    assert net
    values = f"net benefit {amount(net.mean, currency)}"
    values += f", benefit-cost ratio {rounded(ratio.mean)}" if ratio else ", and no ratio as it costs no more"
    if net.within_noise:
        return f"{name} breaks even within sampling noise: {values}. More realizations would tell."
    outcome = "breaks even" if not net.mean else "pays" if net.mean > 0 else "does not pay"
    return f"{name} {outcome} in expected cost: {values}."


def list_savings_notes(comparison: Comparison) -> list[str]:
    """Return the sentences that explain the tables of savings."""
    if not (all_savings := list_savings(comparison)):
        return []
    first, *_ = comparison.results
    notes = [f"Savings are against {first}; a negative one is a greater loss."]
    if life := comparison.life:
        notes.append(describe_benefit(life, _list_benefit_measures(comparison)))
    if any(saving.error for saving in all_savings):
        notes.append("± is one standard error of sampling, as if the runs were independent; under two is within noise.")
    titles = {name: measures.format_titles(result.model.loss.measures) for name, result in comparison.results.items()}
    for name, savings in comparison.savings.items():
        compared = savings.annual or savings.scenario
        omitted = [title for key, title in (titles[name] | titles[first]).items() if key not in compared]
        if compared and omitted:
            notes.append(f"{name}: not compared, as the two studies do not both have it alike: {listed(omitted, 8)}.")
    return notes
