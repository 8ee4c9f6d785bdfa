import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from pbee.cli import cli
from pbee.registry import Registry

SHARED = Path(__file__).resolve().parents[2] / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The directory of real files written by other tools."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED / "data"


@pytest.fixture
def registry():
    return Registry()


@pytest.fixture
def command(tmp_path, monkeypatch):
    """The command line, run in process in an empty directory."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PBEE_CACHE", str(tmp_path / "cache"))
    return Command()


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "msedge"))), None
    )
    if not executable:
        pytest.skip("no browser")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=executable)


class Command:
    def run(self, *arguments):
        return CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)

    def text(self, *arguments):
        result = self.run(*arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def get_error(self, *arguments):
        result = self.run(*arguments)
        assert result.exit_code == 2, result.output
        return result.stderr


@pytest.fixture(scope="session")
def screening_reference(data):
    """The reference values of ../shared/specs/quick."""
    return json.loads((data.parent / "specs/quick/expected.json").read_text("utf-8"))
