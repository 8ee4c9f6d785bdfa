"""What an uncertainty includes, leaves out and assumes, in words."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pbee.hazard import HazardCurve
from pbee.studies.building.uncertainty.options import Choice, UncertaintySection
from pbee.studies.building.uncertainty.samples import DESIGN
from pbee.text import format_count, listed
from pbee.uncertainty.records import Records
from pbee.uncertainty.sources import FRAGILITY, HAZARD, RECORDS, ModelSources

if TYPE_CHECKING:
    from pbee.vulnerability.design import Design


def describe_sources(
    section: UncertaintySection, design: Design | None, models: Sequence[ModelSources], hazards: Sequence[HazardCurve]
) -> dict[str, str]:
    """Return a phrase for each source that varies in any of the variants' `models` and `hazards`, by its name."""
    sources, hazard_parts = {}, []
    if branches := next(
        (hazard.branches for hazard in hazards if hazard.branches and len(hazard.branches.curves) > 1), None
    ):
        fractiles = listed((f"{probability:g}" for probability in branches.fractiles), 12)
        hazard_parts.append(
            f"the fractile curves {fractiles}" if fractiles else f"{len(branches.curves):,} weighted branches"
        )
    if hazards and section.options.hazard_beta:
        hazard_parts.append(f"a dispersion of {section.options.hazard_beta:g} on all rates")
    if hazard_parts:
        sources[HAZARD] = ", and ".join(hazard_parts)
    if counts := dict.fromkeys(_describe_records(model.records) for model in models if model.records):
        sources[RECORDS] = f"{' or '.join(counts)}, resampled"
    if betas := {id: beta for model in models for id, beta in model.median_betas.items() if beta}:
        dispersions = " to ".join(dict.fromkeys(f"{beta:.2g}" for beta in (min(betas.values()), max(betas.values()))))
        sources[FRAGILITY] = (
            f"the medians of {format_count(len(betas), 'component')}, with a dispersion of {dispersions}"
        )
    if design and not section.variables:
        sources[DESIGN] = f"{len(design.buildings):,} weighted variants of the study"
    sources |= {choice.key: _describe_choice(choice) for choice in section.choices}
    return sources | {variable.key: variable.description for variable in section.variables}


def _describe_records(records: Records) -> str:
    scope = " at each stripe" if records.stripes and len(records.names) > records.count else ""
    return format_count(records.count, "record") + scope


def _describe_choice(choice: Choice) -> str:
    labels = (
        f"{f'alternative {number}' if isinstance(entry.value, dict) else format(entry.value)[:60]} ({entry.weight:g})"
        for number, entry in enumerate(choice.alternatives, 1)
    )
    return f"one of {listed(labels, 6)}"


def list_omissions(sources: dict[str, str], base: ModelSources, *, has_hazard: bool = True) -> tuple[str, ...]:
    """Return what neither the built-in `sources` nor a parameter covers."""
    sections = {name.partition(".")[0] for name in sources}
    omissions = [] if HAZARD in sections or not has_hazard else ["the hazard"]
    omissions += [text for name, text in base.omissions.items() if name not in sections]
    return (*omissions, "other errors in the models and prices")


def list_assumptions(
    design: Design | None,
    models: Sequence[ModelSources],
    hazards: Sequence[HazardCurve],
    *,
    has_only_moments: bool,
    is_interpolated: bool,
) -> Iterator[str]:
    if any(hazard.branches and hazard.branches.fractiles for hazard in hazards):
        yield (
            "A fractile curve is not a branch. Using it as one assumes that the hazard's uncertainty is fully "
            "correlated between intensities, which tends to widen the interval."
        )
    if records := next((model.records for model in models if model.records), None):
        yield "Each resample weights whole records, and refits the demands, the residual drift and any fitted collapse."
        if records.assumption:
            yield f"{records.assumption[0].upper()}{records.assumption[1:]}."
    if design:
        yield design.description or f"A propagator chose {len(design.buildings):,} variants of the study."
    if has_only_moments:
        yield "That design gives moments, so the percentiles are those of a lognormal distribution."
    if is_interpolated:
        yield f"The study was run for {len(models):,} values of its uncertain keys, and interpolated between them."
