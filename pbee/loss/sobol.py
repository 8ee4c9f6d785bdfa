"""Sobol's low-discrepancy points. `scipy.stats.qmc` has the same ones, but takes longer to import than most runs."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from pbee.arrays import Floats, Ints

# For dimensions 2 to 37: the primitive polynomial as bits, then the initial direction numbers (Joe and Kuo 2008).
_DIRECTIONS = """
3 1; 7 1 3; 11 1 3 1; 13 1 1 1; 19 1 1 3 3; 25 1 3 5 13; 37 1 1 5 5 17; 41 1 1 5 5 5; 47 1 1 7 11 19; 55 1 1 5 1 1;
59 1 1 1 3 11; 61 1 3 5 5 31; 67 1 3 3 9 7 49; 91 1 1 1 15 21 21; 97 1 3 1 13 27 49; 103 1 1 1 15 7 5;
109 1 3 1 15 13 25; 115 1 1 5 5 19 61; 131 1 3 7 11 23 15 103; 137 1 3 7 13 13 15 69; 143 1 1 3 13 7 35 63;
145 1 3 5 9 1 25 53; 157 1 3 1 13 9 35 107; 167 1 3 1 5 27 61 31; 171 1 1 5 11 19 41 61; 185 1 3 5 3 3 13 69;
191 1 1 7 13 1 19 1; 193 1 3 7 5 13 19 59; 203 1 1 3 9 25 29 41; 211 1 3 5 13 23 1 55; 213 1 3 7 3 13 59 17;
229 1 3 1 3 5 53 69; 239 1 1 5 5 23 33 13; 241 1 1 7 7 1 61 123; 247 1 1 7 9 13 61 49; 253 1 3 3 5 3 55 33
"""
_ROWS = [[int(number) for number in row.split()] for row in _DIRECTIONS.split(";")]
DIMENSION_COUNT = len(_ROWS) + 1
SHIFT_RANGE = 2**32


def _compute_direction_numbers(bit_count: int) -> Ints:
    """Return [dimension, bit], as fractions of 2^bit_count."""
    rows = [[1] * bit_count]
    for polynomial, *numbers in _ROWS:
        degree = len(numbers)
        while len(numbers) < bit_count:
            number = numbers[-degree]
            for lag in range(1, degree + 1):
                number ^= (polynomial >> (degree - lag) & 1) * (numbers[-lag] << lag)
            numbers.append(number)
        rows.append(numbers[:bit_count])
    return np.array(rows, dtype=np.int64) << np.arange(bit_count)[::-1]


@lru_cache(maxsize=16)
def compute_sobol_indices(dimensions: int, count: int) -> Ints:
    """Return `count` points, a power of two, as [dimension, point]. Each row is a permutation of range(count).

    Beyond DIMENSION_COUNT the dimensions repeat with the points shuffled (Owen's Latin supercube).
    """
    indices = np.zeros((DIMENSION_COUNT, 1), dtype=np.int64)
    for numbers in _compute_direction_numbers(count.bit_length() - 1).T:
        indices = np.hstack([indices, indices[:, ::-1] ^ numbers[:, None]])
    generator = np.random.default_rng(0)
    copies = [indices[:, generator.permutation(count)] for _ in range(dimensions // DIMENSION_COUNT)]
    return np.vstack([indices, *copies])[:dimensions]


def compute_shifted_uniforms(shifts: Ints, set_size: int) -> Floats:
    """Return uniform values, [dimension, set * point]: one Sobol set for each row of `shifts`, [set, dimension].

    A set is shifted digitally by integers below SHIFT_RANGE. If those are uniform, each point is an unbiased draw.
    """
    bits = compute_sobol_indices(shifts.shape[1], set_size) * (SHIFT_RANGE // set_size)
    return ((bits[:, None] ^ shifts.T[..., None]).reshape(shifts.shape[1], -1) + 0.5) / SHIFT_RANGE


def compute_normal_scores(uniforms: Floats) -> Floats:
    from pbee.loss.vector_math import convert_to_normal

    scores = uniforms.flatten()
    convert_to_normal(scores)
    return scores.reshape(uniforms.shape)


def tilt_uniforms(uniforms: Floats, set_size: int, score_shift: float) -> tuple[Floats, Floats]:
    """Return one coordinate of Sobol sets, moved up by about `score_shift` in its normal score, and its weights.

    A set has one point in each of `set_size` equal intervals. These map to unequal ones, whose widths are the weights.
    So the weights of every set have a mean of exactly 1, and a weighted mean is unbiased.
    """
    edges, positions = _compute_tilted_edges(set_size, score_shift), uniforms * set_size
    indices = positions.astype(np.int64)
    widths = np.diff(edges)[indices]
    return edges[indices] + (positions - indices) * widths, widths * set_size


@lru_cache(maxsize=4)
def _compute_tilted_edges(count: int, score_shift: float) -> Floats:
    normal = NormalDist()
    return np.array([0, *(normal.cdf(normal.inv_cdf(index / count) + score_shift) for index in range(1, count)), 1])
