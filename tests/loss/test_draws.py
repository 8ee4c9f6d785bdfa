import numpy as np
import pytest
from scipy import special, stats

from pbee.loss import Distribution, draws, sobol, vector_math
from pbee.loss.draws import convert_to_multipliers
from pbee.loss.layout import MEAN, VARIANCE, describe_multiplier

KEYS = np.random.default_rng(0).integers(0, 2**32, 200_000, dtype=np.uint32)


def test_normal_distribution_against_scipy():
    z, out = np.linspace(-8, 8, 4001), np.empty((2, 4001))
    vector_math.compute_exceedances(np.array([[0.0, 1.0, 0.0, -1]]), np.empty((0, 1)), z, 0.0, None, out)
    assert out[0] == pytest.approx(special.ndtr(z), rel=1e-7)
    scratch = np.empty(len(z), np.float32)
    vector_math.compute_exceedances(np.array([[0.0, 1.0, 0.0, -1]]), np.empty((0, 1)), z, 0.0, scratch, out)
    assert out[0] == pytest.approx(special.ndtr(z), rel=3e-5, abs=1e-9)


@pytest.mark.parametrize(
    ("beta", "cov", "reference"), [(0.7, 0, stats.lognorm(0.7)), (0, 0.6, stats.truncnorm(-1 / 0.6, np.inf, 1, 0.6))]
)
def test_multipliers_against_scipy(beta, cov, reference):
    probabilities = special.ndtr(np.linspace(-5, 5, 2001)).astype(np.float32)
    values, row = probabilities.copy(), np.array(describe_multiplier(beta, cov), dtype=float)
    convert_to_multipliers(values, row, np.empty_like(values))
    assert values == pytest.approx(reference.ppf(probabilities.astype(float)), rel=4e-5, abs=3e-5)
    assert row[[MEAN, VARIANCE]] == pytest.approx(reference.stats())


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (2, 0.5), (7, 0.6), (9, 1), (120, 0), (120, 1e-4), (120, 0.5), (121, 0.02), (300, 0.3), (100_000, 0.9)],
)
def test_binomial_draws(n, p):
    out, size = np.empty(len(KEYS), dtype=np.int32), len(KEYS)
    trials, work = np.full(size, n, np.int32), np.full((4, size), p, np.float32)
    draws.draw_binomials(KEYS, np.uint64(5), trials, work[3], work, out, True)
    values = np.unique(out)
    gap = np.searchsorted(np.sort(out), values, "right") / size - stats.binom.cdf(values, n, p)
    assert np.abs(gap).max() < 1.7 / np.sqrt(size)
    assert out.max() <= stats.binom.ppf(1 - 1e-9, n, p) or not out.any()


def test_mixture_of_a_beta_distribution_and_point_masses():
    repair = Distribution.from_moments(3.0, 2.0, upper=10)
    mixed = Distribution.mix([repair, Distribution.certain(12)], [0.8, 0.2])
    reference = stats.beta(*repair.fitted[0, 1:3], scale=10)
    assert reference.stats() == pytest.approx((3, 2))
    assert mixed.percentile([0.1, 0.6, 0.9]) == pytest.approx([*reference.ppf([0.125, 0.75]), 12], rel=1e-5)
    assert mixed.exceedance([4, 11, 12]) == pytest.approx([0.2 + 0.8 * reference.sf(4), 0.2, 0])


def test_sobol_points_against_scipy():
    points = stats.qmc.Sobol(sobol.DIMENSION_COUNT, scramble=False).random(1024).T
    assert (sobol.compute_sobol_indices(100, 1024)[: len(points)] == points * 1024).all()


def test_tilted_points_give_unbiased_means_with_weights_of_mean_one():
    shifts = np.random.default_rng(0).integers(sobol.SHIFT_RANGE, size=(400, 1))
    uniforms, weights = sobol.tilt_uniforms(sobol.compute_shifted_uniforms(shifts, 256)[0], 256, 0.6)
    assert weights.reshape(400, -1).mean(axis=1) == pytest.approx(1)
    assert np.mean(weights * np.exp(special.ndtri(uniforms))) == pytest.approx(np.exp(0.5), rel=1e-3)
