import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import pbee
from pbee.io import toml_text
from pbee_plugins.structures.bouc_wen import BoucWen

STICK = {"type": "shear-stick", "mass": 2e5, "height": 3.5, "stiffness": [9e7, 6e7], "yield_drift": 0.004}


def get_numbers(result):
    return {key: value for key, value in json.loads(result.to_json()).items() if key != "provenance"}


@pytest.mark.parametrize("method", ["monte-carlo", "srom", "proxy"])
def test_results_do_not_depend_on_the_worker_count(oscillator, method):
    settings = {"surface.type": method, "surface.magnitudes": [5.5], "surface.samples": 40}
    one, three = (pbee.run(oscillator, settings, execution=pbee.Execution(workers=n)) for n in (1, 3))
    assert get_numbers(one) == get_numbers(three)


def test_results_are_identical_on_a_cluster(oscillator):
    distributed = pytest.importorskip("distributed")
    settings = {"surface.magnitudes": [5.5], "surface.samples": 32}
    with distributed.LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        remote = pbee.run(oscillator, settings, execution=pbee.Execution(scheduler=cluster.scheduler_address))
    assert get_numbers(remote) == get_numbers(pbee.run(oscillator, settings))


def test_a_result_survives_pickling(oscillator):
    result = pbee.run(oscillator, {"surface.type": "monte-carlo", "surface.samples": 16})
    assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()


def test_a_second_run_analyses_only_uncached_cells(oscillator, tmp_path, monkeypatch):
    analysed, respond = [], BoucWen.respond_many
    monkeypatch.setattr(BoucWen, "respond_many", lambda *given: analysed.append(len(given[1])) or respond(*given))

    def run(cache=tmp_path, **settings):
        analysed.clear()
        keys = {f"surface.{key}": value for key, value in settings.items()} | {"surface.type": "monte-carlo"}
        return get_numbers(pbee.run(oscillator, keys, execution=pbee.Execution(cache=cache))), sum(analysed)

    assert run()[1] == 4 * 64
    changed = {"thresholds": [0.7], "measures": ["CAV"], "magnitudes": [5, 5.5, 6]}
    resumed, count = run(**changed)
    assert count == 2 * 64
    assert resumed == run(None, **changed)[0]


def test_the_seed_changes_the_motions_and_the_grids_order_does_not(oscillator):
    def surface(**settings):
        return pbee.run(oscillator, {"surface.type": "monte-carlo", **settings}).surfaces[0].probability

    assert (surface(**{"surface.distances": [40, 20]}) == surface()[:, ::-1]).all()
    assert (surface(**{"analysis.seed": 2}) != surface()).any()


@pytest.mark.parametrize(
    ("demand", "columns"),
    [(None, ["PID-1-1", "PID-2-1"]), ("IDR-2-1", ["PID-2-1"]), ("pfa", ["PFA-0-1", "PFA-1-1", "PFA-2-1"])],
)
def test_thresholds_apply_to_any_demand_of_a_stick(oscillator, demand, columns):
    threshold = 0.2 if demand == "pfa" else 0.002
    surface = {"type": "monte-carlo", "magnitudes": [6], "distances": [25], "thresholds": [threshold], "samples": 32}
    result = pbee.run(
        oscillator | {"structure": STICK, "building": {"stories": 2}, "surface": surface | {"demand": demand}}
    )
    fraction = (result.table("analyses")[columns].max(axis=1) > threshold).mean()
    assert 0 < result.surfaces[0].probability[0, 0] == fraction < 1


