"""The presenters of the results of `pbee.plan`."""

from collections.abc import Callable
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from pbee import report
from pbee.fitting.planning import BestStripes, StripeDesign, StripeSuggestion
from pbee.fitting.trials import Plan, PlanResult
from pbee.report import COLOR_OF, Grid, Report, Section, series_colors, text_table, with_assumptions
from pbee.text import number, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"median": "median", "beta": "beta", "collapse_rate": "collapse rate"}


class _PlanPresenter[R: PlanResult]:
    """Shows the same lead and tables in a terminal and in a notebook."""

    title = ""

    def _format_lead(self, result: R) -> str:
        raise NotImplementedError

    def _build_grids(self, result: R) -> list[Grid]:
        return []

    def summary(self, result: R) -> str:
        tables = (f"{text_table(grid.columns, grid.rows)}\n\n{grid.caption}" for grid in self._build_grids(result))
        return with_assumptions("\n\n".join([fill(self._format_lead(result), 100), *tables]), result.provenance)

    def overview(self, result: R) -> Report:
        sections = [Section("", self._build_grids(result))]
        return Report(title=self.title, lead=self._format_lead(result), warnings=result.warnings, sections=sections)


class TrialsPresenter(_PlanPresenter[Plan]):
    title = "Trials of a plan"

    def _format_lead(self, result: Plan) -> str:
        name = "collapse_rate" if result.collapse_rate else "median"
        stats = result.statistics[name]
        return (
            f"{result.description}: {number(result.analyses)} analyses. 90% of the trials put the {_LABELS[name]} "
            f"within {stats.p5 / stats.true - 1:+.0%} to {stats.p95 / stats.true - 1:+.0%} of the truth."
        )

    def _build_grids(self, result: Plan) -> list[Grid]:
        rows = [
            [_LABELS[name], stats.true, stats.cov, f"{stats.bias:+7.1%}", stats.p5, stats.p95]
            for name, stats in result.statistics.items()
        ]
        unfitted, trials = result.unidentifiable_share, f"{result.trials:,} trials"
        caption = f"{percent(unfitted)} of {trials} could not be fitted." if unfitted else f"All {trials} were fitted."
        return [Grid(["", "assumed", "cov", "bias".rjust(7), "5%", "95%"], rows, caption)]

    def plots(self, result: Plan) -> dict[str, Any]:
        return {name: partial(_draw_histogram, result, name) for name in result.estimates}


def _draw_histogram(result: Plan, name: str, axes: Axes) -> str:
    estimates, stats = result.estimates[name], result.statistics[name]
    # A few extreme trials would leave the rest in one bar.
    low, high = np.quantile(estimates[np.isfinite(estimates)], [0.005, 0.99])
    weights = np.full(len(estimates), 100 / len(estimates))
    axes.hist(estimates, 40, range=(low, high), weights=weights, color=COLOR_OF["other"])
    axes.axvline(stats.true, color=COLOR_OF["estimate"], label="assumed")
    for value, label in ((stats.p5, "90% of the trials"), (stats.p95, None)):
        axes.axvline(value, color=COLOR_OF["data"], linestyle="--", linewidth=1, label=label)
    axes.set(xlabel=f"Estimated {_LABELS[name]}{' [per year]' if name == 'collapse_rate' else ''}", ylabel="Trials [%]")
    axes.locator_params(axis="x", nbins=6)
    report.legend_above(axes)
    return f"The closer the trials lie to the assumed {_LABELS[name]}, the better the plan."


class SearchPresenter(_PlanPresenter[BestStripes]):
    title = "The best stripes"

    def _format_lead(self, result: BestStripes) -> str:
        name = "collapse_rate" if "collapse_rate" in result.best else "median"
        return (
            f"{result.stripes} stripes of {result.records} records estimate the {_LABELS[name]} best at the "
            f"intensities {_format_levels(result.best[name])}."
        )

    def _build_grids(self, result: BestStripes) -> list[Grid]:
        columns = ["best for", "levels", "P(collapse)", *(f"cov of {_LABELS[name]}" for name in result.best), "no fit"]
        rows = []
        for name, design in result.best.items():
            probabilities = ", ".join(map(percent, design.probabilities))
            covs = [stats.cov for stats in design.statistics.values()]
            unfitted = percent(design.unidentifiable_share)
            rows.append([_LABELS[name], _format_levels(design), probabilities, *covs, unfitted])
        return [Grid(columns, rows, "A cov is the standard deviation of an estimate over its mean: less is better.")]

    def plots(self, result: BestStripes) -> dict[str, Any]:
        return {"stripes": partial(_draw_stripes, result)}

    def tables(self, result: BestStripes) -> dict[str, Callable[[BestStripes], Any]]:
        rows = [design.to_row() for design in result.candidates]
        return {"candidates": lambda _: (list(rows[0]), [list(row.values()) for row in rows])}


def _format_levels(design: StripeDesign) -> str:
    return ", ".join(f"{level:.3g}" for level in design.levels)


def _draw_stripes(result: BestStripes, axes: Axes) -> str:
    points = {point for design in result.candidates for point in zip(design.levels, design.probabilities, strict=True)}
    axes.plot(*np.transpose(sorted(points)), color=COLOR_OF["estimate"], label="assumed fragility")
    for i, ((name, design), color) in enumerate(zip(result.best.items(), series_colors(len(result.best)), strict=True)):
        # Rings of increasing size, as two designs may have a stripe in common.
        style: dict[str, Any] = {"markersize": 6 + 4 * i, "markerfacecolor": "none", "markeredgewidth": 1.6}
        axes.plot(design.levels, design.probabilities, "o", color=color, label=f"best for {_LABELS[name]}", **style)
    axes.set(xlim=(0, None), xlabel="Intensity", ylim=(-0.04, 1.04), ylabel="Probability of collapse")
    axes.legend(loc="lower right")
    return "The stripes that estimate each quantity best, on the assumed fragility."


class NextStripePresenter(_PlanPresenter[StripeSuggestion]):
    title = "The next stripe"

    def _format_lead(self, result: StripeSuggestion) -> str:
        return (
            f"Next: {result.records} records at {result.level:g}, where about {result.probability:.0%} should "
            f"collapse. The dispersion of the estimated {_LABELS[result.target]} should fall from "
            f"{result.dispersion_now:.2g} to {result.dispersion_after:.2g}. So far the median is near "
            f"{result.median:.3g} and beta near {result.beta:.2g}; these depend on the guess, and are no fit."
        )

    def plots(self, result: StripeSuggestion) -> dict[str, Any]:
        return {"dispersion": partial(_draw_dispersion, result)}


def _draw_dispersion(result: StripeSuggestion, axes: Axes) -> str:
    levels, dispersions = result.candidates["level"], result.candidates["dispersion_after"]
    axes.plot(levels, dispersions, color=COLOR_OF["estimate"], label="after one more stripe")
    axes.axhline(result.dispersion_now, color=COLOR_OF["other"], linestyle="--", label="so far")
    axes.plot(result.level, result.dispersion_after, "o", color=COLOR_OF["data"], label=f"best, at {result.level:g}")
    axes.set(xlabel="Intensity of the next stripe", ylabel=f"Dispersion of the estimated {_LABELS[result.target]}")
    axes.legend(loc="best")
    return "The next stripe is most informative where the curve is lowest."
