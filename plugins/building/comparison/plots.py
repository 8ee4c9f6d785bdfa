"""The plots of a comparison, in which each building keeps its colour."""

import textwrap
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.loss import Loss, Measure
from pbee.names import same_im
from pbee.report import Plot, plain_ticks, series_colors, with_unit
from pbee.risk import Life
from pbee.studies import Comparison
from pbee_plugins.building.views import measures
from pbee_plugins.building.views.plots import list_curve_losses

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type MeasureNames = Mapping[str, str]
"""The name of a measure in each building that has it."""


@attrs.frozen
class ComparisonPlots:
    comparison: Comparison

    def list_cost_plots(self) -> dict[str, Plot]:
        comparison, results = self.comparison, self.comparison.results.values()
        plots: dict[str, Plot] = {"loss": self._draw_loss}
        if names := self._select_annual(dict.fromkeys(comparison.results, "cost")):
            title = with_unit("Loss", comparison.currency)
            plots["exceedance"] = partial(self._draw_exceedance, names, title, "each loss")
        if any(result.model.can_collapse for result in results):
            plots["collapse"] = self._draw_collapse
        if any(result.scenario and result.scenario["cost"].mean for result in results):
            plots["scenario"] = self._draw_scenario
        if comparison.costs and comparison.life:
            plots["payback"] = partial(self._draw_payback, comparison.life)
        return plots

    def list_consequence_plots(self) -> list[tuple[Measure, dict[str, Plot]]]:
        """Return each measure with its plots by the suffix of their names. Measures match only if their titles do."""
        by_title = {name: measures.index_by_title(r.model.loss.measures) for name, r in self.comparison.results.items()}
        measure_plots = []
        for title, measure in {
            title: measure for titles in by_title.values() for title, measure in titles.items()
        }.items():
            names = {name: titles[title].name for name, titles in by_title.items() if title in titles}
            plots: dict[str, Plot] = {"": partial(self._draw_measure, names, title)}
            if not measure.flag and (annual := self._select_annual(names)):
                plots["_exceedance"] = partial(self._draw_exceedance, annual, title, "each value")
            measure_plots.append((measure, plots))
        return measure_plots

    def _select_annual(self, names: MeasureNames) -> MeasureNames:
        results = self.comparison.results
        return {name: key for name, key in names.items() if (annual := results[name].annual) and annual[key].mean}

    @property
    def _has_common_im(self) -> bool:
        first, *others = self.comparison.results.values()
        return all(same_im(first.im, other.im) for other in others)

    def _get_style(self, name: str) -> dict[str, Any]:
        names = list(self.comparison.results)
        label = name if self._has_common_im else f"{name}, {self.comparison.results[name].im_label}"
        # matplotlib hides a label that starts with an underscore.
        return {"color": series_colors(len(names))[names.index(name)], "label": f" {textwrap.fill(label, 44)}"}

    def _draw_lines(self, lines: Mapping[str, list[tuple[float, float]]], title: str, axes: Axes) -> None:
        for name, points in lines.items():
            axes.plot(*zip(*points, strict=True), ".-" if len(points) < 20 else "-", **self._get_style(name))
        label = next(iter(self.comparison.results.values())).im_label if self._has_common_im else "Intensity"
        axes.set(xlabel=label, ylabel=textwrap.fill(title, 44), xlim=(0, None), ylim=(0, None))
        plain_ticks(axes.yaxis)
        axes.legend()

    def _list_losses(self) -> dict[str, list[Loss]]:
        return {name: list_curve_losses(result) for name, result in self.comparison.results.items()}

    def _draw_loss(self, axes: Axes) -> str:
        lines = {
            name: [(loss.im or 0, loss["cost"].mean) for loss in losses] for name, losses in self._list_losses().items()
        }
        self._draw_lines(lines, with_unit("Mean loss", self.comparison.currency), axes)
        return "The mean loss at each intensity of shaking: the lower a curve, the less that building loses."

    def _draw_collapse(self, axes: Axes) -> str:
        lines = {
            name: [(loss.im or 0, 100 * loss.p_collapse) for loss in losses]
            for name, losses in self._list_losses().items()
        }
        self._draw_lines(lines, "Probability of collapse [%]", axes)
        return "The probability of collapse at each intensity: the further right a curve, the safer that building."

    def _draw_measure(self, names: MeasureNames, title: str, axes: Axes) -> str:
        results = self.comparison.results
        lines = {
            name: sorted((loss.im or 0, loss[key].mean) for loss in results[name].intensities)
            for name, key in names.items()
        }
        self._draw_lines(lines, title, axes)
        return f"{title} against intensity."

    def _draw_exceedance(self, names: MeasureNames, title: str, subject: str, axes: Axes) -> str:
        for name, key in names.items():
            if annual := self.comparison.results[name].annual:
                amounts, rates = annual[key].exceedance
                axes.loglog(amounts[rates > 0], rates[rates > 0], **self._get_style(name))
        low, high = axes.get_ylim()
        axes.set(xlabel=title, ylabel="Annual rate of exceedance", ylim=(max(low, min(1e-6, high / 1000)), high))
        axes.legend()
        return f"How often {subject} is exceeded: the lower a curve, the rarer."

    def _draw_scenario(self, axes: Axes) -> str:
        results = self.comparison.results
        distributions = {name: r.scenario["cost"].distribution for name, r in results.items() if r.scenario}
        max_loss = max(float(distribution.exceeded_with(1e-3)) for distribution in distributions.values())
        losses = np.linspace(0, 1.05 * max_loss or 1, 300)
        for name, distribution in distributions.items():
            axes.plot(losses, 100 * distribution.exceedance(losses), **self._get_style(name))
        axes.set(xlabel=with_unit("Loss", self.comparison.currency), xlim=(0, None), ylim=(0, 100))
        axes.set_ylabel("Probability of exceedance [%]")
        plain_ticks(axes.xaxis)
        axes.legend()
        return "The probability of exceeding each loss in the scenario."

    def _draw_payback(self, life: Life, axes: Axes) -> str:
        comparison, years = self.comparison, np.linspace(0, life.years, 101)
        annuities = np.array([0, *(attrs.evolve(life, years=span).annuity() for span in years[1:].tolist())])
        axes.axhline(0, **self._get_style(next(iter(comparison.results))))
        for name, saved in comparison.savings.items():
            annual_saving = sum(saved.annual[key].mean for key in saved.benefit_by_measure)
            axes.plot(years, annual_saving * annuities - (saved.extra_cost or 0), **self._get_style(name))
        axes.set(xlabel="Years", ylabel=with_unit("Expected net benefit", comparison.currency), xlim=(0, life.years))
        plain_ticks(axes.yaxis)
        axes.legend()
        return "Net benefit against the length of the life. A design has paid for itself above zero."
