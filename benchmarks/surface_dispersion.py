"""Annual rates of a linear oscillator under the default dispersion, against a plain numpy calculation.

    python benchmarks/surface_dispersion.py

The reference shares only the point source's Fourier amplitude and duration with pbee. It simulates windowed noise,
solves the oscillator in the frequency domain, and integrates the lognormal factor in closed form. Nothing is timed.
"""

import numpy as np
import pandas as pd
import pygmm
from scipy.special import ndtr

import pbee
from pbee.text import text_table

PERIOD, DAMPING, TIME_STEP = 1.0, 0.05, 0.01
EARTHQUAKES = pd.DataFrame(
    {"magnitude": [5.5, 5.5, 6.5, 6.5], "distance": [25, 50] * 2, "rate": [0.02, 0.06, 0.002, 0.006]}
)
THRESHOLDS = np.array([2.0, 5.0, 10.0, 15.0])
REFERENCE_MOTION_COUNT = 3000
SEEDS = range(1, 7)
METHODS = {
    "monte-carlo": {"surface.type": "monte-carlo"},
    "proxy": {"surface.type": "proxy"},
    "srom": {"surface.type": "srom"},
    "srom, tail = 0": {"surface.type": "srom", "surface.tail": 0},
    "monte-carlo, nothing added": {"surface.type": "monte-carlo", "surface.total_dispersion": 0},
}


def simulate_peaks(magnitude, distance, rng):
    """Return the oscillator's peak displacement in cm under each reference motion."""
    model = pbee.Registry().create(pbee.GroundMotion, {"type": "point-source"})
    time = np.linspace(0, 1, round(2 * model.compute_duration(magnitude, distance) / TIME_STEP) + 1)
    envelope, step_count = 26.3118 * time**1.25315 * np.exp(-6.26575 * time), 4096
    frequencies = np.fft.rfftfreq(step_count, TIME_STEP)
    amplitudes = np.append(0, model.fourier_amplitude(frequencies[1:], magnitude, distance))
    noise = np.fft.rfft(rng.standard_normal((REFERENCE_MOTION_COUNT, step_count)))
    stationary = np.fft.irfft(noise * amplitudes) / (TIME_STEP * np.linalg.norm(envelope))
    motions = np.fft.rfft(stationary[:, : len(envelope)] * envelope, step_count)
    omega, natural = 2 * np.pi * frequencies, 2 * np.pi / PERIOD
    return np.abs(np.fft.irfft(motions / (natural**2 - omega**2 + 2j * DAMPING * natural * omega))).max(axis=1)


def compute_reference_rates():
    rng, rates = np.random.default_rng(0), np.zeros(len(THRESHOLDS))
    for magnitude, distance, rate in EARTHQUAKES.itertuples(index=False):
        log_peaks = np.log(simulate_peaks(magnitude, distance, rng))
        scenario = pygmm.Scenario(mag=magnitude, dist_jb=distance, v_s30=760, mechanism="U", region="global")
        total = pygmm.BooreStewartSeyhanAtkinson2014(scenario).interp_ln_stds(PERIOD)
        added = np.sqrt(total**2 - log_peaks.var())
        rates += rate * ndtr((log_peaks[:, None] - np.log(THRESHOLDS)) / added).mean(axis=0)
    return rates


def compute_rates(settings, seed):
    study = {
        "surface": {"magnitudes": [5.5, 6.5], "distances": [25, 50], "thresholds": THRESHOLDS.tolist(), "measures": []},
        "ground_motion": {"type": "point-source"},
        "structure": {"type": "bouc-wen", "period": PERIOD, "damping": DAMPING, "rho": 1},
        "hazard": {"file": EARTHQUAKES},
        "analysis": {"seed": seed},
    }
    result = pbee.run(study, settings, execution=pbee.Execution(workers=1))
    return [exceedance.value for exceedance in result.annual.exceedances]


def main():
    reference = compute_reference_rates()
    rows = [["reference, a year", *(f"{rate:.3g}" for rate in reference)]]
    for label, settings in METHODS.items():
        errors = 100 * (np.array([compute_rates(settings, seed) for seed in SEEDS]) / reference - 1)
        rows.append([label, *(f"{column.mean():+.0f} ± {column.std(ddof=1):.0f}%" for column in errors.T)])
    print(f"Bias ± standard deviation over {len(SEEDS)} seeds")
    print(text_table(["", *(f"{threshold:g} cm" for threshold in THRESHOLDS)], rows))


if __name__ == "__main__":
    main()
