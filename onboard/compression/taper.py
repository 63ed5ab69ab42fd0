"""The 35 dB Taylor window that every image uses in both directions, and the shape of its response."""

from typing import Any

import numpy as np

from onboard.arrays import Floats
from onboard.kernels.jit import inlined

SIDELOBE_DB = 35.0
_LEVEL_LOBES = 4


def _cosine_terms() -> tuple[float, ...]:
    """Taylor's Fourier coefficients. scipy has the window only on an even grid, and pulses are not."""
    steepness = np.arccosh(10 ** (SIDELOBE_DB / 20)) / np.pi
    n = np.arange(1, _LEVEL_LOBES)
    nulls_squared = (
        _LEVEL_LOBES**2 * (steepness**2 + (n - 0.5) ** 2) / (steepness**2 + (_LEVEL_LOBES - 0.5) ** 2)
    )
    terms = [
        (-1) ** (m + 1) * np.prod(1 - m**2 / nulls_squared) / np.prod(1 - m**2 / n[n != m] ** 2) for m in n
    ]
    return (1.0, *map(float, terms))


_COSINE_TERMS = _cosine_terms()


def taper(offset: Any) -> Any:
    """The window, with mean 1, at one offset or many. It is zero beyond 1/2 on each side."""
    first, second, third, fourth = _COSINE_TERMS
    cosine = np.cos(2 * np.pi * offset)
    # The cosine series, with cos(n a) written as a polynomial in cos(a).
    window = first - third + cosine * (second - 3 * fourth + cosine * (2 * third + cosine * 4 * fourth))
    return window * (np.abs(offset) <= 0.5)


taper_at = inlined(taper)


def even_offsets(count: int) -> Floats:
    """The centers of `count` equal parts of the window."""
    return (np.arange(count) + 0.5) / count - 0.5


_OFFSETS = even_offsets(1024)
_WINDOW = taper(_OFFSETS)

SPREAD = float(np.sqrt(np.mean(_WINDOW * _OFFSETS**2)))
"""Standard deviation of the window, in widths. The main lobe is near exp(-(2 pi SPREAD cells)^2 / 2)."""
NOISE_SPREAD = float(np.sqrt(np.mean(_WINDOW**2 * _OFFSETS**2) / np.mean(_WINDOW**2)))
"""The same for the squared window, which shapes the noise."""
NOISE_GAIN = float(np.mean(_WINDOW**2))
"""The loss of signal to noise, in one direction."""
PEDESTAL = float(_WINDOW[0])
"""The step at the window's edge. Far sidelobes have an amplitude of PEDESTAL / (pi cells)."""
