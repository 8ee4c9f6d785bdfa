"""One table of assets: which column holds what, and the scale and basis of a column's amounts."""

import re
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from pbee import option, units
from pbee.arrays import Floats
from pbee.cautions import Diagnostic, caution
from pbee.errors import InputError, located
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, Statement, Table, TableSource, name_key, parse_heading
from pbee.io.read_report import ColumnMeanings
from pbee_plugins.portfolio.columns import COUNTRY_HEADINGS, LAT_HEADINGS, LON_HEADINGS
from pbee_plugins.portfolio.exposure_xml import Basis, Declaration

PERIODS = ("day", "night", "transit")
HEADINGS = {
    "id": ("id", "asset_id", "asset", "building_id"),
    "lon": LON_HEADINGS,
    "lat": LAT_HEADINGS,
    "taxonomy": ("taxonomy", "building_class", "class", "typology", "construction_code"),
    "country": COUNTRY_HEADINGS,
    "currency": ("currency", "currency_code", "ccy", "loc_currency", "cost_unit", "value_unit"),
    "number": ("number", "value-number", "buildings", "number_of_buildings", "count"),
    "dwellings": ("dwellings", "number_of_dwellings"),
    "area": ("area", "value-area", "total_area", "floor_area", "total_floor_area"),
    "occupants": ("occupants", "value-occupants", "occupants_avg", "occupants_per_asset_average", "avg_occupants"),
    "residents": ("residents", "value-residents", "occupants_per_asset", "occupants_total", "population", "people"),
    **{name: (name, f"value-{name}", f"occupants_{name}", f"occupants_per_asset_{name}") for name in PERIODS},
    "deductible": ("deductible", "ideductible", "insurance_deductible", "policy_deductible"),
    "limit": ("limit", "insurance_limit", "policy_limit", "insured_limit"),
    "stories": ("stories", "storeys", "number_of_stories", "number_of_storeys", "floors", "num_stories"),
    "story_area": ("story_area", "storey_area", "footprint", "footprint_area", "plan_area"),
    "occupancy": ("occupancy", "occupancy_type", "occupancy_class"),
    "system": ("system", "structural_system"),
    "year": ("year", "year_built", "construction_year"),
}
"""The default headings for each key of `portfolio.columns` other than a cost, in order of precedence."""

_BUILDING_COSTS = ("bldg_repl_cost", "building_tiv", "building_cost", "cost_building", "building_value")
# GEM's and Oasis's headings, for a table that has none with the name of the kind itself.
_COST_ALIASES = {"structural": _BUILDING_COSTS, "building": _BUILDING_COSTS, "businessinterruption": ("bi_tiv",)}
_COST_AFFIXES = ("", "cost", "value", "replacement_cost", "replacement_value", "repl_cost", "tiv")
_WORD_BOUNDARY = re.compile(r"[\s_,.()-]+|(?<=[a-z]{2})(?=[A-Z]{3})")
_AREAS = ("area", "story_area")
_MAX_AMOUNT = 1e30
_BASES: dict[object, Basis] = {"per_area": "per_area", "per_unit": "per_asset"}
_SCALE_REMEDY = "set portfolio.value_scale to the number that multiplies the values, which may be 1"


@attrs.frozen(kw_only=True, eq=False)
class ExposureOptions:
    """The keys of `[portfolio]` that describe the exposure."""

    exposure: TableSource = option("The assets: OpenQuake's exposure XML, or a table or workbook.")
    columns: dict[str, str] | None = option(
        "The exposure's heading for id, lon, lat, taxonomy, number, area, deductible, limit, a kind of loss and more.",
        default=None,
    )
    tags: tuple[str, ...] | None = option(
        "The columns to split losses by; by default the XML's tagNames, or a plain table's further columns of text.",
        default=None,
    )
    values: Basis | None = option(
        "Whether a plain table's costs are the whole row's (the default), or are multiplied by number or by area.",
        default=None,
    )
    value_scale: float | None = option(
        "The multiplier of the exposure's values, such as 1000, where its headings and titles leave it unresolved.",
        default=None,
        above=0,
        at_most=1e12,
    )
    time_event: str | None = option(
        "The period, such as night, whose occupants suffer deaths and injuries; by default the mean of all periods.",
        default=None,
    )
    insured: bool = option("Apply the exposure's deductibles and limits, for the insured loss.", default=True)
    blank_values: Literal["refuse", "zero"] = option("How to treat a blank value in the exposure.", default="refuse")
    currency: str = option(
        'The label of every amount, such as "EUR"; by default the exposure\'s. Nothing is converted.', default=""
    )


