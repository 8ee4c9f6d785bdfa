"""The options classes that describe each kind of file, from which the JSON Schema and the reference are generated."""

from collections.abc import Callable, Mapping
from typing import Any

import attrs

from pbee.analysis import RecordsOptions
from pbee.damage import InventoryOptions
from pbee.damage.schema import ComponentKeys
from pbee.damage.toml_library import LibraryFile
from pbee.demand import Demolition
from pbee.fragility import Fragility
from pbee.hazard import HazardFile
from pbee.hazard.scenario import DEFAULT_MODEL, DeclaredShaking, ScenarioMixture
from pbee.hazard.section import HazardOptions
from pbee.options import get_option_fields, option
from pbee.plugin import (
    ConsequenceModel,
    Database,
    DemandModel,
    DemolitionModel,
    Estimator,
    Exporter,
    GroundMotion,
    HazardModel,
    InventoryGenerator,
    Plugin,
    Propagator,
    ScenarioModel,
    Structure,
    StudyKind,
    SurfaceMethod,
    TargetSpectrum,
    VulnerabilityMethod,
)
from pbee.registry import Registry
from pbee.selection.options import DEFAULT_TARGET, SelectionOptions
from pbee.studies.building.schema import BuildingFile, CollapseOptions, DemandOptions
from pbee.studies.building.uncertainty import UncertaintyOptions
from pbee.studies.kinds import KindFile
from pbee.studies.selection import SelectionFile
from pbee.surfaces.study.schema import RatesFile, ScenarioOptions, SurfaceFile, SurfaceOptions
from pbee.vulnerability.study.schema import ClassFile, ClassOptions, Outline
from pbee.vulnerability.study.uncertainty import FractileOptions


def load_options_classes(kind: type[Plugin], registry: Registry) -> dict[str, type]:
    """Return the options classes of `kind` by name. A plugin that cannot be loaded is added to `registry.failures`."""
    classes = {}
    for name in registry.names(kind):
        try:
            options = registry.load(kind, name)
            get_option_fields(options)
            classes[name] = options
        except Exception as error:
            registry.record_failure(f"{name!r}, a {kind.kind},", error)
    return classes


@attrs.frozen
class Typed:
    """A section with the keys of `common`, and those of the plugin that its `type` names or else of `untyped`.

    Only plugins whose class passes `accepts` can be named. `default` is the type where none is given. pbee sets
    the plugin's keys in `supplied` itself.
    """

    kind: type[Plugin] | None = None
    common: type | None = None
    untyped: type | None = None
    accepts: Callable[[type], bool] = bool
    default: str = ""
    supplied: tuple[str, ...] = ()

    def choices(self, registry: Registry) -> dict[str, type]:
        classes = load_options_classes(self.kind, registry) if self.kind else {}
        return {name: options for name, options in classes.items() if self.accepts(options)}


@attrs.frozen
class ByName:
    """A table of tables: the options of each plugin of `kind` under its name, or of `entry` under any name."""

    kind: type[Plugin] | None = None
    entry: type | None = None


@attrs.frozen
class Format:
    """`sections` describes the keys that `top` holds as plain tables."""

    top: type
    sections: Mapping[str, Typed | ByName]


def _merge_options(*classes: type) -> type:
    """Return an options class with the keys of all `classes`, for a section that several of them read."""
    keys = [key for options in classes for key in get_option_fields(options).values()]
    fields = {
        field.name: attrs.field(default=field.default, metadata=field.metadata, kw_only=True) for field, _ in keys
    }
    annotations = {field.name: hint for field, hint in keys}
    return attrs.frozen(type("Options", (), {"__annotations__": annotations, **fields}))


def _provides_earthquakes(hazard_model: type) -> bool:
    return hasattr(hazard_model, "earthquakes")


_SAMPLING_KEYS = ("features", "samples")
_HAZARD = Typed(HazardModel, HazardOptions, HazardFile, accepts=lambda model: not _provides_earthquakes(model))
_SELECTION = Typed(TargetSpectrum, SelectionOptions, default=DEFAULT_TARGET)
_SHARED: dict[str, Typed | ByName] = {
    "databases": ByName(Database),
    "demolition": Typed(DemolitionModel, untyped=Demolition),
    "consequences": ByName(ConsequenceModel),
    "exports": ByName(Exporter),
    "structure": Typed(Structure),
    "ground_motion": Typed(GroundMotion),
}

FORMATS = {
    "building": Format(
        BuildingFile,
        {
            "hazard": _HAZARD,
            "scenario": Typed(ScenarioModel, ScenarioMixture, DeclaredShaking, default=DEFAULT_MODEL),
            "demands": Typed(DemandModel, DemandOptions),
            "collapse": Typed(Estimator, CollapseOptions, Fragility),
            "inventory": Typed(InventoryGenerator, InventoryOptions),
            "records": Typed(untyped=RecordsOptions),
            "selection": _SELECTION,
            "uncertainty": Typed(Propagator, UncertaintyOptions, supplied=_SAMPLING_KEYS),
            **_SHARED,
        },
    ),
    "class": Format(
        ClassFile,
        {
            "class": Typed(Propagator, ClassOptions),
            "vulnerability": Typed(VulnerabilityMethod),
            "building": Typed(untyped=Outline),
            "records": Typed(untyped=RecordsOptions),
            "selection": _SELECTION,
            "hazard": _HAZARD,
            "uncertainty": Typed(
                Propagator, _merge_options(UncertaintyOptions, FractileOptions), supplied=_SAMPLING_KEYS
            ),
            **{key: _SHARED[key] for key in ("structure", "ground_motion", "exports")},
        },
    ),
    "surface": Format(
        SurfaceFile,
        {
            "surface": Typed(SurfaceMethod, SurfaceOptions, default="proxy"),
            "hazard": Typed(HazardModel, ScenarioOptions, RatesFile, accepts=_provides_earthquakes),
            **_SHARED,
        },
    ),
    "selection": Format(
        SelectionFile,
        {
            "selection": _SELECTION,
            "hazard": _HAZARD,
            "records": Typed(untyped=RecordsOptions),
            **{key: _SHARED[key] for key in ("ground_motion", "exports")},
        },
    ),
    "library": Format(LibraryFile, {"components": ByName(entry=ComponentKeys)}),
}


def build_formats(registry: Registry) -> dict[str, Format]:
    """Return `FORMATS` and the formats of the kinds of study that plugins add."""
    formats = dict(FORMATS)
    for name, options in load_options_classes(StudyKind, registry).items():
        section = option(f"{registry.get(StudyKind, name).plugin.summary}.")
        # A field's name loses its last underscore as a key, so a plugin may be named as a keyword is.
        body = {"__annotations__": {f"{name}_": dict[str, Any]}, f"{name}_": section}
        if name.isidentifier() and name not in formats:
            top = attrs.frozen(type("File", (KindFile,), body))
            formats[name] = Format(top, {name: Typed(untyped=options), "exports": ByName(Exporter)})
    return formats
