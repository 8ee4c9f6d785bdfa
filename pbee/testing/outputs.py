"""Checks of exporters, presenters, kinds of study and study generators."""

import json
import re
from collections.abc import Callable, Mapping
from operator import methodcaller
from typing import Any

from pbee import report
from pbee._internal.outputs import get_accepted_kinds, validate_export
from pbee.arrays import to_json_value
from pbee.exporting import EVERY_KIND
from pbee.io import csv_text
from pbee.plugin import Exporter, Presenter, StudyGenerator, StudyKind
from pbee.results import Result
from pbee.studies import StudyResult, load_study
from pbee.testing import stubs
from pbee.testing.fixture import PluginFixture, call_twice, check, expect, expect_type, take_snapshot

_STUDIES: dict[str, Callable[[], dict[str, Any]]] = {
    "building": stubs.build_building_study,
    "class": stubs.build_class_study,
    "surface": stubs.build_surface_study,
}


def _export_files(fixture: PluginFixture, subject: Any) -> dict[str, Any]:
    return dict(validate_export(call_twice("export()", fixture.plugin.export, subject)).files)


@check(Exporter)
def check_exported_files(fixture: PluginFixture) -> None:
    kinds = list(get_accepted_kinds(fixture.registry.load(Exporter, fixture.name)))
    if fixture.sample is not None:
        expect(_export_files(fixture, fixture.sample), "export() returned no files")
        return
    study_kinds = ["building"] if EVERY_KIND in kinds else [kind for kind in kinds or ["class"] if kind in _STUDIES]
    expect(study_kinds, f"kinds is {kinds}: expected building, class or surface among them, or a result as sample=")
    exports = dict.fromkeys(fixture.registry.names(Exporter), False) | {fixture.name: fixture.options}
    for kind in study_kinds:
        result = fixture.run(_STUDIES[kind]() | {"exports": exports})
        files = _export_files(fixture, result if kinds else result.vulnerability)
        expect(files or EVERY_KIND in kinds, f"export() returned no files for a {kind} result")
        directory = result.save(fixture.directory / kind)
        warnings = json.loads((directory / "result.json").read_text("utf-8"))["warnings"]
        missing = [name for name in files if name == "result.json" or not (directory / name).is_file()]
        expect(not missing, f"{', '.join(missing)} did not reach the results directory: {'; '.join(warnings)}")


@check(Presenter)
def check_summary(fixture: PluginFixture) -> None:
    expect(fixture.sample is not None, "expected sample=, a result for it to show")
    kind = (fixture.sample.kind if isinstance(fixture.sample, Result) else "") or fixture.name
    expect(
        kind == fixture.name or fixture.name == "checked",
        f"the sample's kind is {kind!r}: expected the presenter's name",
    )
    expect(fixture.call("summary", fixture.sample, gives=str).strip(), "summary() is empty: expected a few lines")


@check(Presenter)
def check_tables(fixture: PluginFixture) -> None:
    for name, make in _get_functions(fixture, "tables").items():
        columns, rows = make(fixture.sample)
        rows = list(rows)
        widths = {len(row) for row in rows} - {len(columns)}
        expect(not widths, f"the table {name} has rows of {sorted(widths)} cells: expected {len(columns)}")
        csv_text(columns, rows)


@check(Presenter)
def check_plots(fixture: PluginFixture) -> None:
    before = take_snapshot(fixture.sample)
    for name, plot in _get_functions(fixture, "plots").items():
        expect(re.fullmatch(r"[a-z0-9_]+", name), f"a plot is named {name!r}: expected lower_snake_case")
        with report.figure() as drawn:
            caption = plot(axes := drawn.subplots())
        expect(axes.has_data(), f"the plot {name} drew nothing on its axes")
        expect(isinstance(caption, str) and caption, f"the plot {name} returned no text: expected its caption")
    expect(take_snapshot(fixture.sample) == before, "a plot changed the result: expected it to work on copies")


@check(Presenter)
def check_overview(fixture: PluginFixture) -> None:
    if fixture.has_member("overview"):
        overview = fixture.call("overview", fixture.sample, gives=report.Report)
        expect("<svg" not in overview.html(), "overview() has a chart: expected those in plots() and report() alone")
        warnings = fixture.sample.warnings if isinstance(fixture.sample, Result) else ()
        missing = [warning for warning in warnings if warning not in overview.warnings]
        expect(not missing, f"overview() lacks the warning {missing[:1]}: expected warnings=result.warnings")


@check(Presenter)
def check_report(fixture: PluginFixture) -> None:
    if fixture.has_member("report"):
        expect_type(page := fixture.plugin.report(fixture.sample), report.Report, "report()")
        page.html()


def _get_functions(fixture: PluginFixture, method: str) -> Mapping[str, Callable[..., Any]]:
    result = methodcaller(method, fixture.sample)(fixture.plugin) if fixture.has_member(method) else {}
    is_valid = isinstance(result, Mapping) and all(map(callable, result.values()))
    expect(is_valid, f"{method}() returned a {type(result).__name__}: expected a dictionary of functions, by name")
    return result


@check(StudyKind)
def check_study_loads(fixture: PluginFixture) -> None:
    study = load_study({fixture.name: fixture.options}, registry=fixture.registry)
    expect_type(study.describe(), str, "describe()")
    expect(all(len(warning) > 1 for warning in study.warnings), "warnings: expected a tuple of texts")


@check(StudyKind)
def check_result_is_independent_of_workers(fixture: PluginFixture) -> None:
    first, second = (fixture.run({fixture.name: fixture.options}, workers) for workers in (1, 3))
    expect_type(first, StudyResult, "run()")
    documents = [result.to_dict() | {"provenance": None} for result in (first, second)]
    expect(
        to_json_value(documents[0]) == to_json_value(documents[1]),
        "run() returned two results for the same study: expected it to draw only from a seed among its options",
    )
    first.save(fixture.directory / "results")


@check(StudyGenerator)
def check_generated_study_loads(fixture: PluginFixture) -> None:
    load_study(fixture.call("generate", fixture.registry).study, fixture.settings, registry=fixture.registry)
