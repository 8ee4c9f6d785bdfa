"""Reads disaggregations from the USGS and OpenQuake, and plain tables of weights."""

import re
from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import LARGE
from pbee.errors import InputError, located, suggest
from pbee.hazard import HazardSource
from pbee.io import Field, Table, name_key, parse_heading
from pbee.names import same_im
from pbee.surfaces import Disaggregation
from pbee.text import listed
from pbee_plugins.surfaces.scenario_table import TOTAL_TOLERANCE, ScenarioTable, reject_any

_WEIGHT_NAMES = ("weight", "share", "contribution", "percent", "percentage", "fraction", "percent contribution")
_SELECTOR_COLUMN = re.compile(
    r"(custom)?site(id|name)?|station|city|imt?|iml|intensity(measure|level)?|(spectral|return)?period|t|tr|rp|poe"
    r"|(hazard)?level|recurrence(interval)?"
)
_USGS_DISTANCE, _USGS_MAGNITUDE, _USGS_TOTAL = 1, 3, 4
_USGS_WEB_TOTAL = "ALL_ε"


def detect_disaggregation_format(table: Table) -> Literal["usgs", "openquake", "weights"] | None:
    names = [name.casefold() for name in table.columns]
    if table.find("rate", "annual rate") is not None:
        return None
    # By position, since the bars over r and m do not survive every spreadsheet.
    if len(names) > _USGS_TOTAL and (names[0], names[1][:1], names[2], names[3][:1]) == ("r", "r", "m", "m"):
        return "usgs"
    if {"mag", "dist", "poe"} <= set(names):
        return "openquake"
    return None if table.find(*_WEIGHT_NAMES, _USGS_WEB_TOTAL) is None else "weights"


class WeightTableReader:
    fallback, format_name = True, "weights"

    def recognises(self, source: HazardSource) -> bool:
        table = source.table
        return table is not None and (self.fallback or detect_disaggregation_format(table) == self.format_name)

    def read(
        self, source: HazardSource, poe: float | None, column: str | None, distance_unit: str | None = None
    ) -> Disaggregation:
        assert source.table is not None
        with located(source.table.source):
            if self.format_name == "openquake":
                scenarios, rates, description = _read_openquake(source.table, source.im, poe, column)
                disaggregation = _merge_bins(scenarios, rates, description, distance_unit)
                return attrs.evolve(disaggregation, intensity=_read_intensity(scenarios.table))
            selection = {"im": source.im, "poe": poe, "column": column}
            if keys := [key for key, value in selection.items() if value is not None]:
                raise InputError(f"holds one disaggregation, so there is no {' or '.join(keys)} to choose")
            if self.format_name == "usgs":
                return _merge_bins(*_read_usgs(source.table), "a USGS disaggregation", distance_unit)
            scenarios, weights = _read_weights(source.table)
            return _merge_bins(scenarios, weights, "a table of scenario weights", distance_unit, is_hypocentral=True)


class UsgsReader(WeightTableReader):
    fallback, format_name = False, "usgs"


class OpenQuakeReader(WeightTableReader):
    fallback, format_name = False, "openquake"


def _read_weights(table: Table) -> tuple[ScenarioTable, Floats]:
    if detect_disaggregation_format(table) is None:
        raise InputError(
            "expected a disaggregation by magnitude and distance from the USGS or OpenQuake, or columns named "
            f"magnitude, distance and weight; its columns are {', '.join(table.columns[:8])}"
        )
    scenarios = ScenarioTable(table, column := table.require(*_WEIGHT_NAMES, _USGS_WEB_TOTAL))
    weights, heading = scenarios.table.numbers(column), table.heading(column)
    scenarios.table.reject_cells(column, weights < 0, "expected a weight of 0 or more")
    scales = [*parse_heading(heading, Field.SCALE), *scenarios.metadata.select(Field.SCALE)]
    derived = scenarios.select_qualifiers(column, "cumulative", unless="incremental")
    derived += [item for item in scales if item.value is None and "scaled record" not in item.subjects]
    # Weights that sum to a whole are neither cumulative nor logarithms, whatever else a title describes.
    is_whole = _check_sum(scenarios, weights.sum(), (1, 100))
    derived = [item for item in derived if item.text == heading or not is_whole]
    reject_any(derived, "states that these are not each scenario's own share; expected plain shares")
    scenarios.validate_count_and_total(weights)
    scenarios.used[column] = ("each scenario's share", table.units[column] or "")
    return scenarios, weights


