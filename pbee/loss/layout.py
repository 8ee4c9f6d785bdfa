"""An inventory as flat arrays, for the kernels of both solvers.

- A *group* is a component on one story in one direction. Its items share their demand and their price multipliers.
- A *location* is a component on one story: the finest split of a result.
- A *cell* is one outcome of one damage state of a group.
- A *row* of totals is structural, nonstructural or contents cost (0 to 2), or a further measure (3 onwards).
- An array named `x_ys` holds the index of the first y of each x, followed by the number of ys.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from pbee.arrays import Floats, Ints
from pbee.damage import Capacity, DamageState, Item, Price
from pbee.errors import InputError, located
from pbee.loss.drivers import Driver
from pbee.loss.inputs import Building, Solver

STRUCTURAL, NONSTRUCTURAL, CONTENTS = range(3)
# Columns of `prices` and `items`. The first five describe a random multiplier.
BETA, COV, FLOOR, MEAN, VARIANCE = range(5)
AMOUNT, OF_VALUE = 5, 6
BLOCKS, QUANTITY, VALUE, FRACTION = 5, 6, 7, 8
# Columns of `states`. A state with a row of `tables` holds that row's first log demand and its step in place of a
# median and a beta. SURVIVAL is the probability of no collapse outcome in the state; `outcomes` are conditional on it.
LOG_MEDIAN, DISPERSION, SIMULTANEOUS, TABLE, SURVIVAL = range(5)
# Columns of `outcomes`, `segments` and `groups`.
WEIGHT, IF_FIRST, IF_LATER = range(3)
START, WIDTH, SLOPE = range(3)
DRIVER, LOCATION, POOL, STORY, CATEGORY, DAMAGE = range(6)

# With more blocks, the probability that none is damaged could underflow in single precision.
MAX_INVERTED_TRIALS = 120
TABLE_SIZE = 4096
SEARCH_LOG_DEMANDS = np.linspace(-25.0, 25.0, 201)
MIN_WIDTH, MIN_RISE, PROBABILITY_TOLERANCE = 1e-9, 1e-10, 1e-9


class Layout(NamedTuple):
    """The kernels' input. A row of `forcings` is the first and end damage row of a cause, and the state it forces."""

    component_states: Ints
    component_groups: Ints
    state_outcomes: Ints
    price_segments: Ints
    group_items: Ints
    states: Floats
    outcomes: Floats
    prices: Floats
    segments: Floats
    groups: Ints
    group_keys: NDArray[np.uint64]
    items: Floats
    tables: Floats
    component_keys: NDArray[np.uint64]
    component_order: Ints
    group_cells: Ints
    group_forcings: Ints
    forcings: Ints
    story_count: int
    location_count: int
    damage_row_count: int
    max_groups: int
    max_states: int
    max_outcomes: int
    time_index: int
    pool_states: bool
    measure_correlation: float
    building_fraction: float
    component_fraction: float

    @property
    def is_simple(self) -> bool:
        """Whether blocks are few, independent and of fixed price, each state has one outcome, and none takes time."""
        has_variance = self.prices[..., VARIANCE].any() or self.items[:, VARIANCE].any()
        is_coupled = self.building_fraction or self.component_fraction or len(self.forcings) or len(self.segments)
        has_branches = len(self.outcomes) > len(self.states) or (self.outcomes[:, IF_FIRST] < 1).any()
        can_collapse = (self.states[:, SURVIVAL] < 1).any()
        is_large = (self.items[:, BLOCKS] > MAX_INVERTED_TRIALS).any()
        return not (has_variance or is_coupled or has_branches or can_collapse or is_large or self.time_index >= 0)

    def get_states(self, component: int) -> Floats:
        return self.states[self.component_states[component] : self.component_states[component + 1]]


