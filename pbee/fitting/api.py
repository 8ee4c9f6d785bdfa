"""`fit`: runs an estimator on each damage state of a table."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, overload

import attrs
import numpy as np

from pbee._internal.adapters import adapt
from pbee._internal.outputs import Outputs
from pbee._internal.progress import reports_progress
from pbee.cautions import SMALL, caution, placed, ranked
from pbee.errors import InputError, Problems, located, suggest
from pbee.fitting import layouts, reader
from pbee.fitting.columns import find_demand_column, log_columns, open_read_log
from pbee.fitting.groups import GroupedFitResult, fit_each_group, merge_state_names
from pbee.fitting.options import COMMON_OPTIONS, Consequences, DataOptions, Documentation, map_option_names
from pbee.fitting.protocols import EstimatorAdapter, Fit, FragilityEstimator
from pbee.fitting.rates import HazardOptions
from pbee.fitting.result import FitResult
from pbee.fitting.states import apply_common_beta, assess_state, check_crossings, find_crossings
from pbee.fitting.uncertainty import Sampling
from pbee.hazard import HazardCurve
from pbee.io import Table, TableSource, read_table, recording_inputs
from pbee.options import convert_value, get_option_fields, structure
from pbee.plugin import Estimator, Plugin
from pbee.registry import Registry
from pbee.results import build_provenance


class _StateFits(NamedTuple):
    """The fit of each damage state by name, in order of severity, and the competing demands if there are any."""

    fits: dict[str, Fit]
    warnings: list[str]
    competing: tuple[dict[str, Any], ...] = ()


@overload
def fit(
    method: str, data: TableSource, /, *, by: str | Sequence[str], registry: Registry | None = None, **options: Any
) -> GroupedFitResult: ...


@overload
def fit(
    method: str, data: TableSource | None = None, /, *, registry: Registry | None = None, **options: Any
) -> FitResult: ...


@reports_progress("Fitting")
def fit(
    method: str, data: TableSource | None = None, /, *, registry: Registry | None = None, **options: Any
) -> FitResult | GroupedFitResult:
    """Fit a fragility to `data`, a DataFrame or a file, with the estimator `method`.

    The keywords are the flags of `pbee fit`. `hazard` may also be a DataFrame or a `HazardCurve`. With `by`, the
    result has a `FitResult` for each group of rows.
    """
    job = _FitJob.create(method, options, registry or Registry())
    if data is not None and not job.adapter.takes_data:
        raise InputError(f"{job.plugin.name} takes no data, only options")
    with recording_inputs() as inputs, open_read_log():
        table = Table.from_columns({}, "no data were given") if data is None else read_table(data, job.data.sheet)
        fits_by_group, failures = job.fit_groups(table) if job.data.by else ({"": job.fit_table(table)}, {})
        first = next(iter(next(iter(fits_by_group.values())).fits.values()))
        hazard = job.hazard.load_table_hazard(table, first.evidence, first.unit)
        kind, is_log_complete = f"data for {job.plugin.name}", job.adapter.own_columns is not None
        reading = reader.record_reading(table, kind, is_log_complete) if table.columns else None
    state_names = merge_state_names(group.fits for group in fits_by_group.values())
    definitions = job.documentation.state_definitions
    if definitions and len(definitions) != len(state_names):
        raise InputError(f"damage_state = ...: expected one for each of the {len(state_names)} states")
    provenance = build_provenance(job.registry, inputs, job.sampling.seed)
    results = {}
    for name, group in fits_by_group.items():
        with located(name):
            result = job.build_result(group, table, hazard, state_names)
        results[name] = attrs.evolve(result, provenance=provenance, reading=reading)
    return GroupedFitResult.collect(job.data.group_columns, results, failures) if job.data.by else results[""]


@attrs.frozen
class _FitJob:
    """The validated options of one call of `fit`. `estimators` is that of `_create_estimators`."""

    plugin: Plugin
    estimators: Mapping[str, FragilityEstimator]
    estimator_options: Mapping[str, Any]
    registry: Registry
    data: DataOptions
    sampling: Sampling
    hazard: HazardOptions
    consequences: Consequences
    documentation: Documentation

    @classmethod
    def create(cls, method: str, options: Mapping[str, Any], registry: Registry) -> _FitJob:
        plugin, estimator_class = registry.get(Estimator, method).plugin, registry.load(Estimator, method)
        fields, problems = get_option_fields(estimator_class), Problems()
        if "by" in fields and "by" in options and "fit_by" not in options:
            try:
                convert_value(fields["by"][1], options["by"], "by")
            except InputError:
                # A value that the estimator's own option does not take is a column.
                options = {"fit_by" if key == "by" else key: value for key, value in options.items()}
        estimator_options = {key: value for key, value in options.items() if key in fields}
        common_options = _read_common_options(estimator_class, options, problems)
        with problems.gather():
            estimators = _create_estimators(estimator_class, estimator_options)
        problems.raise_any()
        return cls(plugin, estimators, estimator_options, registry, *common_options)

    @property
    def adapter(self) -> EstimatorAdapter:
        return adapt(EstimatorAdapter, next(iter(self.estimators.values())))

    def fit_table(self, table: Table) -> _StateFits:
        return _fit_table(self.estimators, self.adapter, table, self.data)

    def fit_groups(self, table: Table) -> tuple[dict[str, _StateFits], dict[str, str]]:
        """Return the fits of each group, and the reason for each group that has none."""
        if self.data.compete:
            raise InputError("compete = ...: groups could choose different demands; expected column with by")
        job = self
        if self.adapter.prepare:
            job = attrs.evolve(self, estimators={"": self.adapter.prepare(table)})
        elif (column := layouts.find_survey_column(table)) is not None:
            # A group with no undamaged building is still a survey.
            names = ["observed_state" if i == column else name for i, name in enumerate(table.columns)]
            table = table.select({name: i for i, name in enumerate(names)})
        return fit_each_group(table, self.data.group_columns, job.fit_table)

    def build_result(
        self, state_fits: _StateFits, table: Table, hazard: HazardCurve | None, all_state_names: Sequence[str]
    ) -> FitResult:
        """Add crossings, intervals and annual rates. `all_state_names` includes the states of other groups."""
        named_fits, warnings, competing = state_fits
        fits, documentation = list(named_fits.values()), self.documentation
        if documentation.state_definitions:
            definitions = dict(zip(all_state_names, documentation.state_definitions, strict=True))
            documentation = attrs.evolve(documentation, damage_state=tuple(map(definitions.__getitem__, named_fits)))
        ratios = self.consequences.map_states(all_state_names)
        column = self.data.column or (fits[0].evidence.name if fits[0].evidence else "")
        column = competing[0]["demand"] if competing else column
        crossings = find_crossings(fits)
        if crossings and self.data.crossing == "common-beta":
            fits = apply_common_beta(fits)
        warnings = [*warnings, *check_crossings(crossings, self.data.crossing)]
        states = tuple(
            assess_state(name, fits[i], fits[i + 1 :], self.sampling, hazard) for i, name in enumerate(named_fits)
        )
        common_warnings = set(warnings) | set.intersection(*(set(state.warnings) for state in states))
        for state in states:
            warnings += [item if item in common_warnings else placed(state.name, item) for item in state.warnings]
        quantity = fits[0].details.get("im") or (fits[0].evidence.name if fits[0].evidence else column)
        return FitResult(
            estimator=self.plugin,
            states=states,
            crossings=crossings,
            repair=self.data.crossing,
            competing=competing,
            column=column or quantity,
            im=fits[0].details.get("im") or self.hazard.find_measure(table, column if competing else quantity, hazard),
            cost_ratios=tuple(ratios[name] for name in named_fits if ratios),
            is_joint=self.adapter.fit_states is not None,
            options=self.estimator_options,
            notes=documentation,
            table=table,
            warnings=ranked(table.warnings, warnings, hazard.warnings if hazard else ()),
            provenance={},
            _outputs=Outputs(self.registry),
        )


def _read_common_options(estimator_class: type, options: Mapping[str, Any], problems: Problems) -> list[Any]:
    """Return an instance of each of `COMMON_OPTIONS`. Invalid and unknown options are added to `problems`."""
    instances, known_names = list[Any](), list(get_option_fields(estimator_class))
    for options_class in COMMON_OPTIONS.values():
        names = map_option_names(options_class, estimator_class)
        known_names += names.values()
        with problems.gather():
            values = {key: options[name] for key, name in names.items() if name in options}
            instances.append(structure(options_class, values))
    for name in options.keys() - known_names:
        problems.add(f"unknown option {name}; {suggest(name, known_names, max_count=40)}")
    return instances


def _create_estimators(estimator_class: type, options: Mapping[str, Any]) -> dict[str, FragilityEstimator]:
    """Return one unnamed estimator, or one for each damage state if the class's `per_state` option is a list."""
    key = adapt(EstimatorAdapter, estimator_class).per_state
    if isinstance(values := options.get(key), list | tuple | np.ndarray) and len(values):
        return {f"DS{i}": structure(estimator_class, {**options, key: value}) for i, value in enumerate(values, 1)}
    return {"": structure(estimator_class, options)}


