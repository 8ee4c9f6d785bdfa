"""`pbee fit` and `pbee plan`: each estimator and strategy is a subcommand, and its options are the flags."""

import inspect
from pathlib import Path
from typing import Any

import attrs
import click

from pbee._internal.adapters import adapt
from pbee.cautions import ranked
from pbee.cli.flags import GroupedCommand, build_flags, name_flags_in_errors, parse_flags
from pbee.cli.shared import PATH, emit_result, json_flag, out_flag
from pbee.errors import InputError
from pbee.fitting import FitResult, GroupedFitResult, fit
from pbee.fitting.options import COMMON_OPTIONS, ComponentOptions, map_option_names
from pbee.fitting.planning import STRATEGIES, plan
from pbee.fitting.protocols import EstimatorAdapter
from pbee.fitting.rates import HazardOptions
from pbee.fitting.trials import TrialOptions
from pbee.options import get_option_fields
from pbee.plugin import Estimator
from pbee.registry import Registry
from pbee.text import listed

RESERVED_OPTIONS = {"out", "json", "help", "registry"}


class _EstimatorGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return Registry().names(Estimator)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        return _build_fit_command(Registry(), cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Methods"):
            formatter.write_dl([(entry.plugin.name, entry.plugin.summary) for entry in Registry().provided(Estimator)])


@click.group("fit", cls=_EstimatorGroup, options_metavar="", subcommand_metavar="METHOD [DATA] [OPTIONS]")
def fit_fragility() -> None:
    """Fit a fragility to tests, analyses, surveys or opinions. `pbee fit METHOD --help` gives its columns and flags."""


def _build_fit_command(registry: Registry, method: str) -> click.Command:
    plugin, estimator = registry.get(Estimator, method).plugin, registry.load(Estimator, method)
    if conflicts := RESERVED_OPTIONS & get_option_fields(estimator).keys():
        raise InputError(f"the estimator {method!r} has an option {conflicts.pop()!r}, which `pbee fit` reserves")
    fit_flags = build_flags(estimator, "Method", list_key=adapt(EstimatorAdapter, estimator).per_state)
    for group, options in COMMON_OPTIONS.items():
        fit_flags += build_flags(options, group, names=map_option_names(options, estimator))
    library_names = map_option_names(ComponentOptions, estimator)
    library_flags = build_flags(ComponentOptions, "Library, with --out FILE.toml", names=library_names)
    flags, help_text = [*fit_flags, *library_flags], inspect.cleandoc(estimator.__doc__ or plugin.summary)

    @click.command(plugin.name, cls=GroupedCommand, help=help_text, epilog=plugin.citation, params=[*flags])
    @click.argument("data", required=False, type=PATH)
    @click.option(
        "--out",
        multiple=True,
        type=PATH,
        metavar="DIR|FILE.toml",
        help="A directory for the plot and record, or a library to put the fit in. Repeat it for both.",
    )
    @json_flag
    def run_fit(data: Path | None, out: tuple[Path, ...], as_json: bool, **parameters: Any) -> None:
        libraries = [path for path in out if path.suffix.casefold() == ".toml"]
        directories = [path for path in out if path not in libraries]
        if len(libraries) > 1 or len(directories) > 1:
            raise InputError("--out is given too often: expected one directory and one library at most")
        with name_flags_in_errors(flags):
            entry = parse_flags(library_flags, parameters)
            if entry and not libraries:
                raise InputError(f"{next(iter(entry))} = ...: expected --out FILE.toml with it")
            result: FitResult | GroupedFitResult = fit(
                method, data, registry=registry, **parse_flags(fit_flags, parameters)
            )
            if libraries:
                keys = {key: entry[name] for key, name in library_names.items() if name in entry}
                if isinstance(result, GroupedFitResult):
                    ids, warnings = result.save_components(libraries[0], **keys)
                    usage = f"use the ids {listed(ids, 8)}"
                else:
                    component, warnings = result.save_component(libraries[0], **keys)
                    usage = f'use id = "{component}"'
                result = attrs.evolve(result, warnings=ranked(result.warnings, warnings))
        emit_result(result, as_json, next(iter(directories), None))
        if libraries and not as_json:
            click.echo(f"\nSaved in {libraries[0]}. List it under a study's `libraries`, and {usage}.")

    return run_fit


def _build_plan_command(strategy: str, options: type) -> click.Command:
    flags = [flag for flag in build_flags(options) if flag.key not in (*get_option_fields(HazardOptions), "data")]
    flags.sort(key=lambda flag: flag.key in get_option_fields(TrialOptions))
    flags += build_flags(HazardOptions, "Hazard")
    arguments = [click.Argument(["data"], type=PATH)] if "data" in get_option_fields(options) else []

    @click.command(strategy, cls=GroupedCommand, help=inspect.getdoc(options), params=[*arguments, *flags])
    @out_flag
    @json_flag
    def run_plan(out: Path | None, as_json: bool, data: Path | None = None, **parameters: Any) -> None:
        with name_flags_in_errors(flags):
            options: dict[str, Any] = {"data": data} if data else {}
            result = plan(strategy, **options, **parse_flags(flags, parameters))
        emit_result(result, as_json, out)

    return run_plan


@click.group("plan", commands=[_build_plan_command(strategy, options) for strategy, options in STRATEGIES.items()])
def plan_analyses() -> None:
    """Evaluate an analysis strategy before running it, by simulating it on an assumed fragility."""
