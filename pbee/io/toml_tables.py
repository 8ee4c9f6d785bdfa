"""Edits the tables of a tomlkit document, and keeps comments beside the keys that they describe."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.items import Table


def update_table(table: MutableMapping[str, Any], values: Mapping[str, Any]) -> None:
    """Set `values` in `table`, which is plain data or a tomlkit table. A key whose value is None is removed."""
    trailer = pop_trailer(table) if isinstance(table, Table) else []
    for key, value in values.items():
        if (old_value := table.get(key)) == value:
            continue
        if isinstance(old_value, Table):
            trailer += pop_trailer(old_value)
        if value is None or isinstance(old_value, Mapping):
            del table[key]
        if value is not None:
            is_nested = isinstance(table, Table) and isinstance(value, Mapping)
            table[key] = build_inline_table(value) if is_nested else value
    if isinstance(table, Table):
        table.value.body.extend(trailer)


def pop_trailer(table: Table) -> list[Any]:
    """Remove the comments and blank lines that end a table. They belong to the next one, so new keys go before."""
    body, trailer = table.value.body, list[Any]()
    while body and body[-1][0] is None:
        trailer.insert(0, body.pop())
    return trailer


def build_inline_table(values: Mapping[str, Any]) -> Any:
    items = {k: build_inline_table(v) if isinstance(v, Mapping) else tomlkit.item(v) for k, v in values.items()}
    pairs = ", ".join(f"{tomlkit.key(key).as_string()} = {item.as_string()}" for key, item in items.items())
    return tomlkit.value(f"{{ {pairs} }}")
