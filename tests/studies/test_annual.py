"""Annual results against closed forms on a power-law hazard curve."""

import math

import attrs
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.demand import DemandDistribution, Demands
from pbee.examples import get_example_directory
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.loss import Building, BuildingModel, LossModel, Solver
from pbee.names import Edp
from pbee.risk import LossEstimator, annual_loss

K0, K = 2e-4, 2.5
POWER_LAW = HazardCurve([1, 10], [K0, K0 * 10**-K], extends_below=True, extends_above=True)
DRIFT = Edp("PID", 1, 1)


def build_model(method="integration", collapse=None, demand_beta=0.3, capacity_beta=0.4, blocks=1, span=None, b=1.0):
    """Drift is 0.02·im^b, and 1,000 is lost at a median drift of 0.01."""
    states = (DamageState(0.01, capacity_beta, (Outcome(prices={"cost": Price((1000.0,))}),)),)
    component = Component(name="c", demand="PID", demand_unit="ratio", damage_states=states)
    loss = LossModel(
        building=Building(stories=1, replacement_cost=5000),
        items=[Item(id="c", component=component, story=1, blocks=blocks)],
        edps=[DRIFT],
        solver=Solver(method=method, realizations=10_000),
    )
    demands = Demands(
        edps=(DRIFT,),
        at=lambda im: DemandDistribution([DRIFT], [math.log(0.02 * im**b)], [demand_beta], [[1]]),
        span=span,
    )
    return BuildingModel(loss, demands, collapse)


def compute_closed_form(median, beta):
    """Baker eq. 13 for a power law."""
    return K0 * median**-K * math.exp((K * beta) ** 2 / 2)


@pytest.mark.parametrize(("demand_beta", "capacity_beta"), [(0.3, 0.4), (0.6, 0.7), (0.05, 0.05)])
def test_annual_loss_has_the_closed_form(demand_beta, capacity_beta):
    annual = annual_loss(build_model(demand_beta=demand_beta, capacity_beta=capacity_beta), POWER_LAW)
    assert annual["cost"].mean == pytest.approx(
        1000 * compute_closed_form(0.5, math.hypot(demand_beta, capacity_beta)), rel=1e-3
    )


def test_simulation_is_within_its_standard_error():
    cost = annual_loss(build_model("simulation"), POWER_LAW)["cost"]
    assert 0 < cost.mean_error < 0.015 * cost.mean
    assert cost.mean == pytest.approx(1000 * compute_closed_form(0.5, 0.5), abs=4 * cost.mean_error)


def test_simulation_finds_rare_damage_on_a_steep_hazard():
    hazard = HazardCurve([1, 10], [K0, K0 * 10**-3.5], extends_below=True, extends_above=True)
    expected = 1000 * K0 * 0.5**-3.5 * math.exp(3.5**2 * (0.5**2 + 0.6**2) / 2)
    model = build_model("simulation", demand_beta=0.5, capacity_beta=0.6)
    scores = []
    for seed in range(8):
        cost = annual_loss(attrs.evolve(model, loss=model.loss.with_draws(4000, seed)), hazard, ())["cost"]
        assert cost.mean == pytest.approx(expected, rel=0.02)
        scores.append((cost.mean - expected) / cost.mean_error)
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.6


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_a_consequence_model_follows_rare_damage(method, tmp_path):
    (tmp_path / "own.toml").write_text(
        'format = 1\n[components.wall]\ndemand = "PID"\n'
        "damage_states = [{ median = 0.01, beta = 0.6, cost = 1000, time = 10 }]"
    )
    study = {
        "im": "PGA",
        "libraries": [tmp_path / "own.toml"],
        "building": {"stories": 1, "replacement_cost": 5000, "replacement_days": 100},
        "hazard": {"type": "power-law", "k0": K0, "k": 3.5},
        "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "b": 1, "beta": 0.5}}},
        "components": [{"id": "own:wall", "stories": 1, "quantity": 1}],
        "consequences": {"rent": {"per_day": 3, "workers": 1}},
        "analysis": {"method": method, "intensities": [0.5]},
    }
    rent = pbee.run(study).annual["lost_rent"]
    expected = 30 * K0 * 0.5**-3.5 * math.exp(3.5**2 * (0.5**2 + 0.6**2) / 2)
    assert rent.mean_error < 0.06 * expected
    assert rent.mean == pytest.approx(expected, abs=3 * rent.mean_error)


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_a_return_period_on_the_jump_to_a_total_loss_is_reported(method):
    model = build_model(method, collapse=Fragility(median=1.0, beta=0.35))
    jump_period = round(1.02 / compute_closed_form(1.0, 0.35))
    (warning,) = find_diagnostics(annual_loss(model, POWER_LAW, [jump_period, 2500]).warnings, "return-period-gap")
    assert f"{jump_period} years" in warning
    assert "from 1,000 to 5,000" in warning


