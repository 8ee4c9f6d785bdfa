"""How often the 90% interval from records covers the truth, for models whose truth is known.

    python benchmarks/uncertainty_coverage.py refits [--trials 1000]
    python benchmarks/uncertainty_coverage.py studies [--trials 200]

`refits` passes pbee's resampled demands and collapse fragility through closed forms. `studies` runs whole studies with
collapse and demolition, whose truth is the same study with 8,000 records. A trial whose collapses cannot be fitted is
left out, and counted.
"""

import argparse
import math
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

import pbee
from pbee.damage import Component, DamageState, Item, Outcome, Price
from pbee.demand import DemandTable, residual_drift
from pbee.fitting import Fit
from pbee.fitting.likelihood import fit_stripes
from pbee.hazard import HazardCurve
from pbee.loss import Building, LossModel
from pbee.names import Edp
from pbee.uncertainty import draw_record_weights
from pbee.uncertainty.collapse_refit import CollapseRefit
from pbee.uncertainty.demand_refit import DemandRefit
from pbee.uncertainty.draws import Streams
from pbee.uncertainty.records import Records

RECORD_COUNTS = (7, 11, 20, 44)
STRIPES = np.array([0.1, 0.2, 0.4, 0.6, 0.9, 1.2, 1.6, 2.2])
K0, K = 2e-4, 2.5
DRIFT_PER_G, DRIFT_BETA, WALL_MEDIAN, WALL_BETA = 0.02, 0.4, 0.006, 0.4
COLLAPSE_MEDIAN, COLLAPSE_BETA = 1.3, 0.4
SAMPLE_COUNT = 256

DRIFT = Edp("PID", 1, 1)
STATE = DamageState(WALL_MEDIAN, WALL_BETA, (Outcome(prices={"cost": Price((1.0,))}),))
WALL = Item(
    id="wall", component=Component(name="wall", demand="PID", demand_unit="ratio", damage_states=(STATE,)), story=1
)
MODEL = LossModel(building=Building(stories=1, replacement_cost=10), items=[WALL], edps=[DRIFT])
EDGES = np.geomspace(0.01, 10, 81)
INTENSITIES, RATES = np.sqrt(EDGES[1:] * EDGES[:-1]), -np.diff(K0 * EDGES**-K)


def draw_scores(rng, count, correlation):
    """Return standard normals [stripe, record] that have this correlation between the stripes of one record."""
    common, own = rng.standard_normal(count), rng.standard_normal((len(STRIPES), count))
    return math.sqrt(correlation) * common + math.sqrt(1 - correlation) * own


def build_records(intensities, drifts, collapsed, names):
    table = DemandTable("SA(1.0)", intensities, collapsed, (DRIFT,), drifts.reshape(-1, 1), tuple(map(str, names)))
    return Records.identify(table)


def draw_weights(records, seed):
    """The records are exchangeable, so a few sets of resamples serve all trials."""
    return draw_cached_weights(tuple(records.names), records.count, seed % 16)


@cache
def draw_cached_weights(names, count, seed):
    return draw_record_weights(names, count, Streams(seed, SAMPLE_COUNT), np.arange(SAMPLE_COUNT))


def compute_wall_rate(log_medians, variances):
    return ndtr((log_medians - math.log(WALL_MEDIAN)) / np.sqrt(np.maximum(variances, 0) + WALL_BETA**2)) @ RATES


def sample_wall_rate(records, log_medians, variances, seed):
    changes = DemandRefit(records, MODEL, INTENSITIES).compute_changes(draw_weights(records, seed))
    samples = compute_wall_rate(log_medians + changes.shifts[..., 0], variances + changes.variance_changes[..., 0])
    return samples, compute_wall_rate(np.log(DRIFT_PER_G * INTENSITIES), DRIFT_BETA**2)


def try_stripes(rng, count, seed, shared):
    deviations = DRIFT_BETA * draw_scores(rng, count, 0.7 if shared else 0)
    drifts, names = DRIFT_PER_G * STRIPES[:, None] * np.exp(deviations), np.arange(deviations.size)
    records = build_records(
        STRIPES.repeat(count), drifts, np.zeros(drifts.size, bool), names % count if shared else names
    )
    means, variances = (
        np.interp(np.log(INTENSITIES), np.log(STRIPES), x) for x in (deviations.mean(1), deviations.var(1, ddof=1))
    )
    return sample_wall_rate(records, np.log(DRIFT_PER_G * INTENSITIES) + means, variances, seed)


def try_cloud(rng, count, seed):
    intensities = np.sort(np.exp(rng.uniform(math.log(0.05), math.log(1.0), count)))
    logs = np.log(DRIFT_PER_G * intensities) + DRIFT_BETA * rng.standard_normal(count)
    line, (squares,), *_ = np.polyfit(np.log(intensities), logs, 1, full=True)
    clipped = np.maximum(INTENSITIES, intensities[0])
    log_medians = np.polyval(line, np.log(clipped)) + np.log(INTENSITIES / clipped)
    records = build_records(intensities, np.exp(logs), np.zeros(count, bool), range(count))
    return sample_wall_rate(records, log_medians, squares / (count - 2), seed)


