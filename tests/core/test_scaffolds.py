import tomllib
from pathlib import Path

import pytest

from pbee.plugin import KINDS


@pytest.mark.parametrize("kind", [kind.kind for kind in KINDS])
def test_scaffold_of_every_kind_passes_its_test(kind, scaffold):
    package = scaffold(kind)
    project = tomllib.loads((package / "pyproject.toml").read_text("utf-8"))["project"]
    assert (project["name"], project["entry-points"]["pbee"]) == ("pbee-my-firm", {"my-firm": "pbee_my_firm"})
    use = (package / "README.md").read_text("utf-8").partition("To use it:")[2]
    assert use.strip().startswith("pbee") or tomllib.loads(use)


def test_invalid_kind_is_rejected(command):
    assert "did you mean 'consequence-model'" in command.get_error("new", "plugin", "a", "--kind", "consequence")
    assert "expected plugin" in command.get_error("new", "building", "a", "--kind", "exporter")
    assert not Path("a").exists()


def test_name_conflicts_only_within_its_kind(command):
    assert "pbee has one of that name" in command.get_error("new", "plugin", "pga", "--kind", "intensity-measure")
    command.text("new", "plugin", "pga", "--kind", "exporter")
