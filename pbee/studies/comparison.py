"""Several building studies side by side, and what each saves against the first."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee._internal.progress import reports_progress
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution, placed, ranked
from pbee.damage.currency import is_money_unit
from pbee.errors import InputError, Problems, located
from pbee.loss.inputs import get_replacement_key
from pbee.names import same_im
from pbee.options import structure
from pbee.registry import Registry
from pbee.report.formatting import amount
from pbee.results import Result
from pbee.risk import Annual, Difference, Life, Savings, Scenario
from pbee.risk.economics import select_monetary_losses, sum_savings
from pbee.studies.building import BuildingResult, BuildingStudy
from pbee.studies.building.uncertainty import SavingsUncertainty, sample_savings
from pbee.studies.document import Document

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

MAX_COST = 1e18
SHAKING_TOLERANCE = 0.01


@attrs.frozen(eq=False)
class Comparison(Result):
    """Building results by name, in the order given, and the `savings` of all but the first."""

    kind = "comparison"

    results: dict[str, BuildingResult]
    warnings: tuple[str, ...] = attrs.field(converter=ranked)
    life: Life | None = attrs.field(default=None, kw_only=True)
    costs: dict[str, float] = attrs.field(factory=dict, kw_only=True)
    savings: dict[str, Savings] = attrs.field(factory=dict, kw_only=True)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, kw_only=True, alias="_outputs", repr=False)

    @property
    def currency(self) -> str:
        """The currency of every amount, which is empty if no study states one."""
        return _resolve_currency(_list_designs(self.results))

    @cached_property
    def uncertainty(self) -> dict[str, SavingsUncertainty]:
        """The intervals of each design's savings and the probability that it pays, if either study has uncertainty."""
        first, annuity = (
            next(iter(self.results.values())).uncertainty_sampler,
            self.life.annuity() if self.life else None,
        )
        by_name = {
            name: sample_savings(first, self.results[name].uncertainty_sampler, savings, annuity)
            for name, savings in self.savings.items()
        }
        return {name: part for name, part in by_name.items() if part}

    def _facts(self) -> dict[str, str]:
        means = dict.fromkeys(self.results, "no hazard")
        for name, result in self.results.items():
            if losses := result.annual or result.scenario:
                mean = amount(losses["cost"].mean, self.currency, losses["cost"].mean_error)
                means[name] = f"{mean} {'a year' if result.annual else 'in the scenario'}"
        return means

    def rows(self) -> list[list[Any]]:
        """Return a row for each statistic and a column for each building, with None if a building lacks it.

        If any building's return-period losses are approximate, the row below them has 1 for each such building.
        Screening estimates and approximate percentiles of a scenario are marked in the same way.
        """
        return cast(list[list[Any]], self._call_presenter("rows"))

    def table(self, name: str = "comparison") -> pd.DataFrame:
        """Return a table of the results directory: comparison, savings, benefits or uncertainty."""
        frame = self._get_frame(name)
        return frame.set_index("figure") if name == "comparison" else frame

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        return {
            "kind": "comparison",
            "screening": any(result.screening for result in self.results.values()),
            "currency": self.currency or None,
            "lifetime": attrs.asdict(self.life) | {"annuity": self.life.annuity()} if self.life else None,
            "costs": self.costs,
            "savings": {name: saved.to_dict() for name, saved in self.savings.items()},
            "uncertainty": {name: part.to_dict() for name, part in self.uncertainty.items()},
            "studies": [result.to_dict() | {"name": name} for name, result in self.results.items()],
        }

    def report(self) -> Report:
        """Return the HTML report."""
        return cast("Report", self._call_presenter("report"))


class _Design(NamedTuple):
    """What the terms of a comparison need of a study, which is known before it runs."""

    name: str
    has_hazard: bool
    life: Life | None
    currency: str


