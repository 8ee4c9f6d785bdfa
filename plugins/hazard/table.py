"""A plain hazard table, with a row for each intensity."""

import re
from collections.abc import Iterator

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.hazard import HazardSource, StatedCurves
from pbee.io import Table, refuse_any_summary_row
from pbee_plugins.hazard import headings
from pbee_plugins.hazard.headings import is_intensity, parse_measure, parse_quantity, parse_years

_QUANTITY_PRECEDENCE = ("rate", "return period", "probability")
_EXPECTED_COLUMNS = "a column of intensities, and one headed rate, probability or return period"
_NOT_CUMULATIVE = re.compile(r"(?i)occurr|increment|densit|\bbins?\b|delta|[δ∆]")


class PlainTable:
    """Intensities beside annual rates, probabilities or return periods, in any order of rows and named columns.

    Several columns of values are several curves, chosen by `site`. Several columns of intensities are several
    measures, as in a table of spectra by return period. Curves may also follow each other, with columns that name them.
    """

    fallback = True

    def recognises(self, source: HazardSource) -> bool:
        return source.table is not None

    def read(self, source: HazardSource) -> list[StatedCurves]:
        assert source.table is not None
        table, im = _transpose_if_horizontal(source.table), source.im
        _reject_other_products(table)
        labels, names = headings.LabelColumns(table, range(len(table.columns)), im), table.columns
        intensities, values, unknown = _classify_columns(labels, im)
        if not (intensities or values or any(names)) and len(unknown) > 2:
            raise InputError(f"{len(unknown)} columns and no header: expected {_EXPECTED_COLUMNS}")
        # Under a heading such as "im, PGA, SA(1.0)" the measures name columns of rates.
        if not values and len(intensities) > 1 and not parse_measure(names[intensities[0]], im):
            return [
                curves for i in intensities[1:] for curves in _read_curves(labels, intensities[0], [i], names[i], im)
            ]
        is_unlabelled = not (intensities or values)
        if not intensities and (len(unknown) == 1 or not values):
            intensities, unknown = unknown[:1], unknown[1:]
        values = values or unknown
        if not intensities or not values:
            raise InputError(f"expected {_EXPECTED_COLUMNS}; found {', '.join(filter(None, names)) or 'no header'}")
        if is_unlabelled and len(table) > 1 and (np.diff(table.numbers(intensities[0])) < 0).all():
            raise InputError('the first column falls, so it may hold the rates: head the columns "im" and "rate"')
        values = _select_shortest_time_span(table, values)
        intensities = [i for i in intensities if im and parse_measure(names[i], im) == im] or intensities
        return [curves for i in intensities for curves in _read_curves(labels, i, values, names[i], im)]


def _classify_columns(labels: headings.LabelColumns, im: str | None) -> tuple[list[int], list[int], list[int]]:
    """Return the indices of the columns of intensities, of the preferred quantity, and of other numbers."""
    table, id_column = labels.table, labels.table.find("id", "no", "index", "#")
    numeric = [i for i in range(len(table.columns)) if _is_numeric(table, i)]
    quantities = {
        i: parse_quantity(name, table.units[i])
        for i, name in enumerate(table.columns)
        if i not in (*labels.meanings, id_column)
        and ((i in numeric and len(numeric) <= 2) or not _is_constant(table, i))
    }
    best = next((quantity for quantity in _QUANTITY_PRECEDENCE if quantity in quantities.values()), None)
    values = [i for i in quantities if best and quantities[i] == best]
    intensities = [i for i in quantities if not quantities[i] and is_intensity(table.columns[i], table.units[i], im)]
    unknown = [i for i in quantities if not quantities[i] and i in numeric and i not in intensities]
    if (counter := _find_row_numbers(table, intensities, unknown, bool(values))) is not None:
        labels.meanings[counter] = "row numbers"
        (intensities if counter in intensities else unknown).remove(counter)
    return intensities, values, unknown


