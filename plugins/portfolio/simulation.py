"""Computes the loss and the damage in each event, by running the kernels on chunks of events."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pbee import Execution
from pbee.arrays import Floats, Ints
from pbee.studies import stream_tasks
from pbee_plugins.portfolio import kernels
from pbee_plugins.portfolio.columns import Labels
from pbee_plugins.portfolio.damage import DamageParts, tabulate_fragility
from pbee_plugins.portfolio.fields import Fields
from pbee_plugins.portfolio.insurance import allocate_insured_loss
from pbee_plugins.portfolio.kernel_inputs import DrawInputs, build_cells, build_draw_inputs, build_mean_tables
from pbee_plugins.portfolio.kernels import Cells, Draws, MeanTables
from pbee_plugins.portfolio.parts import LossParts

# Each chunk has its own random stream, so its size must depend on the input alone.
CHUNK_RATIO_COUNT = 4_000_000
MIN_CHUNK_EVENT_COUNT = 48
# For the mean insured loss, the events are drawn again until there are this many, within this many draws in all.
MIN_INSURED_SAMPLE_COUNT, MAX_REPEATED_DRAW_COUNT = 100_000, 5_000_000


class Chunk(NamedTuple):
    """Consecutive events, with the arrays of `Fields`, and each event's rate or probability."""

    starts: Ints
    site: Ints
    shaking: Floats
    weights: Floats


class SimulatedLosses(NamedTuple):
    """`expected` and `drawn` are [event, kind], `by_part` is the weighted sum of each part's mean loss over the events.

    `by_tag[tag]` is the drawn total as [event, label]. `insured` is [(mean, drawn), event].
    """

    expected: Floats
    drawn: Floats
    by_part: Floats
    by_tag: dict[str, Floats]
    insured: Floats | None
    insured_by_asset: Floats | None


def compute_event_losses(
    fields: Fields,
    weights: Floats,
    parts: LossParts,
    correlation: float | None,
    tags: Mapping[str, Labels],
    seed: int,
    execution: Execution | None,
) -> SimulatedLosses:
    """Return the losses in events with these `weights`. Events beyond those of `fields` have none.

    `correlation` is that of any two buildings' normal scores, or None to draw no loss ratios. No array has the size
    assets × events.
    """
    site_count, kind_count, is_insured = len(fields.coordinates), len(parts.kinds), bool(parts.exposure.covers)
    curves = [(function.im, function.levels, function.means[:, None]) for function in parts.functions]
    tables, amounts = build_mean_tables(parts, curves, fields.measures), parts.value * parts.scales[parts.function]
    cells, part_cells = build_cells(parts, amounts, site_count)
    inputs, extra_draw_count, repeat_count = None, 0, 1
    if correlation is not None or tags or is_insured:
        inputs = build_draw_inputs(parts, site_count, correlation, list(tags.values()))
    if inputs and correlation is not None:
        counts = inputs.rows.building_counts
        extra_draw_count = int(min(np.floor(counts - 1).sum(), kernels.DRAWS_PER_EVENT * kind_count))
        if is_insured:
            draw_count = len(weights) * (counts.clip(max=kernels.MIN_INSURED_DRAWS).sum() + extra_draw_count)
            repeat_count = max(
                1, int(min(MIN_INSURED_SAMPLE_COUNT / len(weights), MAX_REPEATED_DRAW_COUNT / draw_count))
            )

    losses, insured = np.zeros((2, len(weights), kind_count)), np.zeros((2, len(weights)))
    ratios, by_label = np.zeros(len(cells.function)), np.zeros((len(weights), inputs.label_count if inputs else 0))
    by_policy = np.zeros((2, len(inputs.policy_assets) if inputs else 0))
    compute = partial(_compute_losses, tables, cells, inputs, kind_count, repeat_count, seed)
    for events, (expected, chunk_ratios, draws, mean_insured) in _run_chunks(
        compute, fields, weights, parts.site, extra_draw_count, execution
    ):
        losses[0, events], ratios = expected, ratios + chunk_ratios
        losses[1, events] = draws.by_kind if draws and correlation is not None else expected
        if draws:
            by_label[events], insured[:, events] = draws.by_label, (mean_insured, draws.insured)
            by_policy += (draws.paid, draws.claimed)
    label_ends = np.cumsum([len(labels.names) for labels in tags.values()], dtype=np.int64)
    by_tag = dict(zip(tags, np.split(by_label, label_ends, axis=1), strict=False))
    result = SimulatedLosses(losses[0], losses[1], ratios[part_cells] * amounts, by_tag, None, None)
    if not (inputs and is_insured):
        return result
    paid, claimed = (np.bincount(inputs.policy_assets, sums, len(parts.exposure)).astype(float) for sums in by_policy)
    by_asset = paid
    if correlation is not None:
        by_asset = allocate_insured_loss(
            paid, claimed, parts.sum_by_asset(result.by_part)[parts.is_in_total].sum(axis=0)
        )
        insured[0] *= by_asset.sum() / (paid.sum() or 1)
    return result._replace(insured=insured, insured_by_asset=by_asset)


