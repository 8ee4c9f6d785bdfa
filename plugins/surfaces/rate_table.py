"""Reads tables of magnitude, distance, and annual rate or return period."""

import re
from contextlib import suppress
from typing import cast

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import LARGE
from pbee.errors import InputError, located
from pbee.hazard import HazardSource
from pbee.io import NO_SUBJECT, PER_TIME, Accepted, Field, Metadata, Table, name_key, parse_heading
from pbee.surfaces import Earthquakes
from pbee_plugins.surfaces.disaggregation import detect_disaggregation_format
from pbee_plugins.surfaces.scenario_table import MAGNITUDE_NAMES, RETURN_PERIOD_NAMES, ScenarioTable, reject_any

_RATE_NAMES = ("rate", "annual rate", "annual frequency", "frequency", "lambda", "incremental rate", "occurrence rate")
# A unit of rate holds one time span and nothing else: "1/50 yr", but not "1e-3/yr" or "1/km/yr".
_RATE_UNIT = re.compile(
    r"(?i)(?:(?:1|n|events?|earthquakes?)? ?(?:/|per |in ) ?(?:\d[\d,. ]*|[a-z]+[ -])?)?[^\W\d]+\.?(?:\^?-1|⁻¹)?"
)
_INDEX_COLUMN = re.compile(r"id|no\.?|row|index|#|")
_RETURN_PERIOD_TOLERANCE = 0.1
# By magnitude: about a twentieth of the global rate.
_MAX_ANNUAL_RATES = {5: 75, 6: 7, 7: 0.75, 8: 0.05}


class RateTableReader:
    fallback = True

    def recognises(self, source: HazardSource) -> bool:
        return source.table is not None

    def read(self, source: HazardSource, years: float | None = None, distance_unit: str | None = None) -> Earthquakes:
        assert source.table is not None
        with located(source.table.source):
            return _read_table(source.table, years, distance_unit)


def _read_table(table: Table, years: float | None, distance_unit: str | None) -> Earthquakes:
    # A disaggregation has one return period, where each scenario of a table of rates has its own.
    period_column = table.find("return period")
    if detect_disaggregation_format(table) and (period_column is None or len(set(table.text(period_column))) == 1):
        raise InputError("holds a disaggregation, whose shares are not rates of earthquakes: use disaggregation.file")
    if table.find(*MAGNITUDE_NAMES) is None:
        raise InputError(
            "expected a column named magnitude, beside distance and annual rate. A hazard curve does not serve a "
            f"surface study. The columns are {', '.join(table.columns[:8])}"
        )
    scenarios = ScenarioTable(table, table.require(*_RATE_NAMES, *RETURN_PERIOD_NAMES))
    magnitudes = scenarios.read_magnitudes()
    distances, is_hypocentral = scenarios.read_distances(distance_unit)
    if not is_hypocentral:
        kinds = scenarios.select_qualifiers(scenarios.distance_column, "epicentral", "rupture distance")
        reject_any(kinds, "is not hypocentral distance: expected that, or an epicentral distance and a depth")
    _reject_derived_values(scenarios)
    rates, remedy = (_read_return_periods if table.find(*_RATE_NAMES) is None else _read_rates)(scenarios, years)
    if not rates.any():
        raise InputError("no rate is above 0; expected a row for each magnitude and distance")
    _check_plausibility(scenarios, magnitudes, rates, remedy)
    _check_repeated_rows(scenarios, magnitudes, distances, rates)
    return Earthquakes(magnitudes, distances, rates, *scenarios.finish_report("annual rates of earthquakes"))


def _reject_derived_values(scenarios: ScenarioTable) -> None:
    column, metadata = scenarios.value_column, scenarios.metadata
    cumulative = scenarios.select_qualifiers(column, "cumulative", "exceedance", unless="incremental")
    reject_any(cumulative, "states rates of exceeding a magnitude: take differences, and head them incremental rate")
    heading, subjects = scenarios.table.heading(column), ("exceedance", "time", "distance", "scaled record", NO_SUBJECT)
    scales = [*parse_heading(heading, Field.SCALE), *metadata.select(Field.SCALE, subjects)]
    scales += metadata.select(Field.BASIS, value="per_area")
    rate_units = [*parse_heading(heading, Field.UNIT), *metadata.select(Field.UNIT, ("exceedance", NO_SUBJECT))]
    scales += [x for x in rate_units if units.is_same_unit(str(x.value), "%") or (x.subjects and not x.value)]
    reject_any(scales, "scales the values; expected earthquakes a year. Convert them, and delete those words")


def _read_rates(scenarios: ScenarioTable, declared_years: float | None) -> tuple[Floats, str | None]:
    """Return the annual rates and, if their time span is only assumed, how to declare it."""
    table, column = scenarios.table, scenarios.value_column
    years = _resolve_time_span(scenarios, declared_years)
    if years is None:
        scenarios.assumed.append("the rates are annual")
    scenarios.used[column] = ("each scenario's incremental rate", "1/yr" if years in (None, 1) else f"1/{years:g} yr")
    values = table.numbers(column)
    table.reject_cells(column, values < 0, "expected an annual rate of 0 or more")
    scenarios.validate_count_and_total(values)
    rates = values / (years or 1)
    if (period_column := table.find(*RETURN_PERIOD_NAMES)) is not None:
        with suppress(InputError):
            periods = table.numbers(period_column, empty=True) * _get_years_per_unit(scenarios, period_column)
            if len(rows := np.flatnonzero(np.abs(periods * rates - 1) > _RETURN_PERIOD_TOLERANCE)):
                message = (
                    f"{table.heading(period_column)!r} is not 1 over the rate in {table.format_row_location(rows[0])}"
                )
                scenarios.warn("return-period-mismatch", message, "correct or delete it; the rates are used")
            scenarios.used[period_column] = "a check on the rates"
    return rates, None if years else "set years = 1, or head the column annual rate"


