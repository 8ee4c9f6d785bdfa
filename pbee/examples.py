"""Starting points for a study: copies of the shipped examples, and a building generated from its description."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Any

from pbee._internal.progress import reports_progress
from pbee._internal.scaffold import build_package, rename_package
from pbee.errors import InputError, suggest
from pbee.io import write_file
from pbee.options import structure
from pbee.plugin import Database, Estimator, StudyGenerator, get_kind
from pbee.registry import Registry

DEFAULT_GENERATOR = "screening"
_IGNORED_DIRECTORIES = {"__pycache__", ".ipynb_checkpoints"}
_EXTERNAL_PATH = re.compile(rb'"\.\./(\w+)/([\w.]+)"')


def list_examples() -> list[str]:
    """Return the names of the installed examples."""
    return sorted(path.name for path in files("pbee_examples").iterdir() if path.is_dir() and path.name[0] != "_")


def get_example_directory(kind: str) -> Path:
    """Return the directory in which the example `kind` is installed."""
    if kind not in (kinds := list_examples()):
        raise InputError(f"there is no example {kind!r}; {suggest(kind, kinds)}")
    return Path(str(files("pbee_examples"))) / kind


def new(kind: str, folder: str | Path, *, plugin_kind: str | None = None) -> list[Path]:
    """Copy the example `kind` into the directory `folder`, and return its files. Nothing is overwritten.

    The example "plugin" is named for the directory. It holds a database and an estimator, or else one plugin of
    `plugin_kind`, such as "consequence-model".
    """
    source, directory = get_example_directory(kind), Path(folder)
    if plugin_kind is not None:
        if kind != "plugin":
            raise InputError(f"a kind of plugin, {plugin_kind!r}, is given for the example {kind!r}: expected plugin")
        record_class = get_kind(plugin_kind)
        contents = rename_package(build_package(record_class, source.parent), directory.resolve().name, [record_class])
    elif kind == "plugin":
        contents = rename_package(_read_example(source), directory.resolve().name, [Database, Estimator])
    else:
        contents = _read_example(source)
    if existing := [str(directory / name) for name in contents if (directory / name).exists()]:
        raise InputError(f"{', '.join(existing)} would be overwritten: choose another directory")
    for name, content in contents.items():
        write_file(directory / name, content)
    return [directory / name for name in contents]


def get_description_options() -> type:
    """Return the options class of a building's description."""
    options: type = Registry().load(StudyGenerator, DEFAULT_GENERATOR)
    return options


@reports_progress("Describing the building")
def describe_building(*, registry: Registry | None = None, **description: Any) -> Any:
    """Generate a screening study from the keys that `pbee new building --help` lists as flags, such as `stories=4`.

    The result has `study`, a dictionary that `run` takes; `derived`, each value with its origin; and `write(folder)`.
    """
    options = {key: value for key, value in description.items() if value is not None}
    registry = registry or Registry()
    return structure(registry.load(StudyGenerator, DEFAULT_GENERATOR), options).generate(registry)


def _read_example(source: Path) -> dict[str, bytes]:
    """Return the files in `source` by relative path, with copies of those that its studies name in other examples."""
    paths = sorted(path for path in source.rglob("*") if path.is_file() and _IGNORED_DIRECTORIES.isdisjoint(path.parts))
    contents = {path.relative_to(source).as_posix(): path.read_bytes() for path in paths}
    for name in [name for name in contents if name.endswith(".toml")]:
        for example, file_name in _EXTERNAL_PATH.findall(contents[name]):
            contents[file_name.decode()] = (source.parent / example.decode() / file_name.decode()).read_bytes()
        contents[name] = _EXTERNAL_PATH.sub(rb'"\2"', contents[name])
    return contents
