"""Converts fitting tables to the standard layout: headed, with one damage state, and an analysis or level a row."""

import re
from typing import NamedTuple

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.errors import InputError, located, suggest
from pbee.fitting.columns import (
    EDP_HEADINGS,
    IM_HEADINGS,
    LABEL_HEADINGS,
    STATE_COLUMN,
    STATE_HEADINGS,
    find_demand_column,
    find_intensity_columns,
    find_outcome_column,
    find_record_column,
    find_total_column,
    get_quantity,
    get_read_log,
    has_mixed_flags,
    is_count,
    is_demand,
    is_numeric,
    is_row_index,
    log_columns,
    read_demand_column,
    split_unit_suffix,
)
from pbee.fitting.reader import assume_layout, read_count_column
from pbee.fitting.scales import (
    MAX_STATE_COUNT,
    find_grade_column,
    format_state_name,
    match_labels,
    order_labels,
    parse_severity,
    read_labels,
)
from pbee.io import Table, find_envelope_rows, reject_history_rows
from pbee.names import im_unit, same_im
from pbee.report import with_unit
from pbee.text import listed

_INTENSITY_HEADING = re.compile(r"(?i)(im|intensity|p?sa|pg[av]|spectral|avg_?sa)(?![a-z])")
_LEVEL_HEADING = re.compile(r"(?i)(?P<name>.*?)[ _=]*(?P<value>(?<![\d.(])\d*\.?\d+) ?(?P<unit>[a-z%][\w/^²]*)?")
_RECORD_HEADING = re.compile(r"(?i)(gm|rec(ord)?|rsn|eq|motion)(?![a-z])")
_STORY_HEADING = re.compile(r"(?i)stor[ey]|floor|level")
_COLLAPSE_CELL = re.compile(r"(?i)c|collapsed?|fail(ed|ure)?")
_UNDAMAGED_CELL = re.compile(r"(?i)0?([.,]0*)?|no|n|false|none|ds ?0")
_ADVICE = "give one row for each analysis, with the columns record, im, and failed or edp"

type StateTables = tuple[dict[str, Table], list[Diagnostic]]
"""A table for each damage state by name, and warnings."""


def reject_step_rows(table: Table) -> None:
    """Raise `InputError` if the rows are parts of analyses: Max and Min envelopes, or the steps of a history."""
    if envelope := find_envelope_rows(table):
        raise InputError(
            f"{table.source}: the column {table.heading(envelope.column)!r} labels rows Max and Min: expected one row "
            "for each analysis, with the larger absolute value. If they are separate analyses, label them otherwise"
        )
    intensities = find_intensity_columns(table)
    # Load steps that each have an outcome are levels of demand.
    if intensities or find_outcome_column(table) is None:
        keys = (find_record_column(table), table.find("observed_state", *STATE_HEADINGS), *intensities)
        reject_history_rows(table, [i for i in keys if i is not None])


def standardize_layout(table: Table, has_threshold: bool = False) -> Table:
    """Unpivot a matrix of analyses, or infer missing headings. The result's `warnings` name any assumption."""
    if not len(table):
        return table
    if matrix := _parse_matrix(table):
        return _unpivot_matrix(table, matrix, has_threshold)
    columns = range(len(table.columns))
    if any(table.columns) or len(columns) == 1:
        return table
    if len(table) == 1 and len(columns) > 3 and all(is_numeric(table, i) for i in columns):
        log_columns(table, "a value at which one failed", *columns)
        converted = Table.from_columns({"edp": [table.numbers(i)[0] for i in columns]}, table.source)
        assumption, advice = "its one row is read as a column", "write the values in a column headed im or edp"
    else:
        names = _infer_headings(table)
        converted = table.select(dict(zip(names, columns, strict=True)))
        assumption = f"with no header row, the columns are read as {', '.join(names)}"
        advice = "add a first row that names them"
    warning = assume_layout(table, assumption, advice, "headings-assumed")
    return attrs.evolve(converted, comments=table.comments, warnings=(*table.warnings, warning))


