"""A fitted ordinal model: its curves, their confidence intervals, and a test of fit."""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np
from scipy import special

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.fitting import Curve, Form, Sampling, Spread
from pbee.fitting.uncertainty import RAY_COUNT
from pbee_plugins.estimators.ordinal.likelihood import (
    ConvergenceError,
    Maximum,
    OrdinalSample,
    compute_cluster_scores,
    compute_exceedance,
    fit_sample,
    maximize_likelihood,
)
from pbee_plugins.estimators.ordinal.table import Survey

MAX_BIN_COUNT, MIN_BIN_COUNT, BUILDINGS_PER_BIN = 12, 3, 30
MIN_EXPECTED_COUNT = 4
MAX_BETA = 5.0
_MIN_SCALE, _FLAT_SCALE = 1e-9, 1e9


class Bins(NamedTuple):
    """Bins of intensity: their geometric means, and the `observed` and `expected` buildings as [bin, state]."""

    intensities: Floats
    observed: Floats
    expected: Floats


@attrs.frozen(eq=False, slots=False)
class OrdinalModel:
    """The fit to the states of a survey that hold a building. Curve k is that of reaching the state k + 1 of those.

    `sample.x` is ln im minus `log_center`. `mean_variance` is that of the error in ln im.
    """

    form: Form
    sample: OrdinalSample
    maximum: Maximum
    bins: Bins
    log_center: float
    mean_variance: float
    clusters: Ints | None
    _resamples: dict[Sampling, Floats] = attrs.field(factory=dict, init=False)

    @classmethod
    def fit(cls, survey: Survey, form: Form) -> OrdinalModel:
        """Fit `survey`, or raise `InputError` with the reason that it has no estimate."""
        is_observed, total = survey.state_totals > 0, survey.counts.sum()
        x, states = np.log(survey.intensities), (np.cumsum(is_observed) - 1)[survey.states]
        log_center = float(survey.counts @ x / total)
        variances = np.square(survey.dispersions)
        mean_variance = float(survey.counts @ variances / total if variances.ndim else variances)
        excess = variances - mean_variance if np.ptp(variances) > 1e-12 else None
        sample = OrdinalSample(x - log_center, states, survey.counts, int(is_observed.sum()), excess)
        _reject_separated(sample)
        pooled, cells = sample.pool_rows()
        _reject_falling(pooled)
        dispersion = f"the shaking's error, {'on average ' if variances.ndim else ''}{mean_variance**0.5:.3g},"
        try:
            maximum = fit_sample(form.link, sample, pooled)
        except ConvergenceError:
            if excess is None:
                raise
            raise InputError(f"{dispersion} leaves no beta: check im_dispersion", code="no-beta-left") from None
        apparent_beta = form.link.std / maximum.parameters[-1]
        if not 0 < apparent_beta < MAX_BETA:
            raise InputError(
                f"damage hardly increases with the intensity: beta would be {apparent_beta:.3g}; expected 0 to "
                f"{MAX_BETA:g}. Check the columns, or add buildings at other intensities",
                code="falling",
            )
        if apparent_beta**2 <= mean_variance:
            raise InputError(
                f"{dispersion} is no less than the whole dispersion of the data, {apparent_beta:.3g}, so no beta is "
                "left: expected a smaller im_dispersion",
                code="no-beta-left",
            )
        bins = _build_bins(pooled, cells, compute_exceedance(form.link, pooled, maximum.parameters), log_center)
        return cls(form, sample, maximum, bins, log_center, mean_variance, survey.clusters)

    @property
    def apparent_beta(self) -> float:
        """The beta against the estimated intensity, which includes the mean variance of its error."""
        return float(self.form.link.std / self.maximum.parameters[-1])

    @property
    def cluster_count(self) -> int:
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    def get_curve(self, index: int) -> Curve:
        curve = self._build_curves(*self.maximum.parameters[[index, -1]])
        return Curve(float(curve.location), float(curve.scale), self.form)

    def _build_curves(self, cutpoint: Any, slope: Any) -> Curve:
        """Return the curves against the true intensity. Removing the error preserves the mean of ln capacity."""
        link, apparent_scale = self.form.link, 1 / np.maximum(slope, 1 / _FLAT_SCALE)
        scale = np.sqrt(np.maximum(apparent_scale**2 - self.mean_variance / link.std**2, _MIN_SCALE**2))
        location = self.log_center + (cutpoint + link.mean) * apparent_scale - link.mean * scale
        return Curve(location, scale, self.form)

    @cached_property
    def covariance(self) -> Floats:
        """The parameters' covariance: the inverse information, or with clusters the sandwich estimate."""
        inverse = np.linalg.inv(self.maximum.information)
        if self.clusters is None:
            return inverse
        influence = inverse @ compute_cluster_scores(
            self.form.link, self.sample, self.maximum.parameters, self.clusters
        )
        return np.asarray(influence @ influence.T * self.cluster_count / (self.cluster_count - 1))

    def compute_spread(self, index: int, sampling: Sampling) -> Spread:
        """Return the plausible curves for the curve `index`. Without a bootstrap they give Fieller's intervals."""
        if sampling.bootstrap:
            refits = self._resample(sampling)
            method = f"bootstrap of {'clusters' if self.cluster_count else 'buildings'}"
            curves = self._build_curves(refits[:, index], refits[:, -1])
            return Spread(curves, method, sampling.confidence, unfitted_fraction=1 - len(refits) / sampling.bootstrap)
        probability, method = 0.5 + sampling.confidence / 2, "observed information"
        radius = special.ndtri(probability)
        if self.cluster_count:
            radius, method = special.stdtrit(self.cluster_count - 1, probability), "cluster-robust covariance"
        variances, axes = np.linalg.eigh(self.covariance[np.ix_([index, -1], [index, -1])])
        angles = np.linspace(0, 2 * np.pi, RAY_COUNT, endpoint=False)
        offsets = radius * (axes * np.sqrt(variances.clip(0))) @ np.array([np.cos(angles), np.sin(angles)])
        curves = self._build_curves(*(self.maximum.parameters[[index, -1], None] + offsets))
        return Spread(curves, method, sampling.confidence, extremes=True)

    def _resample(self, sampling: Sampling) -> Floats:
        """Return the parameters of each resample that can be fitted, which all states share, as [resample, index]."""
        if sampling not in self._resamples:
            rng, refits = np.random.default_rng(sampling.seed), []
            sample = self.sample.pool_rows()[0] if self.clusters is None else self.sample
            for _ in range(sampling.bootstrap or 0):
                if self.clusters is None:
                    counts = rng.multinomial(round(sample.counts.sum()), sample.counts / sample.counts.sum()).astype(
                        float
                    )
                else:
                    draws = rng.integers(self.cluster_count, size=self.cluster_count)
                    counts = sample.counts * np.bincount(draws, minlength=self.cluster_count)[self.clusters]
                resample = attrs.evolve(sample, counts=counts).pool_rows()[0]
                if len(set(resample.states.tolist())) == sample.state_count:
                    with suppress(ConvergenceError):
                        refits.append(maximize_likelihood(self.form.link, resample, self.maximum.parameters).parameters)
            self._resamples[sampling] = np.reshape(refits, (-1, sample.state_count))
        return self._resamples[sampling]

    def test_fit(self) -> dict[str, float] | None:
        """Return Pearson's test on the bins, or None if they leave no degree of freedom.

        `largest_difference` is that between an observed and an expected fraction that reaches a state.
        """
        _, observed, expected = self.bins
        statistic, freedom = 0.0, -self.sample.state_count
        for observed_row, expected_row in zip(observed, expected, strict=True):
            starts = _merge_sparse_states(expected_row)
            merged_observed, merged_expected = (np.add.reduceat(row, starts) for row in (observed_row, expected_row))
            statistic += float(((merged_observed - merged_expected) ** 2 / merged_expected).sum())
            freedom += len(starts) - 1
        if freedom < 1:
            return None
        if self.clusters is not None:
            # Buildings of one cluster vary together, which inflates the statistic as it does the parameters' variance.
            statistic /= max(1.0, float(np.trace(self.covariance @ self.maximum.information)) / self.sample.state_count)
        differences = np.cumsum(observed - expected, axis=1) / observed.sum(axis=1, keepdims=True)
        return {
            "statistic": statistic,
            "degrees_of_freedom": freedom,
            "p_value": float(special.chdtrc(freedom, statistic)),
            "bins": len(observed),
            "largest_difference": float(np.abs(differences).max()),
        }


