"""Loads candidates that have waveforms: from files, a directory, record suites and simulation."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import attrs

from pbee.arrays import Floats
from pbee.cautions import LARGE, caution, merge_repeated, note
from pbee.errors import InputError, Problems
from pbee.records import Record, load_suite
from pbee.records.measured import format_records_without_unit
from pbee.records.patterns import find_files
from pbee.records.reading import pair_records, reject_option_conflicts, validate_sample_count
from pbee.records.sources import MotionSimulator, read_horizontal_records
from pbee.selection.candidates import Candidates, Component
from pbee.selection.options import SelectionOptions
from pbee.selection.target import TargetContext
from pbee.text import format_count, listed

# What PEER, ESM and K-NET deliver beside the accelerations.
_OTHER_FILES = re.compile(
    r"^[._~]|^readme|^thumbs\.db$|^desktop\.ini$|\.(vt2|dt2|zip|pdf|png|gz|md|toml)$|\.(vel|dis|sa|sd|psv)\.(\w+\.)?asc$",
    re.IGNORECASE,
)


def list_record_files(directory: Path) -> list[Path]:
    """Return the files in and below `directory` that may hold accelerations, in natural order."""
    if not directory.is_dir():
        raise InputError(f"{directory} is not a directory: expected one that holds record files")
    if not any(path.is_file() for path in directory.rglob("*")):
        return []
    return [path for path in find_files([directory / "**" / "*"]) if not _OTHER_FILES.search(path.name)]


def load_waveform_candidates(
    options: SelectionOptions, context: TargetContext, periods: Floats, component: Component
) -> Candidates:
    """Return the records of every source in `options`, with their spectra at `periods`."""
    problems, registry, warnings = Problems(), context.registry, list[str]()
    records, labels = list[Record](), list[str]()

    def add_files(paths: Sequence[Path], label: str) -> None:
        matches, file_warnings = read_horizontal_records(paths, options, registry)
        records.extend(matches)
        labels.append(label)
        warnings.extend(note(warning.message, warning.code) for warning in file_warnings)

    if options.directory:
        with problems.gather("selection.directory"):
            add_files(list_record_files(options.directory), options.directory.name)
    for entry in options.files if isinstance(options.files, tuple) else (options.files,):
        with problems.gather("selection.files"):
            if isinstance(entry, Record):
                records.append(entry)
            else:
                add_files(find_files([entry]), entry.name)
    for name in (options.suite,) if isinstance(options.suite, str) else options.suite:
        with problems.gather("selection.suite"):
            records += load_suite(name, registry)
            labels.append(name)
    if options.simulated:
        with problems.gather("selection.simulated"):
            simulated, simulation_warnings = _simulate_records(options, context, 1 if component == "single" else 2)
            records += simulated
            warnings += simulation_warnings
            labels.append("simulated motions")
    problems.raise_any()
    if not records:
        raise InputError(f"selection.directory: {options.directory} holds no record file")
    reject_option_conflicts(records)
    validate_sample_count(sum(len(record.acceleration) for record in records))
    if names := format_records_without_unit(records):
        message = f"No unit is stated for {names}: taken to be in g, which sets the scale factors"
        warnings.append(caution(message, "give selection.unit if that is wrong", LARGE, "record-unit-assumed"))
    motions, pair_warnings = (
        ([(record,) for record in records], []) if component == "single" else _pair_components(records)
    )
    distinct = list({tuple(record.digest for record in motion): motion for motion in reversed(motions)}.values())[::-1]
    if repeated_count := len(motions) - len(distinct):
        text = f"{format_count(repeated_count, 'candidate')} repeat the samples of another, and count once"
        warnings.append(note(text, "candidates-repeated"))
    candidates = Candidates.from_motions(_name_motions(distinct), distinct, periods, component)
    return attrs.evolve(candidates, source=listed(labels, 4) or "records", warnings=(*warnings, *pair_warnings))


def _simulate_records(
    options: SelectionOptions, context: TargetContext, component_count: int
) -> tuple[list[Record], list[str]]:
    """Return the motions of `options.simulated`, and the model's warnings. A pair is two independent motions."""
    assert options.simulated is not None
    simulator = MotionSimulator.load(context.study, context.registry, context.base, "simulated candidates")
    records, warnings_by_scenario, sample_count = list[Record](), {}, 0
    for index, (magnitude, distance) in enumerate(product(options.simulated.magnitudes, options.simulated.distances)):
        motions = simulator.simulate(
            magnitude, distance, component_count * options.simulated.count, (options.seed, index, 1)
        )
        records += motions
        validate_sample_count(sample_count := sample_count + sum(len(motion.acceleration) for motion in motions))
        warnings_by_scenario[f"M{magnitude:g} at {distance:g} km"] = list(simulator.warnings(magnitude, distance))
    return records, list(merge_repeated(warnings_by_scenario, listed))


def _pair_components(records: Sequence[Record]) -> tuple[list[tuple[Record, ...]], list[str]]:
    """Pair the records of one earthquake and station, wherever their files sort, and any others in their order."""
    groups = defaultdict[tuple[Any, Any] | None, list[Record]](list)
    for record in records:
        origin = record.metadata.get("earthquake"), record.metadata.get("station")
        groups[origin if all(origin) else None].append(record)
    if unpaired := [group[-1].name for key, group in groups.items() if key and len(group) % 2]:
        raise InputError(
            f"selection: {listed(unpaired, 6)}: no other horizontal component has that earthquake and station; "
            'expected pairs, or component = "single"'
        )
    return pair_records([record for group in groups.values() for record in group])


def _name_motions(motions: Sequence[tuple[Record, ...]]) -> list[str]:
    """Return a distinct id for each of `motions`: its name, and a number after a repeated name."""
    counts, ids = defaultdict[str, int](int), []
    for motion in motions:
        name = " + ".join(record.name.strip() or "record" for record in motion)
        counts[name] += 1
        ids.append(name if counts[name] == 1 else f"{name} #{counts[name]}")
    return ids
