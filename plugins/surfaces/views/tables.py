"""The tables of a surface study's results directory."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np

from pbee.report import with_unit
from pbee.risk import AnnualLoss
from pbee.surfaces import SurfaceFit
from pbee.surfaces.study import SurfaceResult
from pbee_plugins.building.views import measures
from pbee_plugins.surfaces.probit import ProbitFit
from pbee_plugins.surfaces.views.labels import list_runs

Rows = tuple[list[str], Iterable[Sequence[Any]]]

_CELL_COLUMNS = ["magnitude", "distance [km]"]
_BUILT_IN_PARAMETERS = {"fit": attrs.fields_dict(SurfaceFit), "probit_fit": attrs.fields_dict(ProbitFit)}


def list_tables(result: SurfaceResult) -> dict[str, Callable[[SurfaceResult], Rows]]:
    """Return the builder of each table that `result` has, by name."""
    has_return_periods = any(loss.measure.model for loss in measures.select_amounts(list_annual_losses(result)))
    has_parts = any(loss.by_part for cell in result.losses or () for loss in cell.measures.values())
    form_keys = [*_BUILT_IN_PARAMETERS, *result.surfaces[0].forms]
    builders: dict[str, Any] = {
        "surfaces": _tabulate_surfaces,
        **{f"{key}s": partial(_tabulate_fits, key=key) for key in form_keys},
        "curves": tabulate_curves,
        "analyses": _tabulate_analyses,
        "diagnostics": result.diagnostics and tabulate_diagnostics,
        "comparisons": result.comparisons and tabulate_comparisons,
        "losses": result.losses and _tabulate_losses,
        "annual": result.annual and partial(_tabulate_sums, is_annual=True),
        "loss_exceedance": list_annual_losses(result) and _tabulate_loss_exceedance,
        "return_periods": has_return_periods and tabulate_return_periods,
        "parts": has_parts and _tabulate_parts,
        "weighted": result.weighted and partial(_tabulate_sums, is_annual=False),
    }
    return {name: builder for name, builder in builders.items() if builder}


def list_annual_losses(result: SurfaceResult) -> list[AnnualLoss]:
    return list(result.annual.loss.measures.values()) if result.annual and result.annual.loss else []


def list_return_period_losses(result: SurfaceResult) -> list[AnnualLoss]:
    """Return the annual cost, and then the consequence models' amounts."""
    cost, *others = measures.select_amounts(list_annual_losses(result))
    return [cost, *measures.select_model_losses(others)]


def _add_labels(result: SurfaceResult, columns: list[str], rows: list[list[Any]]) -> Rows:
    return measures.add_label_column(columns, rows, result.loss_model.measures if result.loss_model else ())


def _tabulate_surfaces(result: SurfaceResult) -> Rows:
    rows = []
    for surface in result.surfaces:
        for cell, p, error in zip(result.responses.cells, surface.probability.flat, surface.error.flat, strict=True):
            fitted = [fit and float(fit.probability(cell.magnitude, cell.distance)) for fit in surface.fits.values()]
            rows.append([surface.threshold, cell.magnitude, cell.distance, p, error, *fitted])
    fit_columns = [f"{key.removesuffix('fit')}fitted".replace("_", " ") for key in result.surfaces[0].forms]
    return [with_unit("threshold", result.plan.demand.unit), *_CELL_COLUMNS, "probability", "error", *fit_columns], rows


def _tabulate_fits(result: SurfaceResult, key: str) -> Rows:
    fits = [
        (run.method, surface, fit.to_dict() if (fit := surface.fits.get(key)) else {})
        for run in list_runs(result)
        for surface in run.surfaces
    ]
    names = _BUILT_IN_PARAMETERS.get(key) or dict.fromkeys(name for _, _, values in fits for name in values)
    rows = [[method, surface.threshold, *map(values.get, names), surface.best_fit] for method, surface, values in fits]
    return ["method", with_unit("threshold", result.plan.demand.unit), *names, "best_fit"], rows


def tabulate_curves(result: SurfaceResult) -> Rows:
    rows = [
        [surface.threshold, name.replace("_", " "), fit and fit.median, fit and fit.beta]
        for surface in result.surfaces
        for name, fit in surface.curves.fits.items()
    ]
    threshold = with_unit("threshold", result.plan.demand.unit)
    return [threshold, "curve", f"median {result.plan.measures[0].label}", "beta"], rows


