"""Chooses the directory in which numba caches the kernels of a module.

numba checks only the file of a kernel, and not the functions and constants that the kernel imports. The directory is
therefore named by a digest of all of them, which is taken when the module is imported.
"""

import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numba.extending import is_jitted

from pbee._internal.sources import has_changed_file

MAX_UNUSED_SECONDS = 30 * 86_400
# numba ends the run if it cannot write an entry, so a nearly full disk disables the cache.
MIN_FREE_BYTES = 200 * 2**20
_DIGEST_LENGTH = 16
_PICKLE_STOP = b"."
# numba's own index covers the versions of these packages, or they hold no kernel code.
_LIBRARIES = sys.stdlib_module_names | {"attr", "attrs", "llvmlite", "numba", "numpy", "scipy"}
# Only the source of these counts: their namespaces differ between processes, and hold no kernel code of other files.
_LEAF_MODULES = {"pbee", "pbee.compiled"}


def prepare_cache_directory(module_name: str) -> Path | None:
    """Return the cache directory for the kernels of a module that is being imported, or None to cache nothing."""
    try:
        directory = _get_cache_root() / compute_source_digest(module_name)
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
        if shutil.disk_usage(directory).free < MIN_FREE_BYTES:
            return None
        os.utime(directory)
        _delete_corrupt_entries(directory)
    except OSError, RuntimeError:
        return None
    _delete_unused_directories(directory.parent)
    return directory


def compute_source_digest(module_name: str) -> str:
    """Return a digest of the source and constants of a module, and of each module whose code it refers to.

    Raises OSError if a module has no source file, or if the file has changed since the module may have been loaded.
    """
    parts: dict[str, list[bytes]] = {}
    pending = [module_name]
    while pending:
        name = pending.pop()
        if name in parts or name.partition(".")[0] in _LIBRARIES:
            continue
        namespace = vars(sys.modules[name]) if name in sys.modules else {}
        path = namespace.get("__file__")
        if not path or has_changed_file(path):
            raise OSError(f"the source of {name} is unknown")
        parts[name] = [Path(path).read_bytes()]
        if name in _LEAF_MODULES:
            continue
        for key, value in namespace.items():
            if not key.startswith("__"):
                parts[name] += _serialize_constant(value)
                pending += _list_defining_modules(value)
    return hashlib.sha256(repr(sorted(parts.items())).encode()).hexdigest()[:_DIGEST_LENGTH]


def _serialize_constant(value: Any) -> Iterator[bytes]:
    """Yield the content of a value that numba would freeze into a kernel."""
    if isinstance(value, str | int | float | complex | np.generic | np.dtype):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _serialize_constant(item)


def _list_defining_modules(value: Any) -> Iterator[str]:
    """Yield the modules that define the functions, classes and modules in `value`."""
    if is_jitted(value):
        yield value.py_func.__module__
    elif inspect.isfunction(value) or inspect.isclass(value):
        yield value.__module__
    elif inspect.ismodule(value):
        yield value.__name__
    elif isinstance(value, tuple | list | Mapping):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _list_defining_modules(item)


def _get_cache_root() -> Path:
    if directory := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(directory) / "pbee-kernels"
    return platformdirs.user_cache_path("pbee", appauthor=False) / "kernels"


def _delete_corrupt_entries(directory: Path) -> None:
    """Delete the files that a power failure has truncated or zeroed, on which numba would end the run."""
    for path in directory.glob("*/*.nb[ic]"):
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 1, 0))
            is_complete = file.read() == _PICKLE_STOP
        if not is_complete:
            path.unlink(missing_ok=True)


@cache
def _delete_unused_directories(root: Path) -> None:
    for directory in root.iterdir():
        with suppress(OSError):
            if time.time() - directory.stat().st_mtime > MAX_UNUSED_SECONDS:
                shutil.rmtree(directory)
