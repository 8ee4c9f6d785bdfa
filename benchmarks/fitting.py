"""Many small stripe fits at once against statsmodels' probit GLM, in one run. Needs statsmodels.

python benchmarks/fitting.py [--fits 100000] [--peer-fits 300]
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import statsmodels.api as sm

from pbee.arrays import Floats, Ints
from pbee.fitting import fit_stripes, plan
from pbee.fragility import Fragility

DESIGNS = {
    "3 stripes of 45": (np.array([0.4, 0.8, 1.2]), 45),
    "8 stripes of 40": (np.array([0.2, 0.3, 0.4, 0.6, 0.7, 0.8, 0.9, 1.0]), 40),
}


def measure_min_seconds(call: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def measure_peak_megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def fit_with_statsmodels(levels: Floats, n: int, failures: Ints, tolerance: float = 1e-8) -> Floats:
    """The design matrix and family are built once, as a careful user would. 1e-8 is statsmodels' own default."""
    design, family = sm.add_constant(np.log(levels)), sm.families.Binomial(sm.families.links.Probit())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [sm.GLM(np.column_stack([row, n - row]), design, family).fit(tol=tolerance).params for row in failures]
    intercept, slope = np.transpose(fits)
    return np.array([np.exp(-intercept / slope), 1 / slope])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100_000)
    parser.add_argument("--peer-fits", type=int, default=300)
    sizes = parser.parse_args()
    for name, (levels, n) in DESIGNS.items():
        probabilities = Fragility(median=1, beta=0.4).probability(levels)
        failures = np.random.default_rng(1).binomial(n, probabilities, (10 * sizes.fits, len(levels)))
        fit_sample, fit_large_sample = (
            partial(fit_stripes, levels, n, failures[:count]) for count in (sizes.fits, None)
        )
        estimates = np.array(fit_sample())
        rows = np.flatnonzero(np.isfinite(estimates[1]))[: sizes.peer_fits]
        fit_peer = partial(fit_with_statsmodels, levels, n, failures[rows])
        seconds, peer_seconds = measure_min_seconds(fit_sample) / sizes.fits, measure_min_seconds(fit_peer) / len(rows)
        speedup = peer_seconds / seconds
        print(f"{name}: {seconds * 1e6:.2f} us a fit; statsmodels {peer_seconds * 1e6:.0f} us; {speedup:.0f}x")
        default, strict = (np.abs(fit_peer(tolerance) / estimates[:, rows] - 1).max() for tolerance in (1e-8, 1e-13))
        print(
            f"  largest relative difference in {len(rows)} fits: {default:.1e}, "
            f"and {strict:.1e} with statsmodels' tolerance at 1e-13"
        )
        print(
            f"  ten times the fits: {measure_min_seconds(fit_large_sample) / (seconds * sizes.fits):.1f}x the time, "
            f"{measure_peak_megabytes(fit_sample):.0f} MB to {measure_peak_megabytes(fit_large_sample):.0f} MB"
        )
    trials = max(100, sizes.fits // 10)
    plans = {
        "msa": {"levels": [0.4, 0.8, 1.2], "records": 45, "trials": trials},
        "truncated-ida": {"step": 0.1, "records": 20, "trials": trials},
        "search": {"budget": 120, "trials": max(100, trials // 5)},
    }
    for strategy, options in plans.items():
        seconds = measure_min_seconds(partial(plan, strategy, hazard_slope=2, **options))
        print(f"plan {strategy}, {options['trials']:,} trials: {seconds:.3f} s")


if __name__ == "__main__":
    main()
