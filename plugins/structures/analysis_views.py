"""The presenter of a set of structural analyses: its summary, tables, plots and report."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from textwrap import fill, wrap
from typing import TYPE_CHECKING, NamedTuple

import attrs
import numpy as np

from pbee import report
from pbee.analysis import AnalysisResult
from pbee.arrays import Floats
from pbee.io import csv_text
from pbee.names import EDP_UNITS, Edp
from pbee.report import COLOR_OF, Chart, Fold, Grid, Headline, Report, Section, demand_words, with_unit
from pbee.structure.model import adapt_structure
from pbee.text import number, percent, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_LINE_WIDTH = 100
_MAX_SUMMARY_ROWS, _MAX_UNFOLDED_ROWS, _MAX_MODES = 25, 8, 5
_MAX_CURVES, _MAX_POINTS, _MAX_SPECTRA = 200, 2000, 200
_FRACTILES = ((0.5, "-", 2.2, "Median"), (0.16, "--", 1.2, "16% and 84%"), (0.84, "--", 1.2, None))
_STRIPE_CAPTION = "Medians of the largest demands of the analyses that did not collapse"


class _Peak(NamedTuple):
    """The largest of the demands at `indices`, which are of one type. `factor` converts it to the displayed `unit`."""

    name: str
    unit: str
    factor: float
    indices: list[int]

    @property
    def key(self) -> str:
        return re.sub(r"\W+", "_", self.name.lower())

    @property
    def label(self) -> str:
        return with_unit(self.name[:1].upper() + self.name[1:], self.unit)

    def compute(self, rows: Sequence[Floats] | Floats) -> Floats:
        """Return the peak in each of `rows` [row, demand], in the displayed unit."""
        return self.factor * np.array([row[self.indices].max() for row in rows])

    def format(self, value: float) -> str:
        return f"{number(value, 2)}%" if self.unit == "%" else f"{number(value, 2)} {self.unit}".strip()


class _Stripe(NamedTuple):
    """`medians` follows the peaks, and is empty if every record caused collapse."""

    im: float
    record_count: int
    collapse_count: int
    medians: list[float]


class AnalysisPresenter:
    """The presenter of an `AnalysisResult`."""

    def overview(self, result: AnalysisResult) -> Report:
        view, headlines = _View(result), []
        if result.median_capacity < math.inf:
            basis = f"{result.measure.name}, by counting records"
            headlines.append(Headline("Median collapse", view.format_level(result.median_capacity), basis))
        headlines += [Headline("First period", f"{number(period)} s") for period in result.periods[:1]]
        if result.pushover:
            strength = percent(result.pushover.base_shear.max())
            headlines.append(Headline("Strength", strength, "of the weight, by pushover"))
        collapse_count = sum(run.collapsed for run in result.runs)
        headlines.append(Headline("Analyses", number(len(result.runs)), f"{collapse_count:,} collapsed"))
        subtitle = f"Structural analysis · {result.description.rstrip('.')}"
        return Report(
            title=result.name, subtitle=subtitle, lead=view.lead, headlines=headlines, warnings=result.warnings
        )

    def summary(self, result: AnalysisResult) -> str:
        view = _View(result)
        lines = [result.name, result.description, "", fill(view.lead, _LINE_WIDTH), ""]
        lines += wrap(adapt_structure(result.model).description, _LINE_WIDTH, break_on_hyphens=False)
        if periods := result.periods[:3]:
            lines.append(f"{'Periods' if periods[1:] else 'Period'}: {', '.join(map(number, periods))} s")
        for grid in view.stripe_grids:
            rows = grid.rows[:: math.ceil(len(grid.rows) / _MAX_SUMMARY_ROWS)]
            lines += [f"\n{_STRIPE_CAPTION}:", text_table(grid.columns, rows)]
        return "\n".join(lines)

    def table_files(self, result: AnalysisResult) -> dict[str, str | bytes]:
        table, analyses = result.table, result.to_dict()["rows"]
        labels = [with_unit(str(edp), table.units.get(edp.type)) for edp in table.edps]
        rows = zip(table.records, table.intensities, table.collapsed, *table.values.T, strict=True)
        headings = [with_unit(key, result.units.get(key)) for key in analyses[0]]
        files: dict[str, str | bytes] = {
            "demands.csv": csv_text(["record", table.im, "collapsed", *labels], rows),
            "analyses.csv": csv_text(headings, (row.values() for row in analyses)),
        }
        if curve := result.pushover:
            drifts = [f"drift {story}" for story in range(1, curve.drifts.shape[1] + 1)]
            points = np.column_stack([curve.roof_drift, curve.base_shear, curve.drifts])
            files["pushover.csv"] = csv_text(["roof drift", "base shear / weight", *drifts], points)
        return files

    def plots(self, result: AnalysisResult) -> dict[str, Plot]:
        from pbee_plugins.motions.views import plot_spectra_band
        from pbee_plugins.structures.model_views import collect_plots

        view = _View(result)
        plots: dict[str, Plot] = {peak.key: partial(view.plot, peak) for peak in view.peaks}
        records = list({record: None for run in result.runs for record in run.motion.records})[:_MAX_SPECTRA]
        marks = {f"T{i}": period for i, period in enumerate(result.periods[:2], 1)}
        plots |= collect_plots(result.pushover, adapt_structure(result.model).modes)
        return plots | {"spectra": partial(plot_spectra_band, records, marks)}

    def plot_files(self, result: AnalysisResult) -> dict[str, bytes]:
        with report.figure() as figure:
            result.plot(ax=figure.subplots())
        return {"response.svg": report.picture(figure)}

    def sections(self, result: AnalysisResult) -> list[Section]:
        view, plots = _View(result), self.plots(result)
        text, spectra = f"{view.lead} {view.scaling}", report.chart_of(plots["spectra"])
        structure = Section("Structure", view.list_structure_blocks(plots), folded=True)
        return [structure, Section("Analyses", [text, *view.charts, spectra, *view.stripe_grids], folded=True)]

    def report(self, result: AnalysisResult) -> Report:
        view, plots = _View(result), self.plots(result)
        response: list[Chart | Grid | Fold] = [*view.charts[:2]]
        for grid in view.stripe_grids:
            response.append(grid if len(grid.rows) <= _MAX_UNFOLDED_ROWS else Fold("At each intensity", [grid]))
        if view.charts[2:]:
            response.append(Fold(f"The {view.peaks[2].name}", view.charts[2:]))
        sections = [
            Section("The response to the records", response),
            Section("The structure", view.list_structure_blocks(plots)),
            Section("The records", [view.scaling, report.chart_of(plots["spectra"])], folded=True),
            *(result.selection.sections() if result.selection else ()),
            *report.reading_sections(result.provenance),
        ]
        return attrs.evolve(self.overview(result), sections=[section for section in sections if section.blocks])


@attrs.frozen(slots=False)
class _View:
    """The statistics, sentences and plots that the presenter's methods share."""

    result: AnalysisResult

    @cached_property
    def peaks(self) -> list[_Peak]:
        indices_by_type: dict[tuple[str, str], list[int]] = {}
        for index, (name, unit) in enumerate(self.result.units.items()):
            kind = edp.type if (edp := Edp.parse(name)) else name.removesuffix("_2").lower()
            label = "residual drift" if kind == "RID" else demand_words(kind)
            indices_by_type.setdefault((label, unit or EDP_UNITS.get(kind, "")), []).append(index)
        return [
            _Peak(label, "%", 100, indices) if unit == "ratio" else _Peak(label, unit, 1, indices)
            for (label, unit), indices in indices_by_type.items()
        ]

    @cached_property
    def stripes(self) -> list[_Stripe]:
        stripes, rows = [], self.result.rows
        for level, indices in self.result.table.stripes() if self.result.method != "cloud" else ():
            values = [rows[i].values for i in indices if not rows[i].collapsed]
            medians = [float(np.median(peak.compute(values))) for peak in self.peaks] if values else []
            stripes.append(_Stripe(level, len(indices), len(indices) - len(values), medians))
        return stripes

    @property
    def stripe_grids(self) -> list[Grid]:
        """The table of the stripes, if there are any."""
        columns = [self.result.measure.label, "Records", "Collapsed", *(peak.label for peak in self.peaks)]
        rows = [[*stripe[:3], *(stripe.medians or [math.nan] * len(self.peaks))] for stripe in self.stripes]
        origin = " The stripes are read off the IDA curves." if self.result.method == "hunt-and-fill" else ""
        return [Grid(columns, rows, f"{_STRIPE_CAPTION}.{origin}")] if rows else []

    @cached_property
    def charts(self) -> list[Chart]:
        return [report.chart_of(partial(self.plot, peak)) for peak in self.peaks[:3]]

    @property
    def scaling(self) -> str:
        factors = [run.factor for run in self.result.runs]
        return f"{self.result.description} Scale factors run from {min(factors):.3g} to {max(factors):.3g}."

    def list_structure_blocks(self, plots: Mapping[str, Plot]) -> list[str | Chart | Grid]:
        structure, periods = adapt_structure(self.result.model), self.result.periods[:_MAX_MODES]
        blocks: list[str | Chart | Grid] = [structure.description] if structure.description else []
        blocks += [report.chart_of(plots[name]) for name in ("pushover", "modes") if name in plots]
        columns: dict[str, Iterable[object]] = {"Mode": range(1, len(periods) + 1), "Period [s]": periods}
        if structure.modes:
            columns["Fraction of the mass"] = map(percent, structure.modes.mass_shares)
        return [*blocks, Grid([*columns], [*zip(*columns.values(), strict=False)])] if periods else blocks

    def format_level(self, im: float, named: bool = False) -> str:
        text = f"{number(float(im))} {self.result.measure.unit}".strip()
        return f"{self.result.measure.name} = {text}" if named else text

    @property
    def lead(self) -> str:
        """The main results in a few sentences."""
        if self.result.method == "cloud":
            return " ".join(self._describe_cloud())
        has_capacity = min(self.result.capacities.values(), default=math.inf) < math.inf
        return " ".join(self._describe_ida() if has_capacity else self._describe_stripes())

    def _describe_ida(self) -> Iterator[str]:
        result, level = self.result, self.format_level
        count, finite = len(result.curves), sorted(im for im in result.capacities.values() if im < math.inf)
        if count == 1:
            yield f"The record causes collapse at {level(finite[0], True)}."
        elif result.median_capacity < math.inf:
            subject = "all" if len(finite) == count else f"{len(finite)} of {count}"
            yield (
                f"Half of the records cause collapse by {level(result.median_capacity, True)}: the first at "
                f"{level(finite[0])}, and {subject} by {level(finite[-1])}."
            )
        else:
            highest = level(max(run.im for run in result.runs), True)
            yield f"{len(finite)} of {count} records cause collapse up to {highest}, the first at {level(finite[0])}."
        for stripe in [stripe for stripe in self.stripes if not stripe.collapse_count][-1:]:
            medians = (f"{peak.name} is {peak.format(stripe.medians[i])}" for i, peak in enumerate(self.peaks[:2]))
            yield f"At {level(stripe.im)}, where none causes collapse, the median {' and '.join(medians)}."

    def _describe_stripes(self) -> Iterator[str]:
        peak, level = self.peaks[0], self.format_level
        if stripes := [stripe for stripe in self.stripes if stripe.medians]:
            first, last = stripes[0], stripes[-1]
            text = f"The median {peak.name} is {peak.format(first.medians[0])} at {level(first.im, True)}"
            if last is not first:
                text += f", and {peak.format(last.medians[0])} at {level(last.im)}"
            yield f"{text} among the analyses that did not collapse." if last.collapse_count else f"{text}."
        stripes = [stripe for stripe in self.stripes if stripe.collapse_count]
        del stripes[1:-1]
        counts = [f"{s.collapse_count} of {s.record_count} records at {level(s.im)}" for s in stripes]
        yield f"The structure collapses under {', and '.join(counts)}." if counts else "No record causes collapse."

    def _describe_cloud(self) -> Iterator[str]:
        peak, runs, level = self.peaks[0], self.result.runs, self.format_level
        intensities = [run.im for run in runs]
        yield f"The records run from {level(min(intensities), True)} to {level(max(intensities))}."
        if len(demands := peak.compute([run.values for run in runs if not run.collapsed])):
            yield f"The {peak.name} runs from {peak.format(demands.min())} to {peak.format(demands.max())}."
        if collapses := [run.im for run in runs if run.collapsed]:
            yield f"Of {len(runs):,} analyses, {len(collapses):,} collapse, the first at {level(min(collapses))}."
        else:
            yield "None causes collapse."

    def plot(self, peak: _Peak, axes: Axes) -> str:
        """Plot `peak` against intensity, and return the caption."""
        caption = self._plot_curves(peak, axes) if self.result.curves else self._plot_points(peak, axes)
        axes.set(xlabel=peak.label, ylabel=self.result.measure.label)
        if axes.get_xscale() == "linear":
            axes.set(xlim=(0, None), ylim=(0, None))
            report.plain_ticks(axes.xaxis)
        report.legend_above(axes, 4)
        return caption

    def _plot_curves(self, peak: _Peak, axes: Axes) -> str:
        curves, caption = self.result.curves, f"IDA curves: the {peak.name} as each record is scaled up."
        lines = [(np.append(0, peak.compute(curve.values)), np.append(0, curve.intensities)) for curve in curves]
        for i, line in enumerate(lines[:_MAX_CURVES]):
            axes.plot(*line, color=COLOR_OF["other"], linewidth=0.7, label=None if i else "Records")
        if ends := [(x[-1], y[-1]) for (x, y), curve in zip(lines, curves, strict=True) if curve.collapse < np.inf]:
            axes.plot(
                *np.transpose(ends[:_MAX_CURVES]), ".", color=COLOR_OF["collapse"], markersize=4, label="Collapse"
            )
            caption += " A dot is a record's last analysis before collapse."
        if len(lines) > 2:
            # A collapsed record's demand ranks above all others, so a fractile ends where that fraction has collapsed.
            levels = np.linspace(0, max(y[-1] for _, y in lines), 200)
            demands = np.sort([np.interp(levels, y, x, right=np.inf) for x, y in lines], axis=0)
            for fraction, style, width, label in _FRACTILES:
                fractile = np.ma.masked_invalid(demands[round(fraction * (len(lines) - 1))])
                axes.plot(fractile, levels, style, color=COLOR_OF["estimate"], linewidth=width, label=label)
        return caption

    def _plot_points(self, peak: _Peak, axes: Axes) -> str:
        runs = self.result.runs[:: 1 + len(self.result.runs) // _MAX_POINTS]
        non_collapsed = [run for run in runs if not run.collapsed]
        demands = peak.compute([run.values for run in non_collapsed])
        axes.plot(demands, [run.im for run in non_collapsed], ".", color=COLOR_OF["data"], label="No collapse")
        if self.result.method == "cloud" and len(demands) and demands.min() > 0:
            axes.set(xscale="log", yscale="log")
        index = self.peaks.index(peak)
        if medians := [(stripe.medians[index], stripe.im) for stripe in self.stripes if stripe.medians]:
            axes.plot(*np.transpose(medians), "o-", color=COLOR_OF["estimate"], markersize=4, label="Median")
        caption = f"The {peak.name} of each analysis, against the intensity of its record."
        if levels := sorted({run.im for run in runs if run.collapsed}):
            edge, color = axes.get_yaxis_transform(), COLOR_OF["collapse"]
            axes.plot(np.ones(len(levels)), levels, "x", label="Collapse", transform=edge, clip_on=False, color=color)
            caption += " Crosses at the edge mark intensities with a collapse."
        return caption
