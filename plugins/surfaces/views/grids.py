"""The formatted tables of the report and the summary. Those of the results directory are in `tables`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pbee.arrays import Floats
from pbee.loss import Measure
from pbee.report import Fold, Grid, rounded, with_unit
from pbee.surfaces.study import SurfaceResult
from pbee.text import number, percent
from pbee_plugins.building.views import measures
from pbee_plugins.surfaces.views import labels, tables
from pbee_plugins.surfaces.views.labels import format_event, format_heading, format_loss_title, select_evenly

_MAX_LINES = 12
_MIN_P_VALUE = 0.001
_FORM_DEFINITIONS = {
    "fit": "The surface as P(M* ≤ m, R* ≥ r), where ln M* and ln R* are jointly normal, with r in km.",
    "probit_fit": "The surface as Φ(a + b·m + c·ln r + d·m² + e·r), with r in km. Inside the grid it rises with "
    "magnitude and falls with distance. Outside it the formula may turn back, and is not to be used.",
}
_PARAMETER_TITLES = {
    "fit": {
        "mu_1": "Mean of ln M*",
        "sigma_1": "Deviation of ln M*",
        "mu_2": "Mean of ln R*",
        "sigma_2": "Deviation of ln R*",
        "rho": "Correlation",
    },
    "probit_fit": {name: name for name in "abcde"},
}
_ERROR_TITLES = {"rms_error": "RMS error", "max_error": "Largest error", "leeway": "Leeway between cells"}


def list_summary_grids(result: SurfaceResult) -> Iterator[Grid]:
    has_magnitudes, surface = len(result.responses.magnitudes) > 1, labels.select_main_surface(result)
    if result.annual:
        yield build_sums(result, is_annual=True)
    if result.annual and result.annual.loss:
        yield build_return_periods(result)
    if result.weighted:
        yield build_sums(result, is_annual=False)
    if has_magnitudes:
        yield build_onsets(result)
    if not (result.annual and has_magnitudes):
        yield build_percentages(result, surface.probability, f"The probability of {format_event(result, surface)}")
    if result.p_collapse.any():
        yield build_percentages(result, result.p_collapse, "The probability of collapse")
    yield from (build_mean_losses(result, measure) for measure in list_main_measures(result))
    if result.comparisons:
        yield build_comparisons(result)


def list_main_measures(result: SurfaceResult) -> list[Measure]:
    """Return the cost and the consequence models' measures."""
    all_measures = result.loss_model.measures if result.loss_model else ()
    return [measure for measure in all_measures if measure.name == "cost" or measure.model]


def get_mean_losses(result: SurfaceResult, measure: Measure) -> Floats:
    return np.reshape([loss[measure.name].mean for loss in result.losses or ()], result.responses.shape)


def _build_by_distance(result: SurfaceResult, heading: str, rows: dict[str, Any], caption: str) -> Grid:
    """Return a table of `rows`, each with a value per distance, thinned if there are many of either."""
    distances, items = result.responses.distances, list(rows.items())
    columns = select_evenly(len(distances), _MAX_LINES)
    cells = [[items[i][0], *np.asarray(items[i][1])[columns].tolist()] for i in select_evenly(len(items), _MAX_LINES)]
    return Grid([heading, *(f"{distance:g} km" for distance in distances[columns])], cells, caption)


def _build_matrix(result: SurfaceResult, values: Any, caption: str) -> Grid:
    rows = {f"{magnitude:g}": row for magnitude, row in zip(result.responses.magnitudes, values, strict=True)}
    return _build_by_distance(result, "Magnitude", rows, caption)


def build_percentages(result: SurfaceResult, fractions: Floats, caption: str) -> Grid:
    return _build_matrix(result, np.vectorize(percent)(fractions.round(3)), caption)


def build_mean_losses(result: SurfaceResult, measure: Measure) -> Grid:
    caption = f"{format_loss_title(measure)}: the mean in one earthquake"
    return _build_matrix(result, get_mean_losses(result, measure), caption)


def build_onsets(result: SurfaceResult) -> Grid:
    magnitudes = result.responses.magnitudes
    bounds = {-np.inf: f"< {magnitudes.min():g}", np.inf: f"> {magnitudes.max():g}"}
    rows = {
        result.format_demand(surface.threshold): [
            bounds.get(onset, f"{onset:.1f}") for onset in labels.compute_onsets(magnitudes, surface.probability)
        ]
        for surface in labels.select_surfaces(result, _MAX_LINES)
    }
    caption = "The magnitude from which each threshold is more likely than not to be exceeded"
    return _build_by_distance(result, format_heading(labels.format_demand_name(result)), rows, caption)


