"""The losses of a portfolio in each event, and their statistics."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Bools, Floats
from pbee.display import Shown
from pbee_plugins.portfolio.curves import Branches, LossCurves, compute_branches, compute_curves, key_by_period
from pbee_plugins.portfolio.event_set import EventSet
from pbee_plugins.portfolio.event_statistics import compute_mean_error, compute_percentiles, compute_std

PERCENTILES = (5, 10, 16, 50, 84, 90, 95)


@attrs.frozen(eq=False)
class EventLosses(Shown):
    """`expected` and `drawn` are the losses in the `event_set`, as [event, kind]; they are equal without `scatter`.

    A method's `kind` is the index of one kind of loss, or None for the sum of those that are `is_in_total`.
    """

    event_set: EventSet
    expected: Floats
    drawn: Floats
    is_in_total: Bools
    scatter: bool
    correlation: float
    return_periods: tuple[float, ...]
    fractiles: tuple[float, ...] = ()
    _curves: dict[int | None, LossCurves] = attrs.field(factory=dict, init=False, repr=False)

    def __len__(self) -> int:
        return len(self.drawn)

    def _facts(self) -> dict[str, str]:
        return {"of": self.event_set.describe()}

    @property
    def weights(self) -> Floats:
        """Each event's annual rate, or its probability within the scenario."""
        return self.event_set.weights

    def get_expected(self, kind: int | None = None) -> Floats:
        return np.asarray(self.expected[:, self.is_in_total].sum(axis=1) if kind is None else self.expected[:, kind])

    def get_drawn(self, kind: int | None = None) -> Floats:
        return np.asarray(self.drawn[:, self.is_in_total].sum(axis=1) if kind is None else self.drawn[:, kind])

    def compute_mean_error(self, kind: int | None = None) -> float | None:
        """Return the standard error, from sampling events, of the mean loss in a year or in the scenario."""
        if self.event_set.is_annual:
            return float(np.linalg.norm(self.weights * self.get_expected(kind)))
        return self.statistics(kind)["mean_error"]

    @property
    def mean_error(self) -> float | None:
        return self.compute_mean_error()

    def statistics(self, kind: int | None = None) -> dict[str, float | None]:
        """Return the statistics of the loss over the weighted events."""
        expected, drawn = self.get_expected(kind), self.get_drawn(kind)
        probabilities, strata = self.weights / self.weights.sum(), self.event_set.strata
        is_sample = np.count_nonzero(probabilities) > 1
        percentiles = compute_percentiles(drawn, probabilities, PERCENTILES).tolist()
        return {
            "mean": float((probabilities * expected).sum()),
            "std": compute_std(drawn, probabilities, strata) if is_sample else None,
            **{f"p{percent}": loss for percent, loss in zip(PERCENTILES, percentiles, strict=True)},
            "max": float(drawn[probabilities > 0].max()),
            "mean_error": compute_mean_error(expected, probabilities, strata) if is_sample else None,
        }

    def get_curves(self, kind: int | None = None) -> LossCurves:
        """Return the losses at the `return_periods`."""
        if kind not in self._curves:
            events = self.event_set
            self._curves[kind] = compute_curves(
                self.get_drawn(kind), events.weights, events.year_groups, self.return_periods
            )
        return self._curves[kind]

    def return_period_loss(self, kind: int | None = None) -> dict[str, float]:
        """Return the loss in one event by return period in years."""
        return key_by_period(self.return_periods, self.get_curves(kind).return_period_loss.tolist())

    @cached_property
    def branches(self) -> Branches | None:
        """The total loss on each branch of the logic tree, or None if there is one branch."""
        return compute_branches(
            self.event_set, self.get_expected(), self.get_drawn(), self.return_periods, self.fractiles
        )

    def summarize_year(self, kind: int | None = None) -> dict[str, Any]:
        """Return the annual statistics other than the mean."""
        return {"mean_error": self.compute_mean_error(kind), **self.get_curves(kind).to_dict(self.return_periods)}

    def summarize_branches(self) -> dict[str, Any]:
        return self.branches.to_dict(self.return_periods) if self.branches else {}
