"""The protocols of the plugins that supply, read and measure records."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from pbee.records.file import RecordFile
from pbee.records.record import Record


class RecordSource(Protocol):
    """The class of a `RecordSuite` plugin. It takes no options."""

    def load(self) -> Iterable[Record]:
        """Return the records. The two components of a pair follow each other."""


class ReadsRecord(Protocol):
    """The class of a `RecordReader` plugin. With `fallback = True` it is asked only if no other recognises a file."""

    def recognises(self, file: RecordFile, /) -> bool:
        """Return whether the content is of this format. It is called for every record file."""

    def read(self, file: RecordFile, /) -> Record:
        """Return the record. `file.record` converts the samples to g and checks them."""


class RecordMeasure(Protocol):
    """The class of an `IntensityMeasure` plugin. The values in brackets, as in "SA(1.0)", fill its options.

    It may also have `unit`; `power`, if scaling a record by s scales the value by s**power; `components`, the names of
    a vector measure's parts; `measure_pair`, in place of the geometric mean of a pair; `measure_many(records)`,
    if that is faster than one by one; and `spectral_periods`, if it is the geometric mean of 5%-damped SA at those.
    """

    def measure(self, record: Record, /) -> float | Sequence[float]:
        """Return the value, or one for each of `components`."""


class PairMeasure(Protocol):
    """The class of an `IntensityMeasure` plugin that needs both horizontal components; else as a `RecordMeasure`."""

    def measure_pair(self, first: Record, second: Record, /) -> float | Sequence[float]:
        """Return the value, or one for each of `components`."""


class GroundMotionModel(Protocol):
    """The options class of a `GroundMotion` plugin.

    It may also have `warnings(magnitude, distance)`, which returns strings about its range and its constants.
    """

    def simulate(self, magnitude: float, distance: float, count: int, rng: np.random.Generator) -> Sequence[Record]:
        """Return independent motions at a hypocentral `distance` in km, with it and `magnitude` in their metadata."""
