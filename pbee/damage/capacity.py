"""The fragility of a damage state in any distribution family."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.display import Shown
from pbee.errors import InputError, format_value, located
from pbee.fragility import Fragility
from pbee.options import get_option_fields, option, split_section, structure
from pbee.plugin import FragilityFamily
from pbee.registry import Registry

MAX_TABLE_ERROR = 2e-4
"""The largest error in probability of the table that represents a curve in a library file."""
_TEST_DEMANDS = np.geomspace(1e-9, 1e9, 181)
_MIN_DEMAND = 1e-30
_TOLERANCE = 1e-9
_MAX_REFINEMENTS = 40


class Family(Protocol):
    """The class of a `FragilityFamily` plugin. Its options are the keys of `fragility = { type = "NAME", ... }`.

    It may list the keys that are in the demand's unit as `demand_keys`, so that `extends` can change that unit.
    A family that is a lognormal may define `lognormal() -> (median, beta)`, and then runs as one.
    """

    def probability(self, demand: Floats, /) -> Floats:
        """Return the probability of reaching the state at each demand (above 0). It is non-decreasing."""


@attrs.frozen
class Truncation:
    """Keys that a fragility of any family may have. The distribution is renormalized between these limits."""

    truncate_lower: float | None = option("The lowest capacity.", default=None, at_least=0)
    truncate_upper: float | None = option("The highest capacity.", default=None, above=0)


@attrs.frozen
class _CurveAdapter:
    """The optional members of a family, a scipy distribution, a `FitResult` (`fits`) or a `Fit`.

    The `curve` of a `Fit` is None if it is lognormal.
    """

    plugin: Any
    probability: Callable[[Floats], Floats] | None = None
    cdf: Callable[[Floats], Floats] | None = None
    lognormal: Callable[[], tuple[float, float]] | None = None
    demand_keys: Sequence[str] | None = None
    fits: Sequence[Any] = ()
    curve: object = ...
    unit: object = None


@attrs.frozen
class _FunctionFamily:
    demand_keys = ("demands",)

    function: Callable[[Floats], ArrayLike]
    factor: float = 1.0

    def probability(self, demand: Floats) -> Floats:
        return np.asarray(self.function(demand / self.factor), dtype=float)


@attrs.frozen
class Capacity(Shown):
    """A fragility of any family, with the `type` and `keys` that represent it in a library file.

    `DamageState` creates one from its `fragility` argument. `named` and `of` create one directly.
    """

    _shown_by = "fragility"

    type: str
    keys: Mapping[str, Any]
    family: Family = attrs.field(eq=False, repr=False)

    def _facts(self) -> Mapping[str, str]:
        return {self.type: f"median {self.find_quantile(0.5):.3g}"}

    @classmethod
    def named(cls, type: str, registry: Registry | None = None, /, **keys: Any) -> Capacity:
        """Create the fragility of a registered family, as in `Capacity.named("weibull", scale=0.015, shape=2.5)`."""
        return _parse_capacity({"type": type, **keys}, "fragility", registry or Registry())

    @classmethod
    def of(cls, curve: Any) -> Capacity:
        """Wrap a fit, a scipy distribution or a function of an array. A library file stores a table of it."""
        adapter = adapt(_CurveAdapter, curve)
        function = adapter.probability or adapter.cdf or curve
        if not callable(function):
            raise InputError(f"a {type(curve).__name__} is no fragility: expected a fit, a distribution or a function")
        capacity = cls("table", {}, _FunctionFamily(function))
        capacity.check()
        return attrs.evolve(capacity, keys=capacity._tabulate())

    def probability(self, demand: ArrayLike) -> Floats:
        """Return the probability of reaching the state at each demand, in the component's unit."""
        probabilities = self._evaluate_family(demand)
        if not self._is_truncated:
            return probabilities
        low, high = self._evaluate_limits()
        return np.clip((probabilities - low) / (high - low), 0, 1)

    def find_quantile(self, fraction: float) -> float:
        """Return the demand at which the probability is `fraction` of its maximum: for most families, the quantile."""
        demands, target = _TEST_DEMANDS, fraction * self.probability(_TEST_DEMANDS[-1:])[0]
        for _ in range(4):
            index = max(int(np.argmax(self.probability(demands) >= target)), 1)
            demands = np.linspace(demands[index - 1], demands[index], len(_TEST_DEMANDS))
        return float(f"{demands[-1]:.7g}")

    def lognormal(self) -> tuple[float, float] | None:
        """Return the median and beta if this is an untruncated lognormal, and else None."""
        get_parameters = adapt(_CurveAdapter, self.family).lognormal
        return get_parameters() if get_parameters and not self._is_truncated else None

    def check(self) -> None:
        """Raise `InputError` unless this is a distribution function."""
        with np.errstate(invalid="ignore"):
            values = self._evaluate_family(_TEST_DEMANDS)
        name = "the curve" if isinstance(self.family, _FunctionFamily) else f"the {self.type} fragility"
        if values.shape != _TEST_DEMANDS.shape:
            raise InputError(f"{name} gives {values.size} values for {_TEST_DEMANDS.size} demands: expected one each")
        decreases = np.diff(values, prepend=0) < -_TOLERANCE
        for i in np.flatnonzero(decreases | ~(values <= 1 + _TOLERANCE)):
            raise InputError(
                f"{name} {'falls to' if decreases[i] else 'is'} {values[i]:.4g} at a demand of {_TEST_DEMANDS[i]:.3g}: "
                "expected probabilities from 0 to 1 that never fall"
            )
        low, high = self._evaluate_limits()
        if high - low < _TOLERANCE:
            raise InputError(f"{name} has no capacity between truncate_lower and truncate_upper: expected a range")

    def to_dict(self) -> dict[str, Any]:
        """Return the table that a library file holds under `fragility`."""
        return {"type": self.type, **self.keys}

    def scale(self, factor: float) -> Capacity:
        """Return this fragility with its capacity multiplied by `factor`, as for a change of unit."""
        if factor == 1:
            return self
        demand_keys = adapt(_CurveAdapter, self.family).demand_keys
        if demand_keys is None:
            raise InputError(f"a {self.type} fragility cannot be converted, as its family names no demand_keys")
        values = {key: self.keys[key] for key in (*demand_keys, *get_option_fields(Truncation)) if key in self.keys}
        # The family's default values are in the demand's unit too.
        values |= {key: value for key in demand_keys if (value := getattr(self.family, key, None))}
        keys = {**self.keys, **{key: _multiply(value, factor) for key, value in values.items()}}
        if isinstance(self.family, _FunctionFamily):
            return Capacity(self.type, keys, attrs.evolve(self.family, factor=self.family.factor * factor))
        return Capacity(self.type, keys, structure(type(self.family), split_section(Truncation, keys)[1]))

    @property
    def _is_truncated(self) -> bool:
        return bool(self.keys.keys() & get_option_fields(Truncation))

    def _evaluate_family(self, demand: ArrayLike) -> Floats:
        demands = np.maximum(np.asarray(demand, dtype=float), _MIN_DEMAND)
        with np.errstate(over="ignore", divide="ignore"):
            return np.asarray(self.family.probability(demands), dtype=float)

    def _evaluate_limits(self) -> tuple[float, float]:
        lower, upper = self.keys.get("truncate_lower"), self.keys.get("truncate_upper")
        low, high = self._evaluate_family([lower or 0, upper or 0])
        return 0.0 if lower is None else low, 1.0 if upper is None else high

    def _tabulate(self) -> dict[str, list[float]]:
        """Return the keys of a `table` fragility, bisecting its intervals until it is within tolerance."""
        demands = np.unique([0, *(float(f"{self.find_quantile(fraction):.3g}") for fraction in (1e-6, 0.5, 1 - 1e-6))])
        for _ in range(_MAX_REFINEMENTS):
            samples = np.linspace(demands[:-1], demands[1:], 9)
            exact = self.probability(samples.ravel()).reshape(samples.shape)
            # Annual losses are sensitive to the lower tail, so its tolerance is relative.
            tolerance = np.clip(0.02 * exact, 1e-6, 0.8 * MAX_TABLE_ERROR)
            is_coarse = (np.abs(np.interp(samples, demands, self.probability(demands)) - exact) > tolerance).any(axis=0)
            if not is_coarse.any():
                break
            demands = np.union1d(demands, [float(f"{midpoint:.7g}") for midpoint in samples[4, is_coarse]])
        probabilities = np.maximum.accumulate(self.probability(demands)).clip(0, 1)
        return {"demands": demands.tolist(), "probabilities": [float(f"{value:.6g}") for value in probabilities]}


