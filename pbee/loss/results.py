"""The loss at one intensity."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.loss.distribution import Distribution
from pbee.loss.layout import Location
from pbee.loss.measures import Measure
from pbee.report.formatting import amount
from pbee.text import number, percent

if TYPE_CHECKING:
    import pandas as pd

PERCENTILES = (0.1, 0.5, 0.9)
# Below this probability of repair, or this many repaired realizations, a loss conditional on repair is undefined.
MIN_P_REPAIR, MIN_REPAIRED_COUNT = 1e-4, 2


@attrs.frozen(kw_only=True, eq=False)
class MeanLoss(Shown):
    """A mean loss and its splits, all in the measure's unit. `repairs` has one entry for each of `places`.

    Each of those is a component on a story. `unattributed` is the repair that a consequence model attributes to no
    component, and `by_part` holds the model's named parts.
    """

    measure: Measure
    places: tuple[Location, ...]
    repairs: Floats
    demolition: float = 0.0
    collapse: float = 0.0
    mean_error: float = 0.0
    distribution: Distribution
    unattributed: float = 0.0
    by_part: Mapping[str, float] = attrs.field(factory=dict)

    @cached_property
    def mean(self) -> float:
        """The mean over repair, demolition and collapse."""
        return sum(self.by_cause.values())

    @property
    def by_cause(self) -> dict[str, float]:
        """The mean's parts: "repair", "demolition" and "collapse"."""
        repair = float(self.repairs.sum()) + self.unattributed
        return {"repair": repair, "demolition": self.demolition, "collapse": self.collapse}

    @property
    def by_group(self) -> dict[str, float]:
        """The mean repair by component group."""
        return self._sum_by([location.group for location in self.places])

    @property
    def by_story(self) -> dict[int, float]:
        """The mean repair by story. Story N + 1 is the roof."""
        return self._sum_by([location.story for location in self.places])

    @property
    def by_component(self) -> dict[str, float]:
        """The mean repair by component id."""
        return self._sum_by([location.component for location in self.places])

    def _facts(self) -> dict[str, str]:
        causes = (f"{cause} {percent(mean / self.mean)}" for cause, mean in self.by_cause.items() if mean > 0)
        labels = {f"mean {self.measure.name}": amount(self.mean, self.measure.unit, self.mean_error)}
        return labels | ({"by cause": ", ".join(causes)} if self.mean > 0 else {})

    def _sum_by[K: (int, str)](self, keys: Sequence[K]) -> dict[K, float]:
        if self.unattributed and not self.repairs.any():
            return {}
        totals = dict.fromkeys(sorted(keys), 0.0)
        for key, repair in zip(keys, self.repairs.tolist(), strict=True):
            totals[key] += repair
        return totals

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {
            "mean": self.mean,
            "mean_error": self.mean_error,
            "unit": self.measure.unit,
            "repair_only": self.measure.repair_only,
            "by_cause": self.by_cause,
            "by_group": self.by_group,
            "by_story": self.by_story,
            "by_component": self.by_component,
            **({"model": self.measure.model, "label": self.measure.label} if self.measure.model else {}),
            **({"by_part": dict(self.by_part)} if self.by_part else {}),
        }


def sum_weighted_means(parts: Sequence[MeanLoss], weights: Floats, places: tuple[Location, ...]) -> dict[str, Any]:
    """Return the additive fields of a weighted sum of losses: all but its collapse, error and distribution."""
    names = dict.fromkeys(name for part in parts for name in part.by_part)
    return {
        "places": places,
        "repairs": weights @ np.array([part.repairs for part in parts]).reshape(len(parts), len(places)),
        "demolition": float(weights @ [part.demolition for part in parts]),
        "unattributed": float(weights @ [part.unattributed for part in parts]),
        "by_part": {name: float(weights @ [part.by_part.get(name, 0.0) for part in parts]) for name in names},
    }


