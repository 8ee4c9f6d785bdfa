"""Events with their own rates, and on weighted branches, by hand and against sets of equally likely events."""

import numpy as np
import pandas as pd
import pytest

from pbee.cautions import find_diagnostics
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio import event_table
from pbee_plugins.portfolio.event_statistics import compute_mean_error, compute_std

TITLE = "#,,\"generated_by='OpenQuake engine 3.26.2', start_date='2026-01-05T10:00:00', checksum=12\"\r\n"
# The events 0 to 3 lose 100, 300, 600 and 600.
FIELDS = "event_id,site_id,gmv_PGA\n0,0,0.1\n1,0,0.5\n2,0,1.1\n3,0,1.1\n"
BRANCHED_FIELDS = "rlzi,eid,sid,gmv_PGA\n0,0,0,0.1\n0,1,0,0.5\n1,2,0,1.1\n1,3,0,1.1\n"
EVENTS = "event_id,rup_id,rlz_id,year,ses_id\n2,0,1,0,1\n3,0,1,0,1\n0,0,0,0,1\n1,0,0,0,1\n"
DATED_EVENTS = TITLE + EVENTS.replace("1,0,1\n", "1,90,1\n")
TREE = 'rlz_id,branch_path,weight\n1,"[B]",1.0000000e-01\n0,"[A]\\nminimum_distance = 5",8.9999998e-01\n'
THREE_BRANCHES = "ordinal,weight\n0,0.5\n1,0.1\n2,0.4\n"
RATES = "event_id,rate\n0,0.1\n1,0.01\n2,0.001\n3,0\n4,0.5\n"
RATED_FIELDS = "eid,sid,gmv_PGA,rate\n0,0,0.1,0.1\n1,0,0.5,0.01\n"
NO_TREE, NO_EVENTS = {"realizations_file": None}, {"events_file": None}
CASES = {
    "a scenario": ({}, {}, 0.9 * 200 + 0.1 * 600),
    "with titles": ({"events.csv": TITLE + EVENTS, "tree.csv": TITLE + TREE}, {}, 240),
    "event sets": ({}, {"years": 100}, (0.9 * 400 + 0.1 * 1200) / 50),
    "events with no field": ({"events.csv": EVENTS + "7,0,0,0,1\n8,0,0,0,1\n"}, {}, 0.9 * 100 + 0.1 * 600),
    "branches in the fields": ({"fields.csv": BRANCHED_FIELDS}, NO_EVENTS, 240),
    "branches in both": ({"fields.csv": BRANCHED_FIELDS}, {}, 240),
    "branches in conflict": ({"fields.csv": BRANCHED_FIELDS.replace("1,3,0", "0,3,0")}, {}, "an event's branch"),
    "a branch with no earthquake": ({"tree.csv": THREE_BRANCHES}, {"years": 150}, (0.5 * 400 + 0.1 * 1200) / 50),
    "a branch with no sample": ({"tree.csv": THREE_BRANCHES}, {}, "no event on the branch 2"),
    "no weights": ({}, NO_TREE, "2 logic-tree branches.*realizations_file"),
    "no branches": ({}, NO_EVENTS, "no column rlz_id.*events_file"),
    "one branch": ({"tree.csv": "rlz_id,weight\n0,1\n"}, NO_EVENTS, 400),
    "an unknown branch": ({"tree.csv": "rlz_id,weight\n0,0.5\n2,0.5\n"}, {}, "the branches '1' are not in"),
    "a branch twice": ({"tree.csv": "rlz_id,weight\n0,0.5\n0,0.5\n"}, {}, "each branch once"),
    "weights short of 1": ({"tree.csv": "rlz_id,weight\n0,0.5\n1,0.3\n"}, {}, "add up to 0.8"),
    "an unlisted event": ({"fields.csv": FIELDS + "9,0,0.5\n"}, {}, "the event 9 is not in portfolio.events_file"),
    "an event twice": ({"events.csv": EVENTS + "1,0,0,0,1\n"}, {}, "the event 1 has more than one row"),
    "a count of unweighted events": ({}, {"events": 6}, "the others have no weight"),
    "the years of one branch": ({"events.csv": DATED_EVENTS}, {"years": 50}, "an event in the year 90"),
    "the years of both": ({"events.csv": DATED_EVENTS}, {"years": 100}, 9.6),
    "no years": ({"events.csv": DATED_EVENTS}, {}, "set portfolio.years.*portfolio.events = "),
    "rates in the events file": ({"events.csv": RATES}, NO_TREE, 13.6),
    "rates in both": ({"events.csv": RATES, "fields.csv": RATED_FIELDS}, NO_TREE, 13),
    "rates in conflict": ({"events.csv": RATES.replace("0.01", "0.02"), "fields.csv": RATED_FIELDS}, {}, "'s rate"),
    "rates on branches": ({"fields.csv": RATED_FIELDS}, {}, 0.9 * 13),
}


