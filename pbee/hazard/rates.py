"""Converts the values of a hazard file to validated annual rates, by its titles and the user's keys."""

from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Bools, Floats
from pbee.cautions import MODERATE, SMALL, caution
from pbee.errors import InputError, located
from pbee.hazard.sites import HazardSites, format_site
from pbee.hazard.source import Quantity, StatedCurves
from pbee.io import NO_SUBJECT, Accepted, Field, Metadata, Statement, Use, parse_heading
from pbee.names import im_period, im_unit, same_im

DeclaredQuantity = Literal["rate", "probability", "return-period"]
"""The values of the key `quantity`, which declares what a hazard file holds."""

_QUANTITIES: dict[str, Quantity] = {"rate": "rate", "probability": "probability", "return-period": "return period"}
_INTENSITY_SUBJECTS = ("intensity", "acceleration", "velocity", NO_SUBJECT)
_VALUE_SUBJECTS = ("exceedance", NO_SUBJECT)
# The length of a catalog of earthquakes is not the time span of the values.
_TIME_SPAN_SUBJECTS = ("investigation", "interval", NO_SUBJECT)

_ROUNDING_TOLERANCE = 2e-6
_MAX_RELATIVE_RISE = 0.1
# Up to this value an annual rate and an annual probability differ by no more than 1%.
_MAX_INTERCHANGEABLE_VALUE = 0.02
_MAX_ERROR_COUNT = 40

# Intensities by return period in years that exceed those of the most hazardous sites, in g, and PGV in cm/s.
_MAX_ACCELERATION = {10_000: 30.0}
_MAX_PGA = {10_000: 4.0, 475: 2.0}
_MAX_SHORT_PERIOD_SA = {10_000: 8.0, 475: 5.0}
_MAX_LONG_PERIOD_SA = {10_000: 8.0, 475: 3.0}
_MAX_PGV = {10_000: 1000.0}
# A curve in m/s ends below this.
_MIN_LAST_PGV = 10.0
_MIN_ROW_NUMBER_COUNT = 4
_EXAMPLE_UNITS = {"g": "[g], [cm/s2], [m/s2] or [%g]", "cm/s": "[cm/s], [m/s] or [mm/s]"}


