"""The presenter of a sensitivity run: its summary, table, report and tornado plot."""

import re
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import attrs

from pbee import report
from pbee.report import COLOR_OF, Bullets, Grid, Headline, Report, Section, amount, rounded, text_table, with_unit
from pbee.studies.sensitivity.result import Sensitivity, Variation
from pbee.text import number, percent
from pbee_plugins.building.views import measures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BAR_LENGTH, LINE_WIDTH = 12, 79
MONEY_KEYS = ("building.replacement_cost", "building.contents_value")
CAPTION = "Each bar runs from the study's own result to that with the value at its end. The longest matter most."

type Table = tuple[list[str], list[list[Any]]]


class SensitivityPresenter:
    """Names the inputs by their keys in a terminal, and by their descriptions in a report."""

    def summary(self, result: Sensitivity) -> str:
        columns, rows = _format_table(result, use_keys=True)
        for row, variation in zip(rows, result.variations, strict=True):
            if variation.effect == "clear":
                row[-1] = "#" * max(1, round(MAX_BAR_LENGTH * variation.swing / result.variations[0].swing))
        sentences = (*_list_conclusions(result, use_keys=True), *_list_notes(result, use_keys=True))
        text = "\n".join(textwrap.fill(sentence, LINE_WIDTH, break_on_hyphens=False) for sentence in sentences)
        heading = f"{_format_title(result)}  {_format_mean(result)}"
        return "\n\n".join([result.name, heading, text_table(columns, rows), text])

    def overview(self, result: Sensitivity) -> Report:
        title, unit = _format_title(result), result.measure.unit
        swings = [
            Headline(
                _describe_input(variation), measures.format_quantity(variation.swing, unit), "swing over its range"
            )
            for variation in result.variations[:3]
            if variation.effect == "clear"
        ]
        return Report(
            title="Sensitivity of " + ("a screening estimate" if result.screening else "earthquake loss"),
            subtitle=result.name,
            lead=" ".join([f"{title}: {_format_mean(result)}.", *_list_conclusions(result)]),
            headlines=[Headline(title, measures.format_quantity(result.mean, unit), "with no input changed"), *swings],
            warnings=result.warnings,
        )

    def report(self, result: Sensitivity) -> Report:
        runs = [
            [
                item.key,
                _format_value(result, item.key, end.value),
                end.mean,
                end.change.mean,
                rounded(end.change.error, 2),
            ]
            for item in result.variations
            for end in (item.low, item.high)
        ]
        unit = result.measure.unit
        labels = [with_unit(text, unit) for text in (_format_title(result), "Change", "Its sampling error")]
        ranges = Grid(*_format_table(result), "The change in the result at each end of each range.")
        sections = [
            Section("What matters most", [report.chart_of(partial(_draw_tornado, result), 10.4, _get_height(result))]),
            Section("The ranges", [ranges, Bullets(list(_list_notes(result)))]),
            Section("Every run", [Grid(["Key", "Value", *labels], runs)], folded=True),
        ]
        return attrs.evolve(self.overview(result), sections=sections)

    def tables(self, result: Sensitivity) -> dict[str, Callable[[Sensitivity], Table]]:
        return {"sensitivity": _build_table}

    def plots(self, result: Sensitivity) -> dict[str, Any]:
        return {"tornado": partial(_draw_tornado, result)}

    def plot_files(self, result: Sensitivity) -> dict[str, bytes]:
        with report.figure(8, _get_height(result)) as figure:
            _draw_tornado(result, figure.subplots())
        return {"tornado.png": report.picture(figure, "png")}


def _format_title(result: Sensitivity) -> str:
    is_annual = result.basis == "annual"
    if result.measure.name == "cost":
        return "Expected annual loss" if is_annual else "Mean loss in the scenario"
    label = measures.qualify_label(result.measure, is_annual)
    if result.measure.flag:
        return f"{label}, {'annual rate' if is_annual else 'probability in the scenario'}"
    return f"{label} a year" if is_annual else f"{label}, mean in the scenario"


def _format_mean(result: Sensitivity) -> str:
    error = f" ± {amount(float(f'{result.mean_error:.2g}'), result.measure.unit)}" if result.mean_error else ""
    return measures.format_quantity(result.mean, result.measure.unit, result.mean_error) + error


def _describe_input(variation: Variation) -> str:
    name = re.sub(r"[._]", " ", variation.key.removeprefix("building."))
    return variation.description or name[:1].upper() + name[1:]


def _format_names(variations: list[Variation], use_keys: bool) -> str:
    return ", ".join(variation.key if use_keys else f"“{_describe_input(variation)}”" for variation in variations)


