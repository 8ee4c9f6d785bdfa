"""`pbee new`: copies an example, or writes a screening study from a description."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from pbee.cli.flags import Flag, GroupedCommand, build_flags, name_flags_in_errors, parse_flags
from pbee.cli.shared import PATH, emit_result, json_flag
from pbee.errors import InputError
from pbee.examples import describe_building, get_description_options, new
from pbee.plugin import KINDS
from pbee.results import Notice


def _build_description_flags() -> list[Flag]:
    with suppress(ImportError):  # The examples are copied even without the built-in plugins.
        return build_flags(get_description_options(), "A building's description, in place of the example")
    return []


_FLAGS = _build_description_flags()


@click.command("new", cls=GroupedCommand, params=list(_FLAGS))
@click.argument("kind")
@click.argument("directory", metavar="DIR", type=PATH)
@click.option(
    "--kind",
    "plugin_kind",
    metavar="NAME",
    help="A plugin's kind, in place of a database and an estimator: "
    + ", ".join(record.kind for record in KINDS)
    + ".",
)
@json_flag
def create_example(kind: str, directory: Path, plugin_kind: str | None, as_json: bool, **parameters: Any) -> None:
    """Copy a working, commented starting point into DIR.

    KIND is building, class, surface or plugin; or a further example: p58, masonry, portfolio, selection, frames or
    opensees; or notebooks, which copies the tutorials as Jupyter notebooks.

    With a description, `pbee new building` writes a screening study of that building instead: FEMA P-58's simplified
    analysis and normative quantities, with the origin of every derived value.
    """
    lines, keys, warnings = list[str](), dict[str, Any](), tuple[str, ...]()
    if description := parse_flags(_FLAGS, parameters):
        if kind != "building" or plugin_kind:
            flag = next(flag.flag for flag in _FLAGS if flag.key in description)
            raise InputError(f"{flag} describes a building: expected `pbee new building DIR`, with no --kind")
        with name_flags_in_errors(_FLAGS):
            screening = describe_building(**description)
        paths = screening.write(directory)
        lines, keys, warnings = [screening.summary(), ""], screening.to_dict(), screening.warnings
    else:
        paths = new(kind, directory, plugin_kind=plugin_kind)
    studies = [f'"{path}"' if " " in str(path) else str(path) for path in paths if path.suffix == ".toml"]
    if kind == "plugin":
        step = f'pip install -e "{directory.resolve()}"'
    elif kind == "notebooks":
        step = f'jupyter lab "{directory}"'
    elif main := [study for study in studies if study.rstrip('"').endswith("study.toml")]:
        step = f"pbee run {main[0]}"
    else:
        step = f"pbee compare {' '.join(studies)}"
    lines += [*(f"Wrote {path}" for path in paths), "", f"Next: {step}"]
    emit_result(Notice("\n".join(lines), {"files": [str(path) for path in paths]} | keys, warnings), as_json)