@attrs.define
class RateConverter:
    """Converts the `curves` of the file `source` once. The other fields are as in `read_hazard`."""

    curves: StatedCurves
    source: str
    metadata: Metadata
    quantity: DeclaredQuantity | None
    years: float | None
    unit: str | None
    key_prefix: str
    years_key: str
    _warnings: list[str] = attrs.field(init=False, factory=list)
    _assumptions: list[str] = attrs.field(init=False, factory=list)
    _used_keys: list[Use] = attrs.field(init=False, factory=list)

    def convert(self, im: str | None) -> HazardSites:
        """Return annual rates at increasing levels, in the standard unit of `im`."""
        curves, metadata = self.curves, self.metadata
        if curves.values.ndim != 2 or curves.levels.shape != curves.values.shape[1:] or not curves.values.size:
            raise InputError("expected one or more curves, each with a value at every intensity")
        scales = metadata.select(Field.SCALE, (*_INTENSITY_SUBJECTS, *_VALUE_SUBJECTS, "scaled record"))
        metadata.reject(scales, "give the plain values, and delete those words")
        levels, values = _sort_levels(curves.levels, curves.values)
        quantity = self._resolve_quantity()
        if self._is_percent(quantity):
            quantity, values = "probability", values / 100
        years = self._resolve_time_span(quantity)
        self.curves = attrs.evolve(curves, levels=levels, values=values, quantity=quantity, years=years)
        unit, rates = self._resolve_unit(im), self._compute_rates()
        # Some tools start at an intensity of 0, which has no logarithm.
        if levels[0] == 0:
            levels, rates = levels[1:], rates[:, 1:]
            advice = f"if shaking below {levels[:1].sum():g} does damage, add a small intensity in its place"
            self._warn("the point at intensity 0 is left out", advice, SMALL, "hazard-zero-intensity")
        if len(levels) < 2:
            raise InputError(f"a hazard curve needs two or more intensities above 0; got {len(levels)}")
        if unit:
            levels = self._convert_levels(levels, unit, im)
        elif im and im_unit(im):
            self._validate_default_unit(levels, rates, im)
        assert curves.reading is not None
        used, assumed = (*curves.reading.used, *self._used_keys), (*curves.reading.assumed, *self._assumptions)
        return HazardSites(
            levels,
            rates,
            im,
            curves.names,
            curves.coordinates,
            self.source,
            (*curves.warnings, *self._warnings),
            rows=tuple(curves.rows),
            means=tuple(curves.means),
            reading=attrs.evolve(curves.reading, used=used, assumed=assumed).mark_titles_used(metadata.used),
        )

    def _warn(self, message: str, advice: str, weight: float, code: str) -> None:
        self._warnings.append(caution(message, advice, weight, code, location=self.source))

    def _resolve_quantity(self) -> Quantity | None:
        quantity = self.curves.quantity or _find_title_quantity(self.metadata)
        if self.quantity is None:
            return quantity
        setting, declared = f"{self.key_prefix}quantity = {self.quantity!r}", _QUANTITIES.get(self.quantity)
        if declared is None:
            raise InputError(f"{setting}: expected one of {', '.join(_QUANTITIES)}")
        if quantity not in (None, declared):
            raise InputError(f"{setting}, but the file's values are each a {quantity}: remove the key")
        if quantity is None and declared != "probability" and self.years:
            years = f"{self.years_key} = {self.years:g}"
            raise InputError(f"{setting}, but {years} is a time span of probabilities: remove one")
        self._used_keys.append(Use(setting, "what the values are"))
        return declared

    def _is_percent(self, quantity: Quantity | None) -> bool:
        """Return whether a title gives the values in percent. The table has applied a percent in their heading."""
        if quantity == "return period" or parse_heading(self.curves.heading or "", Field.UNIT):
            return False
        statements = self.metadata.select(Field.UNIT, _VALUE_SUBJECTS)
        percents = [statement for statement in statements if units.is_same_unit(str(statement.value), "%")]
        if quantity == "rate":
            self.metadata.reject(percents, "give rates as plain numbers, and delete those words")
        self.metadata.mark_used(percents, "the values' unit")
        return bool(percents)

    def _resolve_time_span(self, quantity: Quantity | None) -> float | None:
        spans, years = self.metadata.select(Field.TIME_SPAN, _TIME_SPAN_SUBJECTS), self.curves.years
        if spans and quantity == "rate":
            years = years or self._find_rate_time_span(spans)
            self.metadata.mark_used(span for span in spans if span.value == years)
        elif spans and quantity != "return period":
            accepted = Accepted(Field.TIME_SPAN, f"set {self.years_key}", _TIME_SPAN_SUBJECTS)
            years = self.metadata.resolve(accepted, self.curves.heading or "", self.years, years)
        if years is not None and not 0 < years < np.inf:
            raise InputError(f"a time span of {years:g} years: expected a number above 0")
        return years

    def _find_rate_time_span(self, spans: list[Statement]) -> float:
        """Return the time span of rates whose heading has none. Only a title that names rates alone can give it."""
        titles = {statement.text for statement in self.metadata.select(Field.QUANTITY, value="rate")}
        titles -= {statement.text for statement in self.metadata.select(Field.QUANTITY, value="probability")}
        values = {span.value for span in spans if span.text in titles and (span.unit or span.value == 1)}
        if len(values) == 1 and isinstance(years := values.pop(), float):
            return years
        if self.quantity != "rate" and self.years != 1:
            remedy = f'set {self.key_prefix}quantity = "rate" if the values are annual rates, or correct their heading'
            self.metadata.reject([span for span in spans if span.value != 1], remedy)
        return 1.0

    def _resolve_unit(self, im: str | None) -> str | None:
        standard_unit, heading_unit = im_unit(im or ""), self.curves.unit
        accepted = Accepted(Field.UNIT, f"set {self.key_prefix}unit", _INTENSITY_SUBJECTS, default=standard_unit or "g")
        heading = f"[{heading_unit}]" if heading_unit else ""
        unit: str | None = self.metadata.resolve(accepted, heading, self.unit, heading_unit or None)
        if unit and not heading_unit:
            setting = f"{self.key_prefix}unit = {unit!r}"
            with located(setting if self.unit else repr(self.metadata.select(Field.UNIT, value=unit)[0].text)):
                units.factor(unit, standard_unit or units.base_unit(unit))
            if self.unit:
                self._used_keys.append(Use(setting, "the intensities' unit"))
        return unit

    def _compute_rates(self) -> Floats:
        """Return the annual rates [site, level], which never increase with the level."""
        curves = self.curves
        quantity = curves.quantity or self._assume_quantity()
        values, years = curves.values, self._get_time_span(quantity)
        with np.errstate(all="ignore"):
            if quantity == "probability":
                is_valid, expected = (values >= 0) & (values <= 1), "from 0 to 1; head percentages with [%]"
                rates = -np.log1p(-values) / years
            elif quantity == "rate":
                is_valid, expected, rates = (values >= 0) & (values < np.inf), "0 or more", values / years
            else:
                is_valid, expected, rates = values > 0, "above 0", 1 / values

        def describe_value(site: int, index: int) -> str:
            return f"{quantity} {values[site, index]:g} at intensity {curves.levels[index]:g}"

        if errors := self._describe_points(~is_valid, describe_value):
            raise InputError(*(f"{error}: expected {expected}" for error in errors))
        self._validate_decreasing(quantity, rates)
        return np.minimum.accumulate(rates, axis=1)

    def _assume_quantity(self) -> Quantity:
        curves, key = self.curves, f"{self.key_prefix}quantity"
        if self.years:
            self._assumptions.append(
                f"the values are probabilities in {self.years:g} years, as {self.years_key} is set"
            )
            return "probability"
        if curves.years not in (None, 1):
            raise InputError(
                f"the values are for {curves.years:g} years, but their heading does not say what they are"
                f'{self._quote_time_span()}: set {key} = "probability", or "rate" if they are expected numbers of '
                "events"
            )
        if _may_be_probabilities(curves):
            column = f"the values of {curves.heading!r}" if curves.heading else "the values"
            raise InputError(
                f'{column} may be annual rates or probabilities of exceedance: set {key} = "rate", or "probability" '
                f'with their time span in {self.years_key}. A heading such as "annual rate" or "PoE in 50 years" '
                "does the same"
            )
        self._assumptions.append("the values are annual rates")
        return "rate"

    def _get_time_span(self, quantity: Quantity) -> float:
        file_years, years, key = self.curves.years, self.years, self.years_key
        if quantity != "probability" and years:
            advice = f"leave {key} out, or correct the heading if the values are probabilities"
            self._warn(f"holds {quantity}s, so {key} = {years:g} is not used", advice, SMALL, "hazard-years-unused")
        elif years and file_years and not np.isclose(years, file_years):
            quote = self._quote_time_span()
            raise InputError(f"{key} = {years:g}, but the file says {file_years:g}{quote}: leave {key} out")
        if file_years or quantity == "return period":
            return file_years or 1.0
        span = years if quantity == "probability" else 1.0
        if not span:
            raise InputError(f"holds probabilities with no time span: set {key}, such as 50, or 1 if they are annual")
        if self.curves.quantity:
            is_rate = quantity == "rate"
            self._assumptions.append("the rates are annual" if is_rate else f"the time span is {key} = {span:g}")
        return span

    def _quote_time_span(self) -> str:
        titles = self.metadata.select(Field.TIME_SPAN, value=self.curves.years)
        text = titles[0].text[:200] if titles else self.curves.heading
        return f" ({text!r})" if text else ""

    def _validate_decreasing(self, quantity: Quantity, rates: Floats) -> None:
        """Reject a rate that increases. A small increase, as where two fitted pieces join, gives a warning."""
        before, after = self.curves.values[:, :-1], self.curves.values[:, 1:]
        if quantity == "return period":
            is_rising, verb = after < before * (1 - _ROUNDING_TOLERANCE), "falls"
        else:
            is_rising, verb = after > before * (1 + _ROUNDING_TOLERANCE), "rises"
        if not is_rising.any():
            return

        def describe_rise(site: int, index: int) -> str:
            change = f"{verb} from {before[site, index]:g} to {after[site, index]:g}"
            return f"the {quantity} {change} at intensity {self.curves.levels[index + 1]:g}"

        is_small = rates[:, 1:] <= np.minimum.accumulate(rates, axis=1)[:, :-1] * (1 + _MAX_RELATIVE_RISE)
        is_small &= rates[:, -1:] < rates[:, :1] / 2
        expected = "expected stronger shaking to be exceeded no more often"
        if self.curves.quantity is None and (after >= before).all():
            expected += '. If a column holds return periods, head it "return period"'
        if errors := self._describe_points(is_rising & ~is_small, describe_rise):
            raise InputError(*(f"{error}: {expected}" for error in errors))
        message = self._describe_points(is_rising, describe_rise)[0]
        if is_rising.sum() > 1:
            message += f", and at {is_rising.sum() - 1:,} more points"
        message += "; the curve is held flat over so small a rise in rate"
        self._warn(message, "check those values against their source", SMALL, "hazard-rate-rises")

    def _describe_points(self, mask: Bools, describe: Callable[[int, int], str]) -> list[str]:
        """Return `describe(site, level index)` for the first points in `mask`, with the site if there are several."""
        names, coordinates = self.curves.names, self.curves.coordinates
        return [
            (f"site {format_site(names, coordinates, site)}: " if len(mask) > 1 else "") + describe(site, index)
            for site, index in np.argwhere(mask)[:_MAX_ERROR_COUNT].tolist()
        ]

    def _convert_levels(self, levels: Floats, unit: str, im: str | None) -> Floats:
        standard_unit = im_unit(im or "")
        if im is None and units.is_unit(unit) and units.dimension(unit) == "acceleration":
            standard_unit = "g"
            if not units.is_same_unit(unit, "g"):
                message = f"names no measure; its intensities are converted from {unit} to g"
                self._warn(message, "name the measure in their heading, such as PGA", SMALL, "hazard-unit-converted")
        if standard_unit:
            return levels * units.factor(unit, standard_unit)
        message = f"the intensities stay in {unit}, as the measure has no standard unit"
        self._warn(message, "check that every other intensity is in that unit too", MODERATE, "hazard-unit-nonstandard")
        return levels

    def _validate_default_unit(self, levels: Floats, rates: Floats, im: str) -> None:
        unit = im_unit(im) or ""
        if cause := _find_implausibility(levels, rates, im, self.curves.has_standard_units):
            raise InputError(
                f"the intensities have no unit, and are implausible in {unit}: {cause}. Set {self.key_prefix}unit, or "
                f"put the unit in their heading, such as {_EXAMPLE_UNITS.get(unit, f'[{unit}]')}"
            )
        self._assumptions.append(f"the intensities are in {unit}, as no unit is stated")


