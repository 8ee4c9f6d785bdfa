"""Sizes the frame of a `DirectAxes` so that its labels fit the chart, and renders it as SVG."""

from collections.abc import Iterator

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.report.direct.axes import DirectAxes
from pbee.report.direct.axis import Axis
from pbee.report.direct.marks import Area, Text, Transform, format_path, format_stroke
from pbee.report.style import FONT_SIZE, FRAME_COLOR, GRID_COLOR, POINTS_PER_INCH

_MARGIN, _TICK_LENGTH, _MINOR_TICK_LENGTH, _LABEL_PADDING, _RULE_WIDTH = 4, 3.5, 2, 4, 0.8
_FONTS = "'DejaVu Sans', Verdana, Arial, Helvetica, sans-serif"
# The ticks depend on the frame's size, and the frame on their labels.
_LAYOUT_ROUNDS = 3
_SEGMENT_FRACTIONS = np.linspace(0, 1, 8)[:, None, None]
_MAX_SUBDIVIDED_POINTS = 100


@attrs.frozen(eq=False)
class _Frame:
    """The rectangle of `axes`: its top left `origin` and its `size`, in points."""

    axes: DirectAxes
    origin: Floats
    size: Floats

    def to_points(self, data: Floats, transform: Transform = (False, False)) -> Floats:
        pairs = zip((self.axes.xaxis, self.axes.yaxis), data.T, transform, strict=True)
        x, y = (values if is_fraction else axis.to_fractions(values) for axis, values, is_fraction in pairs)
        return self.origin + self.size * np.column_stack([x, 1 - y])

    def list_ticks(self, index: int) -> list[tuple[float, str]]:
        """Return the coordinate and the label of each major tick of the x axis (0) or of the y axis (1)."""
        ticks = self._get_axis(index).list_ticks(self.size[index])
        coordinates = self._to_coordinates(index, np.array([value for value, _ in ticks]))
        return list(zip(coordinates.tolist(), (label for _, label in ticks), strict=True))

    def list_texts(self) -> list[Text]:
        axes, (left, top), (right, bottom) = self.axes, self.origin, self.origin + self.size
        below, beside = bottom + 2 * _TICK_LENGTH - 1, left - 2 * _TICK_LENGTH
        x_labels = [Text(label, x, below, (0.5, 0), axes.xaxis.font_size) for x, label in self.list_ticks(0)]
        y_labels = [Text(label, beside, y, (1, 0.5), axes.yaxis.font_size) for y, label in self.list_ticks(1)]
        below = max((text.get_extent()[3] for text in x_labels), default=bottom) + _LABEL_PADDING - 1
        beside = min((text.get_extent()[0] for text in y_labels), default=left) - _LABEL_PADDING
        texts = [
            Text(axes.xaxis.label, (left + right) / 2, below, (0.5, 0)),
            Text(axes.yaxis.label, beside, (top + bottom) / 2, (0.5, 1), is_vertical=True),
            Text(axes.title_text, (left + right) / 2, top - _LABEL_PADDING, (0.5, 1), 1.2 * FONT_SIZE),
        ]
        for point, text, transform in axes.annotations:
            position = self.to_points(np.array([point], dtype=float), transform)[0]
            if any(transform) or (np.abs(position - self.origin - self.size / 2) <= self.size / 2 + 0.01).all():
                texts.append(text._replace(x=text.x + position[0], y=text.y + position[1]))
        return [text for text in (*x_labels, *y_labels, *texts) if text.content]

    def fit(self, chart_size: Floats) -> _Frame:
        """Return the frame that leaves room for the labels and the legend, and has at least a third of the chart."""
        extents = [[*self.origin, *self.origin + self.size], *(text.get_extent() for text in self.list_texts())]
        if (legend := self.axes.legend_box) and legend.bbox_to_anchor:
            corner = legend.locate(self.origin, self.size, np.empty((0, 2)))
            (left, top), (right, bottom) = corner, corner + legend.measure()
            # A legend above the frame is moved sideways into the chart instead.
            is_above = bottom <= self.origin[1]
            extents.append([self.origin[0], top, self.origin[0], bottom] if is_above else [left, top, right, bottom])
        before = np.minimum(self.origin - np.min(extents, axis=0)[:2] + _MARGIN, chart_size / 2)
        after = np.max(extents, axis=0)[2:] - self.origin - self.size + _MARGIN
        return _Frame(self.axes, before, np.maximum(chart_size - before - after, chart_size / 3))

    def render_grid(self) -> Iterator[str]:
        for index in (0, 1):
            if self._get_axis(index).has_grid:
                coordinates = [coordinate for coordinate, _ in self.list_ticks(index)]
                yield format_stroke(
                    self._format_rules(index, coordinates, self.size[1 - index]), GRID_COLOR, _RULE_WIDTH
                )

    def render_spines(self) -> Iterator[str]:
        (left, top), (right, bottom) = self.origin, self.origin + self.size
        yield format_stroke(format_path(np.array([[left, top], [left, bottom], [right, bottom]])), FRAME_COLOR, 0.8)
        for index in (0, 1):
            major = [coordinate for coordinate, _ in self.list_ticks(index)]
            minor = self._to_coordinates(index, self._get_axis(index).list_minor_ticks()).tolist()
            yield format_stroke(self._format_rules(index, major, -_TICK_LENGTH), "black", _RULE_WIDTH)
            yield format_stroke(self._format_rules(index, minor, -_MINOR_TICK_LENGTH), "black", 0.6)

    def _get_axis(self, index: int) -> Axis:
        return self.axes.yaxis if index else self.axes.xaxis

    def _to_coordinates(self, index: int, values: Floats) -> Floats:
        fractions = self._get_axis(index).to_fractions(values)
        return np.asarray(self.origin[index] + self.size[index] * (1 - fractions if index else fractions))

    def _format_rules(self, index: int, coordinates: list[float], length: float) -> str:
        """Return the path of lines that reach `length` points from an axis into the frame."""
        if index:
            return "".join(f"M{self.origin[0]:.2f} {y:.2f}h{length:.2f}" for y in coordinates)
        return "".join(f"M{x:.2f} {self.origin[1] + self.size[1]:.2f}v{-length:.2f}" for x in coordinates)


