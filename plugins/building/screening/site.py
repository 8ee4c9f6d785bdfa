"""Reads and interpolates the hazard curves that the simplified analysis needs."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, caution, find_diagnostics
from pbee.errors import InputError, located
from pbee.hazard import HazardCurve, hazard_measures, read_hazard
from pbee.io import Field, list_sheet_names, parse_heading
from pbee.names import im_name, im_period, may_be, same_im, split_im
from pbee.registry import Registry
from pbee_plugins.building.screening.options import DescriptionOptions
from pbee_plugins.damage.normative.building import PBEE_CHOICE

PERIOD_TOLERANCE = 0.05
_MAX_PERIOD_RATIO = 2.5
# PGA describes a stiff building better than a long period does. It is ranked as if it were SA at this period.
_PGA_EQUIVALENT_PERIOD = 0.1
_MAX_SITE_DISTANCE_DEGREES = 0.1


class SiteCurve(NamedTuple):
    """A hazard `curve` and its `origin`. `period` is in s, and 0 for PGA."""

    curve: HazardCurve
    im: str
    period: float
    origin: str
    warnings: tuple[str, ...] = ()
    coordinates: Floats | None = None


def read_site_curves(options: DescriptionOptions, registry: Registry) -> dict[float, SiteCurve]:
    """Return each curve of PGA or SA in the description's files, by period."""
    sources = options.hazard if isinstance(options.hazard, tuple) else (options.hazard,)
    curves, other_ims = dict[float, SiteCurve](), list[str]()
    for source in sources:
        _require_sheet(source, options, registry)
    with located("hazard"):
        for source in sources:
            for im, warnings in _list_measures(source, len(sources) == 1, options, registry):
                if (period := get_period(im)) is None:
                    other_ims.append(im)
                    continue
                curve = _read_curve(source, im, period, options, registry)
                if period in curves:
                    raise InputError(f"{im} is given twice, by {curves[period].origin} and by {curve.origin}")
                curves[period] = curve._replace(warnings=(*warnings, *curve.warnings))
        if not curves:
            raise InputError(f"it is for {', '.join(other_ims) or 'nothing'}: expected PGA, or SA at a stated period")
        ims = [curve.im for curve in curves.values()]
        if options.im and not any(same_im(options.im, im) for im in ims):
            raise InputError(
                f"it is for {', '.join(ims)}, so im = {options.im!r} names no file's measure: leave im out"
            )
        sites = [(curve.origin, curve.coordinates) for curve in curves.values() if curve.coordinates is not None]
        for origin, coordinates in sites[1:]:
            if np.abs(coordinates - sites[0][1]).max() > _MAX_SITE_DISTANCE_DEGREES:
                raise InputError(f"{sites[0][0]} and {origin} are different sites: give site as lon,lat")
    return curves


def _require_sheet(source: Any, options: DescriptionOptions, registry: Registry) -> None:
    """Name the option `hazard_sheet` if a workbook has several sheets of data. Other errors are reported later."""
    if options.hazard_sheet is None and isinstance(source, Path) and len(names := list_sheet_names(source)) > 1:
        try:
            hazard_measures(source, registry)
        except InputError as error:
            if find_diagnostics(error.problems, "sheet-ambiguous"):
                raise InputError(f"hazard_sheet is missing: expected one of {source}'s, {', '.join(names)}") from None


def _get_name(source: Any) -> str:
    return source.name if isinstance(source, Path) else "the given curve"


def get_period(im: str) -> float | None:
    if im == "PGA":
        return 0.0
    return im_period(im) if im.startswith(("SA(", "RotD50(")) else None


def is_spectral(im: str) -> bool:
    """Return whether `im` is a valid name of PGA or of SA at one period."""
    return same_im(im, im) and get_period(im_name(im)) is not None


