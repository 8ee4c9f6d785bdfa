"""The records that hooks yield: one class for each kind of plugin."""

from pkgutil import resolve_name
from typing import ClassVar

import attrs
import pluggy

from pbee.errors import InputError, suggest

hookimpl = pluggy.HookimplMarker("pbee")
"""The decorator that marks a function as the implementation of a hook."""


@attrs.frozen
class Plugin:
    """A named method. `options` is its class, or "module:Class" to defer the import until first use.

    A subclass declares a kind of plugin: its name, its hook, and the names in `pbee.protocols` of which the plugin's
    class must implement one. If `takes_options` is false, that class is called with no arguments.
    """

    kind: ClassVar[str]
    hook: ClassVar[str]
    protocols: ClassVar[tuple[str, ...]] = ()
    takes_options: ClassVar[bool] = True

    name: str
    summary: str
    options: type | str
    citation: str = ""

    def load(self) -> type:
        """Import and return the options class."""
        return resolve_name(self.options) if isinstance(self.options, str) else self.options


class HazardModel(Plugin):
    """A source of a hazard curve, or of annual rates of earthquakes: `[hazard] type`."""

    kind, hook, protocols = "hazard-model", "pbee_hazard_models", ("CurveModel", "EarthquakeModel")


class ScenarioModel(Plugin):
    """A ground-motion model for one earthquake: `[scenario] type`."""

    kind, hook, protocols = "scenario-model", "pbee_hazard_models", ("ShakingModel",)


class HazardReader(Plugin):
    """A reader of hazard curves in one file format."""

    kind, hook, protocols = "hazard-reader", "pbee_readers", ("ReadsHazard",)
    takes_options = False


class GroundMotion(Plugin):
    """A model that simulates accelerograms: `[ground_motion] type`."""

    kind, hook, protocols = "ground-motion", "pbee_ground_motions", ("GroundMotionModel",)


class RecordSuite(Plugin):
    """A named set of accelerograms: `[records] suite`."""

    kind, hook, protocols = "record-suite", "pbee_ground_motions", ("RecordSource",)
    takes_options = False


class RecordReader(Plugin):
    """A reader of accelerograms in one file format."""

    kind, hook, protocols = "record-reader", "pbee_readers", ("ReadsRecord",)
    takes_options = False


class IntensityMeasure(Plugin):
    """An intensity measure of a record or of a pair of records: `im`."""

    kind, hook, protocols = "intensity-measure", "pbee_intensity_measures", ("RecordMeasure", "PairMeasure")


class TargetSpectrum(Plugin):
    """A spectrum that records are selected for, or checked against: `[selection] type`."""

    kind, hook, protocols = "target-spectrum", "pbee_ground_motions", ("TargetModel",)


class FlatfileReader(Plugin):
    """A reader of one database's table of records and their spectra."""

    kind, hook, protocols = "flatfile-reader", "pbee_readers", ("ReadsFlatfile",)
    takes_options = False


class Structure(Plugin):
    """A structural model for response history analysis: `[structure] type`."""

    kind, hook, protocols = "structure", "pbee_structures", ("StructureBuilder",)


class DemandModel(Plugin):
    """A model of the demands given the intensity: `[demands] type`."""

    kind, hook, protocols = "demand-model", "pbee_demand_models", ("DemandBuilder",)


class DemandReader(Plugin):
    """A reader of demand tables in one file format."""

    kind, hook, protocols = "demand-reader", "pbee_readers", ("ReadsDemands",)
    takes_options = False


class Estimator(Plugin):
    """A method that fits a fragility to data: `pbee fit` and `[collapse] type`."""

    kind, hook, protocols = "estimator", "pbee_estimators", ("FragilityEstimator",)


class Database(Plugin):
    """A named library of components with fragilities and consequences."""

    kind, hook, protocols = "database", "pbee_databases", ("ComponentSource",)


class LibraryReader(Plugin):
    """A reader of component libraries in one file format."""

    kind, hook, protocols = "library-reader", "pbee_readers", ("ReadsLibrary",)
    takes_options = False


class InventoryGenerator(Plugin):
    """A rule that generates a building's components: `[inventory] type`."""

    kind, hook, protocols = "inventory-generator", "pbee_databases", ("GeneratesInventory",)


