"""The cache of analyses never serves a result of other code than that which is loaded."""

import sys
import time
from importlib import import_module, reload

import pytest

from pbee._internal.execution import Execution
from pbee._internal.tasks import content_key, run_tasks

MODEL = """
import attrs
@attrs.frozen
class Model:
    def respond(self):
        return {expression}
"""


class Package:
    """A third party's package, which a test upgrades on disk and imports again as a new process would."""

    def __init__(self, directory):
        self.directory = directory
        directory.mkdir()
        self.write(__init__="")

    def write(self, **sources):
        # File times have a resolution of some milliseconds.
        time.sleep(0.02)
        for name, source in sources.items():
            (self.directory / f"{name}.py").write_text(source)
        sys.path_importer_cache.pop(str(self.directory), None)

    def unload(self):
        for name in [name for name in sys.modules if name.startswith("acme_cached")]:
            del sys.modules[name]

    def import_fresh(self, name):
        self.unload()
        return import_module(f"acme_cached.{name}")


@pytest.fixture
def package(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    package = Package(tmp_path / "acme_cached")
    yield package
    package.unload()


RUN_MODEL = """
    import pathlib, sys, time
    import pbee
    from pbee._internal.tasks import content_key, run_tasks
    from acme_cached.model import Model
    def upgrade():
        time.sleep(0.02)
        for path in pathlib.Path("acme_cached").glob("*.new"):
            path.with_suffix(".py").write_text(path.read_text())
            path.unlink()
    if sys.argv[1] == "before":
        upgrade()
    keys = [content_key(Model())]
    upgrade()
    print(*run_tasks([Model().respond], pbee.Execution(cache="cache"), keys=keys))
"""


def test_model_upgraded_between_import_and_first_run(package, python):
    package.write(model=MODEL.format(expression="1"))
    (package.directory / "model.new").write_text(MODEL.format(expression="200"))
    assert [python(RUN_MODEL, "before").stdout for _ in range(2)] == ["1\n", "200\n"]


def test_module_imported_after_an_upgrade_does_not_reach_the_old_key(package, python):
    package.write(model=MODEL.format(expression="__import__('acme_cached.late').late.VALUE"), late="VALUE = 1")
    (package.directory / "late.new").write_text("VALUE = 200")
    assert python(RUN_MODEL, "during").stdout == "200\n"
    package.write(late="VALUE = 1")
    assert python(RUN_MODEL, "during").stdout == "1\n"


def test_reloaded_model_is_run_again(package, tmp_path):
    package.write(model=MODEL.format(expression="0"))
    module, results = package.import_fresh("model"), []
    for expression in ("1", "200"):
        package.write(model=MODEL.format(expression=expression))
        model = reload(module).Model()
        results += run_tasks([model.respond], Execution(cache=tmp_path), keys=[content_key(model)])
    assert results == [1, 200]