def compute_event_damage(
    fields: Fields, weights: Floats, parts: DamageParts, execution: Execution | None
) -> tuple[Floats, Floats]:
    """Return the buildings that reach each state as [event, kind, state], and the weighted sums as [part, state]."""
    curves = [(function.im, *tabulate_fragility(function)) for function in parts.functions]
    tables = build_mean_tables(parts, curves, fields.measures)
    cells, part_cells = build_cells(parts, parts.value, len(fields.coordinates))
    by_event = np.zeros((len(weights), len(parts.kinds), tables.column_count))
    by_cell = np.zeros((len(cells.function), tables.column_count))
    compute = partial(_compute_means, tables, cells, len(parts.kinds))
    for events, (counts, probabilities) in _run_chunks(compute, fields, weights, parts.site, 0, execution):
        by_event[events] = counts
        by_cell += probabilities
    return by_event, by_cell[part_cells]


def _run_chunks[T](
    compute: Callable[[int, Chunk], T],
    fields: Fields,
    weights: Floats,
    part_sites: Ints,
    extra_draw_count: int,
    execution: Execution | None,
) -> Iterator[tuple[slice, T]]:
    """Call `compute` with the index of each chunk and the chunk. Yield the chunk's events with the result."""
    part_counts = np.bincount(part_sites, minlength=len(fields.coordinates))
    ratio_counts = np.add.reduceat(part_counts[fields.site], fields.starts[:-1])
    chunk_size = max(CHUNK_RATIO_COUNT, MIN_CHUNK_EVENT_COUNT * len(part_sites))
    chunk_indices = np.cumsum(ratio_counts + extra_draw_count) // chunk_size
    edges = [0, *(np.flatnonzero(np.diff(chunk_indices)) + 1).tolist(), len(ratio_counts)]
    tasks = []
    for index, (first, end) in enumerate(pairwise(edges)):
        starts = fields.starts[first : end + 1]
        rows = slice(starts[0], starts[-1])
        chunk = Chunk(starts - starts[0], fields.site[rows], fields.shaking[rows], weights[first:end])
        tasks.append(partial(compute, index, chunk))
    for index, result in enumerate(stream_tasks(tasks, execution, "Events")):
        yield slice(edges[index], edges[index + 1]), result


def _compute_means(tables: MeanTables, cells: Cells, kind_count: int, _: int, chunk: Chunk) -> tuple[Floats, Floats]:
    """Return the totals as [event, kind, column], and each cell's weighted sum of means as [cell, column]."""
    totals = np.zeros((len(chunk.weights), kind_count, tables.column_count))
    ratios = np.zeros((len(cells.function), tables.column_count))
    kernels.add_means(tables, cells, *chunk, totals, ratios)
    return totals, ratios


def _compute_losses(
    tables: MeanTables,
    cells: Cells,
    inputs: DrawInputs | None,
    kind_count: int,
    repeat_count: int,
    seed: int,
    index: int,
    chunk: Chunk,
) -> tuple[Floats, Floats, Draws | None, Floats]:
    """Return the means by event and by cell, the draws, and each event's mean insured loss."""
    totals, ratios = _compute_means(tables, cells, kind_count, index, chunk)
    (starts, site, shaking, weights), event_count = chunk, len(chunk.weights)
    expected = totals.reshape(event_count, kind_count)
    if inputs is None:
        return expected, ratios.ravel(), None, np.zeros(event_count)
    rng, states = np.random.Generator(np.random.SFC64([seed, index])), np.zeros(len(tables.kind), kernels.STATE)

    def draw_losses(count: int) -> Draws:
        claims, paid, claimed = np.zeros((3, len(inputs.policy_assets)))
        by_label = np.zeros((event_count, inputs.label_count))
        draws = Draws(np.zeros_like(expected), by_label, np.zeros(event_count), paid, claimed)
        model = (tables, cells, inputs.distributions, inputs.rows, inputs.policies)
        kernels.add_drawn_losses(*model, starts, site, shaking, weights, expected, count, rng, states, claims, draws)
        return draws

    draws = draw_losses(1)
    repeated = draw_losses(repeat_count) if repeat_count > 1 else draws
    draws = draws._replace(paid=repeated.paid / repeat_count, claimed=repeated.claimed / repeat_count)
    return expected, ratios.ravel(), draws, repeated.insured / repeat_count
