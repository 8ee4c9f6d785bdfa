"""The mean loss at given intensities in each sample of the records and the fragilities, for vulnerability functions."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np

from pbee._internal.tasks import Runner
from pbee.arrays import Floats
from pbee.loss import BuildingModel, Measure
from pbee.uncertainty.collapse_refit import CollapseRefit
from pbee.uncertainty.draws import Draws
from pbee.uncertainty.kernel import COLLAPSED, REPLACED
from pbee.uncertainty.response import Response
from pbee.uncertainty.sources import ModelSources

_POINT_COUNT, _TASK_SIZE = 128, 256


def sample_intensity_means(
    model: BuildingModel, sources: ModelSources, draws: Draws, intensities: Floats, names: Sequence[str], runner: Runner
) -> Floats:
    """Return [sample, intensity, figure]: the mean of each built-in measure in `names`, then the collapse probability.

    They are approximate, and are meant for ratios between samples.
    """
    by_name = {measure.name: measure for measure in model.loss.measures}
    measures = [by_name[name] for name in names]
    evaluator = _Evaluator(
        Response(model, measures, sources.records, intensities, _POINT_COUNT),
        sources.collapse,
        intensities,
        model.collapse.probability(intensities) if model.collapse else np.zeros(len(intensities)),
        measures,
    )
    weights, shifts = sources.draw_record_weights(draws), sources.draw_capacity_shifts(draws)
    batches = [slice(start, start + _TASK_SIZE) for start in range(0, len(draws), _TASK_SIZE)]
    tasks = [partial(evaluator.evaluate, None if weights is None else weights[b], shifts[b]) for b in batches]
    return np.concatenate(runner.run(tasks))


@attrs.frozen(eq=False)
class _Evaluator:
    response: Response
    collapse: CollapseRefit | None
    intensities: Floats
    p_fragility: Floats
    measures: list[Measure]

    def evaluate(self, record_weights: Floats | None, shifts: Floats) -> Floats:
        p_fragility, point_weights = np.tile(self.p_fragility, (len(shifts), 1)), self.response.points.weights
        if self.collapse and record_weights is not None:
            parameters = self.collapse.compute_parameters(record_weights)
            p_fragility = self.collapse.compute_probabilities(parameters, self.intensities)
        weights = ((1 - p_fragility) / point_weights.sum(axis=1))[..., None].repeat(point_weights.shape[1], axis=2)
        sums = self.response.integrate(weights, record_weights, shifts)
        p_collapse = (p_fragility + sums.outcomes[..., COLLAPSED])[..., None]
        means = sums.severities + p_collapse * [measure.on_collapse for measure in self.measures]
        means += sums.outcomes[..., REPLACED, None] * [measure.replacement or 0.0 for measure in self.measures]
        return np.concatenate([means, p_collapse], axis=2)
