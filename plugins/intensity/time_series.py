"""Peak and cumulative measures of the ground's motion. Integrals use the trapezoid rule on the samples."""

from typing import ClassVar

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.options import option
from pbee.records import Record
from pbee.units import GRAVITY


@attrs.frozen
class PeakAcceleration:
    """The largest absolute sample."""

    unit: ClassVar[str] = "g"
    power: ClassVar[float] = 1
    spectral_periods: ClassVar[tuple[float, ...]] = (0.0,)

    def measure(self, record: Record) -> float:
        return float(np.abs(record.acceleration).max())


@attrs.frozen
class PeakVelocity:
    """The largest absolute velocity, by the trapezoid rule from rest and with no baseline correction."""

    unit: ClassVar[str] = "cm/s"
    power: ClassVar[float] = 1

    def measure(self, record: Record) -> float:
        velocity = np.cumsum(record.acceleration[1:] + record.acceleration[:-1]) * record.dt / 2
        return float(np.abs(velocity).max() * GRAVITY * 100)


@attrs.frozen
class Arias:
    """π/(2g) times the integral of the squared acceleration."""

    unit: ClassVar[str] = "m/s"
    power: ClassVar[float] = 2

    def measure(self, record: Record) -> float:
        return float(np.pi / 2 * GRAVITY * np.trapezoid(record.acceleration**2, dx=record.dt))


@attrs.frozen
class AbsoluteVelocity:
    """The integral of the absolute acceleration."""

    unit: ClassVar[str] = "g·s"
    power: ClassVar[float] = 1

    def measure(self, record: Record) -> float:
        return float(np.trapezoid(np.abs(record.acceleration), dx=record.dt))


@attrs.frozen
class Duration:
    """The time in which Arias intensity grows from one fraction of its total to another."""

    unit: ClassVar[str] = "s"
    power: ClassVar[float] = 0

    start: float = option("The fraction of Arias intensity at the start.", default=0.05, above=0, below=1)
    end: float = option("The fraction of Arias intensity at the end.", default=0.95, above=0, below=1)

    def __attrs_post_init__(self) -> None:
        if self.end <= self.start:
            raise InputError(f"end = {self.end:g}: expected a fraction above start = {self.start:g}")

    def measure(self, record: Record) -> float:
        squares = record.acceleration**2
        cumulative = np.concatenate([[0], np.cumsum(squares[1:] + squares[:-1])])
        if not cumulative[-1]:
            raise InputError("a record without motion has no significant duration")
        start, end = np.interp([self.start, self.end], cumulative / cumulative[-1], np.arange(len(cumulative)))
        return float((end - start) * record.dt)


@attrs.frozen
class ShortDuration(Duration):
    """The time in which Arias intensity grows from 5% to 75% of its total."""

    end: float = option("The fraction of Arias intensity at the end.", default=0.75, above=0, below=1)
