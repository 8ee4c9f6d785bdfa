"""A target spectrum for record selection."""

import attrs
import numpy as np

import pbee
from pbee.selection import Target, TargetContext


@attrs.frozen
class Plateau:
    """A spectrum that is flat up to a corner and then falls as 1/T, scaled to each stripe."""

    corner: float = pbee.option("The period in s at which the plateau ends.", above=0)

    def compute_targets(self, context: TargetContext) -> list[Target]:
        shape, im_shape = (self.corner / np.maximum(t, self.corner) for t in (context.periods, context.im_periods))
        unit_spectrum = shape / np.exp(np.log(im_shape).mean())
        return [
            Target(im, context.periods, im * unit_spectrum, description=f"a plateau up to {self.corner:g} s")
            for im in context.require_intensities()
        ]
