"""Monte Carlo simulation over a class, by random or Latin hypercube sampling."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from pbee import limits
from pbee.arrays import Floats
from pbee.options import option
from pbee.vulnerability import Combined, Design, IndexBuilding, Population, Variable

_MIN_PROBABILITY = 1e-12


@attrs.frozen(eq=False)
class MonteCarlo(Population):
    """Equally weighted buildings drawn at random. Surveyed features keep their dependence on each other."""

    title: ClassVar[str] = "Monte Carlo"

    samples: int = option("How many buildings to draw.", default=100, at_least=2, at_most=limits.INDEX_BUILDINGS)

    def draw_probabilities(self, rng: np.random.Generator, count: int) -> Floats:
        """Return each building's cumulative probability in each feature, as [feature, building]."""
        return rng.random((count, self.samples))

    def design(self, rng: np.random.Generator) -> Design:
        variables, warnings = self.variables(independent=False)
        probabilities = _match_survey_ranks(self.draw_probabilities(rng, len(variables)), variables, rng)
        probabilities = probabilities.clip(_MIN_PROBABILITY, 1 - _MIN_PROBABILITY)
        columns = {
            variable.key: [variable.setting(value) for value in variable.quantile(row)]
            for variable, row in zip(variables, probabilities, strict=True)
        }
        weights = np.full(self.samples, 1 / self.samples)
        buildings = [
            IndexBuilding(weight=weight, features={key: column[i] for key, column in columns.items()})
            for i, weight in enumerate(weights)
        ]

        def combine(means: Floats, stds: Floats) -> Combined:
            mixed = Combined.mixture(weights, means, stds)
            by_feature = _estimate_main_effects(list(columns), probabilities, means)
            return attrs.evolve(mixed, mean_error=np.sqrt(mixed.between / (self.samples - 1)), by_feature=by_feature)

        description = (
            f"{self.title}: {self.samples:,} equally weighted buildings drawn from the features' distributions."
        )
        return Design(
            buildings=buildings, combine=combine, description=description, variables=variables, warnings=warnings
        )


@attrs.frozen(eq=False)
class LatinHypercube(MonteCarlo):
    """Equally weighted buildings, one from each equally likely stratum of every feature."""

    title: ClassVar[str] = "Latin hypercube"

    def draw_probabilities(self, rng: np.random.Generator, count: int) -> Floats:
        strata = rng.permuted(np.tile(np.arange(self.samples), (count, 1)), axis=1)
        return (strata + rng.random(strata.shape)) / self.samples


def _match_survey_ranks(probabilities: Floats, variables: Sequence[Variable], rng: np.random.Generator) -> Floats:
    """Pair the surveyed features' draws in the rank order of rows drawn from the survey."""
    surveyed = {i: variable.observed for i, variable in enumerate(variables) if variable.observed}
    if len(surveyed) < 2:
        return probabilities
    count, paired = probabilities.shape[1], probabilities.copy()
    cdf = np.cumsum(next(iter(surveyed.values()))[1])
    rows = np.searchsorted(cdf[:-1], rng.permutation((np.arange(count) + rng.random(count)) / count))
    for i, (values, _) in surveyed.items():
        paired[i, np.lexsort(np.array([rng.random(count), values[rows]]))] = np.sort(probabilities[i])
    return paired


def _estimate_main_effects(keys: Sequence[str], probabilities: Floats, means: Floats) -> dict[str, Floats]:
    """Return the variance of each feature's term in an additive polynomial fitted to the buildings' means."""
    from scipy.special import ndtri

    degree = min(3, probabilities.shape[1] // (4 * len(keys)))
    if not degree:
        return {}
    terms = ndtri(probabilities).T[:, :, None] ** np.arange(1, degree + 1)
    terms -= terms.mean(axis=0)
    fitted = np.linalg.lstsq(terms.reshape(len(terms), -1), means - means.mean(axis=0))[0]
    by_key = fitted.reshape(len(keys), degree, -1)
    return {key: (terms[:, i] @ by_key[i]).var(axis=0) for i, key in enumerate(keys)}
