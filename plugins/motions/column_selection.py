"""Selects the columns of a table that hold time and acceleration."""

import re
from functools import cached_property

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError, suggest
from pbee.io import Field, Metadata, Table, is_number, parse_heading
from pbee.records.file import is_acceleration_unit
from pbee.text import listed
from pbee_plugins.motions.times import is_timestamp

COLUMN_OPTION = "--column, or column in [records]"
_TIME_NAME = re.compile(r"(t|time|times|sec|seconds|zeit|tiempo|tempo|temps)(?![a-z])", re.IGNORECASE)
_ACCELERATION_NAME = re.compile(r"(a|ag|acc?el\w*|acc|ground.acc\w*)(?![a-z])", re.IGNORECASE)
_OTHER_QUANTITY_NAME = re.compile(r"(ground.)?(period|freq|vel|disp|p?sa(?![a-z]))", re.IGNORECASE)
_COMPONENT_NAME = re.compile(r"(?i)[nsewud][-_ ]?[nsewud]|[xyzneltv]|[bhe][hln][enz12]|h[12]|up|north|east|vert\w*|\d+")
_TITLE_TOKEN = re.compile(r"in|of|is|are|units?|dt|.*[:=].*", re.IGNORECASE)
_MIN_ROWS_TO_DETECT_ORDER = 30
_MIN_ROUGHNESS_RATIO = 1.5


