"""Clouds whose collapses are drifts beyond a known limit."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, stats

import pbee
from pbee.records import Record

LIMIT = 0.04


def simulate_demands(intensities, generator):
    """Two stories with correlated drifts, and a floor acceleration that is correlated with them."""
    common, *noise = generator.standard_normal((4, len(intensities)))
    return pd.DataFrame(
        {
            "im": intensities,
            "PID-1-1": 0.03 * intensities**1.1 * np.exp(0.45 * common + 0.1 * noise[0]),
            "PID-2-1": 0.025 * intensities**1.1 * np.exp(0.45 * common + 0.1 * noise[1]),
            "PFA-1-1": 0.8 * intensities**0.7 * np.exp(0.25 * common + 0.2 * noise[2]),
        }
    )


def make_cloud(count):
    generator = np.random.default_rng(1)
    return simulate_demands(generator.lognormal(-0.2, 0.7, count), generator)


def fit_tobit_with_scipy(rows):
    """Return ln a, b and beta of the drift in story 1."""
    log_im, log_drift = np.log(rows["im"]), np.log(rows["PID-1-1"])

    def compute_deviance(parameters):
        drift = stats.norm(parameters[0] + parameters[1] * log_im, parameters[2])
        return -np.where(log_drift > np.log(LIMIT), drift.logsf(np.log(LIMIT)), drift.logpdf(log_drift)).sum()

    return optimize.fmin(compute_deviance, [-3.5, 1, 0.4], xtol=1e-7, disp=False)


def build_model(rows, collapse, **demands):
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 2, "replacement_cost": 1},
        "demands": {"type": "cloud", "file": rows, **demands},
        "collapse": collapse,
    }
    return pbee.load_study(study).model


ONE_STORY = make_cloud(80)[["im", "PID-1-1"]]
EXCEEDS = ONE_STORY["PID-1-1"] > LIMIT
BLANKED = ONE_STORY.assign(collapsed=EXCEEDS, **{"PID-1-1": ONE_STORY["PID-1-1"].mask(EXCEEDS)})
LOG_A, SLOPE, BETA = fit_tobit_with_scipy(ONE_STORY)


@pytest.mark.parametrize("threshold", [0.02, LIMIT, 0.1])
@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (ONE_STORY, {"drift_limit": LIMIT}),
        (BLANKED, {"drift_limit": LIMIT}),
        (BLANKED.fillna(LIMIT), {}),
    ],
)
def test_the_estimator_censors_at_a_given_or_recorded_limit(rows, options, threshold):
    (fit,) = pbee.fit("cloud", rows, threshold=threshold, bootstrap=100, **options).fits
    expected_median = np.exp((np.log(min(threshold, LIMIT)) - LOG_A) / SLOPE)
    assert (fit.median, fit.beta) == approx((expected_median, BETA / SLOPE), rel=1e-4)


@pytest.mark.parametrize("rows", [ONE_STORY, BLANKED])
def test_a_study_censors_demands_and_collapse_at_its_drift_limit(rows):
    model = build_model(rows, {"drift_limit": LIMIT, "type": "cloud", "threshold": LIMIT}, elastic_below=0)
    law = model.demands.details["edps"]["PID-1-1"]
    assert (np.log(law["a"]), law["b"], law["beta"]) == approx((LOG_A, SLOPE, BETA * (80 / 78) ** 0.5), rel=1e-4)
    expected_median = np.exp((np.log(LIMIT) - LOG_A) / SLOPE)
    assert (model.collapse.median, model.collapse.beta) == approx((expected_median, BETA / SLOPE), rel=1e-4)
    assert not pbee.cautions.ranked(model.collapse.warnings)


@pytest.mark.parametrize("im", [0.1, 0.5, 1.5])
def test_demands_given_no_collapse_match_a_simulation(im):
    distribution = build_model(make_cloud(4000), {"drift_limit": LIMIT}).demands.at(im)
    simulated = simulate_demands(np.full(100_000, im), np.random.default_rng(2))
    logs = np.log(simulated[simulated.filter(like="PID").max(axis=1) <= LIMIT][list(map(str, distribution.edps))])
    assert distribution.log_medians[0] == approx(logs.mean().to_numpy(), abs=0.04)
    assert distribution.betas == approx(logs.std().to_numpy(), abs=0.015)
    assert distribution.correlation == approx(logs.corr().to_numpy(), abs=0.05)


def test_collapses_far_from_the_limit_remain_a_separate_mode():
    rows = make_cloud(200)
    rows["collapsed"] = rows["im"] > np.random.default_rng(3).lognormal(0, 0.3, len(rows))
    rows.loc[rows["collapsed"], ["PID-1-1", "PID-2-1", "PFA-1-1"]] = np.nan
    assert "censored" not in build_model(rows, {"drift_limit": 0.2}).demands.details
    with_limit, without = (
        pbee.fit("cloud", rows, threshold=0.02, bootstrap=100, **keys) for keys in ({"drift_limit": 0.2}, {})
    )
    assert with_limit.median == without.median


@pytest.mark.parametrize("method", ["cloud", "ida"])
def test_structural_analyses_use_the_default_estimator_and_censor_at_the_ultimate_drift(method):
    generator = np.random.default_rng(4)
    records = [
        Record(name=f"r{index}", acceleration=0.1 * generator.standard_normal(300), dt=0.02) for index in range(12)
    ]
    levels = {"scale_factors": [2, 3, 3.3, 3.6, 4, 5]} if method == "cloud" else {"step": 0.04}
    study = {
        "im": "PGA" if method == "cloud" else "SA(0.5)",
        "building": {"stories": 1, "replacement_cost": 1},
        "structure": {
            "type": "shear-stick",
            "mass": 1e5,
            "height": 3,
            "stiffness": 1.6e7,
            "yield_drift": 0.015,
            "ultimate_drift": 0.02,
        },
        "records": {"files": records, "method": method, **levels},
        "demands": {"type": "analysis"},
    }
    model = pbee.load_study(study).build()
    assert model.collapse.details["default_estimator"] == "msa"
    if method == "cloud":
        assert model.demands.details["censored"] == {"limit": 0.02, "count": model.demands.table.collapsed.sum()}
    else:
        # The structure is nearly elastic up to collapse, so its capacity is the SA at which Sd is 0.02 × 3 m.
        assert model.collapse.median == approx(0.06 * 160 / 9.81, rel=0.1)
