"""`plan`, and the choice of stripes: the best for a budget (Baker 2015, tables 1 and 2), or the next to analyse."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, Literal

import attrs
import numpy as np
from scipy.special import bdtr, gammaln, softmax

from pbee._internal.outputs import Outputs
from pbee._internal.progress import reports_progress
from pbee.arrays import Floats
from pbee.cautions import ranked
from pbee.errors import InputError, suggest
from pbee.fitting import layouts, reader, trials
from pbee.fitting.columns import open_read_log
from pbee.fitting.curve import NORMAL, Form
from pbee.fitting.evidence import Evidence
from pbee.fitting.likelihood import compute_log_likelihood, maximize_likelihood
from pbee.fitting.rates import HazardOptions, compute_lognormal_rates
from pbee.fitting.trials import MAX_BIAS, EstimateStatistics, PlanResult, TrialOptions
from pbee.fragility import Fragility
from pbee.hazard import HazardCurve
from pbee.io import TableSource, read_table, recording_inputs
from pbee.options import option, structure
from pbee.registry import Registry
from pbee.results import build_provenance
from pbee.text import percent

if TYPE_CHECKING:
    import pandas as pd

SEARCH_LEVELS, SEARCH_BETA = np.arange(3, 26) / 10, 0.4
"""Baker's grid of levels, as multiples of the median, and the beta that it is for."""
PRIOR_STDS = np.array([1.0, 0.35])
"""Of ln median and ln beta. Nine betas in ten then lie within a factor of 1.8 of the guess."""
POSTERIOR_SHAPE, POSTERIOR_REFINEMENTS = (81, 41), 4
CANDIDATE_COUNT = 60
MAX_LEVEL_COUNT, MAX_RECORD_COUNT = 2000, 500


@attrs.frozen
class StripeDesign:
    """One choice of stripes: their probabilities of collapse, and the statistics of each estimate."""

    levels: tuple[float, ...]
    probabilities: tuple[float, ...]
    unidentifiable_share: float
    statistics: Mapping[str, EstimateStatistics]

    def to_dict(self) -> dict[str, Any]:
        keys = attrs.asdict(self)
        return keys | keys.pop("statistics")

    def to_row(self) -> dict[str, float]:
        row = {"lowest": self.levels[0], "highest": self.levels[-1], "unidentifiable_share": self.unidentifiable_share}
        for name, stats in self.statistics.items():
            row |= {f"{name}_cov": stats.cov, f"{name}_bias": stats.bias}
        return row


