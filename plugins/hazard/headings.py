"""Classifies the columns of a hazard table: intensities, values, and the labels that tell curves apart."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from pbee import units
from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.hazard.source import Quantity
from pbee.io import Field, Table, parse_float, parse_heading
from pbee.names import im_name, im_unit, same_im, split_im

# These are too short to be recognised in a title.
_QUANTITY_ABBREVIATIONS: dict[Quantity, str] = {
    "return period": r"(?:rp|tr|t r|mri|ari|yrp)\b|(?:years|yrs)$",
    "probability": r"(?:pe|pex|po e)\b|pr?(?: ?\(|$| exc| \d)",
    "rate": r"nu\b|.*[λν]",
}
_INTENSITY_NAME = (
    r"^(?:im|iml|imls|im level|level|x|s|acc|accel)$|intensi|ground motion|acceler|accélér|aceler|beschleunigung"
    r"|velocity|spectral"
)
_MEASURE_NAME = r"imt|im ?(type|name)|(intensity )?measure( type)?"
_PERIOD_NAME = r"(spectral |oscillator |sa )?period|t|tn|periodo|période"
_STATISTIC_NAME = r"stat(istics?)?|agg(regate|regation)?|kind|quantile|percentile|fractile"
_SITE_CLASS_NAME = r"vs ?30|(site|soil) class"
_BARE_PERIOD = re.compile(r"(?i)(?=T ?=|.*s)(?:T ?= ?)?(1?\d(?:[.,]\d+)?) ?(?:s|sec)?")
_MEASURE_WITHOUT_UNIT = re.compile(r"(?i)pgd|mmi|s[dv]|[a-z]\w*\([\d., ]+s?\)")
_MEAN_NAMES = ("mean", "average", "avg")
_MAX_PERIOD = 20
_MAX_MEASURE_COUNT = 200


def parse_quantity(name: str, unit: str | None) -> Quantity | None:
    """Return the kind of value in the column `name`, from its text or else from its `unit`."""
    quantity: Quantity | None = _parse_field(Field.QUANTITY, name)
    if quantity:
        return quantity
    text = _normalize_name(name)
    for quantity, pattern in _QUANTITY_ABBREVIATIONS.items():
        if re.match(pattern, text):
            return quantity
    if unit and parse_years(unit) == 1:
        return "rate"
    if unit and parse_years(f"1 {unit}") == 1:
        return "return period"
    return "probability" if "exceed" in text and (unit == "%" or (parse_years(name, unit) or 1) != 1) else None


def parse_years(name: str, unit: str | None = None) -> float | None:
    """Return the time span in a heading such as "PoE in 50 years" or "annual probability"."""
    years: float | None = _parse_field(Field.TIME_SPAN, f"{name} [{unit}]" if unit else name)
    return years


def parse_measure(name: str, expected: str | None = None) -> str | None:
    """Return the intensity measure that a heading names. A spectral one with no period is its bare family."""
    if match := _BARE_PERIOD.fullmatch(name):
        return _parse_period(match[1])
    measure: str | None = _parse_field(Field.MEASURE, name)
    if measure and measure.startswith("SA("):
        return measure
    if im_unit(name) or same_im(name, expected or ""):
        family, arguments = split_im(name)
        return family if any(re.fullmatch(r"(?i)T\w*", argument) for argument in arguments) else im_name(name)
    if _MEASURE_WITHOUT_UNIT.fullmatch(name):
        return name
    return measure or ("SA" if re.match(r"(?i)sa(?![a-z])", name) else None)


def parse_unit(name: str, unit: str | None) -> str | None:
    """Return a column's `unit`, or else the one that ends its `name`, as in pga_gal."""
    if unit is None and is_motion_unit(suffix := _parse_field(Field.UNIT, name)):
        return str(suffix)
    return None if unit == "-" else unit


