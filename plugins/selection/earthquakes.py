"""The earthquakes of a conditional spectrum: a list, or the bins of disaggregations."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import note
from pbee.errors import InputError, Problems, located
from pbee.io import TableSource
from pbee.names import same_im
from pbee.options import option, split_section, structure
from pbee.selection import TargetContext

WEIGHT_TOLERANCE = 0.011
"""Weights that are rounded to two decimals may miss a sum of 1 by this."""

ModelWeights = str | tuple[str, ...] | dict[str, float]
"""A model's name, equally weighted names, or names with their weights."""


@attrs.frozen
class EarthquakeOptions:
    """One of `earthquakes`. Its other keys, such as `mechanism` or `dip`, go to the ground-motion model."""

    magnitude: float = option("The moment magnitude.", above=0, at_most=10)
    distance: float = option("The distance in km, as the model defines it.", at_least=0)
    weight: float | None = option("Its probability given the stripe's intensity.", default=None, at_least=0)
    rate: float | None = option("In place of weight: its annual rate.", default=None, at_least=0)
    intensity: float | None = option("The stripe that it belongs to; by default all.", default=None, above=0)
    model: ModelWeights | None = option("Its own ground-motion model.", default=None)


@attrs.frozen
class DisaggregationOptions:
    """A file of the contributions of magnitudes and distances to the exceedance of one intensity."""

    file: TableSource = option("A disaggregation from the USGS or OpenQuake, or a table of weights.")
    intensity: float | None = option("The intensity that it is for, in the study's measure.", default=None, above=0)
    return_period: float | None = option(
        "In place of intensity: its return period in years, by [hazard].", default=None, at_least=1, at_most=1e8
    )
    im: str | None = option("The measure to read; by default the study's.", default=None)
    poe: float | None = option("The probability to read, of a file that has several.", default=None, above=0, below=1)
    column: str | None = option("The column to read: mean, or a realization such as rlz3.", default=None)
    sheet: str | int | None = option("The sheet of a workbook, by name or counted from 1.", default=None)
    distance_unit: str | None = option("The unit of the distances, where the file states none.", default=None)

    def __attrs_post_init__(self) -> None:
        if self.intensity and self.return_period:
            raise InputError("intensity and return_period are both given: expected one")


@attrs.frozen(eq=False)
class Earthquake:
    """The `keys` of one earthquake for a ground-motion model, and its `location` in the study for messages."""

    keys: Mapping[str, Any]
    location: str
    model: ModelWeights | None = None


@attrs.frozen(eq=False)
class EarthquakeSet:
    """Earthquakes with `weights`, for the stripes nearest to `intensity`, or for all if that is None.

    By `meaning`, the weights are probabilities given the stripe's intensity, annual rates, or probabilities given
    that `intensity` is exceeded.
    """

    earthquakes: Sequence[Earthquake]
    weights: Floats
    meaning: Literal["conditional", "rate", "exceedance"]
    intensity: float | None = None
    warnings: tuple[str, ...] = ()


def read_earthquake_list(entries: Sequence[Mapping[str, Any]]) -> list[EarthquakeSet]:
    """Return the sets of `selection.earthquakes`: one for each declared intensity, or one for all stripes."""
    problems, groups = Problems(), dict[float | None, list[tuple[EarthquakeOptions, Earthquake]]]()
    for number, entry in enumerate(entries, 1):
        with problems.gather():
            location, (declared, others) = f"selection.earthquakes[{number}]", split_section(EarthquakeOptions, entry)
            options = structure(EarthquakeOptions, declared, location)
            keys = {"magnitude": options.magnitude, "distance": options.distance, **others}
            groups.setdefault(options.intensity, []).append((options, Earthquake(keys, location, options.model)))
    problems.raise_any()
    if None in groups and len(groups) > 1:
        raise InputError("selection.earthquakes: some have an intensity and some none; expected one for all or none")
    sets = []
    for intensity, group in groups.items():
        with located("selection.earthquakes" + (f" of intensity = {intensity:g}" if intensity else "")):
            weights, meaning = _read_weights([options for options, _ in group])
        sets.append(EarthquakeSet([earthquake for _, earthquake in group], weights, meaning, intensity))
    return sets


def _read_weights(group: Sequence[EarthquakeOptions]) -> tuple[Floats, Literal["conditional", "rate"]]:
    weights, rates = np.array([(item.weight, item.rate) for item in group], dtype=float).T
    if np.isnan(weights).all() and np.isfinite(rates).all() and rates.any():
        return rates, "rate"
    if len(group) == 1 and np.isnan([*weights, *rates]).all():
        return np.ones(1), "conditional"
    if np.isnan(weights).any() or not np.isnan(rates).all():
        raise InputError("expected a weight for each earthquake, or a rate for each, and not both")
    if abs(weights.sum() - 1) > WEIGHT_TOLERANCE:
        raise InputError(f"the weights sum to {weights.sum():g}: expected 1")
    return weights / weights.sum(), "conditional"


def read_disaggregations(
    entries: Sequence[TableSource | DisaggregationOptions], context: TargetContext
) -> list[EarthquakeSet]:
    """Return a set for each of `selection.disaggregation`. Several must each have an intensity."""
    problems, sets = Problems(), []
    for number, entry in enumerate(entries, 1):
        location = "selection.disaggregation" + (f"[{number}]" if len(entries) > 1 else "")
        with problems.gather(location):
            options = entry if isinstance(entry, DisaggregationOptions) else DisaggregationOptions(file=entry)
            sets.append(_read_disaggregation(options, location, context))
            if len(entries) > 1 and sets[-1].intensity is None:
                raise InputError("it is one of several: expected a table with its file, and intensity or return_period")
    problems.raise_any()
    return sets


def _read_disaggregation(options: DisaggregationOptions, location: str, context: TargetContext) -> EarthquakeSet:
    from pbee.hazard.source import open_source
    from pbee.surfaces import read_disaggregation

    # A file that names its measures must have the study's, unless the user asks for another.
    table = open_source(options.file, None, options.sheet).table
    study_im = context.im.replace("RotD50", "SA")
    im = options.im or (study_im if table is not None and table.find("imt") is not None else None)
    disaggregation = read_disaggregation(
        options.file,
        im=im,
        poe=options.poe,
        column=options.column,
        sheet=options.sheet,
        distance_unit=options.distance_unit,
        registry=context.registry,
    )
    intensity = options.intensity or (disaggregation.intensity if im is None or same_im(im, study_im) else None)
    if options.return_period:
        intensity = context.hazard.intensity(1 / options.return_period) if context.hazard else None
        if not intensity:
            raise InputError(f"return_period = {options.return_period:g}: expected a [hazard] that reaches it")
    name = Path(options.file).name if isinstance(options.file, Path) else location
    text = f"the distances of {name} are given to the ground-motion model as its own kind of distance"
    earthquakes = [
        Earthquake({"magnitude": magnitude, "distance": distance}, f"{location}: M{magnitude:g} at {distance:g} km")
        for magnitude, distance in zip(
            disaggregation.magnitudes.tolist(), disaggregation.distances.tolist(), strict=True
        )
    ]
    warnings = (*disaggregation.warnings, note(text, "disaggregation-distance"))
    return EarthquakeSet(
        earthquakes, disaggregation.weights, "exceedance" if intensity else "conditional", intensity, warnings
    )
