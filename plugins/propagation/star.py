"""Moment matching on a star design (Vamvatsikos and Porter, section 3)."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.vulnerability import Combined, Design, IndexBuilding, Population, Variable

_TOLERANCE = 1e-9
_CHECK_ADVICE = "set class.check = true to see whether that matters"


class StarArm(NamedTuple):
    """A feature's low and high value, with the weights of the two buildings that have them."""

    values: tuple[float, float]
    weights: tuple[float, float]
    keeps_variance: bool = True
    keeps_skewness: bool = True


@attrs.frozen(eq=False)
class MomentMatching(Population):
    """A central building and two more for each feature, weighted so that they have the features' first four moments."""

    def design(self, rng: np.random.Generator) -> Design:
        variables, warnings = self.variables(independent=True)
        arms = _build_arms(variables, warnings)
        centre = {variable.key: variable.setting(variable.value(0)) for variable in variables}
        residual = 1 - sum(sum(arm.weights) for arm in arms)
        buildings = [IndexBuilding(name="central", weight=residual if residual > _TOLERANCE else 0.0, features=centre)]
        for variable, arm in zip(variables, arms, strict=True):
            for side, value, weight in zip(("low", "high"), arm.values, arm.weights, strict=True):
                features = centre | {variable.key: variable.setting(value)}
                buildings.append(IndexBuilding(name=f"{side} {variable.key}", weight=weight, features=features))
            warnings += _check_arm(variable, arm)
        weights = np.array([building.weight for building in buildings])

        def combine(means: Floats, stds: Floats) -> Combined:
            changes = (means[1:] - means[0]).reshape(len(arms), 2, -1)
            by_feature = {
                variable.key: np.maximum(np.dot(arm.weights, change**2) - np.dot(arm.weights, change) ** 2, 0)
                for variable, arm, change in zip(variables, arms, changes, strict=True)
            }
            return attrs.evolve(Combined.mixture(weights, means, stds), by_feature=by_feature)

        description = (
            f"Moment matching: a central building and, for each of {len(variables)} features, one with a low and one "
            "with a high value, weighted so that together they have the features' moments."
        )
        return Design(
            buildings=buildings, combine=combine, description=description, variables=variables, warnings=warnings
        )


def _build_arms(variables: Sequence[Variable], warnings: list[str]) -> list[StarArm]:
    """Return arms that leave the centre a weight of 0 or more. A longer arm has less weight and more kurtosis."""
    exact_weight = sum(_compute_exact_weight(variable) for variable in variables)
    continuous_weight = sum(_compute_exact_weight(variable) for variable in variables if not variable.integer)
    for step in range(40):
        trial = max(exact_weight, 1) * 1.05**step
        integer_arms = {variable.key: _build_integer_arm(variable, trial) for variable in variables if variable.integer}
        free_weight = 1 - sum(sum(arm.weights) for arm in integer_arms.values())
        # Rounding moves weight; the continuous features compensate if they can.
        if continuous_weight <= free_weight * 1.25 * trial + _TOLERANCE:
            stretch = max(continuous_weight / free_weight, 1) if continuous_weight else 1
            break
    else:
        stretch = max(exact_weight, 1)
    arms = [integer_arms.get(v.key) or _clip_arm(v, _build_arm(v, stretch)) for v in variables]
    if (total := sum(sum(arm.weights) for arm in arms)) > 1 + _TOLERANCE:
        message = (
            "no star of whole numbers has these features' moments without a negative weight, so the variance between "
            "buildings is understated"
        )
        warnings.append(caution(message, "use type = 'subclasses' or 'latin-hypercube'", MODERATE, "star-infeasible"))
        return [arm._replace(weights=(arm.weights[0] / total, arm.weights[1] / total)) for arm in arms]
    if max(stretch, trial if integer_arms else 1) > 1 + 1e-6:
        message = (
            "matching four moments would give the central building a negative weight, so fewer moments are matched: "
            "the index buildings have the features' means and variances, but not their kurtosis"
        )
        warnings.append(caution(message, _CHECK_ADVICE, SMALL, "star-kurtosis"))
    return arms


