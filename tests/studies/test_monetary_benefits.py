"""Benefits and lifetime loss count every loss in money, once. Each design collapses 1e-3 / median² times a year."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import pbee
from pbee import InputError
from pbee.cautions import find_diagnostics
from pbee.loss import Consequence, Consequences

ANNUITY = -math.expm1(-0.03 * 50) / 0.03
COLLAPSE_RATE_SAVED = 1e-3 - 1e-3 / 4
# The component is never damaged, so every loss comes from collapse.
STATE = {"median": 1e6, "beta": 0.1, "cost": 1, "time": 1, "merchandise": 1, "debris": 1}
LIBRARY = {
    "name": "mine",
    "measures": {"merchandise": "USD", "debris": "t"},
    "components": {"shelf": {"demand": "PGA", "demand_unit": "g", "damage_states": [STATE]}},
}
STUDY = {
    "im": "PGA",
    "libraries": [LIBRARY],
    "building": {
        "stories": 1,
        "replacement_cost": 1e6,
        "contents_value": 2e5,
        "currency": "USD",
        "replacement_days": 500,
        "replacements": {"merchandise": 3e5, "debris": 900},
    },
    "hazard": {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 0.5},
    "collapse": {"median": 1.0, "beta": 0},
    "components": [{"id": "mine:shelf", "stories": 1, "quantity": 1}],
    "consequences": {"rent": {"per_day": 1000, "workers": 1}},
    "lifetime": {"years": 50, "discount_rate": 0.03},
    "analysis": {"realizations": 100, "intensities": [0.5]},
}


def compare_designs(study, **settings):
    designs = [pbee.run(study, {"name": "Old"}), pbee.run(study | settings, {"name": "New", "collapse.median": 2.0})]
    return pbee.compare(designs, costs=[30_000])


def build_rule(consequence, inputs=()):
    def build(context):
        for name in inputs:
            context.measure(name)
        return Consequences(measures=[consequence], evaluate=lambda batch: {consequence.name: np.zeros(batch.count)})

    return SimpleNamespace(build=build)


def test_rent_and_a_library_measure_count_and_the_parts_of_cost_do_not():
    comparison = compare_designs(STUDY)
    on_collapse = {"cost": 1.2e6, "merchandise": 3e5, "lost_rent": 5e5}
    savings = comparison.savings["New"]
    assert {name: part.mean for name, part in savings.benefit_by_measure.items()} == approx(
        {name: value * COLLAPSE_RATE_SAVED * ANNUITY for name, value in on_collapse.items()}, rel=1e-3
    )
    assert savings.benefit_cost_ratio.mean == approx(2e6 * COLLAPSE_RATE_SAVED * ANNUITY / 30_000, rel=1e-3)
    assert "New pays" in comparison.summary()
    lifetime = comparison.results["Old"].to_dict()["lifetime"]
    assert (lifetime["mean"], lifetime["discounted_total"]) == approx((1200 * ANNUITY, 2000 * ANNUITY), rel=1e-3)


def test_a_plugin_measure_counts_unless_it_may_repeat_cost():
    rules = {
        "moving": build_rule(Consequence("moving", if_replaced=1e5)),
        "claim": build_rule(Consequence("claim", if_replaced=1e5), ["cost"]),
        "insured": build_rule(Consequence("insured", if_replaced=1e5, adds_to_cost=False)),
        "fees": build_rule(Consequence("fees", if_replaced=1e5, adds_to_cost=True), ["cost"]),
        "closed": build_rule(Consequence("closed", if_replaced=1, flag=True)),
    }
    comparison = compare_designs(STUDY | {"consequences": rules})
    assert set(comparison.savings["New"].benefit_by_measure) == {"cost", "merchandise", "moving", "fees"}
    (warning,) = find_diagnostics(comparison.warnings, "benefit-excludes-derived-measure")
    assert "claim" in warning


def test_money_that_only_one_study_has_is_rejected():
    with pytest.raises(InputError, match="lost_rent") as error:
        compare_designs(STUDY, consequences={})
    assert error.value.problems[0].code == "benefit-measure-unmatched"


def test_money_without_a_replacement_value_is_rejected():
    with pytest.raises(InputError, match=r"building\.replacements\.merchandise") as error:
        compare_designs(STUDY | {"building": STUDY["building"] | {"replacements": {}}})
    assert error.value.problems[0].code == "benefit-repair-only"


def test_money_in_another_currency_is_rejected():
    with pytest.raises(InputError, match=r"merchandise is in USD.*building\.currency"):
        pbee.load_study(STUDY, {"building.currency": "EUR"})
