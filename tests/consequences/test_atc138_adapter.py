"""The jobs, errors and warnings of the ATC-138 adapter, with a stub of the package."""

import json
import subprocess
import sys
import time
from importlib import metadata

import attrs
import numpy as np
import pytest
from pytest import approx

from pbee import InputError
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.loss import Batch, Building, ConsequenceContext
from pbee.loss.consequences import build_cells
from pbee.options import structure
from pbee_plugins.consequences.atc138 import Atc138, processes
from pbee_plugins.consequences.atc138.recovery import split_by_last_cause

FILES = {
    "atc138-1.4.dist-info/METADATA": "Name: atc138\nVersion: 1.4\n",
    "atc138/__init__.py": "",
    "atc138/data/systems.csv": "id,name\n1,structural\n3,interior\n4,stairs\n5,elevators\n9,fire\n",
    "atc138/data/component_attributes.csv": """\
fragility_id,unit_qty,unit,system_id,subsystem_id,structural_system,structural_system_alt,service_location
D4011.021a,1,each,9,0,0,0,building
D4011.022a,1,each,9,0,0,0,building
C1011.001a,100,lf,3,0,0,0
C2011.011b,1,each,4,0,0,0
D1014.011,1,each,5,12,0,0
B1041.002a,1,each,1,0,2,5
""",
    "atc138/data/damage_state_attribute_mapping.csv": """\
fragility_id_regex,ds_index,sub_ds_index,is_sim_ds,impairs_system_operation
D4011,1,NA,0,1
C1011,1,NA,0,0
C1011,2,1,0,1
C1011,2,2,0,1
C2011,1,NA,0,1
B1041,1,NA,0,0
D1014,1,1,1,0
D1014,1,2,1,0
""",
    "atc138/data/default_inputs.json": json.dumps(
        {
            "impedance_options": {"mitigation": {"funding_source": "private"}, "demand_surge": {"site_pga": 1}},
            "repair_time_options": {"allow_tmp_repairs": 1, "allow_shoring": 1, "max_workers_building_min": 20},
            "functionality_options": {
                "calculate_red_tag": 1,
                "fire_watch": True,
                "egress_threshold": 0.5,
                "habitability_requirements": {"electrical": 0},
            },
        }
    ),
    "atc138/functionality/other_functionality_functions.py": "fn_extract_recovery_metrics = None",
    "atc138/input_builder.py": "",
}
BUILDING = Building(stories=2, replacement_cost=1e6, replacement_days=500, floor_area="10000 ft2", story_height="10 ft")
LAYOUT = {"occupancy": "office", "occupants": 9, "sides": ["200 ft", "50 ft"], "bay_area": 50}
LAYOUT |= {"entry_doors": 2, "elevators": 2, "stairs": 2}


@pytest.fixture(autouse=True)
def stub_package(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "atc138", raising=False)
    processes.POOL.close()
    yield tmp_path
    processes.POOL.close()


@pytest.fixture
def jobs_sent(monkeypatch):
    """Record the jobs, and return as many days as each has worker-days."""
    jobs = []

    def run_job(job, max_processes):
        jobs.append(job)
        days, goals = job["worker_days"].sum(axis=(0, 1)), ("reoccupancy", "functional", "full")
        return {
            "days": {"reoccupancy": days / 2, "functional": days, "full": days},
            "delays": {goal: {"story_access.stairs": days} for goal in goals},
            "red_tag": 0 * days,
            "red_tag_columns": job["worker_days"][0] < 0,
        }

    monkeypatch.setattr(processes, "run_job", run_job)
    return jobs


def component(table, *states, unit="1 ea"):
    """Each state is a list of its outcomes' times."""
    tables = {"atc138": {"id": table} if isinstance(table, str) else table} if table else {}
    outcomes = [
        [Outcome(1 / len(value), {"time": Price((days,))}, tables=tables) for days in value] for value in states
    ]
    value = tuple(DamageState(0.01, 0.4, tuple(entry)) for entry in outcomes)
    return Component(name="", demand="PID", demand_unit="ratio", damage_states=value, unit=unit)


