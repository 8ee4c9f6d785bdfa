"""Samples REDi's work, crews and impeding factors for a batch, and the days to each goal along the critical path."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.loss import Batch, Building, Split
from pbee.units import amount
from pbee_plugins.consequences.draws import TableSampler
from pbee_plugins.consequences.redi import kernels
from pbee_plugins.consequences.redi.inventory import RepairInventory
from pbee_plugins.consequences.redi.options import FT2, GOALS, SEQUENCES, RediOptions, TradeParameters

# Rounding alone must not take a fraction past its limit.
_MARGIN = 1 + 1e-9
_DEFAULT_SITE_WORKERS_SD = 9.083
_PARTS = (
    *("inspection", "financing", "engineering", "permit", "long lead"),
    *(f"{kind}: {sequence}" for kind in ("contractor", "repair") for sequence in SEQUENCES),
)
_CONTRACTORS, _REPAIRS = kernels.DELAY_COUNT, kernels.DELAY_COUNT + len(SEQUENCES)


@attrs.frozen
class _Sampler:
    """Draws as many numbers whatever the damage and the options, so that two studies differ by less noise."""

    tables: TableSampler
    is_random: bool

    def draw_lognormal(self, median: ArrayLike, beta: float | Floats) -> Floats:
        return np.asarray(median * np.exp((beta if self.is_random else 0) * self.tables.draw_scores()))

    def draw_factors(self, row_count: int, beta: float) -> Floats:
        """Return lognormal factors with median 1, as [row, realization]."""
        return self.tables.draw_factors(row_count, beta if self.is_random else 0)

    def draw_truncated_normals(self, means: tuple[float, ...], sds: tuple[float, ...]) -> list[Floats]:
        return self.tables.draw_truncated_normals(means, sds if self.is_random else (0.0,) * len(means))


class RediSimulation:
    """REDi for one building. `areas` are those of its levels in m², with the roof last."""

    def __init__(self, options: RediOptions, building: Building, inventory: RepairInventory) -> None:
        self.options, self.building, self.inventory = options, building, inventory
        floor_areas = building.floor_areas or ()
        self.areas = np.array([*floor_areas, amount(options.roof_area or floor_areas[-1], "m2")])
        self.trades: Sequence[TradeParameters] = options.resolve_trades(len(self.areas))
        default_workers = 20 + 0.00028 * max(0.0, float(self.areas.sum()) / FT2 - 80)
        self.site_workers = options.site_workers or default_workers
        default_sd = _DEFAULT_SITE_WORKERS_SD * (self.site_workers / default_workers)
        self.site_workers_sd = default_sd if options.site_workers_sd is None else options.site_workers_sd
        self._sequences, levels = inventory.jobs.T.copy()
        self._job_starts = np.searchsorted(self._sequences, range(len(SEQUENCES) + 1))
        per_unit, area_per_worker, max_workers = np.array([trade[2:] for trade in self.trades], dtype=float).T
        self._is_by_unit, self._max_workers = per_unit > 0, np.where(max_workers > 0, max_workers, np.inf)
        by_area = self.areas[levels] / np.maximum(area_per_worker[self._sequences], 1e-100)
        self._crews = np.where(self._is_by_unit[self._sequences], per_unit[self._sequences], by_area)
        used = sorted({0, *self._sequences.tolist()})
        self._part_rows = [*range(_CONTRACTORS), *(first + s for first in (_CONTRACTORS, _REPAIRS) for s in used)]

    def evaluate(self, batch: Batch) -> dict[str, Split]:
        options, inventory, count = self.options, self.inventory, batch.count
        sampler, installed = _Sampler(TableSampler(batch.rng, count), options.scatter), inventory.installed[:, None]
        if inventory.is_uncertain:
            by_group = batch.cells["installed_by_group"]
            installed = np.array([by_group[groups].sum(axis=0) for groups in inventory.groups])
        limits = sampler.draw_factors(len(installed), options.class_beta)
        limits *= options.class_share * _MARGIN * installed
        quantity, time = _freeze_layout(self._count_damaged_units(batch)), _freeze_layout(batch.cells["time"])
        damage = inventory.cells, inventory.starts, self._sequences, quantity, time, limits
        is_skipped, max_days = np.zeros(count, dtype=bool) | batch.unused, float(self.building.replacement_days or 0)
        draws = *self._draw_workers(sampler), self._draw_delays(sampler, batch, installed)
        days, parts = np.zeros((len(GOALS), count)), np.zeros((len(GOALS), len(_PARTS), count))
        sums, classes, in_class, queue, crews = kernels.Scratch.allocate(len(inventory.jobs), len(SEQUENCES))
        for first in range(0, count, kernels.BLOCK_SIZE):
            sums[:] = classes[:] = 0
            kernels.classify_damage(*damage, first, sums, classes, in_class)
            kernels.trace_recovery(
                *(self._job_starts, self._is_by_unit, is_skipped, *draws, max_days, first),
                *(sums, classes, queue, crews, days, parts),
            )
        return {
            name: Split(days[goal], parts={_PARTS[row]: parts[goal, row] for row in self._part_rows})
            for goal, name in enumerate(GOALS)
        }

    def _count_damaged_units(self, batch: Batch) -> Floats:
        """Count once a block whose simultaneous outcomes are in several cells. This is exact for a single block."""
        quantity = batch.cells["quantity"].copy() if self.inventory.simultaneous else batch.cells["quantity"]
        for rows, group, mean_outcome_count in self.inventory.simultaneous:
            total = quantity[rows].sum(axis=0)
            installed = batch.cells["installed_by_group"][group]
            damaged = np.clip(total / mean_outcome_count, quantity[rows].max(axis=0), installed)
            quantity[rows] *= damaged / np.maximum(total, 1e-300)
        return quantity

    def _draw_workers(self, sampler: _Sampler) -> tuple[Floats, Floats]:
        """Return the `crew_factors` and `max_workers` of `kernels.trace_recovery`."""
        beta = self.options.crew_beta
        crews, max_workers = (
            sampler.draw_factors(len(self._crews), beta),
            sampler.draw_factors(len(SEQUENCES) + 1, beta),
        )
        crews *= self._crews[:, None]
        max_workers[:-1] *= self._max_workers[:, None]
        max_workers[0] = self.areas @ sampler.draw_factors(len(self.areas), beta) / self.trades[0].area_per_worker
        (site,) = sampler.draw_truncated_normals((self.site_workers,), (self.site_workers_sd,))
        max_workers[-1] = np.maximum(site, 1e-9)
        return crews, max_workers

    def _draw_delays(self, sampler: _Sampler, batch: Batch, installed: Floats) -> Floats:
        """Return the `delays` of `kernels.trace_recovery`: the impeding factors for class 0, 1, and 2 or 3."""
        options, delays = self.options, np.empty((len(_PARTS), 3, batch.count))
        delays[:, 0] = 0
        # Contents are not part of the replacement cost, and no repair waits for their financing.
        cost_ratio = (batch.repairs["cost"] - batch.repairs.get("contents", 0)) / self.building.replacement_cost
        delays[kernels.INSPECTION, 0] = sampler.draw_lognormal(options.inspection_days, options.inspection_beta)

        is_insured = (cost_ratio <= (options.insurance_limit_ratio or np.inf) * _MARGIN) & (
            options.financing == "insurance"
        )
        needs_financing = cost_ratio > options.funds_ratio * _MARGIN
        if options.deductible_ratio is not None and options.funds_ratio >= options.deductible_ratio:
            needs_financing &= ~is_insured
        delays[kernels.FINANCING, 0] = needs_financing * sampler.draw_lognormal(
            np.where(is_insured, options.insurance_days, options.loan_days),
            np.where(is_insured, options.insurance_beta, options.loan_beta),
        )
        needs_redesign = cost_ratio > options.redesign_ratio * _MARGIN
        engineering = sampler.draw_lognormal(
            np.array([*options.engineering_days, options.redesign_days])[:, None],
            np.array([*options.engineering_beta, options.redesign_beta])[:, None],
        )
        delays[kernels.ENGINEERING, 1:] = engineering[:2]
        np.copyto(delays[kernels.ENGINEERING], engineering[2], where=needs_redesign)
        delays[kernels.PERMIT, 1:] = sampler.draw_lognormal(
            np.array(options.permit_days)[:, None], np.array(options.permit_beta)[:, None]
        )
        for rows, trade in zip(delays[_CONTRACTORS:], self.trades, strict=False):
            rows[1], rows[2] = sampler.draw_truncated_normals(trade.contractor_days, trade.contractor_sd)
        for lead in self.inventory.long_leads:
            limit, longest = (
                options.long_lead_share * _MARGIN * installed[lead.component],
                delays[_REPAIRS + lead.sequence, 0],
            )
            needs_parts = batch.cells["quantity"][lead.rows].sum(axis=0) > limit
            np.maximum(longest, needs_parts * sampler.draw_lognormal(lead.days, options.long_lead_beta), out=longest)
        return delays


def _freeze_layout(values: Floats) -> Floats:
    """Return a read-only contiguous array, so that the kernel is compiled once, and vectorizes."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view
