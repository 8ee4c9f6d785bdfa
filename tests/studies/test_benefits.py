"""`pbee compare`: savings, benefits and lifetime loss."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toml
from matplotlib.figure import Figure
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.damage import Component, DamageState, Library, Outcome, Price

LIFE = {"years": 50, "discount_rate": 0.03}
DAMAGED = {
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.02, "beta": 0.3}}},
    "components": [{"id": "story-based:partitions", "stories": 1, "value": 2e5, "blocks": 20}],
    "analysis": {"realizations": 1000, "intensities": [0.5]},
}


def build_design(name, median=1.0, **keys):
    """It collapses at the median, so 1e-3 / median² times a year."""
    return {
        "format": 1,
        "name": name,
        "im": "PGA",
        "building": {"stories": 1, "replacement_cost": 1e6},
        "hazard": {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.05},
        "collapse": {"median": median, "beta": 0},
    } | keys


def compare_studies(*studies, **keys):
    return pbee.compare([pbee.run(study) for study in studies], **keys)


@pytest.mark.parametrize("case", ["bcr_openquake_unit", "bcr_openquake_case_1", "bcr_no_discount"])
def test_the_reference_ratios(screening_reference, case):
    inputs, expected = screening_reference[case]["given"], screening_reference[case]["expected"]
    building = {"stories": 1, "replacement_cost": 1000 * inputs["before"]}
    after = build_design("after", (inputs["before"] / inputs["after"]) ** 0.5, building=building)
    terms = {"costs": [inputs["cost"]], "years": inputs["years"], "discount_rate": inputs["rate"]}
    result = compare_studies(build_design("before", building=building), after, **terms)
    saved = result.savings["after"]
    actual = {"annuity": result.life.annuity(), "bcr": saved.benefit_cost_ratio.mean, "net": saved.net_benefit.mean}
    assert actual == approx(expected, rel=screening_reference[case]["relative_tolerance"])


def test_the_reference_lifetime_loss(screening_reference):
    """Every event breaks one component, whose lognormal price has the given moments."""
    inputs = screening_reference["lifetime"]["given"]
    beta = math.log1p((inputs["std"] / inputs["mean"]) ** 2) ** 0.5
    price = Price((inputs["mean"] * math.exp(-(beta**2) / 2),), beta=beta)
    state = DamageState(1e-6, 0.1, (Outcome(prices={"cost": price}),))
    component = Component(name="All", demand="PGA", demand_unit="g", damage_states=(state,))
    study = {
        "im": "PGA",
        "building": {"stories": 1, "replacement_cost": 1e9, "total_loss_threshold": math.inf},
        "hazard": {"type": "power-law", "k0": inputs["event_rate"], "k": 3, "min_im": 1},
        "libraries": [Library(name="mine", components={"all": component})],
        "components": [{"id": "mine:all", "stories": 1, "quantity": 1}],
        "lifetime": {"years": inputs["years"], "discount_rate": inputs["rate"]},
        "analysis": {"method": "integration", "intensities": [1], "return_periods": [100]},
    }
    result = pbee.run(study).lifetime
    assert {"mean": result.mean, "std": result.std} == approx(screening_reference["lifetime"]["expected"], rel=1e-6)


def test_the_command_gives_benefits_of_either_sign(command):
    for name, median in (("old", 1), ("strong", 2), ("cheap", 0.5)):
        Path(f"{name}.toml").write_text(toml.dumps(build_design(name, median, screening=name == "old")))
    costs = ["--cost", 5000, "--cost", 10_000, "--cost", 0]
    text = command.text("compare", "old.toml", "strong.toml", "cheap.toml", *costs, "--years", 20, "--discount-rate", 0)
    text = " ".join(text.split())
    assert "“strong” has the lowest expected annual loss: 250, which is 75% less than the 1,000 of “old”." in text
    assert "strong pays in expected cost: net benefit 10,000, benefit-cost ratio 3." in text
    assert "cheap does not pay in expected cost: net benefit -55,000, and no ratio" in text
    # Each design only collapses, and two of them do so exactly at a reported return period.
    assert text.count("Warning") == text.count("the loss jumps") == 2
    for output in (text, Path("comparison-results/report.html").read_text("utf-8")):
        assert "screening estimate, as defaults stand in for data in old" in output
    table = pd.read_csv("comparison-results/benefits.csv", index_col="study")
    assert table["benefit"].to_dict() == approx({"strong": 15_000, "cheap": -60_000})
    result = json.loads(Path("comparison-results/result.json").read_text("utf-8"))
    assert result["savings"]["strong"]["annual"]["collapse_rate"]["mean"] == approx(7.5e-4)
    assert result["savings"]["cheap"]["benefit_cost_ratio"] is None
    assert "expected a list of 3" in command.get_error(
        "compare", *["old.toml"] * 3, "--cost", 1, "--years", 9, "--discount-rate", 0
    )


def test_the_life_comes_from_any_study_and_arguments_replace_it():
    first, second = build_design("a", lifetime=LIFE), build_design("b", 2, lifetime=LIFE | {"years": 30})
    assert compare_studies(build_design("b"), first).life.years == 50
    with pytest.raises(InputError, match=r"disagree on lifetime\.years: 50 in a, 30 in b"):
        compare_studies(first, second)
    result = compare_studies(first, second, years=10)
    assert result.savings["b"].benefit.mean == approx(750 * (1 - math.exp(-0.3)) / 0.03)
    lifetime = result.table().loc["Discounted lifetime loss"]
    assert lifetime["a"] - lifetime["b"] == approx(result.savings["b"].benefit.mean)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"costs": [1]}, "give --years and --discount-rate"),
        ({"years": 50}, "give --discount-rate"),
        (LIFE | {"discount_rate": 3}, r"3% is written 0\.03"),
        (LIFE | {"years": -1}, "years"),
        (LIFE | {"costs": [math.nan]}, "finite"),
        (LIFE | {"costs": [-5]}, "at least 0"),
        (LIFE | {"costs": 5}, "a list of 2"),
        (LIFE | {"costs": {"b": 5}}, "a list of 2"),
    ],
)
def test_invalid_terms_are_rejected(keys, expected):
    with pytest.raises(InputError, match=expected):
        compare_studies(build_design("a"), build_design("b"), **keys)


def test_scenarios_are_set_side_by_side_and_give_no_benefit():
    keys = {"scenario": {"median": 1, "beta": 0.5}, "collapse": {"median": 1, "beta": 0.5}}
    weak = {key: value for key, value in build_design("weak", **keys).items() if key != "hazard"}
    strong = weak | {"name": "strong", "collapse": {"median": math.exp(0.5**0.5), "beta": 0.5}}
    result = compare_studies(weak, strong)
    assert result.table().loc["Scenario: mean loss"].tolist() == approx([500_000, 158_655], rel=1e-4)
    assert result.savings["strong"].scenario["p_collapse"].mean == approx(0.341345, rel=1e-4)
    assert "each loss in the scenario" in result.report().html()
    with pytest.raises(InputError, match=r"weak, strong: .* expected a \[hazard\]"):
        compare_studies(weak, strong, costs=[1], **LIFE)


def test_standard_error_of_saving_matches_dispersion_over_seeds():
    results = [pbee.run(build_design("a", **DAMAGED), {"analysis.seed": seed}) for seed in range(16)]
    pairs = [pbee.compare(results[i : i + 2], [0], **LIFE) for i in range(0, 16, 2)]
    benefits = [saved.benefit for item in pairs for saved in item.savings.values()]
    assert np.mean([(item.mean / item.error) ** 2 for item in benefits]) ** 0.5 == approx(1, abs=0.5)
    noisy = next(item for item, benefit in zip(pairs, benefits, strict=True) if benefit.within_noise)
    assert "breaks even within sampling noise" in noisy.summary()


def test_only_like_measures_are_subtracted():
    def build_office(name, median, **building):
        parts = {"components": [{"id": "fema-p58:C1011.001a", "stories": 1, "quantity": 1}]}
        people = {"stories": 1, "replacement_cost": 1e6, "occupants": 100, "fatality_rate": 0.1}
        return build_design(name, median, **DAMAGED | parts, building=people | building)

    result = compare_studies(build_office("a", 1), build_office("b", 2, replacement_time=5000), **LIFE)
    table = result.table("savings").set_index("measure")
    assert table["in_life_undiscounted"]["deaths"] == approx(10 * 7.5e-4 * 50)
    assert "time" not in table.index
    assert "b: not compared" in result.summary()


def test_differing_hazard_or_inventory_warns():
    lower_hazard = build_design("b", hazard={"type": "power-law", "k0": 5e-4, "k": 2, "min_im": 0.05})
    warnings = compare_studies(build_design("a", **DAMAGED), lower_hazard, **LIFE).warnings
    assert {"hazards-differ", "components-only-in-first"} <= {warning.code for warning in warnings}


def build_priced_design(name, median, currency):
    return build_design(name, median, building={"stories": 1, "replacement_cost": 1e6, "currency": currency})


def test_studies_in_different_currencies_are_rejected():
    with pytest.raises(InputError, match=r"disagree on building\.currency: USD in a, EUR in b"):
        compare_studies(build_priced_design("a", 1, "USD"), build_priced_design("b", 2, "EUR"))


def test_a_study_with_no_currency_takes_the_others_with_a_warning():
    result = compare_studies(build_priced_design("a", 1, ""), build_priced_design("b", 2, "EUR"), **LIFE)
    assert result.savings["b"].annual["cost"].mean == approx(750)
    assert result.to_dict()["currency"] == "EUR"
    assert [warning.location for warning in find_diagnostics(result.warnings, "currency-assumed")] == ["a"]
    assert result.plot(ax=Figure().subplots()).get_ylabel() == "Mean loss [EUR]"
