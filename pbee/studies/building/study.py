"""The building study: its sections are read, assembled into a `BuildingModel`, and run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.progress import reports_progress
from pbee.cautions import LARGE, MODERATE, SMALL, Diagnostic, caution, note, placed, ranked
from pbee.damage import Inventory
from pbee.damage.inventory import parse_inventory_options
from pbee.demand import DemandContext, Demands, DemandTable, Demolition, DemolitionRule
from pbee.demand.demolition import adapt_demolition
from pbee.derived import Derived, list_derived_warnings, select_current_derived
from pbee.errors import InputError, Problems, located
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve, Shaking, hazard_curve, scenario_shaking
from pbee.loss import BuildingModel, LossModel
from pbee.loss.diagnostics import collect_input_warnings, collect_loss_warnings
from pbee.names import Edp, im_name, im_unit
from pbee.options import structure
from pbee.registry import Registry
from pbee.report.formatting import amount
from pbee.risk import Annual, annual_loss, lifetime_loss, scenario_loss
from pbee.risk.diagnostics import EXTRAPOLATION_ERROR, get_analysed_span
from pbee.risk.economics import select_monetary_losses
from pbee.risk.probable_loss import PmlOptions, ReturnPeriodShaking
from pbee.studies.building.response import ResponseSections, wrap_objects
from pbee.studies.building.result import BuildingResult
from pbee.studies.building.schema import RESULT_KINDS, BuildingFile
from pbee.studies.building.uncertainty import (
    UncertaintySampler,
    UncertaintySection,
    read_uncertainty,
    validate_parameters,
)
from pbee.studies.described import update_derived_values
from pbee.studies.document import Document, StudySource
from pbee.studies.loss_sections import build_study_inventory, read_consequence_rules, read_demolition_rule
from pbee.studies.pipeline import BaseStudy
from pbee.studies.section_cache import reuse_section
from pbee.text import format_count

if TYPE_CHECKING:
    from pbee.fitting import Fit

SECTION_READERS = {
    "demolition": read_demolition_rule,
    "consequences": read_consequence_rules,
    "inventory": parse_inventory_options,
}
MAX_COLLAPSE_MEDIAN_IN_G = 30
MAX_LISTED_COLUMNS = 12


@attrs.frozen(kw_only=True, eq=False)
class BuildingStudy(BaseStudy[BuildingResult]):
    """A validated building study, as `pbee.load_study` returns it.

    `model` is what `build` returns, or None if that has to run structural analyses.
    """

    _shown_by = "building-study"
    _result_kinds = RESULT_KINDS

    options: BuildingFile
    hazard: HazardCurve | None
    shaking: Shaking | None = None
    inventory: Inventory
    model: BuildingModel | None
    uncertainty: UncertaintySection | None = None
    _response: ResponseSections = attrs.Factory(ResponseSections)

    @classmethod
    def load(cls, study: StudySource, registry: Registry | None = None) -> Self:
        """Read and validate `study` and every file that it names. Structural analyses wait for `build` or `run`."""
        registry = registry or Registry()
        loaded = super().load(update_derived_values(wrap_objects(Document.load(study)), registry), registry)
        if loaded.uncertainty:
            with located(loaded.document.source):
                validate_parameters(loaded, loaded.uncertainty)
        return loaded

    def load_variant(self, settings: Mapping[str, Any]) -> BuildingStudy:
        """Return the study with the dotted keys in `settings` changed, and without its [uncertainty]."""
        document = self.document.changed({**settings, "uncertainty": False})
        return BuildingStudy.load(attrs.evolve(document, source=""), self.registry)

    def get_collapse_estimator(self, model: BuildingModel) -> Callable[[DemandTable], Fit] | None:
        """Return the function that fits the collapses of a table as those of `model` were, if they were."""
        return self._response.get_collapse_estimator(model.demands, self.registry)

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        data, base, problems, rules = document.data, document.base, Problems(), dict[str, Any]()
        options = im = hazard = shaking = response = inventory = demands = edps = uncertainty = None
        with problems.gather():
            options = structure(BuildingFile, data, base=base)
        for key, read_section in SECTION_READERS.items():
            with problems.gather():
                rules[key] = read_section(data.get(key), registry, base)
        # BuildingFile has reported an invalid im.
        with suppress(InputError):
            im = im_name(data["im"]) if isinstance(data.get("im"), str) else None
        if im and isinstance(data.get("hazard"), Mapping):
            with problems.gather():
                hazard = reuse_section("hazard", data, partial(hazard_curve, data["hazard"], im, registry, base))
        if im and isinstance(data.get("scenario"), Mapping):
            with problems.gather():
                shaking = reuse_section(
                    "scenario", data, partial(scenario_shaking, data["scenario"], im, registry, base)
                )
        with problems.gather():
            response = ResponseSections.read(document, registry)
        with problems.gather():
            uncertainty = read_uncertainty(data.get("uncertainty", True), registry, base)
        if options:
            options = attrs.evolve(options, **rules)
            with problems.gather():
                arguments = options, options.building, rules.get("inventory"), registry, data
                inventory = reuse_section("inventory", data, partial(build_study_inventory, *arguments))
        if options and response and response.demand_model:
            with problems.gather():
                context = _build_context(document, options, response, registry, Execution())
                if response.demand_model.check:
                    edps = [Edp.parse(str(name)) for name in response.demand_model.check(context)]
                else:
                    demands = response.build_demands(context)
        if options and not problems.errors:
            ReturnPeriodShaking.find(hazard, options.pml, options.analysis.shaking_return_periods)
        if problems.errors or options is None or inventory is None or response is None:
            raise InputError(*problems.errors)
        model = None
        if edps is None:
            model = _assemble_model(options, inventory, demands, response, registry)
        else:
            _build_loss_model(options, inventory, [edp for edp in edps if edp], {})
        fields = {"options": options, "hazard": hazard, "shaking": shaking, "inventory": inventory}
        return fields | {"model": model, "response": response, "uncertainty": uncertainty}

    @property
    def name(self) -> str:
        """The title of the report."""
        return self.options.name or Path(self.document.source).stem or "Building study"

    @property
    def _seed(self) -> int:
        return self.options.analysis.seed

    @property
    def derived(self) -> dict[str, Derived]:
        """The values that a rule supplied and that the study still holds."""
        return select_current_derived(self.options.derived or {}, self.document.data) | dict(self.inventory.derived)

    def _facts(self) -> dict[str, str]:
        building = self.options.building
        return BaseStudy._facts(self) | {"replacement cost": amount(building.replacement_cost, building.currency)}

    def describe(self) -> str:
        """Return the one-line description that `pbee check` prints."""
        options, components = self.options, format_count(len({item.id for item in self.inventory.items}), "component")
        parts = [
            f"a {options.building.stories}-story building with {components}",
            f"demands of the type {options.demands['type']!r}" if options.demands else "no demands",
            f"hazard in {im_name(options.im)}" if self.hazard else "no hazard, so no annual results",
        ]
        return "; ".join(parts)

    def _collect_warnings(self) -> Iterable[str]:
        return self.collect_model_warnings(self.model)

    def collect_model_warnings(self, model: BuildingModel | None) -> tuple[str, ...]:
        """Return the warnings of the study and of the `model` that it built."""
        groups: list[Iterable[str]] = [self.registry.failures, self.hazard.warnings if self.hazard else ()]
        groups += [self.inventory.warnings, self.inputs.warnings, list_derived_warnings(self.derived)]
        groups += [self.shaking.warnings if self.shaking else ()]
        if model:
            groups += [model.demands.warnings if model.demands else ()]
            groups += [[placed("collapse", warning) for warning in ranked(model.collapse_metadata.warnings).with_notes]]
            groups += [model.loss.warnings, collect_input_warnings(model), _check_sections(self.options, model)]
            groups += [model.demands.doubts(model.loss.edp_indices) if model.demands else ()]
        return ranked(*groups)

    @reports_progress("Building the model")
    def build(self, execution: Execution | None = None) -> BuildingModel:
        """Return the building's loss as a function of intensity. This runs any structural analyses."""
        if self.model:
            return self.model
        with located(self.document.source):
            context = _build_context(
                self.document, self.options, self._response, self.registry, execution or Execution()
            )
            demands = self._response.build_demands(context)
            return _assemble_model(self.options, self.inventory, demands, self._response, self.registry)

    def _compute_result(self, execution: Execution | None) -> BuildingResult:
        options, im, model = self.options, im_name(self.options.im), self.build(execution)
        intensities = options.analysis.intensities or _choose_intensities(model, self.hazard)
        losses = model.assess(intensities, execution)
        levels = ReturnPeriodShaking.find(self.hazard, options.pml, options.analysis.shaking_return_periods)
        at_return_period = levels.assess(model, execution)
        return_periods = levels.extend_return_periods(model, options.analysis.return_periods)
        annual = annual_loss(model, self.hazard, return_periods, execution) if self.hazard else None
        scenario = scenario_loss(model, self.shaking, execution) if self.shaking else None
        input_warnings, sampler = self.collect_model_warnings(model), self._create_sampler(annual, execution)
        warnings = ranked(
            input_warnings,
            levels.check(model),
            self._check_uncertainty(sampler),
            *(result.warnings for result in (annual, scenario) if result),
            collect_loss_warnings(model.loss, losses, annual.measures if annual else None),
            # Beside annual results or a scenario, the reported intensities are a secondary result.
            _check_intensities(model.demands, im, intensities, SMALL if annual or scenario else EXTRAPOLATION_ERROR),
        )
        return BuildingResult(
            im=im,
            model=model,
            hazard=self.hazard,
            intensities=losses,
            annual=annual,
            scenario=scenario,
            lifetime=lifetime_loss(annual, options.lifetime) if annual and options.lifetime else None,
            pml=levels.compute_pml(annual, at_return_period),
            at_return_period=at_return_period,
            screening=options.screening,
            derived=self.derived,
            input_warnings=input_warnings,
            warnings=warnings,
            uncertainty_sampler=sampler,
        )

    def _create_sampler(self, annual: Annual | None, execution: Execution | None) -> UncertaintySampler | None:
        if not (annual and self.uncertainty):
            return None
        execution = execution or Execution()
        if not self.uncertainty.is_declared:
            # The default interval is computed when it is first read, and a cluster may have closed by then.
            execution = Execution(workers=execution.workers, progress=False)
        pml_period = (self.options.pml or PmlOptions()).return_period
        return UncertaintySampler(self, self.uncertainty, annual, self._seed, execution, pml_period)

    def _check_uncertainty(self, sampler: UncertaintySampler | None) -> Iterable[str]:
        """Compute the uncertainty if the study has the section, and return its warnings."""
        if not (self.uncertainty and self.uncertainty.is_declared):
            return ()
        if sampler and sampler.result:
            return sampler.result.warnings
        if sampler:
            reason, advice = "no source varies", "give hazard_beta, fragility_beta or parameters"
        else:
            reason, advice = "it applies to annual results", "add a [hazard]"
        return [caution(f"[uncertainty] is not used, because {reason}", advice, SMALL, "uncertainty-unused")]


