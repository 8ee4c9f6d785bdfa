"""Exporters of the report, tables and plots that the presenter of any result provides."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import attrs

from pbee.cautions import ranked
from pbee.exporting import EVERY_KIND, Export
from pbee.plugin import Exporter, hookimpl
from pbee.report.title_block import TitleBlock

if TYPE_CHECKING:
    from pbee.results import Result


@attrs.frozen
class ReportPage(TitleBlock):
    """report.html: one self-contained page, which also prints."""

    kinds = (EVERY_KIND,)

    def export(self, result: Result) -> Export:
        build_report = result._adapt_presenter().report
        if build_report is None:
            return Export({})
        report = build_report(result)
        warnings = ranked(result.warnings, report.warnings)
        page = attrs.evolve(report, warnings=warnings, title_block=self).html()
        return Export({"report.html": page}, [warning for warning in warnings if warning not in result.warnings])


@attrs.frozen
class TableFiles:
    """Each of the result's tables as NAME.csv."""

    kinds = (EVERY_KIND,)

    def export(self, result: Result) -> Export:
        from pbee.io import csv_text

        presenter = result._adapt_presenter()
        if presenter.table_files:
            return Export(presenter.table_files(result))
        return Export({f"{name}.csv": csv_text(*build(result)) for name, build in presenter.tables(result).items()})


@attrs.frozen
class PlotFiles:
    """The plots of fits, analyses and records, as image files."""

    kinds = (EVERY_KIND,)

    def export(self, result: Result) -> Export:
        return Export(result._adapt_presenter().plot_files(result))


@hookimpl
def pbee_exporters() -> Iterator[Exporter]:
    yield Exporter("report", "report.html, for every result that has one", ReportPage)
    yield Exporter("tables", "A result's tables as CSV files", TableFiles)
    yield Exporter("plots", "The plots of fits, analyses and records as images", PlotFiles)
