"""The strength, ductility and collapse capacity of a described building."""

import math
from typing import NamedTuple

import attrs

from pbee.units import GRAVITY
from pbee_plugins.damage.normative import building
from pbee_plugins.damage.normative.building import (
    CONFIRMED,
    FOOT,
    HAZUS_LEVELS,
    ONE_SOURCE,
    PBEE_CHOICE,
    RECALLED,
    Code,
    Detailing,
    System,
)

OVERSTRENGTH = 2
MODAL_WEIGHT = 0.75
"""The first mode's fraction of the weight, as for most types in Hazus."""
CORNER_PERIOD = 0.6
"""The period in s above which inelastic and elastic displacements are equal."""
JUDGED_COLLAPSE_FACTOR = 4
"""FEMA P-58's median collapse capacity over the design SA."""
# Hazus's alpha3 at complete damage, from one story up, as in USGS's shakecast-aebm: the largest story drift ratio over
# the roof drift ratio. The second is its row for the most irregular buildings.
_REGULAR_DRIFT_CONCENTRATION = (1.0, 1.21, 1.35, 1.45, 1.54, 1.62, 1.69, 1.75, 1.81, 1.86, 1.91, 1.96, 2.0, 2.04, 2.08)
_LOW_RISE_DRIFT_CONCENTRATION = _REGULAR_DRIFT_CONCENTRATION[1]
_SOFT_DRIFT_CONCENTRATION = (1.0, 2.03, 2.73, 3.27, 3.72, 4.0)
_MAX_LIGHT_WOOD_AREA_M2 = 5000 * FOOT**2


class DesignSpectrum(NamedTuple):
    """The design values in g."""

    sds: float
    sd1: float

    def get_design_sa(self, period: float) -> float:
        """Return S_aD, which is constant at short periods."""
        return min(self.sds, self.sd1 / period)

    def get_sa(self, period: float) -> float:
        """Return the ordinate of the spectrum, which falls to the PGA at a period of 0."""
        corner = 0.2 * self.sd1 / self.sds
        return self.sds * (0.4 + 0.6 * period / corner) if period < corner else self.get_design_sa(period)


HIGH_CODE_SPECTRUM = DesignSpectrum(1.0, 0.6)


class Estimate(NamedTuple):
    value: float
    origin: str


def get_hazus_type(system: System, story_count: int, total_area: float) -> str:
    """Return Hazus's model building type, such as C1M. `total_area` is in m²."""
    family = building.get_system_row(system)["hazus"]
    if system == "wood" and total_area <= _MAX_LIGHT_WOOD_AREA_M2:
        return "W1"
    if system in ("wood", "tilt-up"):
        return family
    if system == "unreinforced-masonry":
        return family + ("L" if story_count <= 2 else "M")
    return family + ("L" if story_count <= 3 else "M" if story_count <= 7 else "H")


