"""The object interface: a `BuildingModel` runs as a study does, and a study accepts pbee's objects."""

import json
import math
from types import SimpleNamespace

import attrs
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.demand import DemandDistribution, Demands
from pbee.examples import get_example_directory
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve, Shaking
from pbee.loss import Building, BuildingModel, LossModel, Solver
from pbee.names import Edp
from pbee.risk import annual_loss

DEMO = get_example_directory("building") / "study.toml"
DEMO_SETTINGS = {"analysis.intensities": [1], "analysis.return_periods": [50]}
DRIFT = Edp("PID", 1, 1)
HAZARD = HazardCurve([0.01, 0.1, 1, 3], [0.2, 0.02, 1.3e-4, 5e-7])
WALL = Component(
    name="Wall",
    demand="PID",
    demand_unit="ratio",
    damage_states=(DamageState(0.01, 0.4, (Outcome(prices={"cost": Price((2000,))}),)),),
)
MODEL = BuildingModel(
    LossModel(
        building=Building(stories=1, replacement_cost=5e5),
        items=[Item(id="wall", component=WALL, story=1, quantity=12, blocks=12)],
        edps=[DRIFT],
        solver=Solver(realizations=500, seed=3),
    ),
    Demands(edps=(DRIFT,), at=lambda im: DemandDistribution([DRIFT], [math.log(0.02 * im)], [0.3], [[1]])),
    Fragility(median=1.5, beta=0.45),
)


@pytest.fixture(scope="module")
def demo_result():
    return pbee.run(DEMO, DEMO_SETTINGS)


def test_model_of_a_study_gives_the_same_result(demo_result):
    actual, expected = (
        json.loads(pbee.run(demo_result.model, hazard=demo_result.hazard).to_json()),
        json.loads(demo_result.to_json()),
    )
    for key in ("im", "annual", "intensities", "collapse", "components", "vulnerability"):
        assert actual[key] == expected[key], key


def test_model_result_has_every_view(tmp_path):
    settings = {"name": "Shed", "analysis.intensities": [0.5], "lifetime": {"years": 50, "discount_rate": 0.0}}
    result = pbee.run(MODEL, settings, hazard=HAZARD, scenario=Shaking(0.5, 0.0))
    assert result.intensities[0]["cost"].mean == MODEL.assess([0.5])[0]["cost"].mean
    assert result.annual["cost"].mean == annual_loss(MODEL, HAZARD)["cost"].mean
    assert result.lifetime.mean == approx(50 * result.annual["cost"].mean)
    assert result.scenario.p_collapse == approx(stats.lognorm.cdf(0.5, 0.45, scale=1.5))
    assert result.summary().startswith("Shed")
    assert result.provenance["seed"] == 3
    assert {"result.json", "report.html", "annual.csv", "scenario.csv"} <= {
        p.name for p in result.save(tmp_path).iterdir()
    }


@pytest.mark.parametrize("settings", [{"analysis.method": "integration"}, {"analysis": {"method": "integration"}}])
def test_settings_change_only_the_named_solver_fields(settings):
    result = pbee.run(MODEL, settings | {"analysis.intensities": [0.5]})
    assert result.intensities[0]["cost"].by_cause["repair"] == approx(12_000 * (1 - result.intensities[0].p_collapse))
    assert (result.model.loss.solver.seed, MODEL.loss.solver.method) == (3, "simulation")


def test_collapse_fragility_needs_only_a_probability():
    collapse = SimpleNamespace(probability=stats.weibull_min(3, scale=2).cdf)
    result = pbee.run(attrs.evolve(MODEL, collapse=collapse), {"analysis.intensities": [2]}, hazard=HAZARD)
    assert result.intensities[0].p_collapse == approx(1 - math.exp(-1))
    assert result.report().sections
    assert json.loads(result.to_json())["collapse"] == {}


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (42, {}, "or a BuildingModel; got 42"),
        (MODEL.loss, {}, r"BuildingModel\(loss"),
        (MODEL, {"hazard": "curve.csv"}, "hazard = 'curve.csv'"),
        (MODEL, {"scenario": 0.5}, "scenario = 0.5"),
        (MODEL, {"settings": {"collapse.median": 2}}, "collapse.median"),
        (MODEL, {"settings": {"analysis.intensitys": [1]}}, "'intensities'"),
        (MODEL, {"settings": {"lifetime.years": 50, "lifetime.discount_rate": 0.03}}, "hazard"),
        (MODEL, {"settings": {"im": "PGV"}, "hazard": attrs.evolve(HAZARD, im="PGA")}, "PGV.*PGA"),
    ],
)
def test_invalid_arguments_are_rejected(model, arguments, message):
    with pytest.raises(pbee.InputError, match=message):
        pbee.run(model, **arguments)


def test_annual_result_has_tables_a_report_and_files(tmp_path):
    annual = annual_loss(MODEL, HAZARD, np.array([100, 475]))
    assert annual.table().set_index("measure")["mean"]["cost"] == annual["cost"].mean
    assert annual.table("return_periods")["cost"].tolist() == list(annual["cost"].return_period_loss.values())
    assert annual.report().sections
    assert json.loads((annual.save(tmp_path) / "result.json").read_text())["annual"]["collapse_rate"] > 0


@pytest.mark.parametrize("key", ["hazard", "demands", "demands.file", "collapse", "demolition"])
def test_study_accepts_the_objects_of_its_result(demo_result, key):
    model = demo_result.model
    objects = {
        "hazard": demo_result.hazard,
        "demands": model.demands,
        "demands.file": model.demands.table,
        "collapse": model.collapse,
        "demolition": model.loss.demolition,
    }
    study = pbee.load_study(DEMO, {key: objects[key]})
    assert study.hazard.rates == approx(demo_result.hazard.rates)
    assert study.model.assess([1])[0]["cost"].by_cause == approx(demo_result.intensities[0]["cost"].by_cause)


def test_study_accepts_a_fit_result_as_collapse():
    fit = pbee.fit("msa", pd.DataFrame({"im": [0.5, 1, 2], "n": 40, "failures": [1, 12, 33]}))
    study = {"im": "PGA", "building": {"stories": 1, "replacement_cost": 1}, "collapse": fit}
    assert pbee.run(study, {"analysis.intensities": [fit.median]}).intensities[0].p_collapse == approx(0.5)


def test_study_accepts_a_library_as_a_dictionary():
    wall = {"demand": "PID", "damage_states": [{"median": 0.01, "beta": 0.4, "cost": 100}]}
    study = {
        "im": "PGA",
        "libraries": [{"name": "mine", "components": {"wall": wall}}],
        "building": {"stories": 1, "replacement_cost": 1e6},
        "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.01, "beta": 0.3}}},
        "components": [{"id": "mine:wall", "stories": 1, "quantity": 1}],
        "analysis": {"method": "integration", "intensities": [1]},
    }
    assert pbee.run(study).intensities[0]["cost"].mean == approx(50)
