"""Dispatches `move` on the record type of a spring, so that a kernel is compiled once for each rule that it uses."""

from functools import cache
from typing import Any

from numba.extending import overload, register_jitable

from pbee_plugins.structures.rules.hysteresis import Hysteresis, Spring

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "nsz"}}
# A global, so that the rules' code is part of the cache key of each kernel that calls `move`.
_FUNCTIONS_BY_FIELDS = {rule.fields.names: (rule.move, rule.helpers) for rule in Hysteresis.__subclasses__()}


def move(spring: Spring, deformation: float) -> None:
    """Update `spring` to `deformation` by its rule."""
    raise NotImplementedError("move is available only in compiled kernels")


@overload(move, jit_options={**_OPTIONS, "forceinline": True}, strict=False)
def _select_move(spring, deformation):  # type: ignore[no-untyped-def]
    return _register_rule(tuple(spring.fields))


@cache
def _register_rule(fields: tuple[str, ...]) -> Any:
    move_spring, helpers = _FUNCTIONS_BY_FIELDS[fields]
    for helper in helpers:
        register_jitable(**_OPTIONS)(helper)
    return move_spring
