"""The relation between two intensity measures, ln old = intercept + slope · ln new + error, and its three sources."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee._internal.adapters import adapt
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, Diagnostic, caution, ranked
from pbee.display import Shown
from pbee.errors import InputError
from pbee.fitting.motions import RecordOptions
from pbee.fitting.regression import fit_line
from pbee.fragility import Fragility
from pbee.hazard import Shaking
from pbee.hazard.scenario import DEFAULT_MODEL
from pbee.names import im_name, same_im
from pbee.options import option
from pbee.plugin import ScenarioModel
from pbee.registry import Registry

MIN_RECORD_COUNT, WARNING_RECORD_COUNT = 5, 20
MIN_CORRELATION = 0.1
MAX_LOG_MEDIAN = 50
SCENARIO_RANGE = 3.0
"""The standard deviations about a scenario's median within which its relation is not an extrapolation."""

# An even grid also integrates the steps and kinks of tabulated functions well.
_SCORES = np.linspace(-6, 6, 401)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@attrs.frozen(kw_only=True)
class Relation(Shown):
    """ln `old` = `intercept` + `slope` · ln `new`, with a normal error whose standard deviation is `dispersion`.

    Intensities are in pbee's units. `basis` describes the source, which supports the `valid_range` of the new measure.
    """

    intercept: float
    slope: float
    dispersion: float
    old: str = ""
    new: str = ""
    basis: str = "as stated"
    correlation: float | None = None
    valid_range: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    def _facts(self) -> Mapping[str, str]:
        return {"relation": self.equation, "added beta": f"{self.added_beta:.3g}"}

    @property
    def equation(self) -> str:
        """The relation as text."""
        line = f"ln {self.old or 'old'} = {self.intercept:.4g} + {self.slope:.4g} · ln {self.new or 'new'}"
        return f"{line}, with a dispersion of {self.dispersion:.3g}"

    @property
    def added_beta(self) -> float:
        """The dispersion that a conversion adds in quadrature, in the new measure."""
        return self.dispersion / self.slope

    def convert_intensity(self, old: ArrayLike) -> Floats:
        """Return the values of the new measure at which the old one has the medians `old`."""
        logs = (np.log(old) - self.intercept) / self.slope
        if np.abs(logs).max() > MAX_LOG_MEDIAN:
            raise InputError(f"{self.equation} gives intensities beyond e^{MAX_LOG_MEDIAN}: check its coefficients")
        return np.asarray(np.exp(logs))

    def convert_lognormal(self, curve: Fragility) -> Fragility:
        """Return `curve` in the new measure."""
        beta = math.hypot(curve.beta, self.dispersion) / self.slope
        return Fragility(median=float(self.convert_intensity(curve.median)), beta=beta)

    def compute_mean(self, function: Callable[[Floats], Floats], levels: Floats) -> Floats:
        """Return the mean of `function` of the old measure, [level, ...], given each of `levels` of the new one."""
        with np.errstate(divide="ignore", over="ignore"):
            old = np.exp(self.intercept + self.slope * np.log(levels)[:, None] + self.dispersion * _SCORES)
        values = function(old.ravel())
        return np.asarray(np.tensordot(values.reshape(*old.shape, *values.shape[1:]), _WEIGHTS, (1, 0)))

    def check_median(self, median: float) -> Iterator[Diagnostic]:
        """Warn if the converted `median` lies outside the range that the relation's source supports."""
        low, high = self.valid_range or (0, math.inf)
        if not low <= median <= high:
            message = (
                f"the median, {median:.3g}, is outside the {low:.3g} to {high:.3g} of {self.new} that the relation is "
                "derived from"
            )
            weight = min(LARGE, MODERATE * abs(math.log(median / np.clip(median, low, high))))
            yield caution(
                message, "use an earthquake or records that cause this damage", weight, "relation-extrapolated"
            )

    def to_dict(self) -> dict[str, Any]:
        """Return the relation's keys in result.json."""
        return attrs.asdict(self, filter=attrs.filters.exclude("warnings")) | {"added_beta": self.added_beta}


