"""Typed access to a pelicun configuration, which records the keys that were used."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

import attrs

from pbee.cautions import Diagnostic, note
from pbee.errors import InputError
from pbee.io import parse_float, read_json

_DIRECTORY_PLACEHOLDER = re.compile(r"^(\{Current_Dir\}|CustomDLDataFolder)/?")
_EMPTY_VALUES: tuple[object, ...] = (None, "", "N/A", "None", {}, [])
_MAX_VALUE_LENGTH = 120
# The keys that change pelicun's result and that nothing here reads. pelicun ignores any other unread key.
_UNSUPPORTED_KEYS = {"CensorLower", "CensorUpper", "CombinationMethod", "ComponentSampleFile", "CustomDemandTypes"}
_UNSUPPORTED_KEYS |= {"DemandCloning", "ScalingSpecification", "UnitsFile"}


@attrs.define
class Configuration:
    """Keys are written "Asset/PlanArea", under DL unless they start with a slash. `settings` are the user's.

    `has_loss_ratios` is whether the components' costs are ratios of the replacement cost.
    """

    data: Mapping[str, Any]
    directory: Path
    settings: Mapping[str, Any]
    has_loss_ratios: bool = False
    dropped: list[str] = attrs.field(factory=list)
    unsupported: list[str] = attrs.field(factory=list)
    warnings: list[str] = attrs.field(factory=list)
    notes: list[str] = attrs.field(factory=list)
    _used: set[tuple[str, ...]] = attrs.field(factory=set)

    @classmethod
    def read(cls, path: Path, settings: Mapping[str, Any]) -> Configuration:
        data = read_json(path)
        if isinstance(data.get("DL"), Mapping) and data["DL"]:
            return cls(data, path.resolve().parent, settings)
        if "DamageAndLoss" in data:
            raise InputError("DamageAndLoss is the layout of pelicun 2; expected that of pelicun 3, with a section DL")
        raise InputError(
            "there is no section DL. If pelicun fills it in by auto-population, import the file ending in _ap.json "
            "that its run writes"
        )

    @property
    def repair_key(self) -> str:
        """Earlier versions call it BldgRepair, which pelicun prefers if there are both."""
        return "Losses/BldgRepair" if self.peek("Losses/BldgRepair") else "Losses/Repair"

    def peek(self, key: str) -> Any:
        """Return a value without marking it as used, or None if it is absent or empty."""
        node: Any = self.data
        for depth, part in enumerate(parts := _split_key(key)):
            if not isinstance(node, Mapping):
                raise InputError(f"{'.'.join(parts[:depth])} = {_format_json(node)}: expected a section with keys")
            node = node.get(part)
            if (node.strip() if isinstance(node, str) else node) in _EMPTY_VALUES:
                return None
        return node

    def list_keys(self, key: str) -> list[str]:
        self.peek(f"{key}/any")  # Raises unless the value is a section.
        return list(self.peek(key) or ())

    def mark_used(self, *keys: str) -> None:
        self._used.update(map(_split_key, keys))

    def get_text(self, key: str) -> str | None:
        self.mark_used(key)
        if (value := self.peek(key)) is not None and not isinstance(value, str):
            raise self.create_error(key, "text")
        return value and value.strip()

    def get_number(self, key: str) -> float | None:
        self.mark_used(key)
        if (value := self.peek(key)) is None:
            return None
        if (number := parse_float(str(value))) is None:
            raise self.create_error(key, "a number")
        return number

    def require_number(self, key: str) -> float:
        if (number := self.get_number(key)) is None:
            raise InputError(f"{_format_key(key)} is missing: expected a number")
        return number

    def get_integer(self, key: str) -> int | None:
        if (number := self.get_number(key)) is not None and not number.is_integer():
            raise self.create_error(key, "a whole number")
        return None if number is None else int(number)

    def get_flag(self, key: str, default: bool = False) -> bool:
        self.mark_used(key)
        if (value := self.peek(key)) is not None and str(value).casefold() not in ("true", "false"):
            raise self.create_error(key, "true or false")
        return default if value is None else str(value).casefold() == "true"

    def get_file(self, key: str) -> Path | None:
        """Return a path as written, or else the file of that name beside the configuration."""
        if not (text := self.get_text(key)):
            return None
        if os.path.isfile(path := self.directory / _DIRECTORY_PLACEHOLDER.sub("", text.replace("\\", "/"))):
            return path.resolve()
        if os.path.isfile(path := self.directory / PureWindowsPath(text).name):
            message = f"there is no such file, so {path.name} beside the configuration is used"
            self.add_note(f"{_format_key(key)} = {text}: {message}", "file-relocated")
            return path
        raise InputError(f"{self._format_setting(key)}: no such file, nor one of that name beside the configuration")

    def require_setting(self, setting: str, key: str) -> Any:
        """Return the user's `setting`, in place of the missing `key`."""
        if setting not in self.settings:
            raise InputError(f"{_format_key(key)} is missing, and a study needs it: add it, or --set {setting}=...")
        return self.settings[setting]

    def create_error(self, key: str, expected: str) -> InputError:
        return InputError(f"{self._format_setting(key)}: expected {expected}")

    def add_note(self, text: str, code: str) -> None:
        self.notes.append(note(text, code))

    def drop(self, key: str, reason: str, *, changes_result: bool = True) -> None:
        self.mark_used(key)
        self.record_dropped(reason, self._format_setting(key), changes_result=changes_result)

    def record_dropped(self, message: str, location: str = "", *, changes_result: bool = True) -> None:
        """Record what is not carried over. If it changes a mean result, the import needs `allow_dropped`."""
        diagnostic = Diagnostic(message, code="setting-dropped", location=location)
        if diagnostic not in self.dropped:
            self.dropped.append(diagnostic)
            if changes_result:
                self.unsupported.append(diagnostic)

    def drop_unused(self) -> None:
        for parts, value in self._find_unused(("DL",), self.data["DL"]):
            location = f"{'.'.join(parts)} = {_format_json(value)}"
            self.record_dropped("pbee has no equivalent", location, changes_result=parts[-1] in _UNSUPPORTED_KEYS)
        if others := [key for key, value in self.data.items() if key not in ("DL", "GeneralInformation") and value]:
            self.add_note(f"only DL and GeneralInformation are read, not {', '.join(others)}", "sections-unread")
        if self.peek("Outputs"):
            message = "DL.Outputs is not needed: a run writes all results, and analysis.keep_realizations the samples"
            self.add_note(message, "outputs-unread")

    def _find_unused(self, parts: tuple[str, ...], node: Any) -> Iterator[tuple[tuple[str, ...], Any]]:
        if parts in self._used or node in _EMPTY_VALUES or node is False:
            return
        if isinstance(node, Mapping) and any(used[: len(parts)] == parts for used in self._used):
            for key, value in node.items():
                yield from self._find_unused((*parts, key), value)
        else:
            yield parts, node

    def _format_setting(self, key: str) -> str:
        return f"{_format_key(key)} = {_format_json(self.peek(key))}"


def _split_key(key: str) -> tuple[str, ...]:
    return tuple(key[1:].split("/")) if key.startswith("/") else ("DL", *key.split("/"))


def _format_key(key: str) -> str:
    return ".".join(_split_key(key))


def _format_json(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) < _MAX_VALUE_LENGTH else f"{text[: _MAX_VALUE_LENGTH - 3]}..."
