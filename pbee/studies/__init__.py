"""Studies: TOML files that configure the chain from hazard to loss."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

import lazy_loader

from pbee._internal.execution import Execution
from pbee._internal.progress import reports_progress
from pbee.errors import InputError
from pbee.plugin import StudyKind
from pbee.registry import Registry
from pbee.results import Result
from pbee.studies.document import Document, StudySource
from pbee.studies.kinds import SectionStudy, stream_tasks
from pbee.studies.pipeline import BaseStudy, StudyResult

if TYPE_CHECKING:
    from pbee.hazard import HazardCurve, Shaking
    from pbee.loss import BuildingModel
    from pbee.studies.building.result import BuildingResult
    from pbee.studies.building.study import BuildingStudy
    from pbee.studies.comparison import Comparison
    from pbee.studies.sensitivity import Sensitivity
    from pbee.surfaces.study import SurfaceResult, SurfaceStudy
    from pbee.vulnerability.study import ClassResult, ClassStudy

__getattr__, _, _ = lazy_loader.attach(
    "pbee",
    submod_attrs={
        "studies.building": ["BuildingResult", "BuildingStudy"],
        "studies.comparison": ["Comparison"],
        "studies.sensitivity": ["Sensitivity"],
        "surfaces.study": ["SurfaceResult", "SurfaceStudy"],
        "vulnerability.study": ["ClassResult", "ClassStudy"],
    },
)
__all__ = [
    "BuildingResult",
    "BuildingStudy",
    "ClassResult",
    "ClassStudy",
    "Comparison",
    "Document",
    "Sensitivity",
    "Study",
    "StudyResult",
    "SurfaceResult",
    "SurfaceStudy",
    "load_study",
    "run",
    "stream_tasks",
]

DEFAULT_KIND = "building"


class Study(Protocol):
    """A validated study of any kind, as `load_study` returns it."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def describe(self) -> str: ...

    def run(self, execution: Execution | None = None) -> Result: ...


@reports_progress("Reading the study")
def load_study(
    study: StudySource,
    settings: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
) -> Study:
    """Read and validate a study and every file that it names, without running it.

    `study` is a TOML file, or a dictionary of the same shape in which any `file` may be a DataFrame. It may also be
    a directory of class studies. `settings` changes dotted keys, as `--set` does.
    """
    registry = registry or Registry()
    if isinstance(study, str | Path) and Path(study).is_dir():
        document = _describe_directory(Path(study), settings or {}, registry)
    else:
        document = Document.load(study).changed(settings or {})
    return _select_study_class(document, registry).load(document, registry)


@reports_progress("Running the study")
def run(
    study: StudySource | BuildingModel,
    settings: Mapping[str, Any] | None = None,
    *,
    hazard: HazardCurve | None = None,
    scenario: Shaking | None = None,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> Any:
    """Run a study of any kind, given as for `load_study`, or a `BuildingModel`. Only `result.save` writes files.

    A model takes its `hazard` curve and its `scenario` as arguments, and gives a building study's result.
    """
    if not isinstance(study, str | os.PathLike | Mapping | Document):
        from pbee.studies.building.objects import run_model

        return run_model(study, settings, hazard=hazard, scenario=scenario, registry=registry, execution=execution)
    if hazard is not None or scenario is not None:
        raise InputError("hazard and scenario are arguments for a BuildingModel: a study sets them in its sections")
    return load_study(study, settings, registry=registry).run(execution)


def get_study_kind(sections: Collection[str], registry: Registry) -> str:
    """Return the name of the `StudyKind` that a study with these top-level keys is.

    Other kinds contain a [building] too, so the default kind yields to them. It precedes the one-section kinds, so
    that no plugin takes over a building study by having the name of one of its sections.
    """
    kinds = [cast(StudyKind, entry.plugin) for entry in _get_kind_registry(registry).provided(StudyKind)]
    kinds.sort(key=lambda kind: (kind.fallback, kind.name == DEFAULT_KIND))
    names = [kind.name for kind in kinds if any(section in sections for section in kind.sections)]
    names += [name for name in registry.names(StudyKind) if name in sections]
    return names[0] if names else DEFAULT_KIND


def _get_kind_registry(registry: Registry) -> Registry:
    """A registry that was assembled for a calculation alone still runs the built-in kinds."""
    return registry if DEFAULT_KIND in registry.names(StudyKind) else Registry()


def _select_study_class(document: Document, registry: Registry) -> type[BaseStudy[Any]]:
    name = get_study_kind(document.data, registry)
    source = registry if name in registry.names(StudyKind) else _get_kind_registry(registry)
    if not cast(StudyKind, source.get(StudyKind, name).plugin).sections:
        return SectionStudy.for_kind(name)
    return cast(type[BaseStudy[Any]], source.load(StudyKind, name))


def _describe_directory(directory: Path, settings: Mapping[str, Any], registry: Registry) -> Document:
    """Return the study of the kind whose class has `from_directory(directory, settings)`, which returns its section."""
    for entry in registry.provided(StudyKind):
        try:
            name, options = entry.plugin.name, entry.load()
        except Exception:
            # A broken plugin is reported where a study selects it.
            continue
        if hasattr(options, "from_directory"):
            section = options.from_directory(directory, settings)
            return Document({"format": 1, "name": directory.resolve().name, name: section}, settings=settings)
    raise InputError(f"{directory} is a directory: expected a study's file")
