"""Capacity data: the value at which each specimen or record failed, or the highest that it survived."""

from typing import Literal

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.errors import InputError, located
from pbee.fitting import Curve, Evidence, Form, read_evidence
from pbee.io import Table
from pbee.names import Edp

MAX_ROUNDING_VARIANCE_FRACTION = 0.1
MIN_EVEN_STEP_COUNT = 5


def read_capacities(
    table: Table, prefer: Literal["im", "edp"], edp: str | None = None, threshold: float | None = None
) -> Evidence:
    """Return one row for each specimen or record, from such rows or from one row for each analysis."""
    rows = read_evidence(table, prefer, edp=edp, threshold=threshold)
    with located(table.source):
        if rows.onsets.any():
            if table.find("distress") is not None:
                raise InputError("a column distress belongs to specimens that did not fail: use atc58-c")
            if rows.has_repeated_records and table.find("specimen") is None:
                raise InputError("a record has several rows, but no column failed says at which it failed")
            return attrs.evolve(rows, records=None, warnings=(*rows.warnings, *_check_even_steps(table, rows)))
        if rows.records is not None and rows.has_repeated_records:
            return _find_first_failures(rows, rows.records)
        _reject_stripes(table, rows)
        return attrs.evolve(rows, onsets=rows.failures, failures=np.zeros(len(rows.x)), records=None)


def _check_even_steps(table: Table, rows: Evidence) -> list[Diagnostic]:
    """Warn of capacities that look like the levels of an analysis, and reject them if the table has demands too."""
    steps = np.diff(rows.x)
    if len(steps) < MIN_EVEN_STEP_COUNT or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return []
    message = f"{rows.name} rises in even steps, as the levels of an analysis do"
    advice = (
        "if they are levels, add a column failed, or n and failures; if each is the value at which one failed, add a "
        "column failed that holds 1"
    )
    if names := [name for name in table.columns if name != rows.name and (Edp.parse(name) or name.casefold() == "edp")]:
        raise InputError(f"{message}, beside the demand {names[0]}; {advice}", code="even-steps")
    return [caution(f"{message}, but each value is taken as a capacity", advice, LARGE, "even-steps")]


def _reject_stripes(table: Table, rows: Evidence) -> None:
    """Raise `InputError` for rows that say what had failed by a level, which is only a bound on the capacity."""
    levels = rows.pool_rows()
    mixed_count = ((levels.failures > 0) & (levels.survivals > 0)).sum()
    is_striped = mixed_count > 1 or ((levels.survivals > 2).sum() > 1 and (levels.failures > 2).any())
    has_demands = any(Edp.parse(name) for name in table.columns if name != rows.name)
    if (rows.n > 1).any() or (rows.survivals.any() and (has_demands or (is_striped and rows.records is None))):
        raise InputError(
            "these rows say what had failed by each level, and not the level at which each failed: use msa or "
            "atc58-b. If the same records were scaled up step by step, name them in a column record"
        )
    if is_striped and rows.name.casefold() != "edp":
        raise InputError("each record was run at one of a few levels only, as in a stripe analysis: use msa")


def _find_first_failures(rows: Evidence, records: Ints) -> Evidence:
    """Return each record's capacity: midway between its lowest failure and the level before, or else a bound."""
    record_count, failed = records.max() + 1, rows.failures > 0
    first, previous = np.full(record_count, np.inf), np.zeros(record_count)
    np.minimum.at(first, records[failed], rows.x[failed])
    is_before_failure = rows.x < first[records]
    np.maximum.at(previous, records[is_before_failure], rows.x[is_before_failure])
    survived, failed_at_once = np.isinf(first), previous == 0
    is_onset = ~survived & ~failed_at_once
    x = np.where(survived, previous, np.where(failed_at_once, first, (previous + first) / 2))
    warnings = list(rows.warnings)
    if count := len(np.unique(records[~is_before_failure & ~failed])):
        message = f"{count} records survive again above their first failure, which is taken as their capacity"
        advice = "check that those analyses converged, or use msa"
        warnings.append(caution(message, advice, MODERATE * count / record_count, "structural-resurrection"))
    # Rounding to a step of width h adds h²/12 to the variance.
    log_steps = np.log(first[is_onset] / previous[is_onset])
    if len(log_steps) > 1 and np.mean(log_steps**2) / 12 > MAX_ROUNDING_VARIANCE_FRACTION * np.var(np.log(x)):
        message = "the steps are coarse for this dispersion, which distorts beta"
        warnings.append(caution(message, "add levels, or use msa", MODERATE, "coarse-steps"))
    counts = {"onsets": is_onset, "survivals": survived, "failures": failed_at_once}
    return attrs.evolve(rows, x=x, **counts, records=None, warnings=tuple(warnings))


def reject_censored(evidence: Evidence) -> None:
    """Raise `InputError` unless `evidence` holds two or more capacities, and no bounds."""
    total = evidence.specimens
    if count := round(evidence.survivals.sum()):
        methods = "atc58-c" if count == total else "truncated-ida, or msa or atc58-b if the others are only bounds"
        raise InputError(f"{count} of {total} did not fail, so their capacities are unknown: use {methods}")
    if count := round(evidence.failures.sum()):
        raise InputError(
            f"{count} of {total} records failed at their lowest level, so their capacities are unknown: "
            "add lower levels, or use truncated-ida or msa"
        )
    if total < 2:
        raise InputError("beta cannot be estimated from one value: use atc58-u to update an existing fragility with it")


def reject_zero_beta(beta: float) -> None:
    if beta < 1e-12:
        raise InputError("the values do not differ, so beta cannot be estimated: use atc58-a with beta_u")


def fit_moments(values: Floats, form: Form) -> tuple[Curve, list[str]]:
    """Return the curve with the mean and deviation (n − 1) of `values` on the axis of `form`, and the steps."""
    if values.min() <= form.shift:
        raise InputError(f"shift = {form.shift:g}: expected less than the lowest failure, {values.min():g}")
    x, symbol = form.transform(values), "ln (r − shift)" if form.shift else "ln r" if form.logarithmic else "r"
    scale = float(x.std(ddof=1)) / form.link.std if np.ptp(x) else 0.0
    steps = [
        f"Over the {len(x)} values r, {symbol} sums to {x.sum():.4g} and has the mean {x.mean():.4g}.",
        f"Its squared deviations sum to {((x - x.mean()) ** 2).sum():.4g}; divided by {len(x) - 1}, "
        f"their root is {x.std(ddof=1):.4g}.",
    ]
    return Curve(float(x.mean()) - scale * form.link.mean, scale, form), steps