def _reject_separated(sample: OrdinalSample) -> None:
    """Raise `InputError` unless some building has more damage than another that shook harder."""
    if not np.ptp(sample.x) > 1e-9:
        message = "all buildings have one intensity, so beta cannot be estimated: add others, or use atc58-u"
        raise InputError(message, code="one-level")
    lowest, highest = np.full((2, sample.state_count), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, sample.states, sample.x)
    np.maximum.at(highest, sample.states, sample.x)
    if (highest[:-1] <= lowest[1:]).all():
        raise InputError(
            "the states are separated: no building has more damage than one that shook harder, so beta cannot be "
            "estimated. Add buildings",
            code="separated",
        )


def _reject_falling(sample: OrdinalSample) -> None:
    """Raise `InputError` unless the intensity increases with the rank of the state."""
    totals = np.bincount(sample.states, sample.counts)
    ranks = (np.cumsum(totals) - totals / 2) / totals.sum()
    if (sample.counts * sample.x) @ ranks[sample.states] <= 1e-9 * totals.sum():
        raise InputError(
            "damage does not increase with the intensity, so beta cannot be estimated: check the columns, and the "
            "order of the states",
            code="falling",
        )


def _build_bins(pooled: OrdinalSample, cells: Ints, exceedance: Floats, log_center: float) -> Bins:
    """Group the `pooled` rows by their intensity `cells`, into bins with about equal numbers of buildings."""
    cell_totals = np.bincount(cells, pooled.counts)
    total = cell_totals.sum()
    bin_count = np.clip(total // BUILDINGS_PER_BIN, MIN_BIN_COUNT, MAX_BIN_COUNT)
    if np.count_nonzero(cell_totals) > MAX_BIN_COUNT:
        cells = ((np.cumsum(cell_totals) - cell_totals / 2) * bin_count / total).astype(np.int64)[cells]
    indices = np.unique(cells, return_inverse=True)[1]
    observed, expected = np.zeros((2, indices.max() + 1, pooled.state_count))
    np.add.at(observed, (indices, pooled.states), pooled.counts)
    np.add.at(expected, indices, (-np.diff(exceedance, axis=0, prepend=1, append=0) * pooled.counts).T)
    means = np.bincount(indices, pooled.counts * pooled.x) / observed.sum(axis=1)
    return Bins(np.exp(log_center + means), observed, expected)


def _merge_sparse_states(expected: Floats) -> list[int]:
    """Return the first state of each run of neighbouring states whose `expected` count suits the chi-square limit."""
    starts, count = [0], 0.0
    for state, value in enumerate(expected):
        if count >= MIN_EXPECTED_COUNT and expected[state:].sum() >= MIN_EXPECTED_COUNT:
            starts.append(state)
            count = 0.0
        count += value
    return starts
