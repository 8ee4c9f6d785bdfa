"""A disaggregation: the contributions of magnitudes and distances to the hazard at one intensity; not rates."""

from typing import Protocol

import attrs

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.hazard import HazardSource
from pbee.hazard.source import find_reader, open_source
from pbee.io import Reading, TableSource
from pbee.plugin import DisaggregationReader
from pbee.registry import Registry
from pbee.surfaces.earthquakes import select_declared_keys, summarize_extent


@attrs.frozen(eq=False)
class Disaggregation(Shown):
    """Scenarios with `weights` that sum to 1. Distances are in km, and of the kind that the file holds.

    `intensity` is the level that was disaggregated, in the standard unit of its measure, if the file states it.
    """

    magnitudes: Floats
    distances: Floats
    weights: Floats
    description: str
    hypocentral: bool = False
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)
    intensity: float | None = None

    def _facts(self) -> dict[str, str]:
        return {"of": self.description, **summarize_extent(self.magnitudes, self.distances)}


class ReadsDisaggregation(Protocol):
    """The class of a `DisaggregationReader` plugin. One with `fallback = True` is asked last."""

    def recognises(self, source: HazardSource) -> bool:
        """Return whether the content of `source` has this format, without raising."""

    def read(self, source: HazardSource, poe: float | None, column: str | None) -> Disaggregation:
        """Read the one that `source.im`, `poe` and `column` select. Raise InputError if the file lacks it."""


def read_disaggregation(
    source: TableSource | str,
    *,
    im: str | None = None,
    poe: float | None = None,
    column: str | None = None,
    sheet: str | int | None = None,
    distance_unit: str | None = None,
    registry: Registry | None = None,
) -> Disaggregation:
    """Read a disaggregation in a `DisaggregationReader`'s format: the USGS's, OpenQuake's, or a table of weights.

    `im`, `poe` and `column` (mean, or a realization such as rlz3) choose among those of a file that holds several.
    `distance_unit` is the unit of the distances, if the file does not state it.
    """
    opened = open_source(source, im, sheet)
    reader: ReadsDisaggregation = find_reader(opened, DisaggregationReader, "a disaggregation", registry)
    return reader.read(opened, poe, column, **select_declared_keys(reader.read, distance_unit=distance_unit))
