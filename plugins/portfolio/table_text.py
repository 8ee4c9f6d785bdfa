"""Formats columns as lines of text with array operations, as a million rows are slow to format by cell.

A block of cells is an array of bytes as [row, position], in which zeros are padding.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

import numpy as np

from pbee.arrays import Floats
from pbee_plugins.portfolio.columns import Labels

_BLOCK_BYTES, _MAX_CELL_BYTES = 2**21, 44
_MAX_EXPONENT = 280
_GROUP_SIZE = 10_000
# Short names that need no escape in CSV or JSON, one to a line.
_PLAIN_NAMES = re.compile(r"(?:(?!ID)\w[\w./+:-]{0,40}+\n)*+", re.ASCII)


def format_lines(
    columns: Sequence[Labels | np.ndarray], separators: Sequence[str], quote: Callable[[str], str], null: str
) -> Iterator[bytes]:
    """Yield blocks of lines in UTF-8. Each line has one of `separators` before each cell, and the last at its end.

    Text is passed through `quote`. Numbers have 12 significant figures, and NaN becomes `null`.
    """
    texts = {i: _encode_names(column.names, quote) for i, column in enumerate(columns) if isinstance(column, Labels)}
    fixed = [np.frombuffer(text.encode(errors="replace"), np.uint8) for text in separators]
    long_names = (max(map(len, names), default=0) for names in texts.values() if names.dtype == object)
    line_bytes = sum(long_names) + _MAX_CELL_BYTES * len(columns)
    arrays = [column.codes if isinstance(column, Labels) else column for column in columns]
    step = max(1, _BLOCK_BYTES // line_bytes)
    for start in range(0, len(arrays[0]), step):
        row_count, pieces = len(arrays[0][start : start + step]), []
        for index, array in enumerate(arrays):
            values = array[start : start + step]
            cells = _to_bytes(texts[index][values]) if index in texts else _format_numbers(values.astype(float), null)
            pieces += [np.broadcast_to(fixed[index], (row_count, len(fixed[index]))), cells]
        pieces.append(np.broadcast_to(fixed[-1], (row_count, len(fixed[-1]))))
        yield np.hstack(pieces).tobytes().translate(None, b"\0")


def _encode_names(names: Sequence[str], quote: Callable[[str], str]) -> np.ndarray:
    """Return the quoted names as an array of bytes: of a fixed width if all are plain, and else of objects."""
    text = "\n".join(names) + "\n"
    if text.count("\n") == len(names) and _PLAIN_NAMES.fullmatch(text):
        before, _, after = quote("a").encode().partition(b"a")
        return np.strings.add(np.strings.add(before, np.array(names, dtype="S")), after)
    return np.array([quote(name).encode(errors="replace") for name in names], dtype=object)


def _to_bytes(texts: Sequence[str] | np.ndarray, dtype: str = "S") -> np.ndarray:
    return np.array(texts, dtype=dtype).view(np.uint8).reshape(len(texts), -1)


@cache
def _get_digit_groups() -> tuple[np.ndarray, np.ndarray]:
    """Return the four digits of each group as one word, followed by the same without leading, or trailing, zeros."""
    digits = np.arange(_GROUP_SIZE)[:, None] // [1000, 100, 10, 1] % 10
    masks = digits.cumsum(axis=1) > 0, digits[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    leading, trailing = (np.vstack([digits + ord("0"), (digits + ord("0")) * mask]) for mask in masks)
    return leading.astype(np.uint8).view(np.uint32).ravel(), trailing.astype(np.uint8).view(np.uint32).ravel()


def _format_numbers(values: Floats, null: str) -> np.ndarray:
    """Return the cells as "%.12g" gives them, but for the rounding of a 13th figure that is all but 5."""
    magnitudes = np.abs(values)
    is_regular = (magnitudes > 10.0**-_MAX_EXPONENT) & (magnitudes < 10.0**_MAX_EXPONENT)
    magnitudes = np.where(is_regular, magnitudes, 1.0)
    exponents = np.floor(np.log10(magnitudes)).astype(np.int64)
    lowest = exponents.min()
    mantissas = np.rint(magnitudes * (10.0 ** (11 - np.arange(lowest, exponents.max() + 1)))[exponents - lowest])
    exponents += (is_carried := mantissas >= 1e12)
    mantissas = (np.where(is_carried, 1e11, mantissas) * is_regular).astype(np.int64)
    is_scientific = (exponents < -4) | (exponents >= 12)
    shifts, powers = np.where(is_scientific, 0, exponents), 10 ** np.arange(17)
    integers, fractions = np.divmod(mantissas, powers[11 - shifts])
    fractions *= powers[5 + shifts]

    leading, trailing = _get_digit_groups()
    words = [_to_bytes(["", "-"], "S4").view(np.uint32).ravel()[np.signbit(values).view(np.uint8)]]
    for power in (10**8, 10**4, 1):
        upper = integers // power
        words.append(leading[upper - upper // _GROUP_SIZE * _GROUP_SIZE + _GROUP_SIZE * (upper < _GROUP_SIZE)])
    points = _to_bytes(["", "0", ".", "0."], "S4").view(np.uint32).ravel()
    words.append(points[(integers == 0) + 2 * (fractions > 0)])
    for power in (10**12, 10**8, 10**4, 1):
        groups = fractions // power
        fractions -= groups * power
        words.append(trailing[groups + _GROUP_SIZE * (fractions == 0)])
    if is_scientific.any():
        suffixes = _to_bytes(["", *(f"e{exponent:+03d}" for exponent in range(lowest, exponents.max() + 1))], "S8")
        words += list(suffixes.view(np.uint32)[(exponents - lowest + 1) * is_scientific].T)
    is_other = ~is_regular & (values != 0)
    cells = np.column_stack([word for word in words if word.any()]).view(np.uint8)
    if not is_other.any():
        return cells
    distinct, codes = np.unique(values[is_other], return_inverse=True)
    others = _to_bytes([null if np.isnan(value) else f"{value:.12g}" for value in distinct])
    cells = np.pad(cells * ~is_other[:, None], ((0, 0), (others.shape[1], 0)))
    cells[is_other, : others.shape[1]] = others[codes]
    return cells
