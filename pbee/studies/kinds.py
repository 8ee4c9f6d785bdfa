"""The contracts of plugins that add or generate studies, and the study that runs a one-section kind."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import attrs

from pbee._internal.execution import Execution
from pbee.errors import InputError, Problems
from pbee.options import option, structure
from pbee.plugin import StudyKind
from pbee.registry import Registry
from pbee.studies.document import Document
from pbee.studies.pipeline import BaseStudy, StudyResult

_MIN_BATCH_SIZE = 32


class Calculation(Protocol):
    """The validated input of a `StudyKind` plugin, ready to run."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def describe(self) -> str:
        """Return the description for `pbee check`, as in "a portfolio of 5 assets"."""

    def run(self, execution: Execution | None = None, /) -> StudyResult:
        """Compute the result, which must not depend on `execution`."""


class LoadsStudy(Protocol):
    """The class of a `StudyKind` plugin. Its options are the keys of the section; a `seed` joins the provenance."""

    def load(self, registry: Registry, /) -> Calculation:
        """Read and validate every file, and compute nothing."""


class GeneratesStudy(Protocol):
    """The class of a `StudyGenerator` plugin. Its options are the description."""

    def generate(self, registry: Registry, /) -> Any:
        """Return an object whose `study` is a dictionary that `pbee.run` takes."""


@attrs.frozen(eq=False)
class KindFile:
    """The top-level keys of a study that has one section."""

    format: int = option("The version of the file format: 1.")
    name: str = option("The title of the report.", default="")
    exports: dict[str, dict[str, Any] | bool] | None = option(
        "The options of each exporter by its name, or false to leave it out. All that need no options run by default.",
        default=None,
    )


@attrs.frozen(kw_only=True, eq=False)
class SectionStudy(BaseStudy[StudyResult]):
    """A study that is one section, which a `LoadsStudy` plugin reads. `for_kind` returns the subclass for a plugin."""

    file: KindFile
    options: LoadsStudy
    calculation: Calculation

    @classmethod
    def for_kind(cls, kind: str) -> type[SectionStudy]:
        return type(cls.__name__, (cls,), {"_result_kinds": (kind,), "_shown_by": f"{kind}-study"})

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        (kind,), problems = cls._result_kinds, Problems()
        with problems.gather():
            other_keys = {key: value for key, value in document.data.items() if key != kind}
            file = structure(KindFile, other_keys, base=document.base, also=[kind])
        with problems.gather():
            options = structure(registry.load(StudyKind, kind), document.data[kind], kind, document.base)
        problems.raise_any()
        calculation = options.load(registry)
        return {"file": file, "options": options, "calculation": calculation}

    @property
    def name(self) -> str:
        return self.file.name or self._result_kinds[0].capitalize()

    @property
    def _seed(self) -> int | None:
        return getattr(self.options, "seed", None)

    def describe(self) -> str:
        return self.calculation.describe()

    def _collect_warnings(self) -> tuple[str, ...]:
        return self.calculation.warnings

    def _compute_result(self, execution: Execution | None) -> StudyResult:
        result = self.calculation.run(execution)
        if not isinstance(result, StudyResult):
            raise InputError(f"its plugin returned a {type(result).__name__}: expected a pbee.studies.StudyResult")
        return result


def stream_tasks[T](
    tasks: Sequence[Callable[[], T]], execution: Execution | None = None, label: str = "Tasks"
) -> Iterator[T]:
    """Yield each task's result in order, from threads or a Dask cluster, with only a few in memory at a time.

    A task takes no arguments, can be pickled, reads no file, and draws only from a seed that it carries.
    """
    from pbee._internal.tasks import Runner

    size = max(_MIN_BATCH_SIZE, 2 * (execution or Execution()).threads)
    with Runner(execution, label) as runner:
        for start in range(0, len(tasks), size):
            yield from runner.run(tasks[start : start + size], later=max(0, len(tasks) - start - size))
