"""Annual results: a building's loss and collapse, integrated over a hazard curve."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

import pbee
from pbee._internal.execution import Execution
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.display import Shown
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.loss import BuildingModel, Distribution, Loss, MeanLoss, assess
from pbee.loss.results import sum_weighted_means
from pbee.report.formatting import amount
from pbee.risk import diagnostics
from pbee.risk.bands import (
    FREQUENT_RATE,
    Band,
    Discretization,
    HazardIntegral,
    assign_losses,
    get_collapse_steps,
    list_nodes,
)
from pbee.text import number

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

RETURN_PERIODS: tuple[float, ...] = (50.0, 100.0, 250.0, 475.0, 1000.0, 2475.0, 10000.0)
"""The return periods, in years, whose losses are reported by default."""
CURVE_POINT_COUNT = 60
# The loss at the first level of a hazard curve serves only a warning.
FIRST_LEVEL_REALIZATIONS = 1024


@attrs.frozen(kw_only=True, eq=False, slots=False, getstate_setstate=True)
class AnnualLoss(MeanLoss):
    """One measure's expected annual loss.

    The masses of its `distribution` are annual rates. `by_band` splits the mean over `Annual.bands`. `shares` are the
    fractions of the mean that rest on extrapolation or on frequent shaking.
    """

    by_band: Floats
    shares: Mapping[str, float]
    return_periods: Sequence[float]

    def _facts(self) -> dict[str, str]:
        labels, key = MeanLoss._facts(self), f"mean {self.measure.name}"
        return labels | {key: f"{labels[key]} a year"}

    @cached_property
    def return_period_loss(self) -> dict[float, float]:
        """The loss exceeded at the annual rate 1/T, collapse included."""
        losses = self.distribution.exceeded_with(1 / np.array(self.return_periods, dtype=float))
        return dict(zip(self.return_periods, losses.tolist(), strict=True))

    @cached_property
    def exceedance(self) -> tuple[Floats, Floats]:
        """Increasing losses, and the annual rate of exceeding each."""
        distribution = self.distribution
        jumps = [value for value in (self.measure.replacement, self.measure.on_collapse) if value]
        max_loss = float(max(distribution.values.max(initial=0), distribution.fitted[:, 3].max(initial=0)))
        if jumps and self.collapse + self.demolition > 0:
            max_loss = min(max_loss, max(2 * max(jumps), float(self.measure.collapsed.exceeded_with(1e-3))))
        elif len(distribution.fitted) or not self.mean_error:
            # Unlike a simulation, these distributions extend to negligible rates.
            max_loss = float(distribution.exceeded_with(1e-8)) or max_loss
        if not max_loss:
            return np.empty(0), np.empty(0)
        sides = [value * side for value in jumps if value <= max_loss for side in (1 - 1e-9, 1)]
        losses = np.unique([*np.geomspace(max_loss * 1e-4, max_loss, CURVE_POINT_COUNT), *sides])
        return losses, distribution.exceedance(losses)

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return super().to_dict() | {
            "exceedance": dict(zip(("loss", "rate"), self.exceedance, strict=True)),
            "return_period_loss": {f"{period:.12g}": loss for period, loss in self.return_period_loss.items()},
            "by_band": self.by_band,
            "shares": dict(self.shares),
        }


@attrs.frozen(kw_only=True, eq=False)
class Annual(Shown):
    """Annual rates of collapse and demolition, and every measure's annual loss: `annual["cost"].mean`.

    `table`, `report` and `save` are those of `pbee.run(model, hazard=hazard)`, which the first of them calls.
    """

    collapse_rate: float
    collapse_shares: Mapping[str, float]
    demolition_rate: float
    measures: Mapping[str, AnnualLoss]
    bands: Sequence[Band]
    warnings: tuple[str, ...]
    model: BuildingModel
    hazard: HazardCurve
    _rare_limits: tuple[float, float] = (0.0, 0.0)

    @property
    def discretization(self) -> Discretization:
        """The bands and limits that variants of the building start from. It may change in any release."""
        return Discretization.create(self.bands, self._rare_limits)

    def __getitem__(self, measure: str) -> AnnualLoss:
        return self.measures[measure]

    def _facts(self) -> dict[str, str]:
        cost = self["cost"]
        return {
            "mean cost": f"{amount(cost.mean, cost.measure.unit, cost.mean_error)} a year",
            "collapse": f"{number(self.collapse_rate)} a year",
            "demolition": f"{number(self.demolition_rate)} a year",
            "measures": ", ".join(self.measures),
        }

    def collapse_probability(self, years: float = 50) -> float:
        """Return the probability of at least one collapse in `years`."""
        return -math.expm1(-self.collapse_rate * years)

    def list_non_collapse_losses(self) -> list[Loss]:
        """Return the loss without collapse at each intensity that was assessed, in increasing order."""
        return [loss for band in self.bands for loss in band.losses]

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {
            "collapse_rate": self.collapse_rate,
            "collapse_probability_50_years": self.collapse_probability(50),
            "collapse_shares": dict(self.collapse_shares),
            "demolition_rate": self.demolition_rate,
            **{name: loss.to_dict() for name, loss in self.measures.items()},
            "bands": [{"from": b.low, "to": b.high, "collapse_rate": b.collapse_rate} for b in self.bands],
        }

    @cached_property
    def _building_result(self) -> Any:
        return_periods = [float(period) for period in self["cost"].return_periods or RETURN_PERIODS]
        return pbee.run(self.model, {"analysis.return_periods": return_periods}, hazard=self.hazard)

    def table(self, name: str = "annual") -> pd.DataFrame:
        """Return a table of a building's result, such as "annual", "return_periods", "exceedance" or "splits"."""
        return self._building_result.table(name)

    def report(self) -> Report:
        """Return the building's report."""
        return self._building_result.report()

    def save(self, folder: str | Path) -> Path:
        """Write the building's results directory."""
        return self._building_result.save(folder)


