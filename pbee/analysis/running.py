"""Runs response histories as cached tasks: a list of jobs, or the adaptive steps of an IDA."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import batched, groupby, pairwise

import attrs
import numpy as np

from pbee._internal.tasks import Runner, content_key
from pbee._internal.tasks.runner import TaskGroup
from pbee.analysis.records import Motion
from pbee.arrays import Floats
from pbee.errors import InputError, located
from pbee.records import Measure, Record
from pbee.structure import Response, StructureModel
from pbee.structure.model import adapt_structure
from pbee.text import format_count, listed

DEFAULT_RUN_COUNT = 20
_MIN_STEP_FRACTION = 1e-3


@attrs.frozen(eq=False)
class Job:
    """A motion, scaled by `factor` to the intensity `im`."""

    motion: Motion
    im: float
    factor: float

    def __str__(self) -> str:
        return f"{self.motion.name} at {self.im:.4g}"


@attrs.frozen(eq=False)
class Run(Job):
    """A job's result. `values` holds direction 1, then any direction 2, and is NaN after a collapse or a failure."""

    values: Floats = attrs.field(repr=False)
    collapsed: bool
    converged: bool


@attrs.frozen
class FixedSteps:
    """An IDA that runs each of `levels` in turn, until the first collapse."""

    levels: Sequence[float]

    @property
    def expected_run_count(self) -> int:
        return min(len(self.levels), DEFAULT_RUN_COUNT)

    @property
    def max_run_count(self) -> int:
        return len(self.levels)

    def select_next_im(self, collapsed_by_im: Mapping[float, bool]) -> float | None:
        """Return a motion's next intensity given its analyses so far, or None if it is finished."""
        count = len(collapsed_by_im)
        return None if any(collapsed_by_im.values()) or count == len(self.levels) else self.levels[count]


@attrs.frozen
class HuntAndFill:
    """An IDA that hunts for collapse in growing steps, brackets it in thirds, and then bisects the widest gaps."""

    step: float
    max_im: float
    expected_run_count: int
    tolerance: float

    @property
    def max_run_count(self) -> int:
        hunt_count, bracket_count = math.sqrt(2 * self.max_im / self.step), math.log(self.tolerance / 3, 2 / 3)
        return max(self.expected_run_count, math.ceil(hunt_count + bracket_count))

    def select_next_im(self, collapsed_by_im: Mapping[float, bool]) -> float | None:
        """Return a motion's next intensity given its analyses so far, or None if it is finished."""
        upper = min((im for im, collapsed in collapsed_by_im.items() if collapsed), default=math.inf)
        below = [0.0, *sorted(im for im in collapsed_by_im if im < upper)]
        lower = below[-1]
        if upper == math.inf and lower < self.max_im:
            return min(self.max_im, round_im(lower + self.step * (len(collapsed_by_im) + 1)))
        if _MIN_STEP_FRACTION * self.step < upper < math.inf and upper - lower > self.tolerance * upper:
            return round_im(lower + (upper - lower) / 3)
        if len(collapsed_by_im) >= self.expected_run_count or not lower:
            return None
        midpoint = round_im(sum(max(pairwise(below), key=lambda gap: round_im(gap[1] - gap[0]))) / 2)
        return None if midpoint in collapsed_by_im else midpoint


type Tracer = FixedSteps | HuntAndFill


def round_im(im: float, digits: int = 9) -> float:
    """Round to significant `digits`, so that 3 × 0.1 is 0.3 in tables and in cache keys."""
    return float(f"{im:.{digits}g}")


def respond(model: StructureModel, inputs: Sequence[tuple[Record, float]]) -> Sequence[Response]:
    """Return the response to each record times its factor. Several need one time step, and a model's `lane_count`."""
    accelerations, (record, factor) = [factor * record.acceleration for record, factor in inputs], inputs[0]
    with located(f"{record.name}, scaled by {factor:.3g}"):
        if len(inputs) > 1 and (respond_many := adapt_structure(model).respond_many):
            return respond_many(accelerations, record.dt)
        response = model.respond(accelerations[0], record.dt)
        if response.converged and not response.collapsed and np.shape(response.values) != (len(model.demands),):
            raise InputError(f"the structure gave {np.size(response.values)} values for {len(model.demands)} demands")
    return [response]


