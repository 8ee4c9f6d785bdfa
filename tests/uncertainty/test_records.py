"""The default interval, from resampled records."""

import math
import runpy
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import pbee
from pbee.uncertainty import Figure

COVERAGE = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/uncertainty_coverage.py"))


def compute_log_width(interval):
    return math.log(interval.p95 / interval.p5)


def test_the_default_interval_is_that_of_the_exact_pivots(wall_study):
    """The annual loss is proportional to exp(kμ + k²σ²/2), and μ and σ have Student's t and chi-square pivots."""
    result, rng = pbee.run(wall_study), np.random.default_rng(1)
    sigmas = 0.3 * np.sqrt(19 / rng.chisquare(19, 100_000))
    logs = 2.5 * sigmas * rng.standard_normal(100_000) / math.sqrt(20) + 2.5**2 * (sigmas**2 - 0.3**2) / 2
    interval = result.uncertainty.annual_loss
    expected = result.annual["cost"].mean * np.exp(np.quantile(logs, [0.05, 0.5, 0.95]))
    assert [interval.p5, interval.p50, interval.p95] == pytest.approx(expected, rel=0.08)
    data = result.to_dict()["uncertainty"]
    assert data["records"] == {"count": 20, "to_halve": {"annual_loss": 80, "collapse_rate": None}}
    assert "the hazard" in data["omissions"]
    assert "90%" in pbee.run(wall_study, {"pml.return_period": 975}).summary()
    assert "The band is the 90% interval" in result.report().html()
    assert pbee.run(wall_study, {"uncertainty": False}).uncertainty is None


def test_stripes_with_their_own_records_give_a_narrower_interval(wall_study):
    table = wall_study["demands"]["file"]
    same, unnamed, own = (
        compute_log_width(pbee.run(wall_study, {"demands.file": rows}).uncertainty.annual_loss)
        for rows in (table, table.drop(columns="record"), table.assign(record=range(len(table))))
    )
    assert unnamed == pytest.approx(same, rel=0.15)
    assert same / math.sqrt(3) < own < 0.85 * same


def test_neither_workers_nor_the_order_of_rows_changes_a_sample(wall_study):
    settings, figure = {"uncertainty": {"samples": 300, "fragility_beta": 0.2}}, Figure("annual_loss", "cost")
    serial = pbee.run(wall_study, settings, execution=pbee.Execution(workers=1)).uncertainty
    parallel = pbee.run(wall_study, settings, execution=pbee.Execution(workers=3)).uncertainty
    reversed_rows = pbee.run(wall_study, settings | {"demands.file": wall_study["demands"]["file"][::-1]}).uncertainty
    assert serial.intervals == parallel.intervals
    assert reversed_rows.samples[figure] == pytest.approx(serial.samples[figure], rel=1e-5)


@pytest.mark.parametrize("by_jackknife", [False, True])
def test_a_fitted_collapse_rate_has_the_variance_of_its_closed_form(collapse_study, by_jackknife, monkeypatch):
    """ln(rate) has the variance k²β²/n + k⁴β⁴/(2(n − 1))."""
    if by_jackknife:
        monkeypatch.setattr("pbee.uncertainty.collapse_refit._MEDIAN_TOLERANCE", 0)
    capacities, levels = np.exp(0.4 * ndtri((np.arange(50) + 0.5) / 50)), np.geomspace(0.3, 3, 12)
    rows = [(index, im, im > capacity, 0.01 * im) for im in levels for index, capacity in enumerate(capacities)]
    table = pd.DataFrame(rows, columns=["record", "SA(1.0)", "collapsed", "PID-1-1"])
    result = pbee.run(collapse_study, {"demands": {"type": "empirical", "file": table}, "collapse": {"type": "msa"}})
    deviation = np.log(result.uncertainty.samples[Figure("collapse_rate")]).std()
    assert deviation == pytest.approx(math.sqrt(1 / 50 + 1 / 98), rel=0.2)
    assert "the collapse fragility" not in result.uncertainty.omissions


def test_demolition_varies_as_the_binomial_count_of_its_rows(wall_study):
    residuals = 0.01 * np.exp(0.8 * (ndtri((np.arange(60) + 0.5) / 60) - 0.5))
    table = pd.DataFrame({"SA(1.0)": 0.5, "PID-1-1": 2 * residuals + 0.01, "RID-1-1": residuals})
    settings = {"demands.file": table, "components": [], "demolition": {"median": 0.01, "beta": 0.05}}
    hazard = pd.DataFrame({"SA(1.0)": [0.499, 0.501], "rate": [1e-3, 1e-9]})
    result = pbee.run(wall_study, settings | {"hazard": {"file": hazard, "extend": False}})
    fraction = np.mean(residuals > 0.01)
    assert result.uncertainty.demolition_rate.std == pytest.approx(
        1e-3 * math.sqrt(fraction * (1 - fraction) / 60), rel=0.2
    )


def test_a_model_from_python_and_a_third_partys_demands_have_the_interval(wall_study):
    study = pbee.load_study(wall_study)
    model, expected = study.build(), study.run().uncertainty.annual_loss
    demands = pbee.demand.Demands(edps=model.demands.edps, at=model.demands.at, table=model.demands.table)
    result = pbee.run(attrs.evolve(model, demands=demands), {"analysis.intensities": [0.3]}, hazard=study.hazard)
    assert compute_log_width(result.uncertainty.annual_loss) == pytest.approx(compute_log_width(expected), rel=0.02)


@pytest.mark.parametrize("name", ["Annual loss, the same records at every stripe", "Collapse rate, the same records"])
def test_the_interval_from_20_records_covers_the_truth(name):
    rng = np.random.default_rng(20)
    trials = [COVERAGE["REFITS"][name](rng, 20, seed) for seed in range(100)]
    assert 0.84 <= np.mean([0.05 < np.mean(samples < truth) < 0.95 for samples, truth in trials]) <= 0.96
