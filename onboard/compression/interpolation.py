"""Tables of interpolation weights, fitted by least squares over the band that the signal fills."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onboard.arrays import Floats, Samples
from onboard.compression.taper import even_offsets, taper
from onboard.kernels.simd import LANES
from onboard.kernels.thread_pool import aligned_bytes

FRACTION_BITS = 8
FRACTIONS = 1 << FRACTION_BITS
_OFFSETS = even_offsets(48)


def droop(cycles_per_sample: Floats, oversampling: float) -> Floats:
    """The gain of `shaped_taps`, which the signal is divided by on the other side of an FFT.

    Four taps with this Kaiser-Bessel gain are as accurate as twelve with a flat one.
    """
    beta = np.pi * np.sqrt((LANES / oversampling * (oversampling - 0.5)) ** 2 - 0.8)
    root = np.sqrt(beta**2 - (np.pi * LANES * cycles_per_sample) ** 2)
    return np.asarray(np.sinh(root) / root / (np.sinh(beta) / beta))


@cache
def shaped_taps(oversampling: float) -> Samples:
    """For each fraction in turn, weights on samples -1 to 2."""
    band = _OFFSETS / oversampling
    return _as_table(_fit(LANES, band, droop(band, oversampling), np.ones_like(band)))


@cache
def flat_taps(oversampling: float) -> Samples:
    """For each fraction in turn, weights on samples -3 to 4, with unit gain."""
    band = _OFFSETS / oversampling
    return _as_table(_fit(2 * LANES, band, np.ones_like(band), np.ones_like(band)))


@lru_cache(maxsize=16)
def value_and_slope_taps(oversampling: float, fill: float) -> Samples:
    """Like `shaped_taps`, with each fraction's weights followed by those for the change per sample.

    They are exact at the peak of a tapered point whose band is `fill` of the sampling rate. Plain least
    squares would move that peak by a hundredth of a sample, which is more than noise does at 40 dB.
    """
    band = _OFFSETS * fill
    gain, window = droop(band, oversampling), taper(_OFFSETS)
    fits = [_fit(LANES, band, gain, wanted, window) for wanted in (np.ones_like(band), 2j * np.pi * band)]
    return _as_table(np.hstack(fits))


def _fit(taps: int, band: Floats, gain: Floats, wanted: NDArray[Any], peak: Floats | None = None) -> Floats:
    """[fraction, tap] real weights whose response over `band` is `gain` times `wanted`.

    The sum of that response with the weights `peak` is met all but exactly.
    """
    distances = np.arange(taps) - (taps // 2 - 1) - np.arange(FRACTIONS)[:, None] / FRACTIONS
    have = np.exp(2j * np.pi * band[:, None] * distances[:, None]) / gain[:, None]
    if peak is not None:
        have, wanted = np.hstack([have, 10 * (peak @ have)[:, None]]), np.append(wanted, 10 * peak @ wanted)
    adjoint = have.conj().mT
    return np.asarray(np.linalg.solve((adjoint @ have).real, (adjoint @ wanted).real[..., None])[..., 0])


def _as_table(weights: Floats) -> Samples:
    """Each weight w as w + jw, for `simd.weigh`."""
    table = aligned_bytes(weights.size * 8).view(np.complex64)
    table[:] = weights.ravel() * (1 + 1j)
    return table