def _group_records(records: Mapping[int, Record], size: int) -> list[tuple[int, ...]]:
    """Divide the keys of `records` into groups of up to `size` that have one time step and similar lengths."""
    if size == 1:
        return [(index,) for index in records]
    order = sorted(records, key=lambda i: (records[i].dt, -len(records[i].acceleration), records[i].digest))
    by_step = groupby(order, lambda index: records[index].dt)
    return [group for _, indices in by_step for group in batched(indices, size, strict=False)]


class JobRunner:
    """Runs jobs on `model`, which has collapsed where a demand exceeds its entry in `collapse_limits` [demand].

    With `require_convergence`, a batch in which an analysis fails raises `InputError`.
    """

    def __init__(self, model: StructureModel, runner: Runner, collapse_limits: Floats, require_convergence: bool):
        self._model, self._runner, self._lane_count = model, runner, adapt_structure(model).lane_count
        self._collapse_limits, self._require_convergence = collapse_limits, require_convergence
        self._model_key: str | None = None
        with suppress(TypeError):  # A model that has no content key is not cached.
            self._model_key = content_key(model)

    def run_jobs(self, jobs: Sequence[Job], later_count: int = 0) -> list[Run]:
        """Run one batch. `later_count` estimates the analyses that will follow, for the progress display."""
        inputs = [(record, job.factor) for job in jobs for record in job.motion.records]
        keys = [content_key(self._model_key, record.digest, factor) for record, factor in inputs]

        def create_groups(missing: Sequence[int]) -> Iterator[TaskGroup[Response]]:
            for group in _group_records({index: inputs[index][0] for index in missing}, self._lane_count):
                yield group, partial(respond, self._model, [inputs[index] for index in group])

        cache_keys = keys if self._model_key else None
        responses = iter(self._runner.run_grouped(len(inputs), create_groups, cache_keys, later=later_count))
        runs = [self._combine_directions(job, [next(responses) for _ in job.motion.records]) for job in jobs]
        if self._require_convergence and (failed := [run for run in runs if not run.converged]):
            raise InputError(
                f"{describe_failures(failed)}. That is not a collapse: correct the model, or leave such analyses out "
                'with records.unconverged = "skip"'
            )
        return runs

    def run_ida(self, motions: Sequence[Motion], measure: Measure, tracer: Tracer) -> list[Run]:
        """Return the runs by motion and intensity. Each batch advances every unfinished motion by one step."""
        outcomes: dict[Motion, dict[float, bool]] = {motion: {} for motion in motions}
        runs: list[Run] = []
        while steps := {motion: im for motion in motions if (im := tracer.select_next_im(outcomes[motion]))}:
            jobs = [Job(motion, im, measure.scale_factor(im, *motion.records)) for motion, im in steps.items()]
            later_count = sum(
                max(0, tracer.expected_run_count - len(outcomes[motion]) - 1) * len(motion.records) for motion in steps
            )
            for run in self.run_jobs(jobs, later_count):
                outcomes[run.motion][run.im] = run.collapsed
                runs.append(run)
        order = {motion: index for index, motion in enumerate(motions)}
        return sorted(runs, key=lambda run: (order[run.motion], run.im))

    def _combine_directions(self, job: Job, responses: Sequence[Response]) -> Run:
        solved = [r for r in responses if r.converged and (r.collapsed or np.isfinite(r.values).all())]
        collapsed = any(r.collapsed or (np.abs(r.values) > self._collapse_limits).any() for r in solved)
        converged = collapsed or len(solved) == len(responses)
        values = np.full(len(responses) * len(self._collapse_limits), np.nan)
        if converged and not collapsed:
            values = np.abs(np.concatenate([response.values for response in responses]), dtype=float)
        return Run(job.motion, job.im, job.factor, values, collapsed, converged)


def describe_failures(failed: Sequence[Run]) -> str:
    """Return the start of a message about runs that did not converge."""
    count = format_count(len(failed), "analysis", "analyses")
    return f"{count} did not converge at any step size ({listed(map(str, failed), 5)})"
