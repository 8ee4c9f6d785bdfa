"""The worked examples and tables of Porter, Kennedy and Bachman (2006)."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from pbee.cautions import find_diagnostics
from pbee.errors import InputError
from pbee.fitting import fit
from pbee_plugins.estimators.goodness_of_fit import find_peirce_outliers, solve_peirce_ratio

# Table 4-2: each drift in percent, and how many specimens cracked at it.
_DRIFTS = {19: 2, 20: 1, 22: 3, 25: 1, 28: 6, 30: 1, 31: 3, 32: 1, 35: 1, 36: 1, 40: 3, 42: 1, 43: 4, 50: 7, 54: 2}
SLABS = pd.DataFrame({"edp": np.append(np.repeat([*_DRIFTS], [*_DRIFTS.values()]), [64, 65, 70, 71, 74, 80]) / 100})
MOTORS = pd.DataFrame({"edp": [0.2, 0.3, 0.4, 0.5, 0.6], "n": [52, 48, 84, 35, 41], "failures": [0, 4, 8, 15, 12]})
ELEVATORS = pd.DataFrame(
    {
        "edp": [0.26, 0.38, 0.5, 0.5, 0.5, 0.26, 0.26, 0.45, 0.25],
        "n": [77, 4, 1, 1, 2, 1, 2, 2, 1],
        "failures": [4, 2, 1, 0, 2, 0, 0, 1, 0],
    }
)
CEILINGS = pd.DataFrame(
    {
        "PDA": [0.39, 0.48, 0.49, 0.51, 0.52, 0.69, 0.76, 0.79, 1.03],
        "PCA": [1.17, 1.82, 0.82, 1.08, 1.48, 1.81, 1.70, 2.56, 2.43],
        "distress": ["none"] * 6 + ["imminent", "none", "imminent"],
    }
)
OPINIONS = pd.DataFrame({"expertise": [2, 1, 2], "median": [0.003, 0.005, 0.01], "lower": [0.0015, 0.001, 0.005]})
ONE_MORE = pd.DataFrame({"edp": [1.99], "failed": [True]})

EXAMPLES = {
    "slab-column": ("atc58-a", SLABS, {}, (0.38, 0.39)),
    "motor-control-center": ("atc58-b", MOTORS, {}, (0.72, 0.63)),
    "motor-control-center-b2": ("atc58-b2", MOTORS, {}, (0.74, 0.59)),
    "hydraulic-elevator": ("atc58-b3", ELEVATORS, {}, (0.41, 0.28)),
    "ceiling": ("atc58-c", CEILINGS, {"column": "PDA"}, (0.97, 0.4)),
    "ceiling-own-acceleration": ("atc58-c", CEILINGS, {"column": "PCA"}, (3.0, 0.4)),
    "bookcase": ("atc58-d", None, {"capacity": [0.2, 0.65]}, (0.60, 0.4)),
    # The report's figures for example 7 are the sums of its table: 0.0418 / 6.66 and ln (0.0418 / 0.0194) / 1.28.
    "granite-cladding": ("atc58-e", OPINIONS, {}, (0.0063, 0.60)),
    "ceiling-updated": ("atc58-u", ONE_MORE, {"median": 1.14, "beta": 0.4}, (1.1, 0.40)),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_worked_example_matches_report_and_shipped_component(name):
    method, data, options, printed = EXAMPLES[name]
    fits = fit(method, data, **options).fits
    assert [float(f"{value:.2g}") for value in (fits[-1].median, fits[-1].beta)] == list(printed)
    shipped = tomllib.loads((files("pbee_library") / "atc58-examples.toml").read_text("utf-8"))["components"][name]
    assert shipped["method"] == method
    for state, state_fit in zip(shipped["damage_states"], fits, strict=True):
        assert (state["median"], state["beta"]) == (float(f"{state_fit.median:.3g}"), float(f"{state_fit.beta:.3g}"))


def test_lilliefors_of_example_1():
    test = fit("atc58-a", SLABS, beta_u=0.25, significance=0.15).to_dict()["lilliefors"]
    logs = np.log(SLABS.edp)
    assert test["statistic"] == approx(stats.kstest(logs, stats.norm(logs.mean(), logs.std()).cdf).statistic)
    assert test["levels"]["0.05"] == {"critical": approx(0.134, abs=5e-4), "passed": True}
    assert test["critical"] == test["levels"]["0.15"]["critical"]


def test_lilliefors_rejection_rate_matches_significance():
    levels = fit("atc58-a", SLABS).to_dict()["lilliefors"]["levels"]
    z = stats.norm.cdf(stats.zscore(np.sort(np.random.default_rng(1).normal(size=(20_000, 43))), axis=1, ddof=1))
    statistic = np.abs(z - (np.arange(43) + 0.5) / 43).max(axis=1) + 0.5 / 43
    for level, limit in levels.items():
        assert (statistic > limit["critical"]).mean() == approx(float(level), rel=0.15)


@pytest.mark.parametrize(
    ("size", "row"),
    [
        (3, [1.216]),
        (4, [1.383, 1.078]),
        (7, [1.693, 1.382, 1.187, 1.022]),
        (10, [1.878, 1.570, 1.380, 1.237, 1.114]),
        (16, [2.106, 1.807, 1.622, 1.486, 1.378, 1.285, 1.202, 1.122, 1.039]),
        (20, [2.209, 1.914, 1.732, 1.599, 1.492, 1.404, 1.326, 1.255, 1.190]),
    ],
)
def test_peirce_matches_table_3_1(size, row):
    assert [solve_peirce_ratio(size, index + 1) for index in range(len(row))] == approx(row, abs=0.002)


def test_peirce_beyond_the_table():
    assert solve_peirce_ratio(40, 2) == approx(0.4393 * np.log(40) + 0.6069, abs=0.01)
    values = np.append(stats.norm.ppf(np.linspace(0.01, 0.99, 5000)), np.linspace(6, 8, 12))
    assert np.flatnonzero(find_peirce_outliers(values)).tolist() == list(range(5000, 5012))


def test_outliers_are_removed_only_on_request():
    inliers = [0.9, 0.95, 1.0, 1.02, 1.04, 1.1, 0.97, 1.06]
    data = pd.DataFrame({"edp": [4.0, *inliers]})
    assert fit("atc58-a", data).to_dict()["outliers"] == []
    cleaned = fit("atc58-a", data, outliers="peirce")
    assert (cleaned.to_dict()["outliers"], cleaned.median) == ([4.0], approx(stats.gmean(inliers)))


@pytest.mark.parametrize(
    ("rows", "options", "beta_u"),
    [
        (4, {}, 0.25),
        (5, {}, 0),
        (5, {"same_loading": True}, 0.25),
        (4, {"beta_u": 0.1}, 0.1),
        (5, {"beta_u": 0.3}, 0.3),
    ],
)
def test_beta_u(rows, options, beta_u):
    data = SLABS[::9][:rows]
    assert fit("atc58-a", data, **options).beta == approx(np.hypot(np.log(data.edp).std(), beta_u))


def test_method_b_handles_unsorted_rows_ties_and_an_all_failed_bin():
    edp = [1, 2, 3, 3, 3, 4, 5, 6, 7, 8]
    data = pd.DataFrame({"edp": edp, "failed": [0, 0, 0, 1, 0, 0, 1, 1, 1, 1]}).sample(frac=1, random_state=1)
    result = fit("atc58-b", data)
    slope, intercept = np.polyfit(np.log([1.5, 3.25, 6.5]), stats.norm.ppf([1 / 3, 2 / 5, 4.5 / 5]), 1)
    assert (result.median, result.beta) == approx((np.exp(-intercept / slope), 1 / slope))
    assert find_diagnostics(result.warnings, "bin-all-failed")


def test_b2_and_b3_hold_beta_at_their_limit_on_separated_data():
    data = pd.DataFrame({"edp": [0.4, 0.9], "n": 20, "failures": [0, 20]})
    for method in ("atc58-b2", "atc58-b3"):
        result = fit(method, data)
        assert (result.median, result.beta, result.intervals) == (approx(0.6, rel=1e-4), 0.2, None)


@pytest.mark.parametrize(
    ("distress", "ratio"),
    [("nnn", 2.54), ("nn", 1.93), ("nnnm", 1.93), ("nmmm", 1.93), ("mm", 1.67), ("nni", 1.40), ("ii", 1.11)],
)
def test_method_c_follows_table_2_1(distress, ratio):
    labels = [{"n": "None", "m": "minor", "i": "imminent"}[letter] for letter in distress]
    level = 1 if set(distress) == {"n"} else 0.85
    assert fit("atc58-c", pd.DataFrame({"edp": 1.0, "distress": labels})).median == approx(level * ratio, rel=0.004)


def test_method_d_with_a_calculated_beta_keeps_the_mean():
    result = fit("atc58-d", capacity=2, beta=0.6)
    assert stats.lognorm(result.beta, scale=result.median).mean() == approx(2)


def test_overconfident_experts_are_corrected_unless_justified():
    narrow = pd.DataFrame({"expertise": [3, 4, 5], "median": 1.0, "lower": 0.8})
    raised, justified = (
        fit("atc58-e", narrow),
        fit("atc58-e", narrow, justification="Machined parts", peer_reviewed=True),
    )
    assert (raised.median, raised.beta, raised.quality) == (approx(1.336), 0.4, "low")
    assert (justified.median, justified.beta, justified.quality) == (approx(1), approx(np.log(1.25) / 1.28), "moderate")


def test_method_u_to_failure_uses_the_whole_density():
    medians, betas = 1.14 * np.exp([0, -0.488, 0.488, 0, 0]), 0.4 * np.array([1, 1, 1, 0.64, 1.36])
    weights = [2, 1, 1, 1, 1] * stats.lognorm.pdf([[0.9], [1.5]], 0.707 * betas, scale=medians).prod(axis=0)
    result = fit("atc58-u", pd.DataFrame({"edp": [0.9, 1.5]}), median=1.14, beta=0.4)
    assert result.median == approx(stats.gmean(medians, weights=weights))
    assert result.beta == approx(np.average(betas, weights=weights))


def test_method_u_is_stable_for_data_far_in_the_tail():
    result = fit("atc58-u", pd.DataFrame({"edp": [1e9], "n": [5000], "failures": [0]}), median=1, beta=0.4)
    assert (result.median, result.beta) == approx((1, 0.544))
    assert result.warnings[0].code == "update-saturated"


@pytest.mark.parametrize(
    ("method", "data", "options", "quality"),
    [
        ("atc58-a", SLABS, {"peer_reviewed": True}, "high"),
        ("atc58-a", SLABS, {}, "moderate"),
        ("atc58-a", SLABS[::11], {"peer_reviewed": True}, "moderate"),
        ("atc58-a", SLABS[::22], {"peer_reviewed": True}, "low"),
        ("atc58-a", pd.DataFrame({"edp": [1, 1.1] * 8 + [9]}), {"peer_reviewed": True}, "moderate"),
        ("atc58-b3", ELEVATORS, {"peer_reviewed": True}, "high"),
        ("atc58-b3", ELEVATORS[1:], {"peer_reviewed": True}, "low"),
        ("atc58-c", CEILINGS, {"column": "PDA", "peer_reviewed": True}, "moderate"),
        ("atc58-c", CEILINGS[:5], {"column": "PDA", "peer_reviewed": True}, "low"),
        ("atc58-d", None, {"capacity": 1, "peer_reviewed": True}, "moderate"),
        ("atc58-e", OPINIONS, {"peer_reviewed": True}, "low"),
        ("atc58-u", ONE_MORE, {"median": 1, "beta": 0.4}, "low"),
        ("atc58-u", ONE_MORE, {"median": 1, "beta": 0.4, "prior_quality": "moderate"}, "moderate"),
        ("atc58-u", MOTORS, {"median": 1, "beta": 0.4, "peer_reviewed": True}, "moderate"),
        ("atc58-u", MOTORS, {"median": 1, "beta": 0.4, "peer_reviewed": True, "prior_quality": "high"}, "high"),
    ],
)
def test_quality_follows_table_3_3(method, data, options, quality):
    assert fit(method, data, **options).quality == quality


def test_a_change_from_past_estimates_asks_for_a_justification():
    (warning,) = fit("atc58-a", SLABS, past_median=0.3).warnings
    assert (warning.code, warning.weight) == ("median-differs-from-past", approx(0.27, abs=0.005))
    assert fit("atc58-a", SLABS, past_median=0.3, justification="More tests").warnings == ()


def test_low_tail_check_passes_a_lognormal_and_catches_a_weak_tail():
    z = stats.norm.ppf((np.arange(60) + 0.5) / 60)
    assert not fit("atc58-a", pd.DataFrame({"edp": np.exp(0.4 * z)})).to_dict()["low_tail"]["preferred"]
    skewed = pd.DataFrame({"edp": np.exp(np.where(z < 0, 0.6, 0.1) * z)})
    complete, low = fit("atc58-a", skewed), fit("atc58-a", skewed, low_tail=True)
    assert complete.to_dict()["low_tail"]["preferred"]
    assert (low.median, low.beta) == approx((1, 0.6), rel=0.05)


def test_competing_demands_count_the_dispersion_of_their_prediction():
    z = stats.zscore(np.arange(10), ddof=1)
    data = pd.DataFrame({"PFA": np.exp(0.3 * z), "PFV": 2 * np.exp(0.4 * z)})
    assert fit("atc58-a", data, compete=["PFV", "PFA"]).column == "PFA"
    result = fit("atc58-a", data, compete={"PFA": 0.5, "PFV": 0.3})
    assert (result.column, result.median, result.competing[0]["total_beta"]) == ("PFV", approx(2), approx(0.5))


def test_conversions_preserve_moments_or_mean_curve():
    normal, shifted = fit("from-normal", mean=2, std=0.6), fit("from-shifted", median=2, beta=0.5, shift=0.8)
    assert stats.lognorm(normal.beta, scale=normal.median).stats() == approx((2, 0.36))
    assert stats.lognorm(shifted.beta, scale=shifted.median).stats() == approx(stats.lognorm(0.5, 0.8, 1.2).stats())
    mixed = stats.norm(0, 0.4).expect(lambda shift: stats.norm.cdf((np.log(1.1 / 2) - shift) / 0.3))
    assert fit("from-compound", median=2, beta_r=0.3, beta_u=0.4).probability(1.1) == approx(mixed)
    with pytest.raises(InputError, match="less than the median"):
        fit("from-shifted", median=2, beta=0.5, shift=2)
