"""OpenQuake's hazard curves: probabilities of exceedance within an investigation time."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from xml.etree.ElementTree import Element

import attrs
import numpy as np

from pbee.cautions import MODERATE, caution
from pbee.errors import InputError, Problems
from pbee.hazard import HazardSource, StatedCurves
from pbee.hazard.reading import MEASURE_ASSUMED
from pbee.hazard.source import stack_curves
from pbee.io import Reading, Use
from pbee.names import split_im
from pbee_plugins.hazard.headings import describe_values
from pbee_plugins.hazard.site_rows import SiteRows

# The names of the levels, a site, its values and the time span, by the tag of the element that holds them.
_NAMES = {
    "hazardCurves": ("IMLs", "hazardCurve", "poEs", "investigationTime"),
    "hazardCurveField": ("IML", "HCNode", "poE", "investigationTimeSpan"),
}
_STATISTIC_ATTRIBUTES = ("statistics", "quantileValue", "endBranchLabel", "gsimTreePath")
_OTHER_PRODUCTS = {
    "disaggMatrices": "a disaggregation",
    "hazardMap": "a hazard map",
    "uhsResultSet": "uniform hazard spectra",
    "uniformHazardSpectra": "uniform hazard spectra",
    "vulnerabilityModel": "a vulnerability model",
    "fragilityModel": "a fragility model",
}


class OpenQuakeCsv(SiteRows):
    """A row for each site and a `poe-` column for each level. The first line states the time span and the measure."""

    producer = "openquake"
    kind = "OpenQuake's hazard curves"

    def read(self, source: HazardSource, format_im: str | None = None) -> list[StatedCurves]:
        assert source.table is not None
        match = re.search(r"\bimt\s*=\s*[\"']*(\w+(?:\([^()]*\))?)", " ".join(source.table.comments))
        return [_match_average(curves, source) for curves in super().read(source, match[1] if match else None)]


class Nrml:
    """`<hazardCurves>` in NRML 0.4 or 0.5, or `<hazardCurveField>` in 0.3, for each measure and statistic."""

    def recognises(self, source: HazardSource) -> bool:
        return source.xml is not None and source.xml.tag in ("nrml", "hazardCurves")

    def read(self, source: HazardSource) -> list[StatedCurves]:
        assert source.xml is not None
        by_measure: dict[str | None, list[StatedCurves]] = defaultdict(list)
        for element, attributes in _iterate_curve_sets(source.xml):
            curves = _parse_curves(element, attributes)
            by_measure[curves.im].append(curves)
        if not by_measure:
            tags = [element.tag for child in source.xml for element in (child, *child)]
            content = next(filter(None, map(_OTHER_PRODUCTS.get, tags)), f"<{tags[0]}>" if tags else "nothing")
            raise InputError(f"holds {content}, not hazard curves: expected <hazardCurves>")
        return [_match_average(_merge_curves(sets, source.name, by_measure), source) for sets in by_measure.values()]


def _iterate_curve_sets(root: Element) -> Iterator[tuple[Element, dict[str, str]]]:
    """Yield each element of curves, with its attributes and those that NRML 0.3 puts on other elements."""
    for element in root.iter("hazardCurves"):
        yield element, element.attrib
    for result in root.iter("hazardResult"):
        shared = next((element.attrib for element in result.iter("hazardProcessing")), {})
        for field in result.iter("hazardCurveField"):
            yield field, shared | field.attrib | next((element.attrib for element in field.iter("IML")), {})


def _parse_curves(element: Element, attributes: Mapping[str, str]) -> StatedCurves:
    """Return the curves in `element`, each named by their statistic or logic-tree branch."""
    levels_tag, site_tag, values_tag, time_key = _NAMES[element.tag]
    im, levels = attributes.get("IMT", "").strip(), _parse_numbers(element.findtext(levels_tag), f"<{levels_tag}>")
    if im.upper() == "SA":
        im = f"SA({_parse_numbers(attributes.get('saPeriod'), 'saPeriod', 1)[0]})"
    if im.upper().startswith("SA"):
        (damping,) = _parse_numbers(attributes.get("saDamping", "5"), "saDamping", 1)
        im = im if damping in (5, 0.05) else f"{im} at {damping:g}% damping"
    problems, coordinates, values = Problems(), [], []
    for row, site in enumerate(element.iter(site_tag), 1):
        try:
            coordinates.append(_parse_numbers(site.findtext(".//pos"), "<gml:pos>", 2))
            values.append(np.array(_parse_numbers(site.findtext(f".//{values_tag}"), f"<{values_tag}>", len(levels))))
        except InputError as error:
            problems.add(f"curve {row}: {error}")
    problems.raise_any()
    if not values:
        raise InputError(f"<{element.tag}> holds no <{site_tag}>: expected one for each site")
    years = _parse_numbers(attributes[time_key], time_key, 1)[0] if time_key in attributes else None
    names = [" ".join(filter(None, map(attributes.get, _STATISTIC_ATTRIBUTES)))] * len(values)
    return StatedCurves(
        levels, values, "probability", years, im or None, None, names, np.array(coordinates), has_standard_units=True
    )


def _merge_curves(sets: list[StatedCurves], source_name: str, measures: Iterable[str | None]) -> StatedCurves:
    curves = stack_curves(sets)
    part = f"{curves.im or 'the'} curves {', '.join(item.names[0] for item in sets[:10])}".strip()
    unused = [f"the curves of {other}" for other in measures if other != curves.im]
    used = [Use(part, describe_values(curves.quantity, curves.years))]
    curves = attrs.evolve(curves, reading=Reading(source_name, OpenQuakeCsv.kind, used, unused_rows=unused))
    names, coordinates = curves.names, np.asarray(curves.coordinates)
    if len(sets) == 1:
        return attrs.evolve(curves, names=(), notes=names[:1])
    if len(np.unique(coordinates, axis=0)) > 1:
        names = [f"{lon:.8g}, {lat:.8g} {name}" for (lon, lat), name in zip(coordinates, names, strict=True)]
    return attrs.evolve(curves, names=names, means=[index for index, name in enumerate(curves.names) if name == "mean"])


def _match_average(curves: StatedCurves, source: HazardSource) -> StatedCurves:
    """OpenQuake's AvgSA(T) averages over a range around T, which its file does not give. pbee's lists every period."""
    periods, requested = _parse_average_periods(curves.im), _parse_average_periods(source.im)
    if len(periods) != 1 or (source.im and not (requested and min(requested) <= periods[0] <= max(requested))):
        return curves
    message = f"OpenQuake's {curves.im} is an average over a range of periods around {periods[0]:g} s. "
    message += f"It is taken as {source.im}" if source.im else f"In pbee, {curves.im} is of that period alone"
    advice = "check that the periods agree" if requested[1:] else "list the range's periods, as in AvgSA(0.2,0.6,1,1.5)"
    warning = caution(message, advice, MODERATE, MEASURE_ASSUMED, location=source.name)
    return attrs.evolve(curves, im=source.im or curves.im, warnings=(*curves.warnings, warning))


def _parse_average_periods(im: str | None) -> list[float]:
    with suppress(ValueError):
        family, arguments = split_im(im or "")
        return [float(period) for period in arguments] if family == "AvgSA" else []
    return []


def _parse_numbers(text: str | None, name: str, count: int | None = None) -> list[float]:
    values = []
    for token in (text or "").split():
        try:
            values.append(float(token))
        except ValueError:
            raise InputError(f"{name} holds {token[:60]!r}: expected numbers") from None
    if not values or (count and len(values) != count):
        raise InputError(f"{name} holds {len(values)} numbers: expected {count or 'two or more'}")
    return values
