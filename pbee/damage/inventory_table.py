"""Reads an inventory's entries from a table, in pbee's layout or pelicun's."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import attrs

from pbee import io, units
from pbee.cautions import LARGE, SMALL, caution
from pbee.damage import pelicun_inventory as pelicun
from pbee.damage.currency import Currency, is_plain_money, is_same_currency
from pbee.damage.entries import ComponentEntry, LocatedEntry
from pbee.damage.pelicun_inventory import Cells
from pbee.errors import InputError, Problems
from pbee.io import NO_SUBJECT, UNKNOWN_SUBJECT, Field, Metadata, Reading, Table, TableSource, is_number
from pbee.options import get_option_fields, structure
from pbee.text import listed

# Each key's meaning in the read report, then its headings.
_TEXT_COLUMNS = {
    "id": ("the component", "id", "component", "cmp", "component id"),
    "stories": ("its stories", "stories", "story", "location", "locations", "loc", "storey", "storeys"),
    "directions": ("its directions", "directions", "direction", "dir"),
    "unit": ("the unit of its quantity", "unit", "units"),
    "family": ("the distribution of its quantity", "family", "distribution"),
}
_COLUMNS = _TEXT_COLUMNS | {
    "quantity": ("its quantity on each story and in each direction", "quantity", "theta_0", "qty"),
    "value": ("its value on each story and in each direction", "value"),
    "value_share": ("its fraction of the replacement cost, or of the contents' value", "value_share"),
    "blocks": ("its blocks", "blocks"),
    **{key: ("the dispersion of its quantity", key) for key in ("quantity_beta", "quantity_cov", "theta_1")},
    "theta_2": ("", "theta_2"),
    "lower": ("", "truncatelower"),
    "upper": ("", "truncateupper"),
}
_REMARK_HEADINGS = ("comment", "comments", "description", "name", "note", "notes", "remark", "remarks")
_COUNT_HEADING = re.compile(
    r"(copies|multiplier|factor|times|pieces|pcs|n|nos|how many|anzahl|stück|cantidad|nombre de|quantità|adet)\b.*"
    r"|(number|num|no|nr)\.?( off?\b.*)?|count\b.*|.* count",
    re.IGNORECASE,
)
_SINGLE_LOCATION = re.compile(r"\d*(\.0)?|roof|top|first|[xy]", re.IGNORECASE)


@attrs.define
class InventoryTable:
    """The entries (`rows`) of a `table`. `columns` maps each key to its index."""

    table: Table
    columns: dict[str, int]
    metadata: Metadata
    warnings: list[str]
    rows: list[LocatedEntry] = attrs.field(factory=list)
    assumptions: list[str] = attrs.field(factory=list)

    @property
    def is_pelicun_layout(self) -> bool:
        return "quantity" in self.columns and self.columns["quantity"] == self.table.find("theta_0")

    def build_read_report(self, assumptions: Iterable[str], unused_rows: Iterable[str]) -> Reading:
        used = {i: (_COLUMNS[key][0], self.table.units[i] or "") for key, i in self.columns.items() if _COLUMNS[key][0]}
        kind = "an inventory in pelicun's layout" if self.is_pelicun_layout else "an inventory"
        return self.table.reading(kind, used, [*self.assumptions, *assumptions], unused_rows, self.metadata.used)

    def _get_text(self, key: str) -> list[str]:
        return self.table.text(self.columns[key]) if key in self.columns else [""] * len(self.table)

    def _read_cells(self, lists: Mapping[str, Collection[int]]) -> list[Cells]:
        """Return each row's cells. `lists` holds, by key, the rows whose cell is a list and is left out."""
        problems, rows = Problems(), [dict[str, Any]() for _ in range(len(self.table))]
        for key, column in self.columns.items():
            with problems.gather():
                for row, value in _parse_column(self.table, key, column, lists.get(key, ())):
                    rows[row][key] = value
        problems.raise_any()
        io.refuse_any_summary_row(self.table, [self.columns["id"]])
        return rows

    def parse_entries(self) -> None:
        table, columns, problems, sizes = self.table, self.columns, Problems(), dict[int, list[float]]()
        fractions = pelicun.parse_block_fractions(table, columns["blocks"]) if "blocks" in columns else {}
        if self.is_pelicun_layout:
            numeric_columns = [i for key, i in columns.items() if key not in _TEXT_COLUMNS]
            sizes, warnings = pelicun.parse_block_sizes(table, columns["quantity"], numeric_columns)
            self.warnings += warnings
        rows, list_rows = self._read_cells({"quantity": sizes, "blocks": fractions}), sizes | fractions
        for row, cells in enumerate(rows):
            with problems.gather(table.place(row)):
                _apply_heading_unit(cells, table.units[columns["quantity"]] if "quantity" in columns else None)
                for part in pelicun.split_by_block_size(cells, sizes.get(row), fractions.get(row)):
                    self.warnings += pelicun.diagnose_normal_dispersion(part, table.place(row))
                    entry = structure(ComponentEntry, pelicun.convert_distribution(part))
                    self.rows.append(LocatedEntry(table.place(row), entry, table.format_row_location(row)))
        problems.raise_any()
        if any("directions" not in cells for cells in rows):
            self.assumptions.append("direction 1, where a row gives none")
        if any("blocks" not in cells and row not in list_rows for row, cells in enumerate(rows)):
            self.assumptions.append("one block, where a row gives no number of them")
        if names := listed(self._rows_without_unit):
            self.assumptions.append(f"a quantity with no unit counts the component's own: {names}")
        if names := listed(map(table.format_row_location, list_rows)):
            self.assumptions.append(f"a list gives the quantity or the fraction of each block: {names}")
        if any(rows[row].get("family", "").casefold() == "normal" for row in list_rows):
            self.assumptions.append("beside a list of quantities, a normal Theta_1 is each block's standard deviation")

    @property
    def _rows_without_unit(self) -> list[str]:
        return [source.row for source in self.rows if source.entry.quantity and not source.entry.unit]

    def validate_titles(self) -> None:
        """Raise `InputError` if a title changes what the amounts mean."""
        metadata, has_values = self.metadata, "value" in self.columns
        size_subjects = (NO_SUBJECT, UNKNOWN_SUBJECT, "size")
        subjects = (NO_SUBJECT, "size", "money") if has_values else size_subjects
        metadata.reject(metadata.select(Field.SCALE, subjects), "multiply the amounts out, and delete the line")
        bases = metadata.select(Field.BASIS, subjects, None if has_values else "per_area")
        metadata.reject(bases, "give each row's whole amount on a story, and delete the line")
        sizes = metadata.select(Field.UNIT, size_subjects)
        sizes = [size for size in sizes if size.value is None or _is_size_unit(str(size.value))]
        if self._rows_without_unit:
            metadata.reject(sizes, "give each quantity's unit in a column named unit")
        row_units = set(self._get_text("unit"))
        metadata.mark_used(
            size for size in sizes if all(units.is_same_unit(str(size.value), unit) for unit in row_units)
        )
        for statement in metadata.select(Field.QUALIFIER, value="total amounts")[:1]:
            message = (
                f"the line {statement.text[:200]!r} states totals, but each amount counts on every story and in every "
                "direction of its row"
            )
            if not all(map(_SINGLE_LOCATION.fullmatch, self._get_text("stories") + self._get_text("directions"))):
                raise InputError(f"{message}. Divide the totals among the stories and directions, and delete the line")
            advice = "if they are totals, divide them among the stories"
            self.warnings.append(caution(message, advice, LARGE, "title-states-totals", location=self.table.source))

    def validate_currency(self, currency: str) -> None:
        """Raise `InputError` if the values are in several currencies, or in another than the building's."""
        value_rows = self.table.take([row for row, cell in enumerate(self._get_text("value")) if cell])
        labels = {self.table.units[self.columns["value"]] or ""}
        for i in {self.table.find("currency"), self.columns.get("unit")}:
            labels.update(() if i is None else value_rows.text(i))
        origins = {label: label for label in sorted(labels) if Currency.parse(label).is_known}
        statements = [] if origins else self.metadata.select(Field.CURRENCY)
        origins |= {str(statement.value): statement.text[:200] for statement in statements}
        expected = currency or next(iter(origins), "")
        conflicts = [label for label in origins if not is_same_currency(label, expected)]
        # A title may name another currency beside that of the values.
        if conflicts and not (statements and currency and len(conflicts) < len(origins)):
            raise InputError(
                f"{origins[conflicts[0]]!r} gives values in {conflicts[0]}, but "
                f"{'building.currency is' if currency else 'others are in'} {expected}: expected all values in "
                "building.currency"
            )
        self.metadata.mark_used(statement for statement in statements if statement.value not in conflicts)

    def validate_unused_columns(self) -> None:
        """Raise `InputError` for an unused count or scale, and warn of the other unused columns."""
        table, problems, names = self.table, Problems(), []
        for i, heading in enumerate(table.columns):
            cells = table.text(i)
            if i in self.columns.values() or not any(cells):
                continue
            # In pelicun's layout Theta_0 is the whole quantity, whatever the other columns hold.
            if not self.is_pelicun_layout and _is_count_column(heading, cells):
                problems.add(
                    f"{table.source}: the column {table.heading(i)!r} holds a count, which would go unused. Name it "
                    "quantity or blocks, or multiply it into the quantity or value; rename it note if it is neither"
                )
            texts = dict.fromkeys(cell for cell in cells if "value" in self.columns and not is_number(cell))
            for text in [statement.text for statement in Metadata(texts).select(Field.SCALE) if statement.value][:1]:
                location = table.place(cells.index(text), i)
                problems.add(f"{location}: {text[:60]!r} states a scale; expected values as plain amounts")
            if heading.casefold() not in _REMARK_HEADINGS:
                names.append(heading or f"number {i + 1}")
        problems.raise_any()
        if names:
            message = f"the columns {', '.join(names)} are not read"
            advice = f"rename any that should count as one of {', '.join(get_option_fields(ComponentEntry))}"
            self.warnings.append(caution(message, advice, SMALL, "columns-unused", location=table.source))


