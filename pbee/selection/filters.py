"""The filters on candidates that hold for all stripes."""

from collections.abc import Iterator

import attrs
import numpy as np

from pbee.arrays import Bools, Floats, Ints
from pbee.cautions import SMALL, caution
from pbee.errors import InputError
from pbee.selection.candidates import Candidates
from pbee.selection.downloads import Downloads
from pbee.selection.options import SelectionOptions
from pbee.text import format_count, listed

_PERIOD_TOLERANCE = 1e-6


@attrs.frozen(eq=False)
class Eligible:
    """The `indices` of the candidates that pass the filters, and the `counts` that remained after each filter.

    `groups` [eligible candidate] numbers their earthquakes from 0, if `max_per_earthquake` is set. A record of an
    unknown earthquake has its own number.
    """

    indices: Ints
    groups: Ints
    counts: dict[str, int]
    warnings: tuple[str, ...]

    def format_counts(self) -> str:
        """Return the counts for an error message."""
        return "; ".join(f"{label}: {count:,}" for label, count in self.counts.items())


def apply_filters(
    candidates: Candidates, spectra: Floats, periods: Floats, options: SelectionOptions, downloads: Downloads
) -> Eligible:
    """Filter `candidates`, whose `spectra` [candidate, period] at the matched `periods` are NaN where unknown."""
    if not (is_known := np.isfinite(spectra).any(axis=0)).all():
        positive = candidates.periods[candidates.periods > 0]
        raise InputError(
            f"{candidates.source} has no spectral value at {periods[is_known.argmin()]:g} s: expected "
            f"selection.periods and the measure's period from {positive.min():g} to {positive.max():g} s"
        )
    is_eligible, counts = np.ones(len(candidates), bool), {"all candidates": len(candidates)}
    for label, passes in _list_filters(candidates, spectra, periods, options):
        if (is_eligible & ~passes).any():
            is_eligible &= passes
            counts[label] = int(is_eligible.sum())
    indices = np.flatnonzero(is_eligible)
    if options.downloaded_only:
        indices = np.array([index for index in indices.tolist() if downloads.find_paths(index)], dtype=int)
        counts["downloaded_only"] = len(indices)
    groups = np.zeros(len(indices), dtype=int)
    if options.max_per_earthquake:
        names = [candidates.earthquake_ids[index] or index for index in indices.tolist()]
        numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        groups = np.array([numbers[name] for name in names], dtype=int)
    return Eligible(indices, groups, counts, tuple(_diagnose_options(candidates, indices, options)))


def _list_filters(
    candidates: Candidates, spectra: Floats, periods: Floats, options: SelectionOptions
) -> Iterator[tuple[str, Bools]]:
    """Yield each filter's label, which names its key, and whether each candidate passes it."""
    yield "with a spectrum over periods", np.isfinite(spectra).all(axis=1)
    if excluded := set(map(str, options.exclude)):
        yield "exclude", np.array([str(id) not in excluded for id in candidates.ids], dtype=bool)
    for name, bounds, values in (
        ("magnitude", options.magnitude_range, candidates.magnitudes),
        ("distance", options.distance_range, candidates.distances),
        ("vs30", options.vs30_range, candidates.vs30),
    ):
        if bounds and np.isnan(values).all():
            raise InputError(f"selection.{name}_range = {list(bounds)}: no record of {candidates.source} has a {name}")
        if bounds:
            yield f"with a known {name}", ~np.isnan(values)
            yield f"{name}_range = [{bounds[0]:g}, {bounds[1]:g}]", (values >= bounds[0]) & (values <= bounds[1])
    period = periods.max() if options.usable_period is None else options.usable_period
    yield f"usable_period = {period:g}", ~(candidates.usable_periods < period * (1 - _PERIOD_TOLERANCE))


def _diagnose_options(candidates: Candidates, indices: Ints, options: SelectionOptions) -> Iterator[str]:
    """Warn of filters that cannot act as they were meant to."""
    known_ids = set(map(str, candidates.ids)) if options.exclude else set()
    if unknown_ids := [str(id) for id in options.exclude if str(id) not in known_ids]:
        message = f"{listed(unknown_ids, 6)}: no candidate has such an id"
        advice = f"write ids as the result does, such as {candidates.ids[0]!r}"
        yield caution(message, advice, SMALL, "exclude-unknown-id", location="selection.exclude")
    if options.max_per_earthquake and (unnamed_count := sum(not candidates.earthquake_ids[i] for i in indices)):
        message = f"it does not limit the {format_count(unnamed_count, 'candidate')} whose earthquake is unknown"
        advice = "check the selected records yourself"
        yield caution(message, advice, SMALL, "earthquake-unknown", location="selection.max_per_earthquake")
    unlimited_count = int(np.isnan(candidates.usable_periods[indices]).sum())
    if options.usable_period and unlimited_count:
        message = f"it does not filter the {format_count(unlimited_count, 'candidate')} whose usable period is unknown"
        advice = "check how the selected records were filtered"
        yield caution(message, advice, SMALL, "usable-period-unknown", location="selection.usable_period")
