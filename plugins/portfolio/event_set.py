"""The annual rate or the probability of each event, from the study's keys and the weights of logic-tree branches."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import Diagnostic, caution, note
from pbee.errors import InputError
from pbee.io import Field, Metadata, TableSource, read_table
from pbee.text import format_count, listed
from pbee_plugins.portfolio.columns import WEIGHT_SUM_TOLERANCE, read_unique_ids, read_weights
from pbee_plugins.portfolio.event_table import BRANCH_HEADINGS, RATE, WEIGHT, EventTable

RELATIVE_TOLERANCE = 1e-9
# Ids that span more than this many times their number are taken as labels, and not as a count.
_MAX_ID_SPAN_FACTOR = 100
_MAX_CHECKED_BRANCHES = 100
# An assignment in the title line of OpenQuake's exports.
_SET_COUNT = re.compile(r"ses_per_logic_tree_path ?= ?([1-9]\d{0,8})")


class LogicTree(NamedTuple):
    """The branches, which OpenQuake calls realizations, with weights that sum to 1."""

    source: str
    ids: tuple[str, ...]
    weights: Floats
    warnings: tuple[Diagnostic, ...]


@attrs.frozen(eq=False, repr=False)
class EventSet:
    """`weights[event]` is an annual rate if `is_annual`, and otherwise a probability within one scenario.

    Events beyond the `ids` have no shaking. `years` is None for a scenario and for events with their own rates.
    `branches[event]` indexes the branches of `tree`. `year_groups[event]` is equal for the events of one year of one
    branch, where the events have years.
    """

    ids: tuple[str, ...]
    weights: Floats
    is_annual: bool
    years: float | None = None
    tree: LogicTree | None = None
    branches: Ints | None = None
    year_groups: Ints | None = None

    @property
    def branch_count(self) -> int:
        return len(self.tree.ids) if self.tree else 1

    @property
    def strata(self) -> Ints | None:
        """Each event's branch in a scenario, where each branch has a fixed number of samples."""
        return None if self.is_annual else self.branches

    def __len__(self) -> int:
        return len(self.weights)

    def __repr__(self) -> str:
        return f"<EventSet of {self.describe()}>"

    def resolves_period(self, period: float) -> bool:
        """Return whether a return period is within `years`, or else within that of the rarest event."""
        if self.years:
            return period <= self.years
        return bool(period * self.weights[self.weights > 0].min() <= 1 + RELATIVE_TOLERANCE)

    def describe(self) -> str:
        """Return a phrase such as "307 earthquakes of 5,000 years"."""
        branches = f", on {self.branch_count:,} weighted branches" if self.branch_count > 1 else ""
        if not self.is_annual:
            return f"{format_count(len(self), 'ground-motion field')} of one scenario{branches}"
        basis = f"of {self.years:,.10g} years" if self.years else "with given annual rates"
        return f"{format_count(len(self), 'earthquake')} {basis}{branches}"


def read_logic_tree(source: TableSource) -> LogicTree:
    """Read a table of branches and weights, such as OpenQuake's `realizations` export."""
    table = read_table(source)
    id_column, weight_column = table.require(*BRANCH_HEADINGS, "ordinal"), table.require("weight")
    ids, weights = read_unique_ids(table, id_column, "branch"), read_weights(table, weight_column)
    if abs(weights.sum() - 1) > WEIGHT_SUM_TOLERANCE:
        raise InputError(f"{table.source}: the weights add up to {weights.sum():g}; expected 1, over all branches")
    assumed = ["weights that add up to within 1% of 1 are scaled to 1"] if abs(weights.sum() - 1) > 1e-5 else []
    table.reading("logic-tree branches", {id_column: "the branch", weight_column: "its weight"}, assumed).filed()
    return LogicTree(table.source, ids.names, ids.sum_by_name(weights) / weights.sum(), table.warnings)


def build_event_set(
    events: EventTable, tree: LogicTree | None, years: float | None, event_count: int | None
) -> EventSet:
    """Weight the events. `years` and `event_count` are the keys `portfolio.years` and `portfolio.events`."""
    branches = _index_branches(events, tree)
    branch_weights = tree.weights if tree else np.ones(1)
    branch_count = len(branch_weights)
    if event_count is not None and event_count != len(events.ids):
        mismatch = f"portfolio.events = {event_count}, but {events.source} has {len(events.ids)}"
        if event_count < len(events.ids):
            raise InputError(mismatch)
        if events.numbers or branch_count > 1:
            raise InputError(f"{mismatch}, and the others have no weight: list them all in portfolio.events_file")
        branches = np.zeros(event_count, dtype=np.int64)
    weights = branch_weights[branches]
    if WEIGHT in events.numbers:
        if RATE in events.numbers or years or branch_count > 1:
            raise InputError(
                f"{events.source}: a column weight is for the fields of one scenario on one branch. Head annual rates "
                "with rate, and give the weights of branches in portfolio.realizations_file"
            )
        weights = events.numbers[WEIGHT] / (events.numbers[WEIGHT].sum() or 1)
    elif RATE in events.numbers:
        weights, years = weights * events.numbers[RATE], None
    elif years:
        if events.last_year > np.ceil(years):
            raise InputError(
                f"portfolio.years = {years:.10g}, but {events.source} has an event in the year "
                f"{events.last_year:.10g}; expected the investigation time × the sets of each branch × the branches"
            )
        # Each branch covers an equal part of `years`, whether or not it has events.
        weights = weights * branch_count / years
    else:
        sample_counts = np.bincount(branches, minlength=branch_count)
        if tree and len(empty := np.flatnonzero((sample_counts == 0) & (branch_weights > 0))):
            raise InputError(
                f"{events.source} has no event on the branch {tree.ids[empty[0]]} of {tree.source}; expected fields on "
                "every branch of a scenario. List those that shook no site in portfolio.events_file"
            )
        weights = weights / sample_counts[branches]
    if not weights.any():
        raise InputError(f"{events.source}: every event has a rate or weight of 0; expected at least one above 0")
    is_annual = bool(years) or RATE in events.numbers
    year_groups = _group_years(events.years, branches, years / branch_count) if years else None
    return EventSet(events.ids, weights, is_annual, years, tree, branches, year_groups)


