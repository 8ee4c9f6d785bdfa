"""Detects rows that are not observations: totals, statistics, and the envelope or the steps of one analysis."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.io.cells import TOTAL_WORDS, is_number, is_summary, name_key
from pbee.io.table import Table

MAX_GROUP_COUNT = 100

_DIGITS_TO_ONE = bytes.maketrans(b"0123456789", b"1" * 10)
_ENVELOPE_LABEL = re.compile(r"(?P<case>.*?)[ _(-]*(?<![a-z])(?P<bound>max|min)(?:imum)?\)?", re.IGNORECASE)
_STEP_TYPE_NAMES = ("steptype", "step", "envelope")
_STEP_NAMES = ("step", "stepnum", "stepnumber", "stepno", "timestep", "loadstep", "increment")
_TIME_NAMES = ("time", "t", "pseudotime")
_HISTORY_STEP_TYPES = ("step", "stepbystep", "time", "mode")
_EXPECTED_ROWS = "expected one row for each analysis, with its peak absolute values"
_MIN_RISING_FRACTION = 0.9
# Times that rise unevenly over fewer rows may be run times, or the times of the peaks.
_MIN_UNEVEN_STEP_COUNT = 8


def find_total_labels(table: Table, columns: Iterable[int], extra_pattern: str = "") -> dict[str, list[int]]:
    """Return the rows of each cell in `columns` that has a word for a total, or matches the pattern `extra_pattern`.

    The word alone is no proof, as in "Total depot": compare the row's values with `GroupSums`.
    """
    alternatives = "|".join(filter(None, [TOTAL_WORDS, extra_pattern]))
    pattern = re.compile(rf"(?<![^\W\d_])(?:{alternatives})(?![^\W\d_])")
    rows_by_label: dict[str, list[int]] = {}
    for index in columns:
        cells = table.text(index)
        if not pattern.search("\n".join(_list_shapes(cells)).casefold()):
            continue
        labels = {cell for cell in set(cells) if pattern.search(cell.casefold())}
        for row, cell in enumerate(cells):
            if cell in labels:
                rows_by_label.setdefault(cell, []).append(row)
    return {label: sorted(set(rows)) for label, rows in rows_by_label.items()}


def _list_shapes(cells: list[str]) -> list[str]:
    """Return the distinct cells with each digit as 1. A million ids have few, which are quick to search for a word."""
    content = "\0".join(cells).encode(errors="replace").translate(_DIGITS_TO_ONE)
    return [shape.decode() for shape in set(content.split(b"\0"))]


class GroupSums:
    """The sums that a total row may hold. `values` is [row] or [row, column]; those that are not finite count as 0.

    `marked_rows` may be totals. They are left out of every sum, and divide the other rows into groups.
    """

    def __init__(self, values: Floats, marked_rows: Iterable[int]) -> None:
        self._boundaries = np.unique([-1, len(values), *marked_rows])
        is_data = ~np.isin(np.arange(len(values)), self._boundaries)
        data = np.nan_to_num(values, posinf=0, neginf=0)
        data[~is_data] = 0
        self._cumulative_sums = np.insert(data.cumsum(axis=0), 0, 0, axis=0)
        self._cumulative_counts = np.insert(is_data.cumsum(), 0, 0)

    def get_sums(self, row: int, min_row_count: int = 1, any_length: bool = False) -> Floats:
        """Return the candidate sums for `row`, as [sum] or [sum, column], each of at least `min_row_count` rows.

        They are of the groups that end just above it, of those that start just below it as in a pivot table, and
        last of all rows. With `any_length`, such a group may have its other end at any row.
        """
        row_count = len(self._cumulative_counts) - 1
        if any_length:
            starts, stops = np.arange(row + 1), np.arange(row + 1, row_count + 1)
        else:
            starts = np.append(0, self._boundaries[self._boundaries < row][-MAX_GROUP_COUNT:] + 1)
            stops = self._boundaries[self._boundaries > row][:MAX_GROUP_COUNT]
        sums, counts = (
            np.concatenate([totals[row] - totals[starts], totals[stops] - totals[row + 1], totals[-1:]])
            for totals in (self._cumulative_sums, self._cumulative_counts)
        )
        return np.asarray(sums[counts >= min_row_count])


def refuse_any_summary_row(table: Table, labels: Iterable[int], groups: Sequence[Sequence[int]] = ()) -> None:
    """Raise InputError if any row is labelled Total, Mean or the like in one of the columns `labels`.

    Such a word in every row, or in every row of one of `groups`, describes those rows and is accepted.
    """
    for index in sorted(labels) if table.columns else ():
        cells = table.text(index)
        if not any(map(is_summary, _list_shapes(cells))):
            continue
        summaries = set(filter(is_summary, set(cells)))
        for group in groups or [range(len(cells))]:
            if 0 < len(rows := [row for row in group if cells[row] in summaries]) < len(group):
                errors = (f"{table.place(row)}: {cells[row]!r} sums up the table; delete the row" for row in rows)
                raise InputError(*errors, code="summary-row")


class EnvelopeRows(NamedTuple):
    """The rows that `column` labels Max and Min. `is_step_type` if its heading says that they are an envelope."""

    column: int
    max_rows: list[int]
    min_rows: list[int]
    is_step_type: bool
    is_paired: bool


def find_envelope_rows(table: Table) -> EnvelopeRows | None:
    """Return the rows of a table that mostly consists of Max and Min rows, as ETABS and SAP2000 export them."""
    for column in _find_text_columns(table):
        cells = table.text(column)
        labels = {cell: match for cell in set(cells) if len(cell) < 200 and (match := _ENVELOPE_LABEL.fullmatch(cell))}
        max_rows, min_rows = (
            [row for row, cell in enumerate(cells) if cell in labels and labels[cell]["bound"].casefold() == bound]
            for bound in ("max", "min")
        )
        is_step_type = name_key(table.columns[column]) in _STEP_TYPE_NAMES
        labelled_count = len(max_rows) + len(min_rows)
        if max_rows and min_rows and (is_step_type or 2 * labelled_count > len(table)):
            max_cases, min_cases = ([labels[cells[row]]["case"] for row in rows] for rows in (max_rows, min_rows))
            is_paired = labelled_count == len(table) and max_cases == min_cases
            return EnvelopeRows(column, max_rows, min_rows, is_step_type, is_paired)
    return None


def reject_history_rows(table: Table, key_columns: Collection[int]) -> None:
    """Raise InputError for rows that a column Step Type labels as steps, or over which a step or a time rises.

    Rows belong to one analysis if they agree in `key_columns` and in all columns of text.
    """
    step_type = table.find("step type")
    if step_type is not None and not set(map(name_key, set(table.text(step_type)))).isdisjoint(_HISTORY_STEP_TYPES):
        raise InputError(
            f"{table.source}: the column {table.columns[step_type]!r} labels rows as steps or modes: {_EXPECTED_ROWS}"
        )
    columns = [i for i, name in enumerate(table.columns) if name_key(name) in (*_STEP_NAMES, *_TIME_NAMES)]
    if not columns or len(table) < 3:
        return
    is_same_analysis = np.ones(len(table) - 1, dtype=bool)
    for column in {*key_columns, *_find_text_columns(table)} - set(columns):
        cells = np.array(table.text(column))
        is_same_analysis &= cells[1:] == cells[:-1]
    for column in columns:
        steps = np.zeros(0) if (values := table.try_numbers(column)) is None else np.diff(values)[is_same_analysis]
        if len(steps) < 2 or np.mean(steps > 0) < _MIN_RISING_FRACTION:
            continue
        is_time = name_key(table.columns[column]) in _TIME_NAMES
        if not is_time or len(steps) >= _MIN_UNEVEN_STEP_COUNT or np.allclose(steps, steps[0], rtol=0.01):
            raise InputError(
                f"{table.source}: the column {table.columns[column]!r} rises from row to row, as the steps of a "
                f"response history do: {_EXPECTED_ROWS}. If the rows are separate analyses, name them in a column "
                "record"
            )


def _find_text_columns(table: Table) -> list[int]:
    """Return the columns whose first or last cell is text."""
    if not len(table):
        return []
    ends = table.take([0, len(table) - 1])
    return [i for i in range(len(table.columns)) if any(cell and not is_number(cell) for cell in ends.text(i))]
