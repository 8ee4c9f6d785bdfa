"""A cache for this process. A class study repeats one selection for each of its buildings."""

import threading
from collections.abc import Callable, Hashable
from typing import Any, cast

_MAX_ENTRY_COUNT = 256
_ENTRIES: dict[Hashable, Any] = {}
_LOCK = threading.RLock()


def get_or_compute[T](key: tuple[Any, ...], compute: Callable[[], T]) -> T:
    """Return the value under `key`, which must determine it, or else call `compute` and cache its result."""
    with _LOCK:
        # Inserting the key again makes it the most recently used.
        _ENTRIES[key] = value = _ENTRIES.pop(key) if key in _ENTRIES else compute()
        if len(_ENTRIES) > _MAX_ENTRY_COUNT:
            del _ENTRIES[next(iter(_ENTRIES))]
        return cast(T, value)


def clear_cache() -> None:
    """Remove every entry, so that a benchmark measures the whole calculation."""
    with _LOCK:
        _ENTRIES.clear()
