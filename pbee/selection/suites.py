"""The scaled records of each stripe, and how they compare with the target and with the site's hazard."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from statistics import NormalDist
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.display import Shown
from pbee.hazard import HazardCurve
from pbee.records import Record
from pbee.selection.candidates import Component
from pbee.selection.site_hazard import compute_implied_rates
from pbee.selection.target import Target
from pbee.text import format_count, percent

RETURN_PERIODS = (475, 2475)

_LEVELS = np.geomspace(1e-4, 100, 181)
_QUANTILE_COUNT = 200


@attrs.frozen(kw_only=True, eq=False)
class StripeSuite(Shown):
    """The records of one stripe, with their scaled `spectra` [record, period] in g at `periods`.

    `periods` include the target's. `metadata` has each record's earthquake, station, magnitude, distance and vs30.
    `motions` holds the unscaled waveforms, of which one that is not downloaded is an empty tuple. `candidate_count`
    is the number that passed the filters, or None for a suite that was only checked.
    """

    target: Target
    ids: Sequence[int | str]
    scale_factors: Floats
    periods: Floats
    spectra: Floats
    metadata: Sequence[Mapping[str, Any]]
    motions: Sequence[tuple[Record, ...]]
    candidate_count: int | None = None

    def _facts(self) -> dict[str, str]:
        errors = {f"error in {name}": percent(error) for name, error in self.errors.items() if error is not None}
        return {"im": f"{self.im:g}", "records": str(len(self.ids)), **errors}

    @property
    def im(self) -> float:
        """The stripe's intensity."""
        return self.target.im

    def get_spectra(self, periods: Floats | float) -> Floats:
        """Return the scaled SA [record, period] at some of `periods`, or [record] at one."""
        return self.spectra[:, np.searchsorted(self.periods, periods)]

    @property
    def median(self) -> Floats:
        """The geometric mean of the spectra at the target's periods."""
        return np.asarray(np.exp(np.log(self.get_spectra(self.target.periods)).mean(axis=0)))

    @property
    def beta(self) -> Floats | None:
        """The standard deviation of ln SA at the target's periods, with n − 1; None for one record."""
        return np.log(self.get_spectra(self.target.periods)).std(axis=0, ddof=1) if len(self.ids) > 1 else None

    @property
    def mean_ratio(self) -> Floats:
        """The arithmetic mean of the spectra over the target's median, at the target's periods."""
        return np.asarray(self.get_spectra(self.target.periods).mean(axis=0) / self.target.median)

    @property
    def errors(self) -> dict[str, float | None]:
        """The largest relative errors of `median` and `beta`. The latter is None if the target has no dispersion."""
        beta, expected, beta_error = self.beta, self.target.beta, None
        if beta is not None and expected is not None and expected.any():
            beta_error = float(np.abs(beta[expected > 0] / expected[expected > 0] - 1).max())
        return {"median": float(np.abs(self.median / self.target.median - 1).max()), "beta": beta_error}

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        rows = zip(self.ids, self.scale_factors.tolist(), self.metadata, strict=True)
        data = {
            "im": self.im,
            "target": self.target.to_dict(),
            "records": [{"id": id, "scale_factor": factor, **metadata} for id, factor, metadata in rows],
            "errors": self.errors,
            "suite": {"median": self.median, "beta": self.beta},
            "candidates": self.candidate_count,
        }
        if self.target.min_mean_ratio is not None:
            data["rule"] = {"required": self.target.min_mean_ratio, "min_mean_ratio": self.mean_ratio.min()}
        return data