def render_axes(axes: DirectAxes, width: float, height: float) -> str:
    """Return the SVG of a chart that is `width` by `height` inches."""
    size = POINTS_PER_INCH * np.array([width, height])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_limits()
    frame, legend = _Frame(axes, 0.12 * size, 0.8 * size), axes.legend_box
    if legend:
        legend.limit_width(size[0] if legend.bbox_to_anchor else frame.size[0])
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    for _ in range(_LAYOUT_ROUNDS):
        frame = frame.fit(size)
        if axes.aspect:
            lengths = frame.size / (1, axes.aspect)
            spans = lengths * (np.ptp(limits, axis=1) / lengths).max()
            for axis, middle, span in zip((axes.xaxis, axes.yaxis), limits.mean(axis=1), spans, strict=True):
                axis.set_limits(middle - span / 2, middle + span / 2)

    marks = sorted(axes.marks, key=lambda mark: not isinstance(mark, Area))
    points = [frame.to_points(mark.points, mark.transform) for mark in marks]
    paths = [(mark.clip_on, mark.render(xy)) for mark, xy in zip(marks, points, strict=True)]
    (left, top), (frame_width, frame_height) = frame.origin, frame.size
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{size[0]:g}pt" height="{size[1]:g}pt" '
        f'viewBox="0 0 {size[0]:g} {size[1]:g}" font-family="{_FONTS}" fill="none" stroke-linejoin="round">'
        f'<clipPath id="frame"><path d="M{left:.2f} {top:.2f}h{frame_width:.2f}v{frame_height:.2f}H{left:.2f}z"/>'
        '</clipPath><rect width="100%" height="100%" fill="white"/>',
        *frame.render_grid(),
        f'<g clip-path="url(#frame)">{"".join(path for is_clipped, path in paths if is_clipped)}</g>',
        *frame.render_spines(),
        *(path for is_clipped, path in paths if not is_clipped),
        *(text.render() for text in frame.list_texts()),
    ]
    if legend:
        obstacles = np.vstack([np.empty((0, 2)), *map(_subdivide, points if legend.loc == "best" else ())])
        corner = legend.locate(frame.origin, frame.size, obstacles)
        parts.append(legend.render(np.maximum(np.minimum(corner, size - legend.measure()), 0)))
    return "\n".join([*parts, "</svg>"])


def _subdivide(points: Floats) -> Floats:
    """Return points along the segments of a line, so that a legend avoids its long segments too."""
    if not 1 < len(points) <= _MAX_SUBDIVIDED_POINTS:
        return points
    points = np.where(np.isfinite(points), points, np.nan)
    return np.asarray(points[:-1] + _SEGMENT_FRACTIONS * np.diff(points, axis=0)).reshape(-1, 2)
