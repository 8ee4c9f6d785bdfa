"""Economic evaluation: discounted loss over a building's life, and the savings of one design against another."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from pbee.damage.currency import is_same_currency
from pbee.display import Shown
from pbee.errors import InputError
from pbee.loss import MeanLoss, Measure
from pbee.options import option
from pbee.report.formatting import amount
from pbee.risk.annual import Annual


@attrs.frozen
class Life:
    """The period over which losses count, and their discount rate."""

    years: float = option("The building's remaining life.", above=0, at_most=1000)
    discount_rate: float = option("The real discount rate a year, continuous: 0.03 for 3%.", at_least=0)

    def __attrs_post_init__(self) -> None:
        if (rate := self.discount_rate) > 0.5:
            raise InputError(f"discount_rate = {rate:g}: expected at most 0.5; {rate:g}% is written {rate / 100:g}")

    def annuity(self, power: int = 1) -> float:
        """Return the present value of a loss of 1 a year, or with `power` 2 the same factor for a variance."""
        rate = power * self.discount_rate
        return -math.expm1(-rate * self.years) / rate if rate else self.years


@attrs.frozen(kw_only=True)
class Lifetime:
    """The `mean` and `std` of discounted cost. `totals` are the other measures' expected sums, not discounted."""

    life: Life
    mean: float
    std: float
    p_collapse: float
    p_demolition: float
    totals: Mapping[str, float]

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        values = attrs.asdict(self, filter=attrs.filters.exclude("life"))
        return attrs.asdict(self.life) | {"annuity": self.life.annuity()} | values


def lifetime_loss(annual: Annual, life: Life) -> Lifetime:
    """Discount the `annual` loss over `life`. Earthquakes are a Poisson process, each followed by full repair."""
    cost = annual["cost"]
    rates = np.concatenate([band.rates for band in annual.bands])
    second_moment = rates @ [
        loss["cost"].std ** 2 + loss["cost"].mean ** 2 for loss in annual.list_non_collapse_losses()
    ]
    second_moment += annual.collapse_rate * (cost.measure.on_collapse**2 + cost.measure.collapse_variance)
    return Lifetime(
        life=life,
        mean=cost.mean * life.annuity(),
        std=math.sqrt(second_moment * life.annuity(2)),
        p_collapse=annual.collapse_probability(life.years),
        p_demolition=-math.expm1(-annual.demolition_rate * life.years),
        totals={name: loss.mean * life.years for name, loss in annual.measures.items() if name != "cost"},
    )


@attrs.frozen
class Difference:
    """A difference of two means, which may be negative, and its standard error from sampling."""

    mean: float
    error: float = 0.0

    @classmethod
    def between(cls, first: float, second: float, error: float = 0.0) -> Difference:
        """Return `first` minus `second`, or 0 if they differ only by rounding."""
        return cls(0.0 if math.isclose(first, second, rel_tol=1e-9) else first - second, error)

    @classmethod
    def saved(cls, before: MeanLoss, after: MeanLoss) -> Difference:
        """Return `before` minus `after`. The error assumes independence, so is too large on common random numbers."""
        return cls.between(before.mean, after.mean, math.hypot(before.mean_error, after.mean_error))

    @property
    def within_noise(self) -> bool:
        """Whether it is within two standard errors of 0, so that even its sign is uncertain."""
        return bool(abs(self.mean) < 2 * self.error)

    def times(self, factor: float) -> Difference:
        """Return the difference multiplied by `factor`."""
        return Difference(self.mean * factor, self.error * abs(factor))

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {"mean": self.mean, "error": self.error, "within_noise": self.within_noise}


def select_monetary_losses(measures: Iterable[Measure], currency: str) -> list[str]:
    """Return the names of the measures that sum to the whole loss in `currency`: cost, and those that add to it.

    Raises an InputError if they are in different currencies.
    """
    selected = [measure for measure in measures if measure.name == "cost" or measure.adds_to_cost]
    expected = currency or next((measure.unit for measure in selected if measure.unit), "")
    for measure in selected:
        if measure.unit and not is_same_currency(measure.unit, expected):
            raise InputError(
                f"the measure {measure.name} is in {measure.unit}, and other losses are in {expected}: expected one "
                "currency, that of building.currency, so that they can be summed"
            )
    return [measure.name for measure in selected]


def sum_savings(parts: Iterable[Difference]) -> Difference:
    """Sum savings in one unit. Their errors add, which bounds the error of measures that share realizations."""
    parts = list(parts)
    return Difference(math.fsum(part.mean for part in parts), math.fsum(part.error for part in parts))


@attrs.frozen(kw_only=True)
class Savings(Shown):
    """What a design saves against the first, by measure: `annual`, and in the `scenario`.

    `benefit` is the annual saving in every monetary loss, discounted over the life, and `benefit_by_measure` splits it.
    `extra_cost` is the design's additional cost.
    """

    annual: dict[str, Difference]
    scenario: dict[str, Difference]
    benefit: Difference | None = None
    extra_cost: float | None = None
    benefit_by_measure: dict[str, Difference] = attrs.field(factory=dict)

    def _facts(self) -> dict[str, str]:
        differences = {
            "net benefit": self.net_benefit,
            "benefit": self.benefit,
            "cost saved a year": self.annual.get("cost"),
            "cost saved in the scenario": self.scenario.get("cost"),
        }
        return {
            label: amount(difference.mean, error=difference.error)
            for label, difference in differences.items()
            if difference
        }

    @property
    def net_benefit(self) -> Difference | None:
        """The benefit minus the extra cost, if both are known."""
        if self.benefit is None or self.extra_cost is None:
            return None
        return Difference(self.benefit.mean - self.extra_cost, self.benefit.error)

    @property
    def benefit_cost_ratio(self) -> Difference | None:
        """The benefit over the extra cost, or None unless that cost is positive."""
        if self.benefit is None or self.extra_cost is None or self.extra_cost <= 0:
            return None
        return self.benefit.times(1 / self.extra_cost)

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        ratio = self.benefit_cost_ratio
        return {
            "extra_cost": self.extra_cost,
            "benefit": self.benefit and self.benefit.to_dict(),
            "net_benefit": self.net_benefit and self.net_benefit.to_dict(),
            # Whether the ratio exceeds 1 beyond sampling noise is the net benefit's `within_noise`.
            "benefit_cost_ratio": ratio and {"mean": ratio.mean, "error": ratio.error},
            "benefit_by_measure": {name: saving.to_dict() for name, saving in self.benefit_by_measure.items()},
            "annual": {name: saving.to_dict() for name, saving in self.annual.items()},
            "scenario": {name: saving.to_dict() for name, saving in self.scenario.items()},
        }
