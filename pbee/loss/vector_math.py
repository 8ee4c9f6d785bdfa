"""The building blocks of both solvers' kernels. They have no branches or library calls, so that loops vectorize."""

import numpy as np
from numpy.typing import NDArray

from pbee.arrays import Floats
from pbee.compiled import compiled
from pbee.loss.layout import DISPERSION, LOG_MEDIAN, SLOPE, START, SURVIVAL, TABLE, WIDTH

vectorized = compiled(fastmath={"contract"})
# These two can be called only by other kernels, which saves compiling their entry points.
internal = compiled(fastmath={"contract"}, no_cpython_wrapper=True)
inlined = compiled(fastmath={"contract"}, no_cpython_wrapper=True, forceinline=True)

LN2 = 0.6931471805599453
# Adding 1.5 · 2^52 rounds to an integer and leaves it in the low bits.
ROUNDING_OFFSET = 6755399441055744.0
MIN_DISPERSION = 1e-12
TINY = 1e-100

Singles = NDArray[np.float32]
# Fitted polynomials, from the highest power down: 2^r for |r| ≤ ½, and log2 Φ(−x) for x from 0 to 6.
POWER_COEFFICIENTS = np.array([0.001326698, 0.0096754694, 0.055507427, 0.24022122, 0.69314695, 1.0000001], np.float32)
TAIL_COEFFICIENTS = np.array(
    [
        -1.4374268e-07,
        1.394095e-06,
        3.2404109e-05,
        -0.0007946192,
        0.0081622323,
        -0.053490835,
        -0.45877049,
        -1.151177,
        -0.99999813,
    ],
    np.float32,
)
_ZERO, _ONE, _MAX_SCORE, _ROUND = map(np.float32, (0, 1, 6, 1.5 * 2**23))


@inlined
def maximum[N: (float, int, np.float32, np.int32)](first: N, second: N) -> N:
    """`max`, which numba would compile anew for each kind of caller."""
    return first if first > second else second


@inlined
def minimum[N: (float, int, np.float32, np.int32)](first: N, second: N) -> N:
    return first if first < second else second


@inlined
def exp(x: float) -> float:
    """The relative error is below 1e-11. `x` is clipped to ±700."""
    x = minimum(maximum(x, -700.0), 700.0)
    shifted = x * (1 / LN2) + ROUNDING_OFFSET
    r = x - (shifted - ROUNDING_OFFSET) * LN2
    series = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * series))))
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@inlined
def log(x: float) -> float:
    """The error is below 1e-10. `x` is positive and not subnormal."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    power = np.int64(exponent + 0x4338000000000000).view(np.float64) - ROUNDING_OFFSET
    return power * LN2 + s * (2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9 + t * (2 / 11))))))


@inlined
def normal_cdf(z: float) -> float:
    """Hart's rational approximation (Computer Approximations, 1968, no. 5666). Exactly 0 below −12."""
    x = minimum(abs(z), 12.0)
    numerator = 33.912866078383 + x * (6.37396220353165 + x * (0.700383064443688 + x * 0.0352624965998911))
    numerator = 220.206867912376 + x * (221.213596169931 + x * (112.079291497871 + x * numerator))
    denominator = 86.7807322029461 + x * (16.064177579207 + x * (1.75566716318264 + x * 0.0883883476483184))
    denominator = 440.413735824752 + x * (
        793.826512519948 + x * (637.333633378831 + x * (296.564248779674 + x * denominator))
    )
    tail = exp(-0.5 * x * x) * numerator / denominator
    tail = tail if x < 12.0 else 0.0
    return tail if z < 0 else 1 - tail


# Compiled by itself, its loop would be optimized for an unknown length, and its callers would not vectorize.
@compiled(inline="always")
def evaluate_polynomial(coefficients: Singles, x: np.float32) -> np.float32:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return np.float32(total)


@inlined
def exp2_single(x: np.float32) -> np.float32:
    """2^x within 3e-7, for |x| up to 126."""
    shifted = x + _ROUND
    power_of_two = np.int32((np.float32(shifted).view(np.int32) + 127) << 23).view(np.float32)
    return power_of_two * evaluate_polynomial(POWER_COEFFICIENTS, x - (shifted - _ROUND))


@inlined
def _normal_cdf_single(z: np.float32) -> np.float32:
    """The relative error of either tail is below 1e-5 up to |z| = 3, and 1e-4 up to 6. Beyond that it is 0 or 1."""
    x = minimum(abs(z), _MAX_SCORE)
    tail = exp2_single(evaluate_polynomial(TAIL_COEFFICIENTS, x)) if x < _MAX_SCORE else _ZERO
    return tail if z < _ZERO else _ONE - tail