def _compute_exact_weight(variable: Variable) -> float:
    """Return the weight of a feature's two buildings when they match four moments."""
    return 1 / (variable.kurtosis - variable.skewness**2)


def _build_arm(variable: Variable, stretch: float) -> StarArm:
    half = variable.skewness / 2
    radius = math.sqrt(stretch / _compute_exact_weight(variable) + half**2)
    low, high = half - radius, half + radius
    return StarArm((variable.value(low), variable.value(high)), (-1 / (low * 2 * radius), 1 / (high * 2 * radius)))


def _clip_arm(variable: Variable, arm: StarArm) -> StarArm:
    """Clip `arm` to the feature's limits, if its other value can then preserve the mean and the variance."""
    if all(map(variable.allows, arm.values)):
        return arm
    end = variable.limits[int(variable.allows(arm.values[0]))]
    # Two scores of mean 0 and variance 1 have the product −1 / their total weight.
    score = float(variable.score(end))
    other = -1 / (sum(arm.weights) * score)
    if not variable.allows(variable.value(other)):
        return arm
    (low, low_value), (high, high_value) = sorted([(score, end), (other, variable.value(other))])
    weights = -1 / (low * (high - low)), 1 / (high * (high - low))
    return StarArm((low_value, high_value), weights, keeps_skewness=False)


def _build_integer_arm(variable: Variable, stretch: float) -> StarArm:
    """Return the integers nearest to the exact arm for which weights preserve the mean and the variance."""
    centre, ideal = variable.setting(variable.value(0)), _build_arm(variable, stretch).values
    candidates = [
        [
            value
            for middle in (variable.setting(min(max(target, variable.limits[0]), variable.limits[1])), centre)
            for value in range(int(middle) - 2, int(middle) + 3)
            if value != centre and variable.allows(value)
        ]
        for target in ideal
    ]
    if not candidates[0] or not variable.allows(centre):
        return StarArm((centre, centre), (0.0, 0.0), keeps_variance=False)
    offset = -float(variable.score(centre))
    square = 1 + offset**2

    def compute_step(value: float) -> float:
        return float(variable.score(value)) + offset

    pairs = [(low, high) for low, high in product(*candidates) if low < high]
    for low, high in sorted(pairs, key=lambda pair: abs(pair[0] - ideal[0]) + abs(pair[1] - ideal[1])):
        a, b = compute_step(low), compute_step(high)
        weights = (square - offset * b) / (a * (a - b)), (square - offset * a) / (b * (b - a))
        if min(weights) > -_TOLERANCE and sum(weights) < 1 + _TOLERANCE:
            return StarArm((low, high), (max(weights[0], 0), max(weights[1], 0)))
    # One neighbour can still keep the mean.
    other = centre + (1 if offset > 0 else -1)
    if not variable.allows(other):
        return StarArm((centre, centre), (0.0, 0.0), keeps_variance=False)
    weight = offset / compute_step(other)
    keeps_variance = math.isclose(weight * compute_step(other) ** 2, square, rel_tol=1e-6)
    if offset > 0:
        return StarArm((centre, other), (0.0, weight), keeps_variance)
    return StarArm((other, centre), (weight, 0.0), keeps_variance)


def _check_arm(variable: Variable, arm: StarArm) -> Iterator[Diagnostic]:
    for value in arm.values:
        if not variable.allows(value):
            message = (
                f"an index building has {variable.key} = {value:.4g}, outside the feature's range of "
                f"{variable.limits[0]:g} to {variable.limits[1]:g}, because no nearer value keeps its variance without "
                "a negative weight"
            )
            yield caution(message, "consider type = 'latin-hypercube'", MODERATE, "star-outside-range")
    if not arm.keeps_variance:
        message = f"no whole numbers have the variance of {variable.key}, so the index buildings do not match it"
        yield caution(message, "use type = 'subclasses', with a building for each value", MODERATE, "star-variance")
    if not arm.keeps_skewness:
        message = f"to stay within the range of {variable.key}, the index buildings do not match its skewness"
        yield caution(message, _CHECK_ADVICE, SMALL, "star-skewness")
