"""The text, HTML and plots of a building study and its result."""

import pickle
from pathlib import Path

import attrs
import pytest
from matplotlib.figure import Figure

import pbee
from pbee.examples import get_example_directory

DEMO = get_example_directory("building") / "study.toml"


@pytest.fixture(scope="module")
def demo():
    return pbee.run(DEMO)


def test_the_examples_have_no_warnings(demo):
    assert demo.warnings == ()
    assert pbee.load_study(get_example_directory("p58") / "study.toml").warnings == ()


def test_extrapolation_warnings_have_a_weight_and_advice():
    settings = {"demands.file": Path(__file__).with_name("opensees_stripes.csv"), "analysis.intensities": [3]}
    *annual_warnings, last = pbee.run(DEMO, settings).warnings
    assert {warning.advice for warning in annual_warnings} == {
        "add analyses at about 0.04 g or less",
        "add analyses at about 2.8 g or more",
    }
    assert [warning.weight for warning in annual_warnings] == pytest.approx([0.08, 0.08], abs=0.005)
    assert "SA(1.0) = 3 g are extrapolated" in last


def test_repr_and_summary_are_short_and_start_with_the_loss(demo):
    for result in (demo, demo.annual, demo.annual["cost"]):
        assert "USD" in repr(result)[:60]
        assert len(repr(result)) < 200
    assert "<svg" not in demo._repr_html_()
    assert max(map(len, demo.summary().splitlines())) < 80
    assert demo.to_dict()["currency"] == "USD"


def test_a_studys_view_shows_its_warnings():
    assert "replacement_time is not used" in pbee.load_study(DEMO, {"building.replacement_time": 40})._repr_html_()


def test_plots_are_named_and_label_the_currency(demo):
    assert demo.plot_names[:4] == ("loss", "contributors", "stories", "exceedance")
    assert pbee.load_study(DEMO).plot_names[:3] == ("hazard", "demands", "collapse")
    bars = demo.plot("contributors", ax=Figure().subplots())
    assert bars.get_xlabel() == "Expected annual loss [USD]"
    assert sum(bar.get_width() for bar in bars.patches) == pytest.approx(demo.annual["cost"].mean)


def test_the_overview_gives_the_exceedance_probability_of_a_total_loss():
    study = {
        "im": "PGA",
        "building": {"stories": 1, "replacement_cost": 100},
        "hazard": {"type": "power-law", "k0": 0.01, "k": 2},
        "collapse": {"median": 1, "beta": 0},
    }
    assert "a loss of 100 or more is 39%, and that of collapse is 39%" in pbee.run(study)._repr_html_()


def test_annual_losses_survive_pickling(demo):
    restored = pickle.loads(pickle.dumps(demo.annual["cost"]))
    assert (restored.shares, restored.return_period_loss) == (
        demo.annual["cost"].shares,
        demo.annual["cost"].return_period_loss,
    )


def test_a_result_without_a_study_or_provenance_has_every_view(demo):
    result = attrs.evolve(pbee.run(demo.model, hazard=demo.hazard), provenance={})
    files = result.files()
    assert "Provenance" not in files["report.html"]
    assert {"annual.csv", "intensities.csv"} <= files.keys()
    assert "Expected annual loss" in result.summary()
