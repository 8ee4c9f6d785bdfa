"""Random factors for consequence models, which need about a hundred for each realization.

Generating those would be most of a model's work. A row of draws is instead a window, at a random offset, of a table of
equally likely quantiles in a fixed random order. Rows are independent, because their offsets are.
"""

from functools import cache, lru_cache

import numpy as np

from pbee.arrays import Floats, Ints

TABLE_SIZE = 2**14
_MAX_WINDOW = TABLE_SIZE // 4


@cache
def _get_probabilities() -> Floats:
    """Return the table's probabilities twice over, so that any window of up to TABLE_SIZE is a slice."""
    return np.tile((np.random.default_rng(0).permutation(TABLE_SIZE) + 0.5) / TABLE_SIZE, 2)


@cache
def _tabulate_scores() -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(_get_probabilities()))


@lru_cache(maxsize=64)
def _tabulate_factors(beta: float) -> Floats:
    return np.exp(beta * _tabulate_scores())


@lru_cache(maxsize=64)
def _tabulate_truncated_normal(mean: float, sd: float) -> Floats:
    from scipy.special import ndtr, ndtri

    survival = ndtr(mean / max(sd, 1e-100)) * (1 - _get_probabilities()[:TABLE_SIZE])
    return np.tile(np.maximum(mean - sd * ndtri(survival), 0), 2) if survival.any() else np.zeros(2 * TABLE_SIZE)


class TableSampler:
    """Draws `count` realizations at a time. How many numbers it takes from `rng` depends only on the shapes drawn."""

    def __init__(self, rng: np.random.Generator, count: int) -> None:
        self.rng, self.count = rng, count

    def draw_scores(self) -> Floats:
        """Return standard normals, [realization]."""
        return self._draw_windows([_tabulate_scores()], 1)[0][0]

    def draw_factors(self, row_count: int, beta: float) -> Floats:
        """Return lognormal factors with median 1, [row, realization]."""
        return self._draw_windows([_tabulate_factors(beta)], row_count)[0]

    def draw_rates(self, medians: Floats, betas: Floats, rows: Ints) -> Floats:
        """Return the `rows` of lognormal rates that are capped at 1, [row, realization]."""
        starts = self.rng.integers(TABLE_SIZE, size=(len(medians), self.count if self.count > _MAX_WINDOW else 1))[rows]
        rates = np.empty((len(rows), self.count))
        for row, beta, start in zip(rates, betas[rows].tolist(), starts, strict=True):
            row[:] = _tabulate_factors(beta)[start if len(start) > 1 else slice(start[0], start[0] + self.count)]
        rates *= medians[rows, None]
        return np.minimum(rates, 1, out=rates)

    def draw_truncated_normals(self, means: tuple[float, ...], sds: tuple[float, ...]) -> list[Floats]:
        """Return one draw, [realization], as the quantile of each normal distribution, truncated at 0."""
        tables = [_tabulate_truncated_normal(mean, sd) for mean, sd in zip(means, sds, strict=True)]
        return [rows[0] for rows in self._draw_windows(tables, 1)]

    def _draw_windows(self, tables: list[Floats], row_count: int) -> list[Floats]:
        if self.count > _MAX_WINDOW:
            indices = self.rng.integers(TABLE_SIZE, size=(row_count, self.count))
            return [table[indices] for table in tables]
        if row_count == 1:
            offset = int(self.rng.random() * TABLE_SIZE)
            return [table[None, offset : offset + self.count].copy() for table in tables]
        offsets = self.rng.integers(TABLE_SIZE, size=row_count)
        shape, strides = (TABLE_SIZE, self.count), tables[0].strides * 2
        return [np.ndarray(shape, float, table, strides=strides)[offsets] for table in tables]
