"""The realizations of one case: demands, demolition, damage, and then the consequence models."""

import math
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pbee._internal.execution import Execution
from pbee.arrays import Bools, Floats
from pbee.cancellation import raise_if_cancelled
from pbee.errors import located
from pbee.loss.consequences import Batch, Split
from pbee.loss.layout import CONTENTS, LOCATION, VARIANCE
from pbee.loss.measures import Measure
from pbee.loss.model import Case, LossModel
from pbee.loss.sampling import BATCH, Scratch, sample_batch, sum_batch
from pbee.loss.sobol import SHIFT_RANGE, compute_normal_scores, compute_shifted_uniforms, tilt_uniforms

# Results depend on these sizes, so they must never depend on the number of threads.
CHUNK_SIZE = 10 * BATCH
SET_SIZE = BATCH
"""The number of stratified realizations whose demands form one Sobol set."""
LEADING_DIRECTION_COUNT = 3
# Stratified demands are this many deviations higher, with weights, because the variance of a loss grows with them.
LEAD_SHIFT = 0.6
MAX_CELL_VALUES, MAX_SHARED_ROWS = 4_000_000, 100


class Repairs(NamedTuple):
    """The outputs of the kernels. `totals`, `details` and each of `cells` are [row, realization]."""

    totals: Floats
    by_location: Floats
    damage: Floats
    details: Floats
    cells: dict[str, Floats]

    def sum_repairs(self, measure: Measure) -> Floats:
        """Return `measure` in each realization, if the building is repaired."""
        return reduce(np.add, (self.totals[row] for row in measure.repair_rows), np.zeros(self.totals.shape[1]))

    def compute_replacement(self, measure: Measure, scores: Floats) -> Floats | float:
        """Return `measure` if the building is replaced. `scores` are the standard normals of the replacement value."""
        mean, beta = measure.replacement or 0.0, measure.replacement_beta
        replacement = mean * np.exp(beta * (scores - beta / 2)) if beta else mean
        return replacement + self.totals[CONTENTS] if measure.contents else replacement


