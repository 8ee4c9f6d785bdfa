"""Invariants of any building, from its tables to its annual loss."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import pbee

COMPONENTS = ("partitions", "windows", "ceilings", "generic-acceleration", "steel-moment-frame")


@st.composite
def buildings(draw):
    """A study whose inventory and demands are tables, with some collapses."""
    stories, rng = draw(st.integers(1, 3)), np.random.default_rng(draw(st.integers(0, 2**32)))
    ids = draw(st.lists(st.sampled_from(COMPONENTS), min_size=1, max_size=3, unique=True))
    entries = [(id, story, rng.uniform(1e3, 1e5), rng.integers(1, 5)) for id in ids for story in range(stories)]
    inventory = pd.DataFrame(entries, columns=["id", "stories", "value", "blocks"]).eval("stories = stories + 1")
    im = np.repeat([0.1, 0.4, 1.2], 8)
    demands = pd.DataFrame({"PGA": im, "collapsed": np.isin(np.arange(24), [8, 16, 17, 18, 19])})
    shared = rng.normal(0, 0.3, 24)
    for kind, size, first in (("PID", 0.02, 1), ("RID", 0.005, 1), ("PFA", 1.5, 0)):
        for level in range(first, stories + 1):
            demands[f"{kind}-{level}-1"] = size * im * np.exp(shared + rng.normal(0, 0.2, 24))
    return {
        "im": "PGA",
        "building": {
            "stories": stories,
            "replacement_cost": 4e5 * stories,
            "total_loss_threshold": draw(st.sampled_from([0.4, 1])),
        },
        "hazard": {"type": "power-law", "k0": 2e-4, "k": draw(st.floats(1.5, 3)), "min_im": 0.05},
        "demands": {"type": draw(st.sampled_from(["stripes", "cloud"])), "file": demands},
        "collapse": {"type": "msa"},
        "demolition": {"median": 0.01, "beta": 0.3},
        "inventory": {"file": inventory, "database": "story-based"},
        "analysis": {"method": "integration", "intensities": [0.3, 1.0], "realizations": 4000},
    }


def list_means(result):
    return [result.annual["cost"].mean, *(loss["cost"].mean for loss in result.intensities)]


@settings(max_examples=5)
@given(buildings())
def test_annual_results_add_up_and_the_solvers_agree(study):
    integrated, sampled = (pbee.run(study, {"analysis.method": method}) for method in ("integration", "simulation"))
    assert list_means(sampled) == approx(list_means(integrated), rel=0.05)
    for result in (integrated, sampled):
        document = result.to_dict()
        for cost in (document["annual"]["cost"], *(row["cost"] for row in document["intensities"])):
            assert sum(cost["by_cause"].values()) == approx(cost["mean"])
            for split in ("by_group", "by_story", "by_component"):
                assert sum(cost[split].values()) == approx(cost["by_cause"]["repair"])
        for row in document["intensities"]:
            assert 0 <= row["p_collapse"] <= row["p_collapse"] + row["p_demolition"] <= 1
            assert 0 <= row["cost"]["p10"] <= row["cost"]["p50"] <= row["cost"]["p90"]
        losses = list(document["annual"]["cost"]["return_period_loss"].values())
        assert losses == sorted(losses)


@pytest.mark.parametrize("method", ["integration", "simulation"])
@settings(max_examples=3)
@given(study=buildings(), rate=st.sampled_from([1e-3, 150, 16_000]))
def test_currency_and_the_order_of_the_inventory_change_nothing(study, rate, method):
    inventory, overrides = study["inventory"]["file"], {"analysis.method": method, "analysis.realizations": 300}
    converted = {
        "inventory.file": inventory.assign(value=inventory["value"] * rate).iloc[::-1, ::-1],
        "building.replacement_cost": study["building"]["replacement_cost"] * rate,
    }
    assert np.divide(list_means(pbee.run(study, overrides | converted)), rate) == approx(
        list_means(pbee.run(study, overrides)), 1e-5
    )
