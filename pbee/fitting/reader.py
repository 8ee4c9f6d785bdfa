"""Reads `Evidence` from a table in the standard layout, and reports how the table was read."""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np

from pbee import units
from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError, Problems, suggest
from pbee.fitting.columns import (
    MAX_DRIFT,
    RECORD_HEADINGS,
    STATE_HEADINGS,
    TOTAL_HEADINGS,
    find_demand_column,
    find_outcome_column,
    find_record_column,
    find_survival_column,
    find_total_column,
    get_quantity,
    get_read_log,
    get_standard_unit,
    has_mixed_flags,
    is_count,
    is_count_heading,
    is_numeric,
    is_row_index,
    log_columns,
    read_demand_column,
    resolve_unit,
    validate_assumed_unit,
)
from pbee.fitting.evidence import Evidence
from pbee.fitting.scales import parse_severity, parse_state_number, read_labels
from pbee.io import Field, Metadata, Reading, Table
from pbee.names import Edp, edp_type

MAX_COUNT = 1e12
MAX_STRIPE_COUNT = 20
MIN_CURVE_ROWS = 6
MIN_SURVEY_ROWS, MAX_GRADE_COUNT, MIN_GRADE_CORRELATION = 20, 7, 0.25

_SURVIVAL_LABEL = re.compile(
    r"(?i)surviv\w+|censored|intact|undamaged|standing|stood|(no|not|non)[ -](fail|collaps|damag)\w*"
)
_FAILURE_LABEL = re.compile(r"(?i)\b(fail(ed|ure)?|collapsed?|damaged|broken?|ng)\b")
_FAILURE_COUNT_HEADING = re.compile(
    r"(?i)(?!.*(mode|type|step|cycle|stor|floor|drift))(?=.*(fail|collaps|exceed|damaged))"
    r"(?=.*(num|count|#|prob|fraction|share|percent|(?<![a-z])(no?|p)(?![a-z])))"
)
_PROBABILITY_HEADING = re.compile(r"(?i)p|pf|pc|p ?[(\[].*|prob\w*|fraction|share|cdf|fragility")
_WEIGHT_HEADING = re.compile(
    r"(?i)weight|freq|occurr|prob|fraction|share|censor|converg|valid|exclu|includ|outlier|error|run.?out|multipli"
)


def read_evidence(
    table: Table, prefer: Literal["im", "edp"] = "im", *, edp: str | None = None, threshold: float | None = None
) -> Evidence:
    """Read one row of evidence from each row of `table`.

    The columns `n` and `failures`, or `failed`, say what had failed by the row's `im` or `edp`; `prefer` chooses if
    it has both. Without them every row is an onset: the value at which a specimen failed. With a `threshold`, in
    pbee's units, a row has also failed if its demand `edp` reaches that.
    """
    column, problems, warnings = find_demand_column(table, prefer), Problems(), list[Diagnostic]()
    with problems.gather():
        demand = read_demand_column(table, column)
    with problems.gather():
        counts = _read_counts(table, column, warnings)
    problems.raise_any()
    if threshold is not None:
        if counts and (counts[0] != 1).any():
            raise InputError(f"{table.source}: a threshold needs one row for each analysis, not counts")
        peaks = read_peaks(table, edp)
        counts = np.ones(len(table)), np.where(peaks < threshold, 0.0, 1.0)
        if not (peaks >= threshold).any():
            warnings.append(_check_unreached_threshold(table, edp, threshold, np.nan_to_num(peaks).max()))
    zeros = np.zeros(len(table))
    totals, failures = counts or (zeros, zeros)
    return Evidence(
        x=demand.values,
        failures=failures,
        survivals=totals - failures,
        onsets=zeros if counts else np.ones(len(table)),
        records=_read_record_indices(table) if (totals <= 1).all() else None,
        name=demand.name,
        unit=demand.unit,
        warnings=(*demand.warnings, *warnings),
    )


def read_peaks(
    table: Table, edp: str | None = None, *, as_recorded: bool = False, has_threshold: bool = True
) -> Floats:
    """Read each row's demand `edp` in pbee's units: one column, or the largest of a type such as PID.

    A collapsed row gives NaN, or with `as_recorded` any demand that it has.
    """
    columns, outcome = _find_peak_columns(table, edp), find_outcome_column(table)
    collapsed = np.zeros(len(table), dtype=bool) if outcome is None else table.flags(outcome)
    declared_units = [resolve_unit(table, column, table.columns[column]) for column in columns]
    peaks, problems = np.zeros(len(table)), Problems()
    for column, unit in zip(columns, declared_units, strict=True):
        log_columns(table, "a demand, against the threshold" if has_threshold else "a demand", column, unit=unit)
        if has_threshold and not unit:
            get_read_log().assumptions.append("demands that state no unit are in that of the threshold")
        base_unit = units.base_unit(unit) if unit and units.is_unit(unit) else None
        with problems.gather():
            values = np.abs(table.numbers(column, base_unit, empty=True, default_unit=unit))
            table.reject_cells(column, ~collapsed & ~np.isfinite(values), "expected a number, or a collapsed row")
            peaks = np.maximum(peaks, values)
    problems.raise_any()
    if not declared_units[0]:
        name = table.columns[columns[0]]
        validate_assumed_unit(table, name, get_quantity(name), peaks[~collapsed])
    return peaks if as_recorded else np.where(collapsed, np.nan, peaks)


