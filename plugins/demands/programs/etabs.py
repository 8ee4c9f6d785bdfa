"""Reads the response histories in ETABS's tables of story drifts and story accelerations."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import attrs
import numpy as np

from pbee.cautions import LARGE, SMALL, Diagnostic, caution
from pbee.demand.table import DemandSource, DemandTable
from pbee.errors import InputError, located, suggest
from pbee.io import Reading, Table, Use, name_key
from pbee.names import Edp, im_unit
from pbee.text import listed
from pbee_plugins.demands.programs.analyses import ANALYSES, AnalysisList, Peaks, build_demand_table
from pbee_plugins.demands.programs.etabs_tables import (
    ResultTable,
    detect_kind,
    iterate_tables,
    parse_table,
    read_analysis_sheet,
)

_CASE_TYPE_NAMES = {
    "linstatic": "static",
    "nonstatic": "nonlinear static",
    "linrespspec": "a response spectrum",
    "combination": "a combination",
}
# A case shakes one direction only if its drifts in the other are this many times smaller.
_UNIDIRECTIONAL_RATIO = 5


@attrs.frozen
class EtabsReader:
    """Reads the tables Story Drifts, and Story or Diaphragm Accelerations: a workbook, a file or a directory."""

    def recognises(self, source: DemandSource) -> bool:
        with suppress(InputError, OSError):
            return any(map(detect_kind, iterate_tables(source)))
        return False

    def read(self, source: DemandSource) -> DemandTable:
        tables = [
            parse_table(table, kind, source.units) for table in iterate_tables(source) if (kind := detect_kind(table))
        ]
        label = str(source.data) if isinstance(source.data, str | Path) else tables[0].table.source
        with located(label):
            rejections = _classify_cases(tables)
            histories = [case for case, reason in rejections.items() if not reason]
            if (sheet := read_analysis_sheet(source)) is None:
                _validate_case_types(tables, histories)
            analyses = _list_cases(tables, histories, source.im) if sheet is None else AnalysisList.from_table(sheet)
            _validate_cases(analyses, rejections)
            stories = _order_stories(tables, source.stories)
            peaks = _collect_peaks(tables, analyses, stories)
            warnings = [*_check_unlisted_cases(analyses, histories)]
            analyses, peaks = _merge_directions(analyses, peaks)
            warnings += _check_directions(analyses, peaks)
            _fill_missing_drifts(analyses, peaks, stories)
        used = [
            Use(f"{result.table.columns[column]} of {result.kind}", *use)
            for result in tables
            for column, use in result.used_columns.items()
        ]
        assumed = [f"stories 1 to {len(stories)} are {', '.join(stories)}, by their elevation Z"]
        unused = [f"the case {case} ({reason})" for case, reason in rejections.items() if reason]
        reading = Reading(label, "ETABS's tables", dict.fromkeys(used), assumed, unused_rows=unused)
        file_warnings = [warning for result in tables for warning in result.table.warnings]
        return build_demand_table(source, analyses, peaks, reading, [*file_warnings, *warnings])


def _classify_cases(tables: Sequence[ResultTable]) -> dict[str, str]:
    """Return, for each case, why it is no response history; or "" if it is one."""
    rejections, sources = dict[str, str](), dict[tuple[str, str], str]()
    for result in tables:
        for case, rows in result.group_rows().items():
            reason = rejections[case] = rejections.get(case) or _describe_other_case(result, rows)
            if sources.setdefault((result.kind, case), result.table.source) != result.table.source and not reason:
                raise InputError(
                    f"the case {case} is in {sources[result.kind, case]} and in {result.table.source}: expected a name "
                    "of its own for each analysis"
                )
    return rejections


def _describe_other_case(result: ResultTable, rows: Sequence[int]) -> str:
    steps = {name_key(result.steps[row]) for row in rows}
    if case_type := result.case_types[rows[0]]:
        if not name_key(case_type).endswith(("hist", "history")):
            return _CASE_TYPE_NAMES.get(name_key(case_type), f"of the type {case_type}")
        if steps & {"stepbystep", "step", "time"} or {"max", "min"} <= steps:
            return ""
        labels = listed(result.steps[row] or "none" for row in rows)
        raise InputError(
            f"the case {result.cases[rows[0]]} has only the steps {labels}, which may miss its peak: export its "
            "envelopes, Max and Min, or all of its steps"
        )
    if steps & {"stepbystep", "step", "time"}:
        return ""
    if not {"max", "min"} <= steps:
        return "a response spectrum, as it has no Min" if "max" in steps else "static, as it has no Max and Min"
    maxima, minima = ([row for row in rows if name_key(result.steps[row]) == step] for step in ("max", "min"))
    is_symmetric = len(maxima) == len(minima) and np.array_equal(
        result.values[maxima], result.values[minima], equal_nan=True
    )
    return "a combination of response spectra, as its Max and Min are equal" if is_symmetric else ""


def _list_cases(tables: Sequence[ResultTable], histories: list[str], im: str) -> AnalysisList:
    """Return `histories`, with their intensities if the user has added a column of those to the drifts."""
    levels, heading = dict[str, float](), ""
    for result in (result for result in tables if result.kind == "PID"):
        table = result.table
        for column in (i for i, name in enumerate(table.columns) if name_key(name) == "im" or im_unit(name)):
            rows = [row for row, case in enumerate(result.cases) if case in histories]
            heading, selected = table.heading(column), table.take(rows)
            pairs = zip((result.cases[row] for row in rows), selected.numbers(column), strict=True)
            differs = [levels.setdefault(case, level) != level for case, level in pairs]
            selected.reject_cells(column, differs, f"expected one {im} for each case")
    if not levels:
        return AnalysisList(tuple(histories))
    return AnalysisList.from_table(Table.from_columns({"analysis": list(levels), heading: list(levels.values())}))


def _validate_cases(analyses: AnalysisList, rejections: Mapping[str, str]) -> None:
    if all(rejections.values()):
        cases_by_reason = defaultdict(list)
        for case, reason in rejections.items():
            cases_by_reason[reason].append(case)
        details = "; ".join(f"{listed(cases)} ({reason})" for reason, cases in cases_by_reason.items()) or "no rows"
        raise InputError(
            f"no case is a response history: {details}. A response-spectrum or static case is no record, and has no "
            'dispersion: export time-history cases, or use demands.type = "simplified" with your elastic_drifts',
            code="no-response-history",
        )
    for name, is_collapsed in zip(analyses.names, analyses.get_collapsed(), strict=True):
        if name not in rejections and not is_collapsed:
            raise InputError(f"{ANALYSES} lists {name!r}, which the tables lack; {suggest(name, rejections)}")
        if rejections.get(name):
            raise InputError(f"{ANALYSES} lists {name!r}, which is {rejections[name]}: expected a response history")


def _validate_case_types(tables: Sequence[ResultTable], histories: list[str]) -> None:
    """Reject `histories` that have no Case Type, as a pushover or an envelope of static cases has the same rows."""
    typed = {case for result in tables for case, label in zip(result.cases, result.case_types, strict=True) if label}
    if untyped := [case for case in histories if case not in typed]:
        raise InputError(
            f"there is no Case Type for {listed(untyped)}, which may be pushovers or envelopes of static cases. Add "
            f"a column Case Type with NonDirHist for each response history, or list those in {ANALYSES}.csv in the "
            "directory that demands.file names, or on a sheet of that name",
            code="case-type-missing",
        )


def _check_unlisted_cases(analyses: AnalysisList, histories: list[str]) -> Iterator[Diagnostic]:
    if unlisted := [case for case in histories if case not in analyses.names]:
        message = f"response histories are left out, as {ANALYSES} does not list them: {listed(unlisted)}"
        yield caution(message, "list those that are records", SMALL, "analyses-unlisted")


def _order_stories(tables: Sequence[ResultTable], expected_count: int | None) -> list[str]:
    """Return the names of the stories from the lowest up, by the elevations in the tables of drifts."""
    elevations = defaultdict(list)
    for result in (result for result in tables if result.kind == "PID"):
        if (column := result.table.find("Z")) is None:
            raise InputError(f"{result.table.source} has no column Z: expected it, to order the stories by elevation")
        for story, elevation in zip(result.stories, result.table.numbers(column, "m"), strict=True):
            elevations[story].append(elevation)
    if not elevations:
        raise InputError(
            "the table Story Drifts is missing, whose elevations order the stories: expected it in the same workbook, "
            "or both files in one directory, which demands.file then names"
        )
    medians = {story: float(np.median(values)) for story, values in elevations.items()}
    stories = sorted(medians, key=medians.__getitem__)
    for lower, upper in pairwise(stories):
        if medians[lower] == medians[upper]:
            raise InputError(f"the stories {lower} and {upper} have the same elevation Z: expected one tower")
    if expected_count and len(stories) != expected_count:
        raise InputError(
            f"the drifts are for {len(stories)} stories, {listed(stories, 12)}, but building.stories = "
            f"{expected_count}: correct that key, or delete the rows of a basement or penthouse that it does not count"
        )
    return stories


def _collect_peaks(tables: Sequence[ResultTable], analyses: AnalysisList, stories: list[str]) -> list[dict[Edp, float]]:
    """Return the largest value of each demand in each analysis. A story's acceleration is that at its top."""
    peaks = {name: dict[Edp, float]() for name in analyses.names}
    for result in tables:
        levels = {story: number for number, story in enumerate(stories, 1)}
        others = [story for story in dict.fromkeys(result.stories) if story not in levels]
        # ETABS lists stories from the top down, so the base follows story 1.
        if len(others) > 1 or (others and result.stories[0] == others[0] and name_key(others[0]) != "base"):
            raise InputError(
                f"{result.table.source} has the stories {listed(others)}, which have no drifts: expected only the base"
            )
        levels |= dict.fromkeys(others, 0)
        for (row, index), value in np.ndenumerate(result.values):
            if result.cases[row] in peaks and not np.isnan(value):
                edp, case_peaks = Edp(result.kind, levels[result.stories[row]], index + 1), peaks[result.cases[row]]
                case_peaks[edp] = max(case_peaks.get(edp, 0.0), float(value))
    return list(peaks.values())


