"""Warnings about records that miss their targets or the site's hazard."""

from collections.abc import Iterator, Sequence

import numpy as np

from pbee.cautions import LARGE, MODERATE, Diagnostic, caution
from pbee.report.formatting import im_amount
from pbee.selection.suites import RETURN_PERIODS, Selection, StripeSuite
from pbee.text import percent

MAX_MEDIAN_ERROR, MAX_BETA_ERROR = 0.1, 0.2
MAX_HAZARD_RATIO = 1.3
# An error in dispersion changes a result much less than the same error in the median.
_BETA_ERROR_WEIGHT = 0.25


def diagnose_stripes(stripes: Sequence[StripeSuite], im: str, advice: str) -> Iterator[Diagnostic]:
    """Warn of the stripes whose records miss their target, with the worst as the example."""

    def format_stripes(selected: Sequence[StripeSuite], worst: StripeSuite) -> str:
        count = f"{len(selected)} of {len(stripes)} stripes, and most at " if len(selected) > 1 else ""
        return f"at {count}{im_amount(im, worst.im)}"

    if below := [s for s in stripes if s.mean_ratio.min() < (s.target.min_mean_ratio or 0) * (1 - 1e-9)]:
        worst = min(below, key=lambda stripe: stripe.mean_ratio.min())
        ratio, period = worst.mean_ratio.min(), worst.target.periods[worst.mean_ratio.argmin()]
        message = (
            f"the records break the rule for their mean spectrum {format_stripes(below, worst)}: at {period:g} s it is "
            f"{percent(ratio)} of the target, and {percent(worst.target.min_mean_ratio or 0)} is required"
        )
        yield caution(message, advice, 1 - ratio, "suite-below-rule")
    matched = [stripe for stripe in stripes if stripe.target.min_mean_ratio is None]
    if off_median := [stripe for stripe in matched if (stripe.errors["median"] or 0) > MAX_MEDIAN_ERROR]:
        worst = max(off_median, key=lambda stripe: stripe.errors["median"] or 0)
        ratios = worst.median / worst.target.median
        index = np.abs(ratios - 1).argmax()
        message = (
            f"the records' median spectrum misses the target {format_stripes(off_median, worst)}: at "
            f"{worst.target.periods[index]:g} s it is {ratios[index]:.2f} times the target's, which biases the response"
        )
        yield caution(message, advice, min(LARGE, abs(ratios[index] - 1)), "suite-median-off-target")
    if off_beta := [stripe for stripe in matched if (stripe.errors["beta"] or 0) > MAX_BETA_ERROR]:
        worst = max(off_beta, key=lambda stripe: stripe.errors["beta"] or 0)
        error = worst.errors["beta"] or 0
        message = (
            f"the dispersion of the spectra misses the target {format_stripes(off_beta, worst)}, by {percent(error)}"
        )
        yield caution(message, advice, _BETA_ERROR_WEIGHT * min(LARGE, error), "suite-beta-off-target")


def diagnose_hazard(selection: Selection) -> Iterator[Diagnostic]:
    """Warn if the records imply another hazard than the site's, at a matched period and between the stripes."""
    hazard, stripes = selection.hazard, selection.stripes
    if hazard is None or not selection.curves:
        return
    ratios = [
        (np.divide(*curve.find_levels(years)), curve.period, years)
        for curve in selection.implied_hazard
        if curve.is_site_curve and stripes[0].target.periods[0] <= curve.period
        for years in RETURN_PERIODS
        if stripes[0].im < (hazard.intensity(1 / years) or 0) < stripes[-1].im
    ]
    if ratios := [item for item in ratios if abs(np.log(item[0])) > np.log(MAX_HAZARD_RATIO)]:
        ratio, period, years = max(ratios, key=lambda item: abs(np.log(item[0])))
        yield caution(
            f"at {period:g} s and {years:,} years, the records imply {ratio:.2f} times the SA of the site's curve",
            "if they match their targets, use the earthquakes, models and vs30 of the hazard's own calculation",
            min(MODERATE, abs(ratio - 1)),
            "suite-hazard-inconsistent",
        )
