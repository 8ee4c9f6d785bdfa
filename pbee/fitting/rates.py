"""The annual rate of failure of fitted curves, and its deaggregation (Baker 2015, eq. 13 to 15)."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
from scipy import special

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting.columns import get_quantity, get_read_log, get_standard_unit, validate_assumed_unit
from pbee.fitting.curve import Curve
from pbee.fitting.evidence import Evidence
from pbee.fitting.likelihood import split_batches
from pbee.hazard import DeclaredQuantity, HazardCurve
from pbee.hazard.curve import EXTENSION_ERROR
from pbee.io import NO_SUBJECT, Field, Metadata, Table, TableSource
from pbee.names import EDP_UNITS, edp_type, im_name, im_unit, may_be
from pbee.options import option
from pbee.text import percent

BATCH_SIZE = 500
MAX_SCALE = 1e3
"""A lognormal curve with a larger scale is treated as flat."""
WARNING_FRACTION = 0.05
"""The fraction of a rate that may come from an end of the hazard curve without a warning."""


@attrs.frozen(slots=False)
class HazardOptions:
    """The hazard that turns a fragility into an annual rate."""

    hazard: TableSource | HazardCurve | None = option(
        "A hazard curve file, for the annual rate of failure.", default=None
    )
    site: int | tuple[float, float] | str | None = option(
        "The site in the hazard file: a name, a row from 1, or lon,lat.", default=None
    )
    years: float | None = option("The years that the file's probabilities refer to.", default=None, above=0)
    im: str | None = option(
        "The intensity measure, if the data name none or the hazard file holds several.", default=None
    )
    hazard_slope: float | None = option(
        "The k of a power-law hazard k0·im^−k, in place of a file.", default=None, above=0, at_most=20
    )
    hazard_k0: float | None = option("The power law's annual rate at an intensity of 1.", default=None, above=0)
    hazard_quantity: DeclaredQuantity | None = option(
        "The hazard file's kind of value, if it states none.", default=None
    )
    hazard_unit: str | None = option("The unit of the hazard file's intensities, if it states none.", default=None)
    extend: bool = option(
        "Extend the hazard curve beyond its first and last levels, along its end slopes.", default=True
    )

    def load_table_hazard(
        self, table: Table, evidence: Evidence | None, unit: str | None, default_k0: float | None = None
    ) -> HazardCurve | None:
        """Return the curve for a table's `evidence` in `unit`, whose measure a heading or else a title may name."""
        quantity = get_quantity(evidence.name) if evidence else ""
        title_im, title = ("", "") if get_standard_unit(quantity) else _find_title_measure(table)
        is_complete_name = title_im not in ("SA", "AvgSA") and im_unit(title_im)
        with located(f"{table.source} says {title[:120]!r}" if title and self.hazard is not None else ""):
            curve = self.load_hazard(title_im if is_complete_name and not self.im else quantity, unit, default_k0)
            if title and curve and curve.im and not may_be(title_im, curve.im):
                raise InputError(
                    f"the hazard is for {curve.im}: expected {title_im}, or a heading that names the measure"
                )
        if title and curve:
            get_read_log().titles.setdefault(title, "the intensity measure")
        if curve and curve.im and evidence and not unit and self.hazard is not None and im_unit(curve.im):
            get_read_log().assumptions.append(f"{evidence.name} is the hazard's {curve.im}, in {im_unit(curve.im)}")
            validate_assumed_unit(table, evidence.name, curve.im, evidence.x)
        return curve

    def find_measure(self, table: Table, column: str, hazard: HazardCurve | None) -> str | None:
        """Return the intensity measure of the fitted `column`, or None if it is a demand or nothing names it."""
        quantity = get_quantity(column)
        if get_standard_unit(quantity) and not im_unit(quantity):
            return None
        names = (self.im, quantity, hazard and hazard.im, _find_title_measure(table)[0])
        complete_names = (name for name in names if name and name not in ("SA", "AvgSA"))
        return next((im_name(name) for name in complete_names if im_unit(name) or name in (self.im, "MMI")), None)

    def load_hazard(self, quantity: str, unit: str | None, default_k0: float | None) -> HazardCurve | None:
        """Return the curve, if any, for data in `unit` whose `quantity` may be an intensity measure."""
        if self.im and im_unit(quantity) and not may_be(quantity, self.im):
            raise InputError(f"im = {self.im!r}: expected {quantity}, which the data are in")
        im = self.im or (quantity if im_unit(quantity) else None)
        curve = self._build_curve(im, self.hazard_k0 or default_k0)
        if curve and curve.im and (hazard_unit := im_unit(curve.im)):
            if not im and edp_type(quantity) in EDP_UNITS:
                raise InputError(
                    f"the hazard is for {curve.im}, but the data are {quantity}, a demand: expected a fragility in "
                    f"{curve.im}. For the rate of a component's damage, put it in a building study"
                )
            if unit and not units.is_same_unit(unit, hazard_unit):
                raise InputError(
                    f"the data are in {unit}, but the hazard is for {curve.im} in {hazard_unit}: if they are that "
                    f"measure, head their column {curve.im} [{unit}], and they are converted"
                )
        return curve

    def _build_curve(self, im: str | None, k0: float | None) -> HazardCurve | None:
        is_power_law = self.hazard_slope or self.hazard_k0
        if self.hazard is not None and is_power_law:
            raise InputError("hazard and a power law are both given: expected one")
        if self.hazard is not None and not isinstance(self.hazard, HazardCurve):
            from pbee.hazard import read_hazard

            keys: dict[str, Any] = {"years": self.years, "quantity": self.hazard_quantity, "unit": self.hazard_unit}
            sites = read_hazard(self.hazard, im=im, extend=self.extend, key_prefix="hazard_", years_key="years", **keys)
            return sites.curve(self.site)
        if (self.site, self.years, self.hazard_quantity, self.hazard_unit) != (None,) * 4:
            raise InputError(
                "site, years, hazard_quantity and hazard_unit describe a hazard file: expected hazard with them"
            )
        if self.hazard is not None and im and self.hazard.im and not may_be(im, self.hazard.im):
            raise InputError(f"the hazard is for {self.hazard.im}: expected {im}")
        if not is_power_law:
            return self.hazard if self.extend or not self.hazard else attrs.evolve(self.hazard, extend=False)
        if not (self.hazard_slope and k0):
            raise InputError("a power-law hazard needs both hazard_slope and hazard_k0")
        return HazardCurve([1, 2], [k0, k0 / 2**self.hazard_slope], im, extends_below=True, extends_above=True)