def _format_value(result: Sensitivity, key: str, value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        prefix = "\N{MULTIPLICATION SIGN}" if key.startswith("scale.") else ""
        return amount(value, result.currency) if key in MONEY_KEYS else f"{prefix}{value:,.10g}"
    if isinstance(value, str | PurePath):
        return PurePath(value).name if key.endswith("file") else str(value)
    return number(value) if len(str(value)) <= 60 else f"a {type(value).__name__}"


def _format_change(change: float, mean: float) -> str:
    if not (change and mean):
        return rounded(change)
    fraction = abs(change) / mean
    return ("+" if change > 0 else "-") + percent(fraction) if fraction >= 1e-6 else "about 0"


def _build_table(result: Sensitivity) -> Table:
    end_columns = [f"{end}{suffix}" for end in ("low", "high") for suffix in ("", "_mean", "_change", "_error")]
    rows = []
    for item in result.variations:
        low, high = ([end.value, end.mean, end.change.mean, end.change.error] for end in (item.low, item.high))
        rows.append([item.key, item.description, item.value, result.mean, *low, *high, item.swing, item.effect])
    return ["key", "description", "value", "mean", *end_columns, "swing", "effect"], rows


def _format_table(result: Sensitivity, use_keys: bool = False) -> Table:
    rows = []
    for item in result.variations:
        values = [_format_value(result, item.key, value) for value in (item.value, item.low.value, item.high.value)]
        changes = [_format_change(end.change.mean, result.mean) for end in (item.low, item.high)]
        effect = "no effect" if item.effect == "none" else item.effect
        rows.append([item.key if use_keys else _describe_input(item), *values, *changes, item.swing, effect])
    swing = with_unit("Swing", result.measure.unit)
    return ["Key" if use_keys else "Input", "Study", "Low", "High", "At low", "At high", swing, "Effect"], rows


def _list_conclusions(result: Sensitivity, use_keys: bool = False) -> Iterator[str]:
    if widest := next((variation for variation in result.variations if variation.effect == "clear"), None):
        low, high = (
            f"{measures.format_quantity(end.mean, result.measure.unit)} "
            f"at {_format_value(result, widest.key, end.value)}"
            for end in (widest.low, widest.high)
        )
        yield f"The widest swing is that of {_format_names([widest], use_keys)}: {low}, and {high}."
    for effect, text in (
        ("none", "No effect, as the loss is the same at both ends"),
        ("within noise", "Too small to tell from sampling noise"),
    ):
        if variations := [variation for variation in result.variations if variation.effect == effect]:
            yield f"{text}: {_format_names(variations, use_keys)}."
    if result.screening:
        yield "This is a screening estimate: the model rests on defaults, of which only these are varied."


def _list_notes(result: Sensitivity, use_keys: bool = False) -> Iterator[str]:
    yield "Each input is changed alone, so the changes do not add up to a total uncertainty."
    if defaults := [variation for variation in result.variations if variation.default_range]:
        subset = "" if len(defaults) == len(result.variations) else f" of {_format_names(defaults, use_keys)}"
        yield f"The ranges{subset} are pbee's own round figures, and set the order. Give yours: --vary KEY=LOW,HIGH."
    if any(end.change.error for variation in result.variations for end in (variation.low, variation.high)):
        yield "The runs use common random numbers; sensitivity.csv has the sampling error of each change."


def _get_height(result: Sensitivity) -> float:
    return 1.1 + 0.32 * len(result.variations)


def _draw_tornado(result: Sensitivity, axes: Axes) -> str:
    variations, colors, legend_labels = result.variations, report.series_colors(2), ["Low value", "High value"]
    annotate = partial(axes.annotate, textcoords="offset points", va="center")
    for row, variation in enumerate(variations):
        if variation.effect == "none":
            annotate("no effect", (result.mean, row), (4, 0), color=COLOR_OF["data"])
            continue
        ends = (variation.low, variation.high)
        # Bars on the same side would hide each other, so they are drawn thinner and offset.
        is_same_side = variation.low.change.mean * variation.high.change.mean > 0
        height, offset, font_size = (0.4, 0.22, 8) if is_same_side else (0.6, 0, 8.5)
        for end, color, y in zip(ends, colors, (row - offset, row + offset), strict=True):
            axes.barh(
                y,
                end.change.mean,
                height,
                result.mean,
                color=color,
                label=legend_labels.pop(0) if legend_labels else "_",
            )
            is_right = end.change.mean > 0 if end.change.mean else end is max(ends, key=lambda end: end.change.mean)
            label = textwrap.fill(_format_value(result, variation.key, end.value), 28)
            padding, alignment = (4, "left") if is_right else (-4, "right")
            annotate(label, (end.mean, y), (padding, 0), ha=alignment, fontsize=font_size)
    means = [result.mean, *(end.mean for variation in variations for end in (variation.low, variation.high))]
    margin = 0.2 * ((max(means) - min(means)) or result.mean or 1)
    axes.axvline(result.mean, color=COLOR_OF["estimate"], linewidth=1)
    axes.set_yticks(range(len(variations)), [textwrap.fill(_describe_input(variation), 36) for variation in variations])
    axes.set_xlabel(with_unit(_format_title(result), result.measure.unit))
    axes.set(xlim=(min(means) - margin, max(means) + margin), ylim=(len(variations) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    report.plain_ticks(axes.xaxis)
    if not legend_labels:
        report.legend_above(axes, 2)
    return CAPTION
