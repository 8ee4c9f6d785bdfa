"""Plots as the charts of a report."""

import re
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from pbee.report.direct.axes import DirectAxes
from pbee.report.direct.layout import render_axes
from pbee.report.page import Chart
from pbee.report.style import HEIGHT, WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plot = Callable[["Axes"], str]
"""A function that draws on the given axes and returns its caption, for a report and for `.plot()`."""


def chart(drawn: Figure, caption: str) -> Chart:
    """Convert the figure `drawn` to a block of a report."""
    from pbee.report.figures import picture

    return _build_chart(picture(drawn).decode(), drawn.get_figwidth(), caption)


def chart_of(plot: Plot, width: float = WIDTH, height: float = HEIGHT) -> Chart:
    """Draw `plot` as a block of a report, in this size in inches."""
    if _is_built_in(plot):
        with suppress(*DirectAxes.UNSUPPORTED):
            axes: Any = DirectAxes()
            caption = plot(axes)
            return _build_chart(render_axes(axes, width, height), width, caption)
    from pbee.report.figures import figure

    with figure(width, height) as drawn:
        return chart(drawn, plot(drawn.add_subplot()))


def _is_built_in(plot: Plot) -> bool:
    """Return whether `plot` is pbee's own. Any other is called once, with matplotlib's axes."""
    function = plot.func if isinstance(plot, partial) else plot
    return str(getattr(function, "__module__", "")).startswith(("pbee.", "pbee_plugins."))


def _build_chart(svg: str, width: float, caption: str) -> Chart:
    # On a phone, a wide plot scrolls before its text gets too small to read.
    svg = f'<svg style="--min-width: {56 * width:.0f}px"{svg.partition("<svg")[2]}'
    # Several charts share one page, where ids must differ.
    prefix = f"c{zlib.crc32(svg.encode()):x}-"
    svg = re.sub(r"<[^>]+>", lambda tag: re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", tag[0]), svg)
    return Chart(svg, caption, wide=bool(width > 1.4 * WIDTH))
