"""Cheap estimates of a building's loss in its variants, on common random numbers.

One full run gives the loss. A change needs far fewer realizations, which are allocated by that run's loss and variance.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Bools, Floats
from pbee.errors import InputError
from pbee.hazard import HazardCurve, Shaking
from pbee.loss import BuildingModel, Case, Distribution, Loss, LossModel, MeanLoss, Measure, MeasureLoss, assess
from pbee.loss.assessment import get_sampled_model
from pbee.loss.reduction import reduce_to_measures
from pbee.loss.results import MIN_P_REPAIR
from pbee.risk.annual import Annual, annual_loss, compute_collapse_rate, sum_bands
from pbee.risk.bands import Band, HazardIntegral, list_nodes
from pbee.risk.economics import Difference
from pbee.risk.rare_damage import Node
from pbee.risk.scenario import Scenario, build_scenario_cases, mix_scenario, split_weights

# An estimate's realizations, as a multiple of the solver's at one intensity.
REALIZATION_FACTOR, MAX_REALIZATIONS = 2, 1_000_000


@attrs.frozen(kw_only=True)
class Estimate:
    """The loss of a variant, by measure: its `means`, and their `changes` from the base with the errors of those.

    In a scenario, `collapse_rate` and `demolition_rate` are probabilities, and there is no `return_period_loss`.
    """

    means: Mapping[str, float]
    changes: Mapping[str, Difference]
    collapse_rate: float
    demolition_rate: float
    return_period_loss: Mapping[str, Mapping[float, float]]


@attrs.frozen(kw_only=True, eq=False)
class _SampledLoss(Loss):
    """Means and deviations, with the `values` of the estimated measures in each realization."""

    values: Mapping[str, Floats]
    weights: Floats
    repaired: Bools


class _Term(NamedTuple):
    """The `values` of one stream's realizations, whose mean by `weights`, times `factor`, is part of a sum."""

    stream: int
    factor: float
    values: Floats
    weights: Floats


class _Sum(NamedTuple):
    """A variant's weighted cases, and the rate or probability of collapse. `bands` are those of an annual loss."""

    nodes: list[Node]
    collapse_weight: float
    measures: Mapping[str, Measure]
    bands: Sequence[Band] = ()

    def compute_demolition_weight(self) -> float:
        return math.fsum(weight * loss.p_demolition for weight, _, loss in self.nodes)

    def compute_mean(self, name: str) -> tuple[float, list[_Term]]:
        """Return the mean of a measure, and the terms of its sampling error."""
        measure, total = self.measures[name], math.fsum(weight * loss[name].mean for weight, _, loss in self.nodes)
        sampled = [(weight, case.stream, loss) for weight, case, loss in self.nodes if isinstance(loss, _SampledLoss)]
        if self.bands or not measure.repair_only:
            terms = [_Term(stream, weight, loss.values[name], loss.weights) for weight, stream, loss in sampled]
            return total + self.collapse_weight * measure.on_collapse, terms

        # A scenario's mean is conditional on repair, so the terms linearize that ratio.
        p_no_collapse = math.fsum(node.weight for node in self.nodes)
        p_repair = p_no_collapse - self.compute_demolition_weight()
        mean = total / p_repair if p_repair > MIN_P_REPAIR * p_no_collapse else math.nan
        _check_defined(mean, name)
        return mean, [
            _Term(
                stream,
                weight / p_repair,
                loss.values[name] - mean * loss.repaired[: len(loss.values[name])],
                loss.weights,
            )
            for weight, stream, loss in sampled
        ]

    def compute_quantiles(self, name: str, rates: Floats) -> Floats:
        distributions = [*(node.loss[name].distribution for node in self.nodes), self.measures[name].collapsed]
        weights = [*(node.weight for node in self.nodes), self.collapse_weight]
        return Distribution.mix(distributions, weights).exceeded_with(rates)


