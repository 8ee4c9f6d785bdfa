"""Builds a component from rows in pelicun's layout, which simcenter-dlml uses too."""

import re
from collections.abc import Mapping
from itertools import count, islice, pairwise, takewhile
from typing import Any

import attrs
import numpy as np

from pbee import units
from pbee.damage import MEASURE_UNITS, Capacity, Component, DamageState, LossCurve, LossFunction, Outcome, Price
from pbee.damage.capacity import Truncation
from pbee.damage.currency import Currency, is_plain_money
from pbee.errors import InputError, located
from pbee.io import parse_float
from pbee.names import EDP_UNITS
from pbee.options import structure
from pbee_plugins.damage.families import Lognormal, Normal, Tabulated, Uniform, Weibull
from pbee_plugins.databases.classification import infer_group, parse_demand_type

Row = Mapping[str, str]
"""Cells by heading, in lower case."""

FUNCTION_HEADING = "lossfunction-theta_0"
_STANDARD_UNITS = {"time": ("worker_day", "worker_days", "worker-days"), "carbon": ("kg", "kg co2e"), "energy": ("mj",)}
_DETERMINISTIC = ("", "deterministic")
_NORMAL = ("normal", "normal_cov", "normal_std")
_MARKED_INCOMPLETE = "what its table marks as Incomplete"


def build_component(id: str, fragility: Row, consequences: Mapping[str, Row], metadata: Mapping[str, Any]) -> Component:
    """`consequences` holds a row for each measure, and `metadata` the component's entry in the JSON beside the table.

    pelicun's limit states are pbee's damage states. Its damage states, numbered consecutively, are pbee's outcomes.
    """
    component, measures = _parse_header(id, fragility, consequences, metadata), _parse_measures(consequences)
    outcome_numbers, states, missing = count(1), list[DamageState](), list[str]()
    for number in takewhile(lambda n: fragility.get(f"ls{n}-family") or fragility.get(f"ls{n}-theta_0"), count(1)):
        state = _parse_limit_state(fragility, number)
        if isinstance(state, str):
            missing.append(f"{state} fragility of damage state {number}")
            state = DamageState()
        key = f"ls{number}-damagestateweights"
        weights = [_parse_number(key, part) for part in (fragility.get(key) or "1").split("|")]
        texts = _get_descriptions(metadata, number, len(weights))
        prices = [_parse_prices(measures, outcome) for outcome in islice(outcome_numbers, len(weights))]
        if len(weights) == 1:
            states.append(attrs.evolve(state, outcomes=(Outcome(weights[0], prices[0]),), description=texts[0]))
        else:
            states.append(attrs.evolve(state, outcomes=tuple(map(Outcome, weights, prices, texts, strict=True))))
    rows, counts = (fragility, *consequences.values()), {"l": len(states), "d": next(outcome_numbers) - 1}
    for key, cell in ((key, cell) for row in rows for key, cell in row.items() if cell):
        if re.fullmatch(r"demand-expression|[dl]s\d+-theta_2|ds\d+-truncate(lower|upper)", key):
            raise InputError(f"{key.upper()} = {cell[:60]!r} is not supported: expected an empty cell")
        if (match := re.fullmatch(r"([dl])s(\d{1,4})-.*theta_0", key)) and int(match[2]) > counts[match[1]]:
            raise InputError(f"{key.upper()} = {cell!r} belongs to no damage state: the fragility has {counts['d']}")
    if not any(state.missing_parameters for state in states) and any(_parse_flag(row, "incomplete") for row in rows):
        missing.append(_MARKED_INCOMPLETE)
    priced = {name for state in states for outcome in state.outcomes for name in outcome.prices}
    declared = {name: unit for name, (_, unit) in measures.items() if unit and name in priced}
    return attrs.evolve(component, damage_states=tuple(states), measures=declared, missing=tuple(missing))


