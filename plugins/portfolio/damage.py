"""Fragility models on an exposure, and the buildings in each damage state that result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.text import listed, number
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee.vulnerability.functions import ContinuousFragility, FragilityFunction
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.function_sets import FunctionSet, describe_missing_states, index_functions
from pbee_plugins.portfolio.parts import ExposureParts
from pbee_plugins.vulnerability.nrml.diagnostics import MAX_DECREASE

NO_DAMAGE = "no_damage"
# A lognormal is tabulated between these normal scores, in steps that keep it within 0.1% down to a score of -3.
_MIN_SCORE, _MAX_SCORE, _SCORE_STEP, _MAX_LEVEL_COUNT = -6.0, 5.0, 0.025, 4000
_DECREASE = "has a probability that falls as intensity rises; expected that of reaching a state, not of being in it"

DamageParts = ExposureParts[FragilityFunction]


@attrs.frozen(kw_only=True, eq=False)
class Damage(Shown):
    """The mean numbers of buildings in the `states` of one kind of damage, of the `buildings[asset]` assessed.

    `counts[state, asset]` is in the scenario or in a year, and `by_event[event, state]` in each event. An annual count
    has a building once for each earthquake that damages it, and `worst_counts[state]` has it once, in its worst state.
    """

    states: tuple[str, ...]
    buildings: Floats
    counts: Floats
    by_event: Floats | None = None
    worst_counts: Floats | None = None

    def _facts(self) -> dict[str, str]:
        return {state: number(count) for state, count in self.sum_all().items()}

    def name_counts(self, counts: Floats, buildings: Floats | None = None) -> dict[str, Floats]:
        """Name the rows of `counts[state, ...]`, after a row for the rest of `buildings`, which are by default all."""
        undamaged = (self.buildings.sum() if buildings is None else buildings) - counts.sum(axis=0)
        return {NO_DAMAGE: np.maximum(undamaged, 0), **dict(zip(self.states, counts, strict=True))}

    def sum_all(self) -> dict[str, float]:
        return {state: float(count) for state, count in self.name_counts(self.counts.sum(axis=1)).items()}

    def sum_by_label(self, labels: Labels) -> dict[str, Floats]:
        """Return the counts of each state by group of assets. A group with no building assessed has NaN."""
        buildings = labels.sum_by_name(self.buildings)
        counts = np.array(list(map(labels.sum_by_name, self.counts)))
        return self.name_counts(np.where(buildings > 0, counts, np.nan), buildings)


def select_fragilities(models: Sequence[RiskModel], kind: str) -> FunctionSet[FragilityFunction]:
    """Return the fragility functions of `models` that have all their limit states."""
    functions, warnings = list[tuple[str, FragilityFunction]](), list[str]()
    for model in models:
        declared_fragilities = [f for f in model.functions if not isinstance(f, VulnerabilityFunction)]
        if not (fragilities := declared_fragilities or model.fragilities):
            raise InputError(
                f"portfolio.fragility.{kind}: {model.source} has no damage states; expected fragility functions. "
                "Give vulnerability functions as portfolio.vulnerability"
            )
        functions += [(model.source, function) for function in fragilities]
        warnings += model.warnings
    source, by_id = index_functions(functions)
    _validate_limit_states(list(by_id.values()), kind)
    defects = {name: _DECREASE for name, function in by_id.items() if _is_decreasing(function)}
    defects |= describe_missing_states(by_id.values())
    by_id = {name: function for name, function in by_id.items() if name not in defects}
    if not by_id:
        raise InputError(*(f"portfolio.fragility.{kind}: {name!r} {defect}" for name, defect in defects.items()))
    return FunctionSet(source=source, by_id=by_id, mapping_kind=kind, warnings=tuple(warnings), defects=defects)


def _is_decreasing(function: FragilityFunction) -> bool:
    reached = function.at(function.breaks)
    return bool((np.maximum.accumulate(reached) - reached).max() > MAX_DECREASE)


def _validate_limit_states(functions: Sequence[FragilityFunction], kind: str) -> None:
    """Require that `functions` allow one order of all their limit states. A survey's group may lack a state."""
    id_by_states = {function.limit_states: function.id for function in functions}
    steps = {pair for states in id_by_states for pair in pairwise(states)}
    predecessors = {state: [a for a, b in steps if b == state] for states in id_by_states for state in states}
    with suppress(CycleError):
        merged = tuple(TopologicalSorter(predecessors).static_order())
        if steps.issuperset(pairwise(merged)) and NO_DAMAGE not in merged:
            return
    listings = "; ".join(f"{name!r} has {listed(states, 8)}" for states, name in list(id_by_states.items())[:3])
    raise InputError(f"portfolio.fragility.{kind}: {listings}; expected the same limit states, none named {NO_DAMAGE}")


@lru_cache(maxsize=1024)
def tabulate_fragility(function: FragilityFunction) -> tuple[Floats, Floats]:
    """Return levels, and the probability of reaching each state as [level, state], for linear interpolation.

    There is no damage below the first level. Where curves cross, a state is as likely as the likeliest worse one.
    """
    levels = function.breaks
    if isinstance(function, ContinuousFragility):
        log_medians, betas = np.array([(np.log(curve.median), curve.beta) for curve in function.curves]).T
        low, high = (log_medians + _MIN_SCORE * betas).min(), (log_medians + _MAX_SCORE * betas).max()
        count = int(min((high - low) / (_SCORE_STEP * max(betas.min(), 1e-9)), _MAX_LEVEL_COUNT))
        grid = np.exp(np.linspace(low - 1e-9, high + 1e-9, count + 2))
        levels = np.union1d(grid.clip(function.min_im, function.max_im), levels[np.isfinite(levels)])
    first_level = function.no_damage_limit * (1 + 1e-12) + 1e-30
    levels = np.append(first_level, levels[levels > first_level])
    return levels, enforce_order(function.at(levels))


def enforce_order(reached: Floats) -> Floats:
    """Raise each of `reached[..., state]`, a probability or a rate, to the largest of the worse states."""
    return np.asarray(np.maximum.accumulate(reached[..., ::-1], axis=-1)[..., ::-1])


def compute_state_values(reached: Floats) -> Floats:
    """Convert `reached[..., state]`, for a state or a worse one, to that of each state alone."""
    return np.asarray(-np.diff(reached, append=0, axis=-1) + 0.0)


def build_damage(
    parts: DamageParts, reached: Floats, is_annual: bool, by_event: Floats | None = None
) -> Mapping[str, Damage]:
    """`reached[part, state]` is a probability or annual rate, and `by_event[event, kind, state]` counts buildings."""
    part_kinds, buildings, damage = parts.function_kinds[parts.function], parts.sum_by_asset(parts.value), {}
    counts = np.array([parts.sum_by_asset(column * parts.value) for column in compute_state_values(reached).T])
    for index, kind in enumerate(parts.kinds):
        if not len(functions := np.flatnonzero(parts.function_kinds == index)):
            continue
        states, selected = parts.functions[functions[0]].limit_states, part_kinds == index
        worst_counts = compute_state_values(parts.value[selected] @ -np.expm1(-reached[selected]))[: len(states)]
        damage[kind] = Damage(
            states=states,
            buildings=buildings[index],
            counts=counts[: len(states), index],
            by_event=None if by_event is None else compute_state_values(by_event[:, index, : len(states)]),
            worst_counts=worst_counts if is_annual else None,
        )
    return damage
