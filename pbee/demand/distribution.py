"""The joint distribution of a non-collapsed building's demands at one intensity."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats, frozen_floats
from pbee.errors import InputError
from pbee.names import Edp
from pbee.text import listed

_TABULATED_SCORES = np.linspace(-6, 6, 601)
_LATTICE_SIZE = 2584  # A Fibonacci number.

LARGEST_RESIDUAL = Edp("LARGEST_RID", 0, 0)
"""The largest residual drift of an analysis, as a separate variable that keeps the rows' empirical distribution."""


def name_largest_residual(stories: Collection[int]) -> Edp:
    """Return the variable that holds a row's largest residual drift over `stories` only.

    Its `location` is a bit mask of the stories, so that it cannot be mistaken for that of other stories.
    """
    return LARGEST_RESIDUAL._replace(location=sum(1 << story for story in stories))


@attrs.frozen(eq=False)
class Marginal:
    """The discrete distribution of a demand that is not lognormal.

    It takes `values[i]` where its normal score lies between `edges[i - 1]` and `edges[i]`.
    """

    edges: Floats
    values: Floats

    def __repr__(self) -> str:
        return f"<Marginal of {len(self.values):,} values, from {min(self.values):.3g} to {max(self.values):.3g}>"


@attrs.frozen(eq=False, repr=False)
class TruncatedLognormal(Marginal):
    """A tabulated lognormal with `log_median` and `beta`, truncated to the lower and upper `log_bounds`."""

    log_median: float
    beta: float
    log_bounds: tuple[float, float]

    @classmethod
    def tabulate(cls, log_median: float, beta: float, log_bounds: tuple[float, float]) -> TruncatedLognormal:
        from scipy import special, stats

        logs = np.full(len(_TABULATED_SCORES), log_median)
        if beta:
            lower, upper = ((bound - log_median) / beta for bound in log_bounds)
            logs = stats.truncnorm.ppf(special.ndtr(_TABULATED_SCORES), lower, upper, log_median, beta)
        edges = (_TABULATED_SCORES[1:] + _TABULATED_SCORES[:-1]) / 2
        return cls(edges, np.exp(np.clip(logs, *log_bounds)), log_median, beta, log_bounds)

    def add_dispersion(self, dispersion: float) -> TruncatedLognormal:
        """Return a copy with `dispersion` added to `beta` in quadrature, and the same bounds."""
        return self.tabulate(self.log_median, float(np.hypot(self.beta, dispersion)), self.log_bounds)


def _to_frozen_rows(values: ArrayLike) -> Floats:
    return frozen_floats(np.atleast_2d(values))


