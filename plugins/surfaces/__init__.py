"""Surface methods (`[surface] type`), parametric forms, sources of earthquakes, and views of surface studies."""

from collections.abc import Iterator

from pbee.plugin import (
    DisaggregationReader,
    EarthquakeReader,
    HazardModel,
    Presenter,
    StudyKind,
    SurfaceForm,
    SurfaceMethod,
    hookimpl,
)


@hookimpl
def pbee_surface_methods() -> Iterator[SurfaceMethod]:
    yield SurfaceMethod(
        "monte-carlo", "Analyse every motion", f"{__name__}.monte_carlo:MonteCarlo", "Radu and Grigoriu, eq. 6"
    )
    yield SurfaceMethod(
        "srom",
        "Analyse a few motions, weighted to match the distribution of the ground motion",
        f"{__name__}.srom:Srom",
        "Radu and Grigoriu, eq. 7 to 14",
    )
    yield SurfaceMethod(
        "proxy", "Analyse a few motions, and predict the rest with calibrated oscillators", f"{__name__}.proxy:Proxy"
    )


@hookimpl
def pbee_surface_forms() -> Iterator[SurfaceForm]:
    yield SurfaceForm(
        "bivariate",
        "A bivariate lognormal in magnitude and distance",
        f"{__name__}.bivariate:Bivariate",
        "Radu and Grigoriu, eq. 15 and 16",
    )
    yield SurfaceForm("probit", "Φ(a + b·m + c·ln r + d·m² + e·r)", f"{__name__}.probit:Probit")


@hookimpl
def pbee_hazard_models() -> Iterator[HazardModel]:
    yield HazardModel(
        "gutenberg-richter",
        "Annual rates of magnitudes and distances, for a surface study",
        f"{__name__}.gutenberg_richter:GutenbergRichter",
    )


@hookimpl
def pbee_readers() -> Iterator[DisaggregationReader | EarthquakeReader]:
    yield EarthquakeReader(
        "table",
        "Magnitude and distance beside annual rates or return periods",
        f"{__name__}.rate_table:RateTableReader",
    )
    for name, summary, reader in (
        ("usgs", "The data.csv of nshmp-haz", "UsgsReader"),
        ("openquake", "OpenQuake's CSV export by magnitude and distance, old and new", "OpenQuakeReader"),
        ("table", "Magnitude and distance beside weights", "WeightTableReader"),
    ):
        yield DisaggregationReader(name, summary, f"{__name__}.disaggregation:{reader}")


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("surface", "A surface study", f"{__name__}.views:ResultView")
    yield Presenter("surface-study", "A surface study's inputs", f"{__name__}.views:StudyView")
    yield Presenter("surface-form", "A formula that is fitted to a surface", f"{__name__}.views:FormView")


@hookimpl
def pbee_study_kinds() -> Iterator[StudyKind]:
    yield StudyKind(
        "surface",
        "Fragility and loss over magnitude and distance",
        "pbee.surfaces.study:SurfaceStudy",
        "Radu and Grigoriu",
        sections=("surface",),
    )
