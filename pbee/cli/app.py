"""`pbee app`: serves the local page."""

import threading
import webbrowser
from pathlib import Path
from urllib.parse import quote

import click

from pbee._internal.execution import Execution
from pbee.cli.shared import PATH, get_cache_directory
from pbee.errors import InputError
from pbee.io import read_bytes


@click.command("app")
@click.argument("study", type=PATH, required=False)
@click.option(
    "--project",
    type=PATH,
    metavar="DIR",
    help="The only directory that the page reads and writes. By default the current one, or an outside STUDY's.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), help="The port; by default 8158, or a free one if that is taken."
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def serve_app(study: Path | None, project: Path | None, port: int | None, no_browser: bool) -> None:
    """Open a page in your browser to build, change and run a study. It needs pbee's extra `app`.

    STUDY is a study's file, or a directory to work in. Every edit is saved to the study's file at once.
    """
    try:
        from pbee.app.server import Server
    except ModuleNotFoundError as error:
        if error.name not in ("starlette", "uvicorn"):
            raise
        raise InputError("the page needs pbee's extra `app`: run `pip install starlette uvicorn`") from None

    if study and study.is_dir():
        study, project = None, project or study
    directory, query = (project or Path()).resolve(), ""
    if not directory.is_dir():
        raise InputError(f"--project {project}: expected an existing directory")
    if study:
        read_bytes(study)
        if not (path := study.resolve()).is_relative_to(directory):
            if project:
                raise InputError(f"{study}: expected a study inside --project {project}")
            directory = path.parent
        query = f"?study={quote(path.relative_to(directory).as_posix())}"
    server = Server(directory, port, Execution(cache=get_cache_directory()))
    click.echo(f"pbee serves {directory} at\n\n  {server.url}{query}\n\nKeep this window open. Ctrl-C stops it.")
    if not no_browser:
        # A text-mode browser would block until it is closed.
        threading.Thread(target=webbrowser.open, args=(server.url + query,), daemon=True).start()
    server.serve()