def build_function_component(id: str, rows: Mapping[str, Row], metadata: Mapping[str, Any]) -> Component:
    """`rows` holds a loss function for each measure. The component's function has the union of their demands."""
    component = _parse_header(id, next(iter(rows.values())), rows, metadata)
    measures, functions = _parse_measures(rows), dict[str, tuple[list[float], LossCurve]]()
    for name, (row, _) in measures.items():
        with located(name):
            factor = _get_demand_factor(_parse_header(id, row, rows, metadata), component)
            functions[name] = _parse_function(row, factor)
    steps = {first for demands, _ in functions.values() for first, second in pairwise(demands) if first == second}
    # A table of flood depths starts below 0, where no demand is.
    grid = np.unique([max(demand, 0.0) for demands, _ in functions.values() for demand in demands])
    # A step has its left limit and then its right limit. Any other demand has only the latter.
    is_used = np.column_stack([np.isin(grid, list(steps)), np.ones(len(grid), dtype=bool)])
    curves = {}
    for name, (demands, curve) in functions.items():
        left = np.interp(-grid, -np.array(demands[::-1]), curve.amounts[::-1])
        amounts = np.column_stack([left, np.interp(grid, demands, curve.amounts)])[is_used]
        rounded = tuple(float(f"{amount:.12g}") for amount in amounts)
        curves[name] = attrs.evolve(curve, amounts=rounded, covs=curve.covs * len(amounts))
    return attrs.evolve(
        component,
        loss_function=LossFunction(tuple(np.repeat(grid, is_used.sum(axis=1)).tolist()), curves),
        measures={name: unit for name, (_, unit) in measures.items() if unit},
        missing=(_MARKED_INCOMPLETE,) if any(_parse_flag(row, "incomplete") for row in rows.values()) else (),
    )


def _parse_header(id: str, row: Row, consequences: Mapping[str, Row], metadata: Mapping[str, Any]) -> Component:
    """Return a component with the demand that `row` names, and with no damage states."""
    demand, offset = parse_demand_type(row.get("demand-type", "")), _get_number(row, "demand-offset") or 0
    if offset % 1:
        raise InputError(f"Demand-Offset = {offset:g}: expected a whole number")
    demand_unit = row.get("demand-unit", "")
    # Up to pelicun 3.1, a ratio's unit is ea.
    is_count = demand_unit.casefold() == "ea" and EDP_UNITS.get(demand, "ratio") == "ratio"
    quantity_units = sorted({r["quantity-unit"].casefold() for r in consequences.values() if r.get("quantity-unit")})
    if len(quantity_units) > 1:
        raise InputError(f"its consequences have the quantity units {quantity_units}: expected one")
    unit = quantity_units[0] if quantity_units else str(metadata.get("SuggestedComponentBlockSize") or "1 ea")
    return Component(
        name=str(metadata.get("Description") or id).strip(),
        description=str(metadata.get("Comments") or "").strip(),
        group=infer_group(id, demand),
        demand=demand,
        demand_unit="ratio" if is_count or demand_unit.casefold() == "unitless" else demand_unit,
        directional=_parse_flag(row, "demand-directional", default=True),
        # pelicun moves only accelerations and velocities to the floor below a story.
        offset=int(offset) + 1 if demand == "PFD" else int(offset),
        unit=re.sub(r"\blf$", "ft", re.sub(r"\bsf$", "ft2", unit.strip().casefold())),
        currency=_parse_currency(consequences.get("cost", {}).get("dv-unit", "")),
        ratios_of_building=any(map(_is_loss_ratio, consequences.values())),
    )


def _is_loss_ratio(row: Row) -> bool:
    return row.get("dv-unit", "").casefold() == "loss_ratio"


def _parse_currency(unit: str) -> str:
    """Return a cost's DV-Unit as a label, "2011 USD" for "USD_2011", or an empty string if it names no currency."""
    currency = Currency.parse(unit)
    if not currency.is_known:
        return ""
    name = next(iter(currency.codes)).upper() if len(currency.codes) == 1 else re.sub(r"[\d_ ]", "", unit)
    return f"{currency.year} {name}" if currency.year else name


