"""The building study, from the command line and from Python."""

import hashlib
import importlib
import json
import math
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.examples import get_example_directory

DEMO = get_example_directory("building") / "study.toml"


def test_demo_writes_a_complete_results_directory(command):
    assert "Expected annual loss" in command.text("demo")
    directory = Path("demo-results")
    result = json.loads((directory / "result.json").read_text("utf-8"))
    hashes = {Path(path).name: digest for path, digest in result["provenance"]["inputs"].items()}
    assert hashes["demands.csv"] == hashlib.sha256(DEMO.with_name("demands.csv").read_bytes()).hexdigest()
    assert {"stripes", "msa", "story-based"} <= {plugin["name"] for plugin in result["provenance"]["plugins"]}
    splits = pd.read_csv(directory / "splits.csv")
    assert splits[splits.basis == "annual"].cost.sum() == pytest.approx(result["annual"]["cost"]["by_cause"]["repair"])
    assert pd.read_csv(directory / "bands.csv").cost.sum() == pytest.approx(result["annual"]["cost"]["mean"])
    page = (directory / "report.html").read_text("utf-8")
    assert page.count("<svg") >= 10
    assert page.index("Expected annual loss") < page.index("<svg")


@pytest.fixture(scope="module")
def demo_result():
    return pbee.run(DEMO)


def test_the_solvers_agree_on_the_demo(demo_result):
    integrated = demo_result
    sampled = pbee.run(DEMO, {"analysis.method": "simulation", "analysis.realizations": 20_000})
    assert integrated.annual["cost"].mean == pytest.approx(sampled.annual["cost"].mean, rel=0.005)
    assert integrated.annual["cost"].return_period_loss[475] == pytest.approx(
        sampled.annual["cost"].return_period_loss[475], rel=0.03
    )
    for actual, expected in zip(integrated.intensities, sampled.intensities, strict=True):
        assert actual["cost"].mean == pytest.approx(expected["cost"].mean, rel=0.02)
        # Where nearly every building is lost, the deviation rests on a handful of realizations.
        assert actual["cost"].std == pytest.approx(expected["cost"].std, rel=0.02, abs=2e-4 * actual["cost"].mean)


@pytest.mark.parametrize("kind", ["stripes", "empirical", "cloud"])
@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_row_order_column_order_and_units_change_nothing(kind, method):
    rows = pd.read_csv(DEMO.with_name("demands.csv"))
    shuffled = rows.sample(frac=1, random_state=0).iloc[:, ::-1].copy()
    for name in rows.columns[3:]:
        unit, factor = ("cm/s2", 980.665) if name.startswith("PFA") else ("%", 100)
        shuffled[f"{name} [{unit}]"] = shuffled.pop(name) * factor
    settings = {
        "demands.type": kind,
        "analysis.method": method,
        "analysis.realizations": 500,
    }
    first, second = (pbee.load_study(DEMO, settings | {"demands.file": table}).model for table in (rows, shuffled))
    for actual, expected in zip(first.assess([0.02, 0.5, 3]), second.assess([0.02, 0.5, 3]), strict=True):
        assert actual["cost"].by_cause == pytest.approx(expected["cost"].by_cause, rel=1e-5)
        assert actual["cost"].std == pytest.approx(expected["cost"].std, rel=1e-5)


def test_story_loss_functions_match_the_published_ratios(demo_result):
    table = demo_result.table("story_functions").query("story == 2 and group == 'structural'")
    p_exceed = [stats.lognorm.cdf(table.edp, 0.35, scale=median) for median in (0.03, 0.04, 0.05)]
    assert table.cost.to_numpy() == pytest.approx(
        103_000 * (0.14 * p_exceed[0] + 0.33 * p_exceed[1] + 0.24 * p_exceed[2]), abs=0.01
    )


def test_json_writes_no_files_unless_asked(command):
    command.text("new", "building", "b")
    before = sorted(Path().rglob("*"))
    assert command.json("check", "b/study.toml")["valid"]
    assert command.json("run", "b/study.toml", "--set=uncertainty=false")["annual"]["collapse_rate"] > 0
    assert sorted(Path().rglob("*")) == before
    assert "overwritten" in command.get_error("new", "building", "b")


def test_invalid_input_reports_every_error_and_keeps_earlier_results(command):
    command.text("new", "building", "b")
    results = Path("b/study-results")
    pbee.results.Notice("", {"earlier": True}).save(results)
    settings = ["building.stories=0", "collapse.type=mas", "demands.added_dispersoin=0.2", "hazard.file=none.csv"]
    message = command.get_error("run", "b/study.toml", *(f"--set={setting}" for setting in settings))
    for text in ("study.toml", "building.stories = 0", "'msa'", "'added_dispersion'", "none.csv"):
        assert text in message
    assert json.loads((results / "result.json").read_text())["earlier"]


