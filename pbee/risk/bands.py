"""Bands of intensity, each with the few intensities at which the loss is assessed.

Within a band those are the Gauss points of the hazard's density times the probability of no collapse, so their weights
are positive and the curve's kinks add no error. Bands are halved where the loss changes faster than they resolve.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress, islice, pairwise
from typing import NamedTuple

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.loss import BuildingModel, Case, Loss, assess
from pbee.loss.model import condition_on_no_collapse
from pbee.risk.allocation import Allocator, is_allocated
from pbee.risk.rare_damage import Node, RareDamage

FREQUENT_RATE = 0.1
"""The annual rate above which shaking counts as frequent."""
RARE_RATE, MIN_RATE, MAX_RATE = 1e-6, 1e-10, 1e14
LOG_WIDTH, MAX_HALVINGS = 0.7, 4
NEGLIGIBLE_FRACTION = 1e-5
MINOR_FRACTION = 1e-3
"""In a variant, one intensity is enough for a band with no more than this fraction of any measure's mean."""
VARIANT_STREAM_OFFSET, ANCHOR_STREAM = 100_000, 200_000


@attrs.frozen(eq=False)
class Band:
    """Shaking from `low` to `high`; where they are equal, all shaking above, lumped there.

    `rates[i]` is the annual rate of the shaking without collapse that `intensities[i]` and `losses[i]` represent.
    """

    low: float
    high: float
    collapse_rate: float
    intensities: Floats
    rates: Floats
    losses: Sequence[Loss] = attrs.field(default=(), repr=False)
    cases: Sequence[Case] = attrs.field(default=(), repr=False)

    def compute_mean(self, measure: str) -> float:
        """Return the band's annual loss without collapse."""
        return math.fsum(rate * loss[measure].mean for rate, loss in zip(self.rates, self.losses, strict=True))


class Discretization(NamedTuple):
    """What a variant takes from the integral of its base: the `bands`, and the limits of `RareDamage`.

    The bands from low to high in `minor_ranges` start with one intensity.
    """

    bands: Sequence[Band]
    rare_limits: tuple[float, float]
    minor_ranges: set[tuple[float, float]]

    @classmethod
    def create(cls, bands: Sequence[Band], rare_limits: tuple[float, float]) -> Discretization:
        return cls(bands, rare_limits, _find_minor_ranges(bands, MINOR_FRACTION / 5))

    def with_bands(self, bands: Sequence[Band]) -> Discretization:
        """Return that of a variant with these `bands`, from which an equal variant gets the same intensities."""
        single_ranges = {(band.low, band.high) for band in bands if len(band.rates) < 2}
        return self._replace(bands=bands, minor_ranges=self.minor_ranges & single_ranges)


def list_nodes(bands: Sequence[Band]) -> list[Node]:
    return [Node(*row) for band in bands for row in zip(band.rates.tolist(), band.cases, band.losses, strict=True)]


def assign_losses(bands: Sequence[Band], cases: Sequence[Case], losses: Sequence[Loss]) -> list[Band]:
    """Distribute `cases` and their `losses` over the intensities of `bands`."""
    remaining_cases, remaining_losses = iter(cases), iter(losses)
    return [
        attrs.evolve(
            band, cases=[*islice(remaining_cases, len(band.rates))], losses=[*islice(remaining_losses, len(band.rates))]
        )
        for band in bands
    ]


