"""Consequence models: the interface of the plugins, and how they are built for a building and validated."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Bools, Floats
from pbee.damage import Component, Item, Outcome
from pbee.damage.currency import is_money_unit
from pbee.errors import InputError, Problems, located, suggest
from pbee.loss.distribution import Distribution
from pbee.loss.inputs import Building
from pbee.loss.layout import group_items
from pbee.loss.measures import RESULT_KEYS, Measure
from pbee.names import Edp

QUANTITY_ARRAYS = ("quantity", "installed", "installed_by_group")
MAX_PROBABILITY, MAX_VALUE = 1 + 1e-9, 1e300


@attrs.frozen(eq=False)
class Cell:
    """One outcome of one damage state of a component, on one story in one direction: a row of a batch's `cells`.

    `state` and `outcome_number`, which is within the state, count from 1. `items` are all that is installed there,
    and cells with the same items have the same `group`.
    """

    id: str
    component: Component
    story: int
    direction: int
    state: int
    outcome_number: int
    outcome: Outcome
    group: int
    items: tuple[Item, ...]

    @property
    def quantity(self) -> float:
        """The installed quantity, in the component's unit and without its random multiplier."""
        return sum(item.quantity for item in self.items)


def build_cells(items: Sequence[Item]) -> tuple[Cell, ...]:
    """Return the cells of the sorted `items`, in a layout's order."""
    return tuple(
        Cell(
            first.id,
            first.component,
            first.story,
            first.direction,
            state_number,
            number,
            outcome,
            group,
            (first, *others),
        )
        for group, (first, *others) in enumerate(group_items(items))
        for state_number, state in enumerate(first.component.damage_states, 1)
        for number, outcome in enumerate(state.outcomes, 1)
    )


@attrs.frozen(kw_only=True, eq=False)
class ConsequenceContext:
    """The building for which a consequence model is built.

    `priced` names the measures that components price, and `edps` the available demands. `measure(name)` looks up a
    measure of the study, which may be another model's, and makes it available in each batch.
    """

    building: Building
    items: Sequence[Item]
    cells: Sequence[Cell]
    priced: Sequence[str]
    edps: Sequence[Edp]
    measure: Callable[[str], Measure]

    @property
    def collapse_cost(self) -> Distribution:
        """The distribution of the cost of a collapse: the replacement cost with its dispersion, and the contents.

        A measure that is a function of cost declares `on_collapse=context.collapse_cost.transform(function)`. It needs
        no `if_replaced`, because `batch.measures["cost"]` holds the full cost of a replaced building.
        """
        return self.measure("cost").collapsed


@attrs.frozen(eq=False)
class Consequence:
    """The declaration of a new measure.

    `label` names it, with its method, for readers. A `flag` is 0 or 1, or a probability. `if_replaced` is its value
    for a building that is demolished or a total loss; with None, the value from `evaluate` holds. `on_collapse` is a
    value or a distribution, and by default `if_replaced`. With neither, the measure is conditional on repair.

    An empty `unit` is money. With `adds_to_cost`, such a measure is a loss beside `cost` and counts in benefits; an
    insurance claim is not. By default it is true, unless the model looks up a measure in money, which it may restate.
    """

    name: str
    unit: str = ""
    if_replaced: float | None = attrs.field(default=None, kw_only=True)
    on_collapse: float | Distribution | None = attrs.field(default=None, kw_only=True)
    label: str = attrs.field(default="", kw_only=True)
    flag: bool = attrs.field(default=False, kw_only=True)
    adds_to_cost: bool | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(kw_only=True, eq=False)
class Batch:
    """`count` realizations of a building that has not collapsed, along the last axis of read-only arrays.

    `measures` are as reported: a `replaced` building has its replacement value, and its cost includes the damaged
    contents. `repairs` are the values if it were repaired. A `replaced` building is `demolished`, or else a total loss
    by its cost. `cells[name]` is [cell, realization]. An `annual` batch is at one of the many intensities of an annual
    result. Nothing reads the model's values where they are `unused`, so it may give 0 there. Draw random numbers only
    from `rng`.
    """

    count: int
    im: float | None
    rng: np.random.Generator
    demolished: Bools
    replaced: Bools
    measures: Mapping[str, Floats]
    repairs: Mapping[str, Floats]
    demands: Mapping[Edp, Floats]
    cells: Mapping[str, Floats]
    annual: bool = False
    unused: Bools | bool = False
    execution: Execution = attrs.field(factory=Execution)


