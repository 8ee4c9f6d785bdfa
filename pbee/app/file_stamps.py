"""Detects that a file which a study has read was saved, created or deleted."""

import time
from collections.abc import Iterable
from pathlib import Path

import attrs


@attrs.define
class FileStamps:
    """The modification time and size of files when they were first read. None stands for a missing file."""

    _stamps: dict[Path, tuple[int, int] | None] = attrs.field(factory=dict)

    def add(self, paths: Iterable[Path], start_ns: int) -> None:
        """Record `paths`, whose reading began at the time `start_ns`."""
        stamps, now_ns = {path: _read_stamp(path) for path in paths}, time.time_ns()
        # A file that was saved meanwhile may have been read before that.
        stamps |= {path: None for path, stamp in stamps.items() if stamp and start_ns < stamp[0] <= now_ns}
        self._stamps = stamps | self._stamps

    def has_changed(self) -> bool:
        return any(_read_stamp(path) != stamp for path, stamp in self._stamps.items())


def _read_stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError, ValueError:
        return None
    return status.st_mtime_ns, status.st_size
