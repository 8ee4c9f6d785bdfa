"""Reads a sheet of a workbook as a table.

python-calamine gives the values. The sheet's XML is scanned first for what that library does not report: percent
formats, errors, formulas with no saved value, and sizes that would exhaust memory.
"""

import io
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cache
from itertools import product
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element
from zipfile import BadZipFile, ZipFile

import attrs

from pbee import limits
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError, suggest
from pbee.io.cells import AS_TEXT, UNCALCULATED, detect_decimal_mark, is_number, may_be_list, parse_number
from pbee.io.column import format_cell
from pbee.io.documents import parse_xml
from pbee.io.files import ZIP_SIGNATURE, detect_format, read_content
from pbee.io.layout import TableBuilder
from pbee.io.rows import Row
from pbee.io.table import Table

type _Marks = dict[tuple[int, int], str]
"""By row and column from 1: "%" for a cell formatted as percent, or the error that replaces its value."""

_CELL = re.compile(rb"<(?:\w+:)?c\s([^<>]*[^/<>])>((?:[^<]++|<(?!/?(?:\w+:)?c[\s>]))*+)")
_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]{1,3})(\d{1,8})["']""")
# These start with a literal, which `re` finds far faster than it can test every cell.
_FILLED_ADDRESS = rb"""r=["']([A-Za-z]{1,3})(\d{%d,8})["'][^<>]*+(?<!/)>"""
_TYPE, _STYLE, _FORMULA = rb"""t=["']%s["']""", rb"""s=["'](?:%s)["']""", rb"f(?<=[<:]f)[\s>/]"
_TEXT_TYPE = re.compile(rb"""\bt=["'](?!n["'])""")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_SHARED_STRING = re.compile(rb"<(?:\w+:)?si[\s>/]")
_ODS_ELEMENT = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s>/])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")
_ODS_ROW_SPAN = re.compile(rb"number-rows-spanned=[\"'](\d{1,9})")
_ODS_PERCENT = re.compile(rb"""office:value-type=["']percentage""")
_BUILT_IN_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}
_TAIL_BYTES = 100_000


type _Ranges = list[tuple[tuple[int, int], tuple[int, int]]]


class _Sheet(NamedTuple):
    """`values` start at A1. `marks` is None for a format that is not scanned."""

    name: str
    values: list[list[Any]]
    merged_ranges: _Ranges
    marks: _Marks | None


def read_sheet(content: bytes, path: str, selection: str | int | None) -> Table:
    """Return the table on the sheet `selection`, or else on the only visible sheet that holds numbers."""
    try:
        sheet, names = _load_sheet(content, path, selection)
    except InputError, KeyboardInterrupt, SystemExit, MemoryError:
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise InputError(
            f"{path}: cannot be read as a workbook ({error}). If it has a password or is damaged, save a plain copy"
        ) from None
    source = f"{path}, sheet {sheet.name}" if len(names) > 1 else path
    builder = TableBuilder(source, None, warnings=_fill_merged_cells(sheet, source)[:1])
    if len(names) > 1 and selection is None:
        builder.assumed.append(f"the table is on the sheet {sheet.name}, the only visible one with data")
    table = builder.build_table(_format_rows(sheet))
    warnings = list(table.warnings)
    if sheet.marks is None and "%" in table.units:
        # Such a cell holds 0.012 and displays 1.2%, and the .xls reader does not report the format.
        message = "cells formatted as percent are read 100 times too small under [%]"
        warnings.append(caution(message, "save it as .xlsx", LARGE, "workbook-percent-format", location=source))
    other_sheets = (f"all of the sheet {name}" for name in names if name != sheet.name)
    return attrs.evolve(table, warnings=tuple(warnings), skipped_rows=(*table.skipped_rows, *other_sheets))


def list_sheet_names(path: str | Path) -> list[str]:
    """Return the names of a workbook's sheets, or none if the file is no readable workbook. No sheet is loaded."""
    from python_calamine import CalamineError, CalamineWorkbook

    with suppress(InputError, CalamineError, BadZipFile):
        if detect_format(path) == "workbook":
            if (content := read_content(path)).startswith(ZIP_SIGNATURE):
                _open_archive(content, str(path))
            return list(CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names)
    return []


