"""Generates a FEMA P-58 inventory from occupancy, floor area and design tier."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import attrs

from pbee import units
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.damage import Component, ComponentEntry, Generated, InventoryContext
from pbee.derived import Derived
from pbee.errors import InputError, located, suggest
from pbee.options import option
from pbee.text import number, rounded
from pbee_plugins.damage.normative import building, hazus_structure, quantities
from pbee_plugins.damage.normative.building import (
    CONFIRMED,
    DATABASE,
    FOOT,
    PBEE_CHOICE,
    RECALLED,
    Areas,
    Code,
    Detailing,
    Tier,
)
from pbee_plugins.damage.normative.quantities import (
    Construction,
    QuantityRow,
    count_bays,
    count_nonstructural,
    group_identical,
    list_mapped_items,
)

DEFAULT_BAY_FT, MIN_BAY_FT, MAX_BAY_FT = 30, 6, 80
PIPE_BETA, ANCHOR_BETA = 0.5, 0.5
_MAX_SQUAT_WALL_STORIES = 4
_MAX_COST_RATIO = 3
_MIN_PLAN_RATIO, _MAX_PLAN_RATIO = 0.9, 2
_ANCHORED_TIERS = ("D", "H")


@attrs.frozen
class Anchorage:
    """Anchors that were designed to code, and may fail. The rule is recalled, and unconfirmed."""

    sds: float = option("The S_DS in g that they were designed for.", above=0, at_most=4)
    rp: float = option("The component response factor, Rp.", default=2.5, at_least=1, at_most=12)
    ip: float = option("The component importance factor, Ip.", default=1.0, at_least=1, at_most=1.5)
    quality: float = option("The quality factor, Cq.", default=1.0, above=0, at_most=1)

    def compute_median(self, relative_height: float) -> float:
        """Return the median floor acceleration at failure in g, at this fraction of the roof's height."""
        design_acceleration = 0.4 * self.sds * (1 + 2 * relative_height) * self.ip / self.rp
        return self.quality * math.exp(2.81 * ANCHOR_BETA) * design_acceleration


