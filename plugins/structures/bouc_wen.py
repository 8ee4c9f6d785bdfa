"""The Bouc-Wen oscillator (Radu and Grigoriu, eq. 4 and 5), in centimetres."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.options import option
from pbee.structure import Response
from pbee.units import GRAVITY
from pbee_plugins.structures.stick import MAX_STEPS, MAX_STORY_STEPS, check_step_count

_MAX_PHASE_PER_STEP = 0.07
_MAX_YIELDING_PER_STEP = 0.25
_MAX_SUBSTEPS = 4096


@attrs.frozen
class BoucWen:
    """x'' + 2ζνx' + ν²(ρx + (1 − ρ)w) = −a, with w' = γx' − α|x'||w|^(n−1)·w − βx'|w|^n and x and w in cm.

    The one demand is peak_displacement. The defaults are the paper's.
    """

    period: float = option(
        "2π/ν in s. The period of small vibrations is this over √(ρ + (1 − ρ)γ).",
        default=1.0,
        at_least=0.01,
        at_most=50,
    )
    damping: float = option("The ratio of critical damping, ζ.", default=0.02, at_least=0, below=1)
    rho: float = option("The linear fraction of the stiffness; 1 is linear.", default=0.15, at_least=0, at_most=1)
    alpha: float = option("The term that dissipates energy, in 1/cm^n.", default=0.001, at_least=0, at_most=1e12)
    beta: float = option(
        "The term that softens without dissipating, in 1/cm^n.", default=2.0, at_least=-1e12, below=1e12
    )
    gamma: float = option("The initial slope of w against x.", default=4.0, above=0, at_most=1000)
    n: float = option("The sharpness of yielding.", default=1.0, at_least=1, at_most=50)

    def __attrs_post_init__(self) -> None:
        if self.alpha + self.beta <= 0 and (self.alpha or self.beta):
            raise InputError(f"beta = {self.beta:g}: expected more than −alpha, or the spring would never yield")

    def build(self, stories: int) -> BoucWen:
        """Return itself: one oscillator represents a building of any height."""
        return self

    @property
    def periods(self) -> tuple[float, ...]:
        return (self.period,)

    @property
    def demands(self) -> tuple[str, ...]:
        return ("peak_displacement",)

    @property
    def units(self) -> Mapping[str, str]:
        return {"peak_displacement": "cm"}

    def check_record(self, sample_count: int, dt: float) -> None:
        substeps, free_steps = self._count_steps(dt)
        advice = (
            f"The step follows from structure.period = {self.period:g} and structure.gamma = {self.gamma:g}: check "
            f"them, and the record's duration of {sample_count * dt:.4g} s"
        )
        check_step_count((sample_count + free_steps) * substeps, MAX_STEPS, dt / substeps, dt, None, advice)

    def _count_steps(self, dt: float) -> tuple[int, int]:
        """Return the minimum number of substeps in `dt` s, and the number of `dt` intervals of free vibration."""
        # Where alpha exceeds beta, unloading is stiffer than first loading.
        slope = self.gamma * max(1, 2 * self.alpha / (self.alpha + self.beta) if self.alpha else 1)
        max_frequency = 2 * math.pi / self.period * math.sqrt(max(1, self.rho + (1 - self.rho) * slope))
        free_steps = math.ceil(self.period / math.sqrt(min(1, max(self.rho, 0.01))) / dt)
        return math.ceil(max_frequency * dt / _MAX_PHASE_PER_STEP), free_steps

    def respond(self, acceleration: Floats, dt: float) -> Response:
        """Return the peak during the record and the free vibration after it."""
        return self.respond_many(np.asarray(acceleration)[None], dt)[0]

    def respond_many(self, accelerations: Floats, dt: float) -> list[Response]:
        """Return the response to each row of `accelerations`. A motion's result does not depend on the others."""
        from pbee_plugins.structures.bouc_wen_kernel import compute_peaks

        ground = np.require(accelerations, float, "C").view()
        # The kernel is compiled once, for read-only arrays.
        ground.flags.writeable = False
        self.check_record(ground.shape[1], dt)
        min_substeps, free_steps = self._count_steps(dt)
        frequency, yielding = 2 * math.pi / self.period, 0.0
        alpha, beta = (0.0, 0.0) if self.rho == 1 else (self.alpha, self.beta)
        if alpha or beta:
            limit = (self.gamma / (alpha + beta)) ** (1 / self.n)
            yielding = self.n * (alpha + abs(beta)) * limit ** (self.n - 1)
        springs = (frequency**2 * self.rho, frequency**2 * (1 - self.rho))
        constants: Any = tuple(map(float, (2 * self.damping * frequency, *springs, alpha, beta, self.gamma)))

        peaks = np.full(len(ground), np.nan)
        substeps = np.full(len(ground), min_substeps)
        max_substeps = max(min_substeps, min(_MAX_SUBSTEPS, MAX_STORY_STEPS // (ground.shape[1] + free_steps)))
        while len(pending := np.flatnonzero(np.isnan(peaks) & (substeps <= max_substeps))):
            count = int(substeps[pending].min())
            rows = pending[substeps[pending] == count]
            displacement, velocity = compute_peaks(
                ground, rows, float(dt), count, free_steps, constants, float(self.n), 100 * GRAVITY
            )
            # How fast w moves depends on the velocity, which is known only afterwards.
            with np.errstate(over="ignore", invalid="ignore"):
                needed = yielding * velocity * dt / _MAX_YIELDING_PER_STEP
            peaks[rows] = np.where(needed <= count, displacement, np.nan)
            substeps[rows] = np.where(needed < 4 * count, np.maximum(np.ceil(1.05 * needed), count + 1), 4 * count)
        return [
            Response(peak, False, converged)
            for peak, converged in zip(peaks[:, None], np.isfinite(peaks).tolist(), strict=True)
        ]
