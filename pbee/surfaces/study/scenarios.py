"""Reads [hazard] and [disaggregation] as scenarios inside the grid."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee import limits
from pbee._internal.adapters import adapt
from pbee.arrays import Bools, Floats
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.errors import InputError, Problems, located
from pbee.options import get_option_fields, split_section, structure
from pbee.plugin import HazardModel
from pbee.registry import Registry
from pbee.surfaces.disaggregation import read_disaggregation
from pbee.surfaces.earthquakes import Earthquakes, Scenarios, read_earthquakes
from pbee.surfaces.interpolation import TOLERANCE
from pbee.surfaces.study.schema import DisaggregationOptions, RatesFile, ScenarioOptions, SurfaceOptions
from pbee.text import format_count, percent


class ScenarioSource(NamedTuple):
    scenarios: Scenarios
    description: str
    warnings: tuple[str, ...]


@attrs.frozen
class _HazardExtras:
    earthquakes: Callable[[], Earthquakes] | None = None


def read_rates(
    hazard: Mapping[str, Any] | Sequence[Mapping[str, Any]], grid: SurfaceOptions, registry: Registry, base: Path
) -> ScenarioSource:
    """Read one [hazard] or several [[hazard]] sections, whose rates add up."""
    if isinstance(hazard, Mapping):
        sections = {"hazard": hazard}
    elif not (sections := {f"hazard[{number}]": section for number, section in enumerate(hazard, 1)}):
        raise InputError("hazard = []: expected at least one source")
    problems, parts, warnings = Problems(), list[Scenarios](), list[str]()
    for location, section in sections.items():
        with problems.gather():
            common_keys, source_keys = split_section(ScenarioOptions, section)
            outside = structure(ScenarioOptions, common_keys, location).outside
            earthquakes = _read_source(source_keys, location, registry, base)
            scenarios = Scenarios(earthquakes.magnitudes, earthquakes.distances, earthquakes.rates)
            part, excluded = _clip_to_grid(scenarios, grid, location, outside, "so the annual results are too low")
            parts.append(part)
            warnings += [*earthquakes.warnings, *excluded]
    problems.raise_any()
    scenarios = _merge_scenarios(parts, "hazard")
    count = format_count(len(scenarios.weights), "scenario")
    return ScenarioSource(scenarios, f"{scenarios.weights.sum():.3g} earthquakes a year in {count}", tuple(warnings))


def _read_source(section: Mapping[str, Any], location: str, registry: Registry, base: Path) -> Earthquakes:
    common_keys = list(get_option_fields(ScenarioOptions))
    if "type" not in section:
        options = structure(RatesFile, section, location, base, also=["type", *common_keys])
        with located(location):
            return read_earthquakes(
                options.file, options.sheet, registry, years=options.years, distance_unit=options.distance_unit
            )
    if "file" in section:
        raise InputError(f"{location}.file and {location}.type are both given: expected one")
    model = adapt(_HazardExtras, registry.create(HazardModel, section, location, base, also=common_keys))
    if model.earthquakes is None:
        raise InputError(
            f"{location}.type = {section['type']!r} gives a hazard curve: a surface study needs annual rates of "
            "magnitudes and distances, from a file or from gutenberg-richter"
        )
    with located(location):
        return model.earthquakes()


def read_weights(options: DisaggregationOptions, grid: SurfaceOptions, registry: Registry) -> ScenarioSource:
    """Read [disaggregation] as scenarios at hypocentral distances, with weights that sum to 1."""
    location = "disaggregation"
    with located(location):
        source = read_disaggregation(
            options.file,
            im=options.im,
            poe=options.poe,
            column=options.column,
            sheet=options.sheet,
            distance_unit=options.distance_unit,
            registry=registry,
        )
    if options.depth is None and not source.hypocentral:
        raise InputError(
            "disaggregation.depth is missing: the file's distances are not hypocentral, as those of simulated motions "
            "are; expected the depth in km that converts them, or 0 to use them as they are"
        )
    scenarios = Scenarios(source.magnitudes, np.hypot(source.distances, options.depth or 0), source.weights)
    part, excluded = _clip_to_grid(scenarios, grid, location, options.outside, "and the rest are scaled to sum to 1")
    scenarios = _merge_scenarios([attrs.evolve(part, weights=part.weights / part.weights.sum())], location)
    return ScenarioSource(scenarios, source.description, (*source.warnings, *excluded))


def _is_within(bounds: Sequence[float], values: Floats) -> Bools:
    return (values >= min(bounds) * (1 - TOLERANCE)) & (values <= max(bounds) * (1 + TOLERANCE))


def _clip_to_grid(
    scenarios: Scenarios, grid: SurfaceOptions, location: str, outside: str, effect: str
) -> tuple[Scenarios, list[Diagnostic]]:
    """Return the scenarios inside the grid, and a warning if any are excluded. Nothing is extrapolated."""
    m, r, weights = (x[scenarios.weights > 0] for x in (scenarios.magnitudes, scenarios.distances, scenarios.weights))
    is_inside = _is_within(grid.magnitudes, m) & _is_within(grid.distances, r)
    inside = Scenarios(m[is_inside], r[is_inside], weights[is_inside])
    if is_inside.all():
        return inside, []
    ranges = ", and its ".join(
        f"{key} run from {x.min():.4g} to {x.max():.4g} and surface.{key} from {min(bounds):g} to {max(bounds):g}"
        for key, x, bounds in (("magnitudes", m, grid.magnitudes), ("distances", r, grid.distances))
        if not _is_within(bounds, x).all()
    )
    fraction = weights[~is_inside].sum() / weights.sum()
    message = f"{percent(fraction)} of its earthquakes lie outside the grid: its {ranges}"
    if not is_inside.any():
        raise InputError(f"{location}: {message}. Widen the grid")
    if outside == "refuse":
        raise InputError(f'{location}: {message}. Widen the grid, or leave them out with outside = "skip"')
    # The few largest or nearest earthquakes cause far more than their fraction of the damage.
    is_severe = ((m > max(grid.magnitudes)) | (r < min(grid.distances)))[~is_inside].any()
    message += f". They are left out, {effect}"
    advice = "widen surface.magnitudes and surface.distances to include them"
    return inside, [caution(message, advice, LARGE if is_severe else fraction, "outside-grid", location=location)]


def _merge_scenarios(parts: Sequence[Scenarios], location: str) -> Scenarios:
    """Return one scenario per magnitude and distance, in an order that does not depend on the input's."""
    all_pairs = np.concatenate([np.column_stack([part.magnitudes, part.distances]) for part in parts])
    pairs, pair_indices = np.unique(all_pairs, axis=0, return_inverse=True)
    if len(pairs) > limits.GRID_CELLS:
        raise InputError(
            f"{location}: {len(pairs):,} pairs of magnitude and distance: expected at most {limits.GRID_CELLS:,}. "
            "Group them in wider bins"
        )
    weights = np.bincount(pair_indices.ravel(), np.concatenate([part.weights for part in parts]))
    return Scenarios(pairs[:, 0], pairs[:, 1], weights.astype(float))
