"""Applies edits of keys to a study's text, and keeps its comments and layout."""

import re
import tomllib
from collections.abc import Collection, Mapping, MutableMapping, Sequence
from contextlib import suppress
from copy import deepcopy
from difflib import SequenceMatcher
from typing import Any

import attrs
import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import AoT, Array, InlineTable, Table

from pbee.errors import InputError
from pbee.io import Table as DataTable
from pbee.io.toml_tables import build_inline_table, pop_trailer, update_table

type KeyPath = tuple[str | int, ...]

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?'{3,5}|"(?:\\.|[^"\\])*"|'[^']*'|(?P<comment>#[^\n]*)''', re.DOTALL
)
_JSON_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


@attrs.frozen
class Edit:
    """Sets `value` at `path`, or removes what is there if it is None. `is_insertion` moves later list entries down."""

    path: KeyPath
    value: Any = None
    is_insertion: bool = False

    @classmethod
    def from_json(cls, edit: Mapping[str, Any]) -> Edit:
        """Read a page's edit. It has a `value`, or else the `text` of a field and the JSON types that it `accepts`."""
        value = parse_field(edit["text"], edit["accepts"]) if "text" in edit else edit.get("value")
        return cls(tuple(edit["path"]), value)


def parse_field(text: str, accepts: Collection[str]) -> Any:
    """Return the value that a field's `text` spells, or None if it is empty.

    Text that spells no accepted type stays text, so that the study's own validation reports it.
    """
    if not (stripped := text.strip()):
        return None
    if set(accepts) == {"string"}:
        return text
    value = _parse_item(stripped)
    if _JSON_TYPES.get(type(value)) in accepts:
        return value
    if "array" in accepts:
        # A comma with no space after it may be a decimal mark.
        parts = re.split(r",\s+|\s*[;\t]\s*", stripped.rstrip(",;"))
        if len(parts) > 1 or "string" not in accepts:
            items = _parse_toml_value(f"[{stripped}]") if stripped[0] in "[{\"'" else None
            items = items or [part if (item := _parse_item(part)) is None else item for part in parts]
            # Free text may hold commas, so beside it only numbers make a list.
            if "string" not in accepts or stripped[0] in "\"'" or not any(isinstance(item, str) for item in items):
                return items
    elif "number" in accepts and "string" not in accepts:
        with suppress(InputError):
            return parse_numbers([stripped])[0]
    return stripped


def parse_numbers(texts: Sequence[str]) -> list[float | None]:
    """Read `texts` as a table's column of numbers, in any one locale. An empty text is None."""
    values = DataTable.from_columns({"amount": list(texts)}, "the cells").numbers(0, empty=True).tolist()
    return [None if value != value else int(value) if value.is_integer() else value for value in values]


def apply_edits[T: MutableMapping[str, Any]](data: T, edits: Sequence[Edit]) -> T:
    """Edit and return `data`, which is plain data or a tomlkit document."""
    for edit in edits:
        _apply_edit(data, edit.path, edit)
    return data


def edit_text(text: str, edits: Sequence[Edit]) -> str:
    """Return the TOML `text` with `edits`. The comment of a removed line stays, with that line commented out."""
    expected = apply_edits(tomllib.loads(text), edits)
    with suppress(TOMLKitError, tomllib.TOMLDecodeError):
        edited = _restore_comments(text, tomlkit.dumps(apply_edits(tomlkit.parse(text), edits)))
        # Unlike ==, repr finds nan equal to itself.
        if repr(_sort_keys(tomllib.loads(edited))) == repr(_sort_keys(expected)):
            return edited
    key = format_key(edits[0].path)
    raise InputError(f"{key}: the file's layout cannot be edited safely here, so it is unchanged. Edit it under Text")


def format_key(path: KeyPath) -> str:
    """Format `path` as messages do, such as components[2].value for index 1."""
    return "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path).removeprefix(".")


def _parse_item(text: str) -> Any:
    """TOML lacks numbers such as .5 and 5., which people type."""
    return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)", text) else _parse_toml_value(text)


def _parse_toml_value(text: str) -> Any:
    """Return None unless `text` is exactly one TOML value, with no comment."""
    with suppress(ValueError, RecursionError):
        if len(data := tomllib.loads(f"value = {text}")) == 1 and not _find_comments(text):
            return data["value"]
    return None


