"""Assesses the described buildings of an exposure, each as a function of intensity in every measure."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee import Execution, Registry
from pbee._internal.tasks import content_key, run_tasks
from pbee.cautions import MODERATE, Diagnostic, caution, merge_repeated
from pbee.errors import InputError, located
from pbee.io import recording_inputs
from pbee.names import im_name, im_period, split_im
from pbee.text import format_count, listed
from pbee.vulnerability import RiskModel, VulnerabilityFunction
from pbee_plugins.portfolio.descriptions import DEFAULT_REPLACEMENT_DAYS, BuildingOptions, parse_description
from pbee_plugins.portfolio.parts import LossParts

SOURCE = "portfolio.buildings"

_PROBE = {"stories": 1, "area": "500 m2", "occupancy": "office", "system": "steel-moment", "year": 2000, "im": "PGA"}
_MIN_IM, _MAX_IM = 0.05, 2.0
_PGA_PERIOD = 0.01


class _AssessedBuilding(NamedTuple):
    functions: dict[str, VulnerabilityFunction]
    warnings: tuple[str, ...]


@attrs.frozen(eq=False)
class DescribedBuildings:
    """`descriptions` has the keys of each distinct building by its id, its intensity measure included."""

    descriptions: Mapping[str, Mapping[str, Any]]
    options: BuildingOptions
    registry: Registry

    @classmethod
    def from_descriptions(
        cls, by_id: Mapping[str, dict[str, Any]], options: BuildingOptions, measures: Sequence[str], registry: Registry
    ) -> DescribedBuildings:
        """`measures` are the hazard's, and may include other names."""
        periods = {im_name(options.im): 1.0} if options.im else _list_periods(measures)
        if not periods:
            names = listed(measures, 8) or "no named measure"
            raise InputError(f"{SOURCE} needs PGA or SA, and the hazard has {names}: set {SOURCE}.im")
        return cls(
            {name: keys | {"im": _select_measure(keys, periods)} for name, keys in by_id.items()}, options, registry
        )

    def check_options(self) -> list[Diagnostic]:
        options = self.options
        has_days = options.replacement_days or "building.replacement_days" in (options.set or ())
        if has_days or {"redi", "atc138", "rent"}.isdisjoint(options.consequences):
            return []
        message = f"replacing a building is taken to need {DEFAULT_REPLACEMENT_DAYS} days, which is pbee's own choice"
        advice = f"downtime in strong shaking depends on it: set {SOURCE}.replacement_days"
        return [caution(message, advice, MODERATE, "replacement-days-assumed")]

    def copy_placeholder(self, placeholder: RiskModel, measure: str | None) -> list[RiskModel]:
        """Return a model for each building, with its id and its intensity measure. `measure` is None for cost."""
        models = []
        for name, keys in self.descriptions.items():
            function: Any = placeholder.measures.get(measure or "", placeholder.functions[0])
            function = attrs.evolve(function, id=name, im=keys["im"])
            measures = {measure: function} if measure and measure in placeholder.measures else {}
            models.append(RiskModel([function], SOURCE, measures=measures))
        return models

    def replace_placeholders(
        self, parts: LossParts, kind_measures: Mapping[str, str | None], execution: Execution | None
    ) -> tuple[LossParts, list[str]]:
        """Assess the buildings, or fetch them from the cache. Return `parts` with their functions, and warnings."""
        measure_by_kind = {kind: measure for kind, measure in kind_measures.items() if measure} | {
            self.options.kind: "cost"
        }
        measures = [measure_by_kind.get(parts.kinds[kind]) for kind in parts.function_kinds]
        indices = [i for i in np.unique(parts.function) if parts.functions[i].id in self.descriptions and measures[i]]
        ids, names = (
            list(dict.fromkeys(parts.functions[i].id for i in indices)),
            sorted({str(measures[i]) for i in indices}),
        )
        # A cluster's workers have their own plugins.
        registry = None if execution and execution.scheduler else self.registry
        tasks = [
            partial(_assess_building, name, self.descriptions[name], self.options, names, registry) for name in ids
        ]
        keys = None
        if _is_cacheable(self.options):
            shared_key = content_key(self.options, names)
            keys = [content_key(shared_key, name, self.descriptions[name]) for name in ids]
        buildings = dict(zip(ids, run_tasks(tasks, execution, keys=keys, label="Buildings"), strict=True))
        functions, scales = list(parts.functions), parts.scales.copy()
        for index in indices:
            functions[index] = function = buildings[functions[index].id].functions[str(measures[index])]
            if measures[index] != "cost":
                scales[index] = function.reference or 0.0
        warnings = merge_repeated({name: item.warnings for name, item in buildings.items()}, _format_buildings)
        return attrs.evolve(parts, functions=tuple(functions), scales=scales), list(warnings)


