"""Command-line flags from an options class, so that a plugin needs no command-line code."""

import re
import tomllib
import types
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from typing import Any, Literal, Union, get_args, get_origin

import attrs
import click

from pbee.cautions import Diagnostic
from pbee.errors import InputError
from pbee.options import convert_value, get_option_fields

_LEADING_KEY = re.compile(r"^\w+(?=(\[\d+\]|\.\S+)? (=|is missing))")
_METAVARS = {float: "NUMBER", int: "N", Path: "FILE", str: "TEXT"}
MAX_INLINE_CHOICES = 4


class Flag(click.Option):
    """One key of an options class. The class validates the value; the flag only parses it."""

    def __init__(self, key: str, field: attrs.Attribute[Any], hint: Any, group: str) -> None:
        self.key, self.hint, self.group = key, hint, group
        self.flag = f"--{key.replace('_', '-')}"
        members = _get_members(hint)
        choices = list(map(str, _get_choices(hint)))
        listing = f" One of {', '.join(choices)}." if len(choices) > MAX_INLINE_CHOICES else ""
        help = f"{field.metadata.get('help', '')}{listing} {_format_default(field.default)}".strip()
        # The name keeps a plugin's keys apart from the command's own parameters.
        name = f"option_{key}"
        if members == [bool]:
            switch = self.flag if field.default is False else f"{self.flag}/--no-{self.flag[2:]}"
            super().__init__([switch, name], is_flag=True, default=None, help=help)
        else:
            super().__init__([self.flag, name], multiple=True, metavar=_format_metavar(hint), help=help)

    def parse(self, texts: bool | Sequence[str]) -> Any:
        """Return the value as TOML would hold it. A list or a table may come in parts, from a repeated flag."""
        if isinstance(texts, bool):
            return texts
        values = [_parse_value(self.hint, text) for text in texts]
        if len(values) == 1:
            return values[0]
        if all(isinstance(value, dict) for value in values):
            return {key: item for value in values for key, item in value.items()}
        if any(_is_list(member) for member in _get_members(self.hint)):
            return [item for value in values for item in (value if isinstance(value, list) else [value])]
        raise InputError(f"{self.flag} is given {len(values)} times: expected once")


def build_flags(
    options: type, group: str = "Options", *, names: Mapping[str, str] | None = None, list_key: str = ""
) -> list[Flag]:
    """Return a flag for each key of `options`. `names` renames keys, and `list_key` also takes several values."""
    return [
        Flag((names or {}).get(key, key), field, hint | list[hint] if key == list_key else hint, group)  # type: ignore[valid-type]
        for key, (field, hint) in get_option_fields(options).items()
    ]


def parse_flags(flags: Sequence[Flag], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys and values of the `flags` that are set in click's `parameters`."""
    return {flag.key: flag.parse(texts) for flag in flags if (texts := parameters[str(flag.name)]) not in (None, ())}


@contextmanager
def name_flags_in_errors(flags: Sequence[Flag]) -> Iterator[None]:
    """Spell the key that starts a problem, as in "beta_u = -1" or "state is missing", as its flag."""
    flag_by_key = {flag.key: flag.flag for flag in flags}
    try:
        yield
    except InputError as error:
        error.args = error.problems = tuple(
            Diagnostic(_LEADING_KEY.sub(lambda key: flag_by_key.get(key[0], key[0]), problem), code=problem.code)
            for problem in error.problems
        )
        raise


class GroupedCommand(click.Command):
    """A command whose help lists flags under the name of their group."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(parameter.group if isinstance(parameter, Flag) else "Output", []).append(record)
        for title, records in groups.items():
            with formatter.section(title):
                formatter.write_dl(records)


def _get_members(hint: Any) -> list[Any]:
    union = get_origin(hint) in (Union, types.UnionType)
    return [member for member in (get_args(hint) if union else [hint]) if member is not type(None)]


def _is_list(hint: Any) -> bool:
    return (get_origin(hint) or hint) in (tuple, list, Sequence)


def _get_choices(hint: Any) -> list[Any]:
    choices = []
    for member in _get_members(hint):
        if isinstance(member, type) and issubclass(member, Enum):
            choices += [item.value for item in member]
        elif get_origin(member) is Literal:
            choices += get_args(member)
    return choices


def _parse_value(hint: Any, text: str) -> Any:
    """Parse `text` as the first member of the union `hint` that accepts it, or else as the first, to be rejected."""
    for member in _get_members(hint):
        with suppress(InputError):
            convert_value(member, value := _parse_as(member, text), "")
            return value
    return _parse_as(_get_members(hint)[0], text)


def _parse_as(hint: Any, text: str) -> Any:
    origin, members = get_origin(hint) or hint, get_args(hint)
    if hint is str or hint is Path:
        return text
    if choices := _get_choices(hint):
        return next((c for c in choices if str(c).casefold() == text.casefold() or c == _parse_scalar(text)), text)
    if _is_list(hint) and not text.lstrip().startswith("["):
        # Sentences hold commas, so a list of texts comes from a repeated flag.
        parts = [text] if members[:1] == (str,) else [part.strip() for part in text.split(",")]
        return [_parse_value(members[0] if members else Any, part) for part in parts]
    if origin in (dict, Mapping) and "=" in text and not text.lstrip().startswith("{"):
        pairs = (part.rpartition("=") for part in re.split(r",(?![^(]*\))", text))
        return {key.strip(): _parse_value(members[1] if members else Any, value) for key, _, value in pairs}
    return _parse_scalar(text)


def _parse_scalar(text: str) -> Any:
    for parse in (int, float, lambda literal: tomllib.loads(f"value = {literal}")["value"]):
        with suppress(ValueError, RecursionError):
            return parse(text)
    return text


def _format_metavar(hint: Any) -> str:
    members = _get_members(hint)
    if choices := list(map(str, _get_choices(hint))):
        return "|".join(choices) if len(choices) <= MAX_INLINE_CHOICES else "CHOICE"
    if any(get_origin(member) in (dict, Mapping) for member in members):
        return "KEY=VALUE,..."
    if str in members:
        return "TEXT"
    if lists := [member for member in members if _is_list(member) and get_args(member)]:
        item = _format_metavar(get_args(lists[0])[0])
        return item if item == "TEXT" else f"{item}[,...]"
    return next((_METAVARS[member] for member in members if member in _METAVARS), "VALUE")


def _format_default(value: Any) -> str:
    if value is attrs.NOTHING:
        return "[required]"
    if value is None or value is False or value in ("", ()) or type(value) is attrs.Factory:
        return ""
    return f"[default: {value.value if isinstance(value, Enum) else value}]"
