"""Plots of a structure by itself: its modes, its pushover and its capacity curve."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from pbee.report import COLOR_OF, Plot, legend_above
from pbee.structure.model import Modes, Pushover, StructureModel, adapt_structure
from pbee.text import percent
from pbee_plugins.structures.curve import SpectralCurve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDINGS = {
    "ultimate drift": "a story reaches its ultimate drift, or 20%",
    "no strength": "it has no strength left",
    "instability": "P-delta or softening makes it snap back",
}


class StaticsPresenter:
    """The presenter of `Modes`, a `Pushover` or a capacity curve."""

    def summary(self, subject: Modes | Pushover | SpectralCurve) -> str:
        return repr(subject)

    def plots(self, subject: Modes | Pushover | SpectralCurve) -> dict[str, Plot]:
        if isinstance(subject, Modes):
            return {"modes": partial(_plot_modes, subject)}
        if isinstance(subject, Pushover):
            return {"pushover": partial(_plot_pushover, subject)}
        return {"capacity": partial(_plot_capacity, subject)}


def collect_structure_plots(model: StructureModel) -> dict[str, Plot]:
    """Return the plots of the pushover curve and the mode shapes of `model`, where it has them."""
    structure = adapt_structure(model)
    return collect_plots(structure.pushover(), structure.modes)


def collect_plots(pushover: Pushover | None, modes: Modes | None) -> dict[str, Plot]:
    """Return the plots of those arguments that are given. A single mode is not plotted."""
    plots: dict[str, Plot] = {"pushover": partial(_plot_pushover, pushover)} if pushover else {}
    if modes and len(modes.periods) > 1:
        plots["modes"] = partial(_plot_modes, modes)
    return plots


def _plot_modes(modes: Modes, axes: Axes) -> str:
    # Modes differ by line style, because colours have other meanings in a building's report.
    for i, (period, shape, style) in enumerate(zip(modes.periods, modes.shapes, ("-", "--", ":"), strict=False), 1):
        line = np.append(0, shape), np.arange(len(shape) + 1)
        axes.plot(*line, style, marker=".", color=COLOR_OF["estimate"], label=f"Mode {i}, {period:.3g} s")
    axes.set(xlabel="Displacement, scaled to a largest of 1", ylabel="Floor", ylim=(0, None))
    axes.locator_params(axis="y", integer=True)
    legend_above(axes)
    return "The mode shapes, with their periods."


def _plot_pushover(curve: Pushover, axes: Axes) -> str:
    drift, shear, critical = 100 * curve.roof_drift, 100 * curve.base_shear, int(np.abs(curve.drifts[-1]).argmax())
    axes.plot(drift, shear, color=COLOR_OF["estimate"], marker="x", markevery=[-1], clip_on=False)
    offset = (-4, -16 if shear[-1] > 0 else 8)
    axes.annotate(curve.ending, (drift[-1], shear[-1]), offset, textcoords="offset points", ha="right")
    axes.set(
        xlabel="Roof drift [%]", ylabel="Base shear [% of the weight]", xlim=(0, None), ylim=(0, 1.1 * shear.max())
    )
    return (
        f"Pushover by forces in the shape of the first mode, until {_ENDINGS[curve.ending]}. Story {critical + 1} "
        f"then has the largest drift, {percent(abs(curve.drifts[-1, critical]))}."
    )


def _plot_capacity(curve: SpectralCurve, axes: Axes) -> str:
    sd, sa, marks = np.append(0, curve.sd), np.append(0, curve.sa), curve.thresholds
    axes.plot(sd, sa, color=COLOR_OF["estimate"])
    axes.plot(marks, np.interp(marks, sd, sa), "o", color=COLOR_OF["data"], clip_on=False, label="Damage thresholds")
    axes.set(xlabel="Spectral displacement [m]", ylabel="Spectral acceleration [g]", xlim=(0, None), ylim=(0, None))
    axes.legend(loc="lower right")
    return "The capacity curve, with the thresholds of slight, moderate, extensive and complete damage."
