"""The conditional spectrum: the distribution of ln SA at each period, given the stripe's SA or AvgSA."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution, note
from pbee.errors import InputError, located, suggest
from pbee.io import TableSource
from pbee.names import split_im
from pbee.options import option
from pbee.plugin import ScenarioModel
from pbee.records import response_spectra
from pbee.records.sources import MotionSimulator
from pbee.report.formatting import im_amount
from pbee.selection import Target, TargetContext
from pbee.selection.cache import get_or_compute
from pbee.text import listed
from pbee_plugins.hazard.pygmm_spectra import SpectrumMoments, predict_spectrum
from pbee_plugins.selection.earthquakes import (
    WEIGHT_TOLERANCE,
    DisaggregationOptions,
    Earthquake,
    EarthquakeSet,
    ModelWeights,
    read_disaggregations,
    read_earthquake_list,
)

SIMULATED_MODEL = "simulated"
_MAX_PLAUSIBLE_EPSILON = 3.5
_NEGLIGIBLE_WEIGHT = 0.05
_MAX_DISAGGREGATION_RATIO = 3


@attrs.frozen
class ConditionalSpectrum:
    """The mean and covariance of a mixture of earthquakes and ground-motion models, at each stripe."""

    model: ModelWeights | None = option(
        'A ground-motion model such as BSSA14, several, or a table of their weights; or "simulated", for the motions '
        "of [ground_motion].",
        default=None,
    )
    vs30: float | None = option("The site's shear-wave velocity of the top 30 m, in m/s.", default=None, above=0)
    mechanism: str | None = option("The style of faulting, as in [scenario].", default=None)
    model_options: dict[str, Any] | None = option(
        "Further keys of the ground-motion model for every earthquake, such as region.", default=None
    )
    earthquakes: tuple[dict[str, Any], ...] = option(
        "Each with a magnitude, a distance, and a weight or an annual rate; optionally the intensity of its stripe, "
        "its own model, and any key of that model.",
        default=(),
    )
    disaggregation: DisaggregationOptions | TableSource | tuple[DisaggregationOptions | TableSource, ...] | None = (
        option("In place of earthquakes: a disaggregation, or one for each of several intensities.", default=None)
    )
    samples: int = option(
        'The number of motions of each earthquake that give the moments of the model "simulated".',
        default=200,
        at_least=20,
        at_most=100_000,
    )

    def __attrs_post_init__(self) -> None:
        has_disaggregation = bool(self.disaggregation) if isinstance(self.disaggregation, tuple | None) else True
        if bool(self.earthquakes) == has_disaggregation:
            raise InputError(
                "expected either earthquakes, such as [{ magnitude = 7.0, distance = 20 }], or a disaggregation"
            )

    def compute_targets(self, context: TargetContext) -> list[Target]:
        intensities, periods = context.require_intensities(), context.periods
        if split_im(context.im)[0] == "RotD100":
            raise InputError(f"im = {context.im!r}: ground-motion models give no RotD100; expected RotD50 or SA")
        if self.disaggregation is None or self.earthquakes:
            sets = read_earthquake_list(self.earthquakes)
        else:
            entries = self.disaggregation if isinstance(self.disaggregation, tuple) else (self.disaggregation,)
            sets = read_disaggregations(entries, context)
        levels = [earthquake_set.intensity or 1 for earthquake_set in sets]
        if len(set(levels)) < len(levels):
            raise InputError(f"selection.disaggregation: the intensities are {levels}; expected each once")
        mixtures = [self._build_mixture(earthquake_set, periods, context) for earthquake_set in sets]
        nearest = np.abs(np.log(np.divide.outer(intensities, levels))).argmin(axis=1)
        notes = list(_diagnose_sets(sets, intensities))
        return [
            mixtures[index].condition(im, context.im, notes) for im, index in zip(intensities, nearest, strict=True)
        ]

    def _build_mixture(self, earthquake_set: EarthquakeSet, periods: Floats, context: TargetContext) -> _Mixture:
        all_periods = np.union1d(periods, context.im_periods)
        # Each row gives ln SA at one of `periods`, and the last row the logarithm of the measure.
        projection = np.vstack([periods[:, None] == all_periods, (context.im_periods[:, None] == all_periods).mean(0)])
        members = []
        for index, (earthquake, weight) in enumerate(
            zip(earthquake_set.earthquakes, earthquake_set.weights, strict=True)
        ):
            for name, model_weight in _list_models(earthquake.model or self.model, context).items():
                moments = self._predict(name, earthquake, index, all_periods, context)
                members.append(_Member(earthquake, name, weight * model_weight, moments))
        return _Mixture(
            earthquake_set,
            members,
            periods,
            np.array([projection @ member.moments.log_medians for member in members]),
            np.array([projection @ member.moments.covariance @ projection.T for member in members]),
        )

    def _predict(
        self, name: str, earthquake: Earthquake, index: int, periods: Floats, context: TargetContext
    ) -> SpectrumMoments:
        site = {key: value for key, value in (("vs30", self.vs30), ("mechanism", self.mechanism)) if value is not None}
        keys = {**site, **(self.model_options or {}), **earthquake.keys}
        if name == SIMULATED_MODEL:
            if unused := keys.keys() - {"magnitude", "distance"}:
                raise InputError(f"selection: {listed(sorted(unused))} would be unused: [ground_motion] sets the site")
            return _simulate_moments(keys, self.samples, (context.seed, index, 2), periods, context)
        key = (context.registry.get(ScenarioModel, name).plugin, repr(keys), periods.tobytes())
        with located(earthquake.location + ("" if context.declared_periods else ", at the default selection.periods")):
            return get_or_compute(key, lambda: predict_spectrum({**keys, "type": name}, periods, context.registry, ""))


def _list_models(model: ModelWeights | None, context: TargetContext) -> dict[str, float]:
    """Return the weight of each model by name."""
    known = [*context.registry.names(ScenarioModel), SIMULATED_MODEL]
    if not model:
        raise InputError(f"selection.model is missing: expected one or more of {', '.join(known)}")
    names = [model] if isinstance(model, str) else list(model)
    if unknown := [name for name in names if name.casefold() not in map(str.casefold, known)]:
        raise InputError(f"selection.model = {unknown[0]!r}: {suggest(unknown[0], known)}")
    weights = model if isinstance(model, dict) else dict.fromkeys(names, 1 / len(set(names)))
    if min(weights.values()) <= 0 or not abs((total := sum(weights.values())) - 1) <= WEIGHT_TOLERANCE:
        raise InputError(f"selection.model = {model}: expected weights above 0 that sum to 1")
    return {name: weight / total for name, weight in weights.items()}


def _simulate_moments(
    keys: dict[str, Any], count: int, seed: tuple[int, ...], periods: Floats, context: TargetContext
) -> SpectrumMoments:
    """Return the sample moments of `count` motions, which are independent of the simulated candidates."""
    simulator = MotionSimulator.load(context.study, context.registry, context.base, "spectra of the model 'simulated'")
    scenario = keys["magnitude"], keys["distance"]

    def compute() -> SpectrumMoments:
        logs = np.log(response_spectra(simulator.simulate(*scenario, count, seed), periods))
        return SpectrumMoments(logs.mean(axis=0), np.atleast_2d(np.cov(logs.T)), tuple(simulator.warnings(*scenario)))

    return get_or_compute(
        (type(simulator.plugin), repr(simulator.plugin), scenario, count, seed, periods.tobytes()), compute
    )


@attrs.frozen(eq=False)
class _Member:
    """One earthquake under one model, with the product of their weights."""

    earthquake: Earthquake
    model: str
    weight: float
    moments: SpectrumMoments


@attrs.frozen(eq=False)
class _Mixture:
    """The `means` [member, value] and `covariances` [member, value, value] of ln SA at `periods`, then of ln IM."""

    earthquake_set: EarthquakeSet
    members: Sequence[_Member]
    periods: Floats
    means: Floats
    covariances: Floats

    def condition(self, im: float, im_name: str, notes: Sequence[str]) -> Target:
        """Return the moments of the spectrum given that the measure `im_name` equals `im`."""
        im_betas = np.sqrt(self.covariances[:, -1, -1])
        epsilons = (np.log(im) - self.means[:, -1]) / im_betas
        # The correlation with the measure times the standard deviation, as [member, period].
        slopes = self.covariances[:, :-1, -1] / im_betas[:, None]
        means = self.means[:, :-1] + slopes * epsilons[:, None]
        weights = self._compute_weights(epsilons, im_betas)
        offsets = means - (mean := weights @ means)
        covariance = np.einsum("k,kij->ij", weights, self.covariances[:, :-1, :-1])
        covariance += (offsets.T * weights) @ offsets - (slopes.T * weights) @ slopes
        details = {
            key: float(weights @ [member.earthquake.keys[key] for member in self.members])
            for key in ("magnitude", "distance")
        } | {"epsilon": float(weights @ epsilons)}
        description = f"the conditional spectrum of {listed((member.model for member in self.members), 5)}"
        warnings = [*self.earthquake_set.warnings, *notes, *self._collect_model_warnings(weights)]
        if details["epsilon"] > _MAX_PLAUSIBLE_EPSILON:
            message = (
                f"{im_amount(im_name, im)} lies {details['epsilon']:.2g} standard deviations above the earthquakes' "
                "medians, so its target is sharply peaked, and may understate the response"
            )
            advice = "check that these earthquakes are the ones that cause this intensity"
            warnings.append(caution(message, advice, MODERATE, "target-epsilon-large"))
        return Target(
            im, self.periods, np.exp(mean), covariance, description, details=details, warnings=tuple(warnings)
        )

    def _compute_weights(self, epsilons: Floats, im_betas: Floats) -> Floats:
        """Return each member's probability given the intensity, by Bayes' rule if the set has no such weights."""
        weights, meaning = np.array([member.weight for member in self.members]), self.earthquake_set.meaning
        if meaning == "conditional":
            return weights / weights.sum()
        log_densities = -(epsilons**2) / 2 - np.log(im_betas)
        if meaning == "exceedance":
            log_densities -= self._compute_log_exceedance(im_betas)
        weights *= np.exp(np.minimum(log_densities - log_densities[weights > 0].max(), 0))
        return weights / weights.sum()

    def _compute_log_exceedance(self, im_betas: Floats) -> Floats:
        """Return ln P [member] that its earthquake exceeds the set's intensity, averaged over the models.

        An earthquake's share of that exceedance, divided by this probability, is proportional to its rate.
        """
        from scipy.special import log_ndtr

        logs = log_ndtr((self.means[:, -1] - np.log(self.earthquake_set.intensity or 1)) / im_betas)
        # Every earthquake of a disaggregation has the same models, which follow each other.
        weights = np.reshape([member.weight for member in self.members], (len(self.earthquake_set.earthquakes), -1))
        model_weights = weights.sum(axis=0) / weights.sum()
        averages = np.logaddexp.reduce(logs.reshape(weights.shape) + np.log(model_weights), axis=1)
        return np.repeat(averages, weights.shape[1])

    def _collect_model_warnings(self, weights: Floats) -> Iterator[Diagnostic]:
        """Yield the heaviest member's warning of each code, unless all members that have it are negligible."""
        groups: dict[str, list[tuple[float, Diagnostic]]] = {}
        for weight, member in zip(weights.tolist(), self.members, strict=True):
            for code, warning in {(d := Diagnostic.from_text(w)).code or w: d for w in member.moments.warnings}.items():
                groups.setdefault(code, []).append((weight, warning))
        for group in groups.values():
            if sum(weight for weight, _ in group) > _NEGLIGIBLE_WEIGHT:
                warning = max(group)[1]
                is_range = warning.code == "scenario-extrapolated"
                yield warning.evolve(advice="choose a selection.model that covers it") if is_range else warning


def _diagnose_sets(sets: Sequence[EarthquakeSet], intensities: Sequence[float]) -> Iterator[Diagnostic]:
    if len(intensities) > 1 and sets[0].intensity is None and sets[0].meaning == "conditional":
        yield note(
            "every stripe has the same earthquakes and weights, though stronger shaking tends to come from larger and "
            "nearer ones. Their annual rates, or a disaggregation's intensity or return_period, would give each stripe "
            "its own weights",
            "earthquakes-same-at-all-stripes",
        )
    levels = [item.intensity for item in sets if item.intensity and item.meaning == "exceedance"]
    if levels and (weak := [f"{im:g}" for im in intensities if im < min(levels) / _MAX_DISAGGREGATION_RATIO]):
        yield caution(
            f"the stripes {listed(weak, 6)} lie far below the weakest disaggregation, at {min(levels):.3g}, which "
            "omits the small and distant earthquakes that cause weak shaking. That affects frequent losses",
            "add a disaggregation at a short return period",
            SMALL,
            "disaggregation-too-rare",
        )
