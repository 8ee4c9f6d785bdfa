"""The building study: its views and exporters, the aids to decisions, and screening from a description."""

from collections.abc import Iterator

from pbee.plugin import Exporter, Presenter, StudyGenerator, StudyKind, hookimpl


@hookimpl
def pbee_study_kinds() -> Iterator[StudyKind | StudyGenerator]:
    yield StudyKind(
        "building", "The loss of one building", "pbee.studies.building.study:BuildingStudy", sections=("building",)
    )
    yield StudyGenerator(
        "screening", "A building study from a short description", f"{__name__}.screening.description:Description"
    )


@hookimpl
def pbee_exporters() -> Iterator[Presenter | Exporter]:
    yield Presenter("building", "A building study", f"{__name__}.views:BuildingPresenter")
    yield Presenter("building-study", "A building study's inputs", f"{__name__}.views:BuildingStudyPresenter")
    yield Presenter("comparison", "Buildings side by side", f"{__name__}.comparison:ComparisonPresenter")
    yield Presenter(
        "sensitivity", "What a building's loss is sensitive to", f"{__name__}.sensitivity:SensitivityPresenter"
    )
    yield Presenter("design", "A design that meets targets", f"{__name__}.design:DesignPresenter")
    yield Presenter("upgrades", "A building's upgrades, ranked", f"{__name__}.upgrades:UpgradesPresenter")
    yield Exporter(
        "story-library",
        "A building's story loss functions as a component library",
        f"{__name__}.story_library:StoryLibraryFiles",
        only_for=("building",),
    )
