"""Reads records from files, whose format is detected by content, and from named suites."""

import hashlib
import os
import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import batched
from pathlib import Path
from typing import Any

import attrs

from pbee import limits, units
from pbee.cautions import MODERATE, SMALL, caution
from pbee.errors import InputError, Problems, located
from pbee.io import Reading, detect_format, read_bytes, read_text
from pbee.plugin import RecordReader, RecordSuite
from pbee.records.file import RecordFile
from pbee.records.record import Record
from pbee.registry import Registry

_MAX_CACHED_SAMPLES = 20_000_000
_PAIR_DURATION_TOLERANCE = 0.1

# A class study requests the same records for each of its buildings.
_CACHE: dict[Hashable, tuple[Record, ...]] = {}
_CACHE_LOCK = threading.RLock()
_cached_sample_count = 0


def get_or_build_records(key: Hashable, build: Callable[[], Iterable[Record]]) -> tuple[Record, ...]:
    """Return the records that this process has cached under `key`, or else call `build` and cache them."""
    global _cached_sample_count
    with _CACHE_LOCK:
        if key not in _CACHE:
            if _cached_sample_count > _MAX_CACHED_SAMPLES:
                _CACHE.clear()
                _cached_sample_count = 0
            _CACHE[key] = tuple(build())
            _cached_sample_count += sum(len(record.acceleration) for record in _CACHE[key])
        return _CACHE[key]


def read_record(
    path: str | os.PathLike[str],
    *,
    dt: float | None = None,
    unit: str | None = None,
    column: str | int | None = None,
    registry: Registry | None = None,
) -> Record:
    """Read an accelerogram. `dt`, in s, and `unit` apply to a file that declares none; the unit is otherwise g.

    One that contradicts the file is an InputError. `column` chooses among a table's columns, by heading or by number
    from 1.
    """
    record = _read_file(Path(path), column, dt, unit, registry)
    reject_option_conflicts([record])
    return record


def reject_option_conflicts(records: Sequence[Record]) -> None:
    """Raise InputError if the `dt` or `unit` given for all of `records` contradicts a file, and no other file needs it.

    Where one does need it, the option is a default for a mixed set, and the other files keep their own values.
    """
    applied = {option for record in records for option in record.metadata.get("applied_options", ())}
    errors = [
        f"{record.metadata['file']}: {message}. Correct the file, or leave out --{option}, or {option} in [records]"
        for record in records
        for option, message in record.metadata.get("option_conflicts", {}).items()
        if option not in applied
    ]
    if errors:
        raise InputError(*dict.fromkeys(errors))


def read_columns(
    path: str | os.PathLike[str], columns: str | int | Sequence[str | int] | None, **options: Any
) -> list[Record]:
    """Return a record for each of a file's `columns`, or one if it holds one series. `options` are `read_record`'s.

    The caller passes its whole set of records to `reject_option_conflicts`.
    """
    requested = [columns] if columns is None or isinstance(columns, str | int) else columns
    first, *others = requested or [None]
    record = _read_file(Path(path), first, **options)
    return [record, *(_read_file(Path(path), column, **options) for column in others if "column" in record.metadata)]


def _read_file(
    path: Path,
    column: str | int | None,
    dt: float | None = None,
    unit: str | None = None,
    registry: Registry | None = None,
) -> Record:
    if unit is not None:
        with located("unit"):
            units.factor(unit, "g")
    registry = registry or Registry()
    readers = tuple(entry.plugin for entry in registry.provided(RecordReader))
    key = (hashlib.sha256(read_bytes(path)).digest(), path, dt, unit, column, readers)
    (record,) = get_or_build_records(key, lambda: [_parse_file(path, column, dt, unit, registry)])
    # A cached record must appear in the provenance too.
    registry.get(RecordReader, record.metadata["format"])
    if record.reading:
        record.reading.filed()
    return record


def _parse_file(path: Path, column: str | int | None, dt: float | None, unit: str | None, registry: Registry) -> Record:
    file = RecordFile(path, "" if detect_format(path) == "workbook" else read_text(path), dt, unit, column)
    with located(str(path)):
        if (match := registry.reader(RecordReader, file)) is None:
            raise InputError(f"not a record in a known format {registry.known(RecordReader)}")
        format_name, reader = match
        record: Record = reader.read(file)
    if column is not None and "column" in record.metadata:
        record = attrs.evolve(record, name=f"{record.name}:{record.metadata['column']}")
    elif column is not None:
        message = f"column = {column!r} is not used, as this file ({format_name}) holds one series"
        advice = "leave column out, or check that this is the file you meant"
        warning = caution(message, advice, SMALL, "record-column-unused", location=str(path))
        record = attrs.evolve(record, warnings=(*record.warnings, warning))
    reading = record.reading or Reading(str(path), f"a record, by the reader {format_name}")
    return attrs.evolve(record, metadata={**record.metadata, "format": format_name}, reading=reading)


def validate_sample_count(count: int) -> None:
    """Raise InputError if a set of records with `count` samples in all exceeds the memory limit."""
    if count > limits.STORED_VALUES:
        raise InputError(f"the records hold more than {limits.STORED_VALUES:,} samples in all, which is the limit")


def load_suite(name: str, registry: Registry | None = None) -> tuple[Record, ...]:
    """Return the records of a named suite, such as "fema-p695-far-field". A pair's components are consecutive."""
    suite = (registry or Registry()).load(RecordSuite, name)
    return get_or_build_records(suite, lambda: suite().load())


def pair_records(records: Sequence[Record]) -> tuple[list[tuple[Record, ...]], list[str]]:
    """Return consecutive `records` as pairs of horizontal components, with warnings about mismatched pairs."""
    if len(records) % 2:
        raise InputError(f"{len(records)} is an odd number of records; pairs need two horizontal components each")
    pairs, problems, warnings = list(batched(records, 2, strict=True)), Problems(), list[str]()
    for first, second in pairs:
        names = f"the pair {first.name} and {second.name}"
        stations = {record.metadata.get("station") for record in (first, second)} - {None}
        # In a suite the station identifies a pair, whereas one station's files may be of different earthquakes.
        is_suite = all("station" in record.metadata and "file" not in record.metadata for record in (first, second))
        durations_differ = abs(first.duration / second.duration - 1) > _PAIR_DURATION_TOLERANCE
        if first.metadata.get("vertical") or second.metadata.get("vertical"):
            problems.add(f"{names} holds a vertical component; expected two horizontal ones")
        elif len(stations) > 1 or (durations_differ and not is_suite):
            message = f"{names} differ in station or length; each two records in a row are taken as a pair"
            advice = "list each record's two components one after the other"
            warnings.append(caution(message, advice, MODERATE, "record-pair-mismatch"))
        elif first.digest == second.digest:
            advice = "give the other horizontal component as the second"
            warnings.append(caution(f"{names} are the same component twice", advice, MODERATE, "record-pair-duplicate"))
    problems.raise_any()
    return list(pairs), warnings