def load_building_study(document: Document, registry: Registry | None = None) -> BuildingStudy:
    """Load `document`, with a short error if it is a class or surface study."""
    if kind := next((key for key in ("class", "surface") if key in document.data), None):
        raise InputError(f"{document.source} is a {kind} study; expected a building study")
    return BuildingStudy.load(document, registry)


def _describe_study(study: BuildingStudy) -> _Design:
    name = study.document.source or study.name
    return _Design(name, bool(study.hazard), study.options.lifetime, study.options.building.currency)


def resolve_study_life(
    study: BuildingStudy, has_costs: bool, years: float | None, discount_rate: float | None
) -> Life | None:
    """Return the life that the arguments and the study's `[lifetime]` give. With `has_costs`, one is required."""
    return _resolve_life([_describe_study(study)], has_costs, years, discount_rate)


def run_comparison(
    documents: Sequence[Document],
    execution: Execution,
    costs: Sequence[float] | None,
    years: float | None,
    discount_rate: float | None,
) -> Comparison:
    """Run and `compare` the studies. The terms are validated first, as the analyses may take hours."""
    studies = list(map(load_building_study, documents))
    designs = list(map(_describe_study, studies))
    _resolve_life(designs, costs is not None, years, discount_rate)
    _validate_costs(costs, len(designs))
    _resolve_currency(designs)
    return compare([study.run(execution) for study in studies], costs, years=years, discount_rate=discount_rate)


@reports_progress("Comparing")
def compare(
    results: Sequence[BuildingResult],
    costs: Sequence[float] | None = None,
    *,
    years: float | None = None,
    discount_rate: float | None = None,
) -> Comparison:
    """Set the results of two or more building studies side by side, with what each saves against the first.

    `costs` are what each design costs today, in the unit of its losses; the first's may be left out, and is then 0.
    `years` and `discount_rate` replace the studies' `[lifetime]`. The first one's `[exports]` apply.
    """
    if len(results) < 2 or not all(isinstance(result, BuildingResult) for result in results):
        raise InputError("a comparison takes two or more building studies")
    name_counts = Counter(result.name for result in results)
    named = {r.name if name_counts[r.name] == 1 else f"{r.name} ({i})": r for i, r in enumerate(results, 1)}
    designs = _list_designs(named)
    life = _resolve_life(designs, costs is not None, years, discount_rate)
    prices, currency = _validate_costs(costs, len(designs)), _resolve_currency(designs)
    warnings = [*_check_currencies(designs, currency), *_merge_study_warnings(named)]
    first, savings = results[0], {}
    if life:
        select_monetary_losses((measure for result in results for measure in result.model.loss.measures), currency)
    for index, (name, result) in list(enumerate(named.items()))[1:]:
        annual, benefits = _subtract_losses(first.annual, result.annual), {}
        scenario = _subtract_losses(first.scenario, result.scenario)
        if life and annual:
            with located(name):
                _validate_monetary_losses(first, result, annual)
            benefits = {key: annual[key].times(life.annuity()) for key in _list_monetary_losses(first)}
            warnings += [placed(name, warning) for warning in _check_derived_measures(first, result)]
        savings[name] = Savings(
            annual=annual,
            scenario=scenario,
            benefit=sum_savings(benefits.values()) if benefits else None,
            benefit_by_measure=benefits,
            extra_cost=prices[index] - prices[0] if prices else None,
        )
        if life or scenario:
            warnings += [placed(name, warning) for warning in _check_comparability(first, result, bool(life))]
    cost_by_name = dict(zip(named, prices, strict=True)) if prices else {}
    return Comparison(named, tuple(warnings), life=life, costs=cost_by_name, savings=savings, _outputs=first._outputs)


def _list_designs(results: Mapping[str, BuildingResult]) -> list[_Design]:
    return [
        _Design(name, bool(r.annual), r.lifetime.life if r.lifetime else None, r.model.loss.building.currency)
        for name, r in results.items()
    ]


