"""Tasks on this machine's threads."""

import contextvars
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from pbee.cancellation import cancel_when, is_in_task, raise_if_cancelled

Task = Callable[[], Any]
ResultCallback = Callable[[Sequence[tuple[int, Any]]], None]
"""Receives finished tasks as (index, result). It is called on the caller's thread at every poll, even with none."""

POLL_SECONDS = 0.1
# After an interrupt, running tasks have this long to finish or clean up. A task that runs tasks of its own waits less,
# so that it has written its cache before the process exits.
_SHUTDOWN_SECONDS, _NESTED_SHUTDOWN_SECONDS = 1.0, 0.3


def run_on_threads(tasks: Sequence[Task], thread_count: int, on_results: ResultCallback) -> None:
    """Run `tasks`. If some fail, the exception of the lowest index is raised, for any `thread_count`.

    No task runs on the calling thread, even with one thread: Ctrl-C cannot interrupt compiled code.
    """
    pending, finished = deque(enumerate(tasks)), deque[tuple[int, Any]]()
    errors: dict[int, BaseException] = {}
    cancelled = threading.Event()

    def run_pending() -> None:
        while not errors:
            try:
                index, task = pending.popleft()
            except IndexError:
                return
            try:
                raise_if_cancelled()
                finished.append((index, task()))
            except BaseException as error:
                errors[index] = error

    def report_finished() -> None:
        on_results([finished.popleft() for _ in range(len(finished))])

    # Unlike an executor's threads, daemons do not delay the exit after Ctrl-C.
    with cancel_when(cancelled.is_set):
        pool = [
            threading.Thread(target=run_pending, daemon=True, context=contextvars.copy_context())
            for _ in range(min(thread_count, len(tasks)))
        ]
    try:
        for thread in pool:
            thread.start()
        for thread in pool:
            while thread.is_alive():
                thread.join(POLL_SECONDS)
                report_finished()
                raise_if_cancelled()
    finally:
        cancelled.set()
        deadline = time.monotonic() + (_NESTED_SHUTDOWN_SECONDS if is_in_task() else _SHUTDOWN_SECONDS)
        for thread in filter(threading.Thread.is_alive, pool):
            thread.join(max(0, deadline - time.monotonic()))
        report_finished()
    if errors:
        raise errors[min(errors)]
