"""A kind of study, chosen by a section of its name."""

from typing import Any

import attrs

import pbee
from pbee.studies import StudyResult


@attrs.frozen(kw_only=True)
class Total(StudyResult):
    """For tables and a report, set `kind` to the plugin's name, and add a presenter: `--kind presenter`."""

    loss: float

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "loss": self.loss, "provenance": dict(self.provenance)}

    def summary(self) -> str:
        return f"{self.name}: a loss of {self.loss:,.0f}"


@attrs.frozen
class Calculation:
    values: tuple[float, ...]
    loss_ratio: float
    warnings: tuple[str, ...] = ()

    def describe(self) -> str:
        return f"{len(self.values)} buildings"

    def run(self, execution: pbee.Execution | None = None) -> Total:
        # pbee.studies.stream_tasks runs longer work on threads or a cluster.
        return Total(loss=self.loss_ratio * sum(self.values))


@attrs.frozen
class Section:
    """The loss of several buildings at one loss ratio."""

    values: tuple[float, ...] = pbee.option("The value of each building.", above=0)
    loss_ratio: float = pbee.option("The fraction of it that is lost.", at_least=0, at_most=1)

    def load(self, registry: pbee.Registry) -> Calculation:
        # Read and check any files here, so that `pbee check` does too.
        return Calculation(self.values, self.loss_ratio)
