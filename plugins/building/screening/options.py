"""The options that describe a building for a screening study."""

import re
from pathlib import Path
from statistics import median_low
from typing import Any, Literal

import attrs

from pbee import units
from pbee.errors import InputError, located
from pbee.hazard import DeclaredQuantity, HazardCurve
from pbee.io import TableSource
from pbee.loss import has_units
from pbee.options import option
from pbee_plugins.damage.normative import building
from pbee_plugins.damage.normative.building import Code, Detailing, Occupancy, System, Tier

Amounts = float | str | tuple[float | str, ...]
Hazard = Path | TableSource | HazardCurve

MAX_STORIES = 15
_MIN_HEIGHT_M, _MAX_HEIGHT_M, _MAX_UNITLESS_HEIGHT = 1.5, 20, 9
_MIN_AREA_M2, _MAX_AREA_M2, _MAX_UNITLESS_AREA = 5, 500_000, 3000
# A comma after a unit or a word. The one in "21,600 ft2" follows a digit that belongs to no unit.
_LIST_SEPARATOR = re.compile(r"(?:(?<=[a-z²])|(?<=[a-z]2)), *")


def _split_list(value: Any) -> Any:
    """Split text that lists several values, as one flag of the command line does."""
    parts = _LIST_SEPARATOR.split(value) if isinstance(value, str) else ()
    return tuple(parts) if len(parts) > 1 else value


