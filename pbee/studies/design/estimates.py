"""Estimates the targeted values of a variant of a study, by calculating only what they depend on."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import attrs

from pbee._internal.execution import Execution
from pbee.errors import InputError
from pbee.loss import BuildingModel, Loss, assess
from pbee.loss.reduction import reduce_to_measures
from pbee.risk import LossEstimator
from pbee.risk.annual import compute_collapse_rate
from pbee.risk.estimator import Estimate
from pbee.risk.probable_loss import PmlOptions, compute_scenario_ratios
from pbee.studies.building import BuildingResult, BuildingStudy
from pbee.studies.design.targets import Target, get_path_value

SET_SIZE = 256
SUM_REALIZATIONS = 8192
"""The realizations of one estimate of an annual or a scenario's loss, over all intensities."""
INTENSITY_REALIZATIONS = 4096
"""The realizations of an estimate at one intensity."""
RUN_REALIZATIONS = 1024
"""The realizations at each intensity of a whole run, for a value that has no cheaper estimate."""


def estimate_at_intensity(model: BuildingModel, im: float, names: Sequence[str], execution: Execution | None) -> Loss:
    """Return the measures `names` at the intensity `im`, from few realizations that all variants have in common."""
    model = reduce_to_measures(model, names)
    count = SET_SIZE * math.ceil(min(model.loss.solver.realizations, INTENSITY_REALIZATIONS) / SET_SIZE)
    return assess(model.loss, [attrs.evolve(model.select_case(im), realizations=count, stratified=True)], execution)[0]


@attrs.frozen(slots=False)
class _Variant:
    """A variant of the study, with the results that several targets share."""

    study: BuildingStudy
    owner: TargetEstimator
    losses: dict[float, Loss] = attrs.field(factory=dict)

    @cached_property
    def model(self) -> BuildingModel:
        return self.study.build(self.owner.execution)

    @cached_property
    def reduced_model(self) -> BuildingModel:
        return reduce_to_measures(self.model, self.owner.list_measures())

    @cached_property
    def annual(self) -> Estimate:
        return self.owner.annual_estimator.estimate(self.reduced_model, self.study.hazard)

    @cached_property
    def scenario(self) -> Estimate:
        return self.owner.scenario_estimator.estimate(self.reduced_model, self.study.shaking)

    @cached_property
    def collapse_rate(self) -> float:
        assert self.study.hazard
        return compute_collapse_rate(self.model, self.study.hazard)

    @cached_property
    def result(self) -> dict[str, object]:
        options = self.study.options
        analysis = attrs.evolve(options.analysis, realizations=min(options.analysis.realizations, RUN_REALIZATIONS))
        model = attrs.evolve(self.model, loss=self.model.loss.with_draws(analysis.realizations, analysis.seed))
        study = attrs.evolve(self.study, options=attrs.evolve(options, analysis=analysis), model=model)
        return study.run(self.owner.execution).to_dict()

    def assess_intensity(self, im: float) -> Loss:
        if im not in self.losses:
            owner = self.owner
            self.losses[im] = estimate_at_intensity(self.reduced_model, im, owner.intensity_measures, owner.execution)
        return self.losses[im]

    def find_intensity(self, return_period: float) -> float:
        if not (im := self.study.hazard and self.study.hazard.intensity(1 / return_period)):
            raise InputError(f"the hazard curve does not reach the return period of {return_period:g} years")
        return im


type _Reader = Callable[[_Variant], float]


