"""Validates `[structure]` and `[records]`, and runs the analyses that they specify."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import attrs

from pbee import limits
from pbee._internal.execution import Execution
from pbee._internal.tasks import Runner
from pbee.analysis.records import Motion, MotionLoader, RecordsOptions
from pbee.analysis.result import AnalysisResult
from pbee.analysis.running import (
    DEFAULT_RUN_COUNT,
    FixedSteps,
    HuntAndFill,
    Job,
    JobRunner,
    Run,
    Tracer,
    describe_failures,
    round_im,
)
from pbee.analysis.structure import build_structure, compute_collapse_limits, get_demand_units, map_table_columns
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution, placed, ranked
from pbee.demand import DemandContext
from pbee.display import Shown
from pbee.errors import InputError, Problems, located
from pbee.names import Edp
from pbee.options import structure
from pbee.records import Measure, intensity_measure
from pbee.structure.model import StructureModel, adapt_structure

if TYPE_CHECKING:
    from pbee.selection import Selection

_DEFAULT_STEP_IN_G = {"ida": 0.1, "hunt-and-fill": 0.05}
_DEFAULT_STEP_COUNT = {"ida": 100, "hunt-and-fill": 200}
_DEFAULT_TOLERANCE = 0.05
# The analyses that fail tend to be the most severe, so they weigh more than their number.
_FAILURE_WEIGHT_FACTOR = 5


def list_structure_warnings(model: StructureModel) -> list[Diagnostic]:
    """Return the warnings of `model`, located at the section `structure`."""
    return [placed("structure", warning) for warning in adapt_structure(model).warnings]


@attrs.frozen(eq=False, kw_only=True)
class Analysis(Shown):
    """A validated structure and its records, ready to run.

    Stripes and clouds have their `jobs` in advance. An IDA has a `tracer` instead, which selects each next intensity.
    `drift_limit` [demand] holds the value of each of the model's demands that counts as a collapse.
    `selection` compares the records with their targets, in a study that has `[selection]`.
    """

    model: StructureModel
    measure: Measure
    options: RecordsOptions
    motions: tuple[Motion, ...]
    jobs: tuple[Job, ...]
    tracer: Tracer | None
    drift_limit: Floats
    selection: Selection | None = None
    warnings: tuple[str, ...]

    @classmethod
    def load(cls, context: DemandContext) -> Analysis:
        """Build the structure, and read and measure the records, without running an analysis."""
        problems = Problems()
        with problems.gather():
            model = build_structure(context)
            drift_limit = compute_collapse_limits(model, context)
        with problems.gather():
            if "records" not in context.study:
                raise InputError(
                    "expected a section [records], with files or a suite and their stripes, or selection = true"
                )
            options = structure(RecordsOptions, context.study["records"], "records", context.base)
            with located("im"):
                measure = intensity_measure(context.im, context.registry)
            loader = MotionLoader(options, measure, context)
            selection, jobs, levels_by_motion = _load_motions(loader)
            with located("records"):
                tracer = _create_tracer(options, measure)
                count = _count_analyses(options, levels_by_motion, tracer)
                jobs = jobs or _create_jobs(options, measure, levels_by_motion, tracer)
        problems.raise_any()
        check_record = adapt_structure(model).check_record
        for record in (record for motion in levels_by_motion for record in motion.records):
            with located(record.name):
                check_record(len(record.acceleration), record.dt)
        if count * len(model.demands) > limits.STORED_VALUES:
            raise InputError(
                f"records: {count:,} analyses of {len(model.demands):,} demands each: expected at most "
                f"{limits.STORED_VALUES:,} values in all"
            )
        return cls(
            model=model,
            measure=measure,
            options=options,
            motions=tuple({motion.name: motion for motion in levels_by_motion}.values()),
            jobs=() if tracer else jobs,
            tracer=tracer,
            drift_limit=drift_limit,
            selection=selection,
            warnings=ranked(list_structure_warnings(model), loader.warnings, selection.warnings if selection else ()),
        )

    def _facts(self) -> dict[str, str]:
        return {"method": self.options.method, "motions": f"{len(self.motions):,}", "measure": self.measure.name}

    @property
    def units(self) -> dict[str, str]:
        """The unit that the structure declares for each demand. A pair's second record gives direction 2."""
        units = get_demand_units(self.model)
        if len(self.motions[0].records) == 1:
            return units
        second_names = (str(edp._replace(direction=2)) if (edp := Edp.parse(name)) else f"{name}_2" for name in units)
        return units | dict(zip(second_names, units.values(), strict=True))

    @property
    def edps(self) -> list[Edp]:
        """The columns of the resulting demand table."""
        return list(map_table_columns(self.units))

    def run(self, execution: Execution | None = None) -> AnalysisResult:
        """Run the analyses. `execution` sets the workers, the cache and the progress display."""
        with Runner(execution) as task_runner:
            runner = JobRunner(self.model, task_runner, self.drift_limit, self.options.unconverged == "refuse")
            if self.tracer:
                runs = runner.run_ida(self.motions, self.measure, self.tracer)
            else:
                runs = runner.run_jobs(self.jobs)
        if not any(run.converged for run in runs):
            raise InputError(f"{describe_failures(runs)}, which leaves none")
        return AnalysisResult(
            model=self.model,
            measure=self.measure,
            method=self.options.method,
            units=self.units,
            runs=tuple(run for run in runs if run.converged),
            unconverged=tuple(run for run in runs if not run.converged),
            tracer=self.tracer,
            selection=self.selection,
            warnings=ranked(self.warnings, self._diagnose_runs(runs)),
        )

    def _diagnose_runs(self, runs: Sequence[Run]) -> Iterator[Diagnostic]:
        unit, max_factor = f" {self.measure.unit}".rstrip(), self.options.large_scale_factor
        if failed := [run for run in runs if not run.converged]:
            yield caution(
                f"{describe_failures(failed)}. They are left out, and not counted as collapses, which may understate "
                "the loss",
                "correct the model or shorten its time step, so that they converge",
                min(LARGE, _FAILURE_WEIGHT_FACTOR * len(failed) / len(runs)),
                "analyses-unconverged",
            )
        if overscaled := [run for run in runs if run.factor > max_factor]:
            largest = max(overscaled, key=lambda run: run.factor)
            yield caution(
                f"{len(overscaled):,} of {len(runs):,} analyses scale a record by more than {max_factor:g}, and up to "
                f"{largest.factor:.3g} ({largest}{unit}). Large factors can bias the response",
                "use stronger records" + ("" if self.measure.name.startswith("AvgSA") else ", or AvgSA as im"),
                MODERATE * len(overscaled) / len(runs),
                "scale-factor-large",
            )
        non_collapsed_count = len(self.motions) - len({run.motion for run in runs if run.collapsed})
        if self.tracer and non_collapsed_count:
            advice = "add higher records.stripes" if self.options.levels else "raise records.max_im"
            yield caution(
                f"{non_collapsed_count} of {len(self.motions)} records caused no collapse up to {self.measure.name} = "
                f"{max(run.im for run in runs):g}{unit}",
                f"if collapse matters, {advice}",
                MODERATE * non_collapsed_count / len(self.motions),
                "ida-without-collapse",
            )


