"""Cache keys, which change whenever the data or the code behind a result does."""

import hashlib
import logging
import sys
import uuid
from collections.abc import Mapping
from enum import Enum
from functools import cache
from importlib import import_module
from pathlib import Path, PurePath
from typing import Any

import attrs
import numpy as np

from pbee._internal.sources import has_changed_source

_package_digests: dict[str, str] = {}


def content_key(*parts: Any) -> str:
    """Return a hash of numbers, text, arrays, attrs objects, and lists and dictionaries of them.

    A class, and so an attrs object, also brings in the source code of the package that defines it. A path counts as
    its text, not as its file's content. Hash what many tasks share once, and pass that key on as a part.
    """
    packages: set[str] = set()
    text = _serialize(parts, packages) + "".join(map(compute_code_digest, sorted(packages)))
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def _serialize(value: Any, packages: set[str]) -> str:
    """Return `value` as text, and add the top-level packages that define its classes to `packages`."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bytes | int | float | range | PurePath | Enum):
        return repr(value)
    if isinstance(value, list | tuple):
        return f"[{','.join(_serialize(item, packages) for item in value)}]"
    if isinstance(value, Mapping):
        return f"{{{','.join(sorted(_serialize(item, packages) for item in value.items()))}}}"
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array({value.dtype.str},{value.shape},{hashlib.sha256(value.tobytes()).hexdigest()})"
    if isinstance(value, type):
        if value.__module__ == "__main__" and "__file__" not in vars(sys.modules["__main__"]):
            raise TypeError(f"content_key cannot read the code of {value.__name__}, which was defined interactively")
        packages.add(value.__module__.partition(".")[0])
        return f"{value.__module__}.{value.__qualname__}"
    if attrs.has(type(value)):
        return _serialize([type(value), *(getattr(value, field.name) for field in attrs.fields(type(value)))], packages)
    raise TypeError(f"content_key cannot hash a {type(value).__name__}")


def compute_code_digest(package: str) -> str:
    """Return a hash of a top-level package's version and Python files, the same on every machine.

    If a loaded module's file has changed, the files no longer identify the code, and the value matches no other.
    """
    if package not in _package_digests:
        _package_digests[package] = _hash_package(package)
    if has_changed_source(package):
        _log_changed_source(package)
        return uuid.uuid4().hex
    return _package_digests[package]


def find_changed_packages() -> set[str]:
    """Return the packages that are part of some key, and whose loaded source files have changed."""
    return set(filter(has_changed_source, list(_package_digests)))


@cache
def _log_changed_source(package: str) -> None:
    logging.getLogger("pbee").warning(
        "Note: the source of %s has changed since pbee was imported. Restart Python to use cached analyses.", package
    )


def _hash_package(package: str) -> str:
    namespace = vars(sys.modules[package]) if package in sys.modules else {}
    files = [path for directory in namespace.get("__path__", ()) for path in Path(directory).rglob("*.py")]
    if not files and namespace.get("__file__"):
        files = [Path(namespace["__file__"])]
    sources = sorted(hashlib.sha256(_read_source(path)).hexdigest() for path in files)
    return content_key(str(namespace.get("__version__", "")), sources)


def _read_source(path: Path) -> bytes:
    try:
        return path.read_bytes().replace(b"\r\n", b"\n")
    except OSError:
        return b""


def compute_installation_digest() -> str:
    """Return a hash of pbee's version and code, and of the versions of the numerical libraries."""
    return content_key(
        compute_code_digest("pbee"), [import_module(name).__version__ for name in ("numpy", "scipy", "numba")]
    )
