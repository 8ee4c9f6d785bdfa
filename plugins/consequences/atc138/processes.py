"""Runs jobs in worker processes, on this machine or on a cluster.

Each is a fresh interpreter: nothing is forked, and no script is run again. A `multiprocessing` pool would not do,
because Dask's daemonic workers cannot start one, and its busy workers outlive a killed parent.
"""

import atexit
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterable
from contextlib import suppress

import attrs

from pbee._internal.execution import Execution
from pbee.errors import InputError
from pbee_plugins.consequences.atc138 import worker
from pbee_plugins.consequences.atc138.package import load_package
from pbee_plugins.consequences.atc138.worker import Job, JobResult

# Starting a process takes longer than a small job, so an idle one is kept for this many seconds.
IDLE_TIMEOUT = 2.0
_CREATE_NO_WINDOW = 0x08000000


class _WorkerProcess:
    def __init__(self) -> None:
        self._log, self._ready = tempfile.TemporaryFile(), False  # noqa: SIM115
        environment = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                env=os.environ | environment,
                creationflags=_CREATE_NO_WINDOW if sys.platform == "win32" else 0,
            )
        except OSError as error:
            self._log.close()
            raise InputError(f"its worker process cannot start: {error}") from None

    def run_job(self, job: Job) -> JobResult | str:
        """Return the result, or the message of atc138's exception."""
        sink, source = self._process.stdin, self._process.stdout
        assert sink
        assert source
        try:
            # The interpreter may print before the worker starts.
            self._ready = self._ready or any(line.endswith(worker.READY) for line in source)
            pickle.dump(job, sink, pickle.HIGHEST_PROTOCOL)
            sink.flush()
            result: JobResult | str = pickle.load(source)
        except OSError, EOFError, pickle.UnpicklingError:
            self._process.kill()
            code = self._process.wait()
            self._log.seek(0)
            last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            cause = last_line or f"code {code}; if memory ran out, use fewer --workers"
            raise InputError(f"its worker process ended unexpectedly ({cause})") from None
        return result

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for stream in filter(None, (self._process.stdin, self._process.stdout, self._log)):
            with suppress(OSError):
                stream.close()


class _WorkerPool:
    """Processes that start when they are needed, and end soon after the last job."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._condition, self._busy_count = threading.Condition(), 0
        self._idle: list[_WorkerProcess] = []
        self._timer: threading.Timer | None = None

    def run_job(self, job: Job, max_processes: int) -> JobResult | str:
        """Run `job` as soon as fewer than `max_processes` are busy."""
        with self._condition:
            self._condition.wait_for(lambda: self._busy_count < max_processes)
            if self._timer:
                self._timer.cancel()
            process = self._idle.pop() if self._idle else _WorkerProcess()
            self._busy_count += 1
        result = None
        try:
            result = process.run_job(job)
            return result
        finally:
            self._release(process, reusable=result is not None)

    def _release(self, process: _WorkerProcess, reusable: bool) -> None:
        if not reusable:
            process.close()
        with self._condition:
            self._busy_count -= 1
            if reusable:
                self._idle.append(process)
            self._condition.notify_all()
            if not self._busy_count:
                self._timer = threading.Timer(IDLE_TIMEOUT, self.close)
                self._timer.daemon = True
                self._timer.start()

    def close(self) -> None:
        with self._condition:
            while self._idle:
                self._idle.pop().close()


POOL = _WorkerPool()
atexit.register(POOL.close)
if sys.platform != "win32":
    # A forked child must not use its parent's processes.
    os.register_at_fork(after_in_child=POOL.reset)


def run_job(job: Job, max_processes: int) -> JobResult:
    if isinstance(result := POOL.run_job(job, max_processes), str):
        raise InputError(f"the atc138 package failed: {result}")
    return result


@attrs.frozen
class _ClusterTask:
    """A compressed job. A Dask worker's threads share NumPy's global generator, so it too runs jobs in processes."""

    data: bytes

    def __call__(self) -> JobResult:
        load_package()  # Raises on a worker that lacks the extra.
        return run_job(pickle.loads(zlib.decompress(self.data)), sys.maxsize)


def run_on_cluster(jobs: Iterable[Job], execution: Execution) -> list[JobResult]:
    from pbee.studies import stream_tasks

    tasks = [_ClusterTask(zlib.compress(pickle.dumps(job), 1)) for job in jobs]
    return list(stream_tasks(tasks, attrs.evolve(execution, progress=False)))
