"""The project directory: the only one whose files the page lists, reads and writes."""

import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

import attrs

from pbee.access import restrict_access, validate_path
from pbee.errors import InputError
from pbee.io import read_bytes, read_toml, write_file
from pbee.plugin import StudyKind
from pbee.registry import Registry
from pbee.studies import get_study_kind

MAX_LISTED_FILES, MAX_DEPTH = 2_000, 3
_INVALID_NAME = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^[. ]|[. ]$|^$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)|^.{121}', re.I)


@attrs.frozen
class Project:
    """Paths that cross to the page are relative to `directory`, which is resolved, with forward slashes."""

    directory: Path

    def resolve(self, name: str | Path) -> Path:
        """Return the absolute path of `name`, or raise `InputError` if it leads outside the project."""
        if "\x00" in str(name):
            raise InputError(f"{str(name)!r} is not a path")
        with restrict_access(self.directory):
            validate_path(self.directory / name, str(name))
        return Path(os.path.normpath(self.directory / name))

    def get_relative_name(self, path: Path) -> str:
        return path.relative_to(self.directory).as_posix()

    def shorten_paths(self, text: str) -> str:
        """Return `text` with the project's paths relative to it."""
        return text.replace(f"{self.directory}{os.sep}", "")

    def list_files(self, directory: Path) -> list[str]:
        """Return the files in and below `directory`, relative to it, except hidden ones and results."""
        return [path.relative_to(directory).as_posix() for path in islice(_walk(directory), MAX_LISTED_FILES)]

    def list_studies(self) -> list[dict[str, str]]:
        """Return the path, name and kind of each TOML file that has the section of a kind of study."""
        studies, registry = [], Registry()
        for name in self.list_files(self.directory):
            if name.casefold().endswith(".toml"):
                with suppress(InputError, tomllib.TOMLDecodeError):
                    data = read_toml(self.resolve(name))
                    kind = get_study_kind(data, registry)
                    if "format" in data and not data.keys().isdisjoint({kind, *_list_sections(kind, registry)}):
                        studies.append({"path": name, "name": str(data.get("name", "")), "kind": kind})
        return studies

    def store_file(self, directory: Path, name: str, content: bytes) -> Path:
        """Write `content` as `name` in `directory`. If another file has that name, a number is added to it."""
        validate_name(name)
        stem, dot, suffix = name.partition(".")
        for number in count(1):
            path = self.resolve(directory / (name if number == 1 else f"{stem}-{number}{dot}{suffix}"))
            if not os.path.lexists(path):
                write_file(path, content)
                break
            if path.is_file() and path.stat().st_size == len(content) and read_bytes(path) == content:
                break
        return path


def validate_name(name: str) -> None:
    """Raise `InputError` unless `name` can name a visible file or directory on every system."""
    if _INVALID_NAME.search(name):
        raise InputError(
            f"{name[:130]!r} cannot name a file or directory: expected 1 to 120 characters, none of "
            '< > : " / \\ | ? *, and no dot or space at either end'
        )


def _list_sections(kind: str, registry: Registry) -> tuple[str, ...]:
    plugin = registry.get(StudyKind, kind).plugin
    return plugin.sections if isinstance(plugin, StudyKind) else ()


def _walk(root: Path) -> Iterator[Path]:
    """Yield files level by level, so that a limit drops the deepest. Linked directories are not followed."""
    directories = [root]
    for _ in range(MAX_DEPTH):
        children = []
        for directory in directories:
            with suppress(OSError):
                paths = sorted(directory.iterdir())
                # A results directory, or a Python environment.
                if directory != root and any(path.name in (".pbee-manifest", "pyvenv.cfg") for path in paths):
                    continue
                for path in (path for path in paths if not path.name.startswith((".", "__", "~$"))):
                    if path.is_dir(follow_symlinks=False):
                        children.append(path)
                    elif path.is_file():
                        yield path
        directories = children
