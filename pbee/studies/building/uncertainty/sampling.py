"""Chooses the samples of a study: enumerated if every source is discrete, and else a sequence or a propagator's."""

import math
from typing import TYPE_CHECKING

import attrs

from pbee.studies.building.uncertainty.options import UncertaintySection
from pbee.studies.building.uncertainty.samples import (
    DESIGN,
    MIN_SAMPLED_DESIGN_SIZE,
    Plan,
    Samples,
    apply_design,
    draw_samples,
    enumerate_samples,
    list_combinations,
)
from pbee.studies.building.uncertainty.variants import Variants
from pbee.uncertainty.draws import Streams

if TYPE_CHECKING:
    from pbee.vulnerability.design import Design

_MIN_INNER_COUNT, _MAX_ENUMERATED_COUNT = 256, 256


def create_plan(section: UncertaintySection, seed: int) -> Plan:
    keys = [parameter.key for parameter in section.variables] + [choice.key for choice in section.choices]
    return Plan(Streams(seed, section.options.sample_count), (*keys, *([DESIGN] if section.propagator else [])))


def choose_samples(
    section: UncertaintySection, plan: Plan, design: Design | None, variants: Variants | None = None
) -> Samples:
    """Return the samples that the statistics come from. Only with `variants` can they be enumerated."""
    inner_section = attrs.evolve(section, variables=()) if design else section
    is_small = design is not None and len(design.buildings) < MIN_SAMPLED_DESIGN_SIZE
    inner = _enumerate(inner_section, plan.streams, variants) if variants and (is_small or not design) else None
    if inner is None:
        count = plan.streams.count
        if design and is_small:
            count = min(count, max(count // len(design.buildings), _MIN_INNER_COUNT))
        inner = draw_samples(inner_section, Plan(Streams(plan.streams.seed, count), plan.keys))
    return apply_design(design, inner) if design else inner


def _enumerate(section: UncertaintySection, streams: Streams, variants: Variants) -> Samples | None:
    """Return every combination of alternatives and branches, or None if a source is continuous or they are too many."""
    count = math.prod(len(choice.alternatives) for choice in section.choices)
    if section.variables or section.options.hazard_beta or variants.base.sources.names or count > _MAX_ENUMERATED_COUNT:
        return None
    branch_weights = []
    for _, settings in list_combinations(section):
        if (variant := variants.build(settings)).sources.names:
            return None
        if variant.hazard and variant.hazard.branches:
            branch_weights.append(variant.hazard.branches.weights)
    return enumerate_samples(section, streams, branch_weights)
