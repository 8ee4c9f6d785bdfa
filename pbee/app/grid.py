"""A study's `[[components]]` as a grid: a row for each component and direction, and a column for each story."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import attrs

from pbee import limits, units
from pbee.app.edits import Edit, parse_field, parse_numbers
from pbee.damage import Catalog, Component, InventoryOptions, Item, build_inventory
from pbee.demand.locations import parse_story_numbers
from pbee.errors import InputError
from pbee.io import is_number
from pbee.studies import BuildingStudy

AMOUNT_KEYS = ("quantity", "value", "value_share")
MAX_DESCRIBED_ROWS = 500

type Entry = dict[str, Any]


@attrs.define
class Row:
    """The entries at `indices`, which differ only in their stories and in the amount under `amount_key`.

    `amounts` is by story. It is None for one entry that no such row can show, such as one with a `value_share`.
    """

    indices: list[int]
    keys: Entry
    amount_key: str
    amounts: dict[int, float] | None


def get_story_count(data: Mapping[str, Any]) -> int:
    """Return `building.stories`, or 0 if it is invalid."""
    stories = data["building"].get("stories") if isinstance(data.get("building"), dict) else None
    return stories if type(stories) is int and 0 < stories <= limits.STORIES else 0


def group_entries(entries: Any, story_count: int) -> list[Row]:
    """Merge entries into rows, in the order of each row's first entry."""
    rows, rows_by_keys = [], defaultdict[str, list[Row]](list)
    for index, entry in enumerate(entries if isinstance(entries, list) else ()):
        entry = entry if isinstance(entry, dict) else {}
        amount_keys = [key for key in AMOUNT_KEYS if key in entry] or ["quantity"]
        amount_key, amounts = amount_keys[0], _expand_amounts(entry, amount_keys, story_count)
        if amounts is None:
            rows.append(Row([index], entry, amount_key, None))
            continue
        keys = {key: value for key, value in entry.items() if key not in ("stories", amount_key)}
        candidates = rows_by_keys[repr((amount_key, sorted(keys.items())))]
        # An entry of no amount is a row that has just been added.
        row = next((row for row in candidates if amounts and row.amounts and not row.amounts.keys() & amounts), None)
        if row is None:
            rows.append(row := Row([], keys, amount_key, {}))
            candidates.append(row)
        row.indices.append(index)
        row.amounts = (row.amounts or {}) | amounts
    return rows


def _expand_amounts(entry: Entry, amount_keys: Sequence[str], story_count: int) -> dict[int, float] | None:
    amount: Any = entry.get(amount_keys[0])
    stories = entry.get("stories", "")
    if amount_keys in (["quantity"], ["value"]) and type(amount) in (int, float) and story_count:
        with suppress(InputError):
            numbers = parse_story_numbers(tuple(stories) if isinstance(stories, list) else stories, story_count)
            return {number: amount for number in numbers if amount}
    return None


def describe_rows(rows: Iterable[Row], catalog: Catalog | None, database: str | None) -> list[dict[str, Any]]:
    """Return `rows` for the page, each with its component's name and unit if `catalog` has that."""
    described = []
    for row in rows:
        described.append(attrs.asdict(row))
        with suppress(InputError):
            if catalog and isinstance(row.keys.get("id"), str):
                id, component = catalog.find(row.keys["id"], database)
                described[-1] |= {"id": id, "name": component.short_name, "unit": component.unit}
    return described


def build_edits(data: Mapping[str, Any], change: Mapping[str, Any]) -> list[Edit]:
    """Return the edits of a change in the grid, whose `cells` each have a `row`, that row's `id`, and a `text`.

    A cell has a `story`, or else a `key` with the types that it `accepts`, or else it is the removal of its row.
    """
    story_count, cells = get_story_count(data), change["cells"]
    rows = group_entries(data.get("components"), story_count)
    for cell in cells:
        if cell["row"] >= len(rows) or rows[cell["row"]].keys.get("id") != cell["id"]:
            raise InputError(f"row {cell['row'] + 1} of the grid is no longer {cell['id']}: enter the change again")
    amount_cells, new_entries = [cell for cell in cells if "story" in cell], dict[int, list[Entry]]()
    for cell, amount in zip(amount_cells, _parse_amounts([cell["text"] for cell in amount_cells]), strict=True):
        if (amounts := rows[cell["row"]].amounts) is None or not 1 <= cell["story"] <= story_count + 1:
            raise InputError(f"row {cell['row'] + 1} of the grid has no amount on story {cell['story']}")
        amounts[cell["story"]] = amount or 0
    for cell in cells:
        row = rows[cell["row"]]
        if "key" in cell:
            row.keys = row.keys | {cell["key"]: parse_field(cell["text"], cell["accepts"])}
        is_removal = "key" not in cell and "story" not in cell
        new_entries[cell["row"]] = [] if is_removal else _build_entries(row, story_count)
    edits_by_index: dict[int, list[Edit]] = {}
    for position, entries in new_entries.items():
        edits_by_index |= _replace_entries(data["components"], rows[position].indices, entries, story_count)
    # Later entries change first, so that the indices of earlier ones still hold.
    return [edit for index in sorted(edits_by_index, reverse=True) for edit in edits_by_index[index]]