class Moments(NamedTuple):
    """The moments of repair given the demands. Points lie along the last axis."""

    by_location: Floats
    """Means, [location, measure]."""
    by_driver: Floats
    """Means, [driver, row]."""
    variance: Floats
    covariance: Floats
    """The covariance of each further measure's row with the building's repair cost."""
    by_story: Floats
    """[story]: the mean and variance of repair time, and the log probability that it is 0."""
    in_state: Floats
    """[damage row]: the weighted sum over the points."""
    third: Floats
    """The third cumulant of the building's repair cost; empty unless requested."""


@attrs.frozen
class Location:
    """A component on a story. `states` is its number of damage states."""

    component: str
    story: int
    group: str
    states: int

    @property
    def category(self) -> int:
        return get_category(self.group)


def get_category(group: str) -> int:
    """Return STRUCTURAL, NONSTRUCTURAL or CONTENTS for a component's `group`."""
    if group.casefold().startswith("structural"):
        return STRUCTURAL
    return CONTENTS if group.casefold().startswith("contents") else NONSTRUCTURAL


def is_contents(item: Item) -> bool:
    return get_category(item.component.group) == CONTENTS


def sort_items(items: Sequence[Item]) -> list[Item]:
    """Return `items` in a layout's order, which is independent of the order of the user's entries."""
    return sorted(items, key=lambda i: (i.id, i.story, i.direction, i.blocks, i.quantity, i.value or 0))


def group_items(items: Sequence[Item]) -> list[tuple[Item, ...]]:
    """Return the sorted `items` of each group."""
    return [tuple(members) for _, members in groupby(items, lambda item: (item.id, item.story, item.direction))]


def describe_multiplier(beta: float, cov: float) -> list[float]:
    """Return BETA to VARIANCE of a lognormal factor with median 1, or of a normal one with mean 1 truncated at 0."""
    if not cov:
        return [beta, 0, 0, math.exp(beta**2 / 2), math.exp(beta**2) * math.expm1(beta**2)]
    floor = math.erfc(1 / cov / math.sqrt(2)) / 2
    mills = math.exp(-0.5 / cov / cov) / math.sqrt(2 * math.pi) / (1 - floor)
    return [0, cov, floor, 1 + cov * mills, cov**2 * (1 - mills / cov - mills**2)]


def compute_max_cost(item: Item) -> float:
    """Return the highest cost of repairing all of `item`, without random multipliers."""
    value = item.value or 0
    if (function := item.component.loss_function) and (curve := function.curves.get("cost")):
        return max(curve.amounts) * (value if curve.of_value else item.quantity)
    max_cost = 0.0
    for state in item.component.damage_states:
        prices = [outcome.prices["cost"] for outcome in state.outcomes if "cost" in outcome.prices]
        costs = [max(price.amounts) * (value if price.of_value else item.quantity) for price in prices]
        max_cost = max(max_cost, sum(costs) if state.simultaneous else max(costs, default=0))
    return max_cost


