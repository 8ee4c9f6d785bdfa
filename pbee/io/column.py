"""One column of a table: its decimal mark, and its conversion to numbers."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from pbee import units
from pbee.arrays import Bools, Floats
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.io.cells import AS_TEXT, UNCALCULATED, detect_decimal_mark, is_missing, is_number, may_be_list, parse_number

TEXT = np.dtypes.StringDType()
MAX_CELL_ERRORS = 100

_NUMBER_MARKS = ".,_%％．"
_MAX_LISTS_SEARCHED = 1000
_DECIMAL_DECLARATION = re.compile(r"decimal\s*=\s*[\"']?([.,])", re.IGNORECASE)


@attrs.frozen(eq=False)
class Column:
    """`cells` holds text, or numbers that were never text. `decimal` is None if the decimal mark is ambiguous.

    `position` and `label` are the column's index and name in the file. `marks` are those of `_NUMBER_MARKS` that occur
    in it, which saves several searches of all cells.
    """

    name: str
    unit: str | None
    cells: NDArray[Any]
    position: int
    decimal: str | None = "."
    has_percent_signs: bool = False
    label: str = attrs.field(default=attrs.Factory(lambda self: self.name[:60], takes_self=True))
    marks: set[str] = attrs.field(default=attrs.Factory(lambda self: _find_marks(self.cells), takes_self=True))

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    def parse_numbers(self) -> tuple[Floats, dict[int, str]]:
        """Return the values, with NaN where there is none, and the errors by row, up to `MAX_CELL_ERRORS`."""
        values = self._plain_numbers if self.is_text else self.cells
        errors: dict[int, str] = {}
        if values is None:
            values = np.full(len(self.cells), np.nan)
            for row, cell in enumerate(self.cells.tolist()):
                value = self._parse_cell(cell)
                if isinstance(value, float):
                    values[row] = value
                elif len(errors) < MAX_CELL_ERRORS:
                    errors[row] = f"{cell[:60]!r}{value}"
                else:
                    break
        return values.astype(float), errors

    @cached_property
    def _plain_numbers(self) -> Floats | None:
        """The values of a column of only bare numbers and blanks, which readers often request several times."""
        if self.decimal is None or self.has_percent_signs or "_" in self.marks:
            return None
        if self.decimal == "," and "." in self.marks:
            return None
        cells = np.strings.replace(self.cells, ",", ".") if self.decimal == "," else self.cells
        values = np.full(len(cells), np.nan)
        is_filled: Bools = cells != ""
        try:
            with np.errstate(all="ignore"):
                values[is_filled] = (cells if is_filled.all() else cells[is_filled]).astype(float)
        except ValueError:
            return None
        return values

    def _parse_cell(self, cell: str) -> float | str:
        """Return the value of `cell`, or the error message that follows its quoted text."""
        value = parse_number(cell, self.decimal or ".")
        if value is None:
            if is_missing(cell):
                return np.nan
            if cell.casefold() in ("inf", "-inf", "infinity"):
                return float(cell)
            if cell == UNCALCULATED:
                return ", a formula with no saved value; open the workbook in a spreadsheet program and save it"
            if cell.endswith(AS_TEXT):
                return " may hold a decimal comma or thousands; store it as a number"
            if is_number(cell):
                return f"; expected a decimal {'comma' if self.decimal == ',' else 'point'}, as elsewhere in the table"
            return "; expected a number"
        if self.decimal is None and (other := parse_number(cell, ",")) is not None and other != value:
            return (
                f" may be {min(value, other):g} or {max(value, other):g}. Save the numbers without thousands "
                'separators and with another count of decimals, or add a first line "# decimal=," or "# decimal=."'
            )
        is_percent = cell.endswith(("%", "％"))
        if is_percent and not self.unit:
            return "; expected a percent sign in all of the column's rows or in none"
        if is_percent and not re.search(r"%|per ?cent|pct", str(self.unit), re.IGNORECASE):
            return f"; expected no percent sign, as the column's unit is {self.unit}"
        if self.has_percent_signs and value and not is_percent:
            return "; expected a percent sign, as in the column's other rows"
        return value


def _find_marks(cells: NDArray[Any]) -> set[str]:
    text = "".join(cells.tolist()) if cells.dtype.kind == "T" else ""
    return {mark for mark in _NUMBER_MARKS if mark in text}


def format_cell(value: Any) -> str:
    """Format a value from a workbook or a DataFrame as a spreadsheet displays it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return "" if value != value else repr(value).removesuffix(".0")
    if isinstance(value, bool):
        return str(value).upper()
    text = "" if value is None else str(value).strip()
    return "" if text in ("<NA>", "NaT") else unicodedata.normalize("NFC", text).encode(errors="replace").decode()


