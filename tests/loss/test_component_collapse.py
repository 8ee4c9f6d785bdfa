"""Collapse outcomes of components, as Hazus has them, against closed forms and a plain simulation."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee.damage import Catalog, read_library
from pbee.loss import Case, assess

METHODS = ["simulation", "integration"]
STRUCTURE = {"id": "hazus:STR.URM.L.PC", "stories": 1, "value_share": 1}
HAZUS_STUDY = {
    "im": "PGA",
    "building": {"stories": 3, "replacement_cost": 1e6, "occupants": 100, "fatality_rate": 0.1},
    "demands": {"type": "power-law", "edps": {"PRD-1-1": {"a": 0.03, "beta": 0.3}}},
    "databases": {"hazus": {"occupancy": "COM4"}},
    "components": [STRUCTURE],
    "analysis": {"intensities": [1.0]},
}
# Hazus's medians of URM.L.PC, and its cost ratios for COM4.
MEDIANS, COST_RATIOS = np.array([0.0024, 0.0048, 0.012, 0.028]), np.array([0.004, 0.019, 0.096, 0.192])
P_EXCEED = stats.norm.cdf(np.log(0.03 / MEDIANS) / 0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p_fragility", [0.0, 0.5])
def test_hazus_collapse_replaces_its_repair_cost(method, p_fragility):
    fragility = {"collapse": {"median": 1.0, "beta": 0.4}} if p_fragility else {}
    loss = pbee.run(HAZUS_STUDY | fragility, {"analysis.method": method}).intensities[0]
    p_hazus = 0.15 * P_EXCEED[-1]
    p_states = -np.diff(P_EXCEED, append=p_hazus)
    p_collapse = p_fragility + (1 - p_fragility) * p_hazus
    assert (loss.p_collapse, loss["deaths"].mean) == approx((p_collapse, 10 * p_collapse), rel=1e-3)
    repair = (1 - p_fragility) * 1e6 * p_states @ COST_RATIOS
    assert loss["cost"].by_cause == approx({"repair": repair, "demolition": 0, "collapse": 1e6 * p_collapse}, rel=0.01)
    assert loss.damage()[0]["probabilities"][1:] == approx(p_states / (1 - p_hazus), abs=0.012)


@pytest.mark.parametrize(
    "components",
    [
        [STRUCTURE | {"stories": "all", "blocks": 4}],
        [STRUCTURE | {"value_share": 0.5}, STRUCTURE | {"id": "hazus:STR.URML.PC", "value_share": 0.5}],
    ],
)
def test_splitting_the_structure_does_not_change_collapse(components):
    model = pbee.load_study(HAZUS_STUDY | {"components": components}).model
    assert model.case(1.0).p_collapse == approx(0.15 * P_EXCEED[-1], rel=1e-3)


def test_mixed_structure_collapses_by_its_parts_fractions_of_value():
    components = [STRUCTURE | {"value_share": 0.25}, STRUCTURE | {"id": "hazus:STR.W1.HC", "value_share": 0.75}]
    model = pbee.load_study(HAZUS_STUDY | {"components": components}).model
    assert model.p_collapse(100.0) == approx(0.25 * 0.15 + 0.75 * 0.03, rel=1e-3)


def test_annual_rate_and_scenario_match_closed_forms():
    sections = {"hazard": {"type": "power-law", "k0": 2e-4, "k": 3}, "scenario": {"median": 0.5, "beta": 0.6}}
    result = pbee.run(HAZUS_STUDY | sections, {"analysis.method": "integration"})
    rates = 2e-4 * (MEDIANS / 0.03) ** -3 * np.exp((3 * 0.5) ** 2 / 2)
    collapse_rate = 0.15 * rates[-1]
    assert (result.annual.collapse_rate, result.annual["deaths"].mean) == approx(
        (collapse_rate, 10 * collapse_rate), rel=2e-3
    )
    repair = 1e6 * -np.diff(rates, append=collapse_rate) @ COST_RATIOS
    assert result.annual["cost"].mean == approx(repair + 1e6 * collapse_rate, rel=5e-3)
    p_complete = stats.norm.cdf(np.log(0.5 * 0.03 / 0.028) / np.hypot(0.5, 0.6))
    assert result.scenario.p_collapse == approx(0.15 * p_complete, rel=2e-3)
    assert "Collapse" in result.summary()


@pytest.mark.parametrize("method", METHODS)
def test_other_damage_is_conditional_on_no_collapse(method):
    """Either story's columns collapse the building, so it survives only drifts that spare most partitions."""
    outcomes = [{"weight": 0.1, "cost": 1000}, {"weight": 0.9, "cost": 1000, "collapse": True}]
    components = {
        "column": {"demand": "PID", "damage_states": [{"median": 0.02, "beta": 0.2, "outcomes": outcomes}]},
        "partition": {"demand": "PID", "damage_states": [{"median": 0.02, "beta": 0.3, "cost": 5000}]},
    }
    power_law = {"a": 0.02, "beta": 0.5}
    study = {
        "im": "PGA",
        "libraries": [{"name": "mine", "components": components}],
        "building": {"stories": 2, "replacement_cost": 2e4},
        "demands": {"type": "power-law", "edps": {"PID-1-1": power_law, "PID-2-1": power_law}, "correlation": 0.6},
        "components": [{"id": f"mine:{name}", "stories": "all", "quantity": 1} for name in components],
        "analysis": {"intensities": [1.0], "method": method, "realizations": 40_000},
    }
    rng, shape = np.random.default_rng(1), (400_000, 2)
    log_ratios = 0.5 * rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], shape[0])
    failed = log_ratios > 0.2 * rng.standard_normal(shape)
    collapsed = (failed & (rng.random(shape) < 0.9)).any(axis=1)
    repairs = (1000 * failed + 5000 * (log_ratios > 0.3 * rng.standard_normal(shape))).sum(axis=1)
    costs = np.where(collapsed, 2e4, repairs)

    model = pbee.load_study(study).model
    # The case has no collapse of its own, as one that a user builds.
    (loss,) = assess(model.loss, [Case(model.demands.at(1.0))])
    assert loss.p_collapse == approx(collapsed.mean(), rel=0.005)
    assert loss["cost"].by_cause["repair"] == approx((repairs * ~collapsed).mean(), rel=0.025)
    assert (loss["cost"].mean, loss["cost"].std) == approx((costs.mean(), costs.std()), rel=0.01)
    assert loss["cost"].distribution.exceedance(4000) == approx((costs > 4000).mean(), abs=0.01)


