"""The measures of loss that a building has, and their values if it is replaced or collapses."""

from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np

from pbee.damage import MEASURE_UNITS, Item
from pbee.damage.currency import is_money_unit
from pbee.errors import InputError, suggest
from pbee.loss.distribution import Distribution
from pbee.loss.inputs import Building
from pbee.loss.layout import CONTENTS, NONSTRUCTURAL, STRUCTURAL, compute_max_cost, get_category, is_contents

RESULT_KEYS = {"im", "p_collapse", "p_demolition", "damage", "approximate", "collapse_rate", "bands"}
RESULT_KEYS |= {"collapse_probability_50_years"}
RESERVED_NAMES = RESULT_KEYS | {"time_parallel", "deaths", "structural", "nonstructural", "contents", "building"}
REPLACEMENT_SCORES = np.linspace(-5.5, 6.5, 1201)


@attrs.frozen(kw_only=True)
class Measure:
    """A reported quantity of loss, such as cost or repair time.

    `replacement` is its value if the building is replaced, with the dispersion `replacement_beta`, or None if unknown.
    With `contents` it also counts the contents' damage. `on_collapse` is its mean on collapse, contents included.
    `adds_to_cost` marks a loss in money that `cost` does not include, and is None if that cannot be determined.

    `model` names the consequence model that computes it. With `evaluated_if_replaced`, that model's value also holds
    for a replaced building. Any other measure sums `rows` of a layout's totals, and is its priced measure `column`.
    """

    name: str
    unit: str
    rows: tuple[int, ...] = ()
    contents: bool = False
    column: int = 0
    replacement: float | None = 0.0
    on_collapse: float = 0.0
    replacement_beta: float = 0.0
    collapse_distribution: Distribution | None = attrs.field(default=None, eq=False, repr=False)
    model: str = ""
    label: str = ""
    flag: bool = False
    evaluated_if_replaced: bool = False
    adds_to_cost: bool | None = False

    @property
    def repair_only(self) -> bool:
        """Whether it has no value for a collapse, a demolition or a total loss.

        It is then conditional on repair at an intensity and in a scenario. Its annual value sums repairs only.
        """
        return self.replacement is None

    @property
    def collapsed(self) -> Distribution:
        """The distribution of the measure, given collapse. It has no mass if the measure is `repair_only`."""
        if self.repair_only:
            return Distribution.mix([], [])
        return self.collapse_distribution or Distribution.certain(self.on_collapse)

    @property
    def collapse_variance(self) -> float:
        """The variance of the measure, given collapse."""
        distribution = self.collapse_distribution
        return float(distribution.masses @ (distribution.values - self.on_collapse) ** 2) if distribution else 0.0

    @property
    def repair_rows(self) -> list[int]:
        """The rows of a layout's totals that it sums if the building is repaired."""
        return [*self.rows, CONTENTS] if self.contents else list(self.rows)


def find_priced_measures(items: Sequence[Item]) -> dict[str, str]:
    """Return the units of the measures that components price, by name. Cost is always first."""
    units: dict[str, dict[str, str]] = defaultdict(dict)
    for id, component in {item.id: item.component for item in items}.items():
        for measure in dict(component.prices()):
            if measure in RESERVED_NAMES:
                raise InputError(f"{id}: results use the name {measure!r}; rename that measure")
            units[measure].setdefault(component.measures.get(measure, MEASURE_UNITS.get(measure, "")), id)
    for measure, ids_by_unit in units.items():
        if len(ids_by_unit) > 1:
            conflict = " and ".join(f"{unit!r} in {id}" for unit, id in ids_by_unit.items())
            raise InputError(f"the measure {measure} has several units: {conflict}")
    order = [*(name for name in MEASURE_UNITS if name in units), *sorted(units.keys() - MEASURE_UNITS.keys())]
    return {"cost": ""} | {name: next(iter(units[name])) for name in order}