WALL = Item(id="wall", component=component("C1011.001a", [1], [2, 3], unit="100 ft"), story=1, quantity=4)
STAIR = Item(id="stair", component=component("C2011.011b", [1]), story=1)
PIPES = [Item(id=name, component=component(name, [1]), story=1) for name in ("D4011.021a", "D4011.022a")]
NO_WATCH = {"options": {"functionality_options": {"fire_watch": False}}}


def build(*items, building=BUILDING, priced=("cost", "time"), layout=LAYOUT, **options):
    items = items or [WALL]
    keys = {"building": building, "items": items, "cells": build_cells(items), "priced": priced}
    return structure(Atc138, layout | options).build(ConsequenceContext(**keys, edps=(), measure=None))


def evaluate(model, quantity, time=None, replaced=False, im=1.0, **other_cells):
    cells = {"quantity": quantity, "time": quantity if time is None else time, **other_cells}
    cells = {name: np.array(cells[name], float).reshape(len(quantity), -1) for name in model.cells}
    count = cells["quantity"].shape[1]
    is_replaced, cost = np.broadcast_to(replaced, count), {"cost": np.full(count, 2e5)}
    keys = {"count": count, "im": im, "rng": np.random.default_rng(0), "demands": {}, "cells": cells}
    return model.evaluate(Batch(**keys, demolished=is_replaced, replaced=is_replaced, measures=cost, repairs=cost))


def test_the_roof_maps_to_the_top_story_and_units_are_converted(jobs_sent):
    metric = component("C.10.11.001a", [1], [2, 3], unit="m")
    roof = Item(id="mine", component=metric, story=3, direction=0, quantity=60.96)
    model = build(WALL, attrs.evolve(WALL, story=2, direction=0), roof)
    evaluate(model, [1, 0, 2, 0, 1, 0, 0, 30.48, 0], [5, 0, 6, 0, 7, 0, 0, 8, 0])
    (job,) = jobs_sent
    assert job["quantities"][..., 0].tolist() == [[[1, 0, 2], [0] * 3, [0] * 3], [[0] * 3, [0] * 3, [0, 2, 0]]]
    assert job["worker_days"][..., 0].tolist() == [[5, 0, 6], [0, 15, 0]]
    files = job["files"]
    assert files["comp_ds_list.csv"].split()[1:] == ["C1011.001a,1,1", "C1011.001a,2,1", "C1011.001a,2,2"]
    assert json.loads(files["simulated_damage.json"])["tenant_units"] == [{"num_comps": [n] * 3} for n in (4, 6)]
    assert files["tenant_unit_list.csv"].split()[1:] == ["1,1,10000.0,5000.0,1", "2,2,10000.0,5000.0,1"]
    assert json.loads(files["building_model.json"])["edge_lengths"] == [[200, 200], [50, 50]]
    assert [*job["cost_ratio"], *job["engineering_ratio"]] == approx([0.2, 0.02])
    assert job["surge"] == {"include_surge": 0}
    assert not model.warnings


def test_a_combination_goes_to_each_of_its_sub_states(jobs_sent):
    lift = Item(id="lift", component=component("D1014.011", [10, 30, 40]), story=1, direction=0, quantity=2)
    evaluate(build(lift), [0, 1, 1], [0, 25, 60])
    assert jobs_sent[0]["quantities"][0, 2, :, 0].tolist() == [1, 2]
    assert jobs_sent[0]["worker_days"][0, :, 0].tolist() == [15, 70]


def test_an_uncertain_quantity_is_sent_as_its_damaged_fraction(jobs_sent):
    evaluate(build(attrs.evolve(STAIR, quantity_beta=0.3)), [[0.7, 1.3, 0]], installed=[[0.7, 1.3, 0]])
    assert jobs_sent[0]["quantities"][0, 0].tolist() == [[1, 1]]


def test_a_nonstructural_column_is_always_included(jobs_sent):
    evaluate(model := build(Item(id="frame", component=component("B1041.002a", [1]), story=1)), [1])
    assert "C1011.001a" in jobs_sent[0]["files"]["comp_ds_list.csv"]
    assert "interior" in model.details["absent_systems"]


