"""Warnings about a loss that depends on extrapolated demands or hazard, or on a gap in its distribution."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution, note
from pbee.demand import Demands
from pbee.hazard import HazardCurve
from pbee.hazard.curve import EXTENSION_ERROR
from pbee.loss import BuildingModel, MeanLoss, Measure
from pbee.names import im_unit
from pbee.report.formatting import amount
from pbee.text import number, percent

MIN_REPORTED_FRACTION = 0.05
"""The fraction of a result above which its source is reported."""
EXTRAPOLATION_ERROR = 0.5
"""The relative error of an extrapolated loss."""
MAX_SAMPLING_ERROR = 0.03
RATE_TOLERANCE = 0.05
"""The relative change of annual rate within which a return period lies on a gap."""
MIN_GAP_RATIO, MIN_GAP_FRACTION = 1.5, 0.05
"""The minimum ratio of the losses across a gap, and its minimum size as a fraction of the value on collapse."""

type Span = tuple[float, float]


def get_analysed_span(demands: Demands | None) -> Span:
    """Return the intensities between which `demands` are not extrapolated."""
    return (demands and demands.span) or (0.0, math.inf)


def _format_level(level: float, im: str | None, digits: int = 6) -> str:
    return f"{level:.{digits}g} {(im and im_unit(im)) or ''}".rstrip()


def check_demand_limit(model: BuildingModel, fraction: float, subject: str) -> Iterator[Diagnostic]:
    """`fraction` is the part of the result `subject` that comes from beyond the demand model's limit."""
    if model.demands and (limit := model.demands.limit) and fraction > MIN_REPORTED_FRACTION:
        level = _format_level(limit.im, model.loss.im, 3)
        message = f"{percent(fraction)} of the {subject} comes from intensities above {level}, where {limit.reason}"
        advice = "give [demands] from analyses at those intensities"
        yield caution(message, advice, EXTRAPOLATION_ERROR * fraction, "loss-beyond-demand-limit")


def check_scenario(model: BuildingModel, levels: Floats, fractions: Floats) -> Iterator[Diagnostic]:
    """`fractions` are the parts of the scenario's loss at each of `levels`."""
    low, high = get_analysed_span(model.demands)
    if (fraction := fractions[(levels < low) | (levels > high)].sum()) > MIN_REPORTED_FRACTION:
        yield caution(
            f"{percent(fraction)} of the scenario's loss comes from outside the analysed intensities, {low:g} to "
            f"{_format_level(high, model.loss.im)}",
            f"add analyses at {'weaker' if fractions[levels < low].sum() > fraction / 2 else 'stronger'} shaking",
            EXTRAPOLATION_ERROR * fraction,
            "scenario-extrapolated",
        )
    if model.demands and model.demands.limit:
        yield from check_demand_limit(model, fractions[levels > model.demands.limit.im].sum(), "scenario's loss")


def check_annual_sources(
    results: Mapping[str, tuple[Span, Mapping[str, float]]], hazard: HazardCurve, im: str | None
) -> Iterator[Diagnostic]:
    """`results` holds the analysed span and the `shares` of each result, such as "annual loss"."""
    by_source: dict[tuple[str, str, str, float], dict[str, float]] = {}
    for result, (span, fractions) in results.items():
        for key, source in _describe_sources(span, hazard, im).items():
            if fractions[key] > MIN_REPORTED_FRACTION:
                by_source.setdefault((key, *source), {})[result] = fractions[key]
    for (key, origin, advice, error), parts in by_source.items():
        subject = " and ".join(f"{percent(fraction)} of the {result}" for result, fraction in parts.items())
        message = f"{subject} {'comes' if len(parts) == 1 else 'come'} from {origin}"
        yield caution(message, advice, error * max(parts.values()), f"annual-{key.replace('_', '-')}")


def _describe_sources(span: Span, hazard: HazardCurve, im: str | None) -> dict[str, tuple[str, str, float]]:
    """Return the description, the advice and the relative error for each key of `shares`."""
    first, last, lowest, highest = (_format_level(level, im) for level in (*span, hazard.levels[0], hazard.levels[-1]))
    return {
        "extension_below": (
            f"the hazard curve's extension below its first level, {lowest}",
            "give a curve that starts at weaker shaking",
            EXTENSION_ERROR,
        ),
        "extension_above": (
            f"the hazard curve's extension above its last level, {highest}",
            "give a curve that reaches rarer shaking",
            EXTENSION_ERROR,
        ),
        "lumped_tail": (
            f"the hazard curve's tail, lumped at its last level, {highest}: stronger shaking is understated",
            "extend the curve to rarer shaking",
            EXTRAPOLATION_ERROR,
        ),
        "below_stripes": (
            f"outside the analysed stripes, below {first}, where results are extrapolated",
            f"add analyses at about {_format_level(span[0] / 2.5, im, 1)} or less",
            EXTRAPOLATION_ERROR,
        ),
        "above_stripes": (
            f"outside the analysed stripes, above {last}, where results are extrapolated",
            f"add analyses at about {_format_level(span[1] * 1.4, im, 2)} or more",
            EXTRAPOLATION_ERROR,
        ),
        "frequent": (
            "frequent shaking, more often than once in ten years, where neither hazard curves nor fragilities are "
            "well known",
            "consider hazard.min_im, below which shaking does not count"
            if hazard.extends_below
            else "check the components that such weak shaking damages, or start the curve at stronger shaking",
            EXTRAPOLATION_ERROR,
        ),
        "first_level": (
            f"the loss already present at the hazard curve's first level, {_format_level(hazard.min_im, im, 3)}: "
            "weaker shaking is not counted, so the result may be too low",
            "extend the curve to weaker shaking",
            LARGE,
        ),
    }