@pytest.mark.parametrize("is_large", [False, True], ids=["small", "large"])
@pytest.mark.parametrize(("files", "keys", "expected"), CASES.values(), ids=CASES)
def test_weighted_mean(assert_outcome, monkeypatch, files, keys, expected, is_large):
    if is_large:
        monkeypatch.setattr(event_table, "MIN_FAST_PATH_BYTES", 0)
    assets = "id,lon,lat,taxonomy,structural\na,10,45,A,1000\n"
    files = {"assets.csv": assets, "fields.csv": FIELDS, "events.csv": EVENTS, "tree.csv": TREE} | files
    assert_outcome(expected, files, **{"events_file": "events.csv", "realizations_file": "tree.csv"} | keys)


@pytest.fixture
def run_events(run_portfolio):
    """Run one asset whose loss in each event equals the shaking, with further `columns` in the fields."""

    def run(losses, columns=None, **keys):
        return run_portfolio(
            exposure=pd.DataFrame({"lon": [10], "lat": 45, "taxonomy": "A", "structural": 1}),
            vulnerability={"structural": RiskModel([VulnerabilityFunction("A", "PGA", [0, 1], [0, 1])])},
            fields=pd.DataFrame({"event_id": range(len(losses)), "site_id": 0, "gmv_PGA": losses, **(columns or {})}),
            **keys,
        )

    return run


def test_rates_give_the_annual_results(run_events):
    result = run_events([0.1, 0.8, 0.4], {"rate": [0.09, 0.001, 0.009]}, return_periods=[5, 50, 100, 475, 1000, 2475])
    annual = result.to_dict()["annual"]
    assert annual["mean"] == annual["by_asset"]["1"] == pytest.approx(0.009 + 0.0008 + 0.0036)
    assert annual["mean_error"] == pytest.approx(np.linalg.norm([0.009, 0.0008, 0.0036]))
    assert annual["return_period_loss"] == pytest.approx({"5": 0, "50": 0.1, "100": 0.4, "475": 0.4, "1000": 0.8})
    assert [warning.code for warning in result.warnings] == ["portfolio-return-periods-omitted"]
    exceedance = result.table("exceedance")[["annual_rate", "loss"]].to_numpy()
    assert exceedance == pytest.approx(np.array([[0.001, 0.8], [0.01, 0.4], [0.1, 0.1]]))
    assert result.table("events")["rate"].tolist() == [0.09, 0.001, 0.009]
    assert "3 earthquakes with given annual rates" in (result.save("out") / "report.html").read_text("utf-8")


def test_weighted_event_counts_as_that_many_equal_events(run_events):
    rng = np.random.default_rng(3)
    losses, counts = rng.random(40), rng.integers(1, 6, 40)
    copies, periods = np.repeat(losses, counts), {"return_periods": np.geomspace(5, 1000, 60).round(2).tolist()}
    weighted = run_events(losses, {"rate": counts / 1000}, **periods).to_dict()
    equal = run_events(copies, years=1000, **periods).to_dict()
    assert weighted["annual"]["return_period_loss"] == pytest.approx(equal["annual"]["return_period_loss"])
    for statistics in (weighted["events"], equal["events"], run_events(losses, {"weight": counts}).to_dict()["events"]):
        actual = [statistics[key] for key in ("mean", "p5", "p16", "p50", "p90")]
        assert actual == pytest.approx([copies.mean(), *np.percentile(copies, [5, 16, 50, 90])])
    assert equal["events"]["std"] == pytest.approx(copies.std(ddof=1))
    assert equal["events"]["mean_error"] == pytest.approx(copies.std(ddof=1) / np.sqrt(len(copies)))


def test_light_branch_adds_no_default_return_periods(run_events):
    tree = pd.DataFrame({"rlz_id": [0, 1], "weight": [0.99, 0.01]})
    result = run_events(np.linspace(0.1, 0.9, 200), {"rlz_id": [0, 1] * 100}, years=1000, realizations_file=tree)
    # The heavy branch covers 500 years, so four of its events reach the 125-year loss.
    assert result.events.return_periods == (10, 25, 50, 100)


def test_variance_and_the_error_over_branches_are_unbiased():
    branches, probabilities = np.repeat([0, 1], 3), np.repeat([0.9, 0.1], 3) / 3
    samples = np.random.default_rng(1).normal(np.repeat([0, 5], 3), np.repeat([1, 2], 3), (2000, 6))
    errors, stds = np.transpose(
        [
            [compute(losses, probabilities, branches) for compute in (compute_mean_error, compute_std)]
            for losses in samples
        ]
    )
    assert np.mean(errors**2) == pytest.approx((0.9**2 * 1 + 0.1**2 * 4) / 3, rel=0.06)
    assert np.mean(stds**2) == pytest.approx(0.9 * 1 + 0.1 * 4 + 0.9 * 0.1 * 5**2, rel=0.04)


def test_openquake_fields_with_no_tree_get_a_note(run_portfolio):
    assets = "id,lon,lat,taxonomy,structural\na,10,45,A,1000\n"
    result = run_portfolio({"assets.csv": assets, "fields.csv": TITLE + FIELDS})
    assert not result.warnings
    assert find_diagnostics(result.warnings, "fields-single-branch")