@attrs.frozen(eq=False)
class DemandDistribution:
    """A joint lognormal distribution of demands, or a mixture of them.

    `log_medians` is [component, demand] and `weights` [component]; `betas` and `correlation` apply to every component.
    A demand in `marginals` is linked to the others by its normal score, so its log median is 0 and its beta 1. Unless
    it is truncated, it is multiplied by a further lognormal factor with the dispersion `scatter`.
    """

    edps: tuple[Edp, ...] = attrs.field(converter=tuple[Edp, ...])
    log_medians: Floats = attrs.field(converter=_to_frozen_rows)
    betas: Floats = attrs.field(converter=frozen_floats)
    correlation: Floats = attrs.field(converter=frozen_floats)
    weights: Floats = attrs.field(converter=frozen_floats)
    marginals: Mapping[Edp, Marginal] = attrs.field(factory=dict)
    scatter: float = 0.0

    @weights.default
    def _create_equal_weights(self) -> Floats:
        return np.full(len(self.log_medians), 1 / len(self.log_medians))

    def __attrs_post_init__(self) -> None:
        count = len(self.edps)
        shapes = (self.log_medians.shape, self.betas.shape, self.correlation.shape)
        if shapes != ((len(self.weights), count), (count,), (count, count)):
            raise InputError(f"{count} demands do not match medians, betas and correlation of shapes {shapes}")
        if not ((self.log_medians < np.inf).all() and np.isfinite(self.betas.sum() + self.correlation.sum())):
            raise InputError("a demand's median, beta or correlation is not a finite number")

    def __repr__(self) -> str:
        form = f"a mixture of {len(self.weights):,}" if len(self.weights) > 1 else "joint"
        return f"<DemandDistribution, {form}, of {listed(map(str, self.edps))}>"

    @classmethod
    def from_covariance(
        cls,
        edps: Sequence[Edp],
        log_medians: Floats,
        covariance: Floats,
        marginals: Mapping[Edp, Marginal] | None = None,
    ) -> DemandDistribution:
        """Create a joint lognormal from the `covariance` [demand, demand] of the logs, which may be singular."""
        betas, correlation = _split_covariance(covariance)
        return cls(tuple(edps), log_medians, betas, correlation, marginals=marginals or {})

    @classmethod
    def from_rows(cls, edps: Sequence[Edp], rows: ArrayLike, weights: ArrayLike | None = None) -> DemandDistribution:
        """Create the empirical distribution of `rows` [row, demand], with equal `weights` by default."""
        values = np.atleast_2d(np.asarray(rows, dtype=float))
        masses = np.ones(len(values)) if weights is None else np.asarray(weights, dtype=float)
        with np.errstate(divide="ignore"):
            logs = np.log(values)
        scores = np.where((values > 0).all(axis=0), logs, normal_scores(values))
        scores = scores - scores.mean(axis=0)
        correlation = _split_covariance(scores.T @ scores / len(values))[1]
        return cls(tuple(edps), logs, np.zeros(len(edps)), correlation, masses / masses.sum())

    def widened(self, dispersion: float) -> DemandDistribution:
        """Return a copy with `dispersion` added in quadrature, and the same correlations (FEMA P-58)."""
        if not dispersion:
            return self
        has_marginal = np.array([edp in self.marginals for edp in self.edps], dtype=bool)
        betas = np.where(has_marginal, self.betas, np.hypot(self.betas, dispersion))
        marginals = {
            edp: marginal.add_dispersion(dispersion) if isinstance(marginal, TruncatedLognormal) else marginal
            for edp, marginal in self.marginals.items()
        }
        return attrs.evolve(self, betas=betas, marginals=marginals, scatter=float(np.hypot(self.scatter, dispersion)))

    def only(self, edps: Sequence[Edp]) -> DemandDistribution:
        """Return the joint distribution of the subset `edps`."""
        if tuple(edps) == self.edps:
            return self
        index_by_edp = {edp: i for i, edp in enumerate(self.edps)}
        indices = np.array([index_by_edp[edp] for edp in edps], dtype=int)
        marginals = {edp: marginal for edp, marginal in self.marginals.items() if edp in edps}
        correlation = self.correlation[indices][:, indices]
        return DemandDistribution(
            tuple(edps),
            self.log_medians[:, indices],
            self.betas[indices],
            correlation,
            self.weights,
            marginals,
            self.scatter,
        )

    def root(self) -> Floats:
        """Return the matrix [demand, demand] that maps independent standard normals to the deviations of the logs.

        It uses the symmetric root of the correlation, which exists if that is singular and is stable under rounding.
        """
        return self._scale_root(is_ordered=False)

    def compute_ordered_root(self) -> Floats:
        """Return `root()`, rotated so that its first normal raises all demands, and the next ones each one type."""
        return self._scale_root(is_ordered=True)

    def _scale_root(self, is_ordered: bool) -> Floats:
        types = tuple(edp.type if beta else None for edp, beta in zip(self.edps, self.betas.tolist(), strict=True))
        return self.betas[:, None] * _compute_root(self.correlation.tobytes(), types, is_ordered)

    def logs(self, deviations: Floats, row_scores: Floats, scatter_scores: Floats) -> Floats:
        """Return log demands [demand, point], from `root() @ normals` and two further standard normals per point."""
        if len(self.weights) == 1:
            logs = deviations + self.log_medians.T
        else:
            from scipy.special import ndtr

            logs = deviations + self.log_medians[np.searchsorted(np.cumsum(self.weights)[:-1], ndtr(row_scores))].T
        for edp, marginal in self.marginals.items():
            i = self.edps.index(edp)
            with np.errstate(divide="ignore"):
                logs[i] = np.log(marginal.values)[np.searchsorted(marginal.edges, logs[i])]
            if not isinstance(marginal, TruncatedLognormal):
                logs[i] += self.scatter * scatter_scores
        return logs

    def percentile(self, share: float) -> Floats:
        """Return each demand's quantile at the probability `share`, between 0 and 1."""
        from scipy.special import ndtri

        if len(self.weights) == 1 and not self.marginals:
            return np.exp(self.log_medians[0] + self.betas * ndtri(share))
        # A two-dimensional Fibonacci lattice.
        steps = np.arange(_LATTICE_SIZE) + 0.5
        even, golden = ndtri(steps / len(steps)), ndtri(steps * (5**0.5 - 1) / 2 % 1)
        logs = self.logs(self.betas[:, None] * even, golden, golden)
        return np.exp(np.quantile(logs, share, axis=1, method="inverted_cdf"))

    def to_dict(self) -> dict[str, dict[str, float | None]]:
        """Return each demand's median and beta: ln(p84 / p50) if it is not lognormal, or None if the median is 0."""
        medians, betas = np.exp(self.log_medians[0]), self.betas
        if len(self.weights) > 1 or self.marginals:
            is_lognormal = np.array([len(self.weights) == 1 and edp not in self.marginals for edp in self.edps])
            medians = np.where(is_lognormal, medians, self.percentile(0.5))
            with np.errstate(divide="ignore", invalid="ignore"):
                betas = np.where(is_lognormal, betas, np.log(self.percentile(0.8413) / medians))
        return {
            str(edp): {"median": median, "beta": beta if median else None}
            for edp, median, beta in zip(self.edps, medians.tolist(), betas.tolist(), strict=True)
            if edp.type != LARGEST_RESIDUAL.type
        }


