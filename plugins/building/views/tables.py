"""A building result as tables, for CSV files and DataFrames."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pbee.demand import LARGEST_RESIDUAL
from pbee.loss import Loss, MeanLoss
from pbee.names import EDP_UNITS
from pbee.studies import BuildingResult
from pbee_plugins.building.views import measures, uncertainty
from pbee_plugins.building.views.measures import Rows

_CAUSES = ["repair", "demolition", "collapse"]


def list_tables(result: BuildingResult) -> dict[str, Callable[[BuildingResult], Rows]]:
    """Return the function that builds each table of `result`, by the table's name."""
    has_parts = any(loss.by_part for event in result.intensities for loss in event.measures.values())
    candidates: dict[str, tuple[Callable[[BuildingResult], Rows], object]] = {
        "intensities": (_tabulate_intensities, True),
        "annual": (_tabulate_annual, result.annual),
        "exceedance": (_tabulate_exceedance, result.annual),
        "return_periods": (_tabulate_return_periods, result.annual),
        "pml": (_tabulate_pml, result.pml),
        "at_return_period": (_tabulate_at_return_period, result.at_return_period),
        "bands": (_tabulate_bands, result.annual),
        "demand_percentiles": (_tabulate_demand_percentiles, result.model.demands),
        "splits": (_tabulate_splits, result.model.loss.items),
        "damage": (_tabulate_damage, result.model.loss.items),
        "story_functions": (_tabulate_story_functions, result.model.loss.items),
        "parts": (_tabulate_parts, has_parts),
        "realizations": (_tabulate_realizations, result.intensities[0].realizations is not None),
        "scenario": (_tabulate_scenario, result.scenario),
        "lifetime": (_tabulate_lifetime, result.lifetime),
    }
    tables = {name: tabulate for name, (tabulate, is_available) in candidates.items() if is_available}
    return tables | uncertainty.list_tables(result)


def _tabulate_intensities(result: BuildingResult) -> Rows:
    return _tabulate_events(result, result.intensities)


def _tabulate_at_return_period(result: BuildingResult) -> Rows:
    columns, rows = _tabulate_events(result, result.at_return_period.values())
    periods = [years for years, event in result.at_return_period.items() for _ in event.measures]
    return ["return_period", *columns], [[years, *row] for years, row in zip(periods, rows, strict=True)]


def _tabulate_pml(result: BuildingResult) -> Rows:
    assert result.pml
    values = result.pml.to_dict()
    return list(values), [list(values.values())]


def _tabulate_events(result: BuildingResult, events: Iterable[Loss]) -> Rows:
    columns = ["im", "measure", "unit", "mean", "std", "p10", "p50", "p90", "mean_error", *_CAUSES]
    rows = []
    for event in events:
        for name, loss in event.measures.items():
            statistics = [
                loss.mean,
                loss.std,
                *measures.compute_percentiles(loss),
                loss.mean_error,
                *loss.by_cause.values(),
            ]
            rows.append(
                [event.im, name, measures.get_unit(loss.measure), *statistics, event.p_collapse, event.p_demolition]
            )
    return _add_labels(result, [*columns, "p_collapse", "p_demolition"], rows, annual=False)


def _add_labels(result: BuildingResult, columns: list[str], rows: list[list[Any]], annual: bool) -> Rows:
    all_measures = result.model.loss.measures
    return measures.add_basis_column(measures.add_label_column(columns, rows, all_measures), all_measures, annual)


def _get_annual_losses(result: BuildingResult) -> dict[str, Any]:
    return dict(result.annual.measures) if result.annual else {}


def _get_annual_amounts(result: BuildingResult) -> dict[str, Any]:
    return {loss.measure.name: loss for loss in measures.select_amounts(_get_annual_losses(result).values())}


def _tabulate_annual(result: BuildingResult) -> Rows:
    rows = [
        [name, measures.get_unit(loss.measure, annual=True), loss.mean, loss.mean_error, *loss.by_cause.values()]
        for name, loss in _get_annual_losses(result).items()
    ]
    return _add_labels(result, ["measure", "unit", "mean", "mean_error", *_CAUSES], rows, annual=True)


def _tabulate_exceedance(result: BuildingResult) -> Rows:
    rows = [
        [name, *point]
        for name, loss in _get_annual_amounts(result).items()
        for point in zip(*loss.exceedance, strict=True)
    ]
    return _add_labels(result, ["measure", "loss", "annual_rate"], rows, annual=True)


def _tabulate_return_periods(result: BuildingResult) -> Rows:
    losses = _get_annual_amounts(result)
    rows = [
        [years, *(loss.return_period_loss[years] for loss in losses.values())]
        for years in losses["cost"].return_period_loss
    ]
    return ["return_period", *losses], rows


