"""Parses a component from the plain data of a TOML library."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from itertools import pairwise
from typing import Any, NamedTuple

import attrs

from pbee import units
from pbee.damage.capacity import resolve_fragility
from pbee.damage.component import (
    MEASURE_UNITS,
    PLAUSIBLE_MEDIANS,
    WEIGHT_SUM_TOLERANCE,
    Component,
    DamageState,
    Outcome,
    Price,
)
from pbee.damage.loss_function import LossCurve, LossFunction
from pbee.damage.schema import MAX_VALUE, ComponentKeys, CurveKeys, FunctionKeys, OutcomeKeys, PriceKeys, StateKeys
from pbee.errors import InputError, Problems, located
from pbee.names import EDP_UNITS, edp_type, im_name, im_unit
from pbee.options import Bounds, convert_value, get_option_fields, structure
from pbee.plugin import ConsequenceModel
from pbee.registry import Registry

MAX_STATES = 64
MAX_DRIFT_WITHOUT_UNIT = 0.15
_RESERVED_KEYS = ("median", "beta", "description", "outcomes", "simultaneous", "weight")
_AMOUNT_BOUNDS = Bounds(at_least=0, below=MAX_VALUE)


class _Scope(NamedTuple):
    """The measures, consequence models and fragility families that a damage state may name."""

    measures: list[str]
    models: list[str]
    registry: Registry


def parse_component(
    id: str, data: Any, location: str, measures: Mapping[str, str], registry: Registry, base: Component | None = None
) -> Component:
    """Return the component that `data` describes, or raise all of its errors.

    `measures` gives the units of the measures that the library declares. `base` is the component from which `data`
    derives: with it, a median or beta may be missing, and its tables need no installed consequence model.
    """
    keys, problems = structure(ComponentKeys, data, location), Problems()
    declared = {**measures, **(keys.measures or {})}
    models = list(dict.fromkeys([*registry.names(ConsequenceModel), *sorted(base.table_names if base else ())]))
    scope, function, states = _Scope([*MEASURE_UNITS, *declared], models, registry), None, list[DamageState]()
    if keys.loss_function is not None and keys.damage_states:
        problems.add(f"{location} has damage_states and a loss_function: expected one of them")
    elif keys.loss_function is not None:
        with problems.gather():
            function = parse_loss_function(keys.loss_function, f"{location}.loss_function", scope.measures)
    elif "damage_states" not in data:
        problems.add(f"{location}.damage_states is missing: expected a list of them, mildest first, or a loss_function")
    elif not 0 < len(keys.damage_states) <= MAX_STATES:
        problems.add(f"{location}.damage_states holds {len(keys.damage_states)} states: expected 1 to {MAX_STATES}")
    for name in declared:
        if not re.fullmatch(r"[^\W\d]\w{0,60}", name) or name.endswith("_ratio") or name in _RESERVED_KEYS:
            problems.add(f"measures: {name!r} cannot name a measure; expected a word such as water or debris_volume")
    for index, state_data in enumerate(keys.damage_states, 1):
        with problems.gather():
            states.append(_parse_state(state_data, f"{location}.damage_states[{index}]", scope))
            for name in () if base or keys.missing else states[-1].missing_parameters:
                problems.add(f"{location}.damage_states[{index}].{name} is missing: expected a number")
    with problems.gather(f"{location}.unit"):
        units.split_amount(keys.unit)
    with problems.gather():
        medians = [state.median_capacity or 0 for state in states if not state.demand_unit]
        demand = _parse_demand(keys, function.half_loss_demand if function else max(medians, default=0), location)
    problems.raise_any()
    fields = attrs.asdict(keys, recurse=False, filter=attrs.filters.exclude("extends"))
    fields |= demand | {"name": keys.name or id, "damage_states": tuple(states), "loss_function": function}
    component = Component(**fields)
    priced = dict(component.prices())
    return attrs.evolve(component, measures={name: unit for name, unit in declared.items() if name in priced})


def _parse_demand(keys: ComponentKeys, max_median: float, location: str) -> dict[str, str]:
    """Return `demand` and `demand_unit`. The default unit applies only if `max_median` is plausible in it."""
    demand = im_name(keys.demand) if im_unit(keys.demand) else edp_type(keys.demand)
    if not re.fullmatch(r"[A-Za-z][\w.(),]*", demand):
        raise InputError(f"{location}.demand = {keys.demand!r}: expected a type alone, such as PID or PFA")
    default_unit, missing = EDP_UNITS.get(demand) or im_unit(demand), f"{location}.demand_unit is missing"
    if keys.demand_unit:
        with located(f"{location}.demand_unit"):
            if default_unit:
                units.factor(keys.demand_unit, default_unit)
        return {"demand": demand, "demand_unit": keys.demand_unit}
    expected = f"expected the unit of the {'demands' if keys.loss_function else 'medians'} of {demand}"
    if not default_unit or demand == "PGV":
        raise InputError(f"{missing}: {expected}")
    if default_unit == "ratio" and max_median > MAX_DRIFT_WITHOUT_UNIT:
        value = f"{max_median:.6g} for half of the loss" if keys.loss_function else f"a median of {max_median:g}"
        raise InputError(f'{missing}, and {value} is hardly a ratio: give "%"')
    if default_unit in PLAUSIBLE_MEDIANS and max_median > PLAUSIBLE_MEDIANS[default_unit][1]:
        raise InputError(f"{missing}, and a capacity of {max_median:g} is implausible in {default_unit}: {expected}")
    return {"demand": demand, "demand_unit": default_unit}


def _parse_state(data: Mapping[str, Any], location: str, scope: _Scope) -> DamageState:
    keys, outcome = _parse_consequences(StateKeys, data, location, scope)
    state = DamageState(keys.median, keys.beta, (outcome,), keys.simultaneous, keys.description)
    if keys.fragility is not None:
        if (keys.median, keys.beta) != (None, None):
            raise InputError(f"{location} has a fragility: expected no median or beta beside it")
        state = attrs.evolve(state, **resolve_fragility(keys.fragility, f"{location}.fragility", scope.registry))
    if keys.outcomes is None:
        if keys.simultaneous:
            raise InputError(f"{location}.simultaneous = true: expected outcomes with it")
        return state
    if names := [*outcome.prices, *outcome.tables]:
        raise InputError(f"{location} has outcomes: expected {' and '.join(names)} under each of them, and not beside")
    problems, outcomes = Problems(), []
    for index, outcome_data in enumerate(keys.outcomes, 1):
        with problems.gather():
            fields, outcome = _parse_consequences(OutcomeKeys, outcome_data, f"{location}.outcomes[{index}]", scope)
            outcomes.append(attrs.evolve(outcome, **attrs.asdict(fields)))
    problems.raise_any()
    total = sum(outcome.weight for outcome in outcomes)
    if len(outcomes) > MAX_STATES:
        raise InputError(f"{location}.outcomes holds {len(outcomes)} outcomes: expected at most {MAX_STATES}")
    if total < 1e-9 or (not keys.simultaneous and abs(total - 1) > WEIGHT_SUM_TOLERANCE):
        expected = "more than 0" if keys.simultaneous else "1, unless simultaneous = true"
        raise InputError(f"{location}.outcomes: the weights sum to {total:g}; expected {expected}")
    if keys.simultaneous and any(outcome.collapse for outcome in outcomes):
        raise InputError(f"{location}.simultaneous = true: expected mutually exclusive outcomes if one is a collapse")
    return attrs.evolve(state, outcomes=tuple(outcomes))


def _parse_consequences(cls: type, data: Mapping[str, Any], location: str, scope: _Scope) -> tuple[Any, Outcome]:
    """Return the options `cls`, and an outcome with the prices and consequence models' tables beside them."""
    measure_by_key, problems, tables = _map_measure_keys(scope.measures), Problems(), {}
    if cls is OutcomeKeys and isinstance(data.get("collapse"), bool):
        # A library may declare a measure of this name, whose prices are numbers.
        measure_by_key.pop("collapse", None)
    others = {key: value for key, value in data.items() if key not in measure_by_key and value is not None}
    for name in [key for key in others if key in scope.models and key not in get_option_fields(cls)]:
        if isinstance(table := others.pop(name), Mapping):
            tables[name] = deepcopy(dict(table))
        else:
            problems.add(
                f"{location}.{name} = {table!r:.60}: expected a table of parameters for the consequence model {name}. "
                "Declare it under [measures] if it is a measure of your own"
            )
    with problems.gather():
        keys: Any = structure(cls, others, location, also=[*scope.measures, "cost_ratio", *scope.models])
    with problems.gather():
        prices = _parse_measures(data, location, measure_by_key, _parse_price)
    problems.raise_any()
    return keys, Outcome(1.0, prices, tables=tables)


