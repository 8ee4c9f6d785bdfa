"""The insurance terms of a location file in Oasis's Open Exposure Data (OED) format."""

import re
from collections.abc import Mapping

import numpy as np

from pbee.arrays import Bools, Floats
from pbee.errors import InputError
from pbee.io import name_key
from pbee.text import listed
from pbee_plugins.portfolio.asset_table import AssetTable
from pbee_plugins.portfolio.asset_values import Values
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.covers import Cover

_VALUE_HEADINGS = {"1Building": "BuildingTIV", "2Other": "OtherTIV", "3Contents": "ContentsTIV", "4BI": "BITIV"}
# The coverages under each level of terms, in the order in which the terms apply.
_LEVELS = {
    **{coverage: (coverage,) for coverage in _VALUE_HEADINGS},
    "5PD": ("1Building", "2Other", "3Contents"),
    "6All": tuple(_VALUE_HEADINGS),
}
_COVERAGE_BY_KIND = {
    **dict.fromkeys(("structural", "nonstructural", "building"), "1Building"),
    "other": "2Other",
    "contents": "3Contents",
    "businessinterruption": "4BI",
    "bi": "4BI",
}
_TERM_HEADING = re.compile(r"loc(?:min|max)?(?:ded|limit)(?:[1-6][a-z]+)?")
_AMOUNT, _FRACTION_OF_LOSS, _FRACTION_OF_VALUE = range(3)
_SHAKING_PERILS = {"QEQ", "QQ1", "AA1"}
_GROUND_UP_ADVICE = "For the ground-up loss alone, set portfolio.insured = false"


def read_oasis_covers(assets: AssetTable, costs: Mapping[str, Values]) -> list[Cover]:
    """Return a cover for each level that has terms, and last that of all `costs`. With no term, return none."""
    table = assets.table
    indices = [index for index, name in enumerate(table.columns) if _TERM_HEADING.fullmatch(name_key(name))]
    shares = _read_numbers(assets, "LocParticipation", default=1)
    _reject_cells(assets, "LocParticipation", shares > 1, "expected a fraction from 0 to 1")
    if not any(np.nan_to_num(table.numbers(index, empty=True)).any() for index in indices) and (shares == 1).all():
        return []
    known_keys = {name_key(f"Loc{term}{level}") for term in ("Ded", "MinDed", "MaxDed", "Limit") for level in _LEVELS}
    if unknown := [table.heading(index) for index in indices if name_key(table.columns[index]) not in known_keys]:
        raise InputError(f"{table.source}: {listed(unknown)} name no coverage; expected one of {listed(_LEVELS, 6)}")
    is_covered, has_terms = _select_shaking(assets, "LocPerilsCovered"), _select_shaking(assets, "LocPeril")
    if not is_covered.any():
        raise InputError(f"{table.source}: no LocPerilsCovered has QEQ, QQ1 or AA1, for shaking. {_GROUND_UP_ADVICE}")
    is_insured, covers = is_covered & has_terms, []
    coverages = {kind: _find_coverage(assets, kind) for kind in costs}
    for level, level_coverages in _LEVELS.items():
        if not (kinds := tuple(kind for kind in costs if coverages[kind] in level_coverages)):
            continue
        values = np.zeros(len(table))
        for coverage in level_coverages:
            # A fraction of the value is of every coverage at its level, whether that is assessed or not.
            assessed = [costs[kind].amounts for kind in kinds if coverages[kind] == coverage]
            values += _read_coverage_values(assets, coverage, assessed)
        cover = _read_level(assets, level, kinds, values, is_insured)
        if level == "6All":
            covers.append(cover._replace(shares=shares * is_covered))
        elif cover.has_terms:
            covers.append(cover)
    if "4BI" in coverages.values():
        for heading, default in (("BIWaitingPeriod", 0), ("BIPOI", 365)):
            is_set = is_insured & (_read_numbers(assets, heading, default) != default)
            _reject_cells(assets, heading, is_set, f"expected {default}, as a loss has no days. {_GROUND_UP_ADVICE}")
    assets.assumed.append("the insured loss is after the terms of each location, and before any of its account")
    return covers


def reject_repeated_locations(assets: AssetTable) -> None:
    """OED repeats a location with its whole value for the terms of each peril, which would count it twice."""
    table = assets.table
    if (index := table.find("LocNumber")) is None or table.find("LocPeril") is None:
        return
    key_indices = [i for name in ("PortNumber", "AccNumber", "LocNumber") if (i := table.find(name)) is not None]
    codes = Labels.encode(map("\n".join, zip(*map(table.text, key_indices), strict=True))).codes
    is_repeated = np.diff(np.maximum.accumulate(codes), prepend=-1) == 0
    table.reject_cells(
        index, is_repeated, "an earlier row has this location; keep only the row of its terms for shaking"
    )


