"""The samples of a study's uncertainty: their weights, the draws of the built-in sources and the changed keys."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.loss.sobol import compute_sobol_indices
from pbee.studies.building.uncertainty.options import UncertaintySection
from pbee.uncertainty.draws import Draws, Streams, select_by_weight
from pbee.uncertainty.sources import FRAGILITY, HAZARD, RECORDS

if TYPE_CHECKING:
    from pbee.vulnerability.design import Design

DESIGN = "design"
"""The name of the source that selects one of a propagator's buildings."""
MIN_SAMPLED_DESIGN_SIZE = 50
"""A smaller design gives moments, and no percentiles."""

_BRANCH, _FACTOR = "hazard branch", "hazard factor"

type Settings = Mapping[str, Any]


@attrs.frozen(eq=False)
class Samples:
    """`weights` and `settings` have one entry for each of `draws`. If `is_enumerated`, they are all that can occur."""

    weights: Floats
    draws: Draws
    settings: Sequence[Settings]
    is_enumerated: bool = False


@attrs.frozen
class Plan:
    """What two studies must share for their samples to be common: the `streams`, and the `keys` of the parameters."""

    streams: Streams
    keys: tuple[str, ...]

    def merge(self, other: Plan) -> Plan:
        """Return a plan that serves both studies."""
        streams = Streams(self.streams.seed, max(self.streams.count, other.streams.count))
        return Plan(streams, tuple(dict.fromkeys([*self.keys, *other.keys])))

    def draw_probabilities(self, is_second: bool) -> dict[str, Floats]:
        """Return a scrambled Sobol sequence by the name of its dimension, or a second one that is independent of it."""
        names, count = [_FACTOR, _BRANCH, *self.keys], self.streams.count
        bit_count = (count - 1).bit_length()
        indices = compute_sobol_indices(2 * len(names), 2**bit_count)[:, :count]
        return {
            name: _scramble(indices[dimension], bit_count, np.random.default_rng([self.streams.seed, dimension]))
            for name, dimension in zip(names, range(int(is_second), len(indices), 2), strict=True)
        }


def _scramble(indices: np.ndarray, bit_count: int, rng: np.random.Generator) -> Floats:
    """Return the middle of each stratum after Owen's scrambling, which flips each bit by those before it."""
    scrambled = indices.copy()
    for bit in range(bit_count):
        scrambled ^= rng.integers(0, 2, 2**bit)[indices >> (bit_count - bit)] << (bit_count - 1 - bit)
    return np.asarray((scrambled + 0.5) / 2**bit_count)


def draw_samples(
    section: UncertaintySection, plan: Plan, design: Design | None = None, second_sources: Sequence[str] = ()
) -> Samples:
    """Return equally weighted samples of every source. Those in `second_sources` take independent values.

    A `design` without variables is a list of weighted buildings, one of which each sample selects.
    """
    from scipy.special import ndtri

    count, beta = plan.streams.count, section.options.hazard_beta
    first, second = plan.draw_probabilities(False), plan.draw_probabilities(True) if second_sources else {}

    def get_probabilities(source: str, name: str = "") -> Floats:
        return (second if source in second_sources else first)[name or source]

    columns: list[list[Settings]] = []
    if design and not section.variables:
        indices = select_by_weight(design.weights, get_probabilities(DESIGN))
        columns.append([get_building_settings(design, index) for index in indices])
    for choice in section.choices:
        indices = select_by_weight(choice.weights, get_probabilities(choice.key))
        columns.append([{choice.key: choice.alternatives[index].value} for index in indices])
    for variable in section.variables:
        columns.append(
            [{variable.key: variable.setting(x)} for x in variable.quantile(get_probabilities(variable.key))]
        )
    draws = Draws(
        plan.streams,
        get_probabilities(HAZARD, _BRANCH),
        np.exp(beta * (ndtri(get_probabilities(HAZARD, _FACTOR)) - beta / 2)),
        *(np.arange(count) + count * (source in second_sources) for source in (RECORDS, FRAGILITY)),
    )
    settings = [_merge_settings([column[index] for column in columns]) for index in range(count)]
    return Samples(np.full(count, 1 / count), draws, settings)


def list_combinations(section: UncertaintySection) -> list[tuple[float, Settings]]:
    """Return the weight and the settings of every combination of the alternatives."""
    columns = [
        [
            (weight, {choice.key: entry.value})
            for weight, entry in zip(choice.weights, choice.alternatives, strict=True)
            if weight
        ]
        for choice in section.choices
    ]
    return [
        (math.prod(weight for weight, _ in combination), _merge_settings([settings for _, settings in combination]))
        for combination in itertools.product(*columns)
    ]


def enumerate_samples(section: UncertaintySection, streams: Streams, branch_weights: Sequence[Floats]) -> Samples:
    """Return every combination of the alternatives with every branch. `branch_weights` are those of each hazard."""
    edges = np.unique(np.concatenate([[0, 1], *(np.cumsum(weights)[:-1] for weights in branch_weights)]).round(12))
    combinations = list_combinations(section)
    draws = Draws.create_unperturbed(streams, len(combinations) * (len(edges) - 1))
    return Samples(
        np.outer([weight for weight, _ in combinations], np.diff(edges)).ravel(),
        attrs.evolve(draws, branches=np.tile((edges[1:] + edges[:-1]) / 2, len(combinations))),
        [settings for _, settings in combinations for _ in edges[1:]],
        is_enumerated=True,
    )


def apply_design(design: Design, inner: Samples) -> Samples:
    """Give each building of a small design all of the `inner` samples, and each of a large one a single sample."""
    size, count = len(design.buildings), len(inner.weights)
    if size < MIN_SAMPLED_DESIGN_SIZE:
        buildings, indices = np.arange(size).repeat(count), np.tile(np.arange(count), size)
        weights = np.outer(design.weights, inner.weights).ravel()
    else:
        buildings, indices = np.arange(max(size, count)) % size, np.arange(max(size, count)) % count
        weights = (design.weights / np.bincount(buildings))[buildings]
    settings = [
        _merge_settings([inner.settings[index], get_building_settings(design, building)])
        for index, building in zip(indices.tolist(), buildings.tolist(), strict=True)
    ]
    return Samples(weights, inner.draws.select(indices), settings)


def get_building_settings(design: Design, index: int) -> Settings:
    building = design.buildings[index]
    return {**building.settings, **building.features}


def _merge_settings(parts: Sequence[Settings]) -> Settings:
    return {key: value for part in parts for key, value in part.items()}
