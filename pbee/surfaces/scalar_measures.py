"""Relates the responses to scalar intensity measures (Radu and Grigoriu): curves (section 5) and sufficiency (3)."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.fitting import fit_stripes
from pbee.fragility import Fragility
from pbee.surfaces.responses import Cell, Responses

MIN_RELEVANT_FACTOR = 1.1
"""The factor on the demand, from one end of the grid to the other, from which an effect is relevant."""
_SIGNIFICANCE_LEVEL = 0.05
_POLYNOMIAL_DEGREE = 3
_MIN_REGRESSION_ROWS = 12
_FIT_BIN_COUNT, _MAX_REPORTED_BINS, _MIN_BIN_SIZE = 2000, 60, 10
_MAX_BETA = 10


@attrs.frozen(eq=False)
class ScalarCurves:
    """Maximum-likelihood lognormals in one measure, or None where the data determine none. Cells count equally.

    `by_samples` gives each motion its cell's probability (fig. 11). `by_mode` puts that probability at the cell's modal
    intensity, `modes` (fig. 12). `empirical` fits each analysis's own outcome. The rows of `bins` are the mean
    intensity, the fraction of exceedances and the count of analyses, in bins of intensity (fig. 13).
    """

    by_samples: Fragility | None
    by_mode: Fragility | None
    empirical: Fragility | None
    modes: Floats = attrs.field(repr=False)
    bins: Floats = attrs.field(repr=False)

    @classmethod
    def fit(cls, responses: Responses, threshold: float, probability: Floats) -> ScalarCurves:
        """Fit the curves of the surface `probability[magnitude, distance]` for `threshold`."""
        cells, probability = responses.cells, probability.ravel()
        modes, sizes = responses.map_cells(_estimate_mode), np.array([len(cell.intensities) for cell in cells])
        sampled_ims = np.concatenate([cell.intensities for cell in cells])
        ims, exceeded, weights = np.hstack([_collect_observations(cell, threshold) for cell in cells])
        bins = _bin_by_intensity(ims, exceeded, weights, min(_MAX_REPORTED_BINS, round(len(ims) ** 0.5)))
        return cls(
            by_samples=_fit_lognormal(sampled_ims, np.repeat(probability, sizes), np.repeat(1 / sizes, sizes)),
            by_mode=_fit_lognormal(modes.ravel(), probability, np.ones(len(cells))),
            empirical=_fit_lognormal(ims, exceeded, weights),
            modes=modes,
            bins=bins[:3, bins[2] >= _MIN_BIN_SIZE],
        )

    @property
    def fits(self) -> dict[str, Fragility | None]:
        return {"by_samples": self.by_samples, "by_mode": self.by_mode, "empirical": self.empirical}

    def to_dict(self) -> dict[str, Any]:
        fits = {name: fit and fit.to_dict() for name, fit in self.fits.items()}
        return fits | {"modes": self.modes, "bins": dict(zip(("im", "probability", "count"), self.bins, strict=True))}


def _collect_observations(cell: Cell, threshold: float) -> Floats:
    """Return the intensity, the exceedance and the weight of each sampled analysis whose motion was measured."""
    rows = np.flatnonzero(np.isfinite(cell.measured[: cell.sample_count, 0]))
    weights = cell.analysed.weights[rows]
    return np.array([cell.measured[rows, 0], cell.analysed.demand[rows] > threshold, weights / (weights.sum() or 1)])


def _estimate_mode(cell: Cell) -> float:
    """Return the mode of a lognormal fitted to the intensities, which is more stable than a histogram's."""
    logs = np.log(cell.intensities)
    return float(np.exp(logs.mean() - logs.var()))


def _bin_by_intensity(ims: Floats, exceeded: Floats, weights: Floats, bin_count: int) -> Floats:
    """Return the mean intensity, mean of `exceeded`, count and weight of each non-empty logarithmic bin."""
    logs = np.log(ims)
    bins = np.minimum((logs - logs.min()) / (np.ptp(logs) or 1) * bin_count, bin_count - 1).astype(int)
    sums = np.array([np.bincount(bins, x) for x in (weights, weights * logs, weights * exceeded, weights > 0)])
    mass, log_sums, exceedances, counts = sums[:, sums[0] > 0]
    return np.array([np.exp(log_sums / mass), np.minimum(exceedances / mass, 1), counts, mass])


