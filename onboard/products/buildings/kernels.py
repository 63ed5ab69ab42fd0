"""Deconvolution kernels: the dispersion of a floor's returns, with no delay, so that peaks stay in place."""

import numpy as np

from onboard.arrays import Complexes, Floats
from onboard.compression.taper import even_offsets, taper
from onboard.imaging.backprojection import match_points
from onboard.kernels.thread_pool import ThreadPool
from onboard.products.buildings.walls import Slab
from onboard.scheduling.aperture import Aperture

_KERNEL_SAMPLES = 32
_KERNEL_CELLS = np.arange(-2, 5, 0.5)
"""Around an isolated return. Echoes from inside the slabs come after it."""


def band_rad_per_m(aperture: Aperture) -> Floats:
    return aperture.carrier_rad_per_m + aperture.band_rad_per_m * even_offsets(_KERNEL_SAMPLES)


def wall_dispersion(wavenumbers_rad_per_m: Floats, ceiling: Slab, ceilings: int, cosine: float) -> Complexes:
    """There and back through so many ceilings."""
    advance = np.exp(0.5j * wavenumbers_rad_per_m * ceiling.delay_m(cosine))
    return np.asarray((ceiling.transmission(wavenumbers_rad_per_m, cosine) * advance) ** (2 * ceilings))


def measured_dispersion(pool: ThreadPool, aperture: Aperture, position_m: Floats, sight: Floats) -> Complexes:
    """Over `band_rad_per_m`, from the range profile of an isolated return."""
    beyond_m = _KERNEL_CELLS * 2 * np.pi / aperture.band_rad_per_m
    profile = match_points(pool, aperture, position_m - beyond_m[:, None] * sight)[0, 0]
    spectrum = np.exp(-1j * band_rad_per_m(aperture)[:, None] * beyond_m) @ profile
    return np.asarray(spectrum / taper(even_offsets(_KERNEL_SAMPLES)))
