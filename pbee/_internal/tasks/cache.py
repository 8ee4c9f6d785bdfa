"""The results of finished tasks in one SQLite file. A failure of the cache only causes recomputation."""

import hashlib
import logging
import pickle
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from pbee._internal.tasks.keys import compute_installation_digest, find_changed_packages

FILE_NAME = "pbee-tasks.sqlite"
MAX_DATABASE_BYTES = 2**30
_MAX_ENTRY_BYTES = 2**26
_FLUSH_INTERVAL_SECONDS = 0.5
_MAX_KEYS_PER_QUERY = 500
_CHECKSUM_BYTES = 16

_reported_paths: set[Path] = set()


class Cache:
    """Results by key. Writes are gathered into transactions, so a kill loses at most the last half second."""

    def __init__(self, directory: Path) -> None:
        self._path = Path(directory) / FILE_NAME
        self._salt = compute_installation_digest()
        self._changed_packages = find_changed_packages()
        self._pending: list[tuple[bytes, bytes]] = []
        self._flush_time = time.monotonic()

    def fetch(self, keys: Sequence[str]) -> dict[str, Any]:
        """Return the intact cached results of `keys`, by key."""
        keys_by_digest, results = {self._hash_key(key): key for key in keys}, {}

        def read_entries(database: sqlite3.Connection) -> None:
            digests = list(keys_by_digest)
            for start in range(0, len(digests), _MAX_KEYS_PER_QUERY):
                part = digests[start : start + _MAX_KEYS_PER_QUERY]
                query = f"SELECT key, entry FROM results WHERE key IN ({','.join('?' * len(part))})"
                for key, entry in database.execute(query, part):
                    # A damaged entry, or one whose class is gone, is calculated again.
                    with suppress(Exception):
                        if entry[:_CHECKSUM_BYTES] == _compute_checksum(key, content := entry[_CHECKSUM_BYTES:]):
                            results[keys_by_digest[key]] = pickle.loads(content)

        self._run_transaction(read_entries)
        return results

    def add(self, key: str, result: Any) -> None:
        digest, content = self._hash_key(key), pickle.dumps(result, pickle.HIGHEST_PROTOCOL)
        if len(content) <= _MAX_ENTRY_BYTES:
            self._pending.append((digest, _compute_checksum(digest, content) + content))

    def flush_if_due(self) -> None:
        if time.monotonic() - self._flush_time > _FLUSH_INTERVAL_SECONDS:
            self.flush()

    def flush(self) -> None:
        # A task may have imported a module that was upgraded after its key was computed.
        if self._pending and find_changed_packages() <= self._changed_packages:
            self._run_transaction(self._write_entries)
        self._pending, self._flush_time = [], time.monotonic()

    def _write_entries(self, database: sqlite3.Connection) -> None:
        database.executemany("INSERT OR REPLACE INTO results VALUES (?, ?)", self._pending)
        pages, free, size = (
            database.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_count", "freelist_count", "page_size")
        )
        if (pages - free) * size > MAX_DATABASE_BYTES:
            database.execute("DELETE FROM results WHERE rowid <= (SELECT (min(rowid) + max(rowid)) / 2 FROM results)")

    def _hash_key(self, key: str) -> bytes:
        return hashlib.sha256((self._salt + key).encode()).digest()

    def _run_transaction(self, work: Callable[[sqlite3.Connection], None], *, may_retry: bool = True) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=2)) as database, database:
                # The journal still guards against a kill; after a power cut the checksums do.
                database.execute("PRAGMA synchronous = OFF")
                database.execute("CREATE TABLE IF NOT EXISTS results (key BLOB PRIMARY KEY, entry BLOB)")
                work(database)
        except (OSError, ValueError, sqlite3.Error) as error:
            name = vars(error).get("sqlite_errorname", "")
            is_corrupt = isinstance(error, ValueError) or name.startswith(
                ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR")
            )
            if is_corrupt and may_retry:
                with suppress(OSError, ValueError):
                    self._path.unlink()
                self._run_transaction(work, may_retry=False)
            elif self._path not in _reported_paths:
                _reported_paths.add(self._path)
                logging.getLogger("pbee").warning(
                    "Note: the cache %s cannot be used (%s). Results are the same; PBEE_CACHE names another directory.",
                    self._path,
                    error,
                )


def _compute_checksum(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key + content).digest()[:_CHECKSUM_BYTES]