def compute_max_costs(items: Sequence[Item], building: Building) -> list[float]:
    """Return the highest repair cost of each category, without random multipliers."""
    costs = [0.0] * 3
    for item in items:
        costs[get_category(item.component.group)] += compute_max_cost(item) / building.inventory_share
    return costs


def compute_contents_value(items: Sequence[Item], building: Building) -> float:
    """Return the value of the contents that a collapse destroys."""
    if building.contents_value is not None:
        return building.contents_value
    return sum(item.value or compute_max_cost(item) for item in items if is_contents(item)) / building.inventory_share


def build_measures(items: Sequence[Item], building: Building, categories: bool) -> tuple[Measure, ...]:
    """Return the built-in measures: cost and its parts, the other priced measures, and deaths."""
    priced = find_priced_measures(items)
    for name in (building.replacements or {}).keys() - priced.keys():
        raise InputError(f"building.replacements.{name}: no component has this measure; {suggest(name, priced)}")
    measures = _build_cost_measures(items, building, categories)
    for column, (name, unit) in list(enumerate(priced.items()))[1:]:
        replacement = building.replacement(name)
        if replacement is None and (name, unit) == ("repair_days", "calendar days"):
            replacement = building.replacement_days
        measure = Measure(
            name=name,
            unit=unit,
            rows=(column + 2,),
            column=column,
            replacement=replacement,
            on_collapse=replacement or 0,
            adds_to_cost=is_money_unit(unit, building.currency),
        )
        measures.append(measure)
        if name == "time":
            measures.append(attrs.evolve(measure, name="time_parallel", rows=(len(priced) + 2,), column=len(priced)))
    if building.occupants is not None and building.fatality_rate is not None:
        measures.append(Measure(name="deaths", unit="people", on_collapse=building.occupants * building.fatality_rate))
    return tuple(measures)


def _build_cost_measures(items: Sequence[Item], building: Building, categories: bool) -> list[Measure]:
    """Return cost, followed by its parts if there are contents or `categories` is set."""
    max_costs, cost, contents = (
        compute_max_costs(items, building),
        building.replacement_cost,
        compute_contents_value(items, building),
    )

    def build_measure(name: str, rows: tuple[int, ...], replacement: float, with_contents: bool = False) -> Measure:
        on_collapse = replacement + contents if with_contents else replacement
        measure = Measure(
            name=name,
            unit=building.currency,
            rows=rows,
            contents=with_contents,
            replacement=replacement,
            on_collapse=on_collapse,
        )
        return _add_replacement_dispersion(measure, building.replacement_beta)

    measures = [build_measure("cost", (STRUCTURAL, NONSTRUCTURAL), cost, with_contents=True)]
    has_contents = contents > 0 or max_costs[CONTENTS] > 0
    fraction, damageable = building.structural_share, max_costs[STRUCTURAL] + max_costs[NONSTRUCTURAL]
    if fraction is None and damageable:
        fraction = max_costs[STRUCTURAL] / damageable
    if (categories or has_contents) and fraction is not None:
        measures.append(build_measure("structural", (STRUCTURAL,), fraction * cost))
        measures.append(build_measure("nonstructural", (NONSTRUCTURAL,), (1 - fraction) * cost))
    if has_contents:
        measures.append(build_measure("contents", (), 0.0, with_contents=True))
    if has_contents:
        measures.append(build_measure("building", (STRUCTURAL, NONSTRUCTURAL), cost))
    return measures


def _add_replacement_dispersion(measure: Measure, beta: float) -> Measure:
    """Make the replacement value lognormal, with the same mean."""
    if not (beta and measure.replacement):
        return measure
    densities, factors = np.exp(-(REPLACEMENT_SCORES**2) / 2), np.exp(beta * REPLACEMENT_SCORES)
    masses = densities / densities.sum()
    values = measure.on_collapse + measure.replacement * (factors / (masses @ factors) - 1)
    return attrs.evolve(measure, replacement_beta=beta, collapse_distribution=Distribution(values, masses))
