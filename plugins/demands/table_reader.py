"""Reads a demand table from a file or a DataFrame."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Bools, Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution, placed
from pbee.demand.table import DemandSource, DemandTable
from pbee.errors import InputError, Problems, located
from pbee.io import (
    Field,
    Metadata,
    Table,
    find_envelope_rows,
    is_number,
    name_key,
    refuse_any_summary_row,
    reject_history_rows,
)
from pbee.names import EDP_UNITS, im_unit
from pbee.report import demand_words
from pbee.text import listed
from pbee_plugins.demands import table_headings
from pbee_plugins.demands.table_checks import PlausibilityChecks, check_titles, reject_weighted_rows
from pbee_plugins.demands.table_headings import DemandColumns, strip_location, suggest_standard_name

_MAX_LISTED_ROWS = 100
_RELATIVE_TOLERANCE = 1e-3
# The geometric means of one stripe differ by the rounding of their components.
_STRIPE_TOLERANCE = 0.01


@attrs.frozen
class DemandTableReader:
    """Reads one row per analysis. It accepts any file that no other reader does, in order to report what is wrong."""

    fallback = True

    def recognises(self, source: DemandSource) -> bool:
        return not is_directory(source)

    def read(self, source: DemandSource) -> DemandTable:
        table = source.table
        with located(table.source):
            return _read_demands(table, source)


def is_directory(source: DemandSource) -> bool:
    return isinstance(source.data, str | os.PathLike) and os.path.isdir(source.data)


def _read_demands(full_table: Table, source: DemandSource) -> DemandTable:
    metadata, (error_column, failed) = Metadata(full_table.comments), _find_failed_runs(full_table)
    table, minima = full_table.take(np.flatnonzero(~failed)) if failed.any() else full_table, None
    columns = table_headings.find_columns(table, source.im)
    roles = {error_column: "marks failed runs", columns.record: "the record's name"}
    roles[columns.collapsed] = "marks collapses"
    if envelope := _split_envelope(table, columns):
        label_column, table, minima = envelope
        roles[label_column] = "pairs each analysis's Max and Min, of which the larger absolute value is used"
    unused = sorted(set(range(len(table.columns))) - {*roles, *columns.types})
    refuse_any_summary_row(table, {0, columns.record or 0, *unused})
    reject_history_rows(table, [i for i in (columns.record, *columns.intensities) if i is not None])
    table_headings.reject_relative_accelerations(table, columns, metadata)
    unused_warnings = list(_check_unused_columns(table, columns, unused))
    if not len(table):
        cause = f"every row is marked in {table.columns[error_column or 0]}" if failed.any() else "no rows"
        raise InputError(f"{cause}; expected one row for each analysis")
    column_units = table_headings.resolve_units(table, columns, metadata, source.im, source.units)
    table_headings.validate_measure(table, columns, metadata, source.im, source.intensity)

    parser = _RowParser(table, minima, columns, column_units, source)
    demands = parser.parse()
    reject_weighted_rows(table, demands, unused)
    warnings = [*parser.warnings, *unused_warnings, *check_titles(metadata, demands, int(failed.sum()))]
    failed_rows = [full_table.format_row_location(row) for row in np.flatnonzero(failed).tolist()]
    if failed_rows:
        message = (
            f"{len(failed_rows):,} of {len(failed):,} rows are marked in {table.columns[error_column or 0]} and are "
            f"left out, not counted as collapses: {listed(failed_rows)}"
        )
        advice = "run them again, or if they did collapse, clear that mark and mark them in a column collapsed"
        warnings.insert(0, caution(message, advice, max(SMALL, failed.mean()), "demand-rows-failed"))
    unused_rows = [f"{name} (a failed run)" for name in failed_rows[:_MAX_LISTED_ROWS]]
    if len(failed_rows) > _MAX_LISTED_ROWS:
        unused_rows.append(f"{len(failed_rows) - _MAX_LISTED_ROWS:,} more failed runs")
    used = {i: (role, "") for i, role in roles.items() if i is not None} | parser.uses
    reading = table.reading("a demand table", used, parser.assumptions, unused_rows, metadata.used).filed()
    located_warnings = (placed(table.source, warning) for warning in warnings)
    return attrs.evolve(demands, warnings=(*table.warnings, *located_warnings), reading=reading)


def _find_failed_runs(table: Table) -> tuple[int | None, Bools]:
    """Return SimCenter's column -ERROR--, and the rows that it marks."""
    for i, name in enumerate(table.columns):
        if re.fullmatch(r"[\d_ -]*errors?[\d_ -]*", name, re.IGNORECASE):
            with suppress(InputError):
                return i, table.flags(i)
            # Under a plain "error", other numbers may be a solver's tolerance.
            if "-" in name:
                return i, np.nan_to_num(table.numbers(i, empty=True)) != 0
    return None, np.zeros(len(table), dtype=bool)


