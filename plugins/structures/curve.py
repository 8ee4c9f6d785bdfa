"""A capacity curve: spectral displacement against spectral acceleration, as GEM's modellers hold it."""

import math
from collections.abc import Collection
from typing import NamedTuple

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.cautions import LARGE, Diagnostic, caution
from pbee.display import Shown
from pbee.errors import InputError
from pbee.text import format_count
from pbee.units import GRAVITY

# Published curves are rounded to three digits, so a linear start may seem to stiffen.
_MAX_STIFFNESS_RATIO = 1.01
_MAX_SD, _MAX_SA = 5.0, 10.0
_MAX_PLAUSIBLE_SD, _MAX_PLAUSIBLE_SA = 1.5, 2.5
_MIN_PLAUSIBLE_PERIOD, _MAX_PLAUSIBLE_PERIOD = 0.02, 5.0
_DROP_RELATIVE_WIDTH = 1e-9
DEFAULT_UNITS = {"sd": "m", "sa": "g"}


@attrs.frozen(eq=False)
class SpectralCurve(Shown):
    """Two to four points after the origin: `sd` in m and `sa` in g. `yield_sd` overrides the default yield point."""

    _shown_by = "capacity-curve"

    sd: Floats = attrs.field(converter=frozen_floats)
    sa: Floats = attrs.field(converter=frozen_floats)
    yield_sd: float | None = None

    @classmethod
    def from_points(cls, sd: Floats, sa: Floats, yield_sd: float | None = None) -> SpectralCurve:
        """Validate the points, which may start at the origin."""
        curve = cls(*validate_points(sd, sa), yield_sd)
        if curve.sd[-1] > _MAX_SD or curve.sa.max() > _MAX_SA:
            raise InputError(
                f"the curve reaches {curve.sd[-1]:g} m and {curve.sa.max():g} g, which is implausible; Sd is in m "
                "and Sa in g, unless a heading, structure.sd_unit or structure.sa_unit states another unit"
            )
        if not 0 < curve.sdy < curve.sd[-1]:
            raise InputError(
                f"Sdy is {curve.sdy:g} m: expected more than 0 and less than the last Sd, {curve.sd[-1]:g} m"
            )
        return curve

    def _facts(self) -> dict[str, str]:
        points = ", ".join(f"{sa:.3g} g at {sd:.3g} m" for sd, sa in zip(self.sd, self.sa, strict=True))
        return {"period": f"{self.period:.3g} s", "points": points}

    @property
    def sdy(self) -> float:
        """The yield displacement: the second of three or four points, whose first is cracking, or the first of two."""
        return float(self.sd[int(len(self.sd) > 2)]) if self.yield_sd is None else self.yield_sd

    @property
    def period(self) -> float:
        """The initial period in s."""
        return 2 * math.pi * math.sqrt(self.sd[0] / (GRAVITY * self.sa[0]))

    @property
    def thresholds(self) -> tuple[float, ...]:
        """Sd in m at slight, moderate, extensive and complete damage (Martins and Silva 2021)."""
        sdy, sdu = self.sdy, float(self.sd[-1])
        return 0.75 * sdy, 0.5 * sdy + 0.33 * sdu, 0.25 * sdy + 0.67 * sdu, sdu

    def scale(self, strength: float, ductility: float) -> SpectralCurve:
        """Return the curve with Sa multiplied by `strength`, and the Sd beyond yield by `ductility`."""
        sd, sa = validate_points(self.sd + (ductility - 1) * np.maximum(self.sd - self.sdy, 0), strength * self.sa)
        return attrs.evolve(self, sd=sd, sa=sa)


class CurveInput(NamedTuple):
    """A curve as it was read, with the building's `height` in m and its `participation` factor if the file has them."""

    curve: SpectralCurve
    warnings: tuple[str, ...]
    height: float | None = None
    participation: float | None = None


