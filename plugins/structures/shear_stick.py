"""A stick with one spring per story."""

import math
from typing import ClassVar

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.options import option
from pbee.structure import Pushover
from pbee_plugins.structures.rules import RuleOptions
from pbee_plugins.structures.stick import Kernel, Springs, Stick, create_difference_matrix, format_drifts
from pbee_plugins.structures.stick_options import PerStory, StickOptions


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ShearModel(Stick):
    """A stick whose stories each have a spring of this `stiffness` in N/m."""

    kind: ClassVar[str] = "shear stick"

    stiffness: Floats = attrs.field(converter=frozen_floats)
    yield_drift: Floats = attrs.field(converter=frozen_floats)
    hardening: Floats = attrs.field(converter=frozen_floats)

    def create_springs(self) -> Springs:
        yielding = (1 - self.hardening) * self.stiffness
        strength = np.where(yielding > 0, yielding, 1) * self.yield_drift * self.height
        deformation = create_difference_matrix(len(self.mass))
        return Springs(deformation, np.diag(yielding), self.hardening * self.stiffness, strength)

    @property
    def max_step(self) -> float:
        # Central differences are stable up to the shortest period over π.
        return min(super().max_step, 0.7 * self.periods[-1] / math.pi)

    def _describe_collapse(self) -> str:
        if not self.hysteresis:
            return super()._describe_collapse()
        ends = np.minimum(self.ultimate_drift, self.hysteresis.deformations[:, -1] / self.height)
        return (
            f"Its springs follow the {self.hysteresis.name} rule. It collapses when one fails, at the latest at a "
            f"story drift of {format_drifts(ends)}."
        )

    def pushover(self) -> Pushover:
        from pbee_plugins.structures.pushover import push, push_weakest_story

        pattern = self.mass * self.modes.shapes[0]
        return push_weakest_story(self, self.hysteresis, pattern) if self.hysteresis else push(self, pattern)

    def apply_rule(self, options: RuleOptions, torsion: Floats | float) -> ShearModel:
        """Return the model with the hysteresis rule that `options` gives, if any."""
        springs = self.stiffness, self.yield_drift * self.height, self.hardening
        return attrs.evolve(self, hysteresis=options.create_hysteresis(*springs, self.height / torsion))

    def _load_kernel(self) -> Kernel:
        from pbee_plugins.structures.shear_kernel import WORK_COLUMNS, integrate

        hardening = self.hardening * self.stiffness
        limits = [self.yield_drift * self.height, self.ultimate_drift * self.height]
        stories = np.column_stack([self.mass, self.stiffness - hardening, hardening, self.geometric, *limits])
        return Kernel(integrate, WORK_COLUMNS, stories)


@attrs.frozen
class ShearStick(RuleOptions, StickOptions):
    """One spring per story, bilinear without a rule. A number applies to every story; lists start at story 1."""

    stiffness: PerStory = option("Each story's stiffness in N/m, without P-delta.", at_least=1e-9, at_most=1e20)
    yield_drift: PerStory = option("The drift ratio at yield; inf stays elastic.", at_least=1e-7, infinite=True)

    def build(self, stories: int) -> ShearModel:
        fields, torsion = self.create_fields(stories, "stiffness", "yield_drift")
        fields["yield_drift"] = fields["yield_drift"] / torsion
        return ShearModel(**fields).apply_rule(self, torsion)
