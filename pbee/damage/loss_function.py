"""Consequences as a function of the demand, with no damage states."""

from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.display import Shown


@attrs.frozen
class LossCurve(Shown):
    """One measure at each demand of a loss function, for one unit of the component or as a fraction `of_value`.

    With `beta`, `amounts` are medians of a lognormal. With `covs`, one for each demand, they are means of a
    `distribution` with those coefficients of variation. A `beta` distribution lies between 0 and 1, and a `normal`
    one is truncated at 0.
    """

    amounts: tuple[float, ...]
    of_value: bool = False
    beta: float = 0.0
    covs: tuple[float, ...] = ()
    distribution: Literal["lognormal", "beta", "normal"] = "lognormal"

    def _facts(self) -> Mapping[str, str]:
        return {"amounts": _format_range(self.amounts) + (" of the value" if self.of_value else "")}


@attrs.frozen
class LossFunction(Shown):
    """`curves` by measure, linear between the increasing `demands` and constant outside.

    A repeated demand is a step.
    """

    _shown_by = "component"

    demands: tuple[float, ...]
    curves: Mapping[str, LossCurve]

    def _facts(self) -> Mapping[str, str]:
        ranges = {measure: curve._facts()["amounts"] for measure, curve in self.curves.items()}
        return {"demands": _format_range(self.demands)} | ranges

    def interpolate(self, values: tuple[float, ...], demand: ArrayLike) -> Floats:
        """Interpolate a curve's `amounts` or `covs` at each demand. At a step, return the later value."""
        return np.asarray(np.interp(np.asarray(demand, dtype=float) * (1 + 1e-12), self.demands, values))

    @property
    def half_loss_demand(self) -> float:
        """The demand at which the cost, or else the first measure, is at mid-range. It is 0 for a flat curve."""
        amounts = np.maximum.accumulate((self.curves.get("cost") or next(iter(self.curves.values()))).amounts)
        if amounts[-1] == amounts[0]:
            return 0.0
        return float(f"{np.interp((amounts[0] + amounts[-1]) / 2, amounts, self.demands):.4g}")


def _format_range(values: tuple[float, ...]) -> str:
    return f"{len(values)} from {min(values, default=0):.3g} to {max(values, default=0):.3g}"
