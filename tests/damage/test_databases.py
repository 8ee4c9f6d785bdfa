"""The FEMA P-58 and Hazus databases, against the tables that they are read from."""

import math
import tomllib
from pathlib import Path

import dlml
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm, truncnorm

import pbee
from pbee import units
from pbee.damage import Catalog, Item
from pbee.demand import DemandDistribution, Demands
from pbee.loss import Building, BuildingModel, LossModel, Solver
from pbee.names import EDP_UNITS, Edp

P58 = Path(dlml.__file__).parent / "data/seismic/building/component/FEMA P-58 2nd Edition"
OFFICES = {"hazus": {"occupancy": "COM4"}, "hazus-story": {"occupancy": "COM4"}}


@pytest.fixture(scope="module")
def catalog():
    return Catalog(options=OFFICES)


def compute_mean_costs(components, demand, unit, level, method):
    """Return each component's mean cost for one unit, under a demand known exactly."""
    edps = [Edp(demand, location, direction) for location in (0, 1, 2) for direction in (1, 2)]
    items = [Item(id=id, component=component, story=1, value=1000.0, blocks=20) for id, component in components.items()]
    model = LossModel(
        building=Building(stories=2, replacement_cost=1e9, total_loss_threshold=math.inf),
        items=items,
        edps=edps,
        units={demand: unit},
        solver=Solver(method=method, economies_of_scale="none", nondirectional_factor=1, realizations=4000),
    )
    distribution = DemandDistribution(edps, [math.log(level)] * 6, [0] * 6, np.eye(6))
    return BuildingModel(model, Demands(edps=tuple(edps), at=lambda im: distribution), None).assess([1])[0]["cost"]


def test_count_of_incomplete_components(catalog):
    components = catalog.library("fema-p58").components.values()
    assert (len(components), sum(bool(component.missing) for component in components)) == (764, 193)


@pytest.mark.parametrize("database", ["fema-p58", "hazus", "hazus-story"])
def test_every_complete_component_runs_in_both_solvers(catalog, database):
    complete = {id: component for id, component in catalog.components(database) if not component.missing}
    run_count = 0
    for demand, demand_unit in {(component.demand, component.demand_unit) for component in complete.values()}:
        group = {
            id: component
            for id, component in complete.items()
            if (component.demand, component.demand_unit) == (demand, demand_unit)
        }
        unit = EDP_UNITS.get(demand, demand_unit)
        level = np.median([component.damage_states[-1].median for component in group.values()]) * units.factor(
            demand_unit, unit
        )
        exact, sampled = (
            compute_mean_costs(group, demand, unit, level, method) for method in ("integration", "simulation")
        )
        assert sampled.mean == approx(exact.mean, abs=4 * sampled.mean_error + 1e-9)
        assert sampled.by_component == approx(exact.by_component, rel=0.1, abs=0.002 * exact.mean)
        run_count += len(exact.by_component)
    assert run_count == len(complete)


def test_drift_component_costs_match_their_rows(catalog):
    fragilities, prices = (
        pd.read_csv(P58 / f"{name}.csv", index_col=0) for name in ("fragility", "consequence_repair")
    )
    rows = fragilities[(fragilities.Incomplete == 0) & (fragilities["Demand-Type"] == "Peak Interstory Drift Ratio")]
    drift, expected = 0.02, {}
    for id, row in rows.iterrows():
        limits = [n for n in range(1, 5) if pd.notna(row[f"LS{n}-Theta_0"])]
        exceedance = [norm.cdf(math.log(drift / row[f"LS{n}-Theta_0"]) / row[f"LS{n}-Theta_1"]) for n in limits]
        in_state = -np.diff([*np.maximum.accumulate(exceedance[::-1])[::-1], 0])
        weights = [str(row.fillna(1)[f"LS{n}-DamageStateWeights"]).split("|") for n in limits]
        probabilities = [
            p * float(weight) for p, state_weights in zip(in_state, weights, strict=True) for weight in state_weights
        ]
        cost = prices.loc[f"{id}-Cost"] if f"{id}-Cost" in prices.index else {}
        expected[f"fema-p58:{id}"] = sum(
            p * compute_mean_price(cost, state) for state, p in enumerate(probabilities, 1)
        )
    result = compute_mean_costs({id: catalog.component(id) for id in expected}, "PID", "ratio", drift, "integration")
    assert len(expected) == 337
    assert result.by_component == approx(expected, rel=2e-3, abs=1e-3)


