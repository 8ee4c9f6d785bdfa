"""Demands from the study's own structural analyses."""

from collections import Counter
from typing import Literal

import attrs
import numpy as np

from pbee.analysis import Analysis
from pbee.cautions import MODERATE, caution
from pbee.demand import DemandContext, Demands
from pbee.errors import InputError
from pbee.names import Edp
from pbee.options import option
from pbee.structure.model import adapt_structure
from pbee.text import format_count
from pbee_plugins.demands.cloud import fit_cloud
from pbee_plugins.demands.stripes import MIN_FITTED_ROW_COUNT, fit_empirical, fit_stripes

_MIN_RECORDS_FOR_DISPERSION = 7


@attrs.frozen
class AnalysisDemands:
    """Runs [structure] under [records], and models the rows as those of a demand table."""

    model: Literal["stripes", "empirical", "cloud"] | None = option(
        "By default `cloud` for a cloud analysis, otherwise `stripes`, or `empirical` below three records per stripe.",
        default=None,
    )
    height: float | None = option(
        "For an oscillator that gives only a displacement: the story height in m that converts it to a drift.",
        default=None,
        at_least=0.1,
        at_most=100,
    )

    def check(self, context: DemandContext) -> list[Edp]:
        return self._load_analysis(context)[2]

    def build(self, context: DemandContext) -> Demands:
        analysis, model_name, edps = self._load_analysis(context)
        result = analysis.run(context.execution)
        table, stories = result.table, context.demolition_stories
        if self.height:
            values = np.hstack([table.values, table.values / self.height])
            table = attrs.evolve(table, edps=tuple(edps), values=values, units={**table.units, "PID": "ratio"})
        if table.collapsed.all():
            lowest = f"{table.im} = {table.intensities.min():.3g}"
            raise InputError(f"every analysis collapsed, even at {lowest}: add lower intensities, or check [structure]")
        if model_name == "cloud":
            demands = fit_cloud(table, stories, _find_drift_limit(analysis, context))
        else:
            demands = fit_stripes(table, stories) if model_name == "stripes" else fit_empirical(table, stories)
        warnings = [*result.warnings, *result.remarks]
        if (count := _count_records_per_stripe(analysis)) < _MIN_RECORDS_FOR_DISPERSION:
            message = f"{format_count(count, 'record')} at an intensity cannot show the dispersion of demands"
            advice = f"give [records] at least {_MIN_RECORDS_FOR_DISPERSION}"
            warnings.append(caution(message, advice, MODERATE, "records-too-few"))
        return attrs.evolve(
            demands,
            description=f"{result.description} {demands.description}",
            warnings=(*warnings, *demands.warnings),
            details={**demands.details, **result.details(), "model": model_name},
            sections=result.sections,
            files=result.tables,
        )

    def _load_analysis(self, context: DemandContext) -> tuple[Analysis, str, list[Edp]]:
        """Return the validated analysis, the name of the model for its rows, and their demands."""
        analysis = Analysis.load(context)
        edps, default_model = analysis.edps, "stripes"
        if analysis.options.method == "cloud":
            default_model = "cloud"
        elif _count_records_per_stripe(analysis) < MIN_FITTED_ROW_COUNT:
            default_model = "empirical"
        if self.model == "stripes" != default_model:
            raise InputError('demands.model = "stripes": expected stripes with three or more records each')
        if self.height:
            if context.stories != 1 or {edp.type for edp in edps} != {"PFD"}:
                raise InputError(
                    f"demands.height = {self.height:g}: expected a one-story building whose structure gives only a "
                    "displacement"
                )
            edps += [edp._replace(type="PID") for edp in edps]
        return analysis, self.model or default_model, edps


def _find_drift_limit(analysis: Analysis, context: DemandContext) -> float | None:
    """Return the drift at which every story collapses, by `collapse.drift_limit` or the structure's ultimate drift."""
    ultimate_drift = adapt_structure(analysis.model).ultimate_drift
    limits = np.minimum(np.inf if ultimate_drift is None else ultimate_drift, context.drift_limit or np.inf)
    return float(limits.max()) if limits.min() == limits.max() < np.inf else None


def _count_records_per_stripe(analysis: Analysis) -> int:
    """Return the smallest number of records at any stripe."""
    if analysis.options.method != "stripes":
        return len(analysis.motions)
    return min(Counter(job.im for job in analysis.jobs).values())
