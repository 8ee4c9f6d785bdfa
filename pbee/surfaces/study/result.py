"""The result of a surface study."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.loss import Loss, LossModel
from pbee.registry import Registry
from pbee.report import amount
from pbee.risk import AnnualLoss
from pbee.studies.pipeline import StudyResult
from pbee.surfaces.earthquakes import Scenarios
from pbee.surfaces.forms import FitAttempt, FittedForm, fit_all_forms
from pbee.surfaces.interpolation import Exceedance
from pbee.surfaces.losses import SummedLoss
from pbee.surfaces.responses import Responses
from pbee.surfaces.scalar_measures import MeasureDiagnosis, ScalarCurves
from pbee.surfaces.simulation import SimulationPlan
from pbee.text import listed, number, percent

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

_TRANSITION_RANGE = (0.05, 0.95)


@attrs.frozen(eq=False)
class Surface(Shown):
    """The `probability[magnitude, distance]` that the demand exceeds `threshold`, with its standard `error`.

    `forms` holds each installed form by its key. `fit` is the bivariate lognormal and `probit_fit` the probit form.
    Each is None if the grid cannot determine it.
    """

    threshold: float
    probability: Floats
    error: Floats
    forms: Mapping[str, FitAttempt]
    curves: ScalarCurves

    @classmethod
    def build(cls, responses: Responses, threshold: float, registry: Registry) -> Surface:
        probability = responses.map_cells(lambda cell: cell.outcomes.probability(threshold))
        error = responses.map_cells(lambda cell: cell.outcomes.error(threshold))
        forms = fit_all_forms(responses.magnitudes, responses.distances, probability, registry)
        return cls(threshold, probability, error, forms, ScalarCurves.fit(responses, threshold, probability))

    def _facts(self) -> dict[str, str]:
        extent = f"{percent(self.probability.min())} to {percent(self.probability.max())}"
        return {"threshold": f"{self.threshold:g}", "probability": extent, "best fit": self.best_form or "none"}

    @property
    def fits(self) -> dict[str, FittedForm | None]:
        return {key: form.fit for key, form in self.forms.items()}

    @property
    def fit(self) -> Any:
        return self.fits.get("fit")

    @property
    def probit_fit(self) -> Any:
        return self.fits.get("probit_fit")

    @property
    def best_fit(self) -> str | None:
        """The key of the form with the smallest rms error."""
        errors = {key: fit.rms_error for key, fit in self.fits.items() if fit}
        return min(errors, key=errors.__getitem__, default=None)

    @property
    def best_form(self) -> str:
        """The title of `best_fit`."""
        return self.forms[self.best_fit].title if self.best_fit else ""

    def to_dict(self) -> dict[str, Any]:
        return {
            "threshold": self.threshold,
            "probability": self.probability,
            "error": self.error,
            **{key: fit and fit.to_dict() for key, fit in self.fits.items()},
            "best_fit": self.best_fit,
            "curves": self.curves.to_dict(),
        }


@attrs.frozen(eq=False)
class MethodComparison:
    """Another method's surfaces, and their absolute differences in probability from the study's.

    `transition_difference` is the mean over the cells where the study's probability is between 0.05 and 0.95.
    """

    method: str
    analyses: int
    surfaces: Sequence[Surface] = attrs.field(repr=False)
    mean_difference: float
    transition_difference: float
    largest_difference: float

    @classmethod
    def build(
        cls, method: str, responses: Responses, reference: Sequence[Surface], registry: Registry
    ) -> MethodComparison:
        surfaces = [Surface.build(responses, surface.threshold, registry) for surface in reference]
        expected = np.array([surface.probability for surface in reference])
        differences = np.abs(np.array([surface.probability for surface in surfaces]) - expected)
        transition = differences[(expected > _TRANSITION_RANGE[0]) & (expected < _TRANSITION_RANGE[1])]
        transition_mean = transition.mean() if len(transition) else np.nan
        return cls(method, responses.analyses, surfaces, differences.mean(), transition_mean, differences.max())

    def to_dict(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False) | {"surfaces": [surface.to_dict() for surface in self.surfaces]}


@attrs.frozen(eq=False, kw_only=True)
class ScenarioSum(Shown):
    """Each surface, collapse and loss summed over scenarios: annual if their weights are rates, and otherwise means."""

    description: str
    scenarios: Scenarios
    exceedances: Sequence[Exceedance]
    structure_collapse: Exceedance
    loss: SummedLoss | None

    @property
    def collapse(self) -> Exceedance:
        """Collapse from any cause: the structure's, and the collapse outcomes of components."""
        return (self.loss and self.loss.collapse) or self.structure_collapse

    def _facts(self) -> dict[str, str]:
        loss = {"loss": amount(self["cost"].mean, self["cost"].measure.unit)} if self.loss else {}
        values = ", ".join(number(exceedance.value) for exceedance in self.exceedances)
        return loss | {"exceedances": values, "collapse": number(self.collapse.value), "from": self.description}

    def __getitem__(self, measure: str) -> AnnualLoss:
        """Return a loss measure as a building's annual result does, so that report sections serve both."""
        return (self.loss.measures if self.loss else {})[measure]