def _get_shaken_directions(peaks: Peaks) -> tuple[int, ...]:
    drifts = [max((v for e, v in peaks.items() if (e.type, e.direction) == ("PID", d)), default=0.0) for d in (1, 2)]
    return tuple(d for d, drift in enumerate(drifts, 1) if drift * _UNIDIRECTIONAL_RATIO >= max(drifts))


def _merge_directions(
    analyses: AnalysisList, peaks: list[dict[Edp, float]]
) -> tuple[AnalysisList, list[dict[Edp, float]]]:
    """Merge two cases whose rows in the list differ only in name, and that each shake one direction."""
    if (table := analyses.table) is None or not all(analyses.get_cells("record")):
        return analyses, peaks
    columns = [i for i in range(len(table.columns)) if i not in (analyses.name_column, table.find("collapsed"))]
    rows_by_key, collapsed = defaultdict(list), analyses.get_collapsed()
    for row, key in enumerate(zip(*map(table.text, columns), strict=True)):
        rows_by_key[key].append(row)
    merged = {}
    for rows in rows_by_key.values():
        directions = sorted(_get_shaken_directions(peaks[row]) for row in rows)
        if len(rows) == 2 and (directions == [(1,), (2,)] or any(collapsed[row] for row in rows)):
            first, second = (peaks[row] for row in rows)
            envelope = {edp: max(first.get(edp, 0.0), second.get(edp, 0.0)) for edp in first | second}
            merged[max(rows, key=collapsed.__getitem__)] = envelope
        else:
            merged |= {row: peaks[row] for row in rows}
    return AnalysisList.from_table(table.take(list(merged))), list(merged.values())