def _load_motions(loader: MotionLoader) -> tuple[Selection | None, tuple[Job, ...], Mapping[Motion, Sequence[float]]]:
    """Return the study's selection, the jobs if that sets their scale factors, and each motion's stripes."""
    if not loader.options.selection and "selection" not in loader.context.study:
        return None, (), loader.load()
    from pbee.analysis.selected import check_motions, load_selected_jobs

    if loader.options.selection:
        selection, jobs = load_selected_jobs(loader)
        return selection, tuple(jobs), {job.motion: (job.im,) for job in jobs}
    levels_by_motion = loader.load()
    return check_motions(loader, levels_by_motion), (), levels_by_motion


def _create_tracer(options: RecordsOptions, measure: Measure) -> Tracer | None:
    if options.method not in _DEFAULT_STEP_COUNT:
        return None
    if options.levels:
        return FixedSteps(options.levels)
    if options.step is None and measure.unit != "g":
        raise InputError(f"step is missing: expected the IDA's first intensity and step, as {measure.label}")
    step = options.step or _DEFAULT_STEP_IN_G[options.method]
    max_im = options.max_im or round_im(step * _DEFAULT_STEP_COUNT[options.method])
    step_count = math.floor(max_im / step + 1e-9)
    max_count = limits.INTENSITIES if options.method == "ida" else limits.INTENSITIES**2 // 2
    if not 1 <= step_count <= max_count:
        raise InputError(f"max_im = {max_im:g} is {max_im / step:.3g} steps of {step:g}: expected 1 to {max_count:,}")
    if options.method == "ida":
        return FixedSteps([round_im(step * number) for number in range(1, step_count + 1)])
    return HuntAndFill(step, max_im, options.runs or DEFAULT_RUN_COUNT, options.tolerance or _DEFAULT_TOLERANCE)


def _count_analyses(
    options: RecordsOptions, levels_by_motion: Mapping[Motion, Sequence[float]], tracer: Tracer | None
) -> int:
    """Return an upper bound on the number of analyses, after checking it against the limit."""
    run_count = tracer.max_run_count if tracer else len(options.scale_factors or (1,))
    count = sum(len(motion.records) * (len(levels) or run_count) for motion, levels in levels_by_motion.items())
    if count > limits.ANALYSES:
        raise InputError(f"up to {count:,} analyses: expected at most {limits.ANALYSES:,}")
    return count


def _create_jobs(
    options: RecordsOptions, measure: Measure, levels_by_motion: Mapping[Motion, Sequence[float]], tracer: Tracer | None
) -> tuple[Job, ...]:
    """Return the jobs. For an IDA these are its first step, which proves that the records can be scaled."""
    problems, jobs = Problems(), list[Job]()
    for motion, levels in levels_by_motion.items():
        with problems.gather():
            if options.method == "cloud":
                jobs += [_create_cloud_job(motion, factor, measure) for factor in options.scale_factors or (1.0,)]
            else:
                targets = [tracer.select_next_im({}) or 0] if tracer else levels
                jobs += [Job(motion, im, measure.scale_factor(im, *motion.records)) for im in targets]
    problems.raise_any()
    return tuple(jobs if options.method == "cloud" else sorted(jobs, key=lambda job: job.im))


def _create_cloud_job(motion: Motion, factor: float, measure: Measure) -> Job:
    if measure.power is None:
        im = measure(*(record.scaled(factor) for record in motion.records))
    else:
        im = measure(*motion.records) * factor**measure.power
    if im <= 0:
        raise InputError(f"{motion.name}: {measure.name} is {im:g}; expected an intensity above 0")
    return Job(motion, im, factor)
