"""Atomic writes of one file, and of a results directory that may also hold the user's files.

A directory's manifest lists the hash and name of each file written, and is also its lock. New files are staged in a
hidden directory. All previous files then move out before any new one moves in, so that two runs are never mixed. The
journal exists only during those moves: a run that finds one restores the previous files.
"""

import errno
import hashlib
import os
import re
import secrets
import shutil
import signal
import stat
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pbee.errors import InputError

FORMAT = 1
"""The version of the study, library and result formats that this release writes."""

_MANIFEST, _STAGING = ".pbee-manifest", ".pbee-writing"
_NEW, _PREVIOUS, _JOURNAL = (f"{_STAGING}/{name}" for name in ("new", "earlier", "plan"))
_MAX_NAME_BYTES = 150
_WINDOWS_DEVICE_NAME = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\.|$)", re.IGNORECASE)

type _Entries = set[tuple[str, str]]
"""Pairs of a file's name and SHA-256."""


def write_file(path: str | Path, content: str | bytes) -> None:
    """Write or replace a file atomically, and create its parent directories. Text is written as UTF-8."""
    with _translate_os_errors(Path(path)):
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise InputError(f"{path}: cannot be written, as it is a directory or a device; expected a file's name")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{path}: cannot be written, as it is read-only")
        target.parent.mkdir(parents=True, exist_ok=True)
        staged = target.with_name(f".pbee-{secrets.token_hex(8)}.tmp")
        try:
            _create_file(staged, _encode(content))
            with suppress(OSError):
                shutil.copymode(target, staged)
            _move_file(staged, target)
        finally:
            staged.unlink(missing_ok=True)


def write_folder(folder: str | Path, files: Mapping[str, str | bytes]) -> None:
    """Atomically replace what an earlier call wrote in the directory `folder` with `files`, a content for each name.

    Any other file there, or one that was edited since, is neither overwritten nor deleted. A name is never a path:
    characters that some system forbids in a file name become underscores.
    """
    from filelock import lock_descriptor

    directory, contents = Path(folder), _sanitize_names(files)
    new_entries = {(name, hashlib.sha256(content).hexdigest()) for name, content in contents.items()}
    with _translate_os_errors(directory):
        directory.mkdir(parents=True, exist_ok=True)
        for name in (_MANIFEST, _STAGING):
            if (directory / name).is_symlink():
                raise InputError(f"{directory / name}: a symbolic link that pbee did not create; remove it")
        # A rejected write must leave no manifest. The second test covers a concurrent first run.
        if (errors := _find_conflicts(directory, new_entries, set())) and not (directory / _MANIFEST).exists():
            raise InputError(*errors)
        (directory / _MANIFEST).touch()
        with (directory / _MANIFEST).open("r+b", buffering=0) as manifest:
            with suppress(OSError):  # Some network file systems have no locks.
                lock_descriptor(manifest.fileno())
            _roll_back(directory)
            old_entries = _parse_entries(manifest.read())
            if errors := _find_conflicts(directory, new_entries, old_entries):
                raise InputError(*errors)
            entries = old_entries | new_entries
            previous_names = [name for name in sorted(dict(entries)) if _is_listed(directory / name, entries)]
            try:
                _stage_files(directory, contents)
                _write_synced(manifest, b"\n" + _format_entries(new_entries))
                with _defer_signals():
                    _create_file(directory / _JOURNAL, _format_entries(new_entries))
                    _swap_files(directory, previous_names, list(contents))
                    (directory / _JOURNAL).unlink()
                    manifest.seek(0)
                    _write_synced(manifest, _format_entries(new_entries))
            finally:
                with _defer_signals():
                    _roll_back(directory)


def _encode(content: str | bytes) -> bytes:
    return content.encode("utf-8", "replace") if isinstance(content, str) else content


def _sanitize_names(files: Mapping[str, str | bytes]) -> dict[str, bytes]:
    """Return the contents under names that are valid and distinct on every file system."""
    contents, folded_names = {}, set()
    for name, content in files.items():
        name = re.sub(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]|^[. ]|[. ]$', "_", name) or "_"
        if len(name.encode()) > _MAX_NAME_BYTES:
            name = f"{name[:20]}~{name[-15:]}"
        if _WINDOWS_DEVICE_NAME.match(name):
            name = f"_{name}"
        (stem, suffix), copy_number = os.path.splitext(name), 1
        while name.casefold() in folded_names:
            copy_number += 1
            name = f"{stem}-{copy_number}{suffix}"
        folded_names.add(name.casefold())
        contents[name] = _encode(content)
    return contents


