"""Loads the `pbee` entry points, and looks up plugins by kind and name."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import pluggy

from pbee import hookspecs
from pbee._internal.adapters import ReaderAdapter, adapt
from pbee._internal.attribution import register_plugin_class
from pbee._internal.contracts import find_contract_error
from pbee.cautions import SMALL, Diagnostic, caution
from pbee.errors import InputError, format_value, located, suggest
from pbee.options import structure
from pbee.plugin import KINDS, Plugin, StudyKind
from pbee.text import listed

BUILT_IN_PROVIDER = "pbee"
_HOOK_NAMES = {kind.hook for kind in KINDS}


@attrs.frozen
class Provided:
    """A plugin's record, with the name and version of the package that provides it."""

    plugin: Plugin
    provider: str
    version: str

    @property
    def title(self) -> str:
        return f"the {self.plugin.kind} {self.plugin.name!r} of {self.provider}"

    @property
    def is_built_in(self) -> bool:
        return self.provider == BUILT_IN_PROVIDER

    def load(self) -> type:
        """Import the options class, and raise `InputError` unless it implements a Protocol of its kind."""
        cls = self.plugin.load()
        reads_whole_study = isinstance(self.plugin, StudyKind) and self.plugin.sections
        if not reads_whole_study and (error := find_contract_error(type(self.plugin), cls)):
            name = cls.__name__ if isinstance(cls, type) else format_value(cls)
            raise InputError(f"{self.title} cannot be used: {name} {error}", code="plugin-contract")
        register_plugin_class(cls, self.title, self.is_built_in)
        return cls

    def to_dict(self) -> dict[str, str]:
        return {
            "kind": self.plugin.kind,
            "name": self.plugin.name,
            "provider": self.provider,
            "version": self.version,
            "summary": self.plugin.summary,
            "citation": self.plugin.citation,
        }


class _Registration(NamedTuple):
    """One call of `Registry.register`. `origin` is the name of the module or class that holds the hooks."""

    provider: str
    version: str
    origin: str


