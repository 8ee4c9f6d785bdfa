"""What Radu and Grigoriu report, beside what pbee's motions give. Nothing is timed."""

import numpy as np
from scipy.optimize import differential_evolution

import pbee
from pbee.examples import get_example_directory
from pbee.surfaces import SurfaceFit

EXAMPLE = get_example_directory("surface") / "study.toml"
# The shipped example keeps farther from large ruptures than the paper does.
SETTINGS = {
    "surface.compare": [],
    "surface.magnitudes": [5.0, 5.5, 6.0, 6.5, 7.0, 7.5],
    "surface.distances": [20, 30, 45, 70, 100, 150],
    "ground_motion.vs30": 620,
}


def print_correlations():
    print("Correlation with the peak displacement at magnitude 7 and 30 km (figures 5 and 8)")
    cell = SETTINGS | {"surface.magnitudes": [7], "surface.distances": [30], "surface.measures": ["PGA"]}
    for name, rho, paper in (("linear", 1, "1, and below 0.03"), ("Bouc-Wen", 0.15, "about 0.25, and below 0.03")):
        psa, pga = pbee.run(EXAMPLE, cell | {"structure.rho": rho}).diagnostics
        print(f"  {name}: PSA {psa.correlation:.2f}, PGA {pga.correlation:.2f}; the paper has {paper}")


def print_fits():
    result = pbee.run(EXAMPLE, SETTINGS)
    for table in ("fits", "curves", "diagnostics"):
        print(f"\n{result.table(table).round(3).to_string(index=False)}")
    grid, target = result.responses, result.surfaces[-1].probability

    def compute_rms_error(x):
        return np.sqrt(np.mean((SurfaceFit(*x).probability(grid.magnitudes[:, None], grid.distances) - target) ** 2))

    best = differential_evolution(
        compute_rms_error, [(1, 3), (0.01, 1), (2, 7), (0.05, 3), (-0.9999, 0.9999)], seed=1, tol=1e-4
    )
    print(f"\nThe least rms error of any bivariate lognormal at the last threshold, by global search: {best.fun:.3f}")


if __name__ == "__main__":
    print_correlations()
    print_fits()
