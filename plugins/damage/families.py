"""The built-in families of a damage state's `fragility`.

scipy is imported on first use, because the readers of libraries import this module.
"""

from itertools import pairwise

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.damage.schema import MAX_VALUE
from pbee.errors import InputError
from pbee.fragility import Fragility
from pbee.options import option


@attrs.frozen
class Lognormal:
    """Φ(ln(demand / median) / beta). Unless it is truncated, it is the same as a state's own median and beta."""

    demand_keys = ("median",)

    median: float = option("The median capacity.", above=0, below=MAX_VALUE)
    beta: float = option("The capacity's logarithmic standard deviation.", at_least=0, at_most=5)

    def probability(self, demand: Floats) -> Floats:
        return Fragility(median=self.median, beta=self.beta).probability(demand)

    def lognormal(self) -> tuple[float, float]:
        return self.median, self.beta


@attrs.frozen
class ShiftedLognormal:
    """Φ(ln((demand − shift) / (median − shift)) / beta), and 0 up to the shift."""

    demand_keys = ("median", "shift")

    median: float = option("The median capacity, shift included.", above=0, below=MAX_VALUE)
    beta: float = option("The standard deviation of ln(capacity − shift).", above=0)
    shift: float = option("The demand below which nothing is damaged.", at_least=0)

    def __attrs_post_init__(self) -> None:
        if self.shift >= self.median:
            raise InputError(f"shift = {self.shift:g}: expected less than the median, {self.median:g}")

    def probability(self, demand: Floats) -> Floats:
        excess = Fragility(median=self.median - self.shift, beta=self.beta)
        return excess.probability(np.maximum(demand - self.shift, 0))


@attrs.frozen
class Weibull:
    """1 − exp(−(demand / scale)^shape)."""

    demand_keys = ("scale",)

    scale: float = option("The demand at which 63% are damaged.", above=0, below=MAX_VALUE)
    shape: float = option("The exponent. The larger it is, the smaller the dispersion.", above=0)

    def probability(self, demand: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return -np.expm1(-((demand / self.scale) ** self.shape))


@attrs.frozen
class Loglogistic:
    """1 / (1 + (demand / scale)^−shape)."""

    demand_keys = ("scale",)

    scale: float = option("The median capacity.", above=0, below=MAX_VALUE)
    shape: float = option("The exponent. The larger it is, the smaller the dispersion.", above=0)

    def probability(self, demand: Floats) -> Floats:
        from scipy.special import expit

        return expit(self.shape * np.log(demand / self.scale))


@attrs.frozen
class Normal:
    """Φ((demand − mean) / std). It gives some damage with no shaking, unless `truncate_lower = 0`."""

    demand_keys = ("mean", "std")

    mean: float = option("The mean capacity.", above=0, below=MAX_VALUE)
    std: float = option("The capacity's standard deviation.", above=0, below=MAX_VALUE)

    def probability(self, demand: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((demand - self.mean) / self.std)


@attrs.frozen
class Logistic:
    """1 / (1 + exp(−(demand − location) / scale)). It gives some damage with no shaking, unless
    `truncate_lower = 0`."""

    demand_keys = ("location", "scale")

    location: float = option("The median capacity.", above=0, below=MAX_VALUE)
    scale: float = option("The capacity's standard deviation, times √3 / π.", above=0, below=MAX_VALUE)

    def probability(self, demand: Floats) -> Floats:
        from scipy.special import expit

        return expit((demand - self.location) / self.scale)


@attrs.frozen
class Uniform:
    """A straight line from 0 at `lower` to 1 at `upper`."""

    demand_keys = ("lower", "upper")

    lower: float = option("The lowest capacity.", at_least=0, below=MAX_VALUE)
    upper: float = option("The highest capacity.", above=0, below=MAX_VALUE)

    def __attrs_post_init__(self) -> None:
        if self.upper <= self.lower:
            raise InputError(f"upper = {self.upper:g}: expected more than lower, {self.lower:g}")

    def probability(self, demand: Floats) -> Floats:
        return np.clip((demand - self.lower) / (self.upper - self.lower), 0, 1)


@attrs.frozen
class Fixed:
    """A step from 0 to 1. It is the same as a median with a beta of 0."""

    demand_keys = ("capacity",)

    capacity: float = option("The demand at which the state is reached.", above=0, below=MAX_VALUE)

    def probability(self, demand: Floats) -> Floats:
        return (demand >= self.capacity).astype(float)

    def lognormal(self) -> tuple[float, float]:
        return self.capacity, 0.0


@attrs.frozen
class Tabulated:
    """Linear between its points, and constant outside. A repeated demand is a step."""

    demand_keys = ("demands",)

    demands: tuple[float, ...] = option("Increasing demands.", at_least=0, below=MAX_VALUE)
    probabilities: tuple[float, ...] = option("The probability of reaching the state at each.", at_least=0, at_most=1)

    def __attrs_post_init__(self) -> None:
        if len(self.demands) != len(self.probabilities) or len(self.demands) < 2:
            counts = f"{len(self.demands)} demands and {len(self.probabilities)} probabilities"
            raise InputError(f"{counts}: expected as many of each, and at least 2")
        for earlier, later in pairwise(self.demands):
            if later < earlier:
                raise InputError(f"demands = [..., {earlier:g}, {later:g}, ...]: expected rising demands")
        for earlier, later in pairwise(self.probabilities):
            if later < earlier:
                expected = "expected those of reaching the state or a worse one, which never fall"
                raise InputError(f"probabilities = [..., {earlier:g}, {later:g}, ...]: {expected}")

    def probability(self, demand: Floats) -> Floats:
        return np.interp(demand, self.demands, self.probabilities)
