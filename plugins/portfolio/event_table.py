"""Reads a table whose rows belong to events: ground-motion fields, or the list of all events."""

import csv
import io
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import Diagnostic
from pbee.errors import InputError, located
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, Reading, Table, TableSource, is_summary, parse_heading
from pbee.io.files import read_content
from pbee.io.read_report import ColumnMeanings
from pbee.io.reading import read_table
from pbee.io.summaries import refuse_any_summary_row
from pbee_plugins.portfolio.columns import Labels, sort_ids

MAX_EVENT_COUNT = 5_000_000
MAX_ROW_COUNT = 50_000_000
MAX_BYTES = 2 * 2**30
MIN_FAST_PATH_BYTES = 500_000
BRANCH_HEADINGS = ("rlz_id", "rlzi", "rlz", "branch_id", "branch")
RATE, WEIGHT, BRANCH = "rate", "weight", "branch"

_MAX_FALLBACK_ROW_COUNT = 2_000_000
_EVENT_HEADINGS = ("event_id", "eid", "event", "field_id", "field")
_HEADINGS = {
    RATE: ("rate", "annual_rate", "occurrence_rate", "event_rate", "annual_frequency"),
    WEIGHT: ("weight",),
    BRANCH: BRANCH_HEADINGS,
}
_MEANINGS = {RATE: "the event's annual rate", WEIGHT: "the event's weight", BRANCH: "the logic-tree branch"}
# Parts of headings, in lower case.
_LIKELIHOOD_TERMS = ("weight", "freq", "likelihood")
_OTHER_QUANTITY_TERMS = ("gmv", "liq", "slide", "slip", "strain", "sampl")


@attrs.frozen(kw_only=True, eq=False)
class EventTable:
    """One row for each event, in the order of `ids`.

    `numbers` has the columns `RATE` (per year) and `WEIGHT`, where the file has them. `last_year` is the latest year
    of an event in OpenQuake's export, which counts the years of all branches in sequence. `years` has each event's
    year, where an events file gives it.
    """

    source: str
    ids: tuple[str, ...]
    numbers: Mapping[str, Floats]
    branches: Labels | None
    last_year: float = 0
    years: Floats | None = None
    titles: tuple[str, ...]
    warnings: tuple[Diagnostic, ...]
    reading: Reading


