"""Runs tasks as an `Execution` specifies, and returns their results in order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pbee._internal.execution import Execution
from pbee._internal.progress import Progress
from pbee._internal.tasks.cache import Cache
from pbee._internal.tasks.threads import run_on_threads

_LARGE_BLOCK_BYTES = 30 << 20

type TaskGroup[T] = tuple[Sequence[int], Callable[[], Sequence[T]]]
"""The indices of some results, and the task that returns them in that order."""

if TYPE_CHECKING:
    from pbee._internal.tasks.cluster import Cluster


def run_tasks[T](
    tasks: Iterable[Callable[[], T]],
    execution: Execution | None = None,
    *,
    keys: Iterable[str] | None = None,
    label: str = "Analyses",
) -> list[T]:
    """Call each task and return the results in order. They are the same on any number of threads or on a cluster.

    A task takes no arguments, can be pickled (a `functools.partial` of a module's function can), reads no file, and
    draws random numbers only from a seed that it carries. With `keys`, one `content_key` a task, results are stored in
    `execution.cache` as they finish, and a task whose key is there is not run. pbee's own code is part of every key.
    """
    with Runner(execution, label) as runner:
        return runner.run(tasks, keys)


class Runner:
    """`run_tasks` for work in batches: one connection and one progress bar serve every `run` in its block."""

    def __init__(self, execution: Execution | None = None, label: str = "Analyses") -> None:
        self._execution, self._label = execution or Execution(), label
        self._cache: Cache | None = None
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        _keep_freed_memory()
        self._progress = Progress(self._label, self._execution.progress)
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.close()
        if self._cache:
            self._cache.flush()
        if self._cluster:
            self._cluster.close()

    @property
    def has_cache(self) -> bool:
        """Whether results are cached, so that their keys are worth calculating."""
        return self._execution.cache is not None

    def run[T](self, tasks: Iterable[Callable[[], T]], keys: Iterable[str] | None = None, *, later: int = 0) -> list[T]:
        """Run one batch. `later` is the number of tasks expected in later batches, for the progress bar."""
        tasks = list(tasks)

        def create_groups(missing: Sequence[int]) -> Iterator[TaskGroup[T]]:
            return (([index], partial(_call_as_group, tasks[index])) for index in missing)

        return self.run_grouped(len(tasks), create_groups, keys, later=later)

    def run_grouped[T](
        self,
        count: int,
        create_groups: Callable[[Sequence[int]], Iterable[TaskGroup[T]]],
        keys: Iterable[str] | None = None,
        *,
        later: int = 0,
    ) -> list[T]:
        """Return `count` results that are cached one by one, and that are faster to calculate several at a time.

        `create_groups` divides the indices of those that are not cached. No result may depend on its group.
        """
        key_list = [] if keys is None else list(keys)
        if keys is not None and len(key_list) != count:
            raise ValueError(f"{len(key_list)} keys for {count} tasks")
        if key_list and self._execution.cache:
            self._cache = self._cache or Cache(self._execution.cache)
        cache = self._cache if key_list else None
        cached = cache.fetch(key_list) if cache else {}
        results: dict[int, Any] = {i: cached[key] for i, key in enumerate(key_list) if key in cached}
        groups = list(create_groups([i for i in range(count) if i not in results]))

        def store_results(finished: Sequence[tuple[int, Any]]) -> None:
            pairs = [pair for group, values in finished for pair in zip(groups[group][0], values, strict=True)]
            results.update(pairs)
            if cache:
                for index, result in pairs:
                    cache.add(key_list[index], result)
                cache.flush_if_due()
            self._progress.advance(len(pairs))

        self._progress.set_remaining(count + later)
        self._progress.advance(len(results))
        if (tasks := [task for _, task in groups]) and self._execution.scheduler:
            from pbee._internal.tasks.cluster import Cluster

            self._cluster = self._cluster or Cluster(self._execution.scheduler)
            self._cluster.run(tasks, store_results)
        elif tasks:
            run_on_threads(tasks, self._execution.threads, store_results)
        return [results[i] for i in range(count)]


@lru_cache(maxsize=1)
def _keep_freed_memory() -> None:
    """Free one large block, after which glibc reuses smaller ones instead of returning them to the system.

    Otherwise page faults take up to half the time of tasks that allocate arrays of a few hundred kilobytes.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)


def _call_as_group[T](task: Callable[[], T]) -> list[T]:
    return [task()]
