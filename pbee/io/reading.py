"""The entry point of the table reader, which converts delimited text and DataFrames to rows and columns."""

import csv
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from itertools import chain, count, islice, repeat, tee
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from pbee.errors import InputError
from pbee.io import workbook
from pbee.io.cells import is_comment, is_number
from pbee.io.column import format_cell
from pbee.io.files import WORKBOOK_SIGNATURES, check_code_page, decode_text, detect_text_format, read_content
from pbee.io.layout import TableBuilder
from pbee.io.rows import ONE_COLUMN, SPACES, Row, is_units_label, parse_unit_cell
from pbee.io.table import Table, build_table

if TYPE_CHECKING:
    from pandas import DataFrame
else:

    class _DataFrameMeta(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))

    class DataFrame(metaclass=_DataFrameMeta):
        """Stands for pandas' class in annotations, without the cost of importing it."""


TableSource = Path | DataFrame | Table
"""The type of an option that takes a table: a path, a DataFrame or a `Table`."""

_DELIMITER_DECLARATION = re.compile(r'\s*"?sep=([^\w\r\n"])"?[^\w\r\n]*(?=[\r\n])', re.IGNORECASE)
# A unit or a percent sign after one space belongs to the word before it.
_SPACED_CELL = re.compile(r'"([^"]*+)"(?!\S)|([^ \t]++(?: (?:\[[^\]]{0,40}\]|\([^)]{0,40}\)|%)(?!\S))*+)')
_MAX_LINE_LENGTH = 16 * 2**20
_MAX_BLANK_TAIL_LENGTH = 10_000
_CHUNK_LENGTH = 2**14


def read_table(source: TableSource | str, sheet: str | int | None = None) -> Table:
    """Read a table from a text file, a workbook or a DataFrame. A file's format is detected from its content.

    `sheet` is a workbook's sheet, by name or by number from 1. A path such as `book.xlsx#Sheet` also selects one.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, DataFrame):
        return _convert_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, a DataFrame or a Table; got a {type(source).__name__}")
    path = str(source)
    if (match := re.fullmatch(r"(.*?\.(?:xls[xmb]?|ods))#(.+)", path, re.IGNORECASE)) and not os.path.exists(path):
        if sheet is not None and str(sheet).casefold() != match[2].casefold():
            raise InputError(f"{path}: sheet = {sheet!r} names another sheet; expected one")
        path, sheet = match.groups()
    content = read_content(path)
    if content.startswith(WORKBOOK_SIGNATURES):
        return workbook.read_sheet(content, path, sheet)
    if sheet is not None:
        raise InputError(f"{path}: a text file has no sheet {sheet!r}; expected a workbook")
    text, code_page = decode_text(content, path)
    del content
    if (text_format := detect_text_format(text)) != "text":
        raise InputError(f"{path}: {'XML or HTML' if text_format == 'xml' else 'JSON'}; expected a table")
    text, delimiter = _normalize_text(text, path)
    builder = TableBuilder(path, delimiter, _count_lines(text))
    table = builder.build_table(chain.from_iterable(_split_rows(text, delimiter, path)))
    if not code_page:
        return table
    cells = (cell for i, name in enumerate(table.columns) for cell in (name, *table.text(i)))
    warnings = (*table.warnings, *check_code_page(path, code_page, cells))
    return attrs.evolve(table, warnings=warnings, assumed=(*table.assumed, f"the text is in the code page {code_page}"))


def _convert_frame(frame: Any) -> Table:
    is_unnamed = list(frame.columns) == list(range(frame.shape[1]))
    pairs = [
        ("" if is_unnamed else _format_heading(name), frame.iloc[:, i].to_numpy())
        for i, name in enumerate(frame.columns)
    ]
    for level, name in reversed(list(enumerate(frame.index.names))):
        labels = frame.index.get_level_values(level).to_numpy()
        is_row_number = name is None and labels.dtype.kind in "iu"
        if not is_row_number and (name is None or name not in frame.columns):
            pairs.insert(0, (format_cell(name), labels))
    # pelicun keeps units in a row, first or last.
    for row in (0, len(frame) - 1) if pairs and len(frame) else ():
        if is_units_label(format_cell(pairs[0][1][row])):
            data_rows = [i for i in range(len(frame)) if i != row]
            labelled = [(name, parse_unit_cell(format_cell(values[row])), values[data_rows]) for name, values in pairs]
            pairs = [(f"{name} [{unit}]" if unit else name, values) for name, unit, values in labelled]
            break
    return build_table(pairs, "DataFrame")


def _format_heading(name: Any) -> str:
    text = "-".join(filter(None, map(format_cell, name))) if isinstance(name, tuple) else format_cell(name)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _normalize_text(text: str, source: str) -> tuple[str, str]:
    """Return `text` with only newlines, without invisible characters and any "sep=" line, and its delimiter."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Concatenated files keep their byte-order marks.
    text = text.replace("\ufeff", "").replace("\u200b", "")
    # macOS stores accents as separate characters, so equal names would differ.
    text = unicodedata.normalize("NFC", text)
    if declaration := _DELIMITER_DECLARATION.match(text):
        return "\n" * declaration[0].count("\n") + text[declaration.end() :], declaration[1]
    return text, _detect_delimiter(text, source)