def _list_measures(
    source: Any, is_only_source: bool, options: DescriptionOptions, registry: Registry
) -> Iterator[tuple[str, list[str]]]:
    """Yield each intensity measure of `source`, with a warning if it is inferred from the file's name."""
    is_curve = isinstance(source, HazardCurve)
    for declared in [source.im] if is_curve else hazard_measures(source, registry, sheet=options.hazard_sheet):
        if declared not in (None, "SA"):
            yield im_name(declared) if same_im(declared, declared) else declared, []
            continue
        names = [source.stem, source.parent.name] if isinstance(source, Path) else []
        hints = {str(statement.value) for name in names for statement in parse_heading(name, Field.MEASURE)}
        hints = {hint for hint in hints if get_period(hint) is not None}
        hint = hints.pop() if len(hints) == 1 else None
        if options.im and may_be(declared, options.im) and (is_only_source or not hint):
            yield im_name(options.im), []
        elif hint and may_be(declared, hint):
            message = f"{_get_name(source)} does not state its intensity measure, and is taken as {hint} by its name"
            yield hint, [caution(message, "name the measure in its heading", MODERATE, "measure-from-file-name")]
        else:
            missing = "the period of its SA" if declared else "its intensity measure"
            raise InputError(f"{_get_name(source)} does not state {missing}: give im, such as PGA or SA(1.0)")


def _read_curve(source: Any, im: str, period: float, options: DescriptionOptions, registry: Registry) -> SiteCurve:
    if isinstance(source, HazardCurve):
        if source.extends_below or source.extends_above:
            raise InputError("the curve extends beyond its levels, which a table cannot hold: give its levels alone")
        return SiteCurve(attrs.evolve(source, im=im), im, period, _get_name(source), source.warnings)
    sites = read_hazard(
        source,
        registry,
        im=im,
        years=options.hazard_years,
        sheet=options.hazard_sheet,
        quantity=options.hazard_quantity,
        unit=options.hazard_unit,
        key_prefix="hazard_",
    )
    # `site` does not apply to a file of one anonymous curve, beside files of many sites.
    is_anonymous = len(sites) == 1 and not sites.names and sites.coordinates is None
    curve = sites.curve(None if is_anonymous else options.site)
    selected = sites.select(options.site) if len(sites) > 1 and options.site else sites
    coordinates = None if selected.coordinates is None else selected.coordinates[0]
    origin = f"{im} in {_get_name(source)}" + (f" at {curve.site}" if curve.site else "")
    if curve.reading and curve.reading.assumed:
        origin += f" ({'; '.join(curve.reading.assumed)})"
    return SiteCurve(curve, im, period, origin, curve.warnings, coordinates)


def find_curve(curves: dict[float, SiteCurve], period: float) -> SiteCurve | None:
    """Return the curve at about `period`, or else one interpolated between its two neighbours."""
    nearest = find_nearest_curve(curves, period)
    if abs(nearest.period / period - 1) <= PERIOD_TOLERANCE:
        return nearest
    shorter, longer = [other for other in curves if 0 < other < period], [other for other in curves if other > period]
    return _interpolate_curves(curves[max(shorter)], curves[min(longer)], period) if shorter and longer else None


def find_nearest_curve(curves: dict[float, SiteCurve], period: float) -> SiteCurve:
    distances = {other: abs(math.log(other / period)) for other in curves if other}
    if 0 in curves and min(distances, default=math.inf) > period:
        distances[0] = max(math.log(period / _PGA_EQUIVALENT_PERIOD), math.log(1 + 2 * PERIOD_TOLERANCE))
    return curves[min(distances, key=distances.__getitem__)]


def _interpolate_curves(short: SiteCurve, long: SiteCurve, period: float) -> SiteCurve:
    """At each annual rate, the logarithm of SA is linear in that of the period."""
    weight, rate_by_level = math.log(period / short.period) / math.log(long.period / short.period), {}
    for rate in np.unique([*short.curve.rates, *long.curve.rates])[::-1]:
        short_sa, long_sa = short.curve.intensity(rate), long.curve.intensity(rate)
        if short_sa and long_sa:
            rate_by_level[float(f"{short_sa ** (1 - weight) * long_sa**weight:.6g}")] = float(rate)
    if len(rate_by_level) < 2:
        raise InputError(f"hazard: the annual rates of {short.origin} and {long.origin} do not overlap")
    im, warnings = im_name(f"{split_im(short.im)[0]}({period})"), short.warnings + long.warnings
    if long.period > _MAX_PERIOD_RATIO * short.period:
        message = (
            f"the hazard in {im} is interpolated between {short.im} and {long.im}, which are far apart and may miss "
            "the spectrum's peak"
        )
        warnings += (caution(message, f"give a hazard curve for {im}", MODERATE, "hazard-periods-distant"),)
    origin = f"{im}, interpolated at equal rates between {short.origin} and {long.origin} {PBEE_CHOICE}"
    return SiteCurve(HazardCurve(list(rate_by_level), list(rate_by_level.values()), im), im, period, origin, warnings)
