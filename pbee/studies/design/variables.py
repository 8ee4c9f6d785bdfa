"""The keys that a design varies: their ranges or choices, and their costs."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np

from pbee.errors import InputError, Problems, format_value, suggest

MAX_KEYS, MAX_CHOICES = 30, 25
SIGNIFICANT_DIGITS = 5
MAX_COST = 1e18

type Cost = float | Mapping[Any, float]
"""The cost of one unit more than the study's value, or the cost at each of several values."""


@attrs.frozen
class Variable:
    """A dotted `key` that takes any number between its two `values`, or if `is_discrete` one of them.

    The search works on its *position*: the index of a discrete value, or else a number from 0 to 1 that is linear in
    the logarithm of a positive range. `base` is the study's own value, or None if it has none.
    """

    key: str
    values: tuple[Any, ...]
    is_discrete: bool
    base: Any = None
    cost: Cost | None = None

    @property
    def is_logarithmic(self) -> bool:
        return not self.is_discrete and self.values[0] > 0

    def get_value(self, position: float) -> Any:
        """Return the value at `position`, rounded so that it can be typed into a study."""
        if self.is_discrete:
            return self.values[round(position)]
        low, high = self.values
        if not 0 < position < 1:
            return low if position <= 0 else high
        value = low * (high / low) ** position if self.is_logarithmic else low + (high - low) * position
        resolution = min(abs(value), high - low) if self.is_logarithmic else high - low
        return min(max(round(value, SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(resolution))), low), high)

    def get_position(self, value: Any) -> float:
        """Return the position of a `value` that the variable can take."""
        position = self.find_position(value)
        assert position is not None
        return position

    def find_position(self, value: Any) -> float | None:
        """Return the position of `value`, or the nearer end for a number outside the range, or None."""
        if self.is_discrete:
            return float(self.values.index(value)) if value in self.values else None
        if not is_number(value):
            return None
        low, high = self.values
        value = min(max(value, low), high)
        return math.log(value / low) / math.log(high / low) if self.is_logarithmic else (value - low) / (high - low)

    def compute_cost(self, value: Any) -> float:
        """Return the cost of `value`, which is linear between the values of a table of costs."""
        if self.cost is None:
            return 0.0
        if not isinstance(self.cost, Mapping):
            return self.cost * (value - self.base)
        if value in self.cost:
            return self.cost[value]
        values = sorted(self.cost)
        return float(np.interp(value, values, [self.cost[x] for x in values]))

    def compute_base_cost(self) -> float:
        """Return the cost of the study's own value, which is 0 unless a table of costs covers it."""
        if not isinstance(self.cost, Mapping):
            return 0.0
        is_between = all(map(is_number, [self.base, *self.cost])) and min(self.cost) <= self.base <= max(self.cost)
        return self.compute_cost(self.base) if is_between or self.base in self.cost else 0.0

    def describe_range(self) -> str:
        """Return the key and its range, for a message."""
        if self.is_discrete:
            return f"{self.key} = {' or '.join(map(format_setting, self.values))}"
        return f"{self.key} from {format_setting(self.values[0])} to {format_setting(self.values[1])}"


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def format_setting(value: Any) -> str:
    """Format the value of a key as `--set` takes it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if is_number(value) else f"{value!s:.200}"


def parse_variables(
    vary: Mapping[str, Sequence[Any]],
    costs: Mapping[str, Cost] | None,
    get_base_value: Callable[[str], Any],
    accepts_value: Callable[[str, float], bool],
) -> list[Variable]:
    """Validate the arguments of `design`. `accepts_value(key, value)` detects the keys that take only integers."""
    if not (isinstance(vary, Mapping) and 0 < len(vary) <= MAX_KEYS):
        raise InputError(f"vary = {format_value(vary)}: expected 1 to {MAX_KEYS} keys, as in collapse.median=0.5,2")
    if not isinstance(costs, Mapping | None):
        raise InputError(f"costs = {format_value(costs)}: expected the cost of each key, by that key")
    problems, variables = Problems(), []
    for key in (costs or {}).keys() - vary.keys():
        problems.add(f"{key} has a cost and is not varied; {suggest(str(key), vary)}")
    for key, values in vary.items():
        with problems.gather():
            variable = Variable(key, *_parse_values(key, values, accepts_value), get_base_value(key))
            variables.append(_add_cost(variable, costs.get(key)) if costs else variable)
    problems.raise_any()
    return variables


def _parse_values(key: str, values: Any, accepts_value: Callable[[str, float], bool]) -> tuple[tuple[Any, ...], bool]:
    """Return the ends of a range or the choices, and whether they are choices."""
    items = values if isinstance(values, list | tuple | range | np.ndarray) else ()
    items = tuple(item.item() if isinstance(item, np.generic) else item for item in items)
    if len(items) < 2 or not all(isinstance(item, str | bool) or is_number(item) for item in items):
        raise InputError(f"{key} = {format_value(values)}: expected two finite numbers, LOW,HIGH, or several choices")
    if len(items) == 2 and all(map(is_number, items)):
        low, high = items
        if not low < high:
            raise InputError(f"{key} = {low},{high}: expected the lower value first, and a point as the decimal mark")
        are_integers = isinstance(low, Integral) and isinstance(high, Integral)
        if not are_integers or accepts_value(key, low + 0.5) or not accepts_value(key, low):
            return (float(low), float(high)), False
        items = tuple(range(low, min(high, low + MAX_CHOICES) + 1))
    if len(items) > MAX_CHOICES or len(set(items)) < len(items):
        raise InputError(f"{key} = {format_value(values)}: expected at most {MAX_CHOICES} distinct choices")
    return items, True


def _add_cost(variable: Variable, cost: Any) -> Variable:
    key, is_numeric = variable.key, all(map(is_number, variable.values))
    amounts = list(cost.values()) if isinstance(cost, Mapping) else [cost]
    if cost is None:
        raise InputError(f"{key} has no cost, and other keys have: expected one, which may be 0")
    if not all(is_number(amount) and abs(amount) < MAX_COST for amount in amounts):
        raise InputError(f"the cost of {key} = {format_value(cost)}: expected finite numbers")
    if not isinstance(cost, Mapping):
        if not cost:
            return attrs.evolve(variable, cost=dict.fromkeys(variable.values, 0.0))
        if not (is_numeric and is_number(variable.base)):
            raise InputError(
                f"the cost of {key} = {cost}: a cost per unit needs numbers, and a value in the study to count from; "
                "expected VALUE:COST,VALUE:COST"
            )
        return attrs.evolve(variable, cost=float(cost))
    table = {value: float(amount) for value, amount in cost.items()}
    if variable.base is not None and variable.base in variable.values:
        table.setdefault(variable.base, 0.0)
    if is_numeric and not all(map(is_number, table)):
        raise InputError(f"the cost of {key} = {format_value(cost)}: expected a number before each colon")
    if is_numeric:
        missing = [value for value in variable.values if not (table and min(table) <= value <= max(table))]
    else:
        missing = [value for value in variable.values if value not in table]
    if missing:
        raise InputError(
            f"the cost of {key} does not cover {', '.join(map(format_setting, missing))}: expected its cost"
        )
    return attrs.evolve(variable, cost=table)