def _infer_headings(table: Table) -> list[str]:
    width = len(table.columns)
    is_indexed = is_count(table, 0) and is_row_index(table, 0)
    if width == 3 and is_numeric(table, 0) and not is_indexed and is_count(table, 1) and is_count(table, 2):
        if (table.numbers(1) >= table.numbers(2)).all():
            return ["im", "n", "failures"]
        if (table.numbers(1) <= table.numbers(2)).all():
            return ["im", "failures", "n"]
    if width == 2 and is_numeric(table, 0) and has_mixed_flags(table, 1):
        return ["im", "failed"]
    if is_numeric(table, 1) and not is_count(table, 1):
        if width == 2 and (is_indexed or not is_numeric(table, 0)):
            return ["record", "im"]
        if width == 3 and (is_count(table, 0) or not is_numeric(table, 0)) and has_mixed_flags(table, 2):
            return ["record", "im", "failed"]
    raise InputError(
        f"{table.source}: it has {width} columns and no header row, and their values do not show which is which. Add "
        "a first row that names them, such as record, im, failed or im, n, failures"
    )


class _Matrix(NamedTuple):
    """Analyses by intensity and record. `cells` has the shape (levels, records), with infinity for a collapse."""

    im_name: str
    im_unit: str | None
    levels: Floats
    records: list[str]
    cells: Floats
    cell_unit: str | None


def _parse_matrix(table: Table) -> _Matrix | None:
    if len(table.columns) < 3 or find_outcome_column(table) is not None or find_total_column(table) is not None:
        return None
    if any(map(STATE_COLUMN.fullmatch, table.columns)):
        return None
    return _parse_record_rows(table) or _parse_record_columns(table)


def _parse_cells(table: Table, columns: range) -> tuple[Floats, str | None] | None:
    """Return the cells (rows, columns) and their one unit, or None if any holds text other than a collapse label."""
    declared_unit = next(filter(None, (table.units[i] for i in columns)), None)
    unit = units.base_unit(declared_unit) if declared_unit and units.is_unit(declared_unit) else None
    cells = np.full((len(table), len(columns)), np.inf)
    for index, column in enumerate(columns):
        rows = [row for row, cell in enumerate(table.text(column)) if not _COLLAPSE_CELL.fullmatch(cell)]
        try:
            cells[rows, index] = np.abs(table.take(rows).numbers(column, unit, empty=True))
        except InputError:
            return None
    return cells, unit


def _is_binary(cells: Floats) -> bool:
    return bool(np.isin(cells[~np.isnan(cells)], (0, 1)).all())


