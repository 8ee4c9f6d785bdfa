"""Labels and formats for measures of loss, also a consequence model's. A flag is a probability, and annually a rate."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from pbee.loss import LossModel, MeanLoss, Measure
from pbee.report import amount, rounded
from pbee.text import percent

type Rows = tuple[list[str], list[list[Any]]]
"""The column names and the rows of a table."""

_BUILT_IN_LABELS = {"time_parallel": "Time, slowest story", "time": "Time, all stories"}
_BUILT_IN_LABELS |= {part: f"Cost: {part}" for part in ("structural", "nonstructural", "contents")}
_BUILT_IN_LABELS["building"] = "Cost: without contents"
_MAX_NAME_LENGTH = 64
GROUP_LABELS = {
    "structural": "Structure",
    "nonstructural": "Nonstructural",
    "nonstructural-drift": "Nonstructural, by drift",
    "nonstructural-acceleration": "Nonstructural, by acceleration",
    "contents": "Contents",
}


def get_label(measure: Measure) -> str:
    text = measure.label if measure.model else _BUILT_IN_LABELS.get(measure.name)
    return text or measure.name.replace("_", " ").capitalize()


def get_column_label(measure: Measure) -> str:
    """Return the label for a column of a file, where a built-in measure has its key."""
    return get_label(measure) if measure.model else measure.name


def get_unit(measure: Measure, annual: bool = False) -> str:
    if measure.flag:
        return "annual rate" if annual else "probability"
    return measure.unit


def append_unit(name: str, measure: Measure, annual: bool = False) -> str:
    return f"{name} [{symbol}]" if (symbol := get_unit(measure, annual)) else name


def get_qualifier(measure: Measure, annual: bool = False) -> str:
    """Return the suffix that labels a measure with no replacement value, or an empty string for any other."""
    if not measure.repair_only:
        return ""
    return ", repair only" if annual else ", given repair"


def qualify_label(measure: Measure, annual: bool = False) -> str:
    """Return the measure's label with its qualifier, and without its unit."""
    return get_label(measure) + get_qualifier(measure, annual)


def format_title(measure: Measure, annual: bool = False) -> str:
    return append_unit(get_label(measure), measure, annual) + get_qualifier(measure, annual)


def index_by_title(measures: Iterable[Measure], annual: bool = False) -> dict[str, Measure]:
    """Return the consequence models' measures by title, with their keys where two have one title."""
    titled = [(format_title(measure, annual), measure) for measure in measures if measure.model]
    counts = Counter(text for text, _ in titled)
    return {text if counts[text] == 1 else f"{text} ({measure.name})": measure for text, measure in titled}


def format_titles(measures: Sequence[Measure], annual: bool = False) -> dict[str, str]:
    """Return each measure's title, by its name."""
    distinct = {measure.name: text for text, measure in index_by_title(measures, annual).items()}
    return {measure.name: distinct.get(measure.name) or format_title(measure, annual) for measure in measures}


def select_amounts[AnyLoss: MeanLoss](losses: Iterable[AnyLoss]) -> list[AnyLoss]:
    """Return `losses` without the flags, which have no amount to be exceeded."""
    return [loss for loss in losses if not loss.measure.flag]


def select_built_in[AnyLoss: MeanLoss](losses: Iterable[AnyLoss]) -> list[AnyLoss]:
    return [loss for loss in losses if not loss.measure.model]


def select_model_losses[AnyLoss: MeanLoss](losses: Iterable[AnyLoss]) -> list[AnyLoss]:
    """Return the `losses` of consequence models."""
    return [loss for loss in losses if loss.measure.model]


def compute_percentiles(loss: MeanLoss) -> list[Any]:
    """Return the 10th, 50th and 90th percentiles. They are NaN for a loss given a repair that never happens."""
    return [math.nan] * 3 if math.isnan(loss.mean) else loss.distribution.percentile([0.1, 0.5, 0.9]).tolist()


def add_basis_column(table: Rows, measures: Iterable[Measure], annual: bool = False) -> Rows:
    """Add a boolean column to a table with a column "measure", if any measure has no replacement value."""
    columns, rows = table
    if not (names := {measure.name for measure in measures if measure.repair_only}):
        return table
    index = columns.index("measure")
    return [*columns, "repair_only" if annual else "given_repair"], [[*row, row[index] in names] for row in rows]


def add_label_column(columns: list[str], rows: list[list[Any]], measures: Iterable[Measure]) -> Rows:
    """Add a column of labels to a table with a column "measure", if there is a consequence model."""
    measures_by_name, index = {measure.name: measure for measure in measures}, columns.index("measure")
    if not any(measure.model for measure in measures_by_name.values()):
        return columns, rows
    return [*columns, "label"], [[*row, get_label(measures_by_name[row[index]])] for row in rows]


def list_parts(losses: Iterable[MeanLoss]) -> Iterator[list[Any]]:
    """Yield the measure, part and mean of each part that a consequence model reports."""
    return ([loss.measure.name, part, mean] for loss in losses for part, mean in loss.by_part.items())


def format_quantity(value: float, unit: str = "", error: float | None = None) -> str:
    """Format `value` as `amount` does, but without an exponent if it is small, as deaths a year are."""
    if not 1e-8 < abs(value) < 1e-4:
        return amount(value, unit, error)
    return f"{np.format_float_positional(value, 2, fractional=False, trim='-')} {unit}".rstrip()


def format_mean(loss: MeanLoss) -> str:
    """Format the mean at one intensity or in a scenario: an amount, or a flag's probability."""
    return percent(loss.mean) if loss.measure.flag and not math.isnan(loss.mean) else format_amount(loss)


def format_amount(loss: MeanLoss) -> str:
    if math.isnan(loss.mean):
        return "undefined, as no building is repaired"
    return format_quantity(loss.mean, loss.measure.unit, loss.mean_error)


def format_error(loss: MeanLoss) -> str:
    return amount(round_error(loss), loss.measure.unit)


def round_error(loss: MeanLoss) -> float:
    """Return the standard error of the mean, rounded to two significant digits."""
    return float(f"{loss.mean_error:.2g}")


def format_frequency(rate: float) -> str:
    if rate < 1e-9:
        return "less than once in a billion years" if rate else "never"
    return f"once in {amount(float(f'{1 / rate:.2g}'))} years" if rate < 0.5 else f"{rounded(rate, 2)} times a year"


def format_probability(probability: float) -> str:
    """Format a probability for a table, without the digits of a fitted curve's far tail."""
    return "under 0.01%" if 0 < probability < 1e-4 else percent(probability)


def join_words(words: Sequence[str], conjunction: str = "and") -> str:
    """Join `words` as in "repair, demolition and collapse"."""
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def format_group(group: str) -> str:
    text = re.sub(r"[_-]+", " ", group).strip()
    return GROUP_LABELS.get(group, text[:1].upper() + text[1:])


def get_component_names(model: LossModel) -> dict[str, str]:
    """Return each component's name by id. The id replaces a name that is too long for a chart."""
    names = {item.id: item.component.short_name if item.component.name else item.id for item in model.items}
    return {id: name if len(name) <= _MAX_NAME_LENGTH else id for id, name in names.items()}


def sum_by_name(loss: MeanLoss, names: Mapping[str, str]) -> dict[str, float]:
    """Return the mean repair loss by component name, in decreasing order."""
    totals: dict[str, float] = defaultdict(float)
    for id, mean in loss.by_component.items():
        totals[names.get(id, id)] += mean
    return {name: mean for name, mean in sorted(totals.items(), key=lambda pair: -pair[1]) if mean > 0}
