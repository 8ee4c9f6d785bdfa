"""The report blocks of consequence models, for buildings and surfaces."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from pbee import report
from pbee.cautions import SMALL, caution
from pbee.loss import LossModel, MeanLoss
from pbee.report import COLOR_OF, Bullets, Chart, Fold, Grid, Headline, Section
from pbee.risk import AnnualLoss
from pbee.text import number, percent
from pbee_plugins.building.views import measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_COMPONENT_ROWS = 8


def build_model_sections(model: LossModel | None, result: Any) -> tuple[list[Section], list[str]]:
    """Return each model's `sections(result)`, folded, and a warning for each model that fails."""
    sections, warnings = list[Section](), list[str]()
    for attached in model.attached if model else ():
        try:
            model_sections = list(attached.model.sections(result))
            for section in model_sections:
                if not all(isinstance(block, str | Chart | Grid | Bullets | Fold) for block in section.blocks):
                    raise TypeError("expected sections of text, Chart, Grid, Bullets and Fold")
            sections += [attrs.evolve(section, folded=True) for section in model_sections]
        except Exception as error:
            message = (
                f"the report lacks the sections of the consequence model {attached.name!r}, which failed on this "
                f"{result.kind} result: {type(error).__name__}: {error}"
            )
            advice = "report it to the model's author; its results are not affected"
            warnings.append(caution(message, advice, SMALL / 10, "consequence-sections-failed"))
    return sections, warnings


def select_first_losses[AnyLoss: MeanLoss](losses: Iterable[AnyLoss]) -> list[AnyLoss]:
    """Return each model's first measure."""
    first: dict[str, AnyLoss] = {}
    for loss in measures.select_model_losses(losses):
        first.setdefault(loss.measure.model, loss)
    return list(first.values())


def format_expected_value(loss: MeanLoss) -> str:
    """Format the mean of an annual loss, with a flag's as a frequency, or else the mean of one event."""
    if not isinstance(loss, AnnualLoss):
        return measures.format_mean(loss)
    return measures.format_frequency(loss.mean) if loss.measure.flag else f"{measures.format_amount(loss)} a year"


def build_event_headlines(losses: Iterable[MeanLoss]) -> Iterator[Headline]:
    for loss in select_first_losses(losses):
        note = "probability" if loss.measure.flag else "mean"
        yield Headline(measures.qualify_label(loss.measure), measures.format_mean(loss), note)


def build_annual_headlines(losses: Iterable[AnnualLoss]) -> Iterator[Headline]:
    for loss in select_first_losses(losses):
        label = measures.qualify_label(loss.measure, annual=True)
        if loss.measure.flag:
            yield Headline(
                label, _format_50_year_probability(loss), f"in 50 years; {measures.format_frequency(loss.mean)}"
            )
        else:
            mean = measures.format_quantity(loss.mean, error=loss.mean_error)
            yield Headline(label, mean, f"{loss.measure.unit} a year".strip())


def _format_50_year_probability(loss: AnnualLoss) -> str:
    return percent(-np.expm1(-50 * loss.mean))


def describe_annual_loss(loss: AnnualLoss) -> str:
    error = f", with a sampling error of {measures.format_error(loss)}" if loss.mean_error else ""
    if not loss.measure.flag:
        return f"The mean is {measures.format_amount(loss)} a year{error}."
    frequency, probability = measures.format_frequency(loss.mean), _format_50_year_probability(loss)
    return f"The annual rate is {number(loss.mean)}{error}: {frequency}, or {probability} in 50 years."


def plot_exceedance(loss: AnnualLoss, axes: Axes) -> str:
    values, rates = loss.exceedance
    axes.loglog(values[rates > 0], rates[rates > 0], color=COLOR_OF["estimate"])
    axes.set(xlabel=measures.format_title(loss.measure, annual=True), ylabel="Annual rate of exceedance")
    return f"{measures.get_label(loss.measure)}: how often each value is exceeded."


def build_annual_blocks(loss: AnnualLoss) -> Iterator[str | Chart]:
    """Yield a flag's rate, or an amount's mean and exceedance curve."""
    yield describe_annual_loss(loss)
    if not loss.measure.flag and (loss.exceedance[1] > 0).sum() > 1:
        yield report.chart_of(partial(plot_exceedance, loss))


def tabulate_return_periods(*losses: AnnualLoss) -> Iterator[Grid]:
    """Yield one table of `losses` by return period, unless all are flags."""
    if amounts := measures.select_amounts(losses):
        columns = ["Return period [years]", *(measures.format_title(loss.measure, annual=True) for loss in amounts)]
        periods = amounts[0].return_period_loss
        rows = [[f"{years:,.12g}", *(loss.return_period_loss[years] for loss in amounts)] for years in periods]
        yield Grid(columns, rows, "The value that is exceeded once in each return period, on average.")


def tabulate_sources(loss: MeanLoss, basis: str, names: Mapping[str, str] | None = None) -> Iterator[Grid]:
    """Yield tables of a measure by component and by the model's parts. `basis` ends their captions."""
    mean = measures.append_unit("Mean", loss.measure, isinstance(loss, AnnualLoss))
    if largest := list(measures.sum_by_name(loss, names or {}).items()):
        rows = [[name, value, percent(value / loss.mean)] for name, value in largest[:_MAX_COMPONENT_ROWS]]
        yield Grid(["Component", mean, "Fraction"], rows, f"The components that add most, {basis}.")
    if loss.by_part:
        rows = [[_format_part(part, names or {}), value] for part, value in loss.by_part.items()]
        yield Grid(
            ["Part", mean], rows, f"The parts that the model reports, over buildings that are repaired, {basis}."
        )


def _format_part(part: str, names: Mapping[str, str]) -> str:
    """A part may begin with a component's id."""
    id, _, rest = part.partition(" ")
    return f"{names[id]} ({id}) {rest}".rstrip() if id in names else part
