"""Selects a result's presenter and exporters, and runs the exporters."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, cast

import attrs

from pbee.cautions import SMALL, Diagnostic, caution
from pbee.errors import InputError, Problems, located
from pbee.exporting import EVERY_KIND, Export
from pbee.options import get_option_fields, structure
from pbee.plugin import Exporter, Presenter
from pbee.registry import Provided, Registry

SelectedExporters = list[tuple[Provided, Any]]

_MISSPELLING_SIMILARITY = 0.85


@attrs.frozen(eq=False, repr=False)
class Outputs:
    """The plugins that present and export a study's result.

    `registry` is None for the installed plugins. `configured` holds `[exports]`: by name, an exporter, or None if it
    is disabled. Saving a result avoids `Registry.get`, which would count the plugin in the provenance of later results.
    """

    registry: Registry | None = None
    configured: Mapping[str, Any] = attrs.field(factory=dict)

    @classmethod
    def read(cls, section: Mapping[str, Any] | None, kinds: Collection[str], registry: Registry, base: Path) -> Outputs:
        """Validate the `[exports]` of a study whose results are of `kinds`. Paths are relative to `base`."""
        problems, configured = Problems(), dict[str, Any]()
        for name, keys in section.items() if isinstance(section, Mapping) else ():
            with problems.gather():
                with located("exports"):
                    exporter_class = registry.load(Exporter, name)
                accepted_kinds = get_accepted_kinds(exporter_class) or ("class",)
                if keys is False:
                    configured[name.casefold()] = None
                elif {EVERY_KIND, *kinds}.isdisjoint(accepted_kinds):
                    accepted = " and ".join(accepted_kinds)
                    raise InputError(f"exports.{name}: it takes {accepted} results, and this study has none; remove it")
                else:
                    options = {} if keys is True else keys
                    configured[name.casefold()] = structure(exporter_class, options, f"exports.{name}", base)
        problems.raise_any()
        return cls(registry, configured)

    def __repr__(self) -> str:
        return f"<Outputs {', '.join(self.configured) or 'by default'}>"

    def __reduce__(self) -> tuple[Any, ...]:
        # A registry holds modules, which cannot be pickled.
        return Outputs, (None, self.configured)

    def __deepcopy__(self, memo: Any) -> Outputs:
        return self

    def load_presenter(self, kind: str) -> Any:
        """Return the presenter of `kind` from the study's registry, or else an installed one, or else None."""
        entries = _find_presenters(self.registry, kind) if self.registry else []
        entries = entries or _find_presenters(Registry(), kind)
        if len(entries) > 1:
            providers = " and ".join(entry.provider for entry in entries)
            raise InputError(f"{kind} results are presented by both {providers}: uninstall one")
        return entries[0].load()() if entries else None

    def select_class_exporters(self) -> SelectedExporters:
        """Return the exporters that declare no kinds. They run with a class study, and count in its provenance."""
        registry = self.registry or Registry()
        selected, failures = self._select_exporters(registry.provided(Exporter), None)
        registry.failures += [failure for failure in failures if failure not in registry.failures]
        for entry, _ in selected:
            registry.get(Exporter, entry.plugin.name)
        return selected

    def export(self, result: Any, kind: str, earlier: Mapping[str, Export]) -> Export:
        """Return all files of a results directory but result.json, and the warnings of this call's exporters.

        `earlier` holds the exports that have already been made, by the exporter's name.
        """
        registry = self.registry or Registry()
        entries = registry.provided(Exporter)
        if not registry.provided(Presenter):
            # A registry that was assembled for a calculation alone still writes the default files.
            names = registry.names(Exporter)
            installed = Registry().provided(Exporter)
            entries += [entry for entry in installed if entry.is_built_in and entry.plugin.name not in names]
        selected, failures = self._select_exporters(entries, kind)
        owners = {file: f"the exporter {name!r}" for name, export in earlier.items() for file in export.files}
        exports = run_exporters(selected, result, {"result.json": "pbee"} | owners).values()
        files = {file: content for export in (*exports, *earlier.values()) for file, content in export.files.items()}
        return Export(files, [*failures, *(warning for export in exports for warning in export.warnings)])

    def _select_exporters(
        self, entries: list[Provided], kind: str | None
    ) -> tuple[SelectedExporters, list[Diagnostic]]:
        """Return the enabled exporters of `kind`, or those that declare none, and a warning for each that failed."""
        selected, failures = dict[str, tuple[Provided, Any]](), list[Diagnostic]()
        # Built-in exporters come first, so that their files take precedence.
        for entry in sorted(entries, key=lambda entry: not entry.is_built_in):
            name = entry.plugin.name.casefold()
            if name in self.configured and self.configured[name] is None:
                continue
            if (only_for := cast(Exporter, entry.plugin).only_for) and (kind or "class") not in only_for:
                continue
            try:
                exporter_class = entry.load()
                if not _accepts_kind(exporter_class, kind):
                    continue
                if name in selected:
                    raise InputError(f"{selected[name][0].provider} has an exporter of the same name")
                if exporter := self._create_exporter(name, exporter_class):
                    selected[name] = entry, exporter
            except Exception as error:
                failures.append(_describe_failure(entry, error))
        return list(selected.values()), failures

    def _create_exporter(self, name: str, exporter_class: type) -> Any:
        """Return the exporter with its configured options, or None if it requires options and has none."""
        configured = self.configured.get(name)
        if type(configured) is exporter_class:
            return configured
        if configured and type(configured).__qualname__ == exporter_class.__qualname__:
            # The class has been registered again since the study was read.
            return exporter_class(**attrs.asdict(configured, recurse=False))
        has_defaults = all(
            field.default is not attrs.NOTHING for field, _ in get_option_fields(exporter_class).values()
        )
        return exporter_class() if has_defaults else None


