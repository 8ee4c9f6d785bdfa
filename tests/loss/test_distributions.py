"""Integration's percentiles and return-period losses against exact distributions and long simulations."""

import math

import attrs
import numpy as np
import pytest
from scipy import optimize, stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.demand import DemandDistribution, Demands, Demolition
from pbee.examples import get_example_directory
from pbee.hazard import HazardCurve
from pbee.loss import Building, BuildingModel, LossModel, Solver
from pbee.loss.diagnostics import collect_loss_warnings
from pbee.names import Edp
from pbee.risk import annual_loss
from pbee.studies.comparison import compare

DRIFT = Edp("PID", 1, 1)
MEDIANS, PRICES = np.array([0.006, 0.02, 0.045]), np.array([25e3, 90e3, 700e3])
K0, K = 2e-4, 2.5
HAZARD = HazardCurve([1, 10], [K0, K0 * 10**-K], extends_below=True, extends_above=True)
PERCENTILES = [0.1, 0.5, 0.9]


def build_item(id="pier", beta=0.4, group="structural", blocks=1):
    states = [
        DamageState(median, 0.4, (Outcome(prices={"cost": Price((price,), beta=beta)}),))
        for median, price in zip(MEDIANS, PRICES, strict=True)
    ]
    component = Component(name=id, group=group, demand="PID", demand_unit="ratio", damage_states=tuple(states))
    return Item(id=id, component=component, story=1, quantity=blocks, blocks=blocks)


def build_model(*items, threshold=1.0, demolition=None, fraction=None, **solver):
    loss = LossModel(
        building=Building(stories=1, replacement_cost=1e6, total_loss_threshold=threshold, structural_share=fraction),
        items=items,
        edps=[DRIFT],
        demolition=demolition,
        solver=Solver(**{"method": "integration"} | solver),
    )
    at = lambda im: DemandDistribution([DRIFT], [math.log(0.06 * im)], [0.5], [[1]])  # noqa: E731
    return BuildingModel(loss, Demands(edps=(DRIFT,), at=at))


def compute_exact_quantile(mass, p_exceed):
    """One block's exact loss, from the masses of reaching its states."""

    def compute_excess(loss):
        return -np.diff([*p_exceed, 0]) @ stats.lognorm.sf(loss, 0.4, scale=PRICES) - mass

    return 0 if compute_excess(1) < 0 else 1e6 if compute_excess(1e6) > 0 else optimize.brentq(compute_excess, 1, 1e6)


@pytest.mark.parametrize("im", [0.06, 0.2, 0.4, 1.0])
def test_percentiles_of_one_block_match_the_exact_distribution(im):
    p_exceed = stats.norm.cdf(np.log(0.06 * im / MEDIANS) / math.hypot(0.4, 0.5))
    actual = build_model(build_item()).assess([im])[0]["cost"].distribution.percentile(PERCENTILES)
    assert actual == pytest.approx(
        [compute_exact_quantile(1 - fraction, p_exceed) for fraction in PERCENTILES], rel=0.05
    )


def test_return_period_losses_of_one_block_match_the_exact_distribution():
    p_exceed = K0 * (MEDIANS / 0.06) ** -K * math.exp(K**2 * (0.4**2 + 0.5**2) / 2)
    actual = annual_loss(build_model(build_item()), HAZARD)["cost"].return_period_loss
    assert actual == pytest.approx({years: compute_exact_quantile(1 / years, p_exceed) for years in actual}, rel=0.05)


def test_percentiles_of_large_blocks_with_contents_demolition_and_threshold():
    items = build_item(blocks=3), build_item("goods", group="contents")
    keys = {"threshold": 0.6, "demolition": Demolition(median=0.015, beta=0.3, yield_drift=0.01, residual_beta=0.2)}
    integrated = build_model(*items, **keys).assess([0.2, 0.4])
    sampled = build_model(*items, **keys, method="simulation", realizations=200_000).assess([0.2, 0.4])
    for actual, expected in zip(integrated, sampled, strict=True):
        for name, loss in actual.measures.items():
            reference = expected[name].distribution.percentile(PERCENTILES)
            assert loss.distribution.percentile(PERCENTILES) == pytest.approx(reference, rel=0.05), name


