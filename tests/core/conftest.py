import runpy
import sys
from pathlib import Path
from weakref import WeakKeyDictionary

import pytest


@pytest.fixture(autouse=True)
def reset_plugin_attribution(monkeypatch):
    """Prevent errors in later tests from being attributed to the plugins of these."""
    monkeypatch.setattr("pbee._internal.attribution._plugin_classes", WeakKeyDictionary())


@pytest.fixture
def scaffold(command, monkeypatch):
    """Scaffold a plugin of one kind, replace `old` by `new` in its module, and run its test."""

    def create_package(kind, old="", new=""):
        package = Path("My Firm").resolve()
        command.text("new", "plugin", package, "--kind", kind)
        module = package / "pbee_my_firm" / f"{kind.replace('-', '_')}.py"
        source = module.read_text("utf-8")
        assert old in source
        module.write_text(source.replace(old, new), "utf-8")
        monkeypatch.syspath_prepend(package)
        runpy.run_path(str(package / "tests/test_plugin.py"))["test_plugin_meets_its_contract"]()
        return package

    yield create_package
    for name in [name for name in sys.modules if name.startswith("pbee_my_firm")]:
        del sys.modules[name]
