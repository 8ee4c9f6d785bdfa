"""The contracts of presenters, which format a result, and of exporters, which write its files."""

from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import attrs

from pbee.plugin import Presenter as Presenter
from pbee.text import listed

EVERY_KIND = "*"
"""The entry of an exporter's `kinds` that accepts results of any kind, including those of other plugins."""


def _convert_warnings(warnings: Iterable[str]) -> tuple[str, ...]:
    if isinstance(warnings, str):
        return (warnings,)
    return tuple(warning if isinstance(warning, str) else str(warning) for warning in warnings)


@attrs.frozen
class Export:
    """Files for the results directory by name, and warnings about values that were changed to fit their format."""

    files: Mapping[str, str | bytes]
    warnings: tuple[str, ...] = attrs.field(default=(), converter=_convert_warnings)

    def __repr__(self) -> str:
        return f"<Export of {listed(map(str, self.files), 8) or 'no files'}; warnings: {len(self.warnings)}>"


class ResultWriter(Protocol):
    """The class of an `Exporter` plugin. Its options are the keys of `[exports.NAME]`.

    A class attribute `kinds`, such as `("building", "surface")`, lists the values of `Result.kind` that it accepts.
    It then receives the whole result, when that is saved. A class without `kinds` receives the `ClassVulnerability`
    of a class study, during the run. An exporter that requires no options runs unless it is disabled.
    """

    def export(self, result: Any, /) -> Export:
        """Return the files, which pbee writes. An exception becomes a warning, and affects no other exporter."""


class ResultPresenter(Protocol):
    """The class of a `Presenter` plugin. It takes no options, and may also have any of these methods:

    - `report(result)`: a `pbee.report.Report`, for report.html.
    - `overview(result)`: the top of that report, with no charts, for a notebook.
    - `plots(result)`: `pbee.report.Plot` functions by name, for `result.plot`. The first is the default.
    - `tables(result)`: functions by name that return a result's columns and rows, for `result.table` and NAME.csv.
    - `table_files(result)`: the CSV files by name, if they differ from those of `tables`.
    - `plot_files(result)`: images by file name.
    """

    def summary(self, result: Any, /) -> str:
        """Return a few lines of text, without the warnings."""