@attrs.frozen(eq=False, kw_only=True)
class BestStripes(PlanResult):
    """The `best` design for each of median, beta and collapse_rate, among the `candidates`."""

    kind = "plan-search"

    records: int
    stripes: int
    best: Mapping[str, StripeDesign]
    candidates: tuple[StripeDesign, ...]

    def _facts(self) -> Mapping[str, str]:
        return {
            f"best for {name.replace('_', ' ')}": ", ".join(f"{level:.3g}" for level in design.levels)
            for name, design in self.best.items()
        }

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each candidate."""
        import pandas as pd

        return pd.DataFrame([design.to_row() for design in self.candidates])

    def to_dict(self) -> dict[str, Any]:
        """Return the keys of result.json."""
        counts = {"analyses": self.records * self.stripes, "records": self.records, "stripes": self.stripes}
        best = {name: design.to_dict() for name, design in self.best.items()}
        return {**counts, "best": best, "provenance": self.provenance}


@attrs.frozen
class StripeSearch(TrialOptions):
    """Find the evenly spaced stripes that estimate best for a budget, with no bias beyond 10%."""

    trials: int = option("How many times to simulate each candidate.", default=2000, at_least=100, at_most=100_000)
    budget: int | None = option("The total number of analyses.", default=None, at_least=4, at_most=100_000)
    records: int | None = option(
        "The records at each stripe, in place of a budget.", default=None, at_least=2, at_most=50_000
    )
    stripes: int = option("The number of stripes.", default=3, at_least=2, at_most=20)
    unidentifiable_share: float = option(
        "The largest fraction of trials without a fit that a design may have.", default=0.05, at_least=0, at_most=0.5
    )

    def run(self, registry: Registry) -> BestStripes:
        if (self.budget is None) == (self.records is None):
            raise InputError("expected one of budget (analyses in all) and records (at each stripe)")
        records = self.records or (self.budget or 0) // self.stripes
        with recording_inputs() as inputs:
            hazard, true_values = self.load_true_values()
        # Common random numbers, so that sampling favours no candidate.
        uniforms = np.random.default_rng(self.seed).random((self.stripes, self.trials))
        spans = combinations(self.median * SEARCH_LEVELS ** (self.beta / SEARCH_BETA), 2)
        grids = (np.linspace(low, high, self.stripes) for low, high in spans)
        designs = (self._simulate_design(grid, records, uniforms, hazard, true_values) for grid in grids)
        candidates = tuple(filter(None, designs))
        feasible = [
            design
            for design in candidates
            if design.unidentifiable_share <= self.unidentifiable_share
            and all(abs(stats.bias) <= MAX_BIAS for stats in design.statistics.values())
        ]
        if not feasible:
            raise InputError(
                f"no {self.stripes} stripes of {records} records keep every bias within {MAX_BIAS:.0%} with at most "
                f"{percent(self.unidentifiable_share)} of trials unfitted: raise the budget, or change stripes"
            )
        best = {
            name: min(feasible, key=lambda design: design.statistics[name].cov * (1 + design.statistics[name].bias))
            for name in true_values
        }
        unfitted = max(design.unidentifiable_share for design in best.values())
        return BestStripes(
            records=records,
            stripes=self.stripes,
            best=best,
            candidates=candidates,
            warnings=ranked(hazard.warnings if hazard else (), trials.check_unfitted(unfitted, "up to ")),
            provenance=build_provenance(registry, inputs, self.seed),
            _outputs=Outputs(registry),
        )

    def _simulate_design(
        self, levels: Floats, records: int, uniforms: Floats, hazard: HazardCurve | None, true_values: dict[str, float]
    ) -> StripeDesign | None:
        """Return None if fewer than half of the trials can be fitted. `uniforms` has the shape (stripes, trials)."""
        probabilities = Fragility(median=self.median, beta=self.beta).probability(levels)
        cdfs = bdtr(np.arange(records), records, probabilities[:, None])
        failures = np.column_stack(list(map(np.searchsorted, cdfs, uniforms, strict=True)))
        location, scale = maximize_likelihood(NORMAL, np.log(levels), failures, records - failures)
        is_fitted = np.isfinite(scale)
        if is_fitted.mean() < 0.5:
            return None
        estimates = trials.compute_quantities(hazard, location[is_fitted], scale[is_fitted])
        statistics = {name: EstimateStatistics.from_estimates(estimates[name], true_values[name]) for name in estimates}
        unfitted = float(1 - is_fitted.mean())
        return StripeDesign(tuple(levels.tolist()), tuple(probabilities.tolist()), unfitted, statistics)


@attrs.frozen(eq=False, kw_only=True)
class StripeSuggestion(PlanResult):
    """The `level` to analyse next. A dispersion is the standard deviation of the target's logarithm."""

    kind = "plan-next"

    level: float
    records: int
    target: str
    probability: float
    median: float
    beta: float
    dispersion_now: float
    dispersion_after: float
    candidates: Mapping[str, Floats]

    def _facts(self) -> Mapping[str, str]:
        return {"next": f"{self.records} records at {self.level:g}", "for": self.target.replace("_", " ")}

    def to_frame(self) -> pd.DataFrame:
        """Return the expected dispersion after each candidate level."""
        import pandas as pd

        return pd.DataFrame(dict(self.candidates))


