"""Converts studies and results to what the page shows. Their texts come from their presenters."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs

from pbee import InputError, Presenter, Registry, report
from pbee._internal.adapters import PresenterAdapter, adapt
from pbee.app import grid
from pbee.app.edits import KeyPath
from pbee.app.project import Project
from pbee.cautions import ranked
from pbee.io import Reading
from pbee.loss import MeanLoss
from pbee.results import Result
from pbee.studies import BuildingResult, BuildingStudy, Study


def load_presenter(kind: str) -> PresenterAdapter:
    return adapt(PresenterAdapter, Registry().load(Presenter, kind)())


def render_warnings(warnings: Iterable[str], project: Project) -> str:
    diagnostics = ranked(warnings).with_notes
    shorten = project.shorten_paths
    return report.render_fragment(
        warnings=[item.evolve(location=shorten(item.location), message=shorten(item.message)) for item in diagnostics]
    )


def describe_readings(readings: Iterable[Reading], project: Project) -> list[dict[str, Any]]:
    """Return how each of the project's files was read."""
    return [
        {"source": source, "kind": reading.kind, "lines": list(map(project.shorten_paths, reading.lines()))}
        for reading in readings
        if (source := project.shorten_paths(reading.source)) != reading.source
    ]


def describe_study(study: Study, data: Mapping[str, Any], project: Project) -> dict[str, Any]:
    """Return what a check tells of a valid `study`, whose file holds `data`."""
    details: dict[str, Any] = {"description": study.describe(), "warnings": render_warnings(study.warnings, project)}
    if isinstance(study, BuildingStudy):
        details["recomputed"] = [{"path": path, "value": value} for path, value in _diff(data, study.document.data)]
        details["inventory"] = grid.describe_inventory(study)
    return details


def _diff(old: Any, new: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield the values of `new` that replace those of `old`: the derived values of a described building."""
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in old.keys() & new.keys() - {"derived"}:
            yield from _diff(old[key], new[key], (*path, key))
    elif old != new:
        yield path, new


def describe_result(result: Result, project: Project, is_preliminary: bool) -> dict[str, Any]:
    """Return the headlines of `result`, and for a building the parts of its loss."""
    presenter = adapt(PresenterAdapter, result.presenter())
    build_overview = presenter.overview or presenter.report
    overview = build_overview(result) if build_overview else report.Report(title="", lead=result.summary())
    return {
        "is_preliminary": is_preliminary,
        "lead": overview.lead,
        "headlines": [attrs.asdict(headline) for headline in overview.headlines],
        # A preview would warn of its own sampling error.
        "warnings": None if is_preliminary else render_warnings(result.warnings, project),
        "breakdown": _describe_breakdown(result) if isinstance(result, BuildingResult) else None,
    }


def _get_main_cost(result: BuildingResult) -> tuple[MeanLoss, str]:
    if result.annual:
        return result.annual["cost"], "Expected annual loss"
    if result.scenario:
        return result.scenario["cost"], "Mean loss in the scenario"
    strongest = max(result.intensities, key=lambda loss: loss.im or 0)
    return strongest["cost"], f"Mean loss at {report.im_amount(result.im, strongest.im or 0)}"


def _describe_breakdown(result: BuildingResult) -> dict[str, Any]:
    cost, title = _get_main_cost(result)
    model = result.model.loss
    return {
        "title": title,
        "unit": cost.measure.unit,
        "stories": model.building.stories,
        "causes": cost.by_cause,
        "names": {item.id: item.component.short_name for item in model.items},
        "repairs": [
            {"component": location.component, "story": location.story, "mean": mean}
            for location, mean in zip(cost.places, cost.repairs.tolist(), strict=True)
            if mean
        ],
    }


def render_report(result: Result) -> str:
    """Return the page that the results directory holds as report.html."""
    build_report = getattr(result, "report", None)
    if build_report:
        return str(build_report().html())
    if (page := result.files().get("report.html")) is None:
        raise InputError("this kind of study has no report: its results directory holds its files")
    return page if isinstance(page, str) else bytes(page).decode()
