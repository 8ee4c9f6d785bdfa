"""Recovery by ATC-138 with the real package: against its results for a three-story office, and in whole studies."""

import json
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import pbee
from pbee import InputError
from pbee._internal.execution import Execution
from pbee._internal.tasks import cluster
from pbee.damage import Catalog, Item
from pbee.loss import Batch, Building, ConsequenceContext
from pbee.loss.consequences import build_cells
from pbee_plugins.consequences.atc138 import Atc138, processes, recovery

pytestmark = pytest.mark.skipif(not find_spec("atc138"), reason="needs the extra atc138")

MEASURES = {"reoccupancy": "reoccupancy", "functional": "functional", "full": "full_repair", "red_tag": "red_tag"}
GOALS = ("atc138_reoccupancy", "atc138_functional", "atc138_full")
POWER_LAW = {"a": 0.03, "beta": 0.3}
STUDY = {
    "im": "PGA",
    "building": {"stories": 1, "replacement_cost": 5e6, "replacement_days": 600, "floor_area": 900, "story_height": 4},
    "demands": {"type": "power-law", "edps": {"PID-1-1": POWER_LAW}},
    "components": [{"id": "fema-p58:B1041.002a", "stories": 1, "quantity": 8, "blocks": 8}],
    "analysis": {"intensities": [1], "realizations": 4000},
    "consequences": {"atc138": {"occupancy": "office", "realizations": 100}},
}


@pytest.fixture(scope="module", autouse=True)
def shared_workers():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(processes, "IDLE_TIMEOUT", 60)
        yield
    processes.POOL.close()


@pytest.fixture(scope="module")
def reference(data):
    if not (directory := data.parent / "specs" / "people").is_dir():
        pytest.skip("../shared/specs/people is absent")
    return [json.loads((directory / f"{name}.json").read_text("utf-8")) for name in ("building", "atc138_expected")]


def build_options(office):
    return {
        "occupancy": "office",
        "occupants": office["occupants_per_story"],
        "sides": tuple(f"{side} ft" for side in office["sides_ft"]),
        "bay_area": f"{office['bay_area_ft2']} ft2",
        "stairs": office["stairs_per_story"],
        **{key: office[key] for key in ("entry_doors", "elevators")},
    }


def build_building(office):
    sizes = {"floor_area": f"{office['story_area_ft2']} ft2", "story_height": f"{office['story_height_ft']} ft"}
    return sizes | {key: office[key] for key in ("stories", "replacement_cost", "replacement_days")}


def compute_recovery(office, damage, count):
    catalog = Catalog()
    items = [
        Item(id=entry["id"], component=component, story=story, direction=direction, quantity=entry["quantity"])
        for entry in office["inventory"]
        for component in [catalog.component(f"fema-p58:{entry['id']}")]
        for story in entry["stories"]
        for direction in entry["directions"]
    ]
    cells, building = build_cells(items), Building(**build_building(office))
    context = ConsequenceContext(building=building, items=items, cells=cells, priced=["time"], edps=(), measure=None)
    model = Atc138(**build_options(office)).build(context)
    assert not model.warnings
    cell_keys = [(cell.id, cell.story, cell.direction, cell.state, cell.outcome_number) for cell in cells]
    quantity, days = np.zeros((2, len(cells), count))
    for entry in damage:
        row = cell_keys.index((entry["id"], entry["story"], entry["direction"], entry["state"], entry["outcome"]))
        quantity[row], days[row] = entry["quantity"], entry["worker_days"]
    never, cost = np.zeros(count, bool), {"cost": np.full(count, sum(entry["cost"] for entry in damage))}
    shared = {"count": count, "im": None, "rng": np.random.default_rng(1), "demands": {}, "measures": cost}
    arrays = {"quantity": quantity, "time": days}
    return model.evaluate(Batch(**shared, demolished=never, replaced=never, repairs=cost, cells=arrays))


def approx_within_errors(expected, error):
    return approx(expected["mean"], abs=4 * np.hypot(expected["standard_error"], error) + 1e-4)


@pytest.mark.parametrize(
    ("pattern", "governing_cause"),
    [
        ("none", None),
        ("cosmetic", None),
        ("services", "cooling"),
        ("ceilings", None),
        ("more_ceilings", "interior falling hazards"),
        # Nothing else is repaired under a red tag, so the glazing comes after the frame.
        ("frame", "exterior safety"),
    ],
)
def test_fixed_damage_matches_the_reference(reference, pattern, governing_cause):
    office, expected = reference
    actual = compute_recovery(office, office["damage"][pattern], 500)
    for name, expected_key in MEASURES.items():
        value = actual[f"atc138_{name}"]
        assert value.values.mean() == approx_within_errors(
            expected[pattern][expected_key], value.values.std() / np.sqrt(500)
        )
        assert sum(value.parts.values(), np.zeros(500)) == approx(value.values)
    parts = actual["atc138_functional"].parts
    assert max(parts, key=lambda name: parts[name].sum(), default=None) == governing_cause
    assert list(actual["atc138_red_tag"].parts) == ["B1041.002a"] * (pattern == "frame")


