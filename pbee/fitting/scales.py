"""Damage scales: finds the column of a survey's damage states, and orders its labels by severity."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from pbee.arrays import Ints
from pbee.errors import InputError
from pbee.io import Table
from pbee.text import listed

MAX_STATE_COUNT = 20
MAX_CONSECUTIVE_EMPTY_STATES = 2

# This pattern matches a heading in lower case, without spaces and punctuation.
_GRADE_HEADING = re.compile(
    r"observed(?:damage)?(?:state|grade|level)?|(?:ems(?:98)?|hazus)?damage(?:grade|level|class|category|degree|rating)"
    r"|(?:ems(?:98)?|hazus)(?:damage)?(?:state|grade)|(?:ems(?:98)?|hazus)?damage|dg"
)
_NUMBERED_LABEL = re.compile(
    r"(?:(?:ems(?: 98)?|damage|grade|state|level|d[sglm]?|ls|g) ?)*(?P<number>\d{1,2}|(?<![a-z])(?:i{1,3}|iv|v)\b)"
    r"(?:[.,]0+)?(?P<suffix> .*|\+)?"
)
_ROMAN_NUMERALS = ("i", "ii", "iii", "iv", "v")
# The names of EMS-98, Hazus and placards, and their common synonyms, in order of increasing severity.
_NAMES_BY_SEVERITY = (
    "none|no|undamaged|not damaged|intact|green",
    "negligible|insignificant",
    "slight|light|minor|negligible to slight",
    "moderate|medium|yellow",
    "substantial",
    "heavy|extensive|severe|major|substantial to heavy|red",
    "very heavy|very severe|partial collapse",
    "complete|destruction|destroyed",
    "collapse|collapsed|total collapse",
)
_SEVERITIES = {name: severity for severity, names in enumerate(_NAMES_BY_SEVERITY) for name in names.split("|")}


def normalize_label(label: str) -> str:
    """Return `label` in lower case, with one space for each run of separators. A leading minus sign is preserved."""
    return re.sub(r"(?<=.)[\s_:-]+", " ", label.strip().casefold())


def parse_state_number(label: str) -> int | None:
    """Return the number in a label such as 3, DS3, D3, "Grade III" or "3 - heavy". It is 0 for "none"."""
    if parse_severity(label) == 0:
        return 0
    if not (match := _NUMBERED_LABEL.fullmatch(normalize_label(label))):
        return None
    return int(match["number"]) if match["number"].isdigit() else _ROMAN_NUMERALS.index(match["number"]) + 1


def parse_severity(label: str) -> int | None:
    """Return the rank of a named state such as "slight damage", which is 0 for no damage."""
    return _SEVERITIES.get(normalize_label(label).removesuffix(" damage"))


def find_grade_column(table: Table) -> int | None:
    """Return the column whose heading, such as damage_grade, can only mean each building's observed damage state."""
    keys = (re.sub(r"[\s_.:-]", "", name.casefold()) for name in table.columns)
    columns = [i for i, key in enumerate(keys) if _GRADE_HEADING.fullmatch(key)]
    return next((i for i in columns if _holds_states(table, i)), None)


def _holds_states(table: Table, column: int) -> bool:
    """Return whether most of the first cells are labels of states, as opposed to descriptions or loss ratios."""
    cells = list(filter(None, table.take(np.arange(min(len(table), 200))).text(column)))
    known_count = sum(parse_state_number(cell) is not None or parse_severity(cell) is not None for cell in cells)
    return known_count > len(cells) / 2


def read_labels(table: Table, column: int) -> tuple[list[str], Ints]:
    """Return a column's distinct labels, and each row's index into them. A missing number has the label ""."""
    first_cell = table.take(np.arange(min(len(table), 1))).text(column)
    values = table.try_numbers(column) if first_cell and re.fullmatch(r"\d+([.,]0+)?", first_cell[0]) else None
    if values is not None and (np.isnan(values) | ((values >= 0) & (values < 100) & (values == values.round()))).all():
        # Formatting a million numbers as text would take longer than the fit.
        codes = np.nan_to_num(values + 1).astype(np.int64)
        is_present = np.bincount(codes) > 0
        labels = [str(code - 1) if code else "" for code in np.flatnonzero(is_present)]
        return labels, (np.cumsum(is_present) - 1)[codes]
    index_by_label: dict[str, int] = {}
    indices = [index_by_label.setdefault(cell, len(index_by_label)) for cell in table.text(column)]
    return list(index_by_label), np.array(indices, dtype=np.int64)


def order_labels(labels: Iterable[str]) -> list[str]:
    """Return a label for each state of the scale, from the least to the most severe.

    Numbered states that lie between those of `labels` are added. Raise `InputError` if the order is unknown.
    """
    distinct = list({get_state_key(label): label for label in reversed(list(labels))}.values())[::-1]
    advice = "list the states from no damage upwards with --states, as in none,light,heavy"
    if len(distinct) > MAX_STATE_COUNT:
        raise InputError(f"{len(distinct):,} different values: expected at most {MAX_STATE_COUNT} damage states")
    if all(parse_state_number(label) is not None for label in distinct):
        return _order_numbered_labels({parse_state_number(label) or 0: label for label in distinct}, advice)
    severities = list(map(parse_severity, distinct))
    if None in severities or len(set(severities)) < len(distinct):
        unknown = [
            label for label in distinct if parse_severity(label) is None and parse_state_number(label) is None
        ] or distinct
        raise InputError(f"the severity of {listed(map(repr, unknown), 6)} is unknown: {advice}", code="unknown-state")
    return sorted(distinct, key=lambda label: parse_severity(label) or 0)


def _order_numbered_labels(label_by_number: dict[int, str], advice: str) -> list[str]:
    numbers = sorted(label_by_number)
    if any(re.search(r"\d\D+[1-9]", label.casefold().replace("98", "")) for label in label_by_number.values()):
        # A label such as D2-D3 covers several numbers.
        return [label_by_number[number] for number in numbers]
    if len(numbers) > 1 and (gaps := np.diff(numbers) - 1).max() > MAX_CONSECUTIVE_EMPTY_STATES:
        before, after = numbers[gaps.argmax()], numbers[gaps.argmax() + 1]
        raise InputError(f"the states go from {before} to {after}, which may be a code for an unknown state: {advice}")
    prefix = re.sub(r"\d.*|\b[IViv]+\b.*", "", label_by_number[numbers[-1]])
    return [label_by_number.get(number, f"{prefix}{number}") for number in range(numbers[0], numbers[-1] + 1)]


def get_state_key(label: str) -> int | str:
    """Return a key that is equal for the spellings of one state, such as DS1 and 1, or Slight and slight."""
    number = parse_state_number(label)
    return normalize_label(label).removesuffix(" damage") if number is None else number


def match_labels(labels: Sequence[str], scale: Sequence[str]) -> Ints:
    """Return the index in `scale` of each of `labels`, or -1 if it has none."""
    index_by_key = {get_state_key(label): index for index, label in enumerate(scale)}
    return np.array([index_by_key.get(get_state_key(label), -1) for label in labels], dtype=np.int64)


def format_state_name(label: str) -> str:
    """Return the name of a state in results: its label, with DS before a bare number."""
    return f"DS{parse_state_number(label)}" if re.fullmatch(r"\d{1,2}([.,]0+)?", label) else label
