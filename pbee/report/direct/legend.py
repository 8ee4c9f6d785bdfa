"""A legend, with the arguments of matplotlib's. Lengths are in font sizes."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.report.direct.marks import Area, Line, Text, measure_text
from pbee.report.style import FONT_SIZE, LEGEND_FONT_SIZE

# The fractions of the legend's width and height that lie before its anchor, in the order that "best" prefers.
_LOCATIONS = {
    "upper right": (1, 0),
    "upper left": (0, 0),
    "lower left": (0, 1),
    "lower right": (1, 1),
    "center right": (1, 0.5),
    "center left": (0, 0.5),
    "lower center": (0.5, 1),
    "upper center": (0.5, 0),
}
_PADDING, _TEXT_PADDING, _SWATCH_HEIGHT = 0.4, 0.8, 0.7


@attrs.define(eq=False, kw_only=True)
class Legend:
    handles: Sequence[Line | Area]
    loc: str = "best"
    bbox_to_anchor: tuple[float, float] | None = None
    ncols: int = 1
    title: str | None = None
    alignment: str = "center"
    fontsize: float = LEGEND_FONT_SIZE
    borderaxespad: float = 0.5
    columnspacing: float = 2
    labelspacing: float = 0.5
    handlelength: float = 2
    handleheight: float = _SWATCH_HEIGHT

    def measure(self) -> Floats:
        """Return the width and the height in points."""
        widths, heights = self._measure_cells()
        title_width, title_height = self._measure_title()
        width = max(widths.sum() - self.columnspacing * self.fontsize, title_width)
        height = title_height + heights.sum(axis=1).max() - self.labelspacing * self.fontsize
        return np.array([width, height]) + 2 * _PADDING * self.fontsize

    def limit_width(self, max_width: float) -> None:
        while self.ncols > 1 and self.measure()[0] > max_width:
            self.ncols -= 1

    def locate(self, origin: Floats, size: Floats, data_points: Floats) -> Floats:
        """Return the top left corner on axes of this `origin` and `size`. "best" covers the fewest `data_points`."""
        fractions = np.array([*_LOCATIONS.values()] if self.loc == "best" else [_LOCATIONS[self.loc]])
        anchors: Any = fractions if self.bbox_to_anchor is None else np.abs(np.subtract(self.bbox_to_anchor, (0, 1)))
        own_size = self.measure()
        corners = origin + anchors * size - fractions * own_size
        corners += (1 - 2 * fractions) * self.borderaxespad * self.fontsize
        offsets = data_points[:, None] - corners
        return np.asarray(corners[((offsets > 0) & (offsets < own_size)).all(axis=2).sum(axis=0).argmin()])

    def render(self, corner: Floats) -> str:
        (left, top), (widths, heights) = corner + _PADDING * self.fontsize, self._measure_cells()
        title_x, anchor = (left, 0.0) if self.alignment == "left" else (corner[0] + self.measure()[0] / 2, 0.5)
        parts, handles = [Text(self.title or "", title_x, top, (anchor, 0)).render()], iter(self.handles)
        length, half_height = self.handlelength * self.fontsize, self.handleheight * self.fontsize / 2
        for x, column in zip(left + widths.cumsum() - widths, heights, strict=True):
            centres = (
                top + self._measure_title()[1] + column.cumsum() - (column + self.labelspacing * self.fontsize) / 2
            )
            for y, handle in zip(centres[column > 0], handles, strict=False):
                ends = np.array([[x, y], [x + length, y]])
                if isinstance(handle, Line):
                    sample = handle.render(ends, ends.mean(axis=0)[None])
                else:
                    sample = handle.render(
                        np.vstack([ends - (0, half_height), ends[::-1] + np.array([0, half_height])])
                    )
                text = Text(str(handle.label), x + length + _TEXT_PADDING * self.fontsize, y, (0, 0.5), self.fontsize)
                parts.append(f'<g class="legend-entry">{sample}{text.render()}</g>')
        return "".join(parts)

    def _measure_title(self) -> tuple[float, float]:
        width, height = measure_text(self.title or "", FONT_SIZE)
        return width, height and height + 0.4 * self.fontsize

    def _measure_cells(self) -> tuple[Floats, Floats]:
        """Return the widths of the columns and the heights [column, row], with the spacing after each."""
        sizes = np.array([measure_text(str(handle.label), self.fontsize) for handle in self.handles])
        sizes[:, 1] = np.maximum(sizes[:, 1], self.handleheight * self.fontsize)
        sizes += np.array([self.handlelength + _TEXT_PADDING + self.columnspacing, self.labelspacing]) * self.fontsize
        columns = np.array_split(sizes, min(self.ncols, len(sizes)))
        heights = np.zeros((len(columns), math.ceil(len(sizes) / len(columns))))
        for row, column in zip(heights, columns, strict=True):
            row[: len(column)] = column[:, 1]
        return np.array([column[:, 0].max() for column in columns]), heights
