"""A fishbone by Newmark's average acceleration, with Newton's method on a block-tridiagonal matrix.

Each floor has three unknowns: its displacement, its joint's rotation, and the rotation of an elastic twin of the frame.
The twin carries the stiffness-proportional damping, which is how rotations are condensed out of it in linear time.
Forces are piecewise linear, so a step after which no hinge has changed its state is exact and needs no iteration.
All motions take that step at once, one in each lane, and only a lane whose hinges change iterates, by itself.
Beams are bilinear unless there are spring `states`; numba compiles only the branches that their type can reach.
"""

from pbee._internal.lanes import Lanes, LaneView, is_any, select_lane, view_lanes
from pbee.arrays import Floats, Ints
from pbee.compiled import borrow, compiled
from pbee_plugins.structures.rules import dispatch
from pbee_plugins.structures.rules.hysteresis import SpringStates
from pbee_plugins.structures.stick import COLLAPSED, COMPLETED, FAILED, LANES

# The columns of `stories`.
_MASS, _PER_HEIGHT, _GEOMETRIC, _COLLAPSE = range(4)
_COLUMN, _BOTTOM_YIELD, _TOP_YIELD, _BEAM, _HARDENING, _BEAM_YIELD = range(4, 10)
# The columns of `work`, which begin with the state. Its row n stays zero, as the story above the roof.
_DRIFT, _ROTATION, _BOTTOM, _TOP, _BEAM_ELASTIC, _SHEAR, _JOINT, _HINGES = range(8)
# `_START` is the offset of the state at the start of the step. The others are the first of 18, 2, 3 and 3 columns.
_START, _FACTORS, _LOAD, _MOVE, _CORRECTION = 8, 15, 33, 35, 38
_APPLIED, _VELOCITY, _ACCELERATION, _PEAK_DRIFT, _PEAK_ACCELERATION = range(41, 46)
# These are used in row 0 only.
_IS_RUNNING, _HAS_YIELDED, _HAS_CHANGED, _HAS_COLLAPSED, _IS_ENDING = range(46, 51)
WORK_COLUMNS = 51
# The digits of `_HINGES` in base 3: 0 is elastic, and 1 and 2 are the two senses of yield.
_BOTTOM_DIGIT, _TOP_DIGIT, _BEAM_DIGIT = 1, 3, 9

_MAX_ITERATIONS, _ITERATIONS_BEFORE_LINE_SEARCH, _MAX_HALVINGS = 60, 3, 50
_TOLERANCE = 1e-13
# A joint whose members have all yielded would have no stiffness.
_MIN_JOINT_STIFFNESS = 1e-8
# Without "contract": which operations it fuses can differ between compilations, and so would workers' results.
_FASTMATH = {"nsz"}


@compiled(fastmath=_FASTMATH, forceinline=True)
def _deform(stories: Floats, work: LaneView) -> Lanes:
    """Set the state to that of the start after the move. Return how many stories' hinges differ from the last state."""
    changed, lower, lower_turn = 0.0, 0.0, 0.0
    for i in range(len(stories)):
        floor, turn, per_height, column = (
            work[i, _MOVE],
            work[i, _MOVE + 1],
            stories[i, _PER_HEIGHT],
            stories[i, _COLUMN],
        )
        sway = floor - lower
        chord = sway * per_height
        bottom = work[i, _START + _BOTTOM] + column * (4 * lower_turn + 2 * turn - 6 * chord)
        top = work[i, _START + _TOP] + column * (2 * lower_turn + 4 * turn - 6 * chord)
        beam, hinges = work[i, _START + _BEAM_ELASTIC] + turn, 0.0
        low, high, reach = stories[i, _BOTTOM_YIELD], stories[i, _TOP_YIELD], stories[i, _BEAM_YIELD]
        if is_any(max(max(abs(bottom) - low, abs(top) - high), abs(beam) - reach) > 0):
            # The carry-over factor is 1/2. Three passes give the exact return to the yield surface.
            first = min(max(top - (bottom - min(max(bottom, -low), low)) / 2, -high), high)
            clipped = min(max(bottom - (top - first) / 2, -low), low)
            bottom, top = clipped, min(max(top - (bottom - clipped) / 2, -high), high)
            hinges += _BOTTOM_DIGIT * ((bottom == low) + 2 * (bottom == -low))
            hinges += _TOP_DIGIT * ((top == high) + 2 * (top == -high))
            hinges += _BEAM_DIGIT * ((beam > reach) + 2 * (beam < -reach))
            beam = min(max(beam, -reach), reach)
        drift, rotation = work[i, _START + _DRIFT] + sway, work[i, _START + _ROTATION] + turn
        work[i, _DRIFT], work[i, _ROTATION], work[i, _BEAM_ELASTIC] = drift, rotation, beam
        work[i, _BOTTOM], work[i, _TOP] = bottom, top
        work[i, _SHEAR] = -(bottom + top) * per_height - stories[i, _GEOMETRIC] * drift
        work[i, _JOINT] = top + stories[i, _BEAM] * beam + stories[i, _HARDENING] * rotation
        changed += work[i, _HINGES] != hinges
        work[i, _HINGES], lower, lower_turn = hinges, floor, turn
    return changed