def try_collapse(rng, count, seed, shared):
    collapsed = COLLAPSE_MEDIAN * np.exp(COLLAPSE_BETA * draw_scores(rng, count, 1 if shared else 0)) < STRIPES[:, None]
    (median,), (beta,) = fit_stripes(STRIPES, count, collapsed.sum(axis=1))
    if math.isnan(median):
        return None
    names = np.arange(collapsed.size)
    records = build_records(
        STRIPES.repeat(count), np.ones(collapsed.size), collapsed.ravel(), names % count if shared else names
    )
    log_medians, betas = CollapseRefit.create(records, Fit(median, beta), None).compute_parameters(
        draw_weights(records, seed)
    )
    truth = K0 * COLLAPSE_MEDIAN**-K * math.exp((K * COLLAPSE_BETA) ** 2 / 2)
    return K0 * np.exp(np.minimum(-K * log_medians + (K * betas) ** 2 / 2, 100)), truth


REFITS = {
    "Annual loss, the same records at every stripe": lambda *arguments: try_stripes(*arguments, shared=True),
    "Annual loss, other records at each stripe": lambda *arguments: try_stripes(*arguments, shared=False),
    "Annual loss, a cloud": try_cloud,
    "Collapse rate, the same records": lambda *arguments: try_collapse(*arguments, shared=True),
    "Collapse rate, other records": lambda *arguments: try_collapse(*arguments, shared=False),
}


def format_coverage(sides, trial_count):
    """`sides` holds −1 for each trial whose truth is below the interval, 1 for one above it, and else 0."""
    sides = np.array(sides)
    unfitted = f", {1 - len(sides) / trial_count:.0%} unfitted" if len(sides) < trial_count else ""
    return f"{np.mean(sides == 0):.1%} ({np.mean(sides < 0):.0%} below, {np.mean(sides > 0):.0%} above{unfitted})"


def measure_refits(trial_count, record_counts):
    for label, run_trial in REFITS.items():
        print(label)
        for count in record_counts:
            rng, sides = np.random.default_rng(count), []
            for seed in range(trial_count):
                if trial := run_trial(rng, count, seed):
                    low, high = np.quantile(trial[0], [0.05, 0.95])
                    sides.append(int(trial[1] > high) - int(trial[1] < low))
            print(f"  {count:2} records: {format_coverage(sides, trial_count)}", flush=True)


def simulate_table(rng, count):
    """Return analyses with drift, FEMA P-58's residual drift, acceleration and collapse, all correlated by record."""
    severity = draw_scores(rng, count, 0.7)
    drifts = DRIFT_PER_G * STRIPES[:, None] * np.exp(DRIFT_BETA * severity)
    weakness = 0.6 * severity.mean(axis=0) / math.sqrt(0.7 + 0.3 / len(STRIPES)) + 0.8 * rng.standard_normal(count)
    columns = {
        "record": np.tile(np.arange(count), (len(STRIPES), 1)),
        "SA(1.0)": STRIPES[:, None].repeat(count, axis=1),
        "collapsed": COLLAPSE_MEDIAN * np.exp(-COLLAPSE_BETA * weakness) < STRIPES[:, None],
        "PID-1-1": drifts,
        "RID-1-1": residual_drift(drifts, 0.004) * np.exp(0.5 * draw_scores(rng, count, 0.3)),
        "PFA-0-1": 1.2
        * STRIPES[:, None] ** 0.8
        * np.exp(0.3 * (0.4 * severity + 0.917 * draw_scores(rng, count, 0.8))),
    }
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def run_study(table, seed, registry, uncertainty):
    entries = {"partitions": 250_000, "steel-moment-frame": 150_000, "generic-acceleration": 250_000}
    study = {
        "im": "SA(1.0)",
        "building": {"stories": 1, "replacement_cost": 1e6},
        "hazard": HazardCurve([0.05, 5], K0 * np.array([0.05, 5]) ** -K),
        "demands": {"type": "stripes", "file": table},
        "collapse": {"type": "msa"},
        "demolition": {"median": 0.01, "beta": 0.3},
        "components": [
            {"id": f"story-based:{name}", "stories": 1, "value": x, "blocks": 5} for name, x in entries.items()
        ],
        "analysis": {
            "intensities": [0.4],
            "return_periods": [475],
            "seed": seed,
            "realizations": 1024 if uncertainty else 40_000,
        },
        "uncertainty": uncertainty,
    }
    return pbee.run(study, registry=registry, execution=pbee.Execution(workers=1, progress=False))


def measure_studies(trial_count, record_counts):
    registry = pbee.Registry()
    annual = run_study(simulate_table(np.random.default_rng(0), 8000), 1, registry, False).annual
    truths = {"Annual loss": annual["cost"].mean, "475-year loss": annual["cost"].return_period_loss[475]}
    truths |= {"Collapse rate": annual.collapse_rate, "Demolition rate": annual.demolition_rate}
    print("Causes of the annual loss:", {cause: round(mean) for cause, mean in annual["cost"].by_cause.items()})
    for count in record_counts:
        rng, sides = np.random.default_rng(count), []
        for seed in range(trial_count):
            try:
                result = run_study(simulate_table(rng, count), seed, registry, {"samples": SAMPLE_COUNT}).uncertainty
            except pbee.InputError:
                continue
            intervals = result.annual_loss, result.return_period_loss[475], result.collapse_rate, result.demolition_rate
            sides.append([int(x > i.p95) - int(x < i.p5) for x, i in zip(truths.values(), intervals, strict=True)])
        print(f"{count} records")
        for label, column in zip(truths, np.transpose(sides), strict=True):
            print(f"  {label:16} {format_coverage(column, trial_count)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["refits", "studies"])
    parser.add_argument("--trials", type=int)
    parser.add_argument("--records", type=int, nargs="+", default=RECORD_COUNTS)
    arguments = parser.parse_args()
    if arguments.part == "refits":
        measure_refits(arguments.trials or 1000, arguments.records)
    else:
        measure_studies(arguments.trials or 200, arguments.records)
