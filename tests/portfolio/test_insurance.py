"""Deductibles and limits. The two assets lose 300 and 400 of their structural value."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pbee

ROWS = "id,lon,lat,taxonomy,structural,contents,{}\na,10,45,A,1000,1000,{}\nb,11,45,B,2000,0,{}\n"
BOTH = {"structural": "model.xml", "contents": "model.xml"}
INLINE = """<nrml><exposureModel><conversions><costTypes><costType name="structural" type="per_asset"/></costTypes>
<deductible isAbsolute="{0}"/><insuranceLimit isAbsolute="{0}"/></conversions><assets>
<asset id="a" taxonomy="A" number="2"><location lon="10" lat="45"/>
<costs><cost type="structural" value="500" deductible="{1}" insuranceLimit="{2}"/></costs></asset>
</assets></exposureModel></nrml>"""


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (("deductible,limit", "100,450", "500,"), [450, 0]),
        (("deductible,limit", ",", "150,inf"), [600, 250]),
        (("limit", "0", "390"), [0, 390]),
        (("deductible [%]", "5", "10"), [500, 200]),
        (("deductible_structural,limit_contents", "100,50", "100,50"), [250, 300]),
    ],
)
def test_deductible_comes_before_the_limit(run_portfolio, columns, expected):
    result = run_portfolio({"assets.csv": ROWS.format(*columns)}, vulnerability=BOTH, scatter=False, years=10)
    data = result.to_dict()
    assert (data["events"]["mean"], data["events"]["insured"]["mean"]) == pytest.approx((1000, sum(expected)))
    assert list(data["annual"]["insured"]["by_asset"].values()) == pytest.approx(np.divide(expected, 10))
    assert result.table("events")["insured_loss"][0] == pytest.approx(sum(expected))


@pytest.mark.parametrize("terms", [("true", 25, 125), ("false", 0.05, 0.25)])
def test_openquake_limit_caps_the_loss_before_the_deductible(run_portfolio, terms):
    result = run_portfolio({"e.xml": INLINE.format(*terms)}, exposure="e.xml", scatter=False)
    assert (result.insured.sum(), result.warnings) == (pytest.approx(200), ())


def test_mean_insured_loss_of_one_field_is_that_of_a_lognormal_layer(run_portfolio):
    exposure = pd.DataFrame({"lon": 10, "lat": 45, "taxonomy": "A", "structural": 1000, "deductible": [350, 0]})
    result = run_portfolio(exposure=exposure.assign(limit=[200, None]))
    beta = np.sqrt(np.log(1.16))

    def compute_excess(amount):
        score = np.log(300 / amount) / beta + beta / 2
        return 300 * ndtr(score) - amount * ndtr(score - beta)

    assert result.insured == pytest.approx([compute_excess(350) - compute_excess(550), 300], rel=0.03)
    assert result.insured[1] == pytest.approx(300)
    assert result.to_dict()["events"]["insured"]["mean"] == pytest.approx(result.insured.sum())


@pytest.mark.parametrize(
    ("columns", "pattern"),
    [
        (("deductible", "-5", "0"), "deductible of 0 or more"),
        (("deductible", "0.02", "0.05"), "may be fractions"),
        (("limit", "0", "0"), "nothing is insured"),
        (("limit,deductible_structural", "5,5", "5,5"), "whole row or for each kind"),
    ],
)
def test_invalid_terms_are_rejected(assert_outcome, columns, pattern):
    assert_outcome(pattern, {"assets.csv": ROWS.format(*columns)})


def test_terms_need_events(run_portfolio):
    files = {"assets.csv": ROWS.format("deductible", 5, 5), "h.csv": "PGA,annual rate\n0.1,0.01\n1,0.0001\n"}
    keys = {"hazard": "h.csv", "fields": None, "sites": None}
    with pytest.raises(pbee.InputError, match="insured = false"):
        run_portfolio(files, **keys)
    assert run_portfolio(files, insured=False, **keys).insured is None


def format_locations(**terms):
    """One location loses 300 of its building and 600 of its contents. Its other structures are not assessed."""
    columns = {"LocNumber": 1, "Longitude": 10, "Latitude": 45, "ConstructionCode": "A", "BuildingTIV": 1000}
    columns |= {"OtherTIV": 500, "ContentsTIV": 2000, "BITIV": 1500, **terms}
    return {"assets.csv": pd.DataFrame(columns, index=[0, 1][: np.size(terms.get("LocPeril", 1))]).to_csv(index=False)}


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"LocDed1Building": 100, "LocLimit1Building": 0, "LocLimit3Contents": 250}, 200 + 250),
        ({"LocDed1Building": 0.05, "LocDedType1Building": 2}, 250 + 600),
        ({"LocDed3Contents": 0.05, "LocDedType3Contents": 1}, 300 + 570),
        ({"LocDed6All": 100, "LocLimit6All": 0.5, "LocLimitType6All": 1}, 450),
        ({"LocDed5PD": 0.1, "LocDedType5PD": 2}, 900 - 350),
        ({"LocLimit6All": 0.1, "LocLimitType6All": 2}, 500),
        ({"LocDed1Building": 400, "LocDed5PD": 50, "LocLimit6All": 540, "LocParticipation": 0.5}, 270),
        ({"LocDed1Building": 400, "LocDed3Contents": 10, "LocDed5PD": 50, "LocDed6All": 5}, 535),
        ({"LocDed6All": 100, "LocPerilsCovered": "WW1;QQ1", "LocPeril": "QEQ"}, 800),
        ({"LocDed6All": 100, "LocMinDed6All": 5, "LocPerilsCovered": "AA1", "LocPeril": "WW1"}, 900),
        ({"LocDed4BI": 100, "LocDedCode4BI": 2}, 900),
        ({"LocDed6All": 0, "LocLimit6All": "", "LocParticipation": 1}, None),
    ],
)
def test_oasis_terms_apply_from_the_coverages_to_the_site(run_portfolio, terms, expected):
    result = run_portfolio(format_locations(**terms), vulnerability=BOTH, scatter=False)
    assert result.total_losses == pytest.approx([900])
    assert result.insured is None if expected is None else result.insured == pytest.approx([expected])


def test_oasis_terms_of_several_rows_apply_to_their_own_draws(run_portfolio):
    header = "LocDed1Building,LocDed3Contents,LocLimit6All,LocPerilsCovered"
    rows = ROWS.format(header, "0,1e9,1e9,QEQ", "5,0,0,WW1") + "c,11,45,A,0,10,0,1e9,0,QEQ\n"
    result = run_portfolio({"assets.csv": rows}, vulnerability=BOTH)
    assert result.insured == pytest.approx([300, 0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("terms", "pattern"),
    [
        ({"LocDed6All": 5, "LocDedCode6All": 2}, "LocDedCode6All.*insured = false"),
        ({"LocLimit1Building": 5, "LocLimitCode1Building": 1}, "LocLimitCode1Building"),
        ({"LocMinDed5PD": 5}, "LocMinDed5PD"),
        ({"LocDed6All": 5, "LocDedType6All": 2}, "expected 0 to 1"),
        ({"LocDed6All": 5, "LocDedType6All": 3}, "expected 0, 1 or 2"),
        ({"LocDed6All": "5%"}, "expected an amount, or 1 or 2"),
        ({"LocDed6All": -5}, "0 or more"),
        ({"LocDed": 5}, "LocDed name no coverage"),
        ({"LocParticipation": 12}, "LocParticipation"),
        ({"LocDed6All": 5, "IsAggregate": 1, "NumberOfBuildings": 3}, "each building"),
        ({"LocDed6All": 5, "LocPerilsCovered": "WW1"}, "QEQ"),
        ({"LocDed6All": 5, "limit": 100}, "one of the two"),
        ({"LocPeril": ["QEQ", "WW1"]}, "an earlier row has this location"),
    ],
)
def test_oasis_terms_that_cannot_be_computed_are_rejected(assert_outcome, terms, pattern):
    assert_outcome(pattern, format_locations(**terms))
