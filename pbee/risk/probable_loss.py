"""The loss in the shaking of a return period, and a lender's three measures of loss: SEL, SUL and PL.

The definitions follow consultants' summaries of ASTM E2026, and were not confirmed against its text.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import attrs

from pbee import limits
from pbee._internal.execution import Execution
from pbee.cautions import MODERATE, Diagnostic, caution, note
from pbee.display import Shown
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.hazard.curve import EXTENSION_ERROR
from pbee.loss import BuildingModel, Loss, Measure
from pbee.options import option
from pbee.report.formatting import im_amount
from pbee.risk.annual import Annual
from pbee.risk.diagnostics import get_analysed_span
from pbee.text import percent

SUL_PERCENTILE = 0.9
RANGE_TOLERANCE = 1.005
PERIODS_KEY = "analysis.shaking_return_periods"


@attrs.frozen
class PmlOptions:
    """The terms of a lender's figures: SEL, SUL and PL."""

    return_period: float = option("Their return period, in years.", default=475.0, at_least=1, at_most=1e8)
    limit: float = option(
        "The lender's limit, as a fraction of the replacement cost: 0.2 for 20%.", default=0.2, above=0, at_most=1
    )


@attrs.frozen(kw_only=True)
class Pml(Shown):
    """A lender's figures, as fractions of the replacement cost. They are of the `measure` that excludes contents.

    `sel` is the mean loss in the shaking `im` of the `return_period`, and `sul` the loss that has a 10% probability of
    exceedance in that shaking. `pl` is the loss of that return period over all shaking.
    """

    return_period: float
    im: float
    sel: float
    sul: float
    pl: float
    sel_error: float
    limit: float
    measure: str

    def _facts(self) -> dict[str, str]:
        ratios = {"SEL": percent(self.sel), "SUL": percent(self.sul), "PL": percent(self.pl)}
        return ratios | {"return period": f"{self.return_period:,.12g} years"}

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return attrs.asdict(self)


def select_pml_measure(measures: Iterable[Measure]) -> str:
    """Return the name of the measure that is the cost of the building without its contents."""
    return "building" if any(measure.name == "building" and not measure.model for measure in measures) else "cost"


def compute_scenario_ratios(model: BuildingModel, loss: Loss) -> dict[str, float]:
    """Return `sel`, `sul` and `sel_error` in the shaking of `loss`."""
    cost, value = loss[select_pml_measure(model.loss.measures)], model.loss.building.replacement_cost
    upper = float(cost.distribution.percentile(SUL_PERCENTILE))
    return {"sel": cost.mean / value, "sul": upper / value, "sel_error": cost.mean_error / value}


@attrs.frozen
class ReturnPeriodShaking:
    """The `intensities` of a study's return periods of shaking, by increasing return period."""

    hazard: HazardCurve | None
    options: PmlOptions
    intensities: Mapping[float, float]

    @classmethod
    def find(cls, hazard: HazardCurve | None, pml: PmlOptions | None, return_periods: Collection[float]) -> Self:
        """Read the intensities of `return_periods` and of `pml` from the `hazard` curve.

        Raises an InputError for a return period outside the curve, except that the default of `pml` is omitted.
        """
        keys, options, intensities = dict.fromkeys(return_periods, PERIODS_KEY), pml or PmlOptions(), {}
        if len(keys) > limits.INTENSITIES:
            raise InputError(f"{PERIODS_KEY} = {len(keys):,} values: expected at most {limits.INTENSITIES:,}")
        keys |= {pml.return_period: "pml.return_period"} if pml else {}
        for years in sorted({*keys, options.return_period}):
            if im := hazard and hazard.intensity(1 / years):
                intensities[years] = im
            elif years in keys:
                expected = "a return period that the hazard curve reaches" if hazard else "a [hazard] too"
                raise InputError(f"{keys[years]} = {years:g}: expected {expected}")
        return cls(hazard, options, intensities)

    def assess(self, model: BuildingModel, execution: Execution | None = None) -> dict[float, Loss]:
        """Return the loss at each intensity, by its return period."""
        losses = model.assess(list(self.intensities.values()), execution) if self.intensities else []
        return dict(zip(self.intensities, losses, strict=True))

    def extend_return_periods(self, model: BuildingModel, return_periods: Sequence[float]) -> Sequence[float]:
        """Add PL's return period under integration, which converges the annual distribution only at those listed."""
        years = self.options.return_period
        if model.loss.approximates_percentiles and years in self.intensities and years not in return_periods:
            return sorted([*return_periods, years])
        return return_periods

    def compute_pml(self, annual: Annual | None, losses: Mapping[float, Loss]) -> Pml | None:
        """Return the lender's figures from the `losses` of `assess`, or None if the curve lacks their shaking."""
        years = self.options.return_period
        if annual is None or years not in losses:
            return None
        model, measure = annual.model, select_pml_measure(annual.model.loss.measures)
        return Pml(
            return_period=years,
            im=self.intensities[years],
            pl=float(annual[measure].distribution.exceeded_with(1 / years)) / model.loss.building.replacement_cost,
            limit=self.options.limit,
            measure=measure,
            **compute_scenario_ratios(model, losses[years]),
        )

    def check(self, model: BuildingModel) -> Iterator[Diagnostic]:
        """Warn where an intensity, or the demands at it, are extrapolated."""
        if (hazard := self.hazard) is None:
            return
        if (years := self.options.return_period) not in self.intensities:
            yield note(f"there are no SEL, SUL and PL, as the hazard curve does not reach {years:g} years", "no-pml")
        demands = model.demands if model.loss.is_damageable else None
        for years, im in self.intensities.items():
            shaking = f"the {years:,.12g}-year shaking, {im_amount(model.loss.im or 'intensity', im)},"
            if not _is_within(im, *hazard.declared_range):
                message = f"{shaking} lies on the extension of the hazard curve"
                yield caution(message, "give a curve that reaches it", EXTENSION_ERROR, "shaking-extrapolated")
            if demands and not _is_within(im, *get_analysed_span(demands)):
                message = f"{shaking} is outside the analysed stripes, so the loss in it rests on extrapolated demands"
                yield caution(message, "add analyses there", MODERATE, "shaking-outside-stripes")
            if demands and demands.limit and im > demands.limit.im:
                advice = "give [demands] from analyses at that intensity"
                yield caution(f"in {shaking} {demands.limit.reason}", advice, MODERATE, "shaking-beyond-demand-limit")


def _is_within(im: float, low: float, high: float) -> bool:
    return low / RANGE_TOLERANCE <= im <= high * RANGE_TOLERANCE
