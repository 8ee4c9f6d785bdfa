"""A demolition model."""

from collections.abc import Sequence

import attrs
import numpy as np

import pbee
from pbee.demand import Standing
from pbee.names import Edp


@attrs.frozen
class DriftRamp:
    """The probability of demolition increases linearly with the largest peak drift."""

    lowest: float = pbee.option("The drift ratio below which none is demolished.", at_least=0, below=0.2)
    span: float = pbee.option("The further drift ratio at which all are.", above=0, below=0.2)

    def needs(self, edps: Sequence[Edp]) -> list[Edp]:
        if not (drifts := [edp for edp in edps if edp.type == "PID"]):
            raise pbee.InputError("the demands hold no drift: expected some, such as PID-1-1")
        return drifts

    def chance(self, standing: Standing) -> np.ndarray:
        max_drift = np.max(list(standing.demands.values()), axis=0)
        return np.clip((max_drift - self.lowest) / self.span, 0, 1)
