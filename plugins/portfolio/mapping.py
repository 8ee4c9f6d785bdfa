"""Reads a taxonomy mapping, which gives each taxonomy its weighted functions."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbee.cautions import MODERATE, caution
from pbee.errors import InputError, Problems, suggest
from pbee.io import Table, TableSource, name_key, read_table, refuse_any_summary_row
from pbee.text import listed
from pbee_plugins.portfolio.columns import COUNTRY_HEADINGS, WEIGHT_SUM_TOLERANCE, Labels, read_labels, read_weights
from pbee_plugins.portfolio.exposure import Exposure

ANY_COUNTRY = ""

# The meaning and the default headings for each key of `portfolio.mapping_columns`.
_MAPPING_COLUMNS = {
    "taxonomy": ("the assets' taxonomy", ("taxonomy",)),
    "conversion": (
        "a function's id",
        ("conversion", "risk_id", "vul_mapping", "function", "function_id", "vulnerability"),
    ),
    "weight": ("its weight", ("weight", "weights", "share", "fraction")),
    "loss_type": ("the kind of loss", ("loss_type",)),
    "country": ("the country", COUNTRY_HEADINGS),
    "peril": ("the peril", ("peril",)),
}
_SHAKING_PERILS = ("", "groundshaking", "shaking", "earthquake", "seismic", "eq")
_WEIGHT_TERMS = ("weigh", "share", "fraction", "percent", "proportion", "prob", "ratio", "%")

type MixtureWeights = dict[tuple[str, str], dict[str, float]]
"""By country in upper case and taxonomy, the weight of each function's id. A mixture's weights sum to 1."""


class TaxonomyMapping(NamedTuple):
    """The `weights` for each kind of loss, and each asset's country. `ANY_COUNTRY` has the rows that apply to all."""

    source: str
    weights: Mapping[str, MixtureWeights]
    countries: Labels
    warnings: Sequence[str]


def read_mapping(
    source: TableSource,
    kinds: Sequence[str],
    exposure: Exposure | None,
    country: str | None,
    headings: Mapping[str, str],
) -> TaxonomyMapping:
    """Read the rows for the countries of `exposure`, which is None if it could not be read.

    `country` and `headings` are the keys `portfolio.country` and `portfolio.mapping_columns`.
    """
    table = read_table(source)
    indices = _find_mapping_columns(table, headings)
    refuse_any_summary_row(table, [indices["taxonomy"], indices["conversion"]])
    assumed, unused_rows, warnings = list[str](), list[str](), list(table.warnings)
    table = select_shaking_rows(table, indices.get("peril"), unused_rows, warnings)
    if not len(table):
        raise InputError(f"{table.source}: no rows for ground shaking; expected the functions of each taxonomy")
    if country is not None and "country" not in indices:
        raise InputError(f"portfolio.country = {country!r}, but {table.source} has no column country or ID_0")
    row_countries = [cell.upper() for cell in read_cells(table, indices.get("country"))]
    known_countries = list(filter(None, dict.fromkeys(row_countries)))
    countries = _assign_countries(exposure, known_countries, country, table.source, assumed)
    if unused_countries := set(known_countries) - set(countries.names):
        unused_rows.append("those for countries with no assets")
        table = table.take([row for row, name in enumerate(row_countries) if name not in unused_countries])
    if "weight" not in indices:
        assumed.append("each weight is 1")
        unused_names = [name for index, name in enumerate(table.columns) if index not in indices.values()]
        if names := [name for name in unused_names if any(term in name.casefold() for term in _WEIGHT_TERMS)]:
            message, advice = f"{names[0]!r} is not used", "if it holds weights, set portfolio.mapping_columns.weight"
            warnings.append(caution(message, advice, MODERATE, "mapping-column-unused", location=table.source))
    weights = {kind: _read_mixtures(table, indices, kind, assumed) for kind in kinds}
    used = {index: _MAPPING_COLUMNS[name][0] for name, index in indices.items()}
    table.reading("a taxonomy mapping", used, dict.fromkeys(assumed), unused_rows).filed()
    return TaxonomyMapping(table.source, weights, countries, warnings)


def select_shaking_rows(table: Table, peril_index: int | None, unused_rows: list[str], warnings: list[Any]) -> Table:
    """Return the rows for ground shaking, and report the others in `unused_rows` and `warnings`."""
    perils = read_cells(table, peril_index)
    if not (other_perils := sorted({peril for peril in perils if name_key(peril) not in _SHAKING_PERILS})):
        return table
    unused_rows.append(f"those for {listed(other_perils)}")
    message = f"the rows for {listed(other_perils)} are not used, so losses are from shaking alone"
    advice = "assess the other perils separately, and delete their rows"
    warnings.append(caution(message, advice, MODERATE, "mapping-perils-unused", location=table.source))
    return table.take([row for row, peril in enumerate(perils) if peril not in other_perils])