def _find_title_measure(table: Table) -> tuple[str, str]:
    """Return the one intensity measure that the titles name, and its title, or else two empty strings."""
    titles = {str(item.value): item.text for item in Metadata(table.comments).select(Field.MEASURE, [NO_SUBJECT])}
    if any(im.startswith("SA(") for im in titles):
        titles.pop("SA", None)
    return next(iter(titles.items())) if len(titles) == 1 else ("", "")


def compute_lognormal_rates(hazard: HazardCurve, location: Floats, scale: Floats) -> Floats:
    """Return the annual rate of each lognormal (ln median, beta), in closed form on the piecewise power law."""
    edges, log_rates = np.log(hazard.levels), np.log(hazard.rates)
    slopes = -np.diff(log_rates) / np.diff(edges)
    starts, ends = edges[:-1].copy(), edges[1:].copy()
    with np.errstate(all="ignore"):
        starts[0], ends[-1] = np.log([hazard.min_im, hazard.max_im])
        total = np.nan_to_num(hazard.max_rate, posinf=0) * special.ndtr((starts[0] - location) / scale)
        for edge, log_rate, k, start, end in zip(edges, log_rates, slopes, starts, ends, strict=False):
            low, high = (start - location) / scale + k * scale, (end - location) / scale + k * scale
            # The normal mass between the two, from the side on which it does not cancel.
            near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
            part = np.exp(log_rate - k * (location - edge) + (k * scale) ** 2 / 2 + near) * -np.expm1(far - near)
            total = total + np.where(scale > MAX_SCALE, np.inf if start == -np.inf else 0, part)
    return np.asarray(total)


