"""Finds the downloaded files of a flatfile's records, and checks them against the flatfile's spectra."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.records import Record
from pbee.records.sources import read_horizontal_records
from pbee.registry import Registry
from pbee.selection.candidates import Candidates, compute_motion_spectra
from pbee.selection.options import SelectionOptions
from pbee.selection.sources import list_record_files
from pbee.text import listed, percent

_MAX_CHECKED_PERIOD_COUNT = 6


class Downloads:
    """The files of `options.directory`, which may not exist yet, as the waveforms of `candidates`."""

    def __init__(self, candidates: Candidates, options: SelectionOptions, registry: Registry) -> None:
        self._candidates, self._options, self._registry = candidates, options, registry
        directory = options.directory
        self._paths_by_name = defaultdict[str, list[Path]](list)
        for path in list_record_files(directory) if directory and directory.exists() else ():
            self._paths_by_name[path.name.casefold()].append(path)
        self._all_names = "\n".join(self._paths_by_name)

    def find_paths(self, index: int) -> list[Path]:
        """Return the files of a candidate, by the first set of its patterns of which each matches a file."""
        for patterns in self._candidates.list_file_patterns(index):
            matches = [self._match_pattern(pattern.casefold()) for pattern in patterns]
            if matches and all(matches):
                return list(dict.fromkeys(path for paths in matches for path in paths))
        return []

    def _match_pattern(self, pattern: str) -> list[Path]:
        """Return the files that match `pattern`, a name with an optional parent directory."""
        parent, _, name = pattern.rpartition("/")
        # Testing for the longest literal part is much faster than compiling the pattern.
        if max(re.split(r"\*|\?|\[.*?\]", name), key=len) not in self._all_names:
            return []
        paths = [path for match in fnmatch.filter(self._paths_by_name, name) for path in self._paths_by_name[match]]
        return [path for path in paths if parent in ("", path.parent.name.casefold())]

    def load_motions(self, indices: Iterable[int], periods: Floats) -> dict[int, tuple[Record, ...]]:
        """Return the pairs that are downloaded, by candidate index. Each must match the flatfile over `periods`."""
        problems, motions = Problems(), {}
        for index in indices:
            with problems.gather(f"selection.directory: record {self._candidates.ids[index]}"):
                if paths := self.find_paths(index):
                    motions[index] = self._read_pair(paths)
                    self._validate_spectrum(index, motions[index], periods)
        problems.raise_any()
        return motions

    def _read_pair(self, paths: Sequence[Path]) -> tuple[Record, ...]:
        records = read_horizontal_records(paths, self._options, self._registry)[0]
        # One file may be in several downloads.
        distinct = {record.digest: record for record in records if not record.metadata.get("vertical")}
        if len(distinct) != 2:
            names = listed((path.name for path in paths), 6)
            raise InputError(f"{names}: expected two different horizontal components, but found {len(distinct)}")
        return tuple(distinct.values())

    def _validate_spectrum(self, index: int, motion: tuple[Record, ...], periods: Floats) -> None:
        """Compare at the flatfile's own periods that are nearest to `periods`, so that nothing is interpolated."""
        candidates, tolerance = self._candidates, self._options.file_tolerance
        known = np.flatnonzero(candidates.spectra[index] > 0)
        columns = np.unique(known[np.abs(candidates.periods[known, None] - periods).argmin(axis=0)])
        columns = columns[np.unique(np.linspace(0, len(columns) - 1, _MAX_CHECKED_PERIOD_COUNT).round().astype(int))]
        actual = compute_motion_spectra([motion], candidates.periods[columns], candidates.component)[0]
        expected = candidates.spectra[index, columns]
        worst = np.abs(actual / expected - 1).argmax()
        if (difference := abs(actual[worst] / expected[worst] - 1)) > tolerance:
            raise InputError(
                f"{' and '.join(record.name for record in motion)} have a {candidates.component} of "
                f"{actual[worst]:.3g} g at {candidates.periods[columns[worst]]:g} s, which is {percent(difference)} "
                f"off the flatfile's {expected[worst]:.3g} g: expected at most file_tolerance = {tolerance:g}. "
                "Download the unscaled, processed record, or add its id to selection.exclude",
                code="record-differs-from-flatfile",
            )
