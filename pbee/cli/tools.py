"""The commands that need no study: `pbee im`, `pbee risk` and `pbee plugins`. Each imports its calculation late."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, get_args

import click

from pbee.cautions import SMALL, caution
from pbee.cli.shared import PATH, emit_result, json_flag, out_flag
from pbee.errors import InputError
from pbee.hazard import DeclaredQuantity
from pbee.registry import Registry
from pbee.results import Notice
from pbee.text import text_table


@click.command("im")
@click.argument("records", nargs=-1, required=True, type=PATH, metavar="RECORD...")
@click.option(
    "--im",
    "measures",
    multiple=True,
    default=("PGA", "PGV", "SA(1.0)"),
    show_default=True,
    metavar="NAME",
    help="An intensity measure; `pbee plugins` lists them. Repeatable.",
)
@click.option("--pair", is_flag=True, help="Each two files are the horizontal components of one record.")
@click.option("--dt", type=float, metavar="S", help="The time step in seconds, for files that state none.")
@click.option("--unit", metavar="U", help="The unit of files that state none, such as m/s2 or cm/s2; g by default.")
@click.option(
    "--column",
    multiple=True,
    metavar="NAME|N",
    help="The column of files that hold several: a heading, or a number from 1. Repeatable, as for a pair.",
)
@click.option("--plot", type=PATH, metavar="FILE", help="Plot the spectra: svg, png or pdf.")
@out_flag
@json_flag
def measure_intensities(
    records: tuple[Path, ...],
    measures: tuple[str, ...],
    plot: Path | None,
    out: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Calculate intensity measures of records: AT2, ESM, K-NET, KiK-net or plain columns.

    --out also writes the measures and the response spectra as CSV, and a plot of the spectra.
    """
    from pbee import report
    from pbee.records import measure_records
    from pbee.records.patterns import find_files

    if plot and plot.suffix.lower() not in (".svg", ".png", ".pdf"):
        raise InputError(f"--plot {plot}: expected a name that ends in .svg, .png or .pdf")
    # Windows' shells leave wildcards to the program.
    result = measure_records(find_files(records), measures, **options)
    if plot:
        with report.figure() as figure:
            result.plot(ax=figure.subplots())
        report.save_picture(figure, plot)
    emit_result(result, as_json, out)


def _parse_return_periods(_context: click.Context, _flag: click.Parameter, texts: tuple[str, ...]) -> list[float]:
    values = [value for text in texts for value in text.replace(",", " ").split()]
    # A leading 0 shows a thousands separator, as in 1,000.
    if not all(re.fullmatch(r"(0?\.\d+|[1-9]\d*\.?\d*)(e\d+)?", value) for value in values):
        raise click.BadParameter(f"{' '.join(texts)!r}: expected years such as 100,475,2475, with no thousands mark")
    return list(map(float, values))


@click.command("risk")
@click.argument("model", type=PATH)
@click.argument("hazard", nargs=-1, required=True, type=PATH)
@click.option("--function", "functions", multiple=True, metavar="ID", help="Only this function. Repeatable.")
@click.option("--site", metavar="S", help="Only this site: a name, a row from 1, or lon,lat.")
@click.option("--im", metavar="NAME", help="Only the functions of this intensity measure, which the hazard is for.")
@click.option("--years", type=float, help="The time span of the hazard's probabilities, if it states none.")
@click.option(
    "--quantity", type=click.Choice(get_args(DeclaredQuantity)), help="The hazard's kind of value, if it states none."
)
@click.option("--unit", help="The unit of the hazard's intensities, if it states none.")
@click.option("--extend/--no-extend", default=True, help="Extend each curve along its end slopes, as by default.")
@click.option("--sheet", help="The hazard's sheet, in a workbook.")
@click.option(
    "--return-periods",
    multiple=True,
    metavar="T,...",
    callback=_parse_return_periods,
    help="Add the loss ratio that is exceeded at each of these return periods, in years.",
)
@click.option("--span", type=float, metavar="YEARS", help="Add the probability of each limit state in this time.")
@out_flag
@json_flag
def compute_risk(model: Path, hazard: tuple[Path, ...], out: Path | None, as_json: bool, **options: Any) -> None:
    """Calculate annual loss ratios, or annual rates of damage, at every site of a HAZARD file.

    MODEL is a vulnerability or fragility model in NRML 0.4 or 0.5, or the results directory of a class, a building,
    a fit or a conversion. Give a HAZARD file for each of its intensity measures.
    """
    from pbee.vulnerability import site_risk

    emit_result(site_risk(model, hazard, **options), as_json, out)


@click.command("plugins")
@json_flag
def list_plugins(as_json: bool) -> None:
    """List every plugin with its kind, name, provider and version."""
    registry = Registry()
    plugins, warnings = [entry.to_dict() for entry in registry.provided()], list(registry.failures)
    for (kind, name), count in Counter((plugin["kind"], plugin["name"].casefold()) for plugin in plugins).items():
        if count > 1:
            message = f"the {kind} {name!r} has {count} providers and cannot be used"
            warnings.append(caution(message, "uninstall or rename all but one", SMALL, "plugin-name-conflict"))
    columns = ["kind", "name", "provider", "version", "summary"]
    listing = text_table(columns, [[plugin[key] for key in columns] for plugin in plugins])
    emit_result(Notice(listing, {"plugins": plugins}, tuple(warnings)), as_json)
