"""The report of a building study: the results first, then their inputs and assumptions."""

import math
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import attrs

from pbee import report
from pbee._internal.adapters import adapt
from pbee.cautions import ranked
from pbee.demand.demolition import adapt_demolition
from pbee.derived import format_derived_value
from pbee.fragility import Fragility
from pbee.loss import Loss, MeanLoss
from pbee.report import Bullets, Fold, Grid, Plot, Report, Section, amount, chart_of, im_amount, with_unit
from pbee.risk import AnnualLoss, Lifetime
from pbee.studies import BuildingResult
from pbee.text import listed, percent
from pbee_plugins.building.views import consequences, lender, measures, summary, uncertainty
from pbee_plugins.building.views.plots import list_measure_plots, list_plots, list_story_function_plots

_PROFILES = ("peak_story_drift_profile", "peak_floor_acceleration_profile", "peak_floor_velocity_profile")
_STATISTIC_LABELS = ["Mean", "Sampling error", "10%", "Median", "90%"]
_MAX_INPUT_ROWS = 60
_ECONOMIES_OF_SCALE = {
    "damage-state": "the quantity of that component in that damage state, over all stories",
    "component": "the damaged quantity of that component, over all states and stories",
    "story": "the quantity of that component in that damage state, on that story",
    "inventory": "the building's whole quantity of that component, damaged or not",
}


@attrs.frozen
class _CollapseAdapter:
    """The members of a collapse fragility that the report describes. A plugin's curve may have none."""

    median: float | None = None
    beta: float | None = None
    details: Collection[str] = ()


def build_report(result: BuildingResult) -> Report:
    plots, demands = list_plots(result), result.model.demands
    model_sections, failures = consequences.build_model_sections(result.model.loss, result)
    demand_charts = _render_charts(plots, *_PROFILES) or _render_charts(plots, "demands")
    loss_heading = "How large, and how often" if result.annual else "Loss against intensity"
    main_sections = [
        Section("Where the loss comes from", list(_build_disaggregation(result, plots))),
        Section(loss_heading, list(_build_loss_blocks(result, plots))),
        uncertainty.build_section(result),
        _build_shaking_section(result),
        Section("The scenario", list(_build_scenario_blocks(result))),
        Section("Over its life", [_describe_lifetime(result)] if result.lifetime else []),
        Section("Beyond the repair bill", list(_build_consequence_blocks(result))),
        Section("Hazard and collapse" if result.hazard else "Collapse", list(_build_hazard_blocks(result, plots))),
    ]
    details = [
        *model_sections,
        Section("How the building responds", [demands.description, *demand_charts] if demands else []),
        *(demands.sections() if demands else ()),
        Section("Components", list(_build_component_blocks(result))),
        Section("Assumptions", [Bullets(list(_list_assumptions(result)))]),
        Section("Derived values", list(_tabulate_derived_values(result))),
        *report.reading_sections(result.provenance),
        Section("Provenance", list(_build_provenance_blocks(result.provenance))),
    ]
    sections = [*main_sections, *(attrs.evolve(section, folded=True) for section in details)]
    non_empty = [section for section in sections if section.blocks]
    overview = lender.add_first_page(result, summary.build_overview(result))
    return attrs.evolve(overview, warnings=ranked(result.warnings, failures), sections=non_empty)


def _render_charts(plots: Mapping[str, Plot], *names: str) -> list[Any]:
    return [chart_of(plots[name]) for name in names if name in plots]


def _build_disaggregation(result: BuildingResult, plots: Mapping[str, Plot]) -> list[Any]:
    losses, caption = summary.list_main_losses(result), f"{summary.get_main_cost(result)[1]}, by cause."
    rows = [
        [measures.format_title(loss.measure, bool(result.annual)), loss.mean, *loss.by_cause.values()]
        for loss in losses
    ]
    grid = Grid(["Measure", "Total", "Repair", "Demolition", "Collapse"], rows, caption)
    charts = _render_charts(plots, "contributors", "stories")
    return [*charts, Fold("The amounts by cause", [grid])] if charts else [grid]


def _build_loss_blocks(result: BuildingResult, plots: Mapping[str, Plot]) -> Iterator[Any]:
    yield from _render_charts(plots, "loss", "exceedance")
    costs, other_grids = _tabulate_cost_by_intensity(result), list[Grid]()
    others = [measure for measure in result.model.loss.measures[1:] if not measure.model]
    if result.annual and "exceedance" in plots:
        yield _tabulate_cost_by_period(result, result.annual["cost"])
        yield Fold("The loss at each intensity", [costs, *_render_charts(plots, "intensity_shares")])
        other_grids += consequences.tabulate_return_periods(*(result.annual[measure.name] for measure in others))
    else:
        yield costs
    if others:
        rows = [[loss.im, *(round(loss[other.name].mean, 6) for other in others)] for loss in result.intensities]
        grid = Grid([result.im_label, *map(measures.format_title, others)], rows, "The mean of each at each intensity.")
        yield Fold("The other measures of loss", [*other_grids, grid])


