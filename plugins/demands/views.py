"""The summary and the plots of a demand table or a demand model."""

import re
from functools import partial
from typing import TYPE_CHECKING

import attrs
import numpy as np

from pbee import report
from pbee.arrays import Floats
from pbee.demand import LARGEST_RESIDUAL, Demands, DemandTable
from pbee.names import EDP_UNITS, Edp, im_unit
from pbee.report import COLOR_OF, Report, amount, demand_words, shades, with_unit
from pbee.text import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pbee.report import Plot

_TYPE_ORDER = {"PID": 0, "PFA": 1, "RID": 2}
_MAX_PROFILE_COUNT = 5
_MIN_ROWS_FOR_MEDIAN = 3
_DEFAULT_SPAN_BY_UNIT = {"cm/s": (5.0, 150.0)}
_DEFAULT_SPAN = (0.05, 1.5)


@attrs.frozen
class DemandsPresenter:
    """The presenter of `Demands` and `DemandTable`."""

    def summary(self, subject: Demands | DemandTable) -> str:
        return self.overview(subject).lead

    def overview(self, subject: Demands | DemandTable) -> Report:
        view = _DemandPlots.create(subject)
        contents = f"It holds {listed(map(demand_words, view.kinds), 8) or 'no demands'}."
        if isinstance(subject, Demands):
            return Report(title="A demand model", lead=f"{subject.description} {contents}", warnings=subject.warnings)
        levels = subject.intensities
        span = (f"{levels.min():.3g} to " if np.ptp(levels) else "") + amount(levels.max(), im_unit(subject.im) or "")
        lead = f"{len(levels):,} analyses at {subject.im} = {span}, of which {subject.collapsed.sum():,} collapsed."
        return Report(title=f"The demands in {subject.source}", lead=f"{lead} {contents}", warnings=subject.warnings)

    def plots(self, subject: Demands | DemandTable) -> dict[str, Plot]:
        view, plots = _DemandPlots.create(subject), dict[str, "Plot"]()
        for kind in view.kinds if view.model or (view.table and not view.table.collapsed.all()) else ():
            name = re.sub(r"\W+", "_", demand_words(kind)).lower()
            plots[name] = partial(view.plot_growth, kind)
            if len({edp.location for edp in view.edps if edp.type == kind}) > 1 and (view.model or view.stripes):
                plots[f"{name}_profile"] = partial(view.plot_profile, kind)
        if view.table and view.table.collapsed.any():
            plots["collapses"] = partial(_plot_collapses, view.table)
        return plots