def _resolve_life(
    designs: Sequence[_Design], has_costs: bool, years: float | None, discount_rate: float | None
) -> Life | None:
    """Return the life that the arguments give, or else the designs agree on."""
    flags = {"years": "--years", "discount_rate": "--discount-rate"}
    keys = {key: value for key, value in (("years", years), ("discount_rate", discount_rate)) if value is not None}
    if (keys or has_costs) and (names := [design.name for design in designs if not design.has_hazard]):
        raise InputError(f"{', '.join(names)}: benefits come from the annual loss, so expected a [hazard]")
    for key in [key for key in flags if key not in keys]:
        declared = [(design.name, attrs.asdict(design.life)[key]) for design in designs if design.life]
        if len({value for _, value in declared}) > 1:
            listing = ", ".join(f"{value:g} in {name}" for name, value in declared)
            raise InputError(
                f"the studies disagree on lifetime.{key}: {listing}. Make them agree, or give {flags[key]}"
            )
        if declared:
            keys[key] = declared[0][1]
    if (keys or has_costs) and (missing := [flag for key, flag in flags.items() if key not in keys]):
        raise InputError(f"benefits need a life and a discount rate: give {' and '.join(missing)}, or a [lifetime]")
    return structure(Life, keys, "lifetime") if keys else None


def _validate_costs(costs: Sequence[float] | None, design_count: int) -> list[float]:
    """Return the cost of every design, or an empty list without `costs`."""
    if costs is None:
        return []
    values = [] if isinstance(costs, Mapping | str) or not isinstance(costs, Iterable) else list(costs)
    if len(values) not in (design_count - 1, design_count):
        raise InputError(
            f"costs = {values or costs!r:.80}: expected a list of {design_count}, one for each study in order, or of "
            f"{design_count - 1} if the first costs nothing"
        )
    if not all(isinstance(value, Real) and 0 <= float(value) < MAX_COST for value in values):
        raise InputError(f"costs = {values!r:.80}: expected finite numbers, at least 0")
    return [0.0, *map(float, values)][-design_count:]


def _resolve_currency(designs: Sequence[_Design]) -> str:
    """Return the one currency that the designs declare, or an empty string."""
    declaring = [design for design in designs if design.currency]
    if len({"".join(design.currency.casefold().split()) for design in declaring}) > 1:
        listing = ", ".join(f"{design.currency} in {design.name}" for design in declaring)
        raise InputError(
            f"the studies disagree on building.currency: {listing}. Nothing is converted, so give all amounts in one "
            "currency; if they are, give it one label"
        )
    return declaring[0].currency if declaring else ""


def _check_currencies(designs: Sequence[_Design], currency: str) -> Iterator[Diagnostic]:
    for design in designs:
        if currency and not design.currency:
            message = f"it states no currency, and its amounts are taken to be in {currency}"
            advice = "check that they are, and give building.currency"
            yield caution(message, advice, MODERATE, "currency-assumed", location=design.name)


def _merge_study_warnings(results: Mapping[str, BuildingResult]) -> list[Diagnostic]:
    """Return each distinct warning and note, located at the studies that have it."""
    names_by_warning: dict[str, list[str]] = {}
    for name, result in results.items():
        for warning in (*result.warnings, *result.remarks):
            names_by_warning.setdefault(warning, []).append(name)
    return [placed(" and ".join(names), warning) for warning, names in names_by_warning.items()]


def _list_monetary_losses(result: BuildingResult) -> list[str]:
    return select_monetary_losses(result.model.loss.measures, result.model.loss.building.currency)


