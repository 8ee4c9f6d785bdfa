"""The result of a building study."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import attrs

from pbee.derived import Derived
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.loss import BuildingModel, Loss, StoryFunction, story_functions
from pbee.names import im_unit
from pbee.report.formatting import amount, im_amount
from pbee.risk import Annual, Life, Lifetime, Scenario
from pbee.risk.economics import select_monetary_losses
from pbee.risk.probable_loss import Pml
from pbee.studies.building.uncertainty import UncertaintySampler
from pbee.studies.pipeline import StudyResult
from pbee.text import percent
from pbee.uncertainty import Uncertainty
from pbee.vulnerability.building_function import tabulate_measures
from pbee.vulnerability.measure_functions import REPAIRS_ONLY_SUFFIX

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report


@attrs.frozen(kw_only=True, eq=False, slots=False)
class BuildingResult(StudyResult):
    """The result of a building study, or of `pbee.run` on a `BuildingModel`.

    `intensities` holds the loss at each reported intensity, and `annual` the annual results if there is a hazard.
    With a hazard, `pml` holds SEL, SUL and PL, and `at_return_period` the loss in the shaking of each return period.
    """

    kind = "building"

    im: str
    model: BuildingModel
    hazard: HazardCurve | None
    intensities: Sequence[Loss]
    annual: Annual | None
    input_warnings: tuple[str, ...]
    scenario: Scenario | None = None
    lifetime: Lifetime | None = None
    pml: Pml | None = None
    at_return_period: Mapping[float, Loss] = attrs.field(factory=dict)
    screening: bool = False
    derived: Mapping[str, Derived] = attrs.field(factory=dict)
    uncertainty_sampler: UncertaintySampler | None = attrs.field(default=None, repr=False)

    @property
    def uncertainty(self) -> Uncertainty | None:
        """The intervals of the annual results, or None if no source varies. By default computed on first use."""
        return self.uncertainty_sampler.result if self.uncertainty_sampler else None

    @property
    def im_label(self) -> str:
        """The intensity measure with its unit, such as "PGA [g]"."""
        return f"{self.im} [{unit}]" if (unit := im_unit(self.im)) else self.im

    def _facts(self) -> dict[str, str]:
        losses = {"expected annual loss": self.annual, "mean loss in the scenario": self.scenario}
        costs = {label: loss["cost"] for label, loss in losses.items() if loss}
        if not costs:
            strongest = max(self.intensities, key=lambda loss: loss.im or 0)
            costs[f"mean loss at {im_amount(self.im, strongest.im or 0)}"] = strongest["cost"]
        labels = {label: amount(cost.mean, cost.measure.unit, cost.mean_error) for label, cost in costs.items()}
        if self.annual and self.model.can_collapse:
            labels["collapse in 50 years"] = percent(self.annual.collapse_probability(50))
        return labels | {"warnings": str(len(self.warnings)), "name": self.name}

    def discount_monetary_losses(self, life: Life) -> dict[str, float]:
        """Return the present value over `life` of cost and of each measure that adds to it. It needs a hazard."""
        if self.annual is None:
            raise InputError("a present value comes from the annual loss, so expected a [hazard]")
        names = select_monetary_losses(self.model.loss.measures, self.model.loss.building.currency)
        return {name: self.annual[name].mean * life.annuity() for name in names}

    @cached_property
    def story_functions(self) -> list[StoryFunction]:
        """The expected repair cost of each story and group against its demand."""
        return story_functions(self.model.loss)

    @cached_property
    def _vulnerability(self) -> dict[str, Any] | None:
        """The loss at all intensities, or None if the demands are of one intensity and no hazard extrapolates them."""
        demands, intensities = self.model.demands, [loss.im for loss in self.intensities if loss.im]
        if demands and demands.span:
            if demands.span[0] == demands.span[1] and not self.hazard:
                return None
            intensities = list(demands.span)
        # A model that limits its realizations is too slow to run at further intensities.
        slow_models = {attached.name for attached in self.model.loss.attached if attached.model.realizations}
        names = [measure.name for measure in self.model.loss.measures if measure.model not in slow_models]
        functions = tabulate_measures(self.model, min(intensities), max(intensities), names, annual=self.annual)
        suffixes = {measure.name: REPAIRS_ONLY_SUFFIX for measure in self.model.loss.measures if measure.repair_only}
        cost = functions.pop("cost").to_dict()
        return cost | {"measures": {name + suffixes.get(name, ""): f.to_dict() for name, f in functions.items()}}

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        model, solver, building = self.model, self.model.loss.solver, self.model.loss.building
        data: dict[str, Any] = {
            "kind": "building",
            "name": self.name,
            "screening": self.screening,
            "im": self.im,
            "stories": building.stories,
            "replacement_cost": building.replacement_cost,
            "currency": building.currency or None,
            "method": solver.method,
            "realizations": solver.realizations if solver.method == "simulation" else None,
        }
        sums = {"annual": self.annual, "scenario": self.scenario, "lifetime": self.lifetime, "pml": self.pml}
        if self.uncertainty:
            data["uncertainty"] = self.uncertainty.to_dict()
        data |= {key: result.to_dict() for key, result in sums.items() if result}
        if self.lifetime:
            discounted = self.discount_monetary_losses(self.lifetime.life)
            data["lifetime"] |= {"discounted": discounted, "discounted_total": sum(discounted.values())}
        data["intensities"] = [
            loss.to_dict() | ({"demands": model.demands.at(loss.im).to_dict()} if model.demands and loss.im else {})
            for loss in self.intensities
        ]
        if self.at_return_period:
            data["at_return_period"] = {f"{t:.12g}": loss.to_dict() for t, loss in self.at_return_period.items()}
        if model.collapse:
            data["collapse"] = model.collapse_metadata.to_dict()
        if model.demands:
            data["demands"] = {"stripes": model.demands.stripes, **model.demands.details}
        if model.loss.attached:
            data["consequences"] = {attached.name: dict(attached.model.details) for attached in model.loss.attached}
        if self.derived:
            data["derived"] = {key: {"value": d.value, "origin": d.origin} for key, d in self.derived.items()}
        data["components"] = {
            id: {"name": c.name, "group": c.group, "source": c.source, "method": c.method, "quality": c.quality}
            for id, c in {item.id: item.component for item in model.loss.items}.items()
        }
        data["vulnerability"] = self._vulnerability
        return data | {"provenance": dict(self.provenance)}

    def table(self, name: str = "intensities") -> pd.DataFrame:
        """Return one of the tables of the results directory.

        They are intensities, annual, splits, exceedance, return_periods, pml, at_return_period, bands,
        damage, demand_percentiles,
        story_functions, parts, scenario, lifetime and realizations.
        """
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the report, which shows itself in a notebook."""
        return cast("Report", self._call_presenter("report"))
