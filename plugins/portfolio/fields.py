"""Reads ground-motion fields: the shaking at each site in each event, with the table of those sites."""

import re
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.errors import InputError, Problems, located
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, Table, TableSource, parse_heading, read_table
from pbee.io.read_report import ColumnMeanings
from pbee.names import im_unit, same_im
from pbee.text import listed
from pbee_plugins.portfolio import columns
from pbee_plugins.portfolio.columns import Labels, normalize_id
from pbee_plugins.portfolio.event_table import EventTable, EventTableReader

_SITE_HEADINGS = ("site_id", "sid", "custom_site_id", "site")
_MEASURE_PREFIX = re.compile(r"(?i)gmv[_ -]?")
_MAX_SHAKING = {"g": 30.0, "cm/s": 3000.0}


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Fields:
    """The rows of event e are `starts[e]` to `starts[e + 1]`, each with its `site` and `shaking[row, measure]`.

    `coordinates` is [site, (lon, lat)]. Events and sites are sorted by id, so the order of rows changes no result.
    """

    source: str
    measures: tuple[str, ...]
    starts: Ints
    site: Ints
    shaking: Floats
    coordinates: Floats
    warnings: tuple[Diagnostic, ...] = ()

    def __repr__(self) -> str:
        return f"<Fields of {len(self.starts) - 1:,} events, in {', '.join(self.measures)}>"


def list_field_measures(source: TableSource) -> list[str]:
    """Return the headings of a table of fields without their prefix. Those of shaking are intensity measures."""
    return [_MEASURE_PREFIX.sub("", name) for name in EventTableReader(source).table.columns]


def read_fields(
    source: TableSource, sites: TableSource, measures: Sequence[str], declared_units: Mapping[str, str]
) -> tuple[Fields, EventTable]:
    """Read the shaking in `measures`. `declared_units` is `portfolio.field_units`, a unit for some of the measures."""
    reader = EventTableReader(source)
    site_index, measure_indices = reader.table.require(*_SITE_HEADINGS), _find_measure_columns(reader.table, measures)
    site_ids, coordinates, warnings = _read_sites(sites, reader.table.columns[site_index])
    reader.load_columns([site_index], measure_indices)
    table, row_events = reader.table, reader.row_events
    row_sites = _index_sites(reader.labels.pop(site_index), site_ids, table.source)
    order = _sort_rows(row_events, row_sites, table.source)
    shaking, assumed = np.empty((len(row_sites.codes), len(measures))), list[str]()
    used: ColumnMeanings = {site_index: "the site"}
    for position, (im, index) in enumerate(zip(measures, measure_indices, strict=True)):
        declared_unit = next((unit for name, unit in declared_units.items() if same_im(name, im)), None)
        values, standard_unit = reader.numbers[index], im_unit(im)
        with located(location := f"{table.source}, column {table.heading(index)}"):
            unit = _resolve_unit(table, index, im, reader.metadata, declared_unit)
            if unit and standard_unit:
                values = values * units.factor(unit, standard_unit)
            elif standard_unit:
                assumed.append(f"{im} is in {standard_unit}, as no unit is stated")
            warnings += _check_shaking(values, im, bool(unit), row_events, row_sites, location)
        used[index] = (f"the shaking, as {im}", unit or standard_unit or "")
        shaking[:, position] = values[order]
    if missing_count := len(row_events.names) * len(site_ids) - len(shaking):
        assumed.append(f"there is no shaking at the {missing_count:,} pairs of an event and a site that have no row")
    for statement in reader.metadata.select(Field.QUALIFIER, value="vertical")[:1]:
        message = f"{statement.text[:200]!r} is not used, and the shaking is read as given"
        advice = "if the functions are for horizontal shaking, give that instead"
        warnings.append(caution(message, advice, LARGE, "fields-vertical", location=table.source))
    fields = Fields(
        source=table.source,
        measures=tuple(measures),
        starts=np.append(0, np.cumsum(np.bincount(row_events.codes))),
        site=row_sites.codes[order],
        shaking=shaking,
        coordinates=coordinates,
        warnings=(*table.warnings, *warnings),
    )
    return fields, reader.build_events("ground-motion fields", used, assumed)


def _find_measure_columns(table: Table, measures: Sequence[str]) -> list[int]:
    problems, indices = Problems(), []
    for im in measures:
        matches = [i for i, name in enumerate(table.columns) if same_im(_MEASURE_PREFIX.sub("", name), im)]
        matches = matches or [i for i, name in enumerate(table.columns) if _is_measure_with_unit(name, im)]
        if len(matches) != 1:
            headings = listed(filter(None, table.columns), 12)
            problems.add(f"{table.source}: expected one column gmv_{im}, which a function needs; it has {headings}")
        indices += matches
    problems.raise_any()
    return indices


def _is_measure_with_unit(heading: str, im: str) -> bool:
    """Return whether `heading` is `im` followed by a unit, as in gmv_PGA_gal."""
    name, _, unit = _MEASURE_PREFIX.sub("", heading).rpartition("_")
    return same_im(name, im) and [item.value for item in parse_heading(heading, Field.UNIT)] == [unit]


