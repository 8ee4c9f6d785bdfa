"""Compares the variance that a published rule gives a class with that of its index buildings."""

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import caution
from pbee.vulnerability import Combined

MAX_STD_FRACTION = 0.9
"""The rules' cap on the standard deviation, as a fraction of √(y(1 − y)) for the mean loss ratio y."""

_MIN_STD_RATIO = 2 / 3
_MIN_LOSS_RATIO = 0.01


def warn_if_understated(combined: Combined, means: Floats, stds: Floats, rule_name: str, advice: str) -> Combined:
    """Return `combined`, with a warning if its standard deviation is far below that of the equally weighted buildings.

    `means` and `stds` are the buildings' loss ratios, as [building, intensity].
    """
    rule_std, mixture_std = combined.std, Combined.mixture(np.full(len(means), 1 / len(means)), means, stds).std
    is_significant = np.minimum(combined.mean, mixture_std) > _MIN_LOSS_RATIO
    deficit = np.where(is_significant & (rule_std < _MIN_STD_RATIO * mixture_std), mixture_std - rule_std, 0)
    if not deficit.any():
        return combined
    index = int(deficit.argmax())
    mean = combined.mean[index]
    message = (
        f"{rule_name} gives a coefficient of variation of {rule_std[index] / mean:.2g} at a mean loss ratio of "
        f"{mean:.2g}, where the index buildings' own losses have {mixture_std[index] / mean:.2g}. Percentiles and "
        "exports follow the rule, and so understate rare losses"
    )
    warning = caution(message, advice, deficit[index] / mixture_std[index], "variance-understated")
    return attrs.evolve(combined, warnings=(warning,))
