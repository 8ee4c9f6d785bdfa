"""Loss at intensities where damage is too rare to simulate, but shaking is frequent enough for it to matter.

On a steep hazard curve much of the annual loss comes from damage with a probability far below one in
`analysis.realizations`. A simulation misses it, and its sample variance does not show that. There the built-in
measures are integrated instead. Measures that can only be sampled keep their ratio to the repair cost at an anchor: the
weakest shaking whose simulation holds enough damage.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Bools, Floats
from pbee.loss import Case, Distribution, Loss, LossModel, MeasureLoss
from pbee.loss.results import scale_means

ANCHOR_COUNT = 300
"""The minimum effective number of damaged realizations at the anchor."""
MIN_ANCHOR_ERROR_RATIO = 2
INTEGRATION_ERROR = 0.01
"""The relative standard error of an integrated mean that is not exact."""


class _Tolerance(NamedTuple):
    """Intensities with fewer than `min_count` damaged realizations may add a relative annual error of `max_error`."""

    min_count: int
    max_error: float


MEAN_TOLERANCE = _Tolerance(min_count=1000, max_error=0.01)
DEMOLITION_TOLERANCE = _Tolerance(min_count=100, max_error=0.05)


class Node(NamedTuple):
    """One intensity of a sum over intensities: its annual rate or probability, and the non-collapsed `loss`."""

    weight: float
    case: Case
    loss: Loss


@attrs.frozen(eq=False)
class RareDamage:
    """The correction of a simulation: integration up to `max_im`, and scaling of sampled measures below `anchor_im`.

    `sample_anchor` returns the case at an intensity, and its sampled loss.
    """

    model: LossModel
    sample_anchor: Callable[[float], tuple[Case, Loss]]
    max_im: float = 0.0
    anchor_im: float = 0.0

    @cached_property
    def _integrable_model(self) -> LossModel:
        return attrs.evolve(self.model, forced_damage=(), consequences={})

    @cached_property
    def _anchor(self) -> tuple[Loss, float]:
        """The sampled loss at `anchor_im`, and the integrated mean cost."""
        case, loss = self.sample_anchor(self.anchor_im)
        return loss, self._integrate([case])[0]["cost"].mean

    def _integrate(self, cases: Sequence[Case]) -> list[Loss]:
        from pbee.loss.integration import integrate

        return integrate(self._integrable_model, cases, Execution(workers=1))

    def fit_limits(self, nodes: Sequence[Node]) -> RareDamage:
        """Return a copy that corrects those of `nodes`, in order of intensity, whose simulation is too inaccurate."""
        model, is_simulated = self.model, self.model.solver.method == "simulation"
        if not nodes or not (is_simulated or model.forced_damage or model.attached):
            return self
        intensities = np.array([node.case.im for node in nodes], dtype=float)
        rates, count = np.array([node.weight for node in nodes]), model.solver.realizations

        def get_moments(name: str) -> _Moments:
            losses = [node.loss[name] for node in nodes]
            means, stds, errors = np.array([[loss.mean, loss.std, loss.mean_error] for loss in losses]).T
            return _Moments(means, stds, errors)

        anchor_im = 0.0
        is_anchor = get_moments("cost").count_damaged(count) >= min(ANCHOR_COUNT, count / 10)
        if is_anchor.any():
            is_below = np.arange(len(nodes)) < is_anchor.argmax()
            for moments in map(get_moments, model.sampled_names):
                # The anchor has an error too, so it helps only where the rare damage is most of a measure's error.
                other_error = np.linalg.norm((rates * moments.errors)[~is_below]) / (rates @ moments.means or 1)
                max_error = max(MEAN_TOLERANCE.max_error, MIN_ANCHOR_ERROR_RATIO * float(other_error))
                if moments.means.any() and moments.estimate_error(rates, is_below) > max_error:
                    anchor_im = float(intensities[is_anchor.argmax()])

        max_im = anchor_im
        if is_simulated and not model.forced_damage:
            cost, *others = (get_moments(measure.name) for measure in model.builtin_measures)
            # Cost counts even if it is always 0, because nothing then shows how much the simulation misses.
            quantities = [(cost, MEAN_TOLERANCE), *((other, MEAN_TOLERANCE) for other in others if other.means.any())]
            if (demolition := np.array([node.loss.p_demolition for node in nodes])).any():
                stds = np.sqrt(np.maximum(demolition * (1 - demolition), 0))
                fractions = np.divide(cost.errors, cost.stds, out=np.zeros(len(nodes)), where=cost.stds > 0)
                quantities.append((_Moments(demolition, stds, stds * fractions), DEMOLITION_TOLERANCE))
            for moments, (min_count, max_error) in quantities:
                is_rare = np.logical_and.accumulate(moments.count_damaged(count) < min(min_count, count / 4))
                if is_rare.any() and moments.estimate_error(rates, is_rare) > max_error:
                    max_im = max(max_im, float(intensities[is_rare].max()))
        return attrs.evolve(self, max_im=max_im, anchor_im=anchor_im)

    def correct_losses(self, cases: Sequence[Case], sampled: Sequence[Loss]) -> list[Loss]:
        """Return the `sampled` losses of `cases`, corrected at the intensities of rare damage."""
        losses = list(sampled)
        if not (indices := [index for index, case in enumerate(cases) if (case.im or 0) <= self.max_im]):
            return losses
        for index, integrated in zip(indices, self._integrate([cases[i] for i in indices]), strict=True):
            measures = dict(sampled[index].measures)
            for name in measures.keys() - self.model.sampled_names:
                measures[name] = _add_integration_error(integrated[name], integrated)
            if (cases[index].im or 0) < self.anchor_im and self._anchor[1] > 0:
                anchor_loss, anchor_cost = self._anchor
                probability = min(integrated["cost"].mean / anchor_cost, 1.0)
                measures |= {name: _thin_loss(anchor_loss[name], probability) for name in self.model.sampled_names}
            losses[index] = attrs.evolve(integrated, im=cases[index].im, measures=measures, approximate=())
        return losses

    def is_corrected(self, name: str, intensities: Floats) -> Bools:
        """Return whether the simulation of the measure `name` is replaced at each of `intensities`."""
        return intensities < self.anchor_im if name in self.model.sampled_names else intensities <= self.max_im

    def combine_errors(self, name: str, intensities: Floats, errors: Floats) -> float:
        """Return the standard error of an annual mean of the measure `name`, from the `errors` of its terms.

        Corrected terms share their error, so those add linearly.
        """
        is_corrected = self.is_corrected(name, intensities)
        return math.hypot(float(np.linalg.norm(errors[~is_corrected])), float(errors[is_corrected].sum()))


class _Moments(NamedTuple):
    """The simulated `means` of a quantity, [node], with their standard `errors`, and the `stds` of one realization."""

    means: Floats
    stds: Floats
    errors: Floats

    def count_damaged(self, realization_count: int) -> Floats:
        """Return the effective number of realizations with a loss: exact where every loss has the same size."""
        squares = self.means**2 + self.stds**2
        return np.divide(realization_count * self.means**2, squares, out=np.zeros(len(squares)), where=squares > 0)

    def estimate_error(self, rates: Floats, is_counted: Bools) -> float:
        """Return the relative error of the annual mean from the nodes `is_counted`.

        It includes one missed loss at the highest intensity that has none.
        """
        if not self.means.any():
            return math.inf
        variance = ((rates * self.errors)[is_counted] ** 2).sum()
        if first := int(self.means.astype(bool).argmax()):
            # One of k equal losses adds mean / k to the mean, and the error is mean / √k.
            variance += (rates[first - 1] * self.errors[first] ** 2 / self.means[first]) ** 2
        return float(math.sqrt(variance) / (rates @ self.means))


def _add_integration_error(loss: MeasureLoss, integrated: Loss) -> MeasureLoss:
    return loss if integrated.has_exact_moments else attrs.evolve(loss, mean_error=INTEGRATION_ERROR * loss.mean)


def _thin_loss(loss: MeasureLoss, probability: float) -> MeasureLoss:
    """Return the loss that equals `loss` with `probability`, and 0 otherwise."""
    return attrs.evolve(
        scale_means(loss, probability),
        std=math.sqrt(probability * (loss.std**2 + (1 - probability) * loss.mean**2)),
        distribution=Distribution.mix([loss.distribution, Distribution.certain(0)], [probability, 1 - probability]),
    )