class Registry:
    """The available plugins. `Registry()` holds the installed ones, and `register` adds a module or an object.

    `failures` has a warning for each plugin that could not be loaded.
    """

    def __init__(self, *, installed: bool = True) -> None:
        self._manager = pluggy.PluginManager("pbee")
        self._manager.add_hookspecs(hookspecs)
        self._registrations: dict[str, _Registration] = {}
        self._failures_by_origin: dict[tuple[str, str], list[Diagnostic]] = defaultdict(list)
        self._entries_by_hook: dict[str, list[Provided]] = {}
        self._used_entries: dict[tuple[str, str], Provided] = {}
        self.failures: list[str] = []
        if installed:
            self._register_installed()

    def __repr__(self) -> str:
        providers = listed((registration.provider for registration in self._registrations.values()), 8)
        return f"<Registry of the plugins from {providers}>" if providers else "<Registry with no plugins>"

    def register(self, hooks: object, provider: str = "", version: str = "") -> None:
        """Add a module or an object whose functions are marked with `hookimpl`.

        Plugins that the same provider registered before under the same names, as a notebook's cell does, are replaced.
        """
        origin = getattr(hooks, "__name__", type(hooks).__name__)
        provider = provider or origin
        key = f"{provider} #{len(self._registrations)}"
        self._registrations[key] = _Registration(provider, version, origin)
        if self._manager.is_registered(hooks):
            self._manager.unregister(hooks)
        try:
            self._manager.register(hooks, key)
            self._manager.check_pending()
        except pluggy.PluginValidationError:
            self._manager.unregister(name=key)
            raise
        self._entries_by_hook.clear()
        superseded = self._failures_by_origin.pop((provider, origin), [])
        self.failures[:] = [failure for failure in self.failures if failure not in superseded]
        for name in sorted(_HOOK_NAMES.intersection(dir(hooks))):
            if not self._manager.parse_hookimpl_opts(hooks, name):
                self.record_failure(provider, TypeError(f"{name} lacks the decorator @pbee.hookimpl"), origin)

    def provided(self, kind: type[Plugin] | None = None) -> list[Provided]:
        """Return every plugin of one `kind`, or of all kinds, in order of name."""
        if kind is None:
            return [entry for record_class in KINDS for entry in self.provided(record_class)]
        if kind.hook not in self._entries_by_hook:
            entries = self._call_hook(kind.hook)
            self._entries_by_hook[kind.hook] = sorted(entries, key=lambda entry: entry.plugin.name.casefold())
        return [entry for entry in self._entries_by_hook[kind.hook] if isinstance(entry.plugin, kind)]

    def names(self, kind: type[Plugin]) -> list[str]:
        """Return the distinct names of the plugins of `kind`."""
        return list(dict.fromkeys(entry.plugin.name for entry in self.provided(kind)))

    def get(self, kind: type[Plugin], name: str) -> Provided:
        """Return the one plugin of that `kind` and `name`, in any letter case, and count it in the provenance."""
        matches = [entry for entry in self.provided(kind) if entry.plugin.name.casefold() == name.casefold()]
        if not matches:
            suggestion = suggest(name, self.names(kind))
            raise InputError(f"no {kind.kind} is named {name!r}; {suggestion}{self.format_failures()}")
        if len(matches) > 1:
            providers = " and ".join(entry.provider for entry in matches)
            raise InputError(f"the {kind.kind} {name!r} is provided by both {providers}: uninstall or rename one")
        self._used_entries[kind.kind, matches[0].plugin.name] = matches[0]
        return matches[0]

    def load(self, kind: type[Plugin], name: str) -> Any:
        """Return the options class of a plugin."""
        entry = self.get(kind, name)
        try:
            return entry.load()
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{entry.title} failed to load: {type(error).__name__}: {error}") from error

    def create(
        self,
        kind: type[Plugin],
        section: Mapping[str, Any],
        where: str = "",
        base: Path | None = None,
        also: Iterable[str] = (),
    ) -> Any:
        """Return the plugin that `section["type"]` names, with the section's other keys as its options.

        `where`, `base` and `also` are as for `pbee.options.structure`.
        """
        name, key = section.get("type"), f"{where}.type" if where else "type"
        if not isinstance(name, str):
            actual = "is missing" if name is None else f"= {format_value(name)}"
            raise InputError(f"{key} {actual}: expected one of {', '.join(self.names(kind))}")
        with located(key):
            cls = self.load(kind, name)
        return structure(cls, {key: value for key, value in section.items() if key != "type"}, where, base, also)

    def reader(self, kind: type[Plugin], file: Any) -> tuple[str, Any] | None:
        """Return the name and an instance of the one reader that recognises `file`. Fallback readers come last."""
        readers = {}
        for entry in self.provided(kind):
            try:
                readers[entry.plugin.name] = adapt(ReaderAdapter, entry.load()())
            except Exception as error:
                self.record_failure(f"{entry.plugin.name} of {entry.provider}", error)
        for fallback in (False, True):
            names = [
                name for name, reader in readers.items() if reader.fallback == fallback and reader.recognises(file)
            ]
            if len(names) > 1:
                raise InputError(f"the readers {' and '.join(names)} both recognise it; expected one")
            if names:
                return self.get(kind, names[0]).plugin.name, readers[names[0]].plugin
        return None

    def known(self, kind: type[Plugin]) -> str:
        """Format the names of `kind` and the load failures, for the end of an error message."""
        return f"({', '.join(self.names(kind)) or 'none is installed'}){self.format_failures()}"

    def format_failures(self) -> str:
        """Format the load failures, for the end of a message about a missing plugin."""
        return "".join(f". Note that {failure}" for failure in self.failures)

    def used(self) -> list[Provided]:
        """Return the plugins that have been looked up by name, for a result's provenance."""
        return list(self._used_entries.values())

    def record_failure(self, plugin_name: str, error: Exception, origin: str = "") -> None:
        """Add a warning to `failures`. Registering the same `origin` again removes it."""
        message = f"the plugin {plugin_name} failed to load: {type(error).__name__}: {error}"
        failure = caution(message, "fix, upgrade or uninstall it", SMALL, "plugin-load-failed")
        self._failures_by_origin[plugin_name, origin].append(failure)
        if failure not in self.failures:
            self.failures.append(failure)

    def _register_installed(self) -> None:
        for point, provider, version in _list_entry_points():
            try:
                hooks = point.load()
                self.register(hooks, provider, version)
                if _HOOK_NAMES.isdisjoint(dir(hooks)) and not self._manager.get_hookcallers(hooks):
                    raise TypeError("it has no hook; expected functions such as pbee_estimators")
            except Exception as error:
                self.record_failure(f"{provider} ({point.value})", error)

    def _call_hook(self, hook: str) -> list[Provided]:
        """Call each implementation separately, so that a record has its provider and a failure affects no other."""
        entries: dict[tuple[str, ...], list[Provided]] = {}
        latest_keys = {(value.provider, value.origin): key for key, value in self._registrations.items()}
        for implementation in vars(self._manager.hook)[hook].get_hookimpls():
            provider, version, origin = self._registrations[implementation.plugin_name]
            try:
                records = list(implementation.function() or ())
                for record in records:
                    if not isinstance(record, Plugin) or record.hook != hook:
                        raise TypeError(f"{hook} yielded {format_value(record)}, which is not a record of its kind")
            except Exception as error:
                if latest_keys[provider, origin] == implementation.plugin_name:
                    self.record_failure(provider, error, origin)
                continue
            replacements = defaultdict[tuple[str, ...], list[Provided]](list)
            for record in records:
                key = (provider, origin, record.kind, record.name.casefold())
                replacements[key].append(Provided(record, provider, version))
            entries |= replacements
        return [entry for group in entries.values() for entry in group]


def _list_entry_points() -> list[tuple[EntryPoint, str, str]]:
    """Return each `pbee` entry point with its package's name and version, scanned again after any installation."""
    directories = (Path(entry).absolute() for entry in sys.path)
    return _scan_entry_points(tuple((path, path.stat().st_mtime_ns) for path in directories if path.exists()))


@lru_cache(maxsize=1)
def _scan_entry_points(_search_path: tuple[tuple[Path, int], ...]) -> list[tuple[EntryPoint, str, str]]:
    points = entry_points(group="pbee")
    # Reading a distribution's metadata is slow, and one distribution has many entry points.
    packages = {dist: (dist.name, dist.version) for dist in {point.dist for point in points} if dist}
    return [(point, *(packages[point.dist] if point.dist else (point.name, ""))) for point in points]
