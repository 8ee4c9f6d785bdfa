"""Every motion is analysed (Radu and Grigoriu, eq. 6)."""

import attrs
import numpy as np

from pbee import limits
from pbee.options import option
from pbee.surfaces import Candidates, Choice


@attrs.frozen
class MonteCarlo:
    """The fraction of simulated motions under which the demand exceeds the threshold."""

    samples: int = option("Motions at each magnitude and distance.", default=1000, at_least=2, at_most=limits.ANALYSES)

    @property
    def description(self) -> str:
        return f"Monte Carlo: {self.samples:,} motions are simulated and analysed at each magnitude and distance."

    def choose(self, candidates: Candidates) -> Choice:
        return Choice(np.arange(self.samples), np.full(self.samples, 1 / self.samples))
