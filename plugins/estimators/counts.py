"""Bounding data: how many had failed by each level. An error for data that cannot be fitted names a method that can."""

from collections.abc import Iterator
from typing import Literal

import attrs
import numpy as np

from pbee.cautions import LARGE, Diagnostic, caution, note
from pbee.errors import InputError
from pbee.fitting import Evidence, Form, read_evidence
from pbee.io import Table

_DEGENERACY_MESSAGES = {
    "no failures": "nothing failed, so the median and beta cannot be estimated. Add higher levels, or use atc58-c, "
    "which assumes a beta for data without failures",
    "all failed": "everything failed, so the median and beta cannot be estimated. Add lower levels; use ida or "
    "atc58-a if the values are those at which each failed, or atc58-u to update an existing fragility",
    "one level": "all data are at one level, so beta cannot be estimated. Add another level (`pbee plan next` "
    "suggests one), or use atc58-u to update an existing fragility",
    "separated": "the data are separated: no survivor lies above the lowest failure, so beta cannot be estimated. "
    "Add a level at which only some fail (`pbee plan next` suggests one), or use atc58-b3, which holds beta at "
    "0.2 or more",
    "falling": "failures are no more frequent at the higher levels, so beta cannot be estimated. Check the columns, "
    "add levels further apart, or use atc58-u to update an existing fragility",
}


def read_counts(
    table: Table, prefer: Literal["im", "edp"], edp: str | None = None, threshold: float | None = None
) -> Evidence:
    """Return the failures and survivals in each row. The arguments are those of `read_evidence`."""
    evidence = read_evidence(table, prefer, edp=edp, threshold=threshold)
    if evidence.onsets.any():
        advice = "If each value is that at which one failed, use ida or atc58-a; for surveyed damage states, ordinal"
        raise InputError(
            f"{table.source}: expected the columns n and failures, or failed; it has {', '.join(table.columns[:12])}. "
            + (advice if table.find("distress") is None else "The method for these columns is atc58-c")
        )
    return _add_implied_failures(evidence)


def _add_implied_failures(evidence: Evidence) -> Evidence:
    """Count a record as failed at the higher levels, if all were run at the same levels until they first failed."""
    if evidence.records is None or not evidence.has_repeated_records:
        return evidence
    levels, level_indices = np.unique(evidence.x, return_inverse=True)
    row_counts = np.bincount(evidence.records)
    is_last = level_indices == row_counts[evidence.records] - 1
    is_consecutive = (level_indices < row_counts[evidence.records]).all() and is_last.sum() == len(row_counts)
    is_stopped = is_last & (level_indices < len(levels) - 1)
    failed = evidence.failures > 0
    if not (is_consecutive and is_stopped.any() and failed[is_stopped].all()) or failed[~is_last].any():
        return evidence
    records, added_levels = np.nonzero(np.arange(len(levels)) >= row_counts[:, None])
    message = f"{is_stopped.sum()} records stop at their first failure, and count as failed at the higher levels"
    return attrs.evolve(
        evidence,
        x=np.append(evidence.x, levels[added_levels]),
        records=np.append(evidence.records, records),
        failures=np.append(evidence.failures, np.ones(len(records))),
        survivals=np.pad(evidence.survivals, (0, len(records))),
        onsets=np.pad(evidence.onsets, (0, len(records))),
        warnings=(*evidence.warnings, note(message, "failures-implied")),
    )


def reject_degenerate(evidence: Evidence, form: Form | None = None, allow_separated: bool = False) -> None:
    """Raise `InputError` if the likelihood of `evidence` has no finite maximum."""
    if (degeneracy := evidence.find_degeneracy(form)) and not (allow_separated and degeneracy == "separated"):
        raise InputError(_DEGENERACY_MESSAGES[degeneracy], code=degeneracy.replace(" ", "-"))


def check_coverage(evidence: Evidence, median: float) -> Iterator[Diagnostic]:
    """Warn if the levels do not span `median`, or the higher ones lack the records that failed below."""
    low, high = evidence.x.min(), evidence.x.max()
    if not low <= median <= high:
        message = f"the median, {median:.3g}, is extrapolated: the data run from {low:g} to {high:g}"
        advice = f"add data at {'higher' if median > high else 'lower'} levels"
        yield caution(message, advice, 1 - min(median / low, high / median), "median-extrapolated")
    if evidence.records is not None and evidence.has_repeated_records:
        failed = evidence.failures > 0
        first_failure, last_level = np.full((2, evidence.records.max() + 1), [[np.inf], [0.0]])
        np.minimum.at(first_failure, evidence.records[failed], evidence.x[failed])
        np.maximum.at(last_level, evidence.records, evidence.x)
        is_stopped = (first_failure == last_level) & (last_level < high)
        if is_stopped.any() and (first_failure >= last_level).all():
            message = (
                f"{is_stopped.sum()} records were not run beyond their first failure, so the higher levels hold only "
                "the weaker records and the median is too high"
            )
            yield caution(message, "use ida or truncated-ida", LARGE, "records-stopped")
