"""Selects the records of a study, or checks its own suite, without running an analysis."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import attrs

from pbee._internal.execution import Execution
from pbee._internal.progress import reports_progress
from pbee.analysis.selected import select_or_check
from pbee.errors import InputError, located
from pbee.names import im_name
from pbee.options import option, structure
from pbee.registry import Registry
from pbee.selection import Selection
from pbee.studies.building.response import wrap_objects
from pbee.studies.building.schema import RESULT_KINDS, AnalysisOptions, BuildingFile
from pbee.studies.document import Document, StudySource
from pbee.studies.kinds import KindFile
from pbee.studies.pipeline import BaseStudy, StudyResult

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report


@attrs.frozen(eq=False)
class SelectionFile(KindFile):
    """A study that only selects or checks records."""

    im: str = option("The intensity measure: PGA, or SA, AvgSA, RotD50 or RotD100.")
    selection: dict[str, Any] = option("The target spectrum, the stripes and the candidates.")
    hazard: dict[str, Any] | None = option("The site's hazard: a file, or a type of hazard model.", default=None)
    records: dict[str, Any] | None = option("A suite to check against the target.", default=None)
    ground_motion: dict[str, Any] | None = option("A type of simulated ground motion.", default=None)


@attrs.frozen(kw_only=True, eq=False, slots=False)
class SelectionResult(Selection, StudyResult):
    """The result of `pbee.select`. Each of `stripes` has `im`, `target`, `ids`, `scale_factors` and `errors`."""

    kind = "selection"

    def _get_presenter(self) -> Any:
        return self.presenter()

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {
            "kind": self.kind,
            "name": self.name,
            "im": self.im,
            **self.details(),
            "provenance": dict(self.provenance),
        }

    def table(self, name: str = "records") -> pd.DataFrame:
        """Return one of the tables of the results directory: records, stripes, spectra or implied_hazard."""
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the report, which shows itself in a notebook."""
        return cast("Report", self._call_presenter("report"))


@attrs.frozen(kw_only=True, eq=False)
class SelectionStudy(BaseStudy[SelectionResult]):
    """The `[selection]` of a study of its own, or of a building study. Validating it takes the whole selection."""

    _shown_by = "selection-study"
    _result_kinds = tuple(dict.fromkeys(("selection", *RESULT_KINDS)))

    file: SelectionFile | BuildingFile
    selection: Selection

    @classmethod
    def _read_sections(cls, document: Document, registry: Registry) -> dict[str, Any]:
        data, base = wrap_objects(document).data, document.base
        if "class" in data:
            raise InputError("this is a class study: expected its template, which holds [selection]")
        file = (
            structure(BuildingFile, data, base=base)
            if "building" in data
            else structure(SelectionFile, data, base=base)
        )
        with located("im"):
            im_name(file.im)
        seed = (file.analysis if isinstance(file, BuildingFile) else AnalysisOptions()).seed
        return {"file": file, "selection": select_or_check(data, registry, base, seed)}

    @property
    def name(self) -> str:
        return self.file.name or Path(self.document.source).stem or "Record selection"

    @property
    def _seed(self) -> int | None:
        return self.selection.seed

    def describe(self) -> str:
        return self.selection.description.rstrip(".")

    def _collect_warnings(self) -> Iterable[str]:
        return self.selection.warnings

    def _compute_result(self, execution: Execution | None) -> SelectionResult:
        return SelectionResult(**attrs.asdict(self.selection, recurse=False))


@reports_progress("Selecting records")
def select(
    study: StudySource, settings: Mapping[str, Any] | None = None, *, registry: Registry | None = None
) -> SelectionResult:
    """Select and scale records for each stripe of a study's [selection], or check its [records] against the target.

    `study` is a TOML file, or a dictionary of the same shape in which `selection.flatfile` may be a DataFrame or
    `Candidates`, and `selection.files` may list `Record` objects. `settings` changes dotted keys, as `--set` does.
    """
    return SelectionStudy.load(Document.load(study).changed(settings or {}), registry).run()
