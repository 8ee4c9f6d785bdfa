"""The time step of a column of times, which are often printed with too few digits for it."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError, located
from pbee.io import NO_SUBJECT, Field, Metadata, Table, parse_heading

# As a fraction of the time step.
_MAX_TIME_ERROR = 0.3
_TIMESTAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ])?(\d\d:\d\d:\d\d(?:\.\d{1,9})?)Z?")


def is_timestamp(table: Table, column: int) -> bool:
    """Return whether `column` holds times of day or ISO dates."""
    return bool(_TIMESTAMP.fullmatch(table.select({"": column}, [0]).text(0)[0]))


def find_time_unit(table: Table, column: int, titles: Metadata, has_heading: bool) -> str | None:
    """Return the unit of the times in `column`: from its heading if it `has_heading`, or else from the `titles`."""
    if has_heading and table.units[column]:
        return table.units[column]
    in_heading = parse_heading(table.columns[column], Field.UNIT) if has_heading else []
    in_titles = Metadata(titles.titles).select(Field.UNIT, ["time", NO_SUBJECT])
    for statement in (*in_heading, *in_titles):
        if statement.value and units.dimension(str(statement.value)) == "time":
            if not in_heading:
                titles.mark_used([statement], f"the unit of time, {statement.value}")
            return str(statement.value)
    return None


def compute_time_step(table: Table, column: int, unit: str | None) -> float | None:
    """Return the time step in s, or None if the column only numbers the samples."""
    times = _parse_seconds(table, column, unit)
    if not np.abs(times).max() < 1e12:
        raise InputError(f"{table.place(int(np.abs(times).argmax()), column)}: expected a time in seconds")
    steps = np.diff(times)
    if (steps == 1).all() and not unit:
        return None
    dt = (times[-1] - times[0]) / len(steps)
    drift = np.abs(times[1:] - times[0] - dt * np.arange(1, len(times)))
    if dt > 0 and drift.max() > 1e-6 * dt and (exact := _recover_rounded_step(times, dt)):
        return exact
    for error in (np.abs(steps - np.median(steps)) / 2, drift):
        if len(uneven := np.flatnonzero(error > _MAX_TIME_ERROR * abs(dt))):
            row = int(uneven[0]) + 1
            raise InputError(
                f"{table.place(row, column)}: {times[row]:g} follows {times[row - 1]:g}; expected times in even steps"
            )
    return float(f"{dt:.10g}")


def _parse_seconds(table: Table, column: int, unit: str | None) -> Floats:
    if is_timestamp(table, column):
        with suppress(ValueError):
            matches = map(_TIMESTAMP.fullmatch, table.text(column))
            texts = [f"{match[1] or '2000-01-01T'}{match[2]}" if match else "invalid" for match in matches]
            stamps = np.array(texts, dtype="datetime64[ns]")
            return np.asarray((stamps - stamps[0]) / np.timedelta64(1, "s"))
    with located(f"{table.source}, column {table.heading(column)}"):
        scale = units.factor(unit or "s", "s")
    return table.numbers(column, table.units[column]) * scale


def _recover_rounded_step(times: Floats, mean: float) -> float | None:
    """Return the step with the shortest notation whose multiples round to all `times`, if there is one."""
    elapsed, counts = times[1:] - times[0], np.arange(1, len(times))
    for resolution in _list_resolutions(times):
        tolerance = 0.501 * resolution[1:]
        low, high = ((elapsed - tolerance) / counts).max(), ((elapsed + tolerance) / counts).min()
        if 0 < low <= high:
            middle = float(np.clip(mean, low, high))
            candidates = [float(f"{middle:.2g}"), 1 / max(1, round(1 / middle)), float(f"{middle:.4g}")]
            return next((step for step in candidates if low <= step <= high), float(f"{middle:.10g}"))
    return None


def _list_resolutions(times: Floats) -> Iterator[Floats]:
    """Yield the value of each time's last digit, if they were printed to fixed significant digits or decimals."""

    def is_multiple(resolution: Floats) -> bool:
        return bool(np.abs(times / resolution - np.round(times / resolution)).max() < 1e-4)

    leading = 10 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)) + 1e-12)
    if digit_count := next((count for count in range(4, 9) if is_multiple(leading / 10 ** (count - 1))), None):
        yield leading / 10 ** (digit_count - 1)
    # Rounding to decimals shows all along the record, whereas a missing row shows once.
    steps = np.diff(times)
    if np.sum(~np.isclose(steps, np.median(steps))) > max(10, 0.05 * len(steps)):
        fixed = (np.full(len(times), 10.0**-decimals) for decimals in range(2, 7))
        if (resolution := next(filter(is_multiple, fixed), None)) is not None:
            yield resolution
