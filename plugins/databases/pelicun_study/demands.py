"""Converts a configuration's demands and their limits, its collapse fragility, and its irreparable damage."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pbee import units
from pbee.cautions import LARGE, caution
from pbee.errors import InputError, located
from pbee.io import Table, read_table
from pbee.names import EDP_UNITS, Edp, edp_type, im_name, im_unit, same_im
from pbee_plugins.databases.pelicun_study.configuration import Configuration

_CALIBRATION, _LIMITS, _INFERENCE = "Demands/Calibration", "Demands/CollapseLimits", "Demands/InferResidualDrift"
_COLLAPSE, _IRREPARABLE = "Damage/CollapseFragility", "Damage/IrreparableDamage"
# What follows the length unit in pelicun's unit of a demand, by pbee's unit.
_UNIT_SUFFIXES = {"g": "/s2", "m/s": "/s", "cm/s": "/s", "m": ""}
_RESIDUAL_BETA = 0.2
_MIN_STRIPE_ROWS = 3
_MIN_COLLAPSE_MEDIAN_G = 0.2


def convert_demands(config: Configuration) -> dict[str, Any]:
    """Return the study's `im`, `demands`, `collapse` and `demolition`."""
    file = _find_demand_file(config)
    table = read_table(file)
    edps = {column: edp for column, name in enumerate(table.columns) if (edp := Edp.parse(name))}
    demands: dict[str, Any] = {"type": "empirical", "file": file} | _convert_calibration(config)
    collapse_im, collapse = _convert_collapse(config)
    im, changes = _select_im(config, table, edps, config.settings.get("im", collapse_im), demands["type"])
    demands |= changes
    unitless = sorted({edp.type for column, edp in edps.items() if table.units[column] is None})
    declared = {kind: _get_unit(config, EDP_UNITS[kind]) for kind in unitless if EDP_UNITS.get(kind) in _UNIT_SUFFIXES}
    if im not in declared and any(same_im(kind, im) for kind in unitless) and im_unit(im) in _UNIT_SUFFIXES:
        declared["im"] = _get_unit(config, str(im_unit(im)))
    if declared:
        message = f"{file.name} states no units, so they follow GeneralInformation.units.length, as in pelicun"
        config.add_note(message, "demand-units-assumed")
    has_collapse = bool(collapse) or "collapse.median" in config.settings
    exclude_above = _convert_collapse_limits(config, table, edps, declared, has_collapse)
    truncation = _convert_truncation(config, table, edps)
    if demands["type"] != "stripes":
        # No distribution is fitted at a stripe, so a limit only removes rows.
        for kind, limits in truncation.items():
            if "upper" in limits:
                exclude_above[kind] = min(limits["upper"], exclude_above.get(kind, np.inf))
            if "lower" in limits or demands["type"] == "cloud":
                reason = f"{demands['type']} demands are not truncated; only rows above a limit are left out"
                config.drop(_CALIBRATION, reason)
        truncation = {}
    if exclude_above or truncation:
        # Without a unit, the large drifts that the limits remove would be rejected.
        declared |= {kind: "ratio" for kind in unitless if EDP_UNITS.get(kind) == "ratio"}
    optional = {"units": declared, "exclude_above": exclude_above, "truncation": truncation}
    demands |= {key: value for key, value in optional.items() if value}
    return {"im": im, "demands": demands, "collapse": collapse, "demolition": _convert_demolition(config, edps)}


def _find_demand_file(config: Configuration) -> Path:
    config.mark_used(key := "Demands/DemandFilePath")
    if file := config.settings.get("demands.file") or config.get_file(key):
        return Path(file)
    if (config.directory / "response.csv").is_file():
        message = "there is no DemandFilePath, so response.csv beside the configuration is used, as in pelicun"
        config.add_note(message, "demand-file-assumed")
        return config.directory / "response.csv"
    raise InputError(
        "DL.Demands.DemandFilePath is missing: the demands come from a simulation, which is not imported. Run it, "
        "then put its response.csv beside the configuration, or --set demands.file=FILE"
    )


def _convert_calibration(config: Configuration) -> dict[str, Any]:
    config.mark_used("Demands/CoupledDemands", "Options/Sampling/PreserveRawOrder")
    if not config.list_keys(_CALIBRATION):
        return {}
    common = f"{_CALIBRATION}/ALL"
    family, added = config.get_text(f"{common}/DistributionFamily"), config.get_number(f"{common}/AddUncertainty")
    if family not in ("lognormal", "empirical"):
        config.drop(f"{common}/DistributionFamily", "every demand is lognormal")
        family = "lognormal"
    for key in (f"{_CALIBRATION}/{kind}" for kind in config.list_keys(_CALIBRATION) if kind != "ALL"):
        if config.get_text(f"{key}/DistributionFamily") not in (None, family):
            config.drop(f"{key}/DistributionFamily", f"every demand is {family}")
        if config.get_number(f"{key}/AddUncertainty") not in (None, added):
            config.drop(f"{key}/AddUncertainty", "demands.added_dispersion is one value for every demand")
    if family == "lognormal":
        return {"type": "stripes"} | ({"added_dispersion": added} if added else {})
    if added:
        reason = "pelicun adds none to empirical demands; demands.added_dispersion can"
        config.drop(f"{common}/AddUncertainty", reason, changes_result=False)
    return {}


