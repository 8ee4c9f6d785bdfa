"""A stick from what a study of a building class knows: strength, period, ductility and irregularity."""

from typing import Any, Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.options import option
from pbee.units import GRAVITY
from pbee_plugins.structures.fishbone import FishboneModel
from pbee_plugins.structures.rules import RuleOptions
from pbee_plugins.structures.shear_stick import ShearModel
from pbee_plugins.structures.stick import Stick, assemble_shear_matrix, sum_from_roof
from pbee_plugins.structures.stick_options import MAX_DRIFT, MAX_PUSHOVER_DRIFT, DynamicsOptions, compute_torsion_factor

_DEFAULT_PERIOD_EXPONENT = 0.75
_DEFAULT_COLUMN_STRENGTH = 1.3
_ROOF_FORCE_FRACTION = 0.1
_WALL_STRENGTH_AT_ROOF = 1 / 3


@attrs.frozen
class DesignStick(RuleOptions, DynamicsOptions):
    """A regular building of any number of stories, sized for its period and base shear, then made irregular."""

    design_base_shear: float = option("The design base shear as a fraction of the weight.", at_least=1e-4, at_most=3)
    overstrength: float = option("The yield strength over the design base shear.", at_least=0.1, at_most=20)
    period: float | None = option(
        "The first period in s, P-delta included, before any soft story.", default=None, at_least=0.01, at_most=30
    )
    period_coefficient: float | None = option(
        "In place of period: Ct in Ct·H^x, with the height H in m.", default=None, at_least=1e-4, at_most=1
    )
    period_exponent: float | None = option("x in Ct·H^x; 0.75 by default.", default=None, at_least=0, at_most=2)
    ductility: float | None = option(
        "The story drift at collapse over that at yield. Springs that degrade need none.",
        default=None,
        at_least=1,
        at_most=100,
    )
    ultimate_drift: float | None = option(
        "In place of ductility: the story drift ratio at collapse.", default=None, at_least=1e-4, at_most=MAX_DRIFT
    )
    wall_share: float = option("0 for a frame, 1 for a wall, and between for both.", default=0.0, at_least=0, at_most=1)
    soft_story: float = option(
        "The irregular story's stiffness over that in the regular building.", default=1.0, at_least=0.05, at_most=1
    )
    weak_story: float = option(
        "The irregular story's strength over that in the regular building.", default=1.0, at_least=0.05, at_most=1
    )
    irregular_story: int = option("The story that is soft or weak.", default=1, at_least=1)
    eccentricity: float = option(
        "Plan eccentricity e, as a fraction of the width. Yield and ultimate deformations are divided by 1 + 3e.",
        default=0.0,
        at_least=0,
        at_most=0.5,
    )
    height: float = option("A story's height in m.", default=3.5, at_least=1, at_most=30)
    mass: float = option(
        "A floor's mass in kg. No drift or acceleration depends on it.", default=5e5, at_least=1, at_most=1e12
    )
    hardening: float = option(
        "A spring's stiffness after yield, as a fraction of its elastic stiffness.", default=0.03, at_least=0, at_most=1
    )
    column_strength: float | None = option(
        "A fishbone's columns above the base, over the moments at which beams and base yield; 1.3 by default.",
        default=None,
        at_least=0.1,
        infinite=True,
    )
    model: Literal["fishbone", "shear-stick"] = option(
        "A shear stick is faster, and suits frames whose columns yield first.", default="fishbone"
    )

    def __attrs_post_init__(self) -> None:
        problems, values = Problems(), attrs.asdict(self, recurse=False)
        for first, second in (("period", "period_coefficient"), ("ductility", "ultimate_drift")):
            if values[first] and values[second]:
                problems.add(f"expected {first} or {second}, but not both")
            elif not (values[first] or values[second] or (first == "ductility" and self.rules)):
                problems.add(f"expected {first} or {second}")
        if self.period and self.period_exponent is not None:
            problems.add("period_exponent goes with period_coefficient, and not with period")
        for key in ("wall_share", "column_strength"):
            if self.model == "shear-stick" and values[key]:
                problems.add(f'{key} = {values[key]:g}: it needs model = "fishbone"')
        problems.raise_any()

    def build(self, stories: int) -> Stick:
        if self.irregular_story > stories:
            raise InputError(f"irregular_story = {self.irregular_story}: expected a story from 1 to {stories}")
        exponent = _DEFAULT_PERIOD_EXPONENT if self.period_exponent is None else self.period_exponent
        period = self.period or (self.period_coefficient or 0) * (stories * self.height) ** exponent
        forces = (1 - _ROOF_FORCE_FRACTION) * np.arange(1, stories + 1) / (stories * (stories + 1) / 2)
        forces[-1] += _ROOF_FORCE_FRACTION
        forces *= self.overstrength * self.design_base_shear * GRAVITY * self.mass * stories
        design = self._design_fishbone if self.model == "fishbone" else self._design_shear_stick
        regular, irregular = design(forces, period)
        ultimate = self.ultimate_drift or (self.ductility or 0) * _compute_drifts(regular, forces).max()
        torsion = compute_torsion_factor(self.eccentricity)
        ultimate = min(ultimate / torsion, MAX_DRIFT) or MAX_PUSHOVER_DRIFT
        return attrs.evolve(irregular, ultimate_drift=np.full(stories, ultimate)).apply_rule(self, torsion)

    def _create_fields(self, stories: int) -> dict[str, Any]:
        values = {"mass": self.mass, "height": self.height, "hardening": self.hardening, "ultimate_drift": MAX_DRIFT}
        return {key: np.full(stories, value) for key, value in values.items()} | self.get_dynamics_fields(stories)

    def _create_story_factors(self, stories: int, factor: float) -> Floats:
        return np.where(np.arange(1, stories + 1) == self.irregular_story, factor, 1)

    def _design_shear_stick(self, forces: Floats, period: float) -> tuple[Stick, ShearModel | FishboneModel]:
        """Return the regular and the irregular model that yield under the floor `forces`."""
        n, shears = len(forces), sum_from_roof(forces)
        unit = ShearModel(**self._create_fields(n), stiffness=shears, yield_drift=np.ones(n))
        regular = attrs.evolve(unit, stiffness=_find_stiffness_scale(unit, period) * shears)
        stiffness = regular.stiffness * self._create_story_factors(n, self.soft_story)
        strength = shears * self._create_story_factors(n, self.weak_story) / compute_torsion_factor(self.eccentricity)
        return regular, attrs.evolve(regular, stiffness=stiffness, yield_drift=strength / stiffness / self.height)

    def _design_fishbone(self, forces: Floats, period: float) -> tuple[Stick, ShearModel | FishboneModel]:
        """Return the regular and the irregular model that yield under the floor `forces`."""
        n, wall = len(forces), self.wall_share
        # In a frame with points of contraflexure at mid-height, columns and beams then give equal parts of the drift.
        end_moments = sum_from_roof(forces) * self.height / 2
        joint_moments = end_moments + np.append(end_moments[1:], 0)
        frame = FishboneModel(
            **self._create_fields(n),
            column_ei=end_moments * self.height / 6,
            beam_stiffness=joint_moments,
            column_yield_moment=np.ones((2, n)),
            beam_yield_rotation=np.ones(n),
        )
        frame = _scale_fishbone(frame, period)
        cantilever = _scale_fishbone(attrs.evolve(frame, column_ei=np.ones(n), beam_stiffness=np.zeros(n)), period)
        column_ei = (1 - wall) * frame.column_ei + wall * cantilever.column_ei
        blend = attrs.evolve(frame, column_ei=column_ei, beam_stiffness=(1 - wall) * frame.beam_stiffness)
        regular = _scale_fishbone(blend, period)

        # Beams and base together resist exactly the overturning moment, so the sway mechanism forms under `forces`.
        envelope = 2 * end_moments.sum() * np.linspace(1, _WALL_STRENGTH_AT_ROOF, n + 1)
        columns = (1 - wall) * end_moments + wall * np.array([envelope[:-1], envelope[1:]])
        columns.flat[1:] *= self.column_strength or _DEFAULT_COLUMN_STRENGTH
        torsion = compute_torsion_factor(self.eccentricity)
        yield_rotation = (1 - wall) * joint_moments / regular.beam_stiffness if wall < 1 else np.full(n, np.inf)
        return regular, attrs.evolve(
            regular,
            column_ei=self._soften_columns(regular, forces),
            column_yield_moment=columns * self._create_story_factors(n, self.weak_story) / torsion,
            beam_yield_rotation=yield_rotation / torsion,
        )

    def _soften_columns(self, regular: FishboneModel, forces: Floats) -> Floats:
        """Return the columns' EI at which the irregular story's drift under `forces` is divided by `soft_story`."""
        if self.soft_story == 1:
            return regular.column_ei
        from scipy.optimize import brentq

        story = self.irregular_story - 1
        target = _compute_drifts(regular, forces)[story] / self.soft_story

        def scale_columns(log_factor: float) -> Floats:
            return regular.column_ei * self._create_story_factors(len(forces), np.exp(log_factor))

        def compute_excess(log_factor: float) -> float:
            model = attrs.evolve(regular, column_ei=scale_columns(log_factor))
            return float(_compute_drifts(model, forces)[story] / target - 1)

        lowest = -1.0
        while compute_excess(lowest) < 0:
            lowest -= 1
        return scale_columns(brentq(compute_excess, lowest, 0) if compute_excess(0) < 0 else 0)


def _compute_drifts(stick: Stick, forces: Floats) -> Floats:
    """Return the elastic drift ratios under the floor `forces`, without P-delta."""
    floors = np.linalg.solve(attrs.evolve(stick, p_delta=False).lateral_stiffness, forces)
    return np.diff(floors, prepend=0) / stick.height


def _find_stiffness_scale(stick: Stick, period: float) -> float:
    """Return the factor on stiffness for a first `period`: the largest s at which s·K − P-delta − ω²M is singular."""
    inverse = np.linalg.inv(np.linalg.cholesky(attrs.evolve(stick, p_delta=False).lateral_stiffness))
    resisted = assemble_shear_matrix(stick.geometric) + (2 * np.pi / period) ** 2 * np.diag(stick.mass)
    return float(np.linalg.eigvalsh(inverse @ resisted @ inverse.T)[-1])


def _scale_fishbone(model: FishboneModel, period: float) -> FishboneModel:
    scale = _find_stiffness_scale(model, period)
    return attrs.evolve(model, column_ei=scale * model.column_ei, beam_stiffness=scale * model.beam_stiffness)
