"""Lets work on other threads stop after Ctrl-C, which Python delivers to the main thread only."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_conditions: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("cancellation_conditions", default=())


class TaskCancelled(BaseException):
    """The caller of this task has stopped waiting for it. Like KeyboardInterrupt, it passes `except Exception`."""


def raise_if_cancelled() -> None:
    """End the current task if its run was interrupted. Call it in a long loop or while awaiting a process."""
    if any(is_cancelled() for is_cancelled in _conditions.get()):
        raise TaskCancelled


def is_in_task() -> bool:
    """Return whether the caller runs inside a `cancel_when` block."""
    return bool(_conditions.get())


@contextmanager
def cancel_when(condition: Callable[[], bool]) -> Iterator[None]:
    """Within the block, and in copies of its context, `raise_if_cancelled` raises once `condition()` is true."""
    with _conditions.set((*_conditions.get(), condition)):
        yield
