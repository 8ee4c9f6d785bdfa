"""The commands that say what to change in a building. Each imports its calculation only when it runs."""

from pathlib import Path
from typing import Any

import click

from pbee.cli.shared import PATH, add_run_flags, emit_result
from pbee.cli.studies import _parse_ranges, study_argument
from pbee.errors import InputError
from pbee.studies.document import parse_settings


def _split_pairs(_context: click.Context, flag: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    """Return the text after the equals sign by the text before it."""
    pairs = {}
    for text in texts:
        key, separator, value = (part.strip() for part in text.rpartition("="))
        if not (key and separator) or key in pairs:
            raise InputError(f"{flag.opts[0]} {text}: expected {flag.metavar}, once for each")
        pairs[key] = value
    return pairs


def _parse_value(text: str) -> Any:
    return parse_settings([f"value={text.strip()}"])["value"]


def _parse_cost(key: str, text: str) -> Any:
    """Parse AMOUNT, or VALUE:COST,VALUE:COST."""
    if ":" not in text:
        return _parse_value(text)
    entries = [entry.rpartition(":") for entry in text.split(",")]
    if not all(value for value, _, _ in entries):
        raise InputError(f"--cost {key}={text}: expected VALUE:COST,VALUE:COST, with no commas inside a number")
    return {_parse_value(value): _parse_value(cost) for value, _, cost in entries}


@click.command("design")
@study_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=LOW,HIGH",
    callback=_parse_ranges,
    help="A dotted key of the study with its range, or with a list of choices. Repeatable.",
)
@click.option(
    "--target",
    "targets",
    multiple=True,
    required=True,
    metavar="PATH=VALUE",
    help="A dotted key of the result with its upper limit, such as pml.sel=0.2. 'PATH>=VALUE' is a lower limit. "
    "Repeatable.",
)
@click.option(
    "--cost",
    "costs",
    multiple=True,
    metavar="KEY=AMOUNT",
    callback=_split_pairs,
    help="The cost of one unit more than the study's value of a key; or KEY=VALUE:COST,VALUE:COST. Once for each key.",
)
@add_run_flags
def run_design(study: Path, costs: dict[str, str], out: Path | None, as_json: bool, **options: Any) -> None:
    """Find the values of a building study's keys that meet targets on its results: with costs, the cheapest.

    Results go to STUDY-design, beside the study.
    """
    from pbee.studies.design import design

    result = design(study, costs={key: _parse_cost(key, text) for key, text in costs.items()}, **options)
    emit_result(result, as_json, out, study.with_name(f"{study.stem}-design"))


@click.command("upgrades")
@study_argument
@click.option(
    "--cost",
    "amounts",
    multiple=True,
    metavar="ID=AMOUNT",
    callback=_split_pairs,
    help="The cost of upgrading all of a component. A pattern such as C3032.*, or an upgrade's description, makes one "
    "upgrade of several components. Repeatable.",
)
@click.option("--costs", "table", type=PATH, metavar="FILE", help="A table with the columns component and cost.")
@click.option(
    "--variant",
    "variants",
    multiple=True,
    metavar="ID=BETTER_ID",
    callback=_split_pairs,
    help="A component's replacement, in place of the one that its library recommends. Repeatable.",
)
@click.option("--downtime", metavar="NAME", help="The measure of time to report; by default functional recovery.")
@click.option("--years", type=float, help="The life over which savings count, in place of the study's [lifetime].")
@click.option("--discount-rate", type=float, help="The real discount rate a year, continuous: 0.03 for 3%.")
@add_run_flags
def run_upgrades(
    study: Path, amounts: dict[str, str], table: Path | None, out: Path | None, as_json: bool, **options: Any
) -> None:
    """Rank the better variants of a building's components by the loss and downtime saved, against their costs.

    Results go to STUDY-upgrades, beside the study.
    """
    from pbee.studies.upgrades import rank_upgrades

    if table and amounts:
        raise InputError("--cost and --costs are both given: expected one of them")
    costs = table or {key: _parse_value(text) for key, text in amounts.items()}
    emit_result(rank_upgrades(study, costs, **options), as_json, out, study.with_name(f"{study.stem}-upgrades"))