class FragilityFamily(Plugin):
    """A distribution of a damage state's capacity: its `fragility.type`."""

    kind, hook, protocols = "fragility-family", "pbee_fragility_families", ("Family",)


class DemolitionModel(Plugin):
    """A model of the probability of demolition: `[demolition] type`."""

    kind, hook, protocols = "demolition-model", "pbee_demolition_models", ("DemolitionRule",)


class ConsequenceModel(Plugin):
    """A model that derives further loss measures from damage: `[consequences.NAME]`."""

    kind, hook, protocols = "consequence-model", "pbee_consequence_models", ("ConsequenceRule",)


class Propagator(Plugin):
    """A method that chooses and weights the index buildings of a class: `[class] type`."""

    kind, hook, protocols = "propagator", "pbee_propagators", ("Designer",)


class VulnerabilityMethod(Plugin):
    """A method that gives a building's damage and loss without components: `[vulnerability] type`."""

    kind, hook, protocols = "vulnerability-method", "pbee_vulnerability_methods", ("DerivesVulnerability",)


class ModelReader(Plugin):
    """A reader of vulnerability and fragility models in one file format."""

    kind, hook, protocols = "model-reader", "pbee_readers", ("ReadsModel",)
    takes_options = False


class SurfaceMethod(Plugin):
    """A method that chooses and weights the motions of a fragility surface: `[surface] type`."""

    kind, hook, protocols = "surface-method", "pbee_surface_methods", ("Method",)


class SurfaceForm(Plugin):
    """A formula in magnitude and distance that is fitted to a fragility surface."""

    kind, hook, protocols = "surface-form", "pbee_surface_forms", ("FitsSurface",)
    takes_options = False


class EarthquakeReader(Plugin):
    """A reader of annual rates of magnitudes and distances in one file format."""

    kind, hook, protocols = "earthquake-reader", "pbee_readers", ("ReadsEarthquakes",)
    takes_options = False


class DisaggregationReader(Plugin):
    """A reader of hazard disaggregations in one file format."""

    kind, hook, protocols = "disaggregation-reader", "pbee_readers", ("ReadsDisaggregation",)
    takes_options = False


@attrs.frozen
class Exporter(Plugin):
    """A writer of files for a results directory: `[exports.NAME]`.

    With `only_for`, its class is not imported unless a result of one of those kinds is saved.
    """

    kind, hook, protocols = "exporter", "pbee_exporters", ("ResultWriter",)

    only_for: tuple[str, ...] = attrs.field(default=(), kw_only=True)


class Presenter(Plugin):
    """The summary, tables, plots and report of the kind of result that it is named for."""

    kind, hook, protocols = "presenter", "pbee_exporters", ("ResultPresenter",)
    takes_options = False


@attrs.frozen
class StudyKind(Plugin):
    """A kind of study, selected by a section that has the plugin's name.

    The built-in kinds read the whole study instead: their class is a `BaseStudy`, and any of `sections` selects it.
    One with `fallback` applies only if no other does, so that its section may be part of other studies.
    """

    kind, hook, protocols = "study-kind", "pbee_study_kinds", ("LoadsStudy",)

    sections: tuple[str, ...] = ()
    fallback: bool = attrs.field(default=False, kw_only=True)


class StudyGenerator(Plugin):
    """A rule that writes a study from a short description, as `pbee.describe_building` does."""

    kind, hook, protocols = "study-generator", "pbee_study_kinds", ("GeneratesStudy",)


class StudyReader(Plugin):
    """A reader of another tool's configuration, for `pbee import`."""

    kind, hook, protocols = "study-reader", "pbee_readers", ("ReadsStudy",)
    takes_options = False


KINDS: tuple[type[Plugin], ...] = tuple(
    value for value in tuple(globals().values()) if isinstance(value, type) and Plugin in value.__bases__
)


def get_kind(name: str) -> type[Plugin]:
    """Return the record class of a kind such as "demand-model"."""
    kinds = {kind.kind: kind for kind in KINDS}
    normalized = name.casefold().replace("_", "-").replace(" ", "-")
    if normalized not in kinds:
        raise InputError(f"no kind of plugin is named {name!r}; {suggest(normalized, sorted(kinds), len(kinds))}")
    return kinds[normalized]
