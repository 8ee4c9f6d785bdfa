"""Each asset's value of one kind of loss, and the one currency that all costs need for their losses to be added."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError, suggest
from pbee.io import NO_SUBJECT, Field, name_key, parse_heading
from pbee.text import listed
from pbee_plugins.portfolio.asset_table import HEADINGS, PERIODS, AssetTable, describe_basis, parse_label_scale
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.exposure_xml import AmountType

PEOPLE_KINDS = {
    **dict.fromkeys(("injured", "injuries", "fatalities", "deaths"), "occupants"),
    **dict.fromkeys(("affectedpop", "homeless", "displaced"), "residents"),
    **{name: name for name in ("occupants", "residents", *PERIODS)},
}
"""The column that each kind of loss of people applies to, as in OpenQuake."""
BUILDINGS = "buildings"
PER_BUILDING, PER_OCCUPANT_OR_BUILDING = "per building", "per occupant or building"
"""In place of a kind's name: each row's number of buildings, and its occupants if the table has them."""

_PEOPLE_HEADINGS = {name_key(heading) for name in PEOPLE_KINDS.values() for heading in HEADINGS[name]}
# The labels, in lower case, of the currencies that each sign may stand for.
_LABELS_BY_SIGN = {
    "$": r"\w{1,3}\$|[a-z]{2}d|mxn|clp|cop|ars|brl|dollars?|pesos?",
    "€": r"eur",
    "£": r"[a-z]{2}p|pounds?",
    "¥": r"jpy|cny|rmb|yen|yuan",
}
_CURRENCY_SYNONYMS = {"us$": "usd", "euro": "eur", "euros": "eur"}
_PHYSICAL_UNIT = re.compile(r"(?i).*co2.*|k?g|t|tons?|tonnes?|[kmg]?(j|wh)|(worker.)?(days?|hours?)|(m|ft)[23²³]")
# GEM's global model has the cost of the whole row under these headings.
_WHOLE_ROW_HEADING = re.compile(r"(?i)total|cost_(structural|nonstructural|contents)_usd|bldg_repl_cost|tiv$")
_MIN_SLOPE_ROW_COUNT, _SLOPE_STANDARD_ERRORS = 8, 3
_MIXED_CURRENCIES = "as different currencies cannot be added up"


class Values(NamedTuple):
    """`amounts[asset]` is the value of the whole row, in `unit`. That is empty for money in an unknown currency.

    A cost's `multipliers` convert the table's amounts, such as those of one building, to those of the whole row.
    """

    amounts: Floats
    unit: str
    is_money: bool = False
    multipliers: Floats | float = 1.0


def is_cost(kind: str) -> bool:
    """Return whether the name `kind` may be that of a cost."""
    return kind not in (PER_BUILDING, PER_OCCUPANT_OR_BUILDING) and name_key(kind) not in (
        *PEOPLE_KINDS,
        "number",
        "area",
    )


def read_values(assets: AssetTable, kind: str) -> Values:
    """Return the values that the losses of `kind` are a fraction of."""
    if kind == PER_OCCUPANT_OR_BUILDING:
        has_people = any(assets.find_column(name) is not None for name in PEOPLE_KINDS.values())
        kind = "occupants" if has_people or assets.declaration.periods else PER_BUILDING
    if kind == PER_BUILDING:
        return Values(assets.read_building_counts(), BUILDINGS)
    key, declaration = name_key(kind), assets.declaration
    if key == "number":
        assets.needs_building_counts = True
        return Values(assets.read_building_counts(is_kind=True), BUILDINGS)
    if key == "area":
        areas, unit = assets.read_areas(is_kind=True)
        return Values(areas, unit or "units of area")
    if key in PEOPLE_KINDS or kind in declaration.periods:
        return _read_people(assets, _find_people_columns(assets, kind), kind)
    costs = declaration.costs if declaration.is_xml else {kind: AmountType(assets.options.values)}
    if (name := next((name for name in costs if name_key(name) == key), None)) is None:
        known_kinds = [*costs, *declaration.periods, "number"]
        raise InputError(f"{declaration.source} declares no {kind} values; {suggest(kind, known_kinds)}")
    index = assets.require_column(name)
    if not costs[name].unit and name_key(assets.table.columns[index]) in _PEOPLE_HEADINGS:
        return _read_people(assets, [index], kind)
    return _read_money(assets, index, kind, costs[name])


def _find_people_columns(assets: AssetTable, kind: str) -> list[int]:
    """Return one column, or for occupants at no stated time of day the columns to average."""
    declaration = assets.declaration
    name = kind if kind in declaration.columns else PEOPLE_KINDS.get(name_key(kind), kind)
    if name == "occupants" and assets.options.time_event not in (None, "avg"):
        name = assets.options.time_event
    if name == "residents" and name_key(kind) in ("homeless", "displaced") and assets.find_column(name) is None:
        name = "night" if assets.find_column("night") is not None else name
        assets.assumed.append("the residents are the occupants at night, as there is no column residents")
    if name != "occupants" or name in declaration.columns:
        return [assets.require_column(name)]
    if not declaration.periods and (index := assets.find_column(name)) is not None:
        return [index]
    periods = declaration.periods or [period for period in PERIODS if assets.find_column(period) is not None]
    if not periods:
        return [assets.require_column(name if assets.find_column("residents") is None else "residents")]
    if len(periods) > 1:
        assets.assumed.append(f"the occupants are the mean of {listed(periods, 10)}")
    return list(map(assets.require_column, periods))


def _read_people(assets: AssetTable, indices: list[int], kind: str) -> Values:
    cost_basis, columns = assets.options.values, []
    for index in indices:
        statements = [item for item in assets.find_bases(index, "people") if item.value]
        # The key portfolio.values is about costs, and so implies that a title with no subject is about them too.
        statements = [item for item in statements if item.subjects or not (cost_basis or item.value == "per_area")]
        basis, unit = assets.resolve_basis(statements, "aggregated" if assets.declaration.is_xml else None)
        if cost_basis not in (None, "aggregated") and not basis:
            assets.assumed.append("people are those of the whole row, as portfolio.values is about costs")
        assets.used[index] = (f"the {kind} value {describe_basis(basis)}", "people")
        amounts = assets.read_amounts(index) * assets.resolve_scale(index, "people")
        columns.append(amounts * assets.read_multipliers(basis, unit))
    return Values(np.mean(columns, axis=0), "people")


def _read_money(assets: AssetTable, index: int, kind: str, declared: AmountType) -> Values:
    amounts, assets.has_money = assets.read_amounts(index), True
    basis, basis_unit = assets.resolve_basis(assets.find_bases(index, "money", declared.unit), declared.basis)
    if basis is None:
        _validate_default_basis(assets, index, amounts)
    scale = assets.resolve_scale(index, "money", declared.unit)
    currency = _apply_title_currencies(assets, _read_column_currency(assets, index, kind, declared.unit))
    scale_text = "" if scale == 1 else f" (times {scale:,.10g})"
    assets.used[index] = (f"the {kind} value {describe_basis(basis)}{scale_text}", currency)
    multipliers = assets.read_multipliers(basis, basis_unit)
    return Values(amounts * scale * multipliers, currency, not _PHYSICAL_UNIT.fullmatch(currency), multipliers)


def _validate_default_basis(assets: AssetTable, index: int, amounts: Floats) -> None:
    """Costs are those of whole rows by default. Beside a `number`, reject them if they look like unit prices."""
    table, number_index = assets.table, assets.find_column("number")
    assets.assumed.append("each value is that of its whole row")
    if number_index is None or not set(numbers := table.text(number_index)) - {"1", "1.0", ""}:
        return
    advice = 'set portfolio.values = "aggregated" if each is that of its whole row, or else "per_asset"'
    taxonomies = table.text(assets.require_column("taxonomy"))
    rows = set(zip(taxonomies, amounts.tolist(), numbers, strict=True))
    prices = {(taxonomy, amount) for taxonomy, amount, _ in rows if amount}
    has_one_price = len(dict(prices)) == len(prices) < sum(amount > 0 for _, amount, _ in rows)
    low, high = _estimate_count_exponent(amounts, assets.read_building_counts(), Labels.encode(taxonomies))
    if has_one_price or high < 0.5:
        raise InputError(
            f"{table.source}: the rows of each taxonomy have {'one' if has_one_price else 'a like'} "
            f"{table.heading(index)} whatever their {table.heading(number_index)}, so the values may be those of one "
            f"building; {advice}"
        )
    if low <= 0.5 and not _WHOLE_ROW_HEADING.search(table.columns[index]):
        message = (
            f"each value is taken as that of its whole row, and {table.heading(number_index)} does not multiply it"
        )
        assets.warn(message, advice, LARGE, "exposure-basis-assumed")


def _estimate_count_exponent(amounts: Floats, counts: Floats, taxonomy: Labels) -> tuple[float, float]:
    """Return bounds on k in amount ∝ count^k, within taxonomies. It is 1 for whole rows, and 0 for unit prices."""
    rows = (amounts > 0) & (counts > 0)
    groups = np.unique(taxonomy.codes[rows], return_inverse=True)[1]
    sizes = np.bincount(groups)
    x, y = (logs - (np.bincount(groups, logs) / sizes)[groups] for logs in np.log([counts[rows], amounts[rows]]))
    freedom = len(x) - len(sizes) - 1
    if freedom < _MIN_SLOPE_ROW_COUNT or x @ x < 1e-6:
        return -np.inf, np.inf
    slope = float(x @ y / (x @ x))
    margin = _SLOPE_STANDARD_ERRORS * float(np.sqrt(np.sum((y - slope * x) ** 2) / freedom / (x @ x)))
    return slope - margin, slope + margin


def _read_column_currency(assets: AssetTable, index: int, kind: str, declared_unit: str) -> str:
    """Return the unit of the costs in column `index`, from the XML, the heading, a currency column or signs."""
    table, options = assets.table, assets.options
    heading_unit = _remove_scale_and_basis(table.units[index] or "") or _find_currency(table.columns[index])
    if (unit := _merge_units(_remove_scale_and_basis(declared_unit), heading_unit)) is None:
        heading = table.heading(index)
        raise InputError(f"{table.source}: the heading {heading!r} has another unit than the declared {declared_unit}")
    if (currency_index := _find_currency_column(assets, kind, bool(unit))) is not None:
        assets.used[currency_index] = "the currency"
        labels = Labels.encode(table.text(currency_index))
        for code, label in enumerate(labels.names):
            merged = _merge_units(unit, label) if label else None
            if merged is None:
                message = f"expected {unit or next(filter(None, labels.names))} in every row, {_MIXED_CURRENCIES}"
                table.reject_cells(currency_index, labels.codes == code, message)
            unit = merged or unit
    cells = table.text(index)
    all_text = "".join(cells)
    for sign in sorted((sign for sign in _LABELS_BY_SIGN if sign in all_text), key=all_text.index):
        if not _is_label_of(unit, sign):
            table.reject_cells(index, [sign in cell for cell in cells], f"expected {unit}, {_MIXED_CURRENCIES}")
        unit = unit or sign
    scales = parse_heading(assets.join_heading(index, declared_unit), Field.SCALE)
    scales += assets.metadata.select(Field.SCALE, ("money", NO_SUBJECT))
    if unit and parse_label_scale(options.currency) and not (scales or options.value_scale):
        raise _build_currency_key_error(options.currency, table.source, unit)
    return unit


def _apply_title_currencies(assets: AssetTable, unit: str) -> str:
    """Return the column's `unit`, or else the currency in the titles. `portfolio.currency` resolves conflicts."""
    statements, key = assets.metadata.select(Field.CURRENCY), assets.options.currency.strip()
    if not statements:
        return unit
    expected = unit or key or max((str(item.value) for item in statements), key=len)
    agreeing = [item for item in statements if _is_label_of(expected, str(item.value))]
    # Any two of the unit, the key and an agreeing title overrule the other titles.
    if len(agreeing) < len(statements) and sum(map(bool, (unit, key, agreeing))) < 2:
        conflicting = next(item for item in statements if item not in agreeing)
        raise InputError(
            f"{assets.table.source}: {conflicting.text[:200]!r} gives the currency {conflicting.value}; expected only "
            f"{expected}. Correct that line, or state the values' currency as portfolio.currency"
        )
    assets.metadata.mark_used(agreeing)
    return unit or max((str(item.value) for item in agreeing), key=len)


