"""Builds the model of `[structure]`, and maps its demands to the columns and limits of a study."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import Diagnostic, placed
from pbee.demand import DemandContext, Demolition, DemolitionRule
from pbee.errors import InputError
from pbee.names import EDP_UNITS, Edp
from pbee.options import structure
from pbee.plugin import DemolitionModel, Structure
from pbee.structure.model import StructureModel, adapt_structure

_OSCILLATOR_EDPS = {"peak_displacement": Edp("PFD", 1, 1), "peak_displacement_2": Edp("PFD", 1, 2)}


def build_structure(context: DemandContext) -> StructureModel:
    """Build the model that the study's `[structure]` describes."""
    section = context.study.get("structure")
    if not isinstance(section, Mapping):
        raise InputError(f"expected a section [structure] with a type ({', '.join(context.registry.names(Structure))})")
    builder = context.registry.create(Structure, section, "structure", context.base)
    try:
        model: StructureModel = builder.build(context.stories)
        len(model.periods)  # The modal analysis is lazy, and can reject the model.
    except InputError as error:
        raise InputError(*(_qualify_key(problem, section) for problem in error.problems)) from None
    _reject_withheld_demands(model, context)
    return model


def _qualify_key(problem: Diagnostic, section: Mapping[str, object]) -> Diagnostic:
    """Prefix "structure." to an error in the conventional form "key = value: ...", and "structure: " to any other."""
    if problem.startswith(tuple(f"{key} = " for key in section)):
        return problem.evolve(location="", message=f"structure.{problem.description}")
    return placed("structure", problem)


def get_demand_units(model: StructureModel) -> dict[str, str]:
    """Return the unit that `model` declares for each of its demands, or "" for the standard unit."""
    return {name: model.units.get(name, "") for name in model.demands}


def map_table_columns(demand_units: Mapping[str, str]) -> dict[Edp, tuple[int, str, float]]:
    """Return the index, the table's unit and the factor to that unit of each demand that components can use."""
    columns = {}
    for index, (name, unit) in enumerate(demand_units.items()):
        if edp := _OSCILLATOR_EDPS.get(name) or Edp.parse(name):
            table_unit = EDP_UNITS.get(edp.type) or (units.base_unit(unit) if units.is_unit(unit) else unit)
            columns[edp] = (index, table_unit, units.factor(unit or table_unit, table_unit))
    return dict(sorted(columns.items()))


def compute_collapse_limits(model: StructureModel, context: DemandContext) -> Floats:
    """Return the value [demand] at which `collapse.drift_limit` is reached, in the model's units, or inf."""
    limits = np.full(len(model.demands), np.inf)
    if context.drift_limit is None:
        return limits
    limit_by_type = {"PID": context.drift_limit}
    match context.study.get("demands"):
        case {"type": "analysis", "height": int(height) | float(height)} if height > 0:
            limit_by_type["PFD"] = context.drift_limit * height
    for edp, (index, _, factor) in map_table_columns(get_demand_units(model)).items():
        limits[index] = limit_by_type.get(edp.type, np.inf) / factor
    if np.isinf(limits).all():
        raise InputError(
            f"collapse.drift_limit = {context.drift_limit:g}: the structure gives no story drifts. For an oscillator, "
            "demands.height turns its displacement into one"
        )
    return limits


def _reject_withheld_demands(model: StructureModel, context: DemandContext) -> None:
    """Raise `InputError` if demolition needs a type of demand that `model` withholds as meaningless."""
    withheld, demands = adapt_structure(model).withheld, context.study.get("demands", {})
    if not (withheld and isinstance(demands, Mapping) and demands.get("type", "analysis") == "analysis"):
        return
    available = list(map_table_columns(get_demand_units(model)))
    if _list_demolition_edps(context, available):
        return
    for edp_type, reason in withheld.items():
        edps = [Edp(edp_type, story, direction) for story in range(1, context.stories + 1) for direction in (1, 2)]
        if set(edps) & set(_list_demolition_edps(context, available + edps)):
            raise InputError(f"demolition: {reason}", code="demand-withheld")


def _list_demolition_edps(context: DemandContext, edps: list[Edp]) -> Sequence[Edp]:
    """Return those of `edps` that the study's demolition rule needs. The study reports an invalid rule itself."""
    rule = context.study.get("demolition")
    with suppress(InputError):
        if isinstance(rule, Mapping) and "type" in rule:
            rule = context.registry.create(DemolitionModel, rule, "demolition", context.base)
        elif isinstance(rule, Mapping):
            rule = structure(Demolition, rule)
        if isinstance(rule, DemolitionRule):
            return rule.needs(edps)
    return []