def build_layout(
    items: Sequence[Item],
    driver_indices: Sequence[int],
    drivers: Sequence[Driver],
    measures: Sequence[str],
    building: Building,
    solver: Solver,
) -> tuple[Layout, tuple[Location, ...]]:
    """Flatten the sorted `items`, each of which has an index into `drivers`. `measures` starts with cost."""
    rows: dict[str, list[Any]] = defaultdict(list)
    locations: list[Location] = []
    damage_row_count, economies = 0, solver.economies_of_scale
    for id, pairs in groupby(zip(items, driver_indices, strict=True), lambda pair: pair[0].id):
        members = list(pairs)
        component, driver = members[0][0].component, drivers[members[0][1]]
        if component.missing:
            raise InputError(f"{id} is incomplete: it lacks {', '.join(component.missing)}")
        rows["component_states"].append(len(rows["states"]))
        rows["component_groups"].append(len(rows["groups"]))
        rows["component_keys"].append(_hash_name(id))
        installed = sum(item.quantity for item, _ in members)
        for number, state in enumerate(component.damage_states, 1):
            with located(f"{id}, damage state {number}"):
                _add_state(rows, state, driver.compute_log_unit(component))
            for outcome in state.outcomes:
                for measure in measures:
                    factor = 1 / building.inventory_share if measure == "cost" else 1.0
                    _add_price(rows, outcome.prices.get(measure) or Price((0.0,)), factor, economies, installed)
        for rank, (story, on_story) in enumerate(groupby(members, lambda pair: pair[0].story)):
            location = Location(id, story, component.group, len(component.damage_states))
            pool = rank if economies == "story" else 0
            _add_groups(rows, list(on_story), [len(locations), pool, story - 1, location.category, damage_row_count])
            locations.append(location)
            damage_row_count += location.states

    def build_offsets(name: str, target: str) -> Ints:
        return np.array([*rows[name], len(rows[target])], dtype=np.int64)

    def build_table(name: str, *shape: int) -> Floats:
        return np.array(rows[name], dtype=float).reshape(-1, *shape)

    component_states = build_offsets("component_states", "states")
    component_groups = build_offsets("component_groups", "groups")
    state_outcomes = build_offsets("state_outcomes", "outcomes")
    outcome_counts = np.diff(state_outcomes[component_states])
    layout = Layout(
        component_states=component_states,
        component_groups=component_groups,
        state_outcomes=state_outcomes,
        price_segments=build_offsets("price_segments", "segments"),
        group_items=build_offsets("group_items", "items"),
        states=build_table("states", 5),
        outcomes=build_table("outcomes", 3),
        prices=build_table("prices", len(measures), 7),
        segments=build_table("segments", 3),
        groups=build_table("groups", 6).astype(np.int64),
        group_keys=np.array(rows["group_keys"], dtype=np.uint64),
        items=build_table("items", 9),
        tables=build_table("tables", TABLE_SIZE),
        component_keys=np.array(rows["component_keys"], dtype=np.uint64),
        component_order=np.arange(len(rows["component_keys"]), dtype=np.int64),
        group_cells=np.cumsum([0, *np.repeat(outcome_counts, np.diff(component_groups))], dtype=np.int64),
        group_forcings=np.zeros(len(rows["groups"]) + 1, dtype=np.int64),
        forcings=np.empty((0, 3), dtype=np.int64),
        story_count=building.stories + 1,
        location_count=len(locations),
        damage_row_count=damage_row_count,
        max_groups=int(np.diff(component_groups).max(initial=1)),
        max_states=int(np.diff(component_states).max(initial=1)),
        max_outcomes=int(outcome_counts.max(initial=1)),
        time_index=measures.index("time") if "time" in measures else -1,
        pool_states=economies == "component",
        measure_correlation=float(solver.measure_correlation),
        building_fraction=float(solver.damage_correlation.building),
        component_fraction=float(solver.damage_correlation.component),
    )
    return layout, tuple(locations)


def _hash_name(name: str) -> int:
    """Draws are keyed by name, so that adding a component does not change the random numbers of the others."""
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())


def _add_state(rows: dict[str, list[Any]], state: DamageState, log_unit: float) -> None:
    """Add a state and its outcomes, each with its probability given the state, no earlier outcome, and one."""
    if state.fragility:
        start, width, table = tabulate_fragility(state.fragility)
    else:
        assert state.median
        start, width, table = math.log(state.median), max(state.beta or 0, MIN_WIDTH), None
    table_row = -1
    if table is not None:
        table_row = len(rows["tables"])
        rows["tables"].append(table)

    survival = 1 - state.collapse_fraction
    weights = [0.0 if outcome.collapse and survival > 0 else outcome.weight for outcome in state.outcomes]
    tails = [weights[index:] for index in range(len(weights))]
    if state.simultaneous:
        p_any = [1 - math.prod(1 - weight for weight in tail) for tail in tails]
    else:
        p_any = [math.fsum(tail) for tail in tails]
    rows["states"].append([log_unit + start, width, p_any[0] * state.simultaneous, table_row, survival])
    rows["state_outcomes"].append(len(rows["outcomes"]))
    for weight, p_remaining in zip(weights, p_any, strict=True):
        p_if_first = min(weight / p_remaining, 1.0) if p_remaining else 0.0
        rows["outcomes"].append([weight / p_any[0], p_if_first, weight * state.simultaneous])


