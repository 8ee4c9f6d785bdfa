"""A surface study's result in sentences and headlines."""

from collections.abc import Iterator, Sequence

import numpy as np

from pbee.loss import MeanLoss
from pbee.report import Headline, Report, amount, rounded
from pbee.surfaces.responses import format_scenario
from pbee.surfaces.study.result import ScenarioSum, Surface, SurfaceResult
from pbee.text import number, percent
from pbee_plugins.building.views import consequences
from pbee_plugins.surfaces.views import labels, tables
from pbee_plugins.surfaces.views.labels import compute_onsets, format_demand_name, format_heading, select_surfaces

_MAX_THRESHOLDS = 3
_NO_LOSS = "No motion caused any loss."


def build_overview(result: SurfaceResult) -> Report:
    return Report(
        title=result.name,
        subtitle=f"{format_heading(format_demand_name(result))} against magnitude and distance · "
        f"{result.responses.analyses:,} analyses by {labels.format_method(result.method)}",
        lead=describe_result(result),
        headlines=list(_list_annual_headlines(result, result.annual) if result.annual else _list_headlines(result)),
        warnings=result.warnings,
    )


def describe_result(result: SurfaceResult) -> str:
    """Return the lead paragraph: on the annual results and losses if there are any, and otherwise on the surfaces."""
    sentences = list(_describe_annual(result, result.annual)) if result.annual else []
    if result.weighted:
        sentences.append(_describe_weighted(result, result.weighted))
    sentences += _describe_onsets(result)
    if result.losses and not result.annual:
        sentences.append(describe_max_loss(result))
    if not (result.losses or result.annual or result.weighted):
        sentences.append(describe_forms(result))
    if result.comparisons:
        sentences.append(_describe_comparisons(result))
    return " ".join(filter(None, sentences))


def format_points(difference: float) -> str:
    return f"{number(100 * difference, 2)} percentage points"


