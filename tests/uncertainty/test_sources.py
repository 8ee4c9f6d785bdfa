"""The intervals from the hazard, the fragilities and the keys of a study, against closed forms."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import pbee
from pbee.cautions import find_diagnostics
from pbee.studies.building.uncertainty import read_uncertainty, sample_intensities
from pbee.uncertainty import Figure, compute_fractiles
from pbee.vulnerability import Design, IndexBuilding, Population

Z, RATE = 1.644854, 1e-4 * math.exp(0.5)
MEDIAN = {"key": "collapse.median", "distribution": "lognormal", "median": 1.0, "beta": 0.3}
SLOPES = [{"k0": 5e-5, "k": 2.2, "weight": 0.3}, {"k0": 2e-4, "k": 2.8, "weight": 0.7}]


def get_ends(interval):
    return [interval.p5, interval.p50, interval.p95]


def approximate_lognormal(median, beta, tolerance):
    return pytest.approx(median * np.exp([-Z * beta, 0, Z * beta]), rel=tolerance)


def test_a_study_without_a_source_has_no_uncertainty(collapse_study):
    result = pbee.run(collapse_study)
    assert result.uncertainty is None
    assert "uncertainty" not in result.to_dict()
    assert find_diagnostics(pbee.run(collapse_study, {"uncertainty.samples": 64}).warnings, "uncertainty-unused")


def test_hazard_and_collapse_median_give_a_lognormal_rate_and_its_sobol_indices(collapse_study):
    section = {"samples": 2048, "hazard_beta": 0.5, "parameters": [MEDIAN], "sobol": True}
    result = pbee.run(collapse_study, {"uncertainty": section})
    rate, hazard, median = result.uncertainty.collapse_rate, math.expm1(0.5**2), math.expm1(0.75**2)
    assert get_ends(rate) == approximate_lognormal(RATE * math.exp(-0.125), math.hypot(0.5, 0.75), 0.03)
    assert rate.mean == pytest.approx(RATE * math.exp(0.75**2 / 2), rel=0.02)
    total = hazard + median + hazard * median
    indices = result.to_dict()["uncertainty"]["sobol"]["collapse_rate"]
    assert indices["hazard"] == pytest.approx({"first": hazard / total, "total": 1 - median / total}, abs=0.08)
    assert indices["collapse.median"]["first"] == pytest.approx(median / total, abs=0.08)
    assert set(result.table("sobol")["source"]) == {"hazard", "collapse.median"}
    assert "Sobol indices" in result.report().html()


def test_interpolated_samples_agree_with_a_rerun_of_each(collapse_study):
    parameters = [MEDIAN, {"key": "hazard.k", "distribution": "uniform", "min": 2, "max": 3}]
    interpolated, rerun = (
        pbee.run(collapse_study, {"uncertainty": {"samples": 32, "parameters": parameters} | keys}).uncertainty
        for keys in ({}, {"reruns": 32})
    )
    figure = Figure("collapse_rate")
    assert interpolated.samples[figure] == pytest.approx(rerun.samples[figure], rel=0.02)
    assert any("interpolated" in text for text in interpolated.assumptions)
    assert not rerun.assumptions


def test_branches_and_alternatives_are_enumerated_with_their_weights(collapse_study):
    alternatives = [{"value": 1.0, "weight": 0.9}, {"value": 0.5, "weight": 0.1}]
    settings = {
        "hazard": {"type": "power-law", "branches": SLOPES},
        "uncertainty.parameters": [{"key": "collapse.median", "alternatives": alternatives}],
    }
    uncertainty = pbee.run(collapse_study, settings).uncertainty
    rates = [b["k0"] * median ** -b["k"] * math.exp((0.4 * b["k"]) ** 2 / 2) for median in (1, 0.5) for b in SLOPES]
    assert uncertainty.samples[Figure("collapse_rate")] == pytest.approx(rates, rel=0.003)
    assert uncertainty.weights == pytest.approx([0.27, 0.63, 0.03, 0.07])
    assert get_ends(uncertainty.collapse_rate) == pytest.approx([rates[0], rates[1], rates[3]], rel=0.003)


def test_a_branch_has_the_losses_of_a_run_with_that_curve_alone(wall_study):
    settings = {"components.1.blocks": 30, "uncertainty.records": False, "analysis.realizations": 2048}
    mixed = pbee.run(wall_study, settings | {"hazard": {"type": "power-law", "branches": SLOPES}})
    cost = pbee.run(wall_study, settings | {"hazard.k0": 2e-4, "hazard.k": 2.8}).annual["cost"]
    means = [b["k0"] * 0.6 ** -b["k"] * math.exp((0.5 * b["k"]) ** 2 / 2) * 1e5 for b in SLOPES]
    assert mixed.uncertainty.samples[Figure("annual_loss", "cost")] == pytest.approx(means, rel=0.03)
    assert mixed.uncertainty.return_period_loss[2475].p95 == pytest.approx(cost.return_period_loss[2475], rel=0.07)


@pytest.mark.parametrize(
    ("id", "fragility_beta", "beta"), [("wall", 0.3, 0.3), ("fitted", 0, 0.2), ("fitted", 0.15, 0.25)]
)
def test_uncertain_medians_scale_the_annual_loss_by_a_power(wall_study, id, fragility_beta, beta):
    section = {"samples": 200, "records": False, "fragility_beta": fragility_beta}
    result = pbee.run(wall_study, {"components.1.id": f"mine:{id}", "uncertainty": section})
    assert get_ends(result.uncertainty.annual_loss) == approximate_lognormal(
        result.annual["cost"].mean, 2.5 * beta, 0.04
    )
    # The wall is lost at 1.1e-3 a year or so, and its loss is all or nothing.
    assert get_ends(result.uncertainty.return_period_loss[1000])[::2] == [0, 1e5]


def test_a_factor_on_the_hazard_changes_the_return_period(wall_study):
    section = {"samples": 2048, "records": False, "hazard_beta": 0.4}
    result = pbee.run(wall_study, {"components.1.blocks": 200, "uncertainty": section})
    factors = np.exp(0.4 * (ndtri([0.05, 0.5, 0.95]) - 0.2))
    expected = result.annual["cost"].distribution.exceeded_with(1 / 2475 / factors)
    assert get_ends(result.uncertainty.return_period_loss[2475]) == pytest.approx(expected, rel=0.03)


def test_fractile_curves_give_their_own_percentiles(collapse_study):
    levels = np.geomspace(0.02, 20, 12)
    columns = {"mean": 1.0, "5th percentile": 0.3, "median": 0.8, "95th percentile": 2.5}
    table = pd.DataFrame(
        {"SA(1.0)": levels} | {f"rate, {name}": x * 1e-4 * levels**-2.5 for name, x in columns.items()}
    )
    result = pbee.run(collapse_study, {"hazard": {"file": table}})
    assert result.annual.collapse_rate == pytest.approx(RATE, rel=1e-3)
    assert get_ends(result.uncertainty.collapse_rate) == pytest.approx(RATE * np.array([0.3, 0.8, 2.5]), rel=1e-3)
    assert "fully correlated" in result.uncertainty.assumptions[0]


@pytest.mark.parametrize(("name", "tolerance"), [("moment-matching", 1e-3), ("latin-hypercube", 0.03)])
def test_a_propagator_samples_the_parameters(collapse_study, name, tolerance):
    uncertainty = pbee.run(collapse_study, {"uncertainty": {"type": name, "parameters": [MEDIAN]}}).uncertainty
    assert get_ends(uncertainty.collapse_rate) == approximate_lognormal(RATE, 0.75, tolerance)


def test_a_propagators_own_rule_gives_the_variance(collapse_study):
    rate = pbee.run(collapse_study, {"uncertainty": {"type": "fosm", "parameters": [MEDIAN]}}).uncertainty.collapse_rate
    assert [rate.mean, rate.std] == pytest.approx([RATE, RATE * math.sinh(0.75)], rel=1e-3)


@attrs.frozen(eq=False)
class TwoPoints(Population):
    def design(self, rng):
        ((variable,), _) = self.variables(independent=True)
        buildings = [IndexBuilding(weight=0.5, features={variable.key: variable.value(side)}) for side in (-1, 1)]
        return Design(buildings=buildings, variables=[variable])


class TwoPointPlugin:
    @pbee.hookimpl
    def pbee_propagators(self):
        yield pbee.Propagator("two-points", "Rosenblueth's two points", TwoPoints)


def test_a_third_partys_propagator_works_unchanged(collapse_study, registry):
    registry.register(TwoPointPlugin())
    result = pbee.run(
        collapse_study, {"uncertainty": {"type": "two-points", "parameters": [MEDIAN]}}, registry=registry
    )
    assert result.uncertainty.collapse_rate.mean == pytest.approx(RATE * math.cosh(0.75), rel=1e-3)


def test_an_estimate_outside_its_interval_is_a_warning(collapse_study):
    result = pbee.run(collapse_study, {"uncertainty": {"samples": 32, "parameters": [MEDIAN | {"median": 3.0}]}})
    assert find_diagnostics(result.warnings, "estimate-outside-interval")


@pytest.mark.parametrize(
    ("section", "text"),
    [
        ({"sample": 100}, "uncertainty.sample"),
        ({"hazard_beta": 50}, "uncertainty.hazard_beta = 50"),
        ({"type": "latin"}, "uncertainty.type"),
        ({"parameters": [MEDIAN | {"key": "collapse.medain"}]}, "collapse.medain"),
        ({"parameters": [MEDIAN | {"key": "im"}]}, r"parameters\[1\].key"),
        ({"parameters": [MEDIAN, MEDIAN]}, r"parameters\[2\].key"),
        ({"parameters": [{"key": "collapse.beta", "alternatives": [{"value": 0.3, "weight": 0.5}]}]}, "sum to 0.5"),
        ({"parameters": [{"key": "collapse.beta", "alternatives": [{"value": -1, "weight": 1}]}]}, "beta = -1"),
    ],
)
def test_invalid_keys_are_rejected_before_the_run(collapse_study, section, text):
    with pytest.raises(pbee.InputError, match=text):
        pbee.load_study(collapse_study, {"uncertainty": section})


def test_a_distribution_that_leaves_its_keys_range_is_rejected(collapse_study):
    parameter = {"key": "collapse.beta", "distribution": "normal", "mean": 0.4, "std": 0.3}
    with pytest.raises(pbee.InputError, match=r"with collapse\.beta = -0\.\d+.*min and max"):
        pbee.run(collapse_study, {"uncertainty.parameters": [parameter]})


def test_the_fractiles_of_a_vulnerability_function(wall_study, registry):
    study, section = pbee.load_study(wall_study), read_uncertainty({"records": False, "fragility_beta": 0.3}, registry)
    samples = sample_intensities(study, study.build(), [0.3, 0.6], section, seed=1)
    fractiles = compute_fractiles(samples.factors["cost"], samples.weights, [0.16, 0.84])
    margins = np.log([0.5, 1.0])
    assert fractiles == pytest.approx(
        ndtr((margins + np.array([[-0.298], [0.298]])) / 0.5) / ndtr(margins / 0.5), rel=0.04
    )


def test_a_components_collapse_outcome_follows_its_uncertain_median(wall_study, tmp_path):
    (tmp_path / "frame.toml").write_text(
        'format = 1\n[components.column]\ndemand = "PID"\nmedian_beta = 0.2\n'
        "damage_states = [{ median = 0.02, beta = 0.4, outcomes = [{ weight = 1, collapse = true }] }]\n"
    )
    settings = {"libraries": [str(tmp_path / "frame.toml")], "components.1.id": "frame:column"}
    result = pbee.run(wall_study, settings | {"uncertainty": {"samples": 200, "records": False}})
    rate = 1e-4 * 2**-2.5 * math.exp((2.5 * 0.5) ** 2 / 2)
    assert get_ends(result.uncertainty.collapse_rate) == approximate_lognormal(rate, 0.5, 0.05)
