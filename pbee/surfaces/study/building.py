"""Reads a surface study's structure and loss model."""

import attrs
import numpy as np

from pbee.analysis import build_structure
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostics, caution, note, ranked
from pbee.damage.inventory import GeneratorOptions, parse_inventory_options
from pbee.demand import DemandContext
from pbee.derived import list_derived_warnings
from pbee.errors import InputError
from pbee.loss import Building, Case, LossModel
from pbee.options import structure
from pbee.registry import Registry
from pbee.structure import StructureModel
from pbee.studies.document import Document
from pbee.studies.loss_sections import build_study_inventory, read_consequence_rules, read_demolition_rule
from pbee.surfaces.losses import find_edp_columns
from pbee.surfaces.study.schema import Stories, SurfaceFile
from pbee.text import number


def read_building(options: SurfaceFile) -> Building | Stories | None:
    has_losses = options.components or options.inventory or options.demolition or options.consequences
    if has_losses or set(options.building or ()) - {"stories"}:
        return structure(Building, options.building or {}, "building")
    return None if options.building is None else structure(Stories, options.building, "building")


def read_structure(
    im: str, building: Building | Stories | None, document: Document, registry: Registry
) -> StructureModel:
    stories = building.stories if building else 1
    context = DemandContext(im=im, stories=stories, registry=registry, study=document.data, base=document.base)
    try:
        model = build_structure(context)
    except InputError as error:
        lengths = {len(value) for value in document.data["structure"].values() if isinstance(value, list | tuple)}
        if building is None and any(_count_demands(context, length) for length in lengths if length > 1):
            raise InputError(*error.problems, "building.stories is missing, so the structure has one story") from None
        raise
    is_stick = [*model.demands[:2]] == ["PID-1-1", "PFA-0-1"]
    if building is None and is_stick and _count_demands(context, 2) > len(model.demands):
        raise InputError("building.stories is missing: [structure] does not determine the number of stories")
    if not len(model.periods):
        raise InputError("structure: it gives no periods; a surface study needs at least the first")
    return model


def _count_demands(context: DemandContext, stories: int) -> int:
    """Return the number of demands that the structure has with `stories`, or 0 if it is then invalid."""
    try:
        return len(build_structure(attrs.evolve(context, stories=stories)).demands)
    except InputError:
        return 0


def read_loss_model(
    options: SurfaceFile, building: Building, model: StructureModel, document: Document, registry: Registry
) -> tuple[LossModel, Diagnostics]:
    """Return the loss model for the demands of `model`, and its warnings."""
    base, columns = document.base, find_edp_columns(model)
    section = parse_inventory_options(options.inventory, registry, base)
    # The structure provides the collapses for which a building study needs a section.
    inventory = build_study_inventory(options, building, section, registry, document.data, implied=["collapse"])
    warnings = [
        note(f"{number(derived.value, 4)} ({derived.origin})", "derived-value", location=f"inventory, {name}")
        for name, derived in inventory.derived.items()
    ]
    edps = list(columns)
    if isinstance(section, GeneratorOptions) and any(item.direction == 2 for item in inventory.items):
        edps += [edp._replace(direction=2) for edp in columns if edp.direction == 1]
        message = "the inventory has two directions and a simulated motion has one, so both take the same demands"
        advice = "check that [structure] represents both, or list [[components]] in direction 1"
        warnings.append(caution(message, advice, MODERATE, "direction-duplicated"))
    if not (inventory.items or options.demolition):
        message = "the building has no components and no [demolition], so only a collapse costs anything"
        warnings.append(caution(message, "give [[components]] or an [inventory]", LARGE, "no-components"))
    loss = LossModel(
        building=building,
        items=inventory.items,
        edps=tuple(dict.fromkeys(edps)),
        units={edp.type: unit for edp, (_, unit, _) in columns.items() if unit},
        demolition=read_demolition_rule(options.demolition, registry, base),
        forced_damage=options.forced_damage,
        consequences=read_consequence_rules(options.consequences, registry, base),
        solver=options.analysis,
    )
    # A demolition model that needs an intensity raises here, and not after the analyses.
    loss.compute_demolition_probability(
        np.zeros((len(loss.edp_indices), 1)), np.zeros((loss.demolition_score_count, 1)), Case(None)
    )
    if loss.approximates_percentiles:
        message = "integration's percentiles and return-period losses are approximate, usually within 5%"
        advice = 'where they matter, set analysis.method = "simulation"'
        warnings.append(caution(message, advice, SMALL, "percentiles-approximate"))
    return loss, ranked(inventory.warnings, list_derived_warnings(inventory.derived), loss.warnings, warnings)
