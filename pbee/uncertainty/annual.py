"""The annual figures of one building model in each sample of the hazard, the records and the fragilities.

Means change as the response's sums do. A loss is exceeded about as often as the severity that has the same annual rate,
so its rate changes as that severity's does.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from pbee._internal.tasks import Runner
from pbee.arrays import Bools, Floats, Ints
from pbee.hazard import HazardCurve
from pbee.risk import Annual, AnnualLoss
from pbee.uncertainty.branches import AnnualByBranch, MeasureByBranch, compute_cell_rates
from pbee.uncertainty.draws import UNPERTURBED, Draws, select_by_weight
from pbee.uncertainty.figures import COLLAPSE_RATE, DEMOLITION_RATE, Figure, divide_or_one
from pbee.uncertainty.sources import ModelSources

if TYPE_CHECKING:
    from pbee.uncertainty.collapse_refit import CollapseRefit
    from pbee.uncertainty.response import Response

# Results depend on these sizes only in their last digits, but must not depend on the number of workers.
_TASK_SIZE = 256
_POINT_COUNT, _LOG_CASE_WIDTH, _MAX_CASE_COUNT = 2048, 0.3, 32
# The response covers all but this fraction of each measure's mean at either end, and a margin in log intensity.
_NEGLIGIBLE_FRACTION, _LOG_MARGIN = 2e-3, 0.4
_TINY_RATE = 1e-30


class _Rates(NamedTuple):
    """Annual sums of a response, with the samples first. `exceedance` is [sample, measure, bin of severity]."""

    component_collapse: Floats
    replaced: Floats
    severities: Floats
    exceedance: Floats


@attrs.frozen(eq=False)
class _AnnualResponse:
    """A response with the annual `rates` [branch, case, point] of the shaking at its points' `intensities`."""

    response: Response
    intensities: Floats
    rates: Floats
    p_fragility: Floats
    ranks_replacement_first: Bools

    def integrate(self, branches: Ints, p_fragility: Floats, record_weights: Floats | None, shifts: Floats) -> _Rates:
        from pbee.uncertainty.kernel import COLLAPSED, REPLACED

        weights = self.rates[branches] * (1 - p_fragility).reshape(-1, *self.rates.shape[1:])
        sums = self.response.integrate(weights, record_weights, shifts)
        outcomes = sums.outcomes.sum(axis=1)
        replaced = outcomes[:, REPLACED, None, None] * self.ranks_replacement_first[:, None]
        exceedance = np.concatenate([replaced, sums.histograms], axis=2).cumsum(axis=2)
        return _Rates(outcomes[:, COLLAPSED], outcomes[:, REPLACED], sums.severities.sum(axis=1), exceedance)


def sample_annual(
    annual: Annual, sources: ModelSources, draws: Draws, figures: Sequence[Figure], runner: Runner
) -> Floats:
    """Return the `figures` [sample, figure] of the full run `annual` in each of `draws`."""
    curves, branches = _select_branches(annual.hazard, draws.branches)
    records, fragilities = sources.select_indices(draws)
    is_perturbed = (np.array([records, fragilities]) != UNPERTURBED).any()
    by_branch = AnnualByBranch.reweight(annual, curves, figures)
    evaluator = _Evaluator(
        by_branch,
        _build_response(annual, sources, curves) if is_perturbed and annual.model.loss.is_damageable else None,
        sources.collapse if is_perturbed else None,
        [_is_additive(loss, annual["cost"]) for loss in annual.measures.values()],
        list(figures),
    )
    # Equal samples are evaluated once, and those of one branch together.
    keys = np.column_stack([branches, fragilities, records, draws.hazard_factors])
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    distinct = draws.select(first)
    record_weights, shifts = sources.draw_record_weights(distinct), sources.draw_capacity_shifts(distinct)
    tasks = [
        partial(
            evaluator.evaluate,
            branches[first[batch]],
            distinct.hazard_factors[batch],
            None if record_weights is None else record_weights[batch],
            shifts[batch],
        )
        for batch in (slice(start, start + _TASK_SIZE) for start in range(0, len(first), _TASK_SIZE))
    ]
    return np.concatenate(runner.run(tasks))[inverse.ravel()]


def _is_attributed(loss: AnnualLoss, cost: AnnualLoss) -> bool:
    """Return whether a consequence model attributes most of its measure to components that have a cost."""
    return bool(loss.measure.model and loss.repairs[cost.repairs > 0].sum() > loss.by_cause["repair"] / 2)


