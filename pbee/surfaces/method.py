"""The contract of a surface-method plugin."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any, Protocol

import attrs
import numpy as np
from numpy.typing import NDArray

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.records import GroundMotionModel, Record

BATCH_SIZE = 16
"""The number of motions that share a random generator. Changing it changes seeded results."""
_MAX_CACHED_VALUES = 16_000_000
_GOLDEN_RATIO_CONJUGATE = (5**0.5 - 1) / 2
_MOTION_STREAM, _METHOD_STREAM, _SCALE_STREAM = range(3)
_COLLAPSE_THRESHOLD = np.finfo(float).max


@attrs.frozen
class Candidates:
    """The `count` motions of one magnitude and distance (km), simulated on demand.

    They depend only on the seed, the magnitude and the distance, and a larger `count` only appends to them.
    `periods` are the structure's, in s. Each of the model's motions is multiplied by a lognormal factor with median 1
    and dispersion `added_dispersion`.
    """

    model: GroundMotionModel
    magnitude: float
    distance: float
    count: int
    seed: int
    periods: tuple[float, ...]
    added_dispersion: float = attrs.field(default=0.0, kw_only=True)
    _cache: dict[int, Sequence[Record]] | None = attrs.field(default=None, kw_only=True, eq=False, repr=False)

    def records(self, indices: Iterable[int] | None = None) -> Iterator[Record]:
        """Yield the motions at the zero-based `indices`, or all of them."""
        indices = range(self.count) if indices is None else indices
        for batch, batch_indices in groupby(indices, lambda index: int(index) // BATCH_SIZE):
            records = self._simulate_batch(batch)
            yield from (records[index % BATCH_SIZE] for index in batch_indices)

    def rng(self, stream: int = 0) -> np.random.Generator:
        """Return a random generator for the method's use, independent of the motions."""
        return self._create_rng(_METHOD_STREAM, stream)

    def _create_rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, round(self.magnitude * 1e6), round(self.distance * 1e4), *stream])

    def _simulate_batch(self, batch: int) -> Sequence[Record]:
        cache = self._cache
        if cache and batch in cache:
            return cache[batch]
        rng = self._create_rng(_MOTION_STREAM, batch)
        records = self.model.simulate(self.magnitude, self.distance, BATCH_SIZE, rng)
        if len(records) != BATCH_SIZE:
            raise InputError(f"ground_motion: the plugin returned {len(records)} motions; expected {BATCH_SIZE}")
        if self.added_dispersion:
            records = [record.scaled(x) for record, x in zip(records, self._compute_factors(batch), strict=True)]
        if cache is not None and len(cache) * BATCH_SIZE * len(records[0].acceleration) < _MAX_CACHED_VALUES:
            cache[batch] = records
        return records

    def _compute_factors(self, batch: int) -> Floats:
        """Return scale factors from a shifted low-discrepancy sequence, so that any `count` covers the tails evenly."""
        from scipy.special import ndtri

        indices = batch * BATCH_SIZE + np.arange(BATCH_SIZE)
        quantiles = (self._create_rng(_SCALE_STREAM).random() + indices * _GOLDEN_RATIO_CONJUGATE) % 1
        return np.asarray(np.exp(self.added_dispersion * ndtri(quantiles)))


@attrs.frozen(eq=False)
class Choice:
    """The indices of the motions to analyse, with weights that sum to 1. `notes` is passed on to `estimate`.

    The last `further` motions are not a sample of the cell. They have weight 0 and serve only the method's
    `estimate`: curves and diagnostics exclude them.
    """

    indices: Ints = attrs.field(repr=False)
    weights: Floats = attrs.field(repr=False)
    notes: Any = attrs.field(default=None, repr=False)
    further: int = 0


@attrs.frozen(eq=False)
class Outcomes:
    """The distribution of a structure's response, as weighted rows.

    `values[row]` holds every demand. `demand[row]` is the one that the thresholds apply to, and is infinite for a
    collapse. `replicates[replicate, row]` are alternative predictions of `demand`; their variance adds to the error.
    """

    demand: Floats
    values: Floats
    weights: Floats
    replicates: NDArray[np.floating] | None = None

    def __repr__(self) -> str:
        return f"<Outcomes of {len(self.demand):,} rows>"

    @property
    def p_collapse(self) -> float:
        """The probability of collapse."""
        return self.probability(_COLLAPSE_THRESHOLD)

    @property
    def effective_count(self) -> float:
        """The number of equally weighted rows that would be as precise."""
        return float(1 / np.square(self.weights).sum())

    @property
    def collapse_count(self) -> float:
        """The number of random motions that would estimate `p_collapse` as precisely."""
        return self._compute_bernoulli_variance(_COLLAPSE_THRESHOLD) / self.error(_COLLAPSE_THRESHOLD) ** 2

    def probability(self, threshold: float) -> float:
        """Return the probability that the demand exceeds `threshold` (eq. 6, and eq. 14 without its spurious 1/Ñ)."""
        return round(float(self.weights[self.demand > threshold].sum() / self.weights.sum()), 12)

    def error(self, threshold: float) -> float:
        """Return the standard error of `probability`, which is never 0."""
        sampling_variance = self._compute_bernoulli_variance(threshold) / self.effective_count
        return float(np.sqrt(sampling_variance + self.compute_prediction_error(threshold) ** 2))

    def compute_prediction_error(self, threshold: float) -> float:
        """Return the standard deviation of `probability` among the replicates."""
        if self.replicates is None:
            return 0.0
        return float(((self.replicates > np.float64(threshold)) @ self.weights).std())

    def _compute_bernoulli_variance(self, threshold: float) -> float:
        """Return p(1 − p), with half an exceedance and half a non-exceedance added to the sample."""
        count = self.effective_count
        probability = (self.probability(threshold) * count + 0.5) / (count + 1)
        return probability * (1 - probability)


class Method(Protocol):
    """The options class of a `SurfaceMethod` plugin.

    It may also have `estimate(candidates, choice, analysed) -> Outcomes`, which improves on the `Outcomes` of the
    analysed motions; `description`, a sentence for the report; `for_annual_rates() -> Method`, which returns the
    method to run in a study that has a hazard; and `rate_warnings`, the warnings for such a study.
    """

    @property
    def samples(self) -> int:
        """The number of motions to simulate at each magnitude and distance."""

    def choose(self, candidates: Candidates) -> Choice:
        """Return the motions to analyse."""


@attrs.frozen
class MethodAdapter:
    """A `Method` with its optional members resolved. `analyses`, or else `analysed`, counts its analyses per cell."""

    plugin: Method
    samples: int
    choose: Callable[[Candidates], Choice]
    estimate: Callable[[Candidates, Choice, Outcomes], Outcomes] | None = None
    for_annual_rates: Callable[[], Method] | None = None
    rate_warnings: Sequence[str] = ()
    description: str = ""
    analyses: int | None = None
    analysed: int | None = None
