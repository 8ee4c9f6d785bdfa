"""A consequence model's measures reach every summary, table and report, with no other step."""

import json
import math
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from pytest import approx

import pbee
from pbee.damage import Component, DamageState, Library, Outcome, Price
from pbee.loss import Consequence, Consequences, Split
from pbee.records import Record
from pbee.report import Section
from pbee.text import number

WALL = Component(
    name="Wall",
    demand="PID",
    demand_unit="ratio",
    damage_states=(DamageState(0.005, 0.4, (Outcome(prices={"cost": Price((100,))}),)),),
)
CLOSED, TAGGED = "Closure by our rule [days]", "Red tag by our rule"


def build_closure_model(sections):
    def evaluate(batch):
        days = batch.repairs["cost"] / 10
        return {"closed": Split(days, parts={"waiting": days / 4}), "tagged": np.zeros(batch.count)}

    measures = [
        Consequence("closed", "days", if_replaced=400, label="Closure by our rule"),
        Consequence("tagged", if_replaced=1, flag=True, label=TAGGED),
    ]
    return SimpleNamespace(build=lambda context: Consequences(measures=measures, evaluate=evaluate, sections=sections))


def build_sections(result):
    return [Section("Why it closes", [f"Ours says {number(result.annual['closed'].mean)}."])]


def build_study(sections=build_sections):
    return {
        "libraries": [Library(name="mine", components={"wall": WALL})],
        "building": {"stories": 1, "replacement_cost": 1000},
        "components": [{"id": "mine:wall", "stories": 1, "quantity": 2}],
        "consequences": {"closure": build_closure_model(sections)},
    }


BUILDING = {
    "im": "PGA",
    "hazard": {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.01},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.015, "beta": 0.3}}},
    "collapse": {"median": 2, "beta": 0.4},
    "analysis": {"intensities": [0.5, 2], "realizations": 1000},
}
COLLAPSE_RATE = 1e-3 / 2**2 * math.exp(2**2 * 0.4**2 / 2)


@pytest.fixture(scope="module")
def building():
    return pbee.run(build_study() | BUILDING)


def test_measures_appear_in_a_building_summary_and_report(building):
    closed, summary, page = building.annual["closed"], building.summary(), building.files()["report.html"]
    rare = (number(closed.return_period_loss[years]) for years in (475, 2475))
    text = " ".join(summary.split())
    assert " ".join([CLOSED, number(closed.mean), *rare]) in text
    assert f"{TAGGED} [annual rate] {number(COLLAPSE_RATE)} - -" in text
    for text in (
        CLOSED,
        "once in 2,900 years",
        f"{TAGGED} [probability]",
        f"{TAGGED} [annual rate]",
        "Why it closes",
        f'<td class="number">{number(closed.return_period_loss[2475])}<',
        f"Ours says {number(closed.mean)}.",
        '<td class="">waiting',
    ):
        assert text in page


def test_measures_appear_in_building_tables(building):
    annual, closed = building.table("annual").set_index("measure"), building.annual["closed"]
    assert annual.loc["tagged", ["label", "unit", "mean"]].tolist() == [
        TAGGED,
        "annual rate",
        approx(COLLAPSE_RATE, 1e-3),
    ]
    at_median = building.table().set_index(["im", "measure"]).loc[2, "tagged"]
    assert (at_median["unit"], at_median["mean"]) == ("probability", approx(0.5))
    assert list(building.table("return_periods")) == ["return_period", "cost", "closed"]
    assert building.table("splits").query("basis == 'annual'")["closed"].sum() == approx(closed.by_cause["repair"])
    assert building.table("parts").query("basis == 'annual'")["mean"].item() == approx(closed.by_cause["repair"] / 4)


def test_measures_appear_in_a_comparison(building):
    plain = pbee.run(build_study() | BUILDING | {"consequences": {}, "name": "Plain"})
    comparison = pbee.compare([plain, building])
    table, closed = comparison.table(), building.annual["closed"]
    assert table["Building study"][f"{CLOSED} a year"] == closed.mean
    assert table["Building study"][f"{CLOSED} at 475 years"] == closed.return_period_loss[475]
    assert table["Building study"][f"{TAGGED} [annual rate]"] == approx(COLLAPSE_RATE, 1e-3)
    assert math.isnan(table["Plain"][f"{CLOSED} a year"])
    page = comparison.files()["report.html"]
    assert "Building study: Why it closes" in page
    assert f"{CLOSED} against intensity" in page


def test_failing_sections_are_omitted_with_a_warning(tmp_path):
    result = pbee.run(build_study() | {key: value for key, value in BUILDING.items() if key != "hazard"})
    result.save(tmp_path)
    details = json.loads((tmp_path / "result.json").read_text("utf-8"))["warning_details"]
    assert "consequence-sections-failed" in [warning["code"] for warning in details]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "TypeError" in page
    assert CLOSED in page


def test_measures_appear_in_a_surface():
    @attrs.frozen
    class Sine:
        def simulate(self, magnitude, distance, count, rng):
            heights = np.exp(magnitude - 6) * 6 / distance * rng.lognormal(0, 0.6, count)
            return [Record("sine", 0.02, height * np.sin(np.arange(100) / 4)) for height in heights]

    class Hooks:
        @pbee.hookimpl
        def pbee_ground_motions(self):
            yield pbee.GroundMotion("sine", "", Sine)

    (registry := pbee.Registry()).register(Hooks())
    grid = {"magnitudes": [5.5, 6.5], "distances": [40], "thresholds": [0.01], "measures": []}
    source = {"rate": 0.1, "b": 1, "min_magnitude": 5.5, "max_magnitude": 6.5, "distance": 40}
    surface = {
        "surface": {"type": "monte-carlo", "samples": 20} | grid,
        "ground_motion": {"type": "sine"},
        "structure": {
            "type": "design-stick",
            "design_base_shear": 0.1,
            "overstrength": 2,
            "period": 0.5,
            "ductility": 4,
        },
        "hazard": {"type": "gutenberg-richter"} | source,
        "analysis": {"realizations": 200},
        "exports": {"tables": False},
    }
    result = pbee.run(build_study() | surface, registry=registry)
    closed, summary, files = result.annual["closed"], result.summary(), result.files()
    assert closed.mean > 0
    assert list(files) == ["report.html"]
    assert result.table("annual").set_index("result")["per year"][CLOSED] == closed.mean
    assert (
        result.table("return_periods").set_index("return period [years]")[CLOSED][475] == closed.return_period_loss[475]
    )
    assert set(result.table("losses").query("measure == 'tagged'")["unit"]) == {"probability"}
    for text in (CLOSED, f"{TAGGED} [probability]", f"{TAGGED} [annual rate]"):
        assert text in summary
        assert text in files["report.html"]
    assert f"Ours says {number(closed.mean)}." in files["report.html"]