def _format_entries(entries: _Entries) -> bytes:
    return "".join(f"{digest}  {name}\n" for name, digest in sorted(entries)).encode()


def _parse_entries(listing: bytes) -> _Entries:
    lines = re.findall(r"^([0-9a-f]{64})  ([^\r\n]+)", listing.decode(errors="replace"), re.MULTILINE)
    return {(name, digest) for digest, name in lines if not re.search(r"[/\\:\x00]|^\.", name)}


def _is_listed(path: Path, entries: _Entries) -> bool:
    if path.is_file(follow_symlinks=False):
        with _translate_os_errors(path), suppress(FileNotFoundError), path.open("rb") as file:
            return (path.name, hashlib.file_digest(file, "sha256").hexdigest()) in entries
    return False


def _find_conflicts(directory: Path, new_entries: _Entries, old_entries: _Entries) -> list[str]:
    entries, old_names = old_entries | new_entries, dict(old_entries)
    return [
        f"{directory / name}: {'changed since pbee wrote it' if name in old_names else 'not written by pbee'}, "
        "so it is not overwritten. Move or delete it, or choose another directory"
        for name, _ in sorted(new_entries)
        if os.path.lexists(directory / name) and not _is_listed(directory / name, entries)
    ]


def _stage_files(directory: Path, contents: Mapping[str, bytes]) -> None:
    if (staging := directory / _STAGING).exists():
        raise InputError(f"{staging}: an earlier run left it, and it cannot be removed. Close its files, or delete it")
    (directory / _NEW).mkdir(parents=True)
    (directory / _PREVIOUS).mkdir()
    for name, content in contents.items():
        _create_file(directory / _NEW / name, content)


def _swap_files(directory: Path, previous_names: list[str], new_names: list[str]) -> None:
    # The first file moves out first and moves in last, so that its presence implies a complete directory.
    for name in sorted(previous_names, key=lambda name: name not in new_names[:1]):
        with _translate_os_errors(directory / name):
            _move_file(directory / name, directory / _PREVIOUS / name)
    for name in reversed(new_names):
        with _translate_os_errors(directory / name):
            _move_file(directory / _NEW / name, directory / name)


def _roll_back(directory: Path) -> None:
    """Undo an unfinished swap, and remove the staging directory. This is idempotent, even if interrupted."""
    if (journal := directory / _JOURNAL).exists():
        entries = _parse_entries(journal.read_bytes())
        for name, _ in entries:
            if not (directory / _NEW / name).exists() and _is_listed(directory / name, entries):
                _move_file(directory / name, directory / _NEW / name)
        for path in list((directory / _PREVIOUS).iterdir()):
            if not os.path.lexists(directory / path.name):
                _move_file(path, directory / path.name)
        journal.unlink()
    shutil.rmtree(staging := directory / _STAGING, ignore_errors=True)
    # Windows deletes no read-only file, and a previous result may have been made one.
    for path in [staging, *staging.rglob("*")]:
        with suppress(OSError):
            if not path.is_symlink():
                path.chmod(stat.S_IRWXU)
    shutil.rmtree(staging, ignore_errors=True)


def _create_file(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        _write_synced(file, content)


def _write_synced(file: BinaryIO, content: bytes) -> None:
    """Replace the rest of `file` with `content` and flush it to disk, so that a full disk fails now."""
    if file.write(content) != len(content):
        raise OSError("the disk is full")
    file.truncate()
    os.fsync(file.fileno())


def _move_file(source: Path, target: Path) -> None:
    # On Windows, virus scanners and sync clients briefly hold new files open.
    for retry_delay in (0.02, 0.1, 0.3):
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(retry_delay)
    return os.replace(source, target)


@contextmanager
def _defer_signals() -> Iterator[None]:
    """Deliver SIGINT and SIGTERM only when the block ends."""
    pending: list[int] = []
    handlers = {}
    with suppress(ValueError):  # Only the main thread handles signals.
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda received, _: pending.append(received))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if pending:
            signal.raise_signal(pending[0])


@contextmanager
def _translate_os_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = "the disk is full"
        elif isinstance(error, PermissionError):
            cause = "no permission. If it is open in Excel or another program, close it"
        elif isinstance(error, FileExistsError | NotADirectoryError):
            cause = "a part of its path is a file, not a directory"
        else:
            cause = (error.strerror or str(error)).lower()
        raise InputError(f"{path}: cannot be written: {cause}. What was there before is unchanged") from None
