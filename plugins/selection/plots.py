"""Plots of a stripe's records against its target, and of the hazard that the records imply."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from pbee.arrays import Floats
from pbee.report import COLOR_OF, amount, im_amount, series_colors, shades
from pbee.selection import Selection, StripeSuite
from pbee.text import percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TARGET_COLOR, SUITE_COLOR = series_colors(4)[3], COLOR_OF["estimate"]
_MAX_PLOTTED_SPECTRA = 60
_MIN_RATE, _MAX_RATE = 1e-5, 0.03
_PERIOD_TICKS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20)


def format_period(period: float) -> str:
    """Return the name of the measure at `period`."""
    return f"SA({period:g})" if period else "PGA"


def format_errors(stripe: StripeSuite) -> str:
    """Return a sentence on how the records match their target."""
    if stripe.target.min_mean_ratio is not None:
        return f"The mean is at least {percent(stripe.mean_ratio.min())} of the target."
    median, beta = stripe.errors.values()
    beta_text = "" if beta is None else f", and the dispersion by {percent(beta)}"
    return f"The median is off by at most {percent(median or 0)}{beta_text}."


def list_target_points(selection: Selection, stripe: StripeSuite) -> tuple[Floats, Floats, Floats]:
    """Return the target's periods above 0, its median and its beta, with the point that every record is scaled to."""
    target = stripe.target
    periods, median, beta = target.periods, target.median, 0 * target.median if target.beta is None else target.beta
    im_period = selection.im_periods[0]
    if len(selection.im_periods) == 1 and target.min_mean_ratio is None and im_period not in periods:
        index = np.searchsorted(periods, im_period)
        periods, median, beta = (
            np.insert(values, index, value) for values, value in ((periods, im_period), (median, stripe.im), (beta, 0))
        )
    return periods[periods > 0], median[periods > 0], beta[periods > 0]


def _label_periods(axes: Axes, periods: Floats) -> None:
    """Make the horizontal axis a logarithmic one over `periods`, with round ticks."""
    axes.set(xscale="log", xlabel="Period [s]")
    axes.set_xticks([tick for tick in _PERIOD_TICKS if periods.min(initial=20) <= tick <= periods.max(initial=0)])
    axes.set_xticks([], minor=True)
    axes.margins(x=0)


def label_spectra(axes: Axes, periods: Floats) -> None:
    """Label the axes of spectra on logarithmic scales, and add their legend."""
    _label_periods(axes, periods)
    low, high = axes.get_ylim()
    axes.locator_params(axis="y", subs=(1, 2, 5) if high < 200 * low else (1,))
    axes.set_yticks([], minor=True)
    axes.set_ylabel("SA, 5% damping [g]")
    axes.legend(loc="lower left")


def plot_stripe(selection: Selection, stripe: StripeSuite, axes: Axes) -> str:
    """Plot the scaled spectra of one stripe under their statistics and the target's."""
    periods, median, beta = list_target_points(selection, stripe)
    spectra, has_rule = stripe.get_spectra(periods), stripe.target.min_mean_ratio is not None
    # One line with gaps draws much faster than a line for each record.
    lines = np.column_stack([spectra, np.full(len(spectra), np.nan)])[:_MAX_PLOTTED_SPECTRA]
    x = np.tile(np.append(periods, np.nan), len(lines))
    axes.semilogy(x, lines.ravel(), color=COLOR_OF["other"], linewidth=0.5, label="Records")
    centre = spectra.mean(axis=0) if has_rule else np.exp(np.log(spectra).mean(axis=0))
    axes.plot(periods, median, color=TARGET_COLOR, linewidth=3, label="Target")
    axes.plot(periods, centre, color=SUITE_COLOR, linewidth=1.3, label="Mean" if has_rule else "Median")
    dashes = ""
    if has_rule:
        axes.plot(periods, median * (stripe.target.min_mean_ratio or 0), "--", color=TARGET_COLOR, linewidth=1.1)
        dashes = " The dashed line is the least that the rule allows."
    elif beta.any() and len(spectra) > 1:
        suite_beta = np.log(spectra).std(axis=0, ddof=1)
        for values, spread, color in ((median, beta, TARGET_COLOR), (centre, suite_beta, SUITE_COLOR)):
            axes.plot(periods, values[:, None] * np.exp(np.outer(spread, [-2, 2])), "--", color=color, linewidth=1.1)
        dashes = " Dashed lines are two standard deviations from the median."
    label_spectra(axes, periods)
    return f"{im_amount(selection.im, stripe.im)}. {format_errors(stripe)}{dashes}"