def test_extra_stories_and_extrapolated_intensities_give_warnings():
    study = dict(pbee.studies.Document.load(DEMO).data)
    study |= {
        "demands": {"type": "stripes", "file": DEMO.with_name("demands.csv")},
        "building": {"stories": 4, "replacement_cost": 1e7},
    }
    del study["collapse"], study["hazard"]
    warnings = pbee.run(study, {"analysis.intensities": [3.0]}).warnings
    assert {"demands-exceed-stories", "intensity-extrapolated"} <= {warning.code for warning in warnings}


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"collapse": {"median": 1.0, "beta": 0.4}},
        {"collapse": {"median": 1.0, "beta": 0.0}, "hazard": {"type": "power-law", "k0": 1e-4, "k": 3}},
    ],
)
def test_minimal_studies_have_reports(sections, tmp_path):
    name = "<script>alert(1)</script> $x$"
    result = pbee.run({"im": "PGA", "name": name, "building": {"stories": 1, "replacement_cost": 10}, **sections})
    page = (result.save(tmp_path) / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    if result.annual:
        assert result.annual["cost"].mean == pytest.approx(1e-3)


def test_compare_tabulates_two_buildings(command, demo_result):
    command.text("new", "building", "b")
    Path("b/weak.toml").write_text(Path("b/study.toml").read_text().replace("median = 0.01", "median = 0.005"))
    command.text("compare", "b/study.toml", "b/weak.toml")
    table = pd.read_csv("b/comparison-results/comparison.csv", index_col=0)
    base, weak = table.loc["Expected annual loss"]
    assert base == pytest.approx(demo_result.annual["cost"].mean)
    assert weak > 1.1 * base
    command.text("new", "surface", "s")
    assert "is a surface study" in command.get_error("compare", "b/study.toml", "s/study.toml")


def test_the_plugin_scaffold_works_under_its_own_name(command, monkeypatch):
    command.text("new", "plugin", "My Firm")
    monkeypatch.syspath_prepend("My Firm")
    registry = pbee.Registry()
    registry.register(importlib.import_module("pbee_my_firm"))
    result = pbee.run("My Firm/study.toml", registry=registry)
    assert result.model.collapse.median == pytest.approx(1.0)
    assert list(result.intensities[0]["cost"].by_component) == ["my-firm:shelving"]
    assert "fitted" in result.report().html()


def test_help_imports_nothing_heavy():
    code = "import sys; from pbee.cli import cli; cli(['--help'], standalone_mode=False); print(sorted(sys.modules))"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "Start with" in loaded
    assert "'numpy'" not in loaded


def test_a_rare_total_loss_is_not_overstated_by_integration():
    """A lognormal repair cost, given the demands, has too long a tail for this."""
    keys = {"building.total_loss_threshold": 0.3, "demolition.median": 0.1, "analysis.realizations": 400_000}
    integrated, sampled = (
        pbee.load_study(DEMO, keys | {"analysis.method": method}).build().assess([0.4])[0]
        for method in ("integration", "simulation")
    )
    assert integrated.p_demolition == pytest.approx(sampled.p_demolition, rel=0.15)
    assert integrated["cost"].std == pytest.approx(sampled["cost"].std, rel=0.03)


def build_study(components, **sections):
    power_laws = {f"PFA-{floor}-1": {"a": 1.0, "beta": 0.3} for floor in range(4)}
    study = {"im": "PGA", "building": {"stories": 3, "replacement_cost": 1e6}, "components": components}
    return study | {"demands": {"type": "power-law", "edps": power_laws}, **sections}


def build_equipment(stories, **keys):
    return {"id": "story-based:generic-acceleration", "stories": stories, "value": 1e4, **keys}


def test_the_report_draws_components_on_the_roof_and_not_the_top_story():
    page = pbee.run(build_study([build_equipment([1, "roof"])])).report().html()
    assert "Story loss functions" in page
    assert "Story 3" not in page


def test_collapse_estimator_without_data_needs_no_table():
    hazard = {"type": "power-law", "k0": 2e-4, "k": 2}
    result = pbee.run(build_study([], collapse={"type": "atc58-d", "capacity": 1.5}, hazard=hazard))
    assert result.annual.collapse_rate == pytest.approx(2e-4 * (0.92 * 1.5) ** -2 * math.exp(0.32))
    assert "as given" in result.report().html()


@pytest.mark.parametrize("method", ["integration", "simulation"])
def test_summary_marks_approximate_return_period_losses(method):
    hazard = {"type": "power-law", "k0": 2e-4, "k": 2, "min_im": 0.05}
    result = pbee.run(build_study([build_equipment(1)], hazard=hazard, analysis={"method": method}))
    assert ("(approximate)" in result.summary()) == (method == "integration")


@pytest.mark.parametrize("settings", [{}, {"building.structural_share": 0.2}])
def test_collapse_without_structural_components_gives_a_warning(settings):
    study = build_study([build_equipment(1)], collapse={"median": 1.0, "beta": 0.4})
    result = pbee.run(study, {"building.contents_value": 1e5, **settings})
    assert bool(find_diagnostics(result.warnings, "structural-share-assumed")) == (not settings)


def test_new_plugin_rejects_a_name_in_use(command):
    assert "hazus" in command.get_error("new", "plugin", "Hazus").casefold()