def test_only_repaired_realizations_are_sent_in_jobs_with_distinct_seeds(jobs_sent):
    damage, is_replaced = np.arange(2500.0) % 100, np.arange(2500) % 10 == 1
    actual = evaluate(build(STAIR), [damage], replaced=is_replaced)
    assert sorted(len(job["cost_ratio"]) for job in jobs_sent) == [741, 742, 742]
    assert len({job["seed"] for job in jobs_sent}) == 3
    assert actual["atc138_reoccupancy"].values == approx(np.where(is_replaced, 500, damage / 2))
    assert actual["atc138_full"].values == approx(np.where(is_replaced, 500, damage))
    assert actual["atc138_functional"].parts["stairs"] == approx(damage * ~is_replaced)
    assert actual["atc138_red_tag"].values == approx(1.0 * is_replaced)


def test_surge_and_outages_follow_the_intensity(jobs_sent):
    outages = {"intensities": [0.2, 0.6], "water": [2, 10]}
    model = build(STAIR, surge={"design_pga": 0.4, "pga_ratio": 0.5}, utilities=outages)
    for im, damage in ((0.1, 0), (0.4, 0), (2, 1)):
        evaluate(model, [damage], im=im)
    assert [(job["surge"]["site_pga"], job["outages"]["water"]) for job in jobs_sent] == [(0.2, approx(6)), (1, 10)]
    with pytest.raises(InputError, match="depends on the intensity"):
        evaluate(model, [1], im=None)


def test_a_tie_is_assigned_to_the_upstream_system():
    delays = {"tenant_function.hvac_cooling": np.array([9, 9, 0]), "tenant_function.electrical": np.array([9, 2, 0])}
    parts = split_by_last_cause(np.array([9, 9, 0]), delays)
    assert {name: part.tolist() for name, part in parts.items()} == {
        "electrical power": [9, 0, 0],
        "cooling": [0, 9, 0],
    }


def build_item(table, *states, **keys):
    return Item(id="odd", component=component(table, *states, **keys), story=1)


@pytest.mark.parametrize(
    ("items", "options", "code", "text"),
    [
        ([WALL, build_item(None, [1])], {}, "atc138-id-missing", "odd"),
        ([build_item("C2011.011b", [0])], {}, "repair-time-missing", "odd, state 1"),
        ([build_item("C1011.001a", [1], unit="ft")], {}, "atc138-states-assumed", "odd"),
        ([attrs.evolve(STAIR, quantity=3)], {}, "atc138-stairs-mismatch", "3 stairs"),
        ([build_item("D1014.011", [1, 1])], {"elevators": 0}, "atc138-elevators-mismatch", "elevators = 0"),
        ([], {"sides": ["200 m", "50 m"]}, "atc138-sides-mismatch", "11 times"),
        ([], {"bay_area": "1000 m2"}, "atc138-bay-too-large", "bay_area"),
        (PIPES, NO_WATCH, "atc138-fire-watch", "D4011.021a, D4011.022a"),
        (
            [STAIR],
            {"layout": {"occupancy": "office"}},
            "atc138-layout-assumed",
            "100 ft each; bay_area = 625 ft2; occupants = 40; stairs = [1, 2]",
        ),
    ],
)
def test_incomplete_inputs_warn(items, options, code, text):
    (warning,) = build(*items, **options).warnings
    assert warning.code == code
    assert text in warning


def test_complete_inputs_do_not_warn():
    assert not build(PIPES[0], **NO_WATCH).warnings
    assert not build(build_item("C1011.001a", [0], [1, 1], unit="ft")).warnings
    assert not build(build_item({"id": "C1011.001a", "state": 2, "outcome": 2}, [1], unit="ft")).warnings


