"""With a hazard, the motions have the total dispersion of recorded ones."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtr

import pbee
from pbee.cautions import find_diagnostics

# BSSA14's total dispersion of SA(1.0) from magnitude 5.5 and within 110 km: τ = 0.298 and φ = 0.625.
RECORDED_DISPERSION = np.hypot(0.298, 0.625)
RATE = 0.01
HAZARD = {"file": pd.DataFrame({"magnitude": [6], "distance": [20], "rate": [RATE]})}
# The pulse's median is 0.15 g there, which gives a drift of 0.0015.
MEDIAN_DRIFT = 0.0015


@pytest.fixture
def run_cell(run_study, registry):
    """Run one cell of third-party plugins. A section that is None is omitted."""

    def run(settings=None, **sections):
        study = {
            "im": "PGA",
            "surface": {"type": "monte-carlo", "magnitudes": [6], "distances": [20], "measures": []},
            "ground_motion": {"type": "pulse", "beta": 0.3},
            "structure": {"type": "linear-drift"},
            "hazard": HAZARD,
        }
        study = {name: section for name, section in (study | sections).items() if section is not None}
        return pbee.run(study, {"surface.thresholds": [0.003]} | (settings or {}), registry=registry)

    return run


@pytest.mark.parametrize(
    ("method", "sample_count", "epsilon", "tolerance"),
    [("monte-carlo", 8000, 2.5, 0.2), ("proxy", 2000, 2.0, 0.2), ("srom", 2000, 2.0, 0.3)],
)
def test_rare_rates_match_the_closed_form(run_cell, method, sample_count, epsilon, tolerance):
    threshold = MEDIAN_DRIFT * np.exp(epsilon * RECORDED_DISPERSION)
    result = run_cell({"surface.type": method, "surface.samples": sample_count, "surface.thresholds": [threshold]})
    assert result.annual.exceedances[0].value == approx(RATE * ndtr(-epsilon), rel=tolerance)


@pytest.mark.parametrize("simulated", [0.3, 0.6, 0.8])
def test_only_the_missing_variance_is_added(run_cell, simulated):
    result = run_cell({"ground_motion.beta": simulated})
    assert result.dispersion_given_mr == approx(max(simulated, RECORDED_DISPERSION), rel=0.04)
    dispersion = result.to_dict()["dispersion"]
    assert dispersion["total"][0][0] == approx(RECORDED_DISPERSION)
    assert dispersion["added"][0][0] ** 2 == approx(max(RECORDED_DISPERSION**2 - simulated**2, 0), abs=0.03)
    assert not find_diagnostics(result.warnings, "dispersion-too-small")


def test_annual_loss_and_collapse_use_the_total_dispersion(run_cell):
    result = run_cell(
        {"structure.collapses_at": 0.5, "surface.samples": 4000}, building={"stories": 1, "replacement_cost": 1000}
    )
    expected_rate = RATE * ndtr(np.log(0.15 / 0.5) / RECORDED_DISPERSION)
    assert result.annual.collapse.value == approx(expected_rate, rel=0.1)
    assert result.annual["cost"].mean == approx(1000 * expected_rate, rel=0.1)


def test_without_a_hazard_nothing_is_added_unless_requested(run_cell):
    result = run_cell(hazard=None)
    assert result.dispersion_given_mr == approx(0.3, rel=0.03)
    assert "dispersion" not in result.to_dict()
    assert run_cell({"surface.total_dispersion": 0.5}, hazard=None).dispersion_given_mr == approx(0.5, rel=0.04)


def test_added_dispersion_of_the_point_source_overrides_the_default(oscillator):
    study = oscillator | {"im": "SA(1.0)", "hazard": HAZARD}
    settings = {"surface.type": "monte-carlo", "surface.magnitudes": [6], "surface.distances": [20]}
    settings |= {"surface.samples": 256, "surface.measures": []}
    default = pbee.run(study, settings)
    overridden = pbee.run(study, settings | {"ground_motion.added_dispersion": 0})
    assert np.log(default.responses.cells[0].intensities).std() == approx(RECORDED_DISPERSION, rel=0.07)
    assert np.log(overridden.responses.cells[0].intensities).std() < 0.45
    assert find_diagnostics(overridden.warnings, "dispersion-too-small")


def test_cached_analyses_are_not_reused_for_another_dispersion(run_study, tmp_path):
    for total in (0.6, 0.9):
        settings = {"surface.total_dispersion": total, "surface.magnitudes": [6], "surface.distances": [20]}
        assert run_study(settings, cache=tmp_path).dispersion_given_mr == approx(total, rel=0.05)
