"""A building's loss at each cell of a grid, and summed over scenarios."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import batched
from typing import Any

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.analysis.structure import map_table_columns
from pbee.arrays import Floats
from pbee.demand import DemandDistribution
from pbee.display import Shown
from pbee.loss import Case, Distribution, Loss, LossModel, MeanLoss, assess
from pbee.loss.results import PERCENTILES, mix_given_repair, sum_weighted_means
from pbee.names import Edp
from pbee.report import amount
from pbee.risk import AnnualLoss
from pbee.structure import StructureModel
from pbee.surfaces.interpolation import Exceedance, Interpolator, LogDemands
from pbee.surfaces.responses import Responses

_MAX_CASES_IN_MEMORY = 16
_MAX_PRECISE_SCENARIOS = 20
_NEGLIGIBLE_LOG_DEMAND = -30.0


@attrs.frozen(eq=False)
class SummedLoss(Shown):
    """Every loss measure, summed over weighted scenarios. `by_cell[magnitude, distance]` splits the cost.

    `collapse` is from any cause, and None unless components can collapse the building. `p_repair` has the probability
    of repair for each measure that is conditional on it.
    """

    measures: Mapping[str, AnnualLoss]
    demolition: float
    by_cell: Floats
    collapse: Exceedance | None = None
    p_repair: Mapping[str, float] = attrs.field(factory=dict)

    def _facts(self) -> dict[str, str]:
        return {name: amount(loss.mean, loss.measure.unit) for name, loss in self.measures.items()}

    def __getitem__(self, measure: str) -> AnnualLoss:
        return self.measures[measure]

    def to_annual_dict(self) -> dict[str, Any]:
        measures = {
            name: {key: value for key, value in loss.to_dict().items() if key not in ("by_band", "shares")}
            for name, loss in self.measures.items()
        }
        measures["cost"]["by_cell"] = self.by_cell
        return {"demolition_rate": self.demolition, **measures}

    def to_weighted_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {"p_demolition": self.demolition}
        for name, loss in self.measures.items():
            p10, p50, p90 = [math.nan] * 3 if math.isnan(loss.mean) else loss.distribution.percentile(PERCENTILES)
            document[name] = MeanLoss.to_dict(loss) | {"p10": p10, "p50": p50, "p90": p90}
            if name in self.p_repair:
                document[name] |= {"given_repair": True, "p_repair": self.p_repair[name]}
        return document


EdpColumns = Mapping[Edp, tuple[int, str | None, float]]


def find_edp_columns(structure: StructureModel) -> EdpColumns:
    """Return, for each EDP that a component can name, its column in a response, its unit and the factor to that."""
    return map_table_columns({name: structure.units.get(name, "") for name in structure.demands})


@attrs.frozen(eq=False)
class LossCalculator:
    """Assesses the loss `model` under a structure's responses. An EDP that `columns` lacks copies direction 1."""

    model: LossModel
    columns: EdpColumns
    execution: Execution | None

    def assess_cells(self, responses: Responses) -> list[Loss]:
        """Return the loss in each cell. Each `mean_error` includes the sampling error of the motions."""
        cases = (
            Case(self._build_distribution(LogDemands.from_outcomes(cell.outcomes)), cell.outcomes.p_collapse)
            for cell in responses.cells
        )
        losses = []
        for cell, loss in zip(responses.cells, self._assess_cases(cases), strict=True):
            measures = {}
            for name, part in loss.measures.items():
                # A measure that is conditional on repair rests on the motions that left the building repairable.
                motion_count = cell.analysed.effective_count * (part.p_repair or 1)
                error = math.hypot(part.mean_error, part.std / math.sqrt(max(motion_count, 1)))
                measures[name] = attrs.evolve(part, mean_error=error)
            losses.append(attrs.evolve(loss, measures=measures))
        return losses

    def sum_losses(self, interpolator: Interpolator, return_periods: Sequence[float], *, is_annual: bool) -> SummedLoss:
        """Sum over the scenarios. Unless `is_annual`, a measure with no replacement value is conditional on repair."""
        weights, model = interpolator.scenarios.weights, self.model
        is_rough = len(weights) > _MAX_PRECISE_SCENARIOS
        distributions = map(self._build_distribution, map(interpolator.interpolate_demands, range(len(weights))))
        losses = self._assess_cases(
            Case(distribution, interpolator.p_collapse[index], stream=index + 1, rough=is_rough, summed=True)
            for index, distribution in enumerate(distributions)
        )
        measures, p_repair = {}, {}
        for measure in model.measures:
            parts = [loss[measure.name] for loss in losses]
            if measure.repair_only and not is_annual:
                mixed = mix_given_repair(parts, weights)
                p_repair[measure.name] = mixed.p_repair or 0.0
                splits, distribution = sum_weighted_means([mixed], np.ones(1), model.places), mixed.distribution
                solver_error = mixed.mean_error
                deviations = np.full(len(parts), mixed.std / math.sqrt(mixed.p_repair or 1))
            else:
                splits = sum_weighted_means(parts, weights, model.places)
                distribution = Distribution.mix([part.distribution for part in parts], weights)
                solver_error = math.hypot(*(weights * [part.mean_error for part in parts]))
                deviations = np.array([part.std for part in parts])
            measures[measure.name] = AnnualLoss(
                measure=measure,
                **splits,
                collapse=float(weights @ [part.collapse for part in parts]),
                mean_error=math.sqrt(solver_error**2 + interpolator.compute_sampling_variance(deviations)),
                distribution=distribution,
                by_band=np.empty(0),
                shares={},
                return_periods=tuple(return_periods),
            )
        return SummedLoss(
            measures,
            float(weights @ [loss.p_demolition for loss in losses]),
            interpolator.allocate_to_cells(weights * [loss["cost"].mean for loss in losses]),
            _sum_collapse(interpolator, losses) if model.collapse_groups else None,
            p_repair,
        )

    def _assess_cases(self, cases: Iterable[Case]) -> list[Loss]:
        groups = batched(cases, _MAX_CASES_IN_MEMORY, strict=False)
        return [loss for group in groups for loss in assess(self.model, list(group), self.execution)]

    def _build_distribution(self, rows: LogDemands | None) -> DemandDistribution:
        edps, columns = tuple(self.model.edps), self.columns
        betas, correlation = np.zeros(len(edps)), np.eye(len(edps))
        if rows is None or not len(rows.weights):
            # Collapse is certain, so the demands have no effect.
            return DemandDistribution(edps, np.full(len(edps), _NEGLIGIBLE_LOG_DEMAND), betas, correlation)
        sources = [columns.get(edp) or columns[edp._replace(direction=1)] for edp in edps]
        logs = rows.logs[:, [index for index, _, _ in sources]] + np.log([factor for _, _, factor in sources])
        return DemandDistribution(edps, logs, betas, correlation, rows.weights)


def _sum_collapse(interpolator: Interpolator, losses: Sequence[Loss]) -> Exceedance:
    """Return the weighted sum of the scenarios' collapse probabilities. Its binomial error is an upper bound."""
    probabilities = np.minimum([loss.p_collapse for loss in losses], 1)
    amounts = interpolator.scenarios.weights * probabilities
    variance = interpolator.compute_sampling_variance(np.sqrt(probabilities * (1 - probabilities)))
    return Exceedance(float(amounts.sum()), math.sqrt(variance), interpolator.allocate_to_cells(amounts))
