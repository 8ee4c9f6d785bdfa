"""Baker's three tables beside search_cov, and how often 95% confidence intervals cover the truth. Nothing is timed.

python benchmarks/fitting_validation.py [--samples 1000]
"""

import argparse
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pbee.errors import InputError
from pbee.fitting import fit, plan
from pbee.fragility import Fragility
from pbee.registry import Registry

IDA, LEVELS = {"step": 0.1, "records": 20}, [0.4, 0.8, 1.2]
TABLE_3: list[tuple[str, dict[str, Any], str]] = [
    ("ida", IDA, "227 0.09 0.16 0.22 0.38"),
    ("truncated-ida", IDA, "184 0.10 0.26 0.39 0.57"),
    ("msa", {"levels": LEVELS, "records": 45}, "135 0.06 0.20 0.15 0.33"),
    ("msa", {"levels": LEVELS, "records": 30}, "90 0.08 0.26 0.20 0.55"),
    ("msa", {"levels": [0.5, 1.2], "records": 45}, "90 0.07 0.40 0.24 0.51"),
]
# By the number of stripes: the lowest and highest levels for median, beta, and the rate at slopes 2 and 3.
TABLES_1_AND_2 = {3: [(0.7, 1.3), (0.7, 2), (0.4, 0.9), (0.4, 1)], 2: [(0.7, 1.3), (0.6, 1.8), (0.6, 1.3), (0.6, 1.6)]}
TRUTH = {"median": 1, "beta": 0.4, "collapse_rate": np.exp(0.32)}
RNG = np.random.default_rng(1)


def print_table_3() -> None:
    print("Table 3: analyses; cov of median, beta, rate (k = 2) and rate (k = 3)")
    for strategy, options, published in TABLE_3:
        two, three = (plan(strategy, hazard_slope=k, **options) for k in (2, 3))
        covs = " ".join(f"{s.cov:.2f}" for s in (two.median, two.beta, two.collapse_rate, three.collapse_rate))
        print(
            f"  {two.description}: {two.analyses:.0f} {covs}; paper {published}; {two.unidentifiable_share:.1%} unfit"
        )


def print_tables_1_and_2() -> None:
    print("Tables 1 and 2: the best lowest and highest stripes of 40 records, and the cov that each gives")
    for stripes, published in TABLES_1_AND_2.items():
        best = {k: plan("search", records=40, stripes=stripes, hazard_slope=k).best for k in (2, 3)}
        targets = [("median", 2), ("beta", 2), ("collapse_rate", 2), ("collapse_rate", 3)]
        for (name, k), ends in zip(targets, published, strict=True):
            best_levels = best[k][name].levels
            search_cov, paper_cov = (
                getattr(plan("msa", levels=levels, records=40, hazard_slope=k, seed=2), name).cov
                for levels in (best_levels, np.linspace(*ends, stripes))
            )
            low, *_, high = best_levels
            print(f"  {stripes}, {name}, k={k}: {low:.1f}, {high:.1f} {search_cov:.3f}; paper {ends} {paper_cov:.3f}")


def sample_stripes() -> pd.DataFrame:
    probabilities = Fragility(median=1, beta=0.4).probability(LEVELS)
    return pd.DataFrame({"im": LEVELS, "n": 45, "failures": RNG.binomial(45, probabilities)})


def sample_capacities(size: int, stop: float = np.inf) -> pd.DataFrame:
    values = RNG.lognormal(0, 0.4, size)
    return pd.DataFrame({"im": np.minimum(values, stop), "failed": values < stop})


def sample_reused_records(has_record_column: bool) -> pd.DataFrame:
    record, im = np.repeat(np.arange(40), 7), np.tile([0.4, 0.6, 0.8, 1, 1.2, 1.5, 2], 40)
    table = pd.DataFrame({"im": im, "failed": im > RNG.lognormal(0, 0.4, 40)[record]})
    return table.assign(record=record) if has_record_column else table


def sample_cloud(size: int) -> pd.DataFrame:
    im = RNG.lognormal(-0.2, 0.6, size)
    return pd.DataFrame({"im": im, "edp": 0.02 * im * RNG.lognormal(0, 0.4, size)})


def sample_cloud_with_collapses(size: int) -> pd.DataFrame:
    """Collapse lies beyond the threshold, so the truth stays the same."""
    table = sample_cloud(size)
    collapsed = table.edp > 0.034
    return table.assign(collapsed=collapsed, edp=table.edp.mask(collapsed))


def print_coverage(samples: int) -> None:
    cases: dict[str, tuple[str, Callable[[], pd.DataFrame], dict[str, Any]]] = {
        "3 stripes of 45": ("msa", sample_stripes, {}),
        "3 stripes of 45, bootstrap": ("msa", sample_stripes, {"bootstrap": 400}),
        "30 records, one a level": ("msa", partial(sample_cloud, 30), {"threshold": 0.02}),
        "40 records reused at 7 levels": ("msa", partial(sample_reused_records, True), {"bootstrap": 400}),
        "the same, records not named": ("msa", partial(sample_reused_records, False), {}),
        "IDA of 10 records": ("ida", partial(sample_capacities, 10), {}),
        "IDA of 20, stopped at the median": ("truncated-ida", partial(sample_capacities, 20, 1), {}),
        "cloud of 50, no collapses": ("cloud", partial(sample_cloud, 50), {"threshold": 0.02, "bootstrap": 200}),
        "cloud of 50, a sixth collapsing": (
            "cloud",
            partial(sample_cloud_with_collapses, 50),
            {"threshold": 0.02, "bootstrap": 100},
        ),
        "the same, censored": (
            "cloud",
            partial(sample_cloud_with_collapses, 50),
            {"threshold": 0.02, "bootstrap": 100, "collapses": "censored"},
        ),
    }
    print("Coverage of 95% intervals on median, beta and rate (k = 2)")
    registry = Registry()
    for name, (method, draw, options) in cases.items():
        covered = []
        for _ in range(samples):
            with suppress(InputError):
                if intervals := fit(
                    method, draw(), registry=registry, hazard_slope=2, hazard_k0=1, **options
                ).intervals:
                    covered.append(
                        [intervals[key][0] <= true <= (intervals[key][1] or np.inf) for key, true in TRUTH.items()]
                    )
        print(
            f"  {name}: {' '.join(f'{fraction:.1%}' for fraction in np.mean(covered, axis=0))} of {len(covered)} fits"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    count = parser.parse_args().samples
    print_table_3()
    print_tables_1_and_2()
    print_coverage(count)
