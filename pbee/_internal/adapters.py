"""Resolves the optional members of a plugin once, into a typed adapter with defaults."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

_MISSING = object()


def adapt[T: attrs.AttrsInstance](adapter: type[T], plugin: object) -> T:
    """Return an instance of the attrs class `adapter` whose fields are the members of `plugin` of the same names.

    A member that `plugin` lacks takes the field's default. A field named `plugin` receives the object itself.
    """
    members = {field.name: getattr(plugin, field.name, _MISSING) for field in attrs.fields(adapter)}
    if "plugin" in members:
        members["plugin"] = plugin
    return adapter(**{name: member for name, member in members.items() if member is not _MISSING})


@attrs.frozen
class ReaderAdapter:
    """The members that all kinds of reader share."""

    plugin: Any
    recognises: Callable[[Any], bool]
    fallback: bool = False


def _list_nothing(result: Any) -> Mapping[str, Any]:
    return {}


@attrs.frozen
class PresenterAdapter:
    """The optional members of `pbee.protocols.ResultPresenter`. Adapting None gives a presenter of nothing."""

    report: Callable[[Any], Any] | None = None
    overview: Callable[[Any], Any] | None = None
    plots: Callable[[Any], Mapping[str, Any]] = _list_nothing
    tables: Callable[[Any], Mapping[str, Any]] = _list_nothing
    table_files: Callable[[Any], Mapping[str, str]] | None = None
    plot_files: Callable[[Any], Mapping[str, bytes]] = _list_nothing
