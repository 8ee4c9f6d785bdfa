"""Kinds of column that a portfolio's tables share: labels, ids and coordinates."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.io import Table, refuse_any_summary_row
from pbee.text import listed

LON_HEADINGS, LAT_HEADINGS = ("lon", "longitude", "long", "lng", "x"), ("lat", "latitude", "y")
COUNTRY_HEADINGS = ("ID_0", "country", "country_code", "iso3")
WEIGHT_SUM_TOLERANCE = 0.0101


class Labels(NamedTuple):
    """A dictionary-encoded column of text, such as taxonomies: `names[codes[row]]` is the text of a row."""

    names: tuple[str, ...]
    codes: Ints

    @classmethod
    def encode(cls, cells: Iterable[str]) -> Labels:
        code_by_name = defaultdict[str, int](count().__next__)
        codes = np.fromiter(map(code_by_name.__getitem__, cells), np.int64)
        return cls(tuple(code_by_name), codes)

    @classmethod
    def from_distinct(cls, names: Sequence[str]) -> Labels:
        return cls(tuple(names), np.arange(len(names)))

    @classmethod
    def concatenate(cls, parts: Sequence[Labels]) -> Labels:
        names, codes = cls.encode(name for part in parts for name in part.names)
        offsets = np.cumsum([0, *(len(part.names) for part in parts[:-1])])
        return cls(names, np.concatenate([codes[part.codes + i] for part, i in zip(parts, offsets, strict=True)]))

    def __repr__(self) -> str:
        return f"<Labels of {len(self.codes):,} rows: {listed(self.names, 5)}>"

    def tolist(self) -> list[str]:
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def sum_by_name(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values, len(self.names)).astype(float)


def normalize_id(name: str) -> str:
    """Undo a spreadsheet's writing of 7 as 7.0."""
    return name.removesuffix(".0") if name.removesuffix(".0").isdecimal() else name


def sort_ids(labels: Labels) -> Labels:
    """Return the same rows with normalized names, in numerical order if they are integers."""
    ids = list(map(normalize_id, labels.names))
    names = sorted(set(ids), key=lambda name: (len(name), name))
    ranks = {name: rank for rank, name in enumerate(names)}
    return Labels(tuple(names), np.array([ranks[name] for name in ids], dtype=np.int64)[labels.codes])


def read_labels(table: Table, index: int, description: str) -> Labels:
    """Read a column that has `description`, such as "a taxonomy", in every row."""
    labels = Labels.encode(table.text(index))
    if "" in labels.names:
        table.reject_cells(index, labels.codes == labels.names.index(""), f"expected {description}")
    return labels


def read_unique_ids(table: Table, index: int, description: str) -> Labels:
    """Read a column that has each `description`, such as "branch", once. The names are sorted."""
    refuse_any_summary_row(table, [index])
    ids = sort_ids(Labels.encode(table.text(index)))
    table.reject_cells(index, np.bincount(ids.codes)[ids.codes] > 1, f"expected each {description} once")
    return ids


def read_weights(table: Table, index: int) -> Floats:
    """Read a column of fractions."""
    weights = table.numbers(index)
    table.reject_cells(index, (weights < 0) | (weights > 1), "expected 0 to 1; head percentages with [%]")
    return weights


def read_coordinates(table: Table, lon_index: int, lat_index: int) -> Floats:
    """Return degrees as [row, (lon, lat)], with longitudes from -180 to 180."""
    for index in (lon_index, lat_index):
        unit = (table.units[index] or "deg").casefold()
        if not any(mark in unit for mark in ("deg", "°", "wgs", "dd", "4326")):
            raise InputError(f"{table.source}, column {table.heading(index)}: expected degrees")
    lon, lat = table.numbers(lon_index), table.numbers(lat_index)
    is_projected = (lon < -180) | (lon > 360)
    table.reject_cells(lon_index, is_projected, "expected a longitude in degrees, not a projected coordinate")
    table.reject_cells(lat_index, np.abs(lat) > 90, "expected a latitude from -90 to 90 degrees")
    return np.column_stack([np.where(lon > 180, lon - 360, lon), lat])