def read_inventory(source: TableSource, sheet: str | int | None, currency: str = "") -> InventoryTable:
    """Return the entries of a table. Its values must be in the building's `currency`, if that is given."""
    table, problems = io.read_table(source, sheet), Problems()
    inventory = InventoryTable(table, _find_columns(table), Metadata(table.comments), list(table.warnings))
    with problems.gather():
        inventory.parse_entries()
    with problems.gather(table.source):
        inventory.validate_titles()
        if "value" in inventory.columns:
            inventory.validate_currency(currency)
    with problems.gather():
        inventory.validate_unused_columns()
    problems.raise_any()
    if not inventory.rows:
        raise InputError(f"{table.source}: no rows; expected one for each component")
    return inventory


def _find_columns(table: Table) -> dict[str, int]:
    columns = {key: i for key, (_, *headings) in _COLUMNS.items() if (i := table.find(*headings)) is not None}
    if "id" not in columns and table.columns[:1] == ("",) and columns:
        columns["id"] = 0
    problems = Problems()
    for key in sorted({"id", "stories"} - columns.keys()):
        with problems.gather():
            table.require(*_COLUMNS[key][1:4])
    problems.raise_any()
    if (theta_0 := table.find("theta_0")) is not None and table.text(theta_0) != table.text(columns["quantity"]):
        raise InputError(f"{table.source}: Theta_0 and quantity differ: expected one of them; rename the other note")
    if "quantity" in columns and "unit" not in columns:
        # An unused column that mostly holds units is the unit, whatever its heading.
        cells = {i: set(table.text(i)) - {""} for i in range(len(table.columns)) if i not in columns.values()}
        matches = [i for i in cells if 2 * sum(map(_is_size_unit, cells[i])) > len(cells[i])]
        if len(matches) > 1:
            headings = " and ".join(map(table.heading, matches))
            raise InputError(f"{table.source}: {headings} hold units; name one of them unit")
        columns |= {"unit": matches[0]} if matches else {}
    return columns


