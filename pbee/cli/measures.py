"""`pbee convert` and `pbee rank`: a function in another intensity measure, and which measure to use."""

from pathlib import Path
from typing import Any

import attrs
import click

from pbee._internal.execution import Execution
from pbee.cli.flags import GroupedCommand, build_flags, name_flags_in_errors, parse_flags
from pbee.cli.shared import PATH, add_run_flags, emit_result, json_flag, out_flag
from pbee.damage import Catalog, Component
from pbee.damage.catalog import get_library_name
from pbee.errors import InputError
from pbee.fitting.motions import RecordOptions
from pbee.fitting.relation import RelationOptions
from pbee.options import get_option_fields

_RECORD_FLAGS = build_flags(RecordOptions, "Records")
_RELATION_FLAGS = [
    *(flag for flag in build_flags(RelationOptions, "Relation") if flag.key not in get_option_fields(RecordOptions)),
    *_RECORD_FLAGS,
]


@click.command("convert", cls=GroupedCommand, params=[*_RELATION_FLAGS])
@click.argument("source")
@out_flag
@json_flag
def convert_measure(source: str, out: Path | None, as_json: bool, **parameters: Any) -> None:
    """Convert SOURCE to the intensity measure --to, and say how much dispersion that adds.

    SOURCE is the results directory of a fit, a class or a building, an NRML model, or a component as database:id or
    PATH:id. State the relation ln old = intercept + slope · ln new, or derive it from an earthquake or from records.
    """
    from pbee.io import recording_inputs
    from pbee.vulnerability.conversion import convert

    with name_flags_in_errors(_RELATION_FLAGS):
        options = parse_flags(_RELATION_FLAGS, parameters)
        if "to" not in options:
            raise InputError("to is missing: expected the new intensity measure, such as SA(1.0)")
        if Path(source).exists() or ":" not in source[2:]:
            result = convert(Path(source), **options)
        else:
            with recording_inputs() as inputs:
                id, component = _load_component(source)
            result = convert(component, name=id.partition(":")[2], **options)
            provenance = {**result.provenance, "inputs": {**inputs, **result.provenance["inputs"]}}
            result = attrs.evolve(result, provenance=provenance)
    emit_result(result, as_json, out)


def _load_component(source: str) -> tuple[str, Component]:
    """Return the full id and the component of database:id or PATH:id."""
    library, _, key = source.rpartition(":")
    if not Path(library).exists():
        return Catalog().find(source)
    return Catalog(libraries=[library]).find(f"{get_library_name(library)}:{key}")


@click.command("rank", cls=GroupedCommand, params=[*_RECORD_FLAGS])
@click.argument("source", type=PATH)
@click.option("--im", "measures", multiple=True, metavar="NAME", help="A candidate; several by default. Repeatable.")
@click.option("--edp", metavar="NAME", help="The demand: a type or a column. By default the largest story drift.")
@click.option("--metadata", type=PATH, metavar="FILE", help="A table of each record's magnitude and distance.")
@add_run_flags
def rank_intensity_measures(
    source: Path,
    measures: tuple[str, ...],
    edp: str | None,
    metadata: Path | None,
    out: Path | None,
    settings: dict[str, Any],
    execution: Execution,
    as_json: bool,
    **parameters: Any,
) -> None:
    """Rank intensity measures by efficiency, proficiency and sufficiency.

    SOURCE is a building or class study with [structure] and [records], which is analysed. Or it is a table of
    analyses, with a column for each measure or with a column record that names one of --records or --suite.
    """
    from pbee.vulnerability.ranking import rank_measures

    with name_flags_in_errors(_RECORD_FLAGS):
        options = {"edp": edp, "metadata": metadata, "settings": settings, **parse_flags(_RECORD_FLAGS, parameters)}
        result = rank_measures(source, measures, execution=execution, **options)
    emit_result(result, as_json, out)
