"""From echoes against time, as impulse and pulse-compressed radars record them, to frequency samples."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from onboard.arrays import Complexes, Samples
from onboard.compression.band import Band
from onboard.compression.sweeps import Sampling
from onboard.errors import InputError
from onboard.model.pulses import LEAST_SAMPLES, LIGHT_M_PER_S

_STATIC_SHARES = (0.1, 0.3)
"""Of a range cell's power. A mean below the first is left alone, and one above the second is removed whole.

A scatterer's phase stands still for a moment as the radar passes it, which gives it a small mean.
"""


class EchoConverter:
    """An echo whose peak is A becomes one of amplitude A. Each profile is converted by itself."""

    def __init__(
        self, sampling: Sampling, band_hz: tuple[float, float], first_delay_s: float, carrier_hz: float
    ) -> None:
        """`carrier_hz` is the frequency that the receiver has mixed down to zero, or zero."""
        self._is_complex, rate_hz = sampling.is_complex, sampling.rate_hz
        # Samples from before the pulse has left would come back at the far end of the range window.
        self._first = max(math.floor((sampling.delay_s - first_delay_s) * rate_hz), 0)
        if sampling.samples - self._first < LEAST_SAMPLES:
            raise InputError(
                "every sample is from before the pulse has left; check first_delay_ns and delay_ns"
            )
        first_s = first_delay_s + self._first / rate_hz - sampling.delay_s
        self._size = fft.next_fast_len(sampling.samples - self._first)
        step_hz = rate_hz / self._size
        low, high = ((edge_hz - carrier_hz) / step_hz for edge_hz in band_hz)
        _check_unaliased(low / self._size, high / self._size, sampling)
        bins = np.arange(math.ceil(low - 1e-6), math.floor(high + 1e-6) + 1)[: self._size]
        if len(bins) < LEAST_SAMPLES:
            raise InputError(
                f"band_hz holds only {len(bins)} frequencies {step_hz:.4g} Hz apart; "
                "check band_hz, sample_rate_hz and samples"
            )
        self.band = Band(
            start_hz=carrier_hz + float(bins[0]) * step_hz,
            step_hz=step_hz,
            samples=len(bins),
            reference_m=LIGHT_M_PER_S / 2 * (first_s + self._size / rate_hz / 2),
        )
        self._bins = bins % self._size
        self._is_mirrored = not sampling.is_complex and bool(2 * np.median(self._bins) > self._size)
        if not sampling.is_complex:
            self._bins = np.minimum(self._bins, self._size - self._bins)
        turns = 2 * self.band.frequency_hz * self.band.reference_m / LIGHT_M_PER_S
        turns += carrier_hz * sampling.delay_s - bins * step_hz * first_s
        self._factors = (
            np.exp(2j * np.pi * turns) * (1 if sampling.is_complex else 2) * len(bins) / self._size
        )

    def middle_s(self, ramp: int) -> float:
        """A profile is taken in an instant."""
        return 0.0

    def travel_s(self, ramp: int) -> None:
        return None

    def convert(self, recorded: NDArray[Any], ramp: int, correction: Complexes) -> Samples:
        """[profile, frequency] from `recorded` [profile, sample], times `correction` [frequency]."""
        echoes = recorded[:, self._first :].astype(np.complex64 if self._is_complex else np.float32)
        signal: Samples = (fft.fft if self._is_complex else fft.rfft)(echoes, self._size).take(self._bins, 1)
        if self._is_mirrored:
            np.conjugate(signal, out=signal)
        signal *= (self._factors * correction).astype(np.complex64)
        return signal


def _check_unaliased(low: float, high: float, sampling: Sampling) -> None:
    """The band's edges are in cycles a sample."""
    if sampling.is_complex and high - low > 1 + 1e-9:
        raise InputError("band_hz is wider than sample_rate_hz, which cannot hold it; check both")
    if not sampling.is_complex and math.floor(2 * low + 1e-9) != math.floor(2 * high - 1e-9):
        raise InputError(
            "band_hz crosses a multiple of half of sample_rate_hz, so real samples cannot hold it; "
            'check both, or add "iq" to order'
        )


def static_echoes(signals: Iterable[Samples], samples: int) -> Samples:
    """[frequency] what pulses [pulse, frequency] from many places share: leakage, and the airframe."""
    total, power, count = np.zeros(samples, np.complex128), np.zeros(samples), 0
    for signal in signals:
        profiles = fft.ifft(signal[np.isfinite(signal).all(axis=1)].astype(np.complex128))
        total += profiles.sum(axis=0)
        power += (np.abs(profiles) ** 2).sum(axis=0)
        count += len(profiles)
    share = np.abs(total) ** 2 / np.maximum(count * power, np.finfo(float).tiny)
    return np.asarray(fft.fft(total / max(count, 1) * np.interp(share, _STATIC_SHARES, (0, 1))), np.complex64)
