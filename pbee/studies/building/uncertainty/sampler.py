"""Samples the uncertainty of a building study's annual results."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial

import attrs
import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.tasks import Runner
from pbee.arrays import Floats
from pbee.cautions import MODERATE, Diagnostic, caution, placed
from pbee.errors import InputError
from pbee.risk import Annual, annual_loss
from pbee.risk.estimator import rerun_annual
from pbee.studies.building.uncertainty import descriptions
from pbee.studies.building.uncertainty.moments import gives_only_moments, summarize_design
from pbee.studies.building.uncertainty.options import UncertaintySection
from pbee.studies.building.uncertainty.samples import Plan, Samples, Settings, draw_samples
from pbee.studies.building.uncertainty.sampling import choose_samples, create_plan
from pbee.studies.building.uncertainty.variants import (
    VariableStudy,
    Variant,
    Variants,
    create_variant,
    scale_below,
    sharing_analyses,
)
from pbee.text import number
from pbee.uncertainty import Figure, Interval, SobolIndex, Uncertainty
from pbee.uncertainty.annual import sample_annual
from pbee.uncertainty.draws import Draws
from pbee.uncertainty.figures import COLLAPSE_RATE, divide_or_one, list_figures, list_plateaus
from pbee.uncertainty.result import ANNUAL_LOSS
from pbee.uncertainty.statistics import estimate_sobol_indices, summarize_samples

RERUN_REALIZATIONS, RERUN_BUDGET = 512, 10_000
"""A rerun's realizations at each intensity or, if the study simulates more than that, over all intensities."""
# A propagator's warnings about a class's fragilities and spread do not apply to the uncertainty of one building.
_CLASS_WARNING_CODES = ("fosm-central-fragilities", "star-kurtosis", "star-skewness")