@attrs.frozen
class Normative:
    """FEMA's median quantities for `building.floor_area`. The choice of components, and the structure's quantities,
    are pbee's own. Cladding other than glazing, roofing, contents and some services are left out, and named."""

    occupancy: building.Occupancy = option(building.OCCUPANCY_HELP)
    tier: Tier | None = option(building.TIER_HELP, default=None)
    system: building.System | None = option(
        "The structural system. Without it, the structure is left out.", default=None
    )
    code: Code | None = option(building.CODE_HELP, default=None)
    year: int | None = option("The year of construction.", default=None, at_least=1800, at_most=2100)
    detailing: Detailing | None = option(building.DETAILING_HELP, default=None)
    plan: tuple[float | str, float | str] | None = option(
        'The largest story\'s sides along directions 1 and 2, in m or as "120 ft"; by default a square.',
        default=None,
        above=0,
    )
    bay: float | str | None = option(f"The length of a bay; by default {DEFAULT_BAY_FT} ft.", default=None, above=0)
    include: tuple[str, ...] = option("Items that are off unless they are named: raised_floor.", default=())
    leave_out: tuple[str, ...] = option(
        "Items that the building lacks, or that you list yourself, such as glazing.", default=()
    )
    anchorage: Anchorage | None = option(
        "Lets the anchors of equipment fail, in tiers D and H. By default they hold.", default=None
    )

    def __attrs_post_init__(self) -> None:
        if self._needs_code_level and not self.year:
            detail = "the system's components depend on it" if self.system else "or give the tier"
            raise InputError(f"code is missing: expected the code level or the year; {detail}")
        if not self.system and (self.plan or self.bay or self.detailing):
            raise InputError("system is missing: plan, bay and detailing serve only to choose and count its components")
        for key, items, known in (
            ("include", self.include, list_mapped_items("optional")),
            ("leave_out", self.leave_out, list_mapped_items()),
        ):
            for item in (item for item in items if item not in known):
                raise InputError(f"{key} = {item!r} is no such item; {suggest(item, known, max_count=40)}")

    @property
    def _needs_code_level(self) -> bool:
        return not self.code and bool(self.system or not self.tier)

    def generate(self, context: InventoryContext) -> Generated:
        return self.generate_with_items(context, "normative")[0]

    def generate_with_items(self, context: InventoryContext, library: str) -> tuple[Generated, list[str]]:
        """Return the inventory and each entry's item. `library` names the library of completed components."""
        if not context.floor_areas:
            raise InputError('normative quantities need building.floor_area: that of one story, such as "10000 ft2"')
        stories = building.split_story_areas(self.occupancy, context.floor_areas)
        default_heights = [building.DEFAULT_STORY_HEIGHT_FT * FOOT] * context.stories
        heights = [height / FOOT for height in context.story_heights or default_heights]
        derived = {"code level": building.derive_code_level(self.year)} if self.year and self._needs_code_level else {}
        # With a tier and no system, nothing depends on the code level.
        code: Code = derived["code level"].value if derived else self.code or "high"
        derived |= {} if self.tier else {"tier": building.derive_tier(code)}
        tier = self.tier or derived["tier"].value
        if self.anchorage and tier not in _ANCHORED_TIERS:
            raise InputError(f"anchorage is given, but equipment is unanchored in tier {tier}: expected tier D or H")
        rows, entries, components = list[QuantityRow](), list[ComponentEntry](), dict[str, Any]()
        if system := self.system:
            building.validate_kind(system, len(stories), self.year, self.detailing)
            derived |= {} if self.detailing else {"detailing": building.derive_detailing(system, code, self.year)}
            detailing: Detailing = self.detailing or derived["detailing"].value
            rows += self._count_structural(system, detailing, stories, heights, bool(context.story_heights), derived)
            if building.get_system_row(system)["counting"] == "hazus":
                components[system] = hazus_structure.build_component(context.catalog, system, detailing, stories)
                entries += hazus_structure.list_entries(f"{library}:{system}", stories)
        is_old = self.year <= building.LAST_OLD_YEAR if self.year else code in ("low", "pre")
        rows += self._count_nonstructural(Construction(tier, self.system, is_old), stories, derived)
        relative_heights = [level / sum(heights) for level in accumulate(heights, initial=0.0)]
        items = [quantities.STRUCTURE] * len(entries)
        for row in rows:
            component = context.catalog.component(f"{DATABASE}:{row.id}")
            for part, keys in self._complete_component(row, component, relative_heights):
                components |= {part.id: keys} if keys else {}
                entries.append(part.to_entry(library if keys else DATABASE, component, context.stories))
                items.append(part.item)
        if any(id.startswith("D2") for id in components):
            origin = f"FEMA P-58 gives none for some pipes, and pelicun and Pham both enter this {CONFIRMED}"
            derived["beta of pipes"] = Derived(value=PIPE_BETA, origin=origin)
        generated = Generated(
            entries=entries,
            library={"name": library, "components": components} if components else None,
            derived=derived | {"anchors": self._describe_anchors(tier)},
            warnings=tuple(_diagnose_replacement_cost(context, stories)),
        )
        return generated, items

    def _count_nonstructural(
        self, construction: Construction, stories: Sequence[Areas], derived: dict[str, Derived]
    ) -> list[QuantityRow]:
        total = building.sum_areas(stories)
        present = quantities.list_present_items(total, len(stories))
        if absent := [item for item in self.include if item not in present]:
            raise InputError(f"include = {absent[0]!r}: FEMA gives no quantity of it for {', '.join(total)}")
        selected = {*list_mapped_items("story", "ground", "roof"), *self.include} - set(self.leave_out)
        selected &= set(present)
        rows, story_items = list[QuantityRow](), selected & {*list_mapped_items("story", "optional")}
        for numbers, areas in group_identical(stories):
            rows += count_nonstructural(story_items, areas, construction, numbers)
        for placement, story in (("ground", 1), ("roof", len(stories) + 1)):
            rows += count_nonstructural(selected & {*list_mapped_items(placement)}, total, construction, (story,))
        kind = f" for {'old' if construction.is_old else 'modern'} {self.system} buildings" if self.system else ""
        derived["nonstructural quantities"] = Derived(
            value=", ".join(f"{number(area)} ft² of {name}" for name, area in total.items()),
            origin=f"the medians and betas of FEMA's Normative Quantity Estimation Tool {CONFIRMED}, as components of "
            f"tier {construction.tier}{kind}, placed and counted by rule {PBEE_CHOICE}",
        )
        omitted = [] if self.system else [quantities.STRUCTURE]
        accounted = {*(row.item for row in rows), *self.leave_out}
        names = ", ".join(omitted + [item for item in present if item not in accounted])
        message = f"the generated inventory understates repair cost: it omits contents, and {names.replace('_', ' ')}"
        warning = caution(message, "list those that matter under [[components]]", MODERATE, "inventory-items-omitted")
        derived["left out"] = Derived(value=names, origin=f"no component is chosen {PBEE_CHOICE}", warning=warning)
        if self.leave_out:
            derived["left out on request"] = Derived(value=", ".join(self.leave_out), origin="given")
        return rows

    def _count_structural(
        self,
        system: building.System,
        detailing: Detailing,
        stories: Sequence[Areas],
        heights: list[float],
        has_heights: bool,
        derived: dict[str, Derived],
    ) -> Iterator[QuantityRow]:
        areas, row = [sum(story.values()) for story in stories], building.get_system_row(system)
        sides, bay = self._get_sides_ft(max(areas)), _convert_to_feet("bay", self.bay) if self.bay else DEFAULT_BAY_FT
        if not MIN_BAY_FT <= bay <= MAX_BAY_FT:
            raise InputError(f'bay = {self.bay!r}: {bay * FOOT:.3g} m is hardly a bay; give its unit, as in "30 ft"')
        if system == "unreinforced-masonry":
            perimeter = 2 * sum(sides) * math.sqrt(areas[-1] / max(areas))
            yield QuantityRow("parapet", quantities.PARAPETS, (len(stories) + 1,), (0,), perimeter, "ft")
            derived["parapets"] = Derived(value="unbraced", origin=f"along the roof's perimeter {PBEE_CHOICE}")
        has_walls = row["counting"] in ("walls", "wood")
        sizes = [(area, height if has_walls else 0) for area, height in zip(areas, heights, strict=True)]
        for numbers, (area, height) in group_identical(sizes) if row[detailing] else ():
            along, across = (count_bays(side * math.sqrt(area / max(areas)), bay) for side in sides)
            yield from quantities.count_structural(system, detailing, numbers, (along, across), area, height)
        if has_walls and not has_heights:
            derived["story height"] = Derived(value=f"{heights[0]:g} ft", origin=f"a default {PBEE_CHOICE}")
        if row["gravity"]:
            plan = "the given plan" if self.plan else f"a square plan {PBEE_CHOICE}"
            derived["bays"] = Derived(
                value=" by ".join(str(count_bays(side, bay)) for side in sides),
                origin=f"{plan}, and bays of about {bay:.3g} ft" + ("" if self.bay else f" {PBEE_CHOICE}"),
            )
        warning = ""
        if row["counting"] == "walls" and len(stories) > _MAX_SQUAT_WALL_STORIES:
            message = (
                f"the walls of {len(stories)} stories are likely slender, but have the components of squat walls, as "
                "slender ones need an effective drift"
            )
            warning = caution(message, "list slender walls yourself, with that demand", MODERATE, "squat-walls-assumed")
        origin = f"{quantities.COUNTING_RULES[row['counting']]} {PBEE_CHOICE}"
        derived["structural quantities"] = Derived(value=f"{system}, {detailing}", origin=origin, warning=warning)

    def _get_sides_ft(self, area: float) -> list[float]:
        if not self.plan:
            return [math.sqrt(area)] * 2
        sides = [_convert_to_feet("plan", side) for side in self.plan]
        if not _MIN_PLAN_RATIO <= math.prod(sides) / area <= _MAX_PLAN_RATIO:
            raise InputError(
                f"plan = {list(self.plan)}: it encloses {number(math.prod(sides))} ft², but the largest story has "
                f"{number(area)} ft². Check their units, and that the area is that of one story"
            )
        return sides

    def _complete_component(
        self, row: QuantityRow, component: Component, relative_heights: list[float]
    ) -> Iterator[tuple[QuantityRow, dict[str, Any] | None]]:
        """Yield `row`, or one for each story, with the keys that supply what FEMA P-58 leaves to the engineer."""
        if component.missing:
            states = [{} if state.beta else {"beta": PIPE_BETA} for state in component.damage_states]
            yield row, _build_extension(row.id, states, f"beta {PIPE_BETA} as others enter it {CONFIRMED}")
        elif self.anchorage and component.name.endswith("Equipment fragility only"):
            # FEMA lists each equipment's combination with its anchors next.
            id, equipment = row.id[:-1] + chr(ord(row.id[-1]) + 1), component.damage_states[0]
            for story in row.stories:
                median, beta = round(self.anchorage.compute_median(relative_heights[story - 1]), 4), ANCHOR_BETA
                if equipment.median and equipment.median <= median:
                    median, beta = equipment.median, equipment.beta or 0.0
                origin = f"anchors by the code's design force {RECALLED}"
                keys = _build_extension(id, [{"median": median, "beta": beta}], origin)
                yield row._replace(id=f"{id}-{story}", stories=(story,)), keys
        else:
            yield row, None

    def _describe_anchors(self, tier: Tier) -> Derived:
        if anchors := self.anchorage:
            return Derived(
                value=f"S_DS {anchors.sds:g}, Rp {anchors.rp:g}, Ip {anchors.ip:g}, Cq {anchors.quality:g}",
                origin="brittle anchors designed for 0.4 S_DS (1 + 2z/H) Ip/Rp, with the median Cq exp(2.81 beta) "
                f"times that and a beta of {ANCHOR_BETA}; or the equipment's fragility, if it is weaker {RECALLED}",
            )
        if tier in _ANCHORED_TIERS:
            return Derived(value="never fail", origin=f"FEMA's fragilities of the equipment alone {PBEE_CHOICE}")
        return Derived(value="none", origin=f"equipment is unanchored in tier {tier} {PBEE_CHOICE}")