def _parse_column(table: Table, key: str, column: int, list_rows: Collection[int]) -> list[tuple[int, Any]]:
    """Return (row, value) for each cell that is neither empty nor in `list_rows`."""
    if key in _TEXT_COLUMNS:
        return [(row, text) for row, text in enumerate(table.text(column)) if text]
    unit, location = table.units[column] or "", f"{table.source}, column {table.columns[column]}"
    if key == "value" and not is_plain_money(unit):
        raise InputError(f"{location}: the unit is {unit!r}: expected plain amounts, in the building's currency")
    if key in ("value", "quantity") and "total" in (part.value for part in io.parse_heading(unit, Field.QUALIFIER)):
        raise InputError(f"{location}: it says {unit!r}: expected the {key} on each story and in each direction")
    rows = [row for row in range(len(table)) if row not in list_rows]
    selection = table.select({key: column}, rows)
    if list_rows:
        # The lists' commas were taken for the column's decimal mark.
        source = f"{table.source}, among the rows with no list"
        selection = Table.from_columns({table.columns[column]: selection.text(0)}, source)
    values = selection.numbers(0, empty=True).tolist()
    return [(row, value) for row, value in zip(rows, values, strict=True) if not math.isnan(value)]


def _apply_heading_unit(cells: Cells, heading_unit: str | None) -> None:
    """Set the row's unit to that of the quantity's heading, and validate it."""
    if heading_unit and units.compute_amount_factor(cells.setdefault("unit", heading_unit), heading_unit) != 1:
        raise InputError(f"the unit is {cells['unit']!r}, but the heading says {heading_unit!r}")
    unit = cells.get("unit", "")
    if "value" in cells and not _is_size_unit(unit) and not is_plain_money(unit):
        raise InputError(f"the unit is {unit!r}: expected the value as a plain amount, for all of the row's quantity")
    if "value_share" in cells and "quantity" not in cells and unit.casefold() in ("%", "percent"):
        raise InputError(f"the unit is {unit!r}: expected value_share as a ratio, or the heading value_share [%]")


def _is_size_unit(text: str) -> bool:
    """Whether `text` is a unit of quantity, such as "ea" or "100 ft"."""
    try:
        return units.dimension(units.split_amount(text)[1]) in ("count", "length", "area", "volume")
    except InputError:
        return False


def _is_count_column(heading: str, cells: list[str]) -> bool:
    if not _COUNT_HEADING.fullmatch(heading.replace("_", " ")):
        return False
    is_row_number = len(cells) > 1 and cells == [str(row) for row in range(1, len(cells) + 1)]
    return all(map(is_number, filter(None, cells))) and not set(cells) <= {"", "1"} and not is_row_number
