"""The pinched rule (Lowes, Mitra and Altoontash 2003), known in OpenSees as Pinching4.

A path is set at each reversal, with the axes mirrored so that the motion is positive: from the reversal through the
end of unloading and the start of reloading to a target on the damaged backbone, and then along that.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.options import option
from pbee_plugins.structures.rules.hysteresis import Backbone, BackboneOptions, Hysteresis, Spring, create_spring_dtype

DamageIndex = tuple[float, float, float, float, float]

_TERMS = ("a", "b", "alpha", "beta", "limit")
_DEFAULT_INDICES: dict[str, DamageIndex] = {
    "stiffness_loss": (0, 0.1, 0, 0, 0.2),
    "target_growth": (0, 0.1, 0, 0, 0.2),
    "strength_loss": (0, 0.4, 0, 0.4, 0.9),
}


def move(s: Spring, deformation: float) -> None:
    """Update the spring `s` to `deformation`."""
    if (deformation - s.deformation) * s.sense <= 0:
        if deformation == s.deformation:
            return
        _reverse(s, math.copysign(1.0, deformation - s.deformation))
    at, force, to = s.sense * s.deformation, s.sense * s.force, s.sense * deformation
    while to > s.end:
        s.work += (force + s.end_force) * (s.end - at) / 2
        at, force = s.end, s.end_force
        _start_segment(s, at, force)
    reached = force + s.tangent * (to - at)
    s.work += (force + reached) * (to - at) / 2
    s.deformation, s.force = deformation, s.sense * reached
    if to >= s.d4:
        s.failed = 1.0


def _start_segment(s: Spring, at: float, force: float) -> None:
    """Set the end of the current segment to the path's next corner."""
    if at < s.unloaded:
        s.end, s.end_force = s.unloaded, s.unloaded_force
    elif at < s.reloading:
        s.end, s.end_force = s.reloading, s.reloading_force
    elif at < s.d4 or at < s.target:
        for corner in (s.target, s.d1, s.d2, s.d3, s.d4):
            if at < corner:
                s.end = corner
                break
        s.end_force = s.retained * _get_force(s, s.end)
    else:
        s.end, s.end_force = math.inf, force
    s.tangent = (s.end_force - force) / (s.end - at)


def _get_force(s: Spring, at: float) -> float:
    if at <= s.d1:
        force = s.f1 * at / s.d1
    elif at <= s.d2:
        force = s.f1 + (s.f2 - s.f1) * (at - s.d1) / (s.d2 - s.d1)
    elif at <= s.d3:
        force = s.f2 + (s.f3 - s.f2) * (at - s.d2) / (s.d3 - s.d2)
    else:
        force = s.f3 + (s.f4 - s.f3) * (min(at, s.d4) - s.d3) / (s.d4 - s.d3)
    return float(force)


def _get_index(a: float, b: float, alpha: float, beta: float, limit: float, reach: float, energy: float) -> float:
    if energy == math.inf:
        return limit
    return min(limit, (a * math.pow(reach, alpha) if a else 0.0) + (b * math.pow(energy, beta) if b and beta else b))


def _reverse(s: Spring, sense: float) -> None:
    at, force = sense * s.deformation, sense * s.force
    if s.sense:
        reach, elastic = max(s.ahead, s.behind) / s.d4, s.f1 / s.d1
        energy = max(0.0, s.work - force * force / (2 * s.unloading)) / s.capacity if s.work < s.capacity else math.inf
        secant = s.retained * max(_get_force(s, s.ahead) / s.ahead, _get_force(s, s.behind) / s.behind)
        stiffness_loss = _get_index(s.k_a, s.k_b, s.k_alpha, s.k_beta, s.k_limit, reach, energy)
        s.unloading = elastic * (1 - min(stiffness_loss, max(0.0, 1 - secant / elastic)))
        s.retained = 1 - _get_index(s.f_a, s.f_b, s.f_alpha, s.f_beta, s.f_limit, reach, energy)
        s.ahead, s.behind = s.behind, max(s.ahead, -at) if -at >= s.target else s.ahead
        s.target = s.ahead * (1 + _get_index(s.d_a, s.d_b, s.d_alpha, s.d_beta, s.d_limit, reach, energy))
        _set_corners(s, at, force)
    s.sense = sense
    _start_segment(s, at, force)


