"""One component of a ground motion."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee import limits
from pbee.arrays import Floats, Ints, frozen_floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.io import Reading


@attrs.frozen(eq=False, slots=False)
class Record(Shown):
    """Ground acceleration in g, sampled every `dt` seconds and linear between samples.

    `metadata` holds what is known of its origin: `magnitude`, `distance` (hypocentral, km), `station`, `component`,
    `earthquake`, `joyner_boore_distance` (km), `vs30` (m/s), `usable_period` (the longest, s).
    `reading` is the read report of its file.
    """

    _shown_by = "record"

    name: str
    dt: float = attrs.field(converter=float)
    acceleration: Floats = attrs.field(converter=frozen_floats, repr=False)
    metadata: Mapping[str, Any] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if not 0 < self.dt < math.inf:
            raise InputError(f"{self.name}: dt = {self.dt:g}; expected a time step above 0 s")
        if self.acceleration.ndim != 1 or not 2 <= self.acceleration.size <= limits.RECORD_STEPS:
            shape = " by ".join(f"{size:,}" for size in self.acceleration.shape or (1,))
            raise InputError(f"{self.name}: {shape} samples; expected one series of 2 to {limits.RECORD_STEPS:,}")
        if not np.isfinite(self.acceleration).all():
            first = np.flatnonzero(~np.isfinite(self.acceleration))[0]
            raise InputError(f"{self.name}: sample {first + 1} is {self.acceleration[first]}; expected a finite number")

    @classmethod
    def many(cls, names: Sequence[str], dt: float, rows: ArrayLike, metadata: Mapping[str, Any]) -> list[Record]:
        """Return a record for each of `rows` [record, sample], in g. One validation for all is faster on threads."""
        accelerations = frozen_floats(rows)
        if not (len(names) and np.isfinite(accelerations).all()):
            return [cls(name, dt, row, dict(metadata)) for name, row in zip(names, accelerations, strict=True)]
        fields = vars(cls(names[0], dt, accelerations[0]))
        records = [object.__new__(cls) for _ in names]
        for record, name, row in zip(records, names, accelerations, strict=True):
            vars(record).update(fields, name=name, acceleration=row, metadata=dict(metadata))
        return records

    def _facts(self) -> dict[str, str]:
        return {
            "name": self.name,
            "peak": f"{np.abs(self.acceleration).max():.3g} g",
            "duration": f"{self.duration:.4g} s in steps of {self.dt:g} s",
        }

    @property
    def duration(self) -> float:
        """Seconds from the first sample to the last."""
        return (len(self.acceleration) - 1) * self.dt

    @cached_property
    def digest(self) -> str:
        """A hash of the time step and the samples, whatever the name."""
        return hashlib.sha256(self.dt.hex().encode() + self.acceleration.tobytes()).hexdigest()

    def scaled(self, factor: float) -> Record:
        """Return a copy with the acceleration multiplied by `factor`."""
        return attrs.evolve(self, acceleration=factor * self.acceleration)


def end_to_end(records: Sequence[Record]) -> tuple[Floats, Ints]:
    """Return all samples in one read-only array, and the offsets [record + 1] at which the records start and end."""
    # Joining bytes holds the GIL. np.concatenate releases it for each record, which costs more than a spectrum.
    starts = np.cumsum([0, *(len(record.acceleration) for record in records)], dtype=np.int64)
    return np.frombuffer(b"".join(record.acceleration.data for record in records)), starts
