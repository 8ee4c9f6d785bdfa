"""The insurance terms of each asset, on one or several kinds of loss."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.text import listed


class Cover(NamedTuple):
    """Each asset's terms on a claim, the sum of its losses of `kinds` after the terms of any earlier covers.

    The deductible is an amount plus a fraction of the claim. What remains is at most the limit, and at most its
    fraction of the claim. The payment is `shares` of that.
    """

    kinds: tuple[str, ...]
    deductibles: Floats
    limits: Floats
    deductible_fractions: Floats
    limit_fractions: Floats
    shares: Floats

    @classmethod
    def without_terms(cls, kinds: tuple[str, ...], asset_count: int) -> Cover:
        return cls(kinds, *(np.broadcast_to(term, asset_count) for term in (0.0, np.inf, 0.0, 1.0, 1.0)))

    @property
    def terms(self) -> tuple[Floats, ...]:
        return self[1:]

    @property
    def has_terms(self) -> bool:
        defaults = Cover.without_terms(self.kinds, 1).terms
        return any((term != default).any() for term, default in zip(self.terms, defaults, strict=True))


def concatenate_covers(parts: Sequence[tuple[Sequence[Cover], int, str]]) -> tuple[Cover, ...]:
    """Join the covers of several tables, each given with its number of assets and its name."""
    layouts = {tuple(cover.kinds for cover in covers): source for covers, _, source in parts if covers}
    if len(layouts) > 1:
        raise InputError(f"{listed(layouts.values())} differ in their insurance columns: expected the same in each")
    joined = []
    for index, kinds in enumerate(next(iter(layouts), ())):
        pieces = [covers[index] if covers else Cover.without_terms(kinds, count) for covers, count, _ in parts]
        joined.append(Cover(kinds, *map(np.concatenate, zip(*(piece.terms for piece in pieces), strict=True))))
    return tuple(joined)