@attrs.frozen(kw_only=True, eq=False)
class MeasureLoss(MeanLoss):
    """One measure at one intensity.

    With a `p_repair`, all statistics are conditional on repair, which has that probability. They are NaN if it is 0.
    """

    std: float
    p_repair: float | None = None

    def _facts(self) -> dict[str, str]:
        labels = MeanLoss._facts(self) | {"std": amount(self.std, self.measure.unit)}
        return labels if self.p_repair is None else labels | {"given repair, of probability": percent(self.p_repair)}

    def compute_percentiles(self) -> list[float]:
        """Return the 10th, 50th and 90th percentiles."""
        if math.isnan(self.mean):
            return [math.nan] * len(PERCENTILES)
        return list(self.distribution.percentile(PERCENTILES).tolist())

    def with_collapse(self, p_collapse: float) -> MeasureLoss:
        """Mix this loss, which is conditional on no collapse, with collapse."""
        if self.p_repair is not None:
            return attrs.evolve(self, p_repair=(1 - p_collapse) * self.p_repair)
        p_no_collapse, value = 1 - p_collapse, self.measure.on_collapse
        within = p_no_collapse * self.std**2 + p_collapse * self.measure.collapse_variance
        return attrs.evolve(
            scale_means(self, p_no_collapse),
            collapse=p_collapse * value,
            std=math.sqrt(within + p_no_collapse * p_collapse * (value - self.mean) ** 2),
            distribution=Distribution.mix([self.distribution, self.measure.collapsed], [p_no_collapse, p_collapse]),
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        p10, p50, p90 = self.compute_percentiles()
        statistics = {"mean": self.mean, "std": self.std, "p10": p10, "p50": p50, "p90": p90} | super().to_dict()
        if self.p_repair is None:
            return statistics
        return statistics | {"given_repair": True, "p_repair": self.p_repair}


def scale_means(loss: MeasureLoss, factor: float) -> MeasureLoss:
    """Return `loss` with its means of repair and demolition, and their standard error, multiplied by `factor`."""
    return attrs.evolve(
        loss, **sum_weighted_means([loss], np.array([factor]), loss.places), mean_error=factor * loss.mean_error
    )


def convert_to_outcomes(loss: MeasureLoss) -> MeasureLoss:
    """Give a flag the distribution and deviation of its outcome, 0 or 1, in place of those of its probability."""
    total_mass, mean = float(loss.distribution.masses.sum()), min(loss.mean, 1.0)
    outcomes = Distribution.from_probability(mean / total_mass if total_mass else 0.0)
    return attrs.evolve(loss, std=math.sqrt(mean * (1 - mean)), distribution=Distribution.mix([outcomes], [total_mass]))


def mix_given_repair(parts: Sequence[MeasureLoss], weights: Floats) -> MeasureLoss:
    """Mix the losses of a `repair_only` measure with the probabilities `weights`, conditional on repair.

    Each part is that of a summed case: its moments count a replaced building as 0, and the masses of its distribution
    sum to its probability of repair.
    """
    measure, places = parts[0].measure, parts[0].places
    means, stds, errors = np.array([[part.mean, part.std, part.mean_error] for part in parts]).T
    fractions = np.array([part.distribution.masses.sum() for part in parts])
    p_repair = min(float(weights @ fractions), 1.0)
    # The reciprocal of each part's sample size, which is 0 if it is not sampled.
    reciprocal_sizes = np.divide(errors, stds, out=np.zeros(len(parts)), where=stds > 0) ** 2
    is_sampled = reciprocal_sizes > 0
    repaired_count = (fractions[is_sampled] / reciprocal_sizes[is_sampled]).sum() if is_sampled.any() else math.inf
    if p_repair <= MIN_P_REPAIR * weights.sum() or repaired_count < MIN_REPAIRED_COUNT - 0.5:
        return MeasureLoss(
            measure=measure,
            places=places,
            repairs=np.full(len(places), math.nan),
            unattributed=0.0 if places else math.nan,
            std=math.nan,
            mean_error=math.nan,
            distribution=Distribution.mix([], []),
            p_repair=p_repair,
        )
    weights = weights / p_repair
    mean = float(weights @ means)
    # Each part's mean squared deviation from that mean, over its repaired realizations.
    squares = stds**2 - errors**2 + means**2 - 2 * mean * means + mean**2 * fractions
    squares = np.where(squares > 1e-12 * mean**2 * fractions, squares, 0.0)
    correction = 1 / (1 - 1 / repaired_count)
    sampling_variances = np.maximum(squares - (means - mean * fractions) ** 2, 0) * reciprocal_sizes
    loss = MeasureLoss(
        measure=measure,
        **sum_weighted_means(parts, weights, places),
        std=math.sqrt(correction * (weights @ squares)),
        mean_error=math.sqrt(correction * (weights**2 @ sampling_variances)),
        distribution=Distribution.mix([part.distribution for part in parts], weights),
        p_repair=p_repair,
    )
    return convert_to_outcomes(loss) if measure.flag else loss


@attrs.frozen(kw_only=True, eq=False)
class Loss(Shown):
    """Every measure at one intensity: `loss["cost"].mean`.

    `p_demolition` is the probability that the building does not collapse and is replaced. `in_state` holds, for each
    component and story in turn, the fraction of its quantity in each damage state, given no collapse. `approximate`
    lists the approximations, and `has_exact_moments` says that none affects the built-in measures' means and
    deviations. `realizations` is the weighted table that `Solver.keep_realizations` requests.
    """

    im: float | None = None
    p_collapse: float = 0.0
    p_demolition: float
    measures: Mapping[str, MeasureLoss]
    in_state: Floats
    approximate: tuple[str, ...] = ()
    has_exact_moments: bool = False
    realizations: pd.DataFrame | None = None

    def __getitem__(self, measure: str) -> MeasureLoss:
        return self.measures[measure]

    def _facts(self) -> dict[str, str]:
        cost = self["cost"]
        return ({} if self.im is None else {"im": number(self.im)}) | {
            "mean cost": amount(cost.mean, cost.measure.unit, cost.mean_error),
            "collapse": percent(self.p_collapse),
            "demolition": percent(self.p_demolition),
            "measures": ", ".join(self.measures),
        }

    def with_collapse(self, p_collapse: float) -> Loss:
        """Mix this loss, which is conditional on no collapse, with collapse."""
        if not p_collapse:
            return self
        measures = {name: loss.with_collapse(p_collapse) for name, loss in self.measures.items()}
        return attrs.evolve(
            self, p_collapse=p_collapse, p_demolition=(1 - p_collapse) * self.p_demolition, measures=measures
        )

    def damage(self) -> list[dict[str, Any]]:
        """Return, for each component and story, the probabilities of no damage and of each state, given no collapse."""
        rows, fractions = [], iter(np.clip(self.in_state, 0, 1).tolist())
        for location in self["cost"].places:
            if states := list(islice(fractions, location.states)):
                probabilities = [max(1 - math.fsum(states), 0.0), *states]
                rows.append({"component": location.component, "story": location.story, "probabilities": probabilities})
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        head = {"im": self.im, "p_collapse": self.p_collapse, "p_demolition": self.p_demolition}
        measures = {name: loss.to_dict() for name, loss in self.measures.items()}
        return head | measures | {"damage": self.damage(), "approximate": self.approximate}
