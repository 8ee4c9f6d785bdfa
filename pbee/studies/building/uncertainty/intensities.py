"""Samples the uncertainty of a building's loss at given intensities, for the vulnerability function of a class."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.tasks import Runner
from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.loss import BuildingModel
from pbee.studies.building.uncertainty import descriptions
from pbee.studies.building.uncertainty.moments import gives_only_moments
from pbee.studies.building.uncertainty.options import UncertaintySection
from pbee.studies.building.uncertainty.samples import draw_samples
from pbee.studies.building.uncertainty.sampling import choose_samples, create_plan
from pbee.studies.building.uncertainty.variants import (
    VariableStudy,
    Variant,
    Variants,
    create_variant,
    sharing_analyses,
)
from pbee.uncertainty.draws import Draws
from pbee.uncertainty.figures import divide_or_one

P_COLLAPSE = "p_collapse"


@attrs.frozen(eq=False)
class IntensitySamples:
    """`factors` [sample, intensity] on a building's mean loss ratio in each built-in measure, and on "p_collapse".

    `weights` is [sample]. `sources` and `omissions` are as in `Uncertainty`.
    """

    weights: Floats
    factors: Mapping[str, Floats]
    sources: Mapping[str, str]
    omissions: tuple[str, ...]


def sample_intensities(
    study: VariableStudy,
    model: BuildingModel,
    intensities: Sequence[float] | Floats,
    section: UncertaintySection,
    *,
    seed: int,
    execution: Execution | None = None,
) -> IntensitySamples:
    """Sample `model`, which `study` built. With one `section` and `seed`, the samples are common to all buildings."""
    from pbee.uncertainty.intensities import sample_intensity_means

    levels, design, plan = np.asarray(intensities, dtype=float), section.create_design(seed), create_plan(section, seed)
    # Fractiles need a sample, which a design of a few buildings is not.
    samples = (
        draw_samples(section, plan, design) if gives_only_moments(design) else choose_samples(section, plan, design)
    )
    names = [m.name for m in model.loss.builtin_measures if not m.repair_only and m.name != "time_parallel"]
    with (
        sharing_analyses(attrs.evolve(execution or Execution(), progress=False)) as shared,
        Runner(shared, "Samples") as runner,
    ):

        def evaluate(variant: Variant, draws: Draws) -> tuple[Floats, Floats]:
            varied = variant.model.with_categories() if model.loss.categories else variant.model
            measures = {measure.name: measure for measure in varied.loss.measures}
            if missing := [name for name in names if name not in measures]:
                raise InputError(f"the measure {missing[0]} is missing: expected every alternative to have it")
            means = sample_intensity_means(varied, variant.sources, draws, levels, names, runner)
            ratios = (means / [*(measures[name].on_collapse or 1 for name in names), 1]).reshape(len(draws), -1)
            return ratios, np.full(ratios.shape[1], np.inf)

        variants = Variants(study, create_variant(study, model, section, {}), section, shared)
        draws = Draws.concatenate([Draws.create_unperturbed(samples.draws.streams), samples.draws])
        values = variants.evaluate([{}, *samples.settings], draws, evaluate)
    factors = divide_or_one(values[1:], values[0]).reshape(len(samples.weights), len(levels), -1)
    sources = descriptions.describe_sources(section, design, variants.sources, [])
    by_name = dict(zip([*names, P_COLLAPSE], np.moveaxis(factors, 2, 0), strict=True))
    omissions = descriptions.list_omissions(sources, variants.base.sources, has_hazard=False)
    return IntensitySamples(samples.weights, by_name, sources, omissions)
