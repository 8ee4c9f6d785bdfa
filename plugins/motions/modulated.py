"""A stationary Gaussian process under an envelope: A(t) = h(t)·Z(t) (Radu and Grigoriu, eq. 1 and 2)."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from pbee.arrays import Floats

_MIN_RELATIVE_AMPLITUDE = 1e-3
_PADDING_SECONDS = 4.0


def compute_envelope(steps: int, peak: float, end: float) -> Floats:
    """Return h = a·s^b·exp(−c·s) for s from 0 to 1. It is 1 at s = `peak` and has fallen to `end` at s = 1."""
    power = -peak * math.log(end) / (1 + peak * (math.log(peak) - 1))
    relative = np.linspace(0, 1 / peak, steps)
    return (relative * np.exp(1 - relative)) ** power


@attrs.frozen(eq=False)
class ModulatedProcess:
    """Z sums harmonics whose Gaussian coefficients have `deviations`. The first has a period of `length` steps."""

    envelope: Floats
    deviations: Floats
    length: int

    @classmethod
    def from_spectrum(cls, amplitude: Callable[[Floats], Floats], shape: Floats, dt: float) -> ModulatedProcess:
        """Return the process under the envelope `shape` with Fourier amplitude A(f): Z has density A² / (π ∫h² dt)."""
        from scipy.fft import next_fast_len

        # Z repeats itself, so the record's end must lie well before the next beginning.
        length = next_fast_len(math.ceil(1.1 * len(shape) + _PADDING_SECONDS / dt), real=True)
        amplitudes = amplitude(np.arange(1, (length + 1) // 2) / (length * dt))
        harmonic_count = np.flatnonzero(amplitudes >= _MIN_RELATIVE_AMPLITUDE * amplitudes.max())[-1] + 1
        variance_per_square = 2 / (length * dt) / (np.square(shape).sum() * dt)
        return cls(shape, amplitudes[:harmonic_count] * math.sqrt(variance_per_square), length)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return `count` motions as [motion, step]. Sampling in several calls gives the same motions as in one."""
        from scipy.fft import irfft

        harmonics = len(self.deviations)
        # Single precision is far finer than the model, and twice as fast.
        coefficients = np.zeros((count, self.length // 2 + 1), dtype=np.complex64)
        normals = rng.standard_normal((count, 2 * harmonics), dtype=np.float32).view(np.complex64)
        np.multiply(normals, (self.deviations / 2).astype(np.float32), out=coefficients[:, 1 : harmonics + 1])
        stationary = irfft(coefficients, self.length, norm="forward", overwrite_x=True)
        return stationary[:, : len(self.envelope)] * self.envelope

    def find_max_period(self, excess: float) -> float:
        """Return the shortest period, in steps, at which the mean Fourier amplitude is `excess` times the target.

        Multiplying by the envelope smears the spectrum, which fills in the weak frequencies below the corner.
        """
        from scipy.fft import irfft, rfft

        target = np.zeros(self.length // 2 + 1)
        target[1 : len(self.deviations) + 1] = self.deviations**2
        overlap = irfft(np.abs(rfft(self.envelope, self.length)) ** 2, self.length)
        smeared = rfft(irfft(target, self.length) * overlap / overlap[0]).real
        rising = slice(1, int(target.argmax()) + 1)
        inflated = np.flatnonzero(smeared[rising] > excess**2 * target[rising])
        return float(self.length / (inflated[-1] + 1.5) if len(inflated) else self.length)
