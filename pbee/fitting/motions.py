"""The options that name a set of records, for commands that have no study."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from pbee.cautions import LARGE, Diagnostic, caution
from pbee.options import option
from pbee.records.record import Record
from pbee.registry import Registry

if TYPE_CHECKING:
    from pbee.records import MeasuredRecords


@attrs.frozen(slots=False)
class RecordOptions:
    """A set of records."""

    records: Path | tuple[Path | Record, ...] = option("Record files; * and ? are wildcards. Repeatable.", default=())
    suite: str | None = option("A named set of records, such as fema-p695-far-field.", default=None)
    pair: bool = option("Each two records are the horizontal components of one recording.", default=False)
    dt: float | None = option("The time step in s, for record files that state none.", default=None, above=0, at_most=1)
    record_unit: str | None = option("The unit of record files that state none; g by default.", default=None)

    @property
    def has_records(self) -> bool:
        return bool(self.records or self.suite)

    def measure_motions(self, measures: Iterable[str], registry: Registry) -> MeasuredRecords:
        """Read the records, which in Python may also be `Record` objects, and calculate their `measures`."""
        from pbee.records import load_suite, measure_records
        from pbee.records.patterns import find_files

        sources: list[Record | Path] = list(load_suite(self.suite, registry)) if self.suite else []
        for item in self.records if isinstance(self.records, tuple) else (self.records,):
            sources += [item] if isinstance(item, Record) else find_files([item])
        return measure_records(sources, measures, pair=self.pair, dt=self.dt, unit=self.record_unit, registry=registry)

    def check_units(self, motions: Iterable[Sequence[Record]]) -> list[Diagnostic]:
        """Warn of the records whose unit was assumed."""
        from pbee.records.measured import format_records_without_unit

        if not (names := format_records_without_unit(record for motion in motions for record in motion)):
            return []
        message = f"no unit is stated for {names}: taken to be in g"
        return [caution(message, "give record_unit if that is wrong", LARGE, "record-unit-assumed")]
