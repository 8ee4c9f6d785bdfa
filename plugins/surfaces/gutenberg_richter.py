"""A source whose magnitudes follow the Gutenberg-Richter law, truncated at both ends."""

import math
from typing import NoReturn

import attrs
import numpy as np

from pbee.arrays import Floats
from pbee.errors import InputError, Problems
from pbee.options import option
from pbee.surfaces import Earthquakes

_RING_RATIO = 1.12


@attrs.frozen
class GutenbergRichter:
    """Annual rates of earthquakes for a surface study: at given distances, or uniformly distributed around the site."""

    a: float | None = option(
        "log10 of the annual rate of magnitudes above 0, so that 10^(a − b·m) a year exceed m before truncation.",
        default=None,
        at_least=-20,
        at_most=20,
    )
    rate: float | None = option(
        "In place of a: the annual rate of all magnitudes from min_magnitude to max_magnitude.", default=None, above=0
    )
    b: float = option(
        "The decrease of log10 of the rate with each unit of magnitude.", default=1.0, at_least=0.01, at_most=5
    )
    min_magnitude: float = option("The smallest magnitude that counts.", above=0, at_most=10)
    max_magnitude: float = option("The largest magnitude.", above=0, at_most=10)
    magnitude_step: float = option("The widest bin of magnitude.", default=0.1, at_least=0.01, at_most=1)
    distance: float | tuple[float, ...] | None = option(
        "The hypocentral distance in km, or several.", default=None, above=0, at_most=20_000
    )
    weights: tuple[float, ...] | None = option(
        "The fraction of the earthquakes at each distance; equal by default.", default=None, at_least=0, at_most=1
    )
    radius: float | None = option(
        "In place of distance: epicentres lie evenly within this many km of the site.",
        default=None,
        at_least=0.01,
        at_most=20_000,
    )
    depth: float | None = option("With radius: the hypocentres' depth in km.", default=None, at_least=0.1, at_most=700)

    def __attrs_post_init__(self) -> None:
        problems, count = Problems(), np.size(self.distance or ())
        if (self.a is None) == (self.rate is None):
            problems.add("expected either a, or the annual rate of all of its earthquakes as rate")
        if self.max_magnitude <= self.min_magnitude:
            problems.add(f"max_magnitude = {self.max_magnitude:g}: expected more than min_magnitude")
        if bool(count) == (self.radius is not None) or (self.radius is None) != (self.depth is None):
            problems.add("expected either distance, or radius and depth")
        elif self.weights is not None and (len(self.weights) != count or abs(sum(self.weights) - 1) > 1e-3):
            problems.add(f"weights = {list(self.weights)}: expected one for each distance, and a sum of 1")
        problems.raise_any()

    def earthquakes(self) -> Earthquakes:
        (magnitudes, rates), (distances, fractions) = self._bin_magnitudes(), self._bin_distances()
        return Earthquakes(
            np.repeat(magnitudes, len(distances)),
            np.tile(distances, len(magnitudes)),
            np.outer(rates, fractions).ravel(),
        )

    def curve(self, im: str) -> NoReturn:
        raise InputError(
            f"gutenberg-richter gives rates of earthquakes for a surface study, and no hazard curve in {im}"
        )

    def _bin_magnitudes(self) -> tuple[Floats, Floats]:
        """Return each bin's mean magnitude and its exact rate."""
        count = max(1, math.ceil((self.max_magnitude - self.min_magnitude) / self.magnitude_step - 1e-9))
        edges, width = np.linspace(self.min_magnitude, self.max_magnitude, count + 1, retstep=True)
        rates, decay = -np.diff(10 ** ((self.a or 0) - self.b * edges)), self.b * math.log(10)
        means = edges[:-1] + 1 / decay - width / math.expm1(decay * width)
        return means, rates if self.rate is None else rates * self.rate / rates.sum()

    def _bin_distances(self) -> tuple[Floats, Floats]:
        if self.radius is None or self.depth is None:
            distances = np.atleast_1d(np.asarray(self.distance, dtype=float))
            fractions = np.array(self.weights or np.ones(len(distances)))
            return distances, fractions / fractions.sum()
        max_distance = math.hypot(self.radius, self.depth)
        ring_count = max(1, math.ceil(math.log(max_distance / self.depth) / math.log(_RING_RATIO)))
        edges = np.geomspace(self.depth, max_distance, ring_count + 1)
        areas = np.diff(edges**2)
        return 2 / 3 * np.diff(edges**3) / areas, areas / areas.sum()
