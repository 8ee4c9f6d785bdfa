"""The periods of the intensity measures that a response spectrum determines."""

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.records.measure import intensity_measure
from pbee.registry import Registry


def get_spectral_periods(im: str, registry: Registry | None = None) -> Floats:
    """Return the periods in s over which the measure `im` is the geometric mean of 5%-damped SA. PGA has 0."""
    if not (periods := intensity_measure(im, registry).spectral_periods):
        raise InputError(f"im = {im!r}: expected PGA, or SA, AvgSA, RotD50 or RotD100 at 5% damping")
    return np.array(periods, dtype=float)