def _read_usgs(table: Table) -> tuple[ScenarioTable, Floats]:
    """Return the bins, each at its own mean magnitude and distance, and their percentages. A trace, T, counts as 0."""
    is_trace = np.array([cell.upper() == "T" for cell in table.text(_USGS_TOTAL)], dtype=bool)
    scenarios = ScenarioTable(table.take(np.flatnonzero(~is_trace)), _USGS_TOTAL, (_USGS_MAGNITUDE, _USGS_DISTANCE))
    scenarios.unused_rows += [
        f"{table.format_row_location(row)} (a trace)" for row in np.flatnonzero(is_trace).tolist()
    ]
    values = scenarios.table.numbers(_USGS_TOTAL, "%")
    scenarios.table.reject_cells(_USGS_TOTAL, (values < 0) | (values > 100), "expected a percentage up to 100, or T")
    scenarios.used[_USGS_TOTAL] = ("each bin's share", "%")
    scenarios.ignored_columns |= {0, 2}
    _check_sum(scenarios, values.sum(), (100,))
    return scenarios, values


def _read_openquake(
    table: Table, im: str | None, poe: float | None, column_name: str | None
) -> tuple[ScenarioTable, Floats, str]:
    """Return the chosen bins, their rates, which add up as their probabilities do not, and their description."""
    results = [name for name in table.columns if re.fullmatch(r"(?i)mean|rlz\d+", name)]
    if column_name is None and len(results) > 1 and table.find("mean") is None:
        raise InputError(f"holds {', '.join(results)}; choose one with column")
    if column_name is not None and column_name.casefold() not in map(str.casefold, results):
        raise InputError(f"has no column {column_name!r}; {suggest(column_name, results)}")
    # Early exports have a file for each intensity, and the bins' own probabilities under poe.
    early_names = ["poe"] if table.find("imt", "iml") is None else []
    column = table.require(column_name) if column_name else table.require("mean", *results, *early_names)
    selected, description = _select_openquake_rows(table, im, poe, has_levels=bool(results))
    if table.skipped_rows and len({*zip(*map(selected.text, range(len(table.columns))), strict=True)}) < len(selected):
        raise InputError(f"{table.skipped_rows[0]} starts a second disaggregation; expected one")
    scenarios = ScenarioTable(selected, column)
    values = scenarios.table.numbers(column)
    scenarios.table.reject_cells(column, (values < 0) | (values >= 1), "expected a probability from 0 to below 1")
    scenarios.used[column] = "each bin's probability of exceedance, turned into a rate"
    scenarios.ignored_columns |= set(map(table.require, results))
    if len(selected) < len(table):
        scenarios.unused_rows.append(f"{len(table) - len(selected):,} of other disaggregations")
    if column_name is None and len(results) > 1:
        scenarios.assumed.append("the mean is read, and no single realization")
    spans = scenarios.metadata.select(Field.TIME_SPAN, ["investigation"])
    if results and spans and (years := spans[0].value):
        description += " in 1 year" if years == 1 else f" in {years:g} years"
        scenarios.metadata.mark_used(spans, "the time span of the probabilities")
    return scenarios, -np.log1p(-values), description


