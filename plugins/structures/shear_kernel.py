"""A shear stick by central differences. Damping is implicit, so each step is one tridiagonal solve and cannot fail.

All motions advance at once, one in each lane.
"""

from pbee._internal.lanes import LaneView, is_any, select_lane, view_lanes
from pbee.arrays import Floats, Ints
from pbee.compiled import borrow, compiled
from pbee_plugins.structures.rules import dispatch
from pbee_plugins.structures.rules.hysteresis import SpringStates
from pbee_plugins.structures.stick import COLLAPSED, COMPLETED, LANES

# The columns of `stories`.
_MASS, _YIELDING, _HARDENING, _GEOMETRIC, _YIELD, _COLLAPSE = range(6)
# The columns of `work`. Its row n stays zero, as the story above the roof.
_DASHPOT, _CARRY, _PIVOT, _DRIFT, _ELASTIC, _PLASTIC, _SHEAR, _PEAK_DRIFT = range(8)
# These are the floors', and the velocity is half a step ahead.
_VELOCITY, _LOAD, _PEAK_ACCELERATION = range(8, 11)
# These are used in row 0 only.
_GROUND, _IS_RUNNING, _HAS_COLLAPSED, _IS_ENDING = range(11, 15)
WORK_COLUMNS = 15

# Without "contract": which operations it fuses can differ between compilations, and so would workers' results.
_FASTMATH = {"nsz"}


@compiled(fastmath=_FASTMATH)
def integrate(
    motions: Floats,
    sample_counts: Floats,
    step: float,
    substeps: int,
    elastic_steps: int,
    max_steps: int,
    mass_damping: float,
    stiffness_damping: float,
    stories: Floats,
    scratch: Floats,
    statuses: Ints,
    peaks: Floats,
    trace: Floats,
    states: SpringStates | None,
) -> int:
    """Integrate a response history in each lane. `Kernel` describes the arguments.

    The springs are bilinear unless there are `states`. numba compiles only the branches that their type can reach.
    """
    stories = borrow(stories)
    n, ground, work, running_count = len(stories), view_lanes(motions, LANES), view_lanes(scratch, LANES), len(statuses)
    for lane in range(running_count):
        scratch[0, _IS_RUNNING, lane] = 1
    # M + C·step/2 is eliminated from the roof down, once.
    for i in range(n - 1, -1, -1):
        work[i, _DASHPOT] = stiffness_damping * (
            stories[i, _YIELDING] + stories[i, _HARDENING] - stories[i, _GEOMETRIC]
        )
        below, above = work[i, _DASHPOT] * step / 2, work[i + 1, _DASHPOT] * step / 2
        mass = stories[i, _MASS] * (1 + mass_damping * step / 2)
        work[i, _PIVOT] = 1 / (mass + below + above * (1 - work[i + 1, _CARRY]))
        work[i, _CARRY], work[i, _VELOCITY] = below * work[i, _PIVOT], -ground[0] * step / 2

    sample, substep, count, fraction = 0, 0, 0, 1 / substeps
    last_yield = view_lanes(sample_counts, LANES)[0] * substeps
    last_step = last_yield + (max_steps - (len(motions) - 2) * substeps)
    if len(trace):
        trace[0, 4 * n] = motions[0, 0]
    while running_count:
        count, substep = count + 1, substep + 1
        if substep == substeps:
            sample, substep = min(sample + 1, len(motions) - 2), 0
        excitation = ground[sample] + (ground[sample + 1] - ground[sample]) * (substep * fraction)

        lower, slip, excess = 0.0, 0.0, -1.0
        for i in range(n):
            rate, lower = work[i, _VELOCITY] - lower, work[i, _VELOCITY]
            drift = work[i, _DRIFT] + step * rate
            work[i, _DRIFT], work[i, _PEAK_DRIFT] = drift, max(work[i, _PEAK_DRIFT], abs(drift))
            excess = max(excess, abs(drift) - stories[i, _COLLAPSE])
            shear = work[i, _DASHPOT] * rate - stories[i, _GEOMETRIC] * drift
            if states is None:
                trial = work[i, _ELASTIC] + step * rate
                clipped = min(max(trial, -stories[i, _YIELD]), stories[i, _YIELD])
                work[i, _ELASTIC], work[i, _PLASTIC], slip = clipped, trial - clipped, slip + abs(trial - clipped)
                shear += stories[i, _YIELDING] * clipped + stories[i, _HARDENING] * drift
            work[i, _SHEAR] = shear
        if states is not None:
            _add_spring_forces(n, work, borrow(states))
            excess = max(excess, work[0, _HAS_COLLAPSED])
        last_yield = max(last_yield, (slip > 0) * count)

        reduced = 0.0
        for i in range(n - 1, -1, -1):
            inertia = stories[i, _MASS] * (excitation + mass_damping * work[i, _VELOCITY])
            reduced = work[i + 1, _SHEAR] - work[i, _SHEAR] - inertia + work[i + 1, _CARRY] * reduced
            work[i, _LOAD] = reduced * work[i, _PIVOT]
        acceleration = 0.0
        for i in range(n):
            acceleration = work[i, _LOAD] + work[i, _CARRY] * acceleration
            work[i, _LOAD], work[i, _VELOCITY] = acceleration, work[i, _VELOCITY] + step * acceleration
            work[i, _PEAK_ACCELERATION] = max(work[i, _PEAK_ACCELERATION], abs(acceleration + excitation))

        if len(trace):
            work[0, _GROUND] = excitation
            _record_step(stories, select_lane(work, 0), trace, count, step, states)
        is_ending = ((excess > 0) + (min(last_yield + elastic_steps, last_step) < count + 1)) * work[0, _IS_RUNNING]
        if is_any(is_ending):
            work[0, _HAS_COLLAPSED], work[0, _IS_ENDING] = excess > 0, is_ending
            for lane in range(len(statuses)):
                if scratch[0, _IS_ENDING, lane]:
                    statuses[lane] = _finish_history(stories, select_lane(work, lane), peaks, states, lane)
                    scratch[0, _IS_RUNNING, lane], running_count = 0, running_count - 1
    return count


