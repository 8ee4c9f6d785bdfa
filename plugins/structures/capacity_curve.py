"""An oscillator or a stick with pinched springs, from a capacity curve (Martins and Silva 2021)."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from pbee import units
from pbee.arrays import Floats
from pbee.cautions import LARGE, SMALL, Diagnostic, caution
from pbee.errors import InputError, Problems, located
from pbee.options import option
from pbee.units import GRAVITY
from pbee_plugins.structures.curve import (
    DEFAULT_UNITS,
    CurveInput,
    SpectralCurve,
    build_backbone,
    check_units,
    validate_points,
)
from pbee_plugins.structures.curve_files import read_curve
from pbee_plugins.structures.oscillators import CM_PER_M, Oscillator
from pbee_plugins.structures.rules.pinched import PinchingOptions
from pbee_plugins.structures.shear_stick import ShearModel
from pbee_plugins.structures.stick import DEFAULT_FREE_SECONDS, assemble_shear_matrix, check_period, sum_from_roof
from pbee_plugins.structures.stick_options import MAX_DRIFT, PerStory, expand_per_story

Backbones = tuple[tuple[float, ...], ...]

_ROOF_MASS_RATIO = 0.75
_FRAME_EXPONENT, _MAX_FRAME_STORIES = 0.6, 12
_SOFT_STORY_RATIO = 0.2
_SHEAR_FACTORS = {"N": 1.0, "kN": 1e3, "g": GRAVITY}
_MIN_PLAUSIBLE_STRENGTH, _MAX_PLAUSIBLE_STRENGTH = 0.025, 2.5
_HEIGHT_TOLERANCE, _PARTICIPATION_TOLERANCE = 0.1, 0.05
_INPUT_KEYS = (("sd", "sa"), ("file",), ("story_deformations", "story_shears", "mass"))


@attrs.frozen(eq=False)
class CurveOscillator(Oscillator):
    """The oscillator of a capacity `curve`, after scaling."""

    curve: SpectralCurve
    warnings: tuple[str, ...]

    @property
    def thresholds(self) -> dict[str, tuple[float, ...]]:
        """The four damage thresholds of each type of demand that has them, in that type's unit."""
        lengths = {"peak_displacement": 1 / CM_PER_M} | ({"PID": self.height} if self.height else {})
        return {name: tuple(sd / length for sd in self.curve.thresholds) for name, length in lengths.items()}

    def loop(self) -> tuple[Floats, Floats]:
        """Return Sd in m and Sa in g under growing cycles."""
        return _compute_loop(self.spring)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class CurveStick(ShearModel):
    """The stick of a capacity `curve`, after scaling. That is None if each story's backbone was given."""

    curve: SpectralCurve | None
    origin: str
    input_warnings: tuple[str, ...]

    @property
    def description(self) -> str:
        return f"{super().description} {self.origin}"

    @property
    def warnings(self) -> tuple[str, ...]:
        advice = "check the stories and the units"
        return (*self.input_warnings, *check_period(self.periods[0], self.height.sum(), advice))

    def loop(self) -> tuple[Floats, Floats]:
        """Return the first story's deformation in m and its shear over the weight, under growing cycles."""
        return _compute_loop(self)


def _compute_loop(model: ShearModel) -> tuple[Floats, Floats]:
    assert model.hysteresis
    deformations, forces = model.hysteresis.compute_loop()
    return deformations, forces / (GRAVITY * model.mass.sum())