def _fit_lognormal(ims: Floats, exceeded: Floats, weights: Floats) -> Fragility | None:
    levels, fractions, _, mass = _bin_by_intensity(ims, exceeded, weights, _FIT_BIN_COUNT)
    (median,), (beta,) = fit_stripes(levels, mass, fractions * mass)
    # A single cell gives all of its motions one probability, and so a flat curve.
    return Fragility(median=float(median), beta=float(beta)) if 0 < median < np.inf and beta < _MAX_BETA else None


@attrs.frozen
class Effect:
    """The effect of magnitude or log distance on the log demand, given the measure. `factor` is across the grid."""

    slope: float
    factor: float
    p_value: float

    @property
    def is_relevant(self) -> bool:
        return self.p_value < _SIGNIFICANCE_LEVEL and not 1 / MIN_RELEVANT_FACTOR < self.factor < MIN_RELEVANT_FACTOR


@attrs.frozen(eq=False)
class MeasureDiagnosis:
    """How well a measure predicts the demand. `correlations[magnitude, distance]` are within cells (fig. 5 and 8).

    `dispersion` is that of the log demand about a cubic in the log measure, over the whole grid. `dispersion_with_mr`
    is what remains when magnitude and log distance join that regression.
    """

    measure: str
    correlations: Floats = attrs.field(repr=False)
    dispersion: float
    dispersion_with_mr: float
    magnitude: Effect | None
    distance: Effect | None

    @property
    def correlation(self) -> float:
        """The median over the cells."""
        finite = self.correlations[np.isfinite(self.correlations)]
        return float(np.median(finite)) if len(finite) else np.nan

    @property
    def sufficient(self) -> bool | None:
        effects = [effect for effect in (self.magnitude, self.distance) if effect]
        return not any(effect.is_relevant for effect in effects) if effects else None

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self) | {"correlation": self.correlation, "sufficient": self.sufficient}


def diagnose_measures(responses: Responses, names: Sequence[str]) -> list[MeasureDiagnosis]:
    """Diagnose each measure from the analyses, never from predictions. Return none if too few are usable."""
    cells = [cell.select_regression_rows() for cell in responses.cells]
    demands, ims = map(np.concatenate, zip(*cells, strict=True))
    if len(demands) < _MIN_REGRESSION_ROWS:
        return []
    scenarios = [(cell.magnitude, np.log(cell.distance)) for cell in responses.cells]
    covariates = np.repeat(scenarios, [len(demand) for demand, _ in cells], axis=0)
    return [
        MeasureDiagnosis(
            name,
            np.reshape([_correlate(demand, measured[:, column]) for demand, measured in cells], responses.shape),
            *_regress(np.log(demands), np.log(ims[:, column]), covariates),
        )
        for column, name in enumerate(names)
    ]


def _correlate(x: Floats, y: Floats) -> float:
    return float(np.corrcoef(x, y)[0, 1]) if len(x) > 2 and np.ptp(x) and np.ptp(y) else np.nan


def _regress(y: Floats, x: Floats, covariates: Floats) -> tuple[float, float, Effect | None, Effect | None]:
    """Return the residual dispersions of `y` without and with the two `covariates`, and their effects."""
    from scipy.special import stdtr

    # A cubic, so that the curvature from yielding is not attributed to magnitude.
    basis = np.vander((x - x.mean()) / (x.std() or 1), _POLYNOMIAL_DEGREE + 1)
    targets = np.column_stack([y, covariates])
    solution, _, rank, _ = np.linalg.lstsq(basis, targets)
    residuals = targets - basis @ solution
    dispersion = float(np.sqrt(np.square(residuals[:, 0]).sum() / (len(y) - rank)))
    ranges = np.ptp(covariates, axis=0)
    axes = np.flatnonzero(ranges)
    design, degrees_of_freedom = residuals[:, 1 + axes], len(y) - rank - len(axes)
    if not len(axes) or np.linalg.eigvalsh(design.T @ design)[0] < 1e-9 * len(y):
        return dispersion, dispersion, None, None
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ residuals[:, 0]
    joint_dispersion = float(np.sqrt(np.square(residuals[:, 0] - design @ slopes).sum() / degrees_of_freedom))
    effects = {}
    for axis, slope, variance in zip(axes.tolist(), slopes, np.diag(inverse), strict=True):
        p_value = 2 * stdtr(degrees_of_freedom, -abs(slope) / (max(joint_dispersion, 1e-9) * np.sqrt(variance)))
        effects[axis] = Effect(float(slope), float(np.exp(slope * ranges[axis])), float(p_value))
    return dispersion, joint_dispersion, effects.get(0), effects.get(1)