def build_sums(result: SurfaceResult, is_annual: bool) -> Grid:
    """Return the annual rates and losses, or else the probabilities and mean losses given an earthquake."""
    total, unit = (result.annual, "annual rate") if is_annual else (result.weighted, "probability")
    assert total is not None
    events = dict(zip((format_event(result, surface) for surface in result.surfaces), total.exceedances, strict=True))
    if result.p_collapse.any():
        events["collapse"] = total.collapse
    rows = [
        [with_unit(format_heading(name), unit), term.value, rounded(term.error, 2)] for name, term in events.items()
    ]
    for loss in total.loss.measures.values() if total.loss else ():
        rows.append([format_loss_title(loss.measure, is_annual), loss.mean, rounded(loss.mean_error, 2)])
    if is_annual:
        return Grid(["Result", "Per year", "Sampling error"], rows, f"Annual results, from {total.description}")
    return Grid(
        ["Result", "Given an earthquake", "Sampling error"], rows, f"Weighted by {total.description}; not annual"
    )


def build_return_periods(result: SurfaceResult) -> Grid:
    cost, *others = (loss.measure for loss in tables.list_return_period_losses(result))
    titles = [
        measures.append_unit(measures.get_label(other), other) + measures.get_qualifier(other, True) for other in others
    ]
    rows = [[f"{years:,.12g}", *values] for years, *values in tables.tabulate_return_periods(result)[1]]
    columns = ["Return period [years]", format_loss_title(cost), *titles]
    return Grid(columns, rows, "What is exceeded once in each return period, on average")


def build_comparisons(result: SurfaceResult) -> Grid:
    pairs = zip(labels.list_comparison_labels(result), tables.tabulate_comparisons(result)[1], strict=True)
    rows = [[format_heading(label), row[1], *(number(100 * x, 2) for x in row[2:])] for label, row in pairs]
    caption = f"Differences from {labels.format_method(result.method)} over all thresholds, in percentage points"
    return Grid(["Method", "Analyses", "Mean", "Mean between 5% and 95%", "Largest"], rows, caption)


def build_curves(result: SurfaceResult) -> Grid:
    rows = [[result.format_demand(threshold), *values] for threshold, *values in tables.tabulate_curves(result)[1]]
    columns = ["Threshold", "Curve", f"Median {labels.format_im_axis(result)}", "Dispersion"]
    return Grid(columns, rows, "The lognormal curves")


def build_diagnostics(result: SurfaceResult) -> Grid:
    columns = ["Measure", "Correlation", "Dispersion", "With M and R"]
    columns += ["Magnitude's factor", "Its p-value", "Distance's factor", "Its p-value", "Sufficient"]
    rows = [list(row) for row in tables.tabulate_diagnostics(result)[1]]
    rows[-1][0] = "Magnitude and distance alone"
    for row in rows:
        row[0] = format_heading(labels.format_im(row[0]))
        row[5], row[7] = _format_p_value(row[5]), _format_p_value(row[7])
    return Grid(columns, rows)


def _format_p_value(value: float | None) -> str:
    return f"under {_MIN_P_VALUE}" if value is not None and value < _MIN_P_VALUE else number(value, 2)


def build_form_errors(result: SurfaceResult) -> Grid:
    forms = {key: form for key, form in result.surfaces[0].forms.items() if any(s.fits[key] for s in result.surfaces)}
    rows = []
    for surface in result.surfaces:
        errors = [fit and number(100 * fit.max_error, 2) for fit in map(surface.fits.get, forms)]
        rows.append([result.format_demand(surface.threshold), *errors, surface.best_form or "none"])
    columns = ["Threshold", *(format_heading(form.title) for form in forms.values()), "Best over all cells"]
    return Grid(columns, rows, "The largest error of each formula, in percentage points")


def list_form_parameters(result: SurfaceResult) -> Iterator[Fold]:
    methods = [labels.format_method(result.method), *labels.list_comparison_labels(result)]
    for key, form in result.surfaces[0].forms.items():
        fits = [
            ([format_heading(method), result.format_demand(surface.threshold)], fit.to_dict())
            for method, run in zip(methods, labels.list_runs(result), strict=True)
            for surface in run.surfaces
            if (fit := surface.fits.get(key))
        ]
        names = {name: name.replace("_", " ") for _, values in fits for name in values}
        parameters = _PARAMETER_TITLES.get(key) or {name: names[name] for name in names if name not in _ERROR_TITLES}
        titles = parameters | {name: title for name, title in _ERROR_TITLES.items() if name in names}
        # The terms can nearly cancel, so the parameters need more digits than the result has.
        rows = [
            [*headings, *(number(values.get(name), 6 if name in parameters else 2) for name in titles)]
            for headings, values in fits
        ]
        if rows:
            table = Grid(["Method", "Threshold", *titles.values()], rows, "Errors are in probability.")
            definition = _FORM_DEFINITIONS.get(key, f"The surface as the {form.title}.")
            yield Fold(f"Fit of the {form.title}", [definition, table])