def _sort_levels(levels: Floats, values: Floats) -> tuple[Floats, Floats]:
    if invalid := [level for level in levels if not 0 <= level < np.inf][:5]:
        raise InputError(*(f"intensity {level:g}: expected a number above 0, and no logarithm" for level in invalid))
    distinct, first, group = np.unique(levels, return_index=True, return_inverse=True)
    if len(distinct) < len(levels) and len(repeated := levels[(values != values[:, first[group]]).any(axis=0)]):
        raise InputError(*(f"intensity {level:g} is given twice, with different values" for level in repeated[:20]))
    return distinct, values[:, first]


def _find_title_quantity(metadata: Metadata) -> Quantity | None:
    """Return the one kind of value that the titles name. Return periods are often mentioned beside another."""
    statements = metadata.select(Field.QUANTITY)
    statements = [statement for statement in statements if statement.value != "return period"] or statements
    if not statements and (spans := metadata.select(Field.TIME_SPAN, ["investigation"])):
        metadata.mark_used(spans, "what the values are")
        return "probability"
    for quantity in _QUANTITIES.values():
        if {statement.value for statement in statements} == {quantity}:
            metadata.mark_used(statements, "what the values are")
            return quantity
    return None


def _may_be_probabilities(curves: StatedCurves) -> bool:
    """Return whether values of no declared quantity could be probabilities, with another result."""
    values = curves.values
    if not values.max() <= 1:
        return False
    if curves.default_quantity != "rate":
        return curves.years != 1 or float(values.max()) > _MAX_INTERCHANGEABLE_VALUE
    # Probabilities saturate just under 1. Of many sites' rates, one may start there by coincidence.
    starts_saturated = (values[:, 0] > 0.99) & (values[:, 0] < 1)
    return bool((values[:, 1:2] > 0.9).any() or starts_saturated.mean() >= 0.5)


def _find_implausibility(levels: Floats, rates: Floats, im: str, has_standard_units: bool) -> str | None:
    """Describe why `levels` [level] with annual `rates` [site, level] cannot be in the standard unit of `im`."""
    unit, max_levels = im_unit(im), {}
    if has_standard_units:
        max_levels = _MAX_ACCELERATION if unit == "g" else {}
    elif len(levels) >= _MIN_ROW_NUMBER_COUNT and np.array_equal(levels, np.arange(len(levels)) + 1):
        return f"they are 1 to {len(levels)}, as row numbers are"
    elif same_im(im, "PGV"):
        if levels[-1] <= _MIN_LAST_PGV:
            return f"PGV ends at {levels[-1]:g} cm/s, which is weak shaking"
        max_levels = _MAX_PGV
    elif same_im(im, "PGA"):
        max_levels = _MAX_PGA
    elif unit == "g":
        max_levels = _MAX_LONG_PERIOD_SA if (im_period(im) or 0) >= 1 else _MAX_SHORT_PERIOD_SA
    for years, max_level in max_levels.items():
        level = levels[(rates >= 1 / years).any(axis=0)].max(initial=0)
        if level >= max_level:
            return f"{level:g} {unit} is exceeded once in {years:,} years or more often"
    return None
