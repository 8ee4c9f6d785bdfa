"""Resampling of whole records, as weights on the rows of a demand table.

Each record has one gamma-distributed weight at all of its stripes (Rubin's Bayesian bootstrap), and a statistic
normalizes the weights within its stripe. So a resample keeps every stripe's size, whether the stripes share all
records, some or none, and no resample is too degenerate to fit.
"""

from collections.abc import Sequence
from itertools import pairwise

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.demand import DemandTable
from pbee.uncertainty.draws import UNPERTURBED, Streams

MIN_RECORD_COUNT = 3
# More records than this are resampled in groups, which gives the same variance.
_MAX_GROUP_COUNT = 1000
# The mean correlation between neighbouring stripes, in standard errors, above which their rows are the same records.
_MIN_PAIRING_SCORE = 3.0
_MIN_WEIGHT = 1e-9
_INFLATION_PER_PARAMETER, _MIN_INFLATION_COUNT = 1.2, 10


@attrs.frozen(eq=False)
class Records:
    """The records of a demand table. `indices` [row] are positions in `names`.

    `stripes` holds the intensity and the rows of each stripe, and is empty for a cloud. `count` is the number of
    records at a typical stripe, or in the whole cloud. `assumption` says how unnamed rows were assigned to them.
    """

    table: DemandTable
    names: list[str]
    indices: Ints
    stripes: list[tuple[float, Ints]]
    count: int
    assumption: str = ""

    @classmethod
    def identify(cls, table: DemandTable) -> Records:
        """Find the record of each row of `table`."""
        stripes, assumption = table.stripes(), ""
        sizes = np.array([len(rows) for _, rows in stripes])
        if sizes[sizes < MIN_RECORD_COUNT].sum() > sizes.sum() / 2:
            stripes = []
        if table.records:
            labels = np.array(table.records)
        else:
            positions, assumption = _number_unnamed_rows(table, stripes)
            labels = np.char.add("row ", positions.astype(str))
        names, indices = np.unique(labels, return_inverse=True)
        stripe_counts = [len(np.unique(indices[rows])) for _, rows in stripes if len(rows) >= MIN_RECORD_COUNT]
        # In an IDA, the lowest stripe has every record, and higher ones lack those that collapsed.
        count = int(np.median(stripe_counts)) if stripes and stripe_counts[0] < len(names) else len(names)
        if len(names) > _MAX_GROUP_COUNT:
            groups = np.random.default_rng(0).permutation(len(names)) % _MAX_GROUP_COUNT
            names, indices = np.array([f"group {group}" for group in range(_MAX_GROUP_COUNT)]), groups[indices]
        return cls(table, names.tolist(), indices, stripes, count, assumption)

    def sum_by_record(self, rows: Ints, values: Floats) -> Floats:
        """Return the sums [record, ...] of `values` [row, ...], which belong to `rows` of the table."""
        sums = np.zeros((len(self.names), *values.shape[1:]))
        np.add.at(sums, self.indices[rows], values)
        return sums


def compute_inflation(count: int, parameter_count: int) -> float:
    """Return the factor on the changes of a resample, for a fit of `parameter_count` coefficients to `count` records.

    The resamples' own variance is uncertain, which makes even a reflected interval too narrow. The factor is calibrated
    on the coverage in benchmarks/uncertainty_coverage.py.
    """
    return 1 + _INFLATION_PER_PARAMETER * parameter_count / max(count, _MIN_INFLATION_COUNT)


def draw_record_weights(names: Sequence[str], stripe_size: int, streams: Streams, indices: Ints) -> Floats:
    """Return the weights [index, record] of the records `names` in the resamples at `indices`; 1 at UNPERTURBED.

    The gamma's shape gives the weighted mean of `stripe_size` records the unbiased variance s²/n.
    """
    from scipy.special import gammaincinv

    shape = (stripe_size - 2) / stripe_size
    quantiles = np.maximum(gammaincinv(shape, streams.midpoints) / shape, _MIN_WEIGHT)
    weights = quantiles[streams.draw_strata([f"record {name}" for name in names], indices)]
    return np.where(indices[:, None] == UNPERTURBED, 1.0, weights)


def _number_unnamed_rows(table: DemandTable, stripes: list[tuple[float, Ints]]) -> tuple[Ints, str]:
    """Return a record number for each row, and the assumption behind it."""
    numbers = np.empty(len(table.intensities), dtype=np.int64)
    if len(stripes) > 1 and _has_common_order(table, stripes):
        for _, rows in stripes:
            numbers[np.sort(rows)] = np.arange(len(rows))
        return numbers, "the table names no records; its stripes are correlated row by row, so they share their records"
    # Sorted, so that the order of the file's rows changes no result.
    numbers[np.lexsort((*np.nan_to_num(table.values).T, table.intensities))] = np.arange(len(numbers))
    return numbers, "the table names no records, so each row counts as another record" if len(stripes) > 1 else ""


def _has_common_order(table: DemandTable, stripes: list[tuple[float, Ints]]) -> bool:
    """Return whether the stripes have one size, and rows at the same position have correlated demands."""
    if len({len(rows) for _, rows in stripes}) > 1 or not table.edps:
        return False
    values = np.where(table.collapsed[:, None], np.inf, table.values)
    scores = []
    for _, rows in stripes:
        block = values[np.sort(rows)]
        # Mid-ranks, so that tied values, such as zeros and collapses, add no correlation.
        ranks = np.column_stack([_rank_values(column) for column in block.T]).sum(axis=1)
        scores.append((ranks - ranks.mean()) / (ranks.std() or 1))
    correlations = [np.mean(lower * upper) for lower, upper in pairwise(scores)]
    return bool(np.mean(correlations) * np.sqrt(len(correlations) * (len(scores[0]) - 1)) > _MIN_PAIRING_SCORE)


def _rank_values(values: Floats) -> Ints:
    ordered = np.sort(values)
    return np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