def is_intensity(name: str, unit: str | None = None, expected: str | None = None) -> bool:
    """Return whether a column holds intensities. `expected` is the requested measure, which may be a plugin's."""
    return is_motion_unit(unit) or bool(
        parse_measure(name, expected) or re.search(_INTENSITY_NAME, _normalize_name(name))
    )


def is_motion_unit(unit: str | None) -> bool:
    return unit is not None and units.is_unit(unit) and units.dimension(unit) in ("acceleration", "velocity")


def reject_multiplier(heading: str) -> None:
    """Raise InputError for a heading such as "rate (×10⁻³)", whose values may or may not have been multiplied."""
    if parse_heading(heading, Field.SCALE):
        raise InputError(f"the heading {heading!r} has a multiplier: expected the plain values")


def describe_values(quantity: Quantity | None, years: float | None) -> str:
    """Return the meaning of a column for the read report, such as "probabilities of exceedance in 50 years"."""
    if quantity == "return period":
        return "return periods"
    name = {None: "the hazard", "probability": "probabilities of exceedance", "rate": "rates of exceedance"}[quantity]
    if years is None:
        return name
    return f"{name} in a year" if years == 1 else f"{name} in {years:g} years"


def find_coordinate_columns(table: Table) -> list[int]:
    """Return the indices of longitude and latitude, or an empty list if either is missing."""
    lon, lat = table.find("lon", "longitude", "long", "lng"), table.find("lat", "latitude")
    return [] if lon is None or lat is None else [lon, lat]


def parse_columns(table: Table, columns: Sequence[int]) -> list[Floats]:
    """Return the numbers of each of `columns`, and report the errors of all together."""
    problems, numbers = Problems(), []
    for column in columns:
        with problems.gather():
            numbers.append(table.numbers(column))
    problems.raise_any()
    return numbers


class LabelColumns:
    """The columns among `candidates` that give a row's measure, site and statistic. `im` is the requested measure.

    `meanings` describes them for the read report, by index. `rows_by_measure` has the key None if none names measures.
    """

    def __init__(self, table: Table, candidates: Collection[int], im: str | None) -> None:
        def find_column(pattern: str) -> int | None:
            return next((i for i in candidates if re.fullmatch(pattern, _normalize_name(table.columns[i]))), None)

        self.table, self.coordinates = table, find_coordinate_columns(table)
        self._name = table.find("name", "custom_site_id", "site", "site_name", "site_id", "location", "city")
        self._site_class, self._statistic = find_column(_SITE_CLASS_NAME), find_column(_STATISTIC_NAME)
        parsed = {i: _parse_measures(table, i, im) for i in candidates if i not in (self._name, *self.coordinates)}
        # A column that gives the period takes precedence over one that says only "SA".
        measure = min(filter(parsed.get, parsed), key=lambda i: "SA" in parsed[i].values(), default=None)
        meanings = {self._site_class: "the site's class", self._statistic: "the curve's statistic"}
        meanings |= {self._name: "the site's name", measure: "the intensity measure"}
        meanings |= dict(zip(self.coordinates, ("longitude", "latitude"), strict=False))
        self.meanings: dict[int, Any] = {i: meaning for i, meaning in meanings.items() if i is not None}
        self.rows_by_measure: dict[str | None, list[int]] = {}
        for row, cell in enumerate(self._get_cells(measure, range(len(table)))):
            self.rows_by_measure.setdefault(None if measure is None else parsed[measure][cell], []).append(row)

    def describe_other_rows(self, im: str | None) -> list[str]:
        return [f"those of {other}" for other in self.rows_by_measure if other != im]

    def build_names(self, rows: Sequence[int]) -> list[str]:
        """Return a name for each row's curve, if any. The class and the statistic are part of it where they vary."""
        names = self._get_cells(self._name, rows)
        site_classes, statistics = (
            cells if len(set(cells)) > 1 else [""] * len(rows)
            for cells in (self._get_cells(self._site_class, rows), self._get_cells(self._statistic, rows))
        )
        if not any(site_classes) and not any(statistics):
            return [] if self._name is None else names
        points = [", ".join(pair) for pair in zip(*(self._get_cells(i, rows) for i in self.coordinates), strict=True)]
        if self._name is None and len(set(points)) > 1:
            names = points
        sites = [f"{name} {site_class}".strip() for name, site_class in zip(names, site_classes, strict=True)]
        return [
            site if site and statistic.casefold() in _MEAN_NAMES else f"{site} {statistic}".strip()
            for site, statistic in zip(sites, statistics, strict=True)
        ]

    def find_means(self, rows: Sequence[int]) -> list[int]:
        """Return the indices in `rows` of the mean curves, if others are not means."""
        means = [i for i, cell in enumerate(self._get_cells(self._statistic, rows)) if cell.casefold() in _MEAN_NAMES]
        return means if len(means) < len(rows) else []

    def group_rows(self, rows: Sequence[int]) -> list[list[int]]:
        """Return the rows of each curve, in a table with a row for each intensity."""
        columns = (self._name, self._site_class, self._statistic, *self.coordinates)
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, *label in zip(rows, *(self._get_cells(i, rows) for i in columns), strict=True):
            groups.setdefault(tuple(label), []).append(row)
        # Names of single points, such as DBE and MCE, set no curves apart.
        return list(groups.values()) if all(len(group) > 1 for group in groups.values()) else [list(rows)]

    def collect_titles(self, curve_columns: Collection[int]) -> list[str]:
        """Return the table's titles, and each other column of one value as a title, as in "investigation time: 50"."""
        table, titles = self.table, list(self.table.comments)
        for column, name in enumerate(table.columns):
            if column == self._statistic or (column not in self.meanings and column not in curve_columns):
                cells = list(dict.fromkeys(filter(None, table.text(column))))
                if len(cells) == 1 or re.search(r"\bunits?$|time|span|^years$", _normalize_name(name)):
                    titles += [f"{table.heading(column)}: {cell}" for cell in cells[:5]]
        return titles

    def _get_cells(self, column: int | None, rows: Sequence[int]) -> list[str]:
        cells = [""] * len(self.table) if column is None else self.table.text(column)
        return [cells[row] for row in rows]


