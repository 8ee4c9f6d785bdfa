"""Tasks on a Dask cluster. A task is pickled with all its data, so workers read none of the client's files."""

import asyncio
import io
import logging
import pickle
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from types import FunctionType
from typing import Any

import attrs

from pbee._internal.annotations import stringify_unresolved_annotations
from pbee._internal.attribution import list_frames
from pbee._internal.tasks.keys import compute_code_digest
from pbee._internal.tasks.threads import POLL_SECONDS, ResultCallback, Task
from pbee.cancellation import TaskCancelled, cancel_when, raise_if_cancelled
from pbee.errors import InputError

CONNECT_TIMEOUT_SECONDS = 10.0
WORKER_TIMEOUT_SECONDS = 120.0
_MAX_BATCH_SIZE = 32
_CONNECTION_LOST = (
    "the connection to the scheduler was lost. Start it and run again: analyses in the cache are not repeated"
)


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs pbee's extra `dask`: pip install dask distributed") from None
        self._address = address
        # Dask logs a lost connection as a traceback, and pbee reports it as an InputError.
        for name in ("distributed.client", "distributed.utils"):
            logging.getLogger(name).addFilter(_should_log)
        try:
            self._client = Client(address, timeout=CONNECT_TIMEOUT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise self._build_error(
                f"no Dask scheduler answers ({error}); expected one such as tcp://HOST:8786"
            ) from None

    def close(self) -> None:
        with suppress(Exception, asyncio.CancelledError):
            self._client.close(timeout=2)

    def run(self, tasks: Sequence[Task], on_results: ResultCallback) -> None:
        """The scheduler gives a dead worker's tasks to another. If tasks fail, the first one's error is raised."""
        threads = self._wait_for_workers()
        # A batch hides Dask's cost of about a millisecond a task, and carries once what its tasks share.
        size = max(1, min(_MAX_BATCH_SIZE, len(tasks) // (4 * threads)))
        pending, running, errors = deque(range(0, len(tasks), size)), dict[Any, int](), dict[int, Exception]()
        while running or (pending and not errors):
            while pending and not errors and len(running) < 4 * threads:
                start = pending.popleft()
                running[self._submit(tasks[start : start + size])] = start
            done = self._wait_for_any(list(running))
            for future in done:
                start = running.pop(future)
                results, error = self._fetch_outcome(future)
                on_results(list(enumerate(results, start)))
                if error:
                    errors[start] = error
            if not done:
                on_results([])
                threads = self._wait_for_workers()
        if errors:
            raise errors[min(errors)]

    def _submit(self, tasks: Sequence[Task]) -> Any:
        packed = _pickle_tasks(tasks)
        try:
            return self._client.submit(run_batch, *packed, pure=False)
        except Exception:
            raise self._build_error(_CONNECTION_LOST) from None

    def _wait_for_any(self, futures: list[Any]) -> list[Any]:
        deadline = time.monotonic() + 10 * POLL_SECONDS
        while not (done := [future for future in futures if future.done()]) and time.monotonic() < deadline:
            time.sleep(0.005)
        return done

    def _fetch_outcome(self, future: Any) -> tuple[list[Any], Exception | None]:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        try:
            outcome: tuple[list[Any], Exception | None] = pickle.loads(future.result())
        except InputError as error:
            raise self._build_error(str(error)) from None
        except KilledWorker:
            raise self._build_error("the same tasks killed several workers in turn; see the workers' logs") from None
        except CommClosedError, CancelledError, asyncio.CancelledError:
            raise self._build_error(_CONNECTION_LOST) from None
        except Exception as error:
            if self._client.status != "running":
                raise self._build_error(_CONNECTION_LOST) from None
            raise self._build_error(
                f"{type(error).__name__}: {error}. The scheduler and its workers need the same pbee and plugins as here"
            ) from None
        return outcome

    def _wait_for_workers(self) -> int:
        """Return the cluster's number of threads, once it has any."""
        deadline = time.monotonic() + WORKER_TIMEOUT_SECONDS
        try:
            while not (threads := sum(self._client.nthreads().values())):
                if time.monotonic() > deadline:
                    raise self._build_error(f"the cluster has had no workers for {WORKER_TIMEOUT_SECONDS:g} s")
                time.sleep(POLL_SECONDS)
        except InputError:
            raise
        except Exception, asyncio.CancelledError:
            raise self._build_error(_CONNECTION_LOST) from None
        return int(threads)

    def _build_error(self, problem: str) -> InputError:
        return InputError(f"scheduler {self._address}: {problem}")


def _should_log(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], OSError | asyncio.CancelledError))


def _pickle_tasks(tasks: Sequence[Task]) -> tuple[bytes, dict[str, str]]:
    """Return the pickled tasks, and a hash of pbee and of each package whose models they hold."""
    import cloudpickle

    packages = {"pbee"}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, FunctionType):
                stringify_unresolved_annotations(value)
            elif attrs.has(type(value)):
                packages.add(type(value).__module__.partition(".")[0])
            return super().reducer_override(value)

    Pickler(batch := io.BytesIO()).dump(tasks)
    # Classes of `__main__` are pickled by value.
    return batch.getvalue(), {package: compute_code_digest(package) for package in sorted(packages - {"__main__"})}


def _check_code(digests: Mapping[str, str]) -> None:
    """Raise `InputError` if this worker's code differs from the client's, which would cache its results."""
    for package, digest in digests.items():
        if package in sys.modules and digest != compute_code_digest(package):
            raise InputError(
                f"a worker's {package} differs from this one; install the same release everywhere, then restart "
                "the workers and this Python process"
            )


def run_batch(batch: bytes, digests: Mapping[str, str]) -> bytes:
    """Run a batch on a worker. Return the pickled results up to the first failure, and its exception."""
    import cloudpickle
    from distributed import Reschedule, get_worker

    try:
        tasks = pickle.loads(batch)
    finally:
        _check_code(digests)
    # Dask cannot stop a running function. It only marks the batch, once the client has disconnected.
    worker = get_worker()
    batch_state = worker.state.tasks[worker.get_current_task()]
    results, failure = [], None
    try:
        with cancel_when(lambda: batch_state.state == "cancelled"):
            for task in tasks:
                raise_if_cancelled()
                results.append(task())
    except TaskCancelled:
        raise Reschedule from None
    except Exception as error:
        failure = error
        vars(error)["pbee_places"] = list_frames(error)
    return bytes(cloudpickle.dumps((results, failure)))