def _tabulate_cost_by_period(result: BuildingResult, cost: AnnualLoss) -> Grid:
    assert result.hazard
    rows = []
    for years, loss in cost.return_period_loss.items():
        probability, im = percent(-math.expm1(-50 / years)), result.hazard.intensity(1 / years)
        rows.append([f"{years:,.12g}", probability, im, loss, summary.format_ratio(result, loss, suffix="")])
    caption = "The shaking and the loss that are each exceeded once in a return period, on average."
    if result.model.loss.approximates_percentiles:
        caption += " Integration approximates these losses, usually within 5%."
    columns = ["Return period [years]", "Probability in 50 years", result.im_label]
    return Grid([*columns, with_unit("Loss", cost.measure.unit), "Of replacement"], rows, caption)


def _tabulate_cost_by_intensity(result: BuildingResult) -> Grid:
    rows = []
    for loss in result.intensities:
        cost, row = loss["cost"], dict[str, Any]({result.im_label: loss.im})
        if result.hazard:
            rate = float(result.hazard.rate(loss.im or 0))
            row["Return period [years]"] = 1 / rate if rate else None
        row["Collapse"] = measures.format_probability(loss.p_collapse)
        row["Demolition"] = measures.format_probability(loss.p_demolition)
        amounts = {"Mean": cost.mean, "Sampling error": measures.round_error(cost), "Deviation": cost.std}
        amounts |= dict(zip(("10%", "Median", "90%"), measures.compute_percentiles(cost), strict=True))
        if result.model.loss.solver.method != "simulation":
            del amounts["Sampling error"]
        rows.append(row | {with_unit(label, cost.measure.unit): value for label, value in amounts.items()})
    caption = "At each intensity, the probabilities of losing the building, and the loss with its percentiles."
    return Grid(list(rows[0]), [list(row.values()) for row in rows], caption)


def _build_shaking_section(result: BuildingResult) -> Section:
    """Return every measure in the shaking of each return period. It is empty if the first page has all of that."""
    all_measures, periods = result.model.loss.measures, result.at_return_period.keys()
    is_chosen = bool(periods - {result.pml and result.pml.return_period})
    is_needed = is_chosen or len(lender.select_front_measures(all_measures)) < len(all_measures)
    grids = [lender.tabulate_shaking(result, years, all_measures) for years in periods] if is_needed else []
    return Section("In the shaking of a return period", grids, folded=not is_chosen)


def _build_scenario_blocks(result: BuildingResult) -> Iterator[Any]:
    if scenario := result.scenario:
        yield (
            f"{scenario.shaking.description} Over that range, the mean loss is "
            f"{measures.format_amount(scenario['cost'])}. {_describe_total_loss(scenario)}."
        )
        rows = [[measures.format_title(loss.measure), *_list_statistics(loss)] for loss in scenario.measures.values()]
        yield Grid(["Measure", *_STATISTIC_LABELS], rows, "Every measure in the scenario, with its percentiles.")


def _build_consequence_blocks(result: BuildingResult) -> Iterator[Any]:
    """Yield the measures of consequence models side by side, and then each by itself."""
    losses, annual = measures.select_model_losses(summary.list_main_losses(result)), result.annual
    if not losses:
        return
    rows = [
        [measures.qualify_label(loss.measure, bool(annual)), consequences.format_expected_value(loss)]
        for loss in losses
    ]
    if annual:
        periods = [years for years in (475, 2475) if years in annual["cost"].return_period_loss]
        for row, measure in zip(rows, (loss.measure for loss in losses), strict=True):
            values = [annual[measure.name].return_period_loss[years] for years in periods]
            row += ["-" if measure.flag else measures.format_quantity(value, measure.unit) for value in values]
        columns = ["Consequence", "On average", *(f"Exceeded once in {years:,} years" for years in periods)]
        yield Grid(columns, rows, "The other consequences, on average and by return period.")
    elif not result.scenario:
        caption = f"The other consequences {summary.get_main_event(result)[1]}."
        yield Grid(["Consequence", "Mean, or probability"], rows, caption)
    plotted = [loss.measure for loss in consequences.select_first_losses(losses)]
    for loss in losses:
        yield Fold(measures.get_label(loss.measure), list(_build_measure_blocks(result, loss, loss.measure in plotted)))


