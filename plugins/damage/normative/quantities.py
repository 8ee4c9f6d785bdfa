"""Counts a building's components. Nonstructural quantities are FEMA's; the other rules are pbee's own."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import NamedTuple

from pbee import units
from pbee.damage import Component, ComponentEntry
from pbee_plugins.damage.normative.building import Areas, Detailing, System, Tier, get_system_row, read_rows

STRUCTURE = "structure"
MAX_BLOCKS = 20
_MULTISTORY_ITEMS = ("stair", "elevator")
_SHEAR_TABS, _BASE_PLATES, _SPLICES = "B1031.001", "B1031.011b", "B1031.021b"
PARAPETS = "B3041.001"
_WALL_FT_PER_FT2 = {"walls": 0.008, "wood": 0.03}
_FT2_PER_BRACE_PAIR = 7500
COUNTING_RULES = {
    "joints": "two perimeter frames in each direction",
    "bays": f"two braced bays in each direction for each {_FT2_PER_BRACE_PAIR:,} ft²",
    "walls": "0.008 ft of wall in each direction for each ft², as in one example of PBEE-Recovery",
    "wood": "0.03 ft of wall in each direction for each ft², which is a guess",
    "hazus": "Hazus's story-level fragility and repair costs, as FEMA P-58 has no such walls",
}


class QuantityRow(NamedTuple):
    """The `quantity` of the FEMA P-58 component `id`, on each of `stories` and in each of `directions`."""

    item: str
    id: str
    stories: tuple[int, ...]
    directions: tuple[int, ...]
    quantity: float
    unit: str = "each"
    beta: float = 0.0

    def to_entry(self, database: str, component: Component, story_count: int) -> ComponentEntry:
        return ComponentEntry(
            id=f"{database}:{self.id}",
            stories=format_stories(self.stories, story_count),
            directions=self.directions,
            quantity=float(f"{self.quantity:.8g}"),
            unit=self.unit,
            blocks=min(_round_up(self.quantity / units.amount(component.unit, self.unit)), MAX_BLOCKS),
            quantity_beta=self.beta,
        )


class Construction(NamedTuple):
    """What selects the nonstructural components. `is_old` is true up to 1975."""

    tier: Tier
    system: System | None
    is_old: bool

    def select_ids(self, rule: dict[str, str]) -> list[str]:
        """Return the components for a `rule` of normative-components.csv."""
        values = {"systems": self.system, "era": "old" if self.is_old else None, "tiers": self.tier}
        for row in _index_rows("normative-alternatives").get(rule["item"], ()):
            if all(not row[key] or value in row[key].split() for key, value in values.items()):
                return row["ids"].split()
        return rule[f"tier_{self.tier}"].split()


def format_stories(stories: tuple[int, ...], story_count: int) -> str:
    """Use only forms that a spreadsheet takes for neither a date nor a decimal."""
    first, last = stories[0], stories[-1]
    if first > story_count:
        return "roof"
    if len(stories) == story_count > 1:
        return "all"
    return f"{first}--{last}" if len(stories) == last - first + 1 > 1 else "; ".join(map(str, stories))


def group_identical[T](stories: Sequence[T]) -> Iterator[tuple[tuple[int, ...], T]]:
    """Yield the numbers of each run of adjacent stories with equal values, and that value."""
    for value, run in groupby(enumerate(stories, 1), key=lambda pair: pair[1]):
        yield tuple(story for story, _ in run), value


def _round_up(amount: float) -> int:
    """Floating-point noise adds no unit."""
    return math.ceil(amount * (1 - 1e-9))


@cache
def _index_rows(table: str) -> dict[str, list[dict[str, str]]]:
    rows_by_item: dict[str, list[dict[str, str]]] = {}
    for row in read_rows(table):
        if "p50" not in row or float(row["p50"]):
            rows_by_item.setdefault(row["item"], []).append(row)
    return rows_by_item


def list_mapped_items(*placements: str) -> list[str]:
    """Return the items that have components, with one of `placements` if any are given."""
    rules = _index_rows("normative-components")
    return [item for item in rules if not placements or rules[item][0]["placement"] in placements]


def list_present_items(areas: Areas, story_count: int) -> list[str]:
    """Return the items that such a building has, with or without components."""
    rows = read_rows("normative-quantities")
    present = {row["item"] for row in rows if row["occupancy"] in areas and float(row["p50"])}
    items = [item for item in _index_rows("normative-quantities") if item in present]
    return [item for item in items if story_count > 1 or item not in _MULTISTORY_ITEMS]


def count_nonstructural(
    items: Collection[str], areas: Areas, construction: Construction, stories: tuple[int, ...]
) -> Iterator[QuantityRow]:
    """Yield the quantities of `items` in these `areas` (ft²), on each of `stories`."""
    # An item has a rule for each class of capacity, smallest first.
    for item, rules in _index_rows("normative-components").items():
        rows = [row for row in _index_rows("normative-quantities").get(item, ()) if row["occupancy"] in areas]
        if item not in items or not rows:
            continue
        rule, unit, beta = rules[0], rows[0]["unit_per_ft2"], max(float(row["beta"]) for row in rows)
        amount = float(rule["share"]) * sum(float(row["p50"]) * areas[row["occupancy"]] for row in rows)
        if rule["capacity_up_to"]:
            count = _round_up(amount / float(rules[-1]["capacity_up_to"]))
            rule = next(rule for rule in rules if _round_up(amount / count / float(rule["capacity_up_to"])) == 1)
            amount = count
        if rule["counted"] == "yes":
            amount, unit, beta = _round_up(amount), "each", 0.0
        directions = (1, 2) if rule["directional"] == "yes" else (0,)
        for id in construction.select_ids(rule):
            yield QuantityRow(item, id, stories, directions, amount / len(directions), unit, beta)


def count_bays(side: float, bay: float) -> int:
    return max(1, math.floor(side / bay + 0.5 + 1e-9))


def count_structural(
    system: System, detailing: Detailing, stories: tuple[int, ...], bays: tuple[int, int], area: float, height: float
) -> Iterator[QuantityRow]:
    """Yield the quantities on identical `stories`, with `bays` in each direction, `area` in ft² and `height` in ft."""
    row = get_system_row(system)
    ids, gravity = row[detailing].split(), row.get(f"{detailing}_gravity") or row["gravity"]
    for direction, (along, across) in enumerate((bays, bays[::-1]), 1):
        if wall_ratio := _WALL_FT_PER_FT2.get(row["counting"]):
            yield QuantityRow(STRUCTURE, ids[0], stories, (direction,), wall_ratio * area * height, "ft2")
            continue
        if row["counting"] == "joints":
            frame_bays, counts = 2 * along, [4, 2 * (along - 1)]
        else:
            frame_bays = 2 * min(along, _round_up(area / _FT2_PER_BRACE_PAIR))
            counts = [frame_bays]
        parts = [(id, stories, count) for id, count in zip(ids, counts, strict=True)]
        if gravity == _SHEAR_TABS:
            parts += [
                (_SHEAR_TABS, stories, 2 * along * (across + 1) - 2 * frame_bays),
                (_BASE_PLATES, tuple(story for story in stories if story == 1), frame_bays + 2),
                (_SPLICES, tuple(story for story in stories if story > 1 and story % 2), frame_bays + 2),
            ]
        for id, part_stories, count in parts:
            if part_stories and count:
                yield QuantityRow(STRUCTURE, id, part_stories, (direction,), count)
    if gravity not in ("", _SHEAR_TABS) and (joints := (bays[0] - 1) * (bays[1] - 1)):
        yield QuantityRow(STRUCTURE, gravity, stories, (0,), joints)
