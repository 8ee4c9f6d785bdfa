"""The checks of a fit in Porter et al. 2006, section 3: the Lilliefors test, Peirce's criterion and the low tail."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import attrs
import numpy as np
from scipy.special import erfcx, ndtr

from pbee.arrays import Bools, Floats
from pbee.cautions import MODERATE, SMALL, Diagnostic, caution
from pbee.errors import InputError
from pbee.fitting import Fit, Form
from pbee.fitting.protocols import QUALITY_LEVELS
from pbee_plugins.estimators.options import SIGNIFICANT_CHANGE

MIN_SAMPLE_SIZE = 3
LILLIEFORS_COEFFICIENTS = {0.15: 0.775, 0.1: 0.819, 0.05: 0.895, 0.025: 0.955}
Significance = Literal[0.15, 0.1, 0.05, 0.025]  # type: ignore[valid-type]


@attrs.frozen
class LillieforsOutcome:
    """The fit's `details` and `warnings` from the test. `passed` is the outcome at 5%, or None if it does not apply."""

    passed: bool | None = None
    details: dict[str, Any] = attrs.Factory(dict)
    warnings: tuple[Diagnostic, ...] = ()


def run_lilliefors_test(capacities: Floats, form: Form, significance: float = 0.05) -> LillieforsOutcome:
    """Test `capacities` for normality on the axis of `form` (eq. 44, eq. 45 and table 3-2, misprints corrected)."""
    values, size = form.transform(capacities), len(capacities)
    if not form.distribution.endswith("normal") or size < MIN_SAMPLE_SIZE or not np.ptp(values):
        return LillieforsOutcome()
    fitted, empirical = ndtr(np.sort(values - values.mean()) / values.std(ddof=1)), np.arange(size + 1) / size
    statistic = float(max((empirical[1:] - fitted).max(), (fitted - empirical[:-1]).max()))
    critical = {level: c / (size**0.5 - 0.01 + 0.85 / size**0.5) for level, c in LILLIEFORS_COEFFICIENTS.items()}
    levels = {str(level): {"critical": limit, "passed": statistic <= limit} for level, limit in critical.items()}
    test = {"statistic": statistic, **levels[str(significance)], "significance": significance, "levels": levels}
    message = (
        f"the Lilliefors test rejects the {form.distribution} distribution at {significance:.1%}: "
        f"D = {statistic:.3f} is above {critical[significance]:.3f}"
    )
    warning = caution(message, "check the plot for outliers, or change distribution", MODERATE, "lilliefors-failed")
    return LillieforsOutcome(statistic <= critical[0.05], {"lilliefors": test}, () if test["passed"] else (warning,))


def solve_peirce_ratio(size: int, outlier_count: int) -> float:
    """Return the deviation, in standard deviations, beyond which `outlier_count` of `size` values are rejected.

    It is the root x of λ^(N − n)·R^n = n^n·(N − n)^(N − n) / N^N, with λ² = 1 − n·(x² − 1) / (N − 1 − n) and
    R = exp((x² − 1) / 2)·erfc(x / √2), in place of table 3-1. It is infinite if the root is below 1.
    """
    inlier_count = size - outlier_count
    if inlier_count < 2:
        return math.inf
    log_odds = outlier_count * math.log(outlier_count / size) + inlier_count * math.log(inlier_count / size)

    def compute_residual(x: float) -> float:
        log_lambda = math.log1p(-outlier_count * (x * x - 1) / (inlier_count - 1)) / 2
        return inlier_count * log_lambda + outlier_count * (math.log(erfcx(x / math.sqrt(2))) - 0.5) - log_odds

    low, high = 1.0, math.sqrt(1 + (inlier_count - 1) / outlier_count)
    if compute_residual(low) <= 0:
        return math.inf
    while high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if compute_residual(middle) > 0 else (low, middle)
    return low


def find_peirce_outliers(values: Floats) -> Bools:
    """Return a mask of the values that Peirce's criterion rejects, with the whole sample's mean and deviation."""
    outliers = np.zeros(len(values), dtype=bool)
    if len(values) < MIN_SAMPLE_SIZE or not np.ptp(values):
        return outliers
    deviations = np.abs(values - values.mean()) / values.std(ddof=1)
    while (is_beyond := deviations > solve_peirce_ratio(len(values), int(outliers.sum()) + 1)).sum() > outliers.sum():
        outliers = is_beyond
    return outliers


def check_low_tail(fit: Fit, low_count: int, fit_low_tail: Callable[[], Fit], adopt: bool) -> Fit:
    """Compare `fit` with that of the `low_count` specimens below its median (eq. 49), and record the outcome.

    With `adopt`, return the fit to the low tail if it is preferred.
    """
    low, warnings = None, list(fit.warnings)
    if low_count >= MIN_SAMPLE_SIZE:
        with suppress(InputError):
            low = fit_low_tail()
    if low is None:
        if adopt:
            message = "the data below the median cannot be fitted alone, so all were used"
            warnings.append(caution(message, "add data at low demands, or omit low_tail", SMALL, "low-tail-unfitted"))
        return attrs.evolve(fit, details={**fit.details, "low_tail": None}, warnings=warnings)
    change = max(abs(low.median / fit.median - 1), abs(low.beta / fit.beta - 1))
    preferred = change >= SIGNIFICANT_CHANGE and QUALITY_LEVELS.index(low.quality) >= QUALITY_LEVELS.index(fit.quality)
    outcome = {"median": low.median, "beta": low.beta, "specimens": low_count, "quality": low.quality}
    outcome |= {"preferred": preferred, "used": preferred and adopt}
    if preferred and adopt:
        details = {**low.details, "low_tail": outcome, "all_data": {"median": fit.median, "beta": fit.beta}}
        step = f"The data at or below {fit.median:.4g}, the median of all, are fitted alone (eq. 49)."
        return attrs.evolve(low, details=details, steps=(step, *low.steps))
    if preferred:
        message = (
            f"the data below the median alone give a median of {low.median:.3g} and a beta of {low.beta:.3g}, which "
            "ATC-58 prefers (eq. 49)"
        )
        warnings.append(caution(message, "set low_tail to use them", change, "low-tail-preferred"))
    return attrs.evolve(fit, details={**fit.details, "low_tail": outcome}, warnings=warnings)
