"""The page's work with components: the libraries of a study, pasted inventories, and fits to pasted data."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import attrs

from pbee import Estimator, InputError, Registry, fit, load_study, report
from pbee._internal.adapters import adapt
from pbee.app import grid, views
from pbee.app.edits import Edit, apply_edits
from pbee.app.project import Project, validate_name
from pbee.damage import Catalog, ComponentEntry, search_components, show_component
from pbee.damage.catalog import get_library_name
from pbee.damage.inventory_table import read_inventory
from pbee.damage.toml_library import LibrarySource
from pbee.fitting import FitResult
from pbee.fitting.options import ComponentOptions, Consequences
from pbee.fitting.protocols import EstimatorAdapter
from pbee.io import write_file
from pbee.options import convert_value, get_option_fields
from pbee.schema.formats import load_options_classes
from pbee.schema.json_schema import build_options_schema
from pbee.studies import BuildingStudy, Document

MAX_SEARCH_RESULTS = 100
PASTED_TABLE = "pasted table"


def build_catalog(document: Document) -> Catalog:
    """Return the installed databases with the study's own libraries, whether or not the rest of it is valid."""
    data = document.data
    libraries = convert_value(tuple[LibrarySource, ...], data.get("libraries", ()), "libraries", document.base)
    options = convert_value(dict[str, dict[str, Any]], data.get("databases", {}), "databases")
    return Catalog(libraries=libraries, options=options)


def describe_grid(document: Document) -> dict[str, Any]:
    """Return the rows of the study's `[[components]]`."""
    story_count, inventory = grid.get_story_count(document.data), document.data.get("inventory")
    database = inventory.get("database") if isinstance(inventory, dict) else None
    try:
        catalog = build_catalog(document)
    except InputError:
        catalog = None
    rows = grid.group_entries(document.data.get("components"), story_count)
    described = grid.describe_rows(rows, catalog, database if isinstance(database, str) else None)
    return {"stories": story_count, "rows": described}


def search_catalog(document: Document, words: str) -> dict[str, Any]:
    catalog = build_catalog(document)
    matches = search_components(words, catalog).to_dict()["components"]
    return {"matches": matches[:MAX_SEARCH_RESULTS], "count": len(matches), "databases": catalog.names}


def describe_component(document: Document, id: str, project: Project) -> dict[str, Any]:
    """Return a component's description, states and curves as HTML."""
    details, presenter = show_component(id, build_catalog(document)), views.load_presenter("component")
    assert presenter.overview
    overview = presenter.overview(details.component)
    charts = map(report.chart_of, presenter.plots(details.component).values())
    blocks = [overview.lead, *charts, *(block for section in overview.sections for block in section.blocks)]
    html = report.render_fragment(blocks) + views.render_warnings(details.warnings, project)
    return {"id": details.id, "name": overview.title, "html": html}


def build_addition(document: Document, id: str) -> list[Edit]:
    """Return the edit that adds the component `id` as a new row of the grid."""
    return _append_entries(document, [grid.create_entry(*build_catalog(document).find(id))])


def build_pasted_entries(document: Document, text: str) -> list[Edit]:
    """Return the edits that add the rows of a pasted table, which has the columns of an inventory's file."""
    building = document.data.get("building")
    currency = building.get("currency", "") if isinstance(building, dict) else ""
    with _write_pasted_table(document.base, text) as path:
        table = read_inventory(path, None, str(currency))
        if table.is_pelicun_layout:
            raise InputError(f"{path}: has pelicun's layout, which only a file can have: drop it on inventory.file")
        # The reader's warnings, such as of an unused column, would be gone once the rows are in the study.
        if table.warnings:
            raise InputError(*table.warnings)
    defaults = {key: field.default for key, (field, _) in get_option_fields(ComponentEntry).items()}
    entries = (attrs.asdict(row.entry) for row in table.rows)
    return _append_entries(document, [{k: v for k, v in entry.items() if v != defaults[k]} for entry in entries])


