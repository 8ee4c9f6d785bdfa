"""Labels for a surface study's demand, measures and methods, and the selection of what its views show."""

import re
from collections import Counter

import numpy as np

from pbee.arrays import Floats
from pbee.loss import Measure
from pbee.report import demand_words, with_unit
from pbee.surfaces.study.result import MethodComparison, Surface, SurfaceResult
from pbee_plugins.building.views import measures

_METHOD_LABELS = {"monte-carlo": "Monte Carlo", "proxy": "the proxy method", "srom": "the reduced-order model"}
_MIN_PROBABILITY = 0.001


def format_demand_name(result: SurfaceResult) -> str:
    """Return, for example, "largest story drift" or "peak story drift (story 1, direction 1)"."""
    name = result.plan.demand.name
    if name.startswith("largest "):
        return f"largest {demand_words(name.removeprefix('largest ')).removeprefix('peak ')}"
    kind, _, location = demand_words(name).partition(", ")
    return f"{kind} ({location})" if location else kind


def format_event(result: SurfaceResult, surface: Surface) -> str:
    return f"{format_demand_name(result).removeprefix('largest ')} above {result.format_demand(surface.threshold)}"


def format_im(name: str) -> str:
    """Return the name of an intensity measure without the keys of its arguments."""
    name = re.sub(r"^AvgSA\(from=([\d.]+), ?to=([\d.]+), ?count=\d+\)$", r"average SA from \1 to \2 s", name)
    match = re.fullmatch(r"SA\(([\d.]+), ?damping=([\d.]+)\)", name)
    return f"SA({match[1]}) at {100 * float(match[2]):g}% damping" if match else name


def format_im_axis(result: SurfaceResult, index: int = 0) -> str:
    measure = result.plan.measures[index]
    return with_unit(format_heading(format_im(measure.name)), measure.unit)


def format_loss_title(measure: Measure, annual: bool = False) -> str:
    return with_unit("Loss", measure.unit) if measure.name == "cost" else measures.format_title(measure, annual)


def format_method(method: str) -> str:
    return _METHOD_LABELS.get(method, f"the {method} method")


def list_comparison_labels(result: SurfaceResult) -> list[str]:
    """Return the compared methods' labels, numbered where a method is run more than once."""
    methods = [comparison.method for comparison in result.comparisons]
    counts = Counter([result.method, *methods])
    return [
        f"{format_method(method)} (comparison {number})" if counts[method] > 1 else format_method(method)
        for number, method in enumerate(methods, 1)
    ]


def list_runs(result: SurfaceResult) -> list[SurfaceResult | MethodComparison]:
    """Return the study's result and its comparisons, each of which has a `method` and `surfaces`."""
    return [result, *result.comparisons]


def format_heading(text: str) -> str:
    text = text.removeprefix("the ")
    return text[:1].upper() + text[1:]


def select_evenly(size: int, max_count: int) -> list[int]:
    """Return up to `max_count` evenly spaced indices below `size`, including both ends."""
    return [int(index) for index in np.unique(np.linspace(0, size - 1, min(size, max_count)).round())]


def select_surfaces(result: SurfaceResult, max_count: int) -> list[Surface]:
    """Return up to `max_count` surfaces in order of increasing threshold, including both ends."""
    surfaces = sorted(result.surfaces, key=lambda surface: surface.threshold)
    return [surfaces[index] for index in select_evenly(len(surfaces), max_count)]


def select_main_surface(result: SurfaceResult) -> Surface:
    """Return the surface whose cells are the least certain, which shows its shape best."""
    return max(result.surfaces, key=lambda surface: (surface.probability * (1 - surface.probability)).sum())


def compute_onsets(magnitudes: Floats, probability: Floats) -> Floats:
    """Return, for each distance of `probability[magnitude, distance]`, the magnitude from which it stays above 0.5.

    It is interpolated in normal scores. It is -inf if that holds for every magnitude, and inf if for none.
    """
    from scipy.special import ndtri

    order, onsets = np.argsort(magnitudes), np.full(probability.shape[1], -np.inf)
    for column, scores in enumerate(ndtri(np.clip(probability[order], _MIN_PROBABILITY, 1 - _MIN_PROBABILITY)).T):
        if len(unlikely := np.flatnonzero(scores < 0)):
            interval = slice(unlikely[-1], unlikely[-1] + 2)
            onsets[column] = np.interp(0, scores[interval], magnitudes[order][interval], right=np.inf)
    return onsets