@attrs.frozen(slots=False)
class ColumnSelector:
    """Classifies the columns of a record's `table`. Column indices count from 0."""

    table: Table

    @cached_property
    def header_title(self) -> str:
        """The header as one line if it is a title with as many words as there are columns, and otherwise empty."""
        table = self.table
        is_amount = len(table.columns) == 1 and Metadata(table.columns).select(Field.AMOUNT)
        if is_amount or (any(map(_TITLE_TOKEN.fullmatch, table.columns)) and not any(table.units[1:])):
            return " ".join(map(self.get_heading, range(len(table.columns))))
        return ""

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return ("",) * len(self.table.columns) if self.header_title else self.table.columns

    def get_label(self, index: int) -> str:
        """Return the column's name if that is unique, and otherwise its number from 1."""
        name = self._names[index]
        return name if name and self._names.count(name) == 1 else f"column {index + 1}"

    def get_heading(self, index: int) -> str:
        """Return the column's name and unit as the file has them."""
        name, unit = self.table.columns[index], self.table.units[index]
        return f"{name} ({unit})".strip() if unit else name

    def get_unit(self, index: int) -> str | None:
        """Return the unit in the column's heading, which may be an unknown one, or None."""
        label = self.table.units[index]
        if label and units.is_unit(label) and label not in ("-", "1"):
            return label
        for statement in parse_heading(self.get_heading(index), Field.UNIT):
            if is_acceleration_unit(statement.value):
                return str(statement.value)
        return None if not label or _COMPONENT_NAME.fullmatch(label) else label

    @cached_property
    def _values(self) -> list[Floats | None]:
        return list(map(self.table.try_numbers, range(len(self._names))))

    @cached_property
    def _time_columns(self) -> list[int]:
        """The columns of times, or of sample numbers."""
        return list(filter(self._is_time, range(len(self._names)))) if len(self._names) > 1 else []

    def _is_time(self, index: int) -> bool:
        if _TIME_NAME.match(self._names[index]) and not self._has_acceleration_unit(index):
            return True
        if (values := self._values[index]) is None:
            return is_timestamp(self.table, index)
        values = values[~np.isnan(values)]
        if _ACCELERATION_NAME.match(self._names[index]) or len(values) < (2 if index < 2 else 10):
            return False
        # Nearly all rise, so that a fault among times is reported as that. Rounded times may repeat.
        rising, falling = np.mean(values[1:] > values[:-1]), np.mean(values[1:] < values[:-1])
        return bool(rising > 0.9 or (rising > 0.1 and not falling and len(values) > 10))

    def _has_acceleration_unit(self, index: int) -> bool:
        return not self.header_title and is_acceleration_unit(self.get_unit(index))

    def _is_counter(self, index: int) -> bool:
        return (values := self._values[index]) is not None and bool((values[1:] == values[:-1] + 1).all())

    def find_time_column(self, column: int) -> int | None:
        """Return the times of `column`. Records side by side may each have their own, which stand to their left."""
        times = [index for index in self._time_columns if not self._is_counter(index)] or self._time_columns
        times = [index for index in times if _TIME_NAME.match(self._names[index])] or times
        if not times:
            return None
        numeric = [values for index in times[:2] if (values := self._values[index]) is not None]
        if len(numeric) == 2 and (np.diff(np.column_stack(numeric).ravel()[:-1]) > 0).all():
            raise InputError("its times run along the rows, several pairs a line; expected one sample a row")
        time_column = max((index for index in times if index < column), default=times[0])
        self._reject_other_quantity(time_column)
        return time_column

    def select_acceleration(self, requested: str | int | None) -> int:
        """Return the `requested` column, or else the only one that can be acceleration."""
        candidates = [index for index in range(len(self._names)) if index not in self._time_columns]
        column = self._select_only(candidates) if requested is None else self._select_requested(requested, candidates)
        if is_number(self._names[column]) and not self._names[column].isdigit():
            raise InputError(
                f"its first row is {', '.join(self._names)}; expected all numbers, or a heading for each column"
            )
        self._reject_other_quantity(column)
        self._reject_row_major()
        return column

    def _may_be_acceleration(self, index: int) -> bool:
        """Return whether a column with no unit oscillates about 0, and its heading names no other quantity."""
        name, values = self._names[index], self._values[index]
        if values is None or _OTHER_QUANTITY_NAME.match(name) or name.casefold() in ("v", "d", "u"):
            return False
        return not self.get_unit(index) and bool((values < 0).any() and (values > 0).any())

    def _select_only(self, candidates: list[int]) -> int:
        labelled = [i for i in candidates if _ACCELERATION_NAME.match(self._names[i]) or self._has_acceleration_unit(i)]
        if labelled:
            candidates = [index for index in candidates if index in labelled or self._may_be_acceleration(index)]
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise InputError("the values only rise, as times do; expected accelerations")
        self._reject_row_major()
        raise InputError(
            f"{len(candidates)} columns could be acceleration: {listed(map(self.get_label, candidates), 12)}. Choose "
            f"one by its heading or its number ({COLUMN_OPTION})"
        )

    def _select_requested(self, requested: str | int, candidates: list[int]) -> int:
        column = self.table.find(requested) if isinstance(requested, str) and requested.strip() else None
        if column is None and re.fullmatch(r"\d{1,9}", str(requested)):
            if not 1 <= int(requested) <= len(self._names):
                raise InputError(f"column = {requested}: expected a heading, or a number from 1 to {len(self._names)}")
            column = int(requested) - 1
        if column is None:
            column = next((i for i in candidates if self.get_heading(i).casefold() == str(requested).casefold()), None)
        if column is None:
            names = [self._names[index] for index in candidates if self._names[index]]
            advice = suggest(str(requested), names) if names else "it has no headings, so give a number from 1"
            raise InputError(f"no column is named {requested!r}; {advice}")
        if column in self._time_columns:
            expected = listed(map(self.get_label, candidates), 12) or "accelerations"
            raise InputError(
                f"column = {requested!r} holds times; expected {expected}. Columns count from 1, times included"
            )
        return column

    def _reject_other_quantity(self, index: int) -> None:
        if _OTHER_QUANTITY_NAME.match(self._names[index]):
            raise InputError(
                f"it has a column {self._names[index]!r}; expected an acceleration time series, not a spectrum or "
                "other quantity"
            )

    def _reject_row_major(self) -> None:
        """One column of such a file would skip most samples. Times or headings show that the columns are series."""
        numeric = [values for values in self._values if values is not None]
        if self._time_columns or any(self._names) or len(numeric) < len(self._names):
            return
        if detect_row_major((rows := np.column_stack(numeric))[:-1]):
            raise InputError(
                "its samples seem to run along the rows. If they do, put a line such as "
                f"NPTS={np.isfinite(rows).sum()}, DT=0.01 above them; if not, give each column a heading, and choose "
                f"one ({COLUMN_OPTION})",
                code="record-sample-order",
            )


def detect_row_major(rows: Floats) -> bool | None:
    """Return whether `rows` hold one series along the rows, or one in each column, or None if that is unclear.

    The order in which consecutive samples differ least is the order in time.
    """
    if len(rows) < _MIN_ROWS_TO_DETECT_ORDER or rows.shape[1] < 2:
        return None
    with np.errstate(all="ignore"):
        ratio = np.abs(np.diff(rows, axis=0)).mean() / np.abs(np.diff(rows.ravel())).mean()
    if ratio > _MIN_ROUGHNESS_RATIO:
        return True
    return False if ratio < 1 / _MIN_ROUGHNESS_RATIO else None