def _read_curves(
    labels: headings.LabelColumns, level_column: int, value_columns: list[int], measure_heading: str, im: str | None
) -> Iterator[StatedCurves]:
    """Yield the curves in these columns for each measure of the rows. `measure_heading` may name their measure."""
    table, columns = labels.table, [level_column, *value_columns]
    if not len(table):
        raise InputError("it has a header and no rows: expected a row for each intensity")
    for column in columns:
        headings.reject_multiplier(table.heading(column))
    levels, *values = headings.parse_columns(table, columns)
    name, unit = table.columns[value_columns[0]], table.units[value_columns[0]]
    if _NOT_CUMULATIVE.search(name) and "exceed" not in name.casefold():
        raise InputError(
            f"the heading {name!r} suggests rates of intensity bins: expected rates of exceedance. If these are "
            'bins, sum them from the strongest down; otherwise add "exceedance" to the heading'
        )
    quantity, years = parse_quantity(name, unit) or ("probability" if unit == "%" else None), parse_years(name, unit)
    level_unit = headings.parse_unit(table.columns[level_column], table.units[level_column])
    titles, heading_im = labels.collect_titles(columns), parse_measure(measure_heading, im)
    if heading_im is None:
        titles.append(measure_heading)
    used = labels.meanings | {level_column: ("the intensity", level_unit or "")}
    used |= dict.fromkeys(value_columns, headings.describe_values(quantity, years))
    for row_im, rows in labels.rows_by_measure.items():
        groups = labels.group_rows(rows)
        if any(not np.array_equal(levels[group], levels[groups[0]]) for group in groups):
            raise InputError(f"{len(groups)} curves at different intensities: expected one set, or a file for each")
        refuse_any_summary_row(table, set(range(len(table.columns))) - set(columns), groups)
        first_rows, coordinates = [group[0] for group in groups], None
        names = labels.build_names(first_rows) if len(groups) > 1 else []
        if len(values) > 1:
            names = [
                f"{site} {table.columns[i]}".strip() for site in names or [""] * len(groups) for i in value_columns
            ]
        if len(groups) > 1 and labels.coordinates:
            coordinates = np.column_stack([table.numbers(i)[first_rows] for i in labels.coordinates])
        yield StatedCurves(
            levels[groups[0]],
            [column[group] for group in groups for column in values],
            quantity,
            years,
            _merge_measures(heading_im, row_im, measure_heading),
            level_unit,
            names,
            None if coordinates is None else coordinates.repeat(len(values), axis=0),
            heading=table.heading(value_columns[0]),
            notes=titles,
            means=labels.find_means(first_rows) if len(values) == 1 else (),
            reading=table.reading("hazard curves", used, (), labels.describe_other_rows(row_im)),
        )


def _transpose_if_horizontal(table: Table) -> Table:
    """Return `table`, transposed if its headings are in the first column."""
    if any(table.columns) or len(table.columns) < 4 or len(table) < 2 or _is_numeric(table, 0):
        return table
    names = table.text(0)
    if len(set(names)) < len(names) or not is_intensity(re.split(r" [\[(]", names[0])[0]):
        return table
    values = np.column_stack([table.numbers(i) for i in range(1, len(table.columns))])
    return attrs.evolve(
        Table.from_columns(dict(zip(names, values, strict=True)), table.source),
        comments=table.comments,
        assumed=("the headings are in the first column, so each row is read as a column",),
        skipped_rows=table.skipped_rows,
    )


def _merge_measures(heading_im: str | None, row_im: str | None, heading: str) -> str | None:
    if heading_im in (None, "SA", row_im) or row_im is None:
        return row_im or heading_im
    if row_im != "SA" and {heading_im, row_im} != {"PGA", "SA(0.0)"}:
        raise InputError(f"the heading {heading!r} names {heading_im}, and a column {row_im}: expected one measure")
    return heading_im


def _find_row_numbers(table: Table, intensities: list[int], unknown: list[int], has_values: bool) -> int | None:
    """Return the first of these columns if it counts the rows, and a curve remains without it."""
    if len(intensities) + len(unknown) + has_values < 3:
        return None
    first, second, *_ = sorted((*intensities, *unknown))
    is_counter = table.text(first) in ([str(row + start) for row in range(len(table))] for start in (0, 1))
    if not is_counter or table.units[first] or parse_measure(table.columns[first]):
        return None
    # Under "im, North, South" the intensities may well be 1, 2, 3.
    second_increases = (np.diff(table.numbers(second)) > 0).all()
    return first if first in unknown or second_increases or (has_values and len(intensities) > 1) else None


def _select_shortest_time_span(table: Table, columns: list[int]) -> list[int]:
    """Of the same curve over several time spans, the shortest loses least to rounding near 1."""
    spans = {i: parse_years(table.columns[i], table.units[i]) for i in columns}
    if any(spans.values()) and not all(spans.values()):
        raise InputError(f"expected a time span in all or none of {', '.join(table.columns[i] for i in columns)}")
    return [i for i in columns if spans[i] == min(filter(None, spans.values()), default=None)]


def _is_constant(table: Table, column: int) -> bool:
    """Return whether a named column has one value throughout, such as the time span, and so is no part of a curve."""
    return len(table) > 2 and len(set(table.text(column))) == 1 and bool(table.columns[column])


def _is_numeric(table: Table, column: int) -> bool:
    return 2 * sum(bool(re.match(r"[-+−]?[.,]?\d", cell)) for cell in table.text(column)) >= max(len(table), 1)


def _reject_other_products(table: Table) -> None:
    names = {name.casefold() for name in table.columns}
    magnitude, distance = {"mag", "m", "mw", "magnitude"} & names, {"dist", "r", "rrup", "distance"} & names
    if (magnitude and distance) or ({"imt", "poe"} <= names and {"mag", "dist", "trt", "lon"} & names):
        raise InputError(
            "holds a disaggregation, the contributions of magnitudes and distances at one intensity, and no hazard "
            "curve: expected rates or probabilities at several intensities"
        )
    has_map_column = any(re.fullmatch(r"[\d.]+~.+|(pg[av]|sa\(.*\))-[\d.]+", name) for name in names)
    if has_map_column and headings.find_coordinate_columns(table):
        raise InputError("holds a hazard map or uniform hazard spectra, and no hazard curves: export hcurves")
