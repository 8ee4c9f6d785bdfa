"""The running statistics of simulated measures, in memory that does not grow with the number of realizations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pbee.arrays import Floats
from pbee.loss.distribution import Distribution
from pbee.loss.layout import Location
from pbee.loss.measures import Measure
from pbee.loss.results import MeasureLoss, convert_to_outcomes
from pbee.loss.sampler import SET_SIZE, Sample

MAX_UNBINNED_SAMPLES = 16
# An error is estimated from at least this many sets, or else from their quarters, which are Sobol sets too and
# overstate it. With fewer quarters it is that of independent realizations.
MIN_GROUP_COUNT = 16
QUARTER_SIZE = SET_SIZE // 4


def compute_quarter_means(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each quarter of the complete sets of stratified realizations, along the last axis.

    A set's weights have a mean of 1, but a quarter's need not, so the excess counts at the mean of its set.
    """
    set_count, shape = values.shape[-1] // SET_SIZE, values.shape[:-1]
    weights = weights[: set_count * SET_SIZE] / QUARTER_SIZE
    weights = weights.reshape(set_count, 4, QUARTER_SIZE)
    means = np.vecdot(values[..., : weights.size].reshape(*shape, *weights.shape), weights)
    excess = weights.sum(axis=-1) - 1
    return np.asarray(means - excess * (means.sum(axis=-1, keepdims=True) / 4)).reshape(*shape, 4 * set_count)


def estimate_stratified_variance(quarter_means: Floats, plain_variance: Floats) -> Floats:
    """Return the variance of a stratified mean times its number of realizations, which are along the last axis."""
    means, size = quarter_means, QUARTER_SIZE
    if means.shape[-1] < MIN_GROUP_COUNT:
        return plain_variance
    if means.shape[-1] >= 4 * MIN_GROUP_COUNT:
        means, size = means.reshape(*means.shape[:-1], -1, 4).mean(axis=-1), SET_SIZE
    return np.asarray(size * means.var(axis=-1, ddof=1))


class Accumulator:
    """The statistics at one intensity of `measures` that have the same realizations. Its arrays are by measure.

    Realizations that are stratified come in Sobol sets.
    """

    def __init__(self, measures: Sequence[Measure], locations: tuple[Location, ...], is_stratified: bool) -> None:
        self.measures, self.locations, self.is_stratified = measures, locations, is_stratified
        self.count, self._weight = 0, 0.0
        # The first row is of the values, and the second of their conditional means.
        self._means, self._squared_deviations = np.zeros((2, 2, len(measures)))
        self._replaced_sums = np.zeros(len(measures))
        self._by_location = np.zeros((len(measures), len(locations)))
        self._parts = [defaultdict[str, float](float) for _ in measures]
        self._quarter_means: list[Floats] = []
        # Each measure's values with their weights, which are binned when there are many.
        self._samples: list[list[tuple[Floats, Floats]]] = [[] for _ in measures]

    def add_sample(self, sample: Sample) -> None:
        if self.measures[0].name not in sample.measures:
            return
        rows = [sample.measures[measure.name] for measure in self.measures]
        # A measure with `means` has a second row of them, from which its mean and the error of that come.
        conditional = {index: row.means for index, row in enumerate(rows) if row.means is not None}
        values = np.array([*(row.values for row in rows), *conditional.values()])
        mean_rows = np.arange(len(rows))
        mean_rows[list(conditional)] = range(len(rows), len(values))
        both_rows, count = np.array([range(len(rows)), mean_rows]), values.shape[1]
        weights, replaced_weights = sample.weights[:count], (sample.weights * sample.replaced)[:count]
        weight = float(weights.sum())
        self._replaced_sums += (values @ replaced_weights)[mean_rows]
        if self.is_stratified:
            self._quarter_means.append(compute_quarter_means(values, weights)[mean_rows])
        # Chan's update, which keeps a small variance accurate beside a large mean.
        means = values @ weights / weight
        shifts, fraction = means[both_rows] - self._means, weight / (self._weight + weight)
        with np.errstate(over="ignore", invalid="ignore"):
            values -= means[:, None]
            squares = np.square(values, out=values) @ weights
            self._squared_deviations += squares[both_rows] + shifts**2 * self._weight * fraction
        self.count, self._weight = self.count + count, self._weight + weight
        self._means += shifts * fraction
        self._by_location += [row.by_location for row in rows]
        repaired_weights = weights - replaced_weights
        for index, (measure, row) in enumerate(zip(self.measures, rows, strict=True)):
            for name, total in row.parts.items():
                self._parts[index][name] += total
            masses = repaired_weights if measure.repair_only else weights
            # A flag's distribution follows from its mean and its total mass.
            self._samples[index].append(
                (np.zeros(1), masses.sum(keepdims=True)) if measure.flag else (row.values, masses)
            )
            if len(self._samples[index]) > MAX_UNBINNED_SAMPLES:
                self.build_distribution(index)

    @property
    def means(self) -> Floats:
        return np.asarray(self._means[1])

    @property
    def variances(self) -> Floats:
        """The variance of one realization."""
        return self._compute_variances(0)

    def _compute_variances(self, row: int) -> Floats:
        return np.asarray(self._squared_deviations[row] / self._weight * self.count / max(self.count - 1, 1))

    def estimate_effective_variances(self) -> Floats:
        """Return the variance of the mean times the number of realizations."""
        if self.is_stratified:
            return estimate_stratified_variance(np.hstack(self._quarter_means), self._compute_variances(1))
        return self._compute_variances(1)

    def build_distribution(self, index: int) -> Distribution:
        values, masses = map(np.concatenate, zip(*self._samples[index], strict=True))
        if self.is_stratified and self.count <= SET_SIZE:
            # Most pilot runs are extended, and sorting them is faster than binning.
            order = np.flatnonzero(masses)
            order = order[values[order].argsort()]
            return Distribution(values[order], masses[order] / self._weight)
        binned = Distribution.from_sample(values, masses)
        self._samples[index] = [(binned.values, binned.masses)]
        return Distribution(binned.values, binned.masses / self._weight)

    def build_losses(self) -> Iterator[MeasureLoss]:
        repairs, demolitions = self._by_location / self._weight, self._replaced_sums / self._weight
        remainders = self.means - demolitions - repairs.sum(axis=1)
        remainders[np.abs(remainders) <= 1e-9 * self.means] = 0
        stds, errors = np.sqrt(self.variances), np.sqrt(self.estimate_effective_variances() / self.count)
        for index, measure in enumerate(self.measures):
            loss = MeasureLoss(
                measure=measure,
                places=self.locations,
                repairs=repairs[index],
                unattributed=float(remainders[index]) if measure.model else 0.0,
                by_part={name: total / self._weight for name, total in self._parts[index].items()},
                demolition=float(demolitions[index]),
                std=float(stds[index]),
                mean_error=float(errors[index]),
                distribution=self.build_distribution(index),
            )
            yield convert_to_outcomes(loss) if measure.flag else loss
