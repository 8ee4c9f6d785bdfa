"""A formula to fit to a fragility surface."""

import attrs
import numpy as np
from scipy.optimize import least_squares
from scipy.special import expit

import pbee


@attrs.frozen
class Plane:
    a: float
    b: float
    c: float
    rms_error: float = 0.0
    max_error: float = 0.0

    def probability(self, magnitude: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return expit(self.a + self.b * np.asarray(magnitude) + self.c * np.log(distance))

    def to_dict(self) -> dict[str, float]:
        return attrs.asdict(self)


@attrs.frozen
class Logistic:
    """A logistic function of magnitude and log distance."""

    def fit(self, magnitudes: np.ndarray, distances: np.ndarray, probability: np.ndarray) -> Plane:
        rows, columns = np.nonzero((probability > 0) & (probability < 1))
        if len(rows) < 4 or min(len(set(rows)), len(set(columns))) < 2:
            raise pbee.InputError("expected four cells between 0 and 1, over two magnitudes and two distances")

        def compute_residuals(terms: np.ndarray) -> np.ndarray:
            return (Plane(*terms).probability(magnitudes[:, None], distances) - probability).ravel()

        best = least_squares(compute_residuals, np.zeros(3))
        a, b, c = best.x.tolist()
        return Plane(a, b, c, float(np.sqrt(np.mean(best.fun**2))), float(np.abs(best.fun).max()))
