"""Linear regression of ln demand on ln intensity, with or without censoring."""

import numpy as np

from pbee.arrays import Bools, Floats
from pbee.errors import InputError
from pbee.fitting.curve import NORMAL

MAX_ITERATIONS = 100


def fit_line(x: Floats, y: Floats) -> Floats:
    """Return the intercept, the slope and the standard deviation of the residuals (n − 2)."""
    slope = (x - x.mean()) @ y / ((x - x.mean()) ** 2).sum()
    intercept = y.mean() - slope * x.mean()
    return np.array([intercept, slope, np.sqrt(((y - intercept - slope * x) ** 2).sum() / (len(x) - 2))])


def fit_censored_line(x: Floats, y: Floats, censored: Bools, start: Floats, remedy: str) -> Floats:
    """Return the maximum likelihood intercept, slope and σ, where `censored` values are only known to exceed `y`.

    Newton's method runs from the line `start` in intercept / σ, slope / σ and 1 / σ, in which the log-likelihood is
    concave. `remedy` ends the error if it does not converge.
    """
    design, exact_count = np.column_stack([-np.ones(len(x)), -x, y]), (~censored).sum()
    point = np.array([start[0], start[1], 1]) / max(start[2], 0.1)
    for _ in range(MAX_ITERATIONS):
        z = design @ point
        hazard = NORMAL.tails(z)[3]
        gradient = -design.T @ np.where(censored, hazard, z) + [0, 0, exact_count / point[2]]
        hessian = (design.T * np.where(censored, hazard * (hazard - z), 1)) @ design
        hessian[2, 2] += exact_count / point[2] ** 2
        step = np.linalg.lstsq(hessian, gradient)[0]
        if (gain := gradient @ step) < 1e-14:
            return np.array([point[0], point[1], 1]) / point[2]
        # Damped so that 1 / σ stays positive.
        point = point + step / (1 + np.sqrt(gain / exact_count))
    raise InputError(f"the regression with censored collapses did not converge: {remedy}")
