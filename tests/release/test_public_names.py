"""The names of the Python reference import, and each has a description."""

import runpy
from pathlib import Path

import pytest

GENERATOR = runpy.run_path(str(Path(__file__).parents[2] / "docs/generate.py"))


@pytest.mark.parametrize(("module", "names"), GENERATOR["PUBLIC_NAMES"].items(), ids=list(GENERATOR["PUBLIC_NAMES"]))
def test_public_names_import_and_have_a_description(module, names):
    assert [name for name in names if not GENERATOR["get_description"](module, name)] == []