def _read_sites(source: TableSource, id_heading: str) -> tuple[tuple[str, ...], Floats, list[Diagnostic]]:
    """Return the sorted ids, their coordinates, and warnings."""
    table = read_table(source)
    lon, lat = table.require(*columns.LON_HEADINGS), table.require(*columns.LAT_HEADINGS)
    if (index := table.find(id_heading, *_SITE_HEADINGS, "id")) is None:
        raise InputError(
            f"{table.source}: expected a column {id_heading}. Without it the order of the sites is ambiguous, as "
            "OpenQuake may number them by their sorted coordinates: use the sitemesh file that it exports"
        )
    if not len(table):
        raise InputError(f"{table.source}: no sites")
    ids, coordinates = columns.read_unique_ids(table, index, "site's id"), columns.read_coordinates(table, lon, lat)
    _, groups, counts = np.unique(coordinates, axis=0, return_inverse=True, return_counts=True)
    table.reject_cells(index, counts[groups.ravel()] > 1, "another site has the same coordinates; expected one there")
    used: ColumnMeanings = {index: "the site's id", lon: ("longitude", "degrees"), lat: ("latitude", "degrees")}
    table.reading("the sites of the fields", used).filed()
    return ids.names, coordinates[np.argsort(ids.codes)], list(table.warnings)


def _index_sites(row_sites: Labels, site_ids: tuple[str, ...], source: str) -> Labels:
    """Encode `row_sites` again, with `site_ids` as its names."""
    indices = {name: index for index, name in enumerate(site_ids)}
    if unknown := [repr(name) for name in row_sites.names if normalize_id(name) not in indices]:
        raise InputError(
            f"{source}: the sites {listed(unknown)} are not in portfolio.sites, which has {listed(indices)}"
        )
    return Labels(site_ids, np.array([indices[normalize_id(name)] for name in row_sites.names])[row_sites.codes])


def _sort_rows(events: Labels, sites: Labels, source: str) -> Ints | slice:
    """Return the order of the rows by event and site."""
    keys = events.codes * len(sites.names) + sites.codes
    if (keys[1:] > keys[:-1]).all():
        return slice(None)
    order = np.argsort(keys, kind="stable")
    if len(repeated_rows := order[1:][np.diff(keys[order]) == 0]):
        event, site = (labels.names[labels.codes[repeated_rows[0]]] for labels in (events, sites))
        raise InputError(
            f"{source}: the event {event} has more than one row for the site {site}; expected one. Events of "
            "different realizations or files need different ids"
        )
    return order


def _resolve_unit(table: Table, index: int, im: str, metadata: Metadata, declared: str | None) -> str | None:
    """Return the unit of the shaking in column `index`. `declared` is its entry in `portfolio.field_units`."""
    standard_unit = im_unit(im)
    subjects: tuple[str, ...] = ("intensity", "acceleration", "velocity", NO_SUBJECT)
    if declared is None:
        metadata.reject(metadata.select(Field.SCALE, (*subjects, "scaled record")), _format_unit_advice(im))
    if standard_unit is None:
        return table.units[index] or declared
    # A unit for this measure outranks others, and one of another dimension is about another column.
    dimensions = {item.value and units.dimension(str(item.value)) for item in metadata.select(Field.UNIT, subjects)}
    if metadata.select(Field.UNIT, (im,)):
        subjects = (im,)
    elif dimensions.isdisjoint((None, units.dimension(standard_unit))):
        subjects = ()
    accepted = Accepted(Field.UNIT, _format_unit_advice(im), subjects, default=standard_unit)
    unit: str | None = metadata.resolve(accepted, table.columns[index], declared, table.units[index])
    return unit


def _format_unit_advice(im: str) -> str:
    return f'state its unit, as in portfolio.field_units = {{ "{im}" = "{im_unit(im) or "g"}" }}'


def _check_shaking(
    values: Floats, im: str, has_unit: bool, events: Labels, sites: Labels, location: str
) -> Iterator[Diagnostic]:
    """Reject implausible `values` that have no stated unit, and warn of those that have one."""

    def describe_row(row: np.intp) -> str:
        event, site = events.names[events.codes[row]], sites.names[sites.codes[row]]
        return f"{values[row]:g} in the event {event} at the site {site}"

    unit, advice = im_unit(im) or "", _format_unit_advice(im)
    if values.min() < 0:
        raise InputError(f"{describe_row(values.argmin())}: expected shaking of 0 or more, and no logarithm")
    if values.max() > _MAX_SHAKING.get(unit, np.inf):
        message = f"{im} is {describe_row(values.argmax())}, more than any earthquake gives in {unit}"
        if not has_unit:
            raise InputError(f"{message}; {advice}")
        yield caution(message, "check that value and its unit", LARGE, "fields-extreme", location=location)
    if not has_unit and unit == "g" and np.mean(values > (2 if im == "PGA" else 4)) > 0.25:
        raise InputError(f"in g, {im} would be extreme in over a quarter of the rows; {advice}")
    if not has_unit and unit == "cm/s" and np.mean(values > 1000) > 0.2:
        raise InputError(f"in cm/s, {im} would be extreme in over a fifth of the rows; {advice}")
    if not has_unit and unit == "cm/s" and values.max() < 2:
        raise InputError(f"in cm/s, {im} would be too weak to feel in every row; {advice}")