def tabulate_diagnostics(result: SurfaceResult) -> Rows:
    columns = ["measure", "correlation", "dispersion", "with M and R"]
    columns += ["magnitude factor", "magnitude p", "distance factor", "distance p", "sufficient"]
    rows: list[list[Any]] = []
    for diagnosis in result.diagnostics:
        row: list[Any] = [diagnosis.measure, diagnosis.correlation, diagnosis.dispersion, diagnosis.dispersion_with_mr]
        for effect in (diagnosis.magnitude, diagnosis.distance):
            row += [effect.factor, effect.p_value] if effect else [None, None]
        rows.append([*row, diagnosis.sufficient])
    dispersion = result.dispersion_given_mr
    return columns, [*rows, ["MR", None, dispersion, dispersion, None, None, None, None, True]]


def _tabulate_analyses(result: SurfaceResult) -> Rows:
    model = result.plan.model
    rows = (
        [cell.magnitude, cell.distance, weight, demand == np.inf, *values]
        for cell in result.responses.cells
        for weight, demand, *values in np.column_stack(
            [cell.analysed.weights, cell.analysed.demand, cell.measured, cell.analysed.values]
        ).tolist()
    )
    demands = [with_unit(name, model.units.get(name) or "") for name in model.demands]
    return [*_CELL_COLUMNS, "weight", "collapsed", *(measure.label for measure in result.plan.measures), *demands], rows


def tabulate_comparisons(result: SurfaceResult) -> Rows:
    rows = [
        [other.method, other.analyses, other.mean_difference, other.transition_difference, other.largest_difference]
        for other in result.comparisons
    ]
    return ["method", "analyses", "mean difference", "mean where 0.05 < P < 0.95", "largest difference"], rows


def _tabulate_losses(result: SurfaceResult) -> Rows:
    rows = [
        [
            *(cell.magnitude, cell.distance, loss.p_collapse, loss.p_demolition, name, measures.get_unit(part.measure)),
            *(part.mean, part.mean_error, part.std, *measures.compute_percentiles(part)),
        ]
        for cell, loss in zip(result.responses.cells, result.losses or (), strict=True)
        for name, part in loss.measures.items()
    ]
    columns = [*_CELL_COLUMNS, "p_collapse", "p_demolition", "measure", "unit", "mean", "mean_error", "std"]
    all_measures = result.loss_model.measures if result.loss_model else ()
    return _add_labels(result, *measures.add_basis_column(([*columns, "p10", "p50", "p90"], rows), all_measures))


def _tabulate_sums(result: SurfaceResult, is_annual: bool) -> Rows:
    total, demand = result.annual if is_annual else result.weighted, result.plan.demand
    assert total is not None
    rows = [
        [f"{demand.name} > {demand.format_value(surface.threshold, as_percent=False)}", term.value, term.error]
        for surface, term in zip(result.surfaces, total.exceedances, strict=True)
    ]
    if result.p_collapse.any():
        rows.append(["collapse", total.collapse.value, total.collapse.error])
    for name, loss in total.loss.measures.items() if total.loss else ():
        label = measures.get_label(loss.measure) if loss.measure.model else f"mean {name}"
        title = measures.append_unit(label, loss.measure, is_annual) + measures.get_qualifier(loss.measure, is_annual)
        rows.append([title, loss.mean, loss.mean_error])
    return ["result", "per year" if is_annual else "given an earthquake", "sampling error"], rows


def _tabulate_loss_exceedance(result: SurfaceResult) -> Rows:
    losses = measures.select_amounts(list_annual_losses(result))
    rows = [[loss.measure.name, *pair] for loss in losses for pair in zip(*loss.exceedance, strict=True)]
    return _add_labels(result, ["measure", "loss", "annual rate"], rows)


def tabulate_return_periods(result: SurfaceResult) -> Rows:
    losses = list_return_period_losses(result)
    rows = [[years, *(loss.return_period_loss[years] for loss in losses)] for years in losses[0].return_period_loss]
    names = [measures.append_unit(measures.get_column_label(loss.measure), loss.measure) for loss in losses]
    return ["return period [years]", *names], rows


def _tabulate_parts(result: SurfaceResult) -> Rows:
    """Return the parts into which consequence models split their measures, as means over repairs."""
    rows = [["annual", None, None, *row] for row in measures.list_parts(list_annual_losses(result))]
    for cell, loss in zip(result.responses.cells, result.losses or (), strict=True):
        rows += [["cell", cell.magnitude, cell.distance, *row] for row in measures.list_parts(loss.measures.values())]
    return _add_labels(result, ["basis", *_CELL_COLUMNS, "measure", "part", "mean"], rows)
