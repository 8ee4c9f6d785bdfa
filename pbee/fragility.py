"""The lognormal fragility function."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.options import option


@attrs.frozen
class Fragility(Shown):
    """P(failure | x) = Φ(ln(x / median) / beta). With beta = 0 it is a step at the median."""

    _shown_by = "fragility"

    median: float = option("The intensity or demand at which half fail.", above=0)
    beta: float = option("The standard deviation of the capacity's logarithm.", at_least=0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(median={self.median}, beta={self.beta})"

    def _facts(self) -> Mapping[str, str]:
        return {"median": f"{self.median:.3g}", "beta": f"{self.beta:.3g}"}

    def to_dict(self) -> dict[str, float]:
        """Return the median and beta by name."""
        return {"median": self.median, "beta": self.beta}

    def probability(self, x: ArrayLike) -> Floats:
        """Return the probability of failure at each `x`, which is in the unit of the median."""
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            margin = np.log(np.asarray(x, dtype=float) / self.median)
        return np.asarray(ndtr(margin / self.beta) if self.beta else margin >= 0, dtype=float)
