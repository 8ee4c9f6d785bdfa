"""The HTTP server: it listens on the loopback interface, and answers only its own page."""

import json
import logging
import os
import secrets
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pbee import Execution, InputError
from pbee.access import restrict_access
from pbee.app.problems import describe_problems
from pbee.app.project import Project
from pbee.app.routes import Api, cancel_all, store_upload, to_json_safe
from pbee.app.study_file import ConflictError

LOOPBACK_ADDRESS = "127.0.0.1"
# The browser keeps unsent edits by origin, so a restarted server should have the same port.
DEFAULT_PORT = 8158
MAX_UPLOAD_BYTES, MAX_REQUEST_BYTES = 200 * 2**20, 32 * 2**20

# Windows' registry may map these suffixes to other types, which a browser then rejects.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_RESPONSE_HEADERS = {
    # Charts and reports have inline styles. No script runs but the page's own files.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; img-src 'self' data:; "
    "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """Rejects a request with another Host or Origin than the server's, or whose path does not begin with `token`."""

    def __init__(self, application: ASGIApp, port: int, token: str) -> None:
        self._application, self._token = application, token
        self._hosts = {f"{name}:{port}" for name in (LOOPBACK_ADDRESS, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_RESPONSE_HEADERS)
            await send(message)

        error = self._find_error(scope)
        application = PlainTextResponse(error, 403) if error else self._application
        await application(scope, receive, send_with_headers)

    def _find_error(self, scope: Scope) -> str:
        headers = Headers(scope=scope)
        if (host := headers.get("host")) not in self._hosts:
            return "The Host header is not this server's address."
        if headers.get("origin", f"http://{host}") != f"http://{host}":
            return "The request comes from another site."
        token = scope["path"].removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            return "This address lacks the token. Open the one that `pbee app` printed."
        return ""


class Server:
    """Serves the page for the project `directory` at `url`. With no `port`, it takes the default or any free one."""

    def __init__(self, directory: Path, port: int | None = None, execution: Execution | None = None) -> None:
        self._project, self._socket = Project(directory.resolve()), _bind_socket(port)
        self._api, self._assets = Api(self._project, execution or Execution()), _load_assets()
        port, token = self._socket.getsockname()[1], secrets.token_urlsafe(24)
        self.url = f"http://{LOOPBACK_ADDRESS}:{port}/{token}/"
        routes = [
            Route("/api/upload", self._receive_upload, methods=["POST"]),
            Route("/api/{name}", self._call_endpoint, methods=["POST"]),
            Route("/", self._get_asset),
            Route("/{name}", self._get_asset),
        ]
        application = Guard(Starlette(routes=[Mount(f"/{token}", routes=routes)]), port, token)
        # An access log would hold the token.
        configuration = uvicorn.Config(
            application, log_config=None, access_log=False, lifespan="off", ws="none", proxy_headers=False
        )
        self._server = uvicorn.Server(configuration)

    def serve(self) -> None:
        """Answer requests until `stop` or Ctrl-C."""
        try:
            with self._socket, suppress(KeyboardInterrupt):
                self._server.run([self._socket])
        finally:
            cancel_all(self._api)

    def stop(self) -> None:
        cancel_all(self._api)
        self._server.should_exit = True

    async def _get_asset(self, request: Request) -> Response:
        if (name := request.path_params.get("name", "index.html")) not in self._assets:
            raise HTTPException(404)
        return Response(self._assets[name], media_type=_MEDIA_TYPES[Path(name).suffix])

    async def _call_endpoint(self, request: Request) -> Response:
        name = request.path_params["name"].replace("-", "_")
        if name.startswith("_") or name not in vars(Api):
            raise HTTPException(404)
        body = await _read_body(request, MAX_REQUEST_BYTES)
        return await run_in_threadpool(self._respond, lambda: vars(Api)[name](self._api, _parse_request(body)))

    async def _receive_upload(self, request: Request) -> Response:
        directory, name = (request.query_params.get(key, "") for key in ("directory", "name"))
        content = await _read_body(request, MAX_UPLOAD_BYTES)
        return await run_in_threadpool(self._respond, lambda: store_upload(self._project, directory, name, content))

    def _respond(self, call: Callable[[], Mapping[str, Any]]) -> Response:
        status = 200
        try:
            with restrict_access(self._project.directory):
                content = call()
        except InputError as error:
            problems = describe_problems(error.problems, self._project)
            content, status = {"problems": problems}, 409 if isinstance(error, ConflictError) else 400
        except Exception as error:
            logging.getLogger("pbee").exception("A request of the page failed")
            message = f"{type(error).__name__}: {error}. The terminal shows the calls"
            content, status = {"problems": [{"text": self._project.shorten_paths(message), "path": []}]}, 500
        return Response(json.dumps(to_json_safe(content)), status, media_type="application/json")


def _bind_socket(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK_ADDRESS, DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _bind_socket(0)
        raise InputError(f"port = {port}: {os.strerror(error.errno or 0)}; expected a free port") from None


def _load_assets() -> dict[str, bytes]:
    assets = {file.name: file.read_bytes() for file in files("pbee.app").joinpath("static").iterdir()}
    return assets | {"report.css": files("pbee.report").joinpath("templates", "page.css").read_bytes()}


async def _read_body(request: Request, max_bytes: int) -> bytes:
    error = HTTPException(413, f"The limit is {max_bytes // 2**20} MB. Copy a larger file into the project directory.")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise error
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > max_bytes:
            raise error
    return bytes(body)


def _parse_request(body: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(request := json.loads(body), dict):
            return request
    raise InputError("the request is not a JSON object")
