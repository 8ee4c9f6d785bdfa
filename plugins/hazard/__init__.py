"""Hazard models, and readers of hazard files."""

from collections.abc import Iterator

from pbee.plugin import HazardModel, HazardReader, Presenter, ScenarioModel, hookimpl

_MODELS = {
    "BSSA14": ("active crust", "Boore, Stewart, Seyhan and Atkinson 2014"),
    "ASK14": ("active crust", "Abrahamson, Silva and Kamai 2014"),
    "CB14": ("active crust", "Campbell and Bozorgnia 2014"),
    "CY14": ("active crust", "Chiou and Youngs 2014"),
    "I14": ("rock on active crust", "Idriss 2014"),
    "ASB14": ("Europe and the Middle East", "Akkar, Sandikkaya and Bommer 2014"),
    "DBC14": ("Europe", "Derras, Bard and Cotton 2014"),
    "C03": ("hard rock in eastern North America", "Campbell 2003"),
    "PZT11": ("hard rock in eastern North America", "Pezeshk, Zandieh and Tavakoli 2011"),
    "TP05": ("hard rock in eastern North America", "Tavakoli and Pezeshk 2005"),
    "AGA16": ("subduction zones", "Abrahamson, Gregor and Addo 2016"),
}


@hookimpl
def pbee_hazard_models() -> Iterator[HazardModel | ScenarioModel]:
    yield HazardModel(
        "power-law", "An annual rate of k0·im^−k", f"{__name__}.power_law:PowerLaw", "Baker (2015), eq. 14"
    )
    for name, (region, citation) in _MODELS.items():
        yield ScenarioModel(name, f"Shaking for {region}, by pygmm", f"{__name__}.pygmm_models:{name}", citation)


@hookimpl
def pbee_readers() -> Iterator[HazardReader]:
    for name, summary, options in (
        ("table", "Intensity beside rates, probabilities or return periods", "table:PlainTable"),
        ("usgs-table", "The curves.csv of nshmp-haz, a row for each site", "usgs:UsgsTable"),
        ("usgs-service", "The JSON of the USGS hazard services, old and new", "usgs:UsgsService"),
        ("openquake-csv", "OpenQuake's CSV export of hazard curves, old and new", "openquake:OpenQuakeCsv"),
        ("site-rows", "A row for each curve and a column for each level, as in New Zealand", "site_rows:SiteRows"),
        ("nrml", "Hazard curves in NRML 0.3 to 0.5", "openquake:Nrml"),
    ):
        yield HazardReader(name, summary, f"{__name__}.{options}")


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("hazard-curve", "A hazard curve", f"{__name__}.views:HazardPresenter")
