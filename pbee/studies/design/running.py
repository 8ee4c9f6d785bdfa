"""Searches on cheap estimates, and confirms the answer with full runs."""

import itertools
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.progress import Progress, reports_progress
from pbee.arrays import Floats
from pbee.cautions import SMALL, Diagnostic, caution, note, ranked
from pbee.errors import InputError, Problems, located
from pbee.io.read_report import Inputs
from pbee.registry import Registry
from pbee.studies.building import BuildingResult, BuildingStudy
from pbee.studies.comparison import Comparison, compare, load_building_study
from pbee.studies.design.estimates import TargetEstimator
from pbee.studies.design.result import DESIGN_NAME, Achievement, Design, PerformanceMap
from pbee.studies.design.search import Point, Search
from pbee.studies.design.targets import Target, Targets, get_path_value, parse_targets
from pbee.studies.design.variables import Cost, Variable, format_setting, parse_variables
from pbee.studies.document import Document, StudySource
from pbee.studies.section_cache import reusing_sections
from pbee.studies.sensitivity.factors import get_study_value

EXACT_TOLERANCE, SAMPLED_TOLERANCE = 2e-4, 6e-3
"""The relative margins by which the search aims to meet a target at most, without and with sampling error."""
ACCEPTED_MARGIN = 0.02
"""The relative difference of a full run from its estimate above which the search is repeated."""
MAX_RUNS = 5
MIN_SCALE = 0.5
"""The ratio of a full run to its estimate, or its inverse, below which the two lie on different sides of a jump."""