def build_placeholder(options: BuildingOptions, registry: Registry) -> RiskModel:
    """Return a model of no loss in each measure that a described building has. This validates the `options`."""
    with located(SOURCE):
        measures = _load_building(_PROBE | _select_price_keys(options), options, registry)[0].loss.measures
    functions = {
        name: VulnerabilityFunction(SOURCE, "PGA", [0], [0], unit=unit, reference=1.0)
        for name, unit in _list_measure_units(measures).items()
    }
    return RiskModel([functions.pop("cost")], SOURCE, measures=functions)


def _list_measure_units(measures: Any) -> dict[str, str]:
    from pbee.vulnerability.measure_functions import REPAIRS_ONLY_SUFFIX

    return {measure.name + REPAIRS_ONLY_SUFFIX * measure.repair_only: measure.unit for measure in measures}


def _select_price_keys(options: BuildingOptions) -> dict[str, Any]:
    return {key: value for key, value in options.shared_keys.items() if key in ("cost_factor", "currency")}


def _is_cacheable(options: BuildingOptions) -> bool:
    """The content of a library or another file that `set` names is no part of a cache key."""
    with suppress(TypeError):
        content_key(options)
        return not any(key == "libraries" or "file" in key for key in options.set or ())
    return False


def _list_periods(names: Sequence[str]) -> dict[str, float]:
    """Return the period of each of `names` that is PGA or SA."""
    periods = {}
    for name in names:
        with suppress(InputError):
            if split_im(name)[0] in ("PGA", "SA"):
                periods[im_name(name)] = im_period(name) or _PGA_PERIOD
    return periods


def _select_measure(keys: dict[str, Any], periods: Mapping[str, float]) -> str:
    """Return the measure that is nearest to the building's period, which by default is about ASCE 7's."""
    from pbee_plugins.damage.normative import building

    if len(periods) == 1:
        return next(iter(periods))
    description = parse_description(keys)
    row, height_ft = building.get_system_row(description.system), sum(description.heights_m) / building.FOOT
    period = description.period or 1.4 * float(row["Ct_ft"]) * height_ft ** float(row["x"])
    return min(periods, key=lambda im: abs(math.log(periods[im] / period)))


@cache
def _get_worker_registry() -> Registry:
    return Registry()


def _load_building(
    keys: Mapping[str, Any], options: BuildingOptions, registry: Registry
) -> tuple[Any, tuple[str, ...]]:
    """Return the building's model, and its study's warnings."""
    from pbee.examples import describe_building
    from pbee.studies import load_study

    study = describe_building(registry=registry, **keys).study
    study["consequences"] = {name: {} for name in options.consequences}
    study["building"]["replacement_days"] = options.replacement_days or DEFAULT_REPLACEMENT_DAYS
    loaded: Any = load_study(study, options.set, registry=registry)
    return loaded.build(), loaded.warnings


def _assess_building(
    name: str, keys: Mapping[str, Any], options: BuildingOptions, measures: Sequence[str], registry: Registry | None
) -> _AssessedBuilding:
    from pbee.vulnerability.building_function import tabulate_measures
    from pbee.vulnerability.measure_functions import REPAIRS_ONLY_SUFFIX

    with located(f"the building of {name}"), recording_inputs():
        model, warnings = _load_building(keys, options, registry or _get_worker_registry())
        base_names = [measure.removesuffix(REPAIRS_ONLY_SUFFIX) for measure in measures]
        tables = tabulate_measures(model, _MIN_IM, _MAX_IM, base_names, coarse=True, execution=Execution(workers=1))
    return _AssessedBuilding(
        {
            measure: tables[base_name].build_function(name, keys["im"])
            for measure, base_name in zip(measures, base_names, strict=True)
        },
        tuple(warnings),
    )


def _format_buildings(names: Sequence[str]) -> str:
    others = f" and {format_count(len(names) - 1, 'other')}" if len(names) > 1 else ""
    return f"the building of {names[0]}{others}"
