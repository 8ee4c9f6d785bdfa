"""The uncertainty of a comparison: the interval of each design's savings, and the probability that it pays."""

from collections.abc import Iterator
from typing import Any

import attrs

from pbee.report import with_unit
from pbee.studies import Comparison
from pbee.uncertainty import Interval
from pbee_plugins.building.views.measures import Rows
from pbee_plugins.building.views.uncertainty import format_range


def format_probability(probability: float) -> str:
    """Format a probability from a few hundred samples, which cannot show certainty."""
    if not 0.01 <= probability <= 0.99:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"


def _format_interval(interval: Interval | None, offset: float = 0.0) -> str:
    return format_range(interval.p5 - offset, interval.p95 - offset) if interval else "-"


def format_tables(comparison: Comparison) -> Iterator[Rows]:
    """Yield the table of intervals and probabilities, with a column for each design that has them."""
    if not (designs := comparison.uncertainty):
        return
    currency, parts = comparison.currency, designs.values()
    rows = [
        [with_unit("Saved a year, 90% interval", currency), *(_format_interval(p.annual["cost"]) for p in parts)],
        ["Probability of a lower annual loss", *(format_probability(part.p_saves) for part in parts)],
    ]
    if any(part.benefit for part in parts):
        rows.append([with_unit("Benefit, 90% interval", currency), *(_format_interval(p.benefit) for p in parts)])
    if any(part.p_pays is not None for part in parts):
        cells = ["-" if part.p_pays is None else format_probability(part.p_pays) for part in parts]
        rows.append(["Probability that it pays", *cells])
    yield ["On common samples", *designs], rows


def describe_probability(comparison: Comparison, name: str) -> Iterator[str]:
    """Yield a sentence on whether the design `name` pays, or else whether it saves."""
    if not (part := comparison.uncertainty.get(name)):
        return
    scope = "given the uncertainty that the studies' intervals cover"
    if part.p_pays is not None:
        yield f"The probability that “{name}” pays is {format_probability(part.p_pays)}, {scope}."
    elif part.annual["cost"].std:
        probability = format_probability(part.p_saves)
        yield f"The probability that “{name}” has a lower annual loss than the first is {probability}, {scope}."


def format_net_benefit_interval(comparison: Comparison, name: str) -> str:
    """Return "90%: A to B" for the net benefit of the design `name`, or ""."""
    part, extra_cost = comparison.uncertainty.get(name), comparison.savings[name].extra_cost
    return (
        f"90%: {_format_interval(part.benefit, extra_cost)}" if part and part.benefit and extra_cost is not None else ""
    )


def build_table(comparison: Comparison) -> Rows:
    """Return the intervals for a file. `probability` is that of a saving in cost, or of a benefit above the cost."""
    rows: list[list[Any]] = []
    for name, part in comparison.uncertainty.items():
        for measure, interval in part.annual.items():
            rows.append(
                [name, "annual", measure, *attrs.astuple(interval), part.p_saves if measure == "cost" else None]
            )
        if part.benefit:
            rows.append([name, "benefit", None, *attrs.astuple(part.benefit), part.p_pays])
    return ["study", "basis", "measure", *attrs.fields_dict(Interval), "probability"], rows
