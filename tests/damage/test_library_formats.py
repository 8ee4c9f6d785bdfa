"""PACT's XML and pelicun's tables as libraries, and pelicun's own example."""

import math
from pathlib import Path

import attrs
import dlml
import numpy as np
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee.cautions import find_diagnostics
from pbee.damage import Catalog, LossCurve

FRAGILITY = """ID,Incomplete,Demand-Type,Demand-Unit,Demand-Offset,Demand-Directional,\
LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-DamageStateWeights,LS2-Family,LS2-Theta_0,LS2-Theta_1
wall,0,Peak Interstory Drift Ratio,unitless,0,1,lognormal,0.01,0.4,0.7 | 0.3,lognormal,0.03,0.3
"""
CONSEQUENCES = """ID,Quantity-Unit,DV-Unit,DS1-Family,DS1-Theta_0,DS1-Theta_1,DS2-Theta_0,DS3-Theta_0
wall-Cost,100 SF,USD_2011,normal,"200,100|1,10",0.2,500,900
wall-Water,100 SF,m3,,1,,2,3
"""


def write_pelicun_tables(directory, fragility=FRAGILITY, consequences=CONSEQUENCES):
    (directory / "fragility.csv").write_text(fragility)
    (directory / "consequence_repair.csv").write_text(consequences)
    return directory


def test_pelicun_damage_states_are_numbered_consecutively(tmp_path):
    wall = pbee.read_library(write_pelicun_tables(tmp_path)).components["wall"]
    outcomes = [outcome for state in wall.damage_states for outcome in state.outcomes]
    assert [(o.weight, o.prices["cost"].amounts) for o in outcomes] == [(0.7, (200, 100)), (0.3, (500,)), (1, (900,))]
    assert (wall.demand, wall.unit, wall.measures) == ("PID", "100 ft2", {"water": "m3"})
    assert pbee.read_library(tmp_path / "fragility.csv").components["wall"] == wall


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.7 | 0.3", "0.7 | 0.2", "weights sum to 0.9"),
        ("0.7 | 0.3", "", "DS3-THETA_0 = '900.0' belongs to no damage state"),
        ("Peak Interstory Drift Ratio", "Wobble factor", "Wobble factor"),
        ("0.01,0.4", "O.01,0.4", "O.01"),
    ],
)
def test_pelicun_table_errors_name_the_value(tmp_path, old, new, message):
    with pytest.raises(pbee.InputError, match=message):
        pbee.read_library(write_pelicun_tables(tmp_path, FRAGILITY.replace(old, new)))


def test_database_tables_read_as_a_library(tmp_path):
    directory = Path(dlml.__file__).parent / "data/seismic/building/component/FEMA P-58 2nd Edition"
    original = Catalog().library("fema-p58").components
    ids = set(list(original)[::8])
    for name in ("fragility.csv", "consequence_repair.csv"):
        header, *lines = (directory / name).read_text("utf-8").splitlines()
        rows = [line for line in lines if line.partition(",")[0].partition("-")[0] in ids]
        (tmp_path / name).write_text("\n".join([header, *rows]), "utf-8")
    (tmp_path / "fragility.json").write_bytes((directory / "fragility.json").read_bytes())
    copy = pbee.read_library(tmp_path / "fragility.csv").components
    assert copy.keys() == ids
    for id in ids:
        outcomes = [attrs.evolve(outcome, tables={}) for outcome in original[id].outcomes]
        assert copy[id].damage_states == original[id].replace_outcomes(outcomes).damage_states


@pytest.mark.parametrize("id", ["B1031.001", "B1041.001a", "B2022.001", "C1011.001a", "C3032.001a"])
def test_pact_files_agree_with_the_database(data, id):
    from_pact, from_dlml = pbee.read_library(data / "pact").components[id], Catalog().component(f"fema-p58:{id}")
    for key in ("demand", "directional", "offset", "group"):
        assert getattr(from_pact, key) == getattr(from_dlml, key)
    assert [len(state.outcomes) for state in from_pact.damage_states] == [
        len(s.outcomes) for s in from_dlml.damage_states
    ]


def test_pact_simultaneous_states_match_pelicun_weights(data):
    (state,) = pbee.read_library(data / "pact").components["D1014.011"].damage_states
    assert state.simultaneous
    probabilities = [outcome.weight for outcome in state.outcomes]
    p_none = math.prod(1 - probability for probability in probabilities)
    p_first_only = probabilities[0] / (1 - probabilities[0]) * p_none / (1 - p_none)
    listed = Catalog().component("fema-p58:D1014.011").damage_states[0].outcomes
    assert p_first_only == approx(listed[0].weight, rel=0.02)


def test_pact_directory_round_trips(command, data):
    command.text("library", "export", data / "pact", "--out", "copy.toml")
    assert pbee.read_library("copy.toml").components == pbee.read_library(data / "pact").components