def sample_repairs(
    model: LossModel,
    log_demands: Floats,
    im: float | None,
    key: np.uint64,
    start: int,
    replaced: Bools,
    weights: Floats,
    with_details: bool = False,
    cell_arrays: Sequence[str] = (),
) -> Repairs:
    """Sample one realization, numbered from `start`, for each element of `replaced`, and mark total losses in it.

    `log_demands` is [demand, realization], padded to a multiple of BATCH. The sums are by `weights`.
    """
    layout, count, size, measure_count = model.layout, len(replaced), log_demands.shape[1], len(model.priced)
    log_drivers = model.compute_log_drivers(log_demands, im)
    direct = np.zeros((len(model.function_groups), measure_count, size))
    for group, losses in zip(model.function_groups, direct, strict=True):
        group.draw(log_drivers, [int(key), start], losses)
    totals, details = np.zeros((size // BATCH, measure_count + 3, BATCH)), []
    by_location, damage = np.zeros((layout.location_count, measure_count + 1)), np.zeros(layout.damage_row_count)
    names, quantities = ("quantity", *model.priced), model.group_quantities[:, None]
    arrays, needs_installed = [name for name in names if name in cell_arrays], bool({*cell_arrays} - {*names})
    cell_rows = np.array([arrays.index(name) if name in arrays else -1 for name in names], dtype=np.int64)
    cells = np.empty((len(arrays), layout.group_cells[-1], size))
    installed = np.zeros((len(quantities) if needs_installed and layout.items[:, VARIANCE].any() else 0, size))
    work = Scratch.allocate(layout)
    extras = True if arrays or not model.is_simple else None
    for first, batch_totals in zip(range(0, size, BATCH), totals, strict=True):
        batch = slice(first, first + BATCH)
        drivers = log_drivers[:, batch].copy()
        sample_batch(layout, work, key, start + first, drivers, cell_rows, cells, installed, first, extras)
        for group, losses in zip(model.function_groups, direct, strict=True):
            work.by_location[group.columns[LOCATION]] += losses[:, batch]
        if with_details:
            details.append(np.vstack([work.by_location.reshape(-1, BATCH), work.in_state]))
        sum_batch(
            work.by_location,
            work.in_state,
            work.by_story,
            model.location_rows,
            layout.time_index,
            model.total_loss_cost,
            replaced[batch],
            weights[batch],
            work.reals,
            batch_totals,
            by_location,
            damage,
        )
    cells_by_name = dict(zip(arrays, cells[..., :count], strict=True))
    if needs_installed:
        by_group = installed[:, :count] if len(installed) else quantities
        cells_by_name["installed_by_group"] = np.broadcast_to(by_group, (len(by_group), count))
        if "installed" in cell_arrays:
            by_cell = np.repeat(by_group, np.diff(layout.group_cells), axis=0)
            cells_by_name["installed"] = np.broadcast_to(by_cell, (len(by_cell), count))
    return Repairs(
        totals.swapaxes(0, 1).reshape(-1, size)[:, :count],
        by_location,
        damage,
        np.hstack(details or [np.empty((0, 0))])[:, :count],
        cells_by_name,
    )


class MeasureSample(NamedTuple):
    """A measure in the first realizations of a sample. `by_location` and `parts` are sums over the repaired ones.

    `means` are those of a `Split`.
    """

    values: Floats
    by_location: Floats
    parts: Mapping[str, float] = {}
    means: Floats | None = None


class Sample(NamedTuple):
    """Consecutive realizations. A consequence model that has reached its limit is absent from `measures`.

    The `weights` are 1 unless the case is stratified. `details` is [column, realization] of the table of realizations,
    if that is requested.
    """

    measures: dict[str, MeasureSample]
    weights: Floats
    replaced: Bools
    damage: Floats
    details: Floats | None


class Sampler:
    """Draws the realizations of one case in chunks, which are independent and can run on any thread."""

    def __init__(self, model: LossModel, case: Case, with_details: bool, execution: Execution) -> None:
        self.model, self.case, self.with_details, self.execution = model, case, with_details, execution
        self.demands = model.select_demands(case)
        self.root = self.demands.compute_ordered_root() if case.stratified else self.demands.root()
        self.key = self._derive_seed().generate_state(1, np.uint64)[0]

    def _derive_seed(self, *indices: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.model.solver.seed, spawn_key=[self.case.stream, *indices])

    def sample_chunk(self, start: int, end: int) -> list[Sample]:
        """Return the realizations from `start`, a multiple of BATCH, in parts if the cell arrays would be too large."""
        model, count, batch_count = self.model, end - start, math.ceil((end - start) / BATCH)
        generator = np.random.default_rng(self._derive_seed(start))
        if self.case.stratified:
            # The variants of a study begin with the same few sets.
            is_shared = start == 0 and batch_count * len(self.root) <= MAX_SHARED_ROWS
            normals, weights = (_get_first_normals if is_shared else _draw_stratified_normals)(
                model.solver.seed,
                self.case.stream,
                len(self.root),
                bool(self.demands.betas.any()),
                start // SET_SIZE,
                batch_count,
            )
        else:
            normals, weights = generator.standard_normal((len(self.root) + 3, batch_count * BATCH)), np.ones(count)
        log_demands = self._compute_log_demands(normals)
        if model.collapse_groups:
            self._condition_on_survival(log_demands, generator)
        demolished = np.zeros(count, dtype=bool)
        if model.demolition:
            from scipy.special import ndtr

            scores = generator.standard_normal((model.demolition_score_count, count))
            demolished = ndtr(normals[2, :count]) < model.compute_demolition_probability(
                log_demands[:, :count], scores, self.case
            )
        cost_scores = generator.standard_normal(count) if model.building.replacement_beta else np.zeros(count)

        active = [attached for attached in model.attached if start < attached.get_max_realizations(self.case.rough)]
        arrays = sorted({name for attached in active for name in attached.model.cells})
        size = BATCH * max(1, MAX_CELL_VALUES // (BATCH * len(arrays) * len(model.cell_locations) + 1))
        return [
            self._sample_losses(
                start + part.start,
                log_demands[:, part],
                weights[:count][part],
                demolished[part],
                cost_scores[part],
                arrays,
            )
            for part in (slice(first, first + size) for first in range(0, count, size))
        ]

    def _compute_log_demands(self, normals: Floats) -> Floats:
        """Return log demands, [demand, realization]. Row 2 of `normals` is reserved for demolition."""
        return self.demands.logs(self.root @ normals[3:], normals[0], normals[1])

    def _condition_on_survival(self, log_demands: Floats, generator: np.random.Generator) -> None:
        """Resample `log_demands` in place, so that they are conditional on no collapse outcome of any component.

        Each column stays with its probability of survival. The others come from new candidates, weighted by theirs.
        """
        model, im, count = self.model, self.case.im, log_demands.shape[1]
        rejected = generator.random(count) >= np.exp(model.compute_log_survival(log_demands, im))
        candidates = self._compute_log_demands(generator.standard_normal((len(self.root) + 3, count)))
        log_survival = model.compute_log_survival(candidates, im)
        weights = np.exp(log_survival - log_survival.max())
        replacements = np.asarray(generator.choice(count, count, p=weights / weights.sum()))
        log_demands[:, rejected] = candidates[:, replacements[rejected]]

    def _sample_losses(
        self,
        start: int,
        log_demands: Floats,
        weights: Floats,
        demolished: Bools,
        cost_scores: Floats,
        cell_arrays: list[str],
    ) -> Sample:
        model, case, replaced = self.model, self.case, demolished.copy()
        repairs = sample_repairs(
            model, log_demands, case.im, self.key, start, replaced, weights, self.with_details, cell_arrays
        )
        if_repaired, repaired = {m.name: repairs.sum_repairs(m) for m in model.builtin_measures}, weights * ~replaced
        samples = {
            m.name: MeasureSample(
                np.where(replaced, repairs.compute_replacement(m, cost_scores), if_repaired[m.name]),
                model.select_repairs(m, repairs.by_location),
            )
            for m in model.builtin_measures
        }
        for attached in model.attached:
            if (count := int(min(len(replaced), attached.get_max_realizations(case.rough) - start))) <= 0:
                continue
            demands = {edp: np.exp(log_demands[model.edp_indices[edp], :count]) for edp in attached.model.demands}
            batch = Batch(
                count=count,
                im=case.im,
                rng=np.random.default_rng(self._derive_seed(start, zlib.crc32(attached.name.encode()))),
                demolished=_view_first(demolished, count),
                replaced=_view_first(replaced, count),
                measures={name: _view_first(sample.values, count) for name, sample in samples.items()},
                repairs={name: _view_first(values, count) for name, values in if_repaired.items()},
                demands={edp: _view_first(values, count) for edp, values in demands.items()},
                cells={name: _view_first(repairs.cells[name], count) for name in attached.model.cells},
                annual=case.rough,
                unused=attached.name in model.repair_models and _view_first(replaced, count),
                execution=self.execution,
            )
            with located(f"consequences.{attached.name}"):
                for measure, split in attached.evaluate(batch):
                    if_repaired[measure.name] = split.values
                    samples[measure.name] = self._convert_split(measure, split, replaced[:count], repaired[:count])
        details = None
        if self.with_details:
            losses = np.full((len(model.measures), len(replaced)), np.nan)
            for row, measure in zip(losses, model.measures, strict=True):
                if sample := samples.get(measure.name):
                    row[: len(sample.values)] = sample.values
                if measure.repair_only:
                    row[replaced] = np.nan
            details = np.vstack([replaced, losses, np.exp(log_demands[:, : len(replaced)]), repairs.details])
        return Sample(samples, weights, replaced, repairs.damage, details)

    def _convert_split(self, measure: Measure, split: Split, replaced: Bools, weights: Floats) -> MeasureSample:
        """`weights` are 0 where the building is `replaced`."""
        by_location, values, means = np.zeros(len(self.model.places)), split.values, split.means
        if split.shares is not None and len(split.cells):
            np.add.at(by_location, self.model.cell_locations[np.asarray(split.cells)], split.shares @ weights)
        if not measure.evaluated_if_replaced:
            values = np.where(replaced, measure.replacement or 0.0, values)
            means = None if means is None else np.where(replaced, measure.replacement or 0.0, means)
        parts = {name: float(np.dot(part, weights)) for name, part in split.parts.items()}
        return MeasureSample(values, by_location, parts, means)


def _draw_stratified_normals(
    seed: int, stream: int, demand_count: int, is_tilted: bool, first_set: int, set_count: int
) -> tuple[Floats, Floats]:
    """Return the `normals` of `_compute_log_demands`, and their weights. A set does not depend on its chunk."""
    dimensions, bits = demand_count + 3, np.random.PCG64(np.random.SeedSequence(seed, spawn_key=[stream]))
    bits.advance(first_set * dimensions)
    shifts = (bits.random_raw((set_count, dimensions)) % SHIFT_RANGE).astype(np.int64)
    # Sobol's first dimensions are its most uniform, so they go to the leading directions and to demolition.
    leading = min(demand_count, LEADING_DIRECTION_COUNT)
    order = [leading + 1, leading + 2, leading, *range(leading), *range(leading + 3, dimensions)]
    uniforms, weights = compute_shifted_uniforms(shifts, SET_SIZE), np.ones(set_count * SET_SIZE)
    if is_tilted:
        uniforms[0], weights = tilt_uniforms(uniforms[0], SET_SIZE, LEAD_SHIFT)
    return compute_normal_scores(uniforms[order]), weights


_get_first_normals = lru_cache(maxsize=128)(_draw_stratified_normals)


class Realizations(NamedTuple):
    """The `values` of each measure in realizations with `weights`, which are 1 unless the case is stratified."""

    values: dict[str, Floats]
    weights: Floats
    replaced: Bools


def draw_realizations(model: LossModel, case: Case, execution: Execution | None = None) -> Realizations:
    """Return the realizations of `case`, conditional on no collapse, on the calling thread.

    A measure has fewer values if its consequence model limits its realizations.
    """
    sampler, samples = Sampler(model, case, False, execution or Execution()), []
    count = case.realizations or model.solver.realizations
    for start in range(0, count, CHUNK_SIZE):
        raise_if_cancelled()
        samples += sampler.sample_chunk(start, min(start + CHUNK_SIZE, count))
    return Realizations(
        {
            name: np.concatenate([sample.measures[name].values for sample in samples if name in sample.measures])
            for name in samples[0].measures
        },
        np.concatenate([sample.weights for sample in samples]),
        np.concatenate([sample.replaced for sample in samples]),
    )


def _view_first(values: NDArray[Any], count: int) -> NDArray[Any]:
    """Return a read-only view of the first `count` realizations."""
    view = values[..., :count]
    view.flags.writeable = False
    return view