def _is_additive(loss: AnnualLoss, cost: AnnualLoss) -> bool:
    """Return whether a measure is a sum over the components, so that its mean is in proportion to its severity."""
    measure = loss.measure
    return _is_attributed(loss, cost) and not measure.flag if measure.model else measure.name != "time_parallel"


def _select_branches(hazard: HazardCurve, probabilities: Floats) -> tuple[list[HazardCurve], Ints]:
    """Return the mean curve followed by the branches that `probabilities` select, and each sample's index."""
    if not hazard.branches:
        return [hazard], np.zeros(len(probabilities), dtype=np.int64)
    numbers = np.where(np.isnan(probabilities), 0, 1 + select_by_weight(hazard.branches.weights, probabilities))
    used, curves = np.union1d([0], numbers), [hazard, *hazard.branches.curves]
    return [curves[number] for number in used], np.searchsorted(used, numbers)


def _build_response(annual: Annual, sources: ModelSources, curves: Sequence[HazardCurve]) -> _AnnualResponse:
    from pbee.uncertainty.response import Response

    model, costs = annual.model, annual["cost"].repairs
    low, high = _choose_range(annual, _LOG_MARGIN + 2.5 * max(sources.median_betas.values(), default=0))
    case_count = min(max(math.ceil(math.log(high / low) / _LOG_CASE_WIDTH), 2), _MAX_CASE_COUNT)
    point_count = _POINT_COUNT // case_count
    edges = np.geomspace(low, high, case_count * point_count + 1)
    log_intensities = np.log(edges[1:] * edges[:-1]).reshape(case_count, point_count) / 2
    centres, intensities = log_intensities.mean(axis=1), np.exp(log_intensities).ravel()
    measures = [loss.measure for loss in annual.measures.values()]
    attributions = {
        name: np.divide(loss.repairs, costs, out=np.zeros(len(costs)), where=costs > 0)
        for name, loss in annual.measures.items()
        if _is_attributed(loss, annual["cost"])
    }
    response = Response(
        model,
        measures,
        sources.records,
        np.exp(centres),
        point_count,
        log_offsets=log_intensities[0] - centres[0],
        attributions=attributions,
        has_total_loss=annual.demolition_rate > 0,
    )
    return _AnnualResponse(
        response,
        intensities,
        compute_cell_rates(curves, edges).reshape(len(curves), case_count, point_count),
        model.collapse.probability(intensities) if model.collapse else np.zeros(len(intensities)),
        np.array([bool(measure.replacement) for measure in measures]) & ~response.counts_if_replaced,
    )


def _choose_range(annual: Annual, log_margin: float) -> tuple[float, float]:
    """Return the intensities between which the means and the return-period losses arise."""
    hazard, bands = annual.hazard, annual.bands
    periods = annual["cost"].return_periods
    ends = [hazard.intensity(0.03 / max(periods)) or bands[-1].high] if len(periods) else []
    for loss in annual.measures.values():
        if loss.by_band.any():
            fractions = np.cumsum(loss.by_band) / loss.by_band.sum()
            first, last = np.searchsorted(fractions[:-1], [_NEGLIGIBLE_FRACTION, 1 - _NEGLIGIBLE_FRACTION])
            ends += [bands[first].low, bands[last].high]
    low = max(min(ends, default=bands[0].low) * math.exp(-log_margin), hazard.min_im)
    high = min(max(ends, default=bands[-1].high) * math.exp(log_margin / 2), hazard.max_im)
    return low, max(high, 1.01 * low)


