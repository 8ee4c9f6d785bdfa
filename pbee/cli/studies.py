"""The commands that take a study. Each imports its calculation only when it runs."""

import json
from pathlib import Path
from typing import Any

import click

from pbee._internal.execution import Execution
from pbee.cli.shared import PATH, add_run_flags, emit_result, json_flag, set_flag
from pbee.errors import InputError
from pbee.io import read_bytes, recording_inputs, write_file
from pbee.results import Notice
from pbee.studies.document import Document, parse_settings

SCHEMA_TITLE_PREFIX = b'"title": "A pbee '

DEMO_SUITE = "fema-p695-far-field"

study_argument = click.argument("study", type=PATH)


@click.command("run")
@study_argument
@add_run_flags
def run_study(study: Path, out: Path | None, settings: dict[str, Any], execution: Execution, as_json: bool) -> None:
    """Run a study of any kind, or a directory of class studies. Results go to STUDY-results, beside it."""
    from pbee.studies import run

    result = run(study, settings, execution=execution)
    path = study.resolve() if study.name in ("", "..") else study
    emit_result(result, as_json, out, path.parent / f"{path.name if path.is_dir() else path.stem}-results")


@click.command("demo")
@click.argument("kind", default="building")
@add_run_flags
def run_demo(kind: str, out: Path | None, settings: dict[str, Any], execution: Execution, as_json: bool) -> None:
    """Run a shipped example and write its report.

    KIND is building (the default), p58, class, masonry, portfolio, surface or selection. The building is a five-story
    steel frame in Los Angeles. selection analyses such a frame with selected records and with the FEMA P-695 suite.
    `pbee new KIND DIR` copies an example for editing.
    """
    from pbee.examples import get_example_directory
    from pbee.studies import run

    study = get_example_directory(kind) / "study.toml"
    if not study.is_file():
        raise InputError(f"the example {kind!r} has no single study to run: copy it with `pbee new {kind} DIR`")
    if kind == "selection":
        from pbee.studies.suite_comparison import compare_suites

        result = compare_suites(study, DEMO_SUITE, settings, execution=execution)
    else:
        result = run(study, settings, execution=execution)
    emit_result(result, as_json, out, Path("demo-results" if kind == "building" else f"demo-{kind}-results"))


@click.command("check")
@study_argument
@set_flag
@json_flag
def check_study(study: Path, settings: dict[str, Any], as_json: bool) -> None:
    """Validate a study and every file it names, and report how each was read. Nothing is run."""
    from pbee.report import reading_lines
    from pbee.studies import load_study

    with recording_inputs() as inputs:
        loaded = load_study(study, settings)
    keys = {"valid": True, "description": loaded.describe(), "readings": [item.to_dict() for item in inputs.readings]}
    lines = [f"{study} is valid: {loaded.describe()}.", *reading_lines(keys)]
    emit_result(Notice("\n".join(lines), keys, loaded.warnings), as_json)


@click.command("analyze")
@study_argument
@add_run_flags
def run_analyses(study: Path, out: Path | None, settings: dict[str, Any], execution: Execution, as_json: bool) -> None:
    """Run a study's [structure] under its [records]. The demand table and a report go to STUDY-analysis."""
    from pbee.studies.analysis import analyze

    emit_result(analyze(study, settings, execution=execution), as_json, out, study.with_name(f"{study.stem}-analysis"))


@click.command("select")
@study_argument
@click.option(
    "--against",
    metavar="SUITE",
    help="Run the building study twice: with the selected records, and with this suite or these files at every stripe.",
)
@add_run_flags
def select_records(
    study: Path, against: str | None, out: Path | None, settings: dict[str, Any], execution: Execution, as_json: bool
) -> None:
    """Select and scale records for each stripe of a study's [selection], or check its [records] against the target.

    The records, the ids to download and a report go to STUDY-selection.
    """
    if against:
        from pbee.studies.suite_comparison import compare_suites

        comparison = compare_suites(study, against, settings, execution=execution)
        emit_result(comparison, as_json, out, study.with_name(f"{study.stem}-suites"))
        return
    from pbee.studies.selection import select

    emit_result(select(study, settings), as_json, out, study.with_name(f"{study.stem}-selection"))


