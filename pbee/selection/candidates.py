"""The records that a selection chooses from, and the contract of flatfile readers."""

import hashlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.display import Shown
from pbee.errors import InputError
from pbee.io import Reading, Table, TableSource, read_bytes, read_table, recording_inputs
from pbee.plugin import FlatfileReader
from pbee.records import Record, response_spectra, rotated_spectrum
from pbee.registry import Registry
from pbee.selection.cache import get_or_compute

Component = Literal["single", "geometric-mean", "RotD50", "RotD100"]
"""How a spectrum is derived from the horizontal components. All but "single" make a pair one candidate."""

_PERIOD_TOLERANCE = 1e-6
_ROTATION_PERCENTILES = {"RotD50": 50, "RotD100": 100}
_DISTANCE_KEYS = ("joyner_boore_distance", "distance")


def _fill_numbers(self: Candidates) -> Floats:
    return np.full(len(self.ids), np.nan)


def _fill_texts(self: Candidates) -> Sequence[str]:
    return ("",) * len(self.ids)


@attrs.frozen(kw_only=True, eq=False)
class Candidates(Shown):
    """Records with their 5%-damped `spectra` [candidate, period] in g at rising `periods` in s, where 0 is PGA.

    The other arrays are [candidate], and an unknown value is NaN or "". Distances are in km, `vs30` is in m/s, and
    `usable_periods` holds the longest usable period. `earthquake_ids` tells earthquakes apart, if names do not.

    Waveforms are in `motions`. A flatfile has none, but `list_file_patterns(index)` returns alternative sets of
    wildcards for the files of a candidate's two horizontal components, the most specific set first.
    """

    ids: Sequence[int | str]
    periods: Floats
    spectra: Floats
    component: Component
    source: str = "the candidates"
    earthquakes: Sequence[str] = attrs.Factory(_fill_texts, takes_self=True)
    earthquake_ids: Sequence[str] = attrs.Factory(lambda self: self.earthquakes, takes_self=True)
    stations: Sequence[str] = attrs.Factory(_fill_texts, takes_self=True)
    magnitudes: Floats = attrs.Factory(_fill_numbers, takes_self=True)
    distances: Floats = attrs.Factory(_fill_numbers, takes_self=True)
    vs30: Floats = attrs.Factory(_fill_numbers, takes_self=True)
    usable_periods: Floats = attrs.Factory(_fill_numbers, takes_self=True)
    motions: Sequence[tuple[Record, ...]] = ()
    list_file_patterns: Callable[[int], Sequence[Sequence[str]]] = lambda index: ()
    download_advice: str = ""
    warnings: tuple[str, ...] = ()
    reading: Reading | None = None

    def __attrs_post_init__(self) -> None:
        shape = (len(self.ids), len(self.periods))
        if self.spectra.shape != shape or not (np.diff(self.periods) > 0).all():
            raise InputError(f"the spectra have the shape {self.spectra.shape}: expected {shape}, at rising periods")

    def __len__(self) -> int:
        return len(self.ids)

    def _facts(self) -> dict[str, str]:
        return {"candidates": f"{len(self):,}", "spectra": self.component, "from": self.source}

    @classmethod
    def from_motions(
        cls, ids: Sequence[str], motions: Sequence[tuple[Record, ...]], periods: Floats, component: Component
    ) -> Candidates:
        """Compute the spectra of `motions`, and take the rest from the metadata of each one's first record."""
        metadata = [motion[0].metadata for motion in motions]

        def list_numbers(*keys: str) -> Floats:
            return np.array([next((item[key] for key in keys if key in item), np.nan) for item in metadata], float)

        return cls(
            ids=ids,
            periods=periods,
            spectra=compute_motion_spectra(motions, periods, component),
            component=component,
            earthquakes=[str(item.get("earthquake", "")) for item in metadata],
            stations=[str(item.get("station_name", item.get("station", ""))) for item in metadata],
            magnitudes=list_numbers("magnitude"),
            distances=list_numbers(*_DISTANCE_KEYS),
            vs30=list_numbers("vs30"),
            usable_periods=list_numbers("usable_period"),
            motions=motions,
        )

    def validate_component(self, expected: Component | None) -> None:
        """Raise InputError unless the spectra are of the component `expected`, or that is None."""
        if expected not in (None, self.component):
            raise InputError(f"{self.source}: holds {self.component} spectra; expected {expected}")

    def interpolate_spectra(self, periods: Floats) -> Floats:
        """Return SA [candidate, period] in g, linear in logarithms between each candidate's own known values.

        It is NaN outside those values. PGA is not interpolated with a spectral value.
        """
        spectra = np.full((len(self), len(periods)), np.nan)
        for column, period in enumerate(periods.tolist()):
            below = np.flatnonzero(self.periods <= period * (1 + _PERIOD_TOLERANCE))[::-1]
            below = below[self.periods[below] > 0] if period else below
            above = np.flatnonzero(self.periods >= period * (1 - _PERIOD_TOLERANCE)) if period else below
            if not (len(below) and len(above)):
                continue
            (low_periods, low), (high_periods, high) = self._find_first_known(below), self._find_first_known(above)
            spectra[:, column] = np.where(np.isnan(high), np.nan, low)
            rows = np.flatnonzero(low_periods < high_periods)
            fractions = np.log(period / low_periods[rows]) / np.log(high_periods[rows] / low_periods[rows])
            spectra[rows, column] *= (high[rows] / low[rows]) ** fractions
        return spectra

    def _find_first_known(self, columns: Ints) -> tuple[Floats, Floats]:
        """Return each candidate's period and SA in the first of `columns` where it is known, or else NaN."""
        periods, values = np.full((2, len(self)), np.nan)
        rows = np.arange(len(self))
        for column in columns.tolist():
            cells = self.spectra[rows, column]
            is_known = (cells > 0) & (cells < np.inf)
            periods[rows[is_known]], values[rows[is_known]] = self.periods[column], cells[is_known]
            if not len(rows := rows[~is_known]):
                break
        return periods, values

    def list_metadata(self, indices: Ints) -> list[dict[str, Any]]:
        """Return what is known of the candidates at `indices`, with None for what is not."""
        texts = {"earthquake": self.earthquakes, "station": self.stations}
        numbers = {"magnitude": self.magnitudes, "distance": self.distances, "vs30": self.vs30}
        return [
            {key: values[index] or None for key, values in texts.items()}
            | {key: None if np.isnan(values[index]) else float(values[index]) for key, values in numbers.items()}
            for index in indices.tolist()
        ]


