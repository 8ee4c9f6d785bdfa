import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft4Validator

from pbee.damage import export_library
from pbee.schema.json_schema import json_schema

ROOT = Path(__file__).parents[2]
FILES = [
    path
    for directory in ("examples", "component_library")
    for path in sorted((ROOT / directory).rglob("*.toml"))
    if path.name != "pyproject.toml" and path.parent.name not in ("plugin", "figures", "_kinds")
]


@pytest.fixture(scope="module")
def validators():
    schemas = {kind: json_schema(kind) for kind in ("study", "library")}
    for schema in schemas.values():
        Draft4Validator.check_schema(schema)
    return {kind: Draft4Validator(schema) for kind, schema in schemas.items()}


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_shipped_files_are_valid(validators, path):
    data = tomllib.loads(path.read_text("utf-8"))
    validators["library" if isinstance(data.get("components"), dict) else "study"].validate(data)


def test_exported_components_are_valid(validators):
    exported = export_library(["fema-p58:D1014.011", "fema-p58:D3031.013d"]).to_toml()
    assert validators["library"].is_valid(tomllib.loads(exported))


@pytest.mark.parametrize(
    ("section", "change"),
    [("building", {"storeys": 2}), ("building", {"stories": 0}), ("demands", {"type": "strips"}), ("hazard", {"k": 2})],
)
def test_mistakes_are_invalid(validators, section, change):
    data = tomllib.loads((ROOT / "examples/building/study.toml").read_text("utf-8"))
    assert not validators["study"].is_valid(data | {section: data[section] | change})


def test_command_overwrites_only_a_schema(command):
    for _ in range(2):
        command.text("schema", "library", "--out", "library.json")
    assert json.loads(Path("library.json").read_text()) == command.json("schema", "library")
    Path("mine.json").write_text("{}")
    assert "is not a schema" in command.get_error("schema", "--out", "mine.json")
