"""Annual rates of earthquakes, by magnitude and distance."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.hazard import HazardSource
from pbee.hazard.source import find_reader, open_source
from pbee.io import Reading, TableSource
from pbee.plugin import EarthquakeReader
from pbee.registry import Registry


def summarize_extent(magnitudes: Floats, distances: Floats) -> dict[str, str]:
    """Return the count and the ranges of a set of scenarios, for its repr."""
    if not len(magnitudes):
        return {"scenarios": "none"}
    return {
        "scenarios": f"{len(magnitudes):,}",
        "magnitudes": f"{min(magnitudes):.3g} to {max(magnitudes):.3g}",
        "distances": f"{min(distances):.4g} to {max(distances):.4g} km",
    }


@attrs.frozen(eq=False)
class Scenarios(Shown):
    """Earthquakes inside a grid, whose `weights` are annual rates or fractions. Distances are in km."""

    magnitudes: Floats
    distances: Floats
    weights: Floats

    def _facts(self) -> dict[str, str]:
        return {"sum of weights": f"{self.weights.sum():.3g}", **summarize_extent(self.magnitudes, self.distances)}


@attrs.frozen(eq=False)
class Earthquakes(Shown):
    """Scenarios with their incremental (not cumulative) annual rates. Distances are hypocentral, in km.

    A `HazardModel` plugin serves a surface study if its class has `earthquakes()`, which returns this.
    """

    magnitudes: Floats = attrs.field(converter=frozen_floats)
    distances: Floats = attrs.field(converter=frozen_floats)
    rates: Floats = attrs.field(converter=frozen_floats)
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.rates.ndim != 1 or not self.magnitudes.shape == self.distances.shape == self.rates.shape:
            raise InputError("expected one magnitude, one distance and one rate for each scenario")
        finite = np.isfinite([self.magnitudes, self.distances, self.rates]).all()
        if not (finite and (self.distances > 0).all() and (self.rates >= 0).all() and self.rates.any()):
            raise InputError("expected finite magnitudes, distances above 0, and rates of 0 or more that are not all 0")

    def _facts(self) -> dict[str, str]:
        return {"rate": f"{self.rates.sum():.3g} a year", **summarize_extent(self.magnitudes, self.distances)}


class ReadsEarthquakes(Protocol):
    """The class of an `EarthquakeReader` plugin. One with `fallback = True` is asked last."""

    def recognises(self, source: HazardSource) -> bool:
        """Return whether the content of `source` has this format, without raising."""

    def read(self, source: HazardSource) -> Earthquakes:
        """Read the scenarios of a surface study's `hazard.file`."""


def read_earthquakes(
    source: TableSource | str,
    sheet: str | int | None = None,
    registry: Registry | None = None,
    *,
    years: float | None = None,
    distance_unit: str | None = None,
) -> Earthquakes:
    """Read a file that an `EarthquakeReader` recognises, such as a table of magnitude, distance and rate.

    `years` is the time span of the rates and `distance_unit` the unit of the distances, if the file omits them.
    """
    opened = open_source(source, None, sheet)
    reader: ReadsEarthquakes = find_reader(opened, EarthquakeReader, "rates of earthquakes", registry)
    return reader.read(opened, **select_declared_keys(reader.read, years=years, distance_unit=distance_unit))


def select_declared_keys(read: Callable[..., object], **keys: Any) -> dict[str, Any]:
    """Return the `keys` that are not None. Raise InputError for one that is not a parameter of a reader's `read`."""
    declared = {key: value for key, value in keys.items() if value is not None}
    for key, value in declared.items():
        if key not in inspect.signature(read).parameters:
            raise InputError(f"{key} = {value!r}, but the reader of this file's format has no such key: remove it")
    return declared


class EarthquakeModel(Protocol):
    """The class of a `HazardModel` plugin for a surface study. One for a building or a class is a `CurveModel`."""

    def earthquakes(self) -> Earthquakes:
        """Return the annual rate of each magnitude and distance."""
