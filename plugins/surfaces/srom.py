"""The stochastic reduced-order model (Radu and Grigoriu, eq. 7 to 14).

With weights p that sum to 1, each discrepancy of eq. 8 to 10 is a quadratic form p'Qp. The distribution to match is
that of all candidates.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.options import option
from pbee.surfaces import Candidates, Choice, Outcomes
from pbee_plugins.surfaces import tails
from pbee_plugins.surfaces.oscillators import compute_log_spectra, compute_strength

# The discrepancies are integrals over time, which this many instants approximate.
_MAX_INSTANTS = 250
_MAX_VALUES = 10_000_000
_PRODUCT_BLOCK_SIZE, _BLOCK_SIZE = 128, 48
_TINY = 1e-100


@attrs.frozen
class Srom(tails.SubsetMethod):
    """The best of several random sets of motions, weighted to match all in distribution, moments and correlation."""

    sets: int = option("The random sets to choose from.", default=50, at_least=1, at_most=1000)
    moments: int = option("The order of the highest moment to match.", default=4, at_least=1, at_most=8)
    weights: tuple[float, float, float] = option(
        "The importance of distribution, moments and correlation, each relative to its discrepancy in a random set.",
        default=(1.0, 1.0, 1.0),
        at_least=0,
        at_most=1e9,
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if not any(self.weights):
            raise InputError(f"weights = {list(self.weights)}: expected at least one above 0")
        if self.sets * self.analysed**2 > _MAX_VALUES:
            raise InputError(f"sets = {self.sets}: expected at most {_MAX_VALUES // self.analysed**2} of this size")

    @property
    def description(self) -> str:
        description = (
            f"Stochastic reduced-order model: at each magnitude and distance {self.analysed} of {self.samples:,} "
            "motions are analysed, chosen and weighted to match the distribution of the ground motion."
        )
        if tail_count := self.analyses - self.analysed:
            description += (
                f" So are {tail_count} of the strongest, and all are then weighted by the fraction of motions of "
                "similar strength."
            )
        return description

    def choose(self, candidates: Candidates) -> Choice:
        rng = candidates.rng()
        sets = np.sort([rng.choice(self.samples, self.analysed, replace=False) for _ in range(self.sets)])
        terms = compute_discrepancies(_sample_histories(candidates), sets, self.moments)
        mean_terms = terms.mean(axis=(1, 2, 3))
        scales = np.divide(
            self.weights, mean_terms, out=np.zeros(3), where=mean_terms > 1e-9 * np.abs(terms).max(axis=(1, 2, 3))
        )
        forms = np.einsum("k,ksij->sij", scales, terms)
        best, weights = _select_best_set(forms)
        if not self.tail:
            return Choice(sets[best], weights)
        strengths = compute_strength(compute_log_spectra(candidates.records(), candidates.periods[0]))
        further = tails.select_strongest(strengths, sets[best], self.tail)
        return Choice(np.append(sets[best], further), np.pad(weights, (0, len(further))), strengths, len(further))

    def estimate(self, candidates: Candidates, choice: Choice, analysed: Outcomes) -> Outcomes:
        """Reweight by strength if the tail was analysed: the best-matching set avoids strong motions."""
        if not choice.further:
            return analysed
        return tails.stratify(analysed, choice.notes[:, None], choice.indices)


def _sample_histories(candidates: Candidates) -> Floats:
    """Return [motion, instant] at evenly spaced instants, in units of the largest standard deviation."""
    first = next(candidates.records())
    stride = -(-len(first.acceleration) // min(_MAX_INSTANTS, _MAX_VALUES // candidates.count))
    histories = np.empty((candidates.count, len(first.acceleration[::stride])))
    for row, record in zip(histories, candidates.records(), strict=True):
        if (record.dt, len(record.acceleration)) != (first.dt, len(first.acceleration)):
            raise InputError("srom needs motions of one length and time step at each magnitude and distance")
        row[:] = record.acceleration[::stride]
    histories /= np.sqrt(np.einsum("it,it->t", histories, histories).max() / len(histories)) or 1
    return histories


def compute_discrepancies(histories: Floats, sets: Ints, moments: int) -> Floats:
    """Return Q[term, set] for the marginal distribution, the moments and the correlation, with sums for integrals."""
    from scipy.spatial.distance import cdist

    distances, products = _compute_mean_distances(histories), _compute_mean_square_products(histories)
    targets = sum(_compute_powers(rows, moments).sum(axis=0) for rows in _split_blocks(histories, _BLOCK_SIZE)) / len(
        histories
    )

    mean_distance, mean_product = distances.mean(), products.mean()
    terms = np.empty((3, *sets.shape, sets.shape[1]))
    for k, members in enumerate(sets):
        subset = histories[members]
        # The integral of (F − G)² is E|X − Y| − E|X − X'|/2 − E|Y − Y'|/2.
        terms[0, k] = (
            distances[members] + distances[members, None] - cdist(subset, subset, "cityblock") - mean_distance
        ) / 2
        errors = _compute_powers(subset, moments)
        errors -= targets
        terms[1, k] = errors @ errors.T
        # The double integral of a product of two correlations is an inner product, squared.
        terms[2, k] = np.square(subset @ subset.T) - products[members] - products[members, None] + mean_product
    return terms


def _split_blocks(rows: Floats, size: int) -> Iterator[Floats]:
    return (rows[start : start + size] for start in range(0, len(rows), size))


def _compute_mean_distances(histories: Floats) -> Floats:
    """Return each motion's mean absolute distance from all motions, summed over the instants."""
    count = len(histories)
    distances, below = np.zeros(count), 2 * np.arange(1, count + 1) - count
    for instants in map(np.ascontiguousarray, _split_blocks(histories.T, _BLOCK_SIZE)):
        order = instants.argsort(axis=1)
        ordered = np.take_along_axis(instants, order, axis=1)
        sums = ordered.cumsum(axis=1)
        distances += np.bincount(order.ravel(), (below * ordered + sums[:, -1:] - 2 * sums).ravel(), count)
    return distances / count


