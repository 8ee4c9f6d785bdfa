"""Reads a survey: each building's damage state, its shaking from a column or a ShakeMap, and that shaking's error."""

import re
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.cautions import LARGE, caution, note
from pbee.errors import InputError
from pbee.fitting.columns import (
    IM_HEADINGS,
    find_demand_column,
    get_quantity,
    get_read_log,
    is_demand,
    log_columns,
    read_demand_column,
)
from pbee.fitting.scales import format_state_name, get_state_key, read_labels
from pbee.hazard.shakemap import ShakeMap, read_shakemap
from pbee.io import Table
from pbee.io.column import MAX_CELL_ERRORS
from pbee.names import im_name, im_unit, may_be, same_im
from pbee.options import option
from pbee.text import format_count
from pbee_plugins.estimators.ordinal.damage import Damage, read_damage

MAX_DISPERSION = 3.0
MAX_LOG_INTENSITY = 30.0

_LOG_HEADING = re.compile(r"(?i)(?:^|[^a-z])(?:ln|log)(?:[^a-z]|im|pg[av]|sa)")
_DISPERSION_HEADINGS = ("im_dispersion",)


@attrs.frozen(eq=False, kw_only=True)
class Survey:
    """Entries of `counts` buildings at `intensities`, in `states` that index the labels of `scale`.

    `dispersions` is the standard deviation of the error in ln intensity, for each entry or as one number.
    `clusters` numbers each entry's site or earthquake from 0. `name` and `unit` are those of the intensity.
    """

    scale: list[str]
    states: Ints
    counts: Floats
    intensities: Floats
    dispersions: Floats
    clusters: Ints | None
    name: str
    unit: str | None
    warnings: tuple[str, ...]

    @property
    def state_names(self) -> list[str]:
        return list(map(format_state_name, self.scale))

    @cached_property
    def state_totals(self) -> Floats:
        """The number of buildings in each state of the scale."""
        return np.asarray(np.bincount(self.states, self.counts, len(self.scale)), dtype=float)


class _Shaking(NamedTuple):
    """Each row's intensity, with NaN where it is missing, and any dispersion that comes with it."""

    values: Floats
    name: str
    unit: str | None
    warnings: tuple[str, ...] = ()
    dispersions: Floats | None = None


