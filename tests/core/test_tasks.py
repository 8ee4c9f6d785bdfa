import logging
import math
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import attrs
import numpy as np
import pytest

from pbee._internal.execution import Execution
from pbee._internal.tasks import cache, content_key, keys, run_tasks
from pbee.errors import InputError


class Squares:
    """Tasks that record which of them ran."""

    def __init__(self, count, directory, workers=2):
        self.ran, self.count, self.execution = [], count, Execution(cache=directory, workers=workers)

    def square(self, i):
        self.ran.append(i)
        return np.array([i * i])

    def run(self):
        self.ran.clear()
        tasks = [partial(self.square, i) for i in range(self.count)]
        results = run_tasks(tasks, self.execution, keys=map(content_key, range(self.count)))
        assert [value[0] for value in results] == [i * i for i in range(self.count)]
        return sorted(self.ran)


@pytest.mark.parametrize("workers", [1, 4])
def test_results_are_in_order(workers):
    def sleep_in_reverse_order(i):
        time.sleep(0.002 * (8 - i))
        return i

    assert run_tasks([partial(sleep_in_reverse_order, i) for i in range(8)], Execution(workers=workers)) == list(
        range(8)
    )
    assert run_tasks([], Execution(workers=workers)) == []


@pytest.mark.parametrize("workers", [1, 4])
def test_first_failure_is_raised_and_finished_tasks_are_cached(workers, tmp_path):
    def task(i):
        if i in (3, 4):
            time.sleep(0.05 * (i == 3))
            raise InputError(f"task {i}")
        return np.array([i * i])

    with pytest.raises(InputError, match="task 3"):
        run_tasks(
            [partial(task, i) for i in range(6)],
            Execution(workers=workers, cache=tmp_path),
            keys=map(content_key, range(6)),
        )
    assert Squares(5, tmp_path).run() == [3, 4]


def test_only_uncached_tasks_run(tmp_path):
    assert Squares(600, tmp_path).run() == list(range(600))
    assert Squares(602, tmp_path).run() == [600, 601]
    assert Squares(3, None).run() == [0, 1, 2]


def test_another_installation_misses_the_cache(tmp_path, monkeypatch):
    Squares(3, tmp_path).run()
    monkeypatch.setattr(cache, "compute_installation_digest", lambda: "another")
    assert Squares(3, tmp_path).run() == [0, 1, 2]


def test_key_depends_on_the_plugins_source(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("pbee._internal.sources.IMPORT_TIME_NS", math.inf)
    (tmp_path / "acme_keyed").mkdir()
    (tmp_path / "acme_keyed/__init__.py").write_text("import attrs\n@attrs.frozen\nclass Model:\n    mass: float\n")
    results = []
    for helper in (b"STEP = 1\n", b"STEP = 1\r\n", b"STEP = 2\n"):
        (tmp_path / "acme_keyed/helper.py").write_bytes(helper)
        monkeypatch.setattr(keys, "_package_digests", {})
        results.append(content_key(__import__("acme_keyed").Model(1.0)))
    assert results[0] == results[1] != results[2]


def test_interactively_defined_class_has_no_key(monkeypatch):
    typed = attrs.make_class("Typed", ["mass"])
    typed.__module__ = "__main__"
    monkeypatch.delattr(sys.modules["__main__"], "__file__", raising=False)
    with pytest.raises(TypeError, match="interactively"):
        content_key(typed(1))


def test_distinct_values_have_distinct_keys():
    pair = attrs.make_class("Pair", ["a", "b"])
    values = [1, 1.0, 1 + 2**-52, "1", b"1", True, None, [1], [[1]], ["1,2"], ["1", "2"], {"a": 1}, {"a": 2}]
    values += [np.zeros(2), np.zeros((1, 2)), np.zeros(2, int), pair(1, 2), pair(2, 1)]
    assert len({content_key(value) for value in values}) == len(values)
    assert content_key({"a": np.float64(1), "b": (2,)}) == content_key({"b": [2], "a": 1.0})
    with pytest.raises(TypeError, match="cannot hash"):
        content_key(object())


def test_corrupt_entry_is_recomputed(tmp_path):
    Squares(4, tmp_path, workers=1).run()
    with closing(sqlite3.connect(tmp_path / cache.FILE_NAME)) as database, database:
        database.execute("UPDATE results SET entry = (SELECT entry FROM results WHERE rowid = 1) WHERE rowid = 2")
        database.execute("UPDATE results SET entry = substr(entry, 1, 30) WHERE rowid = 3")
    assert Squares(4, tmp_path).run() == [1, 2]
    assert Squares(4, tmp_path).run() == []


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"\xff" * len(b), lambda b: b[:5000] + b[6000:]]
)
def test_corrupt_file_is_replaced(tmp_path, damage):
    squares, file = Squares(300, tmp_path), tmp_path / cache.FILE_NAME
    squares.run()
    file.write_bytes(damage(file.read_bytes()))
    assert squares.run()
    assert squares.run() == []


