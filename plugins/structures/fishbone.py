"""One column line with a rotational spring at each floor (Luco et al. 2003; Vamvatsikos and Porter, section 4)."""

from typing import ClassVar

import attrs
import numpy as np

from pbee.arrays import Floats, frozen_floats
from pbee.errors import InputError
from pbee.options import option
from pbee.structure import Pushover
from pbee_plugins.structures.rules import RuleOptions
from pbee_plugins.structures.stick import Kernel, Springs, Stick, create_difference_matrix, format_drifts
from pbee_plugins.structures.stick_options import PerStory, StickOptions


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FishboneModel(Stick):
    """A column line with a beam spring per floor. `column_yield_moment` [end, story] has the bottoms, then the tops."""

    kind: ClassVar[str] = "fishbone"

    column_ei: Floats = attrs.field(converter=frozen_floats)
    column_yield_moment: Floats = attrs.field(converter=frozen_floats)
    beam_stiffness: Floats = attrs.field(converter=frozen_floats)
    beam_yield_rotation: Floats = attrs.field(converter=frozen_floats)
    hardening: Floats = attrs.field(converter=frozen_floats)

    def create_springs(self) -> Springs:
        """Return the springs of the columns' bottoms, their tops, then the beams."""
        n = len(self.mass)
        chord, zeros = create_difference_matrix(n) / self.height[:, None], np.zeros((n, n))
        deformation = np.block([[-chord, np.eye(n, k=-1)], [-chord, np.eye(n)], [zeros, np.eye(n)]])
        hardening = np.zeros(n) if self.hysteresis else self.hardening
        column, beam = np.diag(self.column_ei / self.height), (1 - hardening) * self.beam_stiffness
        return Springs(
            deformation,
            np.block([[4 * column, 2 * column, zeros], [2 * column, 4 * column, zeros], [zeros, zeros, np.diag(beam)]]),
            np.append(np.zeros(2 * n), hardening * self.beam_stiffness),
            np.append(self.column_yield_moment, np.where(beam > 0, beam, np.inf) * self.beam_yield_rotation),
        )

    def compute_degraded_strength(self, plastic: Floats) -> Floats | None:
        if not (rule := self.hysteresis):
            return None
        slips = rule.deformations - rule.forces / rule.stiffness[:, None]
        beams = zip(np.abs(plastic[-len(slips) :]), slips, rule.forces, strict=True)
        return np.append(self.column_yield_moment, [np.interp(*beam, right=0) for beam in beams])

    def _describe_collapse(self) -> str:
        if not self.hysteresis:
            return super()._describe_collapse()
        return (
            f"Its beams follow the {self.hysteresis.name} rule, and its columns lose no strength. It has collapsed "
            f"once a story drifts by {format_drifts(self.ultimate_drift)}."
        )

    def pushover(self) -> Pushover:
        from pbee_plugins.structures.pushover import push

        return push(self, self.mass * self.modes.shapes[0])

    def apply_rule(self, options: RuleOptions, torsion: Floats | float) -> FishboneModel:
        """Return the model with the hysteresis rule that `options` gives its beams, if any."""
        if options.pinched:
            raise InputError("pinched: a fishbone's beams take peak_oriented; the pinched rule needs a shear stick")
        if options.peak_oriented and not self.beam_stiffness.all():
            raise InputError("peak_oriented: the rule is for beams, so every floor needs them; a wall has none")
        beams = self.beam_stiffness, self.beam_yield_rotation, self.hardening
        return attrs.evolve(self, hysteresis=options.create_hysteresis(*beams, np.ones(len(self.mass)) / torsion))

    def _load_kernel(self) -> Kernel:
        from pbee_plugins.structures.fishbone_kernel import WORK_COLUMNS, integrate

        hardening = self.hardening * self.beam_stiffness
        is_bilinear = (self.beam_stiffness > 0) & (self.hysteresis is None)
        floors = [self.mass, 1 / self.height, self.geometric, self.ultimate_drift * self.height]
        columns = [self.column_ei / self.height, *self.column_yield_moment]
        beams = [self.beam_stiffness - hardening, hardening, np.where(is_bilinear, self.beam_yield_rotation, np.inf)]
        return Kernel(integrate, WORK_COLUMNS, np.column_stack([*floors, *columns, *beams]))


@attrs.frozen
class Fishbone(RuleOptions, StickOptions):
    """A column line, fixed at the base, with rigid-plastic hinges at the columns' ends and a spring per floor.

    A number applies to every story; lists run from story 1. `hardening` and any rule are the beams' alone.
    """

    column_ei: PerStory = option(
        "The sum of EI over a story's columns and walls, in N·m².", at_least=1e-9, at_most=1e22
    )
    column_yield_moment: PerStory = option(
        "The sum of their yield moments, in N·m; inf stays elastic.", at_least=1e-9, infinite=True
    )
    beam_stiffness: PerStory = option(
        "A floor's total restraint of rotation, in N·m/rad: 12EI/L for each beam, or 0 for a wall.",
        at_least=0,
        at_most=1e22,
    )
    beam_yield_rotation: PerStory = option(
        "The joint rotation at which the beams yield, in rad; inf stays elastic.", at_least=1e-9, infinite=True
    )

    def build(self, stories: int) -> FishboneModel:
        keys = ("column_ei", "column_yield_moment", "beam_stiffness", "beam_yield_rotation")
        fields, torsion = self.create_fields(stories, *keys)
        fields["column_yield_moment"] = [fields["column_yield_moment"] / torsion] * 2
        fields["beam_yield_rotation"] = fields["beam_yield_rotation"] / torsion
        return FishboneModel(**fields).apply_rule(self, torsion)