def check_annual_cost(cost: MeanLoss, hazard: HazardCurve, return_periods: Sequence[float]) -> Iterator[Diagnostic]:
    """Warn of return periods beyond the hazard curve, and of a large sampling error."""
    if beyond := [f"{period:g}" for period in return_periods if hazard.intensity(1 / period) is None and cost.mean]:
        upper_end = f"to {number(1 / hazard.rates[-1])} years" if hazard.max_im < math.inf else "years and more"
        yield caution(
            f"the losses at return periods of {', '.join(beyond)} years are too low, because the hazard curve covers "
            f"only {number(1 / hazard.max_rate)} {upper_end}",
            "extend the curve, or leave those out of analysis.return_periods",
            SMALL,
            "return-period-beyond-hazard",
        )
    if cost.mean_error > MAX_SAMPLING_ERROR * cost.mean:
        error = cost.mean_error / cost.mean
        message = f"the annual loss has a sampling error of {percent(error)}"
        yield caution(message, "raise analysis.realizations", error, "annual-sampling-error")


class _Gap(NamedTuple):
    """The `low` and `high` losses of `measure` within RATE_TOLERANCE of the rate 1 / `return_period`."""

    measure: Measure
    return_period: float
    low: float
    high: float


def _find_gaps(loss: MeanLoss, return_periods: Sequence[float]) -> Iterator[_Gap]:
    if loss.measure.flag or not len(return_periods):
        return
    rates = np.outer([1 + RATE_TOLERANCE, 1 - RATE_TOLERANCE], 1 / np.asarray(return_periods, dtype=float))
    lows, highs = loss.distribution.exceeded_with(rates).tolist()
    min_size = MIN_GAP_FRACTION * (loss.measure.on_collapse or max(highs))
    for return_period, low, high in zip(return_periods, lows, highs, strict=True):
        if high > MIN_GAP_RATIO * low and high - low > min_size:
            yield _Gap(loss.measure, return_period, low, high)


def check_return_periods(
    losses: Mapping[str, MeanLoss], return_periods: Sequence[float], unconverged: Mapping[str, Floats]
) -> Iterator[Diagnostic]:
    """Report the return periods at which a small change of annual rate moves one of the annual `losses` a long way.

    `unconverged` holds, by measure, the annual rates at which integration's distribution did not converge.
    """
    gaps = [gap for loss in losses.values() for gap in _find_gaps(loss, return_periods)]
    for return_period in dict.fromkeys(gap.return_period for gap in gaps):
        yield _describe_gaps([gap for gap in gaps if gap.return_period == return_period])
    names_by_periods: dict[str, list[str]] = {}
    for name, rates in unconverged.items():
        reported = {f"{gap.return_period:g}" for gap in gaps if gap.measure.name == name}
        if periods := [period for period in map("{:g}".format, 1 / rates) if period not in reported]:
            names_by_periods.setdefault(", ".join(periods), []).append(name)
    for period_list, names in names_by_periods.items():
        yield caution(
            f"the loss jumps or rises steeply near the return period of {period_list} years, so integration's value "
            "there may be over 5% off",
            'read the exceedance curve on both sides, or set analysis.method = "simulation"',
            MODERATE if "cost" in names else SMALL,
            "return-period-unconverged",
            location=", ".join(names),
        )


def _describe_gaps(gaps: Sequence[_Gap]) -> Diagnostic:
    """Describe the gaps at one return period, with the range of the first."""
    (measure, return_period, low, high), *others = gaps
    message = (
        f"the loss jumps near the return period of {return_period:g} years: a change of {percent(RATE_TOLERANCE)} "
        f"in annual rate moves {measure.name} from {amount(low, measure.unit)} to {amount(high, measure.unit)}"
    )
    if others:
        message += f", and also moves {', '.join(gap.measure.name for gap in others)}"
    reaches_total_loss = any(gap.high >= (gap.measure.replacement or math.inf) / MIN_GAP_RATIO for gap in gaps)
    if measure.name != "cost" and not reaches_total_loss:
        return note(message, "return-period-gap")
    weight = MODERATE if measure.name == "cost" else SMALL
    return caution(message, "quote both sides of the jump", weight, "return-period-gap")
