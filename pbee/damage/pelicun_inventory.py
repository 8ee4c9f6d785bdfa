"""The conventions of inventory tables in pelicun's layout: lists of blocks, distributions and special rows."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import attrs

from pbee import units
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.damage.catalog import Catalog
from pbee.damage.component import WEIGHT_SUM_TOLERANCE, Component
from pbee.damage.entries import MAX_QUANTITY_DISPERSION, LocatedEntry
from pbee.demand.locations import LocationSelection
from pbee.errors import InputError, Problems
from pbee.io import Table, is_number
from pbee.names import im_unit
from pbee.text import listed

Cells = dict[str, Any]
"""The non-empty cells of a row, by key."""
ListsByRow = dict[int, list[float]]

_LIST = re.compile(r"\[?\s*\d+(?:\.\d*)?(?:\s*,\s*\d+(?:\.\d*)?)+\s*\]?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?")
_SECTION_BY_ID = {
    "collapse": "collapse",
    "excessive.coll.dem": "collapse",
    "excessiverid": "demolition",
    "irreparable": "demolition",
}
_MAX_WARNINGS = 3
_MAX_BUILDING_FRACTION = 1.01


def parse_block_sizes(table: Table, column: int, numeric_columns: Iterable[int]) -> tuple[ListsByRow, list[Diagnostic]]:
    """Return the lists such as "4, 4" in which older inventories give each block's quantity, and warnings.

    The `numeric_columns` and the delimiter decide whether "4,4" may be a decimal number.
    """
    cells = {row: cell for row, cell in enumerate(table.text(column)) if _LIST.fullmatch(cell)}
    certain = {row for row, cell in cells.items() if not is_number(cell)}
    numbers = [cell for index in numeric_columns for cell in table.text(index)]
    has_points = any(re.fullmatch(r"\d+\.(?!\d{3}$)\d+|0\.\d+", cell) for cell in numbers)
    has_commas = any(re.fullmatch(r"0,\d+|\d+,0\d?", cell) for cell in numbers)
    # Excel writes these delimiters where the comma is the decimal mark.
    has_decimal_commas = has_commas or (table.delimiter in (";", "\t") and not (has_points or certain))
    problems, rows, warnings = Problems(), set(certain), []
    for row in sorted(cells.keys() - certain):
        cell, location, parts = cells[row], table.place(row, column), cells[row].split(",")
        as_list, are_equal = ", ".join(parts), len(set(parts)) == 1
        if _THOUSANDS.fullmatch(cell) or has_decimal_commas:
            if not has_commas and (are_equal or len(parts[0]) == len(parts[1]) == 3):
                message, advice = f'"{cell}" is read as one number', f'write a list of blocks as "{as_list}"'
                warnings.append(caution(message, advice, LARGE, "block-list-as-number", location=location))
        elif certain or are_equal:
            rows.add(row)
            if not certain:
                message = f'"{cell}" is read as a list of {len(parts)} blocks, not as a decimal'
                advice = f'write "{as_list}" for blocks, or a decimal with a point'
                warnings.append(caution(message, advice, MODERATE, "block-list-assumed", location=location))
        else:
            remedy = f'write "{as_list}" or {".".join(parts)}'
            problems.add(f'{location}: "{cell}" may be a list of blocks or a decimal; {remedy}')
    problems.raise_any()
    return {row: _parse_list(cells[row]) for row in sorted(rows)}, warnings[:_MAX_WARNINGS]


def parse_block_fractions(table: Table, column: int) -> ListsByRow:
    """Return the lists in which pelicun 3.1 gives each block's fraction of the quantity, in place of their number."""
    fractions = {}
    for row, cell in enumerate(table.text(column)):
        if "," in cell and not re.fullmatch(r"\d+,0+", cell) and not _THOUSANDS.fullmatch(cell):
            fractions[row] = _parse_list(cell) if _LIST.fullmatch(cell) else []
            if abs(sum(fractions[row]) - 1) > WEIGHT_SUM_TOLERANCE:
                expected = "a whole number of blocks, or fractions that sum to 1"
                raise InputError(f"{table.place(row, column)}: {cell[:60]!r}; expected {expected}")
    return fractions


def _parse_list(cell: str) -> list[float]:
    return [float(part) for part in cell.strip("[] ").split(",")]


def split_by_block_size(cells: Cells, sizes: list[float] | None, fractions: list[float] | None) -> list[Cells]:
    """Return a row's cells, once for each distinct block size if the row lists `sizes` or `fractions`."""
    has_value = "value" in cells or "value_share" in cells
    if fractions:
        if "quantity" not in cells or has_value:
            raise InputError("the blocks are a list of fractions: expected a quantity for them to divide, and no value")
        counts = Counter(fractions).items()
        return [cells | {"quantity": cells["quantity"] * x * n / sum(fractions), "blocks": n} for x, n in counts]
    if not sizes:
        return [cells]
    if cells.get("blocks", len(sizes)) != len(sizes):
        raise InputError(f"the quantity lists {len(sizes)} blocks, but Blocks is {cells['blocks']:g}")
    if len(set(sizes)) > 1 and has_value:
        raise InputError("the quantity lists unequal blocks, and there is a value: expected a row for each size")
    rows = [cells | {"quantity": size * count, "blocks": count} for size, count in Counter(sizes).items()]
    if cells.get("family", "").casefold() == "normal" and "theta_1" in cells:
        # In the versions that list blocks, Theta_1 is the standard deviation of each.
        return [row | {"family": "normal_std", "theta_1": row["theta_1"] * math.sqrt(row["blocks"])} for row in rows]
    return rows