def _set_corners(s: Spring, at: float, force: float) -> None:
    """Set the two corners before the target. One that is skipped lies at minus infinity."""
    peak = s.retained * _get_force(s, s.target)
    s.reloading_force = s.r_force * peak
    s.reloading = min(s.r_deformation * s.target, s.target - (peak - s.reloading_force) / s.unloading)
    s.unloaded_force = s.u_force * s.retained * (s.f4 if s.ahead > s.d3 else s.f3)
    s.unloaded = at + (s.unloaded_force - force) / s.unloading
    rise = s.reloading_force - s.unloaded_force
    has_unloading = at < s.unloaded < s.reloading and rise >= 0
    is_steep = has_unloading and rise > s.unloading * (s.reloading - s.unloaded)
    if at >= 0 or s.reloading <= at or s.reloading_force < force or is_steep:
        s.unloaded = s.reloading = -math.inf
    elif not has_unloading:
        s.unloaded = -math.inf


@attrs.frozen(eq=False, slots=False)
class PinchedSprings(Hysteresis):
    """Springs that follow the pinched rule."""

    name = "pinched"
    fields = create_spring_dtype(
        "sense end end_force unloaded unloaded_force reloading reloading_force target ahead behind retained "
        "d1 d2 d3 d4 f1 f2 f3 f4 r_deformation r_force u_force capacity "
        + " ".join(f"{index}_{term}" for index in "kdf" for term in _TERMS)
    )
    move = move
    helpers = (_start_segment, _get_force, _get_index, _reverse, _set_corners)
    withheld: ClassVar[Mapping[str, str]] = {
        "RID": "residual drift is meaningless under the pinched rule, whose springs creep towards a peak in small "
        "cycles. Infer it from peak drift with demolition.yield_drift, or use a stick with [structure.peak_oriented]"
    }


def _format_help(effect: str, key: str) -> str:
    formula = "min(limit, a·reach^α + b·energy^β)"
    return f"The {effect}, as [a, b, α, β, limit] in {formula}; {list(_DEFAULT_INDICES[key])} by default."


@attrs.frozen(slots=False)
class PinchingOptions:
    """The rule's keys apart from its backbone. The defaults are GEM's."""

    deterioration: bool = option("Whether cycles reduce strength and stiffness.", default=True)
    reloading_deformation: float = option(
        "Where reloading stiffens, as a fraction of the target's deformation.", default=0.5, at_least=0, below=1
    )
    reloading_force: float = option(
        "The force there, as a fraction of the target's.", default=0.25, at_least=0, below=1
    )
    unloading_force: float = option(
        "The force at which unloading ends, as a fraction of the backbone's third or last.",
        default=0.05,
        above=-1,
        below=1,
    )
    stiffness_loss: DamageIndex | None = option(
        _format_help("loss of unloading stiffness", "stiffness_loss"), default=None, at_least=0, at_most=100
    )
    target_growth: DamageIndex | None = option(
        _format_help("growth of the deformation that reloading targets", "target_growth"),
        default=None,
        at_least=0,
        at_most=100,
    )
    strength_loss: DamageIndex | None = option(
        _format_help("loss of strength", "strength_loss"), default=None, at_least=0, at_most=100
    )
    energy_factor: float = option(
        "The energy that a spring can dissipate, over the area under its backbone.", default=10.0, above=0, at_most=1e6
    )

    def create_from_points(self, deformations: Floats, forces: Floats) -> PinchedSprings:
        """Return springs with the backbones `deformations` and `forces` [spring, 4]."""
        area = np.trapezoid(np.pad(forces, ((0, 0), (1, 0))), np.pad(deformations, ((0, 0), (1, 0))))
        values = {"ahead": deformations[:, 0], "behind": deformations[:, 0], "retained": 1.0}
        for i in range(4):
            values |= {f"d{i + 1}": deformations[:, i], f"f{i + 1}": forces[:, i]}
        values |= {"r_deformation": self.reloading_deformation, "r_force": self.reloading_force}
        values |= {"u_force": self.unloading_force, "capacity": self.energy_factor * area}
        indices = (self.stiffness_loss, self.target_growth, self.strength_loss)
        for letter, declared, (key, default) in zip("kdf", indices, _DEFAULT_INDICES.items(), strict=True):
            if declared and not self.deterioration:
                raise InputError(f"{key} = {list(declared)}: it has no effect with deterioration = false")
            if declared and letter != "d" and declared[-1] >= 1:
                raise InputError(f"{key} = {list(declared)}: expected a limit, the last value, below 1")
            terms = zip(_TERMS, declared or default, strict=True)
            values |= {f"{letter}_{term}": value if self.deterioration else 0.0 for term, value in terms}
        return PinchedSprings(deformations, forces, values)


@attrs.frozen(slots=False)
class Pinched(PinchingOptions, BackboneOptions):
    """The pinched rule, for masonry, infills and concrete that slips. The defaults are GEM's."""

    def create_springs(self, backbone: Backbone) -> Hysteresis:
        return self.create_from_points(backbone.deformations, backbone.forces)