class _DecimalEvidence(NamedTuple):
    mark: str | None = None
    ambiguous_cell: str = ""
    # Directions such as 1,2 must not turn a value of 180,000 in another column into 180.
    applies_to_table: bool = False


def resolve_number_formats(
    columns: Sequence[Column], delimiter: str | None, comments: Sequence[str] = ()
) -> tuple[list[Column], list[Diagnostic]]:
    """Return the columns with their decimal marks and percent signs set, and at most one warning.

    The mark follows from a "decimal=" comment, else the column's numbers, else other columns, else the delimiter.
    """
    declared = next((match[1] for match in map(_DECIMAL_DECLARATION.search, comments) if match), None)
    evidence = [_find_decimal_evidence(column) for column in columns]
    table_marks = {mark for mark, _, applies_to_table in evidence if mark and applies_to_table}
    if not declared and delimiter == "," and "." in table_marks:
        declared = "."  # Here "1,2" is a list.
    resolved, warnings = [], []
    for column, (mark, ambiguous_cell, _) in zip(columns, evidence, strict=True):
        decimal = declared or mark or (min(table_marks) if len(table_marks) == 1 else None)
        if decimal is None and not ambiguous_cell:
            decimal = "."
        elif decimal is None and not table_marks:
            decimal = _infer_mark_from_delimiter(column, ambiguous_cell, delimiter)
            if decimal and delimiter in (";", "\t"):
                message = f"{ambiguous_cell} is read as {parse_number(ambiguous_cell, decimal):g}, not as thousands"
                advice = "if thousands are meant, write them with no separator"
                warnings.append(caution(message, advice, LARGE, "decimal-mark-assumed"))
        if _has_percent_signs(column):
            column = attrs.evolve(column, has_percent_signs=True, unit="%")
        resolved.append(attrs.evolve(column, decimal=decimal))
    return resolved, warnings[:1]


def _find_decimal_evidence(column: Column) -> _DecimalEvidence:
    ambiguous_cell, list_count = "", 0
    for cell in _iterate_cells(column) if column.marks & set(",.．") else ():
        # pelicun writes lists of prices with a bar.
        if cell.isdecimal() or is_missing(cell) or "|" in cell:
            continue
        if not is_number(cell) or list_count == _MAX_LISTS_SEARCHED:
            break
        if may_be_list(cell):
            list_count += 1
        elif mark := detect_decimal_mark(cell):
            return _DecimalEvidence(mark, applies_to_table=True)
        elif parse_number(cell, ".") != parse_number(cell, ","):
            ambiguous_cell = ambiguous_cell or cell
    return _DecimalEvidence("," if list_count else None, ambiguous_cell)


def _infer_mark_from_delimiter(column: Column, ambiguous_cell: str, delimiter: str | None) -> str | None:
    if {",", "."} <= column.marks:
        return None
    if "," in ambiguous_cell:
        return "," if delimiter == ";" else None
    # 475 beside 2.475 suggests thousands.
    has_integers = any(cell.isdecimal() and len(cell) > 1 for cell in _iterate_cells(column))
    return None if delimiter == ";" or (has_integers and delimiter != ",") else "."


def _has_percent_signs(column: Column) -> bool:
    unit = column.unit or "1"
    if not (column.marks & {"%", "％"} and units.is_unit(unit) and units.is_same_unit(unit, "1")):
        return False
    is_percent = np.strings.endswith(column.cells, "%") | np.strings.endswith(column.cells, "％")
    return any(map(is_number, column.cells[is_percent][:20].tolist()))


def _iterate_cells(column: Column) -> Iterator[str]:
    """Convert the cells in small batches, as most searches end early."""
    for start in range(0, len(column.cells), 256):
        yield from column.cells[start : start + 256].tolist()
