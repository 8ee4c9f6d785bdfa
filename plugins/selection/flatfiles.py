"""The flatfiles of PEER's NGA databases and of the Engineering Strong Motion database (ESM)."""

import glob
import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.io import Reading, Table, is_missing
from pbee.io.read_report import ColumnMeanings
from pbee.selection import Candidates
from pbee.selection.candidates import Component

_PEER_PERIOD = re.compile(r"T(\d+)[.,p](\d+)S", re.IGNORECASE)
_ESM_PERIOD = re.compile(r"(U|V|rotD50|rotD100)_(?:T(\d+)_(\d+)|pga)", re.IGNORECASE)
_PEER_ID_NAMES = ("Record Sequence Number", "RSN", "RecId", "NGAsubRSN")
# PEER's lowest usable frequency is this multiple of the high-pass filter's corner.
_USABLE_FREQUENCY_FACTOR = 1.25
_MAX_ACCELERATION_IN_G = 50
# SA at the shortest period is close to PGA. A spectral displacement in the same columns is a tiny fraction of it.
_MIN_RATIO_TO_PGA = 0.1


class _Columns:
    """Reads the columns of a flatfile by their alternative names, and notes them for the read report."""

    def __init__(self, table: Table) -> None:
        self.table, self.assumed = table, list[str]()
        self._used: ColumnMeanings = {}
        self._indices = {
            _normalize(name): index for index in reversed(range(len(table.columns))) for name in self._list_names(index)
        }

    def _list_names(self, index: int) -> list[str]:
        """Return a column's name, with and without what the table reader took for its unit."""
        return [self.table.columns[index], self.table.heading(index)]

    def find_all(self, *names: str) -> list[int]:
        return list(dict.fromkeys(self._indices[key] for key in map(_normalize, names) if key in self._indices))

    def read_texts(self, meaning: str, *names: str) -> list[str]:
        """Return the first of the columns `names`, with "" for a missing cell or column."""
        for index in self.find_all(*names)[:1]:
            self._used[index] = meaning
            cells = self.table.text(index)
            missing = {cell for cell in set(cells) if cell == "-999" or is_missing(cell)}
            return ["" if cell in missing else cell for cell in cells]
        return [""] * len(self.table)

    def read_numbers(self, meaning: str, unit: str, *names: str) -> Floats:
        """Return each row's first known value among the columns `names`. PEER's −999 and other negatives are NaN."""
        values = np.full(len(self.table), np.nan)
        for rank, index in enumerate(self.find_all(*names)):
            if np.isnan(values).any():
                self._used[index] = (f"{meaning}, where that is missing" if rank else meaning, unit)
                column = self.table.numbers(index, unit if unit in ("km", "m/s") else None, empty=True)
                values = np.where(np.isnan(values) & (column >= 0) & (column < np.inf), column, values)
        return values

    def read_spectra(self, indices_by_period: Mapping[float, int], unit: str, meaning: str) -> Floats:
        """Return the columns as SA [row, period] in g, by rising period. `unit` applies where a heading has none."""
        columns = []
        for period, index in sorted(indices_by_period.items()):
            self._used[index] = (meaning, self.table.units[index] or unit)
            values = self.table.numbers(index, unit, empty=True) * units.factor(unit, "g")
            message = f"expected an acceleration in {unit}, below {_MAX_ACCELERATION_IN_G} g"
            self.table.reject_cells(index, values > _MAX_ACCELERATION_IN_G, message)
            # ESM gives a component's PGA with its sign.
            columns.append(np.abs(values) if not period and unit != "g" else values)
        spectra = np.column_stack(columns)
        if 0 in indices_by_period and len(columns) > 1 and (is_known := (spectra[:, :2] > 0).all(axis=1)).any():
            ratio = np.median(spectra[is_known, 1] / spectra[is_known, 0])
            if sorted(indices_by_period)[1] <= 0.1 and not _MIN_RATIO_TO_PGA < ratio < 1 / _MIN_RATIO_TO_PGA:
                raise InputError(
                    f"{self.table.source}: the shortest period's values are {ratio:.2g} times PGA; expected spectral "
                    "accelerations in the unit of PGA, and not displacements"
                )
        return np.where(spectra > 0, spectra, np.nan)

    def build_reading(self, kind: str) -> Reading:
        return self.table.reading(kind, self._used, self.assumed)


