"""Story loss functions: a story's expected repair cost against its demand (Ramirez and Miranda's method)."""

from collections import defaultdict

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.loss import layout as col
from pbee.loss.model import LossModel

POINT_COUNT = 64


@attrs.frozen(eq=False)
class StoryFunction:
    """The expected repair cost of one group of components on one story, at each of `demands`, which are in `unit`."""

    story: int
    group: str
    demand: str
    unit: str
    demands: Floats = attrs.field(repr=False)
    costs: Floats = attrs.field(repr=False)


def story_functions(model: LossModel) -> list[StoryFunction]:
    """Return one function for each story, group and type of demand.

    For economies of scale, all stories have the same demand.
    """
    if not model.items:
        return []
    from pbee.loss.moments import compute_conditional_moments

    layout, ranges = model.layout, defaultdict[str, list[float]](list)
    for component, first_group in enumerate(layout.component_groups[:-1]):
        demand = model.drivers[layout.groups[first_group, col.DRIVER]].type
        ranges[demand] += [
            end for state in layout.get_states(component) for end in _find_log_range(state, layout.tables)
        ]
    for group in model.function_groups:
        positive = [demand for demand in group.function.demands if demand > 0] or [1.0]
        ranges[model.drivers[group.columns[col.DRIVER]].type] += [
            *(np.log([positive[0] / 5, positive[-1]]) + group.log_unit)
        ]
    grids = {demand: np.linspace(min(ends) - 0.1, max(ends) + 0.1, POINT_COUNT) for demand, ends in ranges.items()}
    log_drivers = np.array([grids[driver.type] for driver in model.drivers])
    costs = compute_conditional_moments(model, log_drivers, np.zeros(POINT_COUNT), order=1).by_location[:, 0]

    drivers = {group[col.LOCATION]: model.drivers[group[col.DRIVER]] for group in layout.groups}
    totals: dict[tuple[int, str, str, str], Floats] = defaultdict(lambda: np.zeros(POINT_COUNT))
    for index, location in enumerate(model.places):
        totals[location.story, location.group, drivers[index].type, drivers[index].unit or ""] += costs[index]
    return [StoryFunction(*key, np.exp(grids[key[2]]), totals[key]) for key in sorted(totals)]


def _find_log_range(state: Floats, tables: Floats) -> Floats:
    """Return the log demands between which most of a state's fragility rises."""
    steps = np.array([-2.5, 2])
    if state[col.TABLE] >= 0:
        table = tables[int(state[col.TABLE])]
        steps = np.searchsorted(table, table[0] + (table[-1] - table[0]) * np.array([0.006, 0.98]))
    return np.asarray(state[col.LOG_MEDIAN] + state[col.DISPERSION] * steps)
