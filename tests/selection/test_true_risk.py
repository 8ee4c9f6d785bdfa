"""Selection on simulated earthquakes, whose rate of collapse is known by counting."""

import runpy
from pathlib import Path

import pytest


def test_selected_records_recover_the_true_rate_and_one_suite_does_not():
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/selection_risk.py"))
    true_rate, error, hazard = benchmark["compute_true_risk"](3000)
    selected, generic = benchmark["estimate_rates"](hazard, 40, seed=1)
    assert error < 0.1 * true_rate
    assert selected == pytest.approx(true_rate, rel=0.25)
    assert generic > 2 * true_rate
