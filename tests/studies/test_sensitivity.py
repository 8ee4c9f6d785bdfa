"""`pbee sensitivity`, against closed forms and separate runs."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import toml
from matplotlib.figure import Figure
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Capacity, Component, DamageState, Library, Outcome, Price
from pbee.damage.loss_function import LossCurve, LossFunction
from pbee.loss import Consequence, Consequences
from pbee.studies.building import StudyEstimator

COLLAPSE_ONLY = {
    "format": 1,
    "im": "PGA",
    "building": {"stories": 1, "replacement_cost": 1e6},
    "hazard": {"type": "power-law", "k0": 1e-3, "k": 2},
    "collapse": {"median": 1.5, "beta": 0.4},
}
STUDY = COLLAPSE_ONLY | {
    "hazard": COLLAPSE_ONLY["hazard"] | {"min_im": 0.05},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "beta": 0.3}}},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 2e5, "blocks": 20}],
    "demolition": {"median": 0.01, "beta": 0.3, "yield_drift": 0.008},
    "analysis": {"realizations": 2000, "intensities": [0.5]},
}
EXACT = {"analysis.method": "integration"}
PRICED = (Outcome(prices={"cost": Price((1000,))}),)


def compute_ratios(result, key):
    return [end.mean / result.mean for end in (result[key].low, result[key].high)]


def build_single_component_study(**keys):
    component = Component(name="One", demand="PID", demand_unit="ratio", **keys)
    return {key: value for key, value in STUDY.items() if key not in ("collapse", "demolition")} | {
        "hazard": COLLAPSE_ONLY["hazard"],
        "libraries": [Library(name="mine", components={"one": component})],
        "components": [{"id": "mine:one", "stories": 1, "quantity": 1, "value": 1000}],
    }


def test_collapse_loss_matches_closed_form():
    result = pbee.sensitivity(COLLAPSE_ONLY)
    assert result.mean == approx(1e3 / 1.5**2 * math.exp(2 * 0.4**2))
    assert {item.key: compute_ratios(result, item.key) for item in result.variations} == {
        "scale.hazard_rate": approx([0.5, 2]),
        "scale.collapse": approx([0.7**-2, 1.4**-2]),
        "building.replacement_cost": approx([0.8, 1.25]),
        "collapse.beta": approx([math.exp(2 * (beta**2 - 0.4**2)) for beta in (0.32, 0.5)]),
    }
    assert [item.key for item in result.variations][:2] == ["scale.collapse", "scale.hazard_rate"]


@pytest.mark.parametrize(
    "keys",
    [
        {"damage_states": (DamageState(0.005, 0.4, PRICED),)},
        {"damage_states": (DamageState(None, None, PRICED, fragility=Capacity.of(stats.uniform(0.003, 0.01))),)},
        {"loss_function": LossFunction((0.003, 0.02), {"cost": LossCurve((0, 0.9), True, 0, (0, 0.1), "beta")})},
    ],
    ids=["lognormal", "uniform", "loss function"],
)
def test_factors_follow_the_hazards_slope(keys):
    """With a rate in the intensity's inverse square and demands in proportion to it, any fragility does."""
    powers = {"demands": 2, "capacities": -2, "shaking": 2, "repair_costs": 1, "quantities": 1, "hazard_rate": 1}
    if "loss_function" in keys or keys["damage_states"][0].fragility:
        # The other factors do not depend on the component's form.
        powers = {name: powers[name] for name in ("capacities", "repair_costs")}
    result = pbee.sensitivity(
        build_single_component_study(**keys), {f"scale.{name}": (0.5, 1.5) for name in powers}, EXACT
    )
    for name, power in powers.items():
        assert compute_ratios(result, f"scale.{name}") == approx([0.5**power, 1.5**power], rel=0.003), name