class HazardIntegral:
    """Divides a hazard curve into `bands` for one building, and assesses the building in each.

    The bands are in increasing order, and the last is the lumped tail. A variant starts from the bands of its `base`,
    and each of its intensities takes the random numbers of the nearest one there. `solve` replaces `assess`.
    """

    def __init__(
        self,
        model: BuildingModel,
        hazard: HazardCurve,
        execution: Execution | None,
        base: Discretization | None = None,
        solve: Callable[[Sequence[Case]], list[Loss]] | None = None,
    ) -> None:
        self.model, self.hazard, self.execution = model, hazard, execution or Execution()
        self._solve_fully = solve or partial(assess, model.loss, execution=execution)
        self._allocator = Allocator(model.loss, self.execution) if not solve and is_allocated(model.loss) else None
        self._solve = self._allocator.assess_pilots if self._allocator else self._solve_fully
        self._base_bands = base.bands if base else []
        self._case_count, self._minor_ranges = 0, base.minor_ranges if base else set()
        self.rare_damage = RareDamage(model.loss, self._sample_anchor, *(base.rare_limits if base else ()))

        edges = self._compute_edges()
        bands = self._assess_bands([*pairwise(edges), (edges[-1], edges[-1])])
        bands = self._add_lower_bands(self._refine_minor_bands(bands))
        if not base:
            bands = self._add_realizations(bands)
            nodes = list_nodes(bands)
            self.rare_damage = self.rare_damage.fit_limits(nodes)
            cases = [node.case for node in nodes]
            losses = self.rare_damage.correct_losses(cases, [node.loss for node in nodes])
            bands = self._add_lower_bands(assign_losses(bands, cases, losses))
        self.bands: list[Band] = self._add_realizations(self._halve_coarse_bands(bands))

    def _refine_minor_bands(self, bands: list[Band]) -> list[Band]:
        """Assess in full the bands that have one intensity because they are minor in the base, but are not here."""
        grown = self._minor_ranges & {(band.low, band.high) for band in bands}
        grown -= _find_minor_ranges(bands, MINOR_FRACTION) if grown else set()
        self._minor_ranges = set()
        refined = {(band.low, band.high): band for band in self._assess_bands(sorted(grown))}
        return [refined.get((band.low, band.high), band) for band in bands]

    def _add_realizations(self, bands: list[Band]) -> list[Band]:
        if not self._allocator:
            return bands
        nodes = list_nodes(bands)
        extended = self._allocator.extend_nodes(nodes, self.rare_damage)
        cases, losses = [node.case for node in nodes], [node.loss for node in nodes]
        corrected = self.rare_damage.correct_losses([cases[index] for index in extended], list(extended.values()))
        for index, loss in zip(extended, corrected, strict=True):
            losses[index] = loss
        return assign_losses(bands, cases, losses)

    def _compute_edges(self) -> list[float]:
        hazard, demands = self.hazard, self.model.demands
        low, high = hazard.span(self.model.p_collapse, negligible=NEGLIGIBLE_FRACTION / 10)
        if self.model.loss.is_damageable and hazard.extends_below:
            low = min(low, hazard.intensity(1.0) or low)
        if self.model.loss.is_damageable and hazard.max_im == math.inf:
            high = max(high, min(hazard.intensity(MIN_RATE) or high, 1e6 * high))
        breaks: list[float | None] = [*demands.stripes, *(demands.span or ())] if demands else []
        if base_edges := [band.low for band in self._base_bands]:
            breaks += base_edges
            low = min(low, base_edges[0]) if hazard.extends_below else low
            high = max(high, base_edges[-1]) if hazard.max_im == math.inf else high
        else:
            breaks += [hazard.intensity(FREQUENT_RATE), hazard.intensity(RARE_RATE), *hazard.declared_range]
            breaks += [demands.limit.im] if demands and demands.limit else []
        edges = [low]
        for start, end in pairwise(sorted({low, high, *(im for im in breaks if im and low * (1 + 1e-9) < im < high)})):
            width = LOG_WIDTH * (2 if hazard.rate(start) < 1.01 * RARE_RATE else 1)
            count = 1 if start in base_edges and end in base_edges else math.ceil(math.log(end / start) / width)
            edges += np.geomspace(start, end, 1 + count)[1:].tolist()
        return edges

    def _add_lower_bands(self, bands: list[Band]) -> list[Band]:
        while self.hazard.extends_below and self.model.loss.is_damageable and self._needs_lower_bands(bands):
            bands = self._assess_bands(list(pairwise(bands[0].low * np.exp(LOG_WIDTH * np.arange(-2, 1))))) + bands
        return bands

    def _needs_lower_bands(self, bands: list[Band]) -> bool:
        rate = float(self.hazard.rate(bands[0].low))
        means = _tabulate_means(bands)
        if not means.any():
            return rate < 1e4
        contributes = bool((means[0] > NEGLIGIBLE_FRACTION * means.sum(axis=0)).any())
        if contributes and (rate > MAX_RATE or bands[0].low < 1e-12):
            raise InputError(
                "the annual loss does not converge, because ever weaker and more frequent shaking adds to it: "
                "set hazard.min_im"
            )
        return contributes

    def _halve_coarse_bands(self, bands: list[Band]) -> list[Band]:
        finest = {(band.low, band.high) for band in _find_coarse_bands(self._base_bands)}
        for _ in range(MAX_HALVINGS):
            coarse = [band for band in _find_coarse_bands(bands) if (band.low, band.high) not in finest]
            halves = [pair for b in coarse for pair in pairwise((b.low, math.sqrt(b.low * b.high), b.high))]
            bands = [band for band in bands if band not in coarse] + self._assess_bands(halves)
            bands.sort(key=lambda band: (band.low, band.high))
        return bands

    def _build_bands(self, ranges: list[tuple[float, float]]) -> list[Band]:
        edges = np.unique(ranges).tolist()
        im = rates = np.empty(0)
        if len(edges) > 1:
            breaks = [*edges, *get_collapse_steps(self.model)]
            im, rates = (values[:-1] for values in self.hazard.quadrature((edges[0], edges[-1]), breaks))
        # The last point is the lumped tail.
        im, rates = np.append(im, edges[-1]), np.append(rates, self.hazard.rate(edges[-1]))
        p_collapse, bands = self.model.p_collapse(im), []
        for low, high in ranges:
            rows = slice(-1, None) if low == high else slice(*np.searchsorted(im[:-1], [low, high]))
            count = 1 if (low, high) in self._minor_ranges else 1 + (high > 1.06 * low) + (high > 1.35 * low)
            non_collapse_rates, rule = rates[rows] * (1 - p_collapse[rows]), (np.empty(0), np.empty(0))
            if self.model.loss.is_damageable and non_collapse_rates.sum() > 1e-14:
                rule = _compute_gauss_rule(im[rows], non_collapse_rates, count)
            bands.append(Band(low, high, float(rates[rows] @ p_collapse[rows]), *rule))
        return bands

    def _assess_bands(self, ranges: list[tuple[float, float]]) -> list[Band]:
        bands = self._build_bands(ranges) if ranges else []
        intensities = [im for band in bands for im in band.intensities]
        cases = [
            condition_on_no_collapse(self.model.select_case(im), self._assign_stream(im), rough=True)
            for im in intensities
        ]
        return assign_losses(bands, cases, self.rare_damage.correct_losses(cases, self._solve(cases)) if cases else [])

    def _assign_stream(self, im: float) -> int:
        """Independent random numbers at each intensity let their errors cancel in the annual sum."""
        self._case_count += 1
        if not (base := self._base_bands):
            return self._case_count
        if base[0].low <= im <= base[-1].high and (cases := [case for band in base for case in band.cases]):
            return min(cases, key=lambda case: abs(math.log((case.im or im) / im))).stream
        return self._case_count + VARIANT_STREAM_OFFSET

    def _sample_anchor(self, im: float) -> tuple[Case, Loss]:
        case = condition_on_no_collapse(self.model.select_case(im), ANCHOR_STREAM, rough=True)
        return case, self._solve_fully([case])[0]


