import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest


@pytest.fixture
def python(tmp_path):
    """Runs code in a subprocess, in the test's directory."""

    def run(code, *arguments, **options):
        command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False, **options)

    return run


@pytest.fixture
def study(tmp_path):
    """A small building study with a library, an inventory and a demand table, in the test's directory."""
    shutil.copytree(Path(__file__).parents[1] / "release" / "format1", tmp_path, dirs_exist_ok=True)
    return tmp_path / "building.toml"