def compute_annual_rates(hazard: HazardCurve, curves: Any, estimate: Callable[[Floats], Floats]) -> Floats:
    """Return the rate of each of many `curves`, integrated where their `estimate` contributes, with a margin."""
    if isinstance(curves, Curve) and curves.form.distribution == "lognormal":
        return compute_lognormal_rates(hazard, curves.location, curves.scale)
    low, high = hazard.span(estimate)
    im, weights = hazard.quadrature((low / 10 if hazard.extends_below else low, min(high * 10, hazard.max_im)))
    return np.asarray(sum(curves.probability(im[part]) @ weights[part] for part in split_batches(len(im), BATCH_SIZE)))


def deaggregate_rate(hazard: HazardCurve, probability: Callable[[Floats], Floats], median: float) -> dict[str, Any]:
    """Return the rate, the intensities below which 10%, 50% and 90% of it arise, and the fractions from the ends."""
    try:
        span = hazard.span(probability)
    except InputError:
        raise InputError(
            "the annual rate is infinite on a power law, or comes from shaking too weak to mean anything, as this "
            "curve's lower tail falls too slowly: use a hazard file, or a lognormal"
        ) from None
    im, weights = hazard.quadrature(span, [median], step=0.01)
    contributions = probability(im) * weights
    rate = float(contributions.sum())
    if not rate > 0:
        return {"collapse_rate": 0.0}
    cumulative = (np.cumsum(contributions) - contributions / 2) / rate
    first_level_rate = float(probability(np.array([hazard.min_im]))[0]) * hazard.max_rate if hazard.min_im else 0.0
    first_level, last_level = hazard.declared_range
    is_unbounded = hazard.max_im == np.inf
    deaggregation = {f"p{level}": np.interp(level / 100, cumulative, im) for level in (10, 50, 90)} | {
        "first_level_share": first_level_rate / rate,
        "tail_share": 0.0 if is_unbounded else contributions[-1] / rate,
        "extension_below_share": contributions[im < first_level].sum() / rate,
        "extension_above_share": contributions[im >= last_level].sum() / rate if is_unbounded else 0.0,
    }
    return {"collapse_rate": rate, "probability_in_50_years": -np.expm1(-50 * rate), "deaggregation": deaggregation}


def check_rate(annual: Mapping[str, Any], hazard: HazardCurve) -> Iterator[Diagnostic]:
    """Warn if the rate in `annual`, from `deaggregate_rate`, is 0 or depends on the ends of the hazard curve."""
    if not annual["collapse_rate"]:
        message = "nothing fails within the range of the hazard curve"
        yield caution(message, "check that it has the unit of the data", LARGE, "rate-zero")
        return
    fractions = annual["deaggregation"]
    if (fraction := fractions["tail_share"]) > WARNING_FRACTION:
        message = f"{percent(fraction)} of the annual rate is lumped at the hazard's last level, {hazard.levels[-1]:g}"
        yield caution(message, "extend the curve to stronger shaking", fraction / 2, "hazard-truncated-above")
    if (fraction := fractions["first_level_share"]) > WARNING_FRACTION:
        message = f"failure is possible at the hazard's first level, {hazard.min_im:g}; weaker shaking is not counted"
        yield caution(message, "check the units, or extend the curve", fraction, "hazard-truncated-below")
    for side, level in zip(("below", "above"), hazard.declared_range, strict=True):
        if (fraction := fractions[f"extension_{side}_share"]) > WARNING_FRACTION:
            message = f"{percent(fraction)} of the annual rate comes from the hazard curve's extension {side} {level:g}"
            advice = "give a curve that covers that shaking"
            yield caution(message, advice, EXTENSION_ERROR * fraction, f"hazard-extrapolated-{side}")
