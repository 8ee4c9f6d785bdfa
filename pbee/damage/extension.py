"""Merges the keys of a component that `extends` another into the data of its base."""

from collections.abc import Collection, Mapping
from itertools import zip_longest
from typing import Any

import attrs

from pbee import units
from pbee.damage.capacity import Capacity
from pbee.damage.component import Component, Price, list_missing_parameters
from pbee.damage.export import export_component
from pbee.errors import InputError, located

Data = Mapping[str, Any]
_DISPERSION_KEYS = ("beta", "cov", "distribution")


def extend_component(base: Component, changes: Data, location: str, measures: Collection[str]) -> dict[str, Any]:
    """Return the data of `base` with `changes`, in a library that declares `measures`.

    Damage states and outcomes are matched by position.
    """
    if "loss_function" in changes and base.damage_states:
        base = attrs.evolve(base, damage_states=(), missing=())
    elif "damage_states" in changes:
        base = attrs.evolve(base, loss_function=None)
    # A declared measure takes precedence over a consequence model of the same name.
    declared = {*measures, *_get_table(changes.get("measures"))}
    outcomes = []
    for outcome in base.outcomes:
        tables = {name: table for name, table in outcome.tables.items() if name not in declared}
        outcomes.append(attrs.evolve(outcome, tables=tables))
    base = base.replace_outcomes(outcomes)
    if isinstance(unit := changes.get("demand_unit"), str):
        with located(f"{location}.demand_unit"):
            base = _convert_demand_unit(base, unit, changes)
    if isinstance(unit := changes.get("unit"), str) and any(price.needs_quantity for _, price in base.prices()):
        with located(f"{location}.unit"):
            size = units.compute_amount_factor(unit, base.unit)
        base = base.map_prices(lambda _, price: _resize_price(price, size))
    data = export_component(base, objects=True)
    if not _inherits_cost(data, changes):
        data.pop("currency", None)
    if "name" in changes:
        data.pop("short_name", None)
    if "damage_states" in changes or "loss_function" in changes:
        # Component lists missing parameters again. The source's other remarks apply only while there is no cost.
        remarks = [text for text in base.missing if text not in list_missing_parameters(base.damage_states)]
        data["missing"] = [] if _has_cost(data) or _has_cost(changes) else remarks
        data.pop("quality", None)
        data["source"] = ", adjusted by the user: ".join(filter(None, [base.source, str(changes["extends"])]))
    return _merge(data, changes, location, base.table_names, "fragility" not in {*declared, *base.measures})


def _get_table(value: Any) -> Data:
    """Return `value` if it is a table. Parsing reports the error of any other value."""
    return value if isinstance(value, Mapping) else {}


def _inherits_cost(data: Any, changes: Any) -> bool:
    """Whether any cost amount in `data`, which describes a component or a part of one, remains after `changes`."""
    if isinstance(data, list):
        return any(_inherits_cost(*pair) for pair in zip_longest(data, changes if isinstance(changes, list) else []))
    data, changes = _get_table(data), _get_table(changes)
    if "cost" in data:
        cost = changes.get("cost", {})
        return "cost_ratio" not in changes and isinstance(cost, Mapping) and "amount" not in cost
    parts = data.keys() & {"damage_states", "outcomes", "loss_function"}
    return any(_inherits_cost(data[key], changes.get(key)) for key in parts)


def _has_cost(data: Any) -> bool:
    if isinstance(data, Mapping):
        return bool({"cost", "cost_ratio"} & data.keys()) or any(map(_has_cost, data.values()))
    return isinstance(data, list | tuple) and any(map(_has_cost, data))


def _toggle_ratio(key: str) -> str:
    return key.removesuffix("_ratio") if key.endswith("_ratio") else f"{key}_ratio"


def _merge(base: Data, changes: Data, location: str, tables: Collection[str], has_families: bool) -> dict[str, Any]:
    """Merge a component, state or outcome. `tables` names the consequence models.

    `has_families` is false if the library declares a measure named "fragility".
    """
    if has_families and {"median", "fragility"} & base.keys():
        base, changes = _merge_fragility(base, changes, location)
    if "outcomes" not in base and isinstance(changes.get("outcomes"), list):
        # Each new outcome inherits the tables of its state.
        inherited = {name: base[name] for name in tables if name in base}
        outcomes = [inherited] * len(changes["outcomes"])
        base = {key: base[key] for key in base if key not in tables} | {"outcomes": outcomes}
    merged = {key: value for key, value in base.items() if key in changes or _toggle_ratio(key) not in changes}
    for key, new in changes.items():
        old = base.get(key)
        if key in ("damage_states", "outcomes") and old and isinstance(new, list):
            merged[key] = [
                _merge(part, change, f"{location}.{key}[{i}]", tables, has_families)
                if isinstance(change, Mapping)
                else change
                for i, (part, change) in enumerate(zip_longest(old, new, fillvalue=dict[str, Any]()), 1)
            ]
        elif key == "loss_function" and old and isinstance(new, Mapping):
            merged[key] = _merge_loss_function(old, new)
        elif key == "measures" or key in tables:
            merged[key] = _merge_recursively(old, new)
        elif isinstance(new, Mapping) and "amount" not in new and isinstance(old, float | Mapping):
            merged[key] = _merge_dispersion(_expand_amount(old), new)
        else:
            merged[key] = new
    return merged


