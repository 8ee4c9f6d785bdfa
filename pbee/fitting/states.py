"""Fitted damage states: their intervals and annual rates, and curves that cross (Porter et al. 2006, eq. 46 to 48)."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, pairwise
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError
from pbee.fitting.curve import Curve, Form
from pbee.fitting.protocols import Fit
from pbee.fitting.rates import check_rate, compute_annual_rates, deaggregate_rate
from pbee.fitting.uncertainty import Sampling, Spread, compute_spread
from pbee.hazard import HazardCurve
from pbee.text import percent

WARNING_UNFITTED_FRACTION, MAX_UNFITTED_FRACTION = 0.01, 0.5
MIN_RECORD_COUNT = 10
MAX_FINITE_LIMIT = 1e30
MAX_NEGLIGIBLE_EXCESS = 0.001
FAR_TAIL_PROBABILITY = 1e-9
MAX_LOG_DEMAND = 600
DEFAULT_STATE_NAME = "failure"
TABLE_LEVEL_COUNT, TABLE_LOWER_TAIL, TABLE_UPPER_TAIL = 240, 1e-9, 1e-5
Z_90 = 1.28
"""The 90th percentile of the standard normal distribution, as Porter et al. round it."""


@attrs.frozen(eq=False)
class FittedState(Shown):
    """One damage state of a `FitResult`. A limit in `intervals` is None if the data set none."""

    _shown_by = "fragility"

    name: str
    fit: Fit
    spread: Spread | None
    intervals: Mapping[str, Any] | None
    annual: Mapping[str, Any]
    warnings: tuple[str, ...]

    def _facts(self) -> Mapping[str, str]:
        rate = {"annual rate": f"{self.annual['collapse_rate']:.3g}"} if self.annual else {}
        return {self.name or self.fit.distribution: self.fit._format_parameters(), **rate, "quality": self.fit.quality}

    def to_dict(self) -> dict[str, Any]:
        """Return the state's keys in result.json."""
        return {**self.fit.to_dict(), **self.annual, "intervals": self.intervals}


def compute_exceedance(fits: Sequence[Fit], x: ArrayLike) -> Floats:
    """Return the probability of reaching the first of `fits`, which reaching any worse one implies (eq. 46)."""
    return np.asarray(np.max([fit.probability(x) for fit in fits], axis=0))