def test_sampled_damage_matches_the_reference(reference):
    office, expected = reference
    demands = {f"PID-{s}-{d}": drift for s, drift in enumerate((0.015, 0.012, 0.006), 1) for d in (1, 2)}
    demands |= {f"PFA-{level}-{d}": 0.3 + 0.1 * level for level in range(4) for d in (1, 2)}
    study = {
        "im": "SA(1.0)",
        "building": build_building(office),
        "demands": {"type": "empirical", "file": pd.DataFrame([{"im": 1, **demands}] * 3)},
        "components": [entry | {"id": f"fema-p58:{entry['id']}"} for entry in office["inventory"]],
        "analysis": {"economies_of_scale": "none", "realizations": 1000},
        "consequences": {"atc138": build_options(office)},
    }
    (loss,) = pbee.run(study).intensities
    for name, expected_key in MEASURES.items():
        value = loss[f"atc138_{name}"]
        assert value.mean == approx_within_errors(expected["sampled"][expected_key], value.mean_error)
    # One damaged stair of two cuts off access.
    assert loss["atc138_reoccupancy"].by_part["stairs"] > 0.9 * loss["atc138_reoccupancy"].mean


def write_inputs(directory, office, damage, count):
    """The package's input files, written apart from the adapter. An elevator's outcome must be a single sub-state."""
    catalog, ids, stories = Catalog(), sorted(entry["id"] for entry in office["inventory"]), office["stories"]
    columns = [
        (name, s, o)
        for name in ids
        for s, state in enumerate(catalog.component(f"fema-p58:{name}").damage_states, 1)
        for o in range(1, 1 + (4 if name.startswith("D1014") else len(state.outcomes)))
    ]
    installed = pd.DataFrame(0.0, pd.MultiIndex.from_product([range(1, stories + 1), (1, 2, 3)]), ids)
    for entry in office["inventory"]:
        for story in entry["stories"]:
            installed.loc[(min(story, stories), [way or 3 for way in entry["directions"]]), entry["id"]] = entry[
                "quantity"
            ]
    quantity, days = np.zeros((2, stories, 3, count, len(columns)))
    for entry in damage:
        column = columns.index((entry["id"], entry["state"], entry["outcome"]))
        index = (min(entry["story"], stories) - 1, (entry["direction"] or 3) - 1, slice(None), column)
        quantity[index], days[index] = entry["quantity"], entry["worker_days"]
    units = [
        {"qnt_damaged": value.sum(0), "worker_days": days[s].sum(0)}
        | {f"qnt_damaged_side_{side + 1}": value[side % 2] / 2 + value[2] / 4 for side in range(4)}
        | {"num_comps": [installed.loc[s + 1, name].sum() for name, _, _ in columns]}
        for s, value in enumerate(quantity)
    ]
    ratio = np.full(count, sum(entry["cost"] for entry in damage) / office["replacement_cost"])
    by_story = {"area_per_story_sf": 10_000, "ht_per_story_ft": 13, "struct_bay_area_per_story": 625}
    by_story |= {"stairs_per_story": 2, "occupants_per_story": 40}
    documents = {
        "building_model": {key: [value] * stories for key, value in by_story.items()}
        | {"building_value": office["replacement_cost"], "num_stories": stories, "num_entry_doors": 2}
        | {"num_elevators": 2, "edge_lengths": [[side] * stories for side in office["sides_ft"]]},
        "simulated_damage": {
            "story": [{f"qnt_damaged_dir_{d + 1}": value[d] for d in range(3)} for value in quantity],
            "tenant_units": units,
        },
        "damage_consequences": {"repair_cost_ratio_total": ratio, "repair_cost_ratio_engineering": 0.1 * ratio}
        | {"simulated_replacement_time": ratio * np.nan},
    }
    for name, document in documents.items():
        (directory / f"{name}.json").write_text(json.dumps(document, default=np.ndarray.tolist))
    facade, numbers = 2 * sum(office["sides_ft"]) * 13, range(1, stories + 1)
    tenants = {"id": numbers, "story": numbers, "area": 10_000, "perim_area": facade, "occupancy_id": 1}
    pd.DataFrame(tenants).to_csv(directory / "tenant_unit_list.csv", index=False)
    pd.DataFrame(columns, columns=["comp_id", "ds_seq_id", "ds_sub_id"]).to_csv(directory / "comp_ds_list.csv")
    installed.to_csv(directory / "comp_population.csv", index_label=["story", "dir"])


