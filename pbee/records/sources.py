"""Loads the records that a section of a study names: files by wildcard, and simulated motions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee import limits, units
from pbee._internal.adapters import adapt
from pbee.cautions import SMALL, Diagnostic, caution
from pbee.errors import InputError, Problems
from pbee.options import option
from pbee.plugin import GroundMotion
from pbee.records.reading import get_or_build_records, read_columns, validate_sample_count
from pbee.records.record import Record
from pbee.registry import Registry
from pbee.text import listed


@attrs.frozen
class RecordFormatOptions:
    """What record files may leave undeclared."""

    dt: float | None = option("The time step in s, for files that declare none.", default=None, above=0, at_most=1)
    unit: str | None = option("The unit of files that declare none, such as m/s2; g by default.", default=None)
    column: int | str | tuple[int | str, ...] | None = option(
        "The column of files that hold several: a heading, or a number from 1. A list reads each as a record.",
        default=None,
    )

    def __attrs_post_init__(self) -> None:
        if self.unit is not None and not (units.is_unit(self.unit) and units.dimension(self.unit) == "acceleration"):
            raise InputError(f"unit = {self.unit!r}: expected a unit of acceleration, such as g, m/s2 or cm/s2")


def read_horizontal_records(
    paths: Iterable[Path], options: RecordFormatOptions, registry: Registry
) -> tuple[list[Record], list[Diagnostic]]:
    """Return the records of the files that one wildcard matched, and warnings.

    Vertical and borehole components are dropped, unless there is nothing else or `options.column` names them.
    """
    problems, records, sample_count = Problems(), list[Record](), 0
    for path in paths:
        with problems.gather():
            columns = read_columns(path, options.column, dt=options.dt, unit=options.unit, registry=registry)
            records += columns
            sample_count += sum(len(record.acceleration) for record in columns)
        validate_sample_count(sample_count)
    problems.raise_any()
    excluded = dict.fromkeys(
        record
        for record in records
        if (record.metadata.get("vertical") or record.metadata.get("borehole")) and "column" not in record.metadata
    )
    if len(excluded) in (0, len(records)):
        return records, []
    message = f"vertical or borehole components are left out: {listed(record.name for record in excluded)}"
    advice = "to apply one as horizontal shaking, name its file in records.files"
    warning = caution(message, advice, SMALL, "record-components-excluded")
    return [record for record in records if record not in excluded], [warning]


@attrs.frozen
class MotionSimulator:
    """The `GroundMotion` plugin of a study, whose motions this process caches."""

    plugin: Any
    warnings: Callable[[float, float], Iterable[str]] = lambda magnitude, distance: ()

    @classmethod
    def load(cls, study: Mapping[str, Any], registry: Registry, base: Path, keys: str) -> MotionSimulator:
        """Create the model of `[ground_motion]`. `keys` names what needs it, for the error if there is none."""
        if not isinstance(section := study.get("ground_motion"), dict):
            types = ", ".join(registry.names(GroundMotion))
            raise InputError(f"{keys} need a section [ground_motion] with a type ({types})")
        return adapt(cls, registry.create(GroundMotion, section, "ground_motion", base))

    def simulate(self, magnitude: float, distance: float, count: int, seed: tuple[int, ...]) -> Sequence[Record]:
        """Return `count` motions at a hypocentral `distance` in km."""
        model = self.plugin

        def simulate_all() -> Sequence[Record]:
            first = model.simulate(magnitude, distance, 1, np.random.default_rng(seed))[0]
            if count * len(first.acceleration) > limits.STORED_VALUES:
                raise InputError(
                    f"count = {count:,} motions of {len(first.acceleration):,} steps of {first.dt:g} s: expected at "
                    f"most {limits.STORED_VALUES:,} samples in all. Reduce count, or increase ground_motion.dt"
                )
            return list(model.simulate(magnitude, distance, count, np.random.default_rng(seed)))

        cache_key: Any = (type(model), repr(model), magnitude, distance, count, seed)
        return get_or_build_records(cache_key, simulate_all)