def _fit_table(
    estimators: Mapping[str, FragilityEstimator], adapter: EstimatorAdapter, table: Table, options: DataOptions
) -> _StateFits:
    """Fit the table. For an estimator with `own_columns`, also convert its layout and check what was not used."""
    if adapter.own_columns is None:
        return _fit_best_demand(estimators, adapter, table, options)
    for name, meaning in adapter.own_columns.items():
        if (column := table.find(name)) is not None:
            log_columns(table, meaning, column)
    converted = table
    if adapter.fit_states is None:
        layouts.reject_step_rows(table)
        converted = table if options.compete else layouts.standardize_layout(table, adapter.threshold is not None)
    result = _fit_best_demand(estimators, adapter, converted, options)
    complete_fits = [fit for fit in result.fits.values() if not fit.details.get("outliers")]
    reader.validate_title_counts(table, [fit.evidence for fit in complete_fits if fit.evidence])
    return result._replace(warnings=[*converted.warnings, *reader.check_unused_columns(table), *result.warnings])


def _fit_best_demand(
    estimators: Mapping[str, FragilityEstimator], adapter: EstimatorAdapter, table: Table, options: DataOptions
) -> _StateFits:
    """Fit the chosen demand, or the competing one with the least total dispersion (Porter eq. 41)."""
    if options.compete is None:
        selected = layouts.select_demand(table, options.column) if options.column else table
        return _fit_states(estimators, adapter, selected)
    results, rows = {}, list[dict[str, Any]]()
    for name, demand_beta in options.demand_betas.items():
        with located(f"demand {name}"):
            results[name] = _fit_states(estimators, adapter, layouts.select_demand(table, name))
        fits = list(results[name].fits.values())
        beta = math.sqrt(np.mean([fit.beta**2 for fit in fits]))
        betas = {"beta": beta, "demand_beta": demand_beta, "total_beta": math.hypot(beta, demand_beta)}
        rows.append({"demand": name, "median": fits[0].median, **betas})
    best, second, *_ = rows = sorted(rows, key=lambda row: row["total_beta"])
    result = results[best["demand"]]
    if math.isclose(best["total_beta"], second["total_beta"]):
        message = f"{best['demand']} and {second['demand']} have the same total dispersion, and the first is used"
        result.warnings.append(caution(message, "choose one with column", SMALL, "demands-tied"))
    return result._replace(competing=tuple(rows))


