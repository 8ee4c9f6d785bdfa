"""The warnings about a surface study's result."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from pbee._internal.adapters import adapt
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution, note
from pbee.surfaces.simulation import GroundMotionExtras
from pbee.surfaces.study.result import ScenarioSum, SurfaceResult
from pbee.text import percent

_MAX_FIT_ERROR = 0.1
# No other result depends on a fitted form.
_FORM_WEIGHT = SMALL / 3
# Unconverged analyses tend to be the most severe, so each counts as several.
_UNCONVERGED_WEIGHT = 5
_MIN_RELEVANT_PROBABILITY = 0.01
_MIN_IM_DISPERSION = 0.45
_MAX_RELATIVE_ERROR = 0.15
_MIN_ANALYSES_PER_CELL = 200
_MAX_EDGE_FRACTION = 0.1
_MAX_MAGNITUDE_STEP, _MAX_DISTANCE_RATIO = 0.76, 2.01
_REFINE_GRID = "refine the grid with more surface.magnitudes or surface.distances"
_USE_MONTE_CARLO = "use monte-carlo with many samples for collapse: set surface.type and surface.samples"
_ANALYSE_MORE = "analyse more motions, by surface.samples with monte-carlo or else by surface.analysed"


def check_result(result: SurfaceResult) -> Iterator[Diagnostic]:
    """Yield the warnings and notes that depend on the analyses."""
    if skipped_count := sum(cell.skipped_count for cell in result.responses.cells):
        yield caution(
            f"{skipped_count:,} analyses did not converge at any step size. They are left out, and not counted as "
            "collapses, so the probabilities may be too low",
            "correct the model or shorten its time step, so that they converge",
            min(LARGE, _UNCONVERGED_WEIGHT * skipped_count / result.responses.analyses),
            "unconverged-skipped",
        )
    for check in (_check_missing_fits, _check_fit_errors, _check_duration, _check_sample_size, _check_dispersion):
        yield from check(result)
    if result.annual:
        yield from _check_annual_rates(result, result.annual)
    if result.weighted:
        yield caution(
            "a disaggregation gives contributions at one intensity, not rates. The weighted results are conditional on "
            "one of its earthquakes: they are not annual, nor conditioned on that intensity",
            "for annual results, give the rates of earthquakes under [hazard]",
            SMALL,
            "weighted-not-annual",
        )
    if any(_is_grid_coarse(result, total) for total in (result.annual, result.weighted) if total):
        message = "earthquakes are interpolated between cells over 0.75 in magnitude or a factor of 2 in distance apart"
        yield caution(message, _REFINE_GRID, MODERATE, "grid-coarse")


def _check_missing_fits(result: SurfaceResult) -> Iterator[Diagnostic]:
    thresholds = defaultdict[tuple[str, str, bool], list[str]](list)
    for surface in result.surfaces:
        missing = [form for form in surface.forms.values() if form.fit is None]
        # A grid that determines no form needs only one warning.
        merged = [form for form in missing[1:] if surface.best_fit is None and not form.is_plugin_error]
        for form in (form for form in missing if form not in merged):
            error = form.error + "".join(f". Nor is the {other.title}" for other in merged if form is missing[0])
            thresholds[form.title, error, form.is_plugin_error].append(result.format_demand(surface.threshold))
    for (title, error, is_plugin_error), labels in thresholds.items():
        advice = "correct or uninstall that plugin" if is_plugin_error else f"if you need it, widen or {_REFINE_GRID}"
        yield caution(f"no {title} is fitted at {', '.join(labels)}: {error}", advice, _FORM_WEIGHT, "form-not-fitted")


def _check_fit_errors(result: SurfaceResult) -> Iterator[Diagnostic]:
    """Warn of forms that fit poorly. Where another form fits well, only note it."""

    def format_errors(errors: dict[float, float]) -> str:
        return ", ".join(f"{error:.2f} at {result.format_demand(threshold)}" for threshold, error in errors.items())

    for key, form in result.surfaces[0].forms.items():
        if poor := {
            s: fit.max_error for s in result.surfaces if (fit := s.fits[key]) and fit.max_error > _MAX_FIT_ERROR
        }:
            errors = format_errors({surface.threshold: error for surface, error in poor.items()})
            message = f"the {form.title} misses the surface by up to {errors}; no other result uses it"
            best_error, (best_key, *other_keys) = np.inf, {surface.best_fit or key for surface in poor}
            if best_key != key and not other_keys:
                best_error = max(fit.max_error for surface in poor if (fit := surface.fits[best_key]))
                message += f". The {next(iter(poor)).best_form} is better, and misses by up to {best_error:.2f}"
            if best_error <= _MAX_FIT_ERROR:
                yield note(message, "form-fits-poorly")
            else:
                advice = "use the cells' probabilities, or raise surface.samples if they are noisy"
                yield caution(message, advice, _FORM_WEIGHT, "form-fits-poorly")
        if leeways := {
            s.threshold: s.forms[key].leeway for s in result.surfaces if s.forms[key].leeway > _MAX_FIT_ERROR
        }:
            message = f"between the cells, the grid leaves the {form.title} uncertain by up to {format_errors(leeways)}"
            yield caution(message, _REFINE_GRID, _FORM_WEIGHT, "form-uncertain")


def _check_duration(result: SurfaceResult) -> Iterator[Diagnostic]:
    model, period = adapt(GroundMotionExtras, result.plan.ground_motion), result.plan.model.periods[0]
    min_threshold = min(surface.threshold for surface in result.surfaces)
    magnitudes = [
        cell.magnitude
        for cell in result.responses.cells
        if cell.outcomes.probability(min_threshold) > _MIN_RELEVANT_PROBABILITY
        and model.longest_period(cell.magnitude, cell.distance) < period
    ]
    if magnitudes:
        yield caution(
            f"at {len(magnitudes)} of the cells, up to magnitude {max(magnitudes):g}, the motions are so short that "
            f"their envelope raises the spectrum at the structure's period, {period:.3g} s, by more than 20%: "
            "probabilities there are too high",
            "start surface.magnitudes higher, or read those cells as upper bounds",
            MODERATE,
            "motions-too-short",
        )


def _check_sample_size(result: SurfaceResult) -> Iterator[Diagnostic]:
    cells = result.responses.cells
    size, has_tails = max(len(cell.measured) for cell in cells), any(cell.tail_count for cell in cells)
    collapse_count = sum(np.isinf(cell.analysed.demand).sum() for cell in cells)
    message = f"collapse rests on {collapse_count:,} collapsed analyses"
    if collapse_count and has_tails:
        yield caution(f"{message}, so its probabilities are imprecise", _USE_MONTE_CARLO, MODERATE, "few-collapses")
    if has_tails or size >= _MIN_ANALYSES_PER_CELL:
        return
    if collapse_count:
        message += f". With {size} a cell, a probability below about {1 / size:.2g} tends to come out as 0"
        message += ", and the annual collapse rate too low" if result.annual else ""
        yield caution(message, _USE_MONTE_CARLO, LARGE if result.annual else MODERATE, "few-collapses")
    if result.annual:
        message = (
            f"rare events lie in the tails of the cells, which {size} analyses each do not resolve: low annual rates "
            "may be off by more than their sampling error, and tend to be too low"
        )
        yield caution(message, _ANALYSE_MORE, MODERATE, "tails-unresolved")


def _check_dispersion(result: SurfaceResult) -> Iterator[Diagnostic]:
    """Yield a note on the dispersion that was added, and a warning if summed results rest on too little."""
    cells, target = result.responses.cells, result.plan.dispersion_target
    if target and any(added := [cell.added_dispersion for cell in cells]):
        yield note(
            f"each motion is multiplied by a lognormal factor of dispersion {_format_range(added)}, which raises the "
            f"dispersion of {target.measure.name} in a cell to {_format_range(target.totals.values())} "
            "(surface.total_dispersion)",
            "dispersion-added",
        )
    dispersion = np.median([np.log(cell.intensities).std() for cell in cells])
    if dispersion < _MIN_IM_DISPERSION and (result.annual or result.weighted):
        affected = "annual results" if result.annual else "small weighted probabilities"
        yield caution(
            f"at one magnitude and distance the motions' {result.im} has a dispersion of {dispersion:.2f}, where "
            f"recorded motions have about 0.6 to 0.7, so {affected} tend to be too low",
            "set surface.total_dispersion to that of recorded motions",
            LARGE,
            "dispersion-too-small",
        )


def _format_range(values: Collection[float]) -> str:
    low, high = f"{min(values):.2f}", f"{max(values):.2f}"
    return low if low == high else f"{low} to {high}"


def _check_annual_rates(result: SurfaceResult, annual: ScenarioSum) -> Iterator[Diagnostic]:
    grid = result.responses
    thresholds = {f"rate at {result.format_demand(s.threshold)}": s.threshold for s in result.surfaces}
    rates = dict(zip(thresholds, annual.exceedances, strict=True))
    if names := [name for name, rate in rates.items() if not rate.value]:
        message = f"the annual {', '.join(names)} is 0 only because no motion reached it: it is too small to resolve"
        yield caution(message, _ANALYSE_MORE, SMALL, "rate-unresolved")

    max_demand = max(cell.analysed.demand[np.isfinite(cell.analysed.demand)].max(initial=0) for cell in grid.cells)
    collapse_bound = (1 + _MAX_RELATIVE_ERROR) * annual.structure_collapse.value
    if names := [name for name, rate in rates.items() if thresholds[name] > max_demand and rate.value > collapse_bound]:
        message = (
            f"the annual {', '.join(names)} is extrapolated: no analysis without collapse exceeded "
            f"{result.format_demand(float(f'{max_demand:.3g}'))}, so it may be several times too high or too low"
        )
        yield caution(message, _ANALYSE_MORE, LARGE, "rate-extrapolated")

    rates["collapse rate"] = annual.collapse
    errors = {name: rate.error / rate.value for name, rate in rates.items() if rate.value}
    if large := [f"{percent(error)} in the {name}" for name, error in errors.items() if error > _MAX_RELATIVE_ERROR]:
        yield caution(
            f"the sampling error is {', '.join(large)}", _ANALYSE_MORE, max(errors.values()), "rate-imprecise"
        )

    max_rate = max(annual.exceedances, key=lambda rate: rate.value)
    reaches_edge = annual.scenarios.magnitudes.min() <= np.sort(grid.magnitudes)[:2].mean()
    if max_rate.value and len(grid.magnitudes) > 2 and reaches_edge:
        fraction = max_rate.by_cell[grid.magnitudes.argmin()].sum() / max_rate.value
        if fraction > _MAX_EDGE_FRACTION:
            yield caution(
                f"{percent(fraction)} of the highest annual rate comes from near the grid's smallest magnitude, "
                f"{grid.magnitudes.min():g}: smaller earthquakes are not counted, and may matter",
                "start surface.magnitudes, and the hazard's, lower",
                fraction,
                "magnitudes-truncated",
            )


def _is_grid_coarse(result: SurfaceResult, total: ScenarioSum) -> bool:
    """Return whether any scenario lies strictly inside a wide interval of the grid."""
    grid, scenarios = result.responses, total.scenarios
    return any(
        ((values > lines[gap] + 1e-6) & (values < lines[gap + 1] - 1e-6)).any()
        for lines, values, max_step in (
            (np.sort(grid.magnitudes), scenarios.magnitudes, _MAX_MAGNITUDE_STEP),
            (np.sort(np.log(grid.distances)), np.log(scenarios.distances), np.log(_MAX_DISTANCE_RATIO)),
        )
        for gap in np.flatnonzero(np.diff(lines) > max_step)
    )