def _add_price(rows: dict[str, list[Any]], price: Price, factor: float, economies: str, installed: float) -> None:
    amount = price.amounts[0]
    rows["price_segments"].append(len(rows["segments"]))
    if economies == "inventory" and price.quantities:
        amount = float(np.interp(installed, price.quantities, price.amounts))
    elif economies != "none" and len(price.amounts) > 1:
        for (start, first), (end, last) in pairwise(zip(price.quantities, price.amounts, strict=True)):
            if first != last:
                width = max(end - start, MIN_WIDTH)
                rows["segments"].append([start, width, factor * (last - first) / width])
    rows["prices"].append([*describe_multiplier(price.beta, price.cov), factor * amount, price.of_value])


def _add_groups(rows: dict[str, list[Any]], members: list[tuple[Item, int]], columns: list[int]) -> None:
    """Add the groups of one location. `columns` holds LOCATION to DAMAGE."""
    total_size = sum(item.value or item.quantity for item, _ in members)
    for direction, pairs in groupby(members, lambda pair: pair[0].direction):
        group = list(pairs)
        first, driver = group[0]
        rows["group_items"].append(len(rows["items"]))
        rows["groups"].append([driver, *columns])
        rows["group_keys"].append(_hash_name(f"{first.id} {first.story} {direction}"))
        for item, _ in group:
            fraction = (item.value or item.quantity) / total_size if total_size else 1 / len(members)
            per_block = [size / item.blocks for size in (item.quantity, item.value or 0, fraction)]
            rows["items"].append([*describe_multiplier(item.quantity_beta, item.quantity_cov), item.blocks, *per_block])


def tabulate_fragility(capacity: Capacity) -> tuple[float, float, Floats | None]:
    """Tabulate a fragility over the range of log demand in which it changes, however narrow that is.

    Returns the first log demand, the step, and TABLE_SIZE probabilities, or None for a step from 0 to 1.
    """
    log_demands = SEARCH_LOG_DEMANDS
    probabilities = _evaluate_fragility(capacity, log_demands)
    p_min, p_max = probabilities[0], probabilities[-1]
    if p_max - p_min <= 2 * MIN_RISE:
        return 0.0, 1.0, np.full(TABLE_SIZE, p_max)
    while True:
        first = int(np.argmax(probabilities > p_min + MIN_RISE)) - 1
        last = int(np.argmax(probabilities >= p_max - MIN_RISE))
        low, high = float(log_demands[first]), float(log_demands[last])
        if last - first > len(log_demands) // 4 or high - low < MIN_WIDTH:
            break
        log_demands = np.linspace(low, high, len(log_demands))
        probabilities = _evaluate_fragility(capacity, log_demands)
    if high - low < MIN_WIDTH and (p_min, p_max) == (0, 1):
        return low - 10 * MIN_WIDTH, MIN_WIDTH, None
    probabilities = _evaluate_fragility(capacity, np.linspace(low, high, TABLE_SIZE))
    probabilities[0], probabilities[-1] = p_min if p_min > MIN_RISE else 0.0, p_max
    return low, (high - low) / (TABLE_SIZE - 1), probabilities


def _evaluate_fragility(capacity: Capacity, log_demands: Floats) -> Floats:
    demands = np.exp(log_demands)
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        values = capacity.probability(demands)
    name = f"the fragility family {capacity.type!r}"
    if values.shape != demands.shape:
        raise InputError(f"{name} gives {values.size} values for {len(demands)} demands: expected one each")
    for index in np.flatnonzero(~((values >= -PROBABILITY_TOLERANCE) & (values <= 1 + PROBABILITY_TOLERANCE))):
        raise InputError(f"{name} gives {values[index]:g} at {demands[index]:.3g}: expected a probability")
    for index in np.flatnonzero(np.diff(values) < -PROBABILITY_TOLERANCE):
        raise InputError(f"{name} falls beyond a demand of {demands[index]:.3g}: expected a curve that never falls")
    return np.maximum.accumulate(values.clip(0, 1))
