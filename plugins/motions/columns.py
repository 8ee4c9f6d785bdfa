"""Plain columns: acceleration alone, beside time, or among other components."""

import re
from contextlib import suppress

import numpy as np

from pbee.arrays import Floats
from pbee.cautions import SMALL, caution
from pbee.errors import InputError
from pbee.io import Field, Table, read_table
from pbee.records import Record, RecordFile
from pbee_plugins.motions.column_selection import ColumnSelector
from pbee_plugins.motions.times import compute_time_step, find_time_unit
from pbee_plugins.motions.titles import SET_UNIT, RecordTitles

_VERTICAL = re.compile(r"(?<![a-z])(?:u[-_]?d|up|down|dwn|vert\w*|a?z|[bhe][hln]z)(?![a-z])", re.IGNORECASE)
_SAMPLE = re.compile(r'[\s"]*[-+−]?[.,]?\d')
_MIN_SAMPLES_TO_DETECT_HEADER = 21
# Agencies' formats that no built-in reader supports, by their headers.
_UNSUPPORTED_FORMATS = {
    "a COSMOS file": r"\(Format v\d+\.\d+ with .{0,4} text lines\)",
    "a USGS SMC file": r"\A\d (?:(?:UN)?CORRECTED ACCELEROGRAM|VELOCITY|DISPLACEMENT|RESPONSE SPECTRA|UNKNOWN)\s*$",
    "a GeoNet file (V1A or V2A)": r"\A.*accelerogram.*(?:GNS|Geological (?:and|&) Nuclear)"
    r"|^Site \w+ .*\n(?:.*\n){2,12}Number of points .*Duration",
    "a CSMIP V2 file": r"\ACorrected accelerogram|points of (?:accel|instrument-).*(?:equally spaced|corrected accel)",
    "a CSMIP V1 file": r"\AUncorrected accelerogram",
    "a CSMIP V3 file of spectra": r"\AResponse and Fourier amplitude spectra",
    "a SAC file in text form": r"\A(?:.*\n){0,13}.*-12345\.0+\s+-12345\.0+",
}


class Columns:
    """Any table with a column of acceleration. Title lines may state the time step, the unit and the count."""

    fallback = True

    def recognises(self, file: RecordFile) -> bool:
        return True

    def read(self, file: RecordFile) -> Record:
        selector = ColumnSelector(_read_record_table(file))
        column = selector.select_acceleration(file.column)
        time_column, table = selector.find_time_column(column), _trim_empty_rows(selector.table, column)
        values, heading = table.numbers(column), selector.get_heading(column)
        if selector.header_title:
            titles = RecordTitles([*table.comments, selector.header_title])
        else:
            titles = RecordTitles(table.comments, heading, selector.get_unit(column))
        _reject_other_series(values, titles, file.unit)
        used, dt, warnings = {column: ("acceleration", "")}, None, list[str](table.warnings)
        if time_column is None:
            warnings += _validate_untimed_samples(file, values)
        else:
            time_unit = find_time_unit(table, time_column, titles, has_heading=not selector.header_title)
            dt = compute_time_step(table, time_column, time_unit)
            used[time_column] = ("time", time_unit or "s") if dt else ("sample numbers", "")
        empty_count = len(selector.table) - len(table)
        unused_rows = [f"the last {empty_count:,}, where the column is empty"] if empty_count else []
        return titles.build_record(
            file,
            values,
            dt,
            warnings,
            table.reading("a record in columns", used, unused_rows=unused_rows),
            column=None if file.column is None else selector.get_label(column),
            vertical=bool(_VERTICAL.search(heading)) or None,
        )


def _read_record_table(file: RecordFile) -> Table:
    head = "\n".join(line[:200] for line in file.head).strip()
    name = next((name for name, pattern in _UNSUPPORTED_FORMATS.items() if re.search(f"(?im){pattern}", head)), None)
    if name is None:
        table = read_table(file.path)
        if len(table) < 2:
            raise InputError(f"{len(table)} rows of numbers; expected a record with one sample a row")
        return table
    # Such a header above a single column of samples is harmless.
    with suppress(InputError):
        table = read_table(file.path)
        if len(table.columns) <= 2 and len(table.numbers(len(table.columns) - 1)) >= 2:
            return table
    raise InputError(
        f"this is {name}, a format that pbee does not read. Save one component's acceleration as a column "
        "beside time, under headings such as time [s] and acceleration [cm/s2], or install a reader for it"
    )


def _trim_empty_rows(table: Table, column: int) -> Table:
    """Records side by side differ in length. Beside its times alone, an empty cell is a missing sample."""
    if len(table.columns) < 3:
        return table
    row_count = max((row for row, cell in enumerate(table.text(column), 1) if cell), default=0)
    return table.take(range(row_count)) if 1 < row_count < len(table) else table


def _reject_other_series(values: Floats, titles: RecordTitles, declared_unit: str | None) -> None:
    """Raise InputError if `values` seem to be a spectrum, velocities, displacements or times."""
    if (spectra := titles.select(Field.QUALIFIER, value="spectrum")) and values.min() >= 0:
        raise InputError(f"its title names a spectrum: {spectra[0].text[:120]!r}; expected an acceleration time series")
    has_unit = declared_unit or titles.heading_unit or any(unit.value for unit in titles.select(Field.UNIT))
    is_acceleration = has_unit or any("acc" in title.casefold() for title in titles.titles)
    others = [*spectra, *titles.select(Field.QUALIFIER, value="velocity or displacement")]
    if others and not is_acceleration:
        raise InputError(
            f"its title names a {others[0].value}: {others[0].text[:120]!r}; expected an acceleration time series. "
            f"If it is one, {SET_UNIT}"
        )
    if len(values) > 10 and (values[1:] > values[:-1]).all():
        raise InputError("the values only rise, as times do; expected accelerations")


def _validate_untimed_samples(file: RecordFile, values: Floats) -> list[str]:
    """Reject a bare header or a second component, which only a column of times would tell from samples."""
    sample_count = 0
    for line in reversed(file.text.splitlines()):
        if _SAMPLE.match(line):
            sample_count += 1
        elif 0 < sample_count < len(values) and any(map(str.isalpha, line)):
            raise InputError(
                f"{line.strip()[:120]!r} stands among the samples; expected one series. If it starts another "
                "component, give each a file of its own, and otherwise delete that line"
            )
    if len(values) < _MIN_SAMPLES_TO_DETECT_HEADER:
        return []
    for value in values[:2]:
        if value in (len(values) - 1, len(values) - 2) and value > np.abs(values[2:]).max():
            raise InputError(
                f"{value:g} at the top is the count of samples, and no sample; expected a title line such as "
                f"NPTS={value:g}, DT=0.01 in place of bare numbers"
            )
    if values[0] == file.dt and values[0] > 5 * np.abs(values[1:4]).max():
        message = f"its first number, {values[0]:g}, is read as a sample"
        return [caution(message, "if it is the time step, delete it", SMALL, "record-header-as-sample")]
    return []