@inlined
def normal_quantile(p: float) -> float:
    """Acklam's rational approximation, within 1e-8."""
    tail_probability = maximum(minimum(p, 1 - p), 1e-17)
    q = p - 0.5
    r = q * q
    numerator = 138.3577518672690 + r * (-275.9285104469687 + r * (220.9460984245205 + r * -39.69683028665376))
    numerator = q * (2.506628277459239 + r * (-30.66479806614716 + r * numerator))
    denominator = 66.80131188771972 + r * (-155.6989798598866 + r * (161.5858368580409 + r * -54.47609879822406))
    denominator = 1 + r * (-13.28068155288572 + r * denominator)
    t = np.sqrt(-2 * log(tail_probability))
    tail_numerator = -2.549732539343734 + t * (
        -2.400758277161838 + t * (-0.3223964580411365 + t * -0.007784894002430293)
    )
    tail_numerator = 2.938163982698783 + t * (4.374664141464968 + t * tail_numerator)
    tail_denominator = 1 + t * (
        3.754408661907416 + t * (2.445134137142996 + t * (0.3224671290700398 + t * 0.007784695709041462))
    )
    is_central = tail_probability > 0.02425
    return (numerator if is_central else tail_numerator if q < 0 else -tail_numerator) / (
        denominator if is_central else tail_denominator
    )


@internal
def fill(target: Floats, value: float) -> None:
    """`target[:] = value`, which takes far longer to compile."""
    for b in range(len(target)):
        target[b] = value


@vectorized
def convert_to_normal(values: Floats) -> None:
    for b in range(len(values)):
        values[b] = normal_quantile(values[b])


@internal
def add(target: Floats, values: Floats, factor: float) -> None:
    for b in range(len(target)):
        target[b] += factor * values[b]


@vectorized
def compute_exceedances(
    states: Floats, tables: Floats, log_demand: Floats, min_beta: float, scratch: Singles | None, out: Floats
) -> None:
    """Set `out[s]` to P(state ≥ s). Where curves cross, that of the higher state counts (Porter eq. 46).

    With `scratch` it uses single precision, which is several times faster and enough for sampling.
    """
    last = len(states)
    fill(out[last], 0.0)
    for s in range(last - 1, -1, -1):
        following, current = out[s + 1], out[s]
        if states[s, TABLE] >= 0:
            table, start, per_step = tables[int(states[s, TABLE])], states[s, LOG_MEDIAN], 1 / states[s, DISPERSION]
            for b in range(len(log_demand)):
                position = minimum(maximum((log_demand[b] - start) * per_step, 0.0), len(table) - 1.000001)
                i = np.uint32(position)
                current[b] = maximum(table[i] + (position - i) * (table[i + np.uint32(1)] - table[i]), following[b])
            continue
        # A demand at a step's median fails it.
        median = states[s, LOG_MEDIAN] - 20 * MIN_DISPERSION
        steepness = 1 / maximum(maximum(states[s, DISPERSION], min_beta), MIN_DISPERSION)
        if scratch is None:
            for b in range(len(log_demand)):
                current[b] = maximum(normal_cdf((log_demand[b] - median) * steepness), following[b])
        else:
            for b in range(len(log_demand)):
                scratch[b] = (log_demand[b] - median) * steepness
            for b in range(len(log_demand)):
                scratch[b] = _normal_cdf_single(scratch[b])
            for b in range(len(log_demand)):
                current[b] = maximum(np.float64(scratch[b]), following[b])


@vectorized
def condition_on_survival(states: Floats, p_exceed: Floats) -> None:
    """Condition `p_exceed[state, point]` on the block having no collapse outcome."""
    can_collapse = False
    for s in range(len(states)):
        can_collapse |= states[s, SURVIVAL] < 1
    if not can_collapse:
        return
    for b in range(p_exceed.shape[1]):
        p_worse = p_surviving = 0.0
        for s in range(len(states) - 1, -1, -1):
            p_surviving += (p_exceed[s, b] - p_worse) * states[s, SURVIVAL]
            p_worse, p_exceed[s, b] = p_exceed[s, b], p_surviving
        p_surviving = maximum(p_surviving + (1 - p_worse), 1e-300)
        for s in range(len(states)):
            p_exceed[s, b] /= p_surviving


@vectorized
def condition_on_common(p_exceed: Floats, common: Floats, block_fraction: float) -> None:
    """Condition `p_exceed[state, point]` on the `common` part of every block's normal score."""
    steepness = 1 / np.sqrt(maximum(block_fraction, MIN_DISPERSION))
    for s in range(len(p_exceed)):
        current = p_exceed[s]
        for b in range(len(common)):
            probability = current[b]
            conditional = normal_cdf((normal_quantile(probability) - common[b]) * steepness)
            current[b] = conditional if 0 < probability < 1 else probability


@internal
def compute_unit_prices(amount: float, segments: Floats, quantity: Floats, out: Floats) -> None:
    """Set `out` to the price at `quantity`: `amount` for a small quantity, then linear in each segment."""
    for b in range(len(out)):
        out[b] = amount
    for k in range(len(segments)):
        start, width, slope = segments[k, START], segments[k, WIDTH], segments[k, SLOPE]
        for b in range(len(out)):
            out[b] += slope * minimum(maximum(quantity[b] - start, 0.0), width)