def _tabulate_bands(result: BuildingResult) -> Rows:
    losses = _get_annual_losses(result)
    rows = [
        [band.low, band.high, band.collapse_rate, *(loss.by_band[i] for loss in losses.values())]
        for i, band in enumerate(result.annual.bands if result.annual else ())
    ]
    return ["im_from", "im_to", "collapse_rate", *losses], rows


def _tabulate_splits(result: BuildingResult) -> Rows:
    """Return the mean repair by component and story, in long form. Annual rows have no intensity."""

    def list_rows(basis: str, im: float | None, losses: list[MeanLoss]) -> Iterator[list[Any]]:
        for i, location in enumerate(losses[0].places):
            yield [basis, im, location.group, location.component, location.story, *(loss.repairs[i] for loss in losses)]
        if any(loss.unattributed for loss in losses):
            yield [basis, im, "whole building", None, None, *(loss.unattributed for loss in losses)]

    rows = list(list_rows("annual", None, list(_get_annual_losses(result).values()))) if result.annual else []
    for event in result.intensities:
        rows += list_rows("intensity", event.im, list(event.measures.values()))
    return ["basis", "im", "group", "component", "story", *result.intensities[0].measures], rows


def _tabulate_parts(result: BuildingResult) -> Rows:
    """Return the parts that consequence models report, as means over repairs."""
    rows = [["annual", None, *row] for row in measures.list_parts(_get_annual_losses(result).values())]
    rows += [
        ["intensity", event.im, *row]
        for event in result.intensities
        for row in measures.list_parts(event.measures.values())
    ]
    return measures.add_label_column(["basis", "im", "measure", "part", "mean"], rows, result.model.loss.measures)


def _tabulate_damage(result: BuildingResult) -> Rows:
    rows = [
        [event.im, row["component"], row["story"], state, probability]
        for event in result.intensities
        for row in event.damage()
        for state, probability in enumerate(row["probabilities"])
    ]
    return ["im", "component", "story", "damage_state", "probability"], rows


def _tabulate_demand_percentiles(result: BuildingResult) -> Rows:
    rows, demands = [], result.model.demands
    for event in result.intensities:
        if demands and event.im:
            distribution = demands.at(event.im)
            values = zip(distribution.edps, *map(distribution.percentile, (0.16, 0.5, 0.84)), strict=True)
            units = {**EDP_UNITS, **demands.units}
            rows += [
                [event.im, str(edp), units.get(edp.type, ""), *percentiles]
                for edp, *percentiles in values
                if edp.type != LARGEST_RESIDUAL.type
            ]
    return ["im", "demand", "unit", "p16", "p50", "p84"], rows


def _tabulate_story_functions(result: BuildingResult) -> Rows:
    rows = [
        [function.story, function.group, function.demand, function.unit, *point]
        for function in result.story_functions
        for point in zip(function.demands, function.costs, strict=True)
    ]
    return ["story", "group", "demand", "unit", "edp", "cost"], rows


def _tabulate_realizations(result: BuildingResult) -> Rows:
    """Return the weighted realizations at each intensity, of which the last is collapse."""
    columns, rows = [], []
    for event in result.intensities:
        if event.realizations is not None:
            columns = ["im", "p_collapse", "realization", *event.realizations.columns]
            rows += [[event.im, event.p_collapse, *row] for row in event.realizations.itertuples(name=None)]
    return columns, rows


def _tabulate_scenario(result: BuildingResult) -> Rows:
    assert result.scenario
    rows = []
    for name, loss in result.scenario.measures.items():
        statistics = [
            loss.mean,
            loss.mean_error,
            loss.std,
            *measures.compute_percentiles(loss),
            *loss.by_cause.values(),
        ]
        rows.append([name, measures.get_unit(loss.measure), *statistics])
    columns = ["measure", "unit", "mean", "mean_error", "std", "p10", "p50", "p90", *_CAUSES]
    return _add_labels(result, columns, rows, annual=False)


def _tabulate_lifetime(result: BuildingResult) -> Rows:
    assert result.lifetime
    lifetime, units = result.lifetime, {measure.name: measure.unit for measure in result.model.loss.measures}
    rows: list[list[Any]] = [["cost", units["cost"], True, lifetime.mean, lifetime.std]]
    rows += [[name, units[name], False, total, None] for name, total in lifetime.totals.items()]
    discounted = result.discount_monetary_losses(lifetime.life)
    rows += [[name, units[name], True, value, None] for name, value in discounted.items() if name != "cost"]
    return _add_labels(result, ["measure", "unit", "discounted", "mean", "std"], rows, annual=True)
