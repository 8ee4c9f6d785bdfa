"""Where and how a calculation runs."""

import os
from pathlib import Path

import attrs

from pbee.options import option


@attrs.frozen
class Execution:
    """The threads, cluster, cache and progress display of a run. None of them changes a result."""

    workers: int | None = option("Threads to use; all cores by default.", default=None, at_least=1, at_most=1024)
    scheduler: str | None = option("Address of a Dask scheduler that runs the analyses.", default=None)
    cache: Path | None = option("Directory that caches finished analyses; none by default.", default=None)
    progress: bool | None = option("Show progress; by default in a terminal or a notebook.", default=None)

    @property
    def threads(self) -> int:
        """The number of threads to use."""
        return self.workers or os.process_cpu_count() or 1
