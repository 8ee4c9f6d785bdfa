"""The report section of a recovery model, such as REDi or ATC-138."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pbee.loss import Loss, MeanLoss
from pbee.report import Chart, Grid, Section, chart_of, im_amount, rounded, shades
from pbee.text import number, percent

_MAX_INTENSITIES = 6
_REPLACEMENT_LABELS = {"demolition": "replacement: demolished or total loss", "collapse": "replacement: collapsed"}


def build_recovery_section(
    result: Any, title: str, method: str, goals: Mapping[str, str], introduction: str, flags: Mapping[str, str] = {}
) -> Section:
    """Return the section for `goals`, which maps measures in days to their titles. `flags` maps others to captions."""
    losses = sorted(result.intensities, key=lambda loss: loss.im or 0)
    losses = [losses[round(i)] for i in np.linspace(0, len(losses) - 1, min(len(losses), _MAX_INTENSITIES))]
    blocks: list[Any] = [introduction]
    if losses:
        blocks += [*_draw_recovery_curves(result, losses, method, goals), _tabulate_days(result, method, goals)]
    columns = {"As given" if loss.im is None else im_amount(result.im, loss.im): loss for loss in losses}
    if result.annual:
        columns["A year"] = result.annual
    captions = {name: f"What governs {goal.lower()} ({method}): mean days." for name, goal in goals.items()}
    for name, caption in {**captions, **flags}.items():
        if any(loss[name].mean for loss in columns.values()):
            blocks.append(_tabulate_causes({heading: loss[name] for heading, loss in columns.items()}, caption))
    blocks.append(
        "In each realization, what ends last governs, with the delays that precede it. Shortening it saves time only "
        "until the next one governs."
    )
    return Section(title, blocks)


def _format_intensity(loss: Loss) -> str:
    return "As given" if loss.im is None else number(loss.im)


def _split_by_cause(loss: MeanLoss) -> dict[str, float]:
    return {**loss.by_part, **{label: loss.by_cause[cause] for cause, label in _REPLACEMENT_LABELS.items()}}


def _draw_recovery_curves(result: Any, losses: Sequence[Loss], method: str, goals: Mapping[str, str]) -> list[Chart]:
    # Far enough to show the step at replacement, but not a tail too thin to see.
    max_days = max(float(loss[name].distribution.percentile(0.995)) for loss in losses for name in goals)
    days, count = np.linspace(0, max(1.05 * max_days, 10), 300), len(result.intensities)
    scope = f", at {len(losses)} of the {count} intensities" if len(losses) < count else ""

    def plot_goal(name: str, axes: Any) -> str:
        for loss, color in zip(losses, shades(len(losses), "RdPu"), strict=True):
            percentages = 100 * (1 - loss[name].distribution.exceedance(days))
            axes.plot(days, percentages, color=color, label=_format_intensity(loss))
        axes.set(title=f"{goals[name]} ({method})", xlabel="Days since the earthquake", xlim=(0, days[-1]))
        axes.set(ylabel="Probability that it is reached [%]", ylim=(-2, 102))
        if losses[0].im is not None:
            axes.legend(title=result.im_label, loc="upper left", bbox_to_anchor=(1, 1))
        return (
            f"The probability of {goals[name].lower()} by each day{scope}. "
            "A building that collapses or is replaced becomes usable when its replacement is built."
        )

    return [chart_of(partial(plot_goal, name)) for name in goals]


def _tabulate_days(result: Any, method: str, goals: Mapping[str, str]) -> Grid:
    rows = []
    for loss in result.intensities:
        for name, goal in goals.items():
            days, causes = loss[name], _split_by_cause(loss[name])
            main_cause = max(causes, key=causes.__getitem__)
            p_immediate = max(0.0, round(1 - float(days.distribution.exceedance(0)), 4))
            row = [_format_intensity(loss), goal, percent(p_immediate), days.mean, rounded(days.mean_error, 2)]
            row += days.distribution.percentile([0.5, 0.9]).tolist()
            rows.append([*row, f"{main_cause} ({percent(causes[main_cause] / days.mean)})" if days.mean else "-"])
    columns = [result.im_label, "Goal", "At once", "Mean", "± error", "Median", "90%", "Largest part"]
    return Grid(columns, rows, f"Days to each goal, by {method}.")


def _tabulate_causes(losses: Mapping[str, MeanLoss], caption: str) -> Grid:
    splits = [_split_by_cause(loss) for loss in losses.values()]
    parts = {cause: [split.get(cause, 0.0) for split in splits] for split in splits for cause in split}
    min_value = 1e-6 * max(loss.mean for loss in losses.values())
    causes = sorted((cause for cause in parts if max(parts[cause]) > min_value), key=lambda cause: -sum(parts[cause]))
    rows: list[list[Any]] = [[cause[:1].upper() + cause[1:], *parts[cause]] for cause in causes]
    return Grid(["Part", *losses], [*rows, ["All", *(loss.mean for loss in losses.values())]], caption)
