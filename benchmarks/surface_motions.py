"""Simulated motions against their target spectrum, and against pyrvt's spectra and peaks. Needs `pip install pyrvt`.

Nothing is timed.
"""

import numpy as np
from pyrvt.motions import RvtMotion, SourceTheoryMotion

from pbee.records import response_spectrum
from pbee.text import text_table
from pbee.units import GRAVITY
from pbee_plugins.motions.point_source import PointSource

REGIONS = {"western-north-america": "wna", "eastern-north-america": "cena"}
SCENARIOS = ((5.4, 30), (6.5, 50), (7.5, 100))
PERIODS = np.array([0.01, 0.05, 0.1, 0.2, 0.5, 1, 2])
FREQUENCIES = np.geomspace(0.02, 250, 2048)
MOTION_COUNT, DEPTH = 1000, 8


def compute_spectrum_error(model, records, scenario):
    """Return the largest error of the root-mean-square Fourier amplitude in an octave from 1 to 32 Hz."""
    dt, length = records[0].dt, 2 * len(records[0].acceleration)
    power = sum(np.abs(np.fft.rfft(100 * GRAVITY * dt * record.acceleration, length)) ** 2 for record in records)
    f = np.fft.rfftfreq(length, dt)
    bands = [(f >= low) & (f < 2 * low) for low in (1, 2, 4, 8, 16)]
    targets = [np.square(model.fourier_amplitude(f[band], *scenario)).sum() * len(records) for band in bands]
    return max(abs(np.sqrt(power[band].sum() / target) - 1) for band, target in zip(bands, targets, strict=True))


def compare_scenario(region, scenario):
    model, (magnitude, distance) = PointSource(region=region), scenario
    records = model.simulate(*scenario, MOTION_COUNT, np.random.default_rng(1))
    epicentral = np.sqrt(distance**2 - DEPTH**2)
    reference = SourceTheoryMotion(magnitude, epicentral, REGIONS[region], model.get_constant("stress"), DEPTH)
    reference.calc_fourier_amps(FREQUENCIES)
    is_compared = (FREQUENCIES > 0.1) & (FREQUENCIES < 50)
    target = model.fourier_amplitude(FREQUENCIES, *scenario) / (100 * GRAVITY)
    amplitude_error = np.abs(target / reference.fourier_amps - 1)[is_compared].max()

    # Boore and Thompson's peak factors were calibrated on time-domain simulations of this kind.
    peak_options = {"region": REGIONS[region], "mag": magnitude, "dist": distance}
    peaks = RvtMotion(FREQUENCIES, reference.fourier_amps, reference.duration, "BT15", peak_options)
    expected = [peaks.calc_peak(), *peaks.calc_osc_accels(1 / PERIODS, 0.05)]
    ratios = np.mean([response_spectrum(record, [0, *PERIODS]) for record in records], axis=0) / expected
    errors = [compute_spectrum_error(model, records, scenario), amplitude_error]
    return [
        f"{REGIONS[region]} M{magnitude} {distance} km",
        *errors,
        model.compute_duration(*scenario) / reference.duration,
        *ratios,
    ]


if __name__ == "__main__":
    print("Errors of the spectra, then pbee's duration and mean peaks as ratios of pyrvt's")
    columns = ["", "motions: target", "target: pyrvt", "duration", "PGA", *(f"SA({period:g})" for period in PERIODS)]
    print(text_table(columns, [compare_scenario(region, scenario) for region in REGIONS for scenario in SCENARIOS]))