def _check_directions(analyses: AnalysisList, peaks: Sequence[Peaks]) -> Iterator[Diagnostic]:
    """Reject separate analyses of X and of Y, in half of which each direction would be almost undamaged."""
    cases = defaultdict(list)
    for name, row, is_collapsed in zip(analyses.names, peaks, analyses.get_collapsed(), strict=True):
        if not is_collapsed:
            cases[_get_shaken_directions(row)].append(name)
    if (1,) in cases and (2,) in cases:
        raise InputError(
            f"{listed(cases[1,])} shake only X, and {listed(cases[2,])} only Y: expected both in each analysis. To "
            f"pair them, give each pair the same record and intensity in {ANALYSES}.csv, or on a sheet of that name"
        )
    if list(cases) in ([(1,)], [(2,)]) and len({edp.direction for row in peaks for edp in row}) > 1:
        strong, weak = ("X", "Y") if (1,) in cases else ("Y", "X")
        message = f"drifts in {weak} are under a fifth of those in {strong}, as if only {strong} were shaken"
        yield caution(message, f"if so, the loss in {weak} is missing: analyse it too", LARGE, "direction-unshaken")


def _fill_missing_drifts(analyses: AnalysisList, peaks: Sequence[dict[Edp, float]], stories: list[str]) -> None:
    """ETABS omits the row of a direction whose drift is negligible. Any other missing value is an error."""
    edps = {edp for row in peaks for edp in row}
    for name, row, is_collapsed in zip(analyses.names, peaks, analyses.get_collapsed(), strict=True):
        shaken_directions = _get_shaken_directions(row)
        for edp in () if is_collapsed else sorted(edps - row.keys(), key=str):
            if edp.type == "PID" and edp.direction not in shaken_directions:
                row[edp] = 0.0
                continue
            noun, story = "drift" if edp.type == "PID" else "acceleration", ["the base", *stories][edp.location]
            raise InputError(
                f"the case {name} has no {noun} of {story} in {'XY'[edp.direction - 1]}: expected its rows"
            )
