"""Runs a building study with its selected records and with one suite at every stripe, and compares the results."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import attrs

from pbee._internal.execution import Execution
from pbee._internal.outputs import Outputs
from pbee._internal.progress import reports_progress
from pbee.analysis.selected import select_or_check
from pbee.cautions import placed, ranked
from pbee.errors import InputError, located
from pbee.plugin import RecordSuite
from pbee.registry import Registry
from pbee.selection import Selection
from pbee.selection.options import CANDIDATE_KEYS
from pbee.studies.building.result import BuildingResult
from pbee.studies.building.study import BuildingStudy
from pbee.studies.document import Document, StudySource
from pbee.studies.pipeline import StudyResult

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

_CANDIDATE_ONLY_KEYS = (*CANDIDATE_KEYS, "downloaded_only")


@attrs.frozen(eq=False)
class SuiteRun:
    """A building's `result` under some records, and the comparison of those `records` with their targets."""

    label: str
    result: BuildingResult
    records: Selection

    @property
    def statistics(self) -> dict[str, float | None]:
        """The collapse fragility's median and beta and the annual results, each None if the study has none."""
        annual, collapse = self.result.annual, self.result.model.collapse_metadata.to_dict()
        return {
            "collapse_median": collapse.get("median"),
            "collapse_beta": collapse.get("beta"),
            "collapse_rate": annual.collapse_rate if annual else None,
            "annual_loss": annual["cost"].mean if annual else None,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        return {"label": self.label, **self.statistics, "records": self.records.details()}


@attrs.frozen(kw_only=True, eq=False, slots=False)
class SuiteComparison(StudyResult):
    """The result of `compare_suites`: the `selected` run and the `generic` one, each with its `result`."""

    kind = "suite-comparison"

    selected: SuiteRun
    generic: SuiteRun

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        runs = {"selected": self.selected.to_dict(), "generic": self.generic.to_dict()}
        data = {"kind": self.kind, "name": self.name, "im": self.selected.result.im, **runs}
        return data | {"provenance": dict(self.provenance)}

    def table(self, name: str = "risk") -> pd.DataFrame:
        """Return one of the tables of the results directory: risk or stripes."""
        return self._get_frame(name)

    def report(self) -> Report:
        """Return the report, which shows itself in a notebook."""
        return cast("Report", self._call_presenter("report"))


@reports_progress("Comparing the suites")
def compare_suites(
    study: StudySource,
    suite: str | Path | Mapping[str, Any],
    settings: Mapping[str, Any] | None = None,
    *,
    registry: Registry | None = None,
    execution: Execution | None = None,
) -> SuiteComparison:
    """Run a building study that has `records.selection = true`, and run it again with `suite` at the same stripes.

    `suite` is the name of a record suite, files with wildcards, or keys of [records] such as `{"files": ...}`.
    """
    document, registry = Document.load(study).changed(settings or {}), registry or Registry()
    records = document.data.get("records")
    if not (isinstance(records, Mapping) and records.get("selection") is True and "building" in document.data):
        with located(document.source):
            raise InputError("expected a building study with records.selection = true, to compare with a suite")
    source = _describe_source(suite, registry)
    selected = _run_study("selected records", document, registry, execution)
    target = {key: value for key, value in document.data["selection"].items() if key not in _CANDIDATE_ONLY_KEYS}
    generic_records = {**records, **source, "selection": False, "stripes": [s.im for s in selected.records.stripes]}
    generic_records.setdefault("pairs", selected.records.component != "single")
    if not generic_records["pairs"]:
        target.pop("component", None)
    generic_document = attrs.evolve(document, data={**document.data, "selection": target, "records": generic_records})
    generic = _run_study(str(source.get("suite", "one suite")), generic_document, registry, execution)
    exports = {"report": document.data.get("exports", {}).get("report", True)}
    return SuiteComparison(
        selected=selected,
        generic=generic,
        name=selected.result.name,
        warnings=_merge_warnings(selected, generic),
        provenance={
            **generic.result.provenance,
            "inputs": {**selected.result.provenance["inputs"], **generic.result.provenance["inputs"]},
            "readings": selected.result.provenance["readings"],
        },
        _outputs=Outputs.read(exports, (SuiteComparison.kind,), registry, document.base),
    )


def _merge_warnings(first: SuiteRun, second: SuiteRun) -> list[str]:
    """Return the warnings and notes of both runs. One that only one run has is located at its label."""
    first_warnings, second_warnings = (ranked(run.result.warnings).with_notes for run in (first, second))
    return [
        warning if warning in first_warnings and warning in second_warnings else placed(run.label, warning)
        for run, warnings in ((first, first_warnings), (second, second_warnings))
        for warning in warnings
    ]


def _describe_source(suite: str | Path | Mapping[str, Any], registry: Registry) -> Mapping[str, Any]:
    if isinstance(suite, Mapping):
        return suite
    is_name = isinstance(suite, str) and (suite in registry.names(RecordSuite) or not set(suite) & set("*?./\\"))
    return {"suite": suite} if is_name else {"files": Path(suite).absolute()}


def _run_study(label: str, document: Document, registry: Registry, execution: Execution | None) -> SuiteRun:
    study = BuildingStudy.load(document, registry)
    if (study.options.demands or {}).get("type") != "analysis":
        with located(document.source):
            raise InputError('expected demands.type = "analysis", so that the records determine the result')
    records = select_or_check(study.document.data, registry, document.base, study.options.analysis.seed)
    return SuiteRun(label, study.run(execution), records)
