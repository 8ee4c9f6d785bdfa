"""Demand models for analyses in stripes: a joint lognormal at each stripe, or the rows themselves."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property, partial
from itertools import compress, pairwise

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution, note
from pbee.demand import DemandContext, DemandDistribution, Demands, DemandTable, LocationSelection
from pbee.demand.distribution import TruncatedLognormal
from pbee.demand.model import CachedDistributions
from pbee.errors import InputError
from pbee.names import Edp, edp_type, im_unit
from pbee.options import option
from pbee.report import demand_words
from pbee.text import listed
from pbee_plugins.demands.interpolation import NonCollapsedRows, ShiftedRows, StripeWeights
from pbee_plugins.demands.tabulated import TableOptions, exclude_rows, select_collapse_estimator

MIN_FITTED_ROW_COUNT = 3
# Where at most this fraction of a stripe has not collapsed, its demands hardly affect the loss.
_NEGLIGIBLE_FRACTION = 0.1
# Intensity ratios of neighbouring stripes, each with the departure from proportion that such a gap may hide.
_WIDE_GAP, _WIDE_GAP_MAX_DEPARTURE = 4.5, 1.3
_MODERATE_GAP, _MODERATE_GAP_MAX_DEPARTURE = 3.2, 2.5
_MODERATE_GAP_MAX_RESIDUAL = 0.005
_YIELD_ONSET_RATIO = 5.0
# Values that crowd at a truncation limit have no finite estimate. The fit stops at these multiples of their deviation.
_MAX_MEDIAN_SHIFT, _MAX_BETA_RATIO = 50.0, 10.0
_MIN_PROBABILITY = 1e-9


@attrs.frozen
class TruncationLimits:
    """The range of one type of demand, as a ratio or in g, m/s or m."""

    lower: float = option("The lowest value.", default=0.0, at_least=0)
    upper: float | None = option("The highest value; by default there is none.", default=None, above=0)

    def __attrs_post_init__(self) -> None:
        if self.upper is not None and self.upper <= self.lower:
            raise InputError(f"upper = {self.upper:g}: expected more than lower, {self.lower:g}")


@attrs.frozen
class Stripes(TableOptions):
    """A joint lognormal fitted to the non-collapsed rows at each intensity, at least three."""

    truncation: dict[str, TruncationLimits] | None = option(
        "The range of a type of demand, as in { PID = { upper = 0.06 } }. Rows outside it are left out, and a "
        "truncated lognormal is fitted to the others.",
        default=None,
    )

    def build(self, context: DemandContext) -> Demands:
        ranges = {edp_type(name): (r.lower, r.upper or math.inf) for name, r in (self.truncation or {}).items()}
        table = exclude_rows(self.read_table(context), ranges, "demands.truncation", context)
        return fit_stripes(table, context.demolition_stories, ranges)


@attrs.frozen
class Empirical(TableOptions):
    """Each non-collapsed row of a stripe is equally likely."""

    def build(self, context: DemandContext) -> Demands:
        return fit_empirical(self.read_table(context), context.demolition_stories)


def fit_stripes(
    table: DemandTable,
    stories: LocationSelection | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> Demands:
    """Fit a joint lognormal at each stripe. Log medians and covariances are linear in log intensity between stripes.

    `stories` is `demolition.stories`. The demands of each type in `ranges` are truncated to (lower, upper), as in
    pelicun's calibration, and the rows must respect that range.
    """
    stripes = _StripedRows.select(table, MIN_FITTED_ROW_COUNT, stories)
    rows, deviations, truncated = stripes.rows, stripes.deviations.copy(), {}
    for column, edp in enumerate(rows.lognormal_edps):
        if ranges and edp.type in ranges:
            lower, upper = ranges[edp.type]
            log_bounds = np.log(lower) if lower else -np.inf, np.log(upper)
            parameters = np.empty((len(stripes.groups), 2))
            for i, group in enumerate(stripes.groups):
                parameters[i], deviations[group, column] = _fit_truncated_normal(rows.logs[group, column], *log_bounds)
            truncated[edp] = parameters, log_bounds
    covariances = [deviations[group].T @ deviations[group] / (len(group) - 1) for group in stripes.groups]

    def compute_distribution(im: float, used: Collection[Edp] | None) -> DemandDistribution:
        weights = StripeWeights.locate(stripes.levels, im)
        moments = weights.interpolate_logs(stripes.means), weights.interpolate(covariances)
        distribution = rows.create_distribution(partial(stripes.shift, weights), *moments, deviations, used)
        if not truncated:
            return distribution
        marginals = dict(distribution.marginals)
        for edp, (parameters, log_bounds) in truncated.items():
            log_median = float(weights.interpolate_logs(parameters[:, 0]))
            beta = math.sqrt(weights.interpolate(parameters[:, 1] ** 2))
            marginals[edp] = TruncatedLognormal.tabulate(log_median, beta, log_bounds)
        is_score = [edp in truncated for edp in distribution.edps]
        log_medians, betas = np.where(is_score, 0, distribution.log_medians), np.where(is_score, 1, distribution.betas)
        return attrs.evolve(distribution, log_medians=log_medians, betas=betas, marginals=marginals)

    description = "Demands are jointly lognormal at each stripe, fitted to the analyses that did not collapse."
    if ranges:
        description += f" Those of the type {', '.join(ranges)} are truncated at given limits."
    return stripes.create_demands(compute_distribution, description, rows.check_zeros())


def _fit_truncated_normal(values: Floats, lower: float, upper: float) -> tuple[tuple[float, float], Floats]:
    """Return the mean and deviation (n − 1) before truncation, by maximum likelihood, and the values' normal scores."""
    from scipy import optimize, stats

    mean, deviation = values.mean(), values.std()
    if np.ptp(values) == 0:
        return (mean, 0.0), np.zeros(len(values))

    def get_arguments(point: Floats) -> tuple[float, float, float, float]:
        location, scale = mean + deviation * point[0], deviation * np.exp(point[1])
        return (lower - location) / scale, (upper - location) / scale, location, scale

    solution = optimize.minimize(
        lambda point: -stats.truncnorm.logpdf(values, *get_arguments(point)).mean(),
        np.zeros(2),
        bounds=[(-_MAX_MEDIAN_SHIFT, _MAX_MEDIAN_SHIFT), (-1, np.log(_MAX_BETA_RATIO))],
    )
    arguments = get_arguments(solution.x)
    scores = stats.norm.ppf(np.clip(stats.truncnorm.cdf(values, *arguments), _MIN_PROBABILITY, 1 - _MIN_PROBABILITY))
    location, scale = arguments[2:]
    return (location, scale * np.sqrt(len(values) / (len(values) - 1))), (scores - scores.mean()) / scores.std(ddof=1)