def resolve_units(
    values: Sequence[tuple[str, Values]], currency: str, source: str
) -> tuple[dict[str, str], list[Diagnostic]]:
    """Return the unit of each kind, and warnings. `values` has each kind in each table; `currency` is the key."""
    costs = [(kind, value) for kind, value in values if value.is_money]
    units = {kind: value.unit for kind, value in values}
    common: str | None = ""
    for _, value in costs:
        common = None if common is None else _merge_units(common, value.unit)
    conflicts = costs if common is None else [(k, v) for k, v in values if not v.is_money and v.unit != units[k]]
    if common is None or conflicts:
        kinds = listed((f"{kind} in {v.unit or 'money'}" for kind, v in values if kind in dict(conflicts)), 6)
        raise InputError(f"{source} has {kinds}, whose losses cannot be added up: use one unit, or a study for each")
    if not costs:
        # With no money, the key can only add a scale, as in "thousand people".
        if currency and not all(_is_label_of(currency, unit) for unit in units.values()):
            raise _build_currency_key_error(currency, source, listed(units.values()))
        return {kind: currency or unit for kind, unit in units.items()}, []
    if not _is_label_of(currency, common):
        raise _build_currency_key_error(currency, source, common)
    units |= {kind: currency or common for kind, _ in costs}
    unlabelled_kinds = [kind for kind, value in costs if not value.unit]
    if currency or not common or not unlabelled_kinds:
        return units, []
    message = f"some {listed(unlabelled_kinds)} values have no currency, and are taken as in {common} too"
    advice = f'if that is right, set portfolio.currency = "{common}"'
    return units, [caution(message, advice, MODERATE, "exposure-currency-assumed", location=source)]