@click.command("compare")
@click.argument("studies", nargs=-1, required=True, type=PATH)
@click.option(
    "--cost",
    "costs",
    type=float,
    multiple=True,
    metavar="AMOUNT",
    help="What a design costs, in the unit of its losses. Once for each study, in order; the first's may be left out.",
)
@click.option("--years", type=float, help="The life over which savings count, in place of the studies' [lifetime].")
@click.option("--discount-rate", type=float, help="The real discount rate a year, continuous: 0.03 for 3%.")
@add_run_flags
def compare_studies(
    studies: tuple[Path, ...],
    out: Path | None,
    settings: dict[str, Any],
    execution: Execution,
    as_json: bool,
    **terms: Any,
) -> None:
    """Run several building studies and set them side by side, with what each saves against the first.

    --set applies to all of them.
    """
    from pbee.studies.comparison import run_comparison

    documents = [Document.load(study).changed(settings) for study in studies]
    comparison = run_comparison(documents, execution, terms["costs"] or None, terms["years"], terms["discount_rate"])
    emit_result(comparison, as_json, out, studies[0].with_name("comparison-results"))


def _parse_ranges(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    """Return the values of each key of --vary, which are parsed as --set parses them, or None for its default range."""
    ranges: dict[str, list[Any] | None] = {}
    for text in texts:
        key, separator, listing = (part.strip() for part in text.partition("="))
        if key in ranges:
            raise InputError(f"--vary {text}: {key} is given twice; expected one range for each key")
        values = parse_settings([f"value=[{listing}]"])["value"]
        if not isinstance(values, list):
            values = [parse_settings([f"value={part.strip()}"])["value"] for part in listing.split(",") if part.strip()]
        ranges[key] = values if separator else None
    return ranges


@click.command("sensitivity")
@study_argument
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=LOW,HIGH",
    callback=_parse_ranges,
    help="A dotted key of the study, or a factor such as scale.demands; alone, over its default range. Repeatable. "
    "Without it, the default keys are varied.",
)
@click.option("--measure", default="cost", metavar="NAME", help="The measure of loss, such as time; cost by default.")
@click.option("--scenario", is_flag=True, help="Vary the scenario's mean loss, though the study has a hazard too.")
@add_run_flags
def run_sensitivity(study: Path, out: Path | None, as_json: bool, **options: Any) -> None:
    """Vary a building study's assumptions one at a time, and rank them by their effect on the annual loss.

    Results go to STUDY-sensitivity, beside the study.
    """
    from pbee.studies.sensitivity import sensitivity

    emit_result(sensitivity(study, **options), as_json, out, study.with_name(f"{study.stem}-sensitivity"))


@click.command("import")
@click.argument("configuration", metavar="CONFIG", type=PATH)
@click.option(
    "--out", type=PATH, metavar="PATH", help="A new .toml file, or a directory for study.toml; by default CONFIG.toml."
)
@click.option(
    "--allow-dropped", is_flag=True, help="Leave out the settings that change the result and cannot be converted."
)
@set_flag
@json_flag
def import_configuration(
    configuration: Path, out: Path | None, allow_dropped: bool, settings: dict[str, Any], as_json: bool
) -> None:
    """Write a study from another tool's configuration, and list all that is not converted.

    --set supplies what the configuration lacks, such as demands.file.
    """
    from pbee.studies.importing import import_study

    imported, paths = import_study(configuration, settings, allow_dropped=allow_dropped), list[Path]()
    if out:
        paths = imported.write(out if out.suffix.casefold() == ".toml" else out / "study.toml")
    elif not as_json:
        paths = imported.write(configuration.with_suffix(".toml"))
    next_steps = [f'Next: pbee {"check" if imported.problems else "run"} "{path}"' for path in paths[:1]]
    text = "\n".join([imported.summary(), "", *(f"Wrote {path}" for path in paths), *next_steps])
    emit_result(Notice(text, imported.to_dict() | {"files": list(map(str, paths))}, imported.warnings), as_json)


@click.command("schema")
@click.argument("kind", default="study")
@click.option("--out", type=PATH, metavar="FILE", help="Write it here; by default it is printed.")
@click.option("--json", is_flag=True, expose_value=False, hidden=True)
def print_schema(kind: str, out: Path | None) -> None:
    """Print the JSON Schema of study files, for editors.

    KIND is study (the default), building, class, surface, portfolio, selection or library. It covers the installed
    plugins.
    """
    from pbee.schema.json_schema import json_schema

    text = json.dumps(json_schema(kind), indent=1) + "\n"
    if out is None:
        click.echo(text, nl=False)
    elif out.exists() and SCHEMA_TITLE_PREFIX not in read_bytes(out)[:200]:
        raise InputError(f"{out} exists and is not a schema of pbee's: choose another name")
    else:
        write_file(out, text)
