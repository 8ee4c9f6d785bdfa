"""Fragility families, demolition models, inventory generators, and the view of a component."""

from collections.abc import Iterator

from pbee.plugin import DemolitionModel, FragilityFamily, InventoryGenerator, Presenter, hookimpl


@hookimpl
def pbee_fragility_families() -> Iterator[FragilityFamily]:
    module, porter = f"{__name__}.families", "Porter et al. (2006), eq. 5"
    yield FragilityFamily("lognormal", "A median and a logarithmic deviation", f"{module}:Lognormal")
    yield FragilityFamily(
        "shifted-lognormal", "A lognormal above a demand that does no damage", f"{module}:ShiftedLognormal", porter
    )
    yield FragilityFamily("weibull", "A Weibull distribution, as for brittle parts", f"{module}:Weibull")
    yield FragilityFamily("loglogistic", "A logistic in the demand's logarithm", f"{module}:Loglogistic")
    yield FragilityFamily("normal", "A mean and a standard deviation", f"{module}:Normal")
    yield FragilityFamily("logistic", "A logistic in the demand itself", f"{module}:Logistic")
    yield FragilityFamily("uniform", "Any capacity between two bounds", f"{module}:Uniform")
    yield FragilityFamily("fixed", "A capacity with no dispersion", f"{module}:Fixed")
    yield FragilityFamily("table", "Probabilities at given demands", f"{module}:Tabulated")


@hookimpl
def pbee_demolition_models() -> Iterator[DemolitionModel]:
    yield DemolitionModel(
        "residual-drift", "A lognormal on the largest residual drift", "pbee.demand:Demolition", "FEMA P-58-1"
    )
    yield DemolitionModel("intensity", "A lognormal on the intensity", f"{__name__}.demolition:IntensityDemolition")
    yield DemolitionModel("demand", "A lognormal on a demand of your choice", f"{__name__}.demolition:DemandDemolition")


@hookimpl
def pbee_databases() -> Iterator[InventoryGenerator]:
    yield InventoryGenerator(
        "story-based",
        "The replacement cost, spread over generic components",
        f"{__name__}.story_based:StoryBasedGenerator",
        "Asgarian et al.",
    )
    yield InventoryGenerator(
        "normative",
        "FEMA P-58 components from occupancy and floor area",
        f"{__name__}.normative:Normative",
        "Quantities from FEMA's Normative Quantity Estimation Tool (2018); the choice of components is pbee's own",
    )


@hookimpl
def pbee_exporters() -> Iterator[Presenter]:
    yield Presenter("component", "A component", f"{__name__}.views:ComponentPresenter")
