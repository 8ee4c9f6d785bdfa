"""Creates a study in a new directory of the project: from a description, an example or another tool's files."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pbee import InputError, describe_building, import_study, new
from pbee.app.edits import Edit, apply_edits
from pbee.app.project import Project, validate_name
from pbee.examples import get_description_options, get_example_directory, list_examples
from pbee.io import read_toml
from pbee.options import convert_value, get_option_fields
from pbee.schema.json_schema import build_options_schema

_STUDY_NAME = "study.toml"


def describe_start(project: Project) -> dict[str, Any]:
    """Return the project's studies and files, the examples, and the keys of a description."""
    examples = []
    for kind in list_examples():
        with suppress(InputError):
            # A plugin's example is a package, whose study needs it installed.
            if not (directory := get_example_directory(kind)).joinpath("pyproject.toml").exists():
                examples.append({"kind": kind, "name": read_toml(directory / _STUDY_NAME).get("name", "")})
    return {
        "directory": str(project.directory),
        "studies": project.list_studies(),
        "files": project.list_files(project.directory),
        "examples": examples,
        "description": build_options_schema(get_description_options()),
    }


def create_study(project: Project, request: Mapping[str, Any]) -> Path:
    """Write the study that `request` asks for by its `source`, and return its path. Nothing is overwritten."""
    if request["source"] == "import":
        configuration = project.resolve(request["configuration"])
        imported = import_study(configuration, allow_dropped=bool(request.get("allow_dropped")))
        return imported.write(project.resolve(configuration.with_suffix(".toml")))[0]
    validate_name(request["directory"])
    directory = project.resolve(request["directory"])
    if request["source"] == "example":
        new(request["example"], directory)
        return directory / _STUDY_NAME
    description = apply_edits(dict[str, Any](), [Edit.from_json(edit) for edit in request["edits"]])
    # The page's paths are relative to the project, and not to the server's working directory.
    for key, (_, hint) in get_option_fields(get_description_options()).items():
        with suppress(InputError):
            if key in description:
                description[key] = convert_value(hint, description[key], key, project.directory)
    paths: list[Path] = describe_building(**description).write(directory)
    return paths[0]
