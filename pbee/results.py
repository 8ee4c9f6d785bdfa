"""The base class of results, and their provenance."""

import json
import logging
import platform
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import attrs

from pbee import __version__
from pbee._internal.outputs import DEFAULT_OUTPUTS, Outputs
from pbee._internal.progress import reports_progress
from pbee.arrays import to_json_value
from pbee.cautions import ranked
from pbee.display import Shown
from pbee.errors import InputError, suggest
from pbee.exporting import Export
from pbee.io.read_report import Inputs
from pbee.io.writing import FORMAT as FORMAT
from pbee.registry import Registry

if TYPE_CHECKING:
    import pandas as pd

    from pbee.report import Report

_NUMERICAL_LIBRARIES = ("numpy", "scipy", "numba")


class Result(Shown):
    """The base class of every result. A subclass holds values and `warnings`, and implements `to_dict`.

    The summary and the files come from the presenter and the exporters of its `kind`. A subclass with no kind
    implements `summary`, and also `files` if it has more than JSON.
    """

    kind: ClassVar[str] = ""
    warnings: tuple[str, ...]
    _outputs: Outputs = DEFAULT_OUTPUTS

    def to_dict(self) -> dict[str, Any]:
        """Return the values as nested dictionaries and lists."""
        raise NotImplementedError

    def to_json(self) -> str:
        """Return the content of result.json."""
        return self._format_json(self.warnings)

    @cached_property
    def remarks(self) -> tuple[str, ...]:
        """The notes of the run: information that changes no value."""
        return ranked(self.warnings).notes

    def summary(self) -> str:
        """Return a few lines of text, without the warnings."""
        return str(self._call_presenter("summary"))

    def files(self) -> Mapping[str, str | bytes]:
        """Return the files of the results directory other than result.json, by name. Exporters' warnings are logged."""
        export = self._run_exporters()
        _log_warnings(export.warnings)
        return export.files

    def save(self, folder: str | Path) -> Path:
        """Write the results directory `folder`. Earlier results there are replaced atomically.

        Exporters' warnings are added to those in result.json, and are logged.
        """
        _, export_warnings = write_results(self, Path(folder))
        _log_warnings(export_warnings)
        return Path(folder)

    def presenter(self) -> Any:
        """Return the `pbee.exporting.ResultPresenter` of this kind of result, or None if there is none."""
        return self._outputs.load_presenter(self.kind)

    def _facts(self) -> Mapping[str, str]:
        name = getattr(self, "name", None)
        return {"name": name} if isinstance(name, str) and name else {}

    def _get_presenter(self) -> Any:
        return self.presenter()

    def _repr_html_(self) -> str:
        from pbee.report.page import Report, render_card

        title = type(self).__name__
        if overview := self._adapt_presenter().overview:
            return render_card(title, {}, self.plot_names, overview(self))
        has_summary = self.presenter() or type(self).summary is not Result.summary
        report = Report(title="", warnings=self.warnings)
        return render_card(title, self._facts(), self.plot_names, report, self.summary() if has_summary else "")

    def _call_presenter(self, method_name: str, *arguments: Any) -> Any:
        method = getattr(self.presenter(), method_name, None)
        if method is None:
            kind = self.kind or type(self).__name__
            raise NotImplementedError(f"no plugin provides the {method_name} of a {kind} result")
        output = method(self, *arguments)
        return self._add_title_block(output) if method_name == "report" else output

    def _add_title_block(self, report: Report) -> Report:
        """Return `report` with the entries of `[exports.report]`, as report.html has them."""
        from pbee.report.title_block import TitleBlock

        options = self._outputs.configured.get("report")
        return attrs.evolve(report, title_block=options) if isinstance(options, TitleBlock) else report

    def _get_frame(self, name: str) -> pd.DataFrame:
        import pandas as pd

        tables = self._call_presenter("tables")
        if name not in tables:
            raise InputError(f"this result has no table {name!r}; {suggest(name, tables)}")
        columns, rows = tables[name](self)
        return pd.DataFrame(list(rows), columns=columns)

    def _run_exporters(self) -> Export:
        return self._outputs.export(self, self.kind, {}) if self.kind else Export({})

    def _format_json(self, warnings: Sequence[str]) -> str:
        diagnostics = ranked(warnings)
        document: dict[str, Any] = {"format": FORMAT, **self.to_dict(), "warnings": diagnostics}
        if diagnostics.notes:
            document["notes"] = [*document.get("notes", ()), *diagnostics.notes]
        document["warning_details"] = [diagnostic.to_dict() for diagnostic in diagnostics.with_notes]
        return json.dumps(to_json_value(document), indent=1, allow_nan=False)


@attrs.frozen
class Notice(Result):
    """The result of a command that computes nothing: its `text`, and the `data` of its JSON."""

    text: str
    data: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return dict(self.data)

    def summary(self) -> str:
        return self.text


@reports_progress("Writing the results")
def write_results(result: Result, directory: Path) -> tuple[str, list[str]]:
    """Write the results `directory`. Return the text of result.json, and the warnings that the exporters added."""
    from pbee.io import write_folder

    export = result._run_exporters() if type(result).files is Result.files else Export(result.files())
    existing = {*result.warnings, *result.remarks}
    added = [warning for warning in dict.fromkeys(export.warnings) if warning not in existing]
    document = result._format_json(ranked(result.warnings, added)) if added else result.to_json()
    write_folder(directory, {"result.json": document + "\n", **export.files})
    return document, added


def find_result_file(source: str | Path) -> Path:
    """Return the result.json of the results directory `source`, or else `source` itself."""
    return Path(source) / "result.json" if Path(source).is_dir() else Path(source)


def build_provenance(registry: Registry, inputs: Mapping[str, str], seed: int | None = None) -> dict[str, Any]:
    """Return the versions, the plugins used, the `seed`, and the SHA-256 and read report of each file in `inputs`."""
    libraries = {name: sys.modules[name].__version__ for name in _NUMERICAL_LIBRARIES if name in sys.modules}
    return {
        "versions": {"pbee": __version__, "python": platform.python_version(), **libraries},
        "plugins": [entry.to_dict() for entry in registry.used()],
        "seed": seed,
        "inputs": dict(inputs),
        "readings": [reading.to_dict() for reading in Inputs(inputs).readings],
    }


def _log_warnings(warnings: Sequence[str]) -> None:
    for warning in ranked(warnings):
        logging.getLogger("pbee").warning("%s", warning)