def _merge_recursively(old: Any, new: Any) -> Any:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        return {**old, **{key: _merge_recursively(old.get(key), value) for key, value in new.items()}}
    return new


def _merge_fragility(state: Data, changes: Data, location: str) -> tuple[Data, Data]:
    """A fragility of the same type is merged key by key. Another type, or a median and beta, replaces it."""
    old, new = state.get("fragility"), changes.get("fragility")
    if new is None:
        parameters = {"median", "beta"} & changes.keys()
        if not (old and parameters):
            return state, changes
        if len(parameters) == 1:
            raise InputError(
                f"{location} inherits a {old.type} fragility: expected both median and beta, to replace it, or its own "
                f"keys under fragility ({', '.join(old.keys)})"
            )
    elif isinstance(new, Mapping) and _has_same_type(old, new):
        lognormal = {key: state[key] for key in ("median", "beta") if state.get(key) is not None}
        changes = {**changes, "fragility": (old.to_dict() if old else {"type": "lognormal", **lognormal}) | dict(new)}
    return {key: value for key, value in state.items() if key not in ("median", "beta", "fragility")}, changes


def _has_same_type(old: Capacity | None, new: Data) -> bool:
    old_type = old.type if old else "lognormal"
    return str(new.get("type", old_type)).casefold() == old_type.casefold()


def _merge_loss_function(base: Data, changes: Data) -> dict[str, Any]:
    """A measure inherits its dispersion, unless `changes` give one for it or for all measures."""
    old_common, new_common = ({key: data[key] for key in _DISPERSION_KEYS if key in data} for data in (base, changes))
    merged = {"demands": changes.get("demands", base["demands"])} | _merge_dispersion(old_common, new_common)
    for key, value in {**base, **changes}.items():
        if key in ("demands", *_DISPERSION_KEYS) or (key not in changes and _toggle_ratio(key) in changes):
            continue
        old, new = _expand_amount(base.get(key, {})), _expand_amount(changes.get(key, {}))
        if any(name in old or name in new for name in _DISPERSION_KEYS):
            value = _merge_dispersion(_merge_dispersion(old_common | old, new_common), new)
        merged[key] = value
    return merged


def _expand_amount(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"amount": value}


def _merge_dispersion(old: Data, new: Data) -> dict[str, Any]:
    """A `beta` in `new` replaces a `cov` in `old`, and conversely."""
    replaced = _DISPERSION_KEYS if "beta" in new else ("beta",) if "cov" in new else ()
    return {key: value for key, value in old.items() if key not in replaced} | dict(new)


def _convert_demand_unit(base: Component, unit: str, changes: Data) -> Component:
    """Convert only what `changes` inherit, so that a component may take a demand of another dimension."""
    if (function := base.loss_function) and "demands" not in _get_table(changes.get("loss_function")):
        factor = units.factor(base.demand_unit, unit)
        demands = tuple(float(f"{demand * factor:.14g}") for demand in function.demands)
        return attrs.evolve(base, loss_function=attrs.evolve(function, demands=demands))
    state_changes = changes["damage_states"] if isinstance(changes.get("damage_states"), list) else []
    states = []
    for state, change in zip_longest(base.damage_states, state_changes[: len(base.damage_states)]):
        is_inherited = (state.fragility or state.median) and not _replaces_capacity(state.fragility, _get_table(change))
        states.append(state.scale_capacity(units.factor(base.demand_unit, unit)) if is_inherited else state)
    return attrs.evolve(base, damage_states=tuple(states))


def _replaces_capacity(old: Capacity | None, change: Data) -> bool:
    """Whether a state's `change` inherits nothing that is in the demand's unit."""
    new = change.get("fragility")
    if "median" in change or not isinstance(new, Mapping):
        return "median" in change or new is not None
    return not _has_same_type(old, new) or all(key in new for key in (old.keys if old else ["median"]))


def _resize_price(price: Price, size: float) -> Price:
    """Return the same price for a unit that is `size` times as large."""
    quantities = tuple(quantity / size for quantity in price.quantities)
    return attrs.evolve(price.scale(1 if price.of_value else size), quantities=quantities)
