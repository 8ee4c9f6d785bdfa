"""The insurance terms of an exposure: a deductible and a limit for each row, on all its costs or on each alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.io import Field, parse_heading
from pbee.text import listed
from pbee_plugins.portfolio.asset_table import AssetTable
from pbee_plugins.portfolio.asset_values import Values
from pbee_plugins.portfolio.covers import Cover
from pbee_plugins.portfolio.oasis_terms import read_oasis_covers

_TERMS = ("deductible", "limit")
_PERCENT_UNITS = ("%", "percent", "pct", "‰", "ratio")
# An amount of 1 or less beside a value above this can only be a fraction.
_MIN_VALUE_BESIDE_FRACTIONS = 1000
_MAX_LOG_ODDS_FACTOR, _BISECTION_COUNT = 1.0, 40


def read_covers(assets: AssetTable, costs: Mapping[str, Values]) -> list[Cover]:
    """Return one cover of all `costs`, or one of each kind, or those of Oasis's columns. No terms give none."""
    if not (costs and assets.options.insured):
        return []
    row_columns = [assets.find_column(term) for term in _TERMS]
    kind_columns = {kind: [_find_kind_column(assets, term, kind) for term in _TERMS] for kind in costs}
    kind_indices = [index for columns in kind_columns.values() for index in columns if index is not None]
    headings = listed(assets.table.heading(i) for i in (*row_columns, *kind_indices) if i is not None)
    if covers := read_oasis_covers(assets, costs):
        if headings:
            raise InputError(
                f"{assets.table.source} has terms in Oasis's columns, which apply as OED defines them, and in "
                f"{headings}: expected one of the two. Remove any term from portfolio.columns"
            )
        return covers
    if row_columns == [None, None]:
        return [_read_cover(assets, {k: costs[k]}, kind_columns[k]) for k in costs] if kind_indices else []
    if kind_indices:
        raise InputError(
            f"{assets.table.source} has {headings}: expected terms for the whole row or for each kind of loss"
        )
    return [_read_cover(assets, costs, row_columns)]


def allocate_insured_loss(paid: Floats, claimed: Floats, ground_up: Floats) -> Floats:
    """Return each asset's mean insured loss, which is at most its exact mean loss `ground_up`.

    `paid` and `claimed` are its mean insured and ground-up losses over the draws. Their ratio is far less noisy than
    `paid`, but is biased, so the odds of all ratios are scaled until the total is that of `paid`.
    """
    ratios = np.divide(paid, claimed, out=np.zeros(len(paid)), where=claimed > 0).clip(0, 1)
    low, high, insured = -_MAX_LOG_ODDS_FACTOR, _MAX_LOG_ODDS_FACTOR, paid
    for _ in range(_BISECTION_COUNT):
        scaled = ratios * np.exp(middle := (low + high) / 2)
        insured = ground_up * scaled / (scaled + 1 - ratios)
        low, high = (middle, high) if insured.sum() < paid.sum() else (low, middle)
    return insured


def _find_kind_column(assets: AssetTable, term: str, kind: str) -> int | None:
    if (name := f"{term}_{kind}") in assets.declaration.columns:
        return assets.find_column(name)
    return assets.table.find(name, f"{kind}_{term}")


def _read_cover(assets: AssetTable, costs: Mapping[str, Values], columns: Sequence[int | None]) -> Cover:
    cover, (deductible_index, limit_index) = Cover.without_terms(tuple(costs), len(assets.table)), columns
    deductibles, limits = cover.deductibles, cover.limits
    if deductible_index is not None:
        deductibles = np.nan_to_num(_read_term(assets, "deductible", deductible_index, costs), nan=0.0)
    if limit_index is not None:
        amounts = _read_term(assets, "limit", limit_index, costs)
        if not amounts.any():
            raise InputError(
                f"{assets.table.source}: every {assets.table.heading(limit_index)} is 0, so nothing is insured; leave "
                "the cell blank where there is no limit"
            )
        limits = np.where(np.isnan(amounts), np.inf, amounts)
        if assets.declaration.is_inline:
            assets.assumed.append("an insuranceLimit caps the loss before the deductible, as in OpenQuake")
            limits = (limits - deductibles).clip(0)
    return cover._replace(deductibles=deductibles, limits=limits)


def _read_term(assets: AssetTable, term: str, index: int, costs: Mapping[str, Values]) -> Floats:
    """Return the amounts for whole rows, with NaN for a blank."""
    table, first_cost = assets.table, next(iter(costs.values()))
    numbers, values = table.numbers(index, empty=True), np.sum([cost.amounts for cost in costs.values()], axis=0)
    table.reject_cells(index, numbers < 0, f"expected a {term} of 0 or more")
    meaning = f"the {term} on {listed(costs, 5)} loss"
    if (table.units[index] or "").casefold() in _PERCENT_UNITS or term in assets.declaration.relative_terms:
        table.reject_cells(index, numbers > 1, "expected a fraction of the value, from 0 to 1 or 100%")
        assets.used[index] = f"{meaning}, as a fraction of the value"
        return np.asarray(numbers * values)
    currencies = {str(item.value) for item in parse_heading(assets.join_heading(index, ""), Field.CURRENCY)}
    known = {str(item.value) for item in parse_heading(f"[{first_cost.unit}]", Field.CURRENCY)}
    if currencies and known and currencies.isdisjoint(known) and all(map(str.isalpha, currencies | known)):
        raise InputError(f"{table.source}: {table.heading(index)!r} is not in {first_cost.unit}, as the values are")
    amounts = numbers * assets.resolve_scale(index, "money")
    if assets.declaration.is_inline:
        amounts = amounts * first_cost.multipliers
    is_positive = amounts > 0
    if is_positive.any() and amounts[is_positive].max() <= 1 < values[is_positive].max() / _MIN_VALUE_BESIDE_FRACTIONS:
        raise InputError(
            f"{table.source}: no {table.heading(index)} is above 1, so they may be fractions of the value; expected "
            f"amounts, or percentages under the heading '{term} [%]'"
        )
    assets.used[index] = (f"{meaning} of the whole row", first_cost.unit)
    return np.asarray(amounts)
