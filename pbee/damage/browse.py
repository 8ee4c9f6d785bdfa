"""Searches, shows, checks and exports components, as `pbee library` does."""

from collections.abc import Mapping, Sequence
from itertools import chain, starmap
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from pbee._internal.progress import reports_progress
from pbee.cautions import LARGE, SMALL, caution, ranked
from pbee.damage.catalog import Catalog
from pbee.damage.component import Component
from pbee.damage.diagnostics import create_component_caution, diagnose_component
from pbee.damage.export import export_component
from pbee.damage.library import Library, normalize_id
from pbee.errors import InputError, Problems
from pbee.io.read_report import format_read_reports
from pbee.results import Notice, Result
from pbee.text import format_count, listed, text_table

if TYPE_CHECKING:
    from pandas import DataFrame

_COLUMNS = ("id", "name", "group", "demand", "unit", "complete", "short_name")


@attrs.frozen
class SearchResult(Result):
    """The matching `components`, by full id."""

    components: dict[str, Component]
    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)

    def _facts(self) -> Mapping[str, str]:
        return {"components": f"{len(self.components):,} ({listed(self.components)})" if self.components else "0"}

    def to_frame(self) -> DataFrame:
        import pandas as pd

        return pd.DataFrame(self.to_dict()["components"], columns=list(_COLUMNS)).set_index("id")

    def to_dict(self) -> dict[str, Any]:
        rows = (
            (id, c.name, c.group, c.demand, c.unit, not c.missing, c.short_name) for id, c in self.components.items()
        )
        return {"components": [dict(zip(_COLUMNS, row, strict=True)) for row in rows]}

    def summary(self) -> str:
        rows = []
        for id, component in self.components.items():
            name, short_name = " ".join(component.name.split()), component.short_name
            label = name if name.casefold().startswith(short_name.casefold()) else f"{short_name}: {name}"
            rows.append((id, component.demand, component.unit, "incomplete" if component.missing else "", label))
        table = text_table(("id", "demand", "unit", "", "name"), rows) + "\n\n" if rows else ""
        return table + format_count(len(rows), "component")


@reports_progress("Searching the libraries")
def search_components(words: str = "", catalog: Catalog | None = None, databases: Sequence[str] = ()) -> SearchResult:
    """Find the components whose id, names, group or description contain all `words`, by default in all databases."""
    catalog, terms = catalog or Catalog(), words.casefold().split()
    matches, warnings = {}, list[str]()
    for name in databases or catalog.names:
        try:
            warnings += catalog.library(name).warnings
            for id, c in catalog.components(name):
                text = f"{id} {c.name} {c.short_name} {c.group} {c.description}".casefold()
                if all(term in text or normalize_id(term) in normalize_id(id) for term in terms):
                    matches[id] = c
        except InputError as error:
            if databases or name in catalog.user_library_names:
                raise
            message = f"the database {name} is left out: {error}"
            warnings.append(caution(message, "fix that to search it too", SMALL, "database-unavailable"))
    return SearchResult(matches, tuple(warnings))


@attrs.frozen
class ComponentDetails(Result):
    """A `component` with its full `id` and its warnings."""

    id: str
    component: Component
    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)

    def _facts(self) -> Mapping[str, str]:
        return {"id": self.id, **self.component._facts()}

    def _get_plots(self) -> Mapping[str, Any]:
        return self.component._get_plots()

    def to_dict(self) -> dict[str, Any]:
        return {"id": self.id, **export_component(self.component)}

    def summary(self) -> str:
        return str(self.component._get_presenter().summary(self.component, self.id))

    def save_plot(self, path: str | Path) -> None:
        """Write the fragility curves, or the loss function, to an svg, png or pdf file."""
        if not set(self.plot_names) - {"repair_cost"}:
            raise InputError(f"{self.id} cannot be plotted: it lacks {', '.join(self.component.missing)}")
        self.component._get_presenter().save_plot(self.component, self.id, Path(path))


def show_component(id: str, catalog: Catalog | None = None) -> ComponentDetails:
    """Return the component "database:id" with its warnings, as a result with a summary and a plot."""
    id, component = (catalog or Catalog()).find(id)
    warnings = list(diagnose_component(id, component))
    if component.caution:
        warnings.append(create_component_caution(id, component.caution))
    if component.missing:
        message = f"it is incomplete: it lacks {', '.join(component.missing)}"
        advice = f'supply that in a library, with extends = "{id}"'
        warnings.insert(0, caution(message, advice, LARGE, "component-incomplete", location=id))
    return ComponentDetails(id, component, warnings)


@reports_progress("Checking the libraries")
def check_libraries(catalog: Catalog, databases: Sequence[str] = ()) -> Notice:
    """Load and validate every component of `databases`: by default the user's libraries, or else all databases."""
    problems, rows, warnings, reports = Problems(), [], list[str](), list[dict[str, Any]]()
    for name in databases or catalog.user_library_names or catalog.names:
        with problems.gather():
            library, components = catalog.library(name), dict(catalog.components(name))
            rows.append((name, len(components), sum(bool(component.missing) for component in components.values())))
            warnings += library.warnings
            reports += (report.to_dict() for report in library.readings)
            problems.errors += chain(*library.errors.values())
            if databases or catalog.user_library_names:
                warnings += chain(*starmap(diagnose_component, components.items()))
    problems.raise_any()
    columns = ("name", "components", "incomplete")
    data = {"libraries": [dict(zip(columns, row, strict=True)) for row in rows], "readings": reports}
    sections = ["\n  ".join([f"{title}:", *lines]) for title, lines in format_read_reports(reports)]
    return Notice("\n\n".join([text_table(columns, rows), *sections, "No errors."]), data, tuple(warnings))


@reports_progress("Reading the libraries")
def export_library(names: Sequence[str], catalog: Catalog | None = None) -> Library:
    """Combine whole databases and single "database:id" components in one library. `to_toml` returns its file."""
    catalog, components, full_ids = catalog or Catalog(), {}, dict[str, str]()
    if len(names) == 1 and ":" not in names[0]:
        return catalog.library(names[0])
    for name in names:
        for full_id, component in [catalog.find(name)] if ":" in name else catalog.components(name):
            id = full_id.partition(":")[2]
            if full_ids.setdefault(id, full_id) != full_id:
                raise InputError(f"{full_ids[id]} and {full_id} would have the same id: export them separately")
            components[id] = component
    warnings = (warning for name in names if ":" not in name for warning in catalog.library(name).warnings)
    return Library("export", components, warnings=tuple(warnings))