def reject_assumed_units(anomaly: str, assumed_axes: Collection[str]) -> None:
    """Raise `InputError` if the `anomaly` may be due to the default unit of `assumed_axes`, each "sd" or "sa"."""
    if assumed_axes:
        keys = " and ".join(f"structure.{axis}_unit" for axis in assumed_axes)
        defaults = " and ".join(f"{axis.capitalize()} in {DEFAULT_UNITS[axis]}" for axis in assumed_axes)
        raise InputError(f"{anomaly}. It was read with {defaults}, as no unit is stated: give {keys}")


def check_units(curve: SpectralCurve, assumed_axes: Collection[str]) -> tuple[Diagnostic, ...]:
    """Return a warning if `curve` is unusual in declared units, and raise `InputError` if they were assumed."""
    is_large = {"sd": curve.sd[-1] > _MAX_PLAUSIBLE_SD, "sa": curve.sa.max() > _MAX_PLAUSIBLE_SA}
    if axes := [axis for axis in is_large if is_large[axis]]:
        message = f"the curve reaches {curve.sd[-1]:g} m and {curve.sa.max():g} g, which is unusual"
    elif not _MIN_PLAUSIBLE_PERIOD < curve.period < _MAX_PLAUSIBLE_PERIOD:
        message, axes = f"the curve's first point gives a period of {curve.period:.3g} s, which is unusual", [*is_large]
    else:
        return ()
    reject_assumed_units(message, [axis for axis in axes if axis in assumed_axes])
    return (caution(message, "check its values and their units", LARGE, "curve-implausible"),)


def validate_points(deformations: Floats, forces: Floats) -> tuple[Floats, Floats]:
    """Return a backbone's two to four points after the origin. A repeated deformation is a vertical drop in force.

    A drop at the end is left out, because the last point is collapse anyway.
    """
    if len(deformations) != len(forces):
        raise InputError(f"{len(deformations)} displacements and {len(forces)} forces: expected equal numbers")
    if len(forces) and deformations[0] == forces[0] == 0:
        deformations, forces = deformations[1:], forces[1:]
    while len(forces) > 2 and deformations[-1] == deformations[-2] and 0 <= forces[-1] < forces[-2]:
        deformations, forces = deformations[:-1], forces[:-1]
    if not 2 <= len(forces) <= 4:
        advice = ". Idealise a pushover curve first" if len(forces) > 4 else ""
        raise InputError(f"{format_count(len(forces), 'point')} after the origin: expected 2 to 4{advice}")
    previous_deformation, previous_force = 0.0, 0.0
    for number, (deformation, force) in enumerate(zip(deformations, forces, strict=True), 1):
        point = f"point {number}, ({deformation:g}, {force:g})"
        is_drop = deformation == previous_deformation and force < previous_force
        if not (is_drop or previous_deformation < deformation < math.inf):
            raise InputError(
                f"{point}: expected a displacement above {previous_deformation:g}, as they must rise except where the "
                "force drops vertically"
            )
        if not 0 < force < math.inf:
            raise InputError(f"{point}: expected a force above 0")
        max_stiffness = _MAX_STIFFNESS_RATIO * forces[0] / deformations[0]
        if force - previous_force > max_stiffness * (deformation - previous_deformation):
            raise InputError(f"{point}: the curve is steeper up to it than at its start; expected it to soften")
        previous_deformation, previous_force = deformation, force
    return deformations, forces


def build_backbone(curve: SpectralCurve) -> tuple[Floats, Floats]:
    """Return the Sd and Sa, each of shape (4,), of a pinched spring. The curve's last segment is cut evenly.

    A vertical drop gets a negligible width, so that force is a function of deformation.
    """
    sd, sa = (np.append(x[:-2], np.linspace(x[-2], x[-1], 6 - len(x))) for x in (curve.sd, curve.sa))
    for index in range(1, len(sd)):
        sd[index] = max(sd[index], sd[index - 1] * (1 + _DROP_RELATIVE_WIDTH))
    return sd, sa