def tabulate_states(fits: Sequence[Fit]) -> dict[str, list[Any]]:
    """Return `levels` that span the curves' tails, and the `probabilities` of reaching each state at them."""
    search = fits[0].median * np.exp(np.linspace(-25, 25, 5001))
    start = search[max(int(np.searchsorted(compute_exceedance(fits, search), TABLE_LOWER_TAIL)) - 1, 0)]
    end = search[min(int(np.searchsorted(fits[-1].probability(search), 1 - TABLE_UPPER_TAIL)), len(search) - 1)]
    # Each curve also has its own levels, as one may be much steeper than the others.
    centres = [fit.median * np.exp(fit.beta * np.linspace(-4, 4, TABLE_LEVEL_COUNT // 6)) for fit in fits]
    levels = np.concatenate([np.geomspace(start, end, TABLE_LEVEL_COUNT), *centres]).clip(start, end)
    levels = np.unique([float(f"{level:.5g}") for level in levels])
    rows = (compute_exceedance(fits[index:], levels) for index in range(len(fits)))
    return {"levels": levels.tolist(), "probabilities": [[float(f"{value:.6g}") for value in row] for row in rows]}


def assess_state(
    name: str, fit: Fit, worse_fits: Sequence[Fit], sampling: Sampling, hazard: HazardCurve | None
) -> FittedState:
    """Add the intervals and the annual rate to `fit`. `worse_fits` are those of the higher states."""
    warnings, annual, spread = list(fit.warnings), {}, _draw_spread(fit, sampling)
    if hazard:
        annual = deaggregate_rate(hazard, partial(compute_exceedance, (fit, *worse_fits)), fit.median)
        warnings += check_rate(annual, hazard)
    if spread is None and sampling.bootstrap:
        message = "this fit has no sampling distribution, so there is no bootstrap"
        warnings.append(caution(message, "leave bootstrap out", 0, "bootstrap-unavailable"))
    if spread and (fraction := spread.unfitted_fraction) > WARNING_UNFITTED_FRACTION:
        spread = None if fraction > MAX_UNFITTED_FRACTION else spread
        effect = "the intervals are too narrow" if spread else "there are no intervals"
        message = f"{percent(fraction)} of the resamples could not be fitted, so {effect}"
        warnings.append(caution(message, "add data near the median", fraction, "resamples-unfitted"))
    if spread is None:
        return FittedState(name, fit, None, None, annual, tuple(warnings))

    betas = spread.curves.beta
    values = {"median": spread.curves.median, "beta": np.where(betas > 1e4 * fit.beta + 1, np.inf, betas)}
    if hazard:
        values["collapse_rate"] = compute_annual_rates(hazard, spread.curves, fit.probability)
    intervals: dict[str, Any] = {"confidence": spread.confidence, "method": spread.method}
    for key, curve_values in values.items():
        low, high = spread.bounds(curve_values).tolist()
        intervals[key] = [max(0.0, low) if math.isfinite(low) else 0.0, high if high < MAX_FINITE_LIMIT else None]
    return FittedState(name, fit, spread, intervals, annual, (*warnings, *_check_intervals(fit, intervals)))


def _draw_spread(fit: Fit, sampling: Sampling) -> Spread | None:
    if callable(fit.uncertainty):
        return fit.uncertainty(sampling)
    if fit.uncertainty is None or fit.evidence is None or not isinstance(fit.curve, Curve | None):
        return None
    form = fit.curve.form if fit.curve else Form()
    if fit.evidence.find_degeneracy(form):
        return None
    spread = compute_spread(fit.evidence, form, sampling)
    return attrs.evolve(spread, curves=spread.curves.add_dispersion(fit.beta_u))


def _check_intervals(fit: Fit, intervals: Mapping[str, Any]) -> Iterator[Diagnostic]:
    if fit.evidence and fit.evidence.has_repeated_records and fit.evidence.record_count < MIN_RECORD_COUNT:
        message = f"the intervals come from resampling only {fit.evidence.record_count} records, and are too narrow"
        yield caution(message, f"run {MIN_RECORD_COUNT} records or more", SMALL, "few-records")
    for key, estimate in (("median", fit.median), ("beta", fit.beta)):
        low, high = intervals[key]
        if estimate < low * (1 - 1e-6) or (high is not None and estimate > high * (1 + 1e-6)):
            message = f"this {key} lies outside the interval that the same data give: the method is biased here"
            advice = "compare it with a fit by likelihood: msa or truncated-ida"
            yield caution(message, advice, MODERATE, "estimate-outside-interval")
    if intervals["beta"][1] is None:
        message = "the data cannot rule out a flat curve, so beta has no upper limit"
        yield caution(message, "add data at levels further apart", LARGE, "beta-unbounded")


@attrs.frozen
class Crossing:
    """The higher of two `states` (from 1) is the more likely on one `side` of the demand `at`, by up to `excess`.

    `at` and its `probability` are None if the higher state is the more likely at every demand.
    """

    states: tuple[int, int]
    at: float | None
    side: str
    probability: float | None
    excess: float

    @property
    def is_negligible(self) -> bool:
        return self.excess <= MAX_NEGLIGIBLE_EXCESS

    def __str__(self) -> str:
        region = "at every demand" if self.at is None else f"{self.side} {self.at:.3g}"
        is_in_tail = self.probability is not None and min(self.probability, 1 - self.probability) < FAR_TAIL_PROBABILITY
        if self.is_negligible and is_in_tail:
            region = f"only far {self.side} the medians"
        size = "a negligible amount" if self.is_negligible else f"up to {self.excess:.2g}"
        return f"state {self.states[1]} is more likely than state {self.states[0]} {region}, by {size}"


def find_crossings(fits: Sequence[Fit]) -> tuple[Crossing, ...]:
    pairs = combinations(enumerate(fits, 1), 2)
    return tuple(filter(None, (_find_crossing((i, j), lower, higher) for (i, lower), (j, higher) in pairs)))


def _find_crossing(states: tuple[int, int], lower: Fit, higher: Fit) -> Crossing | None:
    if lower.curve is None and higher.curve is None and lower.beta == higher.beta and lower.median <= higher.median:
        return None
    log_grid = [np.log(fit.median) + fit.beta * np.linspace(-6, 6, 1201) for fit in (lower, higher)]
    grid = np.sort(np.exp(np.clip(log_grid, -MAX_LOG_DEMAND, MAX_LOG_DEMAND)), None)
    excess = higher.probability(grid) - lower.probability(grid)
    peak, demand = int(excess.argmax()), None
    if lower.curve is None and higher.curve is None and not math.isclose(lower.beta, higher.beta):
        log_demand = higher.beta * math.log(lower.median) - lower.beta * math.log(higher.median)
        log_demand /= higher.beta - lower.beta
        demand = math.exp(log_demand) if abs(log_demand) < MAX_LOG_DEMAND else None
        side = "below" if lower.beta < higher.beta else "above"
    elif excess[peak] > 1e-12 and len(ordered := np.flatnonzero(excess < -1e-12)):
        nearest = ordered[np.abs(ordered - peak).argmin()]
        demand, side = float(grid[nearest]), "below" if nearest > peak else "above"
    if demand is None:
        return Crossing(states, None, "everywhere", None, float(excess[peak])) if excess[peak] > 1e-12 else None
    return Crossing(states, demand, side, float(lower.probability(demand)), max(0.0, float(excess[peak])))


def check_crossings(crossings: Sequence[Crossing], repair: str) -> Iterator[Diagnostic]:
    if repair == "common-beta":
        effect, advice = "all states were given one beta (eq. 47)", "check the states' data against the curves"
    else:
        effect = "the lower state takes the higher one's probability there (eq. 46)"
        advice = 'check the order of the states, or give them one beta with crossing = "common-beta"'
    for crossing in crossings:
        if not crossing.is_negligible:
            yield caution(f"{crossing}, so {effect}", advice, crossing.excess, "states-cross")


def apply_common_beta(fits: Sequence[Fit]) -> list[Fit]:
    """Give each fit the mean beta, and move its median so that it keeps its 10% point (eq. 47)."""
    if any(fit.curve is not None for fit in fits):
        raise InputError("crossing = 'common-beta': expected lognormal fits; use 'maximum' for other curves")
    beta, repaired = float(np.mean([fit.beta for fit in fits])), []
    for fit in fits:
        median = fit.median * math.exp(Z_90 * (beta - fit.beta))
        details = {**fit.details, "unrepaired": {"median": fit.median, "beta": fit.beta}}
        steps = (*fit.steps, f"With the mean beta of the states, {beta:.4g}, the median becomes {median:.4g} (eq. 47).")
        repaired.append(attrs.evolve(fit, median=median, beta=beta, uncertainty=None, details=details, steps=steps))
    for state, (lower, higher) in enumerate(pairwise(repaired), 1):
        if higher.median < lower.median:
            raise InputError(
                f"crossing = 'common-beta': state {state + 1} reaches 10% before state {state}, so one beta would put "
                "them out of order; use 'maximum'"
            )
    return repaired