def _is_ida(cells: Floats) -> bool:
    """Return whether the cells (levels, records) are outcomes, or demands that mostly increase with the level."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.where(cells > 0, cells, np.nan), axis=0)
    return _is_binary(cells) or bool((steps > 0).sum() > 3 * (steps <= 0).sum())


def _are_levels(values: Floats) -> bool:
    return len(values) > 1 and bool(values[0] >= 0 and (values[1:] > values[:-1]).all())


def _parse_record_columns(table: Table) -> _Matrix | None:
    im_column = next((i for i in (0, 1) if _INTENSITY_HEADING.match(get_quantity(table.columns[i]))), 0)
    im_name, *names = table.columns[im_column:]
    columns = range(im_column + 1, len(table.columns))
    if find_record_column(table) is not None or not is_numeric(table, im_column) or any(map(is_demand, names)):
        return None
    levels, cells = table.numbers(im_column, empty=True), _parse_cells(table, columns)
    stems = {re.sub(r"\d+", "", name) for name in names}
    is_numbered = all(names) and len(stems) == 1
    if cells is None or not _are_levels(levels) or len(names) < (2 if is_numbered else 3):
        return None
    names_records = is_numbered and len(names) > 2 and _RECORD_HEADING.match(names[0])
    if not (names_records or _is_ida(cells[0])) or (len(levels) < 4 and any(names) and not is_numbered):
        return None
    if im_name and not _INTENSITY_HEADING.match(get_quantity(im_name)):
        if not is_numbered:
            return None
        raise InputError(f"{table.source}: it seems to hold a curve for each record against {im_name}; {_ADVICE}")
    if is_numbered and re.sub(r"\d+", "", im_name) in stems:
        raise InputError(f"{table.source}: it seems to hold a column for each record, and none of levels; {_ADVICE}")
    if any(map(_STORY_HEADING.search, names)):
        raise InputError(f"{table.source}: {', '.join(names[:3])} seem to be one record's demands; {_ADVICE}")
    log_columns(table, "the intensity", im_column)
    log_columns(table, "one record's results", *columns)
    name_and_unit = (im_name, table.units[im_column]) if table.units[im_column] else split_unit_suffix(im_name)
    return _Matrix(*name_and_unit, levels, [f"{i}: {table.columns[i]}" for i in columns], *cells)


def _parse_record_rows(table: Table) -> _Matrix | None:
    """Parse a matrix whose headings are levels, such as Sa=0.2. Bare numbers were read as a title or a first row."""
    corner, *headings = table.columns
    body, columns = table, range(1, len(table.columns))
    title_cells = re.split(r"\s*[,;\t]\s*|\s+", table.comments[0])[-len(columns) :] if table.comments else []
    is_title_header = len(title_cells) == len(columns) and all(map(_LEVEL_HEADING.fullmatch, title_cells))
    has_title_levels = is_title_header and not any(table.columns)
    if has_title_levels:
        headings = title_cells
    elif not any(table.columns) and len(table) > 2:
        corner, headings = table.text(0)[0], [table.text(i)[0].replace(",", ".") for i in columns]
        if corner and not (corner.casefold() in LABEL_HEADINGS or _INTENSITY_HEADING.match(corner)):
            return None
        body = table.take(range(1, len(table)))
    matches = [match for match in map(_LEVEL_HEADING.fullmatch, headings) if match]
    if len(matches) < len(headings) or len({(match["name"], match["unit"]) for match in matches}) > 1:
        return None
    name, unit, levels = matches[0]["name"], matches[0]["unit"], np.array([float(match["value"]) for match in matches])
    # SA_0.2 and SA_1.0 are two measures, not two levels.
    if name and not (_INTENSITY_HEADING.match(name) and (unit or "=" in headings[0] or name.casefold() == "im")):
        return None
    # Whole numbers beside a column of intensities name records.
    if _INTENSITY_HEADING.match(corner) and is_numeric(body, 0) and not unit and (levels == levels.round()).all():
        return None
    if not _are_levels(levels) or (cells := _parse_cells(body, columns)) is None or not _is_ida(cells[0].T):
        return None
    log_columns(table, "the record", 0)
    log_columns(table, "the results at one intensity", *columns)
    if has_title_levels:
        get_read_log().titles[table.comments[0]] = "the intensities"
    return _Matrix(
        name, unit, levels, [body.format_row_location(row) for row in range(len(body))], cells[0].T, cells[1]
    )


def _unpivot_matrix(table: Table, matrix: _Matrix, has_threshold: bool) -> Table:
    cells, levels = matrix.cells[matrix.levels > 0], matrix.levels[matrix.levels > 0]
    if len(levels) < len(matrix.levels):
        get_read_log().unused_rows.append("the intensity 0")
    layout = f"it is read as a matrix of {len(levels)} intensities by {len(matrix.records)} records"
    layout += f", from {levels[0]:g} to {levels[-1]:g}"
    if _is_binary(cells):
        survived, failed = cells == 0, (cells == 1) | (np.isnan(cells) & np.logical_or.accumulate(cells == 1))
        layout += ", with 1 for a failure"
    else:
        survived = np.isfinite(cells) & (cells > 0)
        is_after_last_demand = ~np.logical_or.accumulate(survived[::-1])[::-1]
        failed = np.isinf(cells) | (is_after_last_demand & ~np.isnan(cells).all(axis=0))
        layout += ", with a demand in each cell"
        if not (failed.any() or has_threshold):
            raise InputError(
                f"{table.source}: {layout}, and none collapsed. Give the demand that counts as failure (--threshold); "
                f"or if it is something else, {_ADVICE}"
            )
        if unmarked_count := (failed & ~np.isinf(cells)).any(axis=0).sum():
            layout += f". {unmarked_count} records end in empty cells or zeros, which count as collapses"
    was_run = survived | failed
    if not was_run.all():
        layout += f". {(~was_run).sum()} other empty cells are left out"
    warning = assume_layout(table, layout, f"if that is not what it holds, {_ADVICE}", "matrix-assumed")
    level_indices, record_indices = np.nonzero(was_run)
    im_heading = with_unit(matrix.im_name if im_unit(get_quantity(matrix.im_name)) else "im", matrix.im_unit)
    records = np.array(matrix.records)[record_indices]
    columns = {"record": records, im_heading: levels[level_indices], "failed": failed[was_run].astype(int)}
    if not _is_binary(cells):
        columns[with_unit("edp", matrix.cell_unit)] = np.where(survived, cells, np.nan)[was_run]
    converted = Table.from_columns(columns, table.source)
    return attrs.evolve(converted, comments=table.comments, warnings=(*table.warnings, warning))


def drop_origin_rows(table: Table, has_threshold: bool = False) -> Table:
    """Drop the rows in which nothing failed at an intensity of 0, which are there to start a plot."""
    outcomes = [column for number, column in _find_state_columns(table).items() if number]
    outcome = find_outcome_column(table)
    if outcome is None and not has_threshold:
        outcome = table.find("observed_state", *STATE_HEADINGS)
    outcomes += [] if outcome is None else [outcome]
    try:
        is_origin = table.numbers(find_demand_column(table, "im"), empty=True) == 0
    except InputError:
        return table
    if not is_origin.any() or not (outcomes or has_threshold):
        return table
    for column in outcomes:
        is_origin &= [bool(_UNDAMAGED_CELL.fullmatch(cell)) for cell in table.text(column)]
    if is_origin.all() or not is_origin.any():
        return table
    get_read_log().unused_rows.append(
        f"{listed(map(table.format_row_location, np.flatnonzero(is_origin).tolist()))} (at the origin)"
    )
    return table.take(np.flatnonzero(~is_origin))


def select_demand(table: Table, name: str) -> Table:
    """Return the table with the column `name` as its only intensity or demand."""
    quantities = list(map(get_quantity, table.columns))
    if (column := table.find(name)) is None:
        column = next((i for i, quantity in enumerate(quantities) if same_im(quantity, name)), None)
    if column is None:
        raise InputError(f"{table.source}: no column is named {name!r}; {suggest(name, table.columns)}")
    intensities = [i for i, quantity in enumerate(quantities) if im_unit(quantity)]
    others = _exclude_columns(table, column, table.find(*IM_HEADINGS), table.find("edp"), *intensities)
    return table.select({table.columns[column] if column in intensities else "edp": column, **others})


def split_states(table: Table) -> StateTables:
    """Split by the columns ds1, ds2, ..., or by the values of a column damage_state. Other tables are one state."""
    if (state_columns := _find_state_columns(table)) and find_outcome_column(table) is None:
        log_columns(table, "a damage state", *state_columns.values())
        others = _exclude_columns(table, *state_columns.values())
        has_levels = any(map(is_demand, others)) or find_total_column(table) is not None
        return (_split_counts if has_levels else _split_capacities)(table, state_columns, others)
    survey_column = find_survey_column(table)
    column = table.find(*STATE_HEADINGS) if survey_column is None else survey_column
    if column is None or not len(table):
        return {"": table}, []
    log_columns(table, "the damage state", column)
    labels, others = table.text(column), _exclude_columns(table, column)
    folded_labels = np.array([label.casefold() for label in labels])
    table.reject_cells(column, folded_labels == "", "expected a damage state")
    if len(names := dict.fromkeys(folded_labels.tolist())) > MAX_STATE_COUNT:
        raise InputError(f"{table.source}: {table.columns[column]} has {len(names)} values: expected damage states")
    if survey_column is not None:
        return _split_survey(table, column, others), []
    groups = [np.flatnonzero(folded_labels == name) for name in names]
    return {labels[rows[0]]: table.select(others, rows) for rows in groups}, []


def find_survey_column(table: Table) -> int | None:
    """Return the column of each row's worst damage state, as opposed to one that says which state a row is about."""
    if (column := table.find("observed_state")) is not None:
        return column
    if find_outcome_column(table) is not None:
        return None
    if (column := table.find(*STATE_HEADINGS)) is None:
        return find_grade_column(table)
    labels, indices = read_labels(table, column)
    if any(find_state_number(label) == 0 for label in labels):
        return column
    # Analyses give every record's intensity at each state, so their states have equal numbers of rows.
    has_unequal_states = len(labels) > 1 and len(set(np.bincount(indices).tolist())) > 1
    has_demand = table.find(*EDP_HEADINGS) is not None or find_record_column(table) is not None
    return column if has_unequal_states and find_intensity_columns(table) and not has_demand else None