def _find_peak_columns(table: Table, edp: str | None) -> list[int]:
    name = edp or ("edp" if table.find("edp") is not None else "PID")
    names = {edp_type(name), Edp.parse(name)} - {None}
    aliases = ({edp_type(heading), get_quantity(heading), Edp.parse(heading)} for heading in table.columns)
    columns = [i for i, column_names in enumerate(aliases) if names & column_names]
    if not columns:
        cause = f"edp = {edp!r} names no column" if edp else "no column is named edp or PID, so choose one with edp"
        raise InputError(f"{table.source}: {cause}; {suggest(name, table.columns)}")
    return columns


def _check_unreached_threshold(table: Table, edp: str | None, threshold: float, max_peak: float) -> Diagnostic:
    """Return a warning, or raise `InputError` for a threshold on a drift that can only be a percentage."""
    quantity = get_quantity(table.columns[_find_peak_columns(table, edp)[0]])
    if get_standard_unit(quantity) == "ratio" and threshold > MAX_DRIFT:
        raise InputError(
            f"threshold = {threshold:g}: expected a ratio for {quantity}, and no row reaches it; {threshold:g}% is "
            f"written {threshold / 100:g}"
        )
    message = f"no non-collapsed row reaches the threshold, {threshold:g}, as the largest demand is {max_peak:.3g}"
    return caution(message, "check the threshold, which is a ratio, or in g, m/s or m", LARGE, "threshold-unreached")


def _read_record_indices(table: Table) -> Ints | None:
    column = find_record_column(table)
    if column is None or not any(names := table.text(column)):
        return None
    table.reject_cells(column, np.array(names) == "", "expected a name, as in the other rows")
    log_columns(table, "the record or specimen", column)
    return np.unique(names, return_inverse=True)[1]


def read_count_column(table: Table, column: int, meaning: str, min_count: int = 0) -> Floats:
    """Read whole numbers of at least `min_count`, and log the column's `meaning`."""
    log_columns(table, meaning, column)
    values = table.numbers(column)
    is_valid = (values >= min_count) & (values < MAX_COUNT) & (values == values.round())
    table.reject_cells(column, ~is_valid, f"expected a whole number from {min_count}")
    return values


def _read_counts(table: Table, demand: int, warnings: list[Diagnostic]) -> tuple[Floats, Floats] | None:
    """Return the numbers observed and failed in each row, or None if there are no outcomes. Appends to `warnings`."""
    total, outcome = find_total_column(table), find_outcome_column(table)
    if outcome is None:
        if total is not None:
            raise InputError(f"{table.source}: it has {table.columns[total]}, so expected a column failures too")
        _reject_unrecognized_outcomes(table, demand)
        return None
    if total is None or _is_group_size(table, demand, total):
        return _read_counts_without_total(table, demand, outcome, warnings)
    problems, meaning = Problems(), "the number failed"
    with problems.gather():
        totals = read_count_column(table, total, "the number observed", min_count=1)
    with problems.gather():
        log_columns(table, meaning, outcome)
        is_flag = not problems.errors and (totals == 1).all()
        failures = table.flags(outcome).astype(float) if is_flag else read_count_column(table, outcome, meaning)
    problems.raise_any()
    table.reject_cells(outcome, failures > totals, f"expected no more failures than {table.columns[total]}")
    if not is_count_heading(table.columns[outcome]) and failures.max() == 1 and (totals[failures == 1] > 1).any():
        raise InputError(
            f"{table.source}: {table.columns[outcome]} is 0 or 1 beside {table.columns[total]}, which may mean one "
            "failure or all. Give the count, in a column failures"
        )
    return totals, failures


def _is_group_size(table: Table, demand: int, total: int) -> bool:
    """Return whether a total with a nonstandard heading only says how many rows each level has."""
    if table.columns[total].casefold() in TOTAL_HEADINGS:
        return False
    _, level_indices, row_counts = np.unique(table.text(demand), return_inverse=True, return_counts=True)
    return bool((table.numbers(total, empty=True) == row_counts[level_indices]).all())


