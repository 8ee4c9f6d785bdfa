"""The rules that derive a study's keys from a description, each with its origin and the keys that it depends on."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np

from pbee.cautions import LARGE, MODERATE, caution, ranked
from pbee.damage import Catalog, InventoryContext
from pbee.derived import Derived
from pbee.errors import InputError, located
from pbee.hazard import HazardCurve
from pbee.names import im_name
from pbee.registry import Registry
from pbee.text import number
from pbee_plugins.building.screening import site
from pbee_plugins.building.screening.capacity import DesignSpectrum, Estimate, LateralCapacity
from pbee_plugins.building.screening.inventory import (
    INVENTORY_FILE,
    LIBRARY,
    GeneratedInventory,
    compute_digest,
    sign_record,
)
from pbee_plugins.building.screening.options import DescriptionOptions
from pbee_plugins.building.screening.site import SiteCurve
from pbee_plugins.building.screening.study import PROVIDED
from pbee_plugins.damage.normative import Anchorage, Normative, building
from pbee_plugins.damage.normative.building import CONFIRMED, DATABASE, FOOT, ONE_SOURCE, PBEE_CHOICE, RECALLED
from pbee_plugins.damage.normative.hazus_structure import load_structure

COST_FACTOR_KEY = f"databases.{DATABASE}.cost_factor"
DIRECTION_2_KEYS = tuple(f"demands.direction_2.{name}" for name in ("period", "strength", "sa_ratio"))
_NORMATIVE_OPTIONS = ("occupancy", "system", "year", "plan", "bay", "include", "leave_out")
_DESIGN_OPTIONS = ("system", "year", "code", "sds", "sd1")
_COLLAPSE_OPTIONS = ("detailing", "soft_story", "ductility", "collapse_factor")
SECTION_OPTIONS = tuple(
    dict.fromkeys((*_DESIGN_OPTIONS, *_COLLAPSE_OPTIONS, *_NORMATIVE_OPTIONS, "tier", "anchors_fail"))
)
"""The options that a study keeps in [description], as it has no other key for them."""

_DESIGN_KEYS = tuple(f"description.{name}" for name in _DESIGN_OPTIONS)
_SIZE_KEYS = ("building.stories", "building.floor_area")
_HEIGHT_KEYS = ("building.stories", "building.story_height")
INVENTORY_INPUTS = (
    *(f"description.{name}" for name in SECTION_OPTIONS if name not in ("soft_story", "ductility", "collapse_factor")),
    *_SIZE_KEYS,
    "building.story_height",
    COST_FACTOR_KEY,
)
_DESIGN_DEPENDENTS = ("demands.strength", "collapse.median", "inventory.file")
_SDS_BY_CODE = {"high": 1.0, "moderate": 0.5, "low": 0.25, "pre": 0.25}
# ASCE 7's upper limit on the period, Cu, by S_D1.
_CU_BY_SD1 = ([0.1, 0.15, 0.2, 0.3], [1.7, 1.6, 1.5, 1.4])
_PERIOD_MARKS = {"steel-moment": CONFIRMED, "concrete-moment": ONE_SOURCE, "steel-brb": ONE_SOURCE}
_YIELD_SOURCES = {"steel-moment": "Vouvakis Manousakis's steel frames", "concrete-moment": "SimCenter's concrete frame"}
_DEFAULT_ORIGIN = f"a default {PBEE_CHOICE}"
_FLEXIBLE_DIAPHRAGM_WARNING = caution(
    "the simplified analysis has no flexible diaphragms and no walls that fail out of plane, which govern this system "
    "and are represented only by Hazus's period, ductility and drift limits",
    "have the anchors between walls and diaphragms inspected",
    MODERATE,
    "flexible-diaphragms-approximated",
)


class StudyRules:
    """Derives `keys` from `options`, in the order of its methods. `overrides` holds the user's values by dotted key."""

    def __init__(
        self, options: DescriptionOptions, registry: Registry, overrides: Mapping[str, Any] | None = None
    ) -> None:
        self.options, self.keys, self._overrides = options, dict[str, Derived](), overrides or {}
        self._catalog = Catalog(registry)
        for name in SECTION_OPTIONS:
            if value := getattr(options, name):
                self._add(f"description.{name}", value, PROVIDED)
        self._capacity = self._derive_design()
        self._derive_building()

    def _add(self, key: str, value: Any, origin: str, provided: Any = None, **fields: Any) -> Any:
        """Record `value` with its `origin` and further `fields`, unless the user `provided` one. Return the result."""
        if provided := provided or self._overrides.get(key):
            self.keys[key] = Derived(value=provided, origin=PROVIDED)
        else:
            is_computed = isinstance(value, float) and origin != PROVIDED
            self.keys[key] = Derived(value=float(f"{value:.4g}") if is_computed else value, origin=origin, **fields)
        if "digest" not in fields:
            self.keys[key] = sign_record(self.keys[key])
        return self.keys[key].value

    def _add_design_label(self, name: str, derived: Derived, *rests_on: str) -> Any:
        self.keys[name] = attrs.evolve(derived, part_of=_DESIGN_DEPENDENTS, rests_on=(*_DESIGN_KEYS, *rests_on))
        return derived.value

    def _derive_design(self) -> LateralCapacity:
        options = self.options
        if options.code:
            level = Derived(value=options.code, origin=PROVIDED)
        elif options.year and options.system == "unreinforced-masonry":
            level = Derived(value="low", origin="the highest level that Hazus has for unreinforced masonry")
        elif options.year:
            level = building.derive_code_level(options.year)
        else:
            level = Derived(value="high", origin=f"assumed of a building with design values {PBEE_CHOICE}")
        code = self._add_design_label("code level", level)
        if options.sds and options.sd1:
            spectrum, origin = DesignSpectrum(options.sds, options.sd1), PROVIDED
        else:
            spectrum = DesignSpectrum(_SDS_BY_CODE[code], 0.6 * _SDS_BY_CODE[code])
            origin = f"1.0 and 0.6 g for high code, half of that for moderate, and otherwise a quarter {PBEE_CHOICE}"
        values = f"S_DS {spectrum.sds:g} g, S_D1 {spectrum.sd1:g} g"
        self._add_design_label("design values", Derived(value=values, origin=origin))
        details = building.derive_detailing(options.system, code, options.year)
        details = Derived(value=options.detailing, origin=PROVIDED) if options.detailing else details
        detailing = self._add_design_label("detailing", details, "description.detailing")
        limits = tuple(
            state.median or 0.0 for state in load_structure(self._catalog, options.system, detailing).damage_states
        )
        return LateralCapacity(options.system, detailing, options.heights_m, sum(options.areas_m2), spectrum, limits)

    def _derive_building(self) -> None:
        options = self.options
        self._add("building.stories", options.stories, PROVIDED)
        self._add("building.floor_area", options.area, PROVIDED)
        default_height = f"{building.DEFAULT_STORY_HEIGHT_FT} ft"
        self._add("building.story_height", default_height, _DEFAULT_ORIGIN, options.story_height)
        factor, areas = options.cost_factor or 1.0, options.areas_m2
        cost = building.estimate_replacement_cost(building.split_story_areas(options.occupancy, areas)) * factor
        origin = f"{number(sum(areas) / FOOT**2)} ft² in all; {building.COST_ORIGIN}"
        origin += "" if factor == 1 else f"; times {factor:g}"
        rests_on = (*_SIZE_KEYS, "description.occupancy", COST_FACTOR_KEY)
        self._add("building.replacement_cost", cost, origin, options.replacement_cost, rests_on=rests_on)
        # A cost factor or a replacement cost implies a currency that only the user can name.
        if options.currency or not (options.cost_factor or options.replacement_cost):
            origin = "that of FEMA P-58's prices and of the replacement cost"
            self._add("building.currency", "2011 USD", origin, options.currency, rests_on=(COST_FACTOR_KEY,))
        message = "repairs are in 2011 US dollars, and the given replacement cost may be in another currency"
        advice = "set the cost factor that converts those prices to its currency"
        warning = caution(message, advice, LARGE, "cost-factor-missing") if options.replacement_cost else ""
        origin = "FEMA P-58's prices as they stand, in 2011 US dollars"
        self._add(COST_FACTOR_KEY, 1.0, origin, options.cost_factor, warning=warning)

    def derive_structure(self) -> None:
        """Derive the keys of [demands] that do not depend on the intensity measure."""
        options, capacity, row = self.options, self._capacity, building.get_system_row(self.options.system)
        warning = _FLEXIBLE_DIAPHRAGM_WARNING if row["counting"] == "hazus" else ""
        system_keys = ("description.system",)
        self._add(
            "demands.frame", row["frame"], f"the system is {options.system}", warning=warning, rests_on=system_keys
        )
        default_period = self._estimate_period()
        # The period names the intensity measure, so it is rounded before anything depends on it.
        rounded, rests_on = float(f"{default_period.value:.3g}"), (*_HEIGHT_KEYS, *_DESIGN_KEYS)
        period = self._add("demands.period", rounded, default_period.origin, options.period, rests_on=rests_on)
        if options.sds:
            strength = capacity.estimate_design_strength(min(default_period.value, options.period or np.inf))
            rests_on = (*rests_on, "demands.period")
        else:
            strength = capacity.estimate_code_strength(self.keys["code level"].value)
            rests_on = (*_SIZE_KEYS, *_DESIGN_KEYS)
        self._add("demands.strength", *strength, options.strength, rests_on=rests_on)
        if options.soft_story or "demands.soft_story_fraction" in self._overrides:
            rests_on = ("building.stories", "description.soft_story")
            self._add("demands.soft_story_fraction", *capacity.estimate_soft_story_fraction(), rests_on=rests_on)
        self._add("demands.site_class", "D", _DEFAULT_ORIGIN, options.site_class)
        source = _YIELD_SOURCES.get(options.system, "Pham's braced frames")
        origin = f"a lower bound on the yield drift, after {source} {PBEE_CHOICE}"
        self._add("demands.least_yield_drift", float(row["least_yield_drift"]), origin, rests_on=system_keys)
        self._period: float = period
        self._design_strength = strength.value if options.sds else None

    def _estimate_period(self) -> Estimate:
        row, height_ft = building.get_system_row(self.options.system), sum(self.options.heights_m) / FOOT
        cu = float(np.interp(self._capacity.spectrum.sd1, *_CU_BY_SD1))
        period = cu * float(row["Ct_ft"]) * height_ft ** float(row["x"])
        if row["counting"] == "hazus" and period < (hazus_period := self._capacity.get_hazus_parameter("period")):
            return Estimate(hazus_period, f"Hazus's period for {self._capacity.hazus_type} {ONE_SOURCE}")
        origin = (
            f"ASCE 7's Cu Ct h^x, with h = {height_ft:.4g} ft, Cu = {cu:.3g} {ONE_SOURCE}, Ct = {row['Ct_ft']} and "
            f"x = {row['x']} {_PERIOD_MARKS.get(self.options.system, RECALLED)}; a computed period may differ by half"
        )
        return Estimate(period, origin)

    def add_hazard(self, curves: dict[float, SiteCurve]) -> dict[str, HazardCurve]:
        """Select the study's measure and the curves of PGA and SA at 1 s, and return them by file name."""
        main = site.find_curve(curves, self._period) or site.find_nearest_curve(curves, self._period)
        self._add("im", main.im, "that of the hazard curve nearest to the period")
        selected = {("hazard.file", "site-hazard.csv"): main}
        others = (("pga", "PGA", curves.get(0)), ("sa1", "SA(1.0)", curves.get(1) or site.find_curve(curves, 1)))
        for name, im, curve in others:
            if curve and curve.im == im != main.im:
                selected[f"demands.{name}_hazard", f"site-{name}.csv"] = curve
        for (key, file), curve in selected.items():
            warning = ""
            if warnings := ranked(curve.warnings):
                # A derived value holds one warning.
                message = "; ".join([*warnings[:-1], warnings[-1].description])
                warning = caution(message, warnings[-1].advice, warnings[0].weight or 0, warnings[0].code)
            self._add(key, file, curve.origin, warning=warning)
        return {file: curve.curve for (_, file), curve in selected.items()}

    def add_measure(self, im: str) -> None:
        """Set the study's measure. "SA" is that at the building's period."""
        with located("im"):
            name = im_name(f"SA({self._period})" if im.strip().upper() == "SA" else im)
        if site.get_period(name) is None:
            raise InputError(f"im = {im!r}: expected PGA or SA, to which a design spectrum can relate the demands")
        self._add("im", name, PROVIDED)

    def derive_total_loss(self, has_curve: Collection[str]) -> None:
        """Derive the ratios of measures, [collapse] and [demolition]. "pga" or "sa1" is in `has_curve`, or a ratio."""
        sa_ratio = self._derive_measure_ratios(has_curve)
        directions = [(self._period, self.keys["demands.strength"].value, sa_ratio)]
        period, strength, ratio = (self._overrides.get(key) for key in DIRECTION_2_KEYS)
        if period and strength:
            directions.append((period, strength, ratio or 1.0))
        # The weaker direction collapses first.
        median, ductility = min(
            (self._estimate_collapse(*direction) for direction in directions), key=lambda pair: pair[0].value
        )
        rests_on = ("im", "demands.period", "demands.strength", "demands.sa_ratio", "demands.soft_story_fraction")
        description_keys = dict.fromkeys((*_DESIGN_KEYS, *(f"description.{name}" for name in _COLLAPSE_OPTIONS)))
        all_keys = (*rests_on, *DIRECTION_2_KEYS, *_SIZE_KEYS, "building.story_height", *description_keys)
        self._add("collapse.median", *median, rests_on=all_keys)
        if ductility:
            self._add("ductility", *ductility, part_of=("collapse.median",))
        source = f"as Pham enters it {ONE_SOURCE}"
        self._add("collapse.beta", 0.6, f"FEMA P-58's judgement, {source}")
        self._add("demolition.median", 0.01, f"the residual drift ratio, {source}")
        self._add("demolition.beta", 0.3, source)

    def _derive_measure_ratios(self, has_curve: Collection[str]) -> float:
        """Relate SA at the period, PGA and SA at 1 s to the study's measure. Return the first of these ratios."""
        im, period, spectrum = self.keys["im"].value, self._period, self._capacity.spectrum
        im_period = site.get_period(im) or 0.0
        is_at_period = abs(im_period / period - 1) <= site.PERIOD_TOLERANCE
        level = spectrum.get_design_sa(im_period) if is_at_period else spectrum.get_sa(im_period)
        basis = f"over {im}, by the shape of the design spectrum, for want of a curve {PBEE_CHOICE}"
        ratio, rests_on = spectrum.get_design_sa(period) / level, ("im", "description.sds", "description.sd1")
        if im_period != period or "demands.sa_ratio" in self._overrides:
            message = (
                f"the hazard is for {im} and the period is {period:g} s, so SA there is taken as {ratio:.3g} times "
                f"{im}, by the shape of a design spectrum"
            )
            warning = caution(message, f"give a hazard curve for SA({period:g})", MODERATE, "spectral-shape-assumed")
            fields = {"warning": "" if is_at_period else warning, "rests_on": (*rests_on, "demands.period")}
            ratio = self._add("demands.sa_ratio", ratio, f"SA at the period {basis}", **fields)
        for name, other_im, value, remark in (
            ("pga", "PGA", spectrum.get_sa(0), "; for FEMA's example building this is 35% too high"),
            ("sa1", "SA(1.0)", spectrum.get_design_sa(1), ""),
        ):
            if other_im != im and name not in has_curve:
                self._add(f"demands.{name}_ratio", value / level, f"{other_im} {basis}{remark}", rests_on=rests_on)
        return ratio

    def _estimate_collapse(self, period: float, strength: float, sa_ratio: float) -> tuple[Estimate, Estimate | None]:
        """Return one direction's median collapse capacity in the study's measure, and the ductility behind it."""
        options, capacity, ductility = self.options, self._capacity, None
        if factor := options.collapse_factor:
            design_sa = capacity.spectrum.get_design_sa(period)
            origin = f"the design spectrum at the period, {design_sa:.3g} g {PBEE_CHOICE}, times {factor:g} as given"
            sa = Estimate(factor * design_sa, origin)
        else:
            fraction = self.keys.get("demands.soft_story_fraction")
            ductility = capacity.estimate_ductility(period, strength, fraction.value if fraction else None)
            ductility = Estimate(options.ductility, PROVIDED) if options.ductility else ductility
            sa = capacity.estimate_collapse_sa(period, strength, ductility.value)
            if not options.ductility and options.system != "unreinforced-masonry":
                sa = min(sa, capacity.estimate_judged_sa(period, strength, self._design_strength))
        return Estimate(sa.value / sa_ratio, sa.origin + ("" if sa_ratio == 1 else ", over sa_ratio")), ductility

    def _derive_tier(self) -> Derived:
        """An old building in a high design category has the bracing of its time."""
        options = self.options
        if options.tier:
            return Derived(value=options.tier, origin=PROVIDED)
        tier = building.derive_tier(self.keys["code level"].value)
        if (sds := options.sds) and (sd1 := options.sd1):
            category = "D" if sds >= 0.5 or sd1 >= 0.2 else "C" if sds >= 0.33 or sd1 >= 0.133 else "A"
            if category <= tier.value:
                return Derived(value=category, origin=f"the design category of ASCE 7, section 11.6 {RECALLED}")
        return tier

    def generate_inventory(self) -> GeneratedInventory:
        """Return the inventory, and record the values that were derived for it."""
        options, tier, sds = self.options, self._derive_tier(), self._capacity.spectrum.sds
        generator = Normative(
            **attrs.asdict(options, recurse=False, filter=attrs.filters.include(*_NORMATIVE_OPTIONS)),
            code=self.keys["code level"].value,
            detailing=self._capacity.detailing,
            tier=tier.value,
            anchorage=Anchorage(sds=sds, ip=1.5 if tier.value == "H" else 1.0) if options.anchors_fail else None,
        )
        context = InventoryContext(
            stories=options.stories,
            replacement_cost=self.keys["building.replacement_cost"].value,
            floor_areas=options.areas_m2,
            story_heights=options.heights_m,
            catalog=self._catalog.with_options(DATABASE, {"cost_factor": self.keys[COST_FACTOR_KEY].value}),
        )
        generated, items = generator.generate_with_items(context, LIBRARY)
        completed = generated.library["components"] if generated.library else {}
        names = []
        for entry in generated.entries:
            keys = completed.get(entry.component_id.removeprefix(f"{LIBRARY}:"), {})
            names.append(keys.get("name") or context.catalog.component(keys.get("extends", entry.component_id)).name)
        inventory = GeneratedInventory.from_generated(generated, list(zip(items, names, strict=True)))
        origin, digest = "generated from the description", compute_digest(inventory.to_table(), inventory.library)
        self._add("inventory.file", INVENTORY_FILE, origin, rests_on=INVENTORY_INPUTS, digest=digest)
        for name, derived in {"tier": tier, **generated.derived}.items():
            self.keys[name] = attrs.evolve(derived, part_of=("inventory.file",))
        return inventory
