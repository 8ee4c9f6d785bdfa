"""One fixed set of weighted demand vectors, which every sample of the uncertainty shifts and scales."""

import attrs
import numpy as np
from scipy.special import ndtri

from pbee.arrays import Floats
from pbee.demand import DemandDistribution
from pbee.loss import BuildingModel, Case
from pbee.uncertainty.demand_refit import MIN_LOG_DEMAND

# Importance sampling along the leading principal axis, whose upper tail a steep hazard curve weights.
_LEAD_SHIFT, _LEAD_SCALE = 0.6, 1.3
# The steps of a Kronecker sequence, for the most important dimensions. The others are random.
_STEPS = np.array([(5**0.5 - 1) / 2, 2**0.5, 3**0.5, 7**0.5, 11**0.5, 13**0.5])
_MIN_VARIANCE_RATIO = 0.05


@attrs.frozen(eq=False)
class DemandPoints:
    """Demand vectors of a non-collapsed building at each of several `cases`, which hold no demands themselves.

    `log_demands` is [demand, case, point], and `weights` [case, point] have a mean of about 1 in each case. `means` and
    `variances` are [demand, case]. `demolition_scores` [score, case, point] are for a demolition rule that scatters.
    """

    cases: list[Case]
    log_demands: Floats
    weights: Floats
    means: Floats
    variances: Floats
    demolition_scores: Floats

    @classmethod
    def draw(cls, model: BuildingModel, intensities: Floats, count: int) -> DemandPoints:
        """Return `count` points at each of `intensities`. They are the same for every seed."""
        loss, rng = model.loss, np.random.default_rng(0)
        shape = (len(intensities), count)
        normals = rng.standard_normal((len(loss.edp_indices) + len(_STEPS), *shape))
        normals[: len(_STEPS)] = ndtri(np.multiply.outer(_STEPS, np.arange(np.prod(shape)) + 0.5) % 1).reshape(
            -1, *shape
        )
        log_demands, weights = np.empty((len(loss.edp_indices), *shape)), np.empty(shape)
        for index, im in enumerate(intensities.tolist()):
            demands = loss.select_demands(model.select_case(im))
            log_demands[:, index], weights[index] = _transform_normals(demands, normals[:, index])
        log_demands = np.maximum(log_demands, MIN_LOG_DEMAND)
        fractions = weights / weights.sum(axis=1, keepdims=True)
        means = (log_demands * fractions).sum(axis=2)
        variances = ((log_demands - means[..., None]) ** 2 * fractions).sum(axis=2)
        cases = [
            Case(None, im=im, survived=p_collapse)
            for im, p_collapse in zip(intensities.tolist(), model.p_collapse(intensities).tolist(), strict=True)
        ]
        scores = rng.standard_normal((loss.demolition_score_count, *shape))
        return cls(cases, log_demands.astype(np.float32), weights, means, variances, scores)

    def transform(self, shifts: Floats, variance_changes: Floats, rows: list[int] | slice = slice(None)) -> Floats:
        """Return the log demands [demand, resample, case, point] of the demands at `rows`, in single precision.

        `shifts` of their means and `variance_changes` are [resample, case, demand].
        """
        variances, means = self.variances[rows, None], self.means[rows, None]
        changes = np.moveaxis(variance_changes, 2, 0)[rows]
        relative_changes = np.divide(changes, variances, out=np.zeros(changes.shape), where=variances > 1e-12)
        scales = np.sqrt(np.maximum(1 + relative_changes, _MIN_VARIANCE_RATIO))
        log_demands = self.log_demands[rows, None] * scales[..., None].astype(np.float32)
        log_demands += (np.moveaxis(shifts, 2, 0)[rows] + (1 - scales) * means)[..., None].astype(np.float32)
        return log_demands


def _transform_normals(demands: DemandDistribution, normals: Floats) -> tuple[Floats, Floats]:
    """Return log demands [demand, point] and their weights, from standard `normals` in order of uniformity."""
    count, is_mixture = len(demands.betas), len(demands.weights) > 1
    row_scores, normals = (normals[0], normals[1:]) if is_mixture else (normals[-2], normals)
    deviations, weights = np.zeros((count, normals.shape[1])), np.ones(normals.shape[1])
    if demands.betas.any():
        eigenvalues, vectors = np.linalg.eigh(demands.correlation)
        axes = (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, ::-1]
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)
        lead = _LEAD_SHIFT + _LEAD_SCALE * normals[0]
        weights = _LEAD_SCALE * np.exp((normals[0] ** 2 - lead**2) / 2)
        deviations = demands.betas[:, None] * axes @ np.vstack([lead, normals[1:count]])
    return demands.logs(deviations, row_scores, normals[-1]), weights
