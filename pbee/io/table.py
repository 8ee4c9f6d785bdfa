"""A parsed table, whose columns are read as text, numbers or flags."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Bools, Floats, Ints
from pbee.cautions import Diagnostic
from pbee.errors import InputError, located, suggest
from pbee.io.cells import FLAGS, detect_decimal_mark, name_key, parse_number, split_unit
from pbee.io.column import MAX_CELL_ERRORS, TEXT, Column, format_cell, resolve_number_formats
from pbee.io.read_report import MAX_TITLE_LENGTH, Reading, Use
from pbee.text import listed

_MAX_UNUSED_TITLES = 50


@attrs.frozen(eq=False, repr=False)
class Table:
    """A table from `read_table` or `Table.from_columns`, with columns and rows indexed from 0.

    `comments` holds the file's title, comment and footer lines. `assumed` lists the defaults that were applied, such
    as the code page or the sheet. `skipped_rows` and `skipped_columns` name the other parts that were left out.
    `delimiter` is None unless the table was a text file.
    """

    source: str
    _columns: tuple[Column, ...]
    _lines: Ints
    delimiter: str | None = None
    comments: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()
    assumed: tuple[str, ...] = ()
    skipped_rows: tuple[str, ...] = ()
    skipped_columns: tuple[str, ...] = ()

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], source: str = "table") -> Table:
        """Build a table from the values of each column, by heading. A heading may hold a unit."""
        return build_table(columns.items(), source)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names without their units; "" where there is none."""
        return tuple(column.name for column in self._columns)

    @cached_property
    def units(self) -> tuple[str | None, ...]:
        """Each column's unit, from its heading, a row of units or its percent signs."""
        return tuple(column.unit for column in self._columns)

    @cached_property
    def _indices_by_key(self) -> dict[str, list[int]]:
        indices = defaultdict(list)
        for index, name in enumerate(self.columns):
            indices[name_key(name)].append(index)
        return indices

    def __len__(self) -> int:
        return len(self._lines)

    def __repr__(self) -> str:
        return f"<Table {self.source}: {len(self):,} rows of {listed((name[:40] for name in self.columns), 12)}>"

    def find(self, *names: str) -> int | None:
        """Return the index of the first of `names` that the table has, ignoring letter case and spacing, or None."""
        for name in names:
            if indices := self._indices_by_key.get(name_key(name)):
                first, *others = indices
                if any((self.units[i], self.text(i)) != (self.units[first], self.text(first)) for i in others):
                    raise InputError(f"{self.source}: {len(indices)} different columns are named {name}; expected one")
                return first
        return None

    def require(self, *names: str) -> int:
        """Return the index that `find` gives, and raise InputError if there is none."""
        if (index := self.find(*names)) is not None:
            return index
        headings = [name[:60] for name in self.columns if name]
        hint = suggest(names[0], headings) if headings else "the table has no header row"
        raise InputError(f"{self.source}: expected a column named {' or '.join(names)}; {hint}")

    def text(self, i: int) -> list[str]:
        """Return the cells of column `i` as written, without surrounding spaces."""
        cells: list[Any] = self._columns[i].cells.tolist()
        return cells if self._columns[i].is_text else list(map(format_cell, cells))

    def numbers(
        self, i: int, unit: str | None = None, empty: bool = False, *, default_unit: str | None = None
    ) -> Floats:
        """Return the numbers of column `i`, converted to `unit` if the column has one.

        Without `unit`, percent becomes a ratio. With `empty`, a blank or a word such as N/A gives NaN, and infinity
        is accepted; otherwise both are errors. `default_unit`, from a title or a key, is for a column with no unit.
        """
        column = self._columns[i]
        values, errors = column.parse_numbers()
        if not empty and len(errors) < MAX_CELL_ERRORS:
            for row in np.flatnonzero(~np.isfinite(values))[:MAX_CELL_ERRORS].tolist():
                expected = "a finite number" if np.isinf(values[row]) else "a number"
                errors.setdefault(row, f"{self._quote_cell(row, i)}; expected {expected}")
        if errors:
            raise InputError(*(f"{self.place(row, i)}: {errors[row]}" for row in sorted(errors)))
        if unit is None and (column.unit or "").casefold() in ("%", "percent", "pct", "‰"):
            unit = "ratio"
        if unit and (column_unit := column.unit or default_unit):
            with located(f"{self.source}, column {self._get_label(i)}"), np.errstate(over="ignore"):
                scale = units.factor(column_unit, unit)
                # Dividing keeps 7% at exactly 0.07.
                return values / 100 if scale == 0.01 else values * scale
        return values

    def try_numbers(self, i: int) -> Floats | None:
        """Return the numbers of column `i`, with NaN for an empty cell, or None if it holds text."""
        with suppress(InputError):
            return self.numbers(i, empty=True)
        return None

    def flags(self, i: int) -> Bools:
        """Return column `i` of TRUE and FALSE, yes and no, or 1 and 0. A blank is false if no cell says false."""
        cells = self.text(i)
        flags = {cell: FLAGS.get(cell.casefold()) for cell in set(cells)}
        for cell in flags:
            if (value := parse_number(cell, detect_decimal_mark(cell) or self._columns[i].decimal or ".")) in (0, 1):
                flags[cell] = bool(value)
        if "" in flags and False not in flags.values():
            flags[""] = False
        self.reject_cells(i, [flags[cell] is None for cell in cells], "expected 1 or 0, TRUE or FALSE, or yes or no")
        return np.array([flags[cell] for cell in cells], dtype=bool)

    def reject_cells(self, i: int, is_invalid: Bools | Sequence[bool], message: str) -> None:
        """Raise InputError with `message` for the cells of column `i` where `is_invalid[row]` is true, if any."""
        if rows := np.flatnonzero(is_invalid)[:MAX_CELL_ERRORS].tolist():
            raise InputError(*(f"{self.place(row, i)}: {self._quote_cell(row, i)}; {message}" for row in rows))

    def place(self, row: int, i: int | None = None) -> str:
        """Return the location of a row for a message: the file, the line and, if `i` is given, the column."""
        location = f"{self.source}, {self.format_row_location(row)}"
        return location if i is None else f"{location}, column {self._get_label(i)}"

    def heading(self, i: int) -> str:
        """Return the name and unit of column `i` in the file. One with no name is "column 2" or the like."""
        column = self._columns[i]
        name = column.label or f"column {column.position + 1}"
        return f"{name} [{column.unit}]" if column.unit else name

    def format_row_location(self, row: int) -> str:
        """Return the location of a row in the file, such as "line 7"."""
        return f"{'row' if self.delimiter is None else 'line'} {self._lines[row]}"

    def reading(
        self,
        kind: str,
        used: Mapping[int, tuple[str, str] | str],
        assumed: Iterable[str] = (),
        unused_rows: Iterable[str] = (),
        used_titles: Mapping[str, str] | Iterable[str] = (),
    ) -> Reading:
        """Return the report of reading this table as `kind`, which lists all that is not named here as unused.

        `used` gives each column's meaning, or its meaning and unit, by index. `used_titles` holds lines of `comments`,
        with their meanings if it is a mapping. Call the report's `filed()` to record it.
        """
        meanings = {i: (use, "") if isinstance(use, str) else use for i, use in used.items()}
        titles = dict(used_titles) if isinstance(used_titles, Mapping) else dict.fromkeys(used_titles, "used")
        return Reading(
            self.source,
            kind,
            [Use(self.heading(i), *meanings[i]) for i in sorted(meanings)],
            (*self.assumed, *assumed),
            (*(self.heading(i) for i in range(len(self._columns)) if i not in used), *self.skipped_columns),
            (*self.skipped_rows, *unused_rows),
            [title[:MAX_TITLE_LENGTH] for title in self.comments if title not in titles][:_MAX_UNUSED_TITLES],
        ).mark_titles_used(titles)

    def take(self, rows: Sequence[int] | Ints) -> Table:
        """Return a table of these `rows`. Messages still give their locations in the file."""
        indices = np.asarray(rows, dtype=np.int64)
        columns = tuple(attrs.evolve(column, cells=column.cells[indices]) for column in self._columns)
        return attrs.evolve(self, columns=columns, lines=self._lines[indices])

    def select(self, columns: Mapping[str, int], rows: Sequence[int] | Ints | None = None) -> Table:
        """Return a table of these `columns`, an index for each new name, and optionally of only these `rows`."""
        table = attrs.evolve(self, columns=tuple(attrs.evolve(self._columns[i], name=n) for n, i in columns.items()))
        return table if rows is None else table.take(rows)

    def _get_label(self, i: int) -> str:
        return self._columns[i].label or str(self._columns[i].position + 1)

    def _quote_cell(self, row: int, i: int) -> str:
        cell = format_cell(self._columns[i].cells[row])
        return repr(cell[:60]) if cell else "empty"


def build_table(pairs: Iterable[tuple[Any, Any]], source: str) -> Table:
    """Build a table from `pairs` of a heading and the column's values."""
    columns = []
    for position, (heading, values) in enumerate(pairs):
        cells = np.array(values, dtype=None if hasattr(values, "dtype") else object)
        if cells.ndim != 1:
            raise InputError(f"{source}, column {heading}: expected a list of values")
        if cells.dtype.kind not in "fiub":
            items = cells.tolist()
            if all(item is None or isinstance(item, float | np.number) or type(item) is int for item in items):
                cells = np.array(items, dtype=float)
            else:
                cells = np.array(list(map(format_cell, items)), dtype=TEXT)
        columns.append(Column(*split_unit(format_cell(heading)), cells, position))
    if len(lengths := {len(column.cells) for column in columns}) > 1:
        raise InputError(f"{source}: the columns have {min(lengths)} to {max(lengths)} values; expected one length")
    if any(column.is_text for column in columns):
        columns = resolve_number_formats(columns, ",")[0]
    return Table(source, tuple(columns), np.arange(1, max(lengths, default=0) + 1))