def test_unwritable_directory_is_only_logged(tmp_path, caplog):
    (tmp_path / "file").write_text("not ours")
    with caplog.at_level(logging.WARNING):
        assert Squares(3, tmp_path / "file" / "cache").run() == [0, 1, 2]
    assert ["cannot be used" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("pragma", ["max_page_count = 3", "query_only = ON"], ids=["full", "read-only"])
def test_full_disk_preserves_existing_entries(tmp_path, monkeypatch, pragma):
    Squares(3, tmp_path).run()
    connect = sqlite3.connect

    def connect_restricted(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute(f"PRAGMA {pragma}")
        return database

    monkeypatch.setattr(sqlite3, "connect", connect_restricted)
    assert Squares(500, tmp_path).run() == list(range(3, 500))
    assert Squares(4, tmp_path).run() == [3]


def test_oldest_entries_are_evicted(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_DATABASE_BYTES", 50_000)
    Squares(400, tmp_path, workers=1).run()
    again = Squares(400, tmp_path).run()
    assert 0 in again
    assert 399 not in again


def test_concurrent_runs_share_a_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_FLUSH_INTERVAL_SECONDS", 0)
    finished = []
    runs = [threading.Thread(target=lambda: finished.append(Squares(60, tmp_path, workers=1).run())) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        for run in runs:
            step(run)
    assert len(finished) == 2
    assert Squares(60, tmp_path).run() == []


BLOCKING_SCRIPT = """
import hashlib, signal, sys, time, numpy as np
from functools import partial
from pbee._internal.execution import Execution
from pbee._internal.tasks import content_key, run_tasks
signal.signal(signal.SIGINT, signal.default_int_handler)
def task(i):
    if i >= 5:
        time.sleep(1.5 if sys.argv[3] == "SIGKILL" else 0)
        print("blocked", flush=True)
        # Like compiled code, this releases the GIL and never checks for a signal.
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
    return np.array([i * i])
execution = Execution(workers=int(sys.argv[2]), cache=sys.argv[1])
run = partial(run_tasks, [partial(task, i) for i in range(9)], execution, keys=map(content_key, range(9)))
# A class study runs each building's analyses inside a task.
run_tasks([run]) if sys.argv[4] == "True" else run()
"""


@pytest.mark.skipif(os.name == "nt", reason="signals")
@pytest.mark.parametrize(
    ("signal_name", "workers", "nested"), [("SIGINT", 1, False), ("SIGINT", 1, True), ("SIGKILL", 2, False)]
)
def test_interrupted_run_stops_and_resumes(tmp_path, monkeypatch, signal_name, workers, nested):
    monkeypatch.setattr(cache, "compute_installation_digest", lambda: "same")
    script = f"import pbee._internal.tasks.cache as c; c.compute_installation_digest = lambda: 'same'{BLOCKING_SCRIPT}"
    command = [sys.executable, "-c", script, str(tmp_path), str(workers), signal_name, str(nested)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        try:
            assert child.stdout.readline().startswith(b"blocked")
            child.send_signal(getattr(signal, signal_name))
            assert child.wait(20) != 0
        finally:
            child.kill()
    assert Squares(9, tmp_path).run() == [5, 6, 7, 8]