def diagnose_normal_dispersion(cells: Cells, location: str) -> Iterator[Diagnostic]:
    if cells.get("family", "").casefold() == "normal" and (cov := cells.get("theta_1", 0)) > 1:
        message = f"Theta_1 = {cov:g} of a normal quantity is a coefficient of variation, and that is very large"
        advice = "if it is a standard deviation, as before pelicun 3.1, write the Family as normal_std"
        warning = caution(message, advice, MODERATE, "quantity-cov-implausible", location=location)
        if cov > MAX_QUANTITY_DISPERSION:
            raise InputError(warning)
        yield warning


def convert_distribution(cells: Cells) -> Cells:
    """Return `cells` with `quantity_beta` or `quantity_cov` in place of pelicun's Family and Theta_1."""
    cells = dict(cells)
    family, dispersion = cells.pop("family", "").casefold(), cells.pop("theta_1", None)
    lower, upper, theta_2 = cells.pop("lower", 0), cells.pop("upper", math.inf), cells.pop("theta_2", None)
    if lower > 0 or upper < math.inf or theta_2 is not None:
        raise InputError("Theta_2, TruncateLower and TruncateUpper are not supported: quantities are cut off at 0 only")
    if family in ("", "n/a", "deterministic"):
        if dispersion:
            raise InputError(f"Theta_1 = {dispersion:g} has no Family: expected normal or lognormal")
        return cells
    if family not in ("lognormal", "normal", "normal_cov", "normal_std"):
        raise InputError(f"Family = {family!r}: expected normal, lognormal or nothing")
    if dispersion is None:
        raise InputError(f"Family = {family!r} has no Theta_1: expected its dispersion")
    if family == "normal_std":
        dispersion /= cells.get("quantity") or math.inf
    return cells | {"quantity_beta" if family == "lognormal" else "quantity_cov": dispersion}


@attrs.define
class PelicunConventions:
    """Applies the conventions that depend on a row's component, and records where they applied."""

    replacement_cost: float
    is_pelicun_layout: bool
    _labels_by_section: dict[str, list[str]] = attrs.field(factory=dict)
    _building_fractions: dict[str, float] = attrs.field(factory=dict)

    def match_section(self, id: str, catalog: Catalog, database: str | None) -> str | None:
        """Return the section of a study that the row `id` stands for, if the row is no component."""
        label = id.rpartition(":")[2].strip()
        if not (section := _SECTION_BY_ID.get(label.casefold())):
            return None
        try:
            component = catalog.find(id, database)[1]
        except InputError:
            pass
        else:
            if any(component.prices()):
                return None
            state = component.damage_states[0]
            dispersion = state.fragility.type if state.fragility else f"beta {state.beta}"
            label += f" (median {state.median_capacity} {component.demand_unit} of {component.demand}, {dispersion})"
        self._labels_by_section.setdefault(section, []).append(label)
        return section

    def get_stories(self, source: LocatedEntry, component: Component) -> LocationSelection:
        """Location 0 is the whole building, which only a demand of the whole building allows."""
        is_location_0 = self.is_pelicun_layout and source.row and str(source.entry.stories).strip() == "0"
        is_building_demand = component.demand in ("PRD", "PGD") or im_unit(component.demand)
        return 1 if is_location_0 and is_building_demand else source.entry.stories

    def compute_value(self, id: str, source: LocatedEntry, component: Component, position_count: int) -> float | None:
        """Return the value that a row's quantity stands for, if the losses are ratios of the whole building."""
        entry = source.entry
        applies = self.is_pelicun_layout and source.row and component.ratios_of_building
        if not applies or entry.quantity is None or (entry.value, entry.value_share) != (None, None):
            return None
        fraction = entry.quantity * units.compute_amount_factor(entry.unit or component.unit, component.unit)
        self._building_fractions[id] = self._building_fractions.get(id, 0) + fraction * position_count
        return fraction * self.replacement_cost

    @property
    def assumptions(self) -> list[str]:
        assumption = "a quantity of 1 is the whole replacement cost, where losses are ratios of that"
        return [assumption] if self._building_fractions else []

    def diagnose(self, source: str, study_sections: Collection[str]) -> Iterator[Diagnostic]:
        for section, labels in self._labels_by_section.items():
            if section not in study_sections:
                message = f"{listed(labels)}: no component, but pelicun's way to model {section}. It is left out"
                advice = f"add a [{section}], as {section} counts only if the study has one"
                yield caution(message, advice, LARGE, "section-row-ignored", location=source)
        for id, total in self._building_fractions.items():
            if total > _MAX_BUILDING_FRACTION:
                message = f"its quantities over stories and directions are priced as {total:.3g} whole buildings"
                yield caution(message, "make them sum to 1", total - 1, "building-fraction-exceeded", location=id)