@attrs.frozen
class LateralCapacity:
    """The rules for one building, whose story `heights` are in m and `total_area` in m².

    `drift_limits` are Hazus's story drift ratios, from slight to complete damage.
    """

    system: System
    detailing: Detailing
    heights: tuple[float, ...]
    total_area: float
    spectrum: DesignSpectrum
    drift_limits: tuple[float, ...]

    @property
    def hazus_type(self) -> str:
        return get_hazus_type(self.system, len(self.heights), self.total_area)

    def get_hazus_parameter(self, name: str) -> float:
        """Return a column of hazus-capacity.csv for this building's type."""
        return float(next(row for row in building.read_rows("hazus-capacity") if row["type"] == self.hazus_type)[name])

    def estimate_code_strength(self, code: Code) -> Estimate:
        """Return Vy/W."""
        cs, gamma = self.get_hazus_parameter(f"cs_{code}"), self.get_hazus_parameter("gamma")
        mark = CONFIRMED if code in ("high", "low") else ONE_SOURCE
        origin = f"Hazus's Cs = {cs:g} times its overstrength {gamma:g}, for {self.hazus_type} at {code} code {mark}"
        return Estimate(cs * gamma, origin)

    def estimate_design_strength(self, period: float) -> Estimate:
        """Return Vy/W from the design spectrum at `period`."""
        r_factor = float(building.get_system_row(self.system)["R"])
        cs = max(self.spectrum.get_design_sa(period) / r_factor, 0.044 * self.spectrum.sds, 0.01)
        origin = f"times ASCE 7's Cs = {cs:.3g}, at {period:.3g} s with R = {r_factor:g} {RECALLED}"
        return Estimate(OVERSTRENGTH * cs, f"{OVERSTRENGTH} {PBEE_CHOICE} {origin}")

    def estimate_soft_story_fraction(self) -> Estimate:
        """Return the first story's fraction of the roof's inelastic displacement."""
        concentration = _SOFT_DRIFT_CONCENTRATION[: len(self.heights)][-1]
        origin = (
            f"a first story whose drift is {concentration:g} times the mean, as for the most irregular buildings in "
            f"Hazus's advanced module {ONE_SOURCE}"
        )
        return Estimate(min(1.0, concentration / len(self.heights)), origin)

    def estimate_ductility(self, period: float, strength: float, soft_story_fraction: float | None) -> Estimate:
        """Return the roof displacement at collapse over that at yield: Hazus's, unless a story's drift limits it."""
        row, level, story_count = building.get_system_row(self.system), HAZUS_LEVELS[self.detailing], len(self.heights)
        concentration = max(_REGULAR_DRIFT_CONCENTRATION[story_count - 1], (soft_story_fraction or 0) * story_count)
        basis = f"in a story that drifts {concentration:.3g} times the mean {ONE_SOURCE}"

        low_rise = attrs.evolve(self, heights=self.heights[:1])
        mu = low_rise.get_hazus_parameter(f"mu_{level}")
        hardening = float(
            row.get(f"{self.detailing}_hardening") or row["hardening"] or low_rise.get_hazus_parameter("lambda")
        )
        by_type = 1 + (hardening * mu - 1) * min(1, _LOW_RISE_DRIFT_CONCENTRATION / concentration)

        slight, *_, complete = self.drift_limits
        plastic_sd = (complete - slight) / concentration * sum(self.heights) * self.get_hazus_parameter("alpha2")
        yield_sd = strength / MODAL_WEIGHT * GRAVITY * (period / (2 * math.pi)) ** 2
        if (by_drift := 1 + plastic_sd / yield_sd) < by_type:
            return Estimate(by_drift, f"Hazus's complete damage for {level} code, a drift of {complete:.1%}, {basis}")
        origin = f"Hazus's ductility for {level} code, {mu:g}, times {hardening:g} for the strength gained after yield"
        return Estimate(by_type, f"{origin}, {basis}")

    def estimate_collapse_sa(self, period: float, strength: float, ductility: float) -> Estimate:
        """Return the median collapse capacity as SA at `period`, in g, by the N2 method's strength ratio."""
        yield_sa, ratio = strength / MODAL_WEIGHT, 1 + (ductility - 1) * min(1, period / CORNER_PERIOD)
        origin = (
            f"the SA at yield, {yield_sa:.3g} g, times {ratio:.3g} for a ductility of {ductility:.3g} {PBEE_CHOICE}"
        )
        return Estimate(ratio * yield_sa, origin)

    def estimate_judged_sa(self, period: float, strength: float, design_strength: float | None) -> Estimate:
        """Return FEMA P-58's collapse capacity of a modern design, in proportion to `strength`.

        That design has the building's spectrum and `design_strength`, or without one it is Hazus's at high code.
        """
        spectrum = self.spectrum if design_strength else HIGH_CODE_SPECTRUM
        ratio = strength / (design_strength or self.estimate_code_strength("high").value)
        design_sa = spectrum.get_design_sa(period)
        origin = (
            f"FEMA P-58's judgement for a modern design, {JUDGED_COLLAPSE_FACTOR} times the design SA of "
            f"{design_sa:.3g} g {ONE_SOURCE}, times {ratio:.3g} for the strength {PBEE_CHOICE}"
        )
        return Estimate(JUDGED_COLLAPSE_FACTOR * design_sa * ratio, origin)