def _build_context(
    document: Document, options: BuildingFile, response: ResponseSections, registry: Registry, execution: Execution
) -> DemandContext:
    # An invalid [demolition] is still a table here, and has no members.
    demolition = adapt_demolition(cast(DemolitionRule | None, options.demolition))
    return DemandContext(
        im=im_name(options.im),
        stories=options.building.stories,
        registry=registry,
        study=document.data,
        base=document.base,
        drift_limit=response.collapse_options.drift_limit,
        seed=options.analysis.seed,
        execution=execution,
        demolition_stories=demolition.stories,
    )


def _build_loss_model(
    options: BuildingFile, inventory: Inventory, edps: list[Edp], units: Mapping[str, str]
) -> LossModel:
    return LossModel(
        building=options.building,
        items=inventory.items,
        edps=edps,
        units=units,
        im=im_name(options.im),
        demolition=cast(DemolitionRule | None, options.demolition),
        forced_damage=options.forced_damage,
        consequences=options.consequences or {},
        solver=options.analysis,
    )


def _assemble_model(
    options: BuildingFile, inventory: Inventory, demands: Demands | None, response: ResponseSections, registry: Registry
) -> BuildingModel:
    problems, rule, edps = Problems(), options.demolition, list(demands.edps) if demands else []
    if isinstance(rule, Demolition) and not rule.yield_drift and demands and all(edp.type != "RID" for edp in edps):
        options = attrs.evolve(options, demolition=attrs.evolve(rule, yield_drift=demands.yield_drift))
    with problems.gather():
        loss = _build_loss_model(options, inventory, edps, demands.units if demands else {})
    if problems.errors and demands and demands.table and (report := demands.table.reading) and report.unused_columns:
        columns = ", ".join(report.unused_columns[:MAX_LISTED_COLUMNS])
        problems.add(f"{report.source}: not used, as not named like PID-1-1: {columns}")
    with problems.gather():
        collapse = response.build_collapse(demands, registry)
    problems.raise_any()
    if options.lifetime:
        select_monetary_losses(loss.measures, options.building.currency)
    return BuildingModel(loss, demands, collapse)


