"""How far the probit form lies from a known surface between the cells of random, coarse grids.

    python benchmarks/surface_forms.py

The surface bends at 40 km, as the western motions do, so the form cannot be exact. Nothing is timed.
"""

import numpy as np
from scipy.special import ndtr

from pbee import InputError
from pbee.surfaces import fit_surface
from pbee.text import text_table

GRID_COUNT, WARNING_THRESHOLD = 400, 0.1
FINE_GRID = np.linspace(5, 7.5, 50)[:, None], np.geomspace(10, 150, 50)


def compute_probability(m, r, level, beta):
    path = 0.5 * np.log(np.maximum(r / 40, 1)) - np.log(r / 20) - 0.003 * r
    return ndtr((1.3 * (m - 6.5) - 0.2 * (m - 6.5) ** 2 + path - level) / beta)


def main():
    rng, errors_by_status = np.random.default_rng(0), {"no warning": [], "warned": []}
    for _ in range(GRID_COUNT):
        m, r = np.linspace(5, 7.5, rng.integers(3, 7)), np.geomspace(10, 150, rng.integers(3, 7))
        beta, level, count = rng.choice([0.2, 0.35, 0.6]), rng.uniform(-2.5, 0.3), rng.choice([200, 1000])
        try:
            fit = fit_surface(
                m, r, rng.binomial(count, compute_probability(m[:, None], r, level, beta)) / count, "probit"
            )
        except InputError:
            continue
        error = np.abs(fit.probability(*FINE_GRID) - compute_probability(*FINE_GRID, level, beta)).max()
        errors_by_status["warned" if max(fit.leeway, fit.max_error) > WARNING_THRESHOLD else "no warning"].append(error)
    rows = [[name, len(errors), *np.percentile(errors, [50, 90, 100])] for name, errors in errors_by_status.items()]
    print(text_table(["fits", "grids", "largest error: median", "90th percentile", "worst"], rows))
    print(f"{GRID_COUNT - sum(map(len, errors_by_status.values()))} of {GRID_COUNT} grids cannot determine the form")


if __name__ == "__main__":
    main()
