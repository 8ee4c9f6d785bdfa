"""Classifies the rows of a table: the header, units, comments, footnotes, drawn rules and data."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from enum import Enum, auto
from statistics import median_high
from typing import NamedTuple

from pbee.io.cells import is_comment, is_missing, is_name, is_number, name_key, split_unit
from pbee.units import is_unit

type Row = tuple[int, list[str], str]
"""A line's number, its cells, and its text."""

SPACES = " "
ONE_COLUMN = "\x00"
"""The delimiter of a text with one column."""
COMMENT_MARKS = "#%/!"

_ID_HEADING = re.compile(
    r"(asset|building|bldg|loc|site|event|record|specimen|test)?(id|name|label|no\.?|nr\.?|number)"
)
_NUMBERED_LABEL = re.compile(r"(#|% ?)\d")
_MARKED_LINE = re.compile(r"\n(?![^\W_]|[-+]?\.?\d)")
_UNIT_CELL = re.compile(r"\[.*\]|\(.*\)|(1 ?/ ?|per )?(years?|yrs?|(?-i:a))", re.IGNORECASE)


class Header(NamedTuple):
    """The indices of the rows with the names, the units and the first data, and of the columns of numbers."""

    names: int | None
    units: int | None
    body: int
    numeric_columns: frozenset[int] = frozenset()


def find_header(rows: list[list[str]], is_spaced: bool) -> Header:
    """Locate the header in `rows`, which has no empty rows or comments. If `is_spaced`, it is as wide as the data."""
    # For each row, the indices of its filled, numeric and text cells.
    filled = [{i for i, cell in enumerate(row) if cell} for row in rows]
    numeric = [{i for i, cell in enumerate(row) if is_number(cell)} for row in rows]
    textual = [{i for i in filled[r] - numeric[r] if not is_missing(row[i])} for r, row in enumerate(rows)]
    numeric_rows = [r for r in range(len(rows)) if numeric[r]]
    if not numeric_rows:
        return _find_text_header(rows, list(map(len, filled)))
    votes = Counter(i for r in numeric_rows for i in numeric[r])
    votes.subtract(i for r in numeric_rows for i in textual[r])
    numeric_columns = frozenset(i for r in numeric_rows for i in numeric[r] if votes[i] >= 0)
    median_width = median_high(len(filled[r]) for r in numeric_rows)
    data_rows = [r for r in numeric_rows if not textual[r] & numeric_columns]
    first = next((r for r in data_rows if len(filled[r]) >= median_width), numeric_rows[-1])

    def is_aligned(r: int) -> bool:
        if is_spaced:
            return len(rows[r]) in {len(row) for row in rows[first:]}
        covered = filled[r] & filled[first]
        return 2 * len(covered) > len(filled[first]) or covered == filled[first] - {min(filled[first])}

    def score_row(r: int) -> tuple[int, int, int]:
        return sum(is_name(rows[r][i]) for i in filled[r] & numeric_columns), len(filled[r] & filled[first]), r

    candidates = [r for r in range(first) if is_aligned(r) and score_row(r)[0] and min(filled[r]) not in numeric[r]]
    candidates = [r for r in candidates if not (r - 1 in candidates and is_units_row(rows[r], rows[r - 1]))]
    if not candidates:
        # A first row with a typing error is data to be rejected, not a title to be skipped.
        body = next(r for r in numeric_rows if r in data_rows or r == first or is_aligned(r))
        return Header(None, None, body, numeric_columns)
    names = max(candidates, key=score_row)
    if is_units_row(rows[names + 1], rows[names]):
        return Header(names, names + 1, names + 2, numeric_columns)
    return Header(names, None, names + 1, numeric_columns)


