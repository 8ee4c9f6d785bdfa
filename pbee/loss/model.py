"""A building's inventory bound to its demands: the input of both solvers."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import Diagnostic, placed
from pbee.damage import Item
from pbee.damage.currency import check_currency
from pbee.damage.validation import validate_items
from pbee.demand import DemandDistribution, DemolitionRule, Standing
from pbee.demand.demolition import adapt_demolition
from pbee.display import Shown
from pbee.errors import InputError, located
from pbee.loss.collapse import CollapseGroup, compute_log_survival, find_collapse_groups
from pbee.loss.consequences import AttachedModel, ConsequenceBuilder, ConsequenceRule
from pbee.loss.drivers import Driver, compute_log_drivers, find_drivers
from pbee.loss.forcing import ForcedDamage, apply_forcing
from pbee.loss.inputs import Building, Solver
from pbee.loss.layout import DISPERSION, LOCATION, TABLE, Layout, Location, build_layout, group_items, sort_items
from pbee.loss.loss_functions import FunctionGroup, find_function_groups
from pbee.loss.measures import Measure, build_measures, find_priced_measures
from pbee.names import EDP_UNITS, Edp

MAX_LOG_DEMAND = 700
MAX_NORMAL_DENSITY = 0.4


@attrs.frozen
class Case:
    """The demands under which a building is assessed, with its probability of collapse.

    Cases of one `stream` share their random numbers. A case that is conditional on no collapse has no `p_collapse`,
    and the probability of collapse that it has `survived`. `assess` adds the collapses that follow from components'
    damage to `p_collapse`, unless it `includes_components` already.

    A `rough` case is one of many that are averaged, so integration may use fewer points for it. A `summed` or `rough`
    case is a term of a sum over cases. There, a measure with no replacement value is the repaired buildings' part of
    its mean and distribution. In any other case it is conditional on repair.

    A simulation draws `realizations`, by default the solver's. If they are `stratified`, their demands come in randomly
    shifted Sobol sets that favour high demands, with weights. The error of a mean then comes from the sets' variation.
    With `moments_only`, integration leaves the distributions empty.
    """

    demands: DemandDistribution | None
    p_collapse: float = 0.0
    im: float | None = None
    stream: int = 0
    rough: bool = False
    survived: float = 0.0
    includes_components: bool = attrs.field(default=False, kw_only=True)
    summed: bool = attrs.field(default=False, kw_only=True)
    realizations: int | None = attrs.field(default=None, kw_only=True)
    stratified: bool = attrs.field(default=False, kw_only=True)
    moments_only: bool = attrs.field(default=False, kw_only=True)


def condition_on_no_collapse(case: Case, stream: int, *, rough: bool) -> Case:
    """Return `case` conditional on no collapse, as a term of a sum."""
    return attrs.evolve(case, p_collapse=0.0, survived=case.p_collapse, stream=stream, rough=rough, summed=True)


@attrs.frozen(slots=False, kw_only=True, eq=False)
class LossModel(Shown):
    """Everything between demands and loss: the building, its items, and the rules for demolition and consequences.

    `edps` must hold every demand that the items need, except `im` itself. `units` are those of any demand types beyond
    the standard ones. With `categories`, structural and nonstructural cost are separate measures. `consequences` are
    instances of consequence models, by name.

    Its properties and methods serve the solvers, and may change in any release.
    """

    building: Building
    items: Sequence[Item] = attrs.field(default=(), converter=sort_items)
    edps: Sequence[Edp] = ()
    units: Mapping[str, str] = attrs.field(factory=dict)
    im: str | None = None
    demolition: DemolitionRule | None = None
    solver: Solver = attrs.field(factory=Solver)
    categories: bool = False
    forced_damage: Sequence[ForcedDamage] = ()
    consequences: Mapping[str, ConsequenceRule] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        for item in self.items:
            if not 1 <= item.story <= self.building.stories + 1 or item.blocks < 1:
                raise InputError(
                    f"{item.id}: story {item.story} with {item.blocks} blocks; expected a story from 1 to "
                    f"{self.building.stories + 1}, the roof, and at least one block"
                )
        validate_items(self.items)
        check_currency(self.items, self.building.currency)
        # These validate the model.
        _ = self.edp_indices, self.measures, self.layout

    def _facts(self) -> dict[str, str]:
        return {
            "stories": str(self.building.stories),
            "components": str(len({item.id for item in self.items})),
            "measures": ", ".join(measure.name for measure in self.measures),
            "method": self.solver.method,
        }

    @property
    def approximates_percentiles(self) -> bool:
        """Whether percentiles and return-period losses come from integration's fixed set of realizations."""
        return self.solver.method == "integration" and self.is_damageable and not self.forced_damage

    @property
    def is_damageable(self) -> bool:
        """Whether the building can have a loss without a collapse."""
        return bool(self.items or self.demolition or self.consequences)

    @property
    def total_loss_cost(self) -> float:
        """The repair cost above which the building is replaced, with a margin for rounding."""
        return self.building.total_loss_threshold * self.building.replacement_cost * (1 + 1e-9)

    @property
    def warnings(self) -> list[Diagnostic]:
        """The warnings of the consequence models."""
        return [placed(attached.name, warning) for attached in self.attached for warning in attached.model.warnings]

    @cached_property
    def priced(self) -> list[str]:
        """The names of the measures that components price. Cost is first."""
        return list(find_priced_measures(self.items))

    @cached_property
    def _default_measures(self) -> tuple[Measure, ...]:
        return build_measures(self.items, self.building, self.categories)

    @cached_property
    def attached(self) -> tuple[AttachedModel, ...]:
        """The consequence models, in the order of their evaluation."""
        arguments = self.building, self.items, self.priced, self.edps, self._default_measures
        return ConsequenceBuilder(self.consequences, *arguments).build_models()

    @cached_property
    def repair_models(self) -> set[str]:
        """The consequence models whose values for a replaced building are neither reported nor used by another."""
        names = {a.name for a in self.attached if not any(measure.evaluated_if_replaced for measure in a.measures)}
        return names.difference(*(attached.sources for attached in self.attached))

    @cached_property
    def measures(self) -> tuple[Measure, ...]:
        """All reported measures. Cost is first, and those of consequence models are last."""
        modelled = {measure.name: measure for attached in self.attached for measure in attached.measures}
        return (*(measure for measure in self._default_measures if measure.name not in modelled), *modelled.values())

    @cached_property
    def builtin_measures(self) -> tuple[Measure, ...]:
        """The measures that need no consequence model."""
        return tuple(measure for measure in self.measures if not measure.model)

    @cached_property
    def sampled_names(self) -> list[str]:
        """The measures that have no conditional moments, so that integration samples them too."""
        return [measure.name for measure in self.measures if measure.model or self.forced_damage]

    def check_collapse_consequences(self) -> None:
        """Raise an InputError if a consequence model cannot assess a building that can collapse."""
        errors = {attached.name: attached.model.collapse_error for attached in self.attached}
        if messages := [placed(f"consequences.{name}", error) for name, error in errors.items() if error]:
            raise InputError(*messages)

    @cached_property
    def _item_drivers(self) -> list[Driver]:
        return find_drivers(self.items, self.edps, self.units, self.im, self.solver.nondirectional_factor)

    @cached_property
    def drivers(self) -> list[Driver]:
        """The distinct drivers of the items."""
        return list(dict.fromkeys(self._item_drivers))

    @cached_property
    def _driver_indices(self) -> list[int]:
        indices = {driver: index for index, driver in enumerate(self.drivers)}
        return [indices[driver] for driver in self._item_drivers]

    @cached_property
    def edp_indices(self) -> dict[Edp, int]:
        """The demands that the loss depends on, each with its row in an array of `log_demands`."""
        edps = set(self._demolition_edps)
        edps.update(*(attached.model.demands for attached in self.attached), *(driver.edps for driver in self.drivers))
        return {edp: index for index, edp in enumerate(sorted(edps))}

    def select_demands(self, case: Case) -> DemandDistribution:
        """Return the distribution of the case's demands that the loss depends on."""
        if case.demands and case.demands.edps == tuple(self.edp_indices):
            return case.demands
        if missing := [str(edp) for edp in self.edp_indices if case.demands is None or edp not in case.demands.edps]:
            raise InputError(f"the demands do not hold {', '.join(missing)}")
        empty = np.empty(0)
        return (
            case.demands.only(list(self.edp_indices))
            if case.demands
            else DemandDistribution((), empty, empty, np.eye(0))
        )

    def compute_log_drivers(self, log_demands: Floats, im: float | None) -> Floats:
        """Return the drivers' logarithms, [driver, point], from `log_demands`, [demand, point]."""
        return compute_log_drivers(self.drivers, self.edp_indices, log_demands, im)

    @cached_property
    def _demolition_edps(self) -> list[Edp]:
        return sorted(self.demolition.needs(self.edps)) if self.demolition else []

    @cached_property
    def demolition_rows(self) -> list[int]:
        """The rows of `log_demands` that decide demolition."""
        return [self.edp_indices[edp] for edp in self._demolition_edps]

    @cached_property
    def demolition_score_count(self) -> int:
        """The number of standard normals that the demolition model takes for each response."""
        return len(self._demolition_edps) if adapt_demolition(self.demolition).scatters else 0

    def compute_demolition_probability(self, log_demands: Floats, scores: Floats | None, case: Case) -> Floats:
        """Return the probability of demolition at each point of `log_demands`, [demand, point]."""
        if not self.demolition:
            return np.zeros(log_demands.shape[1])
        demands = np.exp(np.minimum(log_demands[self.demolition_rows], MAX_LOG_DEMAND))
        responses = Standing(
            count=log_demands.shape[1],
            demands=dict(zip(self._demolition_edps, demands, strict=True)),
            units={**EDP_UNITS, **self.units},
            im=case.im,
            p_collapse=case.survived or case.p_collapse,
            scores=scores if self.demolition_score_count else None,
        )
        with located("demolition"):
            values = np.asarray(self.demolition.chance(responses), dtype=float)
            if values.shape not in ((), (responses.count,)) or not (values.min() >= 0 and values.max() <= 1):
                raise InputError("its model's chance() must give a probability for each response, or one for all")
        return np.broadcast_to(values, responses.count)

    @cached_property
    def collapse_groups(self) -> list[CollapseGroup]:
        """The groups of components that have a collapse outcome."""
        return find_collapse_groups(self.items, self._driver_indices)

    def compute_log_survival(self, log_demands: Floats, im: float | None) -> Floats:
        """Return the log probability of no collapse outcome at each point of `log_demands`, [demand, point]."""
        return compute_log_survival(self.collapse_groups, self.layout, self.compute_log_drivers(log_demands, im))

    @cached_property
    def _layout_and_locations(self) -> tuple[Layout, tuple[Location, ...]]:
        return build_layout(self.items, self._driver_indices, self.drivers, self.priced, self.building, self.solver)

    @cached_property
    def layout(self) -> Layout:
        """The inventory as flat arrays."""
        return apply_forcing(*self._layout_and_locations, self.forced_damage)

    @cached_property
    def is_simple(self) -> bool:
        """Whether the kernels can do without their branches for rarer features."""
        return self.layout.is_simple

    @property
    def places(self) -> tuple[Location, ...]:
        """Each component on each of its stories."""
        return self._layout_and_locations[1]

    @cached_property
    def location_rows(self) -> Ints:
        """[location, 2]: the story, from 0, and the category."""
        rows = [[location.story - 1, location.category] for location in self.places]
        return np.array(rows, dtype=np.int64).reshape(-1, 2)

    @cached_property
    def cell_locations(self) -> Ints:
        """The index of each cell's location."""
        return np.repeat(self.layout.groups[:, LOCATION], np.diff(self.layout.group_cells))

    @cached_property
    def group_quantities(self) -> Floats:
        """The installed quantity of each group, without its random multiplier."""
        return np.array([sum(item.quantity for item in members) for members in group_items(self.items)], dtype=float)

    @cached_property
    def function_groups(self) -> list[FunctionGroup]:
        """The groups that have a loss function."""
        cost_factor = 1 / self.building.inventory_share
        return find_function_groups(self.items, self.drivers, self.layout, self.priced, cost_factor)

    @cached_property
    def steepness(self) -> float:
        """The largest slope over log demand of any fragility or loss function."""
        # A lognormal state has the table index -1, which selects the last entry.
        rises = np.append(np.diff(self.layout.tables).max(axis=1), MAX_NORMAL_DENSITY)
        slopes = rises[self.layout.states[:, TABLE].astype(int)] / self.layout.states[:, DISPERSION]
        return float(max([0.0, *slopes, *(group.steepness for group in self.function_groups)]))

    def select_repairs(self, measure: Measure, by_location: Floats) -> Floats:
        """Return the repairs of `measure`, [location], from those of all priced measures, [location, column]."""
        if measure.column:
            return by_location[:, measure.column]
        is_counted = np.zeros(3)
        is_counted[measure.repair_rows] = 1
        return by_location[:, 0] * is_counted[self.location_rows[:, 1]]

    def with_draws(self, realizations: int, seed: int) -> LossModel:
        """Return a copy with other random numbers, which shares all cached arrays."""
        return self.with_solver(attrs.evolve(self.solver, realizations=realizations, seed=seed))

    def with_solver(self, solver: Solver) -> LossModel:
        """Return a copy that shares all cached arrays, so `solver` may differ only in its method and its draws."""
        model = copy.copy(self)
        object.__setattr__(model, "solver", solver)
        return model