def build_inventory_copy(document: Document) -> list[Edit]:
    """Return the edits that replace `[inventory]` by entries of the same items, which the grid can then change."""
    study = load_study(document)
    if not (isinstance(study, BuildingStudy) and (entries := grid.list_inventory_entries(study))):
        raise InputError("the study has no [inventory] whose components could be copied")
    inventory = document.data["inventory"]
    removed_keys = inventory.keys() - {"database", "incomplete"}
    removals = [Edit(("inventory", key)) for key in removed_keys] if len(removed_keys) < len(inventory) else []
    edits = [*_append_entries(document, entries), *(removals or [Edit(("inventory",))])]
    copy = load_study(attrs.evolve(document, data=apply_edits(deepcopy(dict(document.data)), edits)))
    if not isinstance(copy, BuildingStudy) or len(copy.inventory.items) != len(study.inventory.items):
        raise InputError("entries cannot express this [inventory], so the study is unchanged")
    return edits


def _append_entries(document: Document, entries: list[dict[str, Any]]) -> list[Edit]:
    count = len(document.data.get("components", ()))
    return [Edit(("components", index), entry) for index, entry in enumerate(entries, count)]


def describe_estimators() -> dict[str, Any]:
    """Return each estimator's summary, columns and options, and the options that save a fit."""
    registry, estimators = Registry(), []
    for name, options in load_options_classes(Estimator, registry).items():
        plugin = registry.get(Estimator, name).plugin
        estimators.append(
            {
                "name": name,
                "summary": plugin.summary,
                "help": " ".join((options.__doc__ or "").replace("`", "").split()),
                "takes_data": adapt(EstimatorAdapter, options).takes_data,
                "schema": build_options_schema(options),
            }
        )
    return {"estimators": estimators, "entry": build_options_schema(ComponentOptions, Consequences)}


def fit_pasted_data(directory: Path, project: Project, method: str, text: str, options: Mapping[str, Any]) -> str:
    """Return the fit's headlines, plots and warnings as HTML."""
    with _write_pasted_table(directory, text) as path:
        result = _fit_file(method, path if text.strip() else None, options)
        page = views.load_presenter("fit").report
        assert page
        fit_report = page(result)
        headlines = [[headline.label, headline.value, headline.note] for headline in fit_report.headlines]
        blocks = [block for section in fit_report.sections if not section.folded for block in section.blocks]
        charts = [block for block in blocks if isinstance(block, report.Chart)]
        tables = [report.Grid(["Parameter", "Estimate", ""], headlines)] if headlines else []
        warnings = views.render_warnings(
            [warning.replace(str(path), PASTED_TABLE) for warning in result.warnings], project
        )
        return report.render_fragment([fit_report.lead, *charts[:2], *tables]) + warnings


def save_fit(
    document: Document, project: Project, request: Mapping[str, Any], options: Mapping[str, Any], entry: dict[str, Any]
) -> dict[str, Any]:
    """Store the pasted data beside the study, and the fit in the library. Return its id, and the study's edits."""
    validate_name(name := request["library"].removesuffix(".toml"))
    library = project.resolve(document.base / f"{name}.toml")
    if not isinstance(entry.get("id"), str):
        raise InputError("id is missing: expected the name of the component in the library")
    data_file = None
    if request["text"].strip():
        data_file = project.store_file(document.base, f"{name}-data.txt", request["text"].encode(errors="replace"))
    id, warnings = _fit_file(request["method"], data_file, options).save_component(library, **entry)
    libraries = document.data.get("libraries", [])
    is_listed = any(
        isinstance(item, str) and get_library_name(item).casefold() == name.casefold() for item in libraries
    )
    edits = [] if is_listed else [{"path": ["libraries", len(libraries)], "value": library.name}]
    return {"id": id, "edits": edits, "warnings": views.render_warnings(warnings, project)}


def _fit_file(method: str, path: Path | None, options: Mapping[str, Any]) -> FitResult:
    result: FitResult = fit(method, path, **options)
    return result


@contextmanager
def _write_pasted_table(directory: Path, text: str) -> Iterator[Path]:
    """Provide `text` as a file, so that it is read exactly as one is. Errors name it as `PASTED_TABLE`."""
    with TemporaryDirectory(prefix=".pbee-", dir=directory) as temporary:
        write_file(path := Path(temporary, PASTED_TABLE), text)
        try:
            yield path
        except InputError as error:
            raise InputError(*(problem.replace(str(path), PASTED_TABLE) for problem in error.problems)) from None
