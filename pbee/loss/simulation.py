"""Loss by simulation: seeded, threaded and streaming."""

import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from pbee import limits
from pbee._internal.execution import Execution
from pbee._internal.progress import Progress
from pbee.arrays import Floats
from pbee.demand import LARGEST_RESIDUAL
from pbee.errors import InputError
from pbee.loss.measures import Measure
from pbee.loss.model import Case, LossModel
from pbee.loss.results import Loss
from pbee.loss.sampler import CHUNK_SIZE, Sample, Sampler
from pbee.loss.statistics import Accumulator

if TYPE_CHECKING:
    import pandas as pd


class Simulation:
    """The first `count` realizations of one case, as running statistics. `extend_simulations` adds to them."""

    def __init__(self, model: LossModel, case: Case, execution: Execution) -> None:
        self.model, self.case, self.execution = model, case, execution
        max_counts = {attached.name: attached.get_max_realizations(case.rough) for attached in model.attached}
        by_limit = defaultdict[float, list[Measure]](list)
        for measure in model.measures:
            by_limit[max_counts.get(measure.model, math.inf)].append(measure)
        self.accumulators = [Accumulator(measures, model.places, case.stratified) for measures in by_limit.values()]
        self.count, self._weight, self._replaced_weight = 0, 0.0, 0.0
        self._damage = np.zeros(model.layout.damage_row_count)
        self._details: list[Floats] = []

    @property
    def has_table(self) -> bool:
        return self.model.solver.keep_realizations and not (self.case.rough or self.case.stratified)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.model, self.case, self.has_table, self.execution)

    def add_sample(self, sample: Sample) -> None:
        self.count += len(sample.replaced)
        self._weight += float(sample.weights.sum())
        self._replaced_weight += float(sample.weights @ sample.replaced)
        self._damage += sample.damage
        for accumulator in self.accumulators:
            accumulator.add_sample(sample)
        if sample.details is not None:
            self._details.append(sample.details)

    def build_loss(self) -> Loss:
        """Return the loss, conditional on no collapse."""
        table = _build_table(self.model, np.hstack(self._details).T, self.case.p_collapse) if self._details else None
        losses = {loss.measure.name: loss for accumulator in self.accumulators for loss in accumulator.build_losses()}
        return Loss(
            p_demolition=self._replaced_weight / self._weight,
            measures={measure.name: losses[measure.name] for measure in self.model.measures},
            in_state=self._damage / self._weight,
            realizations=table,
        )


def simulate(model: LossModel, cases: Sequence[Case], execution: Execution) -> list[Loss]:
    """Return the loss in each case, conditional on no collapse."""
    simulations = [Simulation(model, case, execution) for case in cases]
    counts = [case.realizations or model.solver.realizations for case in cases]
    row_count = sum(count for simulation, count in zip(simulations, counts, strict=True) if simulation.has_table)
    if row_count and (value_count := row_count * len(_list_columns(model))) > limits.STORED_VALUES:
        raise InputError(
            f"analysis.keep_realizations would keep {value_count:,} values: expected at most {limits.STORED_VALUES:,}. "
            "Ask for fewer realizations or intensities"
        )
    return [simulation.build_loss() for simulation in extend_simulations(simulations, counts, execution)]


def extend_simulations(
    simulations: Sequence[Simulation], counts: Sequence[int], execution: Execution
) -> Iterator[Simulation]:
    """Add realizations until each simulation has its count, which exceeds its present one, and then yield it."""
    chunks = [
        (simulation, start, min(start + CHUNK_SIZE, count), count)
        for simulation, count in zip(simulations, counts, strict=True)
        for start in range(simulation.count, count, CHUNK_SIZE)
    ]
    tasks = (partial(simulation.sampler.sample_chunk, start, end) for simulation, start, end, _ in chunks)
    is_rough, threads = all(simulation.case.rough for simulation in simulations), execution.threads
    label = "Simulating further intensities" if is_rough else "Simulating"
    with ThreadPoolExecutor(threads) as pool, Progress(label, execution.progress) as progress:
        progress.set_remaining(sum(end - start for _, start, end, _ in chunks))
        # Few tasks run ahead, so memory stays flat and Ctrl-C is prompt.
        results = pool.map(operator.call, tasks, buffersize=2 * threads)
        try:
            for (simulation, start, end, count), samples in zip(chunks, results, strict=True):
                for sample in samples:
                    simulation.add_sample(sample)
                if end == count:
                    yield simulation
                progress.advance(end - start)
        finally:
            pool.shutdown(cancel_futures=True)


def _list_columns(model: LossModel) -> list[str]:
    locations = {f"{location.component}|{location.story}": location.states for location in model.places}
    return [
        "demolished",
        *(f"{m.name}|total" if m.name in ("weight", "collapsed", "demolished") else m.name for m in model.measures),
        *("largest_RID" if edp.type == LARGEST_RESIDUAL.type else str(edp) for edp in model.edp_indices),
        *(f"{measure}|{location}" for location in locations for measure in model.priced),
        *(f"DS{state + 1}|{location}" for location, state_count in locations.items() for state in range(state_count)),
    ]


def _build_table(model: LossModel, details: Floats, p_collapse: float) -> pd.DataFrame:
    """Return `details`, [realization, column], with a row for collapse and with weights that give the reported means.

    A measure that has no value in some rows gets its own column of weights, "weight|NAME".
    """
    import pandas as pd

    count, measure_columns = len(details), slice(1, 1 + len(model.measures))
    if p_collapse:
        collapse_row = np.full(details.shape[1], np.nan)
        collapse_row[0] = False
        collapse_row[measure_columns] = [np.nan if m.repair_only else m.on_collapse for m in model.measures]
        details = np.vstack([details, collapse_row])
    collapsed = np.arange(len(details)) == count
    weights = {"collapsed": collapsed, "weight": np.where(collapsed, p_collapse, (1 - p_collapse) / count)}
    limited_models = {attached.name for attached in model.attached if attached.max_realizations < count}
    for measure, values in zip(model.measures, details[:, measure_columns].T, strict=True):
        if measure.repair_only or measure.model in limited_models:
            has_value, p_excluded = ~(np.isnan(values) | collapsed), 0.0 if measure.repair_only else p_collapse
            row_weights = has_value * (1 - p_excluded) / max(has_value.sum(), 1)
            weights[f"weight|{measure.name}"] = np.where(collapsed, p_excluded, row_weights)
    table = pd.DataFrame(details, columns=_list_columns(model)).astype({"demolished": bool})
    return table.assign(**weights).rename_axis("realization")
