"""Reads the hazard curves of one intensity measure from a file."""

from collections.abc import Sequence

import attrs

from pbee.cautions import MODERATE, Diagnostic, caution, find_diagnostics
from pbee.errors import InputError, located
from pbee.hazard.rates import DeclaredQuantity, RateConverter
from pbee.hazard.sites import HazardSites
from pbee.hazard.source import HazardSource, StatedCurves, find_reader, open_source
from pbee.io import Field, Metadata, Reading, Statement, TableSource, parse_heading
from pbee.names import im_name, im_period, may_be, same_im, split_im
from pbee.options import Bounds
from pbee.plugin import HazardReader
from pbee.registry import Registry

MEASURE_ASSUMED = "hazard-measure-assumed"
"""The code of the warning that curves are taken as those of a measure which the file does not name."""

_BARE_FAMILIES = ("SA", "AvgSA")
_OTHER_HAZARD_QUALIFIERS = ("damping", "vertical", "quantile")


class AmbiguousMeasureError(InputError):
    """A hazard file holds curves for several intensity measures, and none was requested."""


class MeasureMismatchError(InputError):
    """A hazard file holds no curve for the requested intensity measure."""


def read_hazard(
    source: TableSource | str,
    registry: Registry | None = None,
    *,
    im: str | None = None,
    years: float | None = None,
    sheet: str | int | None = None,
    quantity: DeclaredQuantity | None = None,
    unit: str | None = None,
    extend: bool = True,
    key_prefix: str = "",
    years_key: str | None = None,
) -> HazardSites:
    """Read each site's curve from a file or a DataFrame, as annual rates at intensities in the standard unit.

    `im` selects one of a file's measures, and a file for another is rejected. Where the file does not declare them,
    `quantity` is the kind of its values, `years` the time span of probabilities, and `unit` that of its intensities.
    `extend` is as in `HazardCurve`. Messages prefix those three keys with `key_prefix`, unless `years_key` names
    the key of `years`.
    """
    Bounds(above=0).check("years", years)
    im = im and im_name(im)
    opened = open_source(source, im, sheet)
    with located(opened.name):
        curves, metadata = _select_curves(_read_curves(opened, registry), opened)
        measure = im or (curves.im and _normalize_measure(curves.im))
        years_key = years_key or f"{key_prefix}years"
        sites = RateConverter(curves, opened.name, metadata, quantity, years, unit, key_prefix, years_key).convert(
            measure
        )
    assert sites.reading is not None
    reading, is_assumed = sites.reading, im is not None and not same_im(curves.im or "", im)
    if is_assumed:
        reading = attrs.evolve(reading, assumed=(*reading.assumed, f"the hazard is for {im}"))
    warnings = sites.warnings if opened.table is None else (*opened.table.warnings, *sites.warnings)
    return attrs.evolve(sites, warnings=warnings, im_assumed=is_assumed, reading=reading.filed(), extend=extend)


def hazard_measures(
    source: TableSource | str, registry: Registry | None = None, *, sheet: str | int | None = None
) -> list[str | None]:
    """Return the intensity measures that a file declares. None stands for curves that name none."""
    opened = open_source(source, None, sheet)
    with located(opened.name):
        candidates = _read_curves(opened, registry)
        if len(candidates) == 1:
            candidates = [_select_curves(candidates, opened)[0]]
    return list(dict.fromkeys(curves.im for curves in candidates))


def _read_curves(source: HazardSource, registry: Registry | None) -> list[StatedCurves]:
    """Return the curves of each measure in `source`, with defaults for a reader's `notes` and `reading`."""
    titles = () if source.table is None else source.table.comments
    candidates = [
        attrs.evolve(
            curves,
            notes=titles if curves.notes is None else curves.notes,
            reading=curves.reading or Reading(source.name, "hazard curves"),
        )
        for curves in find_reader(source, HazardReader, "hazard curves", registry).read(source)
    ]
    if not candidates:
        raise InputError("holds no hazard curve")
    return candidates