@attrs.frozen(eq=False, slots=False)
class UncertaintySampler:
    """The uncertainty of `annual`, the full run of `study`. Nothing is computed until `result` is read.

    `extra_period` is a return period beyond those of `annual`, such as a lender's.
    """

    study: VariableStudy = attrs.field(repr=False)
    section: UncertaintySection
    annual: Annual
    seed: int
    execution: Execution
    extra_period: float | None = None

    @cached_property
    def plan(self) -> Plan:
        return create_plan(self.section, self.seed)

    @cached_property
    def _base(self) -> Variant:
        return create_variant(self.study, self.annual.model, self.section, {})

    @cached_property
    def _figures(self) -> list[Figure]:
        return list_figures(self.annual, self.extra_period)

    @cached_property
    def result(self) -> Uncertainty | None:
        """The uncertainty, or None if no source varies."""
        section, design = self.section, self.section.create_design(self.seed)
        if not descriptions.describe_sources(section, design, [self._base.sources], [self.annual.hazard]):
            return None
        with sharing_analyses(self.execution) as execution:
            variants = Variants(self.study, self._base, section, execution)
            samples = choose_samples(section, self.plan, design, variants)
            (values,) = self._evaluate(variants, [samples])
            sources = descriptions.describe_sources(section, design, variants.sources, variants.hazards)
            assumptions = descriptions.list_assumptions(
                design,
                variants.sources,
                variants.hazards,
                has_only_moments=gives_only_moments(design),
                is_interpolated=variants.is_interpolated,
            )
            if design and gives_only_moments(design):
                plateaus = list_plateaus(self.annual, self._figures)
                statistics = summarize_design(design, values, samples.weights, plateaus)
            else:
                statistics = summarize_samples(values, samples.weights)
            intervals, records = dict(zip(self._figures, statistics, strict=True)), self._base.sources.records
            design_warnings = map(Diagnostic.from_text, design.warnings if design else ())
            return Uncertainty(
                intervals=intervals,
                samples=dict(zip(self._figures, values.T, strict=True)),
                weights=samples.weights,
                is_enumerated=samples.is_enumerated,
                sources=sources,
                omissions=descriptions.list_omissions(sources, self._base.sources),
                assumptions=tuple(assumptions),
                record_count=records.count if records else None,
                records_to_halve=self._count_records_to_halve(variants, intervals, len(sources) == 1),
                sobol=self._compute_sobol(variants, list(sources)) if section.options.sobol else {},
                warnings=(
                    *(placed("uncertainty", w) for w in design_warnings if w.code not in _CLASS_WARNING_CODES),
                    *self._check_parameters(samples, intervals),
                ),
            )

    def draw_common_samples(self, plan: Plan) -> Mapping[Figure, Floats]:
        """Return equally weighted samples of every figure, which pair with those of another study under `plan`."""
        result, design = self.result, self.section.create_design(self.seed)
        if result and plan == self.plan and not design and not result.is_enumerated:
            return result.samples
        with sharing_analyses(self.execution) as execution:
            variants = Variants(self.study, self._base, self.section, execution)
            (values,) = self._evaluate(variants, [draw_samples(self.section, plan, design)])
        return dict(zip(self._figures, values.T, strict=True))

    def _evaluate(self, variants: Variants, parts: Sequence[Samples]) -> list[Floats]:
        """Return the figures [sample, figure] of each of `parts`, which share their reruns."""
        settings: list[Settings] = [entry for part in parts for entry in part.settings]
        draws = Draws.concatenate([part.draws for part in parts])
        with Runner(attrs.evolve(self.execution, progress=False), "Samples") as runner:
            values = variants.evaluate(settings, draws, partial(self._evaluate_variant, runner))
        return np.split(values, np.cumsum([len(part.weights) for part in parts])[:-1])

    def _evaluate_variant(self, runner: Runner, variant: Variant, draws: Draws) -> tuple[Floats, Floats]:
        annual = self._rerun(variant) if variant.settings else self.annual
        plateaus = list_plateaus(annual, self._figures)
        values = sample_annual(annual, variant.sources, draws, self._figures, runner)
        return scale_below(values, self._rerun_corrections, plateaus) if variant.settings else values, plateaus

    def _rerun(self, variant: Variant) -> Annual:
        """Return the variant's annual results from few realizations."""
        if variant.hazard is None:
            raise InputError("there is no hazard: expected every alternative to have one")
        loss, execution = variant.model.loss, attrs.evolve(self.execution, progress=False)
        if self._is_reduced and loss.solver.method == "simulation":
            return rerun_annual(self.annual, variant.model, variant.hazard, RERUN_BUDGET, execution)
        loss = loss.with_draws(min(loss.solver.realizations, RERUN_REALIZATIONS), loss.solver.seed)
        return annual_loss(
            attrs.evolve(variant.model, loss=loss), variant.hazard, self.annual["cost"].return_periods, execution
        )

    @property
    def _is_reduced(self) -> bool:
        solver = self.annual.model.loss.solver
        return solver.method == "simulation" and solver.realizations > RERUN_REALIZATIONS

    @cached_property
    def _rerun_corrections(self) -> Floats:
        """The ratio of each figure of the full run to that of a rerun, whose sampling error all reruns share."""
        if not self._is_reduced:
            return np.ones(len(self._figures))
        draws = Draws.create_unperturbed(self.plan.streams)
        with Runner(Execution(workers=1, progress=False)) as runner:
            full, reduced = (
                sample_annual(annual, self._base.sources, draws, self._figures, runner)[0]
                for annual in (self.annual, self._rerun(self._base))
            )
        ratios = divide_or_one(full, reduced)
        # A larger ratio is a jump between two values of a discrete loss, and no sampling error.
        return np.where(np.abs(ratios - 1) < 0.25, ratios, 1.0)

    def _compute_sobol(self, variants: Variants, sources: Sequence[str]) -> dict[Figure, dict[str, SobolIndex]]:
        design = self.section.create_design(self.seed)
        selections = [(), sources, *([source] for source in sources)]
        parts = [draw_samples(self.section, self.plan, design, selection) for selection in selections]
        first, second, *mixed = self._evaluate(variants, parts)
        indices = [estimate_sobol_indices(first, second, values) for values in mixed]
        return {
            figure: dict(zip(sources, by_source, strict=True))
            for figure, by_source in zip(self._figures, zip(*indices, strict=True), strict=True)
        }

    def _count_records_to_halve(
        self, variants: Variants, intervals: Mapping[Figure, Interval], is_only_source: bool
    ) -> dict[Figure, int | None]:
        """The records' part of the squared log width falls as 1/n, and that of the other sources stays."""
        if not (records := self._base.sources.records):
            return {}
        partial_intervals = intervals
        if not is_only_source:
            count = self.plan.streams.count
            draws = attrs.evolve(Draws.create_unperturbed(self.plan.streams, count), records=np.arange(count))
            samples = Samples(np.full(count, 1 / count), draws, [{}] * count)
            statistics = summarize_samples(self._evaluate(variants, [samples])[0], samples.weights)
            partial_intervals = dict(zip(self._figures, statistics, strict=True))
        counts: dict[Figure, int | None] = {}
        for figure in (ANNUAL_LOSS, COLLAPSE_RATE):
            width, record_width = (_compute_log_width(part[figure]) for part in (intervals, partial_intervals))
            fraction = min(record_width / width, 1) ** 2 if width else 0.0
            counts[figure] = math.ceil(records.count * fraction / (fraction - 0.75)) if fraction > 0.76 else None
        return counts

    def _check_parameters(self, samples: Samples, intervals: Mapping[Figure, Interval]) -> Iterator[Diagnostic]:
        estimate, interval = self.annual["cost"].mean, intervals[ANNUAL_LOSS]
        if any(samples.settings) and not 0.98 * interval.p5 <= estimate <= 1.02 * interval.p95:
            message = (
                f"the annual loss with the study's own values, {number(estimate)}, is outside the 90% interval of its "
                f"uncertain keys, {number(interval.p5)} to {number(interval.p95)}"
            )
            advice = "give those keys their central values in the study, or check uncertainty.parameters"
            yield caution(message, advice, MODERATE, "estimate-outside-interval")


def _compute_log_width(interval: Interval) -> float:
    return math.log(interval.p95 / interval.p5) if interval.p5 > 0 and interval.p95 > interval.p5 * (1 + 1e-9) else 0.0
