"""Pushover curves of the stick models."""

from typing import Literal

import numpy as np

from pbee.arrays import Floats
from pbee.compiled import compiled
from pbee.structure import Pushover
from pbee.units import GRAVITY
from pbee_plugins.structures.rules import Hysteresis
from pbee_plugins.structures.stick import Stick, sum_from_roof
from pbee_plugins.structures.stick_options import MAX_PUSHOVER_DRIFT

_POINT_COUNT, _MAX_POINT_COUNT = 200, 5000
_MAX_SWEEPS, _TOLERANCE = 20_000, 1e-7
_DIFFERENCE_STEP = 1e-9

type Ending = Literal["ultimate drift", "no strength", "instability"]


def push(stick: Stick, pattern: Floats) -> Pushover:
    """Return the response to floor forces in proportion to `pattern`, under control of their conjugate displacement.

    The elastic frame is condensed onto the springs' plastic deformations. Each point then minimizes the energy one
    spring at a time, which needs no tangent and so passes through mechanisms and P-delta softening.
    """
    springs, n = stick.create_springs(), len(stick.mass)
    hinges = np.isfinite(springs.strength) & (springs.stiffness.diagonal() > 0)
    strength, to_forces = springs.strength[hinges], (springs.stiffness @ springs.deformation)[hinges]
    forces = np.zeros(to_forces.shape[1])
    forces[:n] = pattern / pattern.sum()
    solved = np.linalg.solve(stick.assemble_stiffness(), np.column_stack([forces, to_forces.T]))
    drifts = np.diff(solved[:n], axis=0, prepend=0) / stick.height[:, None]
    flexibility, demand = forces @ solved[:, 0], to_forces @ solved[:, 0]
    coupling = springs.stiffness[hinges][:, hinges] - to_forces @ solved[:, 1:] + np.outer(demand, demand) / flexibility
    limit = np.minimum(stick.ultimate_drift, MAX_PUSHOVER_DRIFT)

    def compute_point(control: float, plastic: Floats) -> Floats:
        """Return the base shear, then the drifts."""
        shear = (control - demand @ plastic) / flexibility
        return np.append(shear, drifts @ np.append(shear, plastic))

    def compute_resistance(plastic: Floats) -> tuple[Floats, Floats]:
        """Return the springs' strength at this `plastic` deformation, and its derivative."""
        slips = np.zeros(len(hinges))
        slips[hinges] = np.abs(plastic)
        current = stick.compute_degraded_strength(slips)
        perturbed = stick.compute_degraded_strength(slips + _DIFFERENCE_STEP)
        if current is None or perturbed is None:
            return strength, np.zeros(len(strength))
        return np.maximum(current[hinges], 1e-3 * strength), (perturbed[hinges] - current[hinges]) / _DIFFERENCE_STEP

    elastic_limit = flexibility / np.abs(drifts[:, 0] / limit).max()
    control = min(elastic_limit, flexibility / np.abs(demand / strength).max(initial=1e-300))
    plastic, plastic_rate = np.zeros((2, len(strength)))
    step = min(control / 20, elastic_limit / _POINT_COUNT)
    points = [np.zeros(n + 1), compute_point(control, plastic)]
    while np.abs(points[-1][1:] / limit).max() < 1 - 1e-9 and points[-1][0] > 0:
        if step < 1e-7 * control or len(points) > _MAX_POINT_COUNT:
            return _create_curve(stick, points, "instability")
        trial = plastic + plastic_rate * step
        spring_forces = demand * (control + step) / flexibility - coupling @ trial
        converged = _solve_plastic(coupling, spring_forces, *compute_resistance(plastic), plastic, trial)
        updated = compute_point(control + step, trial)
        change = _POINT_COUNT * np.abs((updated - points[-1])[1:] / limit).max()
        if converged and change < 2:
            points.append(updated)
            control, plastic, plastic_rate = control + step, trial, (trial - plastic) / step
            step /= max(change, 0.8)
        else:
            step /= 4

    before, after = points[-2:]
    passed = np.abs(after[1:]) > limit
    by_drift = ((limit - np.abs(before[1:]))[passed] / (np.abs(after[1:]) - np.abs(before[1:]))[passed]).min(initial=1)
    by_strength = before[0] / (before[0] - after[0]) if after[0] <= 0 else np.inf
    points[-1] = before + min(by_drift, by_strength) * (after - before)
    return _create_curve(stick, points, "no strength" if by_strength <= by_drift else "ultimate drift")