def _build_measure_blocks(result: BuildingResult, main_loss: MeanLoss, is_plotted: bool) -> Iterator[Any]:
    measure = main_loss.measure
    charts = map(chart_of, list_measure_plots(result, measure).values() if is_plotted else ())
    if isinstance(main_loss, AnnualLoss):
        yield from (
            consequences.describe_annual_loss(main_loss),
            *charts,
            *consequences.tabulate_return_periods(main_loss),
        )
    else:
        yield from charts
    statistics = ["Probability", "Sampling error"] if measure.flag else _STATISTIC_LABELS
    losses = [(event.im, event[measure.name]) for event in result.intensities]
    rows = [[im, *_list_statistics(loss)[: len(statistics)]] for im, loss in losses]
    yield Grid([result.im_label, *statistics], rows, f"{measures.format_title(measure)} at each intensity.")
    when = "in a year" if result.annual else summary.get_main_event(result)[1]
    yield from consequences.tabulate_sources(main_loss, when, measures.get_component_names(result.model.loss))


def _list_statistics(loss: MeanLoss) -> list[float]:
    return [round(loss.mean, 12), measures.round_error(loss), *measures.compute_percentiles(loss)]


def _build_hazard_blocks(result: BuildingResult, plots: Mapping[str, Plot]) -> Iterator[Any]:
    yield from _render_charts(plots, "hazard", "collapse")
    collapse = adapt(_CollapseAdapter, result.model.collapse)
    if collapse.median and collapse.beta is not None:
        origin = "as given" if isinstance(result.model.collapse, Fragility) else "fitted to the analyses"
        if "added_dispersion" in collapse.details:
            origin += " and widened for modelling"
        rate = f" The annual rate of collapse is {result.annual.collapse_rate:.2g}." if result.annual else ""
        yield (
            f"The collapse fragility has a median of {im_amount(result.im, collapse.median)} and a dispersion of "
            f"{collapse.beta:.2g}, {origin}.{rate}"
        )


def _build_component_blocks(result: BuildingResult) -> Iterator[Any]:
    if not (components := {item.id: item.component for item in result.model.loss.items}):
        return
    cost, title = summary.get_main_cost(result)
    entries = [(id, components[id], mean) for id, mean in sorted(cost.by_component.items(), key=lambda pair: -pair[1])]
    yield Grid(
        ["Component", "Id", "Group", with_unit("Repair", cost.measure.unit)],
        [[component.short_name, id, measures.format_group(component.group), mean] for id, component, mean in entries],
        f"{title} in repairs, by component.",
    )
    yield from map(chart_of, list_story_function_plots(result).values())
    rows = [[id, component.name, component.quality or "not rated", component.source] for id, component, _ in entries]
    yield Fold("Their full names and sources", [Grid(["Id", "Name", "Quality", "Source"], rows)])


def _describe_total_loss(loss: Loss | Lifetime) -> str:
    return f"The probability of collapse is {percent(loss.p_collapse)}, and of demolition {percent(loss.p_demolition)}"


def _describe_lifetime(result: BuildingResult) -> str:
    assert result.lifetime
    lifetime, life, currency = result.lifetime, result.lifetime.life, result.model.loss.building.currency
    total = summary.format_monetary_total(result)
    return (
        f"Over {life.years:g} years, discounted at {percent(life.discount_rate)} a year, the expected loss is "
        f"{amount(lifetime.mean, currency)}, with a standard deviation of {amount(lifetime.std, currency)}. "
        f"{f'It is {total}. ' if total else ''}{_describe_total_loss(lifetime)} in that time. "
        "Earthquakes are taken to come independently, and each to be followed by full repair."
    )