@attrs.frozen(eq=False)
class Split:
    """A measure's `values`, [realization], with their attribution to cells.

    `shares[i]` is the part that is due to the cell `cells[i]`, and gives the splits by component, group and story.
    `parts` are further named arrays, such as which cause governs; their means over repairs are reported.

    In an `annual` batch, `means` may hold the expectation of `values` over some of the model's random factors. The
    measure's mean is then theirs, which has less error, and `shares` are parts of them.
    """

    values: Floats
    cells: Sequence[int] = attrs.field(default=(), kw_only=True)
    shares: Floats | None = attrs.field(default=None, kw_only=True)
    parts: Mapping[str, Floats] = attrs.field(factory=dict, kw_only=True)
    means: Floats | None = attrs.field(default=None, kw_only=True)


@attrs.frozen(kw_only=True, eq=False)
class Consequences:
    """A consequence model that is built for one building.

    `evaluate` returns each of `measures` for a batch, by name, and is called from several threads at once. A batch
    holds only the `demands` and the arrays of `cells` named here: "quantity" (damaged), "installed" (with its random
    multiplier), "installed_by_group" (the same, with a row for each `Cell.group`), "cost", or another priced measure.
    A slow model may limit its `realizations` at each reported intensity, and its `annual_realizations` at the others.

    `description` joins the report's assumptions, `sections(result)` its sections, and `details` the result's JSON.
    A model that lacks the data for a collapse gives a `collapse_error`, which is raised if the building can collapse.
    """

    measures: Sequence[Consequence]
    evaluate: Callable[[Batch], Mapping[str, Floats | Split]]
    cells: Sequence[str] = ()
    demands: Sequence[Edp] = ()
    realizations: int | None = None
    annual_realizations: int | None = None
    description: str = ""
    warnings: Sequence[str] = ()
    details: Mapping[str, Any] = attrs.field(factory=dict)
    sections: Callable[[Any], Sequence[Any]] = lambda result: ()
    collapse_error: str = ""

    def __repr__(self) -> str:
        return f"<Consequences: {', '.join(measure.name for measure in self.measures)}>"


@runtime_checkable
class ConsequenceRule(Protocol):
    """The class of a `ConsequenceModel` plugin. Its options are the keys of `[consequences.NAME]`."""

    def build(self, context: ConsequenceContext, /) -> Consequences:
        """Validate the building for the model, and precompute all that is the same for every batch."""


class AttachedModel(NamedTuple):
    """A validated consequence model. Its limits on realizations include those of the `sources` of measures it uses."""

    name: str
    model: Consequences
    measures: tuple[Measure, ...]
    max_realizations: float
    max_annual_realizations: float
    sources: frozenset[str]

    def get_max_realizations(self, is_annual: bool) -> float:
        return self.max_annual_realizations if is_annual else self.max_realizations

    def evaluate(self, batch: Batch) -> Iterator[tuple[Measure, Split]]:
        """Yield each measure with its validated values."""
        outputs = self.model.evaluate(batch)
        for measure in self.measures:
            if not isinstance(outputs, Mapping) or measure.name not in outputs:
                raise InputError(f"evaluate() gave no {measure.name!r}: expected a dictionary with each measure")
            output = outputs[measure.name]
            split = output if isinstance(output, Split) else Split(output)
            values = np.asarray(split.values, dtype=float)
            if values.shape != (batch.count,):
                raise InputError(f"{measure.name} has the shape {values.shape}: expected one value a realization")
            if split.means is not None and not (batch.annual and np.shape(split.means) == values.shape):
                raise InputError(f"{measure.name} has means: expected one a realization, and only in an annual batch")
            if not (values.min() >= 0 and values.max() <= (MAX_PROBABILITY if measure.flag else MAX_VALUE)):
                expected = "from 0 to 1" if measure.flag else "finite and at least 0"
                raise InputError(f"{measure.name} is from {values.min():g} to {values.max():g}: expected {expected}")
            yield measure, split if values is split.values else attrs.evolve(split, values=values)


