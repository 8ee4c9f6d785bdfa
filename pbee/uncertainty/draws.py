"""The random numbers of the uncertainty. Each is keyed by a name, so two buildings share those of what they share."""

import hashlib
from collections.abc import Sequence

import attrs
import numpy as np

from pbee.arrays import Floats, Ints

UNPERTURBED = -1
"""The index of the draw that leaves a source at its estimate."""


@attrs.frozen
class Streams:
    """A Latin hypercube of `count` draws for each name. Indices from `count` on belong to a second, independent one."""

    seed: int
    count: int

    @property
    def midpoints(self) -> Floats:
        """The cumulative probability at the middle of each stratum."""
        return (np.arange(self.count) + 0.5) / self.count

    def draw_strata(self, names: Sequence[str], indices: Ints) -> Ints:
        """Return the stratum [index, name] of each draw."""
        strata = np.empty((len(indices), len(names)), dtype=np.int64)
        for column, name in enumerate(names):
            digest = int.from_bytes(hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest())
            rng = np.random.default_rng([self.seed, digest])
            strata[:, column] = np.concatenate([rng.permutation(self.count), rng.permutation(self.count)])[indices]
        return strata

    def draw_scores(self, names: Sequence[str], indices: Ints) -> Floats:
        """Return standard normal scores [index, name], which are 0 at the index UNPERTURBED."""
        from scipy.special import ndtri

        return np.where(indices[:, None] == UNPERTURBED, 0.0, ndtri(self.midpoints)[self.draw_strata(names, indices)])


@attrs.frozen(eq=False)
class Draws:
    """The state of the built-in sources in each sample. All arrays are [sample].

    `branches` are cumulative probabilities that select a hazard branch, or NaN for the mean curve. `hazard_factors`
    multiply all rates. `records` and `fragilities` index `streams`.
    """

    streams: Streams
    branches: Floats
    hazard_factors: Floats
    records: Ints
    fragilities: Ints

    @classmethod
    def create_unperturbed(cls, streams: Streams, count: int = 1) -> Draws:
        """Return `count` samples in which every source is at its estimate."""
        indices = np.full(count, UNPERTURBED)
        return cls(streams, np.full(count, np.nan), np.ones(count), indices, indices)

    @classmethod
    def concatenate(cls, parts: Sequence[Draws]) -> Draws:
        """Return the samples of `parts`, which have the same streams, one after another."""
        columns = zip(*(part._list_columns() for part in parts), strict=True)
        return cls(parts[0].streams, *map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.records)

    def _list_columns(self) -> list[np.ndarray]:
        return [self.branches, self.hazard_factors, self.records, self.fragilities]

    def select(self, indices: Ints) -> Draws:
        return Draws(self.streams, *(column[indices] for column in self._list_columns()))


def select_by_weight(weights: Floats, probabilities: Floats) -> Ints:
    """Return the index of the weight within which each of the cumulative `probabilities` falls."""
    return np.searchsorted(np.cumsum(weights)[:-1], probabilities, "right")
