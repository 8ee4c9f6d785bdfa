"""The keys that the stick models share."""

import math
from typing import Any

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.options import option

PerStory = float | tuple[float, ...]

MAX_DRIFT = 1.0
"""The drift at which a story has collapsed, whatever its `ultimate_drift`."""
MAX_PUSHOVER_DRIFT = 0.2
"""The drift at which a pushover ends, and the default ultimate drift of a degrading stick."""
_MAX_RATIOS = {"ultimate_drift": MAX_DRIFT, "yield_drift": 0.1, "beam_yield_rotation": 0.1}


@attrs.frozen(slots=False)
class DynamicsOptions:
    """The keys for damping, P-delta and the time step."""

    damping: float = option("The ratio of critical damping.", default=0.05, at_least=0, below=1)
    damping_modes: tuple[int, int] | None = option(
        "The two modes that have this damping; 1 and 3 by default, or the highest there is.", default=None, at_least=1
    )
    p_delta: bool = option("Whether the weight above a story softens it.", default=True)
    time_step: float | None = option(
        "The longest integration step in s; by default it follows from the periods.", default=None, at_least=1e-6
    )

    def get_dynamics_fields(self, stories: int) -> dict[str, Any]:
        """Return these keys as fields of a `Stick`."""
        modes = self.damping_modes or (1, min(3, stories))
        if max(modes) > stories:
            raise InputError(f"damping_modes = {list(modes)}: expected modes up to {stories}, the number of stories")
        return {"damping": self.damping, "damping_modes": modes, "p_delta": self.p_delta, "time_step": self.time_step}


@attrs.frozen
class StickOptions(DynamicsOptions):
    """The keys that every kind of stick takes per story."""

    mass: PerStory = option("Each floor's mass in kg.", at_least=1e-9, at_most=1e12)
    height: PerStory = option("Each story's height in m.", at_least=0.01, at_most=100)
    hardening: PerStory = option(
        "A spring's stiffness after yield, as a fraction of its elastic stiffness.", default=0.0, at_least=0, at_most=1
    )
    ultimate_drift: PerStory = option(
        "The story drift ratio that caps the backbone: beyond it the building has collapsed.",
        default=0.1,
        at_least=1e-6,
        infinite=True,
    )
    eccentricity: PerStory = option(
        "Plan eccentricity e, as a fraction of the width. Yield and ultimate deformations are divided by 1 + 3e.",
        default=0.0,
        at_least=0,
        at_most=0.5,
    )

    def create_fields(self, stories: int, *keys: str) -> tuple[dict[str, Any], Floats]:
        """Return the fields of a `Stick` with those named `keys`, each [story], and the torsion factors [story]."""
        problems, fields, declared = Problems(), dict[str, Any](), attrs.asdict(self, recurse=False)
        for key in ("mass", "height", "hardening", "ultimate_drift", "eccentricity", *keys):
            with problems.gather():
                fields[key], limit = expand_per_story(key, declared[key], stories), _MAX_RATIOS.get(key, math.inf)
                if large := [ratio for ratio in fields[key] if limit < ratio < math.inf]:
                    problems.add(f"{key} = {large[0]:g}: expected a ratio of at most {limit:g} (0.02 is 2%), or inf")
        with problems.gather():
            fields |= self.get_dynamics_fields(stories)
        problems.raise_any()
        torsion = compute_torsion_factor(fields.pop("eccentricity"))
        return fields | {"ultimate_drift": np.minimum(fields["ultimate_drift"] / torsion, MAX_DRIFT)}, torsion


def expand_per_story(key: str, value: PerStory | None, stories: int) -> Floats:
    """Return the `value` of `key`, one number or a list, as an array [story]."""
    values = np.asarray(value, dtype=float)
    if values.ndim and values.size != stories:
        raise InputError(f"{key} = {values.size} values: expected one number, or {stories}, one for each story")
    return np.broadcast_to(values, stories)


def compute_torsion_factor(eccentricity: Any) -> Any:
    """Return the amplification of shear by torsion in a square plan (Vamvatsikos and Porter, section 4)."""
    return 1 + 3 * eccentricity