def _split_rows(text: str, delimiter: str, source: str) -> Iterator[Iterator[Row]]:
    """Yield the rows in batches. Those after the last quote or bracket need only `str.split`, which is far faster."""
    is_spaced = delimiter == SPACES
    last_mark = max(0, *map(text.rfind, '"[(%' if is_spaced else '"'))
    # One further line shows whether the last quote is closed.
    plain_start = text.find("\n", text.find("\n", last_mark) + 1 or len(text)) + 1 or len(text)
    if is_spaced and not text[plain_start:].isascii():
        plain_start = len(text)
    lines = chain.from_iterable(_split_lines(text[:plain_start], source))
    if is_spaced:
        yield ((number, _split_at_spaces(line), line) for number, line in enumerate(lines, 1))
    else:
        yield _parse_records(lines, delimiter, source)
    numbers = count(text.count("\n", 0, plain_start) + 1)
    for batch in _split_lines(text, source, plain_start):
        cells = map(str.split, batch, repeat(None if is_spaced else delimiter))
        yield zip(islice(numbers, len(batch)), cells, batch, strict=True)


def _count_lines(text: str) -> int:
    """Return the number of lines in `text`, without the blank ones at its end."""
    tail = text[-_MAX_BLANK_TAIL_LENGTH:]
    end = len(text) - len(tail) + len(tail.rstrip())
    return text.count("\n", 0, end) + 1


def _split_lines(text: str, source: str, start: int = 0) -> Iterator[list[str]]:
    """Yield the lines from the index `start` in batches, which take less memory than all at once."""
    while start < len(text):
        end = text.find("\n", start + _CHUNK_LENGTH) + 1 or len(text)
        if end - start > _MAX_LINE_LENGTH:
            raise InputError(f"{source}: a line of over {_MAX_LINE_LENGTH:,} characters; expected a table")
        yield text[start:end].removesuffix("\n").split("\n")
        start = end


def _split_at_spaces(line: str) -> list[str]:
    line = line.strip()
    if line.isascii() and not any(mark in line for mark in '"[(%'):
        return line.split()
    return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]


def _parse_records(lines: Iterator[str], delimiter: str, source: str) -> Iterator[Row]:
    number, record = 0, list[str]()

    def feed_lines() -> Iterator[str]:
        for line in lines:
            # A lone quote in a comment opens no cell.
            is_comment_quote = not record and line.startswith("#") and line.count('"') % 2
            record.append((line.replace('"', "") if is_comment_quote else line) + "\n")
            yield record[-1]

    try:
        for cells in csv.reader(feed_lines(), delimiter=delimiter, skipinitialspace=True):
            if len(record) > 1:
                # Strict parsing rejects a stray quote, which would join the following rows into one cell.
                list(csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield number + 1, cells, record[0]
            number += len(record)
            record.clear()
    except csv.Error:
        cause = "a quotation mark is not closed" if len(record) > 1 else "a cell is far too long"
        raise InputError(f"{source}, line {number + 1}: {cause}") from None


def _detect_delimiter(text: str, source: str) -> str:
    """Return the delimiter that yields the most numeric text in the first lines."""
    filled_lines = (line[:5000] for lines in _split_lines(text, source) for line in lines if line.strip(" \t,;"))
    head, candidates = tee(islice(filled_lines, 1000))
    sample = list(islice((line for line in candidates if not is_comment(line.lstrip(' "'))), 100))
    sample = sample or list(islice(head, 100))
    body = [line for line in sample if re.search(r"\d", line)] or sample
    # For each candidate, the lines that it splits.
    rows = {
        mark: [row for line in body if (mark in line or mark == SPACES) and len(row := _split_line(line, mark)) > 1]
        for mark in "\t;|," + SPACES
    }
    scores = {mark: sum(len(cell) for row in rows[mark] for cell in row if is_number(cell)) for mark in rows}

    def count_numeric_rows(mark: str) -> int:
        return sum(sum(map(is_number, row)) == sum(map(bool, row)) > 1 for row in rows[mark])

    def is_common(mark: str) -> bool:
        majority = 2 * len(rows[mark]) - len(body)
        # A title with a number may tie with a single row of data, which the header above it then confirms.
        widths = {len(_split_line(line, mark)) for line in sample[-2:]}
        return majority > 0 or (majority == 0 and len(widths) == 1 and widths != {1})

    common_marks = list(filter(is_common, "\t;|,"))
    best = max(common_marks or rows, key=scores.__getitem__)
    if best == "," and _is_one_column_of_decimal_commas(sample):
        return ONE_COLUMN
    if best in "\t," and count_numeric_rows(SPACES) > count_numeric_rows(best):
        # Spaces between thousands are not delimiters.
        return SPACES if scores[SPACES] > scores[best] else best
    bare_numbers = [line.strip() for line in body if is_number(line.strip(' \t"')) and " " not in line.strip(" %")]
    return best if common_marks or scores[best] > sum(map(len, bare_numbers)) else ONE_COLUMN


def _split_line(line: str, mark: str) -> list[str]:
    if mark == SPACES:
        return _split_at_spaces(line)
    return [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])]


def _is_one_column_of_decimal_commas(sample: list[str]) -> bool:
    """Lines such as 0,35 are one column, unless a header names two."""
    first = next((index for index, line in enumerate(sample) if is_number(line.strip())), None)
    if first is None or (first > 0 and len(_split_line(re.sub(r"\(.*?\)", "", sample[first - 1]), ",")) > 1):
        return False
    return all(is_number(line.strip()) for line in sample[first:] if "," in line)
