"""Parses one cell of a table: a number in any locale's format, a flag, a label, or a heading with a unit."""

import math
import re
from contextlib import suppress

from pbee.units import is_unit

NEEDS_APOSTROPHE = re.compile(r"['\s]*(?:[-=+@#%!＝＋－＠]|//)")
"""Text that a spreadsheet would take for a formula, or the table reader for a comment."""

_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|NA|N/D|[^\W\d][\w/]*[!?]|#+)$")
_MISSING = frozenset(("", "nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "<na>", "-", "--", "–", "—"))
FLAGS = dict.fromkeys(
    "1 true t yes y x wahr ja vrai oui verdadero si sí sì vero verdadeiro sim waar evet doğru да истина ✓".split(),  # noqa: SIM905
    True,
) | dict.fromkeys(
    "0 false f no n falsch nein faux non falso não onwaar nee hayır yanlış нет ложь".split(),  # noqa: SIM905
    False,
)

UNCALCULATED = "#UNCALCULATED!"
"""Stands for a workbook's formula that has no saved value."""
AS_TEXT = " (as text)"
"""Follows a workbook's text such as 1,125, whose comma is ambiguous."""

TOTAL_WORDS = (
    r"(?:(?:grand|sub)[ -]?)?tota(?:l[sei]?|les|ux|al)|sum|summe|suma|somm?a|somme|gesamt\w*|insgesamt|toplam|razem"
    r"|zwischensumme|(?:teil)?ergebnis|ukupno|итого|всего|σύνολο|合計|合计|总计|総計|小計|小计"
)
"""A regular expression for the word "total" in many languages, in lower case."""
_SUMMARY = re.compile(
    r"((grand|sub)[ -]?)?total[es]? (of .*|for .*|all.*|général|general|buildings|count|number.*|cost|value)"
    rf"|{TOTAL_WORDS}|sums|σ"
    r"|((geometric|arithmetic|log|overall)[ -]?)?(averages?|means?|medians?)( values?| of .*)?|avg|geo[ -]?mean"
    r"|mittel(wert)?|moyenne|promedio|mediana|std\.?([ _]?dev)?|st\.? ?dev|(log[ -]?)?standard deviation|dispersion"
    r"|max(imum)?|min(imum)?|(\d\d?(st|nd|rd|th|%)? )?(percentile|fractile)( \d\d?)?|mean ?[-+±] ?1? ?(sd|std|σ|sigma)"
)
_MAX_HEADING_LENGTH = 300
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_TO_ASCII = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u2007", " ")
    | dict(zip("’％．０１２３４５６７８９", "'%.0123456789", strict=True))
)


def _compile_number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?:(?:\d++|{grouped})(?:[{decimal}]\d*+)?|[{decimal}]\d++)"
    return re.compile(rf"([-+]?)[$€£¥]? ?({digits})(?:[ed]([-+]?\d{{1,4}}))? ?(%|[$€£¥]?)", re.IGNORECASE | re.ASCII)


_NUMBER_PATTERNS = {".": _compile_number_pattern(".", ","), ",": _compile_number_pattern(",", ".")}
_MEASURE_ARGUMENTS = re.compile(r"\s*(T\w?\s*([=,;].*)?|[\d.,]++\s*(s|secs?|Hz)?\s*([,;].*|\d.*)?)", re.IGNORECASE)


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the value of `cell` with the decimal mark `decimal`, or None. A percent sign is ignored."""
    match = _NUMBER_PATTERNS[decimal].fullmatch(cell if cell.isascii() else cell.translate(_TO_ASCII))
    if not match or match[2].count(decimal) > 1:
        return None
    sign, digits, exponent, _ = match.groups()
    digits = digits.replace("," if decimal == "." else ".", "").replace(" ", "").replace("'", "")
    return float(f"{sign}{digits.replace(',', '.')}e{exponent or 0}")


def parse_float(text: str) -> float | None:
    """Return a finite number as programs write it, with a decimal point and no separators, or else None."""
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    return None


def is_missing(cell: str) -> bool:
    """Return whether a cell is blank, or a word such as N/A."""
    return cell.casefold() in _MISSING


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    return bool(_NUMBER_PATTERNS["."].fullmatch(cell)) or parse_number(cell, ",") is not None


def detect_decimal_mark(cell: str) -> str | None:
    """Return the decimal mark of a number that parses with only one of them, and else None."""
    point, comma = parse_number(cell, "."), parse_number(cell, ",")
    return None if (point is None) == (comma is None) else "," if point is None else "."


def may_be_list(cell: str) -> bool:
    """Return whether a cell such as 1,2 could be two stories or directions."""
    return re.fullmatch(r"[1-9]\d?,[1-9]\d?", cell) is not None


def is_summary(cell: str) -> bool:
    """Return whether a cell labels a row that summarizes others, such as Total or Mean."""
    return len(cell) < 60 and bool(_SUMMARY.fullmatch(re.sub(r" ?\(.*\)$", "", cell.casefold().strip(":.* "))))


def is_comment(cell: str) -> bool:
    """Return whether a cell starts with a comment mark."""
    return cell.startswith(("#", "//", "% ", "%%", "! ")) and not _SPREADSHEET_ERROR.match(cell)


def is_name(cell: str) -> bool:
    """Return whether a cell could head a column, as opposed to a value or a mistyped one."""
    folded = cell.casefold()
    if folded in _MISSING or folded in ("all", "roof", "top", "inf", "true", "false", "yes") or is_number(cell):
        return False
    if _SPREADSHEET_ERROR.match(cell) or re.fullmatch(r"[ol]?[.,]\d+", folded):
        return False
    return cell[0].isalpha() or sum(character.isalpha() for character in cell) > 1


def split_unit(heading: str) -> tuple[str, str | None]:
    """Split a heading into its name and unit. `Sa(1.0) [g]` and `pfa-1-1 (m/s2)` have a unit, and `SA(1)` has none."""
    heading = " ".join(heading.translate(FULL_WIDTH).split())
    if len(heading) > _MAX_HEADING_LENGTH:
        return heading, None
    if match := re.fullmatch(r"(.*?) ?\[([^\[\]]*)\]", heading):
        unit = match[2].strip()
        if unit == "1" or not _MEASURE_ARGUMENTS.fullmatch(unit):
            return match[1], unit or None
    elif match := re.fullmatch(r"(.*?)( ?)\(([^()]*)\)", heading):
        unit = match[3].strip()
        is_separate = match[2] or match[1].endswith(")") or "/" in unit or "%" in unit
        if unit and not _MEASURE_ARGUMENTS.fullmatch(unit) and (is_unit(unit) or is_separate):
            return match[1], unit
    elif (match := re.fullmatch(r"(.+?)(?:,? in |, ?| (?=%))(\D\S*)", heading)) and is_unit(match[2]):
        return match[1], match[2]
    return heading, None


def name_key(name: str) -> str:
    """Return `name` normalized for comparison, without letter case, spaces, underscores and hyphens."""
    return re.sub(r"[\s_-]+", "", name.casefold().removesuffix("?").removesuffix(":"))
