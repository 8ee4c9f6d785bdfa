"""Renders the plots of a study's inputs and of its result, which their presenters draw."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import attrs

from pbee import InputError, Registry, load_study, report
from pbee._internal.adapters import PresenterAdapter, adapt
from pbee.analysis import RecordsOptions
from pbee.app.grid import get_story_count
from pbee.app.views import load_presenter
from pbee.options import structure
from pbee.records import Record
from pbee.records.patterns import find_files
from pbee.records.sources import read_horizontal_records
from pbee.results import Result
from pbee.studies import BuildingResult, BuildingStudy, Document, Study, get_study_kind

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STUDY_PLOTS = 4
# The sections of a building study that each plot of its inputs needs.
_RESPONSE_SECTIONS = ("demands", "collapse", "structure", "records", "selection", "ground_motion")
_PLOT_SECTIONS = {"hazard": ("hazard",), "demands": _RESPONSE_SECTIONS, "collapse": _RESPONSE_SECTIONS}


def render_result_charts(result: Result, pinned: Result | None) -> str:
    """Return a building's exceedance curve, or without a hazard its loss against intensity."""
    if not isinstance(result, BuildingResult):
        return ""
    plots = adapt(PresenterAdapter, result.presenter()).plots(result)
    plot = plots.get("exceedance", plots["loss"])
    if "exceedance" in plots and isinstance(pinned, BuildingResult) and pinned.annual and pinned is not result:
        plot = partial(_draw_with_pinned, plot, pinned)
    return report.render_fragment([report.chart_of(plot)])


def _draw_with_pinned(plot: report.Plot, pinned: BuildingResult, axes: Axes) -> str:
    assert pinned.annual
    caption, (losses, rates) = plot(axes), pinned.annual["cost"].exceedance
    axes.plot(losses, rates.clip(1e-12), "--", color=report.series_colors(2)[1], linewidth=1.4)
    return f"{caption} The dashed line is the pinned design."


def render_input_charts(document: Document, study: Study | None, names: list[str]) -> str:
    """Return those of the plots "hazard", "demands", "collapse", "records" and "study" whose inputs are valid.

    `study` is None if `document` has errors. "study" stands for the plots of any other kind than a building.
    """
    plots = list[report.Plot]()
    for name in names:
        with suppress(InputError):
            if name == "records":
                plots += _list_record_plots(document)
            elif name != "study":
                plots += _list_building_plots(document, study, name)
            elif study and not isinstance(study, BuildingStudy):
                presenter = load_presenter(f"{get_study_kind(document.data, Registry())}-study")
                plots += list(presenter.plots(study).values())[:MAX_STUDY_PLOTS]
    return report.render_fragment(list(map(report.chart_of, plots)))


def _list_building_plots(document: Document, study: Study | None, name: str) -> list[report.Plot]:
    if not isinstance(study, BuildingStudy):
        data = {key: document.data[key] for key in ("format", "im", *_PLOT_SECTIONS[name]) if key in document.data}
        data["building"] = {"stories": get_story_count(document.data) or 1, "replacement_cost": 1}
        study = load_study(attrs.evolve(document, data=data))
    plots = load_presenter("building-study").plots(study)
    return [plots[name]] if name in plots else []


def _list_record_plots(document: Document) -> list[report.Plot]:
    """Return the plots of the first record that `records.files` names."""
    options = structure(RecordsOptions, document.data.get("records", {}), "records", document.base)
    patterns = options.files if isinstance(options.files, tuple) else (options.files,)
    paths = find_files([pattern for pattern in patterns[:1] if not isinstance(pattern, Record)]) if patterns else []
    records = read_horizontal_records(paths[:1], options, Registry())[0] if paths else []
    return list(load_presenter("record").plots(records[0]).values())[:2] if records else []