def _split_envelope(table: Table, columns: DemandColumns) -> tuple[int, Table, Table] | None:
    """Return the column that labels rows Max and Min, the Max rows and the matching Min rows, if the table has them."""
    envelope = find_envelope_rows(table)
    if envelope is None or not columns.demands:
        return None
    maxima, minima = table.take(envelope.max_rows), table.take(envelope.min_rows)
    labels = [i for i in range(len(table.columns)) if not is_number(maxima.text(i)[0]) and i not in columns.types]
    keys = {*labels, *columns.intensities, columns.record} - {envelope.column, columns.collapsed}
    message = f"the column {table.heading(envelope.column)!r} labels rows Max and Min"
    if not (envelope.is_paired and all(maxima.text(i) == minima.text(i) for i in keys if i is not None)):
        raise InputError(
            f"{message}, but they do not pair up: expected one of each for every analysis, or one row with its peak "
            "absolute values"
        )
    peak_minima = (minima.numbers(i, empty=True) for edp, i in columns.demands.items() if edp.type != "RID")
    if not (envelope.is_step_type or any((values < 0).any() for values in peak_minima)):
        raise InputError(
            f"{message}. If each pair is the envelope of one analysis, put Max and Min in a column Step Type. If they "
            "are separate analyses, such as upper and lower bounds, label them otherwise"
        )
    return envelope.column, maxima, minima


def _check_unused_columns(table: Table, columns: DemandColumns, unused: list[int]) -> Iterator[Diagnostic]:
    """Warn of the `unused` columns. Reject a column of units, and a table in which no heading names a demand."""
    for i in unused:
        is_unit_column = name_key(table.columns[i]).endswith(("unit", "units"))
        if is_unit_column and any(map(units.is_unit, set(table.text(i)) - {"1"})):
            raise InputError(
                f"the column {table.columns[i]!r} holds {listed(table.text(i))}: expected units in the headings, as in "
                "PFA-1-1 [m/s2], or in a row under them"
            )
    # A first column with no heading numbers the rows.
    indices = [i for i in unused if (i or table.columns[i]) and not im_unit(strip_location(table.columns[i]))]
    names = [table.columns[i] or table.heading(i) for i in indices]
    example = suggest_standard_name(names)
    convention = "demands TYPE-LOCATION-DIRECTION: " + (f"for example, {example}" if example else "PID-1-1, PFA-0-1")
    if any(table.columns[i] for i in indices) and not columns.demands and columns.collapsed is None:
        title = f", under the title {table.comments[0][:80]!r}" if table.comments else ""
        raise InputError(f"no column is a demand; it has {listed(names, 8)}{title}. Name {convention}")
    if names:
        message = f"columns not used, as they are not named like PID-1-1: {', '.join(names)}"
        advice = f"name {convention}" if example else "rename any that hold demands, and delete the others"
        yield caution(message, advice, MODERATE if example else SMALL, "demand-columns-unused")


