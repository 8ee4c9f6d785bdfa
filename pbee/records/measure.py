"""An intensity measure by its name, and the scaling of records to it."""

import math
import reprlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, get_origin
from weakref import WeakKeyDictionary

import attrs
import numpy as np

from pbee._internal.adapters import adapt
from pbee.errors import InputError, located
from pbee.names import im_name, im_unit, split_im
from pbee.options import get_option_fields, structure
from pbee.plugin import IntensityMeasure
from pbee.records.record import Record
from pbee.registry import Registry
from pbee.text import format_count

_TOLERANCE = 1e-6
_MAX_LOG_FACTOR = math.log(1e9)

# A class study measures the same records for each of its buildings.
_VALUE_CACHE: WeakKeyDictionary[Record, dict[tuple[Any, ...], tuple[float, ...]]] = WeakKeyDictionary()


@attrs.frozen
class _MethodAdapter:
    """The members of an `IntensityMeasure` plugin, with defaults."""

    measure: Callable[..., Any] | None = None
    measure_pair: Callable[..., Any] | None = None
    measure_many: Callable[[Sequence[Record]], Sequence[Any]] | None = None
    unit: str | None = None
    power: float | None = None
    components: Sequence[str] = ()
    spectral_periods: Sequence[float] = ()


@attrs.frozen
class Measure:
    """An intensity measure. Call it with a record, or with the two horizontal components of one.

    `method` is the plugin's object: a `pbee.protocols.RecordMeasure` or `PairMeasure`.
    """

    name: str
    method: Any

    @cached_property
    def _adapter(self) -> _MethodAdapter:
        return adapt(_MethodAdapter, self.method)

    @property
    def unit(self) -> str:
        """The unit of the value, or an empty string if it is unknown."""
        return str(self._adapter.unit or im_unit(self.name) or "")

    @property
    def power(self) -> float | None:
        """The exponent p for which scaling a record by s scales the value by s**p, or None if it is unknown."""
        return self._adapter.power

    @property
    def label(self) -> str:
        """The name with its unit, for an axis or a column."""
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    @property
    def components(self) -> tuple[str, ...]:
        """The parts of a vector measure; empty for a scalar."""
        return tuple(self._adapter.components)

    @property
    def spectral_periods(self) -> tuple[float, ...]:
        """The periods in s over which the value is the geometric mean of 5%-damped SA; empty for any other measure."""
        return tuple(self._adapter.spectral_periods)

    @property
    def needs_pair(self) -> bool:
        """Whether the measure needs both horizontal components."""
        return self._adapter.measure is None

    def measure_many(self, records: Sequence[Record]) -> Sequence[Any]:
        """Return the plugin's value for each single record, without caching or validation."""
        measure_many = self._adapter.measure_many
        return measure_many(records) if measure_many else list(map(self.method.measure, records))

    def __call__(self, *records: Record) -> float:
        """Return the value of a scalar measure. Of a pair, a one-component measure is the geometric mean."""
        if self.components:
            raise InputError(f"{self.name} is a vector ({', '.join(self.components)}): expected a scalar measure")
        return self.values(*records)[0]

    def values(self, *records: Record) -> tuple[float, ...]:
        """Return one value for each of `components`, or the one value of a scalar measure."""
        if len(records) not in (1, 2):
            raise InputError(f"{self.name}: given {len(records)} records; expected one, or a pair of components")
        if len(records) == 1 and self.needs_pair:
            raise InputError(f"{self.name} needs both horizontal components of a record: give the records as pairs")
        if len(records) == 2 and self._adapter.measure_pair is None:
            return tuple(
                map(self._compute_geometric_mean, self.values(records[0]), self.values(records[1]), strict=True)
            )
        cache = _VALUE_CACHE.setdefault(records[0], {})
        key = (type(self.method), self.name, repr(self.method), *(record.digest for record in records[1:]))
        if key not in cache:
            cache[key] = self._evaluate(records)
        return cache[key]

    def _compute_geometric_mean(self, first: float, second: float) -> float:
        if first != second and min(first, second) < 0:
            raise InputError(f"{self.name} is {min(first, second):g} for one of a pair, which has no geometric mean")
        return first if first == second else math.sqrt(first * second)

    def _evaluate(self, records: Sequence[Record]) -> tuple[float, ...]:
        with located(records[0].name):
            output = self.method.measure_pair(*records) if len(records) == 2 else self.method.measure(*records)
            values, count = np.asarray(output, dtype=float).ravel(), len(self.components) or 1
            if len(values) != count or not np.isfinite(values).all():
                raise InputError(
                    f"{self.name} gives {reprlib.repr(output)}; expected {format_count(count, 'finite number')}"
                )
        return tuple(values.tolist())

    def scale_factor(self, target: float, *records: Record) -> float:
        """Return the factor on a record, or on both of a pair, at which this measure equals `target`."""
        if not 0 < target < math.inf:
            raise InputError(f"cannot scale to {self.name} = {target}: expected a finite number above 0")
        value, power = self(*records), self.power
        if power == 0:
            raise InputError(f"{self.name} does not change when a record is scaled, so no record can be scaled to it")
        if power is None:
            return self._solve_scale_factor(target, records)
        if value <= 0 or abs(math.log(target / value) / power) > _MAX_LOG_FACTOR:
            raise InputError(f"{records[0].name}: {self.name} is {value:g}, which cannot be scaled to {target:g}")
        return float((target / value) ** (1 / power))

    def _solve_scale_factor(self, target: float, records: Sequence[Record]) -> float:
        from scipy.optimize import brentq

        def compute_residual(log_factor: float) -> float:
            return self(*(record.scaled(math.exp(log_factor)) for record in records)) / target - 1

        residual = self(*records) / target - 1
        if abs(residual) < _TOLERANCE:
            return 1.0
        bound, step = 0.0, math.copysign(math.log(2), -residual)
        while abs(bound) < _MAX_LOG_FACTOR and compute_residual(bound + step) * residual > 0:
            bound += step
        if abs(bound) < _MAX_LOG_FACTOR:
            root = brentq(compute_residual, bound, bound + step, xtol=1e-10, disp=False)
            if abs(compute_residual(root)) < _TOLERANCE:
                return math.exp(root)
        raise InputError(
            f"{records[0].name}: no scale factor brings {self.name} from {self(*records):g} to {target:g}; "
            "expected a measure that grows steadily as a record is scaled up"
        )


