"""Resolves a record's time step and unit from its titles, and validates the sample count and the peak they declare."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import LARGE, caution
from pbee.errors import InputError
from pbee.io import Accepted, Field, Metadata, Reading, Statement
from pbee.records import Record, RecordFile
from pbee.records.file import is_acceleration_unit

SET_UNIT = "give the samples' unit (--unit, or unit in [records])"
_UNIT = Accepted(Field.UNIT, SET_UNIT)
_TIME_STEP = Accepted(Field.TIME_STEP, "give the time step (--dt, or dt in [records])")
_SAMPLE_SUBJECTS = frozenset({"acceleration", "intensity", "time", "scaled record"})
_STEP_TOLERANCE = 0.01
_PEAK_TOLERANCE = 0.03
# Of the samples' peak to a title's, which may be that of one sign.
_MIN_PEAK_RATIO, _MAX_PEAK_RATIO = 0.95, 1.5
# A smaller count is more often that of a line's samples, or of a filter's.
_MIN_DECLARED_COUNT = 100


class RecordTitles(Metadata):
    """A record's `titles`, then the `heading` of its samples. `heading_unit` is the unit parsed from that heading."""

    def __init__(self, titles: Sequence[str], heading: str = "", heading_unit: str | None = None) -> None:
        super().__init__(filter(None, [*titles, heading]))
        self.heading, self.heading_unit = heading, heading_unit
        title_units = [unit for unit in self.select(Field.UNIT) if not (heading_unit and unit.text == heading)]
        self.statements = (*self.exclude(self.select(Field.UNIT)).statements, *_select_sample_units(title_units))

    def build_record(
        self,
        file: RecordFile,
        values: Floats,
        dt: float | None,
        warnings: Sequence[str],
        reading: Reading,
        **metadata: Any,
    ) -> Record:
        """Return `file.record` of `values`. `dt`, in s, is that of the file's times or its format's header, or None."""
        warnings, peak = list(warnings), float(np.abs(values).max(initial=0))
        self._validate_count(values)
        dt, unit = self._resolve_time_step(dt, file.dt), self._resolve_unit(file.unit, warnings)
        if not (unit or file.unit):
            unit = self._infer_unit(peak)
        self._validate_peak(peak, unit or file.unit, warnings)
        titles = [title[:200] for title in self.titles if title != self.heading]
        reading = attrs.evolve(reading, unused_titles=titles).mark_titles_used(self.used)
        return file.record(values, dt, unit, warnings, reading=reading, **metadata)

    def _resolve_or_defer(self, accepted: Accepted, declared: Any, heading: str, heading_value: Any) -> Any:
        """Return the file's value, or None if only `declared` resolves it. `RecordFile.record` compares the two."""
        try:
            return self.resolve(accepted, heading, heading_value=heading_value)
        except InputError:
            if declared is None:
                raise
        self.resolve(accepted, heading, declared, heading_value)
        return None

    def _resolve_time_step(self, dt: float | None, declared: float | None) -> Any:
        # A title may round the step of the times.
        steps = self.select(Field.TIME_STEP) if dt else []
        agreeing = [step for step in steps if math.isclose(float(step.value or 0), dt or 0, rel_tol=_STEP_TOLERANCE)]
        if agreeing:
            self.mark_used(agreeing)
            return dt
        return self._resolve_or_defer(_TIME_STEP, declared, "time" if dt else "", dt)

    def _resolve_unit(self, declared: str | None, warnings: list[str]) -> Any:
        if self.heading_unit and not units.is_unit(self.heading_unit):
            if declared is None:
                raise InputError(f"{self.heading!r} holds a unit that cannot be resolved: {SET_UNIT}")
            return None
        scales = list(filter(_is_about_samples, self.select(Field.SCALE)))
        if scales:
            # Nothing tells whether the samples include the scale already.
            if declared is None:
                self.reject(scales, f"apply it to the samples and delete it, or else {SET_UNIT}")
            message = f"{scales[0].text[:120]!r} states a scale, and none is applied to the samples"
            advice = f"check that they include it, or that unit = {declared!r} does"
            warnings.append(caution(message, advice, LARGE, "record-scale-not-applied"))
        # A multiplier such as "x 1000" is part of the file's unit, which `declared` then replaces.
        if any("scaled record" not in scale.subjects for scale in scales):
            return None
        return self._resolve_or_defer(_UNIT, declared, self.heading if self.heading_unit else "", self.heading_unit)

    def _select_accelerations(self) -> list[Statement]:
        return [amount for amount in self.select(Field.AMOUNT) if amount.value and is_acceleration_unit(amount.unit)]

    def _infer_unit(self, peak: float) -> str | None:
        """Return the unit in which the samples' `peak` is the titles' peak, or None if the default of g applies."""
        amounts = self._select_accelerations()
        for amount in filter(_is_peak, amounts):
            for unit in (str(amount.unit), "g", "m/s2", "cm/s2"):
                if math.isclose(peak * units.factor(unit, "g"), _convert_to_g(amount), rel_tol=_PEAK_TOLERANCE):
                    self.mark_used([amount], f"the peak, which the samples have in {unit}")
                    return unit
        for amount in amounts:
            if not units.is_same_unit(str(amount.unit), "g"):
                raise InputError(f"{amount.text[:120]!r} names {amount.unit}, but not for the samples: {SET_UNIT}")
        return None

    def _validate_peak(self, peak: float, unit: str | None, warnings: list[str]) -> None:
        peaks, peak_in_g = list(filter(_is_peak, self._select_accelerations())), peak * units.factor(unit or "g", "g")
        ratios = [peak_in_g / _convert_to_g(amount) for amount in peaks]
        if not peaks or any(_MIN_PEAK_RATIO <= ratio <= _MAX_PEAK_RATIO for ratio in ratios):
            return
        message = f"the samples peak at {peak_in_g:.3g} g, but its title says {peaks[0].text[:120]!r}"
        if unit is None:
            raise InputError(f"{message}: {SET_UNIT}")
        warnings.append(
            caution(message, "check the unit (--unit, or unit in [records])", LARGE, "record-peak-mismatch")
        )

    def _validate_count(self, values: Floats) -> None:
        counts = [(float(title.value or 0), title) for title in self.select(Field.COUNT, ["sample"])]
        # Trailing zeros may be padding, and a count of steps is one less than that of samples.
        min_count, max_count = len(np.trim_zeros(values, "b")) - 1, len(values) + 1
        agreeing = [title for count, title in counts if min_count <= count <= max_count]
        conflicting = [title for count, title in counts if count >= min(_MIN_DECLARED_COUNT, max_count)]
        if conflicting and not agreeing:
            raise InputError(
                f"{len(values):,} samples, but its title says {conflicting[0].text[:120]!r}; is the file whole? "
                "If it was cut on purpose, correct that line"
            )
        self.mark_used(agreeing, "the count of samples")


