"""Builds a table from rows of cells, separating its titles, comments, header, units and data."""

import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from pbee import limits, units
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution, placed
from pbee.errors import InputError
from pbee.io.cells import NEEDS_APOSTROPHE, is_comment, is_name, is_number, is_summary, split_unit
from pbee.io.column import TEXT, Column, resolve_number_formats
from pbee.io.metadata import Metadata
from pbee.io.rows import (
    COMMENT_MARKS,
    ONE_COLUMN,
    SPACES,
    Header,
    MarkedRowClassifier,
    Row,
    RowKind,
    are_plain_rows,
    find_header,
    has_numbered_label,
    is_comment_row,
    is_drawn_rule,
    is_footnote,
    is_units_row,
    parse_commented_header,
    parse_unit_cell,
)
from pbee.io.table import Table
from pbee.io.vocabulary import Field

SAMPLE_ROW_COUNT = 200
MAX_LEADING_ROW_COUNT = 100_000
BLOCK_CELL_COUNT = 100_000
MAX_ERROR_COUNT = 20
MAX_LISTED_ROW_COUNT = 100

_QUOTING_HINTS: dict[str | None, str] = {
    ",": ". A number or a name that holds a comma needs quotes around it",
    SPACES: ". A name that holds a space needs quotes around it",
}
_STATISTIC_HEADING = re.compile(r"stat(istics?)?|agg\w*|kind|quantile|percentile|fractile", re.IGNORECASE)