@attrs.frozen(eq=False)
class ImpliedHazard:
    """Annual rates [level] of exceeding SA at `period`: as the records imply them, and by a reference.

    The reference is the site's curve if `is_site_curve`, and otherwise the hazard that the targets imply.
    """

    period: float
    levels: Floats = attrs.field(repr=False)
    rates: Floats = attrs.field(repr=False)
    reference_rates: Floats = attrs.field(repr=False)
    is_site_curve: bool

    def find_levels(self, return_period: float) -> tuple[float, float]:
        """Return SA in g at `return_period` by the records and by the reference; NaN beyond a curve's end."""

        def find_level(rates: Floats) -> float:
            x, y = -np.log(rates[rates > 0]), np.log(self.levels[rates > 0])
            return float(np.exp(np.interp(np.log(return_period), x, y, np.nan, np.nan))) if len(x) else np.nan

        return find_level(self.rates), find_level(self.reference_rates)

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        levels = {str(years): self.find_levels(years) for years in RETURN_PERIODS}
        return {
            "period": self.period,
            "reference": "site" if self.is_site_curve else "target",
            "return_periods": {years: {"records": pair[0], "reference": pair[1]} for years, pair in levels.items()},
        }


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Selection(Shown):
    """Scaled records at each of the rising `stripes`, which were selected if `is_selected`, and else only checked.

    `hazard` is the curve of `im`, the geometric mean of SA at `im_periods`, and `curves` holds the site's curves by
    period. `filter_counts` has the number of candidates of `source` that remained after each filter. `missing_ids`
    are the selected records of a flatfile that are not downloaded.
    """

    _shown_by = "selection"

    im: str
    im_periods: Floats
    component: Component
    stripes: Sequence[StripeSuite]
    is_selected: bool
    source: str
    seed: int
    hazard: HazardCurve | None = None
    curves: Mapping[float, HazardCurve] = attrs.field(factory=dict)
    filter_counts: Mapping[str, int] = attrs.field(factory=dict)
    missing_ids: Sequence[int | str] = ()
    download_advice: str = ""
    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)

    def _facts(self) -> dict[str, str]:
        return {"records": self.description.rstrip("."), "warnings": str(len(self.warnings))}

    @property
    def description(self) -> str:
        """A sentence with the numbers of records and stripes."""
        count = len({id for stripe in self.stripes for id in stripe.ids})
        records = format_count(count, "record" if self.component == "single" else "pair")
        stripes = f"{format_count(len(self.stripes), 'stripe')} of {self.im}"
        if self.is_selected:
            each = f", {len(self.stripes[0].ids)} at each" if len(self.stripes) > 1 else ""
            return f"{records} selected from {self.source} for {stripes}{each}."
        return f"{records} of {self.source}, checked at {stripes}."

    @cached_property
    def implied_hazard(self) -> list[ImpliedHazard]:
        """The hazard at the periods of the site's other curves, or else at three of the target's; none without one."""
        stripes, target = self.stripes, self.stripes[0].target
        if self.hazard is None or len(stripes) < 2 or target.min_mean_ratio is not None:
            return []
        periods = [
            period
            for period in self.curves
            if [period] != self.im_periods.tolist()
            and period in stripes[0].periods
            and all(np.isfinite(stripe.get_spectra(period)).all() for stripe in stripes)
        ]
        if not periods:
            others = np.setdiff1d(target.periods, self.im_periods[:1] if len(self.im_periods) == 1 else [])
            preferred = np.array([0.2, 0.5, 2]) * self.im_periods.mean() if self.im_periods.any() else [0.2, 0.5, 1]
            periods = sorted({float(others[np.abs(others - period).argmin()]) for period in preferred if len(others)})
        return [self._compare_hazard(self.hazard, period) for period in periods]

    def _compare_hazard(self, hazard: HazardCurve, period: float) -> ImpliedHazard:
        intensities = [stripe.im for stripe in self.stripes]
        rates = compute_implied_rates(hazard, intensities, [s.get_spectra(period) for s in self.stripes], _LEVELS)
        if period in self.curves:
            return ImpliedHazard(period, _LEVELS, rates, self.curves[period].rate(_LEVELS), True)
        quantiles = [_list_quantiles(stripe.target, period) for stripe in self.stripes]
        return ImpliedHazard(
            period, _LEVELS, rates, compute_implied_rates(hazard, intensities, quantiles, _LEVELS), False
        )

    def details(self) -> dict[str, Any]:
        """Return the values that a selection's, an analysis's and a building's result.json hold."""
        return {
            "selected": self.is_selected,
            "component": self.component,
            "stripes": [stripe.to_dict() for stripe in self.stripes],
            "filters": dict(self.filter_counts),
            "download": list(self.missing_ids),
            "implied_hazard": [curve.to_dict() for curve in self.implied_hazard],
        }

    def sections(self) -> list[Any]:
        """Return the sections of a report that check the records."""
        return list(self._get_presenter().sections(self))

    def table_files(self) -> dict[str, str]:
        """Return the CSV files by name."""
        return dict(self._get_presenter().table_files(self))


def _list_quantiles(target: Target, period: float) -> Floats:
    """Return equally probable values of the target's SA at `period`."""
    index, beta = np.searchsorted(target.periods, period), target.beta
    scores = np.array([NormalDist().inv_cdf((i + 0.5) / _QUANTILE_COUNT) for i in range(_QUANTILE_COUNT)])
    return np.asarray(target.median[index] * np.exp((0 if beta is None else beta[index]) * scores))
