"""Monte Carlo trials of an analysis strategy (Baker 2015): simulate results from an assumed fragility, and fit them."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import limits
from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, Diagnostic, caution, ranked
from pbee.errors import InputError
from pbee.fitting.curve import NORMAL
from pbee.fitting.likelihood import maximize_likelihood, split_batches
from pbee.fitting.protocols import FragilityEstimator
from pbee.fitting.rates import HazardOptions, compute_lognormal_rates
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.io import Table, recording_inputs
from pbee.options import option
from pbee.plugin import Estimator
from pbee.registry import Registry
from pbee.results import Result, build_provenance
from pbee.text import number, percent

if TYPE_CHECKING:
    import pandas as pd

MAX_BIAS = 0.1
WARNING_UNFITTED_FRACTION = 0.01
BATCH_SIZE = 1_000_000
MAX_VALUE_COUNT = 1_000_000_000
DEFAULT_MEDIAN_RATE = 0.0002
"""The annual rate at the median on a power law with no k0, which changes neither cov nor bias."""

type TrialBatch = tuple[Floats, Floats, float]
"""Each trial's ln median and beta, which are NaN if it has no fit, and the number of analyses in all the trials."""


@attrs.frozen
class EstimateStatistics:
    """The estimates of one quantity: cov = std / mean, bias = mean / true − 1, and three percentiles."""

    true: float
    cov: float
    bias: float
    p5: float
    p50: float
    p95: float

    @classmethod
    def from_estimates(cls, estimates: Floats, true: float) -> EstimateStatistics:
        with np.errstate(all="ignore"):
            mean = estimates.mean()
            cov = (estimates / mean).std(ddof=1) if np.isfinite(mean) else np.inf
        percentiles = np.quantile(estimates, [0.05, 0.5, 0.95], method="nearest")
        return cls(true, float(cov), float(mean / true - 1), *percentiles.tolist())


@attrs.frozen(eq=False, kw_only=True)
class PlanResult(Result):
    """The base class of the results of `plan`."""

    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)
    provenance: Mapping[str, Any] = attrs.field(factory=dict)
    _outputs: Outputs = attrs.field(default=DEFAULT_OUTPUTS, alias="_outputs")

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        keys = attrs.asdict(self, filter=attrs.filters.exclude("estimates", "warnings", "provenance", "_outputs"))
        return keys | {"provenance": self.provenance}