def _normalize_name(name: str) -> str:
    """Return `name` in lower case, with spaces in place of underscores and between its words and digits."""
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=[A-Za-z])(?=\d)|[_\s]+", " ", name).casefold().strip()


def _parse_field(field: Field, heading: str) -> Any:
    return next((statement.value for statement in parse_heading(heading, field)), None)


def _parse_period(text: str) -> str | None:
    """Return the measure at the period `text`, in s. Ground-motion models list PGA under 0, and PGV under -1."""
    period = parse_float(re.sub(r" ?s(ec)?$", "", text).replace(",", "."))
    if period is None or not -1 <= period <= _MAX_PERIOD:
        return None
    return f"SA({period})" if period > 0 else "PGV" if period else "PGA"


def _parse_measures(table: Table, column: int, expected: str | None) -> dict[str, str]:
    """Return the measure of each distinct cell, if `column` holds measures or their periods."""
    cells, name = list(dict.fromkeys(table.text(column))), _normalize_name(table.columns[column])
    if len(cells) > _MAX_MEASURE_COUNT or parse_quantity(table.columns[column], table.units[column]):
        return {}
    is_period = re.fullmatch(_PERIOD_NAME, name)
    measures = {cell: parse_measure(cell, expected) or (_parse_period(cell) if is_period else None) for cell in cells}
    names = [im for cell, im in measures.items() if cell[:1].isalpha()]
    is_labelled = any(names) if is_period else names and re.fullmatch(_MEASURE_NAME, name)
    if is_labelled and "" in cells:
        location = table.place(table.text(column).index(""), column)
        raise InputError(f"{location}: empty; expected a measure in every row")
    return {cell: im or cell for cell, im in measures.items()} if is_labelled or all(measures.values()) else {}
