"""Annual results for each branch of the hazard. They are linear in it, so the full run's losses are only reweighted."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.hazard import HazardCurve
from pbee.risk import Annual, AnnualLoss
from pbee.uncertainty.figures import Figure, divide_or_one

_CELL_COUNT = 600
# How far the grid reaches below the full run, in log intensity, for a wider collapse fragility under a power law.
_LOG_MARGIN = 3.0
_MIN_RATE = 1e-10
# The lowest intensity of the full run stands for the shaking down to this fraction of it.
_FIRST_NODE_REACH = 0.85
# The annual rates whose losses tabulate an exceedance curve.
_LEVEL_RATES = np.geomspace(1e-9, 1e2, 100)


def compute_cell_rates(curves: Sequence[HazardCurve], edges: Floats) -> Floats:
    """Return the annual rate [curve, cell] of shaking between `edges`. The last cell includes all stronger shaking."""
    return -np.diff([curve.rate(edges[:-1]) for curve in curves], append=0, axis=1)


@attrs.frozen(eq=False)
class MeasureByBranch:
    """One measure without collapse: `repair` and `demolition` [branch], and `exceedance` [branch, level] of `levels`.

    `on_collapse` is its mean given collapse, and `collapse_exceedance` [level] its probability of exceedance.
    """

    repair: Floats
    demolition: Floats
    levels: Floats
    exceedance: Floats
    on_collapse: float
    collapse_exceedance: Floats


@attrs.frozen(eq=False)
class AnnualByBranch:
    """The full run's results under each of some curves, of which the first is the run's own.

    `cell_rates` [branch, cell] is the rate of shaking near each of `intensities`, and `p_fragility` [cell] the
    probability of collapse by the fragility. The collapse rates [branch] are by the fragility and by the components.
    """

    intensities: Floats
    cell_rates: Floats
    p_fragility: Floats
    fragility_collapse_rates: Floats
    component_collapse_rates: Floats
    demolition_rates: Floats
    measures: dict[str, MeasureByBranch]

    @classmethod
    def reweight(cls, annual: Annual, curves: Sequence[HazardCurve], figures: Sequence[Figure]) -> AnnualByBranch:
        """Each result is the full run's, times the ratio of two sums over one grid of intensities."""
        model, losses = annual.model, annual.list_non_collapse_losses()
        nodes = np.concatenate([band.intensities for band in annual.bands])
        edges = _choose_edges(annual, nodes)
        intensities, cell_rates = np.sqrt(edges[1:] * edges[:-1]), compute_cell_rates(curves, edges)
        p_collapse = model.p_collapse(intensities)
        p_fragility = model.collapse.probability(intensities) if model.collapse else np.zeros(len(intensities))
        collapse_rates = np.array([cell_rates @ p_fragility, cell_rates @ (p_collapse - p_fragility)])
        collapse_rates *= divide_or_one(np.array(annual.collapse_rate), collapse_rates[:, 0].sum())
        if len(curves) == 1:
            nodes, losses = nodes[:0], []
        node_rates = (cell_rates * (1 - p_collapse)) @ _interpolate_nodes(np.log(nodes), intensities)

        def reweight_nodes(values: Sequence[float] | Sequence[Floats], *shape: int) -> Floats:
            sums = node_rates @ np.array(values).reshape(len(losses), *shape)
            return divide_or_one(sums, sums[0])

        measures = {}
        for name, loss in annual.measures.items():
            parts, levels = [node[name] for node in losses], _choose_levels(loss, figures)
            collapse_exceedance = loss.measure.collapsed.exceedance(levels)
            total = loss.distribution.exceedance(levels)
            exceedance = total - annual.collapse_rate * collapse_exceedance
            exceedance[exceedance < 1e-9 * total] = 0
            measures[name] = MeasureByBranch(
                loss.by_cause["repair"] * reweight_nodes([part.by_cause["repair"] for part in parts]),
                loss.demolition * reweight_nodes([part.demolition for part in parts]),
                levels,
                exceedance * reweight_nodes([part.distribution.exceedance(levels) for part in parts], len(levels)),
                loss.measure.on_collapse,
                collapse_exceedance,
            )
        demolition_rates = annual.demolition_rate * reweight_nodes([node.p_demolition for node in losses])
        by_fragility, by_components = collapse_rates
        return cls(intensities, cell_rates, p_fragility, by_fragility, by_components, demolition_rates, measures)


def _choose_edges(annual: Annual, nodes: Floats) -> Floats:
    hazard = annual.hazard
    low, high = hazard.span(annual.model.p_collapse)
    if hazard.extends_below:
        low = min([low, *nodes]) * math.exp(-_LOG_MARGIN)
    if hazard.max_im == math.inf:
        high = max([high, *nodes, min(hazard.intensity(_MIN_RATE) or high, 1e3 * high)])
    return np.geomspace(low, high, _CELL_COUNT + 1)


def _interpolate_nodes(nodes: Floats, intensities: Floats) -> Floats:
    """Return the weights [intensity, node] that interpolate linearly between the log intensities `nodes`."""
    weights = np.array([np.interp(np.log(intensities), nodes, row) for row in np.eye(len(nodes))])
    is_covered = np.log(intensities / _FIRST_NODE_REACH) >= nodes.min(initial=np.inf)
    return np.asarray(weights.reshape(len(nodes), len(intensities)) * is_covered).T


def _choose_levels(loss: AnnualLoss, figures: Sequence[Figure]) -> Floats:
    """Return increasing losses from 0, with a pair on both sides of each one at which the distribution may jump."""
    measure = loss.measure
    quantiles = [*loss.distribution.exceeded_with(_LEVEL_RATES), *loss.return_period_loss.values()]
    jumps = np.unique([*quantiles, measure.replacement or 0, measure.on_collapse])
    requested = [figure.argument for figure in figures if figure[:2] == ("exceedance", measure.name)]
    return np.unique([0, *jumps, *jumps * (1 - 1e-9), *jumps[-1] * np.geomspace(1e-3, 1, 20), *requested])
