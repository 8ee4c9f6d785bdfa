"""The limits and ticks of one axis, by matplotlib's rules and with its method names."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.report.style import FONT_SIZE, MAX_MINOR_TICK_RATIO, choose_round_values
from pbee.text import format_compact

_MAX_INTERVAL_COUNT = 9
# The logarithm that stands for a value of 0 or less, so that a line to it leaves the plot.
_MIN_LOG = -300


def to_floats(values: ArrayLike) -> Floats:
    """Return at least one dimension of floats, with NaN for masked values. Text, such as categories, is a TypeError."""
    array = np.ma.getdata(values) if (is_masked := hasattr(values, "mask")) else np.asarray(values)
    floats = array.astype(float, casting="same_kind")
    return np.atleast_1d(np.where(np.ma.getmaskarray(values), np.nan, floats) if is_masked else floats)


@attrs.define(eq=False)
class Axis:
    """A tick needs `tick_spacing` font sizes. The margin of automatic limits does not pass the `sticky_values`."""

    tick_spacing: float
    label: str = ""
    is_log: bool = False
    has_grid: bool = True
    has_minor_ticks: bool = True
    margin: float = 0.05
    font_size: float = FONT_SIZE
    data: list[Floats] = attrs.Factory(list)
    sticky_values: list[float] = attrs.Factory(list)
    _limits: tuple[float, float] | None = None
    _ticks: Floats | None = None
    _tick_labels: Sequence[str] | None = None
    _formatter: Callable[[float, Any], str] | None = None
    _interval_count: int | None = None
    _mantissas: Sequence[float] | None = None
    _is_integer: bool = False

    def set_label_text(self, label: str) -> None:
        self.label = str(label)

    def set_scale(self, scale: str) -> None:
        self.is_log = {"linear": False, "log": True}[scale]

    def set_limits(self, start: Any = None, end: float | None = None) -> None:
        """Fix both limits. One that is None, or invalid on a logarithmic scale, keeps its present value."""
        requested = start if np.iterable(start) else (start, end)
        start, end = (
            present if value is None or (self.is_log and value <= 0) else float(value)
            for value, present in zip(requested, self.get_limits(), strict=True)
        )
        if not math.isfinite(end - start):
            raise ValueError(f"limits ({start}, {end}): expected finite numbers")
        self._limits = self._widen(start, end)

    def set_ticks(
        self, ticks: ArrayLike, labels: Sequence[str] | None = None, *, minor: bool = False, fontsize: float = FONT_SIZE
    ) -> None:
        """Set the major ticks and extend the limits to them, or remove the `minor` ones."""
        values = to_floats(ticks)
        if minor:
            if len(values):
                raise ValueError("minor ticks: expected none")
            self.has_minor_ticks = False
            return
        self._ticks, self._tick_labels, self.font_size = values, labels, fontsize
        if self._limits:
            order = 1 if self._limits[0] < self._limits[1] else -1
            self.set_limits((min(*self._limits, *values), max(*self._limits, *values))[::order])

    def set_major_formatter(self, formatter: str | Callable[[float, Any], str]) -> None:
        self._formatter = (lambda value, _: formatter.format(x=value)) if isinstance(formatter, str) else formatter

    def set_minor_formatter(self, formatter: str) -> None:
        if formatter != "":
            raise ValueError("minor ticks have no labels")

    def set_locator(self, nbins: int | None = None, subs: Sequence[float] | None = None, integer: bool = False) -> None:
        self._interval_count, self._mantissas, self._is_integer = nbins, subs, integer

    def get_limits(self) -> tuple[float, float]:
        if self._limits:
            return self._limits
        values = np.concatenate([[], *self.data])
        if not len(values := values[values > 0] if self.is_log else values):
            return (1, 10) if self.is_log else (0, 1)
        low, high = self._widen(values.min(), values.max())
        padding = np.array([-1, 1]) * self.margin * np.ptp(ends := self._scale([low, high]))
        start, end = 10 ** (ends + padding) if self.is_log else ends + padding
        tolerance, ticks = 1e-5 * (high - low), () if self._ticks is None else self._ticks
        start = max([start, *(value for value in self.sticky_values if value <= low + tolerance)])
        end = min([end, *(value for value in self.sticky_values if value >= high - tolerance)])
        return float(min([start, *ticks])), float(max([end, *ticks]))

    def to_fractions(self, values: ArrayLike) -> Floats:
        """Return the positions of `values` as fractions of the axis's length."""
        start, end = self._scale(self.get_limits())
        return (self._scale(values) - start) / (end - start)

    def list_ticks(self, length: float) -> list[tuple[float, str]]:
        """Return the value and the label of each major tick, on an axis that is `length` points long."""
        values = self._choose_ticks(length) if self._ticks is None else self._ticks
        is_visible = np.abs(self.to_fractions(values) - 0.5) <= 0.500001
        if self._tick_labels is not None:
            return [(x, str(text)) for x, text, keep in zip(values, self._tick_labels, is_visible, strict=True) if keep]
        visible = values[is_visible].tolist()
        if self.is_log:
            return [(value, format_compact(value)) for value in visible]
        texts = [self._formatter(value, None) for value in visible] if self._formatter else _format_numbers(visible)
        return list(zip(visible, texts, strict=True))

    def list_minor_ticks(self) -> Floats:
        low, high = sorted(self.get_limits())
        has_ticks = self.is_log and self.has_minor_ticks and high <= MAX_MINOR_TICK_RATIO * low
        return _list_log_ticks(low, high, range(2, 10)) if has_ticks else np.empty(0)

    def _choose_ticks(self, length: float) -> Floats:
        low, high = sorted(self.get_limits())
        count = self._interval_count or int(np.clip(length / self.tick_spacing / FONT_SIZE, 1, _MAX_INTERVAL_COUNT))
        if self.is_log:
            for mantissas in (self._mantissas or (1,), (1, 2, 5)):
                if len(ticks := _list_log_ticks(low, high, mantissas)) > 1:
                    return ticks[:: math.ceil(len(ticks) / max(count, 2))] if len(mantissas) == 1 else ticks
        return choose_round_values(low, high, count, self._is_integer and high - low > 1)

    def _scale(self, values: ArrayLike) -> Floats:
        floats = np.asarray(values, dtype=float)
        return np.log10(np.maximum(floats, 10.0**_MIN_LOG)) if self.is_log else floats

    def _widen(self, start: float, end: float) -> tuple[float, float]:
        """Return the limits, moved apart if they are equal to within rounding."""
        if abs(end - start) > 1e-12 * abs(start):
            return start, end
        half_width = 0.05 * (abs(start) or 1)
        return (start / 3, 3 * start) if self.is_log else (start - half_width, start + half_width)


def _list_log_ticks(low: float, high: float, mantissas: Sequence[float]) -> Floats:
    ticks = np.outer(10.0 ** np.arange(math.floor(math.log10(low)), math.log10(high) + 1), mantissas).ravel()
    return ticks[(ticks >= low * (1 - 1e-9)) & (ticks <= high * (1 + 1e-9))]


def _format_numbers(values: list[float]) -> list[str]:
    """Format `values` with the fewest decimals that they all need, or compactly if they are very large or small."""
    largest, texts = max(map(abs, values), default=0), [format_compact(value) for value in values]
    if 1e-4 < largest < 1e5 or len(set(texts)) < len(texts):
        tolerance = 1e-3 * (max(values) - min(values) or largest)
        decimals = next((n for n in range(16) if all(abs(round(x, n) - x) <= tolerance for x in values)), 16)
        texts = [f"{value:.{decimals}f}" for value in values]
    return [f"−{text[1:]}" if text[0] == "-" else text for text in texts]
