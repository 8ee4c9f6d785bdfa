"""The endpoints that the page calls. Each takes the request's JSON object, and returns one."""

import math
import threading
import tomllib
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from pbee import Execution, InputError, json_schema
from pbee.app import charts, components, grid, starting, views
from pbee.app.edits import Edit, apply_edits, edit_text
from pbee.app.project import Project, validate_name
from pbee.app.session import Session
from pbee.studies import Document

type Request = Mapping[str, Any]

MAX_WAIT_SECONDS = 1.0

_load_schema = cache(json_schema)


class Api:
    """A public method is an endpoint. `request["study"]` is the path of a study in the project."""

    def __init__(self, project: Project, execution: Execution) -> None:
        self._project, self._execution = project, execution
        self._sessions: dict[str, Session] = {}
        self._lock = threading.Lock()

    def describe_start(self, request: Request) -> dict[str, Any]:
        return starting.describe_start(self._project)

    def create_study(self, request: Request) -> dict[str, Any]:
        return {"study": self._project.get_relative_name(starting.create_study(self._project, request))}

    def get_schema(self, request: Request) -> dict[str, Any]:
        return _load_schema(request["kind"])

    def get_document(self, request: Request) -> dict[str, Any]:
        session = self._open_session(request)
        return session.get_document() | {"location": str(session.path)}

    def list_files(self, request: Request) -> dict[str, Any]:
        return {"files": self._project.list_files(self._open_session(request).path.parent)}

    def change_study(self, request: Request) -> dict[str, Any]:
        """Apply one change to the file at `revision`, and return the document as it then is."""
        session, change = self._open_session(request), request["change"]
        with session.lock:
            if change["type"] in ("undo", "redo"):
                session.file.step(request["revision"], -1 if change["type"] == "undo" else 1, change.get("id", ""))
            else:
                edit = partial(_apply_change, session, change)
                session.file.change(request["revision"], edit, change.get("id", ""), change.get("group", ""))
            session.refresh()
            return self.get_document(request)

    def wait_for_status(self, request: Request) -> dict[str, Any]:
        timeout = min(float(request.get("timeout", 0)), MAX_WAIT_SECONDS)
        return self._open_session(request).wait_for_status(request.get("version", -1), timeout)

    def start_run(self, request: Request) -> dict[str, Any]:
        """Run the study as `pbee run` does. This alone may run a model's Python file."""
        self._open_session(request).refresh(is_requested=True)
        return {}

    def cancel_run(self, request: Request) -> dict[str, Any]:
        self._open_session(request).cancel()
        return {}

    def set_pinned(self, request: Request) -> dict[str, Any]:
        self._open_session(request).set_pinned(bool(request["is_pinned"]))
        return {}

    def render_result_charts(self, request: Request) -> dict[str, Any]:
        return {"html": self._open_session(request).render_charts()}

    def render_input_charts(self, request: Request) -> dict[str, Any]:
        study = self._open_session(request).refresh().study
        return {"html": charts.render_input_charts(self._load_document(request), study, request["names"])}

    def render_report(self, request: Request) -> dict[str, Any]:
        session = self._open_session(request)
        result = session.compare_with_pinned() if request.get("is_comparison") else session.get_result()
        return {"html": views.render_report(result)}

    def describe_grid(self, request: Request) -> dict[str, Any]:
        return components.describe_grid(self._load_document(request))

    def search_components(self, request: Request) -> dict[str, Any]:
        return components.search_catalog(self._load_document(request), request["words"])

    def describe_component(self, request: Request) -> dict[str, Any]:
        return components.describe_component(self._load_document(request), request["id"], self._project)

    def describe_estimators(self, request: Request) -> dict[str, Any]:
        return components.describe_estimators()

    def fit_fragility(self, request: Request) -> dict[str, Any]:
        directory, options = self._open_session(request).path.parent, _collect_values(request["options"])
        return {
            "html": components.fit_pasted_data(directory, self._project, request["method"], request["text"], options)
        }

    def save_fit(self, request: Request) -> dict[str, Any]:
        options, entry = _collect_values(request["options"]), _collect_values(request["entry"])
        return components.save_fit(self._load_document(request), self._project, request, options, entry)

    def _open_session(self, request: Request) -> Session:
        path = self._project.resolve(request["study"])
        if path.suffix.casefold() != ".toml":
            raise InputError(f"{request['study']}: expected a study, whose name ends in .toml")
        with self._lock:
            if str(path) not in self._sessions:
                self._sessions[str(path)] = Session(self._project, path, self._execution)
            return self._sessions[str(path)]

    def _load_document(self, request: Request) -> Document:
        return Document.load(self._open_session(request).path)


def store_upload(project: Project, directory: str, name: str, content: bytes) -> dict[str, Any]:
    """Write a dropped file into `directory`, and return the name that it got there."""
    for part in filter(None, directory.split("/")):
        validate_name(part)
    return {"name": project.store_file(project.resolve(directory), name, content).name}


def cancel_all(api: Api) -> None:
    """Stop every calculation, so that the server can exit."""
    for session in list(api._sessions.values()):
        session.cancel()


def to_json_safe(value: Any) -> Any:
    """Return plain data in which what JSON lacks, such as inf or a date, is its TOML text under the key "$toml"."""
    if isinstance(value, Mapping):
        return {str(key): to_json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json_safe(item) for item in value]
    if value is None or isinstance(value, str) or (isinstance(value, int) and abs(value) < 2**53):
        return value
    return value if isinstance(value, float) and math.isfinite(value) else {"$toml": str(value)}


def _collect_values(edits: list[Request]) -> dict[str, Any]:
    return apply_edits({}, [Edit.from_json(edit) for edit in edits])


def _apply_change(session: Session, change: Request, text: str) -> str:
    if change["type"] == "text":
        return str(change["text"])
    try:
        data = tomllib.loads(text)
    except ValueError, RecursionError:
        raise InputError(f"{session.path.name} is not valid TOML: correct it under Text") from None
    document = Document(data, session.path.parent, str(session.path))
    builders: dict[str, Callable[[], list[Edit]]] = {
        "keys": lambda: [Edit.from_json(edit) for edit in change["edits"]],
        "grid": lambda: grid.build_edits(data, change),
        "add-component": lambda: components.build_addition(document, change["component"]),
        "paste-components": lambda: components.build_pasted_entries(document, change["text"]),
        "copy-inventory": lambda: components.build_inventory_copy(document),
    }
    edits = builders[change["type"]]()
    return edit_text(text, edits) if edits else text
