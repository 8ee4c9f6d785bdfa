"""The probability of an unsafe placard, from the fraction of each component that is badly damaged (FEMA P-58)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, Diagnostic, caution
from pbee.damage import Component
from pbee.errors import InputError, format_value
from pbee.loss import Batch, Consequence, ConsequenceContext, Consequences, Split
from pbee.options import option
from pbee_plugins.consequences.outcome_tables import (
    HARMLESS_HELP,
    format_outcome_title,
    read_number,
    read_outcome_tables,
    validate_keys,
)

if TYPE_CHECKING:
    from pbee.report import Section

# A limit with no dispersion is a step, which a fraction that equals it but for rounding must not pass.
_STEP_BETA, _STEP_MARGIN = 1e-12, 1e-9
_MAX_BETA = 5
_UNCONFIRMED = "The other scope can halve or double the probability, and it is unconfirmed which of them PACT uses."


class _Limit(NamedTuple):
    median: float
    beta: float


@attrs.frozen
class Placard:
    """A building is unsafe if any component has more than its limit in one damage outcome."""

    scope: Literal["group", "building"] = option(
        "What a fraction is taken of: the component on one story in one direction, or in the whole building.",
        default="group",
    )
    harmless: tuple[str, ...] = option(HARMLESS_HELP, default=())

    def build(self, context: ConsequenceContext) -> Consequences:
        tables, is_pooled = (
            read_outcome_tables(context, "placard", _parse_limit, self.harmless),
            self.scope == "building",
        )
        pools = _Pools(context, tables.by_cell, is_pooled)
        label = "Unsafe placard (FEMA P-58, whole building)" if is_pooled else "Unsafe placard (FEMA P-58)"
        scope = "in the whole building" if is_pooled else "on one story in one direction"
        cells = ["quantity", "installed_by_group"] if pools.is_uncertain else ["quantity"]
        return Consequences(
            measures=[Consequence("placard", on_collapse=1.0, label=label, flag=True)],
            evaluate=lambda batch: {"placard": pools.compute_probability(batch)},
            cells=cells if pools.cells else [],
            description=f"The building has an unsafe placard if the fraction of a component {scope} that is in one "
            "damage outcome exceeds that outcome's lognormal limit. pbee also counts collapse and demolition as "
            f"unsafe, but not a total loss by cost. {_UNCONFIRMED}{tables.describe()}",
            warnings=[*tables.check(context, "placard limits"), *pools.check()],
            details={"scope": self.scope, "without_figures": tables.missing_ids, "unconfirmed": [_UNCONFIRMED]},
            sections=lambda _: [_build_section(context, tables.by_cell, scope)],
        )


def _parse_limit(table: Mapping[str, Any], _: Component) -> _Limit | None:
    validate_keys(table, _Limit._fields)
    if not table or (median := table.get("median")) == "none":
        return None
    if isinstance(median, bool) or not isinstance(median, int | float) or not 0 < median <= 1:
        problem = "is missing" if median is None else f"= {format_value(median)}"
        raise InputError(f'median {problem}: expected a fraction above 0 and at most 1, or "none"')
    return _Limit(float(median), read_number(table, "beta", _MAX_BETA))


class _Pools:
    """A pool is the cells whose damage is summed and compared with one limit."""

    def __init__(self, context: ConsequenceContext, limits: Mapping[int, _Limit], across_groups: bool) -> None:
        pools = defaultdict[tuple[str, int, int, int], list[int]](list)
        for index in limits:
            cell = context.cells[index]
            pools[cell.id, cell.state, cell.outcome_number, 0 if across_groups else cell.group].append(index)
        members = list(pools.values())
        self.cells = [index for cells in members for index in cells]
        self.items = [[item for index in cells for item in context.cells[index].items] for cells in members]
        self.is_uncertain = any(item.quantity_beta or item.quantity_cov for items in self.items for item in items)
        self._quantities = np.array([sum(item.quantity for item in items) for items in self.items])
        self._medians, self._betas = np.array([limits[cells[0]] for cells in members]).reshape(-1, 2).T
        self._cell_pools = np.repeat(np.arange(len(members)), [len(cells) for cells in members])
        self._groups = [context.cells[index].group for index in self.cells]
        self._ids = list(dict.fromkeys(id for id, *_ in pools))
        self._id_indices = np.array([self._ids.index(id) for id, *_ in pools], dtype=int)

    def check(self) -> Iterator[Diagnostic]:
        if ids := dict.fromkeys(items[0].id for items in self.items if sum(item.blocks for item in items) == 1):
            message = "these components have a limit and are a single block, whose damaged fraction is 0 or 1"
            yield caution(f"{message}: {', '.join(ids)}", "give them blocks", MODERATE, "placard-single-block")

    def compute_probability(self, batch: Batch) -> Split:
        """Integrate the limits out, and divide the result among the pools in proportion to their probabilities."""
        from scipy.special import ndtr

        if not self.cells:
            return Split(batch.demolished.astype(float))
        quantities = batch.cells["quantity"][self.cells]
        damaged = self._sum_pools(quantities)
        # Nothing is attributed in a demolished building.
        hits = np.flatnonzero((damaged > 0) & ~batch.demolished)
        rows = hits // batch.count
        columns = hits - rows * batch.count
        installed = self._quantities[rows]
        if self.is_uncertain:
            installed = self._sum_pools(batch.cells["installed_by_group"][self._groups]).take(hits)
        excess = np.log(damaged.take(hits) / (installed * self._medians[rows]))
        margins, betas = _STEP_MARGIN * (self._betas == 0), np.maximum(self._betas, _STEP_BETA)
        p_hits, p_safe = ndtr((excess - margins[rows]) / betas[rows]), np.ones((len(self._ids), batch.count))
        np.multiply.at(p_safe.ravel(), self._id_indices[rows] * batch.count + columns, 1 - p_hits)

        p_unsafe, totals = 1 - p_safe.prod(axis=0), np.bincount(columns, p_hits, batch.count)
        by_cell = np.zeros(damaged.shape)
        by_cell.put(hits, p_hits * (p_unsafe / np.maximum(totals, 1e-300))[columns])
        if len(by_cell) < len(self.cells):
            by_cell = (by_cell / np.maximum(damaged, 1e-300))[self._cell_pools] * quantities
        parts = {f"{id} alone": probability for id, probability in zip(self._ids, 1 - p_safe, strict=True)}
        return Split(np.where(batch.demolished, 1.0, p_unsafe), cells=self.cells, shares=by_cell, parts=parts)

    def _sum_pools(self, by_cell: Floats) -> Floats:
        if len(self.items) == len(self.cells):
            return by_cell
        return np.add.reduceat(by_cell, np.searchsorted(self._cell_pools, range(len(self.items))))


def _build_section(context: ConsequenceContext, limits: Mapping[int, _Limit], scope: str) -> Section:
    from pbee.report import Grid, Section

    by_title = {format_outcome_title(context.cells[index]): limit for index, limit in limits.items()}
    grid = Grid(
        ["Damage", "Median limit [%]", "Dispersion"],
        [[title, 100 * limit.median, limit.beta] for title, limit in by_title.items()],
        f"The fraction of a component {scope} above which the building is unsafe. Worse states are not added to it.",
    )
    text = (
        "Where several components could cause a placard, it is divided in proportion to their probabilities. The "
        "probability for a component alone is that of a placard if no other had a limit."
    )
    return Section("What causes an unsafe placard", [grid, text] if limits else ["No component has a placard limit."])