@attrs.frozen(eq=False)
class _DemandPlots:
    """The plots of a model, of its table, or of both."""

    model: Demands | None
    table: DemandTable | None
    edps: tuple[Edp, ...]
    units: dict[str, str]
    im: str

    @classmethod
    def create(cls, subject: Demands | DemandTable) -> _DemandPlots:
        model, table = (subject, subject.table) if isinstance(subject, Demands) else (None, subject)
        edps = tuple(edp for edp in subject.edps if edp.type != LARGEST_RESIDUAL.type)
        return cls(model, table, edps, {**EDP_UNITS, **subject.units}, table.im if table else subject.im)

    @property
    def kinds(self) -> list[str]:
        kinds = dict.fromkeys(edp.type for edp in self.edps)
        return sorted(kinds, key=lambda kind: _TYPE_ORDER.get(kind, len(_TYPE_ORDER)))

    @property
    def stripes(self) -> dict[float, Floats]:
        """The non-collapsed rows at each intensity, where there are enough for a median."""
        if not (table := self.table):
            return {}
        groups = {level: rows[~table.collapsed[rows]] for level, rows in table.stripes()}
        return {level: table.values[rows] for level, rows in groups.items() if len(rows) >= _MIN_ROWS_FOR_MEDIAN}

    def _get_span(self) -> tuple[float, float]:
        span = self.model.span if self.model else None
        low, high = span or _DEFAULT_SPAN_BY_UNIT.get(im_unit(self.im) or "", _DEFAULT_SPAN)
        return (low, high) if high > low else (low / 2, 1.5 * high)

    def _compute_quantiles(self, edps: list[Edp], levels: Floats, probabilities: tuple[float, ...]) -> Floats:
        """Return the quantiles [level, probability, demand] of the model or else of the table's stripes."""
        if self.model:
            distributions = [self.model.at(float(level)).only(edps) for level in levels]
            return np.array([[*map(distribution.percentile, probabilities)] for distribution in distributions])
        stripes, columns = self.stripes, [self.edps.index(edp) for edp in edps]
        return np.array([np.quantile(stripes[level][:, columns], probabilities, axis=0) for level in levels])

    def _get_scale_and_label(self, kind: str) -> tuple[float, str]:
        name, unit = demand_words(kind), self.units.get(kind)
        return 100 if unit == "ratio" else 1, with_unit(name[0].upper() + name[1:], "%" if unit == "ratio" else unit)

    def plot_growth(self, kind: str, axes: Axes) -> str:
        edps, (scale, label) = [edp for edp in self.edps if edp.type == kind], self._get_scale_and_label(kind)
        levels = np.linspace(*self._get_span(), 25) if self.model else np.array(list(self.stripes))
        if (table := self.table) and set(edps) <= set(table.edps):
            values = table.values[~table.collapsed][:, [table.edps.index(edp) for edp in edps]]
            largest = int(np.median(values, axis=0).argmax())
            points = table.intensities[~table.collapsed], scale * values[:, largest]
            axes.plot(*points, ".", color=COLOR_OF["data"], alpha=0.6, label="analyses without collapse")
        else:
            largest = int(self._compute_quantiles(edps, levels[[len(levels) // 2]], (0.5,)).argmax())
        if len(levels) > 1:
            low, median, high = scale * self._compute_quantiles([edps[largest]], levels, (0.16, 0.5, 0.84))[:, :, 0].T
            color = COLOR_OF["estimate"]
            axes.plot(levels, median, color=color, label="median")
            axes.fill_between(levels, low, high, color=color, alpha=0.12, lw=0, label="16% to 84%")
        location = demand_words(edps[largest]).partition(", ")[2]
        axes.set(xlabel=_format_intensity_label(self.im), ylabel=label, xlim=(0, None), ylim=(0, None))
        report.legend_above(axes, title=location.capitalize())
        return f"How {demand_words(kind)} grows with the shaking, where its median is largest: {location}."

    def plot_profile(self, kind: str, axes: Axes) -> str:
        edps, (scale, label) = [edp for edp in self.edps if edp.type == kind], self._get_scale_and_label(kind)
        levels = np.array(list(self.stripes) or np.linspace(*self._get_span(), _MAX_PROFILE_COUNT))
        levels = levels[np.unique(np.linspace(0, len(levels) - 1, _MAX_PROFILE_COUNT).round().astype(int))]
        locations = np.array([edp.location for edp in edps])
        floors = np.unique(locations)
        medians = scale * self._compute_quantiles(edps, levels, (0.5,))[:, 0]
        for level, row, color in zip(levels, medians, shades(len(levels)), strict=True):
            largest = [row[locations == floor].max() for floor in floors]
            axes.plot(largest, floors, "o-", color=color, markersize=4, label=amount(level, im_unit(self.im) or ""))
        ylabel = demand_words(edps[0]).split(", ")[1].split()[0].capitalize()
        axes.set(xlabel=label, ylabel=ylabel, xlim=(0, None), yticks=floors[:: 1 + len(floors) // 16])
        axes.legend(title=self.im or "Intensity", loc="upper left", bbox_to_anchor=(1, 1))
        qualifier = ", in the larger direction" if len(edps) > len(floors) else ""
        return f"The median {demand_words(kind)} up the building{qualifier}: damage concentrates where it is large."


def _plot_collapses(table: DemandTable, axes: Axes) -> str:
    points = [(level, 100 * table.collapsed[rows].mean()) for level, rows in table.stripes()]
    axes.plot(*np.transpose(points), "o", color=COLOR_OF["collapse"], clip_on=False)
    axes.set(xlabel=_format_intensity_label(table.im), ylabel="Collapsed analyses [%]", xlim=(0, None), ylim=(0, 100))
    return "The fraction of the analyses that collapsed at each intensity."


def _format_intensity_label(im: str) -> str:
    return with_unit(im or "Intensity", im_unit(im))