def _apply_edit(node: Any, path: KeyPath, edit: Edit) -> None:
    key, rest = path[0], path[1:]
    if not _can_hold(node, key):
        raise InputError(f"{format_key(edit.path)}: the study no longer has this key")
    exists = key < len(node) if isinstance(key, int) else key in node
    if rest and exists:
        is_implicit = isinstance(node[key], Table) and node[key].is_super_table()
        _apply_edit(child := node[key], rest, edit)
        # No text is left of a [[list]] without entries, or of a table that only its subtables' headers named.
        if isinstance(child, list) and not child and isinstance(key, str):
            _set_child(node, key, None)
        elif is_implicit and not child:
            node[key] = tomlkit.table()
    elif edit.value is not None:
        # Later edits change the value in place, and it is applied to two documents.
        value = deepcopy(edit.value)
        for part in reversed(rest):
            value = [value] if isinstance(part, int) else {part: value}
        _set_child(node, key, value, is_insertion=edit.is_insertion or not exists)
    elif exists:
        _set_child(node, key, None)


def _can_hold(node: object, key: str | int) -> bool:
    return isinstance(node, list) and 0 <= key <= len(node) if isinstance(key, int) else isinstance(node, Mapping)


def _set_child(node: Any, key: str | int, value: Any, is_insertion: bool = False) -> None:
    if isinstance(key, int):
        _set_entry(node, key, value, is_insertion)
    elif isinstance(node, Table) and not node.is_super_table():
        update_table(node, {key: _format_inline(value)})
    elif value is None:
        del node[key]
    else:
        node[key] = _format_inline(value) if isinstance(node, InlineTable) else value


def _set_entry(entries: list[Any], index: int, value: Any, is_insertion: bool) -> None:
    if value is None:
        del entries[index]
    elif not is_insertion:
        entries[index] = _format_inline(value) if isinstance(entries, Array) else value
    elif isinstance(entries, AoT):
        # The comments that end the previous entry describe what follows it.
        trailer, table = pop_trailer(entries[index - 1]) if index else [], tomlkit.table()
        update_table(table, {key: _format_inline(item) for key, item in value.items()})
        table.value.body.extend(trailer)
        table.trivia.indent = "\n"
        entries.insert(index, table)
    else:
        entries.insert(index, _format_inline(value) if isinstance(entries, Array) else value)


def _format_inline(value: Any) -> Any:
    if isinstance(value, Mapping):
        return build_inline_table({key: _format_inline(item) for key, item in value.items()})
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_format_inline, value))
        return array
    return value


def _sort_keys(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _sort_keys(value[key]) for key in sorted(value)}
    if isinstance(value, list):
        return list(map(_sort_keys, value))
    # An unchanged key keeps its spelling, as 1.0 for 1.
    return float(value) if type(value) is int and abs(value) < 2**53 else value


def _find_comments(text: str) -> dict[int, str]:
    """Return the comments of the TOML `text`, by the index of their line."""
    comments, line, position = {}, 0, 0
    for match in _STRING_OR_COMMENT.finditer(text):
        if match["comment"]:
            line, position = line + text.count("\n", position, match.start()), match.start()
            comments[line] = match["comment"].rstrip()
    return comments


def _restore_comments(old_text: str, new_text: str) -> str:
    """Return `new_text` with each line of `old_text` whose comment it lacks, commented out at its old position."""
    missing = _find_comments(old_text)
    old_lines, new_lines = old_text.split("\n"), new_text.split("\n")
    remaining = list(_find_comments(new_text).values())
    if sorted(remaining) == sorted(missing.values()):
        return new_text
    opcodes = SequenceMatcher(None, old_lines, new_lines, autojunk=False).get_opcodes()
    unchanged = {line for tag, start, end, _, _ in opcodes if tag == "equal" for line in range(start, end)}
    for line in sorted(missing, key=lambda line: line not in unchanged):
        if missing[line] in remaining:
            remaining.remove(missing.pop(line))
    lines = []
    for _, old_start, old_end, new_start, new_end in opcodes:
        removed = (old_lines[line].strip() for line in range(old_start, old_end) if line in missing)
        lines += [*(text if text.startswith("#") else f"# {text}" for text in removed), *new_lines[new_start:new_end]]
    return "\n".join(lines)
