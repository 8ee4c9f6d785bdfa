"""The result of a set of structural analyses, and its conversion to a demand table."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby, takewhile
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import attrs
import numpy as np

from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.analysis.running import HuntAndFill, Run, Tracer, round_im
from pbee.analysis.structure import map_table_columns
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.demand import DemandTable
from pbee.records import Measure
from pbee.results import Result
from pbee.structure.model import Pushover, StructureModel, adapt_structure
from pbee.text import format_count

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report, Section
    from pbee.selection import Selection

_METHOD_LABELS = {
    "stripes": "in stripes",
    "ida": "in an IDA",
    "hunt-and-fill": "in a hunt-and-fill IDA",
    "cloud": "as a cloud",
}
_LEVEL_COUNT_ACROSS_CAPACITIES = 16
_LEVEL_RATIO_BELOW_CAPACITIES = 1.5


class DemandRow(NamedTuple):
    """A row of the demand table, with `values` [demand] in the structure's units."""

    record: str
    im: float
    collapsed: bool
    values: Floats


@attrs.frozen(eq=False)
class IdaCurve:
    """One motion's `values` [run, demand] at the ascending `intensities` below its lowest `collapse` intensity."""

    name: str
    intensities: Floats = attrs.field(repr=False)
    values: Floats = attrs.field(repr=False)
    collapse: float

    @classmethod
    def from_runs(cls, runs: Sequence[Run]) -> IdaCurve:
        """Create the curve of one motion's `runs`, which are in ascending order of intensity."""
        below = list(takewhile(lambda run: not run.collapsed, runs))
        values = np.reshape([run.values for run in below], (len(below), len(runs[0].values)))
        collapse = runs[len(below)].im if len(below) < len(runs) else np.inf
        return cls(runs[0].motion.name, np.array([run.im for run in below]), values, collapse)

    @property
    def capacity(self) -> float:
        """The midpoint of the step in which the structure collapsed, or inf."""
        return float(self.intensities.max(initial=0) + self.collapse) / 2

    def interpolate_rows(self, levels: Floats) -> Iterator[DemandRow]:
        """Yield a row at each level: linear between runs and from the origin, then constant up to `capacity`."""
        if self.collapse == np.inf:
            levels = levels[levels <= self.intensities.max()]
        knots = np.append(0, self.intensities)
        rows = np.transpose([np.interp(levels, knots, np.append(0, column)) for column in self.values.T])
        for im, values in zip(levels.tolist(), rows, strict=True):
            collapsed = im >= self.capacity or not len(self.intensities)
            yield DemandRow(self.name, im, collapsed, np.full_like(values, np.nan) if collapsed else values)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class AnalysisResult(Result):
    """The result of a set of structural analyses.

    `runs` are the analyses that converged, and `table` is their demand table. `units` names the demands, each with
    the unit that the structure declares for it. `selection` compares the records with the targets of any `[selection]`.
    """

    kind = "analysis"

    name: str = "Structural analysis"
    model: StructureModel
    measure: Measure
    method: str
    units: Mapping[str, str]
    runs: tuple[Run, ...]
    unconverged: tuple[Run, ...]
    tracer: Tracer | None
    selection: Selection | None = None
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    provenance: Mapping[str, Any] = attrs.field(factory=dict)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs", repr=False)

    def _facts(self) -> dict[str, str]:
        fields = {"name": self.name}
        if self.median_capacity < np.inf:
            fields["median collapse"] = f"{self.measure.name} = {self.median_capacity:.3g} {self.measure.unit}".strip()
        return fields | {"analyses": self.description.rstrip(".")}

    @property
    def periods(self) -> tuple[float, ...]:
        """The structure's periods in s, longest first."""
        return tuple(self.model.periods)

    @cached_property
    def pushover(self) -> Pushover | None:
        """The structure's pushover curve, if it has one."""
        return adapt_structure(self.model).pushover()

    @cached_property
    def curves(self) -> list[IdaCurve]:
        """An IDA's curves, one per motion."""
        groups = groupby(self.runs if self.tracer else (), lambda run: run.motion)
        return [IdaCurve.from_runs(list(runs)) for _, runs in groups]

    @property
    def capacities(self) -> dict[str, float]:
        """Each motion's collapse intensity in an IDA: the midpoint of its last step, or inf."""
        return {curve.name: curve.capacity for curve in self.curves}

    @property
    def median_capacity(self) -> float:
        """The median of `capacities`, or inf if there are none."""
        return float(np.median([*self.capacities.values()] or np.inf))

    @cached_property
    def rows(self) -> list[DemandRow]:
        """The demand table's rows. An IDA becomes stripes, in which a motion has collapsed above its capacity."""
        rows = [DemandRow(run.motion.name, run.im, run.collapsed, run.values) for run in self.runs]
        if self.tracer is None:
            return rows
        if isinstance(self.tracer, HuntAndFill):
            levels = _select_stripe_levels(np.array([*self.capacities.values()]), self.tracer)
            rows = [row for curve in self.curves for row in curve.interpolate_rows(levels)]
        else:
            analysed_levels, no_values = {run.im for run in self.runs}, np.full(len(self.units), np.nan)
            for curve in self.curves:
                rows += [DemandRow(curve.name, im, True, no_values) for im in analysed_levels if im > curve.collapse]
        return sorted(rows, key=lambda row: row.im)

    @cached_property
    def table(self) -> DemandTable:
        """The demand table, in standard units. An oscillator's peak displacement is PFD-1-1, in m."""
        names, intensities, collapsed, values = zip(*self.rows, strict=True)
        columns = map_table_columns(self.units)
        indices, _, factors = zip(*columns.values(), strict=True) if columns else ((), (), ())
        return DemandTable(
            self.measure.name,
            np.array(intensities),
            np.array(collapsed),
            tuple(columns),
            np.array(values)[:, list(indices)] * factors,
            names,
            {edp.type: unit for edp, (_, unit, _) in columns.items() if unit},
            "the analyses",
        )

    @property
    def description(self) -> str:
        """A sentence with the numbers of analyses, motions and collapses."""
        noun = "pair" if len(self.runs[0].motion.records) == 2 else "record"
        motions = format_count(len({run.motion.name for run in self.runs}), noun)
        return (
            f"{format_count(len(self.runs), 'analysis', 'analyses')} of {motions} {_METHOD_LABELS[self.method]}; "
            f"{sum(run.collapsed for run in self.runs):,} ended in collapse."
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame with one row per analysis."""
        import pandas as pd

        return pd.DataFrame(self._list_analyses())

    def _list_analyses(self) -> list[dict[str, Any]]:
        return [
            {"record": run.motion.name, "im": run.im, "collapsed": run.collapsed, "scale_factor": run.factor}
            | dict(zip(self.units, run.values.tolist(), strict=True))
            for run in self.runs
        ]

    def details(self) -> dict[str, Any]:
        """Return the part of `to_dict` that a building's result includes."""
        data = {
            "method": self.method,
            "periods": self.periods,
            "analyses": len(self.runs),
            "largest_scale_factor": max(run.factor for run in self.runs),
            "unconverged": [{"record": run.motion.name, "im": run.im} for run in self.unconverged],
        }
        data |= {"capacities": self.capacities} if self.tracer else {}
        return data | ({"selection": self.selection.details()} if self.selection else {})

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json."""
        data = {"kind": self.kind, "name": self.name, "im": self.measure.name, **self.details()}
        if modes := adapt_structure(self.model).modes:
            data["modes"] = {"shapes": modes.shapes, "mass_shares": modes.mass_shares}
        if curve := self.pushover:
            data["pushover"] = {"roof_drift": curve.roof_drift, "base_shear": curve.base_shear, "ending": curve.ending}
        units = {name: unit for name, unit in self.units.items() if unit}
        return data | {"units": units, "rows": self._list_analyses(), "provenance": dict(self.provenance)}

    def tables(self) -> dict[str, str | bytes]:
        """Return the CSV files by name."""
        selection_files = self.selection.table_files() if self.selection else {}
        return {**self._call_presenter("table_files"), **{f"selection_{n}": t for n, t in selection_files.items()}}

    def sections(self) -> list[Section]:
        """Return the structure and the analyses as folded sections of a building's report."""
        return [*self._call_presenter("sections"), *(self.selection.sections() if self.selection else ())]

    def report(self) -> Report:
        """Return the HTML report."""
        return cast("Report", self._call_presenter("report"))


def _select_stripe_levels(capacities: Floats, tracer: HuntAndFill) -> Floats:
    """Return stripes for curves that share no intensities: dense across the `capacities`, and sparse below them."""
    highest = min(tracer.max_im, 1.03 * capacities.max())
    first_dense = min(0.97 * capacities.min(), highest)
    lowest = min(tracer.step, first_dense / 4)
    sparse_count = 1 + int(np.ceil(np.log(first_dense / lowest) / np.log(_LEVEL_RATIO_BELOW_CAPACITIES)))
    sparse = np.geomspace(lowest, first_dense, sparse_count)
    dense = np.geomspace(first_dense, highest, _LEVEL_COUNT_ACROSS_CAPACITIES)
    return np.unique(np.minimum([round_im(level, 3) for level in (*sparse, *dense)], tracer.max_im))