def get_collapse_steps(model: BuildingModel) -> list[float]:
    """Return the intensities at which the collapse fragility may be discontinuous."""
    return [median] if (median := model.collapse_metadata.median) else []


def _compute_gauss_rule(im: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the Gauss rule of `count` points in log intensity for a discrete measure (Golub and Welsch 1969)."""
    x = np.log(im / im[0])
    if count == 1:
        return im[:1] * np.exp(x @ weights / weights.sum()), weights.sum(keepdims=True)
    basis = np.linalg.qr(np.sqrt(weights / weights.sum())[:, None] * np.vander(x, count, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (x[:, None] * basis))
    return im[0] * np.exp(nodes), weights.sum() * vectors[0] ** 2


def _tabulate_means(bands: Sequence[Band]) -> Floats:
    """Return the annual losses without collapse, [band, measure]."""
    names = next((list(loss.measures) for band in bands for loss in band.losses), [])
    return np.array([[band.compute_mean(name) for name in names] for band in bands]).reshape(len(bands), len(names))


def _find_minor_ranges(bands: Sequence[Band], max_fraction: float) -> set[tuple[float, float]]:
    means = _tabulate_means(bands)
    is_minor = (means <= max_fraction * means.sum(axis=0)).all(axis=1) & means.any()
    return {(band.low, band.high) for band in compress(bands, is_minor) if band.low < band.high}


def _find_coarse_bands(bands: Sequence[Band]) -> list[Band]:
    """Return the bands where cost changes between adjacent intensities by more than its std, or by a large factor."""
    nodes = [(band, rate, loss["cost"]) for band in bands for rate, loss in zip(band.rates, band.losses, strict=True)]
    total = sum(rate * cost.mean for _, rate, cost in nodes)
    coarse = []
    for (band, rate, cost), (next_band, next_rate, next_cost) in pairwise(nodes):
        step = abs(next_cost.mean - cost.mean)
        exceeds_std = step > 0.6 * (cost.std + next_cost.std) + 0.01 * next_cost.mean and rate > RARE_RATE
        is_steep = next_cost.mean > 8 * cost.mean and next_rate * next_cost.mean > 0.005 * total
        if exceeds_std or is_steep:
            coarse += [band, next_band]
    return [band for band in dict.fromkeys(coarse) if band.low < band.high]