def _fit_states(estimators: Mapping[str, FragilityEstimator], adapter: EstimatorAdapter, table: Table) -> _StateFits:
    if adapter.fit_states:
        return _StateFits(dict(adapter.fit_states(table)), [])
    survey_column = layouts.find_survey_column(table)
    if survey_column is not None and adapter.fits_capacities:
        raise InputError(
            f"{table.source}: the column {table.heading(survey_column)} gives the state in which each building was "
            "found, and not the value at which it reached that state: use ordinal. Capacities go in a column for "
            "each state: ds1, ds2 and so on",
            code="survey-data",
        )
    if adapter.own_columns is not None:
        table = layouts.drop_origin_rows(table, adapter.threshold is not None)
    tables, warnings = layouts.split_states(table)
    if len(tables) > 1 and len(estimators) > 1:
        raise InputError(f"{table.source}: both the data and the options give several damage states; expected one way")
    problems, fits = Problems(), {}
    for option_state, estimator in estimators.items():
        for table_state, state_table in tables.items():
            name = table_state if len(estimators) == 1 else option_state
            with problems.gather(f"damage state {name}" if name else ""):
                fits[name] = _run_estimator(estimator, state_table)
    if problems.errors and survey_column is not None and len(tables) > 1:
        problems.add("for a survey, ordinal fits all states together, which needs fewer data in each")
    problems.raise_any()
    numbers = {name: number for name in fits if (number := layouts.find_state_number(name)) is not None}
    order = sorted(fits, key=lambda name: numbers[name] if len(numbers) == len(fits) else fits[name].median)
    return _StateFits({name: fits[name] for name in order}, list(warnings))


def _run_estimator(estimator: FragilityEstimator, table: Table) -> Fit:
    fit = estimator.fit(table)
    if not isinstance(fit, Fit):
        raise InputError(f"{type(estimator).__name__}.fit returned a {type(fit).__name__}: expected a pbee.fitting.Fit")
    if fit.evidence is None and table.columns:
        # Data that the estimator did not return are still plotted, if reading them converts no unit.
        with suppress(InputError), open_read_log():
            evidence = reader.read_evidence(table)
            if np.array_equal(evidence.x, table.numbers(find_demand_column(table, "im"))):
                uncertainty = fit.uncertainty if callable(fit.uncertainty) else None
                return attrs.evolve(fit, evidence=evidence, uncertainty=uncertainty)
    return fit
