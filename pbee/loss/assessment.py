"""The assessment of a building: under given demands, or at any intensity."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee._internal.execution import Execution
from pbee._internal.progress import reports_progress
from pbee.arrays import Floats
from pbee.demand import Demands
from pbee.display import Shown
from pbee.errors import InputError
from pbee.loss.collapse import ProbabilityTable, tabulate_probability
from pbee.loss.distribution import Distribution
from pbee.loss.model import Case, LossModel
from pbee.loss.results import Loss, MeasureLoss, mix_given_repair
from pbee.names import Edp

# Integration's fixed realizations, at a reported intensity and in a rough case.
FORCED_DAMAGE_REALIZATIONS, CONSEQUENCE_REALIZATIONS = (81_920, 10_240), (20_480, 5_120)


type Simulate = Callable[[LossModel, Sequence[Case], Execution], list[Loss]]


@reports_progress("Calculating losses")
def assess(model: LossModel, cases: Sequence[Case], execution: Execution | None = None) -> list[Loss]:
    """Return the loss in each case by the model's solver, with collapse mixed in by its probability."""
    return solve_cases(model, cases, execution or Execution(), _simulate)


def solve_cases(model: LossModel, cases: Sequence[Case], execution: Execution, simulate: Simulate) -> list[Loss]:
    """Do what `assess` does, with `simulate` for whatever is sampled."""
    cases = [_include_component_collapse(model, case) for case in cases]
    if any(case.p_collapse or case.survived for case in cases):
        model.check_collapse_consequences()
    if not model.is_damageable:
        losses = [_build_zero_loss(model)] * len(cases)
    elif model.solver.method == "integration":
        losses = _integrate_and_sample(model, cases, execution, simulate)
    else:
        losses = simulate(model, cases, execution)
    for loss, case in zip(losses, cases, strict=True):
        if not all(np.isfinite(measure.mean + measure.std) for measure in loss.measures.values()):
            raise InputError(
                f"the loss at intensity {case.im} is too large to calculate: check prices and their dispersion"
            )
    return [_mix_with_collapse(loss, case) for loss, case in zip(losses, cases, strict=True)]


def _mix_with_collapse(non_collapsed: Loss, case: Case) -> Loss:
    """Mix in the case's collapse. Unless it is a term of a sum, condition the `repair_only` measures on repair."""
    loss = attrs.evolve(non_collapsed.with_collapse(case.p_collapse), im=case.im)
    if case.summed or case.rough:
        return loss
    conditional = {
        name: mix_given_repair([part], np.array([1 - case.p_collapse]))
        for name, part in non_collapsed.measures.items()
        if part.measure.repair_only
    }
    return attrs.evolve(loss, measures={**loss.measures, **conditional})


def _include_component_collapse(model: LossModel, case: Case) -> Case:
    """Add components' collapse outcomes to `case.p_collapse`. The demands are conditional on no other collapse."""
    if case.includes_components or not model.collapse_groups:
        return case
    from pbee.loss.points import compute_component_collapse

    p_collapse = case.p_collapse + (1 - case.p_collapse) * compute_component_collapse(model, case)
    return attrs.evolve(case, p_collapse=p_collapse, includes_components=True)


def _simulate(model: LossModel, cases: Sequence[Case], execution: Execution) -> list[Loss]:
    # The import loads numba, which a building with only a collapse fragility does not need.
    from pbee.loss.simulation import simulate

    return simulate(model, cases, execution)


def get_sampled_model(model: LossModel, is_rough: bool) -> LossModel:
    """Return the model whose solver has the seed and the number of realizations of whatever `model` samples."""
    if model.solver.method == "simulation":
        return model
    reported_count, rough_count = FORCED_DAMAGE_REALIZATIONS if model.forced_damage else CONSEQUENCE_REALIZATIONS
    return model.with_draws(rough_count if is_rough else reported_count, seed=0)