def find_state_number(label: str) -> int | None:
    """Return the one number within the label of a damage state, which is 0 for "none"."""
    match = re.fullmatch(r"\D*(\d{1,2})(?:[.,]0+)?(?:[ :_-]\D*)?", "0" if parse_severity(label) == 0 else label)
    return int(match[1]) if match else None


def _find_state_columns(table: Table) -> dict[int, int]:
    """Return the columns such as ds1 by state number, in increasing order."""
    matches = enumerate(map(STATE_COLUMN.fullmatch, table.columns))
    return dict(sorted((int(match[1]), i) for i, match in matches if match))


def _exclude_columns(table: Table, *excluded: int | None) -> dict[str, int]:
    return {name: i for i, name in enumerate(table.columns) if i not in excluded}


def _split_counts(table: Table, states: dict[int, int], others: dict[str, int]) -> StateTables:
    """Split columns that count the specimens in each state if there is a state 0, and else those that reach it."""
    total, columns = find_total_column(table), list(states.values())
    if 0 in states:
        if len(states) == 1:
            raise InputError(f"{table.source}: it has {table.columns[states[0]]}, so expected a column ds1 too")
        in_state = [read_count_column(table, i, "a damage state") for i in columns]
        totals, *exceeding = np.cumsum(in_state[::-1], axis=0)[::-1]
        if total is not None:
            is_unequal = read_count_column(table, total, "the number observed") != totals
            table.reject_cells(total, is_unequal, "expected the sum of the states, as there is a state 0")
        pairs = zip(columns[1:], exceeding, strict=True)
        return {table.columns[i]: _build_count_table(table.select(others), totals, count) for i, count in pairs}, []
    counts = [table.flags(i) if total is None else read_count_column(table, i, "a damage state") for i in columns]
    for column, previous, count in zip(columns[1:], counts, counts[1:], strict=False):
        message = "expected no more than reached the state before; for counts in each state, add ds0"
        table.reject_cells(column, count > previous, message)
    tables = {table.columns[i]: table.select({**others, "failures": i}) for i in columns}
    if total is None or len(states) == 1:
        return tables, []
    message = "each state is read as how many reached or exceeded it"
    advice = "for counts in each, add ds0"
    return tables, [caution(message, advice, MODERATE, "exceedance-assumed", location=table.source)]


