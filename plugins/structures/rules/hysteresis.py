"""The base classes of a hysteresis rule: its springs, and the keys of the backbone that the rules share."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee.arrays import Floats, frozen_floats
from pbee.errors import InputError
from pbee.options import option
from pbee_plugins.structures.stick_options import PerStory, expand_per_story

_UNIT = "a drift ratio, a beam's rotation in rad, or cm for an oscillator"
_MAX_RATIOS = {"plastic": 0.3, "post_capping": 1.0, "ultimate": 1.0}

Spring = Any
"""One record of a rule's `fields`."""


class SpringStates(NamedTuple):
    """The committed and the trial state of the springs, each [motion, spring].

    Kernels take this and not a bare array: numba names code for an array of records by a serial number, so two rules
    that were cached by different processes could get one name.
    """

    committed: Any
    trial: Any


def create_spring_dtype(names: str) -> np.dtype[Any]:
    """Return a record of the fields that the solvers read, then `names`. `unloading` and `tangent` are stiffnesses."""
    shared = "deformation force work tangent unloading failed"
    return np.dtype([(name, np.float64) for name in f"{shared} {names}".split()], align=True)


@attrs.frozen(eq=False, slots=False)
class Hysteresis:
    """Symmetric springs under one rule. `deformations[spring, point]` and `forces` are the backbone after the origin.

    A rule is a subclass with `fields`, whose initial `values` are 0 by default, and `move(spring, deformation)`,
    which updates a spring. That and its `helpers` are plain Python that numba can compile; it does so on first use.
    `withheld` names the types of demand that are meaningless under the rule, each with the reason and the remedy.
    """

    name: ClassVar[str]
    fields: ClassVar[np.dtype[Any]]
    move: ClassVar[Callable[[Spring, float], None]]
    helpers: ClassVar[tuple[Callable[..., Any], ...]] = ()
    withheld: ClassVar[Mapping[str, str]] = {}

    deformations: Floats = attrs.field(converter=frozen_floats)
    forces: Floats = attrs.field(converter=frozen_floats)
    values: Mapping[str, Any]

    @property
    def stiffness(self) -> Floats:
        return self.forces[:, 0] / self.deformations[:, 0]

    @cached_property
    def _initial_states(self) -> Any:
        springs = np.zeros(len(self.forces), self.fields)
        for name, value in {"tangent": self.stiffness, "unloading": self.stiffness, **self.values}.items():
            springs[name] = value
        return springs

    def create_states(self, count: int) -> SpringStates:
        """Return the springs at rest, for each of `count` motions."""
        return SpringStates(*np.tile(self._initial_states, (2, count, 1)))

    def evaluate_backbone(self, spring: int, deformation: Floats) -> Floats:
        """Return the force on first loading, up to failure."""
        return np.asarray(np.interp(deformation, [0, *self.deformations[spring]], [0, *self.forces[spring]]))

    def compute_forces(self, deformations: ArrayLike, spring: int = 0) -> Floats:
        """Return one spring's force along a series of `deformations`, from rest. It is 0 after failure."""
        state = SimpleNamespace(
            **dict(zip(self.fields.names or (), self._initial_states[spring].tolist(), strict=True))
        )
        series = np.asarray(deformations, dtype=float)
        forces = np.zeros(len(series))
        for i, deformation in enumerate(series.tolist()):
            type(self).move(state, deformation)
            if state.failed:
                break
            forces[i] = state.force
        return forces

    def compute_loop(self, spring: int = 0) -> tuple[Floats, Floats]:
        """Return deformations and forces for a plot: two cycles at each of five amplitudes, up to 80% of failure."""
        amplitudes = np.repeat([0.05, 0.15, 0.3, 0.55, 0.8], 2) * self.deformations[spring, -1]
        turns = np.concatenate([[0], np.outer(amplitudes, [1, -1]).ravel(), [0]])
        deformations = np.interp(np.linspace(0, len(turns) - 1, 100 * len(turns) - 99), range(len(turns)), turns)
        return deformations, self.compute_forces(deformations, spring)


class Backbone(NamedTuple):
    """`deformations` and `forces` [spring, point] at yield, at the cap, at the end of softening and at failure.

    `softening` is the stiffness lost beyond the cap, and `unit` converts the keys' deformations to the springs'.
    """

    deformations: Floats
    forces: Floats
    softening: Floats
    residual: Floats
    unit: Floats


@attrs.frozen(slots=False)
class BackboneOptions:
    """A backbone that hardens up to a cap, softens to a residual strength, and ends."""

    plastic: PerStory = option(f"The deformation from yield to the cap: {_UNIT}.", at_least=1e-7, at_most=1e6)
    post_capping: PerStory = option(
        "The further deformation over which the strength would fall from the cap to 0.", at_least=1e-7, at_most=1e6
    )
    capping_strength: PerStory | None = option(
        "In place of hardening: the strength at the cap over that at yield.", default=None, at_least=1, at_most=10
    )
    residual_strength: PerStory = option(
        "The strength at which softening ends, over that at yield.", default=0.2, at_least=0, below=1
    )
    ultimate: PerStory | None = option(
        "The deformation at which the spring fails; by default yield, plastic and post_capping together.",
        default=None,
        at_least=1e-7,
        at_most=1e6,
    )

    def create_springs(self, backbone: Backbone) -> Hysteresis:
        """Return springs that follow this rule on `backbone`."""
        raise NotImplementedError

    def check_ratios(self) -> None:
        """Raise `InputError` for deformations that are too large to be ratios."""
        values = attrs.asdict(self)
        for key, max_ratio in _MAX_RATIOS.items():
            if (largest := np.max(values[key] or 0)) > max_ratio:
                raise InputError(f"{key} = {largest:g}: expected a ratio of at most {max_ratio:g} (0.02 is 2%)")

    def create_backbone(self, stiffness: Floats, at_yield: Floats, hardening: Floats, unit: Floats) -> Backbone:
        """Return the backbone of springs that yield at the deformation `at_yield`. The arguments are [spring]."""
        count, strength = len(stiffness), stiffness * at_yield
        plastic = expand_per_story("plastic", self.plastic, count) * unit
        post_capping = expand_per_story("post_capping", self.post_capping, count) * unit
        cap = strength + hardening * stiffness * plastic
        if self.capping_strength is not None:
            cap = strength * expand_per_story("capping_strength", self.capping_strength, count)
        if (cap - strength > stiffness * plastic * (1 + 1e-9)).any():
            raise InputError("capping_strength makes the spring stiffer after yield: expected less, or more plastic")
        capped = at_yield + plastic
        residual = strength * expand_per_story("residual_strength", self.residual_strength, count)
        end = capped + post_capping
        if self.ultimate is not None:
            end = expand_per_story("ultimate", self.ultimate, count) * unit
        if (short := np.flatnonzero(end <= capped)).size:
            i = short[0]
            raise InputError(
                f"ultimate = {(end / unit)[i]:g}: expected more than yield plus plastic, {(capped / unit)[i]:.3g}"
            )
        floor = capped + post_capping * (1 - residual / cap)
        floor = np.where(floor < end * (1 - 1e-9), floor, (capped + end) / 2)
        softened = [np.maximum(residual, cap * (1 - (point - capped) / post_capping)) for point in (floor, end)]
        points = np.column_stack([at_yield, capped, floor, end]), np.column_stack([strength, cap, *softened])
        return Backbone(*points, cap / post_capping, residual, unit)
