"""The uncertainty of what one design saves against another, on common samples."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.risk import Savings
from pbee.studies.building.uncertainty.sampler import UncertaintySampler
from pbee.uncertainty import Figure, Interval
from pbee.uncertainty.figures import COLLAPSE_RATE
from pbee.uncertainty.statistics import summarize_samples


@attrs.frozen(kw_only=True, eq=False)
class SavingsUncertainty:
    """The interval of the `annual` saving in each measure and in "collapse_rate", and of the lifetime `benefit`.

    `p_saves` is the probability that the design has the lower annual cost, and `p_pays` that its benefit exceeds its
    extra cost. `sources` names what varies in either study.
    """

    annual: Mapping[str, Interval]
    p_saves: float
    benefit: Interval | None
    p_pays: float | None
    sources: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {
            "annual": {name: interval.to_dict() for name, interval in self.annual.items()},
            "p_saves": self.p_saves,
            "benefit": self.benefit and self.benefit.to_dict(),
            "p_pays": self.p_pays,
            "sources": self.sources,
        }


def sample_savings(
    first: UncertaintySampler | None, other: UncertaintySampler | None, estimate: Savings, annuity: float | None
) -> SavingsUncertainty | None:
    """Return the uncertainty of what `other` saves against `first`, or None if neither has any.

    The studies share the draws of their hazard, and of each record, component and parameter that has the same name.
    `estimate` names the measures, and the benefit is the saving in its monetary ones times the `annuity`.
    """
    if not (first and other and (results := [result for result in (first.result, other.result) if result])):
        return None
    if (weights := _find_common_weights(first, other)) is not None:
        before, after = (result.samples for result in results)
    else:
        plan = first.plan.merge(other.plan)
        before, after = first.draw_common_samples(plan), other.draw_common_samples(plan)
        weights = np.full(plan.streams.count, 1 / plan.streams.count)
    figures = {name: Figure("annual_loss", name) for name in estimate.annual if name != "collapse_rate"}
    savings = {name: before[f] - after[f] for name, f in (figures | {"collapse_rate": COLLAPSE_RATE}).items()}
    benefit, p_pays = None, None
    if annuity is not None and estimate.benefit_by_measure:
        benefits = annuity * np.sum([savings[name] for name in estimate.benefit_by_measure], axis=0)
        (benefit,) = summarize_samples(benefits[:, None], weights)
        p_pays = None if estimate.extra_cost is None else _compute_probability(benefits > estimate.extra_cost, weights)
    return SavingsUncertainty(
        annual=dict(zip(savings, summarize_samples(np.column_stack(list(savings.values())), weights), strict=True)),
        p_saves=_compute_probability(savings["cost"] > 1e-9 * before[figures["cost"]], weights),
        benefit=benefit,
        p_pays=p_pays,
        sources=tuple(dict.fromkeys(source for result in results for source in result.sources)),
    )


def _find_common_weights(first: UncertaintySampler, other: UncertaintySampler) -> Floats | None:
    """Return the weights of the studies' own samples, if both enumerate the same branches and alternatives."""
    before, after = first.result, other.result
    if not (before and after and before.is_enumerated and after.is_enumerated and first.plan.keys == other.plan.keys):
        return None
    is_same = before.weights.shape == after.weights.shape and np.allclose(before.weights, after.weights)
    return before.weights if is_same else None


def _compute_probability(is_true: np.ndarray, weights: Floats) -> float:
    return round(float(weights @ is_true), 12)
