"""Bars and spinners, in a terminal and in a notebook."""

import sys
import threading
import time
import types
from functools import partial

import pytest

from pbee import Execution
from pbee._internal import progress
from pbee._internal.progress import Progress, reports_progress
from pbee._internal.tasks import Runner, run_tasks


@pytest.fixture
def wait_for_refresh(monkeypatch):
    """A function that returns once a frame has been drawn since it was called."""
    monkeypatch.setattr(progress, "INITIAL_DELAY_SECONDS", 0)
    monkeypatch.setattr(progress, "REFRESH_SECONDS", 0.005)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    refreshed, get_status = threading.Event(), progress.get_status
    monkeypatch.setattr(progress, "get_status", lambda seconds: (refreshed.set(), get_status(seconds))[1])

    def wait():
        # Finished tasks are counted at the next poll.
        while progress._active[0].total and not progress._active[0].completed:
            time.sleep(0.005)
        for _ in range(2):
            refreshed.clear()
            assert refreshed.wait(20)

    return wait


def test_outermost_bar_is_written_to_standard_error(capsys, wait_for_refresh):
    execution = Execution(progress=True, workers=1)
    with Runner(execution, "Outer [work]") as runner:
        runner.run([int, partial(run_tasks, [wait_for_refresh] * 2, execution, label="Inner")], later=1)
    printed = capsys.readouterr()
    assert printed.out == ""
    assert "Outer [work]" in printed.err
    assert "1/3" in printed.err
    assert "Inner" not in printed.err


def test_spinner_names_a_compilation(capsys, monkeypatch, wait_for_refresh):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with Progress("Running"), Progress("Compiling", aside=True):
        wait_for_refresh()
    assert "Running. Compiling" in capsys.readouterr().err


@pytest.mark.parametrize(("terminal", "enabled"), [(False, None), (True, False)])
def test_nothing_is_displayed_in_a_pipe_or_if_disabled(monkeypatch, terminal, enabled):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)

    @reports_progress("Outer")
    def list_display_threads(execution):
        with Progress("Inner", True):
            return [item._thread for item in progress._active]

    assert list_display_threads(Execution(progress=enabled)) == [None, None]


def test_notebook_display_is_cleared_after_an_error(monkeypatch, wait_for_refresh):
    updates = []
    handle = types.SimpleNamespace(update=lambda data, raw: updates.append(data["text/html"]))
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    display = types.SimpleNamespace(display=lambda data, raw, display_id: handle.update(data, raw) or handle)
    monkeypatch.setitem(sys.modules, "IPython.display", display)
    with pytest.raises(ZeroDivisionError):
        run_tasks([int, wait_for_refresh, lambda: 1 / 0], Execution(workers=1), label="A <b>")
    assert any('A &lt;b&gt; <progress value="1" max="3">' in html for html in updates)
    assert updates[-1] == ""
    assert not progress._active
