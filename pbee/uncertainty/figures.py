"""The figures of a result whose uncertainty is sampled."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.risk import Annual


class Figure(NamedTuple):
    """One annual figure. `argument` is the return period in years, or the loss whose rate of exceedance it is."""

    kind: Literal["collapse_rate", "demolition_rate", "annual_loss", "return_period_loss", "exceedance"]
    measure: str = ""
    argument: float = 0.0


COLLAPSE_RATE, DEMOLITION_RATE = Figure("collapse_rate"), Figure("demolition_rate")


def list_figures(annual: Annual, extra_period: float | None = None) -> list[Figure]:
    """Return the rates, every measure's mean and return-period losses, and the cost's exceedance curve.

    `extra_period` is a further return period, such as a lender's.
    """
    figures = [COLLAPSE_RATE, DEMOLITION_RATE]
    for name, loss in annual.measures.items():
        periods = () if loss.measure.flag else sorted({*loss.return_periods, *filter(None, [extra_period])})
        figures += [Figure("annual_loss", name), *(Figure("return_period_loss", name, years) for years in periods)]
    return figures + [Figure("exceedance", "cost", loss) for loss in annual["cost"].exceedance[0].tolist()]


def list_plateaus(annual: Annual, figures: Sequence[Figure]) -> Floats:
    """Return the value at which each figure stops growing: the replacement value for a return-period loss."""
    if missing := {figure.measure for figure in figures} - {"", *annual.measures}:
        raise InputError(f"the measure {min(missing)} is missing: expected every alternative to have the same measures")
    values = [annual[f.measure].measure.replacement if f.kind == "return_period_loss" else None for f in figures]
    return np.array([value or np.inf for value in values])


def divide_or_one(numerator: Floats, denominator: Floats) -> Floats:
    """Return the ratio, or 1 where the denominator is negligible."""
    shape = np.broadcast_shapes(np.shape(numerator), np.shape(denominator))
    return np.divide(numerator, denominator, out=np.ones(shape), where=denominator > 1e-200)
