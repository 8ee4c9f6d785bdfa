"""Intensity measures of several records: the result of `pbee im`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee._internal.progress import reports_progress
from pbee.cautions import ranked
from pbee.errors import InputError, Problems
from pbee.io import recording_inputs
from pbee.records.measure import Measure, intensity_measure
from pbee.records.reading import pair_records, read_columns, reject_option_conflicts, validate_sample_count
from pbee.records.record import Record
from pbee.registry import Registry
from pbee.results import Result, build_provenance
from pbee.text import listed, number

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen(eq=False)
class MeasuredRecords(Result):
    """The intensity measures of several records.

    `values[i][name]` is a measure of `motions[i]`, which is one record or a pair. Names are spelled as requested.
    """

    kind = "im"

    motions: Sequence[tuple[Record, ...]]
    measures: Mapping[str, Measure]
    values: Sequence[Mapping[str, Any]]
    provenance: Mapping[str, Any]
    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, kw_only=True, alias="_outputs", repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the values by record, the units, the notes and the provenance."""
        records = []
        for motion, values in zip(self.motions, self.values, strict=True):
            files = [record.metadata.get("file", record.name) for record in motion]
            details = {"second_file": files[1]} if len(files) > 1 else {}
            keys = zip(("column", "second_column"), motion, strict=False)
            details |= {key: record.metadata["column"] for key, record in keys if "column" in record.metadata}
            records.append({"file": files[0], **details, "dt": motion[0].dt, **values})
        units = {name: measure.unit for name, measure in self.measures.items()}
        return {"records": records, "units": units, "notes": self.notes, "provenance": dict(self.provenance)}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each record or pair. A vector measure has a column for each of its parts."""
        return self._get_frame("values")

    def _facts(self) -> dict[str, str]:
        names = [" + ".join(record.name for record in motion) for motion in self.motions]
        first = self.values[0] if len(names) == 1 else {}
        values = {
            name: f"{number(value)} {self.measures[name].unit}".strip()
            for name, value in first.items()
            if not self.measures[name].components
        }
        return {"records": listed(names)} | (values or {"measures": listed(self.measures, 6)})

    @property
    def notes(self) -> list[str]:
        """A note that names the records whose unit was assumed, if there are any."""
        names = format_records_without_unit(record for motion in self.motions for record in motion)
        return [f"No unit is stated for {names}: taken to be in g. Give --unit if that is wrong."] if names else []


def format_records_without_unit(records: Iterable[Record]) -> str:
    """Return the names of the records that were assumed to be in g."""
    return listed(record.name for record in records if record.metadata.get("unit_assumed"))


@reports_progress("Measuring the records")
def measure_records(
    records: Iterable[Record | str | os.PathLike[str]],
    measures: Iterable[str] = ("PGA", "PGV", "SA(1.0)"),
    *,
    pair: bool = False,
    dt: float | None = None,
    unit: str | None = None,
    column: str | int | Sequence[str | int] | None = None,
    registry: Registry | None = None,
) -> MeasuredRecords:
    """Measure records or record files. With `pair`, each two in a row are one recording's horizontal components.

    `column` chooses a column of each table, or several, by heading or by number from 1.
    """
    registry, problems = registry or Registry(), Problems()
    by_name, loaded, sample_count = dict[str, Measure](), list[Record](), 0
    for name in [measures] if isinstance(measures, str) else measures:
        with problems.gather():
            by_name[name] = intensity_measure(name, registry)
            if by_name[name].needs_pair and not pair:
                raise InputError(f"{name} needs both horizontal components: give two files a record, and --pair")
    read_file = partial(read_columns, columns=column, dt=dt, unit=unit, registry=registry)
    with recording_inputs() as inputs:
        for item in [records] if isinstance(records, Record | str | os.PathLike) else records:
            with problems.gather():
                for record in [item] if isinstance(item, Record) else read_file(item):
                    loaded.append(record)
                    sample_count += len(record.acceleration)
                    if record.reading:
                        record.reading.filed()
            validate_sample_count(sample_count)
    problems.raise_any()
    reject_option_conflicts(loaded)
    if not loaded:
        raise InputError("no records were given")
    motions, warnings = pair_records(loaded) if pair else ([(record,) for record in loaded], [])
    values: list[dict[str, Any]] = [{} for _ in motions]
    for motion, row in zip(motions, values, strict=True):
        for name, measure in by_name.items():
            with problems.gather():
                output = measure.values(*motion)
                row[name] = dict(zip(measure.components, output, strict=True)) if measure.components else output[0]
    problems.raise_any()
    warnings += [warning for record in loaded for warning in record.warnings]
    return MeasuredRecords(
        motions, by_name, values, build_provenance(registry, inputs), warnings, _outputs=Outputs(registry)
    )
