"""Formats numbers, lists and tables as text."""

import math
import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

_FORMATTED_NUMBER = re.compile(r"(?:(?:under | ± |[-+−±<>] ?)?\d[\d,.]*+(?:e[-+]?\d+)?%?){0,2}|-")
_SI_PREFIXES = ((1e9, "G"), (1e6, "M"), (1e3, "k"))


def number(value: Any, digits: int = 3) -> str:
    """Format a number to `digits` significant figures, with the whole part in full. Other values use `str`."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return str(value)
    real = float(value)
    if math.isnan(real):
        return "-"
    return f"{real:,.0f}" if 10**digits - 0.5 <= abs(real) < 1e15 else f"{real:.{digits}g}"


def rounded(value: float, digits: int = 3) -> str:
    """Format an estimate rounded to `digits` significant figures, as in 6,290."""
    return number(float(f"{value:.{digits}g}"), digits)


def format_compact(value: float) -> str:
    """Format a tick label, as in 0.01, 250k or 2.5M."""
    for scale, prefix in _SI_PREFIXES:
        if abs(value) >= scale:
            return f"{value / scale:.4g}{prefix}"
    return f"{value:.4g}"


def percent(fraction: float) -> str:
    """Format a fraction as a percentage with two significant figures, or three where it would round to 100%."""
    if abs(fraction) < 1e-6:
        return "under 0.0001%" if fraction else "0%"
    if fraction >= 9:
        return f"{100 * fraction:,.0f}%"
    digits = 3 if fraction > 0.99 else 2
    return f"{100 * fraction:.{digits}g}%"


def listed(names: Iterable[str], max_count: int = 3) -> str:
    """Join the first `max_count` distinct `names` with commas, and add the number of the others."""
    distinct = list(dict.fromkeys(names))
    text = ", ".join(distinct[:max_count])
    return f"{text} and {len(distinct) - max_count} more" if len(distinct) > max_count else text


def format_count(count: int, noun: str, plural: str = "") -> str:
    """Format `count` with its `noun`, as in "1 story" or "1,200 stories". `plural` is the noun and "s" by default."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def format_cell(value: Any) -> str:
    """Format a table cell. An integer is exact, and any other number is rounded as an estimate."""
    return rounded(float(value)) if isinstance(value, Real) and not isinstance(value, Integral) else number(value)


def find_text_columns(rows: Sequence[Sequence[Any]]) -> set[int]:
    """Return the indices of the columns that hold text other than formatted numbers, such as "12%"."""
    return {
        index
        for row in rows
        for index, cell in enumerate(row)
        if isinstance(cell, str) and not _FORMATTED_NUMBER.fullmatch(cell)
    }


def text_table(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Format a table for a terminal, with text aligned left and numbers aligned right."""
    lines = [list(columns), *([format_cell(cell) for cell in row] for row in rows)]
    text_columns = find_text_columns(rows) if rows else range(len(columns))
    specs = [
        f"{'<' if index in text_columns else '>'}{max(len(line[index]) for line in lines)}"
        for index in range(len(columns))
    ]
    return "\n".join("  ".join(map(format, line, specs, strict=True)).rstrip() for line in lines)
