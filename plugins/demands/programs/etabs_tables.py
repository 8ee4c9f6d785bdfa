"""Finds and parses ETABS's tables of story drifts and story accelerations."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.demand.table import DemandSource
from pbee.errors import InputError, located
from pbee.io import Table, detect_format, list_sheet_names, name_key, read_table
from pbee.io.files import decode_text
from pbee_plugins.demands.programs.analyses import ANALYSES, find_analysis_file, list_files

type Kind = Literal["PID", "PFA"]

CASE_COLUMNS = ("Output Case", "Load Case/Combo", "Load Case")
_DRIFT_SHEET = "Story Drifts"
# The first gives the largest acceleration of each story, and includes the base.
_ACCELERATION_SHEETS = ("Story Accelerations", "Diaphragm Accelerations")
_DIRECTIONS = {"X": 1, "Y": 2}
_HEAD_BYTES = 4096
_HEADINGS = re.compile(r"(?m)^(?=.*\bstory\b).*(output|load) ?case", re.IGNORECASE)
# Before ETABS 2016 the step type ends the case's name.
_CASE_WITH_STEP = re.compile(r"(.+) (Max|Min)")


@attrs.frozen
class ResultTable:
    """A `table` of one `kind` of demand, with the `stories`, `cases`, `case_types` and `steps` of its rows.

    `values` [row, direction] are absolute values, as ratios or in g, and NaN where a row has none.
    """

    table: Table
    kind: Kind
    stories: list[str]
    cases: list[str]
    case_types: list[str]
    steps: list[str]
    values: Floats
    used_columns: dict[int, tuple[str, str]]

    def group_rows(self) -> dict[str, list[int]]:
        """Return the row indices of each case."""
        rows = defaultdict(list)
        for row, case in enumerate(self.cases):
            rows[case].append(row)
        return rows


def detect_kind(table: Table) -> Kind | None:
    """Return the demand that an ETABS table holds, or None for any other table."""
    names = {name_key(name) for name in table.columns}
    if "story" not in names or names.isdisjoint(map(name_key, CASE_COLUMNS)):
        return None
    if {"direction", "drift"} <= names:
        return "PID"
    labels = [*table.comments, table.source.replace("_", " ")]
    is_acceleration = any(name_key(title) in name_key(label) for title in _ACCELERATION_SHEETS for label in labels)
    return "PFA" if is_acceleration and not names.isdisjoint(map(name_key, ("UX", "Max UX"))) else None


def iterate_tables(source: DemandSource) -> Iterator[Table]:
    """Yield the tables of `source` that may be ETABS's: a table, a text file, a workbook or a directory of files."""
    if not isinstance(source.data, str | Path):
        yield source.table
    elif (path := Path(source.data)).is_dir():
        for file in list_files(path):
            if file != find_analysis_file(path):
                yield from iterate_tables(attrs.evolve(source, data=file))
    elif not path.is_file():  # It may name a sheet, as in book.xlsx#Story Drifts.
        yield source.table
    elif detect_format(path) == "text":
        with path.open("rb") as stream:
            head = decode_text(stream.read(_HEAD_BYTES), str(path))[0]
        if _HEADINGS.search(head):
            yield source.table
    elif names := {name_key(name): name for name in list_sheet_names(path)}:
        accelerations = [names[key] for key in map(name_key, _ACCELERATION_SHEETS) if key in names][:1]
        sheets = [names[key] for key in [name_key(_DRIFT_SHEET)] if key in names] + accelerations
        if sheets and (source.sheet is None or name_key(source.sheet) in map(name_key, sheets)):
            yield from (read_table(path, name) for name in sheets)
        else:
            yield source.table


def read_analysis_sheet(source: DemandSource) -> Table | None:
    """Return the list of analyses: a sheet of the workbook, or a file in the directory."""
    if not isinstance(source.data, str | Path):
        return None
    if (path := Path(source.data)).is_dir():
        return read_table(file) if (file := find_analysis_file(path)) else None
    return next((read_table(path, name) for name in list_sheet_names(path) if name_key(name) == ANALYSES), None)


def parse_table(table: Table, kind: Kind, declared_units: Mapping[str, str]) -> ResultTable:
    """`declared_units` holds the study's units, by demand type, for columns that state none."""
    story_column, case_column = table.require("Story"), table.require(*CASE_COLUMNS)
    column_units = list(table.units)
    # The table reader leaves a row of units in place if it does not know one of them, such as rad/sec².
    if len(table) and table.text(case_column)[0] in ("", "Text"):
        column_units = [table.text(index)[0] or None for index in range(len(table.columns))]
        table = table.take(range(1, len(table)))
    stories, cases = table.text(story_column), table.text(case_column)
    for column, cells in ((story_column, stories), (case_column, cases)):
        table.reject_cells(column, [not cell for cell in cells], "expected a name")
    used = {story_column: ("the story", ""), case_column: ("the analysis", "")}

    def get_labels(heading: str, meaning: str) -> list[str]:
        if (column := table.find(heading)) is None:
            return [""] * len(table)
        used[column] = meaning, ""
        return table.text(column)

    case_types, steps = get_labels("Case Type", "selects response histories"), get_labels("Step Type", "the step")
    if any(case_types):
        first_types = dict(reversed(list(zip(cases, case_types, strict=True))))
        differs = [not label or label != first_types[case] for case, label in zip(cases, case_types, strict=True)]
        table.reject_cells(table.require("Case Type"), differs, "expected one type in all rows of a case")
    if not any(steps):
        matches = [_CASE_WITH_STEP.fullmatch(case) for case in cases]
        steps = [match[2] if match else "" for match in matches]
        cases = [match[1] if match else case for match, case in zip(matches, cases, strict=True)]
    values = np.full((len(table), len(_DIRECTIONS)), np.nan)
    if kind == "PID":
        directions = [label.upper() for label in get_labels("Direction", "X is direction 1, and Y is 2")]
        table.reject_cells(
            table.require("Direction"), [label not in _DIRECTIONS for label in directions], "expected X or Y"
        )
        drifts = np.abs(table.numbers(column := table.require("Drift"), "ratio"))
        values[np.arange(len(table)), [_DIRECTIONS[label] - 1 for label in directions]] = drifts
        used[column] = "story drift, the largest absolute value of each case", table.units[column] or "ratios"
    else:
        for label, direction in _DIRECTIONS.items():
            for column in filter(None, (table.find(f"{prefix}U{label}") for prefix in ("", "Max ", "Min "))):
                unit = _get_acceleration_unit(table, column, column_units[column], declared_units)
                peaks = np.abs(table.numbers(column)) * units.factor(unit, "g")
                values[:, direction - 1] = np.fmax(values[:, direction - 1], peaks)
                used[column] = f"floor acceleration in direction {direction}, the largest absolute value", unit
    return ResultTable(table, kind, stories, cases, case_types, steps, values, used)


def _get_acceleration_unit(table: Table, column: int, stated: str | None, declared_units: Mapping[str, str]) -> str:
    declared = next((unit for name, unit in declared_units.items() if name.upper() == "PFA"), None)
    with located(f"{table.source}, column {table.columns[column]}"):
        if not (unit := stated or declared):
            raise InputError('no unit is stated: expected ETABS\'s row of units, or demands.units.PFA, such as "mm/s2"')
        units.factor(unit, "g")
        if stated and declared and not np.isclose(units.factor(stated, declared), 1):
            raise InputError(f"the unit is {stated}, but demands.units.PFA = {declared!r}: leave that key out")
    return unit