@attrs.frozen(slots=False)
class SurveyOptions:
    """How a survey table is read."""

    state_column: str | None = option("The column of damage states, if its heading is not a known one.", default=None)
    states: tuple[str, ...] | None = option(
        "The states' labels from no damage upwards, as in none,light,heavy. Numbers, and the names of EMS-98 and "
        "Hazus, need no list.",
        default=None,
    )
    im: str | None = option(
        "The intensity measure: that to take from the ShakeMap, or that of the table's intensities.", default=None
    )
    logarithmic: bool = option("The column of intensities holds their natural logarithms.", default=False)
    shakemap: Path | ShakeMap | None = option(
        "A ShakeMap's grid.xml, which gives the shaking and its dispersion at the columns lon and lat.", default=None
    )
    im_dispersion: float | str | None = option(
        "The standard deviation of ln (true intensity / its estimate), which is taken out of beta: a number, or the "
        "column that holds each building's. By default that of the ShakeMap or of a column im_dispersion, or else 0.",
        default=None,
    )
    cluster: str | None = option(
        "The column of sites or earthquakes, whose buildings are not independent. It widens the intervals.",
        default=None,
    )
    incomplete: Literal["refuse", "skip"] = option(
        "What to do with a row that has no known state or no intensity, or lies outside the ShakeMap.", default="refuse"
    )

    def __attrs_post_init__(self) -> None:
        if isinstance(self.im_dispersion, float) and not 0 <= self.im_dispersion <= MAX_DISPERSION:
            raise InputError(f"im_dispersion = {self.im_dispersion:g}: expected 0 to {MAX_DISPERSION:g}, or a column")
        if self.scale is not None and not 2 <= len(set(map(get_state_key, self.scale))) == len(self.scale):
            raise InputError(f"states = {', '.join(self.scale)}: expected two or more different states")
        if self.shakemap and self.logarithmic:
            raise InputError("logarithmic = true: expected a column of intensities with it, and no shakemap")

    @property
    def scale(self) -> list[str] | None:
        """The labels of `states`, which one text may list with commas."""
        if self.states is None:
            return None
        return [label.strip() for label in (self.states[0].split(",") if len(self.states) == 1 else self.states)]

    def load_shakemap(self) -> ShakeMap | None:
        return read_shakemap(self.shakemap) if isinstance(self.shakemap, Path) else self.shakemap

    def read_survey(self, table: Table) -> Survey:
        if not len(table):
            raise InputError(f"{table.source}: no rows; expected a survey, with a column damage_state")
        damage = read_damage(table, self.state_column, self.scale)
        shakemap = self.load_shakemap()
        shaking = self._read_shakemap(table, shakemap) if shakemap else self._read_intensities(table)
        is_used, warnings = self._select_complete(table, damage, shaking)
        rows = damage.rows[is_used]
        return Survey(
            scale=damage.scale,
            states=damage.states[is_used],
            counts=damage.counts[is_used],
            intensities=shaking.values[rows],
            dispersions=self._read_dispersions(table, rows, shaking),
            clusters=self._read_clusters(table, rows),
            name=shaking.name,
            unit=shaking.unit,
            warnings=(*damage.warnings, *shaking.warnings, *warnings),
        )

    def _find_intensity_column(self, table: Table) -> int:
        names = list(map(get_quantity, table.columns))
        if matches := [i for i, name in enumerate(names) if self.im and same_im(name, self.im)]:
            return matches[0]
        if not any(map(is_demand, names)) and (column := table.find("MMI")) is not None:
            return column
        used = get_read_log().columns
        claimed = [table.find(name) for name in (self.cluster, self.im_dispersion) if isinstance(name, str)]
        others = {name: i for i, name in enumerate(table.columns) if i not in claimed}
        others = {name: i for name, i in others.items() if is_demand(name) or table.heading(i) not in used}
        return list(others.values())[find_demand_column(table.select(others or {"": 0}), "im")]

    def _read_intensities(self, table: Table) -> _Shaking:
        column = self._find_intensity_column(table)
        name, heading = table.columns[column], table.heading(column)
        if self.im:
            if im_unit(get_quantity(name)) and not may_be(get_quantity(name), self.im):
                raise InputError(f"im = {self.im!r}: expected {name}, which the data are in")
            table = table.select({im_name(self.im): column})
            column = 0
        values = table.numbers(column, empty=True).copy()
        if self.logarithmic:
            log_columns(table, "the natural logarithm of the intensity", column)
            table.reject_cells(column, np.abs(values) > MAX_LOG_INTENSITY, "expected a natural logarithm")
            name = table.columns[column]
            return _Shaking(np.exp(values), IM_HEADINGS[0] if name == "edp" else name, im_unit(name))
        if _LOG_HEADING.search(heading):
            raise InputError(f"{table.source}: {heading} seems to hold logarithms; if natural ones, add --logarithmic")
        rows = np.flatnonzero(~np.isnan(values))
        demand = read_demand_column(table if len(rows) == len(table) else table.take(rows), column)
        values[rows] = demand.values
        return _Shaking(values, demand.name, demand.unit, demand.warnings)

    def _read_shakemap(self, table: Table, shakemap: ShakeMap) -> _Shaking:
        if not self.im:
            raise InputError(f"im is missing: expected one of the ShakeMap's measures, {', '.join(shakemap.measures)}")
        columns = [table.require("lon", "longitude", "long", "lng"), table.require("lat", "latitude")]
        coordinates = np.column_stack([table.numbers(column, empty=True) for column in columns])
        for column, values, name, limit in zip(
            columns, coordinates.T, ("longitude", "latitude"), (360, 90), strict=True
        ):
            log_columns(table, f"the {name}", column)
            table.reject_cells(column, np.abs(values) > limit, f"expected a {name} in degrees")
        medians, dispersions = shakemap.interpolate(self.im, coordinates)
        warnings, im = list(shakemap.warnings), im_name(self.im)
        if im == "MMI":
            # A ShakeMap's deviation of MMI is in units of intensity.
            dispersions = None if dispersions is None else dispersions / medians
        if self.im_dispersion is None and dispersions is None:
            message = "the ShakeMap has no deviations, so beta includes the error of its shaking"
            advice = "put its uncertainty.xml beside it, or give im_dispersion"
            warnings.append(caution(message, advice, LARGE / 2, "shakemap-without-dispersion"))
        return _Shaking(np.where(medians > 0, medians, np.nan), im, im_unit(im), tuple(warnings), dispersions)

    def _select_complete(self, table: Table, damage: Damage, shaking: _Shaking) -> tuple[Bools, list[str]]:
        """Return a mask of the entries of `damage` that have buildings, a state and an intensity, and warnings."""
        no_shaking = "no shaking, as its coordinates are not within the ShakeMap" if self.shakemap else "no intensity"
        causes = {
            f"no damage state among {', '.join(damage.scale)}": damage.states < 0,
            no_shaking: np.isnan(shaking.values)[damage.rows],
        }
        is_used, warnings = damage.counts > 0, list[str]()
        for cause, is_incomplete in causes.items():
            if not len(rows := np.unique(damage.rows[is_incomplete & is_used])):
                continue
            if self.incomplete == "refuse":
                advice = "correct it, or leave such rows out with --incomplete skip"
                problems = (f"{table.place(row)}: {cause}; {advice}" for row in rows[:MAX_CELL_ERRORS])
                raise InputError(*problems, code="survey-incomplete")
            fraction = damage.counts[is_incomplete & is_used].sum() / damage.counts.sum()
            get_read_log().unused_rows.append(f"{format_count(len(rows), 'row')} with {cause}")
            message = f"left out: {format_count(len(rows), 'row')} with {cause}"
            advice = "if their damage differs from the others', the fit is biased"
            warnings.append(caution(message, advice, fraction, "survey-rows-skipped"))
            is_used &= ~is_incomplete
        if self.im_dispersion is None and shaking.dispersions is not None:
            warnings.append(
                note("the ShakeMap's deviation at each building is taken out of beta", "shakemap-dispersion")
            )
        return is_used, warnings

    def _read_dispersions(self, table: Table, rows: Ints, shaking: _Shaking) -> Floats:
        if isinstance(self.im_dispersion, float):
            return np.array(self.im_dispersion)
        column = table.require(self.im_dispersion) if self.im_dispersion else table.find(*_DISPERSION_HEADINGS)
        if column is None:
            return np.array(0.0) if shaking.dispersions is None else shaking.dispersions[rows]
        log_columns(table, "the dispersion of the intensity's error", column)
        used = table.select({"": column}, rows)
        values = used.numbers(0)
        message = f"expected the standard deviation of a natural logarithm, from 0 to {MAX_DISPERSION:g}"
        used.reject_cells(0, (values < 0) | (values > MAX_DISPERSION), message)
        return values

    def _read_clusters(self, table: Table, rows: Ints) -> Ints | None:
        if self.cluster is None:
            return None
        column = table.require(self.cluster)
        log_columns(table, "the cluster", column)
        used = table.select({"": column}, rows)
        labels, clusters = read_labels(used, 0)
        used.reject_cells(0, (np.array(labels) == "")[clusters], "expected the name of a site or earthquake")
        if len(labels) == 1:
            raise InputError(f"cluster = {self.cluster!r}: all rows are in {labels[0]!r}; expected several clusters")
        return clusters
