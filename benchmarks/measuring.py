"""Timing and memory of calls and of whole commands."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

PBEE = Path(sys.executable).with_name("pbee")


class Run(NamedTuple):
    seconds: float
    megabytes: float
    output: str


def measure_median_seconds(call: Callable[[], object], repeats: int = 5) -> float:
    """Return the median time of `call`, after one untimed call that loads compiled code."""
    call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def run(*arguments: object, repeats: int = 1) -> Run:
    """Run a command `repeats` times, and return the run with the median wall time. Linux only."""
    runs = []
    for _ in range(repeats):
        start = time.perf_counter()
        with subprocess.Popen([str(argument) for argument in arguments], stdout=subprocess.PIPE, text=True) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{arguments} failed")
        runs.append(Run(time.perf_counter() - start, usage.ru_maxrss / 1024, output))
    return sorted(runs)[len(runs) // 2]