def _parse_measures(consequences: Mapping[str, Row]) -> dict[str, tuple[Row, str]]:
    """Return each measure's row, with its unit unless that is the standard one."""
    measures = {}
    for name, row in consequences.items():
        unit = row.get("dv-unit", "")
        if name == "cost" and (not is_plain_money(unit) or ("ratio" in unit.casefold() and not _is_loss_ratio(row))):
            raise InputError(f"the DV-Unit of its cost is {unit!r}: expected a plain currency, or exactly loss_ratio")
        if name == "time" and unit.casefold() in ("day", "days"):
            measures["repair_days"] = (row, "calendar days")
        elif name == "cost" or (name in MEASURE_UNITS and unit.casefold() in ("", *_STANDARD_UNITS[name])):
            measures[name] = (row, "")
        else:
            measures[name] = (row, unit or "-")
    return measures


def _parse_limit_state(row: Row, number: int) -> DamageState | str:
    """Return the state with no consequences, or else what it lacks beyond a lognormal's median or beta."""
    prefix, family = f"ls{number}", row.get(f"ls{number}-family", "").casefold()
    sides = {f"truncate_{side}": _get_number(row, f"{prefix}-truncate{side}") for side in ("lower", "upper")}
    limits = {key: limit for key, limit in sides.items() if limit is not None}

    def create_state(name: str, cls: type, **keys: Any) -> DamageState:
        with located(prefix.upper()):
            structure(Truncation, limits)
            capacity = Capacity(name, keys | limits, structure(cls, keys))
            capacity.check()
        return DamageState(fragility=capacity)

    if family == "multilinear_cdf":
        demands, probabilities = _parse_list_pair(row, f"{prefix}-theta_0", "demands|probabilities")
        return create_state("table", Tabulated, demands=demands, probabilities=probabilities)
    if family not in (*_DETERMINISTIC, *_NORMAL, "lognormal", "weibull", "uniform"):
        return f"a known family in place of the {family}"
    theta_0, theta_1 = _get_number(row, f"{prefix}-theta_0"), _get_number(row, f"{prefix}-theta_1")
    if not family and theta_1:
        raise InputError(f"LS{number}-Theta_1 = {theta_1:g} has no LS{number}-Family: expected lognormal")
    theta_1 = 0.0 if family in _DETERMINISTIC else theta_1
    if not limits and (family in (*_DETERMINISTIC, "lognormal") or (family in _NORMAL and theta_1 == 0)):
        return DamageState(theta_0, theta_1)
    if theta_0 is None or theta_1 is None:
        return f"a parameter of the {family or 'fixed'}"
    if family == "uniform":
        # pelicun takes the limits of a uniform for its bounds.
        lower, upper = limits.pop("truncate_lower", theta_0), limits.pop("truncate_upper", theta_1)
        return create_state(family, Uniform, lower=lower, upper=upper)
    if family in _NORMAL:
        std = theta_1 if family == "normal_std" else float(f"{theta_0 * theta_1:.14g}")
        return create_state("normal", Normal, mean=theta_0, std=std)
    if family == "weibull":
        return create_state(family, Weibull, scale=theta_0, shape=theta_1)
    return create_state("lognormal", Lognormal, median=theta_0, beta=theta_1)


def _parse_prices(measures: Mapping[str, tuple[Row, str]], outcome: int) -> dict[str, Price]:
    prices, key = {}, f"ds{outcome}-theta_0"
    for name, (row, _) in measures.items():
        if not row.get(key):
            continue
        with located(name):
            amounts, *quantities = (tuple(_parse_list(key, part)) for part in row[key].split("|", 1))
            family, theta_1 = row.get(f"ds{outcome}-family", "").casefold(), _get_number(row, f"ds{outcome}-theta_1")
            if family == "normal_std" and theta_1 is not None and len(amounts) == 1 and amounts[0]:
                family, theta_1 = "normal", theta_1 / amounts[0]
            is_random = theta_1 is not None and family in ("lognormal", "normal", "normal_cov")
            if not is_random and (theta_1 or family not in _DETERMINISTIC):
                expected = "expected normal or lognormal, and a number"
                raise InputError(f"DS{outcome} has Family {family!r} and Theta_1 {theta_1}: {expected}")
        beta, cov = (theta_1 or 0.0, 0.0) if family == "lognormal" else (0.0, theta_1 or 0.0)
        prices[name] = Price(amounts, quantities[0] if quantities else (), beta, cov, _is_loss_ratio(row))
    return prices


