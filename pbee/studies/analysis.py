"""Runs only the structural analyses of a building study."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from pbee._internal.execution import Execution
from pbee._internal.outputs import Outputs
from pbee._internal.progress import reports_progress
from pbee.analysis import Analysis, AnalysisResult
from pbee.cautions import ranked
from pbee.demand import DemandContext
from pbee.errors import InputError, located
from pbee.io import recording_inputs
from pbee.io.read_report import Inputs
from pbee.names import im_name
from pbee.options import split_section, structure
from pbee.registry import Registry
from pbee.results import build_provenance
from pbee.studies.building.schema import RESULT_KINDS, BuildingFile, CollapseOptions
from pbee.studies.document import Document, StudySource


@reports_progress("Analysing")
def analyze(
    study: StudySource,
    settings: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> AnalysisResult:
    """Run a building study's [structure] under its [records]. Its hazard and components are not read.

    `study` is a TOML file, or a dictionary of the same shape in which `records.files` may list `Record` objects.
    `settings` changes dotted keys, as `--set` does.
    """
    document, registry = Document.load(study).changed(settings or {}), registry or Registry()
    with located(document.source), recording_inputs() as inputs:
        if kind := next((kind for kind in ("class", "surface") if kind in document.data), None):
            raise InputError(f"this is a {kind} study: expected a building study. `pbee run` runs it")
        options = structure(BuildingFile, document.data, base=document.base)
        outputs = Outputs.read(options.exports, RESULT_KINDS, registry, document.base)
        collapse = structure(CollapseOptions, split_section(CollapseOptions, options.collapse or {})[0], "collapse")
        context = DemandContext(
            im=im_name(options.im),
            stories=options.building.stories,
            registry=registry,
            study=document.data,
            base=document.base,
            drift_limit=collapse.drift_limit,
            seed=options.analysis.seed,
        )
        result = Analysis.load(context).run(execution)
    return attrs.evolve(
        result,
        _outputs=outputs,
        name=options.name or Path(document.source).stem or result.name,
        warnings=ranked(registry.failures, Inputs(document.inputs, inputs).warnings, result.warnings),
        provenance=build_provenance(registry, Inputs(document.inputs, inputs), context.seed)
        | {"settings": document.format_settings()},
    )
