"""Reads capacity curves from a file: pairs of columns, or the labelled rows of GEM's older tools."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import attrs

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.errors import InputError, located, suggest
from pbee.io import (
    NO_SUBJECT,
    Accepted,
    Field,
    Metadata,
    Reading,
    Table,
    Use,
    detect_format,
    is_number,
    is_summary,
    parse_heading,
    read_table,
    read_text,
)
from pbee.text import listed
from pbee_plugins.structures.curve import DEFAULT_UNITS, CurveInput, SpectralCurve, check_units, reject_assumed_units

_FILE_KIND = "a capacity curve"
_AXIS_SUBJECTS = {"sd": ("displacement", "SD", NO_SUBJECT), "sa": ("acceleration", "SA", NO_SUBJECT)}
_AXIS_PATTERNS = {
    "sd": re.compile(r"(?<![a-z])(?:s[_ ]?d|spectral[_ ]?disp(?:l|lacements?)?\.?)(?![a-z])", re.IGNORECASE),
    "sa": re.compile(r"(?<![a-z])(?:s[_ ]?a|spectral[_ ]?acc(?:el|elerations?)?\.?)(?![a-z])", re.IGNORECASE),
}
_NAME_COLUMNS = ("curve", "taxonomy", "class", "building class", "typology", "building", "name", "id")
_LABELLED_ROW = re.compile(
    r'^\W*(?:Sd-Sa|Vb-d(?:roof|floor)|Sd ?\d+ ?(?:\[[^\]]*\])?)"? *([,;\t]) *"?(?:true|false|[\d.])', re.I | re.M
)
_FLAG_LABELS = ("sd-sa", "vb-droof", "vb-dfloor")
# The default unit and the use of each series, by its lower-case label.
_AXES = {"sd": ("m", "spectral displacement"), "sa": ("g", "spectral acceleration")}
_PROPERTIES = {
    "sdy": ("m", "yield displacement, for the damage thresholds"),
    "say": ("g", "yield acceleration, to check the period"),
    "periods": ("s", "period, to check the curve"),
    "heights": ("m", "height, to check a stick's"),
    "gamma participation factors": ("", "participation factor, to check a stick's"),
}
_PERIOD_TOLERANCE, _MAX_PERIOD_RATIO = 0.1, 2.0

type _NamedReader = tuple[str, Callable[[Mapping[str, str]], CurveInput]]
"""A curve's name, and a function that reads it given the study's declared units."""


def list_curve_names(path: Path) -> list[str]:
    """Return the names of a file's curves, in order. One without a name has its number from 1."""
    return [name for name, _ in _find_curves(path)]


def read_curve(
    path: Path, selection: int | str | None = None, declared_units: Mapping[str, str] | None = None
) -> CurveInput:
    """Return the file's only curve, or the `selection`, a name or a number from 1. The others are not validated.

    `declared_units` has the study's unit for "sd" or "sa".
    """
    names, readers = zip(*_find_curves(path), strict=True)
    if selection is None and len(names) > 1:
        raise InputError(f"{path}: {len(names)} curves ({listed(names)}); choose one with curve, by name or number")
    if isinstance(selection, str):
        matches = [i for i, name in enumerate(names, 1) if name.casefold() == selection.strip().casefold()]
        if len(matches) != 1:
            cause = f"{len(matches)} curves of that name" if matches else f"no such curve; {suggest(selection, names)}"
            raise InputError(f"curve = {selection!r}: {path} holds {cause}")
        selection = matches[0]
    if not 1 <= (number := 1 if selection is None else selection) <= len(names):
        raise InputError(f"curve = {number}: {path} holds {len(names)}; expected a number from 1 to {len(names)}")
    result: CurveInput = readers[number - 1](declared_units or {})
    return result


def _find_curves(path: Path) -> Iterator[_NamedReader]:
    text = read_text(path) if path.exists() and detect_format(path) != "workbook" else ""
    if match := _LABELLED_ROW.search(text):
        # These rows differ in length, so they are not a table.
        rows = csv.reader(text.splitlines(), delimiter=match[1], skipinitialspace=True)
        return _find_row_curves([[cell.strip() for cell in row] for row in rows], str(path))
    table = read_table(path)
    first_column = [table.heading(0), *table.text(0)] if table.columns else []
    if sum(bool(re.match(r"s[da] ?\d* ?(\[|\(|$)", cell, re.IGNORECASE)) for cell in first_column) < 2:
        return _find_column_curves(table)
    body = zip(*map(table.text, range(len(table.columns))), strict=True)
    header = [table.heading(0), *table.columns[1:]] if table.columns[0] else []
    titles = [line.split() if line.casefold().startswith(_FLAG_LABELS) else [line] for line in table.comments]
    return _find_row_curves([*titles, header, *map(list, body)], table.source)


