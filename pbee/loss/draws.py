"""Counter-based random draws for a batch of realizations.

A draw is a hash of the realization's key and of the *site* in the model that requests it. So it depends neither on
the order of the work nor on the number of threads. Draws are most of a simulation's work, so they use single precision,
whose vectors are twice as wide. They resolve probabilities down to 1e-7.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pbee.arrays import Floats
from pbee.compiled import compiled
from pbee.loss.layout import BETA, COV, FLOOR, MAX_INVERTED_TRIALS
from pbee.loss.vector_math import (
    Singles,
    evaluate_polynomial,
    exp2_single,
    inlined,
    internal,
    maximum,
    minimum,
    normal_cdf,
    normal_quantile,
    vectorized,
)

Keys = NDArray[np.uint32]
Counts = NDArray[np.int32]

GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
# The inversion takes this many steps in each pass over a batch.
_STEP_COUNT = 4
_RECIPROCALS = (1 / np.arange(1, MAX_INVERTED_TRIALS + _STEP_COUNT + 1)).astype(np.float32)

# Fitted polynomials, from the highest power down: ln(1 + m) / m for 1 + m from √½ to √2.
LOG_COEFFICIENTS = np.array(
    [0.11931333, -0.18681176, 0.2049183, -0.24908251, 0.33314668, -0.50001146, 1.000001], np.float32
)
# The normal score of p over 2p − 1, in √(2 − ln 4p(1 − p)) − 2.4.
SCORE_COEFFICIENTS = np.array(
    [
        *(-3.4181831e-05, 0.00047511357, -0.0024039682, 0.0044371583, 0.0037417915, -0.025438469),
        *(0.019308118, 0.059358136, -0.14564358, 0.099044788, 1.5732828, 2.5506098),
    ],
    np.float32,
)
_ZERO, _HALF, _ONE, _TWO, _FOUR, _MIDDLE, _LN2 = map(np.float32, (0, 0.5, 1, 2, 4, 2.4, np.log(2)))
_BELOW_ONE, _MIN_MASS, _MIN_TAIL = map(np.float32, (1 - 2.0**-24, 1e-9, 4e-17))


@inlined
def derive_key(site: np.uint64, index: int | np.int64) -> np.uint64:
    """Derive a site, or a realization's key, from another, by SplitMix64 (Steele, Lea and Flood 2014)."""
    x = site + np.uint64(index + 1) * GOLDEN_GAMMA
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inlined
def _draw_uniform(key: np.uint32, site: np.uint64) -> np.float32:
    """Hash with the finalizer of MurmurHash3. The result is neither 0 nor 1."""
    x = np.uint32(key + np.uint32(site))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(16))) * np.uint32(0x85EBCA6B))
    x = np.uint32(np.uint32(x ^ (x >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    x = np.uint32(x ^ (x >> np.uint32(16)))
    return np.uint32((x >> np.uint32(9)) | np.uint32(0x3F800000)).view(np.float32) - _BELOW_ONE


@internal
def draw_uniforms(keys: Keys, site: np.uint64, out: Singles) -> None:
    for b in range(len(keys)):
        out[b] = _draw_uniform(keys[b], site)


@internal
def add_normals(keys: Keys, site: np.uint64, variance: float, out: Floats) -> None:
    std = math.sqrt(variance)
    for b in range(len(keys)):
        out[b] += std * normal_quantile(np.float64(_draw_uniform(keys[b], site)))


@internal
def convert_to_uniforms(scores: Floats, out: Singles) -> None:
    for b in range(len(scores)):
        out[b] = normal_cdf(scores[b])


@vectorized
def draw_binomials(
    keys: Keys, site: np.uint64, trials: Counts, p: Singles, work: Singles, out: Counts, extras: bool | None
) -> None:
    """Set `out` to the number of successes in each realization's `trials`. `work` is scratch space of three rows.

    One uniform value inverts the distribution of the rarer of success and failure, in all realizations at once.
    With None for `extras`, no `trials` exceed MAX_INVERTED_TRIALS, and the code for more is not compiled.
    """
    n, max_trials, excess, mass, odds = len(keys), np.int32(0), work[0], work[1], work[2]
    for b in range(n):
        max_trials = maximum(max_trials, trials[b])
        out[b] = 0
    if max_trials == 1:
        for b in range(n):
            out[b] = trials[b] if _ONE - _draw_uniform(keys[b], site) < p[b] else np.int32(0)
        return
    if extras is not None and max_trials > MAX_INVERTED_TRIALS:
        for b in range(n):
            out[b] = _draw_binomial(derive_key(site, keys[b]), trials[b], np.float64(minimum(p[b], _ONE - p[b])))
    else:
        for b in range(n):
            uniform, common = _draw_uniform(keys[b], site), maximum(p[b], _ONE - p[b])
            excess[b] = uniform if p[b] < _HALF else _ONE - uniform
            mass[b], odds[b] = _compute_power(common, trials[b]), (_ONE - common) / common
        for k in range(0, max_trials, _STEP_COUNT):
            active_count = np.int32(0)
            for b in range(n):
                rest, term, scale, factor = excess[b], mass[b], odds[b] * (np.float32(trials[b]) + _ONE), _ZERO
                count = np.float32(out[b])
                for step in range(_STEP_COUNT):
                    rest -= term
                    count = count + _ONE if rest > _ZERO else count
                    factor = scale * _RECIPROCALS[np.uint64(k + step)] - odds[b]
                    term *= factor
                # Rounding leaves the masses' sum short of 1, so the search also ends where the tail is negligible.
                is_active = (rest > _ZERO) & ((factor > _ONE) | (term > _MIN_MASS))
                excess[b], mass[b], out[b] = rest if is_active else _ZERO, term if is_active else _ZERO, np.int32(count)
                active_count = np.int32(active_count + np.int32(is_active))
            if active_count == 0:
                break
    for b in range(n):
        rare_count = minimum(out[b], trials[b])
        out[b] = rare_count if p[b] < _HALF else np.int32(trials[b] - rare_count)


@compiled(inline="always")
def _compute_power(base: np.float32, exponent: np.int32) -> np.float32:
    """Return base^exponent by repeated squaring, for an exponent below 128."""
    power = base if np.int32(exponent & 1) else _ONE
    for bit in range(1, 7):
        base *= base
        power = power * base if np.int32(exponent & (1 << bit)) else power
    return power


@inlined
def _draw_double(counter: np.uint64, index: int | np.int64) -> float:
    return (np.int64(derive_key(counter, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@internal
def _draw_binomial(counter: np.uint64, n: int, p: float) -> int:
    """One draw for p ≤ 1/2: by inversion if few successes are expected, else by Hörmann's BTRS (1993)."""
    odds, index = p / (1 - p), np.int64(0)
    if n * p < 10:
        remaining, mass, k = _draw_double(counter, index), math.exp(n * math.log1p(-p)), 0
        while remaining > mass and k < n and mass > 0:
            remaining -= mass
            k += 1
            mass *= odds * (n - k + 1) / k
        return k
    std = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * std
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = math.floor((n + 1) * p)
    while True:
        u, v = _draw_double(counter, index) - 0.5, _draw_double(counter, index + 1)
        index += 2
        edge = 0.5 - abs(u)
        k = math.floor((2 * a / edge + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if edge >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        ratio = math.lgamma(mode + 1) + math.lgamma(n - mode + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)
        if math.log(v * (2.83 + 5.1 / b) * std / (a / edge**2 + b)) <= ratio + (k - mode) * math.log(odds):
            return k


@vectorized
def convert_to_multipliers(values: Singles, multiplier: Floats, tails: Singles) -> None:
    """Convert uniform `values` to draws of a price's or an item's `multiplier`. `tails` is scratch space.

    A normal score is within 4e-5 down to probabilities of 1e-7.
    """
    floor, cov, beta = np.float32(multiplier[FLOOR]), np.float32(multiplier[COV]), np.float32(multiplier[BETA] / _LN2)
    for b in range(len(values)):
        below, above = floor + values[b] * (_ONE - floor), (_ONE - values[b]) * (_ONE - floor)
        bits = np.float32(maximum(_FOUR * below * above, _MIN_TAIL)).view(np.int32)
        exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
        m = np.int32(bits - (exponent << 23)).view(np.float32) - _ONE
        values[b] = below - above
        tails[b] = _TWO - np.float32(exponent) * _LN2 - m * evaluate_polynomial(LOG_COEFFICIENTS, m)
    for b in range(len(values)):
        values[b] *= evaluate_polynomial(SCORE_COEFFICIENTS, np.sqrt(tails[b]) - _MIDDLE)
    if cov > 0:
        for b in range(len(values)):
            values[b] = maximum(_ONE + cov * values[b], _ZERO)
    else:
        for b in range(len(values)):
            values[b] = exp2_single(beta * values[b])