@compiled(fastmath=_FASTMATH)
def _apply_rule(stories: Floats, work: LaneView, states: SpringStates, lane: int) -> bool:
    """Replace the elastic beam moments of `_deform` with the rule's. Return whether any departs from its tangent.

    A failed beam is released in the next step, so that its moment is continuous within each.
    """
    changed, committed, trial = False, states.committed[lane], states.trial[lane]
    for i in range(len(stories)):
        rotation, tangent = work[i, _ROTATION], trial[i].tangent
        expected = trial[i].force + tangent * (rotation - trial[i].deformation)
        trial[i] = committed[i]
        beam = trial[i]
        if beam.failed:
            beam.deformation, beam.force, beam.tangent = rotation, 0.0, 0.0
        else:
            dispatch.move(beam, rotation)
        work[i, _JOINT] = work[i, _TOP] + beam.force
        error = abs(beam.force - expected) + abs((beam.tangent - tangent) * rotation)
        changed |= error > 1e-10 * beam.unloading * abs(rotation)
        # `_factor` lets no joint's own stiffness be negative.
        changed |= beam.tangent < 0 and (work[i, _HINGES] >= _TOP_DIGIT or beam.tangent < -3 * stories[i, _COLUMN])
    return changed


@compiled(fastmath=_FASTMATH)
def _factor(
    stories: Floats, work: LaneView, inertia: float, viscosity: float, states: SpringStates | None, lane: int
) -> None:
    """Factor one lane's tangent from the roof down, into the inverse pivot and that times the coupling below."""
    # The stiffness condensed from above onto this floor's displacement (u), rotation (r) and twin rotation (w).
    uu = ur = uw = rr = rw = ww = 0.0
    for i in range(len(stories) - 1, -1, -1):
        column, per_height, hinges = stories[i, _COLUMN], stories[i, _PER_HEIGHT], int(work[i, _HINGES])
        low, high = hinges % 3 == 0, hinges // _TOP_DIGIT % 3 == 0
        bottom, top, across = column * low * (3 + high), column * high * (3 + low), 2 * column * low * high
        twin, beam = viscosity * column, stories[i, _BEAM] + stories[i, _HARDENING]
        at_bottom, at_top, at_twin = (bottom + across) * per_height, (top + across) * per_height, 6 * twin * per_height
        sway = (at_bottom + at_top + 2 * at_twin) * per_height - (1 + viscosity) * stories[i, _GEOMETRIC]

        uu, ur, uw = uu + sway + inertia * stories[i, _MASS], ur - at_top, uw - at_twin
        tangent = beam if hinges < _BEAM_DIGIT else stories[i, _HARDENING]
        if states is not None:
            tangent = states.trial[lane, i].tangent
        rr = max(rr + top + tangent, rr + _MIN_JOINT_STIFFNESS * column)
        ww += 4 * twin + viscosity * beam + (viscosity == 0)
        a, b, c = rr * ww - rw * rw, uw * rw - ur * ww, ur * rw - uw * rr
        d, e, f = uu * ww - uw * uw, ur * uw - uu * rw, uu * rr - ur * ur
        scale = 1 / (uu * a + ur * b + uw * c)
        rows = ((a, b, c), (b, d, e), (c, e, f))
        for j in range(3):
            x, y, z, k = rows[j][0] * scale, rows[j][1] * scale, rows[j][2] * scale, _FACTORS + j
            work[i, k], work[i, k + 3], work[i, k + 6] = x, y, z
            work[i, k + 9] = -x * sway + y * at_top + z * at_twin
            work[i, k + 12] = -x * at_bottom + y * across
            work[i, k + 15] = -x * at_twin + z * 2 * twin
        k = _FACTORS
        uu = sway + sway * work[i, k + 9] - at_top * work[i, k + 10] - at_twin * work[i, k + 11]
        ur = at_bottom + at_bottom * work[i, k + 9] - across * work[i, k + 10]
        uw = at_twin + at_twin * work[i, k + 9] - 2 * twin * work[i, k + 11]
        rr = bottom + at_bottom * work[i, k + 12] - across * work[i, k + 13]
        rw = at_twin * work[i, k + 12] - 2 * twin * work[i, k + 14]
        ww = 4 * twin + at_twin * work[i, k + 15] - 2 * twin * work[i, k + 17]