@attrs.define
class ConsequenceBuilder:
    """Builds the consequence `rules` of one building, whose measures without them are `builtin_measures`."""

    rules: Mapping[str, ConsequenceRule]
    building: Building
    items: Sequence[Item]
    priced: Sequence[str]
    edps: Sequence[Edp]
    builtin_measures: Sequence[Measure]
    _attached: dict[str, AttachedModel] = attrs.field(factory=dict)
    _in_progress: list[str] = attrs.field(factory=list)

    def build_models(self) -> tuple[AttachedModel, ...]:
        """Return the models, each after those whose measures it uses."""
        problems = Problems()
        for name in sorted(self.rules):
            with problems.gather():
                self._build_model(name)
        problems.raise_any()
        return tuple(self._attached.values())

    def _get_model_measures(self) -> list[Measure]:
        return [measure for attached in self._attached.values() for measure in attached.measures]

    def _find_measure(self, name: str) -> Measure:
        # A model's measures are known only once it is built, so models are built until one declares `name`.
        unbuilt = iter(sorted(self.rules, key=lambda model_name: not name.startswith(model_name)))
        while True:
            measures = {measure.name: measure for measure in (*self.builtin_measures, *self._get_model_measures())}
            if name in measures:
                return measures[name]
            if (model_name := next(unbuilt, None)) is None:
                raise InputError(f"the study has no measure {name!r}; {suggest(name, measures)}")
            self._build_model(model_name)

    def _build_model(self, name: str) -> None:
        if name in self._attached or name in self._in_progress:
            return
        inputs: list[Measure] = []

        def look_up_measure(measure_name: str) -> Measure:
            inputs.append(self._find_measure(measure_name))
            return inputs[-1]

        context = ConsequenceContext(
            building=self.building,
            items=self.items,
            cells=build_cells(self.items),
            priced=self.priced,
            edps=self.edps,
            measure=look_up_measure,
        )
        self._in_progress.append(name)
        try:
            with located(f"consequences.{name}"):
                model = self.rules[name].build(context)
                self._validate_model(name, model)
                measures = tuple(self._build_measure(name, declared, inputs) for declared in model.measures)
        finally:
            self._in_progress.pop()
        limit = model.realizations or math.inf
        annual_limit = model.annual_realizations or limit
        sources = frozenset(measure.model for measure in inputs if measure.model)
        for source in (self._attached[source_name] for source_name in sources):
            limit = min(limit, source.max_realizations)
            annual_limit = min(annual_limit, source.max_annual_realizations)
        self._attached[name] = AttachedModel(name, model, measures, limit, annual_limit, sources)

    def _validate_model(self, name: str, model: Consequences) -> None:
        if not isinstance(model, Consequences):
            raise InputError(f"build() gave a {type(model).__name__}: expected pbee.loss.Consequences")
        for array in set(model.cells) - {*QUANTITY_ARRAYS, *self.priced}:
            raise InputError(f"it needs the {array} of each repair, and no component has that measure")
        for edp in set(model.demands) - set(self.edps):
            raise InputError(f"it needs {edp}, but the demands do not hold it")
        if name in self.priced and any(name in item.component.measures for item in self.items):
            raise InputError(f"a library declares a measure {name} too, so its tables are prices: rename that measure")

    def _is_money(self, measure: Measure | Consequence) -> bool:
        return not measure.flag and is_money_unit(measure.unit, self.building.currency)

    def _infer_adds_to_cost(self, declared: Consequence, inputs: Sequence[Measure]) -> bool | None:
        """`inputs` are the measures that the model looked up. `declared` may only restate one that is in money."""
        if not self._is_money(declared):
            if declared.adds_to_cost:
                raise InputError(
                    f"{declared.name} adds_to_cost, but is in {declared.unit or 'no unit'}: expected money"
                )
            return False
        if declared.adds_to_cost is not None:
            return declared.adds_to_cost
        return None if any(map(self._is_money, inputs)) else True

    def _build_measure(self, model_name: str, declared: Consequence, inputs: Sequence[Measure]) -> Measure:
        name, if_replaced = declared.name, declared.if_replaced or 0.0
        # A model may override a built-in measure that comes from collapse alone, such as deaths.
        reserved = [*(measure for measure in self.builtin_measures if measure.repair_rows), *self._get_model_measures()]
        if name in RESULT_KEYS | {measure.name for measure in reserved} or not re.fullmatch(r"[^\W\d]\w{0,60}", name):
            raise InputError(f"its measure {name!r} needs another name: expected one word that is not in use")
        on_collapse = if_replaced if declared.on_collapse is None else declared.on_collapse
        distribution: Distribution | None = None
        if isinstance(on_collapse, Distribution):
            if len(on_collapse.fitted) or abs(on_collapse.masses.sum() - 1) > 1e-6:
                raise InputError(f"{name} on collapse: expected values whose masses sum to 1")
            distribution = on_collapse
            on_collapse = float(distribution.values @ distribution.masses)
        if not (0 <= on_collapse < math.inf and 0 <= if_replaced < math.inf):
            raise InputError(f"{name}: if_replaced or on_collapse is not a finite number of at least 0")
        if declared.flag:
            if max(on_collapse, if_replaced) > MAX_PROBABILITY:
                raise InputError(
                    f"{name}: if_replaced or on_collapse exceeds 1; expected a probability, as it is a flag"
                )
            distribution = Distribution.from_probability(on_collapse)
        repair_only = declared.if_replaced is None and declared.on_collapse is None
        return Measure(
            name=name,
            unit=declared.unit,
            replacement=None if repair_only else if_replaced,
            on_collapse=float(on_collapse),
            collapse_distribution=distribution and Distribution.mix([distribution], [1.0]),
            model=model_name,
            label=declared.label,
            flag=declared.flag,
            adds_to_cost=self._infer_adds_to_cost(declared, inputs),
            evaluated_if_replaced=declared.if_replaced is None and not repair_only,
        )
