"""Target spectra (`[selection] type`), readers of flatfiles, and views of selections."""

from collections.abc import Iterator

from pbee.plugin import FlatfileReader, Presenter, StudyKind, TargetSpectrum, hookimpl


@hookimpl
def pbee_ground_motions() -> Iterator[TargetSpectrum]:
    yield TargetSpectrum(
        "conditional",
        "The mean and covariance of the spectrum given the stripe's SA or AvgSA",
        f"{__name__}.conditional:ConditionalSpectrum",
        "Baker and Lee (2018), with the correlations of Baker and Jayaram (2008)",
    )
    yield TargetSpectrum(
        "uniform-hazard",
        "The spectrum that has the stripe's annual rate at every period",
        f"{__name__}.uniform_hazard:UniformHazardSpectrum",
    )
    yield TargetSpectrum(
        "design", "A given spectrum, with a code's rule for the suite's mean", f"{__name__}.design:DesignSpectrum"
    )


@hookimpl
def pbee_readers() -> Iterator[FlatfileReader]:
    yield FlatfileReader("peer", "PEER's NGA flatfiles", f"{__name__}.flatfiles:PeerReader")
    yield FlatfileReader("esm", "ESM's flatfile of accelerations, and GEM's", f"{__name__}.flatfiles:EsmReader")


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("selection", "Selected or checked records", f"{__name__}.views:SelectionPresenter")
    yield Presenter(
        "suite-comparison", "Selected records against one suite", f"{__name__}.comparison_views:ComparisonPresenter"
    )


@hookimpl
def pbee_study_kinds() -> Iterator[StudyKind]:
    yield StudyKind(
        "selection",
        "Records for a target spectrum, with no building",
        "pbee.studies.selection:SelectionStudy",
        sections=("selection",),
        fallback=True,
    )
