"""Confines a study's files to one directory, and defers its code, for programs that open studies unasked."""

import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from pbee.errors import InputError

CODE_NOT_RUN = "code-not-run"
"""The code of the error that a model's Python file would have to run."""


class _Restriction(NamedTuple):
    directory: Path
    may_run_code: bool


_restriction = ContextVar[_Restriction | None]("restriction", default=None)


@contextmanager
def restrict_access(directory: str | Path, *, may_run_code: bool = False) -> Iterator[None]:
    """Within the block, reject input files outside `directory`, and a model's Python file unless `may_run_code`."""
    with _restriction.set(_Restriction(Path(directory).resolve(), may_run_code)):
        yield


def validate_path(path: Path, label: str = "", *, allow_installed: bool = False) -> None:
    """Raise `InputError` if `restrict_access` excludes `path` or the target of its links. `label` names it.

    `allow_installed` also accepts the data files of installed packages, such as a database's tables.
    """
    if (restriction := _restriction.get()) is None:
        return
    # Resolving a network path would already contact its host.
    is_remote = Path(os.path.abspath(path)).drive.startswith("\\\\") and path.drive != restriction.directory.drive
    target = path if is_remote else Path(os.path.realpath(path))
    if not (target.is_relative_to(restriction.directory) or (allow_installed and _is_installed(target))):
        message = f"{label or path}: is outside the project directory {restriction.directory.name!r}; copy it there"
        raise InputError(message, code="outside-project")


def require_code_permission(file: Path) -> None:
    """Raise `InputError` if `restrict_access` forbids running the user's `file`. A plugin calls it before it does."""
    if (restriction := _restriction.get()) and not restriction.may_run_code:
        raise InputError(f"{file.name} is a program, and runs only with the study", code=CODE_NOT_RUN)


def _is_installed(path: Path) -> bool:
    packages = (module for name, module in list(sys.modules.items()) if module and "." not in name)
    # An editable installation lies outside site-packages.
    directories = [directory for package in packages for directory in vars(package).get("__path__") or ()]
    directories += [*site.getsitepackages(), site.getusersitepackages()]
    return any(path.is_relative_to(os.path.realpath(directory)) for directory in directories)
