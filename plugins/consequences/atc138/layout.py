"""The building's layout, which atc138 needs beside its components, and the input files that describe both."""

import csv
import io
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.loss import Building, has_units
from pbee.options import option
from pbee_plugins.consequences.atc138.columns import Columns
from pbee_plugins.consequences.atc138.package import Package
from pbee_plugins.consequences.outcome_tables import expand_by_story

Occupancy = Literal["office", "apartments", "house", "empty"]

_OCCUPANCY_IDS = {"office": 1, "apartments": 7, "house": 11, "empty": 0}
# FEMA P-58's peak populations.
_PEOPLE_PER_FT2 = {"office": 0.004, "apartments": 0.0031, "house": 0.0031, "empty": 0.0}
_BAY_FT2 = 625.0
_MIN_ENCLOSED_RATIO, _MAX_ENCLOSED_RATIO, _MAX_BAY_RATIO = 0.8, 4, 1.001
_FOOT = units.factor("ft", "m")


@attrs.frozen
class Layout:
    """The layout in feet, by story. `assumed` lists the defaults that were used."""

    occupancy: Sequence[str]
    areas: Sequence[float]
    heights: Sequence[float]
    bay_areas: Sequence[float]
    occupants: Sequence[float]
    stairs: Sequence[int]
    sides: Sequence[float]
    entry_doors: int
    elevators: int
    assumed: Sequence[str]


@attrs.frozen
class LayoutOptions:
    occupancy: Occupancy | tuple[Occupancy, ...] = option("The use of every story, or a list from story 1.")
    occupants: float | tuple[float, ...] | None = option(
        "People on each story, or a list from story 1; by default FEMA P-58's peak for the occupancy.",
        default=None,
        at_least=0,
        below=1e9,
    )
    sides: tuple[float | str, float | str] | None = option(
        'The plan\'s lengths in directions 1 and 2: m, or text such as "100 ft"; by default a square.',
        default=None,
        above=0,
        below=1e6,
    )
    bay_area: float | str | tuple[float | str, ...] | None = option(
        'The area of a structural bay, or a list from story 1: m², or text; by default "625 ft2".',
        default=None,
        above=0,
        below=1e9,
    )
    entry_doors: int | None = option("The building's entrances; by default 2.", default=None, at_least=1, at_most=100)
    elevators: int | None = option(
        "The building's elevators; by default those in the inventory.", default=None, at_least=0, at_most=1000
    )
    stairs: int | tuple[int, ...] | None = option(
        "Stairs on each story, or a list from story 1; by default those in the inventory, or else 2.",
        default=None,
        at_least=0,
        at_most=1000,
    )

    def build_layout(self, building: Building, columns: Columns, package: Package) -> Layout:
        count, assumed, declared = building.stories, list[str](), attrs.asdict(self, recurse=False)

        def resolve(key: str, default: Any, label: str = "") -> Any:
            if declared[key] is not None:
                return declared[key]
            values = default if isinstance(default, list) else [default]
            assumed.append(f"{key} = {label or (values[0] if len(set(values)) == 1 else values)}")
            return default

        occupancy = expand_by_story("occupancy", self.occupancy, count)
        used = [name != "empty" for name in occupancy]
        if used != sorted(used):
            raise InputError(
                f"occupancy = {occupancy}: atc138 1.4 ignores the water and HVAC of every story below an empty one; "
                "give that story the occupancy of the one below"
            )
        areas = [area / _FOOT**2 for area in building.floor_areas or ()]
        peak = [round(area * _PEOPLE_PER_FT2[name]) for area, name in zip(areas, occupancy, strict=True)]
        side = math.sqrt(max(areas))
        with located(f"sides = {self.sides!r}"):
            sides = [units.amount(value, "m") for value in resolve("sides", [side * _FOOT] * 2, f"{side:.0f} ft each")]
        bays = expand_by_story("bay_area", resolve("bay_area", f"{_BAY_FT2:g} ft2"), count)
        with located(f"bay_area = {self.bay_area!r}"):
            bay_areas = [units.amount(value, "m2") / _FOOT**2 for value in bays]
        enclosed_ratio = math.prod(sides) / _FOOT**2 / max(areas)
        if enclosed_ratio >= _MAX_ENCLOSED_RATIO and not has_units(self.sides):
            raise InputError(
                f"sides = {self.sides!r} has no unit, and in m encloses {enclosed_ratio:.2g} times the floor area: "
                'expected its unit, as in "100 ft"'
            )
        if self.bay_area and max(np.divide(bay_areas, areas)) > _MAX_BAY_RATIO and not has_units(self.bay_area):
            raise InputError(
                f"bay_area = {self.bay_area!r} has no unit, and in m² exceeds the floor area: add its unit"
            )
        stairs, elevators = _count_circulation(columns, package)
        return Layout(
            occupancy=occupancy,
            areas=_round_values(areas),
            heights=_round_values(height / _FOOT for height in building.story_heights or ()),
            bay_areas=_round_values(bay_areas),
            occupants=expand_by_story("occupants", resolve("occupants", peak), count),
            stairs=expand_by_story("stairs", resolve("stairs", [math.ceil(value) or 2 for value in stairs]), count),
            sides=_round_values(value / _FOOT for value in sides),
            entry_doors=resolve("entry_doors", 2),
            elevators=resolve("elevators", math.ceil(elevators)),
            assumed=assumed,
        )