def _read_counts_without_total(
    table: Table, demand: int, outcome: int, warnings: list[Diagnostic]
) -> tuple[Floats, Floats]:
    """Take the totals from a column of survivals or from a title, or else read one observation a row."""
    name, survival = table.columns[outcome], find_survival_column(table)
    has_row_per_level = find_record_column(table) is None and len(set(table.text(demand))) == len(table)
    has_counts = is_numeric(table, outcome) and bool((table.numbers(outcome, empty=True) > 1).any())
    may_be_stripes = has_row_per_level and (has_counts or is_count_heading(name))
    if is_count(table, outcome) and survival is not None:
        failures = read_count_column(table, outcome, "the number failed")
        totals = failures + read_count_column(table, survival, "the number that survived")
        table.reject_cells(survival, totals == 0, "expected at least one that survived or failed")
        return totals, failures
    if is_count(table, outcome) and may_be_stripes and (title_total := _read_title_total(table)):
        failures = read_count_column(table, outcome, "the number failed")
        table.reject_cells(outcome, failures > title_total, f"expected at most the {title_total} of its title")
        return np.full(len(table), float(title_total)), failures

    others = (i for i in range(len(table.columns)) if i not in (demand, outcome) and is_count(table, i))
    candidates = [table.heading(i) for i in others if table.numbers(i).min() > 1 and not is_row_index(table, i)]
    advice = f"if {' or '.join(candidates[:3])} is that, name it n" if candidates else "add n if a row holds several"
    if has_counts or (candidates and may_be_stripes):
        raise InputError(
            f"{table.source}: {name} holds counts, so expected a column n with the number observed; {advice}. If each "
            f"row is one analysis, name {name} failed and write 1 or 0"
        )
    if has_row_per_level and len(table) <= MAX_STRIPE_COUNT and (may_be_stripes or candidates):
        assumption = "each row counts as one analysis or specimen, as no column gives the number observed"
        warnings.append(assume_layout(table, assumption, advice, "total-assumed"))
    log_columns(table, "whether it failed", outcome)
    return np.ones(len(table)), table.flags(outcome).astype(float)


def assume_layout(table: Table, assumption: str, advice: str, code: str) -> Diagnostic:
    """Log an assumption about the table's layout, and return it as a warning."""
    get_read_log().assumptions.append(assumption)
    return caution(assumption, advice, MODERATE, code, location=table.source)


def _reject_unrecognized_outcomes(table: Table, demand: int) -> None:
    """Raise `InputError` for outcomes under an unknown heading, as survivors would be read as failures."""
    label_columns = (demand, table.find(*RECORD_HEADINGS, *STATE_HEADINGS), find_record_column(table))
    for i, name in enumerate(table.columns):
        if i not in label_columns and _holds_damage_grades(table, i, demand):
            raise InputError(
                f"{table.source}: the column {name or i + 1} looks like the damage states of a survey. If so, use "
                f"ordinal with --state-column {name}; if not, remove it",
                code="survey-data",
            )
        if i != demand and is_numeric(table, i) and (_FAILURE_COUNT_HEADING.match(name) or _is_cdf(table, i, demand)):
            raise InputError(
                f"{table.source}: the column {name} seems to say how many failed. If so, give the counts in columns "
                "named n, for the number observed, and failures; if not, remove it"
            )
        if i not in label_columns and (has_mixed_flags(table, i) or _has_survival_labels(table, i)):
            raise InputError(
                f"{table.source}: the column {name or i + 1} looks like outcomes. If it says which failed, "
                "name it failed and write yes or no; if not, remove it"
            )


def _holds_damage_grades(table: Table, column: int, demand: int) -> bool:
    """Return whether a column holds named states, or a few small integers that tend to increase with the demand."""
    if len(table) < MIN_SURVEY_ROWS or not 2 < len((labeled := read_labels(table, column))[0]) <= MAX_GRADE_COUNT:
        return False
    labels, indices = labeled
    if all(parse_severity(label) is not None for label in labels):
        return True
    numbers, levels = list(map(parse_state_number, labels)), table.try_numbers(demand)
    if None in numbers or levels is None or not (np.isfinite(levels).all() and np.ptp(levels)):
        return False
    grades = np.array(numbers)[indices]
    # A numbered property of the specimens, such as a building or a direction, has equally many rows of each value.
    if grades.min() > 1 or not np.ptp(grades) or not np.ptp(np.bincount(indices)):
        return False
    return bool(np.corrcoef(grades, levels.argsort().argsort())[0, 1] > MIN_GRADE_CORRELATION)