def compute_mean_price(row, state):
    if pd.isna(cell := row.get(f"DS{state}-Theta_0")):
        return 0
    amount, scatter = float(str(cell).split("|")[0].split(",")[0]), row[f"DS{state}-Theta_1"]
    if pd.isna(scatter):
        return amount
    lognormal = row[f"DS{state}-Family"] == "lognormal"
    return amount * (math.exp(scatter**2 / 2) if lognormal else truncnorm.mean(-1 / scatter, np.inf, 1, scatter))


@pytest.mark.parametrize("database", ["hazus", "story-based", "building-contents", "atc58-examples"])
def test_export_round_trips(command, catalog, database):
    command.text("library", "export", database, "--set", "hazus.occupancy=COM4", "--out", "copy.toml")
    original, copy = catalog.library(database), pbee.read_library("copy.toml")
    assert dict(copy.components) == dict(original.components)
    assert copy.spread == original.spread


def test_export_of_single_components_round_trips(command, catalog):
    ids = list(catalog.library("fema-p58").components)[::8]
    command.text("library", "export", *(f"fema-p58:{id}" for id in ids), "--out", "copy.toml")
    assert pbee.read_library("copy.toml").components == {id: catalog.component(f"fema-p58:{id}") for id in ids}


def test_id_matches_with_and_without_dots(catalog):
    assert catalog.find("FEMA-P58:c1011.001A") == catalog.find("fema-p58:C.10.11.001a")
    with pytest.raises(pbee.InputError, match=r"did you mean .*C\.10\.11\.001"):
        catalog.find("fema-p58:C1011.001z")


def test_hazus_costs_depend_on_the_occupancy(catalog):
    def get_ratios(source):
        return [
            state.outcomes[0].prices["cost"].amounts[0] for state in source.component("hazus:STR.S1.M.HC").damage_states
        ]

    # The rows STR.COM4-Cost and STR.RES1-Cost of simcenter-dlml.
    assert get_ratios(catalog) == approx([0.004, 0.019, 0.096, 0.192])
    assert get_ratios(Catalog(options={"hazus": {"occupancy": "res1"}})) == approx([0.005, 0.023, 0.117, 0.234])
    assert "occupancy" in Catalog().component("hazus:STR.S1.M.HC").missing[0]
    with pytest.raises(pbee.InputError, match="did you mean 'COM4'"):
        Catalog(options={"hazus": {"occupancy": "COM44"}}).check()


def test_cost_factor_scales_only_costs(catalog):
    id = "fema-p58:C1011.001a"
    default, doubled = (c.component(id) for c in (catalog, Catalog(options={"fema-p58": {"cost_factor": 2}})))
    for (measure, old), (_, new) in zip(default.prices(), doubled.prices(), strict=True):
        assert new.amounts == approx([amount * (2 if measure == "cost" else 1) for amount in old.amounts])


def test_library_commands(command):
    def list_ids(*terms):
        return [row["id"] for row in command.json("library", "list", *terms, "--database", "fema-p58")["components"]]

    assert "fema-p58:C.10.11.001a" in list_ids("gypsum partition")
    assert list_ids("B1031.011") == [f"fema-p58:B.10.31.011{letter}" for letter in "abc"]
    details = command.json("library", "show", "fema-p58:D3031.013d")
    assert details["damage_states"][0]["median"] is None
    assert details["warning_details"][0]["code"] == "component-incomplete"
    command.text("library", "show", "story-based:windows", "--plot", "windows.png")
    assert Path("windows.png").read_bytes().startswith(b"\x89PNG")
    assert list(tomllib.loads(command.text("library", "export", "story-based:windows"))["components"]) == ["windows"]


def test_export_does_not_overwrite(command):
    Path("mine.toml").write_text("# mine")
    assert "exists" in command.get_error("library", "export", "story-based", "--out", "mine.toml")
    assert Path("mine.toml").read_text() == "# mine"
