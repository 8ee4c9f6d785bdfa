"""The upper tail of a cell, where annual rates come from: which motions to analyse there, and what they correct.

Twenty typical motions end near the 97th percentile. Past it a structure yields, concentrates its drift in one story and
collapses, and a regression on the typical motions captures none of that.
"""

import math
from typing import Self

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.options import option
from pbee.surfaces import Outcomes

_DEFAULT_TAIL_COUNT = 12
_TAIL_FRACTION = 0.15
_KNOT_QUANTILES = (0.5, 0.85, 0.97)
_PRIOR_SLOPE, _PRIOR_SLOPE_SD, _PRIOR_KNOT_SD = 1.0, 0.5, 0.4
_NOISE_BANDWIDTH = 5.0
_DRAW_COUNT, _DONORS_PER_SIDE = 4, 2
_MAX_RANGE_RATIO = 10


@attrs.frozen
class SubsetMethod:
    """The options of the methods that analyse a subset of their candidate motions."""

    samples: int = option("Candidate motions at each magnitude and distance.", default=1000, at_least=5, at_most=20_000)
    analysed: int = option("How many of them are analysed.", default=20, at_least=5, at_most=500)
    tail: int | None = option(
        "Further analyses in each cell, among its strongest motions, where annual rates and collapses come from: "
        f"{_DEFAULT_TAIL_COUNT} if the study has a hazard, and otherwise none.",
        default=None,
        at_least=0,
        at_most=500,
    )

    def __attrs_post_init__(self) -> None:
        if self.analysed > self.samples:
            raise InputError(f"analysed = {self.analysed}: expected no more than samples = {self.samples}")

    def for_annual_rates(self) -> Self:
        return attrs.evolve(self, tail=_DEFAULT_TAIL_COUNT) if self.tail is None else self

    @property
    def analyses(self) -> int:
        return min(self.analysed + (self.tail or 0), self.samples)


def select_strongest(strength: Floats, excluded: Ints, count: int) -> Ints:
    """Return `count` indices not in `excluded`, from the strongest down, evenly spaced in the logarithm of rank."""
    order = np.argsort(-strength, kind="stable")
    order = order[~np.isin(order, excluded)]
    if not (count := min(count, len(order))):
        return order[:0]
    # Ranks are integers, so the first few are consecutive.
    ranks = np.arange(count) + np.geomspace(1, max(_TAIL_FRACTION * len(order) - count, 1), count).astype(int) - 1
    return np.sort(order[ranks])


def _find_neighbours(proxy: Floats, indices: Ints) -> Ints:
    """Return [side, candidate]: the analyses next below and above each candidate, or itself if it is analysed."""
    order = np.argsort(proxy[indices], kind="stable")
    above = np.searchsorted(proxy[indices][order], proxy)
    nearest = order[np.clip([above - 1, above], 0, len(order) - 1)]
    nearest[:, indices] = np.arange(len(indices))
    return nearest


def stratify(analysed: Outcomes, proxies: Floats, indices: Ints) -> Outcomes:
    """Weight each analysis by the fraction of candidates that `proxies[candidate, proxy]` rank next to it."""
    nearest = np.ravel([_find_neighbours(proxy, indices) for proxy in proxies.T])
    return attrs.evolve(analysed, weights=np.bincount(nearest, minlength=len(indices)) / len(nearest))


def add_strength(proxies: Floats, strength: Floats, indices: Ints, y: Floats) -> Floats:
    """Regress `y` on each proxy and `strength`. Otherwise the motions chosen for strength would bias the rest."""
    predictions, y = [], y - y.mean()
    for proxy in proxies.T:
        predictors = np.column_stack([proxy, strength])
        observed = predictors[indices] - predictors[indices].mean(axis=0)
        noise = np.var(y - observed @ np.linalg.lstsq(observed, y)[0]) + 1e-8
        coefficients = np.linalg.solve(observed.T @ observed + noise * np.eye(2), observed.T @ y + [noise, 0])
        predictions.append(predictors @ coefficients)
    return np.transpose(predictions)