class TargetEstimator:
    """Estimates the values of `targets` in variants of the study of `base`, always on the same random numbers."""

    def __init__(self, base: BuildingResult, targets: Sequence[Target], execution: Execution) -> None:
        self.base, self.execution = base, execution
        self.intensity_measures: list[str] = []
        self._annual_measures: list[str] = []
        self._scenario_measures: list[str] = []
        self._return_periods: list[float] = []
        self._measures = {measure.name for measure in base.model.loss.measures}
        self._readers = [self._select_reader(target) for target in targets]

    def estimate(self, study: BuildingStudy) -> list[float]:
        variant = _Variant(study, self)
        return [read(variant) for read in self._readers]

    def list_measures(self) -> list[str]:
        """Return the names of the measures that any estimate needs."""
        return list(dict.fromkeys([*self.intensity_measures, *self._annual_measures, *self._scenario_measures]))

    def is_exact(self, target: Target) -> bool:
        """Return whether the value has no sampling error, so that its estimate equals a full run's."""
        return not self.base.model.loss.is_damageable or "collapse" in target.parts[-1] or target.parts[0] == "collapse"

    @cached_property
    def annual_estimator(self) -> LossEstimator:
        base, names = self.base, list(dict.fromkeys(self._annual_measures))
        assert base.hazard
        periods = sorted(set(self._return_periods))
        return LossEstimator(base.model, base.hazard, names, periods, self.execution, SUM_REALIZATIONS, base.annual)

    @cached_property
    def scenario_estimator(self) -> LossEstimator:
        base, names = self.base, list(dict.fromkeys(self._scenario_measures))
        assert base.scenario
        return LossEstimator(
            base.model, base.scenario.shaking, names, (), self.execution, SUM_REALIZATIONS, base.scenario
        )

    def _select_reader(self, target: Target) -> _Reader:
        section, *rest = target.parts
        reader: _Reader | None = None
        if section == "annual":
            reader = self._select_annual_reader(rest)
        elif section == "lifetime":
            reader = self._select_lifetime_reader(rest)
        elif section == "scenario":
            reader = self._select_scenario_reader(rest)
        elif section == "pml":
            reader = self._select_pml_reader(rest)
        elif section == "at_return_period":
            reader = self._select_intensity_reader(lambda variant: variant.find_intensity(float(rest[0])), rest[1:])
        elif section == "intensities":
            reader = self._select_intensity_reader(lambda _: self.base.intensities[int(rest[0])].im or 0, rest[1:])
        elif section == "collapse":
            return lambda variant: get_path_value({section: variant.model.collapse_metadata.to_dict()}, target.path)
        return reader or (lambda variant: get_path_value(variant.result, target.path))

    def _select_annual_reader(self, path: list[str]) -> _Reader | None:
        match path:
            case ["collapse_rate"]:
                return lambda variant: variant.collapse_rate
            case ["collapse_probability_50_years"]:
                return lambda variant: -math.expm1(-50 * variant.collapse_rate)
            case ["demolition_rate"]:
                self._annual_measures.append("cost")
                return lambda variant: variant.annual.demolition_rate
            case [name, "mean"] if name in self._measures:
                self._annual_measures.append(name)
                return lambda variant: variant.annual.means[name]
            case [name, "return_period_loss", years]:
                self._annual_measures.append(name)
                self._return_periods.append(float(years))
                return lambda variant: variant.annual.return_period_loss[name][float(years)]
        return None

    def _select_lifetime_reader(self, path: list[str]) -> _Reader | None:
        assert self.base.lifetime
        life = self.base.lifetime.life
        if path == ["p_collapse"]:
            return lambda variant: -math.expm1(-life.years * variant.collapse_rate)
        if path not in (["mean"], ["discounted_total"]):
            return None
        names = ["cost"] if path == ["mean"] else list(self.base.discount_monetary_losses(life))
        self._annual_measures += names
        return lambda variant: (
            (variant.study.options.lifetime or life).annuity() * sum(variant.annual.means[name] for name in names)
        )

    def _select_scenario_reader(self, path: list[str]) -> _Reader | None:
        match path:
            case ["p_collapse"]:
                self._scenario_measures.append("cost")
                return lambda variant: variant.scenario.collapse_rate
            case [name, "mean"] if name in self._measures:
                self._scenario_measures.append(name)
                return lambda variant: variant.scenario.means[name]
        return None

    def _select_pml_reader(self, path: list[str]) -> _Reader | None:
        assert self.base.pml
        name, years = self.base.pml.measure, self.base.pml.return_period
        if path == ["pl"] and (read_loss := self._select_annual_reader([name, "return_period_loss", str(years)])):
            return lambda variant: read_loss(variant) / variant.model.loss.building.replacement_cost
        if path not in (["sel"], ["sul"]):
            return None
        self.intensity_measures.append(name)
        return partial(_read_scenario_ratio, path[0])

    def _select_intensity_reader(self, find_im: Callable[[_Variant], float], path: list[str]) -> _Reader | None:
        key = ".".join(f'"{part}"' for part in path)
        match path:
            case ["p_collapse"]:
                return lambda variant: variant.model.select_case(find_im(variant)).p_collapse
            case ["p_demolition"]:
                self.intensity_measures.append("cost")
                return lambda variant: variant.assess_intensity(find_im(variant)).p_demolition
            case ["demands", *_]:
                return lambda variant: get_path_value({"demands": _get_demands(variant, find_im(variant))}, key)
            case [name, *_] if name in self._measures:
                self.intensity_measures.append(name)
                return lambda v: get_path_value({name: v.assess_intensity(find_im(v))[name].to_dict()}, key)
        return None


def _read_scenario_ratio(key: str, variant: _Variant) -> float:
    im = variant.find_intensity((variant.study.options.pml or PmlOptions()).return_period)
    return compute_scenario_ratios(variant.model, variant.assess_intensity(im))[key]


def _get_demands(variant: _Variant, im: float) -> object:
    return variant.model.demands and variant.model.demands.at(im).to_dict()
