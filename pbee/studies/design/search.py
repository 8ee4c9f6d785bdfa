"""Finds the best point at which several functions are not positive, in few evaluations.

Each step fits a separable model around the best point so far, by changing one variable at a time, and solves a linear
program on that model inside a trust region. The answer is always a point that was evaluated.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.studies.design.variables import Variable

LINE_SIZE, GRID_SIZE = 9, 6
"""The number of values of a continuous variable that are scanned, if it is the only variable or one of two."""
MAX_GRID_POINTS = 100
MAX_SWEEPS, MAX_CORRECTIONS, MAX_BISECTIONS = 5, 6, 9
MIN_RADIUS, LEVEL_COUNT = 0.04, 33
SWEEP_TOLERANCE = 0.01
"""The excess within which a point may be the centre of the next sweep."""
MIN_IMPROVEMENT = 0.01
MAX_BRANCHES, BRANCH_COST_MARGIN = 3, 0.3
"""How many other regions are tried, and the fraction by which their predicted cost may exceed the best."""
EXCESS_PENALTY, DISTANCE_WEIGHT, MAX_COST_RATIO = 1e3, 1e-3, 1e5

type Point = tuple[Any, ...]
"""The value of each variable."""


class _Model(NamedTuple):
    """Each variable's candidate `positions`, [level], and their `changes` of the excesses, [level, target]."""

    centre: Point
    positions: list[Floats]
    changes: list[Floats]