@compiled(fastmath=_FASTMATH, forceinline=True)
def _add_spring_forces(n: int, lanes: LaneView, states: SpringStates) -> None:
    """Move the rule's springs in each running lane, and add their forces to the shears. A failure is a collapse."""
    for lane in range(len(states.committed)):
        work = select_lane(lanes, lane)
        if work[0, _IS_RUNNING]:
            for i in range(n):
                spring = states.committed[lane, i]
                dispatch.move(spring, work[i, _DRIFT])
                work[i, _SHEAR] += spring.force
                if spring.failed:
                    work[0, _HAS_COLLAPSED] = 1


@compiled(fastmath=_FASTMATH)
def _finish_history(stories: Floats, work: LaneView, peaks: Floats, states: SpringStates | None, lane: int) -> int:
    """Fill `peaks[lane]`, and return the status."""
    if work[0, _HAS_COLLAPSED]:
        return COLLAPSED
    # The remaining vibration is elastic, and decays about the drift at which the story carries no shear.
    for i in range(len(stories)):
        peaks[lane, 0, i], peaks[lane, 1, i] = work[i, _PEAK_DRIFT], work[i, _PEAK_ACCELERATION]
        yielding, geometric = stories[i, _YIELDING], stories[i, _GEOMETRIC]
        if states is None:
            stiffness = yielding + stories[i, _HARDENING] - geometric
            peaks[lane, 2, i] = abs(yielding * (work[i, _DRIFT] - work[i, _ELASTIC]) / stiffness)
        elif work[i, _PEAK_DRIFT] > stories[i, _YIELD]:
            spring = states.committed[lane, i]
            if spring.unloading <= geometric:
                return COLLAPSED
            peaks[lane, 2, i] = abs(
                (spring.unloading * work[i, _DRIFT] - spring.force) / (spring.unloading - geometric)
            )
    return COMPLETED


@compiled()
def _record_step(
    stories: Floats, work: LaneView, trace: Floats, count: int, step: float, states: SpringStates | None
) -> None:
    """Fill the row `count` of `trace`. Under a rule, the column `_PLASTIC` holds the plastic energy so far."""
    n, floor, strain, plastic = len(stories), 0.0, 0.0, 0.0
    for i in range(n):
        drift, elastic, yielding = work[i, _DRIFT], work[i, _ELASTIC], stories[i, _YIELDING]
        floor += drift
        trace[count, i], trace[count, n + i] = floor, work[i, _VELOCITY] - work[i, _LOAD] * step / 2
        trace[count, 2 * n + i] = work[i, _LOAD] + work[0, _GROUND]
        if states is None:
            trace[count, 3 * n + i] = yielding * elastic + stories[i, _HARDENING] * drift
            strain += (yielding * elastic * elastic + stories[i, _HARDENING] * drift * drift) / 2
            plastic += yielding * elastic * work[i, _PLASTIC]
        else:
            spring = states.committed[0, i]
            energy = spring.force * spring.force / (2 * spring.unloading)
            trace[count, 3 * n + i], strain = spring.force, strain + energy
            plastic += spring.work - energy - work[i, _PLASTIC]
            work[i, _PLASTIC] = spring.work - energy
    trace[count, 4 * n], trace[count, 4 * n + 1], trace[count, 4 * n + 2] = work[0, _GROUND], strain, plastic
