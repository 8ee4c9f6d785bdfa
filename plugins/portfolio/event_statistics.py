"""Statistics of weighted events. With equal weights, each is the ordinary sample statistic.

Quantiles treat an event of k times the smallest weight as k equal events, so splitting an event changes none.
"""

from collections.abc import Sequence

import numpy as np

from pbee.arrays import Floats, Ints
from pbee_plugins.portfolio.event_set import RELATIVE_TOLERANCE


def rank_losses(losses: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the losses of positive weight, the largest first, and their weights."""
    order = np.argsort(-losses, kind="stable")
    order = order[weights[order] > 0]
    return losses[order], weights[order]


def compute_return_period_losses(losses: Floats, rates: Floats, periods: Sequence[float]) -> Floats:
    """Return the loss that is exceeded at the annual rate 1/period, or 0 where all events together are rarer."""
    losses, rates = rank_losses(losses, rates)
    cumulative, targets = np.cumsum(rates), 1 / np.asarray(periods, dtype=float)
    previous, current = _find_bracket(cumulative, targets)
    fractions = np.log(targets / cumulative[previous]) / np.log1p(rates.min() / cumulative[previous])
    interpolated = losses[previous] + fractions.clip(0, 1) * (losses[current] - losses[previous])
    return np.where(targets * (1 - RELATIVE_TOLERANCE) > cumulative[-1], 0.0, interpolated)


def count_effective_events(losses: Floats, rates: Floats, periods: Sequence[float]) -> Floats:
    """Return Kish's effective number of the events that reach each period's loss, or 0 where that loss is 0."""
    _, rates = rank_losses(losses, rates)
    rates, targets = rates / rates.max(), 1 / np.asarray(periods, dtype=float) / rates.max()
    cumulative = np.cumsum(rates)
    counts = np.append(0, cumulative**2 / np.cumsum(rates**2))
    counts = counts[np.searchsorted(cumulative, targets * (1 + RELATIVE_TOLERANCE))]
    return np.where(targets * (1 - RELATIVE_TOLERANCE) > cumulative[-1], 0.0, counts)


def compute_percentiles(losses: Floats, probabilities: Floats, percents: Sequence[float]) -> Floats:
    """Return weighted percentiles, which for equal `probabilities` are those of `numpy.percentile`."""
    losses, probabilities = (column[::-1] for column in rank_losses(losses, probabilities))
    cumulative, step = np.cumsum(probabilities), probabilities.min()
    targets = step + np.asarray(percents) / 100 * (1 - step)
    previous, current = _find_bracket(cumulative, targets)
    fractions = (targets - cumulative[previous]) / step
    return np.asarray(losses[previous] + fractions.clip(0, 1) * (losses[current] - losses[previous]))


def _find_bracket(cumulative: Floats, targets: Floats) -> tuple[Ints, Ints]:
    """Return the rank before, and the rank at which, `cumulative` reaches each target."""
    current = np.searchsorted(cumulative, targets * (1 - RELATIVE_TOLERANCE)).clip(max=len(cumulative) - 1)
    return (current - 1).clip(0), current


def compute_mean_error(losses: Floats, probabilities: Floats, strata: Ints | None) -> float:
    """Return the standard error of the weighted mean of two or more events.

    Differences between `strata` add no error, provided that each has two events or more to estimate its own.
    """
    is_possible = probabilities > 0
    losses, probabilities = losses[is_possible], probabilities[is_possible]
    if strata is None or (np.bincount(strata[is_possible]) == 1).any():
        strata = np.zeros(len(losses), dtype=np.int64)
    else:
        strata = strata[is_possible]
    counts = np.bincount(strata)[strata]
    means = np.bincount(strata, probabilities * losses)[strata] / np.bincount(strata, probabilities)[strata]
    return float(np.sqrt(np.sum(counts / (counts - 1) * (probabilities * (losses - means)) ** 2)))


def compute_std(losses: Floats, probabilities: Floats, strata: Ints | None) -> float:
    """Return the standard deviation. Adding the variance of the mean generalizes Bessel's correction."""
    variance = np.average((losses - np.average(losses, weights=probabilities)) ** 2, weights=probabilities)
    return float(np.sqrt(variance + compute_mean_error(losses, probabilities, strata) ** 2))