def _parse_amounts(texts: list[str]) -> list[float | None]:
    # Accounting formats show zero as a dash.
    texts = ["" if text.strip() in ("-", "–") else text for text in texts]
    try:
        return parse_numbers(texts) if any(map(str.strip, texts)) else [None] * len(texts)
    except InputError:
        if invalid := [text for text in texts if text.strip() and not is_number(text)]:
            raise InputError(f"{invalid[0][:60]!r} is not a number, so nothing was entered") from None
        example = next((text for text in texts if "," in text), texts[0])
        raise InputError(
            f"the comma or point in {example[:60]!r} may be a decimal mark or a thousands separator, so nothing was "
            "entered: expected numbers with no thousands separators, and a decimal point"
        ) from None


def _build_entries(row: Row, story_count: int) -> list[Entry]:
    keys = {key: value for key, value in row.keys.items() if value is not None}
    if row.amounts is None:
        return [keys]
    stories_by_amount = defaultdict(list)
    for story, amount in sorted(row.amounts.items()):
        if amount:
            stories_by_amount[amount].append(story)
    directions = {"directions": keys["directions"]} if "directions" in keys else {}
    selections = {amount: format_stories(stories, story_count) for amount, stories in stories_by_amount.items()}
    return [
        {"id": keys.get("id"), "stories": stories, **directions, row.amount_key: amount} | keys
        for amount, stories in (selections or {0: "all"}).items()
    ]


def _replace_entries(
    old_entries: Sequence[Entry], indices: Sequence[int], entries: Sequence[Entry], story_count: int
) -> dict[int, list[Edit]]:
    """Return the edits at each of `indices`. Entries are changed key by key, which keeps their comments."""
    edits = {index: [Edit(("components", index))] for index in indices[len(entries) :]}
    for index, entry in zip(indices, entries, strict=False):
        old = old_entries[index]
        keys = [key for key in old | entry if old.get(key) != entry.get(key)]
        # "2-4" and "2, 3, 4" are the same stories.
        same_stories = [_expand_amounts({**e, "value": 1}, ["value"], story_count) for e in (old, entry)]
        if "stories" in keys and same_stories[0] and same_stories[0] == same_stories[1]:
            keys.remove("stories")
        edits[index] = [Edit(("components", index, key), entry.get(key)) for key in keys]
    for position, entry in enumerate(entries[len(indices) :], indices[-1] + 1):
        edits[indices[-1]].append(Edit(("components", position), entry, is_insertion=True))
    return edits


def format_stories(stories: Sequence[int], story_count: int) -> int | str:
    """Format increasing `stories` as the key of that name takes them, such as "1-3, roof"."""
    parts, floors = [], [story for story in stories if story <= story_count]
    for _, run in groupby(enumerate(floors), lambda pair: pair[1] - pair[0]):
        first, *others = (story for _, story in run)
        parts.append("all" if len(others) + 1 == story_count else f"{first}-{others[-1]}" if others else str(first))
    text = ", ".join(parts + ["roof"] * (len(floors) < len(stories)))
    return int(text) if text.isdecimal() else text


def create_entry(id: str, component: Component) -> Entry:
    """Return a new row's entry, which has no amount yet."""
    if component.is_priced_by_value:
        return {"id": id, "stories": "all", "directions": int(component.directional), "value": 0}
    unit = units.split_amount(component.unit)[1]
    return {"id": id, "stories": "all", "directions": int(component.directional), "quantity": 0, "unit": unit}


def list_inventory_entries(study: BuildingStudy) -> list[Entry]:
    """Return entries that give the items of the study's `[inventory]`, in the same order."""
    options, building, catalog = study.options.inventory, study.options.building, study.inventory.catalog
    if not (isinstance(options, InventoryOptions) and catalog):
        return []
    listed = build_inventory(
        study.options.components,
        InventoryOptions(database=options.database, incomplete=options.incomplete),
        catalog,
        building.stories,
        building.replacement_cost,
        building.contents_value,
    )
    entries = list[Entry]()
    for item in study.inventory.items[len(listed.items) :]:
        entry, last = _describe_item(item), entries[-1] if entries else {}
        if last | {"stories": entry["stories"]} == entry and last["stories"][-1] < item.story:
            last["stories"].append(item.story)
        else:
            entries.append(entry)
    return [entry | {"stories": format_stories(entry["stories"], building.stories)} for entry in entries]


def _describe_item(item: Item) -> Entry:
    entry: Entry = {"id": item.id, "stories": [item.story], "directions": item.direction}
    if item.value is not None:
        entry["value"] = _round_amount(item.value)
    if not item.component.is_priced_by_value:
        size, unit = units.split_amount(item.component.unit)
        entry |= {"quantity": _round_amount(size * item.quantity), "unit": unit}
    optional = {"blocks": item.blocks, "quantity_beta": item.quantity_beta, "quantity_cov": item.quantity_cov}
    return entry | {key: value for key, value in optional.items() if value != (1 if key == "blocks" else 0)}


def _round_amount(amount: float) -> float:
    """Remove the error of a conversion of units, as in 2999.9999999999995."""
    rounded = float(f"{amount:.13g}")
    return int(rounded) if math.isfinite(rounded) and rounded.is_integer() else rounded


def describe_inventory(study: BuildingStudy) -> dict[str, Any]:
    """Return the first rows that the study's `[inventory]` yields, and the number of all."""
    rows = group_entries(list_inventory_entries(study), story_count := study.options.building.stories)
    described = describe_rows(rows[:MAX_DESCRIBED_ROWS], study.inventory.catalog, None)
    return {"stories": story_count, "rows": described, "count": len(rows)}
