"""Simulated damage surveys."""

import numpy as np
import pandas as pd

MEDIANS, BETA = (0.12, 0.25, 0.5), 0.5
# The annual rate of exceeding im is K0 · im^−K.
K0, K = 2e-4, 2.4
HAZARD = pd.DataFrame({"PGA [g]": (levels := np.geomspace(1e-4, 100, 40)), "annual rate": K0 * levels**-K})


def simulate_survey(count=400, seed=1, factor=1.0, errors=0.0):
    """Return buildings whose medians are `factor` times MEDIANS, and whose PGA has the dispersion `errors`."""
    rng = np.random.default_rng(seed)
    im = np.exp(rng.normal(np.log(0.25), 0.7, count)).round(4)
    margins = im * np.exp(rng.normal(0, np.hypot(BETA, errors), count)) / factor
    return pd.DataFrame({"PGA": im, "damage_state": (margins[:, None] >= MEDIANS).sum(axis=1)})


def get_parameters(result):
    """Return the medians, and then the first beta."""
    return [*(fit.median for fit in result.fits), result.fits[0].beta]


def compute_rate(median, beta):
    """Return the closed-form annual rate of a lognormal fragility on HAZARD."""
    return K0 * median**-K * np.exp((K * beta) ** 2 / 2)