@attrs.frozen
class DescriptionOptions:
    stories: int = option(f"The number of stories, up to {MAX_STORIES}.", at_least=1)
    area: Amounts = option('The floor area of ONE story, in m² or as "21600 ft2"; or one for each story.', above=0)
    occupancy: Occupancy = option(building.OCCUPANCY_HELP)
    system: System = option("The structural system.")
    hazard: Hazard | tuple[Hazard, ...] | None = option(
        "The site's hazard curves, in one file or several: best SA near the period, PGA and SA(1.0). Without them, "
        "give im: the study then has no annual results.",
        default=None,
    )
    year: int | None = option("The year of construction.", default=None, at_least=1800, at_most=2100)
    code: Code | None = option(building.CODE_HELP, default=None)
    detailing: Detailing | None = option(building.DETAILING_HELP, default=None)
    soft_story: bool = option("The first story is soft or weak, as with shop fronts or parking.", default=False)
    sds: float | None = option("The S_DS in g that it was designed for.", default=None, at_least=0.02, at_most=4)
    sd1: float | None = option("The S_D1 in g that it was designed for.", default=None, at_least=0.01, at_most=4)
    site: int | tuple[float, float] | str | None = option(
        "The site in the hazard files: a name, a row from 1, or lon,lat.", default=None
    )
    im: str | None = option(
        "The intensity measure of a hazard file that states none, such as SA(1.0). With no hazard, that of the study: "
        "PGA, SA at any period, or SA for the building's own.",
        default=None,
    )
    hazard_years: float | None = option(
        "The time span of a hazard file's probabilities, where it states none.", default=None, above=0
    )
    hazard_sheet: int | str | None = option("The hazard workbook's sheet, by name or from 1.", default=None)
    site_class: Literal["A", "B", "C", "D", "E", "F"] | None = option(
        "ASCE 7's site class; by default D.", default=None
    )
    period: float | None = option(
        "The first period in s. Give it if you can: the default may be off by half.",
        default=None,
        at_least=0.02,
        at_most=6,
    )
    strength: float | None = option(
        "The yield base shear over the weight, Vy/W.", default=None, at_least=0.005, at_most=3
    )
    ductility: float | None = option(
        "The roof displacement at collapse over that at yield; by default from the system and its detailing.",
        default=None,
        at_least=1,
        at_most=30,
    )
    collapse_factor: float | None = option(
        "The median collapse capacity over the design SA, in place of that from strength and ductility.",
        default=None,
        at_least=1,
        at_most=20,
    )
    story_height: Amounts | None = option(
        'In m or as "13 ft", the default; or one for each story.', default=None, above=0
    )
    plan: tuple[float | str, float | str] | None = option(
        'The two sides, in m or as "180 ft,120 ft"; by default a square.', default=None, above=0
    )
    bay: float | str | None = option("The length of a bay; by default 30 ft.", default=None, above=0)
    tier: Tier | None = option(building.TIER_HELP, default=None)
    anchors_fail: bool = option("Give anchors the capacity of their design force, by a recalled rule.", default=False)
    include: tuple[str, ...] = option("Items that are off unless they are named: raised_floor.", default=())
    leave_out: tuple[str, ...] = option("Items that the building lacks, such as glazing.", default=())
    cost_factor: float | None = option(
        "Multiplies 2011 US prices and the default replacement cost, for another year, region or currency.",
        default=None,
        above=0,
        below=1e9,
    )
    replacement_cost: float | None = option(
        "In the currency of cost_factor; by default from the area and occupancy.", default=None, above=0, below=1e18
    )
    name: str | None = option("The title of the report.", default=None)
    currency: str | None = option('The label of the currency that cost_factor gives, such as "2026 NZD".', default=None)
    hazard_quantity: DeclaredQuantity | None = option(
        "What a hazard file's values are, where it does not say.", default=None
    )
    hazard_unit: str | None = option("The unit of a hazard file's intensities, where it states none.", default=None)

    def __attrs_post_init__(self) -> None:
        for key, value in (("area", self.area), ("story_height", self.story_height), ("occupancy", self.occupancy)):
            object.__setattr__(self, key, _split_list(value))
        if self.stories > MAX_STORIES:
            raise InputError(
                f"stories = {self.stories}: the simplified analysis holds up to {MAX_STORIES}. A taller building needs "
                'demands of its own, and can still take [inventory] type = "normative"'
            )
        if self.hazard is None and not self.im:
            raise InputError("hazard is missing: expected the site's hazard curves, or else im")
        building.validate_kind(self.system, self.stories, self.year, self.detailing)
        if self.system == "unreinforced-masonry" and (self.code in ("high", "moderate") or self.sds):
            key, value = ("sds", self.sds) if self.sds else ("code", self.code)
            raise InputError(
                f"{key} = {value!r}: unreinforced masonry has no such seismic design; expected the year, or the code "
                "low or pre. For a retrofit, give its strength"
            )
        if self.soft_story and self.stories == 1:
            raise InputError("soft_story = true: expected at least two stories. For a weak one, give its strength")
        if self.ductility and self.collapse_factor:
            raise InputError(f"ductility = {self.ductility:g}: collapse_factor replaces its rule; expected one of them")
        if self.currency and not self.cost_factor:
            expected = "expected the factor that converts 2011 US prices to it"
            raise InputError(f"cost_factor is missing: currency is only a label, so {expected}")
        if (self.sds is None) != (self.sd1 is None):
            raise InputError(f"{'sd1' if self.sds else 'sds'} is missing: the design values go together")
        if not (self.year or self.code or self.sds):
            raise InputError("year is missing: expected the year of construction, or else code, or sds with sd1")
        max_height = _MAX_HEIGHT_M if has_units(self.story_height) else _MAX_UNITLESS_HEIGHT
        if min(self.heights_m) < _MIN_HEIGHT_M or median_low(self.heights_m) > max_height:
            advice = 'give its unit, as in "13 ft" or "9.5 m"'
            raise InputError(f"story_height = {self.story_height!r}: hardly a story; {advice}")
        if not all(_MIN_AREA_M2 <= area <= _MAX_AREA_M2 for area in self.areas_m2):
            raise InputError(f"area = {self.area!r}: expected {_MIN_AREA_M2} to {_MAX_AREA_M2:,} m² on each story")
        if (area := max(self.areas_m2)) > _MAX_UNITLESS_AREA and not has_units(self.area):
            expected = f'expected "{area:g} ft2" or "{area:g} m2"'
            raise InputError(f"area = {area:g} has no unit, and is very large for one story in m²: {expected}")

    @property
    def areas_m2(self) -> tuple[float, ...]:
        return self._convert_by_story("area", self.area, "m2")

    @property
    def heights_m(self) -> tuple[float, ...]:
        default = building.DEFAULT_STORY_HEIGHT_FT * building.FOOT
        return self._convert_by_story("story_height", self.story_height or default, "m")

    def _convert_by_story(self, key: str, value: Amounts, unit: str) -> tuple[float, ...]:
        values = value if isinstance(value, tuple) else (value,) * self.stories
        if len(values) != self.stories:
            raise InputError(f"{key} = {len(values)} values: expected one, or {self.stories}, one for each story")
        with located(f"{key} = {value!r}"):
            return tuple(units.amount(amount, unit) for amount in values)