def _resolve_time_span(scenarios: ScenarioTable, declared_years: float | None) -> float | None:
    """Return the time span of the rates from their heading, or else the titles, or else the study."""
    table, metadata = scenarios.table, scenarios.metadata
    heading, unit = table.heading(scenarios.value_column), table.units[scenarios.value_column]
    accepted = Accepted(Field.TIME_SPAN, "set years to the time span of the rates, or to 1 if they are annual")
    if unit and not (_RATE_UNIT.fullmatch(unit) and parse_heading(f"[{unit}]", Field.TIME_SPAN)):
        if declared_years is None:
            raise InputError(f"{heading!r} has an unknown unit of rate: {accepted.remedy}")
        return declared_years
    spans = metadata.select(Field.TIME_SPAN)
    rate_titles = {item.text for item in metadata.select(Field.QUANTITY, value="rate")}
    rate_spans = [item for item in spans if item.text in rate_titles and (item.value == 1 or item.unit == PER_TIME)]
    if parse_heading(heading, Field.TIME_SPAN):
        years: float | None = Metadata(()).resolve(accepted, heading, declared_years)
        for span in [item for item in spans if item.text in rate_titles and not item.subjects and item.value != years]:
            message = f"{span.text[:200]!r} is not used: the rates are read as {heading!r}"
            scenarios.warn("time-span-conflict", message, "correct one of them")
        return years
    # Any other span may be that of a catalog or of a design, and not that of the rates.
    if not rate_spans and declared_years is None:
        rate_spans = [attrs.evolve(item, value=None) for item in spans if item.value != 1] or spans
    metadata.statements = tuple(item for item in metadata.statements if item not in spans) + tuple(rate_spans)
    return cast("float | None", metadata.resolve(accepted, declared=declared_years))


def _get_years_per_unit(scenarios: ScenarioTable, column: int) -> float:
    unit = scenarios.table.units[column] or "yr"
    spans = parse_heading(unit if unit[0].isdigit() else f"1 {unit}")
    if len(spans) != 1 or spans[0].field is not Field.TIME_SPAN or not isinstance(spans[0].value, float):
        raise InputError(f"{scenarios.table.columns[column]} is in {unit!r}; expected years")
    return spans[0].value


def _read_return_periods(scenarios: ScenarioTable, declared_years: float | None) -> tuple[Floats, str | None]:
    """Return the annual rates and, if the unit of the return periods is only assumed, how to declare it."""
    table, column = scenarios.table, scenarios.value_column
    unit, remedy = table.units[column], f"head the column {table.columns[column]} [yr]"
    if declared_years is not None:
        raise InputError(f"years = {declared_years:g}, but the table holds return periods: remove the key")
    if not unit:
        spans = scenarios.metadata.select(Field.TIME_SPAN)
        spans = [item for item in spans if item.value is None or (item.unit and item.value != 1)]
        reject_any(spans, f"may give the unit of the return periods: {remedy}, or with their own unit")
        scenarios.assumed.append("the return periods are in years")
    scenarios.used[column] = ("each scenario's return period", unit or "years")
    values = table.numbers(column)
    table.reject_cells(column, values <= 0, "expected a return period above 0 years")
    rates = 1 / (values * _get_years_per_unit(scenarios, column))
    scenarios.validate_count_and_total(rates)
    return rates, None if unit else remedy


def _check_plausibility(scenarios: ScenarioTable, magnitudes: Floats, rates: Floats, remedy: str | None) -> None:
    """Reject values that seem not to be annual rates, with `remedy`. Only warn if `remedy` is None."""
    table, metadata = scenarios.table, scenarios.metadata
    titles = [item.text for item in metadata.statements if item.value in ("probability", "disaggregation")]
    totals = {magnitude: rates[magnitudes >= magnitude].sum() for magnitude in _MAX_ANNUAL_RATES}
    if len(rates) > 1 and np.isclose(rates.sum(), [1, 100], rtol=0.005).any():
        problem = f"the rates sum to {rates.sum():.4g}, as shares do"
    elif magnitude := next((m for m, total in totals.items() if total > _MAX_ANNUAL_RATES[m]), None):
        problem = f"{totals[magnitude]:.3g} earthquakes a year from magnitude {magnitude} is more than any site has"
    elif titles and table.find(*_RATE_NAMES) is not None:
        problem = f"{titles[0][:200]!r} suggests probabilities or shares, and not rates"
    else:
        return
    if remedy:
        raise InputError(f"{problem}. If the values are right, {remedy}")
    scenarios.warn("rates-implausible", problem, "check the values and unit; give shares as disaggregation.file", LARGE)


def _check_repeated_rows(scenarios: ScenarioTable, magnitudes: Floats, distances: Floats, rates: Floats) -> None:
    table, first_rows = scenarios.table, dict[tuple[object, ...], int]()
    columns = [i for i in scenarios.unused_columns if not _INDEX_COLUMN.fullmatch(name_key(table.columns[i]))]
    for row, cells in enumerate(zip(magnitudes, distances, rates, *map(table.text, columns), strict=True)):
        if rates[row] and (first_row := first_rows.setdefault(cells, row)) != row:
            message = f"{table.format_row_location(row)} repeats {table.format_row_location(first_row)}, and both count"
            scenarios.warn("row-repeated", message, "if they are one earthquake, delete one")
            return