def _list_assumptions(result: BuildingResult) -> Iterator[str]:
    model = result.model.loss
    building, solver = model.building, model.solver
    discounted = "Only the lifetime loss is discounted" if result.lifetime else "Nothing is discounted"
    money = f"{building.currency}, at the prices" if building.currency else "the currency and the year"
    yield f"Amounts are in {money} of the input. {discounted}, and cost holds no downtime."
    if model.items and solver.method == "simulation":
        yield f"Losses come from {solver.realizations:,} realizations at each intensity, with seed {solver.seed}."
    elif model.items:
        notes = dict.fromkeys(note for loss in result.intensities for note in loss.approximate)
        yield f"Losses come from numerical integration, in which {'; '.join(notes)}."
    if common := solver.damage_correlation:
        yield (
            f"Of the variance of a block's capacity, {percent(common.building)} is common to the building, and "
            f"{percent(common.component)} more to its component."
        )
    elif model.items:
        yield "Given the demands, blocks of components are damaged independently of each other."
    for rule in model.forced_damage:
        forced = rule.then if isinstance(rule.then, str) else ", ".join(rule.then)
        yield f"State {rule.reaches} of {rule.when} forces state {rule.state} of {forced} in its {rule.scope}."
    if building.replacement_beta:
        yield f"The replacement cost varies about its mean with a dispersion of {building.replacement_beta:g}."
    yield from (attached.model.description for attached in model.attached if attached.model.description)
    if any(price.quantities for item in model.items for _, price in item.component.prices()):
        basis = _ECONOMIES_OF_SCALE.get(solver.economies_of_scale)
        yield f"A unit price falls with {basis}." if basis else "Unit prices are those for small quantities."
    if building.inventory_share < 1:
        yield f"Repair costs are divided by {building.inventory_share:g} for components that the inventory leaves out."
    if result.model.can_collapse:
        yield "Collapse costs the replacement value and the contents."
    else:
        yield "Collapse is not considered."
    if model.collapse_groups:
        ids = (
            item.id for item in model.items if any(state.collapse_fraction for state in item.component.damage_states)
        )
        suffix = ", beside the collapse fragility" if result.model.collapse else ""
        yield f"Part of the damage of {listed(ids)} counts as collapse of the building{suffix}."
    if demolition := model.demolition:
        yield f"{adapt_demolition(demolition).description} Demolition costs the replacement value in place of repair."
    else:
        yield "Demolition of a repairable building is not considered."
    if math.isfinite(building.total_loss_threshold):
        yield f"A repair above {building.total_loss_threshold:.0%} of the replacement cost counts as demolition."
    names = {measure.name: measure for measure in model.measures}
    if "contents" in names:
        contents_value = amount(names["contents"].on_collapse, building.currency)
        yield f"Cost includes contents worth {contents_value}. Demolition loses only the damaged ones."
    if "structural" in names:
        fraction = percent(names["structural"].on_collapse / building.replacement_cost)
        origin = ", its fraction of the inventory's worst repair cost" if building.structural_share is None else ""
        yield f"The structure is taken to be {fraction} of the replacement cost{origin}."
    if repair_only := [measures.get_label(measure) for measure in model.measures if measure.repair_only]:
        yield (
            f"These have no replacement value: {'; '.join(repair_only)}. “Given repair” means with no collapse, "
            "demolition or total loss. “Repair only” sums the earthquakes after which the building is repaired."
        )
    if "time" in names:
        yield "Repair time is labour in worker-days, not the time for which the building is closed."
    if result.annual:
        fractions = result.annual["cost"].shares
        beyond_stripes = fractions["below_stripes"] + fractions["above_stripes"]
        outside = f", {percent(beyond_stripes)} from outside the analysed intensities"
        beyond_curve = fractions["extension_below"] + fractions["extension_above"] + fractions["lumped_tail"]
        yield (
            f"Of the annual loss, {percent(beyond_curve)} comes from beyond the hazard curve's first and last levels"
            f"{outside if result.model.demands and result.model.demands.span else ''} and "
            f"{percent(fractions['frequent'])} from shaking more frequent than once in ten years."
        )
        if "beyond_limits" in fractions:
            yield f"{percent(fractions['beyond_limits'])} of it comes from beyond the limits of the demand model."


def _tabulate_derived_values(result: BuildingResult) -> Iterator[Grid]:
    if rows := [
        [key, format_derived_value(key, derived.value), derived.origin] for key, derived in result.derived.items()
    ]:
        yield Grid(["Name", "Value", "Origin"], rows, "The values that the study was generated with, and still holds.")


def _build_provenance_blocks(provenance: Mapping[str, Any]) -> Iterator[Any]:
    if versions := provenance.get("versions"):
        yield f"Versions: {', '.join(f'{name} {version}' for name, version in versions.items())}."
    if plugins := provenance.get("plugins"):
        yield f"Plugins: {', '.join('{name} ({kind}, {provider} {version})'.format_map(plugin) for plugin in plugins)}."
    if settings := provenance.get("settings"):
        yield f"Changed for this run: {', '.join(f'{key} = {value:.200}' for key, value in settings.items())}."
    if rows := [[PurePath(path).name, digest[:16]] for path, digest in provenance.get("inputs", {}).items()]:
        yield Grid(["File", "SHA-256 begins"], rows[:_MAX_INPUT_ROWS])
