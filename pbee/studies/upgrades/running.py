"""Estimates what each upgrade saves, on common random numbers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from pbee._internal.execution import Execution
from pbee._internal.progress import Progress, reports_progress
from pbee.cautions import SMALL, Diagnostic, caution, ranked
from pbee.damage import Variant
from pbee.errors import InputError, located, suggest
from pbee.io import recording_inputs
from pbee.io.read_report import Inputs
from pbee.loss import BuildingModel, Loss, Measure
from pbee.loss.measures import compute_contents_value
from pbee.registry import Registry
from pbee.results import build_provenance
from pbee.risk import Life, LossEstimator, Savings
from pbee.risk.economics import select_monetary_losses, sum_savings
from pbee.studies.building import BuildingResult
from pbee.studies.comparison import load_building_study, resolve_study_life
from pbee.studies.design.estimates import estimate_at_intensity
from pbee.studies.document import Document, StudySource
from pbee.studies.upgrades.candidates import (
    Candidate,
    Costs,
    exclude_structural,
    list_candidates,
    name_upgrade,
    read_costs,
)
from pbee.studies.upgrades.result import Upgrade, Upgrades

TIME_UNITS = ("days", "calendar days", "worker-days")


@reports_progress("Ranking upgrades")
def rank_upgrades(
    study: StudySource,
    costs: Costs | None = None,
    settings: Mapping[str, Any] | None = None,
    *,
    variants: Mapping[str, str] | None = None,
    downtime: str | None = None,
    years: float | None = None,
    discount_rate: float | None = None,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> Upgrades:
    """Rank the better variants of a building study's components by the loss and the downtime that each saves.

    `costs` maps a component's id, a pattern of ids or an upgrade's description to the cost of the whole upgrade; or it
    is a table with the columns component and cost. `variants` maps ids to others than the libraries recommend.
    `downtime` names a measure. `years` and `discount_rate` replace the study's `[lifetime]`.
    """
    base = load_building_study(Document.load(study).changed(settings or {}), registry)
    with recording_inputs() as inputs:
        amounts, cost_warnings = read_costs(costs, base.options.building.currency)
    with located(base.document.source):
        if not (base.hazard or base.shaking):
            raise InputError("there is no loss to save: expected a [hazard] or a [scenario]")
        life = resolve_study_life(base, bool(amounts and base.hazard), years, discount_rate)
        candidates, structural = exclude_structural(list_candidates(base.inventory, amounts, variants or {}))
        result = base.run(execution)
        run = _UpgradeRun(result, _select_downtime(result.model.loss.measures, downtime), life, execution)
        upgrades, skipped = run.assess_candidates(candidates)
        combined = run.assess_together(upgrades)
    provenance = build_provenance(base.registry, Inputs(base.inputs, inputs), base.options.analysis.seed)
    return Upgrades(
        upgrades=sorted(upgrades, key=_get_rank, reverse=True),
        combined=combined,
        base=result,
        downtime=run.downtime,
        life=life,
        warnings=ranked(result.warnings, cost_warnings, skipped, structural),
        provenance=provenance | {"settings": base.document.format_settings()},
        _outputs=base._outputs,
    )


def _select_downtime(measures: Sequence[Measure], name: str | None) -> Measure | None:
    """Return the measure `name`, or else functional recovery, a time in days, or the labour on the slowest story."""
    times = {measure.name: measure for measure in measures if measure.unit in TIME_UNITS}
    if name is None:
        return min(times.values(), key=_get_downtime_priority, default=None)
    if name not in times:
        raise InputError(f"downtime = {name!r}: expected one of the study's measures of time; {suggest(name, times)}")
    return times[name]


def _get_downtime_priority(measure: Measure) -> tuple[bool, int, bool]:
    return not measure.name.endswith("_functional"), TIME_UNITS.index(measure.unit), measure.name != "time_parallel"


def _get_rank(upgrade: Upgrade) -> tuple[bool, float]:
    saved = (upgrade.savings.benefit or upgrade.saved["cost"]).mean
    if upgrade.cost is None:
        return False, saved
    return True, saved / upgrade.cost if upgrade.cost else math.copysign(math.inf, saved) if saved else 0.0


class _UpgradeRun:
    def __init__(
        self, base: BuildingResult, downtime: Measure | None, life: Life | None, execution: Execution | None
    ) -> None:
        self.base, self.downtime, self.life, self.execution = base, downtime, life, execution
        loss, time_names = base.model.loss, [downtime.name] if downtime else []
        self.monetary_names = select_monetary_losses(loss.measures, loss.building.currency) if life else ["cost"]
        shaking = base.hazard or (base.scenario and base.scenario.shaking)
        assert shaking
        names, full_result = [*self.monetary_names, *time_names], base.annual or base.scenario
        self.estimator = LossEstimator(base.model, shaking, names, execution=execution, full_result=full_result)
        self._shaking_names = [base.pml.measure, *time_names] if base.pml else []
        self._base_loss = self._estimate_in_shaking(base.model)

    def assess_candidates(self, candidates: Sequence[Candidate]) -> tuple[list[Upgrade], list[Diagnostic]]:
        """Return the upgrades, and a warning for each candidate that the study's models cannot take."""
        upgrades, warnings = [], list[Diagnostic]()
        with Progress("Upgrades") as progress:
            for candidate in progress.track(candidates):
                try:
                    with located(f"the upgrade of {candidate.selector}"):
                        upgrades.append(
                            self._assess(candidate, name_upgrade(self.base.model.loss.items, candidate.variants))
                        )
                except InputError as error:
                    if candidate.is_requested or len(warnings) == len(candidates) - 1:
                        raise
                    advice = "complete the study for that variant, or name another with --variant"
                    warnings.append(caution(f"{error}. It is left out", advice, SMALL, "upgrade-skipped"))
        return upgrades, warnings

    def assess_together(self, upgrades: Sequence[Upgrade]) -> Upgrade | None:
        is_priced = any(upgrade.pays is not None for upgrade in upgrades)
        if len(selected := [upgrade for upgrade in upgrades if upgrade.pays or not is_priced]) < 2:
            return None
        costs = [upgrade.cost for upgrade in selected if upgrade.cost is not None]
        variants = tuple(variant for upgrade in selected for variant in upgrade.variants)
        candidate = Candidate("", variants, sum(costs) if len(costs) == len(selected) else None)
        return self._assess(candidate, "All that pay, together" if is_priced else "All together")

    def _assess(self, candidate: Candidate, name: str) -> Upgrade:
        model = _install_variants(self.base.model, candidate.variants)
        saved = {key: change.times(-1) for key, change in self.estimator.estimate(model).changes.items()}
        benefits = {key: saved[key].times(self.life.annuity()) for key in self.monetary_names} if self.life else {}
        sel = downtime_saved = None
        if (pml := self.base.pml) and (loss := self._estimate_in_shaking(model)):
            sel = self._scale_mean(loss, pml.measure) / model.loss.building.replacement_cost
            if self.downtime:
                before = self.base.at_return_period[pml.return_period][self.downtime.name].mean
                downtime_saved = before - self._scale_mean(loss, self.downtime.name)
        savings = Savings(
            annual=saved if self.base.annual else {},
            scenario={} if self.base.annual else saved,
            benefit=sum_savings(benefits.values()) if benefits else None,
            benefit_by_measure=benefits,
            extra_cost=candidate.cost,
        )
        return Upgrade(
            component=candidate.selector,
            name=name,
            variants=candidate.variants,
            savings=savings,
            sel=sel,
            downtime_saved_in_shaking=downtime_saved,
        )

    def _estimate_in_shaking(self, model: BuildingModel) -> Loss | None:
        pml = self.base.pml
        return estimate_at_intensity(model, pml.im, self._shaking_names, self.execution) if pml else None

    def _scale_mean(self, loss: Loss, name: str) -> float:
        """Return the full run's mean in the shaking of SEL, times the ratio of `loss` to the base's own estimate."""
        assert self.base.pml
        assert self._base_loss
        full_mean = self.base.at_return_period[self.base.pml.return_period][name].mean
        base_mean = self._base_loss[name].mean
        return full_mean * (loss[name].mean / base_mean) if base_mean else loss[name].mean


def _install_variants(model: BuildingModel, variants: Sequence[Variant]) -> BuildingModel:
    loss, items = model.loss, list(model.loss.items)
    # Each variant applies to the original items, even if another one installs the component that it replaces.
    originals = {variant.original for variant in variants}
    installed = [item for item in items if item.id not in originals]
    for variant in variants:
        installed += variant.apply([item for item in items if item.id == variant.original])
    # What a collapse costs stays as it is, though by default the contents' value follows the inventory.
    building = attrs.evolve(loss.building, contents_value=compute_contents_value(items, loss.building) or None)
    return attrs.evolve(model, loss=attrs.evolve(loss, items=installed, building=building))
