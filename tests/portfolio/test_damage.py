"""Damage states and their consequences, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pbee
from pbee.cautions import find_diagnostics
from pbee.fragility import Fragility
from pbee.hazard import HazardSites
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee.vulnerability.functions import ContinuousFragility, DiscreteFragility

STATES, MEDIANS, BETA = ("slight", "complete"), np.array([0.3, 0.9]), 0.6
LOGNORMAL = ContinuousFragility("A", "PGA", STATES, [Fragility(median=median, beta=BETA) for median in MEDIANS])
# At 0.9 g, 0.8 of its buildings reach slight and 0.2 complete.
TABULATED = DiscreteFragility("B", "PGA", STATES, [0.4, 1.4], [[0.6, 1.0], [0.0, 0.4]], no_damage_limit=0.2)
ASSETS = """id,lon,lat,taxonomy,number,structural,day,night,residents,use
a,10,45,A,10,1000,20,40,50,home
b,11,45,B,100,2000,300,100,120,shop
"""
HEADER = "risk_id,consequence,loss_type,slight,complete\n"
LOSSES = HEADER + "A,losses,structural,0.1,1\nB,losses,structural,0.2,0.5\n"


def compute_states(im):
    return -np.diff(ndtr(np.log(im / MEDIANS) / BETA), append=0)


@pytest.fixture
def run_damage(run_portfolio):
    def run(table=None, files=None, functions=(LOGNORMAL, TABULATED), **keys):
        keys = {"vulnerability": None, "fragility": {"structural": RiskModel(functions)}, "values": "aggregated"} | keys
        files = {"assets.csv": ASSETS, "c.csv": table or ""} | (files or {})
        return run_portfolio(files, consequences=table and "c.csv", **keys)

    return run


def test_scenario_counts_buildings_by_asset_taxonomy_and_tag(run_damage):
    result = run_damage()
    events, first = result.to_dict()["events"], 10 * compute_states(0.5)
    expected = {"no_damage": 30 - first.sum(), "slight": 60 + first[0], "complete": 20 + first[1]}
    assert events["damage"]["structural"] == pytest.approx(expected, rel=1e-4)
    second = pytest.approx({"no_damage": 20, "slight": 60, "complete": 20})
    assert events["damage_by_asset"]["structural"]["b"] == events["damage_by_taxonomy"]["structural"]["B"] == second
    assert events["damage_by_tag"]["structural"]["use"]["shop"] == second
    assert (result.unit, events["mean"]) == ("buildings", pytest.approx(80 + first.sum(), rel=1e-4))
    for name in ("assets", "tags", "events"):
        assert result.table(name)["structural_complete"].sum() == pytest.approx(expected["complete"], rel=1e-4)
    assert not result.warnings


@pytest.mark.parametrize(
    "function",
    [
        LOGNORMAL,
        ContinuousFragility("A", "PGA", STATES, LOGNORMAL.curves, min_im=0.15, max_im=1.2, no_damage_limit=0.1),
        DiscreteFragility("A", "PGA", STATES, TABULATED.levels, TABULATED.probabilities, 0.2),
        DiscreteFragility("A", "PGA", STATES, TABULATED.levels, TABULATED.probabilities, 0.5),
    ],
)
def test_each_event_has_the_probabilities_of_the_function(run_damage, function):
    shaking = np.array([0, 0.1, 0.1001, 0.2, 0.3, 0.5, 0.5001, 1.2, 5, 29])
    fields = pd.DataFrame({"event_id": range(len(shaking)), "site_id": 0, "gmv_PGA": shaking})
    files = {"assets.csv": "lon,lat,taxonomy\n10,45,A\n"}
    result = run_damage(None, files, [function], fields=fields, values=None, field_units={"PGA": "g"}, scatter=False)
    expected = -np.diff(function.at(shaking), append=0)
    assert result.damage["structural"].by_event == pytest.approx(expected, rel=2e-3, abs=1e-7)


def test_consequences_have_their_own_values_and_units(run_damage):
    rows = (f"{name},{kind},structural,0,0.5\n" for kind in ("fatalities", "homeless", "collapsed") for name in "AB")
    events = run_damage(LOSSES + "".join(rows), time_event="day").to_dict()["events"]
    slight, complete = compute_states(0.5)
    assert events["mean"] == pytest.approx(1000 * (0.1 * slight + complete) + 2000 * (0.12 + 0.1), rel=1e-4)
    for kind, unit, values in [
        ("fatalities", "people", (20, 300)),
        ("homeless", "people", (50, 120)),
        ("collapsed", "buildings", (10, 100)),
    ]:
        expected = pytest.approx(0.5 * np.dot(values, (complete, 0.2)), rel=1e-4)
        assert (events["kinds"][kind]["unit"], events["kinds"][kind]["mean"]) == (unit, expected)


@pytest.mark.parametrize("correlation", [0, 1])
def test_each_building_draws_its_damage_state(run_damage, correlation):
    fields = pd.DataFrame({"event_id": range(3000), "site_id": 1, "gmv_PGA": 0.9})
    exposure = pd.DataFrame({"lon": [11], "lat": 45, "taxonomy": "B", "number": 16, "structural": 1})
    events = run_damage(LOSSES, fields=fields, exposure=exposure, correlation=correlation).to_dict()["events"]
    variance = 0.6 * 0.2**2 + 0.2 * 0.5**2 - 0.22**2
    assert events["std"] == pytest.approx(np.sqrt(variance / (1 if correlation else 16)), rel=0.05)


def test_consequences_by_tag_and_a_mapping(run_damage):
    table = "use,consequence,slight,complete\nhome,losses,0,1\nshop,losses,1,1\n"
    mapping = pd.DataFrame({"taxonomy": list("AAB"), "conversion": list("ABB"), "weight": [0.5, 0.5, 1]})
    by_asset = run_damage(table, mapping=mapping).to_dict()["events"]["by_asset"]
    assert by_asset == pytest.approx({"a": 500 * (compute_states(0.5)[1] + 0.04), "b": 1600}, rel=1e-4)


def test_annual_damage_on_a_power_law_and_in_events(run_damage):
    levels, k = np.geomspace(0.001, 30, 9), 2.0
    hazard = HazardSites(levels, [1e-3 * levels**-k], "PGA", coordinates=np.array([[10.0, 45]]))
    files = {"assets.csv": "".join(ASSETS.splitlines(keepends=True)[:2])}
    annual = run_damage(LOSSES, files, hazard=hazard, fields=None, sites=None).to_dict()["annual"]
    rates = 1e-3 * MEDIANS**-k * np.exp((k * BETA) ** 2 / 2)
    assert list(annual["damage"]["structural"].values()) == pytest.approx(-10 * np.diff([1, *rates, 0]), rel=1e-4)
    worst = -10 * np.diff([1, *-np.expm1(-rates), 0])
    assert list(annual["worst_damage"]["structural"].values()) == pytest.approx(worst, rel=1e-4)
    assert annual["mean"] == pytest.approx(1000 * (0.1 * rates[0] + 0.9 * rates[1]), rel=1e-3)
    data = run_damage(None, files, years=50).to_dict()
    assert data["annual"]["damage"]["structural"]["complete"] == pytest.approx(compute_states(0.5)[1] / 5, rel=1e-4)
    assert data["events"]["damage"]["structural"]["complete"] == pytest.approx(compute_states(0.5)[1] * 10, rel=1e-4)


def test_crossing_curves_give_no_negative_count(run_damage):
    result = run_damage(functions=[DiscreteFragility(name, "PGA", STATES, [0.1], [[0.3], [0.5]]) for name in "AB"])
    assert result.damage["structural"].counts.tolist() == [[0, 0], [5, 50]]


@pytest.mark.parametrize(
    ("function", "pattern"),
    [
        (DiscreteFragility("B", "PGA", ["complete"], [0.1], [[0.1]]), "'B' has no curve for slight"),
        (DiscreteFragility("B", "PGA", ["slight"], [0.1], [[0.1]]), "'B' has no curve for complete"),
        (DiscreteFragility("B", "PGA", STATES, [0.1, 1], [[0.6, 0.1], [0, 0.9]]), "'B' has a probability that falls"),
    ],
)
def test_defective_fragility_is_refused_only_where_an_asset_needs_it(run_damage, function, pattern):
    for table in (None, LOSSES):
        with pytest.raises(pbee.InputError, match=pattern):
            run_damage(table, functions=[LOGNORMAL, function])
    skipped = run_damage(functions=[LOGNORMAL, function], unmapped="skip")
    assert skipped.damage["structural"].buildings.tolist() == [10, 0]
    assert find_diagnostics(skipped.warnings, "portfolio-no-function")
    assert not run_damage(None, {"assets.csv": ASSETS.replace(",B,", ",A,")}, functions=[LOGNORMAL, function]).warnings


def test_loss_of_a_fit_that_lacks_a_state_is_refused(assert_outcome):
    losses = [VulnerabilityFunction(name, "PGA", [0.1], [0.5]) for name in "AB"]
    model = RiskModel(losses, fragilities=[LOGNORMAL, DiscreteFragility("B", "PGA", ["slight"], [0.1], [[0.1]])])
    assert_outcome("'B' has no curve for complete", vulnerability={"structural": model})


@pytest.mark.parametrize(
    ("table", "keys", "pattern"),
    [
        (HEADER + "A,losses,structural,0.1,1\n", {}, "no structural row for 'B'"),
        (LOSSES.replace("0.2,0.5", "20,50"), {}, "expected a fraction"),
        (HEADER[:-1] + ",collapse\nA,losses,structural,0.1,0.5,1\n", {}, "'collapse' has fractions"),
        (LOSSES.replace("slight", "minor"), {}, "minor.*slight, complete"),
        (LOSSES.replace("B,losses", "B,lossses"), {}, "did you mean 'losses'"),
        (LOSSES.replace("B,", "A,"), {}, "an earlier row"),
        (LOSSES.replace("structural", "contents"), {}, "loss_type"),
        (LOSSES, {"vulnerability": {"structural": "model.xml"}}, "both give the structural loss"),
        (LOSSES, {"fragility": None, "vulnerability": {"structural": "model.xml"}}, "there is no fragility"),
        (None, {"fragility": {"structural": "model.xml"}}, "has no damage states"),
        (None, {"functions": [LOGNORMAL, DiscreteFragility("B", "PGA", ["ds1"], [1], [[1]])]}, "same limit states"),
    ],
)
def test_invalid_damage_input_is_rejected(run_damage, table, keys, pattern):
    with pytest.raises(pbee.InputError, match=pattern):
        run_damage(table, **keys)
