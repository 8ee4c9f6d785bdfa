"""The base class of the stick models: floors, P-delta, modes, damping, time stepping and the energy balance."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError
from pbee.structure import Modes, Pushover, Response
from pbee.text import format_count
from pbee.units import GRAVITY
from pbee_plugins.structures.rules import Hysteresis

COMPLETED, COLLAPSED, FAILED = 0, 1, 2
LANES = 8
"""The number of motions that a kernel integrates at once."""

DEFAULT_FREE_SECONDS = 20.0
MAX_STEPS = 20_000_000
MAX_STORY_STEPS = 500_000_000

_MAX_TRACED_STORY_STEPS = 40_000_000
_MAX_TIME_STEP, _STEPS_IN_FIRST_MODE, _STEPS_IN_THIRD_MODE = 0.005, 150, 40
_ELASTIC_CYCLES, _MAX_FREE_CYCLES, _DEGRADING_FREE_CYCLES = 2, 40, 15
_MAX_RETRIES = 4
_MIN_PERIOD, _MAX_PERIOD = 1e-3, 100.0


class Springs(NamedTuple):
    """Each spring is elastic-perfectly plastic up to `strength`, beside a linear one of stiffness `hardening`.

    `deformation` maps the floors' displacements, followed by any rotations, to the springs' deformations.
    """

    deformation: Floats
    stiffness: Floats
    hardening: Floats
    strength: Floats


class Kernel(NamedTuple):
    """A compiled `integrate`, the number of columns of its scratch array, and the `stories` [story, property].

    Its `motions` [sample, lane] are in m/s². After a lane's entry in `sample_counts` [1, lane] they have at least two
    zeros, and the schedule is that of the longest. For each of the first lanes it fills `statuses`, and `peaks`
    [lane, 3, story] with story displacements, floor accelerations and residual displacements. It returns the number of
    steps. A row of its `trace` is of the first lane: the floors' displacements, velocities, accelerations and shears,
    the ground acceleration, the strain energy and the increment of plastic energy.
    """

    integrate: Callable[..., int]
    column_count: int
    stories: Floats


class Schedule(NamedTuple):
    """Free vibration follows the record until nothing has yielded for `elastic_steps`, or up to `max_steps`."""

    step: float
    substeps: int
    elastic_steps: int
    max_steps: int


@attrs.frozen(eq=False)
class History:
    """A response history. Arrays are [step, floor], from floor 1. Energies are in J, relative to the ground.

    `displacement` is in m, `acceleration` is absolute and in g, and `shear` is the springs', in N, without P-delta.
    `energy` holds `input`, and the terms that balance it: `kinetic`, `damping`, `strain`, `plastic` and `gravity`.
    """

    response: Response
    time: Floats
    displacement: Floats
    acceleration: Floats
    shear: Floats
    energy: dict[str, Floats]

    @property
    def energy_error(self) -> float:
        """The largest imbalance, as a fraction of the largest energy."""
        balance = sum(values for name, values in self.energy.items() if name != "input")
        largest = max(np.abs(values).max() for values in self.energy.values())
        return float(np.abs(self.energy["input"] - balance).max() / largest) if largest else 0.0


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Stick(Shown):
    """Floors on a fixed base, in SI units. Arrays run from story 1.

    With `hysteresis`, the stories' springs or the beams follow that rule, and `free_vibration` lasts a fixed time in s.
    """

    kind: ClassVar[str]
    lane_count: ClassVar[int] = LANES

    mass: Floats = attrs.field(converter=frozen_floats)
    height: Floats = attrs.field(converter=frozen_floats)
    ultimate_drift: Floats = attrs.field(converter=frozen_floats)
    damping: float
    damping_modes: tuple[int, int]
    p_delta: bool
    time_step: float | None = None
    hysteresis: Hysteresis | None = None
    free_vibration: float | None = None

    def _facts(self) -> dict[str, str]:
        return {"stories": str(len(self.mass)), "first period": f"{self.periods[0]:.3g} s", "kind": self.kind}

    def create_springs(self) -> Springs:
        """Return the model's springs as bilinear ones."""
        raise NotImplementedError

    def compute_degraded_strength(self, plastic: Floats) -> Floats | None:
        """Return the springs' strengths after a monotonic `plastic` deformation, or None if they are constant."""
        return None

    def pushover(self) -> Pushover:
        """Return the static response to growing floor forces in the shape of the first mode."""
        raise NotImplementedError

    def _load_kernel(self) -> Kernel:
        raise NotImplementedError

    @property
    def demands(self) -> tuple[str, ...]:
        return tuple(name for name in list_story_demands(len(self.mass)) if name[:3] not in self.withheld)

    @property
    def withheld(self) -> Mapping[str, str]:
        return self.hysteresis.withheld if self.hysteresis else {}

    @property
    def units(self) -> dict[str, str]:
        return {}

    @cached_property
    def periods(self) -> tuple[float, ...]:
        return tuple(self.modes.periods.tolist())

    @property
    def description(self) -> str:
        modes = sorted(set(self.damping_modes))
        return (
            f"A {self.kind} of {format_count(len(self.mass), 'story', 'stories')}, {self.height.sum():.4g} m high, "
            f"{'with' if self.p_delta else 'without'} P-delta and with {100 * self.damping:.3g}% Rayleigh damping in "
            f"{'modes' if modes[1:] else 'mode'} {' and '.join(map(str, modes))}. {self._describe_collapse()}"
        )

    def _describe_collapse(self) -> str:
        return f"It collapses at a story drift of {format_drifts(self.ultimate_drift)}, and loses no strength before."

    @property
    def warnings(self) -> tuple[str, ...]:
        return check_period(self.periods[0], self.height.sum(), "check that the units are kg, m and N")

    @cached_property
    def geometric(self) -> Floats:
        """The stiffness [story] that P-delta removes."""
        return GRAVITY * sum_from_roof(self.mass) / self.height if self.p_delta else np.zeros(len(self.mass))

    def assemble_stiffness(self) -> Floats:
        """Return the elastic stiffness matrix with P-delta, for the floors' displacements and then any rotations."""
        springs, stories = self.create_springs(), len(self.mass)
        matrix = springs.deformation.T @ (springs.stiffness + np.diag(springs.hardening)) @ springs.deformation
        matrix[:stories, :stories] -= assemble_shear_matrix(self.geometric)
        return matrix

    @cached_property
    def lateral_stiffness(self) -> Floats:
        """The elastic stiffness matrix with P-delta, and with the rotations condensed out."""
        matrix, n = self.assemble_stiffness(), len(self.mass)
        return matrix[:n, :n] - matrix[:n, n:] @ np.linalg.solve(matrix[n:, n:], matrix[n:, :n])

    @cached_property
    def modes(self) -> Modes:
        root = np.sqrt(self.mass)
        squares, vectors = np.linalg.eigh(self.lateral_stiffness / np.outer(root, root))
        if squares[0] <= 1e-13 * squares[-1]:
            if self.p_delta and squares[0] < -1e-13 * abs(squares[-1]):
                raise InputError("it buckles under its own weight: expected more stiffness, in N and m, or less mass")
            raise InputError("its stiffnesses or masses differ too widely for its periods to be found")
        periods = 2 * np.pi / np.sqrt(squares)
        if not _MIN_PERIOD * 0.999 <= periods[0] <= _MAX_PERIOD * 1.001:
            raise InputError(
                f"its first period is {periods[0]:.3g} s: expected {_MIN_PERIOD:g} to {_MAX_PERIOD:g} s. "
                "The units are kg, m and N"
            )
        shapes = vectors.T / root
        shapes /= np.abs(shapes).max(axis=1, keepdims=True) * np.where(shapes[:, -1:] < 0, -1, 1)
        return Modes(periods, shapes, (root @ vectors) ** 2 / self.mass.sum())

    @cached_property
    def rayleigh(self) -> tuple[float, float]:
        """The factors on mass and on the initial lateral stiffness."""
        return compute_rayleigh_factors(self.damping, self.periods, self.damping_modes)

    @property
    def max_step(self) -> float:
        third = self.periods[:3][-1]
        # A rule chooses its path at each reversal, so a small error there can become a large one.
        first = self.periods[0] / (2 if self.hysteresis else 1)
        return self.time_step or min(_MAX_TIME_STEP, first / _STEPS_IN_FIRST_MODE, third / _STEPS_IN_THIRD_MODE)

    def check_record(self, sample_count: int, dt: float) -> None:
        """Raise InputError if a record of `sample_count` samples, `dt` s apart, would take too many steps."""
        self._check_size(sample_count, dt, MAX_STORY_STEPS)

    def _check_size(self, sample_count: int, dt: float, max_story_steps: int) -> None:
        schedule = self._create_schedule(sample_count, dt, refinement=1)
        max_count = min(MAX_STEPS, max_story_steps // len(self.mass))
        record_steps = sample_count * schedule.substeps
        if self.free_vibration and self.free_vibration > DEFAULT_FREE_SECONDS and record_steps < max_count / 2:
            advice = f"Reduce structure.free_vibration = {self.free_vibration:g}"
        else:
            advice = (
                f"The step follows from the model's shortest period, {self.periods[-1]:.3g} s: check structure.period, "
                f"or the stiffnesses and masses, and the record's duration of {sample_count * dt:.4g} s"
            )
        check_step_count(schedule.max_steps, max_count, schedule.step, dt, self.time_step, advice)

    def respond(self, acceleration: Floats, dt: float) -> Response:
        """Return the peak drifts, peak absolute floor accelerations and residual drifts, for `acceleration` in g."""
        return self.respond_many([acceleration], dt)[0]

    def respond_many(self, accelerations: Iterable[Floats], dt: float) -> list[Response]:
        """Return the response to each of `accelerations`, which may differ in length. None depends on the others."""
        motions = [validate_ground_motion(acceleration, dt) for acceleration in accelerations]
        self.check_record(max(map(len, motions), default=0), dt)
        groups = (motions[start : start + LANES] for start in range(0, len(motions), LANES))
        return [response for group in groups for response in self._run(group, dt, traced=False)[0]]

    def history(self, acceleration: Floats, dt: float) -> History:
        """Return the motion and the energies at every step of `respond`."""
        motion = validate_ground_motion(acceleration, dt)
        self._check_size(len(motion), dt, _MAX_TRACED_STORY_STEPS)
        (response,), schedule, trace = self._run([motion], dt, traced=True)
        damping = self.rayleigh[0] * np.diag(self.mass) + self.rayleigh[1] * self.lateral_stiffness
        displacement, velocity, absolute_acceleration, shear = np.split(trace[:, :-3], 4, axis=1)
        ground, strain, plastic = trace[:, -3:].T

        def integrate_work(forces: Floats) -> Floats:
            return np.append(0, ((forces[1:] + forces[:-1]) / 2 * np.diff(displacement, axis=0)).sum(axis=1).cumsum())

        energy = {
            "input": integrate_work(-np.outer(ground, self.mass)),
            "kinetic": velocity**2 @ self.mass / 2,
            "damping": integrate_work(velocity @ damping),
            "strain": strain,
            "plastic": plastic.cumsum(),
            "gravity": -(np.diff(displacement, axis=1, prepend=0) ** 2) @ self.geometric / 2,
        }
        time = np.arange(len(trace), dtype=np.float64) * np.float64(schedule.step)
        return History(response, time, displacement, absolute_acceleration / GRAVITY, shear, energy)

    def _run(
        self, motions: Sequence[Floats], dt: float, traced: bool, retry: int = 0
    ) -> tuple[list[Response], Schedule, Floats]:
        """Integrate up to `LANES` `motions`. Those that fail are repeated with half the step."""
        from pbee._internal.lanes import create_lane_array

        count, sample_count, stories, kernel = len(motions), max(map(len, motions)), len(self.mass), self._load_kernel()
        schedule = self._create_schedule(sample_count, dt, 2**retry)
        ground, sample_counts = create_lane_array(sample_count + 2, LANES), np.zeros((1, LANES))
        for lane, motion in enumerate(motions):
            ground[: len(motion), lane], sample_counts[0, lane] = GRAVITY * motion, len(motion)
        scratch = create_lane_array(stories + 1, kernel.column_count, LANES)
        statuses, peaks = np.zeros(count, dtype=np.int64), np.zeros((count, 3, stories))
        trace = np.zeros((schedule.max_steps + 1 if traced else 0, 4 * stories + 3))
        states = self.hysteresis.create_states(count) if self.hysteresis else None
        steps = kernel.integrate(
            ground, sample_counts, *schedule, *self.rayleigh, kernel.stories, scratch, statuses, peaks, trace, states
        )
        # The step in which a history collapses or fails is not part of it.
        trace = trace[: steps + 1 if statuses[0] == COMPLETED else steps]

        columns = [
            peaks[:, 0] / self.height,
            np.array([[np.abs(motion).max()] for motion in motions]),
            peaks[:, 1] / GRAVITY,
        ]
        values = np.hstack(columns if "RID" in self.withheld else [*columns, peaks[:, 2] / self.height])
        converged = (statuses != FAILED) & np.isfinite(values).all(axis=1)
        values[statuses != COMPLETED] = np.nan
        responses = list(
            map(Response, values, (converged & (statuses == COLLAPSED)).tolist(), converged.tolist(), strict=True)
        )
        if len(failed := np.flatnonzero(statuses == FAILED).tolist()) and retry < _MAX_RETRIES:
            repeated, schedule, trace = self._run([motions[index] for index in failed], dt, traced, retry + 1)
            for index, response in zip(failed, repeated, strict=True):
                responses[index] = response
        return responses, schedule, trace

    def _create_schedule(self, sample_count: int, dt: float, refinement: int) -> Schedule:
        substeps = refinement * max(1, math.ceil(dt / self.max_step - 1e-9))
        step = dt / substeps
        cycle = math.ceil(self.periods[0] / step)
        elastic_steps, free_steps = _ELASTIC_CYCLES * cycle, _MAX_FREE_CYCLES * cycle
        if self.hysteresis:
            # No cycle is elastic once such a spring has yielded, so the duration is fixed.
            default = max(DEFAULT_FREE_SECONDS, _DEGRADING_FREE_CYCLES * self.periods[0])
            elastic_steps = free_steps = round((default if self.free_vibration is None else self.free_vibration) / step)
        return Schedule(step, substeps, elastic_steps, sample_count * substeps + free_steps)


def check_step_count(
    step_count: float, max_count: float, step: float, dt: float, time_step: float | None, period_advice: str
) -> None:
    """Raise InputError if `step_count` exceeds `max_count`, naming the key that sets the integration step.

    `step` is the integration step, `dt` the record's and `time_step` the user's limit on `step`, all in s.
    `period_advice` names the keys to check if the step follows from the model's periods.
    """
    if step_count <= max_count:
        return
    if step >= dt:
        advice = f"The step is the record's dt = {dt:g} s: check it, in the file or in records.dt or ground_motion.dt"
    elif time_step and step > time_step / 2:
        advice = f"Increase structure.time_step = {time_step:g}, or remove it"
    else:
        advice = period_advice
    raise InputError(
        f"one analysis would take {step_count:,.0f} steps of {step:.2g} s, free vibration included: expected at most "
        f"{max_count:,.0f}. {advice}"
    )


def validate_ground_motion(acceleration: Floats, dt: float) -> Floats:
    """Return `acceleration` as an array, after checking it and `dt`."""
    samples = np.asarray(acceleration, dtype=float)
    if samples.ndim != 1 or len(samples) < 2 or not np.isfinite(samples).all():
        raise InputError("expected ground acceleration as one series of two or more finite numbers")
    if not 0 < dt < math.inf:
        raise InputError(f"dt = {dt}: expected a time step above 0 s")
    return samples


def compute_rayleigh_factors(damping: float, periods: tuple[float, ...], modes: tuple[int, int]) -> tuple[float, float]:
    """Return the factors on mass and on stiffness that give the two `modes` this `damping` ratio."""
    first, second = (2 * math.pi / periods[mode - 1] for mode in modes)
    return 2 * damping * first * second / (first + second), 2 * damping / (first + second)


def check_period(period: float, height: float, advice: str) -> tuple[Diagnostic, ...]:
    """Return a warning if a first `period` in s is implausible for a building's `height` in m."""
    if 0.005 * height < period < 1 + 0.15 * height:
        return ()
    message = f"a first period of {period:.3g} s is unusual for a height of {height:.4g} m"
    return (caution(message, advice, LARGE, "period-implausible"),)


def format_drifts(values: Floats) -> str:
    """Format drift ratios as one percentage, or as their range."""
    low, high = min(values), max(values)
    return f"{100 * low:.3g}%" if low == high else f"{100 * low:.3g}% to {100 * high:.3g}%"


def list_story_demands(stories: int) -> tuple[str, ...]:
    """Return the names of the peak drifts, the floor accelerations from the ground up, and the residual drifts."""
    first_locations = {"PID": 1, "PFA": 0, "RID": 1}
    return tuple(f"{kind}-{i}-1" for kind, first in first_locations.items() for i in range(first, stories + 1))


def sum_from_roof(values: Floats) -> Floats:
    """Return the sum of the floors' `values` above each story, as floor forces give story shears."""
    return np.cumsum(values[::-1])[::-1]


def create_difference_matrix(stories: int) -> Floats:
    """Return the matrix that maps floor displacements to story displacements."""
    return np.eye(stories) - np.eye(stories, k=-1)


def assemble_shear_matrix(stiffness: Floats) -> Floats:
    """Return the floors' stiffness matrix for one spring of this `stiffness` per story."""
    differences = create_difference_matrix(len(stiffness))
    return differences.T @ (stiffness[:, None] * differences)
