"""Finds record files by name or by wildcard."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from pbee.errors import InputError, Problems


def find_files(patterns: Iterable[Path]) -> list[Path]:
    """Return the files that `patterns` match, in natural order and ignoring letter case on every system."""
    problems, files = Problems(), list[Path]()
    for pattern in patterns:
        if os.path.isdir(pattern):
            problems.add(f"{pattern} is a directory; expected files, such as {(pattern / '*.AT2').as_posix()}")
        elif os.path.exists(pattern) or not re.search(r"[*?[]", str(pattern)):
            files.append(pattern)
        else:
            with problems.gather():
                files += _expand_wildcard(pattern)
    problems.raise_any()
    return files


def _expand_wildcard(pattern: Path) -> list[Path]:
    # Brackets in the name of a directory that exists are not wildcards.
    base = next((directory for directory in pattern.parents if os.path.isdir(directory)), Path(pattern.anchor))
    name = pattern.name
    if "[" not in name:
        name = re.sub("[A-Za-z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", name)
    try:
        names = glob.glob(str(pattern.parent.relative_to(base) / name), root_dir=base, recursive=True)
    except OSError, ValueError, re.error:
        names = []
    files = [base / name for name in sorted(names, key=_get_natural_key) if os.path.isfile(base / name)]
    if not files:
        raise InputError(f"no file matches {pattern}")
    return files


def _get_natural_key(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.replace("\\", "/").casefold()), name