@pytest.mark.parametrize(
    ("items", "options", "match"),
    [
        ([build_item(None, [1])], {}, "no component has an ATC-138 id"),
        ([build_item("C2011.011", [1])], {}, "odd, state 1: atc138.id .* did you mean 'C2011.011b'"),
        ([build_item({"idd": "C2011.011b"}, [1])], {}, "unknown key atc138.idd"),
        ([build_item({"id": "C2011.011b", "state": 0}, [1])], {}, "expected a whole number"),
        ([build_item("C2011.011b", [1], [1])], {}, "odd, state 2: .* has no state 2"),
        ([build_item("C1011.001a", [1])], {}, "counted in '1 ea', but .* in 100 ft"),
        ([], {"priced": ["cost"]}, "no component has a repair time"),
        ([], {"building": Building(stories=2, replacement_cost=1)}, "(?s)replacement_days.*floor_area.*story_height"),
        ([], {"stairs": [2, 2, 2]}, "stairs = 3 values"),
        ([], {"sides": [200, 50]}, "sides = .* has no unit"),
        ([], {"bay_area": 1000}, "bay_area = .* has no unit"),
        ([], {"sides": ["9 ft2", 9]}, "sides = .* measures area"),
        ([], {"occupancy": ["office", "empty"]}, "below an empty one"),
        ([], {"utilities": {"intensities": [1, 2], "gas": [1]}}, "expected 2 values"),
        ([], {"options": {"fire_watch": False}}, "did you mean options.functionality_options.fire_watch"),
        ([], {"options": {"impedance_options": {"demand_surge": {"site_pga": 2}}}}, "give surge ="),
        ([], {"options": {"impedance_options": {"mitigation": {"funding_source": "bank"}}}}, "one of private"),
        ([], {"options": {"impedance_options": 1}}, "expected a table"),
        ([], {"options": {"repair_time_options": {"allow_tmp_repairs": 0}}}, "atc138 ignores this"),
        ([], {"options": {"repair_time_options": {"allow_shoring": False}}}, "atc138 ignores this"),
        ([], {"options": {"repair_time_options": {"max_workers_building_min": "9"}}}, "a finite number"),
        ([], {"options": {"functionality_options": {"calculate_red_tag": 0}}}, "atc138 ignores this"),
        ([], {"options": {"functionality_options": {"egress_threshold": 50}}}, "from 0 to 1"),
        ([], {"options": {"functionality_options": {"habitability_requirements": {"electrical": 1}}}}, "fails on"),
    ],
)
def test_invalid_inputs_are_rejected(items, options, match):
    with pytest.raises(InputError, match=match):
        build(*items, **options)


def test_a_missing_or_unsupported_package_names_the_requirement(monkeypatch):
    def raise_package_error(name):
        raise metadata.PackageNotFoundError(name)

    for version in (raise_package_error, lambda name: "1.40"):
        monkeypatch.setattr(metadata, "version", version)
        with pytest.raises(InputError, match=r'pip install "atc138>=1\.4,<1\.5"'):
            build()
    assert "atc138" not in sys.modules


@pytest.mark.parametrize(
    ("engine", "match"),
    [
        ("import sys; print('noise', flush=True); sys.exit('no convergence')", "SystemExit: no convergence"),
        ("import os; os._exit(7)", r"ended unexpectedly \(code 7"),
    ],
)
def test_a_failure_in_the_worker_is_an_error_and_the_worker_ends(stub_package, monkeypatch, engine, match):
    (stub_package / "atc138/engine.py").write_text(engine)
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    monkeypatch.setattr(processes, "IDLE_TIMEOUT", 0.05)
    with pytest.raises(InputError, match=match):
        evaluate(build(STAIR), [1])
    assert started[0].wait(30) is not None


def test_a_busy_worker_ends_when_a_script_with_no_main_guard_is_killed(stub_package):
    heartbeat = stub_package / "beat"
    program = f"import time\nfor _ in range(6000):\n    open({str(heartbeat)!r}, 'a').write('.')\n    time.sleep(0.01)"
    (stub_package / "atc138/engine.py").write_text(program)
    script = stub_package / "script.py"
    script.write_text("from pbee_plugins.consequences.atc138 import processes\nprocesses.run_job({}, 1)")
    deadline = time.monotonic() + 40
    with subprocess.Popen([sys.executable, script]) as parent:
        while not heartbeat.exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        parent.kill()
    size = -1
    while size != (size := heartbeat.stat().st_size):
        assert time.monotonic() < deadline
        time.sleep(0.3)
