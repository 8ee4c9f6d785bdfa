"""Demand models, which `[demands] type` selects, and the readers of demand tables."""

from collections.abc import Iterator

from pbee.plugin import DemandModel, DemandReader, Presenter, hookimpl

_MODELS = (
    ("stripes", "A joint lognormal at each analysed intensity", "stripes:Stripes", "FEMA P-58-1"),
    ("empirical", "The analysed rows themselves, with no fit", "stripes:Empirical", ""),
    ("cloud", "Power laws fitted to rows at scattered intensities", "cloud:Cloud", ""),
    ("power-law", "Given medians a·im^b and dispersions", "power_law:PowerLaw", ""),
    ("analysis", "Analyses of [structure] under [records]", "analysis:AnalysisDemands", ""),
    ("simplified", "From period and strength, with no analysis", "simplified:Simplified", "FEMA P-58-1, 5.3"),
    ("first-mode", "A screening estimate from the first mode", "first_mode:FirstMode", ""),
)


@hookimpl
def pbee_demand_models() -> Iterator[DemandModel]:
    for name, summary, target, citation in _MODELS:
        yield DemandModel(name, summary, f"{__name__}.{target}", citation)


@hookimpl
def pbee_readers() -> Iterator[DemandReader]:
    summary = "A row for each analysis, and SimCenter's names for the columns"
    yield DemandReader("table", summary, f"{__name__}.table_reader:DemandTableReader")
    yield DemandReader("etabs", "ETABS's story drifts and accelerations", f"{__name__}.programs.etabs:EtabsReader")
    yield DemandReader(
        "opensees", "A directory of OpenSees recorder files", f"{__name__}.programs.opensees:OpenSeesReader"
    )


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("demands", "A table or a model of demands", f"{__name__}.views:DemandsPresenter")
