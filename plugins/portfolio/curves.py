"""Losses at return periods: of one event, of a year's largest and of a year's total; and fractiles over branches."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee_plugins.portfolio.event_set import RELATIVE_TOLERANCE, EventSet
from pbee_plugins.portfolio.event_statistics import compute_return_period_losses

FRACTILES = (0.05, 0.16, 0.5, 0.84, 0.95)

_GRID_SIZE, _TILT = 2048, 20.0


class LossCurves(NamedTuple):
    """The losses [period] that are exceeded at the annual rate, or with the annual probability, of 1/period."""

    return_period_loss: Floats
    largest_event_loss: Floats
    year_total_loss: Floats

    def to_dict(self, periods: Sequence[float]) -> dict[str, dict[str, float]]:
        return {name: key_by_period(periods, losses.tolist()) for name, losses in self._asdict().items()}


@attrs.frozen(eq=False)
class Branches:
    """The results of each branch of a logic tree alone: `means[branch]`, and for annual results its `curves`."""

    ids: tuple[str, ...]
    weights: Floats
    means: Floats
    curves: tuple[LossCurves, ...]
    fractiles: tuple[float, ...]

    def compute_statistics(self, values: Floats) -> dict[str, Floats]:
        """Return the weighted mean, deviation and fractiles of `values[branch, ...]`, with no interpolation."""
        mean = np.average(values, axis=0, weights=self.weights)
        std = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=self.weights))
        probabilities = np.array(self.fractiles) * (1 - RELATIVE_TOLERANCE)
        quantiles = np.quantile(values, probabilities, axis=0, weights=self.weights, method="inverted_cdf")
        names = [f"p{100 * fractile:.6g}" for fractile in self.fractiles]
        return {"mean": mean, "std": std, **dict(zip(names, np.where(np.isnan(mean), np.nan, quantiles), strict=True))}

    def compute_curve_statistics(self) -> dict[str, LossCurves]:
        """Return each of `compute_statistics` as curves."""
        return {name: LossCurves(*values) for name, values in self.compute_statistics(np.array(self.curves)).items()}

    def to_dict(self, periods: Sequence[float]) -> dict[str, Any]:
        """Return the keys `by_branch` and `uncertainty`."""
        by_branch = {
            name: {
                "weight": self.weights[i],
                "mean": self.means[i],
                **(self.curves[i].to_dict(periods) if self.curves else {}),
            }
            for i, name in enumerate(self.ids)
        }
        means = {name: float(value) for name, value in self.compute_statistics(self.means).items()}
        uncertainty: dict[str, Any] = {"annual_loss" if self.curves else "mean_loss": means}
        statistics = self.compute_curve_statistics() if self.curves else {}
        for index, field in enumerate(LossCurves._fields if self.curves else ()):
            by_period = [{name: curves[index][i] for name, curves in statistics.items()} for i in range(len(periods))]
            uncertainty[field] = key_by_period(periods, by_period)
        return {"by_branch": by_branch, "uncertainty": uncertainty}


def key_by_period[T](periods: Sequence[float], values: Sequence[T]) -> dict[str, T]:
    return {f"{period:.10g}": value for period, value in zip(periods, values, strict=True)}


def compute_curves(losses: Floats, rates: Floats, year_groups: Ints | None, periods: Sequence[float]) -> LossCurves:
    """Return the curves of events with these `losses` and annual `rates`.

    With `year_groups`, years are those of the catalog. Otherwise the events occur as a Poisson process.
    """
    if not (len(periods) and (rates * losses).any()):
        return LossCurves(*np.zeros((3, len(periods))))
    event_losses = compute_return_period_losses(losses, rates, periods)
    if year_groups is None:
        # A year exceeds any positive loss with a probability below 1, so a period of one year or less has no loss.
        year_rates = -np.log1p(-np.minimum(1 / np.asarray(periods), 1 - 1e-15))
        largest = compute_return_period_losses(losses, rates, (1 / year_rates).tolist())
        totals = np.array(list(_compute_poisson_totals(losses, rates, periods, largest)))
    else:
        maxima, probabilities = np.zeros((2, year_groups.max() + 1))
        np.maximum.at(maxima, year_groups, losses)
        probabilities[year_groups] = rates
        largest = compute_return_period_losses(maxima, probabilities, periods)
        totals = compute_return_period_losses(np.bincount(year_groups, losses).astype(float), probabilities, periods)
    return LossCurves(event_losses, largest, np.maximum(totals, largest))


def compute_tag_curves(
    by_tag: Mapping[str, tuple[Sequence[str], Floats]], events: EventSet, periods: Sequence[float]
) -> dict[str, dict[str, LossCurves]]:
    """`by_tag[tag]` has the tag's labels, and their losses as [event, label]."""
    return {
        tag: {
            label: compute_curves(column, events.weights, events.year_groups, periods)
            for label, column in zip(labels, np.ascontiguousarray(losses.T), strict=True)
        }
        for tag, (labels, losses) in by_tag.items()
    }


