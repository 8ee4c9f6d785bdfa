"""SEL, SUL and PL, the loss in the shaking of a return period, and the first page of a report."""

import datetime
import math
import re
from statistics import NormalDist

import pandas as pd
import pytest
from pytest import approx

import pbee
from pbee.cautions import find_diagnostics
from pbee.damage import read_library
from pbee_plugins.building.views.lender import format_pml_ratio

K0, K, BETA, SLOPE = 1e-4, 2.5, 0.6, 0.3
LIBRARY = """format = 1
[components.whole]
demand = "PID"
loss_function = { demands = [0, 0.1], cost_ratio = [0, 3.0], beta = 0.6 }
[components.stock]
demand = "PID"
group = "contents"
loss_function = { demands = [0, 0.1], cost_ratio = [0, 3.0] }
"""
COLLAPSE_ONLY = {
    "im": "SA(1.0)",
    "building": {"stories": 1, "replacement_cost": 1e6},
    "hazard": {"type": "power-law", "k0": K0, "k": K},
    "collapse": {"median": 0.5, "beta": 0.5},
}


def compute_im(years):
    return (K0 * years) ** (1 / K)


def compute_p_collapse(years, median=0.5):
    return NormalDist().cdf(math.log(compute_im(years) / median) / 0.5)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A building whose loss ratio is lognormal, with a median of SLOPE times the intensity."""
    (path := tmp_path_factory.mktemp("lender") / "mine.toml").write_text(LIBRARY)
    components = read_library(path).components
    return {
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1e6, "contents_value": 5e5},
        "hazard": {"type": "power-law", "k0": K0, "k": K, "min_im": 0.02},
        "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": 0.01, "b": 1, "beta": 0}}},
        "analysis": {"intensities": [0.2], "shaking_return_periods": [72]},
        "components": [
            {"id": components["whole"], "stories": 1, "value": 1e6},
            {"id": components["stock"], "stories": 1, "value": 5e5},
        ],
    }


@pytest.mark.parametrize(("method", "years"), [("simulation", 475), ("integration", 190)])
def test_sel_sul_and_pl_match_closed_forms_and_leave_out_contents(study, method, years):
    result = pbee.run(study, {"analysis.method": method, "pml.return_period": years})
    pml, median = result.pml, SLOPE * compute_im(years)
    assert pml.im == approx(compute_im(years))
    assert pml.sel == approx(median * math.exp(BETA**2 / 2), rel=0.02)
    assert pml.sul == approx(median * math.exp(BETA * NormalDist().inv_cdf(0.9)), rel=0.03)
    assert pml.pl == approx(median * math.exp(K * BETA**2 / 2), rel=0.04)
    frequent = result.table("at_return_period").set_index(["return_period", "measure"]).loc[72]
    assert frequent.loc["building", "p50"] == approx(1e6 * SLOPE * compute_im(72), rel=0.03)
    assert frequent.loc["contents", "mean"] == approx(5e5 * SLOPE * compute_im(72), rel=0.01)


def test_the_first_page_relates_sel_to_the_limit_and_explains_a_total_loss():
    result = pbee.run(COLLAPSE_ONLY, {"pml.limit": 0.1})
    assert result.to_dict()["pml"]["sel"] == approx(compute_p_collapse(475))
    assert (result.pml.sul, result.pml.pl) == (1, 0)
    report = result.report()
    assert [headline.value for headline in report.headlines] == ["15%", "100%", "0%"]
    assert "above the limit of 10%" in report.lead
    assert "SUL is a total loss" in report.front[0]
    assert "count collapse, but not repair or demolition" in report.front[-1].items[0]


@pytest.mark.parametrize(("ratio", "text"), [(0.204, "20.4%"), (0.19996, "19.996%"), (0.2, "20%"), (0.24, "24%")])
def test_a_ratio_never_rounds_to_its_limit(ratio, text):
    assert format_pml_ratio(ratio, 0.2) == text


def test_a_comparison_has_each_return_period_of_shaking():
    results = [
        pbee.run(COLLAPSE_ONLY, {"collapse.median": median, "analysis.shaking_return_periods": [2475]})
        for median in (0.5, 0.9)
    ]
    table = pbee.compare(results).table()
    assert list(table.loc["SEL at 475 years"]) == approx([compute_p_collapse(475, m) for m in (0.5, 0.9)])
    assert list(table.loc["2475-year shaking: Loss, median"]) == [1e6, 0]


def test_a_return_period_beyond_the_curve_is_rejected_unless_it_is_the_default():
    curve = pd.DataFrame({"SA(1.0) [g]": [0.05, 0.1, 0.2], "annual rate": [0.1, 0.03, 0.005]})
    short = COLLAPSE_ONLY | {"hazard": {"file": curve, "extend": False}}
    result = pbee.run(short)
    assert result.pml is None
    assert find_diagnostics(result.warnings, "no-pml")
    assert find_diagnostics(pbee.run(short, {"hazard.extend": True}).warnings, "shaking-extrapolated")
    with pytest.raises(pbee.InputError, match=r"pml\.return_period = 475"):
        pbee.load_study(short, {"pml.return_period": 475})
    without_hazard = {key: value for key, value in COLLAPSE_ONLY.items() if key != "hazard"}
    with pytest.raises(pbee.InputError, match=r"shaking_return_periods = 72.*\[hazard\]"):
        pbee.load_study(without_hazard, {"analysis.shaking_return_periods": [72]})


def test_the_title_block_is_escaped_and_the_same_from_python_and_in_the_file():
    entries = {"project": 2041, "site": "<b>Quay</b>", "author": "Firm & Co", "date": datetime.date(2027, 1, 9)}
    result = pbee.run(COLLAPSE_ONLY, {"exports.report": entries})
    expected = [("Project", "2041"), ("Site", "<b>Quay</b>"), ("Author", "Firm & Co"), ("Date", "2027-01-09")]
    assert result.report().title_block.list_entries() == expected
    header = re.search(r"<header.*</header>", result.files()["report.html"], re.DOTALL)[0]
    assert "<dd>&lt;b&gt;Quay&lt;/b&gt;</dd>" in header
    assert "Signed, Firm &amp; Co" in header
