"""Measures with no replacement value, and flags, against a plain simulation."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.loss import Consequence, Consequences

METHODS = ["simulation", "integration"]
STATE = {"median": 0.01, "beta": 0.5, "cost": {"amount": 1000, "beta": 0.3}, "time": {"amount": 5, "beta": 0.2}}
STUDY = {
    "im": "PGA",
    "libraries": [{"name": "mine", "components": {"wall": {"demand": "PID", "damage_states": [STATE]}}}],
    "building": {"stories": 1, "replacement_cost": 18_000},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.015, "beta": 0.4}}},
    "collapse": {"median": 1.5, "beta": 0.4},
    "demolition": {"type": "demand", "demand": "PID", "median": 0.03, "beta": 0.3},
    "components": [{"id": "mine:wall", "stories": 1, "quantity": 20, "blocks": 20}],
    "analysis": {"intensities": [1.0]},
}


def simulate_times(im, rng):
    """Return the repair time of each realization at the intensities `im`, and whether the building is repaired."""
    drifts = 0.015 * im * rng.lognormal(0, 0.4, im.shape)
    damaged = rng.binomial(20, stats.lognorm.cdf(drifts, 0.5, scale=0.01))
    repaired = 1000 * damaged * rng.lognormal(0, 0.3, im.shape) <= 18_000
    repaired &= (im < 1.5 * rng.lognormal(0, 0.4, im.shape)) & (drifts < 0.03 * rng.lognormal(0, 0.3, im.shape))
    return 5 * damaged * rng.lognormal(0, 0.2, im.shape), repaired


def build_rule(consequence, compute_values):
    def evaluate(batch):
        return {consequence.name: compute_values(batch)}

    return SimpleNamespace(build=lambda _: Consequences(measures=[consequence], evaluate=evaluate))


@pytest.mark.parametrize("method", METHODS)
def test_statistics_are_conditional_on_repair(method):
    rule = build_rule(Consequence("crew_days", "days"), lambda batch: batch.repairs["time"])
    sections = {"scenario": {"median": 1.0, "beta": 0.5}, "consequences": {"crew": rule}}
    result = pbee.run(STUDY | sections, {"analysis.method": method, "analysis.intensities": [1.0, 2.0]})
    rng, count = np.random.default_rng(1), 300_000
    samples = [np.full(count, 1.0), np.full(count, 2.0), rng.lognormal(0, 0.5, count)]
    for loss, im in zip([*result.intensities, result.scenario], samples, strict=True):
        times, repaired = simulate_times(im, rng)
        for name in ("time", "time_parallel", "crew_days"):
            actual, expected = loss[name].to_dict(), times[repaired]
            assert actual["given_repair"]
            assert actual["p_repair"] == approx(repaired.mean(), rel=0.05)
            assert actual["by_cause"] == approx({"repair": expected.mean(), "demolition": 0, "collapse": 0}, rel=0.02)
            assert actual["std"] == approx(expected.std(), rel=0.05)
            assert [actual[key] for key in ("p10", "p50", "p90")] == approx(np.percentile(expected, [10, 50, 90]), 0.06)
    assert "[worker-days], given repair" in result.summary()
    assert result.table().set_index("measure")["given_repair"].to_dict() == {
        name: name != "cost" for name in result.scenario.measures
    }


def test_the_sampling_error_is_that_of_the_repaired_realizations():
    loss = pbee.run(STUDY, {"analysis.intensities": [2.0]}).intensities[0]
    repaired_count = 10_000 * loss["time"].p_repair / (1 - loss.p_collapse)
    assert loss["time"].mean_error == approx(loss["time"].std / repaired_count**0.5, rel=0.01)


def test_the_annual_value_sums_repairs_only():
    hazard = {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.1}
    result = pbee.run(STUDY | {"hazard": hazard}, {"analysis.realizations": 2000})
    rng = np.random.default_rng(1)
    # Log-uniform intensities from 0.1 to 10 g, weighted by the hazard's density.
    im = 0.1 * 100 ** rng.random(400_000)
    times, repaired = simulate_times(im, rng)
    expected = np.mean(times * repaired * 2e-3 * im**-2.0) * np.log(100)
    assert result.annual["time"].mean == approx(expected, rel=0.04)
    assert "[worker-days], repair only" in result.summary()


@pytest.mark.parametrize("method", METHODS)
def test_conditional_value_is_undefined_if_never_repaired(method):
    result = pbee.run(STUDY, {"analysis.method": method, "analysis.intensities": [1.0, 20.0], "collapse.median": 20})
    time = json.loads(result.to_json())["intensities"][1]["time"]
    assert [time[key] for key in ("mean", "std", "p50")] == [None] * 3
    assert time["p_repair"] == approx(0, abs=1e-6)
    assert "nan" not in result.summary()


@pytest.mark.parametrize("method", METHODS)
def test_sensitivity_of_a_scenario_is_conditional_on_repair(method):
    study = STUDY | {"scenario": {"median": 1.0, "beta": 0.0}, "analysis": {"method": method}}
    vary = {"collapse.median": (1.0, 2.0), "scale.demands": (0.5, 2.0)}
    by_key = {variation.key: variation for variation in pbee.sensitivity(study, vary, measure="time").variations}
    assert by_key["collapse.median"].swing == approx(0, abs=1e-6)
    times, repaired = simulate_times(np.full(300_000, 2.0), np.random.default_rng(1))
    assert by_key["scale.demands"].high.mean == approx(times[repaired].mean(), rel=0.03)
    with pytest.raises(InputError, match="never repaired"):
        pbee.sensitivity(study, vary, {"scenario.median": 20}, measure="time")


@pytest.mark.parametrize("method", METHODS)
def test_a_flag_has_the_statistics_of_its_outcome(method):
    flag = Consequence("closed", flag=True, on_collapse=0.9)
    rule = build_rule(flag, lambda batch: np.full(batch.count, 0.2))
    sections = {"scenario": {"median": 1.5, "beta": 0.3}, "consequences": {"closure": rule}}
    result = pbee.run(STUDY | sections, {"analysis.method": method, "analysis.realizations": 500})
    for loss, p_collapse in ((result.intensities[0], stats.lognorm.cdf(1, 0.4, scale=1.5)), (result.scenario, 0.5)):
        actual, probability = loss["closed"].to_dict(), 0.2 + 0.7 * p_collapse
        assert (actual["mean"], actual["std"]) == approx((probability, (probability - probability**2) ** 0.5), 1e-3)
        assert [actual[key] for key in ("p10", "p50", "p90")] == [0, probability > 0.5, 1]