@pytest.mark.parametrize(
    ("economies", "mean"),
    # From benchmarks/office_pooling.py. pelicun 3.10.0 gives 3,132,782 with AcrossDamageStates.
    [("damage-state", 3_255_280), ("component", 3_210_005), ("inventory", 3_132_905)],
)
@pytest.mark.parametrize("method", ["simulation", "integration"])
def test_pelicun_office_mean_cost(data, economies, mean, method):
    result = pbee.run(
        {
            "im": "SA(1.13)",
            "building": {"stories": 4, "replacement_cost": 12.5e6, "total_loss_threshold": math.inf},
            "demands": {"type": "stripes", "file": data / "office/demands_s4.csv"},
            "inventory": {"file": data / "office/CMP_QNT.csv", "database": "fema-p58", "incomplete": "skip"},
            "analysis": {"economies_of_scale": economies, "method": method, "realizations": 20_000},
        }
    )
    assert result.intensities[0]["cost"].mean == approx(mean, rel=0.005)
    assert find_diagnostics(result.warnings, "incomplete-components-skipped")
    if (economies, method) == ("damage-state", "integration"):
        assert "unit price" in result.report().html()


DEMAND_HEADER = "Demand-Type,Demand-Unit,Demand-Directional"
FAMILY_HEADER = f"ID,{DEMAND_HEADER},LS1-Family,LS1-Theta_0,LS1-Theta_1,LS1-TruncateLower,LS1-TruncateUpper"
FUNCTION_HEADER = f"-,DV-Unit,{DEMAND_HEADER},LossFunction-Theta_0,LossFunction-Theta_1,LossFunction-Family"


def read_table(directory, *lines):
    (directory / "table.csv").write_text("\n".join(lines))
    return pbee.read_library(directory / "table.csv")


@pytest.mark.parametrize(
    ("cells", "distribution"),
    [
        ("normal,2,0.25,,", stats.norm(2, 0.5)),
        ("normal_cov,2,0.25,,", stats.norm(2, 0.5)),
        ("normal_std,2,0.25,,", stats.norm(2, 0.25)),
        ("normal,2,0.5,0,3", stats.truncnorm(-2, 1, 2, 1)),
        ("uniform,1,3,,", stats.uniform(1, 2)),
        ("weibull,2,3,,", stats.weibull_min(3, scale=2)),
        ("weibull,2,3,1,3", stats.truncweibull_min(3, 0.5, 1.5, scale=2)),
        ('multilinear_CDF,"1,2,4|0,0.8,1",,,', stats.rv_histogram(([0.8, 0.2], [1, 2, 4]), density=False)),
    ],
)
def test_pelicun_families_match_scipy(tmp_path, cells, distribution):
    (state,) = read_table(tmp_path, FAMILY_HEADER, f"a,PFA,g,1,{cells}").components["a"].damage_states
    demands = np.linspace(0, 5, 21)
    assert state.fragility.probability(demands) == approx(distribution.cdf(demands), abs=1e-12)


def test_unknown_or_partial_family_is_incomplete(tmp_path):
    components = read_table(tmp_path, FAMILY_HEADER, "a,PFA,g,1,gumbel,1,2,,", "b,PFA,g,1,weibull,1,,,").components
    assert "gumbel" in components["a"].missing[0]
    assert "a parameter of the weibull" in components["b"].missing[0]


def test_loss_functions_merge_on_the_union_of_demands(tmp_path):
    library = read_table(
        tmp_path,
        FUNCTION_HEADER,
        'a-Cost,loss_ratio,PID,rad,1,"0,0.1,0.3,0.8|0,0.01,0.01,0.06",0.3,lognormal',
        'a-Time,worker_day,PID,%,1,"0,4|-2,2",0.2,normal',
        'plain-Cost,USD_2011,PFA,g,0,"0,900|0,2",0.3,',
        'mixed-Cost,USD_2011,PFA,g,0,"0,900|0,2",,',
        'mixed-Time,worker_day,PID,rad,0,"0,9|0,0.02",,',
        'short-Cost,USD_2011,PFA,g,0,"0,900,1000|0,2",,',
        'odd-Cost,USD_2011,PFA,g,0,"0,900|0,2",3,uniform',
    )
    function = library.components["a"].loss_function
    assert function.demands == (0, 0.01, 0.01, 0.02, 0.06)
    assert function.curves == {
        "cost": LossCurve((0, 0.1, 0.3, 0.4, 0.8), True, 0.3),
        "time": LossCurve((2, 3, 3, 4, 4), covs=(0.2,) * 5, distribution="normal"),
    }
    assert library.components["plain"].loss_function.curves == {"cost": LossCurve((0, 900))}
    for id, cause in {"mixed": "same for all measures", "short": "as many of each", "odd": "'uniform'"}.items():
        assert cause in library.errors[id][0]
