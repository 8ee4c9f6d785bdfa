"""Alternative hazard curves of one site: the branches of a logic tree, or curves interpolated between fractiles."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import merge_repeated
from pbee.errors import InputError
from pbee.hazard.curve import HazardBranches, HazardCurve
from pbee.names import same_im
from pbee.text import listed

WEIGHT_SUM_TOLERANCE = 1.001e-3
MAX_BRANCH_COUNT = 10_000

# A sum of power laws is convex in the logarithms, so the mean curve needs closer levels than its branches.
_MAX_LOG_STEP = 0.2
_MAX_LEVEL_COUNT = 400
# The annual rates between which a curve without an end is tabulated.
_MAX_RATE, _MIN_RATE = 1e3, 1e-10
# Every whole percentile is the middle of one curve's weight.
_PERCENTILES = np.arange(1, 100) / 100
_MAX_LOG_RATE_SLOPE = 3.0
_MEAN_TOKENS = {"mean", "average", "avg"}
_FRACTILE_TOKENS = {"quantile", "percentile", "fractile"}
_FRACTILE_TOKEN = re.compile(r"(?P<prefix>[pq])?(?P<number>\d{0,2}[.,]?\d{1,6})(?P<suffix>%|th|st|nd|rd)?")


def mix_hazard_curves(
    curves: Sequence[HazardCurve], weights: Sequence[float] | Floats, names: Sequence[str] = ()
) -> HazardCurve:
    """Return the weighted mean of alternative `curves` for one site, with them as its `branches`.

    `weights` sum to 1. `names` label the branches in warnings, and are their numbers by default.
    """
    masses = np.asarray(weights, dtype=float)
    if not 1 <= len(curves) <= MAX_BRANCH_COUNT or masses.shape != (len(curves),):
        raise InputError(
            f"{len(curves):,} curves and {masses.size:,} weights: expected 1 to {MAX_BRANCH_COUNT:,} curves, each with "
            "a weight"
        )
    if not ((masses >= 0).all() and abs(masses.sum() - 1) <= WEIGHT_SUM_TOLERANCE):
        raise InputError(f"the weights of the branches sum to {masses.sum():.6g}: expected 1, and none below 0")
    ims = list(dict.fromkeys(curve.im for curve in curves if curve.im))
    if not all(same_im(im, ims[0]) for im in ims[1:]):
        raise InputError(f"the branches are for {listed(ims)}: expected one intensity measure")
    indices = np.flatnonzero(masses).tolist()
    labels = [names[index] if names else f"branch {index + 1}" for index in indices]
    curves, masses = [curves[index] for index in indices], masses[indices] / masses.sum()
    levels = _choose_levels(curves)
    rates = np.minimum.accumulate(masses @ [curve.rate(levels) for curve in curves])
    zero_levels = [curve.zero_rate_level or 0.0 for curve in curves]
    sites = list(dict.fromkeys(curve.site for curve in curves))
    warnings = {label: curve.warnings for label, curve in zip(labels, curves, strict=True)}
    return HazardCurve(
        levels,
        rates,
        ims[0] if ims else None,
        sites[0] if len(sites) == 1 else "",
        extends_below=all(curve.extends_below for curve in curves),
        extends_above=any(curve.extends_above for curve in curves),
        warnings=tuple(merge_repeated(warnings, listed)),
        extend=any(curve.extend for curve in curves),
        zero_rate_level=max(zero_levels) if all(zero_levels) else None,
        branches=HazardBranches(tuple(curves), masses),
    )


def _choose_levels(curves: Sequence[HazardCurve]) -> Floats:
    """Return the levels of all `curves`, subdivided, and continued where a curve has no end."""
    ends = [curve.intensity(_MAX_RATE) for curve in curves if curve.extends_below]
    ends += [curve.intensity(_MIN_RATE) for curve in curves if curve.extends_above]
    levels = np.unique(np.concatenate([[end for end in ends if end], *(curve.levels for curve in curves)]))
    if len(levels) > _MAX_LEVEL_COUNT:
        return np.geomspace(levels[0], levels[-1], _MAX_LEVEL_COUNT)
    pieces = [
        np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / _MAX_LOG_STEP))[1:]
        for low, high in pairwise(levels)
    ]
    return np.concatenate([levels[:1], *pieces])


def attach_fractiles(mean: HazardCurve, fractiles: Mapping[float, HazardCurve]) -> HazardCurve:
    """Return `mean` with branches that are interpolated between `fractiles`, the curves by their probability.

    At each level the log rate is linear in the normal score of the probability, also beyond the outermost fractiles.
    """
    from scipy.special import ndtri

    probabilities = sorted(fractiles)
    if not (probabilities and 0 < probabilities[0] < 0.5 < probabilities[-1] < 1):
        raise InputError(f"fractiles at {probabilities}: expected probabilities both below and above 0.5")
    rates = np.array([fractiles[probability].rate(mean.levels) for probability in probabilities])
    # Rounding makes neighbouring fractiles cross, and a low fractile may fall to 0.
    log_rates, scores = np.log(np.maximum(np.sort(rates, axis=0), 1e-30)), ndtri(probabilities)
    for index in reversed(range(len(scores) - 1)):
        lowest = log_rates[index + 1] - _MAX_LOG_RATE_SLOPE * (scores[index + 1] - scores[index])
        log_rates[index] = np.where(log_rates[index] < -60, lowest, log_rates[index])
    segments = np.clip(np.searchsorted(scores, ndtri(_PERCENTILES)) - 1, 0, len(scores) - 2)
    fractions = (ndtri(_PERCENTILES) - scores[segments]) / np.diff(scores)[segments]
    interpolated = log_rates[segments] + fractions[:, None] * np.diff(log_rates, axis=0)[segments]
    curves = [
        attrs.evolve(mean, rates=np.exp(row), warnings=(), reading=None)
        for row in np.minimum.accumulate(interpolated, axis=1)
    ]
    weights = np.diff(np.concatenate([[0], _PERCENTILES[:-1] + 0.005, [1]]))
    return attrs.evolve(mean, branches=HazardBranches(tuple(curves), weights, tuple(probabilities)))


def is_mean_name(name: str) -> bool:
    """Return whether a curve's `name` says that it is the mean."""
    return bool(_MEAN_TOKENS & _split_name(name).keys())


def parse_fractile(name: str, mean_name: str, *, is_statistic: bool) -> float | None:
    """Return the probability of the curve `name`, if it is a fractile of the same site as the curve `mean_name`.

    A whole number counts as a percentile only if the name says so, or if it `is_statistic`: from a column of them.
    """
    tokens, site_tokens = _split_name(name), _split_name(mean_name)
    site_tokens = Counter({token: count for token, count in site_tokens.items() if token not in _MEAN_TOKENS})
    others = [token for token in (tokens - site_tokens).elements() if token not in _FRACTILE_TOKENS]
    if site_tokens - tokens or len(others) != 1:
        return None
    if others[0] == "median":
        return 0.5
    if not (match := _FRACTILE_TOKEN.fullmatch(others[0])):
        return None
    value = float(match["number"].replace(",", "."))
    if value < 1 and not match["suffix"]:
        return value or None
    is_percentile = match["prefix"] or match["suffix"] or is_statistic or _FRACTILE_TOKENS & tokens.keys()
    return value / 100 if is_percentile and 0 < value < 100 else None


def _split_name(name: str) -> Counter[str]:
    return Counter(re.findall(r"[^\s_()\[\]=:-]+", re.sub(r"\s+%", "%", name.casefold())))
