"""A hazard curve that is a straight line in log intensity and log rate."""

import attrs

from pbee.hazard import HazardCurve
from pbee.options import option


@attrs.frozen
class PowerLaw:
    """The annual rate of exceeding an intensity is k0·im^−k, from `min_im` to infinity."""

    k0: float = option("The annual rate at an intensity of 1.", above=0, at_most=1e30)
    k: float = option("The slope in log intensity and log rate, often 2 to 4.", at_least=0.1, at_most=20)
    min_im: float = option("The intensity below which nothing counts.", default=0.0, at_least=0, at_most=1e6)

    def curve(self, im: str) -> HazardCurve:
        first = self.min_im or 1.0
        # Far below any shaking the rate would overflow, and such a start is indistinguishable from zero.
        is_bounded = first > 1e-12 and self.min_im > 0
        levels = [first, 2 * first] if is_bounded else [1.0, 2.0]
        rates = [self.k0 * level**-self.k for level in levels]
        return HazardCurve(levels, rates, im, extends_below=not is_bounded, extends_above=True, extend=False)