def test_the_p58_example_at_low_intensity_in_every_measure():
    integrated, sampled = (
        pbee.load_study(get_example_directory("p58") / "study.toml", keys | {"consequences": {}})
        .build()
        .assess([0.1])[0]
        for keys in ({"analysis.method": "integration"}, {"analysis.realizations": 30_000})
    )
    for name, loss in integrated.measures.items():
        assert loss.distribution.percentile(0.5) == pytest.approx(sampled[name].distribution.percentile(0.5), rel=0.05)


def test_the_demos_return_period_losses_and_their_label_in_a_comparison():
    settings = {"analysis.intensities": [0.2], "analysis.return_periods": [100, 475, 2475]}
    integrated, sampled = (
        pbee.run(get_example_directory("building") / "study.toml", settings | keys)
        for keys in ({}, {"analysis.method": "simulation", "analysis.realizations": 5000})
    )
    reference = sampled.annual["cost"].return_period_loss
    assert integrated.annual["cost"].return_period_loss == pytest.approx(reference, rel=0.05)
    comparison = compare([integrated, sampled])
    assert comparison.table().loc["Return-period losses are approximate"].tolist() == [1, 0]
    assert "are approximate yes no" in " ".join(comparison.summary().split())
    assert "approximate" not in compare([sampled, sampled]).summary()


def test_integration_is_independent_of_seed_and_worker_count():
    def run(workers, **solver):
        model, execution = build_model(build_item(blocks=2), **solver), pbee.Execution(workers=workers)
        annual = annual_loss(model, HAZARD, [100, 2475], execution)["cost"]
        return model.assess([0.3], execution)[0].to_dict(), annual.return_period_loss

    assert run(1) == run(3, seed=7, realizations=50)


@pytest.mark.parametrize("im", [0.002, 0.05, 0.5])
def test_the_distribution_has_an_exact_mean_however_rare_the_loss(im):
    cost = build_model(build_item(beta=0)).assess([im])[0]["cost"]
    assert cost.distribution.values @ cost.distribution.masses == pytest.approx(cost.mean, rel=1e-6)
    assert cost.distribution.masses.sum() == pytest.approx(1)


def test_quantile_at_a_gap_is_reported():
    model = build_model(build_item(beta=0))
    at_median, elsewhere = model.assess([0.02 / 0.06, 0.45])
    assert any("jumps" in text for text in at_median.approximate)
    assert not any("jumps" in text for text in elsewhere.approximate)
    years = 1 / (K0 * (0.02 / 0.06) ** -K * math.exp(K**2 * 0.41 / 2))
    (warning,) = find_diagnostics(annual_loss(model, HAZARD, [years, 3 * years]).warnings, "return-period-gap")
    assert f"period of {years:g} years" in warning


@pytest.mark.parametrize("method", ["integration", "simulation"])
@pytest.mark.parametrize("contents", [(), (build_item("goods", group="contents"),)])
@pytest.mark.parametrize(("blocks", "threshold", "warns"), [(3, math.inf, True), (3, 1, False), (1, math.inf, False)])
def test_repairs_above_the_replacement_cost_give_a_warning(method, contents, blocks, threshold, warns):
    model = build_model(build_item(beta=0, blocks=blocks), *contents, threshold=threshold, method=method)
    warnings = collect_loss_warnings(model.loss, model.assess([0.01, 2]), None)
    assert bool(find_diagnostics(warnings, "repairs-exceed-replacement")) == warns


def test_annual_repairs_above_the_replacement_cost_give_a_warning():
    model = build_model(build_item(blocks=3), threshold=math.inf)
    (warning,) = collect_loss_warnings(model.loss, model.assess([0.01]), annual_loss(model, HAZARD, [475]).measures)
    assert warning.code == "repairs-exceed-replacement"


@pytest.mark.parametrize(("fraction", "p_collapse", "warns"), [(None, 0.1, True), (0.1, 0.1, False), (None, 0, False)])
def test_inferred_structural_fraction_gives_a_warning_if_total_loss_is_probable(fraction, p_collapse, warns):
    model = build_model(
        build_item(blocks=3), build_item("wall", group="nonstructural"), fraction=fraction
    ).with_categories()
    loss = attrs.evolve(model.assess([0.01])[0], p_collapse=p_collapse)
    warnings = find_diagnostics(collect_loss_warnings(model.loss, [loss], None), "structural-share-assumed")
    assert any("75" in warning for warning in warnings) == warns