def _create_curve(stick: Stick, points: list[Floats], ending: Ending) -> Pushover:
    shear, drifts = np.array(points)[:, 0], np.array(points)[:, 1:]
    return Pushover(drifts @ stick.height / stick.height.sum(), shear / (GRAVITY * stick.mass.sum()), drifts, ending)


def push_weakest_story(stick: Stick, rule: Hysteresis, pattern: Floats) -> Pushover:
    """Return the response of a shear stick with degrading springs to floor forces in proportion to `pattern`.

    Statics gives every story's shear, so the weakest story governs: the others load while it hardens, and then unload.
    Of equally weak stories, the lowest governs.
    """
    fractions = sum_from_roof(pattern) / pattern.sum()
    ends = np.minimum(rule.deformations[:, -1], np.minimum(stick.ultimate_drift, MAX_PUSHOVER_DRIFT) * stick.height)
    # Each story's deformations, and the base shears at which it has them.
    grids = [
        np.union1d(np.linspace(0, end, _POINT_COUNT), x[x < end])
        for x, end in zip(rule.deformations, ends, strict=True)
    ]
    base_shears = [(rule.evaluate_backbone(i, x) - stick.geometric[i] * x) / fractions[i] for i, x in enumerate(grids)]
    strengths = np.array([shears.max() for shears in base_shears])
    weakest = int(np.argmax(strengths <= strengths.min() * (1 + 1e-9)))
    governing, shear = grids[weakest], base_shears[weakest]
    ending: Ending = "ultimate drift"
    if (exhausted := np.flatnonzero(shear[1:] <= 0)).size:
        last, ending = exhausted[0] + 1, "no strength"
        zero = np.interp(0, shear[[last, last - 1]], governing[[last, last - 1]])
        governing, shear = np.append(governing[:last], zero), np.append(shear[:last], 0)

    max_shear, deformations = np.maximum.accumulate(shear), np.empty((len(shear), len(fractions)))
    for i, (x, shears) in enumerate(zip(grids, base_shears, strict=True)):
        rising = np.append(True, shears[1:] > np.maximum.accumulate(shears)[:-1] * (1 + 1e-12))
        unloaded = (max_shear - shear) * fractions[i] / (rule.stiffness[i] - stick.geometric[i])
        deformations[:, i] = governing if i == weakest else np.interp(max_shear, shears[rising], x[rising]) - unloaded
    weight = GRAVITY * stick.mass.sum()
    return Pushover(deformations.sum(axis=1) / stick.height.sum(), shear / weight, deformations / stick.height, ending)


@compiled()
def _solve_plastic(
    coupling: Floats, forces: Floats, strength: Floats, slope: Floats, start: Floats, plastic: Floats
) -> bool:
    """Update `plastic` until each spring is elastic from `start` or carries its strength. Return if that converges."""
    for _ in range(_MAX_SWEEPS):
        max_change = 0.0
        for j in range(len(forces)):
            unslipped = forces[j] + coupling[j, j] * (plastic[j] - start[j])
            excess = unslipped - min(max(unslipped, -strength[j]), strength[j])
            if excess and not coupling[j, j] + slope[j] > 0:
                return False
            updated = start[j] + excess / (coupling[j, j] + slope[j]) if excess else start[j]
            if updated != plastic[j]:
                slip, plastic[j] = updated - plastic[j], updated
                max_change = max(max_change, abs(slip * coupling[j, j]) / strength[j])
                for k in range(len(forces)):
                    forces[k] -= coupling[j, k] * slip
        if max_change < _TOLERANCE or max_change > 1e3:
            return max_change < _TOLERANCE
    return False
