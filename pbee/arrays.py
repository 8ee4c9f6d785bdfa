"""Array types, and conversions of arrays for frozen models and for JSON."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
"""An array of 64-bit floats."""
Ints = NDArray[np.int64]
"""An array of 64-bit integers."""
Bools = NDArray[np.bool_]
"""An array of booleans."""


def frozen_floats(values: ArrayLike) -> Floats:
    """Return a read-only copy, so that a frozen model neither changes nor shares its caller's array."""
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


def to_json_value(value: Any) -> Any:
    """Convert `value` to the types of strict JSON: no numpy types, and None for a number that is not finite."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): to_json_value(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_value(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
