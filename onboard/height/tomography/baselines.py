"""What a set of baselines can tell apart. A scatterer at elevation s adds `exp(+j kz s)`."""

import math

import numpy as np

from onboard.arrays import Complexes, Floats

MOST_RESOLUTIONS = 400
_GRATING_LOBE = 0.97
"""Steering vectors this much alike cannot be told apart."""
_DEFAULT_RESOLUTIONS = 16
_SAME_BASELINE = 1e-3
"""Of the span."""


def rayleigh_m(kz: Floats) -> float:
    return float(2 * np.pi / np.ptp(kz))


def distinct_baselines(kz: Floats) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(kz)) > _SAME_BASELINE * np.ptp(kz)))


def unambiguous_m(kz: Floats, most_resolutions: float | None = None) -> float:
    """The span after which elevations repeat. Irregular baselines never quite do, and get the limit.

    That is by default the span that as many even baselines would have, but at least 16 resolutions.
    """
    cells = most_resolutions or min(max(len(kz) - 1, _DEFAULT_RESOLUTIONS), MOST_RESOLUTIONS)
    lags_m = rayleigh_m(kz) * np.arange(0.5, cells + 0.5, 1 / 200)
    likeness = np.abs(steering(kz, lags_m).sum(axis=1)) / math.sqrt(len(kz))
    tops = (likeness[1:-1] > _GRATING_LOBE) & (likeness[1:-1] >= np.maximum(likeness[:-2], likeness[2:]))
    return float(lags_m[1 + tops.argmax()]) if tops.any() else cells * rayleigh_m(kz)


def steering(kz: Floats, elevations_m: Floats) -> Complexes:
    """Unit vectors [..., image] for `elevations_m` [...] and `kz` [..., image]."""
    return np.asarray(np.exp(1j * kz * elevations_m[..., None]) / math.sqrt(kz.shape[-1]))
