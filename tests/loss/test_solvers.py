"""Both solvers against closed forms, and against a plain block-by-block simulation that shares no code with them."""

import math
from collections import defaultdict

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from pbee import Execution, InputError
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.demand import DemandDistribution, Demolition
from pbee.loss import Building, Case, LossModel, Solver, assess
from pbee.names import Edp

METHODS = ["simulation", "integration"]
EDPS = [Edp("PID", story, direction) for story in (1, 2) for direction in (1, 2)]


def build_drifts(median=0.015, beta=0.4, rho=0.6):
    return DemandDistribution(
        EDPS, np.log(median * np.array([1, 0.9, 0.8, 1.1])), [beta] * 4, np.where(np.eye(4), 1, rho)
    )


def build_component(*states, **keys):
    return Component(name="c", demand="PID", demand_unit="ratio", damage_states=states, **keys)


def build_state(median, beta, cost):
    return DamageState(median, beta, (Outcome(prices={"cost": Price((cost,))}),))


def solve(method, items, demands, p_collapse=0.0, demolition=None, building=None, execution=None, **solver):
    model = LossModel(
        building=Building(
            **{"stories": 2, "replacement_cost": 1e4, "total_loss_threshold": math.inf} | (building or {})
        ),
        items=items,
        edps=EDPS,
        demolition=demolition,
        solver=Solver(**{"method": method, "realizations": 100_000} | solver),
    )
    return assess(model, [Case(demands, p_collapse)], execution)[0]


def build_outcome(weight, cost, **dispersion):
    prices = {"cost": Price((cost, 0.5 * cost), (2, 12), **dispersion), "time": Price((cost / 50,), cov=0.4)}
    return Outcome(weight, prices)


WALL = build_component(
    DamageState(0.006, 0.5, (build_outcome(1, 40, cov=0.5),)),
    DamageState(0.02, 0.4, (build_outcome(0.7, 120, beta=0.3), build_outcome(0.3, 300, beta=0.4))),
)
LIFT = build_component(
    DamageState(
        0.018,
        0.45,
        (build_outcome(0.3, 200, beta=0.5), build_outcome(0.6, 500), build_outcome(0.2, 90)),
        simultaneous=True,
    ),
    directional=False,
)
MIXED = [
    *(Item(id="wall", component=WALL, story=s, direction=d, quantity=6, blocks=4) for s in (1, 2) for d in (1, 2)),
    Item(id="wall", component=WALL, story=1, quantity=3, blocks=2, quantity_beta=0.3),
    Item(id="lift", component=LIFT, story=2, quantity=3, blocks=3, quantity_cov=0.2),
]


def simulate_blocks(items, demands, economies, limit=math.inf, demolition=None, count=100_000):
    rng = np.random.default_rng(7)
    covariance = demands.correlation * np.outer(demands.betas, demands.betas)
    drift = np.exp(rng.multivariate_normal(demands.log_medians[0], covariance, count)).T.reshape(2, 2, count)

    def draw_factors(beta, cov):
        if cov:
            return 1 + cov * special.ndtri(rng.uniform(special.ndtr(-1 / cov), 1, count))
        return rng.lognormal(0, beta, count)

    damaged, in_any_state, outcomes = defaultdict(float), defaultdict(float), {}
    for item in items:
        demand = drift[item.story - 1]
        demand = demand[item.direction - 1] if item.component.directional else 1.2 * demand.max(axis=0)
        size = item.quantity / item.blocks * draw_factors(item.quantity_beta, item.quantity_cov)
        for _ in range(item.blocks):
            capacity, state_index = rng.standard_normal(count), np.full(count, -1)
            for s, limit_state in enumerate(item.component.damage_states):
                state_index[demand > limit_state.median * np.exp(limit_state.beta * capacity)] = s
            in_any_state[item.id] += size * (state_index >= 0)
            for s, limit_state in enumerate(item.component.damage_states):
                weights = np.array([o.weight for o in limit_state.outcomes])
                occurs = rng.choice(len(weights), count, p=weights / weights.sum()) == np.arange(len(weights))[:, None]
                if limit_state.simultaneous:
                    occurs[:] = False
                    while (none := ~occurs.any(axis=0)).any():
                        occurs[:, none] = rng.random((len(weights), none.sum())) < weights[:, None]
                for o, outcome in enumerate(limit_state.outcomes):
                    damaged[item.id, item.story, item.direction, (s, o)] += size * (state_index == s) * occurs[o]
                    outcomes[item.id, (s, o)] = outcome
    shared = {"damage-state": (0, 3), "component": (), "story": (0, 1, 3), "none": ()}[economies]
    totals = {"cost": np.zeros((2, count)), "time": np.zeros((2, count))}
    for key, quantity in damaged.items():
        pooled = sum(q for other, q in damaged.items() if shared and all(other[i] == key[i] for i in shared))
        pooled = in_any_state[key[0]] if economies == "component" else pooled
        for measure, price in outcomes[key[0], key[3]].prices.items():
            unit = np.interp(pooled, price.quantities or [0], price.amounts)
            totals[measure][key[1] - 1] += quantity * unit * draw_factors(price.beta, price.cov)
    replaced = totals["cost"].sum(axis=0) > limit
    if demolition:
        peak, yield_drift = drift.reshape(4, -1), demolition.yield_drift
        residual = np.where(peak > 4 * yield_drift, peak - 3 * yield_drift, 0.3 * (peak - yield_drift))
        residual = residual * rng.lognormal(0, demolition.residual_beta, peak.shape)
        replaced |= residual.max(axis=0) > rng.lognormal(math.log(demolition.median), demolition.beta, count)
    return replaced, {
        "cost": np.where(replaced, 1e4, totals["cost"].sum(axis=0)),
        "time": np.where(replaced, 200, totals["time"].sum(axis=0)),
        "time_parallel": np.where(replaced, 200, totals["time"].max(axis=0)),
    }