def _select_openquake_rows(table: Table, im: str | None, poe: float | None, has_levels: bool) -> tuple[Table, str]:
    """Return the rows for the measure `im` and the probability `poe`, and their description."""
    description = "an OpenQuake disaggregation"
    if (im_column := table.find("imt")) is not None:
        names = list(dict.fromkeys(table.text(im_column)))
        if len(matches := [name for name in names if im is None or same_im(name, im)]) != 1:
            remedy = "choose one with im" if im is None else f"im = {im!r} is not among them"
            raise InputError(f"holds disaggregations for {', '.join(names) or 'nothing'}; {remedy}")
        table = table.take(np.flatnonzero(np.array(table.text(im_column)) == matches[0]))
        description += f" for {matches[0]}"
    elif im is not None:
        raise InputError("has no column imt, so there is no im to choose")
    if has_levels:
        levels = np.unique(row_levels := table.numbers(table.require("poe")))
        if len(chosen := levels if poe is None else levels[np.isclose(levels, poe, rtol=5e-3, atol=0)]) != 1:
            remedy = "choose one with poe" if poe is None else f"poe = {poe:g} is not among them"
            choices = listed((f"{level:g}" for level in levels), 12)
            raise InputError(f"holds disaggregations at the probabilities {choices}; {remedy}")
        table = table.take(np.flatnonzero(row_levels == chosen[0]))
        description += f" at a probability of exceedance of {chosen[0]:g}"
    elif poe is not None:
        raise InputError("holds one level, so there is no poe to choose")
    return table, description


def _read_intensity(table: Table) -> float | None:
    """Return the level in OpenQuake's column iml, which is the same in every chosen row, or None without one."""
    column = table.find("iml")
    return None if column is None else float(table.numbers(column)[0]) or None


def _check_sum(scenarios: ScenarioTable, total: float, expected_sums: tuple[int, ...]) -> bool:
    """Return whether `total` is one of `expected_sums`, and warn if not."""
    table, message = scenarios.table, f"the shares sum to {total:.4g}"
    if (error := min(abs(total / expected - 1) for expected in expected_sums)) <= TOTAL_TOLERANCE:
        return True
    if table.skipped_rows and any(1 < total / expected < 20 for expected in expected_sums):
        raise InputError(f"{message}, and {table.skipped_rows[0]} starts a second disaggregation")
    message += f" and not to {' or '.join(map(str, expected_sums))}; they are normalized"
    scenarios.warn(
        "weights-normalized", message, "check that the table holds one whole disaggregation", min(LARGE, error)
    )
    return False


def _merge_bins(
    scenarios: ScenarioTable, weights: Floats, description: str, distance_unit: str | None, is_hypocentral: bool = False
) -> Disaggregation:
    """Add up the `weights` of each magnitude and distance. Reject rows of several sites, measures or levels."""
    table = scenarios.table
    for column in scenarios.unused_columns:
        if _SELECTOR_COLUMN.fullmatch(name_key(table.columns[column])):
            if len(cells := list(dict.fromkeys(filter(None, table.text(column))))) > 1:
                raise InputError(f"{table.heading(column)!r} is {listed(cells)}: several disaggregations; keep one")
            scenarios.used[column] = f"which disaggregation: {''.join(cells)}"
    magnitudes = scenarios.read_magnitudes()
    distances, is_hypocentral = scenarios.read_distances(distance_unit, default_hypocentral=is_hypocentral)
    if not (is_positive := weights > 0).any():
        raise InputError("every share is 0; expected at least one above 0")
    bins, bin_indices = np.unique(np.column_stack([magnitudes, distances])[is_positive], axis=0, return_inverse=True)
    if len(bins) < is_positive.sum():
        scenarios.assumed.append("rows of one magnitude and distance add up")
    shares = np.bincount(bin_indices.ravel(), weights[is_positive]) / weights.sum()
    warnings, reading = scenarios.finish_report(description)
    return Disaggregation(bins[:, 0], bins[:, 1], shares, description, is_hypocentral, warnings, reading)