@attrs.define
class _RowParser:
    """Converts `table` to numbers. If its rows are Max rows, `minima` holds the Min row of each.

    `parse` fills `warnings`, and the `uses` of columns and the `assumptions` for the read report.
    """

    table: Table
    minima: Table | None
    columns: DemandColumns
    column_units: Mapping[int, str | None]
    source: DemandSource
    warnings: list[Diagnostic] = attrs.field(factory=list)
    uses: dict[int, tuple[str, str]] = attrs.field(factory=dict)
    assumptions: list[str] = attrs.field(factory=list)

    def parse(self) -> DemandTable:
        """Return the demands in standard units, after the plausibility checks."""
        table, columns, source, problems = self.table, self.columns.demands, self.source, Problems()
        marked, values = np.zeros(len(table), dtype=bool), np.ones((len(table), len(columns)))
        with problems.gather():
            intensities = self._parse_intensities()
        for part in (table, self.minima):
            if part is not None and self.columns.collapsed is not None:
                with problems.gather():
                    marked |= part.flags(self.columns.collapsed)
        type_units = {edp.type: EDP_UNITS[edp.type] for edp in columns if edp.type in EDP_UNITS}
        for edp, i in columns.items():
            if label := self.column_units[i]:
                type_units.setdefault(edp.type, units.base_unit(label) if units.is_unit(label) else label)
        for j, (edp, i) in enumerate(columns.items()):
            with problems.gather():
                values[:, j] = self._parse_column(table, i, type_units.get(edp.type), empty=True)
                if edp.type == "RID":  # Analysis programs give residual drifts with their sign.
                    values[:, j] = np.abs(values[:, j])
                if self.minima is not None:
                    minima = np.abs(self._parse_column(self.minima, i, type_units.get(edp.type), empty=True))
                    _validate_peaks(self.minima, i, minima, marked)
                    values[:, j] = np.fmax(np.abs(values[:, j]), minima)
        drifts = values[:, [edp.type == "PID" for edp in columns]]
        if source.drift_limit is not None and not drifts.size:
            problems.add(f"drift_limit = {source.drift_limit:g} needs story drifts, in columns such as PID-1-1")
        problems.raise_any()
        collapsed = marked | (drifts > (np.inf if source.drift_limit is None else source.drift_limit)).any(axis=1)
        for j, i in enumerate(columns.values()):
            with problems.gather():
                _validate_peaks(table, i, values[:, j], collapsed)
        problems.raise_any()

        records = () if self.columns.record is None else tuple(table.text(self.columns.record))
        demands = DemandTable(
            source.im, intensities, collapsed, tuple(columns), values, records, type_units, table.source
        )
        unlabelled = dict.fromkeys(edp for edp, i in columns.items() if self.column_units[i] is None)
        is_im_unlabelled = not source.intensity and self.column_units[self.columns.intensities[0]] is None
        im_heading = table.columns[self.columns.intensities[0]] if is_im_unlabelled else None
        checks = PlausibilityChecks(demands, table, columns, unlabelled, im_heading, marked, source.stories)
        self.warnings += checks.run()
        self._record_uses(type_units)
        return demands

    def _parse_column(self, table: Table, i: int, unit: str | None, empty: bool = False) -> Floats:
        # A column such as PGV-0-1 may be both the intensity and a demand, whose standard units differ.
        is_intensity = i in self.columns.intensities and not self.source.intensity
        default_unit = self.column_units[i] or (im_unit(self.source.im) if is_intensity else None)
        return table.numbers(i, unit, empty, default_unit=default_unit)

    def _parse_intensities(self) -> Floats:
        """Return each row's intensity, from the intensity columns or from `source.intensity`."""
        table, im, declared = self.table, self.source.im, self.source.intensity
        values = {i: self._parse_column(table, i, im_unit(im)) for i in self.columns.intensities}
        if not values and not declared:
            raise _create_missing_intensity_error(table, im)
        # A planar analysis has zeros in its other direction.
        values = {i: column for i, column in values.items() if column.any()} or values
        candidates = {table.columns[i]: column for i, column in values.items()}
        first = next(iter(values.values()), np.zeros(0))
        are_equal = all(np.allclose(first, column, rtol=_RELATIVE_TOLERANCE) for column in values.values())
        is_directional = not are_equal and table_headings.are_two_directions(table, self.columns.intensities)
        for i, column in values.items() if is_directional or not declared else ():
            table.reject_cells(i, column <= 0, "expected an intensity above 0")
        if is_directional:
            mean = _merge_rounded_levels(np.sqrt(np.prod(list(values.values()), axis=0)))
            candidates = {f"the geometric mean of {' and '.join(candidates)}": mean, **candidates}
        if declared:
            is_demand = not set(values).isdisjoint(self.columns.demands.values())
            self.warnings += _check_declared_intensity(candidates, declared, is_directional, is_demand)
            self.assumptions.append(f"every row is at {im} = {declared:g}, as the study says")
            return np.full(len(table), float(declared))
        if is_directional:
            # A direction that forms stripes is the one that the records were scaled on.
            name = min(candidates, key=lambda name: len(np.unique(_merge_rounded_levels(candidates[name]))))
            if 2 * len(np.unique(candidates[name])) > len(table):
                name = next(iter(candidates))
            self.assumptions.append(f"{im} is {name}")
            return candidates[name]
        if not are_equal:
            raise InputError(f"{' and '.join(candidates)} differ: expected one {im}")
        return first

    def _record_uses(self, type_units: Mapping[str, str]) -> None:
        im, assumed_units = self.source.im, {}
        intensity_columns = [] if self.source.intensity else self.columns.intensities
        if intensity_columns and im_unit(im) and self.column_units[intensity_columns[0]] is None:
            assumed_units[im] = f"in {im_unit(im)}"
        for edp, i in self.columns.demands.items():
            label = f"the demand {edp.type}" if demand_words(edp.type) == edp.type else demand_words(edp.type)
            unit = self.column_units[i] or EDP_UNITS.get(edp.type, "")
            self.uses[i] = label, "ratios" if unit == "ratio" else unit
            if self.column_units[i] is None:
                unit = type_units.get(edp.type, "its components' unit")
                assumed_units[label] = "a ratio" if unit == "ratio" else f"in {unit}"
        self.uses |= {i: (f"the intensity, {im}", self.column_units[i] or im_unit(im) or "") for i in intensity_columns}
        self.assumptions += (f"{label} is {unit}, as no unit is stated" for label, unit in assumed_units.items())
        if self.columns.collapsed is None:
            self.assumptions.append("no row is marked as collapsed, as there is no column collapsed")


