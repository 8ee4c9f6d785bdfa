"""Options classes: an attrs class is the schema of a study section, and of a command's flags."""

import datetime
import math
import os
import re
import types
import typing
from annotationlib import Format, ForwardRef
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, Union, cast, get_args, get_origin

import attrs

from pbee.access import validate_path
from pbee.cautions import Diagnostic, placed
from pbee.errors import InputError, Problems, format_value, suggest

_MAX_PATH_LENGTH = 1000
_MAX_FILE_NAME_BYTES = 255
_TYPE_LABELS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    datetime.date: "a date",
}


class _WrongTypeError(InputError):
    """The value has another type, so the next member of a union may accept it."""


@attrs.frozen
class Bounds:
    """The range of a number, or of every number in a list. Infinity passes only where `infinite` is set."""

    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    infinite: bool = False

    def __call__(self, _: object, field: attrs.Attribute[Any], value: Any) -> None:
        self.check(field.name, value)

    def check(self, key: str, value: Any) -> None:
        if isinstance(value, list | tuple):
            for member in value:
                self.check(key, member)
        elif isinstance(value, Real) and not isinstance(value, bool) and not self._contains(float(value)):
            raise InputError(f"{key} = {value}: expected {self}")

    def _contains(self, value: float) -> bool:
        return (
            (math.isfinite(value) or (self.infinite and value == math.inf))
            and (self.above is None or value > self.above)
            and (self.at_least is None or value >= self.at_least)
            and (self.below is None or value < self.below)
            and (self.at_most is None or value <= self.at_most)
        )

    def __str__(self) -> str:
        limits = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        text = " and ".join(f"{label} {limit:,}" for label, limit in limits.items() if limit is not None)
        return f"{'a number' if self.infinite else 'a finite number'} {text}".strip()


def option(
    help: str,
    *,
    default: Any = attrs.NOTHING,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    infinite: bool = False,
) -> Any:
    """Define a field of an options class, with its line of `help` and the bounds of its numbers."""
    bounds = Bounds(above, at_least, below, at_most, infinite)
    return attrs.field(default=default, validator=bounds, metadata={"help": help, "bounds": bounds}, kw_only=True)


@cache
def get_option_fields(cls: type) -> dict[str, tuple[attrs.Attribute[Any], Any]]:
    """Return the field and type of each key of an options class. A trailing underscore is not part of a key."""
    hints = typing.get_type_hints(cls, format=Format.FORWARDREF)
    fields = {field.name.rstrip("_"): (field, hints.get(field.name, Any)) for field in attrs.fields(cls) if field.init}
    for key, (_, hint) in fields.items():
        if _has_forward_reference(hint):
            raise TypeError(f"{cls.__name__}.{key}: its type must be imported at run time, not under TYPE_CHECKING")
    return fields


def _has_forward_reference(hint: Any) -> bool:
    return isinstance(hint, ForwardRef) or any(map(_has_forward_reference, get_args(hint)))


def structure[T](cls: type[T], data: Any, where: str = "", base: Path | None = None, also: Iterable[str] = ()) -> T:
    """Fill an options class from TOML-like data, and raise all of its problems at once.

    `where` is the dotted key of `data`, for messages. Fields of type `Path` are taken relative to `base`.
    Nothing is coerced: 2.5 is no integer and "yes" is no boolean. `also` names keys of the same section that
    are read elsewhere, to be suggested for a misspelt one.
    """
    if isinstance(data, cls):
        return data
    if not isinstance(data, Mapping):
        raise _build_type_error(where, data, cls)
    fields = get_option_fields(cast(type, cls))
    problems, values = Problems(), dict[str, Any]()
    for key, value in data.items():
        if key not in fields:
            problems.add(f"unknown key {_join_key(where, key)}; {suggest(str(key), [*fields, *also])}")
            continue
        field, hint = fields[key]
        with problems.gather():
            values[str(field.alias)] = convert_value(hint, value, _join_key(where, key), base)
            field.metadata.get("bounds", Bounds(infinite=True)).check(_join_key(where, key), values[str(field.alias)])
    for key, (field, hint) in fields.items():
        if key not in data and field.default is attrs.NOTHING:
            problems.add(f"{_join_key(where, key)} is missing: expected {describe_type(hint)}{_format_help(field)}")
    problems.raise_any()
    try:
        return cls(**values)
    except ValueError as error:
        errors = error.problems if isinstance(error, InputError) else (str(error.args[0]) if error.args else "",)
        raise InputError(*(_locate_error(where, problem, fields) for problem in errors)) from None


