"""Chooses and scales the records of one stripe."""

import hashlib

import attrs
import numpy as np

from pbee.arrays import Floats, Ints
from pbee.errors import InputError
from pbee.selection.cache import get_or_compute
from pbee.selection.filters import Eligible
from pbee.selection.options import SelectionOptions
from pbee.selection.search import choose_subset
from pbee.selection.target import Target

_MAX_ATTEMPT_COUNT = 20


@attrs.frozen(eq=False)
class Choice:
    """The `indices` of a stripe's candidates, their `scale_factors`, and the number that could have been chosen."""

    indices: Ints
    scale_factors: Floats
    candidate_count: int


def choose_records(
    target: Target, spectra: Floats, intensities: Floats, eligible: Eligible, count: int, options: SelectionOptions
) -> Choice:
    """Choose `count` records by their unscaled `spectra` [candidate, target period] and `intensities` [candidate]."""
    spectra = spectra[eligible.indices]
    log_ratios = np.log(spectra / target.median)
    if target.min_mean_ratio is None:
        factors = target.im / intensities[eligible.indices]
    else:
        factors = np.exp(-log_ratios.mean(axis=1))
    residuals, max_per_group = log_ratios + np.log(factors)[:, None], options.max_per_earthquake or count
    is_allowed = (factors <= options.max_scale_factor) & (factors >= options.min_scale_factor)
    for _ in range(_MAX_ATTEMPT_COUNT):
        allowed = np.flatnonzero(is_allowed)
        _validate_count(allowed, eligible, factors, count, options)
        arguments = residuals[allowed], target.covariance, count, eligible.groups[allowed], max_per_group, options.seed
        subset = allowed[_choose_cached_subset(*arguments)]
        mean_ratio = (factors[subset] @ spectra[subset] / count / target.median).min()
        common_factor = max(1.0, (target.min_mean_ratio or 0) / mean_ratio)
        if common_factor * factors[subset].max() <= options.max_scale_factor:
            return Choice(eligible.indices[subset], common_factor * factors[subset], len(allowed))
        is_allowed &= common_factor * factors <= options.max_scale_factor
    raise InputError(f"no suite meets the rule within max_scale_factor = {options.max_scale_factor:g}: raise it")


def _choose_cached_subset(
    residuals: Floats, covariance: Floats | None, count: int, groups: Ints, max_per_group: int, seed: int
) -> Ints:
    digest = hashlib.sha256(b"".join(a.tobytes() for a in (residuals, groups, covariance) if a is not None)).digest()
    return get_or_compute(
        (digest, count, max_per_group, seed),
        lambda: choose_subset(residuals, covariance, count, groups, max_per_group, seed),
    )


def _validate_count(allowed: Ints, eligible: Eligible, factors: Floats, count: int, options: SelectionOptions) -> None:
    """Raise InputError if the filters or the limits leave fewer than `count` records, and name the cause."""
    if len(factors) < count:
        raise InputError(
            f"count = {count}, but only {len(factors):,} candidates pass the filters ({eligible.format_counts()}): "
            "relax a filter, or lower count",
            code="candidates-too-few",
        )
    if len(allowed) < count:
        limits = f"max_scale_factor = {options.max_scale_factor:g}"
        limits += f" and min_scale_factor = {options.min_scale_factor:g}" if options.min_scale_factor else ""
        raise InputError(
            f"only {len(allowed):,} of {len(factors):,} candidates reach it within {limits}, and count = {count}. The "
            f"{count} strongest need factors of up to {np.sort(factors)[count - 1]:.3g}: relax the limit, lower count, "
            "or add stronger candidates",
            code="candidates-too-few",
        )
    limit = options.max_per_earthquake or count
    if (available := np.minimum(np.bincount(eligible.groups[allowed]), limit).sum()) < count:
        raise InputError(
            f"max_per_earthquake = {limit} leaves {available:,} of the {len(allowed):,} candidates within the filters "
            f"and max_scale_factor, and count = {count}: raise it, or lower count",
            code="candidates-too-few",
        )
