"""matplotlib figures in the reports' style, and their rendering as SVG, PNG or PDF."""

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import NullLocator

from pbee.errors import InputError
from pbee.io import write_file
from pbee.report import style
from pbee.report.colors import COLOR_OF, series_colors
from pbee.report.direct.marks import measure_text
from pbee.report.style import HEIGHT, MAX_MINOR_TICK_RATIO, POINTS_PER_INCH, WIDTH, plain_ticks

RASTER_DPI = 150
# The height and the descent of a line of text, as fractions of the font size.
_LINE_HEIGHT, _DESCENT = 0.97, 0.21
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": f"cycler(color={[COLOR_OF['estimate'], *series_colors(10)]})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    # An automatic position would lay out the ticks again.
    "axes.titley": 1.0,
    "axes.edgecolor": style.FRAME_COLOR,
    "grid.color": style.GRID_COLOR,
    "font.size": style.FONT_SIZE,
    "legend.frameon": False,
    "legend.fontsize": style.LEGEND_FONT_SIZE,
    "lines.linewidth": style.LINE_WIDTH,
    "svg.fonttype": "none",
    "svg.hashsalt": "pbee",
    # Users' names may hold dollar signs, which must stay text.
    "text.parse_math": False,
}
_STYLE_LOCK = threading.RLock()


@contextmanager
def _use_style() -> Iterator[None]:
    with _STYLE_LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The viewer draws an SVG's text with its own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


@contextmanager
def figure(width: float = WIDTH, height: float = HEIGHT) -> Iterator[Figure]:
    """Create a figure of this size in inches, to draw on inside the block in the reports' style, without pyplot."""
    with _use_style():
        yield Figure(figsize=(width, height), layout="constrained")


def _format_log_axes(all_axes: Iterable[Axes]) -> None:
    for axis in (axis for axes in all_axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"):
        plain_ticks(axis)
        if max(axis.get_view_interval()) > MAX_MINOR_TICK_RATIO * min(axis.get_view_interval()):
            axis.set_minor_locator(NullLocator())


def plot_on(plot: Callable[[Axes], str], axes: Axes | None) -> Axes:
    """Draw `plot` on `axes`, or else on a new pyplot figure, which a notebook then shows."""
    if axes is None:
        from matplotlib import pyplot

        # Choosing a backend changes pyplot's settings, which leaving the style would undo.
        pyplot_figure = pyplot.figure(figsize=(1.2 * WIDTH, 1.2 * HEIGHT), layout="constrained")
        with _use_style():
            axes = pyplot_figure.subplots()
    with _use_style():
        plot(axes)
        _format_log_axes([axes])
    return axes


def picture(drawn: Figure, form: str = "svg") -> bytes:
    """Render the figure `drawn` as the content of a file whose `form` is svg, png or pdf."""
    _format_log_axes(drawn.axes)
    with _use_style():
        if form == "svg":
            return _render_svg(drawn).encode()
        # Left to savefig, the layout would cost a second drawing.
        if engine := drawn.get_layout_engine():
            engine.execute(drawn)
            drawn.set_layout_engine(None)
        drawn.savefig(output := io.BytesIO(), format=form, dpi=RASTER_DPI)
    return output.getvalue()


def save_picture(drawn: Figure, path: Path) -> None:
    """Write the figure `drawn` to `path`, whose extension is .svg, .png or .pdf."""
    if (form := path.suffix[1:].lower()) not in ("svg", "png", "pdf"):
        raise InputError(f"{path}: expected a name that ends in .svg, .png or .pdf")
    write_file(path, picture(drawn, form))


class _Renderer(RendererSVG):
    """Measures a text without shaping it, because the viewer draws it with its own fonts anyway."""

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> tuple[float, float, float]:
        if ismath or prop.get_weight() != "normal":
            return super().get_text_width_height_descent(s, prop, ismath)
        size = prop.get_size_in_points()
        return measure_text(s, size)[0], size * _LINE_HEIGHT, size * _DESCENT


class _Canvas(FigureCanvasSVG):
    """Gives the layout the renderer that then draws the figure, so that each text is measured once."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure)
        figure.set_dpi(POINTS_PER_INCH)
        self.output = io.StringIO()
        metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        width, height = figure.get_size_inches()
        vector_renderer = _Renderer(*figure.bbox.size, self.output, image_dpi=RASTER_DPI, metadata=metadata)
        self._renderer = MixedModeRenderer(figure, width, height, RASTER_DPI, vector_renderer)

    def get_renderer(self) -> Any:
        return self._renderer


def _render_svg(drawn: Figure) -> str:
    original_canvas, original_dpi, engine = drawn.canvas, drawn.dpi, drawn.get_layout_engine()
    canvas = _Canvas(drawn)
    if engine:
        engine.execute(drawn)
    drawn.set_layout_engine("none")
    drawn.draw(renderer := canvas.get_renderer())
    renderer.finalize()
    drawn.set_canvas(original_canvas)
    drawn.set_dpi(original_dpi)
    return canvas.output.getvalue()
