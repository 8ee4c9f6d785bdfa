import attrs
import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import pbee
from pbee.records import Record
from pbee.structure import Response


@attrs.frozen
class Pulse:
    """A single spike of lognormal amplitude, so that every result has a closed form."""

    beta: float = 0.5

    def median(self, magnitude, distance):
        return np.exp(1.2 * (magnitude - 6) - 0.1 * (magnitude - 6) ** 2) * 3 / distance

    def probability(self, magnitude, distance, level):
        return ndtr(np.log(self.median(magnitude, distance) / level) / self.beta)

    def simulate(self, magnitude, distance, count, rng):
        # Stratified, so that a few hundred motions resolve a tail.
        scores = ndtri((rng.permutation(count) + rng.random(count)) / count)
        amplitudes = self.median(magnitude, distance) * np.exp(self.beta * scores)
        return [Record("pulse", 0.01, [0, amplitude, 0]) for amplitude in amplitudes]


@attrs.frozen
class LinearDrift:
    """A structure whose drift is PGA / 100."""

    collapses_at: float = np.inf
    fails_at: float = np.inf
    unit: str = "ratio"
    periods: tuple[float, ...] = (1.0,)
    demands = ("PID-1-1",)

    @property
    def units(self):
        return {"PID-1-1": self.unit}

    def build(self, stories):
        return self

    def respond(self, acceleration, dt):
        peak = acceleration.max()
        return Response(np.array([peak / 100]), collapsed=peak > self.collapses_at, converged=peak < self.fails_at)


class Hooks:
    @pbee.hookimpl
    def pbee_ground_motions(self):
        yield pbee.GroundMotion("pulse", "", Pulse)

    @pbee.hookimpl
    def pbee_structures(self):
        yield pbee.Structure("linear-drift", "", LinearDrift)


@pytest.fixture
def pulse():
    return Pulse()


@pytest.fixture
def run_study(registry):
    """Return a function that runs a study with a closed-form solution, with `settings` by dotted key."""
    registry.register(Hooks())
    study = {
        "im": "PGA",
        "surface": {
            "type": "monte-carlo",
            "magnitudes": [5, 6, 7],
            "distances": [10, 20, 40],
            "thresholds": [0.003],
            "samples": 800,
            "measures": [],
            "total_dispersion": 0,
        },
        "ground_motion": {"type": "pulse"},
        "structure": {"type": "linear-drift"},
    }
    return lambda settings=None, cache=None: pbee.run(
        study, settings, registry=registry, execution=pbee.Execution(workers=1, cache=cache)
    )


@pytest.fixture
def without_charts(monkeypatch):
    """Omit the charts of a surface report, which take most of its time."""
    monkeypatch.setattr("pbee_plugins.surfaces.views.report._BlockBuilder.draw_charts", lambda *_: [])


@pytest.fixture
def oscillator():
    return {
        "surface": {"magnitudes": [5.5, 6], "distances": [20, 40], "thresholds": [0.5, 1], "samples": 64},
        "ground_motion": {"type": "point-source"},
        "structure": {"type": "bouc-wen"},
    }
