"""The Bouc-Wen oscillator, against scipy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pbee import InputError
from pbee.records import response_spectrum
from pbee_plugins.motions.point_source import PointSource
from pbee_plugins.structures.bouc_wen import BoucWen

RECORDS = PointSource(dt=0.01).simulate(5.6, 12, 20, np.random.default_rng(3))
CM = 980.665


def solve_with_scipy(model, acceleration, dt):
    nu, times = 2 * np.pi / model.period, np.arange(len(acceleration)) * dt

    def compute_rates(t, state):
        x, v, w = state
        force = 2 * model.damping * nu * v + nu**2 * (model.rho * x + (1 - model.rho) * w)
        slip = model.gamma * v - model.alpha * abs(v) * abs(w) ** (model.n - 1) * w - model.beta * v * abs(w) ** model.n
        return v, -CM * np.interp(t, times, acceleration, right=0) - force, slip

    solved = solve_ivp(
        compute_rates, (0, times[-1] + 2), [0, 0, 0], rtol=1e-6, atol=1e-8, events=lambda t, state: state[1]
    )
    return np.abs(solved.y_events[0][:, 0]).max()


@pytest.mark.parametrize(
    ("keys", "scale"),
    [
        ({}, 1),
        ({}, 10),
        ({"alpha": 0.5, "beta": 0.5, "gamma": 1, "n": 2}, 3),
        ({"alpha": 2, "beta": -1, "n": 1.5, "period": 0.4}, 2),
    ],
)
def test_peaks_agree_with_scipy(keys, scale):
    model, ground = BoucWen(**keys), scale * RECORDS[0].acceleration[:500]
    assert model.respond(ground, 0.01).values[0] == pytest.approx(solve_with_scipy(model, ground, 0.01), rel=2e-3)


def test_rho_of_one_is_the_linear_oscillator():
    exact = response_spectrum(RECORDS[0], 1.0, 0.02)[0] * CM / (2 * np.pi) ** 2
    assert BoucWen(rho=1).respond(RECORDS[0].acceleration, 0.01).values[0] == pytest.approx(exact, rel=1e-3)


def test_a_batch_gives_the_same_results_as_single_motions():
    rows = np.array([record.acceleration * (1 + i) for i, record in enumerate(RECORDS)])
    batched = [response.values[0] for response in BoucWen().respond_many(rows, 0.01)]
    assert batched == [BoucWen().respond(row, 0.01).values[0] for row in rows]


def test_a_spring_that_never_yields_is_rejected():
    with pytest.raises(InputError, match="never yield"):
        BoucWen(alpha=1, beta=-2)
