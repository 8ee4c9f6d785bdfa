"""Formats data as CSV and TOML text."""

import datetime
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from pbee.errors import InputError, format_value
from pbee.io.cells import NEEDS_APOSTROPHE

_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?(e[-+]?\d+)?")
# Excel splits at semicolons in many locales, and takes a file that starts with a bare ID for another format.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^ID')
_TOML_ESCAPES = {code: f"\\u{code:04x}" for code in (*range(32), 127)} | {34: '\\"', 92: "\\\\", 10: "\\n", 9: "\\t"}


def csv_text(columns: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Format a table as CSV, with empty cells for None and NaN.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which `read_table` removes.
    """
    return join_csv_lines(",".join(map(format_csv_cell, row)) for row in (columns, *rows))


def join_csv_lines(lines: Iterable[str]) -> str:
    """Join the lines of a CSV file. Text beyond ASCII gets the byte-order mark that Excel needs."""
    text = "\n".join([*lines, ""])
    return text if text.isascii() else "\ufeff" + text


def format_csv_cell(value: Any) -> str:
    """Format one value for `csv_text`."""
    if isinstance(value, float):
        return "" if math.isnan(value) else float.__repr__(value)
    if isinstance(value, np.generic | np.ndarray):
        return format_csv_cell(value.item())
    if isinstance(value, bool):
        return str(value).upper()
    text = "" if value is None else str(value).replace("\x00", "")
    if NEEDS_APOSTROPHE.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def toml_text(data: Mapping[str, Any]) -> str:
    """Format `data` as TOML that reads back equal. Keys whose value is None are omitted."""
    import toml

    class Encoder(toml.TomlEncoder):
        # The default encoder corrupts backslashes, soft hyphens, numpy numbers and nested lists of tables.
        def dump_sections(self, o: Any, sup: str) -> tuple[str, dict[str, Any]]:
            return _format_section(o, ""), {}

    return toml.dumps(dict(data), encoder=Encoder()).lstrip("\n")


def _format_section(table: Mapping[str, Any], prefix: str) -> str:
    assignments, sections = [], []
    for key, value in table.items():
        name = prefix + _format_key(key)
        if isinstance(value, Mapping):
            sections.append(f"\n[{name}]\n{_format_section(value, name + '.')}")
        elif isinstance(value, list | tuple) and value and all(isinstance(item, Mapping) for item in value):
            sections += [f"\n[[{name}]]\n{_format_section(item, name + '.')}" for item in value]
        elif value is not None:
            assignments.append(f"{_format_key(key)} = {_format_toml_value(value)}\n")
    return "".join(assignments + sections)


def _format_key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _format_toml_value(str(key))


def _format_toml_value(value: Any) -> str:
    match value.tolist() if hasattr(value, "tolist") else value:
        case Enum(value=member):
            return _format_toml_value(member)
        case os.PathLike():
            return _format_toml_value(Path(value).as_posix())
        case str(text):
            return f'"{text.translate(_TOML_ESCAPES)}"'
        case int(number) | float(number):
            return repr(number).lower()
        case datetime.date() | datetime.time() as moment:
            return moment.isoformat()
        case Mapping():
            pairs = (f"{_format_key(k)} = {_format_toml_value(v)}" for k, v in value.items() if v is not None)
            return "{" + ", ".join(pairs) + "}"
        case list() | tuple() | range() as items:
            return f"[{', '.join(map(_format_toml_value, items))}]"
    raise InputError(f"{format_value(value)} cannot be written as TOML")