def test_results_match_the_package_run_from_files(reference, tmp_path):
    office = reference[0] | {"sides_ft": [200, 50]}
    glass = {"id": "B2022.002", "story": 2, "state": 2, "outcome": 1, "quantity": 20, "worker_days": 30, "cost": 2e5}
    damage = [*office["damage"]["services"], glass | {"direction": 2}]
    actual = compute_recovery(office, damage, 100)
    write_inputs(tmp_path, office, damage, 100)
    (seed,) = np.random.default_rng(1).integers(2**32, size=1)
    program = f"from atc138.driver import run_analysis; run_analysis('.', '.', seed={seed})"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
    expected_key = json.loads((tmp_path / "recovery_outputs.json").read_text())
    for goal in ("reoccupancy", "functional"):
        assert actual[f"atc138_{goal}"].values == approx(
            expected_key["recovery"][goal]["building_level"]["recovery_day"]
        )
    full = np.max(expected_key["building_repair_schedule"]["full"]["repair_complete_day"]["per_story"], axis=1)
    assert actual["atc138_full"].values == approx(full)
    assert "falling hazards at entrances" in actual["atc138_reoccupancy"].parts


def run_study(execution=None, sections=None, **options):
    settings = {f"consequences.atc138.{key}": value for key, value in options.items()}
    return pbee.run(STUDY | (sections or {}), settings, execution=execution)


def get_statistics(result):
    return [result.intensities[0][name].to_dict() for name in (*GOALS, "atc138_red_tag")]


def test_total_losses_annual_results_and_the_report():
    total_losses = {
        "collapse": {"median": 2, "beta": 0.4},
        "demolition": {"type": "intensity", "median": 1.2, "beta": 0.4},
    }
    hazard = {"hazard": {"type": "power-law", "k0": 1e-3, "k": 2, "min_im": 1}}
    result = run_study(Execution(workers=1), total_losses | hazard, annual_realizations=20)
    p_collapse = stats.lognorm.cdf(1, 0.4, scale=2)
    for name, value in (*((goal, 600) for goal in GOALS), ("atc138_red_tag", 1)):
        actual, annual = result.intensities[0][name], result.annual[name]
        assert actual.collapse == approx(value * p_collapse)
        assert actual.demolition == approx(value * result.intensities[0].p_demolition, rel=0.5)
        assert annual.collapse == approx(value * result.annual.collapse_rate)
        assert 0 < sum(annual.by_part.values()) == approx(annual.by_cause["repair"])
        assert annual.return_period_loss[10_000] > 0
    assert result.to_dict()["consequences"]["atc138"]["version"].startswith("1.4")
    page = result.report().html()
    for text in ("What governs function (ATC-138)", "What causes a red tag", "There is no demand surge"):
        assert text in page


def test_an_outage_alone_stops_function_but_not_reoccupancy():
    weak = {"analysis": {"intensities": [0.01], "realizations": 100}}
    (loss,) = run_study(None, weak, utilities={"intensities": [0, 0.02], "electrical": [0, 30]}).intensities
    assert [loss[goal].mean for goal in GOALS] == approx([0, 15, 0])
    assert loss["atc138_functional"].by_part == approx({"electrical power": 15})


def test_surge_starts_at_the_design_pga_and_options_reach_the_package():
    expected = run_study()
    assert get_statistics(run_study(surge={"design_pga": 0.5, "pga_ratio": 0.5})) == get_statistics(expected)
    days = expected.intensities[0]["atc138_full"].mean
    assert run_study(surge={"design_pga": 0.5, "pga_ratio": 1}).intensities[0]["atc138_full"].mean > days + 20
    unpermitted = run_study(options={"impedance_options": {"include_impedance": {"permitting": False}}})
    assert unpermitted.intensities[0]["atc138_full"].mean < days - 20


def test_results_do_not_depend_on_the_worker_count(monkeypatch):
    monkeypatch.setattr(recovery, "_MAX_JOB_SIZE", 50)
    assert get_statistics(run_study(Execution(workers=1))) == get_statistics(run_study(Execution(workers=2)))


def test_results_are_identical_on_a_cluster(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "protocol": "tcp://", "local_directory": str(tmp_path)}
    with distributed.LocalCluster(n_workers=0, processes=False, **local, **quiet) as running:
        remote = Execution(scheduler=running.scheduler_address)
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "WORKER_TIMEOUT_SECONDS", 0.1)
            with pytest.raises(InputError, match="has had no workers"):
                run_study(remote)
        running.scale(1)
        assert get_statistics(run_study(remote)) == get_statistics(run_study())
