"""The input of a record reader, with the parsing and validation that all formats share."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee import limits, units
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution, note, placed
from pbee.errors import InputError
from pbee.io import NO_SUBJECT, Field, Metadata, Reading, Use, parse_float
from pbee.records.record import Record

DEFAULT_APPLIED = "record-default-applied"
"""The code of the assumption, in a read report, that a record has the user's time step or unit, or is in g."""

# In g. No instrument has recorded much more than 4 g.
_MIN_PGA, _MAX_PGA = 1e-7, 5.0
_MIN_TYPICAL_PGA, _MAX_TYPICAL_PGA = 2e-3, 2.0
_MIN_TIME_STEP, _MAX_TIME_STEP = 1e-6, 0.25
_TIME_STEP_TOLERANCE = 1e-3
_MAX_HEADER_LINES, _MAX_HEADER_LENGTH = 100, 20_000


@attrs.frozen(slots=False)
class RecordFile:
    """A record file's text, with the user's `dt` in s and `unit` for files that declare none, and `column`.

    A `RecordReader` plugin's class has `recognises(file) -> bool` and `read(file) -> Record`. One whose class
    attribute `fallback` is true is asked only when no other recognises the file. A workbook's text is empty.
    """

    path: Path
    text: str = attrs.field(repr=False)
    dt: float | None = None
    unit: str | None = None
    column: str | int | None = None

    @cached_property
    def head(self) -> list[str]:
        """The first lines, trimmed."""
        return [line.strip() for line in self.text[:_MAX_HEADER_LENGTH].splitlines()[:_MAX_HEADER_LINES]]

    @staticmethod
    def unit_in(text: str) -> str | None:
        """Return the unit of acceleration in the header line `text`, or else that of an amount such as 312 gal.

        Return None if it has none, or one with a multiplier, such as "g x 1000".
        """
        metadata = Metadata([text])
        if metadata.select(Field.SCALE, [NO_SUBJECT, "acceleration"]):
            return None
        candidates = [statement.value for statement in metadata.select(Field.UNIT)]
        # An amount in g may be a target to which the record was scaled.
        candidates += [amount.unit for amount in metadata.select(Field.AMOUNT) if len(amount.unit or "") > 2]
        return next((str(unit) for unit in candidates if is_acceleration_unit(unit)), None)

    def samples(self, header_lines: int) -> Floats:
        """Return the numbers below `header_lines`. Fortran's D exponents and unspaced minus signs are accepted."""
        lines = self.text.splitlines()[header_lines:]
        tokens = "\n".join(lines).split(maxsplit=limits.RECORD_STEPS)
        if len(tokens) > limits.RECORD_STEPS:
            raise InputError(f"more than {limits.RECORD_STEPS:,} samples, which is the limit")
        with suppress(ValueError):
            values = np.array(tokens, dtype=float)
            if np.isfinite(values).all():
                return values
        return np.array([value for i, line in enumerate(lines, header_lines + 1) for value in _parse_line(line, i)])

    def record(
        self,
        values: Floats,
        dt: float | None,
        unit: str | None,
        warnings: Sequence[str] = (),
        *,
        reading: Reading | None = None,
        **metadata: Any,
    ) -> Record:
        """Return the validated record of `values`. `dt`, in s, and `unit` are those that the file declares, or None.

        `reading` is the reader's part of the read report. Its use "acceleration" gets the unit.
        """
        step, sample_unit = self.dt if dt is None else dt, unit or self.unit or "g"
        if step is None:
            raise InputError("the file gives no time step: set dt in seconds (--dt, or dt in [records])")
        if not _MIN_TIME_STEP <= step <= _MAX_TIME_STEP:
            advice = ". If its times are in milliseconds, head them time [ms]" if dt is not None and step >= 1 else ""
            raise InputError(
                f"dt = {step:g} s: expected a time step of {_MIN_TIME_STEP:g} to {_MAX_TIME_STEP:g} s{advice}"
            )
        path, reading = str(self.path), reading or Reading("", "a record")
        assumptions, applied_options, conflicts = list(reading.assumed), [], {}
        if dt is None:
            applied_options.append("dt")
            assumptions.append(note(f"the time step is {step:g} s, as given", DEFAULT_APPLIED))
        elif self.dt and not math.isclose(dt, self.dt, rel_tol=_TIME_STEP_TOLERANCE):
            conflicts["dt"] = f"the file gives a time step of {dt:g} s, but dt = {self.dt:g}"
        if not unit:
            applied_options += ["unit"] if self.unit else []
            origin = "given" if self.unit else "none is stated"
            assumptions.append(note(f"the unit is {sample_unit}, as {origin}", DEFAULT_APPLIED))
        elif self.unit and not units.is_same_unit(unit, self.unit):
            conflicts["unit"] = f"the file gives the unit {unit}, but unit = {self.unit!r}"
        metadata |= {"applied_options": tuple(applied_options) or None, "option_conflicts": conflicts or None}
        metadata = {key: value for key, value in metadata.items() if value is not None and value != ""}
        metadata |= {"file": path, "unit": sample_unit, "unit_assumed": not (unit or self.unit)}
        record = Record(path, step, np.asarray(values) * units.factor(sample_unit, "g"), metadata)
        advice = "the file's value is used; if it is wrong, correct it"
        diagnostics = [
            *map(Diagnostic.from_text, warnings),
            *(caution(message, advice, MODERATE, "record-option-conflict") for message in conflicts.values()),
            *self._validate_amplitude(record.acceleration, unit),
        ]
        uses = reading.used or [Use("the samples", "acceleration")]
        uses = [attrs.evolve(use, unit=sample_unit) if use.meaning == "acceleration" else use for use in uses]
        return attrs.evolve(
            record,
            name=self.path.name,
            # A table's warnings have their location already.
            warnings=tuple(item if item.location.startswith(path) else placed(path, item) for item in diagnostics),
            reading=attrs.evolve(reading, source=path, used=dict.fromkeys(uses), assumed=assumptions),
        )

    def _validate_amplitude(self, acceleration: Floats, file_unit: str | None) -> list[Diagnostic]:
        """Reject an implausible `acceleration`, in g, and return warnings about an unusual one."""
        peak, warnings = np.abs(acceleration).max(), []
        message = f"read in {file_unit or self.unit or 'g'}, the peak is {peak:.3g} g"
        option = "the unit (--unit, or unit in [records]), such as m/s2, cm/s2 or g"
        if not peak:
            raise InputError("every sample is 0; expected a ground motion")
        if not _MIN_PGA <= peak <= _MAX_PGA:
            origin = "the unit in its header" if file_unit else option
            raise InputError(
                f"{message}, which is implausible (expected {_MIN_PGA:g} to {_MAX_PGA:g} g); check {origin}"
            )
        if not file_unit and not _MIN_TYPICAL_PGA <= peak <= _MAX_TYPICAL_PGA:
            message += f", which is unusual (expected {_MIN_TYPICAL_PGA:g} to {_MAX_TYPICAL_PGA:g} g)"
            if not self.unit:
                raise InputError(f"no unit is stated, and {message}. State {option}")
            warnings.append(caution(message, f"check {option}", LARGE, "record-peak-unusual"))
        if abs(acceleration.mean()) > 0.5 * np.sqrt(np.mean(acceleration**2)):
            message = f"its mean is {acceleration.mean():.3g} g, far from 0; no baseline is corrected"
            advice = "use a processed record, or remove its offset first"
            warnings.append(caution(message, advice, LARGE, "record-baseline-offset"))
        return warnings


def is_acceleration_unit(unit: object) -> bool:
    """Return whether `unit` is a known unit of acceleration."""
    return isinstance(unit, str) and units.is_unit(unit) and units.dimension(unit) == "acceleration"


def _parse_line(line: str, line_number: int) -> list[float]:
    values = []
    for token in re.sub(r"(?<=[\d.])-", " -", line.replace("\x1a", "").replace("−", "-")).split():
        if (value := parse_float(token.upper().replace("D", "E"))) is None:
            raise InputError(f"line {line_number}: {token[:40]!r}; expected a finite number")
        values.append(value)
    return values