@attrs.frozen
class _SeriesReader:
    """Converts series to their default units. It records the `uses` and the `assumed` units by each series' label."""

    titles: Metadata
    declared_units: Mapping[str, str]
    uses: dict[str, Use] = attrs.field(factory=dict)
    assumed: dict[str, str] = attrs.field(factory=dict)

    def read(self, label: str, table: Table, column: int, unit: str | None) -> Floats:
        """Return a `column` whose heading states `unit`. Sdy and Say take the units that apply to Sd and Sa."""
        heading, (default_unit, meaning) = table.heading(column), _PROPERTIES.get(label) or _AXES[label[:2]]
        with located(f"{table.source}, {heading}"):
            unit = self._resolve_unit(label[:2], heading, unit) if label[:2] in _AXES else unit
            factor = units.factor(unit, default_unit) if unit and default_unit else 1
        self.uses[label] = Use(heading, meaning, unit or default_unit)
        if default_unit and not unit:
            self.assumed[label] = f"{heading} is {label.capitalize()}, in {default_unit}"
        return table.numbers(column, table.units[column]) * factor

    def _resolve_unit(self, axis: str, heading: str, heading_unit: str | None) -> str | None:
        declared, remedy, subjects = self.declared_units.get(axis), f"give structure.{axis}_unit", _AXIS_SUBJECTS[axis]
        title_scales = self.titles.select(Field.SCALE, (*subjects, "demand", "scaled record"))
        if scales := parse_heading(heading, Field.SCALE) + title_scales:
            if declared is None:
                self.titles.reject(scales, f"{remedy}, the unit of the numbers as they are written")
            return declared
        if heading_unit and declared and not units.is_same_unit(heading_unit, declared):
            raise InputError(f"the file states {heading_unit}, but structure.{axis}_unit = {declared!r}; expected one")
        accepted = Accepted(Field.UNIT, remedy, subjects, ("demand", "intensity"), DEFAULT_UNITS[axis])
        unit: str | None = self.titles.resolve(accepted, heading, declared, heading_unit)
        return unit


def _find_column_curves(table: Table) -> Iterator[_NamedReader]:
    pairs = _find_column_pairs(table)
    name_column = table.find(*_NAME_COLUMNS) if len(pairs) == 1 else None
    rows_by_name = {} if name_column is None else _group_rows(table, name_column)
    # Where no name repeats, they are the names of the points.
    if 0 < len(rows_by_name) < len(table):
        for name, rows in rows_by_name.items():
            if len(rows) == 1 and not is_summary(name):  # A misspelt name would take a point from its curve.
                raise InputError(f"{table.place(rows[0], name_column)}: {name!r} has only this row; expected 2 or more")
            yield name, partial(_read_columns, table, pairs[0], rows, name_column)
        return
    for number, pair in enumerate(pairs, 1):
        names = [_split_heading(table, column, axis)[0] for column, axis in zip(pair, _AXES, strict=True)]
        is_scaled = any(parse_heading(name, Field.SCALE) for name in names)
        if all(names) and names[0].casefold() != names[1].casefold() and not is_scaled:
            raise InputError(f"{table.source}: {' and '.join(map(table.heading, pair))} seem to be of different curves")
        yield max(names) or str(number), partial(_read_columns, table, pair, [*range(len(table))], None)


def _group_rows(table: Table, name_column: int) -> dict[str, list[int]]:
    """Return the row indices of each name, whatever its letter case. A blank repeats the name above it."""
    rows_by_name, first_spellings, name = dict[str, list[int]](), dict[str, str](), ""
    for row, cell in enumerate(table.text(name_column)):
        name = first_spellings.setdefault(unicodedata.normalize("NFKC", cell).casefold(), cell) if cell else name
        rows_by_name.setdefault(name, []).append(row)
    return rows_by_name