def _select_curves(candidates: Sequence[StatedCurves], source: HazardSource) -> tuple[StatedCurves, Metadata]:
    """Return the one of `candidates` that is for `source.im`, and its parsed titles."""
    im, metadata = source.im, None
    if len(candidates) == 1:
        metadata = Metadata(candidates[0].notes or ())
        candidates = [attrs.evolve(candidates[0], im=_resolve_title_measure(candidates[0], metadata, im))]
    matches = [curves for curves in candidates if im is None or same_im(curves.im or "", im)]
    matches = matches or [curves for curves in candidates if im and may_be(curves.im, im)]
    available = ", ".join(dict.fromkeys(_normalize_measure(curves.im or "an unnamed measure") for curves in candidates))
    if not matches:
        raise MeasureMismatchError(f"the hazard is for {available}: expected {im}")
    if len({curves.im for curves in matches}) > 1:
        raise AmbiguousMeasureError(f"holds curves for {available}: choose one with im")
    curves = matches[0]
    if len(matches) > 1:
        raise InputError(f"holds {len(matches)} sets of curves for {curves.im or 'an unnamed measure'}: expected one")
    metadata = metadata or Metadata(curves.notes or ())
    warnings = (*_check_measure(curves, source), *curves.warnings, *_check_qualifiers(curves, metadata, source.name))
    return attrs.evolve(curves, warnings=warnings), metadata


def _normalize_measure(text: str) -> str:
    return im_name(text) if same_im(text, text) else text


def _check_measure(curves: StatedCurves, source: HazardSource) -> list[Diagnostic]:
    """Warn of a measure with no period. Reject an unnamed one if the name of the file suggests another."""
    im = source.im
    if im is None or same_im(curves.im or "", im):
        return []
    if curves.im:
        message, advice = f"is for {curves.im} with no period stated", f"if that is right, head its intensities {im}"
        return [caution(f"{message}, and is taken as {im}", advice, MODERATE, MEASURE_ASSUMED, location=source.name)]
    # nshmp-haz names the measure only in its directory: SA1P0/curves.csv.
    names = [source.path.stem, source.path.parent.name] if source.path else []
    names.append(source.name.partition(", sheet ")[2])
    hints = [str(hint.value) for name in names for hint in parse_heading(name, Field.MEASURE) if hint.value != "SA"]
    if hints and not any(may_be(hint, im) for hint in hints):
        raise InputError(
            f"it does not state its intensity measure, and its name suggests {hints[0]}: expected {im}. "
            f"If it is for {im}, say so in its heading or title, or rename it"
        )
    return []


def _check_qualifiers(curves: StatedCurves, metadata: Metadata, source_name: str) -> list[Diagnostic]:
    includes_mean = bool(curves.names) and any("mean" in title.casefold() for title in metadata.titles)
    return [
        caution(
            f"{qualifier.text[:200]!r} is not used. The curve is taken as the site's mean horizontal hazard",
            "if it is something else, give that curve instead, and otherwise delete those words",
            MODERATE,
            "hazard-qualifier-unused",
            location=source_name,
        )
        for qualifier in metadata.select(Field.QUALIFIER)
        if qualifier.value in _OTHER_HAZARD_QUALIFIERS and not (qualifier.value == "quantile" and includes_mean)
    ][:3]


def _resolve_title_measure(curves: StatedCurves, metadata: Metadata, expected: str | None) -> str | None:
    """A title completes a heading that names no measure or no period, and may not contradict one that does."""
    im, is_complete = curves.im, curves.im not in (None, *_BARE_FAMILIES)
    titles = [title for title in metadata.select(Field.MEASURE) if title.value]
    if is_complete:
        titles = [title for title in titles if "period" not in title.subjects]
    if is_complete or any(title.value not in _BARE_FAMILIES for title in titles):
        titles = [title for title in titles if title.value != "SA"]
    if not titles or (im and not same_im(im, im)) or find_diagnostics(curves.warnings, MEASURE_ASSUMED):
        return im
    target = expected if expected and may_be(im, expected) else None
    target = im if is_complete else target
    if target is None:
        agreeing = [title for title in titles if may_be(im, str(title.value)) or title.value == "PGA"]
    else:
        agreeing = [title for title in titles if _names_measure(title, target)]
    if not agreeing:
        conflict = f"expected {target}" if target and not is_complete else f"the heading names {im}"
        quote = repr(titles[0].text[:200])
        raise MeasureMismatchError(f"the hazard is for {titles[0].value}, by the words {quote}: {conflict}")
    if target is None and len({title.value for title in agreeing}) > 1:
        return im
    metadata.mark_used(agreeing[:1], "the intensity measure")
    title_im = str(agreeing[0].value)
    if is_complete or title_im == "SA":
        return im
    return title_im if target is None or may_be(title_im, target) else target


def _names_measure(statement: Statement, im: str) -> bool:
    """Return whether `statement` can be of `im`, also in two parts, as in "RotD50 spectral acceleration at 1 s"."""
    title_im = str(statement.value)
    has_family = split_im(im)[0].casefold() in statement.text.casefold()
    return may_be(title_im, im) or (has_family and title_im.startswith("SA(") and im_period(title_im) == im_period(im))
