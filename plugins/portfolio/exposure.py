"""Reads an exposure: OpenQuake's XML with its tables, or a plain table."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError, Problems, suggest
from pbee.io import Field, GroupSums, Reading, Table, TableSource, Use, detect_format, is_number, name_key
from pbee.io.files import read_content
from pbee.io.reading import read_table
from pbee.io.summaries import find_total_labels, refuse_any_summary_row
from pbee.report import amount
from pbee.text import listed
from pbee_plugins.portfolio.asset_table import HEADINGS, AssetTable, ExposureOptions
from pbee_plugins.portfolio.asset_values import Values, is_cost, read_values, resolve_units
from pbee_plugins.portfolio.columns import Labels, read_coordinates, read_labels
from pbee_plugins.portfolio.covers import Cover, concatenate_covers
from pbee_plugins.portfolio.descriptions import BuildingOptions, Descriptions, read_descriptions
from pbee_plugins.portfolio.exposure_xml import Declaration, read_exposure_xml
from pbee_plugins.portfolio.insurance import read_covers
from pbee_plugins.portfolio.oasis_terms import reject_repeated_locations

MAX_ASSET_COUNT = 2_000_000
MAX_TAG_VALUE_COUNT = 1000
BUILDING_COST_KINDS = ("structural", "nonstructural", "contents")

# A line of delimited cells with numbers, unlike a title, a header or an empty row.
_ASSET_LINE = re.compile(rb'(?m)^[^\n]*?[,;\t|][ "]?-?\d')
_SUBTOTAL_LABEL = re.compile(r"sub[ -]?total|zwischensumme|sous[ -]total|\w[ _-]+(?:grand )?totals?\W*$")
_MAX_TOTAL_CANDIDATES = 100
_TOTAL_TOLERANCE = 1e-4


@attrs.frozen(kw_only=True, eq=False)
class Exposure(Shown):
    """`values[kind][asset]` is the value of a whole row, in `units[kind]`. `coordinates` is [asset, (lon, lat)].

    `covers` has the insurance terms, and `descriptions` the described buildings.
    `other_kinds` are the file's further kinds of cost. `building_counts` has each row's `number` if it was requested,
    and else 1. `countries` is blank where there is none, and `has_country_codes` is true if its heading is ID_0.
    """

    source: str
    ids: Sequence[str]
    coordinates: Floats
    taxonomy: Labels
    values: Mapping[str, Floats]
    tags: Mapping[str, Labels]
    countries: Labels
    has_country_codes: bool
    building_counts: Floats
    other_kinds: tuple[str, ...]
    reading: Reading
    covers: tuple[Cover, ...] = ()
    descriptions: Descriptions | None = None
    units: Mapping[str, str] = attrs.field(factory=dict)
    money_kinds: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = ()

    def __len__(self) -> int:
        return len(self.ids)

    def _facts(self) -> dict[str, str]:
        totals = {kind: amount(values.sum(), self.units[kind]) for kind, values in self.values.items()}
        return {"assets": f"{len(self):,}", **totals, "source": self.source}


class ExposureRequest(NamedTuple):
    """What a study needs of its exposure. `kinds` maps each kind of loss to the name of the values that it applies to.

    With `buildings`, the rows describe buildings.
    """

    kinds: Mapping[str, str]
    count_buildings: bool = False
    required_tags: tuple[str, ...] = ()
    buildings: BuildingOptions | None = None


def read_exposure(options: ExposureOptions, request: ExposureRequest) -> Exposure:
    """Return the assets with their values of each kind of loss."""
    declaration, sources = _open_exposure(options)
    kinds = [*request.kinds, *request.kinds.values()]
    terms = [f"{term}_{kind}" for term in ("deductible", "limit") for kind in request.kinds]
    known_names = [*HEADINGS, *kinds, *terms, *declaration.costs, *declaration.periods, *(declaration.tags or ())]
    for name in options.columns or ():
        if name not in known_names:
            raise InputError(f"unknown key portfolio.columns.{name}; {suggest(name, dict.fromkeys(known_names))}")
    parts, values, warnings = list[Exposure](), list[tuple[str, Values]](), list(declaration.warnings)
    for table in map(read_table, sources):
        asset_count, assets = sum(map(len, parts)), AssetTable(table, declaration, options)
        _validate_asset_count(asset_count + len(table), declaration.source)
        part, part_values = _read_assets(assets, request, asset_count)
        parts.append(part)
        values += part_values.items()
        warnings += assets.warnings
    exposure = parts[0] if len(parts) == 1 else _concatenate_parts(parts, declaration.source)
    units, unit_warnings = resolve_units(values, options.currency.strip(), exposure.source)
    costs = {name: cost for name, cost in declaration.costs.items() if name_key(name) in map(name_key, kinds)}
    other_kinds = (*(name for name in declaration.costs if name not in costs), *exposure.other_kinds)
    money_kinds = tuple(dict.fromkeys(kind for kind, value in values if value.is_money))
    if other_kinds and money_kinds:
        message = f"the {listed(other_kinds, 5)} value is not assessed, as the study has no model for it"
        advice = "add one, if that loss is to count"
        warnings.append(caution(message, advice, MODERATE, "exposure-kind-unassessed", location=declaration.source))
    if declaration.is_xml:
        uses = [Use(name, f"{name} values, {cost.basis}", cost.unit) for name, cost in costs.items()]
        used_parts = {use.part for part in parts for use in part.reading.used}
        unused_titles = [title[:200] for title in declaration.descriptions if repr(title[:200]) not in used_parts]
        Reading(declaration.source, "an exposure model", uses, unused_titles=unused_titles).filed()
    return attrs.evolve(
        exposure,
        source=declaration.source,
        units=units,
        money_kinds=money_kinds,
        other_kinds=other_kinds,
        warnings=(*warnings, *unit_warnings),
    )


def _open_exposure(options: ExposureOptions) -> tuple[Declaration, Sequence[TableSource]]:
    """Return the declaration, overridden by the keys `columns` and `tags`, and the tables of assets."""
    source = options.exposure
    sources: Sequence[TableSource]
    if isinstance(source, Path) and source.is_file() and detect_format(source) == "xml":
        if options.values:
            raise InputError(f"portfolio.values is for a plain table, and {source} declares its own: remove the key")
        declaration, sources = read_exposure_xml(source)
        # Tables that exceed the limit together are rejected before any is parsed.
        paths = [path for path in sources if isinstance(path, Path) and path.is_file()]
        if sum(read_content(path).count(b"\n") for path in paths) > MAX_ASSET_COUNT:
            lines = (line for path in paths for line in _ASSET_LINE.finditer(read_content(path).replace(b"\0", b"")))
            _validate_asset_count(sum(1 for _ in lines), declaration.source)
    else:
        table = read_table(source)
        declaration, sources = Declaration(source=table.source), [table]
    tags = declaration.tags if options.tags is None else options.tags
    return attrs.evolve(declaration, columns={**declaration.columns, **(options.columns or {})}, tags=tags), sources


def _validate_asset_count(asset_count: int, source: str) -> None:
    if asset_count > MAX_ASSET_COUNT:
        raise InputError(f"{source}: {asset_count:,} assets or more; the limit is {MAX_ASSET_COUNT:,}")


def _read_assets(assets: AssetTable, request: ExposureRequest, id_offset: int) -> tuple[Exposure, dict[str, Values]]:
    """Read one table. Rows with no id are numbered after `id_offset`."""
    table, problems, indices, values = assets.table, Problems(), list[int](), dict[str, Values]()
    # A described building needs no taxonomy, and its system is then the class to split losses by.
    class_column = "system" if request.buildings and assets.find_column("taxonomy") is None else "taxonomy"
    if class_column != "taxonomy" and (system_index := assets.find_column("system")) is not None:
        columns = {**assets.declaration.columns, "taxonomy": table.columns[system_index]}
        assets.declaration = attrs.evolve(assets.declaration, columns=columns)
    for name in ("lon", "lat", class_column):
        with problems.gather():
            indices.append(assets.require_column(name))
    if not len(table):
        problems.add(f"{table.source}: no assets")
    problems.raise_any()
    (lon, lat, taxonomy_index), id_index, country_index = indices, *map(assets.find_column, ("id", "country"))
    assets.used |= {lon: ("longitude", "degrees"), lat: ("latitude", "degrees"), taxonomy_index: "the taxonomy"}
    label_indices = sorted({0, taxonomy_index, id_index or 0} - {lon, lat})
    refuse_any_summary_row(table, label_indices)
    first_row = table.take([0])
    text_indices = (index for index in range(len(table.columns)) if not (index and is_number(first_row.text(index)[0])))
    if total_labels := find_total_labels(table, sorted({*label_indices, *text_indices})):
        _reject_subtotal_labels(table, label_indices)
    with problems.gather():
        coordinates = read_coordinates(table, lon, lat)
    with problems.gather():
        taxonomy = read_labels(table, taxonomy_index, "a taxonomy")
    with problems.gather():
        ids = _read_ids(assets, id_index, id_offset)
    descriptions, covers = None, list[Cover]()
    if request.buildings:
        problems.raise_any()
        descriptions = read_descriptions(assets, request.buildings)
        values |= descriptions.estimate_missing_values(assets, request.buildings)
    # The study's scale is that of the money if there is any, so costs come first.
    for kind, name in sorted(request.kinds.items(), key=lambda item: not is_cost(item[1])):
        with problems.gather():
            values[kind] = values[kind] if kind in values else read_values(assets, name)
    with problems.gather():
        building_counts = assets.read_building_counts() if request.count_buildings else np.ones(len(table))
    with problems.gather():
        covers = read_covers(assets, {kind: value for kind, value in values.items() if value.is_money})
    with problems.gather():
        tags = _read_tags(assets, request.required_tags)
    if problems.errors:
        # A spreadsheet's subtotals have blank cells, which are not the cause.
        _reject_subtotal_labels(table, range(len(table.columns)))
    problems.raise_any()
    values = {kind: values[kind] for kind in request.kinds}
    costs = [value.amounts for value in values.values() if value.is_money]
    if summed_values := costs or [value.amounts for value in values.values()]:
        _reject_total_rows(table, np.array(summed_values), total_labels)
    _reject_unnamed_count_column(assets)
    reject_repeated_locations(assets)
    _check_declared_count(assets)
    countries = Labels(("",), np.zeros(len(table), dtype=np.int64))
    if country_index is not None:
        assets.used.setdefault(country_index, "the country")
        countries = Labels.encode(table.text(country_index))
    reading = table.reading("assets", assets.used, dict.fromkeys(assets.assumed), used_titles=assets.metadata.used)
    exposure = Exposure(
        source=table.source,
        ids=ids,
        coordinates=coordinates,
        taxonomy=taxonomy,
        values={kind: value.amounts for kind, value in values.items()},
        tags=tags,
        countries=countries,
        has_country_codes=country_index is not None and name_key(table.columns[country_index]) == "id0",
        building_counts=building_counts,
        other_kinds=tuple(filter(assets.has_unused_column, BUILDING_COST_KINDS)),
        reading=reading.filed(),
        covers=tuple(covers),
        descriptions=descriptions,
    )
    return exposure, values


def _read_ids(assets: AssetTable, index: int | None, id_offset: int) -> Sequence[str]:
    table = assets.table
    if index is None:
        assets.assumed.append("the assets are numbered in order, as there is no id")
        return [str(id_offset + row) for row in range(1, len(table) + 1)]
    assets.used[index] = "the asset's id"
    ids = read_labels(table, index, "an id")
    # Codes are assigned in order, so only a new id raises their running maximum.
    is_repeated = np.diff(np.maximum.accumulate(ids.codes), prepend=-1) == 0
    table.reject_cells(index, is_repeated, "an earlier row has this id; expected each asset once")
    return ids.names


def _read_tags(assets: AssetTable, required_names: Sequence[str]) -> dict[str, Labels]:
    """Return the declared tags, or else every unused column of text that groups the assets."""
    table, declared_names, tags = assets.table, assets.declaration.tags, {}
    if declared_names is None:
        indices = {name: index for index, name in enumerate(table.columns) if name and index not in assets.used}
    else:
        indices = {name: assets.require_column(name) for name in declared_names if name != "taxonomy"}
    indices |= {name: assets.require_column(name) for name in required_names if name != "taxonomy"}
    for name, index in indices.items():
        labels = Labels.encode(table.text(index))
        if declared_names or name in required_names or _is_categorical(labels.names):
            tags[name] = labels
            assets.used.setdefault(index, "a tag")
    return tags


def _is_categorical(names: Sequence[str]) -> bool:
    return len(names) <= MAX_TAG_VALUE_COUNT and 2 * sum(map(is_number, names)) < sum(map(bool, names))


def _reject_subtotal_labels(table: Table, label_indices: Iterable[int]) -> None:
    for label, rows in find_total_labels(table, label_indices).items():
        if _SUBTOTAL_LABEL.search(label.casefold()):
            raise _build_total_error(table, rows[0], label)


def _reject_total_rows(table: Table, values: Floats, total_labels: Mapping[str, list[int]]) -> None:
    """Reject a row whose `values[kind, row]` are a sum of others, if it is the last or has a word such as Total.

    `total_labels` has the rows of each label with such a word. The word alone is not enough, as in "Total depot".
    """
    row_values, labels = values.sum(axis=0), {row: label for label, rows in total_labels.items() for row in rows}
    sums = GroupSums(row_values, ())
    for row in sorted(labels)[:_MAX_TOTAL_CANDIDATES]:
        # A label that adjacent rows share is a category, as GEM's settlement type Total is.
        if labels[row] not in (labels.get(row - 1), labels.get(row + 1)):
            differences = sums.get_sums(row, min_row_count=2, any_length=True)[:-1] - row_values[row]
            if (np.abs(differences) < _TOTAL_TOLERANCE * row_values[row]).any():
                raise _build_total_error(table, row, labels[row])
    is_sum = np.allclose(values[:, -1], values[:, :-1].sum(axis=1), rtol=1e-9, atol=0)
    if is_sum and row_values[-1] and np.count_nonzero(row_values) > 3:
        raise InputError(
            f"{table.place(len(table) - 1)}: its value is the sum of all other rows; delete the row if it is their "
            "total, or move it up if it is an asset",
            code="summary-row",
        )


def _build_total_error(table: Table, row: int, label: str) -> InputError:
    message = f"{label[:60]!r} is a subtotal or total of other rows; delete the row, or rename it if it is an asset"
    return InputError(f"{table.place(row)}: {message}", code="summary-row")


def _reject_unnamed_count_column(assets: AssetTable) -> None:
    """Where values depend on a missing `number`, reject an unknown column that may hold it."""
    if not assets.needs_building_counts or assets.declaration.is_inline or assets.find_column("number") is not None:
        return
    table = assets.table
    known_indices = {
        *assets.used,
        *map(assets.find_column, (*HEADINGS, *BUILDING_COST_KINDS, *assets.declaration.costs)),
    }
    for index in sorted(set(range(len(table.columns))) - known_indices):
        if (cells := set(table.text(index)) - {"", "1"}) and all(map(is_number, cells)):
            raise InputError(
                f"{table.source} has no column number, and {table.heading(index)!r} may hold the number of buildings: "
                "name it as portfolio.columns.number, or add a column number with 1 in each row"
            )


def _check_declared_count(assets: AssetTable) -> None:
    """Warn if a title gives another count of assets, unless the rows stand for several buildings each."""
    table = assets.table
    counts = [item for item in assets.metadata.select(Field.COUNT, ("building", "row")) if item.text in table.comments]
    counts = [item for item in counts if "each row" not in item.subjects]
    if matches := [item for item in counts if item.value == len(table)]:
        assets.metadata.mark_used(matches)
    elif counts and (assets.find_column("number") is None or "row" in counts[0].subjects):
        message = f"the table has {len(table):,} assets, but says {counts[0].text[:200]!r}"
        assets.warn(message, "look for missing rows, or correct that line", MODERATE, "exposure-count-mismatch")


def _concatenate_parts(parts: list[Exposure], source: str) -> Exposure:
    ids = [asset_id for part in parts for asset_id in part.ids]
    if len(set(ids)) < len(ids):
        repeated_id = Counter(ids).most_common(1)[0][0]
        tables = " and ".join(part.source for part in parts if repeated_id in part.ids)
        raise InputError(f"{source}: the id {repeated_id!r} is in {tables}; expected each asset once")
    return attrs.evolve(
        parts[0],
        source=source,
        ids=ids,
        coordinates=np.concatenate([part.coordinates for part in parts]),
        taxonomy=Labels.concatenate([part.taxonomy for part in parts]),
        values={kind: np.concatenate([part.values[kind] for part in parts]) for kind in parts[0].values},
        tags={tag: Labels.concatenate([part.tags[tag] for part in parts]) for tag in parts[0].tags},
        countries=Labels.concatenate([part.countries for part in parts]),
        has_country_codes=any(part.has_country_codes for part in parts),
        building_counts=np.concatenate([part.building_counts for part in parts]),
        covers=concatenate_covers([(part.covers, len(part), part.source) for part in parts]),
        descriptions=Descriptions.concatenate([part.descriptions for part in parts if part.descriptions]),
    )