def _group_years(years: Floats | None, branches: Ints, branch_years: float) -> Ints | None:
    """Return an index for each pair of a branch and a year, or None unless `years` run once through each branch's span.

    Years that start again in each set of events cover only a part of the span.
    """
    if years is None or len(years) != len(branches):
        return None
    spans = [np.ptp(years[branches == branch]) + 1 for branch in np.unique(branches)[:_MAX_CHECKED_BRANCHES]]
    if not branch_years / 2 < max(spans) <= np.ceil(branch_years) + 1:
        return None
    return np.unique(branches + 1j * np.floor(years), return_inverse=True)[1]


def _index_branches(events: EventTable, tree: LogicTree | None) -> Ints:
    """Return each event's index into the branches of `tree`."""
    if tree and events.branches:
        index_by_id = {branch_id: index for index, branch_id in enumerate(tree.ids)}
        if unknown_ids := [repr(name) for name in events.branches.names if name not in index_by_id]:
            raise InputError(
                f"{events.source}: the branches {listed(unknown_ids)} are not in portfolio.realizations_file, which "
                f"has {listed(tree.ids)}"
            )
        return np.array([index_by_id[name] for name in events.branches.names], dtype=np.int64)[events.branches.codes]
    if tree and len(tree.ids) > 1:
        raise InputError(
            f"{tree.source} has {len(tree.ids):,} branches, but {events.source} has no column rlz_id: give each "
            "event's branch in portfolio.events_file"
        )
    if events.branches and len(events.branches.names) > 1:
        raise InputError(
            f"{events.source} has events of {len(events.branches.names):,} logic-tree branches: give their weights in "
            "portfolio.realizations_file, a table of rlz_id and weight"
        )
    return np.zeros(len(events.ids), dtype=np.int64)


def resolve_years(events: EventTable, years: float | None, event_count: int | None) -> float | None:
    """Return the years that the events cover, from the titles of `events` and the keys `years` and `events`.

    Only a catalog's length stands in for `years`. Any span may be that of one of many sets of events, so `years` may
    be a multiple of it.
    """
    metadata = Metadata(events.titles)
    catalogs = metadata.select(Field.TIME_SPAN, ("catalog",))
    statements = catalogs or metadata.select(Field.TIME_SPAN, ("investigation",)) or metadata.select(Field.TIME_SPAN)
    if not statements:
        return years
    spans = {item: float(item.value) * _parse_set_count(item.text) for item in statements if item.value}
    if years is None and catalogs and len(set(spans.values())) == 1:
        years = next(iter(spans.values()))
    source = events.reading.source
    message = f"{source} says {statements[0].text[:200]!r}; set portfolio.years to the time that all the events cover"
    if years is None and statements[0].subjects:
        raise InputError(f"portfolio.years is missing, but {message}")
    if years is None and event_count is None:
        raise InputError(f"{message}, or for samples of one scenario set portfolio.events to their number")
    if years is not None:
        agreeing = [item for item, span in spans.items() if math.isclose(years, span * round(years / span))]
        if not agreeing and len(spans) == len(statements):
            raise InputError(f"portfolio.years = {years:.10g}, but {message}")
        metadata.mark_used(agreeing)
        events.reading.mark_titles_used(metadata.used).filed(replacing=events.reading)
    return years


def _parse_set_count(title: str) -> int:
    return int(match[1]) if (match := _SET_COUNT.search(title)) else 1


def check_time_span(events: EventTable, years: float | None, event_count: int | None) -> Iterator[Diagnostic]:
    """Report `years` if it is not used, and require it if the events lie in several years. `event_count` is the key."""
    if RATE in events.numbers and years:
        yield note(f"portfolio.years is not used, as {events.source} gives annual rates", "portfolio-years-unused")
    elif RATE not in events.numbers and events.last_year > 1 and not (years or event_count):
        raise InputError(
            f"{events.source} has events in {events.last_year:,.0f} years or more: set portfolio.years to the time "
            f"that they cover, or portfolio.events = {len(events.ids)} if they are samples of one scenario",
            code="portfolio-years-missing",
        )


def check_missing_ids(events: EventTable) -> Iterator[Diagnostic]:
    """Warn of gaps among a scenario's numbered events, which may be fields that shook no site."""
    ids = events.ids
    if all(event_id.isdecimal() and len(event_id) < 18 for event_id in ids):
        missing_count = int(ids[-1]) - int(ids[0]) + 1 - len(ids)
        if 0 < missing_count <= _MAX_ID_SPAN_FACTOR * len(ids):
            message = f"{events.source} lacks {missing_count:,} of the events from {ids[0]} to {ids[-1]}"
            advice = "if they shook no site, the mean is too high: set portfolio.events or portfolio.events_file"
            yield caution(message, advice, missing_count / (missing_count + len(ids)), "fields-missing-events")
