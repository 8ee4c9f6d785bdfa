"""The statistics of a propagator's design that is too small for percentiles, such as a star of moment matching."""

from typing import TYPE_CHECKING

import numpy as np

from pbee.arrays import Floats
from pbee.studies.building.uncertainty.samples import MIN_SAMPLED_DESIGN_SIZE
from pbee.uncertainty.statistics import PROBABILITIES, Interval, compute_moments

if TYPE_CHECKING:
    from pbee.vulnerability.design import Design

# A propagator's rule expects loss ratios, so each figure is scaled to be one, far below any cap.
_RATIO = 1e-3


def gives_only_moments(design: Design | None) -> bool:
    """Return whether `design` stands for distributions by a few buildings, and is no list of alternatives."""
    is_rule = design is not None and bool(design.variables or design.combine or design.combine_measure)
    return is_rule and design is not None and len(design.buildings) < MIN_SAMPLED_DESIGN_SIZE


def summarize_design(design: Design, values: Floats, weights: Floats, maxima: Floats) -> list[Interval]:
    """Return the intervals of `values` [sample, figure], which hold the same inner samples for each building in turn.

    The mean and the standard deviation follow the design's rule. The percentiles are those of a lognormal, up to
    `maxima` [figure]: with the moments of the logarithms if the buildings are simply mixed, and else with those two.
    """
    from scipy.special import ndtri

    by_building = values.reshape(len(design.buildings), -1, values.shape[1])
    inner_weights = weights.reshape(len(design.buildings), -1).sum(axis=0)
    building_means, building_stds = np.swapaxes([compute_moments(part, inner_weights) for part in by_building], 0, 1)
    (means, stds), is_mixture = compute_moments(values, weights), True
    if rule := design.combine_measure or design.combine:
        scales = np.maximum(building_means.max(axis=0), 1e-290) / _RATIO
        combined = rule(building_means / scales, building_stds / scales)
        means, stds, is_mixture = combined.mean * scales, combined.std * scales, not combined.by_rule
    log_stds = np.sqrt(np.log1p(np.divide(stds, means, out=np.zeros(len(means)), where=means > 0) ** 2))
    medians, is_logarithmic = means * np.exp(-(log_stds**2) / 2), is_mixture & (values > 0).all(axis=0)
    log_means, log_stds[is_logarithmic] = compute_moments(np.log(values[:, is_logarithmic]), weights)
    medians[is_logarithmic] = np.exp(log_means)
    percentiles = medians * np.exp(ndtri(PROBABILITIES)[:, None] * log_stds)
    percentiles = np.minimum(percentiles, np.maximum(maxima, values.max(axis=0)))
    return [Interval(*column) for column in np.vstack([means, stds, percentiles]).T.tolist()]