def _validate_peaks(table: Table, column: int, values: Floats, collapsed: Bools) -> None:
    is_valid = collapsed | ((values >= 0) & (values < np.inf))
    message = "expected a finite number of 0 or more, as the row is not marked as collapsed"
    table.reject_cells(column, ~is_valid, message)


def _merge_rounded_levels(values: Floats) -> Floats:
    """Return `values` with each stripe at its median, or unchanged if they do not form stripes."""
    order = np.argsort(values)
    groups = np.split(order, np.flatnonzero(np.diff(np.log(values[order])) > _STRIPE_TOLERANCE) + 1)
    if any(len(rows) < 2 or np.ptp(np.log(values[rows])) > 2 * _STRIPE_TOLERANCE for rows in groups):
        return values
    merged = values.copy()
    for rows in groups:
        merged[rows] = np.median(values[rows])
    return merged


def _check_declared_intensity(
    candidates: Mapping[str, Floats], intensity: float, is_directional: bool, is_demand: bool
) -> Iterator[Diagnostic]:
    """Raise `InputError` if the `candidates` contradict `intensity`, or warn if they are dispersed about it."""
    tolerance = _STRIPE_TOLERANCE if is_directional else _RELATIVE_TOLERANCE
    differing = [name for name, values in candidates.items() if not np.allclose(values, intensity, rtol=tolerance)]
    if not differing or (is_directional and len(differing) < len(candidates)):
        return
    low, high = candidates[differing[0]].min(), candidates[differing[0]].max()
    message = f"{differing[0]} holds {low:g}" + (f" to {high:g}" if high > low else "")
    # The records of one stripe each have their own PGA, which SimCenter lists as a demand, and their own components.
    if not ((is_demand and high > low) or (is_directional and low < intensity < high)):
        raise InputError(f"{message}, but demands.im = {intensity:g}: leave im out for a table with that column")
    message += f", and is {'read as a demand' if is_demand else 'not used'}. Every row is taken to be at demands.im"
    advice = "if that is each row's intensity, leave demands.im out"
    yield caution(f"{message} = {intensity:g}", advice, MODERATE, "intensity-column-unused")


def _create_missing_intensity_error(table: Table, im: str) -> InputError:
    if measures := [name for name in table.columns if im_unit(strip_location(name))]:
        content = f"it has {', '.join(measures)}"
    else:
        names = listed(filter(None, table.columns), 8)
        content = f"its columns are {names}" if names else "it has no header"
    metadata = Metadata(table.comments)
    if statements := metadata.select(Field.MEASURE) + metadata.select(Field.AMOUNT, ["intensity"]):
        content += f", and the title {statements[0].text[:200]!r}"
    return InputError(
        f"expected a column for the study's intensity measure, {im} (or im); {content}. If all rows are for one "
        "intensity, give it as demands.im"
    )
