"""A study's keys as written, with its directory and the settings that override them."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee.errors import InputError, format_value, located
from pbee.io import check_format, read_toml, recording_inputs
from pbee.text import listed

_MAX_KEY_DEPTH = 32


@attrs.frozen(eq=False, repr=False)
class Document:
    """A study's unvalidated keys. Paths in `data` are relative to `base`, and `inputs` holds the file's SHA-256."""

    data: Mapping[str, Any]
    base: Path = Path()
    source: str = ""
    inputs: Mapping[str, str] = attrs.field(factory=dict)
    settings: Mapping[str, Any] = attrs.field(factory=dict)

    def __repr__(self) -> str:
        return f"<Document {self.source or 'from a dictionary'}: {listed(map(str, self.data), 20)}>"

    @classmethod
    def load(cls, study: StudySource) -> Document:
        """Read a TOML file, or wrap a dictionary of the same shape, which needs no `format`."""
        if isinstance(study, Document):
            return study
        if not isinstance(study, Mapping | str | os.PathLike):
            raise InputError(f"expected a study's path, or a dictionary of its keys; got {format_value(study)}")
        if isinstance(study, Mapping):
            document = cls({"format": 1, **study})
        else:
            with recording_inputs() as inputs:
                document = cls(read_toml(Path(study)), Path(study).parent, str(study), inputs)
        with located(document.source):
            check_format(document.data)
        return document

    def format_settings(self) -> dict[str, str]:
        """Return the overridden keys with their values as text, for the provenance."""
        return {key: str(value) for key, value in self.settings.items()}

    def changed(self, settings: Mapping[str, Any]) -> Document:
        """Return a copy with dotted keys set. `components.2.value` and `components[2].value` count from 1."""
        data: Any = self.data
        for key, value in settings.items():
            data = _set_nested(data, split_key(key), value, key)
        return attrs.evolve(self, data=data, settings={**self.settings, **settings})


type StudySource = str | Path | Mapping[str, Any] | Document


def split_key(key: str) -> list[str]:
    """Split a dotted key into its parts. A quoted part may contain dots."""
    parts = [
        double or single or bare.strip()
        for double, single, bare in re.findall(r""""([^"]*)"|'([^']*)'|([^.\[\]]+)""", key)
    ]
    if not parts or len(parts) > _MAX_KEY_DEPTH:
        raise InputError(f"{key!r} is not a key: expected one such as collapse.median")
    return parts


def _set_nested(node: Any, path: list[str], value: Any, key: str) -> Any:
    """Return a copy of `node` with `value` at `path`. `key` is the whole dotted key, for messages."""
    if not path:
        return value
    head, rest = path[0], path[1:]
    if isinstance(node, list | tuple):
        if not (head.isdecimal() and len(head) < 9 and 1 <= int(head) <= len(node)):
            raise InputError(f"cannot set {key}: expected a position from 1 to {len(node)} in place of {head!r}")
        return [_set_nested(item, rest, value, key) if i == int(head) else item for i, item in enumerate(node, 1)]
    if not isinstance(node, Mapping):
        raise InputError(f"cannot set {key}: {format_value(node)} is a value and has no key {head!r}")
    return {**node, head: _set_nested(node.get(head, {}), rest, value, key)}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Parse KEY=VALUE arguments. A value that is not valid TOML is a string."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting}: expected KEY=VALUE")
        try:
            parsed[key.strip()] = tomllib.loads(f"value = {text}")["value"]
        except ValueError, RecursionError:
            parsed[key.strip()] = text
    return parsed