@pytest.mark.parametrize(
    ("economies", "threshold", "demolition"),
    [
        ("damage-state", math.inf, None),
        ("component", math.inf, None),
        ("story", 0.45, None),
        ("none", 0.8, Demolition(median=0.01, beta=0.3, yield_drift=0.008, residual_beta=0.2)),
    ],
)
def test_component_model_matches_a_block_by_block_simulation(economies, threshold, demolition):
    replaced, expected = simulate_blocks(MIXED, build_drifts(), economies, threshold * 1e4, demolition)
    building = {"total_loss_threshold": threshold, "replacement_time": 200}
    for method, mean_tolerance, std_tolerance in (("simulation", 0.008, 0.015), ("integration", 0.02, 0.05)):
        loss = solve(method, MIXED, build_drifts(), 0, demolition, building, economies_of_scale=economies)
        assert loss.p_demolition == pytest.approx(replaced.mean(), abs=0.005)
        for name, values in expected.items():
            assert loss[name].mean == pytest.approx(values.mean(), rel=mean_tolerance), (method, name)
            assert loss[name].std == pytest.approx(values.std(), rel=std_tolerance), (method, name)
        if method == "simulation":
            assert loss["cost"].distribution.percentile([0.1, 0.5]) == pytest.approx(
                np.quantile(expected["cost"], [0.1, 0.5]), rel=0.02
            )


