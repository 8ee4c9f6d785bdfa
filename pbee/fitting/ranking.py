"""The efficiency, proficiency and sufficiency of intensity measures, from regressions of ln demand on each."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from pbee.arrays import Floats, Ints
from pbee.errors import InputError, located
from pbee.fitting.curve import NORMAL
from pbee.fitting.regression import fit_censored_line, fit_line
from pbee.text import format_count

MIN_RECORD_COUNT = 8
RESAMPLE_COUNT = 1000
SIGNIFICANCE = 0.05
_MIN_SLOPE, _MIN_VARIANCE = 1e-6, 1e-12


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Cloud:
    """One building's analyses: the `demands`, with NaN for a collapse, and the `intensities` in each measure.

    `records` numbers each row's ground motion, alike in all buildings of a class. `covariates` holds the properties
    that sufficiency is tested against, on the scale of the test.
    """

    demands: Floats
    intensities: Mapping[str, Floats]
    records: Ints
    covariates: Mapping[str, Floats]
    weight: float = 1.0

    def __repr__(self) -> str:
        return f"<Cloud of {len(self.demands):,} analyses in {len(self.intensities)} measures>"


@attrs.frozen
class Dependence:
    """The `slope` of the residuals of ln demand on a property of the records, and its `p_value`."""

    slope: float
    p_value: float


@attrs.frozen(kw_only=True)
class RankedMeasure:
    """The fit of ln demand = `intercept` + `slope` · ln `im`. For a class, these are weighted means over its buildings.

    `efficiency` is the dispersion of demand about that line, and `proficiency` that dispersion over the slope, which
    is the beta of a fragility. Lower is better, and `proficiency` is None if demand does not increase with the measure.
    `best_fraction` is the fraction of resampled record sets in which this measure is the most efficient.
    """

    im: str
    intercept: float
    slope: float
    efficiency: float
    proficiency: float | None
    sufficiency: Mapping[str, Dependence]
    best_fraction: float

    @property
    def insufficient_for(self) -> list[str]:
        """The properties on which the residuals depend, at a significance of 5%."""
        return [name for name, test in self.sufficiency.items() if test.p_value < SIGNIFICANCE]


class _Regression(NamedTuple):
    """The intercept, slope and dispersion, with each row's residual and squared residual, or their expected values."""

    line: Floats
    residuals: Floats
    squares: Floats


def rank_clouds(clouds: Sequence[Cloud], seed: int = 1) -> list[RankedMeasure]:
    """Return the measures of `clouds`, the most efficient first."""
    records = np.concatenate([cloud.records for cloud in clouds])
    if (count := len(distinct := np.unique(records))) < MIN_RECORD_COUNT:
        raise InputError(
            f"{format_count(count, 'record')}: expected at least {MIN_RECORD_COUNT} to compare intensity measures"
        )
    records = np.searchsorted(distinct, records)
    weights = np.array([cloud.weight for cloud in clouds]) / sum(cloud.weight for cloud in clouds)
    row_weights = np.concatenate(
        [np.full(len(c.demands), w / len(c.demands)) for c, w in zip(clouds, weights, strict=True)]
    )
    regressions = {}
    for im in clouds[0].intensities:
        with located(im):
            regressions[im] = [_regress_demand(cloud, im) for cloud in clouds]
    squares = [
        np.bincount(records, row_weights * np.concatenate([r.squares for r in rs])) for rs in regressions.values()
    ]
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLE_COUNT)
    wins = np.bincount((draws @ np.transpose(squares)).argmin(axis=1), minlength=len(regressions))
    measures = []
    for (im, fits), win_count in zip(regressions.items(), wins, strict=True):
        intercepts, slopes, dispersions = np.transpose([fit.line for fit in fits])
        residuals = np.concatenate([fit.residuals for fit in fits])
        tests = {
            name: _test_dependence(clouds, im, name, residuals, row_weights, records) for name in clouds[0].covariates
        }
        measures.append(
            RankedMeasure(
                im=im,
                intercept=float(weights @ intercepts),
                slope=float(weights @ slopes),
                efficiency=float(np.sqrt(weights @ dispersions**2)),
                proficiency=float(np.sqrt(weights @ (dispersions / slopes) ** 2))
                if slopes.min() > _MIN_SLOPE
                else None,
                sufficiency={name: test for name, test in tests.items() if test},
                best_fraction=float(win_count / RESAMPLE_COUNT),
            )
        )
    return sorted(measures, key=lambda measure: measure.efficiency)


def _regress_demand(cloud: Cloud, im: str) -> _Regression:
    """Fit the line. A collapse counts as a demand of unknown size above the largest of the others."""
    collapsed = np.isnan(cloud.demands)
    if not (cloud.intensities[im] > 0).all():
        raise InputError(f"it is {cloud.intensities[im].min():g} for a record: expected a measure above 0")
    x, y = np.log(cloud.intensities[im]), np.log(cloud.demands)
    if (~collapsed).sum() < 4 or np.var(x[~collapsed]) < _MIN_VARIANCE:
        raise InputError("expected four analyses or more without collapse, at different values of this measure")
    line = fit_line(x[~collapsed], y[~collapsed])
    if collapsed.any():
        y = np.where(collapsed, np.nanmax(y), y)
        line = fit_censored_line(x, y, collapsed, line, "add weaker records")
    residuals, dispersion = y - line[0] - line[1] * x, max(line[2], 1e-12)
    tail_means = dispersion * NORMAL.tails(residuals / dispersion)[3]
    squares = np.where(collapsed, dispersion**2 + residuals * tail_means, residuals**2)
    return _Regression(line, np.where(collapsed, tail_means, residuals), squares)


def _test_dependence(
    clouds: Sequence[Cloud], im: str, name: str, residuals: Floats, weights: Floats, records: Ints
) -> Dependence | None:
    """Test the residuals against the part of the covariate `name` that `im` does not explain, if there is one.

    It is a t test on each record's contribution, so it holds when a record is used at several scales or buildings.
    """
    parts = []
    for cloud in clouds:
        x, values = np.log(cloud.intensities[im]), cloud.covariates[name]
        intercept, slope, _ = fit_line(x, values)
        parts.append(values - intercept - slope * x)
    covariate = np.concatenate(parts)
    if (variance := weights @ covariate**2) < _MIN_VARIANCE:
        return None
    scores = np.bincount(records, weights * residuals * covariate)
    statistic = scores.mean() * np.sqrt(len(scores)) / max(scores.std(ddof=1), 1e-300)
    return Dependence(float(scores.sum() / variance), float(2 * special.stdtr(len(scores) - 1, -abs(statistic))))