def plot_ratios(selection: Selection, axes: Axes) -> str:
    """Plot the suite's median, or its mean under a code's rule, over the target at every stripe."""
    has_rule = selection.stripes[0].target.min_mean_ratio is not None
    for stripe, color in zip(selection.stripes, shades(len(selection.stripes)), strict=True):
        periods, median, _ = list_target_points(selection, stripe)
        spectra = stripe.get_spectra(periods)
        centre = spectra.mean(axis=0) if has_rule else np.exp(np.log(spectra).mean(axis=0))
        axes.plot(periods, centre / median, color=color, linewidth=1.4, label=amount(stripe.im, "g"))
    axes.axhline(1, color=TARGET_COLOR, linewidth=1)
    _label_periods(axes, periods)
    low, high = axes.get_ylim()
    axes.set(ylabel=f"{'Mean' if has_rule else 'Median'} of the records / target", ylim=(min(low, 0.5), max(high, 1.5)))
    if len(selection.stripes) <= 12:
        axes.legend(ncols=4, fontsize=7.5, columnspacing=1, handlelength=1.2)
    return f"The records over their target at each stripe of {selection.im}. Darker lines are stronger stripes."


def plot_implied_hazard(selection: Selection, axes: Axes) -> str:
    """Plot the hazard that the records imply at other periods, and its reference."""
    curves = selection.implied_hazard
    for curve, color in zip(curves, series_colors(len(curves), skip=4), strict=True):
        is_visible = (curve.reference_rates > _MIN_RATE / 3) & (curve.reference_rates < 3 * _MAX_RATE)
        is_visible |= (curve.rates > _MIN_RATE / 3) & (curve.rates < 3 * _MAX_RATE)
        levels = curve.levels[is_visible]
        axes.plot(levels, _hide_zeros(curve.rates[is_visible]), color=color, label=format_period(curve.period))
        axes.plot(levels, _hide_zeros(curve.reference_rates[is_visible]), "--", color=color, linewidth=1.1)
    axes.set(
        xscale="log", yscale="log", xlabel="SA [g]", ylabel="Annual rate of exceedance", ylim=(_MIN_RATE, _MAX_RATE)
    )
    axes.legend(loc="lower left")
    reference = "the site's curves" if curves[0].is_site_curve else "the hazard that the targets imply"
    return f"The hazard that the records imply at other periods (solid), against {reference} (dashed)."


def _hide_zeros(rates: Floats) -> Floats:
    return np.where(rates > 0, rates, np.nan)


def plot_earthquakes(stripes: Sequence[StripeSuite], axes: Axes) -> str:
    """Plot the magnitudes and distances of the records, and the mean ones of each stripe's target."""
    points = {(item["distance"], item["magnitude"]) for stripe in stripes for item in stripe.metadata}
    axes.plot(*np.array([*points], dtype=float).T, "o", color=COLOR_OF["data"], markersize=3.5, label="Records")
    details = [stripe.target.details for stripe in stripes]
    if means := [(item["distance"], item["magnitude"]) for item in details if {"distance", "magnitude"} <= item.keys()]:
        axes.plot(*np.transpose(means), "D", color=SUITE_COLOR, label="Mean earthquakes of the stripes")
    axes.set(xlabel="Distance [km]", ylabel="Magnitude", xlim=(0, None))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0.2)
    return "The records' earthquakes. The search matches spectra, so only the filters limit these."