def compute_branches(
    events: EventSet, expected: Floats, drawn: Floats, periods: Sequence[float], fractiles: Sequence[float]
) -> Branches | None:
    """Return the results of each branch that has a weight, from each event's `expected` and `drawn` total loss."""
    if events.tree is None or events.branches is None or events.branch_count == 1:
        return None
    sizes = np.bincount(events.branches, minlength=events.branch_count)
    branch_events = np.split(np.argsort(events.branches, kind="stable"), np.cumsum(sizes)[:-1])
    indices, means, curves = np.flatnonzero(events.tree.weights), [], []
    for index in indices:
        rows = branch_events[index]
        weights = events.weights[rows] / events.tree.weights[index]
        means.append(weights @ expected[rows])
        if events.is_annual:
            groups = None if events.year_groups is None else np.unique(events.year_groups[rows], return_inverse=True)[1]
            max_period = events.years / events.branch_count if events.years else 1 / weights[weights > 0].min(initial=1)
            mask = np.where(np.asarray(periods) <= max_period * (1 + RELATIVE_TOLERANCE), 1.0, np.nan)
            curves.append(
                LossCurves(*(losses * mask for losses in compute_curves(drawn[rows], weights, groups, periods)))
            )
    ids, fractiles = tuple(events.tree.ids[index] for index in indices), sorted({*FRACTILES, *fractiles})
    return Branches(ids, events.tree.weights[indices], np.array(means), tuple(curves), tuple(fractiles))


def _compute_poisson_totals(
    losses: Floats, rates: Floats, periods: Sequence[float], largest: Floats
) -> Iterator[float]:
    """Yield the year's total that is exceeded with the probability 1/period. `largest[period]` is a lower bound."""
    losses, rates = losses[losses > 0], rates[losses > 0]
    for period, lower_bound in zip(periods, largest, strict=True):
        if np.exp(-rates.sum()) >= 1 - 1 / period:
            yield 0.0
            continue
        # The grid is fitted to each period, as the losses of the shortest and the longest differ a thousandfold.
        scale = max(lower_bound, losses.min())
        upper_bound = 2.5 * float(scale + rates @ np.minimum(losses, scale))
        while (probabilities := _compute_total_cdf(losses, rates, upper_bound))[-1] < 1 - 1 / period:
            upper_bound *= 3
        yield float(np.searchsorted(np.maximum.accumulate(probabilities), 1 - 1 / period) * upper_bound / _GRID_SIZE)


def _compute_total_cdf(losses: Floats, rates: Floats, upper_bound: float) -> Floats:
    """Return the compound Poisson distribution function at the first half of equal steps from 0 to `upper_bound`.

    Each loss is shared between two steps, which keeps its mean. Exponential tilting keeps the transform from wrapping
    the larger totals around.
    """
    positions = np.minimum(losses * (_GRID_SIZE / upper_bound), _GRID_SIZE)
    steps = positions.astype(np.int64)
    upper_rates = rates * (positions - steps)
    grid = np.bincount(steps, rates - upper_rates, _GRID_SIZE + 2) + np.bincount(steps + 1, upper_rates, _GRID_SIZE + 2)
    tilt = np.exp(-_TILT * np.arange(_GRID_SIZE) / _GRID_SIZE)
    masses = np.fft.irfft(np.exp(np.fft.rfft(grid[:_GRID_SIZE] * tilt) - rates.sum()), _GRID_SIZE) / tilt
    return np.cumsum(masses[: _GRID_SIZE // 2])