def _get_unit(config: Configuration, standard_unit: str) -> str:
    """Return the configuration's unit of a demand that pbee holds in `standard_unit`."""
    length = config.get_text(key := "/GeneralInformation/units/length")
    if not (length and units.is_unit(length + "/s2")):
        raise config.create_error(key, "in, ft, m, cm or mm, as accelerations and velocities are given in it")
    return length + _UNIT_SUFFIXES[standard_unit]


def _convert_collapse(config: Configuration) -> tuple[str | None, dict[str, float]]:
    """Return the fragility's intensity measure, and the section."""
    if not config.list_keys(_COLLAPSE):
        return None, {}
    im = config.get_text(f"{_COLLAPSE}/DemandType") or ""
    family = config.get_text(f"{_COLLAPSE}/CapacityDistribution") or "deterministic"
    unit, is_missing = im_unit(im) or "", "collapse.median" not in config.settings
    remedy = "set collapse.median and collapse.beta"
    if unit not in _UNIT_SUFFIXES or im_name(im) == "SA":
        reason = f"[collapse] is a function of an intensity measure, such as SA_1.0; {remedy}"
        config.drop(_COLLAPSE, reason, changes_result=is_missing)
        return None, {}
    if family not in ("lognormal", "deterministic"):
        config.drop(_COLLAPSE, f"[collapse] is lognormal; {remedy}", changes_result=is_missing)
        return im_name(im), {}
    value, value_unit = config.require_number(f"{_COLLAPSE}/CapacityMedian"), _get_unit(config, unit)
    median = float(f"{value * units.factor(value_unit, unit):.6g}")
    message = f"the collapse median of {value:g} is in {value_unit}, as in pelicun, which is {median:.3g} {unit}"
    config.add_note(message, "collapse-median-converted")
    if unit == "g" and median < _MIN_COLLAPSE_MEDIAN_G:
        message = f"that median is very low; if {value:g} g was meant, correct collapse.median"
        config.add_note(message, "collapse-median-low")
    config.mark_used(f"{_COLLAPSE}/Theta_1")
    beta = config.require_number(f"{_COLLAPSE}/Theta_1") if family == "lognormal" else 0.0
    return im_name(im), {"median": median, "beta": beta}


def _select_im(
    config: Configuration, table: Table, edps: Mapping[int, Edp], im: str | None, demand_model: str
) -> tuple[str, dict[str, Any]]:
    """Return the study's intensity measure and further keys of [demands]. `im` is the one required, if any.

    pelicun takes all rows for one scenario, whatever their intensities.
    """
    columns = [i for i, edp in edps.items() if (same_im(edp.type, im) if im else im_unit(edp.type))]
    row_counts = {i: Counter(f"{value:.4g}" for value in table.numbers(i, empty=True)) for i in columns}
    if im and not columns:
        if "demands.im" not in config.settings:
            raise InputError(f"{table.source} has no column of {im}: give its value with --set demands.im=...")
        return im, {}
    if im and sorted(edps[i].direction for i in columns) == [1, 2]:
        first, second = sorted(columns, key=lambda i: edps[i].direction)
        name, unit = table.columns[first], im_unit(im) or ""
        if len(row_counts[first]) == 1 and row_counts[first] != row_counts[second] and unit in _UNIT_SUFFIXES:
            factor = units.factor(table.units[first] or _get_unit(config, unit), unit)
            config.add_note(f"demands.im is {name}, as pelicun's collapse fragility takes direction 1", "im-direction")
            return im, {"im": float(f"{table.numbers(first)[0] * factor:.6g}")}
        if len(row_counts[first]) > 1:
            means = np.sqrt(table.numbers(first, empty=True) * table.numbers(second, empty=True))
            row_counts = {first: Counter(f"{mean:.2g}" for mean in means)}
            if len(row_counts[first]) == 1:
                reason = "the study takes the geometric mean of the two directions"
                config.record_dropped(reason, f"pelicun's collapse fragility on {name}")
    if constant_columns := [i for i, counts in row_counts.items() if len(counts) == 1]:
        return im_name(edps[constant_columns[0]].type), {}
    if not im:
        message = "the rows are one scenario at no one intensity, so im = Scenario and its value, 1, are labels"
        config.add_note(message, "scenario-assumed")
        return "Scenario", {"im": 1.0}
    if min(next(iter(row_counts.values())).values()) < _MIN_STRIPE_ROWS:
        demand_model = "cloud"
    reason = f"they differ in {im}, so results are given by intensity, from {demand_model} demands"
    config.record_dropped(reason, f"pelicun's one result for all rows of {Path(table.source).name}")
    return im, {"type": demand_model}


