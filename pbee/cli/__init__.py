"""The `pbee` command. A subcommand's module is imported only when it runs."""

import io
import logging
import os
import sys
import traceback
from pkgutil import resolve_name

import click

from pbee import __version__
from pbee._internal import attribution
from pbee.cli.process import configure_process
from pbee.errors import InputError

# The function and the summary of each command.
_COMMANDS = {
    "demo": ("studies:run_demo", "Run the shipped building example and write its report."),
    "app": ("app:serve_app", "Open a page in your browser to build, change and run a study."),
    "new": ("new:create_example", "Copy a working, commented starting point."),
    "import": ("studies:import_configuration", "Write a study from another tool's configuration."),
    "check": ("studies:check_study", "Validate a study and every file it names, without running it."),
    "run": ("studies:run_study", "Run a study of any kind."),
    "compare": ("studies:compare_studies", "Run several building studies and set them side by side."),
    "sensitivity": ("studies:run_sensitivity", "Rank a building study's assumptions by their effect."),
    "upgrades": ("decisions:run_upgrades", "Rank a building's possible upgrades by what they save."),
    "design": ("decisions:run_design", "Find the values of keys that meet targets, at the least cost."),
    "analyze": ("studies:run_analyses", "Run only the structural analysis: records in, demand table out."),
    "select": ("studies:select_records", "Select and scale records for each stripe, or check a suite."),
    "im": ("tools:measure_intensities", "Calculate intensity measures of records."),
    "fit": ("fitting:fit_fragility", "Fit a fragility to tests, analyses, surveys or opinions."),
    "convert": ("measures:convert_measure", "Convert a fit, a component or a model to another intensity measure."),
    "rank": ("measures:rank_intensity_measures", "Rank intensity measures by efficiency, proficiency and sufficiency."),
    "plan": ("fitting:plan_analyses", "Evaluate an analysis strategy before running it."),
    "risk": ("tools:compute_risk", "Annual loss or damage rates at every site of a hazard file."),
    "library": ("library:manage_libraries", "Search, inspect, check and export components."),
    "plugins": ("tools:list_plugins", "List every plugin."),
    "schema": ("studies:print_schema", "Print the JSON Schema of study files, for editors."),
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return resolve_name(f"pbee.cli.{_COMMANDS[cmd_name][0]}") if cmd_name in _COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(2)
        except click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError:
            raise
        except Exception as error:
            if (message := _describe_failure(error)) is None:
                raise
            click.echo(f"Error: {message}", err=True)
            ctx.exit(1)


def _describe_failure(error: Exception) -> str | None:
    """Return None if the traceback should be shown, because the error is pbee's own or PBEE_TRACEBACK is set."""
    if os.environ.get("PBEE_TRACEBACK"):
        return None
    if isinstance(error, MemoryError) or "can't start new thread" in str(error):
        return (
            f"the machine ran out of memory{f' ({error})' if str(error) else ''}. Use fewer workers, realizations, "
            "records or sites, or close other programs. Earlier results are unchanged"
        )
    if plugin := attribution.find_plugin_name(error):
        frame = traceback.extract_tb(error.__traceback__)[-1]
        location = "on a worker" if "pbee_places" in vars(error) else f"at {frame.filename}, line {frame.lineno}"
        return f"{plugin} failed {location}: {type(error).__name__}: {error}. Set PBEE_TRACEBACK=1 to see the calls"
    if plugins := attribution.list_third_party_plugins():
        error.add_note(f"A plugin may have returned something unexpected. In use: {'; '.join(plugins)}.")
    return None


@click.group("pbee", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="pbee")
def cli() -> None:
    """Earthquake loss assessment: hazard, demand, damage, loss. Start with `pbee demo`."""


def main() -> None:
    """Configure the process, and run the command line."""
    configure_process()
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page cannot print every name.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if sys.stderr.isatty():
        logger = logging.getLogger("pbee")
        logger.addHandler(logging.StreamHandler())
        logger.setLevel(logging.INFO)
    cli()