@attrs.define
class TableBuilder:
    """Builds one table. `delimiter` is None for a sheet of a workbook. `line_count` is 0 where it is unknown."""

    source: str
    delimiter: str | None
    line_count: int = 0
    warnings: list[Diagnostic] = attrs.field(factory=list)
    assumed: list[str] = attrs.field(factory=list)
    _comments: dict[int, str] = attrs.field(factory=dict)
    _skipped_rows: list[str] = attrs.field(factory=list)
    _footnote_lines: list[int] = attrs.field(factory=list)
    _marked_lines: list[int] = attrs.field(factory=list)
    _short_lines: list[int] = attrs.field(factory=list)
    _data_lines: array[int] = attrs.field(factory=lambda: array("q"))

    def build_table(self, rows: Iterator[Row]) -> Table:
        """Return the table in `rows`, which are consumed in blocks."""
        self._validate_size(self.line_count - MAX_LEADING_ROW_COUNT, 1)
        head, body, header = self._split_head(self._filter_rows(rows))
        names = [] if header.names is None else head[header.names][1]
        unit_cells = [] if header.units is None else head[header.units][1]
        titles = head[: header.names]
        if names and titles and not unit_cells and (unit_cells := self._read_units_above(titles[-1], names)):
            titles.pop()
        for row in titles:
            self._add_comment(row)
        sample = [cells for _, cells, _ in body if not is_comment_row(cells)]
        width = len(names) or sorted(map(len, sample or [body[0][1]]))[len(sample) // 2]
        self._validate_size(self.line_count - body[0][0] + 1 if body else 0, width)
        repeated_rows = (names, unit_cells) if header.numeric_columns or width > 1 else ()
        blocks: list[NDArray[Any]] = [np.empty((0, width), dtype=TEXT)]
        rows = chain(body, rows)
        while block := list(islice(rows, max(100, BLOCK_CELL_COUNT // width))):
            cells = _flatten_cells(block)
            if set(map(len, map(itemgetter(1), block))) != {width} or not are_plain_rows(cells, width, repeated_rows):
                classifier = MarkedRowClassifier(sample, names, width, header.numeric_columns)
                block = self._pad_rows(self._select_data(block, width, repeated_rows, classifier), names, width)
                cells = _flatten_cells(block)
            self._data_lines.extend(map(itemgetter(0), block))
            self._validate_size(len(self._data_lines), width)
            # Packed arrays take a quarter of the memory of Python's strings.
            blocks.append(np.array(cells, dtype=TEXT).reshape(-1, width))
        columns = self._build_columns(blocks, names, unit_cells)
        self._report_rows(columns, width)
        comments = tuple(text for _, text in sorted(self._comments.items()))
        columns, decimal_warnings = resolve_number_formats(columns, self.delimiter, comments)
        if header.names is None:
            self.assumed.append("there is no header row")
        if self.delimiter is not None and any(map(_has_decimal_commas, columns)):
            self.assumed.append("a comma in a number is its decimal mark")
        self.assumed += [warning.message for warning in decimal_warnings]
        warnings = self.warnings + [placed(self.source, warning) for warning in decimal_warnings]
        positions = {column.position for column in columns}
        empty_positions = sorted(set(range(max(positions, default=0))) - positions)
        return Table(
            self.source,
            tuple(columns),
            np.array(self._data_lines),
            self.delimiter,
            comments,
            warnings=tuple(warnings),
            assumed=tuple(self.assumed),
            skipped_rows=tuple(self._skipped_rows[:MAX_LISTED_ROW_COUNT]),
            skipped_columns=tuple(f"column {position + 1} (empty)" for position in empty_positions),
        )

    @property
    def _row_noun(self) -> str:
        return "row" if self.delimiter is None else "line"

    def _locate(self, line: int | str) -> str:
        return f"{self.source}, {self._row_noun} {line}"

    def _warn(self, line: int | str, message: str, advice: str, weight: float, code: str) -> None:
        self.warnings.append(caution(message, advice, weight, code, location=self._locate(line)))

    def _validate_size(self, row_count: int, width: int) -> None:
        if row_count > limits.TABLE_ROWS or row_count * width > limits.TABLE_CELLS:
            limit = f"{limits.TABLE_ROWS:,} rows and {limits.TABLE_CELLS:,} cells"
            raise InputError(f"{self.source}: too large a table; the limit is {limit}")

    def _filter_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows that are neither empty nor drawn rules, with their cells stripped."""
        for line, cells, text in rows:
            if len(cells) > limits.TABLE_COLUMNS:
                raise InputError(f"{self._locate(line)}: {len(cells):,} columns; the limit is {limits.TABLE_COLUMNS:,}")
            cells = list(map(str.strip, cells))
            if any(cells) and not is_drawn_rule(cells):
                yield line, cells, text

    def _get_text(self, row: Row) -> str:
        """Return a title as it was typed, without the quotes and the empty cells that a spreadsheet adds."""
        cells, text = list(filter(None, row[1])), row[2]
        if self.delimiter in (None, SPACES, ONE_COLUMN, "\t") or len(cells) == 1:
            # "Zone 4" and "475-year" must not join to the number 4 475.
            return cells[0] + "".join(
                f", {right}" if left[-1].isdigit() and re.match(r"\d+[ -]?[^\W\d_eEdD]", right) else f" {right}"
                for left, right in pairwise(cells)
            )
        delimiter = str(self.delimiter)
        if re.search(rf'(^|{re.escape(delimiter)}) *"', text):
            return f"{delimiter} ".join(cells)
        return text.strip(f"{delimiter} \t\r\n")

    def _add_comment(self, row: Row) -> None:
        self._comments[row[0]] = self._get_text(row)

    def _split_head(self, rows: Iterator[Row]) -> tuple[list[Row], list[Row], Header]:
        """Return the titles and the header, without comments; the first rows after them; and the header's indices."""
        leading_rows, plain_rows, cell_count = list[Row](), list[Row](), 0
        for row in islice(rows, MAX_LEADING_ROW_COUNT):
            leading_rows.append(row)
            is_unit_of_one_column = row[1] == ["%"] and plain_rows and is_name(plain_rows[-1][1][0])
            if is_unit_of_one_column or not is_comment_row(row[1]):
                plain_rows.append(row)
                cell_count += len(row[1])
            if len(plain_rows) >= SAMPLE_ROW_COUNT or (cell_count > BLOCK_CELL_COUNT and len(plain_rows) > 20):
                break
        if not any(is_number(cell) for _, cells, _ in plain_rows for cell in cells):
            # Every id may be like #1, and the header is found by the numbers under it.
            numbered_rows = (row for row in leading_rows if is_comment_row(row[1]) and has_numbered_label(row[1]))
            plain_rows = sorted([*plain_rows, *islice(numbered_rows, SAMPLE_ROW_COUNT)])
        if not plain_rows:
            raise InputError(f"{self.source}: {'only comments' if leading_rows else 'empty'}; expected a table")
        header = find_header([cells for _, cells, _ in plain_rows], self.delimiter == SPACES)
        head = plain_rows[: header.body]
        if header.names is not None:
            body_index = leading_rows.index(head[-1]) + 1
        else:
            body_index = leading_rows.index(first_row := plain_rows[header.body])
            while body_index and has_numbered_label(leading_rows[body_index - 1][1]):
                body_index -= 1
            line, cells, text = leading_rows[body_index - 1]
            is_commented = body_index and is_comment_row(cells)
            if is_commented and (names := parse_commented_header(cells, first_row[1], self.delimiter == SPACES)):
                head.append((line, names, text))
                header = header._replace(names=header.body, body=header.body + 1)
        for row in leading_rows[:body_index]:
            if is_comment_row(row[1]):
                self._add_comment(row)
        return head, leading_rows[body_index:], header

    def _read_units_above(self, row: Row, names: list[str]) -> list[str]:
        """Return the cells of the `row` above the header, if they give a unit to each column from the first with one.

        Any other such row is a title. Raise InputError if that would lose a unit, as the grammar finds none in it.
        """
        line, cells, _ = row
        pairs = [(name, "".join(cells[index : index + 1])) for index, name in enumerate(names) if name]
        first_index = next((index for index, (_, cell) in enumerate(pairs) if cell), len(pairs))
        has_known_unit = any(units.is_unit(unit) for _, cell in pairs if (unit := parse_unit_cell(cell)))
        if has_known_unit and is_units_row(cells, []) and all(cell for _, cell in pairs[first_index:]):
            return cells
        for name, cell in pairs:
            unit = split_unit(cell)[1] or cell
            is_lost = not split_unit(name)[1] and units.is_unit(unit) and unit not in ("g", "-", "1", "ratio", "rad")
            if is_lost and not Metadata([self._get_text(row)]).select(Field.UNIT):
                raise InputError(
                    f"{self._locate(line)}: the unit in {cell[:60]!r} stands above the header, and may be that of "
                    f"several columns; write it in each column's heading, as in {name[:60]} [{unit}]"
                )
        return []

    def _select_data(
        self, rows: Iterable[Row], width: int, header_rows: tuple[list[str], ...], classifier: MarkedRowClassifier
    ) -> Iterator[Row]:
        """Yield the rows of data, and record the others as comments or skipped rows."""
        for row in self._filter_rows(rows):
            line, cells, _ = row
            if cells in header_rows:
                self._skipped_rows.append(f"{self._row_noun} {line} (the header again)")
            elif cells[0][:1] in COMMENT_MARKS and is_comment_row(cells):
                if self._accept_marked_row(row, classifier.classify(cells)):
                    self._marked_lines.append(line)
                    yield row
            elif is_footnote(cells, width):
                self._add_comment(row)
                self._footnote_lines.append(line)
            else:
                yield row

    def _accept_marked_row(self, row: Row, kind: RowKind) -> bool:
        """Return whether a row that starts with a comment mark is data. Record it otherwise."""
        if kind is RowKind.AMBIGUOUS:
            cell = next(filter(None, row[1]))[:60]
            raise InputError(
                f"{self._locate(row[0])}: {cell!r} may be an id, or a row that is commented out. For data, put an "
                f"apostrophe in front ('{cell}); for a comment, start the row with ##"
            )
        if kind is RowKind.COMMENTED_OUT:
            self._skipped_rows.append(f"{self._row_noun} {row[0]} (commented out)")
        elif kind is RowKind.COMMENT:
            self._add_comment(row)
        return kind is RowKind.DATA

    def _pad_rows(self, rows: Iterable[Row], names: list[str], width: int) -> list[Row]:
        """Return `rows` with `width` cells each. Raise InputError for rows that have more."""
        errors, padded_rows = [], []
        expected = f"{width}, as in the {'header' if names else 'other rows'}{_QUOTING_HINTS.get(self.delimiter, '')}"
        for line, cells, text in rows:
            if (extra_cell := next(filter(None, cells[width:]), "")) and not is_comment(extra_cell):
                errors.append(f"{self._locate(line)}: {len(cells)} cells; expected {expected}")
            elif len(cells) < width and (not names or any(names[len(cells) :])):
                self._short_lines.append(line)
            padded_rows.append((line, cells[:width] + [""] * (width - len(cells)), text))
        if errors:
            raise InputError(*errors[:MAX_ERROR_COUNT])
        return padded_rows

    def _report_rows(self, columns: list[Column], width: int) -> None:
        """Record the assumptions and the warnings about the rows of data."""
        last_line = self._data_lines[-1] if self._data_lines else 0
        if self._marked_lines:
            location = f"{self._row_noun} {_summarize_lines(self._marked_lines)}"
            self.assumed.append(f"a first cell that starts with # or % is data, not a comment ({location})")
        if lines := [line for line in self._footnote_lines if line < last_line]:
            message, advice = (
                f"skipped as a comment: {self._comments[lines[0]][:60]}",
                "if it is data, format it as a row",
            )
            self._warn(_summarize_lines(lines), message, advice, SMALL, "table-row-skipped")
        if self._short_lines:
            message = f"fewer than {width} cells; the last are read as empty"
            advice = "check that no cell is missing from the middle of a row"
            self._warn(_summarize_lines(self._short_lines), message, advice, MODERATE, "table-short-rows")
        if (
            len(self._data_lines) > 3
            and is_summary(label := columns[0].cells[-1])
            and not _STATISTIC_HEADING.fullmatch(columns[0].name)
        ):
            self._warn(
                last_line, f"{label!r} is read as data", "if it is a total, delete it", LARGE, "table-summary-row"
            )

    def _build_columns(self, blocks: list[NDArray[Any]], names: list[str], unit_cells: list[str]) -> list[Column]:
        """Return the columns of `blocks` [row, column] that have a heading or a cell."""
        columns = []
        for index in range(blocks[0].shape[1]):
            cells = _remove_apostrophes(np.concatenate([block[:, index] for block in blocks]))
            heading = _remove_apostrophes(np.array(names[index : index + 1] or [""], dtype=TEXT))[0]
            if heading or (cells != "").any():
                name, unit = self._parse_heading(heading, "".join(unit_cells[index : index + 1]))
                columns.append(Column(name, unit, cells, index))
        return columns

    def _parse_heading(self, heading: str, unit_cell: str) -> tuple[str, str | None]:
        (name, unit), row_unit = split_unit(heading), parse_unit_cell(unit_cell)
        if not (unit and row_unit and units.is_unit(unit) and units.is_unit(row_unit)):
            return name, row_unit or unit
        if not units.is_same_unit(unit, row_unit) and row_unit != "-":
            raise InputError(f"{self.source}, column {name}: the header says {unit} and the row of units {row_unit}")
        return name, unit


def _flatten_cells(rows: list[Row]) -> list[str]:
    return list(map(str.strip, chain.from_iterable(map(itemgetter(1), rows))))


def _summarize_lines(lines: list[int]) -> str:
    return f"{lines[0]} and {len(lines) - 1:,} more" if len(lines) > 1 else str(lines[0])


def _has_decimal_commas(column: Column) -> bool:
    return column.decimal == "," and any("," in cell and is_number(cell) for cell in column.cells[:1000].tolist())


def _remove_apostrophes(cells: NDArray[Any]) -> NDArray[Any]:
    """Remove the apostrophe that keeps a spreadsheet from running text as a formula."""
    for row in np.flatnonzero(np.strings.startswith(cells, "'")):
        if NEEDS_APOSTROPHE.match(cells[row]) or is_number(cells[row][1:]):
            cells[row] = cells[row][1:]
    return cells
