"""The list of analyses that accompanies a program's output, and the demand table that the two make."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee.cautions import placed
from pbee.demand.table import DemandSource, DemandTable
from pbee.errors import InputError
from pbee.io import Reading, Table, name_key, read_table
from pbee.names import Edp
from pbee_plugins.demands.table_reader import DemandTableReader

ANALYSES = "analyses"
"""The stem of the list's file, or the name of its sheet."""
_TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".xlsx", ".xls", ".ods")
_NAME_COLUMNS = ("analysis", "case", "output case", "directory")

type Peaks = Mapping[Edp, float]
"""One analysis's demands: ratios, and accelerations in g."""


@attrs.frozen
class AnalysisList:
    """The `names` of the analyses. `table` has a row for each, with its intensity, if the user gave one."""

    names: tuple[str, ...]
    table: Table | None = None
    name_column: int = 0

    @classmethod
    def from_table(cls, table: Table) -> AnalysisList:
        column = table.require(*_NAME_COLUMNS)
        names = table.text(column)
        table.reject_cells(column, [not name for name in names], "expected the name of an analysis")
        table.reject_cells(column, [name in names[:row] for row, name in enumerate(names)], "expected each name once")
        if not names:
            raise InputError(f"{table.source}: no rows; expected one for each analysis")
        return cls(tuple(names), table, column)

    def get_cells(self, heading: str) -> list[str]:
        """Return a column as text, which is empty if the list lacks it."""
        if self.table is None or (column := self.table.find(heading)) is None:
            return [""] * len(self.names)
        return self.table.text(column)

    def get_numbers(self, heading: str, default: float) -> list[float]:
        """Return a column of positive numbers, with `default` for an empty cell."""
        if self.table is None or (column := self.table.find(heading)) is None:
            return [default] * len(self.names)
        values = self.table.numbers(column, empty=True)
        self.table.reject_cells(column, (values == 0) | np.isinf(values), "expected a finite number other than 0")
        return list(np.where(np.isnan(values), default, values))

    def get_collapsed(self) -> list[bool]:
        if self.table is None or (column := self.table.find("collapsed")) is None:
            return [False] * len(self.names)
        return list(self.table.flags(column))


def find_analysis_file(directory: Path) -> Path | None:
    """Return the list of analyses in `directory`, if there is one."""
    files = [path for path in list_files(directory) if path.stem.casefold() == ANALYSES]
    if len(files) > 1:
        raise InputError(f"{' and '.join(map(str, files))} both list the analyses: expected one")
    return files[0] if files else None


def list_files(directory: Path) -> list[Path]:
    """Return the files in `directory` that may hold a table, without hidden and lock files."""
    paths = (path for path in directory.iterdir() if path.suffix.casefold() in _TABLE_SUFFIXES)
    return sorted(path for path in paths if path.is_file() and path.name[0] not in ".~")


def read_analysis_file(directory: Path) -> AnalysisList | None:
    path = find_analysis_file(directory)
    return AnalysisList.from_table(read_table(path)) if path else None


def build_demand_table(
    source: DemandSource,
    analyses: AnalysisList,
    peaks: Sequence[Peaks],
    reading: Reading,
    warnings: Iterable[str] = (),
    setting_columns: Iterable[str] = (),
) -> DemandTable:
    """Return the `peaks` of each of `analyses` as a demand table, after the checks of any other.

    The list's columns become the table's, except for `setting_columns`. `reading` reports on the program's files.
    """
    columns: dict[str, Any] = {}
    if (table := analyses.table) is not None:
        skipped = {name_key(name) for name in setting_columns}
        for index, name in enumerate(table.columns):
            if index != analyses.name_column and name and name_key(name) not in skipped:
                columns[table.heading(index)] = _get_column_values(table, index)
    elif not source.intensity:
        raise InputError(
            f"{reading.source}: it does not state the analyses' intensities. If all are at one, give it as demands.im; "
            f"otherwise expected {ANALYSES}.csv in a directory, or a sheet of that name, with the columns analysis and "
            f"{source.im}"
        )
    if not any(analyses.get_cells("record")):
        columns["record"] = list(analyses.names)
    for edp in sorted({edp for row in peaks for edp in row}, key=lambda edp: (edp.type, edp.direction, edp.location)):
        columns[f"{edp} [{'g' if edp.type == 'PFA' else 'ratio'}]"] = np.array([row.get(edp, np.nan) for row in peaks])
    units = {name: unit for name, unit in source.units.items() if name.casefold() == "im"}
    data = Table.from_columns(columns, reading.source)
    demands = DemandTableReader().read(attrs.evolve(source, data=data, sheet=None, units=units))
    assumed = (*reading.assumed, *(demands.reading.assumed if demands.reading else ()))
    reading = attrs.evolve(reading, assumed=assumed).filed(replacing=demands.reading)
    located_warnings = [placed(reading.source, warning) for warning in warnings]
    file_warnings = table.warnings if table is not None else ()
    return attrs.evolve(demands, warnings=(*file_warnings, *located_warnings, *demands.warnings), reading=reading)


def _get_column_values(table: Table, index: int) -> Any:
    """Return numbers where the column holds only those, since its text may have a decimal comma."""
    if name_key(table.columns[index]) != "record" and not (table.units[index] or "").startswith("%"):
        with suppress(InputError):
            return table.numbers(index)
    return table.text(index)