def _join(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def _format_frequency(rate: float) -> str:
    if not rate:
        return "too rarely to resolve"
    return f"once in {rounded(1 / rate, 2)} years" if rate < 0.5 else f"{rounded(rate, 2)} times a year"


def _format_cost(cost: MeanLoss) -> str:
    return amount(cost.mean, cost.measure.unit, cost.mean_error)


def _format_cell(result: SurfaceResult, index: int | np.intp) -> str:
    cell = result.responses.cells[index]
    return format_scenario(cell.magnitude, cell.distance)


def _list_sums(result: SurfaceResult, total: ScenarioSum) -> list[tuple[str, float]]:
    """Return the formatted thresholds to report, each with its rate or probability."""
    sums = dict(zip(result.surfaces, total.exceedances, strict=True))
    return [(result.format_demand(s.threshold), sums[s].value) for s in select_surfaces(result, _MAX_THRESHOLDS)]


def _describe_annual(result: SurfaceResult, annual: ScenarioSum) -> Iterator[str]:
    if annual.loss and annual["cost"].mean:
        magnitude = np.average(result.responses.magnitudes, weights=annual.loss.by_cell.sum(axis=1))
        distance = np.average(result.responses.distances, weights=annual.loss.by_cell.sum(axis=0))
        yield (
            f"Earthquakes cost this building {_format_cost(annual['cost'])} a year on average. Those behind that loss "
            f"have a mean magnitude of {magnitude:.1f} and a mean distance of {rounded(float(distance), 2)} km."
        )
    elif annual.loss:
        yield _NO_LOSS
    rates = _join([f"{threshold} {_format_frequency(rate)}" for threshold, rate in _list_sums(result, annual)])
    yield f"The {format_demand_name(result)} exceeds {rates}."
    if annual.collapse.value:
        yield f"The structure collapses {_format_frequency(annual.collapse.value)}."


def _describe_weighted(result: SurfaceResult, weighted: ScenarioSum) -> str:
    parts = [
        f"{threshold} with a probability {f'of {percent(probability)}' if probability else 'too small to resolve'}"
        for threshold, probability in _list_sums(result, weighted)
    ]
    text = f"In one of the disaggregation's earthquakes, the {format_demand_name(result)} exceeds {_join(parts)}."
    return f"{text} Its mean loss is {_format_cost(weighted['cost'])}." if weighted.loss else text


def _describe_onsets(result: SurfaceResult) -> Iterator[str]:
    """Yield the onsets at the nearest distance and the farthest that has any, and the first threshold with none."""
    grid, near = result.responses, int(result.responses.distances.argmin())
    onsets = {s: compute_onsets(grid.magnitudes, s.probability) for s in select_surfaces(result, _MAX_THRESHOLDS)}

    def format_onset(surface: Surface, column: int) -> str:
        onset, threshold = onsets[surface][column], result.format_demand(surface.threshold)
        if onset > -np.inf:
            return f"{threshold} from magnitude {onset:.1f}"
        return f"{threshold} already at magnitude {grid.magnitudes.min():g}"

    if reached := [surface for surface in onsets if onsets[surface][near] < np.inf]:
        text, demand = _join([format_onset(surface, near) for surface in reached]), format_demand_name(result)
        yield f"At {grid.distances[near]:g} km, the {demand} is more likely than not to exceed {text}."
        if result.annual:
            return
        if (far := int(np.where(onsets[reached[0]] < np.inf, grid.distances, 0).argmax())) != near:
            parts = [format_onset(surface, far) for surface in reached if onsets[surface][far] < np.inf]
            verb = "holds only" if len(parts) < len(reached) else "holds"
            yield f"At {grid.distances[far]:g} km that {verb} for {_join(parts)}."
    if unreached := [surface for surface in onsets if surface not in reached]:
        event, p = labels.format_event(result, unreached[0]), unreached[0].probability
        if p.any():
            yield f"The probability of {event} is at most {percent(p.max())}, for {_format_cell(result, p.argmax())}."
        else:
            yield f"No motion gave {event}."


def describe_max_loss(result: SurfaceResult) -> str:
    costs = [loss["cost"] for loss in result.losses or ()]
    index = np.argmax([cost.mean for cost in costs])
    if not costs[index].mean:
        return _NO_LOSS
    return f"The mean loss in one earthquake reaches {_format_cost(costs[index])}, for {_format_cell(result, index)}."


def describe_forms(result: SurfaceResult) -> str:
    """Compare the forms over the thresholds that have any fit. The best is one that was fitted at all of them."""
    fitted = [surface for surface in result.surfaces if surface.best_fit]
    fits = {form.title: [fit for s in fitted if (fit := s.fits[key])] for key, form in result.surfaces[0].forms.items()}
    titles = [title for title in fits if fits[title]]
    titles.sort(key=lambda title: (-len(fits[title]), sum(fit.rms_error**2 for fit in fits[title])))
    if not titles or len(fits[titles[0]]) < len(fitted):
        return ""
    errors = {title: format_points(max(fit.max_error for fit in fits[title])) for title in titles}
    verb = {1: "fits", 2: "fits better"}.get(len(titles), "fits best")
    if len(fitted) < len(result.surfaces):
        verb += f" at {_join([result.format_demand(surface.threshold) for surface in fitted])}"
    others = "".join(f"; the {title} is off by up to {errors[title]}" for title in titles[1:])
    return f"The {titles[0]} {verb}, to within {errors[titles[0]]}{others}."


def _describe_comparisons(result: SurfaceResult) -> str:
    has_transition = all(np.isfinite(other.transition_difference) for other in result.comparisons)
    parts: list[str] = []
    for label, other in zip(labels.list_comparison_labels(result), result.comparisons, strict=True):
        difference = other.transition_difference if has_transition else other.mean_difference
        text = f"by {number(100 * difference, 2)}" if parts else f"differs by {format_points(difference)} on average"
        parts.append(f"{label} ({other.analyses:,} analyses) {text}")
    scope = ", where the probability is between 5% and 95%" if has_transition else ""
    reference = f"{labels.format_method(result.method)} ({result.responses.analyses:,} analyses)"
    return f"Against {reference}, {_join(parts)}{scope}."


def describe_best_measure(result: SurfaceResult) -> str:
    best = min(result.diagnostics, key=lambda diagnosis: diagnosis.dispersion)
    text = f"{labels.format_im(best.measure)} predicts the {format_demand_name(result)}"
    text = f"Of the intensity measures, {text} best" if len(result.diagnostics) > 1 else format_heading(text)
    text += f", with a dispersion of {best.dispersion:.2f}"
    effects = {"magnitude": best.magnitude, "distance": best.distance}
    if names := [name for name, effect in effects.items() if effect and effect.is_relevant]:
        return f"{text}, but {_join(names)} still {'matters' if len(names) == 1 else 'matter'} beside it."
    return f"{text}; magnitude and distance add little to it." if best.sufficient else f"{text}."


def _list_annual_headlines(result: SurfaceResult, annual: ScenarioSum) -> Iterator[Headline]:
    if annual.loss:
        ratio = annual["cost"].mean / (annual["cost"].measure.replacement or 1)
        yield Headline(
            "Expected annual loss", _format_cost(annual["cost"]), f"{percent(ratio)} of the replacement cost"
        )
    yield from consequences.build_annual_headlines(tables.list_annual_losses(result))
    demand = format_heading(format_demand_name(result).removeprefix("largest "))
    rates = {f"{demand} above {threshold}": rate for threshold, rate in _list_sums(result, annual)}
    if annual.collapse.value:
        rates["Collapse"] = annual.collapse.value
    for label, rate in rates.items():
        if rate:
            yield Headline(label, percent(-np.expm1(-50 * rate)), f"in 50 years, or {_format_frequency(rate)}")
        else:
            yield Headline(label, "Not seen", "too rare to resolve")


def _list_headlines(result: SurfaceResult) -> Iterator[Headline]:
    grid, near = result.responses, int(result.responses.distances.argmin())
    for surface in select_surfaces(result, _MAX_THRESHOLDS):
        label, p = format_heading(labels.format_event(result, surface)), surface.probability
        if (onset := compute_onsets(grid.magnitudes, p)[near]) < np.inf:
            yield Headline(
                f"Over {result.format_demand(surface.threshold)} is likely from",
                f"Magnitude {onset:.1f}" if onset > -np.inf else f"Magnitude ≤ {grid.magnitudes.min():g}",
                f"{format_demand_name(result)}, at {grid.distances[near]:g} km",
            )
        elif p.any():
            yield Headline(label, percent(p.max()), f"at most, for {_format_cell(result, p.argmax())}")
        else:
            yield Headline(label, "Not seen", "in any motion")
    error = max(surface.error.max() for surface in result.surfaces)
    yield Headline("Largest sampling error", number(100 * error, 2), "percentage points, in one probability")