def split_section(cls: type, section: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split `section` into the keys that are options of `cls`, and the others."""
    fields = get_option_fields(cls)
    options = {key: value for key, value in section.items() if key in fields}
    return options, {key: value for key, value in section.items() if key not in fields}


def convert_value(hint: Any, value: Any, where: str, base: Path | None = None) -> Any:
    """Convert `value` to the type `hint`, or raise an `InputError` that names the key `where`."""
    origin, members = get_origin(hint), get_args(hint)
    if hint is Any or hint is object:
        return value
    if origin in (Union, types.UnionType):
        for member in members:
            try:
                # Beside a path, a class such as Table is an object from Python, which a TOML table cannot describe.
                is_opaque = Path in members and attrs.has(member) and not is_options_class(member)
                return (_convert_scalar if is_opaque else convert_value)(member, value, where, base)
            except _WrongTypeError:
                continue
    elif origin is Literal:
        if any(value == member and type(value) is type(member) for member in members):
            return value
    elif (origin or hint) in (tuple, list, Sequence):
        return _convert_list(hint, value, where, base)
    elif (origin or hint) in (dict, Mapping):
        if isinstance(value, Mapping):
            keyed = [(members[1] if members else Any, item, _join_key(where, key)) for key, item in value.items()]
            return dict(zip(value, _convert_all(keyed, base), strict=True))
    elif attrs.has(hint):
        return structure(hint, value, where, base)
    else:
        return _convert_scalar(hint, value, where, base)
    raise _build_type_error(where, value, hint)


def _convert_scalar(hint: Any, value: Any, where: str, base: Path | None) -> Any:
    if hint in (int, float):
        if isinstance(value, Real) and not isinstance(value, bool):
            if isinstance(value, Integral) and abs(int(value)) >= 2**63:
                raise InputError(f"{where}: the number is too large")
            if hint is float or float(value).is_integer():
                return hint(value)
    elif hint is Path:
        if isinstance(value, str | os.PathLike):
            return _convert_path(os.fspath(value), where, base)
    elif isinstance(hint, type) and issubclass(hint, Enum) and value in [member.value for member in hint]:
        return hint(value)
    elif isinstance(value, get_origin(hint) or hint):
        return value
    raise _build_type_error(where, value, hint)


def _convert_path(text: str, where: str, base: Path | None) -> Path:
    if any(character < " " for character in text):
        raise InputError(
            f"{where} = {text!r}: a backslash in double quotes starts an escape. "
            "Write the path in single quotes, or with forward slashes"
        )
    if len(text) > _MAX_PATH_LENGTH or any(
        len(part.encode(errors="replace")) > _MAX_FILE_NAME_BYTES for part in re.split(r"[/\\]", text)
    ):
        raise InputError(f"{where} = {text[:60]!r}...: too long for a path")
    # Studies written on Windows must open everywhere.
    path = (base or Path()) / text.replace("\\", "/")
    validate_path(path, f"{where} = {text!r}")
    return path


def _convert_list(hint: Any, value: Any, where: str, base: Path | None) -> Any:
    if getattr(value, "ndim", 0) == 1:  # An array or a Series.
        value = value.tolist()
    members = get_args(hint)
    fixed = get_origin(hint) is tuple and ... not in members
    if not isinstance(value, list | tuple | range) or (fixed and len(value) != len(members)):
        raise _build_type_error(where, value, hint)
    hints = members if fixed else [members[0] if members else Any] * len(value)
    items = _convert_all([(hints[i], item, f"{where}[{i + 1}]") for i, item in enumerate(value)], base)
    return items if (get_origin(hint) or hint) is list else tuple(items)


def _convert_all(entries: list[tuple[Any, Any, str]], base: Path | None) -> list[Any]:
    problems, converted = Problems(), []
    for hint, value, where in entries:
        with problems.gather():
            converted.append(convert_value(hint, value, where, base))
    problems.raise_any()
    return converted


def describe_type(hint: Any) -> str:
    """Describe the type `hint` for an error message or the reference."""
    origin, members = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        # Only Python can provide an object such as a Component, so a file's type leaves it out.
        writable = [member for member in members if is_options_class(member) or not attrs.has(member)] or members
        return " or ".join(dict.fromkeys(describe_type(member) for member in writable if member is not type(None)))
    if origin is Literal:
        return " or ".join(f'"{member}"' if isinstance(member, str) else str(member) for member in members)
    if origin is tuple and ... not in members:
        return f"a list of {len(members)} values"
    if origin in (tuple, list, Sequence):
        return f"a list, each {describe_type(members[0])}"
    if isinstance(hint, type) and issubclass(hint, Enum):
        return " or ".join(repr(member.value) for member in hint)
    return _TYPE_LABELS.get(hint, "a value" if hint is Any else "a table")


def is_options_class(hint: Any) -> bool:
    """Return whether `hint` is an attrs class with fields from `option`."""
    return attrs.has(hint) and any("help" in field.metadata for field in attrs.fields(hint))


def _build_type_error(where: str, value: Any, hint: Any) -> _WrongTypeError:
    return _WrongTypeError(f"{where} = {format_value(value)}: expected {describe_type(hint)}")


def _join_key(where: str, key: object) -> str:
    return f"{where}.{key}" if where else str(key)


def _format_help(field: attrs.Attribute[Any]) -> str:
    return f" ({field.metadata['help'].rstrip('.')})" if "help" in field.metadata else ""


def _locate_error(where: str, problem: str, keys: Mapping[str, object]) -> str:
    """Locate an error of a class's validator. By convention it may start with `key = value`, which becomes dotted."""
    error = Diagnostic.from_text(problem)
    if not error.location and error.message.partition(" = ")[0] in keys:
        return error.evolve(message=_join_key(where, error.message))
    return placed(where, error)