def test_collapse_replaces_repair_and_bands_sum_to_the_mean():
    annual = annual_loss(build_model(collapse=Fragility(median=1.0, beta=0.35)), POWER_LAW)
    repair = integrate.quad(
        lambda x: stats.norm.cdf((x - math.log(0.5)) / 0.5) * stats.norm.sf(x / 0.35) * K * K0 * math.exp(-K * x), -8, 5
    )[0]
    cost, rate = annual["cost"], compute_closed_form(1.0, 0.35)
    assert annual.collapse_rate == pytest.approx(rate, rel=1e-6)
    assert annual.collapse_probability(50) == pytest.approx(1 - math.exp(-50 * rate))
    assert cost.by_cause == pytest.approx({"repair": 1000 * repair, "demolition": 0, "collapse": 5000 * rate}, rel=1e-3)
    assert cost.by_band.sum() == pytest.approx(cost.mean)
    assert cost.return_period_loss[10000] == 5000
    assert cost.distribution.exceedance([500, 4999]) == pytest.approx([repair + rate, rate], rel=1e-3)


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_return_period_losses_with_little_dispersion(method):
    annual = annual_loss(build_model(method, demand_beta=0.0, blocks=100), POWER_LAW, [475, 2475])

    def compute_rate(loss):
        x = np.linspace(-6, 4, 4001)
        above = stats.binom.sf(loss / 10, 100, stats.norm.cdf((x - math.log(0.5)) / 0.4))
        return np.trapezoid(above * K * K0 * np.exp(-K * x), x)

    for years, loss in annual["cost"].return_period_loss.items():
        assert loss == pytest.approx(optimize.brentq(lambda x, t=years: compute_rate(x) - 1 / t, 1, 999), rel=0.02)


def test_extrapolated_fractions_are_measured_and_reported():
    levels = np.geomspace(0.3, 0.8, 4)
    annual = annual_loss(build_model(span=(0.5, 0.6)), HazardCurve(levels, K0 * levels**-K, extend=False))

    def compute_loss(im):
        return 1000 * stats.lognorm.cdf(im, 0.5, scale=0.5)

    def integrate_loss(low, high):
        return integrate.quad(lambda im: compute_loss(im) * K * K0 * im ** (-K - 1), low, high)[0]

    tail = compute_loss(0.8) * K0 * 0.8**-K
    total = integrate_loss(0.3, 0.8) + tail
    assert annual["cost"].mean == pytest.approx(total, rel=1e-4)
    expected = {
        "lumped_tail": tail,
        "below_stripes": integrate_loss(0.3, 0.5),
        "above_stripes": integrate_loss(0.6, 0.8) + tail,
    }
    expected |= {
        "extension_below": 0,
        "extension_above": 0,
        "frequent": 0,
        "first_level": compute_loss(0.3) * K0 * 0.3**-K,
    }
    assert annual["cost"].shares == pytest.approx({key: value / total for key, value in expected.items()}, rel=1e-3)
    codes = {f"annual-{source}" for source in ("lumped-tail", "below-stripes", "above-stripes", "first-level")}
    assert {warning.code for warning in annual.warnings} >= codes | {"return-period-beyond-hazard"}


