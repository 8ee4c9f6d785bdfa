"""Fragility curves of several forms, and their conversion to a lognormal (Porter et al. 2006, eq. 2 to 8)."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pbee.arrays import Floats
from pbee.display import Shown

Distribution = Literal["lognormal", "shifted-lognormal", "loglogistic", "weibull", "normal", "logistic"]
"""The name of a family of fragility curves."""

type Tails = tuple[Floats, Floats, Floats, Floats]
"""ln F, ln (1 − F), f / F and f / (1 − F), for the distribution F with density f. None underflows to NaN."""
type Density = tuple[Floats, Floats, Floats | float]
"""ln f with its first and second derivatives."""

MIN_EXPONENT, MAX_EXPONENT = -600, 200


@attrs.frozen
class Link:
    """A standard log-concave distribution, so that a likelihood built on it has at most one maximum."""

    cdf: Callable[[Floats], Floats]
    quantile: Callable[[float], float]
    tails: Callable[[Floats], Tails]
    density: Callable[[Floats], Density]
    mean: float
    std: float


def _compute_normal_tails(z: Floats) -> Tails:
    # One scaled error function gives both tails, and the smaller one to full precision.
    scaled = 0.5 * special.erfcx(np.abs(z) * math.sqrt(0.5))
    exponent = -0.5 * z * z
    gaussian = np.exp(exponent)
    larger = 1 - scaled * gaussian
    log_smaller, log_larger = np.log(scaled) + exponent, np.log(larger)
    smaller_ratio, larger_ratio = (2 * math.pi) ** -0.5 / scaled, (2 * math.pi) ** -0.5 * gaussian / larger
    is_negative = z < 0
    return (
        np.where(is_negative, log_smaller, log_larger),
        np.where(is_negative, log_larger, log_smaller),
        np.where(is_negative, smaller_ratio, larger_ratio),
        np.where(is_negative, larger_ratio, smaller_ratio),
    )


def _compute_logistic_density(z: Floats) -> Density:
    cdf = special.expit(z)
    return special.log_expit(z) + special.log_expit(-z), 1 - 2 * cdf, -2 * cdf * (1 - cdf)


def _compute_exp(z: Floats) -> Floats:
    return np.exp(np.clip(z, MIN_EXPONENT, MAX_EXPONENT))


def _compute_extreme_tails(z: Floats) -> Tails:
    exp_z = _compute_exp(z)
    cdf = -np.expm1(-exp_z)
    return np.where(z < MIN_EXPONENT, z, np.log(cdf)), -exp_z, exp_z * np.exp(-exp_z) / cdf, exp_z


def _compute_extreme_density(z: Floats) -> Density:
    exp_z = _compute_exp(z)
    return z - exp_z, 1 - exp_z, -exp_z


NORMAL = Link(
    special.ndtr,
    special.ndtri,
    _compute_normal_tails,
    lambda z: (-0.5 * (z * z + math.log(2 * math.pi)), -z, -1.0),
    0,
    1,
)
LOGISTIC = Link(
    special.expit,
    special.logit,
    lambda z: (special.log_expit(z), special.log_expit(-z), special.expit(-z), special.expit(z)),
    _compute_logistic_density,
    mean=0,
    std=math.pi / math.sqrt(3),
)
SMALLEST_EXTREME = Link(
    lambda z: np.where(z < MIN_EXPONENT, 0.0, -np.expm1(-_compute_exp(z))),
    lambda probability: math.log(-math.log1p(-probability)),
    _compute_extreme_tails,
    _compute_extreme_density,
    mean=-np.euler_gamma,
    std=math.pi / math.sqrt(6),
)
_LINKS = {"loglogistic": LOGISTIC, "logistic": LOGISTIC, "weibull": SMALLEST_EXTREME}


@attrs.frozen
class Form:
    """A family of curves: a standard distribution of ln(x − shift), or of x itself for `normal` and `logistic`."""

    distribution: Distribution = "lognormal"
    shift: float = 0.0

    @property
    def link(self) -> Link:
        """The standard distribution."""
        return _LINKS.get(self.distribution, NORMAL)

    @property
    def logarithmic(self) -> bool:
        """Whether the distribution is that of the demand's logarithm."""
        return self.distribution not in ("normal", "logistic")

    def transform(self, x: ArrayLike) -> Floats:
        """Return the demands `x` on the family's axis, with minus infinity at and below the shift."""
        values = np.asarray(x, dtype=float)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values - self.shift, 0)) if self.logarithmic else values