class AssetTable:
    """Reads the columns of a `table` of assets, and collects its warnings and the parts of its read report.

    A `subject` is that of the grammar of titles: "money", "people", "size", or "" for a count.
    """

    def __init__(self, table: Table, declaration: Declaration, options: ExposureOptions) -> None:
        self.table, self.declaration, self.options = table, declaration, options
        self.metadata = Metadata([*table.comments, *declaration.descriptions])
        self.used: ColumnMeanings = {}
        self.assumed: list[str] = []
        self.warnings: list[Diagnostic] = list(table.warnings)
        self.needs_building_counts = False
        self.has_money = False

    def warn(self, message: str, advice: str, weight: float, code: str) -> None:
        self.warnings.append(caution(message, advice, weight, code, location=self.table.source))

    def find_column(self, name: str) -> int | None:
        """Return the index of the column for `name`, which is a key of `portfolio.columns`."""
        if name in self.declaration.columns:
            return self.table.require(self.declaration.columns[name])
        if name == "country" and "ID_0" in self.declaration.columns:
            return self.find_column("ID_0")
        headings = HEADINGS.get(name, (name, f"value-{name}", f"occupants_{name}"))
        if (index := self.table.find(*headings)) is not None:
            return index
        if name in HEADINGS:
            is_amount = name in (*_AREAS, "number", "occupants", "residents", *PERIODS, "deductible", "limit")
            return self._find_with_unit(name, headings) if is_amount else None
        index = self._find_with_unit(name, [a + name + b for a in _COST_AFFIXES for b in _COST_AFFIXES])
        return self._find_with_unit(name, _COST_ALIASES.get(name_key(name), ())) if index is None else index

    def require_column(self, name: str) -> int:
        """As `find_column`, but raise InputError for a missing column."""
        if (index := self.find_column(name)) is not None:
            return index
        try:
            return self.table.require(name)
        except InputError as error:
            raise InputError(f"{error}. If it has another heading, give that as portfolio.columns.{name}") from None

    def has_unused_column(self, name: str) -> bool:
        try:
            return self.find_column(name) not in (None, *self.used)
        except InputError:
            return True

    def _find_with_unit(self, name: str, headings: Sequence[str]) -> int | None:
        """Return the index of the only column that has one of `headings` once its scale and unit are removed."""
        keys, fields = set(map(name_key, headings)), {Field.SCALE, Field.UNIT if name in _AREAS else Field.CURRENCY}
        matches = []
        for index, heading in enumerate(self.table.columns):
            if any(key in name_key(heading) for key in keys):
                tokens = [token for token in _WORD_BOUNDARY.split(heading) if token.casefold() != "in"]
                tokens = [token for token in tokens if not any(parse_heading(token, field) for field in fields)]
                if name_key("".join(tokens)) in keys:
                    matches.append(index)
        if len(matches) > 1:
            names = " and ".join(map(self.table.heading, matches))
            raise InputError(f"{self.table.source}: {names} may each be {name}; name one as portfolio.columns.{name}")
        return matches[0] if matches else None

    def read_amounts(self, index: int) -> Floats:
        """Return the numbers of a column as written, with no scale or basis applied."""
        table = self.table
        if (table.units[index] or "").casefold() in ("%", "percent", "pct", "‰", "ratio"):
            raise InputError(f"{table.source}: {table.heading(index)!r} holds fractions; expected each asset's amount")
        try:
            amounts = table.numbers(index, empty=self.options.blank_values == "zero")
        except InputError as error:
            if "" not in table.text(index):
                raise
            raise InputError(*error.problems, 'if a blank amount is 0, set portfolio.blank_values = "zero"') from None
        table.reject_cells(index, (amounts < 0) | (amounts > _MAX_AMOUNT), "expected an amount of 0 or more")
        if blank_count := np.count_nonzero(np.isnan(amounts)):
            self.assumed.append(f"a blank {table.heading(index)} is 0 ({blank_count:,} of {len(table):,} rows)")
        return np.nan_to_num(amounts)

    def read_building_counts(self, is_kind: bool = False) -> Floats:
        """Return each row's `number`, or 1 where it is missing. `is_kind` is true if it is itself a kind of loss."""
        table, index = self.table, self.find_column("number")
        if index is None:
            self.assumed.append("each row is one building, as there is no number")
            return np.ones(len(table))
        self.used.setdefault(index, "the number of buildings")
        # A spreadsheet may have saved each 1 as TRUE.
        if set(table.text(index)) == {"TRUE"}:
            self.assumed.append("a number of TRUE is one building")
            return np.ones(len(table))
        counts = table.numbers(index, empty=True)
        table.reject_cells(index, (counts < 0) | (counts > _MAX_AMOUNT), "expected a number of buildings, 0 or more")
        if blank_count := np.count_nonzero(np.isnan(counts)):
            self.assumed.append(f"a row with a blank number is one building ({blank_count:,} of {len(table):,})")
        return np.nan_to_num(counts * self.resolve_scale(index, "", is_kind=is_kind), nan=1.0)

    def read_areas(self, is_kind: bool = False) -> tuple[Floats, str]:
        """Return the area of each row, and its unit if that is stated."""
        table, declared, index = self.table, self.declaration.area, self.require_column("area")
        statements = [item for item in self.find_bases(index, "size") if item.subjects and item.value == "per_unit"]
        basis, basis_unit = self.resolve_basis(statements, declared.basis)
        unit = self.resolve_area_unit(index)
        if (unit_index := table.find("floor_area_unit")) is not None and len(set(table.text(unit_index)) - {""}) > 1:
            raise InputError(f"{table.source}, column {table.heading(unit_index)}: expected one unit in all rows")
        self.used[index] = (f"the area {describe_basis(basis)}", unit)
        areas = self.read_amounts(index) * self.resolve_scale(index, "size", is_kind=is_kind)
        return areas * self.read_multipliers(basis, basis_unit), unit

    def resolve_area_unit(self, index: int) -> str:
        """Return the unit of the areas in column `index`, or "" if nothing states it."""
        table, declared = self.table, self.declaration.area
        with located(table.source):
            accepted = Accepted(Field.UNIT, "state the unit in the area's heading", ("size",), default="m2")
            unit: str = table.units[index] or self.metadata.resolve(accepted, table.columns[index]) or declared.unit
        return "m2" if name_key(unit) in ("sqm", "m²", "squaremeters") else unit

    def read_multipliers(self, basis: Basis | None, basis_unit: str | None) -> Floats | float:
        """Return what converts amounts on `basis` to those of whole rows. `basis_unit` is "m2", "ft2" or "dwelling"."""
        table = self.table
        if basis == "per_area":
            name, (multipliers, area_unit) = "area", self.read_areas()
            if basis_unit and area_unit:
                with located(f"{table.source}, the area for amounts per {basis_unit}"):
                    multipliers = multipliers * units.factor(area_unit, basis_unit)
            elif basis_unit:
                self.assumed.append(f"the area is in {basis_unit}, as no unit is stated")
        elif basis != "per_asset":
            return 1.0
        elif basis_unit == "dwelling" and self._needs_dwellings_column():
            name, index = "dwellings", self.require_column("dwellings")
            self.used[index] = "the number of dwellings"
            multipliers = self.read_amounts(index) * self.resolve_scale(index, "", is_kind=False)
        else:
            name, multipliers = "number", self.read_building_counts()
            self.needs_building_counts = True
            # OpenQuake's format makes the number of an <asset> optional.
            if not self.declaration.is_inline and (number_index := self.find_column("number")) is not None:
                is_blank = [not cell for cell in table.text(number_index)]
                table.reject_cells(number_index, is_blank, "expected the number that multiplies the row's value")
        if zero_count := np.count_nonzero(multipliers == 0):
            message = f"{name} is 0 in {zero_count:,} of the rows, so they have no value"
            self.warn(message, "fill it in, or delete those rows", zero_count / len(table), "exposure-zero-multiplier")
        return multipliers

    def _needs_dwellings_column(self) -> bool:
        """Amounts per dwelling are multiplied by `number`, unless that counts buildings."""
        if self.declaration.is_xml:
            return False
        index = self.find_column("number")
        counts_buildings = index is not None and "building" in self.table.columns[index].casefold()
        return counts_buildings or self.find_column("dwellings") is not None

    def join_heading(self, index: int, declared_unit: str) -> str:
        """Return the name of a column, with its own unit and the one that the XML declares."""
        unit_texts = dict.fromkeys(filter(None, [self.table.units[index], declared_unit]))
        return " ".join([self.table.columns[index], *(f"[{text}]" for text in unit_texts)])

    def find_bases(self, index: int, subject: str, declared_unit: str = "") -> list[Statement]:
        """Return the bases in a column's heading, each about `subject`, or else those in a plain table's titles."""
        heading = self.join_heading(index, declared_unit)
        statements = parse_heading(heading, Field.BASIS)
        if not statements and subject == "money" and parse_heading(heading, Field.CURRENCY):
            # A currency beside another unit, as in "COST_USD_SQM", is an unresolved basis.
            statements = [Statement(Field.BASIS, None, heading) for _ in parse_heading(heading, Field.UNIT)]
        if statements or self.declaration.is_xml:
            return [attrs.evolve(statement, subjects=frozenset([subject])) for statement in statements]
        return self.metadata.select(Field.BASIS, (subject, NO_SUBJECT))

    def resolve_basis(self, statements: list[Statement], declared: Basis | None) -> tuple[Basis | None, str | None]:
        """Return the basis and its unit. A title with no subject may be about any column, so it needs `declared`."""
        titles = {_BASES.get(item.value): item.text[:200] for item in reversed(statements) if item.subjects}
        is_resolved = bool(titles) and None not in titles
        if statements and declared is None and not (is_resolved and len(titles) == 1):
            raise InputError(
                f"{self.table.source}: {statements[0].text[:200]!r} may say what the values are per; set "
                'portfolio.values to "aggregated", "per_asset" or "per_area"'
            )
        if is_resolved and declared not in (None, *titles):
            origin = self.declaration.source if self.declaration.is_xml else "portfolio.values"
            basis, title = titles.popitem()
            raise InputError(
                f"{self.table.source}: {title!r} says that the values are {basis}, but {origin} says {declared}: "
                "correct one of them"
            )
        basis = declared or next(iter(titles), None)
        agreeing = [item for item in statements if _BASES.get(item.value) == basis]
        self.metadata.mark_used(item for item in agreeing if item.text in self.metadata.titles)
        return basis, next((item.unit for item in agreeing if item.unit), None)

    def resolve_scale(self, index: int, subject: str, declared_unit: str = "", is_kind: bool = True) -> float:
        """Return the multiplier of a column's numbers. The study's keys apply only if the column `is_kind` of loss.

        A title with no subject is about money, and is ambiguous for any other kind. So are the keys, if there is money.
        """
        heading = self.join_heading(index, declared_unit)
        subjects = (subject, NO_SUBJECT) if subject == "money" else tuple(filter(None, [subject]))
        with located(self.table.source):
            if not is_kind or (self.has_money and subject != "money"):
                accepted = Accepted(Field.SCALE, "give the plain numbers, and delete that scale", subjects)
                return float(self.metadata.resolve(accepted, heading) or 1)
            label_scale = parse_label_scale(self.options.currency)
            accepted = Accepted(Field.SCALE, _SCALE_REMEDY, subjects, (NO_SUBJECT,))
            scale = self.metadata.resolve(accepted, heading, self.options.value_scale or label_scale)
        return float(scale or 1) / (label_scale or 1)


def describe_basis(basis: Basis | None) -> str:
    return {"per_asset": "of one building", "per_area": "of a unit of area"}.get(str(basis), "of the whole row")


def parse_label_scale(label: str) -> float | None:
    """Return the scale in a label such as "thousand EUR": None if it has none, and 1 if that cannot be resolved."""
    return next((float(item.value or 1) for item in parse_heading(f"[{label.strip()}]", Field.SCALE)), None)