@attrs.frozen
class NextStripe(HazardOptions):
    """Suggest the next stripe from the results so far, even from one stripe without a collapse."""

    data: TableSource = option("The results so far: `im` with `n` and `failures`, or with `failed`.")
    sheet: str | None = option("The sheet, if the data are a workbook.", default=None)
    records: int | None = option(
        "The records in the next stripe. By default the most so far.",
        default=None,
        at_least=1,
        at_most=MAX_RECORD_COUNT,
    )
    target: Literal["median", "beta", "collapse_rate"] | None = option(
        "What to estimate best. By default the collapse rate if there is a hazard, else the median.", default=None
    )
    median: float | None = option("A guess of the median. By default the middle of the levels.", default=None, above=0)
    beta: float = option("A guess of beta.", default=0.4, at_least=0.01, at_most=3)

    def run(self, registry: Registry) -> StripeSuggestion:
        with recording_inputs() as inputs, open_read_log():
            table = read_table(self.data, sheet=self.sheet)
            layouts.reject_step_rows(table)
            rows = reader.read_evidence(layouts.drop_origin_rows(layouts.standardize_layout(table)))
            reader.validate_title_counts(table, [rows])
            evidence = rows.pool_rows()
            hazard = self.load_table_hazard(table, evidence, evidence.unit, default_k0=1)
            reader.record_reading(table, "the stripes so far")
            warnings = ranked(evidence.warnings, reader.check_unused_columns(table), hazard.warnings if hazard else ())
        if evidence.onsets.any() or len(evidence.x) > MAX_LEVEL_COUNT:
            raise InputError(f"{table.source}: expected stripes, with the columns n and failures, or failed")
        target = self.target or ("collapse_rate" if hazard else "median")
        location, scale, weights = self._compute_posterior(evidence)
        log_target = location if target == "median" else np.log(scale)
        if target == "collapse_rate":
            if hazard is None:
                raise InputError("target = 'collapse_rate': expected hazard or hazard_slope with it")
            log_target = np.log(np.clip(compute_lognormal_rates(hazard, location, scale), 1e-300, 1e300))
        deviations = log_target - weights @ log_target
        records = self.records or min(MAX_RECORD_COUNT, round(evidence.n.max()))
        log_median, beta = weights @ location, weights @ scale
        half_width = 2.5 * math.hypot(beta, np.sqrt(weights @ (location - log_median) ** 2))
        grid = np.exp(log_median + half_width * np.linspace(-1, 1, CANDIDATE_COUNT))
        levels = np.unique([float(f"{level:.3g}") for level in grid])
        scores = (np.log(levels)[:, None] - location) / scale
        dispersions = np.sqrt([_compute_expected_variance(z, records, weights, deviations) for z in scores])
        best = dispersions.argmin()
        return StripeSuggestion(
            level=float(levels[best]),
            records=records,
            target=target,
            probability=float(weights @ NORMAL.cdf(scores[best])),
            median=math.exp(log_median),
            beta=float(beta),
            dispersion_now=math.sqrt(weights @ deviations**2),
            dispersion_after=float(dispersions[best]),
            candidates={"level": levels, "dispersion_after": dispersions},
            warnings=warnings,
            provenance=build_provenance(registry, inputs),
            _outputs=Outputs(registry),
        )

    def _compute_posterior(self, evidence: Evidence) -> tuple[Floats, Floats, Floats]:
        """Return ln medians, betas and their weights, on a grid that is refined about the posterior mean.

        Early results rarely have a maximum likelihood fit, so a wide prior is needed.
        """
        guess = np.log([self.median or np.exp(np.log(evidence.x).mean()), self.beta])
        center, half_width, sample = guess, 5 * PRIOR_STDS, evidence.to_sample(Form())
        for _ in range(POSTERIOR_REFINEMENTS):
            axes = [center[i] + half_width[i] * np.linspace(-1, 1, size) for i, size in enumerate(POSTERIOR_SHAPE)]
            points = np.reshape(np.meshgrid(*axes), (2, -1))
            location, scale = points[0], np.exp(points[1])
            log_prior = -0.5 * (((points.T - guess) / PRIOR_STDS) ** 2).sum(axis=1)
            weights = softmax(log_prior + compute_log_likelihood(NORMAL, sample, -location / scale, 1 / scale))
            center = points @ weights
            half_width = np.maximum(5 * np.sqrt((points.T - center).T ** 2 @ weights), half_width / 8)
        return location, scale, weights


def _compute_expected_variance(z: Floats, records: int, weights: Floats, deviations: Floats) -> float:
    """Return the posterior variance of `deviations`, of mean 0, averaged over the outcomes of a stripe at `z`."""
    failures = np.arange(records + 1)[:, None]
    log_cdf, log_sf, _, _ = NORMAL.tails(z)
    log_binomial = gammaln(records + 1) - gammaln(failures + 1) - gammaln(records - failures + 1)
    joint = np.exp(log_binomial + failures * log_cdf + (records - failures) * log_sf) * weights
    return max(0.0, float(weights @ deviations**2 - ((joint @ deviations) ** 2 / (joint.sum(axis=1) + 1e-300)).sum()))


STRATEGIES: dict[str, type] = {
    "msa": trials.MsaStrategy,
    "ida": trials.IdaStrategy,
    "truncated-ida": trials.TruncatedIdaStrategy,
    "search": StripeSearch,
    "next": NextStripe,
}


@reports_progress("Simulating the strategy")
def plan(strategy: str, *, registry: Registry | None = None, **options: Any) -> Any:
    """Evaluate an analysis strategy before running it. The keywords are the flags of `pbee plan`.

    `msa`, `ida` and `truncated-ida` give the dispersion and bias of what such analyses would estimate. `search` gives
    the `best` stripes for a budget, and `next` the `level` to analyse after the results in `data`.
    """
    if strategy not in STRATEGIES:
        raise InputError(f"no strategy is named {strategy!r}; {suggest(strategy, STRATEGIES)}")
    planner: Any = structure(STRATEGIES[strategy], options)
    return planner.run(registry or Registry())
