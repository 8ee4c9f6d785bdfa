"""Hazard tables with a row for each site and a column for each intensity."""

import re
from collections import defaultdict
from typing import ClassVar, NamedTuple

import numpy as np

from pbee.hazard.source import HazardSource, Quantity, StatedCurves
from pbee.io import Table
from pbee_plugins.hazard import headings
from pbee_plugins.hazard.headings import is_motion_unit, parse_quantity

_LEVEL_HEADING = re.compile(
    r"(?i)(?P<prefix>.{0,80}?)[-_ =>:@]*(?<![\d.,])(?P<level>(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)"
    r" ?(?P<unit>%?[a-z][^ ]{0,9})?"
)


class _Layout(NamedTuple):
    """The intensity `levels` by column index, whose headings share a `prefix` and a `unit`."""

    producer: str
    levels: dict[int, float]
    prefix: str
    unit: str | None


class SiteRows:
    """Headings such as "annual poe - 0.1 g", as in New Zealand's national model. Mean curves are preferred."""

    producer: ClassVar[str] = ""
    kind: ClassVar[str] = "hazard curves, a row for each"
    default_quantity: ClassVar[Quantity | None] = None

    def recognises(self, source: HazardSource) -> bool:
        layout = None if source.table is None else _detect_layout(source.table)
        return layout is not None and layout.producer == self.producer

    def read(self, source: HazardSource, format_im: str | None = None) -> list[StatedCurves]:
        """Return the curves of each measure. `format_im` is the measure that the format's header declares."""
        table = source.table
        assert table is not None
        layout = _detect_layout(table)
        assert layout is not None
        labels = headings.LabelColumns(
            table, [i for i in range(len(table.columns)) if i not in layout.levels], source.im
        )
        numbers = np.column_stack(headings.parse_columns(table, [*labels.coordinates, *layout.levels]))
        first = min(layout.levels)
        unit = None if is_motion_unit(table.units[first]) else table.units[first]
        headings.reject_multiplier(f"{layout.prefix} [{unit}]" if unit else layout.prefix)
        quantity = parse_quantity(layout.prefix, unit) or ("probability" if unit == "%" else None)
        years, titles = headings.parse_years(layout.prefix, unit), labels.collect_titles(layout.levels)
        meaning = f"{headings.describe_values(quantity, years)}, at the heading's intensity"
        used = labels.meanings | dict.fromkeys(layout.levels, meaning)
        return [
            StatedCurves(
                list(layout.levels.values()),
                numbers[rows, len(labels.coordinates) :],
                quantity,
                years,
                row_im or format_im or headings.parse_measure(layout.prefix, source.im),
                layout.unit,
                labels.build_names(rows),
                numbers[rows, :2] if labels.coordinates else None,
                heading=table.heading(first),
                notes=titles,
                rows=[row + 1 for row in rows] if len(rows) < len(table) else (),
                means=labels.find_means(rows),
                reading=table.reading(self.kind, used, unused_rows=labels.describe_other_rows(row_im)),
                default_quantity=self.default_quantity,
                has_standard_units=bool(self.producer),
            )
            for row_im, rows in labels.rows_by_measure.items()
        ]


def _detect_layout(table: Table) -> _Layout | None:
    """Return the largest set of two or more columns whose headings differ only in an intensity."""
    groups: dict[tuple[str, str | None], dict[int, float]] = defaultdict(dict)
    for column, name in enumerate(table.columns):
        if (match := _LEVEL_HEADING.fullmatch(name)) and (not match["unit"] or is_motion_unit(match["unit"])):
            unit = match["unit"] or (table.units[column] if is_motion_unit(table.units[column]) else None)
            groups[match["prefix"], unit][column] = float(match["level"].replace(",", "."))
    for (prefix, unit), levels in sorted(groups.items(), key=lambda group: -len(group[1])):
        if len(levels) < 2:
            break
        if not prefix and headings.find_coordinate_columns(table):
            return _Layout("usgs", levels, prefix, unit)
        is_openquake = prefix.casefold() == "poe"
        is_labelled = unit or (len(levels) > 2 and (not prefix or parse_quantity(prefix, None)))
        if (is_openquake or is_labelled) and not _has_intensity_column(table, levels):
            return _Layout("openquake" if is_openquake else "", levels, prefix, unit)
    return None


def _has_intensity_column(table: Table, levels: dict[int, float]) -> bool:
    """Return whether intensities run down a column, so that the numbers in the headings are something else."""
    columns = (i for i, name in enumerate(table.columns) if i not in levels and headings.is_intensity(name))
    return len(table) > 1 and any(all(cell[:1].isdigit() for cell in table.text(i)) for i in columns)