def sample_demands(proxies: Floats, indices: Ints, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Sample the log demands of all candidates, [draw, rank], from `y` of the analysed. A collapse is infinite.

    The second array adds the uncertainty of each regression. A candidate collapses if a neighbouring analysis
    did, so the collapse fraction is preserved.
    """
    survived, draws, replicates = np.isfinite(y), [], []
    # If any analysis collapsed, no prediction exceeds the largest non-collapsed demand.
    ceiling = np.inf if survived.all() else y[survived].max()
    for proxy in proxies.T:
        regression = _PiecewiseRegression.fit(proxy, indices[survived], y[survived])
        below, above = _find_neighbours(proxy, indices)
        for _ in range(_DRAW_COUNT):
            upward = (rng.random(len(y)) < 0.5)[above]
            for side in (upward, ~upward):
                draw = np.minimum(regression.draw(rng), ceiling)
                draw[~survived[np.where(side, above, below)]] = np.inf
                draw[indices] = y
                draws.append(draw)
        replicates.append(draws[-1] + regression.error_factors @ rng.standard_normal(regression.error_factors.shape[1]))
    return np.sort(draws, axis=1), np.sort(replicates, axis=1)


def build_outcomes(analysed: Outcomes, draws: Floats, replicates: Floats) -> Outcomes:
    """Return a row per quantile of `draws`: the analysis of the nearest demand, scaled along each trend."""
    count, survived = draws.shape[1], np.isfinite(analysed.demand)
    pooled, p_collapse = np.sort(draws[np.isfinite(draws)]), np.isinf(draws).mean()
    collapse_count = math.ceil(p_collapse * count)
    predicted = pooled[((np.arange(count - collapse_count) + 0.5) * len(pooled) / (count - collapse_count)).astype(int)]

    order = np.argsort(analysed.demand[survived])
    observed, rows = np.log(analysed.demand[survived][order]), analysed.values[survived][order]
    donors = np.searchsorted((observed[1:] + observed[:-1]) / 2, predicted)
    # A demand that is sometimes nearly zero, as residual drift is, follows no power law and is left as it is.
    is_smooth = rows.min(axis=0) > rows.max(axis=0) / (_MAX_RANGE_RATIO * np.exp(np.ptp(observed)))
    logs = np.log(np.where(is_smooth, rows, 1))
    trends = (observed - observed.mean()) @ logs / (len(observed) * observed.var() + 1e-12)
    values = rows[donors] * np.exp(np.outer(predicted - observed[donors], trends))
    row_weights = [(1 - p_collapse) / len(predicted), p_collapse / (collapse_count or 1)]
    return Outcomes(
        np.append(np.exp(predicted), np.full(collapse_count, np.inf)),
        np.vstack([values, np.full((collapse_count, values.shape[1]), np.nan)]),
        np.repeat(row_weights, [len(predicted), collapse_count]),
        np.exp(replicates).astype(np.float32),
    )


@attrs.frozen(eq=False)
class _PiecewiseRegression:
    """A piecewise-linear regression of the log demand on a proxy, evaluated for all candidates.

    `error_factors[candidate, coefficient]` scale the coefficients' uncertainty. `ranks` index the sorted `residuals`.
    """

    mean: Floats
    error_factors: Floats
    residuals: Floats
    ranks: Ints

    @classmethod
    def fit(cls, proxy: Floats, indices: Ints, y: Floats) -> _PiecewiseRegression:
        x = proxy - np.median(proxy)
        basis = np.column_stack([np.ones(len(x)), x, np.maximum(x[:, None] - np.quantile(x, _KNOT_QUANTILES), 0)])
        prior = np.array([1e-6, _PRIOR_SLOPE_SD**-2, *[_PRIOR_KNOT_SD**-2] * len(_KNOT_QUANTILES)])
        observed, target = basis[indices], y - _PRIOR_SLOPE * x[indices]
        order = np.argsort(x[indices], kind="stable")
        positions = np.argsort(order)
        near = np.exp(-np.square((positions[:, None] - positions) / _NOISE_BANDWIDTH) / 2)
        variance = np.full(len(y), np.var(y - np.polyval(np.polyfit(x[indices], y, 1), x[indices])) + 1e-8)
        for _ in range(2):
            covariance = np.linalg.inv(observed.T / variance @ observed + np.diag(prior))
            solver = covariance @ observed.T / variance
            freedom = 1 - np.einsum("ij,ji->i", observed, solver)
            variance = near @ np.square(target - observed @ solver @ target) / (near @ freedom) + 1e-8
        mean = _PRIOR_SLOPE * x + basis @ (solver @ target)
        residuals, ranks = (y - mean[indices])[order], np.searchsorted(x[indices][order], x)
        return cls(mean, basis @ np.linalg.cholesky(covariance), residuals, ranks)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Add residuals of nearby analyses: normal noise would push a saturating demand past its limit."""
        near = self.ranks + rng.integers(-_DONORS_PER_SIDE, _DONORS_PER_SIDE, len(self.mean))
        return np.asarray(self.mean + self.residuals[np.clip(near, 0, len(self.residuals) - 1)])