def fit_empirical(table: DemandTable, stories: LocationSelection | None = None) -> Demands:
    """Use the rows themselves. Between stripes, those of both are shifted to the interpolated median and weighted."""
    stripes = _StripedRows.select(table, 1, stories)
    rows, warnings = stripes.rows, []
    if len(stripes.levels) > max(2, len(table.intensities) / 2):
        message, advice = "most intensities have one row only", 'set demands.type = "cloud", which suits them'
        warnings.append(caution(message, advice, MODERATE, "stripes-scattered", location=table.source))
    correlations = [DemandDistribution.from_rows(rows.edps, rows.values[group]).correlation for group in stripes.groups]

    def compute_distribution(im: float, used: Collection[Edp] | None) -> DemandDistribution:
        weights = StripeWeights.locate(stripes.levels, im)
        points, betas = stripes.shift(weights), np.zeros(len(rows.edps))
        logs = np.empty((len(points.weights), len(rows.edps)))
        logs[:, ~rows.is_empirical] = stripes.deviations[points.source_rows] + weights.interpolate_logs(stripes.means)
        with np.errstate(divide="ignore"):
            logs[:, rows.is_empirical] = np.log(points.values)
        return DemandDistribution(rows.edps, logs, betas, weights.interpolate(correlations), points.weights)

    description = "Demands are those of the analyses that did not collapse, each equally likely."
    return stripes.create_demands(compute_distribution, description, warnings)