def _find_mapping_columns(table: Table, headings: Mapping[str, str]) -> dict[str, int]:
    for name in headings:
        if name not in _MAPPING_COLUMNS:
            raise InputError(f"unknown key portfolio.mapping_columns.{name}; {suggest(name, _MAPPING_COLUMNS)}")
    # The table reader takes a row of only text for the header, and then the true header for a title.
    keys, names = [name_key(headings.get(name, name)) for name in ("taxonomy", "weight")], filter(None, table.columns)
    if table.find(*keys) is None and any(all(key in name_key(title) for key in keys) for title in table.comments):
        row = ", ".join(names)[:200]
        raise InputError(f"{table.source}: the row {row!r} has only text; expected a number as its weight")
    indices = {}
    for name, (_, defaults) in _MAPPING_COLUMNS.items():
        index = table.require(headings[name]) if name in headings else table.find(*defaults)
        if index is not None:
            indices[name] = index
        elif name in ("taxonomy", "conversion"):
            raise InputError(
                f"{table.source}: expected a column named {' or '.join(defaults[:3])}; its headings are "
                f"{listed(names, 12) or 'missing'}. If it has another, give that as portfolio.mapping_columns.{name}"
            )
    return indices


def read_cells(table: Table, index: int | None) -> list[str]:
    """Return the cells of an optional column, with "" for a wildcard."""
    return [""] * len(table) if index is None else ["" if cell in ("*", "?") else cell for cell in table.text(index)]


def _assign_countries(
    exposure: Exposure | None, known_countries: list[str], country: str | None, source: str, assumed: list[str]
) -> Labels:
    """Return each asset's country. `country` is for assets with none, or for all if none is in `known_countries`."""
    if exposure is None or not known_countries:
        return Labels((ANY_COUNTRY,), np.zeros(len(exposure or ()), dtype=np.int64))
    if country is not None and country.upper() not in known_countries:
        raise InputError(f"{source} has no country {country!r}; {suggest(country, known_countries)}")
    default, names = (country or ANY_COUNTRY).upper(), [name.upper() for name in exposure.countries.names]
    has_match = not set(names).isdisjoint(known_countries)
    if has_match and country is not None and not {ANY_COUNTRY, default} & set(names):
        raise InputError(
            f"portfolio.country = {country!r}, but the assets of {exposure.source} are in {listed(names)}, and each "
            "takes the rows of its own country: remove the key"
        )
    if has_match or (exposure.has_country_codes and country is None and any(names)):
        names = [name or default for name in names]
    elif country is not None:
        names = [default] * len(names)
    elif len(known_countries) == len(names) == 1:
        assumed.append(f"every asset is in {known_countries[0]}, the only country here")
        names = known_countries
    else:
        raise InputError(
            f"{source} is for {listed(known_countries, 10)}, and no asset of {exposure.source} has one of those as its "
            "ID_0: choose one with portfolio.country, or name the assets' column as portfolio.columns.country"
        )
    distinct = Labels.encode(names)
    return Labels(distinct.names, distinct.codes[exposure.countries.codes])


def _read_mixtures(table: Table, indices: Mapping[str, int], kind: str, assumed: list[str]) -> MixtureWeights:
    taxonomies = read_labels(table, indices["taxonomy"], "a taxonomy").tolist()
    function_ids = read_labels(table, indices["conversion"], "a function's id").tolist()
    weights = read_weights(table, indices["weight"]) if "weight" in indices else np.ones(len(table))
    countries, rows_by_key = read_cells(table, indices.get("country")), defaultdict(list)
    for row, loss_type in enumerate(read_cells(table, indices.get("loss_type"))):
        if name_key(loss_type) in ("", name_key(kind)):
            rows_by_key[countries[row].upper(), taxonomies[row]].append(row)
    mixtures: MixtureWeights = {}
    problems = Problems()
    for key, rows in rows_by_key.items():
        total = float(weights[rows].sum())
        if abs(total - 1) > WEIGHT_SUM_TOLERANCE:
            expected = "1" if "weight" in indices else "a column weight, or portfolio.mapping_columns.weight"
            problems.add(f"{table.place(rows[0])}: the weights of {key[1]!r} add up to {total:g}; expected {expected}")
            continue
        if abs(total - 1) > 1e-9:
            assumed.append("weights that add up to within 1% of 1 are scaled to 1")
        mixtures[key] = defaultdict(float)
        for row in rows:
            mixtures[key][function_ids[row]] += float(weights[row]) / total
    problems.raise_any()
    return mixtures