def check_layout(layout: Layout, columns: Columns, package: Package) -> Iterator[Diagnostic]:
    stairs, elevators = _count_circulation(columns, package)
    if layout.assumed:
        message = f"these are not given, and are assumed: {'; '.join(layout.assumed)}"
        yield caution(message, "give those that you know under [consequences.atc138]", SMALL, "atc138-layout-assumed")
    if (stories := np.flatnonzero(stairs > layout.stairs)).size:
        i = stories[0]
        message = f"story {i + 1} has {stairs[i]:g} stairs in the inventory, but stairs = {layout.stairs[i]}"
        advice = "make them agree: a quantity is for each story and each direction"
        yield caution(f"{message}, so access is lost too soon", advice, MODERATE, "atc138-stairs-mismatch")
    if elevators > layout.elevators:
        message = f"the inventory has {elevators:g} elevators, but elevators = {layout.elevators}"
        yield caution(f"{message}, so all are lost too soon", "make them agree", MODERATE, "atc138-elevators-mismatch")
    if not _MIN_ENCLOSED_RATIO < (ratio := math.prod(layout.sides) / max(layout.areas)) < _MAX_ENCLOSED_RATIO:
        message = f"sides enclose {ratio:.2g} times the floor area"
        yield caution(message, "check both: a number with no unit is in m", MODERATE, "atc138-sides-mismatch")
    if max(np.divide(layout.bay_areas, layout.areas)) > _MAX_BAY_RATIO:
        message = "bay_area is larger than the floor area"
        yield caution(message, "check both: a number with no unit is in m²", MODERATE, "atc138-bay-too-large")


def build_input_files(
    layout: Layout, columns: Columns, value: float, options: Mapping[str, Any], package: Package
) -> dict[str, str]:
    """Return the text of each of atc138's input files, by name. The realizations come with each job instead."""
    stories, installed = range(columns.stories), columns.installed
    totals = [[installed[column.id][s].sum() for column in columns.indices] for s in stories]
    documents = {
        "building_model": {
            "building_value": value,
            "num_stories": columns.stories,
            "num_entry_doors": layout.entry_doors,
            "num_elevators": layout.elevators,
            "area_per_story_sf": layout.areas,
            "ht_per_story_ft": layout.heights,
            "struct_bay_area_per_story": layout.bay_areas,
            "stairs_per_story": layout.stairs,
            "occupants_per_story": layout.occupants,
            "edge_lengths": [[side] * columns.stories for side in layout.sides],
        },
        "simulated_damage": {"story": [], "tenant_units": [{"num_comps": quantities} for quantities in totals]},
        "damage_consequences": {"repair_cost_ratio_total": [], "repair_cost_ratio_engineering": []},
        "optional_inputs": options,
    }
    # Its builder compiles every row's pattern anew for every column, so it gets only the rows that are needed.
    needed = [row for _, row in package.states if any(row is used for used in columns.rows)]
    facades = [2 * sum(layout.sides) * height for height in layout.heights]
    tables: dict[str, list[Iterable[Any]]] = {
        "tenant_unit_list": [
            ["id", "story", "area", "perim_area", "occupancy_id"],
            *([s + 1, s + 1, layout.areas[s], facades[s], _OCCUPANCY_IDS[layout.occupancy[s]]] for s in stories),
        ],
        "comp_ds_list": [["comp_id", "ds_seq_id", "ds_sub_id"], *columns.indices],
        "comp_population": [
            ["story", "dir", *installed],
            *([s + 1, d + 1, *(float(x[s, d]) for x in installed.values())] for s in stories for d in range(3)),
        ],
        "damage_state_attribute_mapping": [needed[0].keys(), *(row.values() for row in needed)],
    }
    files = {f"{name}.json": json.dumps(document) for name, document in documents.items()}
    return files | {f"{name}.csv": _format_csv(rows) for name, rows in tables.items()}


def _count_circulation(columns: Columns, package: Package) -> tuple[Floats, float]:
    """Count the inventory's stairs on each story, and its elevators, whose parts may be separate components."""
    stairs, parts = np.zeros(columns.stories), dict[str, Floats]()
    for name, installed in columns.installed.items():
        row = package.components[name]
        if package.systems[row["system_id"]] == "stairs":
            stairs += installed.sum(axis=1)
        elif name.startswith("D1014"):
            parts[row["subsystem_id"]] = parts.get(row["subsystem_id"], 0) + installed.sum(axis=1)
    return stairs, max((float(value.max()) for value in parts.values()), default=0.0)


def _round_values(values: Iterable[float]) -> list[float]:
    """Remove conversion errors such as 10,000.000000000002 ft², because atc138 rounds crews up from areas."""
    return [float(f"{value:.10g}") for value in values]


def _format_csv(rows: Iterable[Iterable[Any]]) -> str:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue()