@attrs.frozen(eq=False, slots=False)
class _StripedRows:
    """Non-collapsed `rows` in stripes at the ascending `levels`. `groups` has the row indices of each stripe."""

    rows: NonCollapsedRows
    levels: Floats
    groups: list[Ints]
    warnings: list[Diagnostic]

    @classmethod
    def select(cls, table: DemandTable, min_count: int, stories: LocationSelection | None) -> _StripedRows:
        """Take the stripes with at least `min_count` non-collapsed rows, and warn of the others."""
        stripes = table.stripes()
        groups = [rows[~table.collapsed[rows]] for _, rows in stripes]
        levels, sizes = np.array([level for level, _ in stripes]), np.array([len(rows) for _, rows in stripes])
        counts, warnings = np.array([len(group) for group in groups]), []
        usable, scattered_count = counts >= min_count, sizes[sizes < min_count].sum()
        if not usable.any() or scattered_count > sizes.sum() / 2:
            advice = '. For rows at scattered intensities use demands.type = "cloud"' if scattered_count else ""
            raise InputError(
                f"{table.source}: expected stripes with at least {min_count} rows each that did not collapse; it has "
                f"{len(stripes)} intensities, with {counts.min()} to {counts.max()} such rows{advice}"
            )
        if not usable.all():
            amounts = f"{', '.join(f'{level:g}' for level in levels[~usable])} {im_unit(table.im) or ''}".rstrip()
            subject = f"fewer than {min_count} rows" if min_count > 1 else "no rows"
            message = f"{subject} without collapse at {table.im} = {amounts}; demands there come from the other stripes"
            fraction = float((counts / sizes)[~usable].max())
            warning = note(message, "stripe-unused", location=table.source)
            if fraction > _NEGLIGIBLE_FRACTION:
                warning = warning.evolve(advice="analyse more records there", weight=max(SMALL, MODERATE * fraction))
            warnings.append(warning)
        levels, counts, indices = levels[usable], counts[usable], np.concatenate([*compress(groups, usable)])
        rows = NonCollapsedRows.select(table, indices, levels.repeat(counts), stories)
        return cls(rows, levels, np.split(np.arange(counts.sum()), counts.cumsum()[:-1]), warnings)

    @cached_property
    def means(self) -> Floats:
        """The means [stripe, demand] of the logs."""
        return np.array([self.rows.logs[group].mean(axis=0) for group in self.groups])

    @cached_property
    def deviations(self) -> Floats:
        """The deviations [row, demand] of the logs from their stripe's mean."""
        return self.rows.logs - self.means[self._stripe_indices]

    @cached_property
    def _stripe_indices(self) -> Ints:
        return np.repeat(range(len(self.groups)), [len(group) for group in self.groups])

    @cached_property
    def _mean_log_severities(self) -> Floats:
        return np.array([self.rows.log_severities[group].mean() for group in self.groups])

    def shift(self, weights: StripeWeights) -> ShiftedRows:
        """Return the rows of the neighbouring stripes, shifted to the interpolated median severity."""
        (rows, row_weights), means = weights.weigh_rows(self.groups), self._mean_log_severities
        return self.rows.shift(rows, row_weights, weights.interpolate_logs(means) - means[self._stripe_indices[rows]])

    def create_demands(
        self,
        at: Callable[[float, Collection[Edp] | None], DemandDistribution],
        description: str,
        warnings: Iterable[Diagnostic],
    ) -> Demands:
        table = self.rows.table
        return Demands(
            im=table.im,
            edps=self.rows.edps,
            at=CachedDistributions(at),
            description=f"{description} They are interpolated between stripes and proportional to intensity outside "
            f"them.{self.rows.description}",
            stripes=tuple(level for level, _ in table.stripes()),
            span=(float(self.levels[0]), float(self.levels[-1])),
            table=table,
            units=table.units,
            doubts=self._check_gaps,
            warnings=(*table.warnings, *self.warnings, *warnings),
            collapse_estimator=select_collapse_estimator(table),
        )

    def _check_gaps(self, used: Collection[Edp]) -> Iterator[Diagnostic]:
        """Warn of neighbouring stripes that are too far apart to resolve a change in one of the `used` demands."""
        rows, table = self.rows, self.rows.table
        yield from rows.check_peak_drifts(used)
        for i, (low, high) in enumerate(pairwise(self.levels.tolist())):
            if high / low <= _MODERATE_GAP:
                continue
            is_wide, unresolved = high / low > _WIDE_GAP, []
            before, after = rows.values[self.groups[i]], rows.values[self.groups[i + 1]]
            has_onset = rows.is_empirical & (after.mean(axis=0) / high > _YIELD_ONSET_RATIO * before.mean(axis=0) / low)
            has_onset &= is_wide | (np.median(after, axis=0) > _MODERATE_GAP_MAX_RESIDUAL)
            if any(edp in used for edp in compress(rows.edps, has_onset)):
                unresolved.append("where yielding begins")
            departures = np.exp(np.abs(self.means[i + 1] - self.means[i] - np.log(high / low)))
            is_nonlinear = departures > (_WIDE_GAP_MAX_DEPARTURE if is_wide else _MODERATE_GAP_MAX_DEPARTURE)
            if labels := [demand_words(edp.type) for edp in compress(rows.lognormal_edps, is_nonlinear) if edp in used]:
                unresolved.append(f"the growth of {listed(labels)}")
            if unresolved:
                unit = f" {im_unit(table.im) or ''}".rstrip()
                message = (
                    f"the stripes at {table.im} = {low:g} and {high:g}{unit} are too far apart to determine "
                    f"{', or '.join(unresolved)}, so results between them are uncertain"
                )
                advice = f"add a stripe near {(low * high) ** 0.5:.2g}{unit}"
                yield caution(message, advice, MODERATE, "stripe-gap", location=table.source)