class LossEstimator:
    """Estimates the loss of many variants of one building, each in a small part of the time of a full run.

    `shaking` is a hazard curve, for annual losses, or that of a scenario. Only `measures` are calculated. `full_result`
    is the base's result, which is calculated unless it is given. An estimate draws about `realizations` in all.

    Every estimate uses the same random numbers, and is scaled so that the base's equals `full_result`. It is thus a
    deterministic and nearly smooth function of the inputs. `estimate` may be called from several threads at once.
    """

    def __init__(
        self,
        model: BuildingModel,
        shaking: HazardCurve | Shaking,
        measures: Sequence[str] = ("cost",),
        return_periods: Sequence[float] = (),
        execution: Execution | None = None,
        realizations: int | None = None,
        full_result: Annual | Scenario | None = None,
    ) -> None:
        self.measures, self.execution = tuple(measures), execution or Execution()
        self.model, self.shaking = reduce_to_measures(model, self.measures), shaking
        self.return_periods = tuple(map(float, return_periods)) if isinstance(shaking, HazardCurve) else ()
        self.full_result: Annual | Scenario
        if isinstance(shaking, HazardCurve):
            annual = full_result or annual_loss(self.model, shaking, self.return_periods, execution)
            assert isinstance(annual, Annual)
            self.full_result, self._discretization, nodes = annual, annual.discretization, list_nodes(annual.bands)
        else:
            cases = build_scenario_cases(self.model, shaking)
            losses = assess(self.model.loss, cases, execution)
            self.full_result = full_result or mix_scenario(self.model, shaking, cases, losses)
            nodes = list(map(Node, split_weights(shaking, cases)[0].tolist(), cases, losses, strict=True))
            for name in self.measures:
                _check_defined(self.full_result[name].mean, name)
        solver_count = get_sampled_model(self.model.loss, is_rough=True).solver.realizations
        budget = min(realizations or REALIZATION_FACTOR * solver_count, MAX_REALIZATIONS)
        self._counts, self._default_count = _allocate_realizations(nodes, self.measures, budget), budget / 2
        self._base = self._sum_losses(self.model, shaking)
        self._base_means = {name: self._base.compute_mean(name) for name in self.measures}
        if self._base.bands:
            self._discretization = self._discretization.with_bands(self._base.bands)

    def estimate(self, model: BuildingModel | None = None, shaking: HazardCurve | Shaking | None = None) -> Estimate:
        """Return the loss with another `model`, other `shaking` of the same kind, or both."""
        shaking, result = shaking or self.shaking, self.full_result
        if isinstance(shaking, HazardCurve) != isinstance(result, Annual):
            raise InputError(f"shaking is a {type(shaking).__name__}: expected a {type(self.shaking).__name__}")
        variant = self._sum_losses(reduce_to_measures(model, self.measures) if model else self.model, shaking)
        changes = {name: self._estimate_change(variant, name) for name in self.measures}
        demolition, base_demolition = (part.compute_demolition_weight() for part in (variant, self._base))
        full_demolition = result.demolition_rate if isinstance(result, Annual) else result.p_demolition
        return Estimate(
            means={name: result[name].mean + change.mean for name, change in changes.items()},
            changes=changes,
            collapse_rate=variant.collapse_weight,
            demolition_rate=_scale_estimate(demolition, base_demolition, full_demolition),
            return_period_loss={name: self._estimate_quantiles(variant, name) for name in self.measures},
        )

    def _estimate_change(self, variant: _Sum, name: str) -> Difference:
        """Return the variant's ratio to the base on the same random numbers, applied to the full run's mean."""
        full_run: MeanLoss = self.full_result[name]
        (mean, terms), (base_mean, base_terms) = variant.compute_mean(name), self._base_means[name]
        change = Difference.between(mean, base_mean).mean
        if not (base_mean and full_run.mean):
            return Difference(change, _estimate_error(terms, base_terms, 1))
        scale, ratio = full_run.mean / base_mean, mean / base_mean
        error = math.hypot(scale * _estimate_error(terms, base_terms, ratio), (ratio - 1) * full_run.mean_error)
        return Difference(scale * change, error if error > 1e-9 * full_run.mean else 0.0)

    def _estimate_quantiles(self, variant: _Sum, name: str) -> dict[float, float]:
        if not self.return_periods:
            return {}
        rates, measure = 1 / np.array(self.return_periods), variant.measures[name]
        rows = zip(
            variant.compute_quantiles(name, rates).tolist(),
            self._base.compute_quantiles(name, rates).tolist(),
            self.full_result[name].distribution.exceeded_with(rates).tolist(),
            strict=True,
        )
        # A total loss has no sampling error, and a ratio across a gap in the distribution is no correction.
        losses = [
            value
            if value in (measure.replacement, measure.on_collapse) or not 0.8 * base < full < 1.25 * base
            else _scale_estimate(value, base, full)
            for value, base, full in rows
        ]
        return dict(zip(self.return_periods, losses, strict=True))

    def _sum_losses(self, model: BuildingModel, shaking: HazardCurve | Shaking) -> _Sum:
        measures, solve = {m.name: m for m in model.loss.measures}, partial(self._assess_cases, model.loss)
        if isinstance(shaking, HazardCurve):
            bands = HazardIntegral(model, shaking, self.execution, self._discretization, solve).bands
            return _Sum(list_nodes(bands), compute_collapse_rate(model, shaking), measures, bands)
        assert isinstance(self.shaking, Shaking)
        nearest = np.abs(_compute_ranks(shaking)[:, None] - _compute_ranks(self.shaking)).argmin(axis=1)
        cases = build_scenario_cases(model, shaking, (nearest + 1).tolist())
        weights, p_collapse = split_weights(shaking, cases)
        return _Sum(list(map(Node, weights.tolist(), cases, solve(cases), strict=True)), p_collapse, measures)

    def _assess_cases(self, model: LossModel, cases: Sequence[Case]) -> list[Loss]:
        if not model.is_damageable or (model.solver.method == "integration" and not model.sampled_names):
            cases = [attrs.evolve(case, moments_only=case.rough and not self.return_periods) for case in cases]
            return assess(model, cases, self.execution)
        from pbee._internal.tasks import run_tasks

        tasks = [partial(self._sample_loss, get_sampled_model(model, is_rough=True), case) for case in cases]
        return run_tasks(tasks, Execution(workers=self.execution.threads, progress=False))

    def _sample_loss(self, model: LossModel, case: Case) -> Loss:
        from pbee.loss.sampler import draw_realizations

        drawn = draw_realizations(model, _resize_case(case, self._counts, self._default_count), self.execution)
        measures, no_distribution = {}, Distribution(np.empty(0), np.empty(0))
        names = {"cost", *self.measures, *model.sampled_names}
        for measure in (measure for measure in model.measures if measure.name in names):
            values, distribution = drawn.values[measure.name], no_distribution
            masses = drawn.weights[: len(values)] / drawn.weights[: len(values)].sum()
            mean = float(values @ masses)
            if self.return_periods and measure.name in self.measures:
                # A mixture sorts the values.
                distribution = Distribution(values, masses)
                distribution = Distribution.from_probability(mean) if measure.flag else distribution
            measures[measure.name] = MeasureLoss(
                measure=measure,
                places=(),
                repairs=np.empty(0),
                unattributed=mean,
                std=math.sqrt(max(float(values**2 @ masses) - mean**2, 0)),
                distribution=distribution,
            )
        return _SampledLoss(
            p_demolition=float(drawn.replaced @ drawn.weights) / len(drawn.weights),
            measures=measures,
            in_state=np.empty(0),
            values={name: drawn.values[name] for name in self.measures},
            weights=drawn.weights,
            repaired=~drawn.replaced,
        )