def _normalize(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _invert_frequencies(frequencies: Floats) -> Floats:
    return np.divide(1, frequencies, out=np.full(len(frequencies), np.nan), where=frequencies > 0)


class PeerReader:
    """A row for each recording, with its record sequence number, and spectra in g under headings such as T0.010S."""

    def recognises(self, table: Table) -> bool:
        return any(map(_PEER_PERIOD.fullmatch, table.columns))

    def read(self, table: Table, component: Component | None) -> Candidates:
        columns = _Columns(table)
        matches = {index: _PEER_PERIOD.fullmatch(name) for index, name in enumerate(table.columns)}
        indices = {float(f"{match[1]}.{match[2]}"): index for index, match in matches.items() if match}
        indices |= dict.fromkeys([0.0], *columns.find_all("PGA")) if columns.find_all("PGA") else {}
        ids = self._read_ids(columns)
        files = [columns.read_texts("the names of the files", f"File Name (Horizontal {number})") for number in (1, 2)]
        names = columns.read_texts("the earthquake", "Earthquake Name", "EqName")
        earthquake_ids = columns.read_texts("the earthquake", "EQID", "NGAsubEQID")
        frequencies = columns.read_numbers(
            "the lowest usable frequency", "Hz", "Lowest Usable Freq - Ave. Component", "Lowest Usable Freq"
        )
        distance_names = ("Joyner-Boore Dist.", "Joyner-Boore Distance", "JBD", "Rjb", "Rjb_km", "ClstD", "ClstD_km")
        return Candidates(
            ids=ids,
            periods=np.array(sorted(indices)),
            component=self._read_component(columns, component),
            spectra=columns.read_spectra(indices, "g", "the spectrum"),
            earthquakes=names,
            earthquake_ids=[id or name for id, name in zip(earthquake_ids, names, strict=True)],
            stations=columns.read_texts("the station", "Station Name", "Station"),
            magnitudes=columns.read_numbers("the magnitude", "", "Earthquake Magnitude", "Magnitude"),
            distances=columns.read_numbers("the distance", "km", *distance_names, "Rrup", "EpiD"),
            vs30=columns.read_numbers("Vs30", "m/s", "Vs30 (m/s) selected for analysis", "Vs30", "Preferred Vs30"),
            usable_periods=_invert_frequencies(frequencies),
            list_file_patterns=lambda index: _list_peer_patterns(ids[index], [column[index] for column in files]),
            download_advice="Search PEER's ground motion database for these record sequence numbers (RSN), and "
            "download the unscaled time series.",
            reading=columns.build_reading("a PEER flatfile"),
        )

    def _read_ids(self, columns: _Columns) -> list[int]:
        table = columns.table
        index = (columns.find_all(*_PEER_ID_NAMES) or [table.require(*_PEER_ID_NAMES)])[0]
        columns.read_texts("the id", *_PEER_ID_NAMES)
        numbers = table.numbers(index)
        table.reject_cells(index, (numbers % 1 != 0) | (numbers < 0) | (numbers > 1e15), "expected a record number")
        is_repeated = ~np.isin(np.arange(len(numbers)), np.unique(numbers, return_index=True)[1])
        table.reject_cells(index, is_repeated, "an earlier row has this number; expected each record once")
        return list(map(int, numbers))

    def _read_component(self, columns: _Columns, requested: Component | None) -> Component:
        """Return the rotation that the rows declare. Reject another damping, and vertical spectra."""
        source = columns.table.source
        damping = columns.read_numbers("the damping", "%", "Damping")
        # A column headed with % is read as a ratio.
        percentages = np.unique(np.where(damping < 0.5, 100 * damping, damping)[damping > 0].round(6))
        if other := [value for value in percentages.tolist() if value != 5]:
            raise InputError(f"{source}: holds spectra at a damping of {other[0]:g}%; expected those at 5%")
        percentiles = columns.read_numbers("the rotation", "", "RotD percentile", "RotD", "RotD fractile")
        declared = np.unique(percentiles[percentiles >= 0]).tolist()
        if declared in ([50], [100]):
            return "RotD50" if declared == [50] else "RotD100"
        if declared:
            raise InputError(f"{source}: the RotD percentile is {declared}; expected 50 or 100 in every row")
        horizontal = columns.find_all("Lowest Usable Freq - Ave. Component", "Lowest Usable Freq")
        if columns.find_all("Lowest Usable Freq - V") and not horizontal:
            raise InputError(f"{source}: holds vertical spectra; expected the flatfile of horizontal ones")
        component: Component = "geometric-mean" if requested == "geometric-mean" else "RotD50"
        columns.assumed.append(f"the spectra are {component}")
        return component


def _list_peer_patterns(id: int, file_names: Sequence[str]) -> list[list[str]]:
    """PEER delivers the flatfile's EVENT\\NAME.AT2 as RSN1_EVENT_NAME.AT2. Older copies keep the directory."""
    paths = [glob.escape(name.replace("\\", "/")) for name in file_names] if all(file_names) else []
    return [
        [f"RSN{id}_{path.replace('/', '_')}" for path in paths],
        [f"RSN{id}[!0-9]*"],
        ["/".join(path.split("/")[-2:]) for path in paths],
    ]


class EsmReader:
    """A row for each event and station, with spectra in cm/s² under headings such as rotD50_T1_000 and U_T1_000."""

    def recognises(self, table: Table) -> bool:
        return any((match := _ESM_PERIOD.fullmatch(name)) and match[2] for name in table.columns)

    def read(self, table: Table, component: Component | None) -> Candidates:
        columns, component = _Columns(table), component or "RotD50"
        if component == "single":
            raise InputError(f"{table.source}: its candidates are pairs; expected RotD50, RotD100 or geometric-mean")
        prefixes = ("U", "V") if component == "geometric-mean" else (component,)
        indices = [self._find_spectra(table, prefix) for prefix in prefixes]
        periods = sorted(set(indices[0]) & set(indices[-1]))
        spectra = [
            columns.read_spectra({period: side[period] for period in periods}, "cm/s2", f"the spectrum, {component}")
            for side in indices
        ]
        for index in map(table.require, ("event_id", "station_code")):
            table.reject_cells(index, [not cell for cell in table.text(index)], "expected a code, for the record's id")
        events, times = columns.read_texts("the id", "event_id"), columns.read_texts("the files' names", "event_time")
        codes = [columns.read_texts("the id", f"{name}_code") for name in ("network", "station")]
        stations = [".".join(filter(None, parts)) for parts in zip(*codes, strict=True)]
        instruments = [columns.read_texts("the id", f"{name}_code") for name in ("location", "instrument")]
        ids = _build_esm_ids(events, stations, [".".join(parts) for parts in zip(*instruments, strict=True)])
        corners = np.fmax(*(columns.read_numbers("the usable period", "Hz", f"{side}_hp") for side in "UV"))
        usable_periods = columns.read_numbers("the usable period", "s", "longest_usable_period")
        if np.isnan(usable_periods).any():
            columns.assumed.append(f"a record is usable above {_USABLE_FREQUENCY_FACTOR} times its high-pass frequency")
        return Candidates(
            ids=ids,
            periods=np.array(periods),
            spectra=np.sqrt(spectra[0] * spectra[-1]),
            component=component,
            earthquakes=events,
            stations=stations,
            magnitudes=columns.read_numbers("the magnitude", "", "Mw", "EMEC_Mw", "Ms", "ML"),
            distances=columns.read_numbers("the distance", "km", "JB_dist", "epi_dist", "rup_dist"),
            vs30=columns.read_numbers("Vs30", "m/s", "vs30_m_sec", "vs30_m_sec_WA"),
            usable_periods=np.where(
                np.isnan(usable_periods), _invert_frequencies(_USABLE_FREQUENCY_FACTOR * corners), usable_periods
            ),
            list_file_patterns=lambda i: _list_esm_patterns(
                ids[i], events[i], times[i], stations[i], instruments[1][i]
            ),
            download_advice="Each id is an event, a network and a station. Download their processed accelerations "
            "from ESM, in ASCII.",
            reading=columns.build_reading("an ESM flatfile"),
        )

    def _find_spectra(self, table: Table, prefix: str) -> dict[float, int]:
        """Return the index of each period's column, of those whose names start with `prefix`."""
        indices = {
            float(f"{match[2] or 0}.{match[3] or 0}"): index
            for index, match in enumerate(map(_ESM_PERIOD.fullmatch, table.columns))
            if match and match[1].casefold() == prefix.casefold()
        }
        if not any(indices):
            raise InputError(f"{table.source}: expected spectra in columns such as {prefix}_T1_000")
        return indices


def _build_esm_ids(events: Sequence[str], stations: Sequence[str], instruments: Sequence[str]) -> list[str]:
    """Return EVENT.NETWORK.STATION, with the location and instrument, and then a number, where that is not unique."""
    ids = [f"{event}.{station}" for event, station in zip(events, stations, strict=True)]
    counts = Counter(ids)
    ids = [id if counts[id] == 1 else f"{id}.{suffix}".rstrip(".") for id, suffix in zip(ids, instruments, strict=True)]
    seen, distinct = Counter[str](), []
    for id in ids:
        seen[id] += 1
        distinct.append(id if seen[id] == 1 else f"{id} #{seen[id]}")
    return distinct


def _list_esm_patterns(id: str, event: str, time: str, station: str, instrument: str) -> list[list[str]]:
    """ESM names a file NETWORK.STATION.LOCATION.CHANNEL.D., then the event's id or its time, then ACC."""
    start = f"{glob.escape(station)}.*{glob.escape(instrument)}*"
    date, _, clock = re.sub(r"[-:]", "", time).replace("T", " ").partition(" ")
    return [
        [f"{start}.{glob.escape(event)}.ACC.MP.*"],
        [f"{start}.{glob.escape(event)}.ACC.*"],
        [f"{start}.{glob.escape(date)}.{glob.escape(clock[:6])}.*ACC.*"],
        [f"{glob.escape(id)}[._ -]*"],
    ]
