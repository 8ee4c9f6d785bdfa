"""Identifies and parses the files that OpenSees's recorders write."""

import re
from pathlib import Path
from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, located
from pbee.io import detect_format, read_table, read_xml

type Quantity = Literal["drift", "acceleration", "displacement", "ground"]

_SUFFIXES = (".out", ".txt", ".csv", ".dat", ".xml", ".at2")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Za-z][a-z]*|\d+")
_QUANTITY_PATTERNS: dict[Quantity, str] = {
    "drift": r"(?:story|storey|inter)*drifts?|[im]?idr|isd|sdr|pid",
    "acceleration": r"(?:abs|rel|floor|node)?acc(?:l|el|els|elerations?)?|pfa",
    "displacement": r"(?:floor|node)?disp(?:l|s|lacements?)?",
}
_LEVEL_PATTERN = "|".join(["story|storey|floor|level|lvl|fl|st", *_QUANTITY_PATTERNS.values()])
_EXCLUDED_TOKENS = {"roof", "residual", "gravity", "pushover", "eigen", "mode"}
_MAX_TIME_RESETS = 3
_ENVELOPE_ROW_COUNT = 3


@attrs.frozen
class RecorderFile:
    """What the name of the file `path` says: its `quantity`, its `axis`, and the `number` of its story or floor.

    `is_relative` is None if the name says neither "relative" nor "absolute".
    """

    path: Path
    quantity: Quantity
    axis: str
    number: int | None
    is_relative: bool | None


@attrs.frozen
class Response:
    """`values` [step, column] at `times` in s, if the recorder has -time. An envelope has one row, of peaks."""

    values: Floats
    times: Floats | None = None

    @property
    def is_envelope(self) -> bool:
        return len(self.values) == 1

    @property
    def peaks(self) -> Floats:
        return np.asarray(np.abs(self.values).max(axis=0))


def identify_file(path: Path, root: Path) -> RecorderFile | None:
    """Return what the words of `path` below `root` say, or None for a file that holds no demand."""
    if path.suffix.casefold() not in _SUFFIXES or path.name[0] in ".~":
        return None
    # The file's own name takes precedence over those of its directories.
    parts = [
        [word.casefold() for word in _WORD.findall(part)]
        for part in reversed(path.relative_to(root).with_suffix("").parts)
    ]
    words = [word for part in parts for word in part]
    quantities = (name for word in words for name, pattern in _QUANTITY_PATTERNS.items() if re.fullmatch(pattern, word))
    quantity: Quantity | None = "ground" if parts[0][:1] == ["ground"] else next(quantities, None)
    if quantity is None or not _EXCLUDED_TOKENS.isdisjoint(words):
        return None
    text = " ".join(parts[0])
    level = re.search(rf"\b(?:{_LEVEL_PATTERN}) (?:[xyz] )?(\d+)\b", text)
    dof = re.search(r"\b(?:dof|dir|direction) ([123])\b", text)
    axis = "xyz"[int(dof[1]) - 1] if dof else next((word for word in words if word in ("x", "y", "z")), "x")
    frames = {
        word.startswith("rel") for word in words if re.fullmatch(r"(rel|abs)(acc.*)?|relative|absolute|total", word)
    }
    return RecorderFile(
        path, quantity, axis, int(level[1]) if level else None, frames.pop() if len(frames) == 1 else None
    )


def read_response(path: Path) -> Response:
    """Read a Node, Drift or envelope recorder's text or XML, with or without -time."""
    with located(str(path)):
        if not path.stat().st_size:
            raise InputError("the file is empty. An envelope is written only when its model is wiped")
        values = _read_xml_values(path) if detect_format(path) == "xml" else _read_text_values(path)
        if len(values) == _ENVELOPE_ROW_COUNT:
            return _parse_envelope(values)
        if len(values) < _ENVELOPE_ROW_COUNT:
            raise InputError(f"{len(values)} steps: expected a response history, or the three rows of an envelope")
        steps = np.diff(values[:, 0])
        resets = np.flatnonzero(steps < 0)
        if values.shape[1] == 1 or len(resets) > _MAX_TIME_RESETS or (steps > 0).mean() < 0.8:
            return Response(values)
        # The steps of a gravity analysis come first, and the time then starts again.
        start = resets[-1] + 1 if len(resets) else 0
        if start > len(values) / 4:
            raise InputError(f"the time starts again at line {start + 1}: expected one analysis in a file")
        return Response(values[start:, 1:], values[start:, 0])


def _read_text_values(path: Path) -> Floats:
    table = read_table(path)
    if any(table.columns):
        raise InputError(
            f"it has the headings {', '.join(table.columns[:3])}: expected only numbers, as a recorder writes"
        )
    return np.column_stack([table.numbers(index) for index in range(len(table.columns))])


def _read_xml_values(path: Path) -> Floats:
    rows = [line.split() for line in (read_xml(path).findtext("Data") or "").splitlines() if line.strip()]
    try:
        values = np.array(rows, dtype=float)
    except ValueError:
        raise InputError("expected rows of equally many numbers in <Data>") from None
    if not (values.size and np.isfinite(values).all()):
        raise InputError("expected finite numbers in <Data>")
    return values


def _parse_envelope(values: Floats) -> Response:
    """The rows are the minimum, the maximum and the absolute maximum. With -time, a time precedes each value."""
    if values.shape[1] % 2 == 0 and (values[:2, ::2] > 0).all():
        values = values[:, 1::2]
    if not np.allclose(values[2], np.abs(values[:2]).max(axis=0), rtol=1e-4):
        raise InputError("three rows: expected an envelope's minimum, maximum and absolute maximum")
    return Response(values[2:])
