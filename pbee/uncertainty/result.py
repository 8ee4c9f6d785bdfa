"""The uncertainty of a building's annual results."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.display import Shown
from pbee.text import number
from pbee.uncertainty.figures import COLLAPSE_RATE, DEMOLITION_RATE, Figure
from pbee.uncertainty.statistics import Interval, SobolIndex, summarize_samples

if TYPE_CHECKING:
    import pandas as pd

ANNUAL_LOSS = Figure("annual_loss", "cost")


@attrs.frozen(kw_only=True, eq=False)
class Uncertainty(Shown):
    """How well the annual results are known: `uncertainty.annual_loss.p95`.

    - `intervals` holds every figure's, and `samples` its value in each sample, which has one of `weights`. If
      `is_enumerated`, the samples are every combination of the branches and alternatives.
    - `sources` describes each source that varies, by its name: "hazard", "records", "fragility" or a parameter's key.
    - `omissions` name what the intervals leave out, and `assumptions` are sentences on how they were computed.
    - `sobol` holds the indices by figure and source, if they were requested.
    - `records_to_halve` is the number of records at each stripe, in place of `record_count`, that would halve the
      interval of the annual loss or of the collapse rate. It is None where no number would.
    """

    intervals: Mapping[Figure, Interval]
    samples: Mapping[Figure, Floats]
    weights: Floats
    is_enumerated: bool = False
    sources: Mapping[str, str]
    omissions: tuple[str, ...]
    assumptions: tuple[str, ...] = ()
    sobol: Mapping[Figure, Mapping[str, SobolIndex]] = attrs.field(factory=dict)
    record_count: int | None = None
    records_to_halve: Mapping[Figure, int | None] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()

    def _facts(self) -> dict[str, str]:
        interval = self.annual_loss
        return {
            "90% interval of the annual loss": f"{number(interval.p5)} to {number(interval.p95)}",
            "sources": ", ".join(self.sources),
            "samples": f"{len(self.weights):,}",
        }

    @property
    def annual_loss(self) -> Interval:
        """The interval of the expected annual cost."""
        return self.intervals[ANNUAL_LOSS]

    @property
    def collapse_rate(self) -> Interval:
        """The interval of the annual rate of collapse."""
        return self.intervals[COLLAPSE_RATE]

    @property
    def demolition_rate(self) -> Interval:
        """The interval of the annual rate of demolition."""
        return self.intervals[DEMOLITION_RATE]

    @property
    def return_period_loss(self) -> dict[float, Interval]:
        """The interval of the cost at each return period."""
        return self._select_by_argument("return_period_loss")

    @property
    def exceedance(self) -> dict[float, Interval]:
        """The interval of the annual rate of exceeding each cost."""
        return self._select_by_argument("exceedance")

    def _select_by_argument(self, kind: str) -> dict[float, Interval]:
        return {f.argument: interval for f, interval in self.intervals.items() if (f.kind, f.measure) == (kind, "cost")}

    def get_interval(self, measure: str, return_period: float | None = None) -> Interval:
        """Return the interval of a measure's annual loss, or of its loss at a `return_period`."""
        return self.intervals[
            Figure("return_period_loss" if return_period else "annual_loss", measure, return_period or 0)
        ]

    def sum_annual_losses(self, measures: Sequence[str]) -> Interval:
        """Return the interval of the sum of the annual losses in `measures`, such as cost and lost rent."""
        if len(measures) == 1:
            return self.get_interval(measures[0])
        totals = np.sum([self.samples[Figure("annual_loss", name)] for name in measures], axis=0)
        return summarize_samples(totals[:, None], self.weights)[0]

    def list_reported_figures(self) -> list[Figure]:
        """Return the figures without the points of the exceedance curve."""
        return [figure for figure in self.intervals if figure.kind != "exceedance"]

    def tabulate_samples(self) -> pd.DataFrame:
        """Return a row for each sample, with its weight and its figures."""
        import pandas as pd

        columns = {_format_figure(figure): self.samples[figure] for figure in self.list_reported_figures()}
        return pd.DataFrame({"weight": self.weights, **columns}).rename_axis("sample")

    def to_dict(self) -> dict[str, Any]:
        """Return the values as result.json holds them."""
        figures, exceedance = self.list_reported_figures(), self.exceedance
        data = _nest_figures(figures, lambda figure: self.intervals[figure].to_dict())
        rates = {name: np.array([i.to_dict()[name] for i in exceedance.values()]) for name in ("p5", "p50", "p95")}
        data |= {"exceedance": {"loss": list(exceedance), **rates}, "samples": len(self.weights)}
        data |= {"sources": dict(self.sources), "omissions": self.omissions, "assumptions": self.assumptions}
        if self.record_count:
            counts = {figure.kind: count for figure, count in self.records_to_halve.items()}
            data["records"] = {"count": self.record_count, "to_halve": counts}
        if self.sobol:
            data["sobol"] = _nest_figures(
                figures, lambda figure: {source: index._asdict() for source, index in self.sobol[figure].items()}
            )
        return data


def _format_figure(figure: Figure) -> str:
    return "|".join(filter(None, [figure.kind, figure.measure, f"{figure.argument:.12g}" if figure.argument else ""]))


def _nest_figures(figures: Sequence[Figure], get_value: Callable[[Figure], Any]) -> dict[str, Any]:
    """Return the values of the rates and of cost by their kind, and those of the other measures under "measures"."""
    data: dict[str, Any] = {}
    measures: dict[str, Any] = {}
    for figure in figures:
        node = data if figure.measure in ("", "cost") else measures.setdefault(figure.measure, {})
        if figure.argument:
            node.setdefault(figure.kind, {})[f"{figure.argument:.12g}"] = get_value(figure)
        else:
            node[figure.kind] = get_value(figure)
    return data | {"measures": measures}
