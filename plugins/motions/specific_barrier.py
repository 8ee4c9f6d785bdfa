"""The specific barrier source (Halldorsson and Papageorgiou 2005), on the point source's path and site."""

from collections.abc import Iterator
from typing import Any, Literal

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.cautions import LARGE, caution
from pbee.errors import InputError
from pbee.options import option
from pbee_plugins.motions.point_source import EAST, PointSource, compute_crack_radius, compute_moment

_REGIMES = {
    "inter-plate": {"local_stress": 161.0, "global_stress": 30.0, "scaling_slope": -0.12},
    "extensional": {"local_stress": 114.0, "global_stress": 30.0, "scaling_slope": -0.12},
    "intra-plate": {"local_stress": 180.0, "global_stress": 60.0, "scaling_slope": 0.0},
}


@attrs.frozen
class SpecificBarrier(PointSource):
    """A rupture of many equal circular cracks. Only the local stress drops are confirmed.

    Path, site and duration are the point source's, so `stress` sets the duration alone.
    """

    regime: Literal["inter-plate", "extensional", "intra-plate"] | None = option(
        "The tectonic regime: by default inter-plate in the west and intra-plate in the east.", default=None
    )
    local_stress: float | None = option(
        "The stress drop of one crack in bar; the regime's by default.", default=None, at_least=0.1, at_most=5000
    )
    global_stress: float | None = option(
        "The stress drop of the whole rupture in bar; the regime's by default.",
        default=None,
        at_least=0.1,
        at_most=5000,
    )
    scaling_slope: float | None = option(
        "How the high-frequency level departs from self-similarity, in log10 a unit of magnitude; the regime's "
        "by default.",
        default=None,
        at_least=-1,
        at_most=1,
    )
    scaling_magnitude: float = option("The magnitude at which it does not depart.", default=6.35, above=0, at_most=10)
    corner_factor: float = option(
        "A crack's corner frequency is this times the shear-wave velocity over its circumference.",
        default=1.78,
        at_least=0.1,
        at_most=10,
    )
    rupture_speed: float = option(
        "The rupture's speed as a fraction of the shear-wave velocity.", default=0.8, at_least=0.1, at_most=2
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.crack_count < 1:
            raise InputError(
                f"a local_stress of {self.get_constant('local_stress'):g} and a global_stress of "
                f"{self.get_constant('global_stress'):g} give {self.crack_count:.2g} cracks; expected a local "
                "stress at least 1.44 times the global one"
            )

    @property
    def _defaults(self) -> dict[str, Any]:
        return super()._defaults | _REGIMES[self.regime or ("intra-plate" if self.region == EAST else "inter-plate")]

    @property
    def crack_count(self) -> float:
        return float((np.pi / 4) ** 3 * (self.get_constant("local_stress") / self.get_constant("global_stress")) ** 2)

    def compute_source_spectrum(self, frequencies: Floats, magnitude: float) -> Floats:
        moment, count, velocity = compute_moment(magnitude), self.crack_count, self.get_constant("shear_velocity")
        radius = compute_crack_radius(moment / count, self.get_constant("local_stress"))
        corner = self.corner_factor * velocity / (2 * np.pi * radius)
        rupture_time = (
            2 * compute_crack_radius(moment, self.get_constant("global_stress")) / (self.rupture_speed * velocity)
        )
        level = 10 ** (2 * self.get_constant("scaling_slope") * (magnitude - self.scaling_magnitude))
        multiplier = np.sqrt(count * level + count * (count - level) * np.sinc(frequencies * rupture_time) ** 2)
        return multiplier * (2 * np.pi * frequencies) ** 2 * (moment / count) / (1 + (frequencies / corner) ** 2)

    def _check_constants(self) -> Iterator[str]:
        yield from super()._check_constants()
        yield caution(
            "specific-barrier: only the local stress drops are confirmed. The form of the spectrum and the defaults of "
            "global_stress, scaling_slope, scaling_magnitude and corner_factor are unconfirmed, and the rupture time "
            "is assumed. Path, site and duration are the point source's, so the motions are not Radu and Grigoriu's",
            'set those keys from a source that you trust, or compare with ground_motion.type = "point-source"',
            LARGE,
            "motion-model-unconfirmed",
        )
