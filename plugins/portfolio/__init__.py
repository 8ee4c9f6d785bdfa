"""Portfolios: the damage and losses of many assets, from their exposure, their functions and the hazard."""

from collections.abc import Iterator

from pbee.plugin import Exporter, Presenter, StudyKind, StudyReader, hookimpl


@hookimpl
def pbee_study_kinds() -> Iterator[StudyKind]:
    yield StudyKind(
        "portfolio",
        "Many assets, on hazard curves or in ground-motion fields",
        f"{__name__}.loading:Portfolio",
        "OpenQuake's formats of exposure, taxonomy mapping and ground-motion fields",
    )


@hookimpl
def pbee_exporters() -> Iterator[Presenter | Exporter]:
    yield Presenter("portfolio", "A portfolio study", f"{__name__}.report:PortfolioPresenter")
    yield Presenter("portfolio-study", "A portfolio study's inputs", f"{__name__}.plots:PortfolioStudyPresenter")
    yield Exporter(
        "geojson",
        "A portfolio's assets as points for a GIS",
        f"{__name__}.tables:GeoJson",
        "RFC 7946",
        only_for=("portfolio",),
    )


@hookimpl
def pbee_readers() -> Iterator[StudyReader]:
    yield StudyReader(
        "openquake", "The job.ini of an OpenQuake risk or damage calculation", f"{__name__}.job:OpenQuakeJob"
    )