def test_collapse_flag_survives_export_and_can_be_disabled(tmp_path):
    catalog = Catalog(options={"hazus": {"occupancy": "COM4"}})
    library = pbee.damage.Library("copy", {"urm": catalog.component(STRUCTURE["id"])})
    (tmp_path / "copy.toml").write_text(library.to_toml(), "utf-8")
    assert read_library(tmp_path / "copy.toml").components["urm"].damage_states[-1].collapse_fraction == approx(0.15)
    assert not pbee.load_study(HAZUS_STUDY, {"databases.hazus.collapse": False}).model.can_collapse


def test_hazus_rows_in_pelicun_tables_collapse(tmp_path):
    (tmp_path / "fragility.csv").write_text(
        "ID,Demand-Type,Demand-Unit,Demand-Directional,LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-DamageStateWeights\n"
        "STR.C1.L.PC,Peak Roof Drift Ratio,rad,0,lognormal,0.03,0.4,0.9 | 0.1\n"
        "STR.wall,Peak Roof Drift Ratio,rad,0,lognormal,0.03,0.4,0.9 | 0.1\n"
    )
    components = read_library(tmp_path).components.values()
    assert [component.damage_states[0].collapse_fraction for component in components] == approx([0.1, 0])


def test_forcing_a_collapse_state_is_rejected():
    study = HAZUS_STUDY | {"components": [STRUCTURE, STRUCTURE | {"id": "hazus:NSD"}]}
    rule = {"when": "NSD", "reaches": 4, "then": "STR.URM.L.PC"}
    pbee.load_study(study | {"forced_damage": [rule | {"state": 3}]})
    with pytest.raises(InputError, match=r"forced_damage\[1\].*state = 4.*collapse = false"):
        pbee.load_study(study | {"forced_damage": [rule | {"state": 4}]})
