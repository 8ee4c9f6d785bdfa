"""What the models of a demand table share: the keys that read it, and the default estimator of its collapses."""

from collections.abc import Mapping
from itertools import compress

import attrs
import numpy as np

from pbee.cautions import LARGE, note
from pbee.demand import DemandContext, DemandTable, read_demands
from pbee.errors import InputError, suggest
from pbee.io import TableSource
from pbee.names import edp_type
from pbee.options import option

# With this few levels, the midpoint of a step is a poor estimate of a capacity.
MAX_STRIPE_COUNT = 12


@attrs.frozen
class TableOptions:
    """The keys that name a demand table and say how to read it."""

    file: TableSource = option("The demand table: one row per analysis.")
    sheet: str | None = option("The sheet, if the file is a workbook with several.", default=None)
    im: float | None = option("The intensity of every row, if the table has no column for it.", default=None, above=0)
    units: dict[str, str] | None = option(
        'The unit of columns that declare none, by demand type or for im, as in { PFA = "m/s2" }.', default=None
    )
    exclude_above: dict[str, float] | None = option(
        "Rows with a larger demand of a type are left out, and are not collapses, as in { PID = 0.06 }. The limits are "
        "ratios, or in g, m/s or m.",
        default=None,
    )

    def read_table(self, context: DemandContext) -> DemandTable:
        """Return the table without the excluded rows."""
        limits = {edp_type(name): limit for name, limit in (self.exclude_above or {}).items()}
        # The reader checks the plausibility only of rows that it has not marked as collapsed.
        drift_limits = [limit for limit in (context.drift_limit, limits.get("PID")) if limit is not None]
        table = read_demands(
            self.file,
            context.im,
            sheet=self.sheet,
            drift_limit=min(drift_limits, default=None),
            intensity=self.im,
            units=self.units,
            stories=context.stories,
            registry=context.registry,
        )
        ranges = {kind: (0.0, limit) for kind, limit in limits.items()}
        return exclude_rows(table, ranges, "demands.exclude_above", context)


def exclude_rows(
    table: DemandTable, ranges: Mapping[str, tuple[float, float]], key: str, context: DemandContext
) -> DemandTable:
    """Return `table` without the rows in which a demand is outside the (lower, upper) range of its type.

    `key` is the study's key that gives the ranges. The table gains a note, or a warning if rows above a range are left
    out and the study has no collapse fragility to represent them.
    """
    is_below, is_above = np.zeros((2, len(table.values)), dtype=bool)
    for kind, (lower, upper) in ranges.items():
        values = table.values[:, [edp.type == kind for edp in table.edps]]
        if not values.size:
            known = dict.fromkeys(edp.type for edp in table.edps)
            raise InputError(f"{key}.{kind}: {table.source} holds no such demand; {suggest(kind, known)}")
        is_below |= (values < lower).any(axis=1)
        is_above |= (values > upper).any(axis=1)
    included = ~(is_below | is_above)
    if included.all():
        return table
    if not included.any():
        raise InputError(f"{key} leaves out every row of {table.source}: expected limits as ratios, or in g, m/s or m")
    message = f"{key} leaves out {(~included).sum():,} of {len(included):,} rows"
    diagnostic = note(message, "demand-rows-excluded", location=table.source)
    if is_above.any() and not context.study.get("collapse"):
        advice = "if they are collapses, give collapse.median and collapse.beta"
        diagnostic = diagnostic.evolve(message=f"{message}, which add nothing to the loss", advice=advice, weight=LARGE)
    return attrs.evolve(
        table,
        intensities=table.intensities[included],
        collapsed=table.collapsed[included],
        values=table.values[included],
        records=tuple(compress(table.records, included)),
        warnings=(*table.warnings, diagnostic),
    )


def select_collapse_estimator(table: DemandTable) -> dict[str, str]:
    """Return the `[collapse]` section for `table`: a fit to capacities for an IDA, otherwise one to counts."""
    is_ida = len(table.stripes()) > MAX_STRIPE_COUNT and _is_stopped_at_collapse(table)
    return {"type": "truncated-ida" if is_ida else "msa"}


def _is_stopped_at_collapse(table: DemandTable) -> bool:
    """Return whether records were scaled up until they caused collapse."""
    if not table.records:
        return False
    _, record_indices = np.unique(table.records, return_inverse=True)
    order = np.lexsort((table.intensities, record_indices))
    rows_by_record = np.split(order, np.cumsum(np.bincount(record_indices))[:-1])
    scale_factors = {
        tuple(np.log(table.intensities[rows] / table.intensities[rows[0]]).round(2)) for rows in rows_by_record
    }
    if len(scale_factors) == 1 or np.median(np.bincount(record_indices)) < 2:
        return False
    is_below_maximum = ~np.isin(np.arange(len(record_indices)), table.stripes()[-1][1])
    last_rows = np.array([rows[-1] for rows in rows_by_record])
    ended_count = is_below_maximum[last_rows].sum()
    collapsed_count = len(np.unique(record_indices[table.collapsed & is_below_maximum]))
    stopped_count = (table.collapsed & is_below_maximum)[last_rows].sum()
    return bool(stopped_count > max(ended_count, collapsed_count) / 2)