def _choose_intensities(model: BuildingModel, hazard: HazardCurve | None) -> list[float]:
    """Return the intensities to report if the study lists none."""
    demands = model.demands
    if demands and demands.stripes:
        return list(demands.stripes)
    if demands and demands.span:
        intensities = np.geomspace(*demands.span, 8).tolist()
    else:
        periods = (10, 25, 50, 100, 250, 475, 1000, 2475, 10000)
        intensities = [im for period in periods if hazard and (im := hazard.intensity(1 / period))]
    if not intensities:
        scale = model.collapse_metadata.median or (100 if im_unit(model.loss.im or "") == "cm/s" else 1)
        intensities = [scale * factor for factor in (0.05, 0.1, 0.2, 0.4, 0.7, 1, 1.5, 2)]
    return sorted({float(f"{im:.3g}") for im in intensities})


def _check_sections(options: BuildingFile, model: BuildingModel) -> Iterator[Diagnostic]:
    """Warn of what is valid in a building study, but more probably an oversight."""
    stories, edps = options.building.stories, model.demands.edps if model.demands else ()
    if not (model.loss.is_damageable or model.collapse):
        message = "the study has no components, [collapse] or [demolition], so nothing can be lost"
        yield caution(message, "add at least one of them", LARGE, "nothing-to-lose")
    if (top_story := max((edp.location for edp in edps if edp.type == "PID"), default=0)) > stories:
        message = f"the demands hold drifts up to story {top_story}, but building.stories is {stories}"
        advice = "correct building.stories, or check that these are this building's demands"
        yield caution(message, advice, top_story / stories - 1, "demands-exceed-stories")
    if options.demands and "file" in options.demands and (options.structure or options.records):
        message = "[structure] and [records] are not used, because the demands come from a file"
        advice = 'to analyse them, give [demands] only type = "analysis", and otherwise remove them'
        yield caution(message, advice, MODERATE, "structure-unused")
    if options.selection and (options.demands or {}).get("type") != "analysis":
        yield note("[selection] is not used by this run; `pbee select` uses it", "selection-unused")
    if im_unit(options.im) == "g" and (median := model.collapse_metadata.median or 0) > MAX_COLLAPSE_MEDIAN_IN_G:
        message = f"the collapse median is {median:g} g, so the building hardly ever collapses"
        yield caution(message, "check its unit, which must be g", LARGE, "collapse-median-implausible")
    if adapt_demolition(model.loss.demolition).yield_drift and any(edp.type == "RID" for edp in edps):
        message = (
            "demolition.yield_drift infers residual from peak drifts, so the demands' own residual drifts (RID) do not "
            "count for demolition"
        )
        yield caution(message, "remove yield_drift to use them", MODERATE, "residual-drifts-unused")
    dispersion = (options.demands or {}).get("added_dispersion")
    if dispersion and isinstance(model.collapse, Fragility) and "added_dispersion" not in (options.collapse or {}):
        yield note(
            f"demands.added_dispersion = {dispersion:g} is not added to the given collapse beta, which is taken to "
            "include modelling uncertainty; if it does not, give collapse.added_dispersion",
            "collapse-dispersion-not-added",
        )


def _check_intensities(
    demands: Demands | None, im: str, levels: Sequence[float], weight: float
) -> Iterator[Diagnostic]:
    """Warn of reported intensities at which the demands are extrapolated."""

    def format_levels(values: list[float]) -> str:
        return f"{im} = {', '.join(f'{value:g}' for value in values)} {im_unit(im) or ''}".rstrip()

    advice, (low, high) = "add analyses there, or leave those out of analysis.intensities", get_analysed_span(demands)
    if outside := [level for level in levels if not low / 1.005 <= level <= high * 1.005]:
        message = f"demands at {format_levels(outside)} are extrapolated, outside the analysed stripes"
        yield caution(message, advice, weight, "intensity-extrapolated")
    if demands and demands.limit and (beyond := [level for level in levels if level > demands.limit.im]):
        yield caution(f"at {format_levels(beyond)}, {demands.limit.reason}", advice, weight, "intensity-beyond-limit")