def _build_extension(id: str, states: list[Any], origin: str) -> dict[str, Any]:
    return {"extends": f"{DATABASE}:{id}", "source": f"FEMA P-58-3 (2018); {origin}", "damage_states": states}


def _convert_to_feet(key: str, value: float | str) -> float:
    with located(f"{key} = {value!r}"):
        return units.amount(value, "m") / FOOT


def _diagnose_replacement_cost(context: InventoryContext, stories: Sequence[Areas]) -> Iterator[Diagnostic]:
    expected = building.estimate_replacement_cost(stories) * context.catalog.options(DATABASE).get("cost_factor", 1)
    ratio, cost = context.replacement_cost / expected, number(context.replacement_cost)
    area = f"{number(sum(context.floor_areas or ()))} m² in all"
    if ratio < 1 / _MAX_COST_RATIO and not context.floor_area_has_unit:
        raise InputError(
            f"building.floor_area has no unit, and {area} is implausible for a replacement cost of {cost}: expected "
            'its unit, as in "10000 ft2"'
        )
    if not 1 / _MAX_COST_RATIO <= ratio <= _MAX_COST_RATIO:
        message = f"the replacement cost is {cost}; about {rounded(expected, 2)} would suit the prices and {area}"
        advice = f"check that the area is that of one story, its unit, and databases.{DATABASE}.cost_factor"
        yield caution(message, advice, LARGE, "replacement-cost-implausible")