def _load_sheet(content: bytes, path: str, selection: str | int | None) -> tuple[_Sheet, list[str]]:
    """Return the sheet, and the names of all sheets."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = _open_archive(content, path) if content.startswith(ZIP_SIGNATURE) else None
    members = archive.namelist() if archive else []
    is_ods = "content.xml" in members
    ods_sheets = _scan_ods(archive.read("content.xml"), path) if archive and is_ods else None
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    visibility = {sheet.name: sheet.visible for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    if selection is None:
        names = [name for name in visibility if visibility[name] == SheetVisibleEnum.Visible]
    else:
        names = [_find_sheet_name(list(visibility), selection, path)]
    filled_names, numeric_names = list[str](), list[str]()
    for name in names:
        marks = _scan_xlsx(archive, name, path) if archive and "xl/workbook.xml" in members else None
        marks, ods_ranges = ods_sheets[book.sheet_names.index(name)] if ods_sheets else (marks, [])
        # python-calamine reads merged ranges from every format but OpenDocument.
        cells = book.get_sheet_by_name(name, load_merged_cells=not is_ods)
        if not cells.height:
            continue
        values = cells.to_python(skip_empty_area=False)
        if any(_is_numeric(cell) for row in values for cell in row):
            numeric_names.append(name)
        # Only the best candidate is retained, so that many sheets take no more memory than one.
        if numeric_names == [name] or not filled_names:
            sheet = _Sheet(name, values, ods_ranges if is_ods else cells.merged_cell_ranges, marks)
        filled_names.append(name)
    if not filled_names:
        raise InputError(f"{path}: {'the workbook' if selection is None else names[0]} is empty; expected a table")
    if len(candidates := numeric_names or filled_names) > 1:
        raise InputError(
            f"{path}: {len(candidates)} sheets hold data: {', '.join(candidates)}. "
            f"Choose one with sheet, or by writing the file as {path}#{candidates[0]}",
            code="sheet-ambiguous",
        )
    return sheet, list(visibility)


def _is_numeric(cell: Any) -> bool:
    return type(cell) in (int, float) or (isinstance(cell, str) and cell != "" and is_number(cell.strip()))


def _open_archive(content: bytes, path: str) -> ZipFile:
    archive = ZipFile(io.BytesIO(content))
    size, max_size = sum(member.file_size for member in archive.infolist()), limits.WORKBOOK_UNPACKED_BYTES
    if size > max_size:
        raise InputError(f"{path}: unpacks to {size / 2**20:,.1f} MB; the limit is {max_size / 2**20:,.0f} MB")
    # This also fails for a member that is larger than its declared size.
    if damaged_member := archive.testzip():
        raise BadZipFile(f"{damaged_member} is damaged")
    return archive


def _find_sheet_name(names: list[str], selection: str | int, path: str) -> str:
    for name in names:
        if name.strip().casefold() == str(selection).strip().casefold():
            return name
    if str(selection) in map(str, range(1, len(names) + 1)):
        return names[int(selection) - 1]
    raise InputError(f"{path}: no sheet is named {selection!r}; {suggest(str(selection), names)}")


def _fill_merged_cells(sheet: _Sheet, source: str) -> list[Diagnostic]:
    """Copy a merged cell's value to each of its rows. A number may be their sum, so it gets a warning."""
    values, marks, warnings = sheet.values, sheet.marks or {}, []
    for (top, left), (bottom, _) in sheet.merged_ranges:
        if top == bottom or top >= len(values) or left >= len(values[top]):
            continue
        for row in range(top + 1, min(bottom + 1, len(values))):
            values[row][left] = values[top][left]
            if mark := marks.get((top + 1, left + 1)):
                marks[row + 1, left + 1] = mark
        if _is_numeric(values[top][left]):
            message, location = "a merged number counts in each row", f"{source}, rows {top + 1} to {bottom + 1}"
            advice = "if it is their sum, unmerge it and give each row its part"
            warnings.append(caution(message, advice, MODERATE, "workbook-merged-number", location=location))
    return warnings