@attrs.frozen
class CapacityCurve(PinchingOptions):
    """Pinched springs from a capacity curve: an oscillator for one story, and GEM's stick for more. No P-delta."""

    sd: tuple[float, ...] | None = option("Spectral displacements, in sd_unit: 2 to 4 after the origin.", default=None)
    sa: tuple[float, ...] | None = option("The spectral accelerations at them, in sa_unit.", default=None)
    sd_unit: str | None = option("The unit of sd, or of a file's Sd if it has none; m by default.", default=None)
    sa_unit: str | None = option("The unit of sa, or of a file's Sa if it has none; g by default.", default=None)
    file: Path | None = option("In place of sd and sa: a table of curves, or a file of GEM's.", default=None)
    curve: int | str | None = option("Which of the file's curves: a name, or a number from 1.", default=None)
    strength_factor: float = option(
        "Multiplies every force, and so the stiffness.", default=1.0, at_least=0.01, at_most=100
    )
    ductility_factor: float = option(
        "Multiplies the displacement beyond yield.", default=1.0, at_least=0.01, at_most=100
    )
    damping: float = option("The ratio of critical damping, in modes 1 and 2.", default=0.05, at_least=0, below=1)
    system: Literal["frame", "wall", "dual", "other", "soft-story"] | None = option(
        "A stick's shape: (i/N)^0.6 for a frame of up to 12 stories, and otherwise the first mode of equally stiff "
        "stories. A soft story is the first, and 0.2 as stiff.",
        default=None,
    )
    height: PerStory | None = option(
        "Each story's height in m. With it, an oscillator also has a drift and floor accelerations.",
        default=None,
        at_least=0.1,
        at_most=100,
    )
    participation: float | None = option(
        "A stick's Γ, the roof's displacement over Sd; by default that of its shape.",
        default=None,
        at_least=0.5,
        at_most=3,
    )
    story_deformations: Backbones | None = option(
        "In place of a curve: for each story, 2 to 4 deformations in m after the origin.", default=None
    )
    story_shears: Backbones | None = option("For each story, the shears at them.", default=None)
    shear_unit: Literal["N", "kN", "g"] | None = option(
        "The unit of story_shears; N by default. g is for GEM's masses, whose effective mass is 1.", default=None
    )
    mass: PerStory | None = option(
        "With story_shears: each floor's mass in kg.", default=None, at_least=1e-9, at_most=1e12
    )
    free_vibration: float = option(
        "The free vibration after a record, in s.", default=DEFAULT_FREE_SECONDS, at_least=0, at_most=1000
    )
    time_step: float | None = option(
        "The longest integration step in s; by default it follows from the periods.", default=None, at_least=1e-6
    )

    def __attrs_post_init__(self) -> None:
        declared = {key: value for key, value in attrs.asdict(self, recurse=False).items() if value is not None}
        inputs = [keys for keys in _INPUT_KEYS if declared.keys() & keys]
        if len(inputs) != 1:
            message = "expected sd and sa, or a file, or story_deformations, story_shears and mass"
            conflict = " and ".join(key for keys in inputs for key in keys if key in declared)
            raise InputError(f"{message}, but only one of these; got {conflict}" if inputs else message)
        problems = Problems()
        if missing := [key for key in inputs[0] if key not in declared]:
            problems.add(f"{' and '.join(inputs[0])} go together; give {' and '.join(missing)} too")
        for key, required_key in (("curve", "file"), ("shear_unit", "story_shears")):
            if key in declared and required_key not in declared:
                problems.add(f"{key} = {declared[key]!r}: it goes with {required_key}")
        for key in ("system", "participation", "sd_unit", "sa_unit"):
            if self.mass and key in declared:
                problems.add(f"{key} = {declared[key]!r}: it goes with sd and sa, or with file")
        for axis, unit in self._declared_units.items():
            dimension = units.dimension(DEFAULT_UNITS[axis])
            if not (units.is_unit(unit) and units.dimension(unit) == dimension):
                problems.add(f"{axis}_unit = {unit!r}: expected a unit of {dimension}, such as {DEFAULT_UNITS[axis]}")
        problems.raise_any()

    @property
    def _declared_units(self) -> dict[str, str]:
        return {axis: unit for axis, unit in (("sd", self.sd_unit), ("sa", self.sa_unit)) if unit is not None}

    def build(self, stories: int) -> CurveOscillator | CurveStick:
        if self.mass:
            return self._build_from_backbones(stories)
        source = read_curve(self.file, self.curve, self._declared_units) if self.file else self._parse_points()
        with located(f"ductility_factor = {self.ductility_factor:g}"):
            source = source._replace(curve=source.curve.scale(self.strength_factor, self.ductility_factor))
        return self._build_oscillator(source) if stories == 1 else self._build_stick(source, stories)

    def _parse_points(self) -> CurveInput:
        sd_factor, sa_factor = units.factor(self.sd_unit or "m", "m"), units.factor(self.sa_unit or "g", "g")
        with located("sd and sa"):
            curve = SpectralCurve.from_points(sd_factor * np.array(self.sd), sa_factor * np.array(self.sa))
            return CurveInput(curve, check_units(curve, DEFAULT_UNITS.keys() - self._declared_units))

    def _build_oscillator(self, source: CurveInput) -> CurveOscillator:
        curve, warnings = source.curve, source.warnings
        if self.participation not in (None, 1):
            message = f"participation = {self.participation:g} is not used: one story moves by Sd itself"
            warnings += (caution(message, "leave it out, or give building.stories for a stick", SMALL, "key-unused"),)
        height = float(expand_per_story("height", self.height, 1)[0]) if self.height else None
        sd, sa = build_backbone(curve)
        spring = ShearModel(**self._create_fields(np.ones(1), np.ones(1), sd[None], GRAVITY * sa[None], math.inf))
        description = (
            f"A pinched oscillator with {100 * self.damping:.3g}% damping. {self._describe_curve(curve)} "
            f"It collapses at {CM_PER_M * curve.sd[-1]:.3g} cm."
        )
        return CurveOscillator(spring, height, description, curve, warnings)

    def _build_stick(self, source: CurveInput, stories: int) -> CurveStick:
        if missing := [key for key, value in (("system", self.system), ("height", self.height)) if value is None]:
            raise InputError(
                f'a stick of {stories} stories needs {" and ".join(missing)}, as in system = "frame" and height = 3. '
                "For the equivalent oscillator, give building.stories = 1"
            )
        relative_mass = np.append(np.ones(stories - 1), _ROOF_MASS_RATIO)
        shape, height = self._compute_shape(relative_mass), expand_per_story("height", self.height, stories)
        modal_gamma = float(relative_mass @ shape / (relative_mass @ shape**2))
        mass, gamma = relative_mass / (modal_gamma * (relative_mass @ shape)), self.participation or modal_gamma
        sd, sa = build_backbone(source.curve)
        deformations = gamma * np.outer(np.diff(shape, prepend=0), sd)
        shears = gamma * GRAVITY * np.outer(sum_from_roof(mass * shape), sa)
        return CurveStick(
            **self._create_fields(mass, height, deformations, shears),
            curve=source.curve,
            origin=f"{self._describe_curve(source.curve)} It is distributed over the stories with Γ = {gamma:.3g}.",
            input_warnings=(*source.warnings, *self._compare_with_file(source, gamma, height.sum())),
        )

    def _compute_shape(self, mass: Floats) -> Floats:
        stories, root = len(mass), np.sqrt(mass)
        if self.system == "frame" and stories <= _MAX_FRAME_STORIES:
            return np.asarray((np.arange(1, stories + 1) / stories) ** _FRAME_EXPONENT)
        stiffness = np.append(_SOFT_STORY_RATIO if self.system == "soft-story" else 1.0, np.ones(stories - 1))
        mode = np.linalg.eigh(assemble_shear_matrix(stiffness) / np.outer(root, root))[1][:, 0] / root
        return np.asarray(mode / mode[-1])

    def _compare_with_file(self, source: CurveInput, gamma: float, height: float) -> Iterator[Diagnostic]:
        error = abs(gamma / (source.participation or gamma) - 1)
        if error > _PARTICIPATION_TOLERANCE and not self.participation:
            message = f"the file's Γ is {source.participation:g}, but the stick's own, {gamma:.3g}, is used"
            yield caution(message, "to use the file's, give structure.participation", error, "curve-gamma-mismatch")
        if (error := min(LARGE, abs(height / (source.height or height) - 1))) > _HEIGHT_TOLERANCE:
            message = f"the file's height is {source.height:g} m, but the stories add up to {height:g} m, which is used"
            yield caution(message, "check structure.height and building.stories", error, "curve-height-mismatch")

    def _build_from_backbones(self, stories: int) -> CurveStick:
        lists = {"story_deformations": self.story_deformations or (), "story_shears": self.story_shears or ()}
        for key, values in lists.items():
            if len(values) != stories:
                raise InputError(f"{key} = {len(values)} lists: expected {stories}, one for each story")
        if self.height is None:
            raise InputError("story_deformations need height, to give drifts")
        backbones = []
        for story, points in enumerate(zip(*lists.values(), strict=True), 1):
            with located(f"story {story}"):
                curve = SpectralCurve(*validate_points(*map(np.array, points)))
                backbones.append(build_backbone(curve.scale(self.strength_factor, self.ductility_factor)))
        deformations, shears = np.transpose(backbones, (1, 0, 2))
        shears = shears * _SHEAR_FACTORS[self.shear_unit or "N"]
        mass, height = expand_per_story("mass", self.mass, stories), expand_per_story("height", self.height, stories)
        strength, warnings = shears[0].max() / (GRAVITY * mass.sum()), []
        if not _MIN_PLAUSIBLE_STRENGTH < strength < _MAX_PLAUSIBLE_STRENGTH:
            message = f"story 1 carries {strength:.3g} of the weight, which is unusual"
            if self.shear_unit is None:
                raise InputError(f"{message}. story_shears were read in N by default: give structure.shear_unit")
            warnings.append(caution(message, "check shear_unit, and that mass is in kg", LARGE, "strength-implausible"))
        fields = self._create_fields(mass, height, deformations, shears)
        origin = f"Each story has its own backbone{self._modifications}."
        return CurveStick(**fields, curve=None, origin=origin, input_warnings=tuple(warnings))

    def _create_fields(
        self, mass: Floats, height: Floats, deformations: Floats, shears: Floats, ultimate_drift: float = MAX_DRIFT
    ) -> dict[str, Any]:
        """Return the fields of a `ShearModel` with the backbones `deformations` and `shears` [story, point]."""
        springs = self.create_from_points(deformations, shears)
        return {
            "mass": mass,
            "height": height,
            "stiffness": springs.stiffness,
            "yield_drift": deformations[:, 0] / height,
            "hardening": np.zeros(len(mass)),
            "ultimate_drift": np.full(len(mass), ultimate_drift),
            "damping": self.damping,
            "damping_modes": (1, min(2, len(mass))),
            "p_delta": False,
            "time_step": self.time_step,
            "hysteresis": springs,
            "free_vibration": self.free_vibration,
        }

    def _describe_curve(self, curve: SpectralCurve) -> str:
        points = ", ".join(f"({sd:.3g}, {sa:.3g})" for sd, sa in zip(curve.sd, curve.sa, strict=True))
        return f"Its capacity curve, in m and g, is {points}{self._modifications}."

    @property
    def _modifications(self) -> str:
        factors = {"strength": self.strength_factor, "ductility": self.ductility_factor}
        scaling = " and ".join(f"{name} by {factor:.3g}" for name, factor in factors.items() if factor != 1)
        deterioration = f", {'with' if self.deterioration else 'without'} cyclic deterioration"
        return f", after scaling {scaling}{deterioration}" if scaling else deterioration