@pytest.mark.parametrize("rho", [-0.3, 0, 0.6, 0.98, 1])
@pytest.mark.parametrize("beta", [0.5, 0.08])
def test_integration_is_exact_with_correlation(rho, beta):
    """Two one-state blocks fail together with a bivariate normal probability."""
    component = build_component(build_state(0.02, beta, 100))
    loss = solve("integration", [Item(id="c", component=component, story=s) for s in (1, 2)], build_drifts(rho=rho))[
        "cost"
    ]
    scores = np.log(np.array([0.015, 0.012]) / 0.02) / math.hypot(beta, 0.4)
    r, p = rho * 0.16 / (0.16 + beta**2), stats.norm.cdf(scores)
    p_both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(scores)
    assert loss.mean == pytest.approx(100 * p.sum(), rel=1e-6)
    assert loss.std == pytest.approx(100 * math.sqrt(p.sum() + 2 * p_both - p.sum() ** 2), rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_higher_state_governs_where_curves_cross(method):
    component = build_component(build_state(0.003, 0.3, 20), build_state(0.005, 0.8, 100))
    loss = solve(method, [Item(id="c", component=component, story=1, blocks=50)], build_drifts(0.001, 0))
    p_second = stats.lognorm.cdf(0.001, 0.8, scale=0.005)
    assert loss["cost"].mean == pytest.approx(100 * p_second, rel=0.01)
    assert loss.damage()[0]["probabilities"] == pytest.approx([1 - p_second, 0, p_second], abs=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_one_large_block_against_the_threshold(method):
    component = build_component(build_state(0.01, 0.3, 2000), build_state(0.025, 0.3, 6000))
    loss = solve(
        method, [Item(id="c", component=component, story=1)], build_drifts(), building={"total_loss_threshold": 0.5}
    )
    first, second = stats.norm.cdf(np.log(0.015 / np.array([0.01, 0.025])) / 0.5)
    assert loss.p_demolition == pytest.approx(second, rel=0.015)
    assert loss["cost"].by_cause["repair"] == pytest.approx(2000 * (first - second), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_collapse_loses_all_contents_and_demolition_only_damaged_ones(method):
    contents = build_component(build_state(1e-6, 0.1, 300), group="contents")
    frame = build_component(build_state(1e-6, 0.1, 4000), group="structural")
    items = [Item(id="goods", component=contents, story=1), Item(id="frame", component=frame, story=1)]
    building = {"contents_value": 1000, "occupants": 50, "fatality_rate": 0.1, "inventory_share": 0.5}
    loss = solve(method, items, build_drifts(), 0.25, building=building | {"total_loss_threshold": 0.7})
    assert loss.p_demolition == pytest.approx(0.75)
    assert loss["cost"].by_cause == pytest.approx({"repair": 0, "demolition": 0.75 * 10_600, "collapse": 0.25 * 11_000})
    assert loss["contents"].mean == pytest.approx(0.75 * 600 + 0.25 * 1000)
    assert (loss["deaths"].mean, loss["deaths"].std) == pytest.approx((1.25, 5 * math.sqrt(0.25 * 0.75)))
    repaired = solve(method, items, build_drifts(), building=building | {"total_loss_threshold": 0.81})
    assert repaired["cost"].by_group == pytest.approx({"contents": 600, "structural": 8000})


def test_measures_are_independent_unless_correlated():
    prices = {"cost": Price((10.0,), beta=0.4), "debris": Price((1.0,), beta=0.3)}
    items = [Item(id="c", component=build_component(DamageState(1e-6, 0.1, (Outcome(1, prices),))), story=1)]
    for rho in (0, 0.7):
        rows = solve(
            "simulation", items, build_drifts(), realizations=20_000, measure_correlation=rho, keep_realizations=True
        )
        logs = np.log(rows.realizations[["cost", "debris"]])
        assert logs.corr().iloc[0, 1] == pytest.approx(rho, abs=0.02)
        assert logs.std().tolist() == pytest.approx([0.4, 0.3], rel=0.02)


def test_realizations_match_the_statistics():
    loss = solve("simulation", MIXED, build_drifts(), realizations=3001, keep_realizations=True)
    rows = loss.realizations
    assert len(rows) == 3001
    assert (rows.cost.mean(), rows.cost.std()) == pytest.approx((loss["cost"].mean, loss["cost"].std))
    assert rows.filter(regex=r"^cost\|").sum(axis=1).to_numpy() == pytest.approx(rows.cost.to_numpy())
    assert rows["DS1|lift|2"].mean() == pytest.approx(loss.damage()[0]["probabilities"][1])


def test_only_the_seed_changes_a_simulation():
    def run(items, workers, seed=1):
        return solve(
            "simulation", items, build_drifts(), execution=Execution(workers=workers), realizations=9000, seed=seed
        ).to_dict()

    assert run(MIXED, 1) == run(MIXED[::-1], 3)
    assert run(MIXED, 1)["cost"]["mean"] != run(MIXED, 1, seed=2)["cost"]["mean"]


def test_sampling_error_matches_the_variation_between_seeds():
    losses = [
        solve("simulation", MIXED, build_drifts(), 0.2, realizations=3000, seed=seed)["cost"] for seed in range(100)
    ]
    assert np.std([loss.mean for loss in losses], ddof=1) == pytest.approx(losses[0].mean_error, rel=0.2)


def test_every_missing_demand_is_reported():
    items = [attrs.evolve(MIXED[0], story=3), attrs.evolve(MIXED[0], direction=3)]
    with pytest.raises(InputError, match=r"(?s)PID-1-3.*PID-3-1") as raised:
        solve("integration", items, build_drifts())
    assert [problem.code for problem in raised.value.problems] == ["demand-missing"] * 2


STATES = st.builds(build_state, st.floats(0.003, 0.04), st.floats(0.1, 0.8), st.floats(10, 3000))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    parts=st.lists(
        st.tuples(st.lists(STATES, min_size=1, max_size=3), st.integers(1, 400), st.booleans()), min_size=1, max_size=4
    ),
    rho=st.floats(0, 1),
    threshold=st.sampled_from([0.3, 1, math.inf]),
    p_collapse=st.floats(0, 0.5),
)
def test_solvers_agree_and_splits_sum_to_the_mean(parts, rho, threshold, p_collapse):
    items = [
        Item(id=f"c{i}", component=build_component(*states, directional=directional), story=story, blocks=blocks)
        for i, (states, blocks, directional) in enumerate(parts)
        for story in (1, 2)
    ]
    building = {"total_loss_threshold": threshold}
    sampled, integrated = (
        solve(m, items, build_drifts(rho=rho), p_collapse, building=building, realizations=50_000) for m in METHODS
    )
    assert integrated["cost"].mean == pytest.approx(
        sampled["cost"].mean, abs=0.01 * sampled["cost"].mean + 4 * sampled["cost"].mean_error
    )
    assert integrated["cost"].std == pytest.approx(sampled["cost"].std, rel=0.05, abs=0.005 * sampled["cost"].mean)
    for loss in (sampled, integrated):
        cost = loss["cost"]
        assert sum(cost.by_cause.values()) == pytest.approx(cost.mean)
        for split in (cost.by_group, cost.by_story, cost.by_component):
            assert sum(split.values()) == pytest.approx(cost.by_cause["repair"])
        assert [sum(row["probabilities"]) for row in loss.damage()] == pytest.approx([1] * len(items))