def _find_column_pairs(table: Table) -> list[tuple[int, int]]:
    """Return the indices of each curve's Sd and Sa."""
    count = len(table.columns)
    if not any(table.columns):
        if count % 2:
            raise InputError(f"{table.source}: {count} columns without headings; expected pairs of Sd and Sa")
        if pushovers := Metadata(table.comments).select(Field.QUALIFIER, value="pushover"):
            raise InputError(
                f"{table.source}: {pushovers[0].text[:200]!r} names a pushover curve; expected the Sd and Sa of an "
                "oscillator. Convert the columns if need be, and head them Sd and Sa"
            )
        return [(index, index + 1) for index in range(0, count, 2)]
    sd, sa = ([i for i, name in enumerate(table.columns) if regex.search(name)] for regex in _AXIS_PATTERNS.values())
    if not sd or len(sd) != len(sa) or set(sd) & set(sa):
        raise InputError(
            f"{table.source}: the columns are {listed(map(table.heading, range(count)))}; "
            "expected pairs headed Sd and Sa, the spectral displacement and acceleration of an oscillator"
        )
    return list(zip(sd, sa, strict=True))


def _split_heading(table: Table, column: int, axis: str) -> tuple[str, str | None]:
    """Return the curve's name and the unit in a heading such as `Sd_RC_mm` or `Sd_mm_RC`."""
    name = _AXIS_PATTERNS[axis].sub("", table.columns[column]).strip(" _-:,.")
    if table.units[column]:
        return name.strip("() "), table.units[column]
    separators = [match.start() for match in re.finditer(r"[ _]", name)]
    for start in (0, *separators):
        suffix = name[start:].strip("/()[]_ ").replace("_", "/")
        if suffix != "1" and units.is_unit(suffix):
            return name[:start].strip(" _-:,"), suffix
    for end in reversed(separators):
        prefix = name[:end].strip("/()[] ").replace("_", "/")
        if prefix not in ("in", "M") and units.is_unit(prefix) and units.base_unit(prefix) == DEFAULT_UNITS[axis]:
            return name[end:].strip(" _-:,"), prefix
    return name.strip("() "), None


def _read_columns(
    table: Table, pair: tuple[int, int], rows: list[int], name_column: int | None, declared_units: Mapping[str, str]
) -> CurveInput:
    points = table.take([row for row in rows if any(table.text(column)[row] for column in pair)])
    column_titles = [
        f"{name}: {cell}"
        for column, name in enumerate(table.columns)
        if re.search("unit|scale|factor", name, re.IGNORECASE) and column not in pair
        for cell in filter(None, dict.fromkeys(points.text(column)))
    ]
    reader = _SeriesReader(Metadata([*table.comments, *column_titles]), declared_units)
    columns = dict(zip(_AXES, pair, strict=True))
    sd, sa = (reader.read(axis, points, i, _split_heading(table, i, axis)[1]) for axis, i in columns.items())
    with located(f"{table.source}, {' and '.join(map(table.heading, pair))}"):
        curve = SpectralCurve.from_points(sd, sa)
        warnings = (*table.warnings, *check_units(curve, reader.assumed))
    used = {i: (reader.uses[axis].meaning, reader.uses[axis].unit) for axis, i in columns.items()}
    used |= {} if name_column is None else {name_column: ("the curve's name", "")}
    other_rows = [
        f"{table.format_row_location(row)} (another curve)" for row in sorted(set(range(len(table))) - set(rows))[:100]
    ]
    table.reading(_FILE_KIND, used, reader.assumed.values(), other_rows).mark_titles_used(reader.titles.used).filed()
    return CurveInput(curve, warnings)