class EventTableReader:
    """Reads a table in two steps: the caller finds its columns in `table`, and `load_columns` then parses them.

    A large, plain CSV file is parsed by numpy, and `table` then has only its headings. Any other goes to
    `read_table`, which is slower, but accepts more formats and reports errors by cell.
    """

    row_events: Labels
    metadata: Metadata

    def __init__(self, source: TableSource) -> None:
        self._content = read_content(source, MAX_BYTES) if isinstance(source, Path) and source.is_file() else b""
        header = _parse_plain_header(self._content, str(source))
        if header is None:
            self._content = b""
        self.table = read_table(source) if header is None else header
        self._event_index = self.table.require(*_EVENT_HEADINGS)
        self._indices = _find_event_columns(self.table)
        self.labels: dict[int, Labels] = {}
        self.numbers: dict[int, Floats] = {}

    def load_columns(self, label_indices: Sequence[int], number_indices: Sequence[int]) -> None:
        """Set `row_events`, `metadata`, and the `labels` and `numbers` of these columns, as written in any unit."""
        id_indices = {self._event_index, *label_indices}
        label_set = id_indices | {index for role, index in self._indices.items() if role == BRANCH}
        number_set = {*number_indices, *(index for role, index in self._indices.items() if role != BRANCH)}
        if not (self._content and self._load_plain(label_set, number_set)):
            refuse_any_summary_row(self.table, id_indices | ({0} - label_set - number_set))
            self.labels = {index: Labels.encode(self.table.text(index)) for index in label_set}
            self.numbers = {index: self.table.numbers(index, self.table.units[index]) for index in sorted(number_set)}
        events = self.labels.pop(self._event_index)
        if not len(events.codes):
            raise InputError(f"{self.table.source}: no rows; expected at least one event")
        if "" in events.names:
            self.table.reject_cells(self._event_index, events.codes == events.names.index(""), "expected an event's id")
        self.row_events, self.metadata = sort_ids(events), Metadata(self.table.comments)
        if (event_count := len(self.row_events.names)) > MAX_EVENT_COUNT:
            raise InputError(f"{self.table.source}: {event_count:,} events or more; the limit is {MAX_EVENT_COUNT:,}")

    def build_events(self, kind: str, used: ColumnMeanings, assumed: Iterable[str] = ()) -> EventTable:
        """Return the events, and record the read report with the caller's `kind`, `used` and `assumed`."""
        table, ids, numbers, branches = self.table, self.row_events.names, dict[str, Floats](), None
        for role, index in self._indices.items():
            if role == BRANCH:
                row_branches = sort_ids(self.labels[index])
                branches = Labels(row_branches.names, self._reduce_rows(index, row_branches.codes))
                continue
            values = numbers[role] = self._reduce_rows(index, self.numbers[index])
            if values.min() < 0:
                event = f"{table.source}: the event {ids[values.argmin()]}"
                raise InputError(f"{event} has {role} = {values.min():g}; expected 0 or more")
        if RATE in numbers:
            numbers[RATE] /= _resolve_rate_span(table, self._indices[RATE], self.metadata)
        used = used | {self._event_index: "the event"} | {i: _MEANINGS[role] for role, i in self._indices.items()}
        return EventTable(
            source=table.source,
            ids=ids,
            numbers=numbers,
            branches=branches,
            titles=table.comments,
            warnings=table.warnings,
            reading=table.reading(kind, used, assumed, used_titles=self.metadata.used).filed(),
        )

    def _reduce_rows(self, index: int, row_values: np.ndarray) -> np.ndarray:
        """Return the one value that each event has in column `index`."""
        ids, codes = self.row_events
        values = np.empty(len(ids), row_values.dtype)
        values[codes] = row_values
        if len(conflicts := codes[values[codes] != row_values]):
            raise InputError(
                f"{self.table.source}: the rows of the event {ids[conflicts[0]]} differ in the column "
                f"{self.table.heading(index)}; expected one value. Events of different branches need different ids"
            )
        return values

    def _load_plain(self, label_indices: set[int], number_indices: set[int]) -> bool:
        """Return False, with `table` read in full, if the file is not plain after all."""
        source, row_count = self.table.source, self._content.count(b"\n")
        if row_count > MAX_ROW_COUNT + len(self.table.comments) + 1:
            raise InputError(f"{source}: {row_count:,} rows; the limit is {MAX_ROW_COUNT:,}")
        # A label takes the next code when it first occurs. The parse fails where the codes run out.
        codes = {i: defaultdict[str, int](iter(range(MAX_EVENT_COUNT + 1)).__next__) for i in label_indices}
        try:
            self._parse_rows(codes, number_indices)
            return True
        except (ValueError, Warning) as error:
            if len(codes[self._event_index]) > MAX_EVENT_COUNT:
                count = MAX_EVENT_COUNT + 1
                raise InputError(f"{source}: {count:,} events or more; the limit is {MAX_EVENT_COUNT:,}") from None
            if row_count > _MAX_FALLBACK_ROW_COUNT:
                expected = "so long a table to be plain CSV, with a value in every cell"
                raise InputError(f"{source}: {str(error).rstrip('.')}; expected {expected}") from None
        finally:
            self._content = b""
        headings, self.table = self.table.columns, read_table(source)
        if self.table.columns != headings:
            raise InputError(f"{source}: expected one header, with a row of values on every line below")
        return False

    def _parse_rows(self, codes: Mapping[int, Mapping[str, int]], number_indices: set[int]) -> None:
        """Raise ValueError for any cell that `read_table` would treat specially. `codes` encode the labels."""
        headings, text = self.table.columns, io.TextIOWrapper(io.BytesIO(self._content), "utf-8")
        # Unused columns are parsed too, so that a row of another width is an error.
        converters = {i: codes[i].__getitem__ if i in codes else len for i in {*range(len(headings))} - number_indices}
        options: dict[str, Any] = {"delimiter": ",", "quotechar": '"', "comments": None, "converters": converters}
        with warnings.catch_warnings(action="error", category=UserWarning):
            rows = np.loadtxt(text, skiprows=len(self.table.comments) + 1, ndmin=2, **options)
        if rows.shape[1] != len(headings) or not np.isfinite(rows).all():
            raise ValueError(f"a row does not have {len(headings)} cells with finite numbers")
        for index, code_by_name in codes.items():
            names, name_codes = Labels.encode(map(str.strip, code_by_name))
            if any(name[:1] in "#%'\"" or (not name.isdecimal() and is_summary(name)) for name in names):
                raise ValueError(f"a row has no {headings[index]}")
            self.labels[index] = Labels(names, name_codes[rows[:, index].astype(np.int64)])
        self.numbers = {index: rows[:, index].copy() for index in number_indices}


def _parse_plain_header(content: bytes, source: str) -> Table | None:
    """Return the titles and headings of a large, plain CSV file as a table with no rows, or None for any other file."""
    last_label = content[-1000:].strip().rpartition(b"\n")[2].partition(b",")[0].decode(errors="replace")
    if len(content) <= MIN_FAST_PATH_BYTES or is_summary(last_label):
        return None
    lines = content[:20_000].decode("utf-8-sig", "replace").split("\n")[:-1]
    titles = [line.strip() for line in takewhile(lambda line: line.startswith("#"), lines)]
    header = "".join(lines[len(titles) : len(titles) + 1]).strip()
    if not (header and header.isascii() and header.isprintable()) or any("decimal" in title for title in titles):
        return None
    names = [name.strip() for name in next(csv.reader([header]))]
    if len(set(names)) < len(names) or not all(name[:1].isalpha() for name in names):
        return None
    table = Table.from_columns({name: [] for name in names}, source)
    return None if table.find(*_EVENT_HEADINGS) is None else attrs.evolve(table, comments=tuple(titles))


