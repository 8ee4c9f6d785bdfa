"""Fragilities published in other forms, and the equivalent lognormal of each (Porter et al. 2006, C1.3)."""

import math

import attrs
from scipy.special import ndtri

from pbee.errors import InputError
from pbee.fitting import Curve, Fit, Form, Quality
from pbee.io import Table
from pbee.options import option


@attrs.frozen
class _Conversion:
    takes_data = False

    quality: Quality = option("The quality level of the fragility as published.", default="low")

    def _convert_curve(self, curve: Curve, step: str, **details: object) -> Fit:
        lognormal = curve.lognormal()
        return Fit.of(
            lognormal,
            quality=self.quality,
            quality_reason="that of the fragility as published",
            details=details,
            steps=[f"{step}: the median is {lognormal.median:.4g} and beta {lognormal.beta:.4g}."],
        )


@attrs.frozen
class FromNormal(_Conversion):
    """The lognormal with the mean and standard deviation of a normal fragility (eq. 8). It takes no data."""

    mean: float = option("The mean of the normal fragility.", above=0)
    std: float = option("Its standard deviation.", above=0)

    def fit(self, table: Table) -> Fit:
        step = f"With c = {self.std:g} / {self.mean:g}, beta² = ln (1 + c²) and the median is mean / √(1 + c²) (eq. 8)"
        return self._convert_curve(Curve(self.mean, self.std, Form("normal")), step)


@attrs.frozen
class FromShifted(_Conversion):
    """The lognormal with the mean and standard deviation of a shifted one (eq. 5 and 8). It takes no data."""

    median: float = option("The median of the shifted lognormal, shift included.", above=0)
    beta: float = option("The standard deviation of ln (capacity − shift).", above=0, at_most=5)
    shift: float = option("The demand below which nothing fails.", at_least=0)

    def fit(self, table: Table) -> Fit:
        if self.shift >= self.median:
            raise InputError(f"shift = {self.shift:g}: expected less than the median, {self.median:g}")
        curve = Curve(math.log(self.median - self.shift), self.beta, Form("shifted-lognormal", self.shift))
        return self._convert_curve(curve, "The mean and standard deviation of the capacity are kept (eq. 8)")


@attrs.frozen
class FromCompound(_Conversion):
    """The mean curve of a lognormal whose median is itself lognormal (eq. 6 and 7). It takes no data."""

    median: float = option("The median of the uncertain median.", above=0)
    beta_r: float = option("The beta of the fragility, were its median known.", above=0, at_most=5)
    beta_u: float = option("The standard deviation of the median's logarithm.", at_least=0, at_most=5)

    def fit(self, table: Table) -> Fit:
        medians = {f"p{level}": self.median * math.exp(ndtri(level / 100) * self.beta_u) for level in (5, 50, 95)}
        curve = Curve(math.log(self.median), self.beta_r).add_dispersion(self.beta_u)
        step = f"Beta is √({self.beta_r:g}² + {self.beta_u:g}²) (eq. 7)"
        return attrs.evolve(self._convert_curve(curve, step, beta_r=self.beta_r, medians=medians), beta_u=self.beta_u)
