"""The stochastic point source (Boore 2003), with Campbell's (2003) constants."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from pbee import limits
from pbee.arrays import Floats
from pbee.cautions import MODERATE, SMALL, caution
from pbee.errors import InputError, Problems
from pbee.options import option
from pbee.records import Record
from pbee.units import GRAVITY
from pbee_plugins.motions.modulated import ModulatedProcess, compute_envelope

_DYN_PER_CM2_PER_BAR = 1e6
_STATIC_STRESS = 30.0
_BATCH_SIZE = 16
_MAX_AMPLITUDE_RATIO = 1.2
_MAX_TRUNCATED_ENERGY = 0.02

Pairs = tuple[tuple[float, float], ...]

# Site amplifications by vs30 in m/s, at frequencies in Hz (Boore and Joyner 1997).
_FREQUENCIES = (0.01, 0.09, 0.16, 0.51, 0.84, 1.25, 2.26, 3.17, 6.05, 16.6, 61.2)
_AMPLIFICATIONS = {
    255: (1.00, 1.43, 1.71, 2.51, 2.92, 3.10, 3.23, 3.18, 3.18, 3.18, 3.18),
    310: (1.00, 1.34, 1.57, 2.24, 2.57, 2.76, 2.98, 2.95, 3.05, 3.18, 3.21),
    520: (1.00, 1.21, 1.32, 1.59, 1.77, 1.96, 2.25, 2.42, 2.70, 3.25, 4.15),
    620: (1.00, 1.10, 1.18, 1.42, 1.58, 1.74, 2.06, 2.25, 2.58, 3.13, 4.00),
}
_HARD_ROCK_FREQUENCIES = (0.01, 0.1, 0.2, 0.3, 0.5, 0.9, 1.25, 1.8, 3.0, 5.3, 8.0)
_HARD_ROCK = (1.00, 1.02, 1.03, 1.05, 1.07, 1.09, 1.11, 1.12, 1.13, 1.14, 1.15)

# The crust of each region (Campbell 2003).
WEST, EAST = "western-north-america", "eastern-north-america"
_REGIONS: dict[str, dict[str, Any]] = {
    WEST: {
        "shear_velocity": 3.5,
        "stress": 100.0,
        "q0": 180.0,
        "q_exponent": 0.45,
        "kappa": 0.04,
        "spreading": ((1, 1), (40, 0.5)),
        "path_duration": ((0, 0.05),),
        "site": tuple(zip(_FREQUENCIES, _AMPLIFICATIONS[620], strict=True)),
        "distance_range": (1, 300),
    },
    EAST: {
        "shear_velocity": 3.6,
        "stress": 150.0,
        "q0": 680.0,
        "q_exponent": 0.36,
        "kappa": 0.006,
        "spreading": ((1, 1), (70, 0), (130, 0.5)),
        "path_duration": ((10, 0.16), (70, -0.03), (130, 0.04)),
        "site": tuple(zip(_HARD_ROCK_FREQUENCIES, _HARD_ROCK, strict=True)),
        "distance_range": (1, 1000),
    },
}


def _interpolate_amplification(vs30: float) -> Pairs:
    """Return frequencies in Hz and amplifications, interpolated in log vs30 between the published sites."""
    speeds, by_frequency = np.log(list(_AMPLIFICATIONS)), zip(*_AMPLIFICATIONS.values(), strict=True)
    factors = [float(np.interp(np.log(vs30), speeds, column)) for column in by_frequency]
    return tuple(zip(_FREQUENCIES, factors, strict=True))


def compute_moment(magnitude: float) -> float:
    """Return the seismic moment in dyn·cm."""
    return float(10 ** (1.5 * magnitude + 16.05))


def compute_crack_radius(moment: float, stress: float) -> float:
    """Return the radius in km of a circular crack with this moment and a stress drop in bar."""
    return float((7 * moment / (16 * stress * _DYN_PER_CM2_PER_BAR)) ** (1 / 3) / 1e5)


@attrs.frozen
class PointSource:
    """Gaussian motions under an envelope, with a single-corner source spectrum. Every constant can be overridden."""

    region: Literal["western-north-america", "eastern-north-america"] = option(
        "The crust that gives the default constants.", default="western-north-america"
    )
    vs30: float | None = option(
        "The site's shear-wave velocity in m/s; amplifications are published for 255, 310, 520 and 620. "
        "By default 620 in the west and hard rock in the east.",
        default=None,
        above=0,
    )
    site: Pairs | None = option(
        "An amplification in place of vs30, as [frequency in Hz, factor] pairs.", default=None, above=0, at_most=1e4
    )
    stress: float | None = option(
        "The stress parameter in bar; the region's by default.", default=None, at_least=0.1, at_most=5000
    )
    shear_velocity: float | None = option(
        "The shear-wave velocity at the source in km/s; the region's by default.", default=None, at_least=1, at_most=10
    )
    density: float = option("The density at the source in g/cm³.", default=2.8, at_least=1, at_most=10)
    radiation: float = option("The mean radiation pattern.", default=0.55, above=0, at_most=1)
    free_surface: float = option("The amplification at the free surface.", default=2.0, above=0, at_most=10)
    partition: float = option("The fraction of one horizontal component.", default=0.7071, above=0, at_most=1)
    q0: float | None = option(
        "The quality factor at 1 Hz; the region's by default.", default=None, at_least=1, at_most=1e9
    )
    q_exponent: float | None = option(
        "The power of frequency in the quality factor; the region's by default.", default=None, at_least=0, at_most=1.5
    )
    kappa: float | None = option(
        "The decay of high frequencies at the site, in s; the region's by default.",
        default=None,
        at_least=0,
        at_most=0.5,
    )
    spreading: Pairs | None = option(
        "Geometric spreading, as [from km, exponent] pairs: 1/R^exponent from 1 km on; the region's by default.",
        default=None,
        at_least=0,
        at_most=20_000,
    )
    path_duration: Pairs | None = option(
        "The duration that the path adds, as [from km, seconds a km] pairs; the region's by default.",
        default=None,
        at_least=-1,
        at_most=20_000,
    )
    length_factor: float = option("A record lasts this many durations of shaking.", default=2.0, at_least=1, at_most=20)
    envelope_peak: float = option(
        "The fraction of the record that has passed at the envelope's peak.", default=0.2, at_least=0.01, at_most=0.9
    )
    envelope_end: float = option(
        "The envelope at the record's end, as a fraction of its peak.", default=0.05, at_least=1e-6, below=1
    )
    added_dispersion: float = option(
        "Multiplies each motion by a lognormal factor with median 1 and this dispersion, for the differences between "
        "earthquakes, paths and sites that the model leaves out. Without this key, a surface study that has a hazard "
        "adds what gives the dispersion of recorded motions.",
        default=0.0,
        at_least=0,
        at_most=1.5,
    )
    dt: float | None = option(
        "The time step in s: 0.005, or 0.002 if kappa is below 0.02.", default=None, at_least=1e-4, at_most=0.05
    )
    magnitude_range: tuple[float, float] = option("Magnitudes outside these give a warning.", default=(4.0, 8.0))
    distance_range: tuple[float, float] | None = option(
        "Distances in km outside these give a warning; the region's by default.", default=None
    )

    def __attrs_post_init__(self) -> None:
        # Lists from Python callers would make the model unhashable.
        for name, value in attrs.asdict(self, recurse=False).items():
            if isinstance(value, list | tuple):
                object.__setattr__(self, name, tuple(tuple(item) if isinstance(item, list) else item for item in value))
        problems = Problems()
        for key in ("site", "spreading", "path_duration"):
            pairs = self.get_constant(key)
            starts = [start for start, _ in pairs]
            if not starts or starts[0] < 0 or any(low >= high for low, high in pairwise(starts)):
                problems.add(f"{key} = {_format_pairs(pairs)}: expected pairs whose first numbers rise from 0")
        if self.spreading and (self.spreading[0][0] != 1 or max(power for _, power in self.spreading) > 5):
            problems.add(
                f"spreading = {_format_pairs(self.spreading)}: expected a first distance of 1 km and exponents up "
                "to 5, as in [[1, 1], [40, 0.5]]"
            )
        for key in ("magnitude_range", "distance_range"):
            if (ends := self.get_constant(key))[0] >= ends[1]:
                problems.add(f"{key} = {list(ends)}: expected the lower end first")
        if self.vs30 is not None and self.site is not None:
            problems.add(f"vs30 = {self.vs30:g}: site gives the amplification too; expected one of them")
        elif self.vs30 is not None and not min(_AMPLIFICATIONS) <= self.vs30 <= max(_AMPLIFICATIONS):
            problems.add(
                f"vs30 = {self.vs30:g}: expected {min(_AMPLIFICATIONS)} to {max(_AMPLIFICATIONS)} m/s. Leave it out "
                "for the region's rock, or give another amplification as site = [[frequency, factor], ...]"
            )
        elif self.vs30 is not None and self.region == EAST and self.kappa is None:
            problems.add(
                f"kappa is missing: the eastern default of {self.get_constant('kappa'):g} s is for hard rock, and "
                f"would overstate high frequencies at vs30 = {self.vs30:g}; expected the site's kappa"
            )
        problems.raise_any()

    def get_constant(self, key: str) -> Any:
        """Return the value of the option `key`, or else its default for the region."""
        value = getattr(self, key)
        return self._defaults[key] if value is None else value

    @property
    def _defaults(self) -> dict[str, Any]:
        return _REGIONS[self.region]

    @property
    def time_step(self) -> float:
        return self.dt or (0.005 if self.get_constant("kappa") >= 0.02 else 0.002)

    def compute_corner_frequency(self, magnitude: float) -> float:
        """Return the corner frequency in Hz."""
        stress, velocity = self.get_constant("stress"), self.get_constant("shear_velocity")
        return float(4.9e6 * velocity * (stress / compute_moment(magnitude)) ** (1 / 3))

    def compute_duration(self, magnitude: float, distance: float) -> float:
        """Return the duration of strong shaking in s: the source's plus the path's."""
        path = sum(
            slope * (end - start) for start, end, slope in _clip_segments(self.get_constant("path_duration"), distance)
        )
        if path < 0:
            raise InputError(f"path_duration gives {path:g} s at {distance:g} km; expected 0 or more")
        return 1 / self.compute_corner_frequency(magnitude) + path

    def compute_source_spectrum(self, frequencies: Floats, magnitude: float) -> Floats:
        """Return the second derivative of the moment rate, in dyn·cm/s²."""
        roll_off = 1 + (frequencies / self.compute_corner_frequency(magnitude)) ** 2
        return compute_moment(magnitude) * (2 * np.pi * frequencies) ** 2 / roll_off

    def fourier_amplitude(self, frequencies: ArrayLike, magnitude: float, distance: float) -> Floats:
        """Return the target spectrum of acceleration in cm/s, at `frequencies` above 0 Hz and a `distance` in km."""
        f, velocity = np.asarray(frequencies, dtype=float), self.get_constant("shear_velocity")
        scale = 1e-20 * self.radiation * self.free_surface * self.partition / (4 * np.pi * self.density * velocity**3)
        segments = self.get_constant("spreading")
        spreading = math.prod((start / end) ** power for start, end, power in _clip_segments(segments, distance))
        spreading *= min(distance, 1) ** -segments[0][1]
        quality = self.get_constant("q0") * f ** self.get_constant("q_exponent")
        decay = np.exp(-np.pi * f * (distance / (quality * velocity) + self.get_constant("kappa")))
        knots, factors = zip(
            *(_interpolate_amplification(self.vs30) if self.vs30 else self.get_constant("site")), strict=True
        )
        site = np.interp(np.log(f), np.log(knots), factors)
        return scale * self.compute_source_spectrum(f, magnitude) * spreading * decay * site

    def simulate(self, magnitude: float, distance: float, count: int, rng: np.random.Generator) -> list[Record]:
        """Return `count` independent motions at a hypocentral `distance` in km."""
        process = _build_process(self, float(magnitude), float(distance))
        if count * len(process.envelope) > limits.STORED_VALUES:
            raise InputError(
                f"{count:,} motions of {len(process.envelope):,} steps: expected at most {limits.STORED_VALUES:,} "
                "steps in all"
            )
        # A separate generator keeps the unscaled motions independent of added_dispersion.
        factors = rng.spawn(1)[0].lognormal(0, self.added_dispersion, (count, 1)) if self.added_dispersion else None
        origin, records = {"magnitude": float(magnitude), "distance": float(distance)}, list[Record]()
        for start in range(0, count, _BATCH_SIZE):
            end = min(start + _BATCH_SIZE, count)
            names = [f"M{magnitude:g} R{distance:g} no. {i + 1}" for i in range(start, end)]
            rows = process.sample(end - start, rng)
            if factors is not None:
                rows *= factors[start:end]
            records += Record.many(names, self.time_step, rows, origin)
        return records

    def longest_period(self, magnitude: float, distance: float) -> float:
        """Return the period in s beyond which the envelope raises the Fourier amplitude by more than 20%."""
        return (
            _build_process(self, float(magnitude), float(distance)).find_max_period(_MAX_AMPLITUDE_RATIO)
            * self.time_step
        )

    def warnings(self, magnitude: float, distance: float) -> list[str]:
        """Return warnings about unconfirmed constants, and about an earthquake outside the model's range."""
        return [*self._check_constants(), *self._check_earthquake(magnitude, distance)]

    def _check_constants(self) -> Iterator[str]:
        if self.region == EAST and self.stress is None:
            yield caution(
                f"the stress of {self.get_constant('stress'):g} bar for eastern North America is unconfirmed",
                "set ground_motion.stress to a value that you trust",
                MODERATE,
                "motion-stress-unconfirmed",
            )

    def _check_earthquake(self, magnitude: float, distance: float) -> Iterator[str]:
        for key, value, unit in (("magnitude", magnitude, ""), ("distance", distance, " km")):
            low, high = self.get_constant(f"{key}_range")
            if not low <= value <= high:
                yield caution(
                    f"{key} {value:g}{unit} is outside the ground-motion model's range, {low:g} to {high:g}{unit}",
                    f"keep the {key}s within it, or treat those results as extrapolated",
                    MODERATE,
                    f"motion-{key}-extrapolated",
                )
        if distance < (size := 2 * compute_crack_radius(compute_moment(magnitude), _STATIC_STRESS)):
            yield caution(
                f"a distance of {distance:g} km is less than the size of a magnitude {magnitude:g} rupture, about "
                f"{size:.3g} km: the source is taken as a point, which tends to overstate the shaking there",
                "use larger distances or smaller magnitudes, or read those results as high",
                MODERATE,
                "motion-near-source",
            )
        if self.vs30 and self.vs30 not in _AMPLIFICATIONS:
            yield caution(
                f"the amplification for vs30 = {self.vs30:g} m/s is interpolated between those of published sites",
                f"for a published site, set ground_motion.vs30 to one of {', '.join(map(str, _AMPLIFICATIONS))}",
                SMALL,
                "motion-site-interpolated",
            )
        frequencies = np.geomspace(0.01, 1000, 200)
        energy = self.fourier_amplitude(frequencies, magnitude, distance) ** 2 * frequencies
        if (
            truncated_fraction := energy[frequencies > 0.5 / self.time_step].sum() / energy.sum()
        ) > _MAX_TRUNCATED_ENERGY:
            yield caution(
                f"a step of {self.time_step:g} s cuts off high frequencies and lowers PGA",
                "reduce ground_motion.dt",
                truncated_fraction / 2,
                "motion-time-step-coarse",
            )


