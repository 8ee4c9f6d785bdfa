"""Loss functions in both solvers: their draws and their moments, given the demands."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.damage import Item, LossCurve, LossFunction
from pbee.loss import layout as col
from pbee.loss.drivers import Driver
from pbee.loss.layout import Layout, Moments

TINY, LOG_ZERO = 1e-100, -50.0


@attrs.frozen(eq=False)
class FunctionGroup:
    """A loss function's `items` on one story in one direction. They share a demand, and one draw for each measure.

    `columns` is its row of a layout's groups, and `curves` are by measure index.
    `log_unit` is the log of the component's unit in that of the demand.
    """

    function: LossFunction
    items: Sequence[Item]
    columns: Sequence[int]
    key: int
    log_unit: float
    curves: dict[int, LossCurve]
    cost_factor: float
    correlation: float

    def _interpolate(self, log_drivers: Floats, column: int) -> tuple[Floats, Floats]:
        """Return the price of one unit, and its coefficient of variation."""
        curve, demand = (
            self.curves[column],
            np.exp(np.minimum(log_drivers[self.columns[col.DRIVER]] - self.log_unit, 700)),
        )
        amounts = self.function.interpolate(curve.amounts, demand)
        covs = self.function.interpolate(curve.covs, demand) if curve.covs else np.zeros(len(demand))
        if curve.covs and curve.distribution == "beta":
            # The largest variance that a ratio between 0 and 1 can have.
            covs = np.minimum(covs, 0.9999 * np.sqrt(np.maximum(1 - amounts, 0) / (amounts + TINY)))
        return amounts, covs

    def _compute_sizes(self, column: int) -> Floats:
        sizes = [(item.value or 0) if self.curves[column].of_value else item.quantity for item in self.items]
        return np.array(sizes) * (1 if column else self.cost_factor)

    def draw(self, log_drivers: Floats, seed: Sequence[int], out: Floats) -> None:
        """Fill `out[measure, realization]`."""
        generator, count = np.random.default_rng([*seed, self.key]), log_drivers.shape[1]
        shared, *normals = generator.standard_normal((1 + len(out), count))
        item_scores = generator.standard_normal((len(self.items), count))
        pairs = zip(self.items, item_scores, strict=True)
        scales = np.array(
            [_compute_multipliers(scores, item.quantity_beta, item.quantity_cov) for item, scores in pairs]
        )
        for column, curve in self.curves.items():
            amounts, covs = self._interpolate(log_drivers, column)
            scores = math.sqrt(self.correlation) * shared + math.sqrt(1 - self.correlation) * normals[column]
            out[column] = (self._compute_sizes(column) @ scales) * _draw_prices(curve, amounts, covs, scores)

    def add_moments(self, log_drivers: Floats, time_index: int, out: Moments) -> None:
        multipliers = np.array([col.describe_multiplier(item.quantity_beta, item.quantity_cov) for item in self.items])
        is_building, cost_terms = self.columns[col.CATEGORY] != col.CONTENTS, None
        for column, curve in self.curves.items():
            price, relative_variance = _compute_price_moments(curve, *self._interpolate(log_drivers, column))
            sizes = self._compute_sizes(column)
            mean, item_stds = (
                price * (sizes @ multipliers[:, col.MEAN]),
                np.outer(sizes * multipliers[:, col.VARIANCE] ** 0.5, price),
            )
            size_variance = (item_stds**2).sum(axis=0)
            price_variance = relative_variance * (size_variance + mean**2)
            variance, row = size_variance + price_variance, column + 2 if column else self.columns[col.CATEGORY]
            out.by_location[self.columns[col.LOCATION], column] += mean
            out.by_driver[self.columns[col.DRIVER], row] += mean
            out.variance[row] += variance
            if column == 0:
                cost_terms = item_stds, price_variance
                if is_building and len(out.third):
                    out.third[:] += variance**2 * (3 + variance / (mean**2 + TINY)) / (mean + TINY)
            elif is_building and cost_terms:
                covariance = (item_stds * cost_terms[0]).sum(axis=0) + self.correlation * np.sqrt(
                    price_variance * cost_terms[1]
                )
                out.covariance[row] += covariance
            if column == time_index:
                out.by_story[self.columns[col.STORY]] += [mean, variance, LOG_ZERO * (mean > 0)]

    @property
    def steepness(self) -> float:
        """The largest slope over log demand, as a fraction of a curve's height."""
        demands = np.array(self.function.demands)
        widths = np.diff(demands) / (demands[1:] + TINY) + TINY
        slopes = (
            np.abs(np.diff(curve.amounts)) / (max(curve.amounts) + TINY) / widths for curve in self.curves.values()
        )
        return max((float(slope.max(initial=0)) for slope in slopes), default=0.0)


def find_function_groups(
    items: Sequence[Item], drivers: Sequence[Driver], layout: Layout, measures: Sequence[str], cost_factor: float
) -> list[FunctionGroup]:
    """Return the groups of `layout` that have a loss function. `items` are sorted."""
    groups = []
    for members, columns, key in zip(col.group_items(items), layout.groups.tolist(), layout.group_keys, strict=True):
        if function := members[0].component.loss_function:
            log_unit = drivers[columns[col.DRIVER]].compute_log_unit(members[0].component)
            curves = {index: function.curves[name] for index, name in enumerate(measures) if name in function.curves}
            correlation = layout.measure_correlation
            groups.append(
                FunctionGroup(function, members, columns, int(key), log_unit, curves, cost_factor, correlation)
            )
    return groups


def _compute_multipliers(scores: Floats, beta: float, cov: Floats | float) -> Floats:
    """Convert normal `scores` to a lognormal with median 1, or to a normal with mean 1 truncated at 0."""
    if not np.any(cov):
        return np.exp(beta * scores)
    from scipy.special import ndtr, ndtri

    return np.asarray(np.maximum(1 - cov * ndtri(ndtr(-scores) * ndtr(1 / (cov + TINY))), 0))


def _draw_prices(curve: LossCurve, amounts: Floats, covs: Floats, scores: Floats) -> Floats:
    if not curve.covs or curve.distribution == "normal":
        return amounts * _compute_multipliers(scores, curve.beta, covs)
    if curve.distribution == "lognormal":
        variance = np.log1p(covs**2)
        return np.asarray(amounts * np.exp(np.sqrt(variance) * scores - variance / 2))
    from scipy.special import betaincinv, ndtr

    prices, varies = amounts.copy(), (covs > 1e-4) & (amounts > 1e-12)
    mean = amounts[varies]
    size = (1 - mean) / (mean * covs[varies] ** 2) - 1
    prices[varies] = betaincinv(size * mean, size * (1 - mean), ndtr(scores[varies]))
    return prices


def _compute_price_moments(curve: LossCurve, amounts: Floats, covs: Floats) -> tuple[Floats, Floats | float]:
    """Return the mean, and the square of the coefficient of variation."""
    if not curve.covs:
        return amounts * math.exp(curve.beta**2 / 2), math.expm1(curve.beta**2)
    if curve.distribution != "normal":
        return amounts, covs**2
    from scipy.special import ndtr

    edge = 1 / np.maximum(covs, 1e-3)
    mills = np.exp(-(edge**2) / 2) / math.sqrt(2 * math.pi) / ndtr(edge)
    return amounts * (1 + covs * mills), covs**2 * (1 - mills * edge - mills**2) / (1 + covs * mills) ** 2
