"""The sources of uncertainty within one building model: its records, and the medians of its components."""

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.fragility import Fragility
from pbee.loss import BuildingModel
from pbee.uncertainty.draws import UNPERTURBED, Draws
from pbee.uncertainty.records import MIN_RECORD_COUNT, Records, draw_record_weights

if TYPE_CHECKING:
    from pbee.uncertainty.collapse_refit import CollapseEstimator, CollapseRefit

HAZARD, RECORDS, FRAGILITY = "hazard", "records", "fragility"


@attrs.frozen(eq=False)
class ModelSources:
    """`records` are None if they are not resampled, and `collapse` if the collapse fragility is not refitted.

    `median_betas` holds the uncertainty of each component's medians, by id in the order of the model's layout.
    `omissions` are phrases for what these sources leave out, by the name of the source or section that would cover it.
    """

    records: Records | None
    collapse: CollapseRefit | None
    median_betas: dict[str, float]
    omissions: dict[str, str]

    @classmethod
    def find(
        cls,
        model: BuildingModel,
        *,
        resamples_records: bool = True,
        fragility_beta: float = 0.0,
        refit_collapse: CollapseEstimator | None = None,
    ) -> ModelSources:
        """Find the sources of `model`. The square of `fragility_beta` adds to that of each component's own."""
        betas = {item.id: math.hypot(item.component.median_beta, fragility_beta) for item in model.loss.items}
        table, collapse, omissions = model.demands.table if model.demands else None, None, {}
        records = Records.identify(table) if table and resamples_records else None
        if records and records.count < MIN_RECORD_COUNT:
            records = None
        if records and model.collapse and not isinstance(model.collapse, Fragility):
            from pbee.fitting import Fit
            from pbee.uncertainty.collapse_refit import CollapseRefit

            if isinstance(model.collapse, Fit):
                collapse = CollapseRefit.create(records, model.collapse, refit_collapse)
        if not (model.loss.edp_indices or collapse):
            records = None
        if table and not records and (model.loss.edp_indices or not isinstance(model.collapse, Fragility | None)):
            omissions[RECORDS] = "the finite number of records"
        if model.collapse and not collapse:
            omissions["collapse"] = "the collapse fragility"
        if not all(betas.values()):
            omissions[FRAGILITY] = f"{'the other' if any(betas.values()) else 'the'} components' fragilities"
        return cls(records, collapse, betas, omissions)

    @property
    def names(self) -> list[str]:
        """Those of RECORDS and FRAGILITY that vary."""
        varies = {RECORDS: self.records is not None, FRAGILITY: any(self.median_betas.values())}
        return [name for name, is_varied in varies.items() if is_varied]

    def select_indices(self, draws: Draws) -> tuple[Ints, Ints]:
        """Return the draws of the records and of the fragilities, with UNPERTURBED for a source that does not vary."""
        unperturbed = np.full(len(draws), UNPERTURBED)
        return (
            draws.records if RECORDS in self.names else unperturbed,
            draws.fragilities if FRAGILITY in self.names else unperturbed,
        )

    def draw_record_weights(self, draws: Draws) -> Floats | None:
        """Return the weights [sample, record], or None without records."""
        records = self.records
        return draw_record_weights(records.names, records.count, draws.streams, draws.records) if records else None

    def draw_capacity_shifts(self, draws: Draws) -> Floats:
        """Return the logarithm of the factor on each component's medians, [sample, component]."""
        if FRAGILITY not in self.names:
            return np.zeros((len(draws), len(self.median_betas)))
        scores = draws.streams.draw_scores([f"component {id}" for id in self.median_betas], draws.fragilities)
        return scores * np.array(list(self.median_betas.values()))