def _integrate_and_sample(
    model: LossModel, cases: Sequence[Case], execution: Execution, simulate: Simulate
) -> list[Loss]:
    """Integrate. Forced damage and consequence models have no moments, so they use a fixed set of realizations."""
    from pbee.loss.integration import integrate

    if not model.sampled_names:
        return integrate(model, cases, execution)
    sampled_model = get_sampled_model(model, all(case.rough for case in cases))
    sampled_losses, count = simulate(sampled_model, cases, execution), sampled_model.solver.realizations
    if model.forced_damage:
        text = f"forced damage has no exact moments, so all results are of a fixed set of {count:,} realizations"
        return [attrs.evolve(loss, approximate=(text,)) for loss in sampled_losses]
    names = ", ".join(model.sampled_names)
    text = f"{names}: of a fixed set of up to {count:,} realizations, with the sampling error given"
    return [
        attrs.evolve(loss, measures={**sampled.measures, **loss.measures}, approximate=(*loss.approximate, text))
        for loss, sampled in zip(integrate(model, cases, execution), sampled_losses, strict=True)
    ]


def _build_zero_loss(model: LossModel) -> Loss:
    zero = Distribution.certain(0)
    measures = {
        measure.name: MeasureLoss(measure=measure, places=(), repairs=np.empty(0), std=0.0, distribution=zero)
        for measure in model.measures
    }
    return Loss(p_demolition=0.0, measures=measures, in_state=np.empty(0))


class CollapseFragility(Protocol):
    """A fragility of any form, such as a `Fragility` or a `Fit`."""

    def probability(self, x: ArrayLike, /) -> Floats: ...


@attrs.frozen
class CollapseMetadata:
    """The optional members of a `CollapseFragility`."""

    median: float | None = None
    warnings: Sequence[str] = ()
    to_dict: Callable[[], dict[str, Any]] = dict


@attrs.frozen(eq=False)
class BuildingModel(Shown):
    """A building's loss as a function of intensity.

    It collapses by `collapse`, which is any object with `probability(im)`, or by its components' collapse outcomes.
    """

    loss: LossModel
    demands: Demands | None = None
    collapse: CollapseFragility | None = None

    def __attrs_post_init__(self) -> None:
        if self.can_collapse:
            self.loss.check_collapse_consequences()

    def _facts(self) -> dict[str, str]:
        return self.loss._facts() | {"collapse": "considered" if self.can_collapse else "not considered"}

    @property
    def can_collapse(self) -> bool:
        """Whether there is a collapse fragility, or a component with a collapse outcome."""
        return bool(self.collapse or self.loss.collapse_groups)

    @cached_property
    def collapse_metadata(self) -> CollapseMetadata:
        """The median, warnings and JSON of the collapse fragility, where it has them."""
        return adapt(CollapseMetadata, self.collapse)

    def p_collapse(self, im: ArrayLike) -> Floats:
        """Return the probability of collapse from any cause. That of the components is interpolated in a table."""
        p_fragility = self.collapse.probability(im) if self.collapse else np.zeros(np.shape(im))
        if not self.loss.collapse_groups:
            return p_fragility
        return p_fragility + (1 - p_fragility) * self._component_collapse.interpolate(im)

    @cached_property
    def _component_collapse(self) -> ProbabilityTable:
        return tabulate_probability(
            lambda im: self._build_case(im, 0.0, self._used_edps).p_collapse,
            self.demands.stripes if self.demands else (),
        )

    def case(self, im: float) -> Case:
        """Return the demands and the probability of collapse at the intensity `im`."""
        return self._build_case(im, self._compute_fragility(im), None)

    def select_case(self, im: float) -> Case:
        """Return `case(im)` with only the demands that this model's loss depends on, which is faster."""
        return self._build_case(im, self._compute_fragility(im), self._used_edps)

    @cached_property
    def _used_edps(self) -> tuple[Edp, ...]:
        return tuple(filter(set(self.demands.edps if self.demands else ()).__contains__, self.loss.edp_indices))

    def _compute_fragility(self, im: float) -> float:
        return float(self.collapse.probability(im)) if self.collapse else 0.0

    def _build_case(self, im: float, p_fragility: float, edps: tuple[Edp, ...] | None) -> Case:
        case = Case(self.demands.select(im, edps) if self.demands else None, p_fragility, float(im))
        return _include_component_collapse(self.loss, case)

    def assess(self, intensities: Sequence[float], execution: Execution | None = None) -> list[Loss]:
        """Return the loss at each intensity. All share their random numbers, so that the curve is smooth."""
        return assess(self.loss, [self.select_case(im) for im in intensities], execution)

    def with_categories(self) -> BuildingModel:
        """Return the same building with `structural` and `nonstructural` cost as separate measures, where known."""
        return attrs.evolve(self, loss=attrs.evolve(self.loss, categories=True))
