"""A year's largest and total loss, by tag and by branch. An event's loss is its shaking times the value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio import kernel_inputs
from pbee_plugins.portfolio.curves import compute_curves

EXPOSURE = pd.DataFrame({"lon": 10, "lat": 45, "taxonomy": "A", "structural": [30, 70], "town": ["x", "y"]})


@pytest.fixture
def run_events(run_portfolio):
    def run(shaking, events=None, cov=0, exposure=EXPOSURE, **keys):
        ids = {"event_id": range(len(shaking))}
        return run_portfolio(
            exposure=exposure,
            vulnerability={"structural": RiskModel([VulnerabilityFunction("A", "PGA", [0, 1], [0, 1], [cov, cov])])},
            fields=pd.DataFrame(ids | {"site_id": 0, "gmv_PGA": shaking}),
            events_file=events and pd.DataFrame(ids | events),
            **keys,
        )

    return run


def test_poisson_total_of_equal_losses_is_a_poisson_quantile():
    periods = np.array([1, 2, 10, 100, 1000])
    curves = compute_curves(np.full(3000, 7.0), np.full(3000, 1e-3), None, periods)
    assert curves.year_total_loss[1:] == pytest.approx(7 * stats.poisson(3).ppf(1 - 1 / periods[1:]), rel=5e-3)
    assert curves.largest_event_loss.tolist() == [0, 7, 7, 7, 7]


def test_poisson_curves_agree_with_simulated_years():
    rng, year_count, periods = np.random.default_rng(1), 400_000, np.array([2, 5, 20, 200])
    losses = np.exp(1.5 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    years, drawn = rng.integers(year_count, size=2 * year_count), rng.choice(losses, 2 * year_count)
    maxima = np.zeros(year_count)
    np.maximum.at(maxima, years, drawn)
    curves = compute_curves(losses, np.full(len(losses), 1e-4), None, periods)
    assert curves.largest_event_loss == pytest.approx(np.quantile(maxima, 1 - 1 / periods), rel=0.02)
    assert curves.year_total_loss == pytest.approx(np.quantile(np.bincount(years, drawn), 1 - 1 / periods), rel=0.02)


def test_catalog_years_give_the_curves_of_the_total_and_of_each_tag(run_events):
    result = run_events([0.5, 0.4, 0.6, 0.1], {"year": [3, 3, 90, 40]}, years=100, return_periods=[50, 100])
    annual = result.to_dict()["annual"]
    assert annual["largest_event_loss"] == pytest.approx({"50": 50, "100": 60})
    assert annual["year_total_loss"] == pytest.approx({"50": 60, "100": 90})
    assert annual["curves_by_tag"]["town"]["x"]["year_total_loss"] == pytest.approx({"50": 18, "100": 27})
    table = result.table("curves").set_index(["split", "name", "return_period"])
    assert table.loc[("tag_town", "y", 100), "largest_event_loss"] == pytest.approx(42)


def test_years_that_restart_in_each_set_are_not_grouped(run_events):
    assert run_events([0.5, 0.4, 0.6], {"year": [1, 1, 10]}, years=100).events.event_set.year_groups is None


def test_branches_have_their_own_results_and_weighted_fractiles(run_events):
    tree = pd.DataFrame({"rlz_id": [0, 1, 2], "weight": [0.1, 0.6, 0.3]})
    shaking, events = [0.9, 0.7, 0.2, 0.1, 0.4, 0.4], {"rlz_id": [0, 0, 1, 1, 2, 2]}
    keys = {"realizations_file": tree, "fractiles": [0.6, 0.9]}
    annual = run_events(shaking, events, years=300, return_periods=[100, 200], **keys).to_dict()["annual"]
    assert [branch["mean"] for branch in annual["by_branch"].values()] == pytest.approx([1.6, 0.3, 0.8])
    statistics = annual["uncertainty"]["annual_loss"]
    assert [statistics[key] for key in ("p50", "p60", "p84", "p90", "p95")] == pytest.approx([0.3, 0.3, 0.8, 0.8, 1.6])
    assert statistics["mean"] == pytest.approx(annual["mean"])
    by_period = annual["uncertainty"]["return_period_loss"]
    assert [by_period["100"][key] for key in ("p16", "p84", "p95")] == pytest.approx([20, 40, 90])
    # Each branch covers only 100 years.
    assert np.isnan(by_period["200"]["p50"])
    assert run_events(shaking, events, **keys).to_dict()["events"]["uncertainty"]["mean_loss"]["p84"] == pytest.approx(
        40
    )


def test_merged_rows_keep_the_variance_and_the_tags(run_events, monkeypatch):
    monkeypatch.setattr(kernel_inputs, "MAX_SEPARATE_ROW_COUNT", 1)
    values, numbers = np.geomspace(1, 30, 12), np.arange(1, 13)
    exposure = pd.DataFrame({"structural": values, "number": numbers, "town": list("xy") * 6})
    keys = {"exposure": exposure.assign(lon=10, lat=45, taxonomy="A"), "values": "aggregated", "years": 3000}
    result = run_events(np.full(3000, 0.2), cov=0.5, return_periods=[2], **keys)
    assert result.events.drawn.std() == pytest.approx(0.1 * np.sqrt(np.sum(values**2 / numbers)), rel=0.05)
    medians = [curves.return_period_loss[0] for curves in result.tag_curves["town"].values()]
    assert medians == pytest.approx(0.2 * values.reshape(-1, 2).sum(axis=0), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "pattern"),
    [({"curve_tags": ["twon"], "years": 9}, "no tag 'twon'"), ({"fractiles": [0.1]}, "several branches")],
)
def test_invalid_curve_keys_are_rejected(assert_outcome, keys, pattern):
    assert_outcome(pattern, **keys)
