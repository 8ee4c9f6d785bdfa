"""The estimators for structural analyses, against scipy, statsmodels and known parameters."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, stats

from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.fitting import fit, fit_stripes
from pbee.hazard import HazardCurve

STRIPES = pd.DataFrame({"im": [0.3, 0.5, 0.8, 1.1, 1.6], "n": [30, 30, 40, 30, 20], "failures": [0, 2, 11, 19, 17]})
CAPACITIES = np.random.default_rng(3).lognormal(0, 0.4, 30)


def build_stripes(im, n, failures):
    return pd.DataFrame({"im": im, "n": n, "failures": failures})


def build_ida_steps(capacities, levels, stop=True):
    rows = [(f"r{i}", x, x >= c) for i, c in enumerate(capacities) for x in levels if not stop or x - 0.1 < c]
    return pd.DataFrame(rows, columns=["record", "SA(1.0)", "collapsed"])


@pytest.mark.parametrize(
    ("method", "options", "link", "axis"),
    [
        ("msa", {}, "Probit", np.log),
        ("probit", {}, "Probit", np.log),
        ("logistic", {}, "Logit", np.log),
        ("logistic", {"linear": True}, "Logit", np.array),
        ("msa", {"distribution": "weibull"}, "CLogLog", np.log),
        ("msa", {"distribution": "normal"}, "Probit", np.array),
        ("msa", {"distribution": "shifted-lognormal", "shift": 0.2}, "Probit", lambda x: np.log(x - 0.2)),
    ],
)
def test_stripes_match_statsmodels(method, options, link, axis):
    sm = pytest.importorskip("statsmodels.api")
    outcomes = np.column_stack([STRIPES.failures, STRIPES.n - STRIPES.failures])
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    peer = sm.GLM(outcomes, sm.add_constant(axis(STRIPES.im.to_numpy())), family).fit(tol=1e-13)
    result = fit(method, STRIPES, **options)
    assert result.probability(STRIPES.im) == approx(peer.predict(), rel=1e-6)
    assert result.probability(result.median) == approx(0.5)
    if method != "msa":
        assert list(result.to_dict()["coefficients"].values()) == approx(peer.params, rel=1e-6)


def test_two_stripes_are_interpolated_even_when_close_or_in_the_tail():
    for levels, n, failures in [([1, 1 + 1e-7], 10, [3, 7]), ([0.5, 1], 10**9, [1, 2]), ([0.5, 1], 40, [1, 39])]:
        median, beta = fit_stripes(levels, n, failures)
        assert stats.norm.cdf(np.log(levels / median) / beta) == approx(np.divide(failures, n), rel=1e-6)


def test_levels_far_in_the_tails_change_nothing():
    far = pd.concat([STRIPES, build_stripes([1e-40, 1e40], 30, [0, 30])])
    assert fit("msa", far).beta == approx(fit("msa", STRIPES).beta)
    for distribution in ("lognormal", "weibull", "loglogistic"):
        assert fit("msa", far, distribution=distribution).probability([0, 1e300]).tolist() == [0, 1]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(1, 30), st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=6))
def test_any_counts_give_the_maximum_or_nan(rows):
    x, failures, survivals = np.transpose(rows) * 1.0
    (median,), (beta,) = fit_stripes(x, failures + survivals, failures)
    exists = failures.any() and survivals.any() and x[survivals > 0].max() > x[failures > 0].min()
    exists = exists and np.average(np.log(x), weights=failures) > np.average(np.log(x), weights=survivals) + 1e-9
    assert np.isfinite(beta) == exists
    if exists and 0 < median < np.inf:
        z = np.log(x / median) / beta
        failure_terms = failures * np.exp(stats.norm.logpdf(z) - stats.norm.logcdf(z))
        survival_terms = survivals * np.exp(stats.norm.logpdf(z) - stats.norm.logsf(z))
        assert [(failure_terms - survival_terms).sum(), (failure_terms - survival_terms) @ np.log(x)] == approx(
            [0, 0], abs=1e-7
        )
        assert fit_stripes(9.81 * x[::-1], (failures + survivals)[::-1], failures[::-1])[1] == approx([beta])


def test_one_row_an_analysis_equals_the_counts():
    rows = [(x, i < m) for x, n, m in STRIPES.itertuples(index=False) for i in range(n)]
    single = fit("msa", pd.DataFrame(rows, columns=["Sa(1) [g]", "Collapsed"]).sample(frac=1, random_state=0))
    assert (single.median, single.beta) == approx((fit("msa", STRIPES).median, fit("msa", STRIPES).beta))


@pytest.mark.parametrize(
    ("method", "data", "expected"),
    [
        ("msa", build_stripes([1, 2], 9, [0, 0]), "atc58-c"),
        ("msa", build_stripes([1, 2], 9, [9, 9]), "everything failed.*beta"),
        ("msa", build_stripes([1, 2, 3], 9, [0, 4, 9]), "separated.*beta.*atc58-b3"),
        ("logistic", build_stripes([1, 2], 9, [0, 4]), "separated"),
        ("probit", build_stripes([1, 2], 9, [4, 4]), "no more frequent"),
        ("msa", build_stripes([1, 1], 9, [2, 4]), "one level"),
        ("msa", build_stripes([1, 2], 9, [2, 10]), "no more failures than n"),
        ("msa", build_stripes([0, 2], 9, [2, 4]), "above 0"),
        ("msa", build_stripes([1, 2], 9, [0.2, 0.5]), "whole number"),
        ("msa", pd.DataFrame({"im": [1, 2], "failures": [2, 5]}), "column n"),
        ("msa", pd.DataFrame({"im": [1, 2], "n": 5, "failed": [0, 1]}), "one failure or all"),
        ("msa", pd.DataFrame({"im": CAPACITIES}), "ida or atc58-a"),
        ("msa", pd.DataFrame({"PGA": [1, 2], "SA(1)": [1, 2], "failed": [0, 1]}), "--column"),
        ("msa", None, "no data"),
        ("least-squares", build_stripes([1, 2, 3, 4], 100, [1, 0, 50, 100]), "step"),
        ("atc58-b", build_stripes([1, 2], 9, [0, 0]), "atc58-c"),
        ("atc58-c", build_stripes([1, 2], 9, [0, 1]), "atc58-b"),
        ("ida", STRIPES, "use msa"),
        ("ida", pd.DataFrame({"im": [1, 1, 1]}), "do not differ"),
        ("ida", pd.DataFrame({"im": [1, 2, 3], "failed": [1, 1, 0]}), "truncated-ida"),
        ("atc58-a", pd.DataFrame({"edp": [1, 2, 3], "broken": ["yes", "yes", "no"]}), "name it failed"),
        ("ida", pd.DataFrame({"im": [1, 2, 3], "status": ["broke", "broke", "Survived"]}), "name it failed"),
        ("ida", build_ida_steps([0.1, 0.7, 0.9], np.arange(2, 12) / 10, stop=False), "lowest level"),
        ("truncated-ida", pd.DataFrame({"im": [1, 1, 2, 2], "failed": [0, 1, 0, 1]}), "use msa"),
        ("truncated-ida", pd.DataFrame({"im": [1, 2, 3], "failed": [0, 1, 1], "PID-1-1": 0.01}), "use msa"),
        ("truncated-ida", pd.DataFrame({"im": [1, 1], "failed": [0, 0]}), "atc58-c"),
        ("truncated-ida", pd.DataFrame({"im": [1, 1], "failed": [0, 1]}), "beta cannot"),
    ],
)
def test_unfittable_data_raise_with_the_cause(method, data, expected):
    with pytest.raises(InputError, match=expected):
        fit(method, data)


def test_least_squares_finds_the_minimum_and_warns():
    def compute_error(point):
        return ((stats.lognorm.cdf(STRIPES.im, point[1], scale=point[0]) - STRIPES.failures / STRIPES.n) ** 2).sum()

    result = fit("least-squares", STRIPES)
    assert (result.median, result.beta) == approx(
        optimize.fmin(compute_error, [1, 0.4], xtol=1e-9, disp=False), rel=1e-6
    )
    assert result.warnings[0].code == "estimator-biased"


@pytest.mark.parametrize(
    ("name", "peer"), [("lognormal", stats.lognorm), ("weibull", stats.weibull_min), ("loglogistic", stats.fisk)]
)
def test_truncated_ida_matches_scipy(name, peer):
    data = pd.DataFrame({"im": np.minimum(CAPACITIES, 1.05), "failed": CAPACITIES < 1.05})
    expected = peer(*peer.fit(stats.CensoredData.right_censored(data.im, ~data.failed), floc=0))
    result = fit("truncated-ida", data, distribution=name)
    assert result.probability([0.5, 1, 2]) == approx(expected.cdf([0.5, 1, 2]), rel=1e-3)
    assert result.beta == approx(np.log(expected.ppf((np.arange(20_000) + 0.5) / 20_000)).std(), rel=1e-3)


def test_ida_by_moments_fractiles_and_without_censoring():
    data, logs = pd.DataFrame({"im": CAPACITIES}), np.log(CAPACITIES)
    assert (fit("ida", data).median, fit("ida", data).beta) == approx((np.exp(logs.mean()), logs.std(ddof=1)))
    assert fit("truncated-ida", data).beta == approx(logs.std())
    counted = fit("ida", pd.DataFrame({"im": np.arange(100, 201)}), by="fractiles")
    assert (counted.median, counted.beta) == approx((150, np.log(184 / 116) / 2))


def test_a_shift_is_recovered():
    values = stats.lognorm.ppf((np.arange(400) + 0.5) / 400, 0.6, loc=0.5)
    parameters = fit("atc58-a", pd.DataFrame({"edp": values}), distribution="shifted-lognormal").to_dict()["parameters"]
    assert parameters == approx({"median": 1.5, "beta": 0.6, "shift": 0.5}, rel=0.04)


@pytest.mark.parametrize("stop", [True, False])
def test_every_step_of_every_record_reduces_to_capacities(stop):
    midpoints = np.ceil(CAPACITIES * 10) / 10 - 0.05
    complete = fit("ida", build_ida_steps(CAPACITIES, np.arange(1, 50) / 10, stop).sample(frac=1, random_state=0))
    assert complete.median == approx(stats.gmean(midpoints))
    truncated = fit("truncated-ida", build_ida_steps(CAPACITIES, np.arange(1, 11) / 10, stop))
    direct = fit("truncated-ida", pd.DataFrame({"im": np.minimum(midpoints, 1), "failed": midpoints < 1}))
    assert (truncated.median, truncated.beta) == approx((direct.median, direct.beta))


def test_msa_counts_a_record_as_collapsed_above_its_first_collapse():
    stopped, complete = (
        fit("msa", build_ida_steps(CAPACITIES, np.arange(1, 15) / 10, stop), bootstrap=100) for stop in (True, False)
    )
    assert (stopped.median, stopped.beta) == approx((complete.median, complete.beta))


def sample_cloud(size, collapse_median, seed=1):
    rng = np.random.default_rng(seed)
    im = rng.lognormal(-0.5, 0.7, size)
    collapsed = im > rng.lognormal(np.log(collapse_median), 0.4, size)
    drift = np.where(collapsed, np.nan, 0.02 * im**1.1 * rng.lognormal(0, 0.3, size))
    return pd.DataFrame({"im": im, "collapsed": collapsed, "PID-1-1": drift / 2, "PID-2-1": drift})


def test_cloud_without_collapses_is_the_regression():
    data = sample_cloud(50, 1e9)
    line = stats.linregress(np.log(data.im), np.log(data["PID-2-1"]))
    dispersion = np.std(np.log(data["PID-2-1"]) - line.slope * np.log(data.im), ddof=2)
    result = fit("cloud", data, threshold=0.01, bootstrap=100)
    assert (result.median, result.beta) == approx(
        (np.exp((np.log(0.01) - line.intercept) / line.slope), dispersion / line.slope)
    )


def test_cloud_with_collapses_recovers_true_fragility():
    im = np.array([0.5, 0.8, 1.2, 2])
    truth = 1 - stats.lognorm.sf(im, 0.4, scale=1.2) * stats.lognorm.cdf(0.025, 0.3, scale=0.02 * im**1.1)
    result = fit("cloud", sample_cloud(2000, 1.2), threshold=0.025, bootstrap=100)
    assert result.probability(im) == approx(truth, abs=0.025)
    assert result.probability(result.median) == approx(0.5)


def test_separated_collapses_enter_the_cloud_as_censored_demands():
    data = sample_cloud(30, 1e9).sort_values("im").drop(columns="PID-1-1")
    data.iloc[-3:, 1:] = [True, np.nan]
    x, y = np.log(data.im), np.log(data["PID-2-1"])

    def compute_cost(p):
        mean = p[0] + p[1] * x
        return -np.where(data.collapsed, stats.norm.logsf(y.max(), mean, p[2]), stats.norm.logpdf(y, mean, p[2])).sum()

    a, b, dispersion = optimize.fmin(compute_cost, [-4, 1, 0.3], xtol=1e-8, disp=False)
    result = fit("cloud", data, threshold=0.01, bootstrap=100)
    assert (result.median, result.beta) == approx((np.exp((np.log(0.01) - a) / b), dispersion / b), rel=1e-5)
    assert find_diagnostics(result.warnings, "collapses-censored")


def test_collapse_rate_and_deaggregation_on_a_power_law():
    result = fit("msa", STRIPES, hazard_slope=3, hazard_k0=1.2e-4)
    assert result.collapse_rate == approx(1.2e-4 * result.median**-3 * np.exp(4.5 * result.beta**2), rel=1e-6)
    middle = result.to_dict()["deaggregation"]["p50"]
    below = integrate.quad(lambda x: result.probability(x) * 3.6e-4 * x**-4, 0.01, middle)[0]
    assert below / result.collapse_rate == approx(0.5, abs=0.002)


@pytest.mark.parametrize("distribution", ["lognormal", "weibull", "normal"])
def test_rate_on_a_table_lies_in_its_interval(distribution):
    hazard = HazardCurve([0.05, 0.3, 0.6, 1, 3], [0.05, 4e-3, 4e-3, 3e-4, 1e-6])
    result = fit("msa", STRIPES, hazard=hazard, distribution=distribution, confidence=1e-3)
    assert result.collapse_rate == approx(hazard.integrate(result.probability), rel=1e-6)
    assert result.intervals["collapse_rate"] == approx([result.collapse_rate] * 2, rel=1e-3)


def test_a_study_can_fit_stripes_without_heavy_imports():
    code = (
        "import sys; from pbee.io import Table; from pbee_plugins.estimators.msa import Msa;"
        "Msa().fit(Table.from_columns({'im': [1, 2], 'n': [9, 9], 'failures': [2, 6]})).to_dict();"
        "print([m for m in ('pandas', 'matplotlib', 'numba', 'scipy.stats', 'scipy.optimize') if m in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