def resolve_fragility(fragility: Any, location: str, registry: Registry | None = None) -> dict[str, Any]:
    """Return the fields of a `DamageState` that represent any accepted form of its `fragility`."""
    if isinstance(fragility, str | int | float | list | tuple):
        example = '{ type = "weibull", scale = 1, shape = 2 }'
        raise InputError(f"{location} = {format_value(fragility)}: expected a table such as {example}")
    if isinstance(fragility, Mapping):
        fragility = _parse_capacity(fragility, location, registry or Registry())
    adapter = adapt(_CurveAdapter, fragility)
    if len(adapter.fits) > 1:
        raise InputError(f"{location} is a fit of {len(adapter.fits)} damage states: expected one, such as fits[0]")
    if adapter.fits:
        return resolve_fragility(adapter.fits[0], location)
    fields = {"demand_unit": adapter.unit} if isinstance(adapter.unit, str) and adapter.unit else {}
    if isinstance(fragility, Fragility) or adapter.curve is None:
        return fields | {"median": fragility.median, "beta": fragility.beta, "fragility": None}
    # A fit's lognormal() returns a Fragility that only approximates it.
    if adapter.lognormal and isinstance(parameters := adapter.lognormal(), tuple):
        return fields | {"median": parameters[0], "beta": parameters[1], "fragility": None}
    with located(location):
        return fields | {"fragility": fragility if isinstance(fragility, Capacity) else Capacity.of(fragility)}


def _parse_capacity(data: Mapping[str, Any], location: str, registry: Registry) -> Capacity:
    limits, keys = split_section(Truncation, data)
    structure(Truncation, limits, location)
    family = registry.create(FragilityFamily, keys, location, also=get_option_fields(Truncation))
    name = registry.get(FragilityFamily, keys.pop("type")).plugin.name
    capacity = Capacity(name, {key: _convert_to_builtin(value) for key, value in (keys | limits).items()}, family)
    with located(location):
        capacity.check()
    return capacity


def _multiply(value: Any, factor: float) -> Any:
    if isinstance(value, list | tuple):
        return [_multiply(item, factor) for item in value]
    return float(f"{value * factor:.14g}")


def _convert_to_builtin(value: Any) -> Any:
    if isinstance(value, str) or np.ndim(np.asarray(value, dtype=object)) == 0:
        return value.item() if isinstance(value, np.generic) else value
    return [_convert_to_builtin(item) for item in value]
