"""Conversions between intensity measures, and the ranking of measures."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import special

from pbee.cautions import find_diagnostics
from pbee.damage import Capacity, Component, DamageState, LossCurve, LossFunction, read_library
from pbee.errors import InputError
from pbee.fitting import fit
from pbee.fragility import Fragility
from pbee.hazard import scenario_shaking
from pbee.records import Record, intensity_measure
from pbee.registry import Registry
from pbee.vulnerability import (
    ContinuousFragility,
    DiscreteFragility,
    RiskModel,
    VulnerabilityFunction,
    conversion,
    ranking,
    read_model,
    risk_model,
    site_risk,
)
from tests.fitting.surveys import HAZARD, K0, K, simulate_survey

REGISTRY = Registry()
convert, rank_measures = (partial(f, registry=REGISTRY) for f in (conversion.convert, ranking.rank_measures))
A, B, SIGMA = 0.7, 0.9, 0.3
STATED = {"intercept": A, "slope": B, "dispersion": SIGMA}
SCENARIO = {"magnitude": 6.5, "distance": 10, "vs30": 500}
LOGNORMAL = ContinuousFragility("wall", "PGA", ["slight"], [Fragility(median=0.5, beta=0.4)])
LEVELS = np.geomspace(0.05, 3, 12)
VALUES = special.ndtr(np.log(LEVELS / 0.5) / 0.6)


def create_records(count=12):
    """Return filtered noise of different amplitudes, frequencies and magnitudes."""
    rng, records = np.random.default_rng(1), []
    for index in range(count):
        series = np.convolve(rng.normal(size=400), np.hanning(rng.integers(4, 40)), "same") * np.hanning(400)
        series *= rng.lognormal(-1.5, 0.6) / np.abs(series).max()
        records.append(Record(f"gm{index}", 0.01, series, {"magnitude": rng.uniform(5, 7)}))
    return records


RECORDS = create_records()
LOG_PGA, LOG_PGV = (np.log(list(map(intensity_measure(im, REGISTRY), RECORDS))) for im in ("PGA", "PGV"))


def test_a_stated_relation_has_the_closed_form():
    result = fit("from-im", median=0.5, beta=0.4, to="SA(1)", registry=REGISTRY, **STATED)
    assert (result.median, result.beta, result.im) == (approx(0.2126854), approx(0.5555556), "SA(1.0)")
    assert result.to_dict()["conversion"]["added_beta"] == approx(1 / 3)
    (curve,) = convert(LOGNORMAL, "SA(1)", **STATED).curves
    assert (curve.median, curve.beta, curve.added_beta) == approx((0.2126854, 0.5555556, 1 / 3))


@pytest.mark.parametrize(
    "function",
    [
        LOGNORMAL,
        ContinuousFragility("cut", "PGA", ["slight"], LOGNORMAL.curves, 0.3, 0.7, 0.3),
        DiscreteFragility("table", "PGA", ["slight"], LEVELS, [VALUES], 0.04),
        VulnerabilityFunction("beta", "PGA", LEVELS, 0.9 * VALUES, np.full(12, 0.2), distribution="beta"),
        VulnerabilityFunction(
            "masses", "PGA", LEVELS, VALUES, distribution="discrete", ratios=[0, 1], masses=[1 - VALUES, VALUES]
        ),
    ],
    ids=lambda function: function.id,
)
def test_a_conversion_keeps_the_annual_rate_on_a_consistent_hazard(function):
    # If the new measure has the hazard k0·im^−k, the old one has the slope k/b, and a rate that grows with sigma.
    slope, levels = K * B, HAZARD["PGA [g]"]
    k0 = K0 * np.exp(-K * A - (K * SIGMA) ** 2 / 2)
    new_hazard = pd.DataFrame({"SA(1.0) [g]": levels, "annual rate": k0 * levels**-slope})
    converted = convert(function, "SA(1)", **STATED)
    expected = site_risk(function, HAZARD, registry=REGISTRY).annual[0]
    assert site_risk(converted, new_hazard, registry=REGISTRY).annual[0] == approx(expected, rel=0.01)


def test_a_converted_vulnerability_has_the_variance_of_a_simulation():
    function = VulnerabilityFunction("class", "PGA", LEVELS, VALUES, np.full(12, 0.3))
    (converted,) = convert(function, "SA(1)", **STATED).model.functions
    rng, index = np.random.default_rng(1), np.searchsorted(converted.levels, 0.2)
    means = function.at(np.exp(A + rng.normal(0, SIGMA, 200_000)) * converted.levels[index] ** B)
    losses = means * rng.normal(1, 0.3, len(means))
    assert (converted.means[index], converted.covs[index]) == approx(
        (losses.mean(), losses.std() / losses.mean()), rel=0.01
    )


def test_a_ground_motion_model_gives_the_conditional_distribution():
    old, new = (scenario_shaking(SCENARIO, im, REGISTRY) for im in ("SA(0.5)", "SA(1.0)"))
    function = ContinuousFragility("wall", "SA(0.5)", ["slight"], LOGNORMAL.curves)
    # Baker and Jayaram's (2008) correlation where both periods are above 0.109 s.
    rho = 1 - np.cos(np.pi / 2 - 0.366 * np.log(2))
    for options, correlation in (({}, rho), ({"correlation": 0.6}, 0.6)):
        (relation,) = convert(function, "SA(1)", **SCENARIO, **options).relations
        assert relation.slope == approx(correlation * old.beta / new.beta)
        assert relation.dispersion == approx(old.beta * (1 - correlation**2) ** 0.5)
        assert relation.convert_intensity(old.median) == approx(new.median)
    (average,) = convert(function, "AvgSA(0.5,1)", **SCENARIO).relations
    assert average.convert_intensity(old.median) == approx((old.median * new.median) ** 0.5)
    variance = (old.beta**2 + new.beta**2 + 2 * rho * old.beta * new.beta) / 4
    assert average.slope == approx((old.beta**2 + rho * old.beta * new.beta) / 2 / variance)
    distant = convert(function, "SA(1)", **SCENARIO | {"magnitude": 5, "distance": 100})
    assert find_diagnostics(distant.warnings, "relation-extrapolated")


def test_records_give_the_regression_of_the_old_measure_on_the_new():
    result = convert(LOGNORMAL, "PGV", records=RECORDS)
    (slope, intercept), (squares,), *_ = np.polyfit(LOG_PGV, LOG_PGA, 1, full=True)
    (relation,) = result.relations
    assert (relation.intercept, relation.slope, relation.dispersion) == approx(
        (intercept, slope, (squares / 10) ** 0.5)
    )
    assert find_diagnostics(result.warnings, "few-records")


def test_a_component_is_converted_in_its_own_unit_and_family():
    weibull = DamageState(fragility=Capacity.named("weibull", REGISTRY, scale=90.0, shape=3.0))
    component = Component(name="a", demand="PGA", demand_unit="%g", damage_states=(DamageState(50, 0.4), weibull))
    first, second = convert(component, "SA(1)", **STATED).component.damage_states
    assert (first.median, first.beta) == approx((0.2126854, 0.5555556), rel=1e-4)
    old = np.exp(A + SIGMA * special.ndtri((np.arange(2000) + 0.5) / 2000)) * 0.3**B
    assert second.fragility.probability([0.3]) == approx(-np.expm1(-((old / 0.9) ** 3)).mean(), rel=1e-3)
    function = LossFunction((0, 10), {"cost": LossCurve((0, 1), True, beta=0.2)})
    component = Component(name="b", demand="PGA", demand_unit="g", loss_function=function)
    converted = convert(component, "SA(1)", **STATED).component.loss_function
    assert converted.interpolate(converted.curves["cost"].amounts, 0.3) == approx(
        old.mean() / 10 * np.exp(0.02), rel=0.01
    )


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({}, "one source"),
        (STATED | SCENARIO, "one source"),
        ({"slope": 1, "intercept": 0}, "dispersion is missing"),
        (STATED, "from_im is missing"),
        (SCENARIO, "correlation is missing"),
        (STATED | {"from_im": "CAV"}, "functions of CAV"),
        ({"records": RECORDS[:3]}, "3 motions"),
    ],
)
def test_an_undetermined_relation_is_rejected(options, match):
    model = RiskModel([LOGNORMAL, ContinuousFragility("frame", "SA(0.3)", ["slight"], LOGNORMAL.curves)])
    with pytest.raises(InputError, match=match):
        convert(model, "PGV", **options)


def test_the_command_converts_a_fit_a_model_and_a_component(command):
    fitted = fit("ordinal", simulate_survey(), cost_ratio=[0.1, 0.4, 1], registry=REGISTRY)
    fitted.save_component("mine.toml", id="stone")
    Path("fit.json").write_text(fitted.to_json())
    relation = ["--to", "SA(1)", "--intercept", A, "--slope", B, "--dispersion", SIGMA]
    expected = [(state.median / np.exp(A)) ** (1 / B) for state in fitted.fits]
    assert "0.333" in command.text("convert", "fit.json", *relation, "--out", "new")
    for function in (read_model("new").fragilities[0], read_model("new/fragility.xml").functions[0]):
        assert (function.im, [curve.median for curve in function.curves]) == ("SA(1.0)", approx(expected))
    assert read_model("new").functions[0].means == approx(
        read_model("new/vulnerability.xml").functions[0].means, abs=1e-6
    )
    inverse = ["--to", "PGA", "--intercept", -A / B, "--slope", 1 / B, "--dispersion", 0]
    curves = command.json("convert", "new/fragility.xml", *inverse)["curves"]
    assert [curve["median"] for curve in curves] == approx([state.median for state in fitted.fits])
    command.text("convert", "mine.toml:stone", *relation, "--out", "component")
    states = read_library("component/converted.toml").components["stone"].damage_states
    assert [state.median for state in states] == approx(expected, rel=1e-4)
    with pytest.raises(InputError, match=r"converted\.toml"):
        risk_model("component")


def test_efficiency_and_proficiency_are_those_of_a_regression():
    factors, noise = np.repeat([1.0, 2.5], 12), np.random.default_rng(1).normal(0, 0.05, 24)
    logs = {"PGV": np.tile(LOG_PGV, 2) + np.log(factors), "PGA": np.tile(LOG_PGA, 2) + np.log(factors)}
    drifts = np.exp(-9 + 1.2 * logs["PGV"] + noise)
    table = pd.DataFrame({"record": [record.name for record in RECORDS] * 2, "PID-1-1": drifts})
    for scales in ({"scale_factor": factors}, {"PGA": np.exp(logs["PGA"])}):
        measures = rank_measures(table.assign(**scales), ["PGA", "PGV"], records=RECORDS).measures
        assert [(measure.im, measure.best_fraction) for measure in measures] == [("PGV", 1), ("PGA", 0)]
        for measure in measures:
            (slope, _), (squares,), *_ = np.polyfit(logs[measure.im], np.log(drifts), 1, full=True)
            assert (measure.efficiency, measure.proficiency) == approx(
                ((squares / 22) ** 0.5, (squares / 22) ** 0.5 / slope)
            )
    with pytest.raises(InputError, match="scale_factor"):
        rank_measures(table, records=RECORDS)


def test_sufficiency_finds_a_dependence_despite_collapses(command):
    rng = np.random.default_rng(1)
    magnitudes, distances, pga = rng.uniform(5, 8, 600), rng.uniform(5, 50, 600), rng.lognormal(-1, 0.7, 600)
    sa = pga * np.exp(0.4 * (magnitudes - 6.5))
    drifts = 0.02 * sa * rng.lognormal(0, 0.3, 600)
    columns = {"record": range(600), "PGA": pga, "SA(1)": sa, "PID": drifts, "collapsed": drifts > 0.015}
    pd.DataFrame(columns).to_csv("cloud.csv", index=False)
    pd.DataFrame({"record": range(600), "Mw": magnitudes, "distance": distances})[::-1].to_csv(
        "events.csv", index=False
    )
    assert "SA(1.0) is the most efficient" in command.text(
        "rank", "cloud.csv", "--metadata", "events.csv", "--out", "out"
    )
    best, worst = json.loads(Path("out/result.json").read_text())["measures"]
    assert (best["efficiency"], best["slope"]) == approx((0.3, 1), rel=0.05)
    assert min(test["p_value"] for test in best["sufficiency"].values()) > 0.05
    assert worst["sufficiency"]["magnitude"] == {"slope": approx(0.4, rel=0.2), "p_value": approx(0, abs=1e-9)}


def test_an_elastic_class_is_predicted_by_the_spectrum_at_its_period():
    study = {
        "im": "PGA",
        "structure": {
            "type": "capacity-curve",
            "sd": [0.15, 0.3, 0.5],
            "sa": [2.4154, 2.6, 2.7],
            "sa_unit": "g",
            "sd_unit": "m",
            "deterioration": False,
        },
        "records": {"files": RECORDS, "method": "cloud", "scale_factors": [0.1]},
        "vulnerability": {"type": "gem"},
    }
    best = rank_measures(study).measures[0]
    assert (best.im, best.slope, best.efficiency) == ("SA(0.5)", approx(1, abs=1e-3), approx(0, abs=1e-3))