def annual_loss(
    model: BuildingModel,
    hazard: HazardCurve,
    return_periods: Sequence[float] = RETURN_PERIODS,
    execution: Execution | None = None,
) -> Annual:
    """Integrate a building's loss over the hazard curve (Baker 2015, eq. 13), and split it by intensity (eq. 15)."""
    return sum_bands(HazardIntegral(model, hazard, execution), return_periods)


def compute_collapse_rate(model: BuildingModel, hazard: HazardCurve) -> float:
    return hazard.integrate(model.p_collapse, get_collapse_steps(model)) if model.can_collapse else 0.0


def sum_bands(integral: HazardIntegral, return_periods: Sequence[float]) -> Annual:
    model, hazard, demands, bands = integral.model, integral.hazard, integral.model.demands, integral.bands
    collapse_rate, band_collapse_rate = compute_collapse_rate(model, hazard), sum(band.collapse_rate for band in bands)
    rates = np.concatenate([band.rates for band in bands])
    intensities = np.concatenate([band.intensities for band in bands])
    nodes, unconverged = list_nodes(bands), dict[str, Floats]()
    cases, losses = [node.case for node in nodes], [node.loss for node in nodes]
    if model.loss.approximates_percentiles and losses and len(return_periods):
        from pbee.loss.fixed_sample import refine_distributions

        masses, threads = 1 / np.array(return_periods, dtype=float), integral.execution.threads
        losses, unconverged = refine_distributions(
            model.loss, cases, losses, rates, band_collapse_rate, masses, threads
        )
    # The sum over the bands is slightly less accurate than the integral.
    scale = collapse_rate / (band_collapse_rate or 1)
    bands = [
        attrs.evolve(band, collapse_rate=band.collapse_rate * scale) for band in assign_losses(bands, cases, losses)
    ]
    collapse_rates = np.array([band.collapse_rate for band in bands])

    first, span, measures = None, diagnostics.get_analysed_span(demands), {}
    if not hazard.extends_below:
        count = min(model.loss.solver.realizations, FIRST_LEVEL_REALIZATIONS)
        case = attrs.evolve(model.select_case(hazard.min_im), rough=True, realizations=count, stratified=True)
        (first,) = assess(model.loss, [case], integral.execution)
    for measure in model.loss.measures:
        parts = [loss[measure.name] for loss in losses]
        non_collapse = np.array([band.compute_mean(measure.name) for band in bands])
        by_band = non_collapse + collapse_rates * measure.on_collapse
        fractions = _compute_fractions(span, hazard, bands, by_band, first[measure.name].mean if first else 0)
        if demands and demands.limit:
            # Collapse is left out, because it does not depend on the demands.
            beyond = non_collapse[[band.low >= demands.limit.im * (1 - 1e-9) for band in bands]].sum()
            fractions["beyond_limits"] = float(beyond / by_band.sum()) if by_band.any() else 0.0
        errors = rates * [part.mean_error for part in parts]
        distributions = [*(part.distribution for part in parts), measure.collapsed]
        measures[measure.name] = AnnualLoss(
            measure=measure,
            **sum_weighted_means(parts, rates, model.loss.places),
            collapse=collapse_rate * measure.on_collapse,
            mean_error=integral.rare_damage.combine_errors(measure.name, intensities, errors),
            distribution=Distribution.mix(distributions, [*rates, collapse_rate]),
            by_band=by_band,
            shares=fractions,
            return_periods=tuple(return_periods),
        )
    # A fitted collapse fragility also rests on the stripes that have too few demands. A declared one rests on none.
    levels = [*span, *(demands.stripes if demands else ())]
    collapse_span = (0.0, math.inf) if isinstance(model.collapse, Fragility) else (min(levels), max(levels))
    collapse_fractions = _compute_fractions(
        collapse_span, hazard, bands, collapse_rates, first.p_collapse if first else 0
    )
    cost = measures["cost"]
    results = {"annual loss": (span, cost.shares), "collapse rate": (collapse_span, collapse_fractions)}
    return Annual(
        collapse_rate=collapse_rate,
        collapse_shares=collapse_fractions,
        demolition_rate=float(rates @ [loss.p_demolition for loss in losses]),
        measures=measures,
        bands=bands,
        warnings=ranked(
            diagnostics.check_annual_sources(results, hazard, model.loss.im),
            diagnostics.check_annual_cost(cost, hazard, return_periods),
            diagnostics.check_return_periods(measures, return_periods, unconverged),
            diagnostics.check_demand_limit(model, cost.shares.get("beyond_limits", 0), "annual loss"),
        ),
        model=model,
        hazard=hazard,
        rare_limits=(integral.rare_damage.max_im, integral.rare_damage.anchor_im),
    )


def _compute_fractions(
    span: diagnostics.Span, hazard: HazardCurve, bands: Sequence[Band], by_band: Floats, first_level_value: float
) -> dict[str, float]:
    """Return a result's `shares`.

    "first_level" is what all counted shaking would give at the first level's value, which indicates what lies below.
    """
    low, high = np.array([[band.low, band.high] for band in bands]).T
    first_level, last_level = hazard.declared_range
    parts = {
        "extension_below": by_band[high <= first_level * (1 + 1e-9)].sum() if hazard.min_im < first_level else 0,
        "extension_above": by_band[low >= last_level * (1 - 1e-9)].sum() if hazard.max_im > last_level else 0,
        "lumped_tail": by_band[-1] if hazard.max_im < math.inf else 0,
        "below_stripes": by_band[high <= span[0] * (1 + 1e-9)].sum(),
        "above_stripes": by_band[low >= span[1] * (1 - 1e-9)].sum(),
        "frequent": by_band[high <= (hazard.intensity(FREQUENT_RATE) or 0) * (1 + 1e-9)].sum(),
        "first_level": first_level_value * hazard.max_rate if hazard.min_im else 0,
    }
    return {name: float(part / by_band.sum()) if by_band.any() else 0.0 for name, part in parts.items()}
