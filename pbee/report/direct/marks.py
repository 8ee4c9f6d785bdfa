"""Lines, areas and texts, and their SVG. Positions are in points from the top left, and styles are matplotlib's."""

import re
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.report.style import FONT_SIZE, LINE_WIDTH

Transform = tuple[bool, bool]
"""Whether x and y are fractions of the axes, instead of data."""

# The dashes of each line style, in line widths.
DASHES = {"-": (), "--": (3.7, 1.6), ":": (1, 1.65), "-.": (6.4, 1.6, 1, 1.6)}
# The outline of each marker of size 1. An empty one is a circle.
MARKERS: dict[str, Sequence[Sequence[tuple[float, float]]]] = {
    "o": (),
    ".": (),
    "x": [[(-0.5, -0.5), (0.5, 0.5)], [(-0.5, 0.5), (0.5, -0.5)]],
    "+": [[(-0.5, 0), (0.5, 0)], [(0, -0.5), (0, 0.5)]],
    "|": [[(0, -0.5), (0, 0.5)]],
    "D": [[(0, 0.7), (0.7, 0), (0, -0.7), (-0.7, 0)]],
    "^": [[(-0.5, 0.5), (0.5, 0.5), (0, -0.5)]],
    ">": [[(-0.5, 0.5), (-0.5, -0.5), (0.5, 0)]],
}
# Widths of DejaVu Sans in percent of the font size, which bound those of the other fonts of a chart.
_CHARACTERS_BY_WIDTH = {
    32: "'ijl ,.IJ",
    40: "-/:;\\f|!()[]t",
    44: "r",
    56: '"*_`sz?Lc',
    60: "FPkvxy",
    76: "ABKVXZCRHNU",
    84: "&DGOQ#+<=>^w~M−×",
    100: "%@Wm",
}
_WIDTHS = {character: width for width, characters in _CHARACTERS_BY_WIDTH.items() for character in characters}
_DEFAULT_WIDTH, _IDEOGRAPH_WIDTH, _FIRST_IDEOGRAPH = 64, 100, "\u2e80"
LINE_SPACING, _ASCENT = 1.2, 0.86


def validate_color(color: Any) -> str:
    if not re.fullmatch("#[0-9a-f]{6}|white|none", color):
        raise ValueError(f"color = {color!r}: expected a hexadecimal color")
    return str(color)


def format_path(points: Floats, end: str = "") -> str:
    """Return path data through `points` [point, xy], with a gap at each NaN and `end` after each part."""
    points = points.round(2)
    is_finite = np.isfinite(points).all(axis=1)
    parts = np.split(points[is_finite], np.flatnonzero(np.diff(np.flatnonzero(is_finite)) > 1) + 1)
    return "".join(f"M{' '.join(map(str, part.ravel().tolist()))}{end}" for part in parts if len(part))


def format_stroke(path: str, color: str, width: float, attributes: str = "") -> str:
    return f'<path d="{path}" stroke="{color}" stroke-width="{width:.3g}"{attributes}/>' if path else ""


