"""The time of a design and of a ranking of upgrades, over that of one plain run: python benchmarks/design.py [NAME ...]

A plain run is `pbee.run(study).to_json()` in the same warm process, so the ratios exclude start-up and the report.
Each design's result is checked against a plain run with its values.
"""

import sys
import time

import pbee
from pbee.examples import get_example_directory

HAZARD = get_example_directory("building") / "hazard.csv"
P58 = get_example_directory("p58") / "study.toml"
LIFETIME = {"lifetime": {"years": 50, "discount_rate": 0.03}}


def measure(function):
    """Return the result of `function` and the CPU seconds that it took."""
    start = time.process_time()
    return function(), time.process_time() - start


def build_ten_story_study():
    """Return a study whose ten keys are the drifts of its ten stories, each with another cost of stiffening."""
    stories = range(1, 11)
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 10, "replacement_cost": 2e7},
        "hazard": {"file": HAZARD},
        "demands": {"type": "power-law", "edps": {f"PID-{s}-1": {"a": 0.02, "b": 1, "beta": 0.4} for s in stories}},
        "collapse": {"median": 2, "beta": 0.5},
        "components": [
            {"id": f"story-based:{name}", "stories": "all", "value": 4e5, "blocks": 10}
            for name in ("partitions", "windows", "generic-drift", "steel-moment-frame")
        ],
    }
    costs = {f"demands.edps.PID-{s}-1.a": {0.005: 3e5 - 2e4 * s, 0.02: 0} for s in stories}
    return study, dict.fromkeys(costs, (0.005, 0.02)), costs


def compare_design(label, study, vary, path, factor, costs):
    plain, plain_seconds = measure_plain_run(study)
    limit = factor * get_value(plain, path)
    design, seconds = measure(lambda: pbee.design(study, vary, {path: limit}, costs))
    achieved = get_value(pbee.run(study, design.values).to_dict(), path) / limit
    counts = f"{design.estimate_count} estimates, {design.run_count} runs"
    print(f"{label}, {path}: {seconds / plain_seconds:.1f} plain runs ({counts}); result / target {achieved:.4f}")


def measure_plain_run(study):
    pbee.run(study).to_json()
    return measure(lambda: (result := pbee.run(study)).to_json() and result.to_dict())


def get_value(result, path):
    for key in path.split("."):
        result = result[key]
    return result


def describe_old_building():
    options = {"stories": 4, "area": "10000 ft2", "occupancy": "office", "system": "concrete-moment", "year": 1971}
    return pbee.describe_building(**options, hazard=HAZARD).study | LIFETIME


def run_ten_keys():
    study, vary, costs = build_ten_story_study()
    for path in ("annual.cost.mean", "pml.sel"):
        compare_design("ten keys", study, vary, path, 0.6, costs)


def run_two_keys():
    vary = {"demands.strength": (0.08, 0.4), "demands.period": (0.4, 1.0)}
    costs = {"demands.strength": 4e6, "demands.period": -1e6}
    for path in ("annual.cost.mean", "pml.sel"):
        compare_design("two keys with a map", describe_old_building(), vary, path, 0.5, costs)


def run_upgrades():
    for label, study in (("old frame", describe_old_building()), ("P-58 office with REDi", P58)):
        _, plain_seconds = measure_plain_run(study)
        result, seconds = measure(lambda study=study: pbee.rank_upgrades(study))
        print(f"{len(result.upgrades)} upgrades, {label}: {seconds / plain_seconds:.1f} plain runs")


BENCHMARKS = {"ten-keys": run_ten_keys, "two-keys": run_two_keys, "upgrades": run_upgrades}

if __name__ == "__main__":
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
