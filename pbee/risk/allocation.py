"""The allocation of realizations to the intensities of an annual result.

Most intensities add little to the variance of an annual mean. Each starts with a pilot run, and then gets realizations
in proportion to its part of the error (Neyman's allocation), until every measure is as accurate as the solver's number
of independent realizations at every intensity would make it. The demands are stratified, which needs fewer still.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Floats, Ints
from pbee.loss import Case, Distribution, Loss, LossModel
from pbee.loss.assessment import get_sampled_model, solve_cases
from pbee.risk.rare_damage import Node, RareDamage

if TYPE_CHECKING:
    from pbee.loss.simulation import Simulation

MAX_UNIFORM_REALIZATIONS = 2048
"""Up to this many, every intensity gets the solver's realizations, because a pilot run would be much of the work."""
MAX_ROUNDS, MAX_COUNT_FACTOR = 3, 2
# The variance of a stratified mean over that of a plain one, until there are enough sets to estimate it.
INITIAL_VARIANCE_RATIO = 0.3
# An error may exceed its target by this factor, which is about the accuracy of its estimate.
ERROR_TOLERANCE = 1.05
# A pilot run can miss rare damage, so a variance is taken to fall no faster than this power of intensity.
MAX_VARIANCE_EXPONENT = 8
# The annual rates at which the exceedance curve of cost needs the relative error RATE_ERROR, for 10,000 realizations.
EXCEEDANCE_RATES, RATE_ERROR = np.geomspace(2e-2, 1e-4, 5), 0.015
# The error of the mean cost at any intensity, for 10,000 realizations, relative to that mean or the one at CURVE_RATE.
CURVE_ERROR, CURVE_RATE, CURVE_VARIANCE_RATIO = 0.006, 1e-5, 0.35


def is_allocated(model: LossModel) -> bool:
    """Return whether an `Allocator` assesses the intensities of an annual result."""
    if model.solver.method == "integration":
        return bool(model.sampled_names)
    return model.is_damageable and model.solver.realizations > MAX_UNIFORM_REALIZATIONS


