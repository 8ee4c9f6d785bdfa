"""The peak-oriented rule (Ibarra, Medina and Krawinkler 2005), known in OpenSees as IMKPeakOriented.

The axes are mirrored so that the force is positive. Each side has its own bound, peak and last turning point; those of
the other side are stored in the fields that end in `_other`.
"""

import math

import attrs
import numpy as np

from pbee.errors import InputError
from pbee.options import option
from pbee_plugins.structures.rules.hysteresis import Backbone, BackboneOptions, Hysteresis, Spring, create_spring_dtype
from pbee_plugins.structures.stick_options import PerStory, expand_per_story

_SIDED = ("strength", "hardening", "intercept", "peak", "turn", "turn_force")
_MODES = ("strength", "capping", "reloading", "unloading")


def move(s: Spring, deformation: float) -> None:
    """Update the spring `s` to `deformation`."""
    if not s.side:
        if abs(deformation) <= s.peak:
            s.deformation, s.force = deformation, s.unloading * deformation
            s.work = s.force * deformation / 2
            return
        s.side, s.loading = math.copysign(1.0, deformation), 1.0
        s.deformation, s.force, s.work = s.side * s.peak, s.side * s.strength, s.strength * s.peak / 2
    at, force, to = s.side * s.deformation, s.side * s.force, s.side * deformation
    if to == at:
        return
    if s.loading and to < at:
        _reverse(s, at, force)
    if not s.loading:
        zero = at - force / s.unloading
        if to < zero:
            s.work -= force * (at - zero) / 2
            at, force, to = -zero, 0.0, -to
            _cross_zero(s, at)
        elif to > s.turn:
            s.work += (force + s.turn_force) * (s.turn - at) / 2
            at, force, s.loading = s.turn, s.turn_force, 1.0
    if s.loading:
        _load(s, at, force, to)
    else:
        _advance(s, at, force, to, force + s.unloading * (to - at), s.unloading)
    s.deformation = deformation
    if abs(deformation) >= s.ultimate:
        s.failed = 1.0


def _advance(s: Spring, at: float, force: float, to: float, reached: float, tangent: float) -> None:
    s.work += (force + reached) * (to - at) / 2
    s.force, s.tangent = s.side * reached, tangent


def _load(s: Spring, at: float, force: float, to: float) -> None:
    """Load through the last turning point if `via` is set, then to the peak, then along the bound."""
    for corner in range(2):
        end = s.peak if corner else s.via
        if at < end:
            end_force = _get_bound(s, end)[0] if corner else s.turn_force
            slope = (end_force - force) / (end - at)
            if to <= end:
                _advance(s, at, force, to, force + slope * (to - at), slope)
                return
            s.work += (force + end_force) * (end - at) / 2
            at, force = end, end_force
    reached, slope = _get_bound(s, to)
    _advance(s, at, force, to, reached, slope)


def _get_bound(s: Spring, at: float) -> tuple[float, float]:
    """Return the bounding force and its slope."""
    rising, falling = s.strength + s.hardening * (at - s.strength / s.elastic), s.intercept - s.softening * at
    if min(rising, falling) <= s.residual:
        return s.residual, 0.0
    return (rising, s.hardening) if rising < falling else (falling, -s.softening)


def _deteriorate(s: Spring, capacity: float, dissipated: float) -> float:
    """Return this excursion's deterioration in a mode. A spring fails when it exhausts the mode's capacity."""
    excursion = max(0.0, dissipated - s.work_before)
    if excursion >= capacity - dissipated:
        s.failed = 1.0
        return 0.0
    fraction: float = excursion / (capacity - dissipated)
    return fraction if s.exponent == 1 else math.pow(fraction, s.exponent)


def _reverse(s: Spring, at: float, force: float) -> None:
    s.turn, s.turn_force, s.peak, s.via, s.loading = at, force, max(s.peak, at), -math.inf, 0.0
    s.unloading *= 1 - _deteriorate(s, s.unloading_capacity, s.work - force * force / (2 * s.unloading))


