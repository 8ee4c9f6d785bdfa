"""Protects functions from libraries that evaluate their deferred annotations, as numba and cloudpickle do."""

from annotationlib import Format, get_annotations
from collections.abc import Callable
from typing import Any


def stringify_unresolved_annotations(function: Callable[..., Any]) -> None:
    """Replace the annotations of `function` by their text if one names an import that is for type checking only."""
    try:
        get_annotations(function)
    except NameError:
        function.__annotations__ = get_annotations(function, format=Format.STRING)