def rerun_annual(base: Annual, model: BuildingModel, hazard: HazardCurve, budget: int, execution: Execution) -> Annual:
    """Return the annual results of a simulated variant of `base`, from about `budget` realizations in all.

    Every variant has the same random numbers, so the ratio of two results is far more accurate than either.
    """
    counts = _allocate_realizations(list_nodes(base.bands), list(base.measures), budget)

    def assess_cases(cases: Sequence[Case]) -> list[Loss]:
        return assess(model.loss, [_resize_case(case, counts, budget / 8) for case in cases], execution)

    integral = HazardIntegral(model, hazard, execution, base.discretization, assess_cases)
    return sum_bands(integral, base["cost"].return_periods)


def _resize_case(case: Case, counts: Mapping[int, float], default_count: float) -> Case:
    """Return `case` with whole sets of stratified realizations, about as many as the count of its stream."""
    from pbee.loss.sampler import SET_SIZE

    count = SET_SIZE * max(1, round(counts.get(case.stream, default_count) / SET_SIZE))
    return attrs.evolve(case, stratified=True, realizations=count)


def _scale_estimate(value: float, base_value: float, full_value: float) -> float:
    return full_value * (value / base_value) if base_value and full_value else full_value + value - base_value


def _compute_ranks(shaking: Shaking) -> Floats:
    """Return the cumulative probability at the middle of each intensity's weight."""
    weights = shaking.nodes()[1]
    return np.cumsum(weights) - weights / 2


def _check_defined(mean: float, measure: str) -> None:
    if math.isnan(mean):
        raise InputError(
            f"{measure} is conditional on repair, and the building is never repaired in the scenario: expected a "
            "replacement value for it under [building], or weaker shaking"
        )


def _allocate_realizations(nodes: Sequence[Node], names: Sequence[str], budget: int) -> dict[int, float]:
    """Divide `budget` among the streams: Neyman's allocation, by the root mean square of each measure."""
    sizes = np.zeros(len(nodes))
    for name in names:
        roots = np.array([weight * math.hypot(loss[name].mean, loss[name].std) for weight, _, loss in nodes])
        sizes = np.maximum(sizes, roots / (roots.sum() or 1))
    sizes = sizes if sizes.any() else np.ones(len(nodes))
    return {node.case.stream: budget * size / sizes.sum() for node, size in zip(nodes, sizes.tolist(), strict=True)}


def _estimate_error(variant: Sequence[_Term], base: Sequence[_Term], ratio: float) -> float:
    """Return the standard error of the variant's sum minus `ratio` times the base's. Streams are independent."""
    if not (variant or base):
        return 0.0
    from pbee.loss.statistics import compute_quarter_means, estimate_stratified_variance

    by_stream = defaultdict[int, list[_Term]](list)
    for term in (*variant, *(term._replace(factor=-ratio * term.factor) for term in base)):
        by_stream[term.stream].append(term)
    variance = 0.0
    for terms in by_stream.values():
        count = min(len(term.values) for term in terms)
        # The terms of a stream have the same weights, unless some have no random demands, and then equal ones.
        weights = max((term.weights[:count] for term in terms), key=np.max)
        values = np.sum([term.factor * term.values[:count] for term in terms], axis=0)
        plain_variance = (values - values @ weights / weights.sum()) ** 2 @ weights / count
        variance += float(estimate_stratified_variance(compute_quarter_means(values, weights), plain_variance)) / count
    return math.sqrt(variance)
