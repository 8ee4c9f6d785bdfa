"""Fits the five-parameter bivariate lognormal surface (Radu and Grigoriu, eq. 15 and 16) by least squares."""

from itertools import product

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.surfaces.forms import (
    SurfaceFit,
    compute_bivariate_cdf,
    compute_fit_errors,
    compute_normal_density,
    validate_grid,
)

# The variables are the offset and the log width along each axis, in half-widths of the grid, and atanh(rho).
_UPPER_BOUNDS = np.array([30, np.log(30), 30, np.log(30), np.arctanh(0.9999)])
_LOWER_BOUNDS = np.array([-30, np.log(0.005), -30, np.log(0.005), -np.arctanh(0.9999)])
# The best few combinations of these are the starting points.
_OFFSETS, _LOG_WIDTHS, _CORRELATIONS = (-1, -0.3, 0.3, 1), np.log([0.1, 0.3, 1]), (0, 1.5)
_START_COUNT = 5
_MIN_BOUND_DISTANCE, _MIN_SINGULAR_VALUE = 0.01, 1e-3


@attrs.frozen
class Bivariate:
    key, title = "fit", "bivariate lognormal"

    def fit(self, magnitudes: Floats, distances: Floats, probability: Floats) -> SurfaceFit:
        from scipy.optimize import least_squares

        validate_grid(magnitudes, distances, probability, min_count=2)
        (m_centre, m_half), (r_centre, r_half) = (
            ((logs.max() + logs.min()) / 2, np.ptp(logs) / 2) for logs in (np.log(magnitudes), np.log(distances))
        )

        m, r = (np.log(magnitudes) - m_centre) / m_half, (np.log(distances) - r_centre) / r_half
        grid = _Grid(np.repeat(m, len(r)), np.tile(r, len(m)), probability.ravel())
        starts = np.array(list(product(_OFFSETS, _LOG_WIDTHS, _OFFSETS, _LOG_WIDTHS, _CORRELATIONS)))
        costs = np.square(grid.compute_residuals(starts.T[..., None])).sum(axis=1)
        solutions = (
            least_squares(
                grid.compute_residuals, x, grid.compute_jacobian, (_LOWER_BOUNDS, _UPPER_BOUNDS), max_nfev=200
            )
            for x in starts[np.argsort(costs, kind="stable")[:_START_COUNT]]
        )
        best = min(solutions, key=lambda solution: solution.cost)
        # Rho may be at its bound, as it nearly is in the paper. The other four parameters must be identifiable.
        is_at_bound = np.minimum(best.x - _LOWER_BOUNDS, _UPPER_BOUNDS - best.x)[:4].min() < _MIN_BOUND_DISTANCE
        if is_at_bound or np.linalg.svd(best.jac[:, :4], compute_uv=False)[-1] < _MIN_SINGULAR_VALUE:
            raise InputError(
                "very different parameters fit equally well; expected a grid over which the probability "
                "falls from near 1 to near 0, with both magnitude and distance"
            )
        x = best.x
        parameters = m_centre + m_half * x[0], m_half * np.exp(x[1]), r_centre + r_half * x[2], r_half * np.exp(x[3])
        return SurfaceFit(*map(float, (*parameters, np.tanh(x[4]))), **compute_fit_errors(best.fun))


@attrs.frozen(eq=False)
class _Grid:
    """Each cell's probability, and its log magnitude `m` and log distance `r` in half-widths from the centre."""

    m: Floats
    r: Floats
    probability: Floats

    def _compute_scores(self, variables: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the two normal scores of each cell, and their correlation."""
        m_offset, m_width, r_offset, r_width, angle = variables
        return (self.m - m_offset) * np.exp(-m_width), (r_offset - self.r) * np.exp(-r_width), -np.tanh(angle)

    def compute_residuals(self, variables: Floats) -> Floats:
        """Return the residual of each cell. `variables` may have further axes, which broadcast against the cells."""
        return compute_bivariate_cdf(*self._compute_scores(variables)) - self.probability

    def compute_jacobian(self, variables: Floats) -> Floats:
        """Return the derivatives of the residuals, as [cell, variable]."""
        from scipy.special import ndtr

        x, y, correlation = self._compute_scores(variables)
        root = np.sqrt(1 - correlation**2)
        y_given_x, x_given_y = (y - correlation * x) / root, (x - correlation * y) / root
        by_x, by_y = compute_normal_density(x) * ndtr(y_given_x), compute_normal_density(y) * ndtr(x_given_y)
        by_angle = -root * compute_normal_density(x) * compute_normal_density(y_given_x)
        return np.column_stack(
            [-by_x * np.exp(-variables[1]), -by_x * x, by_y * np.exp(-variables[3]), -by_y * y, by_angle]
        )
