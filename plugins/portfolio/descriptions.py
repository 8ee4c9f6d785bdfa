"""The keys of [portfolio.buildings], and the descriptions of buildings in an exposure's columns."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from pbee import option, units
from pbee.arrays import Floats
from pbee.errors import InputError, Problems, located
from pbee.io import name_key
from pbee.options import structure
from pbee_plugins.portfolio.asset_table import AssetTable
from pbee_plugins.portfolio.asset_values import Values
from pbee_plugins.portfolio.columns import Labels

MAX_BUILDING_COUNT = 20_000
DEFAULT_REPLACEMENT_DAYS = 540

_REQUIRED_COLUMNS = ("stories", "occupancy", "system")
_INTEGER_COLUMNS, _NUMBER_COLUMNS = ("stories", "year"), ("period", "strength", "sds", "sd1")
_TEXT_COLUMNS, _FLAG_COLUMNS = ("occupancy", "system", "code", "detailing", "site_class"), ("soft_story",)
_MAX_REPORTED_ROW_COUNT = 10


@attrs.frozen(kw_only=True)
class BuildingOptions:
    """A described building for each distinct row of stories, area, occupancy, system and year."""

    area: Literal["total", "story"] | None = option(
        "Whether the column area is of all the row's floors, or of one story of one building.", default=None
    )
    kind: str = option(
        "The kind of the exposure's cost that the buildings' loss ratios apply to.", default="structural"
    )
    im: str | None = option(
        "The intensity measure; by default the hazard's that is nearest to each building's period.", default=None
    )
    consequences: tuple[str, ...] = option("The consequence models to turn on; redi gives downtime.", default=("redi",))
    replacement_days: float | None = option(
        f"The calendar days that replacing a building takes; by default {DEFAULT_REPLACEMENT_DAYS}, with a warning.",
        default=None,
        above=0,
    )
    description: dict[str, Any] | None = option(
        'Keys of `pbee new building` for rows that have no such column, as in { site_class = "C" }.', default=None
    )
    set: dict[str, Any] | None = option("Dotted keys to set in each building's study.", default=None)

    @property
    def shared_keys(self) -> dict[str, Any]:
        return self.description or {}


class Descriptions(NamedTuple):
    """`labels` has each asset's key into `by_id`, or a blank if it is not described."""

    labels: Labels
    by_id: dict[str, dict[str, Any]]

    @classmethod
    def concatenate(cls, parts: Sequence[Descriptions]) -> Descriptions | None:
        by_id = {name: keys for part in parts for name, keys in part.by_id.items()}
        return cls(Labels.concatenate([part.labels for part in parts]), by_id) if parts else None

    def estimate_missing_values(self, assets: AssetTable, options: BuildingOptions) -> dict[str, Values]:
        """Return the replacement costs by area and occupancy, if the table has no column for `options.kind`."""
        from pbee_plugins.damage.normative import building

        if assets.declaration.is_xml or "" in self.labels.names or assets.find_column(options.kind) is not None:
            return {}
        descriptions = [parse_description(self.by_id[name]) for name in self.labels.names]
        stories = (building.split_story_areas(item.occupancy, item.areas_m2) for item in descriptions)
        costs = np.array(list(map(building.estimate_replacement_cost, stories))) * (descriptions[0].cost_factor or 1)
        currency = descriptions[0].currency or ("" if descriptions[0].cost_factor else "2011 USD")
        assets.assumed.append(f"the {options.kind} value is estimated from the area and occupancy, as there is none")
        assets.has_money = True
        return {options.kind: Values(costs[self.labels.codes] * assets.read_building_counts(), currency, True)}


def parse_description(keys: dict[str, Any]) -> Any:
    """Validate the keys of a description that lacks only its shaking, and return its options."""
    return structure(_get_description_class(), {"im": "PGA"} | keys)


@cache
def _get_description_class() -> Any:
    """Each lookup builds a registry, which takes longer than parsing a description."""
    from pbee.examples import get_description_options

    return get_description_options()


