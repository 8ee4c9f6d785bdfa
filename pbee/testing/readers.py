"""Checks of every kind of reader."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pbee import plugin as kinds
from pbee._internal.adapters import ReaderAdapter, adapt
from pbee.damage import Library, read_library
from pbee.demand.table import DemandSource, DemandTable, read_demands
from pbee.errors import InputError
from pbee.hazard import HazardSource, StatedCurves, read_hazard
from pbee.hazard.source import open_source
from pbee.io import read_table, read_text
from pbee.records import Record, RecordFile, read_record
from pbee.selection import Candidates, read_flatfile
from pbee.studies.importing import ImportedStudy, import_study
from pbee.surfaces.disaggregation import Disaggregation, read_disaggregation
from pbee.surfaces.earthquakes import Earthquakes, read_earthquakes
from pbee.testing.fixture import PluginFixture, check, expect, expect_type
from pbee.testing.stubs import IM
from pbee.vulnerability import RiskModel, read_model


class _Format(NamedTuple):
    """How to call one kind of reader.

    `open_source` returns the argument of `recognises`, and `build_arguments` makes those of `read` from it. `read`
    returns a `result_type`, or a list of them if `returns_list`. `read_file` is the function that users call.
    """

    open_source: Callable[[Path, PluginFixture], Any]
    result_type: type
    read_file: Callable[[Path, PluginFixture], Any]
    build_arguments: Callable[[Any, PluginFixture], tuple[Any, ...]] = lambda source, fixture: (source,)
    returns_list: bool = False


def _get_path(path: Path, fixture: PluginFixture) -> Path:
    return path


def _open_source(path: Path, fixture: PluginFixture) -> HazardSource:
    return open_source(path, fixture.settings.get("im"), fixture.settings.get("sheet"))


def _get_settings_with_im(fixture: PluginFixture) -> dict[str, Any]:
    return {"im": IM} | fixture.settings


_FORMATS: dict[type[kinds.Plugin], _Format] = {
    kinds.HazardReader: _Format(
        _open_source,
        StatedCurves,
        lambda path, fixture: read_hazard(path, fixture.registry, **fixture.settings),
        returns_list=True,
    ),
    kinds.RecordReader: _Format(
        lambda path, fixture: RecordFile(path, read_text(path), **fixture.settings),
        Record,
        lambda path, fixture: read_record(path, registry=fixture.registry, **fixture.settings),
    ),
    kinds.FlatfileReader: _Format(
        lambda path, fixture: read_table(path),
        Candidates,
        lambda path, fixture: read_flatfile(path, registry=fixture.registry, **fixture.settings),
        lambda table, fixture: (table, fixture.settings.get("component")),
    ),
    kinds.LibraryReader: _Format(
        _get_path, Library, lambda path, fixture: read_library(path, fixture.registry), lambda path, fixture: ([path],)
    ),
    kinds.DemandReader: _Format(
        lambda path, fixture: DemandSource(path, **_get_settings_with_im(fixture)),
        DemandTable,
        lambda path, fixture: read_demands(path, registry=fixture.registry, **_get_settings_with_im(fixture)),
    ),
    kinds.ModelReader: _Format(_get_path, RiskModel, lambda path, fixture: read_model(path, fixture.registry)),
    kinds.EarthquakeReader: _Format(
        _open_source,
        Earthquakes,
        lambda path, fixture: read_earthquakes(path, registry=fixture.registry, **fixture.settings),
    ),
    kinds.DisaggregationReader: _Format(
        _open_source,
        Disaggregation,
        lambda path, fixture: read_disaggregation(path, registry=fixture.registry, **fixture.settings),
        lambda source, fixture: (source, fixture.settings.get("poe"), fixture.settings.get("column")),
    ),
    kinds.StudyReader: _Format(
        _get_path,
        ImportedStudy,
        lambda path, fixture: import_study(path, fixture.settings, registry=fixture.registry),
        lambda path, fixture: (path, fixture.settings),
    ),
}
_OTHER_FORMATS = {
    "empty.txt": "",
    "note.txt": "A note about nothing.\n",
    "people.csv": "name,age\nA,31\nB,47\n",
    "other.xml": "<catalogue><book/></catalogue>",
    "other.json": '{"books": []}',
    "list.json": "[[1], [2]]",
}


@check(*_FORMATS)
def check_sample_is_read(fixture: PluginFixture) -> None:
    expect(fixture.sample is not None, "expected sample=, a file in the reader's format")
    form, path = _FORMATS[fixture.kind], Path(fixture.sample)
    source = form.open_source(path, fixture)
    expect(fixture.call("recognises", source), f"recognises() is false for {path.name}")
    result = fixture.call("read", *form.build_arguments(source, fixture))
    if form.returns_list:
        expect(
            isinstance(result, list | tuple) and result,
            f"read() returned {result!r:.60}: expected a list of one or more",
        )
    for item in result if form.returns_list else [result]:
        expect_type(item, form.result_type, "read()")
    if isinstance(result, Disaggregation):
        total = np.sum(result.weights)
        expect(abs(total - 1) < 1e-6, f"the weights sum to {total:g}: expected 1")
    name, _ = fixture.registry.reader(fixture.kind, source) or ("", None)
    expect(name.casefold() == fixture.name.casefold(), f"pbee gives {path.name} to the reader {name}")
    form.read_file(path, fixture)


@check(*_FORMATS)
def check_other_formats_are_declined(fixture: PluginFixture) -> None:
    if adapt(ReaderAdapter, fixture.plugin).fallback:
        return
    for name, text in _OTHER_FORMATS.items():
        (fixture.directory / name).write_text(text, "utf-8")
        try:
            is_recognised = fixture.plugin.recognises(
                _FORMATS[fixture.kind].open_source(fixture.directory / name, fixture)
            )
        except InputError:
            continue
        except Exception as error:
            raise AssertionError(f"recognises() raised {error!r} for {name}, {text!r}: expected false") from error
        expect(
            not is_recognised, f"recognises() is true for {name}, {text!r}: expected it to know its format by content"
        )


@check(*_FORMATS)
def check_corrupt_file_is_rejected(fixture: PluginFixture) -> None:
    if (path := Path(fixture.sample)).is_dir():
        return
    original, copy = path.read_bytes(), fixture.directory / path.name
    corrupt = {
        "its last digit replaced by x": re.sub(rb"\d(\D*)\Z", rb"x\1", original),
        "its second half cut off": original[: len(original) // 2],
    }
    for corruption, content in corrupt.items():
        copy.write_bytes(content)
        try:
            with suppress(InputError):
                _FORMATS[fixture.kind].read_file(copy, fixture)
        except Exception as error:
            raise AssertionError(
                f"{path.name} with {corruption} raises {error!r}: expected a pbee.InputError"
            ) from error
