"""Reads the damage in a survey table: a state in each row, or a column of counts for each state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting.columns import (
    STATE_HEADINGS,
    find_outcome_column,
    find_total_column,
    is_count_heading,
    log_columns,
)
from pbee.fitting.reader import read_count_column, read_evidence
from pbee.fitting.scales import (
    find_grade_column,
    get_state_key,
    match_labels,
    order_labels,
    parse_severity,
    parse_state_number,
    read_labels,
)
from pbee.io import Table
from pbee.io.cells import is_missing

_COUNT_HEADINGS = ("number", "frequency", "freq")


class Damage(NamedTuple):
    """`counts` buildings in each of `rows` of the table are in `states`, which index `scale`. A missing state is -1."""

    scale: list[str]
    rows: Ints
    states: Ints
    counts: Floats
    warnings: tuple[Diagnostic, ...] = ()


def read_damage(table: Table, state_column: str | None, scale: Sequence[str] | None) -> Damage:
    """Read any layout of damage. Without a `scale`, the order of the states follows from their labels."""
    column = table.require(state_column) if state_column else find_grade_column(table)
    if column is None:
        column = table.find(*STATE_HEADINGS, "grade")
    outcome = find_outcome_column(table)
    if column is not None:
        if outcome is not None and is_count_heading(table.columns[outcome]):
            raise InputError(
                f"{table.source}: {table.columns[outcome]} beside {table.columns[column]} gives each state its own "
                "counts of failures: use msa, or give the number of buildings in each state in a column n"
            )
        return _read_state_column(table, column, scale)
    if len(columns := _find_count_columns(table, scale)) > 1:
        return _read_count_columns(table, columns, scale)
    if outcome is None:
        raise InputError(
            f"{table.source}: expected a column damage_state, or a column of counts for each state, such as ds0, ds1; "
            f"it has {', '.join(table.columns[:12])}. Choose the column of states with --state-column"
        )
    evidence = read_evidence(table)
    return _unpivot_counts(["none", "failure"], np.array([evidence.survivals, evidence.failures]))


def _find_total_column(table: Table) -> int | None:
    column = find_total_column(table)
    return table.find(*_COUNT_HEADINGS) if column is None else column


def _read_state_column(table: Table, column: int, scale: Sequence[str] | None) -> Damage:
    log_columns(table, "the damage state", column)
    labels, indices = read_labels(table, column)
    known = [label for label in labels if not is_missing(label) or parse_severity(label) == 0]
    if not known:
        raise InputError(f"{table.source}: the column {table.heading(column)} is empty; expected damage states")
    with located(f"{table.source}, column {table.heading(column)}"):
        scale = list(scale or order_labels(known))
    states = match_labels(labels, scale)
    if (total := _find_total_column(table)) is None:
        counts = np.ones(len(table))
    else:
        counts = read_count_column(table, total, "the number of buildings")
    return Damage(scale, np.arange(len(table)), states[indices], counts)


def _find_count_columns(table: Table, scale: Sequence[str] | None) -> list[int]:
    """Return the columns whose headings are states. A column headed No holds the numbers of the rows."""
    if scale:
        return np.flatnonzero(match_labels(table.columns, scale) >= 0).tolist()
    return [
        i
        for i, name in enumerate(table.columns)
        if (parse_state_number(name), parse_severity(name)) != (None, None) and name.casefold() not in ("no", "i")
    ]


def _read_count_columns(table: Table, columns: Sequence[int], scale: Sequence[str] | None) -> Damage:
    headings = [table.columns[i] for i in columns]
    if len(set(map(get_state_key, headings))) < len(headings):
        raise InputError(f"{table.source}: the columns {', '.join(headings)} repeat a state; expected one for each")
    with located(table.source):
        scale = list(scale or order_labels(headings))
    states = match_labels(headings, scale)
    counts = np.zeros((len(scale), len(table)))
    counts[states] = [read_count_column(table, i, "a damage state") for i in columns]
    total, has_undamaged = _find_total_column(table), parse_state_number(scale[states.min()]) == 0
    present = counts[np.sort(states)]
    is_decreasing = bool((np.diff(present, axis=0) <= 0).all())
    if total is None:
        if has_undamaged or not (is_decreasing and counts.max() <= 1):
            return _unpivot_counts(scale, counts)
        # Each row is one building, with a flag for each state that it reached.
        totals = np.ones(len(table))
    else:
        totals = read_count_column(table, total, "the number of buildings")
        if has_undamaged or (counts.sum(axis=0) == totals).all():
            table.reject_cells(total, counts.sum(axis=0) != totals, "expected the sum of the states")
            return _unpivot_counts(scale, counts)
        if not is_decreasing:
            raise InputError(
                f"{table.source}: {', '.join(headings)} neither sum to {table.columns[total]}, nor decrease as the "
                "numbers that reached each state do. For counts in each state, add a column ds0 of the undamaged"
            )
        table.reject_cells(total, present[0] > totals, "expected no fewer than reached the first state")
    message, advice = "each state is read as how many reached or exceeded it", "for counts in each, add ds0"
    warning = caution(message, advice, MODERATE, "exceedance-assumed", location=table.source)
    names = ["none", *(scale[state] for state in np.sort(states))]
    damage = _unpivot_counts(names, -np.diff(np.vstack([totals, present]), axis=0, append=0))
    return damage._replace(warnings=() if total is None else (warning,))


def _unpivot_counts(scale: list[str], counts: Floats) -> Damage:
    """Convert `counts` [state, row] to an entry for each of them that is above 0."""
    states, rows = np.nonzero(counts)
    return Damage(scale, rows, states, counts[states, rows])