def _clip_segments(segments: Pairs, distance: float) -> Iterator[tuple[float, float, float]]:
    """Yield the start, end and value of each of `segments` up to `distance`."""
    for (start, value), (end, _) in pairwise([*segments, (math.inf, 0)]):
        if distance > start:
            yield start, min(end, distance), value


def _format_pairs(pairs: Pairs) -> str:
    return str([list(pair) for pair in pairs])


@lru_cache(maxsize=32)
def _build_process(model: PointSource, magnitude: float, distance: float) -> ModulatedProcess:
    if not (0 < magnitude <= 10 and 0 < distance <= 20_000):
        raise InputError(
            f"magnitude {magnitude:g} at {distance:g} km: expected a magnitude above 0 and up to 10, "
            "and a distance above 0 and up to 20,000 km"
        )
    seconds, dt = model.length_factor * model.compute_duration(magnitude, distance), model.time_step
    if not 8 <= (steps := round(seconds / dt) + 1) <= limits.RECORD_STEPS:
        raise InputError(
            f"magnitude {magnitude:g} at {distance:g} km lasts {seconds:.3g} s, or {steps:,} steps of {dt:g} s; "
            f"expected 8 to {limits.RECORD_STEPS:,} steps: change ground_motion.dt"
        )
    shape = compute_envelope(steps, model.envelope_peak, model.envelope_end)
    return ModulatedProcess.from_spectrum(
        lambda f: model.fourier_amplitude(f, magnitude, distance) / (100 * GRAVITY), shape, dt
    )