DEFAULT_OUTPUTS = Outputs()


def get_accepted_kinds(exporter_class: Any) -> tuple[str, ...]:
    """Return the kinds of result in the class attribute `kinds`. An option of that name declares nothing."""
    kinds = () if "kinds" in get_option_fields(exporter_class) else getattr(exporter_class, "kinds", ())
    return (kinds,) if isinstance(kinds, str) else tuple(kinds)


def run_exporters(selected: SelectedExporters, subject: Any, owners: dict[str, str]) -> dict[str, Export]:
    """Return each exporter's files for `subject`, by its name.

    `owners` maps each file name in use to its writer, and is updated. A failure or a file in use becomes a warning.
    """
    exports = {}
    for entry, exporter in selected:
        name = entry.plugin.name
        try:
            export = validate_export(exporter.export(subject))
        except Exception as error:
            export = Export({}, [_describe_failure(entry, error)])
        conflicts = [
            caution(
                f"the exporter {name!r} writes {file}, as {owners[file]} does, so its file is omitted",
                f"set exports.{name} = false, or disable the other",
                SMALL,
                "export-file-conflict",
            )
            for file in export.files
            if file in owners
        ]
        files = {file: content for file, content in export.files.items() if file not in owners}
        owners |= dict.fromkeys(files, f"the exporter {name!r}")
        exports[name] = Export(files, [*export.warnings, *conflicts]) if conflicts else export
    return exports


def validate_export(export: Any) -> Export:
    """Raise TypeError for what would otherwise fail only while the results directory is written."""
    if not isinstance(export, Export):
        raise TypeError(f"it returned a {type(export).__name__}: expected a pbee.exporting.Export")
    for file, content in export.files.items():
        if not (isinstance(file, str) and isinstance(content, str | bytes | bytearray | memoryview)):
            raise TypeError(f"its file {file!r} is a {type(content).__name__}: expected a name with text or bytes")
    return export


def _find_presenters(registry: Registry, kind: str) -> list[Provided]:
    return [entry for entry in registry.provided(Presenter) if entry.plugin.name == kind]


def _accepts_kind(exporter_class: type, kind: str | None) -> bool:
    accepted_kinds = get_accepted_kinds(exporter_class)
    if kind is None:
        return not accepted_kinds
    if kind in accepted_kinds or EVERY_KIND in accepted_kinds:
        return True
    if matches := get_close_matches(kind, accepted_kinds, 1, _MISSPELLING_SIMILARITY):
        raise InputError(f"its kinds have {matches[0]!r}, not {kind!r}")
    return False


def _describe_failure(entry: Provided, error: Exception) -> Diagnostic:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    advice = f"fix the cause, or set exports.{entry.plugin.name} = false"
    return caution(f"{entry.title} failed, so its files are missing: {cause}", advice, SMALL, "exporter-failed")