@compiled(fastmath=_FASTMATH, forceinline=True)
def _solve(n: int, work: LaneView, move: int) -> None:
    """Solve for the three columns from `move` with the factors of the tangent. The twin's joints carry no load."""
    u = r = w = 0.0
    k = _FACTORS
    for i in range(n - 1, -1, -1):
        x, y, z = work[i, _LOAD] - u, work[i, _LOAD + 1] - r, -w
        for j in range(3):
            work[i, move + j] = work[i, k + j] * x + work[i, k + 3 + j] * y + work[i, k + 6 + j] * z
        u = work[i, k + 9] * x + work[i, k + 10] * y + work[i, k + 11] * z
        r = work[i, k + 12] * x + work[i, k + 13] * y + work[i, k + 14] * z
        w = work[i, k + 15] * x + work[i, k + 16] * y + work[i, k + 17] * z
    u = r = w = 0.0
    for i in range(n):
        u, r, w = (
            work[i, move] - work[i, k + 9] * u - work[i, k + 12] * r - work[i, k + 15] * w,
            work[i, move + 1] - work[i, k + 10] * u - work[i, k + 13] * r - work[i, k + 16] * w,
            work[i, move + 2] - work[i, k + 11] * u - work[i, k + 14] * r - work[i, k + 17] * w,
        )
        work[i, move], work[i, move + 1], work[i, move + 2] = u, r, w