@reports_progress("Designing")
def design(
    study: StudySource,
    vary: Mapping[str, Sequence[Any]],
    targets: Targets,
    costs: Mapping[str, Cost] | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> Design:
    """Find the values of a building study's keys that meet `targets`: the cheapest, or else those that just do.

    `vary` maps each dotted key to (low, high), or to its choices. `targets` maps dotted paths of the result to upper
    limits, or to text such as ">= 1.2". `costs` maps each key to the cost of one unit more than the study's value, or
    to {value: cost}. Raises an InputError if no design meets the targets.
    """
    parsed_targets, execution = parse_targets(targets), execution or Execution()
    with reusing_sections(), tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as directory:
        base = load_building_study(Document.load(study).changed(settings or {}), registry)
        with located(base.document.source):
            variables = parse_variables(vary, costs, partial(_get_base_value, base), partial(_accepts_value, base))
            _validate_extremes(base, variables)
            # Variants reuse the structural analyses that their keys do not affect.
            execution = attrs.evolve(execution, cache=execution.cache or Path(directory))
            return _DesignRun(base, variables, parsed_targets, execution).compute_result()


def _load_whole_variant(base: BuildingStudy, settings: Mapping[str, Any]) -> BuildingStudy:
    """Load a variant with its [uncertainty], which `load_variant` omits."""
    return BuildingStudy.load(attrs.evolve(base.document.changed(settings), source=""), base.registry)


def _get_base_value(base: BuildingStudy, key: str) -> Any:
    """Return the study's value of `key`. That of a description which omits it is among the derived values."""
    value = get_study_value(base, key)
    derived = base.derived.get(key.removeprefix("description."))
    return derived.value if value is None and derived else value


def _accepts_value(base: BuildingStudy, key: str, value: float) -> bool:
    try:
        base.load_variant({key: value})
    except InputError:
        return False
    return True


def _validate_extremes(base: BuildingStudy, variables: Sequence[Variable]) -> None:
    """Load the study with every key at its first value, and at its last, so that invalid ones fail before any run."""
    for index in (0, -1):
        settings = {variable.key: variable.values[index] for variable in variables}
        with located(f"with {_format_settings(settings)}"):
            base.load_variant(settings)


def _format_settings(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {format_setting(value)}" for key, value in settings.items())


class _Run(NamedTuple):
    """A full run at `point`, and the `values` of the targets in it."""

    point: Point
    result: BuildingResult
    values: Floats


class _DesignRun:
    def __init__(
        self, base: BuildingStudy, variables: Sequence[Variable], targets: Sequence[Target], execution: Execution
    ) -> None:
        self.base, self.variables, self.targets, self.execution = base, variables, targets, execution
        self.base_result = base.run(execution)
        self.base_values = self._read_values(self.base_result)
        self.estimator = TargetEstimator(self.base_result, targets, execution)
        self.fixed_settings: dict[str, Any] = {}
        if any(target.parts[0] == "intensities" for target in targets):
            # The default intensities may depend on the varied keys.
            self.fixed_settings["analysis.intensities"] = [loss.im for loss in self.base_result.intensities]
        self.estimates: dict[Point, Floats] = {}
        self.scales, self.margins = np.ones(len(targets)), np.zeros(len(targets))
        tolerances = [EXACT_TOLERANCE if self.estimator.is_exact(target) else SAMPLED_TOLERANCE for target in targets]
        self.search = Search(variables, self._compute_excesses, np.array(tolerances))
        self.runs: dict[Point, _Run] = {}

    def compute_result(self) -> Design:
        run = self._find_design()
        cost = self.search.compute_cost(run.point) if self.variables[0].cost is not None else None
        comparison, savings_warnings = self._compare_with_base(run.result, cost)
        rows = zip(self.targets, self.base_values.tolist(), run.values.tolist(), strict=True)
        return Design(
            values=self._get_settings(run.point),
            cost=cost,
            targets=[Achievement(*row) for row in rows],
            variables=self.variables,
            base=self.base_result,
            result=run.result,
            comparison=comparison,
            map=self._build_map(),
            estimate_count=len(self.estimates),
            run_count=1 + len(self.runs),
            warnings=ranked(run.result.warnings, self._check_design(run), savings_warnings),
            _outputs=self.base._outputs,
        )

    def _find_design(self) -> _Run:
        """Run the best point in full, correct the estimates by that run, and repeat while they were far off."""
        point = self.search.minimize()
        while point not in self.runs and len(self.runs) < MAX_RUNS:
            expected = self._compute_excesses(point) - self.margins
            excesses = self._get_excesses(self._run(point).values)
            is_binding = np.maximum(expected, excesses) > -2 * ACCEPTED_MARGIN
            if excesses.max() <= 0 and (np.abs(excesses - expected)[is_binding] < ACCEPTED_MARGIN).all():
                break
            ratios = self.runs[point].values / np.where(self.estimates[point], self.estimates[point], np.inf)
            self.scales = np.where((ratios > MIN_SCALE) & (ratios < 1 / MIN_SCALE), ratios, self.scales)
            if len(self.runs) > 1:
                self.margins += (excesses > 0) * self.search.tolerances * 2 ** (len(self.runs) - 2)
            point = self.search.refine()
        if feasible := [run for run in self.runs.values() if self._get_excesses(run.values).max() <= 0]:
            return min(feasible, key=lambda run: (self.search.compute_cost(run.point), -self._sum_excesses(run)))
        raise self._describe_failure(min(self.runs.values(), key=lambda run: self._get_excesses(run.values).max()))

    def _sum_excesses(self, run: _Run) -> float:
        return float(self._get_excesses(run.values).sum())

    def _get_settings(self, point: Point) -> dict[str, Any]:
        return {variable.key: value for variable, value in zip(self.variables, point, strict=True)}

    def _get_excesses(self, values: Floats) -> Floats:
        return np.array([target.compute_excess(value) for target, value in zip(self.targets, values, strict=True)])

    def _compute_excesses(self, point: Point) -> Floats:
        """Return the search's functions: a full run's excesses where there is one, and else corrected estimates."""
        if point in self.runs:
            return self._get_excesses(self.runs[point].values)
        if point not in self.estimates:
            settings = self._get_settings(point)
            with (
                located(f"with {_format_settings(settings)}"),
                Progress(f"trial {len(self.estimates) + 1}", aside=True),
            ):
                is_uncertain = any(target.parts[0] == "uncertainty" for target in self.targets)
                load = _load_whole_variant if is_uncertain else BuildingStudy.load_variant
                study = load(self.base, self.fixed_settings | settings)
                self.estimates[point] = np.array(self.estimator.estimate(study))
        return self._get_excesses(self.estimates[point] * self.scales) + self.margins

    def _run(self, point: Point) -> _Run:
        settings = self._get_settings(point)
        with located(f"with {_format_settings(settings)}"):
            study = _load_whole_variant(self.base, self.fixed_settings | settings)
            # The variant has read only the files of the sections that it changes.
            study = attrs.evolve(study, inputs=Inputs(self.base.inputs, study.inputs))
            result = attrs.evolve(study.run(self.execution), name=self.base_result.name)
            self.runs[point] = _Run(point, result, self._read_values(result))
        return self.runs[point]

    def _read_values(self, result: BuildingResult) -> Floats:
        problems, values = Problems(), []
        data = _select_sections(result, {target.parts[0] for target in self.targets})
        for target in self.targets:
            with problems.gather():
                values.append(get_path_value(data, target.path))
        problems.raise_any()
        return np.array(values)

    def _describe_failure(self, closest: _Run) -> InputError:
        ranges = " and ".join(variable.describe_range() for variable in self.variables)
        misses = [
            f"{target.path} is {value:.4g} and expected {target.describe_limit()}"
            for target, value in zip(self.targets, closest.values.tolist(), strict=True)
            if not target.is_met(value)
        ]
        subject = "no value meets" if len(self.variables) == 1 else "no design was found that meets"
        is_constant = len({tuple(values) for values in self.estimates.values()}) == 1
        advice = "The varied keys do not change it: vary others" if is_constant else "Widen a range, or vary other keys"
        return InputError(
            f"with {ranges}, {subject} {'the target' if len(self.targets) == 1 else 'all targets'}. The closest is "
            f"{_format_settings(self._get_settings(closest.point))}, where {' and '.join(misses)}. {advice}",
            code="design-infeasible",
        )

    def _check_design(self, run: _Run) -> Iterator[Diagnostic]:
        if self._get_excesses(self.base_values).max() <= 0:
            yield note("the study already meets the targets as it is", "design-already-met")
        if all(self._compute_excesses(point).max() <= 0 for point in self.estimates):
            message = "every value that was tried meets the targets, so they do not decide the design"
            yield caution(message, "check the targets and their units, or widen the ranges", SMALL, "design-not-bound")
        for variable, value in zip(self.variables, run.point, strict=True):
            if not variable.is_discrete and value in variable.values and value != variable.base:
                yield note(f"{variable.key} = {format_setting(value)} is an end of its range", "design-at-bound")
            if variable.compute_cost(value) < variable.compute_base_cost():
                message = f"the cost counts a saving for {variable.key} = {format_setting(value)}, as for a new design"
                yield note(f"{message}; for a retrofit, end the range at the study's value", "design-cost-saved")

    def _compare_with_base(self, result: BuildingResult, cost: float | None) -> tuple[Comparison | None, list[str]]:
        if not (self.base_result.lifetime and result.lifetime):
            return None, []
        extra = None if cost is None else cost - sum(variable.compute_base_cost() for variable in self.variables)
        try:
            costs = None if extra is None else [max(-extra, 0), max(extra, 0)]
            results = [attrs.evolve(self.base_result, name="Before"), attrs.evolve(result, name=DESIGN_NAME)]
            return compare(results, costs), []
        except InputError as error:
            return None, [note(f"the design's benefit is not calculated: {error}", "design-no-benefit")]

    def _build_map(self) -> PerformanceMap | None:
        if not (axes := self.search.grid):
            return None
        values = np.array([self.estimates[point] * self.scales for point in itertools.product(*axes)])
        return PerformanceMap(axes, values.T.reshape(len(self.targets), *map(len, axes)))


def _select_sections(result: BuildingResult, names: set[str]) -> dict[str, Any]:
    """Return the dictionary of `result`, or only its sections `names` if that avoids its costly ones."""
    parts = {"annual": result.annual, "scenario": result.scenario, "pml": result.pml}
    sections = {name: part.to_dict() for name, part in parts.items() if part and name in names}
    if "at_return_period" in names and result.at_return_period:
        sections["at_return_period"] = {f"{t:.12g}": loss.to_dict() for t, loss in result.at_return_period.items()}
    return sections if names <= sections.keys() else result.to_dict()
