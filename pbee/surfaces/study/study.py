"""Validates and runs a surface study."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product, starmap
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from pbee import limits
from pbee._internal.adapters import adapt
from pbee._internal.execution import Execution
from pbee.analysis.campaign import list_structure_warnings
from pbee.cautions import Diagnostic, ranked
from pbee.errors import InputError, Problems, located
from pbee.loss import Building, LossModel
from pbee.loss.diagnostics import collect_loss_warnings
from pbee.options import get_option_fields, split_section, structure
from pbee.plugin import GroundMotion, SurfaceMethod
from pbee.records import GroundMotionModel, Measure, intensity_measure
from pbee.registry import Registry
from pbee.structure import StructureModel
from pbee.structure.model import StructureAdapter, adapt_structure
from pbee.studies.document import Document
from pbee.studies.pipeline import BaseStudy
from pbee.surfaces.interpolation import Interpolator
from pbee.surfaces.losses import LossCalculator, find_edp_columns
from pbee.surfaces.method import MethodAdapter
from pbee.surfaces.responses import Responses, SurfaceDemand
from pbee.surfaces.scalar_measures import diagnose_measures
from pbee.surfaces.simulation import DispersionTarget, GroundMotionExtras, SimulationPlan
from pbee.surfaces.study.building import read_building, read_loss_model, read_structure
from pbee.surfaces.study.diagnostics import check_result
from pbee.surfaces.study.result import MethodComparison, ScenarioSum, Surface, SurfaceResult
from pbee.surfaces.study.scenarios import ScenarioSource, read_rates, read_weights
from pbee.surfaces.study.schema import SurfaceFile, SurfaceOptions
from pbee.text import format_count

DEFAULT_METHOD = "proxy"
_MAX_DRIFT_THRESHOLD = 0.25


@attrs.frozen(kw_only=True, eq=False)
class SurfaceStudy(BaseStudy[SurfaceResult]):
    """A validated surface study. `pbee.load_study` returns it, and `run()` computes its result.

    `methods` holds the name and the instance of the study's method, and then of those to compare.
    """

    _shown_by = "surface-study"
    _result_kinds = (SurfaceResult.kind,)

    options: SurfaceFile
    grid: SurfaceOptions
    methods: tuple[tuple[str, MethodAdapter], ...]
    plan: SimulationPlan
    loss: LossModel | None
    rates: ScenarioSource | None
    weights: ScenarioSource | None
    _input_warnings: Sequence[str]

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        options, base, problems = structure(SurfaceFile, document.data, base=document.base), document.base, Problems()
        grid_keys, method_keys = split_section(SurfaceOptions, options.surface)
        grid = model = loss = rates = weights = None
        loss_warnings, methods = ranked(), list[tuple[str, MethodAdapter]]()
        with problems.gather():
            grid = structure(SurfaceOptions, grid_keys, "surface")
        with problems.gather():
            methods.append(_read_method({"type": DEFAULT_METHOD, **method_keys}, "surface", options, registry, base))
        with problems.gather():
            ground_motion = registry.create(GroundMotion, options.ground_motion, "ground_motion", base)
        with problems.gather():
            building = read_building(options)
            model = read_structure(options.im, building, document, registry)
            if isinstance(building, Building):
                loss, loss_warnings = read_loss_model(options, building, model, document, registry)
        if model is not None and grid:
            with problems.gather():
                demand = _read_demand(model, grid)
            with problems.gather():
                measures = _read_measures(options.im, grid, model.periods[0], registry)
            with problems.gather("surface.total_dispersion"):
                dispersion_target = _read_dispersion_target(options, grid, model.periods[0], registry)
        if grid and options.hazard is not None:
            with problems.gather():
                rates = read_rates(options.hazard, grid, registry, base)
        if grid and options.disaggregation:
            with problems.gather():
                weights = read_weights(options.disaggregation, grid, registry)
        for number, entry in enumerate(grid.compare if grid and methods else (), 1):
            with problems.gather():
                section, location = {"type": entry} if isinstance(entry, str) else entry, f"surface.compare[{number}]"
                methods.append(_read_method(section, location, options, registry, base, methods[0][1].samples))
        problems.raise_any()
        assert grid is not None
        assert model is not None
        _validate_size(grid, sum(method.samples for _, method in methods), len(model.demands) + len(measures))
        adapter = adapt_structure(model)
        warnings = ranked(
            loss_warnings,
            methods[0][1].rate_warnings if rates else (),
            list_structure_warnings(model),
            _check_motions(adapter, ground_motion, grid),
            *(source.warnings for source in (rates, weights) if source),
        )
        plan = SimulationPlan(
            model=model,
            respond_many=adapter.respond_many,
            ground_motion=ground_motion,
            magnitudes=grid.magnitudes,
            distances=grid.distances,
            demand=demand,
            measures=measures,
            seed=options.analysis.seed,
            skip_unconverged=grid.unconverged == "skip",
            dispersion_target=dispersion_target,
        )
        fields = {"options": options, "grid": grid, "methods": tuple(methods), "plan": plan, "loss": loss}
        return fields | {"rates": rates, "weights": weights, "input_warnings": warnings}

    @property
    def name(self) -> str:
        """The title of the report."""
        return self.options.name or Path(self.document.source).stem or "Surface study"

    @property
    def _seed(self) -> int:
        return self.plan.seed

    def describe(self) -> str:
        """Return the one-line description that `pbee check` prints."""
        grid, (name, method) = self.grid, self.methods[0]
        analysis_count = grid.cell_count * (method.analyses or method.analysed or method.samples)
        surfaces = format_count(len(grid.thresholds), "surface")
        parts = [
            f"{surfaces} of {self.plan.demand.label} by {name}, on a grid of {len(grid.magnitudes)} by "
            f"{len(grid.distances)}, from {analysis_count:,} analyses",
            "with losses" if self.loss else "",
            self.rates.description if self.rates else "no hazard, so no annual results",
            f"scenario weights from {self.weights.description}" if self.weights else "",
        ]
        return "; ".join(filter(None, parts))

    def _collect_warnings(self) -> Iterable[str]:
        return self._input_warnings

    def _compute_result(self, execution: Execution | None) -> SurfaceResult:
        plan, (names, methods) = self.plan, zip(*self.methods, strict=True)
        responses, *compared = plan.run(methods, execution)
        surfaces = [Surface.build(responses, threshold, self.registry) for threshold in self.grid.thresholds]
        calculator = LossCalculator(self.loss, find_edp_columns(plan.model), execution) if self.loss else None
        losses = calculator.assess_cells(responses) if calculator else None
        result = SurfaceResult(
            method=names[0],
            description=methods[0].description,
            plan=plan,
            responses=responses,
            surfaces=surfaces,
            comparisons=[
                MethodComparison.build(name, other, surfaces, self.registry)
                for name, other in zip(names[1:], compared, strict=True)
            ],
            diagnostics=diagnose_measures(responses, [measure.name for measure in plan.measures]),
            losses=losses,
            annual=self.rates and self._sum_scenarios(self.rates, responses, calculator),
            weighted=self.weights and self._sum_scenarios(self.weights, responses, calculator),
            loss_model=self.loss,
        )
        loss_warnings = collect_loss_warnings(self.loss, losses, None) if self.loss and losses else ()
        return attrs.evolve(result, warnings=ranked(loss_warnings, check_result(result)))

    def _sum_scenarios(
        self, source: ScenarioSource, responses: Responses, losses: LossCalculator | None
    ) -> ScenarioSum:
        interpolator = Interpolator(responses, source.scenarios, SurfaceDemand.select(self.plan.model).columns)
        return_periods = self.options.analysis.return_periods
        return ScenarioSum(
            description=source.description,
            scenarios=source.scenarios,
            exceedances=[interpolator.sum_exceedance(threshold) for threshold in self.grid.thresholds],
            structure_collapse=interpolator.sum_exceedance(np.inf),
            loss=losses.sum_losses(interpolator, return_periods, is_annual=source is self.rates) if losses else None,
        )


def _read_method(
    section: Mapping[str, Any], location: str, options: SurfaceFile, registry: Registry, base: Path, samples: int = 0
) -> tuple[str, MethodAdapter]:
    """Return a method with its name. `samples` is the default of a method to compare."""
    if samples and isinstance(name := section.get("type"), str):
        with located(location):
            if "samples" in get_option_fields(registry.load(SurfaceMethod, name)):
                section = {"samples": samples, **section}
    other_keys = () if samples else get_option_fields(SurfaceOptions)
    method = adapt(MethodAdapter, registry.create(SurfaceMethod, section, location, base, also=other_keys))
    if options.hazard is not None and method.for_annual_rates:
        method = adapt(MethodAdapter, method.for_annual_rates())
    return registry.get(SurfaceMethod, section["type"]).plugin.name, method


def _read_dispersion_target(
    options: SurfaceFile, grid: SurfaceOptions, period: float, registry: Registry
) -> DispersionTarget | None:
    """Return None if the motions are to be used as the ground-motion model gives them."""
    uses_default = options.hazard is not None and "added_dispersion" not in options.ground_motion
    if grid.total_dispersion == 0 or (grid.total_dispersion is None and not uses_default):
        return None
    return DispersionTarget.build(product(grid.magnitudes, grid.distances), period, grid.total_dispersion, registry)


def _read_demand(model: StructureModel, grid: SurfaceOptions) -> SurfaceDemand:
    demand = SurfaceDemand.select(model, grid.demand)
    if demand.unit == "ratio" and max(grid.thresholds) > _MAX_DRIFT_THRESHOLD:
        raise InputError(
            f"surface.thresholds = {max(grid.thresholds):g}: the demand is {demand.name}, so expected a ratio of at "
            f"most {_MAX_DRIFT_THRESHOLD} (0.02 is 2%)"
        )
    return demand


def _read_measures(im: str, grid: SurfaceOptions, period: float, registry: Registry) -> tuple[Measure, ...]:
    """Return the scalar intensity measures, with that of the curves first."""
    with located("im"):
        primary = intensity_measure(im, registry)
    if primary.components == ("magnitude", "distance"):
        primary = intensity_measure(f"SA({period:.3g})", registry)
    defaults = ("PGA", "PGV", f"AvgSA(from={0.3 * period:.2g},to={2 * period:.2g},count=8)")
    with located("surface.measures"):
        others = [intensity_measure(name, registry) for name in (defaults if grid.measures is None else grid.measures)]
    for measure in (primary, *others):
        if measure.components or measure.needs_pair:
            raise InputError(
                f"{'im' if measure is primary else 'surface.measures'} = {measure.name!r}: expected a scalar measure "
                "of one component, such as SA(1.0); a simulated motion has one"
            )
    return tuple({measure.name: measure for measure in (primary, *others)}.values())


def _validate_size(grid: SurfaceOptions, motions_per_cell: int, values_per_motion: int) -> None:
    count = grid.cell_count * motions_per_cell
    if count > (max_count := min(limits.ANALYSES, limits.STORED_VALUES // values_per_motion)):
        raise InputError(
            f"surface.samples: {grid.cell_count:,} cells make {count:,} motions in all; expected at most "
            f"{max_count:,}. Use fewer samples, magnitudes or distances"
        )


def _check_motions(model: StructureAdapter, ground_motion: GroundMotionModel, grid: SurfaceOptions) -> list[Diagnostic]:
    """Return the ground-motion model's warnings. Raise if the extreme motions cannot be simulated or analysed."""
    for extreme in (min, max):
        with located("ground_motion"):
            rng = np.random.default_rng(0)
            records = ground_motion.simulate(extreme(grid.magnitudes), extreme(grid.distances), 1, rng)
        for record in records:
            model.check_record(len(record.acceleration), record.dt)
    list_warnings, groups = (
        adapt(GroundMotionExtras, ground_motion).warnings,
        defaultdict[object, list[Diagnostic]](list),
    )
    with located("ground_motion"):
        for warning in ranked(*starmap(list_warnings, product(grid.magnitudes, grid.distances))).with_notes:
            groups[(warning.code, warning.advice) if warning.code or warning.advice else warning].append(warning)
    return [
        last.evolve(message=f"{last.message} (and {len(others)} more like it)") if others else last
        for *others, last in groups.values()
    ]
