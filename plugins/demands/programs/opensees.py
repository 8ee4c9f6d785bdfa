"""Reads a directory of OpenSees recorder files, with a subdirectory or a file pattern for each analysis."""

import re
from collections.abc import Iterator
from pathlib import Path

import attrs

from pbee import units
from pbee.cautions import note
from pbee.demand.table import DemandSource, DemandTable
from pbee.errors import InputError, Problems, located
from pbee.io import Reading, Use
from pbee.text import listed
from pbee_plugins.demands.programs.analyses import ANALYSES, AnalysisList, build_demand_table, read_analysis_file
from pbee_plugins.demands.programs.opensees_analysis import AnalysisSettings, RecordedAnalysis
from pbee_plugins.demands.programs.recorder_files import RecorderFile, identify_file
from pbee_plugins.demands.table_reader import is_directory

_GROUND_MOTION_COLUMNS = {1: "ground_motion", 2: "ground_motion_2"}
_SETTING_COLUMNS = (*_GROUND_MOTION_COLUMNS.values(), "scale", "dt", "ground_unit", "accelerations", "story_heights")
_FRAMES = {"": None, "relative": True, "absolute": False}
_MAX_REPORTED_FILES = 40


@attrs.frozen
class OpenSeesReader:
    """Reads the files of Drift, Node and envelope recorders, which it knows by the words in their names."""

    fallback = True

    def recognises(self, source: DemandSource) -> bool:
        return is_directory(source)

    def read(self, source: DemandSource) -> DemandTable:
        root, problems, results = Path(str(source.data)), Problems(), list[RecordedAnalysis]()
        analyses = read_analysis_file(root) or _list_subdirectories(root)
        collapsed = analyses.get_collapsed()
        for name, settings, is_collapsed in zip(
            analyses.names, _read_settings(analyses, source), collapsed, strict=True
        ):
            with problems.gather(f"{root}, analysis {name}"):
                results.append(RecordedAnalysis([] if is_collapsed else _find_files(root, name), settings))
                results[-1].read()
        problems.raise_any()
        # The files of an analysis that is marked as collapsed are not read.
        intact = {name: r for name, r in zip(analyses.names, results, strict=True) if r.files and not r.has_collapsed}
        _validate_same_demands(root, intact)
        has_residuals = all(len(r.residuals) == sum(edp.type == "PID" for edp in r.peaks) for r in intact.values())
        peaks = [result.peaks | (result.residuals if has_residuals else {}) for result in results]
        message = "residual drifts are not read, as not every analysis is a history that ends at rest"
        notes = [] if has_residuals else [note(message, "residual-drifts-unavailable")]
        assumed = dict.fromkeys(text for result in results for text in result.assumptions)
        if has_residuals:
            assumed["a residual drift is the mean of the last 5% of its history"] = None
        files = next((result.used_files for result in results if result.used_files), ())
        used = [
            Use(file.path.relative_to(root).as_posix(), _describe_file(file)) for file in files[:_MAX_REPORTED_FILES]
        ]
        reading = Reading(str(root), f"OpenSees recorder files of {len(results):,} analyses", used, assumed)
        return build_demand_table(source, analyses, peaks, reading, notes, _SETTING_COLUMNS)


def _list_subdirectories(root: Path) -> AnalysisList:
    names = sorted(path.name for path in root.iterdir() if path.is_dir() and _identify_files(path.rglob("*"), path))
    if not names:
        raise InputError(
            f"{root}: is a directory; expected a file, or in it ETABS's tables, subdirectories of OpenSees recorder "
            f"files such as record1/drift.out, or a list of the analyses in {ANALYSES}.csv"
        )
    return AnalysisList(tuple(names))


def _identify_files(paths: Iterator[Path], root: Path) -> list[RecorderFile]:
    return [file for path in sorted(paths) if path.is_file() and (file := identify_file(path, root))]


def _find_files(root: Path, name: str) -> list[RecorderFile]:
    """`name` is a directory below `root`, or a pattern such as *_gm1.out."""
    name = name.replace("\\", "/")
    if Path(name).anchor or ".." in Path(name).parts:
        raise InputError("expected a path inside the directory")
    if (directory := root / name).is_dir():
        files = _identify_files(directory.rglob("*"), directory)
    else:
        files = _identify_files(root.glob(name), root)
    if not any(file.quantity != "ground" for file in files):
        raise InputError("no file has drift, accel or disp in its name: expected the recorder files of this analysis")
    return files


def _read_settings(analyses: AnalysisList, source: DemandSource) -> Iterator[AnalysisSettings]:
    unit = next((unit for name, unit in source.units.items() if name.upper() == "PFA"), None)
    with located("demands.units.PFA"):
        to_g = units.factor(unit, "g") if unit else None
    cells = {heading: analyses.get_cells(heading) for heading in _SETTING_COLUMNS}
    scales, time_steps = analyses.get_numbers("scale", 1.0), analyses.get_numbers("dt", 0.0)
    for row, name in enumerate(analyses.names):
        paths = {
            direction: cells[heading][row].replace("\\", "/") for direction, heading in _GROUND_MOTION_COLUMNS.items()
        }
        with located(f"{analyses.table.source if analyses.table is not None else ''}, analysis {name}"):
            if (frame := cells["accelerations"][row].casefold()) not in _FRAMES:
                raise InputError(f"accelerations = {frame!r}: expected relative or absolute")
            story_heights = _parse_heights(cells["story_heights"][row])
        yield AnalysisSettings(
            story_count=source.stories,
            drift_limit=source.drift_limit,
            to_g=to_g,
            is_relative=_FRAMES[frame],
            ground_motions={direction: Path(str(source.data)) / path for direction, path in paths.items() if path},
            ground_unit=cells["ground_unit"][row] or None,
            dt=time_steps[row] or None,
            scale=scales[row],
            story_heights=story_heights,
        )


def _parse_heights(text: str) -> tuple[float, ...]:
    """The heights are separated by spaces, so a comma is a decimal mark."""
    words = text.replace(",", ".").split()
    if not all(re.fullmatch(r"\d+\.?\d*", word) and float(word) for word in words):
        raise InputError(f"story_heights = {text!r}: expected numbers above 0 in the model's unit, such as 4.5 3.5 3.5")
    return tuple(map(float, words))


def _validate_same_demands(root: Path, results: dict[str, RecordedAnalysis]) -> None:
    edps = {edp for result in results.values() for edp in result.peaks}
    for name, result in results.items():
        if missing := sorted(map(str, edps - result.peaks.keys())):
            raise InputError(f"{root}, analysis {name}: no file holds {listed(missing)}, which other analyses have")


def _describe_file(file: RecorderFile) -> str:
    level = "" if file.number is None else f" of level {file.number}"
    return f"{'the ground motion' if file.quantity == 'ground' else file.quantity}{level} along {file.axis}"