def _select_sample_units(statements: Sequence[Statement]) -> Iterator[Statement]:
    """Yield the unit `statements` that may concern the samples, without subjects, so that none takes precedence."""
    accelerations = [unit for unit in statements if is_acceleration_unit(unit.value)]
    for statement in accelerations:
        # In "Kobe (0.1 g)" the brackets may hold a unit or a peak.
        value = str(statement.value)
        is_ambiguous = not statement.subjects and value[0].isdigit() and f"({value})" in statement.text
        yield Statement(Field.UNIT, None if is_ambiguous else value, statement.text)
    for statement in statements:
        if statement.value is None:
            is_unresolved = _is_about_samples(statement) and not any(unit.subjects for unit in accelerations)
        else:
            is_unresolved = not accelerations and _suggests_other_quantity(statement)
        if is_unresolved:
            yield Statement(Field.UNIT, None, statement.text)


def _suggests_other_quantity(statement: Statement) -> bool:
    dimension = units.dimension(str(statement.value))
    if dimension == "length" and statement.value != "km":
        return _is_about_samples(statement) or "displacement" in statement.subjects
    return dimension == "velocity" or (dimension != "time" and "acceleration" in statement.subjects)


def _is_about_samples(statement: Statement) -> bool:
    return not statement.subjects or not statement.subjects.isdisjoint(_SAMPLE_SUBJECTS)


def _is_peak(amount: Statement) -> bool:
    return not amount.subjects.isdisjoint({"peak", "PGA"})


def _convert_to_g(amount: Statement) -> float:
    return abs(float(amount.value or 0)) * units.factor(str(amount.unit), "g")