def _format_rows(sheet: _Sheet) -> Iterator[Row]:
    # Numbers get the decimal mark of any that were typed as text, so that the sheet has one format.
    texts = {cell.strip() for row in sheet.values for cell in row if cell and isinstance(cell, str)}
    decimal_marks = {detect_decimal_mark(cell) for cell in texts if not may_be_list(cell)}
    decimal, marks = next((mark for mark in ",." if mark in decimal_marks), None), sheet.marks or {}
    formatted_texts = {text: _format_text(text, decimal) for text in texts} | {"": ""}
    marked_lines = {line for line, _ in marks}
    for line, row in enumerate(sheet.values, 1):
        cells = [
            _format_number(repr(value).removesuffix(".0"), decimal)
            if type(value) is float
            else formatted_texts[value.strip()]
            if type(value) is str
            else format_cell(value)
            for value in row
        ]
        for index, value in enumerate(row) if line in marked_lines else ():
            if (mark := marks.get((line, index + 1), "")).startswith("#"):
                cells[index] = mark
            elif mark and type(value) in (float, int):
                cells[index] = _format_number(f"{Decimal(repr(value)).scaleb(2):f}", decimal) + mark
        if any(cells):
            yield line, cells, ""


def _format_text(text: str, decimal: str | None) -> str:
    # Stored numbers do not show the locale in which a text was typed.
    is_ambiguous = decimal is None and "," in text and is_number(text) and not detect_decimal_mark(text)
    return format_cell(text) + (AS_TEXT if is_ambiguous else "")


def _format_number(text: str, decimal: str | None) -> str:
    if text[-4:-3] == "." and "e" not in text and parse_number(text, ",") is not None:
        text += "0"  # 1.2340 cannot be taken for thousands.
    return text.replace(".", ",") if decimal == "," else text


def _scan_xlsx(archive: ZipFile, name: str, path: str) -> _Marks:
    """Return the marks of the sheet `name`, and validate its size."""
    book, relations = (_read_member(archive, f"xl/{xml}", path) for xml in ("workbook.xml", "_rels/workbook.xml.rels"))
    sheet = next(sheet for sheet in book.iter("sheet") if sheet.get("name") == name)
    relation_id = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
    target = next(relation.attrib["Target"] for relation in relations if relation.get("Id") == relation_id)
    content = archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:])
    # The last cells give the size at once, so that a sheet past the limit is not scanned.
    for part in (content[-_TAIL_BYTES:], content):
        _validate_extent(*_measure_extent(part), f"{path}: the sheet {name}")
    lengths = _measure_shared_strings(archive)
    text_length = sum(lengths[int(index)] for _, _, index in _find_cells(content, _TYPE % b"s") if index)
    if text_length > (max_length := limits.WORKBOOK_UNPACKED_BYTES):
        raise InputError(f"{path}: the sheet {name} holds too much text; the limit is {max_length / 2**20:,.0f} MB")
    marks = {key: "#ERROR!" for key, _, _ in _find_cells(content, _TYPE % b"e")}
    if styles := b"|".join(b"%d" % style for style in _find_percent_styles(archive, path)):
        marks |= {key: "%" for key, is_numeric, _ in _find_cells(content, _STYLE % styles) if is_numeric}
    formula_values = {key: saved for key, is_numeric, saved in _find_cells(content, _FORMULA) if is_numeric}
    # Programs that write formulas save no value, or 0 and a request to calculate on opening.
    is_stale = any(settings.get("fullCalcOnLoad") in ("1", "true") for settings in book.iter("calcPr"))
    is_stale = is_stale and set(formula_values.values()) <= {b"0", None}
    return marks | {key: UNCALCULATED for key, saved in formula_values.items() if saved is None or is_stale}