def test_range_ends_match_separate_runs():
    vary = {
        "demolition.median": (0.004, 0.02),
        "hazard.min_im": (0.01, 0.3),
        "building.total_loss_threshold": (0.05, 1),
    }
    result = pbee.sensitivity(STUDY, vary)
    base_mean = pbee.run(STUDY, EXACT).annual["cost"].mean
    assert result.mean == pbee.run(STUDY).annual["cost"].mean
    for item in result.variations:
        for end in (item.low, item.high):
            change = pbee.run(STUDY, EXACT | {item.key: end.value}).annual["cost"].mean - base_mean
            assert end.change.mean == approx(change, abs=4 * end.change.error + 0.001 * base_mean)


@pytest.mark.parametrize("key", ["hazard.k0", "hazard.min_im", "scenario.magnitude"])
def test_random_numbers_stay_common_where_intensities_move(key):
    """Each of these changes how many intensities a run of its own has, and so which numbers each draws."""
    earthquake = {"types": {"BSSA14": 0.5, "I14": 0.5}, "magnitude": 7, "distance": 5, "vs30": 760}
    study = STUDY | {"scenario": earthquake | {"mechanism": "strike-slip"}}
    ends = {"hazard.k0": (3e-4, 4e-3), "hazard.min_im": (0.005, 0.02), "scenario.magnitude": (6.99, 7.01)}[key]
    keys = {"vary": {key: ends}, "scenario": key.startswith("scenario")}
    result, exact = pbee.sensitivity(study, **keys), pbee.sensitivity(study, settings=EXACT, **keys)
    assert result.mean_error > 0.002 * result.mean
    assert compute_ratios(result, key) == approx(
        compute_ratios(exact, key), rel=0.004 if key == "hazard.min_im" else 0.001
    )


def test_standard_error_of_change_matches_dispersion_over_seeds():
    study = STUDY | {"hazard": STUDY["hazard"] | {"min_im": 0.15}}
    runs = [pbee.sensitivity(study, {"scale.capacities": (0.9, 1.02)}, {"analysis.seed": seed}) for seed in range(8)]
    changes = [run["scale.capacities"].high.change for run in runs]
    error = np.mean([change.error for change in changes])
    assert np.std([change.mean for change in changes], ddof=1) == approx(error, rel=0.5)
    assert error < runs[0].mean_error / 2


def test_a_loaded_study_is_estimated_with_changed_keys():
    study = pbee.load_study(COLLAPSE_ONLY)
    estimator = StudyEstimator(study)
    expected = 1e3 * math.exp(2 * 0.4**2)
    assert estimator.estimate({"collapse.median": 1}).means["cost"] == approx(expected)
    edited = study.document.changed({"hazard.k0": 2e-3})
    assert estimator.estimate(edited).means["cost"] == approx(2 * expected / 1.5**2)
    with pytest.raises(InputError, match=r"collapse\.median"):
        estimator.estimate({"collapse.median": -1})


def test_without_a_hazard_the_scenario_is_varied():
    study = {key: value for key, value in COLLAPSE_ONLY.items() if key != "hazard"}
    result = pbee.sensitivity(study | {"scenario": {"median": 0.6, "beta": 0.5}})
    assert result.basis == "scenario"
    probability = stats.norm.cdf(math.log(0.6 * 1.25 / 1.5) / math.hypot(0.5, 0.4))
    assert result["scale.shaking"].high.mean == approx(1e6 * probability, rel=1e-4)
    with pytest.raises(InputError, match=r"expected a \[hazard\] or a \[scenario\]"):
        pbee.sensitivity(study)


def test_consequence_model_runs_only_if_its_measure_is_varied():
    calls = []

    def evaluate(batch):
        calls.append(batch.count)
        return {"closed": batch.repairs["cost"] / 10}

    model = Consequences(measures=[Consequence("closed", "days", if_replaced=0)], evaluate=evaluate)
    study = STUDY | {"consequences": {"closure": SimpleNamespace(build=lambda context: model)}}
    pbee.sensitivity(study, {"scale.repair_costs": None})
    assert not calls
    result = pbee.sensitivity(study, {"scale.repair_costs": None}, measure="closed")
    assert compute_ratios(result, "scale.repair_costs") == approx([0.7, 1.4], rel=1e-3)