@pytest.mark.parametrize(
    ("settings", "match"),
    [
        ({"surface.magnitude": [6]}, "did you mean 'magnitudes'"),
        ({"surface.type": "montecarlo"}, "did you mean 'monte-carlo'"),
        ({"surface.magnitudes": [6, 6]}, "surface.magnitudes = 6 is given twice"),
        ({"surface.distances": []}, "expected at least one"),
        ({"surface.distances": [0]}, "surface.distances = 0"),
        ({"surface.samples": 10}, "surface.analysed = 20: expected no more than samples"),
        ({"surface.demand": "PID"}, "Known: peak_displacement"),
        ({"surface.measures": ["RotD50(1)"]}, "expected a scalar measure of one component"),
        ({"surface.compare": ["none"]}, r"surface.compare\[1\]"),
        ({"surface.magnitudes": np.linspace(5, 8, 101), "surface.distances": range(1, 101)}, "10,100 cells"),
        ({"surface.type": "monte-carlo", "surface.samples": 5_000_000}, "20,000,000 motions in all"),
        ({"structure": STICK}, "building.stories is missing"),
        ({"structure": STICK | {"stiffness": 1e8}}, "does not determine the number of stories"),
        ({"structure": STICK, "building.stories": 2}, r"0.02 is 2%"),
        ({"structure": STICK | {"time_step": 1e-6}, "building.stories": 2, "surface.thresholds": [0.01]}, "time_step"),
        ({"inventory.spread": "story-based"}, "building.replacement_cost is missing"),
        ({"inventory.spread": "story-based", "building": {"stories": 1, "replacement_cost": 1}}, "PID-1-1 is needed"),
        ({"surface.magnitudes": [0.5], "surface.distances": [0.1]}, "change ground_motion.dt"),
    ],
)
def test_invalid_studies_are_rejected_at_load(oscillator, settings, match):
    with pytest.raises(pbee.InputError, match=match):
        pbee.load_study(oscillator, settings)


def test_the_models_range_warns_once_for_many_cells(oscillator):
    study = pbee.load_study(oscillator, {"surface.distances": [350, 400, 500], "surface.magnitudes": [3.5, 6]})
    assert all(warning.advice for warning in study.warnings)
    assert len(study.warnings) == 2
    assert "magnitude 3.5" in study.warnings[0].message
    assert "distance 500 km" in study.warnings[1].message


def test_a_small_grid_has_no_fit_and_warns(command, oscillator):
    Path("study.toml").write_text(toml_text({"format": 1, **oscillator}))
    actual = command.json("run", "study.toml", "--set", "surface.type=monte-carlo")
    assert [(item["threshold"], np.shape(item["probability"]), item["fit"]) for item in actual["surfaces"]] == [
        (0.5, (2, 2), None),
        (1, (2, 2), None),
    ]
    warning = actual["warning_details"][0]
    assert warning["code"] == "form-not-fitted"
    assert "0.5 cm, 1 cm" in warning["message"]


def test_the_example_report_has_the_plots_of_the_paper(command):
    command.text("new", "surface", "paper")
    settings = ["samples=32", "thresholds=[1]", "compare=['srom']", "magnitudes=[5.5,6,6.5]", "distances=[20,30,45,70]"]
    command.text("run", "paper/study.toml", *(argument for key in settings for argument in ("--set", f"surface.{key}")))
    page = Path("paper/study-results/report.html").read_text(encoding="utf-8")
    for caption in (
        "reduced-order model (240 analyses)",
        "dashed contours",
        "By samples",
        "By the mode",
        "The empirical curves",
    ):
        assert caption in page
    assert not re.search("mu_1|peak_displacement", page)


@pytest.mark.parametrize("name", ["study", "building"])
def test_the_examples_load_without_warnings(command, name):
    command.text("new", "surface", "example")
    assert not pbee.load_study(f"example/{name}.toml").warnings


@pytest.mark.usefixtures("without_charts")
def test_the_building_example_computes_annual_loss(command):
    command.text("new", "surface", "frame")
    settings = ["surface.samples=8", "surface.thresholds=[0.005]", "surface.measures=[]", "surface.magnitudes=[5,6.5]"]
    settings += ["surface.distances=[20,105]", "hazard.1.magnitude_step=1", "analysis.realizations=200"]
    command.text("run", "frame/building.toml", *(argument for key in settings for argument in ("--set", key)))
    document = json.loads(Path("frame/building-results/result.json").read_text())
    assert "grid-coarse" in [warning["code"] for warning in document["warning_details"]]
    annual = document["annual"]
    assert annual["earthquake_rate"] == pytest.approx(0.111)
    assert annual["cost"]["mean"] == pytest.approx(np.sum(annual["cost"]["by_cell"]))
    assert annual["cost"]["mean"] > 0
