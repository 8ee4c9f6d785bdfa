"""Finds components in the plugins' databases and in the user's libraries."""

from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from itertools import chain, combinations
from pathlib import Path
from typing import Any

import attrs

from pbee.cautions import SMALL, caution
from pbee.damage.component import Component
from pbee.damage.currency import is_same_currency
from pbee.damage.export import export_component
from pbee.damage.library import Library
from pbee.damage.parse import parse_component
from pbee.damage.toml_library import LibraryFile, LibrarySource, LibraryTable, parse_library_files, read_library_file
from pbee.display import Shown
from pbee.errors import InputError, Problems, located, suggest
from pbee.io import read_bytes, recording_inputs
from pbee.options import option, structure
from pbee.plugin import Database, LibraryReader
from pbee.registry import Registry
from pbee.text import listed

_DATA_SUFFIXES = (".xml", ".csv", ".xlsx", ".xls")
# Set while a catalog loads a database plugin, so that the plugin's files extend that catalog's components.
_active_catalog = ContextVar["Catalog | None"]("active_catalog", default=None)


@attrs.frozen
class LibraryOptions:
    """The keys of [databases.NAME] that every library of the user's takes."""

    cost_factor: float = option("Converts the costs of components that state a currency.", above=0, below=1e9)


def read_library(path: str | Path, registry: Registry | None = None) -> Library:
    """Read a library from a file or directory, in pbee's TOML or in any format of a `LibraryReader` plugin."""
    return ((None if registry else _active_catalog.get()) or Catalog(registry)).read(Path(path))


def get_library_name(library: str | LibrarySource) -> str:
    if isinstance(library, Library | LibraryTable):
        return library.name
    path = Path(library)
    return path.resolve().name if path.is_dir() else path.stem