def _split_capacities(table: Table, states: dict[int, int], others: dict[str, int]) -> StateTables:
    tables, warnings = {}, []
    for column in states.values():
        name, values = table.columns[column], table.numbers(column, empty=True)
        if np.isin(values, (0, 1)).all():
            raise InputError(f"{table.source}: {name} says which failed, so expected a column im or edp too")
        is_empty = np.isnan(values)
        tables[name] = table.select({"edp": column, **others}, np.flatnonzero(~is_empty))
        if is_empty.any():
            message = (
                f"{is_empty.sum()} rows have no {name} and are left out of it. If those specimens never reached it, "
                "the median is too low"
            )
            advice = "give their peak demand in rows with failed = 0"
            warnings.append(caution(message, advice, is_empty.mean(), "capacity-missing", location=table.source))
    return tables, warnings


def _split_survey(table: Table, column: int, others: dict[str, int]) -> dict[str, Table]:
    """Split rows that each give the worst state of one specimen, or of `n` of them."""
    labels, indices = read_labels(table, column)
    if None in (numbers := list(map(find_state_number, labels))):
        with located(f"{table.source}, column {table.heading(column)}"):
            scale = order_labels(labels)
        names, states = list(map(format_state_name, scale)), match_labels(labels, scale)[indices]
    else:
        states = np.array(numbers)[indices]
        names = [f"DS{state}" for state in range(max(int(states.max()), 1) + 1)]
    total = find_total_column(table)
    totals = np.ones(len(table)) if total is None else read_count_column(table, total, "the number observed")
    return {
        names[state]: _build_count_table(table.select(others), totals, totals * (states >= state), total is not None)
        for state in range(min(int(states.min()) + 1, len(names) - 1), len(names))
    }


def _build_count_table(table: Table, totals: Floats, failures: Floats, pool_levels: bool = False) -> Table:
    levels, name, unit, _ = read_demand_column(table, find_demand_column(table, "edp"))
    if pool_levels:
        levels, indices = np.unique(levels, return_inverse=True)
        totals, failures = (np.bincount(indices, counts).astype(float) for counts in (totals, failures))
    columns = {with_unit(name, unit): levels, "n": totals, "failures": failures}
    return Table.from_columns({heading: values[totals > 0] for heading, values in columns.items()}, table.source)
