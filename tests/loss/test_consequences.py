"""The inputs of a consequence model, the results from its outputs, and its checks."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.damage import Component, DamageState, Library, Outcome, Price
from pbee.loss import Consequence, Consequences, Distribution, Split, sampler
from pbee.testing import check_plugin

STATES = tuple(
    DamageState(median, 0.4, (Outcome(prices={"cost": Price((cost,), beta=0.3), "time": Price((cost / 100,))}),))
    for median, cost in ((0.01, 100), (0.02, 1000))
)
LIBRARY = Library(
    name="mine", components={"wall": Component(name="Wall", demand="PID", demand_unit="ratio", damage_states=STATES)}
)
POWER_LAW = {"a": 0.015, "beta": 0.3}
STUDY = {
    "im": "PGA",
    "libraries": [LIBRARY],
    "building": {"stories": 2, "replacement_cost": 1e5, "replacement_days": 300, "replacement_time": 900},
    "demands": {"type": "power-law", "edps": {"PID-1-1": POWER_LAW, "PID-2-1": POWER_LAW}},
    "components": [{"id": "mine:wall", "stories": "all", "quantity": 6, "blocks": 3}],
    "analysis": {"intensities": [1], "realizations": 40_000},
}
TOTAL_LOSS_SECTIONS = {
    "collapse": {"median": 2, "beta": 0.4},
    "demolition": {"type": "intensity", "median": 1.5, "beta": 0.4},
}
P_LAST_STATE = stats.lognorm.cdf(0.015, 0.5, scale=0.02)


def build_rule(evaluate, *measures, uses=(), **keys):
    def build(context):
        for name in uses:
            context.measure(name)
        return Consequences(measures=measures, evaluate=lambda batch: evaluate(batch, context), **keys)

    return SimpleNamespace(build=build)


def count_broken(batch, context):
    last_state_cells = [i for i, cell in enumerate(context.cells) if cell.state == 2]
    shares = batch.cells["quantity"][last_state_cells]
    return {"broken": Split(shares.sum(axis=0), cells=last_state_cells, shares=shares, parts={"first": shares[0]})}


def run_study(rules, settings=None, **sections):
    return pbee.run(STUDY | sections | {"consequences": rules}, settings)


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_measure_has_splits_and_total_loss_values(method):
    collapsed = Distribution(np.array([10.0, 30.0]), np.array([0.5, 0.5]))
    measure = Consequence("broken", "walls", if_replaced=12, on_collapse=collapsed)
    result = run_study(
        {"count": build_rule(count_broken, measure, cells=["quantity"])},
        {"analysis.method": method},
        **TOTAL_LOSS_SECTIONS,
    )
    p_collapse, p_total_loss = stats.lognorm.cdf(1, 0.4, scale=[2, 1.5])
    actual, repair = result.intensities[0]["broken"], (1 - p_total_loss) * 12 * P_LAST_STATE
    assert actual.by_cause == approx(
        {"repair": repair, "demolition": 12 * (p_total_loss - p_collapse), "collapse": 20 * p_collapse}, 0.03
    )
    assert actual.by_story == approx({1: repair / 2, 2: repair / 2}, rel=0.02)
    assert actual.by_part["first"] == approx(actual.by_story[1])
    assert actual.distribution.exceedance(29) == approx(p_collapse / 2)
    assert 0 < actual.mean_error < 0.03
    assert any("broken" in text for text in result.intensities[0].approximate) == (method == "integration")


@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_annual_results_on_a_power_law(method):
    def evaluate_drift(batch, context):
        return {"drifted": batch.demands[context.edps[0]] > 0.02}

    flag = build_rule(evaluate_drift, Consequence("drifted", flag=True), demands=[pbee.names.Edp("PID", 1, 1)])
    hazard = {"type": "power-law", "k0": 1e-3, "k": 2}
    result = run_study({"flag": flag}, {"analysis.method": method, "analysis.realizations": 5000}, hazard=hazard)
    assert result.annual["drifted"].mean == approx(1e-3 * 0.75**2 * np.exp(2 * 0.3**2), rel=0.02)
    assert result.annual["drifted"].return_period_loss[10_000] == 1


def test_cell_arrays_sum_to_repairs_and_batch_size_changes_no_result(monkeypatch):
    def check_cells(batch, context):
        assert batch.cells["cost"].sum(axis=0) == approx(batch.repairs["cost"])
        assert (batch.cells["installed"] == 6).all()
        assert not batch.cells["time"].flags.writeable
        return {"work": batch.cells["time"].sum(axis=0)}

    monkeypatch.setattr(sampler, "MAX_CELL_VALUES", 10_000)
    rules = {"check": build_rule(check_cells, Consequence("work"), cells=["cost", "time", "installed"])}
    expected, actual = (
        run_study(consequences, {"analysis.realizations": 3000}).intensities[0] for consequences in ({}, rules)
    )
    assert actual["cost"].mean == approx(expected["cost"].mean, rel=1e-12)
    assert (actual["work"].mean, actual["work"].std) == approx((expected["time"].mean, expected["time"].std))


def test_draws_repeat_on_any_number_of_workers_and_differ_between_models():
    def build_noise_rule(name):
        return build_rule(lambda batch, _: {name: batch.rng.random(batch.count)}, Consequence(name))

    study = STUDY | {"consequences": {"a": build_noise_rule("first"), "b": build_noise_rule("second")}}
    serial, parallel = (pbee.run(study, execution=pbee.Execution(workers=n)).intensities[0] for n in (1, 3))
    assert serial.to_dict() == parallel.to_dict()
    assert serial["first"].mean != serial["second"].mean
    assert serial["first"].distribution.percentile(0.9) == approx(0.9, abs=0.01)


def test_realization_limit_applies_to_dependent_models():
    counts = []

    def evaluate_slowly(batch, _):
        counts.append(batch.count)
        return {"closed": np.full(batch.count, 4.0)}

    rules = {
        "rent": {"per_day": 10, "measure": "closed"},
        "z": build_rule(evaluate_slowly, Consequence("closed", "days"), realizations=3000),
    }
    assert run_study(rules).intensities[0]["lost_rent"].mean == approx(40)
    assert sum(counts) == 3000


def test_rent_follows_repair_time_and_replacement():
    result = run_study(
        {"rent": {"per_day": 50, "measure": "time", "workers": 4}},
        {"building.replacement_time": 1200},
        **TOTAL_LOSS_SECTIONS,
    )
    rent, time = (result.intensities[0][name] for name in ("lost_rent", "time"))
    assert rent.by_cause == approx({cause: 50 * days / 4 for cause, days in time.by_cause.items()})
    assert rent.std == approx(50 * time.std / 4)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"rnet": {}}, "did you mean 'rent'"),
        ({"rent": {"per_day": 1}}, "consequences.rent: time_parallel is in worker-days"),
        ({"rent": {"per_day": 1, "measure": "downtime"}}, "no measure 'downtime'"),
        ({"x": build_rule(count_broken, Consequence("cost"))}, "needs another name"),
        ({"x": build_rule(count_broken, Consequence("y"), cells=["carbon"])}, "no component has that measure"),
        ({"x": build_rule(lambda *_: {}, Consequence("y"))}, "consequences.x: evaluate.. gave no 'y'"),
        ({"x": build_rule(lambda *_: {"y": 1.0}, Consequence("y"))}, "one value a realization"),
        ({"x": build_rule(lambda b, _: {"y": np.full(b.count, np.nan)}, Consequence("y"))}, "finite"),
    ],
)
def test_invalid_models_are_rejected(rules, message):
    with pytest.raises(InputError, match=message):
        run_study(rules)


def test_weighted_realizations_give_the_mean_of_every_measure():
    def count_walls(batch, _):
        return {"walls": batch.rng.random(batch.count), "weight": batch.repairs["time"]}

    rules = {
        "slow": build_rule(
            count_walls, Consequence("walls", "-", on_collapse=9), Consequence("weight", "t"), realizations=700
        ),
        "tag": build_rule(lambda batch, _: {"tag": batch.replaced}, Consequence("tag", flag=True, on_collapse=1)),
    }
    settings = {"analysis": {"intensities": [1, 2], "realizations": 3000, "keep_realizations": True}}
    settings |= {"building.replacement_beta": 0.3, "building.contents_value": 2e4}
    result = run_study(rules, settings, **TOTAL_LOSS_SECTIONS)
    for loss, (_, rows) in zip(result.intensities, result.table("realizations").groupby("im"), strict=True):
        assert rows["weight"][rows["collapsed"]].tolist() == [loss.p_collapse]
        assert rows["weight"] @ rows["demolished"] == approx(loss.p_demolition)
        for name, expected in loss.measures.items():
            weights = rows.get(f"weight|{name}", rows["weight"])
            values = rows["weight|total" if name == "weight" else name]
            assert (weights.sum(), (weights * values).sum()) == approx((1, expected.mean)), name


def pay(cost):
    return np.clip(cost - 5e4, 0, None)


def build_insurance(field="measures", compute=lambda batch, cost: pay(cost), **declare):
    """Return a plugin class. Each of `declare` gives a field of its `Consequence` from the context."""

    class Insurance:
        def build(self, context):
            measure = Consequence("claim", **{key: get_value(context) for key, get_value in declare.items()})
            return Consequences(
                measures=[measure], evaluate=lambda batch: {"claim": compute(batch, getattr(batch, field)["cost"])}
            )

    return attrs.frozen(Insurance)


def pay_collapse(context):
    return context.collapse_cost.transform(pay)


def pay_replacement(context):
    return float(pay(context.building.replacement_cost))


def test_collapse_cost_includes_contents_and_dispersion():
    settings = {"building.contents_value": 2e4, "building.replacement_beta": 0.3, "analysis.realizations": 100}
    loss = run_study(
        {"insurance": build_insurance(on_collapse=pay_collapse)()}, settings, **TOTAL_LOSS_SECTIONS
    ).intensities[0]
    replacement = stats.lognorm(0.3, scale=1e5 * np.exp(-(0.3**2) / 2))
    assert loss["claim"].collapse / loss.p_collapse == approx(
        replacement.expect(lambda x: pay(x + 2e4), lb=3e4, ub=1e6), 1e-4
    )


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (build_insurance(on_collapse=pay_replacement), "on_collapse is 950,000: expected 1,050,000"),
        (build_insurance(if_replaced=pay_replacement), "on_collapse is 950,000"),
        (build_insurance("repairs", if_replaced=pay_replacement), "on_collapse is 950,000"),
        (build_insurance(), "on_collapse is missing"),
        (build_insurance(if_replaced=pay_replacement, on_collapse=pay_collapse), "if_replaced is 950,000"),
    ],
)
def test_check_plugin_rejects_a_wrong_value_for_a_total_loss(plugin, message):
    with pytest.raises(AssertionError, match=message):
        check_plugin(pbee.ConsequenceModel, plugin)


@pytest.mark.parametrize(
    "plugin",
    [
        build_insurance(on_collapse=pay_collapse),
        build_insurance(
            compute=lambda batch, cost: pay(cost) * batch.rng.uniform(0, 2, batch.count), on_collapse=pay_collapse
        ),
        build_insurance(
            compute=lambda batch, cost: pay(cost - batch.measures["contents"]), on_collapse=pay_replacement
        ),
        build_insurance("repairs", if_replaced=lambda _: 0.0),
    ],
    ids=["exact", "random", "without contents", "repairs only"],
)
def test_check_plugin_accepts_a_consistent_value_for_a_total_loss(plugin):
    check_plugin(pbee.ConsequenceModel, plugin)
