"""Read reports, which say how each input file was interpreted, and the recorder that collects them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from textwrap import shorten
from typing import Any

import attrs

from pbee.text import listed

MAX_TITLE_LENGTH = 200
_MAX_LISTED_NAMES = 12

type ColumnMeanings = dict[int, tuple[str, str] | str]
"""The meaning, or the meaning and unit, of each used column of a table, by index."""


def _to_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(values)


@attrs.frozen
class Use:
    """A `part` of a file, such as a column's heading, with the `meaning` and the `unit` that it was read in."""

    part: str
    meaning: str
    unit: str = ""


@attrs.frozen(repr=False)
class Reading:
    """The read report of the file `source`, which was read as `kind`, such as "a hazard curve".

    `assumed` has a sentence for each default that was applied. `unused_rows` gives each row's location and the cause.
    """

    source: str
    kind: str
    used: tuple[Use, ...] = attrs.field(default=(), converter=_to_tuple)
    assumed: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)
    unused_columns: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)
    unused_rows: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)
    unused_titles: tuple[str, ...] = attrs.field(default=(), converter=_to_tuple)

    def __repr__(self) -> str:
        return f"<Reading of {self.source} as {self.kind}: {shorten('; '.join(self.lines()), 400)}>"

    def filed(self, replacing: Reading | None = None) -> Reading:
        """Record this report for the running study or command, instead of `replacing` if given, and return it."""
        for inputs in get_recorders():
            if replacing:
                inputs.readings.pop(replacing, None)
            inputs.readings[self] = None
        return self

    def mark_titles_used(self, notes: Mapping[str, str]) -> Reading:
        """Return a copy that lists the titles in `notes` as used, each with its meaning.

        A column with one value in all rows counts as the title "heading: value".
        """
        titles = {title[:MAX_TITLE_LENGTH]: meaning for title, meaning in notes.items()}
        meanings = {repr(title): meaning for title, meaning in titles.items()}
        used = []
        for use in self.used:
            meaning = meanings.pop(use.part, "")
            used.append(use if meaning in use.meaning else attrs.evolve(use, meaning=f"{use.meaning}; {meaning}"))
        return attrs.evolve(
            self,
            used=used + [Use(part, meaning) for part, meaning in meanings.items()],
            unused_columns=[name for name in self.unused_columns if not any(n.startswith(f"{name}: ") for n in notes)],
            unused_titles=[title for title in self.unused_titles if title not in titles],
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, as `provenance.readings` stores them."""
        return attrs.asdict(self)

    def lines(self) -> list[str]:
        """Return the report as lines of text, without the file name. Parts with the same meaning share a line."""
        parts_by_meaning = defaultdict(list)
        for use in self.used:
            parts_by_meaning[f"{use.meaning}, in {use.unit}" if use.unit else use.meaning].append(use.part)
        titles = list(map(repr, self.unused_titles))
        unused = {"columns": self.unused_columns, "rows": self.unused_rows, "title lines": titles}
        return [
            *(f"{listed(parts, _MAX_LISTED_NAMES)}: {meaning}" for meaning, parts in parts_by_meaning.items()),
            *(f"assumed: {assumption}" for assumption in self.assumed),
            *(f"unused {label}: {listed(names, _MAX_LISTED_NAMES)}" for label, names in unused.items() if names),
        ]


def format_read_reports(readings: Iterable[Mapping[str, Any]]) -> list[tuple[str, list[str]]]:
    """Return a heading and lines for each report in `provenance.readings`. Files with equal reports share them."""
    sources_by_report = defaultdict(list)
    for fields in readings:
        reading = Reading(**{**fields, "used": [Use(**use) for use in fields["used"]]})
        sources_by_report[reading.kind, *reading.lines()].append(reading.source)
    return [(f"{listed(sources)}, read as {kind}", lines) for (kind, *lines), sources in sources_by_report.items()]


class Inputs(dict[str, str]):
    """The SHA-256 of each file read, by path, merged from `parts`. `readings` is an ordered set of read reports.

    `warnings` is an ordered set of the warnings about files that are read into plain data, such as TOML.
    """

    def __init__(self, *parts: Mapping[str, str]) -> None:
        self.readings: dict[Reading, None] = {}
        self.warnings: dict[str, None] = {}
        for part in parts:
            self.update(part)
            if isinstance(part, Inputs):
                self.readings |= part.readings
                self.warnings |= part.warnings


_recorders: ContextVar[tuple[Inputs, ...]] = ContextVar("recorders", default=())


def get_recorders() -> tuple[Inputs, ...]:
    """Return the `Inputs` of each enclosing `recording_inputs` block."""
    return _recorders.get()


@contextmanager
def recording_inputs() -> Iterator[Inputs]:
    """Collect the SHA-256 and the read report of each file that the block reads. Blocks may nest."""
    inputs = Inputs()
    with _recorders.set((*get_recorders(), inputs)):
        yield inputs
