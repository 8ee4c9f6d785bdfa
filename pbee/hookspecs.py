"""Every hook. Each yields records of `pbee.plugin`; the record's options class does the work.

@pbee.hookimpl
def pbee_estimators():
    yield pbee.Estimator("acme", "What it does, in one line", "acme.estimator:Acme")
"""

# mypy: disable-error-code="empty-body"

from collections.abc import Iterable

import pluggy

from pbee import plugin

hookspec = pluggy.HookspecMarker("pbee")


@hookspec
def pbee_hazard_models() -> Iterable[plugin.HazardModel | plugin.ScenarioModel]:
    """`[hazard] type = "power-law"`. The class has `curve(im) -> HazardCurve`, or for surfaces `earthquakes()`.

    `[scenario] type = "BSSA14"`. The class has `shaking(im) -> Shaking`.
    """


@hookspec
def pbee_ground_motions() -> Iterable[plugin.GroundMotion | plugin.RecordSuite | plugin.TargetSpectrum]:
    """`[ground_motion] type = "point-source"` simulates records; `[records] suite = "..."` names recorded ones.

    `[selection] type = "conditional"`. The class has `compute_targets(context) -> list[Target]`.
    """


@hookspec
def pbee_intensity_measures() -> Iterable[plugin.IntensityMeasure]:
    """`im = "SA(1.0)"`. The numbers in brackets fill the class, which measures a record."""


@hookspec
def pbee_structures() -> Iterable[plugin.Structure]:
    """`[structure] type = "shear-stick"`. The class has `build(stories) -> StructureModel`."""


@hookspec
def pbee_demand_models() -> Iterable[plugin.DemandModel]:
    """`[demands] type = "stripes"`. The class has `build(context) -> Demands`."""


@hookspec
def pbee_estimators() -> Iterable[plugin.Estimator]:
    """`pbee fit msa` and `[collapse] type = "msa"`. The class has `fit(table) -> Fit`."""


@hookspec
def pbee_databases() -> Iterable[plugin.Database | plugin.InventoryGenerator]:
    """`id = "story-based:windows"`. The class has `load() -> Library`.

    `[inventory] type = "normative"`. The class has `generate(context) -> Generated`.
    """


@hookspec
def pbee_fragility_families() -> Iterable[plugin.FragilityFamily]:
    """`fragility = { type = "weibull", ... }` in a damage state. The class has `probability(demand)`."""


@hookspec
def pbee_demolition_models() -> Iterable[plugin.DemolitionModel]:
    """`[demolition] type = "intensity"`. The class has `needs(edps)` and `chance(standing)`."""


@hookspec
def pbee_consequence_models() -> Iterable[plugin.ConsequenceModel]:
    """`[consequences.rent]`. The class has `build(context) -> Consequences`."""


@hookspec
def pbee_propagators() -> Iterable[plugin.Propagator]:
    """`[class] type = "moment-matching"`. The class chooses index buildings and combines their results."""


@hookspec
def pbee_vulnerability_methods() -> Iterable[plugin.VulnerabilityMethod]:
    """`[vulnerability] type = "gem"`. The class gives an index building's damage and loss without components."""


@hookspec
def pbee_surface_methods() -> Iterable[plugin.SurfaceMethod]:
    """`[surface] type = "srom"`. The class chooses and weights the motions to analyse."""


@hookspec
def pbee_surface_forms() -> Iterable[plugin.SurfaceForm]:
    """`fit_surface(..., form="probit")`, and every surface of a study. The class fits a formula to a grid."""


@hookspec
def pbee_study_kinds() -> Iterable[plugin.StudyKind | plugin.StudyGenerator]:
    """`[portfolio]`: a section with the plugin's name selects its kind of study. The class has `load(registry)`.

    `pbee.describe_building`. A generator's class has `generate(registry)`.
    """


@hookspec
def pbee_exporters() -> Iterable[plugin.Exporter | plugin.Presenter]:
    """`vulnerability.xml` in a results directory. An exporter's class writes a result in another tool's format.

    `result.summary()`, `result.plot()`, report.html. A presenter's class shows the kind of result that it is named for.
    """


@hookspec
def pbee_readers() -> Iterable[
    plugin.HazardReader
    | plugin.RecordReader
    | plugin.FlatfileReader
    | plugin.DemandReader
    | plugin.LibraryReader
    | plugin.ModelReader
    | plugin.EarthquakeReader
    | plugin.DisaggregationReader
    | plugin.StudyReader
]:
    """`file = "curves.xml"`, `pbee import`. The class recognises a file format by its content and reads it."""
