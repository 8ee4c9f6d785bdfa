"""Which collapses of a cloud are demands beyond a known limit, and not a separate failure mode."""

import attrs
import numpy as np
from scipy.special import log_ndtr

from pbee.arrays import Bools, Floats
from pbee.errors import InputError
from pbee.fitting import Evidence
from pbee.fitting.regression import fit_censored_line, fit_line

SIGNIFICANT_GAIN = 4.6
"""In log-likelihood, for two parameters at the 1% level."""
MAX_GAP_RATIO = 1.5
"""The rows show a limit if the lowest collapsed demand is at most this factor above the largest non-collapsed one."""
MIN_DISPERSION = 1e-6


@attrs.frozen(eq=False)
class Censoring:
    """The `rows` whose demand is known only to exceed `limit`, as a mask."""

    rows: Bools
    limit: float


def find_censoring(intensities: Floats, peaks: Floats, collapsed: Bools, limit: float | None) -> Censoring | None:
    """Return the collapsed rows to censor, or None if no limit is known or the rows contradict censoring.

    `peaks` holds each row's demand, NaN where a collapsed row has none. `limit`, in the same unit, is the demand that
    defines collapse; if it is None, it is inferred where recorded demands separate the collapsed rows from the rest.
    Rows with no demand are censored only if no row records one beyond the limit; otherwise they are another mode.
    """
    if (~collapsed).sum() < 3 or np.ptp(intensities[~collapsed]) == 0 or not peaks[~collapsed].all():
        return None
    if limit is None:
        if not collapsed.any() or not 1 < peaks[collapsed].min() / peaks[~collapsed].max() <= MAX_GAP_RATIO:
            return None
        limit = float(peaks[collapsed].min())
    rows = collapsed & (peaks >= limit)
    if not rows.any():
        rows = collapsed & np.isnan(peaks)
    included = rows | ~collapsed
    log_peaks = np.log(np.where(rows, limit, peaks)[included])
    if rows.any() and _is_separate_mode(np.log(intensities[included]), log_peaks, rows[included]):
        return None
    return Censoring(rows, limit)


def _is_separate_mode(log_im: Floats, log_peaks: Floats, censored: Bools) -> bool:
    """Return whether a lognormal collapse fragility beside the power law is significantly more likely than censoring.

    That is so where collapse is a sudden instability, far from the demands of the other rows.
    """
    line = fit_line(log_im[~censored], log_peaks[~censored])
    try:
        intercept, slope, dispersion = fit_censored_line(log_im, log_peaks, censored, line, "")
    except InputError:
        return True
    scores = (log_peaks - intercept - slope * log_im) / dispersion
    censored_likelihood = np.where(censored, log_ndtr(-scores), -(scores**2) / 2 - np.log(dispersion)).sum()

    count = (~censored).sum()
    separate_likelihood = -count * (0.5 + np.log(max(line[2] * np.sqrt(1 - 2 / count), MIN_DISPERSION)))
    outcomes = Evidence(x=np.exp(log_im), failures=censored, survivals=~censored)
    degeneracy = outcomes.find_degeneracy()
    if degeneracy is None:
        separate_likelihood += outcomes.log_likelihood(outcomes.fit_max_likelihood())
    elif degeneracy != "separated":
        separate_likelihood += np.log(np.where(censored, censored.mean(), 1 - censored.mean())).sum()
    return bool(separate_likelihood - censored_likelihood > SIGNIFICANT_GAIN)