def compute_motion_spectra(motions: Sequence[tuple[Record, ...]], periods: Floats, component: Component) -> Floats:
    """Return SA [motion, period] in g, of single records or of pairs as `component` combines them."""

    def compute() -> Floats:
        if percentile := _ROTATION_PERCENTILES.get(component):
            return np.array(
                [rotated_spectrum(first, second, periods, percentile=percentile) for first, second in motions]
            )
        spectra = response_spectra([record for motion in motions for record in motion], periods)
        return spectra if component == "single" else np.sqrt(spectra[::2] * spectra[1::2])

    digests = "".join(record.digest for motion in motions for record in motion)
    return get_or_compute((hashlib.sha256(digests.encode()).digest(), periods.tobytes(), component), compute)


class ReadsFlatfile(Protocol):
    """The class of a `FlatfileReader` plugin. One with `fallback = True` is asked last."""

    def recognises(self, table: Table, /) -> bool:
        """Return whether the columns are those of this database, without raising."""

    def read(self, table: Table, component: Component | None, /) -> Candidates:
        """Return every row, with spectra of `component`, or of the table's main one if that is None."""


def read_flatfile(
    source: TableSource | str, *, component: Component | None = None, registry: Registry | None = None
) -> Candidates:
    """Read a flatfile in a `FlatfileReader`'s format: PEER's or ESM's. `component` chooses among its spectra."""
    registry = registry or Registry()

    def parse() -> tuple[str, Candidates]:
        table = read_table(source)
        if (match := registry.reader(FlatfileReader, table)) is None:
            raise InputError(f"{table.source}: not a flatfile in a known format {registry.known(FlatfileReader)}")
        if not len(table):
            raise InputError(f"{table.source}: has no rows; expected one for each record")
        candidates: Candidates = match[1].read(table, component)
        return match[0], attrs.evolve(candidates, source=table.source, warnings=(*table.warnings, *candidates.warnings))

    if isinstance(source, str | Path) and Path(source).is_file():
        readers = tuple(entry.plugin for entry in registry.provided(FlatfileReader))
        with recording_inputs() as digests:
            read_bytes(source)
        key = (*digests.items(), component, readers)
        format_name, candidates = get_or_compute(key, parse)
    else:
        format_name, candidates = parse()
    # A cached flatfile must appear in the provenance too.
    registry.get(FlatfileReader, format_name)
    candidates.validate_component(component)
    if candidates.reading:
        candidates.reading.filed()
    return candidates