@lru_cache(maxsize=128)
def _compute_root(correlation_bytes: bytes, types: tuple[str | None, ...], is_ordered: bool) -> Floats:
    """Return the root of a correlation matrix, which variants and solvers share. A constant demand has no type."""
    eigenvalues, vectors = np.linalg.eigh(np.frombuffer(correlation_bytes).reshape(len(types), len(types)))
    root: Floats = (vectors * np.sqrt(np.where(eigenvalues > 1e-10, eigenvalues, 0))) @ vectors.T
    if not is_ordered or len(types) < 2:
        return root
    names = sorted(set(filter(None, types)))[:-1]
    selections = np.array([[kind is not None for kind in types], *([kind == name for kind in types] for name in names)])
    rotation, triangle = np.linalg.qr((selections @ root).T, mode="complete")
    rotation[:, : len(selections)] *= np.where(triangle.diagonal() < 0, -1, 1)
    return root @ rotation


def _split_covariance(covariance: Floats) -> tuple[Floats, Floats]:
    """Return the standard deviations and the correlations. A constant variable is uncorrelated."""
    betas = np.sqrt(np.maximum(np.diag(covariance), 0))
    betas = np.where(betas > 1e-12, betas, 0)
    inverse = np.divide(1, betas, out=np.zeros_like(betas), where=betas > 0)
    correlation = covariance * inverse * inverse[:, None]
    np.fill_diagonal(correlation, 1)
    return betas, correlation


def normal_scores(values: Floats) -> Floats:
    """Return the ranks in each column of `values` as standardized normal scores, with one score for ties."""
    from scipy.special import ndtri

    scores = np.zeros(values.shape)
    for i, column in enumerate(values.T):
        ordered = np.sort(column)
        if ordered[0] < ordered[-1]:
            ranks = np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
            raw = ndtri(ranks / (2 * len(column)))
            scores[:, i] = (raw - raw.mean()) / raw.std(ddof=1)
    return scores