@compiled(fastmath=_FASTMATH)
def _iterate(
    stories: Floats, work: LaneView, inertia: float, viscosity: float, states: SpringStates | None, lane: int
) -> bool:
    """Correct one lane's move after hinges have changed. The step's energy is convex, so a line search ends cycling."""
    n = len(stories)
    size, slope, low, high, length, halvings, iterations = 0.0, 0.0, 0.0, 1.0, 1.0, 0, 0
    for i in range(n):
        size += work[i, _MOVE] * work[i, _LOAD] + work[i, _MOVE + 1] * work[i, _LOAD + 1]
    while iterations < _MAX_ITERATIONS:
        above, remaining = 0.0, 0.0
        for i in range(n - 1, -1, -1):
            # The zero row also stands for the ground.
            below, per_height = i - 1 if i else n, stories[i, _PER_HEIGHT]
            sway, twin_turns = work[i, _MOVE] - work[below, _MOVE], work[i, _MOVE + 2] + work[below, _MOVE + 2]
            bending = stories[i, _COLUMN] * per_height * (12 * sway * per_height - 6 * twin_turns)
            shear = work[i, _SHEAR] + viscosity * (bending - stories[i, _GEOMETRIC] * sway)
            work[i, _LOAD] = work[i, _APPLIED] - inertia * stories[i, _MASS] * work[i, _MOVE] - shear + above
            work[i, _LOAD + 1], above = -work[i, _JOINT] - work[i + 1, _BOTTOM], shear
            remaining += work[i, _CORRECTION] * work[i, _LOAD] + work[i, _CORRECTION + 1] * work[i, _LOAD + 1]

        overshot = remaining < -0.01 * slope
        if (
            iterations > _ITERATIONS_BEFORE_LINE_SEARCH
            and halvings < _MAX_HALVINGS
            and (overshot or (halvings and remaining > 0.01 * slope))
        ):
            low, high = (low, length) if overshot else (length, high)
            advance, length, halvings = (low + high) / 2 - length, (low + high) / 2, halvings + 1
        else:
            _factor(stories, work, inertia, viscosity, states, lane)
            _solve(n, work, _CORRECTION)
            slope, advance, low, high, length, halvings, iterations = 0.0, 1.0, 0.0, 1.0, 1.0, 0, iterations + 1
            for i in range(n):
                slope += work[i, _CORRECTION] * work[i, _LOAD] + work[i, _CORRECTION + 1] * work[i, _LOAD + 1]
            if abs(slope) <= _TOLERANCE * size:
                return True
        for i in range(n):
            for j in range(3):
                work[i, _MOVE + j] += advance * work[i, _CORRECTION + j]
        changed = _deform(stories, work) > 0
        if states is not None:
            changed |= _apply_rule(stories, work, states, lane)
        if not changed and not halvings:
            return True
    return False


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
    """Integrate a response history in each lane. `Kernel` describes the arguments."""
    stories = borrow(stories)
    n, ground, work = len(stories), view_lanes(motions, LANES), view_lanes(scratch, LANES)
    rate, running_count = 2 / step, len(statuses)
    inertia, viscosity = rate * (rate + mass_damping), rate * stiffness_damping
    for lane in range(running_count):
        _factor(stories, select_lane(work, lane), inertia, viscosity, states, lane)
        scratch[0, _IS_RUNNING, lane] = 1

    sample, substep, count, fraction, excitation = 0, 0, 0, 1 / substeps, ground[0]
    last_yield = view_lanes(sample_counts, LANES)[0] * substeps
    last_step = last_yield + (max_steps - (len(motions) - 2) * substeps)
    if len(trace):
        trace[0, 4 * n] = motions[0, 0]
    while running_count:
        count, substep, before = count + 1, substep + 1, excitation
        if substep == substeps:
            sample, substep = min(sample + 1, len(motions) - 2), 0
        excitation = ground[sample] + (ground[sample + 1] - ground[sample]) * (substep * fraction)

        for i in range(n):
            # The last step's state is the start of this one.
            for j in range(_HINGES):
                work[i, _START + j] = work[i, j]
            restoring = work[i, _SHEAR] - work[i + 1, _SHEAR]
            applied = stories[i, _MASS] * (2 * rate * work[i, _VELOCITY] - before - excitation) - restoring
            work[i, _APPLIED], work[i, _LOAD] = applied, applied - restoring
            work[i, _LOAD + 1] = -work[i, _JOINT] - work[i + 1, _BOTTOM]
        _solve(n, work, _MOVE)
        work[0, _HAS_CHANGED] = _deform(stories, work) * work[0, _IS_RUNNING]
        if states is not None or is_any(work[0, _HAS_CHANGED]):
            running_count -= _finish_step(stories, work, inertia, viscosity, states, statuses)

        hinges, excess = 0.0, -1.0
        for i in range(n):
            velocity, drift = rate * work[i, _MOVE] - work[i, _VELOCITY], abs(work[i, _DRIFT])
            acceleration = rate * (velocity - work[i, _VELOCITY]) - work[i, _ACCELERATION] + before + excitation
            work[i, _VELOCITY], work[i, _ACCELERATION], hinges = velocity, acceleration, hinges + work[i, _HINGES]
            work[i, _PEAK_DRIFT] = max(work[i, _PEAK_DRIFT], drift)
            work[i, _PEAK_ACCELERATION] = max(work[i, _PEAK_ACCELERATION], abs(acceleration))
            excess = max(excess, drift - stories[i, _COLLAPSE])
        last_yield = max(last_yield, (hinges > 0) * count)
        work[0, _HAS_YIELDED] += hinges
        if len(trace):
            work[0, _APPLIED] = excitation
            _record_step(stories, select_lane(work, 0), trace, count, states)
        is_ending = ((excess > 0) + (min(last_yield + elastic_steps, last_step) < count + 1)) * work[0, _IS_RUNNING]
        if is_any(is_ending):
            work[0, _HAS_COLLAPSED], work[0, _IS_ENDING] = excess > 0, is_ending
            for lane in range(len(statuses)):
                if scratch[0, _IS_ENDING, lane]:
                    statuses[lane] = _finish_history(stories, select_lane(work, lane), peaks, states, lane)
                    scratch[0, _IS_RUNNING, lane], running_count = 0, running_count - 1
    return count