def _find_row_curves(lines: list[list[str]], source: str) -> Iterator[_NamedReader]:
    """Find the curves in `lines` of cells. A row holds one curve's points, or one property of every curve."""
    rows: dict[str, Table] = {}
    titles, other_rows = [], []
    for line in filter(any, lines):
        filled = [i for i, cell in enumerate(line) if cell]
        heading, *cells = line[filled[0] : filled[-1] + 1]
        row = Table.from_columns({heading: cells}, source)
        label = re.sub(r"^(s[da]) ?(\d*)$", lambda match: f"{match[1]}{int(match[2] or 1)}", row.columns[0].casefold())
        if label in rows:
            raise InputError(f"{source}: two rows are labelled {heading!r}; expected one")
        if cells and (label in _FLAG_LABELS or label in _PROPERTIES or re.fullmatch(r"s[da]\d+", label)):
            rows[label] = row
        elif cells and row.units[0] and all(map(is_number, filter(None, cells))):
            other_rows.append(heading)
        else:
            titles.append((f"{heading}: {', '.join(cells)}" if cells else heading)[:200])
    flags = {label: bool(rows[label].flags(0)[0]) for label in _FLAG_LABELS if label in rows}
    if not flags.get("sd-sa", not any(flags.values())):
        settings = ", ".join(f"{rows[label].heading(0)} is {rows[label].text(0)[0]}" for label in flags)
        raise InputError(
            f"{source}: {settings}; expected Sd-Sa curves. Divide roof displacement by Γ, and base shear by the "
            "effective modal weight"
        )
    numbers = {int(label[2:]) for label in rows if label[2:].isdigit()}
    if not numbers or numbers != set(range(1, len(numbers) + 1)):
        raise InputError(f"{source}: expected rows Sd1 [m] and Sa1 [g], then Sd2 and Sa2 and so on, with none left out")
    reading = Reading(source, _FILE_KIND, unused_rows=other_rows, unused_titles=titles)
    return ((str(number), partial(_read_rows, rows, number, len(numbers), reading)) for number in sorted(numbers))


def _read_rows(
    rows: dict[str, Table], number: int, curve_count: int, reading: Reading, declared_units: Mapping[str, str]
) -> CurveInput:
    flag_uses = {label: Use(rows[label].heading(0), "the kind of curve") for label in _FLAG_LABELS if label in rows}
    source, reader = reading.source, _SeriesReader(Metadata(reading.unused_titles), declared_units, flag_uses)

    def read_row(label: str, indices: Sequence[int]) -> Floats:
        row = rows[label]
        if invalid := [i for i in indices if not is_number(row.text(0)[i])]:
            cell = row.text(0)[invalid[0]][:60]
            raise InputError(f"{source}, row {row.columns[0]}, value {invalid[0] + 1}: {cell!r}; expected a number")
        return reader.read(label, row.take(list(indices)), 0, row.units[0])

    labels, properties = (f"sd{number}", f"sa{number}"), {}
    if missing := [label for label in labels if label not in rows]:
        raise InputError(f"{source}: the row {missing[0].capitalize()} is missing or empty")
    sd, sa = (read_row(label, range(len(rows[label]))) for label in labels)
    assumed_axes = [label[:2] for label in reader.assumed]
    for label, row in ((label, rows[label]) for label in _PROPERTIES if label in rows):
        if len(row) != curve_count and (label == "sdy" or len(row) != 1):
            raise InputError(f"{source}: {row.heading(0)} has {len(row)} values; expected {curve_count}, one per curve")
        if row.text(0)[index := min(number, len(row)) - 1]:
            properties[label] = float(read_row(label, [index])[0])
    with located(f"{source}, Sd{number} and Sa{number}"):
        curve = SpectralCurve.from_points(sd, sa, properties.get("sdy"))
        warnings = check_units(curve, assumed_axes)
    if properties.get("periods"):
        warnings += _check_period(curve, properties, f"{source}: {rows['periods'].heading(0)}", assumed_axes)
    unused_rows = [*(row.heading(0) for label, row in rows.items() if label not in reader.uses), *reading.unused_rows]
    reading = attrs.evolve(reading, used=reader.uses.values(), assumed=reader.assumed.values(), unused_rows=unused_rows)
    reading.mark_titles_used(reader.titles.used).filed()
    return CurveInput(curve, warnings, properties.get("heights"), properties.get("gamma participation factors"))


def _check_period(
    curve: SpectralCurve, properties: Mapping[str, float], subject: str, assumed_axes: list[str]
) -> tuple[Diagnostic, ...]:
    """Warn if the file's period is neither the curve's initial period nor its secant period at yield."""
    secant = SpectralCurve([curve.sdy], [properties["say"]]) if properties.get("say", 0) > 0 else curve
    ratios = [period / properties["periods"] for period in (curve.period, secant.period)]
    if any(abs(ratio - 1) <= _PERIOD_TOLERANCE for ratio in ratios):
        return ()
    message = f"{subject} is {properties['periods']:g}, but the curve's first point gives {curve.period:.3g} s"
    if all(max(ratio, 1 / ratio) > _MAX_PERIOD_RATIO for ratio in ratios):
        reject_assumed_units(message, assumed_axes)
    advice = "check the curve's first point and its units"
    return (caution(f"{message}, which is used", advice, MODERATE, "curve-period-mismatch"),)