class Search:
    """Minimizes the cost of `variables` subject to `compute_excesses(point) <= 0`, which the caller caches.

    Without costs, it minimizes the margin by which the targets are met, and then the distance from the study's values.
    `tolerances` holds, for each target, the margin that is negligible.
    """

    def __init__(
        self, variables: Sequence[Variable], compute_excesses: Callable[[Point], Floats], tolerances: Floats
    ) -> None:
        self.variables, self._compute_excesses, self.tolerances = variables, compute_excesses, tolerances
        self.points: dict[Point, None] = {}
        self.grid: list[list[Any]] = []
        """The scanned values of each variable, if there are at most two."""
        self._has_costs = any(variable.cost is not None for variable in variables)
        self._model: _Model | None = None
        self._radius = 1.0

    def minimize(self) -> Point:
        """Return the best feasible point, or else the one with the least excess."""
        centre = self._scan()
        for _ in range(MAX_SWEEPS):
            self._model = self._sweep(centre)
            self._follow_model(self._model, self._sweep_tolerances)
            if self._radius == 1 and self._has_costs and self._is_continuous.any():
                self._try_other_choices(self._model)
            best = self._select_best(SWEEP_TOLERANCE)
            if self._is_converged(centre, best):
                break
            step = np.abs(self._get_positions(best) - self._get_positions(centre))[self._is_continuous].max(initial=0)
            if step < 0.9 * self._radius or self._radius > 0.5:
                self._radius = max(step / 2, self._radius / 4, MIN_RADIUS)
            centre = best
        return self.refine()

    def refine(self) -> Point:
        """Return the best point once it lies on the limits, which may have moved slightly since `minimize`."""
        assert self._model
        self._follow_model(self._model, self.tolerances)
        best = self._select_best()
        if self._is_feasible(best) and (outside := self._find_better_neighbor(best)):
            inside = self._bisect(best, outside)
            # Where the targets are flat, as beyond a jump, the margin is the same and the point at the jump is chosen.
            if not self._has_costs and np.array_equal(self._evaluate(inside), self._evaluate(best)):
                return inside
        return self._select_best()

    def compute_cost(self, point: Point) -> float:
        return math.fsum(variable.compute_cost(value) for variable, value in zip(self.variables, point, strict=True))

    @property
    def _is_continuous(self) -> Any:
        return np.array([not variable.is_discrete for variable in self.variables])

    @property
    def _sweep_tolerances(self) -> Floats:
        return np.maximum(self.tolerances, SWEEP_TOLERANCE)

    def _evaluate(self, point: Point) -> Floats:
        self.points[point] = None
        return self._compute_excesses(point)

    def _get_point(self, positions: Sequence[float] | Floats) -> Point:
        return tuple(variable.get_value(float(x)) for variable, x in zip(self.variables, positions, strict=True))

    def _get_positions(self, point: Point) -> Floats:
        return np.array([variable.get_position(x) for variable, x in zip(self.variables, point, strict=True)], float)

    def _is_feasible(self, point: Point) -> bool:
        return bool(self._evaluate(point).max() <= 0)

    def _compute_objective(self, point: Point, excesses: Floats | None = None, tolerance: float = 0.0) -> float:
        if self._has_costs:
            return self.compute_cost(point)
        # A margin within the tolerance counts as none, so that the distance decides between such points.
        excesses = self._evaluate(point) if excesses is None else excesses
        margin = np.maximum(-excesses - np.maximum(self.tolerances, tolerance), 0).sum()
        return float(margin + DISTANCE_WEIGHT * sum(map(_compute_distance, self.variables, point, strict=True)))

    def _select_best(self, allowed_excess: float = 0.0) -> Point:
        def rank(point: Point) -> tuple[float, float]:
            excess = np.maximum(self._evaluate(point) - allowed_excess, 0).sum()
            return float(excess), self._compute_objective(point, None, allowed_excess)

        return min(list(self.points), key=rank)

    def _is_converged(self, previous: Point, best: Point) -> bool:
        """Return whether a sweep of a small region has gained little, or any sweep has changed nothing."""
        if not self._is_continuous.any():
            return best == previous
        before, after = (np.maximum(self._evaluate(point) - SWEEP_TOLERANCE, 0).sum() for point in (previous, best))
        if before > 0:
            return bool(after > 0 and before - after < MIN_IMPROVEMENT and self._radius < 1)
        gain = self._compute_objective(previous) - self._compute_objective(best)
        scale = abs(self.compute_cost(best)) if self._has_costs else 1
        return gain <= MIN_IMPROVEMENT * scale and self._radius < 0.3

    def _scan(self) -> Point:
        """Evaluate a grid if it is small, or else a few points, and return the centre of the first sweep."""
        size = LINE_SIZE if len(self.variables) == 1 else GRID_SIZE
        axes = [list(v.values) if v.is_discrete else _list_values(v, size) for v in self.variables]
        is_small = self._is_continuous.sum() == 0 and math.prod(map(len, axes)) <= MAX_GRID_POINTS / 3
        if len(axes) <= 2 and math.prod(map(len, axes)) <= MAX_GRID_POINTS:
            self.grid, self._radius = axes, 1 / (size - 1)
        if self.grid or is_small:
            for point in itertools.product(*axes):
                self._evaluate(point)
            self._locate_limits()
            return self._select_best(SWEEP_TOLERANCE)
        middle = tuple(values[len(values) // 2] for values in axes)
        # A percentile of loss is flat where the building is lost, so the start may have to lie near a corner.
        if not self._is_feasible(middle):
            pairs = list(zip(self.variables, axes, strict=True))
            self._evaluate(tuple(max(values, key=variable.compute_cost) for variable, values in pairs))
            self._evaluate(tuple(values[-1] for values in axes))
        return self._select_best() if any(map(self._is_feasible, list(self.points))) else middle

    def _locate_limits(self) -> None:
        """Evaluate the most promising points at which a line of the grid crosses the limits."""
        crossings = []
        for index, values in enumerate(self.grid):
            lines = [] if self.variables[index].is_discrete else [*self.grid[:index], [None], *self.grid[index + 1 :]]
            for line in itertools.product(*lines) if lines else ():
                points = [(*line[:index], value, *line[index + 1 :]) for value in values]
                crossings += [pair for pair in itertools.pairwise(points) if sum(map(self._is_feasible, pair)) == 1]
        crossings.sort(key=lambda pair: self._interpolate_limit(*pair)[1])
        for first, second in crossings[:MAX_BRANCHES]:
            for _ in range(MAX_CORRECTIONS // 2):
                point, objective = self._interpolate_limit(first, second)
                best_objective = self._compute_objective(self._select_best(SWEEP_TOLERANCE), None, SWEEP_TOLERANCE)
                if objective >= best_objective or abs(self._evaluate(point).max()) <= SWEEP_TOLERANCE:
                    break
                is_like_first = self._is_feasible(point) == self._is_feasible(first)
                first, second = (point, second) if is_like_first else (first, point)

    def _interpolate_limit(self, first: Point, second: Point) -> tuple[Point, float]:
        """Return the point on the limits between a feasible and an infeasible one, and its predicted objective."""
        start, end = self._evaluate(first), self._evaluate(second)
        fraction = start.max() / (start.max() - end.max())
        point = self._get_point((1 - fraction) * self._get_positions(first) + fraction * self._get_positions(second))
        return point, self._compute_objective(point, (1 - fraction) * start + fraction * end, SWEEP_TOLERANCE)

    def _try_other_choices(self, model: _Model) -> None:
        """Follow `model` with one discrete variable fixed at another value, where that promises a similar cost."""
        best, branches = self._select_best(SWEEP_TOLERANCE), []
        offsets = self._evaluate(best) - _predict_change(model, self._get_positions(best))
        max_cost = self.compute_cost(best) + BRANCH_COST_MARGIN * abs(self.compute_cost(best))
        for index in np.flatnonzero(~self._is_continuous).tolist():
            for level in (level for level, value in enumerate(self.variables[index].values) if value != best[index]):
                branch = _Model(model.centre, list(model.positions), list(model.changes))
                branch.positions[index], branch.changes[index] = (
                    model.positions[index][[level]],
                    model.changes[index][[level]],
                )
                positions, change = self._solve(branch, offsets)
                cost = self.compute_cost(self._get_point(positions))
                if (offsets + change).max() < BRANCH_COST_MARGIN and cost <= max_cost:
                    branches.append((cost, branch))
        for _, branch in sorted(branches, key=operator.itemgetter(0))[:MAX_BRANCHES]:
            self._follow_model(branch, self._sweep_tolerances)

    def _sweep(self, centre: Point) -> _Model:
        """Change each variable in turn, and interpolate its effect inside the trust region."""
        excesses, model = self._evaluate(centre), _Model(centre, [], [])
        for index, (variable, position) in enumerate(zip(self.variables, self._get_positions(centre), strict=True)):
            if variable.is_discrete:
                values, levels = list(variable.values), np.arange(len(variable.values), dtype=float)
            else:
                low, high = max(position - self._radius, 0), min(position + self._radius, 1)
                values = [centre[index], *map(variable.get_value, _choose_samples(position, low, high))]
                values, levels = list(dict.fromkeys(values)), np.union1d(np.linspace(low, high, LEVEL_COUNT), position)
            changes = np.array([self._evaluate((*centre[:index], x, *centre[index + 1 :])) - excesses for x in values])
            if not variable.is_discrete:
                offsets = np.array([variable.get_position(value) for value in values], dtype=float) - position
                coefficients = np.linalg.solve(np.vander(offsets), changes)
                changes = np.vander(levels - position, len(offsets)) @ coefficients
            model.positions.append(levels)
            model.changes.append(changes)
        return model

    def _follow_model(self, model: _Model, tolerances: Floats) -> None:
        """Evaluate the model's optimum, shift the model by its error there, and repeat until that error is small."""
        offsets = self._evaluate(model.centre)
        if (best := self._select_best(SWEEP_TOLERANCE)) != model.centre and self._is_inside(model, best):
            offsets = self._evaluate(best) - _predict_change(model, self._get_positions(best))
        previous = None
        for _ in range(MAX_CORRECTIONS):
            positions, change = self._solve(model, offsets + self.tolerances / 2)
            errors = self._evaluate(self._get_point(positions)) - change - offsets
            if (np.abs(errors) <= tolerances / 2).all():
                return
            # The secant method, since the model's slope may be off by a factor.
            gain = 1.0
            if previous and (decrease := previous[1] - errors).any():
                gain = float(np.clip((offsets - previous[0]) @ decrease / (decrease @ decrease), 0.3, 3))
            previous, offsets = (offsets, errors), offsets + gain * errors

    def _is_inside(self, model: _Model, point: Point) -> bool:
        pairs = zip(self._get_positions(point), model.positions, strict=True)
        return all(levels[0] - 1e-3 <= position <= levels[-1] + 1e-3 for position, levels in pairs)

    def _solve(self, model: _Model, offsets: Floats) -> tuple[Floats, Floats]:
        """Return the positions of the model's optimum, and its change of the excesses there.

        The unknowns are a weight for each level of each variable, and the unavoidable excess of each target.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        owners = np.repeat(np.arange(len(self.variables)), [len(levels) for levels in model.positions])
        levels, changes, target_count = np.concatenate(model.positions), np.vstack(model.changes), len(offsets)
        rows = zip(self.variables, model.positions, strict=True)
        pairs = [(variable, variable.get_value(x)) for variable, positions in rows for x in positions.tolist()]
        if self._has_costs:
            objective = np.array([variable.compute_cost(value) for variable, value in pairs])
            # The unit is the smallest range of cost, so that one prohibitive price does not hide the others.
            spans = [span for i in range(len(self.variables)) if (span := np.ptp(objective[owners == i]))] or [1.0]
            objective = objective / max(min(spans), max(spans) / MAX_COST_RATIO)
        else:
            objective = -changes.sum(axis=1)
        distances = np.array([_compute_distance(*pair) for pair in pairs])
        objective += DISTANCE_WEIGHT * distances * (1e-2 if self._has_costs else 1)
        selection = owners == np.arange(len(self.variables))[:, None]
        solution = milp(
            np.append(objective, np.full(target_count, EXCESS_PENALTY * max(np.ptp(objective), 1))),
            constraints=[
                LinearConstraint(np.hstack([selection, np.zeros((len(selection), target_count))]), 1, 1),
                LinearConstraint(np.hstack([changes.T, -np.eye(target_count)]), ub=-offsets),
            ],
            integrality=np.append(~self._is_continuous[owners], np.zeros(target_count)),
            bounds=Bounds(0, np.inf),
        )
        weights = solution.x[: len(levels)]
        return selection @ (weights * levels), weights @ changes

    def _find_better_neighbor(self, best: Point) -> Point | None:
        """Return the nearest infeasible point toward which `best` could still improve, unless it is on a limit."""
        if (self._evaluate(best) >= -self.tolerances).any():
            return None
        origin, is_continuous = self._get_positions(best), self._is_continuous
        distances = {}
        for point in list(self.points):
            offset = self._get_positions(point) - origin
            is_better = not self._has_costs or self.compute_cost(point) < self.compute_cost(best)
            if is_better and not offset[~is_continuous].any() and not self._is_feasible(point):
                distances[point] = float(np.linalg.norm(offset))
        return min(distances, key=distances.__getitem__, default=None)

    def _bisect(self, inside: Point, outside: Point) -> Point:
        """Approach the limit between a feasible and an infeasible point, where the model fails, as at a jump."""
        for _ in range(MAX_BISECTIONS):
            middle = self._get_point((self._get_positions(inside) + self._get_positions(outside)) / 2)
            if not self._is_feasible(middle):
                outside = middle
            elif (self._evaluate(inside := middle) >= -self.tolerances).any():
                break
        return inside


def _list_values(variable: Variable, count: int) -> list[Any]:
    return [variable.get_value(position) for position in np.linspace(0, 1, count).tolist()]


def _choose_samples(position: float, low: float, high: float) -> list[float]:
    """Return the positions that, with `position`, determine a parabola, or a line in a small region at a bound."""
    if min(position - low, high - position) > (high - low) / 5:
        return [low, high]
    far_end = high if high - position > position - low else low
    return [far_end, (position + far_end) / 2] if high - low > 0.3 else [far_end]


def _predict_change(model: _Model, positions: Floats) -> Floats:
    rows = zip(positions, model.positions, model.changes, strict=True)
    return np.sum([[np.interp(x, levels, column) for column in changes.T] for x, levels, changes in rows], axis=0)


def _compute_distance(variable: Variable, value: Any) -> float:
    """Return the squared distance of `value` from the study's own, as a fraction of the range."""
    base, position = variable.find_position(variable.base), variable.get_position(value)
    if variable.is_discrete:
        return float(position != base)
    return (position - (0.5 if base is None else base)) ** 2