def _find_text_header(rows: list[list[str]], widths: list[int]) -> Header:
    min_width = max(median_high(widths), min(2, max(widths)))
    names = next(index for index, width in enumerate(widths) if width >= min_width)
    next_row = rows[names + 1] if names + 1 < len(rows) else []
    # Among text, cells such as "A" and "G" are names, unless a label or brackets mark them as units.
    if is_units_row(next_row, rows[names]) and any(is_units_label(c) or c.startswith(("[", "(")) for c in next_row):
        return Header(names, names + 1, names + 2)
    return Header(names, None, names + 1)


def is_units_row(row: list[str], names: list[str]) -> bool:
    """Return whether `row` gives the units of the columns `names`."""
    # A name that is merged over both rows is in both.
    cells = [cell for i, cell in enumerate(row) if cell and [cell] != names[i : i + 1]]
    if not cells or any(is_number(cell) for cell in cells if cell != "1"):
        return False
    if is_units_label(cells[0]):
        return True
    cells = [cell for cell in cells if not is_units_label(cell)]
    are_units = all(is_unit(cell) or _UNIT_CELL.fullmatch(cell) for cell in cells)
    return are_units and "1" not in cells and set(cells) != {"-"}


def is_units_label(cell: str) -> bool:
    """Return whether `cell` labels a row of units."""
    return cell.casefold().rstrip(":") in ("unit", "units")


def parse_unit_cell(cell: str) -> str | None:
    """Return the unit in a cell of a row of units."""
    return None if is_units_label(cell) or cell == "-" else cell.strip("[]() ") or None


class RowKind(Enum):
    """What a row that starts with a comment mark is."""

    COMMENT = auto()
    COMMENTED_OUT = auto()
    DATA = auto()
    AMBIGUOUS = auto()


class MarkedRowClassifier:
    """Compares a row that starts with a comment mark with a `sample` of the table's other rows.

    `names` are the table's headings, if it has any, and `numeric_columns` the indices of its columns of numbers.
    """

    def __init__(
        self, sample: Sequence[list[str]], names: list[str], width: int, numeric_columns: Collection[int]
    ) -> None:
        self._names, self._width, self._numeric_columns = names, width, numeric_columns
        self._index = min((_find_first_filled(row) for row in (*sample, names) if row), default=0)
        labels = [row[self._index] for row in sample if row[self._index] and not is_comment(row[self._index])]
        self._stems = {_remove_digits(label) for label in labels}
        self._shapes = {_get_shape(label) for label in labels}

    def classify(self, cells: list[str]) -> RowKind:
        """Return the kind of a row for which `is_comment_row` holds."""
        index = _find_first_filled(cells)
        if not self._has_values(cells):
            return RowKind.COMMENT
        if index > self._index:
            return RowKind.DATA
        kind = self._classify_label(cells[index])
        if kind is RowKind.COMMENTED_OUT and not self._is_complete(cells):
            return RowKind.COMMENT
        return kind

    def _has_values(self, cells: list[str]) -> bool:
        # One number is enough, so that a row with a typing error is rejected and not dropped.
        if any(index != self._index for index in self._numeric_columns):
            return len(cells) > 1 and any(map(is_number, cells[self._index + 1 :]))
        return len(cells) == self._width and 2 * sum(map(bool, cells)) > self._width

    def _is_complete(self, cells: list[str]) -> bool:
        if len(cells) < self._width or any(cells[self._width :]):
            return False
        cells = [cell.lstrip(COMMENT_MARKS + " ") for cell in cells]
        values = [cells[index] for index in self._numeric_columns if index < len(cells)]
        return bool(values) and all(is_number(value) or is_missing(value) for value in values)

    def _classify_label(self, cell: str) -> RowKind:
        mark, label, is_spaced = cell[0], cell[1:].lstrip(), cell[1:2].isspace()
        if mark not in "#%" or not label or label[0] in COMMENT_MARKS:
            return RowKind.COMMENTED_OUT
        if self._index in self._numeric_columns:
            heading = "".join(self._names[self._index : self._index + 1])
            is_id_column = _ID_HEADING.fullmatch(name_key(heading)) is not None
            if is_spaced or not heading or self._width == 1:
                return RowKind.COMMENTED_OUT
            if is_number(label):
                return RowKind.AMBIGUOUS if is_id_column and label.isdecimal() else RowKind.COMMENTED_OUT
            return RowKind.DATA if is_id_column or label[0].isdigit() else RowKind.COMMENTED_OUT
        if not is_spaced:
            # "#12 High St" and "#A7" among names are ids. "#Kobe" among names, or "#a2" after "a1", may be either.
            is_distinct = _remove_digits(label) != label and _get_shape(label) not in self._shapes
            return RowKind.DATA if label[0].isdigit() or is_distinct or not self._shapes else RowKind.AMBIGUOUS
        if _remove_digits(label) in self._stems or self._width == 1:
            return RowKind.COMMENTED_OUT
        if mark == "%":
            return RowKind.DATA if self._names and self._numeric_columns else RowKind.COMMENTED_OUT
        return RowKind.AMBIGUOUS if label[0].isdigit() and self._numeric_columns else RowKind.COMMENTED_OUT