def _find_coverage(assets: AssetTable, kind: str) -> str:
    table = assets.table
    index = assets.find_column(kind)
    by_heading = [
        name for name, heading in _VALUE_HEADINGS.items() if index is not None and table.find(heading) == index
    ]
    if (coverage := next(iter(by_heading), _COVERAGE_BY_KIND.get(name_key(kind)))) is None:
        headings = listed(_VALUE_HEADINGS.values(), 4)
        raise InputError(
            f"{table.source}: the {kind} value is of no coverage; expected one of {headings} as its column"
        )
    return coverage


def _read_coverage_values(assets: AssetTable, coverage: str, assessed: list[Floats]) -> Floats:
    if assessed and assets.table.find(_VALUE_HEADINGS[coverage]) in (None, *assets.used):
        return np.asarray(np.sum(assessed, axis=0))
    if (index := assets.table.find(_VALUE_HEADINGS[coverage])) is None:
        return np.zeros(len(assets.table))
    return np.nan_to_num(assets.table.numbers(index, empty=True)) * assets.resolve_scale(index, "money")


def _read_level(assets: AssetTable, level: str, kinds: tuple[str, ...], values: Floats, is_insured: Bools) -> Cover:
    """Return the terms of `level` on the rows that are `is_insured`. `values` are the sums of its coverages."""
    unsupported = f"expected 0, as pbee computes only regular deductibles and limits. {_GROUND_UP_ADVICE}"
    is_aggregate = (_read_numbers(assets, "IsAggregate") == 1) & (_read_numbers(assets, "NumberOfBuildings") > 1)
    for heading in (f"LocMinDed{level}", f"LocMaxDed{level}"):
        _reject_cells(assets, heading, is_insured & (_read_numbers(assets, heading) > 0), unsupported)
    terms = []
    for term in ("Ded", "Limit"):
        heading, type_heading, code_heading = (f"Loc{term}{part}{level}" for part in ("", "Type", "Code"))
        numbers, types = _read_numbers(assets, heading) * is_insured, _read_numbers(assets, type_heading)
        _reject_cells(assets, code_heading, (numbers > 0) & (_read_numbers(assets, code_heading) > 0), unsupported)
        _reject_cells(assets, type_heading, (numbers > 0) & ~np.isin(types, range(3)), "expected 0, 1 or 2")
        _reject_cells(assets, heading, (types != _AMOUNT) & (numbers > 1), f"expected 0 to 1 for its {type_heading}")
        is_by_building = is_aggregate & (numbers > 0) & (types != _FRACTION_OF_LOSS)
        message = f"with IsAggregate = 1 it is a term of each building; expected a row for each. {_GROUND_UP_ADVICE}"
        _reject_cells(assets, heading, is_by_building, message)
        scale = 1.0 if (index := assets.table.find(heading)) is None else assets.resolve_scale(index, "money")
        is_percent = index is not None and assets.table.units[index] == "%"
        message = f"expected an amount, or 1 or 2 as its {type_heading}"
        _reject_cells(assets, heading, is_percent & (numbers > 0) & (types == _AMOUNT), message)
        amounts = numbers * np.select([types == _AMOUNT, types == _FRACTION_OF_VALUE], [scale, values])
        terms.append((amounts, numbers * (types == _FRACTION_OF_LOSS)))
    (deductibles, deductible_fractions), (limits, limit_fractions) = terms
    # A limit of 0 is none.
    limits, limit_fractions = np.where(limits > 0, limits, np.inf), np.where(limit_fractions > 0, limit_fractions, 1.0)
    return Cover(kinds, deductibles, limits, deductible_fractions, limit_fractions, np.ones(len(values)))


def _read_numbers(assets: AssetTable, heading: str, default: float = 0) -> Floats:
    table = assets.table
    if (index := table.find(heading)) is None:
        return np.full(len(table), float(default))
    numbers = table.numbers(index, empty=True)
    table.reject_cells(index, numbers < 0, "expected 0 or more")
    if not np.isnan(numbers).all():
        assets.used.setdefault(index, "an insurance term, as OED defines it")
    return np.nan_to_num(numbers, nan=default)


def _select_shaking(assets: AssetTable, heading: str) -> Bools:
    """Return whether each row's perils include ground shaking. A blank does."""
    if (index := assets.table.find(heading)) is None:
        return np.ones(len(assets.table), dtype=bool)
    assets.used.setdefault(index, "the perils, of which ground shaking counts")
    names, codes = Labels.encode(assets.table.text(index))
    return np.array([not name or bool(_SHAKING_PERILS & set(re.split(r"\W+", name.upper()))) for name in names])[codes]


def _reject_cells(assets: AssetTable, heading: str, is_invalid: Bools, message: str) -> None:
    if is_invalid.any():
        assets.table.reject_cells(assets.table.require(heading), is_invalid, message)
