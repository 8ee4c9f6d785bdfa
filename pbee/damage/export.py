"""Converts a component to the plain data of a TOML library."""

from copy import deepcopy
from typing import Any

import attrs

from pbee.damage.component import Component, DamageState, Outcome, Price
from pbee.damage.loss_function import LossCurve, LossFunction

_REQUIRED_KEYS = ("name", "group", "source", "demand", "demand_unit", "directional", "offset", "unit")
_OPTIONAL_KEYS = ("description", "method", "quality", "caution", "nondirectional_factor", "ratios_of_building")


def export_component(component: Component, objects: bool = False) -> dict[str, Any]:
    """Return the data that `parse_component` reads back as the same component. A missing median or beta is None.

    With `objects`, a fragility stays a `Capacity`, whose family then need not be in the registry.
    """
    fields = attrs.asdict(component, recurse=False)
    return {key: fields[key] for key in _REQUIRED_KEYS} | _drop_empty(
        short_name=component._short_name,
        **{key: fields[key] for key in _OPTIONAL_KEYS},
        currency=component.currency,
        median_beta=component.median_beta,
        missing=list(component.missing),
        measures=dict(component.measures),
        loss_function=component.loss_function and export_loss_function(component.loss_function),
        damage_states=[_export_state(state, objects) for state in component.damage_states],
    )


def export_loss_function(function: LossFunction) -> dict[str, Any]:
    """Return the data that `parse_loss_function` reads back. A dispersion that all measures share is written once."""
    dispersions = [_export_dispersion(curve) for curve in function.curves.values()]
    common = dispersions[0] if dispersions and dispersions.count(dispersions[0]) == len(dispersions) else {}
    data: dict[str, Any] = {"demands": list(function.demands)}
    for (measure, curve), dispersion in zip(function.curves.items(), dispersions, strict=True):
        amounts = list(curve.amounts)
        data[get_measure_key(measure, curve)] = amounts if dispersion == common else {"amount": amounts} | dispersion
    return data | common


def get_measure_key(measure: str, consequence: Price | LossCurve) -> str:
    return f"{measure}_ratio" if consequence.of_value else measure


def _drop_empty(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _export_state(state: DamageState, objects: bool) -> dict[str, Any]:
    data: dict[str, Any] = {"median": state.median, "beta": state.beta}
    if state.fragility:
        data = {"fragility": state.fragility if objects else state.fragility.to_dict()}
    data |= _drop_empty(description=state.description, simultaneous=state.simultaneous)
    first, *others = state.outcomes
    if first.weight == 1 and not (others or first.description or first.collapse or state.simultaneous):
        return data | _export_consequences(first)
    data["outcomes"] = [
        {"weight": outcome.weight}
        | _drop_empty(description=outcome.description, collapse=outcome.collapse)
        | _export_consequences(outcome)
        for outcome in state.outcomes
    ]
    return data


def _export_consequences(outcome: Outcome) -> dict[str, Any]:
    prices = {get_measure_key(measure, price): _export_price(price) for measure, price in outcome.prices.items()}
    return prices | {name: deepcopy(dict(table)) for name, table in outcome.tables.items()}


def _export_price(price: Price) -> float | dict[str, Any]:
    amount = list(price.amounts) if price.quantities else price.amounts[0]
    keys = _drop_empty(quantities=list(price.quantities), beta=price.beta, cov=price.cov)
    return {"amount": amount} | keys if keys else price.amounts[0]


def _export_dispersion(curve: LossCurve) -> dict[str, Any]:
    data = _drop_empty(beta=curve.beta)
    if any(curve.covs):
        is_constant = len(set(curve.covs)) == 1 and len(curve.covs) == len(curve.amounts)
        data |= {"cov": curve.covs[0] if is_constant else list(curve.covs), "distribution": curve.distribution}
    return data