def intensity_measure(text: str, registry: Registry | None = None) -> Measure:
    """Return the measure that a name such as "SA(1.0)" or "SA(1.0, damping=0.02)" stands for.

    Values in brackets fill the plugin's options in order, or by key. If its first option is a list, that takes all
    of the values without a key.
    """
    name, arguments = split_im(text)
    registry = registry or Registry()
    with located(text):
        options = registry.load(IntensityMeasure, name)
        measure = Measure(im_name(text), structure(options, _bind_arguments(options, arguments)))
        if measure.needs_pair and measure._adapter.measure_pair is None:
            raise InputError(f"the plugin's class {options.__name__} has neither measure nor measure_pair")
    return measure


def _bind_arguments(options: type, arguments: Sequence[str]) -> dict[str, Any]:
    fields = get_option_fields(options)
    positional = [_parse_argument(argument) for argument in arguments if "=" not in argument]
    if positional and fields and get_origin(next(iter(fields.values()))[1]) in (tuple, list):
        positional = [positional]
    if len(positional) > len(fields):
        raise InputError(f"too many values in brackets; expected {', '.join(fields) or 'none'}")
    values = dict(zip(fields, positional, strict=False))
    for key, _, value in (argument.partition("=") for argument in arguments if "=" in argument):
        if key in values:
            raise InputError(f"{key} is given twice")
        values[key] = _parse_argument(value)
    return values


def _parse_argument(text: str) -> Any:
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return {"true": True, "false": False}.get(text.casefold(), text)
