"""`pbee library`: search, inspect, check and export components."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

import attrs
import click

from pbee.cli.shared import PATH, emit_result, json_flag
from pbee.damage import Catalog, check_libraries, export_library, search_components, show_component
from pbee.damage.catalog import get_library_name
from pbee.errors import InputError
from pbee.io import read_bytes, write_file
from pbee.results import Notice
from pbee.studies.document import Document, parse_settings


@click.group("library")
def manage_libraries() -> None:
    """Search, inspect, check and export components."""


@attrs.frozen
class _Sources:
    """The values of --library and --set."""

    paths: Sequence[str]
    options: Mapping[str, Any]

    def build_catalog(self, files: Sequence[str]) -> Catalog:
        catalog = Catalog(libraries=[*self.paths, *files], options=self.options)
        catalog.check()
        return catalog

    def resolve_names(self, names: Sequence[str]) -> tuple[Catalog, list[str]]:
        """Return a catalog of the `names` that are paths, and `names` with each path replaced by its library's."""
        known = [name.casefold() for name in Catalog(libraries=self.paths).names]
        files = [name for name in names if name.partition(":")[0].casefold() not in known and _is_path(name)]
        return self.build_catalog(files), [get_library_name(name) if name in files else name for name in names]


def _add_source_flags(function: Callable[..., None]) -> Callable[..., None]:
    """Add --library, --set and --json."""

    @click.option("--library", "paths", multiple=True, metavar="PATH", help="A library of your own. Repeatable.")
    @click.option("--set", "settings", multiple=True, metavar="KEY=VALUE", help="Such as hazus.occupancy=COM4.")
    @json_flag
    @wraps(function)
    def run_command(paths: Sequence[str], settings: Sequence[str], **parameters: Any) -> None:
        keys = {key.removeprefix("databases."): value for key, value in parse_settings(settings).items()}
        options = Document({}).changed(keys).data
        if invalid_keys := [key for key, value in options.items() if not isinstance(value, dict)]:
            raise InputError(f"--set {invalid_keys[0]}: expected DATABASE.KEY=VALUE, such as hazus.occupancy=COM4")
        function(_Sources(paths, options), **parameters)

    return run_command


def _is_path(name: str) -> bool:
    return any(mark in name for mark in ("/", "\\", ".toml")) or (len(name) < 200 and Path(name).exists())


def _split_id(id: str) -> tuple[str, str, str]:
    """Both a path on Windows and an id in GEM's taxonomy may hold a colon."""
    drive = id[:2] if re.match(r"[A-Za-z]:[\\/]", id) else ""
    for colon in (match.start() for match in re.finditer(":", id) if match.start() >= len(drive)):
        if id[:colon] and (not _is_path(id[:colon]) or os.path.exists(id[:colon])):
            return id[:colon], ":", id[colon + 1 :]
    return id.rpartition(":")


@manage_libraries.command("list")
@click.argument("terms", nargs=-1, metavar="[WORDS]...")
@click.option("--database", "databases", multiple=True, metavar="NAME", help="Search only this one. Repeatable.")
@_add_source_flags
def list_components(sources: _Sources, terms: Sequence[str], databases: Sequence[str], as_json: bool) -> None:
    """List the components whose id, name or description holds all of WORDS. Name a FILE.toml to list only its own."""
    # A search term may hold a slash, or be the name of a directory.
    files = [term for term in terms if term.casefold().endswith(".toml")]
    query = " ".join(term for term in terms if term not in files)
    emit_result(
        search_components(query, sources.build_catalog(files), [*databases, *map(get_library_name, files)]), as_json
    )


@manage_libraries.command("show")
@click.argument("id")
@click.option("--plot", type=PATH, metavar="FILE", help="Draw its curves: svg, png or pdf.")
@_add_source_flags
def print_component(sources: _Sources, id: str, plot: Path | None, as_json: bool) -> None:
    """Show one component, given as database:id or PATH:id."""
    database, colon, key = _split_id(id)
    catalog, names = sources.resolve_names([database] if database else [])
    component = show_component("".join([*names, colon, key]), catalog)
    if plot:
        component.save_plot(plot)
    emit_result(component, as_json)


@manage_libraries.command("check")
@click.argument("names", nargs=-1)
@_add_source_flags
def validate_libraries(sources: _Sources, names: Sequence[str], as_json: bool) -> None:
    """Validate libraries, given by name or path."""
    emit_result(check_libraries(*sources.resolve_names(names)), as_json)


@manage_libraries.command("export")
@click.argument("names", nargs=-1)
@click.option("--out", type=PATH, metavar="FILE", help="A new file; by default it is printed.")
@_add_source_flags
def export_libraries(sources: _Sources, names: Sequence[str], out: Path | None, as_json: bool) -> None:
    """Write libraries, given by name or path, or single components as one TOML library."""
    catalog, names = sources.resolve_names(names)
    if not (names or catalog.user_library_names):
        raise InputError(f"expected what to export: a path, database:id, or one of {', '.join(catalog.names)}")
    library = export_library(names or catalog.user_library_names, catalog)
    content = library.to_toml().encode()
    if out:
        if out.exists() and read_bytes(out) != content:
            raise InputError(f"{out} exists and is unchanged: remove it, or choose another name")
        write_file(out, content)
    if out or as_json:
        emit_result(
            Notice(f"Wrote {len(library.components):,} components to {out}", library.to_dict(), library.warnings),
            as_json,
        )
    else:
        click.echo(content, nl=False)
        for warning in library.warnings:
            click.echo(f"Warning: {warning}", err=True)