@attrs.frozen(eq=False, kw_only=True)
class Plan(PlanResult):
    """The cost and the accuracy of a strategy. Its statistics cover the trials that could be fitted."""

    kind = "plan"

    description: str
    analyses: float
    trials: int
    unidentifiable_share: float
    median: EstimateStatistics
    beta: EstimateStatistics
    collapse_rate: EstimateStatistics | None = None
    estimates: Mapping[str, Floats]

    @property
    def statistics(self) -> dict[str, EstimateStatistics]:
        """The statistics of each estimated quantity, by its name."""
        rate = {"collapse_rate": self.collapse_rate} if self.collapse_rate else {}
        return {"median": self.median, "beta": self.beta} | rate

    def _facts(self) -> Mapping[str, str]:
        covs = {f"cov of {name.replace('_', ' ')}": f"{stats.cov:.2g}" for name, stats in self.statistics.items()}
        return covs | {"analyses": number(self.analyses), "plan": self.description}

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates, with a row for each trial that could be fitted."""
        import pandas as pd

        return pd.DataFrame(dict(self.estimates))


@attrs.frozen(slots=False)
class TrialOptions(HazardOptions):
    """The fragility that trials are drawn from."""

    median: float = option("The assumed median, in the unit of the intensities.", default=1.0, above=1e-9, below=1e9)
    beta: float = option("The assumed beta.", default=0.4, at_least=0.01, at_most=3)
    trials: int = option("How many times to simulate the analyses.", default=10_000, at_least=10, at_most=limits.TRIALS)
    seed: int = option("The seed of the trials.", default=1, at_least=0)

    def load_true_values(self) -> tuple[HazardCurve | None, dict[str, float]]:
        """Return the hazard, and the true value of each estimated quantity."""
        hazard = self.load_hazard("", None, DEFAULT_MEDIAN_RATE * self.median ** (self.hazard_slope or 0))
        quantities = compute_quantities(hazard, np.log([self.median]), np.array([self.beta]))
        if not all(1e-200 < value[0] < 1e200 for value in quantities.values()):
            raise InputError(
                f"median = {self.median:g}: this hazard gives it no usable rate of collapse; check the unit and beta"
            )
        return hazard, {name: float(value[0]) for name, value in quantities.items()}


def compute_quantities(hazard: HazardCurve | None, location: Floats, scale: Floats) -> dict[str, Floats]:
    """Return the median, beta and, with a hazard, the collapse rate of each lognormal (ln median, beta)."""
    with np.errstate(over="ignore"):
        quantities = {"median": np.exp(location), "beta": scale}
    return quantities | ({"collapse_rate": compute_lognormal_rates(hazard, location, scale)} if hazard else {})


@attrs.frozen(slots=False)
class Strategy(TrialOptions):
    """The base class of a strategy that is evaluated by trials."""

    def simulate_trials(self, rng: np.random.Generator, registry: Registry) -> Iterator[TrialBatch]:
        raise NotImplementedError

    def describe(self) -> str:
        raise NotImplementedError

    def list_batch_sizes(self, values_per_trial: int) -> list[int]:
        if self.trials * values_per_trial > MAX_VALUE_COUNT:
            max_trials = MAX_VALUE_COUNT // values_per_trial
            raise InputError(f"trials = {self.trials}: expected at most {max_trials:,} for so large a plan")
        return [batch.stop - batch.start for batch in split_batches(self.trials, BATCH_SIZE // values_per_trial)]

    def run(self, registry: Registry) -> Plan:
        with recording_inputs() as inputs:
            hazard, true_values = self.load_true_values()
        batches = self.simulate_trials(np.random.default_rng(self.seed), registry)
        locations, scales, analyses = zip(*batches, strict=True)
        location, scale = np.concatenate(locations), np.concatenate(scales)
        is_fitted = np.isfinite(scale)
        if is_fitted.sum() < 2:
            raise InputError(
                f"{self.trials - is_fitted.sum():,} of {self.trials:,} trials could not be fitted, so beta cannot be "
                f"estimated this way: use more records, or more levels near the median of {self.median:g}"
            )
        estimates, unfitted = compute_quantities(hazard, location[is_fitted], scale[is_fitted]), 1 - is_fitted.mean()
        statistics = {name: EstimateStatistics.from_estimates(estimates[name], true_values[name]) for name in estimates}
        warnings = [*check_unfitted(unfitted), *_check_bias(statistics, estimates)]
        return Plan(
            description=self.describe(),
            analyses=sum(analyses) / self.trials,
            trials=self.trials,
            unidentifiable_share=float(unfitted),
            **statistics,
            estimates=estimates,
            warnings=ranked(hazard.warnings if hazard else (), warnings),
            provenance=build_provenance(registry, inputs, self.seed),
            _outputs=Outputs(registry),
        )


def check_unfitted(fraction: float, qualifier: str = "") -> Iterator[Diagnostic]:
    if fraction > WARNING_UNFITTED_FRACTION:
        message = f"{qualifier}{percent(fraction)} of the trials cannot be fitted, so the cov of the rest is optimistic"
        yield caution(message, "plan more records, or more levels near the median", fraction, "trials-unfitted")


def _check_bias(statistics: Mapping[str, EstimateStatistics], estimates: Mapping[str, Floats]) -> Iterator[Diagnostic]:
    for name, stats in statistics.items():
        label = name.replace("_", " ")
        if not np.isfinite(stats.cov) or _is_heavy_tailed(estimates[name]):
            message = f"a few extreme trials dominate the cov and bias of {label}"
            yield caution(message, "use its percentiles", MODERATE, "trials-heavy-tailed")
        elif abs(stats.bias) > MAX_BIAS:
            message = f"{label} is biased by {stats.bias:+.0%}, and Baker rejects a strategy beyond {MAX_BIAS:.0%}"
            yield caution(message, "plan more records or other levels", abs(stats.bias), "strategy-biased")


def _is_heavy_tailed(estimates: Floats) -> bool:
    """Return whether one trial in a thousand makes over a third of the variance, which then depends on the seed."""
    squares = np.sort((estimates / estimates.mean() - 1) ** 2)
    return len(squares) >= 100 and bool(squares[-max(1, len(squares) // 1000) :].sum() > squares.sum() / 3)


@attrs.frozen
class MsaStrategy(Strategy):
    """Evaluate a multiple stripe analysis: records run at a few fixed intensities."""

    levels: tuple[float, ...] = option("The intensities of the stripes.", above=0)
    records: int | tuple[int, ...] = option(
        "The records at each stripe: one number, or one for each.", at_least=1, at_most=limits.ANALYSES
    )
    estimator: str | None = option(
        "Fit each trial with this estimator, to see its bias. It is far slower than the default, maximum likelihood.",
        default=None,
    )

    def __attrs_post_init__(self) -> None:
        if not 2 <= len(set(self.levels)) <= len(self.levels) <= limits.INTENSITIES:
            raise InputError(f"levels = {self.levels[:5]}: expected 2 to {limits.INTENSITIES:,} different intensities")
        if isinstance(self.records, tuple) and len(self.records) != len(self.levels):
            raise InputError(f"records = {self.records}: expected one number, or one for each of the levels")

    def describe(self) -> str:
        records = self.records if isinstance(self.records, int) else ", ".join(map(str, self.records))
        return f"{records} records at {', '.join(f'{level:g}' for level in self.levels)}"

    def simulate_trials(self, rng: np.random.Generator, registry: Registry) -> Iterator[TrialBatch]:
        totals = np.broadcast_to(self.records, len(self.levels))
        probabilities = Fragility(median=self.median, beta=self.beta).probability(self.levels)
        estimator = self.estimator and registry.create(Estimator, {"type": self.estimator})
        for size in self.list_batch_sizes(len(totals)):
            failures = rng.binomial(totals, probabilities, (size, len(totals)))
            if estimator:
                location, scale = self._apply_estimator(estimator, totals, failures)
            else:
                location, scale = maximize_likelihood(NORMAL, np.log(self.levels), failures, totals - failures)
            yield location, scale, size * float(totals.sum())

    def _apply_estimator(self, estimator: FragilityEstimator, totals: Ints, failures: Ints) -> Floats:
        outcomes, indices = np.unique(failures, axis=0, return_inverse=True)
        estimates, last_error = np.full((len(outcomes), 2), np.nan), InputError()
        for row, counts in enumerate(outcomes):
            table = Table.from_columns({"im": self.levels, "n": totals, "failures": counts}, source="a trial")
            try:
                fit = estimator.fit(table).lognormal()
                estimates[row] = np.log(fit.median), fit.beta
            except InputError as error:
                last_error = error
        if np.isnan(estimates).all():
            raise InputError(f"estimator = {self.estimator!r}: it fitted no trial. {last_error}")
        return estimates[indices.ravel()].T


@attrs.frozen
class IdaStrategy(Strategy):
    """Evaluate records scaled up in equal steps until each collapses, which it does midway through its last step."""

    step: float = option("The step in intensity.", above=1e-9, below=1e9)
    records: int = option("The number of records.", at_least=2, at_most=100_000)

    def describe(self) -> str:
        return f"IDA of {self.records} records in steps of {self.step:g}"

    def simulate_trials(self, rng: np.random.Generator, registry: Registry) -> Iterator[TrialBatch]:
        for size in self.list_batch_sizes(self.records):
            capacities = rng.lognormal(math.log(self.median), self.beta, (size, self.records))
            yield self._fit_batch(np.ceil(capacities / self.step))

    def _fit_batch(self, steps: Floats) -> TrialBatch:
        """Fit the number of `steps` to collapse, of the shape (trials, records)."""
        x = np.log((steps - 0.5) * self.step)
        return x.mean(axis=1), np.where(np.ptp(steps, axis=1) > 0, x.std(axis=1, ddof=1), np.nan), steps.sum()


@attrs.frozen
class TruncatedIdaStrategy(IdaStrategy):
    """Evaluate an IDA that stops after the first step at which half of the records have collapsed."""

    stop_share: float = option("The fraction of collapses at which to stop.", default=0.5, above=0, at_most=1)

    def describe(self) -> str:
        return f"{super().describe()}, until {self.stop_share:.0%} have collapsed"

    def _fit_batch(self, steps: Floats) -> TrialBatch:
        stop_count = max(1, math.ceil(self.stop_share * self.records - 1e-9))
        last_step = np.sort(steps, axis=1)[:, stop_count - 1, None]
        collapsed = steps <= last_step
        x = np.log(np.where(collapsed, steps - 0.5, last_step) * self.step)
        return *maximize_likelihood(NORMAL, x, 0, ~collapsed, collapsed), np.minimum(steps, last_step).sum()
