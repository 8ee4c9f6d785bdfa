"""The sizes, ticks and legends that all plots share. Nothing here imports matplotlib."""

import math
from typing import TYPE_CHECKING

import numpy as np

from pbee.arrays import Floats
from pbee.text import format_compact

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

WIDTH, HEIGHT = 5.2, 3.5  # In inches.
POINTS_PER_INCH = 72
FONT_SIZE, LEGEND_FONT_SIZE, LINE_WIDTH = 9.5, 8.5, 1.8  # In points.
FRAME_COLOR, GRID_COLOR = "#666666", "#e4e7ea"
# Minor ticks add little over many decades.
MAX_MINOR_TICK_RATIO = 300


def plain_ticks(*axes: Axis) -> None:
    """Label ticks as 0.01 or 2.5M. Logarithmic axes get this automatically."""
    for axis in axes:
        axis.set_major_formatter(lambda value, _: format_compact(value))
        axis.set_minor_formatter("")


def legend_above(axes: Axes, columns: int = 3, title: str | None = None) -> None:
    """Add a legend above `axes`, where it covers no data."""
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=columns, title=title, borderaxespad=0.2)


def choose_round_values(low: float, high: float, interval_count: int, is_integer: bool = False) -> Floats:
    """Return the multiples of a round step that cover `low` to `high`, in about `interval_count` intervals at most."""
    min_step = (high - low) / interval_count * (1 - 1e-9)
    steps = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** math.floor(math.log10(min_step))
    step = next((x for x in steps if x >= min_step and not (is_integer and x % 1)), 1)
    return np.arange(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1) * step + 0.0