def is_comment_row(cells: list[str]) -> bool:
    """Return whether the first filled cell starts with a comment mark. A row of units may start with "%"."""
    first_cell = next(filter(None, cells))
    return is_comment(first_cell) or (first_cell == "%" and not (len(cells) > 1 and is_units_row(cells, [])))


def are_plain_rows(cells: list[str], width: int, header_rows: Iterable[list[str]]) -> bool:
    """Return whether the rows of `width` in `cells` include no comment, footnote, rule, empty row or header.

    This is a fast test for most blocks of a long table. If it fails, each row must be classified.
    """
    first_cells = cells[::width]
    text = "\n" + "\n".join(first_cells)
    if _MARKED_LINE.search(text) or any(row[0] in first_cells for row in header_rows if row):
        return False
    return " " not in text or (width > 1 and all(cells[1::width]))


def has_numbered_label(cells: list[str]) -> bool:
    """Return whether a row starts with a label such as "#12", and has further cells."""
    filled_cells = list(filter(None, cells))
    return len(filled_cells) > 1 and _NUMBERED_LABEL.match(filled_cells[0]) is not None


def is_footnote(cells: list[str], width: int) -> bool:
    """Return whether a row is one cell of prose, such as a source under a table of `width` columns."""
    cell = cells[0]
    return cell[:1].isalpha() and ((width > 1 and cell.count(" ") > 2) or ": " in cell) and not any(cells[1:])


def is_drawn_rule(cells: list[str]) -> bool:
    """Return whether a row is a rule such as ------ or |:--|--:|, a row of dashes, or a Markdown code fence."""
    first_cell = next(filter(None, cells))
    if first_cell[0] in "-=:" and not (joined := "".join(cells)).strip("-=+:"):
        return len(joined) > 2 or len(cells) > 1
    return first_cell.startswith("```")


def parse_commented_header(cells: list[str], data_row: list[str], is_spaced: bool) -> list[str] | None:
    """Return the headings in a comment, as numpy writes them, if they fit the `data_row` under it."""
    cells = [cells[0].lstrip(COMMENT_MARKS + " "), *cells[1:]]
    if is_spaced and not cells[0]:
        cells = cells[1:]
    names = [cell for cell in cells if cell]
    min_name_count = max(1, sum(map(bool, data_row)) - (len(cells) > 2))
    if len(cells) != len(data_row) or len(names) < min_name_count or not is_name(names[0]):
        return None
    is_prose = len(cells) == 1 and " " in split_unit(cells[0])[0]
    return None if is_prose or any("=" in re.sub(r"\(.*\)", "", name) for name in names) else cells


def _find_first_filled(cells: list[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)


def _remove_digits(label: str) -> str:
    return re.sub(r"\d+", "", label)


def _get_shape(label: str) -> str:
    """Return the classes of a label's first two runs of characters, such as "a0" for "RSN953_Kobe"."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", label))[:2]
