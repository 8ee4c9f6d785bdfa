"""Demands between and beyond the rows, on synthetic models with a known solution."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.demand import LikeRows, residual_drift
from pbee.examples import get_example_directory

DEMO = get_example_directory("building")
ROWS = pd.read_csv(Path(__file__).parents[1] / "studies" / "opensees_stripes.csv")
DEMOLITION = {"median": 0.01, "beta": 0.3}


def run_study(rows, kind, levels, stories=5, **sections):
    study = {
        "im": "SA(1.0)",
        "building": {"stories": stories, "replacement_cost": 1},
        "demands": {"type": kind, "file": rows},
        "demolition": DEMOLITION,
        "analysis": {"method": "integration", "intensities": levels},
    }
    return pbee.run(study | sections)


def select_stripes(*levels):
    return ROWS[ROWS["SA(1.0)"].isin(levels)]


def simulate_rows(im, generator):
    drift = 0.025 * im * np.exp(0.3 * generator.standard_normal(len(im)))
    residual = residual_drift(drift, 0.0075) * np.exp(0.4 * generator.standard_normal(len(im)))
    return pd.DataFrame({"im": im, "PID-1-1": drift, "RID-1-1": residual})


def compute_true_demolition(im):
    def integrand(score):
        median = residual_drift(np.array(0.025 * im * np.exp(0.3 * score)), 0.0075)
        return stats.lognorm.cdf(median, 0.5, scale=0.01) * stats.norm.pdf(score)

    return integrate.quad(integrand, -6, 6)[0]


@pytest.mark.parametrize("kind", ["stripes", "empirical"])
def test_sparse_stripes_give_no_demolition_in_the_elastic_range(kind):
    complete, sparse = (
        pbee.run(DEMO / "study.toml", {"demands.type": kind, "demands.file": rows, "analysis.intensities": [0.2]})
        for rows in (ROWS, select_stripes(0.1, 0.6, 1.2, 2.0))
    )
    assert sparse.intensities[0].p_demolition < 1e-3
    assert sparse.annual["cost"].mean == approx(complete.annual["cost"].mean, rel=0.07)


def test_three_stripes_preserve_the_475_year_loss_and_warn_of_the_gap():
    result = pbee.run(DEMO / "study.toml", {"demands.file": select_stripes(0.1, 0.9, 1.6)})
    assert result.annual["cost"].return_period_loss[475] == approx(630_000, rel=0.07)
    (warning,) = find_diagnostics(result.warnings, "stripe-gap")
    assert "0.1 and 0.9" in warning
    assert "0.3 g" in warning.advice


def test_a_gap_warns_only_for_demands_that_the_loss_uses():
    assert not find_diagnostics(run_study(ROWS, "stripes", [1]).warnings, "stripe-gap")
    rows = select_stripes(0.1, 0.9).query("collapsed == 0")
    unused = run_study(rows, "stripes", [0.5], demolition={**DEMOLITION, "yield_drift": 0.008})
    assert not any("yielding" in warning for warning in find_diagnostics(unused.warnings, "stripe-gap"))


@pytest.mark.parametrize("kind", ["stripes", "empirical"])
def test_interpolated_demolition_matches_the_true_probability(kind):
    rows = simulate_rows(np.repeat([0.1, 0.8, 2.0], 1500), np.random.default_rng(1))
    levels = [0.05, 0.3, 0.6, 1.2]
    actual = [loss.p_demolition for loss in run_study(rows, kind, levels, stories=1).intensities]
    assert actual == approx([compute_true_demolition(im) for im in levels], abs=0.02)


def test_small_clouds_are_unbiased():
    generator, levels = np.random.default_rng(2), [0.4, 0.8]
    results = [
        run_study(simulate_rows(np.geomspace(0.05, 2, 30), generator), "cloud", levels, stories=1) for _ in range(20)
    ]
    weak, strong = np.mean([[loss.p_demolition for loss in result.intensities] for result in results], axis=0)
    assert weak < 0.006
    assert strong == approx(compute_true_demolition(0.8), rel=0.3)


@pytest.mark.parametrize("kind", ["stripes", "empirical"])
def test_demolition_is_continuous_at_a_stripe_and_ignores_the_order_of_rows(kind):
    levels = [0.899, 0.9, 0.901]
    actual = [loss.p_demolition for loss in run_study(ROWS, kind, levels).intensities]
    assert actual == approx([actual[1]] * 3, abs=0.006)
    shuffled = ROWS.sample(frac=1, random_state=1)
    assert [loss.p_demolition for loss in run_study(shuffled, kind, levels).intensities] == approx(actual, rel=1e-6)


def test_residual_drifts_alone_follow_intensity_with_a_warning():
    rows = simulate_rows(np.repeat([0.1, 0.3, 0.6, 1.0], 400), np.random.default_rng(3)).drop(columns="PID-1-1")
    result = run_study(rows, "stripes", [0.2, 0.8], stories=1)
    assert [loss.p_demolition for loss in result.intensities] == approx([0, compute_true_demolition(0.8)], abs=0.04)
    assert find_diagnostics(result.warnings, "peak-drifts-missing")


def test_like_rows_recovers_a_deterministic_residual_drift():
    peaks = np.geomspace(0.001, 0.03, 40)
    rows, severities = LikeRows(peaks, residual_drift(peaks, 0.0075)[:, None]), np.array([0.003, 0.012, 0.025])
    assert rows.sample(severities, 4).mean(axis=(1, 2)) == approx(residual_drift(severities, 0.0075), rel=0.05)


def fit_cloud_median(rows, im, **keys):
    result = run_study(rows, "cloud", [1], stories=1, demands={"type": "cloud", "file": rows, **keys})
    return result.model.demands.at(im).percentile(0.5)[0]


def simulate_bilinear_cloud(lowest):
    im = np.geomspace(lowest, 2, 40)
    drift = 0.02 * np.minimum(im, 0.4 * (im / 0.4) ** 0.4) * np.exp(0.1 * np.random.default_rng(4).standard_normal(40))
    return pd.DataFrame({"im": im, "PID-1-1": drift, "RID-1-1": 0.0})


@pytest.mark.parametrize("lowest", [0.05, 0.4])
def test_a_clouds_power_law_stops_at_the_elastic_range(lowest):
    assert fit_cloud_median(simulate_bilinear_cloud(lowest), 0.02) == approx(0.0004, rel=0.08)


def test_elastic_below_zero_extrapolates_the_power_law():
    actual = fit_cloud_median(simulate_bilinear_cloud(0.4), 0.02, elastic_below=0)
    assert actual == approx(0.008 * 0.05**0.4, rel=0.25)


def test_a_curved_cloud_warns():
    im = np.geomspace(0.05, 2, 40)
    drift = 0.01 * im * np.exp(0.2 * np.log(im / 0.3) ** 2 + 0.1 * np.random.default_rng(5).standard_normal(40))
    rows = pd.DataFrame({"im": im, "PID-1-1": drift})
    result = run_study(rows, "cloud", [1], stories=1, demolition={**DEMOLITION, "yield_drift": 0.008})
    assert find_diagnostics(result.warnings, "cloud-curvature")


def test_yield_drift_warns_that_it_overrides_residual_drifts():
    result = run_study(ROWS, "stripes", [0.6], demolition={**DEMOLITION, "yield_drift": 0.008})
    assert any("demolition.yield_drift" in warning for warning in result.warnings)
