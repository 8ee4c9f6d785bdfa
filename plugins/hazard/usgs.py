"""The U.S. Geological Survey's hazard curves: annual rates, in a table or from a web service."""

import re
from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from pbee import units
from pbee.errors import InputError
from pbee.hazard import HazardSource, StatedCurves
from pbee.hazard.source import stack_curves
from pbee.io import Reading, Use
from pbee_plugins.hazard.headings import describe_values, parse_years
from pbee_plugins.hazard.site_rows import SiteRows


class UsgsTable(SiteRows):
    """A row for each site: name, lon, lat, then a column headed by each level. It does not name its measure."""

    producer = "usgs"
    kind = "the USGS's hazard curves"
    # nshmp-haz can be set to write probabilities in the same layout.
    default_quantity = "rate"


class UsgsService:
    """A service's whole response, or its list of curves. Of the curves by source type, the total is read."""

    def recognises(self, source: HazardSource) -> bool:
        document = source.json
        return bool(_find_entries(document)) or (isinstance(document, dict) and {"status", "url"} <= document.keys())

    def read(self, source: HazardSource) -> list[StatedCurves]:
        entries = _find_entries(source.json)
        response = _get_object(source.json, "response")
        components = [component for entry in entries for component in _list_objects(entry["data"])]
        if response.get("disaggs") or any(isinstance(item.get("summary"), dict | list) for item in components):
            raise InputError("holds a disaggregation, not hazard curves: ask the USGS for the site's hazard curves")
        if not entries:
            raise InputError(f"a USGS response with status {str(source.json['status'])[:60]!r} and no hazard curves")
        shared = _get_object(source.json, "request") | _get_object(response, "metadata")
        by_measure: dict[str | None, list[StatedCurves]] = defaultdict(list)
        for entry in entries:
            for curve in _parse_totals(entry["data"], shared | entry | _get_object(entry, "metadata")):
                by_measure[curve.im].append(curve)
        source_types = sorted({str(component["component"]) for component in components if not _is_total(component)})
        unused = [f"{name} sources" for name in source_types]
        return [
            _merge_curves(curves, source.name, [*unused, *(other for other in by_measure if other != im)])
            for im, curves in by_measure.items()
        ]


def _get_object(node: Any, key: str) -> dict[str, Any]:
    return node[key] if isinstance(node, dict) and isinstance(node.get(key), dict) else {}


def _list_objects(node: Any) -> list[dict[str, Any]]:
    return [item for item in (node if isinstance(node, list) else [node]) if isinstance(item, dict)]


def _get_text(field: Any) -> str:
    return str((field.get("value") if isinstance(field, dict) else field) or "")


def _is_total(component: dict[str, Any]) -> bool:
    return str(component.get("component", "total")).casefold() == "total"


def _find_entries(node: Any) -> list[dict[str, Any]]:
    """Return the objects that each hold the curves of one intensity measure."""
    for key in ("response", "hazardCurves"):
        if isinstance(node, dict) and node.get(key):
            node = node[key]
    return [item for item in _list_objects(node) if "data" in item and "imt" in item | _get_object(item, "metadata")]


def _parse_totals(data: Any, shared: dict[str, Any]) -> list[StatedCurves]:
    im, components = _get_text(shared["imt"]), _list_objects(data)
    if not any(map(_is_total, components)):
        names = ", ".join(str(component["component"]) for component in components) or "none"
        raise InputError(f"{im}: expected a curve for the component Total; found {names}")
    return [_parse_curve(shared | total | _get_object(total, "values"), im) for total in filter(_is_total, components)]


def _parse_curve(fields: dict[str, Any], im: str) -> StatedCurves:
    levels, values = _get_numbers(fields, "x", im), _get_numbers(fields, "y", im)
    if len(levels) != len(values):
        raise InputError(f"{im}: {len(levels)} intensities and {len(values)} rates; expected as many of each")
    point = [fields.get("longitude"), fields.get("latitude")]
    has_point = all(isinstance(angle, int | float) and abs(angle) <= 360 for angle in point)
    label, unit = str(fields.get("ylabel") or ""), re.search(r"\(([^()]+)\)$", str(fields.get("xlabel")))
    return StatedCurves(
        levels,
        [values],
        "probability" if "probab" in label.casefold() else "rate",
        parse_years(label),
        im=im or None,
        unit=unit[1] if unit and unit[1] != "g" and units.is_unit(unit[1]) else None,
        names=[_get_text(fields.get("siteClass") or fields.get("vs30"))],
        coordinates=np.array([point], dtype=float) if has_point else None,
        has_standard_units=True,
    )


def _get_numbers(fields: dict[str, Any], axis: str, im: str) -> list[float]:
    key = next((key for key in (f"{axis}s", f"{axis}vals", f"{axis}values") if key in fields), f"{axis}s")
    values = fields.get(key)
    if not isinstance(values, list) or not all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        raise InputError(f"{im}: {key} = {str(values)[:60]}: expected a list of numbers")
    return values


def _merge_curves(sets: list[StatedCurves], source_name: str, unused: list[str | None]) -> StatedCurves:
    curves = stack_curves(sets)
    use = Use(f"{curves.im}, Total", describe_values(curves.quantity, curves.years), curves.unit or "")
    reading = Reading(source_name, UsgsTable.kind, [use], unused_rows=[f"the curves of {name}" for name in unused])
    return attrs.evolve(curves, names=curves.names if len(set(curves.names)) > 1 else (), reading=reading)