def _cross_zero(s: Spring, at: float) -> None:
    """Enter the other side, at zero force."""
    retained = 1 - _deteriorate(s, s.strength_capacity, s.work)
    s.strength, s.strength_other = s.strength_other * retained, s.strength
    s.hardening, s.hardening_other = s.hardening_other * retained, s.hardening
    s.intercept, s.intercept_other = s.intercept_other * (1 - _deteriorate(s, s.capping_capacity, s.work)), s.intercept
    s.peak, s.peak_other = s.peak_other * (1 + _deteriorate(s, s.reloading_capacity, s.work)), s.peak
    s.turn, s.turn_other = s.turn_other, s.turn
    s.turn_force, s.turn_force_other = s.turn_force_other, s.turn_force
    s.side, s.loading, s.work_before = -s.side, 1.0, s.work
    if s.peak <= at:
        # Unloading has grown so soft that it ends beyond the peak. It goes on to the bound.
        s.peak = at + max(_get_bound(s, at)[0], 1e-9 * s.strength) / s.unloading
    target = _get_bound(s, s.peak)[0]
    above = s.turn_force * (s.peak - at) > target * (s.turn - at)
    s.via = s.turn if at < s.turn and s.turn_force < target and above else -math.inf


@attrs.frozen(eq=False, slots=False)
class PeakOrientedSprings(Hysteresis):
    """Springs that follow the peak-oriented rule."""

    name = "peak-oriented"
    fields = create_spring_dtype(
        "side loading via work_before elastic softening residual ultimate exponent "
        + " ".join([*_SIDED, *(f"{name}_other" for name in _SIDED), *(f"{mode}_capacity" for mode in _MODES)])
    )
    move = move
    helpers = (_advance, _load, _get_bound, _deteriorate, _reverse, _cross_zero)


@attrs.frozen(slots=False)
class PeakOriented(BackboneOptions):
    """The peak-oriented rule, for concrete and wherever residual drift matters."""

    energy_capacity: PerStory = option(
        "Λ, a deformation: the energy that a spring can dissipate over its yield force. 0 means no cyclic loss.",
        at_least=0,
        at_most=1e9,
    )
    strength_capacity: PerStory | None = option("Λ of the yield strength alone.", default=None, at_least=0, at_most=1e9)
    capping_capacity: PerStory | None = option(
        "Λ of the strength beyond the cap alone.", default=None, at_least=0, at_most=1e9
    )
    reloading_capacity: PerStory | None = option(
        "Λ of the reloading stiffness alone.", default=None, at_least=0, at_most=1e9
    )
    unloading_capacity: PerStory | None = option(
        "Λ of the unloading stiffness alone.", default=None, at_least=0, at_most=1e9
    )
    exponent: float = option(
        "The exponent c on each excursion's fraction of the energy.", default=1.0, at_least=0.5, at_most=3
    )

    def check_ratios(self) -> None:
        super().check_ratios()
        if (largest := np.max(self.energy_capacity)) > 20:
            raise InputError(
                f"energy_capacity = {largest:g}: expected a deformation, usually 0.2 to 3. Multiply a γ or λ, which "
                "counts yield deformations, by the yield deformation"
            )

    def create_springs(self, backbone: Backbone) -> Hysteresis:
        (at_yield, capped, _, end), (strength, cap, *_) = backbone.deformations.T, backbone.forces.T
        hardening, intercept = (cap - strength) / (capped - at_yield), cap + backbone.softening * capped
        sided = dict(zip(_SIDED, (strength, hardening, intercept, at_yield, at_yield, strength), strict=True))
        values = sided | {f"{name}_other": value for name, value in sided.items()}
        values |= {"elastic": strength / at_yield, "softening": backbone.softening, "residual": backbone.residual}
        values |= {"ultimate": end, "exponent": self.exponent}
        declared = attrs.asdict(self)
        for name in (f"{mode}_capacity" for mode in _MODES):
            key = "energy_capacity" if declared[name] is None else name
            capacity = expand_per_story(key, declared[key], len(at_yield))
            values[name] = np.where(capacity > 0, capacity * backbone.unit * strength, np.inf)
        return PeakOrientedSprings(backbone.deformations, backbone.forces, values)
