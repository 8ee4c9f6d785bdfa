"""Linear, bilinear and degrading oscillators."""

import math
from collections.abc import Iterable, Mapping
from typing import ClassVar

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError
from pbee.options import option
from pbee.records import Record, response_spectra
from pbee.structure import Response
from pbee.units import GRAVITY
from pbee_plugins.structures.rules import RuleOptions
from pbee_plugins.structures.shear_stick import ShearModel

CM_PER_M = 100


@attrs.frozen(eq=False)
class Oscillator:
    """An oscillator whose `spring` is a story of unit mass and height, so its drifts are displacements in m."""

    lane_count: ClassVar[int] = ShearModel.lane_count

    spring: ShearModel
    height: float | None
    description: str

    @property
    def periods(self) -> tuple[float, ...]:
        return self.spring.periods

    @property
    def demands(self) -> tuple[str, ...]:
        return ("peak_displacement", *(self.spring.demands if self.height else ()))

    @property
    def withheld(self) -> Mapping[str, str]:
        return self.spring.withheld

    @property
    def units(self) -> dict[str, str]:
        return {"peak_displacement": "cm"}

    @property
    def _is_spectral(self) -> bool:
        """Whether its response is an ordinate of the elastic spectrum, which needs no integration steps."""
        return not self.height and self.spring.yield_drift[0] == self.spring.ultimate_drift[0] == math.inf

    def check_record(self, sample_count: int, dt: float) -> None:
        if not self._is_spectral:
            self.spring.check_record(sample_count, dt)

    def respond(self, acceleration: Floats, dt: float) -> Response:
        return self.respond_many([acceleration], dt)[0]

    def respond_many(self, accelerations: Iterable[Floats], dt: float) -> list[Response]:
        spring = self.spring
        if self._is_spectral:
            records = [Record("the record", dt, acceleration) for acceleration in accelerations]
            spectra = response_spectra(records, self.periods, spring.damping)
            return list(map(Response, CM_PER_M * GRAVITY * spectra / spring.stiffness))
        return list(map(self._convert_response, spring.respond_many(accelerations, dt)))

    def _convert_response(self, response: Response) -> Response:
        values = CM_PER_M * response.values[:1]
        if self.height:
            values = np.append(values, response.values / [self.height, 1, 1, self.height][: len(response.values)])
        return attrs.evolve(response, values=values)


@attrs.frozen
class Linear:
    """An elastic oscillator. Its demand is `peak_displacement`, in cm."""

    period: float = option("The period in s.", at_least=0.001, at_most=100)
    damping: float = option("The ratio of critical damping.", default=0.05, at_least=0, below=1)
    ultimate_displacement: float = option(
        "The displacement in cm beyond which it has collapsed.", default=math.inf, above=0, infinite=True
    )
    height: float | None = option(
        "Makes it a one-story building of this height, in m, which also has drifts and floor accelerations.",
        default=None,
        at_least=0.1,
        at_most=100,
    )

    def build(self, stories: int) -> Oscillator:
        return self._create_oscillator(stories, math.inf, 0, "A linear oscillator")

    def _create_oscillator(self, stories: int, yield_displacement: float, hardening: float, label: str) -> Oscillator:
        if self.height and stories != 1:
            raise InputError(
                f"height = {self.height:g} makes the oscillator one story, but building.stories = {stories}"
            )
        spring = ShearModel(
            mass=[1],
            height=[1],
            stiffness=[(2 * math.pi / self.period) ** 2],
            yield_drift=[yield_displacement / CM_PER_M],
            ultimate_drift=[self.ultimate_displacement / CM_PER_M],
            hardening=[hardening],
            damping=self.damping,
            damping_modes=(1, 1),
            p_delta=False,
        )
        limit = self.ultimate_displacement
        ending = f"It collapses at {limit:g} cm." if limit < math.inf else "It never collapses."
        return Oscillator(spring, self.height, f"{label}, with {100 * self.damping:.3g}% damping. {ending}")


@attrs.frozen
class Bilinear(RuleOptions, Linear):
    """An oscillator with kinematic hardening, or another rule, and no P-delta. It gives `peak_displacement`, in cm."""

    yield_displacement: float | None = option("The displacement at yield, in cm.", default=None, above=0, at_most=1e6)
    yield_strength: float | None = option(
        "In place of yield_displacement: the force at yield as a fraction of the weight.",
        default=None,
        above=0,
        at_most=100,
    )
    hardening: float = option(
        "The stiffness after yield, as a fraction of the elastic stiffness.", default=0.0, at_least=0, at_most=1
    )

    def __attrs_post_init__(self) -> None:
        if (self.yield_displacement is None) == (self.yield_strength is None):
            raise InputError("expected either yield_displacement, in cm, or yield_strength, over the weight")

    def build(self, stories: int) -> Oscillator:
        yield_acceleration = CM_PER_M * GRAVITY * (self.yield_strength or 0)
        yield_cm = self.yield_displacement or yield_acceleration * (self.period / math.tau) ** 2
        label = f"A bilinear oscillator that yields at {yield_cm:.3g} cm"
        bilinear = self._create_oscillator(stories, yield_cm, self.hardening, label)
        spring, scale = bilinear.spring, np.array([1 / CM_PER_M])
        rule = self.create_hysteresis(spring.stiffness, spring.yield_drift, spring.hardening, scale, are_ratios=False)
        if not rule:
            return bilinear
        end = min(self.ultimate_displacement, CM_PER_M * rule.deformations[0, -1])
        description = (
            f"A {rule.name} oscillator that yields at {yield_cm:.3g} cm, with {100 * self.damping:.3g}% damping. "
            f"It collapses when its spring fails, at the latest at {end:.3g} cm."
        )
        return Oscillator(attrs.evolve(spring, hysteresis=rule), self.height, description)
