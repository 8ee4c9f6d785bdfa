"""The steps that every kind of study shares: load, validate, run, and record the provenance."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

import attrs

from pbee._internal.execution import Execution
from pbee._internal.outputs import Outputs
from pbee._internal.progress import reports_progress
from pbee.cautions import ranked
from pbee.display import Shown
from pbee.errors import Problems, located
from pbee.io.read_report import Inputs, recording_inputs
from pbee.registry import Registry
from pbee.results import Result, build_provenance
from pbee.studies.document import Document, StudySource


# With slots, a subclass without them would inherit a __getstate__ that omits its fields.
@attrs.frozen(kw_only=True, eq=False, slots=False)
class StudyResult(Result):
    """The base class of a study's result. For a `StudyKind` plugin, its `kind` is the plugin's name.

    pbee sets `name` and `provenance`, and merges the study's warnings into the result's.
    """

    name: str = ""
    warnings: tuple[str, ...] = attrs.field(default=(), converter=ranked)
    provenance: Mapping[str, Any] = attrs.field(factory=dict)
    _outputs: Outputs = attrs.field(factory=Outputs, alias="_outputs", repr=False)


@attrs.frozen(kw_only=True, eq=False)
class BaseStudy[R: StudyResult](Shown):
    """A validated study. A subclass adds its fields, and implements the methods that raise NotImplementedError.

    `inputs` holds the digest and the read report of each file that `load` read.
    """

    _result_kinds: ClassVar[tuple[str, ...]] = ()
    """The kinds of result whose exporters `[exports]` may name."""

    document: Document
    registry: Registry
    inputs: Inputs
    _outputs: Outputs

    @classmethod
    def load(cls, study: StudySource, registry: Registry | None = None) -> Self:
        """Read and validate `study` and every file that it names, without running an analysis."""
        document, registry, problems = Document.load(study), registry or Registry(), Problems()
        with located(document.source), recording_inputs() as inputs:
            with problems.gather():
                fields = cls._read_sections(document, registry)
            with problems.gather():
                outputs = Outputs.read(document.data.get("exports"), cls._result_kinds, registry, document.base)
            problems.raise_any()
        return cls(
            **fields, document=document, registry=registry, inputs=Inputs(document.inputs, inputs), outputs=outputs
        )

    @reports_progress("Running the study")
    def run(self, execution: Execution | None = None) -> R:
        """Compute the result. `execution` sets the workers, cache and progress display, and changes no value."""
        with located(self.document.source), recording_inputs() as run_inputs:
            result = self._compute_result(execution)
        return attrs.evolve(
            result,
            name=self.name,
            warnings=ranked(self.warnings, run_inputs.warnings, result.warnings),
            provenance=build_provenance(self.registry, Inputs(self.inputs, run_inputs), self._seed)
            | {"settings": self.document.format_settings()},
            _outputs=self._outputs,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings that are known before the run, in order of decreasing weight."""
        return ranked(self.registry.failures, self.inputs.warnings, self._collect_warnings())

    def _facts(self) -> dict[str, str]:
        return {"name": self.name, "study": self.describe(), "warnings": f"{len(self.warnings):,}"}

    def _get_presenter(self) -> Any:
        return self._outputs.load_presenter(self._shown_by)

    @property
    def name(self) -> str:
        """The title of the report."""
        raise NotImplementedError

    @property
    def _seed(self) -> int | None:
        raise NotImplementedError

    def describe(self) -> str:
        """Return the one-line description that `pbee check` prints."""
        raise NotImplementedError

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        """Validate every section but `[exports]`, and return the subclass's fields by name."""
        raise NotImplementedError

    def _collect_warnings(self) -> Iterable[str]:
        raise NotImplementedError

    def _compute_result(self, execution: Execution | None) -> R:
        """Return the result with the warnings of the calculation. `run` adds its name, provenance and exporters."""
        raise NotImplementedError
