"""Progress display: a bar if the amount of work is known, and else a spinner. Nested work shares one display."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from html import escape
from typing import Any, NamedTuple, Self

from pbee._internal.execution import Execution
from pbee.cancellation import raise_if_cancelled

INITIAL_DELAY_SECONDS = 0.7
REFRESH_SECONDS = 0.1

_lock = threading.Lock()
_active: list[Progress] = []


class _Status(NamedTuple):
    label: str
    completed: int
    total: int
    seconds: float

    def format_count(self) -> str:
        elapsed = f"{self.seconds:.0f} s"
        return f"{self.completed:,}/{self.total:,}  {elapsed}" if self.total else elapsed


class Progress:
    """A unit of running work. The outermost one decides whether anything is displayed.

    If `enabled` is None, it is displayed in a terminal or a notebook. An `aside` is appended to the main label.
    """

    def __init__(self, label: str, enabled: bool | None = None, *, aside: bool = False) -> None:
        self.label, self.aside, self.is_hidden = label, aside, enabled is False
        self.completed = self.total = 0
        self._closed, self._thread = threading.Event(), None
        with _lock:
            is_outermost = not _active
            _active.append(self)
        if is_outermost and not self.is_hidden and (display := _create_display(is_forced=bool(enabled))):
            self._thread = threading.Thread(target=self._refresh_until_closed, args=(display,), daemon=True)
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def set_remaining(self, count: int) -> None:
        self.total = self.completed + count

    def advance(self, count: int) -> None:
        """Count finished work, and stop the task if the run was interrupted."""
        self.completed += count
        raise_if_cancelled()

    def track[T](self, items: Sequence[T]) -> Iterator[T]:
        self.set_remaining(len(items))
        for item in items:
            yield item
            self.advance(1)

    def close(self) -> None:
        self._closed.set()
        if self._thread:
            self._thread.join()
        with _lock:
            if self in _active:
                _active.remove(self)

    def _refresh_until_closed(self, display: _TerminalDisplay | _NotebookDisplay) -> None:
        start_time, timeout = time.monotonic(), INITIAL_DELAY_SECONDS
        try:
            while not self._closed.wait(timeout):
                display.show(get_status(time.monotonic() - start_time))
                timeout = REFRESH_SECONDS
        finally:
            display.clear()


def reports_progress[**P, T](label: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Decorate a slow function to run under a `Progress`. An `Execution` argument enables or disables the display."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @wraps(function)
        def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
            settings = (value.progress for value in (*args, *kwargs.values()) if isinstance(value, Execution))
            with Progress(label, next(settings, None)):
                return function(*args, **kwargs)

        return wrapper

    return decorate


def get_status(seconds: float) -> _Status:
    """Return the label and counts of the running work, which began `seconds` ago."""
    with _lock:
        visible = [progress for progress in _active if not progress.is_hidden]
    if not visible:
        return _Status("", 0, 0, seconds)
    candidates = [progress for progress in visible if not progress.aside] or visible
    main = next((progress for progress in candidates if progress.total > 1), candidates[-1])
    labels = dict.fromkeys([main.label, *(progress.label for progress in visible if progress.aside)])
    return _Status(". ".join(labels), main.completed, main.total if main.total > 1 else 0, seconds)


def _create_display(is_forced: bool) -> _TerminalDisplay | _NotebookDisplay | None:
    if "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _NotebookDisplay()
    # pythonw.exe has no standard error.
    return _TerminalDisplay() if is_forced or (sys.stderr and sys.stderr.isatty()) else None


class _TerminalDisplay:
    """One transient line on standard error."""

    _bar: Any = None

    def show(self, status: _Status) -> None:
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            self._bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(24),
                progress.TextColumn("{task.fields[count]}", markup=False),
                console=Console(stderr=True),
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bar.start()
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        total = status.total or None
        self._bar.add_task(status.label, total=total, completed=status.completed, count=status.format_count())

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()


class _NotebookDisplay:
    """Plain HTML, which needs no widgets."""

    _handle: Any = None
    _html = ""

    def show(self, status: _Status) -> None:
        attributes = f' value="{status.completed}" max="{status.total}"' if status.total else ""
        self._update(f"{escape(status.label)} <progress{attributes}></progress> {status.format_count()}")

    def clear(self) -> None:
        self._update("")

    def _update(self, html: str) -> None:
        if html == self._html:
            return
        self._html, bundle = html, {"text/html": html, "text/plain": ""}
        if self._handle:
            self._handle.update(bundle, raw=True)
        else:
            self._handle = sys.modules["IPython.display"].display(bundle, raw=True, display_id=True)
