"""REDi against pyREDi's results, and an independent implementation, for fixed damage in an office."""

import json

import numpy as np
import pytest
from pytest import approx

from pbee.damage import Catalog, Item
from pbee.loss import Batch, Building, LossModel
from pbee.loss.consequences import build_cells
from pbee.names import Edp
from pbee_plugins.consequences.redi import Redi
from pbee_plugins.consequences.redi.kernels import schedule_jobs

GOALS = ("reoccupancy", "functional", "full")
PATTERNS = ("cosmetic", "services", "ceilings", "more_ceilings", "frame")


@pytest.fixture(scope="module")
def reference(data):
    directory = data.parent / "specs" / "people"
    if not directory.is_dir():
        pytest.skip("../shared/specs/people is absent")
    return {path.stem: json.loads(path.read_text("utf-8")) for path in directory.glob("*.json")}


@pytest.fixture(scope="module")
def compute_days(reference):
    office, catalog = reference["building"], Catalog()
    items = [
        Item(id=entry["id"], component=component, story=story, direction=direction, quantity=entry["quantity"])
        for entry in office["inventory"]
        for component in [catalog.component(f"fema-p58:{entry['id']}")]
        for story in entry["stories"]
        for direction in entry["directions"]
    ]
    building = Building(
        stories=office["stories"],
        replacement_cost=office["replacement_cost"],
        replacement_days=office["replacement_days"],
        floor_area=f"{office['story_area_ft2']} ft2",
    )
    edps = [
        Edp(kind, level, direction)
        for kind, first in (("PID", 1), ("PFA", 0))
        for level in range(first, 4)
        for direction in (1, 2)
    ]

    def evaluate(damage, count, **options):
        model = LossModel(building=building, items=items, edps=edps, consequences={"redi": Redi(**options)})
        rows = {
            (c.id, c.story, c.direction, c.state, c.outcome_number): i for i, c in enumerate(build_cells(model.items))
        }
        cells = {name: np.zeros((len(rows), count)) for name in ("quantity", "time")}
        for entry in damage:
            row = rows[tuple(entry[key] for key in ("id", "story", "direction", "state", "outcome"))]
            cells["quantity"][row], cells["time"][row] = entry["quantity"], entry["worker_days"]
        for values in cells.values():
            values.flags.writeable = False
        never, costs = np.zeros(count, bool), {"cost": np.full(count, sum(entry["cost"] for entry in damage), float)}
        batch = Batch(
            count=count,
            im=None,
            rng=np.random.default_rng(1),
            demolished=never,
            replaced=never,
            measures=costs,
            repairs=costs,
            demands={},
            cells=cells,
        )
        actual = model.attached[0].model.evaluate(batch)
        return {goal: actual[f"redi_{goal}"].values for goal in GOALS}

    return evaluate


@pytest.mark.parametrize("pattern", ["none", *PATTERNS])
def test_deterministic_days_match_pyredi(reference, compute_days, pattern):
    actual = compute_days(reference["building"]["damage"][pattern], 2, scatter=False)
    assert {goal: actual[goal][0] for goal in GOALS} == approx(reference["redi_expected"][pattern]["central"], abs=1e-4)


@pytest.mark.parametrize("case", range(3))
def test_contended_schedules_match_pyredi(reference, compute_days, case):
    expected = reference["redi_crowded"]["cases"][case]
    actual = compute_days(expected["damage"], 2, scatter=False)
    assert {goal: actual[goal][0] for goal in GOALS} == approx(expected["central"], abs=1e-4)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_sampled_days_match_the_references(reference, compute_days, pattern):
    actual = compute_days(reference["building"]["damage"][pattern], 20_000)
    for source in ("arranged", "by_spec"):
        statistics = reference["redi_expected"][pattern][source]
        for goal, actual_values in actual.items():
            error = np.hypot(statistics[goal]["standard_error"], actual_values.std() / len(actual_values) ** 0.5)
            assert actual_values.mean() == approx(statistics[goal]["mean"], abs=4 * error), (source, goal)
            for probability, percentile in zip((0.1, 0.5, 0.9), statistics[goal]["p10_p50_p90"], strict=True):
                error = (
                    probability * (1 - probability) * (1 / statistics["realizations"] + 1 / len(actual_values))
                ) ** 0.5
                low, high = np.quantile(actual_values, [probability - 4 * error, probability + 4 * error])
                assert low <= percentile <= high, (source, goal, probability)


def compute_end(sequences, work, crews, site, ready):
    jobs = [[days, crew, 0, ready[s], s] for s, days, crew in zip(sequences, work, crews, strict=True) if days]
    return schedule_jobs(np.array(jobs, float).reshape(-1, 5), len(jobs), float(site))


def compute_reference_end(work, crews, site, starts):
    remaining, assigned, now = np.array(work), np.zeros(len(work)), 0.0
    while (remaining > 0).any():
        if (starts == now).any():
            assigned[:] = 0
        while (
            has_room := (starts <= now) & (remaining > 0) & (assigned < crews)
        ).any() and site - assigned.sum() > 1e-9:
            offered = (site - assigned.sum()) * remaining * has_room / remaining[has_room].sum()
            assigned = np.minimum(assigned + offered, crews)
        then = min([*(now + remaining[assigned > 0] / assigned[assigned > 0]), *starts[starts > now]])
        remaining, now = remaining - (then - now) * assigned, then
        assigned[remaining < 1e-8], remaining[remaining < 1e-8] = 0, 0
    return now


def test_workers_are_reallocated_when_a_sequence_is_ready():
    # On day 5 both have 60 left. Each is offered 4 workers, which a crew of 2 cannot take.
    assert compute_end([1, 2], [100, 60], [8, 2], 8, [0, 0, 5]) == approx((35, 2))
    assert compute_end([1, 2], [100, 60], [8, 8], 8, [0, 0, 5]) == approx((20, 1))


def test_random_schedules_match_the_reference():
    rng = np.random.default_rng(3)
    for _ in range(300):
        sequences = np.sort(rng.integers(1, 7, rng.integers(1, 25)))
        work, crews = rng.lognormal(4, 1.5, len(sequences)), rng.uniform(0.5, 12, len(sequences))
        site, ready = rng.uniform(1, 60), np.maximum(rng.uniform(0, 200, 7), rng.uniform(0, 200))
        assert compute_end(sequences, work, crews, site, ready)[0] == approx(
            compute_reference_end(work, crews, site, ready[sequences])
        )
