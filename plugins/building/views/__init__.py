"""The presenters of a building study and of its result."""

from typing import TYPE_CHECKING

from pbee.io import csv_text
from pbee.report import Headline, Report, amount
from pbee.studies import BuildingResult, BuildingStudy
from pbee_plugins.building.views.summary import build_overview, format_summary
from pbee_plugins.building.views.tables import list_tables

if TYPE_CHECKING:
    from pbee.report import Plot


class BuildingPresenter:
    overview = staticmethod(build_overview)
    summary = staticmethod(format_summary)
    tables = staticmethod(list_tables)

    def table_files(self, result: BuildingResult) -> dict[str, str | bytes]:
        files = {f"{name}.csv": csv_text(*tabulate(result)) for name, tabulate in list_tables(result).items()}
        return {**(result.model.demands.files() if result.model.demands else {}), **files}

    def plots(self, result: BuildingResult) -> dict[str, Plot]:
        from pbee_plugins.building.views.plots import list_plots

        return list_plots(result)

    def report(self, result: BuildingResult) -> Report:
        from pbee_plugins.building.views.report import build_report

        return build_report(result)


class BuildingStudyPresenter:
    def summary(self, study: BuildingStudy) -> str:
        return f"{study.name}: {study.describe()}."

    def overview(self, study: BuildingStudy) -> Report:
        building = study.options.building
        return Report(
            title=study.name,
            lead=f"The study holds {study.describe()}. It is valid, and .run() calculates its loss.",
            headlines=[Headline("Replacement cost", amount(building.replacement_cost, building.currency))],
            warnings=study.warnings,
        )

    def plots(self, study: BuildingStudy) -> dict[str, Plot]:
        from pbee_plugins.building.views.plots import list_input_plots

        return list_input_plots(study.model, study.hazard)
