"""The members of matplotlib's `Axes` that pbee's plots use."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats
from pbee.report.direct.axis import Axis, to_floats
from pbee.report.direct.legend import Legend
from pbee.report.direct.marks import Area, Line, Text, Transform
from pbee.report.style import FONT_SIZE

_ALIASES = {"lw": "linewidth", "ms": "markersize", "mew": "markeredgewidth"}
_ALIGNMENTS = {"left": 0, "center": 0.5, "right": 1, "top": 0, "baseline": 0.78, "bottom": 1}
_GAP = np.full((1, 2), np.nan)


class Annotation(NamedTuple):
    """A `text` whose position is relative to the data `point`."""

    point: tuple[float, float]
    text: Text
    transform: Transform = (False, False)


class DirectAxes:
    """Collects a plot for `render_axes`. Any use that matplotlib would draw differently raises one of `UNSUPPORTED`."""

    UNSUPPORTED = (AttributeError, TypeError, ValueError, KeyError)

    def __init__(self) -> None:
        self.xaxis, self.yaxis = x, y = Axis(3), Axis(2)
        self.marks: list[Line | Area] = []
        self.annotations: list[Annotation] = []
        self.title_text = ""
        self.aspect: float | None = None
        self.legend_box: Legend | None = None
        self.set_xlabel, self.set_xscale, self.set_xticks = x.set_label_text, x.set_scale, x.set_ticks
        self.set_ylabel, self.set_yscale, self.set_yticks = y.set_label_text, y.set_scale, y.set_ticks
        self.get_xlim, self.get_ylim = x.get_limits, y.get_limits

    @property
    def lines(self) -> list[Line]:
        return [mark for mark in self.marks if isinstance(mark, Line)]

    def set(self, **settings: Any) -> None:
        for name, value in settings.items():
            getattr(self, f"set_{name}")(value)

    def set_title(self, title: str) -> None:
        self.title_text = title

    def set_aspect(self, aspect: float, *, adjustable: str) -> None:
        """Make a unit of y `aspect` times as long as one of x, by widening the limits of one axis."""
        self.aspect = {"datalim": aspect}[adjustable]

    def set_xlim(self, left: Any = None, right: float | None = None) -> None:
        self.xaxis.set_limits(left, right)

    def set_ylim(self, bottom: Any = None, top: float | None = None) -> None:
        self.yaxis.set_limits(bottom, top)

    def get_xscale(self) -> str:
        return "log" if self.xaxis.is_log else "linear"

    def get_xaxis_transform(self) -> Transform:
        return False, True

    def get_yaxis_transform(self) -> Transform:
        return True, False

    def margins(self, *, x: float | None = None, y: float | None = None) -> None:
        for axis, margin in ((self.xaxis, x), (self.yaxis, y)):
            axis.margin = axis.margin if margin is None else margin

    def grid(self, visible: bool, *, axis: str = "both") -> None:
        for selected in self._select_axes(axis):
            selected.has_grid = visible

    def locator_params(self, axis: str, **settings: Any) -> None:
        for selected in self._select_axes(axis):
            selected.set_locator(**settings)

    def get_legend_handles_labels(self) -> tuple[list[Line | Area], list[str]]:
        handles = [mark for mark in self.marks if mark.label and not str(mark.label).startswith("_")]
        return handles, [str(mark.label) for mark in handles]

    def legend(self, *, handles: Sequence[Any] | None = None, **options: Any) -> None:
        entries = self.get_legend_handles_labels()[0] if handles is None else handles
        self.legend_box = Legend(handles=entries, **options) if len(entries) else None

    def plot(self, x: ArrayLike, y: ArrayLike, form: str = "", /, label: Any = None, **style: Any) -> list[Line]:
        """Add a line for each column of `x` and `y`. `form` is a marker, a line style or both."""
        marker, linestyle = re.fullmatch("([^-:]?)(.*)", form).groups()  # type: ignore[union-attr]
        style = {"marker": marker, "linestyle": linestyle or ("" if marker else "-")} | _expand_aliases(style)
        x, y = to_floats(x), to_floats(y)
        if len(x) != len(y):
            raise ValueError(f"x has {len(x)} rows and y has {len(y)}: expected the same number")
        columns = np.stack(np.broadcast_arrays(np.atleast_2d(x.T), np.atleast_2d(y.T)), axis=2)
        labels = label if isinstance(label, list) else [label] * len(columns)
        return [self._add(Line(points=xy, label=text, **style)) for xy, text in zip(columns, labels, strict=True)]

    def semilogx(self, *arguments: Any, **style: Any) -> list[Line]:
        self.xaxis.is_log = True
        return self.plot(*arguments, **style)

    def semilogy(self, *arguments: Any, **style: Any) -> list[Line]:
        self.yaxis.is_log = True
        return self.plot(*arguments, **style)

    def loglog(self, *arguments: Any, **style: Any) -> list[Line]:
        self.xaxis.is_log = True
        return self.semilogy(*arguments, **style)

    def step(self, x: ArrayLike, y: ArrayLike, *, where: str, **style: Any) -> list[Line]:
        if where != "post" or "marker" in style:
            raise ValueError('step: expected where="post" and no marker')
        return self.plot(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], **style)

    def scatter(self, x: Floats, y: Floats, areas: Floats, color: str, *, edgecolors: str, zorder: int) -> None:
        for point_x, point_y, size in zip(x, y, np.sqrt(areas), strict=True):
            self.plot(point_x, point_y, "o", color=edgecolors, markerfacecolor=color, markersize=size)

    def axhline(self, y: float, **style: Any) -> None:
        self.plot([0, 1], [y, y], transform=self.get_yaxis_transform(), **style)

    def axvline(self, x: float, **style: Any) -> None:
        self.plot([x, x], [0, 1], transform=self.get_xaxis_transform(), **style)

    def vlines(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
        self.plot(*_join_polygons((x, low), (x, high)).T, **style)

    def hlines(self, y: ArrayLike, low: ArrayLike, high: ArrayLike, **style: Any) -> None:
        self.plot(*_join_polygons((low, y), (high, y)).T, **style)

    def fill_between(self, x: ArrayLike, low: ArrayLike, high: ArrayLike = 0, **style: Any) -> Area:
        rows = np.column_stack(np.broadcast_arrays(*map(to_floats, (x, low, high))))
        indices = np.flatnonzero(np.isfinite(rows).all(axis=1))
        runs = np.split(rows[indices], np.flatnonzero(np.diff(indices) > 1) + 1)
        points = np.vstack([part for run in runs for part in (run[:, :2], run[::-1, ::2], _GAP)])
        style = {"linewidth": 1} | _expand_aliases(style)
        return self._add(Area(points=points, **style))

    def stackplot(self, x: ArrayLike, *layers: ArrayLike, labels: Sequence[str], colors: Sequence[str]) -> None:
        self.yaxis.sticky_values.append(0)
        edges = pairwise([0, *np.cumsum(np.vstack(layers), axis=0)])
        for (low, high), label, color in zip(edges, labels, colors, strict=True):
            self.fill_between(x, low, high, label=label, color=color, linewidth=0)

    def bar(self, x: ArrayLike, height: ArrayLike, width: float = 0.8, bottom: ArrayLike = 0, **style: Any) -> None:
        self._add_bars(False, x, height, width, bottom, **style)

    def barh(self, y: ArrayLike, width: ArrayLike, height: float = 0.8, left: ArrayLike = 0, **style: Any) -> Floats:
        """Add horizontal bars, and return the position, start and end of each, for `bar_label`."""
        return self._add_bars(True, y, width, height, left, **style)

    def bar_label(self, bars: Floats, labels: Iterable[str], *, padding: float) -> None:
        for (y, start, end), label in zip(bars, labels, strict=True):
            is_negative = bool(end < start)
            text = Text(label, -padding if is_negative else padding, 0, (is_negative, 0.5))
            self.annotations.append(Annotation((end, y), text))

    def annotate(
        self, text: str, xy: tuple[float, float], offset: tuple[float, float], *, textcoords: str, **style: Any
    ) -> None:
        if textcoords != "offset points":
            raise ValueError(f'textcoords = {textcoords!r}: expected "offset points"')
        self.annotations.append(Annotation(xy, _create_text(text, offset[0], -offset[1], **style)))

    def text(self, x: float, y: float, text: str, *, transform: Transform = (False, False), **style: Any) -> None:
        self.annotations.append(Annotation((x, y), _create_text(text, 0, 0, **style), transform))

    def contourf(self, x: Floats, y: Floats, z: Floats, levels: Sequence[float], *, colors: Any) -> None:
        generator = self._create_contour_generator(x, y, z)
        # The lowest band includes its lower level.
        bounds = pairwise([np.nextafter(levels[0], -np.inf), *levels[1:]])
        for (low, high), color in zip(bounds, np.broadcast_to(colors, len(levels) - 1), strict=True):
            for points, offsets in zip(*generator.filled(low, high), strict=True):
                self._add(
                    Area(points=np.insert(points, offsets[1:-1].tolist(), np.nan, axis=0), color=color, linewidth=0.3)
                )

    def contour(
        self, x: Floats, y: Floats, z: Floats, levels: Sequence[float], colors: str, linewidths: float, linestyles: str
    ) -> dict[float, list[Floats]]:
        """Add contour lines, and return those of each level, for `clabel`."""
        generator = self._create_contour_generator(x, y, z)
        contours = {level: generator.lines(level) for level in levels}
        for points in (points for lines in contours.values() for points in lines):
            self._add(Line(points=points, color=colors, linewidth=linewidths, linestyle=linestyles))
        return contours

    def clabel(
        self, contours: dict[float, list[Floats]], fmt: Callable[[float], str], fontsize: float, colors: str
    ) -> None:
        for level, lines in contours.items():
            if lines:
                points = max(lines, key=len)
                centre = (points[len(points) // 2] + points[(len(points) - 1) // 2]) / 2
                text = Text(fmt(level), 0, 0, (0.5, 0.5), fontsize, colors, has_halo=True)
                self.annotations.append(Annotation(tuple(centre), text))

    def _select_axes(self, name: str) -> list[Axis]:
        return {"x": [self.xaxis], "y": [self.yaxis], "both": [self.xaxis, self.yaxis]}[name]

    def _add[M: (Line, Area)](self, mark: M) -> M:
        self.marks.append(mark)
        points = mark.points[np.isfinite(mark.points).all(axis=1)]
        for axis, values, is_fraction in zip((self.xaxis, self.yaxis), points.T, mark.transform, strict=True):
            if not is_fraction:
                axis.data.append(values)
        return mark

    def _add_bars(
        self, is_horizontal: bool, positions: Any, lengths: Any, thickness: float, starts: Any, color: Any, **style: Any
    ) -> Floats:
        bars = np.column_stack(np.broadcast_arrays(*map(to_floats, (positions, starts, lengths))))
        bars[:, 2] += bars[:, 1]
        (self.xaxis if is_horizontal else self.yaxis).sticky_values += bars[:, 1].tolist()
        colors = np.broadcast_to(color, len(bars))
        for name in dict.fromkeys(colors.tolist()):
            middle, start, end = bars[colors == name].T
            low, high = middle - thickness / 2, middle + thickness / 2
            points = _join_polygons((low, start), (high, start), (high, end), (low, end))
            self._add(Area(points=points[:, ::-1] if is_horizontal else points, color=name, **style))
            style["label"] = None
        return bars

    def _create_contour_generator(self, x: Floats, y: Floats, z: Floats) -> Any:
        # matplotlib requires contourpy, and draws its own contours with it.
        from contourpy import contour_generator

        for axis, values in ((self.xaxis, to_floats(x)), (self.yaxis, to_floats(y))):
            axis.data.append(values.ravel())
            axis.sticky_values += [values.min(), values.max()]
        return contour_generator(x, y, z, line_type="Separate", fill_type="OuterOffset")


def _expand_aliases(style: dict[str, Any]) -> dict[str, Any]:
    return {_ALIASES.get(name, name): value for name, value in style.items()}


def _join_polygons(*vertices: tuple[ArrayLike, ArrayLike]) -> Floats:
    """Return the points of several polygons with NaN between them, given the x and y of each vertex in all."""
    coordinates = (to_floats(values) for vertex in (*vertices, (np.nan, np.nan)) for values in vertex)
    return np.column_stack(np.broadcast_arrays(*coordinates)).reshape(-1, 2)


def _create_text(
    content: str,
    x: float,
    y: float,
    ha: str = "left",
    va: str = "baseline",
    size: str = "medium",
    fontsize: float | None = None,
    color: str = "#000000",
) -> Text:
    fontsize = fontsize or {"medium": 1, "small": 0.833}[size] * FONT_SIZE
    return Text(content, x, y, (_ALIGNMENTS[ha], _ALIGNMENTS[va]), fontsize, color)
