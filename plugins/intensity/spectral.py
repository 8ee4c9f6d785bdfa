"""Spectral acceleration: at one period, as a geometric mean over several, and over the directions of a pair."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.options import option
from pbee.records import Record, response_spectra, rotated_spectrum

STANDARD_DAMPING = 0.05


@attrs.frozen
class SpectralAcceleration:
    """The peak pseudo-acceleration of a linear oscillator."""

    unit: ClassVar[str] = "g"
    power: ClassVar[float] = 1

    period: float = option("The period in s; 0 gives PGA.", at_least=0, at_most=1000)
    damping: float = option("The ratio of critical damping.", default=0.05, at_least=0, below=1)

    @property
    def spectral_periods(self) -> tuple[float, ...]:
        return (self.period,) if self.damping == STANDARD_DAMPING else ()

    def measure(self, record: Record) -> float:
        return self.measure_many([record])[0]

    def measure_many(self, records: Sequence[Record]) -> list[float]:
        return [float(value) for value in response_spectra(records, self.period, self.damping)[:, 0]]


@attrs.frozen
class AverageSpectralAcceleration:
    """The geometric mean of SA (Sagm), over listed periods or over a range with even steps in log period."""

    unit: ClassVar[str] = "g"
    power: ClassVar[float] = 1

    periods: tuple[float, ...] = option("The periods in s.", default=(), at_least=0, at_most=1000)
    from_: float | None = option("The shortest period of a range, in s.", default=None, above=0, at_most=1000)
    to: float | None = option("The longest period of a range, in s.", default=None, above=0, at_most=1000)
    count: int | None = option("The number of periods in the range.", default=None, at_least=2, at_most=1000)
    damping: float = option("The ratio of critical damping.", default=0.05, at_least=0, below=1)

    def __attrs_post_init__(self) -> None:
        missing = [self.from_, self.to, self.count].count(None)
        if missing != (3 if self.periods else 0):
            raise InputError("expected periods, as in AvgSA(0.5,1,2), or a range, as in AvgSA(from=0.2,to=3,count=10)")
        if self.from_ and self.to and self.from_ >= self.to:
            raise InputError(f"to = {self.to:g}: expected a period longer than from = {self.from_:g}")

    def measure(self, record: Record) -> float:
        return self.measure_many([record])[0]

    def measure_many(self, records: Sequence[Record]) -> list[float]:
        spectra = response_spectra(records, self._list_periods(), self.damping)
        with np.errstate(divide="ignore"):
            return list(np.exp(np.log(spectra).mean(axis=1)).tolist())

    @property
    def spectral_periods(self) -> tuple[float, ...]:
        return self._list_periods() if self.damping == STANDARD_DAMPING else ()

    def _list_periods(self) -> tuple[float, ...]:
        if self.from_ and self.to and self.count:
            return tuple(np.geomspace(self.from_, self.to, self.count).tolist())
        return self.periods


@attrs.frozen
class RotD50:
    """The median, over all horizontal directions, of an oscillator's peak pseudo-acceleration."""

    unit: ClassVar[str] = "g"
    power: ClassVar[float] = 1
    percentile: ClassVar[float] = 50

    period: float = option("The period in s; 0 rotates PGA.", at_least=0, at_most=1000)
    damping: float = option("The ratio of critical damping.", default=0.05, at_least=0, below=1)

    @property
    def spectral_periods(self) -> tuple[float, ...]:
        return (self.period,) if self.damping == STANDARD_DAMPING else ()

    def measure_pair(self, first: Record, second: Record) -> float:
        return float(rotated_spectrum(first, second, self.period, self.damping, self.percentile)[0])


@attrs.frozen
class RotD100(RotD50):
    """The largest, over all horizontal directions, of an oscillator's peak pseudo-acceleration."""

    percentile: ClassVar[float] = 100
