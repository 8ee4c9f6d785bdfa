"""Whole commands against release 1.1, on that release's examples, with no cached analyses.

    git worktree add OLD 2d8eb54 && python -m venv OLD/.venv && OLD/.venv/bin/pip install "./OLD[records]"
    python benchmarks/release.py OLD OLD/.venv/bin/pbee [ROUNDS] [JOB...]

Each release first runs with no compiled code. They then alternate, as the machine's speed drifts.
"""

import json
import os
import statistics
import sys
import tempfile
from pathlib import Path

from measuring import PBEE, run

JOBS = {
    "p58": "run p58/study.toml",
    "p58-integration": "run p58/study.toml --set analysis.method=integration",
    "p58-sensitivity": "sensitivity p58/study.toml",
    "class": "run class/study.toml",
    "surface": "run surface/study.toml",
    "building": "run building/study.toml",
}


def format_annual_loss(directory: Path) -> str:
    cost = json.loads((directory / "result.json").read_text()).get("annual", {}).get("cost")
    return f"{cost['mean']:,.0f} ± {cost['mean_error']:,.0f}" if cost else ""


def compare_job(name: str, programs: list[Path], rounds: int, scratch: Path) -> str:
    seconds: list[list[float]] = [[] for _ in programs]
    for _ in range(1 + rounds):
        for index, program in enumerate(programs):
            os.environ["NUMBA_CACHE_DIR"] = str(scratch / f"kernels-{index}")
            seconds[index].append(
                run(program, *JOBS[name].split(), "--no-cache", "--out", scratch / str(index)).seconds
            )
    old, new = (statistics.median(times[1:]) for times in seconds)
    first = " and ".join(f"{times[0]:.1f}" for times in seconds)
    losses = " and ".join(filter(None, (format_annual_loss(scratch / str(index)) for index in (0, 1))))
    return f"| {name} | {old:.1f} | {new:.2f} | {old / new:.1f} | {first} | {losses} |"


def main(checkout: str, old_program: str, rounds: str = "3", *names: str) -> None:
    programs = [Path(old_program).absolute(), PBEE]
    os.chdir(Path(checkout) / "examples")
    print("| Job | 1.1, s | Now, s | Ratio | First runs, s | Annual losses |\n" + "|---" * 6 + "|")
    for name in names or JOBS:
        with tempfile.TemporaryDirectory() as scratch:
            print(compare_job(name, programs, int(rounds), Path(scratch)), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