@attrs.frozen(kw_only=True, eq=False)
class SurfaceResult(StudyResult):
    """The result of a surface study: one of `surfaces` per threshold, and one of `losses` per `responses.cells`.

    `annual` sums over the rates of [hazard], and `weighted` over the weights of [disaggregation].
    """

    kind = "surface"

    method: str
    description: str
    plan: SimulationPlan
    responses: Responses
    surfaces: Sequence[Surface]
    comparisons: Sequence[MethodComparison]
    diagnostics: Sequence[MeasureDiagnosis]
    losses: Sequence[Loss] | None
    annual: ScenarioSum | None
    weighted: ScenarioSum | None
    loss_model: LossModel | None

    def _facts(self) -> dict[str, str]:
        labels, grid = {"name": self.name}, self.responses
        if self.annual and self.annual.loss:
            cost = self.annual["cost"]
            labels["annual loss"] = amount(cost.mean, cost.measure.unit, cost.mean_error)
        thresholds = listed((self.format_demand(surface.threshold) for surface in self.surfaces), 4)
        return labels | {
            "surfaces": f"{self.plan.demand.name} above {thresholds}",
            "grid": f"{grid.shape[0]} magnitudes by {grid.shape[1]} distances",
            "analyses": f"{grid.analyses:,} by {self.method}",
        }

    @property
    def im(self) -> str:
        """The scalar intensity measure of the curves."""
        return self.plan.measures[0].name

    @property
    def p_collapse(self) -> Floats:
        """The probability of collapse of the structure or by a component's outcome, as [magnitude, distance]."""
        if not self.losses:
            return self.responses.p_collapse
        return np.reshape([loss.p_collapse for loss in self.losses], self.responses.shape)

    @property
    def dispersion_given_mr(self) -> float:
        """The pooled standard deviation of the log demand within the cells."""
        demands = (cell.select_regression_rows()[0] for cell in self.responses.cells)
        logs = [np.log(demand) for demand in demands if len(demand) > 1]
        return float(np.sqrt(sum(x.var() * len(x) for x in logs) / sum(len(x) - 1 for x in logs))) if logs else np.nan

    def format_demand(self, value: float) -> str:
        """Return a value of the surfaces' demand with its unit, and a ratio as a percentage."""
        return self.plan.demand.format_value(value)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json, without the warnings."""
        grid = self.responses
        document: dict[str, Any] = {
            "kind": "surface",
            "name": self.name,
            "method": self.method,
            "demand": self.plan.demand.name,
            "unit": self.plan.demand.unit,
            "im": self.im,
            "magnitudes": grid.magnitudes,
            "distances": grid.distances,
            "analyses": grid.analyses,
            "surfaces": [surface.to_dict() for surface in self.surfaces],
            "p_collapse": self.p_collapse,
            "diagnostics": {
                "dispersion_given_mr": self.dispersion_given_mr,
                "measures": [diagnosis.to_dict() for diagnosis in self.diagnostics],
            },
        }
        if target := self.plan.dispersion_target:
            document["dispersion"] = {
                "im": target.measure.name,
                "total": grid.map_cells(lambda cell: target.totals[cell.magnitude, cell.distance]),
                "added": grid.map_cells(lambda cell: cell.added_dispersion),
            }
        if self.comparisons:
            document["comparisons"] = [comparison.to_dict() for comparison in self.comparisons]
        if self.losses:
            cells = [{k: v for k, v in loss.to_dict().items() if k not in ("im", "damage")} for loss in self.losses]
            document["losses"] = np.reshape(np.array(cells), grid.shape).tolist()
        if annual := self.annual:
            document["annual"] = {
                "earthquake_rate": annual.scenarios.weights.sum(),
                "exceedance": self._list_exceedances(annual, "rate"),
                "collapse_rate": annual.collapse.value,
                "collapse_rate_error": annual.collapse.error,
                **(annual.loss.to_annual_dict() if annual.loss else {}),
            }
        if weighted := self.weighted:
            scenarios = weighted.scenarios
            document["weighted"] = {
                "source": weighted.description,
                "mean_magnitude": scenarios.weights @ scenarios.magnitudes,
                "mean_distance": scenarios.weights @ scenarios.distances,
                "exceedance": self._list_exceedances(weighted, "probability"),
                "p_collapse": weighted.collapse.value,
                **(weighted.loss.to_weighted_dict() if weighted.loss else {}),
            }
        return document | {"provenance": dict(self.provenance)}

    def _list_exceedances(self, total: ScenarioSum, key: str) -> list[dict[str, Any]]:
        return [
            {"threshold": surface.threshold, key: result.value, "error": result.error, "by_cell": result.by_cell}
            for surface, result in zip(self.surfaces, total.exceedances, strict=True)
        ]

    def table(self, name: str = "surfaces") -> pd.DataFrame:
        """Return one of the tables of the results directory.

        `name` is surfaces, fits, probit_fits, curves, diagnostics, analyses, comparisons, losses, annual,
        loss_exceedance, return_periods, parts or weighted.
        """
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the report, whose `html()` is report.html."""
        return cast("Report", self._call_presenter("report"))
