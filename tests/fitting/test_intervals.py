"""Confidence intervals: against closed forms, and their coverage by simulation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

from pbee.cautions import find_diagnostics
from pbee.fitting import Evidence, Fit, Sampling, fit
from pbee.fitting.states import assess_state
from pbee.hazard import HazardCurve

LEVELS = np.array([0.4, 0.8, 1.2])
TRUTH = {"median": 1, "beta": 0.4, "collapse_rate": np.exp(0.32)}


def sample_stripes(rng):
    failures = rng.binomial(45, stats.norm.cdf(np.log(LEVELS) / 0.4)) * 1.0
    return Evidence(x=LEVELS, failures=failures, survivals=45 - failures)


def sample_capacities(rng):
    return Evidence(x=rng.lognormal(0, 0.4, 10), onsets=np.ones(10))


def sample_truncated(rng):
    x = rng.lognormal(0, 0.4, 20)
    return Evidence(x=np.minimum(x, 1), onsets=(x < 1) * 1.0, survivals=(x >= 1) * 1.0)


def sample_reused_records(rng):
    records, x = np.repeat(np.arange(40), 7), np.tile([0.4, 0.6, 0.8, 1, 1.2, 1.5, 2], 40)
    failed = x > rng.lognormal(0, 0.4, 40)[records]
    return Evidence(x=x, failures=failed * 1.0, survivals=~failed * 1.0, records=records)


@pytest.mark.parametrize("draw", [sample_stripes, sample_capacities, sample_truncated, sample_reused_records])
def test_interval_coverage_matches_confidence(draw):
    rng, hazard = np.random.default_rng(1), HazardCurve([1, 2], [1, 0.25], extends_below=True, extends_above=True)
    sampling, covered = Sampling(confidence=0.8, bootstrap=200 if draw is sample_reused_records else None), []
    for evidence in (draw(rng) for _ in range(160)):
        intervals = assess_state(
            "", Fit.of(evidence.fit_max_likelihood(), evidence=evidence), [], sampling, hazard
        ).intervals
        covered.append([intervals[key][0] <= true <= (intervals[key][1] or np.inf) for key, true in TRUTH.items()])
    # Three standard errors.
    assert np.mean(covered, axis=0) == approx([0.8] * 3, abs=0.095)


def test_capacities_get_the_exact_intervals():
    logs = np.log([0.8, 1.3, 0.9, 1.1, 2.0, 0.7])
    intervals = fit("ida", pd.DataFrame({"im": np.exp(logs)})).intervals
    assert intervals["median"] == approx(np.exp(stats.t.interval(0.95, 5, logs.mean(), stats.sem(logs))), rel=0.01)
    assert intervals["beta"] == approx(logs.std(ddof=1) * np.sqrt(5 / stats.chi2.ppf([0.975, 0.025], 5)), rel=0.005)


def test_stripes_get_the_profile_likelihood():
    failures = np.array([1, 12, 31])

    def compute_cost(median, beta):
        return -stats.binom.logpmf(failures, 45, stats.lognorm.cdf(LEVELS, beta, scale=median)).sum()

    result = fit("msa", pd.DataFrame({"im": LEVELS, "n": 45, "failures": failures}))
    limit = compute_cost(result.median, result.beta) + stats.chi2.ppf(0.95, 1) / 2
    for beta in result.intervals["beta"]:
        assert optimize.minimize_scalar(compute_cost, bounds=(0.5, 2), args=(beta,)).fun == approx(limit, abs=2e-3)
    for median in result.intervals["median"]:
        assert optimize.minimize_scalar(lambda b, m=median: compute_cost(m, b), bounds=(0.1, 2)).fun == approx(
            limit, abs=2e-3
        )


def test_weak_data_have_no_upper_limit():
    result = fit("msa", pd.DataFrame({"im": [1, 2], "n": 5, "failures": [2, 3]}), hazard_slope=2, hazard_k0=1e-4)
    assert [result.intervals[key][1] for key in TRUTH] == [None] * 3
    assert result.intervals["median"][0] == 0
    assert find_diagnostics(result.warnings, "beta-unbounded")


def test_bootstrap_is_seeded_and_near_the_likelihood():
    data = pd.DataFrame({"im": LEVELS, "n": 200, "failures": [2, 58, 135]})
    intervals = fit("msa", data, bootstrap=2000).intervals
    assert intervals == fit("msa", data, bootstrap=2000).intervals != fit("msa", data, bootstrap=2000, seed=2).intervals
    assert intervals["beta"] == approx(fit("msa", data).intervals["beta"], rel=0.04)