@compiled(fastmath=_FASTMATH)
def _finish_step(
    stories: Floats, lanes: LaneView, inertia: float, viscosity: float, states: SpringStates | None, statuses: Ints
) -> int:
    """Move any rule's springs, and iterate in each lane whose tangent has changed. Return how many lanes failed."""
    failure_count = 0
    for lane in range(len(statuses)):
        work = select_lane(lanes, lane)
        if not work[0, _IS_RUNNING]:
            continue
        changed = work[0, _HAS_CHANGED] > 0
        if states is not None:
            for i in range(len(stories)):
                states.committed[lane, i] = states.trial[lane, i]
            changed |= _apply_rule(stories, work, borrow(states), lane)
        if changed and not _iterate(stories, work, inertia, viscosity, borrow(states), lane):
            statuses[lane], work[0, _IS_RUNNING], failure_count = FAILED, 0, failure_count + 1
        if states is not None:
            for i in range(len(stories)):
                work[0, _HAS_YIELDED] += states.trial[lane, i].tangent != states.trial[lane, i].unloading
    return failure_count


@compiled(fastmath=_FASTMATH)
def _finish_history(stories: Floats, work: LaneView, peaks: Floats, states: SpringStates | None, lane: int) -> int:
    """Fill `peaks[lane]`, and return the status."""
    n = len(stories)
    if work[0, _HAS_COLLAPSED]:
        return COLLAPSED
    for i in range(n):
        peaks[lane, 0, i], peaks[lane, 1, i] = work[i, _PEAK_DRIFT], work[i, _PEAK_ACCELERATION]
    if work[0, _HAS_YIELDED]:
        # The remaining vibration is elastic, and decays about the position in which the frame carries no load.
        for i in range(n):
            work[i, _LOAD], work[i, _HINGES] = work[i + 1, _SHEAR] - work[i, _SHEAR], 0
            work[i, _LOAD + 1] = -work[i, _JOINT] - work[i + 1, _BOTTOM]
            if states is not None:
                beam = states.trial[lane, i]
                beam.tangent = 0.0 if beam.failed else beam.unloading
        _factor(stories, work, 0.0, 0.0, states, lane)
        _solve(n, work, _CORRECTION)
        for i in range(n):
            peaks[lane, 2, i] = abs(work[i, _DRIFT] + work[i, _CORRECTION] - work[i - 1 if i else n, _CORRECTION])
    return COMPLETED


@compiled()
def _record_step(stories: Floats, work: LaneView, trace: Floats, count: int, states: SpringStates | None) -> None:
    """Fill the row `count` of `trace`. The column `_APPLIED` holds the ground acceleration."""
    n, floor, lower, strain, plastic = len(stories), 0.0, 0.0, 0.0, 0.0
    for i in range(n):
        bottom, top, beam, column = work[i, _BOTTOM], work[i, _TOP], work[i, _BEAM_ELASTIC], stories[i, _COLUMN]
        floor += work[i, _DRIFT]
        trace[count, i], trace[count, 3 * n + i] = floor, -(bottom + top) * stories[i, _PER_HEIGHT]
        trace[count, n + i], trace[count, 2 * n + i] = work[i, _VELOCITY], work[i, _ACCELERATION]
        strain += (bottom * bottom - bottom * top + top * top) / (6 * column)
        chord = (work[i, _DRIFT] - work[i, _START + _DRIFT]) * stories[i, _PER_HEIGHT]
        turn = work[i, _ROTATION] - work[i, _START + _ROTATION]
        at_bottom = (bottom - work[i, _START + _BOTTOM]) / (6 * column)
        at_top = (top - work[i, _START + _TOP]) / (6 * column)
        plastic += bottom * (lower - chord - 2 * at_bottom + at_top) + top * (turn - chord - 2 * at_top + at_bottom)
        lower = turn
        if states is None:
            strain += (stories[i, _BEAM] * beam * beam + stories[i, _HARDENING] * work[i, _ROTATION] ** 2) / 2
            plastic += stories[i, _BEAM] * beam * (turn - beam + work[i, _START + _BEAM_ELASTIC])
        else:
            before, after = states.committed[0, i], states.trial[0, i]
            energy = after.force**2 / (2 * after.unloading)
            strain += energy
            plastic += after.work - energy - before.work + before.force**2 / (2 * before.unloading)
    trace[count, 4 * n], trace[count, 4 * n + 1], trace[count, 4 * n + 2] = work[0, _APPLIED], strain, plastic
