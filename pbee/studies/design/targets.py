"""Limits on the values of a building's result, each named by its dotted path in result.json."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from pbee.errors import InputError, Problems, format_value, suggest
from pbee.studies.design.variables import is_number
from pbee.studies.document import split_key

MAX_TARGETS = 20
MIN_RATIO = 1e-6
"""The smallest ratio of a value to its limit that the search resolves."""
_FRACTION_KEYS = ("sel", "sul", "pl", "p_collapse", "p_demolition", "collapse_probability_50_years")

type Targets = Mapping[str, float | str] | Sequence[str]


@attrs.frozen
class Target:
    """The value at `path` is to be at most `limit`, or at least that if `is_minimum`."""

    path: str
    limit: float
    is_minimum: bool = False

    @property
    def parts(self) -> list[str]:
        return split_key(self.path)

    @property
    def is_fraction(self) -> bool:
        """Whether the value is a probability or a loss ratio."""
        return self.parts[-1] in _FRACTION_KEYS

    def is_met(self, value: float) -> bool:
        return value >= self.limit if self.is_minimum else value <= self.limit

    def compute_excess(self, value: float) -> float:
        """Return the logarithm of the factor by which `value` misses the limit, which is negative if it meets it."""
        ratio = min(max(value / self.limit, MIN_RATIO), 1 / MIN_RATIO)
        return -math.log(ratio) if self.is_minimum else math.log(ratio)

    def describe_limit(self) -> str:
        return f"{'at least' if self.is_minimum else 'at most'} {self.limit:.6g}"


def parse_targets(targets: Targets) -> list[Target]:
    """Parse texts such as "pml.sel=20%" and "collapse.median>=1", or a mapping from each path to the rest."""
    if isinstance(targets, Mapping):
        texts = [f"{path}{'' if str(limit)[:1] in '<>=' else '='}{limit}" for path, limit in targets.items()]
    else:
        texts = [targets] if isinstance(targets, str) else list(targets) if isinstance(targets, Sequence) else []
    if not 0 < len(texts) <= MAX_TARGETS:
        raise InputError(f"targets = {format_value(targets)}: expected 1 to {MAX_TARGETS}, such as pml.sel=0.2")
    problems, parsed = Problems(), []
    for text in texts:
        with problems.gather():
            parsed.append(_parse_target(str(text)))
    problems.raise_any()
    return parsed


def _parse_target(text: str) -> Target:
    match = re.fullmatch(r"\s*([^<>=]+?)\s*(<=|>=|=|<|>)\s*([^%]*?)\s*(%?)\s*", text)
    try:
        limit = float(match[3]) / (100 if match[4] else 1) if match else math.nan
    except ValueError:
        limit = math.nan
    if not (match and 0 < limit < math.inf):
        raise InputError(f"target {text}: expected PATH=VALUE or PATH>=VALUE with a positive number, as in pml.sel=0.2")
    target = Target(match[1], limit, is_minimum=match[2].startswith(">"))
    if target.is_fraction and limit > 1:
        raise InputError(f"target {text}: expected a fraction, such as {limit / 100:g} or {limit:g}%")
    return target


def get_path_value(result: Mapping[str, Any], path: str) -> float:
    """Return the number at the dotted `path` of a result's dictionary. A list's entries count from 0, as in JSON."""
    node: Any = result
    parts = split_key(path)
    for depth, part in enumerate(parts):
        children = _get_children(node)
        if part not in children:
            parent = ".".join(parts[:depth]) or "the result"
            raise InputError(f"target {path}: {parent} has no {part!r}; {suggest(part, children)}")
        node = children[part]
    if not is_number(node):
        keys = _get_children(node)
        detail = f"one of its keys: {', '.join(list(keys)[:25])}" if keys else f"a number, not {format_value(node)}"
        raise InputError(f"target {path}: expected {detail}")
    return float(node)


def _get_children(node: Any) -> dict[str, Any]:
    if isinstance(node, list | tuple):
        return {str(index): child for index, child in enumerate(node)}
    return {str(key): child for key, child in node.items()} if isinstance(node, Mapping) else {}