def test_divergent_annual_loss_requires_min_im():
    with pytest.raises(InputError, match="min_im"):
        annual_loss(build_model(b=0.0), POWER_LAW)


def test_reported_intensities_do_not_affect_annual_results():
    study = get_example_directory("building") / "study.toml"
    settings = {"analysis.method": "simulation", "analysis.realizations": 500}
    first, second = (pbee.run(study, settings | {"analysis.intensities": ims}) for ims in ([0.3], [0.05, 0.3, 3]))
    assert first.annual["cost"].mean == second.annual["cost"].mean
    assert first.intensities[0]["cost"].mean == second.intensities[1]["cost"].mean


def test_allocated_errors_cover_the_truth_and_are_no_larger_than_uniform_ones():
    model, hazard = build_model("simulation", blocks=20), HazardCurve([0.15, 3], [K0 * 0.15**-K, K0 * 3**-K])
    exact = annual_loss(build_model(blocks=20), hazard, ())["cost"].mean
    scores = []
    for seed in range(24):
        annual = annual_loss(attrs.evolve(model, loss=model.loss.with_draws(4096, seed)), hazard, ())
        scores.append((annual["cost"].mean - exact) / annual["cost"].mean_error)
        rates = np.concatenate([band.rates for band in annual.bands])
        stds = [loss["cost"].std for loss in annual.list_non_collapse_losses()]
        assert annual["cost"].mean_error < 1.15 * np.linalg.norm(rates * stds) / 64
    assert abs(np.mean(scores)) < 0.6
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_rare_intensities_have_accurate_means():
    model = build_model("simulation", demand_beta=0.6, b=0.5)
    annual = annual_loss(model, HazardCurve([0.1, 3], [1e-1, 1e-9], extend=False), ())
    losses = [loss for loss in annual.list_non_collapse_losses() if loss.im > 1]
    expected = 1000 * stats.norm.cdf(np.log([2 * loss.im**0.5 for loss in losses]) / math.hypot(0.6, 0.4))
    assert np.sqrt(np.mean(([loss["cost"].mean for loss in losses] / expected - 1) ** 2)) < 0.01


def test_a_variant_refines_the_bands_that_are_minor_in_its_base():
    hazard = HazardCurve([0.02, 10], [K0 * 0.02**-K, K0 * 10**-K], extend=False)
    estimator = LossEstimator(build_model(demand_beta=0.1, capacity_beta=0.1), hazard)
    estimate = estimator.estimate(build_model(demand_beta=0.3, capacity_beta=0.4))
    assert estimate.means["cost"] == pytest.approx(1000 * compute_closed_form(0.5, 0.5), rel=0.003)


def test_allocated_results_are_independent_of_worker_count():
    model = build_model("simulation", blocks=20)
    first, second = (annual_loss(model, POWER_LAW, execution=pbee.Execution(workers=count)) for count in (1, 3))
    assert first["cost"].mean == second["cost"].mean
    assert first["cost"].return_period_loss == second["cost"].return_period_loss


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_estimates_of_variants_have_the_closed_form(method):
    estimator = LossEstimator(build_model(method), POWER_LAW, return_periods=[10_000])
    assert estimator.estimate().means["cost"] == estimator.full_result["cost"].mean
    estimate = estimator.estimate(build_model(method, demand_beta=0.4), POWER_LAW.scale_rates(2))
    assert estimate.means["cost"] == pytest.approx(2000 * compute_closed_form(0.5, math.hypot(0.4, 0.4)), rel=0.025)
    estimate = estimator.estimate(build_model(method, collapse=Fragility(median=1.0, beta=0.35)))
    assert estimate.collapse_rate == pytest.approx(compute_closed_form(1.0, 0.35), rel=1e-6)
    assert estimate.return_period_loss["cost"][10_000] == 5000
