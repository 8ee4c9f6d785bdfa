"""Collapse that follows from components' damage: outcomes that a library marks with `collapse`."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.damage import Item
from pbee.loss.layout import SURVIVAL, Layout

# The grid of log intensity, which covers measures in g and in cm/s, and its refinement.
MIN_IM, MAX_IM, INITIAL_POINT_COUNT, MAX_REFINEMENTS = 1e-4, 1e4, 38, 10
LOG_TOLERANCE = 2e-3
NEGLIGIBLE_PROBABILITY = 1e-14


class CollapseGroup(NamedTuple):
    """The parts of one structure that have one driver. Groups collapse independently, given the demands.

    `fractions` maps the index of each component to its fraction of the group's value, and `driver` indexes the drivers.
    """

    driver: int
    fractions: dict[int, float]


def find_collapse_groups(items: Sequence[Item], driver_indices: Sequence[int]) -> list[CollapseGroup]:
    """Group the `items` that have a collapse outcome. They are in the layout's order, with one driver index each.

    The number of blocks or entries that a component is split into does not change its group's probability. Components
    with `ratios_of_building` describe the same structure, so those with one driver form a single group.
    """
    component_indices = {id: index for index, id in enumerate(dict.fromkeys(item.id for item in items))}
    sizes: dict[tuple[int, str], dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for item, driver in zip(items, driver_indices, strict=True):
        size = item.quantity if item.value is None else item.value
        if size and any(state.collapse_fraction for state in item.component.damage_states):
            structure = "" if item.component.ratios_of_building else item.id
            sizes[driver, structure][component_indices[item.id]] += size
    return [
        CollapseGroup(
            driver, {component: size / sum(by_component.values()) for component, size in by_component.items()}
        )
        for (driver, _), by_component in sizes.items()
    ]


def compute_log_survival(groups: Sequence[CollapseGroup], layout: Layout, log_drivers: Floats) -> Floats:
    """Return the log probability that no group collapses at each column of `log_drivers`, [driver, point]."""
    from pbee.loss.vector_math import compute_exceedances

    point_count = log_drivers.shape[1]
    log_survival = np.zeros(point_count)
    for group in groups:
        p_collapse = np.zeros(point_count)
        for component, fraction in group.fractions.items():
            states = layout.get_states(component)
            p_exceed = np.empty((len(states) + 1, point_count))
            compute_exceedances(
                states, layout.tables, np.ascontiguousarray(log_drivers[group.driver]), 0.0, None, p_exceed
            )
            p_collapse += fraction * (1 - states[:, SURVIVAL]) @ (p_exceed[:-1] - p_exceed[1:])
        # The bound keeps the distribution given no collapse defined where collapse is certain.
        log_survival += np.log1p(-np.minimum(p_collapse, 1 - 1e-15))
    return log_survival


class ProbabilityTable(NamedTuple):
    """A probability against intensity, linear in both logarithms. It is 0 below the table and constant above."""

    log_intensities: Floats
    log_probabilities: Floats

    def interpolate(self, im: ArrayLike) -> Floats:
        log_im = np.log(np.maximum(im, MIN_IM / 2))
        probability = np.exp(np.interp(log_im, *self, left=-np.inf))
        return np.where(probability > 2 * NEGLIGIBLE_PROBABILITY, probability, 0.0)


def tabulate_probability(compute_probability: Callable[[float], float], breaks: Sequence[float]) -> ProbabilityTable:
    """Tabulate a function of intensity that has kinks at `breaks`, bisecting until it is within LOG_TOLERANCE."""
    table: dict[float, float] = {}

    def evaluate(log_im: float) -> float:
        if log_im not in table:
            table[log_im] = math.log(max(compute_probability(math.exp(log_im)), NEGLIGIBLE_PROBABILITY))
        return table[log_im]

    def refine(low: float, high: float, depth: int) -> None:
        middle = (low + high) / 2
        error = evaluate(middle) - (evaluate(low) + evaluate(high)) / 2
        if abs(error) > LOG_TOLERANCE and depth < MAX_REFINEMENTS:
            refine(low, middle, depth + 1)
            refine(middle, high, depth + 1)

    edges = np.log(np.union1d(np.geomspace(MIN_IM, MAX_IM, INITIAL_POINT_COUNT), breaks)).tolist()
    for index in range(len(edges) - 1):
        refine(edges[index], edges[index + 1], 0)
    log_intensities = sorted(table)
    return ProbabilityTable(np.array(log_intensities), np.array([table[log_im] for log_im in log_intensities]))
