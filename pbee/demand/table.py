"""Demand tables, which have one row per analysis, and the contract of their readers."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.display import Shown
from pbee.errors import InputError
from pbee.io import Reading, Table, TableSource, read_table
from pbee.names import Edp
from pbee.options import Bounds
from pbee.plugin import DemandReader
from pbee.registry import Registry
from pbee.text import listed

if TYPE_CHECKING:
    import pandas as pd

_STRIPE_TOLERANCE = 1e-3


@attrs.frozen(eq=False)
class DemandTable(Shown):
    """The peak demands of a set of analyses, one row per analysis.

    `values` [row, demand] follows `edps`, in the `units` of each demand type. A collapsed row's values may be NaN.
    `intensities`, `collapsed` and any `records` are [row]. `reading` is the read report of the file `source`.
    """

    _shown_by = "demands"

    im: str
    intensities: Floats
    collapsed: Bools
    edps: tuple[Edp, ...]
    values: Floats
    records: tuple[str, ...] = ()
    units: Mapping[str, str] = attrs.field(factory=dict)
    source: str = "the demand table"
    warnings: tuple[str, ...] = ()
    reading: Reading | None = attrs.field(default=None, eq=False, repr=False)

    def _facts(self) -> Mapping[str, str]:
        rows = f"{len(self.intensities):,} at {len(self.stripes()):,} levels of {self.im}"
        collapsed = f"{np.count_nonzero(self.collapsed):,}"
        return {"analyses": rows, "collapsed": collapsed, "demands": listed(map(str, self.edps)), "from": self.source}

    def stripes(self) -> list[tuple[float, Ints]]:
        """Return each intensity with its row indices, in ascending order. Intensities within 0.1% are one stripe."""
        order = np.argsort(self.intensities, kind="stable")
        ordered, stripes, start = self.intensities[order], [], 0
        while start < len(order):
            end = int(np.searchsorted(ordered, ordered[start] * (1 + _STRIPE_TOLERANCE), "right"))
            stripes.append((float(ordered[(start + end) // 2]), order[start:end]))
            start = end
        return stripes

    def outcomes(self) -> Table:
        """Return the table as a fragility estimator takes it: `im`, `failed`, `record` and the demands."""
        levels = self.intensities.copy()
        for level, rows in self.stripes():
            levels[rows] = level
        columns = {"im": levels, "failed": self.collapsed.astype(int)}
        return Table.from_columns(columns | self._record_column | self._demand_columns, source=self.source)

    def to_frame(self) -> pd.DataFrame:
        """Return a DataFrame that `read_demands` reads back."""
        import pandas as pd

        columns = {self.im: self.intensities, "collapsed": self.collapsed}
        return pd.DataFrame(self._record_column | columns | self._demand_columns)

    @property
    def _record_column(self) -> dict[str, Any]:
        return {"record": list(self.records)} if self.records else {}

    @property
    def _demand_columns(self) -> dict[str, Any]:
        return dict(zip(map(str, self.edps), self.values.T, strict=True))


@attrs.frozen(eq=False)
class DemandSource:
    """The input of a demand reader: `data`, a path or a table in memory, and the arguments of `read_demands`."""

    data: TableSource
    im: str
    sheet: str | None = None
    drift_limit: float | None = None
    intensity: float | None = None
    units: Mapping[str, str] = attrs.field(factory=dict)
    stories: int | None = None

    @cached_property
    def table(self) -> Table:
        """`data` as a table, which is parsed once for all readers."""
        return read_table(self.data, self.sheet)


class ReadsDemands(Protocol):
    """The class of a `DemandReader` plugin. One with `fallback = True` is asked last."""

    def recognises(self, source: DemandSource) -> bool:
        """Return whether the content of `source` has this format, without raising."""

    def read(self, source: DemandSource) -> DemandTable:
        """Return one row per analysis in the standard units. Rows above `source.drift_limit` are collapsed."""


def read_demands(
    source: TableSource,
    im: str,
    *,
    sheet: str | None = None,
    drift_limit: float | None = None,
    intensity: float | None = None,
    units: Mapping[str, str] | None = None,
    stories: int | None = None,
    registry: Registry | None = None,
) -> DemandTable:
    """Read a demand table for the intensity measure `im`.

    Rows with a peak drift above `drift_limit` have collapsed. `intensity` is that of a table with no column for it.
    `units` holds, by demand type or for "im", the unit of columns that declare none. The number of `stories` is used
    to validate the numbering of floors.
    """
    Bounds(above=0).check("intensity", intensity)
    registry = registry or Registry()
    demand_source = DemandSource(source, im, sheet, drift_limit, intensity, units or {}, stories)
    if not (match := registry.reader(DemandReader, demand_source)):
        raise InputError(f"not a demand table in a known format {registry.known(DemandReader)}")
    reader: ReadsDemands = match[1]
    return reader.read(demand_source)
