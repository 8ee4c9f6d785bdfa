"""A demand model."""

import attrs
import numpy as np

import pbee
from pbee.cautions import MODERATE, caution
from pbee.demand import DemandContext, DemandDistribution, Demands
from pbee.names import Edp


@attrs.frozen
class UniformDrift:
    """Every story has the same lognormal drift, in proportion to the intensity."""

    drift: float = pbee.option("The median drift ratio at an intensity of 1.", above=0, below=0.2)
    beta: float = pbee.option("Its dispersion.", default=0.4, at_least=0)

    def build(self, context: DemandContext) -> Demands:
        count = context.stories
        edps = tuple(Edp("PID", story, 1) for story in range(1, count + 1))

        def compute_distribution(im: float) -> DemandDistribution:
            log_medians, betas = np.full(count, np.log(self.drift * im)), np.full(count, self.beta)
            return DemandDistribution(edps, log_medians, betas, correlation=np.ones((count, count)))

        # A warning says what was detected, what to do, by what fraction the result could change, and its code.
        warning = caution("the drift of a tall building is not uniform", "use analysed demands", MODERATE, "acme-tall")
        return Demands(
            edps=edps,
            at=compute_distribution,
            im=context.im,
            description=f"Every story drifts {self.drift:g} at {context.im} = 1.",
            warnings=(warning,) if count > 5 else (),
        )