def _compute_mean_square_products(histories: Floats) -> Floats:
    """Return each motion's mean squared inner product with all motions. By symmetry, half are computed."""
    total = np.zeros(len(histories))
    if len(histories) > _PRODUCT_BLOCK_SIZE:
        # Twice as fast, and the rounding is far below the sampling error.
        histories = histories.astype(np.float32)
    for start in range(0, len(histories), _PRODUCT_BLOCK_SIZE):
        end = start + _PRODUCT_BLOCK_SIZE
        squares = np.square(histories[start:end] @ histories[start:].T, dtype=float)
        total[start:end] += squares.sum(axis=1)
        total[end:] += squares[:, _PRODUCT_BLOCK_SIZE:].sum(axis=0)
    return total / len(histories)


def _compute_powers(histories: Floats, max_order: int) -> Floats:
    """Return each motion's powers from 1 to `max_order`, concatenated."""
    powers = np.empty((len(histories), max_order, histories.shape[1]))
    powers[:, 0] = histories
    for order in range(1, max_order):
        np.multiply(powers[:, order - 1], histories, out=powers[:, order])
    return powers.reshape(len(histories), -1)


def _select_best_set(forms: Floats) -> tuple[int, Floats]:
    """Return the index of the form Q with the smallest minimum of p'Qp, and the probabilities p there."""
    # The minimum for weights of any sign is a lower bound, which spares most sets the optimization.
    eigenvalues, vectors = np.linalg.eigh(forms)
    bounds = 1 / (vectors.sum(axis=1) ** 2 / np.maximum(eigenvalues, _TINY)).sum(axis=1)
    best_value, best_index, best_weights = np.inf, 0, np.empty(0)
    for index in np.argsort(bounds).tolist():
        if bounds[index] >= best_value:
            break
        weights = optimize_weights(forms[index])
        if (value := weights @ forms[index] @ weights) < best_value:
            best_value, best_index, best_weights = value, index, weights
    return best_index, best_weights


def optimize_weights(form: Floats) -> Floats:
    """Return the probabilities that minimise p'Qp."""
    from scipy.optimize import nnls

    eigenvalues, vectors = np.linalg.eigh(form)
    if eigenvalues[-1] <= 0:
        return np.full(len(form), 1 / len(form))
    root = np.sqrt(np.maximum(eigenvalues / eigenvalues[-1], 0))[:, None] * vectors.T
    # The minimum of q'Qq + (1 − Σq)² over q ≥ 0 is a multiple of the p sought.
    solution: Floats = nnls(np.vstack([root, np.ones(len(form))]), np.append(np.zeros(len(form)), 1))[0]
    return solution / solution.sum()
