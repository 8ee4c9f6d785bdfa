"""The datasets of the simcenter-dlml package, whose rows are parsed on first use."""

import csv
import json
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pbee.errors import InputError
from pbee.io import read_text, recording_inputs
from pbee.io.read_report import get_recorders

DATASET_PATHS = {
    "fema-p58": "component/FEMA P-58 2nd Edition",
    "hazus": "portfolio/Hazus v6.1",
    "hazus-story": "subassembly/Hazus v5.1",
}


class Dataset:
    """The `fragilities` and `consequences` of one `database`, as rows by ID."""

    def __init__(self, database: str) -> None:
        # Importing the package would import pandas.
        package = find_spec("dlml")
        if package is None or package.origin is None:
            raise InputError("this database is in the package simcenter-dlml: install it with pip")
        self._directory = Path(package.origin).parent / "data/seismic/building" / DATASET_PATHS[database]
        with recording_inputs() as inputs:
            self.fragilities, self.consequences = map(self._read_rows, ("fragility.csv", "consequence_repair.csv"))
            self.descriptions: dict[str, Any] = json.loads(read_text(self._directory / "fragility.json"))
        self.digests = dict(inputs)

    def _read_rows(self, file: str) -> Mapping[str, Mapping[str, str]]:
        header, *lines = read_text(self._directory / file).splitlines()
        headings, by_id = header.casefold().split(","), {line.partition(",")[0]: line for line in lines if line}
        return LazyMapping(by_id, lambda id: dict(zip(headings, next(csv.reader([by_id[id]])), strict=True)))


_read_dataset = cache(Dataset)


def load_dataset(database: str) -> Dataset:
    """Return the dataset, which a process reads once. Every call records its files for the provenance."""
    dataset = _read_dataset(database)
    for inputs in get_recorders():
        inputs.update(dataset.digests)
    return dataset


class LazyMapping[T](Mapping[str, T]):
    """Maps each of `keys` to `create(key)`, which is called on first use."""

    def __init__(self, keys: Collection[str], create: Callable[[str], T]) -> None:
        self._keys, self._create, self._cache = keys, create, dict[str, T]()

    def __getitem__(self, key: str) -> T:
        if key not in self._cache:
            self._cache[key] = self._create(key)
        return self._cache[key]

    def __reduce__(self) -> tuple[Any, ...]:
        """`create` is a closure, so a pickle holds every value."""
        return dict, (dict(self),)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


@cache
def read_supplement(file: str) -> dict[str, Any]:
    """Return one of the shipped TOML files with values that the datasets lack."""
    return tomllib.loads((files("pbee_library") / "figures" / file).read_text("utf-8"))


def get_short_name(source: str, id: str) -> str:
    """Return the label of the longest matching prefix of `id`, or an empty string."""
    names = read_supplement("short-names.toml")[source]
    return next((names[id[:length]] for length in range(len(id), 0, -1) if id[:length] in names), "")