def _find_event_columns(table: Table) -> dict[str, int]:
    """Return the index of each of the columns `RATE`, `WEIGHT` and `BRANCH` that `table` has.

    Any other column that may say how likely an event is would change every result, and so is an error.
    """
    indices = {role: index for role, names in _HEADINGS.items() if (index := table.find(*names)) is not None}
    for index, name in enumerate(table.columns):
        if index in indices.values() or any(term in name.casefold() for term in _OTHER_QUANTITY_TERMS):
            continue
        # Beside a rate, a probability or a return period only restates it, but a weight may multiply it.
        if RATE in indices and WEIGHT not in name.casefold():
            continue
        if parse_heading(name, Field.QUANTITY) or any(term in name.casefold() for term in _LIKELIHOOD_TERMS):
            raise InputError(
                f"{table.source}: the column {name!r} may say how likely each event is. Head it rate if it holds "
                "annual rates, or weight if it holds the weights of a scenario's fields; otherwise rename or delete it"
            )
    return indices


def _resolve_rate_span(table: Table, index: int, metadata: Metadata) -> float:
    """Return the years that the rates in column `index` are per, from its heading or a title about rates."""
    heading, remedy = table.heading(index), "give rates per year, and head them rate [1/yr]"
    rate_titles = {item.text for item in metadata.select(Field.QUANTITY, value="rate")}
    spans = [item for item in metadata.select(Field.TIME_SPAN, (NO_SUBJECT,)) if item.text in rate_titles]
    denominators = Metadata(item.text for item in spans if item.unit or item.value == 1)
    with located(f"{table.source}, column {heading}"):
        has_other_unit = table.units[index] and not parse_heading(f"[{table.units[index]}]", Field.TIME_SPAN)
        if has_other_unit or parse_heading(heading, Field.SCALE):
            raise InputError("expected a rate per year, or per a number of years")
        metadata.reject(metadata.select(Field.SCALE, ("exceedance",)), remedy)
        years = denominators.resolve(Accepted(Field.TIME_SPAN, remedy, (NO_SUBJECT,)), heading)
        if years is None:
            # Any other span, as in "Rates of the 500-year plan", needs the heading to resolve it.
            metadata.reject(spans, remedy)
    metadata.used |= denominators.used
    return float(years or 1)


def is_openquake_export(titles: Sequence[str]) -> bool:
    return any("generated_by='OpenQuake" in title for title in titles[:1])


def read_events_file(source: TableSource) -> EventTable:
    """Read a list of all events, such as OpenQuake's `events` export."""
    reader = EventTableReader(source)
    year_index = reader.table.find("year")
    used: ColumnMeanings = {} if year_index is None else {year_index: "the event's year"}
    reader.load_columns([], list(used))
    events, codes = reader.build_events("the list of events", used), reader.row_events.codes
    if len(codes) > len(events.ids):
        repeated_id = events.ids[np.bincount(codes).argmax()]
        raise InputError(f"{events.source}: the event {repeated_id} has more than one row; expected one")
    if year_index is None:
        return events
    years = reader.numbers[year_index][np.argsort(codes)]
    return attrs.evolve(events, years=years, last_year=float(years.max()) if is_openquake_export(events.titles) else 0)


def merge_event_tables(shaken: EventTable, listed: EventTable) -> EventTable:
    """Return the events of the fields, `shaken`, followed by the other events of the events file, `listed`."""
    row_by_id = {event_id: row for row, event_id in enumerate(listed.ids)}
    if unlisted_id := next((event_id for event_id in shaken.ids if event_id not in row_by_id), None):
        raise InputError(
            f"{shaken.source}: the event {unlisted_id} is not in portfolio.events_file, {listed.source}; expected "
            "both files from one calculation"
        )
    shaken_rows = np.array([row_by_id[event_id] for event_id in shaken.ids])
    rows = np.append(shaken_rows, np.delete(np.arange(len(listed.ids)), shaken_rows))
    unshaken_count = len(rows) - len(shaken_rows)

    def validate_column(role: str, is_listed: bool, is_equal: bool) -> None:
        if is_listed and not is_equal:
            raise InputError(f"{shaken.source} and {listed.source} differ in an event's {role}; expected the same")
        # An event with no shaking adds nothing to an annual result, whatever its rate.
        if not is_listed and unshaken_count and role != RATE:
            raise InputError(f"{listed.source}: expected a column {_HEADINGS[role][0]}, for the events with no field")

    numbers = {role: values[rows] for role, values in listed.numbers.items()}
    for role, values in shaken.numbers.items():
        numbers.setdefault(role, np.pad(values, (0, unshaken_count)))
        validate_column(role, role in listed.numbers, np.allclose(numbers[role][: len(values)], values, 1e-4, atol=0))
    branches = Labels(listed.branches.names, listed.branches.codes[rows]) if listed.branches else shaken.branches
    if shaken.branches and branches:
        validate_column(BRANCH, bool(listed.branches), branches.tolist()[: len(shaken.ids)] == shaken.branches.tolist())
    ids, source = tuple(listed.ids[row] for row in rows.tolist()), f"{shaken.source} with {listed.source}"
    years = None if listed.years is None else listed.years[rows]
    return attrs.evolve(listed, source=source, ids=ids, numbers=numbers, branches=branches, years=years)