@attrs.frozen
class _ScenarioAdapter:
    shaking: Callable[[str], Shaking]
    correlate_periods: Callable[[Floats], Floats] | None = None


@attrs.frozen(slots=False)
class RelationOptions(RecordOptions):
    """A relation that is stated, or derived from a ground-motion model and an earthquake, or from records."""

    to: str | None = option("The new intensity measure.", default=None)
    from_im: str | None = option("The old intensity measure.", default=None)
    intercept: float | None = option("The a of a stated relation, ln old = a + b · ln new.", default=None)
    slope: float | None = option("Its b.", default=None, at_least=0.01, at_most=100)
    dispersion: float | None = option(
        "The standard deviation of ln old about that line.", default=None, at_least=0, at_most=3
    )
    magnitude: float | None = option("The magnitude of an earthquake to derive the relation from.", default=None)
    distance: float | None = option("Its distance in km.", default=None)
    vs30: float | None = option("The site's vs30 in m/s.", default=None)
    mechanism: str | None = option("The style of faulting, such as reverse.", default=None)
    model: str | None = option(f"The ground-motion model; {DEFAULT_MODEL} by default.", default=None)
    scenario: Mapping[str, float | str] | None = option("Further keys of that model, as in dip=45.", default=None)
    correlation: float | None = option(
        "That of the two measures' logarithms in the earthquake. By default Baker and Jayaram's, which PGV lacks.",
        default=None,
        at_least=MIN_CORRELATION,
        at_most=1,
    )

    def __attrs_post_init__(self) -> None:
        coefficients = {"intercept": self.intercept, "slope": self.slope, "dispersion": self.dispersion}
        has_coefficients = any(value is not None for value in coefficients.values())
        has_scenario = bool(self._scenario_keys) or self.correlation is not None
        if has_coefficients + has_scenario + self.has_records != 1:
            raise InputError(
                "expected one source of the relation: intercept, slope and dispersion; an earthquake's magnitude, "
                "distance and vs30; or records or a suite"
            )
        if has_coefficients and (missing := [key for key, value in coefficients.items() if value is None]):
            raise InputError(*(f"{key} is missing: a stated relation has {', '.join(coefficients)}" for key in missing))

    @property
    def is_stated(self) -> bool:
        return self.slope is not None

    @property
    def _scenario_keys(self) -> dict[str, Any]:
        keys = {"type": self.model, "magnitude": self.magnitude, "distance": self.distance, "vs30": self.vs30}
        keys |= {"mechanism": self.mechanism, **(self.scenario or {})}
        return {key: value for key, value in keys.items() if value is not None}

    def derive_relation(self, old: str | None, registry: Registry) -> Relation:
        """Return the relation of the measure `old` to `to`. Only a stated relation needs neither name."""
        new = im_name(self.to) if self.to else ""
        if self.intercept is not None and self.slope is not None and self.dispersion is not None:
            return Relation(
                intercept=self.intercept, slope=self.slope, dispersion=self.dispersion, old=old or "", new=new
            )
        if not (old and new):
            raise InputError(f"{'to' if old else 'from_im'} is missing: a derived relation needs both measures")
        if same_im(old, new):
            raise InputError(f"to = {self.to!r}: expected another measure than the old one")
        derive = self._derive_from_records if self.has_records else self._derive_from_scenario
        relation = derive(im_name(old), new, registry)
        if (relation.correlation or 0) < MIN_CORRELATION:
            raise InputError(
                f"{old} and {new} have a correlation of {relation.correlation:.2f} {relation.basis}, so one says "
                f"nothing about the other: expected at least {MIN_CORRELATION}"
            )
        return relation

    def _derive_from_records(self, old: str, new: str, registry: Registry) -> Relation:
        measured = self.measure_motions([old, new], registry)
        if (count := len(measured.motions)) < MIN_RECORD_COUNT:
            raise InputError(f"records: {count} motions; expected at least {MIN_RECORD_COUNT} to derive a relation")
        for name, measure in measured.measures.items():
            if measure.components or min(row[name] for row in measured.values) <= 0:
                raise InputError(f"{name}: expected a scalar measure that is above 0 for every record")
        y, x = (np.log([row[name] for row in measured.values]) for name in (old, new))
        if min(np.ptp(x), np.ptp(y)) < 1e-3:
            raise InputError(f"the records all have one {new if np.ptp(x) < 1e-3 else old}: expected unscaled records")
        intercept, slope, dispersion = fit_line(x, y).tolist()
        warnings = [*measured.warnings, *self.check_units(measured.motions)]
        if count < WARNING_RECORD_COUNT:
            message = f"the relation is fitted to only {count} motions"
            warnings.append(caution(message, f"use {WARNING_RECORD_COUNT} or more", MODERATE, "few-records"))
        return Relation(
            intercept=intercept,
            slope=slope,
            dispersion=dispersion,
            old=old,
            new=new,
            basis=f"by regression on {count:,} {'pairs of ' if self.pair else ''}records",
            correlation=float(np.corrcoef(x, y)[0, 1]),
            valid_range=(math.exp(x.min()), math.exp(x.max())),
            warnings=ranked(warnings),
        )

    def _derive_from_scenario(self, old: str, new: str, registry: Registry) -> Relation:
        keys = {"type": DEFAULT_MODEL, **self._scenario_keys}
        model = adapt(_ScenarioAdapter, registry.create(ScenarioModel, keys, "", Path()))
        (old_mean, new_mean), covariance, warnings = self._predict_moments(model, old, new, registry)
        slope, new_std = covariance[0, 1] / covariance[1, 1], math.sqrt(covariance[1, 1])
        earthquake = ", ".join(f"{key} {value:g}" if isinstance(value, float) else value for key, value in keys.items())
        return Relation(
            intercept=float(old_mean - slope * new_mean),
            slope=float(slope),
            dispersion=math.sqrt(max(covariance[0, 0] - slope * covariance[0, 1], 0)),
            old=old,
            new=new,
            basis=f"by {earthquake}",
            correlation=float(covariance[0, 1] / math.sqrt(covariance[0, 0]) / new_std),
            valid_range=(math.exp(new_mean - SCENARIO_RANGE * new_std), math.exp(new_mean + SCENARIO_RANGE * new_std)),
            warnings=ranked(warnings),
        )

    def _predict_moments(
        self, model: _ScenarioAdapter, old: str, new: str, registry: Registry
    ) -> tuple[Floats, Floats, list[str]]:
        """Return the means and the covariance of the two measures' logarithms, and the model's warnings."""
        from pbee.records.spectral import get_spectral_periods

        if self.correlation is not None:
            names, weights = [old, new], np.eye(2)
            correlation = np.array([[1, self.correlation], [self.correlation, 1]])
        elif model.correlate_periods is None:
            raise InputError("correlation is missing: the ground-motion model gives none between two measures")
        else:
            # The logarithm of each measure is the mean of ln SA over its periods.
            try:
                periods = [get_spectral_periods(im, registry) for im in (old, new)]
            except InputError:
                raise InputError(
                    f"correlation is missing: that of {old} and {new} is unknown, as the model has it only for PGA "
                    "and 5%-damped spectral accelerations. Give it, or derive the relation from records"
                ) from None
            counts, all_periods = list(map(len, periods)), np.concatenate(periods)
            names = [f"SA({period!r})" if period else "PGA" for period in all_periods.tolist()]
            weights, correlation = np.repeat(np.eye(2) / counts, counts, axis=1), model.correlate_periods(all_periods)
        shakings = list(map(model.shaking, names))
        scaled = weights * [shaking.beta for shaking in shakings]
        means = weights @ np.log([shaking.median for shaking in shakings])
        return means, scaled @ correlation @ scaled.T, [warning for shaking in shakings for warning in shaking.warnings]