def _merge_units(first: str, second: str) -> str | None:
    """Return the more specific of two labels of one unit, such as "NZD" for "$" and "NZD", or None if they differ."""
    first_key, second_key = (_CURRENCY_SYNONYMS.get(name_key(label), name_key(label)) for label in (first, second))
    if not first or re.fullmatch(_LABELS_BY_SIGN.get(first_key, "(?!)"), second_key):
        return second
    is_same = not second or first_key == second_key or re.fullmatch(_LABELS_BY_SIGN.get(second_key, "(?!)"), first_key)
    return first if is_same else None


def _find_currency_column(assets: AssetTable, kind: str, has_unit: bool) -> int | None:
    """Return the column of currencies. Any heading that ends like one counts, unless the cost already `has_unit`."""
    table = assets.table
    index = None if "currency" in assets.declaration.columns else table.find(f"{kind}_currency")
    if index is None:
        index = assets.find_column("currency")
    if index is None and not has_unit:
        keys = enumerate(map(name_key, table.columns))
        index = next((i for i, key in keys if key.endswith(("currency", "currencycode", "ccy"))), None)
    return index if index is not None and any(table.text(index)) else None


def _find_currency(heading: str) -> str:
    return next((str(item.value) for item in parse_heading(heading, Field.CURRENCY)), "")


def _remove_scale_and_basis(label: str) -> str:
    """Return "EUR" for "kEUR/m2". What the grammar does not know stays, as in "tCO2" and "USD/month"."""
    fields = {item.field for item in parse_heading(f"[{label}]")}
    if fields.isdisjoint((Field.SCALE, Field.BASIS)):
        return label
    numerator, slash, denominator = label.partition("/")
    if Field.SCALE in fields or not slash:
        numerator = _find_currency(numerator)
    return numerator.strip() if Field.BASIS in fields else numerator + slash + denominator


def _is_label_of(label: str, unit: str) -> bool:
    """Return whether `label` agrees with `unit`, to which it may add a scale or a price year."""
    return any(_merge_units(text, unit) is not None for text in (label, _find_currency(label) or label))


def _build_currency_key_error(currency: str, source: str, unit: str) -> InputError:
    conflict = f"portfolio.currency = {currency!r}, but {source} has its values in {unit}"
    return InputError(f"{conflict}, and nothing is converted: remove the key")
