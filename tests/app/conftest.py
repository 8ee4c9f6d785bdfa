import http.client
import json
import threading
from urllib.parse import urlsplit

import pytest

import pbee

SMALL_STUDY = """\
# A two-story frame.
format = 1
name = "Two stories"
im = "SA(1.0)"
uncertainty = false

[building]
stories = 2
replacement_cost = 1_000_000    # From the owner's appraisal.
currency = "USD"

# The site.
[hazard]
type = "power-law"
k0 = 1e-4
k = 2.5
min_im = 0.05

[demands]
type = "first-mode"
system = "frame"
period = 1.0
height = 4
pga_ratio = 1.0

[collapse]
median = 2.0
beta = 0.4

[analysis]
realizations = 300
intensities = [0.5, 1]

[[components]]                  # Walls.
id = "story-based:partitions"
stories = "all"
value = 100_000

[[components]]
id = "story-based:ceilings"
stories = "all"
value = 40_000
"""


class Client:
    """Calls a server that runs in this process, as the page does."""

    def __init__(self, url):
        self.url, self.address = url, urlsplit(url)

    def request(self, path, body=None, headers=None):
        connection = http.client.HTTPConnection(self.address.netloc, timeout=120)
        try:
            target = path if path.startswith("/") else self.address.path + path
            connection.request("GET" if body is None else "POST", target, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read().decode(), response.headers
        finally:
            connection.close()

    def call(self, name, /, status=200, **request):
        actual, text, _ = self.request(f"api/{name}", json.dumps({"study": "study.toml", **request}))
        assert actual == status, text
        return json.loads(text)

    def change(self, status=200, revision=None, **change):
        revision = revision or self.call("get-document")["revision"]
        return self.call("change-study", status=status, revision=revision, change=change)

    def set(self, key, value, **options):
        return self.change(type="keys", edits=[{"path": key.split("."), "value": value}], **options)

    def wait_until_idle(self, **request):
        status = {"version": -1}
        while status.get("stage") in (None, "checking", "estimating", "running"):
            status |= self.call("wait-for-status", version=status["version"], timeout=1, **request)
        return status


@pytest.fixture
def project(tmp_path):
    directory = tmp_path / "project"
    directory.mkdir()
    (directory / "study.toml").write_text(SMALL_STUDY, newline="\n")
    return directory


@pytest.fixture
def start_server(project):
    """Returns a function that starts a server for `project`, and returns it with a function that stops it."""
    server_module = pytest.importorskip("pbee.app.server", exc_type=ModuleNotFoundError)
    stops = []

    def start(port=0):
        server = server_module.Server(project, port, pbee.Execution(workers=1))
        thread = threading.Thread(target=server.serve)
        thread.start()
        stops.append(lambda: (server.stop(), thread.join()))
        return server, stops[-1]

    yield start
    for stop in stops:
        stop()
    for thread in threading.enumerate():
        if thread.name == "pbee-evaluation":
            thread.join()


@pytest.fixture
def client(start_server):
    return Client(start_server()[0].url)
