"""The ranking of upgrades, against the closed form for lognormal fragilities on a power law."""

import math
from pathlib import Path
from statistics import NormalDist

import pytest
import toml
from pytest import approx

import pbee

K0, K, BETA, DRIFT, VALUE, DAYS = 1e-4, 2.5, 0.5, 0.01, 2e5, 30
MEDIANS = {"wall": 0.002, "wall-braced": 0.004, "wall-best": 0.008, "shelf": 0.003, "shelf-tied": 0.004}
LIBRARY = {
    "format": 1,
    "variants": {"wall": "wall-braced", "shelf": "shelf-tied"},
    "components": {
        id: {"demand": "PID", "damage_states": [{"median": median, "beta": BETA, "cost_ratio": 1.0, "time": DAYS}]}
        for id, median in MEDIANS.items()
    },
}
STUDY = {
    "format": 1,
    "im": "SA(1.0)",
    "libraries": ["mine.toml"],
    "building": {"stories": 1, "replacement_cost": 1e6},
    "hazard": {"type": "power-law", "k0": K0, "k": K},
    "lifetime": {"years": 50, "discount_rate": 0},
    "demands": {"type": "power-law", "edps": {"PID-1-1": {"a": DRIFT, "b": 1, "beta": 0}}},
    "analysis": {"intensities": [0.3], "method": "integration"},
    "components": [{"id": f"mine:{id}", "stories": 1, "value": VALUE, "quantity": 1} for id in ("wall", "shelf")],
}


def compute_rate_saved(before, after):
    return K0 * math.exp((K * BETA) ** 2 / 2) * ((MEDIANS[before] / DRIFT) ** -K - (MEDIANS[after] / DRIFT) ** -K)


def compute_p_damage(id):
    return NormalDist().cdf(math.log(DRIFT * (K0 * 475) ** (1 / K) / MEDIANS[id]) / BETA)


@pytest.fixture(autouse=True)
def _write_study(command):
    Path("mine.toml").write_text(toml.dumps(LIBRARY))
    Path("study.toml").write_text(toml.dumps(STUDY))


def test_a_structural_upgrade_is_left_out_or_rejected():
    components = {
        id: entry | {"group": "structural"} if "wall" in id else entry for id, entry in LIBRARY["components"].items()
    }
    Path("mine.toml").write_text(toml.dumps(LIBRARY | {"components": components}))
    result = pbee.rank_upgrades("study.toml")
    assert [upgrade.component for upgrade in result.upgrades] == ["mine:shelf"]
    assert "structural-upgrade" in [diagnostic.code for diagnostic in result.warnings.with_notes]
    with pytest.raises(pbee.InputError, match="wall is structural"):
        pbee.rank_upgrades("study.toml", {"wall": 90_000})


def test_savings_match_the_closed_form_and_costs_decide_the_order():
    result = pbee.rank_upgrades("study.toml", {"wall": 90_000, "mine:sh*": 5_000})
    shelf, wall = result.upgrades
    rate = compute_rate_saved("wall", "wall-braced")
    assert (shelf.component, shelf.pays, wall.pays) == ("mine:sh*", True, True)
    assert wall.saved["cost"].mean == approx(VALUE * rate, rel=0.005)
    assert wall.saved["time_parallel"].mean == approx(DAYS * rate, rel=0.005)
    assert wall.savings.benefit_cost_ratio.mean == approx(50 * VALUE * rate / 90_000, rel=0.005)
    assert wall.sel == approx(0.2 * (compute_p_damage("wall-braced") + compute_p_damage("shelf")), rel=0.005)
    days = DAYS * (compute_p_damage("wall") - compute_p_damage("wall-braced"))
    assert wall.downtime_saved_in_shaking == approx(days, rel=0.005)
    assert result.combined.cost == 95_000
    assert result.combined.saved["cost"].mean == approx(wall.saved["cost"].mean + shelf.saved["cost"].mean, rel=0.005)


def test_a_simulated_saving_lies_within_its_error_and_another_variant_can_be_named():
    settings = {"analysis.method": "simulation", "analysis.realizations": 2048}
    wall, _ = pbee.rank_upgrades("study.toml", None, settings, variants={"wall": "wall-best"}).upgrades
    saved = wall.saved["cost"]
    assert abs(saved.mean - VALUE * compute_rate_saved("wall", "wall-best")) < 4 * saved.error < 0.3 * saved.mean


def test_the_written_table_takes_costs_and_is_read_back(command):
    command.text("upgrades", "study.toml", "--set", "exports.report=false")
    table = Path("study-upgrades/upgrades.csv").read_text("utf-8-sig")
    Path("costs.csv").write_text(table.replace("mine:shelf,,", "mine:shelf,1e6,"))
    shelf, wall = command.json("upgrades", "study.toml", "--costs", "costs.csv")["upgrades"]
    assert (shelf["extra_cost"], shelf["pays"], wall["extra_cost"], wall["pays"]) == (1e6, False, None, None)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cost wal=5", "the cost of wal"),
        ("--cost wall=1,500", "'1,500'"),
        ("--cost wall=5 --cost *=9", "mine:wall has a cost under wall"),
        ("--variant door=wall", "the variant of door"),
        ("--costs thousands.csv", "kUSD"),
    ],
)
def test_invalid_costs_and_variants_are_rejected(command, flags, message):
    Path("thousands.csv").write_text("component,cost [kUSD]\nwall,5\n")
    assert message in command.get_error("upgrades", "study.toml", *flags.split())
