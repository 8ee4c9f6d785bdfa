"""The flags and the output that commands have in common."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from pbee._internal.execution import Execution
from pbee.cautions import ranked
from pbee.results import Result, write_results


def _parse_settings(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    from pbee.studies.document import parse_settings

    return parse_settings(texts)


PATH = click.Path(path_type=Path)
json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON document and nothing else.")
out_flag = click.option("--out", type=PATH, metavar="DIR", help="The directory for the results.")
set_flag = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Set a dotted key of the study. Repeatable.",
    callback=_parse_settings,
)


def add_run_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags of a command that runs studies. It receives `out`, `settings`, `execution` and `as_json`."""

    @out_flag
    @set_flag
    @click.option("--workers", type=int, help="Threads to use; all cores by default.")
    @click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler that runs the analyses.")
    @click.option("--no-cache", is_flag=True, help="Neither read nor store finished analyses.")
    @json_flag
    @wraps(command)
    def run_command(workers: int | None, scheduler: str | None, no_cache: bool, **parameters: Any) -> None:
        cache = None if no_cache else get_cache_directory()
        command(execution=Execution(workers=workers, scheduler=scheduler, cache=cache), **parameters)

    return run_command


def get_cache_directory() -> Path:
    """Return the directory in which commands cache finished analyses."""
    if directory := os.environ.get("PBEE_CACHE"):
        return Path(directory)
    return Path(os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pbee"


def emit_result(result: Result, as_json: bool, out: Path | None = None, default_out: Path | None = None) -> None:
    """Print `result`, and save it to `out` if given, or else to `default_out` unless `as_json`."""
    directory = out or (None if as_json else default_out)
    document, exporter_warnings = write_results(result, directory) if directory else ("", [])
    if as_json:
        click.echo(document or result.to_json())
        return
    click.echo(result.summary())
    warnings = ranked(result.warnings, exporter_warnings)
    for label, diagnostics in (("Warning", warnings), ("Note", warnings.notes)):
        if diagnostics:
            click.echo("\n" + "\n".join(f"{label}: {diagnostic}" for diagnostic in diagnostics))
    if directory:
        report = directory / "report.html"
        click.echo(f"\nReport: {report}" if report.exists() else f"\nResults: {directory}")