@attrs.frozen(eq=False)
class Curve(Shown):
    """P(failure | x) = F((t(x) − location) / scale), with the F and t of its `form`.

    With arrays for `location` and `scale` it is many curves at once.
    """

    _shown_by = "fragility"

    location: Any
    scale: Any
    form: Form = Form()

    def _facts(self) -> Mapping[str, str]:
        if np.ndim(self.location):
            return {self.form.distribution: f"{np.size(self.location):,} curves"}
        return {self.form.distribution: f"median {self.median:.3g}, beta {self.beta:.3g}"}

    def probability(self, x: ArrayLike) -> Floats:
        """Return the probability of failure at each demand `x`, with a row for each of many curves."""
        offsets = -np.subtract.outer(self.location, self.form.transform(x))
        with np.errstate(over="ignore"):
            return np.asarray(self.form.link.cdf((offsets.T / self.scale).T))

    def quantile(self, probability: float) -> Any:
        """Return the demand at which failure has this `probability`."""
        value = self.location + self.scale * self.form.link.quantile(probability)
        with np.errstate(over="ignore"):
            return np.exp(value) + self.form.shift if self.form.logarithmic else value

    @property
    def median(self) -> Any:
        """The median capacity."""
        return self.quantile(0.5)

    @property
    def beta(self) -> Any:
        """The standard deviation of ln capacity, or for a shifted or linear form that of `lognormal`."""
        return self.lognormal().scale

    def lognormal(self) -> Curve:
        """Return the equivalent lognormal curve.

        It has the same median and standard deviation of ln capacity; for a shifted or linear form, the same mean and
        standard deviation of capacity (eq. 8).
        """
        form, std = self.form, self.scale * self.form.link.std
        if form.logarithmic and not form.shift:
            return Curve(self.location + self.scale * form.link.quantile(0.5), std)
        with np.errstate(all="ignore"):
            mean = np.maximum(self.location, 0)
            if form.logarithmic:
                unshifted_mean = np.exp(self.location + std**2 / 2)
                mean, std = unshifted_mean + form.shift, unshifted_mean * np.sqrt(np.expm1(std**2))
            variance = np.nan_to_num(np.log1p(np.divide(std, mean) ** 2), nan=np.inf, posinf=np.inf)
            return Curve(np.log(mean) - variance / 2, np.sqrt(variance))

    def add_dispersion(self, beta_u: float) -> Curve:
        """Return the curve with `beta_u` added to its scale in quadrature, which is eq. 9 for a lognormal."""
        return attrs.evolve(self, scale=np.hypot(self.scale, beta_u)) if beta_u else self

    def reflect_about(self, estimate: Curve) -> Curve:
        """Return the pivotal bootstrap of these refits: each result is to `estimate` as that is to the refit."""
        ratio = estimate.scale / self.scale
        return Curve(estimate.location - (self.location - estimate.location) * ratio, estimate.scale * ratio, self.form)

    def to_dict(self) -> dict[str, Any]:
        """Return the parameters under the distribution's conventional names."""
        name, location, scale = self.form.distribution, float(self.location), float(self.scale)
        if name == "normal":
            return {"mean": location, "std": scale}
        if name == "logistic":
            return {"location": location, "scale": scale}
        if name in ("weibull", "loglogistic"):
            return {"scale": float(np.exp(location)), "shape": 1 / scale}
        return {"median": float(self.median), "beta": scale, "shift": self.form.shift}
