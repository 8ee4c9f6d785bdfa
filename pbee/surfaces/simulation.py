"""Computes the responses on a grid in three rounds of tasks: choose motions, analyse them, and estimate each cell."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import accumulate, batched, compress, islice, product
from pathlib import Path
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.tasks import Runner, content_key
from pbee.arrays import Bools, Floats, Ints
from pbee.cancellation import raise_if_cancelled
from pbee.errors import InputError, located
from pbee.hazard import scenario_shaking
from pbee.records import GroundMotionModel, Measure, Record, intensity_measure
from pbee.registry import Registry
from pbee.structure import Response, StructureModel
from pbee.surfaces.method import BATCH_SIZE, Candidates, Choice, MethodAdapter, Outcomes
from pbee.surfaces.responses import Cell, Responses, SurfaceDemand, format_scenario

_VECTORIZED_TASK_SIZE = 16 * BATCH_SIZE
_MAX_MOTIONS_IN_MEMORY = 4 * BATCH_SIZE
# Measuring a motion costs more than analysing an oscillator. So only this many, per study and at least per cell, get
# the primary intensity measure, and fewer get the secondary ones.
_PRIMARY_IM_BUDGET, _MIN_PRIMARY_IM_COUNT = 40_000, 16 * BATCH_SIZE
_SECONDARY_IM_BUDGET, _MIN_SECONDARY_IM_COUNT = 6400, 2 * BATCH_SIZE
# This many motions estimate a cell's simulated dispersion to a standard error of 4.4%.
_PILOT_MOTION_COUNT = 256
# The reference model lowers its dispersion on soft soil for nonlinear response, which simulated sites do not have.
_REFERENCE_MODEL = {"type": "BSSA14", "vs30": 760.0}
_REFERENCE_MAGNITUDES, _REFERENCE_PERIODS, _MAX_REFERENCE_DISTANCE = (3.0, 8.5), (0.01, 10.0), 300.0

_RespondMany = Callable[[Floats, float], Sequence[Response]]


@attrs.frozen
class GroundMotionExtras:
    """The optional methods of a ground-motion model. Both take a magnitude and a distance."""

    warnings: Callable[[float, float], Iterable[str]] = lambda *_: ()
    longest_period: Callable[[float, float], float] = lambda *_: math.inf


@attrs.frozen(eq=False)
class DispersionTarget:
    """`totals[magnitude, distance]` is the target standard deviation of the natural logarithm of `measure`.

    A stochastic model varies only phases and amplitudes. It omits the variance between earthquakes, paths and sites,
    which governs rare annual rates. A lognormal factor on each motion supplies the missing variance.
    """

    measure: Measure
    totals: Mapping[tuple[float, float], float]

    @classmethod
    def build(
        cls, scenarios: Iterable[tuple[float, float]], period: float, total: float | None, registry: Registry
    ) -> DispersionTarget:
        """Return the target for SA at `period` (s): `total`, or else the reference model's, clamped to its range."""
        im = f"SA({np.clip(period, *_REFERENCE_PERIODS):.3g})"

        def compute_recorded_dispersion(magnitude: float, distance: float) -> float:
            magnitude = float(np.clip(magnitude, *_REFERENCE_MAGNITUDES))
            scenario = {"magnitude": magnitude, "distance": min(distance, _MAX_REFERENCE_DISTANCE)}
            return scenario_shaking(_REFERENCE_MODEL | scenario, im, registry).beta

        totals = {scenario: total or compute_recorded_dispersion(*scenario) for scenario in scenarios}
        return cls(intensity_measure(im, registry), totals)


class _Analyses(NamedTuple):
    """One row per motion. `values[row, demand]` is NaN if the analysis collapsed or did not converge."""

    values: Floats
    collapsed: Bools
    converged: Bools
    intensities: Floats


class _MethodPlan(NamedTuple):
    """A method, the numbers of a cell's motions that are measured, and the cache key that each round's tasks share."""

    method: MethodAdapter
    primary_count: int
    secondary_count: int
    choice_key: str | None
    analysis_key: str | None
    estimate_key: str | None