class Allocator:
    """Assesses the cases of one annual result, each of which has its own stream, and extends their simulations."""

    def __init__(self, model: LossModel, execution: Execution) -> None:
        from pbee.loss.sampler import SET_SIZE

        self.model, self.execution, self.set_size = model, execution, SET_SIZE
        self.realizations = get_sampled_model(model, is_rough=True).solver.realizations
        self._simulations: dict[int, Simulation] = {}
        self._sampled_names = [m.name for m in model.measures]
        if model.solver.method == "integration":
            self._sampled_names = model.sampled_names
        # A model that limits its realizations gets them all in the pilot run, and has no part in the allocation.
        limited = [attached for attached in model.attached if attached.max_annual_realizations < self.realizations]
        limited_names = {measure.name for attached in limited for measure in attached.measures}
        self._allocated_names = [name for name in self._sampled_names if name not in limited_names]
        self._pilot_count = int(self._round_up(np.max([1, *(model.max_annual_realizations for model in limited)])))

    def assess_pilots(self, cases: Sequence[Case]) -> list[Loss]:
        """Return the loss in each case, with only a pilot run of whatever is sampled."""
        return solve_cases(self.model, cases, self.execution, self._simulate_pilots)

    def extend_nodes(self, nodes: Sequence[Node], rare_damage: RareDamage) -> dict[int, Loss]:
        """Add realizations to `nodes`, which are in order of intensity. Return the losses that changed, by index."""
        from pbee.loss.simulation import extend_simulations

        simulations, extended = [self._simulations[node.case.stream] for node in nodes], set[int]()
        for _ in range(MAX_ROUNDS if nodes and self._allocated_names else 0):
            counts = self._compute_counts(nodes, simulations, rare_damage)
            if not (indices := [i for i, simulation in enumerate(simulations) if counts[i] > simulation.count]):
                break
            list(extend_simulations([simulations[i] for i in indices], counts[indices].tolist(), self.execution))
            extended.update(indices)
        return {i: self._merge_loss(nodes[i].loss, simulations[i].build_loss()) for i in sorted(extended)}

    def _simulate_pilots(self, model: LossModel, cases: Sequence[Case], execution: Execution) -> list[Loss]:
        from pbee.loss.simulation import Simulation, extend_simulations

        simulations = [Simulation(model, attrs.evolve(case, stratified=True), execution) for case in cases]
        self._simulations |= {simulation.case.stream: simulation for simulation in simulations}
        return [
            pilot.build_loss() for pilot in extend_simulations(simulations, [self._pilot_count] * len(cases), execution)
        ]

    def _merge_loss(self, previous: Loss, sampled: Loss) -> Loss:
        """Return `previous` with whatever is sampled replaced."""
        if "cost" in self._sampled_names:
            return attrs.evolve(sampled, im=previous.im, approximate=previous.approximate)
        measures = {**previous.measures, **{name: sampled[name] for name in self._sampled_names}}
        return attrs.evolve(previous, measures=measures)

    def _round_up(self, counts: Floats) -> Ints:
        return np.ceil(counts / self.set_size).astype(int) * self.set_size

    def _compute_counts(
        self, nodes: Sequence[Node], simulations: Sequence[Simulation], rare_damage: RareDamage
    ) -> Ints:
        """Return the realizations that each node needs. Arrays of variances are [quantity, node]."""
        rates, counts = np.array([node.weight for node in nodes]), np.array([s.count for s in simulations])
        names = [measure.name for accumulator in simulations[0].accumulators for measure in accumulator.measures]
        rows = [names.index(name) for name in self._allocated_names]
        plain = np.array([np.hstack([a.variances for a in s.accumulators]) for s in simulations]).T[rows]
        stratified = [np.hstack([a.estimate_effective_variances() for a in s.accumulators]) for s in simulations]
        intensities = np.array([node.case.im for node in nodes])
        factors = rates**2 * ~np.array([rare_damage.is_corrected(name, intensities) for name in self._allocated_names])
        # One ratio for each measure is far more accurate than one for each node.
        ratios = ((np.transpose(stratified)[rows] * factors) @ (1 / counts) + 1e-300) / (
            (plain * factors) @ (1 / counts) + 1e-300
        )
        if counts.max() == self._pilot_count:
            ratios = np.minimum(ratios, INITIAL_VARIANCE_RATIO)
        targets = (plain * factors).sum(axis=1) / self.realizations
        variances = ratios[:, None] * _bound_variances(plain, intensities) * factors
        min_counts = counts
        if "cost" in self._allocated_names:
            curve_counts = self._count_for_curve(nodes, simulations, plain[0] * (factors[0] > 0))
            min_counts = np.maximum(counts, self._round_up(curve_counts))
            rate_variances, rate_targets = self._compute_rate_variances(rates, simulations)
            variances, targets = np.vstack([variances, rate_variances]), np.append(targets, rate_targets)
        relative_variances = variances[targets > 0] / targets[targets > 0, None]
        if (relative_variances @ (1 / counts) <= ERROR_TOLERANCE**2).all():
            return min_counts
        return self._round_up(solve_allocation(relative_variances, min_counts, MAX_COUNT_FACTOR * self.realizations))

    def _count_for_curve(self, nodes: Sequence[Node], simulations: Sequence[Simulation], variances: Floats) -> Floats:
        """Return the realizations that make the curve of mean cost against intensity smooth, however rare a node is."""
        p_collapse, rates = np.array([(node.case.survived, node.weight) for node in nodes]).T
        means = (1 - p_collapse) * [simulation.accumulators[0].means[0] for simulation in simulations]
        means += p_collapse * self.model.measures[0].on_collapse
        height = means[rates[::-1].cumsum()[::-1] > CURVE_RATE].max(initial=0)
        targets = 1e4 * (CURVE_ERROR * np.maximum(means, height)) ** 2 / self.realizations
        counts = CURVE_VARIANCE_RATIO * (1 - p_collapse) ** 2 * variances / (targets + 1e-300)
        return np.asarray(np.minimum(counts, self.realizations))

    def _compute_rate_variances(self, rates: Floats, simulations: Sequence[Simulation]) -> tuple[Floats, Floats]:
        """Return the variances of the annual rates at which some costs are exceeded, and their targets."""
        distributions = [simulation.accumulators[0].build_distribution(0) for simulation in simulations]
        costs = Distribution.mix(distributions, rates).exceeded_with(EXCEEDANCE_RATES)
        p_exceed = np.array([distribution.exceedance(costs) for distribution in distributions]).T.clip(0, 1)
        variances = p_exceed * (1 - p_exceed) * rates**2
        targets = np.maximum(variances.sum(axis=1), 1e4 * (RATE_ERROR * EXCEEDANCE_RATES) ** 2) / self.realizations
        return variances, targets


def _bound_variances(variances: Floats, intensities: Floats) -> Floats:
    """Raise `variances`, [quantity, node], to what those at higher `intensities` suggest."""
    powers = (intensities / intensities[-1]).clip(1e-20) ** MAX_VARIANCE_EXPONENT
    return np.asarray(np.maximum.accumulate((variances / powers)[:, ::-1], axis=1)[:, ::-1] * powers)


def solve_allocation(variances: Floats, min_counts: Ints, max_count: float) -> Floats:
    """Return the counts of least sum, within the bounds, for which no row of `variances / counts` sums to more than 1.

    This is Chromy's iteration on the Lagrange multipliers of the rows. A row that the bounds do not allow ends there.
    """
    multipliers = np.sqrt(variances).sum(axis=1) ** 2
    for _ in range(40):
        counts = np.sqrt(multipliers @ variances).clip(min_counts, max(max_count, min_counts.max()))
        multipliers = np.minimum(multipliers * (variances @ (1 / counts)) ** 2, math.pow(max_count, 3))
    return np.asarray(counts)