def read_descriptions(assets: AssetTable, options: BuildingOptions) -> Descriptions:
    """Read and validate the description of each row. A row with no system is not described."""
    table, columns = assets.table, dict[str, list[Any]]()
    for name in (*_INTEGER_COLUMNS, *_TEXT_COLUMNS, *_NUMBER_COLUMNS, *_FLAG_COLUMNS):
        is_required = name in _REQUIRED_COLUMNS and name not in options.shared_keys
        if (index := assets.require_column(name) if is_required else assets.find_column(name)) is not None:
            assets.used[index] = f"the building's {name.replace('_', ' ')}"
            columns[name] = _read_cells(assets, index, name)
    stories = [
        count or options.shared_keys.get("stories") or 1 for count in columns.get("stories", [None] * len(table))
    ]
    areas = _read_story_areas(assets, options, np.array(stories, dtype=float))
    columns["area"] = [f"{area:.6g} m2" if area > 0 else None for area in areas.tolist()]
    by_id, id_by_row, problems, ids = dict[str, dict[str, Any]](), dict[tuple[Any, ...], str](), Problems(), []
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        if cells not in id_by_row:
            row_keys = {name: cell for name, cell in zip(columns, cells, strict=True) if cell is not None}
            keys = options.shared_keys | row_keys
            id_by_row[cells] = (
                ", ".join(f"{name} {cell}" for name, cell in row_keys.items()) if "system" in keys else ""
            )
            if "system" in keys and len(problems.errors) < _MAX_REPORTED_ROW_COUNT:
                by_id[id_by_row[cells]] = keys
                with problems.gather(), located(table.place(row)):
                    parse_description(keys)
            if len(by_id) > MAX_BUILDING_COUNT:
                raise InputError(
                    f"{table.source}: over {MAX_BUILDING_COUNT:,} distinct buildings, which is the limit; round their "
                    "areas and years"
                )
        ids.append(id_by_row[cells])
    problems.raise_any()
    if not by_id:
        raise InputError(f"{table.source}: no row has a system; expected one, or no [portfolio.buildings]")
    return Descriptions(Labels.encode(ids), by_id)


def _read_cells(assets: AssetTable, index: int, name: str) -> list[Any]:
    """Return the column's values, with None for a blank."""
    table = assets.table
    cells = table.text(index)
    if name in _TEXT_COLUMNS:
        return [(cell.upper() if name == "site_class" else "-".join(cell.casefold().split())) or None for cell in cells]
    if name in _FLAG_COLUMNS:
        rows = [row for row, cell in enumerate(cells) if cell]
        flags = dict(zip(rows, table.take(rows).flags(index).tolist(), strict=True))
        return list(map(flags.get, range(len(table))))
    numbers = table.numbers(index, empty=True)
    if name in _INTEGER_COLUMNS:
        table.reject_cells(index, np.isinf(numbers) | (np.nan_to_num(numbers) % 1 != 0), "expected a whole number")
    return [
        None if np.isnan(value) else int(value) if name in _INTEGER_COLUMNS else value for value in numbers.tolist()
    ]


def _read_story_areas(assets: AssetTable, options: BuildingOptions, stories: Floats) -> Floats:
    """Return the area in m² of one story of each row's buildings."""
    table, index, basis = assets.table, assets.find_column("story_area"), options.area
    if index is not None or basis == "story":
        index = assets.require_column("area") if index is None else index
        areas, unit = assets.read_amounts(index), assets.resolve_area_unit(index)
        assets.used[index] = ("the area of one story", unit or "m2")
    else:
        index = assets.require_column("area")
        is_total = (
            basis or assets.declaration.area.basis or name_key(table.columns[index]).startswith(("total", "gross"))
        )
        if not is_total and (stories > 1).any():
            raise InputError(
                f"{table.source}: {table.heading(index)!r} may be of one story or of all; set "
                'portfolio.buildings.area to "story" or "total"'
            )
        areas, unit = assets.read_areas()
        counts = assets.read_building_counts()
        areas = np.divide(areas, counts * stories, out=np.zeros(len(table)), where=counts > 0)
    if not unit:
        assets.assumed.append("the area is in m2, as no unit is stated")
    with located(f"{table.source}, column {table.heading(index)}"):
        return areas * units.factor(unit or "m2", "m2")
