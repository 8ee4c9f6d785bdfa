"""The loss in one earthquake, integrated over its uncertain intensity."""

import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.hazard import Shaking
from pbee.loss import BuildingModel, Case, Distribution, Loss, MeasureLoss, assess
from pbee.loss.model import condition_on_no_collapse
from pbee.loss.results import PERCENTILES, mix_given_repair, sum_weighted_means
from pbee.risk.diagnostics import check_scenario


@attrs.frozen(kw_only=True, eq=False)
class Scenario(Loss):
    """Every measure over the `shaking` of one earthquake: `scenario["cost"].mean`."""

    shaking: Shaking
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        shaking = {"median": self.shaking.median, "beta": self.shaking.beta, "description": self.shaking.description}
        return shaking | {key: value for key, value in super().to_dict().items() if key != "im"}


def scenario_loss(model: BuildingModel, shaking: Shaking, execution: Execution | None = None) -> Scenario:
    """Integrate a building's loss over the intensity of one earthquake. It is not the loss at the median intensity."""
    cases = build_scenario_cases(model, shaking)
    return mix_scenario(model, shaking, cases, assess(model.loss, cases, execution))


def build_scenario_cases(model: BuildingModel, shaking: Shaking, streams: Iterable[int] | None = None) -> list[Case]:
    """Return a non-collapsed case for each intensity. By default each has its own stream, so that errors cancel."""
    levels = shaking.nodes()[0]
    pairs = zip(levels, streams or range(1, len(levels) + 1), strict=True)
    return [condition_on_no_collapse(model.select_case(im), stream, rough=len(levels) > 1) for im, stream in pairs]


def split_weights(shaking: Shaking, cases: list[Case]) -> tuple[Floats, float]:
    """Return the probability of each case without collapse, and the probability of collapse."""
    weights, p_collapse = shaking.nodes()[1], np.array([case.survived for case in cases])
    return weights * (1 - p_collapse), min(float(weights @ p_collapse), 1.0)


def mix_scenario(model: BuildingModel, shaking: Shaking, cases: list[Case], losses: list[Loss]) -> Scenario:
    """Mix the means, second moments and distributions of the `losses` of `cases`."""
    weights, p_collapse = split_weights(shaking, cases)
    if model.loss.approximates_percentiles and len(cases) > 1:
        from pbee.loss.fixed_sample import refine_distributions

        masses = 1 - np.array(PERCENTILES)
        losses, _ = refine_distributions(model.loss, cases, losses, weights, p_collapse, masses, given_repair=True)
    measures = {}
    for measure in model.loss.measures:
        parts = [loss[measure.name] for loss in losses]
        if measure.repair_only:
            measures[measure.name] = mix_given_repair(parts, weights)
            continue
        means, stds, errors = np.array([[part.mean, part.std, part.mean_error] for part in parts]).T
        mean = weights @ means + p_collapse * measure.on_collapse
        variance = weights @ (stds**2 + (means - mean) ** 2)
        variance += p_collapse * (measure.collapse_variance + (measure.on_collapse - mean) ** 2)
        distributions = [*(part.distribution for part in parts), measure.collapsed]
        measures[measure.name] = MeasureLoss(
            measure=measure,
            **sum_weighted_means(parts, weights, model.loss.places),
            collapse=p_collapse * measure.on_collapse,
            std=math.sqrt(variance),
            mean_error=float(np.linalg.norm(weights * errors)),
            distribution=Distribution.mix(distributions, [*weights, p_collapse]),
        )

    fractions = weights * [loss["cost"].mean for loss in losses] / (measures["cost"].mean or 1)
    return Scenario(
        shaking=shaking,
        p_collapse=p_collapse,
        p_demolition=float(weights @ [loss.p_demolition for loss in losses]),
        measures=measures,
        in_state=weights @ np.array([loss.in_state for loss in losses]) / (weights.sum() or 1),
        approximate=tuple(dict.fromkeys(text for loss in losses for text in loss.approximate)),
        warnings=ranked(shaking.warnings, check_scenario(model, shaking.nodes()[0], fractions)),
    )
