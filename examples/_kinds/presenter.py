"""A result of your own, and the presenter that gives it a summary, a table, a plot and a report."""

from functools import partial
from typing import Any

import attrs

from pbee import report
from pbee.results import Result


@attrs.frozen
class Losses(Result):
    """A study-kind plugin returns such a result, as a subclass of pbee.studies.StudyResult."""

    kind = "acme"  # The presenter's name.

    by_building: dict[str, float]
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"by_building": self.by_building}


def plot_losses(result: Losses, axes: Any) -> str:
    axes.barh(list(result.by_building), list(result.by_building.values()), color=report.COLOR_OF["estimate"])
    axes.set_xlabel(report.with_unit("Loss", "EUR"))
    return "The loss of each building, in EUR."


@attrs.frozen
class LossesPresenter:
    """The losses of several buildings. Every method but summary may be left out."""

    def summary(self, result: Losses) -> str:
        return f"The buildings lose {report.amount(sum(result.by_building.values()), 'EUR')} in all."

    def tables(self, result: Losses) -> dict[str, Any]:
        return {"losses": lambda result: (["building", "loss"], list(result.by_building.items()))}

    def plots(self, result: Losses) -> dict[str, Any]:
        return {"by_building": partial(plot_losses, result)}  # Nothing is drawn until result.plot() asks.

    def overview(self, result: Losses) -> report.Report:
        return report.Report(title="Losses", lead=self.summary(result), warnings=result.warnings)

    def report(self, result: Losses) -> report.Report:
        section = report.Section("Where the loss is", [report.chart_of(partial(plot_losses, result))])
        return attrs.evolve(self.overview(result), sections=[section])
