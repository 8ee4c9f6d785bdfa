"""Demands estimated from the first mode alone, with no records."""

import math
from typing import Literal

import attrs
import numpy as np

from pbee import analysis
from pbee.arrays import Floats
from pbee.cautions import LARGE, MODERATE, caution
from pbee.demand import DemandContext, DemandDistribution, Demands
from pbee.errors import InputError
from pbee.names import Edp, im_period, im_unit, split_im
from pbee.options import option
from pbee.structure.model import StructureAdapter, adapt_structure
from pbee.units import GRAVITY

_SHAPES = {
    "frame": lambda s: (3 * s - s**3) / 2,
    "wall": lambda s: (20 * s**2 - 10 * s**3 + s**5) / 11,
    "dual": lambda s: s,
}
_MAX_LOW_RISE_STORIES = 7
_PERIOD_TOLERANCE = 0.05


@attrs.frozen
class FirstMode:
    """Drift is Γ·Sd(T1)·Δφ/Δz. Floor acceleration runs along φ, from PGA at the ground to Γ·Sa at the roof.

    The building is elastic, so demands are proportional to intensity, and both directions have the same medians.
    """

    system: Literal["frame", "wall", "dual"] | None = option(
        "The shape of the mode, for equal floor masses; by default that of [structure].", default=None
    )
    period: float | None = option(
        "The first period in s; by default that of [structure], or else that of the study's SA.",
        default=None,
        at_least=0.01,
        at_most=30,
    )
    height: float | tuple[float, ...] | None = option(
        "Each story's height in m; by default that of [structure].", default=None, at_least=0.1, at_most=100
    )
    pga_ratio: float = option("PGA over SA at the first period.", at_least=0.01, at_most=100)
    sa_ratio: float | None = option(
        "SA at the first period, in g, over the study's intensity measure, if that is another.",
        default=None,
        above=0,
        at_most=1e3,
    )
    beta: float = option("The dispersion of every demand.", default=0.4, at_least=0, at_most=5)
    correlation: float = option("The correlation of any two demands' logarithms.", default=1.0, at_least=0, at_most=1)

    def build(self, context: DemandContext) -> Demands:
        model = analysis.build_structure(context) if "structure" in context.study else None
        period = self.period or next(iter(model.periods if model else ()), None) or _get_spectral_period(context.im)
        if not period:
            raise InputError("demands.period is missing: expected the first period in s")
        structure = adapt_structure(model)
        heights = self._get_heights(structure, context.stories)
        shape, masses = self._get_mode(structure, heights)
        participation = float(masses @ shape / (masses @ shape**2))

        floors = np.append(0, shape)
        drifts = participation * GRAVITY * (period / (2 * math.pi)) ** 2 * np.abs(np.diff(floors)) / heights
        accelerations = self.pga_ratio + (participation - self.pga_ratio) * floors
        medians = {Edp("PFA", floor, d): value for floor, value in enumerate(accelerations) for d in (1, 2)}
        medians |= {Edp("PID", story, d): value for story, value in enumerate(drifts, 1) for d in (1, 2)}
        default_ratio = 1 / self.pga_ratio if context.im == "PGA" else None
        sa_ratio = resolve_sa_ratio(self.sa_ratio or default_ratio, period, context.im, "demands")
        logs = np.log(sa_ratio * np.array(list(medians.values())))
        betas, correlation = np.full(len(logs), self.beta), np.where(np.eye(len(logs)), 1, self.correlation)
        message = "first-mode demands are a rough, elastic estimate, and their formulas are unconfirmed"
        weight = 2 * MODERATE
        if context.stories > _MAX_LOW_RISE_STORIES:
            message, weight = f"{message}; higher modes matter at this height", LARGE
        advice = 'for more than screening, use demands.type = "simplified" or "analysis"'
        return Demands(
            im=context.im,
            edps=tuple(medians),
            at=lambda im: DemandDistribution(tuple(medians), logs + np.log(im), betas, correlation),
            description=f"Demands are those of an elastic first mode of {period:.3g} s with Γ = {participation:.3g}, "
            f"lognormal with dispersion {self.beta:g} and correlation {self.correlation:g}.",
            warnings=(caution(message, advice, weight, "first-mode-approximate"),),
            details={"period": period, "participation": participation, "shape": shape},
        )

    def _get_heights(self, structure: StructureAdapter, stories: int) -> Floats:
        height = self.height or structure.height
        if height is None:
            raise InputError("demands.height is missing: expected the story height in m")
        if np.ndim(height) and np.size(height) != stories:
            raise InputError(f"demands.height = {np.size(height)} values: expected one, or {stories}, one per story")
        return np.broadcast_to(np.asarray(height, dtype=float), stories)

    def _get_mode(self, structure: StructureAdapter, heights: Floats) -> tuple[Floats, Floats]:
        """Return the mode shape [floor], which is 1 at the roof, and the floor masses."""
        if self.system:
            return _SHAPES[self.system](heights.cumsum() / heights.sum()), np.ones(len(heights))
        if structure.modes is None or structure.mass is None:
            raise InputError('demands.system is missing: expected "frame", "wall" or "dual", or a stick in [structure]')
        return structure.modes.shapes[0] / structure.modes.shapes[0, -1], structure.mass


def resolve_sa_ratio(declared: float | None, period: float, im: str, section: str) -> float:
    """Return SA at `period`, in g, over the measure `im`: the `declared` ratio, or 1 if `im` is that SA."""
    if declared or abs((_get_spectral_period(im) or 0) / period - 1) <= _PERIOD_TOLERANCE:
        return declared or 1.0
    raise InputError(
        f"{section}.period = {period:.4g}: the demands need SA at that period, but im is {im}. Change im, or give "
        f"{section}.sa_ratio, the SA in g at {im} = 1 {im_unit(im) or ''}".strip()
    )


def _get_spectral_period(im: str) -> float | None:
    name, arguments = split_im(im)
    return im_period(im) if name in ("SA", "RotD50") and len(arguments) == 1 else None