def _convert_demolition(config: Configuration, edps: Mapping[int, Edp]) -> dict[str, float]:
    method = config.get_text(f"{_INFERENCE}/method")
    values = [config.get_number(f"{_INFERENCE}/{key}") for key in config.list_keys(_INFERENCE) if key != "method"]
    drifts = [drift for drift in values if drift is not None]
    if not config.list_keys(_IRREPARABLE):
        if drifts:
            reason = "residual drifts serve only [demolition], and there is no IrreparableDamage"
            config.drop(_INFERENCE, reason, changes_result=False)
        return {}
    section = {
        "median": config.require_number(f"{_IRREPARABLE}/DriftCapacityMedian"),
        "beta": config.require_number(f"{_IRREPARABLE}/DriftCapacityLogStd"),
    }
    if drifts:
        if method not in ("FEMA P-58", "FEMA P58"):
            raise config.create_error(f"{_INFERENCE}/method", "FEMA P-58")
        section |= {"yield_drift": min(drifts), "residual_beta": _RESIDUAL_BETA}
        if len(set(drifts)) > 1 or len(drifts) < len({edp.direction for edp in edps.values() if edp.type == "PID"}):
            config.drop(_INFERENCE, f"one yield drift serves both directions: the least, {min(drifts):g}")
    elif not any(edp.type == "RID" for edp in edps.values()):
        reason = "there are no residual drifts, given or inferred, so pelicun does not use it either"
        config.drop(_IRREPARABLE, reason, changes_result=False)
        return {}
    return section | {"independent": True}


def _is_demand(kind: str) -> bool:
    return kind in EDP_UNITS or not im_unit(kind)


def _get_standard_unit(kind: str, unit: str | None) -> str | None:
    """Return the unit in which pbee holds a demand of the type `kind` that a file gives in `unit`."""
    return EDP_UNITS.get(kind) or (units.base_unit(unit) if unit and units.is_unit(unit) else unit)


def _convert_limit(value: float, unit: str | None, standard_unit: str | None) -> float:
    return float(f"{value * units.factor(unit, standard_unit):.12g}") if unit and standard_unit else value


def _convert_collapse_limits(
    config: Configuration, table: Table, edps: Mapping[int, Edp], declared_units: Mapping[str, str], has_collapse: bool
) -> dict[str, float]:
    """pelicun compares each limit with the file's own numbers, and discards the rows above it."""
    limits, is_excluded = {}, np.zeros(len(table), dtype=bool)
    for name in config.list_keys(_LIMITS):
        kind, key = edp_type(name), f"{_LIMITS}/{name}"
        columns = [column for column, edp in edps.items() if edp_type(edp.type) == kind]
        if (limit := config.get_number(key)) is None or not columns:
            continue
        exceeds = np.any([table.numbers(column, empty=True) > limit for column in columns], axis=0)
        unit, *other_units = {table.units[column] or declared_units.get(kind) for column in columns}
        if _is_demand(kind) and not other_units:
            limits[kind] = _convert_limit(limit, unit, _get_standard_unit(kind, unit))
            is_excluded |= exceeds
        elif exceeds.any():
            config.drop(key, "demands.exclude_above takes a type of demand whose columns have one unit")
    if is_excluded.any() and not has_collapse:
        message = (
            f"{is_excluded.sum()} of the {len(table)} rows are beyond CollapseLimits. As in pelicun they are "
            "discarded, and with no CollapseFragility they add nothing to the loss"
        )
        advice = (
            f"to count them as collapses, give [collapse] a median and beta that yield {is_excluded.mean():.1%} at "
            "this intensity; for a table of several intensities, replace demands.exclude_above by collapse.drift_limit"
        )
        config.warnings.append(caution(message, advice, LARGE, "collapse-rows-discarded"))
    return limits


def _convert_truncation(config: Configuration, table: Table, edps: Mapping[int, Edp]) -> dict[str, dict[str, float]]:
    """The limits of a type replace those under ALL. Each is in the `Unit` beside it, or else in SI units."""
    column_units = {edp.type: table.units[column] for column, edp in edps.items() if _is_demand(edp.type)}
    truncation: dict[str, dict[str, float]] = {}
    for name in sorted(config.list_keys(_CALIBRATION), key=lambda name: name != "ALL"):
        unit = config.get_text(f"{_CALIBRATION}/{name}/Unit")
        for bound in ("lower", "upper"):
            limit = config.get_number(f"{_CALIBRATION}/{name}/Truncate{bound.title()}")
            if not limit or (bound == "lower" and limit < 0):
                continue
            for kind in (kind for kind in column_units if name == "ALL" or kind == edp_type(name)):
                standard_unit = _get_standard_unit(kind, column_units[kind])
                limit_unit = unit or ("m/s2" if standard_unit == "g" else None)
                with located(f"DL.Demands.Calibration.{name}.Unit"):
                    truncation.setdefault(kind, {})[bound] = _convert_limit(limit, limit_unit, standard_unit)
    return truncation