def _is_cdf(table: Table, column: int, demand: int) -> bool:
    """Return whether a column of probabilities increases with the demand, as the fraction that failed does."""
    if not _PROBABILITY_HEADING.fullmatch(table.columns[column]) or (levels := table.try_numbers(demand)) is None:
        return False
    values = table.numbers(column, empty=True)[np.argsort(levels)]
    is_increasing = (values[1:] >= values[:-1]).sum() > 0.8 * (len(values) - 1) > 1 and values[0] < values[-1] <= 1
    return bool(is_increasing) and not _has_even_steps(table, column)


def _has_survival_labels(table: Table, column: int) -> bool:
    """Return whether a cell names survival, or only some name failure, as with Fail and Pass."""
    cells = set(table.text(column))
    is_partly_failed = any(map(_FAILURE_LABEL.fullmatch, cells)) and not all(map(_FAILURE_LABEL.search, cells))
    has_labels = is_partly_failed or any(map(_SURVIVAL_LABEL.fullmatch, cells))
    return has_labels and table.columns[column].casefold() != "distress"


def _has_even_steps(table: Table, column: int) -> bool:
    """Return whether a column increases as ranks or plotting positions do."""
    values = table.try_numbers(column)
    steps = np.diff(values) if values is not None and np.isfinite(values).all() else np.zeros(0)
    return len(steps) > 1 and bool(steps.min() > 0.8 * steps.max() > 0)


def _is_increasing(table: Table, column: int) -> bool:
    values = table.try_numbers(column)
    return values is not None and len(values) >= MIN_CURVE_ROWS and bool((values[1:] > values[:-1]).all())


def _read_title_total(table: Table) -> int | None:
    """Return the number observed at each level, if a title gives that in place of a column."""
    statements = Metadata(table.comments).select(Field.COUNT, ["each row"])
    titles = {int(item.value or 0): item.text for item in statements if not item.subjects & {"sample", "row"}}
    if len(titles) != 1 or len(table) in titles:
        return None
    ((count, title),) = titles.items()
    get_read_log().titles[title] = "the number observed in each row"
    return count


def validate_title_counts(table: Table, evidence_by_state: Iterable[Evidence]) -> None:
    """Raise `InputError` if the table holds another number of records or specimens than its titles say."""
    if not (statements := Metadata(table.comments).select(Field.COUNT, ("record", "specimen", "building"))):
        return
    table_counts, specimen_count = {float(len(table))}, 0
    for evidence in evidence_by_state:
        specimen_count = evidence.record_count or evidence.specimens
        table_counts |= {evidence.specimens, evidence.record_count, *evidence.pool_rows().n, *evidence.n}
    title_counts = [float(statement.value or 0) for statement in statements]
    for statement, count in zip(statements, title_counts, strict=True):
        # A title may count pairs of records, or one series of tests among several.
        if {count, 2 * count, sum(title_counts)} & (table_counts - {1}):
            get_read_log().titles.setdefault(statement.text, "the count")
            return
    if specimen_count:
        raise InputError(
            f"{table.source}: its title says {statements[0].text[:120]!r}, but its rows count {specimen_count:,}. Give "
            "the number at each level in a column n, list those that did not fail too, or correct the title"
        )


def check_unused_columns(table: Table) -> list[Diagnostic]:
    """Warn of the columns that the open log lacks and that could change what the rows mean."""
    used = [i for i in range(len(table.columns)) if table.heading(i) in get_read_log().columns]
    unused = [i for i in range(len(table.columns)) if i not in used and not _has_even_steps(table, i)]
    warnings = []
    for i in unused:
        name = table.columns[i]
        if name.casefold() in ("unit", "units") or (_WEIGHT_HEADING.search(name) and len(set(table.text(i))) > 1):
            message = f"the column {name} is not used, and every row has the same weight"
            advice = "if it says which rows to fit, or how to read them, apply it to the table first"
            warnings.append(caution(message, advice, MODERATE, "column-unused", location=table.source))
    curves = [i for i in unused if _is_increasing(table, i)] if len(used) == 1 else []
    if curves and _is_increasing(table, used[0]):
        message = (
            f"{table.heading(curves[0])} rises with {table.heading(used[0])}, as along one record's curve, but each "
            "row is read as a separate record or specimen"
        )
        advice = "if the rows are analyses, add the columns record and failed"
        warnings.append(caution(message, advice, LARGE, "rows-may-be-one-record", location=table.source))
    return warnings


def record_reading(table: Table, kind: str, is_log_complete: bool = True) -> Reading:
    """Record the open log as the table's `Reading`. With an incomplete log, no column is reported as unused."""
    log, default = get_read_log(), None if is_log_complete else ("left to the estimator", "")
    used = {i: use for i in range(len(table.columns)) if (use := log.columns.get(table.heading(i), default))}
    return table.reading(kind, used, dict.fromkeys(log.assumptions), dict.fromkeys(log.unused_rows), log.titles).filed()
