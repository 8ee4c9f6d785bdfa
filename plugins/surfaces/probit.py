"""The probit surface, Φ(a + b·m + c·ln r + d·m² + e·r): a ground-motion model's shape under a lognormal fragility."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.errors import InputError
from pbee.surfaces.forms import compute_fit_errors, compute_normal_density, is_informative, validate_grid

_FINE_GRID_SIZE = 41
_MIN_NOISE, _MAX_LEEWAY = 0.01, 0.5
_MAX_SCORE = 3.0


@attrs.frozen
class ProbitFit(Shown):
    """The coefficients, for r in km, the errors against the fitted surface, and the extent of its grid.

    `leeway` is how far, between the cells, forms that fit the cells about as well can differ from this one.
    """

    _shown_by = "surface-form"

    a: float
    b: float
    c: float
    d: float
    e: float
    rms_error: float
    max_error: float
    leeway: float
    min_magnitude: float
    max_magnitude: float
    min_distance: float
    max_distance: float

    def _facts(self) -> dict[str, str]:
        terms = {name: f"{self.to_dict()[name]:.6g}" for name in "abcde"}
        return terms | {"rms_error": f"{self.rms_error:.2g}", "max_error": f"{self.max_error:.2g}"}

    def probability(self, magnitude: ArrayLike, distance: ArrayLike) -> Floats:
        """Return the probability at distances in km. The two arguments broadcast.

        Outside the grid the formula can have a turning point, beyond which it is held constant.
        """
        from scipy.special import ndtr

        m, r = (np.asarray(values, dtype=float) for values in (magnitude, distance))
        if self.d:
            m = (np.minimum if self.d < 0 else np.maximum)(m, -self.b / (2 * self.d))
        if self.c * self.e < 0:
            r = (np.minimum if self.e > 0 else np.maximum)(r, -self.c / self.e)
        return np.asarray(ndtr(_build_terms(m, r) @ [self.a, self.b, self.c, self.d, self.e]))

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self)


@attrs.frozen
class Probit:
    def fit(self, magnitudes: Floats, distances: Floats, probability: Floats) -> ProbitFit:
        """Fit `probability[magnitude, distance]` by least squares, among forms monotonic inside the grid."""
        from scipy.optimize import least_squares, lsq_linear
        from scipy.special import ndtr, ndtri

        validate_grid(magnitudes, distances, probability, min_count=3)
        m, r, p = magnitudes, distances, probability.ravel()
        coefficients = _build_slope_transform(m, r)
        design = _build_terms(m[:, None], r).reshape(len(p), -1) @ coefficients
        if np.linalg.matrix_rank(design[is_informative(p)], tol=1e-6) < design.shape[1]:
            raise InputError("its cells between 0 and 1 lie along one line; expected a finer grid, with a band of them")

        bounds = ([-np.inf, 0, 0, 0, 0], np.inf)
        scores = np.clip(ndtri(p), -_MAX_SCORE, _MAX_SCORE)
        weights = compute_normal_density(scores) * is_informative(p)
        start = lsq_linear(design * weights[:, None], scores * weights, bounds).x
        best = least_squares(
            lambda x: ndtr(design @ x) - p,
            start,
            lambda x: design * compute_normal_density(design @ x)[:, None],
            bounds,
            xtol=1e-12,
        )

        fine_m, fine_r = np.linspace(m.min(), m.max(), _FINE_GRID_SIZE), np.geomspace(r.min(), r.max(), _FINE_GRID_SIZE)
        fine = _build_terms(fine_m[:, None], fine_r).reshape(-1, len(start)) @ coefficients
        noise = max(_MIN_NOISE, np.sqrt(2 * best.cost / max(is_informative(p).sum() - len(start), 1)))
        if (leeway := _compute_leeway(fine, best.x, best.jac / noise)) > _MAX_LEEWAY:
            raise InputError(
                "forms that differ widely between the cells fit them equally well; expected a finer grid where the "
                "probability falls from 1 to 0"
            )
        a, b, c, d, e = (coefficients @ best.x).tolist()
        errors = compute_fit_errors(best.fun)
        extent = map(float, (m.min(), m.max(), r.min(), r.max()))
        return ProbitFit(a, b, c, d, e, errors["rms_error"], errors["max_error"], leeway, *extent)


def _compute_leeway(design: Floats, best: Floats, jacobian: Floats) -> float:
    """Return the largest change of probability within two standard errors of the score, among the rows of `design`."""
    from scipy.special import ndtr

    _, singular_values, axes = np.linalg.svd(jacobian, full_matrices=False)
    errors, scores = (
        np.linalg.norm(design @ axes.T / np.maximum(singular_values, 1e-30), axis=1),
        -np.abs(design @ best),
    )
    return float((ndtr(scores + 2 * errors) - ndtr(scores)).max())


def _build_terms(m: Floats | float, r: Floats | float) -> Floats:
    m, r = np.broadcast_arrays(m, r)
    return np.stack([np.ones(m.shape), m, np.log(r), m**2, r], axis=-1)


def _build_slope_transform(m: Floats, r: Floats) -> Floats:
    """Return the matrix that maps the score at the grid's centre and its slopes at the edges to the coefficients.

    Each slope is linear in m or in r, so one that has the right sign at both edges has it all the way between.
    """
    centre = _build_terms(m.mean(), np.exp(np.log(r).mean()))
    magnitude_slopes = [np.ptp(m) * np.array([0, 1, 0, 2 * edge, 0]) for edge in (m.min(), m.max())]
    distance_slopes = [-np.ptp(np.log(r)) * np.array([0, 0, 1, 0, edge]) for edge in (r.min(), r.max())]
    return np.linalg.inv(np.array([centre, *magnitude_slopes, *distance_slopes], dtype=float))