def _get_descriptions(metadata: Mapping[str, Any], state_number: int, outcome_count: int) -> list[str]:
    try:
        entries = metadata["LimitStates"][f"LS{state_number}"].values()
        texts = [str(entry.get("Description", "")).strip() for entry in entries]
    except KeyError, TypeError, AttributeError:
        texts = []
    return texts if len(texts) == outcome_count else [""] * outcome_count


def _get_demand_factor(other: Component, first: Component) -> float:
    """Return the factor from the demand unit of another row to that of the component's first row."""
    actual, expected = (f"{c.demand}, directional = {c.directional}, offset = {c.offset}" for c in (other, first))
    if actual != expected:
        raise InputError(f"its demand is {actual}, but {expected} in the first row: expected the same for all measures")
    return 1.0 if other.demand_unit == first.demand_unit else units.factor(other.demand_unit, first.demand_unit)


def _parse_function(row: Row, demand_factor: float) -> tuple[list[float], LossCurve]:
    """Return the demands, and a curve that has at most one cov."""
    amounts, demands = _parse_list_pair(row, FUNCTION_HEADING, "losses|demands")
    if demands != sorted(demands):
        raise InputError(
            f"LossFunction-Theta_0 = {row[FUNCTION_HEADING][:60]!r}: expected rising demands after the bar"
        )
    curve = LossCurve(tuple(amounts), _is_loss_ratio(row))
    family, theta_1 = row.get("lossfunction-family", "").casefold(), _get_number(row, "lossfunction-theta_1")
    if theta_1 is not None and family == "lognormal":
        curve = attrs.evolve(curve, beta=theta_1)
    elif theta_1 is not None and family in _NORMAL:
        # pelicun draws a factor whose mean is 1, so its standard deviation is a coefficient of variation too.
        curve = attrs.evolve(curve, covs=(theta_1,), distribution="normal")
    elif family not in _DETERMINISTIC:
        raise InputError(f"it has Family {family!r} and Theta_1 {theta_1}: expected normal or lognormal, and a number")
    return [float(f"{demand * demand_factor:.14g}") for demand in demands], curve


def _get_number(row: Row, key: str) -> float | None:
    return _parse_number(key, row[key]) if row.get(key) else None


def _parse_number(key: str, text: str) -> float:
    if (value := parse_float(text)) is None:
        raise InputError(f"{key.upper()} holds {text.strip()[:60]!r}: expected a number")
    return value


def _parse_list(key: str, text: str) -> list[float]:
    return [_parse_number(key, part) for part in text.split(",")]


def _parse_list_pair(row: Row, key: str, expected: str) -> list[list[float]]:
    """Parse a cell such as 0,0.1,0.8|0,0.01,0.1."""
    cell = row.get(key, "")
    lists = [_parse_list(key, part) for part in cell.split("|")] if "|" in cell else []
    if len(lists) != 2 or len(lists[0]) != len(lists[1]) or len(lists[0]) < 2:
        raise InputError(f"{key.upper()} = {cell[:60]!r}: expected {expected}, as many of each and at least 2")
    return lists


def _parse_flag(row: Row, key: str, default: bool = False) -> bool:
    cell = row.get(key, "").casefold()
    flags = {"": default, "true": True, "yes": True, "false": False, "no": False}
    return flags[cell] if cell in flags else _parse_number(key, cell) != 0
