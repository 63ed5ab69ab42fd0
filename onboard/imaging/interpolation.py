"""Tables of interpolation weights, fitted by least squares over the band that the signal fills."""

from functools import cache

import numpy as np

from onboard.arrays import Complexes, Floats, Samples
from onboard.kernels.crew import aligned_bytes
from onboard.kernels.quad import LANES

FRACTION_BITS = 8
FRACTIONS = 1 << FRACTION_BITS


def droop(cycles_per_sample: Floats, oversampling: float) -> Floats:
    """The gain of `shaped_taps`, which the signal is divided by on the other side of an FFT.

    Four taps with this Kaiser-Bessel gain are as accurate as twelve with a flat one.
    """
    beta = np.pi * np.sqrt((LANES / oversampling * (oversampling - 0.5)) ** 2 - 0.8)
    root = np.sqrt(beta**2 - (np.pi * LANES * cycles_per_sample) ** 2)
    return np.asarray(np.sinh(root) / root / (np.sinh(beta) / beta))


@cache
def shaped_taps(oversampling: float, derivative: bool = False) -> Samples:
    """For each fraction in turn, weights on samples -1 to 2 for the value there, or its change per sample."""
    band = _band(oversampling)
    gain = droop(band, oversampling)
    return _fit(LANES, band, np.asarray(gain * (2j * np.pi * band if derivative else 1)), 1 / gain)


@cache
def flat_taps(oversampling: float) -> Samples:
    """For each fraction in turn, weights on samples -3 to 4, with unit gain."""
    band = _band(oversampling)
    return _fit(2 * LANES, band, np.ones_like(band), np.ones_like(band))


def _band(oversampling: float) -> Floats:
    return np.linspace(-0.5, 0.5, 65) / oversampling


def _fit(taps: int, band: Floats, gain: Floats | Complexes, importance: Floats) -> Samples:
    """Real weights w, stored as w + jw for `quad.weigh`."""
    have = np.exp(2j * np.pi * np.outer(band, np.arange(taps) - (taps // 2 - 1))) * importance[:, None]
    want = (
        np.exp(2j * np.pi * np.outer(band, np.arange(FRACTIONS) / FRACTIONS)) * (gain * importance)[:, None]
    )
    weights = np.linalg.lstsq(have, want)[0].real.T
    table = aligned_bytes(weights.size * 8).view(np.complex64)
    table[:] = weights.ravel() * (1 + 1j)
    return table