def test_the_command_states_its_ranges_and_what_has_no_effect(command):
    Path("s.toml").write_text(toml.dumps(STUDY | {"screening": True}))
    vary = ["scale.demands", "building.replacement_days=100,900", "analysis.economies_of_scale=none, story"]
    text = command.text("sensitivity", "s.toml", *(f"--vary={text}" for text in [*vary, "analysis.seed=2,3"]))
    text = " ".join(text.split())
    assert "is the same at both ends: building.replacement_days, analysis.economies_of_scale." in text
    assert "The ranges of scale.demands are pbee's own" in text
    assert "screening estimate" in text
    result = {item["key"]: item for item in json.loads(Path("s-sensitivity/result.json").read_text())["variations"]}
    assert (result["scale.demands"]["low"]["value"], result["scale.demands"]["effect"]) == (0.8, "clear")
    assert result["analysis.seed"]["effect"] == "within noise"
    assert {item.name for item in Path("s-sensitivity").iterdir()} >= {"report.html", "sensitivity.csv", "tornado.png"}


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        (["collapse.medain=1,2"], "did you mean 'median'"),
        (["scale.demand=1,2"], "did you mean 'scale.demands'"),
        (["collapse.median=-1,2"], "with collapse.median = -1"),
        (["collapse.median=2,1"], "the lower value first"),
        (["collapse.median=0,8,1,2"], "expected two values"),
        (["collapse.median="], "expected two values"),
        (["collapse.median"], "no default range"),
        (["scale.demands=0,1"], "expected factors"),
        (["scale.demands=80%,120%"], "expected factors"),
        (["scale.demands", "scale.demands=1,2"], "twice"),
    ],
)
def test_invalid_ranges_are_rejected(command, vary, expected):
    Path("s.toml").write_text(toml.dumps(COLLAPSE_ONLY))
    assert expected in command.get_error("sensitivity", "s.toml", *(f"--vary={text}" for text in vary))


def test_invalid_default_range_is_skipped_with_warning():
    settings = {"demolition.median": 0.19, "building.total_loss_threshold": math.inf}
    study = {key: value for key, value in STUDY.items() if key != "collapse"}
    study["hazard"] = study["hazard"] | {"min_im": 0.5}
    result = pbee.sensitivity(study, settings=settings | EXACT)
    (warning,) = find_diagnostics(result.warnings, "key-not-varied")
    assert "demolition.median" in warning
    values = {item["key"]: item["high"]["value"] for item in json.loads(result.to_json())["variations"]}
    assert values["building.total_loss_threshold"] == "inf"


def test_leaving_other_measures_out_changes_neither_the_mean_nor_the_warnings():
    study = STUDY | {"components": [{"id": "fema-p58:C1011.001a", "stories": 1, "quantity": 5}]}
    settings = {f"building.replacement_{measure}": 100 for measure in ("time", "carbon", "energy")}
    result, full_run = pbee.sensitivity(study, {"scale.hazard_rate": None}, settings), pbee.run(study, settings)
    assert (result.mean, set(result.warnings)) == (
        approx(full_run.annual["cost"].mean, rel=1e-12),
        set(full_run.warnings),
    )


def test_a_currency_changes_no_default_key_and_labels_the_amounts():
    study = {key: value for key, value in STUDY.items() if key not in ("collapse", "demolition")}
    result = pbee.sensitivity(study, settings={"building.currency": "USD", "analysis.realizations": 100})
    keys = {item.key for item in result.variations}
    assert keys & {"scale.repair_costs", "scale.quantities"} == {"scale.repair_costs"}
    assert result.to_dict()["currency"] == "USD"
    assert result.plot(ax=Figure().subplots()).get_xlabel() == "Expected annual loss [USD]"