def _parse_price(data: Any, location: str, of_value: bool) -> Price:
    keys = convert_value(float | PriceKeys, data, location)
    if isinstance(keys, PriceKeys):
        return Price(keys.amounts, keys.quantities, keys.beta, keys.cov, of_value)
    _AMOUNT_BOUNDS.check(location, keys)
    return Price((keys,), of_value=of_value)


def parse_loss_function(data: Mapping[str, Any], location: str, measures: Sequence[str]) -> LossFunction:
    """Return the loss function that `data` describes, in any of `measures`."""
    measure_by_key = _map_measure_keys(measures)
    measure_by_key.pop("demands", None)
    others = {key: value for key, value in data.items() if key not in measure_by_key}
    keys = structure(FunctionKeys, others, location, also=[*measures, "cost_ratio"])
    if len(keys.demands) < 2 or any(later < earlier for earlier, later in pairwise(keys.demands)):
        demands = f"{list(keys.demands)!s:.80}"
        raise InputError(f"{location}.demands = {demands}: expected at least 2 demands, in rising order")
    curves = _parse_measures(data, location, measure_by_key, lambda *arguments: _parse_curve(keys, *arguments))
    if not curves:
        raise InputError(f"{location} has no consequences: expected cost_ratio, cost or another measure")
    return LossFunction(keys.demands, curves)