@attrs.define(eq=False, kw_only=True)
class Line:
    """A line through `points` [point, xy], a marker at each, or both."""

    points: Floats
    color: str = attrs.field(converter=validate_color)
    label: str | None = None
    linestyle: str = attrs.field(default="-", validator=lambda _, __, style: style and DASHES[style])
    linewidth: float = LINE_WIDTH
    marker: str = attrs.field(default="", validator=lambda _, __, marker: marker and MARKERS[marker])
    markersize: float = 6
    markeredgewidth: float = 1
    markerfacecolor: str | None = attrs.field(default=None, converter=attrs.converters.optional(validate_color))
    markevery: Any = slice(None)
    alpha: float = 1
    clip_on: bool = True
    transform: Transform = (False, False)
    rasterized: bool = False

    def get_xdata(self) -> Floats:
        return self.points[:, 0]

    def set_marker(self, marker: str) -> None:
        self.marker = marker

    def set_label(self, label: str) -> None:
        self.label = label

    def render(self, points: Floats, marked_points: Floats | None = None) -> str:
        svg, opacity = "", f' opacity="{self.alpha:g}"' if self.alpha < 1 else ""
        if self.linestyle:
            dashes = " ".join(f"{length * self.linewidth:.3g}" for length in DASHES[self.linestyle])
            attributes = f' stroke-dasharray="{dashes}"' if dashes else ""
            svg = format_stroke(format_path(points), self.color, self.linewidth, attributes + opacity)
        centres = points[self.markevery] if marked_points is None else marked_points
        return svg + self._render_markers(centres[np.isfinite(centres).all(axis=1)], opacity) if self.marker else svg

    def _render_markers(self, centres: Floats, opacity: str) -> str:
        size, fill = self.markersize / (2 if self.marker == "." else 1), self.markerfacecolor or self.color
        if outline := MARKERS[self.marker]:
            vertices = np.array([vertex for part in outline for vertex in (*part, (np.nan, np.nan))])
            path = format_path((centres[:, None] + size * vertices).reshape(-1, 2), "z")
        else:
            circle = f"a{size / 2:g} {size / 2:g} 0 1 0 .1 0z"
            path = f"M%.1f %.1f{circle}" * len(centres) % tuple((centres - (0, size / 2)).ravel().tolist())
        return format_stroke(path, self.color, self.markeredgewidth, f' fill="{fill}"{opacity}')


@attrs.define(eq=False, kw_only=True)
class Area:
    """Filled polygons, whose `points` [point, xy] are separated by NaN."""

    points: Floats
    color: str = attrs.field(converter=validate_color)
    label: str | None = None
    linewidth: float = 0
    alpha: float = 1
    clip_on: bool = True
    transform: Transform = (False, False)

    def render(self, points: Floats) -> str:
        attributes = f' fill="{self.color}" fill-rule="evenodd" opacity="{self.alpha:g}"'
        return format_stroke(format_path(points, "z"), self.color, self.linewidth, attributes)


class Text(NamedTuple):
    """`anchor` is the fraction of the text's width and height that lies before its position, before any rotation."""

    content: str
    x: float
    y: float
    anchor: tuple[float, float]
    size: float = FONT_SIZE
    color: str = "#000000"
    is_vertical: bool = False
    has_halo: bool = False

    def get_extent(self) -> tuple[float, float, float, float]:
        """Return the left, top, right and bottom."""
        width, height = measure_text(self.content, self.size)
        left, top = -self.anchor[0] * width, -self.anchor[1] * height
        if self.is_vertical:
            left, top, width, height = top, -left - width, height, width
        return self.x + left, self.y + top, self.x + left + width, self.y + top + height

    def render(self) -> str:
        top = self.y - self.anchor[1] * measure_text(self.content, self.size)[1]
        alignment = {0: "start", 0.5: "middle", 1: "end"}[self.anchor[0]]
        attributes = f'font-size="{self.size:.3g}" text-anchor="{alignment}" fill="{validate_color(self.color)}"'
        if self.is_vertical:
            attributes += f' transform="rotate(-90 {self.x:.2f} {self.y:.2f})"'
        if self.has_halo:
            attributes += ' stroke="white" stroke-width="2.5" stroke-opacity=".8" paint-order="stroke"'
        baselines = top + self.size * (_ASCENT + LINE_SPACING * np.arange(self.content.count("\n") + 1))
        return "".join(
            f'<text x="{self.x:.2f}" y="{y:.2f}" {attributes}>{escape(line, quote=False)}</text>'
            for y, line in zip(baselines, self.content.split("\n"), strict=True)
            if line
        )


def measure_text(content: str, size: float) -> tuple[float, float]:
    """Return the width and the height in points."""
    lines = content.split("\n")
    width = max(
        sum(_WIDTHS.get(c, _DEFAULT_WIDTH if c < _FIRST_IDEOGRAPH else _IDEOGRAPH_WIDTH) for c in line)
        for line in lines
    )
    return size * width / 100, size * (LINE_SPACING * len(lines) - 0.1) if content else 0
