"""The presenter of a hazard curve, or of the curves of many sites."""

from functools import partial
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from pbee.hazard import HazardCurve, HazardSites
from pbee.names import im_unit
from pbee.report import COLOR_OF, Headline, Report, amount, series_colors, with_unit
from pbee.text import format_count, number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_RETURN_PERIODS = {72: "50%", 475: "10%", 2475: "2%"}
_MAX_LABELLED_CURVES, _MAX_PLOTTED_CURVES = 8, 200
# The annual rates between which an unbounded curve is plotted.
_MAX_PLOTTED_RATE, _MIN_PLOTTED_RATE = 0.1, 1e-5


class HazardPresenter:
    def summary(self, hazard: HazardCurve | HazardSites) -> str:
        report = self.overview(hazard)
        return "\n".join(
            [report.title, report.lead, *(f"{headline.label}: {headline.value}" for headline in report.headlines)]
        )

    def overview(self, hazard: HazardCurve | HazardSites) -> Report:
        title, unit = f"Hazard in {hazard.im or 'an unnamed measure'}", im_unit(hazard.im or "") or ""
        level_range = (
            f"at {len(hazard.levels)} intensities from {number(hazard.levels[0])} to {amount(hazard.levels[-1], unit)}"
        )
        if isinstance(hazard, HazardSites):
            curves = format_count(len(hazard), "curve")
            lead = f"{hazard.source} holds {curves} {level_range}. .curve(site) gives that of one site."
            return Report(title=title, lead=lead, warnings=hazard.warnings)
        extent = f"The curve is given {level_range}."
        if hazard.extends_above or hazard.extends_below:
            ends = compress(["weaker", "stronger"], [hazard.extends_below, hazard.extends_above])
            extent = f"The curve goes on to ever {' and ever '.join(ends)} shaking."
        else:
            if hazard.min_im < hazard.levels[0]:
                extent += f" It is extended down to {amount(hazard.min_im, unit)}."
            if hazard.max_im > hazard.levels[-1]:
                extent += " It is extended to stronger shaking without limit."
        return Report(
            title=f"{title} at {hazard.site}" if hazard.site else title,
            lead=f"How often each intensity of shaking is exceeded. {extent}",
            headlines=[
                Headline(f"Once in {years:,} years", amount(level, unit), f"{_RETURN_PERIODS[years]} in 50 years")
                for years, level in _compute_design_levels(hazard).items()
            ],
            warnings=hazard.warnings,
        )

    def plots(self, hazard: HazardCurve | HazardSites) -> dict[str, Plot]:
        if isinstance(hazard, HazardSites):
            return {"curves": partial(_plot_sites, hazard)}
        return {"curve": partial(_plot_curve, hazard)}


def mark_return_period(axes: Axes, value: float, unit: str, years: int, is_left: bool) -> None:
    """Mark the `value` of a return period on an exceedance curve, with its label on the left or on the right."""
    offset, alignment = ((-7, -7), "right") if is_left else ((7, 3), "left")
    axes.plot(value, 1 / years, "o", color=COLOR_OF["data"])
    label = f"{amount(value, unit)} once in {years:,} years"
    axes.annotate(label, (value, 1 / years), offset, textcoords="offset points", ha=alignment, size="small")


def _compute_design_levels(curve: HazardCurve) -> dict[int, float]:
    return {years: level for years in _RETURN_PERIODS if (level := curve.intensity(1 / years))}


def _plot_curve(curve: HazardCurve, axes: Axes) -> str:
    levels, marks = curve.levels, _compute_design_levels(curve)
    if curve.min_im < levels[0] and curve.rates[0] < _MAX_PLOTTED_RATE:
        levels = np.append(curve.intensity(_MAX_PLOTTED_RATE) or levels[0], levels)
    if curve.max_im > levels[-1] and curve.rates[-1] > _MIN_PLOTTED_RATE:
        levels = np.append(levels, curve.intensity(_MIN_PLOTTED_RATE) or levels[-1])
    declared_levels = np.unique(levels.clip(*curve.declared_range))
    axes.loglog(declared_levels, curve.rate(declared_levels), color=COLOR_OF["estimate"])
    if len(declared_levels) < len(levels):
        axes.loglog(levels, curve.rate(levels), "--", color=COLOR_OF["estimate"], label="Extension")
        axes.legend()
    for years, level in marks.items():
        # Below a decreasing curve there is room on the left, unless the point is at the edge.
        is_left = level**2 > levels[0] * levels[-1]
        mark_return_period(axes, level, im_unit(curve.im or "") or "", years, is_left)
    _label_axes(axes, curve.im)
    return "How often each intensity is exceeded at the site: the stronger the shaking, the rarer."


def _plot_sites(sites: HazardSites, axes: Axes) -> str:
    indices = np.unique(np.linspace(0, len(sites) - 1, _MAX_PLOTTED_CURVES).round().astype(int))
    rates = sites.rates[indices]
    lines = axes.loglog(sites.levels, np.where((rates > 0) & (rates < np.inf), rates, np.nan).T)
    if len(sites) > _MAX_LABELLED_CURVES:
        for line in lines:
            line.set(color=COLOR_OF["data"], linewidth=0.6, alpha=0.5)
    elif len(sites) > 1:
        for line, color, label in zip(lines, series_colors(len(sites)), sites.labels, strict=True):
            line.set(color=color, label=label)
        axes.legend(title="Site")
    _label_axes(axes, sites.im)
    subset = f"{len(indices)} of the {len(sites):,} sites" if len(indices) < len(sites) else "each site"
    return f"How often each intensity is exceeded at {subset}: a higher curve is a greater hazard."


def _label_axes(axes: Axes, im: str | None) -> None:
    axes.set(xlabel=with_unit(im or "Intensity", im_unit(im or "")), ylabel="Annual rate of exceedance")
