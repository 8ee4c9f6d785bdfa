"""The presenters of a surface study, its result and its fitted forms. Matplotlib is imported only to plot."""

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

from pbee.io import csv_text
from pbee.report import Report, text_table
from pbee.surfaces.study import SurfaceResult, SurfaceStudy
from pbee_plugins.surfaces.views import grids, labels, narrative, tables

if TYPE_CHECKING:
    from pbee.report import Plot

_SUMMARY_WIDTH = 100
_MAX_WRITTEN_VALUES = 200_000


class ResultView:
    tables = staticmethod(tables.list_tables)
    overview = staticmethod(narrative.build_overview)

    def summary(self, result: SurfaceResult) -> str:
        title = f"{result.name}\n{result.responses.analyses:,} analyses by {labels.format_method(result.method)}"
        lead = fill(narrative.describe_result(result), _SUMMARY_WIDTH, break_on_hyphens=False)
        texts = (f"{grid.caption}\n{text_table(grid.columns, grid.rows)}" for grid in grids.list_summary_grids(result))
        return "\n\n".join([title, lead, *texts])

    def table_files(self, result: SurfaceResult) -> dict[str, str]:
        """Return the CSV files. A long table of analyses is available only from `result.table`."""
        builders, plan = self.tables(result), result.plan
        if result.responses.analyses * (len(plan.model.demands) + len(plan.measures)) > _MAX_WRITTEN_VALUES:
            del builders["analyses"]
        return {f"{name}.csv": csv_text(*build(result)) for name, build in builders.items()}

    def plots(self, result: SurfaceResult) -> dict[str, Plot]:
        from pbee_plugins.surfaces.views.plots import list_plots

        return list_plots(result)

    def report(self, result: SurfaceResult) -> Report:
        from pbee_plugins.surfaces.views.report import build_report

        return build_report(result)


class StudyView:
    def summary(self, study: SurfaceStudy) -> str:
        return study.describe()

    def plots(self, study: SurfaceStudy) -> dict[str, Plot]:
        from pbee_plugins.structures.model_views import collect_structure_plots
        from pbee_plugins.surfaces.views.plots import plot_grid

        return {"grid": partial(plot_grid, study), **collect_structure_plots(study.plan.model)}


class FormView:
    def summary(self, fit: Any) -> str:
        return repr(fit)

    def plots(self, fit: Any) -> dict[str, Plot]:
        from pbee_plugins.surfaces.views.plots import plot_form

        return {"surface": partial(plot_form, fit)}