def _parse_curve(function: FunctionKeys, data: Any, location: str, of_value: bool) -> LossCurve:
    keys, count = convert_value(tuple[float, ...] | CurveKeys, data, location), len(function.demands)
    if not isinstance(keys, CurveKeys):
        _AMOUNT_BOUNDS.check(location, keys)
        keys = CurveKeys(amount=keys)
    dispersion = function if keys.beta is None and keys.cov is None else keys
    covs = dispersion.cov if isinstance(dispersion.cov, tuple) else (dispersion.cov or 0.0,) * count
    for name, values in (("values", keys.amount), ("values of cov", covs)):
        if len(values) != count:
            raise InputError(f"{location}: {len(values)} {name} for {count} demands: expected one for each")
    if not any(covs):
        return LossCurve(keys.amount, of_value, dispersion.beta or 0.0)
    for mean, cov in zip(keys.amount, covs, strict=True) if dispersion.distribution == "beta" else ():
        if not of_value or mean > 1 or (mean * cov) ** 2 > mean * (1 - mean) + 1e-9:
            raise InputError(
                f"{location}: no beta distribution has a mean of {mean:g} and a cov of {cov:g}: expected a ratio of "
                "at most 1, and cov² of at most 1 / ratio − 1"
            )
    return LossCurve(keys.amount, of_value, covs=covs, distribution=dispersion.distribution or "normal")


def _map_measure_keys(measures: Iterable[str]) -> dict[str, str]:
    return {name + suffix: name for name in measures for suffix in ("", "_ratio")}


def _parse_measures[T](
    data: Mapping[str, Any], location: str, measure_by_key: Mapping[str, str], parse: Callable[[Any, str, bool], T]
) -> dict[str, T]:
    """Return `parse(value, location, of_value)` by measure, for each key of `data` that names a measure."""
    problems, consequences = Problems(), dict[str, T]()
    for key in filter(measure_by_key.__contains__, data):
        if (measure := measure_by_key[key]) in consequences:
            problems.add(f"{location}: {measure} and {measure}_ratio are both given; expected one")
        with problems.gather():
            consequences[measure] = parse(data[key], f"{location}.{key}", key != measure)
    problems.raise_any()
    return consequences