def _find_cells(content: bytes, pattern: bytes) -> Iterator[tuple[tuple[int, int], bool, bytes | None]]:
    """Yield the filled cells whose attributes or formula tag match `pattern`.

    Each is its row and column, whether it is numeric, and its saved value.
    """
    for match in re.finditer(pattern, content):
        start = content.rfind(b"<", 0, match.start())
        if pattern == _FORMULA:
            start = content.rfind(b"<", 0, start)
        if (cell := _CELL.match(content, start)) and (address := _ADDRESS.search(cell[1])):
            key, value = (int(address[2]), _parse_column_letters(address[1])), _VALUE.search(cell[2])
            yield key, not _TEXT_TYPE.search(cell[1]), value[1] if value else None


def _measure_extent(content: bytes) -> tuple[int, int]:
    """Return the last filled row and column from 1. The row is 1 if it has too few digits to exceed the limit."""
    letters = set(map(itemgetter(1), re.finditer(_FILLED_ADDRESS % 1, content)))
    width = max(map(_parse_column_letters, letters), default=1)
    rows = map(itemgetter(2), re.finditer(_FILLED_ADDRESS % min(8, len(str(limits.SHEET_CELLS // width))), content))
    return max(map(int, rows), default=1), width


def _scan_ods(content: bytes, path: str) -> list[tuple[_Marks, _Ranges]]:
    """Return each sheet's marks and merged ranges, and validate the size, as a repeat count can fill any memory."""
    sheets: list[tuple[_Marks, _Ranges]] = []
    row = column = height = width = earlier_cell_count = row_repeats = 0
    for element in _ODS_ELEMENT.finditer(content):
        tag, attributes = element.groups()
        repeats = int(match[1]) if (match := _ODS_REPEATS.search(attributes)) else 1
        if tag == b"table":
            earlier_cell_count, row, height, width = earlier_cell_count + height * width, 0, 0, 0
            sheets.append(({}, []))
        elif tag == b"table-row":
            row, column, row_repeats = row + repeats, 0, repeats
        else:
            column += repeats
            if b"office:" in attributes or not attributes.endswith(b"/"):
                height, width = row, max(width, column)
                _validate_extent(height, width, f"{path}: a sheet", earlier_cell_count)
            if _ODS_PERCENT.search(attributes):
                rows, columns = range(row - row_repeats + 1, row + 1), range(column - repeats + 1, column + 1)
                sheets[-1][0].update(dict.fromkeys(product(rows, columns), "%"))
            if span := _ODS_ROW_SPAN.search(attributes):
                sheets[-1][1].append(((row - 1, column - 1), (row + int(span[1]) - 2, column - 1)))
    return sheets


@cache
def _parse_column_letters(letters: bytes) -> int:
    column = 0
    for letter in letters.upper():
        column = column * 26 + letter - ord("A") + 1
    return column


def _validate_extent(height: int, width: int, location: str, earlier_cell_count: int = 0) -> None:
    if earlier_cell_count + height * width > limits.SHEET_CELLS:
        raise InputError(
            f"{location} reaches row {height:,} and column {width:,}; the limit is {limits.SHEET_CELLS:,} cells. "
            "Delete stray cells far from the table, or save it as CSV"
        )


def _read_member(archive: ZipFile, name: str, path: str) -> Element:
    return parse_xml(archive.read(name).decode("utf-8-sig"), f"{path}, {name}")


def _measure_shared_strings(archive: ZipFile) -> list[int]:
    """Return the length of each string that is stored once, and copied for every cell that holds it."""
    name = next((name for name in archive.namelist() if name.casefold() == "xl/sharedstrings.xml"), None)
    return list(map(len, _SHARED_STRING.split(archive.read(name))[1:])) if name else []


def _find_percent_styles(archive: ZipFile, path: str) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = _read_member(archive, "xl/styles.xml", path)
    formats = {element.get("numFmtId"): element.get("formatCode", "") for element in styles.iterfind("numFmts/numFmt")}
    formats.update(_BUILT_IN_PERCENT_FORMATS.items())
    percent_ids = {key for key, code in formats.items() if "%" in re.sub(r'"[^"]*"|[\\_].', "", code)}
    return {i for i, style in enumerate(styles.iterfind("cellXfs/xf")) if style.get("numFmtId") in percent_ids}