@attrs.frozen(eq=False, kw_only=True)
class SimulationPlan:
    """Everything that determines the responses. Thresholds do not, so changing them repeats no cached analysis."""

    model: StructureModel = attrs.field(repr=False)
    respond_many: _RespondMany | None = attrs.field(repr=False)
    ground_motion: GroundMotionModel = attrs.field(repr=False)
    magnitudes: Sequence[float]
    distances: Sequence[float]
    demand: SurfaceDemand
    measures: tuple[Measure, ...]
    seed: int
    skip_unconverged: bool = False
    dispersion_target: DispersionTarget | None = None

    def run(self, methods: Sequence[MethodAdapter], execution: Execution | None = None) -> list[Responses]:
        """Return the responses by each of `methods`. They do not depend on `execution`."""
        execution = execution or Execution()
        reuses_motions = len(methods) > 1 or methods[0].estimate is not None
        with Runner(execution, "Surfaces") as runner:
            cells = self._create_candidates(runner)
            # Hashing a class checks its package's source files, which is too slow to repeat for each cell.
            plans = [self._plan_method(method, runner) for method in methods]
            is_local_and_wide = not execution.scheduler and len(cells) >= 2 * execution.threads
            if reuses_motions and self.respond_many and is_local_and_wide:
                # Simulating a motion costs more than analysing it, so a cell is one task and caches its motions.
                tasks = [partial(self._run_cell, plans, cell, execution.cache) for cell in cells]
                by_method = list(zip(*runner.run(tasks), strict=True))
            else:
                by_method = self._run_methods(plans, cells, runner)
        return [Responses(np.array(self.magnitudes), np.array(self.distances), results) for results in by_method]

    def _create_candidates(self, runner: Runner) -> list[Candidates]:
        """Return the motions of each cell, with the dispersion that they lack added."""
        periods, target = tuple(map(float, self.model.periods)), self.dispersion_target
        cells = [
            Candidates(self.ground_motion, magnitude, distance, _PILOT_MOTION_COUNT, self.seed, periods)
            for magnitude, distance in product(self.magnitudes, self.distances)
        ]
        if target is None:
            return cells
        tasks = [partial(_measure_dispersion, target.measure, cell) for cell in cells]
        keys = _build_keys(self._hash_inputs(runner, target.measure), [(cell, "dispersion") for cell in cells])
        simulated = np.array(runner.run(tasks, keys, later=6 * len(cells)))
        totals = np.array([target.totals[cell.magnitude, cell.distance] for cell in cells])
        added = np.sqrt(np.maximum(totals**2 - simulated**2, 0)).tolist()
        return [attrs.evolve(cell, added_dispersion=beta) for cell, beta in zip(cells, added, strict=True)]

    def _run_cell(self, methods: Sequence[_MethodPlan], cell: Candidates, cache: Path | None) -> list[Cell]:
        cached_cell = attrs.evolve(cell, cache={})
        with Runner(Execution(workers=1, cache=cache, progress=False)) as runner:
            return [cells[0] for cells in self._run_methods(methods, [cached_cell], runner)]

    def _run_methods(
        self, methods: Sequence[_MethodPlan], cells: Sequence[Candidates], runner: Runner
    ) -> list[tuple[Cell, ...]]:
        """Return the cells by each method. Those to compare reuse the first one's sample of the primary intensity."""
        first = self._run_method(methods[0], cells, runner, [None] * len(cells))
        samples = [cell.intensities for cell in first]
        return [first, *(self._run_method(method, cells, runner, samples) for method in methods[1:])]

    def _run_method(
        self, plan: _MethodPlan, cells: Sequence[Candidates], runner: Runner, samples: Sequence[Floats | None]
    ) -> tuple[Cell, ...]:
        method, primary_count, secondary_count = plan.method, plan.primary_count, plan.secondary_count
        cells = [attrs.evolve(cell, count=method.samples) for cell in cells]
        tasks = [partial(_choose_motions, method, cell) for cell in cells]
        keys = _build_keys(plan.choice_key, [(cell, "choice") for cell in cells])
        choices = runner.run(tasks, keys, later=5 * len(cells))

        chunks_by_cell = [self._split_choice(choice) for choice in choices]
        jobs = [
            (cell, (chunk, min(len(chunk), max(primary_count - start, 0))))
            for cell, chunks in zip(cells, chunks_by_cell, strict=True)
            for chunk, start in zip(chunks, accumulate(map(len, chunks), initial=0), strict=False)
        ]
        analysis_tasks = [partial(self._analyse_motions, cell, *job) for cell, job in jobs]
        results = iter(runner.run(analysis_tasks, _build_keys(plan.analysis_key, jobs), later=len(cells)))
        analyses = [
            _Analyses(*map(np.concatenate, zip(*islice(results, len(chunks)), strict=True)))
            for chunks in chunks_by_cell
        ]

        estimates = [
            partial(_estimate_cell, method, self.demand, self.measures, secondary_count, *job)
            for job in zip(cells, choices, analyses, samples, strict=True)
        ]
        return tuple(runner.run(estimates, _build_keys(plan.estimate_key, zip(cells, samples, strict=True))))

    def _analyse_motions(self, cell: Candidates, indices: Ints, measured_count: int) -> _Analyses:
        """Analyse the motions at `indices`, and measure the primary intensity of the first `measured_count`."""
        responses, intensities = list[Response](), list[float]()
        with located(format_scenario(cell.magnitude, cell.distance)):
            for records in batched(cell.records(indices), _MAX_MOTIONS_IN_MEMORY, strict=False):
                raise_if_cancelled()
                responses += self._compute_responses(records)
                intensities += _measure_records(self.measures[0], records[: measured_count - len(intensities)])
            collapsed, converged = np.array(
                [(response.collapsed, response.converged) for response in responses], bool
            ).T
            if not (converged.all() or self.skip_unconverged):
                raise InputError(
                    f"the analysis of motion {indices[converged.argmin()] + 1} did not converge at any step size. That "
                    'is not a collapse: correct the model, or exclude such analyses with surface.unconverged = "skip"'
                )
            values, is_solved = np.full((len(indices), len(self.model.demands)), np.nan), converged & ~collapsed
            values[is_solved] = _stack_demands(list(compress(responses, is_solved)), values.shape[1])
        intensities += [np.nan] * (len(indices) - measured_count)
        return _Analyses(values, collapsed, converged, np.array(intensities))

    def _compute_responses(self, records: Sequence[Record]) -> Sequence[Response]:
        if self.respond_many and len({(record.dt, len(record.acceleration)) for record in records}) == 1:
            return self.respond_many(np.array([record.acceleration for record in records]), records[0].dt)
        return [self.model.respond(record.acceleration, record.dt) for record in records]

    def _split_choice(self, choice: Choice) -> list[Ints]:
        """Return the motions of each analysis task. Tail motions are apart, so that adding them repeats no task."""
        chunks = []
        for indices in filter(len, np.split(choice.indices, [len(choice.indices) - choice.further])):
            if self.respond_many:
                chunks += np.split(indices, range(_VECTORIZED_TASK_SIZE, len(indices), _VECTORIZED_TASK_SIZE))
            else:
                chunks += np.split(indices, np.flatnonzero(np.diff(indices // BATCH_SIZE)) + 1)
        return chunks

    def _plan_method(self, method: MethodAdapter, runner: Runner) -> _MethodPlan:
        grid_size = len(self.magnitudes) * len(self.distances)
        primary_count = max(_MIN_PRIMARY_IM_COUNT, _PRIMARY_IM_BUDGET // grid_size)
        secondary_count = max(_MIN_SECONDARY_IM_COUNT, _SECONDARY_IM_BUDGET // grid_size)
        choice_inputs = (method.plugin, tuple(map(float, self.model.periods)))
        analysis_inputs = (self.model, self.measures[0], self.skip_unconverged)
        estimate_inputs = (choice_inputs, analysis_inputs, self.demand, self.measures, primary_count, secondary_count)
        keys = (self._hash_inputs(runner, inputs) for inputs in (choice_inputs, analysis_inputs, estimate_inputs))
        return _MethodPlan(method, primary_count, secondary_count, *keys)

    def _hash_inputs(self, runner: Runner, inputs: object) -> str | None:
        """Return the key of `inputs` with these motions, or None without a cache, or if they cannot be hashed."""
        try:
            return content_key(self.ground_motion, self.seed, inputs) if runner.has_cache else None
        except TypeError:
            return None


def _build_keys(shared_key: str | None, jobs: Iterable[tuple[Candidates, Any]]) -> list[str] | None:
    if shared_key is None:
        return None
    return [content_key(shared_key, cell.magnitude, cell.distance, cell.added_dispersion, job) for cell, job in jobs]


def _stack_demands(responses: Sequence[Response], demand_count: int) -> Floats:
    """Return the absolute values of `responses`, as [response, demand], after validating them."""
    invalid = [response.values for response in responses if np.shape(response.values) != (demand_count,)]
    if not invalid:
        values = np.abs(np.array([response.values for response in responses], float)).reshape(-1, demand_count)
        if not (invalid := list(values[~np.isfinite(values).all(axis=1)])):
            return values
    raise InputError(f"the structure gave {invalid[0]}; expected {demand_count} finite demands")


def _measure_dispersion(measure: Measure, cell: Candidates) -> float:
    with located(format_scenario(cell.magnitude, cell.distance)):
        return float(np.log(_measure_records(measure, cell.records())).std(ddof=1))


def _choose_motions(method: MethodAdapter, cell: Candidates) -> Choice:
    with located(format_scenario(cell.magnitude, cell.distance)):
        choice = method.choose(cell)
        indices, weights = np.asarray(choice.indices), np.asarray(choice.weights, dtype=float)
        in_range = indices.dtype.kind in "iu" and indices.ndim == 1 and ((indices >= 0) & (indices < cell.count)).all()
        if not (in_range and weights.shape == indices.shape and (weights >= 0).all() and abs(weights.sum() - 1) < 1e-6):
            raise InputError(
                f"the surface method's choice is not valid: expected indices from 0 to {cell.count - 1}, each with "
                "a weight of 0 or more, and weights that sum to 1"
            )
        if not 0 <= choice.further < len(indices) or weights[len(indices) - choice.further :].any():
            raise InputError("the surface method's choice is not valid: expected its further motions last, of weight 0")
    return attrs.evolve(choice, indices=indices, weights=weights)


def _measure_records(measure: Measure, records: Iterable[Record]) -> list[float]:
    """Return the intensities. This bypasses the measure's cache, which costs more than it saves on single use."""
    groups = batched(records, _MAX_MOTIONS_IN_MEMORY, strict=False)
    intensities = [float(value) for group in groups for value in measure.measure_many(list(group))]
    if invalid := [value for value in intensities if not 0 < value < math.inf]:
        raise InputError(f"{measure.name} is {invalid[0]:g} for a motion: expected a finite number above 0")
    return intensities


def _estimate_cell(
    method: MethodAdapter,
    demand: SurfaceDemand,
    measures: Sequence[Measure],
    secondary_count: int,
    cell: Candidates,
    choice: Choice,
    analyses: _Analyses,
    intensities: Floats | None,
) -> Cell:
    """Return the method's estimate. `intensities` is a random sample of the first measure, if one is known."""
    with located(format_scenario(cell.magnitude, cell.distance)):
        converged, (primary, *secondary) = analyses.converged, measures
        indices, weights = choice.indices[converged], choice.weights[converged]
        if not weights.sum():
            raise InputError("no analysis converged")
        tail_count = int(converged[len(converged) - choice.further :].sum())
        choice = attrs.evolve(choice, indices=indices, weights=weights / weights.sum(), further=tail_count)
        demands = np.where(analyses.collapsed, np.inf, demand.evaluate(analyses.values))
        analysed = Outcomes(demands[converged], analyses.values[converged], choice.weights)

        measured = np.full((len(indices), len(measures)), np.nan)
        measured[:, 0] = analyses.intensities[converged]
        if secondary:
            for rows in batched(range(min(secondary_count, len(indices))), _MAX_MOTIONS_IN_MEMORY, strict=False):
                records = list(cell.records(indices[list(rows)]))
                measured[rows, 1:] = np.transpose([_measure_records(measure, records) for measure in secondary])
        # The chosen motions are a random sample only if they are all the candidates.
        if len(converged) == cell.count:
            intensities = analyses.intensities[np.isfinite(analyses.intensities)]
        elif intensities is None:
            sample = cell.records(range(min(cell.count, _MIN_PRIMARY_IM_COUNT)))
            intensities = np.array(_measure_records(primary, sample))
        return Cell(
            magnitude=cell.magnitude,
            distance=cell.distance,
            outcomes=method.estimate(cell, choice, analysed) if method.estimate else analysed,
            analysed=analysed,
            measured=measured,
            intensities=intensities,
            skipped_count=int((~converged).sum()),
            tail_count=tail_count,
            added_dispersion=cell.added_dispersion,
        )