class Catalog(Shown):
    """Finds a component by "database:id", and loads each database on first use.

    Each of `libraries` is a path, a `Library`, or a dictionary with the keys of a library's file and a `name`.
    `options` holds the keys of `[databases.NAME]`, by name.
    """

    def __init__(
        self,
        registry: Registry | None = None,
        *,
        libraries: Sequence[str | LibrarySource | Mapping[str, Any]] = (),
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        if registry:
            self._registry = registry
        self._options = {name.casefold(): keys for name, keys in (options or {}).items()}
        self._sources: dict[str, LibrarySource] = {}
        self._cache: dict[str, Library | InputError] = {}
        self._loading_stack: list[str] = []
        for index, library in enumerate(libraries, 1):
            if isinstance(library, Mapping):
                library = structure(LibraryTable, library, f"libraries[{index}]")
            self._add_source(library if isinstance(library, Library | LibraryTable) else Path(library))

    def _add_source(self, source: LibrarySource) -> None:
        name, label = get_library_name(source), _format_source(source)
        if (first := self._sources.setdefault(name.casefold(), source)) != source:
            raise InputError(f"libraries: {_format_source(first)} and {label} are both named {name!r}; rename one")
        if name.casefold() in map(str.casefold, self._registry.names(Database)):
            provider = self._registry.get(Database, name).provider
            raise InputError(f"libraries: {label} has the name of {provider}'s database {name!r}; rename it")

    def _facts(self) -> Mapping[str, str]:
        return {"databases": ", ".join(self.names)}

    @cached_property
    def _registry(self) -> Registry:
        return Registry()

    @property
    def user_library_names(self) -> list[str]:
        """The names of the user's libraries."""
        return [get_library_name(source) for source in self._sources.values()]

    @property
    def names(self) -> list[str]:
        """The names of the user's libraries and of the installed databases."""
        return [*self.user_library_names, *self._registry.names(Database)]

    def options(self, database: str) -> Mapping[str, Any]:
        """Return the options that were provided for `database`."""
        return self._options.get(database.casefold(), {})

    def with_library(self, library: Library | Mapping[str, Any]) -> Catalog:
        """Return a copy with one more library. It shares the databases that are already loaded."""
        catalog = Catalog(self._registry, libraries=[*self._sources.values(), library], options=self._options)
        catalog._cache = dict(self._cache)
        return catalog

    def with_options(self, database: str, options: Mapping[str, Any]) -> Catalog:
        """Return a catalog of the installed databases alone, in which `database` has these `options`."""
        return Catalog(self._registry, options={database: options})

    def check(self) -> tuple[str, ...]:
        """Load the user's libraries and each database that has options, and return their warnings."""
        problems, warnings = Problems(), list[str]()
        for name in [*self._sources, *self._options]:
            with problems.gather():
                warnings += self.library(name).warnings
        problems.raise_any()
        return tuple(warnings)

    def library(self, name: str) -> Library:
        """Return the library or database `name`, in any letter case."""
        key, stack = name.strip().casefold(), self._loading_stack
        if key in stack:
            cycle = " extends ".join([*stack[stack.index(key) :], key])
            raise InputError(f"libraries may not extend each other in a circle: {cycle}")
        if key not in self._cache:
            load = self._load_source if key in self._sources else self._load_database
            stack.append(key)
            try:
                with _active_catalog.set(self):
                    self._cache[key] = load(name.strip())
            except InputError as error:
                self._cache[key] = error
            finally:
                stack.pop()
        if isinstance(library := self._cache[key], InputError):
            raise library
        return library

    def _load_database(self, name: str) -> Library:
        if name.casefold() not in map(str.casefold, self.names):
            failures = self._registry.format_failures()
            raise InputError(f"no database is named {name!r}; {suggest(name, self.names)}{failures}")
        name = self._registry.get(Database, name).plugin.name
        library = structure(self._registry.load(Database, name), self.options(name), f"databases.{name}").load()
        return attrs.evolve(library, name=name)

    def _load_source(self, name: str) -> Library:
        source, options = self._sources[name.casefold()], dict(self.options(name))
        factor = options.pop("cost_factor", None)
        if isinstance(source, Path):
            library = self.read(source, options)
        elif options:
            raise InputError(f"databases.{name}: a library file has no options but cost_factor")
        elif isinstance(source, Library):
            library = self._validate_components(source, name)
            if errors := [error for id in source.components for error in library.errors.get(id, ())]:
                raise InputError(*errors)
        else:
            files, empty = {Path(f"the library {source.name}"): source}, Library("", {})
            (library,) = parse_library_files([source.name], files, empty, self.component, self._registry).values()
            library.readings[0].filed()
        if factor is None:
            return library
        factor = structure(LibraryOptions, {"cost_factor": factor}, f"databases.{name}").cost_factor
        converted = {id: c.convert_costs(factor) for id, c in library.components.items() if c.currency}
        if not converted:
            raise InputError(
                f"databases.{name}.cost_factor = {factor:g}: it converts components that state a currency, and none "
                "of this library does; expected their key currency, or no cost_factor"
            )
        labels = sorted({library.components[id].currency for id in converted})
        if not all(is_same_currency(*pair) for pair in combinations(labels, 2)):
            raise InputError(
                f"databases.{name}.cost_factor = {factor:g}: the library has prices in {' and '.join(labels)}, which "
                "one factor cannot convert; expected a library for each currency",
                code="currencies-mixed",
            )
        return attrs.evolve(library, components={**library.components, **converted})

    def find(self, id: str, database: str | None = None) -> tuple[str, Component]:
        """Return the full id as its database spells it, and the component. `database` serves an id that names none."""
        name, colon, key = id.partition(":")
        if not colon:
            if not database:
                names = ", ".join(self.names)
                raise InputError(f'{id[:80]!r} names no database: expected "database:id", with one of {names}')
            name, key = database, id
        library = self.library(name)
        key = library.find(key)
        return f"{library.name}:{key}", library.components[key]

    def component(self, id: str) -> Component:
        """Return the component "database:id"."""
        return self.find(id)[1]

    def components(self, database: str) -> Iterator[tuple[str, Component]]:
        """Yield each component of `database`, after its full id."""
        library = self.library(database)
        return ((f"{library.name}:{id}", component) for id, component in library.components.items())

    def read(self, path: Path, options: Mapping[str, Any] | None = None) -> Library:
        """Read a file or directory whose components may extend this catalog's. `options` are for its reader."""
        name, problems, warnings = get_library_name(path), Problems(), list[str]()
        files = sorted(f for f in path.iterdir() if f.is_file() and f.name[0] not in ".~") if path.is_dir() else [path]
        toml_files, files_by_reader, parts = dict[Path, LibraryFile](), dict[str, list[Path]](), dict[Path, Library]()
        for file in files:
            with problems.gather(str(file)):
                if file.suffix.casefold() == ".toml":
                    with recording_inputs() as inputs:
                        toml_files[file] = read_library_file(file)
                    warnings += inputs.warnings
                    continue
                if not file.is_file():
                    read_bytes(file)  # Raises the error for a missing file.
                if match := self._registry.reader(LibraryReader, file):
                    files_by_reader.setdefault(match[0], []).append(file)
                elif file == path:
                    formats = self._registry.known(LibraryReader)
                    raise InputError(f"not a component library; expected .toml or a known format {formats}")
                elif file.suffix.casefold() in _DATA_SUFFIXES:
                    message, advice = "it is in no known library format, and is left out", "convert it, or move it"
                    warnings.append(caution(message, advice, SMALL, "library-file-ignored", location=str(file)))
        readers = {self._registry.load(LibraryReader, reader): paths for reader, paths in files_by_reader.items()}
        configurable = [cls for cls in readers if options and attrs.has(cls) and attrs.fields(cls)]
        if options and not configurable:
            problems.add(f"databases.{name}: a library file has no options but cost_factor")
        for cls, paths in readers.items():
            with problems.gather(), recording_inputs() as inputs:
                reader = structure(cls, options, f"databases.{name}") if cls in configurable else cls()
                parts[paths[0]] = self._validate_components(reader.read(paths), str(path))
                warnings += inputs.warnings
        with problems.gather():
            names, siblings = [name, *self._loading_stack[-1:]], _join_libraries(name, parts, [])
            parts = parse_library_files(names, toml_files, siblings, self.component, self._registry) | parts
        problems.raise_any()
        if not parts:
            raise InputError(f"{path}: the directory holds no component library")
        library = _join_libraries(name, parts, warnings)
        # A database plugin's files are not the user's inputs.
        if not self._loading_stack or self._loading_stack[-1] in self._sources:
            for report in library.readings:
                report.filed()
        if not library.errors:
            return library
        if not library.components:
            raise InputError(*chain(*library.errors.values()))
        message = f"left out as invalid, which matters only if they are used: {listed(library.errors)}"
        advice = "run `pbee library check` to see the errors"
        warning = caution(message, advice, 0, "library-components-invalid", location=str(path))
        return attrs.evolve(library, warnings=(*library.warnings, warning))

    def _validate_components(self, library: Library, location: str) -> Library:
        """Apply the rules of a TOML library, and move each component that fails them to `errors`."""
        components, errors = {}, dict(library.errors)
        for id, component in library.components.items():
            try:
                with located(location):
                    data = export_component(component, objects=True)
                    components[id] = parse_component(id, data, id, {}, self._registry, base=component)
            except InputError as error:
                errors[id] = error.problems
        return attrs.evolve(library, components=components, errors=errors)


def _join_libraries(name: str, parts: Mapping[Path, Library], warnings: Sequence[str]) -> Library:
    components, files = dict[str, Component](), dict[str, Path]()
    for file, part in parts.items():
        for id in part.components:
            if files.setdefault(id, file) != file:
                raise InputError(f"{file}: the component {id} is in {files[id]} too; expected it once")
        components |= part.components
    spreads = [part.spread for part in parts.values() if part.spread]
    if len(spreads) > 1:
        raise InputError(f"{next(iter(parts)).parent}: {len(spreads)} files have a [spread]; expected one")
    return Library(
        name,
        components,
        spreads[0] if spreads else None,
        warnings=tuple(dict.fromkeys(chain(warnings, *(part.warnings for part in parts.values())))),
        errors={id: errors for part in parts.values() for id, errors in part.errors.items() if id not in components},
        readings=tuple(report for part in parts.values() for report in part.readings),
        variants={id: rules for part in parts.values() for id, rules in part.variants.items()},
        completions={id: base for part in parts.values() for id, base in part.completions.items()},
    )


def _format_source(source: LibrarySource) -> str:
    if isinstance(source, Path):
        return str(source)
    return "a Library" if isinstance(source, Library) else "a table"