def _validate_monetary_losses(first: BuildingResult, other: BuildingResult, compared: Collection[str]) -> None:
    """Raise `InputError` if the benefit would omit a loss in money, or its value when a building is replaced."""
    measures = {measure.name: measure for result in (other, first) for measure in result.model.loss.measures}
    has_total_loss = any(r.annual and r.annual.collapse_rate + r.annual.demolition_rate > 0 for r in (first, other))
    problems = Problems()
    for name in dict.fromkeys([*_list_monetary_losses(first), *_list_monetary_losses(other)]):
        if name not in compared:
            problems.add(
                f"the benefit would leave out {name}, which is money, as the two studies do not both have it alike: "
                "give it to both, with a replacement value in both or in neither",
                "benefit-measure-unmatched",
            )
        elif measures[name].repair_only and has_total_loss:
            model = measures[name].model
            key = f"the model {model} a value if_replaced" if model else get_replacement_key(name)
            message = f"the benefit would count {name} for repaired buildings only: give {key}"
            problems.add(message, "benefit-repair-only")
    problems.raise_any()


def _check_derived_measures(first: BuildingResult, other: BuildingResult) -> Iterator[Diagnostic]:
    for measure in (*first.model.loss.measures, *other.model.loss.measures):
        if measure.adds_to_cost is None:
            message = f"the benefit leaves out {measure.name}, which is computed from another loss and may repeat it"
            advice = f"have the model {measure.model} declare adds_to_cost for it"
            yield caution(message, advice, MODERATE, "benefit-excludes-derived-measure")


def _subtract_losses(before: Annual | Scenario | None, after: Annual | Scenario | None) -> dict[str, Difference]:
    """Return the saving in each measure that both define alike, and in the rate or probability of collapse."""
    if before is None or after is None:
        return {}
    savings = {
        name: Difference.saved(loss, after[name])
        for name, loss in before.measures.items()
        if name in after.measures and _get_definition(before, name) == _get_definition(after, name)
    }
    if isinstance(before, Annual):
        return savings | {"collapse_rate": Difference.between(before.collapse_rate, cast(Annual, after).collapse_rate)}
    return savings | {"p_collapse": Difference.between(before.p_collapse, cast(Scenario, after).p_collapse)}


def _get_definition(losses: Annual | Scenario, name: str) -> tuple[Any, ...]:
    """Return what two studies' measures must have in common. Money matches whether or not a study labels it."""
    measure, currency = losses[name].measure, losses["cost"].measure.unit
    return "" if is_money_unit(measure.unit, currency) else measure.unit, measure.model, measure.repair_only


def _check_comparability(first: BuildingResult, other: BuildingResult, is_annual: bool) -> Iterator[Diagnostic]:
    """Warn of differences that appear as savings but are not the design's. Shaking is compared in one measure only."""
    if is_annual and first.hazard and other.hazard and same_im(first.im, other.im):
        levels = np.union1d(first.hazard.levels, other.hazard.levels)
        if not np.allclose(first.hazard.rate(levels), other.hazard.rate(levels), rtol=SHAKING_TOLERANCE, atol=0):
            message = "its hazard is not the first study's, so its savings are not the design's alone"
            yield caution(message, "to compare designs, give both the same [hazard]", LARGE, "hazards-differ")
    if first.scenario and other.scenario and same_im(first.im, other.im):
        before, after = first.scenario.shaking, other.scenario.shaking
        if not np.allclose((before.median, before.beta), (after.median, after.beta), rtol=SHAKING_TOLERANCE):
            message = "its scenario is not the first study's, so its savings there are not the design's alone"
            yield caution(message, "to compare designs, give both the same [scenario]", LARGE, "scenarios-differ")
    for part, is_in_first, is_in_other in (
        ("collapse", first.model.can_collapse, other.model.can_collapse),
        ("demolition", first.model.loss.demolition, other.model.loss.demolition),
        ("components", first.model.loss.items, other.model.loss.items),
    ):
        if is_in_first and not is_in_other:
            message = f"it has no {part}, so all of the first study's loss from that counts as saved"
            yield caution(message, f"give both studies their {part}, or neither", LARGE, f"{part}-only-in-first")