@attrs.frozen(eq=False)
class _Evaluator:
    """Evaluates batches of samples, on any worker. `is_additive` says which measures are sums over the components."""

    by_branch: AnnualByBranch
    response: _AnnualResponse | None
    collapse: CollapseRefit | None
    is_additive: list[bool]
    figures: list[Figure]

    def evaluate(self, branches: Ints, hazard_factors: Floats, record_weights: Floats | None, shifts: Floats) -> Floats:
        """Return the figures [sample, figure]. `shifts` [sample, component] are those of the log capacities."""
        by_branch, response = self.by_branch, self.response
        collapse_rates, demolition_rates = (
            by_branch.fragility_collapse_rates[branches],
            by_branch.demolition_rates[branches],
        )
        component_rates, p_fragility = by_branch.component_collapse_rates[branches], response and response.p_fragility
        if self.collapse and record_weights is not None:
            parameters, cell_rates = self.collapse.compute_parameters(record_weights), by_branch.cell_rates[branches]
            probabilities = self.collapse.compute_probabilities(parameters, by_branch.intensities)
            collapse_rates *= divide_or_one(
                (cell_rates * probabilities).sum(axis=1), cell_rates @ by_branch.p_fragility
            )
            p_fragility = response and self.collapse.compute_probabilities(parameters, response.intensities)
        if response:
            used, indices = np.unique(branches, return_inverse=True)
            before = response.integrate(used, response.p_fragility, None, np.zeros((len(used), shifts.shape[1])))
            after = response.integrate(branches, np.asarray(p_fragility), record_weights, shifts)
            replacement_ratios = divide_or_one(after.replaced, before.replaced[indices])
            severity_ratios = divide_or_one(after.severities, before.severities[indices])
            component_rates *= divide_or_one(after.component_collapse, before.component_collapse[indices])
            demolition_rates *= replacement_ratios
        collapse_rates += component_rates
        values = {COLLAPSE_RATE: collapse_rates * hazard_factors, DEMOLITION_RATE: demolition_rates * hazard_factors}
        for index, (name, measure) in enumerate(by_branch.measures.items()):
            repair, demolition = measure.repair[branches], measure.demolition[branches]
            exceedance = original = measure.exceedance[branches]
            if response:
                exceedance = _map_rates(
                    measure.exceedance[used], before.exceedance[:, index], after.exceedance[:, index], indices
                )
                repair_ratios = demolition_ratios = severity_ratios[:, index]
                if not self.is_additive[index]:
                    areas = (np.asarray(np.trapezoid(rates, measure.levels)) for rates in (exceedance, original))
                    repair_ratios = demolition_ratios = divide_or_one(*areas)
                elif not response.response.counts_if_replaced[index]:
                    demolition_ratios = replacement_ratios
                repair, demolition = repair * repair_ratios, demolition * demolition_ratios
            mean = repair + demolition + collapse_rates * measure.on_collapse
            values[Figure("annual_loss", name)] = mean * hazard_factors
            exceedance = (exceedance + collapse_rates[:, None] * measure.collapse_exceedance) * hazard_factors[:, None]
            values |= self._read_exceedance(name, measure, exceedance)
        return np.column_stack([values[figure] for figure in self.figures])

    def _read_exceedance(self, name: str, measure: MeasureByBranch, rates: Floats) -> dict[Figure, Floats]:
        """Return the figures of the measure `name` that follow from its `rates` of exceedance [sample, level]."""
        values = {}
        for figure in self.figures:
            if figure[:2] == ("exceedance", name):
                values[figure] = rates[:, np.searchsorted(measure.levels, figure.argument)]
            elif figure[:2] == ("return_period_loss", name):
                values[figure] = _find_losses(measure.levels, rates, 1 / figure.argument)
        return values


def _map_rates(rates: Floats, before: Floats, after: Floats, branches: Ints) -> Floats:
    """Change each of `rates` [branch, level] as the rate of the severity that is exceeded as often.

    `before` [branch, bin] and `after` [sample, bin] are the increasing rates of the severities, and `branches` [sample]
    index the former. The result is [sample, level].
    """
    log_before, bins = np.log(before + _TINY_RATE), np.arange(before.shape[1])
    positions = np.empty(rates.shape)
    for branch, log_rates in enumerate(np.log(rates + _TINY_RATE)):
        first = min(int(np.searchsorted(before[branch], _TINY_RATE, "right")), len(bins) - 1)
        positions[branch] = np.interp(log_rates, log_before[branch, first:], bins[first:])
    lower = np.minimum(positions.astype(np.int64), len(bins) - 2)
    log_ratios, fractions = np.log(after + _TINY_RATE) - log_before[branches], (positions - lower)[branches]
    flat_indices = lower[branches] + len(bins) * np.arange(len(branches))[:, None]
    log_ratios = (1 - fractions) * log_ratios.take(flat_indices) + fractions * log_ratios.take(flat_indices + 1)
    return np.asarray(rates[branches] * np.exp(log_ratios))


def _find_losses(levels: Floats, rates: Floats, rate: float) -> Floats:
    """Return the smallest loss [sample] that is exceeded at no more than `rate`, from `rates` [sample, level]."""
    upper = np.minimum((rates > rate * (1 + 1e-9)).sum(axis=1), len(levels) - 1)
    lower, samples = np.maximum(upper - 1, 0), np.arange(len(rates))
    log_lower, log_upper = (np.log(rates[samples, index] + _TINY_RATE) for index in (lower, upper))
    fractions = divide_or_one(log_lower - math.log(rate), log_lower - log_upper).clip(0, 1)
    steps = levels[upper] - levels[lower]
    return np.asarray(levels[upper] - np.where(steps > 1e-8 * levels[upper], (1 - fractions) * steps, 0))
