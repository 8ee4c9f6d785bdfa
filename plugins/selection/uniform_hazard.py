"""The uniform hazard spectrum of each stripe."""

import attrs
import numpy as np

from pbee.cautions import note
from pbee.errors import InputError
from pbee.hazard import HazardCurve
from pbee.report.formatting import im_amount
from pbee.selection import Target, TargetContext
from pbee.text import listed, rounded
from pbee_plugins.selection.design import interpolate_spectrum

_MIN_CURVE_COUNT = 3


@attrs.frozen
class UniformHazardSpectrum:
    """SA at the stripe's annual rate on each of the site's curves, from [hazard] and `hazard_curves`."""

    def compute_targets(self, context: TargetContext) -> list[Target]:
        if context.hazard is None:
            raise InputError('selection.type = "uniform-hazard": expected a [hazard], which gives each stripe\'s rate')
        if len(context.im_periods) > 1:
            raise InputError(
                f"im = {context.im!r}: a uniform hazard spectrum does not pass through an average over periods; "
                'expected SA, or selection.type = "conditional"'
            )
        curves = dict(sorted({**context.curves, float(context.im_periods[0]): context.hazard}.items()))
        if len(curves) < _MIN_CURVE_COUNT:
            raise InputError(
                f"selection.hazard_curves: the site has curves at {listed(f'{period:g}' for period in curves)} s; "
                f"expected {_MIN_CURVE_COUNT} or more periods for a uniform hazard spectrum"
            )
        periods = context.periods
        if not context.declared_periods:
            periods = np.union1d(periods, [period for period in curves if periods[0] <= period <= periods[-1]])
            periods = periods[(periods >= min(curves)) & (periods <= max(curves))]
        caveat = note(
            "no earthquake reaches a uniform hazard spectrum at all periods at once, so records that match it tend to "
            "overstate the response and understate its dispersion. For risk, use the conditional spectrum",
            "target-conservative",
        )
        targets = []
        for im in context.require_intensities():
            if not 0 < (rate := float(context.hazard.rate(im))) < np.inf or im < context.hazard.min_im:
                raise InputError(f"selection: {im_amount(context.im, im)} lies outside the hazard curve")
            levels = [_find_level(curve, rate, im) if curve is not context.hazard else im for curve in curves.values()]
            median = interpolate_spectrum(np.array([*curves]), np.array(levels), periods, "the site's hazard curves")
            details = {"return_period": 1 / rate}
            targets.append(
                Target(im, periods, median, None, "the uniform hazard spectrum", details=details, warnings=(caveat,))
            )
        return targets


def _find_level(curve: HazardCurve, rate: float, im: float) -> float:
    if not (level := curve.intensity(rate)):
        raise InputError(
            f"selection: the curve of {curve.im} does not reach {rounded(1 / rate)} years, the return period of the "
            f"stripe {im:g}; expected a stripe within every curve"
        )
    return level
