"""A 100-period response spectrum against pyrotd, on one thread.

    python benchmarks/spectra.py [RECORD...] [--quick]

Without files it uses two synthetic records. Needs pyrotd.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
from scipy import signal

from pbee.records import Record, read_record, response_spectrum

PERIODS = np.geomspace(0.01, 10, 100)


def build_record(samples: int, dt: float) -> Record:
    """Return band-limited noise under an envelope. A length that is a power of two suits pyrotd's FFT best."""
    noise = np.random.default_rng(1).standard_normal(samples)
    shaking = signal.sosfilt(signal.butter(2, [0.3, 10], "bandpass", fs=1 / dt, output="sos"), noise)
    time_fraction = np.linspace(0, 1, samples)
    shaking *= time_fraction**2 * np.exp(-14 * time_fraction)
    return Record(f"synthetic, {samples:,} samples", dt, 0.4 * shaking / np.abs(shaking).max())


def measure_time(function: Callable[[], object], repeats: int) -> float:
    function()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def compute_reference(record: Record, period: float) -> float:
    """Return SA from scipy's exact integration of the piecewise-linear record, at 100 or more points a cycle."""
    substeps, omega = int(np.ceil(100 * record.dt / period)), 2 * np.pi / period
    steps = np.arange(len(record.acceleration))
    ground = np.interp(np.arange(steps[-1] * substeps + 1) / substeps, steps, record.acceleration)
    numerator, denominator, _ = signal.cont2discrete(
        ([omega**2], [1, 0.1 * omega, omega**2]), record.dt / substeps, "foh"
    )
    return float(np.abs(signal.lfilter(numerator.ravel(), denominator, ground)).max())


def compare_spectra(record: Record, repeats: int) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import pyrotd
    pyrotd.processes = 1

    def run_pyrotd() -> np.ndarray:
        return pyrotd.calc_spec_accels(record.dt, record.acceleration, 1 / PERIODS, 0.05).spec_accel

    def run_pbee() -> np.ndarray:
        return response_spectrum(record, PERIODS)

    pbee_time, pyrotd_time = measure_time(run_pbee, repeats), measure_time(run_pyrotd, repeats)
    reference = np.array([compute_reference(record, period) for period in PERIODS])
    print(record.name)
    for name, seconds, spectrum in (("pbee", pbee_time, run_pbee()), ("pyrotd", pyrotd_time, run_pyrotd())):
        error = np.abs(spectrum / reference - 1)
        print(f"  {name:7}{seconds * 1e3:8.2f} ms   from scipy: median {np.median(error):.3%}, max {error.max():.3%}")
    print(f"  pbee is {pyrotd_time / pbee_time:.1f} times as fast (target: 10)")


def measure_scaling(repeats: int) -> None:
    measurements = []
    for record in (build_record(8192, 0.005), build_record(81920, 0.005)):
        seconds = measure_time(lambda record=record: response_spectrum(record, PERIODS), repeats)
        tracemalloc.start()
        response_spectrum(record, PERIODS)
        measurements.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    (short_time, short_memory), (long_time, long_memory) = measurements
    print(f"Ten times the samples: {long_time / short_time:.1f} times the time, ", end="")
    print(f"{long_memory / short_memory:.1f} times the memory ({long_memory / 1e6:.1f} MB)")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("records", nargs="*")
    parser.add_argument("--quick", action="store_true", help="one repeat, as a smoke test")
    options = parser.parse_args()
    repeats = 1 if options.quick else 30
    for record in [read_record(path) for path in options.records] or [
        build_record(4096, 0.01),
        build_record(8192, 0.005),
    ]:
        compare_spectra(record, repeats)
    measure_scaling(repeats)


if __name__ == "__main__":
    main()
