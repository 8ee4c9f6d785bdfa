"""The inventory of a described building, as a table and a library, and the digests that reveal a user's edits."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs

from pbee.damage import Generated
from pbee.demand.locations import parse_direction_numbers
from pbee.derived import Derived
from pbee.io import Table
from pbee_plugins.damage.normative.building import DATABASE

INVENTORY_FILE, LIBRARY = "inventory.csv", "completed"
_NUMBER_COLUMNS = ("quantity", "blocks", "quantity_beta", "value_share")
_LABEL_COLUMNS = ("name", "note")


@attrs.frozen
class GeneratedInventory:
    """The `columns` of the inventory's table by heading, and the keys of the `library` that it needs."""

    columns: dict[str, Any]
    library: Mapping[str, Any] | None
    warnings: tuple[str, ...]

    @classmethod
    def from_generated(cls, generated: Generated, labels: Sequence[tuple[str, str]]) -> Self:
        """`labels` holds each entry's item and the name of its component."""
        rows = []
        for entry, label in zip(generated.entries, labels, strict=True):
            directions = parse_direction_numbers(entry.directions)
            row = {"id": entry.component_id.removeprefix(f"{DATABASE}:"), "stories": entry.stories}
            row |= {"directions": "both" if len(directions) > 1 else directions[0]}
            row |= attrs.asdict(entry, filter=attrs.filters.include("unit", *_NUMBER_COLUMNS))
            rows.append(row | dict(zip(_LABEL_COLUMNS, label, strict=True)))
        columns = {key: [row[key] for row in rows] for key in rows[0]}
        columns = {key: cells for key, cells in columns.items() if any(cell is not None for cell in cells)}
        return cls(columns, generated.library, generated.warnings)

    def to_table(self) -> Table:
        return Table.from_columns(self.columns, INVENTORY_FILE)


def compute_digest(table: Table, library: Mapping[str, Any] | None) -> str:
    """Return a digest of an inventory's values. It ignores labels, and the way a spreadsheet saves the table."""
    content: dict[str, Any] = {"components": library and library.get("components")}
    for index, name in enumerate(table.columns):
        if name in _NUMBER_COLUMNS:
            content[name] = [f"{value:.6g}" for value in table.numbers(index, empty=True)]
        elif name not in _LABEL_COLUMNS:
            content[name] = table.text(index)
    return _hash_json(content)


def sign_record(record: Derived) -> Derived:
    """Return `record` with the digest of its value and origin, which distinguishes it from an entry of the user's."""
    return attrs.evolve(record, digest=_hash_json([record.value, record.origin]))


def _hash_json(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:10]
