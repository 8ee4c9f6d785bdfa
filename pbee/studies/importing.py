"""Converts another tool's configuration to a study, as `pbee import` does."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

import attrs

from pbee._internal.progress import reports_progress
from pbee.cautions import LARGE, MODERATE, caution, ranked
from pbee.damage import Library
from pbee.errors import InputError, located
from pbee.io import read_bytes, toml_text, write_file
from pbee.plugin import StudyReader
from pbee.registry import Registry
from pbee.results import FORMAT, Result
from pbee.studies import load_study
from pbee.studies.document import Document


@attrs.frozen
class ImportedStudy(Result):
    """A study converted from another tool's configuration. `study` is a dictionary that `pbee.run` takes.

    `dropped` names each setting that was not carried over, and `unsupported` those of them that change the result.
    `notes` lists assumptions and differences, `input_warnings` concern the configuration, and `problems` are the
    errors that `pbee check` reports for the study.
    """

    source: str
    study: Mapping[str, Any]
    dropped: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    unsupported: tuple[str, ...] = ()
    input_warnings: tuple[str, ...] = ()

    @property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        dropped = (
            caution(
                f"not carried over: {setting}", "check whether your result depends on it", MODERATE, "import-dropped"
            )
            for setting in self.dropped
        )
        errors = (
            caution(f"the study does not run yet: {problem}", "correct the study", LARGE, "import-incomplete")
            for problem in self.problems
        )
        return ranked(self.input_warnings, dropped, errors)

    def _facts(self) -> Mapping[str, str]:
        counts = {"not carried over": str(len(self.dropped)), "problems": str(len(self.problems))}
        return {"source": Path(self.source).name, **counts}

    def to_dict(self) -> dict[str, Any]:
        study = _serialize(self.study, None)
        return {"study": study, "dropped": self.dropped, "notes": self.notes, "problems": self.problems}

    def summary(self) -> str:
        return "\n".join([f"Imported {self.source}.", *(f"Note: {note}" for note in self.notes)])

    def write(self, path: str | Path) -> list[Path]:
        """Write the study's TOML file, and beside it any library that was made for it. Nothing is overwritten."""
        path, lines = Path(path), [f"Imported from {Path(self.source).name}."]
        for title, remarks in (("Not carried over:", self.dropped), ("Notes:", (*self.input_warnings, *self.notes))):
            lines += [title, *(f"- {remark}" for remark in remarks)] if remarks else []
        comments = "".join(f"# {''.join(char if char.isprintable() else ' ' for char in line)}\n" for line in lines)
        contents = {path: f"{comments}\n{toml_text(_serialize(self.study, path.parent.resolve()))}".encode()}
        for library in self.study.get("libraries", ()):
            if isinstance(library, Library):
                if (file := path.with_name(f"{library.name}.toml")) in contents:
                    raise InputError(f"{file} is the name of the study's library: choose another for the study")
                contents[file] = library.to_toml().encode()
        if existing := [
            str(file) for file, content in contents.items() if file.exists() and read_bytes(file) != content
        ]:
            raise InputError(f"{', '.join(existing)} would be overwritten: remove it, or choose another name")
        for file, content in contents.items():
            write_file(file, content)
        return list(contents)


class ReadsStudy(Protocol):
    """The class of a `StudyReader` plugin. With `fallback = True` it is asked only if no other recognises a file."""

    def recognises(self, path: Path, /) -> bool:
        """Return whether the content is of this format. It is called for every file given to `pbee import`."""

    def read(self, path: Path, settings: Mapping[str, Any], /) -> ImportedStudy:
        """Return the study. `settings` are the user's dotted keys, which pbee applies afterwards."""


@reports_progress("Importing")
def import_study(
    configuration: str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
    allow_dropped: bool = False,
) -> ImportedStudy:
    """Convert another tool's `configuration` file to a study. Only `write` on the result creates files.

    `settings` sets dotted keys of the study, and so supplies what the configuration lacks. A setting that changes the
    result and cannot be carried over raises `InputError`, unless `allow_dropped` is true.
    """
    path, registry = Path(configuration), registry or Registry()
    resolved_settings = {key: _resolve_setting(key, value) for key, value in (settings or {}).items()}
    read_bytes(path)
    with located(str(path)):
        match = registry.reader(StudyReader, path)
        if match is None:
            raise InputError(f"not a configuration in a known format {registry.known(StudyReader)}")
        imported: ImportedStudy = match[1].read(path, resolved_settings)
        if imported.unsupported and not allow_dropped:
            remedy = "change the configuration, or import without it by --allow-dropped (allow_dropped=True in Python)"
            raise InputError(
                *(f"cannot carry over {setting}. To continue, {remedy}" for setting in imported.unsupported)
            )
    study = Document({"format": FORMAT, **imported.study}).changed(resolved_settings).data
    try:
        load_study(study, registry=registry)
    except InputError as error:
        return attrs.evolve(imported, study=study, problems=error.problems)
    return attrs.evolve(imported, study=study)


def _resolve_setting(key: str, value: Any) -> Any:
    """Make a setting's paths absolute, as the study may be written to another directory than the current one."""
    if isinstance(value, list | tuple):
        return [_resolve_setting(key, item) for item in value]
    if isinstance(value, Mapping):
        return {name: _resolve_setting(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, str | Path) and (key.endswith((".file", "_file")) or _names_input(value)):
        return Path(value).resolve()
    return value


def _names_input(value: str | Path) -> bool:
    """Return whether `value` is the path of a file with a suffix, or of a results directory."""
    return (bool(Path(value).suffix) and os.path.isfile(value)) or os.path.isfile(Path(value, "result.json"))


def _serialize(value: Any, directory: Path | None) -> Any:
    """Return plain data with paths relative to `directory`, or if that is None, for JSON, which has no infinity."""
    if isinstance(value, Mapping):
        return {key: _serialize(item, directory) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_serialize(item, directory) for item in value]
    if isinstance(value, Library):
        return f"{value.name}.toml"
    if isinstance(value, Path):
        # Windows has no relative path to another drive.
        is_relative = directory is not None and directory.drive == value.drive
        return Path(os.path.relpath(value, directory) if is_relative else value).as_posix()
    return "inf" if directory is None and value == float("inf") else value
