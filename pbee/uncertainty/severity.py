"""Severity: the mean repair given the demands, in each measure, tabulated for each component and driver."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.loss import LossModel, Measure
from pbee.loss.collapse import CollapseGroup, compute_log_survival
from pbee.loss.drivers import find_drivers
from pbee.loss.layout import CONTENTS
from pbee.loss.moments import compute_conditional_moments
from pbee.uncertainty.kernel import GRID_SIZE, LANE_COUNT

_MIN_LOG_DRIVER, _LOG_MARGIN = -14.0, 1.5


@attrs.frozen(eq=False)
class SeverityTables:
    """`values` [pair, log driver, block, lane] for each pair of a component and a driver, from `start` by `step`.

    The blocks' channels are the measures, then the building's repair cost without contents, and then −ln of the
    probability of no collapse outcome. Each adds over the pairs. `components` and `drivers` [pair] are indices.
    """

    start: float
    step: float
    values: np.ndarray
    components: Ints
    drivers: Ints

    @classmethod
    def tabulate(
        cls, model: LossModel, measures: Sequence[Measure], log_drivers: Floats, attributions: Mapping[str, Floats]
    ) -> SeverityTables:
        """Tabulate over the range of `log_drivers`.

        A consequence model's measure has no conditional mean. It takes the repair cost of each location, times its
        entry in `attributions` if there is one.
        """
        low = max(float(log_drivers.min(initial=0)), _MIN_LOG_DRIVER) - _LOG_MARGIN
        grid = np.linspace(low, float(log_drivers.max(initial=low)) + 2 * _LOG_MARGIN, GRID_SIZE)
        step, ids = float(grid[1] - grid[0]), list_component_ids(model)
        pairs = defaultdict[tuple[int, int], Floats](lambda: np.zeros((len(measures) + 2, GRID_SIZE)))
        if model.items:
            drivers = np.tile(grid, (len(model.drivers), 1))
            by_location = compute_conditional_moments(
                model, drivers, np.zeros(GRID_SIZE), min_betas=np.full(len(drivers), step), order=1
            ).by_location
            channels = _build_channels(model, measures, by_location, attributions)
            for (location, driver), fraction in _split_locations(model).items():
                pairs[ids.index(model.places[location].component), driver][:-1] += fraction * channels[location]
            for group in model.collapse_groups:
                for component, fraction in group.fractions.items():
                    part = CollapseGroup(group.driver, {component: fraction})
                    pairs[component, group.driver][-1] -= compute_log_survival([part], model.layout, drivers)
        values = np.array(list(pairs.values())).reshape(len(pairs), len(measures) + 2, GRID_SIZE)
        # Single precision is slow for subnormal numbers.
        values = np.where(values > 1e-25, values, 0).swapaxes(1, 2)
        values = np.pad(values, [(0, 0), (0, 0), (0, -values.shape[2] % LANE_COUNT)])
        blocks = values.reshape(len(pairs), GRID_SIZE, values.shape[2] // LANE_COUNT, LANE_COUNT)
        components, driver_indices = np.array(list(pairs), dtype=np.int64).reshape(-1, 2).T.copy()
        return cls(low, step, np.array(blocks, dtype=np.float32, order="C"), components, driver_indices)

    @property
    def maxima(self) -> Floats:
        """The largest value of each channel."""
        return np.asarray(self.values.max(axis=1, initial=0).sum(axis=0), dtype=float).ravel()


def list_component_ids(model: LossModel) -> list[str]:
    """Return the ids of the components, in the order of the model's layout."""
    return list(dict.fromkeys(item.id for item in model.items))


def _build_channels(
    model: LossModel, measures: Sequence[Measure], by_location: Floats, attributions: Mapping[str, Floats]
) -> Floats:
    """Return [location, channel, log driver] without the last channel, from [location, priced, log driver]."""
    costs, channels = by_location[:, 0], []
    for measure in measures:
        if measure.model:
            channels.append(costs * attributions[measure.name][:, None] if measure.name in attributions else costs)
        elif measure.column:
            name = "time" if measure.name == "time_parallel" else measure.name
            channels.append(by_location[:, model.priced.index(name)])
        else:
            channels.append(costs * np.isin(model.location_rows[:, 1:], measure.repair_rows))
    return np.stack([*channels, costs * (model.location_rows[:, 1:] != CONTENTS)], axis=1)


def _split_locations(model: LossModel) -> dict[tuple[int, int], float]:
    """Return the fraction of each location, by its index and that of a driver. Each direction has its driver."""
    locations = {(location.component, location.story): index for index, location in enumerate(model.places)}
    driver_indices = {driver: index for index, driver in enumerate(model.drivers)}
    drivers = find_drivers(model.items, model.edps, model.units, model.im, model.solver.nondirectional_factor)
    sizes, totals = defaultdict[tuple[int, int], float](float), defaultdict[int, float](float)
    for item, driver in zip(model.items, drivers, strict=True):
        location, size = locations[item.id, item.story], item.quantity if item.value is None else item.value
        sizes[location, driver_indices[driver]] += size
        totals[location] += size
    return {key: size / totals[key[0]] for key, size in sizes.items() if size}
